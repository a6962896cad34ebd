"""Choose the steps that a statement covers, and those in which the seller is excused."""

import re
from calendar import monthrange
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from math import ceil

import numpy as np

from tailrace.core.arrays import Flags
from tailrace.core.errors import InputError
from tailrace.market.terms.schema import StandingTerms
from tailrace.river.case.calendar.limit_keys import Period, parse_period_end
from tailrace.river.case.dates import as_day, as_moment, on_local_clock
from tailrace.river.case.schema import Case
from tailrace.scenarios.settle.readings import Reading, Steps, is_dated, on_steps
from tailrace.series.timeseries import TimeSeries

MAX_STEPS = 200_000
Days = tuple[date | None, date | None]


def asked_days(
    month: str | None, first_day: date | str | None, last_day: date | str | None
) -> Days:
    """Return the first and the last day that were asked for, where they were."""
    if month is not None:
        found = re.fullmatch(r"([12]\d{3})-(0?[1-9]|1[0-2])", str(month).strip())
        if first_day or last_day or not found:
            raise InputError(
                "`month`: write one as 2025-03, and give no `first_day` or `last_day`."
            )
        year, number = map(int, found.groups())
        first_day, last_day = date(year, number, 1), date(year, number, monthrange(year, number)[1])
    try:
        first, last = (as_moment(as_day(d)).date() if d else None for d in (first_day, last_day))
    except ValueError as error:
        raise InputError(f"`first_day` or `last_day`: {error}") from None
    if first and last and last < first:
        raise InputError("`last_day` is before `first_day`. Swap them.")
    return first, last


def steps_under(
    terms: StandingTerms, meters: Sequence[Reading], case: Case | None, days: Days
) -> Steps:
    """Return the steps of the days asked for, or else all that the meters span within the terms."""
    dated = [meter for meter in meters if isinstance(meter, TimeSeries) and meter.start]
    if case and case.start is None:
        if any(days):
            raise InputError("Days cannot be chosen in a `case` with no date. Give it a start.")
        return Steps(None, case.step_minutes, case.steps)
    if len(dated) < len(meters):
        raise InputError(
            "`metered`: the readings have no dates. Give a file with a time column, or a `case`."
        )
    minutes = terms.metering_minutes or (case.step_minutes if case else 0)
    minutes = minutes or min(max(meter.step_minutes or 0 for meter in dated), 60)
    for meter in dated:
        check_fine_enough(meter, minutes)
    zone = terms.timezone or (case.timezone if case else None) or dated[0].timezone
    begin, end = _within_terms(terms, *_asked_span(dated, days, zone), zone)
    step = timedelta(minutes=minutes)
    begin -= (begin - _midnight(on_local_clock(begin, zone).date(), zone)) % step
    count = ceil((end - begin) / step)
    if count > MAX_STEPS:
        raise InputError(f"That is {count:,} steps. Settle {MAX_STEPS:,} or fewer, as by `month`.")
    return Steps(on_local_clock(begin, zone), minutes, count)


def _asked_span(
    meters: Sequence[TimeSeries], days: Days, zone: str | None
) -> tuple[datetime, datetime]:
    """Return when the days asked for begin and end. Where a day is not given, the meters say."""
    first_day, last_day = days
    metered_from = min(meter.whole_span[0] for meter in meters)
    metered_to = max(meter.whole_span[1] for meter in meters)
    begin = _midnight(first_day, zone) if first_day else metered_from
    end = _midnight(last_day + timedelta(days=1), zone) if last_day else metered_to
    if begin >= metered_to or end <= metered_from:
        first, last = on_local_clock(metered_from, zone), on_local_clock(metered_to, zone)
        raise InputError(
            f"{meters[0].place}it runs from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}, "
            "and none lies in the days to be settled. Choose other days, or another file."
        )
    return begin, end


def _within_terms(
    terms: StandingTerms, begin: datetime, end: datetime, zone: str | None
) -> tuple[datetime, datetime]:
    """Return the part of a span of time in which the terms hold."""
    if terms.first_day:
        begin = max(begin, _midnight(terms.first_day, zone))
    if terms.last_day:
        end = min(end, _midnight(terms.last_day + timedelta(days=1), zone))
    if end <= begin:
        raise InputError(
            f"{terms.place}the terms hold from {terms.first_day or 'signing'} to "
            f"{terms.last_day or 'notice'}, and so on none of the days to be settled. Choose "
            "other days, or change the dates of the terms."
        )
    return begin, end


def _midnight(day: date, zone: str | None) -> datetime:
    """Return when a local day begins, in UTC."""
    return on_local_clock(datetime.combine(day, time()), zone).astimezone(UTC)


def on_dates_of(case: Case | None, reading: Reading, what: str) -> Reading:
    """Return a number for each step of a dated case as a series, and any other reading as it is."""
    times = case.clock_times() if case else None
    if not (case and times) or is_dated(reading):
        return reading
    values = on_steps(reading, Steps(times[0], case.step_minutes, case.steps), what)
    ahead = np.array([(at.utcoffset() or timedelta()) / timedelta(minutes=1) for at in times[:-1]])
    start, zone = times[0].astimezone(UTC), case.timezone
    return TimeSeries(values, start, case.step_minutes, None, (), "", ahead, zone)


def check_fine_enough(meter: Reading, minutes: float) -> None:
    """Refuse a meter that does not say what was released in each step."""
    if isinstance(meter, TimeSeries) and (meter.step_minutes or 0) > minutes:
        raise InputError(
            f"{meter.place}it has a reading every {meter.step_minutes:g} min, but the release of "
            f"each {minutes:g} min is settled, and is never guessed. Export the meter more finely."
        )


def excused_steps(periods: Sequence[str], steps: Steps) -> Flags:
    """Mark the steps that any ``FROM/TO``, or single day, touches."""
    marked = np.zeros(steps.count, bool)
    for text in periods:
        opening, _, closing = text.partition("/")
        first = last = None
        with suppress(ValueError):
            first = parse_period_end(opening.strip(), closing=False)
            last = parse_period_end((closing or opening).strip(), closing=True)
        if not (isinstance(first, datetime) and isinstance(last, datetime) and steps.start):
            raise InputError(
                f"`excused` {text}: write a day of a dated statement, or two times with a slash, "
                "as in 2025-05-03T06:00/2025-05-04T12:00."
            )
        own = Period(first, last, None, None).steps(steps.start, steps.minutes, steps.count)
        if not own.any():
            raise InputError(
                f"`excused` {text}: none of it lies in the statement. Check its dates."
            )
        marked |= own
    return marked
