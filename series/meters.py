"""Turn a meter's readings into the mean flow of each step, as a bill needs it.

A bill asks more of a series than a plan does. What may be no flow is refused, and what was not
read, or cannot be believed, is a gap.
"""

import re
from dataclasses import replace
from datetime import datetime, time, timedelta

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError
from tailrace.series.download.grid import closes_whole_days
from tailrace.series.tables import words
from tailrace.series.timeseries import TimeSeries, interval_seconds, step_of
from tailrace.series.units import Kind

FAR_BEYOND = 10  # times the next largest flow
_LEAST_RISES = 5  # that show a running total
_MOST_NAMED = 3
# What the words of a heading say of a meter's values.
_RUNNING_TOTAL = re.compile(
    r"cumul|accumul|running total|totali[sz]|counter\b|register\b|meter (reading|stand)|zählerstand"
    r"|m[åä]l?(er|tar)st(and|ällning)"
)
_BY_STEP = re.compile(r"\b(per )?(step|interval|period)\b|hourly|daily")
_STORED = re.compile(r"storage|stored|content|inhalt|magasin|reservoir volume")
_NO_FLOW = re.compile(r"\b(energy|generation|production|power(?! plant| station)|level|volume)\b")
_FLOW = re.compile(r"flow|release|discharge")
_CODES_FOR_NO_READING = (999, 999.9, 9999, 9999.9, 32767, 65535, 99999, 999999)
_SAY_WHICH_VOLUME = '`unit="m3 per step"` or `unit="m3 cumulative"`'


def metered_flow(series: TimeSeries, known_m3s: float, highest_m3s: float | None) -> TimeSeries:
    """Return a meter's readings as flows.

    Parameters
    ----------
    series : TimeSeries
    known_m3s : float
        The largest flow that the terms or the river are known to deal in, or 0.
    highest_m3s : float or None
        Readings up to this are believed, however far they lie beyond the others.
    """
    if series.kind is Kind.VOLUME and _is_running_total(series):
        flow = _from_running_total(series)
    else:
        flow = _with_stamps_at_starts(_as_flow(series, known_m3s))
    return _without_outliers(_without_held_values(flow), known_m3s, highest_m3s)


def _as_flow(series: TimeSeries, known_m3s: float) -> TimeSeries:
    if series.kind is Kind.VOLUME:
        values = series.values / interval_seconds(series)
        if series.held is not None:  # the volume of several steps says nothing of each
            values[series.held | np.roll(series.held, -1) | np.roll(series.held, 1)] = np.nan
        return _in_m3s(series, values, "Each value is the volume of its step.")
    if series.kind is None:
        _check_bare_numbers(series, known_m3s)
        return _in_m3s(series, series.values, "The values are taken to be in m³/s.")
    if series.kind is not Kind.FLOW:
        raise InputError(
            f"{series.place}it is in {series.unit}, which is no flow. Give the water that was "
            "released: the mean flow of each step in m³/s, l/s or cfs, or its volume in m³."
        )
    return series


def _in_m3s(series: TimeSeries, values: Floats, note: str) -> TimeSeries:
    notes = (*series.notes, note)
    return replace(series, values=values, unit="m3/s", kind=Kind.FLOW, notes=notes)


def _changes(series: TimeSeries) -> Floats:
    return np.diff(series.values[~np.isnan(series.values)])


def _check_bare_numbers(series: TimeSeries, known_m3s: float) -> None:
    """Refuse numbers with no unit, unless they rise and fall like a flow in m³/s."""
    changes = _changes(series)
    rises, falls = np.sum(changes > 0), np.sum(changes < 0)
    if _RUNNING_TOTAL.search(words(series.heading)) or rises >= _LEAST_RISES * (1 + 2 * falls):
        raise InputError(
            f"{series.place}it names no unit, and looks like a running total, not a flow. Write "
            'the unit in its heading, or add `unit="m3 cumulative"` or `unit="m3/s"`.'
        )
    if _NO_FLOW.search(words(series.heading)) and not _FLOW.search(words(series.heading)):
        raise InputError(
            f"{series.place}{series.heading!r} names no unit, and does not sound like a flow. If "
            f'it is the water released, add `unit="m3/s"`, {_SAY_WHICH_VOLUME}.'
        )
    flowing = series.values[series.values > 0]
    if flowing.size and np.median(flowing) > FAR_BEYOND * known_m3s:
        known = f", where flows of {known_m3s:,.4g} m³/s are expected" if known_m3s else ""
        raise InputError(
            f"{series.place}it names no unit, and its usual value is {np.median(flowing):,.6g}"
            f'{known}. Write the unit in its heading, or add `unit="m3/s"`, {_SAY_WHICH_VOLUME}.'
        )


def _is_running_total(series: TimeSeries) -> bool:
    """Tell a running total from each step's volume, and refuse a volume that may be neither.

    With no word on it in the heading, only the volumes of steps can fall about as often as they
    rise, and by much of their size. A total does not fall, and a reservoir's content moves slowly.
    """
    heading = words(series.heading)
    if re.search(r"per (step|interval|period)", heading):
        return False
    changes = _changes(series)
    rises, falls = int(np.sum(changes > 0)), int(np.sum(changes < 0))
    falls_often = 3 * falls >= max(rises, 1)
    if _RUNNING_TOTAL.search(heading):
        if falls_often and falls >= _LEAST_RISES:
            raise InputError(
                f"{series.place}{series.heading!r} sounds like a running total, but it falls "
                f'{falls:,} times. If each value is the volume of a step, add `unit="m3 per step"`.'
            )
        return True
    jumps = changes.size and np.abs(changes).max() > 0.2 * np.nanmax(series.values)
    if not _STORED.search(heading) and falls_often and (jumps or _BY_STEP.search(heading)):
        return False
    raise InputError(
        f"{series.place}{series.heading!r} is a volume, but it may be that of each step, a running "
        f"total, or what is stored. Give flows; or write 'per step' or 'cumulative' in its "
        f"heading, or add {_SAY_WHICH_VOLUME}."
    )


def _from_running_total(series: TimeSeries) -> TimeSeries:
    """Return the flows between running totals. Where a total falls, the steps are gaps.

    A total is that at its stamp or, if the row has an interval, at the interval's end.
    """
    step = step_of(series)
    start = series.whole_span[0]
    totals_m3 = (
        series.values if series.held is None else np.where(series.held, np.nan, series.values)
    )
    if np.any(interval_seconds(series) > step.total_seconds()):
        raise InputError(
            f"{series.place}its running totals are for intervals of different lengths. Give the "
            "volume or the flow of each interval, or totals at one step."
        )
    if len(totals_m3) < 2:
        raise InputError(f"{series.place}one running total gives no flow. Give two or more.")
    flow_m3s = np.diff(totals_m3) / step.total_seconds()
    # A total that is wrong gives a fall on one side of it, and too much on the other.
    falls = flow_m3s < 0
    flow_m3s[falls | np.r_[falls[1:], False] | np.r_[False, falls[:-1]]] = np.nan
    note = "The values are running totals, so each step has the difference of two."
    if falls.any():
        note += f" They fall {falls.sum():,} times, and the steps around that are left open."
    read_at = "end" if series.states_ends else series.stamps or "start"
    start += {"end": step, "middle": step / 2}.get(read_at, timedelta())
    kept = tuple(each for each in series.notes if not each.startswith("Stamps mark"))
    series = replace(
        series,
        start=start,
        local_minutes=series.local_minutes[:-1],
        held=None,
        steps_spanned=None,
        notes=kept,
    )
    return _in_m3s(series, flow_m3s, note)


def _with_stamps_at_starts(series: TimeSeries) -> TimeSeries:
    """Move stamps that end their steps, and refuse those that may either start or end them."""
    if series.stamps or series.start is None or step_of(series) >= timedelta(days=1):
        return series
    step = step_of(series)
    (begin, end) = series.whole_span
    first_utc = begin.replace(tzinfo=None)
    last_utc = (end - step).replace(tzinfo=None)
    first = first_utc + timedelta(minutes=series.local_minutes[0])
    last = last_utc + timedelta(minutes=series.local_minutes[-1])
    if closes_whole_days(first, last, step):
        notes = (*series.notes, "Stamps mark the end of a step.")
        return replace(series, start=begin - step, stamps="end", notes=notes)
    may_end = _is_midnight(first - step) or _is_midnight(last)
    if not _is_midnight(first) and (may_end or closes_whole_days(first_utc, last_utc, step)):
        raise InputError(
            f"{series.place}its times run from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}, "
            'so they may start or end their steps. Add `stamps="start"` or `stamps="end"`.'
        )
    return series


def _is_midnight(moment: datetime) -> bool:
    return moment.time() == time.min


def _without_held_values(series: TimeSeries) -> TimeSeries:
    """Leave open the steps in which a meter that was read less often has no reading."""
    if series.held is None or not series.held.any():
        return series
    notes = [note for note in series.notes if not note.startswith("The step changes")]
    notes.append(f"It is read less often for a while, and {series.held.sum():,} steps have none.")
    values = np.where(series.held, np.nan, series.values)
    return replace(series, values=values, held=None, notes=tuple(notes))


def _without_outliers(
    series: TimeSeries, known_m3s: float, highest_m3s: float | None
) -> TimeSeries:
    """Leave open, and name, the few readings that lie far beyond all other flows."""
    sizes_m3s = np.abs(series.values)
    flowing = np.sort(sizes_m3s[sizes_m3s > 0])
    if not flowing.size:
        return series
    likely = flowing[~np.isin(flowing, _CODES_FOR_NO_READING)]  # a code may fill most of a file
    usual_m3s = max(known_m3s, likely[(len(likely) - 1) // 2] if len(likely) > 2 else 0)
    rising_m3s = np.r_[usual_m3s or flowing[-1], flowing[flowing > usual_m3s]]
    jumps = np.flatnonzero(rising_m3s[1:] > FAR_BEYOND * rising_m3s[:-1])
    if not jumps.size:
        return series
    beyond = np.flatnonzero(sizes_m3s > max(rising_m3s[jumps[0]], highest_m3s or 0))
    if not beyond.size:
        return series
    named = [f"{series.values[at]:,.6g} m³/s at {series.when(at)}" for at in beyond[:_MOST_NAMED]]
    more = f", and {len(beyond) - _MOST_NAMED:,} more" if len(beyond) > _MOST_NAMED else ""
    note = (
        f"Left open as over {FAR_BEYOND} times any other flow: {', '.join(named)}{more}. If such a "
        "flow is right, settle again and state the highest flow to be billed."
    )
    values = series.values.copy()
    values[beyond] = np.nan
    return replace(series, values=values, notes=(*series.notes, note))
