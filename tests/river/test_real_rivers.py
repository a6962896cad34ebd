"""A whole plant's curve, a spread travel time, limits by level, and water already on its way."""

from copy import deepcopy
from math import inf

import brute
import numpy as np
import pytest

from tailrace import (
    Case,
    InfeasibleError,
    InputError,
    control,
    dispatch,
    negotiate,
    optimum,
    read_case,
    schedule,
    season,
)
from tailrace.agents.dp.dynamic_program import FREE, Program
from tailrace.river.routing import Water

STEPPED = {"flow": [0, 2, 4, 5, 8, 9], "power": [0, 0, 3, 3, 6, 6]}
LINE = [{"flow": [0, 9], "power": [0, 9]}]


def random_plant(rng, name, by_level, level=False):
    flows = np.cumsum([rng.choice([0, 0.6]), *rng.uniform(0.3, 1, 4)])
    powers = np.cumsum([0.5 * flows[0], 0.3, *rng.choice([-0.2, 0, 0.4, 1.5], 3)]).clip(0)
    plant = {"name": name, "head": 100, "inflow": rng.choice([0.7, 1, 1.6])}
    plant |= {"curve": {"flow": flows, "power": powers}, "release": {}}
    plant["volume"] = {"max": 9000, "initial": rng.choice([2000, 4500, 8000]), "final_min": 1000}
    if rng.random() < 0.3:
        plant["release"]["ramp"] = 1
    if by_level:
        sides = [["max"], ["min"], ["min", "max"]][rng.integers(3)]
        limits = {
            "min": np.sort(rng.uniform(-1, 1.2, 3)).clip(0),
            "max": np.sort(rng.uniform(1.2, 3.5, 3)),
        }
        plant["release"]["by_level"] = {
            "volume": [1500, 5000, 7000],
            **{s: limits[s] for s in sides},
        }
    if level:
        plant |= {"level": {"volume": [0, 9000], "elevation": [90, 110]}, "tailwater": 0}
    return plant


def random_case(rng, *plants):
    prices = {"energy": rng.choice([-10, 15, 20, 45, 60], 3).tolist()}
    if rng.random() < 0.4:
        prices["regulation"] = 30
    return {"flow_step": 1, "prices": prices, "plants": list(plants)}


def total(find):
    try:
        return find().total
    except InfeasibleError:
        return -inf


@pytest.mark.parametrize("level", [False, True])
@pytest.mark.slow
def test_one_plant_equals_brute_force(level):
    binding = 0
    for rng in map(np.random.default_rng, range(40)):
        data = random_case(rng, random_plant(rng, "p", rng.random() < 0.7, level))
        case, best = Case(**data), brute.line_optimum(data)
        assert total(lambda case=case: schedule(case).alone) == pytest.approx(best, abs=1e-6)
        if not level:
            found = total(lambda case=case: optimum(case, start=None).optimum)
            assert found == pytest.approx(best, abs=1e-6)
        data["plants"][0]["release"].pop("by_level", None)
        binding += brute.line_optimum(data) > best + 1e-6
    assert binding >= 8


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.slow
def test_two_plants_equal_brute_force(seed):
    rng = np.random.default_rng(seed)
    upper, lower = (random_plant(rng, name, rng.random() < 0.5) for name in ("upper", "lower"))
    spread = {"hours": [0, 0.5, 2], "share": rng.permutation([0.2, 0.3, 0.5])}
    data = random_case(rng, upper | {"downstream": "lower", "delay_hours": spread}, lower)
    lower["inflow"] = 0
    case, best = Case(**data), brute.line_optimum(data)
    assert total(lambda: optimum(case, start=None).optimum) == pytest.approx(best, abs=1e-6)
    if total(lambda: schedule(case).alone) > -inf:
        agreed = negotiate(case).agreed
        arriving = brute.arrivals(spread, 1, agreed.plants["upper"].release_m3s)
        for plant, supply in ((upper, upper["inflow"] + np.zeros(3)), (lower, arriving)):
            plan = agreed.plants[plant["name"]]
            assert plan.revenue == pytest.approx(
                brute.revenue(data, plant, supply, plan.release_m3s)
            )
        assert optimum(case, start=agreed).optimum.total == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_probes_keep_the_limits_by_level(seed):
    rng = np.random.default_rng(seed)
    data = random_case(rng, plant := random_plant(rng, "p", True))
    case = Case(**data)
    program = Program(case.compile().sites[case.plants[0].name], 1)
    every = dict(brute.schedules(data, plant, plant["inflow"] + np.zeros(3)))
    plan = program.best(Water(np.zeros(3)))
    assert (plan is None) == (not every)
    for (step, way), loss in np.ndenumerate(program.probe(plan, None, FREE)[0]) if plan else ():
        forced = [
            value for q, value in every.items() if q[step] == plan.release[step] + 1 - 2 * way
        ]
        assert plan.value - loss == pytest.approx(max(forced, default=-inf), abs=1e-6)


def test_a_stepped_curve_is_not_smoothed():
    plant = {"name": "house", "inflow": [3, 6, 9], "curve": STEPPED}
    case = Case(prices={"energy": [10, 20, 30]}, plants=[plant])
    assert schedule(case).alone.plants["house"].power_mw.tolist() == [1.5, 4, 6]
    assert optimum(case, continuous=True).optimum.total == pytest.approx(15 + 80 + 180)
    assert dispatch(case, power_mw=4).requests["flow_m3s"].tolist() == pytest.approx([6])
    assert dispatch(case, flow_m3s=4.5).requests["power_mw"].tolist() == pytest.approx([3])
    assert Case(**case.to_dict()) == case


def test_a_spread_travel_time_is_negotiated(two_plants):
    """Hour 1 earns both plants 50 + 12.5 + 22.5, and hour 2 earns them 40 + 10 + 37.5."""
    case = two_plants.replace_plant(
        "upper", delay_hours={"hours": [0, "180 min"], "share": ["25 %", 0.75]}
    )
    assert negotiate(case).agreed.total == 172.5 == optimum(case).optimum.total
    assert Case(**case.to_dict()) == case


def test_an_outlet_passes_what_the_level_at_the_mean_volume_allows():
    """The level is 100 m + volume / 3600, and the outlet passes 1 m³/s for each m above 100."""
    plant = {"name": "p", "units": LINE, "volume": {"final_min": 0}}
    plant["level"] = {"min": 100, "max": 106, "initial": 106, "area": 3600}
    plant["release"] = {"by_level": {"level": [99, 100, 110], "max": [0, 0, "10000 l/s"]}}
    case = Case(flow_step=1, prices={"energy": [1, 1]}, plants=[plant])
    released = optimum(case, continuous=True).optimum.plants["p"].release_m3s
    assert released == pytest.approx([4, 4 / 3])
    assert schedule(case).alone.total == 5


def test_a_limit_by_level_that_cannot_be_kept_is_named_with_its_cure():
    plant = {"name": "p", "inflow": 3, "units": LINE, "volume": {"max": 7200, "initial": 3600}}
    plant["release"] = {"by_level": {"volume": [0, 7200], "max": [1, 2]}}
    case = Case(flow_step=1, prices={"energy": [1, 1]}, plants=[plant])
    with pytest.raises(InfeasibleError, match=r"Widen release\.by_level"):
        schedule(case)
    with pytest.raises(InfeasibleError, match=r"raise release\.by_level\.max by 1\.5 m³/s"):
        optimum(case)
    wider = case.replace_plant("p", release={"by_level": {"max": [2.5, 3.5]}})
    assert schedule(wider).alone.total == 6 == optimum(wider).optimum.total


def on_its_way():
    upper = {"name": "upper", "downstream": "lower", "delay_hours": 2.5, "units": LINE}
    upper |= {"volume": {"max": 9e4, "initial": 9e4, "final_min": 0}}
    upper["release"] = {"history": [0, 0, 8], "ramp": 3}
    plants = [upper, {"name": "lower", "units": LINE}]
    return Case(boundary="open", flow_step=1, prices={"energy": [-50, 5, 5]}, plants=plants)


def test_water_on_its_way_arrives_and_the_ramp_starts_from_the_last_release():
    case = on_its_way()
    for outcome in (negotiate(case).agreed, optimum(case, start=None).optimum):
        first = outcome.plants["upper"].release_m3s[0]
        assert first >= 5
        assert outcome.plants["lower"].release_m3s.tolist() == [0, 4, 4 + first / 2]


def test_real_time_control_routes_a_history_through_a_spread():
    case = on_its_way().replace_plant("upper", delay_hours={"hours": [2, 3], "share": [0.5, 0.5]})
    steps = control(case, follow=negotiate(case), step_minutes=30, horizon=4, error=0).steps
    lower = steps.query("run == 'controlled' and plant == 'lower'")
    assert lower["release_m3s"][:4].tolist() == pytest.approx([0, 0, 4, 4])


@pytest.mark.parametrize("study", [season, lambda case: control(case.replace(load=5))])
def test_a_study_that_cannot_keep_a_limit_by_level_names_it(study):
    limits = {"by_level": {"volume": [0, 1e6], "max": [50, 500]}}
    with pytest.raises(InputError, match=r"'Lake': release\.by_level"):
        study(read_case("snow-river").replace_plant("Lake", release=limits))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"delay_hours": {"hours": [1, 2], "share": [25, 75]}}, 'delay_hours: share adds.*"25 %"'),
        ({"delay_hours": {"hours": [1, 2], "share": [1]}}, "share has 1 values but hours has 2"),
        ({"delay_hours": {"hours": [-1], "share": [1]}}, r"delay_hours\.hours: -1 is negative"),
        ({"delay_hours": {"hour": [1], "share": [1]}}, "Did you mean 'hours'"),
        ({"delay_hours": {"hours": [1e9], "share": [1]}}, "over the limit"),
        ({"delay_hours": [1, 2]}, "delay_hours: write one number, or"),
        ({"delay_hours": -1}, "'p', delay_hours: -1 is negative. Use 0 or more.$"),
        ({"curve": STEPPED, "units": LINE}, "curve: it stands for all of the units"),
        ({"curve": {"flow": [0, 2, 1], "power": [0, 1, 2]}}, r"curve\.flow: value 3"),
        ({"curve": {"flow": [0, 2], "power": [1, 2]}}, "curve: power is 1 MW at flow 0"),
        ({"curve": {"flow": [0, 2], "power": [1]}}, "curve: power has 1 values"),
        ({"units": [STEPPED]}, "give it as curve"),
        ({"units": [{**STEPPED, "concave": False, "count": 2}]}, "whole plant's curve"),
        ({"units": [{**STEPPED, "concave": False}, *LINE]}, "Remove the other units"),
        ({"release": {"history": [1]}}, 'boundary = "open"'),
        ({"release": {"history": []}}, "history is empty"),
        ({"release": {"history": [1], "initial": 2}}, "Remove initial"),
        ({"release": {"by_level": {"volume": [0, 1], "max": [1, 2]}}}, "needs a reservoir"),
        ({"release": {"by_level": {"volume": [0, 1], "max": [2, 1]}}}, "may only rise"),
        ({"release": {"by_level": {"volume": [0, 1]}}}, "limits nothing"),
        ({"release": {"by_level": {"volume": [0, 1], "min": [0, 3], "max": [1, 2]}}}, "above max"),
        ({"release": {"by_level": {"level": [0, 1], "max": [1, 2]}}}, "needs the reservoir's lev"),
    ],
)
def test_a_mistake_is_named(keys, words):
    with pytest.raises(InputError, match=words):
        Case(prices={"energy": [1]}, plants=[{"name": "p", **deepcopy(keys)}])
