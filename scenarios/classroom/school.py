"""Every class on one server: make one, seat its students, run its rounds, and take their turns.

Each method is one transaction of the store, so any number of threads may call them.
"""

import secrets
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from threading import Lock
from time import monotonic

from tailrace.core.errors import InputError
from tailrace.market.settings import check_owners
from tailrace.river.case.schema import Case
from tailrace.scenarios.classroom.class_river import ClassRiver
from tailrace.scenarios.classroom.player import Player, let_computers_play
from tailrace.scenarios.classroom.records import Group, Lesson, Reference, Rules, Seat, StaleError
from tailrace.scenarios.classroom.reference import reference_of
from tailrace.scenarios.classroom.seat_view import SeatView, stamp_of
from tailrace.scenarios.classroom.store import Place, Store

MOST_STUDENTS, LONGEST_NAME = 200, 30
_CODE_LETTERS, _CODE_LENGTH = "BCDFGHJKMNPQRSTVWXZ23456789", 6  # none looks like another


class School:
    """The classes that are kept in one file.

    Only the time at which each seat was last seen is held in memory. A restart sets it afresh, so
    nobody loses a seat because the server was down.
    """

    def __init__(self, path: Path, clock: Callable[[], float] = monotonic) -> None:
        self._store, self._clock, self._started = Store(path), clock, clock()
        self.teacher_key = self._store.teacher_key
        self._river = cache(_river_of)
        self._preparing = Lock()
        self._seen: dict[Place, float] = {}
        self._opened: dict[str, float] = {}

    def close(self) -> None:
        """Let go of the file."""
        self._store.close()

    # The teacher

    def create(self, case: Case, rules: Rules, ticket: str, solo: bool = False) -> str:
        """Make a class, and return its join code. Other classes go on while it is prepared."""
        text = case.to_toml()
        with self._preparing:
            reference = _reference_of(text)
        with self._store.transaction():
            if not (code := self._store.code_for(ticket)):
                while not code or code in self._store.codes():
                    code = "".join(secrets.choice(_CODE_LETTERS) for _ in range(_CODE_LENGTH))
                lesson = Lesson(
                    code=code, case_toml=text, rules=rules, reference=reference, solo=solo
                )
                self._store.add_lesson(lesson, ticket)
            return code

    def play_alone(self, case: Case, rules: Rules, ticket: str, owner: str) -> str:
        """Make a class of one, whose student also opens the rounds. Returns the seat's token."""
        check_owners([owner], case.network().owners, "Playing alone")
        code = self.create(case, rules, ticket, solo=True)
        with self._store.transaction():
            if not (token := self._store.token_for(ticket)):
                lesson = self._store.lesson(code)
                token = self._seat(lesson, self._new_group(lesson, 1), owner, "You", ticket)
                self._move_on(lesson, "planning")
            return token

    def seat_of_game_alone(self, code: str) -> str:
        """Return the token of a game alone that has not ended, or else nothing."""
        with self._store.transaction():
            lesson = self._store.lesson(code)
            return self._store.token_in(code) if lesson.solo and lesson.kind != "debrief" else ""

    def lessons(self) -> list[tuple[Lesson, Case]]:
        """Return every class with its river, the newest first."""
        with self._store.transaction():
            lessons = [self._store.lesson(code) for code in self._store.codes()]
            return [(lesson, self._river(lesson.case_toml).case) for lesson in lessons]

    @contextmanager
    def overview(self, code: str) -> Iterator[tuple[ClassRiver, Lesson, list[Group]]]:
        """Lend all that there is of a class, for the teacher's eyes."""
        with self._store.transaction():
            lesson, groups = self._store.lesson(code), self._store.groups(code)
            for group in groups:
                self._replace_the_absent(lesson, group)
            yield self._river(lesson.case_toml), lesson, groups

    def move_on(self, code: str, stage: int, kind: str | None) -> None:
        """Close the open round, and open one of this `kind` if there is one."""
        with self._store.transaction():
            lesson = self._store.lesson(code)
            if stage != lesson.stage or not (kind in lesson.next_kinds if kind else lesson.is_open):
                raise StaleError
            self._move_on(lesson, kind)

    def free_seat(self, place: Place, student: str) -> None:
        """Take a seat from a student. The computer plays it until somebody joins."""
        with self._store.transaction():
            groups = {group.number: group for group in self._store.groups(place.code)}
            seat = groups[place.number].seats.get(place.owner) if place.number in groups else None
            if seat is None or seat.student != student:
                raise StaleError
            seat.student, seat.computer = None, True
            self._store.revoke_token(place)
            self._save(self._store.lesson(place.code), groups[place.number])

    # The students

    def join(self, code: str, name: str, ticket: str) -> str:
        """Seat a student at the first free owner, on a new river if need be. Returns the token."""
        code, name = "".join(code.split()).upper(), " ".join(name.split())
        with self._store.transaction():
            if token := self._store.token_for(ticket):
                return token
            lesson, groups = self._store.lesson(code), self._store.groups(code)
            _check_admission(lesson, groups, name)
            free = [(g, o) for g in groups for o, seat in g.seats.items() if seat.student is None]
            if free:
                return self._seat(lesson, *free[0], name, ticket)
            group = self._new_group(lesson, len(groups) + 1)
            return self._seat(lesson, group, next(iter(group.seats)), name, ticket)

    @contextmanager
    def view(self, token: str) -> Iterator[tuple[Case, SeatView]]:
        """Lend what a seat may see, and the case for its labels. The student counts as present."""
        with self._store.transaction():
            place, lesson, group = self._visit(token)
            self._replace_the_absent(lesson, group)
            river = self._river(lesson.case_toml)
            yield river.case, SeatView(river, lesson, group, place.owner)

    @contextmanager
    def turn(self, token: str, stamp: str) -> Iterator[Player]:
        """Lend a seat for one action, if the `stamp` is that of its present view."""
        with self._store.transaction():
            place, lesson, group = self._visit(token)
            if stamp != stamp_of(lesson, group, place.owner) or lesson.kind == "debrief":
                raise StaleError
            yield Player(self._river(lesson.case_toml), lesson, group, place.owner)
            group.seats[place.owner].turn += 1
            self._save(lesson, group)

    def _visit(self, token: str) -> tuple[Place, Lesson, Group]:
        place = self._store.place(token)
        self._seen[place] = self._clock()
        return place, self._store.lesson(place.code), self._store.group(place)

    def _new_group(self, lesson: Lesson, number: int) -> Group:
        """The rounds of planning that it has missed count as the computer's."""
        plans = dict.fromkeys({"planning", "prices"}.intersection(lesson.rounds))
        owners = self._river(lesson.case_toml).owners
        return Group(number=number, seats={owner: Seat(plans=plans) for owner in owners})

    def _seat(self, lesson: Lesson, group: Group, owner: str, name: str, ticket: str) -> str:
        seat, place = group.seats[owner], Place(lesson.code, group.number, owner)
        seat.student, seat.students = name, list(dict.fromkeys([*seat.students, name]))
        Player(self._river(lesson.case_toml), lesson, group, owner).come_back()
        self._seen[place] = self._clock()
        self._save(lesson, group)
        return self._store.add_token(place, ticket)

    def _move_on(self, lesson: Lesson, kind: str | None) -> None:
        lesson.rounds += [each for each in lesson.next_kinds if each == kind]
        lesson.is_open = kind not in (None, "debrief")
        self._opened[lesson.code] = self._clock()
        self._store.save_lesson(lesson)
        for group in self._store.groups(lesson.code):
            group.lapse_offers()
            for seat in group.seats.values():
                seat.stays_out = False
            self._save(lesson, group)

    def _replace_the_absent(self, lesson: Lesson, group: Group) -> None:
        if not (lesson.is_open and lesson.rules.away_minutes) or lesson.solo:
            return
        opened = self._opened.get(lesson.code, self._started)
        for owner, seat in group.seats.items():
            seen = max(self._seen.get(Place(lesson.code, group.number, owner), opened), opened)
            if not seat.computer and self._clock() - seen > 60 * lesson.rules.away_minutes:
                seat.computer = True
                self._save(lesson, group)

    def _save(self, lesson: Lesson, group: Group) -> None:
        let_computers_play(self._river(lesson.case_toml), lesson, group)
        self._store.save_group(lesson.code, group)


def _river_of(case_toml: str) -> ClassRiver:
    return ClassRiver(Case.model_validate(tomllib.loads(case_toml)))


@cache
def _reference_of(case_toml: str) -> Reference:
    """It gets agents of its own, since those of the classes may be in use meanwhile."""
    return reference_of(_river_of(case_toml))


def _check_admission(lesson: Lesson, groups: list[Group], name: str) -> None:
    names = [seat.student for group in groups for seat in group.seats.values() if seat.student]
    if lesson.solo or lesson.kind == "debrief":
        raise InputError("That game takes no more players. Ask the teacher for a new code.")
    if not 0 < len(name) <= LONGEST_NAME:
        raise InputError(f"Give a name of 1 to {LONGEST_NAME} characters.")
    if name.casefold() in map(str.casefold, names):
        raise InputError(
            f"{name} has joined already. Add an initial; or, if that is you and you have lost "
            "your page, ask the teacher to free your seat."
        )
    if len(names) >= MOST_STUDENTS:
        raise InputError(f"The class is full, at {MOST_STUDENTS} students.")
