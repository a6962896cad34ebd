"""An owner plans a *segment* of its own neighbouring plants, which coordinate without payment.

They use the chain's search with a fixed seed, so going alone is the same whatever the mechanism,
the rule and the user's seed. Nothing that passes between them reaches the broker.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from tailrace.agents.dp.dynamic_program import Bands
from tailrace.agents.exchange import Exchange
from tailrace.agents.messages import Mandate, OutletTerms, Position, Terms
from tailrace.agents.plant_agent import PlantAgent
from tailrace.agents.search.cascade import Cascade
from tailrace.agents.search.local_search import Effort, Search

THOROUGH = Effort(sweeps=16, trials=8, idle_rounds=8)
BRIEF = Effort(sweeps=2, trials=0, idle_rounds=1)
_LAGS = (0.0, -0.5)  # in steps of pumping; see `_with_steady_plan`
_MAX_GRID_STEPS = 4  # of the sweep that adapts earlier proposals to new water


class SegmentPlanner:
    """Plans the segments of one owner. Plain terms are for the release of a segment's last plant.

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
        self._river = exchange.river
        self._plants = plants
        self._gain = gain
        self._effort = effort

    def plan(
        self, segment: list[str], position: Position, terms: Terms, afresh: bool
    ) -> Position | str:
        """Return a segment's proposals, or a sentence that says why it has no feasible ones."""
        mandate = Mandate.of(terms, segment[-1])
        needs_search = self._has_several_reservoirs(segment)
        start: Position | str | None = None
        if not afresh and needs_search:
            cascade = self._cascade(segment, position, mandate)
            bids = cascade.bids(position, _MAX_GRID_STEPS)
            start = cascade.sweep(position, bids, _MAX_GRID_STEPS)
        if start is None:
            start = self._feasible_start(segment, position, mandate, try_hard=afresh)
        if isinstance(start, str):
            return start
        planned = start
        if needs_search:
            if afresh:
                planned = self._coordinate(segment, start, mandate, self._effort)
            while better := self.improve(segment, planned, mandate):
                planned = {**planned, **better}
        return {name: planned[name] for name in segment}

    def improve(self, segment: list[str], position: Position, terms: Terms) -> Position | None:
        """Return better proposals for a segment under some terms, or None if it finds none.

        One reservoir runs its unrestricted program, which is exact. Several make a brief search.
        """
        mandate = Mandate.of(terms, segment[-1])
        after = self._coordinate(segment, position, mandate, BRIEF)
        if self._gain_with_payments(position, after, mandate) > self._exchange.negligible:
            return {name: after[name] for name in segment}
        return None

    def gain_over_single_plans(self, segment: list[str], position: Position) -> float:
        """Return what a segment's plans gain over each plant's own best, or 0 if one has none."""
        if not self._has_several_reservoirs(segment):
            return 0.0
        single, stuck = self._plan_one_by_one(segment, position, Mandate({}))
        return 0.0 if stuck else self._gain(single, {name: position[name] for name in segment})

    def _has_several_reservoirs(self, segment: list[str]) -> bool:
        return len(segment) > len(self._river.outlets[segment[0]])

    def _gain_with_payments(self, before: Position, after: Position, mandate: Mandate) -> float:
        return self._gain(before, after) + (mandate.paid(after) - mandate.paid(before))

    def _coordinate(
        self, segment: list[str], position: Position, mandate: Mandate, effort: Effort
    ) -> Position:
        """Search for better schedules, and then give the lowest plants their unrestricted best."""
        if self._has_several_reservoirs(segment):
            cascade = self._cascade(segment, position, mandate)
            position = Search(cascade, self._gains, np.random.default_rng(0), effort).run(position)
        for name in self._river.lowest(segment):
            position = self._exchange.with_best_plan(name, position, mandate) or position
        return position

    def _cascade(self, segment: list[str], position: Position, mandate: Mandate) -> Cascade:
        bids: dict[str, OutletTerms] = {}
        for name in {self._river.source[outlet] for outlet in mandate.terms}:
            tabulated = self._plants[name].as_bid(mandate, position[name].water)
            bids |= Mandate.of(tabulated, name).terms
        offered = replace(mandate, terms={name: bids[name] for name in mandate.terms})
        return Cascade(self._exchange, segment, offered, side=[self._river.owner[segment[0]]])

    def _gains(self, before: Position, afters: Sequence[Position]) -> list[float]:
        return [self._gain(before, after) for after in afters]

    def _feasible_start(
        self, segment: list[str], position: Position, mandate: Mandate, try_hard: bool
    ) -> Position | str:
        """Let each plant plan for itself. Returns a sentence if that leaves one with no plan.

        Pumps draw on the segment's own ponds if that pays. With `try_hard`, it searches for
        schedules above a plant with no plan which give it one, or else explains the fault.
        """
        planned, stuck = self._plan_one_by_one(segment, position, mandate)
        pumping = self._with_own_ponds(segment, mandate)
        has_own_pond = pumping.granted != mandate.granted
        if has_own_pond:
            other, other_stuck = self._plan_one_by_one(segment, position, pumping)
            if not other_stuck and (stuck or self._gain_with_payments(planned, other, mandate) > 0):
                return other
        if stuck is None:
            return planned
        if has_own_pond:
            for lag in _LAGS:
                other, other_stuck = self._plan_one_by_one(segment, position, pumping, lag)
                if not other_stuck:
                    return other
        if not try_hard:
            return f"{stuck} has no feasible schedule for the water that it would get."
        above = self._river.above[stuck]
        if any(name in segment for name in above) or stuck in pumping.granted:
            found = self._search_for_feasibility(segment, position, mandate)
            if found:
                return found
        return self._plants[stuck].why_infeasible(self._exchange.water(stuck, planned), above)

    def _with_own_ponds(self, segment: list[str], mandate: Mandate) -> Mandate:
        """Return the mandate that also lets the pumps draw on the ponds within a segment."""
        inside = (name for name in self._river.pump_m3s if self._river.below[name] in segment)
        return replace(mandate, granted=mandate.granted | set(segment).intersection(inside))

    def _plan_one_by_one(
        self, segment: list[str], position: Position, mandate: Mandate, lag: float | None = None
    ) -> tuple[Position, str | None]:
        """Return the position so far, and the first plant that has no feasible schedule, if any.

        With a `lag`, the plants that may pump from a pond do so steadily, which is easiest on it.
        """
        for name in self._river.reservoirs_among(segment):
            if lag is None or mandate.granted.isdisjoint(self._river.outlets[name]):
                planned = self._exchange.with_best_plan(name, position, mandate)
            else:
                planned = self._with_steady_plan(name, position, mandate, lag)
            if planned is None:
                return position, name
            position = planned
        return position, None

    def _with_steady_plan(
        self, plant: str, position: Position, mandate: Mandate, lag: float
    ) -> Position | None:
        """Keep a volume within one step's pumping, `lag` such steps below its straight way."""
        exchange, outlets = self._exchange, self._river.outlets[plant]
        water = exchange.water(plant, position)
        lift_m3 = sum(self._river.pump_m3s.get(name, 0) for name in outlets) * exchange.step_seconds
        within_m3 = self._plants[plant].steady_way_m3(water) + lift_m3 * np.c_[[-lag - 1, -lag]]
        within_m3[:, -1] += lift_m3 * (lag + np.array([0, 1]))
        still = exchange.wanted(plant, water, dict.fromkeys(outlets, np.zeros(self._river.steps)))
        terms = exchange.terms_for(plant, mandate)
        found = exchange.replan(plant, water, terms, still, Bands(within=within_m3))
        if found is None:
            return None
        further_m3s = {name: each.arriving_m3s for name, each in found.branches.items()}
        return exchange.position_of(further_m3s, {**position, plant: found})

    def _search_for_feasibility(
        self, segment: list[str], position: Position, mandate: Mandate
    ) -> Position | None:
        """Replace the hard limits by a high penalty, search, and check that none is then broken."""
        exchange = self._exchange
        # Breaking a limit by a tenth of a grid step costs all that the segment could earn.
        step_m3 = min(exchange.flow_steps_m3s[name] for name in segment) * exchange.step_seconds
        price_per_m3 = 10 * (sum(self._plants[name].scale for name in segment) or 1.0) / step_m3
        with ExitStack() as stack:
            for name in segment:
                stack.enter_context(self._plants[name].soft_limits(price_per_m3))
            pumping = self._with_own_ponds(segment, mandate)
            position, stuck = self._plan_one_by_one(segment, position, mandate)
            if stuck is not None:
                position, stuck = self._plan_one_by_one(segment, position, pumping)
            if stuck is not None:
                return None
            position = self._coordinate(segment, position, mandate, THOROUGH)
        return exchange.position_of(
            {name: position[name].release_m3s for name in segment}, position
        )
