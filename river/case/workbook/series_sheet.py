"""The sheet of series: a column for each, headed ``prices.energy`` or ``PLANT: inflow``."""

import re
from collections.abc import Mapping

from tailrace.core.errors import InputError, suggest
from tailrace.river.case.plant import Plant
from tailrace.river.case.schema import Case
from tailrace.river.case.shorthand.quantities import split_quantity
from tailrace.river.case.workbook.cells import Worksheet
from tailrace.river.case.workbook.columns import Column, column_headed, is_remark
from tailrace.river.case.workbook.tables import Entry, read_cell
from tailrace.river.case.workbook.values import is_same_unit, unit_conflict
from tailrace.series.number_formats import NumberWithUnit

_COUNTER = re.compile(r"(step|hour|period|no)\b.{0,12}", re.IGNORECASE)
_DATES = re.compile(r"(date|time|day|timestamp|datetime)\b[^:]*", re.IGNORECASE)


def series_headed(heading: str, plants: list[str]) -> tuple[str | None, Column, str] | None:
    """Return the plant, if any, whose series a heading names, and the key and the unit."""
    for plant in (*sorted(plants, key=len, reverse=True), None):
        opening = "" if plant is None else rf"{re.escape(plant)}[:.,\s]+"
        if found := re.match(opening, heading, re.IGNORECASE):
            meant = column_headed(heading[found.end() :], Case if plant is None else Plant)
            if meant and meant[0].by_step:
                return plant, *meant
    return None


def read_series_sheet(
    sheet: Worksheet, file: str, case: Entry, plants: Mapping[str, Entry], marks: str
) -> None:
    """Add each column to the case or to its plant. With dates, it is read as any download is."""
    names = list(plants)
    top = None
    for number, cells in sheet.rows.items():  # a title may read as a heading too: take the last
        if any(isinstance(cell, str) and series_headed(cell, names) for cell in cells.values()):
            top = number
        elif top and any(str(cell).lstrip("-+")[:1].isdigit() for cell in cells.values()):
            break
    if top is None:
        raise InputError(
            f"sheet {sheet.title}: no row holds the headings. Head each column with a key, as "
            "prices.energy, or with a plant and its key, as Upper: inflow."
        )
    headings = {at: str(cell) for at, cell in sheet.rows[top].items()}
    meanings = {at: series_headed(text, names) for at, text in headings.items()}
    dated = any(_DATES.fullmatch(text) for at, text in headings.items() if not meanings[at])
    for at, heading in headings.items():
        if (meant := meanings[at]) is None:
            if is_remark(heading) or _COUNTER.fullmatch(heading) or _DATES.fullmatch(heading):
                continue
            known = ["prices.energy", *(f"{name}: inflow" for name in names)]
            raise sheet.fault(top, at, f"{heading!r} names no series. {suggest(heading, known)}")
        plant, column, unit = meant
        entry, place = case if plant is None else plants[plant], sheet.place(top, at)
        if not any(at in cells for number, cells in sheet.rows.items() if number > top):
            continue
        if dated:
            for name, value in {"file": file, "sheet": sheet.title, "column": heading}.items():
                entry.put(f"{column.path}.{name}", value, place)
        else:
            values, unit = _values(sheet, top, at, column, unit, marks)
            foreign = column.unit and unit not in ("", column.unit)
            entry.put(column.path, {"values": values, "unit": unit} if foreign else values, place)


def _values(
    sheet: Worksheet, top: int, at: int, column: Column, heading_unit: str, marks: str
) -> tuple[list[float], str]:
    """Return a column's numbers, and the one unit that its heading and its cells give them.

    Wholly empty rows are passed over, but a gap in one column would shift its later values.
    """
    last = max(number for number, cells in sheet.rows.items() if at in cells)
    values, rows_by_unit = [], dict[str, int]()
    for row in (row for row in sheet.rows if top < row <= last):
        is_formatted = isinstance(sheet.rows[row].get(at), NumberWithUnit)
        value = read_cell(sheet, row, at, column, heading_unit if is_formatted else "", marks)
        value, unit = (isinstance(value, str) and split_quantity(value)) or (value, "")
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
