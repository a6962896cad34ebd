"""Roll through the days: plan ahead, keep the first day, and go on from where it ends."""

import warnings
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from time import monotonic
from zipfile import BadZipFile

from tailrace.core.atomic_write import write_file
from tailrace.core.errors import InfeasibleError, TailraceWarning
from tailrace.core.process_pool import Progress
from tailrace.river.relaxed_limits import solve_with_relaxed_limits
from tailrace.scenarios.backtest.days import Day
from tailrace.scenarios.backtest.policies import Policy
from tailrace.scenarios.backtest.run_accounts import RunAccounts
from tailrace.scenarios.backtest.run_log import RunLog
from tailrace.scenarios.backtest.windows import Windows
from tailrace.scenarios.runs.digests import digest

SAVE_EVERY_S = 1.0


@dataclass(frozen=True)
class Runner:
    """Runs one horizon under any policy. With a `folder`, it saves each run and resumes it."""

    windows: Windows
    folder: Path | None = None
    progress: Progress | None = None

    def accounts(self, policy: Policy, title: str, key: str = "") -> RunAccounts:
        """Return the accounts of `run`."""
        return RunAccounts(self.windows.model, self.run(policy, title, key))

    def run(self, policy: Policy, title: str, key: str = "") -> RunLog:
        """Return what the plants do under a policy. `title` and `key` name the run's file."""
        file = self.folder and self.folder / f"{digest([title, key])}.npz"
        log, days, saved = self._so_far(file), self.windows.days, monotonic()
        for number, day in enumerate(days, start=1):
            if day.first < log.stop:
                continue
            if self.progress:
                self.progress(f"{title}: day {number} of {len(days)}")
            run_day(self.windows, policy, log, day)
            if file and (number == len(days) or monotonic() - saved > SAVE_EVERY_S):
                write_file(file, log.to_bytes())
                saved = monotonic()
        return log

    def _so_far(self, file: Path | None) -> RunLog:
        log = RunLog.empty(self.windows.model)
        if file and file.exists():
            try:
                log.restore(file.read_bytes())
            except (BadZipFile, EOFError, ValueError):
                message = f"{file}: it is damaged, so that run begins again."
                warnings.warn(message, TailraceWarning, stacklevel=2)
                return RunLog.empty(self.windows.model)
        return log


def run_day(windows: Windows, policy: Policy, log: RunLog, day: Day) -> None:
    """Plan a day and enter it in a log. Limits that no schedule can keep are relaxed."""
    plan_window = partial(policy, day, log.planned_m3s(day))
    try:
        plan, relaxed_stages = solve_with_relaxed_limits(windows.of(day, log), plan_window)
    except InfeasibleError as error:
        when = day.date or f"the day that begins at step {day.first}"
        raise InfeasibleError(f"In the plan for {when}: {error}") from None
    log.keep(day, plan, relaxed_stages)
