"""Replay a run as one schedule on the whole river: its revenue by step, and the limits it broke.

The days' plans lend nothing but their releases and running units, so neither a forecast nor the
invented price of a relaxed limit can reach a result.

A reservoir that ends short of what the case asks has sent that water on, to be sold or credited in
transit. So the plant, and each plant below it, is charged what the water would have earned it. At
a fork, that water is taken to divide as all of the run's has.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.river.flow_grid import GRID_TOLERANCE
from tailrace.river.model import RiverModel
from tailrace.river.relaxed_limits import LIMITS
from tailrace.river.revenue import replay_by_step
from tailrace.river.schedule import Outcome, Schedule
from tailrace.river.site import Site
from tailrace.river.usual_division import passing_m3, usual_parts
from tailrace.scenarios.backtest.accounts.water_worth import WaterStock
from tailrace.scenarios.backtest.daily.run_log import PlantLog, RunLog
from tailrace.series.timeseries import stretches


class Breach(NamedTuple):
    """A hard limit, by its key in the case, that is broken in `steps` steps from `step` on."""

    plant: str
    limit: str
    step: int
    steps: int
    worst: float
    unit: str


class RunAccounts:
    """The accounts of one run.

    Attributes
    ----------
    model : RiverModel
    log : RunLog
    outcome : Outcome
        Before payments.
    earned : dict of str to numpy.ndarray
        By plant and step: energy and regulation, less starts and the case's own prices of limits.
    """

    def __init__(self, model: RiverModel, log: RunLog) -> None:
        self.model, self.log, self.river = model, log, model.river
        water = self.river.water(log.releases_m3s)
        schedules: dict[str, Schedule] = {}
        self.earned: dict[str, Floats] = {}
        for name, site in model.sites.items():
            own = log.plants[name]
            running = site.powerhouse.by_group(own.running.astype(np.int64))
            intake = self.river.intake.get(name)
            intake_m3 = schedules[intake].volume_m3 if intake else None
            schedules[name], self.earned[name] = replay_by_step(
                _without_lapsed_duties(site, own), water[name], own.release_m3s, running, intake_m3
            )
        self._parts = _released_parts(model, schedules)
        self._shortfall_m3 = {
            name: _shortfall_m3(model.sites[name], schedules[name].volume_m3[-1], step_m3s)
            for name, step_m3s in model.grid.by_plant(self.river.order).items()
        }
        for name, schedule in schedules.items():
            stored = schedule.accounts["stored"] - self.worth_to(name, self._shortfall_m3)
            schedules[name] = replace(schedule, accounts=schedule.accounts | {"stored": stored})
        self.outcome = Outcome.unpaid(schedules, self.river)
        self._in_reach_m3 = {name: self._in_reach(name) for name in model.sites}

    def stock(self, step: int) -> WaterStock:
        """Return where the water is before a step."""
        return WaterStock(
            {name: float(plan.volume_m3[step]) for name, plan in self.outcome.plants.items()},
            {name: float(volume_m3[step]) for name, volume_m3 in self._in_reach_m3.items()},
        )

    def end_value(self, plant: str) -> float:
        """Return what the revenue of a plant counts for the water left at the end."""
        accounts = self.outcome.plants[plant].accounts
        return accounts["transit"] + accounts["stored"]

    def worth_to(self, plant: str, stored_m3: Mapping[str, float]) -> float:
        """Return what water in some reservoirs would earn a plant, at the run's mean price.

        It is worth no less than in transit, so that letting it go gains nothing by itself. A plant
        with an `above_value` has counted the water above it already.
        """
        site = self.model.sites[plant]
        at_mean_price = float(site.energy_price.mean() * site.powerhouse.mwh_per_m3)
        if site.end.above_value:
            stored_m3 = {plant: stored_m3.get(plant, 0.0)}
        volume_m3 = passing_m3(self.river, self._parts, stored_m3)[plant]
        return max(at_mean_price, site.transit_value, 0.0) * volume_m3

    def uncounted_m3(self, other: "RunAccounts") -> dict[str, float]:
        """Return how much fuller each reservoir ends than in another run, unseen by any revenue.

        One with a value curve is left out, and one that was charged for a shortfall has made it up.
        """

        def made_up_m3(run: RunAccounts, name: str) -> float:
            return float(run.outcome.plants[name].volume_m3[-1]) + run._shortfall_m3[name]

        unvalued = [name for name, end in self.model.end.items() if end.curve is None]
        return {name: made_up_m3(self, name) - made_up_m3(other, name) for name in unvalued}

    def breaches(self) -> Iterator[Breach]:
        """Yield each stretch of steps in which a hard limit is broken."""
        for name, step_m3s in self.model.grid.by_plant(self.river.order).items():
            site, plan = self.model.sites[name], self.outcome.plants[name]
            rounding = {"m³/s": 1e-5 * step_m3s, "m³": 1e-5 * step_m3s * site.seconds, "units": 0}
            source_m3 = self.outcome.plants[self.river.source[name]].volume_m3
            log = self.log.plants[name]
            for limit, unit, excess in _excesses(site, plan, source_m3, log, step_m3s):
                for first, count in stretches(excess > rounding[unit]):
                    worst = float(excess[first : first + count].max())
                    yield Breach(name, limit, first, count, worst, unit)

    def _in_reach(self, name: str) -> Floats:
        """Return how the water in the reach below a plant has changed, before each step."""
        if name not in self.river.reach:
            return np.zeros(self.river.steps + 1)
        release_m3s = self.log.plants[name].release_m3s
        net_m3s = release_m3s - self.river.reach[name].deliver(release_m3s).arriving_m3s
        return np.r_[0, net_m3s.cumsum() * self.river.step_seconds]


def _released_parts(model: RiverModel, schedules: Mapping[str, Schedule]) -> dict[str, float]:
    """Return each outlet's part of all that its reservoir has released, or else its usual part."""
    river = model.river
    parts = usual_parts(river, model.sites) if river.intake else dict.fromkeys(river.order, 1.0)
    for fork in set(river.intake.values()):
        released = {each: float(schedules[each].release_m3s.sum()) for each in river.outlets[fork]}
        total = sum(released.values())
        if total > 0:
            parts |= {each: amount / total for each, amount in released.items()}
    return parts


def _shortfall_m3(site: Site, end_m3: float, flow_step_m3s: float) -> float:
    """Return how far a reservoir ends below what the case asks, unless only the grid is to blame.

    A `final` volume is kept by ending at the nearest one on the grid that is within the limits.
    """
    if site.end.curve:  # which values the water down to its first point
        return max(float(site.end.curve.volume_m3[0] - end_m3), 0.0)
    short_m3 = max(float(site.least_end_m3 - end_m3), 0.0)
    if site.end.target_m3 is None:
        return short_m3
    grid_m3 = flow_step_m3s * site.seconds
    is_nearest = short_m3 <= (0.5 + GRID_TOLERANCE) * grid_m3
    next_is_too_full = short_m3 < grid_m3 and end_m3 + grid_m3 > site.volume.ceiling[-1]
    return 0.0 if is_nearest or next_is_too_full else short_m3


def _without_lapsed_duties(site: Site, log: PlantLog) -> Site:
    """Leave out the duty to run where it was relaxed, and what the withdrawals lacked."""
    duty_lapsed = log.relaxed_stage >= LIMITS
    must_run = np.where(duty_lapsed[:, np.newaxis], 0, site.outlet.must_run)
    inflow_m3s = site.reservoir.inflow_m3s + log.missed_m3s
    return replace(
        site,
        outlet=replace(site.outlet, must_run=must_run),
        reservoir=replace(site.reservoir, inflow_m3s=inflow_m3s),
    )


def _excesses(
    site: Site, plan: Schedule, source_m3: Floats, log: PlantLog, flow_step_m3s: float
) -> Iterator[tuple[str, str, Floats]]:
    """Yield each hard limit with its unit, and by how much it is passed in each step.

    `source_m3` are the volumes of the reservoir that the plant releases from.
    """
    release_m3s, volume_m3, outlet = plan.release_m3s, plan.volume_m3[1:], site.outlet
    if not outlet.min_price:
        yield "release.min", "m³/s", np.maximum(outlet.min_m3s, outlet.bypass_m3s) - release_m3s
    yield "release.max", "m³/s", release_m3s - site.release.ceiling
    net_m3s = plan.net_release_m3s
    before_m3s = net_m3s[0] if site.release_before_m3s is None else site.release_before_m3s
    change_m3s = np.abs(np.diff(net_m3s, prepend=before_m3s))
    yield "release.ramp", "m³/s", change_m3s - outlet.ramp_m3s
    idle_units = np.maximum(
        outlet.must_run - site.powerhouse.by_group(log.running.astype(np.int64)), 0.0
    )
    yield "must_run", "units", idle_units.sum(axis=1)
    yield "withdrawal", "m³/s", log.missed_m3s
    if outlet.by_level:
        least_m3s, most_m3s = outlet.by_level.at((source_m3[:-1] + source_m3[1:]) / 2)
        outside_m3s = np.maximum(least_m3s - release_m3s, release_m3s - most_m3s)
        yield "release.by_level", "m³/s", outside_m3s
    if not site.stores:
        return
    if not site.reservoir.min_price:
        yield "volume.min", "m³", site.reservoir.min_m3 - volume_m3
    missed_m3 = np.zeros(site.steps)
    if site.end.least_m3 is not None:
        missed_m3[-1] = site.end.least_m3 - volume_m3[-1]
        yield "volume.final_min", "m³", missed_m3
    elif site.end.target_m3 is not None:
        missed_m3[-1] = abs(volume_m3[-1] - site.end.target_m3)
        if missed_m3[-1] > flow_step_m3s * site.seconds:  # the grid itself may keep it a step away
            yield "volume.final", "m³", missed_m3
