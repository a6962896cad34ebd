"""Years of quarter-hours: a case and a backtest take them, and what makes one plan refuses them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tailrace
from tailrace import Case, InputError
from tailrace.core.results import csv_bytes, csv_pieces, json_pieces
from tailrace.river.time_grid import MAX_PLAN_STEPS, MAX_STEPS
from tailrace.scenarios.backtest.daily.run_log import RunLog

DAY = 96
YEARS = 1150 * DAY  # 110,400 steps


def river(steps, **changes):
    """A lake that gets 1 m³/s, above a mill. Prices are 10 until noon and then 50."""
    lake = {
        "name": "lake",
        "owner": "Up",
        "downstream": "mill",
        "inflow": 1,
        "volume": {"max": 43_200, "initial": 0},
        "units": [{"flow": [0, 2], "power": [0, 2]}],
    }
    mill = {"name": "mill", "owner": "Down", "units": [{"flow": [0, 1], "power": [0, 6]}]}
    keys = {
        "start": "2025-01-01",
        "step_minutes": 15,
        "flow_step": 1,
        "boundary": "open",
        "prices": {"energy": np.resize(np.repeat([10, 50], DAY // 2), steps).tolist()},
        "plants": [lake, mill],
    }
    return Case(**keys | changes)


def written(case):
    Path("river.toml").write_text(case.to_toml(), encoding="utf-8")
    return "river.toml"


def price_file(path, steps):
    times = pd.date_range("2025-01-01", periods=steps, freq="15min", tz="UTC")
    pd.DataFrame({"time": times, "price (EUR/MWh)": np.arange(steps) % 89}).to_csv(
        path, index=False
    )
    return path


@pytest.mark.slow
def test_a_backtest_runs_through_years_of_quarter_hours(tmp_path):
    result = tailrace.backtest(river(YEARS), 24, effort="quick")
    # Alone, the lake releases 2 m³/s from noon, of which the mill can use half. Agreed, it
    # releases 1 m³/s all day, and the two make 7 MW.
    assert result.alone.total == pytest.approx(1150 * 12 * 50 * (2 + 6))
    assert result.agreed.total == pytest.approx(1150 * 12 * (10 + 50) * 7, rel=1e-4)
    tailrace.save(result, tmp_path, draw=False)
    opened = tailrace.load(tmp_path)
    assert opened.to_dict() == result.to_dict()
    rows = pd.read_csv(tmp_path / "schedules.csv")
    assert len(rows) == 4 * YEARS and rows["time"].iloc[-1] == "2028-02-24 23:45:00+00:00"


def test_a_case_past_the_limit_is_refused():
    with pytest.raises(InputError, match=r"120,001 values. Give 1 to 120,000"):
        river(MAX_STEPS + 1)


@pytest.mark.slow
def test_a_price_file_may_hold_years_of_quarter_hours(tmp_path):
    prices = tailrace.read_series(price_file(tmp_path / "prices.csv", MAX_STEPS + DAY))
    case = tailrace.over_dates(river(DAY), prices, days=1150)
    assert case.prices.energy == tuple(np.arange(YEARS) % 89)
    with pytest.raises(InputError, match=r"more than the 120,000 steps.*days=1249"):
        tailrace.over_dates(river(DAY), prices)


@pytest.mark.slow
def test_a_workbook_holds_years_of_quarter_hours(tmp_path):
    tailrace.convert(river(YEARS), tmp_path / "river.xlsx")
    assert tailrace.read_case(tmp_path / "river.xlsx").prices == river(YEARS).prices


@pytest.mark.parametrize(
    "command", ["schedule", "negotiate", "optimum", "compare", "montecarlo", "sweep", "tournament"]
)
def test_what_makes_one_plan_refuses_a_long_case_and_points_to_the_backtest(run, command):
    status, _, error = run(command, written(river(MAX_PLAN_STEPS + 1)))
    assert status == 2 and "10,001 steps" in error and "tailrace backtest" in error


@pytest.mark.parametrize(
    ("steps", "flow_step", "suits"),
    [
        (DAY, 1, ["schedule", "negotiate", "optimum", "backtest"]),
        (100 * DAY, 5e-4, ["optimum", "backtest"]),
        (MAX_PLAN_STEPS + 1, 1, ["backtest"]),
    ],
)
def test_check_says_which_commands_a_case_suits(run, steps, flow_step, suits):
    case = written(river(steps, flow_step=flow_step))
    assert json.loads(run("check", case, "--json")[1])["suits"] == suits
    status, out, _ = run("check", case)
    assert status == 0 and ("backtest" in out) == ("schedule" not in suits)


def test_check_refuses_a_grid_on_which_not_even_a_day_can_be_planned(run):
    status, _, error = run("check", written(river(10 * DAY, flow_step=1e-7)))
    assert status == 2 and "would fit" in error


def test_a_look_ahead_of_too_many_steps_is_refused():
    with pytest.raises(InputError, match=r"plan would have 10,004 steps.*Shorten `look_ahead_h`"):
        tailrace.backtest(river(120 * DAY), 2501)


def test_a_plan_that_a_late_flood_makes_too_large_is_refused_before_the_first_day():
    case = river(20 * DAY).replace_plant("lake", volume={"max": 1e13})
    flooded = case.replace_plant("lake", inflow=[1] * (19 * DAY) + [1e7] * DAY)
    told = []
    with pytest.raises(InputError, match=r"would fit. That is for one plan of 72 hours"):
        tailrace.backtest(flooded, progress=told.append)
    assert not told


def test_the_chosen_grid_is_that_of_a_short_horizon():
    short, long = (river(steps, flow_step=None).compile().grid for steps in (DAY, YEARS))
    assert long == short


def test_a_run_with_no_folder_never_encodes_its_log(monkeypatch):
    encoded = []
    monkeypatch.setattr(RunLog, "to_bytes", encoded.append)
    assert len(tailrace.backtest(river(2 * DAY)).daily_gain) == 2 and not encoded


def test_a_replay_in_pieces_is_the_replay_at_once(monkeypatch):
    whole = tailrace.schedule("real-plants").alone
    monkeypatch.setattr("tailrace.river.revenue._MOST_CELLS", 1)
    assert tailrace.schedule("real-plants").alone.to_dict() == whole.to_dict()


def test_json_and_csv_in_pieces_are_those_of_the_whole():
    result = tailrace.negotiate("two-plants")
    assert "".join(json_pieces(result)) == json.dumps(result.to_dict())
    assert b"".join(csv_pieces(result.alone.plant_tables())) == csv_bytes(result.alone.table)
