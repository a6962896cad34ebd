"""The other years of a record. In these records a flow spells its year and week: 2003.07."""

import pickle
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tailrace
from tailrace import Case, InputError, TailraceWarning, over_dates
from tailrace.scenarios.backtest.looking_ahead.flow_record import flow_year, other_years
from tailrace.scenarios.risk.scenario_cases import scenario_cases

YEARS = range(2001, 2007)
HISTORY = {
    "first_year": YEARS[0],
    "flow": [[year + week / 100 for week in range(52)] for year in YEARS],
}
TURBINES = [{"flow": [0, 3000], "power": [0, 300]}]


@pytest.fixture(autouse=True)
def in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def spelt(day):
    return day.year + min((day - date(day.year, 1, 1)).days // 7, 51) / 100


def gauge(flow_of=spelt, every="D", first="2001-01-01", last="2006-12-31 23:00", name="gauge.csv"):
    rows = [
        f"{time:%Y-%m-%d %H:%M}Z,{flow_of(time.date())}"
        for time in pd.date_range(first, last, freq=every)
    ]
    Path(name).write_text("\n".join(["Time,Flow (m3/s)", *rows]))
    return name


def river(*plants, start="2019-05-01", days=365, **keys):
    return Case(
        **({"start": start} if start else {}),
        step_minutes=1440,
        prices={"energy": [40] * days},
        plants=[
            {"name": name, "units": TURBINES, **own}
            for name, own in zip("abc", plants, strict=False)
        ],
        **keys,
    )


def from_file(year, **keys):
    return {"inflow": {"file": "gauge.csv", "year": year, **keys}}


def years_in(rows):
    return [list(dict.fromkeys(row.astype(int).tolist())) for row in rows]


def test_a_row_has_the_same_days_of_another_year():
    gauge()
    record = other_years(river(from_file(2003), start="2019-03-10", days=30))
    days = [date(2019, 3, 10) + timedelta(day) for day in range(30)]
    assert record.years == [2001, 2002, 2004, 2005, 2006]
    expected = [[year + spelt(day) - 2019 for day in days] for year in record.years]
    assert record.by_day_m3s["a"] == pytest.approx(np.array(expected))


def test_a_run_that_crosses_new_year_leaves_out_both_its_years():
    gauge()
    record = other_years(river(from_file(2003)))
    assert record.years == [2001, 2002, 2005, 2006]
    rows = years_in(record.by_day_m3s["a"])
    assert rows == [[2001, 2002], [2002, 2005], [2005, 2006], [2006, 2001]]


def test_a_run_of_several_years_wraps_round_within_the_others():
    gauge()
    record = other_years(river(from_file(2002), days=700))
    rows = years_in(record.by_day_m3s["a"])
    assert rows == [[2001, 2005, 2006], [2005, 2006, 2001], [2006, 2001, 2005]]


@pytest.mark.parametrize("every", ["12h", "D", "W-THU", "MS"])
@pytest.mark.parametrize(("start", "days"), [("2019-01-01", 365), ("2019-12-20", 30)])
def test_no_row_depends_on_a_reading_that_the_run_uses(every, start, days):
    def case_with(flow_of):
        gauge(flow_of, every)
        case = river(from_file(2003), start=start, days=days, timezone="Pacific/Auckland")
        return case, other_years(case)

    first = date.fromisoformat(start).replace(year=2003)
    reach = {"12h": 0, "D": 0, "W-THU": 6, "MS": first.day - 1}[every]
    used = (first - timedelta(reach), first + timedelta(days - 1 - (every == "12h")))
    calm, before = case_with(lambda day: 10)
    flooded, after = case_with(lambda day: 900 if used[0] <= day <= used[1] else 10)
    assert np.mean(flooded.plants[0].inflow) > 80 * np.mean(calm.plants[0].inflow)
    assert after.years == before.years
    assert after.by_day_m3s["a"] == pytest.approx(10)


def test_a_year_with_a_gap_at_one_plant_is_skipped_at_all():
    gauge()
    gauge(lambda day: "" if day == date(2005, 8, 3) else 7, name="gappy.csv")
    gappy = {"inflow": {"file": "gappy.csv", "year": 2002}}
    record = other_years(river(from_file(2002, factor=0.5), gappy, {"inflow": 3}, days=10))
    assert record.years == [2001, 2003, 2004, 2006]
    assert record.by_day_m3s.keys() == {"a", "b"}
    assert record.by_day_m3s["a"][1, 0] == pytest.approx(2003.17 / 2)


def test_plants_from_different_years_leave_out_each_of_them():
    gauge()
    case = river(from_file(2002), from_file(2005), days=10)
    assert other_years(case).years == [2001, 2003, 2004, 2006]
    assert flow_year(case) is None


def test_a_run_on_its_own_dates_leaves_those_out():
    case = river({"inflow": gauge()}, start="2004-02-01", days=60)
    assert other_years(case).years == [2001, 2002, 2003, 2005, 2006]
    assert flow_year(case) is None


def test_there_is_no_record_without_another_year_or_a_date():
    gauge(first="2003-01-01", last="2004-12-31")
    assert other_years(river(from_file(2003))) is None
    assert other_years(river({"inflow": [1, 2]}, days=2)) is None
    own = {"inflow": 5, "season": {"history": HISTORY}}
    assert other_years(river(own, start=None)) is None
    in_week_11 = other_years(river(own, start=None, days=8, season={"first_week": 11}))
    assert in_week_11.by_day_m3s["a"][0] == pytest.approx([2001.10] * 7 + [2001.11])


def test_histories_are_scaled_to_the_yearly_mean():
    flat = {"first_year": 2001, "flow": [[flow] * 52 for flow in (10, 20, 60)]}
    case = river(
        {"inflow": [1, 2], "season": {"inflow": 3}},
        {"inflow": 9, "season": {"history": flat}},
        {"inflow": [-1, -2]},
        days=2,
        season={"history": flat, "flow_year": 2002},
    )
    rows = {name: flow_m3s.tolist() for name, flow_m3s in other_years(case).by_day_m3s.items()}
    assert rows == {"a": [[1, 1], [6, 6]], "b": [[10, 10], [60, 60]]}


@pytest.mark.parametrize(("year", "first_row"), [(2002, 5), (2019, 10 / 3)])
def test_a_history_with_no_yearly_mean_is_compared_on_the_days_of_the_run(year, first_row):
    """The run has 10 m³/s in the flood, where 2002 has 20 and the three years have 30."""
    flood = {"first_year": 2001, "flow": [[1] * 17 + [flow] + [1] * 34 for flow in (10, 20, 60)]}
    case = river({"inflow": [9, 11]}, days=2, season={"history": flood, "flow_year": year})
    with pytest.warns(TailraceWarning, match="which is foresight"):
        assert other_years(case).by_day_m3s["a"][0] == pytest.approx(first_row)


@pytest.mark.parametrize("record", [None, "gauge.csv"])
def test_the_record_follows_the_case_into_a_year_a_part_and_another_process(record):
    gauge()
    case = river(from_file(2001) | {"season": {"inflow": 2003.756}})  # the record's mean
    whole = over_dates(case, inflow=record, year=2003)
    part = pickle.loads(pickle.dumps(over_dates(whole, day="2020-02-01", days=5).replace(name="x")))
    assert (flow_year(whole), flow_year(part)) == (2003, 2004)
    assert part.plants[0].inflow[0] == pytest.approx(2004.04, abs=0.01)
    assert other_years(whole).years == [2001, 2002, 2005, 2006]
    expected = [2001.04, 2002.04, 2003.04, 2005.04, 2006.04]
    assert other_years(part).by_day_m3s["a"][:, 0] == pytest.approx(expected, abs=0.01)


def test_changing_the_runs_later_flows_changes_no_row():
    gauge()
    case = river(from_file(2003), days=20)
    flooded = case.replace_plant("a", inflow=[*case.plants[0].inflow[:10], *[2900] * 10])
    assert other_years(flooded).by_day_m3s["a"].tolist() == (
        other_years(case).by_day_m3s["a"].tolist()
    )


def test_flows_that_are_kept_under_other_prices_keep_their_year():
    case = river({"inflow": gauge()}, start="2003-06-01", days=2)
    Path("prices.csv").write_text("Date,Price (EUR/MWh)\n2019-06-01,30\n2019-06-02,50")
    with pytest.warns(TailraceWarning, match="The values of the case's own dates are used"):
        moved = over_dates(case.replace(timezone="UTC"), "prices.csv")
    assert flow_year(moved) == 2003
    assert 2003 not in other_years(moved).years


@pytest.mark.parametrize("has_record", [False, True])
def test_each_scenario_of_risk_leaves_out_its_own_year_and_needs_no_file(has_record):
    record = tailrace.read_series(gauge()) if has_record else None
    gauge()
    cases, years = scenario_cases(river(from_file(2001), days=5), None, record, None, None, None)
    Path("gauge.csv").unlink()
    assert len(years) == 6
    for flows in years:
        case = cases.case(flows, {})
        assert flow_year(case) == flows.year
        assert other_years(case).years == [year for year in YEARS if year != flows.year]


@pytest.mark.slow
@pytest.mark.parametrize(("year", "expected"), [(2010, 2010), (None, 2024)])
def test_a_saved_backtest_knows_its_flow_year(year, expected):
    run = tailrace.backtest(over_dates("peaker-year", year=year, days=1), 24, effort="quick")
    tailrace.save(run, "run")
    assert flow_year(tailrace.load("run").case) == expected


def test_the_new_keys_are_checked():
    with pytest.raises(InputError, match="flow_year is 19"):
        river({"inflow": 1}, season={"flow_year": 19})
    with pytest.raises(InputError, match="for each a list of 52 flows"):
        river({"inflow": 1, "season": {"record": {"years": [2001], "flow": [[1, 2]]}}})
