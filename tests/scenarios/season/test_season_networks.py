"""The seasons of rivers with pumps, forks and shares, with no chance. All figures are invented.

Volumes here are in weeks of 1 m³/s, values are for such a volume, and incomes are for one hour of
each week. The weeks' prices are 20, 50, 40 and 30, and water left at the end gets 10.
"""

import numpy as np
import pytest
from seasons import WEEK_S, year

from tailrace import Case, InputError, season, with_water_values
from tailrace.app.season.season_description import describe_season
from tailrace.planning.sddp.season_result import RIVER
from tailrace.scenarios.season.with_water_values import marginal_values

pytestmark = pytest.mark.filterwarnings("ignore:.*can never run")

PUMP = [{"flow": [4], "power": [5]}]


def plant(name, downstream=None, most=0, mw_per_m3s=1, lake=None, **keys):
    """The name's first letter is the owner. `lake` is the initial volume and the largest."""
    keys |= {"name": name, "owner": name[0], "downstream": downstream}
    if most:
        keys["units"] = [{"flow": [0, most], "power": [0, most * mw_per_m3s]}]
    if lake:
        keys["volume"] = {"initial": lake[0] * WEEK_S, "max": lake[1] * WEEK_S}
    return keys


def river(*plants, means=(20, 50, 40, 30), hours=(168,), factors=(1,), final_price=10):
    given = {
        "weeks": len(means),
        "history": {"first_year": 2000, "flow": [year(1)] * 3},
        "inflow_model": "historical",
        "final_price": final_price,
        "prices": {"mean": year(*means), "block_hours": hours, "block_factor": factors},
    }
    # The seasons need some inflow, unless there are pumps.
    if not any("pumps" in each or "inflow" in each for each in plants):
        plants = (*plants[:-1], plants[-1] | {"inflow": 1e-9})
    return Case(prices={"energy": [30, 30]}, plants=plants, season=given)


def solved(case):
    return season(case, tolerance=1e-6, max_iterations=5, workers=1)


def incomes(result):
    return (result.policies.set_index("planner")["mean"] / 168).to_dict()


def about(expected):
    return pytest.approx(expected, rel=1e-4, abs=1e-2)


def first_week(result, lake):
    """Return a lake's value to the river, to its owner and to the others."""
    row = result.externality.set_index(["plant", "week"]).loc[lake, 1]
    return (3600 * row[["river_per_m3", "own_per_m3", "below_per_m3"]]).tolist()


def day_values(case, result, lake):
    """Return what each owner gets in the day's case for more water in a lake."""
    day = with_water_values(case, result, 1)
    below = day.network().all_below(lake)
    by_plant = {name: 3600 * (day.plant(name).above_value or 0) for name in below}
    volume = day.plant(lake).volume
    ends_m3 = volume.initial + np.array([-1000, 1000])
    values = np.interp(ends_m3, volume.final_value.volume, volume.final_value.value)
    return day.network().by_owner(by_plant | {lake: 3600 * (values[1] - values[0]) / 2000})


def test_water_that_is_pumped_in_a_cheap_week_is_stored_for_a_dear_one():
    result = solved(river(plant("A1", most=10, lake=(0, 20), pumps=PUMP)))
    # It pumps at 20 for the week at 50. At 40 and 30 nothing dearer follows.
    assert incomes(result) == about({RIVER: 4 * 50 - 5 * 20})
    assert result.bound / 168 == about(100)
    stored = result.bands.query("quantity == 'volume_m3' and plant == 'A1'")["p50"] / WEEK_S
    assert stored.tolist() == about([4, 0, 0, 0])


@pytest.mark.parametrize(("room", "lifted"), [(20, 2), (0.1, 0.7)])
def test_pumps_shift_water_between_blocks_as_far_as_a_daily_filling_allows(room, lifted):
    store = plant("A1", most=10, lake=(0, room), pumps=PUMP)
    case = river(store, means=(40, 40), hours=(84, 84), factors=(0.5, 1.5), final_price=0)
    assert incomes(solved(case)) == about({RIVER: 2 * lifted * (60 - 1.25 * 20)})


def test_pumps_and_turbines_take_turns_even_where_running_both_would_pay():
    """At a negative price it must pass what it lifts through its turbines, in the other hours."""
    store = plant("A1", "A2", most=4, lake=(0, 20), pumps=PUMP, spills=False)
    case = river(store, plant("A2", lake=(1, 20)), means=(-10, -10), final_price=0)
    # It ends with all the water above: in two weeks it lifts 4.5 and releases 3.5.
    assert incomes(solved(case)) == about({RIVER: 10 * (1.25 * 4.5 - 3.5)})


def test_no_pump_runs_in_a_week_with_a_least_release():
    duty = {"min_release": year(1, 0)}
    store = plant("A1", most=10, lake=(1, 20), pumps=PUMP, season=duty)
    assert incomes(solved(river(store))) == about({RIVER: 20 - 10})


def test_only_the_river_as_one_pumps_from_a_neighbours_pond():
    case = river(plant("A1", "B1", 10, lake=(0, 20), pumps=PUMP), plant("B1", most=9, lake=(4, 20)))
    result = solved(case)
    alone = 4 * (50 - 10)
    assert incomes(result) == about({RIVER: alone + 100, "A (A1)": 0, "B (B1)": alone})
    assert "draw from a neighbour's pond" in str(describe_season(result).sections["The policies"])


def test_an_owner_pumps_from_its_own_pond_though_it_shares_that_plant():
    pond = plant("A2", most=9, lake=(4, 20), shares={"A": 0.5, "B": 0.5})
    found = incomes(solved(river(plant("A1", "A2", 10, lake=(0, 20), pumps=PUMP), pond)))
    assert found["A (A1, counting A2)"] == about(100 + 0.5 * 160)
    assert found["A (A2)"] == about(0.5 * 160)


def test_a_tunnel_passes_no_more_than_its_limit():
    """The river wants all 10 in the tunnel, 3 a week. The last goes by the lake's own turbines."""
    tunnel = plant("A2", "B1", intake="A1", release={"max": 3})
    result = solved(river(plant("A1", most=20, lake=(10, 20)), tunnel, plant("B1", None, 20, 2)))
    found = incomes(result)
    assert found[RIVER] == about(2 * 3 * (50 + 40 + 30) + 50 - 10 * 20)
    assert found["A (A1 to A2)"] == about(10 * (50 - 10))
    assert found["B (B1)"] == about(0)


def test_an_outlet_of_no_capacity_and_a_whole_share_change_nothing():
    lake = plant("A1", "B1", 6, lake=(10, 12), inflow=5, release={"max": 3})
    mill, side = plant("B1", most=20), plant("C1", None, 20, 5)
    shut = plant("A2", "C1", intake="A1", release={"max": 0})
    plain = solved(river(lake, mill, side))
    other = solved(river(lake | {"shares": {"A": 1}}, shut, mill, side))
    assert sorted(incomes(other).values()) == about(sorted(incomes(plain).values()))


@pytest.fixture(scope="module")
def rejoining():
    """Each branch takes 2 a week, and makes power at a mill. Both then pass a third mill."""
    lake = plant("A1", "B1", 2, lake=(9, 20), spills=False)
    branch = plant("A2", "C1", 2, 0.9, intake="A1", spills=False)
    mills = plant("B1", "D1", 20), plant("C1", "D1", 20), plant("D1", most=20)
    case = river(lake, branch, *mills)
    return case, solved(case)


def test_water_counts_once_where_branches_join_again(rejoining):
    """The lake's ninth unit, and one more, leave by the first branch in the last week, at 30."""
    _, result = rejoining
    found = incomes(result)
    assert found["D (D1)"] == about(4 * 50 + 4 * 40 + 30)
    assert found["C (C1)"] == about(2 * 50 + 2 * 40)
    by_entry = 3600 * result.stored_above.query("week == 1").set_index("plant")["per_m3"]
    assert by_entry.to_dict() == about({"B1": 30, "C1": 0, "D1": 30})
    assert first_week(result, "A1")[2] == about(60)


def test_a_day_on_a_fork_is_refused_the_value_of_water_that_others_store(rejoining):
    with pytest.raises(InputError, match=r"'A2': intake: .*'B1' an above_value"):
        with_water_values(*rejoining, week=1)


def test_a_day_on_one_owners_fork_gets_its_water_values():
    lake = plant("A1", None, 20, lake=(10, 20), spill_to="A2")
    case = river(lake, plant("A2", None, 20, 0.5))
    assert day_values(case, solved(case), "A1") == about({"A": 50})


def test_an_owner_expects_a_neighbours_fork_to_divide_the_water_as_it_usually_does():
    """The neighbour's tunnel takes 2 of 8 a week, so a quarter of the lake's water is lost to A."""
    lake = plant("A1", "B1", 8, lake=(0, 0.001), inflow=8)
    tunnel = plant("B2", None, 2, 5, intake="B1", release={"max": 2})
    found = incomes(solved(river(lake, plant("B1", "A2"), tunnel, plant("A2", most=20))))
    assert found["A (A1, counting A2)"] == pytest.approx(140 * (8 + 6), rel=1e-3)
    assert found["A (A2)"] == pytest.approx(140 * 6, rel=1e-3)


@pytest.mark.parametrize(("share", "release"), [(0.1, [0, 9, 0, 0]), (0.8, [0, 5, 4, 0])])
def test_an_owner_counts_its_share_of_a_plant_below(share, release):
    """The plant below takes only 5 a week, and makes twice the power of it."""
    mill = plant("B1", None, 5, 2, shares={"A": share, "B": 0.9 - share, "C": 0.1})
    case = river(plant("A1", "B1", 20, lake=(9, 20)), mill)
    found, prices = incomes(solved(case)), np.array([20, 50, 40, 30])
    below = 2 * prices @ np.minimum(release, 5)
    own = prices @ release + share * below - 9 * 10 * (1 + 2 * share)
    assert found["A (A1, counting B1)"] == about(own)
    assert found["B (B1)"] == about((0.9 - share) * below)


@pytest.mark.parametrize("operator", ["A", "B"])
def test_each_shareholder_gets_its_part_of_the_value_of_stored_water(operator):
    """One more unit is released at 50, and makes 1 MW above, 2 MW below and 1 MW at the mouth."""
    lake = plant("A1", "mill", 20, lake=(9, 20), shares={"A": 0.6, "C": 0.4})
    mill = plant("mill", "B2", 20, 2, shares={"A": 0.3, "B": 0.7}) | {"owner": operator}
    case = river(lake, mill, plant("B2", most=20))
    result = solved(case)
    expected = {"A": 50 * (0.6 + 2 * 0.3), "B": 50 * (2 * 0.7 + 1), "C": 50 * 0.4}
    assert day_values(case, result, "A1") == about(expected)
    assert first_week(result, "A1") == about([200, 60, 140])
    assert 3600 * marginal_values(case, result, 1)["own"]["A1"] == about(60)
    with pytest.raises(InputError, match="other shares"):
        with_water_values(case.replace_plant("mill", shares=None), result, 1)
