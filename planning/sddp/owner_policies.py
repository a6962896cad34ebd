"""What water is worth to each owner, when each plans the seasons for itself from upstream down.

A *segment* is a stretch of neighbouring plants with one owner, and has a policy of its own. To a
segment, the water from a segment above is one more gauge, whose inflow model is fitted to the
simulated releases from above.

Water that is stored above a segment is worth to it what it will be worth when it arrives. That is
traced along the simulated paths, from the last week back. In each week, one more m³ at a plant is
partly kept and partly released by its own segment's policy, and the value of each part is already
known from the week after.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.planning.sddp.policy import Policy
from tailrace.planning.sddp.stage_problem import Decisions
from tailrace.planning.sddp.stochastic_process import InflowModel, Scenarios
from tailrace.planning.sddp.weekly_model import NOWHERE, WEEK_S, WeeklyModel

_EXTRA_WATER = 0.02  # the water that is traced, as a part of a week of the segment's typical flow
_TRACED_PATHS = 48


class SegmentPolicy(NamedTuple):
    """A segment's plants by their `indices` in the river, its policy, and a simulation of that."""

    indices: Ints
    policy: Policy
    scenarios: Scenarios
    decisions: Decisions


class _Response(NamedTuple):
    """Where one more m³ is at the end of a week, by path, week and the plant that had it.

    `kept` has a last axis for the plant that then holds it. `released` has left the segment.
    """

    kept: Floats
    released: Floats


def plan_segments(
    river: WeeklyModel,
    segments: list[Ints],
    scenarios: Scenarios,
    solve: Callable[[WeeklyModel, Scenarios], Policy],
) -> list[SegmentPolicy]:
    """Solve each segment after those above it. `solve` also gets scenarios to price heads on."""
    arriving_m3s: dict[int, Floats] = {}
    planned = []
    for indices in segments:
        model, own_scenarios = _segment_model(river, indices, scenarios, arriving_m3s)
        policy = solve(model, own_scenarios)
        decisions = policy.simulate(own_scenarios)
        planned.append(SegmentPolicy(indices, policy, own_scenarios, decisions))
        receiver = river.plants.below[indices[-1]]
        if receiver != NOWHERE:
            outflow_m3s = _outflow_m3s(model, decisions)
            arriving_m3s[receiver] = arriving_m3s.get(receiver, 0.0) + outflow_m3s
    return planned


def _segment_model(
    river: WeeklyModel, indices: Ints, scenarios: Scenarios, arriving_m3s: dict[int, Floats]
) -> tuple[WeeklyModel, Scenarios]:
    """Return the model and the scenarios of one segment, with a gauge for each arrival."""
    plants = river.plants.subset(indices)
    gauges = np.flatnonzero(plants.gauge_share.any(axis=0))
    gauge_share = plants.gauge_share[:, gauges]
    flow_m3s = scenarios.inflow_m3s[..., gauges]
    inflows = river.inflows.of_gauges(gauges)
    receivers = [plant for plant in indices if plant in arriving_m3s]
    if receivers:
        gauge_share = np.c_[gauge_share, indices[:, np.newaxis] == receivers]
        flow_m3s = np.dstack([flow_m3s] + [arriving_m3s[plant] for plant in receivers])
        before_m3s = np.roll(flow_m3s, 1, axis=1)
        before_m3s[:, 0] = flow_m3s[:, 0].mean(axis=0)
        inflows = InflowModel.fitted(flow_m3s, before_m3s, autoregressive=True)
        inflows = inflows.pooled(len(river.inflows.chances))
    model = WeeklyModel(replace(plants, gauge_share=gauge_share), inflows, river.market)
    return model, Scenarios(flow_m3s, scenarios.market_state)


def _outflow_m3s(model: WeeklyModel, decisions: Decisions) -> Floats:
    """Return the weekly mean flow that leaves a model's plants."""
    hours = model.market.hours
    by_block_m3s = decisions.release_m3s[..., model.plants.below == NOWHERE, :].sum(axis=-2)
    return by_block_m3s @ hours / sum(hours)


def stored_above(river: WeeklyModel, segments: list[SegmentPolicy]) -> dict[int, Floats]:
    """Return what water that is stored upstream is worth to the segments that will receive it.

    The keys are the plants at which a segment receives water from another. Each array has the value
    of a m³ by end of week and by the plant that holds it, with NaN for plants that are not above.
    """
    receivers = [int(river.plants.below[segment.indices[-1]]) for segment in segments]
    senders = [
        (segment.indices, receiver, _response_to_extra_water(segment))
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
            for plants, receiver, response in reversed(senders):
                if not np.isnan(value[..., receiver]).any():
                    value[..., plants] = _value_before_release(response, value[..., receiver])
            value[..., entry] = np.nan
            values[entry] = value[:, 1:].mean(axis=0)
    return values


def _response_to_extra_water(segment: SegmentPolicy) -> _Response:
    """Solve each simulated week again with a little more water at each plant in turn."""
    model = segment.policy.model
    plants = model.plants
    count = len(plants)
    capacity_m3s = plants.piece_m3s.sum(axis=1).max()
    typical_m3s = max(capacity_m3s, model.inflows.mean_m3s.sum(axis=1).mean())
    extra_m3 = _EXTRA_WATER * WEEK_S * (typical_m3s or 1.0)
    # The first variant changes nothing, and each other adds water at one plant.
    variants = np.eye(count + 1, count + plants.gauge_share.shape[1], k=-1) * extra_m3

    paths = slice(_TRACED_PATHS)
    volume_m3 = np.tile(plants.initial_m3, (_TRACED_PATHS, 1))
    kept, released = [], []
    for week in range(model.weeks):
        simulated = np.c_[volume_m3, segment.scenarios.inflow_m3s[paths, week]]
        states = np.vstack(simulated[:, np.newaxis] + variants)
        market_states = np.repeat(segment.scenarios.market_state[paths, week], count + 1)
        decisions = segment.policy.decide(week, market_states, states)
        end_m3 = decisions.volume_m3.reshape(_TRACED_PATHS, count + 1, count)
        outflow_m3 = _outflow_m3s(model, decisions).reshape(_TRACED_PATHS, count + 1) * WEEK_S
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
