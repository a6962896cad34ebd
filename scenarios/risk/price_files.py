"""Cut a file of several years' prices into price years, and lay each on a study's dates.

A day of the study takes the day of the price year that has the same weekday and lies nearest to the
same date, which is at most three days off except at the year's ends. A step takes the price at the
same time on the local clock.
"""

import warnings
from datetime import date, timedelta
from math import ceil
from typing import NamedTuple

import numpy as np
import pandas as pd

from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError, TailraceWarning
from tailrace.market.settings import check_whole
from tailrace.river.case.schema import Case
from tailrace.scenarios.contract.sum_period import covers_a_year
from tailrace.scenarios.montecarlo.generators import by_the_clock
from tailrace.scenarios.with_prices import Horizon, parse_day
from tailrace.series.timeseries import GapError, TimeSeries

_LONGEST_YEAR_DAYS = 366
_DAY_MINUTES = 24 * 60
_WEEK = timedelta(weeks=1)


class StudyDays(NamedTuple):
    """The arguments of `on_days` that give a study its dates."""

    prices: TimeSeries | None
    day: date | str | None
    days: int | None


def has_price_years(prices: TimeSeries | None, days: int | None) -> bool:
    """Return whether a file has several whole years, and the study needs no more than one."""
    if days is not None:
        check_whole("days", days, 1)
    if prices is None or prices.start is None or (days or 0) > _LONGEST_YEAR_DAYS:
        return False
    return bool(prices.days) and len(_first_days(prices, min(prices.days))) > 1


def study_days(
    case: Case, prices: TimeSeries, day: date | str | None, days: int | None
) -> StudyDays:
    """Return the dates of a study whose `prices` are several years.

    A case of a year keeps its own. Any other takes a year from `day`, or else the file's last.
    """
    times = case.clock_times()
    first = None if day is None else parse_day(day)
    if times and covers_a_year(case):
        own_first, own_last = first or times[0].date(), times[-2].date()
        if times[0].date() <= own_first <= own_last:
            return StudyDays(None, own_first, days or _up_to_a_year(own_first, own_last))
    first = first or _years_of(prices, min(prices.days))[-1]
    return StudyDays(prices, first, days or _up_to_a_year(first, max(prices.days)))


def _up_to_a_year(first: date, last: date) -> int:
    """Return how many days there are from one to another, at least one and at most a year's."""
    return min(max((last - first).days + 1, 1), _days_in_year_from(first))


def price_years_in(prices: TimeSeries, case: Case) -> dict[int | None, Floats]:
    """Return the price in each step of a dated case, by the year in which its price year begins."""
    times = case.clock_times()
    assert times  # it has its own dates, or those of the file
    found: dict[int | None, Floats] = {}
    faults = {}
    for first in _years_of(prices, times[0].date()):
        try:
            found[first.year] = _on_dates(prices, first, case)
        except GapError as error:
            faults[first.year] = str(error)
    if faults:
        reason = next(iter(faults.values()))
        if len(found) < 2:
            raise InputError(f"Fewer than two of the price years are whole. {reason}")
        years = ", ".join(map(str, faults))
        message = f"price years left out for their gaps: {years}. {reason}"
        warnings.warn(message, TailraceWarning, stacklevel=3)
    return found


def _years_of(prices: TimeSeries, start: date) -> list[date]:
    """Return the first day of each price year, from whichever date gives the most of them.

    Years that begin when the study does are the best, since they have no seam.
    """
    dates = start, date(start.year, 1, 1), min(prices.days)
    return max((_first_days(prices, each) for each in dates), key=len)


def _first_days(prices: TimeSeries, like: date) -> list[date]:
    """Return the first days of the whole years that begin on the same month and day as a date."""
    years = range(min(prices.days).year, max(prices.days).year + 1)
    firsts = [_in_year(like, year) for year in years]
    return [
        first
        for first in firsts
        if first in prices.days and first + timedelta(_days_in_year_from(first) - 1) in prices.days
    ]


def _in_year(day: date, year: int) -> date:
    return (pd.Timestamp(day) + pd.DateOffset(years=year - day.year)).date()


def _days_in_year_from(first: date) -> int:
    return (_in_year(first, first.year + 1) - first).days


def _on_dates(prices: TimeSeries, first: date, case: Case) -> Floats:
    """Return the prices of the year from a day on, in each step of a case."""
    times = case.clock_times()
    assert times
    first_day = times[0].date()
    minutes = np.array(
        [_DAY_MINUTES * (t.date() - first_day).days + 60 * t.hour + t.minute for t in times[:-1]]
    )
    length = ceil(case.step_minutes)
    days = [first_day + timedelta(n) for n in range(ceil((minutes[-1] + length) / _DAY_MINUTES))]
    by_minute = np.concatenate([_by_minute(prices, _like_day(day, first)) for day in days])
    return np.round([by_minute[minute : minute + length].mean() for minute in minutes], 10)


def _like_day(day: date, first: date) -> date:
    """Return the day of the year from `first` on that stands for a day of the study."""
    same_date = _in_year(day, first.year)
    if same_date < first:
        same_date = _in_year(day, first.year + 1)
    like = same_date + timedelta((day.weekday() - same_date.weekday() + 3) % 7 - 3)
    if like < first:
        return like + _WEEK
    return like if like < _in_year(first, first.year + 1) else like - _WEEK


def _by_minute(prices: TimeSeries, day: date) -> Floats:
    """Return a day's price in each minute of the clock, as `by_the_clock` does."""
    begin, end = prices.span(day)
    values = prices.between(begin, end, 1)
    clock = np.rint(prices.minutes_into(begin, len(values), 1)).astype(np.int64)
    return by_the_clock(Horizon(values, clock), _DAY_MINUTES)
