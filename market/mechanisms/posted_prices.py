"""The `prices` mechanism: the broker posts a price for each reach and step, and plants answer.

With start costs, no price need support the best schedule, so this is a damped search. A plant that
changes its release by Δ m³ in a step gives up, in its own reckoning only,

    damping × mean posted price × Δ² / span,

where the span is the m³ a step over which the prices were quoted. It shrinks each round.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import fsum

import numpy as np

from tailrace.agents.dp.dynamic_program import Bands
from tailrace.agents.messages import Bid, Position, WaterPrice
from tailrace.agents.search.bids import price_per_m3
from tailrace.core.arrays import Floats
from tailrace.market.broker import Broker
from tailrace.market.contracts.payments import next_party
from tailrace.market.protocols import MECHANISMS
from tailrace.market.rounds import Round

_LARGEST_REACH = 64  # grid steps that a quote may cover, to bound its cost on a fine grid


@MECHANISMS.register("prices")
@dataclass(frozen=True)
class PostedPrices:
    """Post one price for each reach and step, let plants answer with schedules, and repeat.

    Parameters
    ----------
    price_rounds : int
        How many rounds to hold. The best one stands.
    damping : float
        How strongly a plant is held near its last schedule. With 0 the schedules swing.
    shrink : float
        The part of the span that is dropped each round. It starts at half the largest release.
    """

    price_rounds: int = 40
    damping: float = 0.125
    shrink: float = 0.1

    def __post_init__(self) -> None:
        if self.price_rounds < 1 or self.damping < 0 or not 0 <= self.shrink < 1:
            raise ValueError(
                "price_rounds must be 1 or more, damping 0 or more, and shrink from 0 to below 1."
            )

    def rounds(self, broker: Broker) -> Iterator[Round]:
        river, alone = broker.river, broker.position
        taking_part = [{river.owner[n] for n in b} - broker.outsiders for b in river.basins()]
        basins = (
            b for b, owners in zip(river.basins(), taking_part, strict=True) if len(owners) > 1
        )
        plants = [name for basin in basins for name in basin]
        span_m3s = max((alone[name].release_m3s.max() / 2 for name in plants), default=0.0)
        position, prices, best = alone, dict[str, Floats](), 0.0
        for _ in range(self.price_rounds if plants else 0):
            span_m3s = max(span_m3s, broker.flow_step_m3s)
            prices = _posted(broker, plants, position, span_m3s, prices)
            position = self._answers(broker, plants, position, span_m3s, prices) or position
            held = Round(position, stands=False)
            if (gain := fsum(broker.gains(alone, position).values())) > best + broker.negligible:
                standing, broker.position = broker.position, alone
                if (struck := broker.strike(position)).shares:
                    held, best = replace(struck, replaces=True), gain
                else:
                    broker.position = standing
            yield replace(held, prices=prices)
            span_m3s *= 1 - self.shrink

    def _answers(
        self,
        broker: Broker,
        plants: list[str],
        before: Position,
        span_m3s: float,
        prices: dict[str, Floats],
    ) -> Position | None:
        """Let each plant replan freely, from the top down. Returns None if one cannot cope."""
        position: Position | None = before
        seconds = broker.step_seconds
        for run in (run for run in broker.river.segments() if run[0] in plants):
            if position and broker.river.owner[run[0]] in broker.outsiders:
                position = broker.respond(run, position, None)
                continue
            for name in run:
                terms = None
                if (price := prices.get(name)) is not None:
                    damping = self.damping * float(np.abs(price).mean()) / (span_m3s * seconds)
                    terms = WaterPrice(seconds, before[name].release_m3s, price, 0.0, damping)
                answer = position and broker.plan(name, broker.water(name, position), terms)
                position = {**position, name: answer} if position and answer else None
        return position


def _posted(
    broker: Broker, plants: list[str], position: Position, span_m3s: float, last: dict[str, Floats]
) -> dict[str, Floats]:
    """Gather quotes from the mouth up. Each price is the mean of its quote and the last price."""
    river, seconds, step_m3s = broker.river, broker.step_seconds, broker.flow_step_m3s
    reach = min(round(span_m3s / step_m3s), _LARGEST_REACH)
    more_m3 = np.arange(-reach, reach + 1) * step_m3s * seconds
    prices: dict[str, Floats] = {}
    late_per_m3 = dict.fromkeys(plants, 0.0)
    for name in reversed(plants):
        above = [each for each in river.above[name] if next_party(river, each, broker.outsiders)]
        if not above:
            continue
        held, worth = position[name], prices.get(name, np.zeros(river.steps))
        if river.owner[name] not in broker.outsiders:  # an outsider is taken to pass water on
            bid = Bid(held.release_m3s - reach * step_m3s, np.outer(worth, more_m3), step_m3s)
            quote = broker.quote(name, held, bid, reach, Bands(reach, 4 * reach))
            worth = price_per_m3(quote, seconds)
            late_per_m3[name] += quote.late_per_m3
        for each in above:
            late_per_m3[each] = late_per_m3[name]
            quoted = river.reach[each].carry_back(worth, np.array(late_per_m3[name]))
            prices[each] = (quoted + last.get(each, quoted)) / 2
    return {n: prices[n] for n in plants if n in prices and river.owner[n] not in broker.outsiders}
