"""Read a workbook or a CSV file as rows of cells, each as its user sees it."""

from collections.abc import Iterator
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import NamedTuple

from openpyxl.utils import get_column_letter

from tailrace.core.errors import InputError
from tailrace.core.text_files import read_text
from tailrace.series.formats import csv_rows
from tailrace.series.number_formats import NumberWithUnit
from tailrace.series.workbooks import Value, XlsxFile

Content = str | float | bool | NumberWithUnit
_MOST_DRIFT = timedelta(seconds=10)  # of a date that was filled down, from its whole minute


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
