"""A powerhouse as independent blocks, each with its ways of running. Agents and dispatch share it.

A block is one group, or all the groups on one shared penstock. A way of running it is a count of
units in each band. On a shared penstock the loss ties the units together, so each way gets a curve
of its own: at a total flow Q the units share Q at equal marginal power under the head H − k Q².
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement, product

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.river.turbines.concave_curves import concave_hull
from tailrace.river.turbines.load_bands import Curves, bands_of, bisect, table_heads_m
from tailrace.river.turbines.load_sharing import FLOW, POWER, Mixes, Sharing
from tailrace.river.turbines.unit_groups import Heads, Kinds, blocks_of, junction_heads

_SHARED_PIECES = 192


@dataclass(frozen=True)
class Block:
    """Groups whose running is chosen together.

    Attributes
    ----------
    in_bands : numpy.ndarray
        Running units, by way and band. The first way is to run none.
    group : numpy.ndarray
        The group of each band.
    counts : numpy.ndarray
        How many of each curve of `TurbineTables.sharing` a way holds.
    sharing, band : Sharing, numpy.ndarray
        The table that holds the bands, and their places in it.
    loss : float
        Of the shared penstock, or 0.
    """

    in_bands: Ints
    group: Ints
    counts: Ints
    sharing: Sharing
    band: Ints
    loss: float

    def running(self, groups: int) -> Ints:
        """Return the running units, by way and by group of the whole plant."""
        return self.in_bands @ np.eye(groups, dtype=np.int64)[self.group]


class TurbineTables:
    """The tables of some groups of units, over a range of gross head.

    Attributes
    ----------
    sharing : Sharing
    blocks : list of Block
    flow_ranges_m3s : numpy.ndarray
        The least and the most flow of one running unit (rows), by group.
    """

    def __init__(self, kinds: Kinds, heads: Heads) -> None:
        heads_m = table_heads_m(heads.low_m, heads.high_m)
        members = blocks_of([unit for unit, _ in kinds])
        drafts, sets = [], []
        self.flow_ranges_m3s = np.zeros((2, len(kinds)))
        for groups in members:
            own = tuple(kinds[group] for group in groups)
            span = junction_heads(own, heads)
            bands = [bands_of(unit, *span).curves for unit, _ in own]
            for group, curves in zip(groups, bands, strict=True):
                flows_m3s = curves.flow_m3s[curves.exists]
                self.flow_ranges_m3s[:, group] = flows_m3s.min(), flows_m3s.max()
            widths = [curves.exists.shape[1] for curves in bands]
            in_bands = _ways([count for _, count in own], widths)
            inner, loss = None, 0.0
            penstock = own[0][0].penstock
            if penstock:
                inner = Sharing(table_heads_m(span.low_m, span.high_m), bands)
                loss = penstock.loss
                bands = [_through_penstock(inner, in_bands[1:], loss, heads_m)]
            drafts.append((in_bands, np.repeat(groups, widths), inner, loss))
            sets += bands
        self.sharing = Sharing(heads_m, sets)
        self.blocks: list[Block] = []
        places = np.eye(self.sharing.exists.shape[1], dtype=np.int64)
        begin = 0
        for (in_bands, group_of, inner, loss), curves in zip(drafts, sets, strict=True):
            own_curves = begin + np.arange(curves.exists.shape[1])
            begin += len(own_curves)
            held = np.eye(len(in_bands), dtype=np.int64)[:, 1:] if inner else in_bands
            band = np.arange(len(group_of)) if inner else own_curves
            counts = held @ places[own_curves]
            self.blocks.append(Block(in_bands, group_of, counts, inner or self.sharing, band, loss))

    def loads(self, ways: Ints, rank: float, head_m: float) -> list[tuple[int, float, float]]:
        """Return the group, flow and power of each running unit, given a way for each block."""
        split = self.sharing.split(rank, head_m)
        loads = []
        for block, way in zip(self.blocks, ways, strict=True):
            own = split
            if block.loss and way:
                flow_m3s, power_mw = split @ block.counts[way]
                junction_m = head_m - block.loss * flow_m3s**2
                mix = Mixes.of(block.in_bands[way : way + 1])
                point = block.sharing.at(mix, np.array(0), power_mw, junction_m, POWER)
                own = block.sharing.split(point[2], junction_m)
            for band in np.repeat(np.arange(len(block.band)), block.in_bands[way]):
                flow_m3s, power_mw = own[:, block.band[band]].tolist()
                loads.append((int(block.group[band]), flow_m3s, power_mw))
        return loads


def _ways(counts: list[int], bands: list[int]) -> Ints:
    """Return every count of units in each band of each group."""
    by_group = [
        [
            np.bincount(np.array(chosen, np.int64), minlength=width)
            for running in range(count + 1)
            for chosen in combinations_with_replacement(range(width), running)
        ]
        for count, width in zip(counts, bands, strict=True)
    ]
    return np.array([np.concatenate(way) for way in product(*by_group)], np.int64)


def _through_penstock(inner: Sharing, in_bands: Ints, loss: float, heads_m: Floats) -> Curves:
    """Return each way's power against the flow in the shared penstock."""
    mix = Mixes.of(in_bands)
    way = np.arange(len(in_bands))[:, np.newaxis]
    head_m = heads_m[:, np.newaxis, np.newaxis]

    def point(aim_m3s: Floats, flow_m3s: Floats) -> Floats:
        return inner.at(mix, way, aim_m3s, head_m - loss * flow_m3s**2, FLOW)

    extremes = np.array([-np.inf, np.inf])
    widest = np.broadcast_to(np.sqrt(head_m / loss), (len(heads_m), len(way), 2))
    ends = bisect(lambda flow: flow - point(extremes, flow)[0], np.zeros_like(widest), widest)
    flow_m3s = np.linspace(ends[..., 0], ends.max(axis=2), _SHARED_PIECES + 1, axis=2)
    _, power_mw, _, runs = point(flow_m3s, flow_m3s)
    for place in np.ndindex(flow_m3s.shape[:2]):
        q = flow_m3s[place]
        p = power_mw[place]
        kept = np.flatnonzero(runs[place])  # a band may come or go as the loss grows
        if len(kept):
            first, top = kept[0], kept[p[kept].argmax()]
            q[:] = q.clip(q[first], q[top])
            p[:] = p[np.arange(len(p)).clip(first, top)]
            if np.diff(p[first : top + 1], 2).max(initial=0) > 0:
                p[:] = concave_hull(q, p)
    return Curves(flow_m3s, power_mw, runs.any(axis=2))
