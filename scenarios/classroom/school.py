"""All the classes on one server: make a class, seat its students, run its rounds and take turns.

Each public method of `School` is one transaction of the store, so any thread may call it.
"""

import secrets
import tomllib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from threading import Lock
from time import monotonic
from typing import cast

from tailrace.core.errors import InputError
from tailrace.market.settings import check_owners
from tailrace.river.case.schema import Case
from tailrace.scenarios.classroom.bargaining import Bargaining
from tailrace.scenarios.classroom.class_river import ClassRiver
from tailrace.scenarios.classroom.computer_players import let_computers_play
from tailrace.scenarios.classroom.debrief import compute_reference
from tailrace.scenarios.classroom.planning import Planning
from tailrace.scenarios.classroom.records import (
    Group,
    Lesson,
    Reference,
    RoundKind,
    Rules,
    Seat,
    StaleError,
)
from tailrace.scenarios.classroom.seat_view import SeatView, stamp_of
from tailrace.scenarios.classroom.store import SeatId, Store

MAX_STUDENTS = 200
MAX_NAME_LENGTH = 30
MAX_OFFERS = 500  # in one group
_CODE_LETTERS = "BCDFGHJKMNPQRSTVWXZ23456789"  # none looks like another
_CODE_LENGTH = 6


class Player:
    """What a student can do. Each action changes the `group`, or raises an `InputError`."""

    def __init__(self, river: ClassRiver, lesson: Lesson, group: Group, owner: str) -> None:
        self._river = river
        self._lesson = lesson
        self._group = group
        self._owner = owner
        self._seat = group.seats[owner]

    def plan(self, release_m3s: Sequence[float]) -> None:
        """Set the plant's releases, when planning alone or under posted prices."""
        kind = self._require_round("planning", "prices")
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


class School:
    """The classes that are kept in one file. `Store` explains tokens and tickets.

    Only the time at which each seat was last seen is held in memory. A restart resets it, so
    nobody loses a seat because the server was down.
    """

    def __init__(self, path: Path, clock: Callable[[], float] = monotonic) -> None:
        self._store = Store(path)
        self.teacher_key = self._store.teacher_key
        self._cached_river = cache(_read_river)
        self._reference_lock = Lock()
        self._clock = clock
        self._started_at = clock()
        self._last_seen_at: dict[SeatId, float] = {}
        self._round_opened_at: dict[str, float] = {}

    def close(self) -> None:
        """Close the database."""
        self._store.close()

    # What the teacher does

    def create(self, case: Case, rules: Rules, ticket: str, solo: bool = False) -> str:
        """Make a class, and return its join code. Other classes go on while it is prepared."""
        case_toml = case.to_toml()
        with self._reference_lock:
            reference = _cached_reference(case_toml)
        with self._store.transaction():
            code = self._store.code_for(ticket)
            if not code:
                code = self._unused_code()
                lesson = Lesson(
                    code=code, case_toml=case_toml, rules=rules, reference=reference, solo=solo
                )
                self._store.add_lesson(lesson, ticket)
            return code

    def play_alone(self, case: Case, rules: Rules, ticket: str, owner: str) -> str:
        """Make a class of one, whose student also opens the rounds. Returns the seat's token."""
        check_owners([owner], case.network().owners, "Playing alone")
        code = self.create(case, rules, ticket, solo=True)
        with self._store.transaction():
            token = self._store.token_for(ticket)
            if not token:
                lesson = self._store.lesson(code)
                token = self._seat_student(lesson, self._new_group(lesson, 1), owner, "You", ticket)
                self._change_round(lesson, "planning")
            return token

    def solo_token(self, code: str) -> str:
        """Return the token of a solo game that has not ended, or "" for any other class."""
        with self._store.transaction():
            lesson = self._store.lesson(code)
            return self._store.token_in(code) if lesson.solo and lesson.kind != "debrief" else ""

    def lessons(self) -> list[tuple[Lesson, Case]]:
        """Return every class with its river, the newest first."""
        with self._store.transaction():
            lessons = [self._store.lesson(code) for code in self._store.codes()]
            return [(lesson, self._river(lesson).case) for lesson in lessons]

    @contextmanager
    def overview(self, code: str) -> Iterator[tuple[ClassRiver, Lesson, list[Group]]]:
        """Yield the whole state of a class, which only the teacher may see."""
        with self._store.transaction():
            lesson = self._store.lesson(code)
            groups = self._store.groups(code)
            for group in groups:
                self._replace_absent_students(lesson, group)
            yield self._river(lesson), lesson, groups

    def move_on(self, code: str, stage: int, kind: str | None) -> None:
        """Close the open round and, if a `kind` is given, open a round of that kind.

        `stage` is the `Lesson.stage` that the teacher's page showed.
        """
        with self._store.transaction():
            lesson = self._store.lesson(code)
            is_allowed = kind in lesson.next_kinds if kind else lesson.is_open
            if stage != lesson.stage or not is_allowed:
                raise StaleError
            self._change_round(lesson, cast(RoundKind | None, kind))

    def free_seat(self, seat_id: SeatId, student: str) -> None:
        """Take a seat from a student. The computer plays it until somebody joins."""
        with self._store.transaction():
            groups = {group.number: group for group in self._store.groups(seat_id.code)}
            group = groups.get(seat_id.group)
            seat = group.seats.get(seat_id.owner) if group else None
            if group is None or seat is None or seat.student != student:
                raise StaleError
            seat.student = None
            seat.computer = True
            self._store.revoke_token(seat_id)
            self._play_and_save(self._store.lesson(seat_id.code), group)

    # What the students do

    def join(self, code: str, name: str, ticket: str) -> str:
        """Give a student the first free seat, in a new group if need be. Returns its token."""
        code = "".join(code.split()).upper()
        name = " ".join(name.split())
        with self._store.transaction():
            token = self._store.token_for(ticket)
            if token:
                return token
            lesson = self._store.lesson(code)
            groups = self._store.groups(code)
            _check_admission(lesson, groups, name)
            group, owner = self._first_free_seat(lesson, groups)
            return self._seat_student(lesson, group, owner, name, ticket)

    @contextmanager
    def view(self, token: str) -> Iterator[tuple[Case, SeatView]]:
        """Yield the case, for its labels, and what a seat may see. Marks the student present."""
        with self._store.transaction():
            lesson, group, owner = self._visit(token)
            self._replace_absent_students(lesson, group)
            river = self._river(lesson)
            yield river.case, SeatView(river, lesson, group, owner)

    @contextmanager
    def turn(self, token: str, stamp: str) -> Iterator[Player]:
        """Yield a seat's player for one action, if the `stamp` is that of its present view."""
        with self._store.transaction():
            lesson, group, owner = self._visit(token)
            if stamp != stamp_of(lesson, group, owner) or lesson.kind == "debrief":
                raise StaleError
            yield Player(self._river(lesson), lesson, group, owner)
            group.seats[owner].turn += 1
            self._play_and_save(lesson, group)

    def _river(self, lesson: Lesson) -> ClassRiver:
        return self._cached_river(lesson.case_toml)

    def _unused_code(self) -> str:
        while True:
            code = "".join(secrets.choice(_CODE_LETTERS) for _ in range(_CODE_LENGTH))
            if code not in self._store.codes():
                return code

    def _visit(self, token: str) -> tuple[Lesson, Group, str]:
        """Note that a seat's student is present, and return its class, group and owner."""
        seat_id = self._store.seat_id(token)
        self._last_seen_at[seat_id] = self._clock()
        return self._store.lesson(seat_id.code), self._store.group(seat_id), seat_id.owner

    def _first_free_seat(self, lesson: Lesson, groups: list[Group]) -> tuple[Group, str]:
        for group in groups:
            for owner, seat in group.seats.items():
                if seat.student is None:
                    return group, owner
        return self._new_group(lesson, len(groups) + 1), self._river(lesson).owners[0]

    def _new_group(self, lesson: Lesson, number: int) -> Group:
        """Return a group of computer players, who count as having planned in the rounds so far."""
        plans = dict.fromkeys(kind for kind in lesson.rounds if kind in ("planning", "prices"))
        seats = {owner: Seat(plans=plans) for owner in self._river(lesson).owners}
        return Group(number=number, seats=seats)

    def _seat_student(
        self, lesson: Lesson, group: Group, owner: str, name: str, ticket: str
    ) -> str:
        seat = group.seats[owner]
        seat.student = name
        if name not in seat.students:
            seat.students.append(name)
        Player(self._river(lesson), lesson, group, owner).come_back()
        seat_id = SeatId(lesson.code, group.number, owner)
        self._last_seen_at[seat_id] = self._clock()
        self._play_and_save(lesson, group)
        return self._store.add_token(seat_id, ticket)

    def _change_round(self, lesson: Lesson, kind: RoundKind | None) -> None:
        if kind:
            lesson.rounds.append(kind)
        lesson.is_open = kind not in (None, "debrief")
        self._round_opened_at[lesson.code] = self._clock()
        self._store.save_lesson(lesson)
        for group in self._store.groups(lesson.code):
            group.lapse_offers()
            for seat in group.seats.values():
                seat.stays_out = False
            self._play_and_save(lesson, group)

    def _replace_absent_students(self, lesson: Lesson, group: Group) -> None:
        """Let the computer play the seats whose students have been away for too long."""
        if lesson.solo or not lesson.is_open or not lesson.rules.away_minutes:
            return
        opened_at = self._round_opened_at.get(lesson.code, self._started_at)
        for owner, seat in group.seats.items():
            seen_at = self._last_seen_at.get(SeatId(lesson.code, group.number, owner), opened_at)
            away_s = self._clock() - max(seen_at, opened_at)
            if not seat.computer and away_s > 60 * lesson.rules.away_minutes:
                seat.computer = True
                self._play_and_save(lesson, group)

    def _play_and_save(self, lesson: Lesson, group: Group) -> None:
        let_computers_play(self._river(lesson), lesson, group)
        self._store.save_group(lesson.code, group)


def _read_river(case_toml: str) -> ClassRiver:
    return ClassRiver(Case.model_validate(tomllib.loads(case_toml)))


@cache
def _cached_reference(case_toml: str) -> Reference:
    """Compute the reference on a river of its own, since a class may be using the cached one."""
    return compute_reference(_read_river(case_toml))


def _check_admission(lesson: Lesson, groups: list[Group], name: str) -> None:
    names = [seat.student for group in groups for seat in group.seats.values() if seat.student]
    if lesson.solo or lesson.kind == "debrief":
        raise InputError("That game takes no more players. Ask the teacher for a new code.")
    if not 0 < len(name) <= MAX_NAME_LENGTH:
        raise InputError(f"Give a name of 1 to {MAX_NAME_LENGTH} characters.")
    if name.casefold() in map(str.casefold, names):
        raise InputError(
            f"{name} has joined already. Add an initial; or, if that is you and you have lost "
            "your page, ask the teacher to free your seat."
        )
    if len(names) >= MAX_STUDENTS:
        raise InputError(f"The class is full, at {MAX_STUDENTS} students.")
