"""The schedules that earn a whole river the most, with an upper bound. Start at `planner`."""
