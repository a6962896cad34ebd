"""Forward curves as people save them, on the days of a run."""

from pathlib import Path

import pandas as pd
import pytest

import tailrace
from tailrace import Case, InputError
from tailrace.scenarios.backtest.looking_ahead.forward_curve import forward_prices

HEADING = "Delivery from,Price (EUR/MWh)"


@pytest.fixture(autouse=True)
def in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def river(steps, start="2025-01-01", step_minutes=1440, **keys):
    mill = {"name": "mill", "inflow": 2, "units": [{"flow": [0, 5], "power": [0, 1]}]}
    return Case(
        **({"start": start} if start else {}),
        currency="EUR",
        timezone="Europe/Oslo",
        step_minutes=step_minutes,
        prices={"energy": [40] * steps},
        plants=[mill],
        **keys,
    )


def curve(dates, heading=HEADING):
    """Write a curve whose prices are 10.5, 20.5 and so on."""
    rows = [f"{day},{10 * number}.5" for number, day in enumerate(dates, 1)]
    Path("forward.csv").write_text("\n".join([heading, *rows]))
    return "forward.csv"


@pytest.mark.parametrize(
    ("dates", "days"),
    [
        ("2025-01-01 2025-02-01 2025-03-01", [31, 28, 31]),
        ("2025-01 2025-02 2025-03", [31, 28, 31]),
        ("01/01/2025 01/02/2025 01/03/2025", [31, 28, 31]),
        ("1/1/2025 4/1/2025 7/1/2025", [90, 91, 92]),
        ("2025-01-15 2025-02-15 2025-03-15", [31, 28, 31]),
        ("2025-01-31 2025-02-28 2025-03-31", [31, 28, 31]),
        ("2025-03-31 2025-06-30 2025-09-30", [90, 91, 92]),
        ("2025-01-01 2026-01-01", [365, 365]),
        ("2024-12-30 2025-01-06 2025-01-13", [5, 7, 7]),
        ("2024-12-30 2025-01-06 2025-02-01 2025-03-01", [5, 26, 28, 31]),
        ("2025-01-01 2025-04-01 2025-07-01 2025-10-01 2026-01-01", [90, 91, 92, 92, 90]),
        (
            "2025-01-01 2025-02-01 2025-03-01 2025-04-01 2025-07-01 2025-10-01 2026-01-01",
            [31, 28, 31, 91, 92, 92, 365],
        ),
        ("2024-12-31T23:00Z 2025-03-31T22:00Z 2025-06-30T22:00Z", [90, 91, 92]),
        ("2024-12-31T23:00Z 2025-01-31T23:00Z 2025-02-28T23:00Z", [31, 28, 31]),
    ],
)
def test_each_price_holds_for_its_period_and_no_longer(dates, days):
    file = curve(dates.split())
    expected = [10.5 + 10 * row for row, count in enumerate(days) for _ in range(count)]
    assert forward_prices(river(sum(days)), file).tolist() == expected
    with pytest.raises(InputError, match="does not cover the run, from 2025-01-01"):
        forward_prices(river(sum(days) + 1), file)


def test_a_month_begins_at_midnight_on_the_clock_of_the_case():
    file = curve(["2025-03-01", "2025-04-01"])
    prices = forward_prices(river(48, "2025-03-31", step_minutes=60), file)
    assert prices.tolist() == [10.5] * 24 + [20.5] * 24


def test_hours_are_read_from_a_file_or_a_series():
    file = curve(pd.date_range("2025-01-01", periods=24, freq="h"))
    case = river(4, "2025-01-01T02:00", step_minutes=30)
    for given in (file, tailrace.read_series(file, timezone="Europe/Oslo")):
        assert forward_prices(case, given).tolist() == [30.5, 30.5, 40.5, 40.5]


def test_a_series_of_months_and_quarters_holds_each_price_until_the_next():
    file = curve(["2025-02-01", "2025-03-01", "2025-04-01", "2025-07-01"])
    prices = forward_prices(river(3, "2025-06-29"), tailrace.read_series(file, timezone="UTC"))
    assert prices.tolist() == [30.5, 30.5, 40.5]


def test_the_seasons_mean_price_serves_a_dated_case_that_has_no_curve():
    season = {"prices": {"mean": list(range(52))}}
    assert forward_prices(river(9, season=season), None).tolist() == [0] * 7 + [1] * 2
    assert forward_prices(river(9, start=None, season=season), None) is None
    assert forward_prices(river(9), None) is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Date,Price (SEK/MWh)\n2025-01-01,5\n2025-02-01,6", "in SEK, but the run is in EUR"),
        ("Date,Flow (m3/s)\n2025-01-01,5\n2025-02-01,6", "not a price"),
        (f"{HEADING}\nQ1-25,50.5\nQ2-25,60.5", "it has no dates"),
        (f"{HEADING}\n2025-01-01,5\n2025-02-01,\n2025-03-01,7", "no price on 2025-02-01"),
        (f"{HEADING}\n2025-02-01,5\n2025-03-01,7", "runs from 2025-02-01 to 2025-03-31"),
        (f"{HEADING}\n2025-01-01,5", "Give two rows or more"),
        (f"{HEADING}\n2025-01-01,5\n2025-01-01,6\n2025-02-01,6", "also that of line 2"),
        ("Date,Base,Peak\n2025-01-01,5,6\n2025-02-01,7,8", "Give one column of prices"),
    ],
)
def test_a_curve_that_cannot_serve_is_refused(text, message):
    Path("forward.csv").write_text(text)
    with pytest.raises(InputError, match=message) as refusal:
        forward_prices(river(45), "forward.csv")
    assert str(refusal.value).count("`") == 2  # it names no option but the curve's own


def test_an_undated_case_is_refused():
    with pytest.raises(InputError, match="the case has none"):
        forward_prices(river(9, start=None), curve(["2025-01-01", "2025-02-01"]))
