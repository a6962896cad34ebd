"""Put other prices into a case: of another day, perhaps of 23 or 25 hours, or another currency."""

import warnings
from collections.abc import Collection, Mapping
from datetime import date, datetime
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.core.errors import InputError, TailraceWarning
from tailrace.river.case.dates import as_day
from tailrace.river.case.fields import Key, map_values
from tailrace.river.case.files.series_files import (
    Origin,
    dates_from,
    read_prices,
    warn_of_averaging,
)
from tailrace.river.case.library import CaseLike, as_case
from tailrace.river.case.money import ENERGY, converted_keys, list_places, sums_of_money
from tailrace.river.case.schema import Case, place
from tailrace.scenarios.arguments import SeriesLike, as_series
from tailrace.series.timeseries import TimeSeries, resampled
from tailrace.series.units import Kind, same_currency


class Horizon(NamedTuple):
    """The prices of a case's new horizon, and where its steps lie in time.

    Attributes
    ----------
    prices : numpy.ndarray
    clock : numpy.ndarray
        For each step, the step of the case that has the same time on the local clock. Where the
        clocks change, some steps are left out or repeated.
    day, start, timezone : optional
        Without a `day` or a `start`, a case that takes these prices keeps its own dates.
    """

    prices: Floats
    clock: Ints
    day: date | None = None
    start: datetime | None = None
    timezone: str | None = None


def with_prices(
    case: CaseLike, prices: SeriesLike, day: date | str | None = None, *, rate: float | None = None
) -> Case:
    """Return a case with its energy prices taken from a series.

    Parameters
    ----------
    case : Case, path or str
        The river: a `Case`, a case file, or the name of one of the `examples`.
    prices : TimeSeries or path
        Prices per MWh. They are resampled to the case's step, keeping the mean. The case takes
        their dates, and reads the other files that it names again for those.
    day : date or str, optional
        The first day to take, as ``"2025-03-31"``. A case that spans several days takes as many. It
        is not needed if the series holds no more than that.
    rate : float, optional
        Units of the series' currency to one of the case's. The case's costs are converted by it.
        It is needed if the currencies differ and the case has a sum of money beside these prices.

    Returns
    -------
    Case
        A copy with the new prices. A day on which the clocks change has 23 or 25 hours.

    See Also
    --------
    over_dates : Stretches a case over weeks or years, for a backtest.

    Examples
    --------
    >>> import tailrace
    >>> from pathlib import Path
    >>> _ = Path("prices.csv").write_text("Price\\n10\\n40\\n20\\n30")
    >>> tailrace.with_prices("two-plants", tailrace.read_series("prices.csv")).prices.energy
    (10.0, 40.0, 20.0, 30.0)
    """
    case = as_case(case, gets_prices=True)
    prices = as_series(prices, Kind.PRICE, usual_zone=case.timezone)
    case = in_currency_of(case, prices, rate)
    warn_of_averaging(prices, case.step_minutes)
    return with_files_reread(case, price_horizon(case, prices, day))


def own_prices(case: Case) -> TimeSeries | None:
    """Return all of the dated file or sheet from which a case takes its prices, if it has one."""
    origin = case._origins.get(ENERGY)
    if origin is None or origin.values != list(case.prices.energy):
        return None
    return read_prices(origin.source, Path(), case.timezone)


def on_day(case: Case, day: date | str) -> Case:
    """Return a case on another day, with the files that it names read again."""
    prices = own_prices(case)
    if prices is not None:
        source = case._origins[ENERGY].source
        took_whole_file = source.day is None and "days" not in source.model_fields_set
        days = 1 if took_whole_file else None
        return with_files_reread(case, price_horizon(case, prices, day, days))
    if not (case._origins or case.start or any(plant.follows_calendar for plant in case.plants)):
        raise InputError("`day` changes nothing in this case without a price file. Add `prices`.")
    same_prices = Horizon(np.array(case.prices.energy), np.arange(case.steps), parse_day(day))
    return with_files_reread(case, same_prices)


def with_files_reread(case: Case, new: Horizon) -> Case:
    """Return the case over a new horizon, with its dated files read again for the new dates.

    A series whose file lacks those dates keeps its old values, with a warning.
    """
    sources = _file_sources(case) if new.start or new.day else {}
    while True:
        try:
            return with_horizon(case, new, sources=sources)
        except InputError as error:
            failed = [where for where in sources if str(error).startswith(f"{where}: ")]
            if not failed:
                raise
            del sources[failed[0]]
            message = f"{place(case)}{error} The values of the case's own dates are used."
            warnings.warn(message, TailraceWarning, stacklevel=3)


def _file_sources(case: Case) -> dict[str, Any]:
    """Return the file of each series that still has that file's values, except the prices."""
    sources = {}

    def note_source(value: Any, _: Key, where: str) -> None:
        origin = case._origins.get(where)
        if where != ENERGY and origin and origin.values == value:
            sources[where] = origin.source.to_dict()

    map_values(Case, case.to_dict(), note_source)
    return sources


def parse_day(day: date | str) -> date:
    """Return the argument `day` as a date."""
    try:
        return as_day(day)
    except ValueError as error:
        raise InputError(f"`day`: {error}") from None


def days_in(case: Case) -> int:
    """Return how many days of prices a case takes."""
    return max(round(case.steps * case.step_hours / 24), 1)


def price_horizon(
    case: Case, prices: TimeSeries, day: date | str | None, days: int | None = None
) -> Horizon:
    """Return the prices that a case takes from a series, for some `days` from a `day` on."""
    if prices.start is None and day is None:
        return _undated_horizon(case, prices)
    first = None if day is None else parse_day(day)
    if first is not None:
        begin, end = prices.span(first, days or days_in(case))
    elif len(prices.days) > days_in(case):
        raise InputError(
            f"{prices.place}it holds the days {min(prices.days)} to {max(prices.days)}. Choose one "
            f'with `day="{min(prices.days)}"`.'
        )
    else:
        begin, end = prices.whole_span
    values = prices.between(begin, end, case.step_minutes)
    minutes = prices.minutes_into(begin, len(values), case.step_minutes)
    clock = np.rint(minutes / case.step_minutes).astype(np.int64)
    return Horizon(values, clock, first, **dates_from(prices, begin, case.timezone))


def _undated_horizon(case: Case, prices: TimeSeries) -> Horizon:
    """Read undated prices as one a step, or else as a day's hours, half-hours or quarter-hours."""
    prices.check_whole()
    count = len(prices.values)
    if count == case.steps:
        return Horizon(prices.values, np.arange(count))
    day_lengths = [count / per_hour for per_hour in (1, 2, 4) if count / per_hour in (23, 24, 25)]
    if day_lengths and days_in(case) == 1:
        hours = day_lengths[0]
        steps = round(hours / case.step_hours)
        if abs(hours / case.step_hours - steps) < 1e-9:
            if hours != 24:
                message = f"{prices.place}its {count} values are read as a day of {hours:g} hours."
                warnings.warn(message, TailraceWarning, stacklevel=2)
            values = resampled(prices.values, np.linspace(0, count, steps + 1))
            return Horizon(values, np.arange(steps))
    raise InputError(
        f"{prices.place}it has {count:,} values and no dates. Give one for each of the case's "
        f"{case.steps} steps, or one day's hours or quarter-hours, or add a time column."
    )


def with_horizon(
    case: Case, new: Horizon, inflow: Floats | float = 1.0, sources: Mapping[str, Any] | None = None
) -> Case:
    """Return the case with new prices, and with each positive inflow multiplied by `inflow`.

    Its other series follow the clock, so an hour that comes twice has its value twice. A series
    whose place in the case is a key of `sources` is read from that file instead.
    """
    extra_hours = (int(new.clock[-1]) + 1 - case.steps) * case.step_hours
    data = case.to_dict()
    data["prices"]["energy"] = 0  # the old prices need not fit the new horizon

    def on_new_steps(value: Any, about: Key, where: str) -> Any:
        if sources and where in sources:
            return sources[where]
        if not (about.by_step and isinstance(value, list)):
            return value
        if abs(extra_hours) > 1:  # more than a change of the clocks explains
            raise InputError(
                f"{place(case)}{where} has a value for each of its {case.steps} steps, but the "
                f"new prices have {len(new.prices)}. Make it one number, or match the horizons."
            )
        return np.take(value, new.clock, mode="clip").tolist()

    data = map_values(Case, data, on_new_steps)
    data["prices"]["energy"] = new.prices.tolist()
    if np.any(inflow != 1):
        for plant in data["plants"]:
            own_m3s = np.asarray(plant.get("inflow", 0.0))
            scaled_m3s = np.where(own_m3s > 0, own_m3s * inflow, own_m3s)
            plant["inflow"] = scaled_m3s.tolist() if own_m3s.any() else 0.0
    if new.start or new.day:
        data |= {"start": new.start or new.day, "timezone": case.timezone or new.timezone}
    if new.day:
        data["name"] = f"{case.name}, {new.day}" if case.name else str(new.day)
    return _replace_quietly(case, data)


def in_currency_of(
    case: Case, prices: TimeSeries, rate: float | None, *, replaced: Collection[str] = (ENERGY,)
) -> Case:
    """Return the case in the currency of some prices, which take the place of the keys `replaced`.

    Its other sums of money are converted at the `rate`. Without one, they must be in that currency.
    """
    currency = prices.currency
    if rate is not None:
        return _converted(case, rate, currency)
    if same_currency(case.currency, prices.money):
        return _replace_quietly(case, {"currency": case.currency or currency})
    sums = sums_of_money(case, but=replaced)
    if sums:
        raise InputError(
            f"{place(case)}the prices are in {prices.money}, but the case has sums in "
            f"{case.currency} ({list_places(sums)}). Add `rate`, the {currency or 'units'} for one "
            f"{case.currency}."
        )
    return _replace_quietly(case, {"currency": currency})


def _converted(case: Case, rate: float, currency: str) -> Case:
    """Convert a case's sums of money, including those that its files give when read again."""
    if not 0 < rate < inf:
        raise InputError(
            f"`rate` is {rate:g}. Give the price of one unit of the case's currency, above 0."
        )
    converted = _replace_quietly(case, {**converted_keys(case, rate), "currency": currency})
    for where in case._origins.keys() & sums_of_money(case):
        source, values = case._origins[where]
        source = source.replace(rate=(source.rate or 1) / rate)
        converted._origins[where] = Origin(source, [value * rate for value in values])
    return converted


def _replace_quietly(case: Case, data: dict[str, Any]) -> Case:
    """Change a case without repeating the warnings that it gave when it was read."""
    with warnings.catch_warnings(action="ignore", category=TailraceWarning):
        return case.replace(**data)
