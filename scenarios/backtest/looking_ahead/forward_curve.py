"""The prices that owners expect beyond the look-ahead: a forward curve, on the steps of a run.

A curve has a row for each hour, day, week, month, quarter or year, and may go from shorter periods
to longer ones. Each price holds until the next row.
"""

import re
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta
from itertools import pairwise
from os import PathLike

import numpy as np
import pandas as pd

from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError
from tailrace.river.case.files.record_dates import on_case_dates
from tailrace.river.case.keys.season_keys import by_week, week_of_year
from tailrace.river.case.schema import Case, place
from tailrace.scenarios.arguments import SeriesLike
from tailrace.series.download import grid
from tailrace.series.download.column_unit import unit_of
from tailrace.series.download.columns import choose_series, values_in
from tailrace.series.download.layout import Layout, read_layout, stamp_in
from tailrace.series.download.row_times import Moment, RowTimes
from tailrace.series.download.time_columns import TimeColumns
from tailrace.series.read_options import ReadOptions
from tailrace.series.reader import join_series, paths_of, series_in
from tailrace.series.timeseries import GapError, TimeSeries, require_kind, step_of
from tailrace.series.units import Kind, same_currency

_FORM = "Give one column of prices, beside the first day of each period, as in 2025-04-01."
_QUARTER_MONTHS = 3
_YEAR_MONTHS = 12


def forward_prices(case: Case, forward: SeriesLike | None) -> Floats | None:
    """Return the expected level of prices in each step of a run, or None if none is given.

    It is that of the `forward` curve, or else of a dated case's `season.prices.mean`.
    """
    if forward is None:
        mean, times = case.season.prices.mean, case.clock_times()
        if mean is None or times is None:
            return None
        return by_week(mean)[[week_of_year(moment) for moment in times[:-1]]]
    curve = read_forward(case, forward)
    start = _start_of(case)
    try:
        return on_case_dates(curve, start, case.step_minutes, case.steps)
    except GapError:
        raise InputError(_lack_of_prices(curve, case, start)) from None


def read_forward(case: Case, forward: SeriesLike) -> TimeSeries:
    """Return a forward curve as a dated series in the case's currency."""
    start = _start_of(case)
    try:
        if isinstance(forward, str | PathLike):
            layouts = map(read_layout, paths_of(forward))
            curve = join_series([_curve_in(layout, case, start) for layout in layouts])
        else:
            curve = _held_over_gaps(require_kind(forward, Kind.PRICE))
        curve = require_kind(curve, Kind.PRICE)
    except InputError as error:
        raise InputError(f"`forward`: {_without_reading_options(str(error))}") from None
    if curve.start is None:
        raise InputError(f"`forward`: {curve.place}it has no dates. {_FORM}")
    if not same_currency(case.currency, curve.money):
        raise InputError(
            f"`forward`: {curve.place}it is in {curve.money}, but the run is in {case.currency}. "
            f"Convert the curve to {case.currency}."
        )
    return curve.filled() if step_of(curve) < grid.DAY else curve


def _held_over_gaps(curve: TimeSeries) -> TimeSeries:
    """Let each price of a series of days hold until the next. A quarter among months is a gap."""
    if curve.start is None or step_of(curve) < grid.DAY:
        return curve
    return replace(curve, values=pd.Series(curve.values).ffill().to_numpy())


def _start_of(case: Case) -> datetime:
    start = case.time.start
    if start is None:
        raise InputError(
            f"{place(case)}`forward` is read by the date, but the case has none. Add one at its "
            "top, as in start = 2025-01-01."
        )
    return start


def _without_reading_options(message: str) -> str:
    """Replace the reader's advice to add an option, since a curve takes none."""
    if "`" not in message:
        return message
    first, *later = re.split(r"(?<=\.) (?=[A-Z])", message)
    return " ".join([first, *(sentence for sentence in later if "`" not in sentence), _FORM])


def _curve_in(layout: Layout, case: Case, start: datetime) -> TimeSeries:
    """Return the prices of a table: by day, unless its rows are closer than that."""
    clock = TimeColumns.of(layout)
    options = ReadOptions(
        date_order=_order_of_months(layout, clock, case), usual_zone=str(start.tzinfo)
    )
    if clock.dates is None:
        return series_in(layout, options)
    sheet, column, _ = choose_series(layout, None, clock.all)
    unit = unit_of(layout, sheet, column)
    values, _ = values_in(sheet, column, unit)
    moments = RowTimes(layout, sheet, clock, options).moments
    readings = grid.readings_of(sheet, moments, values, None)
    if grid.usual_step(sheet, readings) < grid.DAY:
        return series_in(layout, options)

    readings = [reading._replace(moment=_midnight_of(reading.moment)) for reading in readings]
    readings = grid.as_months(readings) or readings
    edges = _period_edges([reading.moment.utc.date() for reading in readings])
    days = [(end - begin).days for begin, end in pairwise(edges)]
    return TimeSeries(
        np.repeat([reading.value for reading in readings], days),
        start=datetime.combine(edges[0], time.min, UTC),
        step_minutes=grid.DAY / timedelta(minutes=1),
        unit=unit.name if unit else None,
        notes=(),
        place=f"{sheet.path}: ",
        local_minutes=np.zeros(sum(days)),
        kind=unit.kind if unit else None,
        money=unit.money_name if unit else "",
    )


def _order_of_months(layout: Layout, clock: TimeColumns, case: Case) -> str | None:
    """Return the order in which dates such as 01/04/2025 are all the first of a month.

    In the other order they are 1 to 12 January, so only a run within those days leaves it open.
    """
    times = case.clock_times() or []
    if clock.dates is None or all(moment.month == 1 and moment.day <= 13 for moment in times):
        return None
    stamps = [stamp_in(layout.sheet, row, clock.dates) for row in layout.sheet.rows]
    if all(stamp.first == 1 and stamp.second <= _YEAR_MONTHS for stamp in stamps):
        return "day-first"
    if all(stamp.second == 1 and stamp.first <= _YEAR_MONTHS for stamp in stamps):
        return "month-first"
    return None


def _midnight_of(moment: Moment) -> Moment:
    """Return the start of a stamp's day. A late hour in UTC is midnight on a clock further east."""
    stamp = moment.utc + moment.offset
    if not moment.offset and stamp.minute == 0 and stamp.hour > 12:
        stamp += grid.DAY
    return Moment(datetime.combine(stamp.date(), time.min, UTC), timedelta())


def _period_edges(days: list[date]) -> list[date]:
    """Return the first day of each row's period, and then the day after the last period.

    The last period is as long as the one before it. After months and then quarters, one that begins
    on 1 January is a year. Rows that are all dated the last day of a month close their periods.
    """
    following = [day + grid.DAY for day in days]
    if all(day.day == 1 for day in following):
        return [_months_later(following[0], -_months_between(*following[:2])), *following]
    before, last = days[-2:]
    if not before.day == last.day == 1:
        return [*days, _end_of_last_period(before, last)]
    months = _months_between(before, last)
    began_shorter = _months_between(*days[:2]) < _QUARTER_MONTHS
    if months == _QUARTER_MONTHS and last.month == 1 and began_shorter:
        months = _YEAR_MONTHS
    return [*days, _months_later(last, months)]


def _end_of_last_period(before: date, last: date) -> date:
    """Return the end of a last day or week. The 52nd week of a year runs to the year's end."""
    end = last + (last - before)
    new_year = date(last.year + 1, 1, 1)
    is_week_52 = last - before == grid.WEEK and last == date(last.year, 1, 1) + 51 * grid.WEEK
    return new_year if is_week_52 else end


def _months_between(first: date, second: date) -> int:
    return _YEAR_MONTHS * (second.year - first.year) + second.month - first.month


def _months_later(day: date, months: int) -> date:
    return (pd.Timestamp(day) + pd.DateOffset(months=months)).date()


def _lack_of_prices(curve: TimeSeries, case: Case, start: datetime) -> str:
    """Say which days a curve covers and where it has gaps, beside the days of the run."""
    last = case.time.window(case.steps - 1, case.steps).start or start
    covered = f"runs from {curve.when(0)[:10]} to {curve.when(len(curve.values) - 1)[:10]}"
    gaps = [curve.when(first)[:10] for first, _ in curve.gaps]
    if gaps:
        covered += f" with no price on {', '.join(gaps[:3])}"
    return (
        f"`forward`: {curve.place}it {covered}, and does not cover the run, from {start:%Y-%m-%d} "
        f"to {last:%Y-%m-%d}. Add a price for each period that it lacks, dated by its first day, "
        "as in 2025-04-01."
    )
