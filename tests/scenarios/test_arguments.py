"""What an analyst passes in Python either works as meant, or is refused with the cure."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tailrace
from tailrace.river.case.library import FOLDER
from tailrace.scenarios.backtest.looking_ahead.guide_curve import guide_volumes_m3

METER, FLOWS = FOLDER / "peaker-year-meter.csv", FOLDER / "peaker-year-flows.csv"
SALE = {"plant": "lake", "seller": "Upland", "buyer": "Valley", "yearly_fee": 8760}
SALE |= {"prices": [{"kwh_per_m3": 0.1}], "limits": [{"cap": 70}], "breach_charge": 0.01}
TERMS = tailrace.StandingTerms(currency="EUR", timezone="Europe/Oslo", releases=[SALE])
HOURS = pd.date_range("2025-05-01", periods=48, freq="h", tz="Europe/Oslo")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def case():
    return tailrace.over_dates("peaker-year", day="2025-05-01", days=2)


def saved(name, columns):
    """Write a file whose times name no zone, as a spreadsheet does."""
    pd.DataFrame(columns, HOURS.tz_localize(None)).rename_axis("time").to_csv(name)
    return name


def test_a_path_stands_for_its_series_on_the_clock_of_the_case(case):
    file = saved("prices.csv", {"price (EUR/MWh)": np.arange(48.0)})
    prices, flows = tailrace.read_series(file, timezone="Europe/Oslo"), tailrace.read_series(FLOWS)
    dated = tailrace.over_dates(case, "pri*.csv", FLOWS, 2010)
    assert dated.to_dict() == tailrace.over_dates(case, prices, flows, 2010).to_dict()
    assert tailrace.with_prices(case, file).prices.energy == tuple(range(48))
    by_path, by_series = (tailrace.settle(TERMS, METER, each) for each in (file, prices))
    assert by_path.balances == by_series.balances != []


@pytest.mark.parametrize("years", [2010, np.array([2010]), {2010}])
def test_flow_years_are_taken_from_any_collection(case, years):
    result = tailrace.risk(case, TERMS, inflow=str(FLOWS), years=years, draws=0, workers=1)
    assert result.settings["years"] == [2010]


def test_terms_come_from_a_folder_their_keys_or_a_result(case):
    Path("deal").mkdir()
    Path("deal/terms.toml").write_text(TERMS.to_toml(), encoding="utf-8")
    for source in ("deal", TERMS.to_dict(), tailrace.backtest(case, terms="deal")):
        assert tailrace.read_terms(source) == TERMS


@pytest.mark.parametrize("excused", ["2025-05-02", [date(2025, 5, 2)]])
def test_a_statement_names_the_day_that_was_excused(case, excused):
    statement = tailrace.settle(TERMS, {"lake": [80] * 48}, case=case, excused=excused)
    assert statement.lines.query("clause == 'cap'")["day"].tolist() == ["2025-05-01"]
    assert "No limit applied in: 2025-05-02." in statement.notes


def test_a_pandas_series_must_have_the_times_of_the_case(case):
    flow = pd.Series(np.arange(48.0), HOURS)
    owed = tailrace.settle(TERMS, {"lake": flow.tolist()}, case=case).balances
    for same in (flow, flow.tz_convert("UTC"), flow.tz_localize(None)):
        assert tailrace.settle(TERMS, {"lake": same}, case=case).balances == owed
    with pytest.raises(tailrace.InputError, match=r"value for 2025-05-31 .* 2025-05-01 00:00"):
        tailrace.settle(TERMS, {"lake": flow.shift(30, freq="D")}, case=case)


def test_the_meter_of_another_plant_is_not_settled(case):
    for heading in ("gorge (m3/s)", "Gorge release (m3/s)"):
        with pytest.raises(tailrace.InputError, match="no column holds the release of 'lake'"):
            tailrace.settle(TERMS, saved("meter.csv", {heading: 60.0}), case=case)
    assert tailrace.settle(TERMS, saved("meter.csv", {"Q (m3/s)": 60.0}), case=case).complete


def test_a_guide_takes_bare_cubic_metres_but_no_bare_per_cent(case):
    assert set(guide_volumes_m3(case, {"lake": {"1 Jan": 2e6}})["lake"]) == {2e6}
    with pytest.raises(tailrace.InputError, match="1 Jan: 50 has no unit"):
        guide_volumes_m3(case, {"lake": {"1 Jan": 50}})


def test_one_rule_may_stand_alone():
    game = tailrace.Game(["A", "B"], {"A": 1, "B": 2, ("A", "B"): 5})
    assert tailrace.solve_game(game, "shapley").shares == {"shapley": {"A": 2, "B": 3}}


@pytest.mark.parametrize(
    ("mistake", "cure"),
    [
        (lambda case: tailrace.backtest(case, "terms.toml"), "`look_ahead_h` is 'terms.toml'"),
        (lambda case: tailrace.backtest(case, metered=METER), "say which plant"),
        (lambda case: tailrace.backtest(case, season="values"), r"tailrace.load\('values'\)"),
        (lambda case: tailrace.backtest(case, terms=case), "This Case holds no standing terms"),
        (lambda case: tailrace.backtest("two-plants", terms=TERMS), "no such plant"),
        (lambda case: tailrace.control(case, follow="deal"), "a path is no agreement"),
        (lambda case: tailrace.over_dates(case, days=1.5), "whole number"),
        (lambda case: tailrace.over_dates(case, METER), "with tailrace.read_series"),
        (lambda case: tailrace.risk(case, years="2010"), "Give a count"),
        (lambda case: tailrace.season("snow-river", prices=FLOWS), "not a price"),
        (lambda case: tailrace.settle(TERMS, METER, month=5), "write one as 2025-03"),
        (lambda case: tailrace.settle(TERMS, METER, pd.Series([1, 2])), "is no series"),
        (lambda case: tailrace.settle(TERMS, pd.read_csv(METER)), "to_csv"),
        (lambda case: TERMS.with_fees({"Upland": 5}), "no release is of 'Upland'"),
        (lambda case: TERMS.with_fees(5), "as in {'lake': 5}"),
    ],
)
def test_a_mistake_is_told_its_cure(case, mistake, cure):
    with pytest.raises(tailrace.InputError, match=cure):
        mistake(case)
