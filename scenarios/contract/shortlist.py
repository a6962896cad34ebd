"""Run the most promising terms through all the days, and name the best, simplest and safest."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from tailrace.core.arrays import Floats
from tailrace.market.terms.schema import StandingTerms
from tailrace.river.schedule import CENT
from tailrace.scenarios.backtest.comparison import owner_days
from tailrace.scenarios.backtest.days import Day, month_of
from tailrace.scenarios.contract.contract_result import BEST, SAFEST, SIMPLEST
from tailrace.scenarios.contract.search import Search, best_among, clauses_in, good_among
from tailrace.scenarios.contract.trials import WEEK, Sample, Trials
from tailrace.scenarios.contract.yearly_fees import settled

LEAST_GAIN = 1e-4  # of the river's revenue; less may be the luck of the flow grid


class Shortlist:
    """The finalists of a search.

    Attributes
    ----------
    gains : dict of StandingTerms to numpy.ndarray
        Each owner's gain (rows) on each day, before any fee.
    best : StandingTerms or None
        None if no terms help.
    """

    def __init__(self, trials: Trials, search: Search, sample: Sample) -> None:
        self._trials, self._found, self._sample = trials, search.found, sample
        self._periods = np.array(periods_of(trials.windows.days))
        self.gains: dict[StandingTerms, Floats] = {}
        self._promising = good_among({terms: self._found[terms] for terms in search.ranked()})
        self._run(search.finalists())
        most = max((gains.sum() for gains in self.gains.values()), default=0.0)
        helps = most > max(LEAST_GAIN * trials.alone.outcome.turnover, CENT)
        self.best = best_among(self.gains) if helps else None

    def roles(self, shares: Floats) -> dict[StandingTerms, list[str]]:
        """Return the terms that have a role, given each owner's share of any gain."""
        assert self.best
        sampled = self._periods[np.concatenate(self._sample)]
        by_worst = sorted(self._promising, key=lambda t: -_worst(self._found[t], shares, sampled))
        self._run(by_worst[:2])
        good = sorted(good_among(self.gains), key=lambda terms: -self.gains[terms].sum())
        chosen = {
            BEST: self.best,
            SIMPLEST: min([self.best, *good], key=clauses_in),
            SAFEST: max(
                [self.best, *good], key=lambda t: _worst(self.gains[t], shares, self._periods)
            ),
        }
        roles: dict[StandingTerms, list[str]] = {}
        for role, terms in chosen.items():
            roles.setdefault(terms, []).append(role)
        return roles

    def worst_periods(self, terms: StandingTerms, shares: Floats) -> Iterator[tuple[Any, ...]]:
        """Yield each owner, its worst period and its gain then, with the fees paid."""
        table = _by_period(self.gains[terms], shares, self._periods)
        yield from zip(self._trials.alone.river.owners, table.idxmin(), table.min(), strict=True)

    def _run(self, several: list[StandingTerms]) -> None:
        trials = self._trials
        trials.runs(several)
        for terms in several:
            if terms not in self.gains:
                self.gains[terms] = owner_days(
                    trials.windows, trials.alone, *settled(trials, terms)
                ).gain


def periods_of(days: list[Day]) -> list[str]:
    """Name each day's period: its month or, in a short run, its week or the day itself."""
    if len(days) >= 90:
        return [month_of(number, day.date) for number, day in enumerate(days)]
    if len(days) >= 2 * WEEK:
        return [f"Week {number // WEEK + 1}" for number in range(len(days))]
    return [f"Day {number + 1}" for number in range(len(days))]


def _by_period(gains: Floats, shares: Floats, periods: Any) -> pd.DataFrame:
    """Return each owner's gain (columns) by period, with fees that accrue evenly."""
    fee_a_day = (shares * gains.sum() - gains.sum(axis=1)) / gains.shape[1]
    return pd.DataFrame(gains.T + fee_a_day).groupby(periods, sort=False).sum()


def _worst(gains: Floats, shares: Floats, periods: Any) -> float:
    """Return the worst period of the owner who fares worst, among those whom the terms touch."""
    return float(_by_period(gains, shares, periods).to_numpy()[:, gains.any(axis=1)].min())
