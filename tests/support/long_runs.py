"""Small rivers that run for days, in steps of six hours."""

from itertools import pairwise

import numpy as np

from tailrace import Case

STEP_M3 = 6 * 3600


def turbines(flow):
    """One MW for each m³/s."""
    return [{"name": "turbines", "flow": [0, flow], "power": [0, flow]}]


def peaking_river(days=6, lake=(), mill=(), **keys):
    """A lake whose peaks of 4 m³/s are too much for the mill of 2 m³/s, one step below it."""
    rng = np.random.default_rng(days)
    prices = np.tile([20, 45, 60, 50], days) + rng.integers(0, 10, 4 * days)
    plants = [
        {"name": "lake", "owner": "Up", "downstream": "mill", "delay_hours": 6, "inflow": 1}
        | {"volume": {"max": 12 * STEP_M3, "initial": 6 * STEP_M3}, "units": turbines(4)}
        | dict(lake),
        {"name": "mill", "owner": "Down", "units": turbines(2)} | dict(mill),
    ]
    usual = {"step_minutes": 360, "flow_step": 1, "boundary": "open", "currency": "EUR"}
    return Case(**usual | {"prices": {"energy": prices.tolist()}, "plants": plants} | keys)


def line_of_owners(owners):
    """Run-of-river plants p1, p2 and so on, from upstream down, with these owners."""
    plants = [
        {"name": f"p{number}", "owner": owner, "units": turbines(1)}
        for number, owner in enumerate(owners, start=1)
    ]
    for plant, below in pairwise(plants):
        plant["downstream"] = below["name"]
    return Case(prices={"energy": [1, 1]}, plants=plants)
