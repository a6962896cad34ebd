"""Quotes travel up a cascade of plants, and changed water travels down it.

The lowest plant quotes what more or less water is worth to it. Shifted back by the travel time,
that is a bid for the release of the plant above. That plant then quotes with the bid counted in, so
each quote speaks for all the plants below. A plant that replans against such a bid maximises an
estimate of the whole cascade's revenue, without seeing any other plant's data.
A fork holds a bid for each of its outlets, and answers them together.

The estimate is good only near the present schedules. So quotes and moves are limited to
`max_grid_steps`, the number of grid steps by which each release may change.
"""

from collections import OrderedDict
from collections.abc import Collection, Mapping
from math import ceil
from typing import Any

import numpy as np

from tailrace.agents.dp.dynamic_program import SAME_RELEASES, Bands
from tailrace.agents.exchange import Exchange
from tailrace.agents.messages import Bid, Mandate, OutletTerms, Position, Proposal, Quote, Terms
from tailrace.agents.search.bids import Steer, adding, bid_for_pumps, bid_from, pull_towards
from tailrace.core.arrays import Floats
from tailrace.river.routing import Water

Bids = dict[str, Bid | None]
Steering = Mapping[str, Steer]

_CACHED_A_PLANT = 48  # quotes and bids
# A band of 8n − 1 grid steps on either side just fills whole SIMD lanes of sixteen volumes.
_NARROWEST_VOLUME_BAND = 7
_WIDEST_VOLUME_BAND = 95  # a long horizon gets more
_WIDEST_RELEASE_BAND = 128  # for a plant whose grid is finer than those above it
_PULL = 1e9  # times a negligible amount, which makes about a fiftieth of all that the river earns


class Cascade:
    """Some neighbouring plants that search together. With a fork, they have all of its outlets.

    Parameters
    ----------
    exchange : Exchange
    plants : list of str
        From upstream down.
    terms : Bid or Mandate, optional
        What others bid for the last plant's release, or for that of each of some outlets.
    side : collection of str, optional
        The owners for whose shares of the revenue the plants are run. By default it is all.

    Attributes
    ----------
    below : dict of str to str or None
        The next plant down, within the cascade.
    movers : list of str
        The plants that can choose their release.
    paths : dict of str to list of str
        For each plant: the outlets of its reservoir, and all below them.
    pumping : list of str
        The plants that may pump. From a pond, that takes an operator on the side at either end.
    has_forks : bool
    questions : int
        How many plans and quotes it has asked for. A search measures its work by this.
    """

    def __init__(
        self,
        exchange: Exchange,
        plants: list[str],
        terms: Bid | Mandate | None = None,
        side: Collection[str] | None = None,
    ) -> None:
        river = exchange.river
        self.exchange = exchange
        self.plants = plants
        self.questions = 0
        self.below = {name: river.below[name] for name in plants}
        self.below |= dict.fromkeys(river.exits(self.below))
        self.movers = [name for name in plants if exchange.chooses[name]]
        self.paths: dict[str, list[str]] = {}
        for name in reversed(plants):
            outlets = river.outlets[name]
            lower = [self.paths.get(self.below[each] or "", []) for each in outlets]
            reached = set(outlets).union(*lower)
            self.paths[name] = [each for each in plants if each in reached]

        offered = Mandate.of(terms, plants[-1])
        self._offers = {name: bid for name, bid in offered.terms.items() if isinstance(bid, Bid)}
        self._side = frozenset(river.owners if side is None else side)
        with_pumps = [name for name in plants if name in river.pump_m3s]
        self._granted = offered.granted | set(filter(self._side_runs_both_ends, with_pumps))
        self.pumping = [
            name for name in with_pumps if name in self._granted or not river.below[name]
        ]

        self._volume_band = max(2 * river.steps, _WIDEST_VOLUME_BAND)
        self._fed_from_above = set(self.below.values())
        self.has_forks = not river.intake.keys().isdisjoint(plants)
        self._fineness = self._grid_fineness()
        self._cache: OrderedDict[tuple[object, ...], Any] = OrderedDict()

    def _side_runs_both_ends(self, plant: str) -> bool:
        """Return whether the side operates a plant and the next one down within the cascade."""
        owner, pond = self.exchange.river.owner, self.below[plant]
        return pond is not None and {owner[plant], owner[pond]} <= self._side

    def _grid_fineness(self) -> dict[str, int]:
        """Return how many of each plant's grid steps it takes to cover one of any plant above."""
        river, steps_m3s = self.exchange.river, self.exchange.flow_steps_m3s
        fineness = dict.fromkeys(self.plants, 1)
        for name, below in self.below.items():
            fineness[name] = fineness[river.source[name]]
            if below:
                ratio = steps_m3s[name] / steps_m3s[below]
                fineness[below] = max(fineness[below], ceil(ratio * fineness[name] - 1e-9))
        return fineness

    def terms_for(self, plant: str, terms: Mapping[str, OutletTerms]) -> Any:
        """Return what a plant is to plan against, given the terms of each outlet."""
        if plant not in self.exchange.takes_mandate:  # this is only faster
            return terms.get(plant)
        return self.exchange.terms_for(plant, Mandate(terms, self._side, self._granted))

    # Quotes, from the bottom up.

    def bids(
        self,
        position: Position,
        max_grid_steps: int,
        plant: str | None = None,
        steering: Steering | None = None,
        lone: bool = False,
    ) -> Bids:
        """Gather quotes from the bottom up, and return the bid that each plant then holds.

        With `plant`, only it and those below it take part. `steering` changes some plants' bids on
        the way, and `bid_from` explains `lone`.
        """
        names = self.plants if plant is None else self.paths[plant]
        bids, _ = self._gather(position, max_grid_steps, names, steering, lone, quote_all=False)
        return bids

    def quotes(self, position: Position, max_grid_steps: int) -> dict[str, Quote]:
        """Return each plant's quote for itself and all below it."""
        _, quotes = self._gather(position, max_grid_steps, self.plants, None, False, quote_all=True)
        return quotes

    def quote(self, plant: str, position: Position, bids: Bids, max_grid_steps: int) -> Quote:
        """Ask one plant what water is worth to it and to those who bid for its release."""
        self.questions += 1
        bid = self.terms_for(plant, bids)
        bands = Bands(max_grid_steps, max(4 * max_grid_steps - 1, _NARROWEST_VOLUME_BAND))
        return self.exchange.quote(plant, position[plant], bid, max_grid_steps, bands)

    def _gather(
        self,
        position: Position,
        max_grid_steps: int,
        names: list[str],
        steering: Steering | None,
        lone: bool,
        quote_all: bool,
    ) -> tuple[Bids, dict[str, Quote]]:
        """Return the named plants' bids, and their quotes: all, or only those that a bid needs.

        Each is cached by the proposal and the quote or bid that it was made from.
        """
        bids: Bids = {}
        quotes: dict[str, Quote] = {}
        river = self.exchange.river
        for name in reversed(names):
            held = position[name]
            own_steps = self._in_own_steps(name, max_grid_steps)
            quote_below = quotes.get(self.below[name] or "")
            if quote_below:
                bid: Bid | None = self._bid_from_below(name, held, quote_below, own_steps, lone)
            else:
                bid = self._offers.get(name)
            if steering and name in steering:
                bid = steering[name](bid, held, own_steps)
            bids[name] = bid

            if name in river.intake:
                continue
            if quote_all or (name in self._fed_from_above and name != names[0]):
                outlets = river.outlets[name]
                key = (held, max_grid_steps, *map(bids.get, outlets))
                quote = self._cache.get(key)
                if quote is None:
                    quote = self.quote(name, position, bids, own_steps)
                    if quote_below:
                        quote = quote.with_late_value_of(quote_below)
                    self._cache[key] = quote
                self._cache.move_to_end(key)
                for each in outlets:
                    quotes[each] = quote
        while len(self._cache) > _CACHED_A_PLANT * len(self.plants):
            self._cache.popitem(last=False)
        return bids, quotes

    def _bid_from_below(
        self, plant: str, held: Proposal, quote_below: Quote, own_steps: int, lone: bool
    ) -> Bid:
        """Turn the next plant's quote into a bid for a release, and add what others offer."""
        river = self.exchange.river
        reach = river.reach[plant]
        is_lone = lone and len(reach.lags) > 1
        key = (held, is_lone, quote_below)
        bid = self._cache.get(key)
        if bid is None:
            step_m3s = self.exchange.flow_steps_m3s[plant]
            carry_back = bid_for_pumps if plant in river.pump_m3s else bid_from
            bid = carry_back(quote_below, reach, held.release_m3s, step_m3s, own_steps, is_lone)
            if plant in self._offers:
                bid = adding(self._offers[plant].paid, step_m3s)(bid, held, own_steps)
            self._cache[key] = bid
        self._cache.move_to_end(key)
        return bid

    def _in_own_steps(self, plant: str, max_grid_steps: int) -> int:
        """Widen `max_grid_steps` for a plant on a finer grid, to cover the moves from above."""
        return max(
            min(max_grid_steps * self._fineness[plant], _WIDEST_RELEASE_BAND), max_grid_steps
        )

    # Water, from the top down.

    def replan(
        self, plant: str, water: Water, bid: Terms, position: Position, limit: int | Bands
    ) -> Proposal | None:
        """Ask for a plant's best schedule near its present one. Returns None if none is feasible.

        `limit` is either strict bands, or `max_grid_steps`, which is widened if new water leaves
        nothing feasible within it. If nothing changes, the answer is the very proposal that the
        plant holds, so that its cached quotes stay valid.
        """
        exchange = self.exchange
        held = position[plant]
        if plant in exchange.river.intake:
            return held if water.equals(held.water) else exchange.plan(plant, water)
        same_water = _same_water(water, held.water)
        if same_water and not exchange.chooses[plant]:
            return held
        self.questions += 1
        if isinstance(limit, Bands):
            found = exchange.replan(plant, water, bid, held, limit)
        else:
            own_steps = self._in_own_steps(plant, limit)
            bands = Bands(own_steps, min(8 * own_steps - 1, self._volume_band))
            found = exchange.replan(plant, water, bid, held, bands)
            if not found and not same_water and exchange.stores[plant]:
                wider = Bands(4 * own_steps, 16 * own_steps)
                found = exchange.replan(plant, water, bid, held, wider)
        if found and same_water and sends_the_same(found, held):
            return held
        return found

    def sweep(self, position: Position, bids: Bids, max_grid_steps: int) -> Position | None:
        """Let every plant replan, from upstream down. Returns None if one has no feasible plan."""
        position = dict(position)
        for name in self.plants:
            water = self.exchange.water(name, position)
            proposal = self.replan(
                name, water, self.terms_for(name, bids), position, max_grid_steps
            )
            if proposal is None:
                return None
            position[name] = proposal
        return position

    def follow(
        self, position: Position, plant: str, bids: Bids, limit: int | Bands
    ) -> Position | None:
        """Let one plant replan, and then those below it, for as far as their water changes."""
        name = self.paths[plant][0]
        water = self.exchange.water(name, position)
        proposal = self.replan(name, water, self.terms_for(name, bids), position, limit)
        return self.after_move(position, name, proposal, bids, limit) if proposal else None

    def after_move(
        self, position: Position, plant: str, proposal: Proposal, bids: Bids, limit: int | Bands
    ) -> Position | None:
        """Return the position with a plant's new proposal, once those below it have replanned."""
        river = self.exchange.river
        moved = {**position, plant: proposal}
        to_replan: set[str | None] = set()
        for name in self.paths[plant]:
            if name in to_replan:
                water = self.exchange.water(name, moved)
                answer = self.replan(name, water, self.terms_for(name, bids), moved, limit)
                if answer is None:
                    return None
                moved[name] = answer
            if moved[name] is not position[name] and not sends_the_same(
                position[name], moved[name]
            ):
                to_replan.add(river.below[name])
                to_replan.update(moved[name].branches)
            elif not self.has_forks:
                break
        return moved

    def nearest(self, position: Position, releases_m3s: Mapping[str, Floats]) -> Position | None:
        """Return the feasible position whose releases are nearest some given ones, if any.

        Each plant keeps its given release, or else its present one, if it can. If it cannot, a
        plant with a given release is pulled towards that, and any other replans as it likes.
        """
        exchange = self.exchange
        position = dict(position)
        wanted_m3s = {name: position[name].release_m3s for name in self.plants if name in position}
        wanted_m3s |= releases_m3s
        for name in self.plants:
            water = exchange.water(name, position)
            wanted = exchange.wanted(name, water, wanted_m3s)
            found = exchange.replan(name, water, None, wanted, SAME_RELEASES)
            if not found and exchange.chooses[name] and name not in exchange.river.intake:
                found = self._pulled(name, water, wanted_m3s, releases_m3s)
            if not found:
                return None
            position[name] = found
        return position

    def _pulled(
        self, plant: str, water: Water, wanted_m3s: Mapping[str, Floats], given: Collection[str]
    ) -> Proposal | None:
        """Let a plant replan near some releases, with its `given` outlets pulled towards theirs."""
        exchange = self.exchange
        step_m3s = exchange.flow_steps_m3s[plant]
        outlets = exchange.river.outlets[plant]
        on_grid_m3s = {name: np.rint(wanted_m3s[name] / step_m3s) * step_m3s for name in outlets}
        bids: Bids = {}
        for name in outlets:
            if name not in given:
                continue
            price = _PULL * exchange.negligible
            steer = pull_towards(wanted_m3s[name], slice(None), price, step_m3s)
            bids[name] = steer(None, Proposal(water, on_grid_m3s[name]), _WIDEST_RELEASE_BAND)
        around = exchange.wanted(plant, water, on_grid_m3s)
        terms = self.terms_for(plant, bids)
        return exchange.replan(plant, water, terms, around, Bands(_WIDEST_RELEASE_BAND))

    def receipts(self, position: Position) -> float:
        """Return what the terms pay for the releases of a position."""
        step_m3s, paid = self.exchange.flow_step_m3s, 0.0
        for name, bid in self._offers.items():
            paid += float(bid.paid(position[name].release_m3s, step_m3s).sum())
        return paid


def sends_the_same(one: Proposal, other: Proposal) -> bool:
    """Return whether the next plants would get the same water from two proposals."""
    if one.branches and not all(other.branches[n].equals(w) for n, w in one.branches.items()):
        return False
    same_late = one.water.travelling_m3 == other.water.travelling_m3
    return same_late and one.release_m3s.tobytes() == other.release_m3s.tobytes()


def _same_water(one: Water, other: Water) -> bool:
    """Compare bit for bit. That is ten times as fast as `Water.equals`, and enough in a search."""
    same_late = one.travelling_m3 == other.travelling_m3
    return same_late and one.arriving_m3s.tobytes() == other.arriving_m3s.tobytes()
