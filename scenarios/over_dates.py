"""Put a river into the days, the prices and the flow year that a backtest is to run through."""

from collections.abc import Collection
from datetime import date, datetime
from typing import Any, NamedTuple

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.core.errors import InputError
from tailrace.market.settings import check_whole
from tailrace.river.case.dates import on_local_clock
from tailrace.river.case.fields import Table, keys_of
from tailrace.river.case.files.record_dates import on_case_dates
from tailrace.river.case.files.series_files import warn_of_averaging
from tailrace.river.case.files.series_source import yearly_mean
from tailrace.river.case.keys.season_keys import FLOW_YEARS, InflowRecord
from tailrace.river.case.library import CaseLike, as_case
from tailrace.river.case.plant import Plant
from tailrace.river.case.schema import Case, place
from tailrace.river.time_grid import MAX_STEPS
from tailrace.scenarios.arguments import SeriesLike, as_series, check_rate_has_prices
from tailrace.scenarios.backtest.daily.days import days_of
from tailrace.scenarios.backtest.looking_ahead.flow_record import flow_year, with_flow_year
from tailrace.scenarios.inflow_files import (
    inflow_files,
    inflow_place,
    weekly_record,
    without_inflow_files,
)
from tailrace.scenarios.with_prices import (
    Horizon,
    in_currency_of,
    own_prices,
    parse_day,
    price_horizon,
    with_files_reread,
    with_horizon,
)
from tailrace.series.timeseries import TimeSeries
from tailrace.series.units import Kind


class DatedCase(NamedTuple):
    """A case on other dates, and for each of its steps the step of the original that it is from."""

    case: Case
    source_steps: Ints


def over_dates(
    case: CaseLike,
    prices: SeriesLike | None = None,
    inflow: SeriesLike | None = None,
    year: int | None = None,
    *,
    day: date | str | None = None,
    days: int | None = None,
    rate: float | None = None,
) -> Case:
    """Return a case that runs through other days, prices or flows.

    It prepares a case for `backtest` or `contract`. See docs/how-to/backtest.md.

    Parameters
    ----------
    case : Case, path or str
        The river: a `Case`, a case file, or the name of one of the `examples`. If it is one day
        long, its other series repeat by the clock.
    prices : TimeSeries or path, optional
        Dated prices per MWh. The case runs through all their whole days, unless `day` or `days`
        takes a part.
    inflow : TimeSeries or path, optional
        One record of flows for the whole river. Each plant gets its shape, scaled so that the
        record's mean becomes the plant's ``season.inflow``, or else its mean inflow in the case.
        The case keeps the record, so that a backtest can plan on its other years.
    year : int, optional
        Take the flows of this year, from `inflow` or else from the files that the case names. They
        keep their month, day and clock time; a 29 February that they lack repeats the 28th.
    day : date or str, optional
        The first day to take, as ``"2025-03-31"``. Days that the case does not span are read from
        the file or sheet of prices that it names.
    days : int, optional
        How many days to take. Such a part starts and ends at the case's own initial and final
        volumes, whatever its season.
    rate : float, optional
        The exchange rate: units of the currency of `prices` to one of the case's.

    Returns
    -------
    Case
        The same plants over the new horizon.

    See Also
    --------
    with_prices : Changes the prices, and keeps the horizon's length.

    Examples
    --------
    >>> import tailrace
    >>> tailrace.over_dates("peaker-year", year=2010, day="2025-03-29", days=2).steps
    47
    """
    case = as_case(case, gets_prices=prices is not None)
    prices = as_series(prices, Kind.PRICE, usual_zone=case.timezone)
    inflow = as_series(inflow, Kind.FLOW, usual_zone=case.timezone)
    if year is not None and year not in FLOW_YEARS:
        raise InputError(f"`year` is {year!r}. Write one like 2019.")
    case = in_study_currency(case, prices, rate)
    if inflow is not None:
        dated = on_days(case, prices, day, days, [plant.name for plant in case.plants]).case
        return _with_flow_record(case, dated, inflow, year)
    if year is not None:
        dated = on_days(case, prices, day, days, inflow_files(case)).case
        return _with_files_in_year(dated, year)
    return on_days(case, prices, day, days).case


def in_study_currency(case: Case, prices: TimeSeries | None, rate: float | None) -> Case:
    """Return the case in the currency of the prices, if there are any."""
    check_rate_has_prices(rate, prices)
    return case if prices is None else in_currency_of(case, prices, rate)


def on_days(
    case: Case,
    prices: TimeSeries | None,
    day: date | str | None,
    days: int | None,
    awaiting_flows: Collection[str] = (),
) -> DatedCase:
    """Put a case into the days of some prices in its own currency, or take some of its own days.

    The plants that are `awaiting_flows` get their mean inflow, since their own series need not
    cover the new days.
    """
    if days is not None:
        check_whole("days", days, 1)
    if awaiting_flows:
        plants = [
            plant.replace(inflow=_mean_inflow_m3s(plant)) if plant.name in awaiting_flows else plant
            for plant in case.plants
        ]
        case = case.replace(plants=plants)
    if prices is not None:
        return _on_days_of_prices(case, prices, day, days)
    if day is not None or days is not None:
        return _on_own_days(case, day, days)
    return DatedCase(case, np.arange(case.steps))


def _on_days_of_prices(
    case: Case, prices: TimeSeries, day: date | str | None, days: int | None
) -> DatedCase:
    if not prices.days:
        raise InputError(f"{prices.place}it holds no whole day. Download more.")
    warn_of_averaging(prices, case.step_minutes)
    first = min(prices.days) if day is None else parse_day(day)
    days = days or max((max(prices.days) - first).days + 1, 1)
    max_days = int((MAX_STEPS * case.step_hours - 1) // 24)  # one day may have 25 hours
    if days > max_days:
        raise InputError(
            f"{prices.place}{days:,} days are more than the {MAX_STEPS:,} steps that a case may "
            f"have. Take a part with `day` and `days={max_days}`, or give the case longer steps."
        )
    new = price_horizon(case, prices, first, days)._replace(day=None)  # a day would rename the case
    if case.steps * case.step_hours == 24:  # the series of a one-day case repeat every day
        new = new._replace(clock=new.clock % case.steps)
    return DatedCase(_noting_kept_flows(case, with_files_reread(case, new)), new.clock)


def _noting_kept_flows(before: Case, moved: Case) -> Case:
    """Note the year of the inflows that a case has kept on other dates, if it has a record."""

    def is_kept(plant: Plant) -> bool:
        origin = before._origins.get(inflow_place(plant.name))
        has_record = bool(origin or plant.season.history or before.season.history)
        is_reread = moved._origins.get(inflow_place(plant.name)) is not origin
        return has_record and isinstance(plant.inflow, tuple) and not is_reread

    start = before.time.start
    if start is None or not any(map(is_kept, before.plants)):
        return moved
    return with_flow_year(moved, flow_year(before) or start.year)


def _on_own_days(case: Case, day: date | str | None, days: int | None) -> DatedCase:
    """Return some days of a case, or else of its file of prices, from its initial volumes."""
    own_days = days_of(case.time, look_ahead_h=24)
    times = case.time.clock_times
    dates = [each.date for each in own_days]
    wanted = dates[0] if day is None else parse_day(day)
    left = own_days[dates.index(wanted) :] if wanted in dates else []
    if len(left) < (days or 1):
        prices = own_prices(case)
        if prices is not None:
            return _on_days_of_prices(case, prices, wanted, days)
        if left:
            raise InputError(
                f"{place(case)}`days` is {days:,}, but only {len(left):,} are left. Ask for fewer, "
                "or add `prices` that cover them."
            )
        span = f"runs from {dates[0]} to {dates[-1]}" if times else "has no date"
        raise InputError(f"{place(case)}`day` is {wanted}, but the case {span}. Add `prices`.")
    taken = left[:days]
    first = taken[0].first
    stop = taken[-1].stop
    part = case.replace(**_cut_series(case, first, stop), start=times[first] if times else None)
    if times:
        part = _with_later_flow_years(part, times[first].year - times[0].year)
    return DatedCase(part, np.arange(first, stop))


def _with_later_flow_years(part: Case, years: int) -> Case:
    """Move on the record's years in a part of a case that begins some New Years into the whole."""
    for name, source in inflow_files(part).items():
        if source.year is not None:
            where = inflow_place(name)
            later = source.replace(year=source.year + years)
            part._origins[where] = part._origins[where]._replace(source=later)
    year = part.season.flow_year
    return part if year is None else with_flow_year(part, year + years)


def _cut_series(table: Table, first: int, stop: int) -> dict[str, Any]:
    """Return the keys of a case, or of a table in it, that change if each series is cut."""
    changes: dict[str, Any] = {}
    for name, (about, inner) in keys_of(type(table)).items():
        if name not in table.model_fields_set:
            continue
        value = getattr(table, name)
        if about.by_step and isinstance(value, tuple):
            changes[name] = value[first:stop]
        elif inner and isinstance(value, tuple):
            changes[name] = [row.replace(**_cut_series(row, first, stop)) for row in value]
        elif isinstance(value, Table):
            changes[name] = _cut_series(value, first, stop)
    return changes


def _with_files_in_year(case: Case, year: int) -> Case:
    """Return the case with its inflow files read again for another year."""
    sources = {
        inflow_place(name): source.to_dict() | {"year": year}
        for name, source in inflow_files(case).items()
    }
    if not sources:
        raise InputError(f"{place(case)}`year`: no inflow comes from a dated file. Add `inflow`.")
    same_prices = Horizon(np.array(case.prices.energy), np.arange(case.steps))
    return with_flow_year(with_horizon(case, same_prices, sources=sources), year)


def _with_flow_record(written: Case, dated: Case, record: TimeSeries, year: int | None) -> Case:
    """Return the `dated` case with a record's inflows, scaled to those of the case as `written`."""
    shape = record_shape(record, dated, year)
    all_years = record_shapes(record, dated)
    plants = [
        plant.replace(
            inflow=inflow_with_shape(written.plant(plant.name), shape),
            season={"record": record_with_shapes(written.plant(plant.name), all_years)},
        )
        for plant in dated.plants
    ]
    shaped = without_inflow_files(dated.replace(plants=plants))
    return with_flow_year(shaped, year or start_for_record(dated).year)


def start_for_record(case: Case) -> datetime:
    """Return when a case starts on its own clock, and refuse one that has no date."""
    if case.start is None:
        raise InputError(
            f"{place(case)}`inflow` is read by the date, but the case has none. Add `prices`, or "
            "a start at its top."
        )
    return on_local_clock(case.start, case.timezone)


def record_shape(record: TimeSeries, case: Case, year: int | None) -> Floats:
    """Return a year of a record in each step of a case, as a part of the record's mean."""
    flow_m3s = on_case_dates(record, start_for_record(case), case.step_minutes, case.steps, year)
    return flow_m3s / _record_mean_m3s(record)


def record_shapes(record: TimeSeries, case: Case) -> InflowRecord:
    """Return the weeks of all the whole years of a record, as parts of the record's mean."""
    return weekly_record(record, case).scaled(1 / _record_mean_m3s(record))


def _record_mean_m3s(record: TimeSeries) -> float:
    begin, end = record.whole_span
    mean_m3s = yearly_mean(record) if (end - begin).days >= 365 else np.nanmean(record.values)
    if not mean_m3s > 0:
        raise InputError(f"{record.place}its mean flow is not above 0. Name another column.")
    return float(mean_m3s)


def inflow_with_shape(plant: Plant, shape: Floats) -> Any:
    """Return a plant's `inflow` with the shape of a record. A withdrawal stays constant."""
    mean_m3s = _mean_inflow_m3s(plant)
    return (mean_m3s * shape).round(10).tolist() if mean_m3s > 0 else mean_m3s


def record_with_shapes(plant: Plant, shapes: InflowRecord) -> InflowRecord | None:
    """Return the `season.record` that goes with `inflow_with_shape`. A withdrawal has none."""
    mean_m3s = _mean_inflow_m3s(plant)
    return shapes.scaled(mean_m3s) if mean_m3s > 0 else None


def _mean_inflow_m3s(plant: Plant) -> float:
    return float(np.mean(plant.inflow if plant.season.inflow is None else plant.season.inflow))
