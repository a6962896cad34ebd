"""What the owners do with no payment: from upstream down, each plans for its whole income.

An owner whose plants are all neighbours plans them for the water that they get, and that is all.
One that has more plants beyond a neighbour's, or a share in a plant below, also counts what its
release does to those. It is a coalition of one: it searches as a coalition does, and sees how the
owners below answer. It keeps what it finds only if that earns it more than planning the segment
*apart* from its other plants.

Nothing here depends on the mechanism, the rule, the effort or the seed.
"""

from collections.abc import Callable, Iterable, Mapping
from itertools import chain
from math import fsum
from typing import NamedTuple

import numpy as np

from tailrace.agents.messages import Position, terms_of
from tailrace.agents.questions import GoAlone
from tailrace.agents.search.across_outsiders import CascadeWithOutsiders
from tailrace.agents.search.cascade import sends_the_same
from tailrace.agents.search.enumeration import best_of_all
from tailrace.agents.search.local_search import Effort, Search
from tailrace.agents.standing_price import StandingPrice
from tailrace.market.broker import Broker
from tailrace.river.network import River, Segment
from tailrace.river.relaxed_limits import NoScheduleError

_Situation = tuple[object, ...]

EFFORT = Effort(sweeps=10, trials=8, idle_rounds=4, free_answers=True, more_if_rugged=True)
FARTHEST = 30  # a segment counts its owner's plants among this many below it
# To see an answer that is itself a search doubles the work. So if more than this many of those are
# still to come, a segment supposes that they will be planned apart.
MOST_NESTED = 2


class _Choice(NamedTuple):
    """A segment's plan, the plan apart, and what its owner gains by the first over the second."""

    plan: Position
    apart: Position
    gain: float
    exact: bool


class GoingAlone:
    """Lets the owners plan with no payment, except that of any standing `prices` by plant."""

    def __init__(
        self,
        broker: Broker,
        prices: Mapping[str, StandingPrice] | None = None,
        most_nested: int = MOST_NESTED,
    ) -> None:
        self._broker = broker
        self._river = broker.river
        self._prices = prices or {}
        self._most_nested = most_nested
        self._segments = broker.river.turns()
        self._in_sight = {each[-1]: segments_in_sight(broker, each) for each in self._segments}
        self._plans_apart: dict[_Situation, Position] = {}
        self._choices: dict[_Situation, _Choice] = {}

    def plan(self) -> tuple[Position, bool]:
        """Return every plant's proposal, and whether no owner can have missed a better one.

        Raises `NoScheduleError` if a plant has no feasible schedule.
        """
        position: Position = {}
        exact = True
        for segment in self._segments:
            choice = self._choice(segment, position)
            apart = self._broker.seen_by(segment, {**position, **choice.apart})
            self._broker.ask(self._owner(segment), [GoAlone(segment, apart, choice.gain)])
            position = {**position, **choice.plan}
            exact = exact and choice.exact
        return {name: position[name] for name in self._river.order}, exact

    def answer(self, segment: Segment, position: Position) -> Position | None:
        """Return the position once a segment has planned for its water, or None if it cannot."""
        earlier = self._segments[: self._segments.index(segment)]
        try:
            choice = self._choice(segment, _part_of(position, chain(*earlier)))
        except NoScheduleError:
            return None
        return {**position, **choice.plan}

    def after_answers(self, position: Position) -> Position | None:
        """Let everyone whose water has changed plan again. Returns None if one has no plan."""
        for segment in self._segments:
            if self._broker.water_changed(segment, position):
                answered = self.answer(segment, position)
                if answered is None:
                    return None
                position = answered
        return position

    # One segment's choice. A position has here only the segments that come before it.

    def _choice(self, segment: Segment, position: Position) -> _Choice:
        situation = self._situation(segment, position)
        if situation not in self._choices:
            self._choices[situation] = self._choose(segment, position)
        return self._choices[situation]

    def _choose(self, segment: Segment, position: Position) -> _Choice:
        broker = self._broker
        apart = self._plan_apart(segment, position)
        in_sight = self._in_sight[segment[-1]]
        if not in_sight and not any(broker.chooses[name] for name in segment[:-1]):
            return _Choice(apart, apart, 0.0, exact=True)  # one dynamic program has decided it all

        if not self._prices:
            later = _later(self._river, segment) if in_sight else []
            best = best_of_all(broker, list(chain(segment, *later)), position)
            if best:
                plan = _part_of(best, segment)
                gain = self._gain(segment, position, apart, plan)
                return _Choice(plan, apart, max(gain, 0.0), exact=True)

        plan = self._search(segment, in_sight, {**position, **apart}) if in_sight else apart
        gain = self._gain(segment, position, apart, plan)
        if gain > broker.negligible:
            return _Choice(plan, apart, gain, exact=False)
        return _Choice(apart, apart, 0.0, exact=False)

    def _plan_apart(self, segment: Segment, position: Position) -> Position:
        situation = self._situation(segment, position)
        if situation not in self._plans_apart:
            terms = terms_of(segment, self._prices)
            planned = self._broker.plan_segment(segment, position, terms, afresh=True)
            if isinstance(planned, str):
                raise NoScheduleError(planned, tuple(segment))
            self._plans_apart[situation] = planned
        return self._plans_apart[situation]

    def _search(self, segment: Segment, in_sight: list[Segment], position: Position) -> Position:
        """Return the plan for a segment that seems best for its owner's plants down the river."""
        broker, owner = self._broker, self._owner(segment)
        start = _played(in_sight, position, self._plan_apart)
        if start is None:
            return _part_of(position, segment)
        plants = plants_in_sight(self._river, segment, in_sight)
        own = [name for name in plants if self._river.owner[name] == owner]
        prices = {name: self._prices[name] for name in own if name in self._prices}

        def gains(before: Position, afters: Iterable[Position]) -> list[float]:
            return [broker.reckon(owner, plants, before, after) for after in afters]

        cascade = CascadeWithOutsiders(broker, plants, [owner], prices)
        search = Search(cascade, gains, np.random.default_rng(0), EFFORT)
        return _part_of(search.run(start), segment)

    def _gain(self, segment: Segment, position: Position, apart: Position, plan: Position) -> float:
        """Return what a plan gains the owner over the plan apart, once those below have answered.

        It is 0 if either leaves a plant with no feasible schedule.
        """
        if all(sends_the_same(plan[name], apart[name]) for name in segment):
            return 0.0
        nested = sum(bool(self._in_sight[each[-1]]) for each in _later(self._river, segment))

        def answer(below: Segment, so_far: Position) -> Position:
            if nested > self._most_nested:
                return self._plan_apart(below, so_far)
            return self._choice(below, so_far).plan

        in_sight, owner = self._in_sight[segment[-1]], self._owner(segment)
        before, after = (_played(in_sight, {**position, **each}, answer) for each in (apart, plan))
        if before is None or after is None:
            return 0.0
        plants = list(chain(segment, *in_sight))
        own = [name for name in plants if self._river.owner[name] == owner]
        gain = self._broker.reckon(owner, plants, before, after)
        for name in set(own).intersection(self._prices):
            paid = self._prices[name].paid
            gain += fsum(paid(after[name].release_m3s) - paid(before[name].release_m3s))
        return gain

    # The lie of the river.

    def _owner(self, segment: Segment) -> str:
        return self._river.owner[segment[0]]

    def _situation(self, segment: Segment, position: Position) -> _Situation:
        """Return all that a segment's choice depends on: the water that is on its way to others."""
        on_its_way = [
            (name, held.release_m3s.tobytes(), held.water.travelling_m3)
            for name, held in position.items()
            if self._river.below[name] not in position
        ]
        return segment[-1], *on_its_way


def segments_in_sight(broker: Broker, segment: Segment) -> list[Segment]:
    """Return the later segments, down to the last of its owner's that a segment can affect."""
    reached = broker.river.own_below(segment, FARTHEST)
    if not reached or not any(broker.chooses[name] for name in segment):
        return []
    later = _later(broker.river, segment)
    last = max(number for number, each in enumerate(later) if set(each).intersection(reached))
    return later[: last + 1]


def plants_in_sight(river: River, segment: Segment, in_sight: list[Segment]) -> list[str]:
    """Return a segment's plants, and those in sight that lead to what its owner holds below it."""
    held_below = set(river.own_below(segment))
    targets = [each for each in in_sight if held_below.intersection(each)]
    leading = river.leading_to(chain(segment, *targets))
    return [name for name in chain(segment, *in_sight) if name in leading]


def _later(river: River, segment: Segment) -> list[Segment]:
    """Return the segments of the same river that plan after one."""
    basin = next(set(plants) for plants in river.basins() if segment[-1] in plants)
    turns = river.turns()
    return [each for each in turns[turns.index(segment) + 1 :] if each[-1] in basin]


def _played(
    segments: list[Segment], position: Position, plan: Callable[[Segment, Position], Position]
) -> Position | None:
    """Return the position once some segments have planned in turn, or None if one has no plan."""
    try:
        for segment in segments:
            position = {**position, **plan(segment, position)}
    except NoScheduleError:
        return None
    return position


def _part_of(position: Position, plants: Iterable[str]) -> Position:
    return {name: position[name] for name in plants}
