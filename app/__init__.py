"""What people see: commands, descriptions, figures, the report and the dashboard."""
