"""Search for terms on a sample of days, and compare the finalists on all the days.

The search is local: it starts from the best of each family of terms, and then changes one number
at a time. It is deterministic, and its work is counted in trials. It finds good terms, but does
not prove that they are the best.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tailrace.core.arrays import Floats
from tailrace.market.terms.schema import StandingTerms
from tailrace.river.schedule import CENT
from tailrace.scenarios.backtest.days import Day, month_of
from tailrace.scenarios.contract.contract_result import BEST, SAFEST, SIMPLEST
from tailrace.scenarios.contract.families import (
    STARTING_CHOICES,
    Choice,
    build_terms,
    count_clauses,
    sales_of,
)
from tailrace.scenarios.contract.trials import WEEK, Sample, Trials

BASE_TRIALS = 45  # on a river with one sale
TRIALS_PER_FURTHER_SALE = 15
MAX_SALES_COUNTED = 5  # further sales add no trials
MIN_IMPROVEMENT = 0.005  # of the gain; a change that adds less is not worth a number in a contract
CLAUSE_COST = 0.03  # of the gain, for each further clause; with less, clauses overfit the sample
MIN_PART_OF_BEST = 0.5  # of the best gain, which simpler or safer terms must still win
MIN_GAIN = 1e-4  # of the river's turnover; less may be an accident of the flow grid
FINALISTS = 3
SAFE_FINALISTS = 2
_DAYS_FOR_MONTHS = 90  # a shorter horizon has weeks or days as its periods

GainsByTerms = dict[StandingTerms, Floats]
"""For each set of terms, each owner's gain (rows) on each day, before any fee."""


class Search:
    """Searches on a `sample` of some `days`, and uses no data from other days.

    With an empty sample, it tries nothing.

    Attributes
    ----------
    sample : Sample
    gains : GainsByTerms
        All the terms that were tried, with their gains on the sample.
    """

    def __init__(self, trials: Trials, days: range, sample: Sample) -> None:
        self.sample = sample
        self.gains: GainsByTerms = {}
        self._trials = trials
        windows = trials.windows
        steps = slice(windows.days[days[0]].first, windows.days[days[-1]].stop)
        self._sales = sales_of(trials.case, windows.model, steps)
        further_sales = min(len(self._sales), MAX_SALES_COUNTED) - 1
        self._max_trials = BASE_TRIALS + TRIALS_PER_FURTHER_SALE * further_sales
        self._best_choices = [Choice()] * len(self._sales)
        self._best_merit = 0.0
        if self._sales and sample:
            self._search()

    def ranked(self) -> list[StandingTerms]:
        """Return the terms that were tried, in order of merit."""
        return sorted(self.gains, key=self._merit, reverse=True)

    def promising(self) -> list[StandingTerms]:
        """Return the terms that come near the best gain, in order of merit."""
        return near_best({terms: self.gains[terms] for terms in self.ranked()})

    def finalists(self) -> list[StandingTerms]:
        """Return the terms to run through all the days: the most promising, and the simplest."""
        promising = self.promising()
        finalists = promising[:FINALISTS]
        simplest = min(promising, key=count_clauses, default=None)
        if simplest is not None and simplest not in finalists:
            finalists.append(simplest)
        return finalists

    def _search(self) -> None:
        count = len(self._sales)
        self._try([[choice] * count for choice in STARTING_CHOICES])
        # Then see whether the clauses on one sale do as well without those on the others.
        no_clauses = [Choice()] * count
        counted = enumerate(self._best_choices[:MAX_SALES_COUNTED])
        self._try([_replaced(no_clauses, index, choice) for index, choice in counted])
        while self._improve():
            pass

    def _improve(self) -> bool:
        """Try each kind of change on each sale in turn. Returns whether to go round again."""
        merit_before = self._best_merit
        kinds_of_change = len(self._sales[0].neighbours(Choice()))
        for kind in range(kinds_of_change):
            for index, sale in enumerate(self._sales):
                if len(self.gains) >= self._max_trials:
                    return False
                neighbours = sale.neighbours(self._best_choices[index])[kind]
                self._try([_replaced(self._best_choices, index, each) for each in neighbours])
        return self._best_merit > merit_before

    def _try(self, candidates: Sequence[list[Choice]]) -> None:
        """Try some candidates, each with a choice for each sale, and keep any that is better."""
        choices_of = {
            build_terms(self._trials.case, self._sales, each): each for each in candidates
        }
        tried = [terms for terms in choices_of if count_clauses(terms)]
        if not tried:
            return
        self.gains.update(zip(tried, self._trials.gains(self.sample, tried), strict=True))
        best = max(tried, key=self._merit)
        if self._merit(best) > (1 + MIN_IMPROVEMENT) * self._best_merit:
            self._best_choices = choices_of[best]
            self._best_merit = self._merit(best)

    def _merit(self, terms: StandingTerms) -> float:
        """Return the gain under some terms, less a little for each clause after the first."""
        gain = float(self.gains[terms].sum())
        return gain - abs(gain) * CLAUSE_COST * (count_clauses(terms) - 1) / len(self._sales)


class Shortlist:
    """The finalists of a search, each run through all the days.

    Attributes
    ----------
    gains : GainsByTerms
        Of the finalists that gain more than the worth of any water that they take without a charge.
    best : StandingTerms or None
        None if no terms help.
    """

    def __init__(self, trials: Trials, search: Search) -> None:
        self._trials = trials
        self._search = search
        self._period_of_day = np.array(_period_names(trials.windows.days))
        self.gains: GainsByTerms = {}
        self._add(search.finalists())
        most = max((gains.sum() for gains in self.gains.values()), default=0.0)
        helps = most > max(MIN_GAIN * trials.alone.outcome.turnover, CENT)
        self.best = best_among(self.gains) if helps else None

    def roles(self, shares: Floats) -> dict[StandingTerms, list[str]]:
        """Choose the best, the simplest and the safest terms, and return the roles that each has.

        The safest have the best worst period, if the fees give each owner its part in `shares`.
        """
        assert self.best
        sampled_periods = self._period_of_day[np.concatenate(self._search.sample)]

        def worst_in_sample(terms: StandingTerms) -> float:
            return _worst_period_gain(self._search.gains[terms], shares, sampled_periods)

        def worst_in_all_days(terms: StandingTerms) -> float:
            return _worst_period_gain(self.gains[terms], shares, self._period_of_day)

        safest_first = sorted(self._search.promising(), key=worst_in_sample, reverse=True)
        self._add(safest_first[:SAFE_FINALISTS])
        by_gain = sorted(near_best(self.gains), key=lambda terms: -self.gains[terms].sum())
        candidates = [self.best, *by_gain]
        chosen = {
            BEST: self.best,
            SIMPLEST: min(candidates, key=count_clauses),
            SAFEST: max(candidates, key=worst_in_all_days),
        }
        roles: dict[StandingTerms, list[str]] = {}
        for role, terms in chosen.items():
            roles.setdefault(terms, []).append(role)
        return roles

    def worst_periods(self, terms: StandingTerms, shares: Floats) -> Iterator[tuple[Any, ...]]:
        """Yield each owner with its worst period, and its gain in that period after the fees."""
        table = _gains_by_period(self.gains[terms], shares, self._period_of_day)
        yield from zip(self._trials.alone.river.owners, table.idxmin(), table.min(), strict=True)

    def _add(self, finalists: list[StandingTerms]) -> None:
        self._trials.runs(finalists)  # all at once, so that they run in parallel
        for terms in finalists:
            if terms in self.gains:
                continue
            gains = self._trials.daily_gains(terms)
            if gains.sum() > self._trials.uncharged_drawdown(terms):
                self.gains[terms] = gains


def near_best(gains: GainsByTerms) -> list[StandingTerms]:
    """Return the terms that gain something, and over `MIN_PART_OF_BEST` of what the best do."""
    most = max((each.sum() for each in gains.values()), default=0.0)
    least = max(MIN_PART_OF_BEST * most, 0)
    return [terms for terms, each in gains.items() if each.sum() > least]


def best_among(gains: GainsByTerms) -> StandingTerms:
    """Return the terms with the most gain or, of several that are almost equal, the simplest."""
    most = max(each.sum() for each in gains.values())
    least = most - MIN_IMPROVEMENT * abs(most)
    return min((terms for terms, each in gains.items() if each.sum() >= least), key=count_clauses)


def _replaced(choices: list[Choice], index: int, choice: Choice) -> list[Choice]:
    return [*choices[:index], choice, *choices[index + 1 :]]


def _period_names(days: list[Day]) -> list[str]:
    """Name each day's period: its month or, in a short horizon, its week or the day itself."""
    if len(days) >= _DAYS_FOR_MONTHS:
        return [month_of(number, day.date) for number, day in enumerate(days)]
    if len(days) >= 2 * WEEK:
        return [f"Week {number // WEEK + 1}" for number in range(len(days))]
    return [f"Day {number + 1}" for number in range(len(days))]


def _gains_by_period(gains: Floats, shares: Floats, periods: NDArray[np.str_]) -> pd.DataFrame:
    """Return each owner's gain (columns) by period, after fees that accrue evenly by the day."""
    daily_fee = (shares * gains.sum() - gains.sum(axis=1)) / gains.shape[1]
    return pd.DataFrame(gains.T + daily_fee).groupby(periods, sort=False).sum()


def _worst_period_gain(gains: Floats, shares: Floats, periods: NDArray[np.str_]) -> float:
    """Return the least gain in any period of any owner whom the terms affect."""
    is_affected = gains.any(axis=1)
    return float(_gains_by_period(gains, shares, periods).to_numpy()[:, is_affected].min())
