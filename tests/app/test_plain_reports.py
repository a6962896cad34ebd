"""Reports say who loses, give one gain, show money net, and use no key of a file as a word."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest
from described import said
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import tailrace
from tailrace.app.description import Clauses, Table, in_full
from tailrace.app.glossary import title_of
from tailrace.app.net_payments import net_payments

SAVED = Path(__file__).parents[1] / "data" / "release-0.2.1" / "results"
KEY = re.compile(r"\b[a-z]+_[a-z_]+\b(?!\.csv)")
NEGATIVE_GAIN = re.compile(r"(gains?|loses?|earns|costs)( the \w+)? -\d")


@dataclass
class AllToTheTop:
    """Give the <b>first</b> owner the whole gain."""

    def split(self, game):
        return game.alone | {game.players[0]: game.alone[game.players[0]] + game.surplus}


def words_of(result):
    """Return a page's sentences, clauses and headings."""
    description = tailrace.describe(result)
    parts = in_full(part for section in description.sections.values() for part in section)
    clauses = [text for part in parts if isinstance(part, Clauses) for _, text in part.rows]
    headings = [heading for table in description.tables for heading in table.headings]
    return " ".join([description.subtitle, said(result), *clauses, *headings])


def table_of(payments):
    return pd.DataFrame(payments, columns=["payer", "payee", "amount"])


@pytest.fixture(scope="module")
def improved():
    """An agreement to which drawing up the tariffs added 2, after rounds that gained 3."""
    result = tailrace.negotiate("two-plants")
    return replace(result, history=result.history.assign(gain=result.history["gain"] * 3 / 5))


@pytest.fixture(scope="module")
def close_call():
    result = tailrace.compare("two-plants", ["loss-only", "equal", AllToTheTop], workers=1)
    verdicts = {"verdict": ["fails", "too close to call", "fails"], "gain": [2.0, -42.8, 1.0]}
    return replace(result, stability=result.stability.assign(**verdicts))


@pytest.fixture(scope="module")
def other_inflows():
    case = tailrace.read_case("two-plants")
    result = tailrace.Study(case, commit=True, inflow_spread=0.3).run(2, workers=1)
    assert not result.failed
    return result


@pytest.fixture(scope="module")
def under_terms():
    """A backtest whose fee leaves the buyer worse off, although the river gains."""
    case = tailrace.over_dates("peaker-year", days=1)
    run = tailrace.backtest(case, 24, effort="quick")
    release = {"plant": case.network().order[0], "seller": "Upland", "buyer": "Valley"}
    terms = tailrace.StandingTerms(releases=[release | {"yearly_fee": 1e6}])
    incomes = {"Upland": run.agreed.total, "Valley": 0.0}
    return replace(run, terms=terms, agreed=replace(run.agreed, owners=incomes))


def test_a_circle_is_lowered_by_its_smallest_sum():
    circle = table_of([("A", "B", 10.0), ("B", "C", 7.0), ("C", "A", 4.0), ("B", "A", 1.0)])
    assert net_payments(circle) == {("A", "B"): 5, ("B", "C"): 3}


PARTIES = st.sampled_from([None, *"ABCDE"])


@given(st.lists(st.tuples(PARTIES, PARTIES, st.integers(-50, 50).map(float)), max_size=14))
def test_net_payments_have_no_circle_and_leave_each_owners_balance(payments):
    net = net_payments(table_of(payments))
    balance = Counter()
    for payer, payee, amount in [*payments, *((*pair, -paid) for pair, paid in net.items())]:
        balance[payer] -= amount
        balance[payee] += amount
    assert not any(balance.values()) and all(paid > 0 for paid in net.values())
    assert nx.is_directed_acyclic_graph(nx.DiGraph([tuple(map(str, pair)) for pair in net]))


def test_the_headline_and_the_table_show_no_circle(improved):
    circle = table_of([("A", "B", 10.0), ("B", "C", 7.0), ("C", "A", 4.0)])
    stored = circle.assign(step=None, kind="settlement", plant=None)
    description = tailrace.describe(replace(improved, payments=stored))
    assert "A pays B 6.00 USD and B pays C 3.00 USD." in description.sentences
    table = next(table for table in description.tables if "Payer" in table.headings)
    assert [(row[0], row[1], row[3]) for row in table.rows] == [
        ("A", "B", "6.00"),
        ("B", "C", "3.00"),
    ]


def test_the_figure_of_the_rounds_ends_at_the_gain_of_the_headline(improved):
    ax = tailrace.plot(improved, "rounds", ax=Figure().gca())
    ends = {line.get_label(): line.get_ydata()[-1] for line in ax.lines}
    assert ends == {"After each round": 3, "Drawing up the tariffs": 5, "Agreed: 5.00": 5}


def test_a_way_out_that_loses_is_called_a_loss(close_call):
    assert "would lose 42.80 USD by" in said(close_call)
    assert not NEGATIVE_GAIN.search(words_of(close_call))


def test_rules_are_sorted_and_marked_by_verdict(close_call):
    parts = in_full(tailrace.describe(close_call).sections["Which rules hold?"])
    table = next(part for part in parts if isinstance(part, Table))
    assert [(row[0], row[4]) for row in table.rows] == [
        ("Equal parts", "lose 42.80"),
        ("All to the top", "gain 1.00"),
        ("Loss only", "gain 2.00"),
    ]
    assert table.marks == ["unsure", "no", "no"]


def test_a_saved_result_explains_a_users_rule_by_its_docstring(close_call, tmp_path):
    tailrace.save(close_call, tmp_path / "saved", draw=False)
    parts = in_full(tailrace.describe(tailrace.load(tmp_path / "saved")).sections["Who gets what"])
    assert parts[-1]["All to the top (AllToTheTop)"] == AllToTheTop.__doc__


def test_every_built_in_rule_has_a_title_of_its_own():
    rules = [*tailrace.all_rules(), "vcg"]
    assert len(set(map(title_of, rules))) == len(rules)
    assert title_of("myerson") != title_of("shapley") == "Shapley value"


def test_under_other_inflows_the_owners_are_said_to_replan(other_inflows):
    assert "each owner replans" in said(other_inflows) and "keep to it" not in said(other_inflows)
    same_water = replace(other_inflows, settings=other_inflows.settings | {"inflow_spread": 0})
    assert "and keep to it." in said(same_water)


def test_monte_carlo_names_who_loses_right_after_the_gain(other_inflows):
    table, summary = other_inflows.table.copy(), other_inflows.summary.copy()
    table.loc[table["owner"] == "Lower", "gain"] = [-8.0, 2.0]
    summary["below_alone"] = (summary["owner"] == "Lower") / 2
    second = tailrace.describe(replace(other_inflows, table=table, summary=summary)).sentences[1]
    assert second.endswith("in 1 of 2 (by up to 8.00 USD). On average, Lower loses 3.00 USD.")


def test_a_backtest_names_the_yearly_fee_in_words(under_terms):
    assert "Another yearly fee would cure that." in said(under_terms)


@pytest.mark.parametrize(
    "kind", ["negotiation-pairwise", "comparison", "montecarlo", "backtest-terms", "sweep"]
)
def test_no_key_stands_in_a_sentence_or_a_heading(kind):
    assert KEY.findall(words_of(tailrace.load(SAVED / kind))) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("result", "words"),
    [
        ("improved", "gains the owners 5.00 USD"),
        ("close_call", "would lose 42.80 USD"),
        ("other_inflows", "each owner replans"),
        ("under_terms", "Another yearly fee"),
    ],
)
def test_a_report_reads_plainly_and_fits_a_phone(browser, request, result, words):
    page = browser.new_page(viewport={"width": 390, "height": 800})
    page.set_content(tailrace.report(request.getfixturevalue(result)))
    text = page.inner_text("body")
    assert words in page.inner_text(".answer")
    assert KEY.findall(text) == [] and not NEGATIVE_GAIN.search(text)
    edges = page.locator("img:visible, td:visible, p:visible").evaluate_all(
        "all => all.map(each => each.getBoundingClientRect().right)"
    )
    assert max(edges) <= 390 and page.locator("b").count() == 0
    page.close()
