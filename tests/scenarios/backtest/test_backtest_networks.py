"""Backtests of rivers with forks, pumps and shares, against the optimum and sums by hand."""

import numpy as np
import pytest

import tailrace
from tailrace import InfeasibleError, InputError, backtest
from tailrace.scenarios.backtest.accounts.licence_limits import licence_limits
from tailrace.scenarios.backtest.accounts.water_balance import WaterBalance
from tests.support.long_runs import (
    STEP_M3,
    assert_water_balances,
    forked_river,
    peaking_river,
    pumped_river,
    shared_river,
    turbines,
)

DAYS = 8


def releases(outcome, names=("lake", "mill")):
    return [outcome.plants[name].net_release_m3s.tolist() for name in names]


@pytest.mark.parametrize(
    "case",
    [
        forked_river(DAYS),
        forked_river(DAYS, gate={"owner": "Side", "units": turbines(1), "release": {"max": 2}}),
        pumped_river(DAYS),
        shared_river(DAYS, Up=0.1, Down=0.6, Fund=0.3),
    ],
    ids=["fork", "outlet of another", "pump", "shares"],
)
def test_both_runs_keep_the_water_and_come_near_the_best_plans_of_the_whole_run(case):
    result = backtest(case)
    for outcome in (result.alone, result.agreed):
        assert_water_balances(case, outcome)
    assert result.breaches.empty and not result.below_alone
    alone, best = tailrace.schedule(case).alone, tailrace.optimum(case).optimum
    assert result.alone.owners["Up"] == pytest.approx(alone.owners["Up"], rel=0.01)
    assert result.agreed.total == pytest.approx(best.total, rel=0.01)
    assert result.gain == pytest.approx(best.total - alone.total, rel=0.15)
    assert sum(result.agreed.owners.values()) == pytest.approx(result.agreed.total)
    assert result.months.sum().tolist() == pytest.approx(result.owners["gain"].tolist())


def test_a_fork_with_no_storage_sends_the_water_that_a_lake_has_held_down_the_richer_branch():
    case = forked_river(DAYS, lake={"volume": None, "inflow": 0})
    top = peaking_river().plant("lake").replace(name="top", downstream="lake", delay_hours=0)
    case = case.replace(plants=[top, *case.plants])
    result = backtest(case)
    assert_water_balances(case, result.agreed)
    assert result.agreed.total == pytest.approx(tailrace.optimum(case).optimum.total, rel=0.01)


def test_alone_nobody_pumps_from_a_neighbours_pond_but_an_owner_does_from_its_own():
    apart, as_one = backtest(pumped_river()), backtest(pumped_river(owner="Up"))
    assert not apart.alone.plants["lake"].pumped_m3s.any()
    assert apart.agreed.plants["lake"].pumped_m3s.any()
    assert as_one.alone.total == pytest.approx(apart.agreed.total, rel=0.01)
    refusing = backtest(pumped_river(), behaviours={"Down": "threshold 1e9"})
    assert not refusing.agreed.plants["lake"].pumped_m3s.any()


def test_the_right_to_pump_from_a_pond_is_paid_for_even_if_the_pond_loses_nothing():
    case = pumped_river()
    for result in (backtest(case), tailrace.negotiate(case)):
        mill = result.agreed.plants["mill"].revenue - result.alone.plants["mill"].revenue
        gain = result.agreed.total - result.alone.total
        assert mill == pytest.approx(0, abs=0.02 * gain)
        assert result.agreed.owners["Down"] - result.alone.owners["Down"] > 0.1 * gain


def test_a_pump_runs_in_some_cheap_steps_where_the_pond_cannot_feed_it_in_all():
    """Each day, the pond has water for one of the three cheap steps."""
    lake = {"inflow": 0, "volume": {"max": 12 * STEP_M3, "initial": 0}, "units": turbines(9)}
    case = pumped_river().replace(prices={"energy": 4 * [5, 6, 7, 90]})
    case = case.replace_plant("lake", **lake, pumps=[{"flow": [3], "power": [3.75]}])
    case = case.replace_plant("mill", inflow=0, volume={"max": 3 * STEP_M3, "initial": 3 * STEP_M3})
    assert backtest(case).agreed.total == pytest.approx(4 * 6 * (3 * 90 - 3.75 * 5))


def test_the_seasons_know_that_pumped_water_can_be_stored():
    """Ten cheap days and then ten dear ones, which lie beyond the first plans' look-ahead."""
    lake = {"name": "lake", "units": turbines(2), "volume": {"max": 80 * STEP_M3, "initial": 0}}
    lake["pumps"] = [{"flow": [2], "power": [2.5]}]
    result = backtest(peaking_river(prices={"energy": 40 * [10] + 40 * [50]}, plants=[lake]))
    assert result.alone.total == pytest.approx(40 * 6 * (2 * 50 - 2.5 * 10))


def test_a_share_of_all_or_an_outlet_of_no_capacity_changes_nothing():
    plain = peaking_river(DAYS)
    closed = {"name": "gate", "intake": "lake", "release": {"max": 0}}
    wanted = backtest(plain)
    for case in (shared_river(DAYS, Down=1), plain.replace(plants=[*plain.plants, closed])):
        result = backtest(case)
        assert releases(result.alone) == releases(wanted.alone)
        assert releases(result.agreed) == releases(wanted.agreed)
        assert result.agreed.owners == pytest.approx(wanted.agreed.owners)
        assert result.days["gain"].tolist() == pytest.approx(wanted.days["gain"].tolist())


def test_a_shareholder_with_no_plant_pays_for_its_part_of_the_gain():
    result = backtest(shared_river(Down=0.75, Fund=0.25))
    mill = result.agreed.plants["mill"].revenue - result.alone.plants["mill"].revenue
    owners = result.owners
    assert owners["revenue"]["Fund"] - owners["alone"]["Fund"] == pytest.approx(mill / 4)
    assert owners["net_payments"]["Down"] == pytest.approx(3 * owners["net_payments"]["Fund"])
    assert owners["net_payments"]["Fund"] < 0 < owners["gain"]["Fund"]


def test_one_operator_has_something_to_negotiate_with_its_shareholders():
    case = peaking_river(mill={"owner": "Up", "shares": {"Fund": 1}})
    assert backtest(case).gain == pytest.approx(backtest(peaking_river()).gain, rel=0.05)


def test_an_operator_with_no_share_in_its_lake_runs_it_for_the_shareholders_or_is_refused():
    case = peaking_river(lake={"shares": {"Fund": 1}})
    result = backtest(case)
    assert result.alone.owners["Fund"] == pytest.approx(
        backtest(peaking_river()).alone.owners["Up"], rel=0.01
    )
    assert result.breaches.empty
    with pytest.raises(InputError, match="'Up' runs it for 'mill' and has no share"):
        backtest(case.replace_plant("mill", owner="Up"))


def test_a_further_outlets_head_follows_the_reservoir_that_it_draws_from():
    level = {"volume": [0, 12 * STEP_M3], "elevation": [50, 110]}
    units = [{"flow": [0, 4], "efficiency": [0.9, 0.9]}]
    case = forked_river(lake={"units": []}, gate={"units": units, "level": level, "tailwater": 0})
    run = backtest(case).alone
    lake, gate = run.plants["lake"], run.plants["gate"]
    head = 50 + 5 * (lake.volume_m3[:-1] + lake.volume_m3[1:]) / 2 / STEP_M3
    turbined = gate.release_m3s - gate.spill_m3s
    assert turbined.any()
    assert gate.power_mw == pytest.approx(9.81e-3 * 0.9 * head * turbined, rel=1e-3)


def test_missing_water_is_charged_along_one_branch():
    """With no inflow, the least releases take 1 of every 3 m³ by the gate: 12 steps' worth."""
    volume = {"max": 60 * STEP_M3, "initial": 60 * STEP_M3}
    lake = {"inflow": 0, "volume": volume, "release": {"min": 2, "max": 2}}
    gate = {"delay_hours": 0, "release": {"min": 1, "max": 1}}
    run = backtest(forked_river(3, lake, gate, prices={"energy": 12 * [36]})).alone
    charged = {name: -plan.accounts["stored"] / STEP_M3 for name, plan in run.plants.items()}
    wanted = {"lake": 24 * 0.01, "gate": 0, "falls": 12 * 0.03, "mill": 36 * 0.01}
    assert charged == pytest.approx(wanted)


@pytest.mark.slow
def test_a_tunnels_maximum_is_kept_while_a_spillway_can_take_the_water():
    """The plant below the tunnel lacks water for its least release, and the lake is in flood."""
    case = forked_river(2, {"inflow": 9}, {"downstream": None})
    result = backtest(case.replace_plant("mill", owner="Up", release={"min": 6}))
    assert set(zip(result.breaches["plant"], result.breaches["limit"], strict=True)) == {
        ("mill", "release.min")
    }
    assert result.alone.plants["lake"].release_m3s.max() == 4


def test_a_flood_that_no_outlet_may_take_breaks_a_limit_and_that_is_proven():
    result = backtest(forked_river(lake={"inflow": 9}, gate={"release": {"max": 2}}))
    assert_water_balances(result.case, result.alone)
    limits = licence_limits(result)
    assert set(limits["limit"]) == {"release.max"} and limits["unavoidable"].any()


def test_a_flood_with_no_way_past_the_turbines_is_refused_by_its_day():
    with pytest.raises(InfeasibleError, match=r"In the plan for .*lake"):
        backtest(peaking_river(lake={"inflow": 9, "spills": False}))


@pytest.mark.parametrize(("least", "ruled_out"), [(3, False), (4, True)])
def test_where_branches_join_the_water_above_them_counts_once(least, ruled_out):
    """In 8 steps, the lake has 6 steps' worth and gets 18 more."""
    case = forked_river(2, {"inflow": 2.25, "release": {"max": 9}}, {"delay_hours": 0})
    model = case.replace_plant("mill", release={"min": least}).compile()
    assert WaterBalance(model).rules_out("mill", "release.min") is ruled_out


def test_no_limit_is_ruled_out_that_a_spillway_or_a_pump_could_keep():
    flood = forked_river(lake={"inflow": 9}).compile()
    assert not WaterBalance(flood).rules_out("lake", "release.max")
    rising = pumped_river().replace_plant(
        "lake", inflow=0, volume={"min": 15 * [0] + [9 * STEP_M3], "final": 9 * STEP_M3}
    )
    assert not WaterBalance(rising.compile()).rules_out("lake", "volume.min")
    no_pump = rising.replace_plant("lake", pumps=None)
    assert WaterBalance(no_pump.compile()).rules_out("lake", "volume.min")


def test_a_withdrawal_at_a_fork_takes_what_there_is():
    lake = {"inflow": -1, "spills": False}
    result = backtest(forked_river(lake=lake))
    missed = result.breaches.query("outcome == 'alone' and limit == 'withdrawal'")
    assert missed["steps"].sum() == 16 - 6
    assert not any(plan.release_m3s.any() for plan in result.alone.plants.values())


def test_a_meter_may_show_pumping_and_a_further_outlet():
    case = pumped_river(1)
    net, prices = np.array([-1.9, 0, 4, -2]), np.array(case.prices.energy)
    row = backtest(case, metered={"lake": net}).metered.iloc[0]
    assert row["metered"] == pytest.approx(6 * prices @ [-1.9 * 1.25, 0, 4, -2.5])
    assert row["metered_m3"] == pytest.approx(0.1 * STEP_M3)
    with pytest.raises(InputError, match="A release is 0 or more"):
        backtest(case, metered={"mill": net})
    case = forked_river(1, gate={"units": turbines(1)})
    row = backtest(case, metered={"gate": [1, 2, 0, 0]}).metered.iloc[0]
    assert row["metered"] == pytest.approx(6 * sum(case.prices.energy[:2]))
