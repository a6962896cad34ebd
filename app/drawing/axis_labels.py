"""Label an axis by the clock or the date, and keep its numbers readable in a narrow panel."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import Locator, MaxNLocator, MultipleLocator, ScalarFormatter

from tailrace.app.periods import date_range, time_after, undated_clock
from tailrace.river.case.schema import Case

_MOST_GAPS = 5  # between ticks, so that their labels fit the narrowest panel
_TICKS_APART_H = (1 / 12, 0.25, 0.5, 1, 2, 3, 6, 12)
_LETTER_INCHES = 0.085  # of a tick's label


def label_time(ax: Axes, case: Case, hours: float | None = None) -> None:
    """Label the hours of a case, or the first of them."""
    times = case.clock_times()
    label_clock(ax, times[0] if times else None, hours or case.steps * case.step_hours)


def label_clock(ax: Axes, start: datetime | None, hours: float) -> None:
    """Label some hours from a start. With no start, they begin at 00:00 on day 1."""
    if start is None:
        several_days = round(hours, 6) > 24
        ax.set_xlabel("Time of day")
    else:
        first, last = start.date(), (time_after(start, hours) - timedelta(seconds=1)).date()
        several_days = first != last
        ax.set_xlabel(f"{date_range(first, last)} ({start.tzinfo})")

    def tick(at: float, _: float) -> str:
        if start is None:
            day, _space, clock = undated_clock(at, True).rpartition(" ")
        else:
            time = time_after(start, at)
            day, clock = f"{time.day} {time:%b}", f"{time:%H:%M}"
        if several_days:
            return f"{clock}\n{day}"
        return "24:00" if at > 0 and clock == "00:00" else clock

    whole_days_h = 24 * ceil(hours / (24 * _MOST_GAPS))
    apart_h = next((h for h in _TICKS_APART_H if _MOST_GAPS * h >= hours), whole_days_h)
    ax.xaxis.set_major_locator(MultipleLocator(apart_h))
    ax.xaxis.set_major_formatter(tick)
    ax.set_xlim(0, hours)


def label_dates(ax: Axes) -> None:
    """Label an axis whose values are times, so that no day can be taken for an hour."""
    locator, clock = AutoDateLocator(minticks=2, maxticks=6), ["%H:%M", "%H:%M", "%H:%M:%S"]
    formatter = _DateFormatter(  # type: ignore[no-untyped-call]
        locator,
        formats=["%Y", "%b", "%d %b", *clock],
        zero_formats=["%Y", "%b\n%Y", "%d %b", "%d %b", *clock[1:]],
        offset_formats=["", "%Y", "%Y", *["%d %b %Y"] * 3],
    )
    ax.xaxis.set(major_locator=locator, major_formatter=formatter)


class _DateFormatter(ConciseDateFormatter):
    """Gives only the year in the corner where the ticks name the days, since those may differ."""

    _names_days = False

    def format_ticks(self, values: Any) -> list[str]:
        labels: list[str] = super().format_ticks(values)  # type: ignore[no-untyped-call]
        self._names_days = any(letter.isalpha() for label in labels for letter in label)
        return labels

    def get_offset(self) -> str:
        date: str = super().get_offset()  # type: ignore[no-untyped-call]
        return date.rpartition(" ")[2] if self._names_days else date


def make_legible(ax: Axes) -> None:
    """Group the digits of large numbers, and keep the labels along the bottom apart."""
    for axis in (ax.xaxis, ax.yaxis):
        plain = isinstance(axis.get_major_formatter(), ScalarFormatter)
        if plain and np.abs(axis.get_view_interval()).max() >= 1000:
            axis.set_major_formatter(lambda value, _: f"{round(value, 6):z,.12g}")
    locator = ax.xaxis.get_major_locator()
    if isinstance(locator, MaxNLocator):
        ax.xaxis.set_major_locator(_Thinned(locator, ax))


class _Thinned(Locator):
    """Another locator's ticks; or every second or third of them, where their labels would meet."""

    def __init__(self, locator: Locator, ax: Axes) -> None:
        self._locator, self._ax = locator, ax

    def __call__(self) -> Sequence[float]:
        ax, ticks = self._ax, list(self._locator())
        if len(ticks) < 2:
            return ticks
        apart = ticks[1] - ticks[0]
        letters = ax.xaxis.get_major_formatter().format_ticks(ticks)
        apart_inches = ax.bbox.width / ax.figure.dpi * apart / np.ptp(ax.get_xlim())
        every = ceil((max(map(len, letters)) + 1) * _LETTER_INCHES / apart_inches)
        return [tick for tick in ticks if round(tick / apart) % every == 0]
