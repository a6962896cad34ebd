"""What each combination of running units can make of a flow.

Every unit's power is concave in its flow, so the best split gives all units that are off their
limits the same marginal power (Beevers 2015, section 2.1.2.3). On piecewise linear curves that is
a merge of their pieces, steepest first.
"""

from dataclasses import dataclass
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from tailrace.river.arrays import Floats, Ints
from tailrace.river.curves import check_curve, concave_hull, reference_head_m, stated_power_mw
from tailrace.river.plant import Plant
from tailrace.river.units import Unit

MAX_COMBINATIONS = 20_000
FLOW_TOLERANCE_M3S = 1e-7


@dataclass(frozen=True)
class Group:
    """Units that are alike in all but name, so that only their number matters."""

    units: tuple[Unit, ...]

    @property
    def count(self) -> int:
        return sum(unit.count for unit in self.units)

    @property
    def running(self) -> int:
        """How many run before the first step."""
        return sum(unit.running for unit in self.units)

    def by_name(self, running: Ints) -> dict[str, Ints]:
        """Share out the group's running units among its names, with no needless start."""
        shares = {str(unit.name): np.zeros_like(running) for unit in self.units}
        places = [(unit, unit.running) for unit in self.units]
        places += [(unit, unit.count - unit.running) for unit in self.units]
        for unit, room in places:
            taken = np.minimum(running, room)
            shares[str(unit.name)] += taken
            running = running - taken
        return shares


def groups_of(plant: Plant) -> list[Group]:
    """Collapse a plant's identical units. Units with outages or must-run duty stay apart."""
    alike: dict[object, list[Unit]] = {}
    for unit in plant.units:
        plain = unit.available is None and unit.must_run == 0
        kind = unit.model_copy(update={"name": None, "count": 1, "running": 0}) if plain else unit
        alike.setdefault(tuple(kind.__dict__.values()), []).append(unit)
    return [Group(tuple(units)) for units in alike.values()]


def check_powerhouse(plant: Plant) -> None:
    """Refuse a faulty curve, or more combinations than can be searched."""
    for unit in plant.units:
        check_curve(unit, plant)
    if (number := prod(group.count + 1 for group in groups_of(plant))) > MAX_COMBINATIONS:
        raise ValueError(
            f"units: they make {number:,} combinations, over the limit of {MAX_COMBINATIONS:,}. "
            "Give units that are nearly alike one curve, with count."
        )


class Envelope(NamedTuple):
    """The power that combinations (rows) can make of flows (columns), in MW.

    Any power from `low` to `best` can be had, by spilling. `best` is ``-inf`` where the flow is
    too small for the combination to run. `top` is what it could make with enough water.
    """

    low: Floats
    best: Floats
    top: Floats


class Powerhouse:
    """A plant's turbines, whatever the step and the prices.

    Attributes
    ----------
    groups : list of Group
    running : numpy.ndarray
        For each combination, how many units of each group run. Fewer units come first.
    rated_mw, least_flow_m3s : numpy.ndarray
        For one unit of each group.
    capacity_m3s : float
        No combination has a use for more.
    mwh_per_m3 : float
        The best conversion of any unit, at the reference head.
    linear_in_head : bool
        Whether every envelope is proportional to the head.
    separable : bool
        Whether a combination's power is the sum of its units', each on one of its `bands`. A
        shared penstock makes it False.
    """

    def __init__(self, plant: Plant) -> None:
        self.groups = groups_of(plant)
        self.linear_in_head = True
        self.separable = True
        self._reference_head_m = reference_head_m(plant)
        units = [group.units[0] for group in self.groups]
        flows = [np.array(unit.flow) for unit in units]
        stated = [stated_power_mw(unit, plant) for unit in units]
        curves = [(q, concave_hull(q, p)) for q, p in zip(flows, stated, strict=True)]
        self._curves = curves
        counts = sorted(product(*(range(group.count + 1) for group in self.groups)), key=sum)
        self.running: Ints = np.array(counts, dtype=np.int64).reshape(len(counts), len(units))
        self.rated_mw = np.array(
            [unit.rated_mw or p.max() for unit, p in zip(units, stated, strict=True)]
        )
        self.least_flow_m3s = np.array([q[0] for q in flows])
        self.mwh_per_m3 = max((np.max(p[q > 0] / q[q > 0]) / 3600 for q, p in curves), default=0.0)
        self._flow_m3s, self._power_mw = _merge(curves, self.running)
        self.capacity_m3s = float(self._flow_m3s.max())

    def bands(self, head_m: float) -> list[list[tuple[Floats, Floats]]]:
        """Return, for each group, the ranges in which one unit may run at a gross head.

        A band is the flows and powers of a concave, rising, piecewise linear curve, with the
        unit's own penstock loss taken off. It may be a single point. Rough zones lie between bands.
        """
        scale = head_m / self._reference_head_m
        rising = [(q[: p.argmax() + 1], p[: p.argmax() + 1]) for q, p in self._curves]
        return [[(q, p * scale)] for q, p in rising]

    def envelope(self, flow_m3s: Floats, head_m: Floats) -> Envelope:
        """Return what every combination can make of each pair of flow and gross head."""
        scale = head_m / self._reference_head_m
        curves = zip(self._flow_m3s, self._power_mw, strict=True)
        best = np.array([np.interp(flow_m3s, q, p) for q, p in curves]) * scale
        best[flow_m3s < self._flow_m3s[:, :1] - FLOW_TOLERANCE_M3S] = -np.inf
        return Envelope(self._power_mw[:, :1] * scale, best, self._power_mw[:, -1:] * scale)

    def turbine_flow_m3s(self, combination: Ints, power_mw: Floats, head_m: Floats) -> Floats:
        """Return the least flow with which each combination makes its power at its head."""
        stated_mw = power_mw * self._reference_head_m / head_m
        rows = zip(stated_mw, self._power_mw[combination], self._flow_m3s[combination], strict=True)
        return np.array([np.interp(mw, p, q) for mw, p, q in rows])


def _merge(curves: list[tuple[Floats, Floats]], running: Ints) -> tuple[Floats, Floats]:
    """Return each combination's points of flow and power, up to its largest power."""
    pieces = sorted(
        (-dp / dq, group, dq, dp)
        for group, (q, p) in enumerate(curves)
        for dq, dp in zip(np.diff(q), np.diff(p), strict=True)
        if dp > 0
    )
    flow = [running @ np.array([q[0] for q, _ in curves])]
    power = [running @ np.array([p[0] for _, p in curves])]
    for _, group, dq, dp in pieces:
        flow.append(flow[-1] + running[:, group] * dq)
        power.append(power[-1] + running[:, group] * dp)
    return np.column_stack(flow), np.column_stack(power)
