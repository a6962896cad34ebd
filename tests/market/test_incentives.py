import numpy as np
import pytest
from audit import assert_sound
from described import said

import tailrace
from tailrace import Game, InputError, negotiate, solve_game
from tailrace.app.compare.comparison_description import remarks

QUICK = {"idle_rounds": 1, "trials": 0}


def test_vcg_gives_each_owner_the_whole_gain_at_the_price_of_a_deficit(two_plants, tmp_path):
    result = negotiate(two_plants, rule="vcg", stability=True)
    assert_sound(result)
    assert (result.agreed.owners, result.deficit) == ({"Upper": 95, "Lower": 80}, 5)
    tailrace.save(result, tmp_path, draw=False)
    opened = tailrace.load(tmp_path)
    due = opened.settle({})
    assert due.loc[due["payer"].isna(), "amount"].sum() == opened.deficit == 5


@pytest.mark.slow
def test_the_report_names_the_money_from_outside(two_plants):
    page = tailrace.report(negotiate(two_plants, rule="vcg"))
    assert "must pay in a deficit of 5.00 USD" in page and "Someone outside the river" in page


def test_vcg_runs_only_when_named(two_plants):
    game = Game(["A", "B"], {"A": 1, "B": 2, ("A", "B"): 5})
    assert "vcg" not in [*tailrace.all_rules(), *solve_game(game).shares]
    texts = remarks(tailrace.compare(two_plants, ["equal", "vcg"], parameters=QUICK))
    assert [text[:17] for text in texts if "unbalanced" in text] == ["vcg is unbalanced"]


def test_vcg_leaves_money_over_where_owners_can_replace_one_another():
    worths = {"A": 0, "B": 0, "C": 0, ("A", "C"): 6, ("B", "C"): 6}
    worths |= {("A", "B"): 6, ("A", "B", "C"): 7}
    result = solve_game(Game(["A", "B", "C"], worths), ["vcg"])
    assert result.shares["vcg"] == {"A": 1, "B": 1, "C": 1}
    assert "leaves 4.0000 over" in said(result)


def test_the_rivers_gain_over_scenarios_leaves_the_subsidy_out(two_plants):
    study = tailrace.Study(two_plants, rules=["vcg", "equal"], parameters=QUICK)
    summary = study.run(3, workers=1).summary.fillna({"owner": "river"})
    mean = summary.set_index(["rule", "owner"])["mean"]
    assert mean["vcg"].tolist() == pytest.approx([mean["equal", "river"]] * 3)
    assert mean["equal", "river"] > 0


class Claims:
    """Says that the deal loses it this much. The truth is 10."""

    def __init__(self, loss=10.0):
        self.loss = loss

    def report(self, change):
        return change * self.loss / 10 if change < 0 else change


@pytest.mark.parametrize(("rule", "truthful"), [("vcg", 95), ("geometric", 92.5)])
def test_a_misreported_loss_pays_under_geometric_and_never_under_vcg(two_plants, rule, truthful):
    """Lower gains 15, so a deal is struck while the claim is under that. `geometric` pays the
    claim and half of the rest, and `vcg` pays 15 whatever is claimed."""
    claims = np.arange(0.25, 20, 0.5)
    incomes = [
        negotiate(
            two_plants, rule=rule, behaviours={"Upper": Claims(claim)}, parameters=QUICK
        ).agreed.owners["Upper"]
        for claim in claims
    ]
    paid = 15 if rule == "vcg" else (claims + 15) / 2
    assert incomes == pytest.approx(np.where(claims < 15, 80 + paid, 90))
    assert (max(incomes) > truthful) == (rule == "geometric")


@pytest.mark.parametrize(("upper", "lower"), [(0.9, 0.9), (0.5, 0.95), (0.99, 0.3)])
def test_alternating_offers_end_where_backward_induction_does(two_plants, upper, lower):
    kept = 1.0
    for _ in range(2000):  # each leaves the other just what waiting for its own turn would bring
        kept = 1 - lower * (1 - upper * kept)
    patience = {"patience": {"Upper": upper, "Lower": lower}}
    result = negotiate(two_plants, rule="rubinstein", parameters=patience)
    assert result.owners["gain"].tolist() == pytest.approx([5 * kept, 5 * (1 - kept)])


def test_the_first_offer_is_the_upper_owners_in_whatever_order_they_are_listed():
    game = Game(["Low", "High"], {"Low": 0, "High": 0, ("Low", "High"): 19}, {"High": "Low"})
    assert solve_game(game).shares["rubinstein"] == pytest.approx({"Low": 9, "High": 10})


def test_alternating_offers_refuse_three_owners_and_endless_patience(two_plants):
    with pytest.raises(InputError, match=r"for two owners\. For more, use weighted-nash"):
        negotiate(tailrace.random_river(0, 3, 4), rule="rubinstein", parameters=QUICK)
    with pytest.raises(InputError, match=r"patience\.Upper is 1\. Use a number between"):
        negotiate(two_plants, rule="rubinstein", parameters={"patience.Upper": 1})
