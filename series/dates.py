"""Spell out dates and hours that a table packs into a number, or spreads over several columns."""

import re
from datetime import UTC, datetime, timedelta

from tailrace.series.formats import Row
from tailrace.series.tables import words

TOP_ROWS = 60
_DATE_PARTS = (
    {"year", "år", "jahr", "año"},
    {"month", "måned", "monat", "mes"},
    {"day", "dag", "tag", "dia"},
)
_DATE = re.compile(r"dat[eoua]|time|fecha|zeit|epoch|unix")
_HOUR = re.compile(r"(delivery|trading|opr)? ?(hour|hr|he)( ?ending)?")
_MINUTE = re.compile(r"min(ute)?s?")
_PART = re.compile(r"(delivery|trading|opr)? ?(interval|quarter)")
_SERIAL = re.compile(r"[2-6]\d{4}([.,]\d+)?")  # a spreadsheet's count of days
_UNIX = re.compile(r"(1[0-8]\d{8})(?:\d{3})?(?:\.0+)?")  # seconds, or milliseconds
_ONE_DATE = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:T?(\d\d)(\d\d)(?:00)?)?")


def with_whole_dates(rows: list[Row]) -> list[Row]:
    """Return the rows with each date in one cell, and each time of day in one."""
    for top in range(min(TOP_ROWS, len(rows) - 1)):
        table = rows[top:]
        spelt = _with_one_hour(_with_one_date(table))
        if spelt is not table:
            return [*rows[:top], *spelt]
    return rows


def _with_one_date(table: list[Row]) -> list[Row]:
    heading, names = table[0], [words(cell) for cell in table[0].cells]
    places = [n for part in _DATE_PARTS for n, name in enumerate(names) if name in part]
    if [sum(name in part for name in names) for part in _DATE_PARTS] == [1, 1, 1]:
        dates = ("-".join(row.cell(n) for n in places) for row in table[1:])
        return _joined(table, places, ["date", *dates])
    # A heading with a unit in brackets, such as "Data (m3/s)", is over values.
    packed = [
        n
        for n, name in enumerate(names)
        if _DATE.search(name) and "/" not in heading.cells[n].partition("(")[2]
        if any(_unpacked(row.cell(n)) for row in table[1:3])
    ]
    packed = [n for n in packed if n == packed[0] or _UNIX.fullmatch(table[1].cell(n))]
    if not packed or len(packed) == len(names):
        return table
    return [
        Row(line, tuple(_unpacked(c) or c if n in packed else c for n, c in enumerate(cells)))
        for line, cells in table
    ]


def _with_one_hour(table: list[Row]) -> list[Row]:
    """Join an hour with its minute into a clock time, or with its numbered part into a period."""
    names = [words(cell) for cell in table[0].cells]
    hour, minute, part = (
        next((n for n, name in enumerate(names) if form.fullmatch(name)), None)
        for form in (_HOUR, _MINUTE, _PART)
    )
    if hour is None or (other := part if minute is None else minute) is None:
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
    return _joined(table, [hour, other], ["period", *(labels.get(c, c[0]) for c in cells)])


def _joined(table: list[Row], places: list[int], cells: list[str]) -> list[Row]:
    """Put one column in the place of several."""
    at, joined = min(places), []
    for row, cell in zip(table, cells, strict=True):
        kept = [own for n, own in enumerate(row.cells) if n not in places]
        joined.append(Row(row.line, (*kept[:at], cell, *kept[at:])))
    return joined


def _unpacked(cell: str) -> str | None:
    if found := _ONE_DATE.fullmatch(cell):
        return "-".join(found.groups()[:3]) + (f" {found[4]}:{found[5]}" if found[4] else "")
    if found := _UNIX.fullmatch(cell):
        return str(datetime.fromtimestamp(int(found[1]), UTC))
    if _SERIAL.fullmatch(cell):
        minutes = round(1440 * float(cell.replace(",", ".")))
        return str(datetime(1899, 12, 30) + timedelta(minutes=minutes))
    return None
