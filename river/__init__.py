"""The physical world: the case, its river, reservoirs, turbines and schedules."""
