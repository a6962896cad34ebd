"""Going alone day after day, when an owner cannot see how its neighbours would answer a plan.

Each owner starts from its plan of the day before, so a short search is enough. It counts its own
plants beyond a neighbour's, and takes the neighbour's as a delay.
"""

from collections.abc import Iterable, Mapping
from itertools import chain

import numpy as np

from tailrace.agents.messages import Position
from tailrace.agents.search.across_outsiders import CascadeWithDelays
from tailrace.agents.search.cascade import Cascade
from tailrace.agents.search.local_search import Effort, Search
from tailrace.agents.standing_price import StandingPrice
from tailrace.market.broker import Broker
from tailrace.market.going_alone import Segment, segments_in_sight
from tailrace.river.relaxed_limits import NoScheduleError

EFFORT = Effort(sweeps=3, trials=0, idle_rounds=1, brief=True)


class PlanningAgain:
    """Lets the owners plan with no payment, except that of any standing `prices` by plant.

    The broker's `start` has what the plans of the day before would release, if there were any.
    """

    def __init__(self, broker: Broker, prices: Mapping[str, StandingPrice] | None = None) -> None:
        self._broker = broker
        self._river = broker.river
        self._prices = prices or {}

    def plan(self) -> Position:
        """Return every plant's proposal. Raises `NoScheduleError` if a plant has none."""
        position: Position = {}
        for segment in self._river.turns():
            position = self._improved(segment, self._first_plan(segment, position))
        return {name: position[name] for name in self._river.order}

    def carried_on(self) -> Position:
        """Return the plans of the day before, changed only as far as the limits require."""
        position: Position = {}
        for segment in self._river.turns():
            position = self._carried_on(segment, position)
        return {name: position[name] for name in self._river.order}

    def _first_plan(self, segment: Segment, position: Position) -> Position:
        """A single plant's own program is quick, and needs no earlier plan."""
        if len(segment) == 1:
            return self._afresh(segment, position)
        return self._carried_on(segment, position)

    def _carried_on(self, segment: Segment, position: Position) -> Position:
        earlier_m3s = self._broker.start
        if not earlier_m3s:
            return self._afresh(segment, position)
        resumed = Cascade(self._broker, segment).nearest(position, earlier_m3s)
        return resumed or self._afresh(segment, position)

    def _afresh(self, segment: Segment, position: Position) -> Position:
        terms = self._prices.get(segment[-1])
        planned = self._broker.plan_segment(segment, position, terms, afresh=True)
        if isinstance(planned, str):
            raise NoScheduleError(planned, tuple(segment))
        return {**position, **planned}

    def _improved(self, segment: Segment, position: Position) -> Position:
        """Return the position once a segment has searched for its owner's income down the river."""
        broker, river = self._broker, self._river
        owner = river.owner[segment[0]]
        in_sight = segments_in_sight(broker, segment)
        start = self._expected(owner, in_sight, position)
        if start is None:
            in_sight, start = [], position
        lowest = (in_sight[-1] if in_sight else segment)[-1]
        reaching = {lowest, *river.all_above(lowest)}
        plants = [name for name in chain(segment, *in_sight) if name in reaching]
        if len(plants) == 1:
            return position
        own = [name for name in plants if river.owner[name] == owner]
        prices = {name: self._prices[name] for name in own if name in self._prices}

        def gains(before: Position, afters: Iterable[Position]) -> list[float]:
            return [broker.reckon(own, before, after) for after in afters]

        cascade = CascadeWithDelays(broker, plants, [owner], prices)
        best = Search(cascade, gains, np.random.default_rng(0), EFFORT).run(start)
        position = {**position, **{name: best[name] for name in segment}}
        if in_sight:
            return position
        unrestricted = broker.plan(lowest, position[lowest].water, prices.get(lowest))
        return {**position, lowest: unrestricted or position[lowest]}

    def _expected(self, owner: str, below: list[Segment], position: Position) -> Position | None:
        """Return an owner's first guess at the segments below, or None if its own have no plan."""
        broker = self._broker
        position = dict(position)
        for segment in below:
            if self._river.owner[segment[0]] != owner:
                for name in segment:
                    position[name] = broker.pass_on(name, broker.water(name, position))
                continue
            try:
                position = dict(self._carried_on(segment, position))
            except NoScheduleError:
                return None
        return position
