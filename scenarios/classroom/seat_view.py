"""All that one seat may see. A student's page is drawn from this and nothing else.

Names, travel times, posted prices, and releases with their limits are public on a river. A plant's
size, reservoir and money are its owner's alone, and an offer is known only to its parties.
"""

from collections.abc import Sequence
from functools import cached_property
from math import fsum
from typing import NamedTuple

import numpy as np

from tailrace.river.schedule import CENT, Schedule
from tailrace.scenarios.classroom.bargaining import Bargaining, Effect
from tailrace.scenarios.classroom.class_river import (
    CannotRunError,
    ClassRiver,
    Operation,
    StepValues,
)
from tailrace.scenarios.classroom.computer_players import suggest_releases
from tailrace.scenarios.classroom.debrief import GroupResult, group_result
from tailrace.scenarios.classroom.limits import fill_in_words, release_limits, reservoir_limits
from tailrace.scenarios.classroom.planning import Planning, PlanScore
from tailrace.scenarios.classroom.records import Group, Lesson, Offer, Reference, RoundKind


class OwnerView(NamedTuple):
    """An owner on the river, who plays it (None for the computer), and where its water goes."""

    owner: str
    student: str | None
    stays_out: bool
    below: str | None
    delay_hours: float


class Hint(NamedTuple):
    """The best releases for the water that a plant gets, and the income that they bring."""

    release_m3s: StepValues
    income: float


class Change(NamedTuple):
    """A change of the seller's releases, and what it would do to this seat."""

    seller: str
    now_m3s: StepValues
    asked_m3s: StepValues
    inflow_m3s: StepValues
    revenue_change: float
    payees: list[str]


class OfferView(NamedTuple):
    """An offer as one of its parties sees it.

    It has only the `payments` that this party may counter, and the `change` only while it is open.
    If it takes the place of another, `replaces` has that one's number and payment to this party.
    """

    number: int
    buyer: str
    seller: str
    release_m3s: StepValues
    author: str
    by_computer: bool
    is_counter: bool
    status: str
    answered_by: str | None
    waiting_for: list[str]
    awaits_answer: bool
    payments: dict[str, float]
    received: float
    gain: float
    change: Change | None
    replaces: tuple[int, float] | None


class Releases(NamedTuple):
    """An owner's releases when going alone, after the deals, and in the river's best schedule."""

    alone_m3s: StepValues
    dealt_m3s: StepValues
    best_m3s: StepValues


class Account(NamedTuple):
    """What some deals do to this seat."""

    revenue_change: float
    received: float

    @property
    def gain(self) -> float:
        """What they add to its income."""
        return self.revenue_change + self.received


class SeatView:
    """One owner's plant, water and money in the present round.

    Attributes
    ----------
    stamp : str
        A form sends it back, so that a click on an outdated page can be ignored. It changes with
        the round, with the seat's own actions, and with each deal.
    version : str
        It changes whenever anything in the view may have changed.
    network : River
        The plants, their owners and the travel times, which everyone knows.
    mwh_per_m3s : float
        The energy that 1 m³/s makes in one step, at the turbines' best efficiency.
    """

    def __init__(self, river: ClassRiver, lesson: Lesson, group: Group, owner: str) -> None:
        self._river = river
        self._lesson = lesson
        self._group = group

        self.code = lesson.code
        self.solo = lesson.solo
        self.rules = lesson.rules
        self.rounds = lesson.rounds
        self.kind = lesson.kind
        self.is_open = lesson.is_open
        self.stage = lesson.stage
        self.next_kinds = lesson.next_kinds

        self.owner = owner
        self.seat = group.seats[owner]
        self.group_number = group.number
        self.stamp = stamp_of(lesson, group, owner)
        self.version = f"{lesson.stage}.{group.revision}"

        self.network = river.model.river
        self.site = river.sites[owner]
        self.mwh_per_m3s = self.site.powerhouse.mwh_per_m3 * self.site.seconds
        self.flow_step_m3s = river.flow_step_m3s
        self.has_plant_below = bool(river.below[owner])
        self.alone_income = river.alone[owner].revenue

    def river_owners(self) -> list[OwnerView]:
        """Return what is public of every owner, from upstream down."""
        return [
            OwnerView(
                owner=owner,
                student=None if seat.computer else seat.student,
                stays_out=seat.stays_out,
                below=next(iter(self._river.below[owner]), None),
                delay_hours=self._river.delay_hours(owner),
            )
            for owner, seat in self._group.seats.items()
        ]

    def travel_hours(self, above: str) -> float:
        """Return the mean time that the water of an owner above takes to reach this one."""
        path = [above, *self._river.below[above]]
        return sum(self._river.delay_hours(owner) for owner in path[: path.index(self.owner)])

    def total_is_fixed(self, owner: str) -> bool:
        """Return whether an owner's releases can only be moved between steps."""
        return self._river.sites[owner].end.target_m3 is not None

    def limits(self, owner: str, currency: str) -> list[str]:
        """Return an owner's limits as sentences. Of another's, only those on its release."""
        site = self._river.sites[owner]
        private = reservoir_limits(site, currency) if owner == self.owner else []
        return release_limits(site, currency) + private

    def fill(self, volume_m3: float) -> str:
        """Return a volume of the seat's reservoir in words."""
        return fill_in_words(self.site, volume_m3)

    def solo_reference(self) -> Reference | None:
        """Return the river's figures to one who plays alone, and so is their own teacher."""
        return self._lesson.reference if self.solo else None

    def schedule(self) -> Schedule:
        """Return the plant's releases, volumes and revenue as they stand."""
        return self._river.schedule(self.owner, self._operation)

    def inflow_m3s(self) -> StepValues:
        """Return all the water that reaches the plant."""
        return self._inflow_m3s(self._operation)

    def income(self) -> float:
        """Return the plant's revenue, plus its payments from deals or at posted prices."""
        if self.kind == "bargaining":
            return self.alone_income + self._group.gain(self.owner)
        return self._income(self._operation)

    # Planning, alone or under posted prices

    def hint(self) -> Hint | None:
        """Return the best plan for the water that comes, unless the rules hide it for now."""
        best = self._planning.best_operation(self.owner, self._operation.delivery)
        if best is None or (self.is_open and not self.rules.hints):
            return None
        return Hint(best.release_m3s, self._income(best))

    def own_plan(self) -> StepValues | None:
        """Return the releases that the student has set in this round, if any."""
        return self.seat.plans.get(self.kind or "planning")

    def plan_was_adjusted(self) -> bool:
        """Return whether the water from above has changed so that the student's plan cannot run."""
        return self.own_plan() not in (None, self._operation.release_m3s)

    def water_has_changed(self) -> bool:
        """Return whether other water comes from above than the student planned for."""
        planned_for = self.seat.planned_for.get(self.kind or "planning")
        return planned_for not in (None, self._operation.delivery)

    def water_stamp(self) -> str:
        """Return what a plan's form sends back, to show for which water it was filled in."""
        return " ".join(f"{flow_m3s:g}" for flow_m3s in self._operation.delivery.arriving_m3s)

    def score(self, kind: RoundKind) -> PlanScore:
        """Return the seat's plan in a kind of round beside the best. Show it once that is over."""
        return Planning(self._river, self._lesson, self._group, kind).score(self.owner)

    def water_sent_m3s(self) -> StepValues:
        """Return the plant's releases as they arrive at the next plant."""
        reach = self._river.model.river.reach[self.site.name]
        return tuple(reach.deliver(np.array(self._operation.release_m3s)).arriving_m3s)

    def effect_below(self) -> dict[str, int]:
        """Return how this plan changes what each owner below can earn, against a steady release.

        Revenues are private, so only the sign is given: 1 for more, -1 for less, 0 for the same.
        """
        below = self._river.below[self.owner]
        best_below: dict[str, StepValues | None] = dict.fromkeys(below)
        steady_m3s = self._planning.starting_plan(self.owner)
        try:
            now = self._planning.operations(best_below)
            steady = self._planning.operations(best_below | {self.owner: steady_m3s})
        except CannotRunError:
            return {}
        signs = {}
        for owner in below:
            change = now[owner].revenue - steady[owner].revenue
            signs[owner] = int(np.sign(change)) if abs(change) > CENT else 0
        return signs

    def posted_prices(self) -> dict[str, StepValues]:
        """Return the prices of the plant's own releases, and of those that it pays for."""
        visible = [*self._river.directly_above[self.owner], self.owner]
        return {owner: price for owner, price in self._planning.prices.items() if owner in visible}

    # Bargaining

    def sellers(self) -> dict[str, StepValues]:
        """Return the present releases of each owner who may be asked."""
        sellers = self._bargaining.sellers(self.owner)
        return {owner: self._bargaining.operations[owner].release_m3s for owner in sellers}

    def promised_to(self) -> list[str]:
        """Return the owners who have bought the plant's present releases."""
        promise = self._group.promises.get(self.owner)
        return promise.holders if promise else []

    def preview(self, seller: str, release_m3s: Sequence[float]) -> Change:
        """Return what a request would do to this seat, or refuse it with an `InputError`."""
        checked_m3s = self._river.checked_releases(release_m3s)
        effect = self._bargaining.checked_effect(self.owner, seller, checked_m3s)
        return self._change(seller, effect)

    def suggestion(self, seller: str) -> StepValues | None:
        """Return the seller's releases after the one shift that gains most, if hints are on."""
        if self.rules.hints and seller in self._bargaining.sellers(self.owner):
            return suggest_releases(self._bargaining, self.owner, seller)
        return None

    @cached_property
    def offers(self) -> list[OfferView]:
        """The offers to which this seat is a party, the newest first."""
        newest_first = reversed(self._group.offers)
        return [self._offer_view(offer) for offer in newest_first if self.owner in offer.parties]

    def gain_from_others(self) -> float:
        """Return what the deals in which the seat had no part have added to its income."""
        return self._group.gain_from_others(self.owner)

    # The debrief

    def result(self) -> GroupResult:
        """Return the group's result. Only one who plays alone sees the other owners' lines."""
        result = group_result(self._river, self._lesson, self._group)
        if self.solo:
            return result
        return result._replace(seats={self.owner: result.seats[self.owner]}, objection=None)

    def account(self) -> Account:
        """Return what all the river's deals did to this seat."""
        received = fsum(deal.received(self.owner) for deal in self._group.deals)
        return Account(self._group.gain(self.owner) - received, received)

    def best_account(self) -> Account | None:
        """Return what the best schedule does to this seat, paid up to its Shapley value."""
        reference = self._lesson.reference
        if not reference.best:
            return None
        revenue_change = reference.best[self.owner].revenue_change
        return Account(revenue_change, reference.shapley[self.owner] - revenue_change)

    def releases_beside_best(self) -> dict[str, Releases]:
        """Return the releases of each owner who has a choice of them, and a plant below."""
        river = self._river
        return {
            owner: Releases(
                alone_m3s=river.alone[owner].release_m3s,
                dealt_m3s=self._bargaining.operations[owner].release_m3s,
                best_m3s=best.release_m3s,
            )
            for owner, best in self._lesson.reference.best.items()
            if river.sites[owner].stores and river.below[owner]
        }

    @cached_property
    def _planning(self) -> Planning:
        kind = self.kind if self.kind == "prices" else "planning"
        return Planning(self._river, self._lesson, self._group, kind)

    @cached_property
    def _bargaining(self) -> Bargaining:
        return Bargaining(self._river, self._lesson, self._group)

    @cached_property
    def _operation(self) -> Operation:
        if self.kind == "bargaining":
            return self._bargaining.operations[self.owner]
        return self._planning.operations()[self.owner]

    def _income(self, operation: Operation) -> float:
        operations = self._planning.operations() | {self.owner: operation}
        return operation.revenue + self._planning.net_payments(operations)[self.owner]

    def _inflow_m3s(self, operation: Operation) -> StepValues:
        return tuple(self.site.reservoir.inflow_m3s + operation.delivery.arriving_m3s)

    def _change(self, seller: str, effect: Effect) -> Change:
        return Change(
            seller=seller,
            now_m3s=self._bargaining.operations[seller].release_m3s,
            asked_m3s=effect.operations[seller].release_m3s,
            inflow_m3s=self._inflow_m3s(effect.operations[self.owner]),
            revenue_change=effect.revenue_changes[self.owner],
            payees=effect.payees,
        )

    def _offer_view(self, offer: Offer) -> OfferView:
        change = None
        earlier = None
        if offer.status == "open":
            effect = self._bargaining.effect(offer.buyer, offer.seller, offer.release_m3s)
            change = self._change(offer.seller, effect)
            earlier = self._group.replaced_by(offer, self.owner)
        return OfferView(
            number=offer.number,
            buyer=offer.buyer,
            seller=offer.seller,
            release_m3s=offer.release_m3s,
            author=offer.author,
            by_computer=offer.by_computer,
            is_counter=offer.counters is not None,
            status=offer.status,
            answered_by=offer.answered_by,
            waiting_for=offer.waiting_for,
            awaits_answer=offer.status == "open" and self.owner in offer.waiting_for,
            payments={payee: offer.payments[payee] for payee in offer.negotiable_by(self.owner)},
            received=offer.received(self.owner),
            gain=offer.gain(self.owner),
            change=change,
            replaces=(earlier.number, earlier.received(self.owner)) if earlier else None,
        )


def stamp_of(lesson: Lesson, group: Group, owner: str) -> str:
    """Return the `SeatView.stamp` that a seat's next action must carry."""
    return f"{lesson.stage}.{group.seats[owner].turn}.{len(group.deals)}"
