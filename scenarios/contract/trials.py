"""Try terms on all the days, or on a sample of weeks that each begin as the run alone has them."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from io import BytesIO

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.core.process_pool import parallel_map
from tailrace.market.contracts.contract import Contract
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


def sample_of(days: range, most_weeks: int) -> Sample:
    """Return some days whole or, if they are too many, weeks that are spread evenly over them."""
    if len(days) <= most_weeks * WEEK:
        return (days,)
    middles = days.start + len(days) * (np.arange(most_weeks) + 0.5) / most_weeks
    return tuple(range(first, first + WEEK) for first in np.rint(middles - WEEK / 2).astype(int))


@dataclass(frozen=True)
class Trial:
    """Runs terms against the run alone. It can be sent to another process."""

    case: Case
    runner: Runner
    alone: RunAccounts

    def whole(self, terms: StandingTerms) -> RunLog:
        """Return what the plants do under some terms, on all the days. The fees change nothing."""
        free = terms.without_fees()
        return self.runner.run(self._policy(free), "Under terms", digest(free.to_dict()))

    def gains(self, sample: Sample, terms: StandingTerms) -> Floats:
        """Return each owner's gain (rows) on each day of a sample, with what the terms pay."""
        part = f"{digest([terms.to_dict(), sample])}.npy"
        gains = self.runner.store.get(part, lambda content: np.load(BytesIO(content)))
        if gains is None:
            policy = self._policy(terms)
            gains = np.hstack([self._stretch(policy, numbers) for numbers in sample])
            archive = BytesIO()
            np.save(archive, gains)
            self.runner.store.put(part, archive.getvalue())
        return gains

    def _policy(self, terms: StandingTerms) -> UnderTerms:
        return UnderTerms(terms, self.case, has_forecast=self.runner.windows.forecast_error > 0)

    def _stretch(self, policy: UnderTerms, numbers: range) -> Floats:
        windows, log = self.runner.windows, deepcopy(self.alone.log)
        for number in numbers:
            run_day(windows, policy, log, windows.days[number])
        for plant in log.plants.values():  # what follows is the other run's, and is not read
            plant.relaxed_stage[log.stop :] = LIMITS
        return self.gains_in(log, policy.contract, numbers)

    def gains_in(self, log: RunLog, contract: Contract, numbers: range) -> Floats:
        """Return each owner's gain (rows) on some days of a run, with what a contract pays."""
        windows, paid = self.runner.windows, contract.settle(log.releases_m3s)
        return owner_days(windows, self.alone, RunAccounts(windows.model, log), paid, numbers).gain


class Trials:
    """Keeps the trials of a search, so that none is made twice, and spreads them over the cores."""

    def __init__(self, trial: Trial, workers: int | None) -> None:
        self.case, self.alone, self.windows = trial.case, trial.alone, trial.runner.windows
        self._progress, self._workers = trial.runner.progress, workers
        self.trial = replace(trial, runner=replace(trial.runner, progress=None))
        self._gains: dict[tuple[Sample, StandingTerms], Floats] = {}
        self._runs: dict[StandingTerms, RunLog] = {}

    def gains(self, sample: Sample, terms: Sequence[StandingTerms]) -> list[Floats]:
        """Return `Trial.gains` of each of some terms."""
        if len(sample) == 1 and sample[0].start == 0:  # a run through all the days begins so
            for each in self._runs.keys() & terms:
                contract = contract_under(each, self.case)
                self._gains[sample, each] = self.trial.gains_in(self._runs[each], contract, *sample)
        new = [each for each in dict.fromkeys(terms) if (sample, each) not in self._gains]
        found = parallel_map(partial(self.trial.gains, sample), new, self._workers)
        for each, gains in zip(new, found, strict=True):
            self._gains[sample, each] = gains
            self._tell(f"Searching: {len(self._gains)} trials of terms so far")
        return [self._gains[sample, each] for each in terms]

    def runs(self, terms: Sequence[StandingTerms]) -> list[RunLog]:
        """Return `Trial.whole` of each of some terms."""
        new = [each for each in dict.fromkeys(terms) if each not in self._runs]
        self._tell("Running the most promising terms through all the days")
        self._runs |= zip(new, parallel_map(self.trial.whole, new, self._workers), strict=True)
        return [self._runs[each] for each in terms]

    def _tell(self, text: str) -> None:
        if self._progress:
            self._progress(text)
