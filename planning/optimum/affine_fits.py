"""The affine power fits of Gardini and Manicardi, Appendix A, and the plan that they give.

    power ≈ constant + per_flow × flow + per_head × head

keeps the river's program linear, with no units in it. The plan is then scored by the true physics.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tailrace.planning.optimum.head_iteration import nominal
from tailrace.planning.optimum.turbine_constraints import PowerModel
from tailrace.planning.river_system import RiverSystem
from tailrace.river.case.keys.level_keys import Elevations
from tailrace.river.case.keys.turbine_keys import Unit
from tailrace.river.model import RiverModel
from tailrace.river.outlet import OutletPrices
from tailrace.river.site import Site
from tailrace.river.turbines.powerhouse import Powerhouse
from tailrace.river.turbines.unit_groups import Heads

_FLOWS, _HEADS = 41, 7


class Fit(NamedTuple):
    """One plant's least-squares fit, over the flows and heads at which it can make power."""

    plant: str
    constant_mw: float
    mw_per_m3s: float
    mw_per_m: float
    largest_error_mw: float


def fit(site: Site, with_head: bool) -> Fit:
    """Fit the best power of any combination. Without the head, the line goes through the origin."""
    house = site.powerhouse
    flows_m3s = np.linspace(0, house.capacity_m3s, _FLOWS)
    heads_m = np.linspace(house.heads.low_m, house.heads.high_m, _HEADS)
    flow_m3s, head_m = (axis.ravel() for axis in np.meshgrid(flows_m3s, heads_m))
    power_mw = house.envelope(flow_m3s, head_m).best.max(axis=0)
    varies = with_head and heads_m[0] < heads_m[-1]
    terms = np.c_[np.full(len(head_m), with_head), flow_m3s, head_m * varies][power_mw > 0]
    found = np.linalg.lstsq(terms, power_mw[power_mw > 0], rcond=None)[0]
    error_mw = np.abs(terms @ found - power_mw[power_mw > 0]).max()
    return Fit(site.name, *map(float, (*found, error_mw)))


def fitted(
    system: RiverSystem, with_head: bool
) -> tuple[RiverSystem, dict[str, PowerModel], list[Fit]]:
    """Return the river with each powerhouse as one straight line, its power, and the fits."""
    fits = {n: fit(site, with_head) for n, site in system.sites.items() if site.powerhouse.units}
    steps_m3s = system.unit_m3s if system.on_grid else None
    straight = RiverSystem(_with_straight_lines(system.model, fits), steps_m3s)
    power = nominal(straight)
    for name, each in fits.items():
        site = system.sites[name]
        per_m = each.mw_per_m * site.hours * power[name].energy_price
        level, tailwater = (_mean_slope(c) for c in (site.outlet.level, site.outlet.tailwater))
        power[name] = replace(power[name], per_m3=per_m * level, per_m3s=-per_m * tailwater)
    return straight, power, list(fits.values())


def _with_straight_lines(model: RiverModel, fits: dict[str, Fit]) -> RiverModel:
    """Return the model in which each fitted plant has one unit, no head, and no regulation."""
    outlets = dict(model.outlets)
    prices, end, running = dict(model.prices), dict(model.end), dict(model.state.running)
    for name, each in fits.items():
        site = model.sites[name]
        capacity_m3s = site.powerhouse.capacity_m3s
        line = Unit(name="line", flow=(0, capacity_m3s), power=(0, each.mw_per_m3s * capacity_m3s))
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
        end[name] = replace(site.end, transit_value=site.transit_value)
        running[name] = np.zeros(1, np.int64)
    state = replace(model.state, running=running)
    return replace(model, outlets=outlets, prices=prices, end=end, state=state)


def _mean_slope(curve: Elevations | None) -> float:
    return float(np.ptp(curve.elevation) / np.ptp(curve.points)) if curve and curve.points else 0.0
