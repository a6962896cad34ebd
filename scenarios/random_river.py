"""Random rivers, for testing a mechanism or a rule on more than the bundled cases."""

from typing import Any

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError
from tailrace.river.case.schema import Case

_LOADS = (0.6, 0.7, 0.8, 0.9, 1.0, 1.1)
_EFFICIENCIES = (0.84, 0.88, 0.905, 0.92, 0.925, 0.91)
_PLANTS_PER_FEATURE = 4  # a longer river may get more than one fork, pump or shared plant
_MW_PER_M3S_AND_M = 9.81e-3

_Keys = dict[str, Any]


def random_river(
    seed: int,
    plants: int | None = None,
    steps: int = 24,
    *,
    forks: bool = False,
    pumps: bool = False,
    shares: bool = False,
) -> Case:
    """Invent a feasible river with an owner to each plant.

    It is a line or a tree. Each headwater has a reservoir for a day or two of its inflow, and
    some have a ramp limit. The other plants have a pond for at most three hours, or none. Delays
    are quarter-hours up to four hours. Half of the plants have minimum loads and start costs.
    Prices have two daily peaks, and on a third of the rivers they turn negative at midday.

    Parameters
    ----------
    seed : int
        The seed of the draws, 0 or more. The same arguments always give the same river.
    plants : int, optional
        The number of plants, which is drawn from 2 to 6 if absent. Forks and pumps may add more.
    steps : int
        The number of hourly steps in the horizon.
    forks : bool
        Give a plant a second outlet: a tunnel with turbines, or a gate or its spill (`spill_to`)
        that feeds a plant on a branch. Most branches join the river again.
    pumps : bool
        Add pumps of fixed or variable speed, some with start costs. They draw from their owner's
        pond, from a neighbour's, or from outside the river.
    shares : bool
        Give a part of a plant to another owner, to an investor with no plant, or to both.

    Returns
    -------
    Case
        The river. Its plants are named p1, p2 and so on from upstream down, as are their owners.

    See Also
    --------
    tournament : Ranks rules over many such rivers.

    Examples
    --------
    >>> import tailrace
    >>> case = tailrace.random_river(seed=1, plants=3)
    >>> [plant.name for plant in case.plants], case.steps
    (['p1', 'p2', 'p3'], 24)
    >>> case = tailrace.random_river(seed=1, plants=3, pumps=True)
    >>> sum(bool(plant.pumps) for plant in case.plants)
    1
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
            table["delay_hours"] = _draw_delay_hours(rng)
        tables.append({"name": name, **table})
    river = _Draft(tables, dict(zip(names, mean_m3s.tolist(), strict=True)))
    features = (pumps, _add_pumps), (forks, _add_fork), (shares, _add_shares)
    for number, (is_wanted, add) in enumerate(features, start=1):
        if is_wanted:
            own_rng = np.random.default_rng([seed, number])  # so that the rest stays as it is
            for name in _draw_places(own_rng, names):
                add(own_rng, river, name)
    return Case.model_validate(
        {
            "name": f"Random river {seed}",
            "flow_step": 1,
            "prices": {"energy": _draw_prices(rng, steps)},
            "plants": list(river.plants.values()),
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


def _draw_delay_hours(rng: np.random.Generator) -> float:
    return int(rng.integers(1, 17)) / 4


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


def _draw_plant(rng: np.random.Generator, from_above_m3s: float) -> _Keys:
    """Return the keys of a plant that is sized for its mean flow."""
    is_headwater = not from_above_m3s
    inflow_m3s = round(rng.uniform(6, 14) if is_headwater else rng.uniform(0, 1.5), 1)
    mean_m3s = from_above_m3s + inflow_m3s
    capacity_m3s = mean_m3s * rng.uniform(1.5, 2.6)
    table: _Keys = {"inflow": inflow_m3s, "head": int(rng.integers(15, 90))}
    table |= _draw_turbines(rng, capacity_m3s)
    if not is_headwater and rng.random() < 0.2:
        return table  # a plant without storage

    storage_hours = rng.uniform(24, 48) if is_headwater else rng.uniform(0.3, 3)
    table["volume"] = _half_full(storage_hours, mean_m3s)
    if is_headwater and rng.random() < 0.5:
        table["release"] = {
            "max": round(1.2 * capacity_m3s),
            "ramp": round(capacity_m3s * rng.uniform(0.25, 0.5)),
            "initial": round(mean_m3s),
        }
    return table


def _half_full(hours: float, flow_m3s: float) -> _Keys:
    """Return the keys of a reservoir that holds some hours of a flow."""
    # Half of it, which is the initial volume, is a whole number of hours at 1 m³/s.
    max_m3 = 7200 * max(round(hours * flow_m3s / 2), 1)
    return {"max": max_m3, "initial": max_m3 / 2}


def _draw_turbines(rng: np.random.Generator, capacity_m3s: float) -> _Keys:
    """Return the keys of units with a minimum load and a start cost, or of one with neither."""
    if rng.random() < 0.5:
        count = int(rng.integers(1, 4))
        flow = [round(load * capacity_m3s / count / _LOADS[-1], 2) for load in _LOADS]
        unit = {"count": count, "flow": flow, "efficiency": _EFFICIENCIES, "name": "turbine"}
        return {"start_cost": int(rng.integers(1, 6)), "units": [unit]}
    flow = [0, round(0.75 * capacity_m3s, 2), round(capacity_m3s, 2)]
    return {"units": [{"flow": flow, "efficiency": [0.9, 0.9, 0.88], "name": "turbine"}]}


# Forks, pumps and shares are added to a river that is drawn without them.


class _Draft:
    """The keys of a river's plants by name, and the mean flow at each of those drawn first."""

    def __init__(self, tables: list[_Keys], mean_m3s: dict[str, float]) -> None:
        self.plants = {table["name"]: table for table in tables}
        self.mean_m3s = mean_m3s

    def add(self, name: str, **keys: Any) -> _Keys:
        """Add a plant, and return its keys."""
        self.plants[name] = {"name": name, **keys}
        return self.plants[name]

    def owner(self, name: str) -> str:
        """Return a plant's owner."""
        return self.plants[name].get("owner", name)

    def below(self, name: str) -> list[str]:
        """Return the plants that a plant's own release passes, from upstream down."""
        following = self.plants[name].get("downstream")
        return [following, *self.below(following)] if following else []

    def enlarge(self, name: str, volume: _Keys) -> None:
        """Give a plant a reservoir, unless its own is larger."""
        plant = self.plants[name]
        if volume["max"] > plant.get("volume", {"max": 0})["max"]:
            plant["volume"] = volume


def _draw_places(rng: np.random.Generator, names: list[str]) -> list[str]:
    """Return the plants that get a feature: at least one, from upstream down."""
    count = int(rng.integers(1, 2 + len(names) // _PLANTS_PER_FEATURE))
    return sorted(map(str, rng.choice(names, count, replace=False)))


def _add_pumps(rng: np.random.Generator, river: _Draft, name: str) -> None:
    """Rebuild a plant for pumping, or add a basin that pumps from its pond.

    Pumping pays only if the turbines have room in the dearest hours, so they are large.
    """
    plant, mean_m3s = river.plants[name], river.mean_m3s[name]
    is_headwater = plant["inflow"] == mean_m3s
    is_last = "downstream" not in plant
    if (is_headwater or is_last) and rng.random() < 0.6:
        capacity_m3s = mean_m3s * rng.uniform(6, 8)
        lifted_m3s = mean_m3s * rng.uniform(1, 2)
        plant.pop("release", None)
        plant.pop("start_cost", None)
        river.enlarge(name, _half_full(5, capacity_m3s))
    else:
        capacity_m3s = rng.uniform(8, 16)
        lifted_m3s = capacity_m3s * rng.uniform(0.6, 0.9)
        plant = river.add(f"{name} basin", downstream=name, head=int(rng.integers(80, 200)))
        plant["volume"] = _half_full(rng.uniform(5, 8), capacity_m3s)
    plant |= _draw_turbines(rng, capacity_m3s)
    plant["pumps"] = [_draw_pump(rng, lifted_m3s, plant["head"])]
    pond = plant.get("downstream")
    if pond:
        river.enlarge(pond, _half_full(rng.uniform(3, 6), lifted_m3s))
        if rng.random() < 0.5:
            plant["owner"] = river.owner(pond)


def _draw_pump(rng: np.random.Generator, capacity_m3s: float, head_m: float) -> _Keys:
    """Return the keys of one or two pumps, of fixed or variable speed."""
    count = int(rng.integers(1, 3))
    most_m3s = round(capacity_m3s / count)
    efficiency = rng.uniform(0.88, 0.92)
    points: list[tuple[float, float]] = [(most_m3s, efficiency)]
    if rng.random() < 0.5:
        points.insert(0, (round(0.6 * most_m3s, 1), efficiency - 0.02))
    return {
        "name": "pump",
        "count": count,
        "flow": [flow_m3s for flow_m3s, _ in points],
        "power": [round(_MW_PER_M3S_AND_M * head_m * flow / each, 3) for flow, each in points],
        "start_cost": int(rng.integers(1, 4)) if rng.random() < 0.5 else 0,
    }


def _add_fork(rng: np.random.Generator, river: _Draft, name: str) -> None:
    """Give a plant a second outlet, whose water passes a powerhouse of its own.

    That has about the head of the plants that its water misses. So it is worth using in the
    dearest hours, and it is too small to take all of the water.
    """
    plant, below = river.plants[name], river.below(name)
    missed_count = int(rng.integers(0, 3))
    missed, joined = [name, *below[:missed_count]], below[missed_count:]
    missed_head_m = sum(river.plants[each]["head"] for each in missed)
    capacity_m3s = max(round(river.mean_m3s[name] * rng.uniform(0.5, 0.9)), 2)
    keys = {"head": round(missed_head_m * rng.uniform(1.0, 1.4))}
    if all("pumps" in river.plants[each] for each in missed):
        keys["head"] = missed_head_m  # or else pumping the water round would make energy
    keys |= _draw_turbines(rng, capacity_m3s)
    if joined:
        keys |= {"downstream": joined[0], "delay_hours": _draw_delay_hours(rng)}

    kind = rng.choice(["tunnel", "gate", "spill"])
    if kind == "tunnel":
        river.add(f"{name} tunnel", owner=river.owner(name), intake=name, spills=False, **keys)
        return
    branch = river.add(f"{name} branch", **keys)
    if rng.random() < 0.5:
        branch["volume"] = _half_full(rng.uniform(0.5, 2), capacity_m3s)
    if rng.random() < 0.4:
        branch["owner"] = river.owner(str(rng.choice([name, *below])))
    delay_hours = _draw_delay_hours(rng) / 2
    if kind == "gate":
        gate = river.add(f"{name} gate", intake=name, downstream=branch["name"])
        gate |= {"delay_hours": delay_hours, "release": {"max": capacity_m3s}}
    else:
        plant["spill_to"] = {"plant": branch["name"], "delay_hours": delay_hours}
        plant.pop("release", None)  # with no spill, a ramp could keep a unit from stopping


def _add_shares(rng: np.random.Generator, river: _Draft, name: str) -> None:
    """Give parts of a plant to another owner, to an investor with no plant, or to both."""
    operator = river.owner(name)
    others = sorted({river.owner(each) for each in river.mean_m3s} - {operator})
    holders = [str(rng.choice(others))] if others and rng.random() < 0.8 else []
    if not holders or rng.random() < 0.3:
        holders.append("investor")
    per_cent = {holder: 10 * int(rng.integers(2, 8 // len(holders) + 1)) for holder in holders}
    per_cent[operator] = 100 - sum(per_cent.values())
    river.plants[name]["shares"] = {holder: part / 100 for holder, part in per_cent.items()}
