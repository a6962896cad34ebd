"""However a meter is exported, its bill is right, provisional or refused.

The lake releases its reference flow of 10 m³/s, but 34 from 18:00 to 19:00. Those 24 m³/s for an
hour, at 0.1 kWh/m³ and that hour's 100 EUR/MWh, come to 864 EUR. Other hours cost 20 EUR/MWh.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tailrace

SALE = {"plant": "lake", "seller": "Up", "buyer": "Down", "reference_flow": 10}
TERMS = tailrace.StandingTerms(
    currency="EUR", timezone="Europe/Oslo", releases=[SALE | {"prices": [{"kwh_per_m3": 0.1}]}]
)
EDGES = pd.date_range("2025-06-02", periods=25, freq="h")
STARTS, ENDS = EDGES[:-1], EDGES[1:]
FLOW_M3S = np.where(STARTS.hour == 18, 34.0, 10.0)
TOTAL_M3 = 1e6 + np.r_[0, np.cumsum(3600 * FLOW_M3S)]


@pytest.fixture(autouse=True)
def prices(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("prices.csv", "Price (EUR/MWh)", np.where(STARTS.hour == 18, 100, 20), STARTS)


def write(file, heading, values, times, **others):
    pd.DataFrame({heading: values, **others}, times).rename_axis("time").to_csv(file)


def bill(heading, values=FLOW_M3S, times=STARTS, **options):
    write("meter.csv", heading, values, times)
    return tailrace.settle(TERMS, "meter.csv", "prices.csv", **options)


def owed(statement):
    return [(each["payer"], each["amount"]) for each in statement.balances], statement.complete


@pytest.mark.parametrize(
    ("heading", "values", "times", "options"),
    [
        ("lake (m3/s)", FLOW_M3S, STARTS, {}),
        ("lake", FLOW_M3S, STARTS, {}),
        ("lake", 1000 * FLOW_M3S, STARTS, {"unit": "l/s"}),
        ("lake (l/s)", 1000 * FLOW_M3S, STARTS, {"unit": "m3/s"}),
        ("lake (m3/h)", 3600 * FLOW_M3S, STARTS, {}),
        ("lake (m3)", 3600 * FLOW_M3S, STARTS, {}),
        ("lake (1000 m3 per interval)", 3.6 * FLOW_M3S, ENDS, {}),
        ("Meter reading (m3)", TOTAL_M3, EDGES, {}),
        ("lake (Mm3)", TOTAL_M3 / 1e6, EDGES, {"unit": "m3 cumulative"}),
        ("lake", TOTAL_M3, EDGES, {"unit": "m3 cumulative", "stamps": "end"}),
        ("lake (m3/s)", FLOW_M3S, ENDS, {}),
        ("lake (m3/s)", FLOW_M3S, ENDS.tz_localize("Europe/Oslo").tz_convert("UTC"), {}),
        ("lake (m3/s)", FLOW_M3S, ENDS - pd.Timedelta(seconds=1), {}),
        ("lake (m3/s)", FLOW_M3S[6:], ENDS[6:], {"stamps": "end"}),
        ("lake (m3/s)", FLOW_M3S[1:], STARTS[1:], {"stamps": "start"}),
        ("lake (m3/s)", FLOW_M3S, STARTS + pd.to_timedelta(STARTS.hour % 3, unit="s"), {}),
    ],
)
def test_the_same_water_gives_the_same_bill(heading, values, times, options):
    assert owed(bill(heading, values, times, **options)) == ([("Down", 864)], True)


@pytest.mark.parametrize(
    ("heading", "values", "times", "said"),
    [
        ("lake (MWh)", FLOW_M3S, STARTS, "in MWh, which is no flow"),
        ("lake kWh", FLOW_M3S, STARTS, "in MWh, which is no flow"),
        ("lake (gpm)", FLOW_M3S, STARTS, "'gpm', which is not a known unit"),
        ("lake", TOTAL_M3, EDGES, "running total"),
        ("lake", TOTAL_M3 / 1e6, EDGES, "running total"),
        ("lake", 3600 * FLOW_M3S, STARTS, "its usual value is 36,000"),
        ("lake (m3)", TOTAL_M3, EDGES, "m3 cumulative"),
        ("lake (m3)", 5e6 - 3600 * FLOW_M3S, STARTS, "what is stored"),
        ("lake (m3/s)", FLOW_M3S[6:], ENDS[6:], "stamps"),
        ("lake (m3/s)", FLOW_M3S[:-1], ENDS[:-1], "stamps"),
    ],
)
def test_what_may_be_no_flow_or_another_hours_is_refused(heading, values, times, said):
    with pytest.raises(tailrace.InputError, match=said):
        bill(heading, values, times)


@pytest.mark.parametrize("times", [STARTS, ENDS])
@pytest.mark.parametrize("as_series", [False, True])
def test_a_reading_says_nothing_of_the_hours_until_the_next(times, as_series):
    kept = [*range(7), 9, 12, 15, 18, 21, 22, 23]
    write("meter.csv", "lake (m3/s)", FLOW_M3S[kept], times[kept])
    meter = tailrace.read_series("meter.csv", timezone="Europe/Oslo") if as_series else "meter.csv"
    statement = tailrace.settle(TERMS, meter, "prices.csv")
    assert owed(statement) == ([("Down", 864)], False) and statement.gaps["steps"].sum() == 10


def test_a_flagged_reading_is_a_gap_and_the_flags_are_not_the_meter():
    bad = STARTS.hour == 3
    flags = {"lake flow quality": np.where(bad, "Bad", "Good"), "lake (MW)": 5.0}
    write("meter.csv", "lake flow (m3/s)", np.where(bad, 0, FLOW_M3S), STARTS, **flags)
    assert owed(tailrace.settle(TERMS, "meter.csv", "prices.csv")) == ([("Down", 864)], False)


def test_a_total_that_is_reset_leaves_its_hours_open():
    total_m3 = np.where(np.arange(25) > 5, TOTAL_M3 - TOTAL_M3[6] + 100, TOTAL_M3)
    assert owed(bill("lake, cumulative (m3)", total_m3, EDGES)) == ([("Down", 864)], False)


def test_a_reading_far_beyond_the_others_is_named_and_billed_only_on_request():
    flow_m3s = np.where(STARTS.hour == 3, 9999, FLOW_M3S)
    statement = bill("lake (m3/s)", flow_m3s)
    assert owed(statement) == ([("Down", 864)], False)
    assert "9,999 m³/s at 2025-06-02 03:00" in str(statement.sources)
    believed = bill("lake (m3/s)", flow_m3s, highest_flow_m3s=10_000)
    assert owed(believed) == ([("Down", pytest.approx(864 + 9989 * 0.36 * 20))], True)


def test_a_peak_that_the_terms_foresee_is_no_outlier():
    limits = {"limits": [{"cap": 400}], "breach_charge": 1}
    terms = TERMS.replace(releases=[TERMS.releases[0].replace(**limits)])
    write("meter.csv", "lake (m3/s)", np.where(STARTS.hour == 18, 310, 10), STARTS)
    statement = tailrace.settle(terms, "meter.csv", "prices.csv")
    assert owed(statement) == ([("Down", 300 * 0.36 * 100)], True)


@pytest.mark.parametrize(
    ("unit", "currency", "fits"),
    [("øre/kWh", "NOK", True), ("øre/kWh", "EUR", False), ("ct/kWh", "SEK", False)],
)
def test_an_index_must_be_in_the_currency_of_the_terms(unit, currency, fits):
    write("prices.csv", f"Price ({unit})", np.where(STARTS.hour == 18, 10, 2), STARTS)
    write("meter.csv", "lake (m3/s)", FLOW_M3S, STARTS)
    terms = TERMS.replace(currency=currency)
    if fits:
        assert owed(tailrace.settle(terms, "meter.csv", "prices.csv")) == ([("Down", 864)], True)
    else:
        with pytest.raises(tailrace.InputError, match=f"is in {unit.partition('/')[0]}"):
            tailrace.settle(terms, "meter.csv", "prices.csv")


def test_the_zone_of_the_terms_or_the_case_serves_every_file_of_a_command(run):
    Path("terms.toml").write_text(TERMS.to_toml(), encoding="utf-8")
    write("meter.csv", "lake (m3/s)", FLOW_M3S, STARTS)
    _, out, _ = run("settle", "terms.toml", "--metered", "meter.csv", "--prices", "prices.csv")
    assert "Down owes Up 864.00 EUR" in out
    case = tailrace.read_case("five-owners").replace(timezone="Asia/Tokyo", currency="EUR")
    Path("case.toml").write_text(case.to_toml(), encoding="utf-8")
    status, out, _ = run("negotiate", "case.toml", "--prices", "prices.csv", "--json")
    assert status == 0 and "2025-06-02T00:00:00+09:00" in out


def test_a_cases_zone_does_not_serve_a_publisher_with_another_clock():
    case = tailrace.read_case("five-owners").replace(timezone="Europe/Helsinki")
    rows = [f"02-06-2025;{hour:02}-{(hour + 1) % 24:02};20,5" for hour in range(24)]
    Path("spot.csv").write_text("\n".join(["Elspot Prices;;", ";Hours;FI", *rows]))
    with pytest.raises(tailrace.InputError, match="which Nord Pool uses"):
        tailrace.with_prices(case, "spot.csv")


def bill_of_table(columns):
    pd.DataFrame(columns).to_csv("meter.csv", index=False)
    return tailrace.settle(TERMS, "meter.csv", "prices.csv")


def date_and_time(times):
    return {"date": times.strftime("%Y-%m-%d"), "time": times.strftime("%H:%M:%S")}


LATE = STARTS + pd.to_timedelta(np.arange(24) % 4, "s")
MIXED = STARTS[:20].append(pd.date_range(STARTS[20], EDGES[-1], freq="15min"))


@pytest.mark.parametrize(
    "columns",
    [
        date_and_time(ENDS) | {"lake (m3/s)": FLOW_M3S},
        date_and_time(LATE) | {"lake (m3/s)": FLOW_M3S},
        {"IntervalEnd": ENDS, "lake (m3/s)": FLOW_M3S},
        {"time": STARTS, "lake registered volume (m3)": 3600 * FLOW_M3S},
        {"from": EDGES - pd.Timedelta(hours=1), "to": EDGES, "lake cumulative (m3)": TOTAL_M3},
        {"from": MIXED[:-1], "to": MIXED[1:], "lake (m3)": [*3600 * FLOW_M3S[:20], *[9000] * 16]},
    ],
)
def test_other_layouts_give_the_same_bill(columns):
    assert owed(bill_of_table(columns)) == ([("Down", 864)], True)


def test_files_of_volumes_at_two_steps_are_joined():
    write("a.csv", "lake (m3)", 3600 * FLOW_M3S[:20], MIXED[:20])
    write("b.csv", "lake (m3)", [9000] * 16, MIXED[20:-1])
    volumes = tailrace.read_series(["a.csv", "b.csv"], timezone="Europe/Oslo")
    assert owed(tailrace.settle(TERMS, volumes, "prices.csv")) == ([("Down", 864)], True)


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("QualityCode", "Good", "Poor"),
        ("Meter status", "No error", "Error"),
        ("Comment", "unit 2 failed", "sensor fault"),
        ("Questionable", False, True),
        ("Flag", "G", "B"),
    ],
)
def test_a_flag_leaves_only_its_own_step_open(heading, good, bad):
    flows_m3s, flags = (
        np.where(STARTS.hour == 3, 50, FLOW_M3S),
        np.where(STARTS.hour == 3, bad, good),
    )
    statement = bill_of_table({"time": STARTS, "lake (m3/s)": flows_m3s, heading: flags})
    assert owed(statement) == ([("Down", 864)], False)


def test_a_code_that_fills_most_of_a_file_is_not_billed():
    statement = bill("lake (m3/s)", np.where(STARTS.hour < 16, 9999, FLOW_M3S))
    assert owed(statement) == ([("Down", 864)], False)


@pytest.mark.parametrize("heading", ["lake generation", "lake MWh delivered", "lake_gpm"])
def test_a_heading_that_names_no_known_flow_is_refused(heading):
    with pytest.raises(tailrace.InputError, match=r"flow"):
        bill(heading)
