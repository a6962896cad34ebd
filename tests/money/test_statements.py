"""Statements, step by step. Every figure is invented, and worked out by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tailrace
from tailrace import InputError
from tailrace.market.terms.binding import contract_under
from tests.support.long_runs import turbines

NAN = float("nan")
PARTIES = {"plant": "upper", "seller": "Upper", "buyer": "Lower"}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def by_step(statement, *columns):
    return statement.steps[list(columns)].fillna(-99).T.to_numpy().round(9).tolist()


@pytest.fixture(scope="module")
def agreement():
    """Its agreed release is 1, 1, 0 and 0 m³/s, in four hours."""
    return tailrace.negotiate("two-plants")


def test_a_tariff_bills_each_steps_deviation_and_leaves_a_gap_as_agreed(agreement):
    """1 m³/s for an hour costs a charge of 3.60, and has a price of 36, 72, 108 and 144."""
    terms = {"fee": 12.5, "release": [1, 1, 0, 0], "price_per_m3": [0.01, 0.02, 0.03, 0.04]}
    tariffs = pd.DataFrame([PARTIES | terms | {"charge_per_m3": 0.001}])
    statement = tailrace.settle(replace(agreement, tariffs=tariffs), {"upper": [0.5, None, 1, 0]})
    columns = "metered_m3s", "reference_m3s", "price_per_m3", "price", "charge", "deviation"
    assert by_step(statement, *columns) == [
        [0.5, -99, 1, 0],
        [1, 1, 0, 0],
        [0.01, 0.02, 0.03, 0.04],
        [-18, -99, 108, 0],
        [-1.8, -99, -3.6, 0],
        [-19.8, -99, 104.4, 0],
    ]
    sides = {"seller": "Upper", "buyer": "Lower"}
    assert (
        statement.clauses["upper"]
        == {"kind": "tariff", "fee": 12.5, "charge_per_m3": 0.001} | sides
    )
    assert repr(statement) == "Statement(Lower owes Upper 97.10; with gaps)"
    assert statement.gaps.to_numpy().tolist() == [["upper", "meter reading", "step 1", "step 2", 1]]
    negative = tailrace.settle(replace(agreement, tariffs=tariffs), {"upper": [0.5, -1, 1, 0]})
    assert negative.balances == statement.balances


def test_offers_bill_the_nearest_grid_step_and_nothing_for_a_gap(agreement):
    table = {"base_m3s": [0.5, 0.5, 0.25, 0], "flow_step": 0.25, "amount": 4 * [[1, 3, 7]]}
    offered = replace(
        agreement,
        tariffs=agreement.tariffs.iloc[:0],
        standing_offers=pd.DataFrame([PARTIES | table]),
    )
    statement = tailrace.settle(offered, {"upper": [0.8, None, 0.7, 0]})
    assert by_step(statement, "reference_m3s", "price") == [[1, 1, 0, 0], [3, -99, 7, 1]]
    assert statement.balances == [{"payer": "Lower", "payee": "Upper", "amount": 11}]
    assert statement.clauses["upper"] == {
        "kind": "offers",
        "seller": "Upper",
        "buyer": "Lower",
        "flow_step_m3s": 0.25,
        "base_m3s": table["base_m3s"],
        "amounts": table["amount"],
    }


SALE = {"plant": "lake", "seller": "Up", "buyer": "Down", "breach_charge": 0.01, "tolerance": 0.5}
SALE |= {"prices": [{"kwh_per_m3": 1}], "travel_hours": 6, "yearly_fee": 8760}
SALE |= {"limits": [{"cap": 4, "floor": 2, "ramp": 3}]}
TERMS = tailrace.StandingTerms(currency="EUR", timezone="UTC", releases=[SALE])
PRICES = [10, 20, 30, 40, 50, 60, 70, 80, 90, 100, 110, 120]
INFLOW_M3S = [1, 1, 1, 1, 1, 7, 1, 1, 1, 1, 1, 1]


def case(**changes):
    """Three days in steps of six hours, with a flood in the second."""
    lake = {"name": "lake", "owner": "Up", "downstream": "mill", "inflow": INFLOW_M3S}
    lake |= {
        "units": turbines(9),
        "volume": {"max": 1e6, "initial": 5e5},
        "release": {"initial": 9},
    }
    keys = {"step_minutes": 360, "start": "2025-01-01", "timezone": "UTC", "currency": "EUR"}
    plants = [lake, {"name": "mill", "owner": "Down", "units": turbines(9)}]
    return tailrace.Case(prices={"energy": PRICES}, plants=plants, **keys | changes)


def meter(release_m3s, first="2025-01-01"):
    hours = pd.date_range(first, periods=len(release_m3s), freq="6h", tz="UTC")
    pd.DataFrame({"lake (m3/s)": release_m3s}, hours).rename_axis("time").to_csv("meter.csv")
    return "meter.csv"


def test_a_day_within_a_case_takes_its_index_and_its_flood_from_the_right_steps():
    """In a step, 1 m³/s makes 21.6 MWh, and 1 m³/s beyond a limit costs 216.

    The flood lifts the cap from 4 to 7 in the second step. The ramp of 3 an hour never binds.
    """
    readings = meter([3, 3, 3, 3, 6, 8, 1, 3, 3, 3, 3, 3])
    day = {"first_day": "2025-01-02", "last_day": "2025-01-02"}
    statement = tailrace.settle(TERMS, readings, case=case(), **day)
    assert by_step(statement, "published_index", "index", "natural_m3s", "reference_m3s") == [
        [50, 60, 70, 80],
        [60, 70, 80, 90],
        [1, 7, 1, 1],
        [1, 7, 1, 1],
    ]
    assert by_step(statement, "agreed_cap_m3s", "cap_m3s", "floor_m3s", "ramp_m3s") == [
        [4, 4, 4, 4],
        [4.5, 7.5, 4.5, 4.5],
        [1.5, 1.5, 1.5, 1.5],
        [18.5, 18.5, 18.5, 18.5],
    ]
    assert by_step(statement, "price", "cap", "floor", "fee", "cap_waived", "year_hours") == [
        [5 * 21.6 * 60, 21.6 * 70, 0, 2 * 90 * 216 / 10],
        [-1.5 * 216, -0.5 * 216, 0, 0],
        [0, 0, -0.5 * 216, 0],
        [6, 6, 6, 6],
        [0, 3 * 216, 0, 0],
        [8760, 8760, 8760, 8760],
    ]
    ((plant, clause, reason, start, end, *sums),) = statement.waived.to_numpy().tolist()
    assert (plant, clause, reason, sums) == ("lake", "cap", "a flood", [648, 1, 1])
    assert (start[:16], end[:16]) == ("2025-01-02 06:00", "2025-01-02 12:00")
    assert statement.clauses["lake"] == {
        "kind": "terms",
        "seller": "Up",
        "buyer": "Down",
        "before_m3s": 3,
        "year_hours": 8760,
        "hours_before": 24,
        "index_after": [90],
    }
    assert repr(statement) == "Statement(Down owes Up 11364.00)"


def test_the_first_ramp_is_from_the_cases_release_only_if_both_begin_together():
    gentle = TERMS.replace(releases=[SALE | {"limits": [{"ramp": 0.25}]}])
    first = tailrace.settle(gentle, meter([3, 3, 6, 3]), case=case())
    assert by_step(first, "ramp") == [[-4 * 216, 0, -216, -216]]
    later = tailrace.settle(gentle, meter([3, 3, 3, 3], "2025-01-03"), case=case())
    assert by_step(later, "ramp") == [[0, 0, 0, 0]] and later.clauses["lake"]["before_m3s"] is None


def test_the_last_water_is_paid_at_the_last_price_and_the_statement_says_so():
    statement = tailrace.settle(TERMS, meter([3, 3, 3, 3], "2025-01-03"), case=case())
    assert by_step(statement, "index") == [[100, 110, 120, 120]] and statement.complete
    assert sum("arrives after the last price" in note for note in statement.notes) == 1
    earlier = tailrace.settle(TERMS, meter([3, 3, 3, 3]), case=case())
    assert not any("last price" in note for note in earlier.notes)


def test_an_excused_period_waives_each_limit_by_what_it_would_have_cost():
    strict = TERMS.replace(releases=[SALE | {"limits": [{"cap": 4, "floor": 2, "ramp": 0.5}]}])
    excused = ["2025-01-01 06:00/2025-01-01 18:00"]
    statement = tailrace.settle(strict, meter([6, 6, 0, 1]), case=case(), excused=excused)
    assert set(statement.waived["reason"]) == {"an outage or other excused period"}
    assert by_step(statement, "cap", "floor", "ramp") == [[-324, 0, 0, 0], [0, 0, 0, -108], 4 * [0]]
    assert statement.waived[["clause", "amount", "step", "steps"]].to_numpy().tolist() == [
        ["cap", 1.5 * 216, 1, 2],
        ["floor", 1.5 * 216, 1, 2],
        ["ramp", 2.5 * 216, 1, 2],
    ]


def test_a_negative_reading_is_a_gap_and_a_zero_is_billed():
    statement = tailrace.settle(TERMS, meter([0, -1, NAN, 3]), case=case())
    assert by_step(statement, "price") == [[-21.6 * 20, -99, -99, 2 * 21.6 * 50]]
    assert sorted(statement.gaps["missing"]) == [
        "meter reading",
        "valid meter reading (it is negative)",
    ]


@pytest.mark.parametrize(
    "changes",
    [{"start": "2025-01-01 06:00"}, {"start": "2024-12-29 18:00"}, {"start": "2024-12-31 23:00"}],
)
def test_a_case_that_lacks_a_step_of_the_statement_is_refused(changes):
    with pytest.raises(InputError, match="do not hold those settled"):
        tailrace.settle(TERMS, meter(np.full(4, 3)), case=case(**changes))


def under(readings, river, limits):
    """Settle some readings under terms that have only some limits, at a charge of 0.01."""
    sale = {"plant": "lake", "seller": "Up", "buyer": "Down", "breach_charge": 0.01}
    sale["limits"] = limits
    return tailrace.settle(TERMS.replace(releases=[sale]), readings, case=river)


def test_the_natural_inflow_counts_that_of_the_plants_above_after_their_travel_time():
    """The brook's 2 m³/s become 10 in its second step, and take a step and a half."""
    brook = {"name": "brook", "owner": "Up", "downstream": "lake", "delay_hours": 9}
    brook |= {"inflow": [2, 10, *10 * [2]], "units": turbines(9)}
    river = case().replace(plants=[*case().plants, brook])
    statement = under(meter([3, 3, 3, 3]), river, limits=[{"cap": 4}])
    assert by_step(statement, "natural_m3s") == [[1 + 2, 1 + 2, 1 + 6, 1 + 6]]


def test_an_outage_of_any_unit_lifts_a_limit_and_is_named():
    units = [turbines(5)[0] | {"available": [1, 0, *10 * [1]]}, turbines(4)[0] | {"name": "other"}]
    river = case().replace_plant("lake", units=units)
    statement = under(meter([0, 0, 0, 2]), river, limits=[{"floor": 1}])
    assert by_step(statement, "floor") == [[-216, 0, -216, 0]]
    assert statement.waived[["reason", "amount"]].to_numpy().tolist() == [
        ["an outage of a unit", 216]
    ]
    assert statement.steps["natural_m3s"].isna().all()


@pytest.mark.parametrize("history", [[9, 9, 0], [0]])
def test_the_first_ramp_is_from_the_last_release_of_the_cases_history(history):
    river = case(boundary="open").replace_plant(
        "lake", release={"initial": None, "history": history}
    )
    limits = [{"ramp": 0.5}]
    assert by_step(under(meter([5, 5, 5, 5]), river, limits=limits), "ramp") == [[-432, 0, 0, 0]]
    terms = TERMS.replace(releases=[SALE | {"limits": limits, "tolerance": 0}])
    paid = contract_under(terms, river).settle({"lake": np.full(12, 5.0)})
    assert [each.amount for each in paid if each.kind == "ramp"] == [432]


def test_a_reading_of_zero_before_the_statement_starts_its_first_ramp():
    terms = TERMS.replace(releases=[SALE | {"limits": [{"ramp": 0.5}], "tolerance": 0}])
    readings = meter([0, 0, 0, 0, 5, 5, 5, 5])
    statement = tailrace.settle(terms, readings, case=case(), first_day="2025-01-02")
    assert by_step(statement, "ramp") == [[-432, 0, 0, 0]]


def test_a_reference_flow_is_deducted_in_place_of_the_inflow_and_a_file_gives_the_index():
    hours = pd.date_range("2025-01-01", periods=6, freq="6h", tz="UTC", name="time")
    pd.DataFrame({"Price (EUR/MWh)": PRICES[:6]}, hours).to_csv("prices.csv")
    sale = {"plant": "lake", "seller": "Up", "buyer": "Down", "reference_flow": 2.5}
    sale |= {"prices": [{"kwh_per_m3": 1}], "travel_hours": 12}
    statement = tailrace.settle(
        TERMS.replace(releases=[sale], metering_minutes=360),
        meter([3.5, 2.5, 0, 3.5]),
        "prices.csv",
    )
    assert by_step(statement, "price") == [[648, 0, -2700, 1296]] and statement.complete
    assert statement.clauses["lake"]["index_after"] == [50, 60]


def test_an_undated_case_is_settled_by_days_of_24_hours():
    river = case(start=None, timezone=None)
    statement = under({"lake": [5, 4, 4, 4, 4, 4, 4, 6, 4, 4, 4, 4]}, river, limits=[{"cap": 4}])
    assert statement.lines[["day", "amount"]].to_numpy().tolist() == [
        ["day 1", 216],
        ["day 2", 432],
    ]


def dated_meter(release_m3s, first):
    hours = pd.date_range(first, periods=len(release_m3s), freq="h", tz="Europe/Oslo", name="time")
    pd.DataFrame({"upper (m3/s)": release_m3s}, hours).to_csv("upper.csv")
    return "upper.csv"


def test_an_agreement_takes_its_own_hours_from_a_longer_meter(agreement):
    """The meter has the agreed releases from midnight on 2 January, and others around them."""
    readings = dated_meter([0, 0, 1, 1, 0, 0, 1], "2025-01-01 22:00")
    as_agreed = [{"payer": "Lower", "payee": "Upper", "amount": 12.5}]
    dated = replace(
        agreement, case=agreement.case.replace(start="2025-01-02", timezone="Europe/Oslo")
    )
    assert tailrace.settle(dated, readings).balances == as_agreed
    by_day = tailrace.settle(agreement, readings, first_day="2025-01-02", timezone="Europe/Oslo")
    assert by_day.balances == as_agreed and by_day.period["start"].startswith("2025-01-02")
    with pytest.raises(InputError, match="longer than the agreement"):
        tailrace.settle(agreement, readings)
    with pytest.raises(InputError, match="`first_day` picks"):
        tailrace.settle(dated, readings, first_day="2025-01-02")
    exact = tailrace.settle(agreement, dated_meter([1, 1, 0, 0], "2025-01-01 22:00"))
    assert exact.balances == as_agreed and (exact.name, exact.currency) == (
        agreement.case.name,
        "USD",
    )


PRICED = {"plant": "lake", "seller": "Up", "buyer": "Down", "prices": [{"kwh_per_m3": 1}]}


def test_a_price_with_no_limit_is_paid_on_the_release_less_the_inflow():
    """The case begins one step before the statement, so its flood is in the day's first step."""
    river = case(start="2024-12-31 18:00")
    readings = meter([3, 3, 3, 3], "2025-01-02")
    statement = tailrace.settle(TERMS.replace(releases=[PRICED]), readings, case=river)
    assert by_step(statement, "price") == [[-4 * 1296, 2 * 1512, 2 * 1728, 2 * 1944]]


def test_nothing_is_paid_on_the_days_on_which_the_terms_do_not_hold():
    one_day = TERMS.replace(releases=[PRICED], first_day="2025-01-03")
    paid = contract_under(one_day, case()).settle({"lake": np.full(12, 2.0)})
    assert [(each.step, each.amount) for each in paid] == [(8, 9072)]  # 21.6 MWh × 420


def test_a_ramp_is_free_only_in_the_step_in_which_the_licence_lowers_the_release():
    river = case().replace_plant("lake", release={"max": [9, 9, *10 * [6]], "initial": 0})
    statement = under(meter([0, 9, 0, 6]), river, limits=[{"ramp": 0.5}])
    assert by_step(statement, "ramp") == [[0, -6 * 216, 0, -3 * 216]]
    assert statement.waived["reason"].tolist() == ["a limit in the licence"]


def test_each_plants_gaps_are_listed(agreement):
    both = pd.concat([agreement.tariffs, agreement.tariffs.assign(plant="lower")])
    readings = {"upper": [1, None, 0, 0], "lower": [0, 1, 1, None]}
    gaps = tailrace.settle(replace(agreement, tariffs=both), readings).gaps
    assert gaps[["plant", "start"]].to_numpy().tolist() == [
        ["upper", "step 1"],
        ["lower", "step 3"],
    ]
