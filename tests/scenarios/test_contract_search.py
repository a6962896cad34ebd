"""The search for standing terms, and their fees."""

import json
from pathlib import Path

import numpy as np
import pytest

import tailrace
from tailrace import InputError, StandingTerms, backtest, contract
from tailrace.app.result_kinds import KINDS
from tailrace.scenarios.backtest.assumptions import Assumptions
from tailrace.scenarios.backtest.daily_planning import DailyPlanning
from tailrace.scenarios.backtest.policies import PlanningAlone
from tailrace.scenarios.backtest.runner import Runner
from tailrace.scenarios.contract import contracting
from tailrace.scenarios.contract.families import Choice, build_terms, sales_of
from tailrace.scenarios.contract.trials import Trial, Trials, sample_of
from tests.support.long_runs import line_of_owners, peaking_river, turbines


@pytest.fixture(scope="module")
def river():
    return peaking_river(4)


@pytest.fixture(scope="module")
def found(river):
    return contract(river, running_cost={"Down": 1000}, workers=1)


def test_a_price_follows_the_curve_of_the_plant_below_less_its_other_water():
    unit = {"flow": [0, 4, 8], "power": [0, 3.6, 5.4]}
    case = peaking_river(mill={"units": [unit], "inflow": 1})
    (sale,) = sales_of(case, case.compile(), slice(None))
    keys = sale.release_keys(Choice(0.5, 0.5))
    assert [band["up_to"] for band in keys["prices"]] == [3, 7]
    assert [band["kwh_per_m3"] for band in keys["prices"]] == pytest.approx([0.125, 0.0625], 0.01)
    assert keys["travel_hours"] == 6


@pytest.mark.parametrize(
    ("owners", "priced", "kept"),
    [
        ("ABA", ["p1"], ["p1"]),
        ("ABA", ["p2"], ["p2"]),
        ("ABA", ["p1", "p2"], ["p1", "p2"]),
        ("ABC", ["p1"], ["p1", "p2"]),
        ("ABAC", ["p2"], ["p2", "p3"]),
    ],
)
def test_a_release_with_no_clause_stays_only_if_a_fee_needs_it(owners, priced, kept):
    case = line_of_owners(owners)
    sales = sales_of(case, case.compile(), slice(None))
    choices = [Choice(0.5, 0.5) if sale.plant in priced else Choice() for sale in sales]
    assert [release.plant for release in build_terms(case, sales, choices).releases] == kept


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


@pytest.mark.slow
def test_the_second_half_has_no_say_in_the_terms_that_are_tested_on_it(river):
    """The first half sees one day further, which gives the worth of the water that it leaves."""
    wet = river.replace_plant("mill", inflow=[*12 * [0], *4 * [1.5]])
    one, other = (contract(case, 24, workers=1).out_of_sample for case in (river, wet))
    assert one["description"] == other["description"] is not None
    assert one["gain"] != other["gain"]
    assert sum(other["owners"].values()) == pytest.approx(other["gain"])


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
    assert sample_of(range(28), 4) == (range(28),)
    weeks = sample_of(range(365), 12)
    assert [week.start // 30 for week in weeks] == list(range(12)) and len(np.hstack(weeks)) == 84


@pytest.mark.slow
def test_a_long_run_is_searched_on_weeks_and_judged_on_all_its_days(monkeypatch):
    monkeypatch.setattr(contracting, "SAMPLE_WEEKS", 2)
    case = peaking_river(21)
    result = contract(case, workers=1)
    assert result.settings["sampled_days"] == 14
    assert result.gain == pytest.approx(backtest(case, terms=result.terms).gain)
    assert result.trials["gain"][0] / 14 == pytest.approx(result.gain / 21, rel=0.2)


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
    assert status == 0 and "Out of sample: terms chosen on the first 2 days" in out
    assert tailrace.read_terms("deal/terms.toml") == tailrace.load("deal").terms
    parts = {path: path.stat().st_mtime_ns for path in Path("deal/parts").iterdir()}
    _, out, _ = run(*command, "--rule", "loss-only", "--running-cost", 1e9)
    assert "No fees suit every owner" in out
    assert parts == {path: path.stat().st_mtime_ns for path in parts} and len(parts) > 20
    record = json.loads(run("backtest", "river.toml", "--terms", "deal/terms.toml", "--json")[1])
    assert record["agreed"]["owners"]["Up"] == pytest.approx(
        record["alone"]["owners"]["Up"], abs=0.02
    )


def test_the_first_days_of_a_whole_run_are_not_planned_again(river, found, monkeypatch):
    runner = Runner(Assumptions(river, DailyPlanning(72)).windows)
    trials = Trials(Trial(river, runner, runner.accounts(PlanningAlone(), "Alone")), workers=1)
    terms, sample = found.terms.without_fees(), (range(2),)
    planned = trials.trial.gains(sample, terms)
    trials.runs([terms])
    monkeypatch.delattr(Trial, "_gains_in_stretch")
    assert planned.any() and np.array_equal(trials.gains(sample, [terms])[0], planned)
