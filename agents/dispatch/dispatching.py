"""Dispatch rows of requests, and set the result beside equal loading and the log."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from tailrace.agents.dispatch.dispatch_result import TABLES, Dispatch
from tailrace.agents.dispatch.metering import metered_m3s
from tailrace.agents.dispatch.request_files import Rows
from tailrace.agents.dispatch.unit_commitment import Path, commit
from tailrace.agents.dispatch.unit_loading import Request, Station
from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError
from tailrace.core.results import frame
from tailrace.river.case.keys.turbine_keys import Unit
from tailrace.river.case.plant import Plant
from tailrace.river.case.schema import Case
from tailrace.river.turbines.unit_groups import groups_of

CURVE_POINTS = 241


def unit_names(plant: Plant) -> dict[str, Unit]:
    """Return each single unit, group by group: ``name``, or ``name 1``, ``name 2``, ...

    Those that run before the first step come first in their group.
    """
    named = {}
    for group in groups_of(plant.units):
        each = [(n >= u.running, u, n) for u in group.units for n in range(u.count)]
        for _, unit, number in sorted(each, key=lambda one: one[0]):
            named[f"{unit.name} {number + 1}" if unit.count > 1 else str(unit.name)] = unit
    if len(named) < sum(unit.count for unit in plant.units):
        raise InputError(f"plant {plant.name!r}: a group is named like another's unit. Rename it.")
    return named


def dispatch_rows(case: Case, station: Station, rows: Rows, requests: list[Request]) -> Dispatch:
    """Meet each request. In a log, one that cannot be met is left out, and noted."""
    kept, skipped, free = [], [], station.allowed()
    for row, request in enumerate(requests):
        if rows.loads_mw is None or (station.least_flows(request)[0][free] < np.inf).any():
            kept.append(row)
        else:
            skipped.append(str(station.refusal(request, rows.places[row])))
    if not kept:
        raise station.refusal(requests[0], rows.places[0])
    requests, hours = [requests[row] for row in kept], rows.hours[kept]
    paths, least_m3 = commit(station, requests, list(hours), [rows.places[row] for row in kept])
    names = unit_names(station.plant)
    units = [row for pair in zip(paths, requests, strict=True) for row in _units(station, *pair)]
    loads_mw, flows_m3s = np.array([row[1:] for row in units]).T.reshape(2, len(kept), len(names))
    heads_m = np.array([request.head_m for request in requests])

    def extra_m3s(other_mw: Floats) -> Floats:
        each, reference_m = list(names.values()), station.house.heads.reference_m
        both = metered_m3s(each, reference_m, np.r_[other_mw, loads_mw], np.tile(heads_m, 2))
        return both[: len(kept)] - both[len(kept) :]

    logged = np.full(len(kept), np.nan) if rows.loads_mw is None else extra_m3s(rows.loads_mw[kept])
    margins_mw = map(station.up_margin_mw, (path.combination for path in paths), requests)
    asked = kept, hours, heads_m, [request.power_mw for request in requests]
    found = flows_m3s.sum(axis=1), margins_mw, extra_m3s(_equal_loads_mw(station, requests)), logged
    by_request = zip(*asked, *found, strict=True)
    by_unit = [(*at, *unit) for at, unit in zip(product(kept, names), units, strict=True)]
    tables = map(frame, (by_request, by_unit, _curve(station, heads_m[0])), TABLES.values())
    by_name = dict(zip(TABLES, tables, strict=True))
    return Dispatch(case, station.plant.name, **by_name, untimed_water_m3=least_m3, skipped=skipped)


def _units(station: Station, path: Path, request: Request) -> Iterator[tuple[str, float, float]]:
    """Yield each unit's state, power and flow."""
    gross_mw = request.power_mw + station.draw_mw[path.combination]
    loads = station.house.loads(path.combination, gross_mw, request.head_m)
    for place, (group, duty) in enumerate(zip(station.house.groups, station.duties, strict=True)):
        own = (("running", mw, flow) for at, flow, mw in reversed(loads) if at == place)
        idle = ("condensing", -duty.condensing_mw, 0.0) if duty.condensing_mw else ("off", 0.0, 0.0)
        yield from (next(own) if on else idle for on, _ in path.state[place])
        yield from [("out", 0.0, 0.0)] * (group.count - len(path.state[place]))


def _equal_loads_mw(station: Station, requests: list[Request]) -> Floats:
    """Start units as they are listed until they suffice, and load all to one part of their tops.

    Priorities, must-run duties, fixed loads and the up-margin hold; rough zones and times do not.
    """
    counts = [group.count for group in station.house.groups]
    group = np.repeat(np.arange(len(counts)), counts)
    number = np.concatenate([np.arange(count) for count in counts])
    duties = [station.duties[g] for g in group]
    in_service, needed = number < station.most[group], number < station.least[group]
    order = np.lexsort(np.array([[-duty.priority for duty in duties], ~needed, ~in_service]))
    power_mw, heads_m, margin_mw = np.array(requests).T
    tops = [np.max([p[-1] for _, p in bands], axis=0) for bands in station.house.bands(heads_m)]
    top_mw = np.array(tops).T[:, group] * in_service
    draw_mw = np.array([duty.condensing_mw for duty in duties]) * in_service
    adds_mw, gross_mw = (top_mw + draw_mw)[:, order], power_mw + draw_mw.sum()
    on = np.empty(top_mw.shape, bool)
    on[:, order] = adds_mw.cumsum(axis=1) - adds_mw < (gross_mw + margin_mw)[:, np.newaxis]
    top_mw, gross_mw = top_mw * (on | needed), gross_mw - (on | needed) @ draw_mw
    fixed = np.array([duty.fixed_mw is not None for duty in duties])
    part = (gross_mw - top_mw @ fixed) / np.maximum(top_mw @ ~fixed, 1e-300)
    return top_mw * np.where(fixed, 1, part[:, np.newaxis])


def _curve(station: Station, head_m: float) -> Iterator[tuple[Any, ...]]:
    free = station.allowed()
    for power_mw in np.linspace(0, station.most_power(np.inf, head_m), CURVE_POINTS):
        flows_m3s = np.where(free, station.least_flows(Request(power_mw, head_m))[0], np.inf)
        best = flows_m3s.argmin()
        found = flows_m3s[best], station.sets[best].sum()
        yield power_mw, *(found if flows_m3s[best] < np.inf else (None, None))
