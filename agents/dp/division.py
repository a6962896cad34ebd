"""The best division of a reservoir's total release among its outlets, in every step.

With f and g what two outlets earn by their own releases, bids included, a total k earns

    max over j of  f(k − j) + g(j).

That max-plus convolution is the reward table of one dynamic program over the total. Its states are
those of all the outlets' units together. Once that program has chosen the totals, the maxima are
traced back to each outlet's release. Of equal divisions, the further outlets get the least.

Releases are in grid steps, and are counted from the most that an outlet can pump.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy import inf

from tailrace.agents.dp import kernels
from tailrace.agents.dp.dynamic_program import PaymentTable, PlantPlan, Program
from tailrace.agents.dp.kernel_inputs import TIE_BREAK, RewardTable
from tailrace.core.arrays import Floats, Ints
from tailrace.core.jit import kernel

_LONGEST_CURVE = 512  # this many releases past an outlet's last kink, its payments count as linear
_STRAIGHT = 1e-9  # of a table's largest payment: a smaller bend is only rounding


class Branch(NamedTuple):
    """One outlet in a division.

    Attributes
    ----------
    program : Program
    reward : numpy.ndarray
        By step, state, knot and release, as from `rewards_at`.
    payments : PaymentTable
    weight : float
        By which its reward and its payments count.
    least, most : numpy.ndarray
        Its release in each step.
    left_value : float
        What each grid step of its release adds to the worth of the water left, in place of the
        same through the reservoir's own outlet.
    """

    program: Program
    reward: Floats
    payments: PaymentTable
    weight: float
    least: Ints
    most: Ints
    left_value: float = 0.0

    def paid(self, releases: Ints) -> Floats:
        """Return what some releases earn beside the reward table, by step and release."""
        rewards = self.program.rewards
        beyond = rewards.slope * np.maximum(releases - rewards.width + 1, 0)
        net = releases - self.program.lift
        return self.weight * (self.payments.at(net[np.newaxis]) + beyond) + self.left_value * net

    def earned(self, width: int) -> Floats:
        """Return what it earns by step, state, knot and release, for up to `width` releases."""
        releases = np.arange(min(width, self.most.max() + 1))
        allowed = (self.least[:, np.newaxis] <= releases) & (releases <= self.most[:, np.newaxis])
        paid = np.where(allowed, self.paid(releases), -inf)
        reward = self.reward.take(releases, axis=3, mode="clip")
        return np.asarray(self.weight * reward + paid[:, np.newaxis, np.newaxis])

    def curved_width(self, largest: int) -> int:
        """Return the number of releases beyond which each further one earns the same."""
        limits = np.r_[self.least, self.most[self.most < largest]]
        width = max(self.program.rewards.width, int(limits.max()) + 1)
        if self.most.max() < width:
            return int(self.most.max()) + 1
        origin, amount = self.payments
        curved = amount.shape[1]
        start = int(origin.max()) + self.program.lift
        if start + curved > largest:  # no release lies beyond the table, where it turns flat
            finite = np.where(amount > -inf, amount, np.nan)
            straight = np.abs(np.diff(finite, 2)) <= _STRAIGHT * np.nanmax(
                np.abs(finite), initial=0
            )
            curved = int(np.flatnonzero(~straight.all(axis=0)).max(initial=-1)) + 3
        return max(width, min(start + curved, width + _LONGEST_CURVE))


class Division:
    """What each total release earns when it is divided best, and that division.

    Parameters
    ----------
    branches : sequence of Branch
        The reservoir's own outlet comes first.
    level : numpy.ndarray
        From the volume to its position among the knots, as in `Pond`.
    largest_m3s : float
        A total release that cannot be exceeded.

    Attributes
    ----------
    program : Program
        Over the total release.
    payments : PaymentTable or None
        For that program: what the totals beyond its reward table earn.
    """

    def __init__(self, branches: Sequence[Branch], level: Floats, largest_m3s: float) -> None:
        self._branches, self._level = branches, level
        own = branches[0].program
        self._lift = sum(branch.program.lift for branch in branches)
        largest = int(largest_m3s / own.flow_step_m3s) + self._lift + 1
        widths = [branch.curved_width(largest) for branch in branches]
        self._width = sum(widths) - len(widths) + 1
        self._earned = [branch.earned(self._width) for branch in branches]
        self._sums = [self._earned[0]]
        for number in range(1, len(branches)):
            curved = sum(widths[:number]), widths[number]
            self._sums.append(convolve(self._sums[-1], self._earned[number], *curved, self._width))

        self._slopes = np.array([self._slope_beyond(branch) for branch in branches])
        least = np.sum([branch.least for branch in branches], axis=0)
        most = np.sum([branch.most for branch in branches], axis=0)
        slope = self._slopes.max(axis=0)
        most = np.where(slope > -inf, most, np.minimum(most, self._width - 1))
        slope[slope == -inf] = 0.0
        self.payments = None
        if slope.any():
            origin = np.full(len(slope), self._width - 1 - self._lift)
            beyond = np.arange(max(largest - self._width, 0) + 2)
            self.payments = PaymentTable(origin, np.outer(slope, beyond))
        self._scale = sum(branch.weight * branch.program.scale for branch in branches)
        finite = self._sums[-1][self._sums[-1] > -inf]
        self._scale += len(slope) * float(np.abs(finite).max(initial=0))
        self.program = own.over_total(
            self._reward_table(), np.array([least, most]), self._lift, level, self._scale
        )

    def releases(self, plan: PlantPlan) -> list[Ints]:
        """Return each outlet's release in grid steps, for a plan of `program`."""
        steps = np.arange(len(plan.release))
        knot = np.zeros_like(steps)
        if self._sums[0].shape[2] > 1:
            mean_volume = (plan.volume[:-1] + plan.volume[1:]) / 2
            knot = np.rint(np.interp(mean_volume, *self._level)).astype(np.int64)
        left = np.minimum(plan.release + self._lift, self._width - 1)
        excess = plan.release + self._lift - left
        state = plan.states
        releases = []
        for number in range(len(self._branches) - 1, 0, -1):
            earned, others = self._earned[number], self._sums[number - 1]
            state, own_state = np.divmod(state, earned.shape[1])
            own = np.arange(earned.shape[3])
            rest = left[:, np.newaxis] - own
            rest_earns = np.take_along_axis(
                others[steps, state, knot], rest.clip(0, others.shape[3] - 1), axis=1
            )
            fits = (rest >= 0) & (rest < others.shape[3])
            value = np.where(fits, earned[steps, own_state, knot] + rest_earns, -inf)
            is_best = value >= value.max(axis=1, keepdims=True) - TIE_BREAK * self._scale
            size = np.abs(own - self._branches[number].program.lift)
            releases.append(np.where(is_best, size, inf).argmin(axis=1))
            left = left - releases[-1]
        divided = np.array([left, *reversed(releases)])
        divided[self._slopes.argmax(axis=0), steps] += excess
        lifts = [branch.program.lift for branch in self._branches]
        return [release - lift for release, lift in zip(divided, lifts, strict=True)]

    def _slope_beyond(self, branch: Branch) -> Floats:
        """Return what each release beyond the width earns, by step; -inf if none may be made."""
        paid = branch.paid(np.array([self._width - 1, self._width]))
        is_open = (branch.most >= self._width) & (paid.min(axis=1) > -inf)
        slope = np.full(len(paid), -inf)
        slope[is_open] = paid[is_open, 1] - paid[is_open, 0]
        return slope

    def _reward_table(self) -> RewardTable:
        tables = [branch.program.rewards for branch in self._branches]
        counts = reduce(_side_by_side, [table.counts for table in tables])
        sizes = [len(table.counts) for table in tables]
        initial = np.ravel_multi_index([table.initial_state for table in tables], sizes)
        costs = [each.weight * each.program.rewards.start_cost for each in self._branches]
        start_cost = np.concatenate(costs)
        reward = np.ascontiguousarray(self._sums[-1].transpose(1, 0, 3, 2))
        allowed = np.ones((reward.shape[1], len(counts)), bool)
        entries, state, kept = kernels.prune(
            reward, allowed, np.arange(len(counts)), counts, start_cost
        )
        first = np.concatenate([[0], np.cumsum(entries)])
        return RewardTable(self._width, first, state, kept, 0.0, counts, start_cost, int(initial))


def rewards_at(program: Program, volumes: Floats) -> Floats:
    """Return an outlet's rewards by step, state, volume and release. All are in grid units."""
    rewards, steps = program.rewards, program.site.steps
    knots = rewards.reward.shape[1]
    cell_of_entry = np.repeat(np.arange(steps * rewards.width), np.diff(rewards.first))
    step, release = np.divmod(cell_of_entry, rewards.width)
    dense = np.full((steps, len(rewards.counts), knots, rewards.width), -inf)
    dense[step, rewards.state, :, release] = rewards.reward
    if knots == 1:
        return dense.repeat(len(volumes), axis=2)
    position = np.interp(volumes, *program.pond.level).round(9)
    below, above = (dense[:, :, way(position).astype(np.int64)] for way in (np.floor, np.ceil))
    part = (position % 1)[:, np.newaxis]
    runs = (below > -inf) & (above > -inf)
    below, above = np.where(runs, below, 0.0), np.where(runs, above, 0.0)
    return np.where(runs, below + part * (above - below), -inf)


def _side_by_side(one: Ints, other: Ints) -> Ints:
    """Return every pair of two outlets' states. The second varies fastest."""
    return np.hstack([one.repeat(len(other), axis=0), np.tile(other, (len(one), 1))])


@kernel
def convolve(one: Floats, other: Floats, one_curved: int, other_curved: int, width: int) -> Floats:
    """Return the most that two tables earn together, by step, pair of states, knot and total.

    Each is linear beyond its `curved` releases, so no best division has both of them there.
    """
    steps, states, knots, size = one.shape
    other_states = other.shape[1]
    together = np.full((steps, states * other_states, knots, width), -inf)
    for t in range(steps):
        for pair in range(states * other_states):
            for knot in range(knots):
                row = one[t, pair // other_states, knot]
                other_row = other[t, pair % other_states, knot]
                best = together[t, pair, knot]
                for j in range(len(other_row)):
                    if other_row[j] == -inf:
                        continue
                    count = size if j < other_curved else min(size, one_curved)
                    for i in range(min(count, width - j)):
                        best[i + j] = max(best[i + j], row[i] + other_row[j])
    return together
