"""All the classes on one server: make a class, seat its students, run its rounds and take turns.

Each public method of `School` is one transaction of the store, so any thread may call it.
"""

import secrets
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from threading import Lock
from time import monotonic, time
from typing import cast

from tailrace.core.errors import InputError
from tailrace.market.settings import check_owners
from tailrace.river.case.schema import Case
from tailrace.scenarios.classroom.class_river import ClassRiver
from tailrace.scenarios.classroom.computer_players import let_computers_play
from tailrace.scenarios.classroom.debrief import compute_reference
from tailrace.scenarios.classroom.player import Player
from tailrace.scenarios.classroom.records import (
    Group,
    Lesson,
    Reference,
    RepeatedError,
    RoundKind,
    Rules,
    Seat,
    StaleError,
)
from tailrace.scenarios.classroom.seat_view import SeatView, stamp_of
from tailrace.scenarios.classroom.store import NotFoundError, SeatId, Store, new_secret

MAX_STUDENTS = 200
MAX_NAME_LENGTH = 30
MAX_GUEST_GAMES = 500
GUEST_GAME_KEPT_S = 24 * 3600  # at least this long after its last move
_CODE_LETTERS = "BCDFGHJKMNPQRSTVWXZ23456789"  # none looks like another
_CODE_LENGTH = 6


class WhoAreYouError(InputError):
    """A student joins under a new name, while seats wait for the students that are `awaited`."""

    def __init__(self, awaited: list[str]) -> None:
        super().__init__("Have you played in this class already? Choose below.")
        self.awaited = awaited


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

    def create(self, case: Case, rules: Rules, ticket: str) -> str:
        """Make a class, and return its join code. Other classes go on while it is prepared."""
        lesson = self._prepare_lesson(case, rules, solo=False)
        with self._store.transaction():
            return self._store.code_for(ticket) or self._add_lesson(lesson, ticket)

    def solo_token(self, code: str) -> str:
        """Return the token of a solo game that has not ended, or "" for any other class."""
        with self._store.transaction():
            lesson = self._store.lesson(code)
            return self._store.token_in(code) if lesson.solo and lesson.kind != "debrief" else ""

    def lessons(self) -> list[tuple[Lesson, Case]]:
        """Return every class but the guest games, each with its river, the newest first."""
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
        """Cancel a seat's address. Nobody plays the seat until its student joins again."""
        with self._store.transaction():
            lesson, group, seat = self._seat_of(seat_id, student)
            seat.freed = True
            Player(self._river(lesson), lesson, group, seat_id.owner).come_back()
            self._store.revoke_token(seat_id)
            self._play_and_save(lesson, group)

    def give_seat_away(self, seat_id: SeatId, student: str) -> None:
        """Stop keeping a freed seat for its student. The computer plays it until somebody joins."""
        with self._store.transaction():
            lesson, group, seat = self._seat_of(seat_id, student)
            if not seat.freed:
                raise StaleError
            seat.student = None
            seat.freed = False
            seat.computer = True
            self._play_and_save(lesson, group)

    def count_guest_games(self) -> int:
        """Return how many games are kept that were started without the teacher's key."""
        with self._store.transaction():
            return len(self._store.guest_games())

    def delete_guest_games(self) -> None:
        """Delete every game that was started without the teacher's key."""
        with self._store.transaction():
            for code in self._store.guest_games():
                self._store.delete_guest_game(code)

    # What the students do

    def play_alone(self, case: Case, rules: Rules, ticket: str, owner: str, guest: bool) -> str:
        """Make a class of one, whose student also opens the rounds. Returns the seat's token.

        A `guest` has no teacher's key, and only so many of their games are kept.
        """
        check_owners([owner], case.network().owners, "Playing alone")
        lesson = self._prepare_lesson(case, rules, solo=True)
        with self._store.transaction():
            token = self._store.token_for(ticket)
            if not token:
                self._add_lesson(lesson, new_secret())
                if guest:
                    self._make_room_for_guest()
                    self._store.mark_guest_game(lesson.code, time())
                token = self._seat_student(lesson, self._new_group(lesson, 1), owner, "You", ticket)
                self._change_round(lesson, "planning")
            return token

    def join(self, code: str, name: str, ticket: str, is_new: bool = False) -> str:
        """Give a student their own seat back, or else the first free one. Returns its token.

        While seats wait for others, a new name may be one of theirs, spelt otherwise. It raises
        `WhoAreYouError`, unless the student has said that they are new.
        """
        code = "".join(code.split()).upper()
        name = " ".join(name.split())
        with self._store.transaction():
            token = self._store.token_for(ticket)
            if token:
                return token
            lesson = self._store.lesson(code)
            groups = self._store.groups(code)
            place = _freed_seat_of(groups, name)
            if place is None:
                _check_admission(lesson, groups, name, is_new)
                place = self._first_free_seat(lesson, groups, name)
            return self._seat_student(lesson, *place, name, ticket)

    def holds_seat(self, token: str) -> bool:
        """Return whether a token still leads to a seat."""
        with self._store.transaction():
            try:
                self._store.seat_id(token)
            except NotFoundError:
                return False
            return True

    def is_guest(self, token: str) -> bool:
        """Return whether a token is that of a game which was started without the teacher's key."""
        with self._store.transaction():
            return self._store.is_guest_game(self._store.seat_id(token).code)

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
            seat = group.seats[owner]
            if stamp == seat.last_stamp:
                raise RepeatedError
            if stamp != stamp_of(lesson, group, owner) or lesson.kind == "debrief":
                raise StaleError
            yield Player(self._river(lesson), lesson, group, owner)
            seat.turn += 1
            seat.last_stamp = stamp
            self._play_and_save(lesson, group)

    def _river(self, lesson: Lesson) -> ClassRiver:
        return self._cached_river(lesson.case_toml)

    def _prepare_lesson(self, case: Case, rules: Rules, solo: bool) -> Lesson:
        """Return a class that has no code yet. The first on each river takes some seconds."""
        case_toml = case.to_toml()
        with self._reference_lock:
            reference = _cached_reference(case_toml)
        return Lesson(code="", case_toml=case_toml, rules=rules, reference=reference, solo=solo)

    def _add_lesson(self, lesson: Lesson, ticket: str) -> str:
        """Store a class under an unused code, and return that."""
        while not lesson.code or self._store.has_code(lesson.code):
            lesson.code = "".join(secrets.choice(_CODE_LETTERS) for _ in range(_CODE_LENGTH))
        self._store.add_lesson(lesson, ticket)
        return lesson.code

    def _make_room_for_guest(self) -> None:
        """If no more guest games fit, delete the one that was left longest ago, or refuse."""
        games = self._store.guest_games()
        if len(games) < MAX_GUEST_GAMES:
            return
        code, played_at = next(iter(games.items()))
        if time() - played_at < GUEST_GAME_KEPT_S:
            raise InputError(
                f"This server keeps {MAX_GUEST_GAMES} games played alone, and has no room for "
                "another. Try again tomorrow, or ask the teacher to delete them."
            )
        self._store.delete_guest_game(code)

    def _seat_of(self, seat_id: SeatId, student: str) -> tuple[Lesson, Group, Seat]:
        """Return a seat with its class and group, if it is still that student's."""
        groups = {group.number: group for group in self._store.groups(seat_id.code)}
        group = groups.get(seat_id.group)
        seat = group.seats.get(seat_id.owner) if group else None
        if group is None or seat is None or seat.student != student:
            raise StaleError
        return self._store.lesson(seat_id.code), group, seat

    def _visit(self, token: str) -> tuple[Lesson, Group, str]:
        """Note that a seat's student is present, and return its class, group and owner."""
        seat_id = self._store.seat_id(token)
        self._last_seen_at[seat_id] = self._clock()
        return self._store.lesson(seat_id.code), self._store.group(seat_id), seat_id.owner

    def _first_free_seat(self, lesson: Lesson, groups: list[Group], name: str) -> tuple[Group, str]:
        """Return a seat that has no student: one that this student held last, if there is any."""
        free = [(g, owner) for g in groups for owner, seat in g.seats.items() if not seat.student]
        for group, owner in free:
            if _is_among(name, group.seats[owner].students[-1:]):
                return group, owner
        if free:
            return free[0]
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
        seat.freed = False
        if not _is_among(name, seat.students):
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
            if not (seat.computer or seat.freed) and away_s > 60 * lesson.rules.away_minutes:
                seat.computer = True
                self._play_and_save(lesson, group)

    def _play_and_save(self, lesson: Lesson, group: Group) -> None:
        let_computers_play(self._river(lesson), lesson, group)
        self._store.save_group(lesson.code, group)
        if self._store.is_guest_game(lesson.code):
            self._store.mark_guest_game(lesson.code, time())


def _read_river(case_toml: str) -> ClassRiver:
    return ClassRiver(Case.model_validate(tomllib.loads(case_toml)))


@cache
def _cached_reference(case_toml: str) -> Reference:
    """Compute the reference on a river of its own, since a class may be using the cached one."""
    return compute_reference(_read_river(case_toml))


def _is_among(name: str, names: list[str]) -> bool:
    return name.casefold() in map(str.casefold, names)


def _freed_seat_of(groups: list[Group], name: str) -> tuple[Group, str] | None:
    for group in groups:
        for owner, seat in group.seats.items():
            if seat.freed and seat.student and _is_among(name, [seat.student]):
                return group, owner
    return None


def _check_admission(lesson: Lesson, groups: list[Group], name: str, is_new: bool) -> None:
    seats = [seat for group in groups for seat in group.seats.values()]
    names = [seat.student for seat in seats if seat.student]
    awaited = [seat.student for seat in seats if seat.student and seat.freed]
    if lesson.solo or lesson.kind == "debrief":
        raise InputError("That game takes no more players. Ask the teacher for a new code.")
    if not 0 < len(name) <= MAX_NAME_LENGTH:
        raise InputError(f"Give a name of 1 to {MAX_NAME_LENGTH} characters.")
    if _is_among(name, names):
        raise InputError(
            f"{name} has joined already. Add an initial; or, if that is you and you have lost "
            "your page, ask the teacher to free your seat."
        )
    if awaited and not is_new:
        raise WhoAreYouError(awaited)
    if len(names) >= MAX_STUDENTS:
        raise InputError(f"The class is full, at {MAX_STUDENTS} students.")
