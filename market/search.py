"""The chain's search for better schedules, by quotes and proposals alone.

It has four kinds of move, and keeps the best position that it has seen.

together
    Every plant replans against the quotes from below, from upstream down. The result is taken even
    if it is worse, and each plant's price is averaged over these sweeps, so that they settle where
    single moves would stall. A sweep costs one quote and one plan a plant.
single
    One plant replans against the quote, straightened to one price a step or as it is, and those
    below follow. It stands only if their total rose.
shaken
    The same, with noise on the price.
pushed
    One plant is pushed to carry a sharp change of release into the next step or the one before,
    and all move together around it. This shifts a block of running hours down the whole river,
    which no small move can.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil, log2
from typing import NamedTuple

import numpy as np

from tailrace.agents.messages import Bid, Position
from tailrace.market.exchange import NEGLIGIBLE
from tailrace.market.cascade import Cascade, Push, repriced, sends_the_same, straightened
from tailrace.market.terms import Move
from tailrace.river.arrays import Floats

MEMORY = 0.5  # weight of the earlier sweeps' price
LARGEST_REACH = 64
MOVERS_A_PASS = 12  # a larger river samples them, so that a round's cost grows with its length
PROGRESS = 1e-3  # of the gain so far: a round that adds less is idle
NOISE = 0.4  # of the mean price
PUSH = 2.0  # times the mean price

Gain = Callable[[Position, Position], float]


class _Spot(NamedTuple):
    position: Position
    value: float  # against the round's start


@dataclass(frozen=True)
class Effort:
    """How hard to search.

    The first round makes `sweeps` at each reach, and each later one `shakes` and `pushes`. The
    search ends after `patience` idle rounds in a row.
    """

    sweeps: int = 10
    shakes: int = 60
    pushes: int = 6
    patience: int = 3


class Search:
    """Improves the schedules of one cascade.

    Parameters
    ----------
    cascade : Cascade
    gain : callable
        What the parties say that they would gain by going from one position to another.
    rng : numpy.random.Generator
    effort : Effort
    """

    def __init__(
        self, cascade: Cascade, gain: Gain, rng: np.random.Generator, effort: Effort
    ) -> None:
        self._cascade, self._gain, self._rng, self._effort = cascade, gain, rng, effort
        self._idle = 0
        self._gained = 0.0
        self._start: Position = {}
        self._best = _Spot({}, 0.0)
        self._moves: list[Move] = []
        self._ladder: list[int] = []

    @property
    def finished(self) -> bool:
        """Whether enough rounds in a row have been idle."""
        return self._idle >= self._effort.patience or not self._cascade.movers

    def round(self, position: Position) -> tuple[Position, list[Move]]:
        """Search from a position. Returns the best one found, and the moves that led to it."""
        self._start, self._best, self._moves = position, _Spot(position, 0.0), []
        if not self._ladder:
            self._ladder = self._reaches(position)
            for reach in self._ladder:
                self._together(self._cascade, self._best, [reach] * self._effort.sweeps, "together")
        else:
            for _ in range(self._effort.pushes):
                self._push()
            for _ in range(self._effort.shakes):
                self._shake()
        self._singles(self._best, self._ladder, "single")
        return self._best.position, self._moves

    def learn(self, stood: bool) -> None:
        """Take note of whether the last round's position was accepted."""
        added = self._best.value if stood else 0.0
        self._gained += added
        self._idle = 0 if added > PROGRESS * self._gained else self._idle + 1

    def run(self, position: Position) -> Position:
        """Search until finished, for a party that needs nobody's consent."""
        while not self.finished:
            position = self.round(position)[0]
            self.learn(True)
        return position

    def _reaches(self, position: Position) -> list[int]:
        """Halve down to 1 from about half of the largest release."""
        largest_m3s = max(position[name].release_m3s.max() for name in self._cascade.movers)
        steps = largest_m3s / self._cascade.exchange.flow_step_m3s
        top = min(ceil(log2(max(steps / 2, 2))), int(log2(LARGEST_REACH)))
        return [2**power for power in range(top, -1, -1)]

    def _keep(self, position: Position, kind: str, plant: str | None, reach: int) -> _Spot:
        """Value a position, and keep it if it is the best so far."""
        receipts = self._cascade.receipts(position) - self._cascade.receipts(self._start)
        spot = _Spot(position, self._gain(self._start, position) + receipts)
        if spot.value > self._best.value + NEGLIGIBLE:
            self._moves.append(Move(kind, plant, reach, spot.value - self._best.value))
            self._best = spot
        return spot

    def _together(
        self, cascade: Cascade, spot: _Spot, reaches: list[int], kind: str
    ) -> tuple[_Spot, _Spot]:
        """Sweep once at each reach. Returns the best position reached, and the last."""
        prices: dict[str, Floats] = {}
        best = None
        for reach in reaches:
            bids = cascade.bids(spot.position, reach)
            for name in cascade.movers:
                if cascade.below[name] and (bid := bids[name]):
                    price = straightened(bid)
                    prices[name] = MEMORY * prices.get(name, price) + (1 - MEMORY) * price
                    bids[name] = repriced(bid, prices[name], 1.0)
            moved = cascade.sweep(spot.position, bids, reach)
            if moved is None:
                break
            still = all(sends_the_same(spot.position[name], moved[name]) for name in cascade.plants)
            spot = self._keep(moved, kind, None, reach)
            best = spot if best is None or spot.value > best.value else best
            if still and reach == reaches[-1]:
                break
        return best or spot, spot

    def _singles(self, spot: _Spot, reaches: list[int], kind: str) -> None:
        movers = self._cascade.movers
        for reach in reaches:
            count = min(len(movers), MOVERS_A_PASS)
            for number in np.sort(self._rng.choice(len(movers), count, replace=False)):
                name = movers[number]
                for straight in (True, False) if self._cascade.below[name] else (False,):
                    bids = self._cascade.bids(spot.position, reach, name)
                    if straight and (bid := bids[name]):
                        bids[name] = repriced(bid, straightened(bid))
                    spot = self._try(spot, name, bids, reach, kind)

    def _try(
        self, spot: _Spot, plant: str, bids: dict[str, Bid | None], reach: int, kind: str
    ) -> _Spot:
        """Let one plant replan and those below follow. Returns the better of before and after."""
        moved = self._cascade.follow(spot.position, plant, bids, reach)
        if moved is None:
            return spot
        after = self._keep(moved, kind, plant, reach)
        return after if after.value > spot.value + NEGLIGIBLE else spot

    def _shake(self) -> None:
        cascade, rng = self._cascade, self._rng
        movers = [name for name in cascade.movers if cascade.below[name]]
        if not movers:
            return
        name, reach = movers[rng.integers(len(movers))], int(rng.choice(self._ladder))
        bids = cascade.bids(self._best.position, reach, name)
        if bid := bids[name]:
            price = straightened(bid)
            size = NOISE * np.abs(price).mean() * rng.random() ** 2
            noisy = price + size * rng.standard_normal(len(price))
            bid = repriced(bid, noisy, rng.choice((0.0, 0.5, 1.0)))
            bids[name] = _windowed(bid, rng) if rng.random() < 0.3 else bid
            self._try(self._best, name, bids, reach, "shaken")

    def _push(self) -> None:
        cascade, rng, position = self._cascade, self._rng, self._best.position
        name = cascade.movers[rng.integers(len(cascade.movers))]
        release_m3s = position[name].release_m3s
        jumps = np.square(np.roll(release_m3s, 1) - release_m3s)
        if not jumps.any():
            return
        after = rng.choice(len(jumps), p=jumps / jumps.sum())
        step, model = (after, after - 1) if rng.random() < 0.5 else (after - 1, after)
        top, *rest = self._ladder
        quote = cascade.quotes(position, top)[name]
        force = np.abs(straightened(Bid(release_m3s, quote.amount))).mean()
        pushed = cascade.pushed(Push(name, step, release_m3s[model], PUSH * force))
        _, spot = self._together(pushed, self._best, (self._ladder * 3)[:3], "pushed")
        reaches = [reach for reach in rest[-3:] for _ in range(2)]
        self._singles(self._together(cascade, spot, reaches, "pushed")[0], rest[-3:], "pushed")


def _windowed(bid: Bid, rng: np.random.Generator) -> Bid:
    """Hold the release where it is, outside a random stretch of steps."""
    steps, width = bid.amount.shape
    outside = (np.arange(steps) - rng.integers(steps)) % steps > rng.integers(2, max(steps // 2, 3))
    held = outside[:, np.newaxis] & (np.arange(width) != width // 2)
    return Bid(bid.base_m3s, np.where(held, -np.inf, bid.amount))
