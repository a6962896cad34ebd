"""Read the cells of an xlsx workbook as its user sees them, for series and for cases alike.

A cell's format may add a unit or a scale to its number. openpyxl's streaming mode hides merged
cells, hidden rows and whether a value came from a formula, and its other mode holds every sheet in
memory. So its parser of sheets is used directly.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from itertools import pairwise
from typing import Any

import numpy as np
from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.numbers import is_date_format, is_timedelta_format
from openpyxl.utils import get_column_letter
from openpyxl.utils.datetime import from_excel, to_excel
from openpyxl.worksheet._reader import FORMULA_TAG, VALUE_TAG, WorkSheetParser
from openpyxl.xml.functions import fromstring

from tailrace.core.errors import InputError, suggest
from tailrace.core.text_files import MAX_CELLS
from tailrace.series.decimal_marks import is_number
from tailrace.series.units import factor, measure

# One part of a number format: quoted text, a [bracket], an escaped character, or a single code.
_FORMAT_TOKEN = re.compile(
    r'"[^"]*"|\[[^\]]*\]|[\\_*].|General|[Ee][-+]|.', re.IGNORECASE | re.DOTALL
)
_DIGITS = {"0", "#", "?", "general"}
# The words that a format may print after a number that its commas have scaled.
_MULTIPLIERS = {
    1e3: r"thousands?|tsd\.?|k",
    1e6: r"millions?|mill?\.?|mio\.?|mn|mm|m",
    1e9: r"billions?|mrd\.?|bn|b",
}
# Signs that several currencies share, by the locale that follows them, as in [$kr-414].
_LOCAL_CURRENCIES = {
    r"kr\.?-0*(414|814|n[bn]-NO)": "NOK",
    r"kr\.?-0*(41D|sv-SE)": "SEK",
    r"kr\.?-0*(406|da-DK)": "DKK",
    r"\$-0*(C09|en-AU)": "AUD",
    r"\$-0*(1009|C0C|(en|fr)-CA)": "CAD",
    r"\$-0*(1409|en-NZ)": "NZD",
}
MAX_UNPACKED_BYTES = 200_000_000
TOO_LARGE = f"over the limit of {MAX_CELLS:,} cells. Shorten it."
_DAY = timedelta(days=1)
_LONGEST_SPAN_DAYS = 3660  # a larger number that shows only its time of day is a date

NumberedRows = list[tuple[int, list[str]]]


@dataclass(frozen=True, slots=True)
class NumberWithUnit:
    """A number as its cell shows it, with the unit that the cell's format puts beside it."""

    number: float
    unit: str

    def __str__(self) -> str:
        return f"{self.number:.15g} {self.unit}"


@dataclass(frozen=True)
class NumberFormat:
    """The meaning of a format. `codes` has its letters for dates and times, as ``yyyy-mm-dd``."""

    unit: str = ""
    divisor: float = 1.0
    codes: str = ""
    is_time: bool = False  # a date, a time of day or a duration
    is_duration: bool = False  # its hours count on past 24

    @property
    def shows_date(self) -> bool:
        """Whether it shows a day, a month's name or a year."""
        return "d" in self.codes or "y" in self.codes or "mmm" in self.codes

    def shown(self, number: float) -> float | NumberWithUnit:
        """Return a number as this format shows it, but with all its digits."""
        if self.divisor != 1:
            number = float(f"{number / self.divisor:.15g}")
        return NumberWithUnit(number, self.unit) if self.unit else number


def number_format(text: str) -> NumberFormat:
    """Return what a format means. Its first section, that of positive numbers, speaks for all.

    >>> print(number_format('0.0,," Mm3"').shown(2_000_000), number_format("0%").shown(0.6))
    2 Mm3 60 %
    """
    tokens = _FORMAT_TOKEN.findall(text)
    if ";" in tokens:
        tokens = tokens[: tokens.index(";")]
    codes = "".join(token for token in tokens if len(token) == 1).casefold()
    digits = [place for place, token in enumerate(tokens) if token.casefold() in _DIGITS]
    if is_date_format(text):
        return NumberFormat(codes=codes, is_time=True, is_duration=is_timedelta_format(text))
    if not digits:
        return NumberFormat()
    before, after = _literal(tokens[: digits[0]]), _literal(tokens[digits[-1] + 1 :])
    scaling = re.search(r"[0#?](,+)(?![,0#?])", codes)
    divisor = 1000.0 ** len(scaling[1]) if scaling else 1.0
    if divisor in _MULTIPLIERS:  # 2,000,000 shown as 2 M, or as 2 M€, is still two million
        multiplier = re.match(rf"({_MULTIPLIERS[divisor]})(?!\w)\s*", after, re.IGNORECASE)
        if multiplier:
            after = after[multiplier.end() :]
            divisor = 1.0
    if "%" in tokens:
        divisor /= 100
    unit = before + after if _is_money(before) else after  # other text there is a label: Hour 7
    return NumberFormat(unit if re.search(r"[^\W\d]|[%€$£¥¢]", unit) else "", divisor)


def _is_money(text: str) -> bool:
    found = measure(text)
    return bool((found and found.currency) or re.search(r"[€$£¥]|\bkr\b", text))


def _literal(tokens: list[str]) -> str:
    """Return the text that these parts of a format print, without padding and colours."""
    parts = []
    for token in tokens:
        if token.startswith("[$"):
            parts.append(_currency(token[2:-1]))
        elif token[0] in '"\\':
            parts.append(token[1:].removesuffix('"'))
        elif token[0] not in "[_*,.":
            parts.append(token)
    text = " ".join("".join(parts).split()).strip("+- ")
    return text[1:-1] if re.fullmatch(r"\([^()]*\)|\[.*\]", text) else text


def _currency(sign_and_locale: str) -> str:
    for pattern, code in _LOCAL_CURRENCIES.items():
        if re.fullmatch(pattern, sign_and_locale, re.IGNORECASE):
            return code
    return sign_and_locale.partition("-")[0]


Value = str | bool | float | NumberWithUnit | datetime | timedelta


@dataclass
class SheetCells:
    """The cells of a sheet that hold something, by row and column, both counted from 1."""

    title: str
    rows: dict[int, dict[int, Value]] = field(default_factory=dict)
    hidden_rows: set[int] = field(default_factory=set)
    errors: list[tuple[int, int]] = field(default_factory=list)  # such as #DIV/0!
    yearless: set[tuple[int, int]] = field(default_factory=set)  # dates that show no year
    scaled: list[tuple[int, int]] = field(default_factory=list)  # by commas, with no unit
    running_clocks: set[int] = field(default_factory=set)  # columns of times that pass 24:00
    merged: list[tuple[int, int, Value]] = field(default_factory=list)
    """Each cell that a merged one covers in the rows below its first, with the value of that."""

    def place(self, row: int, column: int) -> str:
        """Return ``sheet Plants, cell C5``."""
        return f"sheet {self.title}, cell {get_column_letter(column)}{row}"

    def notes_on_scaling(self) -> list[str]:
        """Return a note if numbers are shown in thousands or millions, and name no unit."""
        return [
            f"{self.place(row, column)}: its format scales the number, which is read as it is "
            f"shown, {self.rows[row][column]}. So are others with such a format."
            for row, column in self.scaled[:1]
        ]


class _Parser(WorkSheetParser):
    """Also finds the formulas whose value is missing, or is the 0 that a program left for it."""

    awaits_calculation = False

    def parse_cell(self, element: Any) -> Any:
        cell: Any = super().parse_cell(element)
        if element.find(FORMULA_TAG) is not None and not cell["value"]:
            is_empty_text = element.get("t") == "str" and element.find(VALUE_TAG) is not None
            if self.awaits_calculation or (cell["value"] is None and not is_empty_text):
                cell["data_type"] = "f"
        return cell


class XlsxFile:
    """A workbook, whose sheets are read on demand. Its errors leave the file's name to the caller.

    Attributes
    ----------
    titles : list of str
        Of all its sheets, in order.
    hidden : list of str
        The titles of those that are hidden.
    """

    def __init__(self, content: bytes) -> None:
        with _explaining_faults():
            parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
            if sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES:
                raise InputError(TOO_LARGE)
            if not any(part.filename.startswith("xl/") for part in parts):
                raise InputError("a zip archive, not a workbook. Unpack it, or save as xlsx.")
            reader: Any = ExcelReader(io.BytesIO(content), read_only=True, keep_links=False)
            reader.read()
            # openpyxl reports this flag as set wherever the file leaves it out.
            settings = fromstring(reader.archive.read(reader.parser.workbook_part_name))
            self._awaits_calculation = any(
                part.get("fullCalcOnLoad") in ("1", "true") for part in settings
            )
        self._book = reader.wb
        self._cells_read = 0
        self.titles: list[str] = [page.title for page in self._book.worksheets]
        self.hidden = [title for title in self.titles if self._book[title].sheet_state != "visible"]

    def is_empty(self, title: str) -> bool:
        """Return whether a sheet holds neither a value nor a formula."""
        with _explaining_faults():
            cells = (cell for _, row in self._parser(title).parse() for cell in row)
            return all(cell["value"] is None and cell["data_type"] != "f" for cell in cells)

    def sheet(self, title: str) -> SheetCells:
        """Return a sheet's cells. A formula that was never calculated is refused."""
        sheet = SheetCells(title)
        formats = dict[int, NumberFormat]()
        with _explaining_faults():
            parser = self._parser(title)
            for row, cells in parser.parse():
                for cell in cells:
                    style = cell["style_id"]
                    if style not in formats:
                        text = ReadOnlyCell(self._book[title], **cell).number_format
                        formats[style] = number_format(text or "")
                    self._add(sheet, row, cell, formats[style])
                self._count(max(len(cells), 1, *sheet.rows.get(row, ())))
                if parser.row_dimensions.pop(str(row), {}).get("hidden") in ("1", "true"):
                    sheet.hidden_rows.add(row)
            sheet.hidden_rows &= sheet.rows.keys()
            self._add_merged(sheet, parser.merged_cells.mergeCell if parser.merged_cells else ())
        return sheet

    def _parser(self, title: str) -> Any:
        page = self._book[title]
        with page._get_source() as source:
            xml = source.read()
        if xml.count(b"<c ") > MAX_CELLS:  # far quicker than to find it out by parsing
            raise InputError(f"sheet {title}: {TOO_LARGE}")
        parser = _Parser(io.BytesIO(xml), page._shared_strings, data_only=True)
        parser.awaits_calculation = self._awaits_calculation
        return parser

    def _count(self, cells: int) -> None:
        self._cells_read += cells
        if self._cells_read > MAX_CELLS:
            raise InputError(TOO_LARGE)

    def _add(
        self, sheet: SheetCells, row: int, cell: dict[str, Any], meaning: NumberFormat
    ) -> None:
        value = cell["value"]
        kind = cell["data_type"]
        column = cell["column"]
        if kind == "f":
            raise InputError(
                f"{sheet.place(row, column)}: its formula has no value yet. Open the workbook in "
                "a spreadsheet, recalculate it (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in "
                "LibreOffice), and save it."
            )
        if value is None:
            return
        if kind == "n" and not meaning.is_time:
            value = meaning.shown(value)
            if meaning.divisor != 1 and not meaning.unit:
                sheet.scaled.append((row, column))
        elif kind in ("n", "d"):
            try:
                value = _time_of(value, meaning, self._book.epoch)
            except (OverflowError, ValueError):
                value, kind = "#VALUE!", "e"
            if "d" in meaning.codes and "y" not in meaning.codes:
                sheet.yearless.add((row, column))
            if isinstance(value, timedelta) and value > _DAY and not meaning.is_duration:
                sheet.running_clocks.add(column)
        if kind == "e":
            sheet.errors.append((row, column))
        sheet.rows.setdefault(row, {})[column] = value

    def _add_merged(self, sheet: SheetCells, ranges: Any) -> None:
        last_row = max(sheet.rows, default=0)
        for merged in ranges:
            value = sheet.rows.get(merged.min_row, {}).get(merged.min_col)
            if value is not None:
                below = range(merged.min_row + 1, min(merged.max_row, last_row) + 1)
                self._count(len(below))
                sheet.merged += [(row, merged.min_col, value) for row in below if row in sheet.rows]


def _time_of(
    value: float | date | time | timedelta, meaning: NumberFormat, epoch: datetime
) -> datetime | timedelta:
    """Return a moment, or a time since midnight. It is rounded, since a filled column drifts."""
    days = value if isinstance(value, int | float) else to_excel(value, epoch)  # type: ignore[no-untyped-call]
    is_clock = not meaning.shows_date and days < _LONGEST_SPAN_DAYS
    if meaning.is_duration or is_clock or 0 <= days <= 1:
        precision_s = 1 if "s" in meaning.codes else 60
        return timedelta(seconds=precision_s * round(days * 86_400 / precision_s))
    moment = from_excel(days, epoch)
    assert isinstance(moment, datetime)  # only less than a day gives a time
    return (moment + timedelta(seconds=0.5)).replace(microsecond=0)


@contextmanager
def _explaining_faults() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about parts that are not read
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(
            f"not a readable xlsx workbook ({error}). Save it again as xlsx, with no password."
        ) from None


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
    pages = {sheet.title: _rows_as_text(sheet) for sheet in sheets}
    notes = []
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
    """Return whether a sheet has a number under another cell, which a cover sheet seldom has."""
    for above, cells in pairwise(sheet.rows.values()):
        for column in cells.keys() & above.keys():
            first_word = _cell_text(cells[column]).strip(" €$£").partition(" ")[0]
            if is_number(first_word):
                return True
    return False


def _rows_as_text(sheet: SheetCells) -> NumberedRows:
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
