"""Write the keys of a case as a workbook, with a note on each column; or an empty template."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from io import BytesIO
from typing import Any

from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.comments import Comment
from openpyxl.styles import Alignment, Font, PatternFill

from tailrace.core.errors import InputError
from tailrace.river.case.fields import Table
from tailrace.river.case.plant import Plant
from tailrace.river.case.schema import Case
from tailrace.river.case.value_types import unit_written
from tailrace.river.case.workbook.cells import Content, cell_for
from tailrace.river.case.workbook.columns import Column, columns_of, row_tables
from tailrace.river.case.workbook.sheets import series_for_heading

MAX_CELL_LETTERS = 32_767
_PIECE_LETTERS = 30_000
_FIRST_COLUMNS = (
    *("plant", "name", "owner", "downstream", "delay_hours", "inflow", "max_mw", "max_flow"),
    *("energy_equivalent", "volume.max", "volume.initial", "level.min", "level.max"),
    *("level.initial", "level.area", "release.min", "release.max"),
    *("intake", "spill_to.plant", "spill_to.delay_hours", "spills", "shares"),
)
_FILE_KEYS_SHOWN = ("prices.energy.days", "inflow.factor", "inflow.mean", "inflow.year")
_TEMPLATE_ROWS = 50
GUIDE = (
    "Give each plant a row on the sheet Plants. Point at a heading to see what it means.",
    "A plant needs a name, and two of max_mw, max_flow and energy_equivalent, or rows on Units.",
    "A reservoir needs volume.max and volume.initial; or its levels, with an area or volume.max.",
    "A second outlet of a reservoir is a row of its own, with that plant's name under intake.",
    "If only the spill goes elsewhere, name the plant that gets it under spill_to.plant.",
    "Pumps are rows on Pumps, for the plant that they lift water to, from its downstream.",
    "A shared plant has its operator as owner, and shares such as North 70 %; South 30 %.",
    "Change the unit in a heading to your own, as in volume.max (Mm3), or write it in the cell.",
    "Columns that you do not need may stay empty, or be deleted.",
    "On the sheet Case, name a file of prices as prices.energy; or paste prices into Series.",
    "A list goes in one cell, with semicolons: 0; 12; 20. So do several files.",
    "A column or a sheet whose name begins with # or Notes is yours, and is not read.",
)
Row = dict[str, Any]


def workbook_bytes(keys: Mapping[str, Any], notes: Sequence[str], template: bool = False) -> bytes:
    """Return the xlsx file. A `template` has every usual column, filled or not."""
    book = Workbook()
    plants = list(map(_plainest, keys.get("plants", [])))
    written = {plant["name"]: plant.pop("written") for plant in plants if "written" in plant}
    book.remove(book.worksheets[0])
    case = dict(_by_path(keys, Case))
    rows = [dict(_by_path(plant, Plant)) for plant in plants]
    series = _take_series(case, rows)
    _add_settings(book.create_sheet("Case"), case, template)
    _add_table(book.create_sheet("Plants"), Plant, rows, template)
    for role, model in row_tables(Plant).items():
        own = [
            {"plant": plant["name"], **dict(_by_path(row, model))}
            for plant in plants
            for row in plant.get(role, ())
        ]
        _add_table(book.create_sheet(role.title()), model, own, template or not own)
    if series or template:
        _add_series(book.create_sheet("Series"), series)
    if written:
        _add_written(book.create_sheet("Written"), written)
    if notes:
        page = book.create_sheet("Notes", 0 if template else None)
        page.column_dimensions["A"].width = 110
        for number, note in enumerate(notes, start=1):
            _put(page, number, 1, ILLEGAL_CHARACTERS_RE.sub(" ", note)[:MAX_CELL_LETTERS])
    content = BytesIO()
    book.save(content)
    return content.getvalue()


def _plainest(plant: Mapping[str, Any]) -> Row:
    """Return a plant's keys in the forms that suit their columns."""
    keys = dict(plant)
    if isinstance(keys.get("spill_to"), str):
        keys["spill_to"] = {"plant": keys["spill_to"]}
    if "pumps" in keys:
        keys["pumps"] = [
            {name: _alone_if_one(value) for name, value in pump.items()} for pump in keys["pumps"]
        ]
    return keys


def _alone_if_one(value: Any) -> Any:
    return value[0] if isinstance(value, list) and len(value) == 1 else value


def _by_path(
    table: Mapping[str, Any], model: type[Table], prefix: str = ""
) -> Iterator[tuple[str, Any]]:
    """Yield each value by its path. A table whose keys have no columns stays one value."""
    for name, value in table.items():
        path = prefix + name
        if (
            isinstance(value, Mapping)
            and value
            and all(f"{path}.{k}" in columns_of(model) for k in value)
        ):
            yield from _by_path(value, model, f"{path}.")
        elif path not in row_tables(model) and value != {}:
            yield path, value


def _take_series(case: Row, plants: list[Row]) -> dict[str, tuple[Column, list[Any]]]:
    """Move the lists by step out of the rows, to columns of their own. Returns them by heading."""
    names = [row["name"] for row in plants]
    series = {}
    for name, row in ((None, case), *zip(names, plants, strict=True)):
        for path, value in list(row.items()):
            column = columns_of(Case if name is None else Plant)[path]
            listed = isinstance(value, Mapping) and "values" in value
            values, unit = (value["values"], value["unit"]) if listed else (value, column.unit)
            heading = ("" if name is None else f"{name}: ") + _heading(column, unit)
            numbers = isinstance(values, list) and {*map(type, values)} <= {int, float}
            plain = heading.isprintable() and heading == heading.strip()
            if numbers and plain and series_for_heading(heading, names) == (name, column, unit):
                series[heading] = column, values
                del row[path]
    return series


def _heading(column: Column, unit: str) -> str:
    return f"{column.path} ({unit})" if unit else column.path


def _columns_shown(model: type[Table], rows: list[Row], template: bool) -> list[Column]:
    columns = [
        column
        for path, column in columns_of(model).items()
        if any(path in row for row in rows)
        or (template and (column.usual or path in _FILE_KEYS_SHOWN))
    ]
    if model is not Plant:
        return columns
    first = [path for path in _FIRST_COLUMNS if path in columns_of(model)]

    def place(column: Column) -> int:
        whole = column.path if column.usual else column.path.rpartition(".")[0]
        inside = (n for n, path in enumerate(first) if path == whole)
        return next(inside, len(first))

    return sorted(columns, key=place)


def _unit_of(column: Column, values: list[Any]) -> str:
    """Return the unit in which all the values are written, if there is one; or else the key's."""
    with suppress(ValueError):
        units = set(map(unit_written, values))
        if (
            column.unit
            and len(units) == 1
            and not units & {""}
            and not any("." in u for u in units)
        ):
            return units.pop()
    return column.unit


def _add_settings(page: Any, case: Row, template: bool) -> None:
    for at, heading in enumerate(("Key", "Value"), start=1):
        _put_heading(
            page, at, heading, "One of the case's keys a row. Point at a key for its meaning.", 34
        )
    for number, column in enumerate(_columns_shown(Case, [case], template), start=2):
        unit = _unit_of(column, [case.get(column.path)])
        _put(page, number, 1, _heading(column, unit)).comment = _note(column.note)
        if column.path in case:
            _put(page, number, 2, cell_for(case[column.path], column, unit))
        page.cell(number, 2).alignment = Alignment(horizontal="left")


def _add_table(page: Any, model: type[Table], rows: list[Row], template: bool) -> None:
    shown = _columns_shown(model, rows, template)
    if len(shown) == 1:  # a row of headings is known by two of them
        shown.append(next(c for c in columns_of(model).values() if c not in shown))
    for at, column in enumerate(shown, start=1):
        unit = _unit_of(column, [row[column.path] for row in rows if column.path in row])
        cells = {
            n: cell_for(row[column.path], column, unit)
            for n, row in enumerate(rows, 2)
            if column.path in row
        }
        width = max(len(str(text)) for text in (column.path, unit, *cells.values()))
        _put_heading(page, at, _heading(column, unit), column.note, min(width + 3, 36))
        for number, cell in cells.items():
            _put(page, number, at, cell)
        if column.is_text:
            for number in range(2, len(rows) + _TEMPLATE_ROWS):
                page.cell(number, at).number_format = "@"  # or else 06-22 would become a date
    page.freeze_panes = "B2"


def _add_series(page: Any, series: dict[str, tuple[Column, list[Any]]]) -> None:
    energy = columns_of(Case)["prices.energy"]
    _put_heading(
        page, 1, "step", "Counts the rows. Head it time, to give dates and times instead.", 10
    )
    series = series or {_heading(energy, energy.unit): (energy, [])}
    for at, (heading, (column, values)) in enumerate(series.items(), start=2):
        note = f"{column.note} A plant's series is headed like Upper: inflow (m³/s)."
        _put_heading(page, at, heading, note, 24)
        for step, value in enumerate(values):
            _put(page, step + 2, 1, step)
            _put(page, step + 2, at, cell_for(value, column, ""))
    page.freeze_panes = "B2"


def _add_written(page: Any, written: Mapping[str, Any]) -> None:
    """Keep a saved case's record of its ranges. It may hold long series, so it takes many cells."""
    note = (
        "The ranges of a saved case, in pieces. Delete this sheet to keep only the likely values."
    )
    _put_heading(page, 1, "written", note, 110)
    text = json.dumps(written, default=str)
    for number, first in enumerate(range(0, len(text), _PIECE_LETTERS), start=2):
        _put(page, number, 1, f"|{text[first : first + _PIECE_LETTERS]}|")


def _put_heading(page: Any, at: int, heading: str, note: str, width: int) -> None:
    cell = _put(page, 1, at, heading)
    cell.font = Font(bold=True)
    cell.fill = PatternFill("solid", fgColor="DDEBF7")
    cell.alignment = Alignment(wrap_text=True, vertical="top")
    cell.comment = _note(note)
    page.column_dimensions[cell.column_letter].width = width
    page.row_dimensions[1].height = 32


def _note(text: str) -> Comment:
    return Comment(text, "Tailrace", height=140, width=320)


def _put(page: Any, row: int, at: int, content: Content) -> Any:
    cell = page.cell(row, at)
    if len(str(content)) > MAX_CELL_LETTERS:
        raise InputError(
            f"{page.cell(1, at).value}: its list is too long for one cell. Put it in a file, and "
            "name that in the case."
        )
    cell.value = content
    if isinstance(content, str):
        cell.data_type = "s"  # a name such as =A1 stays text
    return cell
