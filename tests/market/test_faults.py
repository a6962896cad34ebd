"""Rivers that the first release got wrong, and the properties that it lacked."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from audit import assert_sound
from rescaled import rescaled

from tailrace import Bid, Case, negotiate, optimum, random_river, read_case, schedule
from tailrace.agents.dp.size_limit import total_releases_m3s

FAULTS = Path(__file__).parents[1] / "data" / "faults"


def loaded(name):
    return tomllib.loads((FAULTS / f"{name}.toml").read_text())


def test_a_brook_beside_a_great_river_gets_its_own_grid():
    """1 m³/s makes 3.53 MW, and the brook sells 4 m³/s at 60, 4 at 50 and 2 at 40: 1,836."""
    result = schedule(FAULTS / "brook.toml")
    brook = result.alone.plants["brook"]
    assert (result.flow_step, result.flow_steps) == (10, {"brook": 0.1})
    assert (brook.revenue, brook.spill_m3s.max()) == (pytest.approx(1836, abs=1), 0)
    assert schedule(read_case(FAULTS / "brook.toml").replace(flow_step=10)).flow_steps == {}


def priced_apart():
    """The brook's water is worth more below, and in other hours."""
    data = loaded("brook")
    data["plants"][1] |= {"head": 300, "prices": {"energy": [90, 10, 10, 70, 5]}}
    return data


@pytest.mark.parametrize(
    ("mechanism", "pond", "share"),
    [
        ("chain", False, 0.99),
        ("chain", True, 0.95),
        ("prices", False, 0.95),
        ("pairwise", False, 0.3),
    ],
)
def test_plants_on_different_grids_share_a_gain(mechanism, pond, share):
    data = priced_apart()
    if pond:
        data["plants"][1]["volume"] = {"max": 2e5, "initial": 1e5, "final_min": 1e5}
        data["plants"][1]["inflow"] = 3009.9
    result = negotiate(Case(**data), mechanism)
    assert_sound(result)
    possible = optimum(Case(**data), start=None).optimum.total - result.alone.total
    assert result.gain >= share * possible > 0


def test_a_bid_with_no_grid_of_its_own_is_on_the_rivers():
    class Released:
        def rounds(self, broker):
            water = broker.water("brook", broker.position)
            amount = np.outer([1e4, 0, 0, 0, 0], [0, 1])  # for 10 m³/s in the first hour
            brook = broker.plan("brook", water, Bid(np.zeros(5), amount))
            assert brook.release_m3s[0] > 4.9
            position = {**broker.position, "brook": brook}
            position["big"] = broker.plan("big", broker.water("big", position))
            yield broker.strike(position)

    assert negotiate(Case(**priced_apart()), Released()).gain > 0


def test_a_lake_is_sized_by_what_its_ramp_can_reach():
    case = read_case(FAULTS / "lake.toml")
    total_m3s = total_releases_m3s(
        {"lake": case.compile().sites[case.plants[0].name]}, case.network()
    )
    assert total_m3s == {"lake": sum(range(200, 2501, 100))}


@pytest.mark.slow
def test_the_lake_runs():
    assert schedule(FAULTS / "lake.toml").alone.plants["lake"].power_mw.max() > 100


@pytest.mark.parametrize("money", [1e-6, 1, 10, 1e6])
def test_the_steadiest_release_wins_beside_a_large_breach(money):
    release_m3s = schedule(Case(**rescaled(loaded("tie"), money))).alone.plants["p0"].release_m3s
    assert release_m3s.tolist() == [1221] * 7 + [1184]


@pytest.mark.parametrize("effort", ["quick", "normal"])
@pytest.mark.parametrize(
    ("name", "best"),
    [
        ("half-step-delay", 392),
        ("stalls-flat-prices", 1661.319),
        ("stalls-open-river", 19_339_996.8),
        ("stalls-negative-prices", 1.137),
    ],
)
@pytest.mark.filterwarnings("ignore::tailrace.TailraceWarning")
def test_the_chain_does_not_stall_at_going_alone(name, best, effort):
    assert negotiate(FAULTS / f"{name}.toml", effort=effort).agreed.total > 0.999 * best


def test_a_day_with_a_delay_of_an_hour_and_a_half():
    data = loaded("half-step-delay")
    data["prices"]["energy"] = np.random.default_rng(1).integers(10, 60, 24).tolist()
    data["plants"][0] |= {"delay_hours": 1.5, "inflow": 0.5}
    result, best = negotiate(Case(**data)), optimum(Case(**data), start=None)
    assert result.agreed.total == pytest.approx(best.optimum.total)
    assert result.gain > 0


def lopsided(seed):
    """A random river whose last plant is a thousand times as large, with one priced limit."""
    data = random_river(seed, 3, 8).to_dict()
    last = data["plants"][2]
    data["plants"][2] = rescaled({**last, "inflow": 10}, size=1000)
    data["plants"][2].pop("volume", None)
    data["plants"][1] |= {"owner": "p1" if seed % 2 else "p2"}
    data["plants"][1]["release"] = {"min": 3, "min_price": 0.02}
    return data


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("mechanism", ["chain", "pairwise"])
def test_other_units_scale_the_agreement_and_change_nothing_else(seed, mechanism):
    data, options = lopsided(seed), {"parameters": {"idle_rounds": 1}}
    plain = negotiate(Case(**data), mechanism, **options)
    for money, size in ((1e-7, 1), (3e5, 1), (1, 1e-3), (7, 1e3)):
        other = negotiate(Case(**rescaled(data, money, size)), mechanism, **options)
        for outcome in ("alone", "agreed"):
            one, two = getattr(plain, outcome), getattr(other, outcome)
            for name, plan in one.plants.items():
                assert two.plants[name].release_m3s / size == pytest.approx(plan.release_m3s)
            assert {o: v / money / size for o, v in two.owners.items()} == pytest.approx(one.owners)
        assert (other.rounds, len(other.payments)) == (plain.rounds, len(plain.payments))


@pytest.mark.parametrize("money", [1e-9, 1e9])
def test_an_owner_keeps_its_own_lower_plant_feasible_in_any_money(two_plants, money):
    data = two_plants.replace_plant("lower", release={"min": [0, 1, 0, 0]}, owner="Upper").to_dict()
    assert schedule(Case(**rescaled(data, money))).alone.total == pytest.approx(170 * money)
