"""Random rivers, for testing a mechanism or a rule on more than the bundled cases."""

from typing import Any

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError
from tailrace.river.case.schema import Case

_LOADS = (0.6, 0.7, 0.8, 0.9, 1.0, 1.1)
_EFFICIENCIES = (0.84, 0.88, 0.905, 0.92, 0.925, 0.91)


def random_river(seed: int, plants: int | None = None, steps: int = 24) -> Case:
    """Invent a feasible river with an owner to each plant.

    It is a line or a tree. Each headwater has a reservoir for a day or two of its inflow, and
    some have a ramp limit. The other plants have a pond for at most three hours, or none. Delays
    are quarter-hours up to four hours. Half of the plants have minimum loads and start costs.
    Prices have two daily peaks, and on a third of the rivers they turn negative at midday.

    Parameters
    ----------
    seed : int
        The same arguments always give the same river.
    plants : int, optional
        From 2 to 6 if absent.
    steps : int
        Hours in the horizon.

    Returns
    -------
    Case

    Examples
    --------
    >>> import tailrace
    >>> case = tailrace.random_river(seed=1, plants=3)
    >>> [plant.name for plant in case.plants], case.steps
    (['p1', 'p2', 'p3'], 24)
    """
    if seed < 0 or steps < 1 or (plants is not None and plants < 1):
        raise InputError("`seed` must be 0 or more, and `plants` and `steps` 1 or more.")
    rng = np.random.default_rng(seed)
    drawn_count = int(rng.integers(2, 7))  # drawn in any case, so that the later draws are the same
    count = plants or drawn_count
    digits = len(str(count))
    names = [f"p{number:0{digits}}" for number in range(1, count + 1)]
    below = _draw_downstream(rng, count)
    mean_m3s = np.zeros(count)
    tables = []
    for index, name in enumerate(names):
        table = _draw_plant(rng, from_above_m3s=mean_m3s[index])
        mean_m3s[index] += table["inflow"]
        if index < count - 1:
            mean_m3s[below[index]] += mean_m3s[index]
            table["downstream"] = names[below[index]]
            table["delay_hours"] = int(rng.integers(1, 17)) / 4
        tables.append({"name": name, **table})
    return Case.model_validate(
        {
            "name": f"Random river {seed}",
            "flow_step": 1,
            "prices": {"energy": _draw_prices(rng, steps)},
            "plants": tables,
        }
    )


def _draw_downstream(rng: np.random.Generator, count: int) -> list[int]:
    """Return the index of the plant below each but the last. In a tree, some skip the next one."""
    is_tree = rng.random() < 0.5
    below = []
    for index in range(count - 1):
        skips_one = is_tree and rng.random() < 0.4
        below.append(min(index + 2 if skips_one else index + 1, count - 1))
    return below


def _draw_prices(rng: np.random.Generator, steps: int) -> Floats:
    """Return hourly prices with a morning and an evening peak, and perhaps a dip at midday."""
    hours = np.arange(steps) % 24

    def bump(centre: float, width: float) -> Floats:
        return np.exp(-0.5 * ((hours - centre) / width) ** 2)

    prices = 35 + rng.uniform(10, 45) * bump(rng.uniform(7, 9), 1.8)
    prices += rng.uniform(20, 80) * bump(rng.uniform(17, 20), 2.2)
    if rng.random() < 1 / 3:
        prices -= rng.uniform(50, 70) * bump(13, 2.0)
    return np.round(prices + rng.normal(0, 2.5, steps), 2)


def _draw_plant(rng: np.random.Generator, from_above_m3s: float) -> dict[str, Any]:
    """Return the keys of a plant that is sized for its mean flow."""
    is_headwater = not from_above_m3s
    inflow_m3s = round(rng.uniform(6, 14) if is_headwater else rng.uniform(0, 1.5), 1)
    mean_m3s = from_above_m3s + inflow_m3s
    capacity_m3s = mean_m3s * rng.uniform(1.5, 2.6)
    table: dict[str, Any] = {"inflow": inflow_m3s, "head": int(rng.integers(15, 90))}
    table |= _draw_turbines(rng, capacity_m3s)
    if not is_headwater and rng.random() < 0.2:
        return table  # a plant without storage

    storage_hours = rng.uniform(24, 48) if is_headwater else rng.uniform(0.3, 3)
    # Half of it, which is the initial volume, is a whole number of hours at 1 m³/s.
    max_m3 = 7200 * max(round(storage_hours * mean_m3s / 2), 1)
    table["volume"] = {"max": max_m3, "initial": max_m3 / 2}
    if is_headwater and rng.random() < 0.5:
        table["release"] = {
            "max": round(1.2 * capacity_m3s),
            "ramp": round(capacity_m3s * rng.uniform(0.25, 0.5)),
            "initial": round(mean_m3s),
        }
    return table


def _draw_turbines(rng: np.random.Generator, capacity_m3s: float) -> dict[str, Any]:
    """Return the keys of units with a minimum load and a start cost, or of one with neither."""
    if rng.random() < 0.5:
        count = int(rng.integers(1, 4))
        flow = [round(load * capacity_m3s / count / _LOADS[-1], 2) for load in _LOADS]
        unit = {"count": count, "flow": flow, "efficiency": _EFFICIENCIES, "name": "turbine"}
        return {"start_cost": int(rng.integers(1, 6)), "units": [unit]}
    flow = [0, round(0.75 * capacity_m3s, 2), round(capacity_m3s, 2)]
    return {"units": [{"flow": flow, "efficiency": [0.9, 0.9, 0.88], "name": "turbine"}]}
