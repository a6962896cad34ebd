"""What the owners expect beyond a day's plan, and how each plan therefore ends."""
