"""A local search for terms: the best of each family, and then one number at a time.

It is deterministic, and its work is counted in trials. It finds good terms, and proves none best.
"""

from collections.abc import Sequence

from tailrace.core.arrays import Floats
from tailrace.market.terms.schema import StandingTerms
from tailrace.river.case.schema import Case
from tailrace.scenarios.contract.families import FIRST_CHOICES, Choice, Sale, sales_of
from tailrace.scenarios.contract.trials import Sample, Trials

MOST_TRIALS = 45  # with one release
MORE_TRIALS = 15  # for each of up to four more
PROGRESS = 0.005  # of the gain: a change that adds less is not worth a number in a contract
CLAUSE_COST = 0.03  # of the gain, for each further clause; with less, clauses fit the sample's luck
FINALISTS = 3
FAIR_PART = 0.5  # of the best gain, which simpler or safer terms must still win

Choices = tuple[Choice, ...]


class Search:
    """Searches on a sample of some days, and knows nothing of any other.

    Attributes
    ----------
    found : dict of StandingTerms to numpy.ndarray
        All that were tried, with no fee, and each owner's gain on each day of the sample.
    """

    def __init__(self, trials: Trials, days: range, sample: Sample) -> None:
        self._trials, self._sample, self._case = trials, sample, trials.case
        every = trials.windows.days
        steps = slice(every[days[0]].first, every[days[-1]].stop)
        self._sales = sales_of(self._case, trials.windows.model, steps)
        self._most = MOST_TRIALS + MORE_TRIALS * min(len(self._sales) - 1, 4)
        self.found: dict[StandingTerms, Floats] = {}
        self._best: Choices = (Choice(),) * len(self._sales)
        self._gain = 0.0
        if self._sales:
            self._run()

    def ranked(self) -> list[StandingTerms]:
        """Return the terms that were tried, the most promising first."""
        return sorted(self.found, key=lambda terms: -merit(terms, self.found[terms]))

    def finalists(self) -> list[StandingTerms]:
        """Return the terms that are worth running through all the days, with the simplest."""
        promising = good_among({terms: self.found[terms] for terms in self.ranked()})
        return list(dict.fromkeys([*promising[:FINALISTS], *sorted(promising, key=clauses_in)[:1]]))

    def _run(self) -> None:
        self._try([(choice,) * len(self._sales) for choice in FIRST_CHOICES])
        first, places = self._best, range(len(self._sales))
        self._try(
            [tuple(first[p] if p == only else Choice() for p in places) for only in places[:5]]
        )
        while self._pass():
            pass

    def _pass(self) -> bool:
        """Change each number of each release in turn. Returns whether anything was gained."""
        before = self._gain
        for kind in range(len(list(self._sales[0].neighbours(Choice())))):
            for place, sale in enumerate(self._sales):
                if len(self.found) >= self._most:
                    return False
                near, best = list(sale.neighbours(self._best[place]))[kind], self._best
                self._try([(*best[:place], choice, *best[place + 1 :]) for choice in near])
        return self._gain > before

    def _try(self, several: Sequence[Choices]) -> None:
        written = {terms_of(self._case, self._sales, choices): choices for choices in several}
        tried = [terms for terms in written if clauses_in(terms)]
        self.found |= zip(tried, self._trials.gains(self._sample, tried), strict=True)
        best = max(tried, key=lambda terms: merit(terms, self.found[terms]), default=None)
        if best and (gain := merit(best, self.found[best])) > (1 + PROGRESS) * self._gain:
            self._best, self._gain = written[best], gain


def merit(terms: StandingTerms, gains: Floats) -> float:
    """Return the gain under some terms, less a little for each clause on a release."""
    gain = float(gains.sum())
    return gain - abs(gain) * CLAUSE_COST * (clauses_in(terms) - 1) / len(terms.releases)


def good_among(gains: dict[StandingTerms, Floats]) -> list[StandingTerms]:
    """Return the terms that win a fair part of the most that any does."""
    most = max((each.sum() for each in gains.values()), default=0.0)
    return [terms for terms, each in gains.items() if each.sum() > max(FAIR_PART * most, 0)]


def best_among(gains: dict[StandingTerms, Floats]) -> StandingTerms:
    """Return the terms with the most gain; of those that are all but equal, the simplest."""
    most = max(each.sum() for each in gains.values())
    near = (terms for terms, each in gains.items() if each.sum() >= most - PROGRESS * abs(most))
    return min(near, key=clauses_in)


def terms_of(case: Case, sales: Sequence[Sale], choices: Choices) -> StandingTerms:
    """Return the terms of a choice for each release. One with no clause is there for its fee."""
    releases = [sale.keys(choice) for sale, choice in zip(sales, choices, strict=True)]
    given = {"name": case.name, "currency": case.currency, "timezone": case.timezone}
    return StandingTerms.model_validate(
        {key: value for key, value in given.items() if value} | {"releases": releases}
    )


def clauses_in(terms: StandingTerms) -> int:
    """Count the bands of prices, the limits, and the periods that confine them."""
    return sum(
        len(release.prices) + sum(min(len(limit.to_dict()), 3) for limit in release.limits)
        for release in terms.releases
    )
