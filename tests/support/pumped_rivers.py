"""Tiny rivers with pumps and forks, and their optimum by trying every schedule.

Nothing here uses the product. Steps are hours, the grid is 1 m³/s, and volumes are in such hours.
"""

from functools import cache
from itertools import pairwise, product
from math import floor, inf

import numpy as np

STEPS = 3
CURVES = [
    {"flow": [0, 2], "power": [0, 3]},
    {"flow": [0, 1, 2], "power": [0, 2, 3]},
    {"flow": [1, 2], "power": [1, 2.2]},
    {"flow": [0, 0.5, 1], "power": [0, 1.2, 1.5], "count": 2},
]
PUMPS = [
    {"flow": [1], "power": [2], "count": 2},
    {"flow": [2], "power": [3.5]},
    {"flow": [1.4], "power": [2.4]},
    {"flow": [0.5, 1.5, 2.5], "power": [1, 2.5, 5]},
    {"flow": [0, 1], "power": [0, 1.9]},
]


def tiny_river(seed):
    """Return a case's keys: a lake with two outlets, which both lead to a pond."""
    rng = np.random.default_rng(seed)

    def some(groups, most):
        picked = rng.choice(len(groups), rng.integers(1, most + 1), replace=False)
        return [groups[each] | {"running": int(rng.random() < 0.3)} for each in picked]

    def machines(pumps):
        keys = {"units": some(CURVES, 2), "spills": bool(rng.random() < 0.5)}
        keys["start_cost"] = float(rng.choice([0, 4]))
        return keys | ({"pumps": some(PUMPS, 2)} if pumps else {})

    def volume(most):
        return {"max": 3600 * most, "initial": 3600 * int(rng.integers(most + 1))}

    pumped = rng.choice(["lake", "tunnel"])
    lake = {"name": "lake", "volume": volume(3), "inflow": int(rng.integers(2))}
    tunnel = {"name": "tunnel", "intake": "lake"}
    for outlet in (lake, tunnel):
        outlet |= {"downstream": "pond", "delay_hours": int(rng.integers(2))}
        outlet |= machines(outlet["name"] == pumped) | {"release": {"max": 2}}
    lake["release"] |= [
        {},
        {"ramp": 2},
        {"min": [0, 1, 0]},
        {"min": [1, 0, 1], "min_price": 0.002},
    ][rng.integers(4)]
    pond = {"name": "pond", "volume": volume(2), "inflow": 1, "release": {"max": 3}}
    pond |= machines(rng.random() < 0.3) | {"transit_value": 0.004}
    prices = {"energy": rng.integers(-40, 90, STEPS).tolist()}
    prices["regulation"] = int(rng.choice([0, 0, 25]))
    boundary = str(rng.choice(["open", "cyclic"]))
    return {"flow_step": 1, "boundary": boundary, "prices": prices, "plants": [lake, tunnel, pond]}


def shared_out(groups, counts, flow, most_first):
    """Return the least flow and power of some machines, their most, and their power at a flow."""
    curves = [g for g, count in zip(groups, counts, strict=True) for _ in range(count)]
    ends = [
        sum(curve[key][end] for curve in curves) for end in (0, -1) for key in ("flow", "power")
    ]
    points = [zip(curve["flow"], curve["power"], strict=True) for curve in curves]
    pieces = [
        ((p1 - p0) / (q1 - q0), q1 - q0) for c in points for (q0, p0), (q1, p1) in pairwise(c)
    ]
    left, power = flow - ends[0], ends[1]
    for slope, width in sorted(pieces, reverse=most_first):
        power += slope * min(width, max(left, 0))
        left -= width
    return *ends, power


def hour_revenue(plant, units, pumps, net, energy, regulation):
    if net < 0:
        least, least_mw, most, _, power = shared_out(plant["pumps"], pumps, -net, False)
        if any(units) or -net > most or -net < floor(least):
            return -inf
        return -energy * (power if -net >= least else least_mw * -net / least)
    least, low, most, top, best = shared_out(plant["units"], units, net, True)
    if any(pumps) or net < least or (net > most and not plant["spills"]):
        return -inf
    loads = [best, low, min(best, (low + top) / 2)] if plant["spills"] else [best]
    return max(energy * load + regulation * min(top - load, load - low) for load in loads)


def plant_revenues(plant, prices):
    """Return what each sequence of net releases earns, if it keeps the limits of release."""
    groups, first_pump = [*plant["units"], *plant.get("pumps", [])], len(plant["units"])
    states = list(product(*(range(group.get("count", 1) + 1) for group in groups)))
    start_cost = [plant["start_cost"] * group["power"][-1] for group in groups]
    switch = np.maximum(np.array(states)[:, np.newaxis] - states, 0) @ start_cost
    limits = plant["release"]

    @cache
    def by_state(step, net):
        short = max(limits.get("min", [0] * STEPS)[step] - max(net, 0), 0)
        penalty = 3600 * short * limits.get("min_price", inf) if short else 0
        paid = prices["energy"][step], prices["regulation"]
        earned = [hour_revenue(plant, s[:first_pump], s[first_pump:], net, *paid) for s in states]
        return np.array(earned) - penalty

    before = tuple(group["running"] for group in groups)
    revenues = {}
    for nets in product(range(-5 if "pumps" in plant else 0, limits["max"] + 1), repeat=STEPS):
        earned = np.where([state == before for state in states], 0, -inf)
        for step, net in enumerate(nets):
            earned = (earned - switch).max(axis=1) + by_state(step, net)
        if earned.max() > -inf and np.abs(np.diff(nets)).max() <= limits.get("ramp", inf):
            revenues[nets] = earned.max()
    return revenues


def keeps_volume(plant, gains):
    change = np.cumsum(gains) + plant["inflow"] * np.arange(1, STEPS + 1)
    held = plant["volume"]["initial"] + 3600 * change
    return change[-1] == 0 and held.min() >= 0 and held.max() <= plant["volume"]["max"]


def enumerated_optimum(data):
    """Return the most that a `tiny_river` can earn, or ``-inf`` if nothing keeps its limits."""
    lake, tunnel, pond = data["plants"]
    by_lake, by_tunnel, by_pond = (plant_revenues(p, data["prices"]) for p in data["plants"])

    @cache
    def below(arriving):
        balanced = (nets for nets in by_pond if sum(nets) == sum(arriving) + STEPS * pond["inflow"])
        kept = (nets for nets in balanced if keeps_volume(pond, np.subtract(arriving, nets)))
        return max((by_pond[nets] for nets in kept), default=-inf)

    best = -inf
    for own, other in product(by_lake, by_tunnel):
        if sum(own) + sum(other) != STEPS * lake["inflow"]:
            continue
        if not keeps_volume(lake, -np.add(own, other)):
            continue
        arriving = [0] * (STEPS + 1)
        for outlet, nets in ((lake, own), (tunnel, other)):
            for step, net in enumerate(nets):
                due = step + outlet["delay_hours"] if net > 0 else step
                arriving[due % STEPS if data["boundary"] == "cyclic" else due] += net
        late = 3600 * pond["transit_value"] * arriving.pop()
        best = max(best, by_lake[own] + by_tunnel[other] + below(tuple(arriving)) + late)
    return best
