"""What carries over midnight, and what happens when the water runs out."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from tailrace import Case, InfeasibleError, backtest, negotiate, optimum, schedule
from tailrace.scenarios.backtest.accounts.water_worth import WaterStock
from tailrace.scenarios.backtest.assumptions import Assumptions
from tailrace.scenarios.backtest.daily.run_log import RunLog
from tailrace.scenarios.backtest.daily_planning import DailyPlanning
from tailrace.scenarios.backtest.looking_ahead.plan_ends import Planners
from tests.support import samples
from tests.support.long_runs import STEP_M3, peaking_river, turbines


def one_plant(prices, step_minutes=60, **keys):
    plant = {"name": "lake", "units": turbines(4), **keys}
    return Case(
        step_minutes=step_minutes,
        flow_step=1,
        boundary="open",
        prices={"energy": list(prices)},
        plants=[plant],
    )


@settings(max_examples=40)
@given(samples.plants(7, 8 * 3600), st.lists(st.integers(-5, 60), min_size=7, max_size=7))
def test_with_the_whole_horizon_in_sight_the_days_add_up_to_the_one_plan(plant, prices):
    """By Bellman's principle. Any state that is lost at midnight changes the revenue."""
    if "ramp" in plant["release"]:
        plant["release"]["ramp"] /= 8
    case = one_plant(prices, 480, **plant)
    try:
        whole = schedule(case).alone.total
    except InfeasibleError:
        assume(False)
    result = backtest(case, 72)
    assert result.alone.total == pytest.approx(whole, rel=1e-4, abs=1e-6)
    assert result.breaches.empty


def test_a_ramp_binds_across_midnight():
    keys = {"inflow": 2, "volume": {"max": 1e6, "initial": 5e5}, "release": {"ramp": 1}}
    case = one_plant(2 * [*12 * [10], *12 * [90]], **keys)
    release = backtest(case, 24).alone.plants["lake"].release_m3s
    assert release[23:27].tolist() == [4, 3, 2, 1]


def test_a_unit_that_runs_for_three_days_pays_one_start():
    unit = {"flow": [1, 2], "power": [1, 2]}
    keys = {"inflow": 2, "start_cost": 7, "units": [unit], "volume": {"max": 1e4, "initial": 0}}
    result = backtest(one_plant(72 * [30], **keys), 24)
    assert result.alone.plants["lake"].accounts["starts"] == -14
    assert result.days["alone"].tolist() == [24 * 60 - 14, 24 * 60, 24 * 60]


def test_the_water_on_its_way_arrives_the_next_day():
    lake = {"name": "lake", "downstream": "mill", "delay_hours": 2.5, "units": turbines(8)}
    plants = [lake, {"name": "mill", "units": turbines(8)}]
    case = Case(boundary="open", prices={"energy": 48 * [1]}, plants=plants)
    windows, log = Assumptions(case, DailyPlanning(24)).windows, RunLog.empty(case.compile())
    log.plants["lake"].release_m3s[21:24] = 0, 0, 8
    water = windows.of(windows.days[1], log, Planners()).river.water({"lake": np.zeros(24)})
    assert water["mill"].arriving_m3s[:4].tolist() == [0, 4, 4, 0]


def test_water_may_be_on_its_way_for_longer_than_a_day():
    lake = {"delay_hours": 39, "release": {"initial": 2}}
    result = backtest(peaking_river(lake=lake), 48)
    sent = np.r_[7 * [2], result.agreed.plants["lake"].release_m3s]
    assert result.agreed.plants["mill"].release_m3s == pytest.approx((sent[:24] + sent[1:25]) / 2)


def test_a_lake_that_is_emptied_50_days_running_is_never_refused():
    """A third is no binary fraction, so each day's sum misses the bottom by a rounding error."""
    keys = {"inflow": 1 / 3, "volume": {"max": 1e5, "initial": 0}}
    result = backtest(one_plant(50 * [10, 20, 90], 480, **keys), 48)
    plan = result.alone.plants["lake"]
    assert plan.release_m3s.tolist() == 50 * [0, 0, 1]
    assert plan.volume_m3.min() >= 0 and result.breaches.empty


def test_a_horizon_that_is_no_multiple_of_a_day_settles_each_step_once():
    case = peaking_river()
    case = case.replace(prices={"energy": case.prices.energy[:14]})
    result = backtest(case, 48)
    assert result.days["step"].unique().tolist() == [0, 4, 8, 12]
    sold = sum(6 * plan.power_mw @ case.prices.energy for plan in result.agreed.plants.values())
    assert result.days["agreed"].sum() == pytest.approx(sold)
    assert result.daily_gain.sum() == pytest.approx(result.gain) and result.gain > 0


@pytest.mark.parametrize(("start", "hours"), [("2025-03-29", 23), ("2025-10-25", 25)])
def test_a_day_has_the_hours_of_the_clock(start, hours):
    limit = {"hours": "06-07", "min_release": 4}
    keys = {"inflow": 1, "volume": {"max": 1e6, "initial": 5e5}, "limits": [limit]}
    case = one_plant(range(48 + hours), **keys).replace(start=start, timezone="Europe/Oslo")
    result = backtest(case, 24)
    assert result.days["step"].tolist() == [0, 24, 24 + hours]
    release = result.alone.plants["lake"].release_m3s
    assert release[[6, 6 + hours, 30 + hours]].tolist() == [4, 4, 4]
    assert release[[7, 7 + hours, 31 + hours]].tolist() == [0, 0, 0]


def test_a_chosen_grid_is_that_of_the_whole_run():
    lake = {"inflow": [*12 * [1], *12 * [400]]}
    case = peaking_river(lake=lake, flow_step=None)
    windows, log = Assumptions(case, DailyPlanning(24)).windows, RunLog.empty(case.compile())
    grids = {windows.of(day, log, Planners()).grid.step_m3s for day in windows.days[::5]}
    assert grids == {backtest(case, 24).flow_step}


def test_final_min_binds_only_at_the_real_end():
    volume = {"max": 12 * STEP_M3, "initial": 6 * STEP_M3, "final_min": 9 * STEP_M3}
    held = backtest(peaking_river(lake={"volume": volume}), 24).alone.plants["lake"].volume_m3
    assert held[4] < 9 * STEP_M3 and held[-1] == 9 * STEP_M3


def test_an_end_volume_out_of_reach_is_reported():
    volume = {"max": 12 * STEP_M3, "initial": 6 * STEP_M3, "final_min": 12 * STEP_M3}
    inflow = [*4 * [1], *20 * [0]]
    breaches = backtest(peaking_river(lake={"volume": volume, "inflow": inflow}), 24).breaches
    assert breaches[["limit", "worst"]].to_numpy().tolist() == 2 * [["volume.final_min", 43200]]


def test_in_a_drought_the_limits_give_way_and_no_day_is_dropped():
    lake = {"inflow": [*4 * [1], *12 * [0], *8 * [2]], "release": {"min": 1}}
    result = backtest(peaking_river(lake=lake), 24)
    plan = result.alone.plants["lake"]
    assert plan.release_m3s[4:16].sum() == 6 and plan.volume_m3[16] == 0
    breaches = result.breaches[result.breaches["outcome"] == "alone"]
    assert set(breaches["limit"]) == {"release.min"} and breaches["steps"].sum() == 6
    assert plan.accounts["breaches"] == 0 and len(result.daily_gain) == 6


def test_a_lake_that_is_below_its_level_keeps_its_least_flow_and_stores_the_rest():
    volume = {"max": 40 * STEP_M3, "initial": 2 * STEP_M3, "final_min": 0}
    level = {"from": "2 Jan", "to": "9 Jan", "min_volume": 30 * STEP_M3}
    lake = {"inflow": 2, "volume": volume, "release": {"min": 1}, "limits": [level]}
    result = backtest(peaking_river(lake=lake, start="2025-01-01"))
    assert set(result.alone.plants["lake"].release_m3s) == {1}
    assert set(result.breaches["limit"]) == {"volume.min"}


def test_a_withdrawal_lacks_only_the_water_that_does_not_come_and_a_deal_sends_it():
    case = peaking_river(lake={"inflow": 2, "release": {"initial": 2}}, mill={"inflow": -1})
    result = backtest(case)
    arriving = np.r_[2, result.alone.plants["lake"].release_m3s[:-1]]
    assert result.alone.plants["mill"].release_m3s == pytest.approx(np.maximum(arriving - 1, 0))
    assert result.breaches["steps"].sum() == (arriving == 0).sum() > 0
    assert set(result.breaches["outcome"]) == {"alone"}
    best = optimum(case).optimum.total
    assert 0.98 * best < result.agreed.total <= best


def test_a_deal_keeps_a_least_flow_below_the_lake_and_loses_no_water_over_it():
    case = peaking_river(12, lake={"inflow": 2, "release": {"initial": 2}})
    case = case.replace_plant("mill", release={"min": 1})
    result = backtest(case)
    assert set(result.breaches["outcome"]) == {"alone"}
    assert result.agreed.total == pytest.approx(optimum(case).optimum.total, rel=0.01)


def test_on_a_coarse_grid_the_daily_deals_come_to_the_best_schedule():
    """The mill takes 1 m³/s at six times the lake's head, so a steady release is best."""
    lake = {"delay_hours": 0, "units": turbines(2), "volume": {"max": 43_200, "initial": 0}}
    mill = {"units": [{"flow": [0, 1], "power": [0, 6]}]}
    prices = {"energy": 5 * [*48 * [10], *48 * [50]]}
    result = backtest(peaking_river(lake=lake, mill=mill, step_minutes=15, prices=prices), 24)
    assert set(result.agreed.plants["lake"].release_m3s[2 * 96 :]) == {1}


def test_a_withdrawal_stops_when_the_lake_is_dry():
    result = backtest(peaking_river(lake={"inflow": [*8 * [-1], *16 * [2]]}), 24)
    assert set(result.breaches["limit"]) == {"withdrawal"}
    assert result.alone.plants["lake"].volume_m3.min() >= 0


@pytest.mark.parametrize(("name", "rule"), [("two-plants", "geometric"), ("confluence", "shapley")])
@pytest.mark.slow
def test_a_case_of_one_day_gives_what_negotiate_gives_on_the_open_river(name, rule):
    result = backtest(name, rule=rule, workers=1)
    deal = negotiate(result.case, rule=rule, workers=1)
    assert result.case.boundary == "open" and "cyclic" in result.notes[-1]
    assert result.alone.to_dict() == deal.alone.to_dict()
    assert result.agreed.owners == pytest.approx(deal.agreed.owners)
    assert result.months.sum().to_dict() == pytest.approx(deal.owners["gain"].to_dict())


def test_a_missed_final_volume_falls_on_the_lake_and_not_on_the_pond_below_it():
    """Four hours of least flow must come from one of the two, and no water flows in."""
    size = {"max": 2000 * 3600, "initial": 1000 * 3600, "final": 1004 * 3600}
    lake = {"name": "lake", "owner": "A", "downstream": "pond", "volume": size}
    pond = {"name": "pond", "owner": "A", "units": turbines(4), "release": {"min": 1}}
    pond["volume"] = {"max": 8 * 3600, "initial": 4 * 3600}
    case = Case(flow_step=1, boundary="open", prices={"energy": [30] * 4}, plants=[lake, pond])
    assert backtest(case).alone.plants["pond"].volume_m3[-1] == 4 * 3600


@pytest.mark.parametrize(("steps_stored", "price"), [(60, 30), (40, 90)])
def test_a_lake_is_valued_at_the_mean_price_however_large_the_plants_below(steps_stored, price):
    """Its own turbines pass 48 steps' worth in three days. A pond's water gets the best price."""
    lake = {"inflow": 0, "volume": {"max": steps_stored * STEP_M3, "initial": 6 * STEP_M3}}
    prices = {"energy": 6 * [10, 10, 10, 90]}
    case = peaking_river(lake=lake, mill={"units": turbines(100)}, prices=prices)
    windows = Assumptions(case, DailyPlanning()).windows
    nothing = {"lake": 0.0, "mill": 0.0}
    more, less = (WaterStock(nothing | {"lake": n * STEP_M3}, nothing) for n in (7, 6))
    assert windows.end.extra_worth(windows.days[1], more, less)["lake"] == pytest.approx(6 * price)
