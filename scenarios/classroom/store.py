"""Keep the classes in one SQLite file, so that a restarted server goes on where it stopped."""

import secrets
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Lock
from typing import NamedTuple

from tailrace.core.errors import InputError
from tailrace.scenarios.classroom.records import Group, Lesson

FORMAT = 1
_APPLICATION_ID = int.from_bytes(b"TLRC")
_TABLES = (
    "teacher (key TEXT NOT NULL)",
    "lessons (code TEXT PRIMARY KEY, ticket TEXT UNIQUE NOT NULL, record TEXT NOT NULL)",
    "river_groups (code TEXT, number INTEGER, record TEXT NOT NULL, PRIMARY KEY (code, number))",
    "seats (token TEXT PRIMARY KEY, ticket TEXT UNIQUE, code TEXT, number INTEGER, owner TEXT)",
)


class UnknownError(InputError):
    """No class has this code, or no seat this token."""


class Place(NamedTuple):
    """Where a seat is: the class, the group's number and the owner."""

    code: str
    number: int
    owner: str


def new_secret() -> str:
    """Return 128 random bits, as text that fits in an address."""
    return secrets.token_urlsafe(16)


class Store:
    """The file. Read and write only within a `transaction`.

    A *ticket* is a secret that a form carries, so that sending it twice makes one class or seat.
    """

    def __init__(self, path: Path) -> None:
        self._lock = Lock()
        try:
            if not path.exists():
                path.touch(mode=0o600)  # it holds the teacher's key and every token
            self._db = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
            with self.transaction():
                self._prepare(path)
                self.teacher_key: str = self._one("SELECT key FROM teacher")
            # Each commit then goes into the file itself, which is whole however the server ends.
            # A file in WAL mode, whose latest moves may lie beside it, takes them in here.
            self._db.execute("PRAGMA journal_mode = DELETE")
        except (OSError, sqlite3.Error) as error:
            reason = getattr(error, "strerror", error)
            raise InputError(
                f"{path}: cannot keep classes there: {reason}. Name another."
            ) from None

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Let one thread in at a time. Its changes are all on disk at the end, or none is."""
        with self._lock, self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield

    def close(self) -> None:
        """Let go of the file."""
        with self._lock:
            self._db.close()

    def codes(self) -> list[str]:
        """Return every class's code, the newest first."""
        return [code for (code,) in self._db.execute("SELECT code FROM lessons ORDER BY -rowid")]

    def code_for(self, ticket: str) -> str:
        """Return the class that was made with a ticket, or nothing."""
        return self._one("SELECT code FROM lessons WHERE ticket = ?", ticket)

    def lesson(self, code: str) -> Lesson:
        """Return a class."""
        if record := self._one("SELECT record FROM lessons WHERE code = ?", code):
            return Lesson.model_validate_json(record)
        raise UnknownError("No class has that code. Check it against the teacher's screen.")

    def add_lesson(self, lesson: Lesson, ticket: str) -> None:
        """Keep a new class."""
        row = lesson.code, ticket, lesson.model_dump_json()
        self._db.execute("INSERT INTO lessons VALUES (?, ?, ?)", row)

    def save_lesson(self, lesson: Lesson) -> None:
        """Keep a class's changes."""
        row = lesson.model_dump_json(), lesson.code
        self._db.execute("UPDATE lessons SET record = ? WHERE code = ?", row)

    def groups(self, code: str) -> list[Group]:
        """Return a class's groups, in order."""
        query = "SELECT record FROM river_groups WHERE code = ? ORDER BY number"
        return [Group.model_validate_json(record) for (record,) in self._db.execute(query, (code,))]

    def group(self, place: Place) -> Group:
        """Return the group of a seat."""
        query = "SELECT record FROM river_groups WHERE code = ? AND number = ?"
        return Group.model_validate_json(self._one(query, place.code, place.number))

    def save_group(self, code: str, group: Group) -> None:
        """Keep a group, as its next revision."""
        group.revision += 1
        row = code, group.number, group.model_dump_json()
        self._db.execute("REPLACE INTO river_groups VALUES (?, ?, ?)", row)

    def place(self, token: str) -> Place:
        """Return the seat that a token holds."""
        query = "SELECT code, number, owner FROM seats WHERE token = ?"
        if row := self._db.execute(query, (token,)).fetchone():
            return Place(*row)
        raise UnknownError("This address holds no seat. Join the class with its code.")

    def token_for(self, ticket: str) -> str:
        """Return the token that was given for a ticket, or nothing."""
        return self._one("SELECT token FROM seats WHERE ticket = ?", ticket)

    def token_in(self, code: str) -> str:
        """Return the token of one of a class's seats, or nothing."""
        return self._one("SELECT token FROM seats WHERE code = ?", code)

    def add_token(self, place: Place, ticket: str) -> str:
        """Return a new token that holds a seat."""
        token = new_secret()
        self._db.execute("INSERT INTO seats VALUES (?, ?, ?, ?, ?)", (token, ticket, *place))
        return token

    def revoke_token(self, place: Place) -> None:
        """Make a seat's token useless."""
        self._db.execute("DELETE FROM seats WHERE code = ? AND number = ? AND owner = ?", place)

    def _one(self, query: str, *values: object) -> str:
        row = self._db.execute(query, values).fetchone()
        return str(row[0]) if row else ""

    def _prepare(self, path: Path) -> None:
        if not self._one("SELECT name FROM sqlite_master"):
            self._db.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
            self._db.execute(f"PRAGMA user_version = {FORMAT}")
            for table in _TABLES:
                self._db.execute(f"CREATE TABLE {table}")
            self._db.execute("INSERT INTO teacher VALUES (?)", (new_secret(),))
        if int(self._one("PRAGMA application_id")) != _APPLICATION_ID:
            raise InputError(f"{path}: it is another program's database. Name another file.")
        if (found := int(self._one("PRAGMA user_version"))) != FORMAT:
            raise InputError(
                f"{path}: it has format {found}, and this release reads {FORMAT}. "
                "Upgrade Tailrace, or name another file."
            )
