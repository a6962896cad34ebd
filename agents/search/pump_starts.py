"""Two ways to start pumping, where the pond below cannot spare all that a pump would take.

A pond's quote is for one step by itself. A pump that answers it takes water in every cheap step at
once, which the pond may not have. A pump of fixed speed has no smaller move to fall back on. So
the pump is held to a small change of its volume, or to one more step at a time.
"""

from dataclasses import replace

import numpy as np

from tailrace.agents.dp.dynamic_program import Bands
from tailrace.agents.messages import Bid
from tailrace.agents.search.bids import price_per_grid_step, repriced
from tailrace.agents.search.descent import Descent
from tailrace.core.arrays import Flags, Floats

MOST_TRIALS = 24  # for one plant
_BORROWED_STEPS = (1, 2, 3, 4, 6, 8)  # of full pumping, by which a volume may change


def cycle_pumps(descent: Descent) -> None:
    """Let each pump borrow only so much of its pond's water at once, and give it back."""
    cascade, radius = descent.cascade, descent.radii[0]
    for name in cascade.pumping:
        if cascade.below[name] is None:
            continue
        position = descent.best.position
        source = cascade.exchange.river.source[name]
        bids = cascade.bids(position, radius, name, lone=True)
        bid = bids[name]
        assert bid, "its pond is in the cascade"
        # Water that comes back is worth what it cost, even to a pond that is now full or empty.
        linear = repriced(bid, price_per_grid_step(bid.amount), allow_all=True)
        terms = cascade.terms_for(source, bids | {name: linear})
        for steps in _BORROWED_STEPS:
            bands = Bands(radius, steps * descent.pumped[name])
            answer = cascade.replan(source, position[source].water, terms, position, bands)
            if answer is None or answer is position[source]:
                continue
            moved = cascade.after_move(position, source, answer, bids, radius)
            if moved is None:
                break
            descent.appraise((moved, name, radius))


def start_pumps(descent: Descent) -> None:
    """Try each step in which a plant would like to pump more, the earliest first."""
    cascade = descent.cascade
    for name in cascade.pumping:
        if cascade.below[name] is None:
            continue
        steps = np.arange(cascade.exchange.river.steps)
        step = -1
        for _ in range(MOST_TRIALS):
            wanted = np.flatnonzero(_would_pump_more(descent, name, steps > step))
            if not wanted.size or cascade.exchange.out_of_time():
                break
            step = wanted[0]
            position, radius = descent.best.position, descent.radii[0]
            moved = cascade.follow(position, name, _bids(descent, name, steps == step), radius)
            if moved:
                descent.appraise((moved, name, radius))


def _would_pump_more(descent: Descent, name: str, allowed: Flags) -> Flags:
    """Return the steps, of those allowed, in which a plant's answer to its bid pumps more."""
    cascade, position = descent.cascade, descent.best.position
    source = cascade.exchange.river.source[name]
    terms = cascade.terms_for(source, _bids(descent, name, allowed))
    answer = cascade.replan(source, position[source].water, terms, position, descent.radii[0])
    if answer is None:
        return np.zeros_like(allowed)
    net_m3s = answer.release_m3s if name == source else answer.branches[name].arriving_m3s
    return allowed & (net_m3s < _least_m3s(descent, name))


def _bids(descent: Descent, name: str, allowed: Flags) -> dict[str, Bid | None]:
    """Return the bids from below, with more pumping forbidden in all but some steps."""
    cascade = descent.cascade
    bids = cascade.bids(descent.best.position, descent.radii[0], name, lone=True)
    bid = bids[name]
    assert bid, "its pond is in the cascade"
    step_m3s = bid.flow_step_m3s or cascade.exchange.flow_steps_m3s[name]
    net_m3s = bid.base_m3s[:, np.newaxis] + step_m3s * np.arange(bid.amount.shape[1])
    forbidden = (net_m3s < _least_m3s(descent, name)[:, np.newaxis]) & ~allowed[:, np.newaxis]
    return bids | {name: replace(bid, amount=np.where(forbidden, -np.inf, bid.amount))}


def _least_m3s(descent: Descent, name: str) -> Floats:
    """Return the net release below which a plant pumps more than in the best position so far."""
    half_step_m3s = descent.cascade.exchange.flow_steps_m3s[name] / 2
    return np.minimum(descent.best.position[name].release_m3s, 0) - half_step_m3s
