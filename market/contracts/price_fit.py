"""Fit a tariff's prices and charge to the deviations that its seller has shown.

Deviation i adds gain[i] to the seller's revenue, by releasing more[i, t] m³ beyond the schedule.
With q the quoted prices, the linear program is

    minimise    charge + NEARNESS × mean |price − q|
    subject to  gain[i] + Σ price[t] × more[i, t] − charge × Σ |more[i, t]| ≤ 0   for each i,

and no price moves from its quote by more than the mean quote. Where the seller cannot be asked
often enough for that to settle, the charge gets a floor that rises with each answer.
"""

from collections.abc import Iterable

import highspy
import numpy as np

from tailrace.core.arrays import Floats

NEARNESS = 0.5  # moving every price by 2 counts as much as raising the charge by 1
# In a hurry, the floor rises by these parts of the charge and of the mean quote. Answers over a
# long horizon are slow to get, so there it rises faster.
GROWTH, FIRST_STEP = 0.1, 0.004
_LONG_STEPS = 1000


class PriceFit:
    """The program, which gains a row for each deviation.

    Attributes
    ----------
    price_per_m3 : numpy.ndarray
    charge_per_m3 : float
        The least that deters the deviations so far at those prices, or else the floor.
    """

    def __init__(self, quote_per_m3: Floats) -> None:
        self.price_per_m3, self.charge_per_m3 = quote_per_m3, 0.0
        self._quote, self._scale = quote_per_m3, float(np.abs(quote_per_m3).mean())
        self._floor_per_m3 = 0.0
        self._gains: list[float] = []
        self._directions: list[Floats] = []
        self._highs = highspy.Highs()
        self._highs.silent()
        # The variables, in mean quotes: each price's rise, each price's fall, and the charge.
        moves = 2 * len(quote_per_m3)
        self._columns = np.arange(moves + 1, dtype=np.int32)
        self._highs.addVars(moves + 1, np.zeros(moves + 1), np.r_[np.ones(moves), np.inf])
        costs = np.r_[np.full(moves, 2 * NEARNESS / moves), 1]
        self._highs.changeColsCost(moves + 1, self._columns, costs)

    def add(self, deviations: Iterable[tuple[float, Floats]], hurry: bool) -> None:
        """Deter more deviations, each a gain and the m³ beyond the schedule by step.

        In a `hurry`, the floor rises first, but no further than would deter them by itself.
        """
        for gain, more_m3 in deviations:
            size_m3 = np.abs(more_m3).sum()
            direction = more_m3 / size_m3
            self._gains.append(gain / size_m3)
            self._directions.append(direction)
            if self._scale:
                limit = -(self._gains[-1] + direction @ self._quote) / self._scale
                row = np.r_[direction, -direction, -1]
                used = np.flatnonzero(row)
                self._highs.addRow(-np.inf, limit, len(used), self._columns[used], row[used])
        if self._scale:
            if hurry:
                step = GROWTH * self.charge_per_m3 + FIRST_STEP * self._scale
                raised = self.charge_per_m3 + step * max(len(self._quote) / _LONG_STEPS, 1)
                self._floor_per_m3 = max(min(raised, self._needed_per_m3()), self._floor_per_m3)
                floor = self._floor_per_m3 / self._scale
                self._highs.changeColBounds(self._columns[-1], floor, np.inf)
            self._highs.run()
            rise, fall = np.reshape(self._highs.getSolution().col_value[:-1], (2, -1))
            self.price_per_m3 = self._quote + self._scale * (rise - fall)
        self.charge_per_m3 = max(self._needed_per_m3(), self._floor_per_m3)

    def _needed_per_m3(self) -> float:
        """Return the charge that deters every deviation so far, at the present prices."""
        return float((np.array(self._directions) @ self.price_per_m3 + self._gains).max())
