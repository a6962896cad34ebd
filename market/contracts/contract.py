"""What the owners sign, and the one way in which metered releases become money.

With ``more[t]`` the m³ metered in step t beyond the agreed release, a tariff pays its seller

    fee + Σ price_per_m3[t] × more[t] − charge_per_m3 × Σ |more[t]|.

What a plant pumps is a negative release, and a tariff whose schedule pumps gives the right to.
Regret, Monte Carlo, real-time control, backtests and statements all settle through
`Contract.settle`.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from math import fsum
from typing import Any, Self

import numpy as np

from tailrace.agents.messages import Bid, OutletTerms, Proposal, Terms, WaterPrice, terms_of
from tailrace.core.arrays import Floats
from tailrace.market.contracts.payments import Payment
from tailrace.market.contracts.standing_clause import StandingClause
from tailrace.river.schedule import Schedule

_ROUNDING = 1e-10  # of the largest agreed release: a smaller deviation is none
_PARTIES = dict.fromkeys(("plant", "seller", "buyer"), str)
TARIFF_COLUMNS = {
    **_PARTIES,
    "fee": float,
    "release": object,
    "price_per_m3": object,
    "charge_per_m3": float,
}
OFFER_COLUMNS = {**_PARTIES, "base_m3s": object, "flow_step": float, "amount": object}


@dataclass(frozen=True, eq=False)
class Tariff:
    """`buyer` pays `seller` a fee for the agreed release of `plant`; `terms` price any other."""

    plant: str
    seller: str
    buyer: str
    fee: float
    terms: WaterPrice

    def payments(self, metered_m3s: Floats) -> Iterator[Payment]:
        """Yield the fee, and then what the deviations add to it or take from it."""
        yield from _lump_sum(self, self.fee, "delivery" if self.fee > 0 else "compensation")
        agreed_m3s = self.terms.release_m3s
        if np.abs(metered_m3s - agreed_m3s).max() > _ROUNDING * np.abs(agreed_m3s).max():
            yield from _lump_sum(self, float(self.terms.paid(metered_m3s).sum()), "deviation")

    def scaled(self, factor: float) -> Self:
        """Return the tariff with its fee, prices and charge multiplied."""
        price, charge = factor * self.terms.price_per_m3, factor * self.terms.charge_per_m3
        terms = replace(self.terms, price_per_m3=price, charge_per_m3=charge)
        return replace(self, fee=factor * self.fee, terms=terms)

    def without_charge(self) -> Self:
        """Return the tariff with its prices alone."""
        return replace(self, terms=replace(self.terms, charge_per_m3=0.0))

    def row(self) -> tuple[Any, ...]:
        """Return the values of `TARIFF_COLUMNS`."""
        terms = self.terms
        by_step = terms.release_m3s.tolist(), terms.price_per_m3.tolist()
        return self.plant, self.seller, self.buyer, self.fee, *by_step, terms.charge_per_m3

    @classmethod
    def from_row(cls, row: Mapping[str, Any], step_seconds: float) -> Self:
        """Undo `row`."""
        by_step = np.array(row["release"], float), np.array(row["price_per_m3"], float)
        terms = WaterPrice(step_seconds, *by_step, row["charge_per_m3"])
        return cls(row["plant"], row["seller"], row["buyer"], row["fee"], terms)


@dataclass(frozen=True, eq=False)
class StandingOffers:
    """What `pairwise` pays for each step's release of `plant`, read to the nearest grid step."""

    plant: str
    seller: str
    buyer: str
    terms: Bid

    def payments(self, metered_m3s: Floats) -> Iterator[Payment]:
        """Yield what the offers pay, step by step."""
        for step, amount in enumerate(self.terms.paid(metered_m3s).tolist()):
            if amount:
                yield Payment(self.buyer, self.seller, step, amount, "offer", self.plant)

    def scaled(self, factor: float) -> Self:
        """Return the offers with every amount multiplied."""
        return replace(self, terms=replace(self.terms, amount=factor * self.terms.amount))

    def without_charge(self) -> Self:
        """Return the offers as they are, since they have no charge."""
        return self

    def row(self) -> tuple[Any, ...]:
        """Return the values of `OFFER_COLUMNS`."""
        bid = self.terms
        table = bid.base_m3s.tolist(), bid.flow_step_m3s, bid.amount.tolist()
        return self.plant, self.seller, self.buyer, *table

    @classmethod
    def from_row(cls, row: Mapping[str, Any]) -> Self:
        """Undo `row`."""
        bid = Bid(np.array(row["base_m3s"]), np.array(row["amount"]), row["flow_step"])
        return cls(row["plant"], row["seller"], row["buyer"], bid)


Clause = Tariff | StandingOffers | StandingClause


@dataclass(frozen=True, eq=False)
class Contract:
    """A clause for each plant whose release is paid for, and lump sums that no meter changes."""

    clauses: dict[str, Clause]
    lump_sums: tuple[Payment, ...] = ()

    @classmethod
    def of(cls, clauses: Iterable[Clause], agreed: Iterable[Payment] = ()) -> Self:
        """Return the contract that pays what was `agreed`, if every schedule is kept."""
        by_plant = {clause.plant: clause for clause in clauses}
        return cls(by_plant, tuple(each for each in agreed if each.plant not in by_plant))

    def settle(self, metered_m3s: Mapping[str, Floats]) -> list[Payment]:
        """Return who pays whom, given each plant's metered release in each step."""
        payments: list[Payment] = []
        for name, clause in self.clauses.items():
            payments += clause.payments(metered_m3s[name])
        return [*payments, *self.lump_sums]

    def deviations(
        self, agreed_m3s: Mapping[str, Floats], metered_m3s: Mapping[str, Floats]
    ) -> Iterator[Payment]:
        """Yield, for each clause, what metered releases add to the agreed payments."""
        for name, clause in self.clauses.items():
            as_agreed = fee_of(name, clause.seller, clause.payments(agreed_m3s[name]))
            as_metered = fee_of(name, clause.seller, clause.payments(metered_m3s[name]))
            yield from _lump_sum(clause, as_metered - as_agreed, "deviation")

    def terms(self, plant: str) -> OutletTerms:
        """Return what a plant plans against."""
        return self.clauses[plant].terms if plant in self.clauses else None

    def segment_terms(self, segment: list[str]) -> Terms:
        """Return what a segment plans against."""
        return terms_of(segment, {name: self.terms(name) for name in segment})

    def scaled(self, factor: float) -> "Contract":
        """Return the contract with every sum of money multiplied, as by a price index."""
        clauses = {name: clause.scaled(factor) for name, clause in self.clauses.items()}
        sums = tuple(each._replace(amount=factor * each.amount) for each in self.lump_sums)
        return Contract(clauses, sums)

    def without_charges(self) -> "Contract":
        """Return the contract with no charge on deviation."""
        clauses = {name: clause.without_charge() for name, clause in self.clauses.items()}
        return Contract(clauses, self.lump_sums)


def fee_of(plant: str, seller: str, payments: Iterable[Payment]) -> float:
    """Return the net of the payments for one plant's release, to its owner."""
    own = (payment for payment in payments if payment.plant == plant)
    return fsum(each.amount if each.payee == seller else -each.amount for each in own)


def _lump_sum(clause: Clause, to_seller: float, kind: str) -> Iterator[Payment]:
    """Yield a payment to a clause's seller, or from it if the amount is negative."""
    if to_seller > 0:
        yield Payment(clause.buyer, clause.seller, None, to_seller, kind, clause.plant)
    elif to_seller < 0:
        yield Payment(clause.seller, clause.buyer, None, -to_seller, kind, clause.plant)


def releases_of(plans: Mapping[str, Proposal | Schedule]) -> dict[str, Floats]:
    """Return each plant's release less what it pumps, as `Contract.settle` takes them."""
    return {
        name: plan.net_release_m3s if isinstance(plan, Schedule) else plan.release_m3s
        for name, plan in plans.items()
    }
