"""Verdicts on games of three owners in a line. Every worth is invented, and judged by hand.

Each owner earns 100 alone, and all together gain 60 unless a test says otherwise.
"""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

from tailrace import Case, Game, negotiate, read_case, schedule, solve_game
from tailrace.agents.search import enumeration
from tailrace.market.contracts.payments import Payment
from tailrace.market.games import river_game
from tailrace.market.games.coalition_deals import CoalitionDeal
from tailrace.market.games.river_game import RiverGame
from tailrace.market.games.stability import (
    WayOut,
    largest_stable_coalition,
    passes,
    remedies,
    stability_of,
)
from tailrace.market.games.uncertainty import lump, uncertainty_of
from tailrace.market.games.verdicts import Verdict, superadditive, verdict
from tailrace.market.rules.settlement_rules import Shares
from tailrace.market.search_effort import SearchEffort
from tailrace.market.settings import load_plugins
from tests.support.long_runs import line_of_owners

ACROSS_OUTSIDER = Path(__file__).parents[1] / "data" / "small-rivers" / "across-outsider.toml"
ALONE = {"A": 100, "B": 100, "C": 100}


def incomes(*gains):
    return {owner: 100 + gain for owner, gain in zip("ABC", gains, strict=True)}


def typed_game(ab=30, ac=0, bc=0, everyone=60):
    pairs = {("A", "B"): 200 + ab, ("A", "C"): 200 + ac, ("B", "C"): 200 + bc}
    return Game("ABC", ALONE | pairs | {("A", "B", "C"): 300 + everyone})


class InventedGame(RiverGame):
    """Its worths belong to no schedules, so coalitions cannot share their deals."""

    shares_deals = False


def game(ab=30, ac=0, bc=0, free_ride=0):
    """`free_ride` is what C gains for nothing while A and B deal above it."""
    case, pairs = line_of_owners("ABC"), {"AB": ab, "AC": ac, "BC": bc}

    def deal_of(members):
        name = "".join(sorted(members))
        return CoalitionDeal(pairs[name], incomes(0, 0, free_ride if name == "AB" else 0))

    settings = load_plugins("ABC", "chain", ["geometric"]).settings()
    alone = replace(schedule(case).alone, owners=ALONE)
    return InventedGame(
        case.compile(),
        settings,
        alone,
        {"A": -10, "B": 20, "C": 50},
        1,
        None,
        deal_of,
        agreed=alone.plants,
    )


@pytest.mark.parametrize(
    ("gains", "margin", "expected"),
    [
        ((20, 20, 20), 0, Verdict(True, False, "A+B", -10)),
        ((20, 20, 20), 10, Verdict(True, False, "A+B", -10)),
        ((20, 20, 20), 11, Verdict(True, True, "A+B", -10)),
        ((15, 15, 30), 0, Verdict(True, False, "A+B", 0)),
        ((15, 14.999, 30.001), 0, Verdict(False, False, "A+B", pytest.approx(0.001))),
        ((10, 10, 40), 11, Verdict(False, True, "A+B", 10)),
        ((-1, 36, 25), 11, Verdict(False, False, "A", 1)),
        ((0, 35, 25), 11, Verdict(True, True, "A", 0)),
        ((29.5, 29.5, 1), 5, Verdict(True, False, "C", -1)),
        ((20, 20, 19.5), 0, Verdict(False, False, "A+B+C", 0.5)),
    ],
)
def test_a_split_is_in_the_core_if_no_coalition_is_worth_more_than_it_gets(gains, margin, expected):
    assert verdict(typed_game(), incomes(*gains), margin) == expected


def test_with_no_margin_no_verdict_is_close_and_a_rounding_error_is_no_excess():
    assert verdict(typed_game(), incomes(15, 15 - 1e-9, 30 + 1e-9)) == (True, False, "A+B", 0)


def test_one_player_has_nobody_to_leave():
    assert verdict(Game("A", {"A": 5}), {"A": 5}) == Verdict(True, False, None, 0)


def test_a_game_is_superadditive_if_no_coalition_gains_by_falling_apart():
    assert superadditive(typed_game(ab=60)) is True
    for pair in ("ab", "ac", "bc"):
        assert superadditive(typed_game(**{pair: 60.5})) is False
        assert superadditive(typed_game(**{pair: -0.5})) is False
        assert superadditive(typed_game(**{pair: 61}), margin=1) is True


def test_with_too_many_owners_only_a_fault_can_be_shown(monkeypatch):
    monkeypatch.setattr(river_game, "MAX_COMPLETE", 2)
    sampled, even = game(), incomes(20, 20, 20)
    assert verdict(sampled, even).in_core is None and superadditive(sampled) is None
    assert verdict(sampled, incomes(-1, 31, 30)).in_core is False
    assert stability_of(sampled, even, even, 0)["verdict"] == "not tested"
    assert remedies(sampled, dict.fromkeys("ABC", 0), 0) == {}
    too_good = game(bc=70)
    assert too_good.worth(["B", "C"]) == 270
    assert superadditive(too_good) is False
    fair = game(ab=30)
    assert fair.worth(["A", "B"]) == 230 and superadditive(fair) is None


@pytest.mark.parametrize(
    ("free_ride", "gains", "uncertainty", "finding", "rests_on"),
    [
        (0, (20, 20, 20), 5, "holds", ("together", ["A", "B"], -10, False)),
        (0, (20, 20, 20), 11, "too close to call", ("together", ["A", "B"], -10, False)),
        (0, (10, 10, 40), 5, "fails", ("together", ["A", "B"], 10, False)),
        (0, (10, 10, 40), 11, "fails", ("together", ["A", "B"], 10, False)),
        (0, (-0.5, 31, 29.5), 11, "fails", ("alone", ["A"], 0.5, True)),
        (0, (0, 40, 20), 5, "holds", ("alone", ["A"], 0, True)),
        (28, (20, 20, 20), 5, "fails", ("out", ["C"], 8, False)),
        (28, (20, 20, 20), 9, "too close to call", ("out", ["C"], 8, False)),
    ],
)
def test_an_agreement_holds_if_no_way_out_pays(free_ride, gains, uncertainty, finding, rests_on):
    found = stability_of(game(free_ride=free_ride), incomes(*gains), incomes(*gains), uncertainty)
    assert (found["verdict"], found["uncertainty"]) == (finding, uncertainty)
    assert WayOut(**found["rests_on"]) == rests_on


def test_each_owners_best_group_leaves_staying_out_aside():
    even = incomes(20, 20, 20)
    assert stability_of(game(free_ride=28), even, even, 0)["best_group"] == {
        "A": {"owners": ["A", "B"], "gain": -10},
        "B": {"owners": ["A", "B"], "gain": -10},
        "C": {"owners": ["C"], "gain": -20},
    }


def test_a_group_is_judged_by_its_own_word():
    found = stability_of(game(), incomes(20, 20, 20), incomes(10, 10, 40), 0)
    assert (found["verdict"], found["rests_on"]["gain"]) == ("fails", 10)


@pytest.mark.parametrize(
    ("gain", "exact", "expected"),
    [
        (-3, False, (True, False)),
        (-1, False, (True, True)),
        (1, False, (False, True)),
        (3, False, (False, False)),
        (-0.5, True, (True, False)),
        (0.5, True, (False, False)),
    ],
)
def test_only_a_negotiated_gain_is_in_doubt(gain, exact, expected):
    ways = [WayOut("alone", ["A"], -50, True), WayOut("out", ["B"], gain, exact)]
    assert passes(ways, 2) == expected


@pytest.mark.parametrize(("effort", "part"), [("quick", 0.72), ("normal", 0.18)])
def test_the_uncertainty_on_a_rugged_river_is_a_part_of_a_step_at_least_load(effort, part):
    """At the mean price of 58.50, the least loads make 2 and 2 MW, and one grid step another 2."""
    model = read_case(ACROSS_OUTSIDER).compile()
    settings = load_plugins("ABC", "chain", ["geometric"], search=SearchEffort(effort)).settings()
    alone = schedule(ACROSS_OUTSIDER).alone
    assert lump(model, alone) == pytest.approx(6 * 58.5)
    assert lump(model, SimpleNamespace(turnover=4 * 12 * 58.5)) == pytest.approx(3 * 58.5)
    for gain in (0, 100):
        found = RiverGame(
            model, settings, alone, dict.fromkeys("ABC", gain), 1, agreed=alone.plants
        )
        assert uncertainty_of(found) == pytest.approx(part * 6 * 58.5)


def test_the_uncertainty_is_larger_where_an_owner_is_on_both_sides(monkeypatch):
    monkeypatch.setattr(enumeration, "MOST_SITUATIONS", 0)
    case = read_case(ACROSS_OUTSIDER).replace_plant("p3", owner="A")
    result = negotiate(case, rule="loss-only", stability=True, workers=1)
    assert result.stability["uncertainty"] == pytest.approx(3.2 * 0.18 * 6 * 58.5)
    assert result.verdict == "too close to call"


def test_the_uncertainty_on_a_smooth_river_is_a_part_of_its_revenue():
    case = read_case("two-plants").to_dict()
    case["prices"]["energy"] *= 250
    for plant in case["plants"]:
        plant["inflow"] = 0.5
    result = negotiate(Case(**case), stability=True, max_rounds=1)
    assert result.stability["uncertainty"] == pytest.approx(0.0016 * result.alone.total)


def test_a_rule_is_named_only_if_it_holds_on_true_incomes():
    """C must get 25 of the gain, and A and B 30, which leaves room. With 35 for C there is none."""
    assert remedies(game(free_ride=25), dict.fromkeys("ABC", 0), 1) == {
        "rule_that_holds": "stay-out-first"
    }
    hopeless = {"stable_coalition": {"owners": ["A", "B"], "gain": 30}}
    assert remedies(game(free_ride=35), dict.fromkeys("ABC", 0), 1) == hopeless
    assert "rule_that_holds" in remedies(game(free_ride=35), {"A": 0, "B": 0, "C": 20}, 1)
    assert remedies(game(free_ride=31), dict.fromkeys("ABC", 0), 5) == {}


def test_the_stable_coalition_is_the_best_that_no_member_leaves_and_no_outsider_joins():
    assert largest_stable_coalition(game(ab=30, bc=45)) == {"owners": ["B", "C"], "gain": 45}
    assert largest_stable_coalition(game(ab=-1, ac=-1, bc=-1))["gain"] == 0


def test_a_member_counts_what_it_would_get_beside_the_others_deal():
    """Of four owners, any pair gains 10 and A, B and C gain 25. C gets 30 beside A and B's deal."""
    alone = dict.fromkeys("ABCD", 100)
    case = line_of_owners("ABCD")

    def deal_of(members):
        name = "".join(sorted(members))
        gain = {"AB": 12, "ABC": 25}.get(name, 10 if len(name) == 2 else -1)
        return CoalitionDeal(gain, alone | ({"C": 130} if name == "AB" else {}))

    settings = load_plugins("ABCD", "chain", ["geometric"]).settings()
    start = replace(schedule(case).alone, owners=alone)
    four = InventedGame(
        case.compile(),
        settings,
        start,
        dict.fromkeys(alone, 9),
        1,
        None,
        deal_of,
        agreed=start.plants,
    )
    assert largest_stable_coalition(four) == {"owners": ["A", "B"], "gain": 12}


def test_a_settlement_pays_what_the_deals_left_due():
    """By their word A has 90, B 120 and C 150. A was paid 25, and a deviation is not given back."""
    paid = [Payment("C", "A", None, 25, "delivery"), Payment("A", "B", None, 9, "deviation")]
    assert game().settlement(Shares(incomes(20, 20, 20)), paid) == [
        Payment("C", "A", None, 5, "settlement")
    ]


def test_shares_beyond_the_rivers_worth_are_subsidised_in_proportion_to_the_claims():
    """A is due 30 and B 10, and C owes 32, so 8 are lacking."""
    assert game().settlement(Shares(incomes(20, 30, 18)), []) == [
        Payment(None, "A", None, 6, "subsidy"),
        Payment(None, "B", None, 2, "subsidy"),
        Payment("C", "A", None, 24, "settlement"),
        Payment("C", "B", None, 8, "settlement"),
    ]


def test_the_core_can_keep_stay_out_first_from_paying_a_free_ride_that_fits():
    """C wants 4 of the 10, and A and B want 8. Each side is left 1 short."""
    pairs = {("A", "B"): 8, ("A", "C"): 0, ("B", "C"): 0}
    worths = {"A": 0, "B": 0, "C": 0, **pairs, ("A", "B", "C"): 10}
    game = Game(["A", "B", "C"], worths, stay_out={"A": 0, "B": 0, "C": 4})
    solution = solve_game(game, ["stay-out-first"])
    assert not solution.core_empty
    assert solution.shares["stay-out-first"] == pytest.approx({"A": 3.5, "B": 3.5, "C": 3})
