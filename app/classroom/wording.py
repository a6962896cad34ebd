"""The words on the pages: money, flows, times and rounds, and advice on what to do next."""

from collections.abc import Sequence

from tailrace.app.periods import during
from tailrace.app.phrases import counted, listed, money
from tailrace.river.case.schema import Case
from tailrace.river.schedule import CENT
from tailrace.scenarios.classroom.records import Group, Lesson, Reference
from tailrace.scenarios.classroom.seat_view import SeatView


class Labels:
    """A river's public labels: its name, its currency, and the time of each step."""

    def __init__(self, case: Case) -> None:
        self.name = case.name or "The river"
        self.currency = case.currency or "credits"
        self.step_hours = case.step_hours
        self.is_cyclic = case.boundary == "cyclic"
        self.times = [_step_label(case, step) for step in range(case.steps)]

    def figure(self, amount: float, sign: str = "") -> str:
        """Return a sum for a table whose heading names the currency."""
        return money(amount, sign).replace("-", "−")

    def money(self, amount: float, sign: str = "") -> str:
        """Return a sum with its currency."""
        return f"{self.figure(amount, sign)}\N{NO-BREAK SPACE}{self.currency}"


def _step_label(case: Case, step: int) -> str:
    if case.start:
        return during(case, [step])
    return f"{step * case.step_hours:.4g}–{(step + 1) * case.step_hours:.4g} h"


def flow(flow_m3s: float) -> str:
    """Return a flow as it would be typed."""
    return f"{flow_m3s:z.8g}"


def flows(release_m3s: Sequence[float]) -> str:
    """Return flows as a list, such as "0, 70, 40"."""
    return ", ".join(map(flow, release_m3s))


def percent(share: float | None) -> str:
    """Return a share as "94 %". A share that is just short of 1 is not rounded up to 100 %."""
    if share is None:
        return "–"
    rounded = 99 if 0.995 <= share < 1 - 1e-9 else 100 * share
    return f"{rounded:z.0f}\N{NO-BREAK SPACE}%".replace("-", "−")


def owner_list(owners: Sequence[str]) -> str:
    """Return the names of some owners as "Alder, Birch and Cedar", with none left out."""
    return listed(owners, len(owners))


def round_name(rounds: Sequence[str]) -> str:
    """Return the name of the last of some rounds."""
    names = {
        "planning": "Planning alone",
        "bargaining": f"Bargaining, round {rounds.count('bargaining')}",
        "prices": "Posted prices",
        "debrief": "Debrief",
    }
    return names[rounds[-1]] if rounds else "Waiting to begin"


def open_round_label(rounds: Sequence[str], kind: str) -> str:
    """Return the words on the button that opens a round after some others."""
    if kind == "debrief":
        return "End the game and show the debrief"
    return f"Open {round_name([*rounds, kind]).lower()}"


def outlook(reference: Reference, kind: str) -> str:
    """Return what to know before opening a kind of round that cannot win the whole gain."""
    if kind in ("bargaining", "prices") and reference.possible_gain <= CENT:
        return (
            "No schedule was found that earns this river more than going alone, "
            "so expect no gain from bargaining or from posted prices."
        )
    if kind != "prices" or reference.posted_gain >= reference.possible_gain - CENT:
        return ""
    if reference.posted_gain <= CENT:
        return (
            "Posted prices can gain nothing on this river: no prices were found at which the "
            "owners' best plans beat going alone. You can skip that round."
        )
    share = percent(reference.posted_gain / reference.possible_gain)
    return f"At the posted prices, owners who all plan their best win {share} of the possible gain."


def next_step(view: SeatView) -> str:
    """Return the line at the top of a student's page, which says what to do now."""
    wait = "open the next round below" if view.solo else "wait for the teacher"
    if view.kind is None:
        return "Read about your plant. This page moves on when the teacher opens the first round."
    if not view.is_open:
        return f"This round is closed. Look over your figures, and {wait}."
    if view.kind == "bargaining":
        return _next_step_in_bargaining(view)
    if not view.site.stores:
        return "With no reservoir you have nothing to set. Your income follows the plans above you."
    if view.own_plan():
        return f"Your plan counts as it stands. Try another, or {wait}."
    if view.kind == "prices" and view.owner not in view.posted_prices():
        return (
            "Your deals are set aside, and your own water has no price. Plan your releases again."
        )
    if view.kind == "prices":
        return "Your deals are set aside, and water now has a price. Plan your releases again."
    return "You sell power. Move your releases to the steps with high prices, and run the plan."


def _next_step_in_bargaining(view: SeatView) -> str:
    if view.seat.stays_out:
        return "You are staying out until the next round. Others' deals may change your water."
    offers = [offer for offer in view.offers if offer.status == "open"]
    if any(offer.awaits_answer for offer in offers):
        return "An offer waits for you. See what it does to you, then accept, refuse or counter."
    waiting = sorted({owner for offer in offers for owner in offer.waiting_for})
    if waiting:
        return f"Wait for {owner_list(waiting)} to answer."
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
