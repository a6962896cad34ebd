import re
from math import inf

import brute
import highspy
import numpy as np
import pytest
import samples
from hypothesis import given
from scipy.optimize import minimize

from tailrace import Case, InfeasibleError, InputError, negotiate, optimum, read_case, schedule
from tailrace.planning.optimum.limit_relaxation import smallest_change
from tailrace.planning.optimum.planner import Planner
from tailrace.planning.river_system import RiverSystem


def total_or_minus_infinity(find):
    try:
        return find().total
    except InfeasibleError:
        return -inf


@given(samples.two_plants())
@pytest.mark.slow
def test_it_equals_brute_force_and_is_never_below_an_agreement(data):
    case, best = Case(**data), brute.line_optimum(data)
    assert total_or_minus_infinity(lambda: optimum(case, start=None).optimum) == pytest.approx(
        best, abs=1e-5
    )
    assert (
        total_or_minus_infinity(lambda: negotiate(case, parameters={"idle_rounds": 1}).agreed)
        <= best + 1e-6
    )


@given(samples.one_plant(heads=False))
def test_for_one_plant_it_equals_the_dynamic_program(data):
    case = Case(**data)
    alone = total_or_minus_infinity(lambda: schedule(case).alone)
    assert total_or_minus_infinity(lambda: optimum(case, start=None).optimum) == pytest.approx(
        alone, abs=1e-5
    )


def test_larsons_four_reservoirs():
    """401.3 is the published optimum of this benchmark (Larson 1968)."""
    result = optimum("four-reservoirs", continuous=True)
    assert (result.status, result.model) == ("proven", "linear program")
    assert result.optimum.total == pytest.approx(401.3) == result.bound


@pytest.mark.parametrize(
    ("boundary", "delays", "known"),
    [("open", False, 124_697.04), ("open", True, 121_979.29), ("cyclic", True, 123_670.53)],
)
def test_gardini_and_manicardis_network(boundary, delays, known):
    case = read_case("five-reservoirs")
    plants = [p.replace(delay_hours=p.delay_hours * delays) for p in case.plants if p.units]
    found = optimum(case.replace(boundary=boundary, plants=plants), continuous=True)
    assert found.optimum.total == pytest.approx(known, abs=0.005)


@pytest.mark.parametrize(("plant", "step"), [("A", 3), ("C", 12), ("E", 20)])
def test_duals_match_finite_differences(plant, step):
    case = read_case("five-reservoirs")
    base = optimum(case, continuous=True)
    more = case.replace_plant(plant, inflow=case.plant(plant).inflow + 1e-3 * np.eye(24)[step])
    per_m3 = (optimum(more, continuous=True).optimum.total - base.optimum.total) / 3.6
    assert base.water_values.set_index(["plant", "step"])["per_m3"][plant, step] == pytest.approx(
        per_m3, rel=1e-5
    )


def test_a_varying_head_reaches_what_a_nonlinear_solver_does():
    prices = np.array([30.0, 34, 31, 36, 33, 35])
    plant = {"name": "p", "inflow": 5, "volume": {"max": 72_000, "initial": 36_000}}
    plant |= {"level": {"volume": [0, 72_000], "elevation": [40, 50]}}
    plant |= {"tailwater": {"release": [0, 12], "elevation": [0, 6]}}
    plant["units"] = [{"flow": [0, 12], "efficiency": [0.9, 0.9]}]

    def volumes(flow):
        return 36_000 + 3600 * np.r_[0, np.cumsum(5 - flow)]

    def loss(flow):
        head = 40 + (volumes(flow)[1:] + volumes(flow)[:-1]) / 14_400 - flow / 2
        return -prices @ (9.81e-3 * 0.9 * head * flow)

    limits = [
        {"type": "eq", "fun": lambda flow: flow.sum() - 30},
        {"type": "ineq", "fun": lambda flow: np.r_[volumes(flow), 72_000 - volumes(flow)] / 3600},
    ]
    best = -minimize(loss, np.full(6, 5.0), bounds=[(0, 12)] * 6, constraints=limits, tol=1e-10).fun
    case = Case(prices={"energy": prices}, plants=[plant])
    result = optimum(case, continuous=True, start=None)
    assert (result.status, result.bound) == ("local", None)
    assert result.optimum.total == pytest.approx(best, rel=1e-5)
    flat, tilted = (
        optimum(case, continuous=True, method=name) for name in ("affine", "affine-head")
    )
    assert max(flat.optimum.total, tilted.optimum.total) < best
    assert tilted.fits["largest_error_mw"][0] < flat.fits["largest_error_mw"][0]


def test_the_direct_baseline_plans_on_the_shifted_prices(two_plants):
    result = optimum(two_plants, method="direct")
    assert (result.status, result.optimum.owners) == ("baseline", {"Upper": 80, "Lower": 90})


def test_a_start_is_never_made_worse(summer):
    result = optimum(summer.case, time_limit_s=1e-3, start=summer.agreed)
    assert result.status == "stopped"
    assert summer.agreed.total - 1e-6 <= result.optimum.total < result.bound


def test_a_start_from_another_case_is_refused(summer):
    with pytest.raises(InputError, match="not a feasible schedule"):
        optimum(summer.case.replace_plant("upper", inflow=3), start=summer.agreed)


def test_the_share_of_the_possible_gain():
    share = negotiate("four-reservoirs", "pairwise", max_rounds=1, bound_s=10).possible_gain
    assert (share["low"], share["high"], share["proven"]) == (
        pytest.approx(0.5),
        pytest.approx(0.5),
        True,
    )


def test_an_mps_file_solves_to_the_same_optimum(tmp_path, two_plants):
    (tmp_path / "m.mps").write_bytes(Planner(two_plants.compile()).mps())
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "m.mps"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(170)


@pytest.mark.parametrize(
    ("plant", "changes", "advice"),
    [
        ("lower", {"release": {"min": 0.8}}, "'lower': lower release.min by 0.3 m³/s"),
        ("upper", {"inflow": 1}, "'upper': raise release.max by 0.5 m³/s"),
        (
            "upper",
            {"release": {"initial": 0, "ramp": 0.1}},
            "raise release.ramp by 0.1 m³/s an hour",
        ),
    ],
)
def test_the_smallest_change_makes_a_river_feasible(two_plants, plant, changes, advice):
    case = two_plants.replace_plant(plant, **changes)
    with pytest.raises(InfeasibleError, match=re.escape(advice)):
        optimum(case, continuous=True)
    (change,) = smallest_change(RiverSystem(case.compile()))
    table, key = change.key.split(".")
    now = getattr(getattr(case.plant(change.plant), table), key)

    def changed(part):
        return case.replace_plant(change.plant, **{table: {key: now + part * change.amount}})

    assert optimum(changed(1), continuous=True).status == "proven"
    assert total_or_minus_infinity(lambda: optimum(changed(0.99), continuous=True).optimum) == -inf


def test_a_grid_that_is_the_cause_is_named(two_plants):
    with pytest.raises(InfeasibleError, match="too coarse a grid"):
        optimum(two_plants.replace_plant("upper", release={"min": 0.2, "max": 0.7}))
