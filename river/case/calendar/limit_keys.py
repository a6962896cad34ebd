"""One ``[[plants.limits]]`` table: some of a plant's limits, and the period in which they hold.

Dates, weekdays and hours are read as a licence writes them.
"""

import re
from calendar import monthrange
from collections.abc import Callable
from datetime import UTC, date, datetime, time, timedelta
from functools import partial
from math import ceil, floor
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, create_model

from tailrace.core.arrays import Flags
from tailrace.river.case.dates import as_moment
from tailrace.river.case.fields import Table, key
from tailrace.river.case.value_types import Amount, Count, Name, Number, is_list
from tailrace.series.timestamps import month_named, parse_stamp

_DAY = timedelta(days=1)
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_GROUPS = {"weekdays?|workdays?": "mon-fri", "weekends?": "sat-sun"}
# What joins the two ends of a span: a dash, or "to".
_THROUGH = r"\s*(?:[-–—]|\bto\b)\s*"
# A day of every year: "15 May", "May 15" or "May", "15.05." and "--05-15".
_YEARLY = (
    r"(?P<day>\d\d?)(?:st|nd|rd|th)?[ .-]*(?P<month>[^\W\d]+)\.?",
    r"(?P<month>[^\W\d]+)\.?(?: (?P<day>\d\d?)(?:st|nd|rd|th)?)?",
    r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.?",
    r"-*(?P<month>\d\d)-(?P<day>\d\d)",
)
_LEAP_YEAR = 2024


class Yearly(NamedTuple):
    """A day that comes in every year."""

    month: int
    day: int


def as_text(value: Any) -> str:
    """Accept a date, a list or text, as text."""
    text = ", ".join(map(str, value)) if is_list(value) else str(value).strip()
    return text.removesuffix(" 00:00:00")


def parse_period_end(text: str, closing: bool) -> Yearly | datetime:
    """Return the first or last day of a yearly period, or the moment that opens or closes one.

    A date without a time is counted in, so a period closes at the midnight after it.
    """
    yearly = next(filter(None, (re.fullmatch(form, text) for form in _YEARLY)), None)
    end = _yearly_day(yearly, closing) if yearly else _dated_moment(text, closing)
    if end is None:
        raise ValueError(f"{text[:40]!r} is not a day. Write 15 May for every year, or 2025-05-15.")
    return end


def _yearly_day(found: re.Match[str], closing: bool) -> Yearly | None:
    text = found.string
    is_numbered = found["month"].isdecimal()
    month = int(found["month"]) if is_numbered else month_named(found["month"])
    last_day = monthrange(_LEAP_YEAR, month)[1] if month and month <= 12 else 0
    day = int(found["day"] or (last_day if closing else 1))
    if is_numbered and "-" in text and month != day and max(month or 0, day) <= 12:
        raise ValueError(f"in {text!r} the day or the month may come first. Write 15 May.")
    return Yearly(month, day) if month and 1 <= day <= last_day else None


def _dated_moment(text: str, closing: bool) -> datetime | None:
    stamp = parse_stamp(text)
    if stamp is None:
        return None
    either_order = stamp.first != stamp.second and max(stamp.first, stamp.second) <= 12
    if stamp.day_first is None and either_order:
        raise ValueError(f"in {text!r} the day or the month may come first. Write 2025-05-15.")
    moment = as_moment(stamp.moment(day_first=stamp.second <= 12))
    if stamp.offset is not None:
        return moment.replace(tzinfo=UTC)
    return moment + _DAY if closing and stamp.seconds is None else moment


def parse_weekdays(text: str) -> set[int]:
    """Return the weekdays in ``Mon-Fri`` or ``Sat, Sun``, with 0 for Monday."""
    plain = text.casefold()
    for group, days in _GROUPS.items():
        plain = re.sub(group, days, plain)
    found = set()
    for part in re.split(r"\s*(?:[,;]|\band\b)\s*", plain):
        ends = [_weekday(name) for name in re.split(_THROUGH, part)]
        if min(ends) < 0 or len(ends) > 2:
            raise ValueError(f"{text[:40]!r} names no weekdays. Write Mon-Fri, or Sat, Sun.")
        found |= {(ends[0] + n) % 7 for n in range((ends[-1] - ends[0]) % 7 + 1)}
    return found


def _weekday(name: str) -> int:
    """Return the number of a weekday that is named by two letters or more; otherwise -1."""
    fitting = (number for number, day in enumerate(_WEEKDAYS) if f"{day}s".startswith(name))
    return next(fitting, -1) if len(name) > 1 else -1


def parse_hours(text: str) -> list[tuple[float, float]]:
    """Return the spans of a day in ``06-22`` or ``06:30-09, 17-20``. One may pass midnight."""
    spans = []
    for part in re.split(r"\s*(?:[,;]|\band\b)\s*", text):
        ends = [re.fullmatch(r"(\d\d?)(?:[:.]([0-5]\d))?", end) for end in re.split(_THROUGH, part)]
        hours = [int(end[1]) + int(end[2] or 0) / 60 for end in ends if end]
        if len(ends) != 2 or len(set(hours)) != 2 or max(hours) > 24:
            raise ValueError(f"{text[:40]!r} is no span of hours. Write 06-22, or 06:30-09:00.")
        spans += [(hours[0], hours[1])] if hours[0] < hours[1] else [(0, hours[1]), (hours[0], 24)]
    return spans


class Period(NamedTuple):
    """When a limit holds, on the local clock. What is None sets no condition."""

    first: Yearly | datetime | None
    last: Yearly | datetime | None
    weekdays: set[int] | None
    hours: list[tuple[float, float]] | None

    def steps(self, start: datetime, step_minutes: float, steps: int) -> Flags:
        """Mark each step of which any part lies in the period."""

        def place(moment: datetime) -> float:
            local = moment if moment.tzinfo else moment.replace(tzinfo=start.tzinfo)
            return round((local.timestamp() - start.timestamp()) / 60 / step_minutes, 6)

        earliest = max(place(self.first), 0) if isinstance(self.first, datetime) else 0
        latest = min(place(self.last), steps) if isinstance(self.last, datetime) else steps
        marked = np.zeros(steps, bool)
        for number in range(ceil(steps * step_minutes / 1440) + 2):
            day = start.date() + number * _DAY
            if self._has(day):
                for span in self.hours or [(0, 24)]:
                    begin, end = (
                        place(datetime.combine(day, time()) + timedelta(hours=h)) for h in span
                    )
                    if max(begin, earliest) < min(end, latest):
                        marked[floor(max(begin, earliest)) : ceil(min(end, latest))] = True
        return marked

    def _has(self, day: date) -> bool:
        if self.weekdays is not None and day.weekday() not in self.weekdays:
            return False
        if not (isinstance(self.first, Yearly) and isinstance(self.last, Yearly)):
            return True
        last = Yearly(2, 29) if self.last == (2, 28) else self.last
        after, before = self.first <= (day.month, day.day), (day.month, day.day) <= last
        if self.first <= last:
            return after and before
        return after or before  # the period passes New Year


def _text_for(read: Callable[[str], object]) -> BeforeValidator:
    def accept(value: Any) -> str:
        text = as_text(value)
        read(text)
        return text

    return BeforeValidator(accept)


_Day = Annotated[str, _text_for(partial(parse_period_end, closing=False))]
_DATES: dict[str, Any] = {  # `from` cannot be written as an attribute
    "from": (
        _Day | None,
        key(
            "The first day: `15 May` of every year, or a date, perhaps with a time", absent="always"
        ),
    ),
    "to": (
        _Day | None,
        key("The last day, which is counted in, or the time at which it ends", absent="always"),
    ),
}
# By each key of a limit: the plant's table and key that it sets, and which of two is the stricter.
SETS: dict[str, tuple[str, str, Callable[..., float]]] = {
    "min_release": ("release", "min", max),
    "max_release": ("release", "max", min),
    "bypass": ("", "bypass", max),
    "min_volume": ("volume", "min", max),
    "max_volume": ("volume", "max", min),
    "available": ("units", "available", min),
    "must_run": ("units", "must_run", max),
}


class InPeriod(create_model("Dates", __base__=Table, __module__=__name__, **_DATES)):  # type: ignore[misc]
    """A table that holds on some dates, weekdays or hours."""

    name: Name | None = key("A label", default=None)
    weekdays: Annotated[str, _text_for(parse_weekdays)] | None = key(
        "`Mon-Fri`, or `Sat, Sun`", absent="all"
    )
    hours: Annotated[str, _text_for(parse_hours)] | None = key(
        "`06-22`, or `22:30-06:00`", absent="all"
    )

    @property
    def period(self) -> Period:
        """When it holds."""
        first, last = vars(self)["from"], vars(self)["to"]
        return Period(
            parse_period_end(first, closing=False) if first else None,
            parse_period_end(last, closing=True) if last else None,
            parse_weekdays(self.weekdays) if self.weekdays else None,
            parse_hours(self.hours) if self.hours else None,
        )

    def check(self) -> None:
        first, last, *_ = self.period
        if isinstance(first, Yearly) != isinstance(last, Yearly):
            raise ValueError("give both from and to without a year, for every year, or give dates.")
        dated = isinstance(first, datetime) and isinstance(last, datetime)
        if dated and first.replace(tzinfo=None) >= last.replace(tzinfo=None):  # type: ignore[union-attr]
            raise ValueError("to is not after from. Swap them.")


class Limit(InPeriod):
    """Limits that take the place of the plant's usual ones in a period."""

    min_release: Amount | None = key("As `release.min`", "m³/s", default=None)
    max_release: Amount | None = key("As `release.max`", "m³/s", default=None)
    bypass: Amount | None = key("As `bypass`", "m³/s", default=None)
    min_volume: Amount | None = key("As `volume.min`", "m³", default=None)
    max_volume: Amount | None = key("As `volume.max`", "m³", default=None)
    min_level: Number | None = key("In place of `min_volume`", "m", default=None)
    max_level: Number | None = key("In place of `max_volume`", "m", default=None)
    unit: Name | None = key("The group that the next two keys are about", absent="each group")
    available: Count | None = key("How many units are in service; 0 is an outage", default=None)
    must_run: Count | None = key("How many units have to run", default=None)

    @property
    def settings(self) -> dict[str, float]:
        """The limits that it sets, by their keys."""
        values = {name: getattr(self, name) for name in SETS}
        return {name: value for name, value in values.items() if value is not None}

    def check(self) -> None:
        super().check()
        if not self.settings:
            raise ValueError(
                f"it limits nothing. Add one of: {', '.join(SETS)}, min_level, max_level."
            )
        if self.unit and self.available is None and self.must_run is None:
            raise ValueError("unit is for available and must_run. Add one, or remove it.")
