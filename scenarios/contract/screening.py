"""Search for terms on the coarse model, in all the years that choose them.

The search is local: it starts from the best of each family of terms, and then changes one number
at a time. It is deterministic, and its work is counted in trials. It finds good terms, but does
not prove that they are the best.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from tailrace.market.terms.binding import contract_under
from tailrace.market.terms.schema import StandingTerms
from tailrace.planning.outlook.hindsight import Hindsight, HindsightRun
from tailrace.scenarios.contract.appraisal import (
    Appraisal,
    Effect,
    Outcomes,
    appraise,
    count_clauses,
    effect_of,
)
from tailrace.scenarios.contract.families import (
    KINDS_OF_CHANGE,
    SINGLE_CHOICES,
    STARTING_CHOICES,
    Choice,
    build_terms,
    neighbours,
)
from tailrace.scenarios.contract.sales import Sale
from tailrace.scenarios.contract.study_years import StudyYear
from tailrace.scenarios.contract.trials import Workshop
from tailrace.scenarios.runs.digests import digest
from tailrace.scenarios.runs.store import Store

MOST_BLOCKS = 3_000  # of the coarse model; a year of three plants has weeks, and of 15 fortnights
BASE_TRIALS = 60  # on a river with one sale
TRIALS_PER_FURTHER_SALE = 20
MAX_SALES_COUNTED = 5  # further sales add no trials
MIN_IMPROVEMENT = 0.01  # of the merit; a change that adds less is not worth a number in a contract
_BREACH_TOLERANCE = 1e-6  # of all the water that is released

Choices = tuple[Choice, ...]
"""One for each sale."""


class Screening:
    """Tries terms on the coarse model. With no sales, it tries nothing.

    Attributes
    ----------
    sales : list of Sale
    least_gain : float
        Terms that gain no more than this do not count as a gain.
    appraisals : dict of StandingTerms to Appraisal
        Of all the terms that were tried.
    choices : dict of StandingTerms to tuple of Choice
        What each was made from.
    """

    def __init__(
        self, sales: list[Sale], years: list[StudyYear], workshop: Workshop, least_gain: float
    ) -> None:
        self.sales, self.least_gain = sales, least_gain
        self.appraisals: dict[StandingTerms, Appraisal] = {}
        self.choices: dict[StandingTerms, Choices] = {}
        self._years, self._workshop = years, workshop
        self._best: Choices = (Choice(),) * len(sales)
        self._best_merit = -np.inf
        if sales:
            self._coarse_years = [_CoarseYear(year, workshop.store) for year in years]
            self._search()

    def ranked(self) -> list[StandingTerms]:
        """Return the terms that were tried by merit, and last those that worsen a breach."""
        return sorted(self.appraisals, key=self._rank, reverse=True)

    def terms_of(self, choices: Choices) -> StandingTerms:
        """Return the terms of some choices."""
        return build_terms(self._years[0].case, self.sales, choices)

    def pruned(self, terms: StandingTerms) -> StandingTerms:
        """Return some terms without each price, cap or floor that adds nothing to their merit."""
        for index, clause in product(range(len(self.sales)), ("cap", "floor", "weight")):
            choices = self.choices[terms]
            without: dict[str, Any] = {clause: 0}
            fewer = _replaced(choices, {index: choices[index]._replace(**without)})
            if fewer != choices and self._try([fewer])[0] > self._merit(terms):
                terms = self.terms_of(fewer)
        return terms

    def _rank(self, terms: StandingTerms) -> tuple[bool, float]:
        appraisal = self.appraisals[terms]
        return not appraisal.worsens_breach, appraisal.merit

    def _search(self) -> None:
        count = len(self.sales)
        self._try((choice,) * count for choice in STARTING_CHOICES)
        if count > 1:
            best_for_all = self._best[0]
            self._change_each((Choice(),) * count, lambda _: [best_for_all, *SINGLE_CHOICES])
        max_trials = BASE_TRIALS + TRIALS_PER_FURTHER_SALE * (min(count, MAX_SALES_COUNTED) - 1)
        while self._best_merit > -np.inf:
            merit_before = self._best_merit
            for kind in KINDS_OF_CHANGE:
                if len(self.appraisals) >= max_trials:
                    return
                self._change_each(self._best, partial(neighbours, kind=kind))
            if self._best_merit == merit_before:
                return

    def _change_each(self, start: Choices, options: Callable[[Choice], list[Choice]]) -> None:
        """Try some changes on one sale at a time, and then the best of each sale together."""
        least_merit = self._merit(self.terms_of(start))
        changes = [
            (index, choice) for index, before in enumerate(start) for choice in options(before)
        ]
        merits = self._try([_replaced(start, {index: choice}) for index, choice in changes])
        from_worst = [changes[place] for place in np.argsort(merits) if merits[place] > least_merit]
        self._try([_replaced(start, dict(from_worst))])

    def _try(self, candidates: Iterable[Choices]) -> list[float]:
        """Return the merit of each of some candidates, and keep the best if it is better."""
        tried = [(self.terms_of(choices), choices) for choices in candidates]
        new = {terms: choices for terms, choices in tried[::-1] if terms not in self.appraisals}
        self._appraise([terms for terms in new if count_clauses(terms)])
        self.choices = new | self.choices
        merits = [self._merit(terms) for terms, _ in tried]
        if merits and max(merits) > self._merit_to_beat():
            self._best, self._best_merit = tried[np.argmax(merits)][1], max(merits)
        return merits

    def _merit(self, terms: StandingTerms) -> float:
        """Return the merit of terms that are worth going on from, and otherwise minus infinity."""
        appraisal = self.appraisals.get(terms)
        if appraisal is None or appraisal.worsens_breach or appraisal.gain <= self.least_gain:
            return -np.inf
        return appraisal.merit

    def _merit_to_beat(self) -> float:
        factor = 1 + MIN_IMPROVEMENT if self._best_merit > 0 else 1 - MIN_IMPROVEMENT
        return factor * self._best_merit

    def _appraise(self, candidates: list[StandingTerms]) -> None:
        if not candidates:
            return
        jobs = [partial(each.effects, candidates) for each in self._coarse_years]
        by_year = self._workshop.do(jobs, f"Screening: {len(self.appraisals)} terms so far")
        owners = self._years[0].model.river.owners
        for terms, effects in zip(candidates, zip(*by_year, strict=True), strict=True):
            self.appraisals[terms] = appraise(terms, owners, effects)


class _CoarseYear:
    """The coarse model of one flow year, with its run alone. It can be sent to another process."""

    def __init__(self, year: StudyYear, store: Store) -> None:
        self._year, self._store = year, store
        self._hindsight = Hindsight(year.model, MOST_BLOCKS)
        self._alone = self._hindsight.run()

    def effects(self, candidates: Sequence[StandingTerms]) -> list[Effect]:
        """Return what each of some terms does. Each is kept in the store."""
        effects = []
        for terms in candidates:
            part = f"{digest(['Coarse', self._year.year, terms.to_dict()])}.npz"
            effect = self._store.get(part, Effect.from_bytes)
            if effect is None:
                effect = self._effect(terms)
                self._store.put(part, effect.to_bytes())
            effects.append(effect)
        return effects

    def _effect(self, terms: StandingTerms) -> Effect:
        contract, alone = contract_under(terms, self._year.case), self._alone
        agreed = self._hindsight.run(contract.incentives())
        water_m3 = sum(each.sum() for each in alone.release_m3s.values())
        tolerance_m3 = _BREACH_TOLERANCE * abs(water_m3) * self._year.model.time.seconds
        worsens = agreed.breach_m3 > alone.breach_m3 + tolerance_m3
        return effect_of(self._year, contract, _outcomes(alone), _outcomes(agreed), worsens)


def _outcomes(run: HindsightRun) -> Outcomes:
    return Outcomes(run.revenue, run.release_m3s)


def _replaced(choices: Choices, changes: dict[int, Choice]) -> Choices:
    return tuple(changes.get(index, choice) for index, choice in enumerate(choices))
