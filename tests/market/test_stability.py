"""Would anyone do better outside the agreement? Each verdict is reached, and checked by hand."""

import warnings
from itertools import combinations

import pytest
from scipy.optimize import linprog

import tailrace
from tailrace import Game, TailraceWarning, negotiate, solve_game
from tailrace.app.description import in_full
from tailrace.app.negotiate.stability_description import verdict
from tailrace.market.games import river_game
from tailrace.market.games.coalition_deals import CoalitionDeal
from tailrace.market.games.uncertainty import USUAL_ERRORS, UsualError
from tailrace.market.rules.river_rules import StayOutFirst

DEMO = "three-plants-summer"


@pytest.fixture(scope="module")
def tested():
    return negotiate(DEMO, stability=True, workers=1)


def test_midvale_would_ride_free_on_the_demo(tested):
    """905 is a recorded figure with no independent answer. The 45 allows for the search."""
    beside = negotiate(DEMO, behaviours={"Midvale": "stay-out"}).agreed.owners["Midvale"]
    assert tested.stay_out["Midvale"] == pytest.approx(beside, abs=25)
    assert beside - tested.alone.owners["Midvale"] == pytest.approx(905, abs=45)
    assert tested.stay_out["Highland"] == tested.alone.owners["Highland"]
    assert (tested.verdict, tested.would_stay_out) == ("fails", ["Midvale", "Lowland"])
    gain = tested.stay_out["Midvale"] - tested.agreed.owners["Midvale"]
    assert verdict(tested) == [
        f"The agreement fails: Midvale would gain {gain:.2f} USD a day by staying out.",
        "It holds under the rule “Least reason to stay out” (stay-out-first).",
    ]


@pytest.mark.slow
def test_the_rule_that_is_named_does_hold():
    result = negotiate(DEMO, rule="stay-out-first", stability=True, workers=1)
    assert (result.verdict, result.would_stay_out) == ("holds", [])


def test_an_untested_agreement_claims_nothing(summer):
    assert (summer.verdict, summer.stay_out, summer.would_stay_out) == ("not tested", None, None)
    assert "not tested" in in_full(verdict(summer))[0]


@pytest.mark.parametrize("tests", [True, False])
@pytest.mark.parametrize(("paid", "loser", "amount"), [(0, "Upper", 10), (22, "Lower", 7)])
def test_a_rule_that_pays_nothing_or_overcharges_is_caught(two_plants, tests, paid, loser, amount):
    class Flat:
        def payment(self, deal):
            return paid

    result = negotiate(two_plants, rule=Flat(), stability=tests)
    assert (result.verdict, result.below_alone) == ("fails", [loser])
    assert f"Worse off than going alone: {loser} by {amount}.00 USD." in verdict(result)


@pytest.mark.slow
def test_a_group_that_would_leave_is_named():
    result = negotiate(
        DEMO, rule="weighted-nash", parameters={"weights.Midvale": 8}, stability=True, workers=1
    )
    assert result.owners["gain"].tolist() == pytest.approx(
        [result.gain * w / 10 for w in (1, 8, 1)]
    )
    pair = negotiate(DEMO, behaviours={"Midvale": "stay-out"}).owners["gain"].drop("Midvale").sum()
    way = result.stability["rests_on"]
    assert (way["way"], way["owners"]) == ("together", ["Highland", "Lowland"])
    assert way["gain"] == pytest.approx(pair - result.gain / 5, abs=25)


@pytest.mark.slow
def test_a_margin_within_the_uncertainty_is_too_close_to_call(monkeypatch):
    monkeypatch.setitem(USUAL_ERRORS, "normal", UsualError(0.01, 0, 1))
    result = negotiate(DEMO, rule="stay-out-first", stability=True, workers=1)
    assert result.verdict == "too close to call"
    assert f"uncertain by {result.alone.turnover / 100:.2f}" in verdict(result)[0]


@pytest.mark.slow
def test_with_too_many_owners_it_is_not_said_to_hold(monkeypatch):
    monkeypatch.setattr(river_game, "MAX_COMPLETE", 2)
    result = negotiate(DEMO, rule="stay-out-first", stability=True, workers=1)
    margins = [result.agreed.owners[owner] - income for owner, income in result.stay_out.items()]
    assert margins == pytest.approx([margins[0]] * 3) and margins[0] > 0
    assert result.verdict != "holds"


WORTHS = {"A": 0, "B": 0, "C": 0, ("A", "B"): 4, ("A", "C"): 5, ("B", "C"): 1, ("A", "B", "C"): 10}


@pytest.mark.parametrize("outside", [{}, {"B": 4}, {"B": 4.5, "C": 4}, {"B": 8, "C": 7}])
def test_stay_out_first_makes_the_least_margin_what_a_linear_program_finds(outside):
    game = Game("ABC", WORTHS, stay_out=outside)
    groups = [group for size in (1, 2) for group in combinations("ABC", size)]
    worth = [outside.get("".join(group), game.worth(group)) for group in groups]
    rows = [[-(name in group) for name in "ABC"] + [1] for group in groups]
    bounds = [(0, None)] * 3 + [(None, None)]
    best = linprog([0, 0, 0, -1], rows, [-w for w in worth], [[1, 1, 1, 0]], [10], bounds)
    shares = StayOutFirst().split(game)
    margins = [sum(shares[n] for n in group) - w for group, w in zip(groups, worth, strict=True)]
    assert (min(margins), sum(shares.values())) == pytest.approx((-best.fun, 10))
    assert min(shares.values()) >= 0
    assert outside or shares == pytest.approx(solve_game(game).shares["nucleolus"])


def test_where_no_split_holds_the_best_stable_coalition_is_named(monkeypatch):
    """All three gain 10, but p3 gets 9 and p2 gets 3 by staying out."""

    def negotiated(model, settings, going_alone, members):
        names = "".join(sorted(members))
        beside = {"p1p2": {"p3": 9}, "p1p3": {"p2": 3}, "p2p3": {}}[names]
        gain = {"p1p2": 4, "p1p3": 5, "p2p3": 0}[names] * unit
        return CoalitionDeal(
            gain, {o: income + beside.get(o, 0) * unit for o, income in alone.items()}
        )

    case = tailrace.random_river(3, 3, 8)
    plain = negotiate(case)
    unit, alone = plain.gain / 10, plain.alone.owners
    monkeypatch.setattr(river_game, "_negotiated", negotiated)
    monkeypatch.setattr(river_game.RiverGame, "shares_deals", False)
    result = negotiate(case, rule="stay-out-first", stability=True, workers=1)
    assert result.verdict == "fails"
    assert result.stability["stable_coalition"] == {
        "owners": ["p1", "p3"],
        "gain": pytest.approx(5 * unit),
    }
    assert "No split passes both tests" in verdict(result)[1]


@pytest.mark.slow
def test_compare_gives_each_rule_the_verdict_that_negotiate_does(tested):
    result = tailrace.compare(DEMO, ["geometric", "stay-out-first"], workers=1)
    assert result.stability["verdict"].tolist() == ["fails", "holds"]
    assert result.stability["gain"][0] == pytest.approx(tested.stability["rests_on"]["gain"])


def test_stability_is_on_at_the_command_line_for_few_owners(run):
    assert "The agreement holds" in run("negotiate", "two-plants")[1]
    assert "not tested" in run("negotiate", "two-plants", "--no-stability")[1]
    assert "not tested" in run("negotiate", "five-owners", "--max-rounds", 1)[1]


def test_a_setting_with_no_effect_gets_a_warning(two_plants):
    with pytest.warns(TailraceWarning, match="ratio has no effect under the mechanism chain"):
        negotiate(two_plants, parameters={"ratio": 0.3})
    with warnings.catch_warnings(action="error", category=TailraceWarning):
        negotiate(two_plants, "pairwise", parameters={"ratio": 0.3})
