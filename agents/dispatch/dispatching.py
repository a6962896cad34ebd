"""Dispatch a table of requests, and compare the water with that of equal loading and of a log."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tailrace.agents.dispatch.dispatch_result import TABLES, Dispatch
from tailrace.agents.dispatch.request_files import Rows
from tailrace.agents.dispatch.unit_commitment import Commitment, commit
from tailrace.agents.dispatch.unit_loading import Request, Station
from tailrace.core.arrays import Flags, Floats
from tailrace.core.errors import InputError
from tailrace.core.results import frame
from tailrace.river.case.keys.turbine_keys import Unit
from tailrace.river.case.plant import Plant
from tailrace.river.case.schema import Case
from tailrace.river.turbines.load_bands import Runner
from tailrace.river.turbines.unit_groups import groups_of

CURVE_POINTS = 241
_FLOW_SAMPLES = 65  # of a unit's data, in each pass of the search for the flow of a load
_OFF_DATA = 1e-3  # a load may lie outside a unit's data by this part of its top power
_PENSTOCK_PASSES = 12  # the head loss changes the flows only a little, so they settle quickly
_TINY = 1e-300  # guards a division by 0


class _UnitLoad(NamedTuple):
    state: str
    power_mw: float
    flow_m3s: float


def unit_names(plant: Plant) -> dict[str, Unit]:
    """Return each single unit, group by group, under ``name``, or ``name 1``, ``name 2``, ...

    Those that run before the first step come first in their group.
    """
    named: dict[str, Unit] = {}
    for group in groups_of(plant.units):
        running, stopped = {}, {}
        for unit in group.units:
            for number in range(1, unit.count + 1):
                name = f"{unit.name} {number}" if unit.count > 1 else str(unit.name)
                if number <= unit.running:
                    running[name] = unit
                else:
                    stopped[name] = unit
        named |= running | stopped
    if len(named) < sum(unit.count for unit in plant.units):
        raise InputError(
            f"plant {plant.name!r}: a group of units has the name of a numbered unit in another "
            "group. Rename it."
        )
    return named


def dispatch_rows(case: Case, station: Station, rows: Rows, requests: list[Request]) -> Dispatch:
    """Meet each request. In a log, one that cannot be met is left out, and noted."""
    kept, skipped = _rows_to_meet(station, rows, requests)
    requests = [requests[row] for row in kept]
    hours = rows.hours[kept]
    places = [rows.places[row] for row in kept]
    commitments, untimed_water_m3 = commit(station, requests, list(hours), places)
    units = unit_names(station.plant)
    loads = [
        list(_unit_loads(station, commitment, request))
        for commitment, request in zip(commitments, requests, strict=True)
    ]
    loads_mw = np.array([[load.power_mw for load in row] for row in loads])
    flow_m3s = np.array([[load.flow_m3s for load in row] for row in loads]).sum(axis=1)
    heads_m = np.array([request.head_m for request in requests])

    def extra_m3s(other_mw: Floats) -> Floats:
        """Return how much more flow other loads take than the best ones, by the same meter."""
        reference_m = station.house.heads.reference_m
        both_mw = np.concatenate([other_mw, loads_mw])
        both_m3s = metered_m3s(list(units.values()), reference_m, both_mw, np.tile(heads_m, 2))
        return both_m3s[: len(kept)] - both_m3s[len(kept) :]

    equal_extra_m3s = extra_m3s(_equal_loads_mw(station, requests))
    logged_extra_m3s = np.full(len(kept), np.nan)
    if rows.loads_mw is not None:
        logged_extra_m3s = extra_m3s(rows.loads_mw[kept])

    by_request = []
    by_unit = []
    for i, (row, request) in enumerate(zip(kept, requests, strict=True)):
        margin_mw = station.up_margin_mw(commitments[i].combination, request)
        asked = row, hours[i], request.head_m, request.power_mw
        by_request.append((*asked, flow_m3s[i], margin_mw, equal_extra_m3s[i], logged_extra_m3s[i]))
        by_unit += [(row, name, *load) for name, load in zip(units, loads[i], strict=True)]
    return Dispatch(
        case,
        station.plant.name,
        requests=frame(by_request, TABLES["requests"]),
        units=frame(by_unit, TABLES["units"]),
        curve=frame(_least_flow_curve(station, heads_m[0]), TABLES["curve"]),
        untimed_water_m3=untimed_water_m3,
        skipped=skipped,
    )


def _rows_to_meet(
    station: Station, rows: Rows, requests: list[Request]
) -> tuple[list[int], list[str]]:
    """Return the rows to dispatch, and the reason for each row of a log that is left out."""
    is_log = rows.loads_mw is not None
    allowed = station.allowed()
    kept, skipped = [], []
    for row, request in enumerate(requests):
        if not is_log or (station.least_flows(request)[0][allowed] < np.inf).any():
            kept.append(row)
        else:
            skipped.append(str(station.refusal(request, rows.places[row])))
    if not kept:
        raise station.refusal(requests[0], rows.places[0])
    return kept, skipped


def _unit_loads(station: Station, commitment: Commitment, request: Request) -> Iterator[_UnitLoad]:
    """Yield what each unit does, in the order of `unit_names`."""
    house = station.house
    gross_mw = request.power_mw + station.condensing_mw[commitment.combination]
    loads = house.loads(commitment.combination, gross_mw, request.head_m)
    for number, (group, duty) in enumerate(zip(house.groups, station.duties, strict=True)):
        group_loads = [(mw, flow) for its_group, flow, mw in loads if its_group == number]
        timers = commitment.timers[number]
        for is_running, _ in timers:
            if is_running:
                yield _UnitLoad("running", *group_loads.pop())
            elif duty.condensing_mw:
                yield _UnitLoad("condensing", -duty.condensing_mw, 0.0)
            else:
                yield _UnitLoad("off", 0.0, 0.0)
        for _ in range(group.count - len(timers)):
            yield _UnitLoad("out", 0.0, 0.0)


def _least_flow_curve(
    station: Station, head_m: float
) -> Iterator[tuple[float, float | None, int | None]]:
    """Yield powers up to the capacity, each with its least flow and its count of running units."""
    allowed = station.allowed()
    for power_mw in np.linspace(0, station.most_power(np.inf, head_m), CURVE_POINTS):
        flows_m3s, _ = station.least_flows(Request(power_mw, head_m))
        flows_m3s = np.where(allowed, flows_m3s, np.inf)
        best = flows_m3s.argmin()
        if flows_m3s[best] < np.inf:
            yield power_mw, flows_m3s[best], station.sets[best].sum()
        else:
            yield power_mw, None, None


# The comparison with other ways of loading the units.


def _equal_loads_mw(station: Station, requests: list[Request]) -> Floats:
    """Return the loads, by request and unit, of the usual rule of thumb.

    It starts units in their listed order until they suffice, and loads all to the same part of
    their top power. Priorities, must-run duties, fixed loads and the up-margin hold. Rough zones,
    and run and down times, do not.
    """
    counts = [group.count for group in station.house.groups]
    group_of = np.repeat(np.arange(len(counts)), counts)
    number_in_group = np.concatenate([np.arange(count) for count in counts])
    duties = [station.duties[group] for group in group_of]
    in_service = number_in_group < station.in_service[group_of]
    must_run = number_in_group < station.must_run[group_of]
    priority = np.array([duty.priority for duty in duties])
    order = np.lexsort((-priority, ~must_run, ~in_service))

    power_mw, heads_m, margin_mw = np.array(requests).T
    group_tops_mw = [
        np.max([power[-1] for _, power in bands], axis=0) for bands in station.house.bands(heads_m)
    ]
    top_mw = np.where(in_service, np.array(group_tops_mw).T[:, group_of], 0)
    condensing_mw = np.where(in_service, [float(duty.condensing_mw) for duty in duties], 0)

    # A unit that starts adds its top power, and no longer draws the power for condensing.
    gross_mw = power_mw + condensing_mw.sum()
    added_mw = (top_mw + condensing_mw)[:, order]
    running = np.empty(top_mw.shape, bool)
    running[:, order] = added_mw.cumsum(axis=1) - added_mw < (gross_mw + margin_mw)[:, np.newaxis]
    running |= must_run
    top_mw = np.where(running, top_mw, 0)
    gross_mw = gross_mw - running @ condensing_mw

    fixed = np.array([duty.fixed_mw is not None for duty in duties])
    loading = (gross_mw - top_mw @ fixed) / np.maximum(top_mw @ ~fixed, _TINY)
    return top_mw * np.where(fixed, 1, loading[:, np.newaxis])


def metered_m3s(
    units: Sequence[Unit], reference_m: float, loads_mw: Floats, head_m: Floats
) -> Floats:
    """Return the flow for each row of the units' loads, or NaN if a load is off a unit's data.

    The flows are read straight from that data, with no limits of load and no smoothing, so that
    any two ways of loading are measured alike.
    """
    runners = [Runner(unit, reference_m) for unit in units]
    penstocks = [unit.penstock for unit in units]
    same_penstock = np.array([[bool(a and a == b) for a in penstocks] for b in penstocks], float)
    loss = np.array([penstock.loss if penstock else 0.0 for penstock in penstocks])
    flow_m3s = np.zeros_like(loads_mw)
    off_data = np.zeros(loads_mw.shape, bool)
    for _ in range(_PENSTOCK_PASSES if loss.any() else 1):
        net_head_m = head_m[:, np.newaxis] - loss * (flow_m3s @ same_penstock) ** 2
        for unit, runner in enumerate(runners):
            running = loads_mw[:, unit] > 0
            if running.any():
                flow_m3s[running, unit], off_data[running, unit] = _flow_for_load(
                    runner, loads_mw[running, unit], net_head_m[running, unit]
                )
    return np.where(off_data.any(axis=1), np.nan, flow_m3s.sum(axis=1))


def _flow_for_load(runner: Runner, load_mw: Floats, head_m: Floats) -> tuple[Floats, Flags]:
    """Return the least flow that makes each load, and whether the load is off the unit's data.

    It samples the whole range of flow, then the interval that holds the load, and interpolates.
    """
    rows = np.arange(len(load_mw))
    heads_m = np.repeat(head_m[:, np.newaxis], _FLOW_SAMPLES, axis=1)
    low_m3s, high_m3s = runner.charted_m3s(head_m)
    for is_whole_range in (True, False):
        flow_m3s = np.linspace(low_m3s, high_m3s, _FLOW_SAMPLES, axis=1)
        power_mw = np.maximum.accumulate(runner.power_mw(flow_m3s, heads_m), axis=1)
        if is_whole_range:
            least_mw, top_mw = power_mw[:, 0], power_mw[:, -1]
            off_data = np.maximum(least_mw - load_mw, load_mw - top_mw) > _OFF_DATA * top_mw
            load_mw = load_mw.clip(least_mw, top_mw)
        right = np.clip((power_mw < load_mw[:, np.newaxis]).sum(axis=1), 1, _FLOW_SAMPLES - 1)
        low_m3s, high_m3s = flow_m3s[rows, right - 1], flow_m3s[rows, right]
    low_mw, high_mw = power_mw[rows, right - 1], power_mw[rows, right]
    part = ((load_mw - low_mw) / np.maximum(high_mw - low_mw, _TINY)).clip(0, 1)
    return low_m3s + part * (high_m3s - low_m3s), off_data
