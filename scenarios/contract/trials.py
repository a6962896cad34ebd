"""Try terms on all the days, or on a sample of weeks.

Each sampled week starts in the state that the river has at that time when all go alone.
"""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from io import BytesIO

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.core.process_pool import parallel_map
from tailrace.market.contracts.contract import Contract
from tailrace.market.contracts.payments import Payment
from tailrace.market.terms.binding import contract_under
from tailrace.market.terms.schema import StandingTerms
from tailrace.river.case.schema import Case
from tailrace.river.relaxed_limits import LIMITS
from tailrace.scenarios.backtest.comparison import owner_days
from tailrace.scenarios.backtest.policies import UnderTerms
from tailrace.scenarios.backtest.run_accounts import RunAccounts
from tailrace.scenarios.backtest.run_log import RunLog
from tailrace.scenarios.backtest.runner import Runner, run_day
from tailrace.scenarios.runs.digests import digest

Sample = tuple[range, ...]
"""Stretches of days, by their numbers."""

WEEK = 7


def sample_of(days: range, max_weeks: int) -> Sample:
    """Return all of some days or, if they are too many, weeks spread evenly over them."""
    if len(days) <= max_weeks * WEEK:
        return (days,)
    middles = days.start + len(days) * (np.arange(max_weeks) + 0.5) / max_weeks
    return tuple(range(first, first + WEEK) for first in np.rint(middles - WEEK / 2).astype(int))


@dataclass(frozen=True)
class Trial:
    """Runs terms against the run alone. It can be sent to another process."""

    case: Case
    runner: Runner
    alone: RunAccounts

    def run_all_days(self, terms: StandingTerms) -> RunLog:
        """Return what the plants do under some terms, on all the days. The fees change nothing."""
        terms = terms.without_fees()
        return self.runner.run(self._policy(terms), "Under terms", digest(terms.to_dict()))

    def gains(self, sample: Sample, terms: StandingTerms) -> Floats:
        """Return each owner's gain (rows) on each day of a sample, with what the terms pay."""
        part = f"{digest([terms.to_dict(), sample])}.npy"
        gains = self.runner.store.get(part, lambda content: np.load(BytesIO(content)))
        if gains is None:
            policy = self._policy(terms)
            gains = np.hstack([self._gains_in_stretch(policy, numbers) for numbers in sample])
            archive = BytesIO()
            np.save(archive, gains)
            self.runner.store.put(part, archive.getvalue())
        return gains

    def _policy(self, terms: StandingTerms) -> UnderTerms:
        return UnderTerms(terms, self.case, has_forecast=self.runner.windows.forecast_error > 0)

    def _gains_in_stretch(self, policy: UnderTerms, numbers: range) -> Floats:
        windows = self.runner.windows
        log = deepcopy(self.alone.log)
        for number in numbers:
            run_day(windows, policy, log, windows.days[number])
        # The later steps are left over from the run alone. They may no longer fit, and are never
        # read, so their limits are waived.
        for plant in log.plants.values():
            plant.relaxed_stage[log.stop :] = LIMITS
        return self.gains_in(log, policy.contract, numbers)

    def gains_in(self, log: RunLog, contract: Contract, numbers: range) -> Floats:
        """Return each owner's gain (rows) on some days of a run, with what a contract pays."""
        windows = self.runner.windows
        agreed = RunAccounts(windows.model, log)
        payments = contract.settle(log.releases_m3s)
        return owner_days(windows, self.alone, agreed, payments, numbers).gain


class Trials:
    """Keeps the trials of a search, so that none is made twice, and spreads them over the cores."""

    def __init__(self, trial: Trial, workers: int | None) -> None:
        self.case = trial.case
        self.alone = trial.alone
        self.windows = trial.runner.windows
        self._progress = trial.runner.progress
        self._workers = workers
        self.trial = replace(trial, runner=replace(trial.runner, progress=None))
        self._gains: dict[tuple[Sample, StandingTerms], Floats] = {}
        self._runs: dict[StandingTerms, RunLog] = {}

    def gains(self, sample: Sample, terms: Sequence[StandingTerms]) -> list[Floats]:
        """Return `Trial.gains` of each of some terms."""
        if len(sample) == 1 and sample[0].start == 0:
            # A run through all the days has planned these first days already.
            for each in self._runs.keys() & terms:
                contract = contract_under(each, self.case)
                self._gains[sample, each] = self.trial.gains_in(
                    self._runs[each], contract, sample[0]
                )
        new = [each for each in dict.fromkeys(terms) if (sample, each) not in self._gains]
        found = parallel_map(partial(self.trial.gains, sample), new, self._workers)
        for each, gains in zip(new, found, strict=True):
            self._gains[sample, each] = gains
            self._report_progress(f"Searching: {len(self._gains)} trials of terms so far")
        return [self._gains[sample, each] for each in terms]

    def runs(self, terms: Sequence[StandingTerms]) -> list[RunLog]:
        """Return `Trial.run_all_days` of each of some terms."""
        new = [each for each in dict.fromkeys(terms) if each not in self._runs]
        self._report_progress("Running the most promising terms through all the days")
        logs = parallel_map(self.trial.run_all_days, new, self._workers)
        self._runs.update(zip(new, logs, strict=True))
        return [self._runs[each] for each in terms]

    def settle(self, terms: StandingTerms) -> tuple[RunAccounts, list[Payment]]:
        """Return the run under some terms through all the days, and the payments that they make."""
        (log,) = self.runs([terms.without_fees()])
        payments = contract_under(terms, self.case).settle(log.releases_m3s)
        return RunAccounts(self.windows.model, log), payments

    def daily_gains(self, terms: StandingTerms) -> Floats:
        """Return each owner's gain (rows) on each of all the days, with what the terms pay."""
        agreed, payments = self.settle(terms)
        return owner_days(self.windows, self.alone, agreed, payments).gain

    def uncharged_drawdown(self, terms: StandingTerms) -> float:
        """Return the worth of the water that some terms take from storage without a charge.

        A reservoir may keep its `final` volume, to the nearest on the grid, and still end lower
        than it does alone.
        """
        agreed, _ = self.settle(terms)
        ends = self.windows.model.end
        more_m3 = {
            name: volume_m3
            for name, volume_m3 in agreed.uncounted_m3(self.alone).items()
            if ends[name].target_m3 is not None
        }
        return max(-sum(agreed.worth_to(name, more_m3) for name in ends), 0.0)

    def _report_progress(self, text: str) -> None:
        if self._progress:
            self._progress(text)
