"""Read hill charts and measurements from CSV or xlsx, into the lists that a case holds."""

import re
from collections.abc import Sequence
from dataclasses import replace
from math import isnan
from pathlib import Path
from typing import Any

from tailrace.core.errors import InputError, suggest
from tailrace.river.case.keys.hill_chart_keys import Chart, Measured
from tailrace.series.plant_columns import CONTOUR, EFFICIENCY, FLOW, HEAD, POWER, UNIT
from tailrace.series.tables import Sheet, read_sheet, words

_CHART_HEADINGS = (
    "the columns head_m, flow_m3s and efficiency; or, for a table, head_m in the corner with the "
    "flows to its right and the heads below"
)


def read_chart(path: Path) -> dict[str, Any]:
    """Return the keys of a `Chart`, from a list of points or a head-by-flow table."""
    sheet = read_sheet(path, lambda row: _heads_list(row) or _heads_table(row), _CHART_HEADINGS)
    lines, keys = _listed(sheet) if _heads_list(sheet.heading.cells) else _tabled(sheet)
    return _checked(Chart, keys, path, lines)


def _checked(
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
    if (column := sheet.column(UNIT)) is not None:
        if nameless := next((row for row in sheet.rows if not row.cell(column)), None):
            raise sheet.fault(nameless, "its unit is empty. Name the unit, or remove the row.")
        own = re.compile(rf"{re.escape(words(name))}( \d+)?")
        if not (rows := tuple(r for r in sheet.rows if own.fullmatch(words(r.cell(column))))):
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
    return _checked(Measured, keys, sheet.path, [row.line for row in rows])


def _heads_list(cells: Sequence[str]) -> bool:
    named = [q for q in (HEAD, FLOW, EFFICIENCY, POWER) for c in cells if q.unit_in(c) is not None]
    return len(named) > 1


def _heads_table(cells: Sequence[str]) -> bool:
    corner, *rest = [cell for cell in cells if cell]
    named = any(quantity.unit_in(corner) is not None for quantity in (HEAD, FLOW))
    return named and len(rest) > 1 and all(re.match(r"[\d.,]", cell) for cell in rest)


def _listed(sheet: Sheet) -> tuple[list[int], dict[str, Any]]:
    columns = {"head": HEAD, "flow": FLOW, "efficiency": EFFICIENCY}
    keys = {name: sheet.numbers(quantity) for name, quantity in columns.items()}
    if (column := sheet.column(CONTOUR)) is not None:
        numbers: dict[str, int] = {}
        keys["contour"] = []
        for row in sheet.rows:
            if not (name := row.cell(column)):
                raise sheet.fault(row, "the contour is empty. Name the line of every point.")
            keys["contour"].append(numbers.setdefault(name, len(numbers)))
    return [row.line for row in sheet.rows], keys


def _tabled(sheet: Sheet) -> tuple[list[int], dict[str, Any]]:
    """The corner names what runs down, and perhaps what runs across: ``head ft / flow cfs``."""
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
            if not isnan(efficiency := sheet.number(row, column, optional=True)):
                lines.append(row.line)
                keys["efficiency"].append(efficiency)
                keys[down.names[0]].append(sheet.in_unit(row, 0, down.unit, down_factor))
                across_value = sheet.in_unit(sheet.heading, column, across.unit, across_factor)
                keys[across.names[0]].append(across_value)
    return lines, keys
