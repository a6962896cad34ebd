"""Find the table in a download: its headings, its rows of data, and its column of dates."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

from tailrace.core.errors import InputError
from tailrace.series.decimal_marks import is_missing, is_number
from tailrace.series.download.publishers import Publisher, publisher_of
from tailrace.series.formats import SPACES, WHOLE_LINES, Row, read_pages
from tailrace.series.heading_units import unit_in
from tailrace.series.packed_dates import TOP_ROWS, with_whole_dates
from tailrace.series.tables import Sheet, check_one_sheet, lines_of, names_units, with_units, words
from tailrace.series.timestamps import Stamp, parse_label, parse_stamp
from tailrace.series.units import Kind, measure

# A spoilt number: a spreadsheet's error, "inf", or a decimal number with text beside it.
_DAMAGED = re.compile(r"^#[A-Z]|^[-+]?inf$|\d[.,]\d+$|^\d+[.,]\d+ ")
_DATE = re.compile(r"\d+[-/.]\w+[-/.]\d+|\d\d? [A-Za-z]+ \d{4}|[A-Za-z]+ \d\d?, \d{4}")
# Headings of dates that say when a row was written, and not when its value holds.
_ABOUT_THE_RECORD = re.compile(r"modif|updat|creat|publi|issued|retriev|revis|export|download")
_COLUMN_TYPE = re.compile(
    r"\d+[sdn]|String|Number|Date|HE|H"
)  # a row that gives each column's type
# A number with a unit: its sign, a currency before it, its digits, and a unit after it.
_WITH_UNIT = re.compile(
    r"(-?)((?:[A-Z]{0,2}[€$£]|[A-Z]{3} )?) ?(-?\d[\d.,' ]*?) ?([^\d.,' :/-].{0,24})?"
)
_ROWS_SAMPLED = 200


@dataclass(frozen=True)
class Layout:
    """A table, and the columns that hold its dates."""

    sheet: Sheet
    publisher: Publisher
    dated: list[int]
    other_dates: list[int]  # such as when a row was last changed
    cell_units: dict[tuple[int, int], str]  # by line and column: what stood beside the number
    notes: tuple[str, ...] = ()  # on the file as a whole


def read_layout(path: Path, sheet: str | None = None) -> Layout:
    """Return the one table of numbers in a file, or in a sheet of it."""
    pages, comments, typed, notes = read_pages(path, sheet)
    found = {}
    for name, rows in pages.items():
        empty = Sheet(path, Row(0, ()), (), typed, semicolons=name == ";")
        layout = _layout(empty, rows, comments[name])
        if layout and (name != SPACES or all(_separator_score(layout))):
            found[name] = layout
    if not found:
        raise InputError(
            f"{path}: no numbers were found. It needs a column of numbers, alone or beside dates."
        )
    if typed:
        found = {name: layout for name, layout in found.items() if layout.dated} or found
        check_one_sheet(path, list(found))
    whole = found.pop(WHOLE_LINES, None)
    if whole and SPACES not in found and _has_decimal_commas(whole, found.get(",")):
        return whole
    if not found:
        raise InputError(f"{path}: its commas are not understood. Separate cells with semicolons.")
    return replace(_trimmed(max(found.values(), key=_separator_score)), notes=notes)


def _separator_score(layout: Layout) -> tuple[bool, bool]:
    """Return whether a separator has set dates apart, and whether it has set numbers apart."""
    cells = (cell for row in layout.sheet.rows[:TOP_ROWS] for cell in row.cells)
    return bool(layout.dated), any(map(is_number, cells))


def _has_decimal_commas(whole: Layout, split: Layout | None) -> bool:
    """Return whether ``45,3`` is one number: not if 45 counts rows, or there are two headings."""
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


def _layout(empty: Sheet, rows: list[Row], comments: list[Row]) -> Layout | None:
    publisher = publisher_of("\n".join(";".join(row.cells) for row in rows[:8]))
    if publisher.headings:
        rows = [Row(rows[0].line, publisher.headings), *rows[1:]]
    rows, cell_units = _without_cell_units(with_whole_dates(rows))
    start = _first_data_row(rows[:TOP_ROWS])
    if start is None:
        return None
    dated = next(filter(None, map(_date_columns, rows[start : start + 2])), [])
    comments = [row for row in comments if row.line < rows[start].line]
    heading, preamble = _heading_and_preamble(
        rows[:start], comments, rows[start : start + TOP_ROWS], dated
    )
    repeated = {row.cells for row in rows[max(start - 1, 0) : start]} | {heading.cells}
    body = tuple(_without_note(row, heading) for row in rows[start:] if row.cells not in repeated)
    sheet = replace(empty, heading=heading, rows=body, preamble=lines_of(preamble))
    own = [n for n in dated if not _ABOUT_THE_RECORD.search(words(heading.cell(n)))] or dated
    own = [n for n in own if len({row.cell(n) for row in body[:TOP_ROWS] + body[-1:]}) > 1] or own
    return Layout(sheet, publisher, own, [n for n in dated if n not in own], cell_units)


def _date_columns(row: Row) -> list[int]:
    return [n for n, cell in enumerate(row.cells) if parse_stamp(cell)]


def _without_note(row: Row, heading: Row) -> Row:
    """Drop a note that stands to the right of the table: words, or anything after a gap."""
    width = len(heading.cells)
    note = (
        len(row.cells) > width > 1
        and re.match(r"$|[^\W\d]{2}", row.cells[width])
        and any(map(is_number, row.cells[:width]))
    )
    return Row(row.line, row.cells[:width]) if note else row


def _first_data_row(rows: list[Row]) -> int | None:
    """Find the first row with a number; then go up over rows whose value is missing or spoilt."""
    numbered = [n for n, row in enumerate(rows) if any(map(is_number, row.cells))]
    numbered = _past_keys_and_values(rows, numbered)
    stamped = [n for n, row in enumerate(rows) if _date_columns(row)]
    plain = [n for n in numbered if all(is_number(c) or parse_label(c) for c in rows[n].cells if c)]
    dated = _past_the_preamble(rows, [n for n in numbered if n in stamped])
    start = next(iter(dated or plain or numbered or stamped), None)
    while start and _is_damaged_data(rows[start - 1], rows[start]):
        start -= 1
    return start


def _past_keys_and_values(rows: list[Row], numbered: list[int]) -> list[int]:
    """Pass over lines that open with a word, above more rows that open with a time or a number."""
    opening = [rows[n].cell(0) for n in numbered]
    is_data = [bool(is_number(cell) or parse_stamp(cell) or parse_label(cell)) for cell in opening]
    keys = is_data.index(True) if any(is_data) else 0
    dated_keys = sum(bool(_date_columns(rows[n])) for n in numbered[:keys])
    return numbered[keys:] if sum(is_data) > dated_keys > 0 else numbered


def _past_the_preamble(rows: list[Row], dated: list[int]) -> list[int]:
    """Pass over a few dated figures, such as a gauge's zero, that text parts from a longer table.

    Their dates are written in another way or place than the table's, or lie years apart.
    """

    def form(number: int) -> tuple[int, bool, int]:
        column = _date_columns(rows[number])[0]
        stamp = parse_stamp(rows[number].cell(column))
        assert stamp is not None
        return column, stamp.seconds is None, stamp.year

    blocks: list[list[int]] = []
    for number in dated:
        if not blocks or not _date_columns(rows[number - 1]):
            blocks.append([])
        blocks[-1].append(number)
    dense = [block for block in blocks if len({form(n)[2] for n in block}) < len(block)]
    table = max(dense or blocks, key=len, default=[])
    if not table or _is_damaged_data(rows[table[0] - 1], rows[table[0]]):
        return dated
    above = [form(n) for n in dated if n < table[0]]
    own = form(table[0])
    unlike = all(other[:2] != own[:2] for other in above)
    sparse = (
        len({other[2] for other in above}) >= len(above) - 1
        and table[0] > dated[0] + len(above) + 1
    )
    return table if unlike or sparse else dated


def _is_damaged_data(row: Row, below: Row) -> bool:
    """Return whether a row that is not plainly data still belongs with the one below it."""
    if len(below.cells) == 1:
        return bool(is_missing(row.cell(0)) or _DAMAGED.search(row.cell(0)))
    for cell, other in zip(row.cells, below.cells, strict=False):
        if parse_stamp(other):
            return bool(re.match(r"\d+[-/.]\w+[-/.]\w", cell) or parse_stamp(cell))
    return False


def stamp_in(sheet: Sheet, row: Row, column: int) -> Stamp:
    """Return the date in a cell that must hold one."""
    stamp = parse_stamp(row.cell(column))
    if stamp is None:
        raise sheet.fault(row, f"{row.cell(column)[:40]!r} is not a date. Write 2025-03-31 14:00.")
    return stamp


def _trimmed(layout: Layout) -> Layout:
    """Drop the notes and other tables that follow the data, but no row that looks like data."""
    sheet = layout.sheet

    def is_data(row: Row) -> bool:
        if layout.dated:
            return parse_stamp(row.cell(layout.dated[0])) is not None
        if re.search(r"(?i)total|sum|mean|aver", row.cell(0)):
            return False
        has_number = any(is_number(cell) or _DAMAGED.search(cell) for cell in row.cells)
        return has_number or is_missing(row.cells[-1])

    last = next((n for n in reversed(range(len(sheet.rows))) if is_data(sheet.rows[n])), 0)
    for number, row in enumerate(sheet.rows[: last + 2]):
        touches = number <= last or (
            row.line == sheet.rows[last].line + 1 and row.cell(0)[:1].isdigit()
        )
        if layout.dated and touches:
            stamp_in(sheet, row, layout.dated[0])
    sheet = replace(sheet, rows=sheet.rows[: last + 1])
    sheet.check_widths()
    return _unpivoted(replace(layout, sheet=sheet))


def _unpivoted(layout: Layout) -> Layout:
    """Turn a table with a column for each hour into one with a row for each.

    Its date is in a column, or else is the one date in its title.
    """
    sheet = layout.sheet
    hours = [n for n, cell in enumerate(sheet.heading.cells) if parse_label(cell)]
    if len(hours) < 23:
        return layout
    titled = {text for line in sheet.preamble for text in _DATE.findall(line) if parse_stamp(text)}
    if not layout.dated and len(titled) != 1:
        raise sheet.fault(
            sheet.heading, "the hours run across, but of no one date. Add a column of dates."
        )
    names = [
        n for n in range(hours[0]) if n not in layout.dated and not is_number(sheet.rows[0].cell(n))
    ]
    rows = []
    for row in sheet.rows:
        day = row.cell(layout.dated[0]) if layout.dated else min(titled)
        rows += [
            Row(row.line, (day, sheet.heading.cells[n], row.cell(n), *map(row.cell, names)))
            for n in hours
            if row.cell(n)
        ]
    date = sheet.heading.cell(layout.dated[0]) if layout.dated else "date"
    heading = Row(sheet.heading.line, (date, "hour", "value", *map(sheet.heading.cell, names)))
    units = {
        (line, 2): unit for (line, column), unit in layout.cell_units.items() if column in hours
    }
    return Layout(
        replace(sheet, heading=heading, rows=tuple(rows)), layout.publisher, [0], [], units
    )


def _heading_and_preamble(
    above: list[Row], comments: list[Row], data: list[Row], dated: list[int]
) -> tuple[Row, list[Row]]:
    """Return the row of headings, and the rest of what stands above the data."""
    above = [row for row in above if not all(map(_COLUMN_TYPE.fullmatch, row.cells))]
    width = max(len(row.cells) for row in data)
    if len(above) > 1 and (
        names_units(above[-1], above[-2]) or _continues_heading(above[-2], above[-1], dated)
    ):
        above[-2:] = [with_units(*above[-2:])]
    if above and len(above[-1].cells) >= min(width, 2) and not _is_key_and_value(above[-1], width):
        *above, heading = above
    elif comments and len(comments[-1].cells) == width > 1:
        *comments, (line, cells) = comments
        heading = Row(line, (cells[0].lstrip("# "), *cells[1:]))
    else:
        return Row(0, tuple(f"column {n + 1}" for n in range(width))), [*comments, *above]
    heading, above = _with_blank_headings_filled(heading, above, data[0], width)
    # Headings beyond the data are notes.
    notes = [cell for cell in heading.cells[width:] if re.search(r"\w: | in ", cell)]
    return heading, [*comments, *above, *(Row(heading.line, (note,)) for note in notes)]


def _with_blank_headings_filled(
    heading: Row, above: list[Row], first_row: Row, width: int
) -> tuple[Row, list[Row]]:
    """Fill blank headings over numbers from a row higher up. Also return the other rows above."""
    blank = [n for n, cell in enumerate(first_row.cells) if is_number(cell) and not heading.cell(n)]
    if not blank:
        return heading, above
    for row in above[-3:]:
        if len(row.cells) == width and all(map(row.cell, blank)):
            cells = tuple(row.cell(n) if n in blank else heading.cell(n) for n in range(width))
            return Row(heading.line, cells), [other for other in above if other != row]
    return heading, above


def _is_key_and_value(row: Row, width: int) -> bool:
    """Return whether the row above the data is like ``Start,2025-07-01`` or ``Unit,cfs``."""
    gives_unit = len(row.cells) == 2 > width and row.cell(0).lower() in ("unit", "units")
    return gives_unit or any(map(parse_stamp, row.cells[1:]))


def _continues_heading(upper: Row, lower: Row, dated: list[int]) -> bool:
    """Return whether a row adds to the headings above it, being blank in the dates' column."""
    blank = bool(dated) and bool(upper.cell(dated[0])) and not lower.cell(dated[0])
    return blank and len(lower.cells) == len(upper.cells)


def _without_cell_units(rows: list[Row]) -> tuple[list[Row], dict[tuple[int, int], str]]:
    """Return the rows with ``12.5`` for ``12.5 cfs`` or ``€12.5``, and the unit of each such cell.

    Only columns in which most numbers have a unit are changed.
    """
    votes: Counter[int] = Counter()
    for row in rows[:: len(rows) // _ROWS_SAMPLED + 1]:
        for column, cell in enumerate(row.cells):
            if is_number(cell):
                votes[column] -= 1
            elif _number_and_unit(cell):
                votes[column] += 1
    columns = [
        column
        for column, vote in votes.items()
        if vote > 0 and 3 * vote > min(len(rows), _ROWS_SAMPLED / 2) - 3
    ]
    if not columns:
        return rows, {}
    plain = []
    units = {}
    for row in rows:
        cells = list(row.cells)
        for column in columns:
            parts = _number_and_unit(row.cell(column))
            if parts:
                cells[column], units[row.line, column] = parts
        plain.append(Row(row.line, tuple(cells)))
    return plain, units


def _number_and_unit(cell: str) -> tuple[str, str] | None:
    found = _WITH_UNIT.fullmatch(cell)
    if not found:
        return None
    number, unit = found[1] + found[3], found[2] + (found[4] or "")
    if re.search(r"[;,|\t]|\d\d", unit) or not is_number(number):
        return None
    known = measure(unit)
    is_unit = unit_in(f"in {unit}") or (known and known.kind not in (Kind.SHARE, Kind.TIME))
    return (number, unit) if is_unit else None
