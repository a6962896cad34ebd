"""Dispatch one plant of a case, from whichever kind of request is given."""

from math import inf
from os import PathLike
from pathlib import Path

import numpy as np

from tailrace.agents.dispatch.dispatch_result import Dispatch
from tailrace.agents.dispatch.dispatching import dispatch_rows, unit_names
from tailrace.agents.dispatch.request_files import Rows, read_log, read_requests
from tailrace.agents.dispatch.unit_loading import Request, Station
from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError, suggest
from tailrace.river.case.library import CaseLike, as_case
from tailrace.river.case.schema import Case, place


def dispatch(
    case: CaseLike,
    plant: str | None = None,
    *,
    power_mw: float | None = None,
    flow_m3s: float | None = None,
    requests: str | PathLike[str] | None = None,
    log: str | PathLike[str] | None = None,
    head_m: float | None = None,
    up_margin_mw: float = 0.0,
    step: int = 0,
) -> Dispatch:
    """Choose which of one plant's units run, and at what load.

    Give one of `power_mw`, `flow_m3s`, `requests` and `log`. See docs/how-to/dispatch.md for the
    columns of the two tables.

    Parameters
    ----------
    case : Case, path or str
        The river: a `Case`, a case file, or the name of one of the `examples`.
    plant : str, optional
        The plant's name. It is needed if the case has several plants.
    power_mw : float, optional
        Make this net power with the least water.
    flow_m3s : float, optional
        Make the most power of at most this flow.
    requests : path, optional
        A table of requests for power to meet in turn, keeping the units' run and down times.
    log : path, optional
        A table of the loads that the units really carried, to compare with the best.
    head_m : float, optional
        The gross head, unless a table gives it. If absent, that at the initial volume and release.
    up_margin_mw : float
        The power that the running units must be able to add, unless a table gives it.
    step : int
        The step of the case whose outages and must-run duties hold.

    Returns
    -------
    Dispatch
        Each unit's state and load for each request, and the water that this takes.

    Raises
    ------
    InfeasibleError
        If a request cannot be met. The message gives the nearest one that can.

    Examples
    --------
    >>> import tailrace
    >>> tailrace.dispatch("two-plants", "upper", power_mw=0.5).water_m3
    1800.0
    """
    case = as_case(case)
    name = _plant_name(case, plant)
    if sum(given is not None for given in (power_mw, flow_m3s, requests, log)) != 1:
        raise InputError("Give one of `power_mw`, `flow_m3s`, `requests` and `log`.")
    if case.plant(name).pumps and power_mw is not None and power_mw < 0:
        raise InputError(
            f"{place(case, name)}pumps: dispatch loads only turbines. Give a `power_mw` of 0 or "
            "more, or plan the pumps with `tailrace schedule`."
        )
    _check_numbers(power_mw=power_mw, flow_m3s=flow_m3s, head_m=head_m, up_margin_mw=up_margin_mw)
    if requests is not None:
        rows = read_requests(Path(requests), case.step_hours)
    elif log is not None:
        rows = read_log(Path(log), case.step_hours, list(unit_names(case.plant(name))))
    else:
        rows = Rows([""], np.array([case.step_hours]), np.array([power_mw or 0.0]))
    heads_m = _heads_m(case, name, rows, head_m)
    station = Station(case, name, heads_m, step)
    if flow_m3s is not None:
        # A request for a flow is met as a request for the most power that the flow can make.
        most_mw = station.most_power(flow_m3s, heads_m[0], up_margin_mw)
        if most_mw == -np.inf:
            raise station.flow_refusal(flow_m3s, heads_m[0], up_margin_mw)
        rows.power_mw[0] = most_mw
    margins_mw = rows.up_margin_mw
    if margins_mw is None:
        margins_mw = np.full(len(heads_m), up_margin_mw)
    asked = [
        Request(float(power), float(head), float(margin))
        for power, head, margin in zip(rows.power_mw, heads_m, margins_mw, strict=True)
    ]
    return dispatch_rows(case, station, rows, asked)


def _plant_name(case: Case, plant: str | None) -> str:
    names = [each.name for each in case.plants]
    if plant is None and len(names) > 1:
        raise InputError(f"{place(case)}name the plant, with `plant`. {suggest('', names)}")
    return case.plant(plant or names[0]).name


def _check_numbers(**numbers: float | None) -> None:
    for name, value in numbers.items():
        if value is None:
            continue
        if name == "head_m" and not 0 < value < inf:
            raise InputError(f"`{name}` is {value:g}. Use a number above 0.")
        if not 0 <= value < inf:
            raise InputError(f"`{name}` is {value:g}. Use a number of 0 or more.")


def _heads_m(case: Case, name: str, rows: Rows, head_m: float | None) -> Floats:
    """Return each row's gross head: the table's, or else `head_m`, or else the initial one."""
    if not case.plant(name).has_head and (head_m or rows.head_m is not None):
        raise InputError(
            f"{place(case, name)}head: missing, so its power curves cannot be scaled to another. "
            "Add the head at which they hold."
        )
    if rows.head_m is not None:
        return rows.head_m
    model = case.compile(needs_date=False)
    site, reservoir = model.sites[name], model.sites[model.river.source[name]]
    release_m3s = np.array([max(site.release_before_m3s or 0.0, 0.0)])
    initial_head_m = site.heads_m(np.full(2, reservoir.initial_m3), release_m3s)
    return np.full(len(rows.hours), head_m or initial_head_m[0])
