"""Slow, plain answers to check the product against. They read a case's dict, and share no code."""

from functools import cache
from itertools import combinations_with_replacement, pairwise, product
from math import inf

import numpy as np


def at(series, step):
    return series[step] if isinstance(series, list) else series


def elevation(curve, axis, x):
    return (
        float(np.interp(x, curve[axis], curve["elevation"])) if isinstance(curve, dict) else curve
    )


def unit_bands(unit, head):
    """Return the lists of (flow, power) points on which one unit may run."""
    flows = unit["flow"]
    powers = [9.81e-3 * head * q * e for q, e in zip(flows, unit["efficiency"], strict=True)]
    edges = [unit.get("min_mw", 0), *np.ravel(unit.get("rough_zones", [])), inf]
    bands = []
    for low, high in zip(edges[::2], edges[1::2], strict=True):
        low, high = max(low, powers[0]), min(high, powers[-1])
        if low <= high:
            loads = [low, *(p for p in powers if low < p < high), high]
            bands.append([(float(np.interp(p, powers, flows)), p) for p in loads])
    return bands


def best_power(bands, flow):
    left = flow - sum(band[0][0] for band in bands)
    if left < -1e-9:
        return None
    power = sum(band[0][1] for band in bands)
    pieces = [
        ((d - b) / (c - a), c - a) for band in bands for (a, b), (c, d) in pairwise(band) if c > a
    ]
    for slope, width in sorted(pieces, reverse=True):
        power += slope * min(width, max(left, 0))
        left -= width
    return power


def hourly(units, running, head, flow, energy, regulation):
    best = -inf
    choices = [
        combinations_with_replacement(unit_bands(u, head), n)
        for u, n in zip(units, running, strict=True)
    ]
    for choice in product(*choices):
        bands = [band for group in choice for band in group]
        if (most := best_power(bands, flow)) is not None:
            low, top = (sum(band[end][1] for band in bands) for end in (0, -1))
            for power in (low, most, min((low + top) / 2, most)):
                best = max(best, energy * power + regulation * min(top - power, power - low))
    return best


def on_curve(curve, scale, flow, energy, regulation):
    """A whole plant stands still, or makes any power that its curve reaches within the flow."""
    flows, powers = curve["flow"], scale * np.array(curve["power"])
    if flow < flows[0] - 1e-9:
        return 0.0
    most = np.interp(np.minimum(flows, flow), flows, powers).max()
    low, top = powers[0], powers.max()
    loads = (low, most, min((low + top) / 2, most))
    return max(0, *(energy * p + regulation * min(top - p, p - low) for p in loads))


def breach(limits, amount, step, per):
    """Return the price of a broken limit; infinite for a hard one."""
    cost = 0.0
    for name, over in (
        ("min", at(limits.get("min", 0), step) - amount),
        ("max", amount - at(limits.get("max", inf), step)),
    ):
        if over > 1e-6:
            cost += limits.get(f"{name}_price", inf) * over * per
    return cost


def revenue(case, plant, supply, releases):
    """Return the most that a plant can earn with these releases; -inf if they break a limit."""
    hours, grid = case.get("step_minutes", 60) / 60, case["flow_step"]
    volume, limits, units = plant.get("volume"), plant.get("release", {}), plant.get("units", [])
    volumes = (volume or {}).get("initial", 0) + 3600 * hours * np.r_[
        0, np.cumsum(np.subtract(supply, releases))
    ]
    before = [limits.get("initial", releases[0]), *releases]
    if (
        np.abs(np.diff(before)).max() > limits.get("ramp", inf) * hours + 1e-9
        or volumes.min() < -1e-6
    ):
        return -inf
    total = end_value(volume, volumes[-1], 3600 * hours * grid) if volume else 0.0
    for step, release in enumerate(releases):
        least = max(at(limits.get("min", 0), step), plant.get("bypass", 0))
        total -= breach({**limits, "min": least}, release, step, 3600 * hours)
        if by_level := limits.get("by_level"):
            mean = volumes[step : step + 2].mean()
            sides = (side for side in ("min", "max") if side in by_level)
            here = {side: np.interp(mean, by_level["volume"], by_level[side]) for side in sides}
            total -= breach(here, release, step, 1)
        total -= breach(volume or {}, volumes[step + 1], step, hours)
    if total == -inf:
        return total
    values = {tuple(unit.get("running", 0) for unit in units): total}
    for step, release in enumerate(releases):
        head = plant["head"]
        if "level" in plant:
            head = elevation(plant["level"], "volume", (volumes[step] + volumes[step + 1]) / 2)
            head -= elevation(plant["tailwater"], "release", release)
        prices = case["prices"]["energy"][step], at(case["prices"].get("regulation", 0), step)
        if "curve" in plant:
            flow = max(release - plant.get("bypass", 0), 0)
            values[()] += hours * on_curve(plant["curve"], head / plant["head"], flow, *prices)
            continue
        counts = [
            range(at(u.get("must_run", 0), step), at(u.get("available", u["count"]), step) + 1)
            for u in units
        ]
        values = {
            now: hours * hourly(units, now, head, max(release - plant.get("bypass", 0), 0), *prices)
            + max(value - starts(plant, was, now) for was, value in values.items())
            for now in product(*counts)
        }
    return max(values.values())


def starts(plant, was, now):
    rated = [unit["rated_mw"] for unit in plant.get("units", [])]
    return plant.get("start_cost", 0) * sum(
        mw * max(b - a, 0) for mw, a, b in zip(rated, was, now, strict=True)
    )


def end_value(volume, end, grid_m3):
    if "final_value" in volume:
        curve = volume["final_value"]
        if not curve["volume"][0] - 1e-6 <= end <= curve["volume"][-1] + 1e-6:
            return -inf
        return np.diff(np.interp([volume["initial"], end], curve["volume"], curve["value"]))[0]
    if "final_min" in volume:
        return 0.0 if end >= volume["final_min"] - 1e-6 else -inf
    target = volume.get("final", volume["initial"])
    ceiling = inf if "max_price" in volume else volume["max"]
    floor = 0 if "min_price" in volume else volume.get("min", 0)
    others = [
        other for other in (end - grid_m3, end + grid_m3) if floor - 1e-6 <= other <= ceiling + 1e-6
    ]
    return -inf if any(abs(other - target) < abs(end - target) - 1e-6 for other in others) else 0.0


def schedules(case, plant, supply):
    """Yield every feasible schedule of one plant, with its revenue."""
    if "volume" not in plant:
        candidates = [tuple(supply)]
    else:
        water = sum(supply) + plant["volume"]["initial"] / (60 * case.get("step_minutes", 60))
        grid = [k * case["flow_step"] for k in range(int(water / case["flow_step"] + 1e-9) + 1)]
        candidates = (
            each for each in product(grid, repeat=len(supply)) if sum(each) <= water + 1e-9
        )
    for releases in candidates:
        if (earned := revenue(case, plant, supply, releases)) > -inf:
            yield releases, earned


def own_inflow(case, plant):
    return np.zeros(len(case["prices"]["energy"])) + plant.get("inflow", 0)


def arrivals(delay, hours, releases):
    spread = delay if isinstance(delay, dict) else {"hours": [delay], "share": [1]}
    sent = np.zeros(len(releases))
    for delay_hours, share in zip(spread["hours"], spread["share"], strict=True):
        whole, part = divmod(delay_hours / hours, 1)
        sent += share * (1 - part) * np.roll(releases, int(whole))
        sent += share * part * np.roll(releases, int(whole) + 1)
    return sent


def line_optimum(case):
    """Return the best total of a cyclic line of plants, listed from upstream down."""
    hours = case.get("step_minutes", 60) / 60

    @cache
    def best(place, arriving):
        if place == len(case["plants"]):
            return 0.0
        plant, found = case["plants"][place], -inf
        for releases, earned in schedules(case, plant, own_inflow(case, plant) + arriving):
            sent = arrivals(plant.get("delay_hours", 0), hours, releases)
            found = max(found, earned + best(place + 1, tuple(sent)))
        return found

    return best(0, (0.0,) * len(case["prices"]["energy"]))


def transit_credit(case, plant, travelling, travel_hours, end):
    """Mean price × best MWh per m³, on what the turbines pass meanwhile plus the free storage."""
    units = plant["units"]
    mwh_per_m3 = 9.81e-3 * plant["head"] * max(max(unit["efficiency"]) for unit in units) / 3600
    passed = 3600 * travel_hours * sum(unit["count"] * unit["flow"][-1] for unit in units)
    free = max(plant.get("volume", {}).get("max", 0) - end, 0)
    return np.mean(case["prices"]["energy"]) * mwh_per_m3 * min(travelling, passed + free)


def open_line_optimum(case):
    """Return the best total of an open line of plants in hourly steps, from upstream down."""
    steps = len(case["prices"]["energy"])

    @cache
    def best(place, arriving, travelling, travel_hours):
        if place == len(case["plants"]):
            return 0.0
        plant, found = case["plants"][place], -inf
        supply = own_inflow(case, plant) + arriving
        delay, before = plant.get("delay_hours", 0), plant.get("release", {}).get("initial", 0)
        for releases, earned in schedules(case, plant, supply):
            end = plant.get("volume", {}).get("initial", 0) + 3600 * (sum(supply) - sum(releases))
            earned += transit_credit(case, plant, travelling, travel_hours, end)
            sent = np.interp(np.arange(steps) - delay, np.arange(-1, steps), [before, *releases])
            in_reach = 3600 * (before * delay + sum(releases) - sum(sent))
            below = best(place + 1, tuple(sent), travelling + in_reach, travel_hours + delay)
            found = max(found, earned + below)
        return found

    return best(0, (0.0,) * steps, 0.0, 0.0)
