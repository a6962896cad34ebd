"""Read the cells of a workbook or a CSV file, and convert between cells and the values of keys."""

import json
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from math import isclose
from pathlib import Path
from typing import Any, NamedTuple

from openpyxl.utils import get_column_letter

from tailrace.core.errors import InputError
from tailrace.core.text_files import read_text
from tailrace.river.case.files.series_source import names_a_file
from tailrace.river.case.keys.share_keys import shares_in_text
from tailrace.river.case.value_types import split_quantity, unit_written
from tailrace.river.case.workbook.columns import FULL_WIDTH, SHARES, Column
from tailrace.series.decimal_marks import EITHER_MARK
from tailrace.series.formats import csv_rows
from tailrace.series.units import factor, measure, same_currency
from tailrace.series.workbooks import NumberWithUnit, Value, XlsxFile

Content = str | float | bool | NumberWithUnit
_MOST_DRIFT = timedelta(seconds=10)  # of a date that was filled down, from its whole minute
_BLANKS = {"-", "–", "—"}
_DOLLARS = {"AUD", "CAD", "NZD", "USD"}
_TRUTHS = {"true": True, "yes": True, "false": False, "no": False}
_NUMBER_BEFORE_UNIT = re.compile(r"[-+−]?\d[\d.,]*(?=$|\s*[^\W\d]|\s*%)")
_GROUPED_BY_POINTS = r"[-+−]?\d{1,3}(\.\d{3})+(\.\d{3}|,\d+)"
_GROUPED_BY_COMMAS = r"[-+−]?\d{1,3}(,\d{3}){2,}"
# What `decimal_marks` returns if points group the thousands.
_POINTS_GROUP = "1.000,0"
# A text that begins with a number like "1,500" or "1.500".
_THOUSANDS_OR_DECIMALS = re.compile(rf"[-+−]?{EITHER_MARK}(?![\d.,]).*")


class Worksheet(NamedTuple):
    """The cells that hold something, by row and column, both counted from 1."""

    title: str
    """Empty for a CSV file."""
    rows: dict[int, dict[int, Content]]
    separator: str = ""
    hidden_rows: frozenset[int] = frozenset()
    notes: tuple[str, ...] = ()

    def place(self, row: int, column: int | None = None) -> str:
        """Return ``sheet Plants, cell C5``, or what a CSV file has for it."""
        letter = get_column_letter(column) if column else ""
        if not self.title:
            return f"line {row}, column {letter}" if column else f"line {row}"
        return f"sheet {self.title}, " + (f"cell {letter}{row}" if column else f"row {row}")

    def fault(self, row: int, column: int | None, text: object) -> InputError:
        """Return an error that names a cell."""
        return InputError(f"{self.place(row, column)}: {text}")


def csv_sheets(path: Path) -> Iterator[Worksheet]:
    """Yield a text file as it reads with each separator that it may use."""
    text = read_text(path)
    for separator in ";\t,|":
        sheet = Worksheet("", {}, separator)
        for line, row in csv_rows(path, text, separator):
            cells = {at: _stripped(cell) for at, cell in enumerate(row, start=1)}
            if any(cells.values()):
                sheet.rows[line] = {at: cell for at, cell in cells.items() if cell}
        yield sheet


def workbook_sheet(book: XlsxFile, title: str) -> Worksheet:
    """Return a sheet of a workbook, and refuse one in which a formula has failed."""
    read = book.sheet(title)
    if read.errors:
        row, at = read.errors[0]
        raise InputError(f"{read.place(row, at)}: it shows {read.rows[row][at]}. Mend its formula.")
    for row, at, value in read.merged:  # such as one owner, across the rows of its plants
        read.rows[row][at] = value
        if (row - 1, at) in read.yearless:
            read.yearless.add((row, at))
    rows = {}
    for row, values in read.rows.items():
        cells = {at: _content(values[at], (row, at) in read.yearless) for at in sorted(values)}
        filled = {at: cell for at, cell in cells.items() if cell != ""}
        if filled:
            rows[row] = filled
    hidden_rows = frozenset(read.hidden_rows & rows.keys())
    return Worksheet(title, rows, hidden_rows=hidden_rows, notes=tuple(read.notes_on_scaling()))


def _content(value: Value, yearless: bool) -> Content:
    if isinstance(value, datetime):
        minute = (value + _MOST_DRIFT).replace(second=0)
        moment = minute if abs(minute - value) <= _MOST_DRIFT else value
        if yearless and moment.time() == time():
            return f"{moment.day} {moment:%B}"  # typed as 15 May, to which the program added a year
        return str(moment).removesuffix(" 00:00:00")
    if isinstance(value, timedelta):
        return NumberWithUnit(value / timedelta(hours=1), "h")
    return _stripped(value) if isinstance(value, str) else value


def _stripped(text: str) -> str:
    return text.strip().strip("\ufeff\u200b")


def decimal_marks(sheets: Iterable[Worksheet]) -> str:
    """Return the marks that the numbers written as text show to be decimal ones.

    It is ";" if only a CSV file's separator hints at a comma, and `_POINTS_GROUP` if points are
    seen to group the thousands.
    """
    sheets = list(sheets)
    numbers = [number for sheet in sheets for number in _numbers_in_text(sheet)]
    marks = ""
    for mark in ".,":
        if any(re.fullmatch(rf"[^{mark}]+[{mark}]\d+", number) for number in numbers):
            marks += mark
    if "." not in marks and any(re.fullmatch(_GROUPED_BY_POINTS, n) for n in numbers):
        return _POINTS_GROUP
    if not marks and any(re.fullmatch(_GROUPED_BY_COMMAS, n) for n in numbers):
        return "."
    if not marks and any(sheet.separator == ";" for sheet in sheets):
        return ";"
    return marks


def _numbers_in_text(sheet: Worksheet) -> Iterator[str]:
    """Yield the number that begins each cell of text, unless it is ambiguous like "1,500"."""
    for cells in sheet.rows.values():
        for cell in cells.values():
            if isinstance(cell, str) and not _THOUSANDS_OR_DECIMALS.fullmatch(cell):
                found = _NUMBER_BEFORE_UNIT.match(cell)
                if found:
                    yield found[0]


def value_of(cell: Content, column: Column, unit: str, marks: str) -> Any:
    """Return a cell's value, or None if it stands for nothing. `unit` is the heading's.

    A list is separated by semicolons. Anything that TOML allows may be written as it is there.
    """
    if column == SHARES and not str(cell).startswith("{") and cell not in _BLANKS:
        return _shares(cell, unit)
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
    return _value_in_text(cell, unit, marks)


def _value_in_text(cell: str, unit: str, marks: str) -> Any:
    """Return the truth value, the quantity, the file or the list of them that a text holds."""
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


def _shares(cell: Content, heading_unit: str) -> dict[str, float | str]:
    shares = shares_in_text(cell) if isinstance(cell, str) else None
    if shares is None:
        raise ValueError("write each owner once, with its part: North 70 %; South 30 %.")
    if heading_unit != "%":
        return shares
    return {owner: _with_unit(part, "%") for owner, part in shares.items()}


def _as_quantity(cell: NumberWithUnit, column: Column, heading_unit: str) -> str:
    """Return a formatted number as text with its unit.

    If the format shows only a currency, the heading says what that is paid for.
    """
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
    parts = split_quantity(text)
    if not parts or parts[1]:
        return text
    return _with_unit(int(parts[0]) if parts[0].is_integer() else parts[0], unit)


def _unambiguous(text: str, marks: str) -> str:
    """Settle "1,500" by the file's other numbers, and doubt "1.500" among decimal commas."""
    found = _THOUSANDS_OR_DECIMALS.fullmatch(text)
    if not found:
        return text
    if marks == _POINTS_GROUP:
        return text.replace(found[1], "" if found[1] == "." else ".", 1)
    if found[1] == "," and marks in (",", "."):
        return text.replace(",", "." if marks == "," else "", 1)
    if found[1] == "." and marks in (",", ";"):
        either = " or ".join(repr(text.replace(".", mark, 1)) for mark in ("", "."))
        raise ValueError(
            f"in {text!r} the point may group the thousands, or be a decimal mark. For {either}, "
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
    for cell in _plain_cells(value, column):
        if isinstance(cell, str) and not (cell and cell.isprintable() and cell == cell.strip()):
            continue
        with suppress(ValueError):
            readings = (value_of(cell, column, unit, marks) for marks in ".,")
            if not isinstance(cell, Mapping) and all(read == value for read in readings):
                return cell
    return _as_toml(value)


def _plain_cells(value: Any, column: Column) -> list[Any]:
    """Return the cells that might stand for a value without TOML's syntax, the plainest first."""
    if isinstance(value, str):
        with suppress(ValueError):
            quantity = split_quantity(value)
            if quantity:
                number = quantity[0]
                return [int(number) if number.is_integer() else number, value]
        return [value]
    if isinstance(value, float):  # a workbook keeps 16 digits, and a float may need 17
        return [value if float(f"{value:.16g}") == value else repr(value)]
    if isinstance(value, list):
        return ["; ".join(map(str, value))]
    if column == SHARES:
        return ["; ".join(f"{owner} {part}" for owner, part in value.items())]
    return [value]


def _as_toml(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{_as_toml_key(name)} = {_as_toml(inner)}" for name, inner in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_as_toml, value))}]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)


def _as_toml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _as_toml(name)
