"""Cascades that pass through the plants of owners who take no part in a search.

An outsider quotes nothing. So the search supposes that it passes a change of water straight on,
and carries the bid from below up past it. What it is then taken to do with the water differs.
"""

from collections.abc import Collection, Mapping

import numpy as np

from tailrace.agents.dp.dynamic_program import Bands
from tailrace.agents.exchange import Exchange
from tailrace.agents.messages import Bid, Position, Proposal, Quote
from tailrace.agents.search.bids import adding
from tailrace.agents.search.cascade import Bids, Cascade, Steering
from tailrace.agents.standing_price import StandingPrice
from tailrace.river.routing import Water

_MAX_GRID_STEPS = 4  # of the bids among an outsider's own plants
_LEAST_REACH = 8  # an outsider may answer even a small move with a change of this many grid steps


class CascadeWithOutsiders(Cascade):
    """A cascade whose outsiders adapt their plans to the water, each for its own segment.

    They stay near their present plans, which is fast but may not be what they would really do. So
    whatever a search finds here is put to the outsiders' own programs before it counts.

    Parameters
    ----------
    exchange : Exchange
    plants : list of str
    members : collection of str
        The owners who take part.
    prices : mapping of str to StandingPrice, optional
        What some of the members' plants are paid for their releases.
    """

    def __init__(
        self,
        exchange: Exchange,
        plants: list[str],
        members: Collection[str],
        prices: Mapping[str, StandingPrice] | None = None,
    ) -> None:
        super().__init__(exchange, plants)
        river = exchange.river
        self._outsiders_segment: dict[str, Cascade] = {}
        for segment in river.segments():
            if river.owner[segment[0]] not in members and segment[-1] in plants:
                self._outsiders_segment |= dict.fromkeys(segment, Cascade(exchange, segment))
        self.movers = [name for name in self.movers if name not in self._outsiders_segment]
        self._prices = prices or {}
        self._paying = {
            name: adding(price.paid_by_step, exchange.flow_steps_m3s[name])
            for name, price in self._prices.items()
        }

    def bids(
        self,
        position: Position,
        max_grid_steps: int,
        plant: str | None = None,
        steering: Steering | None = None,
        lone: bool = False,
    ) -> Bids:
        """Gather the bids, with the standing prices added to them."""
        return super().bids(
            position, max_grid_steps, plant, {**self._paying, **(steering or {})}, lone
        )

    def receipts(self, position: Position) -> float:
        """Return what the standing prices pay."""
        paid = (price.paid(position[name].release_m3s) for name, price in self._prices.items())
        return float(sum(map(np.sum, paid)))

    def quote(self, plant: str, position: Position, bid: Bid | None, max_grid_steps: int) -> Quote:
        """Ask a plant for its quote. For an outsider, pass the bid from below up unchanged."""
        if plant in self._outsiders_segment and bid:
            return Quote(bid.amount, 0.0, self.exchange.flow_steps_m3s[plant])
        return super().quote(plant, position, bid, max_grid_steps)

    def replan(
        self, plant: str, water: Water, bid: Bid | None, position: Position, limit: int | Bands
    ) -> Proposal | None:
        """Let a plant replan. An outsider's does so only for new water, and heeds no such bid."""
        if plant not in self._outsiders_segment:
            return super().replan(plant, water, bid, position, limit)
        if water.equals(position[plant].water):
            return position[plant]
        return self._outsiders_answer(plant, water, position, limit)

    def _outsiders_answer(
        self, plant: str, water: Water, position: Position, limit: int | Bands
    ) -> Proposal | None:
        own_bid = self._outsiders_segment[plant].bids(position, _MAX_GRID_STEPS, plant)[plant]
        if own_bid is None and isinstance(limit, int):
            limit = max(limit, _LEAST_REACH)
        return super().replan(plant, water, own_bid, position, limit)


class CascadeWithDelays(CascadeWithOutsiders):
    """A cascade whose outsiders are taken to hold nothing back, so that they only delay water."""

    def _outsiders_answer(
        self, plant: str, water: Water, position: Position, limit: int | Bands
    ) -> Proposal:
        return self.exchange.pass_on(plant, water)
