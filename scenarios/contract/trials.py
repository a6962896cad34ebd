"""Run the flow years of a search by the hour, each under any terms, and on all cores."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import call
from typing import TypeVar

import pandas as pd

from tailrace.core.process_pool import Progress, local_pool, parallel_map, worker_count
from tailrace.market.contracts.payments import Payment
from tailrace.market.terms.binding import contract_under
from tailrace.market.terms.schema import StandingTerms
from tailrace.planning.outlook.hindsight import interests_differ
from tailrace.scenarios.backtest.accounts.comparison import breaches_of
from tailrace.scenarios.backtest.accounts.licence_limits import WORSE, broken_limits
from tailrace.scenarios.backtest.accounts.run_accounts import RunAccounts
from tailrace.scenarios.backtest.daily.policies import (
    Negotiating,
    PlanningAlone,
    Policy,
    UnderTerms,
)
from tailrace.scenarios.backtest.daily.run_log import RunLog
from tailrace.scenarios.backtest.daily.runner import Runner
from tailrace.scenarios.contract.appraisal import Effect, Outcomes, effect_of
from tailrace.scenarios.contract.study_years import StudyYear
from tailrace.scenarios.runs.digests import digest
from tailrace.scenarios.runs.store import Store

Done = TypeVar("Done")
Run = tuple[StudyYear, StandingTerms | None]
"""A flow year under some terms, or alone."""

LONG_RUN = 500  # plants times days; for such runs, processes are worth starting at once


@dataclass(frozen=True)
class Workshop:
    """Where the work of a search is done and kept. Its runs have a `size` in plants times days."""

    store: Store
    size: int
    workers: int | None = None
    progress: Progress | None = None

    def do(self, jobs: Sequence[Callable[[], Done]], title: str) -> list[Done]:
        """Return what each of some jobs returns."""
        count = worker_count(self.workers)
        if self.size >= LONG_RUN and min(count, len(jobs)) > 1:
            finishing = local_pool(count).map(call, jobs)
        else:
            finishing = parallel_map(call, jobs, count)
        done: list[Done] = []
        for number in range(len(jobs)):
            if self.progress:
                self.progress(f"{title} ({number + 1} of {len(jobs)})")
            done.append(next(finishing))
        return done


class Trials:
    """Keeps the runs of a search, so that none is made twice."""

    def __init__(self, workshop: Workshop) -> None:
        self.workshop = workshop
        self._accounts: dict[Run, RunAccounts] = {}
        self._limits: dict[Run, pd.DataFrame] = {}

    def run_deals(self, years: Sequence[StudyYear], policy: Negotiating) -> RunAccounts:
        """Return the first of some years under daily deals. Meanwhile, run all of them alone."""
        own, store = years[0], self.workshop.store
        if not interests_differ(own.model.river):
            return self.accounts(own)
        jobs = [partial(_run, store, own, policy, "Negotiating")]
        jobs += [partial(run_under, store, year, None) for year in years]
        deals, *logs = self.workshop.do(jobs, "Running daily deals, and each year alone")
        for year, log in zip(years, logs, strict=True):
            self._accounts[year, None] = RunAccounts(year.model, log)
        return RunAccounts(own.model, deals)

    def run_all(self, runs: Iterable[Run], title: str) -> None:
        """Make some runs at the same time."""
        wanted = dict.fromkeys((year, _incentives(terms)) for year, terms in runs)
        new = [run for run in wanted if run not in self._accounts]
        jobs = [partial(run_under, self.workshop.store, *run) for run in new]
        for (year, terms), log in zip(new, self.workshop.do(jobs, title), strict=True):
            self._accounts[year, terms] = RunAccounts(year.model, log)

    def has_run(self, year: StudyYear, terms: StandingTerms) -> bool:
        """Return whether a year has been run under some terms."""
        return (year, _incentives(terms)) in self._accounts

    def accounts(self, year: StudyYear, terms: StandingTerms | None = None) -> RunAccounts:
        """Return the run of a year under some terms, or alone."""
        run = year, _incentives(terms)
        if run not in self._accounts:
            self.run_all([run], "Running a year")
        return self._accounts[run]

    def payments(self, year: StudyYear, terms: StandingTerms) -> list[Payment]:
        """Return what some terms pay in a year."""
        releases_m3s = self.accounts(year, terms).log.releases_m3s
        return contract_under(terms, year.case).settle(releases_m3s)

    def limits(self, year: StudyYear, terms: StandingTerms) -> pd.DataFrame:
        """Return the licence limits that are broken in a year, alone or under some terms."""
        run = year, _incentives(terms)
        if run not in self._limits:
            self._limits[run] = limits_beside(year, self.accounts(year), self.accounts(*run))
        return self._limits[run]

    def worsens_breach(self, year: StudyYear, terms: StandingTerms) -> bool:
        """Return whether some terms cause or worsen a breach of a licence limit in a year."""
        return bool(self.limits(year, terms)["effect"].isin(WORSE).any())

    def effect(self, year: StudyYear, terms: StandingTerms) -> Effect:
        """Return what some terms with no reference do in a year."""
        alone, agreed = _outcomes(self.accounts(year)), _outcomes(self.accounts(year, terms))
        contract = contract_under(terms, year.case)
        return effect_of(year, contract, alone, agreed, self.worsens_breach(year, terms))

    def gain(self, year: StudyYear, terms: StandingTerms) -> float:
        """Return what the river gains in a year under some terms."""
        return self.accounts(year, terms).outcome.total - self.accounts(year).outcome.total

    def uncharged_drawdown(self, year: StudyYear, terms: StandingTerms) -> float:
        """Return the worth of the water that some terms take from storage without a charge.

        A reservoir may keep its `final` volume, to the nearest on the grid, and still end lower
        than it does alone.
        """
        agreed, ends = self.accounts(year, terms), year.model.end
        more_m3 = {
            name: volume_m3
            for name, volume_m3 in agreed.uncounted_m3(self.accounts(year)).items()
            if ends[name].target_m3 is not None
        }
        return max(-sum(agreed.worth_to(name, more_m3) for name in ends), 0.0)


def limits_beside(year: StudyYear, alone: RunAccounts, agreed: RunAccounts) -> pd.DataFrame:
    """Return the licence limits that either of two runs breaks."""
    outcomes = {"alone": alone.outcome, "agreed": agreed.outcome}
    return broken_limits(year.case, outcomes, breaches_of(alone, agreed))


def run_under(store: Store, year: StudyYear, terms: StandingTerms | None) -> RunLog:
    """Return what the plants do in a year under some terms, or alone."""
    terms = _incentives(terms)
    if terms is None:
        return _run(store, year, PlanningAlone(), "Alone")
    has_forecast = year.assumed.windows.forecast_error > 0
    return _run(store, year, UnderTerms(terms, year.case, has_forecast), digest(terms.to_dict()))


def _run(store: Store, year: StudyYear, policy: Policy, key: str) -> RunLog:
    return Runner(year.assumed.windows, store).run(policy, f"Flow year {year.year}", key)


def _incentives(terms: StandingTerms | None) -> StandingTerms | None:
    """Return just the clauses that can change a plan, if there are any."""
    releases = [
        release.replace(yearly_fee=None, reference_flow=None, references=None)
        for release in (terms.releases if terms else ())
        if release.prices or release.limits
    ]
    if not (terms and releases):
        return None
    unsigned = dict.fromkeys(("name", "first_day", "last_day", "shareholders"))
    return terms.replace(releases=releases, **unsigned)


def _outcomes(run: RunAccounts) -> Outcomes:
    revenue = {name: plan.revenue for name, plan in run.outcome.plants.items()}
    return Outcomes(revenue, run.log.releases_m3s)
