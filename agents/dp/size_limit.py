"""Estimate what the dynamic programs will cost, and refuse a plan that is too large.

The estimate follows the loops and tables of `kernels`. Its coefficients are rough, and serve only
to tell seconds from hours.
"""

from dataclasses import replace
from math import prod, sqrt
from typing import NamedTuple

import numpy as np

from tailrace.agents.dp.discretisation import (
    INTERPOLATION_POINTS,
    coarsest_factor,
    level_knots_m,
    pump_lift,
    ramped_limits_m3s,
    reward_table_width,
)
from tailrace.core.errors import InputError
from tailrace.river.flow_grid import round_steps
from tailrace.river.model import RiverModel
from tailrace.river.network import River
from tailrace.river.site import Site
from tailrace.river.time_grid import check_fits_one_plan

MAX_OPERATIONS = 5e11  # about a minute
MAX_BYTES = 4e9

_LONGEST_SHORT_PLAN_H = 168  # beyond this, a backtest is worth suggesting
_QUOTED_RELEASES = 33  # the releases and the volumes that a typical quote covers
_QUOTED_VOLUMES = 129
_SPILL_SEARCH = 200  # divide and conquer over any spill costs as much as this many releases
_FINEST_STEP_M3S = 1e-15
_COARSEST_STEP_M3S = 1e16


class Size(NamedTuple):
    """Roughly what one plant's program needs to find one plan."""

    operations: float
    bytes: float

    @property
    def share_of_limit(self) -> float:
        """The larger of its shares of the two limits."""
        return max(self.operations / MAX_OPERATIONS, self.bytes / MAX_BYTES)


def check_size(model: RiverModel, program: str = "exact") -> None:
    """Refuse a plan past the limits before anything is allocated, and say what would fit."""
    check_fits_one_plan(model.time, model.place)
    fault = size_fault(model, program)
    if fault is None:
        return
    if model.time.steps * model.time.hours > _LONGEST_SHORT_PLAN_H:
        fault += " `tailrace backtest` plans a few days at a time, which needs much less."
    raise InputError(fault)


def size_fault(model: RiverModel, program: str = "exact") -> str | None:
    """Return sentences on a plant whose program is past the limits, and on a grid that fits."""
    sites = _with_outlets_as_one(model)
    total_m3s = total_releases_m3s(sites, model.river)

    def largest(steps_m3s: dict[str, float]) -> tuple[str, Size]:
        sizes = {
            name: estimate(site, max(steps_m3s[name], _FINEST_STEP_M3S), total_m3s[name], program)
            for name, site in sites.items()
        }
        return max(sizes.items(), key=lambda item: item[1].share_of_limit)

    steps_m3s = model.grid.by_plant(sites)
    name, size = largest(steps_m3s)
    if size.share_of_limit <= 1:
        return None
    advice = "No flow_step would fit: use fewer steps, or fewer groups of units."
    for step_m3s in round_steps(max(steps_m3s[name], _FINEST_STEP_M3S)):
        if step_m3s > _COARSEST_STEP_M3S:
            break
        _, coarser = largest(dict.fromkeys(sites, step_m3s))
        if coarser.share_of_limit <= 1:
            advice = f"flow_step = {step_m3s:g} would fit."
            break
    return (
        f"{sites[name].place}at flow_step = {steps_m3s[name]:g} its program needs about "
        f"{size.operations:.1e} operations and {size.bytes / 1e9:.3g} GB; the limits are "
        f"{MAX_OPERATIONS:.0e} and {MAX_BYTES / 1e9:g} GB. {advice}"
    )


def _with_outlets_as_one(model: RiverModel) -> dict[str, Site]:
    """Return the sites, with each fork's own plant free to release what all its outlets can."""
    sites = dict(model.sites)
    for name in model.river.forks:
        most_m3s = np.sum([sites[each].release.ceiling for each in model.river.outlets[name]], 0)
        outlet = replace(sites[name].outlet.without_limits(), max_m3s=most_m3s)
        sites[name] = replace(sites[name], outlet=outlet)
    return sites


def total_releases_m3s(sites: dict[str, Site], river: River) -> dict[str, float]:
    """Return the most that each plant's releases can add up to over the steps."""
    total_m3s: dict[str, float] = {}
    for name in river.order:
        site = sites[name]
        drawdown_m3s = (site.initial_m3 - site.least_end_m3) / site.seconds
        own_m3s = site.reservoir.inflow_m3s.sum() + drawdown_m3s
        from_above_m3s = sum(
            total_m3s[above] + river.reach[above].filled_m3s.sum() for above in river.above[name]
        )
        if name in river.intake:
            from_above_m3s = total_m3s[river.intake[name]]
        _, most_m3s = ramped_limits_m3s(site)
        total_m3s[name] = max(float(min(own_m3s + from_above_m3s, most_m3s.sum())), 0.0)
    return total_m3s


def estimate(site: Site, flow_step_m3s: float, total_m3s: float, program: str = "exact") -> Size:
    """Return the size of a plant's program, given the sum of its releases over the steps."""
    house = site.powerhouse
    steps = site.steps
    knots = len(level_knots_m(site))
    groups = [group for group, cost in zip(house.groups, site.start_cost, strict=True) if cost]
    pumps = site.outlet.pumps
    states = prod(group.count + 1 for group in groups)
    states *= len(pumps.running) if pumps.start_cost.any() else 1
    entries = min(states, 3 + states / 8)  # the states that survive pruning, at one release

    # The reward table.
    width = reward_table_width(site, flow_step_m3s) if site.stores else _QUOTED_RELEASES
    table_operations = 100.0 * steps * width * len(house.running) * knots
    table_bytes = (16.0 * steps * entries + 80.0 * len(house.running)) * width * (knots + 1)
    if not site.stores:
        return Size(table_operations, table_bytes)

    # How many releases and volumes a step has.
    if program == "refined":
        factor = coarsest_factor(site, flow_step_m3s)
        flow_step_m3s *= factor
        width //= factor
    lift = pump_lift(site, flow_step_m3s)
    total = total_m3s / flow_step_m3s + steps * lift
    ramp = site.outlet.ramp_m3s / flow_step_m3s
    _, most_m3s = ramped_limits_m3s(site)
    releases = min(most_m3s.max() / flow_step_m3s + lift, total)
    ramped = ramp < releases
    if ramped:
        releases = min(releases, sqrt(2 * total * ramp) + total / steps + ramp)
    pond = np.max(site.volume.ceiling - site.volume.floor) / site.seconds / flow_step_m3s
    volumes = 1 + min(pond, total, releases * steps / 2)
    if program == "interpolated":
        volumes = min(volumes, INTERPOLATION_POINTS)

    # The recursion.
    if ramped:
        rows = (releases + 1) * entries
        quoted_rows = _QUOTED_RELEASES * entries
        per_volume = (releases + 1) * states * (2 * len(groups) + 3)
    else:
        rows = quoted_rows = states
        has_fast_spill = knots == 1 and program != "interpolated" and not site.outlet.by_level
        searched = min(releases, width + (_SPILL_SEARCH if has_fast_spill else pond))
        per_volume = (searched + 1) * entries + 2 * states * len(groups)
    plan_cells = rows * volumes * min(steps, 2 * sqrt(steps) + 4)  # with checkpoints
    quote_cells = 2 * steps * quoted_rows * min(volumes, _QUOTED_VOLUMES)
    return Size(
        table_operations + steps * (0.7 * volumes * per_volume + 50 * releases * entries),
        table_bytes + 8 * max(plan_cells, quote_cells),
    )
