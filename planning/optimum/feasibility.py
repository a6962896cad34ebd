"""Check releases against every limit of the water, with the tolerance that the agents allow."""

from collections.abc import Iterator

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.planning.optimum.grid_volumes import volume_ranges_m3
from tailrace.planning.river_system import RiverSystem
from tailrace.river.flow_grid import GRID_TOLERANCE

_SOLVER_TOLERANCE = 1e-5  # off the grid, of a plant's unit of flow


def broken_limit(system: RiverSystem, release_m3s: dict[str, Floats]) -> str | None:
    """Return the first limit that the releases break, with its plant and step; or None."""
    part = 1.01 * GRID_TOLERANCE if system.on_grid else _SOLVER_TOLERANCE
    for name, limit, excess_m3s in _excesses_m3s(system, release_m3s):
        if (broken := ~(excess_m3s <= part * system.unit_m3s[name])).any():
            return f"plant {name!r} breaks {limit} in step {broken.argmax()}"
    return None


def _excesses_m3s(
    system: RiverSystem, releases_m3s: dict[str, Floats]
) -> Iterator[tuple[str, str, Floats]]:
    water, volumes_m3 = system.river.water(releases_m3s), system.volumes_m3(releases_m3s)
    for name, (low_m3, high_m3) in volume_ranges_m3(system).items():
        site, flow_m3s = system.sites[name], releases_m3s[name]
        if step_m3s := system.grid_m3s.get(name):
            yield name, "the flow grid", np.abs(flow_m3s - step_m3s * np.rint(flow_m3s / step_m3s))
        yield name, "its least release", site.release.floor - flow_m3s
        yield name, "its most release", flow_m3s - site.release.ceiling
        before_m3s = site.release_before_m3s
        changes_m3s = np.diff(flow_m3s, prepend=flow_m3s[0] if before_m3s is None else before_m3s)
        yield name, "release.ramp", np.abs(changes_m3s) - site.outlet.ramp_m3s
        if limits := site.outlet.by_level:
            least_m3s, most_m3s = limits.at((volumes_m3[name][:-1] + volumes_m3[name][1:]) / 2)
            yield name, "release.by_level", np.maximum(least_m3s - flow_m3s, flow_m3s - most_m3s)
        if site.stores:
            outside_m3 = np.maximum(low_m3 - volumes_m3[name][1:], volumes_m3[name][1:] - high_m3)
            yield name, "its limits of volume", outside_m3 / site.seconds
        else:
            supply_m3s = site.reservoir.inflow_m3s + water[name].arriving_m3s
            yield name, "the water balance", np.abs(supply_m3s - flow_m3s)
