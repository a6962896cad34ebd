"""The period that a study's sums are for. Those of a short run are never multiplied up.

A run of a year or more gives yearly means. A shorter one lacks the other seasons, so it gives its
own sums, with the part of each yearly fee and running cost that accrues in it.
"""

from tailrace.river.case.schema import Case

_SHORTEST_YEAR_HOURS = 365 * 24 - 1  # it may begin in winter time and end in summer time
_WHOLE_FEE = 0.99  # 365 days accrue a little less than one fee where they touch a leap year


def covers_a_year(case: Case) -> bool:
    """Return whether a case lasts a year or more."""
    return case.steps * case.step_hours >= _SHORTEST_YEAR_HOURS


def period_years(case: Case, years: float) -> float:
    """Return the years that sums are given for, if `years` of a fee accrue in the whole run."""
    return 1.0 if covers_a_year(case) and years > _WHOLE_FEE else years
