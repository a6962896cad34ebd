"""The ways to improve a position step by step, and the record of the best position seen.

Moving together
    Every plant replans against its bid, from upstream down. Such a *sweep* costs one quote and one
    plan for each plant. Its result is taken even if it is worse, and each plant's price is averaged
    over the sweeps, so the schedules settle where single moves would stall.
Moving singly
    One plant replans against its bid, first as one price in each step and then as it is. The plants
    below follow. The move stands only if the total revenue rises.

A *radius* is a value of `max_grid_steps`. A search starts with a large one, and halves it to 1.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from math import ceil, log2
from typing import NamedTuple

import numpy as np

from tailrace.agents.messages import Position, WaterPrice
from tailrace.agents.search.bids import price_per_grid_step, price_per_m3, repriced
from tailrace.agents.search.cascade import Bids, Cascade, Steering, sends_the_same
from tailrace.core.arrays import Floats

# The search's constants were tuned on the seeds 6000 to 6149 of `random_river`.
LARGEST_RADIUS = 32
LARGEST_PUMPING_RADIUS = 128  # a pump of fixed speed starts only in a move that covers its flow
RUGGED_RADIUS = 8  # the least first radius on a rugged river
USUAL_STEPS = 24
FINE_RELEASE = 16  # a grid is coarse if no release has this many of its steps
NEW_PRICE_WEIGHT = 0.3  # the weight of a sweep's own price in the running average
KEPT_CURVATURE = 0.75  # the part of a bid's curvature that a sweep keeps
MOVERS_A_PASS = (
    6  # a longer river samples this many, so that a pass costs time linear in its length
)

Gains = Callable[[Position, Sequence[Position]], list[float]]
"""What the parties say that they would gain by going from one position to each of some others."""

# A position to try, the plant that moved first (None if all moved together), and the radius.
Trial = tuple[Position, str | None, int]


class Move(NamedTuple):
    """A change of schedules that the chain's search kept. It is a row of a result's `moves`.

    Attributes
    ----------
    kind : str
        The way in which it was found.
    plant : str or None
        The plant that moved first, or None if all moved together.
    reach : int
        The `max_grid_steps` of the move, under the name that stored results give it.
    gain : float
    """

    kind: str
    plant: str | None
    reach: int
    gain: float


class Candidate(NamedTuple):
    """A position, and what it gains over the one at which the round began."""

    position: Position
    gain: float


class Descent:
    """Tries positions of one cascade, and keeps the best.

    Attributes
    ----------
    best : Candidate
    moves : list of Move
        The moves of this round that led to it.
    kind : str
        The kind under which the next moves are recorded. The caller sets it.
    pumped : dict of str to int
        How many grid steps each plant can pump, if it may.
    rugged : bool
        Whether there are pumps, or else least loads or start costs with so few steps or so coarse a
        grid that one start is a large part of a schedule. Local optima then differ much.
    radii : list of int
        Powers of two, from about the largest release down to 1.
    fine_radii : list of int
        The last three of them, for polishing a position.
    mean_price : dict of str to float
        The mean value of one grid step of each plant's water, to it and to those below.
    slowness : float
        From 1 to 2. Prices on a long river settle only if they move this much more slowly.
    step_revenue : float
        About what the river earns in one step.
    """

    def __init__(
        self, cascade: Cascade, gains: Gains, rng: np.random.Generator, position: Position
    ) -> None:
        self.cascade = cascade
        self.rng = rng
        self._gains = gains
        self.negligible = cascade.exchange.negligible
        self._first_position = position
        releases = {name: self.grid_release(position, name) for name in cascade.movers}
        largest = max(release.max() for release in releases.values())
        exchange = cascade.exchange
        self.pumped = {
            name: int(exchange.river.pump_m3s[name] / exchange.flow_steps_m3s[name] + 1e-9)
            for name in cascade.pumping
        }
        is_coarse = cascade.exchange.river.steps < USUAL_STEPS or largest < FINE_RELEASE
        self.rugged = bool(self.pumped) or (is_coarse and self.has_least_loads)
        if self.rugged:  # a plant below may need more than anyone releases now, before it can run
            largest = max(2 * largest, RUGGED_RADIUS)
        largest = min(max(largest, 2), LARGEST_RADIUS)
        largest = max(largest, min(max(self.pumped.values(), default=0), LARGEST_PUMPING_RADIUS))
        self.radii = [2**power for power in range(ceil(log2(largest)), -1, -1)]
        self.fine_radii = self.radii[-3:]
        self.slowness = min(max(len(cascade.movers) / MOVERS_A_PASS, 1), 2)
        quotes = cascade.quotes(position, 1)
        self.mean_price = {
            name: float(np.abs(price_per_grid_step(quotes[name].amount)).mean())
            for name in cascade.movers
        }
        self.step_revenue = max(
            self.mean_price[name] * np.abs(release).mean() for name, release in releases.items()
        )
        self.begin_round(position)

    @cached_property
    def has_least_loads(self) -> bool:
        """Whether any quote is not concave, as where more water lets a unit start."""
        if self.pumped:
            return True
        for quote in self.cascade.quotes(self._first_position, RUGGED_RADIUS).values():
            amount = np.where(np.isfinite(quote.amount), quote.amount, np.nan)
            if (np.diff(amount, 2) > self.negligible).any():
                return True
        return False

    def begin_round(self, position: Position) -> None:
        """Count gains and moves from this position on."""
        self._start = position
        self._start_receipts = self.cascade.receipts(position)
        self.best = Candidate(position, 0.0)
        self.moves: list[Move] = []
        self.kind = ""

    def appraise(self, *trials: Trial) -> list[Candidate]:
        """Ask the parties what each trial gains, and keep it if it is the best so far."""
        gains = self._gains(self._start, [position for position, _, _ in trials])
        candidates = []
        for (position, plant, max_grid_steps), revenue_gain in zip(trials, gains, strict=True):
            gain = revenue_gain + self.cascade.receipts(position) - self._start_receipts
            candidates.append(Candidate(position, gain))
            if gain > self.best.gain + self.negligible:
                self.moves.append(Move(self.kind, plant, max_grid_steps, gain - self.best.gain))
                self.best = candidates[-1]
        return candidates

    def move_together(
        self,
        start: Candidate,
        radii: list[int],
        lone: bool = False,
        noise: float = 0.0,
        steering: Steering | None = None,
        prices: dict[str, Floats] | None = None,
    ) -> tuple[Candidate, Candidate]:
        """Sweep once at each radius. Returns the best position on the way, and the last.

        `prices` carries the averaged prices from one call to the next.
        """
        cascade = self.cascade
        prices = {} if prices is None else prices
        position = start.position
        settled_radius = None
        trials: list[Trial] = []
        for max_grid_steps in radii:
            if max_grid_steps == settled_radius or cascade.exchange.out_of_time():
                continue
            bids = cascade.bids(position, max_grid_steps, steering=steering, lone=lone)
            self._average_prices(bids, prices, noise)
            moved = cascade.sweep(position, bids, max_grid_steps)
            if moved is None:
                break
            if moved != position:
                position = moved
                trials.append((moved, None, max_grid_steps))
            elif not noise:
                settled_radius = max_grid_steps
        candidates = self.appraise(*trials) or [start]
        good_enough = max(each.gain for each in candidates) - self.negligible
        return next(each for each in candidates if each.gain >= good_enough), candidates[-1]

    def _average_prices(self, bids: Bids, prices: dict[str, Floats], noise: float) -> None:
        """Update each seller's running average in `prices`, and put it in place of its bid's."""
        for name in self.cascade.movers:
            bid = bids[name]
            if not (bid and self.cascade.below[name]):
                continue
            price = price_per_grid_step(bid.amount)
            if name in prices:
                price = prices[name] + NEW_PRICE_WEIGHT / self.slowness * (price - prices[name])
            prices[name] = price
            bids[name] = repriced(bid, self.noisy(price, noise) if noise else price, KEPT_CURVATURE)

    def move_singly(self, start: Candidate, radii: list[int], lone: bool) -> None:
        """At each radius, let one plant at a time answer its bid."""
        cascade = self.cascade
        current = start
        for max_grid_steps in radii:
            movers = cascade.movers
            if len(movers) > MOVERS_A_PASS:
                chosen = sorted(self.rng.permutation(len(movers))[:MOVERS_A_PASS])
                movers = [movers[number] for number in chosen]
            if cascade.exchange.out_of_time():
                continue
            for name in movers:
                if cascade.below[name]:
                    current = self._move_one(current, name, max_grid_steps, lone, linear=True)
                current = self._move_one(current, name, max_grid_steps, lone, linear=False)

    def _move_one(
        self, current: Candidate, plant: str, max_grid_steps: int, lone: bool, linear: bool
    ) -> Candidate:
        """Let a plant answer its bid, or a `linear` one. Returns the better of old and new."""
        bids = self.cascade.bids(current.position, max_grid_steps, plant, lone=lone)
        bid = bids[plant]
        if linear and bid:
            bids[plant] = repriced(bid, price_per_grid_step(bid.amount), allow_all=lone)
        moved = self.cascade.follow(current.position, plant, bids, max_grid_steps)
        if not moved or moved == current.position:
            return current
        (after,) = self.appraise((moved, plant, max_grid_steps))
        return after if after.gain > current.gain + self.negligible else current

    def move_freely(self) -> None:
        """Let each seller answer its quoted price with any schedule, and settle from there.

        That answer is what a tariff's charge would have to deter. If it leads to a better position
        for the river, it is better taken than deterred.
        """
        cascade = self.cascade
        exchange = cascade.exchange
        max_grid_steps = self.radii[1]
        for name in exchange.river.reservoirs_among(cascade.movers):
            position = self.best.position
            if exchange.out_of_time():
                continue
            bids = cascade.bids(position, max_grid_steps, name, lone=True)
            prices = self.as_prices(name, position, bids)
            if not prices:
                continue
            held = position[name]
            answer = exchange.plan(name, held.water, cascade.terms_for(name, bids | prices))
            if answer is None or sends_the_same(answer, held):
                continue
            moved = cascade.after_move(position, name, answer, bids, max_grid_steps)
            if moved:
                (after,) = self.appraise((moved, name, max_grid_steps))
                self.move_singly(after, self.fine_radii, lone=True)

    def as_prices(self, plant: str, position: Position, bids: Bids) -> dict[str, WaterPrice]:
        """Return the bid from below each of a plant's outlets as one price in each step."""
        seconds, prices = self.cascade.exchange.step_seconds, {}
        for name in self.cascade.exchange.river.outlets[plant]:
            bid = bids[name]
            if bid and self.cascade.below[name]:
                price = price_per_m3(bid, seconds)
                prices[name] = WaterPrice(seconds, position[name].release_m3s, price)
        return prices

    def noisy(self, price: Floats, noise: float) -> Floats:
        """Add normal noise to each step's price. `noise` is its size, as a part of the mean."""
        return price + self.rng.normal(0, noise * np.abs(price).sum() / len(price), len(price))

    def grid_release(self, position: Position, plant: str) -> Floats:
        """Return a plant's release in grid steps."""
        return np.rint(position[plant].release_m3s / self.cascade.exchange.flow_steps_m3s[plant])
