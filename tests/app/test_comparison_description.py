from dataclasses import replace

import pytest
from described import said

import tailrace
from tailrace.app.compare.rule_shortlist import shortlist
from tailrace.app.description import Table, in_full, in_short
from tailrace.app.glossary import title_of


@pytest.fixture(scope="module")
def every_rule():
    return tailrace.compare("two-plants", workers=1)


@pytest.fixture(scope="module")
def no_delay():
    """The two plants are alike, so with no delay they want the same hours."""
    return tailrace.read_case("two-plants").replace_plant("upper", delay_hours=0)


def first_column(parts):
    table = next(part for part in parts if isinstance(part, Table))
    return [row[0] for row in table.rows[1:]]


def with_verdicts(result, **rules):
    """Let the named rules have a verdict and a best way out. All others fail by 9."""
    found = [rules.get(rule.replace("-", "_"), ("fails", 9.0)) for rule in result.stability["rule"]]
    verdicts, gains = zip(*found, strict=True)
    return replace(result, stability=result.stability.assign(verdict=verdicts, gain=gains))


def test_with_no_gain_there_is_a_sentence_and_no_table_of_rules(no_delay):
    result = tailrace.compare(no_delay, workers=1)
    description = tailrace.describe(result)
    assert in_short(description.opening) == [
        "No agreement was found that beats planning alone, so the rules have nothing to divide."
    ]
    assert not any(in_short(section) for section in description.sections.values())
    page = tailrace.report(result)
    assert "shapley" not in page and "<img" not in page
    assert list(result.to_dict()["rules"]) == tailrace.all_rules()


def test_money_that_moves_with_no_gain_is_still_shown(no_delay):
    rule = "downstream-incremental"
    result = tailrace.compare(no_delay, [rule], rights="natural-flow", workers=1)
    assert result.agreed.total == result.alone.total
    assert first_column(tailrace.describe(result).tables) == ["What each adds to those above"]


def test_rules_with_the_same_split_share_a_row(every_rule):
    leading = shortlist(every_rule)
    assert list(leading) == ["geometric", "rubinstein", "pro-rata-revenue"]
    halves = [rule for rule, own in every_rule.gains.iterrows() if abs(own["Upper"] - 2.5) < 1e-6]
    assert ["geometric", *leading["geometric"]] == halves and "shapley" in halves


def test_it_leads_with_the_rules_that_hold_and_the_default(every_rule):
    result = with_verdicts(every_rule, rubinstein=("holds", -1.0), loss_only=("fails", 0.5))
    sections = tailrace.describe(result).sections
    assert first_column(in_short(sections["Who gets what"])) == ["rubinstein", "geometric"]
    assert "The agreement fails under 4 other rules." in said(result)
    assert not in_short(sections["Every rule"])
    assert set(first_column(in_full(sections["Every rule"]))) == set(
        map(title_of, every_rule.rules)
    )


def test_if_no_rule_holds_it_leads_with_the_nearest(every_rule):
    result = with_verdicts(
        every_rule,
        loss_only=("fails", 2.0),
        rubinstein=("fails", 1.0),
        pro_rata_revenue=("too close to call", 3.0),
    )
    assert list(shortlist(result)) == ["pro-rata-revenue", "rubinstein", "loss-only", "geometric"]


def test_rules_that_the_user_picked_each_have_a_row():
    rules = ["loss-only", "equal", "shapley", "nucleolus", "rubinstein"]
    description = tailrace.describe(tailrace.compare("two-plants", rules, workers=1))
    assert first_column(in_short(description.sections["Who gets what"])) == [
        *rules[1:],
        "loss-only",
    ]


def test_a_named_rule_is_shown_beside_the_best(run):
    def rules_with_a_row(*options):
        out = run("compare", "two-plants", "--time-limit", 0, "--workers", 1, *options)[1]
        return {line.partition("  ")[0] for line in out.splitlines()} & {"loss-only", "vcg"}

    assert rules_with_a_row() == set()
    assert rules_with_a_row("--rule", "loss-only", "--rule", "vcg") == {"loss-only", "vcg"}
