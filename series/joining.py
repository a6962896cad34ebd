"""Make one series of several files, such as two half-years of prices."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from glob import glob, has_magic
from os import PathLike, path
from pathlib import Path

import numpy as np

from tailrace.core.arrays import Ints
from tailrace.core.errors import InputError
from tailrace.core.text_files import named_file
from tailrace.series.download.grid import DAY, MAX_STEPS
from tailrace.series.timeseries import TimeSeries, interval_seconds, step_of, stretches
from tailrace.series.units import same_currency

MAX_FILES = 2_000
_GAPS_SHOWN = 5
Name = str | PathLike[str]


def paths_of(names: Name | Sequence[Name], folder: Path = Path()) -> list[Path]:
    """Return the files that names or patterns stand for, counted from a folder."""
    paths: list[Path] = []
    for name in [names] if isinstance(names, str | PathLike) else names:
        whole = named_file(name, folder)
        own = str(whole.relative_to(folder) if whole.is_relative_to(folder) else whole)
        if not has_magic(own) or path.lexists(whole):
            paths.append(whole)
        elif matches := sorted(glob(own, root_dir=folder)):  # noqa: PTH207 (it may be absolute)
            paths += [folder / match for match in matches if not match.startswith("~$")]
        else:
            raise InputError(f"{whole}: no file fits this pattern. Check it and the folder.")
    if not 1 <= len(paths) <= MAX_FILES:
        raise InputError(f"{len(paths):,} files are named. Name 1 to {MAX_FILES:,}.")
    return list(dict.fromkeys(paths))


def joined(parts: Sequence[TimeSeries]) -> TimeSeries:
    """Return one series at the shortest step of some. What none of them covers is missing."""
    if len(parts) == 1:
        return parts[0]
    parts = sorted(parts, key=lambda part: part.whole_span)
    first, step = parts[0], min(map(step_of, parts))
    count = round((max(part.whole_span[1] for part in parts) - first.whole_span[0]) / step)
    if count > MAX_STEPS:
        raise InputError(f"{first.place}the files span over {MAX_STEPS:,} steps. Check the dates.")
    values, ahead, sources = np.full(count, np.nan), np.full(count, np.nan), np.zeros(count, int)
    held, spanned = np.zeros(count, bool), np.ones(count)
    for number, part in enumerate(parts):
        places = _places(part, first, step)
        own = part.values.repeat(len(places) // len(part.values))
        differs = np.abs(values[places] - own) > 1e-9 + 1e-6 * np.abs(own)
        if differs.any():
            at = places[differs.argmax()]
            raise InputError(
                f"{part.place}it has {own[differs.argmax()]:g} at {_time(first, at, step)} UTC, "
                f"where {_name(parts[sources[at]])} has {values[at]:g}. Files must agree where "
                "they overlap: remove those rows from one."
            )
        known = ~np.isnan(own)
        values[places[known]], sources[places[known]] = own[known], number
        own_spans = interval_seconds(part) / step.total_seconds()
        spanned[places[known]] = own_spans.repeat(len(places) // len(part.values))[known]
        if part.held is not None:
            held[places] = part.held.repeat(len(places) // len(part.values))
        ahead[places] = part.local_minutes.repeat(len(places) // len(part.values))
    gaps = [
        f"{_time(first, at, step)} to {_time(first, at + n, step)}"
        for at, n in stretches(np.isnan(ahead))
    ]
    ahead = ahead[np.maximum.accumulate(np.where(np.isnan(ahead), 0, np.arange(count)))]
    notes = [f"Joined from {len(parts)} files.", *(note for part in parts for note in part.notes)]
    if gaps:
        notes.append(f"No file covers {', '.join(gaps[:_GAPS_SHOWN])} UTC.")
    names = [_name(part) for part in parts]
    return replace(
        first,
        values=values,
        step_minutes=min(part.step_minutes or 0 for part in parts),
        notes=tuple(dict.fromkeys(notes)),
        held=held,
        steps_spanned=spanned,
        place=(" to " if len(parts) > 2 else " and ").join([names[0], names[-1]]) + ": ",
        local_minutes=ahead[0].repeat(count) if step >= DAY else ahead,
    )


def _places(part: TimeSeries, first: TimeSeries, step: timedelta) -> Ints:
    """Return the steps of the whole that a part covers."""
    if part.unit != first.unit or not same_currency(part.money, first.money):
        raise InputError(
            f"{part.place}it is in {part.unit or 'no named unit'}, but {_name(first)} is in "
            f"{first.unit or 'no named unit'}. Give both one unit, and write it in their headings."
        )
    begin, each = (part.whole_span[0] - first.whole_span[0]) / step, step_of(part) / step
    if step >= DAY:  # the parts may have begun in summer and in winter time
        begin += timedelta(minutes=part.local_minutes[0] - first.local_minutes[0]) / step
    if abs(begin - round(begin)) > 1e-6 or abs(each - round(each)) > 1e-6:
        raise InputError(
            f"{part.place}its times are off the steps of {_name(first)}. Resample one of them."
        )
    return round(begin) + np.arange(round(each) * len(part.values))


def _name(series: TimeSeries) -> str:
    return series.place.removesuffix(": ")


def _time(first: TimeSeries, index: int, step: timedelta) -> str:
    moment: datetime = first.whole_span[0] + int(index) * step
    return f"{moment:%Y-%m-%d %H:%M}"
