"""The moves that a student can make in one turn."""

from collections.abc import Mapping, Sequence

from tailrace.core.errors import InputError
from tailrace.scenarios.classroom.bargaining import Bargaining
from tailrace.scenarios.classroom.class_river import ClassRiver
from tailrace.scenarios.classroom.planning import Planning
from tailrace.scenarios.classroom.records import MAX_OFFERS, Group, Lesson, RoundKind, StaleError
from tailrace.scenarios.classroom.seat_view import SeatView


class Player:
    """What a student can do. Each action changes the `group`, or raises an `InputError`."""

    def __init__(self, river: ClassRiver, lesson: Lesson, group: Group, owner: str) -> None:
        self._river = river
        self._lesson = lesson
        self._group = group
        self._owner = owner
        self._seat = group.seats[owner]

    def plan(self, release_m3s: Sequence[float], water_stamp: str | None = None) -> None:
        """Set the plant's releases, when planning alone or under posted prices.

        A plan is scored on the water that comes now. So it is refused if the `water_stamp` of the
        student's page shows that they had other water before their eyes.
        """
        kind = self._require_round("planning", "prices")
        view = SeatView(self._river, self._lesson, self._group, self._owner)
        if water_stamp not in (None, view.water_stamp()):
            raise InputError(
                "The water from above has just changed. Check your plan, and run it again."
            )
        planning = Planning(self._river, self._lesson, self._group, kind)
        planning.set_plan(self._owner, self._river.checked_releases(release_m3s))

    def offer(
        self, seller: str, release_m3s: Sequence[float], payments: Mapping[str, float]
    ) -> None:
        """Ask an owner above for other releases."""
        self._check_offer_count()
        bargaining = self._bargaining()
        bargaining.offer(self._owner, seller, self._river.checked_releases(release_m3s), payments)

    def accept(self, number: int) -> None:
        """Agree to an offer."""
        self._bargaining().accept(self._owner, number)

    def refuse(self, number: int) -> None:
        """Refuse an offer, or withdraw one's own."""
        self._bargaining().refuse(self._owner, number)

    def counter(self, number: int, payments: Mapping[str, float]) -> None:
        """Name other payments for an offer."""
        self._check_offer_count()
        self._bargaining().counter(self._owner, number, payments)

    def stay_out(self) -> None:
        """Neither make nor get offers until the next round."""
        self._bargaining().stay_out(self._owner)

    def leave(self) -> None:
        """Let the computer play."""
        self._seat.computer = True

    def come_back(self) -> None:
        """Take over from the computer. Its deals stand, but not its plan in an open round."""
        self._seat.computer = False
        plans = self._seat.plans
        kind = self._lesson.kind
        if self._lesson.is_open and kind in plans and plans[kind] is None:
            del plans[kind]

    def _require_round(self, *kinds: RoundKind) -> RoundKind:
        """Return the kind of the open round, if it is one of these and the student is playing."""
        kind = self._lesson.kind
        if self._seat.computer or not self._lesson.is_open or kind is None or kind not in kinds:
            raise StaleError
        return kind

    def _bargaining(self) -> Bargaining:
        self._require_round("bargaining")
        return Bargaining(self._river, self._lesson, self._group)

    def _check_offer_count(self) -> None:
        if len(self._group.offers) >= MAX_OFFERS:
            raise InputError(
                f"Your river has reached its limit of {MAX_OFFERS} offers. "
                "Accept or refuse those that are open."
            )
