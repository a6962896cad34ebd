"""The inflows that a run could have had: those of the other years of its record.

A record counts by whole calendar years of weekly means. Every year that the run's own flows touch
is left out. A row that crosses New Year goes on in the next year that is left, and after the last
in the first.
"""

import warnings
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from math import ceil
from typing import NamedTuple

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.core.errors import TailraceWarning
from tailrace.river.case.files.series_source import SeriesFile
from tailrace.river.case.keys.season_keys import History, InflowRecord, week_edges, week_of_year
from tailrace.river.case.plant import Plant
from tailrace.river.case.schema import Case, place
from tailrace.scenarios.inflow_files import (
    inflow_files,
    read_inflow_files,
    weekly_record,
    without_inflow_files,
)

WeeksByYear = dict[int, Floats]
_COMMON_YEAR = 2001  # stands for the year of an undated case


class FlowRecord(NamedTuple):
    """The other years of a record, on the days of a run.

    Attributes
    ----------
    years : list of int
        The year in which each row begins.
    by_day_m3s : dict of str to numpy.ndarray
        For each plant that has a record: its local inflow by year, and by 24 hours counted from
        the run's start.
    weekly_m3s : dict of str to dict
        For each of those plants: the weekly means of every year, the run's own among them.
    """

    years: list[int]
    by_day_m3s: dict[str, Floats]
    weekly_m3s: dict[str, WeeksByYear]

    @property
    def mean_m3s(self) -> Floats:
        """The mean inflow of those plants together, in each year."""
        return np.sum([each.mean(axis=1) for each in self.by_day_m3s.values()], axis=0)


class _Calendar(NamedTuple):
    """For each 24 hours of a run: its week of the year, and the New Years before it."""

    weeks: Ints
    new_years: Ints
    years_touched: int

    def rows(self, record: WeeksByYear, years: list[int]) -> Floats:
        """Return a row of flows that begins in each of some years, and keeps to those years."""
        weekly_m3s = np.array([record[year] for year in years])
        year_index = np.add.outer(np.arange(len(years)), self.new_years) % len(years)
        return weekly_m3s[year_index, self.weeks]


def other_years(case: Case) -> FlowRecord | None:
    """Return the inflows of the years that a run's own are not from, or None if there are none.

    A plant's record is the first of these that has such a year: its own `season.history`, the
    file or `season.record` that its `inflow` came from, and the river's `season.history`.

    Examples
    --------
    >>> import tailrace
    >>> record = other_years(tailrace.over_dates("peaker-year", year=2010, days=30))
    >>> record.by_day_m3s["lake"].shape, 2010 in record.years
    ((19, 30), False)
    """
    start = _start_on_calendar(case)
    if start is None:
        return None
    calendar = _calendar(case, start)
    files = read_inflow_files(_files_in_use(case), case.timezone)
    own_years = {
        first + later for first in _first_years(case) for later in range(calendar.years_touched)
    }
    if case.start is None:  # an undated case takes the whole of a file
        for flows in files.values():
            begin, end = flows.whole_span
            own_years.update(range(begin.year, end.year + 1))

    records = {}
    for plant in case.plants:
        taken_from = plant.season.record
        if plant.name in files:
            taken_from = weekly_record(files[plant.name], case)
        for record in _records_of(case, plant, taken_from, calendar):
            if record.keys() - own_years:
                records[plant.name] = record
                break
    if not records:
        return None
    years = sorted(set.intersection(*map(set, records.values())) - own_years)
    if not years:
        return None
    by_day_m3s = {name: calendar.rows(each, years) for name, each in records.items()}
    return FlowRecord(years, by_day_m3s, records)


def in_other_year(case: Case, record: FlowRecord, year: int) -> Case:
    """Return a case with the inflows of one of its `other_years`, and the rest as its record.

    Examples
    --------
    >>> import tailrace
    >>> case = tailrace.over_dates("peaker-year", year=2010, days=30)
    >>> record = other_years(in_other_year(case, other_years(case), 2015))
    >>> 2010 in record.years, 2015 in record.years
    (True, False)
    """
    day_of_step = (np.arange(case.steps) * case.step_hours / 24 + 1e-9).astype(int)
    plants = []
    for plant in case.plants:
        keys = plant.to_dict()
        if plant.name in record.by_day_m3s:
            by_day_m3s = record.by_day_m3s[plant.name][record.years.index(year)]
            weekly_m3s = record.weekly_m3s[plant.name]
            whole = {
                "years": list(weekly_m3s),
                "flow": [each.tolist() for each in weekly_m3s.values()],
            }
            keys["inflow"] = by_day_m3s[day_of_step].round(10).tolist()
            keys["season"] = keys.get("season", {}) | {"record": whole}
        plants.append(keys)
    with warnings.catch_warnings(action="ignore", category=TailraceWarning):  # given once already
        return without_inflow_files(case).replace(plants=plants, season={"flow_year": year})


def flow_year(case: Case) -> int | None:
    """Return the record's year in which a run's flows begin, if it is known and not the run's own.

    Examples
    --------
    >>> import tailrace
    >>> flow_year(tailrace.over_dates("peaker-year", year=2010, days=30))
    2010
    """
    named = {source.year for source in _files_in_use(case).values()}
    year_of_all_files = named.pop() if len(named) == 1 else None
    year = year_of_all_files or case.season.flow_year
    start = case.time.start
    return None if start and year == start.year else year


def with_flow_year(case: Case, year: int | None) -> Case:
    """Return the case with a year as its `season.flow_year`, if one is given.

    A saved case keeps that key, but not the names and years of its files.
    """
    if year in (None, case.season.flow_year):
        return case
    with warnings.catch_warnings(action="ignore", category=TailraceWarning):  # given once already
        return case.replace(season={"flow_year": year})


def _start_on_calendar(case: Case) -> datetime | None:
    if case.start is None and "first_week" in case.season.model_fields_set:
        return week_edges(_COMMON_YEAR, UTC)[case.season.first_week - 1]
    return case.time.start


def _calendar(case: Case, start: datetime) -> _Calendar:
    def after(hours: float) -> datetime:
        return (start.astimezone(UTC) + timedelta(hours=hours)).astimezone(start.tzinfo)

    hours = case.steps * case.step_hours
    middles = [after(24 * day + 12) for day in range(ceil(hours / 24 - 1e-9))]
    last_second = after(hours - 1 / 3600)
    return _Calendar(
        weeks=np.array([week_of_year(middle) for middle in middles]),
        new_years=np.array([middle.year - start.year for middle in middles]),
        years_touched=last_second.year - start.year + 1,
    )


def _files_in_use(case: Case) -> dict[str, SeriesFile]:
    """Return the inflows' files, except where a constant has since replaced one."""
    return {name: file for name, file in inflow_files(case).items() if _varies(case.plant(name))}


def _varies(plant: Plant) -> bool:
    return isinstance(plant.inflow, tuple)


def _first_years(case: Case) -> set[int]:
    """Return each year of the records in which some of the run's own flows begin."""
    own_date = case.time.start.year if case.time.start else None
    named = [flow_year(case), *(source.year for source in _files_in_use(case).values())]
    years = [case.season.flow_year, *(year or own_date for year in named)]
    return {year for year in years if year is not None}


def _records_of(
    case: Case, plant: Plant, taken_from: InflowRecord | None, calendar: _Calendar
) -> Iterator[WeeksByYear]:
    """Yield the records of a plant's inflow, the best first."""
    mean_m3s = plant.season.inflow
    if plant.season.history:
        yield _with_mean(plant.season.history, mean_m3s)
    if not _varies(plant):
        return
    if taken_from:
        yield _by_year(taken_from)
    if case.season.history is None:
        return
    if mean_m3s is None:
        if np.mean(plant.inflow) > 0:
            yield _scaled_by_the_run(case, plant, case.season.history, calendar)
    elif mean_m3s > 0:
        yield _with_mean(case.season.history, mean_m3s)


def _by_year(record: History | InflowRecord, factor: float = 1.0) -> WeeksByYear:
    return dict(zip(record.years, factor * np.array(record.flow), strict=True))


def _with_mean(history: History, mean_m3s: float | None) -> WeeksByYear:
    if mean_m3s is None:
        return _by_year(history)
    return _by_year(history, mean_m3s / float(np.mean(history.flow) or 1.0))


def _scaled_by_the_run(
    case: Case, plant: Plant, history: History, calendar: _Calendar
) -> WeeksByYear:
    """Scale the river's history to a plant whose size is known only from the run's own inflow.

    That inflow is compared with the history on the same days of the year, so that a run in the
    flood does not make every season wet. If the history has the run's own years it is compared with
    those, and the factor then does not tell how wet they are.
    """
    warnings.warn(
        f"{place(case, plant.name)}season.history is scaled to it by the run's own mean inflow, "
        "which is foresight. Give its yearly mean as season.inflow.",
        TailraceWarning,
        stacklevel=1,
    )
    years = list(history.years)
    rows_m3s = calendar.rows(_by_year(history), years)
    first = min(_first_years(case), default=0)
    if first in years and first + calendar.years_touched - 1 in years:
        rows_m3s = rows_m3s[years.index(first)]
    return _by_year(history, float(np.mean(plant.inflow) / (rows_m3s.mean() or 1.0)))
