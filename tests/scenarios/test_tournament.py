import json
from html import unescape

import numpy as np
import pandas as pd
import pytest
from described import said
from scipy import stats
from scipy.spatial.distance import pdist

import tailrace
from tailrace import InputError, tournament
from tailrace.agents.search import enumeration
from tailrace.app.glossary import idea_of
from tailrace.market import model
from tailrace.market.games.stability import WayOut, passes
from tailrace.market.rules.deal_rules import FixedShare
from tailrace.scenarios.tournament.scores import student, wilson

QUICK = {"effort": "quick", "workers": 1}


class AllToTheMouth:
    def split(self, game):
        return game.alone | {game.players[-1]: game.worth(game.players[-1]) + game.surplus}


@pytest.fixture(scope="module")
def line(two_plants):
    """Alone 90, 75 and 65. Any deal with Upper makes it 80, 90 and 75, or (Mouth's) 85, 70, 85."""
    mouth = two_plants.plant("lower").replace(name="mouth", owner="Mouth")
    case = two_plants.replace(name="Line", plants=[*two_plants.plants, mouth])
    return case.replace_plant("lower", downstream="mouth", delay_hours=1)


@pytest.fixture(scope="module")
def ranked(two_plants, line):
    flat = two_plants.replace(name="Flat", prices={"energy": [30] * 4})
    dry = two_plants.replace_plant("upper", release={"min": 1}).replace(name="Dry")
    rules = ["equal", "nucleolus", "rubinstein", AllToTheMouth]
    return tournament([two_plants, line, flat, dry], rules, **QUICK)


def test_the_scores_equal_those_worked_by_hand(ranked):
    """On the line the gain is 15, of which Upper and Mouth reach all without Lower. By staying out,
    Mouth gains 10 and Lower loses 5. On two plants any split holds."""
    means = ranked.means.droplevel(["kind", "mechanism"])
    scores = ["share", "in_core", "nobody_stays_out", "holds", "least_share", "upstream_lead"]
    assert means.loc["equal", scores].tolist() == pytest.approx([1, 0.5, 0.5, 0.5, 1, 0])
    assert means.loc["AllToTheMouth", scores].tolist() == pytest.approx([1, 0.5, 1, 0.5, 0, -1])
    assert means.loc["nucleolus", "in_core"] == 1
    marked = ranked.scores.query("by_construction")[["rule", "score"]].to_numpy().tolist()
    assert ["nucleolus", "in_core"] in marked and ["nucleolus", "holds"] not in marked
    assert ranked.scores.query("score == 'least_share'")["rank"].tolist() == [1, 3, 2, 4]


def test_the_tests_are_given_apart_for_each_number_of_owners(ranked):
    apart = ranked.by_owners.query("rule == 'equal'")
    assert apart[["owners", "rivers", "holds"]].to_numpy().tolist() == [[2, 1, 1], [3, 1, 0]]
    assert "by the number of owners" in said(ranked)


def test_a_winner_on_two_rivers_is_not_called_clearly_ahead(ranked):
    assert "“Nucleolus”, with 100.0 %, by construction; not clearly ahead" in said(ranked)
    page = tailrace.report(ranked)
    assert "the agreement holds 50 % of the time, under every rule" in page


def test_on_one_river_the_figures_stand_as_they_are(two_plants):
    result = tournament(two_plants, ["equal", "loss-only"], **QUICK)
    assert result.scores.query("score == 'least_share'")["near_best"].tolist() == [True, False]
    assert result.scores["low"].isna().all() and "not clearly ahead" not in said(result)


def test_a_verdict_that_all_rules_share_is_still_called_close(line, monkeypatch):
    """The rules give Upper and Mouth together just what they would get without Lower."""
    monkeypatch.setattr(enumeration, "MOST_SITUATIONS", 0)
    text = said(tournament(line, ["nucleolus", "gately"], **QUICK))
    assert "With all owners truthful" in text
    assert "In the core: 100.0 % under every rule. Too close to call: 1 verdict." in text


class OnlyForTwo:
    built_for = "least_share"

    def split(self, game):
        if len(game.players) > 2:
            raise tailrace.UndefinedError("it is for two.")
        return {name: alone + game.surplus / 2 for name, alone in game.alone.items()}


def test_a_win_on_fewer_rivers_is_marked(two_plants, line):
    text = said(tournament([two_plants, line], ["nucleolus", OnlyForTwo], **QUICK))
    assert "Least share: “Only for two” (on only 1 of 2), with 100.0 %, by construction" in text
    with pytest.raises(InputError, match="No answer from OnlyForTwo: it is for two"):
        tournament(line, [OnlyForTwo], **QUICK)


def test_a_win_with_money_from_outside_is_marked_and_beats_no_rule(two_plants):
    result = tournament(two_plants, ["equal", "loss-only", "vcg"], **QUICK)
    assert "Least share: “Vickrey-Clarke-Groves” (with a deficit), with 200.0 %" in said(result)
    keys = tailrace.plot(result, "trade_off", "Least share").texts
    keys = [key for key in keys if not key.get_bbox_patch()]  # the others are numbers in rings
    blue = [key.get_text()[3:] for key in keys if key.get_color() == "#0072B2"]
    assert blue == ["Vickrey-Clarke-Groves (with a deficit)", "Equal parts"]


def test_no_number_hides_another_in_the_trade_off(two_plants):
    rules = [FixedShare(share) for share in (0, 0.49, 0.495, 0.5)]
    ax = tailrace.plot(tournament(two_plants, rules, **QUICK), "trade_off", "Least share")
    ax.figure.draw_without_rendering()
    rings = [text.get_bbox_patch() for text in ax.texts if text.get_bbox_patch()]
    centres = [ring.get_window_extent().get_points().mean(0) for ring in rings]
    assert len(centres) == 4 and pdist(centres).min() > 10


def test_an_interval_stops_at_what_is_possible(two_plants, line):
    result = tournament([two_plants, line], ["equal"], scenarios=2, **QUICK)
    assert result.scores.query("score == 'risk'")["low"].item() == 0


@pytest.mark.slow
def test_the_planner_raises_the_possible_gain_where_the_search_falls_short():
    river = tailrace.random_river(1013, 3, steps=12)
    found, bounded = (tournament(river, ["equal"], bound_s=s, **QUICK) for s in (None, 20))
    best = tailrace.optimum(river).optimum.total - found.table["river_alone"][0]
    assert bounded.table["possible_gain"][0] == pytest.approx(best, abs=0.01)
    assert bounded.means["share"].item() < found.means["share"].item() - 0.001


def test_the_summary_says_what_the_ranking_leaves_out(ranked):
    text = said(ranked)
    assert "The ranking is for these rivers only" in text
    assert "almost nothing to gain: 1 river" in text and "as failed: 1 run. Dry" in text
    assert "No answer from “Alternating offers” on 1 river" in text
    partial = ranked.scores.query("rule == 'rubinstein'").set_index("score")
    assert (partial["mean"]["holds"], partial["observations"]["least_share"]) == (0.5, 1)


@pytest.mark.parametrize(
    ("gain", "exact", "expected"),
    [
        (-3, False, (True, False)),
        (-1, False, (True, True)),
        (1, False, (False, True)),
        (3, False, (False, False)),
        (1, True, (False, False)),
    ],
)
def test_a_verdict_within_the_error_of_the_worths_is_too_close_to_call(gain, exact, expected):
    ways = [WayOut("alone", ["A"], -5, True), WayOut("out", ["B"], gain, exact)]
    assert passes(ways, 2) == expected


def test_the_intervals_equal_scipys():
    for hits in (0, 7, 20):
        shares = pd.Series([1.0] * hits + [0.0] * (20 - hits))
        expected = stats.binomtest(hits, 20).proportion_ci(method="wilson")
        assert wilson(shares) == pytest.approx(expected, abs=1e-6)
    values = pd.Series([0.2, 0.5, 0.4, 0.9])
    assert student(values) == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())


def test_lies_and_kinds_of_owner_are_scored_on_the_truth(two_plants):
    """Shading by 1.4 gets Lower 2.14 of the 5. If both shade so, there is no deal."""
    kinds, lies = ["truthful", "shade 1.4"], ["shade 1.2", "shade 1.4", "shade 2"]
    means = tournament(two_plants, ["geometric", "vcg"], kinds=kinds, lies=lies, **QUICK).means
    means = means.droplevel("mechanism")[["share", "lie_earns", "lie_costs"]]
    assert means.loc["truthful", "geometric"].tolist() == pytest.approx(
        [1, (15 - 15 / 1.4) / 10, 0]
    )
    assert means.loc["truthful", "vcg"].tolist() == [1, 0, 0]
    assert means.loc["shade 1.4", "geometric"]["share"] == 0


def test_risk_is_the_spread_of_an_owners_gain_over_the_prices(two_plants):
    result = tournament(two_plants, ["equal", "loss-only"], scenarios=4, seed=2, **QUICK)
    study = tailrace.Study(two_plants, seed=2)
    gains = pd.Series([tailrace.negotiate(study.scenario(n)).gain for n in range(4)])
    spread = gains.std()
    assert result.risks["std"].tolist() == pytest.approx([spread / 2, spread / 2, 0, spread])
    assert result.means["risk"].tolist() == pytest.approx(
        [0.5, 1] * pd.Series(spread / gains.mean(), [0, 1])
    )


def test_rules_share_negotiations_and_a_run_resumes(line, tmp_path, monkeypatch):
    made, init = [], model.Negotiation.__init__
    monkeypatch.setattr(
        model.Negotiation, "__init__", lambda *a, **k: made.append(1) or init(*a, **k)
    )
    rules = ["geometric", "shapley", "nucleolus", "stay-out-first"]
    monkeypatch.setattr("tailrace.scenarios.runs.executors.BATCH_S", -1)
    first = tournament([line, line], rules, folder=tmp_path, **QUICK)
    assert len(made) == 2 * 5  # everyone, three pairs, and the harder search
    (tmp_path / "parts" / "0000001.parquet").unlink()
    again = tournament([line, line], rules, folder=tmp_path, **QUICK)
    assert len(made) == 3 * 5 and again.table.equals(first.table)
    with pytest.raises(InputError, match=r"other settings \(rules\)"):
        tournament([line, line], rules[1:], folder=tmp_path, **QUICK)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rivers": 0}, "`rivers` is 0"),
        ({"rivers": []}, "`rivers` is empty"),
        ({"rivers": 10**6}, "Keep it to 100,000"),
        ({"owners": (3, 9)}, "within 2 to 8"),
        ({"generator": "smooth"}, "Give `scenarios` too"),
        ({"rate": 2}, "Add `prices`"),
        ({"kinds": ["stay-out"]}, "nobody negotiates"),
        ({"lies": ["shde"]}, "Did you mean 'shade'"),
        ({"lies": ["start_cost"]}, "Did you mean 'start-cost'"),
        ({"lies": ["pond 0.5"]}, "as in .*declare pond=0.5"),
        ({"rules": [type("Aims", (AllToTheMouth,), {"built_for": ["hold"]})]}, "mean 'holds'"),
        ({"rights": "nature"}, "`rights` is 'nature'"),
    ],
)
def test_a_bad_tournament_is_refused_at_once(options, message):
    with pytest.raises(InputError, match=message):
        tournament(**options)


def test_one_rate_cannot_serve_rivers_in_two_currencies(tmp_path):
    (tmp_path / "p.csv").write_text("Price (NOK/MWh)\n300\n500\n400\n350\n")
    rivers = [tailrace.read_case("two-plants").replace(currency=code) for code in ("EUR", "SEK")]
    with pytest.raises(InputError, match="the rivers are in EUR and SEK"):
        tournament(rivers, scenarios=1, prices=tmp_path / "p.csv", rate=10)


@pytest.mark.slow
def test_a_users_rule_enters_on_several_cores_and_is_saved_and_reported(run, tmp_path):
    rule = tmp_path / "mine.py"
    rule.write_text(
        "class Half:\n    def payment(self, deal):\n        return deal.loss + deal.gain / 2\n"
    )
    command = ["tournament", "--rivers", "2", "--owners", "2", "--effort", "quick", "--only"]
    command += ["--rule", f"{rule}:Half", "--rule", "loss-only", "--mechanism", "chain"]
    command += ["--mechanism", "prices", "--json"]
    status, out, err = run(*command, "--workers", "2", "--out", str(tmp_path / "played"))
    assert status == 0, err
    assert json.loads(out)["scores"] == json.loads(run(*command, "--workers", "1")[1])["scores"]
    opened = tailrace.load(tmp_path / "played")
    assert len(opened.table) == 2 * 2 * 2 * 2
    page = tailrace.report(opened)
    assert "Half/prices" in page and "such invented rivers" in page
    assert idea_of("loss-only") in unescape(page) and "--lie" not in page
    (tmp_path / "played" / "result.json").unlink()
    assert "its run has not finished" in run("report", str(tmp_path / "played"))[2]


def test_the_opening_names_a_rule_that_never_answered(line):
    opening = tailrace.describe(tournament(line, ["equal", "rubinstein"], **QUICK)).sentences
    assert "Of the rules, “Alternating offers” had no answer on any river." in opening


@pytest.mark.slow
def test_days_of_a_price_file_are_played_on_dask_as_they_are_here(tmp_path):
    from distributed import LocalCluster

    days = np.random.default_rng(0).uniform(100, 700, (4, 24)).round()
    hours = pd.date_range("2024-03-01", periods=days.size, freq="h", tz="UTC", name="Time")
    pd.Series(days.ravel(), hours, name="Price (NOK/MWh)").to_csv(tmp_path / "p.csv")
    prices = tmp_path / "p.csv"
    case = tailrace.read_case("three-plants-summer")
    options = {"scenarios": 2, "prices": prices, "rate": 10, "generator": "history", **QUICK}
    here = tournament(case, ["equal", AllToTheMouth], **options)
    second = tailrace.schedule(case.replace(prices={"energy": (days[1] / 10).tolist()}))
    assert here.table["river_alone"].iloc[-1] == pytest.approx(10 * second.alone.total)  # in NOK
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        address = cluster.scheduler_address
        there = tournament(case, ["equal", AllToTheMouth], scheduler=address, **options)
    assert there.table.equals(here.table)
    with pytest.raises(InputError, match="has days for 4"):
        tournament(case, ["equal"], **options | {"scenarios": 5})
