"""Estimate what the dynamic programs will cost, and refuse a case that is too large."""

from math import prod, sqrt
from typing import NamedTuple

import numpy as np

from tailrace.agents.dp.discretisation import (
    INTERPOLATION_POINTS,
    coarsest_factor,
    level_knots_m,
    release_range_m3s,
    reward_table_width,
)
from tailrace.core.errors import InputError
from tailrace.river.flow_grid import round_steps
from tailrace.river.model import RiverModel
from tailrace.river.network import River
from tailrace.river.site import Site

MAX_OPERATIONS = 5e11  # about a minute
MAX_BYTES = 4e9


class Size(NamedTuple):
    """What one run of one plant's program needs, roughly."""

    operations: float
    bytes: float

    @property
    def load(self) -> float:
        """The larger of its shares of the two limits."""
        return max(self.operations / MAX_OPERATIONS, self.bytes / MAX_BYTES)


def estimate(site: Site, flow_step_m3s: float, total_m3s: float, program: str = "exact") -> Size:
    """Return the size of a plant's program, given the sum of its releases over the steps."""
    house, steps, knots = site.powerhouse, site.steps, len(level_knots_m(site))
    costly = [group for group, cost in zip(house.groups, site.start_cost, strict=True) if cost]
    states = prod(group.count + 1 for group in costly)
    listed = min(states, 3 + states / 8)  # states worth having at one release
    width = reward_table_width(site, flow_step_m3s) if site.stores else 33
    table_operations = 100.0 * steps * width * len(house.running) * knots
    table_bytes = (16.0 * steps * listed + 80.0 * len(house.running)) * width * (knots + 1)
    if not site.stores:
        return Size(table_operations, table_bytes)

    if program == "refined":
        factor = coarsest_factor(site, flow_step_m3s)
        flow_step_m3s, width = flow_step_m3s * factor, width // factor
    total, ramp = total_m3s / flow_step_m3s, site.outlet.ramp_m3s / flow_step_m3s
    releases = min(release_range_m3s(site)[1].max() / flow_step_m3s, total)
    ramped = ramp < releases
    if ramped:
        releases = min(releases, sqrt(2 * total * ramp) + total / steps + ramp)
    pond = np.max(site.volume.ceiling - site.volume.floor) / site.seconds / flow_step_m3s
    volumes = 1 + min(pond, total, releases * steps / 2)
    if program == "interpolated":
        volumes = min(volumes, INTERPOLATION_POINTS)
    if ramped:
        rows = (releases + 1) * listed
        per_volume = (releases + 1) * states * (2 * len(costly) + 3)
    else:
        rows = states
        exact_tail = knots == 1 and program != "interpolated" and not site.outlet.by_level
        searched = min(releases, width + 200) if exact_tail else min(releases, pond + width)
        per_volume = (searched + 1) * listed + 2 * states * len(costly)
    kept = rows * volumes * min(steps, 2 * sqrt(steps) + 4)
    quoted = 2 * steps * (33 * listed if ramped else states) * min(volumes, 129)
    return Size(
        table_operations + steps * (0.7 * volumes * per_volume + 50 * releases * listed),
        table_bytes + 8 * max(kept, quoted),
    )


def total_releases_m3s(sites: dict[str, Site], river: River) -> dict[str, float]:
    """Return the most that each plant's releases can add up to over the steps."""
    total_m3s: dict[str, float] = {}
    for name in river.order:
        site = sites[name]
        own_m3s = (
            site.reservoir.inflow_m3s.sum() + (site.initial_m3 - site.least_end_m3) / site.seconds
        )
        above_m3s = sum(total_m3s[a] + river.reach[a].filled_m3s.sum() for a in river.above[name])
        most_m3s = release_range_m3s(site)[1].sum()
        total_m3s[name] = max(float(min(own_m3s + above_m3s, most_m3s)), 0.0)
    return total_m3s


def check_size(model: RiverModel, program: str = "exact") -> None:
    """Refuse a case past the limits before anything is allocated, and name a grid that fits."""
    sites, river = model.sites, model.river
    total_m3s = total_releases_m3s(sites, river)

    def largest(steps_m3s: dict[str, float]) -> tuple[str, Size]:
        sizes = {
            n: estimate(sites[n], max(steps_m3s[n], 1e-15), total_m3s[n], program) for n in sites
        }
        return max(sizes.items(), key=lambda item: item[1].load)

    steps_m3s = model.grid.by_plant(sites)
    name, size = largest(steps_m3s)
    if size.load <= 1:
        return
    cure = "No flow_step would fit: use fewer steps, or fewer groups of units."
    for step_m3s in round_steps(max(steps_m3s[name], 1e-15)):
        if step_m3s > 1e16:
            break
        if largest(dict.fromkeys(sites, step_m3s))[1].load <= 1:
            cure = f"flow_step = {step_m3s:g} would fit."
            break
    raise InputError(
        f"{sites[name].place}at flow_step = {steps_m3s[name]:g} its program needs about "
        f"{size.operations:.1e} operations and {size.bytes / 1e9:.3g} GB; the limits are "
        f"{MAX_OPERATIONS:.0e} and {MAX_BYTES / 1e9:g} GB. {cure}"
    )
