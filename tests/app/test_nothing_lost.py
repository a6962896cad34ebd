"""A save touches only Tailrace's own files, and a full disk loses no work."""

import errno
import json
import os
import shutil
from pathlib import Path

import pytest

from tailrace import InputError, TailraceWarning, load, save

DATA = Path(__file__).parents[1] / "data"
SAVED = DATA / "format-1"


def names(folder):
    return {path.name for path in folder.glob("[a-z]*")}


def test_a_file_of_the_user_stays_and_the_result_is_saved_beside_it(tmp_path):
    save(load(SAVED / "schedule"), tmp_path, draw=False)
    (tmp_path / "payments.csv").write_text("mine")
    for _ in range(2):
        with pytest.warns(TailraceWarning, match="payments.csv is yours"):
            save(load(SAVED / "negotiation"), tmp_path, draw=False)
    assert "payer" in (tmp_path / "payments.tailrace.csv").read_text(encoding="utf-8")
    save(load(SAVED / "schedule"), tmp_path, draw=False)
    assert names(tmp_path) == {"owners.csv", "payments.csv", "result.json", "schedules.csv"}
    assert (tmp_path / "payments.csv").read_text() == "mine"


def test_a_table_that_the_user_has_edited_is_not_removed(tmp_path):
    save(load(SAVED / "negotiation"), tmp_path, draw=False)
    (tmp_path / "deals.csv").write_text("with my notes")
    save(load(SAVED / "schedule"), tmp_path, draw=False)
    assert names(tmp_path) == {"owners.csv", "deals.csv", "result.json", "schedules.csv"}


@pytest.mark.parametrize("name", ["result.json", "table.parquet"])
def test_a_file_that_the_result_cannot_do_without_is_refused_until_it_is_moved(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"holds {name}.*Move"):
        save(load(SAVED / "montecarlo"), tmp_path, draw=False)
    (tmp_path / name).rename(tmp_path / "moved")
    save(load(SAVED / "montecarlo"), tmp_path, draw=False)
    assert (tmp_path / "moved").read_text() == "mine"


def test_a_damaged_result_is_replaced_by_running_it_again(tmp_path):
    result = load(SAVED / "montecarlo")
    save(result, tmp_path, draw=False)
    (tmp_path / "table.parquet").write_text("torn")
    with pytest.raises(InputError, match="Run it again"):
        load(tmp_path)
    save(result, tmp_path, draw=False)
    (tmp_path / "result.json").write_bytes((tmp_path / "result.json").read_bytes()[:99])
    with pytest.raises(InputError, match="Run it again"):
        load(tmp_path)
    save(result, tmp_path, draw=False)
    assert load(tmp_path).gain == result.gain


def test_files_of_a_write_that_was_killed_are_still_known_as_ours(tmp_path):
    old, new = tmp_path / "old", tmp_path / "new"
    save(load(SAVED / "schedule"), old, draw=False)
    save(load(SAVED / "negotiation"), new, draw=False)
    shutil.copy(new / "payments.csv", old)
    shutil.copytree(new, old / ".tailrace-writing-killed")
    save(load(SAVED / "schedule"), old, draw=False)
    assert names(old) == {"owners.csv", "result.json", "schedules.csv"}


def test_a_stale_report_goes_and_a_page_of_the_user_stays(run, tmp_path):
    result, page = load(SAVED / "game"), tmp_path / "report.html"
    save(result, tmp_path, draw=False)
    assert run("report", tmp_path)[0] == 0
    save(result, tmp_path, draw=False)
    assert not page.exists()
    page.write_text("mine")
    save(result, tmp_path, draw=False)
    status, _, err = run("report", tmp_path)
    assert (status, "--to" in err, page.read_text()) == (2, True, "mine")
    assert run("report", tmp_path, "--to", "other.html")[0] == 0


RUNS = {
    "montecarlo": ("montecarlo", "two-plants", "--scenarios", 3, "--workers", 1, "--json"),
    "season": ("season", SAVED / "season.toml", "--max-iterations", 2, "--workers", 1, "--json"),
}


@pytest.mark.parametrize("kind", RUNS)
def test_a_full_disk_is_named_and_the_run_resumes(run, monkeypatch, kind):
    monkeypatch.setattr("tailrace.scenarios.runs.executors.BATCH_S", -1)
    monkeypatch.setattr("tailrace.app.drawing.plot.figures", lambda _: {})
    room = iter(range(2))

    def fsync(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as full:
        full.setattr(os, "fsync", fsync)
        status, _, err = run(*RUNS[kind], "--out", "run")
    assert (status, "disk is full" in err, len(list(Path("run/parts").iterdir()))) == (2, True, 1)
    status, out, _ = run(*RUNS[kind], "--out", "run")
    assert status == 0
    key = "gain" if kind == "montecarlo" else "policies"
    assert json.loads(out)[key] == json.loads(run(*RUNS[kind])[1])[key]
