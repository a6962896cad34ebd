"""Draw up the tariffs under which each seller's best response is the agreed schedule.

The quoted price alone does not hold, since units start and stop. So the seller replans freely under
a draft. If it finds a better schedule, that becomes a row of `PriceFit`, which moves the prices and
finds the least charge; and so on, until the seller keeps the agreed one. Only schedules and
appraisals pass to the broker. A seller with several outlets to others has a tariff on each, and
those are fitted together.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from tailrace.agents.messages import OutletTerms, Position, WaterPrice, terms_of
from tailrace.agents.search.across_outsiders import CascadeWithOutsiders
from tailrace.agents.search.bids import forced, price_per_m3
from tailrace.core.arrays import Floats
from tailrace.market.broker import Broker
from tailrace.market.contracts.contract import Tariff, fee_of
from tailrace.market.contracts.payments import Payment, sales_of
from tailrace.market.contracts.price_fit import PriceFit

MARGIN = 0.01  # of the mean price: added to the least charge, at which other schedules would tie
# How many answers a seller gives before the charge is raised to end the search sooner.
PATIENCE = {"quick": 100, "normal": 500, "thorough": 1000}  # for one plant, over up to a week
PATIENCE_WITH_A_SEGMENT = 100  # for several plants: divided by their number and by the days
LEAST_PATIENCE = 4
MOST_PIECES = 16
_QUOTED_GRID_STEPS = 4
_ROUNDING_M3 = 1e-7  # a division off the grid may leave this much


class Drafting:
    """The drafting of one agreement's tariffs.

    An owner with neighbouring plants may, on the way, find a better way to run them that leaves its
    release to others as it is. That harms nobody, so it becomes part of `position`.

    Parameters
    ----------
    broker : Broker
    position : Position
        As agreed.
    plants : sequence of str
        Those of the rivers on which a deal was struck.
    prices : mapping of str to numpy.ndarray
        Per m³ of each plant's release, to start from. Where there is none, the quote from below.
    """

    def __init__(
        self,
        broker: Broker,
        position: Position,
        plants: Sequence[str],
        prices: Mapping[str, Floats],
    ) -> None:
        river = broker.river
        self._broker, self.position = broker, dict(position)
        self._terms: dict[str, WaterPrice] = {}
        segments = [
            segment
            for segment in river.holdings()
            if segment[0] in plants and river.owner[segment[0]] not in broker.outsiders
        ]
        sales = (
            sale for segment in segments for sale in sales_of(river, segment, broker.outsiders)
        )
        self._buyers = {sale.outlet: sale.buyer for sale in sales}
        if not set(prices).issuperset(self._buyers):
            prices = self._quotes(plants)
        for segment in segments:
            sold = [name for name in segment if name in self._buyers]
            if sold:
                self._terms |= self._fitted_terms(segment, sold, prices)
            elif len(segment) > 1 and not river.all_below(*river.exits(segment)):
                while better := broker.improve(segment, self.position, None):
                    self.position |= better

    def tariffs(self, payments: Sequence[Payment]) -> Iterator[Tariff]:
        """Yield the tariffs, each with the net of its plant's payments as its fee."""
        for plant, terms in self._terms.items():
            seller, buyer = self._broker.river.owner[plant], self._buyers[plant]
            if seller != buyer:
                yield Tariff(plant, seller, buyer, fee_of(plant, seller, payments), terms)

    def _quotes(self, plants: Sequence[str]) -> dict[str, Floats]:
        """Return what each release is worth below, down to the last plants that parties hold."""
        broker, river = self._broker, self._broker.river
        held = {name for owner in broker.parties for name in river.held_by(owner, plants)}
        prices: dict[str, Floats] = {name: np.zeros(river.steps) for name in plants}
        for connected in river.connected(river.leading_to(held)):
            cascade = CascadeWithOutsiders(broker, connected, broker.parties)
            for name, bid in cascade.bids(self.position, _QUOTED_GRID_STEPS).items():
                if bid is not None:
                    prices[name] = price_per_m3(bid, river.step_seconds)
        return prices

    def _fitted_terms(
        self, segment: list[str], sold: list[str], prices: Mapping[str, Floats]
    ) -> dict[str, WaterPrice]:
        """Try half the margin first, so that the whole of it leaves the seller a clear loss."""
        broker, river = self._broker, self._broker.river
        # The seller weighs a price against its own share of the revenue.
        share = max(river.operator_share(name) for name in segment) or 1.0
        quote_per_m3 = share * np.concatenate([prices[name] for name in sold])
        reservoirs = len({river.source[name] for name in segment})
        patience = _patience(reservoirs, river.steps, broker.effort)
        to_outsiders = self._held_as_agreed(segment)
        fit, least_charge = PriceFit(quote_per_m3), 0.0
        seen: set[bytes] = set()
        for part_of_margin in (0.5, 1.0):
            while True:
                margin = MARGIN * max(float(np.abs(quote_per_m3).mean()), fit.charge_per_m3)
                charge = max(fit.charge_per_m3, least_charge) + part_of_margin * margin
                terms = self._draft(sold, fit.price_per_m3, charge)
                better = broker.improve(
                    segment, self.position, terms_of(segment, to_outsiders | terms)
                )
                if not better:
                    break
                more_m3 = self._more_m3(sold, better)
                if not more_m3.any():
                    self.position |= better
                elif more_m3.tobytes() in seen:  # the seller has understated what this one gains
                    least_charge = 1.5 * charge or 1 / np.abs(more_m3).sum()
                else:
                    seen.add(more_m3.tobytes())
                    shown = [better, *self._pieces(segment, sold, better)]
                    fit.add(self._deviations(sold, shown), hurry=len(seen) > patience)
        return terms

    def _draft(self, sold: list[str], price_per_m3: Floats, charge: float) -> dict[str, WaterPrice]:
        """Return the terms of each outlet, given their prices one after another."""
        seconds = self._broker.step_seconds
        return {
            name: WaterPrice(seconds, self.position[name].release_m3s, price, charge)
            for name, price in zip(sold, np.split(price_per_m3, len(sold)), strict=True)
        }

    def _held_as_agreed(self, segment: list[str]) -> dict[str, OutletTerms]:
        """Return terms that fix the releases which reach only outsiders, whose plans then stand."""
        broker, river = self._broker, self._broker.river
        return {
            name: forced(self.position[name].release_m3s, broker.flow_steps_m3s[name])
            for name in river.exits(segment)
            if river.below[name] and name not in self._buyers
        }

    def _more_m3(self, sold: list[str], other: Position) -> Floats:
        """Return what some outlets release beyond the agreement, one after another."""
        more_m3s = [other[name].release_m3s - self.position[name].release_m3s for name in sold]
        more_m3 = np.concatenate(more_m3s) * self._broker.step_seconds
        return np.where(np.abs(more_m3) > _ROUNDING_M3, more_m3, 0.0)

    def _deviations(self, sold: list[str], shown: list[Position]) -> Iterator[tuple[float, Floats]]:
        """Yield what each of the seller's other schedules gains it, and the m³ that it moves."""
        seller = self._broker.river.owner[sold[0]]
        for other in shown:
            more_m3 = self._more_m3(sold, other)
            if more_m3.any():
                yield self._broker.gains(self.position, other)[seller], more_m3

    def _pieces(self, segment: list[str], sold: list[str], better: Position) -> Iterator[Position]:
        """Yield each stretch of a long deviation by itself, where the seller can keep that.

        A stretch ends where the segment has released as much as agreed. As one row, a week's
        deviation would say little of any one day's prices.
        """
        broker = self._broker
        if broker.river.steps <= 24:
            return
        agreed_m3s = np.array([self.position[name].release_m3s for name in segment])
        more_m3s = np.array([better[name].release_m3s for name in segment]) - agreed_m3s
        caught_up = np.all(np.abs(more_m3s.cumsum(axis=1)) < 1e-6 * broker.flow_step_m3s, axis=0)
        stretch_of_step = np.r_[0, caught_up.cumsum()[:-1]]
        changed = np.unique(stretch_of_step[more_m3s[np.isin(segment, sold)].any(axis=0)])
        if len(changed) < 2:
            return
        for stretches in np.array_split(changed, min(len(changed), MOST_PIECES)):
            releases_m3s = agreed_m3s + np.where(np.isin(stretch_of_step, stretches), more_m3s, 0)
            kept = broker.position_of(dict(zip(segment, releases_m3s, strict=True)), self.position)
            if kept:
                yield {name: kept[name] for name in segment}


def _patience(plants: int, steps: int, effort: str) -> int:
    """Return how many answers to ask for. One plant answers quickly; several have to search."""
    if plants == 1:
        return max(PATIENCE[effort] * 168 // max(steps, 168), LEAST_PATIENCE)
    return max(PATIENCE_WITH_A_SEGMENT * 24 // (plants * max(steps, 24)), LEAST_PATIENCE)
