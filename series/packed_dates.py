"""Rewrite dates and hours that a table packs into a number, or spreads over several columns."""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta

from tailrace.series.formats import Row
from tailrace.series.tables import words
from tailrace.series.timestamps import month_named, parse_stamp

TOP_ROWS = 120
# The headings of columns that hold a date or a part of it, in several languages.
_YEAR = re.compile(r"year|yr|yyyy|år|jahr|año|ano|année|anno")
_MONTH = re.compile(r"(month|mm|måned|månad|monat|mes|mês|mois|mese)( \w+)?")
_DAY = re.compile(r"day|dd|dag|tag|dia|día|jour|giorno")
_WEEK = re.compile(r"week|wk|uke|vecka|woche|kw|semana|semaine")
_ORDINAL = re.compile(r"doy|day of (the )?year|julian( day)?")
_ISO_WEEK = re.compile(r"(\d{4})-?W(\d\d)")
_DATE = re.compile(r"dat[eoua]|time|fecha|zeit|epoch|unix|yyyymm")
_HOUR = re.compile(r"(delivery|trading|opr)? ?(hour|hr|he)( ?ending)?")
_MINUTE = re.compile(r"min(ute)?s?")
_PART_OF_HOUR = re.compile(r"(delivery|trading|opr)? ?(interval|quarter)")
# The forms in which a cell packs a date.
_SERIAL = re.compile(r"[2-6]\d{4}([.,]\d+)?")  # a spreadsheet's count of days
_UNIX = re.compile(r"(1[0-8]\d{8})(?:\d{3})?(?:\.0+)?")  # seconds, or milliseconds
_PACKED_DATE = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)(?:([0-2]\d)(\d\d)?(?:00)?)?")
_PACKED_MONTH = (
    re.compile(r"(?P<year>(?:18|19|20)\d\d)(?:[-/ ]?M?(?P<month>0[1-9]|1[0-2]))"),
    re.compile(r"(?P<month>\d\d?|[^\W\d]{3,9})[-/. ](?P<year>(?:18|19|20)\d\d)"),
)
# These forms show a first column to be one of dates, whatever its heading.
_EVIDENT_DATES = (_PACKED_DATE, _ISO_WEEK, _PACKED_MONTH[1], re.compile(r"\d{4}-\d\d"))
_DATE_AND_HOUR = re.compile(r"(\S+)[ T]+(HE ?)?([0-2]?\d)[*X]?")


def with_whole_dates(rows: list[Row]) -> list[Row]:
    """Return the rows with each date in one cell, and each time of day in one.

    Every other column keeps its place.
    """
    for top in range(min(TOP_ROWS, len(rows) - 1)):
        table = rewritten = rows[top:]
        for rewrite in (_with_joined_date, _with_unpacked_dates, _with_one_hour):
            rewritten = rewrite(rewritten)
        if rewritten is not table:
            return [*rows[:top], *rewritten]
    return rows


def _columns(heading: Row, *forms: re.Pattern[str]) -> list[int | None]:
    """Return for each form the one column whose heading has it."""
    names = [words(cell) for cell in heading.cells]
    found = ([n for n, name in enumerate(names) if form.fullmatch(name)] for form in forms)
    return [columns[0] if len(columns) == 1 else None for columns in found]


def _with_joined_date(table: list[Row]) -> list[Row]:
    """Join a year with its month and day, or with the number of its week or day."""
    year, month, day, week, ordinal = _columns(table[0], _YEAR, _MONTH, _DAY, _WEEK, _ORDINAL)
    rows = table[1:]
    months = [month_named(cell) for cell in table[0].cells]
    if year is not None and sorted(filter(None, months)) == list(range(1, 13)):
        return _with_row_for_each_month(table, year, months)
    # A day's number means nothing beside a whole date; a later table may have one of its own.
    if rows and any(map(parse_stamp, rows[0].cells)) and None in (year, month, day):
        return table
    if month is not None:
        return _with_joined_month(table, year, month, day)
    if year is not None and ordinal is not None:
        dates = [_numbered_date(row.cell(year), row.cell(ordinal), 1, False) for row in rows]
        return _with_merged_column(table, [year, ordinal], "date", dates)
    if year is not None and week is not None:
        iso = any(row.cell(week) == "53" for row in rows)  # otherwise 52 a year
        dates = [_numbered_date(row.cell(year), row.cell(week), 7, iso) for row in rows]
        return _with_merged_column(table, [year, week], "date", dates)
    return table


def _with_row_for_each_month(table: list[Row], year: int, months: list[int | None]) -> list[Row]:
    """Turn a table with a row for each year and a column for each month into dates and values."""
    heading, *rows = table
    by_month = [Row(heading.line, ("date", "value"))]
    for row in rows:
        for column, month in enumerate(months):
            if month and row.cell(column) and row.cell(year).isdecimal():
                by_month.append(Row(row.line, (f"{row.cell(year)}-{month}-1", row.cell(column))))
    return by_month


def _with_joined_month(
    table: list[Row], year: int | None, month: int, day: int | None
) -> list[Row]:
    """Join the columns of the year, month and day. With no day, a date is the month's first."""
    rows = table[1:]
    months = [_month_of_row(row, month, year) for row in rows]
    if not any(months[:2]):
        return table
    dates = []
    for row, year_and_month in zip(rows, months, strict=True):
        day_number = "1" if day is None else row.cell(day)
        dates.append(f"{year_and_month}-{day_number}" if year_and_month else row.cell(year or 0))
    return _with_merged_column(table, [year, month, day], "date", dates)


def _month_of_row(row: Row, month: int, year: int | None) -> str | None:
    """Return a row's month, whose year is in the same cell or in a column of its own."""
    in_one_cell = _month_in(row.cell(month))
    if in_one_cell or year is None:
        return in_one_cell
    return _month_in(f"{row.cell(month)} {row.cell(year)}")


def _month_in(cell: str) -> str | None:
    """Return ``2024-9`` for ``202409``, ``09/2024`` or ``Sep 2024``."""
    found = _PACKED_MONTH[0].fullmatch(cell) or _PACKED_MONTH[1].fullmatch(cell)
    if not found:
        return None
    month = month_named(found["month"]) or found["month"]
    return f"{found['year']}-{month}" if str(month).isdecimal() else None


def _numbered_date(year: str, number: str, days: int, iso: bool) -> str:
    """Return the date of a numbered day or week: from 1 January, or from ISO's first Monday."""
    try:
        first = date.fromisocalendar(int(year), 1, 1) if iso else date(int(year), 1, 1)
        return str(first + timedelta(days * (int(number) - 1)))
    except (ValueError, OverflowError):
        return year


def _with_unpacked_dates(table: list[Row]) -> list[Row]:
    """Write ``20250331``, a Unix time, a spreadsheet's day or a month as an ordinary date.

    An hour that follows a date in its cell gets a column of its own, since it may label its end,
    and may come twice.
    """
    width = max(len(row.cells) for row in table[:3])
    packed = _packed_columns(table)
    if not packed or len(packed) == width:
        return table
    unpacked = [_with_cells_unpacked(row, packed) for row in table]
    labels = _hour_labels(table, packed[0])
    if labels is None:
        return unpacked
    with_hours = []
    for (line, cells), label in zip(unpacked, labels, strict=True):
        padding = [""] * (width - len(cells))
        with_hours.append(Row(line, (*cells, *padding, label) if label else cells))
    return with_hours


def _packed_columns(table: list[Row]) -> list[int]:
    """Return the columns of dates whose first cells are packed."""
    # A heading with a unit in brackets, such as "Data (m3/s)", is over values.
    dated = [
        n
        for n, cell in enumerate(table[0].cells)
        if _DATE.search(words(cell)) and "/" not in cell.partition("(")[2]
    ]
    first_cells = [row.cell(0) for row in table[1:5]]
    if len(table) > 2 and any(all(map(form.fullmatch, first_cells)) for form in _EVIDENT_DATES):
        dated = sorted({0, *dated})
    packed = [n for n in dated if any(_unpacked(row.cell(n)) for row in table[1:3])]
    return [n for n in packed if n == packed[0] or not _SERIAL.fullmatch(table[1].cell(n))]


def _with_cells_unpacked(row: Row, columns: list[int]) -> Row:
    cells = list(row.cells)
    for n in columns:
        if n < len(cells):
            cells[n] = _unpacked(cells[n]) or cells[n]
    return Row(row.line, tuple(cells))


def _hour_labels(table: list[Row], column: int) -> list[str] | None:
    """Return a heading and each row's hour, if the cells of a column hold a date and an hour."""
    heading, *rows = table
    hours = [_DATE_AND_HOUR.fullmatch(row.cell(column)) for row in rows]
    if not any(hours[:2]):
        return None
    heading_says_end = re.search(r"\b(he|end|ending)\b", words(heading.cell(column)))
    cells_say_end = any(found and found[2] for found in hours)
    title = "hour ending" if heading_says_end or cells_say_end else "hour"
    return [title, *(f"{found[3]}:00" if found else "" for found in hours)]


def _with_one_hour(table: list[Row]) -> list[Row]:
    """Join an hour with its minute into a clock time, or with its numbered part into a period."""
    hour, minute, part = _columns(table[0], _HOUR, _MINUTE, _PART_OF_HOUR)
    other = part if minute is None else minute
    if hour is None or other is None:
        return table
    cells = [(row.cell(hour).removesuffix(":00"), row.cell(other)) for row in table[1:]]
    pairs = {cell: (int(cell[0]), int(cell[1])) for cell in cells if all(map(str.isdecimal, cell))}
    hours, parts = ({pair[side] for pair in pairs.values()} for side in (0, 1))
    if minute is not None and len(parts) > 1 and parts <= set(range(0, 60, 5)):
        labels = {cell: f"{h:02}:{m:02}" for cell, (h, m) in pairs.items()}
    elif minute is None and len(parts) in (2, 4, 12) and parts == set(range(1, len(parts) + 1)):
        first = min(*hours, 1)
        labels = {cell: str((h - first) * len(parts) + p) for cell, (h, p) in pairs.items()}
    else:
        return table
    return _with_merged_column(table, [hour, other], "period", [labels.get(c, c[0]) for c in cells])


def _with_merged_column(
    table: list[Row], places: Iterable[int | None], heading: str, cells: list[str]
) -> list[Row]:
    """Put one column in the place of the first of several, and empty the others."""
    columns = sorted(place for place in places if place is not None)
    joined = []
    for row, cell in zip(table, [heading, *cells], strict=True):
        own = dict.fromkeys(columns, "") | {columns[0]: cell}
        joined.append(Row(row.line, tuple(own.get(n, old) for n, old in enumerate(row.cells))))
    return joined


def _unpacked(cell: str) -> str | None:
    """Return the date that a cell packs, or None if it packs none."""
    found = _PACKED_DATE.fullmatch(cell)
    if found:
        year, month, day, hour, minute = found.groups()
        clock = f" {hour}:{minute or '00'}" if hour else ""
        return f"{year}-{month}-{day}{clock}"
    found = _UNIX.fullmatch(cell)
    if found:
        return str(datetime.fromtimestamp(int(found[1]), UTC))
    found = _ISO_WEEK.fullmatch(cell)
    if found:
        return _numbered_date(found[1], found[2], 7, True)
    if _SERIAL.fullmatch(cell):
        minutes = round(1440 * float(cell.replace(",", ".")))
        return str(datetime(1899, 12, 30) + timedelta(minutes=minutes))
    found = _DATE_AND_HOUR.fullmatch(cell)
    if found and parse_stamp(found[1]):
        return found[1]
    year_and_month = _month_in(cell)
    return f"{year_and_month}-1" if year_and_month else None
