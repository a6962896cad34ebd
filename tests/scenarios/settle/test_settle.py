"""Statements, against sums worked out by hand."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import tailrace

SALE = {"plant": "lake", "seller": "Up", "buyer": "=Down<b>", "yearly_fee": 8760, "travel_hours": 2}
SALE |= {"prices": [{"up_to": 10, "kwh_per_m3": 1}], "breach_charge": 0.01}
SALE |= {"limits": [{"cap": 12, "ramp": 5}]}
TERMS = tailrace.StandingTerms(currency="EUR", timezone="Europe/Oslo", releases=[SALE])
HOURS = pd.date_range("2025-03-29", "2025-04-02", freq="h", tz="Europe/Oslo", inclusive="left")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def meter(release=6.0, changes=(), name="meter.csv", **columns):
    flow = pd.Series(release, HOURS)
    for time, value in dict(changes).items():
        flow[time] = value
    table = pd.DataFrame(columns or {"lake (m3/s)": flow, "lake inflow (m3/s)": 5.0}, HOURS)
    table.rename_axis("time").to_csv(name)
    return name


def index(unit="EUR", hours=HOURS):
    pd.DataFrame({f"Price ({unit}/MWh)": 10.0}, hours).rename_axis("time").to_csv("prices.csv")
    return tailrace.read_series("prices.csv")


def by_day(statement, clause):
    own = statement.lines[statement.lines["clause"] == clause]
    return dict(zip(own["day"].str[5:], own["amount"], strict=True))


def test_a_month_is_settled_by_its_local_days():
    statement = tailrace.settle(
        TERMS, meter(), index(), first_day="2025-03-29", last_day="2025-03-31"
    )
    # 1 m³/s beyond the inflow is 3.6 MWh, or 36 EUR, an hour; the fee is 1 EUR an hour.
    assert by_day(statement, "price") == {"03-29": 864, "03-30": 828, "03-31": 864}
    assert by_day(statement, "fee") == {"03-29": 24, "03-30": 23, "03-31": 24}
    assert statement.balances == [{"payer": "=Down<b>", "payee": "Up", "amount": 71 * 37}]
    assert statement.complete and not any("last price" in note for note in statement.notes)


def test_statements_add_up_and_a_ramp_binds_across_them():
    terms, file = TERMS.with_fees({"lake": 1000}), meter(changes={"2025-04-01 00:00": 13})
    whole = tailrace.settle(terms, file, index())
    parts = [
        tailrace.settle(terms, file, index(), **{end: day})
        for end, day in (("last_day", "2025-03-31"), ("first_day", "2025-04-01"))
    ]
    joined = pd.concat([part.lines for part in parts], ignore_index=True)
    assert joined.drop(columns="step").equals(whole.lines.drop(columns="step"))
    assert (by_day(whole, "ramp"), by_day(whole, "cap")) == ({"04-01": 144}, {"04-01": 36})
    excused = tailrace.settle(terms, file, index(), excused=["2025-04-01T00:00/2025-04-01T01:00"])
    assert (by_day(excused, "ramp"), by_day(excused, "cap")) == ({"04-01": 72}, {})


def test_a_ramp_may_follow_the_inflow_into_a_new_statement():
    flow = np.where(HOURS.month == 4, 30.0, 5)
    statement = tailrace.settle(
        TERMS, meter(lake=flow, inflow=flow), index(), first_day="2025-04-01"
    )
    assert set(statement.lines["clause"]) == {"fee"}


def test_gaps_are_named_and_nothing_is_paid_for_them():
    file = meter(changes={"2025-03-29 05:00": np.nan, "2025-03-31 07:00": -999})
    statement = tailrace.settle(TERMS, file, index(hours=HOURS.delete(80)), month="2025-03")
    assert by_day(statement, "price") == {"03-29": 828, "03-30": 828, "03-31": 828}
    assert ["lake", "2025-03-29 05:00+01:00", "2025-03-29 06:00+01:00", 1] in statement.gaps.drop(
        columns="missing"
    ).to_numpy().tolist()
    assert statement.gaps.query("missing == 'meter reading'")["steps"].sum() == 28 * 24 + 2
    april = tailrace.settle(TERMS, file, index(hours=HOURS.delete(80)), first_day="2025-04-01")
    assert by_day(april, "price") == {"04-01": 828} and april.gaps["start"][0][11:16] == "07:00"


def test_a_quarter_hour_that_is_missing_leaves_its_hour_open():
    quarters = pd.date_range(HOURS[0], periods=96, freq="15min")
    flow = pd.Series(np.tile([4.0, 8], 48), quarters, name="Flow (m3/s)").drop(quarters[9])
    flow.rename_axis("time").to_csv("meter.csv")
    Path("inflow.csv").write_text("Date,Flow (l/s)\n2025-03-29,5000\n2025-03-30,7000")
    hourly = TERMS.replace(metering_minutes=60)
    statement = tailrace.settle(hourly, "meter.csv", index(), inflow="inflow.csv")
    assert by_day(statement, "price") == {"03-29": 23 * 36} and len(statement.gaps) == 1


@pytest.mark.parametrize(
    ("columns", "settings", "said"),
    [
        ({"lake": 6.0}, {}, "natural inflow, which was not given"),
        ({"Q1": 6.0, "Q2": 7.0}, {}, "Put the release of 'lake' under the heading"),
        ({"lake turbine flow": 6.0, "lake spill": 1.0}, {}, "turbine flow plus spill"),
        ({"lake inflow": 6.0}, {}, "holds an inflow, but not the release"),
        ({"lake (MW)": 6.0, "inflow": 1.0}, {}, "MW"),
        ({}, {"month": "2025-06"}, "none lies in the days"),
        ({}, {"month": "March"}, "write one as 2025-03"),
        ({}, {"excused": ["2024-01-01"]}, "none of it lies"),
    ],
)
def test_what_cannot_be_settled_is_refused(columns, settings, said):
    with pytest.raises(tailrace.InputError, match=said):
        tailrace.settle(TERMS, meter(**columns), index(), **settings)


def test_prices_in_another_currency_and_a_daily_meter_are_refused():
    with pytest.raises(tailrace.InputError, match="the price file is in NOK"):
        tailrace.settle(TERMS, meter(), index("NOK"))
    Path("daily.csv").write_text("Date,lake\n2025-03-29,5\n2025-03-30,7")
    with pytest.raises(tailrace.InputError, match="never guessed"):
        tailrace.settle(TERMS, "daily.csv", index())


@pytest.mark.parametrize("mechanism", ["chain", "pairwise"])
def test_an_agreement_that_is_kept_pays_what_was_agreed(mechanism):
    agreement = tailrace.negotiate("two-plants", mechanism)
    kept = agreement.agreed.plants["upper"].release_m3s
    (balance,) = tailrace.settle(agreement, {"upper": kept}).balances
    assert balance["amount"] == pytest.approx(agreement.owners["net_payments"]["Upper"], abs=0.01)
    (broken,) = tailrace.settle(
        agreement, {"upper": agreement.alone.plants["upper"].release_m3s}
    ).balances or [{}]
    assert broken != balance
    gap = tailrace.settle(agreement, {"upper": [*kept[:3], None]})
    assert gap.gaps["start"].tolist() == ["step 3"]


def test_the_command_writes_a_workbook_and_a_page(run):
    """Of the 95 hours, each pays a fee of 1, and the 94 with a reading pay 36 for the water."""
    Path("terms.toml").write_text(TERMS.to_toml(), encoding="utf-8")
    index(), meter(changes={"2025-03-29 05:00": np.nan})
    words = ["settle", "terms.toml", "--metered", "meter.csv", "--prices", "prices.csv"]
    status, out, _ = run(*words, "--out", "march")
    assert status == 0 and "Provisional: =Down<b> owes Up 3,479.00 EUR." in out
    page = Path("march/statement.html").read_text(encoding="utf-8")
    assert "=Down&lt;b&gt; owes Up 3,479.00" in page and "2025-03-29 05:00+01:00" in page
    book = openpyxl.load_workbook("march/statement.xlsx", data_only=True)
    assert sum(row[-1] for row in list(book["Days"].values)[1:]) == pytest.approx(3479)
    assert tailrace.load("march").balances == json.loads(run(*words, "--json")[1])["balances"]


@pytest.mark.slow
def test_the_releases_of_a_backtest_give_its_payments_to_the_cent(run):
    sale = SALE | {"seller": "Upland", "buyer": "Valley", "yearly_fee": 12345.67}
    sale |= {"prices": [{"up_to": 60, "kwh_per_m3": 0.1}], "breach_charge": 1e-4}
    terms = tailrace.StandingTerms(
        releases=[sale | {"limits": [{"cap": 50, "floor": 8, "ramp": 20}]}]
    )
    case = tailrace.over_dates("peaker-year", day="2025-03-29", days=4)
    test = tailrace.backtest(case, 48, terms=terms)
    columns = ["step", "payer", "payee", "amount"]
    released = test.agreed.plants["lake"].release_m3s
    statement = tailrace.settle(terms, meter(lake=released), case=case)
    assert statement.lines[columns].equals(test.payments[columns])
    assert set(statement.lines["clause"]) == {"price", "cap", "floor", "ramp", "fee"}
    tailrace.save(test, "run", draw=False)
    april = json.loads(
        run("settle", "run", "--metered", "run", "--first-day", "2025-04-01", "--json")[1]
    )
    assert [line["amount"] for line in april["lines"]] == test.payments.query("step == 71")[
        "amount"
    ].tolist()
