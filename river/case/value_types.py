"""The types of value that a case's keys take: numbers, quantities with units, series and names.

A validator raises ``ValueError`` with the fault and what to change, and `Table` adds the place.
"""

import re
from collections.abc import Mapping
from itertools import pairwise
from numbers import Real
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from tailrace.series.decimal_marks import is_ambiguous, number_with
from tailrace.series.units import factor, measure

LARGEST_NUMBER = 1e15
_SOLVER_NOISE = 1e-7  # a result that should be 0 may be this far under it
# A number, whose thousands may be grouped in any way, and then its unit.
_QUANTITY = re.compile(
    r"([-+]?(?:\d|[.,]\d)(?:[\d.,_']| (?=\d{3}(?!\d)))*(?:e[-+]?\d+)?)\s*(.*)", re.I
)
_SPACES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2009": " ", "−": "-", "\u2019": "'"})
# By each of our units, those that a message suggests.
_USUAL_UNITS = {
    "m³": "m3, Mm3, hm3 or acre-ft",
    "m³/s": "m3/s, l/s, cfs or kcfs",
    "m": "m or ft",
    "m²": "m2, km2, ha or acres",
    "MW": "MW or kW",
    "h": "h or min",
    "min": "min or h",
    "0 to 1": "%",
}


def as_number(value: Any) -> float:
    """Accept a finite number, and nothing that only looks like one."""
    if isinstance(value, str):
        raise ValueError(f"{value[:40]!r} is text. Write a number, such as 12.5, then any unit.")
    if isinstance(value, Mapping) and "likely" in value:
        raise ValueError("only a plant's keys may be ranges. Write one number.")
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"{repr(value)[:40]} is not a number. Write one number, such as 12.5.")
    if not -LARGEST_NUMBER <= value <= LARGEST_NUMBER:  # type: ignore[operator]
        raise ValueError(
            f"{repr(value)[:40]} is not a usable number. "
            f"Write a finite one, within ±{LARGEST_NUMBER:g}."
        )
    return float(value)


def is_list(value: Any) -> bool:
    """Return whether a value is a list, an array or a pandas column."""
    return hasattr(value, "__iter__") and not isinstance(value, str | Mapping)


def as_list(value: Any) -> tuple[Any, ...]:
    """Accept a list of anything."""
    if not is_list(value):
        raise ValueError(f"{repr(value)[:40]} is not a list. Write numbers in brackets: [1, 2.5].")
    return tuple(value)


def as_numbers(value: Any) -> tuple[float, ...]:
    """Accept a list of numbers."""
    numbers = []
    for place, item in enumerate(as_list(value), start=1):
        try:
            numbers.append(as_number(item))
        except ValueError as error:
            raise ValueError(f"value {place}: {error}") from None
    return tuple(numbers)


def as_number_or_steps(value: Any) -> float | tuple[float, ...]:
    """Accept one number, or one for each step."""
    return as_numbers(value) if is_list(value) else as_number(value)


def each(series: float | tuple[float, ...]) -> tuple[float, ...]:
    """Return the numbers of a key that holds one number or a series, as a tuple."""
    return series if isinstance(series, tuple) else (series,)


def _not_negative(value: Any) -> Any:
    least = min(each(value), default=0)
    if least >= 0:
        return value
    if least < -_SOLVER_NOISE:
        raise ValueError(f"{least:g} is negative. Use 0 or more.")
    return tuple(max(number, 0.0) for number in value) if isinstance(value, tuple) else 0.0


def positive(value: float) -> float:
    """Accept a number above 0."""
    if value <= 0:
        raise ValueError(f"{value:g} is not positive. Use a number above 0.")
    return value


def _whole(value: Any) -> Any:
    for number in each(value):
        if number != int(number):
            raise ValueError(f"{number:g} is not a whole number. Round it.")
    return value


def _rising(values: tuple[float, ...]) -> tuple[float, ...]:
    for place, (before, after) in enumerate(pairwise(values), start=2):
        if after <= before:
            raise ValueError(
                f"value {place} ({after:g}) is not above the one before it ({before:g}). "
                "List the points from the smallest up."
            )
    return values


def _as_text(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"{repr(value)[:40]} is not text. Put it in quotes.")
    return value


def _not_blank(value: str) -> str:
    if not value.strip():
        raise ValueError("it is blank. Write a name, or leave the key out.")
    return value


NotNegative = AfterValidator(_not_negative)
Text = Annotated[str, BeforeValidator(_as_text)]
Name = Annotated[Text, AfterValidator(_not_blank)]
Number = Annotated[float, BeforeValidator(as_number)]
Amount = Annotated[Number, NotNegative]
Positive = Annotated[Number, AfterValidator(positive)]
Count = Annotated[int, BeforeValidator(lambda value: int(_whole(as_number(value)))), NotNegative]
Numbers = Annotated[tuple[float, ...], BeforeValidator(as_numbers)]
Rising = Annotated[Numbers, NotNegative, AfterValidator(_rising)]
Rows = Annotated[tuple[Numbers, ...], BeforeValidator(lambda x: [*map(as_numbers, as_list(x))])]
Series = Annotated[float | tuple[float, ...], BeforeValidator(as_number_or_steps)]
Amounts = Annotated[Series, NotNegative]
Counts = Annotated[Amounts, AfterValidator(_whole)]


def check_same_length(**columns: tuple[float, ...]) -> None:
    """Refuse a curve whose lists do not pair up into two or more points."""
    (first, points), *others = columns.items()
    if len(points) < 2:
        raise ValueError(f"{first} has {len(points)} of the 2 or more points that a curve needs.")
    for name, values in others:
        if len(values) != len(points):
            raise ValueError(
                f"{name} has {len(values)} values but {first} has {len(points)}. "
                f"Give one {name} for each {first}."
            )


def split_quantity(text: str) -> tuple[float, str] | None:
    """Return the number and the unit in a text; None if it does not begin with a number.

    >>> split_quantity("1 250,5 l/s")
    (1250.5, 'l/s')
    """
    found = _QUANTITY.fullmatch(text.translate(_SPACES).strip())
    if not found:
        return None
    digits = re.sub(r"[ _']", "", found[1])
    unit = found[2]
    if "," in digits and is_ambiguous(found[1]):
        either = (f"{digits.replace(',', mark)} {unit}".strip() for mark in (".", ""))
        raise ValueError(
            f"in {text!r} the comma may be a decimal mark, or group the thousands. Write "
            f"{' or '.join(map(repr, either))}."
        )
    for mark in ".,":
        number = number_with(mark, digits)
        if number is not None:
            return number, unit
    return None


def unit_written(value: Any) -> str:
    """Return the unit that follows the number in a text; empty if there is none."""
    parts = split_quantity(value) if isinstance(value, str) else None
    return parts[1] if parts else ""


def in_unit(value: Any, ours: str) -> Any:
    """Return a value with each quantity in it as a number in `ours`. The rest is left as it is.

    A list may give its unit once, as ``{ values = [1, 2], unit = "kcfs" }``.
    """
    if isinstance(value, list | tuple):
        return [in_unit(item, ours) if isinstance(item, str | list) else item for item in value]
    if isinstance(value, Mapping) and set(value) == {"values", "unit"}:
        return _scaled(in_unit(value["values"], ""), _factor_or_error(str(value["unit"]), ours))
    parts = split_quantity(value) if isinstance(value, str) else None
    if parts is None:
        return value
    number, unit = parts
    return _scaled(number, _factor_or_error(unit, ours) if unit else 1)


def _scaled(value: Any, times: float) -> Any:
    """Multiply numbers, and round off the last digits so that 0.0072 Mm³ is exactly 7200 m³."""
    if isinstance(value, list):
        return [_scaled(item, times) for item in value]
    return float(f"{value * times:.14g}") if type(value) in (int, float) else value


def _factor_or_error(unit: str, ours: str) -> float:
    found = factor(unit, ours)
    if found is not None:
        return found
    given, wanted = measure(unit), measure(ours)
    if wanted is None:
        raise ValueError(f"it takes no unit. Remove {unit[:40]!r}.")
    usual = _USUAL_UNITS.get(
        ours, f"EUR {ours}".replace(" rated", "") if ours.startswith("per") else ours
    )
    if given is None:
        raise ValueError(f"the unit {unit[:40]!r} is not known. Use {usual}.")
    raise ValueError(
        f"{unit!r} is {given.kind or 'another kind of unit'}, but this key takes "
        f"{wanted.kind or 'a value in ' + ours}. Use {usual}."
    )
