"""Cut a horizon into days by the local clock, each with the steps that it plans ahead."""

from datetime import date
from itertools import pairwise
from math import ceil, inf
from typing import NamedTuple

import numpy as np

from tailrace.river.time_grid import TimeGrid
from tailrace.scenarios.arguments import check_between


class Day(NamedTuple):
    """The steps from `first` up to `horizon` are planned, and those up to `stop` are kept."""

    first: int
    stop: int
    horizon: int
    date: date | None
    is_only: bool

    @property
    def steps(self) -> int:
        """How many steps are kept."""
        return self.stop - self.first


def days_of(time: TimeGrid, look_ahead_h: float) -> list[Day]:
    """Return the days of a horizon. A step belongs to the day on which it begins.

    An undated horizon begins at midnight. One of 24 hours or fewer is one day, whenever it begins.
    """
    advice = "It counts the day that is kept, so use 24 hours or more; three days are 72."
    check_between("look_ahead_h", look_ahead_h, 24, inf, advice)
    times = time.clock_times
    if times and time.steps * time.hours > 24:
        numbers = np.array([each.toordinal() for each in times[:-1]])
    else:
        numbers = np.floor(np.arange(time.steps) * time.hours / 24 + 1e-9)
    firsts = np.unique(numbers, return_index=True)[1].tolist()
    steps_ahead = ceil(look_ahead_h / time.hours - 1e-9)
    return [
        Day(
            first=first,
            stop=stop,
            horizon=min(max(first + steps_ahead, stop), time.steps),
            date=times[first].date() if times else None,
            is_only=len(firsts) == 1,
        )
        for first, stop in pairwise([*firsts, time.steps])
    ]


def month_of(number: int, day: date | str | None) -> str:
    """Return the month of a day, as ``2025-03``. With no date, it is a stretch of 30 days."""
    if isinstance(day, date | str):
        return str(day)[:7]
    return f"Month {number // 30 + 1}"
