"""Real-time operation by model predictive control, after Hamann (2015). Start at `controller`."""
