"""One planner for the whole river."""
