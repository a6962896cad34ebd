"""What a report tells a manager, and how its page fits paper and a phone."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from described import said
from matplotlib.figure import Figure

import tailrace
from tailrace.app import shared_parts
from tailrace.app.compare.comparison_description import best_rule, verdict_table
from tailrace.app.description import Description, Table, in_full
from tailrace.app.drawing.axis_labels import label_time
from tailrace.app.drawing.style import Plot
from tailrace.app.negotiate.agreement_description import tariffs, tariffs_as_billed
from tailrace.app.report import page as layout

NASTY = "<b>$x$ *y*"
SAVED = Path(__file__).parents[1] / "data" / "format-1"
QUICK = {"idle_rounds": 1}


def opening(result):
    return " ".join(tailrace.describe(result).sentences)


@pytest.fixture(scope="module")
def comparison():
    return tailrace.compare("two-plants", ["loss-only", "equal", "vcg"], parameters=QUICK)


def test_the_first_lines_of_a_negotiation_say_all_that_is_signed(two_plants):
    case = two_plants.replace(start="2025-03-30", timezone="Europe/Oslo")
    text = opening(tailrace.negotiate(case, stability=True))
    for words in (
        "gains the owners 5.00 USD in 4 hours",
        "Lower pays Upper 12.50 USD",
        "from 30 March 2025, 00:00 to 30 March 2025, 05:00 (Europe/Oslo)",
        "The agreement holds",
    ):
        assert words in text


def test_the_first_lines_claim_no_test_and_no_deal_that_was_not_made(two_plants):
    text = opening(tailrace.negotiate(two_plants, rule="downstream-incremental"))
    assert "was not tested" in text and "--" not in text
    assert "Lower pays Upper 10.00 USD." in text  # 12.50 for the water, less the settlement
    nothing = tailrace.negotiate(two_plants.replace_plant("upper", delay_hours=0))
    assert opening(nothing).startswith("No agreement is proposed")


def test_the_first_lines_give_a_deficit_in_all():
    text = opening(tailrace.negotiate("two-plants", rule="vcg"))
    assert "12.50 USD. Someone outside the river must pay in 5.00 USD." in text


def test_a_plant_with_no_head_is_given_none():
    assert "head" not in opening(tailrace.dispatch("two-plants", "upper", flow_m3s=1))


def test_a_price_that_never_changes_is_given_once(two_plants):
    result = tailrace.negotiate(two_plants)
    flat = replace(result, tariffs=result.tariffs.assign(price_per_m3=[[0.002] * 4]))
    table, *_ = in_full(tariffs(flat))
    *_, releases = in_full(tariffs_as_billed(flat))
    assert table.rows[0][4] == "2.00" and "a price of 2 and" in releases.caption
    assert releases.headings == ["From", "Agreed release (m³/s)"]


def test_an_undated_case_is_told_by_the_clock_too(two_plants):
    case, more_m3s = two_plants.replace(prices={"energy": [1] * 48}), np.zeros(48)
    more_m3s[[1, 23, 24, 30]] = 1, 2, 3, -6
    assert shared_parts.change_in_words(case, more_m3s) == (
        "up to 3 m³/s more from day 1 23:00 to day 2 01:00 and 6 m³/s less from day 2 06:00 to "
        "day 2 07:00, with 1 other change"
    )


def test_a_comparison_ends_in_a_recommendation_and_its_terms(comparison):
    heading, parts = list(tailrace.describe(comparison).sections.items())[-1]
    parts = in_full(parts)
    money, releases = (part for part in parts if isinstance(part, Table))
    assert heading == "Recommendation" and "“Equal parts” (equal). It holds" in parts[0]
    assert money.rows[0] == ["Upper", "90.00", "+12.50", "92.50", "+2.50"]
    assert releases.rows[0][:2] == ["00:00", "1"]
    assert best_rule(comparison)["rule"] == "equal"  # vcg leaves more, with outside money


def test_a_split_that_a_group_would_leave_is_not_in_the_core(comparison):
    left = comparison.stability.assign(verdict="fails", way="together")
    untested = comparison.verdicts.assign(in_core=None, close=False)
    table = verdict_table(replace(comparison, stability=left, verdicts=untested))
    assert {row[2] for row in table.rows} == {"no"}


def test_a_rule_that_fails_is_not_called_recommended(comparison):
    failing = comparison.stability.assign(verdict="fails", gain=[3.0, 4.0, 1.0])
    text = opening(replace(comparison, stability=failing))
    assert text.startswith("None of these rules holds") and "(loss-only) comes nearest" in text


def test_the_advice_says_whom_its_rule_leaves_worse_off(comparison):
    failing = comparison.stability.assign(verdict="fails", gain=[3.0, 4.0, 1.0])
    incomes = comparison.incomes.copy()
    incomes.loc[incomes["rule"] == "loss-only", "income"] += [-1.0, 1.0]
    description = tailrace.describe(replace(comparison, stability=failing, incomes=incomes))
    for text in (description.sentences[0], in_full(description.sections["Recommendation"])[0]):
        assert "It leaves Upper worse off than alone, by 1.00 USD in all." in text
        assert "Of the rules that leave nobody so, the best is “Equal parts” (equal)." in text


def test_the_advice_says_that_its_shares_are_sampled(comparison):
    assert "sampled" not in opening(comparison)
    sampled = replace(comparison, incomes=comparison.incomes.assign(standard_error=0.25))
    assert "Its shares are sampled, with standard errors of up to 0.25 USD." in opening(sampled)


@pytest.mark.parametrize(("spread", "inflows_fixed"), [(0, True), (0.2, False)])
def test_monte_carlo_claims_only_what_was_varied(two_plants, spread, inflows_fixed):
    case = two_plants.replace(start="2025-06-01", timezone="UTC")
    study = tailrace.Study(case, inflow_spread=spread, parameters=QUICK)
    text = opening(study.run(3, workers=1))
    assert ("Nothing else was: the inflows" in text) == inflows_fixed
    assert "All rest on 1 June 2025" in text and "nine in ten" not in text


def test_monte_carlo_says_who_pays_whom_if_the_run_recorded_it(two_plants):
    result = tailrace.Study(two_plants, parameters={"error": 0}).run(2, workers=1)
    assert "Lower pays 12.50 USD; Upper receives 12.50 USD." in opening(result)
    earlier = replace(result, table=result.table.assign(net_payments=np.nan))
    assert "did not record who pays whom" in opening(earlier)


def test_the_range_of_monte_carlo_leaves_money_from_outside_out(two_plants):
    result = tailrace.Study(two_plants, rules=["vcg"], parameters={"error": 0}).run(2, workers=1)
    assert "The gain ranges from 5.00 USD to 5.00 USD." in opening(result)


def test_limits_that_follow_the_date_are_not_called_fixed(two_plants):
    result = tailrace.Study(two_plants, parameters=QUICK).run(2, workers=1)
    summer = [{"from": "1 June", "to": "31 August", "min_release": 1}]
    case = two_plants.replace(start="2025-05-31", timezone="UTC")
    days = result.table["scenario"].map({0: "2025-05-31", 1: "2025-06-01"})
    case, table = case.replace_plant("upper", limits=summer), result.table.assign(day=days)
    text = opening(replace(result, case=case, table=table))
    assert "the limits that hold on each date" in text and "their limits" not in text


def test_many_payers_are_summed_and_none_is_dropped(two_plants):
    net = {"Top": 28.0} | {f"P{n}": -float(n) for n in range(1, 8)}
    assert shared_parts.payers_and_payees(net, two_plants).endswith(
        "P4 pays 4.00 USD and 3 others pay 6.00 USD in all; Top receives 28.00 USD"
    )


@pytest.mark.parametrize("kind", sorted(file.parent.name for file in SAVED.glob("*/result.json")))
def test_every_kind_opens_with_its_answer_and_not_with_its_settings(kind):
    text = opening(tailrace.load(SAVED / kind))
    assert text.endswith(".") and "flow_step" not in text and " --" not in text


def test_a_backtest_says_who_paid_whom_and_when():
    run = tailrace.backtest(tailrace.over_dates("peaker-year", days=1), 24, effort="quick")
    text, paid = opening(run), run.owners["net_payments"]["Upland"]
    assert f"Valley pays Upland {paid:,.2f} EUR." in text and "from 1 January 2025, 00:00" in text


@pytest.mark.parametrize(
    ("start", "steps", "hours", "label", "ticks"),
    [
        (None, 24, None, "Time of day", ["00:00", "06:00", "12:00", "18:00", "24:00"]),
        (None, 72, None, "Time of day", [f"00:00\nday {day}" for day in (1, 2, 3, 4)]),
        ("2013-03-11", 120, 24, "11 March 2013 (UTC)", ["00:00", "06:00", "12:00"]),
    ],
)
def test_an_axis_shows_the_clock_and_only_the_days_that_were_run(
    two_plants, start, steps, hours, label, ticks
):
    case = two_plants.replace(prices={"energy": [1] * steps}, start=start, timezone="UTC")
    label_time(ax := Figure().gca(), case, hours)
    assert ax.get_xlabel() == label
    assert [tick.get_text() for tick in ax.get_xticklabels()][1 : len(ticks) + 1] == ticks


def test_a_run_in_real_time_is_labelled_with_its_own_hours():
    run = tailrace.load(SAVED / "control")
    days = run.case.replace(prices={"energy": [1] * 120}, start="2013-03-11", timezone="UTC")
    ax = tailrace.plot(replace(run, case=days), "power", ax=Figure().gca())
    assert ax.get_xlabel() == "11 March 2013 (UTC)"


def test_large_numbers_on_a_narrow_axis_do_not_meet():
    plot = Plot(lambda ax, _: ax.barh(["a long name of an unknown"], [1.4e6], left=0.8e6))
    plot.draw_on(ax := Figure((4.6, 2), layout="constrained").gca(), None)
    ax.figure.draw_without_rendering()
    labels = ax.get_xticklabels()
    assert "1,000,000" in [label.get_text() for label in labels]
    assert not any(
        a.get_window_extent().overlaps(b.get_window_extent()) for a, b in pairwise(labels)
    )


def test_the_pieces_of_a_table_are_even():
    table = Table(["Owner", *"abcdef"], [["Upper", *["1,234"] * 6]])
    assert [len(piece.headings) for piece in layout.pieces(table, layout.PHONE_LETTERS)] == [4, 4]


def test_a_table_is_cut_between_columns_and_loses_none():
    table = Table(["From", *map(str, range(40))], [["06:00", *["1,234.5"] * 40]])
    pieces = list(layout.pieces(table, layout.PHONE_LETTERS))
    assert [name for piece in pieces for name in piece.headings[1:]] == table.headings[1:]
    assert all(piece.rows[0][0] == "06:00" for piece in pieces)
    assert max(sum(layout.column_widths(piece)) for piece in pieces) <= layout.PHONE_LETTERS


@pytest.mark.slow
@pytest.mark.parametrize(("media", "width"), [("screen", 390), ("screen", 1400), ("print", 680)])
def test_tables_of_15_plants_fit_a_phone_and_a4(browser, media, width):
    names = [f"Kvistforsen {n}" for n in range(15)]
    tables = [
        Table(["From", *names], [["31 Mar 06:00", *["1,554,722.95"] * 15]] * 30),
        Table(["Payer", "Payee", "For", "Amount"], [[*names[:2], "water " * 30, "1.00"]], 3),
    ]
    page = browser.new_page(viewport={"width": width, "height": 800})
    page.emulate_media(media=media)
    page.set_content(layout.page(Description("River", "", [], {"Tables": tables})))
    edges = page.locator("td:visible").evaluate_all(
        "all => all.map(each => each.getBoundingClientRect().right)"
    )
    assert max(edges) <= width
    assert set(names) < set(page.locator("thead th:visible").all_inner_texts())
    page.close()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["negotiation", "comparison", "montecarlo"])
def test_a_report_opens_with_no_request_and_keeps_names_as_text(
    browser, run, two_plants, tmp_path, kind
):
    case = two_plants.replace_plant("upper", owner=NASTY).replace(name="<script>x()</script>")
    results = {
        "negotiation": lambda: tailrace.negotiate(case),
        "comparison": lambda: tailrace.compare(case, parameters=QUICK),
        "montecarlo": lambda: tailrace.Study(case, parameters=QUICK).run(3, workers=1),
    }
    tailrace.save(results[kind](), "result", draw=False)
    assert run("report", "result")[0] == 0
    page, asked = browser.new_page(viewport={"width": 390, "height": 800}), []
    page.on("request", lambda request: asked.append(request.url))
    page.goto((tmp_path / "result" / "report.html").as_uri())
    assert [url for url in asked[1:] if not url.startswith("data:")] == []
    assert page.locator("h1").inner_text() == case.name
    assert (page.locator("b, script").count(), NASTY in page.inner_text("body")) == (0, True)
    assert page.evaluate(
        "document.images.length && [...document.images].every(i => i.naturalWidth)"
    )
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    page.close()


def test_a_lump_sum_that_offsets_a_fee_is_named(two_plants):
    """With a right to the natural flow, Lower gets back the 12.50 that the tariff bills it."""
    offset = said(tailrace.negotiate(two_plants, rights="natural-flow"))
    assert "Beside these fees, there are lump sums: Upper pays Lower 12.50 USD." in offset
    assert "Beside these fees" not in said(tailrace.negotiate(two_plants))
