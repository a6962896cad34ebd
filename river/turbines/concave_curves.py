"""Make a curve concave, and join its points smoothly without losing that.

Beevers (2015), Eq 2.16, joins two points of known slope with a conic whose axes are the chart's.
His coefficients divide by zero when the conic is a parabola, so the same curve is written here by
its height z above the chord. With u and v the heights of the two tangents above the chord, and k
the mean of their slopes over the chord's slope,

    (u − z)(v − z) = k z²,   so   z = 2uv / (u + v + √((u − v)² + 4k uv)).
"""

from itertools import pairwise

import numpy as np

from tailrace.core.arrays import Floats, Ints


def concave_hull(x: Floats, y: Floats) -> Floats:
    """Return the least concave function that is nowhere below the points, at each `x`."""
    xs = x.tolist()
    ys = y.tolist()
    kept: list[int] = []
    for point in range(len(xs)):
        while len(kept) > 1:
            a, b = kept[-2:]
            if (ys[b] - ys[a]) * (xs[point] - xs[a]) > (ys[point] - ys[a]) * (xs[b] - xs[a]):
                break
            kept.pop()
        kept.append(point)
    return np.interp(x, x[kept], y[kept])


def concave_stretches(x: Floats, y: Floats) -> list[tuple[int, int]]:
    """Return the first and the last point of each stretch over which a curve is concave."""
    slope = np.diff(y) / np.diff(x)
    dents = np.flatnonzero(np.diff(slope) > 1e-9 * np.abs(slope).max(initial=0)) + 1
    return list(pairwise([0, *dents.tolist(), len(x) - 1]))


def never_falling(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Return the points of a curve's running maximum, as far as its top."""
    x, y = (part[: y.argmax() + 1] for part in (x, y))
    most = np.maximum.accumulate(y)
    back = np.flatnonzero((y[:-1] < most[:-1]) & (y[1:] > most[:-1]))
    regained = x[back] + (most - y)[back] / np.diff(y)[back] * np.diff(x)[back]
    return np.insert(x, back + 1, regained), np.insert(most, back + 1, most[back])


def conic(x: Floats, y: Floats, slope: Floats, at: Floats) -> Floats:
    """Return the conics through rising, concave points with those slopes, evaluated `at`.

    A piece is straight where either end's slope is the chord's.
    """
    left = np.clip(np.searchsorted(x, at) - 1, 0, len(x) - 2)
    right = left + 1
    chord = (y[right] - y[left]) / (x[right] - x[left])
    u = np.maximum((slope[left] - chord) * (at - x[left]), 0)
    v = np.maximum((chord - slope[right]) * (x[right] - at), 0)
    k = np.divide(slope[left] + slope[right], 2 * chord, out=np.ones_like(chord), where=chord > 0)
    below = u + v + np.sqrt((u - v) ** 2 + 4 * np.maximum(k, 0) * u * v)
    height = np.divide(2 * u * v, below, out=np.zeros_like(below), where=below > 0)
    return y[left] + chord * (at - x[left]) + height


def smooth_concave(x: Floats, y: Floats, at: Floats) -> Floats:
    """Lift rising points to their concave hull, and join them by conics, evaluated `at`."""
    y = concave_hull(x, y)
    return conic(x, y, np.maximum(np.gradient(y, x, edge_order=2), 0), at)


def main_points(x: Floats, y: Floats, pieces: int, error: float) -> Ints:
    """Return the indices of a few points that follow a concave curve to within an error.

    The point that is missed by the most is added each time, up to so many pieces.
    """
    kept = np.unique([0, len(x) - 1])
    while len(kept) <= pieces:
        missed = y - np.interp(x, x[kept], y[kept])
        if missed.max() <= error:
            break
        kept = np.union1d(kept, [missed.argmax()])
    return kept


def rising_pieces(x: Floats, y: Floats, pieces: int, part: float) -> tuple[Floats, Floats]:
    """Return a few corners of the concave hull, as far as its top.

    There are fewer than `pieces` if they miss the hull by at most `part` of its top.
    """
    y = concave_hull(x, y)
    rising = slice(int(np.argmax(y >= y.max() * (1 - 1e-12))) + 1)
    kept = main_points(x[rising], y[rising], pieces, part * y.max())
    return x[kept], y[kept]
