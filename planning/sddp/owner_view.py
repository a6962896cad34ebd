"""The weekly model with which an owner plans one of its segments.

To a segment, the water from a segment above is one more gauge, whose inflow model is fitted to the
simulated releases from above.

An owner with more plants further down, or with shares in some, counts its part of those too. It
knows nothing of its neighbours' other reservoirs and turbines, and supposes that they pass on, in
the same week, all the water that reaches them. A neighbour's fork divides that water in its usual
parts. No pump draws from a pond that another owner runs.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.planning.sddp.stochastic_process import InflowModel, Scenarios
from tailrace.planning.sddp.weekly_model import WeeklyModel, WeeklyPlants
from tailrace.river.network import River, Segment


def indices_of(river: River, plants: list[str]) -> Ints:
    """Return the places of some plants in the arrays of the whole river's model."""
    return np.array([river.order.index(name) for name in plants], np.int64)


def usual_division(plants: WeeklyPlants, released: Floats) -> Floats:
    """Return the part of its reservoir's release that each outlet passes, given their totals."""
    total = np.bincount(plants.source, released, len(plants))[plants.source]
    own_outlets = (plants.source == np.arange(len(plants))).astype(float)
    return np.divide(released, total, out=own_outlets, where=total > 0)


class OwnerView:
    """The river as an owner sees it when it plans one segment.

    Parameters
    ----------
    river : River
    whole : WeeklyModel
        Of the whole river.
    division : numpy.ndarray
        See `usual_division`.
    segment : list of str
    earlier : list of str
        The plants that the same owner has planned already.

    Attributes
    ----------
    counted : list of str
        The segment, and then the unplanned plants that the owner holds and that its water reaches
        or joins, with the other outlets of their reservoirs.
    known : set of str
        The plants whose releases the owner knows: its earlier ones, and all above those or above
        the segment. The rest are taken to pass their water on.
    """

    def __init__(
        self,
        river: River,
        whole: WeeklyModel,
        division: Floats,
        segment: Segment,
        earlier: list[str],
    ) -> None:
        self._river, self._whole, self._division = river, whole, division
        self._owner = owner = river.owner[segment[0]]
        self.known = river.leading_to([*segment, *earlier]) - set(segment)
        held_below = river.held_by(owner, river.all_below(*segment))
        joining = [name for name in river.all_above(*held_below) if river.owner[name] == owner]
        planned_with = [name for name in joining if name not in self.known]
        held = [*planned_with, *river.held_by(owner, river.all_below(*segment, *planned_with))]
        others = {outlet for name in held for outlet in river.outlets[name]} - set(segment)
        self.counted = segment + [name for name in river.order if name in others]
        self._indices = indices_of(river, self.counted)
        self._reaches = self._first_counted()

    def model(
        self, scenarios: Scenarios, outflows_m3s: Mapping[str, Floats]
    ) -> tuple[WeeklyModel, Scenarios]:
        """Return the segment's model and scenarios, with a gauge for each known arrival."""
        whole = self._whole
        arriving_m3s = self._known_arrivals_m3s(outflows_m3s)
        plants = self._counted_plants()
        gauges = np.flatnonzero(plants.gauge_share.any(axis=0))
        gauge_share = plants.gauge_share[:, gauges]
        flow_m3s = scenarios.inflow_m3s[..., gauges]
        inflows = whole.inflows.of_gauges(gauges)
        receivers = [plant for plant in self._indices if plant in arriving_m3s]
        if receivers:
            gauge_share = np.c_[gauge_share, self._indices[:, np.newaxis] == receivers]
            flow_m3s = np.dstack([flow_m3s] + [arriving_m3s[plant] for plant in receivers])
            before_m3s = np.roll(flow_m3s, 1, axis=1)
            before_m3s[:, 0] = flow_m3s[:, 0].mean(axis=0)
            inflows = InflowModel.fitted(flow_m3s, before_m3s, autoregressive=True)
            inflows = inflows.pooled(len(whole.inflows.chances))
        model = WeeklyModel(replace(plants, gauge_share=gauge_share), inflows, whole.market)
        return model, Scenarios(flow_m3s, scenarios.market_state)

    def _first_counted(self) -> Floats:
        """Return the part of each reservoir's water (row) that gets to each counted one first."""
        plants = self._whole.plants
        parts = np.zeros((len(plants) + 1, len(plants)))  # the extra row is that of NOWHERE
        for plant in reversed(range(len(plants))):
            source = plants.source[plant]
            if source in self._indices:
                parts[source, source] = 1
            else:
                parts[source] += self._division[plant] * parts[plants.below[plant]]
        return parts

    def _known_arrivals_m3s(self, outflows_m3s: Mapping[str, Floats]) -> dict[int, Floats]:
        """Return what the known plants send each counted reservoir, by path and week."""
        river = self._river
        arriving_m3s: dict[int, Floats] = {}
        for name, outflow_m3s in outflows_m3s.items():
            below = river.below[name]
            if name in self.known and below and below not in self.known:
                parts = self._reaches[river.order.index(below)]
                for receiver in np.flatnonzero(parts).tolist():
                    more_m3s = parts[receiver] * outflow_m3s
                    arriving_m3s[receiver] = arriving_m3s.get(receiver, 0.0) + more_m3s
        return {plant: _never_negative(flow_m3s) for plant, flow_m3s in arriving_m3s.items()}

    def _counted_plants(self) -> WeeklyPlants:
        """Return the owner's part of the counted plants, with all that the others pass on."""
        river, plants = self._river, self._whole.plants
        gauge_share = plants.gauge_share.copy()
        for plant, name in enumerate(river.order):
            if name not in self.counted and name not in self.known:
                gauge_share += np.outer(self._reaches[plant], plants.gauge_share[plant])
        goes_beyond = ~np.isin(plants.below, self._indices)
        weight = np.array([river.planning_weight(name, self._owner) for name in river.order])
        runs = np.array([river.owner[name] == self._owner for name in river.order])
        is_fork = np.array([len(river.outlets[name]) > 1 for name in river.order])
        may_pump = np.array([self._may_pump(name) for name in river.order])
        return replace(
            plants,
            gauge_share=gauge_share,
            beyond=self._reaches[plants.below] * goes_beyond[:, np.newaxis],
            division=np.where(is_fork & ~runs, self._division, np.nan),
            pump_m3s=plants.pump_m3s * may_pump[:, np.newaxis],
            price_factor=weight * plants.price_factor,
            final_price=weight * plants.final_price,
            excess_price=weight * plants.excess_price,
            # A hard limit binds whoever runs the plant, however small its share.
            shortfall_price=np.where(runs & plants.hard_min, 1, weight) * plants.shortfall_price,
        ).subset(self._indices)

    def _may_pump(self, plant: str) -> bool:
        below = self._river.below[plant]
        if below is None:
            return True
        return below in self.counted and self._river.owner[below] == self._river.owner[plant]


def _never_negative(flow_m3s: Floats) -> Floats:
    """Take what was pumped away from the arrivals that follow, since no gauge reads below 0."""
    if flow_m3s.min() >= 0:
        return flow_m3s
    arrived = np.maximum.accumulate(flow_m3s.cumsum(axis=1).clip(0), axis=1)
    return np.diff(arrived, axis=1, prepend=0)
