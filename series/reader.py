"""One reader for prices, flows and levels, from files as their publishers hand them out.

`formats` makes rows of any file, `layout` finds the table in them, `columns` picks the series and
reads it, `column_unit` finds its unit, `row_times` times its rows and `grid` spaces them evenly.
These are general rules, and `publishers` adds what is known of each source. The series of several
files are then joined into one.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, time, timedelta
from glob import glob, has_magic
from math import nan
from os import PathLike
from os.path import lexists
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.core.errors import InputError
from tailrace.core.text_files import named_file
from tailrace.series.download import grid
from tailrace.series.download.column_unit import UnitError, unit_of
from tailrace.series.download.columns import choose_series, values_in
from tailrace.series.download.grid import DAY, MAX_STEPS
from tailrace.series.download.layout import Layout, read_layout
from tailrace.series.download.publishers import Publisher
from tailrace.series.download.row_times import RowTimes
from tailrace.series.download.time_columns import TimeColumns
from tailrace.series.heading_units import ColumnUnit, unit_named
from tailrace.series.read_options import ReadOptions
from tailrace.series.tables import Sheet
from tailrace.series.timeseries import TimeSeries, interval_seconds, step_of, stretches
from tailrace.series.units import Kind, same_currency

Paths = str | PathLike[str] | Sequence[str | PathLike[str]]
MAX_FILES = 2_000
_GAPS_SHOWN = 5


def read_series(
    path: Paths,
    column: str | None = None,
    timezone: str | None = None,
    *,
    date_order: str | None = None,
    fill: bool = False,
    unit: str | None = None,
    stamps: str | None = None,
) -> TimeSeries:
    """Read one series from CSV, xlsx, Parquet or ENTSO-E XML.

    See docs/how-to/price-files.md for the layouts and publishers that are understood.

    Parameters
    ----------
    path : path or list of paths
        A file, a pattern such as ``prices-*.csv``, or a list of them. Several files make one
        series, and must agree where they overlap.
    column : str, optional
        Which series to read, where the file holds several: a heading, or a name in a long table,
        such as a price zone. Both may be given, with a comma between.
    timezone : str, optional
        The zone of times for which the file names none, such as ``Europe/Oslo`` or ``UTC+1``. It
        also sets where days begin.
    date_order : {"day-first", "month-first"}, optional
        How to read dates such as 03/04/2025, where the file leaves that open.
    fill : bool
        Bridge short gaps with straight lines, as `TimeSeries.filled` does. The rest stay NaN.
    unit : str, optional
        The unit of the values, such as ``cfs``, in place of what the file says.
    stamps : {"start", "end"}, optional
        Whether each row's time starts or ends its step, in place of what the file suggests.

    Returns
    -------
    TimeSeries
        The values on regular steps, converted to Tailrace's units, with notes on how they were
        read.

    Raises
    ------
    InputError
        If the file cannot be read. The message names the line, or the argument that would settle
        what is ambiguous.

    See Also
    --------
    with_prices : Puts one day of a price series into a case.
    over_dates : Puts a case into all the days of some prices and flows.

    Examples
    --------
    >>> import tailrace
    >>> from pathlib import Path
    >>> _ = Path("gauge.csv").write_text("Date;Flow (l/s)\\n14.03.2025;1250,0\\n15.03.2025;980,5")
    >>> tailrace.read_series("gauge.csv", timezone="UTC").values.round(4).tolist()
    [1.25, 0.9805]
    """
    with advising_unit():
        series = read_files(path, ReadOptions(column, timezone, date_order, unit, stamps))
    return series.filled() if fill else series


def read_files(paths: Paths, options: ReadOptions, folder: Path = Path()) -> TimeSeries:
    """Return the one series that some files hold together. Their names count from `folder`."""
    layouts = (read_layout(path, options.sheet) for path in paths_of(paths, folder))
    return join_series([series_in(layout, options) for layout in layouts])


@contextmanager
def advising_unit() -> Iterator[None]:
    """Add to a complaint about a file's unit that the user can state it."""
    try:
        yield
    except UnitError as error:
        raise InputError(f"{error} Or say which it is, with `unit`.") from None


def series_in(
    layout: Layout, options: ReadOptions, repeated: set[datetime] | None = None
) -> TimeSeries:
    """Return one series of a table.

    Given `repeated`, a time with two values is no error: it is left missing, and the start of its
    step is added there.
    """
    clock = TimeColumns.of(layout)
    sheet, column, picked = choose_series(layout, options.column, clock.all)
    heading = sheet.heading.cell(column)
    unit = unit_named(options.unit) if options.unit else unit_of(layout, sheet, column)
    values, value_notes = values_in(sheet, column, unit)
    if np.isnan(values).all():
        raise InputError(f"{sheet.path}: {heading!r} holds no value. Choose another with `column`.")
    notes = [*_notes_on_column(layout, heading, picked, unit), *value_notes]
    if clock.dates is None:
        values = _with_blank_lines(sheet, values)
        notes.append("There are no dates.")
    by_row = TimeSeries(
        values,
        start=None,
        step_minutes=None,
        unit=unit.name if unit else None,
        notes=tuple(notes),
        place=f"{sheet.path}: ",
        local_minutes=np.zeros(len(values)),
        kind=unit.kind if unit else None,
        money=unit.money_name if unit else "",
        heading=f"{heading} ({options.unit})" if options.unit else heading,
    )
    if clock.dates is None:
        return by_row
    timing = RowTimes(layout, sheet, clock, options)
    return _on_steps(by_row, sheet, timing, layout.publisher, heading, options.stamps, repeated)


def _on_steps(
    by_row: TimeSeries,
    sheet: Sheet,
    timing: RowTimes,
    publisher: Publisher,
    heading: str,
    given_stamps: str | None,
    repeated: set[datetime] | None,
) -> TimeSeries:
    """Put a series that has one value for each row of a table on regular steps of time."""
    clashes = None if repeated is None else set[datetime]()
    readings = grid.readings_of(sheet, timing.moments, by_row.values, clashes)
    step = grid.usual_step(sheet, readings)
    if given_stamps and not timing.has_intervals:
        stamps: str | None = given_stamps
    else:
        may_be_prices = repeated is None and by_row.kind in (None, Kind.PRICE)
        stamps = _what_stamps_mark(publisher, heading, may_be_prices, timing, readings, step)
    steps = _in_steps(readings, step, stamps, keeps_gaps=repeated is not None)
    if repeated is not None:
        repeated.update(steps.start + (utc - readings[0].moment.utc) for utc in clashes or ())
    values, offset_minutes, held = grid.on_grid(sheet, steps.readings, steps.length)
    offset_minutes, day_zone = _local_clock(steps, offset_minutes, timing, publisher)
    midnight = day_zone or ("local time" if offset_minutes.any() else "UTC")
    notes = (*by_row.notes, *timing.notes, *steps.notes, f"Days begin at midnight, {midnight}.")
    minutes = steps.length / timedelta(minutes=1)
    return replace(
        by_row,
        values=values,
        start=steps.start,
        step_minutes=int(minutes) if minutes.is_integer() else minutes,
        notes=notes,
        local_minutes=offset_minutes,
        zone=day_zone,
        stamps=stamps,
        held=held,
        steps_spanned=grid.steps_spanned(steps.readings, steps.length, len(values)),
        states_ends=timing.states_ends,
    )


def _notes_on_column(
    layout: Layout, heading: str, picked: list[str], unit: ColumnUnit | None
) -> Iterator[str]:
    yield from layout.notes
    if layout.publisher.name:
        yield f"A download from {layout.publisher.name}."
    yield f"The values are under {heading!r}{''.join(f', for {name}' for name in picked)}."
    if unit is None:
        yield "No unit is named."
    elif unit.factor != 1:
        yield f"They are multiplied by {unit.factor:.9g}, to be in {unit.name}."


def _what_stamps_mark(
    publisher: Publisher,
    heading: str,
    may_be_prices: bool,
    timing: RowTimes,
    readings: list[grid.Reading],
    step: timedelta,
) -> str | None:
    """Return whether stamps mark the start, the middle or the end of a step, if the file shows it.

    Prices from 01:00 to midnight end their hours. A gauge's readings may just begin at 01:00.
    """
    ends_by_habit = publisher.ending and re.search(publisher.ending, heading)
    if ends_by_habit or (publisher.real_time_ends and step < timedelta(hours=1)):
        return "end"
    if timing.stamps:
        return timing.stamps
    local_times = [moment.utc + moment.offset for moment, _, _ in readings]
    if step == grid.DAY and (publisher.noon or all(t.time() == time(12) for t in local_times)):
        return "middle"
    closes_days = grid.closes_whole_days(local_times[0], local_times[-1], step)
    return "end" if may_be_prices and closes_days and not timing.states_offsets else None


class _Steps(NamedTuple):
    """A series' readings, when its first step starts, how long each is, and notes on that."""

    readings: list[grid.Reading]
    start: datetime
    length: timedelta
    notes: list[str]


def _in_steps(
    readings: list[grid.Reading], step: timedelta, stamps: str | None, keeps_gaps: bool
) -> _Steps:
    """Give each reading its interval. Weeks of the year and months are read as their days.

    Readings that lie further apart for a while fill the steps between them, unless `keeps_gaps`.
    """
    weeks = grid.as_weeks_of_years(readings) if step == grid.WEEK and stamps != "end" else None
    if weeks:
        note = "Weeks are counted from each 1 January, and read as their days."
        return _Steps(weeks, weeks[0].moment.utc, grid.DAY, [note])
    months = grid.as_months(readings) if step >= 28 * grid.DAY else None
    if months:
        note = "Each month's value is read as that of all its days."
        return _Steps(months, months[0].moment.utc, grid.DAY, [note])
    into_step = {"end": step, "middle": step / 2}.get(stamps or "start", timedelta())
    notes = [f"Stamps mark the {stamps} of a step."] if into_step else []
    if keeps_gaps or step >= grid.DAY:
        return _Steps(readings, readings[0].moment.utc - into_step, step, notes)
    readings = grid.with_longer_steps(readings, step, at_end=stamps == "end")
    longer = sum(moment.length != step for moment, _, _ in readings)
    if longer:
        notes.append(f"The step changes: {longer:,} longer values are repeated to fill it.")
    return _Steps(readings, readings[0].moment.utc, step, notes)


def _local_clock(
    steps: _Steps, offset_minutes: Floats, timing: RowTimes, publisher: Publisher
) -> tuple[Floats, str | None]:
    """Return the minutes by which the clock of the days is ahead of UTC, and its zone if known.

    The offsets given are those of the stamps. Stamps in UTC fall on the days of their market.
    """
    zone = timing.day_zone
    if zone is None and publisher.zone and not offset_minutes.any():
        zone = ZoneInfo(publisher.zone)
    if zone and (steps.length < grid.DAY or publisher.noon or timing.day_zone):
        offset_minutes = grid.offsets_in(zone, steps.start, steps.length, len(offset_minutes))
    return offset_minutes, str(zone) if zone else None


def _with_blank_lines(sheet: Sheet, values: Floats) -> Floats:
    """Return a bare column with a gap for each blank line, unless all lines are double-spaced."""
    lines = np.array([row.line for row in sheet.rows]) - sheet.rows[0].line
    spacing = int(np.diff(lines).min()) if len(lines) > 1 else 1
    if len(sheet.heading.cells) > 1 or (lines % spacing).any():
        return values
    spread = np.full(lines[-1] // spacing + 1, nan)
    spread[lines // spacing] = values
    return spread


def paths_of(names: Paths, folder: Path = Path()) -> list[Path]:
    """Return the files that names or patterns stand for, counted from a folder."""
    paths: list[Path] = []
    for name in [names] if isinstance(names, str | PathLike) else names:
        whole = named_file(name, folder)
        own = str(whole.relative_to(folder) if whole.is_relative_to(folder) else whole)
        if not has_magic(own) or lexists(whole):
            paths.append(whole)
            continue
        matches = sorted(glob(own, root_dir=folder))  # noqa: PTH207 (it may be absolute)
        if not matches:
            raise InputError(f"{whole}: no file fits this pattern. Check it and the folder.")
        paths += [folder / match for match in matches if not match.startswith("~$")]
    if not 1 <= len(paths) <= MAX_FILES:
        raise InputError(f"{len(paths):,} files are named. Name 1 to {MAX_FILES:,}.")
    return list(dict.fromkeys(paths))


def join_series(parts: Sequence[TimeSeries]) -> TimeSeries:
    """Return one series at the shortest step of some. What none of them covers is missing."""
    if len(parts) == 1:
        return parts[0]
    parts = sorted(parts, key=lambda part: part.whole_span)
    first = parts[0]
    step = min(map(step_of, parts))
    count = round((max(part.whole_span[1] for part in parts) - first.whole_span[0]) / step)
    if count > MAX_STEPS:
        raise InputError(f"{first.place}the files span over {MAX_STEPS:,} steps. Check the dates.")
    values = np.full(count, np.nan)
    offset_minutes = np.full(count, np.nan)
    sources = np.zeros(count, int)
    held = np.zeros(count, bool)
    spanned = np.ones(count)
    for number, part in enumerate(parts):
        places = _steps_covered(part, first, step)
        repeats = len(places) // len(part.values)
        own = part.values.repeat(repeats)
        differs = np.abs(values[places] - own) > 1e-9 + 1e-6 * np.abs(own)
        if differs.any():
            at = places[differs.argmax()]
            raise InputError(
                f"{part.place}it has {own[differs.argmax()]:g} at {_in_utc(first, at, step)} UTC, "
                f"where {_file_of(parts[sources[at]])} has {values[at]:g}. Files must agree where "
                "they overlap: remove those rows from one."
            )
        known = ~np.isnan(own)
        values[places[known]] = own[known]
        sources[places[known]] = number
        own_spans = interval_seconds(part) / step.total_seconds()
        spanned[places[known]] = own_spans.repeat(repeats)[known]
        if part.held is not None:
            held[places] = part.held.repeat(repeats)
        offset_minutes[places] = part.local_minutes.repeat(repeats)
    gaps = [
        f"{_in_utc(first, at, step)} to {_in_utc(first, at + n, step)}"
        for at, n in stretches(np.isnan(offset_minutes))
    ]
    # A step that no file covers takes the clock of the last one that is covered.
    last_covered = np.maximum.accumulate(np.where(np.isnan(offset_minutes), 0, np.arange(count)))
    offset_minutes = offset_minutes[last_covered]
    notes = [f"Joined from {len(parts)} files.", *(note for part in parts for note in part.notes)]
    if gaps:
        notes.append(f"No file covers {', '.join(gaps[:_GAPS_SHOWN])} UTC.")
    between = "to" if len(parts) > 2 else "and"
    return replace(
        first,
        values=values,
        step_minutes=min(part.step_minutes or 0 for part in parts),
        notes=tuple(dict.fromkeys(notes)),
        held=held,
        steps_spanned=spanned,
        place=f"{_file_of(first)} {between} {_file_of(parts[-1])}: ",
        local_minutes=offset_minutes[0].repeat(count) if step >= DAY else offset_minutes,
    )


def _steps_covered(part: TimeSeries, first: TimeSeries, step: timedelta) -> Ints:
    """Return the steps of the whole that a part covers."""
    if part.unit != first.unit or not same_currency(part.money, first.money):
        raise InputError(
            f"{part.place}it is in {part.unit or 'no named unit'}, but {_file_of(first)} is in "
            f"{first.unit or 'no named unit'}. Give both one unit, and write it in their headings."
        )
    begin, each = (part.whole_span[0] - first.whole_span[0]) / step, step_of(part) / step
    if step >= DAY:  # the parts may have begun in summer and in winter time
        begin += timedelta(minutes=part.local_minutes[0] - first.local_minutes[0]) / step
    if abs(begin - round(begin)) > 1e-6 or abs(each - round(each)) > 1e-6:
        raise InputError(
            f"{part.place}its times are off the steps of {_file_of(first)}. Resample one of them."
        )
    return round(begin) + np.arange(round(each) * len(part.values))


def _file_of(series: TimeSeries) -> str:
    return series.place.removesuffix(": ")


def _in_utc(first: TimeSeries, index: int, step: timedelta) -> str:
    moment: datetime = first.whole_span[0] + int(index) * step
    return f"{moment:%Y-%m-%d %H:%M}"
