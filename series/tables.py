"""Read a table from CSV or xlsx, as people save them.

The separator and the decimal mark are found from the content. Titles, comments and empty rows are
passed over, and a heading may carry a unit, as in ``Head (ft)``, or have it in the row below. Every
fault names its line.
"""

import re
import unicodedata
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import nan
from pathlib import Path

from tailrace.core.errors import InputError, TailraceWarning
from tailrace.series.decimal_marks import (
    decimal_mark,
    is_ambiguous,
    is_missing,
    number_with,
    plain_number,
)
from tailrace.series.formats import SPACES, Row, read_pages
from tailrace.series.heading_units import unit_in
from tailrace.series.units import factor

_OTHER_UNITS = {"mw", "kw", "%", "pu", "utc"}
# A description of dates, such as "yyyy-mm-dd hh:mm", which may stand in a row of units.
_DATE_FORM = re.compile(r"(?i)[ymdhs]{2,4}([-/.: ][ymdhs]{2,4})+")


@dataclass(frozen=True)
class Quantity:
    """What a column may be called, and our unit for it."""

    names: tuple[str, ...]
    unit: str = ""

    def unit_in(self, heading: str) -> str | None:
        """Return what follows the name in a heading, or None if it is about something else."""
        found = re.fullmatch(rf"(?:{'|'.join(self.names)})(?: in)?(?: (.*))?", words(heading))
        return None if found is None else found[1] or ""

    def factor(self, heading: str) -> float | None:
        """Return what converts a column to our unit, or None if the heading is not understood."""
        unit = self.unit_in(heading)
        if unit in (None, "", "utc"):
            return None if unit is None else 1.0
        size = factor(unit, self.unit) or factor(unit.replace(" ", "/"), self.unit)
        in_text = unit_in(heading)  # as in "Flow (10³ m³/d)"
        if size is None and in_text and in_text.name == self.unit and re.match(r"x?\d", unit):
            return in_text.factor
        return size


# The columns of turbine data and of operating logs.
HEAD = Quantity(("head", "net head", "gross head", "h"), "m")
FLOW = Quantity(("flow", "discharge", "q"), "m3/s")
POWER = Quantity(("power", "request", "load", "p"), "MW")
MARGIN = Quantity(("up margin", "margin"), "MW")
EFFICIENCY = Quantity(("efficiency", "eta", "η"), "0 to 1")
CONTOUR = Quantity(("contour",))
UNIT = Quantity(("unit",))
TIME = Quantity(("time", "timestamp", "datetime", "date time", "date"))


def words(text: str) -> str:
    """Return a heading in lower case, with single spaces for its punctuation."""
    return " ".join(re.findall(r"[^\W_]+|%", unicodedata.normalize("NFKC", text).casefold()))


def split_words(heading: str) -> str:
    """Return the `words` of a heading that may run them together, as ``QualityCode`` does."""
    return words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading))


def names_units(row: Row, heading: Row) -> bool:
    """Return whether a row holds nothing but the units of the headings above it."""
    cells = [cell.strip("()[]") for cell in row.cells if not is_missing(cell.strip("()[]"))]
    return len(row.cells) <= len(heading.cells) and all(
        _DATE_FORM.fullmatch(cell) or cell.lower() in _OTHER_UNITS or _is_unit(cell)
        for cell in cells
    )


def _is_unit(cell: str) -> bool:
    """Return whether a cell is a unit alone, and not a heading such as ``Flow (cfs)``."""
    return (
        not re.search(r"\w\W*[(\[_]", cell)
        and (len(cell) < 12 or " per " in cell)
        and bool(unit_in(f"x {cell}"))
    )


def with_units(heading: Row, units: Row) -> Row:
    """Return the headings, each with the unit that a row of their own gives it."""
    cells = []
    for column, name in enumerate(heading.cells):
        unit = units.cell(column).strip("()[]")
        is_unit = not (is_missing(unit) or _DATE_FORM.fullmatch(unit))
        is_in_name = f" {words(name)}".endswith(f" {words(unit)}")
        cells.append(f"{name} ({unit})" if is_unit and not is_in_name else name)
    return Row(heading.line, tuple(cells))


@dataclass(frozen=True)
class Sheet:
    """A heading row and the rows under it, as text."""

    path: Path
    heading: Row
    rows: tuple[Row, ...]
    typed: bool  # a workbook's numbers need no guess at the decimal mark
    semicolons: bool  # where they separate the cells, a point may group thousands
    preamble: tuple[str, ...] = ()  # the titles and comments, by line

    def fault(self, row: Row, text: str) -> InputError:
        """Return an error that names the file and the line."""
        return InputError(f"{self.path}, line {row.line}: {text}")

    def check_widths(self) -> None:
        """Refuse a row with more cells than there are headings."""
        for row in self.rows:
            if len(row.cells) > len(self.heading.cells):
                raise self.fault(
                    row,
                    f"it has {len(row.cells)} cells under {len(self.heading.cells)} headings. Head "
                    "every column; if numbers hold commas, separate the cells with semicolons.",
                )

    def column(self, quantity: Quantity) -> int | None:
        """Return the place of the one column that holds a quantity, if there is one."""
        headings = self.heading.cells
        found = [n for n, text in enumerate(headings) if quantity.factor(text) is not None]
        if len(found) > 1:
            both = " and ".join(repr(headings[n]) for n in found)
            raise self.fault(self.heading, f"{both} hold the same quantity. Keep one.")
        if not found:  # refuse a heading that names the quantity in a unit that is not known
            for text in headings:
                if quantity.unit and quantity.unit_in(text) is not None:
                    self.factor(quantity, text)
        return found[0] if found else None

    def factor(self, quantity: Quantity, heading: str) -> float:
        """Return the factor for a heading's unit, and refuse one that is not known."""
        if quantity.unit_in(heading) == "":
            return self._factor_in_preamble(quantity)
        factor = quantity.factor(heading)
        if factor is None:
            raise self.fault(
                self.heading,
                f"the unit in {heading!r} is not known. Write "
                f"'{quantity.names[0]} ({quantity.unit.replace('0 to 1', '%')})', or the like.",
            )
        return factor

    def _factor_in_preamble(self, quantity: Quantity) -> float:
        """Find ``flow in cfs`` or ``Units: ft, cfs`` above a heading that names no unit."""
        names = "|".join(name for name in quantity.names if len(name) > 1)
        for line in self.preamble:
            lists_units = re.search(r"(?i)units?:", line)
            for part in re.split(r"[;,]|\band\b", line):
                about = lists_units or re.search(rf"\b({names})s?\b", words(part))
                unit = unit_in(f"x {part}") if about and not re.search(r"\b\d", part) else None
                if unit and unit.name == quantity.unit:
                    return unit.factor
        return 1.0

    def numbers(self, quantity: Quantity) -> list[float]:
        """Return a quantity's column, converted, with a number in every row."""
        column = self.column(quantity)
        if column is None:
            raise self.fault(
                self.heading,
                f"no column is headed {quantity.names[0]!r}. The headings are: "
                f"{', '.join(self.heading.cells)[:200]}.",
            )
        factor = self.factor(quantity, self.heading.cells[column])
        return [self.in_unit(row, column, quantity.unit, factor) for row in self.rows]

    def in_unit(self, row: Row, column: int, ours: str, usual: float) -> float:
        """Return a cell's number in our unit: by the cell's own unit, or by the `usual` factor."""
        found = re.fullmatch(r"(.*?\d) ?([^\W\d_].*|[€$£])", row.cell(column))
        own_factor = factor(found[2], ours or "money") if found else None
        if found and own_factor:
            without_unit = Row(row.line, (*row.cells[:column], found[1]))
            return own_factor * self.number(without_unit, column)
        if not row.cell(column).endswith("%"):
            return self.number(row, column) * usual
        if ours not in ("", "0 to 1"):
            raise self.fault(row, f"{row.cell(column)[:40]!r} is a share. Write it in {ours}.")
        return self.number(row, column)

    def number(self, row: Row, column: int, *, optional: bool = False) -> float:
        """Return one cell's number; NaN for an `optional` one that is blank. 93% is 0.93."""
        given = row.cell(column)
        if optional and is_missing(given):
            return nan
        text = plain_number(given)
        where = f"under {self.heading.cell(column)!r}"
        mark = self._decimal_mark
        if self.typed and "," in text and "." not in text:  # a number that was typed as text
            mark = None if is_ambiguous(text) else ","
        if mark is None and "," in text and is_ambiguous(text):
            raise self.fault(
                row,
                f"{given!r} {where} may hold a decimal comma or a thousands separator. "
                f"Write {text.replace(',', '.')} or {text.replace(',', '')}.",
            )
        if mark is None and self.semicolons and is_ambiguous(text):
            raise self.fault(
                row,
                f"{given!r} {where} may hold a decimal point or a thousands separator. Write "
                f"{text.replace('.', '')},0 or {text}0 here, and the rest are read likewise.",
            )
        value = number_with(mark or ".", text)
        if value is not None:
            return value
        unsigned = re.fullmatch(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-", text)
        if unsigned:
            size = unsigned[1] or unsigned[2]  # accountants mean a minus, and gauges an estimate
            raise self.fault(
                row, f"{given!r} {where} may be negative, or only marked. Write -{size} or {size}."
            )
        found = f"{given[:40]!r} {where} is not a number" if given else f"the cell {where} is empty"
        raise self.fault(row, f"{found}. Write one like 12{mark or '.'}5, or remove the row.")

    @cached_property
    def _decimal_mark(self) -> str | None:
        if self.typed:
            return "."
        return decimal_mark(self.heading.cells, [row.cells for row in self.rows], self.preamble)


def read_sheet(path: Path, is_heading: Callable[[Sequence[str]], bool], wanted: str) -> Sheet:
    """Return the table under the first row that `is_heading` accepts.

    `wanted` describes that row, for the message when there is none.
    """
    pages, comments, typed, notes = read_pages(path)
    for note in notes:
        warnings.warn(f"{path}: {note}", TailraceWarning, stacklevel=2)
    found = {}
    for name, rows in pages.items():
        top = next((n for n, row in enumerate(rows[:100]) if is_heading(row.cells)), None)
        if top is not None and name != SPACES:
            found[name] = rows[top:]
    if not found:
        raise InputError(f"{path}: no heading row was found. It needs {wanted}.")
    check_one_sheet(path, list(found) if typed else [])
    page = max(found, key=lambda name: len(found[name][0].cells))
    heading, *body = found[page]
    above = [*comments[page], *(row for row in pages[page] if row.line < heading.line)]
    margin = min(_indent(row) for row in (heading, *body))
    heading, *body = (Row(row.line, row.cells[margin:]) for row in (heading, *body))
    kept = tuple(row for row in body if row.cells != heading.cells)
    if kept and names_units(kept[0], heading):
        heading = with_units(heading, kept[0])
        kept = kept[1:]
    sheet = Sheet(path, heading, kept, typed, page == ";", lines_of(above))
    if not kept:
        raise sheet.fault(heading, "there are no rows under the headings. Add the data.")
    sheet.check_widths()
    return sheet


def lines_of(rows: Sequence[Row]) -> tuple[str, ...]:
    """Return each row as one text."""
    return tuple("; ".join(filter(None, row.cells)) for row in rows)


def check_one_sheet(path: Path, names: list[str]) -> None:
    """Refuse a workbook in which several sheets may be meant."""
    if len(names) > 1:
        raise InputError(
            f"{path}: the sheets {', '.join(map(repr, names))} each hold such a table. "
            "Save the one you mean as a file of its own, or name it in a case, with sheet."
        )


def _indent(row: Row) -> int:
    return next(column for column, cell in enumerate(row.cells) if cell)
