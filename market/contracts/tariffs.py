"""Draw up the tariffs under which each seller's best response is the agreed schedule.

The quoted price alone does not hold, since units start and stop. So the seller replans freely under
a draft. If it finds a better schedule, that becomes a row of `PriceFit`, which moves the prices and
finds the least charge; and so on, until the seller keeps the agreed one. Only schedules and
appraisals pass to the broker.
"""

from collections.abc import Iterator, Mapping, Sequence
from math import fsum

import numpy as np

from tailrace.agents.messages import Position, WaterPrice
from tailrace.agents.search.across_outsiders import CascadeWithOutsiders
from tailrace.agents.search.bids import price_per_m3
from tailrace.core.arrays import Floats
from tailrace.market.broker import Broker
from tailrace.market.contracts.contract import Tariff, fee_of
from tailrace.market.contracts.payments import Payment, next_party
from tailrace.market.contracts.price_fit import PriceFit

MARGIN = 0.01  # of the mean price: added to the least charge, at which other schedules would tie
# How many answers a seller gives before the charge is raised to end the search sooner.
PATIENCE = {"quick": 100, "normal": 500, "thorough": 1000}  # for one plant, over up to a week
PATIENCE_WITH_A_SEGMENT = 100  # for several plants: divided by their number and by the days
LEAST_PATIENCE = 4
MOST_PIECES = 16
_QUOTED_GRID_STEPS = 4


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
            for segment in river.segments()
            if segment[0] in plants and river.owner[segment[0]] not in broker.outsiders
        ]
        last_plants = [segment[-1] for segment in segments]
        sold = [name for name in last_plants if next_party(river, name, broker.outsiders)]
        if not set(prices).issuperset(sold):
            prices = self._quotes([name for name in last_plants if name not in sold])
        for segment in segments:
            last = segment[-1]
            if last in sold:
                self._terms[last] = self._fitted_terms(segment, prices[last])
            elif len(segment) > 1 and river.below[last] is None:
                while better := broker.improve(segment, self.position, None):
                    self.position |= better

    def tariffs(self, payments: Sequence[Payment]) -> Iterator[Tariff]:
        """Yield the tariffs, each with the net of its plant's payments as its fee."""
        river, outsiders = self._broker.river, self._broker.outsiders
        for plant, terms in self._terms.items():
            seller = river.owner[plant]
            buyer = river.owner[str(next_party(river, plant, outsiders))]
            if seller != buyer:
                yield Tariff(plant, seller, buyer, fee_of(plant, seller, payments), terms)

    def _quotes(self, lowest_plants: list[str]) -> dict[str, Floats]:
        """Return what each release is worth below, down to the last plants that take part."""
        river, prices = self._broker.river, {}
        for lowest in lowest_plants:
            chain = {lowest, *river.all_above(lowest)}
            plants = [name for name in river.order if name in chain]
            cascade = CascadeWithOutsiders(self._broker, plants, self._broker.parties)
            for name, bid in cascade.bids(self.position, _QUOTED_GRID_STEPS).items():
                if bid is not None:
                    prices[name] = price_per_m3(bid, river.step_seconds)
        return prices

    def _fitted_terms(self, segment: list[str], quote_per_m3: Floats) -> WaterPrice:
        """Try half the margin first, so that the whole of it leaves the seller a clear loss."""
        broker, last = self._broker, segment[-1]
        agreed_m3s, seconds = self.position[last].release_m3s, broker.step_seconds
        patience = _patience(len(segment), len(agreed_m3s), broker.effort)
        fit, least_charge = PriceFit(quote_per_m3), 0.0
        seen: set[bytes] = set()
        for part_of_margin in (0.5, 1.0):
            while True:
                margin = MARGIN * max(float(np.abs(quote_per_m3).mean()), fit.charge_per_m3)
                charge = max(fit.charge_per_m3, least_charge) + part_of_margin * margin
                terms = WaterPrice(seconds, agreed_m3s, fit.price_per_m3, charge)
                better = broker.improve(segment, self.position, terms)
                if not better:
                    break
                more_m3 = (better[last].release_m3s - agreed_m3s) * seconds
                if not more_m3.any():
                    self.position |= better
                elif more_m3.tobytes() in seen:  # the seller has understated what this one gains
                    least_charge = 1.5 * charge or 1 / np.abs(more_m3).sum()
                else:
                    seen.add(more_m3.tobytes())
                    shown = [better, *self._pieces(segment, better)]
                    fit.add(self._deviations(last, shown), hurry=len(seen) > patience)
        return terms

    def _deviations(self, plant: str, shown: list[Position]) -> Iterator[tuple[float, Floats]]:
        """Yield what each of the seller's other schedules gains, and the m³ that it moves."""
        broker, agreed_m3s = self._broker, self.position[plant].release_m3s
        for other in shown:
            more_m3 = (other[plant].release_m3s - agreed_m3s) * broker.step_seconds
            if more_m3.any():
                yield fsum(broker.gains(self.position, other).values()), more_m3

    def _pieces(self, segment: list[str], better: Position) -> Iterator[Position]:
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
        changed = np.unique(stretch_of_step[more_m3s[-1] != 0])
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
