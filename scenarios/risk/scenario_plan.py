"""Which scenarios a study of risk has, and which of them are run by the hour.

Each list here is endless, and a study takes its first few. So a larger study begins with the
scenarios of a smaller one, and can resume from its folder.
"""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, lcm
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc, rankdata

from tailrace.river.case.schema import Case
from tailrace.scenarios.risk.flow_years import FlowYear
from tailrace.scenarios.risk.price_years import PriceDraw, PriceYears
from tailrace.scenarios.risk.risk_result import FLOW_YEAR, PLANTS, PRICES, SCENARIOS_FOR
from tailrace.scenarios.risk.scenario_cases import Unknown

USUAL_SCENARIOS = max(SCENARIOS_FOR.values())
FEWEST_FULL_RUNS = 6
_PLANT_STEPS = 650_000  # of all full runs together; these take three to eight minutes of one core
_LEAST_STEPS = 48  # a shorter run takes as long
_COST_OF_DAILY_DEALS = 2  # beside a backtest under terms
_GOLDEN = (5**0.5 - 1) / 2  # steps of this size round a circle always land in the widest gap
_LEVELS, _WEEKS = 1, 2  # keep the streams of random numbers apart


class Scenario(NamedTuple):
    """A flow year, prices, and the quantiles of some unknowns by their index.

    The other unknowns have their likely values. `draw` counts the scenarios of the flow year.
    """

    flows: FlowYear
    prices: PriceDraw
    chances: dict[int, float]
    draw: int = 0


@dataclass(frozen=True, eq=False)
class ScenarioPlan:
    """All that can vary in a study.

    Attributes
    ----------
    years : list of FlowYear
        From the driest to the wettest.
    prices : PriceYears
    unknowns : list of Unknown
    seed : int
    """

    years: list[FlowYear]
    prices: PriceYears
    unknowns: list[Unknown]
    seed: int

    @property
    def crossings(self) -> int:
        """How many pairs of a flow year and a given price year there are."""
        return len(self.years) * len(self.prices.given)

    @property
    def has_draws(self) -> bool:
        """Whether two scenarios of the same pair differ."""
        return bool(self.unknowns) or self.prices.spread > 0

    @property
    def usual_count(self) -> int:
        """Enough scenarios for every percentile, with each pair equally often, and all mirrors."""
        if not self.has_draws:
            return self.crossings
        whole = len(self.years) * lcm(len(self.prices.given), 2)
        return whole * ceil(USUAL_SCENARIOS / whole)

    @property
    def sources(self) -> list[str]:
        """Those of the three sources of risk that vary."""
        varies = {PRICES: self.prices.vary, FLOW_YEAR: self.years[1:], PLANTS: self.unknowns}
        return [source for source in varies if varies[source]]

    @property
    def middle(self) -> Scenario:
        """The middle flow year at the middle prices, with the likely plants."""
        return Scenario(self.years[len(self.years) // 2], self.prices.middle, {})

    def scenario(self, number: int) -> Scenario:
        """Return one of the scenarios that the percentiles rest on.

        They go round the flow years. A year's draws come in mirrored pairs, so that the mean of a
        pair is close to what that year gives by itself.
        """
        draw, place = divmod(number, len(self.years))
        index = self.year_order[place]
        flows = self.years[index]
        pair, is_mirrored = divmod(draw, 2)
        chances = np.random.default_rng([self.seed, flows.year or 0, pair]).random(
            len(self.unknowns)
        )
        first_chance = np.random.default_rng([self.seed, _LEVELS]).random()
        level_chance = (first_chance + _GOLDEN * (pair * len(self.years) + index)) % 1
        if is_mirrored:
            chances, level_chance = 1 - chances, 1 - level_chance
        prices = PriceDraw((draw + index) % len(self.prices.given))
        if self.prices.spread:
            levels = self.prices.levels([each.wetness for each in self.years], level_chance)
            prices = prices._replace(level=float(levels[index]), seed=(self.seed, _WEEKS, number))
        return Scenario(flows, prices, dict(enumerate(chances.tolist())), draw)

    def sample(self, among: int, count: int) -> list[int]:
        """Return the numbers of `count` scenarios, in the order in which to run them by the hour.

        The driest and the wettest year come first, since they are the likeliest to break a limit.
        The next are spread evenly over dry and wet, and cheap and dear. Each is of a flow year that
        has had the fewest, since a second run of a year tells less than the first of another. All
        are `among` the first scenarios, until those are used up.
        """
        scenarios = [self.scenario(number) for number in range(among)]
        wetness = [each.flows.wetness for each in scenarios]
        price = [self.prices.mean_price(each.prices) for each in scenarios]
        years = np.arange(among) % len(self.years)
        places = (rankdata([wetness, price], axis=1).T - 0.5) / among
        by_price = np.argsort(np.abs(places[:, 1] - 0.5), kind="stable").tolist()
        ends = min(by_price, key=wetness.__getitem__), max(by_price, key=wetness.__getitem__)
        chosen = list(dict.fromkeys(ends))
        for target in qmc.Halton(2, scramble=False).random(min(among, count) + 1)[1:]:
            distance = np.square(places - target).sum(axis=1)
            runs_of_year = np.bincount(years[chosen], minlength=len(self.years))[years]
            runs_of_year[chosen] = among
            if len(chosen) < among:
                chosen.append(int(np.lexsort([distance, runs_of_year])[0]))
        return [*chosen, *range(among, count)][:count]

    @cached_property
    def year_order(self) -> list[int]:
        """An order of the years that begins with the driest, and spreads any first few evenly."""
        count = len(self.years)
        places = (np.arange(4 * count) * _GOLDEN % 1 * count).astype(int)
        return list(dict.fromkeys([*places.tolist(), *range(count)]))


def affordable_runs(case: Case, has_terms: bool) -> int:
    """Return how many backtests of a river take a few minutes, judged by its size alone."""
    steps = max(case.steps, case.steps * case.step_hours, _LEAST_STEPS)
    cost = len(case.plants) * steps * (1 if has_terms else _COST_OF_DAILY_DEALS)
    return max(int(_PLANT_STEPS / cost), FEWEST_FULL_RUNS)
