"""Find the columns of a table that tell the time."""

import re
from dataclasses import dataclass
from datetime import UTC
from itertools import pairwise

from tailrace.series.decimal_marks import is_number
from tailrace.series.download.layout import Layout
from tailrace.series.formats import Row
from tailrace.series.tables import Sheet, split_words, words
from tailrace.series.timestamps import parse_label, parse_stamp, zone_in

# The words in a heading that say that its times end or start their intervals.
END = re.compile(
    r"\b(end|ending|ended|he|to|bis|til|until|\w*ende|slutt?|de fin|date fin)\b"
    r"|end ?time|hourending"
)
START = re.compile(r"\b(start|starting|begin|beginning|from|von|fra|från)\b|start ?time")
_HOUR = re.compile(
    r"\b(hours?|hr|he|time|period|interval|stunde|uhrzeit|zeit|hora|heure)\b|hourending"
)
_OFFSETS = re.compile(r"tz cd|time ?zone|tz|(utc )?offset")
_REPEATED_HOUR_FLAG = re.compile(r"repeated|dst ?flag")


@dataclass(frozen=True)
class TimeColumns:
    """The columns that tell the time: of dates, and perhaps of ends, hours, offsets and repeats."""

    dates: int | None
    ends: int | None
    hours: int | None
    offsets: int | None
    flags: int | None
    all: list[int]

    @classmethod
    def of(cls, layout: Layout) -> "TimeColumns":
        """Find the columns. Dates that start their intervals, in a stated zone, are preferred."""
        sheet = layout.sheet
        names = [split_words(cell) for cell in sheet.heading.cells]
        marks_end = [bool(END.search(name)) for name in names]

        def preference(column: int) -> tuple[bool, bool, bool]:
            stamp = parse_stamp(sheet.rows[0].cell(column))
            has_clock = bool(stamp and stamp.seconds is not None)
            return not marks_end[column], _states_offset(sheet, column), has_clock

        dates = max(layout.dated, key=preference, default=None)
        others = [n for n in range(len(names)) if n not in layout.dated]
        labels = _label_columns(sheet, dates, others)
        offsets = [n for n in others if _OFFSETS.fullmatch(names[n])]
        flags = [n for n in others if _REPEATED_HOUR_FLAG.search(names[n])]
        hours = min(labels, key=lambda n: marks_end[n], default=None)
        if dates is None and hours is not None:
            _check_undated(sheet, hours)
        end = None
        if dates is not None:
            ends = [n for n in layout.dated if n != dates and marks_end[n]]
            has_offset = _states_offset(sheet, dates)
            end = next((n for n in ends if _states_offset(sheet, n) == has_offset), None)
        every = [*layout.dated, *layout.other_dates, *labels, *offsets, *flags]
        return cls(dates, end, hours, min(offsets, default=None), min(flags, default=None), every)


def _states_offset(sheet: Sheet, column: int) -> bool:
    """Return whether a column of dates is headed UTC, or its first stamp has an offset."""
    stamp = parse_stamp(sheet.rows[0].cell(column))
    return zone_in(sheet.heading.cell(column)) is UTC or bool(stamp and stamp.offset is not None)


def _label_columns(sheet: Sheet, dates: int | None, others: list[int]) -> list[int]:
    """Return those columns that label hours or periods, unless that would leave none for values."""
    first = sheet.rows[0]
    labels = [
        n
        for n in others
        if parse_label(first.cell(n)) and (_is_hour(sheet, n) or ":" in first.cell(n))
    ]
    if not labels and dates is not None:
        labels = [n for n in others if _numbers_periods(sheet, dates, n)][:1]
    return labels if len(labels) < len(others) else []


def _is_hour(sheet: Sheet, column: int) -> bool:
    """Return whether a column holds hours, and not values that are headed ``per hour``."""
    cells = [row.cell(column) for row in sheet.rows[:50]]
    hourly = _HOUR.search(words(sheet.heading.cell(column)))
    return bool(hourly) and not any(is_number(c) and not parse_label(c) for c in cells)


def _numbers_periods(sheet: Sheet, dates: int, column: int) -> bool:
    """Return whether a column, whatever its heading, counts through the first date's rows."""
    day = sheet.rows[0].cell(dates)
    cells = {row.cell(column) for row in sheet.rows if row.cell(dates) == day}
    numbers = sorted(int(cell) for cell in cells if cell.isdecimal())
    counts = len(numbers) == len(cells) >= 23 and numbers[0] <= 1
    return counts and numbers[-1] - numbers[0] <= len(numbers) + 3  # spring may skip an hour's


def _check_undated(sheet: Sheet, column: int) -> None:
    """Refuse undated rows whose hours do not run on evenly, since they are read in their order.

    A clock change may skip an hour in the small hours.
    """
    rows: dict[int, Row] = {}
    numbered = True
    for row in sheet.rows:
        label = parse_label(row.cell(column))
        if label:
            numbered = label[1]
            rows.setdefault(label[0], row)
    if len(rows) < 2:
        return
    step = min(b - a for a, b in pairwise(sorted(rows)))
    hour = max(round(len(rows) / 24), 1) if numbered else 3600
    first_label = 1 if numbered else 0
    for before, after in pairwise(rows):
        spring = after - before == step + hour and after <= 4 * hour + first_label
        wraps = (before, after) == (max(rows), min(rows)) and len(rows) > 2
        if after - before != step and not (spring or wraps):
            raise sheet.fault(
                rows[after],
                f"{rows[after].cell(column)!r} follows {rows[before].cell(column)!r}. Sort the "
                "rows, and give one for each step; or add a column of dates.",
            )
