"""The class's server, on a computer that is set up otherwise or that stops it rudely."""

import mimetypes
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import ExitStack, closing, contextmanager
from http.client import HTTPConnection
from urllib.parse import urlencode, urlsplit

import pytest

from tailrace.app.classroom.web_app import create_app
from tailrace.scenarios.classroom.records import Rules
from tailrace.scenarios.classroom.school import School
from tailrace.scenarios.classroom.store import new_secret

needs_posix = pytest.mark.skipif(sys.platform == "win32", reason="it uses ulimit and signals")


@pytest.fixture
def database(tmp_path):
    return tmp_path / "class.sqlite"


@pytest.fixture
def code(database, two_plants):
    with closing(School(database)) as school:
        return school.create(two_plants, Rules(), "ticket")


@contextmanager
def serving(database, ulimit="-Sn 1024"):
    """Yield the server's process, and a function that opens a connection to it."""
    command = [sys.executable, "-u", "-m", "tailrace", "class", "--port", "0", "--database"]
    shell = ["sh", "-c", f'ulimit {ulimit} && exec "$@"', "sh"]
    with ExitStack() as stack:
        server = subprocess.Popen([*shell, *command, database], stdout=subprocess.PIPE, text=True)
        stack.enter_context(server)
        stack.callback(server.kill)
        port = urlsplit(server.stdout.readline().split()[-1]).port

        def connect():
            connection = HTTPConnection("127.0.0.1", port, timeout=15)
            connection.connect()
            return stack.enter_context(closing(connection))

        yield server, connect


def status_of(connection, form=None):
    """Ask for the first page, or send its form."""
    headers = {"Content-Type": "application/x-www-form-urlencoded"}
    connection.request("POST" if form else "GET", "/", form and urlencode(form), headers)
    with connection.getresponse() as response:
        response.read()
        return response.status


def join(connection, code, name):
    assert status_of(connection, {"code": code, "name": name, "ticket": new_secret()}) == 303


def students_in_a_copy_of(database, code):
    copy = shutil.copy(database, database.with_name("copy.sqlite"))
    with closing(School(copy)) as school, school.overview(code) as (_, _, groups):
        return [seat.student for group in groups for seat in group.seats.values() if seat.student]


@needs_posix
@pytest.mark.slow
@pytest.mark.parametrize("name", ["SIGHUP", "SIGKILL"])
def test_the_file_alone_holds_every_move_of_a_server_that_was_ended(database, code, name):
    with serving(database) as (server, connect):
        join(connect(), code, "Ann")
        server.send_signal(getattr(signal, name))
    assert students_in_a_copy_of(database, code) == ["Ann"]


def test_moves_that_were_left_in_a_wal_file_are_taken_in(database, code, tmp_path):
    left = tmp_path / "left"
    left.mkdir()
    with closing(sqlite3.connect(database, isolation_level=None)) as earlier:
        earlier.execute("PRAGMA journal_mode = WAL")
        earlier.execute("UPDATE teacher SET key = 'only in the log'")
        for name in ("class.sqlite", "class.sqlite-wal"):
            shutil.copy(tmp_path / name, left)
    with closing(School(left / "class.sqlite")) as school:
        assert school.teacher_key == "only in the log"
        assert [path.name for path in left.iterdir()] == ["class.sqlite"]


@needs_posix
@pytest.mark.slow
def test_more_connections_are_served_than_macos_allows_open_files(database, code):
    with serving(database, "-Sn 256") as (_, connect):
        phones = [connect() for _ in range(300)]
        assert {status_of(phone) for phone in phones} == {200}
        join(phones[-1], code, "Ann")


@needs_posix
@pytest.mark.slow
def test_connections_past_a_hard_limit_wait_and_the_class_goes_on(database, code):
    with serving(database, "-n 128") as (_, connect):
        phones = [connect() for _ in range(150)]
        for _ in range(200):  # the server accepts a waiting connection in each turn of its loop
            assert status_of(phones[0]) == 200
        join(phones[0], code, "Ann")
        for phone in phones[:-1]:
            phone.close()
        join(phones[-1], code, "Bo")
    assert students_in_a_copy_of(database, code) == ["Ann", "Bo"]


@pytest.mark.parametrize(
    ("file", "expected"), [("live.js", "text/javascript"), ("classroom.css", "text/css")]
)
def test_static_files_have_their_types_whatever_the_system_says(
    database, two_plants, monkeypatch, file, expected
):
    mimetypes.init()
    for suffix in (".js", ".css"):
        monkeypatch.setitem(mimetypes.types_map, suffix, "text/plain")
    assert mimetypes.guess_type(file)[0] == "text/plain"
    with closing(School(database)) as school:
        browser = create_app(school, [two_plants]).test_client()
        with browser.get(f"/static/{file}") as response:
            assert response.mimetype == expected
