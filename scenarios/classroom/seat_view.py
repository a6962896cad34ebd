"""All that one seat may see. A student's page is drawn from this and nothing else.

Names, travel times, releases and posted prices are public on a river. A plant's size, reservoir
and money are its owner's alone, and an offer is known only to its parties.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tailrace.river.schedule import CENT, Schedule
from tailrace.scenarios.classroom.bargaining import Bargaining, Effect, negotiable
from tailrace.scenarios.classroom.class_river import CannotRunError, ClassRiver, Operation, Series
from tailrace.scenarios.classroom.computer_players import suggestion
from tailrace.scenarios.classroom.debrief import SeatResult, group_result
from tailrace.scenarios.classroom.planning import Planning, posted_payments
from tailrace.scenarios.classroom.records import Group, Lesson, Offer


class Neighbour(NamedTuple):
    """An owner on the river, who plays it (None for the computer), and where its water goes."""

    owner: str
    student: str | None
    stays_out: bool
    below: str | None
    delay_hours: float


class Change(NamedTuple):
    """A change of the seller's releases, and what it would do to this seat."""

    seller: str
    now_m3s: Series
    asked_m3s: Series
    inflow_m3s: Series
    revenue_change: float
    payees: list[str]


class OfferView(NamedTuple):
    """An offer to this seat or by it, with its own `payments` and, while open, the `change`."""

    number: int
    buyer: str
    seller: str
    release_m3s: Series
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


class SeatView:
    """One owner's plant, water and money in the present round.

    Attributes
    ----------
    stamp : str
        An action must quote it. It changes with the round, the seat's own actions, and each deal.
    version : str
        It changes whenever anything in the view may have.
    mwh_per_m3s : float
        What the plant makes of 1 m³/s in one step, at its best.
    """

    def __init__(self, river: ClassRiver, lesson: Lesson, group: Group, owner: str) -> None:
        self._river, self._lesson, self._group, self.owner = river, lesson, group, owner
        self.seat, self.group_number = group.seats[owner], group.number
        self.site = river.sites[owner]
        self.mwh_per_m3s = self.site.powerhouse.mwh_per_m3 * self.site.seconds
        self.code, self.solo, self.rules = lesson.code, lesson.solo, lesson.rules
        self.kind, self.is_open, self.rounds = lesson.kind, lesson.is_open, lesson.rounds
        self.stage, self.next_kinds = lesson.stage, lesson.next_kinds
        self.stamp = stamp_of(lesson, group, owner)
        self.version = f"{lesson.stage}.{group.revision}"
        self.flow_step_m3s = river.flow_step_m3s
        self.has_plant_below = bool(river.below(owner))
        self.alone_income = river.alone[owner].revenue

    def neighbours(self) -> list[Neighbour]:
        """Return every owner, from upstream down."""
        river = self._river
        return [
            Neighbour(
                owner,
                None if seat.computer else seat.student,
                seat.stays_out,
                next(iter(river.below(owner)), None),
                river.delay_hours(owner),
            )
            for owner, seat in self._group.seats.items()
        ]

    def travel_hours(self, above: str) -> float:
        """Return the mean time that the water of an owner above takes to reach this one."""
        river = self._river
        way = [above, *river.below(above)]
        return sum(river.delay_hours(owner) for owner in way[: way.index(self.owner)])

    def total_is_fixed(self, owner: str) -> bool:
        """Return whether an owner's releases can only be moved between steps."""
        return self._river.sites[owner].end.target_m3 is not None

    def schedule(self) -> Schedule:
        """Return the plant's releases, volumes and revenue as they stand."""
        return self._river.schedule(self.owner, self._operation)

    def inflow_m3s(self) -> Series:
        """Return all the water that reaches the plant."""
        return self._inflow_m3s(self._operation)

    def income(self) -> float:
        """Return the revenue, with this round's kind of payments."""
        if self.kind == "bargaining":
            return self.alone_income + self._group.gain(self.owner)
        return self._income(self._operation)

    # Planning, alone or under posted prices

    def hint(self) -> tuple[Series, float] | None:
        """Return the best releases for the water that comes, and their income, if allowed."""
        best = self._planning.best(self.owner, self._operation.delivery)
        if best is None or (self.is_open and not self.rules.hints):
            return None
        return best.release_m3s, self._income(best)

    def plan_was_adjusted(self) -> bool:
        """Return whether the water from above has changed so that the student's plan cannot run."""
        plan = self.seat.plans.get(self.kind or "planning")
        return plan is not None and plan != self._operation.release_m3s

    def water_sent_m3s(self) -> Series:
        """Return when the plant's releases reach the next one."""
        reach = self._river.network.reach[self.site.name]
        return tuple(reach.deliver(np.array(self._operation.release_m3s)).arriving_m3s)

    def effect_below(self) -> dict[str, int]:
        """Say if each owner below can earn more (1) or less (-1) than under a steady release."""
        planning, below = self._planning, self._river.below(self.owner)
        replanned: dict[str, Series | None] = dict.fromkeys(below)
        try:
            now = planning.operations(replanned)
            steady = planning.operations(replanned | {self.owner: planning.first_plan(self.owner)})
        except CannotRunError:
            return {}
        changes = {owner: now[owner].revenue - steady[owner].revenue for owner in below}
        return {owner: (change > CENT) - (change < -CENT) for owner, change in changes.items()}

    def posted_prices(self) -> dict[str, Series]:
        """Return the prices of the plant's own releases, and of those that it pays for."""
        near = [*self._river.above(self.owner, neighbours_only=True), self.owner]
        return {owner: price for owner, price in self._planning.prices.items() if owner in near}

    # Bargaining

    def sellers(self) -> dict[str, Series]:
        """Return the present releases of each owner who may be asked."""
        table = self._table
        return {owner: table.operations[owner].release_m3s for owner in table.sellers(self.owner)}

    def promised_to(self) -> list[str]:
        """Return those who have bought the plant's present releases."""
        promise = self._group.promises.get(self.owner)
        return promise.holders if promise else []

    def preview(self, seller: str, release_m3s: Sequence[float]) -> Change:
        """Return what a request would do to this seat, or say why it cannot be made."""
        table = self._table
        effect = table.checked_effect(self.owner, seller, self._river.on_grid(release_m3s))
        return self._change(table, seller, effect)

    def suggestion(self, seller: str) -> Series | None:
        """Return one shift of a seller's water on which a deal could be made, if allowed."""
        table = self._table
        allowed = self.rules.hints and seller in table.sellers(self.owner)
        return suggestion(table, self.owner, seller) if allowed else None

    def offers(self) -> list[OfferView]:
        """Return the offers to which this seat is a party, the newest first."""
        return self._offers

    def gain_from_others(self) -> float:
        """Return what the deals in which it had no part have added to its income."""
        return self._group.gain_from_others(self.owner)

    def result(self) -> tuple[SeatResult, float | None]:
        """Return the seat's line of the debrief, and its group's share of the possible gain."""
        result = group_result(self._river, self._lesson, self._group)
        return result.seats[self.owner], result.share

    @cached_property
    def _offers(self) -> list[OfferView]:
        own = (offer for offer in reversed(self._group.offers) if self.owner in offer.parties)
        return [self._offer(offer) for offer in own]

    @cached_property
    def _planning(self) -> Planning:
        kind = self.kind if self.kind == "prices" else "planning"
        return Planning(self._river, self._lesson, self._group, kind)

    @cached_property
    def _table(self) -> Bargaining:
        return Bargaining(self._river, self._lesson, self._group)

    @cached_property
    def _operation(self) -> Operation:
        if self.kind == "bargaining":
            return self._table.operations[self.owner]
        return self._planning.operations()[self.owner]

    def _income(self, operation: Operation) -> float:
        planning = self._planning
        operations = planning.operations() | {self.owner: operation}
        received = posted_payments(self._river, planning.prices, operations)
        return operation.revenue + received[self.owner]

    def _inflow_m3s(self, operation: Operation) -> Series:
        return tuple(self.site.reservoir.inflow_m3s + operation.delivery.arriving_m3s)

    def _change(self, table: Bargaining, seller: str, effect: Effect) -> Change:
        return Change(
            seller,
            table.operations[seller].release_m3s,
            effect.operations[seller].release_m3s,
            self._inflow_m3s(effect.operations[self.owner]),
            effect.revenue_changes[self.owner],
            effect.payees,
        )

    def _offer(self, offer: Offer) -> OfferView:
        change, own = None, negotiable(offer, self.owner)
        if offer.status == "open":
            table = self._table
            effect = table.effect(offer.buyer, offer.seller, offer.release_m3s)
            change = self._change(table, offer.seller, effect)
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
            payments={payee: offer.payments[payee] for payee in own},
            received=offer.received(self.owner),
            gain=offer.gain(self.owner),
            change=change,
        )


def stamp_of(lesson: Lesson, group: Group, owner: str) -> str:
    """Return what a click must quote for it to count."""
    return f"{lesson.stage}.{group.seats[owner].turn}.{len(group.deals)}"
