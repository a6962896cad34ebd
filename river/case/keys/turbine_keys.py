"""A group of identical turbines, as the case file describes it."""

from collections.abc import Mapping
from itertools import pairwise
from os import PathLike
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, StrictBool, ValidationInfo, model_validator

from tailrace.river.case.fields import Table, key, path_from_case_folder
from tailrace.river.case.files.series_source import advising_case_keys
from tailrace.river.case.keys.hill_chart_keys import Chart, Measured, read_chart, read_measured
from tailrace.river.case.value_types import (
    Amount,
    Count,
    Counts,
    Name,
    Numbers,
    Positive,
    Rising,
    Rows,
    as_numbers,
    check_same_length,
    each,
    is_list,
)

MAX_MEASURED_POINTS = 500
_CURVES = ("flow", "chart", "measured", "turbine")


def _as_zones(value: Any) -> Any:
    """Accept pairs of loads that are 0 or more, and rise from each edge to the next."""
    if is_list(value) and all(is_list(zone) and len(zone) == 2 for zone in value):
        edges_mw = [edge for zone in value for edge in as_numbers(zone)]
        if all(before < after for before, after in pairwise([-1e-9, *edges_mw])):
            return value
    raise ValueError(
        f"{repr(value)[:60]} is no list of pairs that lie apart. Write MW from the lowest up, "
        "such as [[20, 35], [60, 70]]."
    )


class Penstock(Table):
    """A pipe that feeds several units."""

    name: Name = key("Groups that give one name share the pipe")
    loss: Positive = key("Head lost is this × the square of the flow in the pipe", "m per (m³/s)²")


class Duty(Table):
    """Operating rules that `tailrace dispatch` keeps. The agents' plans do not see them."""

    fixed_mw: Positive | None = key("Each unit runs at just this load", "MW", default=None)
    condensing_mw: Amount = key("An idle unit spins on, and draws this", "MW", default=0.0)
    priority: Count = key("A unit starts only once all of a higher priority run", default=0)
    min_run_hours: Amount = key("Least time from a start to a stop", "h", default=0.0)
    max_run_hours: Positive | None = key("Most time from a start to a stop", "h", default=None)
    min_down_hours: Amount = key("Least time from a stop to a start", "h", default=0.0)
    max_down_hours: Positive | None = key("Most time from a stop to a start", "h", default=None)

    def check(self) -> None:
        _check_order(self, "min_run_hours", "max_run_hours")
        _check_order(self, "min_down_hours", "max_down_hours")


def _check_order(table: Table, low: str, high: str) -> None:
    least, most = getattr(table, low), getattr(table, high)
    if least is not None and most is not None and least > most:
        raise ValueError(f"{low} is {least:g}, above {high}. Lower it to {most:g} or less.")


class PlantCurve(Table):
    """A whole plant's power against the flow through its turbines."""

    flow: Rising = key("The points. The plant runs only from the first up", "m³/s")
    power: Numbers = key("At each flow, at the plant's `head`, and linear between", "MW")

    def check(self) -> None:
        Unit.model_construct(power=self.power).check_curve(self.flow)
        if len(self.flow) > MAX_MEASURED_POINTS:
            raise ValueError(
                f"it has {len(self.flow):,} points. Keep {MAX_MEASURED_POINTS} or fewer."
            )


class Unit(Table):
    """One ``[[plants.units]]`` table. docs/reference/case-file.md lists the keys."""

    name: Name | None = key("Unique in the plant", absent="`unit 1`, `unit 2`, ...")
    count: Count = key("How many identical units the group holds", default=1)
    running: Count = key("How many run before the first step", default=0)
    flow: Rising | None = key(
        "The points of one unit's curve. A running unit stays between the first and the last",
        "m³/s",
        absent="give `chart`, `measured` or `turbine`",
    )
    efficiency: Numbers | None = key(
        "At each flow; power is 9.81e-3 × head × flow × efficiency, and linear between points",
        "0 to 1",
        absent="give `power` with `flow`",
    )
    power: Numbers | None = key(
        "At each flow, at the plant's `head`", "MW", absent="give `efficiency` with `flow`"
    )
    chart: Chart | None = key("A hill chart: a CSV or xlsx file's name, or lists", default=None)
    measured: Measured | None = key(
        "Readings to fit a curve to: a CSV or xlsx file's name, or lists", default=None
    )
    turbine: Literal["francis", "kaplan", "pelton"] | None = key(
        "A generic curve: `francis`, `kaplan` or `pelton`", default=None
    )
    rated_flow: Positive | None = key(
        "Flow of best efficiency. It scales `turbine` or `chart`",
        "m³/s",
        absent="needed with `turbine`",
    )
    rated_head: Positive | None = key(
        "Head of best efficiency. It scales `turbine` or `chart`",
        "m",
        absent="the plant's head for `turbine`",
    )
    min_flow: Positive | None = key("Least flow of a running unit", "m³/s", default=None)
    max_flow: Positive | None = key("Most flow of a unit", "m³/s", default=None)
    min_mw: Positive | None = key("Least load of a running unit", "MW", default=None)
    max_mw: Positive | None = key("Most load of a unit", "MW", default=None)
    rough_zones: Annotated[Rows, BeforeValidator(_as_zones)] = key(
        "Pairs of loads between which a unit never runs", "MW", default=(), absent="none"
    )
    penstock_loss: Amount = key(
        "Head lost in a unit's own pipe is this × the square of its flow",
        "m per (m³/s)²",
        default=0.0,
    )
    penstock: Penstock | None = key("A pipe that all of the group's units share", default=None)
    rated_mw: Positive | None = key(
        "Size for the start cost", "MW", absent="the curve's largest power"
    )
    available: Counts | None = key(
        "How many of the group are not out of service", absent="`count`", by_step=True
    )
    must_run: Counts = key("How many of the group have to run", default=0.0, by_step=True)
    dispatch: Duty = key("Rules for `tailrace dispatch` alone", default=Duty(), absent="none")
    concave: StrictBool = key(
        "`false` keeps the dents of a curve that stands for a whole plant, as `curve` does",
        default=True,
    )

    @property
    def follows_head(self) -> bool:
        """Whether every load that the unit can run at is proportional to the head."""
        extras = self.min_mw, self.max_mw, self.rough_zones, self.penstock_loss, self.penstock
        return self.flow is not None and not any(extras)

    @model_validator(mode="before")
    @classmethod
    def _read_files(cls, data: Any, info: ValidationInfo) -> Any:
        for name in ("chart", "measured") if isinstance(data, Mapping) else ():
            if isinstance(data.get(name), str | PathLike):
                with advising_case_keys(f"{name}: ", ValueError):
                    path = path_from_case_folder(data[name], info)
                    group = str(data.get("name", ""))
                    keys = read_chart(path) if name == "chart" else read_measured(path, group)
                data = {**data, name: keys}
        return data

    def check(self) -> None:
        self._check_counts()
        self._check_source()
        _check_order(self, "min_flow", "max_flow")
        _check_order(self, "min_mw", "max_mw")
        if self.flow is not None:
            self.check_curve(self.flow)
        if not self.concave and (self.count > 1 or not self.follows_head):
            raise ValueError(
                "concave = false is for a whole plant's curve of points, with no count, limit of "
                "load, rough zone or penstock. Remove it, or those."
            )

    def _check_counts(self) -> None:
        if self.count < 1:
            raise ValueError("count is 0. Use 1 or more, or remove the group.")
        for name in ("running", "available", "must_run"):
            most = max(each(getattr(self, name) or 0), default=0)
            if most > self.count:
                raise ValueError(
                    f"{name} is {most:g} but count is {self.count}. Lower it, or raise count."
                )

    def _check_source(self) -> None:
        given = [name for name in _CURVES if getattr(self, name) is not None]
        if len(given) != 1:
            raise ValueError(
                f"it has {' and '.join(given) or 'no curve'}. Give one of: flow with efficiency or "
                "power, chart, measured, or turbine with rated_flow."
            )
        if self.turbine and self.rated_flow is None:
            raise ValueError("turbine needs rated_flow, the flow of best efficiency. Add it.")
        unused = [] if self.flow else ["efficiency", "power"]
        unused += [] if self.turbine or self.chart else ["rated_flow", "rated_head"]
        stray = [name for name in unused if getattr(self, name) is not None]
        if stray:
            raise ValueError(f"{stray[0]} has no meaning beside {given[0]}. Remove one of them.")

    def check_curve(self, flow: tuple[float, ...]) -> None:
        """Refuse powers or efficiencies that do not fit these flows."""
        if (self.efficiency is None) == (self.power is None):
            raise ValueError("give either efficiency or power, with one value for each flow.")
        name, values = ("power", self.power) if self.power else ("efficiency", self.efficiency)
        values = values or ()
        check_same_length(flow=flow, **{name: values})
        if min(values) < 0 or max(values) == 0:
            raise ValueError(f"{name} must be 0 or more at every flow, and above 0 at some.")
        most = max(values)
        if name == "efficiency" and most > 1:
            raise ValueError(
                f"efficiency is {most:g} at flow {flow[values.index(most)]:g}, above 1. "
                f"If it is in per cent, write {most / 100:g}."
            )
        if name == "power" and flow[0] == 0 and values[0] > 0:
            raise ValueError(f"power is {values[0]:g} MW at flow 0. With no water it must be 0.")
