"""The rules of bargaining.

Bargaining starts from every owner's best plan alone. A buyer may offer an owner above it, the
seller, a payment for other releases. Every plant whose water then changes is replanned by its
dynamic program. If that ends a promise which other owners hold, they must agree too, and they then
hold the new promise together with the buyer. So no owner can sell the same water twice.
"""

from collections.abc import Mapping
from math import fsum
from typing import NamedTuple

from tailrace.core.errors import InputError
from tailrace.scenarios.classroom.class_river import (
    CannotRunError,
    ClassRiver,
    Delivery,
    Operation,
    Operations,
    StepValues,
)
from tailrace.scenarios.classroom.limits import (
    broken_limit,
    check_total_release,
    limit_broken_below,
)
from tailrace.scenarios.classroom.records import (
    Group,
    Lesson,
    Offer,
    OfferStatus,
    Promise,
    StaleError,
)

MAX_PAYMENT = 1e12


class Effect(NamedTuple):
    """What a change of one owner's releases would lead to. The `payees` must agree to it."""

    operations: Operations
    revenue_changes: dict[str, float]
    promises: dict[str, Promise]
    payees: list[str]


class Bargaining:
    """One group's offers and deals. Its methods change the `group` in place."""

    def __init__(self, river: ClassRiver, lesson: Lesson, group: Group) -> None:
        self.river = river
        self.rules = lesson.rules
        self.group = group
        self.round = lesson.rounds.count("bargaining")
        promised_m3s = {seller: promise.release_m3s for seller, promise in group.promises.items()}
        self.operations = river.operate_with_fixed(promised_m3s)

    def sellers(self, buyer: str) -> list[str]:
        """Return the owners whom a buyer may ask: those above it with storage, who take part."""
        river = self.river
        above = river.directly_above[buyer] if self.rules.neighbours_only else river.above[buyer]
        return [
            owner
            for owner in above
            if river.sites[owner].stores and not self.group.seats[owner].stays_out
        ]

    def effect(self, buyer: str, seller: str, release_m3s: StepValues) -> Effect:
        """Work out a change without making it. Raises `CannotRunError` if it is infeasible."""

        def choose(owner: str, delivery: Delivery) -> Operation | None:
            if owner == seller:
                return self.river.exact_operation(owner, delivery, release_m3s)
            now = self.operations[owner]
            return now if delivery == now.delivery else self.river.best_operation(owner, delivery)

        after = self.river.operate(choose)
        promises = {}
        involved = {buyer, seller}
        for owner, promise in self.group.promises.items():
            if after[owner].release_m3s == promise.release_m3s:
                promises[owner] = promise
            else:
                involved.update(promise.holders)
        parties = [owner for owner in self.river.owners if owner in involved]
        holders = [owner for owner in parties if owner != seller]
        promises[seller] = Promise(holders=holders, release_m3s=release_m3s)
        revenue_changes = {
            owner: after[owner].revenue - now.revenue for owner, now in self.operations.items()
        }
        payees = [owner for owner in parties if owner != buyer]
        return Effect(after, revenue_changes, promises, payees)

    def checked_effect(self, buyer: str, seller: str, release_m3s: StepValues) -> Effect:
        """Return the effect of a request, or raise an `InputError` that says what forbids it."""
        if self.group.seats[buyer].stays_out:
            raise InputError("You are staying out of this round, so you cannot make an offer.")
        if seller not in self.sellers(buyer):
            raise InputError("You cannot ask that owner. Choose one above you who takes part.")
        if release_m3s == self.operations[seller].release_m3s:
            raise InputError(f"{seller} makes these releases already. Change some of them.")
        check_total_release(self.river.sites[seller], self.operations[seller], release_m3s)
        try:
            effect = self.effect(buyer, seller, release_m3s)
        except CannotRunError as error:
            site = self.river.sites[error.owner]
            if error.owner == seller:
                raise InputError(broken_limit(site, error.delivery, release_m3s, buyer)) from None
            raise InputError(limit_broken_below(site, error.delivery)) from None
        for payee in effect.payees:
            if self.group.seats[payee].stays_out:
                raise InputError(
                    f"That would end a promise to {payee}, who stays out of this round."
                )
        return effect

    def offer(
        self, buyer: str, seller: str, release_m3s: StepValues, payments: Mapping[str, float]
    ) -> None:
        """Make an offer. It replaces any that the buyer has open with that seller."""
        effect = self.checked_effect(buyer, seller, release_m3s)
        if set(payments) != set(effect.payees):
            raise InputError(f"Name a payment for {' and '.join(effect.payees)}, and no other.")
        offer = Offer(
            number=self._next_number(),
            round=self.round,
            buyer=buyer,
            seller=seller,
            release_m3s=release_m3s,
            payments={owner: _checked_payment(payments[owner]) for owner in effect.payees},
            revenue_changes=effect.revenue_changes,
            author=buyer,
            by_computer=self.group.seats[buyer].computer,
            waiting_for=effect.payees,
        )
        for earlier in self.group.open_offers:
            if earlier.buyer == buyer and earlier.seller == seller:
                self._close(earlier, "withdrawn", buyer)
        self.group.offers.append(offer)

    def accept(self, owner: str, number: int) -> None:
        """Agree to an offer. The last party to agree strikes the deal, and other offers lapse."""
        offer = self._offer_waiting_for(owner, number)
        offer.waiting_for.remove(owner)
        if not offer.waiting_for:
            effect = self.effect(offer.buyer, offer.seller, offer.release_m3s)
            self.operations = effect.operations
            self.group.promises = effect.promises
            self._close(offer, "struck", owner)
            self.group.lapse_offers()

    def refuse(self, owner: str, number: int) -> None:
        """End an offer to which the owner is a party. If it is the author, it withdraws it."""
        offer = self._open_offer(number)
        if owner not in offer.parties:
            raise StaleError
        self._close(offer, "withdrawn" if owner == offer.author else "refused", owner)

    def counter(self, owner: str, number: int, payments: Mapping[str, float]) -> None:
        """Name other payments for the same releases. A payee may change only its own."""
        offer = self._offer_waiting_for(owner, number)
        if not payments or not set(payments) <= set(offer.negotiable_by(owner)):
            raise InputError("Name the payment that you want instead.")
        asked = {payee: _checked_payment(amount) for payee, amount in payments.items()}
        changed = {payee for payee, amount in asked.items() if amount != offer.payments[payee]}
        if not changed:
            raise InputError("That is the payment on offer. Change it, or accept.")
        must_agree = {*offer.waiting_for, *changed, offer.buyer} - {owner}
        counter_offer = offer.model_copy(
            update={
                "number": self._next_number(),
                "payments": offer.payments | asked,
                "author": owner,
                "by_computer": self.group.seats[owner].computer,
                "waiting_for": [party for party in offer.parties if party in must_agree],
                "counters": number,
            }
        )
        self.group.offers.append(counter_offer)
        self._close(offer, "countered", owner)

    def stay_out(self, owner: str) -> None:
        """Stop bargaining until the next round. The owner's earlier deals stand."""
        for offer in self.group.open_offers:
            if owner in offer.parties:
                self.refuse(owner, offer.number)
        self.group.seats[owner].stays_out = True

    def _offer_waiting_for(self, owner: str, number: int) -> Offer:
        offer = self._open_offer(number)
        if owner not in offer.waiting_for:
            raise StaleError
        return offer

    def _open_offer(self, number: int) -> Offer:
        for offer in self.group.open_offers:
            if offer.number == number:
                return offer
        raise StaleError(f"Offer {number} is no longer open, so your answer was not taken.")

    def _close(self, offer: Offer, status: OfferStatus, owner: str) -> None:
        offer.status = status
        offer.answered_by = owner
        offer.answered_by_computer = self.group.seats[owner].computer

    def _next_number(self) -> int:
        return len(self.group.offers) + 1


def joint_gain(revenue_changes: Mapping[str, float], parties: list[str]) -> float:
    """Return the gain that the parties to a deal have to share."""
    return fsum(revenue_changes[owner] for owner in parties)


def _checked_payment(amount: float) -> float:
    """Round a payment to the cent, and refuse one that is out of range."""
    if not abs(amount) <= MAX_PAYMENT:
        raise InputError(f"A payment of {amount:g} is out of range. Name a smaller sum.")
    return round(amount, 2)
