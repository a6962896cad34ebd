"""Operate a river in real time, with the controller and without it, and compare the two.

The river either meets a load or follows an agreement. What it really delivers under an agreement
is then settled by that agreement's tariffs.
"""

from collections.abc import Iterator
from math import inf
from typing import Any

import numpy as np
import pandas as pd

from tailrace.core.arrays import Floats, Ints
from tailrace.core.errors import InputError
from tailrace.core.process_pool import Progress
from tailrace.core.results import frame
from tailrace.market.contracts.payments import incomes
from tailrace.market.equilibrium import Equilibrium, contract_of
from tailrace.market.settings import check_whole
from tailrace.planning.mpc.control_result import TABLES, Control
from tailrace.planning.mpc.controller import Controller, hamann_weights
from tailrace.planning.mpc.dams import Dams, InitialFlows
from tailrace.planning.mpc.scores import conversion_factors, scores, violations
from tailrace.planning.mpc.simulator import (
    AgreedFlows,
    Disturbances,
    Trajectory,
    draw_disturbances,
    simulate,
    uncoordinated,
)
from tailrace.river.case.library import CaseLike, as_case
from tailrace.river.case.schema import Case, place
from tailrace.scenarios.arguments import SeriesLike, as_series, check_between, check_result
from tailrace.scenarios.unsupported import ALL_FEATURES, refuse_features
from tailrace.series.timeseries import TimeSeries, resampled
from tailrace.series.units import Kind

MAX_STEPS = 20_000
MAX_DAM_STEPS_AHEAD = 10_000
MAX_DELAY_STEPS = 10_000
_CANNOT_CONTROL = (
    "real-time control cannot operate a river with {feature}. Remove that from a copy of the "
    "case, or plan by steps with `tailrace negotiate`."
)

_Row = tuple[Any, ...]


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

    A model-predictive controller runs on a simulator of the river, beside a baseline in which the
    dams are not coordinated. See docs/how-to/real-time.md.

    Parameters
    ----------
    case : Case, path or str
        The river: a `Case`, a case file, or the name of one of the `examples`.
    load : TimeSeries or path, optional
        The whole river's load in MW, in place of the case's `load`. A series with no dates has a
        value for each of the case's steps.
    follow : Equilibrium, optional
        An agreement from `negotiate` to keep, in place of any load.
    hours : float, optional
        Stop following a load after this many hours. Otherwise the load or the agreement sets the
        length.
    step_minutes : float
        The length of the controller's step. It must divide the step of an agreement.
    horizon : int
        How many steps the controller looks ahead.
    error : float
        The relative standard deviation of the forecasts of inflow and load. A level gauge's error
        is a tenth of that, relative to its pond's range.
    seed : int
        The seed of those errors.
    progress : callable, optional
        Is called now and then with a line of text on what is going on.

    Returns
    -------
    Control
        Both runs step by step, with their scores and any limits that they broke.

    Examples
    --------
    >>> import tailrace
    >>> agreement = tailrace.negotiate("two-plants")
    >>> tailrace.control("two-plants", follow=agreement, step_minutes=30, horizon=4)
    Control('Two plants, four hours', 4 h)
    """
    case = as_case(case)
    for river in (case, follow.case) if isinstance(follow, Equilibrium) else (case,):
        refuse_features(river, ALL_FEATURES, _CANNOT_CONTROL)
    _check_settings(case, hours, step_minutes, horizon, error, seed)
    load = as_series(load, Kind.POWER, usual_zone=case.timezone)
    if follow is None:
        load_mw = _load_mw(case, load, step_minutes, hours)
        steps = len(load_mw)
        dams = Dams(case, step_minutes, steps + horizon)
        agreement = None
        load_mw = np.pad(load_mw, (0, horizon), "edge")
        actual = draw_disturbances(dams, steps, dams.initial_flows(), load_mw, error, seed)
    else:
        if load is not None or hours is not None:
            raise InputError("`follow` keeps a whole agreement. Leave out `load` and `hours`.")
        _check_followable(case, follow, step_minutes)
        steps = _count_steps(follow.case.steps * follow.case.step_minutes, step_minutes)
        dams = Dams(case, step_minutes, steps + horizon)
        agreement = _FollowedAgreement(dams, follow)
        actual = draw_disturbances(dams, steps, agreement.initial_flows(), None, error, seed)

    agreed = agreement.flows if agreement else None
    controller = Controller(dams, horizon, agreed)
    simulations = {
        "controlled": simulate(dams, actual, controller.setpoints, progress),
        "baseline": simulate(dams, actual, uncoordinated(dams, agreed)),
    }
    rows = {
        "scores": _score_rows(dams, actual, simulations, agreed),
        "events": _event_rows(dams, actual, simulations, controller.failures),
        "dams": _dam_rows(dams, controller),
    }
    if agreement:
        rows["deliveries"] = agreement.delivery_rows(simulations)
        rows["owners"] = agreement.owner_rows(simulations)
    settings = {
        "follows": "load" if follow is None else "agreement",
        "hours": steps * step_minutes / 60,
        "step_minutes": step_minutes,
        "horizon": horizon,
        "error": error,
        "seed": seed,
    }
    tables = {name: frame(rows.get(name, ()), columns) for name, columns in TABLES.items()}
    by_step = _step_table(dams, actual, simulations, agreed)
    return Control(case, settings, steps=by_step, **tables)


def _check_settings(
    case: Case, hours: float | None, step_minutes: float, horizon: int, error: float, seed: int
) -> None:
    if hours is not None:
        check_between("hours", hours, 1e-9, inf, "Use a number above 0.")
    check_between("step_minutes", step_minutes, 0.1, 1440, "Use 0.1 to 1,440.")
    check_between("error", error, 0, 0.5, "Use 0 to 0.5: 0.02 is 2 %.")
    check_whole("seed", seed, 0)
    longest = MAX_DAM_STEPS_AHEAD // len(case.plants)
    if not 1 <= horizon <= longest:
        raise InputError(f"`horizon` is {horizon:,} steps. For this river use 1 to {longest:,}.")
    slowest = max(case.plants, key=lambda plant: plant.travel_times[-1])
    delay_hours, _ = slowest.travel_times[-1]
    if delay_hours * 60 / step_minutes > MAX_DELAY_STEPS:
        raise InputError(
            f"{place(case, slowest.name)}delay_hours: it is over the limit of {MAX_DELAY_STEPS:,} "
            "steps. Use a larger `step_minutes`."
        )


def _check_followable(case: Case, agreement: Equilibrium, step_minutes: float) -> None:
    """Refuse an agreement about another river, or one whose steps the controller's do not fill."""
    check_result("follow", agreement, Equilibrium, "agreement", "a negotiation")
    contract_of(agreement)  # refuses an agreement with no tariffs, before the run and not after
    reaches = {(plant.name, plant.downstream) for plant in case.plants}
    agreed_reaches = {(plant.name, plant.downstream) for plant in agreement.case.plants}
    differing = [name for name, _ in reaches ^ agreed_reaches]
    if differing:
        raise InputError(
            f"{place(case, min(differing))}the agreement is about a river in which this plant is "
            "absent or lies elsewhere. Name the case that was negotiated, or leave it out."
        )
    period = agreement.case.step_minutes / step_minutes
    if abs(period - round(period)) > 1e-9:
        raise InputError(
            f"`step_minutes` is {step_minutes:g}, which does not divide the agreement's steps of "
            f"{agreement.case.step_minutes:g} min. Use a length that divides them."
        )


def _count_steps(minutes: float, step_minutes: float) -> int:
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
    """Return the mean load in each control step. The load is constant within its own steps."""
    if load is not None:
        values = load.values
        own_minutes = load.step_minutes or case.step_minutes
    elif case.load is not None:
        values = np.full(case.steps, case.load)
        own_minutes = case.step_minutes
    else:
        raise InputError(
            f"{place(case)}there is nothing to follow. Add `load`, with the river's MW, or "
            "`follow`, with a saved negotiation."
        )
    minutes = len(values) * own_minutes
    if hours is not None and 60 * hours > minutes + 1e-6:
        raise InputError(f"`hours` is {hours:g}, but the load covers {minutes / 60:g} h. Lower it.")
    steps = _count_steps(minutes if hours is None else 60 * hours, step_minutes)
    edges = (np.arange(steps + 1) * step_minutes / own_minutes).clip(0, len(values))
    used = values[: int(np.ceil(edges[-1] - 1e-9))]
    if load is not None:
        load.check_whole(0, len(used))
        if used.min() < 0:
            raise InputError(
                f"{load.place}value {used.argmin() + 1} is {used.min():g} MW. A load is 0 or more."
            )
    return resampled(used, edges)


def _score_rows(
    dams: Dams, actual: Disturbances, simulations: dict[str, Trajectory], agreed: AgreedFlows | None
) -> Iterator[_Row]:
    # Both simulations' water is counted at the same conversion factors, so that they compare.
    mw_per_m3s = np.mean([conversion_factors(each) for each in simulations.values()], axis=0)
    controlled = scores(dams, actual, simulations["controlled"], mw_per_m3s, agreed)
    baseline = scores(dams, actual, simulations["baseline"], mw_per_m3s, agreed)
    for figure in controlled:
        yield figure, controlled[figure], baseline[figure]


def _event_rows(
    dams: Dams, actual: Disturbances, simulations: dict[str, Trajectory], failures: list[int]
) -> Iterator[_Row]:
    for label, trajectory in simulations.items():
        for violation in violations(dams, actual, trajectory):
            yield label, *violation
    if failures:
        yield "controlled", "solver", None, len(failures), failures[0], np.nan


def _dam_rows(dams: Dams, controller: Controller) -> Iterator[_Row]:
    weights = hamann_weights(dams)
    for name, weight, planes in zip(dams.names, weights, controller.planes, strict=True):
        yield name, weight, len(planes.ends_m3s), planes.error


def _step_table(
    dams: Dams, actual: Disturbances, simulations: dict[str, Trajectory], agreed: AgreedFlows | None
) -> pd.DataFrame:
    simulated = slice(actual.steps)
    tables = []
    for label, trajectory in simulations.items():
        for dam, site in enumerate(dams.sites):
            volume_m3 = trajectory.volume_m3[dam]
            columns = {
                "run": label,
                "plant": site.name,
                "step": np.arange(actual.steps),
                "inflow_m3s": actual.inflow_m3s[dam, simulated],
                "volume_m3": volume_m3,
                "release_m3s": trajectory.release_m3s[dam],
                "spill_m3s": trajectory.spill_m3s[dam],
                "power_mw": trajectory.power_mw[dam],
                "head_m": trajectory.head_m[dam],
                "level_m": site.level_m(volume_m3) if site.outlet.level else np.nan,
                "promised_m3s": agreed.release_m3s[dam, simulated] if agreed else np.nan,
                "river_load_mw": np.nan if actual.load_mw is None else actual.load_mw[simulated],
            }
            tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


class _FollowedAgreement:
    """An agreement's `flows` in the controller's steps, and the settlement of what was delivered.

    A *period* is one step of the agreement, which holds several steps of the controller.
    """

    def __init__(self, dams: Dams, agreement: Equilibrium) -> None:
        self._dams = dams
        self._agreement = agreement
        self._model = agreement.case.compile()
        self._schedules = {name: agreement.agreed.plants[name] for name in dams.names}
        self._release_m3s = np.array([each.release_m3s for each in self._schedules.values()])
        spill_m3s = np.array([each.spill_m3s for each in self._schedules.values()])
        self._period = round(self._model.time.seconds / dams.seconds)
        length = self._model.time.steps * self._period
        steps = np.minimum(np.arange(dams.steps), length - 1)
        self.flows = AgreedFlows(
            release_m3s=self._at_steps(self._release_m3s, steps),
            spill_m3s=self._at_steps(spill_m3s, steps),
            period=self._period,
            steps=length,
        )

    def initial_flows(self) -> InitialFlows:
        """Return the releases before the start, as the agreement assumes them."""
        dams = self._dams
        if self._model.river.cyclic:
            earlier_m3s = self._at_steps(self._release_m3s, np.arange(-dams.history_steps, 0))
        else:
            earlier_m3s = dams.earlier_m3s(otherwise=np.zeros(len(dams)))
        return InitialFlows(earlier_m3s, dams.last_m3s(otherwise=self.flows.release_m3s[:, 0]))

    def delivery_rows(self, simulations: dict[str, Trajectory]) -> Iterator[_Row]:
        """Yield each release to another owner, with the share that each simulation made on time."""
        river = self._model.river
        buyers = {name: river.owner[below] for name, below in river.handovers()}
        metered_m3s = [self._metered_m3s(trajectory) for trajectory in simulations.values()]
        for name, schedule in self._schedules.items():
            if name in buyers:
                due_m3s = schedule.release_m3s
                shares = [_share_on_time(each[name], due_m3s) for each in metered_m3s]
                promised_m3 = due_m3s.sum() * river.step_seconds
                yield name, river.owner[name], buyers[name], promised_m3, *shares

    def owner_rows(self, simulations: dict[str, Trajectory]) -> Iterator[_Row]:
        """Yield each owner's agreed income, and its revenue, payments, income and water left."""
        river = self._model.river
        contract = contract_of(self._agreement)
        for label, trajectory in simulations.items():
            revenue = river.by_owner(self._revenues(trajectory))
            water_left = river.by_owner(self._values_of_water_left(trajectory))
            income = incomes(revenue, contract.settle(self._metered_m3s(trajectory)))
            for owner, agreed in self._agreement.agreed.owners.items():
                paid = income[owner] - revenue[owner]
                yield label, owner, agreed, revenue[owner], paid, income[owner], water_left[owner]

    def _revenues(self, trajectory: Trajectory) -> dict[str, float]:
        """Return each plant's revenue in a simulation.

        The simulator commits no units. So a revenue is the agreed one, with its regulation and
        starts, plus what the true flows earn beyond what the agreed ones would on the same curves.
        """
        revenues = {}
        for dam, (name, schedule) in enumerate(self._schedules.items()):
            site = self._model.sites[name]
            head_m = site.heads_m(schedule.volume_m3, schedule.release_m3s)
            turbine_m3s = schedule.release_m3s - schedule.spill_m3s
            agreed_mw = self._dams.production[dam].power_mw(turbine_m3s, head_m)
            extra_mw = self._period_means(trajectory.power_mw[dam]) - agreed_mw
            revenues[name] = schedule.revenue + float(site.hours * site.energy_price @ extra_mw)
        return revenues

    def _values_of_water_left(self, trajectory: Trajectory) -> dict[str, float]:
        """Return what each plant's final volume is worth beyond the agreed one."""
        values = {}
        for dam, (name, schedule) in enumerate(self._schedules.items()):
            site = self._model.sites[name]
            ends_m3 = np.array([schedule.volume_m3[-1], trajectory.volume_m3[dam, -1]])
            if site.end.curve:
                agreed, actual = site.stored_value(ends_m3)
            else:
                agreed, actual = site.transit_value * ends_m3
            values[name] = actual - agreed
        return values

    def _metered_m3s(self, trajectory: Trajectory) -> dict[str, Floats]:
        releases = zip(self._dams.names, trajectory.release_m3s, strict=True)
        return {name: self._period_means(release_m3s) for name, release_m3s in releases}

    def _period_means(self, values: Floats) -> Floats:
        return values.reshape(-1, self._period).mean(axis=1)

    def _at_steps(self, by_period: Floats, steps: Ints) -> Floats:
        """Return each dam's values in some control steps. Negative steps count from the end."""
        return by_period.take(steps // self._period, axis=1, mode="wrap")


def _share_on_time(released_m3s: Floats, due_m3s: Floats) -> float:
    if not due_m3s.any():
        return 1.0
    return float(np.minimum(released_m3s, due_m3s).sum() / due_m3s.sum())
