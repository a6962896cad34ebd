"""What the owners expect of the prices and inflows that lie beyond a day's look-ahead."""

from dataclasses import replace
from math import ceil

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.planning.outlook.periods import Stepwise
from tailrace.river.model import RiverModel
from tailrace.scenarios.backtest.daily.days import Day, month_of
from tailrace.scenarios.backtest.looking_ahead.flow_record import FlowRecord

FLOW_YEARS = 5  # that each renewal plans; they stand for all of the record's
DROUGHT = 0.85  # the driest of them has this part of the least water on record
FEWEST_MONTHS = 4  # a shorter run is cut into this many parts
FLOW_MEMORY_H = 7 * 24.0  # in this time, a flow comes all but 1/e of its way back to the usual
_SHAPE_HOURS = 28 * 24  # of past prices, whose swings are laid over a forward curve


class Expectations:
    """The prices and inflows of the coarse model.

    Parameters
    ----------
    model : RiverModel
        Of the whole run.
    days : list of Day
    record : FlowRecord or None
        Other years' inflows. A plant that has none expects its own mean of each month.
    forward : numpy.ndarray or None
        The expected level of the market's price in each step. Without it, the owners know each
        month's prices, but not their order.

    Attributes
    ----------
    month_edges : numpy.ndarray
        The first step of each month, and then the run's end.
    """

    def __init__(
        self, model: RiverModel, days: list[Day], record: FlowRecord | None, forward: Floats | None
    ) -> None:
        self._model, self._days = model, days
        self._record, self._forward = record, forward
        self.month_edges = _month_edges(days)
        self._recorded = {
            name: Stepwise(flow_m3s.T, np.arange(flow_m3s.shape[1] + 1) * 24 / model.time.hours)
            for name, flow_m3s in (record.by_day_m3s.items() if record else ())
        }
        self._own = {
            name: Stepwise(Stepwise(each.inflow_m3s).means(self.month_edges), self.month_edges)
            for name, each in model.reservoirs.items()
            if name not in self._recorded
        }

    def notes(self) -> list[str]:
        """Return sentences on where the expectations come from, and which of them are foresight."""
        lengths = np.diff(self.month_edges) * self._model.time.hours / 24
        each = "month by month" if lengths.max() >= 28 else f"for every {24 * lengths[0]:g} hours"
        foreseen = []
        notes = []
        if self._record:
            notes.append(
                f"That model takes its inflows from {len(self._record.years)} other years."
            )
        unrecorded = [name for name in self._own if np.ptp(self._model.reservoirs[name].inflow_m3s)]
        if unrecorded:
            foreseen.append(f"inflows at {', '.join(unrecorded)}" if self._record else "inflows")
        if self._forward is None:
            foreseen.append("prices")
        else:
            notes.append("That model takes its prices from the forward curve.")
        if foreseen:
            notes.append(
                f"For want of a forecast, it knows the run's own {' and '.join(foreseen)}, {each}. "
                "That is foresight, and it flatters both runs."
            )
        return notes

    def prices_known_until(self, day: Day) -> int:
        """Return the step up to which the true prices shape those that are expected on a day.

        With a forward curve, that is the end of the first day of the month.
        """
        if self._forward is None:
            return self._model.time.steps
        first = self.month_edges[np.searchsorted(self.month_edges, day.first, side="right") - 1]
        return next(each.stop for each in self._days if each.first == first)

    def with_expected_prices(self, known_until: int) -> RiverModel:
        """Return the run's model with the prices that are expected once some steps are known.

        The swings of the last weeks repeat around the forward curve. So do a plant's own
        departures from the market's price, and its price of regulation.
        """
        model = self._model
        if self._forward is None:
            return model
        past = slice(max(known_until - ceil(_SHAPE_HOURS / model.time.hours), 0), known_until)
        change = self._forward - model.market_price[past].mean()

        def repeated(price: Floats) -> Floats:
            return np.resize(price[past], model.time.steps)

        prices = {
            name: own._replace(
                energy=repeated(own.energy) + change, regulation=repeated(own.regulation)
            )
            for name, own in model.prices.items()
        }
        return replace(model, prices=prices, market_price=repeated(model.market_price) + change)

    def inflows_m3s(self, day: Day, edges: Ints) -> dict[str, Floats]:
        """Return each plant's inflow by flow year and period, as it is expected on a day.

        Each year of the record starts from the day's own flow, and comes back to its own.
        """
        memory_steps = FLOW_MEMORY_H / self._model.time.hours
        fading = np.exp((day.stop - edges) / memory_steps)
        remembered = -np.diff(fading) * memory_steps / np.diff(edges)
        expected = {}
        for name, years in self._recorded.items():
            today_m3s = self._model.reservoirs[name].inflow_m3s[day.first : day.stop].mean()
            that_day_m3s = years.means(np.array([day.first, day.stop]))[0]
            flow_m3s = years.means(edges).T
            moved_m3s = flow_m3s + np.outer(today_m3s - that_day_m3s, remembered)
            expected[name] = np.maximum(moved_m3s, np.minimum(flow_m3s, 0))
        rows = 1
        if self._record:
            expected = _sample(expected, np.diff(edges))
            rows = FLOW_YEARS
        own = {name: np.tile(each.means(edges), (rows, 1)) for name, each in self._own.items()}
        return expected | own


def _month_edges(days: list[Day]) -> Ints:
    if len(days) >= 30 * FEWEST_MONTHS:
        months = [month_of(number, day.date) for number, day in enumerate(days)]
        firsts = np.sort(np.unique(months, return_index=True)[1])
    else:
        firsts = np.arange(0, len(days), ceil(len(days) / FEWEST_MONTHS))
    return np.array([*(days[number].first for number in firsts), days[-1].stop])


def _sample(flow_m3s: dict[str, Floats], lengths: Ints) -> dict[str, Floats]:
    """Return some plants' flows by period in a drought (the first row) and in a few of the years.

    By every date, the drought has brought less water than any of the years, so that limits are kept
    with a margin. The other rows are scaled so that the mean of all is that of the record.
    """
    order = np.argsort(sum(each @ lengths for each in flow_m3s.values()), kind="stable")
    chosen = order[((np.arange(1, FLOW_YEARS) + 0.5) * len(order) / FLOW_YEARS).astype(int)]
    sample = {}
    for name, years_m3s in flow_m3s.items():
        least_so_far = (years_m3s * lengths).cumsum(axis=1).min(axis=0)
        mean_m3s = years_m3s.mean(axis=0)
        drought_m3s = np.minimum(DROUGHT * np.diff(least_so_far, prepend=0) / lengths, mean_m3s)
        wanted_m3s = FLOW_YEARS * mean_m3s - drought_m3s
        sums_m3s = years_m3s[chosen].sum(axis=0)
        factor = np.divide(wanted_m3s, sums_m3s, out=np.ones_like(sums_m3s), where=sums_m3s > 0)
        sample[name] = np.vstack([drought_m3s, years_m3s[chosen] * factor])
    return sample
