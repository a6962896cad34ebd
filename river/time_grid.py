"""The steps into which a horizon is cut. Every series of a river has one value for each."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property

from tailrace.core.errors import InputError
from tailrace.river.case.dates import clock_times

MAX_STEPS = 120_000  # of a case: over three years of quarter-hours
MAX_PLAN_STEPS = 10_000  # that are planned as one


@dataclass(frozen=True)
class TimeGrid:
    """Some steps of equal length. `start` is on the local clock, or None if they have no date."""

    steps: int
    minutes: float
    start: datetime | None = None

    @property
    def hours(self) -> float:
        """The length of a step."""
        return self.minutes / 60

    @property
    def seconds(self) -> float:
        """The length of a step."""
        return 3600 * self.hours

    @cached_property
    def clock_times(self) -> list[datetime] | None:
        """The local time at which each step begins, and then that at which the last ends."""
        return clock_times(self.start, self.minutes, self.steps) if self.start else None

    def window(self, start: int, stop: int) -> "TimeGrid":
        """Return the steps from `start` up to `stop`. They may reach beyond either end."""
        if self.start is None:
            return TimeGrid(stop - start, self.minutes)
        begin = self.start.astimezone(UTC) + start * timedelta(minutes=self.minutes)
        return TimeGrid(stop - start, self.minutes, begin.astimezone(self.start.tzinfo))


def check_fits_one_plan(time: TimeGrid, place: str) -> None:
    """Refuse a horizon that is too long to be planned as one. `place` opens the message."""
    if time.steps > MAX_PLAN_STEPS:
        raise InputError(
            f"{place}it has {time.steps:,} steps, and one plan may have {MAX_PLAN_STEPS:,}. Run it "
            "day by day with `tailrace backtest`, or give it a shorter horizon."
        )
