"""The `prices` mechanism: the broker posts a price for each reach and step, and owners answer.

With start costs, there may be no prices at which the plants would choose the best schedules. So
this is a damped search. An owner that changes a release to another by Δ m³ in a step plans as if
it paid

    damping × mean posted price × Δ² / span,

where the span is the m³ a step over which the prices were quoted. It shrinks each round.

A narrow span hides what lies beyond a least load, and the damping can outweigh what one grid step
gains. The search then comes to rest short of the gain, so it begins again, wider and less damped.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import fsum

import numpy as np

from tailrace.agents.dp.dynamic_program import Bands
from tailrace.agents.messages import Bid, Mandate, Position, Terms, WaterPrice, terms_of
from tailrace.agents.search.bids import price_per_m3
from tailrace.core.arrays import Floats
from tailrace.market.broker import MECHANISMS, Broker
from tailrace.market.contracts.payments import sale_below
from tailrace.market.mechanisms.outsiders import shared_basins
from tailrace.market.rounds import Round

_MOST_GRID_STEPS = 64  # that a quote may cover, which bounds its cost on a fine grid
_SPAN_KEPT_AT_REST = 0.5  # after a round that only repeats earlier schedules
_DAMPING_KEPT = 0.25  # each time that the search begins again


@MECHANISMS.register("prices")
@dataclass(frozen=True)
class PostedPrices:
    """Post one price for each reach and step, let owners answer with schedules, and repeat.

    Parameters
    ----------
    price_rounds : int
        How many rounds to hold. The best one stands.
    damping : float
        How strongly a release is at first held near the last one. With 0 the schedules swing.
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
        plants = [name for basin in shared_basins(broker) for name in basin]
        if not plants:
            return
        alone = position = broker.position
        largest_release_m3s = max(alone[name].release_m3s.max() for name in plants)
        span_m3s = largest_release_m3s / 2
        damping = self.damping
        prices: dict[str, Floats] = {}
        seen: set[bytes] = set()
        best_gain = 0.0
        for _ in range(self.price_rounds):
            span_m3s = max(span_m3s, broker.flow_step_m3s)
            prices = _next_prices(broker, plants, position, span_m3s, prices)
            position = _answers(broker, plants, position, prices, damping / span_m3s) or position
            gain = fsum(broker.gains(alone, position).values())
            this_round = Round(position, stands=False)
            if gain > best_gain + broker.negligible:
                # Each deal is struck from going alone, and replaces the one before.
                standing = broker.position
                broker.position = alone
                struck = broker.strike(position)
                if struck.shares:
                    this_round = replace(struck, replaces=True)
                    best_gain = gain
                else:
                    broker.position = standing
            yield replace(this_round, prices=prices)

            releases = b"".join(position[name].release_m3s.tobytes() for name in plants)
            if releases not in seen:
                seen.add(releases)
                span_m3s *= 1 - self.shrink
            elif span_m3s > broker.flow_step_m3s:
                span_m3s *= _SPAN_KEPT_AT_REST
            else:  # at rest, with the narrowest span
                span_m3s = largest_release_m3s
                damping *= _DAMPING_KEPT
                prices = {}


def _answers(
    broker: Broker,
    plants: list[str],
    before: Position,
    prices: dict[str, Floats],
    damping_per_m3s: float,
) -> Position | None:
    """Let each owner answer its prices, from upstream down. Returns None if one has no plan.

    An owner's neighbouring plants answer together, to the prices of what leaves them. One by one
    they would lose their own coordination, which can be worth far more than any deal.
    """
    position = before
    for segment in broker.river.segments():
        if segment[-1] not in plants:
            continue
        terms = _damped_terms(broker, segment, before, prices, damping_per_m3s)
        responded = broker.respond(segment, position, terms)
        if responded is None:
            return None
        position = responded
    return position


def _damped_terms(
    broker: Broker,
    segment: list[str],
    before: Position,
    prices: dict[str, Floats],
    damping_per_m3s: float,
) -> Terms:
    """Return the prices of a segment's exits. They are shared as the revenue of its plants is.

    A price posted by the owner of a pond also sells the right to pump from it.
    """
    river, seconds = broker.river, broker.step_seconds
    terms = {}
    priced_exits = [name for name in river.exits(segment) if name in prices]
    for name in priced_exits:
        price_per_m3 = prices[name] * river.operator_share(river.source[name])
        damping = damping_per_m3s * float(np.abs(price_per_m3).mean()) / seconds
        terms[name] = WaterPrice(seconds, before[name].release_m3s, price_per_m3, damping=damping)
    granted = frozenset(
        name
        for name in terms.keys() & river.pump_m3s
        if river.owner[str(river.below[name])] not in broker.outsiders
    )
    return Mandate(terms, granted=granted) if granted else terms_of(segment, terms)


def _next_prices(
    broker: Broker, plants: list[str], position: Position, span_m3s: float, last: dict[str, Floats]
) -> dict[str, Floats]:
    """Gather quotes from the mouth up, and return the price to post for each seller's release.

    It is the mean of the `last` price and of what the water is now quoted to be worth below.
    """
    river = broker.river
    seconds = broker.step_seconds
    step_m3s = broker.flow_step_m3s
    max_grid_steps = min(round(span_m3s / step_m3s), _MOST_GRID_STEPS)
    bands = Bands(max_grid_steps, 4 * max_grid_steps)
    change_m3 = np.arange(-max_grid_steps, max_grid_steps + 1) * step_m3s * seconds
    prices: dict[str, Floats] = {}
    late_per_m3 = dict.fromkeys(plants, 0.0)
    for name in reversed(plants):
        sellers = [each for each in river.above[name] if sale_below(river, each, broker.outsiders)]
        if not sellers:
            continue
        worth_per_m3 = prices.get(name, np.zeros(river.steps))
        if river.owner[name] not in broker.outsiders:  # an outsider is taken to pass water on
            held, bids = position[name], {}
            for each in river.outlets[name]:
                base_m3s = position[each].release_m3s - max_grid_steps * step_m3s
                amount = np.outer(prices.get(each, np.zeros(river.steps)), change_m3)
                bids[each] = Bid(base_m3s, amount, step_m3s)
            bid = broker.terms_for(name, Mandate(bids, frozenset(broker.parties)))
            # A plant with no storage may quote in finer steps, and must still cover the span.
            parts = 1 if broker.stores[name] else round(step_m3s / broker.flow_steps_m3s[name])
            quote = broker.quote(name, held, bid, parts * max_grid_steps, bands)
            worth_per_m3 = price_per_m3(quote, seconds)
            late = quote.late_amount(change_m3)
            late_per_m3[name] += (late[-1] - late[0]) / (change_m3[-1] - change_m3[0])
        for seller in sellers:
            late_per_m3[seller] = late_per_m3[name]
            quoted = river.reach[seller].carry_back(worth_per_m3, np.array(late_per_m3[name]))
            prices[seller] = (quoted + last.get(seller, quoted)) / 2
    return {
        name: prices[name]
        for name in plants
        if name in prices and river.owner[name] not in broker.outsiders
    }
