"""Choose the sheets of a workbook that may hold a table, and write their cells as text."""

import re
from datetime import timedelta
from itertools import pairwise

import numpy as np

from tailrace.core.errors import InputError, suggest
from tailrace.series.decimal_marks import is_number
from tailrace.series.number_formats import NumberWithUnit
from tailrace.series.units import factor
from tailrace.series.workbooks import SheetCells, Value, XlsxFile

NumberedRows = list[tuple[int, list[str]]]


def sheets_as_text(content: bytes, wanted: str | None) -> tuple[dict[str, NumberedRows], list[str]]:
    """Return the rows of the sheet `wanted`, or else of the visible ones, and notes on them.

    Hidden sheets are mostly helpers, so they are read only if no visible one holds a table.
    """
    book = XlsxFile(content)
    if wanted is None:
        sheets = [book.sheet(title) for title in book.titles if title not in book.hidden]
        if not any(map(_holds_table, sheets)):
            sheets = [*filter(_holds_table, map(book.sheet, book.hidden))] or sheets
    else:
        titles = {title.casefold(): title for title in book.titles}
        if wanted.casefold() not in titles:
            raise InputError(f"it has no sheet {wanted!r}. {suggest(wanted, book.titles)}")
        sheets = [book.sheet(titles[wanted.casefold()])]
    pages, notes = {sheet.title: _as_text(sheet) for sheet in sheets}, []
    for title in book.hidden:
        if title in pages:
            notes.append(f"The sheet {title!r} is hidden, and is read all the same.")
        elif wanted is None:
            notes.append(f"The hidden sheet {title!r} is not read.")
    for sheet in sheets:
        notes += [f"On {note}" for note in sheet.notes_on_scaling()]
        if sheet.hidden_rows:
            notes.append(
                f"Hidden rows are read too: {len(sheet.hidden_rows):,} on the sheet "
                f"{sheet.title!r}, from row {min(sheet.hidden_rows)}."
            )
    return pages, notes


def _holds_table(sheet: SheetCells) -> bool:
    """A table has a number under a heading or another number; a cover has them beside labels."""
    for above, cells in pairwise(sheet.rows.values()):
        for column in cells.keys() & above.keys():
            first_word = _cell_text(cells[column]).strip(" €$£").partition(" ")[0]
            if is_number(first_word):
                return True
    return False


def _as_text(sheet: SheetCells) -> NumberedRows:
    # A merged date holds for each of its rows, but a merged heading is not repeated beside units.
    covered = [cell for cell in sheet.merged if any(map(_is_figure, sheet.rows[cell[0]].values()))]
    for row, column, value in covered:
        sheet.rows[row][column] = value
    numbered = []
    for row, cells in sheet.rows.items():
        texts = [""] * max(cells)
        for column, value in cells.items():
            texts[column - 1] = _cell_text(value, column in sheet.running_clocks)
        numbered.append((row, texts))
    return numbered


def _is_figure(value: Value) -> bool:
    return not isinstance(value, str) or bool(re.match(r"\W*\d", value))


def _cell_text(value: Value, wraps_at_midnight: bool = False) -> str:
    if isinstance(value, timedelta):
        span = value % timedelta(days=1) if wraps_at_midnight else value
        minutes, seconds = divmod(round(span.total_seconds()), 60)
        clock = f"{minutes // 60:02}:{minutes % 60:02}"
        return f"{clock}:{seconds:02}" if seconds else clock
    if isinstance(value, NumberWithUnit):
        number = np.format_float_positional(value.number, trim="-")
        if factor(value.unit, "h"):  # a column that counts the hours
            return number
        return f"{number}%" if value.unit == "%" else f"{number} {value.unit}"
    return str(value)
