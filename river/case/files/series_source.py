"""The table that names a series in a file, and how that series is read."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from datetime import date, timedelta
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, StrictBool, field_validator

from tailrace.core.errors import InputError, TailraceWarning, reworded
from tailrace.river.case.dates import as_day
from tailrace.river.case.fields import Table, key, validate_separately
from tailrace.river.case.value_types import (
    Amount,
    Count,
    Name,
    Number,
    Positive,
    as_number,
    in_unit,
    is_list,
)
from tailrace.series.heading_units import OUR_UNITS, unit_named
from tailrace.series.read_options import ReadOptions
from tailrace.series.timeseries import TimeSeries, require_kind, step_of
from tailrace.series.units import Kind, measure

CASE_TIMEZONE: ContextVar[str | None] = ContextVar("case_timezone", default=None)
_YEAR = timedelta(days=365)


def _as_names(value: Any) -> Any:
    names = value if is_list(value) else [value]
    return [str(name) if isinstance(name, PathLike) else name for name in names]


class SeriesFile(Table):
    """A series in a file. The file's name alone, or a list of names, may stand for this table."""

    file: Annotated[tuple[Name, ...], BeforeValidator(_as_names)] = key(
        "CSV, xlsx, Parquet or XML, counted from the case's folder. A list, or a pattern such as "
        "`prices-*.csv`, joins several"
    )
    sheet: Name | None = key("Of a workbook", absent="the only one with a series")
    column: Name | None = key("A heading, or a zone in a long table", absent="the only one")
    unit: Name | None = key("Of the values, such as `cfs`", absent="from the file")
    timezone: Name | None = key("Of times that name none, and of days", absent="the case's")
    date_order: Name | None = key("`day-first` or `month-first`", absent="from the file")
    stamps: Literal["start", "end"] | None = key(
        "Whether each time starts or ends its step: `start` or `end`", absent="from the file"
    )
    fill: StrictBool | Positive = key(
        "Bridge gaps with straight lines: `true` for short ones, or the longest to bridge",
        "h",
        default=False,
    )
    day: Annotated[date | None, BeforeValidator(as_day)] = key(
        "The first day to take", absent="the case's hours, or the whole file"
    )
    days: Count = key("How many days to take from `day`, or from the case's `start`", default=1)
    year: Count | None = key("Take the case's dates from this year", absent="the case's own")
    factor: Number = key("Multiply the values by this, which may exceed 1", "0 to 1", default=1.0)
    mean: Amount | None = key("Scale a flow to this mean over whole years", "m³/s", default=None)
    rate: Positive | None = key(
        "Units of a price file's currency to one of the case's. The prices are divided by it",
        absent="the two must be the same, if the case has sums of money",
    )

    @field_validator("fill", mode="before")
    @classmethod
    def _as_hours(cls, value: Any) -> Any:
        return value if isinstance(value, bool) else as_number(in_unit(value, "h"))

    def check(self) -> None:
        if self.mean is not None and self.factor != 1:
            raise ValueError("mean and factor each set the size of the values. Keep one.")
        if self.year is not None and (self.day or not 1800 <= self.year <= 2500):
            raise ValueError(
                "year takes the case's dates from another year. Write one like 2019, and no day."
            )
        if self.unit and unit_named(self.unit).kind is None:
            raise ValueError(f"the unit {self.unit!r} is not known. Write one like cfs or EUR/MWh.")


def names_a_file(value: Any) -> bool:
    """Return whether a key's value stands for a file, or for several."""
    if isinstance(value, list | tuple):
        return bool(value) and all(map(names_a_file, value))
    if isinstance(value, str):
        return Path(value).suffix[1:2].isalpha() and not measure(value.lstrip("0123456789+-.,_' "))
    return isinstance(value, PathLike) or (isinstance(value, Mapping) and "file" in value)


def source_of(given: Any) -> SeriesFile:
    """Return the table that a file's name stands for."""
    return validate_separately(SeriesFile, given if isinstance(given, Mapping) else {"file": given})


def read_source(
    source: SeriesFile, folder: Path, kind: Kind, zone: str | None = None
) -> TimeSeries:
    """Read a series, filled and scaled. `zone` is the case's, for times that name none."""
    from tailrace.series.reader import advising_unit, read_files

    if source.rate and kind is not Kind.PRICE:
        raise InputError(f"rate converts prices, and this is {kind}. Use factor.")
    options = ReadOptions(
        source.column,
        source.timezone,
        source.date_order,
        source.unit,
        source.stamps,
        source.sheet,
        usual_zone=zone,
        dates_need_zone=False,
    )
    with advising_unit():
        series = require_kind(read_files(source.file, options, folder), kind)
    if source.fill:
        series = series.filled(None if source.fill is True else source.fill)
    if series.unit is None and kind in (Kind.FLOW, Kind.VOLUME) and source.mean is None:
        warnings.warn(
            f"{series.place}it names no unit, so it is read as {OUR_UNITS[kind]}. Say which beside "
            f'the file\'s name, as in unit = "{OUR_UNITS[kind]}".',
            TailraceWarning,
            stacklevel=2,
        )
    if source.mean is not None and kind is not Kind.FLOW:
        raise InputError(f"mean scales a flow, and this is {kind}. Use factor.")
    factor = source.factor if source.mean is None else source.mean / yearly_mean(series)
    return replace(series, values=series.values * factor)


def yearly_mean(series: TimeSeries) -> float:
    """Return the mean over whole years. Part of a year would count its season twice."""
    step = step_of(series)
    years = (step * (len(series.values) + 1)) // _YEAR
    values = series.values[: round(years * (_YEAR + timedelta(hours=6)) / step)]
    if not years or np.isnan(values).mean() > 0.2 or np.nanmean(values) <= 0:
        raise InputError(
            f"{series.place}it holds no year of flows, so it has no yearly mean to scale. Give "
            "a longer file, or factor in place of mean."
        )
    return float(np.nanmean(values))


@contextmanager
def on_case_clock(timezone: str | None) -> Iterator[None]:
    """Let the tables that read their own files, as a history does, know the case's zone."""
    token = CASE_TIMEZONE.set(timezone)
    try:
        yield
    finally:
        CASE_TIMEZONE.reset(token)


@contextmanager
def advising_case_keys(where: str, fault: type[Exception]) -> Iterator[None]:
    """Reword the reader's errors so that they name the case's keys, not Python arguments."""
    try:
        yield
    except InputError as error:
        raise fault(where + reworded(str(error), _as_key)) from None


def _as_key(argument: str, value: str | None) -> str:
    if not value:
        return argument
    return f"{argument} = true" if value == "True" else f"{argument} = {value}"
