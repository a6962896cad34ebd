"""End each plan at the water values of a coarse model that looks to the end of the run.

The values are renewed every week, from the volumes that the run then has. They are renewed more
often as the run's end or a new limit on a volume draws near.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tailrace.core.arrays import Ints
from tailrace.planning.outlook.coarse_plants import CoarsePlant, coarse_plants
from tailrace.planning.outlook.coarse_river import CoarseRiver
from tailrace.planning.outlook.periods import BLOCK_SHARES, Stepwise
from tailrace.planning.outlook.water_values import WaterValues, water_values
from tailrace.river.case.schema import Case
from tailrace.river.model import RiverModel, State
from tailrace.river.reservoir import EndValue
from tailrace.river.usual_division import passing_m3, usual_parts
from tailrace.scenarios.backtest.accounts.water_worth import WaterStock, worth_in_next_plan
from tailrace.scenarios.backtest.daily.days import Day
from tailrace.scenarios.backtest.daily.run_log import RunLog
from tailrace.scenarios.backtest.looking_ahead.expectations import Expectations
from tailrace.scenarios.backtest.looking_ahead.plan_ends import PlanEnd, Planners

RENEWAL_DAYS = 7
_RENEWALS_BEFORE_A_DEADLINE = 4  # values hold for at most this part of the time that is left
_NEAR_EDGES_DAYS = (3, 7, 14, 28)  # beyond these, the periods are months
_MONTHS_AHEAD = 12  # beyond these, each period is as long as all before it
_LIMIT_JUMP = 0.02  # of a reservoir's size: a smaller change of a limit needs no period of its own
_MOST_JUMPS = 12  # of those ahead, that get a period's edge
_LAKE_S = 3 * 86_400  # a lake holds more than its turbines pass in this long, the usual look-ahead


class _Renewal(NamedTuple):
    """The day on which water values are found, and how many days they serve."""

    day: Day
    days: int


class Outlook(PlanEnd):
    """The default end of a plan: the water left has its worth in the rest of the run."""

    name = "outlook"

    def __init__(
        self, case: Case, model: RiverModel, days: list[Day], expected: Expectations
    ) -> None:
        self.case, self.model = case, model
        self._days, self._expected = days, expected
        self._jumps = _limit_jumps(self.model)
        self._renewal_of = self._renewals()
        self.notes = [
            "The water that a plan leaves has its worth in a coarse model of the rest of the run.",
            *self._expected.notes(),
        ]
        # The latest of each, with what it was made for. The values are by who plans together.
        self._plants: tuple[object, dict[str, CoarsePlant]] | None = None
        self._values: dict[frozenset[str], tuple[object, WaterValues]] = {}

    def of_plan(
        self, window: RiverModel, day: Day, log: RunLog, planners: Planners
    ) -> dict[str, EndValue]:
        renewal = self._renewal_of[day.first]
        state = log.state_before(renewal.day.first, self.model)
        made_for = (renewal, planners, state.volume_m3, state.released_m3s)
        latest_for, values = self._values.get(planners.together, (None, None))
        if values is None or latest_for != made_for:
            values = self._renewed(renewal, state, planners)
            self._values[planners.together] = made_for, values
        steps_left = self.model.time.steps - day.first
        return {name: values.end_of(site, steps_left) for name, site in window.sites.items()}

    def renewal_day(self, day: Day) -> Day:
        """Return the day on which the water values that serve a day are found."""
        return self._renewal_of[day.first].day

    def expected_releases_m3s(self) -> Mapping[str, Stepwise]:
        """Return the coarse releases behind the latest values of owners who plan for themselves."""
        _, values = self._values.get(frozenset(), (None, None))
        return values.release_m3s if values else {}

    def extra_worth(self, day: Day, stock: WaterStock, other: WaterStock) -> dict[str, float]:
        """A pond's water is worth what it adds to the sales of `day`'s plan.

        A lake's waits for later months. It keeps one price through the run, the mean that is
        expected, since a price that moved would make fees of water that only lies there.
        """

        def worth_of(each: WaterStock) -> dict[str, float]:
            in_lakes_m3 = {name: each.volume_m3[name] for name in self._lakes}
            kept_m3 = {**self.model.state.volume_m3, **in_lakes_m3}
            worth = worth_in_next_plan(self.model, day, each, kept_m3)
            for name, volume_m3 in passing_m3(self.model.river, self._parts, in_lakes_m3).items():
                worth[name] += self._mean_per_m3[name] * volume_m3
            return worth

        more, less = worth_of(stock), worth_of(other)
        return {name: more[name] - less[name] for name in more}

    @cached_property
    def _lakes(self) -> list[str]:
        """The reservoirs that their own turbines, or else the next below, take long to empty."""
        sites, river = self.model.sites, self.model.river
        lakes = []
        for name, site in sites.items():
            passed = (*river.outlets[name], *river.all_below(*river.outlets[name]))
            capacities_m3s = (sites[each].powerhouse.capacity_m3s for each in passed)
            flow_m3s = next(filter(None, capacities_m3s), 0.0)
            if np.ptp(site.reservoir.span_m3(site.initial_m3)) > _LAKE_S * flow_m3s:
                lakes.append(name)
        return lakes

    @cached_property
    def _parts(self) -> dict[str, float]:
        """How a lake's water is taken to divide at the forks. Both runs get the same."""
        return usual_parts(self.model.river, self.model.sites)

    @cached_property
    def _mean_per_m3(self) -> dict[str, float]:
        """What a m³ earns each plant at the mean of the prices that are expected at the start."""
        known_until = self._expected.prices_known_until(self._days[0])
        sites = self._expected.with_expected_prices(known_until).sites
        return {
            name: float(site.energy_price.clip(0).mean() * site.powerhouse.mwh_per_m3)
            for name, site in sites.items()
        }

    def _renewals(self) -> dict[int, _Renewal]:
        """Return the renewal that serves each day, by the day's first step."""
        deadlines = np.r_[self._jumps, self.model.time.steps]
        renewals: dict[int, _Renewal] = {}
        for number, day in enumerate(self._days):
            if day.first not in renewals:
                steps_left = deadlines[deadlines >= day.horizon][0] - day.horizon
                days_left = steps_left * self.model.time.hours / 24
                count = int(np.clip(days_left / _RENEWALS_BEFORE_A_DEADLINE, 1, RENEWAL_DAYS))
                for served in self._days[number : number + count]:
                    renewals[served.first] = _Renewal(day, count)
        return renewals

    def _renewed(self, renewal: _Renewal, state: State, planners: Planners) -> WaterValues:
        """Return the values for the end of the middle one of the plans that they serve."""
        day, model = renewal.day, self.model
        steps_a_day = 24 / model.time.hours
        start = day.horizon + int((renewal.days - 1) / 2 * steps_a_day)
        edges = self._edges(start)
        plants = self._coarse_plants(day, planners)
        todays_per_m3 = sum(
            site.energy_price[day.first : day.stop].mean() * site.powerhouse.mwh_per_m3
            for site in model.sites.values()
        )
        expected_per_m3 = sum(plant.most_per_m3 for plant in plants.values())
        coarse = CoarseRiver(
            river=model.river,
            plants=plants,
            edges=edges,
            shares=BLOCK_SHARES,
            state=state,
            inflow_m3s=self._expected.inflows_m3s(day, edges),
            dearness=max(todays_per_m3 / (expected_per_m3 or 1.0), 1.0),
        )
        seconds_away = (start - day.first) * model.time.seconds
        return water_values(coarse, planners.together, seconds_away)

    def _edges(self, start: int) -> Ints:
        """Return the periods from a step to the run's end. They grow with the distance."""
        steps = self.model.time.steps
        near = start + np.ceil(np.array(_NEAR_EDGES_DAYS) * 24 / self.model.time.hours)
        months = self._expected.month_edges[self._expected.month_edges > start]
        far = [months[_MONTHS_AHEAD * 2**power :][:1] for power in range(1, 6)]
        jumps = self._jumps[self._jumps > start][:_MOST_JUMPS]
        edges = np.concatenate([[start, steps], near, months[: _MONTHS_AHEAD + 1], *far, jumps])
        return np.unique(edges.clip(max=steps)).astype(np.int64)

    def _coarse_plants(self, day: Day, planners: Planners) -> dict[str, CoarsePlant]:
        known_until = self._expected.prices_known_until(day)
        made_for = (known_until, planners.terms)
        if self._plants is None or self._plants[0] != made_for:
            model = self._expected.with_expected_prices(known_until)
            terms = planners.terms(model) if planners.terms else {}
            plants = coarse_plants(model, self._expected.month_edges, BLOCK_SHARES, terms)
            self._plants = made_for, plants
        return self._plants[1]


def _limit_jumps(model: RiverModel) -> Ints:
    """Return the ends of the first and the last step of each markedly tighter limit on a volume."""
    edges: list[int] = []
    for reservoir in model.reservoirs.values():
        jump_m3 = _LIMIT_JUMP * reservoir.max_m3.max()
        for tightening_m3 in (np.diff(reservoir.min_m3), -np.diff(reservoir.max_m3)):
            first_steps = np.flatnonzero(tightening_m3 > jump_m3) + 1
            last_steps = np.flatnonzero(tightening_m3 < -jump_m3)
            edges += [step + 1 for step in (*first_steps, *last_steps)]
    return np.unique(np.array(edges, np.int64))
