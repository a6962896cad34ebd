"""Lay a dated record on the steps of a case, from the case's own year or from another.

Each moment of the case takes the record's value at the same month, day and clock time. `year` is
that of the first step, so a horizon that crosses New Year goes on into the record's next year.
Where the two calendars differ:

- 29 February takes the values of 28 February if the record's year has none, and the record's
  29 February is passed over if the case's year has none.
- An hour that the case's clock shows twice takes the record's one hour twice, and an hour that
  the record's clock skipped takes the hour after it.

The clock is the case's. A daily or longer value holds from midnight to midnight on it.
"""

from bisect import bisect_left
from calendar import isleap
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta, timezone
from math import ceil, floor

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.series.timeseries import GapError, TimeSeries, resampled, step_of

_DAY = timedelta(days=1)
_SECOND = timedelta(seconds=1)
_SEARCHED = timedelta(hours=12)  # two calendars that part do not meet again within this time
_DIGITS = 9  # of a place that is counted in steps


def on_case_dates(
    record: TimeSeries, start: datetime, step_minutes: float, steps: int, year: int | None = None
) -> Floats:
    """Return a record's mean in each step of a case.

    Parameters
    ----------
    record : TimeSeries
    start : datetime
        When the first step begins, in the case's time zone.
    step_minutes : float
    steps : int
    year : int, optional
        The record's year that stands for the year of `start`. That year itself, if absent.

    Raises
    ------
    GapError
        If the record lacks a value that is needed.
    """
    step = timedelta(minutes=step_minutes)
    record_step = step_of(record)
    begin = start.astimezone(UTC)
    end = begin + steps * step
    in_record = _record_clock(record, start, step, year)
    least, most = _usable_span(record, start, year)
    record_begin = record.whole_span[0]

    means = np.zeros(steps)
    for since, until in _unbroken_periods(begin, end, in_record):
        taken_from = in_record(since)
        if taken_from < least or taken_from + (until - since) > most:
            raise _not_covered(record, start, end, year)
        first, last = (round((moment - begin) / step, _DIGITS) for moment in (since, until))
        edges = np.r_[first, floor(first) + 1 : ceil(last), last]
        places = (taken_from - record_begin) / record_step + (edges - first) * (step / record_step)
        means[floor(first) : ceil(last)] += np.diff(edges) * _means_between(record, places)
    return means


def _in_year(moment: datetime, year: int) -> datetime:
    if (moment.month, moment.day) == (2, 29) and not isleap(year):
        return moment.replace(year=year, day=28)
    return moment.replace(year=year)


def _record_clock(
    record: TimeSeries, start: datetime, step: timedelta, year: int | None
) -> Callable[[datetime], datetime]:
    """Return the function that finds the record's moment for one of the case's, both in UTC."""
    years_ahead = 0 if year is None else year - start.year
    case_zone = record_zone = start.tzinfo
    if step_of(record) >= _DAY:
        record_zone = timezone(timedelta(minutes=record.local_minutes[0]))
        if step >= _DAY:  # a step of a day takes one day's value, in summer time too
            case_zone = timezone(start.utcoffset() or timedelta())

    def in_record(moment: datetime) -> datetime:
        local = moment.astimezone(case_zone)
        return _in_year(local, local.year + years_ahead).replace(tzinfo=record_zone).astimezone(UTC)

    return in_record


def _unbroken_periods(
    begin: datetime, end: datetime, in_record: Callable[[datetime], datetime]
) -> Iterator[tuple[datetime, datetime]]:
    """Cut a time at each leap day and clock change that only one of the two calendars has."""
    since = reached = begin

    def has_jumped(second: int) -> bool:
        moment = reached + second * _SECOND
        return in_record(moment) - in_record(since) != moment - since

    while reached < end:
        seconds = range(ceil(min(_SEARCHED, end - reached) / _SECOND))
        if has_jumped(seconds[-1]):
            reached += bisect_left(seconds, True, key=has_jumped) * _SECOND
            yield since, reached
            since = reached
        else:
            reached += len(seconds) * _SECOND
    yield since, end


def _usable_span(
    record: TimeSeries, start: datetime, year: int | None
) -> tuple[datetime, datetime]:
    """Return the first and last moment that a record can serve.

    A record of hours that begins or ends at New Year on its own clock serves up to New Year on the
    case's, so that its first and last years are whole in any time zone.
    """
    begin, end = record.whole_span
    if year is None or step_of(record) >= _DAY:
        return begin, end

    def on_case_clock(edge: datetime, ahead_minutes: float) -> datetime:
        local = (edge + timedelta(minutes=ahead_minutes)).replace(tzinfo=None)
        if local != datetime(local.year, 1, 1):
            return edge
        return local.replace(tzinfo=start.tzinfo).astimezone(UTC)

    return (
        min(begin, on_case_clock(begin, record.local_minutes[0])),
        max(end, on_case_clock(end, record.local_minutes[-1])),
    )


def _means_between(record: TimeSeries, places: Floats) -> Floats:
    """Return the means between places counted in the record's steps. Its end values hold beyond."""
    places = places.round(_DIGITS)
    low = floor(places[0])
    high = ceil(places[-1])
    needed = np.arange(low, high).clip(0, len(record.values) - 1)
    record.check_whole(int(needed[0]), int(needed[-1]) + 1)
    return resampled(record.values[needed], places - low)


def _not_covered(record: TimeSeries, start: datetime, end: datetime, year: int | None) -> GapError:
    years_ahead = 0 if year is None else year - start.year
    wanted = [
        _in_year(moment, moment.year + years_ahead).date()
        for moment in (start, (end - _SECOND).astimezone(start.tzinfo))
    ]
    record_begin, record_end = record.whole_span
    first = record_begin + timedelta(minutes=record.local_minutes[0])
    last = record_end + timedelta(minutes=record.local_minutes[-1]) - _SECOND
    return GapError(
        f"{record.place}it runs from {first:%Y-%m-%d} to {last:%Y-%m-%d}, and does not cover "
        f"{wanted[0]} to {wanted[1]} on the clock of {start.tzinfo}. Choose one of its years with "
        "`year`, or download more."
    )
