"""Find the table in a download: its heading row, its rows of data, and its column of dates."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from tailrace.series.errors import InputError
from tailrace.series.formats import WHOLE_LINES, Row, read_pages
from tailrace.series.sources import Source, source_of
from tailrace.series.stamps import parse_label, parse_stamp
from tailrace.series.tables import Sheet, is_missing, is_number, words
from tailrace.series.units import unit_in

_TOP_ROWS = 60
_DATE_PARTS = (
    {"year", "år", "jahr", "año"},
    {"month", "måned", "monat", "mes"},
    {"day", "dag", "tag", "dia"},
)
_ONE_DATE = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:T?(\d\d)(\d\d)(?:00)?)?")


@dataclass(frozen=True)
class Layout:
    """A table, what stands above it, and the columns that hold dates."""

    sheet: Sheet
    title: str
    source: Source
    dated: list[int]


def read_layout(path: Path) -> Layout:
    """Return the file's one table of numbers."""
    pages, typed = read_pages(path)
    found = {name: layout for name, rows in pages.items() if (layout := _layout(path, rows, typed))}
    if not found:
        raise InputError(
            f"{path}: no numbers were found. It needs a column of numbers, alone or beside dates."
        )
    if typed and len(found) > 1:
        dated = {name: layout for name, layout in found.items() if layout.dated} or found
        if len(dated) > 1:
            raise InputError(
                f"{path}: the sheets {', '.join(map(repr, dated))} each hold a table. Save the one "
                "you mean as a file of its own."
            )
        found = dated
    if (whole := found.pop(WHOLE_LINES, None)) and _has_decimal_commas(whole, found.get(",")):
        return whole
    if not found:
        raise InputError(f"{path}: its commas are not understood. Separate cells with semicolons.")
    return _trimmed(max(found.values(), key=lambda layout: bool(layout.dated)))


def _has_decimal_commas(whole: Layout, split: Layout | None) -> bool:
    """``45,3`` is one number, unless the first parts count the rows or there are two headings."""
    if whole.dated or not all(
        is_number(r.cell(0)) or is_missing(r.cell(0)) for r in whole.sheet.rows
    ):
        return False
    if split is None:
        return True
    return not counts_rows(split.sheet, 0) and "," not in whole.sheet.heading.cell(0)


def counts_rows(sheet: Sheet, column: int) -> bool:
    """Return whether a column holds 0, 1, 2, ... or 1, 2, 3, ..."""
    cells = [row.cell(column) for row in sheet.rows]
    return any(cells == [str(n + first) for n in range(len(cells))] for first in (0, 1))


def _layout(path: Path, rows: list[Row], typed: bool) -> Layout | None:
    source = source_of("\n".join(";".join(row.cells) for row in rows[:8]))
    if source.headings:
        rows = [Row(rows[0].line, source.headings), *rows[1:]]
    rows = _with_whole_dates(rows)
    top = rows[:_TOP_ROWS]
    numbered = [n for n, row in enumerate(top) if any(map(is_number, row.cells))]
    dated = [n for n in numbered if any(map(parse_stamp, top[n].cells))]
    if dated:
        start = dated[0]
        columns = [n for n, cell in enumerate(top[start].cells) if parse_stamp(cell)]
        while start and parse_stamp(top[start - 1].cell(columns[0])):  # rows with no value yet
            start -= 1
    else:
        plain = [
            n for n in numbered if all(is_number(c) or parse_label(c) for c in top[n].cells if c)
        ]
        if not plain:
            return None
        start, columns = plain[0], []
    above = [r for r in rows[:start] if not all(re.fullmatch(r"\d+[sdn]", c) for c in r.cells)]
    if len(above) > 1 and all(len(c) < 12 and unit_in(f"x {c}") for c in above[-1].cells if c):
        names, units = above[-2:]  # the units have a row of their own
        cells = (
            f"{name} ({units.cell(n)})" if units.cell(n) else name
            for n, name in enumerate(names.cells)
        )
        above[-2:] = [Row(names.line, tuple(cells))]
    width = max(len(row.cells) for row in rows[start : start + _TOP_ROWS])
    heading = above[-1] if above and len(above[-1].cells) >= min(width, 2) else Row(0, ())
    if not heading.cells:
        heading = Row(0, tuple(f"column {n + 1}" for n in range(width)))
    body = tuple(row for row in rows[start:] if row.cells != heading.cells)
    title = " ".join(cell for row in above if row is not heading for cell in row.cells)
    return Layout(Sheet(path, heading, body, typed), title, source, columns)


def _trimmed(layout: Layout) -> Layout:
    """Drop the notes and other tables that follow the data, but no row that looks like data."""
    sheet = layout.sheet

    def is_data(row: Row) -> bool:
        if layout.dated:
            return parse_stamp(row.cell(layout.dated[0])) is not None
        return any(map(is_number, row.cells)) and not re.search(
            r"(?i)total|sum|mean|aver", row.cell(0)
        )

    last = max(n for n, row in enumerate(sheet.rows) if is_data(row))
    for number, row in enumerate(sheet.rows[: last + 2]):
        touches = number <= last or (
            row.line == sheet.rows[last].line + 1 and row.cell(0)[:1].isdigit()
        )
        if layout.dated and touches and not is_data(row):
            raise sheet.fault(
                row, f"{row.cell(layout.dated[0])[:40]!r} is not a date. Write 2025-03-31 14:00."
            )
        if number <= last and len(row.cells) > len(sheet.heading.cells):
            raise sheet.fault(
                row,
                f"it has {len(row.cells)} cells under {len(sheet.heading.cells)} headings. Head "
                "every column; if numbers hold commas, separate the cells with semicolons.",
            )
    return _melted(replace(layout, sheet=replace(sheet, rows=sheet.rows[: last + 1])))


def _with_whole_dates(rows: list[Row]) -> list[Row]:
    """Join columns of year, month and day, and spell out a date written as 20250331."""
    for top, heading in enumerate(rows[:_TOP_ROWS]):
        names = [words(cell) for cell in heading.cells]
        parts = [next((n for n, name in enumerate(names) if name in p), None) for p in _DATE_PARTS]
        packed = [n for n, name in enumerate(names) if re.search("dat[eou]|time", name)]
        if None not in parts:
            places = [place for place in parts if place is not None]
            return [*rows[:top], *(_joined(row, places, row is heading) for row in rows[top:])]
        if packed and top + 1 < len(rows) and _ONE_DATE.fullmatch(rows[top + 1].cell(packed[0])):
            return [_unpacked(row, packed[0]) for row in rows]
    return rows


def _joined(row: Row, places: list[int], is_heading: bool) -> Row:
    date = "date" if is_heading else "-".join(row.cell(place) for place in places)
    return Row(row.line, (date, *(cell for n, cell in enumerate(row.cells) if n not in places)))


def _unpacked(row: Row, place: int) -> Row:
    if not (found := _ONE_DATE.fullmatch(row.cell(place))):
        return row
    date = "-".join(found.groups()[:3]) + (f" {found[4]}:{found[5]}" if found[4] else "")
    return Row(row.line, (*row.cells[:place], date, *row.cells[place + 1 :]))


def _melted(layout: Layout) -> Layout:
    """Turn a table with a row for each day and a column for each hour into a row for each hour."""
    sheet = layout.sheet
    hours = [n for n, cell in enumerate(sheet.heading.cells) if parse_label(cell)]
    if len(hours) < 23 or not layout.dated:
        return layout
    rows = tuple(
        Row(row.line, (row.cell(layout.dated[0]), sheet.heading.cells[n], row.cell(n)))
        for row in sheet.rows
        for n in hours
        if row.cell(n)
    )
    heading = Row(sheet.heading.line, (sheet.heading.cell(layout.dated[0]), "hour", "value"))
    return replace(layout, sheet=replace(sheet, heading=heading, rows=rows), dated=[0])
