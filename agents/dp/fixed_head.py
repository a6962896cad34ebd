"""Hand a plant with a fixed head to `fixed_head_kernels`, whenever those are the faster."""

from copy import copy
from typing import Self

import numpy as np

from tailrace.agents.dp import fixed_head_kernels
from tailrace.agents.dp.fixed_head_kernels import CONCAVITY_SLACK, Fields
from tailrace.agents.dp.kernel_inputs import LOW, UNLIMITED, Pond, RewardTable, SearchSpace
from tailrace.agents.dp.kernels import Solution
from tailrace.core.arrays import Floats, Ints
from tailrace.core.jit import kernel

MOST_STATES = 32  # of the units; the work grows with the square of their number
_NO_VOLUME_REWARD: Floats = np.zeros((0, 0))
_VolumePrices = tuple[Floats, Floats, float, float, Floats]


class FixedHead:
    """The fast program of one plant. A method returns None if the general kernels are needed."""

    def __init__(self, rewards: RewardTable, pond: Pond, ramp: int, most_cells: int) -> None:
        steps = len(pond.low) - 1
        counts = rewards.counts
        reward = _dense_rewards(rewards, steps)
        plant = fixed_head_kernels.Plant(
            reward=reward,
            useful=_useful_releases(reward),
            start_cost=np.maximum(counts - counts[:, np.newaxis], 0) @ rewards.start_cost,
            initial_state=rewards.initial_state,
            slope=rewards.slope,
            ramp=ramp,
        )
        self._plant = tuple(plant)
        self._volume_prices = _volume_prices(pond)
        self._most_cells_a_state = most_cells // (steps * len(counts))
        self._rewarded_boundaries = _rewarded_boundaries(pond)

    @classmethod
    def if_suitable(
        cls, rewards: RewardTable, pond: Pond, ramp: int, most_cells: int
    ) -> Self | None:
        """Return the fast program if the level plays no part and the states are few, or None."""
        states = len(rewards.counts)
        fits = states <= MOST_STATES and states * len(rewards.first) <= most_cells // 4
        ignores_level = rewards.reward.shape[1] == 1 and not pond.least.size and not pond.most.size
        return cls(rewards, pond, ramp, most_cells) if fits and ignores_level else None

    def with_pond(self, pond: Pond) -> Self:
        """Return the program for a pond that differs only in its end value."""
        other = copy(self)
        other._volume_prices = _volume_prices(pond)
        other._rewarded_boundaries = _rewarded_boundaries(pond)
        return other

    def solve(self, space: SearchSpace, origin: Ints, payment: Floats) -> Solution | None:
        """Return what `kernels.solve` does."""
        task = self._task(space, space.tie_break, origin, payment)
        if task is None:
            return None
        solution = fixed_head_kernels.solve(self._plant, task, space.supply)
        return solution if solution[0] < np.inf else None  # a declined task's reward is NaN

    def quote(
        self, space: SearchSpace, origin: Ints, payment: Floats, max_grid_steps: int
    ) -> Floats | None:
        """Return what `kernels.quote` does."""
        task = self._task(space, 0.0, origin, payment)
        if task is None:
            return None
        slack = space.tie_break * CONCAVITY_SLACK
        values = fixed_head_kernels.quote(self._plant, task, max_grid_steps, slack)
        return values if len(values) else None

    def _task(
        self, space: SearchSpace, tie_break: float, origin: Ints, payment: Floats
    ) -> Fields | None:
        """Return the fields of a `fixed_head_kernels.Task`, or None if its tables are too large."""
        supply, bounds, releases, volumes, ramped, _ = space
        if volumes * (releases if ramped else 1) > self._most_cells_a_state:
            return None
        volume_reward = _NO_VOLUME_REWARD
        if self._rewarded_boundaries:
            volume_reward = _volume_reward(
                self._volume_prices, supply, bounds[LOW], self._rewarded_boundaries, volumes
            )
        return bounds, releases, volumes, ramped, tie_break, origin, payment, volume_reward


def _volume_prices(pond: Pond) -> _VolumePrices:
    """Return what `_volume_reward` needs of a pond. Numba takes a plain tuple faster."""
    return pond.low, pond.high, float(pond.low_price), float(pond.high_price), pond.end_value


@kernel
def _volume_reward(
    prices: _VolumePrices,
    supply: Floats,
    released: Ints,
    boundaries: int,
    volumes: int,
) -> Floats:
    """Return the reward at the last `boundaries`, for each volume from the fullest down.

    The fullest is what the `supply` leaves after the least that can have been `released`.
    """
    low, high, low_price, high_price, end_value = prices
    reward = np.zeros((boundaries, volumes))
    for row in range(boundaries):
        t = len(supply) - boundaries + row
        for i in range(volumes):
            volume = supply[t] - released[t] - i
            if low_price:
                reward[row, i] -= low_price * max(low[t] - volume, 0)
            if high_price:
                reward[row, i] -= high_price * max(volume - high[t], 0)
    if end_value.size:
        points, values = end_value[0], end_value[1]
        right = len(points) - 1
        for i in range(volumes):
            volume = min(max(supply[-1] - released[-1] - i, points[0]), points[-1])
            while right > 1 and volume < points[right - 1]:
                right -= 1
            part = (volume - points[right - 1]) / (points[right] - points[right - 1])
            reward[-1, i] += values[right - 1] + part * (values[right] - values[right - 1])
    return reward


def _rewarded_boundaries(pond: Pond) -> int:
    """Return how many of the last boundaries have a reward or a penalty for the volume."""
    if pond.low_price or pond.high_price:
        return len(pond.low) - 1
    return 1 if pond.end_value.size else 0


def _dense_rewards(rewards: RewardTable, steps: int) -> Floats:
    """Return the rewards by step, state and release, with -inf where the table has no entry."""
    cell_of_entry = np.repeat(np.arange(steps * rewards.width), np.diff(rewards.first))
    step, release = np.divmod(cell_of_entry, rewards.width)
    reward = np.full((steps, len(rewards.counts), rewards.width), -np.inf)
    reward[step, rewards.state, release] = rewards.reward[:, 0]
    return reward


def _useful_releases(reward: Floats) -> Ints:
    """Return the least and the most release that has a reward, by step and state."""
    listed = reward > -np.inf
    least = listed.argmax(axis=2)
    last_listed = reward.shape[2] - 1 - listed[..., ::-1].argmax(axis=2)
    most = np.where(listed[..., -1], UNLIMITED, last_listed)
    return np.stack([least, np.where(listed.any(axis=2), most, -1)], axis=2)
