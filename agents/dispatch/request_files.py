"""Read a series of requests, or a log of operation, from CSV or xlsx."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.core.errors import TailraceWarning, suggest
from tailrace.series.decimal_marks import is_number
from tailrace.series.formats import Row
from tailrace.series.packed_dates import with_whole_dates
from tailrace.series.tables import HEAD, MARGIN, POWER, TIME, Quantity, Sheet, read_sheet, words
from tailrace.series.timestamps import parse_label, parse_stamp

MAX_ROWS = 50_000


class Rows(NamedTuple):
    """What a file asks for, by row. `loads_mw` has a column for each unit, in a log."""

    places: list[str]
    hours: Floats
    power_mw: Floats
    head_m: Floats | None = None
    up_margin_mw: Floats | None = None
    loads_mw: Floats | None = None


def read_requests(path: Path, step_hours: float) -> Rows:
    """Read the column power_mw, and time, head_m and up_margin_mw if they are there."""
    sheet = _dated(read_sheet(path, lambda row: _has(row, POWER), "the column power_mw"))
    return _rows(sheet, step_hours, np.array(sheet.numbers(POWER)), [sheet.column(POWER)])


def read_log(path: Path, step_hours: float, units: Sequence[str]) -> Rows:
    """Read a column of MW for each unit, and time, head_m and up_margin_mw if they are there."""
    known = {words(name): name for name in units}

    def unit_in(heading: str) -> str | None:
        return known.get(words(heading)) or known.get(words(heading).removesuffix(" mw"))

    wanted = f"a column of MW for each unit, headed {', '.join(units[:3])} and so on"
    sheet = _dated(read_sheet(path, lambda row: any(map(unit_in, row)), wanted))
    headings = [unit_in(heading) for heading in sheet.heading.cells]
    for name in units:
        if headings.count(name) != 1:
            others = [h for h, unit in zip(sheet.heading.cells, headings, strict=True) if not unit]
            hint = suggest(name, others) if others and name not in headings else ""
            fault = f"the unit {name!r} needs one column, and has {headings.count(name)}. {hint}"
            raise sheet.fault(sheet.heading, fault.strip())
    loads_mw = np.array(
        [[sheet.in_unit(row, headings.index(n), "MW", 1) for n in units] for row in sheet.rows]
    )
    read = [*map(headings.index, units)]
    return _rows(sheet, step_hours, loads_mw.sum(axis=1), read)._replace(loads_mw=loads_mw)


def _has(cells: Sequence[str], quantity: Quantity) -> bool:
    return any(quantity.unit_in(cell) is not None for cell in cells)


def _dated(sheet: Sheet) -> Sheet:
    heading, *rows = with_whole_dates([sheet.heading, *sheet.rows])
    return replace(sheet, heading=heading, rows=tuple(rows))


def _rows(sheet: Sheet, step_hours: float, power_mw: Floats, read: Sequence[int | None]) -> Rows:
    """`read` holds the columns that the power came from."""
    if len(sheet.rows) > MAX_ROWS:
        raise sheet.fault(sheet.rows[MAX_ROWS], f"past the limit of {MAX_ROWS:,} rows. Split it.")
    head_m, margin_mw = (
        None if sheet.column(quantity) is None else np.array(sheet.numbers(quantity))
        for quantity in (HEAD, MARGIN)
    )
    for values, wrong, cure in (
        (head_m, np.less_equal, "the head must be above 0"),
        (margin_mw, np.less, "the up-margin must be 0 or more"),
    ):
        if values is not None and (bad := wrong(values, 0)).any():
            raise sheet.fault(sheet.rows[bad.argmax()], f"{cure}, not {values[bad.argmax()]:g}.")
    places = [f"{sheet.path}, line {row.line}: " for row in sheet.rows]
    clock = _clock(sheet)
    _warn_of_unread(sheet, [*read, *clock, sheet.column(HEAD), sheet.column(MARGIN)])
    return Rows(places, _hours(sheet, clock, step_hours), power_mw, head_m, margin_mw)


def _warn_of_unread(sheet: Sheet, read: Sequence[int | None]) -> None:
    """A mistyped heading would otherwise leave a head or a margin out, unnoticed."""
    first = enumerate(zip(sheet.heading.cells, sheet.rows[0].cells, strict=False))
    figures = [(n, name) for n, (name, cell) in first if is_number(cell) or parse_label(cell)]
    unread = [repr(name) for column, name in figures if name and column not in read]
    if unread:
        warnings.warn(
            f"{sheet.path}: not read: {', '.join(unread)[:200]}. Besides the power, the columns "
            "that count are headed time, head_m and up_margin_mw.",
            TailraceWarning,
            stacklevel=2,
        )


def _clock(sheet: Sheet) -> list[int]:
    """Return the column of dates, whatever its heading, and any of times of day beside it."""
    cells = sheet.rows[0].cells
    dated = [(n, stamp) for n, cell in enumerate(cells) if (stamp := parse_stamp(cell))]
    if not dated:
        return [n for n, cell in enumerate(sheet.heading.cells) if TIME.factor(cell)][:1]
    column, stamp = dated[0]
    times = [n for n, cell in enumerate(cells) if ":" in cell and parse_label(cell)]
    return [column] if stamp.seconds else [column, *times[:1]]


def _hours(sheet: Sheet, clock: list[int], step_hours: float) -> Floats:
    """A row lasts until the next, and the last one as long as most do."""
    if not clock or len(sheet.rows) == 1:
        return np.full(len(sheet.rows), step_hours)
    texts = [_time_in(row, clock) for row in sheet.rows]
    readings = [_times(texts, day_first) for day_first in (True, False)]
    times = min(readings, key=lambda own: (None in own, _spread(own)))
    spans = []
    for row, before, after in zip(sheet.rows, [None, *times], times, strict=False):
        if after is None:
            raise sheet.fault(
                row, f"the time {_time_in(row, clock)!r} is not understood. Write 2025-03-31 14:05."
            )
        if before is not None and after <= before:
            raise sheet.fault(
                row, "its time does not follow the one before. Sort the rows, in UTC."
            )
        if before is not None:
            spans.append((after - before) / timedelta(hours=1))
    return np.array([*spans, median(spans)])


def _time_in(row: Row, clock: list[int]) -> str:
    day, *hour = map(row.cell, clock)
    return " ".join([day.removesuffix(" 00:00:00"), *hour]) if hour else day


def _times(texts: list[str], day_first: bool) -> list[datetime | None]:
    times: list[datetime | None] = []
    for text in texts:
        stamp = parse_stamp(text)
        try:
            times.append(stamp and stamp.moment(day_first))
        except ValueError:
            times.append(None)
    return times


def _spread(times: list[datetime | None]) -> timedelta:
    """Only the spacing matters, so of two ways to read the dates, the closer is taken."""
    known = [time for time in times if time] or [datetime.min]
    return max(known) - min(known)
