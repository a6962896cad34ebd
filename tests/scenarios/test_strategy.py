import re

import numpy as np
import pandas as pd
import pytest
from described import said

import tailrace
from tailrace import InputError, strategy
from tailrace.scenarios.strategy.misreports import LIES, best_factor
from tailrace.scenarios.strategy.strategy_result import nfg_text

CHOICES = {
    "Lower": ["truthful", "understate 1.25", "declare efficiency=0.7"],
    "Upper": ["truthful", "overstate 1.4"],
}


@pytest.mark.slow
def test_the_continuous_search_finds_the_last_factor_before_the_deal_breaks(two_plants):
    """Upper loses 10 and Lower gains 15, so the deal breaks at a factor of 1.5."""
    result = strategy(two_plants, best_for="Upper", rules=["geometric", "vcg"], effort="quick")
    upper = result.outcomes.query("owner == 'Upper'")
    assert upper["behaviour"].tolist() == ["shade 1.49", "truthful"]
    assert upper["earned"].tolist() == pytest.approx([2.45, 0])
    assert upper["earned_thorough"].tolist() == pytest.approx([2.45, 0])
    assert "not confirmed" not in said(result)
    assert "ceiling" not in said(result)


@pytest.mark.parametrize("edge", [1.03, 1.24, 1.5, 2.71, 4.5, 20])
def test_the_search_stops_at_any_edge(edge):
    found = best_factor(lambda factor: factor if factor < edge else 0, LIES["shade"], True)
    assert found == pytest.approx(edge - 0.01)


def test_the_search_ends_although_a_lie_pays_ever_more():
    assert best_factor(float, LIES["shade"], True) == 24


class Fickle:
    """A broker that deals only when it tries hard, or when somebody shades."""

    def rounds(self, broker):
        moved = broker.position_of({"upper": np.r_[1.0, 1, 0, 0], "lower": np.r_[0.0, 1, 1, 0]})
        truthful = broker.gains(broker.position, moved)["Upper"] == -10
        if truthful == (broker.effort == "thorough"):
            yield broker.strike(moved)


def test_a_gain_that_only_a_weak_search_allows_is_not_confirmed(two_plants):
    options = {"rules": ["geometric"], "mechanism": Fickle, "factors": [1, 1.2]}
    result = strategy(two_plants, best_for="Upper", **options)
    assert result.outcomes[["earned", "earned_thorough"]].iloc[0].tolist() == [3.5, -2.5]
    assert "Upper's gain is not confirmed" in said(result)
    assert tailrace.describe(result).sentences[0].endswith("does not confirm it.")


@pytest.mark.slow
def test_the_best_of_several_kinds_of_lie_is_played_and_flagged(two_plants):
    case = two_plants.replace_plant("lower", prices={"energy": [5, 60, 40, 45]})
    result = strategy(
        case, best_for="Upper", lies=["pond", "threat"], rules=["vcg"], effort="quick"
    )
    upper = result.outcomes.iloc[0]
    assert (upper["behaviour"][:6], upper["earned"], upper["announcement_cost"]) == (
        "threat",
        40,
        5,
    )
    assert "would cost it 5.00 USD" in said(result)
    assert "Under “Vickrey-Clarke-Groves” that raises the deficit by 45.00 USD" in said(result)
    headline = tailrace.describe(result).sentences[0]
    assert "Upper gains 40.00 USD in 4 hours, with the behaviour “threat" in headline


@pytest.fixture(scope="module")
def payoffs(two_plants):
    case = two_plants.replace(name='The "old" river')
    return strategy(case, strategies=CHOICES, rules=["geometric", "equal"], effort="quick")


def equilibria(result):
    resting = result.payoffs.query("equilibrium and rule == 'geometric'")
    return resting.groupby("profile")["strategy"].agg(tuple).tolist()


def read_nfg(text):
    """Read as Gambit 16.7 does: labels are ASCII, and the first player's choice runs fastest."""
    assert text.startswith("NFG 1 R ")
    groups = [[]]
    for token in re.findall(r'"(?:\\"|[^"])*"|[{}]|[-.\d]+', text.removeprefix("NFG 1 R")):
        if token == "{":
            groups.append([])
        elif token == "}":
            groups[-2].append(groups.pop())
        elif token[0] == '"':
            assert re.fullmatch(r"([!-~]+( [!-~]+)*)?", token[1:-1])
            groups[-1].append(token[1:-1].replace('\\"', '"'))
        else:
            groups[-1].append(float(token))
    ((title, players, choices, _, outcomes, *numbers),) = groups
    flat = np.array([outcomes[int(number) - 1][1:] for number in numbers])
    return title, players, choices, flat.reshape([*map(len, choices), len(players)], order="F")


def test_the_payoff_table_equals_the_one_worked_by_hand(payoffs):
    """The payment is halfway between the loss claimed and the gain admitted, if that is more."""
    table = payoffs.payoff_table()
    for upper, loss in zip(CHOICES["Upper"], (10, 14), strict=True):
        for lower, gain in zip(CHOICES["Lower"], (15, 12, 10.5), strict=True):
            paid = (loss + gain) / 2
            expected = [80 + paid, 90 - paid] if gain > loss else [90, 75]
            assert table.loc[upper, lower].tolist() == pytest.approx(expected)
    assert equilibria(payoffs) == [
        ("truthful", "declare efficiency=0.7"),
        ("overstate 1.4", "truthful"),
    ]


def test_the_gambit_file_has_the_same_incomes_and_equilibria(payoffs, tmp_path):
    tailrace.save(payoffs, tmp_path, draw=False)
    text = (tmp_path / "payoffs-geometric.nfg").read_text(encoding="utf-8")
    assert text == tailrace.load(tmp_path).nfg()
    title, players, (upper, lower), incomes = read_nfg(text)
    assert (title, players) == ('The "old" river: geometric', ["Upper", "Lower"])
    assert incomes.reshape(-1, 2) == pytest.approx(payoffs.payoff_table().to_numpy())
    first, second = incomes[..., 0], incomes[..., 1]
    resting = (first == first.max(axis=0)) & (second == second.max(axis=1, keepdims=True))
    assert [(upper[row], lower[column]) for row, column in np.argwhere(resting)] == equilibria(
        payoffs
    )


def test_awkward_names_become_labels_that_gambit_takes():
    owners = ["Älv  AB", "Alv AB", "Tromsø", "a\\", 'b "{1}"\n']
    table = pd.DataFrame([range(5)], pd.MultiIndex.from_tuples([["truthful"] * 5]), owners)
    assert read_nfg(nfg_text(table, "水"))[:2] == (
        "<U+6C34>",
        ["Alv AB", "Alv AB (2)", "Troms<U+00F8>", "a/", 'b "{1}"'],
    )


def test_a_table_that_two_rules_share_is_shown_once(payoffs):
    assert said(payoffs).count("True income under") == 1
    assert tailrace.describe(payoffs).sentences == [
        "Under “Loss plus a shrinking share” and “Equal parts”, 2 of 6 combinations of strategies "
        "are equilibria, in which no owner gains by changing its own."
    ]


def test_a_profile_that_is_infeasible_is_named(two_plants):
    case = two_plants.replace_plant("upper", inflow=[0, 0, 2, 0], volume={"initial": 0})
    with pytest.raises(tailrace.InfeasibleError, match=r"^If Upper plays declare pond=0\.01: "):
        strategy(case, strategies={"Upper": "declare pond=0.01"}, effort="quick")


def test_the_game_of_joining_or_staying_out_has_a_table_under_every_rule(two_plants):
    choices = dict.fromkeys(("Upper", "Lower"), ("truthful", "stay-out"))
    rules = ["equal", "rubinstein", "vcg"]
    result = strategy(two_plants, strategies=choices, rules=rules, effort="quick")
    for rule in rules:
        assert result.payoff_table(rule).to_numpy().tolist()[1:] == [[90, 75]] * 3


class OnlyAGain:
    def split(self, game):
        if game.surplus <= 0:
            raise tailrace.UndefinedError("there is no gain.")
        return {name: alone + game.surplus / 2 for name, alone in game.alone.items()}


def test_a_lie_that_leaves_a_rule_with_no_answer_is_passed_over_or_named(two_plants):
    options = {"rules": [OnlyAGain], "effort": "quick"}
    searched = strategy(two_plants, best_for="Upper", factors=[1.2, 2], **options)
    assert searched.outcomes["behaviour"].tolist() == ["shade 1.2", "truthful"]
    played = strategy(two_plants, strategies={"Upper": ["truthful", "shade 2"]}, **options)
    assert played.undefined == {"OnlyAGain": "if Upper plays shade 2, there is no gain."}


def test_a_strategy_that_declares_nothing_is_warned_of(two_plants):
    with pytest.warns(tailrace.TailraceWarning, match="declare is the truth"):
        strategy(two_plants, strategies={"Upper": "declare"}, rules=["nash"], effort="quick")


def test_a_kind_of_lie_that_nobody_searches_is_warned_of(two_plants):
    with pytest.warns(tailrace.TailraceWarning, match="no effect"):
        strategy(two_plants, {"Upper": "shade"}, lies=["pond"], rules=["nash"], effort="quick")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strategies": {"Uper": ["truthful"]}}, "no owner 'Uper'"),
        ({"strategies": {"Upper": []}}, "make 0 profiles"),
        ({"strategies": {"Upper": ["declare 2"]}}, "NAME=VALUE, with start_cost"),
        ({"best_for": "Upper", "lies": ["pnd"]}, "Did you mean 'pond'"),
        ({"best_for": "Upper", "lies": ["pond"], "factors": [2]}, "those of the lie shade"),
    ],
)
def test_bad_strategies_are_explained(two_plants, options, message):
    with pytest.raises(InputError, match=message):
        strategy(two_plants, **options)


def test_a_study_hands_out_the_case_that_it_runs(two_plants):
    study = tailrace.Study(two_plants, seed=3)
    incomes = study.run(2, workers=1).table.query("scenario == 1")["income"].tolist()
    assert list(tailrace.negotiate(study.scenario(1), seed=3).agreed.owners.values()) == incomes
    assert study.scenario(0).prices != study.scenario(1).prices


@pytest.mark.parametrize(
    ("factors", "best", "is_ceiling"),
    [
        ([1, 1.1, 1.2], "shade 1.2", True),
        ([1, 1.2, 1.6], "shade 1.2", False),
        ([1], "truthful", False),
    ],
)
def test_a_best_lie_at_the_edge_of_the_factors_is_called_a_ceiling(
    two_plants, factors, best, is_ceiling
):
    """Upper earns more with every factor up to 1.5, where the deal breaks."""
    result = strategy(two_plants, best_for="Upper", factors=factors, rules=["geometric"], workers=1)
    assert result.outcomes["behaviour"][0] == best
    edge = {"rule": "geometric", "owner": "Upper", "behaviour": best}
    assert result.to_dict()["at_edge_of_search"] == ([edge] if is_ceiling else [])
    assert ("ceiling of the search" in said(result)) == is_ceiling


@pytest.mark.parametrize("kind", LIES)
def test_the_edges_are_where_a_search_stops_whose_income_keeps_rising(kind):
    lie = LIES[kind]
    boldest = {best_factor(lambda f, s=sign: 100 * s * f, lie, True) for sign in (-1, 1)}
    assert set(lie.edges(continuous=True)) == boldest - {lie.truth, 0}


@pytest.mark.slow
def test_a_continuous_search_reaches_its_ceiling_where_no_lie_breaks_the_deal(two_plants):
    """With Lower's prices a hundredfold, Upper's loss of 10 buys a gain of 1,500."""
    dear = {"energy": [100 * price for price in two_plants.prices.energy]}
    case = two_plants.replace_plant("lower", prices=dear)
    result = strategy(case, best_for="Upper", rules=["geometric"], effort="quick", workers=1)
    assert [edge["behaviour"] for edge in result.at_edge_of_search] == ["shade 24"]
    assert "ceiling of the search" in tailrace.describe(result).sentences[0]
