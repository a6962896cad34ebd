"""What users stored with a release opens whole: results, terms, classes and unfinished runs."""

import json
import shutil
import sqlite3
import tomllib
from contextlib import closing
from functools import partial
from io import BytesIO
from pathlib import Path

import pandas as pd
import pytest

import tailrace
from tailrace.app import console
from tailrace.app.classroom.web_app import create_app
from tailrace.app.result_kinds import KINDS
from tailrace.core.migrations import FORMAT
from tailrace.scenarios.classroom.school import School

DATA = Path(__file__).parents[1] / "data"
STORED = DATA / "release-0.2.1"
RESULTS = sorted(file.parent.relative_to(DATA).as_posix() for file in DATA.rglob("result.json"))
RIVER, TERMS = STORED / "inputs" / "river.toml", STORED / "terms.toml"
ABOUT_THE_FOLDER = {"tailrace", "format", "files", "sha256"}


def assert_kept(stored, opened, place):
    """Every stored value must come back. A later release may add keys and columns beside them."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert key in opened, f"{place}.{key} is lost"
            assert_kept(value, opened[key], f"{place}.{key}")
    elif isinstance(stored, list):
        assert len(opened) == len(stored), place
        for number, value in enumerate(stored):
            assert_kept(value, opened[number], f"{place}[{number}]")
    else:
        assert opened == stored, place


def record_in(folder):
    return json.loads((folder / "result.json").read_bytes())


def test_a_result_of_every_kind_is_stored():
    stored_kinds = {record_in(file.parent)["kind"] for file in DATA.rglob("result.json")}
    assert stored_kinds == set(KINDS._kinds)


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_opens_whole_and_is_saved_again_whole(name, tmp_path):
    folder = DATA / name
    stored = {key: value for key, value in record_in(folder).items() if key not in ABOUT_THE_FOLDER}
    result = tailrace.load(folder)
    tailrace.save(result, tmp_path, draw=False)
    assert record_in(tmp_path)["format"] == FORMAT
    assert_kept(stored, record_in(tmp_path), name)
    assert_kept(stored, tailrace.load(tmp_path).to_dict() | {"kind": stored["kind"]}, name)
    for file in folder.glob("*.parquet"):
        table = pd.read_parquet(file)
        opened = getattr(result, file.stem)[table.columns]
        pd.testing.assert_frame_equal(opened, table, check_dtype=False, check_exact=True)


def test_the_migration_fills_in_what_the_first_release_did_not_store():
    study = tailrace.load(DATA / "format-1" / "montecarlo")
    today = tailrace.Study("two-plants", effort="quick").run(1, workers=1)
    assert set(study.table) == set(today.table)
    assert set(study.settings) >= set(today.settings)
    assert set(study.table["release"]) == {"0.1.0"}
    comparison = tailrace.load(DATA / "format-1" / "comparison")
    # The geometric rule leaves Upper half of the gain of 5, so going alone costs it 2.50.
    assert comparison.stability.iloc[0].tolist() == [
        "geometric",
        "not tested",
        "alone",
        ["Upper"],
        -2.5,
    ]


@pytest.mark.parametrize("kind", ["contract", "risk"])
def test_sums_that_a_release_scaled_up_to_a_year_are_said_to_be_so(kind):
    text = " ".join(tailrace.describe(tailrace.load(STORED / "results" / kind)).sentences)
    assert "a year" in text and "An earlier release scaled these sums up from" in text


def test_an_agreement_with_no_tariffs_opens_but_is_neither_settled_nor_followed():
    old = tailrace.load(DATA / "format-1" / "negotiation")
    metered = {"upper": [0, 1, 1, 0]}
    for use in (
        lambda: old.settle(metered),
        lambda: tailrace.settle(old, metered),
        lambda: tailrace.control(old.case, follow=old, step_minutes=30, horizon=4),
    ):
        with pytest.raises(tailrace.InputError, match=r"no tariffs.*Negotiate its case again"):
            use()
    assert not tailrace.negotiate(old.case).settle(metered).empty


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_prints_its_summary(name, capsys):
    console.show(tailrace.describe(tailrace.load(DATA / name)))
    summary = capsys.readouterr().out
    assert len(summary.splitlines()) >= 3
    assert {"None", "nan"}.isdisjoint(summary.split())


@pytest.mark.slow
@pytest.mark.parametrize("name", RESULTS)
def test_a_result_makes_its_report(name):
    result = tailrace.load(DATA / name)
    page = tailrace.report(result)
    assert "<table" in page
    assert page.count("<figure>") == len(tailrace.figures(result))


@pytest.mark.parametrize("file", [TERMS, STORED / "results" / "contract" / "terms.toml"])
def test_terms_open_whole_and_make_their_term_sheet(file):
    terms = tailrace.read_terms(file)
    assert_kept(tomllib.loads(file.read_text("utf-8")), tomllib.loads(terms.to_toml()), file.name)
    assert f"{terms.releases[0].yearly_fee:,.0f}" in tailrace.term_sheet(terms)


@pytest.fixture
def database(tmp_path):
    return shutil.copy(STORED / "class.sqlite", tmp_path / "class.sqlite")


def rows(database, query):
    with closing(sqlite3.connect(database)) as connection:
        return connection.execute(query).fetchall()


@pytest.fixture
def database_of_format_2(tmp_path):
    return shutil.copy(DATA / "release-0.5.0" / "class.sqlite", tmp_path / "class.sqlite")


@pytest.mark.parametrize("stored", ["database", "database_of_format_2"])
def test_the_classes_open_whole(request, stored):
    database = request.getfixturevalue(stored)
    lessons = rows(database, "SELECT code, record FROM lessons")
    groups = dict(rows(database, "SELECT code, record FROM river_groups"))
    [(key,)] = rows(database, "SELECT key FROM teacher")
    with closing(School(database)) as school:
        assert (school.teacher_key, len(school.lessons())) == (key, 2)
        for code, record in lessons:
            with school.overview(code) as (_, lesson, [group]):
                assert_kept(json.loads(record), lesson.model_dump(mode="json"), "lesson")
                assert_kept(json.loads(groups[code]), group.model_dump(mode="json"), "group")


def test_a_class_in_progress_goes_on_to_its_debrief(database):
    """In the worked example, Upper earns 80 and Lower 90 with the deal. Upper has asked for 14."""
    tokens = dict(rows(database, "SELECT ticket, token FROM seats"))
    with closing(School(database)) as school:
        with school.view(tokens["in-progress-lower"]) as (_, view):
            stamp = view.stamp
        with school.turn(tokens["in-progress-lower"], stamp) as player:
            player.accept(2)
        for seat, income in (("in-progress-upper", 80 + 14), ("in-progress-lower", 90 - 14)):
            with school.view(tokens[seat]) as (_, view):
                assert view.income() == income
        newest, _ = school.lessons()[0]
        school.move_on(newest.code, newest.stage, "debrief")
        assert [lesson.kind for lesson, _ in school.lessons()] == ["debrief", "debrief"]


def test_a_finished_class_shows_its_debrief_and_exports_its_results(database, two_plants):
    [(code,)] = rows(database, "SELECT code FROM lessons WHERE ticket = 'finished'")
    with closing(School(database)) as school:
        teacher = create_app(school, [two_plants]).test_client()
        teacher.get(f"/key/{school.teacher_key}")
        assert "Åse" in teacher.get(f"/teach/{code}").text
        results = pd.read_csv(BytesIO(teacher.get(f"/teach/{code}/results.csv").data))
    assert results["gain"].tolist() == [14 - 10, 15 - 14]  # the deal costs 10, and brings 15


def test_a_freed_seat_and_a_guests_game_go_on_from_format_2(database_of_format_2, two_plants):
    """Student 1 has asked for 14 for a deal that costs it 10, and brings Student 2 15."""
    database = database_of_format_2
    assert rows(database, "PRAGMA user_version") == [(2,)]
    tokens = dict(rows(database, "SELECT ticket, token FROM seats"))
    [(code,)] = rows(database, "SELECT code FROM lessons WHERE ticket = 'in-progress'")
    with closing(School(database)) as school:
        assert school.count_guest_games() == 1 and school.is_guest(tokens["guest"])
        client = create_app(school, [two_plants]).test_client()
        assert {client.get(f"/seat/{token}").status_code for token in tokens.values()} == {200}
        assert "Your plan, and the best" in client.get(f"/seat/{tokens['finished-1']}").text

        returned = school.join(code, "Student 2", "returned")
        with school.view(returned) as (_, view):
            stamp = view.stamp
        with school.turn(returned, stamp) as player:
            player.accept(2)
        for token, income in ((tokens["in-progress-1"], 80 + 14), (returned, 90 - 14)):
            with school.view(token) as (_, view):
                assert view.income() == income


STUDIES = {
    "contract": partial(tailrace.contract, RIVER, 24, effort="quick"),
    "montecarlo": lambda **where: tailrace.Study("two-plants").run(3, **where),
    "risk": partial(tailrace.risk, RIVER, TERMS, look_ahead_h=24),
    "season": partial(tailrace.season, DATA / "format-1" / "season.toml"),
    "tournament": partial(tailrace.tournament, 3, ["equal"], owners=(2, 2), effort="quick"),
}
UNFINISHED = [
    *((f"release-0.2.1/unfinished/{study}", "0.2.1") for study in STUDIES),
    ("runs-0.1/montecarlo", "0.1.0"),
    ("runs-0.1/season", "0.1.0"),
]


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.filterwarnings("ignore::tailrace.TailraceWarning")
@pytest.mark.parametrize(("name", "release"), [*UNFINISHED, ("format-1/season", "0.1.0")])
def test_a_run_of_another_release_is_refused_and_left_untouched(name, release, tmp_path):
    folder = shutil.copytree(DATA / name, tmp_path / "run")
    before = contents(folder)
    with pytest.raises(tailrace.InputError, match=f"run of Tailrace {release}.*another folder"):
        STUDIES[Path(name).name](folder=folder, workers=1)
    assert contents(folder) == before


@pytest.mark.parametrize(("name", "release"), UNFINISHED)
def test_the_finished_scenarios_of_an_unfinished_run_load(name, release):
    advice = f"has not finished.*Finish it with Tailrace {release}"
    if Path(name).name in ("backtest", "contract", "season"):  # their parts are no scenarios
        with pytest.raises(tailrace.InputError, match=advice):
            tailrace.load(DATA / name)
        return
    with pytest.warns(tailrace.TailraceWarning, match=advice):
        table = tailrace.load(DATA / name)
    [part] = (DATA / name / "parts").iterdir()
    if part.suffix == ".json":
        assert table.to_dict("records") == json.loads(part.read_bytes())["rows"]
    else:
        pd.testing.assert_frame_equal(table, pd.read_parquet(part))
