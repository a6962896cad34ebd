"""The compiled core of one plant's dynamic program (Beevers 2015, Equations 2.41 to 2.45).

Throughout, t is a time step, k its release, u the state of the units, and c the cumulative release
so far. The *backward table* B[t] holds the best value of all that comes after step t:

    B[t−1](c, k, u) = max over k', u' of  r[t](k', u') − start(u, u') + B[t](c + k', k', u'),

where r is the step's reward with its payment, and k' lies within the ramp of k. The state is c
rather than the volume, because inflow then only moves the limits on c, and needs no rounding.

The *forward table* A[t] holds the best value of all that comes before step t. It follows the same
recursion with time reversed, so one code makes both: `sign` is BACKWARD or FORWARD, which is the
way that c moves from the table being made to the table being read. `solve` traces the best plan
through B. `probe` and `quote` join A and B, which prices a change in every step at once.

A table is a stack of rows over c. Every operation is thus a loop along two contiguous rows, which
the compiler vectorises:

- The maximum over the ramp is a sliding window (van Herk's method). If no ramp can bind, k is left
  out of the state.
- Start costs are applied to one group of units at a time.
- Releases beyond the turbines' capacity have a concave reward. The best of them moves monotonically
  with c, and is found by divide and conquer.

To break ties, each squared release costs 2⁻⁴⁴ of the revenue's scale. That is above the rounding of
the sums and below any difference that matters, so the steadiest of equal schedules wins.

This file is long because it cannot safely be split. Numba recompiles a cached function only when
its own file changes, and every kernel here calls `_switch_units` and the row operations. In another
file, an edit to those would silently leave the old machine code in use. For the same
reason, delete the `__pycache__` folders after changing a type or a constant in `kernel_inputs`.
"""

from math import ceil, floor, sqrt
from typing import Any, NamedTuple

import numpy as np
from numpy import inf, uint64

from tailrace.agents.dp.kernel_inputs import UNLIMITED, Conditions, Pond, Ranges, RewardTable
from tailrace.core.arrays import Flags, Floats, Ints
from tailrace.core.jit import borrowing, inlined, inner, kernel
from tailrace.river.flow_grid import GRID_TOLERANCE

# A constant argument goes through this, or Numba would compile the callee again for its value.
int64: Any = np.int64

BACKWARD, FORWARD = 1, -1
LONG_TAIL = 96  # with more spilling releases than this, divide and conquer beats the plain loop

Problem = tuple[RewardTable, Pond, Conditions, Ranges]
# The best plan's reward (-inf if there is none), its payment, and its releases, states and volumes.
Solution = tuple[float, float, Ints, Ints, Floats]
# Which combinations of units each step allows, the state of each combination, the running units
# in each state, the start cost of each group, and the initial state.
Units = tuple[Flags, Ints, Ints, Floats, int]


class Tables(NamedTuple):
    """The backward or the forward tables of all steps, in one flat array."""

    store: Floats
    offset: Ints  # where each step's table begins
    sign: int


class Layout(NamedTuple):
    """The values of c at which each row of one table is tabulated."""

    low: int
    high: int
    stride: int
    size: int


class Levels(NamedTuple):
    """A step's level for each sum of its two values of c: first the even sums, then the odd.

    Both arrays are empty if the head is fixed.
    """

    position: Floats  # among the reward table's knots
    stop: Ints  # the index up to which the positions stay between the same two knots


class Choice(NamedTuple):
    """One release in one state of the units."""

    shift: int  # how far it moves c
    reward: Floats  # the reward table's values
    entry: int  # its entry in them
    extra: float  # what it earns besides, whatever the level
    levels: Levels
    allowed_sums: tuple[int, int]  # see `_allowed_sums`


class Trace(NamedTuple):
    """A plan that is being read out of the tables.

    The units are left open until the releases are known, so the smaller release wins every tie.
    """

    by_state: Floats  # the best value so far that ends in each state
    history: Floats  # what `by_state` was after each step
    release: Ints


# Operations on rows. A row is an array and an offset in it. Unsigned offsets spare Numba the test
# for negative indices, which would stop vectorisation.


@borrowing
def _fill(out: Floats, at: int, length: int, value: float) -> None:
    for i in range(uint64(length)):
        out[uint64(at) + uint64(i)] = value


@borrowing
def _better(old: float, new: float) -> float:
    """Return the larger of two values. A `new` one of NaN never wins.

    Without the added 0, LLVM writes the result by a masked store, which is slow on some CPUs.
    """
    return (new if new > old else old) + 0.0


@borrowing
def _raise_row(out: Floats, at: int, source: Floats, start: int, length: int, add: float) -> None:
    """Raise each value of a row to that of another row plus `add`, wherever that is larger."""
    for i in range(uint64(length)):
        old = out[uint64(at) + uint64(i)]
        new = source[uint64(start) + uint64(i)] + add
        out[uint64(at) + uint64(i)] = _better(old, new)


@borrowing
def _max_of_rows(out: Floats, at: int, rows: Floats, one: int, other: int, length: int) -> None:
    """Set a row to the larger of two others. Naming the same row twice copies it."""
    for i in range(uint64(length)):
        a, b = rows[uint64(one) + uint64(i)], rows[uint64(other) + uint64(i)]
        out[uint64(at) + uint64(i)] = a if a > b else b


@borrowing
def _value_at(store: Floats, row: int, layout: Layout, c: int) -> float:
    """Return a row's value at c, interpolated if c is not tabulated."""
    if layout.stride == 1:
        return store[row + c - layout.low]
    cell, past = divmod(c - layout.low, layout.stride)
    if past == 0:
        return store[row + cell]
    part = past / min(layout.stride, layout.high - c + past)
    return (1 - part) * store[row + cell] + part * store[row + cell + 1]


@borrowing
def _interpolate(curve: Floats, x: float) -> float:
    """Return the value of a piecewise linear curve, which is flat beyond its ends."""
    low, high = 0, curve.shape[1] - 1
    while high - low > 1:
        middle = (low + high) // 2
        if curve[0, middle] <= x:
            low = middle
        else:
            high = middle
    part = min(max((x - curve[0, low]) / (curve[0, high] - curve[0, low]), 0.0), 1.0)
    return curve[1, low] + part * (curve[1, high] - curve[1, low])


# Starting and stopping units.


@borrowing
def _switch_units(
    table: Floats, at: int, length: int, counts: Ints, cost: Floats, weights: tuple[float, float]
) -> None:
    """Let the row of each state take the value of any other state's, less the cost of switching.

    The two `weights` multiply the start cost of each unit that the other state has more, and fewer.
    """
    more, fewer = weights
    end = at + len(counts) * length
    block = length  # the distance between two states that differ by one unit of the group
    for group in range(len(cost) - 1, -1, -1):
        units = counts[-1, group]
        for start in range(at, end, (units + 1) * block):
            for row in range(start + (units - 1) * block, start - 1, -block):
                _raise_row(table, row, table, row + block, block, -more * cost[group])
            for row in range(start, start + units * block, block):
                _raise_row(table, row + block, table, row, block, -fewer * cost[group])
        block *= units + 1


@borrowing
def _start_weights(sign: int) -> tuple[float, float]:
    """Return the weights with which `_switch_units` charges for starts, and not for stops."""
    return (1.0, 0.0) if sign == BACKWARD else (0.0, 1.0)


@borrowing
def _start_cost(rewards: RewardTable, before: int, after: int) -> float:
    """Return the cost of going from one state to another."""
    counts = rewards.counts
    total = 0.0
    for group in range(len(rewards.start_cost)):
        total += rewards.start_cost[group] * max(counts[after, group] - counts[before, group], 0)
    return total


@inner
def _only_state(states: int, state: int) -> Floats:
    """Return values by state that rule out all but one."""
    values = np.empty(states)
    for u in range(states):
        values[u] = 0.0 if u == state else -inf
    return values


# The rewards.


@kernel
def prune(
    reward: Floats, allowed: Flags, state_of: Ints, counts: Ints, cost: Floats
) -> tuple[Ints, Ints, Floats]:
    """Keep each state's best combination of units, and drop the states that no best plan has.

    A state is dropped if, at every level, another earns more than it by more than one start for
    each unit in which they differ. A plan could then switch to the other and back, and gain.

    `reward` is by combination, step, release and knot. Returns the number of entries for each step
    and release, the entries' states, and their rewards.
    """
    combinations, steps, width, knots = reward.shape
    states = len(counts)
    best = np.empty((states, knots))
    best_of_all = np.empty(knots)
    # Each state's best and worst standing over the knots, against the best of all at that knot.
    at_best, at_worst = np.empty(states), np.empty(states)
    entries = np.zeros(steps * width, np.int64)
    kept_state = np.empty(steps * width * states, np.int64)
    kept_reward = np.empty((steps * width * states, knots))
    kept = 0
    for cell in range(steps * width):
        t, k = divmod(cell, width)
        for knot in range(knots):
            best_of_all[knot] = -1e300  # finite, so that subtracting it makes no NaN
            for u in range(states):
                best[u, knot] = -inf
            for combination in range(combinations):
                if allowed[t, combination]:
                    u = state_of[combination]
                    best[u, knot] = max(best[u, knot], reward[combination, t, k, knot])
                    best_of_all[knot] = max(best_of_all[knot], reward[combination, t, k, knot])
        for u in range(states):
            at_best[u], at_worst[u] = -inf, inf
            for knot in range(knots):
                at_best[u] = max(at_best[u], best[u, knot] - best_of_all[knot])
                at_worst[u] = min(at_worst[u], best[u, knot] - best_of_all[knot])
        _switch_units(at_worst, int64(0), int64(1), counts, cost, (1.0, 1.0))
        for u in range(states):
            if at_best[u] > -inf and at_best[u] >= at_worst[u]:
                kept_state[kept] = u
                for knot in range(knots):
                    kept_reward[kept, knot] = best[u, knot]
                entries[cell] += 1
                kept += 1
    return entries, kept_state[:kept].copy(), kept_reward[:kept].copy()


@borrowing
def _entries(first: Ints, width: int, t: int, k: int) -> tuple[int, int]:
    """Return where the reward table's entries for a step and a release begin and end."""
    cell = t * width + min(k, width - 1)
    return first[cell], first[cell + 1]


@borrowing
def _count_entries(first: Ints, width: int, t: int, least: int, stop: int) -> int:
    """Count step t's entries for the releases from `least` up to, but without, `stop`."""
    last = width - 1
    cell = t * width
    within = first[cell + min(stop, last)] - first[cell + min(least, last)]
    in_last_column = first[cell + width] - first[cell + last]
    return within + (max(stop, last) - max(least, last)) * in_last_column


@borrowing
def _reward(reward: Floats, entry: int, position: float) -> float:
    """Return an entry's reward at a level. Where it cannot run, NaN or -inf, which never win."""
    if reward.shape[1] == 1:
        return reward[entry, 0]
    knot = min(int(position), reward.shape[1] - 2)
    part = position - knot
    return (1 - part) * reward[entry, knot] + part * reward[entry, knot + 1]


@borrowing
def _payment(given: Conditions, t: int, k: int) -> float:
    return given.payment[t, min(max(k - given.origin[t], 0), given.payment.shape[1] - 1)]


@borrowing
def _untabulated(rewards: RewardTable, k: int, tie_break: float) -> float:
    """Return the reward of the grid steps beyond the table's width, less the tie-break."""
    return rewards.slope * max(k - rewards.width + 1, 0) - tie_break * k * k


@borrowing
def _volume_reward(pond: Pond, boundary: int, volume: float) -> float:
    """Return the penalties for breaking the soft limits, and at the end the water's value."""
    value = -pond.low_price * max(pond.low[boundary] - volume, 0.0)
    value -= pond.high_price * max(volume - pond.high[boundary], 0.0)
    if boundary == len(pond.low) - 1 and pond.end_value.shape[1]:
        value += _interpolate(pond.end_value, volume)
    return value


# The level. A step's level is that of its mean volume, so it depends on the sum of c before the
# step and c after it.


@borrowing
def _position(rewards: RewardTable, pond: Pond, given: Conditions, t: int, c_sum: int) -> float:
    """Return the position of step t's level among the reward table's knots."""
    if rewards.reward.shape[1] == 1:
        return 0.0
    return _interpolate(pond.level, (given.supply[t] + given.supply[t + 1] - c_sum) / 2)


@inner
def _levels(problem: Problem, t: int, made: Layout, read: Layout) -> Levels:
    """Tabulate step t's level for every sum of a c in one table and a c in the other."""
    rewards, pond, given, _ = problem
    half = 0
    if rewards.reward.shape[1] > 1:
        half = (made.high - made.low + read.high - read.low) // 2 + 1
    position = np.empty(2 * half)
    stop = np.empty(2 * half, np.int64)
    water = given.supply[t] + given.supply[t + 1] - made.low - read.low
    for i in range(2 * half - 1, -1, -1):
        position[i] = _interpolate(pond.level, (water - 2 * (i % half) - i // half) / 2)
        same_knots = i + 1 < 2 * half and int(position[i]) == int(position[i + 1])
        stop[i] = stop[i + 1] if same_knots else i + 1
    return Levels(position, stop)


@borrowing
def _allowed_sums(pond: Pond, given: Conditions, t: int, k: int) -> tuple[int, int]:
    """Return the least and most sum of the two c at which step t's level allows the release k.

    Both limits on the release rise with the level. So k needs enough water to be under the upper
    limit, and not too much to be over the lower one.
    """
    least, most = -UNLIMITED, UNLIMITED
    if pond.most.shape[1] and k - GRID_TOLERANCE > pond.most[0, 0]:
        least_volume = _interpolate(pond.most, k - GRID_TOLERANCE)
        most = floor(given.supply[t] + given.supply[t + 1] - 2 * least_volume)
    if pond.least.shape[1] and k + GRID_TOLERANCE < pond.least[0, -1]:
        most_volume = _interpolate(pond.least, k + GRID_TOLERANCE)
        least = ceil(given.supply[t] + given.supply[t + 1] - 2 * most_volume)
    return least, most


# Memory for the tables.


@borrowing
def _boundary(t: int, sign: int) -> int:
    """Return the boundary at which step t's backward or forward table lies."""
    return t + 1 if sign == BACKWARD else t


@borrowing
def _layout(ranges: Ranges, boundary: int) -> Layout:
    return Layout(
        ranges.low[boundary], ranges.high[boundary], ranges.stride[boundary], ranges.size[boundary]
    )


@borrowing
def _table_size(rewards: RewardTable, ranges: Ranges, t: int, sign: int) -> int:
    """Count the values in step t's table. It has a row for each state or, if ramped, entry."""
    rows = len(rewards.counts)
    if ranges.ramped:
        rows = _count_entries(rewards.first, rewards.width, t, ranges.least[t], ranges.most[t] + 1)
    return rows * ranges.size[_boundary(t, sign)]


@inner
def _allocate(rewards: RewardTable, ranges: Ranges, sign: int, budget: int) -> tuple[Tables, Ints]:
    """Return empty tables, and the last step of each stage.

    If the tables exceed the budget, the steps are split into stages, and only the last table of
    each is kept as a checkpoint. The others share one part of the store, and are made again when
    the plan is traced through their stage.
    """
    steps = len(ranges.least)
    total = largest = 0
    for t in range(steps):
        total += _table_size(rewards, ranges, t, sign)
        largest = max(largest, _table_size(rewards, ranges, t, sign))
    shared_size = min(total, max(budget, int(sqrt(float(total) * largest))))
    offset = np.zeros(steps, np.int64)
    stage_ends = np.zeros(steps, np.int64)
    shared_used = stages = 0
    store_size = shared_size
    for t in range(steps):
        size = _table_size(rewards, ranges, t, sign)
        is_checkpoint = shared_used + size > shared_size or (t == steps - 1 and stages > 0)
        if is_checkpoint:
            offset[t] = store_size
            store_size += size
            shared_used = 0
        else:
            offset[t] = shared_used
            shared_used += size
        if is_checkpoint or t == steps - 1:
            stage_ends[stages] = t
            stages += 1
    return Tables(np.empty(store_size), offset, sign), stage_ends[:stages]


# One step of the recursion. Each function reads step t's table, adds step t's reward, and makes
# the table of step t − sign.


@borrowing
def _apply_choice(
    out: Floats, at: int, made: Layout, store: Floats, row: int, read: Layout, choice: Choice
) -> None:
    """Raise a row of `out` to what a choice earns, plus the value that it leads to in `store`."""
    shift, reward, entry, extra, (positions, stops), (least_sum, most_sum) = choice
    half = len(positions) // 2
    first = max(made.low, read.low - shift, (least_sum - shift + 1) >> 1)
    last = min(made.high, read.high - shift, (most_sum - shift) >> 1)
    if first > last:
        return
    if made.stride > 1 or read.stride > 1:
        for i in range((first - made.low) // made.stride, made.size):
            c = min(made.low + i * made.stride, made.high)
            if first <= c <= last:
                c_sum = 2 * c + shift - made.low - read.low
                position = positions[c_sum % 2 * half + c_sum // 2] if half else 0.0
                new = _reward(reward, entry, position) + extra
                new += _value_at(store, row, read, c + shift)
                out[at + i] = new if new > out[at + i] else out[at + i]
        return

    at += first - made.low
    row += first + shift - read.low
    remaining = last - first + 1
    if not half:
        _raise_row(out, at, store, row, remaining, reward[entry, 0] + extra)
        return

    # The reward is linear in the level between two knots, so go through the row piece by piece.
    c_sum = 2 * first + shift - made.low - read.low
    level = c_sum % 2 * half + c_sum // 2
    while remaining:
        piece = min(remaining, stops[level] - level)
        knot = min(int(positions[level]), reward.shape[1] - 2)
        slope = reward[entry, knot + 1] - reward[entry, knot]
        intercept = reward[entry, knot] + extra - knot * slope
        if abs(slope) < inf:
            for i in range(uint64(piece)):
                old = out[uint64(at) + uint64(i)]
                new = store[uint64(row) + uint64(i)]
                new += intercept + slope * positions[uint64(level) + uint64(i)]
                out[uint64(at) + uint64(i)] = _better(old, new)
        at += piece
        row += piece
        level += piece
        remaining -= piece


@inner
def _apply_concave(
    store: Floats, at: int, made: Layout, row: int, read: Layout, least: int, gains: Floats
) -> None:
    """Do as `_apply_choice` for all releases from `least` up, whose `gains` are concave.

    The best c to go to never falls as c rises. So each c is searched only between the answers of
    two that are already done, at a gap that is halved each time.
    """
    most = least + len(gains) - 1
    first, last = max(made.low, read.low - most), min(made.high, read.high - least)
    length = max(last - first + 1, 0)
    best_next = np.empty(length, np.int64)
    gap = 1
    while 2 * gap <= length:
        gap *= 2
    while gap:
        for i in range(gap - 1, length, 2 * gap):
            c = first + i
            left = max(c + least, best_next[i - gap] if i >= gap else read.low)
            right = min(c + most, best_next[i + gap] if i + gap < length else read.high)
            best_next[i] = left
            best = -inf
            for c_next in range(left, right + 1):
                value = gains[uint64(c_next - c - least)] + store[uint64(row + c_next - read.low)]
                if value > best:
                    best, best_next[i] = value, c_next
            store[at + c - made.low] = max(store[at + c - made.low], best)
        gap //= 2


@inner
def _apply_spill(
    problem: Problem, tables: Tables, t: int, made: Layout, read: Layout, least: int
) -> None:
    """Raise each state's row by the releases from `least` up, which differ only in their spill."""
    rewards, _, given, ranges = problem
    store, offset, sign = tables
    gains = np.empty(ranges.most[t] - least + 1)
    begin, end = _entries(rewards.first, rewards.width, t, least)
    for entry in range(begin, end):
        for k in range(least, ranges.most[t] + 1):
            gains[k - least] = rewards.reward[entry, 0] + _payment(given, t, k)
            gains[k - least] += _untabulated(rewards, k, ranges.tie_break)
        at = offset[t - sign] + rewards.state[entry] * made.size
        row = offset[t] + rewards.state[entry] * read.size
        _apply_concave(store, at, made, row, read, least, gains)


@borrowing
def _step_without_ramp(
    problem: Problem, tables: Tables, t: int, made: Layout, read: Layout, levels: Levels
) -> None:
    """Make a table that has a row for each state."""
    rewards, pond, given, ranges = problem
    store, offset, sign = tables
    first, width, state, reward = rewards.first, rewards.width, rewards.state, rewards.reward
    source, target = offset[t], offset[t - sign]
    _fill(store, target, len(rewards.counts) * made.size, -inf)

    most = ranges.most[t]
    only_spill_from = max(width - 1, given.origin[t] + given.payment.shape[1] - 1, ranges.least[t])
    ignores_level = len(levels.position) == 0 and pond.least.shape[1] == pond.most.shape[1] == 0
    is_exact = made.stride == read.stride == 1
    if sign == BACKWARD and most - only_spill_from > LONG_TAIL and ignores_level and is_exact:
        _apply_spill(problem, tables, t, made, read, only_spill_from)
        most = only_spill_from - 1

    for k in range(ranges.least[t], most + 1):
        extra = _payment(given, t, k) + _untabulated(rewards, k, ranges.tie_break)
        sums = _allowed_sums(pond, given, t, k)
        begin, end = _entries(first, width, t, k)
        for entry in range(begin, end):
            at = target + state[entry] * made.size
            row = source + state[entry] * read.size
            choice = Choice(sign * k, reward, entry, extra, levels, sums)
            _apply_choice(store, at, made, store, row, read, choice)
    weights = _start_weights(sign)
    _switch_units(store, target, made.size, rewards.counts, rewards.start_cost, weights)


@inner
def _step_with_ramp(
    problem: Problem, tables: Tables, t: int, made: Layout, read: Layout, levels: Levels
) -> None:
    """Make a table that has a row for each entry, that is, for each release and state."""
    rewards, pond, given, ranges = problem
    store, offset, sign = tables
    first, width, state, reward = rewards.first, rewards.width, rewards.state, rewards.reward
    counts, cost = rewards.counts, rewards.start_cost
    states = len(counts)
    length = made.size

    # In `rows`, state u gets a row at start[u] + k × length for each k from least[u] to most[u].
    least = np.zeros(states, np.int64)
    most = np.zeros(states, np.int64) - 1
    for k in range(ranges.least[t], ranges.most[t] + 1):
        begin, end = _entries(first, width, t, k)
        for entry in range(begin, end):
            u = state[entry]
            if most[u] < 0:
                least[u] = k
            most[u] = k
    start = np.zeros(states, np.int64)
    half = 0
    for u in range(states):
        start[u] = half - least[u] * length
        half += (most[u] - least[u] + 1) * length
    rows = np.empty(2 * half)
    _fill(rows, int64(0), half, -inf)

    # Fill those rows with the value of making each choice in step t.
    source = offset[t]
    for k in range(ranges.least[t], ranges.most[t] + 1):
        extra = _payment(given, t, k) + _untabulated(rewards, k, ranges.tie_break)
        sums = _allowed_sums(pond, given, t, k)
        begin, end = _entries(first, width, t, k)
        for entry in range(begin, end):
            choice = Choice(sign * k, reward, entry, extra, levels, sums)
            _apply_choice(rows, start[state[entry]] + k * length, made, store, source, read, choice)
            source += read.size

    # For each release of the neighbouring step, take the best choice within the ramp of it.
    window = 2 * given.ramp + 1
    for u in range(states):
        _block_maxima(rows, start[u], least[u], most[u], window, length)
    by_state = np.empty(states * length)
    target = offset[t - sign]
    for k in range(ranges.least[t - sign], ranges.most[t - sign] + 1):
        for u in range(states):
            lowest, highest = max(k - given.ramp, least[u]), min(k + given.ramp, most[u])
            if lowest > highest:
                _fill(by_state, u * length, length, -inf)
                continue
            to_block_end = half + start[u] + lowest * length
            from_block_start = start[u] + highest * length
            into_block = (lowest - least[u]) % window
            if into_block == 0:
                to_block_end = from_block_start
            elif into_block + highest - lowest < window:
                from_block_start = to_block_end
            _max_of_rows(by_state, u * length, rows, to_block_end, from_block_start, length)
        _switch_units(by_state, int64(0), length, counts, cost, _start_weights(sign))
        begin, end = _entries(first, width, t - sign, k)
        for entry in range(begin, end):
            row = state[entry] * length
            _max_of_rows(store, target, by_state, row, row, length)
            target += length


@borrowing
def _block_maxima(
    rows: Floats, start: int, least: int, most: int, window: int, length: int
) -> None:
    """Prepare one state's rows for van Herk's sliding maximum over the releases.

    The releases are cut into blocks as long as the window. Each row becomes the maximum from the
    start of its block, and its twin in the second half of `rows` becomes the maximum to the end of
    its block. The maximum over any window is then the larger of two rows.
    """
    half = len(rows) // 2
    for block in range(least, most + 1, window):
        begin = start + block * length
        end = start + min(block + window - 1, most) * length
        _max_of_rows(rows, half + end, rows, end, end, length)
        for row in range(end - length, begin, -length):
            _max_of_rows(rows, half + row, rows, row, half + row + length, length)
        for row in range(begin, end, length):
            _raise_row(rows, row + length, rows, row, length, 0.0)


# The recursion over all steps.


@inner
def _sweep(problem: Problem, tables: Tables, begin: int, end: int) -> None:
    """Make the tables of steps `begin` to `end`. Any table that `begin` depends on must exist."""
    rewards, pond, given, ranges = problem
    store, offset, sign = tables
    steps = len(offset)
    has_soft_limits = pond.low_price > 0 or pond.high_price > 0
    for t in range(begin, end - sign, -sign):
        boundary = _boundary(t, sign)
        made = _layout(ranges, boundary)
        size = _table_size(rewards, ranges, t, sign)
        if boundary == steps:
            _fill(store, offset[t], size, 0.0)
        elif boundary == 0:
            _first_forward_table(rewards, ranges, store, offset[t])
        else:
            read = _layout(ranges, boundary + sign)
            levels = _levels(problem, t + sign, made, read)
            if ranges.ramped:
                _step_with_ramp(problem, tables, t + sign, made, read, levels)
            else:
                _step_without_ramp(problem, tables, t + sign, made, read, levels)
        if boundary == steps or (has_soft_limits and boundary > 0):
            volume_reward = np.empty(made.size)
            for i in range(made.size):
                c = min(made.low + i * made.stride, made.high)
                volume_reward[i] = _volume_reward(pond, boundary, given.supply[boundary] - c)
            for row in range(offset[t], offset[t] + size, made.size):
                for i in range(uint64(made.size)):
                    store[uint64(row) + uint64(i)] += volume_reward[i]


@borrowing
def _first_forward_table(rewards: RewardTable, ranges: Ranges, store: Floats, at: int) -> None:
    """Write the cost of the first step's starts. Each row has one value, since c is 0."""
    if not ranges.ramped:
        for u in range(len(rewards.counts)):
            store[at + u] = -_start_cost(rewards, rewards.initial_state, u)
        return
    for k in range(ranges.least[0], ranges.most[0] + 1):
        begin, end = _entries(rewards.first, rewards.width, int64(0), k)
        for entry in range(begin, end):
            store[at] = -_start_cost(rewards, rewards.initial_state, rewards.state[entry])
            at += 1


@inner
def _all_tables(problem: Problem, sign: int) -> Tables:
    """Make and keep the backward or the forward table of every step."""
    rewards, _, _, ranges = problem
    tables, _ = _allocate(rewards, ranges, sign, int64(UNLIMITED))
    last = len(ranges.least) - 1
    begin, end = (last, 0) if sign == BACKWARD else (0, last)
    _sweep(problem, tables, begin, end)
    return tables


# Reading plans and prices out of the tables.


@inlined
def _best_release(problem: Problem, tables: Tables, t: int, c: int, trace: Trace) -> int:
    """Return the best release in step t for a plan that has come to c, or -1 if there is none."""
    rewards, pond, given, ranges = problem
    store, offset, sign = tables
    first, width, state, reward = rewards.first, rewards.width, rewards.state, rewards.reward
    read = _layout(ranges, _boundary(t, sign))
    least = max(ranges.least[t], read.low - c if sign == BACKWARD else c - read.high)
    most = min(ranges.most[t], read.high - c if sign == BACKWARD else c - read.low)
    if sign == FORWARD or t > 0:
        least = max(least, trace.release[t - sign] - given.ramp)
        most = min(most, trace.release[t - sign] + given.ramp)
    best, chosen = -inf, -1
    for k in range(least, most + 1):
        least_sum, most_sum = _allowed_sums(pond, given, t, k)
        if not least_sum <= 2 * c + sign * k <= most_sum:
            continue
        extra = _payment(given, t, k) + _untabulated(rewards, k, ranges.tie_break)
        position = _position(rewards, pond, given, t, 2 * c + sign * k)
        begin, end = _entries(first, width, t, k)
        rows_before = _count_entries(first, width, t, ranges.least[t], k)
        for entry in range(begin, end):
            row = rows_before + entry - begin if ranges.ramped else state[entry]
            value = _value_at(store, offset[t] + row * read.size, read, c + sign * k)
            value += trace.by_state[state[entry]] + _reward(reward, entry, position) + extra
            if value > best + ranges.tie_break / 2:
                best, chosen = value, k
    return chosen


@borrowing
def _trace(problem: Problem, tables: Tables, begin: int, end: int, c: int, trace: Trace) -> int:
    """Choose the releases of steps `begin` to `end`. Returns the last c, or -1 if none is feasible.

    Backward tables are read forward in time, and forward tables backward.
    """
    rewards, pond, given, _ = problem
    by_state, history, release = trace
    sign = tables.sign
    weights = _start_weights(-sign)
    for t in range(begin, end + sign, sign):
        _switch_units(by_state, int64(0), int64(1), rewards.counts, rewards.start_cost, weights)
        k = _best_release(problem, tables, t, c, trace)
        if k < 0:
            return -1
        position = _position(rewards, pond, given, t, 2 * c + sign * k)
        for u in range(len(by_state)):
            history[t, u] = -inf
        first_entry, end_entry = _entries(rewards.first, rewards.width, t, k)
        for entry in range(first_entry, end_entry):
            u = rewards.state[entry]
            value = by_state[u] + _reward(rewards.reward, entry, position)
            history[t, u] = value if value > -inf else -inf  # this turns NaN into -inf
        for u in range(len(by_state)):
            by_state[u] = history[t, u]
        release[t] = k
        c += sign * k
    return c


@kernel
def solve(problem: Problem, budget: int) -> Solution:
    """Return the best plan, holding about `budget` values of the tables at a time."""
    rewards, pond, given, ranges = problem
    steps, states = len(ranges.least), len(rewards.counts)
    release = np.zeros(steps, np.int64)
    state = np.zeros(steps, np.int64)
    volume = given.supply.copy()
    history = np.empty((steps, states))
    trace = Trace(_only_state(states, rewards.initial_state), history, release)
    tables, stage_ends = _allocate(rewards, ranges, int64(BACKWARD), budget)
    begin = c = int64(0)
    for end in stage_ends:
        # The first sweep covers all steps. A later one starts from its stage's checkpoint.
        _sweep(problem, tables, end - 1 if begin else steps - 1, begin)
        c = _trace(problem, tables, begin, end, c, trace)
        if c < 0:
            return -inf, 0.0, release, state, volume
        begin = end + 1

    # With the releases known, choose the units from the last step back, and add up the money.
    reward = paid = 0.0
    for t in range(steps - 1, -1, -1):
        best = -inf
        for u in range(states):
            value = history[t, u]
            if t < steps - 1 and value > -inf:
                value -= _start_cost(rewards, u, state[t + 1])
            if value > best + ranges.tie_break / 2:
                best, state[t] = value, u
        volume[t + 1] -= c
        c -= release[t]
        reward += _volume_reward(pond, t + 1, volume[t + 1])
        reward += _untabulated(rewards, release[t], 0.0)
        paid += _payment(given, t, release[t])
    return reward + history[steps - 1, state[steps - 1]], paid, release, state, volume


@kernel
def evaluate(
    rewards: RewardTable, pond: Pond, supply: Floats, water: Ints, releases: Ints
) -> Floats:
    """Return the reward of each schedule with its best units, or -inf where it cannot be run.

    A schedule is a row of `releases`, and is made with the row of `supply` that `water` names.
    """
    states = len(rewards.counts)
    unpaid = np.zeros((0, 0))
    values = np.empty(len(releases))
    before = np.empty(states)
    after = np.empty(states)
    for row in range(len(releases)):
        given = Conditions(supply[water[row]], UNLIMITED, water, unpaid)
        _fill(before, int64(0), states, -inf)
        before[rewards.initial_state] = 0.0
        c = 0
        value = 0.0
        for t in range(releases.shape[1]):
            k = releases[row, t]
            weights = _start_weights(int64(FORWARD))
            _switch_units(before, int64(0), int64(1), rewards.counts, rewards.start_cost, weights)
            _fill(after, int64(0), states, -inf)
            position = _position(rewards, pond, given, t, 2 * c + k)
            first_entry, end_entry = _entries(rewards.first, rewards.width, t, k)
            for entry in range(first_entry, end_entry):
                u = rewards.state[entry]
                after[u] = _better(after[u], before[u] + _reward(rewards.reward, entry, position))
            before, after = after, before
            least_sum, most_sum = _allowed_sums(pond, given, t, k)
            if not least_sum <= 2 * c + k <= most_sum:
                value = -inf
            c += k
            value += _untabulated(rewards, k, 0.0)
            value += _volume_reward(pond, t + 1, given.supply[t + 1] - c)
        values[row] = value + before.max()
    return values


@kernel
def probe(problem: Problem, release: Ints) -> tuple[Floats, Ints]:
    """Force each step's release one grid step up (column 0) and down (column 1) from a plan's.

    Returns each probe's best reward with payments, which is -inf if it is infeasible, and all of
    its releases.
    """
    rewards, _, given, ranges = problem
    steps, states = len(ranges.least), len(rewards.counts)
    values = np.empty((steps, 2))
    releases = np.zeros((steps, 2, steps), np.int64)
    history = np.empty((steps, states))
    backward = _all_tables(problem, int64(BACKWARD))
    forward = _all_tables(problem, int64(FORWARD))
    for cell in range(2 * steps):
        t, column = divmod(cell, 2)
        k = release[t] + 1 if column == 0 else release[t] - 1
        values[t, column] = -inf
        if not ranges.least[t] <= k <= ranges.most[t]:
            continue
        best, c, u = _best_through(problem, forward, backward, t, k)
        schedule = releases[t, column]
        schedule[t] = k
        if best == -inf:
            continue
        later = Trace(_only_state(states, u), history, schedule)
        _trace(problem, backward, t + 1, steps - 1, c + k, later)
        earlier = Trace(_only_state(states, u), history, schedule)
        _trace(problem, forward, t - 1, int64(0), c, earlier)
        best += _payment(given, t, k) + _untabulated(rewards, k, ranges.tie_break)
        for each in schedule:  # the tie-break is no real cost, so give it back
            best += ranges.tie_break * each * each
        values[t, column] = best
    return values, releases


@borrowing
def _best_through(
    problem: Problem, forward: Tables, backward: Tables, t: int, k: int
) -> tuple[float, int, int]:
    """Return the best value of a plan that releases k in step t, and its c and state there.

    The value leaves out that step's payment and untabulated reward.
    """
    rewards, pond, given, ranges = problem
    before, after = _layout(ranges, t), _layout(ranges, t + 1)
    begin, end = _entries(rewards.first, rewards.width, t, k)
    rows_before = _count_entries(rewards.first, rewards.width, t, ranges.least[t], k)
    least_sum, most_sum = _allowed_sums(pond, given, t, k)
    first = max(before.low, after.low - k, (least_sum - k + 1) >> 1)
    last = min(before.high, after.high - k, (most_sum - k) >> 1)
    best, best_c, best_state = -inf, 0, 0
    for c in range(first, last + 1):
        position = _position(rewards, pond, given, t, 2 * c + k)
        for entry in range(begin, end):
            row = rows_before + entry - begin if ranges.ramped else rewards.state[entry]
            value = forward.store[forward.offset[t] + row * before.size + c - before.low]
            value += backward.store[backward.offset[t] + row * after.size + c + k - after.low]
            value += _reward(rewards.reward, entry, position)
            if value > best + ranges.tie_break / 2:
                best, best_c, best_state = value, c, rewards.state[entry]
    return best, best_c, best_state


@kernel
def quote(problem: Problem, max_grid_steps: int) -> Floats:
    """Return the best reward with payments, if one step's inflow changes by some grid steps.

    Rows are that step, and columns the change, from -`max_grid_steps` to `max_grid_steps`. The
    level within that one step is taken as it would be without the change.
    """
    rewards, pond, given, ranges = problem
    reward = rewards.reward
    steps = len(ranges.least)
    width = 2 * max_grid_steps + 1
    values = np.empty(steps * width)
    _fill(values, int64(0), len(values), -inf)
    backward, backward_at, _ = _all_tables(problem, int64(BACKWARD))
    forward, forward_at, _ = _all_tables(problem, int64(FORWARD))
    for t in range(steps):
        # More inflow moves all later limits on c up, which is as if less had been released so far.
        # So carry the forward table through step t into wider rows, and join those to the backward
        # table at every offset.
        before, after = _layout(ranges, t), _layout(ranges, t + 1)
        length = after.size + 2 * max_grid_steps
        wider = Layout(after.low - max_grid_steps, after.high + max_grid_steps, int64(1), length)
        levels = _levels(problem, t, wider, before)
        rows = _table_size(rewards, ranges, t, int64(BACKWARD)) // after.size
        carried = np.empty(rows * length)
        _fill(carried, int64(0), len(carried), -inf)
        entries_done = 0
        for k in range(ranges.least[t], ranges.most[t] + 1):
            extra = _payment(given, t, k) + _untabulated(rewards, k, 0.0)
            sums = _allowed_sums(pond, given, t, k)
            begin, end = _entries(rewards.first, rewards.width, t, k)
            for entry in range(begin, end):
                row = entries_done if ranges.ramped else rewards.state[entry]
                source = forward_at[t] + row * before.size
                choice = Choice(-k, reward, entry, extra, levels, sums)
                _apply_choice(carried, row * length, wider, forward, source, before, choice)
                entries_done += 1
        for row in range(rows):
            for i in range(after.size):
                later = backward[backward_at[t] + row * after.size + i]
                if later > -inf:
                    _raise_row(values, t * width, carried, row * length + i, width, later)
    return values.reshape(steps, width)


@kernel
def choose_units(reward: Floats, units: Units, tie_break: float) -> tuple[Floats, Ints]:
    """Choose the running units of a plant with no storage, whose flows are given.

    `reward` is by combination, step and flow, and the given flows are the middle column. Returns
    the best total if one step's flow (rows) changes to another column's, and the best state in
    each step if none changes.
    """
    allowed, state_of, counts, cost, initial_state = units
    combinations, steps, width = reward.shape
    states = len(counts)
    # By boundary and state: the best value of the steps before, and of those after.
    before = np.empty((steps + 1) * states)
    after = np.zeros((steps + 1) * states)
    earned = np.empty((steps, states))
    for u in range(states):
        before[u] = 0.0 if u == initial_state else -inf
    for t in range(steps):
        _switch_units(before, t * states, int64(1), counts, cost, _start_weights(int64(FORWARD)))
        for u in range(states):
            earned[t, u] = -inf
        for combination in range(combinations):
            if allowed[t, combination]:
                u = state_of[combination]
                earned[t, u] = max(earned[t, u], reward[combination, t, width // 2])
        for u in range(states):
            before[(t + 1) * states + u] = before[t * states + u] + earned[t, u]

    values = np.empty((steps, width))
    state = np.zeros(steps, np.int64)
    for t in range(steps - 1, -1, -1):
        best = -inf
        for u in range(states):
            after[t * states + u] = after[(t + 1) * states + u] + earned[t, u]
            value = before[t * states + u] + earned[t, u]
            if t < steps - 1:
                for group in range(len(cost)):
                    value -= cost[group] * max(counts[state[t + 1], group] - counts[u, group], 0)
            if value > best + tie_break / 2:
                best, state[t] = value, u
        _switch_units(after, t * states, int64(1), counts, cost, _start_weights(int64(BACKWARD)))
        for column in range(width):
            values[t, column] = -inf
        for combination in range(combinations):
            if allowed[t, combination]:
                u = state_of[combination]
                other_steps = before[t * states + u] + after[(t + 1) * states + u]
                for column in range(width):
                    value = other_steps + reward[combination, t, column]
                    values[t, column] = max(values[t, column], value)
    return values, state
