"""Prices and references by period. Every figure is invented, and worked out by hand."""

from calendar import month_name
from itertools import product

import mesa
import numpy as np
import pandas as pd
import pytest

import tailrace
from tailrace.app.shared_parts import clauses
from tailrace.market.terms.binding import contract_under
from tailrace.market.terms.keys import ReferenceFlow
from tailrace.market.terms.wording import period_in_words
from tests.support.long_runs import turbines

SALE = {"plant": "lake", "seller": "Up", "buyer": "Down"}
JANUARY, FEBRUARY = ({"from": month, "to": month} for month in ("Jan", "Feb"))
SURGE = [{"up_to": 4, "kwh_per_m3": 0}, {"kwh_per_m3": -0.5}]
NAN = float("nan")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def terms(**release):
    return tailrace.StandingTerms(timezone="UTC", releases=[SALE | release])


def settled(agreed, release_m3s, inflow_m3s=None, index=(10, 10, 10, 10)):
    """Settle Friday 31 January from 22:00 into Saturday. 1 m³/s at 1 kWh/m³ is paid 36 an hour."""
    hours = pd.date_range("2025-01-31 22:00", periods=4, freq="h", tz="UTC", name="time")
    flows = {"lake (m3/s)": release_m3s}
    if inflow_m3s:
        flows["lake inflow (m3/s)"] = inflow_m3s
    pd.DataFrame(flows, hours).to_csv("meter.csv")
    pd.DataFrame({"Price (EUR/MWh)": index}, hours).to_csv("prices.csv")
    return tailrace.settle(agreed, "meter.csv", "prices.csv")


def prices_paid(statement):
    return statement.steps["price"].fillna(-99).round(9).tolist()


def test_each_month_has_its_own_bands_and_its_own_reference():
    prices = [
        JANUARY | {"up_to": 3, "kwh_per_m3": 1},
        FEBRUARY | {"up_to": 5, "kwh_per_m3": 2},
        JANUARY | {"kwh_per_m3": 0.5},
    ]
    references = [JANUARY | {"flow": 2}, FEBRUARY | {"flow": 4}]
    statement = settled(terms(prices=prices, references=references), [6, 1, 6, 1])
    assert prices_paid(statement) == [36 + 3 * 18, -36, 72, -3 * 72] and statement.complete
    assert statement.lines[["day", "payer", "amount"]].to_numpy().tolist() == [
        ["2025-01-31", "Down", 54],
        ["2025-02-01", "Up", 144],
    ]


def test_overlapping_prices_are_both_paid_and_the_later_reference_counts():
    prices = [{"weekdays": "Mon-Fri", "kwh_per_m3": 1}, {"hours": "23-01", "kwh_per_m3": 0.25}]
    references = [{"flow": 1}, {"hours": "00-01", "flow": 2}]
    statement = settled(terms(prices=prices, references=references), [3, 3, 3, 3])
    assert prices_paid(statement) == [72, 72 + 18, 9, 0]


def test_the_seller_pays_for_a_surge_and_is_paid_for_holding_back_a_flood():
    statement = settled(terms(prices=SURGE), [4, 7, 7, 0], inflow_m3s=[1, 1, 6, 6])
    assert prices_paid(statement) == [0, -3 * 18, -18, 2 * 18]
    assert statement.balances == [{"payer": "Up", "payee": "Down", "amount": 36}]


def test_an_inflow_is_needed_only_in_priced_steps_that_no_reference_covers():
    agreed = terms(prices=[{"kwh_per_m3": 1}], references=[JANUARY | {"flow": 2}])
    statement = settled(agreed, [3, 3, 3, 3], inflow_m3s=[1, NAN, NAN, 1])
    assert prices_paid(statement) == [36, 36, -99, 72]
    assert statement.gaps[["missing", "steps"]].to_numpy().tolist() == [["natural inflow", 1]]
    with pytest.raises(tailrace.InputError, match="No reference covers 2025-02-01 00:00"):
        settled(agreed, [3, 3, 3, 3])
    steady = terms(prices=[{"kwh_per_m3": 1}], references=[JANUARY | {"flow": 2}], reference_flow=0)
    assert prices_paid(settled(steady, [3, 3, 3, 3])) == [36, 36, 108, 108]


def test_neither_inflow_nor_index_is_missed_where_no_price_holds():
    agreed = terms(prices=[FEBRUARY | {"kwh_per_m3": 1}])
    statement = settled(agreed, [3, 3, 3, 3], [1, NAN, 1, 1], index=[10, NAN, 10, 10])
    assert statement.complete and statement.balances[0]["amount"] == 144
    out_of_season = settled(terms(prices=[{"from": "Jun", "to": "Jun", "kwh_per_m3": 1}]), 4 * [3])
    tailrace.save(out_of_season, "out", draw=False)
    assert out_of_season.complete and tailrace.load("out").balances == []


def test_a_cap_still_needs_the_inflow_where_a_reference_covers_the_price():
    limits = {"limits": [FEBRUARY | {"cap": 2}], "breach_charge": 0.01}
    agreed = terms(prices=[{"kwh_per_m3": 1}], references=[{"flow": 2}], **limits)
    statement = settled(agreed, [3, 3, 3, 3], inflow_m3s=[1, NAN, NAN, 1])
    assert prices_paid(statement) == [36, 36, 36, 36]
    assert statement.gaps["start"].tolist() == ["2025-02-01 00:00+00:00"]


@pytest.mark.parametrize("seed", range(6))
def test_a_plant_finds_the_best_of_all_schedules_under_seasonal_bands(seed):
    """Two hours of January and three of February, with 10 m³/s for an hour to release."""
    index = np.random.default_rng(seed).uniform(20, 60, 5).round()
    units = [{"flow": [0, 5], "power": [0, 5]}]
    lake = {"name": "lake", "owner": "Up", "downstream": "mill", "units": units, "inflow": 2}
    lake["volume"] = {"max": 72000, "initial": 36000}
    plants = [lake, {"name": "mill", "owner": "Down", "units": turbines(5)}]
    dated = {"start": "2025-01-31T22:00", "timezone": "UTC", "flow_step": 1}
    case = tailrace.Case(prices={"energy": index.tolist()}, plants=plants, **dated)
    prices = [
        JANUARY | {"up_to": 3, "kwh_per_m3": 0.2},
        FEBRUARY | {"up_to": 2, "kwh_per_m3": 0},
        FEBRUARY | {"kwh_per_m3": -0.15},
        {"hours": "23-01", "up_to": 1, "kwh_per_m3": 0.1},
    ]
    price = contract_under(terms(prices=prices), case).terms("lake")
    plant = tailrace.PlantAgent(mesa.Model(), case.split()[1]["Up"].sites["lake"], 1.0)
    chosen = plant.best_response(tailrace.Water(np.zeros(5)), price.window(0, 5)).release_m3s

    def worth(q):
        kwh = np.where([1, 1, 0, 0, 0], 0.2 * np.minimum(q, 3), -0.15 * np.maximum(q - 2, 0))
        kwh += np.array([0, 0.1, 0.1, 0, 0]) * np.minimum(q, 1)
        return (np.minimum(q, 5) + 3.6 * kwh) @ index

    every = np.array([(*q, 10 - sum(q)) for q in product(range(11), repeat=4) if sum(q) <= 10])
    assert worth(chosen) == pytest.approx(worth(every).max())
    assert worth(every[(np.minimum(every, 5) @ index).argmax()]) < worth(chosen)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "at all times"),
        (JANUARY, "January"),
        ({"from": "1 Feb", "to": "28 Feb"}, "February"),
        ({"from": "Oct", "to": "31 March"}, "October to March"),
        ({"from": "15 May", "to": "Sep"}, "15 May to 30 September"),
        ({"from": "1 May", "to": "30 May"}, "1 May to 30 May"),
        ({"weekdays": "Mon-Fri", "hours": "06-22"}, "Mon-Fri, 06-22"),
        ({"from": "2025-05-15", "to": "2025-05-15"}, "15 May 2025"),
        ({"from": "2025-05-15 06:00", "to": "2025-06-30"}, "2025-05-15 06:00 to 30 June 2025"),
        ({"from": "2025-05-15"}, "from 15 May 2025"),
        ({"to": "2025-05-15", "weekdays": "Sat"}, "up to 15 May 2025, Sat"),
    ],
)
def test_a_period_in_few_words(keys, words):
    assert period_in_words(ReferenceFlow(flow=1, **keys)) == words


def test_a_negative_price_is_worded_as_the_sellers_charge():
    text = dict(clauses(terms(prices=SURGE))[0].rows)["4. Price"]
    assert text.startswith(
        "Up pays Down a charge: the value, at the index, of 0.5 kWh for each m³ released above "
        "4 m³/s. Nothing is due for the rest of the flow."
    )
    assert text.endswith("where that is the larger sum, Down pays the difference.")


def test_twelve_months_are_listed_one_to_a_line_and_read_back(tmp_path):
    months = [{"from": month, "to": month} for month in month_name[1:]]
    bands = [{"up_to": 4, "kwh_per_m3": 0.3}, {"kwh_per_m3": -0.5}]
    agreed = terms(
        prices=[month | band for month in months for band in bands],
        references=[month | {"flow": flow} for flow, month in enumerate(months)],
        limits=[month | {"floor": 2} for month in months],
        breach_charge=1,
    )
    rows = dict(clauses(agreed)[0].rows)
    assert rows["4. Price"].startswith("Down pays Up each price, and Up pays Down each charge")
    assert rows["4.3 March"] == (
        "a price of 0.3 kWh for each m³ released up to 4 m³/s; "
        "a charge of 0.5 kWh for each m³ released above 4 m³/s"
    )
    assert (rows["5.3 March"], rows["6.12 December"]) == ("2 m³/s", "at or over 2 m³/s")
    (tmp_path / "terms.toml").write_text(agreed.to_toml(), encoding="utf-8")
    assert "\n# - March: 2 m³/s\n" in agreed.to_toml()
    assert tailrace.read_terms(tmp_path) == agreed
