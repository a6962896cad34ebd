"""What users stored with a release opens whole: results, terms, classes and unfinished runs."""

import json
import shutil
import sqlite3
import tomllib
from contextlib import closing
from functools import partial
from io import BytesIO
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pandas as pd
import pytest

import tailrace
from tailrace.app.classroom.web_app import create_app
from tailrace.app.result_kinds import KINDS
from tailrace.scenarios.classroom.school import School

DATA = Path(__file__).parents[1] / "data"
STORED = DATA / "release-0.2.1"
RESULTS = sorted(folder.name for folder in (STORED / "results").iterdir())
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
    folder = STORED / "results" / name
    stored = {key: value for key, value in record_in(folder).items() if key not in ABOUT_THE_FOLDER}
    result = tailrace.load(folder)
    tailrace.save(result, tmp_path, draw=False)
    assert_kept(stored, record_in(tmp_path), name)
    for file in folder.glob("*.parquet"):
        table = pd.read_parquet(file)
        opened = getattr(result, file.stem)[table.columns]
        pd.testing.assert_frame_equal(opened, table, check_dtype=False, check_exact=True)


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_prints_its_summary(name, capsys):
    kind, result = KINDS.find(tailrace.load(STORED / "results" / name))
    resolve_name(kind.summary)(result)
    summary = capsys.readouterr().out
    assert len(summary.splitlines()) >= 3
    assert {"None", "nan"}.isdisjoint(summary.split())


@pytest.mark.slow
@pytest.mark.parametrize("name", RESULTS)
def test_a_result_makes_its_report(name):
    result = tailrace.load(STORED / "results" / name)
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


def test_the_classes_open_whole(database):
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


STUDIES = {
    "contract": partial(tailrace.contract, RIVER, 24, effort="quick"),
    "montecarlo": lambda **where: tailrace.Study("two-plants").run(3, **where),
    "tournament": partial(tailrace.tournament, 3, ["equal"], owners=(2, 2), effort="quick"),
}


@pytest.mark.filterwarnings("ignore::tailrace.TailraceWarning")
@pytest.mark.parametrize("study", STUDIES)
def test_an_unfinished_run_resumes_and_keeps_its_finished_parts(study, tmp_path):
    folder = shutil.copytree(STORED / "unfinished" / study, tmp_path / study)
    with pytest.raises(tailrace.InputError, match="has not finished"):
        tailrace.load(folder)
    parts = {file: file.read_bytes() for file in (folder / "parts").iterdir()}
    STUDIES[study](folder=folder, workers=1)
    assert len(list((folder / "parts").iterdir())) > len(parts) > 0
    assert {file: file.read_bytes() for file in parts} == parts


@pytest.mark.filterwarnings("ignore::tailrace.TailraceWarning")
def test_an_unfinished_season_adds_to_its_stored_iteration(tmp_path):
    folder = shutil.copytree(STORED / "unfinished" / "season", tmp_path / "season")
    [part] = (folder / "parts").iterdir()
    tailrace.season(DATA / "format-1" / "season.toml", max_iterations=2, folder=folder, workers=1)
    with np.load(part) as cuts:
        assert list(cuts["releases"]) == ["0.2.1", tailrace.__version__]
