"""Lay the neighbours' notices on a day's plan, and say what is expected of the water after them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import takewhile

import numpy as np
import pandas as pd

from tailrace.core.arrays import Floats, Ints
from tailrace.core.errors import InputError
from tailrace.planning.outlook.periods import Stepwise
from tailrace.river.model import RiverModel
from tailrace.river.time_grid import TimeGrid
from tailrace.scenarios.backtest.daily.days import Day
from tailrace.scenarios.backtest.looking_ahead.expectations import (
    FLOW_MEMORY_H,
    FLOW_YEARS,
    Expectations,
)
from tailrace.scenarios.backtest.looking_ahead.flow_record import FlowRecord
from tailrace.scenarios.owner_plan.notices import Notices
from tailrace.scenarios.owner_plan.own_river import feeders, lies_below_owner
from tailrace.scenarios.settle.readings import Steps, on_steps
from tailrace.series.timeseries import TimeSeries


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
        In each step of the case, and NaN after the plan.
    mean_m3s : dict
        The mean release of those that bring water from above all of the owner's plants.
    outlook_m3s : dict
        Their expected release by step of the case and flow year; NaN outside an outlook.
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
            _add_natural_inflow(above, notices.natural_inflows[name], name, model.time, day)
    for name in feeders(river, owner):
        is_between = lies_below_owner(river, name, owner)
        if name in above.releases_m3s:
            if not is_between:
                _add_expectation(above, notices.outlooks.get(name, {}), name, model.time, day)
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
    above: WaterFromAbove, outlook: Mapping[int, TimeSeries], plant: str, time: TimeGrid, day: Day
) -> None:
    """Record what a plant above is expected to release after its notice.

    An outlook of any other number of flow years than the coarse model's counts by its mean.
    """
    above.mean_m3s[plant] = float(above.releases_m3s[plant].mean())
    if outlook:
        season = Steps(time.start, time.minutes, time.steps)
        by_year = [outlook[number] for number in sorted(outlook)]
        flow_m3s = np.column_stack([on_steps(each, season, plant) for each in by_year])
        if (flow_m3s < 0).any() or np.isnan(flow_m3s[day.first :]).all():
            raise InputError(
                f"{by_year[0].place}the outlook of {plant!r} needs flows of 0 or more, for days "
                f"from {day.date} on. Correct it, or leave it out."
            )
        if len(by_year) != FLOW_YEARS:
            flow_m3s = flow_m3s.mean(axis=1, keepdims=True)
        above.outlook_m3s[plant] = flow_m3s
    elif day.horizon < time.steps:
        above.notes.append(
            f"There is no outlook of {plant}, so its release after the notice is a guess. That "
            "matters to reservoirs that hold more than a day or two of water."
        )


def _add_natural_inflow(
    above: WaterFromAbove, series: TimeSeries, plant: str, time: TimeGrid, day: Day
) -> None:
    """Record a plant's noticed natural inflow, if it covers the first day.

    Its first value also holds before it, and its last until the plan ends.
    """
    flow_m3s = on_steps(series, Steps(time.start, time.minutes, time.steps), plant)
    if not np.isnan(flow_m3s[day.first : day.stop]).any():
        flow_m3s[: day.horizon] = pd.Series(flow_m3s[: day.horizon]).ffill().bfill()
        above.natural_m3s[plant] = flow_m3s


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
            above = self._model.river.all_above(name)
            natural_m3s = sum((expected[each] for each in above), expected[name])
            weight = remembered if natural_m3s.any() else 1.0
            flow_m3s = natural_m3s + weight * (mean_m3s - natural_m3s)
            outlook_m3s = self._above.outlook_m3s.get(name)
            if outlook_m3s is not None:
                lacking = Stepwise(np.isnan(outlook_m3s).astype(float)).means(edges).T
                flow_m3s = Stepwise(np.nan_to_num(outlook_m3s)).means(edges).T + lacking * flow_m3s
            expected |= {each: 0 * expected[each] for each in above} | {name: flow_m3s}
        by_plant_m3s = np.broadcast_arrays(*expected.values())  # to the same number of flow years
        return dict(zip(expected, by_plant_m3s, strict=True))
