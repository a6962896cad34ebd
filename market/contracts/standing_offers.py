"""Standing offers, and the bid that they add up to (Beevers 2015, Equations 2.61 to 2.64)."""

from collections.abc import Iterable

import numpy as np

from tailrace.agents.messages import Bid
from tailrace.market.broker import Broker
from tailrace.market.protocols import Deal
from tailrace.market.rounds import Offer
from tailrace.market.rules.deal_rules import payment_under

PRICED_STEPS = 64  # an offer pays no more for a move beyond this many grid steps


def priced(offer: Offer, broker: Broker) -> Offer:
    """Return the offer with the payments that the deal rule gives for its loss and gain."""
    river = broker.river
    sellers, buyers = (river.owner[offer.plant],), (river.owner[str(river.below[offer.plant])],)
    amounts = tuple(
        payment_under(broker.rule, Deal(sellers, buyers, offer.loss, offer.gain, moved))
        for moved in range(1, PRICED_STEPS + 1)
    )
    return offer._replace(amounts=amounts)


def steps_moved(offer: Offer, release_m3s: float, flow_step_m3s: float) -> int:
    """Return how many grid steps a release lies beyond the offer's base, the way that it asks."""
    return offer.direction * round((release_m3s - offer.base_m3s) / flow_step_m3s)


def bid_of(offers: Iterable[Offer], plant: str, steps: int, flow_step_m3s: float) -> Bid | None:
    """Add up the offers made to one plant."""
    own = [offer for offer in offers if offer.plant == plant]
    if not own:
        return None
    first, last = np.full(steps, np.inf), np.zeros(steps)
    for offer in own:
        base = round(offer.base_m3s / flow_step_m3s)
        far = max(base + offer.direction * len(offer.amounts), 0)
        first[offer.step] = min(first[offer.step], base, far)
        last[offer.step] = max(last[offer.step], base, far)
    first = np.minimum(first, last)
    amount = np.zeros((steps, int(np.max(last - first)) + 1))
    for offer in own:
        columns = int(first[offer.step]) + np.arange(amount.shape[1])
        moved = offer.direction * (columns - round(offer.base_m3s / flow_step_m3s))
        amount[offer.step] += np.array([0, *offer.amounts])[np.clip(moved, 0, len(offer.amounts))]
    return Bid(first * flow_step_m3s, amount, flow_step_m3s)
