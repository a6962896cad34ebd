"""Say when and for how long, by the clock. An undated case starts at 00:00 on day 1."""

from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta

from tailrace.river.case.schema import Case


def per_period(case: Case) -> str:
    """Return "a day", "a week" or "in 4 hours": the time in which a case's sums are earned."""
    hours = round(case.steps * case.step_hours, 6)
    if hours == 1:
        return "an hour"
    days = round(hours / 24)
    clock_change = 1 if case.start else 0
    if days and abs(hours - 24 * days) <= clock_change:
        times = case.clock_times()
        if times is None or times[0].time() == times[-1].time():
            return {1: "a day", 7: "a week"}.get(days, f"in {days:,} days")
    return f"in {hours:,.4g} hours" if hours < 1000 else f"in {hours:,.0f} hours"


def long_date(day: date) -> str:
    """Return "31 March 2025"."""
    return f"{day.day} {day:%B %Y}"


def date_range(first: date, last: date) -> str:
    """Return "1 to 16 January 2024", with no part said twice."""
    if first == last:
        return long_date(last)
    if first.year != last.year:
        return f"{long_date(first)} to {long_date(last)}"
    month = "" if first.month == last.month else f" {first:%B}"
    return f"{first.day}{month} to {long_date(last)}"


def period_sentence(case: Case, hours: float | None = None) -> str:
    """Return the sentence that says which dates a case covers, or its first hours."""
    hours = hours or case.steps * case.step_hours
    times = case.clock_times()
    if times is None:
        return f"It covers {hours:,.6g} h. The case names no date, so its start is shown as 00:00."
    first, last = (f"{long_date(at)}, {at:%H:%M}" for at in (times[0], time_after(times[0], hours)))
    return f"It runs from {first} to {last} ({times[0].tzinfo})."


def clock(time: datetime, with_day: bool) -> str:
    """Return "06:00" or "31 Mar 06:00". An hour that comes twice names its offset."""
    twice = time.replace(fold=0).utcoffset() != time.replace(fold=1).utcoffset()
    text = f"{time:%H:%M:%S}".removesuffix(":00")
    if twice:
        text += f" {time:%Z}"
    return f"{time.day} {time:%b} {text}" if with_day else text


def undated_clock(hours: float, with_day: bool) -> str:
    """Return "06:00" or "day 2 06:00", some hours after the start of an undated case."""
    day, minute = divmod(round(60 * hours), 1440)
    text = f"{minute // 60:02}:{minute % 60:02}"
    return f"day {day + 1} {text}" if with_day else text


def clock_labels(case: Case) -> list[str]:
    """Return when each step begins, and when the last ends."""
    times = case.clock_times()
    if times:
        labels = [clock(time, spans_days(times)) for time in times]
    else:
        hours = [step * case.step_hours for step in range(case.steps + 1)]
        labels = [undated_clock(each, round(hours[-2], 6) >= 24) for each in hours]
    return [*labels[:-1], "24:00" if labels[-1] == "00:00" else labels[-1]]


def spans_days(times: list[datetime]) -> bool:
    """Return whether some steps begin on another date than the first."""
    return times[0].date() != times[-2].date()


def time_after(start: datetime, hours: float) -> datetime:
    """Return what the clock shows some hours later, through any change of it."""
    return (start.astimezone(UTC) + timedelta(hours=hours)).astimezone(start.tzinfo)


def moment(case: Case, hours: float) -> str:
    """Return "31 Mar 06:30", or "day 1 06:30" if the case is undated."""
    start = case.time.start
    return clock(time_after(start, hours), True) if start else undated_clock(hours, True)


def during(case: Case, steps: Iterable[int], most: int = 4) -> str:
    """Return "06:00-13:00, 18:00-19:00" for some steps; if undated, "6-12, 18"."""
    runs: list[list[int]] = []
    for step in steps:
        if runs and step == runs[-1][-1] + 1:
            runs[-1].append(step)
        else:
            runs.append([step])
    times = case.clock_times()
    texts = []
    day_named = None
    for run in runs[:most]:
        first, last = run[0], run[-1]
        if times is None:
            texts.append(f"{first}-{last}" if last > first else str(first))
            continue
        ends_later = times[first].date() != times[last].date()
        end = clock(times[last + 1], ends_later)
        end = "24:00" if end == "00:00" else end
        new_day = spans_days(times) and times[first].date() != day_named
        texts.append(f"{clock(times[first], new_day)}-{end}")
        day_named = times[last].date()
    return ", ".join(texts) + (", ..." if len(runs) > most else "")
