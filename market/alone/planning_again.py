"""Going alone day after day, when an owner cannot see how its neighbours would answer a plan.

Each owner starts from its plan of the day before, so a short search is enough. It counts its own
plants beyond a neighbour's and those that it has a share in, and takes the others as a delay.
"""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from tailrace.agents.messages import Mandate, Position, terms_of
from tailrace.agents.search.across_outsiders import CascadeWithDelays
from tailrace.agents.search.cascade import Cascade
from tailrace.agents.search.local_search import Effort, Search
from tailrace.agents.standing_price import StandingPrice
from tailrace.market.alone.going_alone import plants_in_sight, segments_in_sight
from tailrace.market.broker import Broker
from tailrace.river.network import Segment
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
        self._earlier_m3s = dict(broker.start)

    def plan(self) -> Position:
        """Return every plant's proposal. Raises `NoScheduleError` if a plant has none."""
        return self._from_upstream_down(self.take_turn)

    def take_turn(self, segment: Segment, position: Position) -> Position:
        """Return the position once a segment has planned for the water from those above it."""
        return self._improved(segment, self._first_plan(segment, position))

    def carried_on(self) -> Position:
        """Return the plans of the day before, changed only as far as the limits require.

        Pumping stops where it would leave the pond below with no plan.
        """
        try:
            return self._from_upstream_down(self._from_earlier_plan)
        except NoScheduleError:
            pumping = [name for name, flows in self._earlier_m3s.items() if flows.min() < 0]
            if not pumping:
                raise
            self._earlier_m3s |= {name: self._earlier_m3s[name].clip(0) for name in pumping}
            return self._from_upstream_down(self._from_earlier_plan)

    def _from_upstream_down(self, turn: Callable[[Segment, Position], Position]) -> Position:
        """Return the position once each segment has taken a turn."""
        position: Position = {}
        for segment in self._river.turns():
            position = turn(segment, position)
        return {name: position[name] for name in self._river.order}

    def _first_plan(self, segment: Segment, position: Position) -> Position:
        """Return where a search starts. A single plant is quick, and needs no earlier plan."""
        if len(segment) == 1:
            return self._new_plan(segment, position)
        return self._from_earlier_plan(segment, position)

    def _from_earlier_plan(self, segment: Segment, position: Position) -> Position:
        if not self._earlier_m3s:
            return self._new_plan(segment, position)
        cascade = Cascade(self._broker, segment, side=[self._river.owner[segment[0]]])
        resumed = cascade.nearest(position, self._earlier_m3s)
        return resumed or self._new_plan(segment, position)

    def _new_plan(self, segment: Segment, position: Position) -> Position:
        terms = terms_of(segment, self._prices)
        planned = self._broker.plan_segment(segment, position, terms, afresh=True)
        if isinstance(planned, str):
            raise NoScheduleError(planned, tuple(segment))
        return {**position, **planned}

    def _improved(self, segment: Segment, position: Position) -> Position:
        """Return the position once a segment has searched for its owner's income down the river."""
        broker, river = self._broker, self._river
        owner = river.owner[segment[0]]
        in_sight = segments_in_sight(broker, segment)
        start = self._with_expected_plans(owner, in_sight, position)
        if start is None:
            in_sight, start = [], position
        plants = plants_in_sight(river, segment, in_sight)
        if len(plants) == 1:
            return position
        own = [name for name in plants if river.owner[name] == owner]
        prices = {name: self._prices[name] for name in own if name in self._prices}

        def gains(before: Position, afters: Iterable[Position]) -> list[float]:
            return [broker.reckon(owner, plants, before, after) for after in afters]

        cascade = CascadeWithDelays(broker, plants, [owner], prices)
        best = Search(cascade, gains, np.random.default_rng(0), EFFORT).run(start)
        position = {**position, **{name: best[name] for name in segment}}
        if in_sight:
            return position
        for name in river.lowest(segment):
            position = broker.with_best_plan(name, position, Mandate(prices)) or position
        return position

    def _with_expected_plans(
        self, owner: str, below: list[Segment], position: Position
    ) -> Position | None:
        """Return an owner's first guess at the segments below, or None if its own have no plan."""
        for segment in below:
            try:
                if self._river.owner[segment[0]] == owner:
                    position = self._from_earlier_plan(segment, position)
                else:
                    position = self._with_neighbours_plans(owner, segment, position)
            except NoScheduleError:
                return None
        return position

    def _with_neighbours_plans(self, owner: str, segment: Segment, position: Position) -> Position:
        """Return the position once a neighbour's plants pass their water on.

        One in which the owner has a share makes its own best plan.
        """
        broker, river = self._broker, self._river
        position = dict(position)
        for name in segment:
            water = broker.water(name, position)
            is_known = river.held_by(owner, river.outlets[name])
            proposal = broker.plan(name, water) if is_known else broker.pass_on(name, water)
            if proposal is None:
                raise NoScheduleError(f"{name} has no schedule for the water that is expected.")
            position[name] = proposal
        return position
