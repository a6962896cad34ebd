"""Cascades that pass through the plants of owners who take no part in a search.

An outsider quotes nothing. So the search supposes that it passes a change of water straight on,
and carries the bid from below up past it. What it is then taken to do with the water differs.
Where those who take part have shares in an outsider's plant, they see what water is worth to those.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from tailrace.agents.dp.dynamic_program import Bands
from tailrace.agents.exchange import Exchange
from tailrace.agents.messages import Position, Proposal, Quote, Terms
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
        super().__init__(exchange, plants, side=members)
        river = exchange.river
        self._outsiders_segment: dict[str, Cascade] = {}
        for segment in river.segments():
            operator = river.owner[segment[0]]
            if operator not in members and not self.below.keys().isdisjoint(segment):
                own = Cascade(exchange, segment, side=[operator])
                self._outsiders_segment |= dict.fromkeys(segment, own)
        self._partly_held = {name for name in plants if river.stake(name, members)}
        self.movers = [name for name in self.movers if name not in self._outsiders_segment]
        self.pumping = [name for name in self.pumping if name in self.movers]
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

    def quote(self, plant: str, position: Position, bids: Bids, max_grid_steps: int) -> Quote:
        """Ask a plant for its quote. For an outsider, pass the bid from below up unchanged."""
        if plant not in self._outsiders_segment:
            return super().quote(plant, position, bids, max_grid_steps)
        outlets = self.exchange.river.outlets[plant]
        bid = next((bids[name] for name in outlets if bids[name]), None)
        if bid and self._partly_held.isdisjoint(outlets):
            return Quote(bid.amount, 0.0, self.exchange.flow_steps_m3s[plant])
        own = super().quote(plant, position, {}, max_grid_steps)
        return replace(own, amount=own.amount + bid.amount) if bid else own

    def replan(
        self, plant: str, water: Water, bid: Terms, position: Position, limit: int | Bands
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
        own = self._outsiders_segment[plant]
        own_bids = own.bids(position, _MAX_GRID_STEPS, plant)
        if own_bids[plant] is None and isinstance(limit, int):
            limit = max(limit, _LEAST_REACH)
        return super().replan(plant, water, own.terms_for(plant, own_bids), position, limit)


class CascadeWithDelays(CascadeWithOutsiders):
    """A cascade whose outsiders are taken to hold nothing back, so that they only delay water.

    A plant in which the members have a share is known to them, and plans for itself.
    """

    def _outsiders_answer(
        self, plant: str, water: Water, position: Position, limit: int | Bands
    ) -> Proposal | None:
        if self._partly_held.isdisjoint(self.exchange.river.outlets[plant]):
            return self.exchange.pass_on(plant, water)
        if isinstance(limit, int):
            limit = max(limit, _LEAST_REACH)
        return Cascade.replan(self, plant, water, None, position, limit)
