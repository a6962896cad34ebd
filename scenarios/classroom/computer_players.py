"""The players of the seats that no student holds. They are deterministic, so luck decides nothing.

The broker tells them the joint gain of a deal. They offer an equal split of it. They accept an
offer that gives them the part `firmness` of an equal share, and otherwise counter with the equal
split.
"""

from tailrace.scenarios.classroom.bargaining import Bargaining, joint_gain
from tailrace.scenarios.classroom.class_river import CannotRunError, ClassRiver, StepValues
from tailrace.scenarios.classroom.records import MAX_OFFERS, Group, Lesson, Offer

MAX_COUNTER_OFFERS = 3  # in a row; after that, a computer player accepts or refuses
SHIFTS_PER_OFFER = 2  # each moves water from one step to another
MIN_GAIN = 0.1  # in money; it is enough to leave every party a cent
_ROUNDING_PER_PARTY = 0.01  # payments are rounded to the cent
_TIE = 1e-6  # gains that differ by less are equal


def let_computers_play(river: ClassRiver, lesson: Lesson, group: Group) -> None:
    """Make the computer players' moves in the open round, until only students can move."""
    if not lesson.is_open:
        return
    if lesson.kind == "bargaining":
        bargaining = Bargaining(river, lesson, group)
        moved = True
        while moved:
            moved = _answer_an_offer(bargaining) or _make_an_offer(bargaining)
    elif lesson.kind in ("planning", "prices"):
        for seat in group.seats.values():
            if seat.computer:
                seat.plans.setdefault(lesson.kind, None)


def suggest_releases(
    bargaining: Bargaining, buyer: str, seller: str, shifts: int = 1
) -> StepValues | None:
    """Return the seller's releases after the shifts of water that gain the parties most.

    The shifts are chosen one after another. Returns None if no shift gains anything.
    """
    best_m3s = None
    best_gain = MIN_GAIN
    for _ in range(shifts):
        previous_m3s = best_m3s
        start_m3s = previous_m3s or bargaining.operations[seller].release_m3s
        for release_m3s in bargaining.river.shifted_releases(start_m3s):
            try:
                effect = bargaining.effect(buyer, seller, release_m3s)
            except CannotRunError:
                continue
            if any(bargaining.group.seats[payee].stays_out for payee in effect.payees):
                continue
            gain = joint_gain(effect.revenue_changes, [buyer, *effect.payees])
            if gain > best_gain + _TIE:
                best_m3s = release_m3s
                best_gain = gain
        if best_m3s == previous_m3s:
            break
    return best_m3s


def _answer_an_offer(bargaining: Bargaining) -> bool:
    """Answer the first offer that waits for a computer player. Returns whether there was one."""
    for offer in bargaining.group.open_offers:
        for owner in offer.waiting_for:
            seat = bargaining.group.seats[owner]
            if seat.computer:
                seat.computer_bargained = True
                _answer(bargaining, owner, offer)
                return True
    return False


def _answer(bargaining: Bargaining, owner: str, offer: Offer) -> None:
    parties = len(offer.parties)
    equal_share = joint_gain(offer.revenue_changes, offer.parties) / parties
    least_gain = max(bargaining.rules.firmness * equal_share - _ROUNDING_PER_PARTY * parties, 0)
    may_counter = _counter_offers_so_far(bargaining.group, offer) < MAX_COUNTER_OFFERS
    if offer.gain(owner) > least_gain:
        bargaining.accept(owner, offer.number)
    elif equal_share > MIN_GAIN and may_counter:
        equal = _equal_split(offer.revenue_changes, offer.buyer, list(offer.payments))
        payments = {payee: equal[payee] for payee in offer.negotiable_by(owner)}
        bargaining.counter(owner, offer.number, payments)
    else:
        bargaining.refuse(owner, offer.number)


def _make_an_offer(bargaining: Bargaining) -> bool:
    """Let one computer player make an offer. Returns whether any had one to make.

    Each asks each owner above it once a round, and again if its offer lapses unanswered.
    """
    group = bargaining.group
    if len(group.offers) >= MAX_OFFERS:
        return False
    for buyer, seat in group.seats.items():
        has_open_offer = any(buyer in offer.parties for offer in group.open_offers)
        if not seat.computer or seat.stays_out or has_open_offer:
            continue
        already_asked = {
            offer.seller
            for offer in group.offers
            if offer.buyer == buyer and offer.round == bargaining.round and offer.status != "lapsed"
        }
        for seller in bargaining.sellers(buyer):
            if seller in already_asked:
                continue
            release_m3s = suggest_releases(bargaining, buyer, seller, SHIFTS_PER_OFFER)
            if release_m3s:
                effect = bargaining.effect(buyer, seller, release_m3s)
                payments = _equal_split(effect.revenue_changes, buyer, effect.payees)
                bargaining.offer(buyer, seller, release_m3s, payments)
                seat.computer_bargained = True
                return True
    return False


def _equal_split(
    revenue_changes: dict[str, float], buyer: str, payees: list[str]
) -> dict[str, float]:
    """Return the payments that leave every party with the same gain."""
    equal_share = joint_gain(revenue_changes, [buyer, *payees]) / (1 + len(payees))
    return {payee: equal_share - revenue_changes[payee] for payee in payees}


def _counter_offers_so_far(group: Group, offer: Offer) -> int:
    if offer.counters is None:
        return 0
    return 1 + _counter_offers_so_far(group, group.offers[offer.counters - 1])
