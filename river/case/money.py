"""The sums of money in a case: finding them, converting them, and keeping them in one currency."""

from collections.abc import Collection, Mapping
from typing import Any

from tailrace.core.errors import InputError
from tailrace.river.case.fields import Key, Table, map_values
from tailrace.river.case.plant import Plant
from tailrace.river.case.ranges import is_range
from tailrace.river.case.value_types import in_unit
from tailrace.series.units import currency_label, same_currency

ENERGY = "prices.energy"
SEASON_PRICES = "season.prices.mean"
_SUMS_NAMED = 3


def sums_of_money(case: Table, but: Collection[str] = ()) -> list[str]:
    """Return the places of a case's costs and prices that are not 0, or whose range is not."""
    data = case.to_dict()
    places = []

    def note(value: Any, about: Key, where: str) -> None:
        if about.is_money and where not in but and not _is_zero(value, about):
            places.append(where)

    map_values(type(case), data, note)
    as_written = [plant["written"] for plant in data["plants"] if "written" in plant]
    map_values(type(case), {"plants": as_written}, note)
    return list(dict.fromkeys(places))


def list_places(places: list[str]) -> str:
    """Return the first few places of sums, for a message."""
    more = f"; and {len(places) - _SUMS_NAMED} more" if len(places) > _SUMS_NAMED else ""
    return "; ".join(places[:_SUMS_NAMED]) + more


def converted_keys(case: Table, rate: float) -> dict[str, Any]:
    """Return a case's keys with each sum of money multiplied by a rate, in its ranges too."""

    def convert(value: Any, about: Key, _: str) -> Any:
        return _times(value, rate, about) if about.is_money else value

    data: dict[str, Any] = map_values(type(case), case.to_dict(), convert)
    for plant in data["plants"]:
        if "written" in plant:
            plant["written"] = map_values(Plant, plant["written"], convert)
    return data


def _is_zero(value: Any, about: Key) -> bool:
    if is_range(value):
        return all(_is_zero(amount, about) for amount in value.values())
    value = in_unit(value, about.unit)
    if isinstance(value, list):
        return all(_is_zero(amount, about) for amount in value)
    return not value


def _times(value: Any, rate: float, about: Key) -> Any:
    """Multiply a sum however it is written: with a unit, as a list, or as a range."""
    if is_range(value):
        return {point: _times(amount, rate, about) for point, amount in value.items()}
    value = in_unit(value, about.unit)
    if isinstance(value, list):
        return [_times(amount, rate, about) for amount in value]
    return value * rate


def currency_with_files(case: Table, own: str, files: Mapping[str, str]) -> str:
    """Return the currency of a case that names price files, and refuse a file in another.

    A case with no sums of its own takes the currency of its prices, whatever its label.

    Parameters
    ----------
    case : Case
    own : str
        Its `currency`.
    files : mapping of str to str
        By the place of its key, the money of each file that names one and has no `rate`.
    """
    if not files:
        return own
    leading = ENERGY if ENERGY in files else next(iter(files))
    if own and all(same_currency(own, each) for each in files.values()):
        return own
    sums = sums_of_money(case, but=files) if own else []
    sums += [where for where in files if own and same_currency(own, files[where])]
    currency, held = (own, sums) if sums else (files[leading], [leading])
    for where, theirs in files.items():
        if not same_currency(currency, theirs):
            raise InputError(
                f"{where}: the file is in {theirs}, but the case has sums in {currency} "
                f"({list_places(held)}). Give the {theirs} for one {currency} beside the file's "
                'name, as in { file = "prices.csv", rate = 1.25 }.'
            )
    return currency if sums else currency_label(currency)
