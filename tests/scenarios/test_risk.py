"""Risk, against backtests of the same scenarios, on a river of one day."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tailrace
from tailrace.scenarios.risk import risk_job

pytestmark = pytest.mark.filterwarnings("ignore:.*ranges are taken")
FLOWS = {2001: 3.0, 2002: 1.0, 2003: 2.0, 2004: 1.5, 2005: 2.5}
RIVER = """
currency = "EUR"
start = 2025-03-01
step_minutes = 240
flow_step = 0.5
boundary = "open"
prices.energy = [20, 25, 60, 50, 70, 30]
[[plants]]
name = "lake"
owner = "Up"
downstream = "mill"
inflow = { file = "flows.csv", year = 2003 }
season.inflow = 2
volume = { max = 400000, initial = 200000 }
units = [{ flow = [0, 8], power = [0, 4] }]
[[plants]]
name = "mill"
owner = "Down"
max_flow = { low = 2, likely = 3, high = 5 }
energy_equivalent = { low = 0.49, likely = 0.5, high = 0.51 }
"""
SALE = {"plant": "lake", "seller": "Up", "buyer": "Down", "yearly_fee": 50_000}
TERMS = tailrace.StandingTerms(releases=[SALE | {"limits": [{"cap": 3}], "breach_charge": 1}])


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    days = pd.date_range("2001-01-01", "2005-12-31")
    flows = pd.Series(days.year.map(FLOWS), days, name="Flow (m3/s)")
    flows.rename_axis("Date").to_csv("flows.csv")
    Path("river.toml").write_text(RIVER)


def study(terms=TERMS, **settings):
    return tailrace.risk("river.toml", terms, **{"workers": 1, **settings})


@pytest.mark.parametrize("record", [False, True])
def test_each_flow_year_gives_what_its_backtest_does(record):
    inflow = tailrace.read_series("flows.csv", timezone="UTC") if record else None
    result = study(draws=0, years=3, inflow=inflow)
    assert result.settings["years"] == [2002, 2003, 2001]
    assert result.years.index.get_level_values("wetness").tolist() == pytest.approx([0.5, 1, 1.5])
    for (year, _), gains in result.years.iterrows():
        run = tailrace.backtest(tailrace.over_dates("river.toml", None, inflow, year), terms=TERMS)
        assert gains.to_dict() == pytest.approx(run.owners["gain"].to_dict(), abs=0.01)


def test_the_fee_moves_the_loss_and_the_wider_range_matters_more():
    result = study(years=[2003], draws=6)
    down = result.gains.query("owner == 'Down'")
    assert result.owners["Down"]["p50"] == pytest.approx(down["before_fee"].median() - 50_000 / 365)
    assert result.loss_chance(0) == {"Up": 1, "Down": 0}
    assert result.loss_chance(365 * down["before_fee"].median()) == {"Up": 0, "Down": 0.5}
    assert result.matters_most == {"Down": "mill: max_flow"}
    assert result.sensitivity["low"][0] == "2.55 m³/s"  # 2 + √(0.1 × 3 × 1)
    pairs = result.draws.query("scenario >= 4 and unknown == 'mill: max_flow'")["chance"]
    assert pairs.to_numpy().reshape(3, 2).sum(axis=1) == pytest.approx(np.ones(3))


def test_a_breach_is_counted_in_the_flow_years_that_have_it():
    """The lake holds nothing back, so the mill gets 1, 2 and 3 m³/s, and must pass 1.5."""
    river = RIVER.replace("volume = { max = 400000, initial = 200000 }", "") + "release.min = 1.5"
    Path("river.toml").write_text(river)
    result = study(None, draws=0, years=3)
    assert result.limits[["year", "alone_hours", "alone_worst"]].to_numpy().tolist() == [
        [2002, 24, 0.5]
    ]
    first = tailrace.describe(result).sentences[0]
    assert first.startswith("Daily deals do not prevent a breach in 1 of the 3 scenarios: mill")
    assert "No schedule could keep it throughout in 1 scenario" in first


def test_a_run_resumes_and_another_fee_runs_nothing(monkeypatch):
    ran, rows = [], risk_job.RiskJob.rows
    whole = study(years=2)
    monkeypatch.setattr(risk_job.RiskJob, "rows", lambda job, n: ran.append(n) or rows(job, n))
    study(years=2, draws=1, folder="run")
    assert study(years=2, folder="run").gains.equals(whole.gains) and ran == list(range(8))
    dearer = study(years=2, folder="run", fee=60_000)
    assert dearer.owners["Up"]["mean"] == pytest.approx(whole.owners["Up"]["mean"] + 10_000 / 365)
    assert len(ran) == 8
    with pytest.raises(tailrace.InputError, match="other settings"):
        study(years=3, folder="run")


@pytest.mark.slow
def test_other_cores_and_a_cluster_give_the_same_result():
    from distributed import LocalCluster

    here = study(years=2).gains
    assert study(years=2, workers=2).gains.equals(here)
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        assert study(years=2, scheduler=cluster.scheduler_address).gains.equals(here)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"years": 9}, "5 whole years"),
        ({"years": [1999]}, "1999 is not whole"),
        ({"draws": 10**6}, "or fewer"),
        ({"terms": None, "fee": 3}, "needs `terms`"),
    ],
)
def test_a_bad_setting_is_refused(settings, said):
    with pytest.raises(tailrace.InputError, match=said):
        study(**settings)


def test_a_year_with_a_gap_is_left_out_and_named():
    text = Path("flows.csv").read_text()
    Path("flows.csv").write_text(text.replace("2004-03-01,1.5", "2004-03-01,"))
    with pytest.warns(tailrace.TailraceWarning, match="gaps: 2004"):
        assert study(draws=0).scenarios == 4


@pytest.mark.slow
def test_the_command_saves_what_it_shows(run):
    words = ["risk", "river.toml", "--years", "2001-2002", "--workers", "1", "--out", "run"]
    status, out, _ = run(*words)
    assert status == 0 and "With daily negotiation, over 2 flow years, each with 2 draws" in out
    assert tailrace.load("run").owners == json.loads(run(*words, "--json")[1])["owners"]
