"""Put a table's headings together from the rows above it, and take units out of its cells."""

import re
from collections import Counter

from tailrace.series.decimal_marks import is_number
from tailrace.series.formats import Row
from tailrace.series.heading_units import unit_in
from tailrace.series.tables import names_units, with_units
from tailrace.series.timestamps import parse_stamp
from tailrace.series.units import Kind, measure

_TYPES = re.compile(r"\d+[sdn]|String|Number|Date|HE|H")  # a row that gives each column's type
_WITH_UNIT = re.compile(
    r"(-?)((?:[A-Z]{0,2}[€$£]|[A-Z]{3} )?) ?(-?\d[\d.,' ]*?) ?([^\d.,' :/-].{0,24})?"
)
_SAMPLE = 200


def heading_of(
    above: list[Row], comments: list[Row], data: list[Row], dated: list[int]
) -> tuple[Row, list[Row]]:
    """Return the row of headings, and the rest of what stands above the data."""
    above = [row for row in above if not all(map(_TYPES.fullmatch, row.cells))]
    width = max(len(row.cells) for row in data)
    if len(above) > 1 and (
        names_units(above[-1], above[-2]) or _continues(above[-2], above[-1], dated)
    ):
        above[-2:] = [with_units(*above[-2:])]
    if above and len(above[-1].cells) >= min(width, 2) and not _is_key_and_value(above[-1], width):
        *above, heading = above
    elif comments and len(comments[-1].cells) == width > 1:
        *comments, (line, cells) = comments
        heading = Row(line, (cells[0].lstrip("# "), *cells[1:]))
    else:
        return Row(0, tuple(f"column {n + 1}" for n in range(width))), [*comments, *above]
    # Headings that are left blank may stand higher up; those beyond the data are notes.
    unnamed = [n for n, cell in enumerate(data[0].cells) if is_number(cell) and not heading.cell(n)]
    for row in above[-3:] if unnamed else ():
        if len(row.cells) == width and all(map(row.cell, unnamed)):
            cells = tuple(row.cell(n) if n in unnamed else heading.cell(n) for n in range(width))
            heading, above = Row(heading.line, cells), [other for other in above if other != row]
            break
    notes = [cell for cell in heading.cells[width:] if re.search(r"\w: | in ", cell)]
    return heading, [*comments, *above, *(Row(heading.line, (note,)) for note in notes)]


def _is_key_and_value(row: Row, width: int) -> bool:
    """Return whether the row above the data is like ``Start,2025-07-01`` or ``Unit,cfs``."""
    gives_unit = len(row.cells) == 2 > width and row.cell(0).lower() in ("unit", "units")
    return gives_unit or any(map(parse_stamp, row.cells[1:]))


def _continues(upper: Row, lower: Row, dated: list[int]) -> bool:
    """A row that is blank under the heading of the dates says more of the headings above it."""
    blank = bool(dated) and bool(upper.cell(dated[0])) and not lower.cell(dated[0])
    return blank and len(lower.cells) == len(upper.cells)


def without_cell_units(rows: list[Row]) -> tuple[list[Row], dict[tuple[int, int], str]]:
    """Return the rows with ``12.5`` for ``12.5 cfs`` or ``€12.5``, and the unit of each such cell.

    Only columns in which most numbers have a unit are changed.
    """
    votes: Counter[int] = Counter()
    for row in rows[:: len(rows) // _SAMPLE + 1]:
        for column, cell in enumerate(row.cells):
            votes[column] += -1 if is_number(cell) else _split(cell) is not None
    columns = [
        column
        for column, vote in votes.items()
        if vote > 0 and 3 * vote > min(len(rows), _SAMPLE / 2) - 3
    ]
    if not columns:
        return rows, {}
    plain, units = [], {}
    for row in rows:
        cells = list(row.cells)
        for column in columns:
            if parts := _split(row.cell(column)):
                cells[column], units[row.line, column] = parts
        plain.append(Row(row.line, tuple(cells)))
    return plain, units


def _split(cell: str) -> tuple[str, str] | None:
    if not (found := _WITH_UNIT.fullmatch(cell)):
        return None
    number, unit = found[1] + found[3], found[2] + (found[4] or "")
    if re.search(r"[;,|\t]|\d\d", unit) or not is_number(number):
        return None
    known = measure(unit)
    is_unit = unit_in(f"in {unit}") or (known and known.kind not in (Kind.SHARE, Kind.TIME))
    return (number, unit) if is_unit else None
