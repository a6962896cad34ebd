"""The limits of volume on the flow grid, and the check of a plan against every limit of water.

When releases keep to the flow grid, a reservoir can hold only certain volumes. Let c be the volume
that it would hold if no reservoir released anything, and d the water of one grid step over one
time step. The volume then lies on the lattice c + k × d / N, for integers k. N is 1 unless a delay
splits water between steps, or a plant above has a finer grid.

Moving each limit of volume inward to that lattice loses no schedule and tightens the linear
relaxation. It also turns "end at the grid volume nearest the target" into a closed range.
"""

from collections.abc import Iterator
from fractions import Fraction
from math import gcd, lcm

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.planning.river_system import RiverSystem
from tailrace.river.flow_grid import GRID_TOLERANCE
from tailrace.river.site import Site

_MAX_DIVISIONS = 1000  # a lattice with a larger N is treated as a continuum
_CONTINUUM = Fraction(1, 10**9 + 7)  # a spacing so fine that any lattice with it is a continuum
_SIMPLE_FRACTION_ERROR = 1e-11
_CONTINUUM_MARGIN = 1e-5  # of d; it stands for "strictly less" where there is no lattice
_OFF_GRID_TOLERANCE = 1e-5  # of a plant's unit of flow


def volume_ranges_m3(system: RiverSystem) -> dict[str, tuple[Floats, Floats]]:
    """Return each plant's lowest and highest volume after each step, with its end target."""
    origins_m3 = _volumes_without_release_m3(system)
    divisions = _lattice_divisions(system)
    ranges = {}
    for name, site in system.sites.items():
        low_m3, high_m3 = site.volume.floor.copy(), site.volume.ceiling.copy()
        step_m3 = system.grid_m3s.get(name, 0.0) * site.seconds if site.stores else 0.0
        on_lattice = divisions[name] <= _MAX_DIVISIONS
        if site.end.target_m3 is not None:
            margin = 2 * GRID_TOLERANCE if on_lattice[-1] else _CONTINUUM_MARGIN
            low_m3[-1], high_m3[-1] = _end_range_m3(site, site.end.target_m3, step_m3, margin)
        if step_m3:
            origin_m3 = origins_m3[name]
            spacing_m3 = step_m3 / divisions[name]
            slack_m3 = GRID_TOLERANCE * step_m3
            lowest = np.ceil((low_m3 - slack_m3 - origin_m3) / spacing_m3)
            highest = np.floor((high_m3 + slack_m3 - origin_m3) / spacing_m3)
            low_m3 = np.where(on_lattice, origin_m3 + lowest * spacing_m3, low_m3)
            high_m3 = np.where(on_lattice, origin_m3 + highest * spacing_m3, high_m3)
        ranges[name] = low_m3, high_m3
    return ranges


def most_outflows_m3s(system: RiverSystem, with_limits: bool) -> dict[str, Floats]:
    """Return, by plant and step, a finite flow that no release exceeds."""
    river = system.river
    all_water_m3s = system.total_water_m3 / river.step_seconds
    if not with_limits:  # inflow may then be added, to meet the least releases
        due_m3s = sum(site.release.low.max() for site in system.sites.values())
        return dict.fromkeys(system.sites, np.full(river.steps, all_water_m3s + due_m3s))
    most_m3s: dict[str, Floats] = {}
    for name, site in system.sites.items():
        source = system.sites[system.source[name]]
        supply_m3s = source.reservoir.inflow_m3s
        if source.stores:
            before_m3 = np.r_[source.initial_m3, source.volume.ceiling[:-1]]
            supply_m3s = supply_m3s + (before_m3 - source.volume.floor) / site.seconds
        for above in river.above[source.name]:
            supply_m3s = supply_m3s + most_m3s[above].max() + river.reach[above].filled_m3s
        lifted_m3s = sum(
            river.pump_m3s.get(each, 0) for each in river.outlets[name] if each != name
        )
        # One more unit of flow leaves room for the tolerances on the limits of volume.
        supply_m3s = np.clip(supply_m3s + lifted_m3s, 0, all_water_m3s) + system.unit_m3s[name]
        most_m3s[name] = np.minimum(supply_m3s, site.release.ceiling)
    return most_m3s


def _end_range_m3(
    site: Site, target_m3: float, step_m3: float, margin: float
) -> tuple[float, float]:
    """Return the end volumes that no further grid step could bring nearer to the target.

    The range is half a step on each side of the target. It is wider where the next volume on the
    grid would lie beyond a limit by at least `margin` steps.
    """
    floor_m3, ceiling_m3 = site.volume.floor[-1], site.volume.ceiling[-1]
    target_m3 = min(max(target_m3, floor_m3), ceiling_m3)
    low_m3 = min(target_m3 - step_m3 / 2, ceiling_m3 - step_m3 * (1 - margin))
    high_m3 = max(target_m3 + step_m3 / 2, floor_m3 + step_m3 * (1 - margin))
    return max(low_m3, floor_m3), min(high_m3, ceiling_m3)


def _volumes_without_release_m3(system: RiverSystem) -> dict[str, Floats]:
    """Return c for each plant and step. A run-of-river plant still passes what reaches it."""
    passed_m3s: dict[str, Floats] = {}
    volumes_m3 = {}
    for name, site in system.sites.items():
        water = system.river.arriving(name, lambda above: (passed_m3s[above], 0.0))
        if site.stores:
            passed_m3s[name] = np.zeros(site.steps)
        else:
            passed_m3s[name] = site.reservoir.inflow_m3s + water.arriving_m3s
        volumes_m3[name] = site.volumes_m3(water, passed_m3s[name])[1:]
    return volumes_m3


def _lattice_divisions(system: RiverSystem) -> dict[str, Ints]:
    """Return N for each plant and step. More than `_MAX_DIVISIONS` stands for a continuum.

    The last step has its own N, because by the end of a cyclic horizon every share of a delayed
    release has arrived.
    """
    river = system.river
    shares_a_reservoir = {*river.intake, *river.forks}
    # The spacing of each plant's cumulative release: within the horizon, and at its end.
    release_spacing: dict[str, Fraction] = {}
    total_spacing: dict[str, Fraction] = {}
    divisions = {}
    for name in system.sites:
        step = Fraction(repr(float(system.grid_m3s.get(name, 0))))
        within, at_end = [step], [step]
        for above in river.above[name]:
            lags = river.reach[above].lags
            split = [_as_fraction(share) * release_spacing[above] for _, share in lags]
            within += split
            at_end += [total_spacing[above]] if river.cyclic else split
        if not step and name in shares_a_reservoir:
            within = at_end = [_CONTINUUM]
        spacings = _greatest_common_divisor(within), _greatest_common_divisor(at_end)
        if step:
            release_spacing[name] = total_spacing[name] = step
            counts = [min(int(step / spacing), _MAX_DIVISIONS + 1) for spacing in spacings]
        else:
            release_spacing[name], total_spacing[name] = spacings
            counts = [1, 1]
        divisions[name] = np.repeat(counts, [river.steps - 1, 1])
    return divisions


def _as_fraction(share: float) -> Fraction:
    nearest = Fraction(share).limit_denominator(_MAX_DIVISIONS)
    return nearest if abs(nearest - share) < _SIMPLE_FRACTION_ERROR else _CONTINUUM


def _greatest_common_divisor(fractions: list[Fraction]) -> Fraction:
    numerators = [fraction.numerator for fraction in fractions]
    denominators = [fraction.denominator for fraction in fractions]
    return Fraction(gcd(*numerators), lcm(*denominators))


def broken_limit(system: RiverSystem, releases_m3s: dict[str, Floats]) -> str | None:
    """Describe the first limit that the net releases break, or return None if they keep all.

    On the grid, the tolerance is the one that the agents allow.
    """
    tolerance = 1.01 * GRID_TOLERANCE if system.on_grid else _OFF_GRID_TOLERANCE
    for name, limit, excess_m3s in _excesses_m3s(system, releases_m3s):
        kept = excess_m3s <= tolerance * system.unit_m3s[name]  # false for NaN
        if not kept.all():
            return f"plant {name!r} breaks {limit} in step {kept.argmin()}"
    return None


def _excesses_m3s(
    system: RiverSystem, releases_m3s: dict[str, Floats]
) -> Iterator[tuple[str, str, Floats]]:
    """Yield each plant and limit, with the flow by which that is exceeded in each step."""
    water = system.river.water(releases_m3s)
    volumes_m3 = system.volumes_m3(releases_m3s)
    for name, (low_m3, high_m3) in volume_ranges_m3(system).items():
        site = system.sites[name]
        flow_m3s = releases_m3s[name]
        outflow_m3s = np.maximum(flow_m3s, 0) if site.outlet.pumps else flow_m3s
        volume_m3 = volumes_m3[name]
        if name in system.grid_m3s:
            step_m3s = system.grid_m3s[name]
            yield name, "the flow grid", np.abs(flow_m3s - step_m3s * np.rint(flow_m3s / step_m3s))
        yield name, "its minimum release", site.release.floor - outflow_m3s
        yield name, "its maximum release", flow_m3s - site.release.ceiling
        if site.outlet.pumps:
            yield name, "the range of its pumps", _beyond_pumps_m3s(site, outflow_m3s - flow_m3s)
        if not site.outlet.spills and site.fixed_head:
            yield name, "the range of its turbines", _beyond_turbines_m3s(site, outflow_m3s)
        before_m3s = site.release_before_m3s
        changes_m3s = np.diff(flow_m3s, prepend=flow_m3s[0] if before_m3s is None else before_m3s)
        yield name, "release.ramp", np.abs(changes_m3s) - site.outlet.ramp_m3s
        if site.outlet.by_level:
            min_m3s, max_m3s = site.outlet.by_level.at((volume_m3[:-1] + volume_m3[1:]) / 2)
            yield name, "release.by_level", np.maximum(min_m3s - outflow_m3s, flow_m3s - max_m3s)
        if site.stores:
            outside_m3 = np.maximum(low_m3 - volume_m3[1:], volume_m3[1:] - high_m3)
            yield name, "its limits of volume", outside_m3 / site.seconds
        else:
            supply_m3s = site.reservoir.inflow_m3s + water[name].arriving_m3s
            yield name, "the water balance", np.abs(supply_m3s - flow_m3s)


def _beyond_pumps_m3s(site: Site, lifted_m3s: Floats) -> Floats:
    """Return how far each flow is from any that the pumps may lift in its step."""
    pumps = site.outlet.pumps
    least_m3s, most_m3s = np.array([curve[0, [0, -1]] for curve in pumps.curves]).T
    flow_m3s = lifted_m3s[:, np.newaxis]
    outside_m3s = np.maximum(least_m3s - flow_m3s, flow_m3s - most_m3s)
    nearest_m3s = np.minimum(outside_m3s, np.abs(flow_m3s - pumps.part_time_m3s)).min(axis=1)
    return np.where(site.outlet.must_run.any(axis=1), lifted_m3s, nearest_m3s)


def _beyond_turbines_m3s(site: Site, outflow_m3s: Floats) -> Floats:
    """Return how far each flow is from any that the turbines can pass whole in its step."""
    house = site.powerhouse
    corners_m3s = house.corners(house.heads.reference_m)[0]
    flow_m3s = outflow_m3s[:, np.newaxis]
    outside_m3s = np.maximum(corners_m3s[:, 0] - flow_m3s, flow_m3s - corners_m3s[:, -1])
    return np.asarray(np.where(site.allowed(), outside_m3s, np.inf).min(axis=1))
