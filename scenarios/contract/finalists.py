"""Run the most promising terms by the hour, choose among them, and test the choice.

The years that were left out never rank terms. They can only turn down the best: for a breach of a
licence, after which the next are tested, or because their gain cannot be told from luck.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from math import sqrt
from statistics import fmean

import numpy as np
from scipy import stats

from tailrace.core.arrays import Floats
from tailrace.market.terms.schema import StandingTerms
from tailrace.river.schedule import CENT
from tailrace.scenarios.backtest.accounts.comparison import owner_days
from tailrace.scenarios.contract.appraisal import (
    Appraisal,
    appraise,
    count_clauses,
    with_reference,
)
from tailrace.scenarios.contract.contract_result import BREACH, LUCK, NO_GAIN, RECOMMENDED
from tailrace.scenarios.contract.families import Choice
from tailrace.scenarios.contract.screening import Screening
from tailrace.scenarios.contract.study_years import StudyYears
from tailrace.scenarios.contract.trials import Trials

FINALISTS = range(3, 13)  # as many as fit in `PLANT_DAYS`
PLANT_DAYS = 20_000  # of all their runs together: five for a year of three plants
MIN_PART_OF_BEST = 0.5  # of the best gain, which simpler or safer terms must still win
CONFIDENCE = 0.95  # that a mean gain is above nothing
FEWEST_TO_TEST = 3  # years or days


class Finalists:
    """The terms that are run by the hour in all the choosing years, and what came of them.

    Attributes
    ----------
    appraisals : dict of StandingTerms to Appraisal
        By merit. The terms have no reference or fee yet.
    finding : str
        As in `ContractSearch`.
    leading : StandingTerms or None
        The best if they are recommended, or else those that came nearest. None if none gain.
    """

    def __init__(self, trials: Trials, years: StudyYears, screening: Screening) -> None:
        self._trials, self._years, self._screening = trials, years, screening
        affordable = PLANT_DAYS // (trials.workshop.size * len(years.chosen))
        finalists = shortlist(screening, int(np.clip(affordable, FINALISTS[0], FINALISTS[-1])))
        runs = [(year, terms) for terms in finalists for year in years.chosen]
        trials.run_all(runs, "Running the finalists by the hour")
        self._effects = {
            terms: [trials.effect(year, terms) for year in years.chosen] for terms in finalists
        }
        owners = years.own.model.river.owners
        found = {terms: appraise(terms, owners, each) for terms, each in self._effects.items()}
        self.appraisals = dict(sorted(found.items(), key=lambda item: -item[1].merit))
        self.finding, self.leading = self._decide()

    def alternatives(self) -> list[StandingTerms]:
        """Return the best terms, and the others that keep the licences and come near their gain."""
        assert self.leading
        least = MIN_PART_OF_BEST * self.appraisals[self.leading].gain
        others = [
            terms
            for terms, appraisal in self.appraisals.items()
            if appraisal.gain > least and not appraisal.worsens_breach and self._gains(terms)
        ]
        return list(dict.fromkeys([self.leading, *others]))

    def with_reference(self, terms: StandingTerms) -> StandingTerms:
        """Return a finalist with the reference that suits it best."""
        reference = self.appraisals[terms].reference
        return with_reference(terms, reference, self._years.own, self._effects[terms])

    def _decide(self) -> tuple[str, StandingTerms | None]:
        gaining = [terms for terms in self.appraisals if self._gains(terms)]
        if not gaining:
            return NO_GAIN, None
        trials, left_out = self._trials, self._years.left_out
        for terms in gaining:
            if self.appraisals[terms].worsens_breach:
                continue
            trials.run_all(product(left_out, [None, terms]), "Testing on the years left out")
            if not any(trials.worsens_breach(year, terms) for year in left_out):
                return LUCK if self._may_be_luck(terms) else RECOMMENDED, terms
            self.appraisals[terms] = self.appraisals[terms]._replace(worsens_breach=True)
        return BREACH, gaining[0]

    def _gains(self, terms: StandingTerms) -> bool:
        """Return whether terms gain more than the grid, or water that is not paid for, explains."""
        drawdown = fmean(self._trials.uncharged_drawdown(y, terms) for y in self._years.chosen)
        return self.appraisals[terms].gain > max(self._screening.least_gain, drawdown)

    def _may_be_luck(self, terms: StandingTerms) -> bool:
        """Test the gain on the years left out. With too few, hindsight or the days must show it."""
        trials, own = self._trials, self._years.own
        tested = [trials.gain(year, terms) for year in self._years.left_out]
        if len(tested) >= FEWEST_TO_TEST:
            # Terms that insure against a drought gain too unevenly for a t-test, but always gain.
            always = min(tested) > self._screening.least_gain
            is_no_chance = always and 0.5 ** len(tested) <= 1 - CONFIDENCE
            return not (is_no_chance or is_above_nothing(tested))
        if tested and fmean(tested) <= 0:
            return True
        windows = own.assumed.windows
        sees_all_days = windows.days[0].horizon == own.case.steps and not windows.forecast_error
        in_hindsight: Appraisal | None = self._screening.appraisals.get(terms)
        if sees_all_days or (in_hindsight and in_hindsight.gain > self._screening.least_gain):
            return False
        by_day = owner_days(windows, trials.accounts(own), trials.accounts(own, terms), []).gain
        return not is_above_nothing(by_day.sum(axis=0))


def standard_error(gains: Sequence[float] | Floats) -> float | None:
    """Return the standard error of the mean of some gains, if there are enough of them."""
    if len(gains) < FEWEST_TO_TEST:
        return None
    return float(np.std(gains, ddof=1) / sqrt(len(gains)))


def is_above_nothing(gains: Sequence[float] | Floats) -> bool:
    """Return whether a one-sided t-test finds that the mean of some gains is positive.

    Examples
    --------
    >>> is_above_nothing([4, 5, 9]), is_above_nothing([-4, 5, 20])
    (True, False)
    """
    error = standard_error(gains)
    if error is None:
        return False
    return bool(np.mean(gains) > CENT + stats.t.ppf(CONFIDENCE, len(gains) - 1) * error)


def shortlist(screening: Screening, count: int) -> list[StandingTerms]:
    """Return the terms to run by the hour: the first in merit, the simplest, and other kinds.

    The coarse model ranks terms of one kind better than it compares kinds. It cannot see a ramp, so
    terms that pass on a licence's ramp are added to the `count`.
    """
    ranked, appraisals = screening.ranked(), screening.appraisals
    if not ranked:
        return []
    least = max(MIN_PART_OF_BEST * appraisals[ranked[0]].gain, 0)
    promising = [
        t for t in ranked if appraisals[t].gain > least and not appraisals[t].worsens_breach
    ]
    first_of_kind: dict[object, StandingTerms] = {}
    for terms in ranked:
        first_of_kind.setdefault(_kind(terms, screening.choices[terms]), terms)
    in_order = [
        ranked[0],
        min(promising, key=count_clauses, default=ranked[0]),
        *(terms for terms in first_of_kind.values() if terms in promising),
        *promising,
        *first_of_kind.values(),
    ]
    # A clause that never binds would only make another kind, and could win by luck.
    chosen = [screening.pruned(terms) for terms in list(dict.fromkeys(in_order))[:count]]
    return list(dict.fromkeys([*chosen, *_with_ramps(screening, screening.choices[ranked[0]])]))


def _kind(terms: StandingTerms, choices: Sequence[Choice]) -> object:
    """Return what sets terms apart, beyond a small change in a number."""
    return (
        any(row.period.first for release in terms.releases for row in release.periodic_rows),
        any(choice.weight > 0.5 for choice in choices),
        *(any(getattr(choice, name) for choice in choices) for name in ("weight", "cap", "floor")),
    )


def _with_ramps(screening: Screening, best: Sequence[Choice]) -> Iterator[StandingTerms]:
    if any(np.isfinite(sale.ramp_m3s) for sale in screening.sales):
        yield screening.terms_of(tuple(choice._replace(ramp=1) for choice in best))
        yield screening.terms_of((Choice(ramp=1),) * len(best))
