import re
import tomllib
from copy import deepcopy
from pathlib import Path

import numpy as np
import pytest
import samples
from hypothesis import given, settings

from tailrace import Case, InfeasibleError, InputError, random_river, read_case, schedule
from tailrace.agents.dp.size_limit import check_size

FAULTS = Path(__file__).parents[1] / "data" / "faults"


@pytest.mark.parametrize(
    ("plant", "changes", "message"),
    [
        ("upper", {"release": {"min": 1}}, r"'upper': volume.min fails in step 2 by 3,600 m³.*own"),
        ("upper", {"inflow": 3}, r"volume.max fails in step 0 by 7,200 m³.*release.max"),
        ("lower", {"release": {"min": 0.4}}, r"release.min fails in step 0 by 0.4 .*timing.*upper"),
        ("lower", {"release": {"min": 0.9}}, r"amount of the water from upstream"),
        ("upper", {"release": {"min": 0.2, "max": 0.7}}, r"too coarse a grid.*flow_step = 0.5"),
        ("upper", {"release": {"initial": 0, "ramp": 0.1}}, r"volume.final fails.*release.ramp"),
    ],
)
def test_an_infeasible_plant_says_why(two_plants, plant, changes, message):
    with pytest.raises(InfeasibleError, match=message):
        schedule(two_plants.replace_plant(plant, **changes))


def check(case):
    check_size(case.compile(), "exact")
    return True


def test_the_grid_that_a_refusal_names_fits():
    case = read_case("one-plant").replace(flow_step=1e-4)
    with pytest.raises(InputError, match=r"'upper'.*would fit") as refusal:
        check(case)
    assert check(case.replace(flow_step=float(re.findall(r"= (\S+) would", str(refusal.value))[0])))


def test_a_week_of_quarter_hours_on_50_plants_is_within_the_limit():
    assert check(random_river(1, 50, 672).replace(step_minutes=15))


def followed(data, name, advice):
    """Return a case's dict with one sentence of advice about a plant carried out."""
    data = deepcopy(data)
    plant = next(plant for plant in data["plants"] if plant["name"] == name)
    number = float((re.findall(r" (\d[\d.e+-]*\d|\d)\b", advice) or [0])[0])
    match advice.removeprefix("Or ").split()[0].lower():
        case "try":
            data["flow_step"] = number
        case "set":
            for part, key in re.findall(r"(\w+)\.(\w+_price)", advice):
                plant.setdefault(part, {})[key] = 0.01
        case "raise":
            plant["release"]["ramp"] = number
        case "remove":
            plant["units"] = [{**unit, "must_run": 0} for unit in plant["units"]]
        case "let":
            kept = {key: value for key, value in plant["volume"].items() if "final" not in key}
            plant["volume"] = {**kept, "final_min": 0}
        case "add" | "take" as verb:
            plant["inflow"] = np.add(plant["inflow"], number if verb == "add" else -number).tolist()
        case verb:
            assert verb == "have"
            data["plants"][0].setdefault("release", {})["min"] = number
    return data


def advice_for(data):
    """Return the plant that a refusal names and its advice; None if there is no refusal."""
    try:
        schedule(Case(**data))
    except InfeasibleError as error:
        verbs = "Try|Set|Raise|Remove|Let|Add|Take|Have|Or"
        advice = re.findall(rf"(?:{verbs}) .*?\.(?= |$)", str(error))
        return re.search(r"plant '(\w+)'", str(error))[1], advice
    return None


@settings(max_examples=150)
@given(samples.one_plant())
def test_every_piece_of_advice_works_when_it_is_followed(data):
    name, advice = advice_for(data) or (None, ())
    for sentence in advice:
        assert advice_for(followed(data, name, sentence)) is None, sentence


@pytest.mark.parametrize(
    ("name", "changes", "verbs"),
    [
        ("upper", {"release": {"min": 1}}, ["Set", "Or"]),
        ("upper", {"release": {"min": 0.2, "max": 0.7}}, ["Try", "Or"]),
        ("upper", {"release": {"initial": 0, "ramp": 0.1}}, ["Raise", "Or"]),
        ("lower", {"release": {"min": 0.9}}, ["Set", "Or"]),
        ("lower", {"inflow": -2}, ["Add"]),
    ],
)
def test_each_kind_of_fault_gets_advice_that_works(two_plants, name, changes, verbs):
    data = {"plants": [], **two_plants.replace_plant(name, **changes).to_dict()}
    for plant in data["plants"]:
        plant.setdefault("inflow", 0)
    _, advice = advice_for(data)
    assert [sentence.split()[0] for sentence in advice] == verbs
    assert [advice_for(followed(data, name, sentence)) for sentence in advice] == [None] * len(
        verbs
    )


def test_a_withdrawal_is_named_and_its_cures_work():
    data = tomllib.loads((FAULTS / "withdrawal.toml").read_text())
    with pytest.raises(InfeasibleError, match="withdraws 1 m³/s more") as refusal:
        schedule(Case(**data))
    assert "min_price" not in str(refusal.value)
    name, advice = advice_for(data)
    assert [advice_for(followed(data, name, sentence)) for sentence in advice] == [None, None]
