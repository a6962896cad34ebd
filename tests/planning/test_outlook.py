"""The coarse model, against sums by the step and against the planner's own linear program."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import tailrace
from tailrace import StandingTerms
from tailrace.agents.dp.discretisation import money_scale, pond_of
from tailrace.agents.standing_price import StandingPrice
from tailrace.market.terms.binding import contract_under
from tailrace.planning.outlook.coarse_plants import coarse_plants
from tailrace.planning.outlook.coarse_river import CoarseRiver
from tailrace.planning.outlook.hindsight import hindsight_gain
from tailrace.planning.outlook.periods import ONE_BLOCK, Stepwise, arrivals, block_means
from tailrace.planning.outlook.stretches import plan_in_turn, stretches
from tailrace.planning.outlook.water_values import water_values
from tailrace.river.reservoir import EndValue, WaterValueCurve
from tailrace.river.routing import delayed, lags_of
from tests.support.long_runs import (
    STEP_M3,
    forked_river,
    line_of_owners,
    peaking_river,
    pumped_river,
    shared_river,
    turbines,
)


def by_the_step(case, terms=None):
    """The coarse model with a period for each step, in which it leaves nothing out."""
    model, edges = case.compile(), np.arange(case.steps + 1)
    plants = coarse_plants(model, edges, ONE_BLOCK, terms)
    inflows = {name: site.reservoir.inflow_m3s[np.newaxis] for name, site in model.sites.items()}
    return CoarseRiver(model.river, plants, edges, ONE_BLOCK, model.state, inflows)


def lakes_value(case, together, volume_m3, terms=None):
    coarse = by_the_step(case, terms)
    starts = {name: np.array([held]) for name, held in coarse.state.volume_m3.items()}
    plans = plan_in_turn(coarse, together, starts | {"lake": np.array([volume_m3])})
    return plans.per_m3["lake"].item()


def test_means_over_other_edges_are_those_of_the_steps():
    values = np.random.default_rng(0).integers(0, 3, (40, 2)).astype(float)
    edges = np.array([3, 4, 11, 30, 40])
    wanted = [values[first:stop].mean(axis=0) for first, stop in pairwise(edges)]
    assert Stepwise(values).means(edges) == pytest.approx(np.array(wanted))


def test_blocks_follow_the_prices_of_their_own_period():
    price = np.array([4.0, 1, 3, 2, 50, 70])
    shares = np.array([0.5, 0.5])
    assert block_means(price, price, np.array([0, 4, 6]), shares).tolist() == [[1.5, 3.5], [50, 70]]
    others = np.array([0.0, 8, 0, 2, 1, 5])
    assert block_means(others, price, np.array([0, 4, 6]), shares).tolist() == [[5, 0], [1, 5]]


@pytest.mark.parametrize("delay", [0, 0.25, 3, 7.5, 40])
def test_water_arrives_in_the_periods_that_routing_by_the_step_gives(delay):
    edges, release = np.array([5, 7, 12, 13, 25]), np.array([3.0, 1, 8, 2])
    released, arrived, steps = arrivals(edges, lags_of(delay))
    by_step = delayed(np.r_[np.repeat(release, np.diff(edges)), np.zeros(50)], lags_of(delay))
    wanted = np.add.reduceat(by_step, edges - edges[0])
    assert np.bincount(arrived, steps * release[released], 5) == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("together", "wanted"),
    [
        ("", [["p1"], ["p2"], ["p3", "p4"], ["p5"]]),
        ("AB", [["p1", "p2", "p3", "p4"], ["p5"]]),
        ("AC", [["p1"], ["p2"], ["p3", "p4", "p5"]]),
    ],
)
def test_a_stretch_is_the_neighbouring_plants_of_those_who_plan_as_one(together, wanted):
    assert stretches(line_of_owners("ABAAC").network(), set(together)) == wanted


@pytest.mark.parametrize("held", [1.3, 6.3, 11.3])
def test_a_water_value_is_the_slope_of_the_optimum(held):
    def case_with(steps_of_water):
        volume = {"max": 12 * STEP_M3, "initial": steps_of_water * STEP_M3, "final": 6 * STEP_M3}
        return peaking_river(lake={"volume": volume})

    less, more = (tailrace.optimum(case_with(held + d), continuous=True) for d in (-0.1, 0.1))
    slope = (more.optimum.total - less.optimum.total) / (0.2 * STEP_M3)
    assert lakes_value(case_with(held), ["Up", "Down"], held * STEP_M3) == pytest.approx(
        slope, rel=1e-3
    )


def test_alone_an_owner_counts_its_own_plant_beyond_a_neighbours_and_no_other():
    """At one price of 36, each plant that counts and has room adds 0.01 a m³."""
    case = peaking_river(prices={"energy": 24 * [36]})
    lake, mill = case.plants
    for owner, alone in (("Up", 0.02), ("Down", 0.01)):
        tail = {"name": "tail", "owner": owner, "units": turbines(9)}
        river = case.replace(plants=[lake, mill.replace(downstream="tail"), tail])
        assert lakes_value(river, [], 6 * STEP_M3) == pytest.approx(alone, rel=1e-3)
        assert lakes_value(river, ["Up", "Down"], 6 * STEP_M3) == pytest.approx(0.03, rel=1e-3)


def test_what_terms_pay_for_a_release_is_part_of_its_water_value():
    case = peaking_river(prices={"energy": 24 * [36]})
    none, endless = np.zeros(24), np.full(24, np.inf)
    paid = StandingPrice(
        STEP_M3, ((0, 2),), np.full((24, 1), 0.004), np.ones(24), none, none, endless, endless, 0
    )
    assert lakes_value(case, [], 6 * STEP_M3, {"lake": paid}) == pytest.approx(0.014, rel=1e-3)
    beyond_the_band = replace(paid, bands_m3s=((0, 0.5),))
    assert lakes_value(case, [], 6 * STEP_M3, {"lake": beyond_the_band}) == pytest.approx(
        0.01, rel=1e-3
    )


@pytest.mark.parametrize("days", [3, 6, 9])
def test_on_a_short_run_hindsight_is_the_optimum_less_going_alone(days):
    case = peaking_river(days)
    distinct = np.array(case.prices.energy) + np.arange(case.steps) / 100  # no ties to break
    case = case.replace(prices={"energy": distinct.tolist()})
    best = tailrace.optimum(case, continuous=True).optimum.total
    assert hindsight_gain(case.compile()) == pytest.approx(
        best - tailrace.schedule(case).alone.total
    )
    assert hindsight_gain(case.compile()) > 100


def test_hindsight_finds_nothing_in_a_tie_or_where_the_plant_below_has_room():
    two_prices = peaking_river(prices={"energy": 6 * [20, 60, 60, 60]})
    roomy = peaking_river(mill={"units": turbines(4)}, lake={"delay_hours": 0})
    for case in (two_prices.replace_plant("lake", delay_hours=0), roomy):
        assert hindsight_gain(case.compile()) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("river", [forked_river, pumped_river])
@pytest.mark.parametrize("held", [1.3, 10.3])
def test_through_forks_and_pumps_a_water_value_is_the_slope_of_the_optimum(river, held):
    def case_with(steps_of_water):
        case = river(2).replace_plant("lake", volume={"initial": steps_of_water * STEP_M3})
        case = case.replace_plant("lake", volume={"final": 6 * STEP_M3})
        if river is pumped_river:  # at any speed, as in the coarse model
            return case.replace_plant("lake", pumps=[{"flow": [0, 2], "power": [0, 2.5]}])
        return case

    less, more = (tailrace.optimum(case_with(held + d), continuous=True) for d in (-0.1, 0.1))
    slope = (more.optimum.total - less.optimum.total) / (0.2 * STEP_M3)
    everyone = case_with(held).network().owners
    assert lakes_value(case_with(held), everyone, held * STEP_M3) == pytest.approx(slope, rel=1e-3)


def test_water_above_a_fork_has_the_value_of_one_branch():
    """At a price of 36, a m³ earns 0.01 at the lake and at the mill, and 0.03 at the falls."""
    flat = {"prices": {"energy": 16 * [36]}, "gate": {"delay_hours": 0}}
    everyone = ["Up", "Side", "Down"]
    for inflow, together, wanted in ((1, [], 0.01), (1, everyone, 0.04), (3, everyone, 0.02)):
        case = forked_river(lake={"inflow": inflow}, **flat)
        assert lakes_value(case, together, 6 * STEP_M3) == pytest.approx(wanted, rel=1e-3)


def test_the_parts_of_a_water_value_add_up_to_it_along_every_branch():
    case = forked_river(lake={"inflow": 1}, gate={"delay_hours": 0}, prices={"energy": 16 * [36]})
    coarse = by_the_step(case)
    coarse = replace(coarse, edges=coarse.edges[1:], inflow_m3s=shortened(coarse.inflow_m3s))
    values = water_values(coarse, ["Up", "Side", "Down"], STEP_M3).plants
    lake, falls, mill = (values[name] for name in ("lake", "falls", "mill"))
    by_tunnel = lake.above_per_m3 + mill.above_per_m3
    by_gate = lake.outlets_per_m3["gate"] + falls.above_per_m3 + mill.above_per_m3
    assert (by_tunnel, by_gate) == pytest.approx((0.04, 0.04), rel=1e-3)
    assert lake.outlets_per_m3["gate"] == pytest.approx(0, abs=1e-5)


def shortened(inflows):
    return {name: flow[:, 1:] for name, flow in inflows.items()}


def test_an_owner_cannot_choose_the_branch_that_a_neighbours_fork_sends_its_water_down():
    """The weir fills its own turbines first, so Up's plant below the gate gets nothing."""
    lake = peaking_river().plant("lake").replace(downstream="weir", delay_hours=0)
    plants = [
        lake,
        {"name": "weir", "owner": "Down", "units": turbines(9)},
        {"name": "gate", "intake": "weir", "downstream": "tail"},
        {"name": "tail", "owner": "Up", "units": turbines(9)},
    ]
    case = peaking_river(prices={"energy": 24 * [36]}, plants=plants)
    assert lakes_value(case, [], 6 * STEP_M3) == pytest.approx(0.01, rel=1e-3)
    closed = case.replace_plant("weir", release={"max": 0})
    assert lakes_value(closed, [], 6 * STEP_M3) == pytest.approx(0.02, rel=1e-3)


def test_an_owner_values_water_by_its_part_of_each_plant():
    case = shared_river(6, Up=0.3, Down=0.5, Fund=0.2).replace(prices={"energy": 24 * [36]})
    case = case.replace_plant("lake", shares={"Up": 0.6, "Fund": 0.4})
    for together, parts in (([], 0.9), (["Up", "Down"], 1.4), (["Up", "Down", "Fund"], 2)):
        assert lakes_value(case, together, 6 * STEP_M3) == pytest.approx(0.01 * parts, rel=1e-3)


@pytest.mark.parametrize(
    ("owner", "together", "pumps"),
    [("Up", [], True), ("Down", [], False), ("Down", ["Up", "Down"], True)],
)
def test_a_pump_draws_on_a_neighbours_pond_only_in_a_deal(owner, together, pumps):
    coarse = by_the_step(pumped_river(owner=owner))
    starts = {name: np.array([held]) for name, held in coarse.state.volume_m3.items()}
    pumped = plan_in_turn(coarse, together, starts).pumped_m3s
    assert (pumped.get("lake", np.zeros(1)).sum() > 0) == pumps


def test_a_stretch_is_cut_where_a_branch_passes_a_neighbour_and_comes_back():
    river = forked_river().network()
    assert stretches(river, {"Up", "Down"}) == [["lake", "gate"], ["falls"], ["mill"]]
    assert stretches(river, {"Up", "Down", "Side"}) == [["lake", "gate", "falls", "mill"]]


@pytest.mark.parametrize(
    "river", [forked_river, pumped_river, lambda: shared_river(Up=0.1, Down=0.9)]
)
def test_with_forks_pumps_and_shares_hindsight_is_the_optimum_less_going_alone(river):
    case = river()
    distinct = np.array(case.prices.energy) + np.arange(case.steps) / 100  # no ties to break
    case = case.replace(prices={"energy": distinct.tolist()})
    if case.plant("lake").pumps:
        case = case.replace_plant("lake", pumps=[{"flow": [0, 2], "power": [0, 2.5]}])
    gain = (
        tailrace.optimum(case, continuous=True).optimum.total - tailrace.schedule(case).alone.total
    )
    assert hindsight_gain(case.compile()) == pytest.approx(gain) and gain > 100


def test_only_the_drought_misses_a_final_volume_at_twice_the_mean_price():
    """Two flow years are equally dry. The mean price is 72, and the dearest block's is 108."""
    case = peaking_river(prices={"energy": 6 * [60, 60, 60, 108]})
    model, edges, shares = case.compile(), np.array([0, 24]), np.array([0.75, 0.25])
    dry = {name: np.zeros((2, 1)) for name in model.sites}
    plants = coarse_plants(model, edges, shares)
    coarse = CoarseRiver(model.river, plants, edges, shares, model.state, dry)
    plans = plan_in_turn(coarse, [], {"lake": np.array([STEP_M3]), "mill": np.zeros(1)})
    assert plans.per_m3["lake"].ravel() == pytest.approx([2 * 0.02, 2 * 0.03], rel=1e-3)


def test_two_points_of_an_end_value_that_differ_only_by_rounding_count_as_one():
    model = peaking_river(1).compile()
    volumes_m3 = np.array([0, 1e-12, 12 * STEP_M3])
    end = EndValue(curve=WaterValueCurve(volumes_m3, 0.01 * volumes_m3))
    site = model.window(model.state, 0, 4, {**model.end, "lake": end}).sites["lake"]
    assert pond_of(site, 1).end_value[0].tolist() == [-6, 6]
    assert np.isfinite(money_scale(site, 1))


def test_the_charge_under_a_floor_is_not_taken_for_what_water_earns():
    """A drought's shortfall is priced by that, so a steep charge would make every plan hoard."""
    case = peaking_river(2, prices={"energy": 8 * [36]})
    floor = {"plant": "lake", "seller": "Up", "buyer": "Down", "limits": [{"floor": 1}]}
    terms = StandingTerms(releases=[floor | {"breach_charge": 5}])
    paid = contract_under(terms, case).incentives()
    lake = coarse_plants(case.compile(), np.array([0, 8]), ONE_BLOCK, paid)["lake"]
    assert (lake.most_mean_per_m3, lake.most_per_m3) == pytest.approx((0.01, 5.01))
