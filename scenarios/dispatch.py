"""Dispatch one plant of a case, from whichever kind of request is given."""

from math import isfinite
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
    """Choose which units run at what load. Give one of the four kinds of request.

    Parameters
    ----------
    case : Case, path or name of an example
    plant : str, optional
        Needed if the case has several.
    power_mw : float
        Make this net power with the least water.
    flow_m3s : float
        Make the most power of at most this flow.
    requests : path
        A table of requests to meet in turn, keeping the units' run and down times.
    log : path
        A table of the loads that the units really carried, to compare with the best.
    head_m : float, optional
        Gross head, where a table has none. If absent, that at the initial volume and release.
    up_margin_mw : float
        What the running units must be able to add, where a table has none.
    step : int
        The step of the case whose outages and must-run duties hold.

    Returns
    -------
    Dispatch

    Raises
    ------
    InfeasibleError
        With the nearest request that can be met.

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
    _check_numbers(power_mw=power_mw, flow_m3s=flow_m3s, head_m=head_m, up_margin_mw=up_margin_mw)
    rows = Rows([""], np.array([case.step_hours]), np.array([power_mw or 0.0]))
    if requests is not None:
        rows = read_requests(Path(requests), case.step_hours)
    elif log is not None:
        rows = read_log(Path(log), case.step_hours, list(unit_names(case.plant(name))))
    heads = _heads_m(case, name, rows, head_m)
    station = Station(case, name, heads, step)
    if flow_m3s is not None:
        rows.power_mw[0] = station.most_power(flow_m3s, heads[0], up_margin_mw)
        if rows.power_mw[0] == -np.inf:
            raise station.flow_refusal(flow_m3s, heads[0], up_margin_mw)
    margins = np.full(len(heads), up_margin_mw) if rows.up_margin_mw is None else rows.up_margin_mw
    asked = [Request(*map(float, row)) for row in zip(rows.power_mw, heads, margins, strict=True)]
    return dispatch_rows(case, station, rows, asked)


def _plant_name(case: Case, plant: str | None) -> str:
    names = [each.name for each in case.plants]
    if plant is None and len(names) > 1:
        raise InputError(f"{place(case)}name the plant, with `plant`. {suggest('', names)}")
    return case.plant(plant or names[0]).name


def _check_numbers(**numbers: float | None) -> None:
    for name, value in numbers.items():
        if value is not None and (
            not isfinite(value) or value < 0 or (name, value) == ("head_m", 0)
        ):
            least = "above 0" if name == "head_m" else "of 0 or more"
            raise InputError(f"`{name}` is {value:g}. Use a number {least}.")


def _heads_m(case: Case, name: str, rows: Rows, head_m: float | None) -> Floats:
    plant = case.plant(name)
    if not plant.has_head and (head_m or rows.head_m is not None):
        raise InputError(
            f"{place(case, name)}head: missing, so its power curves cannot be scaled to another. "
            "Add the head at which they hold."
        )
    if rows.head_m is not None:
        return rows.head_m
    site = case.compile(needs_date=False).sites[name]
    release_m3s = np.array([site.release_before_m3s or 0.0])
    usual_m = site.heads_m(np.full(2, site.initial_m3), release_m3s)
    return np.full(len(rows.hours), head_m or usual_m[0])
