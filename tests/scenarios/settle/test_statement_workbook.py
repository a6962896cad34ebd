"""An accountant has only statement.xlsx, and must arrive at the sums that were billed."""

import re
import shutil
import subprocess
from collections import defaultdict
from datetime import date, datetime, timedelta
from decimal import ROUND_HALF_UP, Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import tailrace
from tailrace.app.description import in_full
from tailrace.app.negotiate.agreement_description import tariffs_as_billed
from tailrace.core.migrations import migrate

HOURS = pd.date_range("2024-12-30", "2025-01-03", freq="h", tz="Europe/Oslo", inclusive="left")
LAKE = {
    "plant": "lake",
    "seller": "Up",
    "buyer": "=Down*",
    "yearly_fee": 12345.67,
    "travel_hours": 2.25,
    "prices": [
        {"up_to": 10, "kwh_per_m3": 1},
        {"up_to": 14, "kwh_per_m3": 0.4},
        {"kwh_per_m3": 0.1},
    ],
    "limits": [{"cap": 15, "floor": 4}, {"ramp": 5, "hours": "22-06"}],
    "tolerance": 0.5,
    "breach_charge": 0.013,
}
POND = {"plant": "pond", "seller": "=Down*", "buyer": "Sea", "yearly_fee": -999.99}
POND |= {"prices": [{"up_to": 12, "kwh_per_m3": 0.01}], "reference_flow": 20}
SEASONAL = LAKE | {
    "prices": [
        {"from": "Oct", "to": "Dec", "up_to": 10, "kwh_per_m3": 1},
        {"from": "Jan", "to": "Mar", "up_to": 6, "kwh_per_m3": 0.7},
        {"from": "Jun", "to": "Jun", "kwh_per_m3": 5},
        {"from": "Oct", "to": "Dec", "kwh_per_m3": 0.2},
        {"up_to": 16, "kwh_per_m3": 0},
        {"kwh_per_m3": -0.3},
        {"weekdays": "Mon-Wed", "hours": "06-22", "kwh_per_m3": 0.05},
    ],
    "references": [{"from": "Dec", "to": "Dec", "flow": 9}, {"hours": "17-20", "flow": 18}],
}


def write_series(name, columns):
    pd.DataFrame(columns, HOURS).rename_axis("time").to_csv(name)
    return name


def under_terms(negative_prices="zero", lake_terms=LAKE, **days):
    """Two releases over a new year, with gaps, a flood, an excused night and negative prices."""
    draw = np.random.default_rng(1)
    lake, pond, inflow = draw.uniform([0, 0, 3], [22, 15, 8], (len(HOURS), 3)).round(2).T
    index = draw.uniform(-20, 90, len(HOURS)).round(2)
    lake[23:25], lake[50], index[40], inflow[60] = (1, 20), np.nan, np.nan, np.nan
    lake[34:37], inflow[34:37] = 30, 25
    flows = {"lake (m3/s)": lake, "lake inflow (m3/s)": inflow, "pond (m3/s)": pond}
    terms = {"currency": "EUR", "timezone": "Europe/Oslo", "releases": [lake_terms, POND]}
    return tailrace.settle(
        terms | {"negative_prices": negative_prices},
        write_series("meter.csv", flows),
        write_series("prices.csv", {"Price (EUR/MWh)": index}),
        excused=["2025-01-01T20:00/2025-01-02T04:00"],
        **days,
    )


def under_agreement(case, mechanism, **settings):
    """Readings that stray from the agreed release, some by just half a grid step, and a gap."""
    agreement = tailrace.negotiate(case, mechanism, **settings)
    metered = {}
    for plant in [*agreement.tariffs["plant"], *agreement.standing_offers["plant"]]:
        agreed = agreement.agreed.plants[plant].release_m3s
        strays = np.resize([0.5, 0, 1.5, -0.5, 0.37, -2], len(agreed)) * agreement.flow_step
        metered[plant] = [*np.maximum(agreed + strays, 0)[:-1], None]
    return tailrace.settle(agreement, metered)


def half_cents():
    """Each day's price is 0.045 and its fee 0.125, which binary rounding would round down."""
    sale = {"plant": "lake", "seller": "Up", "buyer": "Down", "yearly_fee": 45.625}
    sale |= {"prices": [{"kwh_per_m3": 1}], "reference_flow": 0}
    flow = np.where(HOURS.hour == 0, 0.0125, 0)
    return tailrace.settle(
        {"timezone": "Europe/Oslo", "releases": [sale]},
        write_series("meter.csv", {"lake (m3/s)": flow}),
        write_series("prices.csv", {"Price (EUR/MWh)": 1.0}),
        first_day="2025-01-01",
    )


STATEMENTS = {
    "terms": lambda: under_terms(first_day="2024-12-31", last_day="2025-01-01"),
    "terms to the last price": lambda: under_terms("paid"),
    "periods": lambda: under_terms(lake_terms=SEASONAL),
    "half cents": half_cents,
    "tariffs": lambda: under_agreement("three-plants-summer", "chain", rule="shapley"),
    "offers": lambda: under_agreement("two-plants", "pairwise"),
}
CLAUSES = {
    "terms": {"price", "cap", "floor", "ramp", "fee"},
    "terms to the last price": {"price", "cap", "floor", "ramp", "fee"},
    "periods": {"price", "cap", "floor", "ramp", "fee"},
    "half cents": {"price", "fee"},
    "tariffs": {"fee", "deviation", "settlement"},
    "offers": {"offer"},
}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(statement):
    tailrace.save(statement, "out", draw=False)
    return "out/statement.xlsx"


def inputs_of(sheet):
    """Return a sheet's rows by heading, with every formula left out."""
    headings = [cell.value for cell in sheet[1]]
    return [
        {
            name: cell.value
            for name, cell in zip(headings, row, strict=True)
            if cell.data_type != "f"
        }
        for row in sheet.iter_rows(min_row=2)
    ]


def cents(amount):
    return Decimal(f"{amount:.7f}").quantize(Decimal("0.01"), ROUND_HALF_UP)


def price_of(row, figures, index, negative_counts):
    whole, late = divmod(figures["Travel time (h)"] * 3600 / figures["Seconds in a step"], 1)
    arrival = 0.0
    for lag, share in ((int(whole), 1 - late), (int(whole) + 1, late)):
        published = index[min(row["Step"] + lag, len(index) - 1)]
        if share and published is None:
            return 0.0
        if share:
            arrival += share * (published if negative_counts else max(published, 0))
    if row["Reference (m³/s)"] is None:
        return 0.0

    def kwh_per_second(flow):
        total, bottoms = 0.0, defaultdict(float)
        for label, kwh in figures.items():
            band = re.fullmatch(r"(Band \d+(?: \((.*)\))?): kWh per m³", label)
            if band and (band[2] is None or row[f"1 in the period: {band[2]}"]):
                top = figures.get(f"{band[1]}: up to (m³/s)", np.inf)
                total += max(min(flow, top) - bottoms[band[2]], 0) * kwh
                bottoms[band[2]] = top
        return total

    more = kwh_per_second(row["Metered (m³/s)"]) - kwh_per_second(row["Reference (m³/s)"])
    return more * figures["Seconds in a step"] / 1000 * arrival


def sums_to_seller(rows, figures, negative_counts):
    """Return each day's and clause's rounded sum for one release."""
    seconds, sums = figures["Seconds in a step"], defaultdict(float)
    index = [row.get("Published index (per MWh)") for row in rows]
    steps = [row for row in rows if row["Step"] is not None]
    before = figures.get("Reading before the period (m³/s)")
    for row in steps:
        day, flow, previous = row["Day"], row["Metered (m³/s)"], before
        before = flow
        if flow is None:
            continue
        if "Travel time (h)" in figures:
            sums[day, "price"] += price_of(row, figures, index, negative_counts)
        beyond = {}
        if row.get("Charged over (m³/s)") is not None:
            beyond["cap"] = flow - row["Charged over (m³/s)"]
        if row.get("Charged under (m³/s)") is not None:
            beyond["floor"] = row["Charged under (m³/s)"] - flow
        if row.get("Allowed change (m³/s)") is not None and previous is not None:
            beyond["ramp"] = abs(flow - previous) - row["Allowed change (m³/s)"]
        for clause, excess in beyond.items():
            sums[day, clause] -= max(excess, 0) * seconds * figures["Breach charge per m³"]
        if "Price per m³" in row:
            more = (flow - row["Agreed (m³/s)"]) * seconds
            paid = row["Price per m³"] * more - figures["Charge per m³"] * abs(more)
            sums["whole period", "deviation"] += paid
        if "Offer 0" in row:
            offers = [amount for name, amount in row.items() if name.startswith("Offer ")]
            above = flow - row["Release of offer 0 (m³/s)"]
            nearest = round(round(above / figures["Flow between offers (m³/s)"], 9))
            sums[day, "offer"] += float(cents(offers[min(max(nearest, 0), len(offers) - 1)]))
    if "Fee, to seller" in figures:
        sums["whole period", "fee"] = figures["Fee, to seller"]
    if "Yearly fee, to seller" in figures:
        fee = figures["Yearly fee, to seller"]
        accrued = fee * figures["Hours of that year before the period"]
        accrued /= figures["Hours in the first step's contract year"]
        for row in steps:
            earlier = accrued
            accrued += fee * seconds / 3600 / row["Hours in the contract year"]
            sums[row["Day"], "fee"] += float(cents(accrued) - cents(earlier))
    return {key: cents(amount) for key, amount in sums.items()}


def recomputed(path):
    """Return what each owner gets by day, plant and clause, from the input cells alone."""
    book, gets = openpyxl.load_workbook(path), defaultdict(Decimal)
    negative_counts = any("index counts as it is" in text for _, text in book["Terms"].values)
    for sheet in (sheet for sheet in book if sheet.title.startswith("Steps")):
        rows = inputs_of(sheet)
        plant = rows[0]["Release of"]
        own = [row for row in inputs_of(book["Figures"]) if row["Release of"] == plant]
        figures = {row["Figure"]: row["Value"] for row in own if "Value" in row}
        for (day, clause), amount in sums_to_seller(rows, figures, negative_counts).items():
            gets[figures["Seller"], day, plant, clause] += amount
            gets[figures["Buyer"], day, plant, clause] -= amount
    for row in inputs_of(book["Days"]):
        for amount in (value for name, value in row.items() if name.startswith("Amount")):
            assert row["Clause"] in ("settlement", "compensation")  # all else is a formula
            gets[row["Payee"], row["Day"], "", row["Clause"]] += cents(amount)
            gets[row["Payer"], row["Day"], "", row["Clause"]] -= cents(amount)
    return {key: amount for key, amount in gets.items() if amount}


def by_owner(rows):
    gets = defaultdict(Decimal)
    for day, plant, clause, payer, payee, amount in rows:
        day = f"{day:%Y-%m-%d}" if isinstance(day, datetime) else day
        gets[payee, day, plant or "", clause] += cents(amount)
        gets[payer, day, plant or "", clause] -= cents(amount)
    return {key: amount for key, amount in gets.items() if amount}


def billed(statement):
    lines = statement.lines.fillna({"day": "whole period", "plant": ""})
    return by_owner(lines.drop(columns="step").to_numpy())


def check_values(path, statement):
    """Check the values that a viewer shows, by day and in all."""
    book = openpyxl.load_workbook(path, data_only=True)
    days = [(*row[:5], row[-1]) for row in list(book["Days"].values)[1:]]
    assert by_owner(days) == billed(statement)
    totals = {row[:2]: cents(row[4]) for row in book["Summary"].values if row[3] == "total"}
    assert totals == {(b["payer"], b["payee"]): cents(b["amount"]) for b in statement.balances}


@pytest.mark.parametrize("name", STATEMENTS)
def test_every_clause_follows_from_the_input_cells_alone(name):
    statement = STATEMENTS[name]()
    path = saved(statement)
    assert set(statement.lines["clause"]) == CLAUSES[name]
    assert recomputed(path) == billed(statement)
    check_values(path, statement)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is not installed")
@pytest.mark.parametrize("name", STATEMENTS)
def test_the_formulas_give_the_values_that_are_stored(name, tmp_path):
    statement = STATEMENTS[name]()
    path = saved(statement)
    openpyxl.load_workbook(path).save("bare.xlsx")  # this drops the stored values
    profile = f"-env:UserInstallation={(tmp_path.parent / 'office').as_uri()}"
    convert = ["--headless", "--convert-to", "xlsx", "--outdir", "calculated", "bare.xlsx"]
    subprocess.run(["soffice", profile, *convert], check=True, capture_output=True)
    check_values("calculated/bare.xlsx", statement)
    calculated = openpyxl.load_workbook("calculated/bare.xlsx", data_only=True)
    for sheet in openpyxl.load_workbook(path, data_only=True):
        for cell in (cell for row in sheet for cell in row if cell.value not in (None, "")):
            stored = pytest.approx(cell.value, abs=1e-6) if cell.data_type == "n" else cell.value
            assert calculated[sheet.title][cell.coordinate].value == stored, cell


def test_half_a_cent_is_rounded_up():
    amounts = half_cents().lines.groupby("clause")["amount"].agg(list).to_dict()
    assert amounts == {"price": [0.05, 0.05], "fee": [0.13, 0.12]}


def test_names_stay_text():
    book = openpyxl.load_workbook(saved(under_terms(number="=1+1")))
    cells = [cell for sheet in book for row in sheet for cell in row]
    theirs = [cell for cell in cells if "Down" in str(cell.value) or cell.value == "=1+1"]
    assert {cell.data_type for cell in theirs} == {"s"}


def test_a_waived_charge_is_named_with_its_time_reason_and_sum():
    case = tailrace.read_case("two-plants").to_dict()
    upper = case["plants"][0]
    upper |= {"inflow": [0, 0, 3, 0], "release": {"min": [0, 2, 0, 0]}}
    upper["units"][0]["available"] = [0, 1, 1, 1]
    sale = {"plant": "upper", "seller": "Upper", "buyer": "Lower", "breach_charge": 0.01}
    terms = {"releases": [sale | {"limits": [{"cap": 1}]}]}
    statement = tailrace.settle(terms, {"upper": [5, 4, 4, 4]}, case=tailrace.Case(**case))
    # Each m³/s over the cap costs 36 an hour.
    assert statement.waived[["reason", "start", "end", "amount"]].to_numpy().tolist() == [
        ["an outage of a unit", "step 0", "step 1", 4 * 36],
        ["a limit in the licence", "step 1", "step 2", 1 * 36],
        ["a flood", "step 2", "step 3", 2 * 36],
    ]
    assert statement.balances[0]["amount"] == (2 + 1 + 3) * 36
    assert "Charges of 252.00" in tailrace.report(statement)
    waived = pd.read_excel(saved(statement), "Waived")
    assert waived.iloc[:, -1].tolist() == [144, 36, 72, 252]


def test_what_is_charged_and_what_is_excused_add_up_to_the_whole_charge():
    statement = under_terms()
    assert "an outage or other excused period" in set(statement.waived["reason"])
    steps = statement.steps.query("plant == 'lake'")
    whole = (3.5 - steps["metered_m3s"]).clip(0).sum() * 3600 * 0.013
    charged, waived = (t.query("clause == 'floor'") for t in (statement.lines, statement.waived))
    assert waived["amount"].sum() > 0
    assert charged["amount"].sum() + waived["amount"].sum() == pytest.approx(whole, abs=0.03)


def test_a_statement_has_a_number_dates_and_sources(run):
    first, again = under_terms(), under_terms(issued="2025-02-03")
    assert first.number == again.number != under_terms(last_day="2025-01-01").number
    assert abs(date.fromisoformat(first.issued) - date.today()) <= timedelta(1)
    assert again.due == "2025-03-05"
    terms = first.terms.replace(payment_days="14 days", price_index="Day-ahead NO2")
    assert "due 14 days after" in tailrace.term_sheet(terms)
    Path("terms.toml").write_text(terms.to_toml(), encoding="utf-8")
    words = ["settle", "terms.toml", "--metered", "meter.csv", "--prices", "prices.csv"]
    status, out, _ = run(*words, "--issued", "2025-02-03", "--number", "A-17", "--out", "out")
    page = Path("out/statement.html").read_text(encoding="utf-8")
    assert status == 0
    for text in (out, page):
        assert "A-17, issued on 3 February 2025. Payment is due on 17 February 2025." in text
        assert "The index (Day-ahead NO2) is from prices.csv." in text
    sources = pd.read_excel("out/statement.xlsx", "Sources").query("From == 'prices.csv'")
    read = tailrace.read_series("prices.csv", timezone="Europe/Oslo")
    assert tuple(sources["How it was read"]) == read.notes
    for option, value, said in (("--issued", "soon", "--issued"), ("--number", " ", "is blank")):
        status, _, error = run(*words, option, value)
        assert status == 2 and said in error


def test_the_tariff_in_a_report_reproduces_the_bill(summer):
    table = in_full(tariffs_as_billed(summer))[-1]
    plant, seller = summer.tariffs.iloc[-1][["plant", "seller"]]
    charge = float(table.caption.split("charge of ")[1].split()[0])
    release, price = (float(text) for text in table.rows[0][1:])
    metered = {
        name: summer.agreed.plants[name].release_m3s.copy() for name in summer.tariffs["plant"]
    }
    metered[plant][0] = 5000
    (line,) = tailrace.settle(summer, metered).lines.query("clause == 'deviation'").itertuples()
    thousands = (5000 - release) * 60 * summer.case.step_minutes / 1000
    to_seller = line.amount if line.payee == seller else -line.amount
    assert to_seller == pytest.approx((price - charge) * thousands, abs=0.005)


def test_a_statement_that_was_saved_without_its_figures_still_opens():
    statement = STATEMENTS["tariffs"]()
    kept = ("name", "currency", "terms", "period", "lines", "steps", "gaps", "notes")
    stored = {key: value for key, value in statement.to_dict().items() if key in kept}
    for line in stored["lines"]:
        line["clause"] = line["clause"].replace("fee", "delivery")
    opened = tailrace.Statement.from_dict(migrate(stored | {"kind": "statement", "format": 1}))
    assert "delivery" not in tailrace.report(opened).lower()
    check_values(saved(opened), statement)
