"""Run a river in real time, with the controller and without, and record both."""

from collections.abc import Iterator
from math import inf
from typing import Any

import numpy as np
import pandas as pd

from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError
from tailrace.core.process_pool import Progress
from tailrace.core.results import frame
from tailrace.market.equilibrium import Equilibrium
from tailrace.market.settings import check_whole
from tailrace.planning.mpc import closed_loop
from tailrace.planning.mpc.closed_loop import Disturbances
from tailrace.planning.mpc.control_result import RUNS, TABLES, Control
from tailrace.planning.mpc.controller import AgreedFlows, Controller
from tailrace.planning.mpc.dams import Dams
from tailrace.planning.mpc.hydraulics import thesis_weights
from tailrace.planning.mpc.scores import conversion, scores, violations
from tailrace.planning.mpc.simulator import Trajectory
from tailrace.river.case.library import CaseLike, as_case
from tailrace.river.case.schema import Case, place
from tailrace.scenarios.arguments import SeriesLike, as_series, check_between
from tailrace.scenarios.control.following import Following, check_followable
from tailrace.series.timeseries import TimeSeries, resampled
from tailrace.series.units import Kind

MAX_STEPS = 20_000
MAX_DAM_STEPS_AHEAD = 10_000
MAX_DELAY_STEPS = 10_000


def control(
    case: CaseLike,
    load: SeriesLike | None = None,
    follow: Equilibrium | None = None,
    *,
    hours: float | None = None,
    step_minutes: float = 5,
    horizon: int = 48,
    error: float = 0.02,
    seed: int = 0,
    progress: Progress | None = None,
) -> Control:
    """Operate a river minute by minute, to meet a load or to keep an agreement.

    Parameters
    ----------
    case : Case, path or name of an example
    load : TimeSeries or path, optional
        For the whole river, in MW, in place of the case's `load`. One with no dates has a value
        for each of the case's steps.
    follow : Equilibrium, optional
        An agreement to keep, in place of any load.
    hours : float, optional
        Stop after this long. Otherwise the load or the agreement sets the length.
    step_minutes : float
    horizon : int
        How many steps the controller looks ahead.
    error : float
        The standard deviation of the forecasts of inflow and load, as a part of them. A gauge's is
        a tenth of that, as a part of its pond's range.
    seed : int
    progress : callable, optional
        Is called with a few words on what is going on.

    Returns
    -------
    Control

    Examples
    --------
    >>> import tailrace
    >>> agreement = tailrace.negotiate("two-plants")
    >>> tailrace.control("two-plants", follow=agreement, step_minutes=30, horizon=4)
    Control('Two plants, four hours', 4 h)
    """
    case = as_case(case)
    _check_settings(case, hours, step_minutes, horizon, error, seed)
    load, load_mw = as_series(load, Kind.POWER, usual_zone=case.timezone), None
    if follow is None:
        load_mw = _load_mw(case, load, step_minutes, hours)
        steps = len(load_mw)
        load_mw = np.pad(load_mw, (0, horizon), "edge")
    elif load is not None or hours is not None:
        raise InputError("`follow` keeps a whole agreement. Leave out `load` and `hours`.")
    else:
        check_followable(case, follow, step_minutes)
        steps = _steps(follow.case.steps * follow.case.step_minutes, step_minutes)
    dams = Dams(case, step_minutes, steps + horizon)
    following = Following(dams, follow) if follow else None
    promise = following.promise if following else None
    start = (following or dams).start()
    actual = closed_loop.draw_disturbances(dams, steps, start, load_mw, error, seed)
    controller = Controller(dams, horizon, promise)
    operators = (controller.order, progress), (closed_loop.uncoordinated(dams, promise), None)
    traces = [closed_loop.simulate(dams, actual, *operator) for operator in operators]
    rows = _rows(dams, actual, traces, controller)
    if following:
        rows["deliveries"] = list(following.deliveries(traces))
        earnings = zip(RUNS, map(following.earnings, traces), strict=True)
        rows["owners"] = [(run, *row) for run, own in earnings for row in own]
    settings = {
        "follows": "load" if follow is None else "agreement",
        "hours": steps * step_minutes / 60,
        "step_minutes": step_minutes,
        "horizon": horizon,
        "error": error,
        "seed": seed,
    }
    tables = {name: frame(rows.get(name, ()), columns) for name, columns in TABLES.items()}
    by_step = pd.concat(_by_step(dams, actual, traces, promise), ignore_index=True)
    return Control(case, settings, steps=by_step, **tables)


def _check_settings(
    case: Case, hours: float | None, step_minutes: float, horizon: int, error: float, seed: int
) -> None:
    if hours is not None:
        check_between("hours", hours, 1e-9, inf, "Use a number above 0.")
    check_between("step_minutes", step_minutes, 0.1, 1440, "Use 0.1 to 1,440.")
    check_between("error", error, 0, 0.5, "Use 0 to 0.5: 0.02 is 2 %.")
    check_whole("seed", seed, 0)
    if not 1 <= horizon <= (most := MAX_DAM_STEPS_AHEAD // len(case.plants)):
        raise InputError(f"`horizon` is {horizon:,} steps. For this river use 1 to {most:,}.")
    slowest = max(case.plants, key=lambda plant: plant.travel_times[-1])
    if slowest.travel_times[-1][0] * 60 / step_minutes > MAX_DELAY_STEPS:
        raise InputError(
            f"{place(case, slowest.name)}delay_hours: it is over the limit of {MAX_DELAY_STEPS:,} "
            "steps. Use a larger `step_minutes`."
        )


def _steps(minutes: float, step_minutes: float) -> int:
    steps = int(minutes / step_minutes + 1e-9)
    if not 1 <= steps <= MAX_STEPS:
        raise InputError(
            f"{minutes / 60:,g} h are {steps:,} steps of {step_minutes:g} min. A run may have 1 "
            f"to {MAX_STEPS:,}. Change `hours` or `step_minutes`."
        )
    return steps


def _load_mw(
    case: Case, load: TimeSeries | None, step_minutes: float, hours: float | None
) -> Floats:
    """Return the load in each step. A step of the load's own is a block, not a ramp."""
    if load is not None:
        values, own_minutes = load.values, load.step_minutes or case.step_minutes
    elif case.load is not None:
        values, own_minutes = np.full(case.steps, case.load), case.step_minutes
    else:
        raise InputError(
            f"{place(case)}there is nothing to follow. Add `load`, with the river's MW, or "
            "`follow`, with a saved negotiation."
        )
    minutes = len(values) * own_minutes
    if hours is not None and 60 * hours > minutes + 1e-6:
        raise InputError(f"`hours` is {hours:g}, but the load covers {minutes / 60:g} h. Lower it.")
    steps = _steps(minutes if hours is None else 60 * hours, step_minutes)
    edges = (np.arange(steps + 1) * step_minutes / own_minutes).clip(0, len(values))
    used = values[: int(np.ceil(edges[-1] - 1e-9))]
    if load is not None:
        load.check_whole(0, len(used))
        if used.min() < 0:
            raise InputError(
                f"{load.place}value {used.argmin() + 1} is {used.min():g} MW. A load is 0 or more."
            )
    return resampled(used, edges)


def _rows(
    dams: Dams, actual: Disturbances, traces: list[Trajectory], controller: Controller
) -> dict[str, list[tuple[Any, ...]]]:
    runs = dict(zip(RUNS, traces, strict=True))
    per_m3s = np.mean([conversion(trace) for trace in traces], axis=0)
    controlled, baseline = (scores(dams, actual, t, per_m3s, controller.promise) for t in traces)
    fits = zip(dams.names, thesis_weights(dams), controller.planes, strict=True)
    rows = {
        "scores": [(name, controlled[name], baseline[name]) for name in controlled],
        "events": [(run, *row) for run in runs for row in violations(dams, actual, runs[run])],
        "dams": [(name, weight, len(own.ends_m3s), own.error) for name, weight, own in fits],
    }
    if failed := controller.failures:
        rows["events"].append((RUNS[0], "solver", None, len(failed), failed[0], np.nan))
    return rows


def _by_step(
    dams: Dams, actual: Disturbances, traces: list[Trajectory], promise: AgreedFlows | None
) -> Iterator[pd.DataFrame]:
    run = slice(actual.steps)
    for name, trace in zip(RUNS, traces, strict=True):
        for dam, site in enumerate(dams.sites):
            columns = {"run": name, "plant": dams.names[dam], "step": np.arange(actual.steps)}
            yield pd.DataFrame(columns).assign(
                inflow_m3s=actual.inflow_m3s[dam, run],
                **{key: values[dam] for key, values in trace._asdict().items()},
                level_m=site.level_m(trace.volume_m3[dam]) if site.outlet.level else np.nan,
                promised_m3s=promise.release_m3s[dam, run] if promise else np.nan,
                river_load_mw=np.nan if actual.load_mw is None else actual.load_mw[run],
            )
