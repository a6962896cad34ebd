import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure

import tailrace
from tailrace import InputError, load, negotiate, save
from tailrace.app.console import show_table
from tailrace.app.description import Table
from tailrace.app.result_kinds import KINDS
from tailrace.core import atomic_write as folder

QUICK = ("--set", "idle_rounds=1")
SAVED = Path(__file__).parents[1] / "data" / "format-1"
COMMANDS = {
    "schedule": ("schedule", "two-plants"),
    "negotiation": (
        "negotiate",
        "two-plants",
        "--mechanism",
        "pairwise",
        "--rule",
        "shapley",
        "--bound",
    ),
    "optimum": ("optimum", "two-plants"),
    "dispatch": ("dispatch", "two-plants", "--plant", "upper", "--power", "0.5"),
    "comparison": ("compare", "two-plants", *QUICK),
    "game": ("game", SAVED / "game.toml"),
    "sweep": ("sweep", "two-plants", "--vary", "upper.delay_hours=0:1:2", *QUICK),
    "strategy": ("strategy", "two-plants", "--best", "Upper", "--factors", "1,1.2", *QUICK),
    "montecarlo": (
        "montecarlo",
        "two-plants",
        "--scenarios",
        "3",
        "--commit",
        "--workers",
        "1",
        *QUICK,
    ),
    "season": ("season", SAVED / "season.toml", "--max-iterations", "2"),
    "control": (
        "control",
        "--follow",
        SAVED.with_name("release-0.2.1") / "results" / "negotiation-chain",
        "--step-minutes",
        "30",
        "--horizon",
        "4",
    ),
    "reconciliation": ("reconcile", SAVED / "upper.csv", SAVED / "lower.csv"),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", COMMANDS)
def test_a_result_is_shown_saved_and_opened_whole(run, kind):
    status, summary, _ = run(*COMMANDS[kind], "--out", "result")
    assert (status, len(summary) > 100) == (0, True)
    record = json.loads(run(*COMMANDS[kind], "--json")[1])
    assert (record["kind"], record["format"]) == (kind, 4)
    assert KINDS.as_json(load("result")) == record
    assert {path.suffix for path in Path("result").iterdir()} >= {".csv", ".png", ".json"}


@pytest.mark.slow
@pytest.mark.parametrize("kind", COMMANDS)
def test_every_kind_has_a_report_with_its_figures_and_each_can_be_plotted_alone(kind):
    result = load(SAVED / kind)
    drawn, page = tailrace.figures(result), tailrace.report(result)
    assert page.count("<figure>") == len(drawn) > 0 and "<table>" in page
    for name, figure in drawn.items():
        assert tailrace.plot(result, name, ax=figure.add_subplot()).has_data()


def test_the_summary_fits_one_screen(run):
    lines = run("negotiate", "five-owners", "--mechanism", "pairwise")[1].splitlines()
    assert len(lines) <= 30 and max(map(len, lines)) <= 100


def test_an_example_is_copied_out_with_its_data_and_never_over_a_file(run):
    assert run("examples", "real-plants")[0] == 0
    assert "Error of the fit" in run("check", "real-plants.toml")[1]
    Path("real-plants.toml").write_text("mine")
    assert (run("examples", "real-plants")[0], Path("real-plants.toml").read_text()) == (2, "mine")


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (("negotiate", "absent.toml"), 2, "absent.toml: no such file"),
        (("negotiate", "two-plant"), 2, "Did you mean 'two-plants'"),
        (("negotiate", "two-plants", "--rule", "shapely"), 2, "Did you mean 'shapley'"),
        (("negotiate", "two-plants", "--set", "first_term=30"), 2, "write 0.3"),
        (("negotiate", "two-plants", "--behaviour", "upper=shade"), 2, "Did you mean 'Upper'"),
        (("negotiate", "two-plants", "--day", "2025-01-01"), 2, "Add --prices"),
        (("negotiate", "two-plants", "--seed", "-1"), 2, "0 or more"),
        (("optimum", "two-plants", "--time-limit", "0"), 2, "above 0"),
        (("montecarlo", "two-plants", "--scenarios", "2000000"), 2, "past the 1,000,000"),
        (("montecarlo", "two-plants", "--generator", "bootstrap"), 2, "--prices"),
        (
            ("dispatch", "two-plants", "--plant", "upper", "--power", "7"),
            1,
            "nearest feasible is 1.000",
        ),
    ],
)
def test_a_refusal_has_its_status_and_writes_nothing(run, arguments, status, words):
    found, out, err = run(*arguments, "--json", "--out", "result")
    assert (found, out, words in err, Path("result").exists()) == (status, "", True, False)


def test_names_stay_text(run, two_plants):
    case = two_plants.replace_plant("upper", owner="=A1 [b]$x^{$").replace_plant(
        "lower", owner="_下游"
    )
    Path("c.toml").write_text(case.to_toml(), encoding="utf-8")
    status, out, _ = run("negotiate", "c.toml", "--out", "result")
    assert (status, "=A1 [b]$x^{$" in out) == (0, True)
    assert pd.read_csv("result/owners.csv")["owner"].tolist() == ["'=A1 [b]$x^{$", "_下游"]


def test_a_transcript_holds_every_message(run):
    record = json.loads(
        run("negotiate", "three-owners", *QUICK, "--transcript", "t.jsonl", "--json")[1]
    )
    _, *lines = map(json.loads, Path("t.jsonl").read_text().splitlines())
    assert len(lines) == sum(row["count"] for row in record["messages"])
    kinds = {"Water", "Proposal", "Bid", "WaterPrice", "Quote", "Appraisal"}
    assert {line["kind"] for line in lines} == kinds


@pytest.mark.parametrize("failing", ["_write_and_sync", "replace"])
@pytest.mark.slow
def test_an_interrupted_write_leaves_the_earlier_result(tmp_path, two_plants, monkeypatch, failing):
    save(tailrace.schedule(two_plants), tmp_path)
    before = {path.name: path.read_bytes() for path in tmp_path.glob("[a-z]*")}
    holder = folder if failing == "_write_and_sync" else Path
    real, calls = getattr(holder, failing), iter(range(1000))

    def interrupted(*arguments):
        if next(calls) == 9:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(holder, failing, interrupted)
    with pytest.raises(KeyboardInterrupt):
        save(negotiate(two_plants), tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.glob("[a-z]*")} == before


def test_a_users_own_files_are_not_replaced(tmp_path, two_plants):
    (tmp_path / "owners.csv").write_text("mine")
    with pytest.raises(InputError, match="no Tailrace result"):
        save(tailrace.schedule(two_plants), tmp_path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"tailrace": "9", "format": 99, "kind": "negotiation"}', "Upgrade"),
        ('{"tailrace": "0.1.0", "format": 1, "kind": "negotiation"}', "damaged"),
        ('{"tailrace": "0.1', "not a whole JSON"),
        ("[]", "not a Tailrace result"),
    ],
)
def test_a_result_that_cannot_be_opened_says_why(tmp_path, text, message):
    (tmp_path / "result.json").write_text(text)
    with pytest.raises(InputError, match=message):
        load(tmp_path)


def python(code, **options):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, check=True, **options
    ).stdout


def test_help_imports_nothing_heavy():
    code = "import sys, atexit; heavy = {'numba', 'mesa', 'pandas'}"
    code += "; atexit.register(lambda: print(sorted(heavy & set(sys.modules))))"
    assert (
        python(
            f"{code}; sys.argv = ['tailrace', '--help']; import tailrace.__main__ as m; m.main()"
        ).split()[-1]
        == b"[]"
    )


@pytest.mark.slow
def test_kernels_compile_once(summer):
    code = "import tailrace; from tailrace.agents.dp.fixed_head_kernels import solve"
    code += "; tailrace.schedule('confluence')"
    assert python(
        f"{code}; print(len(solve.stats.cache_hits), len(solve.stats.cache_misses))"
    ).split() == [b"1", b"0"]


@pytest.mark.slow
def test_the_first_run_says_that_it_compiles_and_compiles_only_what_it_needs(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    command = [sys.executable, "-m", "tailrace", "schedule", "one-plant"]
    first, second = (subprocess.run(command, capture_output=True, check=True) for _ in range(2))
    assert (first.stderr.count(b"Compiling"), second.stderr.count(b"Compiling")) == (1, 0)
    compiled = {path.name.partition("-")[0] for path in tmp_path.rglob("*.nbi")}
    assert "fixed_head_kernels.solve" in compiled
    assert not compiled & {"fixed_head_kernels.quote", "kernels.solve", "kernels.probe"}


@pytest.mark.slow
def test_a_cp1252_console_gets_every_table(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    out = python(
        "import sys; sys.argv[1:] = ['check', 'two-plants']; import tailrace.__main__ as m;m.main()"
    )
    assert "m³/s" in out.decode("cp1252") and b"\\u" not in out


def test_every_public_name_can_be_imported():
    assert all(getattr(tailrace, name).__doc__ for name in tailrace.__all__)


def test_axes_that_are_shared_or_used_again_can_be_drawn_on():
    result = tailrace.negotiate("three-plants-summer", effort="quick")
    left, right = Figure().subplots(1, 2, sharey=True)
    for ax in (left, right, left):
        tailrace.plot(result, "rounds", ax=ax)
    assert len(left.lines) == 2 * len(right.lines) > 0


def test_a_table_wraps_a_phrase_before_it_breaks_a_name(capsys):
    show_table(Table(["Rule", "Why", "How"], [["a" * 50, "some words " * 9, "more words " * 9]], 3))
    assert "a" * 50 in capsys.readouterr().out
