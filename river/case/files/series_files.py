"""Read the files that a case names in place of its series, into the lists that it holds."""

import warnings
from collections.abc import Mapping, Sized
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError, TailraceWarning
from tailrace.core.text_files import named_file
from tailrace.river.case.dates import as_moment, as_zone_name, on_local_clock
from tailrace.river.case.fields import Key, Table, map_values
from tailrace.river.case.files.record_dates import on_case_dates
from tailrace.river.case.files.series_source import (
    SeriesFile,
    advising_case_keys,
    names_a_file,
    read_source,
    source_of,
)
from tailrace.river.case.keys.season_keys import fitted_prices
from tailrace.river.case.money import ENERGY, SEASON_PRICES
from tailrace.river.case.ranges import is_range, ranges_at_point
from tailrace.river.case.value_types import as_number, in_unit, is_list
from tailrace.river.time_grid import MAX_STEPS
from tailrace.series.timeseries import TimeSeries
from tailrace.series.timestamps import zone_named
from tailrace.series.units import Kind

_KIND_BY_UNIT = {
    "per MWh": Kind.PRICE,
    "per MW and hour": Kind.PRICE,
    "m³/s": Kind.FLOW,
    "MW": Kind.POWER,
    "m³": Kind.VOLUME,
}
_YEAR_MINUTES = 366 * 1440


class Origin(NamedTuple):
    """Where a series came from, so that it can be read again for other dates."""

    source: SeriesFile
    values: list[float]


class CaseFiles:
    """Reads a case's files. The energy prices come first, and set the hours for the others.

    Attributes
    ----------
    timezone : str or None
        The case's, once its keys have been read.
    origins : dict of str to Origin
        By the place of each key that was read from a dated file.
    currencies : dict of str to str
        By the place of its key, the currency of each price file that names one and has no `rate`.
    """

    def __init__(self, folder: Path) -> None:
        self.origins: dict[str, Origin] = {}
        self.currencies: dict[str, str] = {}
        self._folder = folder
        self._keys_from_files: dict[str, Any] = {}
        self._step_minutes = 60.0
        self._steps = 0
        self._start: datetime | None = None
        self.timezone: str | None = None
        self._lacks_zone = False
        self._has_currency = False

    def read(self, case: type[Table], data: Any) -> Any:
        """Return a case's keys with a list for each series that names a file."""
        if not isinstance(data, Mapping):
            return data
        self._step_minutes = _validated_key(data, "step_minutes", _as_step) or 60.0
        self.timezone = _validated_key(data, "timezone", lambda name: as_zone_name(str(name)))
        start = _validated_key(data, "start", as_moment)
        if start:
            self._start = on_local_clock(start, self.timezone)
        self._lacks_zone = bool(start and not (start.tzinfo or self.timezone))
        prices = data.get("prices")
        if isinstance(prices, Table):
            self._steps = len(vars(prices)["energy"])
        self._has_currency = bool(data.get("currency"))
        read = map_values(case, data, self._read_if_file) | self._keys_from_files
        season = read.get("season")
        if isinstance(season, Mapping) and names_a_file(season.get("prices")):
            with advising_case_keys("season.prices: ", InputError):
                read["season"] = {**season, "prices": self._season_prices(season["prices"])}
        return read

    def _season_prices(self, given: Any) -> dict[str, Any]:
        source = source_of(given)
        if source.day or source.year:
            raise InputError("day and year pick a period, but here all is read. Remove them.")
        return fitted_prices(self._series(source, Kind.PRICE, SEASON_PRICES))

    def _series(self, source: SeriesFile, kind: Kind, where: str) -> TimeSeries:
        """Read a file, and note the currency of prices that are not converted."""
        if source.rate and where == ENERGY and not self._has_currency:
            raise InputError(
                "rate converts the prices to the case's currency, but it names none. Add one at "
                'its top, as in currency = "SEK".'
            )
        if kind != Kind.PRICE:
            return read_source(source, self._folder, kind, self.timezone)
        prices = read_prices(source, self._folder, self.timezone)
        if source.rate is None and prices.money:
            self.currencies[where] = prices.money
        return prices

    def _read_if_file(self, value: Any, about: Key, where: str) -> Any:
        if about.by_step and about.unit in _KIND_BY_UNIT and names_a_file(value):
            with advising_case_keys(f"{where}: ", InputError):
                if isinstance(value, Mapping) and any(map(is_range, value.values())):
                    return {
                        point: self._numbers(
                            ranges_at_point(value, point), _KIND_BY_UNIT[about.unit], where
                        )
                        for point in ("low", "high", "likely")  # the last is kept as the origin
                    }
                value = self._numbers(value, _KIND_BY_UNIT[about.unit], where)
        if where == ENERGY:
            listed = value.get("values") if isinstance(value, Mapping) else value
            self._steps = len(listed) if is_list(listed) and isinstance(listed, Sized) else 0
        return value

    def _numbers(self, given: Any, kind: Kind, where: str) -> list[float]:
        source = source_of(given)
        series = self._series(source, kind, where)
        if series.start is None and not (source.day or source.year):
            series.check_whole()
            return np.round(series.values, 10).tolist()
        if self._start and self._lacks_zone:  # a start with no zone is on the first file's clock
            self._start = self._start.replace(tzinfo=zone_named(series.timezone))
            self._lacks_zone = False
            self._keys_from_files["timezone"] = series.timezone
        if kind == Kind.PRICE:
            warn_of_averaging(series, self._step_minutes)
        if source.day or where == ENERGY or not self._start:
            values = self._on_own_dates(series, source, where)
        else:
            steps = max(self._steps, 1)
            values = on_case_dates(series, self._start, self._step_minutes, steps, source.year)
        numbers: list[float] = np.round(values, 10).tolist()
        if where == ENERGY or not source.day:
            names = tuple(str(named_file(name, self._folder.absolute())) for name in source.file)
            self.origins[where] = Origin(source.model_copy(update={"file": names}), numbers)
        return numbers

    def _on_own_dates(self, series: TimeSeries, source: SeriesFile, where: str) -> Floats:
        """Take a file's `day`, or else all of it from the case's start."""
        if source.year:
            raise InputError(
                "year moves a series to the dates of the prices. Date those with start, or use day."
            )
        begin, end = series.whole_span
        if source.day:
            begin, end = series.span(source.day, max(source.days, 1))
        elif self._start:
            begin = self._start.astimezone(begin.tzinfo)
            end = max(end, begin + timedelta(minutes=self._step_minutes))
            if "days" in source.model_fields_set:
                days = timedelta(min(max(source.days, 1), 100_000))
                end = (self._start + days).astimezone(begin.tzinfo)
        steps = (end - begin) / timedelta(minutes=self._step_minutes)
        if round(steps) > MAX_STEPS:
            raise InputError(
                f"{series.place}it makes {steps:,.0f} steps, and a case may have {MAX_STEPS:,}. "
                "Take a part, with day and days."
            )
        if where != ENERGY and not source.day and self._steps not in (0, round(steps)):
            raise InputError(
                f"{series.place}it spans {steps:,.0f} steps, but the case has {self._steps:,} and "
                "no date. Say at its top when it begins, as in start = "
                f"{min(series.days, default=begin.date())}."
            )
        if where == ENERGY:
            dates = dates_from(series, begin, self.timezone)
            if self._start and self._start.timestamp() != begin.timestamp():
                raise InputError(
                    f"day is {source.day}, but start is {self._start:%Y-%m-%d %H:%M}. Keep one."
                )
            self._keys_from_files |= dates
            self._start = dates["start"]
        return series.between(begin, end, self._step_minutes)


def read_prices(source: SeriesFile, folder: Path, timezone: str | None) -> TimeSeries:
    """Read a price file that a case names, converted to the case's currency if it has a `rate`."""
    prices = read_source(source, folder, Kind.PRICE, timezone)
    return replace(prices, values=prices.values / source.rate) if source.rate else prices


def _validated_key(data: Mapping[str, Any], name: str, accept: Any) -> Any:
    try:
        return None if data.get(name) is None else accept(data[name])
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def _as_step(value: Any) -> float:
    minutes = as_number(in_unit(value, "min"))
    if not 1 / 60 <= minutes <= _YEAR_MINUTES:
        raise ValueError(f"it is {minutes:g}. Use a step of between a second and a year.")
    return minutes


def dates_from(series: TimeSeries, begin: datetime, timezone: str | None) -> dict[str, Any]:
    """Return the `start` and `timezone` of a case that begins at some time of a series."""
    timezone = timezone or series.timezone
    return {"start": begin.astimezone(zone_named(timezone)), "timezone": timezone}


def warn_of_averaging(prices: TimeSeries, step_minutes: float) -> None:
    """Warn that prices change within the case's steps, where no plant can follow them."""
    if prices.step_minutes and prices.step_minutes < step_minutes:
        warnings.warn(
            f"{prices.place}its prices for each {prices.step_minutes:g} min are averaged to the "
            f"case's steps of {step_minutes:g} min. To keep them, give the case step_minutes = "
            f"{prices.step_minutes:g}.",
            TailraceWarning,
            stacklevel=2,
        )
