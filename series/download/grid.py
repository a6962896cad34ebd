"""Put a file's timed readings on a regular grid of steps."""

from collections import Counter
from datetime import datetime, time, timedelta, tzinfo
from itertools import groupby, pairwise
from math import isnan, nan
from typing import NamedTuple

import numpy as np

from tailrace.core.arrays import Flags, Floats
from tailrace.series.download.row_times import Moment
from tailrace.series.formats import Row
from tailrace.series.tables import Sheet

MAX_STEPS = 2_000_000
DAY, WEEK = timedelta(days=1), timedelta(weeks=1)
_LEAST_RUN = 4  # equal spacings in a row that show another step, and not gaps


class Reading(NamedTuple):
    """A value, its time, and the row that it came from."""

    moment: Moment
    value: float
    row: Row


def readings_of(
    sheet: Sheet, moments: list[Moment | None], values: Floats, clashes: set[datetime] | None
) -> list[Reading]:
    """Return each moment's one value, in order of time.

    A moment with two values is refused; or, given `clashes`, it is added there and left missing.
    """
    found: dict[datetime, Reading] = {}
    for row, moment, value in zip(sheet.rows, moments, values.tolist(), strict=True):
        if moment is None and not isnan(value):
            raise sheet.fault(
                row,
                "its time is one that the clock skips in spring, so the file is not in that zone. "
                "If it keeps one offset all year, add `timezone` with that, such as UTC+1.",
            )
        if moment is None:
            continue
        _, earlier, other = found.setdefault(moment.utc, Reading(moment, value, row))
        if isnan(earlier):
            found[moment.utc] = Reading(moment, value, row)
        elif value != earlier and not isnan(value):
            if clashes is not None:
                clashes.add(moment.utc)
                continue
            raise sheet.fault(
                row,
                f"its time is also that of line {other.line}, with another value. Remove one; or "
                "choose one series with `column`; or, at a clock change, add the right `timezone`.",
            )
    found |= {utc: found[utc]._replace(value=nan) for utc in clashes or ()}
    return [found[utc] for utc in sorted(found)]


def usual_step(sheet: Sheet, readings: list[Reading]) -> timedelta:
    """Return the shortest spacing that is at all common."""
    gaps = Counter(b.moment.utc - a.moment.utc for a, b in pairwise(readings))
    stated = [moment.length for moment, _, _ in readings if moment.length]
    common = [gap for gap, count in gaps.items() if count >= min(gaps.total() / 20, 20)]
    if not (common or stated or gaps):
        raise sheet.fault(sheet.rows[0], "one time alone shows no step. Give two rows or more.")
    step = min(common + stated or gaps)
    return timedelta(days=round(step / timedelta(1))) if step >= timedelta(hours=23) else step


def as_weeks_of_years(readings: list[Reading]) -> list[Reading] | None:
    """If weeks start afresh each year, give each its length. The 52nd runs to the year's end."""
    days = [(moment.utc + moment.offset).date() for moment, _, _ in readings]
    into = [day - day.replace(month=1, day=1) for day in days]
    if any(time % WEEK for time in into) or days[0].year == days[-1].year:
        return None
    left = (day.replace(year=day.year + 1, month=1, day=1) - day for day in days)
    return [
        Reading(moment._replace(length=rest if rest < 2 * WEEK else WEEK), value, row)
        for (moment, value, row), rest in zip(readings, left, strict=True)
    ]


def as_months(readings: list[Reading]) -> list[Reading] | None:
    """If each reading is on one day of a month of its own, or on the last, give it that month."""
    walls = [moment.utc + moment.offset for moment, _, _ in readings]
    numbers = [12 * wall.year + wall.month for wall in walls]
    days = {wall.day for wall in walls}
    closing = all((wall + DAY).day == 1 for wall in walls)
    if min((b - a for a, b in pairwise(numbers)), default=0) != 1 or not (
        closing or max(days) - min(days) <= 2
    ):
        return None
    months = []
    for wall, (moment, value, row) in zip(walls, readings, strict=True):
        first = wall.replace(day=1, hour=0, minute=0, second=0)
        length = (first + 31 * DAY).replace(day=1) - first
        months.append(Reading(Moment(first - moment.offset, moment.offset, length), value, row))
    return months


def with_longer_steps(readings: list[Reading], step: timedelta, at_end: bool) -> list[Reading]:
    """Give their lengths to readings that keep a longer step for a while, as hours before quarters.

    Each reading then starts its interval, whether or not its stamp is `at_end`.
    """
    lengths: list[timedelta] = []
    for gap, run in groupby(b.moment.utc - a.moment.utc for a, b in pairwise(readings)):
        count = len(list(run))
        is_longer_step = count >= _LEAST_RUN and step < gap <= DAY and not gap % step
        lengths += [gap if is_longer_step else step] * count
    lengths = [*lengths[:1], *lengths] if at_end else [*lengths, *lengths[-1:]]
    spanned = []
    for (moment, value, row), found in zip(readings, lengths or [step], strict=True):
        length = moment.length or found
        start = moment.utc - length if at_end else moment.utc
        stamped_step = start + length - step if at_end else start
        read_at = None if moment.length else stamped_step
        spanned.append(Reading(Moment(start, moment.offset, length, read_at), value, row))
    return spanned


def closes_whole_days(first: datetime, last: datetime, step: timedelta) -> bool:
    """Return whether local times run from one step after a midnight to a later midnight."""
    return step <= timedelta(hours=1) and (first - step).time() == last.time() == time.min


def on_grid(sheet: Sheet, readings: list[Reading], step: timedelta) -> tuple[Floats, Floats, Flags]:
    """Return by step the values, the clock's offsets, and whether a value is only held.

    A longer interval fills several steps. Where the file does not state that interval, its value
    is only held in all but the step at its stamp.
    """
    first = readings[0].moment
    daily = step >= timedelta(1)
    if (readings[-1].moment.utc - first.utc) / step > MAX_STEPS:
        raise sheet.fault(
            readings[-1].row, f"it lies over {MAX_STEPS:,} steps after the first. Check the dates."
        )
    places, counts = [], []
    for moment, _, row in readings:
        since = moment.utc - first.utc
        if daily:  # days are counted on the local clock
            since += moment.offset - first.offset
        place = since / step
        if abs(place - round(place)) > 1e-6:
            if step >= timedelta(days=28):
                raise sheet.fault(
                    row,
                    "it is no whole number of months from the others. Date it the 1st.",
                )
            raise sheet.fault(
                row,
                f"its time is off the steps of {step / timedelta(minutes=1):g} min that the other "
                "rows keep. Remove the row, or resample the file.",
            )
        places.append(round(place))
        counts.append(max(round((moment.length or step) / step), 1))
    values = np.full(places[-1] + counts[-1], nan)
    held = np.zeros(len(values), bool)
    for place, count, (moment, value, _) in zip(places, counts, readings, strict=True):
        values[place : place + count] = value
        if count > 1 and moment.read_at:
            held[place : place + count] = True
            held[place + round((moment.read_at - moment.utc) / step)] = False
    offsets = np.array(
        [(first if daily else m).offset / timedelta(minutes=1) for m, _, _ in readings]
    )
    return values, offsets[np.searchsorted(places, np.arange(len(values)), "right") - 1], held


def steps_spanned(readings: list[Reading], step: timedelta, count: int) -> Floats:
    """Return for each step how many steps share its reading, where the file states intervals."""
    spanned = np.ones(count)
    for moment, _, _ in readings:
        if moment.length and moment.length > step and moment.read_at is None:
            first = round((moment.utc - readings[0].moment.utc) / step)
            spanned[first : first + round(moment.length / step)] = moment.length / step
    return spanned


def offsets_in(zone: tzinfo, start: datetime, step: timedelta, count: int) -> Floats:
    """Return a zone's offset from UTC in each step, in minutes.

    A daily series keeps its first offset, since all its days are taken to have 24 hours.
    """
    advance = step if step < DAY else timedelta()
    moments = ((start + number * advance).astimezone(zone) for number in range(count))
    return np.array([(m.utcoffset() or timedelta()) / timedelta(minutes=1) for m in moments])
