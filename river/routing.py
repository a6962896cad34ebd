"""Carry a release down a reach. Every model of the river gets its travel times from here.

A travel time is a few pairs of a lag in whole steps and the share of the water that takes it:

    arriving[t] = Σ share × release[t − lag].

A negative release is pumped. It leaves the lower end of the reach in the same step.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.core.jit import kernel

Lags = list[tuple[int, float]]
"""Pairs of lag and share, the shortest lag first. The shares add up to 1."""


def lags_of(delay_steps: float, digits: int = 12) -> Lags:
    """Split a delay, rounded to some digits, linearly over the whole steps on either side."""
    whole, late = divmod(round(delay_steps, digits), 1)
    return [(int(whole) + more, share) for more, share in enumerate((1 - late, late)) if share]


def spread_lags(times: list[tuple[float, float]], step_hours: float, digits: int = 12) -> Lags:
    """Return the lags of some travel times, each given in hours with its share of the water."""
    shares: dict[int, float] = {}
    for hours, share in times:
        for lag, part in lags_of(hours / step_hours, digits):
            shares[lag] = shares.get(lag, 0.0) + share * part
    return sorted(shares.items())


def delayed(release_m3s: Floats, lags: Lags, earlier_m3s: Sequence[float] = (0.0,)) -> Floats:
    """Return what arrives in each step of some releases.

    `earlier_m3s` are the releases before them, oldest first. The oldest also holds further back.

    Examples
    --------
    >>> delayed(np.zeros(3), lags_of(2.5), earlier_m3s=[0, 0, 8]).tolist()
    [0.0, 4.0, 4.0]
    """
    released_m3s = np.concatenate([earlier_m3s, release_m3s])
    steps = np.arange(len(earlier_m3s), len(released_m3s))
    return np.sum([share * released_m3s.take(steps - lag, mode="clip") for lag, share in lags], 0)


@dataclass(frozen=True)
class Water:
    """What a plant gets from the plants above it, as `Broker.water` returns it.

    Attributes
    ----------
    arriving_m3s : numpy.ndarray
        Flow reaching the plant in each step, without its local inflow.
    travelling_m3 : float
        Water still on its way anywhere above the plant at the end; 0 on a cyclic river.
    """

    arriving_m3s: Floats
    travelling_m3: float = 0.0

    def __add__(self, other: "Water") -> "Water":
        return Water(
            self.arriving_m3s + other.arriving_m3s, self.travelling_m3 + other.travelling_m3
        )

    def equals(self, other: "Water") -> bool:
        """Return whether two deliveries are the same.

        :meta private:
        """
        same_late = self.travelling_m3 == other.travelling_m3
        return same_late and bool((self.arriving_m3s == other.arriving_m3s).all())


class Reach:
    """The stretch of river below one plant, over a horizon of `steps` steps of `seconds` each.

    `earlier_m3s` are the last releases before the horizon, as `delayed` takes them. With None the
    river is cyclic: what is on its way at the end arrives at the start.

    Attributes
    ----------
    shares : list of (float, numpy.ndarray)
        For each lag: its share, and the step in which that share of each step's release arrives.
        The step `steps` stands for "after the end" of an open river.
    share, due : numpy.ndarray
        The same, as two arrays by lag.
    filled_m3s : numpy.ndarray
        What arrives in each step of the water that was in the reach at the start.
    """

    def __init__(
        self, lags: Lags, steps: int, seconds: float, earlier_m3s: Sequence[float] | None = (0.0,)
    ) -> None:
        self.lags, self.steps, self.seconds = lags, steps, seconds
        due = np.add.outer([lag for lag, _ in lags], np.arange(steps))
        due = due % steps if earlier_m3s is None else np.minimum(due, steps)
        self.due, self.share = due, np.array([share for _, share in lags], np.float64)
        self.shares = [(share, row) for (_, share), row in zip(lags, due, strict=True)]
        coming_m3s = delayed(np.zeros(max(steps, lags[-1][0])), lags, sent_earlier(earlier_m3s))
        self.filled_m3s = coming_m3s[:steps]
        self._filled_late_m3 = float(coming_m3s[steps:].sum()) * seconds

    @cached_property
    def late_share(self) -> Floats:
        """The share of each step's release that is still in the reach at the end."""
        return self.carry_back(np.zeros(self.steps), np.ones(()))

    def deliver(self, release_m3s: Floats, travelling_above_m3: float = 0.0) -> Water:
        """Carry a release to the lower end, and pass on the water still travelling further up."""
        release_m3s = np.ascontiguousarray(release_m3s, np.float64)
        if release_m3s.shape != (self.steps,):
            raise ValueError(f"A release needs {self.steps} values, and has {release_m3s.size}.")
        arriving_m3s, late_m3s = _deliver(release_m3s, self.due, self.share, self.filled_m3s)
        late_m3 = late_m3s * self.seconds + self._filled_late_m3
        return Water(arriving_m3s, travelling_above_m3 + late_m3)

    def carry_back(self, by_arrival: Floats, after_end: Floats) -> Floats:
        """Turn a table by step of arrival into one by step of release.

        `after_end` is the row for water that arrives after the horizon.
        """
        table = np.concatenate([by_arrival, after_end[np.newaxis]])
        first, *others = (share * table[due] for share, due in self.shares)
        return sum(others, first)


def sent_earlier(earlier_m3s: Sequence[float] | None) -> list[float]:
    """Return what some earlier releases have put into the reach. Pumping has put in nothing."""
    return [max(release_m3s, 0.0) for release_m3s in earlier_m3s or (0.0,)]


@kernel
def _deliver(release: Floats, due: Ints, share: Floats, filled: Floats) -> tuple[Floats, float]:
    arriving, late = filled.copy(), 0.0
    for lag in range(len(share)):
        for step in range(len(release)):
            if release[step] < 0:
                arriving[step] += share[lag] * release[step]
            elif due[lag, step] < len(release):
                arriving[due[lag, step]] += share[lag] * release[step]
            else:
                late += share[lag] * release[step]
    return arriving, late
