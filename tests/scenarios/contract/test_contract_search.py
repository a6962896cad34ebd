"""The search for standing terms, and their fees."""

import json
from pathlib import Path

import numpy as np
import pytest

import tailrace
from tailrace import InputError, StandingTerms, backtest, contract
from tailrace.app.result_kinds import KINDS
from tailrace.scenarios.contract.prospects import sample_of
from tailrace.scenarios.contract.yearly_fees import limited_to_run
from tests.support.long_runs import peaking_river, turbines


@pytest.fixture(scope="module")
def river():
    return peaking_river(4)


@pytest.fixture(scope="module")
def found(river):
    return contract(river, running_cost={"Down": 1000}, workers=1)


def test_the_terms_give_in_a_backtest_what_the_search_says(river, found):
    again = backtest(river, terms=found.terms)
    assert KINDS.as_json(again) == KINDS.as_json(found.backtest)
    assert found.negotiated_gain == pytest.approx(backtest(river).gain)
    assert found.gain > 0.8 * found.negotiated_gain
    assert again.owners["gain"].tolist() == pytest.approx(2 * [found.gain / 2], abs=0.02)
    simplest = backtest(river, terms=StandingTerms(**found.alternatives["simplest"]))
    row = found.candidates[found.candidates["roles"].str.contains("simplest")]
    assert row["gain"].item() == pytest.approx(simplest.gain)
    worst = found.worst_periods[found.worst_periods["roles"].str.contains("best")]
    least = again.days.groupby("owner", sort=False)["gain"].min()
    assert worst["gain"].tolist() == pytest.approx(least.tolist(), abs=0.02)


def test_at_its_break_even_fee_a_side_gains_just_its_running_cost(river, found):
    fees = found.fees.iloc[0]
    for fee, owner, cost in (
        (fees.seller_break_even, "Up", 0),
        (fees.buyer_break_even, "Down", 1e3),
    ):
        gains = backtest(river, terms=found.terms.with_fees({"lake": fee})).owners["gain"]
        assert gains[owner] == pytest.approx(cost * found.years, abs=0.02)
    assert found.can_be_signed


def test_a_short_run_gives_its_own_sums_and_promises_no_year(found):
    assert found.margins["gain"].sum() == pytest.approx(found.gain)
    assert found.margins["running_cost"].tolist() == pytest.approx([0, 1000 * 4 / 365])
    assert found.candidates["gain_per_year"].isna().all()
    assert "fees found on only 96 hours" in tailrace.term_sheet(found.terms)
    description = tailrace.describe(found)
    fees = next(table for table in description.tables if "Fee" in table.headings)
    paid = found.backtest.payments.query("kind == 'fee'")["amount"].sum()
    assert fees.caption.endswith("in EUR over 4 days:")
    assert float(fees.rows[0][4].replace(",", "")) == pytest.approx(paid, abs=0.5)
    assert "EUR a year" not in " ".join(description.sentences)


def test_terms_from_a_short_run_hold_only_on_its_days():
    """Two days that end in a leap year, one of which lies in another calendar year."""
    dates = {"start": "2023-12-31", "timezone": "Europe/Oslo"}
    result = contract(peaking_river(2, **dates), workers=1)
    for terms in (result.terms, *map(StandingTerms.model_validate, result.alternatives.values())):
        assert (str(terms.first_day), str(terms.last_day)) == ("2023-12-31", "2024-01-01")
    assert result.backtest.owners["gain"].tolist() == pytest.approx(2 * [result.gain / 2], abs=0.02)
    longer = backtest(peaking_river(4, **dates), terms=result.terms)
    paid = longer.payments.query("kind == 'fee'")["amount"].sum()
    assert paid == pytest.approx(result.terms.releases[0].yearly_fee * 2 / 366, abs=0.01)
    assert f"{paid:,.2f}".removesuffix(".00") + " EUR in all" in tailrace.term_sheet(result.terms)
    said = " ".join(tailrace.describe(longer).sentences)
    assert "the terms cover only 31 December 2023 to 1 January 2024" in said


def test_terms_hold_to_the_end_of_the_runs_last_step_and_say_if_that_is_no_whole_day():
    weekly = peaking_river(1, start="2025-03-15", step_minutes=7 * 1440)
    sale = {"plant": "lake", "seller": "Up", "buyer": "Down"}
    assert str(limited_to_run(StandingTerms(releases=[sale]), weekly).last_day) == "2025-04-11"
    result = contract(peaking_river(2, start="2025-03-03T06:00", timezone="UTC"), workers=1)
    assert "in the hours that the run leaves out" in " ".join(tailrace.describe(result).sentences)
    assert result.terms.metering_minutes == 360


def test_if_no_terms_help_it_says_so(run):
    Path("wide.toml").write_text(
        peaking_river(2, lake={"delay_hours": 0}, mill={"units": turbines(9)}).to_toml()
    )
    status, out, _ = run("contract", "wide.toml", "--workers", 1)
    assert status == 0 and "No terms help" in out and "Daily deals gain nothing" in out


@pytest.mark.slow
def test_an_owner_who_gains_by_staying_out_breaks_even_against_that(river):
    lake, mill = river.plants
    weir = {"name": "weir", "owner": "Last", "units": turbines(2)}
    case = river.replace(plants=[lake, mill.replace(downstream="weir"), weir])
    result = contract(case, rule="equal", workers=1)
    assert result.backtest.owners["gain"].tolist() == pytest.approx(3 * [result.gain / 3], abs=0.03)
    without = backtest(case, terms=result.terms.replace(releases=result.terms.releases[:1]))
    last = result.margins.set_index("owner").loc["Last"]
    assert last["stay_out"] == pytest.approx(without.owners["gain"]["Last"])
    assert last["margin"] == pytest.approx(last["gain"] - last["stay_out"]) and last["margin"] < 0


def test_a_sample_is_spread_over_the_days():
    assert sample_of(range(84)) == [range(84)]
    weeks = sample_of(range(365))
    assert [week.start // 30 for week in weeks] == list(range(12)) and len(np.hstack(weeks)) == 84


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rule": "vcg"}, "money from outside"),
        ({"running_cost": -1}, "0 or more"),
        ({"running_cost": {"Dwon": 1}}, "no owner 'Dwon'"),
    ],
)
def test_bad_input_is_explained(river, arguments, message):
    with pytest.raises(InputError, match=message):
        contract(river, **arguments)


@pytest.mark.slow
def test_the_command_writes_terms_and_resumes_with_another_rule(river, run):
    Path("river.toml").write_text(river.to_toml(), encoding="utf-8")
    command = "contract", "river.toml", "--out", "deal", "--workers", 1
    status, out, _ = run(*command)
    assert status == 0 and "not tested on other years' flows" in out
    assert tailrace.read_terms("deal/terms.toml") == tailrace.load("deal").terms
    parts = {path: path.stat().st_mtime_ns for path in Path("deal/parts").iterdir()}
    _, out, _ = run(*command, "--rule", "loss-only", "--running-cost", 1e9)
    assert "No fees suit every owner" in out
    assert parts == {path: path.stat().st_mtime_ns for path in parts} and len(parts) > 20
    record = json.loads(run("backtest", "river.toml", "--terms", "deal/terms.toml", "--json")[1])
    assert record["agreed"]["owners"]["Up"] == pytest.approx(
        record["alone"]["owners"]["Up"], abs=0.02
    )
