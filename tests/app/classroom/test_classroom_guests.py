"""Games played alone without the teacher's key: who reaches them, and what they may use."""

import re
import shutil
import sqlite3
from contextlib import closing
from itertools import count
from pathlib import Path

import pytest
from werkzeug.exceptions import TooManyRequests

from tailrace.app.classroom import guest_limits
from tailrace.app.classroom.guest_limits import STARTS_AT_ONCE, GuestLimits
from tailrace.app.classroom.web_app import create_app
from tailrace.scenarios.classroom import school as school_module
from tailrace.scenarios.classroom.records import Rules
from tailrace.scenarios.classroom.school import School
from tailrace.scenarios.classroom.store import new_secret

FORMAT_1 = Path(__file__).parents[2] / "data" / "release-0.2.1" / "class.sqlite"


@pytest.fixture
def database(tmp_path):
    return tmp_path / "class.sqlite"


@pytest.fixture
def school(database):
    with closing(School(database)) as school:
        yield school


@pytest.fixture
def app(school, two_plants):
    return create_app(school, [two_plants, two_plants.replace(name="Secret")], [two_plants])


def start(client, **form):
    return client.post("/alone", data={"seat": "0 Upper", "ticket": new_secret(), **form})


def rows(database, query):
    with closing(sqlite3.connect(database)) as connection:
        return connection.execute(query).fetchall()


def test_a_guest_reaches_only_their_own_game(app, school, database, two_plants):
    class_ticket = new_secret()
    code = school.create(two_plants, Rules(), class_ticket)
    ann, bo = app.test_client(), app.test_client()
    anns, bos = start(ann).location, start(bo, ticket=class_ticket).location
    assert anns != bos and anns not in bo.get("/").text and bos in bo.get("/").text
    with school.overview(code) as (_, lesson, groups):
        assert (lesson.rounds, groups) == ([], [])
    for (guest_code,) in rows(database, "SELECT code FROM guest_games"):
        joining = {"code": guest_code, "name": "Bo", "ticket": new_secret()}
        assert bo.post("/", data=joining).status_code == 422
        assert bo.get(f"/teach/{guest_code}").status_code == 403
    assert bo.post("/teach", data={"action": "delete_guest_games"}).status_code == 403


def test_a_guest_plays_only_the_rivers_that_are_open_to_all(app, school, two_plants):
    guest, teacher = app.test_client(), app.test_client()
    teacher.get(f"/key/{school.teacher_key}")
    assert "Secret" not in guest.get("/alone").text and "Secret" in teacher.get("/alone").text
    assert start(guest, seat="1 Upper").status_code == 422
    closed = create_app(school, [two_plants]).test_client()
    assert start(closed).status_code == 403 and "Play alone" not in closed.get("/").text


@pytest.mark.parametrize(
    "form", [{"seat": "0 Nobody"}, {"seat": ""}, {"ticket": "x" * 60_000}, {"firmness": "nan"}]
)
def test_a_bad_form_starts_no_game(app, database, form):
    assert start(app.test_client(), **form).status_code == 422
    assert rows(database, "SELECT code FROM lessons") == []


def test_a_full_server_refuses_until_a_game_has_been_left_for_a_day(app, database, monkeypatch):
    def set_hour(hour):
        monkeypatch.setattr(school_module, "time", lambda: 3600 * hour)

    monkeypatch.setattr(school_module, "MAX_GUEST_GAMES", 2)
    guest = app.test_client()
    set_hour(0)
    played, left = start(guest).location, start(guest).location
    set_hour(23)
    assert "no room for another" in start(guest).text
    guest.post(played, data={"action": "move_on", "stage": 1, "kind": "bargaining"})
    set_hour(25)
    assert start(guest).status_code == 303
    assert [guest.get(seat).status_code for seat in (played, left)] == [200, 404]
    for table in ("lessons", "river_groups", "seats", "guest_games"):
        assert rows(database, f"SELECT count(*) FROM {table}") == [(2,)]


def test_the_teacher_deletes_the_guests_games_and_no_others(app, school):
    guest, teacher = app.test_client(), app.test_client()
    teacher.get(f"/key/{school.teacher_key}")
    seats = start(guest).location, start(teacher).location
    page = teacher.get("/teach").text
    assert "keeps 1 game" in page and len(re.findall('href="/teach/', page)) == 1
    teacher.post("/teach", data={"action": "delete_guest_games"})
    assert [guest.get(seat).status_code for seat in seats] == [404, 200]


def test_one_device_cannot_start_every_game(app):
    greedy, other = app.test_client(), app.test_client()
    other.environ_base["REMOTE_ADDR"] = "127.0.0.2"
    statuses = [start(greedy).status_code for _ in range(STARTS_AT_ONCE + 1)]
    assert (statuses, start(other).status_code) == ([303] * STARTS_AT_ONCE + [429], 303)


def test_a_guest_who_has_used_their_time_waits_and_a_class_does_not(
    app, school, two_plants, monkeypatch
):
    monkeypatch.setattr(guest_limits, "thread_time", count(step=20).__next__)
    client = app.test_client()
    game = start(client).location
    token = school.join(school.create(two_plants, Rules(), "class"), "Ann", "seat")
    assert [client.get(game).status_code for _ in range(3)] == [200, 200, 429]
    assert client.get(f"/seat/{token}").status_code == 200


@pytest.mark.parametrize(("devices", "seconds"), [(1, 30 + 100), (50, 60 + 500)])
def test_guests_who_never_pause_get_their_share_of_the_time(monkeypatch, devices, seconds):
    """For 1,000 s, each device asks every second for a second's work."""
    monkeypatch.setattr(guest_limits, "thread_time", count().__next__)
    now, served = [0], 0
    limits = GuestLimits(lambda: now[0])
    for now[0] in range(1000):
        for device in range(devices):
            try:
                with limits.computing(f"device {device}"):
                    served += 1
            except TooManyRequests:
                continue
    assert served == pytest.approx(seconds, abs=2)


def test_a_file_of_format_1_is_migrated_and_shows_every_seats_page(database, two_plants):
    shutil.copy(FORMAT_1, database)
    tables = ("teacher", "lessons", "river_groups", "seats")
    before = [rows(database, f"SELECT * FROM {table}") for table in tables]
    School(database).close()
    assert [rows(database, f"SELECT * FROM {table}") for table in tables] == before
    assert rows(database, "PRAGMA user_version") == [(2,)]
    with closing(School(database)) as school:
        client = create_app(school, [two_plants], [two_plants]).test_client()
        pages = [client.get(f"/seat/{token}") for token, *_ in before[-1]]
        assert [page.status_code for page in pages] == [200] * 4
        assert sum("Your plan, and the best" in page.text for page in pages) == 1  # Upper's
        assert start(client).status_code == 303
