"""Where an owner's river stands when a day begins: by an earlier plan, and by what is measured."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError, TailraceWarning, suggest
from tailrace.planning.reconcile.reconciliation_result import Reconciliation
from tailrace.river.case.schema import Case
from tailrace.river.model import RiverModel, State
from tailrace.scenarios.arguments import as_list, check_result
from tailrace.scenarios.backtest.accounts.run_accounts import RunAccounts
from tailrace.scenarios.backtest.daily.days import Day
from tailrace.scenarios.backtest.daily.run_log import RunLog
from tailrace.scenarios.owner_plan.water_from_above import WaterFromAbove
from tailrace.scenarios.reconcile.with_state import with_state

_MOST_MINUTES_APART = 120  # from the last reading of a gauge to the start of the plan
Carried = dict[str, Any]
"""What a plan hands on to the next, as JSON can hold it. `Morning.carried` makes it."""


class Measured(NamedTuple):
    """The volumes and the last releases that the operator gives, by plant."""

    volume_m3: dict[str, float]
    released_m3s: dict[str, tuple[float, ...]]


def measured(
    case: Case,
    held: list[str],
    start: datetime,
    estimate: Reconciliation | None,
    volumes: Mapping[str, Any],
    releases: Mapping[str, Any],
) -> Measured:
    """Return what the gauges show of an owner's plants, and above that what it has given itself."""
    found = Measured({}, {})
    if estimate is not None:
        check_result("estimate", estimate, Reconciliation, "estimate", "`reconcile`")
        own = estimate.state[estimate.state["plant"].isin(held)]
        _check_gauges_end_at(start, estimate, list(own["plant"]), case.step_minutes)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*local inflow stays")  # here it always does
            gauged = with_state(case, replace(estimate, state=own.assign(inflow_m3s=None)))
        for plant in map(gauged.plant, own["plant"]):
            found.released_m3s[plant.name] = plant.release.earlier_m3s
            if plant.volume and plant.level and plant.level.points:
                found.volume_m3[plant.name] = plant.volume.initial
    for name, given in volumes.items():
        volume = _changed(case, held, "volumes", name, volume={"initial": given}).volume
        most_m3 = volume.limits_m3[1]
        if volume.initial > most_m3 and not volume.max_price:
            raise InputError(
                f"`volumes`: {name!r} would hold {volume.initial:,.0f} m³, and its volume.max is "
                f"{most_m3:,.0f}. Check the unit, or raise volume.max."
            )
        found.volume_m3[name] = volume.initial
    for name, given in releases.items():
        keys = {"initial": None, "history": as_list(given)}
        plant = _changed(case, held, "releases", name, release=keys)
        found.released_m3s[name] = plant.release.earlier_m3s
    return found


def _check_gauges_end_at(
    start: datetime, estimate: Reconciliation, plants: list[str], step_minutes: float
) -> None:
    if not plants:
        raise InputError("`estimate`: it is about none of the owner's plants. Give another.")
    for plant in plants:
        last = pd.to_datetime(estimate.steps["time"][estimate.steps["plant"] == plant], utc=True)
        if abs(last.max() - start) > timedelta(minutes=max(step_minutes, _MOST_MINUTES_APART)):
            raise InputError(
                f"`estimate`: the gauges of {plant!r} end at {last.max():%Y-%m-%d %H:%M} UTC, and "
                f"the plan begins at {start.astimezone(UTC):%Y-%m-%d %H:%M} UTC. Reconcile the "
                "readings up to then, or choose another `day`."
            )


def _changed(case: Case, held: list[str], argument: str, name: str, **keys: Any) -> Any:
    """Let a plant read a volume or a release, so that each takes the units of the case file."""
    if name not in held:
        raise InputError(f"`{argument}`: the owner has no plant {name!r}. {suggest(name, held)}")
    plant = case.plant(name)
    if "volume" in keys and plant.volume is None:
        raise InputError(f"`{argument}`: {name!r} has no reservoir. Leave it out.")
    try:
        with warnings.catch_warnings(action="ignore", category=TailraceWarning):
            return plant.replace(**keys)
    except InputError as error:
        raise InputError(f"`{argument}`: for {name!r}, {error}") from None


@dataclass(eq=False)
class Morning(RunLog):
    """The little of a run's log that one day's plan reads.

    Attributes
    ----------
    states : dict of int to State
        Before the day's first step, which is `stop`, and before the day on which the water values
        were last renewed.
    earlier_plan_m3s : dict of str to numpy.ndarray
        What the earlier plan would release from the day's first step on, if there is one.
    """

    states: dict[int, State] = field(default_factory=dict)
    earlier_plan_m3s: dict[str, Floats] = field(default_factory=dict)

    @property
    def renewed_at(self) -> int:
        """The first step of the day on which the water values were last renewed."""
        return min(self.states)

    def state_before(self, step: int, model: RiverModel) -> State:
        return self.states[step]

    def planned_m3s(self, day: Day) -> dict[str, Floats]:
        return self.earlier_plan_m3s

    def carried(self, day: Day, renewal: Day, accounts: RunAccounts) -> Carried:
        """Return what a later morning needs of this one, and of the plan that was made on it."""
        today, then = self.states[day.first], self.states[renewal.first]
        plants = {}
        for name, log in accounts.log.plants.items():
            plants[name] = {
                "earlier_m3s": list(today.released_m3s[name]),
                "release_m3s": log.release_m3s.tolist(),
                "volume_m3": log.volume_m3.tolist(),
                "running": [today.running[name].tolist(), *log.running.tolist()],
                "renewal_m3": then.volume_m3[name],
                "renewal_m3s": list(then.released_m3s[name]),
            }
        return {"first": day.first, "stop": day.stop, "renewal": renewal.first, "plants": plants}


def morning_of(
    model: RiverModel,
    day: Day,
    owner: str,
    carried: Carried | None,
    given: Measured,
    above: WaterFromAbove,
) -> Morning:
    """Return the morning of a day. What is measured or noticed overrides an earlier plan."""
    if carried is None:
        state = _from_the_case(model, day, owner, given, above)
        morning = Morning({}, day.first, {day.first: state})
    else:
        morning = _from_a_plan(model, day, owner, carried)
    expected = morning.states[day.first]
    released_m3s = dict(expected.released_m3s)
    for name, flows_m3s in above.earlier_m3s.items():
        older_m3s = released_m3s[name][: -len(flows_m3s)] if carried else ()
        released_m3s[name] = (*older_m3s, *flows_m3s)
    released_m3s |= given.released_m3s
    for name in model.river.all_above(*above.mean_m3s):  # the notices below have that water
        if name not in above.releases_m3s:
            released_m3s[name] = ()
    if morning.renewed_at < day.first:  # the water values follow a correction of the volumes
        then = morning.states[morning.renewed_at]
        moved_m3 = {
            name: max(then.volume_m3[name] + (volume_m3 - expected.volume_m3[name]), 0.0)
            for name, volume_m3 in given.volume_m3.items()
        }
        morning.states[morning.renewed_at] = replace(then, volume_m3={**then.volume_m3, **moved_m3})
    volume_m3 = {**expected.volume_m3, **given.volume_m3}
    morning.states[day.first] = State(volume_m3, expected.running, released_m3s)
    return morning


def _from_the_case(
    model: RiverModel, day: Day, owner: str, given: Measured, above: WaterFromAbove
) -> State:
    """Return the morning's state, where there is no earlier plan.

    The case gives that of its first day. On a later one, a neighbour's flow is taken as steady.
    """
    if day.first == 0:
        return model.state
    lacking = list(_lacking(model, owner, given))
    if lacking:
        raise InputError(
            f"The case does not begin on {day.date}, so it does not give {', '.join(lacking)}. "
            "Add `after` with the plan of the day before, or `volumes` and `releases`."
        )
    released_m3s: dict[str, tuple[float, ...]] = {}
    for name, site in model.sites.items():
        released_m3s[name] = given.released_m3s.get(name, ())
        if name in above.releases_m3s:
            released_m3s[name] = (float(above.releases_m3s[name][0]),)
        elif site.owner != owner:
            sent = (released_m3s[each] for each in model.river.above[name])
            arriving_m3s = sum(flows_m3s[0] for flows_m3s in sent if flows_m3s)
            released_m3s[name] = (max(arriving_m3s + site.reservoir.inflow_m3s[day.first], 0.0),)
    return replace(model.state, released_m3s=released_m3s)


def _lacking(model: RiverModel, owner: str, given: Measured) -> Iterator[str]:
    for name, site in model.split()[owner].sites.items():
        if site.stores and name not in given.volume_m3:
            yield f"the volume of {name}"
        matters = name in model.river.reach or np.isfinite(site.outlet.ramp_m3s)
        if matters and name not in given.released_m3s:
            yield f"the last release of {name}"


def _from_a_plan(model: RiverModel, day: Day, owner: str, carried: Carried) -> Morning:
    """Return the morning that an earlier plan leads to.

    A neighbour's plant that the earlier plan lacks stands as the case has it.
    """
    passed, kept = day.first - carried["first"], carried["stop"] - carried["first"]
    volume_m3, running = dict(model.state.volume_m3), dict(model.state.running)
    released_m3s, plan_m3s = dict(model.state.released_m3s), {}
    renewal_m3, renewal_m3s = dict(volume_m3), dict(released_m3s)
    for name in model.river.order:
        plant = carried["plants"].get(name)
        if plant is None and model.river.owner[name] == owner:
            raise InputError(
                f"`after`: that plan has no plant {name!r}. Begin afresh, with `volumes` and "
                "`releases`."
            )
        if plant is None:
            continue
        reach = model.river.reach.get(name)
        remembered = 1 + (reach.lags[-1][0] if reach else 0)
        earlier_m3s = plant["earlier_m3s"] or ([0.0] if passed else [])
        released_m3s[name] = (*earlier_m3s, *plant["release_m3s"][:passed])[-remembered:]
        volume_m3[name], renewal_m3[name] = plant["volume_m3"][passed], plant["renewal_m3"]
        renewal_m3s[name] = tuple(plant["renewal_m3s"])
        if len(plant["running"][passed]) == len(running[name]):
            running[name] = np.array(plant["running"][passed], np.int64)
        steps = day.horizon - day.first
        repeated_m3s = np.resize(plant["release_m3s"][-kept:], steps)
        plan_m3s[name] = np.r_[plant["release_m3s"][passed:], repeated_m3s][:steps]
    states = {carried["renewal"]: State(renewal_m3, running, renewal_m3s)}
    states[day.first] = State(volume_m3, running, released_m3s)
    nothing_m3s = dict.fromkeys(model.river.order, np.zeros(day.horizon - day.first))
    return Morning({}, day.first, states, nothing_m3s | plan_m3s)
