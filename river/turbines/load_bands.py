"""Cut one unit's curve into the bands of load in which it may run, each concave in flow.

Heads here are gross: the unit's own penstock loss is taken off inside. A shared penstock's is not.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tailrace.core.arrays import Flags, Floats
from tailrace.river.case.keys.turbine_keys import Duty, Unit
from tailrace.river.turbines.concave_curves import concave_hull, concave_stretches, smooth_concave
from tailrace.river.turbines.power_surfaces import PlainSurface, surface_of

KNOTS = 17  # of a band, at which the surface is read and between which conics run
PIECES = 96  # of a band, as the tables hold it
HEAD_SPACING = 0.005  # between the heads of a table, as a part of the head
MOST_HEADS = 33
_SAMPLES = 257
_ROUNDING = 1e-9


class Curves(NamedTuple):
    """Concave, rising curves, by head, curve and point. A short one repeats its last point.

    A curve that cannot run at some head is shrunk there to a point, and `exists` is False.
    """

    flow_m3s: Floats
    power_mw: Floats
    exists: Flags


class Bands(NamedTuple):
    """One unit's bands, and how far each point lies above the surface, in MW."""

    curves: Curves
    lift_mw: Floats


def table_heads_m(low_m: float, high_m: float) -> Floats:
    """Return evenly spaced heads, near enough to blend between."""
    cells = min(int(np.ceil((high_m / low_m - 1) / HEAD_SPACING)), MOST_HEADS - 1)
    return np.linspace(low_m, high_m, cells + 1)


def bisect(rising: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """Return where a rising function passes 0, entry by entry, or an end if it never does."""
    for _ in range(48):
        middle = (low + high) / 2
        above = rising(middle) > 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return (low + high) / 2


class Runner:
    """One unit with its own penstock and its limits of flow."""

    def __init__(self, unit: Unit, reference_head_m: float) -> None:
        self.unit = unit
        self.surface = surface_of(unit, reference_head_m)

    def net_head_m(self, flow_m3s: Floats, head_m: Floats) -> Floats:
        return head_m - self.unit.penstock_loss * flow_m3s**2

    def power_mw(self, flow_m3s: Floats, head_m: Floats) -> Floats:
        """Return the surface's power. Past its heads, which only pad a table, efficiency holds."""
        net_m = self.net_head_m(flow_m3s, head_m)
        charted_m = np.clip(net_m, *self.surface.heads_m)
        return self.surface.power_mw(flow_m3s, charted_m) * (net_m / charted_m)

    def charted_m3s(self, head_m: Floats) -> tuple[Floats, Floats]:
        """Return the least and most flow that the data covers."""

        def edges(net_m: Floats) -> Floats:
            return np.array(self.surface.flows_m3s(np.clip(net_m, *self.surface.heads_m)))

        def past_edge(flow_m3s: Floats) -> Floats:
            return flow_m3s - edges(self.net_head_m(flow_m3s, head_m))[[0, 1], [0, 1]]

        ends = edges(head_m)
        if self.unit.penstock_loss and not isinstance(self.surface, PlainSurface):
            widest = edges(np.linspace(*self.surface.heads_m, _SAMPLES)).max()
            ends = bisect(past_edge, np.zeros_like(ends), np.full_like(ends, widest))
        return ends[0], np.maximum(ends[0], ends[1])

    def allowed_m3s(self, head_m: Floats) -> tuple[Floats, Floats, Flags]:
        """Return the least and most flow within the limits, and whether any flow is."""
        first, last = self.charted_m3s(head_m)
        least, most = self.unit.min_flow or 0.0, self.unit.max_flow or np.inf
        exists = (least <= last * (1 + _ROUNDING)) & (most >= first * (1 - _ROUNDING))
        return np.clip(least, first, last), np.clip(most, first, last), exists

    def samples(self, head_m: Floats, least_m3s: Floats, most_m3s: Floats) -> tuple[Floats, Floats]:
        """Return flows and powers by head and point, fine enough to be linear between."""
        if isinstance(self.surface, PlainSurface):
            points = self.surface.points_m3s
            if self.unit.penstock_loss:
                points = np.union1d(points, np.linspace(points[0], points[-1], PIECES + 1))
            flow_m3s = np.clip(points, least_m3s[:, np.newaxis], most_m3s[:, np.newaxis])
        else:
            flow_m3s = np.linspace(least_m3s, most_m3s, _SAMPLES, axis=1)
        return flow_m3s, self.power_mw(flow_m3s, head_m[:, np.newaxis])


def windows_mw(unit: Unit) -> list[tuple[float, float]]:
    """Return the ranges of load that the unit's limits and rough zones leave."""
    least, most = unit.min_mw or 0.0, unit.max_mw or np.inf
    edges = [0.0, *(edge for zone in unit.rough_zones for edge in zone), np.inf]
    pairs = zip(edges[::2], edges[1::2], strict=True)
    windows = [(max(low, least), min(high, most)) for low, high in pairs]
    return [(low, high) for low, high in windows if low <= high and high > 0]


def shape_of(unit: Unit) -> Unit:
    """Return the unit without the keys that do not change its curve, for use as a cache key."""
    others = {"name": None, "count": 1, "running": 0, "available": None, "must_run": 0.0}
    return unit.model_copy(update={**others, "dispatch": Duty()})


def bands_of(unit: Unit, reference_head_m: float, low_m: float, high_m: float) -> Bands:
    """Return the bands that exist somewhere among `table_heads_m`, from the lowest up."""
    return _bands(shape_of(unit), reference_head_m, low_m, high_m)


@lru_cache(maxsize=256)
def _bands(unit: Unit, reference_head_m: float, low_m: float, high_m: float) -> Bands:
    runner = Runner(unit, reference_head_m)
    heads_m = table_heads_m(low_m, high_m)
    least_m3s, most_m3s, runs = runner.allowed_m3s(heads_m)
    sampled_m3s, sampled_mw = runner.samples(heads_m, least_m3s, most_m3s)
    if not unit.concave:
        return _bands_between_dents(sampled_m3s, sampled_mw, runs)
    plain = isinstance(runner.surface, PlainSurface)
    windows = np.array(windows_mw(unit)).reshape(-1, 2)
    shape = (len(heads_m), len(windows), sampled_m3s.shape[1] if plain else PIECES + 1)
    flow_m3s = np.empty(shape)
    power_mw = np.empty(shape)
    exists = np.empty(shape[:2], bool)
    for node, (q, p) in enumerate(zip(sampled_m3s, sampled_mw, strict=True)):
        top = int(p.argmax())
        rising = np.maximum.accumulate(p[: top + 1])
        reached = (windows[:, 0] <= p[top] * (1 + _ROUNDING)) & runs[node]
        exists[node] = reached & (windows[:, 1] >= p[0] * (1 - _ROUNDING))
        for band, ends_mw in enumerate(np.clip(windows, p[0], p[top])):
            ends_m3s = np.interp(ends_mw, rising, q[: top + 1])
            if plain:
                points = np.clip(q, *ends_m3s)
                curve = points, concave_hull(points, np.interp(points, q, p).clip(*ends_mw))
            else:
                curve = _smooth_band(runner, heads_m[node], ends_m3s, ends_mw)
            flow_m3s[node, band], power_mw[node, band] = curve
    used = exists.any(axis=0)
    curves = Curves(flow_m3s[:, used], power_mw[:, used], exists[:, used])
    if not used.any():
        return Bands(curves, curves.power_mw)
    lift_mw = curves.power_mw - runner.power_mw(curves.flow_m3s, heads_m[:, None, None])
    return Bands(curves, np.where(curves.exists[..., np.newaxis], lift_mw, 0.0))


def _bands_between_dents(flow_m3s: Floats, power_mw: Floats, runs: Flags) -> Bands:
    """Cut a whole plant's curve, by head and point, at its dents. The bands then touch."""
    points = np.unique(flow_m3s[0], return_index=True)[1]
    ends = np.array(concave_stretches(flow_m3s[0, points], power_mw[0, points]))
    widest = max(np.diff(ends).max(), 1)
    kept = points[np.minimum(ends[:, :1] + np.arange(widest + 1), ends[:, 1:])]
    curves = Curves(flow_m3s[:, kept], power_mw[:, kept], np.tile(runs[:, np.newaxis], len(ends)))
    return Bands(curves, np.zeros_like(curves.power_mw))


def _smooth_band(
    runner: Runner, head_m: float, ends_m3s: Floats, ends_mw: Floats
) -> tuple[Floats, Floats]:
    knots_m3s, flow_m3s = (np.linspace(ends_m3s[0], ends_m3s[1], n) for n in (KNOTS, PIECES + 1))
    if ends_m3s[1] - ends_m3s[0] <= 1e-6 * ends_m3s[1]:
        return flow_m3s, np.linspace(ends_mw[0], ends_mw[1], PIECES + 1)
    knots_mw = runner.power_mw(knots_m3s, np.full(KNOTS, head_m)).clip(*ends_mw)
    knots_mw[[0, -1]] = ends_mw
    return flow_m3s, smooth_concave(knots_m3s, knots_mw, flow_m3s)
