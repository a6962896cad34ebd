"""Turn CSV, xlsx, Parquet or an ENTSO-E price document into rows of text."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

from tailrace.core.errors import InputError
from tailrace.core.text_files import MAX_CELLS, read_bytes, read_text

WHOLE_LINES = "\0"  # a separator that no text file holds
SPACES = " "
_ZIP, _PARQUET = b"PK\x03\x04", b"PAR1"
_NOT_READ = {  # by their first bytes
    b"\xd0\xcf\x11\xe0": "an old or locked Excel file. Save it as xlsx or CSV",
    b"\x1f\x8b": "a gzip archive. Unpack it first",
    b"%PDF": "this is a PDF, which is not read. Download the series as CSV",
}
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's #DIV/0!
_NOT_TABLES = {  # by how their text begins
    r'\s*(\{\s*"|\[\s*[\[{"])': "JSON, which is not read. Download the series as CSV",
    r"(?i)\s*<(!doctype )?html": "a web page, perhaps of an error. Download the series as CSV",
}
MAX_ENTSOE_POINTS = 500_000
_ENTSOE_AUCTIONS = {"": "day-ahead", "A01": "day-ahead", "A07": "intraday"}


class Row(NamedTuple):
    """A row that holds something, with its number in the file, counted from 1."""

    line: int
    cells: tuple[str, ...]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Pages(NamedTuple):
    """A workbook's sheets, or a text split at each separator that it may use."""

    rows: dict[str, list[Row]]
    comments: dict[str, list[Row]]
    typed: bool  # whether the cells were typed, so that a decimal mark is always a point
    notes: tuple[str, ...] = ()  # on what a workbook hides from its user


def read_pages(path: Path, sheet: str | None = None) -> Pages:
    """Return a file's rows, with its # comments apart. `sheet` picks one of a workbook's."""
    content = read_bytes(path)
    if content.startswith(_ZIP):
        (pages, notes) = _workbook_pages(path, content, sheet)
        typed = True
    else:
        (pages, typed) = _all_rows(path, content)
        notes = []
        if sheet is not None:
            raise InputError(f"{path}: it has no sheet {sheet!r}. It is no workbook: remove sheet.")
    found = Pages({name: [] for name in pages}, {name: [] for name in pages}, typed, tuple(notes))
    for name, rows in pages.items():
        for row in rows:
            first = row.cells[0]
            lone = len(row.cells) == 1 or first[1:2] in (" ", "#") or name == SPACES
            (found.comments if _COMMENT.match(first) and lone else found.rows)[name].append(row)
    return found


def _all_rows(path: Path, content: bytes) -> tuple[dict[str, list[Row]], bool]:
    for opening, fault in _NOT_READ.items():
        if content.startswith(opening):
            raise InputError(f"{path}: {fault}.")
    if content.startswith(_PARQUET):
        return {"": _parquet_rows(path, content)}, True
    text = read_text(path)
    for pattern, what in _NOT_TABLES.items():
        if re.match(pattern, text):
            raise InputError(f"{path}: this is {what}.")
    if text.lstrip().startswith("<"):
        return {"": _rows(enumerate(_entsoe_rows(path, text)))}, True
    return _text_pages(path, text), False


def _too_large(path: Path) -> InputError:
    return InputError(f"{path}: over the limit of {MAX_CELLS:,} cells. Shorten it.")


def _rows(numbered: Iterable[tuple[int, Sequence[str]]]) -> list[Row]:
    rows = []
    for line, given in numbered:
        cells = [unicodedata.normalize("NFKC", cell).strip(" \t\n\ufeff\u200b") for cell in given]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not cells[0].startswith("```"):  # as in text that was copied from a page
            rows.append(Row(line, tuple(cells)))
    return rows


def _text_pages(path: Path, text: str) -> dict[str, list[Row]]:
    separators = [mark for mark in ";\t|," if mark in text[:20_000] + text[-2_000:]]
    if sum(map(text.count, [*separators[:1], "\n"])) > MAX_CELLS:
        raise _too_large(path)
    pages = {mark: _rows(csv_rows(path, text, mark)) for mark in separators or [","]}
    if separators == [","]:  # the commas may be decimal marks
        lines = enumerate(text.split("\n"), start=1)
        pages[WHOLE_LINES] = _rows((number, [line.strip('" ')]) for number, line in lines)
    # Columns may be set apart by spaces alone; a date keeps the time that follows it.
    data = re.sub(r"(?m)^#.*", "", text[:20_000])
    if not any(mark in data[-1000:] for mark in ";\t|") and re.search(
        r"(?m)^ *\d.* [-\d](?!\d?:)", data
    ):
        lines = enumerate(text.split("\n"), start=1)
        pages[SPACES] = _rows((number, _split_at_spaces(line)) for number, line in lines)
    return pages


def csv_rows(path: Path, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the cells of each row of a file's text, with the number of the row's last line."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num}: {error}. Look for a quote that is not closed."
        ) from None


def _split_at_spaces(line: str) -> list[str]:
    """Split a line at its spaces, but not before a bracket, a time of day, AM or PM."""
    if line.startswith("#"):
        return [line]
    return re.split(r" +(?![ (\[]|\d\d?:\d\d|[AP]M\b)", line.strip())


def _workbook_pages(
    path: Path, content: bytes, sheet: str | None
) -> tuple[dict[str, list[Row]], list[str]]:
    from tailrace.series.workbooks import sheets_as_text  # openpyxl is slow to import

    try:
        pages, notes = sheets_as_text(content, sheet)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return {title: _rows(rows) for title, rows in pages.items()}, notes


def _parquet_rows(path: Path, content: bytes) -> list[Row]:
    import pyarrow
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        if file.metadata.num_rows * file.metadata.num_columns > MAX_CELLS:
            raise _too_large(path)
        table = file.read()
        columns = [["" if v is None else str(v) for v in c.to_pylist()] for c in table.columns]
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{path}: not a readable Parquet file ({error}). Save it again.") from None
    return _rows(enumerate([table.column_names, *zip(*columns, strict=True)]))


def _entsoe_rows(path: Path, text: str) -> list[list[str]]:
    """Return a heading row, and a row for each interval of each of the document's series."""
    from defusedxml import DefusedXmlException, ElementTree

    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text), forbid_dtd=True)
    except DefusedXmlException:
        raise InputError(f"{path}: XML with a DTD or entities is not read. Remove them.") from None
    except ParseError as error:
        raise InputError(f"{path}: not valid XML: {error}. Download it again.") from None
    all_series = root.findall("{*}TimeSeries")
    if not all_series:
        reason = root.findtext(".//{*}Reason/{*}text") or "it is not an ENTSO-E price document"
        raise InputError(f"{path}: it holds no prices: {reason[:200]}. Download them as CSV.")
    rows = [["ENTSO-E interval", "Area", "Auction", "Resolution", "Sequence", "Currency", "Price"]]
    try:
        rows += islice(
            chain.from_iterable(map(_entsoe_series_rows, all_series)), MAX_ENTSOE_POINTS + 1
        )
    except (ValueError, OverflowError, ZeroDivisionError) as error:
        raise InputError(
            f"{path}: a Period is not understood ({error}). Download it again."
        ) from None
    if len(rows) > MAX_ENTSOE_POINTS + 1:
        raise InputError(f"{path}: over the limit of {MAX_ENTSOE_POINTS:,} prices. Shorten it.")
    return rows


def _entsoe_series_rows(series: Element) -> Iterator[list[str]]:
    """Yield a row for each interval. In curve type A03, a missing position repeats the last."""

    def text(parent: Element, *names: str) -> str:
        return (parent.findtext("/".join(f"{{*}}{name}" for name in names)) or "").strip()

    auction = text(series, "contract_MarketAgreement.type")
    repeats = text(series, "curveType") == "A03"
    sequence = text(series, "classificationSequence_AttributeInstanceComponent.position") or "1"
    for period in series.findall("{*}Period"):
        start, end = (
            datetime.fromisoformat(text(period, "timeInterval", e)) for e in ("start", "end")
        )
        resolution = text(period, "resolution")
        found = re.fullmatch(r"PT(\d+)([MH])", resolution)
        if not found:
            raise ValueError(f"its resolution is {resolution!r}")
        step = timedelta(minutes=int(found[1]) * (60 if found[2] == "H" else 1))
        points = {
            int(text(p, "position")): text(p, "price.amount") for p in period.findall("{*}Point")
        }
        labels = (
            text(series, "in_Domain.mRID"),
            _ENTSOE_AUCTIONS.get(auction, auction),
            resolution,
            f"sequence {sequence}",
        )
        price = ""
        for position in range((end - start) // step):
            price = points.get(position + 1, price if repeats else "")
            interval = f"{start + position * step} - {start + (position + 1) * step}"
            yield [interval, *labels, text(series, "currency_Unit.name"), price]
