"""The grid of flows on which plants with storage release, and how one is chosen."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from math import ceil, floor, inf, log10

import numpy as np

from tailrace.river.network import River
from tailrace.river.site import Site

USUAL_LEVELS = 40  # releases between nothing and the largest plant's capacity
MOST_LEVELS = 400
MOST_LEVELS_AT_FORKS = 2000
MOST_ADDED = 0.05  # by the grid, to the least flow of a fork's outlet
GRID_TOLERANCE = 1e-7  # in grid steps: by this, agents and planner alike may miss a limit


@dataclass(frozen=True)
class FlowGrid:
    """The river's flow step, and the finer steps of the plants that it does not resolve.

    A plant with no storage is on no grid. Its step is the one in which it prices water.
    """

    step_m3s: float
    finer_m3s: Mapping[str, float] = field(default_factory=dict)

    def by_plant(self, plants: Iterable[str]) -> dict[str, float]:
        """Return each plant's step."""
        return {name: self.finer_m3s.get(name, self.step_m3s) for name in plants}


def round_steps(start_m3s: float) -> Iterator[float]:
    """Yield 1, 2 and 5 times the powers of ten, upward from the last that is within `start_m3s`."""
    exponent = floor(log10(start_m3s))
    while True:
        for digit, following in ((1, 2), (2, 5), (5, 10)):
            if float(f"{following}e{exponent}") > start_m3s:
                yield float(f"{digit}e{exponent}")
        exponent += 1


def chosen_grid(river: River, sites: Mapping[str, Site]) -> FlowGrid:
    """Return steps that resolve the plants' turbines, ponds and ramps.

    A plant with no storage takes the finest step of those that release to it. The outlets of one
    reservoir share a step.
    """
    reservoirs = [[sites[each] for each in river.outlets[name]] for name in river.reservoirs]
    shared_m3s = _resolving(reservoirs, max(map(_size_m3s, sites.values())))
    steps_m3s = dict.fromkeys(river.order, shared_m3s)
    mean_m3s: dict[str, float] = {}
    for name in river.order:
        site, above = sites[name], river.above[name]
        mean_m3s[name] = site.reservoir.inflow_m3s.mean() + sum(mean_m3s[each] for each in above)
        outlets = [sites[each] for each in river.outlets[name]]
        if name in river.intake:
            steps_m3s[name] = steps_m3s[river.intake[name]]
        elif not site.stores:
            steps_m3s[name] = min((steps_m3s[each] for each in above), default=shared_m3s)
        elif shared_m3s > _coarsest_m3s(outlets):
            largest_m3s = max(*map(_size_m3s, outlets), mean_m3s[name])
            steps_m3s[name] = min(_resolving([outlets], largest_m3s), shared_m3s)
        if site.stores and len(outlets) > 1:
            steps_m3s[name] = _fitting_least_flows(outlets, steps_m3s[name])
    return FlowGrid(shared_m3s, {n: step for n, step in steps_m3s.items() if step != shared_m3s})


def _fitting_least_flows(outlets: Sequence[Site], step_m3s: float) -> float:
    """Return a step on which a fork's outlets can release about their least flows, and no more.

    What the grid adds to a least flow goes down another branch. So where the round step adds much,
    the step is a part of the smallest such flow.
    """
    least_m3s = np.concatenate([site.release.low for site in outlets])
    most_m3s = np.concatenate([site.release.high for site in outlets])
    allowed_m3s = np.minimum((1 + MOST_ADDED) * least_m3s, most_m3s)

    def fits(step: float) -> bool:
        return bool(
            (
                np.ceil(least_m3s / step - GRID_TOLERANCE) <= allowed_m3s / step + GRID_TOLERANCE
            ).all()
        )

    if fits(step_m3s):
        return step_m3s
    smallest_m3s = float(least_m3s[least_m3s > 0].min())
    finest_m3s = min(max(map(_size_m3s, outlets)) / MOST_LEVELS_AT_FORKS, step_m3s)
    parts = range(ceil(smallest_m3s / step_m3s), floor(smallest_m3s / finest_m3s) + 1)
    return next(filter(fits, (smallest_m3s / count for count in parts)), finest_m3s)


def _size_m3s(site: Site) -> float:
    machines_m3s = max(site.powerhouse.capacity_m3s, site.outlet.pumps.capacity_m3s)
    return max(machines_m3s, site.reservoir.inflow_m3s.mean(), site.release.low.max())


def _coarsest_m3s(outlets: Sequence[Site]) -> float:
    """Return the coarsest grid that resolves a reservoir, and its turbines, pumps and ramps."""
    site = outlets[0]
    if not site.stores:
        return inf
    wanted = [float(np.min(site.volume.high - site.volume.low)) / site.seconds / 4]
    for each in outlets:
        wanted += each.powerhouse.capacity_m3s / 10, each.outlet.ramp_m3s / 2
        wanted += [pump.flow[-1] / 10 for pump in each.outlet.pumps.groups]
        if len(outlets) > 1:  # a tunnel or a gate is as large as its limit
            wanted.append(each.outlet.max_m3s.max() / 10)
    return min((step for step in wanted if step > 0), default=inf)


def _resolving(reservoirs: Iterable[Sequence[Site]], largest_m3s: float) -> float:
    finest_m3s = min(largest_m3s / USUAL_LEVELS or inf, *map(_coarsest_m3s, reservoirs))
    return next(round_steps(max(finest_m3s if finest_m3s < inf else 1, largest_m3s / MOST_LEVELS)))
