import numpy as np
import pytest
from audit import assert_sound

from tailrace import (
    InputError,
    check_plugin,
    compare,
    negotiate,
    random_river,
    read_case,
    strategy,
)
from tailrace.core import process_pool as workers
from tailrace.market import model
from tailrace.market.games import river_game as coalitions
from tailrace.river.routing import Water
from tailrace.scenarios.check_plugin import registries

FACTORS = (1, 1.1, 1.25, 1.5, 2, 3)


@pytest.fixture(scope="module")
def line(two_plants):
    """Three plants an hour apart. Only the first stores."""
    mouth = two_plants.plant("lower").replace(name="mouth", owner="Mouth")
    case = two_plants.replace(plants=[*two_plants.plants, mouth])
    return case.replace_plant("lower", downstream="mouth", delay_hours=1)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] if number else [])
        for registry in registries()
        for number, name in enumerate(registry.names())
    ],
)
def test_every_plugin_keeps_to_its_interface(name):
    remarked = {"vcg": "unbalanced", "rubinstein": "for two owners", "gately": "mixed signs"}
    expected = remarked.get(name, "worse off")
    remarks = [remark for remark in check_plugin(name) if "worse off" not in remark]
    assert [expected in remark for remark in remarks] == [True] * (expected != "worse off")


class Raises:
    def payment(self, deal):
        return deal.loss / 0


class NotANumber:
    def payment(self, deal):
        return float("nan")


class Greedy:
    def split(self, game):
        return dict.fromkeys(game.players, 1e6)


class Moody:
    calls = 0

    def payment(self, deal):
        self.calls += 1
        return deal.loss + self.calls


class Careless:
    def rounds(self, broker):
        top = broker.river.order[0]
        moved = broker.plan(top, Water(np.ones(broker.river.steps)))
        yield broker.strike({**broker.position, top: moved})


@pytest.mark.parametrize(
    ("plugin", "message"),
    [
        (Raises, r"'Raises' failed at .*test_rules.py, line \d+: ZeroDivisionError"),
        (NotANumber, r"'NotANumber' at .*test_rules.py, line \d+ returned nan"),
        (Greedy, r"'Greedy' at .*test_rules.py, line \d+ gave shares that add up to"),
        (Moody, "'Moody' answers differently"),
        (Careless, "'Careless' left plant 'p1' with no proposal"),
    ],
)
def test_a_faulty_plugin_is_named(plugin, message):
    with pytest.raises(InputError, match=message):
        check_plugin(plugin)


@pytest.mark.parametrize(
    ("rule", "parameters", "upper"),
    [
        ("geometric", {"first_term": 0.2}, 91),
        ("fixed-share", {"share": 0.8}, 94),
        ("loss-only", {}, 90),
        ("nash", {"weights.Upper": 4}, 94),
        ("nash", {"patience": {"Upper": 0.81, "Lower": 0.9}}, 90 + 5 / 3),
        ("pro-rata-revenue", {}, 90 + 5 * 90 / 165),
    ],
)
def test_a_rules_split_of_the_worked_example(two_plants, rule, parameters, upper):
    parameters = {f"{rule}.{name}": value for name, value in parameters.items()}
    result = negotiate(two_plants, rule=rule, parameters=parameters)
    assert_sound(result)
    assert result.agreed.owners["Upper"] == pytest.approx(upper)


def test_coalition_worths_equal_those_worked_by_hand(line):
    """Hours 0 and 1 earn the plants 80, 90 and 75; hours 1 and 3 earn them 85, 70 and 85."""
    worths = compare(line).worths.set_index("coalition")["worth"].to_dict()
    assert worths == pytest.approx(
        {"Upper": 90, "Lower": 75, "Mouth": 65}
        | {"Upper+Lower": 170, "Upper+Mouth": 170, "Lower+Mouth": 140, "Upper+Lower+Mouth": 245}
    )


def test_members_deal_across_an_outsider(line):
    """Releasing in hours 0 and 1 costs Upper 10, and gains Lower 15 and Mouth 100."""
    case = line.replace_plant("mouth", prices={"energy": [0, 0, 100, 0]})
    result = negotiate(case, behaviours={"Lower": "stay-out"})
    assert_sound(result)
    assert result.payments[["payer", "payee"]].to_numpy().tolist() == [["Mouth", "Upper"]]
    assert result.owners["gain"].to_dict() == {"Upper": 45, "Lower": 15, "Mouth": 45}


def test_a_comparison_negotiates_once_a_coalition_and_deal_rule(monkeypatch):
    made, init = [], model.Negotiation.__init__
    monkeypatch.setattr(
        model.Negotiation, "__init__", lambda *a, **k: made.append(1) or init(*a, **k)
    )
    result = compare(
        read_case("five-owners"), parameters={"idle_rounds": 1, "trials": 0}, workers=1
    )
    # Of 25 joint coalitions, three hold only parts that are on different tributaries.
    assert (result.negotiations, len(made), len(result.rules)) == (22, 22 + 4, 17)
    verdicts = result.verdicts.set_index("rule")
    assert verdicts["in_core"]["nucleolus"] and not verdicts["in_core"].all()
    assert result.gains.loc["shapley"].sum() == pytest.approx(
        result.agreed.total - result.alone.total
    )


@pytest.mark.slow
def test_many_owners_are_sampled_and_workers_change_nothing(monkeypatch):
    monkeypatch.setattr(coalitions, "MAX_COMPLETE", 3)
    monkeypatch.setattr(workers, "START_UP_S", 0)
    one, two = (compare(random_river(5, 4, 8), ["shapley", "nucleolus"], workers=n) for n in (1, 2))
    assert one.rules == two.rules
    assert list(one.undefined) == ["nucleolus"]
    assert one.incomes["standard_error"].notna().all()


def test_an_owner_on_both_sides_stands_at_its_last_plant(line):
    result = compare(line.replace_plant("mouth", owner="Upper"), ["downstream-incremental"])
    assert result.gains.iloc[0].to_dict() == {"Upper": 5, "Lower": 0}


@pytest.mark.parametrize("mechanism", ["chain", "pairwise"])
@pytest.mark.parametrize(
    ("owner", "behaviour", "parameters", "gains"),
    [
        ("Upper", "overstate", {"factor": 1.2}, [3.5, 1.5]),
        ("Upper", "overstate", {"Upper.factor": 2}, [0, 0]),
        ("Lower", "understate", {"factor": 1.25}, [1, 4]),
        ("Lower", "threshold", {"least_gain": 3}, [0, 0]),
        ("Lower", "threshold", {"least_gain": 2}, [2.5, 2.5]),
        ("Upper", "stay-out", {}, [0, 0]),
    ],
)
def test_a_deal_is_settled_on_reports_and_scored_on_the_truth(
    two_plants, mechanism, owner, behaviour, parameters, gains
):
    result = negotiate(two_plants, mechanism, behaviours={owner: behaviour}, parameters=parameters)
    assert result.owners["gain"].tolist() == pytest.approx(gains)


@pytest.mark.slow
def test_the_best_misreport_stops_short_of_killing_the_deal(two_plants):
    result = strategy(
        two_plants, best_for=["Upper"], rules=["geometric", "shapley"], factors=FACTORS
    )
    upper = result.outcomes[result.outcomes["owner"] == "Upper"]
    assert (
        upper[["behaviour", "earned", "river_cost"]].to_numpy().tolist()
        == [["shade 1.25", 1.25, 0]] * 2
    )
    assert result.trials.query("factor == 2")["river_cost"].tolist() == [5, 5]


@pytest.mark.slow
def test_best_replies_come_to_rest(two_plants):
    result = strategy(two_plants, best_for=["Lower", "Upper"], rules=["geometric"], factors=FACTORS)
    assert result.outcomes["behaviour"].tolist() == ["shade 1.1", "shade 1.25"]
    assert result.outcomes["settled"].all()
