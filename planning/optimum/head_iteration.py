"""Plan plants whose power depends on the head, by successive linear programming.

Each iteration takes the units' curves at the heads of the best plan so far, and adds the
first-order effect that a change of volume or release has on those heads. It solves that program
within a trust region around the plan, and replays the answer on the true physics. The answer is
kept if it earns more; otherwise the trust region is halved. The end is a local optimum.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.core.errors import InfeasibleError
from tailrace.planning.highs_solver import FINISHING_S, Clock, solve
from tailrace.planning.optimum.river_program import RiverProgram
from tailrace.planning.optimum.turbine_constraints import PowerModel
from tailrace.planning.river_system import RiverSystem, machine_capacity_m3s, revenue_by_combination
from tailrace.river.case.keys.level_keys import Elevations
from tailrace.river.reservoir import slope
from tailrace.river.schedule import Outcome, Schedule
from tailrace.river.site import Site
from tailrace.river.turbines.powerhouse import Band

# A trust region is a part of each plant's capacity.
_FIRST_REGION = 0.25
_SMALLEST_REGION_WITH_FREE_UNITS = 0.05
_SMALLEST_REGION = 1e-3
_LEAST_IMPROVEMENT = 1e-8  # of the total revenue
_ITERATION_MIP_GAP = 1e-5
_COARSE_POINTS = 9
_SAMPLED_HEADS = 9
_DIFFERENCE_STEP = 1e-4  # of a curve's span


def power_at_nominal_heads(system: RiverSystem) -> dict[str, PowerModel]:
    """Return each plant's power at the head of its initial volume and half of its capacity."""
    power = {}
    for name, site in system.sites.items():
        volume_m3 = np.full(site.steps + 1, system.sites[system.source[name]].initial_m3)
        flow_m3s = np.clip(site.powerhouse.capacity_m3s / 2, site.release.low, site.release.high)
        bands = site.powerhouse.bands(site.heads_m(volume_m3, flow_m3s))
        if not site.outlet.spills and not site.fixed_head:
            bands = _without_spill(site, bands, at_any_head=True)
        power[name] = PowerModel(bands, site.energy_price, site.regulation_price)
    return power


def power_linearised_at(system: RiverSystem, outcome: Outcome) -> dict[str, PowerModel]:
    """Return each plant's power at an outcome's heads, with the first-order effect of a change."""
    plan = system.plan_of(outcome)
    volumes_m3 = system.volumes_m3(plan.release_m3s)
    return {
        name: _linearise(site, outcome.plants[name], plan.running[name], volumes_m3[name])
        for name, site in system.sites.items()
    }


def with_coarse_curves(power: dict[str, PowerModel]) -> dict[str, PowerModel]:
    """Keep only a few points of each band, which makes a mixed-integer search far faster."""

    def coarsen(band: Band) -> Band:
        evenly_spaced = np.linspace(0, len(band.flow_m3s) - 1, _COARSE_POINTS)
        kept = np.unique(evenly_spaced.round().astype(int))
        return Band(band.flow_m3s[kept], band.power_mw[kept])

    return {
        name: replace(model, bands=[list(map(coarsen, bands)) for bands in model.bands])
        for name, model in power.items()
    }


def improve(system: RiverSystem, outcome: Outcome, clock: Clock) -> tuple[Outcome, bool]:
    """Return the improved outcome, and whether it reached a local optimum within the time.

    A first phase also chooses the running units, on coarse curves. A second phase keeps those
    units, and uses the full curves.
    """
    first_phase = Clock(min(clock.left_s * 2 / 3, FINISHING_S))
    outcome, _ = _iterate(system, outcome, first_phase, fix_units=False)
    clock.interrupted |= first_phase.interrupted
    return _iterate(system, outcome, clock, fix_units=True)


def _iterate(
    system: RiverSystem, best: Outcome, clock: Clock, fix_units: bool
) -> tuple[Outcome, bool]:
    smallest_region = _SMALLEST_REGION if fix_units else _SMALLEST_REGION_WITH_FREE_UNITS
    region = _FIRST_REGION
    solved = False
    while region >= smallest_region and clock.left_s > 0:
        power = power_linearised_at(system, best)
        formulation = RiverProgram(system, power if fix_units else with_coarse_curves(power))
        plan = system.plan_of(best)
        start = solve(formulation.with_integers_of(plan), clock).values
        program = formulation.within_trust_region(plan, region, fix_units)
        seconds = min(clock.left_s / 2, FINISHING_S)
        found = solve(program, clock, seconds=seconds, start=start, mip_rel_gap=_ITERATION_MIP_GAP)
        solved = found.finished

        trial = best
        if found.values is not None:
            # At the true head, a unit that has to run may need more water than it was given.
            with suppress(InfeasibleError):
                trial = system.replay_with_best_units(formulation.plan_at(found.values).release_m3s)
        if trial.total <= best.total + _LEAST_IMPROVEMENT * abs(best.total):
            region = region / 2 if _can_shrink(system, region) else 0.0
        if trial.total > best.total:
            best = trial
    return best, solved and region < _SMALLEST_REGION


def _can_shrink(system: RiverSystem, region: float) -> bool:
    """Return whether a smaller trust region would differ. On the grid, one step is the least."""
    return not system.on_grid or any(
        region * machine_capacity_m3s(system.sites[name]) > step_m3s
        for name, step_m3s in system.grid_m3s.items()
    )


def _linearise(site: Site, schedule: Schedule, running: Ints, volume_m3: Floats) -> PowerModel:
    house = site.powerhouse
    release_m3s = schedule.release_m3s
    head_m = site.heads_m(volume_m3, release_m3s)
    mean_m3 = (volume_m3[1:] + volume_m3[:-1]) / 2
    is_chosen = (house.running[:, np.newaxis] == running).all(axis=2)  # by combination and step

    def revenue(at_head_m: Floats) -> Floats:
        by_combination = revenue_by_combination(site, release_m3s, at_head_m)
        return np.where(is_chosen, by_combination, -np.inf).max(axis=0)

    head_span_m = (house.heads.low_m, house.heads.high_m)
    revenue_per_m = slope(revenue, head_m, head_span_m, _DIFFERENCE_STEP)
    rise_per_m3 = slope(site.level_m, mean_m3, _span(site.outlet.level), _DIFFERENCE_STEP)
    drop_per_m3s = slope(
        site.tailwater_m, release_m3s, _span(site.outlet.tailwater), _DIFFERENCE_STEP
    )

    # The flow is shared among the penstocks in proportion to the rated power that runs on each.
    turbine_m3s = release_m3s - schedule.spill_m3s
    running_mw = running * house.rated_mw
    total_mw = np.maximum(running_mw.sum(axis=1), 1e-300)
    penstocks = [group.units[0].penstock for group in house.groups]
    loss_m = np.zeros((len(house.groups), site.steps))
    for penstock in filter(None, dict.fromkeys(penstocks)):
        feeds = np.array([other == penstock for other in penstocks])
        share = running_mw @ feeds / total_mw
        loss_m[feeds] = penstock.loss * (share * turbine_m3s) ** 2
        drop_per_m3s += 2 * penstock.loss * share**3 * turbine_m3s

    if house.separable:
        bands = house.bands(head_m)
    else:
        bands = [house.bands(head_m - loss)[group] for group, loss in enumerate(loss_m)]
    if not site.outlet.spills and not site.fixed_head:
        bands = _without_spill(site, bands, at_any_head=False)
    return PowerModel(
        bands,
        site.energy_price,
        site.regulation_price,
        revenue_per_m3=revenue_per_m * rise_per_m3,
        revenue_per_m3s=-revenue_per_m * drop_per_m3s,
    )


def _without_spill(site: Site, bands: list[list[Band]], at_any_head: bool) -> list[list[Band]]:
    """Fit the bands to the flows that `Outlet.envelope` lets a plant pass if it cannot spill.

    A band then ends at its flow at the reference head. Before the heads are known, it begins at a
    flow that will do `at_any_head`.
    """
    house = site.powerhouse
    heads_m = np.linspace(house.heads.low_m, house.heads.high_m, _SAMPLED_HEADS)
    by_head = house.bands(np.r_[house.heads.reference_m, heads_m])

    def fitted(band: Band, sampled: Band) -> Band:
        least_m3s = band.flow_m3s[0]
        if at_any_head:
            least_m3s = np.maximum(least_m3s, sampled.flow_m3s[0].max())
        most_m3s = np.maximum(least_m3s, sampled.flow_m3s[-1, 0])
        flow_m3s = band.flow_m3s.clip(least_m3s, most_m3s)
        if not np.allclose(flow_m3s[-1], most_m3s, rtol=1e-12, atol=0):
            flow_m3s = np.vstack([flow_m3s, most_m3s])
        by_step = zip(flow_m3s.T, band.flow_m3s.T, band.power_mw.T, strict=True)
        power_mw = np.transpose([np.interp(*points) for points in by_step])
        exists = band.flow_m3s[-1] > 0
        return Band(flow_m3s * exists, power_mw * exists)

    return [list(map(fitted, *group)) for group in zip(bands, by_head, strict=True)]


def _span(curve: Elevations | None) -> tuple[float, float]:
    return (curve.points[0], curve.points[-1]) if curve and curve.points else (0.0, 0.0)
