"""How finely a plant's program samples release, level and volume."""

from collections.abc import Callable
from math import ceil

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.river.site import Site

KNOT_SPACING = 0.01  # of the head, where power is not proportional to it
MOST_KNOTS = 17
INTERPOLATION_POINTS = 100
COARSEST_RELEASES = 32


def level_knots_m(site: Site) -> Floats:
    """Return the levels at which rewards are worked out; the program blends between them."""
    volume = site.volume
    ends_m3 = min(volume.floor.min(), site.initial_m3), max(volume.ceiling.max(), site.initial_m3)
    low_m, high_m = site.level_m(np.array(ends_m3))
    if low_m == high_m:
        return np.array([low_m])
    if site.powerhouse.linear_in_head:
        return np.array([low_m, high_m])
    head_m = low_m - site.tailwater_m(np.zeros(1))[0]
    return np.linspace(
        low_m, high_m, min(ceil((high_m - low_m) / head_m / KNOT_SPACING) + 1, MOST_KNOTS)
    )


def release_limits_m3s(site: Site) -> tuple[Floats, Floats]:
    """Return each step's least and most release, with the ramp from the initial one counted in."""
    least, most = site.release.floor.copy(), site.release.ceiling.copy()
    if (initial_m3s := site.release_before_m3s) is not None:
        least[0] = max(least[0], initial_m3s - site.outlet.ramp_m3s)
        most[0] = min(most[0], initial_m3s + site.outlet.ramp_m3s)
    return least, most


def release_range_m3s(
    site: Site, down: Callable[[Floats], Floats] = np.positive
) -> tuple[Floats, Floats]:
    """Return each step's least and most release once the ramp is counted in.

    `down` rounds flows down to the grid, if there is one.
    """
    least, most = release_limits_m3s(site)
    least, most, ramp = -down(-least), down(most), down(np.array([site.outlet.ramp_m3s]))[0]
    if ramp == np.inf:
        return least, most
    for steps, back in ((range(1, site.steps), -1), (range(site.steps - 2, -1, -1), 1)):
        for step in steps:
            least[step] = max(least[step], least[step + back] - ramp)
            most[step] = min(most[step], most[step + back] + ramp)
    return least, most


def reward_table_width(site: Site, flow_step_m3s: float) -> int:
    """Return how many grid releases it takes to pass the last kink in a step's reward."""
    release = site.release
    kinks_m3s = [site.powerhouse.capacity_m3s + site.outlet.bypass_m3s.max(), release.low.max()]
    if release.high_price and np.isfinite(release.high).all():
        kinks_m3s.append(release.high.max())
    if site.outlet.tailwater and site.outlet.tailwater.points:
        kinks_m3s.append(np.inf)
    return ceil(min(max(kinks_m3s), release.ceiling.max()) / flow_step_m3s) + 1


def coarsest_factor(site: Site, flow_step_m3s: float) -> int:
    """Return the power of two by which refinement first coarsens the grid.

    The coarse grid still resolves the turbines, the ramp and the reservoir.
    """
    pond_m3s = np.min(site.volume.ceiling - site.volume.floor) / site.seconds
    span_m3s = (reward_table_width(site, flow_step_m3s) - 1) * flow_step_m3s
    coarsest_m3s = min(span_m3s / COARSEST_RELEASES, site.outlet.ramp_m3s / 4, pond_m3s / 4)
    factor = 1
    while 2 * factor * flow_step_m3s <= coarsest_m3s:
        factor *= 2
    return factor
