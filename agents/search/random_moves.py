"""Ways out of a local optimum. Each makes one trial, from the best position so far.

A result's `moves` names them as follows.

stirred
    Sweeps with noise on every price, and then sweeps and single moves to settle.
shaken
    A random walk of single moves with noise on the price, which accepts small losses.
pushed
    One plant is pushed to carry a sharp change of release into a neighbouring step, and all move
    together around it. This shifts a block of running hours down the whole river.
swapped
    A random walk in which one plant moves water from one step to another, whatever the quotes say,
    and those below follow. Quotes price each step apart, and miss what only several steps can do.

On a rugged river, two more kinds leap from one block of running steps to another:

surged
    One plant is pulled to a large release for a few steps, or to none, and all replan around it.
shifted
    The releases within a window of steps are rotated, at one plant and at all those below it.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from tailrace.agents.messages import Position
from tailrace.agents.search.bids import (
    forced,
    price_per_grid_step,
    pull_towards,
    repriced,
    windowed,
)
from tailrace.agents.search.descent import Candidate, Descent
from tailrace.core.arrays import Floats, Ints

# These four are multiples of the mean price of one grid step.
MOST_NOISE = 0.4
USUAL_LOSS = 0.1  # the mean of the loss that a move of a walk may make
PUSH = 1.2  # the charge for each grid step off a push's target
NEAR_BEST = 0.75  # a trial that ends this near the best is worth single moves

PULLS = (1.5, 20)  # the same for a surge or a shift; one of these is drawn

PUMP_CHANCE = 0.4  # that a plant which may pump is pulled to do so
DRY_CHANCE = 0.25  # that a surge is to no release at all
SURGED_STEPS = (1, 2, 2, 3, 3, 4)
ONE_STEP_CHANCE = 0.4  # that a shift is by one step
WALK_MOVES = 20
LONE_CHANCE = 0.7  # that a shake uses lone bids
WINDOW_CHANCE = 0.3  # that a shake is confined to a window of steps
ANY_STEPS_CHANCE = 0.25  # that a swap ignores the shape of the schedule
PUSHED_STEPS = (1, 1, 2, 3)  # how many steps a push covers; one of these is drawn
REPEAT_PENALTY = 20  # how strongly a push avoids the places that have been tried

Item = TypeVar("Item")
# Where one move of a walk leads (None if it is infeasible), its plant, and its radius.
WalkMove = tuple[Position | None, str, int]


class RandomMoves:
    """The random trials of one search. What they find is kept by its `Descent`."""

    def __init__(self, descent: Descent) -> None:
        cascade = descent.cascade
        self._descent = descent
        self._cascade = cascade
        self._random = descent.rng.random
        self._sellers = [name for name in cascade.movers if cascade.below[name]]
        self._pushes: Counter[tuple[int, int, int]] = Counter()  # by plant, step and side
        steps = cascade.exchange.river.steps
        self._neighbours = (np.arange(steps)[:, np.newaxis] + (-1, 1)) % steps

    def stir(self) -> None:
        """Sweep with much noise at one radius, or with a little at each, and then settle."""
        descent, random = self._descent, self._random
        radii = descent.radii[int(3 * random()) :] or [1]
        lone = random() < 0.5
        first_mover = self._cascade.movers[0]
        if random() < 0.5:
            noise = MOST_NOISE * random()
            _, last = descent.move_together(descent.best, radii[:1] * 3, lone, noise)
            self._settle(last, radii[1:] or radii, first_mover)
        else:
            noise = MOST_NOISE / 8 * random()
            best, _ = descent.move_together(descent.best, _each(radii, 3), lone, noise)
            self._settle(best, [1], first_mover)

    def shake(self) -> None:
        """Walk by single moves against noisy prices."""
        self._walk(self._shake_one)

    def swap(self) -> None:
        """Walk by moving water from one step to another."""
        self._walk(self._swap_one)

    def push(self) -> None:
        """Push a release to that of a neighbouring step, most likely where the two differ most."""
        descent = self._descent
        movers = self._cascade.movers
        releases = np.array([descent.grid_release(descent.best.position, name) for name in movers])
        targets = releases[:, self._neighbours]
        weights = np.square(targets - releases[..., np.newaxis])
        if not weights.any():
            return
        for place, times in self._pushes.items():
            weights[place] /= 1 + REPEAT_PENALTY * times
        number, step, side = map(int, np.unravel_index(self._draw_index(weights), weights.shape))
        self._pushes[number, step, side] += 1

        name = movers[number]
        target = targets[number, step, side]
        direction = 1 if side == 0 else -1  # away from the neighbour
        steps = (step + direction * np.arange(self._pick(PUSHED_STEPS))) % releases.shape[1]
        step_m3s = self._cascade.exchange.flow_steps_m3s[name]
        steer = pull_towards(target * step_m3s, steps, PUSH * descent.mean_price[name], step_m3s)
        distance = abs(target - releases[number, step])
        radii = [radius for radius in descent.radii if radius <= max(distance, 2)]
        gradually = [*radii, 1][:3]
        at_once = [self._radius_covering(distance)]
        sweeps = self._pick((gradually, at_once))
        _, last = descent.move_together(descent.best, sweeps, steering={name: steer})
        self._settle(last, radii[-3:], name)

    def surge(self) -> None:
        """Pull one plant to a large release for a few steps, or to none."""
        descent, random = self._descent, self._random
        if not self._sellers:
            return
        name = self._pick(self._sellers)
        release = descent.grid_release(descent.best.position, name)
        count = self._pick(SURGED_STEPS)
        if name in descent.pumped and random() < PUMP_CHANCE:
            first = int(len(release) * random())
            target = np.full(count, -float(descent.pumped[name]))
        elif random() < DRY_CHANCE and release.any():
            first = self._draw_index(np.abs(release)) - int(count * random())
            target = np.zeros(count)
        else:
            first = int(len(release) * random())
            most = min(max(2 * release.max(), 4), np.abs(release).sum() / count + 1)
            target = np.rint(most * descent.rng.uniform(0.3, 1) + descent.rng.normal(0, 0.4, count))
        steps = np.arange(first, first + count) % len(release)
        self._pull({name: (target, steps)})

    def shift(self) -> None:
        """Rotate the releases within a window of steps, at one plant and at all those below it."""
        cascade, random = self._cascade, self._random
        river = cascade.exchange.river
        if not self._sellers:
            return
        count = 2 + int((river.steps - 1) * random() ** 0.5)
        by = 1 + int((count - 1) * random())
        if random() < ONE_STEP_CHANCE:
            by = self._pick((1, -1))
        first = river.steps * random()
        targets = {}
        for name in cascade.paths[self._pick(self._sellers)]:
            if name in cascade.movers:
                steps = np.arange(int(first), int(first) + count) % river.steps
                release = self._descent.grid_release(self._descent.best.position, name)
                targets[name] = np.roll(release[steps], by), steps
            first += river.mean_delay_hours(name) / river.time.hours
        self._pull(targets)

    def _pull(self, targets: Mapping[str, tuple[Floats, Ints]]) -> None:
        """Sweep with some plants pulled to a target in some steps, and then move singly."""
        descent, cascade = self._descent, self._cascade
        strength = self._pick(PULLS)
        steering = {}
        for name, (target, steps) in targets.items():
            step_m3s = cascade.exchange.flow_steps_m3s[name]
            price = strength * descent.mean_price[name]
            steering[name] = pull_towards(target * step_m3s, steps, price, step_m3s)
        position, radius = descent.best.position, descent.radii[0]
        bids = cascade.bids(position, radius, steering=steering, lone=self._random() < LONE_CHANCE)
        moved = cascade.sweep(position, bids, radius)
        if moved and moved != position:
            (after,) = descent.appraise((moved, next(iter(targets)), radius))
            descent.move_singly(after, [radius], lone=True)

    def _settle(self, start: Candidate, radii: list[int], plant: str) -> None:
        """Sweep with true bids, and if that ends a little short of the best, move singly too."""
        descent = self._descent
        settled, _ = descent.move_together(start, _each(radii, 2), lone=self._random() < 0.5)
        shortfall = descent.best.gain - settled.gain
        if descent.negligible < shortfall < NEAR_BEST * descent.mean_price[plant]:
            descent.move_singly(settled, radii[-3:], lone=self._random() < 0.5)

    def _walk(self, move_from: Callable[[Position], WalkMove]) -> None:
        """Take each move that gains, or loses less than a random threshold, as in annealing."""
        if not self._sellers:
            return
        descent = self._descent
        current = descent.best
        for _ in range(WALK_MOVES):
            moved, name, max_grid_steps = move_from(current.position)
            if moved and moved != current.position:
                (after,) = descent.appraise((moved, name, max_grid_steps))
                allowed_loss = USUAL_LOSS * descent.mean_price[name] * descent.rng.exponential()
                if after.gain > current.gain - allowed_loss - descent.negligible:
                    current = after

    def _shake_one(self, position: Position) -> WalkMove:
        descent, random = self._descent, self._random
        lone = random() < LONE_CHANCE
        name = self._pick(self._sellers)
        max_grid_steps = self._pick(descent.radii[-4:])
        bids = self._cascade.bids(position, max_grid_steps, name, lone=lone)
        bid = bids[name]
        if bid:
            price = descent.noisy(price_per_grid_step(bid.amount), MOST_NOISE * random() ** 2)
            curvature = self._pick((0.0, 0.5, 1.0))
            bid = repriced(bid, price, curvature, allow_all=lone)
            if random() < WINDOW_CHANCE:
                steps = len(price)
                first = int(steps * random())
                count = 3 + int((steps / 2 - 2) * random())  # up to half of the horizon
                bid = windowed(bid, first, count)
            bids[name] = bid
        return self._cascade.follow(position, name, bids, max_grid_steps), name, max_grid_steps

    def _swap_one(self, position: Position) -> WalkMove:
        """Mostly, raise a step towards a higher neighbour, and lower another towards a lower."""
        random = self._random
        name = self._pick(self._sellers)
        release = self._descent.grid_release(position, name)
        to_neighbours = release[self._neighbours] - release[:, np.newaxis]
        room_up = np.maximum(to_neighbours.max(axis=1), 0)
        room_down = np.maximum(-to_neighbours.min(axis=1), 0)
        if random() < ANY_STEPS_CHANCE or not room_up.any():
            room_down = np.maximum(release + self._descent.pumped.get(name, 0), 0)
            room_up = np.full(len(release), room_down.max())
        if not room_down.any():
            return None, name, 0
        raised, lowered = self._draw_index(room_up), self._draw_index(room_down)
        size = int(min(room_up[raised], room_down[lowered], self._descent.radii[0]))
        if random() >= 0.5:
            size = int(size * random()) + 1
        release[raised] += size
        release[lowered] -= size
        max_grid_steps = self._radius_covering(size)
        step_m3s = self._cascade.exchange.flow_steps_m3s[name]
        bids = self._cascade.bids(position, max_grid_steps, name)
        bids[name] = forced(release * step_m3s, step_m3s)
        return self._cascade.follow(position, name, bids, max_grid_steps), name, max_grid_steps

    def _radius_covering(self, change: float) -> int:
        """Return the smallest radius that allows a change, or else the largest that there is."""
        radii = self._descent.radii
        return min((radius for radius in radii if radius >= change), default=radii[0])

    # These two are several times as fast as the generator's own `choice`.

    def _pick(self, items: Sequence[Item]) -> Item:
        return items[int(len(items) * self._random())]

    def _draw_index(self, weights: Floats) -> int:
        """Return a flat index into the weights, with a chance in proportion to its weight."""
        cumulative = weights.cumsum()
        return int(cumulative.searchsorted(cumulative[-1] * self._random(), "right"))


def _each(radii: list[int], times: int) -> list[int]:
    """Return each radius so many times, with the largest first."""
    return sorted(radii * times, reverse=True)
