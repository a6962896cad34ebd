"""One line at the top of each page, which says how things stand and what to do next."""

from tailrace.app.phrases import counted, listed
from tailrace.scenarios.classroom.records import Group, Lesson
from tailrace.scenarios.classroom.seat_view import SeatView


def next_step(view: SeatView) -> str:
    """Return what a student can do now."""
    wait = "open the next round" if view.solo else "wait for the teacher"
    if view.kind is None:
        return "Read about your plant. This page moves on when the teacher opens the first round."
    if not view.is_open:
        return f"This round is closed. Look over your figures, and {wait}."
    if view.kind == "bargaining":
        return _in_bargaining(view)
    if not view.site.stores:
        return "With no reservoir you have nothing to set. Your income follows the plans above you."
    if view.seat.plans.get(view.kind) is not None:
        return f"Your plan counts as it stands. Try another, or {wait}."
    if view.kind == "prices":
        return "Your deals are set aside, and water now has a price. Plan again, for most income."
    return "You sell power. Move your releases to the steps where it is dear, and run the plan."


def _in_bargaining(view: SeatView) -> str:
    if view.seat.stays_out:
        return "You are staying out until the next round. Others' deals may change your water."
    offers = [offer for offer in view.offers() if offer.status == "open"]
    if any(offer.awaits_answer for offer in offers):
        return "An offer waits for you. See what it does to you, then accept, refuse or counter."
    if waiting := sorted({owner for offer in offers for owner in offer.waiting_for}):
        return f"Wait for {listed(waiting, 6)} to answer."
    if view.sellers():
        return "Raise your income: pay an owner above you to release when it suits you."
    if not view.has_plant_below:
        return "You have nobody above to ask in this round."
    if view.solo:
        return "You have nobody above to ask. Open another round, for new offers from below."
    return "You have nobody above to ask. Offers from those below will appear here."


def attendance(lesson: Lesson, groups: list[Group]) -> str:
    """Return how far the class has come, so that the teacher can tell when to move on."""
    seats = [seat for group in groups for seat in group.seats.values() if seat.student]
    if not seats:
        return "Nobody has joined yet."
    joined = f"{counted(len(seats), 'student')} in {counted(len(groups), 'river')}."
    if lesson.kind == "bargaining":
        deals = counted(sum(len(group.deals) for group in groups), "deal")
        offers = counted(sum(len(group.open_offers) for group in groups), "open offer")
        return f"{joined} {deals}, {offers}."
    if lesson.kind is None:
        return joined
    plans = sum(seat.plans.get(lesson.kind) is not None for seat in seats)
    return f"{joined} {counted(plans, 'plan')} made."
