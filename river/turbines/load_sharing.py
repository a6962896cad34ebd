"""Share a flow among running units at equal marginal power, at any head.

Every curve is concave and piecewise linear, so the conditions of Beevers (2015), Eq 2.12-2.15, are
met by taking up all the curves' pieces in one order, steepest first. That order is the same for
every combination. It is worked out once for each cell between two tabled heads, as how many pieces
of each curve are taken at each *rank*. A combination's point at a rank is then a short sum, and a
flow or a power is found by bisection on the rank. Memory does not grow with the combinations.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from tailrace.core.arrays import Flags, Floats, Ints
from tailrace.core.jit import inlined, kernel
from tailrace.river.turbines.load_bands import Curves

MOST_RANKS = 4096
FLOW, POWER = 0, 1
Taken = NDArray[np.int32]


class Mixes(NamedTuple):
    """Combinations as a sparse table: how many of which curves each row holds."""

    first: Ints
    curve: Ints
    times: Floats

    @classmethod
    def of(cls, counts: Ints) -> Self:
        """Make them from a count for each row and curve."""
        row, curve = np.nonzero(counts)
        first = np.searchsorted(row, np.arange(len(counts) + 1))
        return cls(first, curve.copy(), counts[row, curve].astype(np.float64))


class _Table(NamedTuple):
    """Flows and powers by head, curve and point; the pieces taken; and which curves exist."""

    values: Floats
    taken: Taken
    exists: Flags


class Sharing:
    """Curves at evenly spaced heads. A head outside them counts as the nearest."""

    def __init__(self, heads_m: Floats, sets: list[Curves]) -> None:
        self.heads_m = heads_m
        nothing = np.zeros((len(heads_m), 1, 2))
        sets = sets or [Curves(nothing, nothing, nothing[..., 0] > 0)]  # a dam with no turbine
        points = max(curves.flow_m3s.shape[2] for curves in sets)
        nodes = np.arange(max(len(heads_m), 2)) % len(heads_m)  # one head is a cell of no width

        def padded(curves: Curves) -> Floats:
            kept = np.minimum(np.arange(points), curves.flow_m3s.shape[2] - 1)
            return np.stack([curves.flow_m3s[..., kept], curves.power_mw[..., kept]])

        stacked = np.concatenate([padded(curves) for curves in sets], axis=2)
        self._values = np.ascontiguousarray(stacked[:, nodes])
        self.exists: Flags = np.ascontiguousarray(np.hstack([c.exists for c in sets])[nodes])
        self._taken = _ranks(self._values)
        self._table = _Table(self._values, self._taken, self.exists)

    def curves(self, head_m: Floats) -> Curves:
        """Return every curve at these heads."""
        cell, weight = self._cells(head_m)
        near = self._values[:, cell]
        far = self._values[:, cell + 1]
        weight = weight[:, np.newaxis]
        flow_m3s, power_mw = near + weight[..., np.newaxis] * (far - near)
        exists = (self.exists[cell] | (weight == 1)) & (self.exists[cell + 1] | (weight == 0))
        return Curves(flow_m3s, power_mw, exists)

    def envelope(self, mix: Mixes, flow_m3s: Floats, head_m: Floats, slack_m3s: float) -> Floats:
        """Return the least, best and top power, by row and by pair of flow and head."""
        flow_m3s = np.array(flow_m3s, np.float64)
        cells = self._cells(np.broadcast_to(head_m, flow_m3s.shape))
        return _envelope(self._table, mix, *cells, flow_m3s, slack_m3s)

    def corners(self, mix: Mixes, head_m: float) -> Floats:
        """Return each row's flow and power at every rank, at one head. It is linear between."""
        (cell,), (weight,) = self._cells(np.array([head_m]))
        near, far = self._values[:, cell], self._values[:, cell + 1]
        taken = self._taken[cell].T[mix.curve]
        parts = (near + weight * (far - near))[:, mix.curve[:, np.newaxis], taken]
        corners = np.zeros((2, len(mix.first) - 1, taken.shape[1]))
        rows = np.repeat(np.arange(len(mix.first) - 1), np.diff(mix.first))
        for total, part in zip(corners, parts, strict=True):
            np.add.at(total, rows, mix.times[:, np.newaxis] * part)
        return corners

    def at(self, mix: Mixes, row: Ints, aim: Floats, head_m: Floats, axis: int) -> Floats:
        """Return the flow used, the power, the rank and 1 if the row can run, stacked.

        `aim` is a `FLOW`, or a `POWER` to make with the least flow, as `axis` says. One outside the
        row's range counts as the nearest. The arguments broadcast.
        """
        row, aim, head_m = np.broadcast_arrays(row, aim, head_m)
        flat = row.flatten(), aim.astype(np.float64).ravel()
        found = _points(self._table, mix, *self._cells(head_m.ravel()), *flat, axis)
        return found.reshape(4, *row.shape)

    def split(self, rank: float, head_m: float) -> Floats:
        """Return the flow and the power on every curve at a rank, which may be fractional."""
        (cell,), (weight,) = self._cells(np.array([head_m]))
        whole = min(int(rank), self._taken.shape[1] - 2)
        taken = self._taken[cell, whole : whole + 2]
        corners = self._values[:, cell : cell + 2, np.arange(taken.shape[1]), taken]
        blend = np.outer([1 - weight, weight], [1 - (rank - whole), rank - whole])
        return np.einsum("vnrc,nr->vc", corners, blend)

    def _cells(self, head_m: Floats) -> tuple[Ints, Floats]:
        last = len(self.heads_m) - 1
        place = np.interp(head_m, self.heads_m, np.arange(last + 1.0))
        cell = np.minimum(place.astype(np.int64), max(last - 1, 0))
        return cell, place - cell


def _ranks(values: Floats) -> Taken:
    """Return how many pieces are taken, by cell, rank and curve."""
    flow, power = np.diff(values[:, :-1] + values[:, 1:], axis=3)
    cells, curves, pieces = flow.shape
    slope = np.divide(power, flow, out=np.full_like(flow, np.inf), where=flow > 0)
    slope = np.minimum.accumulate(slope, axis=2)  # an empty piece goes with the one before it
    real = [np.flatnonzero(cell > 0) for cell in flow]
    ranks = min(max(*map(len, real), 1), MOST_RANKS)
    taken = np.zeros((cells, ranks + 1, curves), np.int32)
    for cell, found in enumerate(real):
        found = found[np.argsort(-slope[cell].ravel()[found], kind="stable")]
        rank = np.arange(len(found))
        if len(found) > ranks:  # join pieces that are near both in order and in slope
            drop = slope[cell].ravel()[found[0]] - slope[cell].ravel()[found]
            rank = ((rank / rank[-1] + drop / (drop[-1] or 1)) / 2 * (ranks - 1)).astype(np.int64)
        np.maximum.at(taken[cell], (rank + 1, found // pieces), found % pieces + 1)
    return np.maximum.accumulate(taken, axis=1)


@inlined
def _total(
    values: Floats, taken: Taken, mix: Mixes, cell: int, weight: float, row: int, at: int, of: int
) -> float:
    """Return a row's flow or power at a rank."""
    total = 0.0
    for member in range(mix.first[row], mix.first[row + 1]):
        curve = mix.curve[member]
        point = taken[cell, at, curve]
        near, far = values[of, cell, curve, point], values[of, cell + 1, curve, point]
        total += mix.times[member] * (near + weight * (far - near))
    return total


@inlined
def _runs(exists: Flags, mix: Mixes, cell: int, weight: float, row: int) -> bool:
    runs = True
    for member in range(mix.first[row], mix.first[row + 1]):
        curve = mix.curve[member]
        runs &= (exists[cell, curve] | (weight == 1)) & (exists[cell + 1, curve] | (weight == 0))
    return runs


@kernel
def _envelope(
    table: _Table, mix: Mixes, cells: Ints, weights: Floats, flows: Floats, slack: float
) -> Floats:
    values, taken, exists = table
    last = taken.shape[1] - 1
    out = np.empty((3, len(mix.first) - 1, len(flows)))
    for row in range(out.shape[1]):
        rank = 0  # neighbouring columns have near answers, so each search starts from the last
        for column, flow in enumerate(flows):
            cell = cells[column]
            weight = weights[column]
            out[0, row, column] = _total(values, taken, mix, cell, weight, row, 0, POWER)
            top = _total(values, taken, mix, cell, weight, row, last, POWER)
            out[2, row, column] = top
            left = 0
            right = last
            at_left = _total(values, taken, mix, cell, weight, row, left, FLOW)
            if flow < at_left - slack or not _runs(exists, mix, cell, weight, row):
                out[1, row, column] = -np.inf
                continue
            at_right = _total(values, taken, mix, cell, weight, row, right, FLOW)
            if flow >= at_right or at_right == at_left:
                out[1, row, column] = top
                continue
            stride = 1
            while right - left > 1:
                if not left < rank < right:
                    rank = (left + right) // 2
                    stride = last
                found = _total(values, taken, mix, cell, weight, row, rank, FLOW)
                if found <= flow:
                    left = rank
                    at_left = found
                    rank = rank + stride
                else:
                    right = rank
                    at_right = found
                    rank = rank - stride
                stride *= 2
            rank = left
            part = (flow - at_left) / (at_right - at_left) if flow > at_left else 0.0
            below = _total(values, taken, mix, cell, weight, row, left, POWER)
            above = _total(values, taken, mix, cell, weight, row, right, POWER)
            out[1, row, column] = below + part * (above - below)
    return out


@kernel
def _points(
    table: _Table, mix: Mixes, cells: Ints, weights: Floats, rows: Ints, aims: Floats, axis: int
) -> Floats:
    values, taken, exists = table
    out = np.empty((4, len(aims)))
    for entry, aim in enumerate(aims):
        cell = cells[entry]
        weight = weights[entry]
        row = rows[entry]
        left = 0
        right = taken.shape[1] - 1
        while right - left > 1:
            rank = (left + right) // 2
            if _total(values, taken, mix, cell, weight, row, rank, axis) < aim:
                left = rank
            else:
                right = rank
        part = 0.0
        for of in (axis, 1 - axis):
            below = _total(values, taken, mix, cell, weight, row, left, of)
            above = _total(values, taken, mix, cell, weight, row, right, of)
            if of == axis and above > below:
                part = min(max((aim - below) / (above - below), 0.0), 1.0)
            out[of, entry] = below + part * (above - below)
        out[2, entry] = left + part
        out[3, entry] = _runs(exists, mix, cell, weight, row)
    return out
