"""Take the series, results and numbers that users give as arguments, or say what to give."""

from collections.abc import Iterable
from os import PathLike
from typing import Any, overload

from tailrace.core.errors import InputError
from tailrace.core.plugin_errors import is_finite_number
from tailrace.river.case.schema import Case
from tailrace.series.read_options import ReadOptions
from tailrace.series.reader import read_files
from tailrace.series.timeseries import TimeSeries, require_kind
from tailrace.series.units import Kind

SeriesLike = TimeSeries | str | PathLike[str]


@overload
def as_series(given: SeriesLike, kind: Kind, usual_zone: str | None = None) -> TimeSeries: ...
@overload
def as_series(given: None, kind: Kind, usual_zone: str | None = None) -> None: ...
def as_series(
    given: SeriesLike | None, kind: Kind, usual_zone: str | None = None
) -> TimeSeries | None:
    """Return a series of some kind, from a file or a pattern if that is what was given.

    `usual_zone` is the case's, for times whose zone the file does not name.
    """
    if isinstance(given, str | PathLike):
        try:
            given = read_files(given, ReadOptions(usual_zone=usual_zone))
        except InputError as error:
            if "`" not in str(error):
                raise
            raise InputError(
                f"{error} To do so, read the file with tailrace.read_series, and give the result."
            ) from None
    return None if given is None else require_kind(given, kind)


def as_list(given: Any) -> list[Any]:
    """Return the values of an argument that takes one or several."""
    one = isinstance(given, str | Case) or not isinstance(given, Iterable)
    return [given] if one else list(given)


def check_between(argument: str, given: Any, least: float, most: float, cure: str) -> None:
    """Refuse anything but a finite number within two limits."""
    if not (is_finite_number(given) and least <= given <= most):
        shown = f"{given:g}" if isinstance(given, float) else repr(given)
        raise InputError(f"`{argument}` is {shown}. {cure}")


def check_rate_has_prices(rate: float | None, prices: TimeSeries | None) -> None:
    """Refuse an exchange rate that has no prices to convert."""
    if rate is not None and prices is None:
        raise InputError("`rate` is about a price file. Add `prices`.")


def check_result(argument: str, given: object, kind: type, what: str, source: str) -> None:
    """Refuse anything but one kind of result, which is `what` a `source` makes."""
    if isinstance(given, str | PathLike):
        raise InputError(
            f"`{argument}`: a path is no {what}. Open it first: tailrace.load({str(given)!r})."
        )
    if not isinstance(given, kind):
        raise InputError(f"`{argument}`: this is no {what}. Give the result of {source}.")


def check_time_limit(seconds: float | None, argument: str = "time_limit_s") -> None:
    """Refuse a time limit that leaves no time."""
    if seconds is not None and not seconds > 0:
        raise InputError(f"`{argument}` is {seconds:g}. Give seconds, above 0.")
