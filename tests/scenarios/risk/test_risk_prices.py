"""The prices of a study of risk."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import tailrace
from tailrace.scenarios.backtest.daily_planning import DailyPlanning
from tailrace.scenarios.backtest.looking_ahead.forward_curve import forward_prices
from tailrace.scenarios.risk.flow_years import FlowYear
from tailrace.scenarios.risk.price_files import has_price_years, price_years_in, study_days
from tailrace.scenarios.risk.price_years import PriceDraw, PriceYears
from tailrace.scenarios.risk.scenario_plan import ScenarioPlan

ZONE = "Europe/Oslo"
MILL = {"name": "mill", "inflow": 1, "max_flow": 2, "energy_equivalent": 1}


def river(market, start="2025-03-10", **mill):
    keys = {"start": start, "timezone": ZONE, "currency": "EUR", "boundary": "open"}
    return tailrace.Case(**keys, prices={"energy": list(market)}, plants=[MILL | mill])


def drawn(case, spread=0.3, correlation=0.0, forward=None):
    return PriceYears(case, {None: np.array(case.prices.energy)}, spread, correlation, forward)


def hours(first, count):
    return pd.date_range(first, periods=count, freq="h", tz=ZONE)


def coded(times):
    """Return prices that tell the year, the weekday and the hour."""
    return np.asarray(1000 * (times.year - 2020) + 100 * times.day_of_week + times.hour, float)


@pytest.fixture(scope="module")
def two_years(tmp_path_factory):
    times = hours("2021-01-01", 2 * 8760)
    file = tmp_path_factory.mktemp("prices") / "prices.csv"
    pd.Series(coded(times), times, name="Price (EUR/MWh)").rename_axis("Time").to_csv(file)
    return tailrace.read_series(file, timezone=ZONE)


def test_each_year_of_a_file_keeps_the_weekday_and_the_clock(two_years):
    times = hours("2024-01-01", 8784)
    found = price_years_in(two_years, river(np.ones(8784), "2024-01-01"))
    assert list(found) == [2021, 2022]
    for year, prices in found.items():
        assert prices == pytest.approx(coded(times) + 1000 * (year - 2024), abs=0.51)


def test_a_case_of_a_year_keeps_its_dates_and_a_long_run_is_one_price_year(two_years):
    year, day = river(np.ones(8760), "2025-05-01"), river(np.ones(24))
    assert str(study_days(year, two_years, None, None).day) == "2025-05-01"
    assert str(study_days(day, two_years, None, None).day) == "2022-01-01"
    assert study_days(day, two_years, "2022-12-01", None).days == 31
    assert has_price_years(two_years, None) and not has_price_years(two_years, 730)


def test_a_study_runs_each_price_year_of_a_file(two_years):
    case = river(np.ones(24))
    result = tailrace.risk(case, prices=two_years, day="2022-06-06", days=1, workers=1)
    assert result.gains["price_year"].tolist() == [2021, 2022]
    assert result.gains["mean_price"].tolist() == [1011.5, 2011.5]  # a Monday
    assert result.gains["alone"][1] / result.gains["alone"][0] == pytest.approx(2011.5 / 1011.5)


def test_drawn_weeks_keep_the_weekday_the_clock_and_the_mean():
    times = hours("2025-03-10", 8 * 168 + 30)  # the clocks change in the third week
    week = np.arange(len(times)) // 168
    case = river(coded(times) + 10_000 * week)
    years = [drawn(case).put_in(case, PriceDraw(0, 1.0, (seed,))) for seed in range(40)]
    prices = np.array([each.prices.energy for each in years])
    assert np.mean(prices % 10_000 == coded(times)) > 0.998  # all but the hour that is skipped
    assert np.abs(prices // 10_000 - week)[:, ::24].max() == 2
    assert prices.mean() == pytest.approx(np.mean(case.prices.energy), rel=0.04)


@pytest.mark.parametrize("correlation", [0, 0.6, 1])
def test_the_level_keeps_the_mean_and_has_its_spread_and_correlation(correlation):
    years = [FlowYear(2000 + n, {}, wetness=0.5 + n / 20) for n in range(20)]
    plan = ScenarioPlan(years, drawn(river([1.0]), 0.3, correlation), [], seed=0)
    scenarios = [plan.scenario(number) for number in range(400)]
    levels = np.array([each.prices.level for each in scenarios])
    dryness = [-each.flows.wetness for each in scenarios]
    assert levels.mean() == pytest.approx(1, abs=0.005)
    assert np.log(levels).std() == pytest.approx(0.3, abs=0.015)
    assert np.corrcoef(np.log(levels), dryness)[0, 1] == pytest.approx(correlation, abs=0.05)


@pytest.mark.parametrize("count", [1, 3, 8, 25])
def test_the_levels_of_each_flow_year_have_a_mean_of_one_for_any_seed(count):
    years = [FlowYear(2000 + n, {}, wetness=0.5 + n / 20) for n in range(count)]
    for seed in range(5):
        plan = ScenarioPlan(years, drawn(river([1.0]), 0.5), [], seed)
        levels = [plan.scenario(number).prices.level for number in range(plan.usual_count)]
        assert np.reshape(levels, (-1, count)).mean(axis=0) == pytest.approx(np.ones(count))
        assert np.std(levels) > 0.3


def test_a_short_run_draws_only_the_level():
    case = river(coded(hours("2025-03-10", 4 * 168)))
    moved = drawn(case).put_in(case, PriceDraw(0, 2.0, (0,)))
    assert moved.prices.energy == pytest.approx(2 * np.array(case.prices.energy))


def test_own_prices_the_forward_curve_and_water_values_move_with_the_market():
    case = river([10, 30], prices={"energy": [12, 35]}, transit_value=0.1)
    prices = drawn(case, forward=np.array([20.0, 22.0]))
    draw = PriceDraw(0, 2.0, (0,))
    moved = prices.put_in(case, draw)
    own = moved.plant("mill")
    assert np.subtract(own.prices.energy, moved.prices.energy) == pytest.approx([4, 10])
    assert own.transit_value == pytest.approx(0.2)
    forward = prices.planning_for(DailyPlanning(), draw).forward
    assert forward_prices(moved, forward) == pytest.approx([40, 44])

    @dataclass
    class Season:
        cuts: pd.DataFrame

    cuts = pd.DataFrame({"week": [1], "chance": 1.0, "intercept": 5.0, "per_m3 mill": 0.5})
    season = prices.planning_for(DailyPlanning(season=Season(cuts)), draw).season
    assert season.cuts.iloc[0].tolist() == [1, 1, 10, 1]


def test_a_fixed_price_of_a_plant_stays():
    case = river([10, 30], prices={"energy": 50})
    assert drawn(case).put_in(case, PriceDraw(0, 2.0)).plant("mill").prices.energy == 50
