"""The stored state of a class: its rules and rounds, and each group's seats, plans and offers.

The fields' names are the keys in the database, so a change to one needs a new `store.FORMAT`.
"""

from math import fsum
from typing import Literal

from pydantic import BaseModel, Field

from tailrace.core.errors import InputError
from tailrace.scenarios.classroom.class_river import Delivery, StepValues

RoundKind = Literal["planning", "bargaining", "prices", "debrief"]
OfferStatus = Literal["open", "struck", "refused", "countered", "withdrawn", "lapsed"]
MAX_BARGAINING_ROUNDS = 20
MAX_OFFERS = 500  # in one group


class StaleError(InputError):
    """A click was repeated, or made on a page that is out of date."""

    def __init__(self, reason: str = "A repeated or late click was ignored.") -> None:
        super().__init__(f"{reason} This is how things stand now.")


class RepeatedError(StaleError):
    """The seat's last action was taken from the same page as this one."""


class Rules(BaseModel):
    """What the teacher chooses before the class begins.

    Attributes
    ----------
    hints : bool
        Whether students may see the dynamic program's plan, and the broker's suggestion.
    neighbours_only : bool
        Whether an owner may ask only those directly above it.
    firmness : float
        The part of an equal share of a deal's gain that a computer player insists on.
    away_minutes : float
        The computer takes over a seat whose page has not been open for this long during a round.
        With 0, it never does.
    """

    hints: bool = True
    neighbours_only: bool = False
    firmness: float = Field(0.5, ge=0, le=1)
    away_minutes: float = Field(5, ge=0, le=600)


class BestPart(BaseModel):
    """One owner's releases in the river's best schedule, and its revenue over going alone."""

    release_m3s: StepValues
    revenue_change: float


class Reference(BaseModel):
    """The figures with which each group's result is compared. Gains are over going alone.

    Attributes
    ----------
    possible_gain : float
        What one planner for the whole river gains.
    proven : bool
        Whether it is proven that no schedule gains more.
    coalition_gains : list of (list of str, float)
        What each set of owners gains by dealing among themselves.
    shapley : dict of str to float
        Each owner's Shapley value.
    core : dict of str to (float, float)
        Each owner's least and most gain in the core. It has no entries if the core is empty.
    prices : dict of str to tuple
        For each seller and step, the price that is posted for each m³/s that it releases.
    posted_gain : float
        The river's gain at those prices, if every owner plans its best.
    best : dict of str to BestPart
        The schedule that wins the possible gain. A class that was made in format 1 has none.
    """

    possible_gain: float
    proven: bool
    coalition_gains: list[tuple[list[str], float]]
    shapley: dict[str, float]
    core: dict[str, tuple[float, float]]
    prices: dict[str, StepValues]
    posted_gain: float
    best: dict[str, BestPart] = {}


class Lesson(BaseModel):
    """One class. The last of its `rounds` is the present one, and may be open or closed.

    A `solo` class has one student, who also opens the rounds.
    """

    code: str
    case_toml: str
    rules: Rules
    reference: Reference
    solo: bool = False
    rounds: list[RoundKind] = []
    is_open: bool = False

    @property
    def stage(self) -> int:
        """A number that rises whenever a round opens or closes."""
        return 2 * len(self.rounds) - 1 if self.is_open else 2 * len(self.rounds)

    @property
    def kind(self) -> RoundKind | None:
        """The kind of the present round, or None before the first."""
        return self.rounds[-1] if self.rounds else None

    @property
    def next_kinds(self) -> list[RoundKind]:
        """The rounds that may be opened next."""
        match self.kind:
            case None:
                return ["planning"]
            case "planning":
                return ["bargaining"]
            case "bargaining" if self.rounds.count("bargaining") >= MAX_BARGAINING_ROUNDS:
                return ["prices", "debrief"]
            case "bargaining":
                return ["bargaining", "prices", "debrief"]
            case "prices":
                return ["debrief"]
        return []


class Seat(BaseModel):
    """One owner's place in a group.

    Attributes
    ----------
    student : str or None
        The name of whoever holds its token, even while the `computer` plays for them.
    freed : bool
        Whether the teacher has taken back the token. The seat then waits for its `student`.
    students : list of str
        Everyone who has held the seat.
    computer_bargained : bool
        Whether the computer has made or answered an offer for this owner.
    turn : int
        How many actions the student has taken. It tells a repeated click from a new one.
    last_stamp : str or None
        The stamp of the page on which they took the last one.
    plans : dict
        The student's releases in each kind of round, or None where the computer planned.
    planned_for : dict
        The water that came from above when the student made each plan. Format 1 did not keep it.
    """

    student: str | None = None
    freed: bool = False
    students: list[str] = []
    computer: bool = True
    computer_bargained: bool = False
    stays_out: bool = False
    turn: int = 0
    last_stamp: str | None = None
    plans: dict[RoundKind, StepValues | None] = {}
    planned_for: dict[RoundKind, Delivery] = {}

    @property
    def played_by(self) -> str:
        """Who has played the seat: ``student``, ``computer``, or ``student and computer``."""
        if not self.students:
            return "computer"
        helped = self.computer_bargained or None in self.plans.values()
        return "student and computer" if helped else "student"


class Offer(BaseModel):
    """A buyer's request for a seller's releases, with what it would pay each other party.

    Attributes
    ----------
    payments : dict of str to float
        To the seller, and to each owner who holds a promise that the deal would end.
    author : str
        Who named these payments: the buyer, or whoever countered.
    counters : int or None
        The number of the offer that this one answers.
    waiting_for : list of str
        The parties who have yet to accept.
    revenue_changes : dict of str to float
        How each owner's revenue changes if the deal is struck. An owner sees only its own.
    """

    number: int
    round: int
    buyer: str
    seller: str
    release_m3s: StepValues
    payments: dict[str, float]
    revenue_changes: dict[str, float]
    author: str
    by_computer: bool
    waiting_for: list[str]
    counters: int | None = None
    status: OfferStatus = "open"
    answered_by: str | None = None
    answered_by_computer: bool = False

    @property
    def parties(self) -> list[str]:
        """The owners who must agree: the buyer and the payees."""
        return [self.buyer, *self.payments]

    def negotiable_by(self, owner: str) -> list[str]:
        """Return the payees whose payments an owner may change in a counter-offer."""
        return list(self.payments) if owner == self.buyer else [owner]

    def received(self, owner: str) -> float:
        """Return the payment to an owner, which is negative if it pays."""
        return -fsum(self.payments.values()) if owner == self.buyer else self.payments.get(owner, 0)

    def gain(self, owner: str) -> float:
        """Return what the deal adds to an owner's income."""
        return self.revenue_changes[owner] + self.received(owner)


class Promise(BaseModel):
    """The releases that an owner has sold, and the owners who must agree to change them."""

    holders: list[str]
    release_m3s: StepValues


class Group(BaseModel):
    """The players of one river. Its `promises` are by seller, and `revision` counts its changes."""

    number: int
    revision: int = 0
    seats: dict[str, Seat]
    offers: list[Offer] = []
    promises: dict[str, Promise] = {}

    @property
    def deals(self) -> list[Offer]:
        """The offers that were struck."""
        return [offer for offer in self.offers if offer.status == "struck"]

    @property
    def open_offers(self) -> list[Offer]:
        """The offers that wait for an answer."""
        return [offer for offer in self.offers if offer.status == "open"]

    def replaced_by(self, offer: Offer, owner: str) -> Offer | None:
        """Return the offer whose place a later one took, unless the owner itself had ended it."""
        for earlier in reversed(self.offers[: offer.number - 1]):
            if (earlier.buyer, earlier.seller) == (offer.buyer, offer.seller):
                was_ended = earlier.status in ("withdrawn", "countered")
                was_seen = owner in earlier.parties and earlier.round == offer.round
                is_news = owner not in (earlier.answered_by, earlier.author)
                return earlier if was_ended and was_seen and is_news else None
        return None

    def lapse_offers(self) -> None:
        """End the open offers, because their figures no longer hold or the round is over."""
        for offer in self.open_offers:
            offer.status = "lapsed"

    def gain(self, owner: str) -> float:
        """Return what all the deals have added to an owner's income."""
        return fsum(deal.gain(owner) for deal in self.deals)

    def gain_from_others(self, owner: str) -> float:
        """Return the part of an owner's gain that comes from deals to which it was no party."""
        return fsum(deal.gain(owner) for deal in self.deals if owner not in deal.parties)
