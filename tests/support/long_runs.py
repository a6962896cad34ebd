"""Small rivers that run for days, in steps of six hours."""

from itertools import pairwise

import numpy as np
import pytest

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


def recorded_river(days=3, wetness=(0.6, 0.8, 0.9, 1, 1.1, 1.2, 1.3, 1.5), lake=(), mill=()):
    """The peaking river in March 2025. The lake's record has a steady flow a year, from 2001."""
    history = {"first_year": 2001, "flow": [52 * [each] for each in wetness]}
    lake = {"season": {"history": history}} | dict(lake)
    return peaking_river(days, lake, mill, start="2025-03-03", timezone="UTC")


def line_of_owners(owners):
    """Run-of-river plants p1, p2 and so on, from upstream down, with these owners."""
    plants = [
        {"name": f"p{number}", "owner": owner, "units": turbines(1)}
        for number, owner in enumerate(owners, start=1)
    ]
    for plant, below in pairwise(plants):
        plant["downstream"] = below["name"]
    return Case(prices={"energy": [1, 1]}, plants=plants)


def forked_river(days=4, lake=(), gate=(), **keys):
    """The lake's tunnel goes to the mill. Its gate feeds the falls, which earn far more."""
    falls = [{"name": "turbines", "flow": [0, 2], "power": [0, 6]}]
    own = {"delay_hours": 0, "release": {"max": 4}, "inflow": 2} | dict(lake)
    case = peaking_river(days, own, {"units": turbines(5), "transit_value": 0}, **keys)
    more = [
        {"name": "gate", "intake": "lake", "downstream": "falls", "delay_hours": 6} | dict(gate),
        {"name": "falls", "owner": "Side", "downstream": "mill", "units": falls},
    ]
    return case.replace(plants=[*case.plants, *more]).replace_plant("falls", transit_value=0)


def pumped_river(days=4, owner="Down", **keys):
    """The lake can pump 2 m³/s from the mill's pond for 2.5 MW, and nights are cheap."""
    prices = np.tile([5, 45, 90, 10], days) + np.arange(4 * days) % 3
    pumps = [{"name": "pump", "flow": [2], "power": [2.5]}]
    pond = {"owner": owner, "inflow": 1, "volume": {"max": 8 * STEP_M3, "initial": 4 * STEP_M3}}
    lake = {"pumps": pumps, "delay_hours": 0}
    return peaking_river(days, lake, pond, prices={"energy": prices.tolist()}, **keys)


def shared_river(days=4, **shares):
    """The peaking river, in which these owners share the mill's revenue. Down runs it."""
    return peaking_river(days, mill={"shares": shares})


def assert_water_balances(case, outcome):
    """Follow the water step by step, with whole steps of travel and empty reaches at the start."""
    plans, seconds = outcome.plants, 60 * case.step_minutes
    gained = {plant.name: np.full(case.steps, plant.inflow, float) for plant in case.plants}
    for plant in case.plants:
        plan, lag = plans[plant.name], round(plant.mean_delay_hours * 3600 / seconds)
        pumped = np.zeros(case.steps) if plan.pumped_m3s is None else plan.pumped_m3s
        assert plan.release_m3s.min() >= 0 and not (pumped * plan.release_m3s).any()
        gained[plant.intake or plant.name] += pumped - plan.release_m3s
        if plant.downstream:
            gained[plant.downstream] += (
                np.r_[np.zeros(lag), plan.release_m3s][: case.steps] - pumped
            )
    for name, flow in gained.items():
        assert np.diff(plans[name].volume_m3) == pytest.approx(flow * seconds, abs=1e-3), name
