"""Another year of a record on a case's dates, against a look-up of each hour by its clock."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

import tailrace
from tailrace.river.case.files.record_dates import on_case_dates
from tailrace.series.timeseries import GapError

OSLO = ZoneInfo("Europe/Oslo")


def label(times):
    """Spell each day or hour as a number, so that a shifted one shows: 21030106."""
    return times.year % 100 * 10**6 + times.month * 10**4 + times.day * 100 + times.hour


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("records")
    days = pd.date_range("2019-01-01", "2021-12-31", name="Date")
    pd.Series(label(days), days, name="Flow (m3/s)").to_csv(folder / "days.csv")
    hours = pd.date_range("2019-01-01", "2021-12-31 23:00", freq="h", tz=UTC, name="Time")
    flows = pd.Series(label(hours.tz_convert(OSLO)), hours, name="Flow (m3/s)")
    flows.to_csv(folder / "hours.csv")
    return folder


@pytest.fixture(scope="module")
def days(folder):
    return tailrace.read_series(folder / "days.csv", timezone="UTC")


@pytest.fixture(scope="module")
def hours(folder):
    return tailrace.read_series(folder / "hours.csv")


def by_the_clock(start, count, year):
    times = pd.date_range(start, periods=count, freq="h")
    years = times.year + year - start.year
    lacking = (times.month == 2) & (times.day == 29) & (years != 2020)
    return np.array(label(times) + (years % 100 - times.year % 100) * 10**6 - 100 * lacking)


@pytest.mark.parametrize("year", [2019, 2020, 2021])
@pytest.mark.parametrize("own", [2024, 2025])
@pytest.mark.parametrize("zone", [OSLO, ZoneInfo("Pacific/Auckland")])
def test_each_hour_of_a_year_has_the_flow_of_its_date(days, zone, own, year):
    start, count = datetime(own, 1, 1, tzinfo=zone), 8784 if own == 2024 else 8760
    expected = by_the_clock(start, count, year) // 100 * 100
    assert on_case_dates(days, start, 60, count, year).tolist() == expected.tolist()


@pytest.mark.parametrize(("own", "year"), [(2023, 2019), (2023, 2020), (2024, 2019)])
def test_hours_keep_their_clock_time_across_new_year_and_clock_changes(hours, own, year):
    start = datetime(own, 9, 1, tzinfo=OSLO)
    expected = by_the_clock(start, 6000, year)
    skipped = np.isin(expected, [20032902, 21032802])  # the record's clock went from 02 to 03
    assert skipped.sum() == 1
    assert on_case_dates(hours, start, 60, 6000, year).tolist() == (expected + skipped).tolist()


def test_a_long_step_is_the_mean_of_its_days(days):
    week = on_case_dates(days, datetime(2024, 2, 26, tzinfo=UTC), 7 * 1440, 1, 2021)
    dates = [226, 227, 228, 228, 301, 302, 303]
    assert week == pytest.approx([21e6 + 100 * np.mean(dates)], abs=1e-3)


@pytest.mark.parametrize(("year", "hours_ahead"), [(2019, 1), (2021, -8)])
def test_the_first_and_last_year_of_hours_serve_in_any_zone(hours, year, hours_ahead):
    start = datetime(2025, 1, 1, tzinfo=ZoneInfo(f"Etc/GMT{-hours_ahead:+}"))
    flows = on_case_dates(hours, start, 60, 8760, year)
    held, edge = (flows[:2], hours.values[0]) if year == 2019 else (flows[-9:], hours.values[-1])
    assert set(held) == {edge}
    with pytest.raises(GapError, match="does not cover"):
        on_case_dates(hours, start, 60, 8760, 2018 if year == 2019 else 2022)


def test_a_file_table_and_both_kinds_of_year_agree(folder, days):
    def lake(**file):
        plant = {"name": "lake", "inflow": {"file": folder / "days.csv", **file}}
        prices = {"energy": [1] * 70}
        return tailrace.Case(
            start="2023-12-25", timezone="UTC", step_minutes=1440, prices=prices, plants=[plant]
        )

    expected = [21022800, 21022800, 21030100]
    assert list(lake(year=2020).plants[0].inflow[65:68]) == expected
    part = {"year": 2021, "day": "2024-02-28", "days": 3}
    assert list(tailrace.over_dates(lake(year=2019), **part).plants[0].inflow) == expected
    shaped = np.array(tailrace.over_dates(lake(year=2019), inflow=days, **part).plants[0].inflow)
    assert shaped / shaped[0] * expected[0] == pytest.approx(expected, abs=1e-3)
