"""The volumes that a reservoir can hold when releases keep to the flow grid.

With c the volume that it would hold if no reservoir released anything, and d one grid step's
water, the volume lies in c + (d / N) × the integers. N is 1 unless a delay splits water between
steps, or a plant above has a finer grid. Moving each limit inward to that lattice loses no
schedule, tightens the relaxation, and makes "the grid volume nearest the target" a closed range.
"""

from fractions import Fraction
from math import gcd, lcm

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.planning.river_system import RiverSystem
from tailrace.river.flow_grid import GRID_TOLERANCE
from tailrace.river.site import Site

_FINEST = 1000  # the largest N that is told from a continuum
_CONTINUUM = Fraction(1, 10**9 + 7)  # a share that is no simple fraction
_SLIVER = 1e-5  # of d: stands for "strictly less" where the lattice is a continuum


def volume_ranges_m3(system: RiverSystem) -> dict[str, tuple[Floats, Floats]]:
    """Return each plant's least and most volume after each step, with the end volume's rule."""
    idle_m3, parts = _idle_volumes_m3(system), _parts(system)
    ranges = {}
    for name, site in system.sites.items():
        low, high = site.volume.floor.copy(), site.volume.ceiling.copy()
        step_m3 = system.grid_m3s.get(name, 0.0) * site.seconds * site.stores
        known = parts[name] <= _FINEST
        if site.end.target_m3 is not None:
            low[-1], high[-1] = end_range_m3(
                site, step_m3, 2 * GRID_TOLERANCE if known[-1] else _SLIVER
            )
        if step_m3:
            idle, spacing, slack = idle_m3[name], step_m3 / parts[name], GRID_TOLERANCE * step_m3
            low = np.where(known, idle + np.ceil((low - slack - idle) / spacing) * spacing, low)
            high = np.where(known, idle + np.floor((high + slack - idle) / spacing) * spacing, high)
        ranges[name] = low, high
    return ranges


def end_range_m3(site: Site, step_m3: float, sliver: float = 0.0) -> tuple[float, float]:
    """Return the range of end volumes that no other, a whole number of steps away, would beat.

    That is half a step each side of the target, or more where the next one lies beyond a limit,
    by at least `sliver` steps.
    """
    floor, ceiling = site.volume.floor[-1], site.volume.ceiling[-1]
    target = min(max(site.end.target_m3 or 0.0, floor), ceiling)
    low = min(target - step_m3 / 2, ceiling - step_m3 * (1 - sliver))
    high = max(target + step_m3 / 2, floor + step_m3 * (1 - sliver))
    return max(low, floor), min(high, ceiling)


def _idle_volumes_m3(system: RiverSystem) -> dict[str, Floats]:
    passed_m3s, volumes = dict[str, Floats](), {}
    for name, site in system.sites.items():
        water = system.river.arriving(name, lambda above: (passed_m3s[above], 0.0))
        passed_m3s[name] = (site.reservoir.inflow_m3s + water.arriving_m3s) * (not site.stores)
        volumes[name] = site.volumes_m3(water, passed_m3s[name])[1:]
    return volumes


def _parts(system: RiverSystem) -> dict[str, Ints]:
    """Return N for each plant and step; more than `_FINEST` stands for a continuum."""
    river, parts = system.river, {}
    released: dict[str, tuple[Fraction, Fraction]] = {}  # lattices of the sum so far, and in all
    for name in system.sites:
        step = Fraction(repr(float(system.grid_m3s.get(name, 0))))
        during, in_all = [step], [step]
        for above in river.above[name]:
            split = [_fraction(share) * released[above][0] for _, share in river.reach[above].lags]
            during += split
            # By the end of a cyclic horizon, every share has arrived.
            in_all += [released[above][1]] if system.river.cyclic else split
        if not step and name in {*river.intake, *river.intake.values()}:
            during = in_all = [_CONTINUUM]
        arriving = _common_measure(during), _common_measure(in_all)
        released[name] = (step, step) if step else arriving
        counts = [min(int(step / each), _FINEST + 1) if step else 1 for each in arriving]
        parts[name] = np.repeat(counts, [river.steps - 1, 1])
    return parts


def _fraction(share: float) -> Fraction:
    near = Fraction(share).limit_denominator(_FINEST)
    return near if abs(near - share) < 1e-11 else _CONTINUUM


def _common_measure(sizes: list[Fraction]) -> Fraction:
    return Fraction(gcd(*(x.numerator for x in sizes)), lcm(*(x.denominator for x in sizes)))
