"""The Streamlit dashboard. It only calls Tailrace's public names."""
