"""Risk, against backtests of the same scenarios, on a river of one day."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tailrace
from tailrace.app.risk.risk_description import spread_table, what_matters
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
    write_flows(FLOWS)
    Path("river.toml").write_text(RIVER)


def write_flows(by_year):
    days = pd.date_range("2001-01-01", f"{max(by_year)}-12-31")
    flows = pd.Series(days.year.map(by_year), days, name="Flow (m3/s)")
    flows.rename_axis("Date").to_csv("flows.csv")


def study(terms=TERMS, **settings):
    return tailrace.risk("river.toml", terms, **{"workers": 1, **settings})


def certain_plants(river=RIVER):
    """Write the river with each range at its likely value."""
    Path("river.toml").write_text(re.sub(r"{ low = .*likely = ([\d.]+).*}", r"\1", river))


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
    result = study(years=[2003], draws=6, price_spread=0)
    down = result.gains.query("owner == 'Down'")
    assert result.owners["Down"]["p50"] == pytest.approx(down["before_fee"].median() - 50_000 / 365)
    assert result.loss_chance(0) == {"Up": 1, "Down": 0}
    assert result.loss_chance(365 * down["before_fee"].median()) == {"Up": 0, "Down": 0.5}
    assert result.matters_most == {"Down": "mill: max_flow"}
    assert result.sensitivity["low"][0] == "2.55 m³/s"  # 2 + √(0.1 × 3 × 1)
    pairs = result.draws.query("unknown == 'mill: max_flow'")["chance"]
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
    assert first.startswith(
        "Daily deals do not prevent a breach in 1 of the 3 scenarios checked: mill"
    )
    assert "No schedule could keep it throughout in 1 scenario" in first


def test_a_run_resumes_and_another_fee_runs_nothing(monkeypatch):
    certain_plants()
    ran, rows = [], risk_job.RiskJob.rows
    whole = study(years=1, draws=4)
    monkeypatch.setattr(risk_job.RiskJob, "rows", lambda job, n: ran.append(n) or rows(job, n))
    study(years=1, draws=1, folder="run")
    assert study(years=1, draws=4, folder="run").gains.equals(whole.gains) and ran == [0, 1, 2, 3]
    dearer = study(years=1, draws=4, folder="run", fee=60_000)
    assert dearer.owners["Up"]["mean"] == pytest.approx(whole.owners["Up"]["mean"] + 10_000 / 365)
    assert len(ran) == 4
    for other in ({"years": 3}, {"years": 1, "price_spread": 0.1}):
        with pytest.raises(tailrace.InputError, match="other settings"):
            study(**other, folder="run")


def test_a_fee_replaces_all_the_fees_of_two_parties():
    below = '[[plants]]\nname = "weir"\nowner = "Up"\nmax_flow = 8\nenergy_equivalent = 0.1'
    certain_plants(f'{RIVER}downstream = "weir"\n{below}')
    back = {"plant": "mill", "seller": "Down", "buyer": "Up", "yearly_fee": 20_000}
    terms = TERMS.replace(releases=[*TERMS.releases, back])
    result = study(terms, years=1, draws=0)
    gains = result.gains.set_index("owner")
    assert gains["gain"]["Up"] - gains["before_fee"]["Up"] == pytest.approx(30_000 / 365)
    most = 365 * gains["before_fee"]["Down"]
    assert [result.loss_chance(most + more)["Down"] for more in (-100, 100)] == [0, 1]
    other = study(terms, years=1, draws=0, fee=most)
    assert [release.yearly_fee for release in other.terms.releases] == [most, 0]
    assert other.owners["Down"]["mean"] == pytest.approx(0, abs=1e-6)


def test_flow_years_come_from_the_history_of_the_seasons():
    weeks = [[flow] * 52 for flow in FLOWS.values()]
    history = f"season.history = {{ first_year = 2001, flow = {weeks} }}\ninflow = 2"
    certain_plants(re.sub("inflow = { file.*", history, RIVER))
    result = study(draws=0, years=3)
    assert result.settings["years"] == [2002, 2003, 2001]
    wet = tailrace.read_case("river.toml").replace_plant("lake", inflow=3)
    run = tailrace.backtest(wet, terms=TERMS)
    assert result.years.iloc[-1].to_dict() == pytest.approx(run.owners["gain"].to_dict(), abs=0.01)
    with pytest.raises(tailrace.InputError, match="no flow year 1999"):
        study(years=[1999])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flow", "mill", "spread", "answer", "words"),
    [
        (0.02, 0.02, 0.5, "the prices", "the prices matter most"),
        (0.5, 0.02, 0.02, "the flow year", "the flow year matters most"),
        (0.02, 0.9, 0.02, "mill: energy_equivalent", "the plants matter most"),
    ],
)
def test_each_source_of_risk_can_matter_most(flow, mill, spread, answer, words):
    write_flows({2001: 2 * (1 - flow), 2002: 2 * (1 + flow), 2003: 2})
    wide = f"energy_equivalent = {{ low = {1 - mill}, likely = 1, high = {1 + mill} }}"
    Path("river.toml").write_text(f"{RIVER.partition('max_flow')[0]}max_flow = 3\n{wide}")
    result = study(draws=2, price_spread=spread, full_runs=6)
    assert result.matters_most["Down"] == answer
    assert words in what_matters(result, "Down")


def test_a_sources_effect_is_the_spread_that_it_leaves():
    """With only the flows uncertain, that is the standard deviation of the five years."""
    result = study(draws=0)
    assert result.sources_of("Down") == {
        "the flow year": pytest.approx(np.std(result.by_owner["Down"].to_numpy()))
    }


@pytest.mark.slow
@pytest.mark.parametrize("terms", [TERMS, None])
def test_estimates_lie_within_their_error_of_the_full_runs(terms):
    certain_plants()
    settings = {"terms": terms, "scenarios": 20, "folder": "run"}
    estimated, exact = study(**settings, full_runs=8), study(**settings, full_runs=20)
    assert (estimated.full_runs, exact.full_runs, exact.errors.empty) == (8, 20, True)
    gains = estimated.gains
    full = gains["full_run"]
    assert gains["gain"][full].tolist() == exact.gains["gain"][full].tolist()
    assert gains["breaches"].isna().equals(~full) and {2001, 2002} <= set(gains["year"][full])
    missed = (gains["gain"] - gains["scatter"] - exact.gains["gain"])[~full]
    for owner, of_one, of_mean in estimated.errors.dropna().to_numpy():
        assert np.sqrt(np.mean(missed[gains["owner"] == owner] ** 2)) <= 2 * of_one + 0.01
        mean = exact.owners[owner]["mean"]
        assert estimated.owners[owner]["mean"] == pytest.approx(mean, abs=3 * of_mean + 0.01)
    text = " ".join(tailrace.describe(estimated).sentences)
    assert "8 were run by the hour" in text and "driest year, 2002" in text
    tailrace.save(estimated, "saved", draw=False)
    assert tailrace.load("saved").gains.equals(gains)


def test_a_study_of_the_prices_alone_says_so():
    certain_plants()
    result = study(years=1, scenarios=6, full_runs=4)
    assert (result.scenarios, result.full_runs, result.matters_most["Down"]) == (6, 4, "the prices")
    assert what_matters(result, "Down").startswith("Only the prices")


def test_few_scenarios_get_no_percentiles():
    result = study(draws=0, years=3)
    assert result.percentiles == [] and "p10" not in result.tables()["owners"]
    assert spread_table(result, "").headings[1:4] == ["Mean", "Least", "Most"]
    text = " ".join(tailrace.describe(result).sentences)
    assert "In the 3 scenarios the gain is at least" in text and "of ten" not in text
    for copies, given in ((2, 1), (7, 3), (14, 5)):
        rows = [result.gains.eval(f"scenario = scenario + {3 * n}") for n in range(copies)]
        assert len(replace(result, gains=pd.concat(rows)).percentiles) == given


@pytest.mark.slow
def test_other_cores_and_a_cluster_give_the_same_result():
    from distributed import LocalCluster

    settings = {"years": 2, "draws": 3, "full_runs": 4}
    here = study(**settings).gains
    assert study(**settings, workers=2).gains.equals(here)
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        assert study(**settings, scheduler=cluster.scheduler_address).gains.equals(here)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"years": 9}, "5 whole years"),
        ({"years": [1999]}, "1999 is not whole"),
        ({"draws": 10**6}, "or fewer"),
        ({"terms": None, "fee": 3}, "needs `terms`"),
        ({"draws": 2, "scenarios": 9}, "Keep one"),
        ({"scenarios": 3}, "there are 5 flow years"),
        ({"scenarios": 10**9}, "or fewer"),
        ({"full_runs": 2}, "full_runs"),
        ({"price_spread": 30}, "30 % is 0.3"),
        ({"draws": 0, "price_spread": 0.2}, "Remove `draws`"),
        ({"price_spread": 0, "dry_correlation": 0.5}, "none is drawn"),
        ({"years": 1, "dry_correlation": 0.5}, "several flow years"),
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
    words += ["--scenarios", "6", "--full-runs", "4", "--dry-correlation", "0.5"]
    status, out, _ = run(*words)
    assert status == 0 and "With daily negotiation, over 2 flow years, with 6 draws" in out
    assert tailrace.load("run").owners == json.loads(run(*words, "--json")[1])["owners"]
