"""Read a neighbour's notice of releases, and say what an owner expects of the water beyond it.

A notice is a table with the time and, for each plant, its release and perhaps its natural inflow.
Those are the columns that `settle` reads from a meter's file.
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

NOTICE_FILE = "notice.csv"
INFLOW = " inflow"


class Notices(NamedTuple):
    """What some notices say, by plant."""

    releases: dict[str, TimeSeries]
    natural_inflows: dict[str, TimeSeries]


def read_notices(
    sources: Iterable[str | PathLike[str]], zone: str | None, known: Iterable[str]
) -> Notices:
    """Read some files, or saved plans. A `known` plant may be named with other capitals."""
    notices = Notices({}, {})
    spelling = {name.casefold(): name for name in known}
    for source in sources:
        if not isinstance(source, str | PathLike):
            raise InputError("`notices`: give each as the path of its file.")
        path = user_path(source)
        layout = read_layout(path / NOTICE_FILE if path.is_dir() else path)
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
            if name.casefold().endswith(INFLOW) and name.casefold() not in spelling:
                name, by_plant = name[: -len(INFLOW)], notices.natural_inflows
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
    awaited : list of str
        The plants between the owner's, of which there is no notice yet.
    notes : list of str
    """

    releases_m3s: dict[str, Floats] = field(default_factory=dict)
    earlier_m3s: dict[str, tuple[float, ...]] = field(default_factory=dict)
    natural_m3s: dict[str, Floats] = field(default_factory=dict)
    mean_m3s: dict[str, float] = field(default_factory=dict)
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
                above.mean_m3s[name] = float(above.releases_m3s[name].mean())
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
    """Beyond a notice, the water from above goes from that notice's mean to the natural flow.

    Where nothing is known of the natural flow, the notice's mean holds.
    """

    def __init__(
        self,
        model: RiverModel,
        days: list[Day],
        record: FlowRecord | None,
        forward: Floats | None,
        mean_m3s: Mapping[str, float],
    ) -> None:
        super().__init__(model, days, record, forward)
        self._mean_m3s = mean_m3s

    def inflows_m3s(self, day: Day, edges: Ints) -> dict[str, Floats]:
        expected = super().inflows_m3s(day, edges)
        memory_steps = FLOW_MEMORY_H / self._model.time.hours
        middles = (edges[:-1] + edges[1:]) / 2
        remembered = np.exp((middles[0] - middles) / memory_steps)
        for name, mean_m3s in self._mean_m3s.items():
            above = (name, *self._model.river.all_above(name))
            natural_m3s = np.sum([expected[each] for each in above], axis=0)
            weight = remembered if natural_m3s.any() else 1.0
            expected[name] = expected[name] + weight * (mean_m3s - natural_m3s)
        return expected
