"""Read dates, times of day and zones as files write them."""

import re
from collections.abc import Mapping
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

from tailrace.core.errors import InputError, nearest

# The hours by which each abbreviated zone is ahead of UTC.
_HOURS_EAST = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1},
    **{"MESZ": 2, "EET": 2, "EEST": 3, "AST": -4, "ADT": -3, "EST": -5, "EDT": -4, "CST": -6},
    **{"CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10},
    **{"AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
}
# In a heading, these names stand for a clock that changes in summer.
_WITH_SUMMER_TIME = {"CET": "Europe/Brussels", "EET": "Europe/Helsinki", "WET": "Europe/Lisbon"}
_WITH_SUMMER_TIME |= {
    "EPT": "America/New_York",
    "CPT": "America/Chicago",
    "PPT": "America/Los_Angeles",
}
_WITH_SUMMER_TIME |= {"MPT": "America/Denver"}
_WINTER_AND_SUMMER = {
    ("GMT", "BST"): "Europe/London",
    ("GMT", "IST"): "Europe/Dublin",
    ("NST", "NDT"): "America/St_Johns",
    ("ACST", "ACDT"): "Australia/Adelaide",
    ("WET", "WEST"): "Europe/Lisbon",
    ("CET", "CEST"): "Europe/Brussels",
    ("MEZ", "MESZ"): "Europe/Berlin",
    ("EET", "EEST"): "Europe/Helsinki",
    ("AST", "ADT"): "America/Halifax",
    ("EST", "EDT"): "America/New_York",
    ("CST", "CDT"): "America/Chicago",
    ("MST", "MDT"): "America/Denver",
    ("PST", "PDT"): "America/Los_Angeles",
    ("AKST", "AKDT"): "America/Anchorage",
    ("AEST", "AEDT"): "Australia/Sydney",
    ("NZST", "NZDT"): "Pacific/Auckland",
}
_ZONE_NAMES = {*_HOURS_EAST, *_WITH_SUMMER_TIME}.union(*_WINTER_AND_SUMMER)
_MONTHS = [
    "january januari",
    "february februari",
    "march mars märz",
    "april",
    "may mai maj",
    "june juni",
    "july juli",
    "august augusti",
    "september",
    "october oktober",
    "november",
    "december dezember desember",
]
_OFFSET = r"[+-]\d\d?(?::?\d\d)?"
# A time of day: "14:05", "14.05.30", "2:05 pm" or "2 pm".
_TIME = (
    r"(?P<hour>\d\d?)(?:[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:\.\d+)?))?|(?= ?[ap]m))"
    r"\s*(?P<half>[ap]m)?"
)
# A date, as "31.03.2025", "2025-Mar-31" or "March 31, 2025". A time, a zone and the end of an
# interval may follow.
_STAMP = re.compile(
    r"(?:(?P<a>\d{4}|\d\d?)(?P<mark>[-/. ])\s?(?P<b>\d\d?|[a-z]{3,9})(?P=mark)\s?(?P<c>\d{4}|\d\d?)"
    r"|(?P<name>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4}))"
    rf"(?:(?:T|,? +(?:kl\.? )?){_TIME})?"
    rf"(?:\s*\(?(?P<zone>(?:UTC|GMT){_OFFSET}|[+-]\d\d(?::?\d\d)?|Z|[A-Z]{{3,4}})\)?)?"
    r"(?: +[-–] +(?P<end>.+))?",
    re.IGNORECASE,
)
# A date without separators, and its time: "20250331T1400Z".
_PACKED = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)[T /_](\d\d):?(\d\d)(?::?(\d\d))?(Z?|[+-].+)")
# A place within a day: a time, a number such as "HE 14", or a range such as "13 - 14".
_TIME_LABEL = re.compile(
    rf"(?:he?|hour|hr)? ?(?:{_TIME}|(?P<number>\d{{1,3}})[X*]?)(?P<range> *[-–] *\d.*)?", re.I
)


class Stamp(NamedTuple):
    """A date and time as written. `first` and `second` are day and month, either way round."""

    year: int
    first: int
    second: int
    day_first: bool | None
    seconds: int | None  # after midnight; None for a bare date
    offset: timedelta | None
    end: str | None

    def day(self, day_first: bool) -> date:
        """Return the date, in that order if the stamp leaves it open. May raise ``ValueError``."""
        if self.day_first or day_first:
            return date(self.year, self.second, self.first)
        return date(self.year, self.first, self.second)

    def moment(self, day_first: bool) -> datetime:
        """Return the time, less any offset that the stamp states."""
        midnight = datetime.combine(self.day(day_first), datetime.min.time())
        return midnight + timedelta(seconds=self.seconds or 0) - (self.offset or timedelta())


def parse_stamp(text: str) -> Stamp | None:
    """Return the parts of a date, a date and time, or an interval; None for anything else."""
    packed = _PACKED.fullmatch(text)
    if packed:
        text = "{}-{}-{} {}:{}:{}".format(*packed.groups("00")[:6]) + packed[7]
    found = _STAMP.fullmatch(text)
    if not found:
        return None
    offset = offset_of(found["zone"]) if found["zone"] else None
    if found["zone"] and offset is None:
        return None
    left = found["a"] or found["day"]
    middle = found["b"] or found["name"]
    right = found["c"] or found["year"]
    named_month = month_named(middle)
    if not named_month and (not middle.isdigit() or found["mark"] == " "):
        return None
    month = named_month or int(middle)
    if len(left) == 4:
        return Stamp(int(left), int(right), month, True, _seconds(found), offset, found["end"])
    year = int(right)
    if len(right) != 4:
        year += 2000 if year < 70 else 1900
    day_first = True if named_month or found["mark"] == "." else None
    return Stamp(year, int(left), month, day_first, _seconds(found), offset, found["end"])


def month_named(text: str) -> int | None:
    """Return the number of a month that is named, in full or by its first letters."""
    name = text.casefold().rstrip(".")
    fitting = (
        n for n, names in enumerate(_MONTHS, 1) for own in names.split() if own.startswith(name)
    )
    return next(fitting, None) if len(name) >= 3 else None


def _seconds(found: re.Match[str]) -> int | None:
    if found["hour"] is None:
        return None
    hour = int(found["hour"])
    if found["half"]:
        hour = hour % 12 + (12 if found["half"].lower() == "pm" else 0)
    return 3600 * hour + 60 * int(found["minute"] or 0) + round(float(found["second"] or 0))


def parse_label(text: str) -> tuple[int, bool] | None:
    """Read a label within a day. Returns its seconds and False, or a period's number and True."""
    found = _TIME_LABEL.fullmatch(text)
    if not found:
        return None
    if found["number"] is None:
        return _seconds(found) or 0, False
    return (3600 * int(found["number"]), False) if found["range"] else (int(found["number"]), True)


def offset_of(text: str) -> timedelta | None:
    """Return the offset that ``+01:00``, ``UTC-8`` or ``EDT`` stands for."""
    if text.upper() in _HOURS_EAST:
        return timedelta(hours=_HOURS_EAST[text.upper()])
    found = re.fullmatch(r"(?:UTC|GMT)? ?([+-])(\d\d?)(?::?(\d\d))?", text, re.IGNORECASE)
    if not found or int(found[2]) > 14:
        return None
    size = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
    return size if found[1] == "+" else -size


def zone_in(heading: str) -> tzinfo | None:
    """Return the zone that a heading names, if it names just one.

    A winter time with its summer time, as in ``EST/EDT``, is one zone.
    """
    for name in re.findall(r"[A-Z][a-z]+(?:/[A-Z][\w-]+)+", heading):
        if name in available_timezones():
            return ZoneInfo(name)
    text = re.sub(r"(?<=[a-z])(?=[A-Z]{3})|_", " ", heading).upper()
    text = re.sub(r"\b(\w+)\(S\)(\w)\b", r"\1\2/\1S\2", text)  # CE(S)T is CET/CEST
    text = re.sub(r"\b(?=EASTERN|CENTRAL|MOUNTAIN|PACIFIC)(\w)\w+ PREVAILING", r"\1PT", text)
    text = text.replace("(ET)", "(EPT)")
    written = re.findall(rf"(?:\b(?:UTC|GMT) ?|(?<=\d/))({_OFFSET})", text)
    offsets = {offset for offset in map(offset_of, written) if offset is not None}
    text = re.sub(rf"\b(?:UTC|GMT) ?{_OFFSET}", " ", text)
    names = [word for word in re.findall(r"\b[A-Z]{3,4}\b", text) if word in _ZONE_NAMES]
    for (winter, summer), zone in _WINTER_AND_SUMMER.items():
        if winter in names and summer in names:
            return ZoneInfo(zone)
    if len(offsets) == 1:
        return timezone(min(offsets)) if min(offsets) else UTC
    names = [name for name in names if name != "WEST"]  # more often a region than a zone
    if names and names[0] in _WITH_SUMMER_TIME:
        return ZoneInfo(_WITH_SUMMER_TIME[names[0]])
    hours = {_HOURS_EAST[name] for name in names if name in _HOURS_EAST}
    if offsets or len(hours) != 1:
        return None
    return timezone(timedelta(hours=min(hours))) if min(hours) else UTC


@cache
def zone_named(name: str) -> tzinfo:
    """Return the zone that a user names: ``Europe/Oslo``, ``UTC`` or ``UTC+1``."""
    known = {zone.casefold(): zone for zone in available_timezones()}
    if name.casefold() in known and not re.match(r"(GMT|UTC)[+-]", name, re.IGNORECASE):
        return ZoneInfo(known[name.casefold()])
    offset = offset_of(name)
    if offset is not None:
        return timezone(offset)
    cities = {zone.rpartition("/")[2]: zone for zone in sorted(known.values())}
    city = nearest(name.rpartition("/")[2], cities)
    example = cities[city] if city else "Europe/Oslo"
    raise InputError(
        f"`timezone`: there is no zone {name!r}. Write one such as {example} or UTC+1."
    )


def zone_fitting(offsets: Mapping[datetime, timedelta]) -> str:
    """Return a zone for a file that states only offsets: one that changes as they do, if known."""
    if len(set(offsets.values())) > 1:
        for name in (*_WITH_SUMMER_TIME.values(), *sorted(available_timezones())):
            zone = ZoneInfo(name)
            if all(at.astimezone(zone).utcoffset() == offset for at, offset in offsets.items()):
                return name
    return str(timezone(next(iter(offsets.values()))))
