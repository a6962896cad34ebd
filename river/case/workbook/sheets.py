"""Turn one sheet into the tables of a case, and remember the cell of each key.

A sheet has a row for each plant, unit or limit; or a row for each of the case's own keys; or a
column for each series, headed ``prices.energy`` or ``PLANT: inflow``.
"""

import re
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from typing import Any, NamedTuple

from tailrace.core.errors import InputError, suggest
from tailrace.river.case.fields import Table
from tailrace.river.case.files.series_source import SeriesFile
from tailrace.river.case.plant import Plant
from tailrace.river.case.ranges import POINTS
from tailrace.river.case.schema import Case
from tailrace.river.case.value_types import split_quantity
from tailrace.river.case.workbook.cells import (
    Content,
    Worksheet,
    is_same_unit,
    unit_conflict,
    value_of,
)
from tailrace.river.case.workbook.columns import (
    Column,
    column_for_heading,
    columns_of,
    is_remark,
    split_unit,
    unknown_heading_message,
)
from tailrace.series.units import factor, measure
from tailrace.series.workbooks import NumberWithUnit

_MOST_TITLE_ROWS = 50
_HEADINGS_OF_SETTINGS = ("key", "setting", "parameter", "item")
_FILE_KEYS = set(SeriesFile.model_fields)
_COUNTER = re.compile(r"(step|hour|period|no)\b.{0,12}", re.IGNORECASE)
_DATES = re.compile(r"(date|time|day|timestamp|datetime)\b[^:]*", re.IGNORECASE)


class Entry(NamedTuple):
    """One table as a sheet gives it, with the cell of each key; that of "" is the whole row."""

    keys: dict[str, Any]
    places: dict[str, str]

    def put(self, path: str, value: Any, place: str) -> None:
        """Set a key. A value beside ``.low``, or a file beside ``.factor``, joins their table."""
        if value is None:
            self.places.setdefault(path, place)
            return
        table = self.keys
        (*outer, last) = path.split(".")
        for name, inner in zip(outer, [*outer, last][1:], strict=True):
            if not isinstance(table.setdefault(name, {}), dict):
                table[name] = {_key_for_bare_value(table[name], [inner], path, place): table[name]}
            table = table[name]
        if isinstance(table.get(last), dict):
            table, last = table[last], _key_for_bare_value(value, list(table[last]), path, place)
        if last in table:
            raise InputError(f"{place}: {path} is given twice. Keep one.")
        table[last], self.places[path] = value, place


def _key_for_bare_value(value: Any, beside: list[str], path: str, place: str) -> str:
    """Return the key that a bare value takes in the table of the keys `beside` it."""
    if set(beside) <= set(POINTS):
        return "likely"
    if isinstance(value, str | list) and set(beside) & _FILE_KEYS:
        return "file"
    raise InputError(f"{place}: {path} is given both as one value and by its parts. Keep one.")


def heading_row(sheet: Worksheet, model: type[Table]) -> int | None:
    """Return the first row that heads the plants' names and some other key."""
    naming = "plant" if "plant" in columns_of(model) else "name"
    for number, cells in list(sheet.rows.items())[:_MOST_TITLE_ROWS]:
        found = (
            column_for_heading(cell, model) for cell in cells.values() if isinstance(cell, str)
        )
        paths = {each[0].path for each in found if each}
        if naming in paths and len(paths) > 1:
            return number
    return None


def read_entries(sheet: Worksheet, model: type[Table], marks: str) -> Iterator[Entry]:
    """Yield a table for each row under the headings."""
    top = heading_row(sheet, model)
    if top is None:
        first = "Plant" if "plant" in columns_of(model) else "Name"
        where = f"sheet {sheet.title}: " if sheet.title else ""
        raise InputError(
            f"{where}no row holds the headings. Head one column {first} and the others with keys, "
            "and give each its own row. `tailrace convert` writes a template."
        )
    headings = _headings(sheet, top, model)
    below = [
        number for number in sheet.rows if number > top and sheet.rows[number] != sheet.rows[top]
    ]
    units = _units_row(sheet.rows[below[0]], headings) if below else {}
    if units:
        headings |= {at: (headings[at][0], unit) for at, unit in units.items()}
        del below[0]
    for number in below:
        cells = sheet.rows[number]
        entry = Entry({}, {"": sheet.place(number)})
        if str(cells.get(1)).startswith("# "):
            continue
        stray = [at for at in cells if at not in sheet.rows[top]]
        if stray:
            raise sheet.fault(number, stray[0], "its column has no heading. Add a key, or Notes.")
        for at, (column, unit) in headings.items():
            value = read_cell(sheet, number, at, column, unit, marks)
            entry.put(column.path, value, sheet.place(number, at))
        if entry.keys:
            yield entry


def read_cell(sheet: Worksheet, row: int, at: int, column: Column, unit: str, marks: str) -> Any:
    """Return the value of one cell, or None."""
    try:
        return value_of(sheet.rows[row][at], column, unit, marks) if at in sheet.rows[row] else None
    except ValueError as error:
        raise sheet.fault(row, at, f"{column.path}: {error}") from None


def _headings(sheet: Worksheet, top: int, model: type[Table]) -> dict[int, tuple[Column, str]]:
    found = {}
    for at, heading in sheet.rows[top].items():
        meant = column_for_heading(heading, model)
        if meant:
            found[at] = meant
        elif not is_remark(heading):
            raise sheet.fault(top, at, unknown_heading_message(heading, model))
    return found


def _units_row(
    cells: dict[int, Content], headings: dict[int, tuple[Column, str]]
) -> dict[int, str]:
    """Return the units, if a row under the headings holds those and no figure."""
    texts = {
        at: str(cells[at]).strip("()[]") for at in cells if at in headings and headings[at][0].unit
    }
    units = {at: text for at, text in texts.items() if text != "-"}
    known = all(not text[:1].isdigit() and measure(text) for text in units.values())
    return units if known else {}


def read_settings(sheet: Worksheet, entry: Entry, marks: str, above: int | None = None) -> None:
    """Add the case's own keys, from rows that each hold a key, its value and perhaps a unit.

    Among the title rows `above` a table of plants, a row that is like no key is passed over.
    """
    rows = {number: cells for number, cells in sheet.rows.items() if not above or number < above}
    top, headed = _settings_headings(rows)
    for number, cells in rows.items():
        first = headed.get("key", min(cells))
        at = headed.get("value", first + 1)
        heading = str(cells.get(first, "#"))
        if number <= top or is_remark(heading):
            continue
        meant = column_for_heading(heading, Case)
        if meant:
            column, unit = meant
            beside = str(cells.get(headed.get("unit", at + 1), "?"))
            if column.unit and factor(beside, column.unit):
                unit = beside
            value = read_cell(sheet, number, at, column, unit, marks)
            entry.put(column.path, value, sheet.place(number, at))
        elif at in cells and (
            above is None or get_close_matches(split_unit(heading)[0], columns_of(Case), 1, 0.8)
        ):
            raise sheet.fault(number, first, unknown_heading_message(heading, Case))


def _settings_headings(rows: dict[int, dict[int, Content]]) -> tuple[int, dict[str, int]]:
    """Return the row that heads the keys, values and units, and their columns; if there is one."""
    for number, cells in rows.items():
        words = {str(cell).casefold(): at for at, cell in cells.items()}
        key = next(filter(None, map(words.get, _HEADINGS_OF_SETTINGS)), None)
        if key:
            return number, words | {"key": key}
    return 0, {}


def series_for_heading(heading: str, plants: list[str]) -> tuple[str | None, Column, str] | None:
    """Return the plant, if any, whose series a heading names, and the key and the unit."""
    for plant in (*sorted(plants, key=len, reverse=True), None):
        opening = "" if plant is None else rf"{re.escape(plant)}[:.,\s]+"
        found = re.match(opening, heading, re.IGNORECASE)
        if found:
            meant = column_for_heading(heading[found.end() :], Case if plant is None else Plant)
            if meant and meant[0].by_step:
                return plant, *meant
    return None


def read_series_sheet(
    sheet: Worksheet, file: str, case: Entry, plants: Mapping[str, Entry], marks: str
) -> None:
    """Add each column to the case or to its plant. With dates, it is read as any download is."""
    names = list(plants)
    top = _row_of_series_headings(sheet, names)
    headings = {at: str(cell) for at, cell in sheet.rows[top].items()}
    meanings = {at: series_for_heading(text, names) for at, text in headings.items()}
    dated = any(_DATES.fullmatch(text) for at, text in headings.items() if not meanings[at])
    for at, heading in headings.items():
        meant = meanings[at]
        if meant is None:
            if is_remark(heading) or _COUNTER.fullmatch(heading) or _DATES.fullmatch(heading):
                continue
            known = ["prices.energy", *(f"{name}: inflow" for name in names)]
            raise sheet.fault(top, at, f"{heading!r} names no series. {suggest(heading, known)}")
        plant, column, unit = meant
        entry = case if plant is None else plants[plant]
        place = sheet.place(top, at)
        if not any(at in cells for number, cells in sheet.rows.items() if number > top):
            continue
        if dated:
            for name, value in {"file": file, "sheet": sheet.title, "column": heading}.items():
                entry.put(f"{column.path}.{name}", value, place)
        else:
            values, unit = _series_values(sheet, top, at, column, unit, marks)
            foreign = column.unit and unit not in ("", column.unit)
            entry.put(column.path, {"values": values, "unit": unit} if foreign else values, place)


def _row_of_series_headings(sheet: Worksheet, plants: list[str]) -> int:
    """Return the last row above the numbers that names a series, since a title may name one too."""
    top = None
    for number, cells in sheet.rows.items():
        texts = (cell for cell in cells.values() if isinstance(cell, str))
        if any(series_for_heading(text, plants) for text in texts):
            top = number
        elif top and any(str(cell).lstrip("-+")[:1].isdigit() for cell in cells.values()):
            break
    if top is None:
        raise InputError(
            f"sheet {sheet.title}: no row holds the headings. Head each column with a key, as "
            "prices.energy, or with a plant and its key, as Upper: inflow."
        )
    return top


def _series_values(
    sheet: Worksheet, top: int, at: int, column: Column, heading_unit: str, marks: str
) -> tuple[list[float], str]:
    """Return a column's numbers, and the one unit that its heading and its cells give them.

    Wholly empty rows are passed over, but a gap in one column would shift its later values.
    """
    last = max(number for number, cells in sheet.rows.items() if at in cells)
    values = []
    rows_by_unit = dict[str, int]()
    rows = [row for row in sheet.rows if top < row <= last]
    for row in rows:
        is_formatted = isinstance(sheet.rows[row].get(at), NumberWithUnit)
        value = read_cell(sheet, row, at, column, heading_unit if is_formatted else "", marks)
        quantity = split_quantity(value) if isinstance(value, str) else None
        value, unit = quantity or (value, "")
        if isinstance(value, bool) or not isinstance(value, int | float):
            what = "it is empty" if value is None else f"{str(value)[:40]!r} is not a number"
            raise sheet.fault(row, at, f"{what}. Write a number, and its unit in the heading.")
        values.append(value)
        rows_by_unit.setdefault(unit, row)
    first = next(filter(None, rows_by_unit), heading_unit)
    for unit, row in rows_by_unit.items():
        if unit and heading_unit and not is_same_unit(unit, heading_unit):
            raise sheet.fault(row, at, unit_conflict(unit, heading_unit))
        own = unit or heading_unit or column.unit
        if first and own != first and not is_same_unit(own, first):
            raise sheet.fault(
                row,
                at,
                f"it has {unit or 'no unit'}, but other cells of its column have {first}. Give "
                "them all one unit.",
            )
    return values, first
