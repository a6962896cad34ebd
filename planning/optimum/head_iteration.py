"""Plan plants whose power depends on the head, by successive linearisation.

Around a plan, each unit's curve is taken at the plan's head, and a change of volume or release adds
the first-order effect that it has on that head. A step stands only if the true physics pays more.
Otherwise the region in which the model is trusted is halved. The end is a local optimum.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.core.errors import InfeasibleError
from tailrace.planning.lp.highs_solver import FINISHING_S, Clock, solve
from tailrace.planning.optimum.river_program import RiverProgram
from tailrace.planning.optimum.turbine_constraints import PowerModel, at_heads
from tailrace.planning.river_system import RiverSystem, step_revenue
from tailrace.river.case.keys.level_keys import Elevations
from tailrace.river.reservoir import slope
from tailrace.river.schedule import Outcome, Schedule
from tailrace.river.site import Site
from tailrace.river.turbines.powerhouse import Band

SMALLEST_REGION = 1e-3  # of a plant's capacity
_PROGRESS = 1e-8  # of the total
_STEP_GAP = 1e-5
_FEW_POINTS = 9
_NUDGE = 1e-4


def nominal(system: RiverSystem) -> dict[str, PowerModel]:
    """Return each plant's power at its initial volume and half of its turbines' flow."""
    models = {}
    for name, site in system.sites.items():
        volume_m3 = np.full(site.steps + 1, system.sites[system.source[name]].initial_m3)
        usual_m3s = np.clip(site.powerhouse.capacity_m3s / 2, site.release.low, site.release.high)
        models[name] = at_heads(site, site.heads_m(volume_m3, usual_m3s))
    return models


def around(system: RiverSystem, outcome: Outcome) -> dict[str, PowerModel]:
    """Return each plant's power, linear in the head around an outcome."""
    plan = system.plan_of(outcome)
    volumes = system.volumes_m3(plan.release_m3s)
    return {
        name: _linearised(site, outcome.plants[name], plan.running[name], volumes[name])
        for name, site in system.sites.items()
    }


def improve(system: RiverSystem, outcome: Outcome, clock: Clock) -> tuple[Outcome, bool]:
    """Return a better outcome, and whether it is a local optimum or the time ran out first.

    At first the running units are free, on thinned curves. Then they are held, on the full ones.
    """
    opening = Clock(min(clock.left_s * 2 / 3, FINISHING_S))
    outcome, _ = _climb(system, outcome, opening, hold_units=False)
    clock.interrupted |= opening.interrupted
    return _climb(system, outcome, clock, hold_units=True)


def _climb(
    system: RiverSystem, outcome: Outcome, clock: Clock, hold_units: bool
) -> tuple[Outcome, bool]:
    region, solved = 0.25, False
    while region >= (SMALLEST_REGION if hold_units else 0.05) and clock.left_s > 0:
        power, plan = around(system, outcome), system.plan_of(outcome)
        model = RiverProgram(system, power if hold_units else thinned(power))
        start = solve(model.following(plan), clock).values
        near, share_s = model.near(plan, region, hold_units), min(clock.left_s / 2, FINISHING_S)
        found = solve(near, clock, seconds=share_s, start=start, mip_rel_gap=_STEP_GAP)
        trial, solved = outcome, found.finished
        if found.values is not None:
            # At the true head, a must-run unit may need more water than it was given.
            with suppress(InfeasibleError):
                trial = system.replay(system.committed(model.plan(found.values).release_m3s))
        if trial.total <= outcome.total + _PROGRESS * abs(outcome.total):
            capacity_m3s = {n: site.powerhouse.capacity_m3s for n, site in system.sites.items()}
            finer = any(region * capacity_m3s[n] > step for n, step in system.grid_m3s.items())
            region = region / 2 if finer or not system.on_grid else 0.0
        outcome = max(outcome, trial, key=lambda each: each.total)
    return outcome, solved and region < SMALLEST_REGION


def thinned(power: dict[str, PowerModel]) -> dict[str, PowerModel]:
    """Keep a few points of each smooth curve, which makes a mixed-integer search far faster."""

    def thin(band: Band) -> Band:
        kept = np.unique(np.linspace(0, len(band.flow_m3s) - 1, _FEW_POINTS).round().astype(int))
        return Band(band.flow_m3s[kept], band.power_mw[kept])

    return {
        name: replace(model, bands=[[thin(band) for band in group] for group in model.bands])
        for name, model in power.items()
    }


def _linearised(site: Site, schedule: Schedule, running: Ints, volume_m3: Floats) -> PowerModel:
    house, release_m3s = site.powerhouse, schedule.release_m3s
    head_m, mean_m3 = site.heads_m(volume_m3, release_m3s), (volume_m3[1:] + volume_m3[:-1]) / 2
    as_run = (house.running[:, np.newaxis] == running).all(axis=2)

    def revenue(at_m: Floats) -> Floats:
        return np.where(as_run, step_revenue(site, release_m3s, at_m), -np.inf).max(axis=0)

    per_m = slope(revenue, head_m, (house.heads.low_m, house.heads.high_m), _NUDGE)
    level_m_per_m3 = slope(site.level_m, mean_m3, _span(site.outlet.level), _NUDGE)
    lost_m_per_m3s = slope(site.tailwater_m, release_m3s, _span(site.outlet.tailwater), _NUDGE)
    lost_m = np.zeros(running.shape[::-1])
    turbine_m3s = release_m3s - schedule.spill_m3s
    sizes = running * house.rated_mw
    pipes = [group.units[0].penstock for group in house.groups]
    for pipe in filter(None, dict.fromkeys(pipes)):
        fed = np.array([other == pipe for other in pipes])
        part = sizes @ fed / np.maximum(sizes.sum(axis=1), 1e-300)
        lost_m[fed] = pipe.loss * (part * turbine_m3s) ** 2
        lost_m_per_m3s += 2 * pipe.loss * part**3 * turbine_m3s
    model = at_heads(site, head_m, None if house.separable else lost_m)
    return replace(model, per_m3=per_m * level_m_per_m3, per_m3s=-per_m * lost_m_per_m3s)


def _span(curve: Elevations | None) -> tuple[float, float]:
    return (curve.points[0], curve.points[-1]) if curve and curve.points else (0.0, 0.0)
