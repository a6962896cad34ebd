"""Random rivers have the features that are asked for, and no others."""

from hashlib import sha256

import numpy as np
import pytest

from tailrace import random_river

SEEDS = range(30)


def test_a_seed_gives_the_river_that_it_always_gave():
    text = "".join(random_river(seed).to_toml() for seed in range(5))
    assert sha256(text.encode()).hexdigest()[:12] == "58cec54811b9"


@pytest.mark.parametrize("feature", ["forks", "pumps", "shares"])
def test_a_river_has_only_the_feature_that_is_asked_for(feature):
    for seed in range(12):
        river = random_river(seed, 1 + seed % 6, **{feature: True}).network()
        found = {"forks": river.intake, "pumps": river.pump_m3s}
        found["shares"] = any(map(river.is_shared, river.order))
        assert [name for name in found if found[name]] == [feature]


def test_every_kind_of_each_feature_is_drawn():
    kinds = set()
    for seed in SEEDS:
        case = random_river(seed, forks=True, pumps=True, shares=True)
        river = case.network()
        for name in river.pump_m3s:
            (pump,), pond = case.plant(name).pumps, river.below[name]
            is_own = pond and river.owner[pond] == river.owner[name]
            kinds.add("own pond" if is_own else "neighbour's pond" if pond else "outside")
            kinds.add("fixed" if len(pump.flow) == 1 else "variable")
            kinds.add("start cost" if pump.start_cost else "free start")
        for outlet, source in river.intake.items():
            kinds.add(outlet.split()[-1])
            kinds.add("joins" if set(river.all_below(outlet)) & {river.below[source]} else "parts")
        kinds.add("investor" if "investor" in river.owners else "no investor")
    assert len(kinds) == 14, kinds


def test_a_pump_pays_at_the_best_price_that_the_rivers_own_water_leaves():
    for seed in SEEDS:
        case = random_river(seed, pumps=True)
        river, prices = case.network(), np.sort(case.prices.energy)
        for plant in map(case.plant, river.pump_m3s):
            (unit,), (pump,) = plant.units, plant.pumps
            names = [plant.name, *river.all_above(plant.name)]
            hours = 24 * sum(case.plant(name).inflow for name in names) / unit.flow[-1] / unit.count
            sold = prices[-1 - int(hours)] * 9.81e-3 * plant.head * unit.efficiency[-1]
            assert sold > prices[0] * pump.power[-1] / pump.flow[-1]


def test_no_branch_makes_more_of_the_water_than_pumping_it_back_takes():
    for seed in range(10):
        case = random_river(seed, plants=1, forks=True, pumps=True)
        dam, *others = case.plants
        assert not dam.pumps or all(each.head in (None, dam.head) for each in others)
