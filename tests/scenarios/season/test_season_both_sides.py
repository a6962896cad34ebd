"""The seasons of an owner with plants on both sides of a neighbour's, on rivers with no chance.

Volumes here are in weeks of 1 m³/s, and values are for such a volume.
"""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog
from seasons import WEEK_S, year

from tailrace import Case, load, save, season, with_water_values
from tailrace.app.season.season_description import describe_season
from tailrace.scenarios.season.with_water_values import marginal_values

PRICES = np.array([20.0, 50, 40, 30])
FINAL_PRICE = 10


def plant(name, downstream, most, mw_per_m3s=1, inflow=0, lake=None, **keys):
    """The name's first letter is the owner. `lake` is the initial volume and the largest."""
    keys |= {"name": name, "owner": name[0], "downstream": downstream, "inflow": inflow}
    keys["units"] = [{"flow": [0, most], "power": [0, most * mw_per_m3s]}]
    if lake:
        keys["volume"] = {"initial": lake[0] * WEEK_S, "max": lake[1] * WEEK_S}
    return keys


def river(*plants, **blocks):
    given = {
        "weeks": len(PRICES),
        "history": {"first_year": 2000, "flow": [year(1)] * 3},
        "inflow_model": "historical",
        "final_price": FINAL_PRICE,
        "prices": {"mean": year(*PRICES), "block_hours": [168], "block_factor": [1], **blocks},
    }
    return Case(prices={"energy": [30, 30]}, plants=plants, season=given)


def solved(case):
    return season(case, tolerance=1e-6, max_iterations=6, workers=1)


def income(result, planner):
    return result.policies.set_index("planner").loc[planner, "mean"] / 168


def day_value(case, result, owner, lake):
    """Return what the day's case gives all of an owner's plants for more water in a lake."""
    day = with_water_values(case, result, 1)
    below = [day.plant(name) for name in day.network().all_below(lake)]
    per_m3 = sum(each.above_value or 0 for each in below if each.owner == owner)
    if day.plant(lake).owner == owner:
        volume = day.plant(lake).volume
        ends_m3 = volume.initial + np.array([-1000, 1000])
        values = np.interp(ends_m3, volume.final_value.volume, volume.final_value.value)
        per_m3 += (values[1] - values[0]) / 2000
    return per_m3 * 3600


def best_income(line, prices=PRICES):
    """Return the most that a line of plants can earn, with the change in their stored water."""
    weeks = len(prices)
    shape = (len(line), 3, weeks)  # each plant's turbine flow, spill and volume
    gain, high = np.zeros(shape), np.full(shape, np.inf)
    balance, supply = np.zeros((len(line), weeks, *shape)), np.zeros((len(line), weeks))
    ratios = [each["units"][0]["power"][1] / each["units"][0]["flow"][1] for each in line]
    at_start = 0
    for place, each in enumerate(line):
        volume = each.get("volume", {"initial": 0, "max": 0})
        gain[place, 0] = ratios[place] * prices
        gain[place, 2, -1] = FINAL_PRICE * sum(ratios[place:])
        at_start += gain[place, 2, -1] * volume["initial"] / WEEK_S
        high[place, 0], high[place, 2] = each["units"][0]["flow"][1], volume["max"] / WEEK_S
        supply[place] = each["inflow"]
        supply[place, 0] += volume["initial"] / WEEK_S
        for week in range(weeks):
            balance[place, week, place, :, week] = 1
            if week:
                balance[place, week, place, 2, week - 1] = -1
            if place:
                balance[place, week, place - 1, :2, week] = -1
    rows, bounds = balance.reshape(supply.size, -1), [(0, most) for most in high.ravel()]
    return -linprog(-gain.ravel(), A_eq=rows, b_eq=supply.ravel(), bounds=bounds).fun - at_start


# A1 holds 10. A2 has room for 4 a week beside the inflow at B1, and makes twice the power of it.
UPPER = plant("A1", "B1", 10, lake=(10, 20))
MILL = plant("B1", "A2", 20, inflow=1)
LOWER = plant("A2", None, 5, mw_per_m3s=2)
POND = plant("B1", "A2", 20, inflow=1, lake=(3, 20))


@pytest.fixture(scope="module")
def across_a_mill():
    case = river(UPPER, MILL, LOWER)
    return case, solved(case)


def test_an_owner_spreads_its_release_for_its_plant_beyond_a_neighbour(across_a_mill):
    """Planned apart, the lake sends all 10 in the dearest week, and the lower plant spills 6."""
    _, result = across_a_mill
    release, used_up = np.array([0, 4, 4, 2]), 10 * 3 * FINAL_PRICE
    together = PRICES @ release + 2 * PRICES @ (release + 1) - used_up
    apart = 10 * 50 + 2 * PRICES @ [1, 5, 1, 1] - used_up
    assert income(result, "A (A1, counting A2)") == pytest.approx(together, rel=1e-5)
    assert together == pytest.approx(best_income([UPPER, LOWER | {"inflow": 1}]))
    assert income(result, "A (A1, counting A2)") > 1.4 * apart
    assert income(result, "B (B1)") == pytest.approx(PRICES @ (release + 1), rel=1e-5)
    assert income(result, "A (A2)") == pytest.approx(2 * PRICES @ (release + 1), rel=1e-5)


def test_its_lake_is_worth_what_both_its_plants_make_of_it_and_no_more(across_a_mill):
    """One more unit is released in the last week, at a price of 30."""
    case, result = across_a_mill
    first = 3600 * result.externality.set_index("week").drop(columns="plant").loc[1]
    values = first[["river_per_m3", "own_per_m3", "below_per_m3", "gap_per_m3"]]
    assert values.tolist() == pytest.approx([120, 90, 30, 30], rel=1e-4)
    assert set(result.stored_above["plant"]) == {"B1"}
    assert day_value(case, result, "A", "A1") == pytest.approx(90, rel=1e-4)
    assert day_value(case, result, "B", "A1") == pytest.approx(30, rel=1e-4)
    assert 3600 * marginal_values(case, result, 1)["own"]["A1"] == pytest.approx(90, rel=1e-4)


def test_a_saved_season_gives_the_same_day_and_says_what_is_counted(across_a_mill, tmp_path):
    case, result = across_a_mill
    save(result, tmp_path / "values")
    stored = load(tmp_path / "values")
    assert stored.counted_from_above == ["A2"]
    assert with_water_values(case, stored, 1) == with_water_values(case, result, 1)
    assert "beyond a neighbour's" in str(describe_season(stored).sections["The policies"])


def test_an_owner_does_not_know_that_its_neighbour_stores_water(across_a_mill):
    """B keeps everything for the dearest week as far as it has come, and A2 spills most of it."""
    case = river(UPPER, POND, LOWER)
    result = solved(case)
    planner = "A (A1, counting A2)"
    assert income(result, planner) == pytest.approx(income(across_a_mill[1], planner))
    sent = np.array([0, 3 + 2 + 4, 1 + 4, 1 + 2])
    assert income(result, "B (B1)") == pytest.approx(PRICES @ sent - 3 * FINAL_PRICE, rel=1e-5)
    assert income(result, "A (A2)") == pytest.approx(2 * PRICES @ sent.clip(0, 5), rel=1e-5)


def test_water_in_each_lake_counts_once_for_each_owner_of_a_b_a_b():
    """Nothing is ever spilled, and one more unit anywhere is released at the price of 50."""
    line = [
        plant("A1", "B1", 30, 1, lake=(4, 20)),
        plant("B1", "A2", 30, 2, lake=(3, 20)),
        plant("A2", "B2", 30, 4, lake=(2, 20)),
        plant("B2", None, 30, 8, inflow=1),
    ]
    case = river(*line)
    result = solved(case)
    mw_per_m3s = {"A1": (1 + 4, 2 + 8), "B1": (4, 2 + 8), "A2": (4, 8)}
    table = result.externality.query("week == 1").set_index("plant")
    for lake, (of_a, of_b) in mw_per_m3s.items():
        assert day_value(case, result, "A", lake) == pytest.approx(50 * of_a, rel=1e-4)
        assert day_value(case, result, "B", lake) == pytest.approx(50 * of_b, rel=1e-4)
        own, other = (of_a, of_b) if lake[0] == "A" else (of_b, of_a)
        values = 3600 * table.loc[lake, ["own_per_m3", "below_per_m3", "river_per_m3"]]
        assert values.tolist() == pytest.approx(50 * np.array([own, other, own + other]), rel=1e-4)
        marginal = 3600 * marginal_values(case, result, 1)["own"][lake]
        assert marginal == pytest.approx(50 * own, rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_income_and_water_value_are_those_of_a_program_of_the_owners_own_plants(seed):
    rng = np.random.default_rng(seed)
    upper = plant("A1", "B1", rng.uniform(6, 12), inflow=1, lake=(rng.uniform(8, 16), 20))
    lower = plant("A2", "B2", rng.uniform(3, 6), 2, inflow=0.5, lake=(rng.uniform(0.5, 2), 2.5))
    case = river(upper, MILL, lower, plant("B2", None, 4))
    result = solved(case)
    line = [upper, lower | {"inflow": 1.5}]
    assert income(result, "A (A1, counting A2)") == pytest.approx(best_income(line), rel=1e-4)

    fuller = upper | {"volume": {"initial": upper["volume"]["initial"] + 100, "max": 20 * WEEK_S}}
    added = best_income([fuller, line[1]], PRICES[1:]) - best_income(line, PRICES[1:])
    expected = added * WEEK_S / 100 + 3 * FINAL_PRICE
    assert day_value(case, result, "A", "A1") == pytest.approx(expected, rel=1e-3)


def test_the_water_passes_a_neighbour_spread_evenly_over_the_week():
    """A1 sells in the dear half of each week, and A2 gets the mean price for that water."""
    upper, lower = plant("A1", "B1", 30, lake=(10, 20)), plant("A2", None, 30, 2)
    result = solved(river(upper, MILL, lower, block_hours=[84, 84], block_factor=[0.5, 1.5]))
    below = 2 * PRICES @ [1, 11, 1, 1]
    assert income(result, "A (A2)") == pytest.approx(below, rel=1e-5)
    expected = 10 * 50 * 1.5 + below - 10 * 3 * FINAL_PRICE
    assert income(result, "A (A1, counting A2)") == pytest.approx(expected, rel=1e-5)


def test_lakes_on_two_branches_share_the_room_in_their_owners_plant_below():
    lakes = [plant(name, "B1", 10, lake=(5, 20)) for name in ("A0", "A1")]
    result = solved(river(*lakes, MILL, LOWER))
    assert income(result, "A (A2)") == pytest.approx(2 * PRICES @ [1, 5, 5, 3], rel=1e-5)


def test_an_owner_releases_for_its_least_flow_beyond_a_neighbour():
    """Only the lower stretch reports a shortfall, and only one that really happens."""
    lower = LOWER | {"release": {"min": 3}}
    assert solved(river(UPPER, MILL, lower)).shortfalls.empty
    dry = solved(river(UPPER, MILL, LOWER | {"release": {"min": 4}})).shortfalls
    assert dry["planner"].tolist() == ["the river as one", "A (A2)"]
    assert dry["short_m3"].tolist() == pytest.approx([2 * WEEK_S] * 2)


def test_a_season_that_planned_each_stretch_apart_still_counts_each_m3_once():
    """Release 0.2.1 stored it. The plants make 1, 2 and 4 MW of a m³/s, at a price of 50."""
    stored = load(Path(__file__).parents[2] / "data" / "both-sides-0.2.1")
    assert stored.counted_from_above == []
    for owner, lake, mw_per_m3s in (("A", "A1", 5), ("B", "A1", 2), ("A", "B1", 4), ("B", "B1", 2)):
        value = day_value(stored.case, stored, owner, lake)
        assert value == pytest.approx(50 * mw_per_m3s, rel=1e-4)
    assert 3600 * marginal_values(stored.case, stored, 1)["own"]["A1"] == pytest.approx(
        250, rel=1e-4
    )
