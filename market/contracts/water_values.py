"""What one more m³ is worth to a plant, and to the plant and all below it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tailrace.agents.dp.dynamic_program import Bands
from tailrace.agents.exchange import Exchange
from tailrace.agents.messages import Position, Quote
from tailrace.agents.search.cascade import Bids, Cascade
from tailrace.core.arrays import Floats

_WIDEST = 64


class WaterValue(NamedTuple):
    """The worth of a m³ that reaches `plant` in `step`, from one grid step more inflow.

    `outcome` is ``alone`` or ``agreed``. The externality is the chain's value less the plant's own.
    A value is NaN where a plant could not take more water. A further outlet has its reservoir's.
    """

    outcome: str
    plant: str
    step: int
    own_per_m3: float
    chain_per_m3: float
    externality_per_m3: float


class _Marginal(Cascade):
    """Releases stay within a grid step, and the volume is as good as free to take up the extra."""

    def quote(self, plant: str, position: Position, bids: Bids, max_grid_steps: int) -> Quote:
        bands = Bands(max_grid_steps, min(self.exchange.river.steps, _WIDEST))
        bid = self.terms_for(plant, bids)
        return self.exchange.quote(plant, position[plant], bid, max_grid_steps, bands)


def water_values(exchange: Exchange, position: Position, outcome: str) -> Iterator[WaterValue]:
    """Yield the values at one position."""

    def per_m3(quote: Quote) -> Floats:
        value = quote.amount[:, -1] / (quote.flow_step_m3s * exchange.step_seconds)
        return np.where(np.isfinite(value), value.round(12), np.nan)

    for plants in exchange.river.basins():
        cascade = _Marginal(exchange, plants)
        quotes = cascade.quotes(position, 1)
        for name in plants:
            own = per_m3(cascade.quote(exchange.river.source[name], position, {}, 1))
            chain = per_m3(quotes[name])
            for step, values in enumerate(zip(own, chain, chain - own, strict=True)):
                yield WaterValue(outcome, name, step, *map(float, values))
