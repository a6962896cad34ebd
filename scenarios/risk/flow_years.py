"""Find the years of a flow record whose flows can be put on a case's dates."""

import warnings
from collections.abc import Callable, Iterable
from numbers import Integral
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError, TailraceWarning
from tailrace.river.case.files.record_dates import on_case_dates
from tailrace.river.case.schema import Case
from tailrace.scenarios.backtest.looking_ahead.flow_record import (
    flow_year,
    in_other_year,
    other_years,
)
from tailrace.scenarios.over_dates import (
    inflow_with_shape,
    record_shape,
    start_for_record,
)
from tailrace.series.timeseries import GapError, TimeSeries

Years = int | Iterable[int] | None
_CALENDAR_YEARS = range(1000, 3000)  # a smaller number is a count of years


class FlowYear(NamedTuple):
    """The flows of one year, in each step of a study.

    Attributes
    ----------
    year : int or None
        None if the flows have no record.
    from_files_m3s : dict of str to numpy.ndarray
        The likely inflow of each plant that names a file of its own.
    shape : numpy.ndarray or None
        In place of those: the one record for the whole river, as a part of its mean.
    wetness : float
        The river's inflow, as a part of the mean of all years.
    from_history : bool
        Whether, in place of either, it is one of the case's `other_years`.
    """

    year: int | None
    from_files_m3s: dict[str, Floats]
    shape: Floats | None = None
    wetness: float = 1.0
    from_history: bool = False


def flow_years(
    written: Case,
    dated: Case,
    record: TimeSeries | None,
    files: dict[str, TimeSeries],
    years: Years,
) -> list[FlowYear]:
    """Return the years to run, from the driest to the wettest.

    The flows are those of the `record`, or else of the `files` that the `written` case names, or
    else of its `season.history`, on the steps of the `dated` one. A number of `years` takes that
    many, from the middles of equal parts of that order.
    """
    count, named = _count_or_list(years)
    if record or (files and dated.start):
        found = _years_of_files(dated, record, files, named)
    else:
        found = _years_of_history(dated, named)
    if not found:
        if named or count not in (None, 1):
            raise InputError(
                "`years`: no inflow comes from a dated file or has a season.history. Add a record "
                "as `inflow`."
            )
        return [FlowYear(None, {})]
    total = {year: _total_m3s(written, dated, flows) for year, flows in found.items()}
    order = sorted(named or found, key=lambda year: total[year])
    mean = np.mean(list(total.values()))
    if count is not None:
        if not 1 <= count <= len(order):
            raise InputError(
                f"`years` is {count}, and the flows have {len(order)} whole years. Give how many "
                "of them to take, or list some."
            )
        order = [order[int((place + 0.5) * len(order) / count)] for place in range(count)]
    return [found[year]._replace(wetness=float(total[year] / (mean or 1))) for year in order]


def in_year_of_history(case: Case, flows: FlowYear) -> Case:
    """Return a case on the study's dates with the inflows of a year that is `from_history`."""
    history = other_years(case)
    if history is None or flows.year not in history.years:  # a draw may change the record
        raise InputError(f"season.history gives no flow year {flows.year}.")
    return in_other_year(case, history, flows.year)


def _years_of_files(
    dated: Case, record: TimeSeries | None, files: dict[str, TimeSeries], named: list[int]
) -> dict[int, FlowYear]:
    start = start_for_record(dated)

    def flows_of(year: int) -> FlowYear:
        if record:
            return FlowYear(year, {}, record_shape(record, dated, year))
        from_files_m3s = {
            name: on_case_dates(file, start, dated.step_minutes, dated.steps, year)
            for name, file in files.items()
        }
        return FlowYear(year, from_files_m3s)

    begin, end = (record or next(iter(files.values()))).whole_span
    return _whole_years(flows_of, range(begin.year, end.year + 1), named)


def _years_of_history(dated: Case, named: list[int]) -> dict[int, FlowYear]:
    """Return the years of a case's weekly record. For its own year, it has its own inflows."""
    history = other_years(dated)
    if history is None:
        return {}
    found = {year: FlowYear(year, {}, from_history=True) for year in history.years}
    own = flow_year(dated) or (dated.start.year if dated.start else None)
    if own and all(own in weeks for weeks in history.weekly_m3s.values()):
        found[own] = FlowYear(own, {})
    lacking = [year for year in named if year not in found]
    if lacking:
        raise InputError(
            f"`years`: the case's season.history gives no flow year {lacking[0]}. Choose among "
            f"{', '.join(map(str, sorted(found)))}."
        )
    return found


def _count_or_list(years: Years) -> tuple[int | None, list[int]]:
    """Return how many years are asked for, or else which. Four digits are a year."""
    if years is None:
        return None, []
    if isinstance(years, Integral) and int(years) < _CALENDAR_YEARS.start:
        return int(years), []
    listed = list(years) if isinstance(years, Iterable) else [years]
    if not listed or not all(year in _CALENDAR_YEARS for year in listed):
        raise InputError(f"`years` is {years!r}. Give a count such as 7, or years: [1996, 2010].")
    return None, sorted(set(map(int, listed)))


def _whole_years(
    flows_of: Callable[[int], FlowYear], touched: range, named: list[int]
) -> dict[int, FlowYear]:
    """Return the years that have no gap. Refuse a gap in a `named` year, or in every year."""
    found = {}
    faults = {}
    for year in sorted({*touched, *named}):
        try:
            found[year] = flows_of(year)
        except GapError as error:
            faults[year] = str(error).replace("`year`", "`years`")
    lacking = [year for year in named if year in faults] if found else named or list(faults)
    if lacking:
        raise InputError(f"The flow year {lacking[0]} is not whole. {faults[lacking[0]]}")
    inner = [year for year in faults if min(found) < year < max(found)]
    if inner and not named:
        message = f"left out for their gaps: {', '.join(map(str, inner))}. {faults[inner[0]]}"
        warnings.warn(message, TailraceWarning, stacklevel=4)
    return found


def _total_m3s(written: Case, dated: Case, flows: FlowYear) -> float:
    """Return the mean inflow of the whole river in a year, with each range at its likely value."""
    inflows: list[ArrayLike]
    if flows.from_history:
        inflows = [plant.inflow for plant in in_year_of_history(dated, flows).plants]
    elif flows.shape is not None:
        inflows = [inflow_with_shape(plant, flows.shape) for plant in written.plants]
    else:
        inflows = [flows.from_files_m3s.get(plant.name, plant.inflow) for plant in dated.plants]
    return sum(float(np.asarray(inflow).mean()) for inflow in inflows)
