"""What each combination of running units can make of a flow. Agents and dispatch both use it."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.river.case.keys.turbine_keys import Unit
from tailrace.river.turbines.load_bands import bands_of
from tailrace.river.turbines.load_sharing import POWER, Mixes
from tailrace.river.turbines.unit_blocks import TurbineTables
from tailrace.river.turbines.unit_groups import Heads, Kinds, groups_of, kinds_of

FLOW_TOLERANCE = 1e-9  # of the capacity


class Band(NamedTuple):
    """One unit's curve between rough zones, by point and head; all zeros where it is absent."""

    flow_m3s: Floats
    power_mw: Floats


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

    A *combination* says how many units of each group run in each band between its rough zones.

    Parameters
    ----------
    units : sequence of Unit
        As the case names them.
    heads : Heads
        The gross heads to tabulate.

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
    bands_touch : bool
        Whether the bands are the stretches of one whole plant's curve. Its room for regulation
        then reaches over them all.
    separable : bool
        Whether a combination's power is the sum of its units', each on one of its `bands`. A
        shared penstock makes it False.
    """

    def __init__(self, units: Sequence[Unit], heads: Heads) -> None:
        self.units, self.groups, self.heads = tuple(units), groups_of(units), heads
        belongs = [[unit in group.units for group in self.groups] for unit in units]
        self._group_of_unit = np.array(belongs, np.int64).reshape(len(units), len(self.groups))
        units = [group.units[0] for group in self.groups]
        self.linear_in_head = all(unit.follows_head for unit in units)
        self.bands_touch = not all(unit.concave for unit in units)
        self.separable = not any(unit.penstock for unit in units)
        kinds = kinds_of(self.groups)
        self._turbines, self._ways, self.running, self._mix = _combinations(kinds, self.heads)
        reference_m = self.heads.reference_m
        rated = [bands_of(unit, *[reference_m] * 3).curves for unit in units]
        tops_mw = (curves.power_mw.max(initial=0) for curves in rated)
        self.rated_mw = np.array([u.rated_mw or top for u, top in zip(units, tops_mw, strict=True)])
        ratios = (c.power_mw[c.flow_m3s > 0] / c.flow_m3s[c.flow_m3s > 0] for c in rated)
        self.mwh_per_m3 = float(max((ratio.max(initial=0) for ratio in ratios), default=0)) / 3600
        self.least_flow_m3s, most_m3s = self._turbines.flow_ranges_m3s
        self.capacity_m3s = float(most_m3s @ [group.count for group in self.groups])

    @cached_property
    def most_flow_m3s(self) -> Floats:
        """The most that each combination passes through its turbines, at the reference head."""
        return np.asarray(self.corners(self.heads.reference_m)[0, :, -1])

    def by_group(self, running: Ints) -> Ints:
        """Add up running units, which are by name along the last axis, into those by group.

        Any pumps come after the units, and are left out.
        """
        return running[..., : len(self.units)] @ self._group_of_unit

    def by_name(self, running: Ints, before: Ints) -> dict[str, Ints]:
        """Share out running units by step and group among their names, given those `before`."""
        names = [str(unit.name) for unit in self.units]
        ran = dict(zip(names, before[: len(names)].tolist(), strict=True))
        shares: dict[str, Ints] = {}
        for group, counts in zip(self.groups, running.T, strict=True):
            shares |= group.by_name(counts, ran)
        return {name: shares[name] for name in names}

    def bands(self, head_m: Floats) -> list[list[Band]]:
        """Return, for each group, the ranges in which one unit may run at these heads.

        A band is concave, rising and piecewise linear, with the unit's own penstock loss taken
        off. On a shared penstock, the head is the one that is left after its loss.
        """
        bands: list[list[Band]] = [[] for _ in self.groups]
        for block in self._turbines.blocks:
            flow_m3s, power_mw, exists = block.sharing.curves(head_m)
            for group, band in zip(block.group, block.band, strict=True):
                kept = np.flatnonzero(np.diff(flow_m3s[:, band], prepend=-1).any(axis=0))
                q, p = (part[:, band, kept].T * exists[:, band] for part in (flow_m3s, power_mw))
                bands[group].append(Band(q, p))
        return bands

    def envelope(self, flow_m3s: Floats, head_m: Floats) -> Envelope:
        """Return what every combination can make of each pair of flow and gross head."""
        sharing, slack_m3s = self._turbines.sharing, FLOW_TOLERANCE * self.capacity_m3s
        low, best, top = sharing.envelope(self._mix, flow_m3s, head_m, slack_m3s)
        if self.bands_touch:  # the first combination runs nothing
            low[1:], top[1:] = low[1], top[-1]
        return Envelope(low, best, top)

    def corners(self, head_m: float) -> Floats:
        """Return the flows and powers (by combination and corner) of `Envelope.best` at a head."""
        return self._turbines.sharing.corners(self._mix, head_m)

    def turbine_flow_m3s(self, combination: Ints, power_mw: Floats, head_m: Floats) -> Floats:
        """Return the least flow with which each combination makes its power at its head."""
        return self._turbines.sharing.at(self._mix, combination, power_mw, head_m, POWER)[0]

    def loads(
        self, combination: int, power_mw: float, head_m: float
    ) -> list[tuple[int, float, float]]:
        """Return the group, flow and power of each running unit, at equal marginal power."""
        at = np.array(combination), np.array(power_mw), np.array(head_m)
        rank = float(self._turbines.sharing.at(self._mix, *at, POWER)[2])
        return self._turbines.loads(self._ways[combination], rank, head_m)


@lru_cache(maxsize=256)
def _combinations(kinds: Kinds, heads: Heads) -> tuple[TurbineTables, Ints, Ints, Mixes]:
    """Return the tables, and each combination's way in each block, running units and curves."""
    turbines = TurbineTables(kinds, heads)
    ways = np.array(list(np.ndindex(*(len(block.counts) for block in turbines.blocks))), np.int64)
    running = np.zeros((len(ways), len(kinds)), np.int64)
    counts = np.zeros((len(ways), turbines.sharing.exists.shape[1]), np.int64)
    for block, way in zip(turbines.blocks, ways.T, strict=True):
        running += block.running(len(kinds))[way]
        counts += block.counts[way]
    order = np.argsort(running.sum(axis=1), kind="stable")
    return turbines, ways[order], running[order], Mixes.of(counts[order])
