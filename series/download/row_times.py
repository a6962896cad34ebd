"""Work out when each row's interval starts, in UTC."""

import re
from collections import Counter
from datetime import UTC, date, datetime, timedelta, tzinfo
from itertools import pairwise
from statistics import median
from typing import NamedTuple
from zoneinfo import ZoneInfo

from tailrace.core.errors import InputError
from tailrace.series.download.layout import Layout, stamp_in
from tailrace.series.download.time_columns import END, START, TimeColumns
from tailrace.series.read_options import ReadOptions
from tailrace.series.tables import Sheet, split_words
from tailrace.series.timestamps import (
    Stamp,
    offset_of,
    parse_label,
    parse_stamp,
    zone_in,
    zone_named,
)

_HOUR_LONG = timedelta(hours=1)
_DAY_S = 86_400
_MARKET_STEPS = {timedelta(minutes=minutes) for minutes in (5, 15, 30, 60)}
# The most periods that a day of 25 hours has, for each length of a period in minutes.
_PERIOD_MINUTES = ((25, 60), (50, 30), (100, 15), (300, 5))
_ABOUT_THE_CLOCK = re.compile(r"(?i)\b(times?|time ?zone|time ?stamps?|hours?|tz|zeit\w*|tid\w*)\b")


class Moment(NamedTuple):
    """A row's stamp in UTC, its local offset, and its interval's length if that is known.

    Where the length is only inferred from the next stamp, `read_at` starts the step that was read.
    """

    utc: datetime
    offset: timedelta
    length: timedelta | None = None
    read_at: datetime | None = None


class RowTimes:
    """Reads the times of one series' rows.

    Attributes
    ----------
    moments : list of Moment or None
        None for a time that a clock change skips.
    stamps : {"start", "end"} or None
        What the moments mark of their intervals, if the file says.
    has_intervals : bool
        Whether each row's interval is known, from its two ends or from a column of hours.
    states_ends : bool
        Whether each row names the end of that interval.
    states_offsets : bool
        Whether the stamps give their own offsets from UTC.
    day_zone : tzinfo or None
        The zone in which days begin, if the user or the file names one.
    notes : list of str
    """

    def __init__(
        self, layout: Layout, sheet: Sheet, clock: TimeColumns, options: ReadOptions
    ) -> None:
        self._sheet = sheet
        self._clock = clock
        self._publisher = layout.publisher
        self._dates = clock.dates or 0
        self._stamps = [stamp_in(sheet, row, self._dates) for row in sheet.rows]
        self._said_stamps = options.stamps
        self.notes: list[str] = []
        self.stamps: str | None = None
        self.has_intervals = False
        self.states_ends = False
        self.states_offsets = self._stamps[0].offset is not None
        days = self._days(options.day_first)
        timed = any(stamp.seconds for stamp in self._stamps)
        hours = None if timed else clock.hours
        heading = sheet.heading.cell(self._dates if hours is None else hours)
        named = zone_in(sheet.heading.cell(self._dates)) or zone_in(heading)
        given = zone_named(options.timezone) if options.timezone else None
        usual = zone_named(options.usual_zone) if options.usual_zone else None
        self._zone = named or given
        self.day_zone = given or (named if named is not UTC else None)
        if not timed and hours is None:
            self._zone = self._zone or usual or (None if options.dates_need_zone else UTC)
            utc, offset, *_ = self._midnight(0, days[0])
            self.moments: list[Moment | None] = [
                Moment(utc + (day - days[0]), offset) for day in days
            ]
            self.day_zone = None
            return
        self._zone = (
            self._zone or self._zone_in_titles() or self._unless_publisher_differs(usual, days)
        )
        self.day_zone = self.day_zone or usual
        if hours is None:
            seconds = [stamp.seconds or 0 for stamp in self._stamps]
            self.moments = self._from_stamps(days, seconds, split_words(heading))
        else:
            self.moments = self._from_hour_column(days, hours, split_words(heading))

    def _zone_in_titles(self) -> tzinfo | None:
        """Return the zone in a line such as "All times are EST", but not that of a dated event."""
        lines = (
            line
            for line in self._sheet.preamble
            if _ABOUT_THE_CLOCK.search(line) and not re.search(r"\d{4}|\d:\d\d [A-Z]", line)
        )
        zones = set(filter(None, map(zone_in, lines)))
        return zones.pop() if len(zones) == 1 else None

    def _unless_publisher_differs(self, usual: tzinfo | None, days: list[date]) -> tzinfo | None:
        """Return the case's zone, or None if the publisher is known to keep another clock."""
        if usual is None or not self._publisher.zone:
            return usual
        own = ZoneInfo(self._publisher.zone)
        noons = [datetime(day.year, day.month, day.day, 12) for day in set(days)]
        return usual if all(usual.utcoffset(at) == own.utcoffset(at) for at in noons) else None

    def _from_stamps(
        self, days: list[date], seconds: list[int], heading: str
    ) -> list[Moment | None]:
        """Read stamps that have their time of day."""
        lengths = self._lengths()
        self.has_intervals = self.states_ends = bool(lengths[0])
        in_last_second = len(seconds) > 1 and all(each % 60 == 59 for each in seconds)
        if END.search(heading) or in_last_second or (_DAY_S in seconds and 0 not in seconds):
            self.stamps = "end"
        elif START.search(heading) or lengths[0]:
            self.stamps = "start"
        elif any(map(_says_stamps_end, self._sheet.preamble)):
            self.stamps = "end"
        if not in_last_second:
            seconds = self._without_jitter(days, seconds)
        local_times = [
            (day, timedelta(seconds=each)) for day, each in zip(days, seconds, strict=True)
        ]
        moments = self._in_utc(local_times, lengths)
        if in_last_second:  # 00:59:59 closes the hour, which ends at 01:00
            return [
                each._replace(utc=each.utc + timedelta(seconds=1)) if each else None
                for each in moments
            ]
        return moments

    def _without_jitter(self, days: list[date], seconds: list[int]) -> list[int]:
        """Put on their steps the stamps that a logger or a filled-down column has a little off."""
        if not any(each % 60 for each in seconds):
            return seconds
        times = sorted(
            {day.toordinal() * _DAY_S + each for day, each in zip(days, seconds, strict=True)}
        )
        spacing_s = median([after - before for before, after in pairwise(times)] or [0])
        if spacing_s < 50:
            return seconds
        on_grid = [300 * round(each / 300) for each in seconds]
        off_s = max(abs(a - b) for a, b in zip(seconds, on_grid, strict=True))
        if spacing_s < 240 or off_s >= 60:
            on_grid = [60 * round(each / 60) for each in seconds]
            off_s = max(abs(a - b) for a, b in zip(seconds, on_grid, strict=True))
        self.notes.append(f"Stamps are up to {off_s} s off their steps, and are put on them.")
        return on_grid

    def _lengths(self) -> list[timedelta | None]:
        """Return each row's length, from its interval or from a column of ends."""
        sheet, stamps = self._sheet, self._stamps
        column = self._clock.ends
        if column is None:
            return [_length(stamp, stamp.end) for stamp in stamps]
        lengths = [_length(s, row.cell(column)) for s, row in zip(stamps, sheet.rows, strict=True)]
        # Publishers get the ends wrong beside a clock change, or write 00:59 for 01:00.
        return [own if own in _MARKET_STEPS else None for own in lengths]

    def _days(self, day_first: bool | None) -> list[date]:
        unsettled = [s for s in self._stamps if s.day_first is None and s.first != s.second]
        if unsettled and day_first is None:
            day_first = self._is_day_first(unsettled)
            self.notes.append(f"Dates have the {'day' if day_first else 'month'} first.")
        days = []
        for row, stamp in zip(self._sheet.rows, self._stamps, strict=True):
            try:
                days.append(stamp.day(day_first is not False))
            except ValueError:
                fault = f"{row.cell(self._dates)!r} is no day. Mend it, or check `date_order`."
                raise self._sheet.fault(row, fault) from None
        return days

    def _is_day_first(self, stamps: list[Stamp]) -> bool:
        """Return whether the day comes before the month, and refuse dates that leave it open.

        A number above 12 settles it. So does the publisher, or an order in which the days follow
        each other.
        """
        firsts, seconds = max(s.first for s in stamps), max(s.second for s in stamps)
        if max(firsts, seconds) > 12:
            return firsts > 12
        if self._publisher.day_first is not None:
            return self._publisher.day_first
        dates = {stamp[:3] for stamp in self._stamps}
        if len(self._stamps) > 2 * len(dates) > 2 and min(s.first * s.second for s in stamps):
            for day_first in (True, False):
                days = sorted({stamp.day(day_first) for stamp in stamps})
                if (days[-1] - days[0]).days <= len(dates) and len(days) > 1:
                    return day_first
        row = self._sheet.rows[self._stamps.index(stamps[0])]
        raise self._sheet.fault(
            row,
            f"in {row.cell(self._dates)!r} the day or the month may come first. Add "
            '`date_order="day-first"`, or `date_order="month-first"`.',
        )

    def _from_hour_column(self, days: list[date], column: int, heading: str) -> list[Moment | None]:
        """Read hours from a column of their own: clock times, ranges, or numbered periods."""
        labels = []
        for row in self._sheet.rows:
            label = parse_label(row.cell(column))
            if label is None:
                raise self._sheet.fault(
                    row, f"{row.cell(column)[:40]!r} is not an hour. Write 14:00."
                )
            labels.append(label)
        values = [value for value, _ in labels]
        if labels[0][1]:
            return self._from_period_numbers(days, values)
        are_ranges = bool(re.search("[-–]", self._sheet.rows[0].cell(column)))
        return self._from_clock_labels(days, values, heading, are_ranges)

    def _from_clock_labels(
        self, days: list[date], seconds: list[int], heading: str, are_ranges: bool
    ) -> list[Moment | None]:
        ending = bool(END.search(heading))
        shown = sorted(set(seconds))
        step = timedelta(seconds=min((b - a for a, b in pairwise(shown)), default=3600))
        ends_at_24 = shown[-1] == _DAY_S and shown[0] > 0
        ends_at_00 = (
            len(shown) > 2
            and seconds[: len(shown)] == [*shown[1:], 0]
            and len(set(days[: len(shown)])) == 1
        )
        ending = ending or ends_at_24 or ends_at_00
        if self._said_stamps:
            ending = self._said_stamps == "end"
        if not (ending or are_ranges) and len(shown) > 1:
            return self._from_stamps(days, seconds, heading)  # as if they stood in the date's cell
        self.has_intervals = True
        self.stamps = "start"  # whatever the labels mark
        self.states_ends = ending or are_ranges
        if ending:
            self.notes.append("Hours are labelled by their ends.")
        local_times = []
        for place, (day, value) in enumerate(zip(days, seconds, strict=True)):
            follows = place and days[place - 1] == day and seconds[place - 1] == shown[-1]
            closes_the_day = ending and value == 0 and follows  # 00:00 for 24:00
            label = timedelta(seconds=_DAY_S if closes_the_day else value)
            local_times.append((day, label - step if ending else label))
        return self._in_utc(local_times, [step] * len(local_times))

    def _from_period_numbers(self, days: list[date], numbers: list[int]) -> list[Moment | None]:
        """Read numbered periods. A day of 23 or 25 hours may skip, repeat or count on."""
        first = min(*numbers, 1)
        largest = max(numbers)
        self.has_intervals = True
        self.stamps = "start"
        self.states_ends = first == 1
        self.notes.append(f"The periods of a day are numbered from {first}.")
        by_day: dict[date, list[int]] = {}
        for day, number in zip(days, numbers, strict=True):
            by_day.setdefault(day, []).append(number - first)
        steps = {
            day: _period_length(max(own) + 1, largest, len(own)) for day, own in by_day.items()
        }
        straight = {
            day
            for day, own in by_day.items()
            if len(own) * steps[day] != timedelta(1) and sorted(own) == list(range(len(own)))
        }
        local_times = [
            (day, (n - first) * steps[day]) for day, n in zip(days, numbers, strict=True)
        ]
        moments = self._in_utc(local_times, [steps[day] for day in days])
        for place, (day, since) in enumerate(local_times):
            if day in straight:
                midnight, offset, *_ = self._midnight(place, day)
                moments[place] = Moment(midnight + since, offset, steps[day])
        return moments

    def _midnight(self, place: int, day: date) -> Moment:
        local = datetime.combine(day, datetime.min.time())
        offset = self._offset(place, local, 0) or timedelta()
        return Moment(local.replace(tzinfo=UTC) - offset, offset)

    def _in_utc(
        self, local_times: list[tuple[date, timedelta]], lengths: list[timedelta | None]
    ) -> list[Moment | None]:
        """Return local times in UTC. Of a time that comes twice, the earlier is summer time."""
        times = [datetime.combine(day, datetime.min.time()) + since for day, since in local_times]
        places = range(len(times)) if times[0] <= times[-1] else reversed(range(len(times)))
        moments: list[Moment | None] = [None] * len(times)
        seen: Counter[datetime] = Counter()
        for place in places:
            local = times[place]
            fold = min(seen[times[place]], 1)
            if self._clock.flags is not None:
                fold = int(self._sheet.rows[place].cell(self._clock.flags).upper() in ("Y", "TRUE"))
            seen[local] += 1
            if (
                lengths[place]
                and self._offset(place, local, 0) is None
                and local - _HOUR_LONG not in times
            ):
                local -= _HOUR_LONG  # in spring, the hour that ends at 03:00 began at 01:00
            offset = self._offset(place, local, fold)
            if offset is not None:
                moments[place] = Moment(local.replace(tzinfo=UTC) - offset, offset, lengths[place])
        return moments

    def _offset(self, place: int, local: datetime, fold: int) -> timedelta | None:
        """Return a row's offset from UTC; None if its clock time does not exist in the zone."""
        row = self._sheet.rows[place]
        column = self._clock.offsets
        stated = self._stamps[place].offset
        if stated is None and column is not None:
            stated = offset_of(row.cell(column))
        if stated is not None:
            return stated
        if self._zone is None:
            known = self._publisher.zone
            example = (
                f"{known}, which {self._publisher.name} uses" if known else "Europe/Oslo or UTC"
            )
            raise InputError(
                f"{self._sheet.path}: its times name no zone. Add `timezone`, such as {example}."
            )
        before, after = (
            local.replace(tzinfo=self._zone, fold=f).utcoffset() or timedelta() for f in (0, 1)
        )
        if before < after:  # the clock skips this time
            return None
        return after if fold else before


def _says_stamps_end(title: str) -> bool:
    """Return whether a title says that stamps end their steps, and is no date of the file's end."""
    step = "(?:interval|period|hour|step)"
    says_so = re.search(rf"(?i)\bend of (?:the |each )?{step}|{step}[- ]ending", title)
    return bool(says_so) and not re.search(r"\d{4}", title)


def _length(stamp: Stamp, until: str | None) -> timedelta | None:
    end = parse_stamp(until) if until else None
    if end is None or end.seconds is None or stamp.seconds is None:
        return None
    shift = (
        (end.offset - stamp.offset)
        if end.offset is not None and stamp.offset is not None
        else timedelta()
    )
    return (timedelta(seconds=end.seconds - stamp.seconds) - shift) % timedelta(1) or None


def _period_length(last: int, largest: int, count: int) -> timedelta:
    """Return the length of a day's periods.

    A whole day shows it by its last number. For part of a day, the file's largest number does.
    """
    whole = count == last and any(
        most * 23 <= 25 * last <= most * 25 for most, _ in _PERIOD_MINUTES
    )
    periods = last if whole else largest
    fitting = (minutes for most, minutes in _PERIOD_MINUTES if periods <= most)
    return timedelta(minutes=next(fitting, 1))
