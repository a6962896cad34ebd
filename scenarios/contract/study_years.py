"""The flow years of a search: those that choose the terms, and those left out to test them.

Each is the case with the inflows of one year, and with its own prices, dates and volumes.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.core.errors import TailraceWarning
from tailrace.market.terms.binding import natural_inflows_m3s
from tailrace.planning.outlook.periods import Stepwise
from tailrace.river.case.schema import Case
from tailrace.river.model import RiverModel
from tailrace.scenarios.backtest.assumptions import Assumptions
from tailrace.scenarios.backtest.daily_planning import DailyPlanning
from tailrace.scenarios.backtest.looking_ahead.flow_record import (
    flow_year,
    in_other_year,
    other_years,
)
from tailrace.scenarios.contract.sum_period import covers_a_year
from tailrace.scenarios.runs.digests import digest

CHOOSING_YEARS = 3  # of the record, beside the case's own: a dry, a middle and a wet one
LEFT_OUT_YEARS = 5
_LONGEST_YEAR_HOURS = 366 * 24 + 1


@dataclass(frozen=True, eq=False)
class StudyYear:
    """The river in one flow year.

    Attributes
    ----------
    year : int or None
        Of the record. None for the case's own flows, if it is not known where they are from.
    wetness : float
        The inflow of the plants that have a record, as a part of their mean.
    assumed : Assumptions
    """

    year: int | None
    wetness: float
    assumed: Assumptions

    @property
    def case(self) -> Case:
        """The case that is run."""
        return self.assumed.case

    @property
    def model(self) -> RiverModel:
        """Its model."""
        return self.assumed.windows.model

    @cached_property
    def natural_m3s(self) -> dict[str, Floats]:
        """Each plant's natural inflow, as terms mean it."""
        return natural_inflows_m3s(self.case)

    @cached_property
    def month_of_step(self) -> Ints:
        """Each step's month, with 0 for January. A run that lacks any month is all one."""
        times = self.case.clock_times()
        months = np.array([time.month - 1 for time in (times or [])[:-1]], np.int64)
        if covers_a_year(self.case) and len(set(months)) == 12:
            return months
        return np.zeros(self.case.steps, np.int64)


class StudyYears:
    """Divides a case's record. Both parts are spread from dry to wet.

    Attributes
    ----------
    own : StudyYear
    chosen : list of StudyYear
        The case's own comes first.
    left_out : list of StudyYear
    inflow_m3s : dict of str to numpy.ndarray
        Each plant's local inflow in all the years that are not left out (rows), by 24 hours.
    """

    def __init__(self, case: Case, planning: DailyPlanning) -> None:
        assumed = Assumptions(case, planning)
        own_m3s = _by_day_m3s(assumed.windows.model)
        self.own = StudyYear(flow_year(case), 1.0, assumed)
        self.chosen = [self.own]
        self.left_out: list[StudyYear] = []
        self.inflow_m3s = {name: each[np.newaxis] for name, each in own_m3s.items()}
        with warnings.catch_warnings(action="ignore", category=TailraceWarning):  # given once
            self._add_record(case, planning, own_m3s)

    def fingerprint(self) -> dict[str, Any]:
        """Return what a folder must have been made with, for a search to resume it."""
        others = [year.assumed.fingerprint() for year in (*self.chosen[1:], *self.left_out)]
        return self.own.assumed.fingerprint() | {"years": digest(others)}

    def _add_record(self, case: Case, planning: DailyPlanning, own_m3s: dict[str, Floats]) -> None:
        record = other_years(case)
        if record is None:
            return
        usual_m3s = float(record.mean_m3s.mean()) or 1.0

        def study_year(row: int) -> StudyYear:
            year = record.years[row]
            assumed = Assumptions(in_other_year(case, record, year), planning)
            return StudyYear(year, float(record.mean_m3s[row] / usual_m3s), assumed)

        # A run of several years goes on into the next of the record, which no other may then use.
        length = ceil(case.steps * case.step_hours / _LONGEST_YEAR_HOURS)
        apart = range(0, len(record.years) - length + 1, length)
        from_dry_to_wet = sorted(apart, key=record.mean_m3s.__getitem__)
        left_out = _spread(from_dry_to_wet, min(LEFT_OUT_YEARS, (2 * len(apart) + 1) // 3))
        others = [row for row in from_dry_to_wet if row not in left_out]
        wetness = sum(own_m3s[name].mean() for name in record.by_day_m3s) / usual_m3s
        self.own = StudyYear(self.own.year, float(wetness), self.own.assumed)
        self.chosen = [self.own, *map(study_year, _spread(others, CHOOSING_YEARS))]
        self.left_out = [study_year(row) for row in left_out]
        for name, own in own_m3s.items():
            recorded = record.by_day_m3s.get(name, np.tile(own, (len(record.years), 1)))
            self.inflow_m3s[name] = np.vstack([own, recorded[others]])


def _spread(rows: list[int], count: int) -> list[int]:
    """Return some rows from the middles of equal parts of their order, or all if they are few."""
    count = min(count, len(rows))
    return [rows[int((place + 0.5) * len(rows) / count)] for place in range(count)]


def _by_day_m3s(model: RiverModel) -> dict[str, Floats]:
    """Return each plant's mean inflow in each 24 hours from the start."""
    steps, steps_a_day = model.time.steps, 24 / model.time.hours
    edges = np.r_[np.arange(0, steps - 1e-9, steps_a_day), steps]
    return {
        name: Stepwise(site.reservoir.inflow_m3s).means(edges) for name, site in model.sites.items()
    }
