"""What a user's settlement rule sees of the river, and what it is told of its mistakes."""

import re
from pathlib import Path

import pytest

import tailrace
from tailrace.core.process_pool import local_pool
from tailrace.market.protocols import SETTLEMENT_RULES
from tailrace.market.rules.settlement_rules import split_under
from tests.support.long_runs import peaking_river

PAGE = Path(__file__).parents[2] / "docs" / "how-to" / "own-rule.md"
TYPED_IN = tailrace.Game(["A", "B"], {"A": 1, "B": 2, ("A", "B"): 5})


@pytest.fixture(scope="module")
def documented():
    """The rules of the page on plug-ins, by name."""
    code = re.search(r'title="river_rules.py"\n(.*?)```', PAGE.read_text("utf-8"), re.DOTALL)[1]
    names = {"__name__": "river_rules"}
    exec(code, names)
    return names


class NoPayments:
    """Leaves each owner its own revenue, and keeps the game."""

    def split(self, game):
        self.game = game
        return game.revenue_agreed


def releases(schedules):
    return {name: schedule.release_m3s.tolist() for name, schedule in schedules.items()}


def test_a_rule_sees_the_revenues_the_schedules_and_the_prices(two_plants):
    rule = NoPayments()
    assert tailrace.negotiate(two_plants, rule=rule).agreed.owners == {"Upper": 80, "Lower": 90}
    game = rule.game
    assert game.revenue_alone == {"Upper": 90, "Lower": 75}
    assert game.plants == {"Upper": ("upper",), "Lower": ("lower",)}
    assert releases(game.schedules_alone) == {"upper": [0, 1, 1, 0], "lower": [0, 0, 1, 1]}
    assert releases(game.schedules_agreed) == {"upper": [1, 1, 0, 0], "lower": [0, 1, 1, 0]}
    assert (game.prices["lower"].tolist(), game.step_seconds) == ([30, 50, 40, 35], 3600)


def test_a_rule_sees_a_liars_revenue_as_it_is_reported(two_plants):
    rule = NoPayments()
    tailrace.negotiate(two_plants, rule=rule, behaviours={"Upper": "overstate 1.2"})
    assert rule.game.revenue_agreed == pytest.approx({"Upper": 78, "Lower": 90})


def test_under_natural_flow_rights_a_rule_sees_that_flow_as_going_alone(two_plants):
    rule = NoPayments()
    tailrace.negotiate(two_plants, rule=rule, rights="natural-flow")
    assert rule.game.revenue_alone == {"Upper": 77.5, "Lower": 77.5}
    assert rule.game.revenue_agreed == {"Upper": 80, "Lower": 90}
    assert releases(rule.game.schedules_alone)["upper"] == 4 * [0.5]


def test_in_a_backtest_a_rule_sees_the_whole_run():
    rule, case = NoPayments(), peaking_river(2)
    run = tailrace.backtest(case, rule=rule)
    assert run.agreed.owners == pytest.approx(run.owners["revenue"].to_dict())
    assert releases(rule.game.schedules_alone) == releases(run.alone.plants)
    assert releases(rule.game.schedules_agreed) == releases(run.agreed.plants)
    assert rule.game.prices["lake"].tolist() == list(case.prices.energy)


def test_the_documented_rules_give_the_sums_worked_out_by_hand(documented, two_plants):
    """Upper and Lower each move 3600 m³, and gain 5 together. Aside is on a river of its own."""
    aside = two_plants.plant("lower").replace(name="aside", owner="Aside")
    case = two_plants.replace(plants=[*two_plants.plants, aside])
    rules = [documented[name] for name in ("MakeGood", "ByWaterMoved", "StayOutBonus")]
    in_thirds = pytest.approx({"Upper": 90 + 5 / 3, "Lower": 75 + 5 / 3, "Aside": 5 / 3})
    assert tailrace.compare(case, rules).rules == {
        "MakeGood": in_thirds,
        "ByWaterMoved": pytest.approx({"Upper": 92.5, "Lower": 77.5, "Aside": 0}),
        "StayOutBonus": in_thirds,
    }


@pytest.mark.parametrize("name", ["MakeGood", "ByWaterMoved"])
def test_a_rule_that_needs_a_river_has_no_answer_for_a_typed_game(documented, name):
    (remark,) = tailrace.check_plugin(documented[name])
    assert re.search(r"no answer for some games: it needs game\.\w+, which only a river", remark)


def test_the_check_tries_a_rule_on_a_river():
    class Careless:
        def split(self, game):
            return game.revenue_alone

    with pytest.raises(tailrace.InputError, match="gave shares that add up to"):
        tailrace.check_plugin(Careless)


def mistaken_rule(folder, parameters, body):
    """Write a rule whose method is defined on line 5, and return its spec."""
    path = folder / "mine.py"
    lines = ["from dataclasses import dataclass", "", "@dataclass(frozen=True)", "class Mine:"]
    lines += [f"    def split({parameters}):", f"        {body}"]
    path.write_text("\n".join(lines), encoding="utf-8")
    return f"{path}:Mine"


@pytest.mark.parametrize(
    ("parameters", "body", "said"),
    [
        ("self, game", "return game.worth('Uper')", "line 6: there is no player 'Uper'"),
        ("self, game", "return game.worth(3)", "line 6: TypeError"),
        ("self, game", "return game.schedules_agreed['Upper']", "line 6: KeyError"),
        ("self, game", "game.prices['upper'][0] = 0", "line 6: ValueError: .* read-only"),
        ("self, game", "self.calls = 1", "line 6: FrozenInstanceError"),
        ("game", "return game.alone", "line 5: TypeError"),
        ("self, game", "game.alone", "line 5 returned NoneType"),
        ("self, game", "return game.alone", "line 5 gave shares that add up to 165"),
    ],
)
def test_a_mistake_is_shown_with_its_file_and_line(two_plants, tmp_path, parameters, body, said):
    with pytest.raises(tailrace.InputError, match=rf"'Mine' (failed )?at .*mine\.py, {said}"):
        tailrace.negotiate(two_plants, rule=mistaken_rule(tmp_path, parameters, body))


@pytest.mark.slow
@pytest.mark.parametrize("body", ["return game.worth('C')", "self.calls = 1", "return {}"])
def test_a_mistake_in_a_worker_process_is_shown_as_it_is_here(tmp_path, body):
    rule = SETTLEMENT_RULES.load(mistaken_rule(tmp_path, "self, game", body))
    with pytest.raises(tailrace.InputError, match=r"mine\.py, line [56]") as here:
        split_under(rule, TYPED_IN)
    assert str(local_pool(1).submit(split_under, rule, TYPED_IN).exception()) == str(here.value)
