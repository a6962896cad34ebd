"""The recursion of `kernels`, several times as fast, for a plant with a fixed head and few states.

The letters are those of `kernels`: t is a step, k its release, u and v are states of the units, and
c is the cumulative release. With a fixed head, a release earns the same at any volume. For each
state, a step of the recursion is then a max-plus convolution of two rows:

    made(c) = max over k of  gain(k) + read(c + k).

If both rows are concave, as for a plant with no start costs, minimum loads or ramp, the convolution
is a merge of two sorted lists of slopes, and takes linear time. Otherwise it is worked out for
LANES values of c at once, with SIMD instructions. For that, every row is padded with -inf on either
side. Both ways give the same tables, tie-break included.

A long row that is not concave is faster in `kernels`, so these kernels may decline a task.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import inf, uint64

from tailrace.agents.dp.kernel_inputs import HIGH, LEAST, LOW, MOST
from tailrace.agents.dp.kernels import BACKWARD, FORWARD, Solution
from tailrace.core.arrays import Floats, Ints
from tailrace.core.jit import borrowing, inlined, inner, kernel
from tailrace.core.simd import LANES, add, larger, load, repeat, store

# A constant argument goes through this, or Numba would compile the callee again for its value.
int64: Any = np.int64

SHORTEST_MERGE = 40  # if both rows have this many values, a merge is faster than SIMD
LONGEST_CONVOLUTION = 1000  # if both rows have more, and cannot be merged, the task is declined
CONCAVITY_SLACK = 1 / 16  # of the tie-break: a slope that rises by less is taken for rounding

Row = tuple[Floats, int, int]  # an array, where the row begins in it, and the row's length
Fields = tuple[Any, ...]  # of a named tuple; Numba takes a plain one from Python faster


class Plant(NamedTuple):
    """A plant's rewards as dense arrays."""

    reward: Floats  # by step, state and release; the last column also holds beyond
    useful: Ints  # by step and state, the least and the most release that a best plan might have
    start_cost: Floats  # from each state (rows) to each other (columns)
    initial_state: int
    slope: float  # the reward of each grid step beyond the last column
    ramp: int


class Task(NamedTuple):
    """What to search, as in `SearchSpace`, and what is paid, as in `Conditions`."""

    bounds: Ints
    releases: int
    volumes: int
    ramped: bool
    tie_break: float
    origin: Ints
    payment: Floats
    volume_reward: Floats  # by boundary and c, for as many of the last boundaries as have one


# The max-plus convolution.


@borrowing
def _concave_part(row: Row, slack: float) -> tuple[int, int]:
    """Return a row's first and last finite index, or an empty range if it is not concave."""
    values, first, length = row
    last = first + length - 1
    while first < last and values[first] == -inf:
        first += 1
    while first < last and values[last] == -inf:
        last -= 1
    least_slope = inf
    for at in range(first, last):
        slope = values[uint64(at + 1)] - values[uint64(at)]
        if not slope <= least_slope + slack:
            return 0, -1
        least_slope = min(least_slope, slope)
    return first, last


@borrowing
def _merge(made: Row, read: Row, gains: Row, shift: int, slack: float) -> bool:
    """Do as `_convolve`, by taking the steeper slope each time. Returns False if not concave."""
    out, out_start, count = made
    values, values_start, _ = read
    gain, gains_start, _ = gains
    # The merge moves down the gains, and up the values.
    first_gain, at_gain = _concave_part(gains, slack)
    if first_gain > at_gain:
        return False
    at_value, last_value = _concave_part(read, slack)
    if at_value > last_value:
        return False
    for i in range(0, count, LANES):
        store(out, out_start + i, repeat(-inf))
    first = (at_value - values_start) - (at_gain - gains_start) - shift
    moves = (last_value - at_value) + (at_gain - first_gain)
    for i in range(first, min(count, first + moves + 1)):
        value = values[uint64(at_value)]
        earned = gain[uint64(at_gain)]
        if i >= 0:
            out[uint64(out_start + i)] = value + earned
        if at_gain > first_gain and (
            at_value == last_value
            or gain[uint64(at_gain - 1)] - earned > values[uint64(at_value + 1)] - value
        ):
            at_gain -= 1
        else:
            at_value += 1
    return True


@borrowing
def _convolve(made: Row, read: Row, gains: Row, shift: int, slack: float) -> bool:
    """Set made[i] to the largest gains[j] + read[i + j + shift]. Returns False if it declines."""
    out, out_start, count = made
    values, values_start, size = read
    gain, gains_start, choices = gains
    if min(count, choices) >= SHORTEST_MERGE and _merge(made, read, gains, shift, slack):
        return True
    if min(count, choices) > LONGEST_CONVOLUTION:
        return False
    for i in range(0, count, LANES):
        best = repeat(-inf)
        for j in range(max(1 - LANES - i - shift, 0), min(size - i - shift, choices)):
            earned = repeat(gain[uint64(gains_start + j)])
            best = larger(add(load(values, values_start + i + j + shift), earned), best)
        store(out, out_start + i, best)
    return True


# The tables. The functions that take a `Plant` or a `Task` in a loop are inlined, since passing all
# of their fields takes as long as the work on a short row.


@inlined
def _release_range(useful: Ints, bounds: Ints, t: int, u: int) -> tuple[int, int]:
    """Return the least and the most release to search in step t and state u."""
    return max(bounds[LEAST, t], useful[t, u, 0]), min(bounds[MOST, t], useful[t, u, 1])


@inlined
def _row_length(bounds: Ints, boundary: int) -> int:
    return bounds[HIGH, boundary] - bounds[LOW, boundary] + 1


@inlined
def _pitch(volumes: int) -> int:
    """Return the distance from one row to the next: whole lanes, with room for the padding."""
    return (volumes + 2 * LANES - 1) // LANES * LANES


@inlined
def _write_gains(
    plant: Plant, task: Task, t: int, u: int, least: int, most: int, out: Floats, sign: int
) -> None:
    """Write what each release earns with its payment. For a FORWARD table, write it reversed."""
    reward, payment = plant.reward, task.payment
    origin = task.origin[t]
    last, last_paid = reward.shape[2] - 1, payment.shape[1] - 1
    for k in range(least, most + 1):
        extra = payment[uint64(t), uint64(min(max(k - origin, 0), last_paid))]
        extra += plant.slope * max(k - last, 0) - task.tie_break * k * k
        earned = reward[uint64(t), uint64(u), uint64(min(k, last))]
        out[uint64(k - least if sign == BACKWARD else most - k)] = earned + extra


@inner
def _row_offsets(useful: Ints, task: Task) -> Ints:
    """Return where the rows of each step and state begin. An extra step says where they all end.

    A state has one row or, with a ramp, one for each of its releases from the least up.
    """
    steps, states = useful.shape[:2]
    bounds = task.bounds
    offsets = np.empty((steps + 1, states), np.int64)
    at = LANES
    for t in range(steps):
        for u in range(states):
            least, most = _release_range(useful, bounds, t, u)
            offsets[t, u] = at
            if least <= most:
                at += _pitch(task.volumes) * (most - least + 1 if task.ramped else 1)
    offsets[steps, 0] = at
    return offsets


class Sweep(NamedTuple):
    """The tables that `_sweep` is making, and its scratch space."""

    tables: Floats
    offsets: Ints
    sign: int
    choices: Floats  # for each state, the value of its best releases in the step just added
    state_size: int  # how much of `choices` each state has
    gains: Floats
    edge: Floats  # a lane of 0 and a lane of -inf, from which any mask of a row's end is loaded


@inner
def _sweep(plant: Plant, task: Task, offsets: Ints, sign: int, slack: float) -> Floats:
    """Return the backward or the forward tables of all steps, or an empty array if it declines."""
    steps, states = plant.useful.shape[:2]
    tables = np.empty(offsets[steps, 0])
    state_size = _pitch(task.volumes) * (task.releases if task.ramped else 1)
    choices = np.empty(2 * states * state_size)
    edge = np.zeros(2 * LANES)
    store(edge, LANES, repeat(-inf))
    sweep = Sweep(tables, offsets, sign, choices, state_size, np.empty(task.releases), edge)
    if _make_tables(plant, task, sweep, slack):
        return tables
    return np.empty(0)


@borrowing
def _make_tables(plant: Plant, task: Task, sweep: Sweep, slack: float) -> bool:
    """Make each step's table from its neighbour's. Returns False if it declines."""
    steps = len(plant.useful)
    for done in range(steps):
        t = steps - 1 - done if sweep.sign == BACKWARD else done
        if done > 0 and not _value_choices(plant, task, sweep, t + sweep.sign, slack):
            return False
        _make_table(plant, task, sweep, t, done == 0)
    return True


@inlined
def _value_choices(plant: Plant, task: Task, sweep: Sweep, t: int, slack: float) -> bool:
    """Add step t's gains to its table, and write each state's best into `sweep.choices`."""
    useful, bounds = plant.useful, task.bounds
    tables, offsets, sign, choices, state_size, gains, _ = sweep
    read_boundary = t + 1 if sign == BACKWARD else t
    made_boundary = read_boundary - sign
    shift = bounds[LOW, made_boundary] - bounds[LOW, read_boundary]
    for u in range(useful.shape[1]):
        least, most = _release_range(useful, bounds, t, u)
        _write_gains(plant, task, t, u, least, most, gains, sign)
        made = (choices, u * state_size, _row_length(bounds, made_boundary))
        read = (tables, offsets[t, u], _row_length(bounds, read_boundary))
        if task.ramped:
            window = 2 * plant.ramp + 1
            _block_maxima(made, read, gains, least, most, shift, sign, window, _pitch(task.volumes))
        elif least <= most:
            first_shift = shift + least if sign == BACKWARD else shift - most
            if not _convolve(made, read, (gains, int64(0), most - least + 1), first_shift, slack):
                return False
    return True


@borrowing
def _block_maxima(
    made: Row,
    read: Row,
    gains: Floats,
    least: int,
    most: int,
    shift: int,
    sign: int,
    window: int,
    pitch: int,
) -> None:
    """Value each release, and prepare van Herk's sliding maximum over them, as `kernels` does.

    The releases are cut into blocks as long as the window. Each gets a row of the maximum from the
    start of its block and, in the second half of the array, a row of the maximum to the end of it.
    """
    rows, rows_start, count = made
    values, values_start, size = read
    half = len(rows) // 2
    for i in range(0, count, LANES):
        for block in range(least, most + 1, window):
            end = min(block + window - 1, most)
            best = repeat(-inf)
            for k in range(block, end + 1):
                row = (k - least) * pitch
                place = i + shift + sign * k
                new = repeat(-inf)
                if -LANES < place < size:
                    gain = repeat(gains[uint64(k - least if sign == BACKWARD else most - k)])
                    new = add(load(values, values_start + row + place), gain)
                best = larger(new, best)
                store(rows, rows_start + row + i, best)
                store(rows, half + rows_start + row + i, new)
            best = repeat(-inf)
            for k in range(end, block, -1):
                at = half + rows_start + (k - least) * pitch + i
                best = larger(load(rows, at), best)
                store(rows, at, best)


@borrowing
def _raise_row(
    out: Floats, at: int, size: int, rows: Floats, one: int, other: int, cost: float
) -> None:
    """Raise a row to the larger of two others less a cost, wherever that is more."""
    charge = repeat(-cost)
    for i in range(0, size, LANES):
        new = add(larger(load(rows, one + i), load(rows, other + i)), charge)
        store(out, at + i, larger(new, load(out, at + i)))


@inlined
def _make_table(plant: Plant, task: Task, sweep: Sweep, t: int, is_first: bool) -> None:
    """Make step t's table: each row takes the best of `sweep.choices`, less the start costs."""
    useful, start_cost, ramp = plant.useful, plant.start_cost, plant.ramp
    bounds, ramped, volume_reward = task.bounds, task.ramped, task.volume_reward
    tables, offsets, sign, choices, state_size, _, edge = sweep
    steps, states = useful.shape[:2]
    boundary = t + 1 if sign == BACKWARD else t
    size = _row_length(bounds, boundary)
    pitch = _pitch(task.volumes)
    window = 2 * ramp + 1
    reward_row = boundary - (steps + 1 - len(volume_reward))
    for u in range(states):
        least, most = _release_range(useful, bounds, t, u)
        for k in range(least, (most if ramped else min(least, most)) + 1):
            at = offsets[t, u] + (k - least) * pitch
            for i in range(-LANES, size + LANES, LANES):
                store(tables, at + i, repeat(-inf))
            if is_first:
                initial = 0.0 if sign == BACKWARD else -start_cost[plant.initial_state, u]
                for i in range(0, size, LANES):
                    store(tables, at + i, repeat(initial))
            else:
                for v in range(states):
                    lowest, highest = _release_range(useful, bounds, t + sign, v)
                    one = other = v * state_size
                    if ramped:  # the window's maximum is the larger of two rows of `_block_maxima`
                        highest = min(k + ramp, highest) - lowest
                        lowest = max(k - ramp - lowest, 0)
                        one += states * state_size + lowest * pitch
                        other += highest * pitch
                        into_block = lowest % window if lowest >= window else lowest
                        one = other if into_block == 0 else one
                        other = one if into_block + highest - lowest < window else other
                    if lowest > highest:
                        continue
                    cost = start_cost[u, v] if sign == BACKWARD else start_cost[v, u]
                    _raise_row(tables, at, size, choices, one, other, cost)

            # The last lane may run past the row's end, so put the padding back.
            last_lane = (size - 1) // LANES * LANES
            padding = load(edge, LANES - size + last_lane)
            store(tables, at + last_lane, add(load(tables, at + last_lane), padding))
            if reward_row >= 0:
                for i in range(size):
                    tables[uint64(at + i)] += volume_reward[uint64(reward_row), uint64(i)]


# Reading plans and prices out of the tables.


@kernel
def solve(plant_fields: Fields, task_fields: Fields, supply: Floats) -> Solution:
    """Return what `kernels.solve` does, or a reward of NaN if it declines."""
    plant, task = Plant(*plant_fields), Task(*task_fields)
    reward, useful, start_cost, initial_state, slope, ramp = plant
    bounds, releases, volumes, ramped, tie_break, origin, payment, volume_reward = task
    steps, states = useful.shape[:2]
    release = np.zeros(steps, np.int64)
    state = np.zeros(steps, np.int64)
    volume = supply.copy()
    offsets = _row_offsets(useful, task)
    tables = _sweep(plant, task, offsets, int64(BACKWARD), tie_break * CONCAVITY_SLACK)
    if len(tables) == 0:
        return np.nan, 0.0, release, state, volume

    # Choose the releases from the first step on. The units are left open until the end, so that the
    # smaller release wins every tie: `history` has the best value so far that ends in each state.
    history = np.empty((steps, states))
    gains, values = np.empty(releases), np.empty(releases)
    pitch = _pitch(volumes) if ramped else 0
    last = reward.shape[2] - 1
    c = 0
    earned = paid = 0.0
    for t in range(steps):
        least = max(bounds[LEAST, t], bounds[LOW, t + 1] - c, 0)
        most = min(bounds[MOST, t], bounds[HIGH, t + 1] - c)
        if t > 0:
            least, most = max(least, release[t - 1] - ramp), min(most, release[t - 1] + ramp)
        for i in range(most - least + 1):
            values[i] = -inf
        for u in range(states):
            if t == 0:
                so_far = -start_cost[initial_state, u]
            else:
                so_far = -inf
                for v in range(states):
                    so_far = max(so_far, history[t - 1, v] - start_cost[v, u])
            history[t, u] = so_far
            lowest, highest = max(least, useful[t, u, 0]), min(most, useful[t, u, 1])
            _write_gains(plant, task, t, u, lowest, highest, gains, int64(BACKWARD))
            first_release, _ = _release_range(useful, bounds, t, u)
            at = offsets[t, u] - first_release * pitch + c - bounds[LOW, t + 1]
            for k in range(lowest, highest + 1):
                new = tables[uint64(at + k + k * pitch)] + so_far + gains[uint64(k - lowest)]
                values[uint64(k - least)] = max(values[uint64(k - least)], new)
        best, k = -inf, -1
        for i in range(most - least + 1):
            if values[i] > best + tie_break / 2:
                best, k = values[i], least + i
        if k < 0:
            return -inf, 0.0, release, state, volume
        for u in range(states):
            history[t, u] += reward[t, u, min(k, last)]
        release[t] = k
        c += k
        volume[t + 1] -= c
        earned += slope * max(k - last, 0)
        paid += payment[t, min(max(k - origin[t], 0), payment.shape[1] - 1)]
        if t + len(volume_reward) >= steps:
            earned += volume_reward[t + len(volume_reward) - steps, c - bounds[LOW, t + 1]]

    # Choose the units from the last step back.
    for t in range(steps - 1, -1, -1):
        best = -inf
        for u in range(states):
            value = history[t, u] - (start_cost[u, state[t + 1]] if t < steps - 1 else 0.0)
            if value > best + tie_break / 2:
                best, state[t] = value, u
    return earned + history[steps - 1, state[steps - 1]], paid, release, state, volume


@kernel
def quote(plant_fields: Fields, task_fields: Fields, max_grid_steps: int, slack: float) -> Floats:
    """Return what `kernels.quote` does, or no rows if it declines."""
    plant, task = Plant(*plant_fields), Task(*task_fields)
    useful, bounds, ramped = plant.useful, task.bounds, task.ramped
    steps, states = useful.shape[:2]
    width = 2 * max_grid_steps + 1
    offsets = _row_offsets(useful, task)
    backward = _sweep(plant, task, offsets, int64(BACKWARD), slack)
    forward = _sweep(plant, task, offsets, int64(FORWARD), slack)
    if len(backward) == 0 or len(forward) == 0:
        return np.empty((0, width))

    values = np.empty((steps, width))
    gains = np.empty(task.releases)
    joined = np.empty(width + LANES)
    carried = np.empty(_pitch(task.volumes + width) + LANES)
    zero = int64(0)
    store(carried, zero, repeat(-inf))
    pitch = _pitch(task.volumes)
    accepted = True
    for t in range(steps):
        # More inflow moves all later limits on c up, which is as if less had been released so far.
        # Carry the forward table through step t, and join it to the backward one at every offset.
        shift = bounds[LOW, t + 1] - max_grid_steps - bounds[LOW, t]
        size_before, size_after = _row_length(bounds, t), _row_length(bounds, t + 1)
        for j in range(width):
            values[t, j] = -inf
        for u in range(states):
            least, most = _release_range(useful, bounds, t, u)
            _write_gains(plant, task, t, u, least, most, gains, int64(FORWARD))
            for k in range(least, (most if ramped else min(least, most)) + 1):
                at = offsets[t, u] + (k - least) * pitch
                earlier = (forward, at, size_before)
                if ramped:  # the row is for one release, which only shifts it and adds a gain
                    gain = gains[most - k]
                    join_shift = shift - k
                else:
                    length = size_after + 2 * max_grid_steps
                    wider = (carried, int64(LANES), length)
                    all_gains = (gains, zero, most - least + 1)
                    accepted &= _convolve(wider, earlier, all_gains, shift - most, slack)
                    store(carried, LANES + length, repeat(-inf))
                    earlier = wider
                    gain = 0.0
                    join_shift = zero
                later = (backward, at, size_after)
                accepted &= _convolve((joined, zero, width), earlier, later, join_shift, slack)
                for j in range(width):
                    values[t, j] = max(values[t, j], joined[j] + gain)
    return values if accepted else np.empty((0, width))
