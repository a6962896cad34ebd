"""A result says what was done: when, for how long, in which currency, and by whom."""

import shlex
import subprocess
import sys
import tomllib
import warnings
from itertools import combinations
from pathlib import Path

import pandas as pd
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager

import tailrace
from tailrace.app.drawing import style
from tailrace.app.periods import during, per_period
from tailrace.market.games.game import label_of, members_of

ROOT = Path(__file__).parents[2]


def lasting(case, hours, **keys):
    return case.replace(prices={"energy": [1] * hours}, **keys)


@pytest.mark.parametrize(
    ("hours", "start", "text"),
    [
        (4, None, "in 4 hours"),
        (24, None, "a day"),
        (168, None, "a week"),
        (23, "2025-03-30", "a day"),
        (23, "2025-03-29", "in 23 hours"),
        (72, "2025-06-01", "in 3 days"),
    ],
)
def test_a_gain_says_per_what(two_plants, hours, start, text):
    assert per_period(lasting(two_plants, hours, start=start, timezone="Europe/Oslo")) == text


@pytest.mark.parametrize(
    ("hours", "start", "steps", "text"),
    [
        (24, None, [6, 7, 8, 12], "6-8, 12"),
        (24, "2025-06-01", [6, 7, 8, 23], "06:00-09:00, 23:00-24:00"),
        (23, "2025-03-30", [1, 2], "01:00-04:00"),
        (25, "2025-10-26", [3], "02:00 CET-03:00"),
        (48, "2025-06-01", [22, 23, 24], "1 Jun 22:00-2 Jun 01:00"),
    ],
)
def test_steps_are_told_by_the_clock(two_plants, hours, start, steps, text):
    assert during(lasting(two_plants, hours, start=start, timezone="Europe/Oslo"), steps) == text


def test_a_dated_result_speaks_in_clock_times(run, two_plants):
    case = two_plants.replace(start="2025-03-30", timezone="Europe/Oslo")
    Path("c.toml").write_text(case.to_toml())
    out = run("negotiate", "c.toml")[1]
    assert "from 30 March 2025, 00:00 to" in out and "5.00 USD in 4 hours" in out
    assert "1 m³/s more from 00:00 to 01:00 and 1 m³/s less from 03:00" in out
    result = tailrace.negotiate(case)
    tailrace.save(result, "result", draw=False)
    assert pd.read_csv("result/schedules.csv")["time"][2] == "2025-03-30 03:00:00+02:00"
    assert tailrace.plot(result, "release").xaxis.get_major_formatter()(2, 0) == "03:00"


def test_a_name_with_a_plus_sign_stays_one_name(run):
    out = run("compare", ROOT / "tests/data/faults/plus.toml", "--only", "--rule", "loss-only")[1]
    assert "Power+Light and C" in out


@pytest.mark.parametrize("players", [["A+B", "C", "+"], ["A", "B", "A+B"], ['"A', "B+", 'B+"']])
def test_every_coalition_has_its_own_label(players):
    for size in (1, 2, 3):
        for members in combinations(players, size):
            assert members_of(label_of(members, players), players) == list(members)
    worths = {each: len(each) ** 2 for n in (1, 2, 3) for each in combinations(players, n)}
    solution = tailrace.solve_game(tailrace.Game(players, worths), ["shapley"])
    assert len(solution.worths) == 7 and tailrace.plot(solution, "core").has_data()


def test_a_sweep_shows_that_a_larger_gain_can_be_a_smaller_income(run, two_plants):
    table = tailrace.sweep(two_plants, {"upper.volume.final": [0, 3600], "first_term": [0.25, 0.5]})
    for row in table.to_dict("records"):
        before = tailrace.negotiate(two_plants, parameters={"first_term": row["first_term"]})
        assert row["income_change"] == row["income"] - before.agreed.owners[row["owner"]]
    assert table["income_change"].min() < 0 == table["income_change"].max()
    assert tailrace.sweep(two_plants, {"first_term": [0.25]})["income_change"].isna().all()
    out = run("sweep", "two-plants", "--vary", "upper.volume.final=0,3600")[1]
    assert "Income against the unchanged case, in USD in 4 hours" in out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("extra", "module", "command"),
    [
        ("app", "streamlit", ["app"]),
        ("cluster", "distributed", ["montecarlo", "two-plants", "--scheduler", "127.0.0.1:1"]),
    ],
)
def test_the_advice_to_install_a_library_runs(run, monkeypatch, extra, module, command):
    monkeypatch.setitem(sys.modules, module, None)
    status, _, err = run(*command)
    advice = shlex.split(err.partition("Run: ")[2], posix=sys.platform != "win32")
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    assert (status, [advice[-1].strip('"')]) == (2, extras[extra])
    subprocess.run([*advice, "--no-index", "--dry-run", "--quiet"], check=True)


def font_with(letters, path):
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0)), pen.lineTo((900, 0)), pen.lineTo((450, 800)), pen.closePath()
    builder, glyph = FontBuilder(1000), pen.glyph()
    builder.setupGlyphOrder([".notdef", "mark"])
    builder.setupCharacterMap(dict.fromkeys(map(ord, letters), "mark"))
    builder.setupGlyf({".notdef": glyph, "mark": glyph})
    builder.setupHorizontalMetrics({".notdef": (1000, 0), "mark": (1000, 0)})
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "Test Han", "styleName": "Regular"})
    builder.setupOS2(), builder.setupPost(), builder.save(path)
    return str(path)


@pytest.mark.parametrize("installed", [True, False])
def test_a_font_is_found_or_advised_once(two_plants, tmp_path, monkeypatch, installed):
    files = [font_with("下游", tmp_path / "han.ttf")] * installed
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: files)
    style._family_with.cache_clear(), style._advise_a_font.cache_clear()
    result = tailrace.schedule(two_plants.replace_plant("lower", owner="下游"))
    with warnings.catch_warnings(record=True, action="always") as caught:
        for figure in tailrace.figures(result).values():
            figure.draw_without_rendering()
    texts = [str(each.message) for each in caught]
    assert any("missing from" in text for text in texts) != installed
    assert sum("Noto Sans CJK" in text for text in texts) == (not installed)
