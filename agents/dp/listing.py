"""List every schedule within the bounds of a plant's search, for several waters at once."""

import numpy as np

from tailrace.agents.dp.kernel_inputs import HIGH, LEAST, LOW, MOST
from tailrace.core.arrays import Ints


def schedules_within(bounds: Ints, ramp: int, most: int) -> tuple[Ints, Ints] | None:
    """Return each schedule's water and its releases in grid steps, or None if they exceed `most`.

    `bounds` holds the `SearchSpace.bounds` of each water. The schedules are in the order of their
    waters, and then those with the smaller releases first. They grow step by step, so a plant with
    too many is found out within a few steps, however long the horizon is.
    """
    steps = bounds.shape[2] - 1
    water = np.arange(len(bounds))
    releases = np.zeros((len(bounds), 0), np.int64)
    for t in range(steps):
        so_far = releases.sum(axis=1)
        least = np.maximum(bounds[water, LEAST, t], bounds[water, LOW, t + 1] - so_far)
        largest = np.minimum(bounds[water, MOST, t], bounds[water, HIGH, t + 1] - so_far)
        if t:
            least = np.maximum(least, releases[:, -1] - ramp)
            largest = np.minimum(largest, releases[:, -1] + ramp)
        choices = np.maximum(largest - least + 1, 0)
        if choices.sum() > most:
            return None
        parent = np.repeat(np.arange(len(water)), choices)
        first_of_parent = (choices.cumsum() - choices)[parent]
        release = least[parent] + np.arange(len(parent)) - first_of_parent
        water = water[parent]
        releases = np.column_stack([releases[parent], release])
    return water, releases
