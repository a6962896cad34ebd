"""Which steps standing terms hold in, where their days begin, and how their fee accrues."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta

import numpy as np

from tailrace.core.arrays import Flags, Floats, Ints
from tailrace.core.errors import InputError, TailraceWarning
from tailrace.market.terms.schema import StandingTerms
from tailrace.river.case.calendar.limit_keys import InPeriod
from tailrace.river.case.dates import clock_times, on_local_clock
from tailrace.river.case.schema import Case
from tailrace.river.time_grid import TimeGrid

UNDATED_YEAR_HOURS = 8760
_ANY_MIDNIGHT = datetime(2001, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Calendar:
    """Some steps on the clock of the terms.

    Attributes
    ----------
    start : datetime
    step_minutes : float
    in_force : numpy.ndarray
        Whether the terms hold in each step.
    years : numpy.ndarray
        The part of a yearly fee that accrues in each step.
    day_starts : numpy.ndarray
        The first step of each day.
    years_before : float
        The part of the contract year that had passed when the first of these steps came in force.
    """

    start: datetime
    step_minutes: float
    in_force: Flags
    years: Floats
    day_starts: Ints
    years_before: float = 0.0

    @property
    def time(self) -> TimeGrid:
        """Its steps."""
        return TimeGrid(len(self.in_force), self.step_minutes, self.start)

    def steps_of(self, row: InPeriod) -> Flags:
        """Mark the steps in which a price, a reference or a limit holds."""
        return row.period.steps(self.start, self.step_minutes, len(self.in_force)) & self.in_force

    def steps_of_any(self, rows: Iterable[InPeriod]) -> Flags:
        """Mark the steps in which any of some prices, references or limits holds."""
        marked = np.zeros_like(self.in_force)
        for row in rows:
            marked |= self.steps_of(row)
        return marked


def calendar_of(terms: StandingTerms, start: datetime, step_minutes: float, steps: int) -> Calendar:
    """Return the calendar of some steps. A step belongs to the day in which it begins."""
    start = on_local_clock(start, terms.timezone)
    times = clock_times(start, step_minutes, steps)[:-1]
    days = np.array([each.toordinal() for each in times])
    first, last = terms.first_day or date.min, terms.last_day or date.max
    in_force = (days >= first.toordinal()) & (days <= last.toordinal())
    _, day_starts, which = np.unique(days, return_index=True, return_inverse=True)
    spans = np.array([_year_around(times[step], terms.first_day) for step in day_starts])[which]
    year_s = spans[:, 1] - spans[:, 0]
    opening = int(in_force.argmax())
    before = (times[opening].timestamp() - spans[opening, 0]) / year_s[opening]
    years = np.where(in_force, 60 * step_minutes / year_s, 0.0)
    return Calendar(start, step_minutes, in_force, years, day_starts, float(before))


def _year_around(moment: datetime, first_day: date | None) -> list[float]:
    """Return the timestamps between which a contract year, or else a calendar year, lies."""
    month, day = (first_day.month, first_day.day) if first_day else (1, 1)
    openings = [
        (datetime(year, month, 1, tzinfo=moment.tzinfo) + timedelta(day - 1)).timestamp()
        for year in range(moment.year - 1, moment.year + 2)
    ]
    return openings[1:] if moment.timestamp() >= openings[1] else openings[:2]


def calendar_of_case(terms: StandingTerms, case: Case) -> Calendar:
    """Return the calendar of a case. An undated one begins with the terms, at midnight."""
    if case.start is not None:
        start = on_local_clock(case.start, case.timezone)
    elif terms.first_day:
        start = datetime.combine(terms.first_day, time())
    else:
        for release in terms.releases:
            periods = [row.period for row in release.periodic_rows]
            if any(period.first or period.last or period.weekdays for period in periods):
                raise InputError(
                    f"{terms.place}the terms on {release.plant!r} follow the calendar, but the "
                    "case has no date. Add one at its top, as in start = 2025-06-01."
                )
        plain = terms.replace(last_day=None, timezone=None)
        days = calendar_of(plain, _ANY_MIDNIGHT, case.step_minutes, case.steps)
        years = np.full(case.steps, case.step_hours / UNDATED_YEAR_HOURS)
        return Calendar(days.start, days.step_minutes, days.in_force, years, days.day_starts)
    calendar = calendar_of(terms, start, case.step_minutes, case.steps)
    if calendar.in_force.any():
        return calendar
    warnings.warn(
        f"{terms.place}the case lies outside the dates of the terms, so they are tried as if they "
        "had been in force.",
        TailraceWarning,
        stacklevel=1,
    )
    undated = terms.replace(first_day=None, last_day=None)
    return calendar_of(undated, start, case.step_minutes, case.steps)


def years_of(terms: StandingTerms, case: Case) -> float:
    """Return how many years' fee accrue over a case's horizon."""
    return float(calendar_of_case(terms, case).years.sum())
