"""Two published methods against which the optimum can be compared.

The *affine* methods (Gardini and Manicardi, Appendix A) fit each plant's power by

    power ≈ constant + a × flow + b × head,

which leaves a linear program with no units to commit. Its plan is then scored on the true physics.

In the *direct* method (Beevers 2015, section 3.3.2), each headwater plans on its own price plus
the prices that its water meets below, shifted by the travel times. The other plants plan for
themselves. The dissertation's plants are alike, so it adds the prices as they are. Here each price
is weighted by that plant's MWh per m³. It knows neither forks nor pumps.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.core.errors import InfeasibleError
from tailrace.planning.optimum.head_iteration import power_at_nominal_heads
from tailrace.planning.optimum.turbine_constraints import PowerModel
from tailrace.planning.river_system import RiverSystem
from tailrace.river.case.keys.level_keys import Elevations
from tailrace.river.case.keys.turbine_keys import Unit
from tailrace.river.model import RiverModel
from tailrace.river.outlet import OutletPrices
from tailrace.river.schedule import Outcome
from tailrace.river.site import Site
from tailrace.river.turbines.powerhouse import Powerhouse
from tailrace.river.turbines.unit_groups import Heads

_SAMPLED_FLOWS = 41
_SAMPLED_HEADS = 7


class AffineFit(NamedTuple):
    """One plant's least-squares fit, over the flows and heads at which it can make power."""

    plant: str
    constant_mw: float
    mw_per_m3s: float
    mw_per_m: float
    largest_error_mw: float


def affine_river(
    system: RiverSystem, with_head: bool
) -> tuple[RiverSystem, dict[str, PowerModel], list[AffineFit]]:
    """Return the river with each powerhouse as one straight line, its power models and the fits."""
    fits = [_fit_power(site, with_head) for site in system.sites.values() if site.powerhouse.units]
    flow_steps_m3s = system.unit_m3s if system.on_grid else None
    affine = RiverSystem(_with_straight_lines(system.model, fits), flow_steps_m3s)
    power = power_at_nominal_heads(affine)
    for fit in fits:
        site = system.sites[fit.plant]
        revenue_per_m = fit.mw_per_m * site.hours * power[fit.plant].energy_price
        power[fit.plant] = replace(
            power[fit.plant],
            revenue_per_m3=revenue_per_m * _mean_slope(site.outlet.level),
            revenue_per_m3s=-revenue_per_m * _mean_slope(site.outlet.tailwater),
        )
    return affine, power, fits


def _fit_power(site: Site, with_head: bool) -> AffineFit:
    """Fit the best power of any combination of units. Without the head there is no constant."""
    house = site.powerhouse
    flows_m3s = np.linspace(0, house.capacity_m3s, _SAMPLED_FLOWS)
    heads_m = np.linspace(house.heads.low_m, house.heads.high_m, _SAMPLED_HEADS)
    flow_m3s, head_m = (axis.ravel() for axis in np.meshgrid(flows_m3s, heads_m))
    power_mw = house.envelope(flow_m3s, head_m).best.max(axis=0)

    # A column that is left at zero gets a coefficient of zero.
    design = np.zeros((len(power_mw), 3))
    design[:, 1] = flow_m3s
    if with_head:
        design[:, 0] = 1
        if heads_m[0] < heads_m[-1]:
            design[:, 2] = head_m
    runs = power_mw > 0
    coefficients = np.linalg.lstsq(design[runs], power_mw[runs], rcond=None)[0]
    error_mw = float(np.abs(design[runs] @ coefficients - power_mw[runs]).max())
    constant_mw, mw_per_m3s, mw_per_m = coefficients.tolist()
    return AffineFit(site.name, constant_mw, mw_per_m3s, mw_per_m, error_mw)


def _with_straight_lines(model: RiverModel, fits: list[AffineFit]) -> RiverModel:
    """Return the model in which each fitted plant has one unit, no head, and no regulation."""
    outlets = dict(model.outlets)
    prices = dict(model.prices)
    end = dict(model.end)
    running = dict(model.state.running)
    for fit in fits:
        name = fit.plant
        site = model.sites[name]
        capacity_m3s = site.powerhouse.capacity_m3s
        line = Unit(name="line", flow=(0, capacity_m3s), power=(0, fit.mw_per_m3s * capacity_m3s))
        outlets[name] = replace(
            site.outlet,
            powerhouse=Powerhouse([line], Heads(1.0, 1.0, 1.0)),
            level=None,
            tailwater=None,
            must_run=np.zeros((site.steps, 1), np.int64),
            available=np.ones((site.steps, 1), np.int64),
            min_m3s=site.outlet.min_m3s if site.release.low_price else site.release.low,
            max_m3s=site.release.high,
        )
        prices[name] = OutletPrices(site.energy_price, np.zeros(site.steps), np.zeros(1))
        end[name] = site.end_with_same_transit
        running[name] = np.r_[0, site.pumps_running_before]
    state = replace(model.state, running=running)
    return replace(model, outlets=outlets, prices=prices, end=end, state=state)


def _mean_slope(curve: Elevations | None) -> float:
    if not curve or not curve.points:
        return 0.0
    return float(np.ptp(curve.elevation) / np.ptp(curve.points))


def direct_outcome(system: RiverSystem) -> Outcome:
    """Return the schedules of the direct method, each scored at its plant's true prices."""
    # These are slow to import, and no other method of the planner needs them.
    from tailrace.agents.dp.dynamic_program import Program
    from tailrace.agents.dp.infeasibility import explain
    from tailrace.agents.dp.size_limit import check_size

    check_size(system.model)
    river = system.river
    revenue_per_m3 = _revenue_down_to_the_sea(system)
    releases_m3s: dict[str, Floats] = {name: np.zeros(river.steps) for name in river.order}
    for name, site in system.sites.items():
        planning_site = site
        if not river.above[name] and site.powerhouse.units:
            price = revenue_per_m3[name] / site.powerhouse.mwh_per_m3
            planning_site = replace(site, energy_price=price)
        water = river.water(releases_m3s)[name]
        step_m3s = system.unit_m3s[name]
        best = Program(planning_site, step_m3s).best(water)
        if best is None:
            raise InfeasibleError(explain(site, water.arriving_m3s, step_m3s, river.above[name]))
        releases_m3s[name] = best.release_m3s
    return system.replay_with_best_units(releases_m3s)


def _revenue_down_to_the_sea(system: RiverSystem) -> dict[str, Floats]:
    """Return, by step, what a m³ that a plant releases earns if every plant passes it on.

    The method knows no capacities, so it also takes all the water still travelling to be usable.
    """
    river = system.river
    transit_value = system.sum_downstream(lambda site: site.transit_value)
    per_m3: dict[str, Floats] = {}
    for name in reversed(river.order):
        site = system.sites[name]
        per_m3[name] = site.energy_price * site.powerhouse.mwh_per_m3
        below = river.below[name]
        if below:
            if_late = np.array(transit_value[below])
            per_m3[name] += river.reach[name].carry_back(per_m3[below], if_late)
    return per_m3
