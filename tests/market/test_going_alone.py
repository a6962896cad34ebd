"""Going alone on rivers too large to enumerate, where an owner has plants beyond a neighbour's."""

from pathlib import Path

import numpy as np
import pytest
from enumerated import rugged_river

import tailrace
from tailrace import Case, negotiate, schedule

RIVERS = Path(__file__).parents[1] / "data" / "small-rivers"


def line(seed, owners, steps=24):
    """Return a random river's plants in a line, with a letter of `owners` for each."""
    data = tailrace.random_river(seed, len(owners), steps).to_dict()
    plants = data["plants"]
    for plant, owner, below in zip(plants, owners, [*plants[1:], None], strict=True):
        plant["owner"] = owner
        if below:
            plant["downstream"] = below["name"]
    return Case(**data)


def through_a_weir(days=1, **weir):
    """A's lake makes 1 MW of a m³/s, and its mill, two hours down beyond B's weir, makes 3."""

    def turbine(mw_per_m3s):
        return [{"name": "turbine", "flow": [0, 10], "power": [0, 10 * mw_per_m3s]}]

    prices = np.round(50 + 30 * np.sin(np.arange(24 * days) * 2 * np.pi / 24 + 0.1), 2)
    lake = {"inflow": 2.5, "volume": {"max": 720_000, "initial": 360_000}, "units": turbine(1)}
    plants = [
        {"name": "lake", "owner": "A", "downstream": "weir", "delay_hours": 1, **lake},
        {
            "name": "weir",
            "owner": "B",
            "downstream": "mill",
            "delay_hours": 1,
            "units": turbine(2),
            **weir,
        },
        {"name": "mill", "owner": "A", "units": turbine(3)},
    ]
    return Case(flow_step=1, prices={"energy": prices.tolist()}, plants=plants)


def test_through_a_plant_with_no_storage_an_owner_finds_its_best_hours():
    """It has six hours of water, and each hour is worth its price plus three times a later one."""
    case = through_a_weir()
    prices = np.array(case.prices.energy)
    worth = 10 * (prices + 3 * np.roll(prices, -2))
    apart = worth[np.argsort(prices)[-6:]].sum()
    found = schedule(case)
    assert found.alone.owners["A"] == pytest.approx(np.sort(worth)[-6:].sum())
    assert found.internal_gain["A"] == pytest.approx(found.alone.owners["A"] - apart)
    assert found.internal_gain["A"] > 100


@pytest.mark.parametrize(("seed", "owners"), [(1, "ABA"), (2, "ABA"), (3, "ABAB"), (4, "ABCA")])
def test_an_owner_never_earns_less_than_by_planning_each_stretch_apart(seed, owners):
    together = schedule(line(seed, owners)).alone.owners
    apart = schedule(line(seed, "Z" + owners[1:])).alone.owners
    assert together["A"] >= apart["Z"] + apart["A"] - 1e-6


def test_going_alone_is_the_same_whatever_is_chosen_for_the_negotiation():
    case = line(1, "ABA")
    expected = schedule(case)
    assert expected.internal_gain["A"] > 1
    for options in (
        {"effort": "quick", "seed": 5},
        {"mechanism": "pairwise", "max_rounds": 1},
        {"behaviours": {"A": "shade 2"}, "max_rounds": 1},
    ):
        assert tailrace.Negotiation(case, **options).alone().owners == expected.alone.owners


def test_with_no_deal_the_owner_on_both_sides_has_no_regret():
    result = negotiate(through_a_weir(), behaviours={"B": "stay-out"})
    assert result.gain == 0 and result.regret == {"A": 0, "B": 0}


def test_in_a_backtest_an_owner_takes_its_neighbour_as_a_delay_whatever_it_can_store():
    def lakes_releases(**weir):
        result = tailrace.backtest(through_a_weir(days=3, **weir), workers=1)
        return result.alone.plants["lake"].release_m3s

    passed = lakes_releases()
    stored = lakes_releases(volume={"max": 720_000, "initial": 360_000})
    assert passed.tolist() == stored.tolist()
    # The lake's own price peaks in hour 6, and the mill's is that of two hours later.
    assert np.average(np.arange(24), weights=passed[24:48]) < 5


def test_an_owner_on_both_sides_never_replans_to_its_own_loss():
    """Only A has storage, so it can always have what keeping the schedules would pay it."""
    study = tailrace.Study(RIVERS / "both-sides.toml", commit=True, seed=1)
    replanning = tailrace.Study(RIVERS / "both-sides.toml", commit=True, replan=True, seed=1)
    kept, replanned = (
        each.run(8, workers=1).table.query("owner == 'A'") for each in (study, replanning)
    )
    assert (replanned["income"].to_numpy() >= kept["income"].to_numpy() - 1e-6).all()


def test_the_branch_that_is_further_up_plans_first_whatever_its_name():
    def incomes(east):
        plants = rugged_river(0, "ACAB", steps=4, water=3)["plants"]
        brook = rugged_river(1, "BC", steps=4, water=3)["plants"][0]
        plants[0] |= {"name": east, "delay_hours": 2}
        plants.append(brook | {"name": "middle", "downstream": "p2", "delay_hours": 1})
        case = Case(flow_step=1, prices={"energy": [30, 80, 20, 60]}, plants=plants)
        assert case.network().turns()[0] == [east]
        return schedule(case).alone.owners

    assert incomes("a") == incomes("z")
