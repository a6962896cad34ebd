"""Roll through the days: plan ahead, keep the first day, and go on from where it ends."""

from dataclasses import dataclass, field
from time import monotonic

from tailrace.core.arrays import Floats
from tailrace.core.errors import InfeasibleError
from tailrace.core.process_pool import Progress
from tailrace.scenarios.backtest.accounts.run_accounts import RunAccounts
from tailrace.scenarios.backtest.daily.days import Day
from tailrace.scenarios.backtest.daily.policies import Policy
from tailrace.scenarios.backtest.daily.run_log import RunLog
from tailrace.scenarios.backtest.daily.windows import Windows
from tailrace.scenarios.backtest.daily.withdrawals import lapsed_m3s, with_withdrawals
from tailrace.scenarios.backtest.looking_ahead.plan_ends import Planners
from tailrace.scenarios.runs.digests import digest
from tailrace.scenarios.runs.store import Store

SAVE_EVERY_S = 1.0
STEPS_PER_INTERVAL = 10_000  # a longer log takes longer to save, and is saved that much less often


@dataclass(frozen=True)
class Runner:
    """Runs one horizon under any policy. It keeps each run in its store, and resumes it."""

    windows: Windows
    store: Store = field(default_factory=Store)
    progress: Progress | None = None

    def accounts(self, policy: Policy, title: str, key: str = "") -> RunAccounts:
        """Return the accounts of `run`."""
        return RunAccounts(self.windows.model, self.run(policy, title, key))

    def run(self, policy: Policy, title: str, key: str = "") -> RunLog:
        """Return what the plants do under a policy. `title` and `key` name the run's file."""
        part = f"{digest([title, key])}.npz"
        log = self.store.get(part, self._restored_log) or RunLog.empty(self.windows.model)
        days = self.windows.days
        interval_s = SAVE_EVERY_S * max(self.windows.model.time.steps / STEPS_PER_INTERVAL, 1)
        saved_at = monotonic()
        for number, day in enumerate(days, start=1):
            if day.first < log.stop:
                continue
            if self.progress:
                self.progress(f"{title}: day {number} of {len(days)}")
            run_day(self.windows, policy, log, day)
            is_due = number == len(days) or monotonic() - saved_at > interval_s
            if is_due and self.store.has_folder:
                self.store.put(part, log.to_bytes())
                saved_at = monotonic()
        return log

    def _restored_log(self, content: bytes) -> RunLog:
        log = RunLog.empty(self.windows.model)
        log.restore(content)
        return log


def run_day(windows: Windows, policy: Policy, log: RunLog, day: Day) -> None:
    """Plan a day and enter it in a log. Limits that the plan cannot keep are relaxed."""
    try:
        plan, relaxed_stages = policy(windows, day, log)
        missed_m3s: dict[str, Floats] = {}
        if lapsed_m3s(windows.model, relaxed_stages):
            window = windows.of(day, log, Planners())
            plan, missed_m3s = with_withdrawals(window, plan, relaxed_stages)
    except InfeasibleError as error:
        when = day.date or f"the day that begins at step {day.first}"
        raise InfeasibleError(f"In the plan for {when}: {error}") from None
    log.keep(day, plan, relaxed_stages, missed_m3s)
