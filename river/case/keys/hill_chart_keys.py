"""A turbine's hill chart or measurements: their keys, their checks, and their CSV or xlsx files."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from math import isnan
from pathlib import Path
from typing import Any

import numpy as np

from tailrace.core.arrays import Flags, Floats
from tailrace.core.errors import InputError, suggest
from tailrace.river.case.fields import Table, key
from tailrace.river.case.value_types import Numbers, check_same_length
from tailrace.series.tables import (
    CONTOUR,
    EFFICIENCY,
    FLOW,
    HEAD,
    POWER,
    UNIT,
    Sheet,
    read_sheet,
    words,
)

MW_PER_FLOW_METRE = 9.81e-3
MAX_CHART_POINTS = 3_000
MAX_MEASUREMENTS = 100_000
_LEAST_CHART_POINTS = 6
_LEAST_MEASUREMENTS = 12
_SHORT_SEGMENT = 0.08  # of the chart's frame

Label = Callable[[Any], str]
_CHART_HEADINGS = (
    "the columns head_m, flow_m3s and efficiency; or, for a table, head_m in the corner with the "
    "flows to its right and the heads below"
)


def _point(index: int) -> str:
    return f"point {index + 1}"


class Chart(Table):
    """The points of a hill chart. A file's name in its place is read into these lists."""

    head: Numbers = key("Net head of each point", "m")
    flow: Numbers = key("Flow of each point", "m³/s")
    efficiency: Numbers = key("Efficiency at each point", "0 to 1")
    contour: Numbers | None = key(
        "Points with one number form a line, in drawing order", absent="no lines"
    )

    @lru_cache(maxsize=64)  # noqa: B019 (each change to a case validates its charts again)
    def check(self, label: Label = _point) -> None:
        """Raise ``ValueError`` for points that describe no turbine; `label` names a point."""
        lines = {} if self.contour is None else {"contour": self.contour}
        check_same_length(head=self.head, flow=self.flow, efficiency=self.efficiency, **lines)
        points = _check_points(self, label, _LEAST_CHART_POINTS, MAX_CHART_POINTS)
        efficiency = np.array(self.efficiency)
        wrong = _first_true(efficiency > 1)
        if wrong is not None:
            raise ValueError(
                f"{label(wrong)}: efficiency is {efficiency[wrong]:g}, above 1. If it is in per "
                f"cent, write {efficiency[wrong] / 100:g}, and likewise for the rest; or head a "
                "file's column 'efficiency (%)'."
            )
        wrong = _first_true(efficiency <= 0)
        if wrong is not None:
            raise ValueError(
                f"{label(wrong)}: efficiency is {efficiency[wrong]:g}. Give one above 0, or leave "
                "the point out where the unit cannot run."
            )
        _, first, same = np.unique(points, axis=0, return_index=True, return_inverse=True)
        twin = first[same.ravel()]
        wrong = _first_true(efficiency != efficiency[twin])
        if wrong is not None:
            raise ValueError(
                f"{label(wrong)}: head {self.head[wrong]:g} and flow {self.flow[wrong]:g} have "
                f"efficiency {efficiency[wrong]:g}, but {efficiency[twin[wrong]]:g} at "
                f"{label(twin[wrong])}. Keep one."
            )
        _check_contours(self, points, label)


class Measured(Table):
    """Readings from one unit at work. A file's name in its place is read into these lists."""

    head: Numbers = key("Net head of each reading", "m")
    flow: Numbers = key("Flow of each reading", "m³/s")
    power: Numbers = key("Power of each reading", "MW")

    def check(self, label: Label = _point) -> None:
        """Raise ``ValueError`` for readings that describe no turbine; `label` names one."""
        check_same_length(head=self.head, flow=self.flow, power=self.power)
        _check_points(self, label, _LEAST_MEASUREMENTS, MAX_MEASUREMENTS)
        power_mw = np.array(self.power)
        water_mw = MW_PER_FLOW_METRE * np.array(self.head) * self.flow
        wrong = _first_true((power_mw <= 0) | (power_mw > water_mw))
        if wrong is not None:
            raise ValueError(
                f"{label(wrong)}: power is {power_mw[wrong]:g} MW, but that head and flow give "
                f"above 0 and at most {water_mw[wrong]:.5g} MW. Drop the row; or name the units "
                "in a file's headings, as in 'power (kW)'."
            )


def _first_true(flags: Flags | np.bool_) -> int | None:
    return int(flags.argmax()) if flags.any() else None


def _check_points(data: Chart | Measured, label: Label, least: int, most: int) -> Floats:
    """Return the heads and flows, each scaled to run from 0 to 1."""
    points = np.column_stack([data.head, data.flow])
    if not least <= len(points) <= most:
        raise ValueError(f"there are {len(points):,} points. Give {least} to {most:,}.")
    wrong = _first_true((points <= 0).any(axis=1))
    if wrong is not None:
        raise ValueError(
            f"{label(wrong)}: head is {data.head[wrong]:g} and flow {data.flow[wrong]:g}. "
            "Both must be above 0."
        )
    points = (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-300)
    if np.linalg.matrix_rank(points - points.mean(axis=0), tol=1e-3) < 2:
        raise ValueError(
            "the points lie on one line, so they show no surface. Give several flows at two or "
            "more heads; for one head, give flow with efficiency or power."
        )
    return points


def _check_contours(chart: Chart, points: Floats, label: Label) -> None:
    """Refuse a contour whose efficiency changes along it, and contours that cross."""
    efficiency = np.array(chart.efficiency)
    if chart.contour is None:  # near neighbours in the list, of one efficiency, are taken as joined
        near = np.linalg.norm(np.diff(points, axis=0), axis=1) < _SHORT_SEGMENT
        start = np.flatnonzero(near & (np.diff(efficiency) == 0))
        end = start + 1
    else:
        order = np.argsort(chart.contour, kind="stable")
        joined = np.diff(np.array(chart.contour)[order]) == 0
        start = order[:-1][joined]
        end = order[1:][joined]
    wrong = _first_true(efficiency[start] != efficiency[end])
    if wrong is not None:
        raise ValueError(
            f"{label(end[wrong])}: efficiency is {efficiency[end[wrong]]:g}, but its contour has "
            f"{efficiency[start[wrong]]:g}. Use that, or give the point another contour."
        )
    origin = points[start]
    along = points[end] - points[start]
    for one, (first, last) in enumerate(zip(start, end, strict=True)):
        offset = origin - origin[one]
        turn = _cross(along[one], along)
        with np.errstate(divide="ignore", invalid="ignore"):
            here, there = _cross(offset, along) / turn, _cross(offset, along[one]) / turn
        meets = (np.abs(here - 0.5) <= 0.5) & (np.abs(there - 0.5) <= 0.5) & (np.abs(turn) > 1e-12)
        other = _first_true(meets & (efficiency[start] != efficiency[first]))
        if other is not None:
            head_m, flow_m3s = (
                axis[first] + here[other] * (axis[last] - axis[first])
                for axis in (chart.head, chart.flow)
            )
            raise ValueError(
                f"the contours of efficiency {efficiency[first]:g} ({label(first)} to "
                f"{label(last)}) and {efficiency[start[other]]:g} ({label(start[other])} to "
                f"{label(end[other])}) cross. Move the stray point back to short of head "
                f"{head_m:.4g} m and flow {flow_m3s:.4g} m³/s, or, if a line has two branches, "
                "give each its own contour."
            )


def _cross(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def read_chart(path: Path) -> dict[str, Any]:
    """Return the keys of a `Chart`, from a list of points or a head-by-flow table."""
    sheet = read_sheet(path, lambda row: _heads_list(row) or _heads_grid(row), _CHART_HEADINGS)
    lines, keys = _from_list(sheet) if _heads_list(sheet.heading.cells) else _from_grid(sheet)
    return _validated(Chart, keys, path, lines)


def _validated(
    kind: type[Chart | Measured], keys: dict[str, Any], path: Path, lines: list[int]
) -> dict[str, Any]:
    try:
        points = kind.model_construct(None, **{name: tuple(keys[name]) for name in keys})
        points.check(lambda index: f"line {lines[index]}")
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return keys


def read_measured(path: Path, name: str) -> dict[str, Any]:
    """Return the keys of a `Measured`, without the readings in which a unit makes no power.

    If there is a ``unit`` column, the rows of one group are kept: ``name``, or ``name 2``.
    """
    sheet = read_sheet(path, _heads_list, "the columns power_mw, head_m and flow_m3s")
    column = sheet.column(UNIT)
    if column is not None:
        nameless = next((row for row in sheet.rows if not row.cell(column)), None)
        if nameless:
            raise sheet.fault(nameless, "its unit is empty. Name the unit, or remove the row.")
        own = re.compile(rf"{re.escape(words(name))}( \d+)?")
        rows = tuple(r for r in sheet.rows if own.fullmatch(words(r.cell(column))))
        if not rows:
            known = suggest(name, (row.cell(column) for row in sheet.rows))[:200]
            raise InputError(
                f"{path}: no row has this group's name in its unit column. Give the group the name "
                f"that the file uses, or remove the column. {known}"
            )
        sheet = replace(sheet, rows=rows)
    power_mw = sheet.numbers(POWER)
    rows = tuple(row for row, mw in zip(sheet.rows, power_mw, strict=True) if mw > 0)
    sheet = replace(sheet, rows=rows)
    columns = {"head": HEAD, "flow": FLOW, "power": POWER}
    keys = {name: sheet.numbers(quantity) for name, quantity in columns.items()}
    return _validated(Measured, keys, sheet.path, [row.line for row in rows])


def _heads_list(cells: Sequence[str]) -> bool:
    named = [q for q in (HEAD, FLOW, EFFICIENCY, POWER) for c in cells if q.unit_in(c) is not None]
    return len(named) > 1


def _heads_grid(cells: Sequence[str]) -> bool:
    corner, *rest = [cell for cell in cells if cell]
    named = any(quantity.unit_in(corner) is not None for quantity in (HEAD, FLOW))
    return named and len(rest) > 1 and all(re.match(r"[\d.,]", cell) for cell in rest)


def _from_list(sheet: Sheet) -> tuple[list[int], dict[str, Any]]:
    columns = {"head": HEAD, "flow": FLOW, "efficiency": EFFICIENCY}
    keys = {name: sheet.numbers(quantity) for name, quantity in columns.items()}
    column = sheet.column(CONTOUR)
    if column is not None:
        numbers: dict[str, int] = {}
        keys["contour"] = []
        for row in sheet.rows:
            name = row.cell(column)
            if not name:
                raise sheet.fault(row, "the contour is empty. Name the line of every point.")
            keys["contour"].append(numbers.setdefault(name, len(numbers)))
    return [row.line for row in sheet.rows], keys


def _from_grid(sheet: Sheet) -> tuple[list[int], dict[str, Any]]:
    """Read a head-by-flow table, whose corner names the rows and perhaps the columns.

    An example is ``head ft / flow cfs``.
    """
    corner = words(sheet.heading.cells[0])
    down, across = (HEAD, FLOW) if HEAD.unit_in(corner) is not None else (FLOW, HEAD)
    second = re.search(rf" (?:by )?((?:{'|'.join(across.names)})\b.*)", corner)
    down_factor = sheet.factor(down, corner[: second.start()] if second else corner)
    across_factor = sheet.factor(across, second[1]) if second else 1.0
    if down_factor != 1 and not second:
        raise sheet.fault(sheet.heading, "name both units in the corner: head ft / flow cfs.")
    lines: list[int] = []
    keys: dict[str, list[float]] = {"head": [], "flow": [], "efficiency": []}
    for row in sheet.rows:
        for column in range(1, len(row.cells)):
            efficiency = sheet.number(row, column, optional=True)
            if not isnan(efficiency):
                lines.append(row.line)
                keys["efficiency"].append(efficiency)
                keys[down.names[0]].append(sheet.in_unit(row, 0, down.unit, down_factor))
                across_value = sheet.in_unit(sheet.heading, column, across.unit, across_factor)
                keys[across.names[0]].append(across_value)
    return lines, keys
