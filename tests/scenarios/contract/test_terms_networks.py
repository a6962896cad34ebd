"""Terms, statements, risk and Monte Carlo on rivers with forks, pumps and shares."""

from pathlib import Path

import numpy as np
import pytest

import tailrace
from tailrace import InputError, StandingTerms, backtest, contract, settle
from tailrace.app.description import in_full
from tailrace.app.result_kinds import describe
from tailrace.app.terms.statement_workbook import workbook
from tailrace.market.terms.binding import circumstances
from tailrace.planning.outlook.hindsight import Hindsight
from tests.support.long_runs import (
    STEP_M3,
    assert_water_balances,
    forked_river,
    peaking_river,
    pumped_river,
    shared_river,
    turbines,
)

SALE = {"plant": "lake", "seller": "Up", "buyer": "Down"}
FUND = {"plant": "mill", "operator": "Down", "shareholder": "Fund", "yearly_fee": 8760}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def shared():
    return contract(shared_river(2, Down=0.75, Fund=0.25), rule="equal", workers=1)


def owed(statement):
    return {(each["payer"], each["payee"]): each["amount"] for each in statement.balances}


def to_seller(statement):
    return owed(statement).get(("Down", "Up"), 0) - owed(statement).get(("Up", "Down"), 0)


@pytest.mark.slow
def test_a_clause_attaches_to_the_outlet_that_passes_to_another_owner():
    case = forked_river(1).replace_plant("mill", owner="Up")
    found = contract(case, workers=1)
    priced = [each.plant for each in found.terms.releases if each.prices or each.limits]
    assert "gate" in priced and "lake" not in priced
    best = tailrace.optimum(case).optimum.total - tailrace.schedule(case).alone.total
    assert found.gain > 0.9 * best > 0
    assert_water_balances(case, found.backtest.agreed)


def test_the_outlets_of_a_fork_divide_its_natural_inflow():
    case = forked_river(1, {"inflow": [0.5, 3, 5, 9]}, {"release": {"min": 1}, "delay_hours": 0})
    lake, gate, mill = (
        circumstances(case, name).natural_m3s[1:].tolist() for name in ("lake", "gate", "mill")
    )
    assert (lake, gate, mill) == ([0, 2, 4, 4], [0.5, 1, 1, 5], [0.5, 3, 5, 9])


def test_standing_terms_give_no_right_to_pump_from_the_buyers_pond():
    terms = StandingTerms(releases=[SALE | {"prices": [{"kwh_per_m3": 1}]}])
    assert not backtest(pumped_river(), terms=terms).agreed.plants["lake"].pumped_m3s.any()


def test_a_shareholder_with_no_plant_gets_its_part_by_a_fee_of_its_own(shared):
    (fee,) = shared.terms.shareholders
    assert (fee.plant, fee.operator, fee.shareholder) == ("mill", "Down", "Fund")
    gains = shared.backtest.owners["gain"].tolist()
    assert gains == pytest.approx(3 * [shared.gain / 3], abs=0.03) and shared.gain > 0
    assert shared.margins["owner"].tolist() == ["Up", "Down", "Fund"]
    Path("terms.toml").write_text(shared.terms.to_toml(), encoding="utf-8")
    assert tailrace.read_terms("terms.toml") == shared.terms


def test_a_shareholder_signs_and_has_its_own_board_report(shared):
    assert "Fund has a share in mill, which Down operates" in tailrace.term_sheet(shared.terms)
    assert "settles its part of the gain with Down" in tailrace.board_report(shared, "Fund")


def test_a_shareholder_can_buy_the_release_of_its_own_operator():
    found = contract(peaking_river(2, mill={"owner": "Up", "shares": {"Fund": 1}}), workers=1)
    assert found.fees[["seller", "buyer"]].to_numpy().tolist() == [["Up", "Fund"]]
    assert found.gain == pytest.approx(contract(peaking_river(2), workers=1).gain, rel=0.05)


def test_a_shareholders_fee_accrues_by_the_hour_in_statements_and_in_risk():
    case, terms = (
        shared_river(2, Down=0.75, Fund=0.25),
        {"releases": [SALE], "shareholders": [FUND]},
    )
    statement = settle(terms, {"lake": 8 * [1]}, case=case)
    assert owed(statement) == {("Fund", "Down"): 48} and workbook(statement)
    assert backtest(case, terms=terms).owners["gain"].tolist() == pytest.approx([0, 48, -48])
    gains = tailrace.risk(case, terms, draws=0, workers=1).gains.set_index("owner")["gain"]
    assert gains.to_dict() == pytest.approx({"Up": 0, "Down": 48, "Fund": -48})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"plant": "mil"}, "'mil' is no plant of the case"),
        ({"operator": "Up"}, "is run by 'Down'"),
        ({"shareholder": "Up"}, "gives 'Up' no share"),
        ({"shareholder": "Down"}, "both operator and shareholder"),
    ],
)
def test_a_shareholders_fee_must_fit_the_case(changes, message):
    terms = {"releases": [SALE], "shareholders": [FUND | changes]}
    with pytest.raises(InputError, match=message):
        backtest(shared_river(1, Down=0.75, Fund=0.25), terms=terms)


def test_a_spillway_has_its_own_meter_beside_that_of_its_plant():
    case = (
        forked_river(1).replace(plants=forked_river(1).plants[:2]).replace_plant("lake", inflow=0.5)
    )
    weir = {"name": "weir", "owner": "Side", "units": turbines(1)}
    case = case.replace(plants=[*case.plants, weir]).replace_plant("lake", spill_to="weir")
    capped = {"limits": [{"cap": 1}], "breach_charge": 0.01}
    spill = {"plant": "lake spillway", "seller": "Up", "buyer": "Side"}
    Path("meter.csv").write_text(
        "lake release (m3/s),lake spillway release (m3/s)\n2,0\n1,4\n1,0\n1,0\n"
    )
    statement = settle({"releases": [SALE | capped, spill | capped]}, "meter.csv", case=case)
    assert owed(statement) == {("Up", "Down"): 0.01 * STEP_M3, ("Up", "Side"): 0.03 * STEP_M3}


def test_a_tariff_meters_pumping_as_a_negative_release():
    deal = tailrace.negotiate(pumped_river(1))
    (tariff,) = deal.tariffs.itertuples()
    agreed = np.array(tariff.release)
    step = agreed.argmin()
    assert agreed[step] == -2
    kept = settle(deal, {"lake": agreed})
    assert kept.complete and to_seller(kept) == pytest.approx(tariff.fee, abs=0.01)
    stopped = settle(deal, {"lake": np.where(np.arange(4) == step, 0, agreed)})
    more = 2 * STEP_M3 * (tariff.price_per_m3[step] - tariff.charge_per_m3)
    assert to_seller(stopped) == pytest.approx(tariff.fee + more, abs=0.02)
    assert not settle(tailrace.negotiate("two-plants"), {"upper": [1, 1, -1, 0]}).complete


def test_where_hindsight_finds_nothing_no_terms_are_tried_and_that_is_said_first():
    found = contract(peaking_river(3, {"delay_hours": 0}, {"units": turbines(9)}), workers=1)
    assert found.terms is None and found.trials.empty
    assert found.negligible_gain == pytest.approx(0, abs=1e-6)
    assert "nothing worth a contract" in str(in_full(describe(found).opening)[0])


def test_terms_are_still_tried_where_the_gain_lies_between_steps_or_in_starts(monkeypatch):
    """By the day, hindsight sees no travel time, and so nothing to gain at a mill with room."""
    monkeypatch.setattr("tailrace.scenarios.contract.prospects.MOST_BLOCKS", 16)
    monkeypatch.setattr(Hindsight.__init__, "__defaults__", (16,))
    lake, mill = {"release": {"initial": 1}}, {"units": [{"flow": [0, 9], "power": [0, 90]}]}
    found = contract(peaking_river(3, lake, mill), workers=1)
    assert found.negligible_gain is None and found.gain > 0
    with_starts = peaking_river(1, {"delay_hours": 0}, {"units": turbines(9), "start_cost": 1})
    assert len(contract(with_starts, workers=1).trials)


RIVERS = {
    "fork": forked_river(1),
    "pump": pumped_river(1),
    "shares": shared_river(2, Up=0.1, Down=0.6, Fund=0.3),
}


@pytest.mark.parametrize("river", RIVERS)
@pytest.mark.parametrize("commit", [False, True])
def test_with_no_error_every_scenario_gains_what_the_optimum_does(river, commit):
    case = RIVERS[river]
    result = tailrace.Study(case, parameters={"error": 0}, commit=commit).run(1, workers=1)
    best = tailrace.optimum(case).optimum.total - tailrace.schedule(case).alone.total
    assert result.gain["mean"] == pytest.approx(best, rel=0.02)
    assert list(result.owners) == case.network().owners


@pytest.mark.parametrize("river", RIVERS)
@pytest.mark.parametrize("how", [{}, {"commit": True}, {"replan": True}])
def test_scenarios_of_other_prices_and_inflows_keep_the_water_and_the_money(river, how):
    study = tailrace.Study(RIVERS[river], inflow_spread=0.3, seed=1, **how)
    assert study.run(2, workers=1).failed == 0
    result = study.replay(1)
    for outcome in (result.alone, result.agreed):
        assert_water_balances(result.case, outcome)
        assert sum(outcome.owners.values()) == pytest.approx(outcome.total)
    if river == "pump":
        assert not result.alone.plants["lake"].pumped_m3s.any()
        assert result.agreed.plants["lake"].pumped_m3s.any()
