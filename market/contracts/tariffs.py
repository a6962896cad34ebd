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
from tailrace.agents.search.bids import price_per_m3
from tailrace.core.arrays import Floats
from tailrace.market.broker import Broker
from tailrace.market.contracts.contract import Tariff, fee_of
from tailrace.market.contracts.payments import Payment, next_party
from tailrace.market.contracts.price_fit import PriceFit
from tailrace.market.mechanisms.outsiders import Bridge

MARGIN = 0.01  # of the mean price: added to the least charge, at which other schedules would tie
# How many answers a seller gives before the charge is hurried up.
PATIENCE = {"quick": 100, "normal": 500, "thorough": 1000}  # for one plant, over up to a week
PATIENCE_WITH_A_RUN = 100  # for several plants: divided by their number and by the days
LEAST_PATIENCE = 4
MOST_PIECES = 16
_QUOTED_REACH = 4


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
        self._broker, self.position, river = broker, dict(position), broker.river
        self._terms: dict[str, WaterPrice] = {}
        runs = [
            r
            for r in river.segments()
            if r[0] in plants and river.owner[r[0]] not in broker.outsiders
        ]
        sold = [run[-1] for run in runs if next_party(river, run[-1], broker.outsiders)]
        prices = prices if set(prices).issuperset(sold) else self._quotes(runs, sold)
        for run in runs:
            if run[-1] in sold:
                self._terms[run[-1]] = self._fitted(run, prices[run[-1]])
            elif len(run) > 1 and river.below[run[-1]] is None:
                while better := broker.improve(run, self.position, None):
                    self.position |= better

    def tariffs(self, payments: Sequence[Payment]) -> Iterator[Tariff]:
        """Yield the tariffs, each with the net of its plant's payments as its fee."""
        river, outsiders = self._broker.river, self._broker.outsiders
        for plant, terms in self._terms.items():
            seller, buyer = (
                river.owner[plant],
                river.owner[str(next_party(river, plant, outsiders))],
            )
            if seller != buyer:
                yield Tariff(plant, seller, buyer, fee_of(plant, seller, payments), terms)

    def _quotes(self, runs: list[list[str]], sold: list[str]) -> dict[str, Floats]:
        """Return what each release is worth below, down to the last plant that takes part."""
        river, prices = self._broker.river, {}
        for last in (run[-1] for run in runs if run[-1] not in sold):
            above = river.all_above(last)
            cascade = Bridge(self._broker, [n for n in river.order if n in above or n == last])
            for name, bid in cascade.bids(self.position, _QUOTED_REACH).items():
                if bid is not None:
                    prices[name] = price_per_m3(bid, river.step_seconds)
        return prices

    def _fitted(self, run: list[str], quote_per_m3: Floats) -> WaterPrice:
        """Try half the margin first, so that the whole of it leaves the seller a clear loss."""
        broker, outlet, fit = self._broker, run[-1], PriceFit(quote_per_m3)
        agreed_m3s, seconds = self.position[outlet].release_m3s, broker.step_seconds
        patience = _patience(len(run), len(agreed_m3s), broker.effort)
        seen, floor = set[bytes](), 0.0
        for part in (0.5, 1.0):
            while True:
                margin = MARGIN * max(float(np.abs(quote_per_m3).mean()), fit.charge_per_m3)
                charge = max(fit.charge_per_m3, floor) + part * margin
                terms = WaterPrice(seconds, agreed_m3s, fit.price_per_m3, charge)
                if not (better := broker.improve(run, self.position, terms)):
                    break
                more_m3 = (better[outlet].release_m3s - agreed_m3s) * seconds
                if not more_m3.any():
                    self.position |= better
                elif more_m3.tobytes() in seen:  # its word on this one does not match its choice
                    floor = 1.5 * charge or 1 / np.abs(more_m3).sum()
                else:
                    seen.add(more_m3.tobytes())
                    shown = [better, *self._pieces(run, better)]
                    fit.add(self._deviations(outlet, shown), hurry=len(seen) > patience)
        return terms

    def _deviations(self, outlet: str, shown: list[Position]) -> Iterator[tuple[float, Floats]]:
        """Yield what each of the seller's other schedules gains, and the m³ that it moves."""
        broker, agreed_m3s = self._broker, self.position[outlet].release_m3s
        for other in shown:
            if (more_m3 := (other[outlet].release_m3s - agreed_m3s) * broker.step_seconds).any():
                yield fsum(broker.gains(self.position, other).values()), more_m3

    def _pieces(self, run: list[str], better: Position) -> Iterator[Position]:
        """Yield each stretch of a long deviation by itself, where the seller can keep that.

        A stretch ends where the run has released as much as agreed. As one row, a week's deviation
        would say little of any one day's prices.
        """
        broker = self._broker
        if broker.river.steps <= 24:
            return
        agreed_m3s = np.array([self.position[name].release_m3s for name in run])
        more_m3s = np.array([better[name].release_m3s for name in run]) - agreed_m3s
        even = np.all(np.abs(more_m3s.cumsum(axis=1)) < 1e-6 * broker.flow_step_m3s, axis=0)
        stretch = np.r_[0, even.cumsum()[:-1]]
        moved = np.unique(stretch[more_m3s[-1] != 0])
        pieces = np.array_split(moved, min(len(moved), MOST_PIECES)) if len(moved) > 1 else []
        for numbers in pieces:
            releases_m3s = agreed_m3s + more_m3s * np.isin(stretch, numbers)
            if kept := broker.position_of(dict(zip(run, releases_m3s, strict=True)), self.position):
                yield {name: kept[name] for name in run}


def _patience(plants: int, steps: int, effort: str) -> int:
    """Return how many answers to ask for. One plant answers quickly; several have to search."""
    if plants == 1:
        return max(PATIENCE[effort] * 168 // max(steps, 168), LEAST_PATIENCE)
    return max(PATIENCE_WITH_A_RUN * 24 // (plants * max(steps, 24)), LEAST_PATIENCE)
