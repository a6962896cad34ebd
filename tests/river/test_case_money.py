"""Costs in one currency never meet prices in another without a rate."""

from pathlib import Path

import pandas as pd
import pytest

import tailrace
from tailrace import InputError
from tailrace.scenarios.with_prices import on_day

pytestmark = pytest.mark.filterwarnings("ignore:.*ranges are taken")
PLANT = {"name": "mill", "inflow": 2, "max_flow": 5, "max_mw": 5}
TYPED = {"energy": [400, 500]}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """A price that is the day of the year, in two currencies."""
    monkeypatch.chdir(tmp_path)
    times = pd.date_range("2025-01-01", periods=730, freq="12h", tz="UTC", name="Time")
    for code in ("EUR", "SEK"):
        pd.Series(times.day_of_year, times, name=f"Price ({code}/MWh)").to_csv(f"{code}.csv")


def river(plant=(), currency="SEK", prices=TYPED, **keys):
    dates = {"start": "2025-01-01", "timezone": "UTC", "step_minutes": 720}
    plants = [PLANT | dict(plant)]
    return tailrace.Case(currency=currency, prices=prices, plants=plants, **dates, **keys)


def one_day(file, **keys):
    return {"file": file, "days": 1, **keys}


@pytest.mark.parametrize(
    "meet",
    [
        lambda case: tailrace.with_prices(case, "EUR.csv", "2025-01-05"),
        lambda case: tailrace.over_dates(case, "EUR.csv", days=2),
        lambda case: tailrace.Study(case, "EUR.csv"),
        lambda case: tailrace.risk(case, prices="EUR.csv", days=2),
        lambda case: tailrace.season(case, prices="EUR.csv"),
    ],
)
@pytest.mark.parametrize("cost", [30, {"low": 0, "likely": 0, "high": 30}])
def test_other_prices_need_a_rate(meet, cost):
    with pytest.raises(InputError, match=r"in EUR, but .* in SEK \(.*start_cost\). Add `rate`"):
        meet(river({"start_cost": cost}))


@pytest.mark.parametrize(
    ("where", "keys"),
    [
        ("prices.energy", {"prices": {"energy": one_day("EUR.csv")}, "plant": {"start_cost": 3}}),
        (
            "prices.energy",
            {"prices": {"energy": "EUR.csv"}, "plant": {"start_cost": "3 SEK/MW"}, "currency": ""},
        ),
        ("prices.regulation", {"prices": TYPED | {"regulation": "EUR.csv"}}),
        ("prices.regulation", {"prices": {"energy": "SEK.csv", "regulation": "EUR.csv"}}),
        (
            "prices.regulation",
            {"prices": {"energy": "SEK.csv", "regulation": "EUR.csv"}, "currency": ""},
        ),
        ("'mill', prices.energy", {"plant": {"prices": {"energy": "EUR.csv"}}}),
        ("season.prices", {"season": {"prices": "EUR.csv"}}),
    ],
)
def test_a_file_that_the_case_names_needs_a_rate(where, keys):
    with pytest.raises(InputError, match=f"{where}.*: the file is in EUR, .* in SEK .*rate = "):
        river(**keys)


def test_a_label_alone_gives_way_and_a_sign_is_its_currency():
    assert river(prices={"energy": "EUR.csv"}).currency == "EUR"
    assert tailrace.with_prices(river({"start_cost": 0}), "EUR.csv", "2025-01-05").currency == "EUR"
    signed = river({"start_cost": 3}, "€", {"energy": one_day("EUR.csv")})
    assert tailrace.with_prices(signed, "EUR.csv", "2025-01-05").plants[0].start_cost == 3


def test_a_files_rate_converts_its_prices_on_any_day():
    Path("river.toml").write_text(
        'currency = "SEK"\nstep_minutes = 720\nseason.prices = { file = "EUR.csv", rate = 0.1 }\n'
        'prices.energy = { file = "EUR.csv", day = 2025-01-02, rate = 0.1 }\n'
        '[[plants]]\nname = "mill"\ninflow = 2\nmax_flow = 5\nmax_mw = 5\nstart_cost = 3\n'
    )
    case = tailrace.read_case("river.toml")
    assert (case.currency, case.prices.energy, case.plants[0].start_cost) == ("SEK", (20, 20), 3)
    assert sum(case.season.prices.mean) / 52 == pytest.approx(1825, rel=0.01)
    assert on_day(case, "2025-01-07").prices.energy == (70, 70)


def test_a_converted_case_reads_its_other_price_files_for_the_new_day():
    case = river(prices=TYPED | {"regulation": "SEK.csv"})
    moved = tailrace.with_prices(case, "EUR.csv", "2025-01-20", rate=0.1)
    assert (moved.currency, moved.prices.regulation) == ("EUR", (2, 2))


def test_a_rate_converts_ranges_however_they_are_written():
    cost = {"low": "0 SEK/MW", "likely": "0 SEK/MW", "high": "0.05 SEK/kW"}
    moved = tailrace.with_prices(river({"start_cost": cost}), "EUR.csv", "2025-01-20", rate=0.1)
    assert moved.plants[0].ranges[0].high == pytest.approx(5)


def test_a_rate_that_converts_nothing_is_refused():
    with pytest.raises(InputError, match="this is a flow"):
        river({"inflow": {"file": "EUR.csv", "rate": 2}})
    with pytest.raises(InputError, match="names none"):
        river(currency="", prices={"energy": {"file": "EUR.csv", "rate": 2}})
