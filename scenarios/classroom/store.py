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

FORMAT = 2
_APPLICATION_ID = int.from_bytes(b"TLRC")
_TABLES_OF_FORMAT_1 = (
    "teacher (key TEXT NOT NULL)",
    "lessons (code TEXT PRIMARY KEY, ticket TEXT UNIQUE NOT NULL, record TEXT NOT NULL)",
    "river_groups (code TEXT, number INTEGER, record TEXT NOT NULL, PRIMARY KEY (code, number))",
    "seats (token TEXT PRIMARY KEY, ticket TEXT UNIQUE, code TEXT, number INTEGER, owner TEXT)",
)
_TABLE_SINCE_FORMAT_2 = "guest_games (code TEXT PRIMARY KEY, played_at REAL NOT NULL)"


class NotFoundError(InputError):
    """No class has this code, or no seat has this token."""


class SeatId(NamedTuple):
    """What identifies a seat: its class's code, its group's number and its owner."""

    code: str
    group: int
    owner: str


def new_secret() -> str:
    """Return 128 random bits, as text that fits in an address."""
    return secrets.token_urlsafe(16)


class Store:
    """The database of classes. Read and write it only within a `transaction`.

    A *token* is the secret in the address of a seat's page. A *ticket* is a secret that a form
    carries, so that sending the form twice makes only one class or seat. A *guest game* is
    one that somebody plays alone without the teacher's key.
    """

    def __init__(self, path: Path) -> None:
        self._lock = Lock()
        try:
            if not path.exists():
                path.touch(mode=0o600)  # it holds the teacher's key and every token
            self._db = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
            with self.transaction():
                self._prepare(path)
                self.teacher_key: str = self._fetch_text("SELECT key FROM teacher")
            # In this mode each commit goes into the file itself, which is then complete however
            # the server stops. If the file was in WAL mode, its log is merged into it here.
            self._db.execute("PRAGMA journal_mode = DELETE")
        except (OSError, sqlite3.Error) as error:
            reason = getattr(error, "strerror", error)
            raise InputError(
                f"{path}: cannot keep classes there: {reason}. Name another file."
            ) from None

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Let one thread in at a time. Its changes are all on disk at the end, or none is."""
        with self._lock, self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield

    def close(self) -> None:
        """Close the database."""
        with self._lock:
            self._db.close()

    def codes(self) -> list[str]:
        """Return the code of every class but the guest games, the newest first."""
        query = "SELECT code FROM lessons WHERE code NOT IN (SELECT code FROM guest_games)"
        return [code for (code,) in self._db.execute(f"{query} ORDER BY -rowid")]

    def has_code(self, code: str) -> bool:
        """Return whether a class or a guest game has a code."""
        return bool(self._fetch_text("SELECT code FROM lessons WHERE code = ?", code))

    def code_for(self, ticket: str) -> str:
        """Return the code of the class that was made with a ticket, or "" if none was."""
        return self._fetch_text("SELECT code FROM lessons WHERE ticket = ?", ticket)

    def lesson(self, code: str) -> Lesson:
        """Return the class that has a code."""
        record = self._fetch_text("SELECT record FROM lessons WHERE code = ?", code)
        if not record:
            raise NotFoundError("No class has that code. Check it against the teacher's screen.")
        return Lesson.model_validate_json(record)

    def add_lesson(self, lesson: Lesson, ticket: str) -> None:
        """Store a new class."""
        row = lesson.code, ticket, lesson.model_dump_json()
        self._db.execute("INSERT INTO lessons VALUES (?, ?, ?)", row)

    def save_lesson(self, lesson: Lesson) -> None:
        """Store the changes to a class."""
        row = lesson.model_dump_json(), lesson.code
        self._db.execute("UPDATE lessons SET record = ? WHERE code = ?", row)

    def groups(self, code: str) -> list[Group]:
        """Return a class's groups, in order."""
        query = "SELECT record FROM river_groups WHERE code = ? ORDER BY number"
        return [Group.model_validate_json(record) for (record,) in self._db.execute(query, (code,))]

    def group(self, seat_id: SeatId) -> Group:
        """Return the group of a seat."""
        query = "SELECT record FROM river_groups WHERE code = ? AND number = ?"
        return Group.model_validate_json(self._fetch_text(query, seat_id.code, seat_id.group))

    def save_group(self, code: str, group: Group) -> None:
        """Store a group, as its next revision."""
        group.revision += 1
        row = code, group.number, group.model_dump_json()
        self._db.execute("REPLACE INTO river_groups VALUES (?, ?, ?)", row)

    def seat_id(self, token: str) -> SeatId:
        """Return the seat that a token holds."""
        query = "SELECT code, number, owner FROM seats WHERE token = ?"
        row = self._db.execute(query, (token,)).fetchone()
        if row is None:
            raise NotFoundError(
                "This address holds no seat. Join the class again, with the same name."
            )
        return SeatId(*row)

    def token_for(self, ticket: str) -> str:
        """Return the token that was given for a ticket, or "" if none was."""
        return self._fetch_text("SELECT token FROM seats WHERE ticket = ?", ticket)

    def token_in(self, code: str) -> str:
        """Return the token of one of a class's seats, or "" if it has none."""
        return self._fetch_text("SELECT token FROM seats WHERE code = ?", code)

    def add_token(self, seat_id: SeatId, ticket: str) -> str:
        """Return a new token that holds a seat."""
        token = new_secret()
        self._db.execute("INSERT INTO seats VALUES (?, ?, ?, ?, ?)", (token, ticket, *seat_id))
        return token

    def revoke_token(self, seat_id: SeatId) -> None:
        """Delete a seat's token, so that its address no longer works."""
        self._db.execute("DELETE FROM seats WHERE code = ? AND number = ? AND owner = ?", seat_id)

    def guest_games(self) -> dict[str, float]:
        """Return when each guest game was last played, by its code, the longest ago first."""
        return dict(self._db.execute("SELECT code, played_at FROM guest_games ORDER BY played_at"))

    def is_guest_game(self, code: str) -> bool:
        """Return whether a code is that of a guest game."""
        return bool(self._fetch_text("SELECT code FROM guest_games WHERE code = ?", code))

    def mark_guest_game(self, code: str, played_at: float) -> None:
        """Note that a game is a guest's, and when it was last played."""
        self._db.execute("REPLACE INTO guest_games VALUES (?, ?)", (code, played_at))

    def delete_guest_game(self, code: str) -> None:
        """Delete all that is kept of a guest game."""
        for table in ("guest_games", "seats", "river_groups", "lessons"):
            self._db.execute(f"DELETE FROM {table} WHERE code = ?", (code,))

    def _fetch_text(self, query: str, *values: object) -> str:
        """Return the first value that a query finds, or "" if it finds none."""
        row = self._db.execute(query, values).fetchone()
        return str(row[0]) if row else ""

    def _prepare(self, path: Path) -> None:
        """Bring an empty or an older file to the present format, and refuse any other."""
        if not self._fetch_text("SELECT name FROM sqlite_master"):
            self._db.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
            self._db.execute("PRAGMA user_version = 1")
            for table in _TABLES_OF_FORMAT_1:
                self._db.execute(f"CREATE TABLE {table}")
            self._db.execute("INSERT INTO teacher VALUES (?)", (new_secret(),))
        if int(self._fetch_text("PRAGMA application_id")) != _APPLICATION_ID:
            raise InputError(f"{path}: it is another program's database. Name another file.")
        stored_format = int(self._fetch_text("PRAGMA user_version"))
        if stored_format == 1:  # its records need no change: their newer fields have defaults
            self._db.execute(f"CREATE TABLE {_TABLE_SINCE_FORMAT_2}")
            self._db.execute(f"PRAGMA user_version = {FORMAT}")
        elif stored_format != FORMAT:
            raise InputError(
                f"{path}: it has format {stored_format}, and this release reads {FORMAT}. "
                "Upgrade Tailrace, or name another file."
            )
