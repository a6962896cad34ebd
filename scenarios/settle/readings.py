"""Lay readings on the steps of a statement. Nothing is filled in."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tailrace.core.arrays import Flags, Floats
from tailrace.core.errors import InputError
from tailrace.river.case.dates import clock_times
from tailrace.series.timeseries import TimeSeries, means_between, stretches

Reading = TimeSeries | ArrayLike


@dataclass(frozen=True)
class Steps:
    """The steps of a statement. Undated ones have no `start`."""

    start: datetime | None
    minutes: float
    count: int

    @cached_property
    def times(self) -> list[datetime] | None:
        """The local time at which each begins, and then that at which the last ends."""
        return clock_times(self.start, self.minutes, self.count) if self.start else None

    def name(self, step: int) -> str:
        """Return when a step begins."""
        return self.times[step].isoformat(" ", "minutes") if self.times else f"step {step}"

    def day(self, step: int) -> str:
        """Return the day in which a step begins."""
        if self.times:
            return f"{self.times[step]:%Y-%m-%d}"
        return f"day {int(step * self.minutes // 1440) + 1}"

    def widened(self, before: int, after: int) -> "Steps":
        """Return these steps with some more at either end."""
        start = self.start and clock_times(self.start, -self.minutes, before)[-1]
        return Steps(start, self.minutes, before + self.count + after)

    def gaps(self, plant: str, what: str, missing: Flags) -> Iterator[tuple[Any, ...]]:
        """Yield a row of `Statement.gaps` for each stretch that is missing."""
        for first, count in stretches(missing):
            yield plant, what, self.name(first), self.name(first + count), count


def is_dated(reading: object) -> bool:
    """Return whether readings have times of their own."""
    return isinstance(reading, TimeSeries) and reading.start is not None


def on_steps(reading: Reading, steps: Steps, what: str, before: int = 0, after: int = 0) -> Floats:
    """Return the mean in each step, and in some `before` and `after`; NaN if a part is missing."""
    if isinstance(reading, TimeSeries) and reading.start and steps.start:
        return _by_time(reading, steps.widened(before, after))
    place = reading.place if isinstance(reading, TimeSeries) else ""
    try:
        values = np.array(reading.values if isinstance(reading, TimeSeries) else reading, float)
    except (TypeError, ValueError):
        raise InputError(f"{what} is no list of numbers. Give a number for each step.") from None
    if values.shape != (steps.count,):
        raise InputError(
            f"{place}{what} has {values.size:,} values for {steps.count:,} steps. Give one for "
            "each step, or give both the readings and the case their dates."
        )
    _check_stamps(reading, steps, what)
    values[np.isinf(values)] = np.nan
    return np.pad(values, (before, after), constant_values=np.nan)


def _check_stamps(reading: Reading, steps: Steps, what: str) -> None:
    """Refuse a pandas series whose times are not the steps', since it is read by position."""
    if not (isinstance(reading, pd.Series) and steps.times):
        return
    for step, (stamp, due) in enumerate(zip(reading.index, steps.times, strict=False)):
        if not isinstance(stamp, datetime):
            return
        aware = stamp.tzinfo is not None
        if stamp != (due.astimezone(UTC) if aware else due.replace(tzinfo=None)):
            raise InputError(
                f"{what} has a value for {stamp} where that for {steps.name(step)} is due. Select "
                "the steps of the case, or save the series with to_csv and give that file."
            )


def _by_time(series: TimeSeries, steps: Steps) -> Floats:
    assert steps.start and steps.times and series.step_minutes
    begin = series.whole_span[0]
    if series.step_minutes == 1440 and steps.minutes < 1440:  # by the calendar, through any change
        first = (begin + timedelta(minutes=series.local_minutes[0])).toordinal()
        days = np.array([time.toordinal() for time in steps.times[:-1]]) - first
        held = (days >= 0) & (days < len(series.values))
        return np.where(held, series.values.take(days, mode="clip"), np.nan)
    offset_minutes = (steps.start.astimezone(UTC) - begin) / timedelta(minutes=1)
    edges = (offset_minutes + steps.minutes * np.arange(steps.count + 1)) / series.step_minutes
    return means_between(series.values, edges)
