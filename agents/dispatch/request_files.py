"""Read a series of requests, or a log of operation, from CSV or xlsx."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

from tailrace.core.arrays import Flags, Floats
from tailrace.core.errors import TailraceWarning, suggest
from tailrace.series.decimal_marks import is_number
from tailrace.series.formats import Row
from tailrace.series.packed_dates import with_whole_dates
from tailrace.series.tables import HEAD, MARGIN, POWER, TIME, Quantity, Sheet, read_sheet, words
from tailrace.series.timestamps import parse_label, parse_stamp

MAX_ROWS = 50_000


class Rows(NamedTuple):
    """What a file asks for, by row."""

    places: list[str]  # the opening of a message about each row
    hours: Floats
    power_mw: Floats
    head_m: Floats | None = None
    up_margin_mw: Floats | None = None
    loads_mw: Floats | None = None  # only in a log, with a column for each unit


def read_requests(path: Path, step_hours: float) -> Rows:
    """Read the column power_mw, and time, head_m and up_margin_mw if they are there."""

    def is_heading(cells: Sequence[str]) -> bool:
        return any(POWER.unit_in(cell) is not None for cell in cells)

    sheet = _with_whole_dates(read_sheet(path, is_heading, "the column power_mw"))
    return _rows(sheet, step_hours, np.array(sheet.numbers(POWER)), [sheet.column(POWER)])


def read_log(path: Path, step_hours: float, units: Sequence[str]) -> Rows:
    """Read a column of MW for each unit, and time, head_m and up_margin_mw if they are there."""
    known = {words(name): name for name in units}

    def unit_named(heading: str) -> str | None:
        return known.get(words(heading)) or known.get(words(heading).removesuffix(" mw"))

    wanted = f"a column of MW for each unit, headed {', '.join(units[:3])} and so on"
    sheet = _with_whole_dates(read_sheet(path, lambda row: any(map(unit_named, row)), wanted))
    unit_by_column = [unit_named(heading) for heading in sheet.heading.cells]
    for name in units:
        count = unit_by_column.count(name)
        if count != 1:
            others = [heading for heading in sheet.heading.cells if not unit_named(heading)]
            hint = suggest(name, others) if others and count == 0 else ""
            fault = f"the unit {name!r} needs one column, and has {count}. {hint}"
            raise sheet.fault(sheet.heading, fault.strip())
    columns = [unit_by_column.index(name) for name in units]
    loads_mw = np.array(
        [[sheet.in_unit(row, column, "MW", 1) for column in columns] for row in sheet.rows]
    )
    return _rows(sheet, step_hours, loads_mw.sum(axis=1), columns)._replace(loads_mw=loads_mw)


def _with_whole_dates(sheet: Sheet) -> Sheet:
    heading, *rows = with_whole_dates([sheet.heading, *sheet.rows])
    return replace(sheet, heading=heading, rows=tuple(rows))


def _rows(
    sheet: Sheet, step_hours: float, power_mw: Floats, power_columns: Sequence[int | None]
) -> Rows:
    """Read what a sheet has besides the power: the times, the heads and the up-margins."""
    if len(sheet.rows) > MAX_ROWS:
        raise sheet.fault(sheet.rows[MAX_ROWS], f"past the limit of {MAX_ROWS:,} rows. Split it.")
    head_m = _optional_column(sheet, HEAD)
    margin_mw = _optional_column(sheet, MARGIN)
    if head_m is not None:
        _refuse_first(sheet, head_m, head_m <= 0, "the head must be above 0")
    if margin_mw is not None:
        _refuse_first(sheet, margin_mw, margin_mw < 0, "the up-margin must be 0 or more")
    time_columns = _time_columns(sheet)
    used = [*power_columns, *time_columns, sheet.column(HEAD), sheet.column(MARGIN)]
    _warn_of_unused_columns(sheet, used)
    places = [f"{sheet.path}, line {row.line}: " for row in sheet.rows]
    return Rows(places, _hours(sheet, time_columns, step_hours), power_mw, head_m, margin_mw)


def _optional_column(sheet: Sheet, quantity: Quantity) -> Floats | None:
    return None if sheet.column(quantity) is None else np.array(sheet.numbers(quantity))


def _refuse_first(sheet: Sheet, values: Floats, is_wrong: Flags, rule: str) -> None:
    if is_wrong.any():
        row = is_wrong.argmax()
        raise sheet.fault(sheet.rows[row], f"{rule}, not {values[row]:g}.")


def _warn_of_unused_columns(sheet: Sheet, used: Sequence[int | None]) -> None:
    """Warn of numbers or times that are not read, as happens under a mistyped heading."""
    first_row = zip(sheet.heading.cells, sheet.rows[0].cells, strict=False)
    unused = [
        repr(heading)
        for column, (heading, cell) in enumerate(first_row)
        if heading and column not in used and (is_number(cell) or parse_label(cell))
    ]
    if unused:
        warnings.warn(
            f"{sheet.path}: not read: {', '.join(unused)[:200]}. Besides the power, the columns "
            "that count are headed time, head_m and up_margin_mw.",
            TailraceWarning,
            stacklevel=2,
        )


def _time_columns(sheet: Sheet) -> list[int]:
    """Return the column of dates, whatever its heading, and any column of times of day for it."""
    cells = sheet.rows[0].cells
    for column, cell in enumerate(cells):
        stamp = parse_stamp(cell)
        if stamp and stamp.seconds:
            return [column]
        if stamp:
            times = [n for n, other in enumerate(cells) if ":" in other and parse_label(other)]
            return [column, *times[:1]]
    headed_time = [n for n, heading in enumerate(sheet.heading.cells) if TIME.factor(heading)]
    return headed_time[:1]


def _hours(sheet: Sheet, time_columns: list[int], step_hours: float) -> Floats:
    """Return how long each row lasts: until the next one, or for the last, the median time."""
    if not time_columns or len(sheet.rows) == 1:
        return np.full(len(sheet.rows), step_hours)
    texts = [_time_text(row, time_columns) for row in sheet.rows]
    # Only the spacing matters, so of the two ways to read a date, take the one that spans less.
    readings = [_parse_times(texts, day_first) for day_first in (True, False)]
    times = min(readings, key=lambda reading: (None in reading, _span(reading)))
    hours = []
    before = None
    for row, text, time in zip(sheet.rows, texts, times, strict=True):
        if time is None:
            raise sheet.fault(row, f"the time {text!r} is not understood. Write 2025-03-31 14:05.")
        if before is not None:
            if time <= before:
                fault = "its time does not follow the one before. Sort the rows, in UTC."
                raise sheet.fault(row, fault)
            hours.append((time - before) / timedelta(hours=1))
        before = time
    return np.array([*hours, median(hours)])


def _time_text(row: Row, time_columns: list[int]) -> str:
    date = row.cell(time_columns[0])
    if len(time_columns) == 1:
        return date
    return f"{date.removesuffix(' 00:00:00')} {row.cell(time_columns[1])}"


def _parse_times(texts: list[str], day_first: bool) -> list[datetime | None]:
    times: list[datetime | None] = []
    for text in texts:
        stamp = parse_stamp(text)
        try:
            times.append(stamp.moment(day_first) if stamp else None)
        except ValueError:
            times.append(None)
    return times


def _span(times: list[datetime | None]) -> timedelta:
    known = [time for time in times if time]
    return max(known) - min(known) if known else timedelta(0)
