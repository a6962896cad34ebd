"""The default backtest looks to the end of its run, and knows no more than it says."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tailrace
from tailrace import Case, InputError, backtest
from tailrace.app.description import in_full
from tailrace.app.result_kinds import describe
from tests.support.long_runs import STEP_M3, peaking_river, turbines

DAYS, STEPS_A_DAY = 40, 4
LOOK_AHEAD_DAYS = 3


def flood_and_winter(lake=(), **keys):
    """The mill is full of its own flood for 20 days. In the next 20 it is dry, and prices dip."""
    half = DAYS * STEPS_A_DAY // 2
    rng = np.random.default_rng(0)
    prices = np.r_[np.full(half, 50), np.full(half, 45)] + rng.uniform(-4, 4, 2 * half)
    plants = [
        {"name": "lake", "owner": "Up", "downstream": "mill", "units": turbines(4)}
        | {"inflow": half * [2] + half * [1], "volume": {"max": 400 * STEP_M3, "initial": 0}}
        | dict(lake),
        {"name": "mill", "owner": "Down", "units": turbines(4), "inflow": half * [4] + half * [0]},
    ]
    usual = {"step_minutes": 360, "flow_step": 1, "boundary": "open", "currency": "EUR"}
    usual |= {"start": "2025-01-01", "prices": {"energy": prices.round(2).tolist()}}
    return Case(**usual | {"plants": plants} | keys)


def with_record(case):
    """Five other years, from 20 % drier to 20 % wetter."""
    for name, flood, after in (("lake", 2, 1), ("mill", 4, 0)):
        years = np.outer([0.8, 0.9, 1, 1.1, 1.2], 3 * [flood] + 49 * [after])
        history = {"first_year": 2000, "flow": years.tolist()}
        case = case.replace_plant(name, season={"history": history})
    return case


def until(result, day):
    """All that is decided and paid before a day."""
    outcomes, step = (result.alone, result.agreed), day * STEPS_A_DAY
    releases = [plan.release_m3s[:step].tolist() for o in outcomes for plan in o.plants.values()]
    return releases, result.payments[result.payments["step"] < step].to_numpy().tolist()


def opening(result):
    return [str(line) for line in in_full(describe(result).opening) if line]


@pytest.fixture(scope="module")
def seasons():
    return backtest(flood_and_winter())


def test_both_runs_come_near_the_best_plans_of_the_whole_run(seasons):
    case = seasons.case
    alone, best = tailrace.schedule(case).alone, tailrace.optimum(case).optimum
    assert seasons.alone.owners["Up"] == pytest.approx(alone.owners["Up"], rel=0.005)
    assert seasons.agreed.total == pytest.approx(best.total, rel=0.005)
    assert seasons.gain == pytest.approx(best.total - alone.total, rel=0.1)
    assert seasons.breaches.empty


def test_the_deal_holds_the_flood_back_and_the_fees_pay_for_it_at_the_time(seasons):
    middle = DAYS * STEPS_A_DAY // 2
    alone, agreed = (o.plants["lake"].volume_m3[middle] for o in (seasons.alone, seasons.agreed))
    assert agreed >= 150 * STEP_M3 and alone <= 40 * STEP_M3  # of the 160 that have come
    in_the_flood = seasons.payments[seasons.payments["step"] < middle]
    assert set(in_the_flood["payee"]) == {"Up"}
    assert in_the_flood["amount"].sum() > 0.7 * seasons.owners.loc["Up", "net_payments"] > 0


def test_an_owner_that_refuses_every_deal_gets_no_water_held_back(seasons):
    result = backtest(seasons.case, behaviours={"Down": "threshold 1e9"})
    assert result.agreed.to_dict() == seasons.alone.to_dict()


@pytest.mark.parametrize("has_record", [True, False])
def test_later_flows_change_nothing_before_their_look_ahead_if_there_is_a_record(has_record):
    case = with_record(flood_and_winter()) if has_record else flood_and_winter()
    changed_from = 14
    wetter = np.array(case.plant("lake").inflow)
    wetter[changed_from * STEPS_A_DAY :] = 4
    usual, wet = backtest(case), backtest(case.replace_plant("lake", inflow=wetter.tolist()))
    first_that_sees_it = changed_from - LOOK_AHEAD_DAYS + 1
    # A day's fee values the water that it leaves by the next day's plan.
    assert (
        until(usual, first_that_sees_it - 1) == until(wet, first_that_sees_it - 1)
    ) == has_record
    assert (until(usual, first_that_sees_it)[0] == until(wet, first_that_sees_it)[0]) == has_record
    assert until(usual, DAYS) != until(wet, DAYS)
    assert any("inflows" in note and "foresight" in note for note in usual.notes) != has_record


@pytest.mark.parametrize("has_curve", [True, False])
def test_later_prices_change_nothing_before_their_look_ahead_if_there_is_a_curve(
    has_curve, tmp_path
):
    case, changed_from = with_record(flood_and_winter()), 14
    curve = tmp_path / "forward.csv"
    curve.write_text("Month,Price (EUR/MWh)\n2025-01-01,50\n2025-02-01,45\n2025-03-01,45\n")
    dearer = np.array(case.prices.energy)
    dearer[changed_from * STEPS_A_DAY :] *= 3
    usual, dear = (
        backtest(each, forward=curve if has_curve else None)
        for each in (case, case.replace(prices={"energy": dearer.tolist()}))
    )
    unseen = changed_from - LOOK_AHEAD_DAYS
    assert (until(usual, unseen) == until(dear, unseen)) == has_curve
    assert any("foresight" in note for note in usual.notes) != has_curve


def test_a_forward_curve_decides_when_the_water_is_sold(tmp_path):
    def held_on_1_february(price_then):
        curve = tmp_path / "forward.csv"
        months = {"Month": ["2025-01-01", "2025-02-01"], "Price (EUR/MWh)": [48, price_then]}
        pd.DataFrame(months).to_csv(curve, index=False)
        alone = backtest(flood_and_winter(), forward=curve).alone
        return alone.plants["lake"].volume_m3[28 * STEPS_A_DAY] / STEP_M3

    assert held_on_1_february(20) < 20 and held_on_1_february(90) > 80


def test_a_forward_curve_does_not_go_with_a_guide_curve():
    with pytest.raises(InputError, match="`guide` and `forward` each say how a plan ends"):
        backtest(flood_and_winter(), guide={"lake": {"1 Jan": "0 %"}}, forward="forward.csv")


@pytest.mark.parametrize(
    "limit",
    [
        {"from": "25 Jan", "to": "28 Jan", "min_volume": 160 * STEP_M3},  # of 176 that have come
        {"from": "25 Jan", "to": "9 Feb", "min_release": 3},  # 192, of which 64 come then
    ],
)
def test_a_limit_beyond_the_look_ahead_is_prepared_for(limit):
    case = flood_and_winter(lake={"limits": [limit]})
    assert backtest(case).breaches.empty
    assert not backtest(case, guide={"lake": {"1 Jan": 0}}).breaches.empty


def test_a_lake_comes_down_to_its_final_volume_gradually():
    volume = {"max": 400 * STEP_M3, "initial": 320 * STEP_M3, "final": 0}
    case = flood_and_winter(lake={"inflow": 0, "volume": volume})
    plan = backtest(case.replace(prices={"energy": case.steps * [50]})).alone.plants["lake"]
    assert set(plan.release_m3s) == {2}


def test_a_dam_with_no_turbines_passes_its_water_steadily():
    case = peaking_river(lake={"units": [], "release": {"initial": 1}})
    assert set(backtest(case).alone.plants["lake"].release_m3s) == {1}


def test_a_lake_goes_above_a_priced_maximum_where_that_pays():
    volume = {"max": 20 * STEP_M3, "initial": 0, "max_price": 1e-7}
    case = flood_and_winter(lake={"volume": volume})
    best = tailrace.optimum(case).optimum
    assert best.plants["lake"].volume_m3.max() > 100 * STEP_M3
    assert backtest(case).agreed.total == pytest.approx(best.total, rel=0.01)


def test_the_look_ahead_is_lengthened_until_the_days_water_arrives():
    result = backtest(peaking_river(12, lake={"delay_hours": 30}), 24)
    assert result.settings["look_ahead_h"] == 54 and "lengthened" in " ".join(result.notes)
    assert result.gain > 0.5 * result.hindsight_gain > 0
    assert "lengthened" not in " ".join(backtest(peaking_river(), 30).notes)


def test_where_nothing_can_be_gained_nothing_is_and_hindsight_says_so_first():
    """At one price, the mill runs flat out on the lake's steady release."""
    lake = {"inflow": 3, "release": {"initial": 3}}
    result = backtest(peaking_river(lake=lake, prices={"energy": 24 * [50]}))
    assert (result.gain, result.hindsight_gain) == pytest.approx((0, 0), abs=1e-6)
    assert opening(result)[0].startswith("Even with hindsight")


def test_deals_that_lose_where_hindsight_gains_are_explained(seasons):
    losing = replace(seasons, alone=seasons.agreed, agreed=seasons.alone)
    assert "the price of caution" in opening(losing)[2]
    assert not any("caution" in line for line in opening(seasons))


def test_a_gain_far_above_hindsights_is_called_into_doubt(seasons):
    assert "may be luck" not in opening(seasons)[1]
    assert "may be luck" in opening(replace(seasons, hindsight_gain=seasons.gain / 3))[1]


def test_a_real_gain_comes_first_and_hindsight_stands_beside_it(seasons):
    first, second, *_ = opening(seasons)
    assert first.startswith("Daily deals gain") and second.startswith("With hindsight")
    assert seasons.hindsight_gain == pytest.approx(seasons.gain, rel=0.1)


def test_a_deal_follows_the_prices_above_a_pond_that_is_at_its_least_release():
    """Three lakes that hold back together move the pond's volume out of the search's band."""

    def plant(name, worth, **keys):
        """An hour of 1 m³/s that is still stored at the end has a `worth`."""
        final_value = {"volume": [0, 20_000 * 3600], "value": [0, 20_000 * worth]}
        volume = {"max": 20_000 * 3600, "initial": 5_000 * 3600, "final_value": final_value}
        return {"name": name, "owner": name, "units": turbines(20), "volume": volume} | keys

    lakes = [plant(name, 50, inflow=10, downstream="pond") for name in "ABC"]
    plants = [*lakes, plant("pond", 10, release={"min": 20})]
    prices = 72 * [60] + 72 * [20]
    result = backtest(Case(flow_step=1, boundary="open", prices={"energy": prices}, plants=plants))
    # Water loses 50 - 10 on its way from a lake to the pond, which pays at 60 and not at 20.
    for name in "ABC":
        assert result.agreed.plants[name].release_m3s.tolist() == 72 * [20] + 72 * [0]
