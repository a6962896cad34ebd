"""How much of a gain costs the sellers nothing.

An owner often has several plans that earn it the same, and goes alone on the steadiest. Had it
taken the one that suits those below, part of an agreement's gain would be there with no agreement.
That part rests on how ties are broken.

It is found by letting each seller in turn replan against a bid so faint that it can only break
ties, while those below answer. That is a search, so the true part may be larger.
"""

from dataclasses import replace
from math import fsum

from tailrace.agents.messages import Position, terms_of
from tailrace.agents.search.across_outsiders import CascadeWithOutsiders
from tailrace.agents.search.cascade import Cascade, sends_the_same
from tailrace.market.alone.going_alone import GoingAlone
from tailrace.market.broker import Broker

FAINT = 1e-4  # a plan costs nothing if it costs its owner less than this part of the river's gain
_RADII = (32, 8, 8, 2)  # the `max_grid_steps` of the bids, in turn


def costless_gain(broker: Broker, alone: Position, agreed: Position) -> float:
    """Return what the river gains if the sellers break their ties in its favour."""
    river = broker.river
    position = alone
    for basin in river.basins():
        cascade = CascadeWithOutsiders(broker, basin, broker.parties)
        for segment in river.segments():
            can_move = any(name in cascade.movers for name in segment)
            # A segment that feeds more of its owner's plants has broken its ties for those.
            if can_move and _exits(broker, segment) and not river.own_below(segment):
                position = _with_ties_broken(broker, cascade, segment, position, agreed)
    return _river_gain(broker, alone, position)


def _with_ties_broken(
    broker: Broker, cascade: Cascade, segment: list[str], position: Position, agreed: Position
) -> Position:
    """Let a segment try its agreed releases, and then its answers to faint bids."""
    exits = _exits(broker, segment)
    if all(agreed[name].release_m3s.min() >= 0 for name in exits):  # pumping there is bought
        agreed_m3s = {name: agreed[name].release_m3s for name in segment}
        position = _if_costless(broker, segment, position, broker.position_of(agreed_m3s, position))
    for max_grid_steps in _RADII:
        faint = {}
        for name in exits:
            bid = cascade.bids(position, max_grid_steps, name)[name]
            assert bid, "the exit has plants below it"
            faint[name] = replace(bid, amount=FAINT * bid.amount)
        answer = broker.improve(segment, position, terms_of(segment, faint))
        if answer is None:
            break
        position = _if_costless(broker, segment, position, {**position, **answer})
    return position


def _if_costless(
    broker: Broker, segment: list[str], before: Position, after: Position | None
) -> Position:
    """Return a segment's other plan with the answers below, if that gains and costs it nothing."""
    exits = _exits(broker, segment)
    if after is None or all(sends_the_same(before[name], after[name]) for name in exits):
        return before
    loss = -broker.reckon(broker.river.owner[segment[0]], segment, before, after)
    going_alone = GoingAlone(broker, most_nested=0)
    for below in broker.river.segments():
        if not broker.water_changed(below, after):
            continue
        if broker.river.own_below(below):
            after = going_alone.answer(below, after)
        else:
            after = broker.respond(below, after, None)  # which is faster than planning afresh
        if after is None:
            return before
    gain = _river_gain(broker, before, after)
    return after if gain > broker.negligible and loss <= FAINT * gain else before


def _exits(broker: Broker, segment: list[str]) -> list[str]:
    """Return the plants of a segment that release to another."""
    return [name for name in broker.river.exits(segment) if broker.river.below[name]]


def _river_gain(broker: Broker, before: Position, after: Position) -> float:
    changed = [name for name in before if after[name] is not before[name]]
    return fsum(broker.reckon(owner, changed, before, after) for owner in broker.river.owners)
