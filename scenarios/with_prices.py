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
    """Prices by step, and for each the step of an ordinary day that the clock then shows.

    Without a `start` or a `day`, a case that takes them keeps its own dates.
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
    case : Case, path or name of an example
    prices : TimeSeries or path
        It is resampled to the case's step, keeping the mean. The case takes its dates, and reads
        the other files that it names again for them.
    day : date or text, optional
        The first day; a case that spans several days takes as many. Not needed if the series
        holds no more than that.
    rate : float, optional
        Units of the series' currency to one of the case's. The case's costs are converted by it.
        It is needed if the currencies differ and the case has a sum of money beside these prices.

    Returns
    -------
    Case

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
    return with_files_again(case, horizon(case, prices, day))


def on_day(case: Case, day: date | str) -> Case:
    """Return a case on another day, with the files that it names read again."""
    if (origin := case._origins.get(ENERGY)) and origin.values == list(case.prices.energy):
        prices = read_prices(origin.source, Path(), case.timezone)
        whole = origin.source.day is None and "days" not in origin.source.model_fields_set
        return with_files_again(case, horizon(case, prices, day, 1 if whole else None))
    if not (case._origins or case.start or any(plant.follows_calendar for plant in case.plants)):
        raise InputError("`day` changes nothing in this case without a price file. Add `prices`.")
    same = Horizon(np.array(case.prices.energy), np.arange(case.steps), first_day(day))
    return with_files_again(case, same)


def with_files_again(case: Case, new: Horizon) -> Case:
    """Read the case's dated files for the new dates. One that lacks them keeps its old values."""
    sources: dict[str, Any] = {}

    def note(value: Any, _: Key, where: str) -> None:
        if where != ENERGY and (origin := case._origins.get(where)) and origin.values == value:
            sources[where] = origin.source.to_dict()

    if new.start or new.day:
        map_values(Case, case.to_dict(), note)
    while True:
        try:
            return repriced(case, new, sources=sources)
        except InputError as error:
            lacking = next(
                (where for where in sources if str(error).startswith(f"{where}: ")), None
            )
            if lacking is None:
                raise
            del sources[lacking]
            message = f"{place(case)}{error} The values of the case's own dates are used."
            warnings.warn(message, TailraceWarning, stacklevel=3)


def first_day(day: date | str) -> date:
    """Return the date that the argument `day` stands for."""
    try:
        return as_day(day)
    except ValueError as error:
        raise InputError(f"`day`: {error}") from None


def days_in(case: Case) -> int:
    """Return how many days of prices a case takes."""
    return max(round(case.steps * case.step_hours / 24), 1)


def horizon(
    case: Case, prices: TimeSeries, day: date | str | None, days: int | None = None
) -> Horizon:
    """Return the prices that one run of the case takes from a series."""
    if prices.start is None and day is None:
        return _undated(case, prices)
    first = None if day is None else first_day(day)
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


def _undated(case: Case, prices: TimeSeries) -> Horizon:
    """A bare column is one value a step, or else one day's hours, half-hours or quarter-hours."""
    prices.check_whole()
    values, count = prices.values, len(prices.values)
    per_hour = next((n for n in (1, 2, 4) if count / n in (23, 24, 25)), None)
    hours = count / (per_hour or 1)
    steps = hours / case.step_hours
    if count != case.steps and per_hour and days_in(case) == 1 and abs(steps - round(steps)) < 1e-9:
        values = resampled(values, np.linspace(0, count, round(steps) + 1))
        if hours != 24:
            message = f"{prices.place}its {count} values are read as a day of {hours:g} hours."
            warnings.warn(message, TailraceWarning, stacklevel=2)
    elif count != case.steps:
        raise InputError(
            f"{prices.place}it has {count:,} values and no dates. Give one for each of the case's "
            f"{case.steps} steps, or one day's hours or quarter-hours, or add a time column."
        )
    return Horizon(values, np.arange(len(values)))


def repriced(
    case: Case, new: Horizon, inflow: Floats | float = 1.0, sources: Mapping[str, Any] | None = None
) -> Case:
    """Return the case with new prices, and with each positive inflow multiplied by `inflow`.

    Its other series follow the clock, so an hour that comes twice has its value twice. Those
    with `sources`, by their places, are read from these files.
    """
    data, fits = case.to_dict(), abs(int(new.clock[-1]) + 1 - case.steps) * case.step_hours <= 1
    data["prices"]["energy"] = 0

    def by_the_clock(value: Any, about: Key, where: str) -> Any:
        if sources and where in sources:
            return sources[where]
        if not (about.by_step and isinstance(value, list)):
            return value
        if not fits:
            raise InputError(
                f"{place(case)}{where} has a value for each of its {case.steps} steps, but the "
                f"new prices have {len(new.prices)}. Make it one number, or match the horizons."
            )
        return np.take(value, new.clock, mode="clip").tolist()

    data = map_values(Case, data, by_the_clock)
    data["prices"]["energy"] = new.prices.tolist()
    if np.any(inflow != 1):
        for plant in data["plants"]:
            own = np.asarray(plant.get("inflow", 0.0))
            plant["inflow"] = np.where(own > 0, own * inflow, own).tolist() if own.any() else 0.0
    if new.start or new.day:
        data |= {"start": new.start or new.day, "timezone": case.timezone or new.timezone}
    if new.day:
        data["name"] = f"{case.name}, {new.day}".removeprefix(", ")
    return _like(case, data)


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
        return _like(case, {"currency": case.currency or currency})
    sums = sums_of_money(case, but=replaced)
    if sums:
        raise InputError(
            f"{place(case)}the prices are in {prices.money}, but the case has sums in "
            f"{case.currency} ({list_places(sums)}). Add `rate`, the {currency or 'units'} for one "
            f"{case.currency}."
        )
    return _like(case, {"currency": currency})


def _converted(case: Case, rate: float, currency: str) -> Case:
    """Convert a case's sums, and what its price files will give when they are read again."""
    if not 0 < rate < inf:
        raise InputError(
            f"`rate` is {rate:g}. Give the price of one of the case's currency, above 0."
        )
    converted = _like(case, {**converted_keys(case, rate), "currency": currency})
    for where in case._origins.keys() & sums_of_money(case):
        source, values = case._origins[where]
        source = source.replace(rate=(source.rate or 1) / rate)
        converted._origins[where] = Origin(source, [value * rate for value in values])
    return converted


def _like(case: Case, data: dict[str, Any]) -> Case:
    with warnings.catch_warnings(action="ignore", category=TailraceWarning):  # given once already
        return case.replace(**data)
