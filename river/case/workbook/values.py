"""What a cell says, as the value of a case's key; and the cell that says a value."""

import json
import re
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import date
from math import isclose
from typing import Any

from tailrace.river.case.files.series_source import names_a_file
from tailrace.river.case.shorthand.quantities import split_quantity, unit_written
from tailrace.river.case.workbook.cells import Content, Worksheet
from tailrace.river.case.workbook.columns import FULL_WIDTH, Column
from tailrace.series.decimal_marks import EITHER_MARK
from tailrace.series.number_formats import NumberWithUnit
from tailrace.series.units import factor, measure, same_currency

_BLANKS = {"-", "–", "—"}
_DOLLARS = {"AUD", "CAD", "NZD", "USD"}
_TRUTHS = {"true": True, "yes": True, "false": False, "no": False}
_NUMBER = r"[-+−]?\d[\d.,]*"
_GROUPED_BY_POINTS = r"[-+−]?\d{1,3}(\.\d{3})+(\.\d{3}|,\d+)"
_GROUPED_BY_COMMAS = r"[-+−]?\d{1,3}(,\d{3}){2,}"
_POINTS_GROUP = "1.000,0"
_THOUSANDS_OR_DECIMALS = re.compile(rf"[-+−]?{EITHER_MARK}(?![\d.,]).*")


def decimal_marks(sheets: Iterable[Worksheet]) -> str:
    """Return the marks that the numbers written as text show to be decimal ones.

    It is ";" if only a CSV file's separator hints at a comma, and `_POINTS_GROUP` if points are
    seen to part the thousands.
    """
    sheets = list(sheets)
    texts = (c for sheet in sheets for row in sheet.rows.values() for c in row.values())
    numbers = [
        found[0]
        for text in texts
        if isinstance(text, str)
        and (found := re.match(rf"{_NUMBER}(?=$|\s*[^\W\d]|\s*%)", text))
        and not _THOUSANDS_OR_DECIMALS.fullmatch(text)
    ]
    marks = "".join(
        mark for mark in ".," if any(re.fullmatch(rf"[^{mark}]+[{mark}]\d+", n) for n in numbers)
    )
    if "." not in marks and any(re.fullmatch(_GROUPED_BY_POINTS, n) for n in numbers):
        return _POINTS_GROUP
    if not marks and any(re.fullmatch(_GROUPED_BY_COMMAS, n) for n in numbers):
        return "."
    if not marks and any(sheet.separator == ";" for sheet in sheets):
        return ";"
    return marks


def value_of(cell: Content, column: Column, unit: str, marks: str) -> Any:
    """Return a cell's value, or None if it stands for nothing. `unit` is the heading's.

    A list is parted by semicolons. Anything that TOML allows may be written as it is there.
    """
    if isinstance(cell, NumberWithUnit):
        if not column.unit and not measure(cell.unit):  # a count, shown as 2 units
            return value_of(cell.number, column, unit, marks)
        return str(cell) if column.is_text else _as_quantity(cell, column, unit)
    unit = unit if column.unit and unit not in (column.unit, "-") else ""
    if not isinstance(cell, str):
        if column.is_text:
            return str(cell).removesuffix(".0")
        return _with_unit(cell, unit)
    if cell.startswith('"' if column.is_text else ('"', "[", "{")):
        with suppress(tomllib.TOMLDecodeError, RecursionError):
            return _with_unit(tomllib.loads(f"value = {cell}")["value"], unit)
    if cell.casefold() in _BLANKS and column.path != "name":
        return None
    if column.choices:
        return next((word for word in column.choices if word == cell.casefold()), cell)
    if column.is_text:
        return cell
    cell = cell if names_a_file(cell) else cell.translate(FULL_WIDTH)
    if cell.casefold() in _TRUTHS:
        return _TRUTHS[cell.casefold()]
    parts = re.split(r"\s*[;\n]\s*" if re.search("[;\n]", cell) else r",\s+(?=[-+−\d])", cell)
    if len(parts) == 1:
        return _quantity(cell, unit, marks)
    parts = [part for part in parts if part]
    if not names_a_file(parts):  # the last may give its unit to all
        unit = unit_written(_unambiguous(parts[-1], marks)) or unit
    return [_quantity(part, unit, marks) for part in parts]


def _as_quantity(cell: NumberWithUnit, column: Column, heading_unit: str) -> str:
    """A format that shows only a currency leaves it to the heading what the money is paid for."""
    if not (column.unit.startswith("per ") and factor(cell.unit, "money")):
        return str(cell)
    money, *divisors = re.split(r"/|\bper\b", heading_unit or column.unit, maxsplit=1)
    money = money.strip()
    if cell.unit == "$" and money.upper() in _DOLLARS:
        cell = NumberWithUnit(cell.number, money)
    if money and not is_same_unit(cell.unit, money):
        raise ValueError(unit_conflict(cell.unit, heading_unit))
    if not money and factor(cell.unit, "money") != 1:
        raise ValueError(f"the cell shows {cell.unit}, but not per what. Add that to its format.")
    divisor = divisors[0] if divisors else column.unit.removeprefix("per ")
    return f"{cell}/{divisor.strip().removeprefix('rated ')}"


def is_same_unit(first: str, second: str) -> bool:
    """Return whether two units have one size, and one currency where both name theirs."""
    currencies = [found.currency if found else "" for found in map(measure, (first, second))]
    return isclose(factor(first, second) or 0, 1) and same_currency(*currencies)


def unit_conflict(in_cell: str, in_heading: str) -> str:
    """Return the complaint about a cell whose unit is not that of its heading."""
    return (
        f"the cell shows {in_cell}, but its heading says {in_heading}. Correct the heading, or "
        "the cell or its format."
    )


def _quantity(text: str, unit: str, marks: str) -> Any:
    if names_a_file(text) or re.match(r"\d{4}-\d\d-\d\d", text):
        return text
    text = _unambiguous(text, marks)
    if not (parts := split_quantity(text)) or parts[1]:
        return text
    return _with_unit(int(parts[0]) if parts[0].is_integer() else parts[0], unit)


def _unambiguous(text: str, marks: str) -> str:
    """Settle "1,500" by the file's other numbers, and doubt "1.500" among decimal commas."""
    if not (found := _THOUSANDS_OR_DECIMALS.fullmatch(text)):
        return text
    if marks == _POINTS_GROUP:
        return text.replace(found[1], "" if found[1] == "." else ".", 1)
    if found[1] == "," and marks in (",", "."):
        return text.replace(",", "." if marks == "," else "", 1)
    if found[1] == "." and marks in (",", ";"):
        either = " or ".join(repr(text.replace(".", mark, 1)) for mark in ("", "."))
        raise ValueError(
            f"in {text!r} the point may part the thousands, or be a decimal mark. For {either}, "
            "leave the point out, or add a 0 after the last digit."
        )
    return text


def _with_unit(value: Any, unit: str) -> Any:
    if isinstance(value, list):
        return [_with_unit(item, unit) for item in value]
    if isinstance(value, dict) and "likely" in value:
        return {point: _with_unit(item, unit) for point, item in value.items()}
    return f"{value!r} {unit}" if unit and type(value) in (int, float) else value


def cell_for(value: Any, column: Column, unit: str) -> Content:
    """Return the plainest cell that reads back as a value, under a heading with this unit."""
    value = str(value) if isinstance(value, date) else value
    plain = [value]
    if isinstance(value, str):
        with suppress(ValueError):
            number = (split_quantity(value) or [value])[0]
            plain.insert(
                0, int(number) if isinstance(number, float) and number % 1 == 0 else number
            )
    elif isinstance(value, float):  # a workbook keeps 16 digits, and a float may need 17
        plain = [value if float(f"{value:.16g}") == value else repr(value)]
    elif isinstance(value, list):
        plain = ["; ".join(map(str, value))]
    for cell in plain:
        if isinstance(cell, str) and not (cell and cell.isprintable() and cell == cell.strip()):
            continue
        with suppress(ValueError):
            readings = (value_of(cell, column, unit, marks) for marks in ".,")
            if not isinstance(cell, Mapping) and all(read == value for read in readings):
                return cell
    return _as_toml(value)


def _as_toml(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{name} = {_as_toml(inner)}" for name, inner in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_as_toml, value))}]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)
