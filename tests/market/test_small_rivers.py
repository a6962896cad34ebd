"""Small rivers are solved exactly. Answers are from `enumerated`, `brute`, HiGHS or by hand."""

from itertools import combinations
from pathlib import Path

import brute
import numpy as np
import pytest
import samples
from described import said
from enumerated import TrueGame, rugged_river
from hypothesis import given

import tailrace
from tailrace import Case, compare, negotiate
from tailrace.agents.dp.dynamic_program import Program
from tailrace.agents.search import enumeration
from tailrace.river.routing import Water

RIVERS = Path(__file__).parents[1] / "data" / "small-rivers"


@given(samples.one_plant())
def test_a_plant_lists_just_the_schedules_that_it_can_keep_with_their_revenues(data):
    case, plant = Case(**data), data["plants"][0]
    program = Program(case.compile().sites["p"], 1)
    arrivals = [np.zeros(case.steps), np.full(case.steps, 0.75)]
    numbers, releases, revenues = program.every_plan([Water(each) for each in arrivals], 10_000)
    for number, arriving in enumerate(arrivals):
        listed = dict(
            zip(map(tuple, releases[numbers == number]), revenues[numbers == number], strict=True)
        )
        expected = dict(brute.schedules(data, plant, brute.own_inflow(data, plant) + arriving))
        assert listed == pytest.approx(expected, abs=1e-7)
        assert list(listed) == sorted(listed)


@pytest.mark.parametrize("owners", ["AB", "ABC", "ABA", "ABAC", "ABAB", "ABCA", "AABC"])
@pytest.mark.parametrize("seed", range(3))
def test_going_alone_and_every_coalition_equal_the_true_game(owners, seed):
    river = rugged_river(seed, owners, steps=5, water=4)
    truth, found = TrueGame(river), compare(Case(**river), ["equal"], workers=1)
    assert found.exact and found.margin == 0
    assert found.alone.owners == pytest.approx(truth.alone)
    worths = dict(zip(map(tuple, found.worths["members"]), found.worths["worth"], strict=True))
    for size in range(1, len(truth.owners) + 1):
        for members in combinations(truth.owners, size):
            assert worths[members] == pytest.approx(truth.worth(members))
    assert found.stay_out == pytest.approx({each: truth.stay_out(each) for each in truth.owners})
    breaks = max(truth.ways_out(found.rules["equal"]).values()) > 0.005
    assert found.stability["verdict"].item() == ("fails" if breaks else "holds")


def test_an_outsider_on_both_sides_plans_for_the_deal_that_the_others_will_make():
    rivers = (rugged_river(seed, "ABAC", steps=4, water=5) for seed in range(400))
    river = next(each for each in rivers if _profits_at_their_cost(TrueGame(each)))
    truth, found = TrueGame(river), negotiate(Case(**river), stability=True, workers=1)
    assert found.stay_out["A"] == pytest.approx(truth.stay_out("A"))


def _profits_at_their_cost(game):
    they_lose = game.worth("BC") < game.alone["B"] + game.alone["C"] - 1
    return they_lose and game.stay_out("A") > game.alone["A"] + 1


@pytest.mark.parametrize("boundary", ["cyclic", "open"])
@pytest.mark.parametrize("seed", range(3))
def test_the_agreement_on_a_river_that_branches_is_the_solvers_optimum(seed, boundary):
    river = rugged_river(seed, "ABC", steps=4, water=3)
    brook = rugged_river(seed + 10, "DB", steps=4, water=2)["plants"][0]
    river["plants"].append(brook | {"name": "brook", "downstream": "p2"})
    case = Case(**river, boundary=boundary)
    found = negotiate(case)
    assert found.exact and found.rounds == 1
    assert found.agreed.total == pytest.approx(tailrace.optimum(case, start=None).optimum.total)


def test_an_owner_on_both_sides_goes_alone_for_both_its_plants():
    """A's hour of water earns 75 + 3 × 79 = 312 if it leaves first, and 79 + 3 × 57 = 250 last."""
    result = negotiate(RIVERS / "both-sides.toml", stability=True)
    assert result.alone.owners == {"A": 312, "B": 114}
    assert result.internal_gain == {"A": 62, "B": 0}
    assert (result.gain, result.exact, result.verdict) == (14, True, "holds")
    assert "Every schedule was tried" in said(result)


def test_no_split_holds_where_two_owners_can_deal_across_the_third():
    result = negotiate(RIVERS / "across-outsider.toml", rule="stay-out-first", stability=True)
    assert (result.verdict, result.stability["uncertainty"]) == ("fails", 0)
    assert result.stability["stable_coalition"]
    worths = compare(result.case, ["equal"]).worths.set_index("coalition")["worth"]
    assert worths["A+C"] == 716


@pytest.mark.parametrize("effort", ["quick", "thorough"])
def test_the_gain_beyond_a_least_load_is_found_at_any_effort(effort):
    assert negotiate(RIVERS / "missed-gain.toml", effort=effort).gain == 380


def test_a_way_out_that_gains_exactly_nothing_breaks_nothing():
    result = negotiate("two-plants", rule="loss-only", stability=True)
    assert (result.verdict, result.stability["rests_on"]["gain"]) == ("holds", 0)


@pytest.mark.parametrize("mechanism", ["pairwise", "prices"])
def test_another_mechanism_keeps_its_answer_and_is_told_that_more_was_to_be_had(mechanism):
    result = negotiate(RIVERS / "missed-gain.toml", mechanism, stability=True)
    assert not result.exact and result.gain < 380
    assert result.stability["missed_gain"] == pytest.approx(380 - result.gain)
    assert result.verdict == "fails"
    assert "More was to be had" in said(result) and "agreement holds" not in said(result)


@pytest.mark.parametrize("limit", ["MOST_SITUATIONS", "MOST_SCHEDULES"])
def test_past_either_limit_the_search_takes_over_and_claims_nothing(monkeypatch, limit):
    monkeypatch.setattr(enumeration, limit, 30)
    result = negotiate(RIVERS / "across-outsider.toml", stability=True, effort="quick", workers=1)
    assert not result.exact and result.stability["uncertainty"] > 0
    assert "Every schedule was tried" not in said(result)


@pytest.mark.parametrize(
    ("river", "options", "exact"),
    [
        ("missed-gain", {"behaviours": {"A": "shade 1.2"}}, True),
        ("both-sides", {"behaviours": {"A": "shade 1.2"}}, False),
        ("missed-gain", {"behaviours": {"A": "threat"}}, False),
        ("missed-gain", {"program": "refined"}, False),
    ],
)
def test_what_rests_on_a_search_is_not_called_exact(river, options, exact):
    assert negotiate(RIVERS / f"{river}.toml", **options).exact is exact


def test_if_an_owner_refuses_the_best_deal_the_search_goes_on_and_is_not_exact():
    result = negotiate("two-plants", behaviours={"Lower": "threshold 100"})
    assert (result.gain, result.exact) == (0, False)


@pytest.mark.slow
def test_the_search_finds_the_true_game_on_the_river_of_the_class(monkeypatch):
    """Its lake has too many schedules for the usual limits, but each pair's can still be tried."""
    searched = compare("three-owners", ["shapley"], bound_s=60, workers=1)
    assert searched.possible_gain["proven"] and not searched.exact
    monkeypatch.setattr(enumeration, "MOST_SITUATIONS", 100_000)
    for members, worth in zip(searched.worths["members"], searched.worths["worth"], strict=True):
        if len(members) == 2:
            (outsider,) = set(searched.alone.owners) - set(members)
            tried = negotiate("three-owners", behaviours={outsider: "stay-out"})
            assert tried.exact
            assert worth == pytest.approx(sum(tried.agreed.owners[each] for each in members))


def test_one_round_is_all_that_a_small_river_needs():
    result = negotiate(RIVERS / "both-sides.toml", max_rounds=1)
    assert result.exact and result.converged


def test_a_large_lake_is_not_planned_anew_for_each_schedule_of_a_brook():
    turbine = {"name": "turbine", "flow": [0, 200], "power": [0, 100]}
    brook = {"name": "brook", "downstream": "lake", "units": [turbine]}
    brook["volume"] = {"max": 3 * 3600, "initial": 3 * 3600, "final": 0}
    lake = {
        "name": "lake",
        "inflow": 100,
        "volume": {"max": 5e6, "initial": 2e6},
        "units": [turbine],
    }
    case = Case(flow_step=1, prices={"energy": list(range(24))}, plants=[brook, lake])
    assert not negotiate(case, effort="quick").exact
