"""Terms are chosen on several flow years, tested on others, and turned down where they must be."""

import numpy as np
import pytest

import tailrace
from tailrace import backtest, contract
from tailrace.scenarios.backtest.accounts.licence_limits import WORSE
from tailrace.scenarios.backtest.daily_planning import DailyPlanning
from tailrace.scenarios.backtest.looking_ahead.flow_record import in_other_year, other_years
from tailrace.scenarios.contract import finalists
from tailrace.scenarios.contract.study_years import StudyYears
from tailrace.scenarios.contract.trials import Trials
from tests.support.long_runs import STEP_M3, peaking_river, recorded_river, turbines

WETNESS = (0.6, 0.8, 0.9, 1, 1.1, 1.2, 1.3, 1.5)


@pytest.fixture(autouse=True)
def few_finalists(monkeypatch):
    monkeypatch.setattr(finalists, "PLANT_DAYS", 0)


@pytest.fixture(scope="module")
def found():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(finalists, "PLANT_DAYS", 0)
        return contract(recorded_river(2), workers=1)


def said(result):
    return " ".join(tailrace.describe(result).sentences)


@pytest.mark.parametrize(
    ("count", "chosen", "left_out"),
    [
        (0, [], []),
        (1, [], [2001]),
        (4, [2002], [2001, 2003, 2004]),
        (8, [2002, 2004, 2007], [2001, 2003, 2005, 2006, 2008]),
    ],
)
def test_both_parts_of_a_record_go_from_dry_to_wet(count, chosen, left_out):
    case = recorded_river(2, WETNESS[:count]) if count else peaking_river(2)
    years = StudyYears(case, DailyPlanning())
    assert [each.year for each in years.chosen] == [None, *chosen]
    assert [each.year for each in years.left_out] == left_out
    assert len(years.inflow_m3s["lake"]) == 1 + count - len(left_out)


def test_each_flow_year_gives_what_its_own_backtest_does(found):
    case, table = recorded_river(2), found.gains_by_year.droplevel(["wetness", "left_out"])
    for year in (2001, 2007):
        run = backtest(in_other_year(case, other_years(case), year), terms=found.terms)
        assert run.case.plant("lake").inflow[0] == WETNESS[year - 2001]
        assert table.loc[year].to_dict() == pytest.approx(run.owners["gain"].to_dict(), abs=0.01)
    assert table.loc[0].to_dict() == pytest.approx(found.backtest.owners["gain"].to_dict())


def test_the_fee_shares_the_mean_gain_of_the_years_that_chose(found):
    means = found.flow_years.groupby(["left_out", "owner"])["gain"].mean()
    best = found.candidates.iloc[0]
    assert means[False].tolist() == pytest.approx(2 * [best["mean_gain"] / 2], abs=0.03)
    test = found.out_of_sample
    assert found.finding == "recommended" and len(test["years"]) == 5
    assert test["owners"] == pytest.approx(means[True].to_dict())
    assert test["gain"] == pytest.approx(means[True].sum()) and 0 < test["error"] < test["gain"]
    assert "In 5 flow years that played no part in choosing them, the terms gain" in said(found)


def test_the_money_that_moves_is_the_fee_and_the_balance_by_the_meter():
    result = contract(peaking_river(2), workers=1)
    payments = result.backtest.payments
    to_seller = payments["amount"].where(payments["payee"] == "Up", -payments["amount"])
    fee, by_meter = to_seller.groupby(payments["kind"] != "fee").sum().reindex([False, True])
    moved = abs(fee) + abs(np.nan_to_num(by_meter))
    assert result.candidates["money_moved"][0] == pytest.approx(moved, abs=0.02)
    assert moved < 1.5 * result.gain


@pytest.mark.slow
def test_the_years_that_are_left_out_have_no_say_in_the_terms(found):
    """The driest and the wettest year are left out. Their mean, which sets wetness, stays."""
    other = contract(recorded_river(2, (0.5, *WETNESS[1:-1], 1.6)), workers=1)
    assert other.terms == found.terms
    assert other.out_of_sample["gain"] != found.out_of_sample["gain"]


def test_terms_whose_gain_does_not_come_again_are_not_recommended():
    """In the flood of each year that is left out, both plants run full whatever is agreed."""
    result = contract(
        recorded_river(2, (6, 6.5, 7, 7.5)).replace_plant("lake", inflow=1), workers=1
    )
    assert result.finding == "luck" and result.terms is None and result.candidates.empty
    assert result.gains_by_year.loc[0].sum(axis=None) > 0
    assert "cannot be told from luck" in said(result)
    assert "Do not seek" in tailrace.board_report(result, "Down")


def test_terms_that_gain_in_every_year_and_most_in_a_drought_are_no_luck():
    history = {"first_year": 2001, "flow": [52 * [each] for each in (0, 0, 1, 1, 1, 1, 1, 1)]}
    mill = {"units": turbines(3), "inflow": 1, "release": {"min": 1, "min_price": 0.5}}
    result = contract(recorded_river(3, (1,) * 8, mill=mill | {"season": {"history": history}}))
    tested = result.flow_years.query("left_out").groupby("year")["gain"].sum()
    assert tested.min() > 0 and not finalists.is_above_nothing(tested.to_numpy())
    assert result.finding == "recommended"
    assert "in 2 of the 9 scenarios checked: mill is below its minimum release" in said(result)


def test_runs_of_two_years_take_stretches_of_the_record_that_do_not_overlap():
    volume = {"max": 400 * STEP_M3, "initial": 200 * STEP_M3}
    case = recorded_river(26, WETNESS[:7], {"volume": volume}).replace(step_minutes=7 * 1440)
    years = StudyYears(case, DailyPlanning(3 * 168))
    assert sorted(each.year for each in (*years.chosen[1:], *years.left_out)) == [2001, 2003, 2005]


def test_with_no_record_hindsight_or_the_days_must_show_the_gain(monkeypatch):
    case = peaking_river(5)
    assert contract(case, workers=1).finding == "recommended"
    # Take away what hindsight shows, and then what the days do.
    appraise = tailrace.scenarios.contract.screening.appraise
    monkeypatch.setattr(
        "tailrace.scenarios.contract.screening.appraise", lambda *a: appraise(*a)._replace(gain=0)
    )
    assert contract(case, workers=1).finding == "recommended"
    monkeypatch.setattr(finalists, "CONFIDENCE", 1 - 1e-9)
    assert contract(case, workers=1).finding == "luck"


def test_a_floor_ends_the_breaches_that_the_buyer_pays_for():
    licence = {"min": 1, "min_price": 0.05}
    case = peaking_river(
        2, {"delay_hours": 0, "inflow": 2}, {"units": turbines(9), "release": licence}
    )
    result = contract(case, workers=1)
    assert result.terms.releases[0].limits[0].floor == 1
    assert result.limits["effect"].tolist() == ["avoid"]
    assert result.gain == pytest.approx(backtest(case).gain, rel=0.01)


def test_terms_that_cause_a_breach_are_never_the_best():
    """The lake may not fall below where it does alone, but breaking that costs next to nothing."""
    free = contract(peaking_river(2), workers=1)
    alone_m3 = free.backtest.alone.plants["lake"].volume_m3[1:].tolist()
    volume = {"max": 12 * STEP_M3, "initial": 6 * STEP_M3, "min": alone_m3, "min_price": 1e-9}
    case = peaking_river(2, {"volume": volume})
    unchecked = backtest(case, terms=free.terms)
    assert unchecked.gain > 0 and unchecked.agreed.plants["lake"].accounts["breaches"] < 0
    result = contract(case, workers=1)
    assert result.gain < unchecked.gain and result.trials["worsens_breach"].any()
    in_all_years = contract(recorded_river(2, lake={"volume": volume}), workers=1)
    assert in_all_years.finding == "breach" and in_all_years.limits["effect"].isin(WORSE).any()
    assert "lake is below its minimum storage" in tailrace.board_report(in_all_years, "Down")


def test_a_breach_in_a_year_that_was_left_out_turns_the_terms_down(monkeypatch):
    monkeypatch.setattr(Trials, "worsens_breach", lambda self, year, terms: year.year == 2001)
    result = contract(recorded_river(2), workers=1)
    assert result.finding == "breach" and result.terms is None
    assert "cause or worsen a breach" in said(result)
    assert result.trials.dropna(subset="hourly_gain")["worsens_breach"].all()
