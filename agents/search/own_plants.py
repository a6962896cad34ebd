"""An owner plans a *segment* of its own neighbouring plants, which coordinate without payment.

They use the chain's search with a fixed seed, so going alone is the same whatever the mechanism,
the rule and the user's seed. Nothing that passes between them reaches the broker.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack

import numpy as np

from tailrace.agents.dp.dynamic_program import SAME_RELEASES
from tailrace.agents.exchange import Exchange
from tailrace.agents.messages import Position, Terms
from tailrace.agents.plant_agent import PlantAgent
from tailrace.agents.search.cascade import Cascade
from tailrace.agents.search.local_search import Effort, Search

THOROUGH = Effort(sweeps=16, trials=8, idle_rounds=8)
BRIEF = Effort(sweeps=2, trials=0, idle_rounds=1)
_MAX_GRID_STEPS = 4  # of the sweep that adapts earlier proposals to new water


class SegmentPlanner:
    """Plans the segments of one owner. Any terms are for the release of a segment's last plant.

    Parameters
    ----------
    exchange : Exchange
        The owner's way to its own plants.
    plants : mapping of str to PlantAgent
    gain : callable
        Returns the owner's true gain in revenue from one position to another.
    effort : Effort
        How hard it searches when it plans afresh.
    """

    def __init__(
        self,
        exchange: Exchange,
        plants: Mapping[str, PlantAgent],
        gain: Callable[[Position, Position], float],
        effort: Effort,
    ) -> None:
        self._exchange = exchange
        self._plants = plants
        self._gain = gain
        self._effort = effort

    def plan(
        self, segment: list[str], position: Position, terms: Terms, afresh: bool
    ) -> Position | str:
        """Return a segment's proposals, or a sentence that says why it has no feasible ones."""
        start: Position | str | None = None
        if not afresh and len(segment) > 1:
            cascade = self._cascade(segment, position, terms)
            bids = cascade.bids(position, _MAX_GRID_STEPS)
            start = cascade.sweep(position, bids, _MAX_GRID_STEPS)
        if start is None:
            start = self._feasible_start(segment, position, terms, try_hard=afresh)
        if isinstance(start, str):
            return start
        planned = start
        if len(segment) > 1:
            if afresh:
                planned = self._coordinate(segment, start, terms, self._effort)
            while better := self.improve(segment, planned, terms):
                planned = {**planned, **better}
        return {name: planned[name] for name in segment}

    def improve(self, segment: list[str], position: Position, terms: Terms) -> Position | None:
        """Return better proposals for a segment under some terms, or None if it finds none.

        A single plant runs its unrestricted program, which is exact. Several make a brief search.
        """
        last = segment[-1]
        after = self._coordinate(segment, position, terms, BRIEF)
        gain = self._gain(position, after)
        if terms is not None:
            more_paid = terms.paid(after[last].release_m3s) - terms.paid(position[last].release_m3s)
            gain += more_paid.sum()
        if gain > self._exchange.negligible:
            return {name: after[name] for name in segment}
        return None

    def gain_over_single_plans(self, segment: list[str], position: Position) -> float:
        """Return what a segment's plans gain over each plant's own best, or 0 if one has none."""
        if len(segment) == 1:
            return 0.0
        single, stuck = self._plan_one_by_one(segment, position, None)
        return 0.0 if stuck else self._gain(single, {name: position[name] for name in segment})

    def _coordinate(
        self, segment: list[str], position: Position, terms: Terms, effort: Effort
    ) -> Position:
        """Search for better schedules, and then give the last plant its unrestricted best."""
        if len(segment) > 1:
            cascade = self._cascade(segment, position, terms)
            position = Search(cascade, self._gains, np.random.default_rng(0), effort).run(position)
        last = segment[-1]
        best = self._exchange.plan(last, position[last].water, terms)
        return {**position, last: best or position[last]}

    def _cascade(self, segment: list[str], position: Position, terms: Terms) -> Cascade:
        last = segment[-1]
        bid = self._plants[last].as_bid(terms, position[last].water)
        return Cascade(self._exchange, segment, bid)

    def _gains(self, before: Position, afters: Sequence[Position]) -> list[float]:
        return [self._gain(before, after) for after in afters]

    def _feasible_start(
        self, segment: list[str], position: Position, terms: Terms, try_hard: bool
    ) -> Position | str:
        """Let each plant plan for itself. Returns a sentence if that leaves one with no plan.

        With `try_hard`, it then searches for schedules above that plant which give it one, and
        failing that, explains the fault in full.
        """
        planned, stuck = self._plan_one_by_one(segment, position, terms)
        if stuck is None:
            return planned
        if not try_hard:
            return f"{stuck} has no feasible schedule for the water that it would get."
        above = self._exchange.river.above[stuck]
        if any(name in segment for name in above):
            found = self._search_for_feasibility(segment, position, terms)
            if found:
                return found
        return self._plants[stuck].why_infeasible(self._exchange.water(stuck, planned), above)

    def _plan_one_by_one(
        self, segment: list[str], position: Position, terms: Terms
    ) -> tuple[Position, str | None]:
        """Return the position so far, and the first plant that has no feasible schedule, if any."""
        position = dict(position)
        for name in segment:
            water = self._exchange.water(name, position)
            proposal = self._exchange.plan(name, water, terms if name == segment[-1] else None)
            if proposal is None:
                return position, name
            position[name] = proposal
        return position, None

    def _search_for_feasibility(
        self, segment: list[str], position: Position, terms: Terms
    ) -> Position | None:
        """Replace the hard limits by a high penalty, search, and check that none is then broken."""
        exchange = self._exchange
        # Breaking a limit by a tenth of a grid step costs all that the segment could earn.
        step_m3 = min(exchange.flow_steps_m3s[name] for name in segment) * exchange.step_seconds
        price_per_m3 = 10 * (sum(self._plants[name].scale for name in segment) or 1.0) / step_m3
        with ExitStack() as stack:
            for name in segment:
                stack.enter_context(self._plants[name].soft_limits(price_per_m3))
            position, stuck = self._plan_one_by_one(segment, position, terms)
            if stuck is not None:
                return None
            position = dict(self._coordinate(segment, position, terms, THOROUGH))
        for name in segment:
            held = position[name]
            proposal = exchange.replan(name, held.water, None, held, SAME_RELEASES)
            if proposal is None:
                return None
            position[name] = proposal
        return position
