"""The river as the coarse model sees it: its periods, its inflows, and where a release goes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from tailrace.core.arrays import Floats, Ints
from tailrace.planning.outlook.coarse_plants import CoarsePlant, Pieces
from tailrace.planning.outlook.periods import Stepwise, arrivals
from tailrace.river.model import State
from tailrace.river.network import River
from tailrace.river.routing import delayed, sent_earlier
from tailrace.river.usual_division import OutletRange, divided_m3s, parts_of


@dataclass(frozen=True, eq=False)
class CoarseRiver:
    """The river over the periods that are left.

    Attributes
    ----------
    river : River
    plants : mapping of str to CoarsePlant
    edges : numpy.ndarray
        The steps at which the periods begin, and then the run's end.
    shares : numpy.ndarray
        Each block's share of a period.
    state : State
        The latest that is known. It gives the heads, and the water that is on its way.
    inflow_m3s : mapping of str to numpy.ndarray
        Each reservoir's local inflow, by flow year and period. Of several, the first is a drought.
    dearness : float
        How many times as dear as the dearest block today's prices are, if they are dearer. The
        penalties rise by as much, so that no limit is sold.
    """

    river: River
    plants: Mapping[str, CoarsePlant]
    edges: Ints
    shares: Floats
    state: State
    inflow_m3s: Mapping[str, Floats]
    dearness: float = 1.0

    @cached_property
    def seconds(self) -> Floats:
        """The length of each period (rows) and block."""
        return np.outer(np.diff(self.edges) * self.river.step_seconds, self.shares)

    @cached_property
    def supply_m3s(self) -> dict[str, Floats]:
        """Each plant's inflow and the water now on its way, by flow year, period and block."""
        dry_m3s = np.zeros_like(next(iter(self.inflow_m3s.values())))
        supply_m3s = {**self.inflow_m3s, **dict.fromkeys(self.river.intake, dry_m3s)}
        for name, reach in self.river.reach.items():
            earlier_m3s = sent_earlier(self.state.released_m3s[name])
            coming_m3s = delayed(np.zeros(reach.lags[-1][0] + 1), reach.lags, earlier_m3s)
            below = str(self.river.below[name])
            by_period_m3s = Stepwise(coming_m3s).means(self.edges - self.edges[0])
            supply_m3s[below] = supply_m3s[below] + by_period_m3s
        blocks = np.ones(len(self.shares))
        return {name: np.multiply.outer(each, blocks) for name, each in supply_m3s.items()}

    @cached_property
    def natural_m3s(self) -> dict[str, Floats]:
        """Each plant's release if nobody stored any water, by flow year, period and block."""
        natural_m3s: dict[str, Floats] = {}
        for name, ranges in self._ranges.items():
            parts_m3s = divided_m3s(self.reaching_m3s(name, natural_m3s).clip(0), ranges)
            natural_m3s.update(zip(self.river.outlets[name], parts_m3s, strict=True))
        return natural_m3s

    @cached_property
    def natural_parts(self) -> dict[str, Floats]:
        """The part of its reservoir's natural flow that each outlet passes, by period."""
        parts: dict[str, Floats] = {}
        for name, ranges in self._ranges.items():
            outlets = self.river.outlets[name]
            flow_m3s = np.sum([self.natural_m3s[each] for each in outlets], 0).mean(axis=(0, 2))
            parts.update(zip(outlets, parts_of(flow_m3s, ranges), strict=True))
        return parts

    @cached_property
    def _ranges(self) -> dict[str, list[OutletRange]]:
        """The outlets of each reservoir, from upstream down."""
        river, steps = self.river, slice(self.edges[0], self.edges[-1])
        return {
            name: [OutletRange.of(self.plants[each].site, steps) for each in river.outlets[name]]
            for name in river.order
            if name not in river.intake
        }

    def reaching_m3s(self, plant: str, releases_m3s: Mapping[str, Floats]) -> Floats:
        """Return a plant's supply, and what it gets of some plants' releases."""
        reaching_m3s = self.supply_m3s[plant]
        for above in self.river.above[plant]:
            if above in releases_m3s:
                routing = self.routing(above)
                reaching_m3s = reaching_m3s + np.array([routing @ r for r in releases_m3s[above]])
        return reaching_m3s

    def routing(self, plant: str) -> sparse.coo_array:
        """Return the flow that reaches the next plant by period (rows), for each m³/s released."""
        released, arrived, flow_steps = arrivals(self.edges, self.river.reach[plant].lags)
        periods = len(self.seconds)
        in_time = arrived < periods
        parts = flow_steps[in_time] / np.diff(self.edges)[arrived[in_time]]
        return sparse.coo_array((parts, (arrived[in_time], released[in_time])), (periods, periods))

    @cached_property
    def steady_m3s(self) -> dict[str, float]:
        """The constant release that takes each plant, and all above it, to their end volumes."""
        river, all_seconds = self.river, self.seconds.sum()
        steady_m3s: dict[str, float] = {}
        drawn_m3s: dict[str, float] = {}  # how much more than its natural flow an outlet passes
        for name, ranges in self._ranges.items():
            natural_m3s = {
                each: (self.natural_m3s[each].mean(axis=0) * self.seconds).sum() / all_seconds
                for each in river.outlets[name]
            }
            spare_m3 = self.state.volume_m3[name] - self.plants[name].site.least_end_m3
            total_m3s = sum(natural_m3s.values()) + spare_m3 / all_seconds
            total_m3s += sum(drawn_m3s[above] for above in river.above[name])
            for each, part_m3s in zip(natural_m3s, divided_m3s(total_m3s, ranges), strict=True):
                drawn_m3s[each] = float(part_m3s - natural_m3s[each])
                steady_m3s[each] = max(float(part_m3s), 0.0)
        return steady_m3s

    def release_pieces(self, plant: str, river_per_m3: float, stake: float = 1.0) -> Pieces:
        """Return the pieces of a plant's release, at the head that its reservoir has now."""
        volume_m3, steady_m3s = self.volume_m3(plant), self.steady_m3s[plant]
        own = self.plants[plant]
        return own.release_pieces(self.edges, volume_m3, steady_m3s, river_per_m3, stake)

    def volume_pieces(self, plant: str, river_per_m3: float, stakes: Mapping[str, float]) -> Pieces:
        """Return the pieces of a reservoir's volume, for those with some `stakes` by outlet."""
        by_head = [
            stakes[each] * self.plants[each].head_worth_per_m3(self.edges, self.steady_m3s[each])
            for each in self.river.outlets[plant]
        ]
        own = self.plants[plant]
        return own.volume_pieces(self.edges, np.sum(by_head, axis=0), river_per_m3, stakes[plant])

    def volume_m3(self, plant: str) -> float:
        """Return what the reservoir that a plant releases from holds now."""
        return self.state.volume_m3[self.river.source[plant]]

    @property
    def has_drought(self) -> bool:
        """Whether the first flow year is a drought, which only tests the plans."""
        return len(next(iter(self.inflow_m3s.values()))) > 1

    def most_per_m3(self, plants: Iterable[str]) -> float:
        """Return the most that a m³ can earn in passing some plants."""
        return self.dearness * sum(self.plants[name].most_per_m3 for name in plants)

    def late_seconds(self, plant: str) -> Floats:
        """Return how much of each period and block is too late for a release to reach the next."""
        released, arrived, flow_steps = arrivals(self.edges, self.river.reach[plant].lags)
        periods = len(self.seconds)
        late_steps = np.bincount(released, np.where(arrived == periods, flow_steps, 0), periods)
        return np.outer(late_steps * self.river.step_seconds, self.shares)
