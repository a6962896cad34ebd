"""What one search finds is not lost on the others: the agreement, and the other coalitions."""

import pytest
from described import said
from enumerated import TrueGame, rugged_river

import tailrace
from tailrace import Case, compare, negotiate
from tailrace.agents.search import enumeration


@pytest.fixture
def never_exact(monkeypatch):
    monkeypatch.setattr(enumeration, "MOST_SITUATIONS", 0)


def first_river(owners, is_wanted):
    """Return the first rugged river for which something is true, and its true game."""
    for seed in range(200):
        river = rugged_river(seed, owners, steps=5, water=5)
        if is_wanted(Case(**river), TrueGame(river)):
            return Case(**river), TrueGame(river)
    raise AssertionError("No river is as the test needs it.")


def quick_search_misses(case, truth):
    return negotiate(case, effort="quick").agreed.total < truth.worth(truth.owners) - 50


@pytest.mark.slow
def test_a_chain_takes_up_what_the_planner_finds(never_exact):
    case, truth = first_river("ABC", quick_search_misses)
    options = {"effort": "quick", "bound_s": 20, "workers": 1}
    result = negotiate(case, stability=True, **options)
    assert result.agreed.total == pytest.approx(truth.worth("ABC"))
    assert result.possible_gain["low"] == pytest.approx(1) and not result.stability["missed_gain"]
    assert max(result.regret.values()) == 0 and not result.below_alone
    for incomes in compare(case, ["geometric", "loss-only", "shapley"], **options).rules.values():
        assert sum(incomes.values()) == pytest.approx(truth.worth("ABC"))


@pytest.mark.slow
def test_a_chain_takes_up_what_a_coalition_finds(never_exact):
    def two_do_better(case, truth):
        two = negotiate(case, effort="quick", behaviours={"C": "stay-out"})
        return two.agreed.total > negotiate(case, effort="quick").agreed.total + 1

    case, _ = first_river("ABC", two_do_better)
    two = negotiate(case, effort="quick", behaviours={"C": "stay-out"})
    for result in (
        negotiate(case, effort="quick", stability=True, workers=1),
        negotiate(case, rule="shapley", effort="quick", workers=1),
        compare(case, ["shapley"], effort="quick", workers=1),
    ):
        assert result.agreed.total >= two.agreed.total - 1e-6


def test_no_page_shows_a_part_of_the_possible_gain_beside_a_verdict_that_holds():
    case = tailrace.read_case("three-owners").replace_plant("falls", owner="Birch")
    short = {"mechanism": "pairwise", "stability": True, "max_rounds": 1}
    assert negotiate(case, **short).verdict == "holds"
    result = negotiate(case, **short, bound_s=20)
    assert result.possible_gain["high"] < 0.9 and result.verdict == "fails"
    assert "More was to be had" in said(result)
    assert result.stability["missed_gain"] == pytest.approx(
        result.possible_gain["optimum"] - result.agreed.total
    )


@pytest.mark.slow
@pytest.mark.parametrize("place", ["top", "middle", "mouth"])
@pytest.mark.parametrize("seed", [2, *(pytest.param(n, marks=pytest.mark.slow) for n in (0, 1))])
def test_under_shapley_an_owner_who_adds_nothing_gets_nothing(seed, place):
    """The idler has no reservoir to move, and sells at one price whenever its water comes."""
    data = tailrace.random_river(seed, 3).to_dict()
    plants = data["plants"]
    turbine = {"name": "turbine", "flow": [0, 5000], "power": [0, 1000]}
    idler = {"name": "idler", "units": [turbine], "prices": {"energy": [40] * 24}}
    if place == "top":
        plants.append(idler | {"inflow": 1, "downstream": "p1"})
    elif place == "middle":
        plants.append(idler | {"downstream": plants[0]["downstream"]})
        plants[0]["downstream"] = "idler"
    else:
        plants.append(idler)
        plants[2]["downstream"] = "idler"
    study = tailrace.Study(Case(**data), rules=["shapley"], effort="quick")
    scenarios = study.run(3, workers=1).table
    assert scenarios.query("owner == 'idler'")["gain"].abs().max() < 0.01
    result = negotiate(Case(**data), rule="shapley", workers=1)
    assert result.gain > 1
    assert result.agreed.owners["idler"] == pytest.approx(result.alone.owners["idler"], abs=0.01)


def test_in_a_comparison_a_rule_that_reaches_less_than_another_does_not_hold():
    def compared(case):
        return compare(case, ["geometric", "loss-only"], "pairwise", workers=1)

    def loss_only_falls_short(case, truth):
        usual, lesser = compared(case).verdicts["gain"]
        return lesser < usual - 1 and usual > truth.worth("AB") - sum(truth.alone.values()) - 0.001

    case, _ = first_river("AB", loss_only_falls_short)
    assert compared(case).stability["verdict"].tolist() == ["holds", "fails"]


def test_what_an_outsider_could_have_had_is_not_missed_by_the_others():
    for seed in range(40, 60):
        case = Case(**rugged_river(seed, "ABCD", steps=4, water=4))
        result = negotiate(case, behaviours={"D": "stay-out"}, stability=True, workers=1)
        assert result.exact and not result.stability["missed_gain"]
