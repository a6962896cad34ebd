"""What water is worth to each owner, when each plans the seasons for itself from upstream down.

A *segment* is a stretch of neighbouring plants with one operator and the same shares. It has a
policy of its own, on the model of `owner_view`. That model may count more plants, but only the
segment's own releases are taken from its policy. The next segment then plans for them.

Water that another owner stores above a segment is worth what it will be worth on arrival. That is
traced along the simulated paths, from the last week back. In each week, one more m³ at a plant is
partly kept and partly released through each exit by its own segment's policy, and the value of each
part is already known from the week after. So no water counts twice where branches join again.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.planning.sddp.owner_view import OwnerView, indices_of
from tailrace.planning.sddp.policy import Policy
from tailrace.planning.sddp.stage_problem import Decisions
from tailrace.planning.sddp.stochastic_process import Scenarios
from tailrace.planning.sddp.weekly_model import NOWHERE, WEEK_S, WeeklyModel
from tailrace.river.network import River, Segment

_EXTRA_WATER = 0.02  # the water that is traced, as a part of a week of the segment's typical flow
_TRACED_PATHS = 48


class SegmentPolicy(NamedTuple):
    """A segment's `plants` and their `indices` in the river, its policy, and a simulation of that.

    The policy's model has the segment's plants first, and then any others that their owner counts.
    What the simulation has for those others is only what the owner expects of them.
    """

    owner: str
    plants: Segment
    indices: Ints
    policy: Policy
    scenarios: Scenarios
    decisions: Decisions


class StoredValues(NamedTuple):
    """What a stored m³ is worth below. Each array is by end of week and the plant that holds it.

    Attributes
    ----------
    by_entry : dict of int to numpy.ndarray
        By each plant at which a segment receives water from another. Its owner values a m³ where
        it first gets it, for all its plants from there down. So the value is NaN at and above the
        owner's next plant upstream, as it is for the plants that are not above. On a river with
        shared plants, the value is that to the segment alone, before it is shared out.
    to_others : numpy.ndarray
        To all but the owner who runs the reservoir.
    """

    by_entry: dict[int, Floats]
    to_others: Floats


class _Response(NamedTuple):
    """Where one more m³ is at the end of a week, by path, week and the plant that had it.

    Both have a last axis for the segment's plants: the one that has `kept` it, or `released` it.
    """

    kept: Floats
    released: Floats


def plan_segments(
    river: River,
    whole: WeeklyModel,
    division: Floats,
    scenarios: Scenarios,
    solve: Callable[[WeeklyModel, Scenarios], Policy],
) -> list[SegmentPolicy]:
    """Solve each segment after those above it.

    `division` is the forks' `usual_division`. `solve` also gets scenarios to price heads on.
    """
    outflows_m3s: dict[str, Floats] = {}
    planned: list[SegmentPolicy] = []
    for plants in river.segments():
        owner = river.owner[plants[0]]
        earlier = [name for each in planned if each.owner == owner for name in each.plants]
        view = OwnerView(river, whole, division, plants, earlier)
        model, own_scenarios = view.model(scenarios, outflows_m3s)
        policy = solve(model, own_scenarios)
        decisions = policy.simulate(own_scenarios)
        indices = indices_of(river, plants)
        planned.append(SegmentPolicy(owner, plants, indices, policy, own_scenarios, decisions))
        net_m3s = _net_release_m3s(planned[-1], decisions)
        outflows_m3s |= {name: net_m3s[..., place] for place, name in enumerate(plants)}
    return planned


def _net_release_m3s(segment: SegmentPolicy, decisions: Decisions) -> Floats:
    """Return the week's mean release less pumping. The last axis is the segment's plants."""
    hours = segment.policy.model.market.hours
    net_m3s = decisions.release_m3s - decisions.pumped_m3s
    return net_m3s[..., : len(segment.plants), :] @ hours / sum(hours)


def stored_above(
    river: River, whole: WeeklyModel, division: Floats, segments: list[SegmentPolicy]
) -> StoredValues:
    """Return what stored water is worth to the other owners who will earn from it."""
    tracer = _Tracer(river, whole, division, segments)
    return tracer.by_shares() if river.has_shared_plants else tracer.by_owners()


class _Tracer:
    """Follows one more m³ down the river. Its values are by path, start of week and plant."""

    def __init__(
        self, river: River, whole: WeeklyModel, division: Floats, segments: list[SegmentPolicy]
    ) -> None:
        self._river, self._plants, self._division = river, whole.plants, division
        self._segments = segments
        self._shape = (_TRACED_PATHS, whole.weeks + 1, len(whole.plants))
        self._senders = [
            (segment, _response_to_extra_water(segment))
            for segment in segments
            if any(river.below[name] for name in river.exits(segment.plants))
        ]

    def by_owners(self) -> StoredValues:
        """Value the water where each owner first gets it, for all its plants from there down."""
        by_entry = {}
        for lower in self._segments:
            own_value = self._own_value(lower)
            for place in self._entries(lower):
                entry = int(lower.indices[place])
                value = self._traced(entry, own_value[..., place], stop_at=lower.owner)
                by_entry[entry] = self._mean_above(entry, value)
        to_others = np.nansum([np.zeros(self._shape[1:])[1:], *by_entry.values()], axis=0)
        return StoredValues(by_entry, to_others)

    def by_shares(self) -> StoredValues:
        """Value the water to each segment by itself, and give each shareholder its part."""
        river = self._river
        by_entry = {}
        to_all = np.zeros(self._shape)
        operators = list(dict.fromkeys(river.owner.values()))
        to_operator = {owner: np.zeros(self._shape) for owner in operators}
        for segment in reversed(self._segments):
            # Its policy also counts its owner's part of the segments below, which are done.
            below = to_operator[segment.owner][..., segment.indices]
            weight = river.planning_weight(segment.plants[0], segment.owner)
            own_value = (self._own_value(segment) - below) / weight
            to_segment = np.zeros(self._shape)
            to_segment[..., segment.indices] = own_value
            for place in self._entries(segment):
                entry = int(segment.indices[place])
                value = self._traced(entry, own_value[..., place])
                by_entry[entry] = self._mean_above(entry, value)
                value[..., entry] = 0
                to_segment += np.nan_to_num(value)
            to_all += to_segment
            for owner in operators:
                to_operator[owner] += river.planning_weight(segment.plants[0], owner) * to_segment
        for plant, name in enumerate(river.order):
            to_all[..., plant] -= to_operator[river.owner[name]][..., plant]
        return StoredValues(by_entry, to_all[:, 1:].mean(axis=0))

    def _entries(self, segment: SegmentPolicy) -> list[int]:
        """Return the places in a segment of the plants that get water from another."""
        above = (set(self._river.above[name]) for name in segment.plants)
        return [place for place, names in enumerate(above) if names - set(segment.plants)]

    def _own_value(self, segment: SegmentPolicy) -> Floats:
        """Return what a segment's own policy makes of a m³. The last axis is its plants."""
        count = len(segment.plants)
        value = np.empty((*self._shape[:2], count))
        value[:, :-1] = segment.decisions.value_per_m3[:_TRACED_PATHS, :, :count]
        value[:, -1] = segment.policy.model.plants.final_value[:count]
        return value

    def _traced(self, entry: int, at_entry: Floats, stop_at: str | None = None) -> Floats:
        """Carry a value up the river, but not into one owner's plants. The rest is NaN."""
        value = np.full(self._shape, np.nan)
        value[..., entry] = at_entry
        for upper, response in reversed(self._senders):
            below = self._plants.below[upper.indices]
            leaves = (below != NOWHERE) & ~np.isin(below, upper.indices)
            if_released = np.where(leaves, value[..., below], np.nan)
            if upper.owner != stop_at and not np.isnan(if_released).all():
                value[..., upper.indices] = self._before_release(
                    upper, response, np.nan_to_num(if_released)
                )
        return value

    def _before_release(
        self, segment: SegmentPolicy, response: _Response, if_released: Floats
    ) -> Floats:
        """Return the value of a m³ at each of a segment's plants, given that beyond its exits."""
        plants = segment.policy.model.plants
        value = np.zeros(if_released.shape)
        # What is left at the horizon runs down, and divides as it usually does.
        for place, plant in reversed(list(enumerate(segment.indices))):
            below = plants.below[place]
            stays = 0 <= below < len(segment.plants)
            onward = value[:, -1, below] if stays else if_released[:, -1, place]
            value[:, -1, plants.source[place]] += self._division[plant] * onward
        for week in reversed(range(response.kept.shape[1])):
            later = np.einsum("pij,pj->pi", response.kept[:, week], value[:, week + 1])
            now = np.einsum("pij,pj->pi", response.released[:, week], if_released[:, week])
            value[:, week] = later + now
        return value

    def _mean_above(self, entry: int, value: Floats) -> Floats:
        """Return the mean by end of week, and NaN where the water cannot reach a plant."""
        river = self._river
        reservoirs = {river.source[name] for name in river.all_above(river.order[entry])}
        is_above = [name in reservoirs for name in river.order]
        return np.where(is_above, value[:, 1:].mean(axis=0), np.nan)


def _response_to_extra_water(segment: SegmentPolicy) -> _Response:
    """Solve each simulated week again with a little more water at each of a segment's plants."""
    model = segment.policy.model
    plants = model.plants
    count = len(segment.indices)
    capacity_m3s = plants.piece_m3s.sum(axis=1).max()
    typical_m3s = max(capacity_m3s, model.inflows.mean_m3s.sum(axis=1).mean())
    extra_m3 = _EXTRA_WATER * WEEK_S * (typical_m3s or 1.0)
    # The first variant changes nothing, and each other adds water at one plant.
    variants = np.eye(count + 1, len(plants) + plants.gauge_share.shape[1], k=-1) * extra_m3

    paths = slice(_TRACED_PATHS)
    shape = (_TRACED_PATHS, count + 1, count)
    volume_m3 = np.tile(plants.initial_m3, (_TRACED_PATHS, 1))
    kept, released = [], []
    for week in range(model.weeks):
        simulated = np.c_[volume_m3, segment.scenarios.inflow_m3s[paths, week]]
        states = np.vstack(simulated[:, np.newaxis] + variants)
        market_states = np.repeat(segment.scenarios.market_state[paths, week], count + 1)
        decisions = segment.policy.decide(week, market_states, states)
        end_m3 = decisions.volume_m3[:, :count].reshape(shape)
        outflow_m3 = _net_release_m3s(segment, decisions).reshape(shape) * WEEK_S
        kept.append((end_m3[:, 1:] - end_m3[:, :1]) / extra_m3)
        released.append((outflow_m3[:, 1:] - outflow_m3[:, :1]) / extra_m3)
        volume_m3 = segment.decisions.volume_m3[paths, week]
    return _Response(np.stack(kept, axis=1), np.stack(released, axis=1))
