"""The money of standing terms: by day and clause, each sum rounded to the cent."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tailrace.agents.standing_price import StandingPrice
from tailrace.core.arrays import Floats, Ints
from tailrace.market.contracts.payments import Payment, round_to_cents


@dataclass(frozen=True, eq=False)
class StandingClause:
    """What `buyer` and `seller` owe each other for the release of `plant`.

    Attributes
    ----------
    terms : StandingPrice
    fee : numpy.ndarray
        What accrues of the yearly fee in each step.
    day_starts : numpy.ndarray
        The first step of each day.
    fee_before : float
        What had accrued earlier in the contract year. The fee is rounded as a running total, so
        that the days, and the statements of the months, add up to the year's.
    """

    plant: str
    seller: str
    buyer: str
    terms: StandingPrice
    fee: Floats
    day_starts: Ints
    fee_before: float = 0.0

    def by_step(self, metered_m3s: Floats) -> dict[str, Floats]:
        """Return what each clause gives the seller in each step."""
        breaches_m3 = self.terms.breaches_m3(metered_m3s)
        charges = {name: -self.terms.charge_per_m3 * m3 for name, m3 in breaches_m3.items()}
        return {"price": self.terms.priced(metered_m3s), **charges, "fee": self.fee}

    def payments(self, metered_m3s: Floats) -> Iterator[Payment]:
        """Yield each day's sum under each clause. A step whose sum is not known adds nothing."""
        by_day = {
            kind: np.add.reduceat(np.nan_to_num(amount), self.day_starts)
            for kind, amount in self.by_step(metered_m3s).items()
        }
        accrued = np.r_[self.fee_before, by_day["fee"]].cumsum()
        by_day["fee"] = np.diff(round_to_cents(accrued))
        by_day = {kind: round_to_cents(amounts) for kind, amounts in by_day.items()}
        for day, step in enumerate(self.day_starts.tolist()):
            for kind, amounts in by_day.items():
                amount = float(amounts[day])
                if amount:
                    sides = (self.buyer, self.seller) if amount > 0 else (self.seller, self.buyer)
                    yield Payment(*sides, step, abs(amount), kind, self.plant)

    def scaled(self, factor: float) -> Self:
        """Return the clause with its fee, prices and charge multiplied."""
        index, charge = factor * self.terms.index, factor * self.terms.charge_per_m3
        terms = replace(self.terms, index=index, charge_per_m3=charge)
        return replace(
            self, fee=factor * self.fee, fee_before=factor * self.fee_before, terms=terms
        )

    def without_charge(self) -> Self:
        """Return the clause with no charge on a breach."""
        return replace(self, terms=replace(self.terms, charge_per_m3=0.0))
