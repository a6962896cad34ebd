"""When a case starts, and what the local clock shows in each of its steps."""

from datetime import UTC, date, datetime, timedelta, tzinfo

from tailrace.core.errors import InputError
from tailrace.series.timestamps import zone_named

YEAR_HOURS = 8766


def as_day(value: object) -> date:
    """Accept a date, or its text."""
    try:
        return date.fromisoformat(str(value).removesuffix(" 00:00:00"))
    except ValueError:
        raise ValueError(f"{str(value)[:40]!r} is not a day. Write one as 2025-03-31.") from None


def as_moment(value: object) -> datetime:
    """Accept a date, or a date and time with or without an offset, or their text."""
    try:
        moment = datetime.fromisoformat(str(value).strip())
    except ValueError:
        moment = datetime.min
    if not 1800 <= moment.year <= 2500:
        raise ValueError(
            f"{str(value)[:40]!r} is not a date. Write 2025-03-31, or 2025-03-31T06:00:00."
        )
    return moment


def as_zone_name(name: str) -> str:
    """Accept the name of a time zone."""
    try:
        return str(zone_named(name))
    except InputError as error:
        raise ValueError(str(error).removeprefix("`timezone`: ")) from None


def on_local_clock(start: datetime, timezone: str | None) -> datetime:
    """Return a start in its zone: the one that is named, or else its own offset, or else UTC."""
    zone: tzinfo = zone_named(timezone) if timezone else start.tzinfo or UTC
    return start.astimezone(zone) if start.tzinfo else start.replace(tzinfo=zone)


def clock_times(start: datetime, step_minutes: float, steps: int) -> list[datetime]:
    """Return the local time at which each step begins, and then that at which the last ends."""
    first = start.astimezone(UTC)
    step = timedelta(minutes=step_minutes)
    return [(first + number * step).astimezone(start.tzinfo) for number in range(steps + 1)]
