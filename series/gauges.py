"""Read one dam's gauges from one file, and find the readings that cannot be trusted."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tailrace.core.arrays import Flags, Floats
from tailrace.core.errors import InputError, TailraceWarning, suggest
from tailrace.series.decimal_marks import is_missing
from tailrace.series.download.layout import read_layout
from tailrace.series.read_options import ReadOptions
from tailrace.series.reader import series_in
from tailrace.series.tables import words
from tailrace.series.timeseries import TimeSeries, step_of, stretches

STUCK_HOURS = 3
SPIKE = 5  # times the change that one reading in twenty exceeds
_LEVEL_NEIGHBOURS = 12  # neighbours on each side, against which a level is held as well
# Rules out headings that name only a part of the outflow.
_NOT_A_PART = r"(?!.*\b(gen|turbines?|spill|spillway|powerhouse)\b)"
# By gauge: its unit, and patterns for its heading, of which the first that fits any counts.
GAUGES = {
    "level": ("m", (r"forebay|headwater|\bpool\b", r"^(?!.*tail).*(level|\belev|stage|vannstand)")),
    "outflow": (
        "m3/s",
        (r"flow out|out ?flow", rf"^{_NOT_A_PART}.*(release|discharge|\bflow\b(?! in\b))"),
    ),
    "inflow": ("m3/s", (r"flow in\b(?! (m3|k?cfs))|inflow|tributar",)),
    "tailwater": ("m", ("tail",)),
}
_LEAST_READINGS = 5
_NEEDED = ("level", "outflow")
_WHOLE_OUTFLOW = (
    " It must hold turbine flow and spill together: if they stand apart, add their sum."
)


class Flag(NamedTuple):
    """A stretch of readings that is left out: a ``gap``, ``repeat``, ``stuck`` or ``spike``."""

    gauge: str
    kind: str
    start: datetime
    readings: int


@dataclass(frozen=True)
class Gauges:
    """One file's series by gauge, with NaN where a reading is flagged, and their headings."""

    series: dict[str, TimeSeries]
    headings: dict[str, str]
    flags: list[Flag]


def read_gauges(path: Path, headings: Mapping[str, str], options: ReadOptions) -> Gauges:
    """Read a dam's level and outflow and, if the file has them, its inflow and tailwater.

    `headings` gives, for any gauge, some text that its heading holds.
    """
    unknown = sorted(set(headings) - set(GAUGES))
    if unknown:
        raise InputError(
            f"`headings` {unknown[0]}: there is no such gauge. {suggest(unknown[0], GAUGES)}"
        )
    layout = read_layout(path)
    gauges = Gauges({}, {}, [])
    for gauge, (unit, _) in GAUGES.items():
        heading = _heading(path, layout.sheet.heading.cells, gauge, headings)
        if heading is None:
            continue
        column = layout.sheet.heading.cells.index(heading)
        if gauge not in _NEEDED and all(is_missing(row.cell(column)) for row in layout.sheet.rows):
            warnings.warn(
                f"{path}: {heading!r} is empty, and is left out.", TailraceWarning, stacklevel=2
            )
            continue
        repeated: set[datetime] = set()
        stamps = "start" if unit == "m" else None  # a level holds at its stamp
        series = series_in(layout, replace(options, column=heading, stamps=stamps), repeated)
        if series.unit not in (None, unit):
            raise InputError(
                f"{path}: {heading!r} is in {series.unit}, so it is no {gauge}. Name that column "
                f'with `headings={{"{gauge}": TEXT}}`.'
            )
        gauges.series[gauge] = _screened(series, gauge, repeated, gauges.flags)
        gauges.headings[gauge] = heading
    return gauges


def _heading(
    path: Path, cells: tuple[str, ...], gauge: str, given: Mapping[str, str]
) -> str | None:
    patterns = (re.escape(words(given[gauge])),) if gauge in given else GAUGES[gauge][1]
    fitting = ([cell for cell in cells if re.search(p, words(cell))] for p in patterns)
    found = next(filter(None, fitting), [])
    found = [cell for cell in found if words(cell) == words(given.get(gauge, ""))] or found
    if len(found) > 1 or (not found and gauge in _NEEDED):
        problem = "several columns" if found else "no column"
        if gauge in given and not found:
            problem = f"no heading holds {given[gauge]!r}, so no column"
        note = _WHOLE_OUTFLOW if gauge == "outflow" else ""
        raise InputError(
            f"{path}: {problem} may hold the {gauge}, among {'; '.join(found or cells)[:300]}. Add "
            f'`headings={{"{gauge}": TEXT}}`, with a part of its heading.{note}'
        )
    return found[0] if found else None


def _screened(
    series: TimeSeries, gauge: str, repeated: set[datetime], flags: list[Flag]
) -> TimeSeries:
    """Flag and blank the bad readings, and interpolate a flow that is read only now and then."""
    begin = series.whole_span[0]
    step = step_of(series)
    values = series.values.copy()
    is_flow = GAUGES[gauge][0] != "m"
    known = np.flatnonzero(~np.isnan(values))
    if len(known) < _LEAST_READINGS:
        raise InputError(f"{series.place}the {gauge} has {len(known)} readings. Give some days.")
    spacing = int(np.median(np.diff(known)))
    kinds = np.full(len(values), "", object)
    for first, count in stretches(np.isnan(values)):
        kinds[first : first + count] = "gap" if count >= spacing else ""
    kinds[[round((at - begin) / step) for at in repeated]] = "repeat"
    least = timedelta(hours=STUCK_HOURS) / (step * spacing)
    stuck = _stuck(values[known], least)
    if is_flow:  # a flow may well stay at 0
        stuck &= values[known] != 0
    kinds[known[stuck]] = "stuck"
    known = known[kinds[known] == ""]
    spikes = _spikes(values[known])
    if gauge == "outflow":
        spikes |= values[known] < 0
    kinds[known[spikes]] = "spike"
    known = known[kinds[known] == ""]
    if gauge == "level":  # unlike a flow, it cannot jump for some hours and come back
        kinds[known[_spikes(values[known], _LEVEL_NEIGHBOURS)]] = "spike"
        known = known[kinds[known] == ""]
    if len(known) < _LEAST_READINGS:
        raise InputError(
            f"{series.place}the {gauge} is stuck or spoilt throughout. Check the gauge."
        )
    if is_flow:
        values = np.interp(np.arange(len(values)), known, values[known])
    for kind in ("gap", "repeat", "stuck", "spike"):
        flags += [Flag(gauge, kind, begin + step * at, n) for at, n in stretches(kinds == kind)]
    values[kinds != ""] = np.nan
    return replace(series, values=values)


def _stuck(values: Floats, least: float) -> Flags:
    """Mark a reading that repeats for longer than this gauge's other repeats make likely."""
    same = np.diff(values, prepend=np.nan) == 0
    marked = np.zeros(len(values), bool)
    repeats = same.sum()
    for first, count in stretches(same):
        chance = (repeats - count + 1) / (len(values) - count + 1)
        if count >= least and len(values) * chance**count < 1e-4 and repeats < len(values) - 1:
            marked[first : first + count] = True
    return marked


def _spikes(values: Floats, side: int = 2) -> Flags:
    """Mark a reading far from the median of itself and its `side` neighbours on each side."""
    lag = side // 2
    changes = np.abs(values[lag:] - values[:-lag])
    if not changes.any():
        return np.zeros(len(values), bool)
    usual = max(np.percentile(changes, 95), changes[changes > 0].min())
    windows = sliding_window_view(np.pad(values, side, "reflect"), 2 * side + 1)
    return np.abs(values - np.median(windows, axis=1)) > SPIKE * usual
