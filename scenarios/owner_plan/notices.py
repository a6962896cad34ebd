"""Read a neighbour's notice of releases, and say what an owner expects of the water beyond it.

A notice is a table with the time and, for each plant, its release and perhaps its natural inflow.
Those are the columns that `settle` reads from a meter's file. An outlook is a second table, with the
mean release that the neighbour expects for the rest of the season.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import takewhile
from os import PathLike
from typing import NamedTuple

import numpy as np
import pandas as pd

from tailrace.core.arrays import Floats, Ints
from tailrace.core.errors import InputError
from tailrace.core.text_files import user_path
from tailrace.river.model import RiverModel
from tailrace.river.time_grid import TimeGrid
from tailrace.planning.outlook.periods import Stepwise
from tailrace.scenarios.backtest.days import Day
from tailrace.scenarios.backtest.expectations import FLOW_MEMORY_H, Expectations
from tailrace.scenarios.backtest.flow_record import FlowRecord
from tailrace.scenarios.owner_plan.own_river import feeders, lies_below_owner
from tailrace.scenarios.settle.readings import Steps, on_steps
from tailrace.series.download.layout import read_layout
from tailrace.series.download.time_columns import TimeColumns
from tailrace.series.heading_units import unit_in_heading
from tailrace.series.read_options import ReadOptions
from tailrace.series.reader import series_in
from tailrace.series.timeseries import TimeSeries
from tailrace.series.units import Kind


class Notices(NamedTuple):
    """What some notices say, by plant."""

    releases: dict[str, TimeSeries]
    natural_inflows: dict[str, TimeSeries]
    outlooks: dict[str, TimeSeries]


def read_notices(
    sources: Iterable[str | PathLike[str]], zone: str | None, known: Iterable[str]
) -> Notices:
    """Read the files of notices and outlooks. A `known` plant may have other capitals."""
    notices = Notices({}, {}, {})
    by_ending = {"inflow": notices.natural_inflows, "outlook": notices.outlooks}
    spelling = {name.casefold(): name for name in known}
    for source in sources:
        if not isinstance(source, str | PathLike):
            raise InputError("`notices`: give each as the path of its file.")
        path = user_path(source)
        layout = read_layout(path)
        times = TimeColumns.of(layout).all
        cells = layout.sheet.heading.cells
        headings = [cell for column, cell in enumerate(cells) if cell and column not in times]
        if not (times and headings):
            raise InputError(
                f"{path}: this is no notice. It needs a column of times, and one for each plant, "
                "with a heading such as 'lake (m3/s)'."
            )
        for heading in headings:
            series = series_in(layout, ReadOptions(column=heading, usual_zone=zone))
            name, by_plant = _without_unit(heading), notices.releases
            plant, _, ending = name.rpartition(" ")
            if plant and ending.casefold() in by_ending and name.casefold() not in spelling:
                name, by_plant = plant, by_ending[ending.casefold()]
            name = spelling.get(name.casefold(), name)
            if name in by_plant:
                raise InputError(f"{path}: {heading!r} is given twice. Keep the latest notice.")
            if series.kind not in (None, Kind.FLOW):
                raise InputError(f"{path}: {heading!r} is no flow. A notice holds only flows.")
            by_plant[name] = series
    return notices


def _without_unit(heading: str) -> str:
    """Return a heading's name. A saved table has an apostrophe before what looks like a formula."""
    name = re.sub(r"\s*[(\[][^(\[]*$", "", heading) if unit_in_heading(heading) else heading
    return re.sub(r"^'(?=[=+@-])", "", name).strip()


@dataclass
class WaterFromAbove:
    """The notices on the steps of one plan. Each mapping is by a neighbour's plant.

    Attributes
    ----------
    releases_m3s : dict
        In each step of the plan.
    earlier_m3s : dict
        The releases before its first step, oldest first.
    natural_m3s : dict
        In each step of the case, and NaN outside the notice.
    mean_m3s : dict
        The mean release of those that bring water from above all of the owner's plants.
    outlook_m3s : dict
        What those are expected to release in each step of the case, where an outlook says so.
    awaited : list of str
        The plants between the owner's, of which there is no notice yet.
    notes : list of str
    """

    releases_m3s: dict[str, Floats] = field(default_factory=dict)
    earlier_m3s: dict[str, tuple[float, ...]] = field(default_factory=dict)
    natural_m3s: dict[str, Floats] = field(default_factory=dict)
    mean_m3s: dict[str, float] = field(default_factory=dict)
    outlook_m3s: dict[str, Floats] = field(default_factory=dict)
    awaited: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def water_from_above(
    notices: Notices, model: RiverModel, owner: str, day: Day, steps: Steps
) -> WaterFromAbove:
    """Lay notices on a day's plan. Refuse to go without one, unless its water is the owner's."""
    river, above = model.river, WaterFromAbove()
    for name in river.order:
        if name not in notices.releases or river.owner[name] == owner:
            continue
        series = notices.releases[name]
        _add_release(above, series, name, day, steps)
        travel_steps = river.reach[name].lags[-1][0] if name in river.reach else 0
        before_m3s = on_steps(series, steps, name, before=travel_steps + 1)[: travel_steps + 1]
        earlier_m3s = list(takewhile(lambda flow_m3s: flow_m3s >= 0, before_m3s[::-1].tolist()))
        if earlier_m3s:
            above.earlier_m3s[name] = tuple(reversed(earlier_m3s))
        if name in notices.natural_inflows:
            inflow_m3s = on_steps(notices.natural_inflows[name], steps, name)
            if not np.isnan(inflow_m3s[: day.steps]).any():
                above.natural_m3s[name] = np.full(river.steps, np.nan)
                above.natural_m3s[name][day.first : day.horizon] = _held(inflow_m3s)
    for name in feeders(river, owner):
        is_between = lies_below_owner(river, name, owner)
        if name in above.releases_m3s:
            if not is_between:
                _add_expectation(above, notices.outlooks.get(name), name, model.time, day)
        elif is_between:
            above.awaited.append(name)
        else:
            raise InputError(
                f"The water of {river.below[name]} comes from {name!r}, of which there is no "
                f"notice. Add `notices` with the file from {river.owner[name]}, or with your own "
                f"forecast: a column of times, and one headed '{name} (m3/s)'."
            )
    return above


def _add_release(
    above: WaterFromAbove, series: TimeSeries, plant: str, day: Day, steps: Steps
) -> None:
    """After a notice ends, its last day repeats."""
    flow_m3s = on_steps(series, steps, plant)
    lack = f"{series.place}it has no release of {plant!r}"
    known = covered_steps(flow_m3s, steps, day.steps, lack)
    if (flow_m3s[:known] < 0).any():
        when = steps.name(int((flow_m3s < 0).argmax()))
        raise InputError(f"{series.place}{plant!r} has a negative release at {when}. Correct it.")
    if known < steps.count:
        flow_m3s[known:] = np.resize(flow_m3s[known - day.steps : known], steps.count - known)
        above.notes.append(
            f"The notice of {plant} ends at {steps.name(known)}. Its last day is taken to repeat."
        )
    above.releases_m3s[plant] = flow_m3s


def _add_expectation(
    above: WaterFromAbove, outlook: TimeSeries | None, plant: str, time: TimeGrid, day: Day
) -> None:
    above.mean_m3s[plant] = float(above.releases_m3s[plant].mean())
    if outlook is not None:
        flow_m3s = on_steps(outlook, Steps(time.start, time.minutes, time.steps), plant)
        if (flow_m3s < 0).any() or np.isnan(flow_m3s[day.first :]).all():
            raise InputError(
                f"{outlook.place}the outlook of {plant!r} needs flows of 0 or more, for days from "
                f"{day.date} on. Correct it, or leave it out."
            )
        above.outlook_m3s[plant] = flow_m3s
    elif day.horizon < time.steps:
        above.notes.append(
            f"There is no outlook of {plant}, so its release after the notice is a guess. That "
            "matters to reservoirs that hold more than a day or two of water."
        )


def _held(flow_m3s: Floats) -> Floats:
    return pd.Series(flow_m3s).ffill().to_numpy()


def covered_steps(values: Floats, window: Steps, kept: int, lack: str) -> int:
    """Return how many steps a forecast covers. Refuse a gap, and an end within the first day."""
    missing = np.isnan(values)
    known = int(missing.argmax()) if missing.any() else len(values)
    if known < kept or not missing[known:].all():
        raise InputError(
            f"{lack} for {window.name(known)}. Give all of the day that is planned, and leave no "
            "gap after it."
        )
    return known


class NoticedExpectations(Expectations):
    """Beyond a notice, the water from above is that of the neighbour's outlook.

    Where there is none, it goes from the notice's mean to the natural flow. If nothing is known of
    that either, the notice's mean holds.
    """

    def __init__(
        self,
        model: RiverModel,
        days: list[Day],
        record: FlowRecord | None,
        forward: Floats | None,
        above: WaterFromAbove,
    ) -> None:
        super().__init__(model, days, record, forward)
        self._above = above

    def inflows_m3s(self, day: Day, edges: Ints) -> dict[str, Floats]:
        expected = super().inflows_m3s(day, edges)
        memory_steps = FLOW_MEMORY_H / self._model.time.hours
        middles = (edges[:-1] + edges[1:]) / 2
        remembered = np.exp((middles[0] - middles) / memory_steps)
        for name, mean_m3s in self._above.mean_m3s.items():
            above = (name, *self._model.river.all_above(name))
            natural_m3s = np.sum([expected[each] for each in above], axis=0)
            weight = remembered if natural_m3s.any() else 1.0
            more_m3s = weight * (mean_m3s - natural_m3s)
            outlook_m3s = self._above.outlook_m3s.get(name)
            if outlook_m3s is not None:
                covered = Stepwise(np.isfinite(outlook_m3s).astype(float)).means(edges)
                given_m3s = Stepwise(np.nan_to_num(outlook_m3s)).means(edges)
                more_m3s = given_m3s - covered * natural_m3s + (1 - covered) * more_m3s
            expected[name] = expected[name] + more_m3s
        return expected
