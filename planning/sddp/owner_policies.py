"""What water is worth to each owner, when each plans the seasons for itself from upstream down.

A *segment* is a stretch of neighbouring plants with one owner, and has a policy of its own. To a
segment, the water from a segment above is one more gauge, whose inflow model is fitted to the
simulated releases from above.

An owner with more plants beyond a neighbour's counts those in the segment's policy. It knows
nothing of the neighbour's reservoirs and turbines, and supposes that they pass on, in the same
week, all the water that reaches them. Only the segment's own releases are taken from that policy.
The neighbour then plans for them, and the owner's lower segment for what the neighbour sends.

Water that another owner stores above a segment is worth what it will be worth on arrival. That is
traced along the simulated paths, from the last week back. In each week, one more m³ at a plant is
partly kept and partly released by its own segment's policy, and the value of each part is already
known from the week after.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.planning.sddp.policy import Policy
from tailrace.planning.sddp.stage_problem import Decisions
from tailrace.planning.sddp.stochastic_process import InflowModel, Scenarios
from tailrace.planning.sddp.weekly_model import NOWHERE, WEEK_S, WeeklyModel, WeeklyPlants

_EXTRA_WATER = 0.02  # the water that is traced, as a part of a week of the segment's typical flow
_TRACED_PATHS = 48


class SegmentPolicy(NamedTuple):
    """A segment's plants by their `indices` in the river, its policy, and a simulation of that.

    The policy's model has the segment's plants first, and then any others that their owner counts.
    What the simulation has for those others is only what the owner expects of them.
    """

    owner: str
    indices: Ints
    policy: Policy
    scenarios: Scenarios
    decisions: Decisions


class _OwnerView(NamedTuple):
    """The river as an owner sees it when it plans one segment. Plants are indices in the river.

    Attributes
    ----------
    counted : numpy.ndarray
        The segment, and then the owner's unplanned plants that its water reaches or joins.
    known : set of int
        The plants whose releases the owner knows. The rest are taken to pass their water on.
    receivers : numpy.ndarray
        For each plant of the river, the first counted plant below it, or `NOWHERE`.
    """

    counted: Ints
    known: set[int]
    receivers: Ints


class _Response(NamedTuple):
    """Where one more m³ is at the end of a week, by path, week and the plant that had it.

    `kept` has a last axis for the plant that then holds it. `released` has left the segment.
    """

    kept: Floats
    released: Floats


def plan_segments(
    river: WeeklyModel,
    owners: Sequence[str],
    segments: list[Ints],
    scenarios: Scenarios,
    solve: Callable[[WeeklyModel, Scenarios], Policy],
) -> list[SegmentPolicy]:
    """Solve each segment after those above it.

    `owners` has each plant's owner. `solve` also gets scenarios to price heads on.
    """
    outflows_m3s: dict[int, Floats] = {}  # by the last plant of each segment that is planned
    planned: list[SegmentPolicy] = []
    for indices in segments:
        owner = owners[indices[0]]
        earlier = [plant for each in planned if each.owner == owner for plant in each.indices]
        view = _owner_view(river.plants, owners, indices.tolist(), earlier)
        model, own_scenarios = _segment_model(river, view, scenarios, outflows_m3s)
        policy = solve(model, own_scenarios)
        decisions = policy.simulate(own_scenarios)
        planned.append(SegmentPolicy(owner, indices, policy, own_scenarios, decisions))
        outflows_m3s[indices[-1]] = _outflow_m3s(planned[-1], decisions)
    return planned


def _owner_view(
    plants: WeeklyPlants, owners: Sequence[str], segment: list[int], earlier: list[int]
) -> _OwnerView:
    """Return how an owner sees the river from a segment, with its `earlier` plants planned."""
    paths = [plants.path(plant) for plant in range(len(plants))]
    own = [plant for plant, owner in enumerate(owners) if owner == owners[segment[0]]]
    lowest = [plant for plant in paths[segment[-1]] if plant in own][-1]
    # The water of the plants above the segment is known, as is that of the owner's earlier plans.
    decided = {*segment, *earlier}
    known = {path[0] for path in paths if decided.intersection(path)} - set(segment)
    others = [plant for plant in own if lowest in paths[plant] and plant not in decided | known]
    counted = segment + others
    receivers = [next((plant for plant in path[1:] if plant in counted), NOWHERE) for path in paths]
    return _OwnerView(np.array(counted), known, np.array(receivers))


def _segment_model(
    river: WeeklyModel, view: _OwnerView, scenarios: Scenarios, outflows_m3s: dict[int, Floats]
) -> tuple[WeeklyModel, Scenarios]:
    """Return the model and the scenarios of one segment, with a gauge for each known arrival."""
    arriving_m3s: dict[int, Floats] = {}
    for plant, outflow_m3s in outflows_m3s.items():
        if plant in view.known and river.plants.below[plant] not in view.known:
            receiver = view.receivers[plant]
            arriving_m3s[receiver] = arriving_m3s.get(receiver, 0.0) + outflow_m3s

    plants = _counted_plants(river.plants, view)
    gauges = np.flatnonzero(plants.gauge_share.any(axis=0))
    gauge_share = plants.gauge_share[:, gauges]
    flow_m3s = scenarios.inflow_m3s[..., gauges]
    inflows = river.inflows.of_gauges(gauges)
    receivers = [plant for plant in view.counted if plant in arriving_m3s]
    if receivers:
        gauge_share = np.c_[gauge_share, view.counted[:, np.newaxis] == receivers]
        flow_m3s = np.dstack([flow_m3s] + [arriving_m3s[plant] for plant in receivers])
        before_m3s = np.roll(flow_m3s, 1, axis=1)
        before_m3s[:, 0] = flow_m3s[:, 0].mean(axis=0)
        inflows = InflowModel.fitted(flow_m3s, before_m3s, autoregressive=True)
        inflows = inflows.pooled(len(river.inflows.chances))
    model = WeeklyModel(replace(plants, gauge_share=gauge_share), inflows, river.market)
    return model, Scenarios(flow_m3s, scenarios.market_state)


def _counted_plants(plants: WeeklyPlants, view: _OwnerView) -> WeeklyPlants:
    """Return the plants that an owner counts, with all that the neighbours' plants pass on."""
    gauge_share = plants.gauge_share.copy()
    for plant, receiver in enumerate(view.receivers):
        if receiver != NOWHERE and plant not in view.counted and plant not in view.known:
            gauge_share[receiver] += plants.gauge_share[plant]
    beyond = np.where(view.receivers == plants.below, NOWHERE, view.receivers)
    return replace(plants, gauge_share=gauge_share, beyond=beyond).subset(view.counted)


def _outflow_m3s(segment: SegmentPolicy, decisions: Decisions) -> Floats:
    """Return the weekly mean flow that leaves a segment's last plant."""
    hours = segment.policy.model.market.hours
    return decisions.release_m3s[..., len(segment.indices) - 1, :] @ hours / sum(hours)


def stored_above(river: WeeklyModel, segments: list[SegmentPolicy]) -> dict[int, Floats]:
    """Return what water that is stored upstream is worth to the other owners who will receive it.

    The keys are the plants at which a segment receives water from another. Each array has the value
    of a m³ by end of week and by the plant that holds it. An owner values a m³ where it first gets
    it, for all its plants from there down. So the value is NaN at and above the owner's next plant
    upstream, as it is for the plants that are not above.
    """
    receivers = [int(river.plants.below[segment.indices[-1]]) for segment in segments]
    senders = [
        (segment, receiver, _response_to_extra_water(segment))
        for segment, receiver in zip(segments, receivers, strict=True)
        if receiver != NOWHERE
    ]
    values = {}
    for lower in segments:
        indices = lower.indices.tolist()
        for entry in set(receivers) & set(indices):
            position = indices.index(entry)
            # By path, start of week and plant. It is filled in from the entry upstream.
            value = np.full((_TRACED_PATHS, river.weeks + 1, len(river.plants)), np.nan)
            value[:, :-1, entry] = lower.decisions.value_per_m3[:_TRACED_PATHS, :, position]
            value[:, -1, entry] = lower.policy.model.plants.final_value[position]
            for upper, receiver, response in reversed(senders):
                value_below = value[..., receiver]
                if upper.owner != lower.owner and not np.isnan(value_below).any():
                    value[..., upper.indices] = _value_before_release(response, value_below)
            value[..., entry] = np.nan
            values[entry] = value[:, 1:].mean(axis=0)
    return values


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
    volume_m3 = np.tile(plants.initial_m3, (_TRACED_PATHS, 1))
    kept, released = [], []
    for week in range(model.weeks):
        simulated = np.c_[volume_m3, segment.scenarios.inflow_m3s[paths, week]]
        states = np.vstack(simulated[:, np.newaxis] + variants)
        market_states = np.repeat(segment.scenarios.market_state[paths, week], count + 1)
        decisions = segment.policy.decide(week, market_states, states)
        end_m3 = decisions.volume_m3[:, :count].reshape(_TRACED_PATHS, count + 1, count)
        outflow_m3 = _outflow_m3s(segment, decisions).reshape(_TRACED_PATHS, count + 1) * WEEK_S
        kept.append((end_m3[:, 1:] - end_m3[:, :1]) / extra_m3)
        released.append((outflow_m3[:, 1:] - outflow_m3[:, :1]) / extra_m3)
        volume_m3 = segment.decisions.volume_m3[paths, week]
    return _Response(np.stack(kept, axis=1), np.stack(released, axis=1))


def _value_before_release(response: _Response, value_below: Floats) -> Floats:
    """Return the value of a m³ at each plant by start of week, given that of a m³ released."""
    _, weeks, plant_count = response.released.shape
    value = np.repeat(value_below[..., np.newaxis], plant_count, axis=2)
    for week in reversed(range(weeks)):
        later = np.einsum("pij,pj->pi", response.kept[:, week], value[:, week + 1])
        value[:, week] = later + response.released[:, week] * value_below[:, week, np.newaxis]
    return value
