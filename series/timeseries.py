"""A series on a regular grid of time: its days, its gaps, and its means over other steps."""

from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import cached_property
from math import ceil, isnan
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from tailrace.core.arrays import Flags, Floats
from tailrace.core.errors import InputError
from tailrace.series.timestamps import zone_fitting
from tailrace.series.units import Kind, currency_label

if TYPE_CHECKING:
    import pandas as pd

FILL_HOURS = 6
FILL_DAYS = 14
_DAY_MINUTES = 1440


class GapError(InputError):
    """The series lacks a value that is needed."""


@dataclass(frozen=True, eq=False, repr=False)
class TimeSeries:
    """Prices, flows or levels, one for each step.

    `read_series` makes one from a file. Functions that take a file of prices or flows also take
    this.

    Attributes
    ----------
    values : numpy.ndarray
        One value for each step, in `unit`. It is NaN where one is missing.
    start : datetime or None
        When the first step begins, in UTC. None if the file has no dates.
    step_minutes : float or None
        The length of a step. None if the file has no dates.
    unit : str or None
        The unit of the values, such as ``EUR/MWh``, ``m3/s`` or ``m``. None if none is named.
    notes : tuple of str
        How the file was understood, in sentences.
    place : str
        The file's name and a colon, with which messages about the series begin.
    local_minutes, money, heading, held, steps_spanned, states_ends : internal
        The reader's own records, which may change between releases.
    zone : str or None
        The name of the local time zone, if the file or the user gave one. See `timezone`.
    kind : str or None
        What the unit measures: ``a price``, ``a flow``, ``a volume``, ``a height``, ``a power`` or
        ``an energy``. None if the file names no unit.
    stamps : {"start", "middle", "end"} or None
        What the file's times marked of their steps. None if it does not show, and they were taken
        as starts.

    Examples
    --------
    >>> import tailrace
    >>> from pathlib import Path
    >>> _ = Path("prices.csv").write_text("Price (EUR/MWh)\\n10\\nn/a\\n30")
    >>> tailrace.read_series("prices.csv").filled().values.tolist()
    [10.0, 20.0, 30.0]
    """

    values: Floats
    start: datetime | None
    step_minutes: float | None
    unit: str | None
    notes: tuple[str, ...]
    place: str  # opens a message
    local_minutes: Floats  # how far the local clock is ahead of UTC, by step
    zone: str | None = None  # that clock's name, if the file or the user gave one
    kind: Kind | None = None
    money: str = ""  # of a price: a currency such as EUR, or a coin such as øre
    heading: str = ""  # of its column
    stamps: str | None = None
    held: Flags | None = None  # the steps that were not read, but filled from their neighbours
    steps_spanned: Floats | None = None  # by step: how many steps share its reading
    states_ends: bool = False  # whether the file names the end of each reading's interval

    @property
    def currency(self) -> str:
        """The currency of a price, such as ``EUR``, or ``kr`` for any of the crowns; else empty."""
        return currency_label(self.money)

    @property
    def gaps(self) -> list[tuple[int, int]]:
        """The first step and the length of each stretch that is missing."""
        return stretches(np.isnan(self.values))

    def when(self, step: int) -> str:
        """Return the local time at which a step begins, or else its number, for a message.

        :meta private:
        """
        if self.start is None:
            return f"value {step + 1}"
        since = timedelta(minutes=self._clock_minutes()[step])
        return f"{datetime(1970, 1, 1) + since:%Y-%m-%d %H:%M} local time"

    @cached_property
    def days(self) -> dict[date, tuple[datetime, datetime]]:
        """By date: the start and end, in UTC, of each local day that the series covers whole."""
        start, step = self._grid()
        begins = self._clock_minutes()
        first, last = (
            int(np.ceil(begins[0] / _DAY_MINUTES)),
            int((begins[-1] + step) // _DAY_MINUTES),
        )
        midnights = float(_DAY_MINUTES) * np.arange(first, last + 1)
        never_back = np.maximum.accumulate(begins)  # the clock goes back in autumn
        at = np.maximum(np.searchsorted(never_back, midnights, "right") - 1, 0)
        edges = [start + timedelta(minutes=m) for m in at * step + midnights - begins[at]]
        origin = date(1970, 1, 1) + timedelta(first)
        return {origin + timedelta(n): (edges[n], edges[n + 1]) for n in range(len(edges) - 1)}

    @property
    def whole_span(self) -> tuple[datetime, datetime]:
        """The start of the first step and the end of the last.

        :meta private:
        """
        start, step = self._grid()
        return start, start + timedelta(minutes=step * len(self.values))

    @cached_property
    def timezone(self) -> str:
        """The name of the local clock's zone, such as ``Europe/Oslo`` or ``UTC+01:00``."""
        start, step = self._grid()
        changes = np.flatnonzero(np.diff(self.local_minutes))
        return self.zone or zone_fitting(
            {
                start + timedelta(minutes=step * at): timedelta(minutes=self.local_minutes[at])
                for at in np.r_[0, changes, changes + 1].tolist()
            }
        )

    def span(self, day: date, days: int = 1) -> tuple[datetime, datetime]:
        """Return the start and end of some whole local days.

        :meta private:
        """
        last = day + timedelta(days - 1)
        held = f"{min(self.days)} to {max(self.days)}" if self.days else "no whole day"
        if day not in self.days:
            raise GapError(
                f"{self.place}it does not cover {day} whole. It holds {held}. Choose another "
                "`day`, or check `timezone`."
            )
        if last not in self.days:
            raise GapError(
                f"{self.place}it does not cover the {days:,} days from {day} to {last}. It holds "
                f"{held}. Choose an earlier `day`, or download more."
            )
        return self.days[day][0], self.days[last][1]

    def between(self, begin: datetime, end: datetime, step_minutes: float) -> Floats:
        """Return the mean over each step of another length, which keeps the mean of the whole.

        :meta private:
        """
        start, step = self._grid()
        first, last = ((moment - start) / timedelta(minutes=step) for moment in (begin, end))
        if first < -1e-9 or last > len(self.values) + 1e-9:
            raise GapError(
                f"{self.place}it does not cover {begin:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} "
                "UTC. Choose other days, or download more."
            )
        low, high = int(first + 1e-9), int(np.ceil(last - 1e-9))
        self.check_whole(low, high)
        steps = (end - begin) / timedelta(minutes=step_minutes)
        if abs(steps - round(steps)) > 1e-6:
            raise GapError(
                f"{self.place}{(end - begin) / timedelta(hours=1):g} h from {begin:%Y-%m-%d %H:%M} "
                f"UTC is no whole number of steps of {step_minutes:g} min. Change step_minutes."
            )
        return resampled(self.values[low:high], np.linspace(first, last, round(steps) + 1) - low)

    def minutes_into(self, begin: datetime, steps: int, step_minutes: float) -> Floats:
        """Return what the local clock shows at each step's start, in minutes from the first.

        :meta private:
        """
        start, step = self._grid()
        since = np.arange(steps) * step_minutes
        at = ((begin - start) / timedelta(minutes=1) + since) // step
        ahead = self.local_minutes[at.astype(np.int64).clip(0, len(self.values) - 1)]
        return since + ahead - ahead[0]

    def check_whole(self, low: int = 0, high: int | None = None) -> None:
        """Refuse missing values among some of the steps.

        :meta private:
        """
        missing = low + np.flatnonzero(np.isnan(self.values[low:high]))
        if len(missing):
            where = self.when(missing[0])
            raise GapError(
                f"{self.place}there is a gap: {len(missing):,} missing, the first at {where}. "
                + gap_advice(self, missing[0], missing[-1] + 1)
            )

    def filled(self, most_hours: float | None = None) -> Self:
        """Return the series with straight lines across its short gaps, and a note that says so.

        Parameters
        ----------
        most_hours : float, optional
            The longest gap to bridge. Otherwise 6 hours, or 14 days in a series of days or weeks.
            A series with no dates counts an hour for each value.

        Returns
        -------
        TimeSeries
            The filled series. Longer gaps stay NaN.
        """
        missing = np.isnan(self.values)
        if not missing.any():
            return self
        most = _fill_hours(self) if most_hours is None else most_hours
        values = bridged(self.values)
        for first, count in self.gaps:
            if count * (self.step_minutes or 60) > 60 * most:
                values[first : first + count] = np.nan
        left = int(np.isnan(values).sum())
        note = f"Filled in by straight lines: {missing.sum() - left:,} missing."
        if left:
            note += f" Left in gaps of over {_duration(most)}: {left:,}."
        filled_in = missing & ~np.isnan(values)
        held = filled_in if self.held is None else filled_in | self.held
        return replace(self, values=values, notes=(*self.notes, note), held=held)

    def to_pandas(self) -> "pd.Series[float]":
        """Return the values as a pandas Series, indexed by each step's start in UTC if dated."""
        import pandas as pd

        if self.start is None:
            return pd.Series(self.values, name=self.unit)
        index = pd.date_range(
            self.start, periods=len(self.values), freq=timedelta(minutes=self._grid()[1])
        )
        return pd.Series(self.values, index, name=self.unit)

    def to_dict(self) -> dict[str, Any]:
        """Return the series with the keys of the JSON results."""
        return {
            "start": f"{self.start:%Y-%m-%dT%H:%M:%SZ}" if self.start else None,
            "step_minutes": self.step_minutes,
            "unit": self.unit,
            "kind": self.kind,
            "currency": self.currency or None,
            "stamps": self.stamps,
            "values": [None if isnan(value) else value for value in self.values.tolist()],
            "notes": list(self.notes),
        }

    def _grid(self) -> tuple[datetime, float]:
        if self.start is None or self.step_minutes is None:
            raise InputError(
                f"{self.place}it holds no dates, so it has no days. Add a time column."
            )
        return self.start, self.step_minutes

    def _clock_minutes(self) -> Floats:
        """Return each step's start on the local clock, in minutes from 1970."""
        start, step = self._grid()
        return start.timestamp() / 60 + step * np.arange(len(self.values)) + self.local_minutes

    def __repr__(self) -> str:
        return f"TimeSeries({len(self.values)} values of {self.unit}, from {self.start})"


def require_kind(series: TimeSeries, kind: Kind) -> TimeSeries:
    """Return a series of one kind, and refuse any other. With no unit, a series is trusted.

    The energy of each step will do for a power.
    """
    if not isinstance(series, TimeSeries):
        raise InputError(
            f"{repr(series)[:60]} is no series, and {kind} is wanted. Read the file first, with "
            "tailrace.read_series(FILE)."
        )
    if (series.kind, kind) == (Kind.ENERGY, Kind.POWER):
        power_mw = series.values / (interval_seconds(series) / 3600)
        return replace(series, values=power_mw, unit="MW", kind=kind)
    if series.kind not in (None, kind):
        raise InputError(
            f"{series.place}it is in {series.unit}, not {kind}. Choose another `column`, or write "
            "the right unit in its heading."
        )
    return series


def _fill_hours(series: TimeSeries) -> float:
    return FILL_HOURS if (series.step_minutes or 0) < _DAY_MINUTES else 24 * FILL_DAYS


def _duration(hours: float) -> str:
    return f"{hours:g} h" if hours < 48 else f"{hours / 24:g} days"


def gap_advice(series: TimeSeries, low: int, high: int) -> str:
    """Return what to do about the gaps between two steps, which depends on the longest."""
    gaps = [n for at, n in series.gaps if at < high and at + n > low]
    hours = max(gaps) * (series.step_minutes or 60) / 60
    if hours <= _fill_hours(series):
        return "Add `fill=True` to bridge gaps with straight lines, or mend the file."
    return (
        f"The longest is {_duration(hours)}, over the {_duration(_fill_hours(series))} that are "
        f'filled. Mend the file, or name it in the case with fill = "{ceil(hours)} h".'
    )


def bridged(values: Floats) -> Floats:
    """Return values with straight lines across their gaps, which are NaN."""
    known = np.flatnonzero(~np.isnan(values))
    return np.interp(np.arange(len(values)), known, values[known])


def resampled(values: Floats, edges: Floats) -> Floats:
    """Return the mean of a step function between edges, which are counted in its own steps."""
    low = (edges[:-1] + 1e-9).astype(np.int64)
    high = np.ceil(edges[1:] - 1e-9).astype(np.int64)
    area = np.interp(edges, np.arange(len(values) + 1), np.r_[0, np.cumsum(values)])
    return np.where(high - low == 1, values[low], np.diff(area) / np.diff(edges))


def step_of(series: TimeSeries) -> timedelta:
    """Return the length of a step. A series with no dates is refused."""
    begin, end = series.whole_span
    return (end - begin) / len(series.values)


def interval_seconds(series: TimeSeries) -> Floats:
    """Return for each step the length of the interval that its volume or energy was read over."""
    spanned = np.ones(len(series.values)) if series.steps_spanned is None else series.steps_spanned
    return spanned * step_of(series).total_seconds()


def stretches(marked: Flags) -> list[tuple[int, int]]:
    """Return the first index and the length of each run of true values."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
    return [(first, end - first) for first, end in edges.tolist()]


def means_between(values: Floats, edges: Floats) -> Floats:
    """Return the mean between each two edges; NaN where any part is missing, or past an end.

    The edges rise, and are counted in the values' own steps.
    """
    inside = np.flatnonzero((edges[:-1] > -1e-9) & (edges[1:] < len(values) + 1e-9))
    means = np.full(len(edges) - 1, np.nan)
    if len(inside):
        edges = edges[inside[0] : inside[-1] + 2]
        missing = np.isnan(values)
        known = resampled(np.where(missing, 0, values), edges)
        means[inside] = np.where(resampled(missing.astype(float), edges) > 1e-9, np.nan, known)
    return means
