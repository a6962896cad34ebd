"""Tolerances, ties, clean results, and advice that works when it is followed."""

import re
from pathlib import Path

import numpy as np
import pytest
import samples
from hypothesis import given, settings
from hypothesis import strategies as st
from rescaled import rescaled

from tailrace import Case, InfeasibleError, InputError, negotiate, optimum, read_case, schedule

FAULTS = Path(__file__).parents[1] / "data" / "faults"


def line(flow):
    return [{"flow": [0, flow], "power": [0, flow]}]


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("beside", ["nothing", "start costs", "a varying head"])
def test_no_water_is_spilt_for_nothing(continuous, beside):
    case = read_case(FAULTS / "needless-spill.toml")
    other = {"name": "other", "inflow": 3, "volume": {"max": 36_000, "initial": 18_000}}
    other["units"] = [{"flow": [2, 6], "efficiency": [0.8, 0.9]}]
    if beside == "start costs":
        case = case.replace(plants=[*case.plants, other | {"head": 50, "start_cost": 5}])
    elif beside == "a varying head":
        other |= {"level": {"volume": [0, 36_000], "elevation": [40, 50]}, "tailwater": 0}
        case = case.replace(plants=[*case.plants, other])
    dam = optimum(case, continuous=continuous, start=None).optimum.plants["dam"]
    assert (dam.release_m3s.tolist(), dam.volume_m3[-1], dam.revenue) == ([10] * 4, 557_600, 1000)


def test_a_flood_is_spilt_evenly():
    case = read_case(FAULTS / "needless-spill.toml")
    case = case.replace_plant("dam", inflow=40, volume={"final_min": None})
    spill_m3s = optimum(case, continuous=True).optimum.plants["dam"].spill_m3s
    assert spill_m3s == pytest.approx([30] * 4, abs=5)


@pytest.mark.filterwarnings("ignore:.*the turbines empty")
def test_the_agents_own_agreement_is_a_start():
    """The total is a recorded one, which the planner's own bound proves to be the optimum."""
    result = optimum(FAULTS / "own-start.toml")
    assert result.optimum.total == pytest.approx(19_221.52, abs=0.01) and result.status == "proven"


@pytest.mark.parametrize("short", [0, 1e-9, 8e-7, 1e-5])
@pytest.mark.parametrize("limit", ["ramp", "max"])
@pytest.mark.parametrize("limited", ["upper", "lower"])
def test_the_planner_and_the_agents_allow_the_same_limits(limited, limit, short):
    """A limit just short of two grid steps, at a reservoir or at a plant that has none."""
    upper = {"name": "upper", "downstream": "lower", "inflow": 0.1, "units": line(0.2)}
    upper["volume"] = {"max": 3600, "initial": 1800}
    plants = {"upper": upper, "lower": {"name": "lower"}}
    plants[limited]["release"] = {limit: 0.2 - 0.1 * short}
    case = Case(flow_step=0.1, prices={"energy": [10, 50]}, plants=list(plants.values()))
    best = optimum(case, start=None)
    assert (best.optimum.total, best.status) == (pytest.approx(10 if short < 1e-7 else 6), "proven")
    if limited == "upper":
        assert schedule(case).alone.total == pytest.approx(best.optimum.total)


def best_or_none(data, **options):
    try:
        return optimum(Case(**data), **options)
    except InfeasibleError:
        return None


@pytest.mark.slow
@settings(max_examples=25)
@given(samples.two_plants(), st.booleans())
def test_what_it_gives_out_it_takes_in(data, continuous):
    if best := best_or_none(data, continuous=continuous, start=None):
        again = optimum(best.case, continuous=continuous, start=best.optimum)
        assert again.optimum.total == pytest.approx(best.optimum.total)
        for name, plan in best.optimum.plants.items():
            assert min(plan.release_m3s.min(), plan.spill_m3s.min(), plan.volume_m3.min()) >= 0
            if volume := best.case.plant(name).volume:
                assert volume.max_price or plan.volume_m3.max() <= volume.max
                assert volume.min_price or plan.volume_m3[1:].min() >= volume.min


def test_an_emptied_reservoir_starts_the_next_day():
    plant = {"name": "p", "inflow": 0.37, "units": line(7.3)}
    plant["volume"] = {"max": 91_234.5, "initial": 54_321.7, "final_min": 0}
    for seed in range(5):
        case = Case(
            prices={"energy": np.random.default_rng(seed).uniform(20, 60, 24)}, plants=[plant]
        )
        end_m3 = optimum(case, continuous=True).optimum.plants["p"].volume_m3[-1]
        assert case.replace_plant("p", volume={"initial": end_m3}).plant("p").volume.initial < 1e-6


@pytest.mark.slow
@settings(max_examples=25)
@given(
    samples.two_plants(),
    st.booleans(),
    st.sampled_from([(1e-7, 1), (3e6, 1), (1, 1e-3), (0.37, 2e3)]),
)
def test_other_units_scale_the_answer_and_change_nothing_else(data, continuous, factors):
    money, size = factors
    plain = best_or_none(data, continuous=continuous, start=None)
    scaled = best_or_none(rescaled(data, money, size), continuous=continuous, start=None)
    assert (plain is None) == (scaled is None)
    if plain:
        assert (plain.status, scaled.status) == ("proven", "proven")
        assert scaled.optimum.total / money / size == pytest.approx(plain.optimum.total, abs=1e-6)
        for name, plan in plain.optimum.plants.items():
            release_m3s = scaled.optimum.plants[name].release_m3s
            assert release_m3s / size == pytest.approx(plan.release_m3s, abs=1e-6)


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_plant_a_thousand_times_smaller_is_planned_as_well_as_alone(seed, continuous):
    prices = {"energy": np.random.default_rng(seed).uniform(20, 60, 6)}
    lake = {"name": "lake", "inflow": 400, "volume": {"max": 4e6, "initial": 2e6}, "head": 60}
    lake["units"] = [{"flow": [300, 700, 1000], "efficiency": [0.8, 0.92, 0.88]}]
    brook = rescaled(lake, size=1e-3) | {"name": "brook", "head": 6}
    both, alone = (
        optimum(Case(prices=prices, plants=plants), continuous=continuous, start=None)
        for plants in ([lake, brook], [brook])
    )
    assert both.optimum.plants["brook"].revenue == pytest.approx(alone.optimum.total)
    assert both.flow_steps == ({} if continuous else {"brook": alone.flow_step})


def test_it_is_never_below_the_agents_where_grids_differ():
    brook = {"name": "brook", "inflow": 0.4, "volume": {"max": 4000, "initial": 2000}}
    brook |= {"units": line(1), "downstream": "lake", "delay_hours": 0.5}
    lake = {"name": "lake", "inflow": 400, "volume": {"max": 4e6, "initial": 4e6}}
    case = Case(prices={"energy": [30, 10, 50, 20]}, plants=[brook, lake | {"units": line(1000)}])
    best, agreed = optimum(case, start=None), negotiate(case).agreed
    assert best.status == "proven"
    assert optimum(case, start=agreed).optimum.total == pytest.approx(best.optimum.total)


def test_out_of_time_is_not_called_infeasible(run):
    arguments = "optimum", "five-owners", "--start", "none", "--time-limit"
    status, _, err = run(*arguments, 1e-9)
    assert (status, "Raise --time-limit" in err, "feasible" in err) == (2, True, False)
    assert run(*arguments, 60)[0] == 0


def test_a_refused_start_names_the_limit(two_plants):
    start = optimum(two_plants).optimum
    with pytest.raises(InputError, match=r"'upper' breaks release\.ramp in step 2"):
        optimum(two_plants.replace_plant("upper", release={"ramp": 0.5}), start=start)


def followed(data, message):
    """Do what a message says, to a case as a dict. Returns the options that it names."""
    changes = re.findall(r"plant '(\w+)': (raise|lower) (.+?) by ([\d.,e+-]+) ", message)
    for name, verb, key, amount in changes:
        table = next(plant for plant in data["plants"] if plant["name"] == name)
        more = float(amount.replace(",", "")) * (1 if verb == "raise" else -1)
        *path, key = key.split(" of ")[-1].split(".")
        for part in path:
            table = table[part]
        if path[-1:] == ["final_value"]:
            table[key][0 if more < 0 else -1] += more
        else:
            now = table.get(key, table.get("initial") if key == "final" else 0)
            table[key] = np.maximum(np.add(now, more), 0).tolist()
    if step := re.search(r"flow_step = ([\d.e-]+\d|\d)", message):
        data["flow_step"] = float(step[1])
        return {}
    return {"continuous": True} if "continuous" in message else {}


@pytest.mark.slow
@settings(max_examples=40)
@given(samples.two_plants(), st.booleans())
def test_the_advice_on_an_infeasible_river_works(data, continuous):
    data, options = rescaled(data), {"continuous": continuous, "start": None}
    try:
        optimum(Case(**data), **options)
    except InfeasibleError as error:
        if "must_run" not in str(error):
            options |= followed(data, str(error))
            assert optimum(Case(**data), **options).status == "proven"


def test_the_steps_that_would_fit_do(monkeypatch):
    monkeypatch.setattr("tailrace.planning.optimum.planner.MAX_VARIABLES", 100)

    def planned(steps):
        plant = {"name": "p", "inflow": 1, "units": line(1)}
        case = Case(prices={"energy": [1] * steps}, plants=[plant])
        return optimum(case, start=None).status

    with pytest.raises(InputError, match="steps would fit") as refusal:
        planned(50)
    assert planned(int(re.search(r"(\d+) steps would fit", str(refusal.value))[1])) == "proven"
