"""The arrays that the kernels read, and the narrowing of the ranges that they have to search.

The kernels work in grid units. A release is a whole number of grid steps. A volume is counted in
grid steps held for one time step, and from the initial volume. Time step t lies between the
boundaries t and t + 1, so whatever is given by boundary has one more value than there are steps.
"""

from math import floor, isnan, sqrt
from typing import NamedTuple

import numpy as np
from numpy import inf

from tailrace.core.arrays import Floats, Ints
from tailrace.core.jit import borrowing, kernel
from tailrace.river.flow_grid import GRID_TOLERANCE

UNLIMITED = 2**40  # stands for an infinite number of grid steps
TIE_BREAK = 2.0**-44  # the cost of a squared release, as a part of the revenue's scale
LEAST, MOST, LOW, HIGH = range(4)  # the rows of `SearchSpace.bounds`


class RewardTable(NamedTuple):
    """What a plant can earn in each step, for each release and state of its units.

    A state says how many units run in each group that has a start cost. The table is sparse: it
    has an *entry* only for the states that could be part of a best plan. The entries of step t and
    release k go from ``first[t * width + k]`` up to the next value of `first`. Releases beyond the
    width share the entries of the last column.
    """

    width: int
    first: Ints
    state: Ints  # by entry
    reward: Floats  # by entry and knot of the level; it is linear between the knots
    slope: float  # the reward of each grid step beyond the width
    counts: Ints  # of running units, by state and group; the last group varies fastest
    start_cost: Floats  # by group
    initial_state: int


class Pond(NamedTuple):
    """A reservoir's limits by boundary, as in `tailrace.river.site.Limits`, and its curves.

    Each curve has two rows, of x and of y, and no columns if the plant lacks it.
    """

    floor: Floats
    low: Floats
    high: Floats
    ceiling: Floats
    low_price: float
    high_price: float
    target: float  # the volume to end at, or NaN if the plant chooses it
    end_value: Floats  # from the end volume to its value
    level: Floats  # from the volume to the level's position among the reward table's knots
    least: Floats  # from a release to the volume at which it is the least that is allowed
    most: Floats  # from a release to the volume at which it is the most that is allowed


class Conditions(NamedTuple):
    """The water, the ramp and the payments under which a plant plans."""

    supply: Floats  # the cumulative inflow, by boundary
    ramp: int  # the largest change of release from one step to the next
    origin: Ints  # the release of the payment table's first column, by step
    payment: Floats  # by step and release; beyond either end, the nearest column holds


class SearchSpace(NamedTuple):
    """The releases and volumes that a feasible schedule might have, as `narrow` finds them.

    Attributes
    ----------
    supply : numpy.ndarray
        The cumulative inflow, by boundary.
    bounds : numpy.ndarray
        The rows LEAST and MOST bound the release in each step. The rows LOW and HIGH bound the
        cumulative release at each boundary.
    releases, volumes : int
        The largest number of each to search in one step. Both are 0 if nothing is feasible.
    ramped : bool
        Whether the ramp can bind, so that the previous release has to be part of the state.
    tie_break : float
        The cost of a squared release.
    """

    supply: Floats
    bounds: Ints
    releases: int
    volumes: int
    ramped: bool
    tie_break: float


class Ranges(NamedTuple):
    """A `SearchSpace` as the general kernels take it, with the points that they tabulate."""

    ramped: bool
    least: Ints  # release, by step
    most: Ints
    low: Ints  # cumulative release, by boundary
    high: Ints
    stride: Ints  # the distance between tabulated points; 1 in an exact search
    size: Ints  # the number of those points
    tie_break: float


class GridLimits(NamedTuple):
    """What `narrow` needs to know of a plant."""

    release: Ints  # two rows, of the least and the most by step
    ramp: int
    volume: Floats  # two rows, of the least and the most by boundary
    target: float  # the volume to end at, or NaN if the plant chooses it
    scale: float  # the size of the sums of money that the program forms
    inflow_m3s: Floats
    flow_step_m3s: float


# A plan's releases and volumes, and how far a search may stray from each; -1 is any distance.
Corridor = tuple[Ints, Floats, int, int]


@kernel
def narrow(
    limits: tuple[Ints, int, Floats, float, float, Floats, float],
    arriving_m3s: Floats,
    payment: Floats,
    corridor: Corridor,
    quoting: bool,
) -> tuple[Floats, Ints, int, int, bool, float]:
    """Return the fields of the `SearchSpace`, for the fields of `GridLimits` and the water above.

    Both are plain tuples, which Numba passes faster than named ones. A quote joins the halves of
    two schedules with different inflows, so when `quoting`, the water balance narrows nothing.
    """
    release_limits, ramp, volume_limits, target, scale, inflow_m3s, step_m3s = limits
    near_release, near_volume, release_band, volume_band = corridor
    steps = len(inflow_m3s)
    supply = np.zeros(steps + 1)
    bounds = np.zeros((4, steps + 1), np.int64)
    least, most, low, high = bounds[LEAST], bounds[MOST], bounds[LOW], bounds[HIGH]
    for t in range(steps):
        least[t], most[t] = release_limits[0, t], release_limits[1, t]
        if release_band >= 0:
            least[t] = max(least[t], near_release[t] - release_band)
            most[t] = min(most[t], near_release[t] + release_band)
        water = supply[t] + (inflow_m3s[t] + arriving_m3s[t]) / step_m3s
        supply[t + 1] = water
        lowest = _round_up(water - volume_limits[1, t + 1])
        highest = _round_down(water - volume_limits[0, t + 1])
        if t == steps - 1 and not isnan(target) and lowest <= highest:
            # End on the grid point that is nearest the target, or on either of two as near.
            below, above = _round_up(water - target - 0.5), _round_down(water - target + 0.5)
            lowest, highest = min(max(below, lowest), highest), min(max(above, lowest), highest)
        elif volume_band >= 0:
            lowest = max(lowest, _round_up(water - (near_volume[t + 1] + volume_band)))
            highest = min(highest, _round_down(water - near_volume[t + 1] + volume_band))
        low[t + 1] = lowest if quoting else max(lowest, 0)
        high[t + 1] = highest

    has_ramp = ramp < UNLIMITED
    for _ in range(2 if has_ramp else 1):
        if has_ramp:
            _narrow_by_ramp(least, most, ramp)
        if quoting:
            break
        _narrow_by_balance(least, most, low, high)
        if has_ramp and release_band < 0:
            _narrow_peaks(most, high[steps], ramp)

    feasible = low[0] <= high[0]
    ramped = False
    releases = volumes = 0
    for t in range(steps):
        feasible &= least[t] <= most[t] and low[t + 1] <= high[t + 1]
        ramped |= t > 0 and max(most[t] - least[t - 1], most[t - 1] - least[t]) > ramp
        releases = max(releases, most[t] - least[t] + 1)
        volumes = max(volumes, high[t + 1] - low[t + 1] + 1)
    if not feasible:
        releases = volumes = 0
    tie_break = TIE_BREAK * (scale + steps * _largest_finite(payment) or 1.0)
    return supply, bounds, releases, volumes, ramped, tie_break


@borrowing
def _round_down(x: float) -> int:
    return floor(min(max(x + GRID_TOLERANCE, -UNLIMITED), UNLIMITED))


@borrowing
def _round_up(x: float) -> int:
    return -_round_down(-x)


@borrowing
def _narrow_by_ramp(least: Ints, most: Ints, ramp: int) -> None:
    """Keep only the releases that are within the ramp of some release in each neighbouring step."""
    steps = len(least) - 1
    for t in range(1, steps):
        least[t] = max(least[t], least[t - 1] - ramp)
        most[t] = min(most[t], most[t - 1] + ramp)
    for t in range(steps - 2, -1, -1):
        least[t] = max(least[t], least[t + 1] - ramp)
        most[t] = min(most[t], most[t + 1] + ramp)


@borrowing
def _narrow_by_balance(least: Ints, most: Ints, low: Ints, high: Ints) -> None:
    """Make the bounds on the releases and those on their cumulative sums agree."""
    steps = len(least) - 1
    for t in range(steps):
        low[t + 1] = max(low[t + 1], low[t] + least[t])
        high[t + 1] = min(high[t + 1], high[t] + most[t])
    for t in range(steps - 1, -1, -1):
        low[t] = max(low[t], low[t + 1] - most[t])
        high[t] = min(high[t], high[t + 1] - least[t])
    for t in range(steps):
        least[t] = max(least[t], low[t + 1] - high[t])
        most[t] = min(most[t], high[t + 1] - low[t])


@borrowing
def _narrow_peaks(most: Ints, total: int, ramp: int) -> None:
    """Rule out a release so high that ramping to it or from it takes more than all the water."""
    steps = len(most) - 1
    total = max(total, 0)
    ramp = max(ramp, 1)
    for t in range(steps):
        ramping_steps = min(max(t, steps - 1 - t), int(sqrt(2 * total / ramp)))
        most[t] = min(most[t], int(total / (ramping_steps + 1) + ramp * ramping_steps / 2) + 1)


@borrowing
def _largest_finite(payment: Floats) -> float:
    largest = 0.0
    for t in range(len(payment)):
        for column in range(payment.shape[1]):
            size = abs(payment[t, column])
            largest = size if largest < size < inf else largest
    return largest
