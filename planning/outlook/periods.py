"""Periods and price blocks, and the means of series over them.

A period is a stretch of steps between two *edges*. Its price blocks are parts of its steps, from
the cheapest to the dearest, whenever in the period they come.
"""

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.river.routing import Lags

# Each block's share of a period. A plant's threshold is more often a high price than a low one.
BLOCK_SHARES: Floats = np.array([0.2, 0.25, 0.25, 0.2, 0.1])
ONE_BLOCK: Floats = np.ones(1)


class Stepwise:
    """Values that hold from each edge to the next. Time runs along their first axis.

    Without `edges`, there is a value for each step.

    Examples
    --------
    >>> Stepwise(np.array([2.0, 8.0]), np.array([0, 3, 6])).means(np.array([0, 2, 4])).tolist()
    [2.0, 5.0]
    """

    def __init__(self, values: Floats, edges: Ints | Floats | None = None) -> None:
        if edges is None:
            changes = (values[1:] != values[:-1]).any(axis=tuple(range(1, values.ndim)))
            edges = np.r_[0, np.flatnonzero(changes) + 1, len(values)]
            values = values[edges[:-1]]
        self._edges = edges
        self._values = values
        areas = (values.T * np.diff(edges)).T
        self._area_before = areas.cumsum(axis=0) - areas

    def means(self, edges: Ints | Floats) -> Floats:
        """Return the mean between each of some other edges and the next."""
        index = np.searchsorted(self._edges[1:-1], edges, side="right")
        areas = self._area_before[index].T + self._values[index].T * (edges - self._edges[index])
        return np.asarray((np.diff(areas) / np.diff(edges)).T)


def block_means(values: Floats, price: Floats, edges: Ints, shares: Floats) -> Floats:
    """Return the mean of some values by step in each period (rows) and block of a price."""
    by_price, block_edges = _blocks(price, edges, shares)
    means = Stepwise(values[by_price]).means(block_edges)
    return means.reshape(len(edges) - 1, len(shares), *values.shape[1:])


def by_step(values: Floats, price: Floats, edges: Ints, shares: Floats) -> Floats:
    """Undo `block_means`: give each step the value of its period (rows) and block of a price.

    Examples
    --------
    >>> price, halves = np.array([9.0, 1.0, 5.0]), np.array([0.5, 0.5])
    >>> by_step(np.array([[2.0, 4.0]]), price, np.array([0, 3]), halves).tolist()
    [4.0, 2.0, 3.0]
    """
    by_price, block_edges = _blocks(price, edges, shares)
    spread = np.empty(len(price))
    spread[by_price] = Stepwise(values.ravel(), block_edges).means(np.arange(len(price) + 1))
    return spread


def _blocks(price: Floats, edges: Ints, shares: Floats) -> tuple[Ints, Floats]:
    """Return the steps by period and then by price, and the edges of the blocks in that order."""
    lengths = np.diff(edges)
    period_of_step = np.repeat(np.arange(len(lengths)), lengths)
    starts = edges[:-1, np.newaxis] + np.outer(lengths, shares.cumsum() - shares)
    return np.lexsort((price, period_of_step)), np.r_[starts.ravel(), edges[-1]]


def arrivals(edges: Ints, lags: Lags) -> tuple[Ints, Ints, Floats]:
    """Return where the water of a reach goes: periods of release and arrival, and steps of flow.

    A release that is steady through its period makes that many steps of flow in the period of
    arrival. The period after the last stands for all time after the end.
    """
    parts = []
    for lag, share in lags:
        cuts = np.unique(np.r_[edges, (edges - lag).clip(edges[0])])
        released = np.searchsorted(edges, cuts[:-1], side="right") - 1
        arrived = np.searchsorted(edges, cuts[:-1] + lag, side="right") - 1
        parts.append((released, arrived, share * np.diff(cuts)))
    released, arrived, steps = map(np.concatenate, zip(*parts, strict=True))
    return released, arrived, steps
