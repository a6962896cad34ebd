"""The optimum of rivers with pumps, forks and shares. All figures are invented."""

import numpy as np
import pytest
from pumped_rivers import enumerated_optimum, tiny_river

from tailrace import Case, InfeasibleError, InputError, optimum
from tailrace.planning.highs_solver import Clock, solve
from tailrace.planning.optimum.planner import Planner

pytestmark = pytest.mark.filterwarnings("ignore:.*can never run")

LINE = {"flow": [0, 2], "power": [0, 4]}


def store(prices, **keys):
    plant = {"name": "store", "volume": {"max": 14_400, "initial": 0}, "units": [LINE]}
    plant |= {"pumps": [{"flow": [2], "power": [5]}]} | keys
    return Case(flow_step=1, prices={"energy": prices}, plants=[plant])


def program_value(case, continuous=False):
    return solve(Planner(case.compile(), continuous).formulation.program, Clock()).bound


@pytest.mark.parametrize("seed", [*range(14), 76, 106])
def test_it_equals_enumeration_and_its_program_equals_the_replay(seed):
    data = tiny_river(seed)
    case, best = Case(**data), enumerated_optimum(data)
    on_grid = optimum(case, start=None)
    assert on_grid.optimum.total == pytest.approx(best, abs=1e-5)
    assert program_value(case) == pytest.approx(best, abs=1e-4)
    free = optimum(case, start=on_grid.optimum, continuous=True)
    assert free.optimum.total >= best - 1e-5
    assert free.optimum.total == pytest.approx(program_value(case, True), abs=1e-3)
    assert on_grid.status == free.status == "proven"


@pytest.mark.parametrize("continuous", [False, True])
def test_at_negative_prices_it_does_not_pump_and_spill_at_once(continuous):
    """It is paid 5 MW × 20 twice, and must let the water go again in the cheapest hour."""
    found = optimum(store([-20, -20, -10]), start=None, continuous=continuous)
    plan = found.optimum.plants["store"]
    assert plan.net_release_m3s.tolist() == [-2, -2, 4]
    assert found.optimum.total == pytest.approx(200) == found.bound


def test_a_pump_that_is_paid_to_run_buys_no_more_than_its_curve_says():
    pumps = [{"flow": [0, 1, 2], "power": [0, 1, 4]}]
    case = store([-10, 0], pumps=pumps, volume={"max": 3600, "initial": 0})
    assert program_value(case, continuous=True) == pytest.approx(10)


def test_what_is_pumped_comes_at_once_from_the_pond_and_what_is_released_comes_late():
    upper = store([1, 50, 0]).plants[0].replace(downstream="pond", delay_hours=1.5)
    pond = {"name": "pond", "volume": {"max": 7200, "initial": 7200, "final_min": 0}}
    case = Case(flow_step=1, boundary="open", prices={"energy": [1, 50, 0]}, plants=[upper, pond])
    found = optimum(case, start=None)
    assert found.optimum.total == pytest.approx(195)
    assert found.optimum.plants["pond"].volume_m3[:3].tolist() == [7200, 0, 0]


def test_water_that_travels_above_a_fork_counts_once():
    top = {"name": "top", "inflow": 1, "downstream": "fork", "delay_hours": 1}
    fork = {"name": "fork", "downstream": "mouth", "transit_value": 0}
    branch = {"name": "branch", "intake": "fork", "downstream": "side"}
    ends = [{"name": name, "transit_value": 0.01} for name in ("mouth", "side")]
    case = Case(boundary="open", prices={"energy": [1, 1]}, plants=[top, fork, branch, *ends])
    found = optimum(case, start=None)
    assert found.optimum.total == pytest.approx(36) == found.bound


def test_owners_get_their_shares():
    found = optimum(store([10, 100], owner="A", shares={"A": 0.7, "B": 0.3}), start=None)
    assert found.optimum.owners == pytest.approx({"A": 0.7 * 350, "B": 0.3 * 350})


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("spills", [False, True])
def test_it_pumps_where_the_head_varies(continuous, spills):
    case = store(
        [-5, 10, 100, 90],
        level={"volume": [0, 14_400], "elevation": [190, 210]},
        tailwater=0,
        head=200,
        units=[{"flow": [1, 2], "efficiency": [0.85, 0.9]}],
        spills=spills,
    )
    found = optimum(case, start=None, continuous=continuous)
    assert found.optimum.plants["store"].net_release_m3s == pytest.approx([-2, -2, 2, 2])
    assert found.status == "local"


@pytest.mark.parametrize("method", ["affine", "affine-head"])
def test_the_affine_methods_pump(method):
    assert optimum(store([10, 100]), method=method).optimum.total == pytest.approx(350)


def test_the_direct_method_refuses_pumps():
    with pytest.raises(InputError, match=r"'store': pumps: the direct method"):
        optimum(store([10, 100]), method="direct")


def test_a_start_that_the_pumps_cannot_follow_is_refused():
    small = store([10, 100], pumps=[{"flow": [1], "power": [2]}])
    with pytest.raises(InputError, match="breaks the range of its pumps in step 0"):
        optimum(store([10, 100]), start=optimum(small, start=None).optimum)


def test_it_does_not_pump_while_a_unit_must_run():
    case = store([10, 20, 100], units=[LINE | {"must_run": [1, 0, 0]}])
    plan = optimum(case, start=None).optimum.plants["store"]
    assert np.array_equal(plan.net_release_m3s, [0, -2, 2])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"inflow": 3}, r"raise the flow that its turbines pass \(it cannot spill\) by 1 m³/s"),
        (
            {"inflow": 0.5, "units": [{"flow": [1, 2], "power": [1, 2]}]},
            "no set of units can run at 'canal', where nothing may spill",
        ),
    ],
)
def test_it_says_when_water_has_no_way_past_the_turbines(keys, message):
    plant = {"name": "canal", "units": [LINE], "spills": False} | keys
    with pytest.raises(InfeasibleError, match=message):
        optimum(Case(prices={"energy": [10, 20]}, plants=[plant]), start=None)


def test_it_says_how_far_the_pumps_fall_short_of_a_target():
    case = store([10], volume={"max": 14_400, "initial": 0, "final_min": 10_800})
    with pytest.raises(InfeasibleError, match=r"lower volume.final_min by 3,600 m³"):
        optimum(case, start=None)
