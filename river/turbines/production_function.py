"""A whole powerhouse's best power by flow and head, for models that choose no units.

The seasons and the real-time simulator use it. Unlike the agents, they let the pond below move.
"""

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.river.case.schema import Case
from tailrace.river.site import Site
from tailrace.river.tailwater import follows_pond, pond_levels_m, with_pond_at
from tailrace.river.turbines.concave_curves import concave_hull
from tailrace.river.turbines.powerhouse import Powerhouse
from tailrace.river.turbines.unit_groups import Heads, heads_of

_FLOWS = 241
_HEADS = 9


class Production:
    """One plant's head and power. Between the tabulated points, power is linear.

    Parameters
    ----------
    case : Case
    site : Site
    in_turns : bool
        Whether a flow is the mean over a long time, in which the units may run in turns. Power is
        then concave in flow.

    Attributes
    ----------
    flows_m3s, heads_m : numpy.ndarray
    table_mw : numpy.ndarray
        By head and flow.
    """

    def __init__(self, case: Case, site: Site, in_turns: bool = False) -> None:
        self.site, plant = site, case.plant(site.name)
        self._tailwater = plant.tailwater if follows_pond(plant) else None
        house = site.powerhouse
        if self._tailwater:
            spans = [heads_of(with_pond_at(plant, m)) for m in pond_levels_m(case.plants, plant)]
            low_m, high_m = min(s.low_m for s in spans), max(s.high_m for s in spans)
            house = Powerhouse(house.units, Heads(house.heads.reference_m, low_m, high_m))
        self.heads_m = np.unique(np.linspace(house.heads.low_m, house.heads.high_m, _HEADS))
        self.flows_m3s = _flows_m3s(house)
        self.table_mw = np.zeros((len(self.heads_m), len(self.flows_m3s)))
        for row, head_m in zip(self.table_mw, self.heads_m, strict=True) if plant.units else ():
            best = house.envelope(self.flows_m3s, np.full(len(row), head_m)).best.max(axis=0)
            row[:] = concave_hull(self.flows_m3s, best) if in_turns else best

    def head_m(self, volume_m3: Floats, flow_m3s: Floats, pond_m: Floats | None = None) -> Floats:
        """Return the gross head at a release. Without `pond_m`, the next pond is as it began."""
        if self._tailwater is None or pond_m is None:
            return self.site.level_m(volume_m3) - self.site.tailwater_m(flow_m3s)
        return self.site.level_m(volume_m3) - self._tailwater.over(flow_m3s, pond_m)

    def power_mw(self, flow_m3s: Floats, head_m: Floats) -> Floats:
        """Return the best power. Water beyond the turbines' capacity adds nothing."""
        left, right, along = _between(self.flows_m3s, flow_m3s)
        low, high, up = _between(self.heads_m, head_m)
        table = self.table_mw
        below, above = ((1 - along) * table[n, left] + along * table[n, right] for n in (low, high))
        return (1 - up) * below + up * above


def _between(points: Floats, at: Floats) -> tuple[Ints, Ints, Floats]:
    """Return the places of the points on either side, and how far along between them `at` is."""
    place = np.interp(at, points, np.arange(len(points)))
    low = place.astype(np.int64)
    return low, np.minimum(low + 1, len(points) - 1), place - low


def _flows_m3s(house: Powerhouse) -> Floats:
    """Space flows evenly, and add those at which a group's units all reach a point of a curve."""
    flows = [np.linspace(0, house.capacity_m3s or 1.0, _FLOWS)]
    for group in house.groups:
        points = group.units[0].flow
        if points:
            flows += [np.array(points), group.count * np.array(points)]
    return np.unique(np.concatenate(flows).clip(0, flows[0][-1]).round(9))
