"""Each recommendation has a case in which it is given, and the term sheet gives nothing away."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from long_runs import peaking_river, recorded_river, turbines

import tailrace
from tailrace.app.board.outlook import outlook_of
from tailrace.app.board.recommendation import key_figures, recommendation
from tailrace.app.description import Table
from tailrace.app.inputs import saved_terms
from tailrace.core.results import frame
from tailrace.scenarios.risk.risk_result import TABLES

SALE = {"plant": "lake", "seller": "Up", "buyer": "Down", "yearly_fee": 100}
TERMS = tailrace.StandingTerms(releases=[SALE | {"limits": [{"cap": 2}], "breach_charge": 1}])


def risk_of(up, down, days=365):
    """Return a study in which the owners have these gains, after the fee, in successive years."""
    years = days / 365
    full_run = 0, None, 40.0, True, 0.0
    rows = [
        (number, 2000 + number, 1 + number / 10, 0, owner, 1000.0, gain - fee, gain, *full_run)
        for number, gains in enumerate(zip(up, down, strict=True))
        for owner, gain, fee in zip(("Up", "Down"), gains, (100 * years, -100 * years), strict=True)
    ]
    tables = {name: frame(rows if name == "gains" else [], TABLES[name]) for name in TABLES}
    settings = {"years": list(range(len(up))), "draws": 0, "price_years": [None], "price_spread": 0}
    return tailrace.Risk(peaking_river(days), TERMS, settings, [], years, **tables)


def search_of(margins, period_years, out_of_sample):
    known = {"margins": margins, "period_years": period_years, "out_of_sample": out_of_sample}
    return SimpleNamespace(**known, gains_by_year=pd.DataFrame())


@pytest.mark.parametrize(
    ("up", "down", "days", "advice"),
    [
        ([10, 30] * 10, [20, 60] * 10, 365, "Sign these terms with Up."),
        ([10, 30], [20, 60], 365, "Pursue these terms with Up, and test"),
        ([10, 30] * 10, [20, 60] * 10, 7, "Pursue these terms with Up, and test"),
        ([10, 30], [-20, 60], 365, "Sign these terms with Up only if"),
        ([-10, -30], [20, 60], 365, "Offer these terms, but expect Up to refuse"),
        ([50, 70], [-20, -60], 365, "Do not sign at this fee"),
        ([10, 30], [-20, -60], 365, "Do not pursue"),
    ],
)
def test_the_advice_follows_the_gains(up, down, days, advice):
    assert recommendation(outlook_of(risk_of(up, down, days), "Down", None))[0].startswith(advice)


def test_a_loss_out_of_sample_is_on_the_first_page():
    margins = pd.DataFrame({"owner": ["Up", "Down"], "running_cost": 0.0, "stay_out": 0.0})
    test = {"owners": {"Down": -500.0}}
    search = search_of(margins, 1, test)
    outlook = outlook_of(risk_of([10] * 20, [20] * 20), "Down", None)
    advice, *_, warning = recommendation(replace(outlook, search=search))
    assert advice.startswith("Pursue") and "lost Down 500" in warning


def test_the_first_page_has_the_breaches_the_worst_year_and_no_percentile_of_three():
    _, breaches, _, _, spread, worst = recommendation(
        outlook_of(risk_of([10, 30, 20], [20, -60, 70]), "Down", None)
    )
    assert breaches.startswith("No licence limit is broken in any of the 3 runs by the hour")
    assert spread.startswith("In the 3 scenarios the gain is at least -60.0 and at most 70.0 EUR")
    assert worst == (
        "The worst of the 3 flow years is that of 2001, with 110 % of the mean inflow: a loss of "
        "60.0 EUR a year."
    )


@pytest.mark.slow
def test_a_search_by_itself_gives_the_board_all_its_flow_years():
    """The mill misses its least flow whenever the lake rests, in every year and in both runs."""
    mill = {"release": {"min": 0.5, "min_price": 1e-6}}
    found = tailrace.contract(recorded_river(2, mill=mill), workers=1)
    first_page = tailrace.board_report(found, "Down").partition("<h2>The terms")[0]
    year = found.gains_by_year["Down"].idxmin()[0]
    assert f"The worst of the 9 flow years is that of {year}" in first_page
    assert "of the 9 scenarios checked: mill is below its minimum release" in first_page
    assert "gain in each flow year" in first_page


def test_each_piece_of_a_wide_table_keeps_its_row_labels():
    table = Table(["Plant", "Limit", *"abcd"], [["mill", "floor", *"1234"]], labels=2)
    assert [piece.rows for piece in table.split(6 * [10], 40)] == [
        [["mill", "floor", "1", "2"]],
        [["mill", "floor", "3", "4"]],
    ]


def test_with_no_terms_the_board_is_shown_what_daily_deals_would_bring():
    found = tailrace.contract(peaking_river(2, {"delay_hours": 0}, {"units": turbines(9)}))
    of_terms = risk_of([10, 30], [-20, -60])
    page = tailrace.board_report(found, "Down", replace(of_terms, terms=None))
    assert "Do not seek" in page and "Down can expect to lose 40.0 EUR a year" in page
    with pytest.raises(tailrace.InputError, match="can only be a study of daily deals"):
        tailrace.board_report(found, "Down", of_terms)


def test_each_side_is_told_its_own_limit():
    risk = risk_of([10, 30], [20, 60])
    down, up = (dict(key_figures(outlook_of(risk, owner, None)).rows) for owner in ("Down", "Up"))
    assert "pays more than 140 EUR a year" in down["Our limit"]
    assert "gets less than 80.0 EUR a year" in down["Their limit"]
    assert "gets less than 80.0 EUR a year" in up["Our limit"]


def test_a_pair_with_several_releases_has_its_limits_once():
    back = {"plant": "mill", "seller": "Down", "buyer": "Up"}
    risk = replace(
        risk_of([10, 30], [20, 60]), terms=TERMS.replace(releases=[*TERMS.releases, back])
    )
    headings = [heading for heading, _ in key_figures(outlook_of(risk, "Down", None)).rows]
    assert headings[:4] == ["The deal", "Our limit", "Their limit", "Notice"]


def test_the_report_of_a_risk_opens_with_the_gain_the_fee_and_the_losses():
    text = " ".join(tailrace.describe(risk_of([-10, 30], [20, 60], 7)).sentences)
    for words in ("gain 50.0 EUR over 7 days", "Down pays Up 1.92 EUR over 7 days", "Up in 50 %"):
        assert words in text


def test_a_board_is_given_the_sums_of_a_short_run_as_they_are():
    run = tailrace.backtest(peaking_river(2), terms=TERMS)
    outlook = outlook_of(run, "Down", None)
    assert outlook.margin("Down") == pytest.approx(run.owners["gain"]["Down"])
    before_fee = run.owners["revenue"]["Down"] - run.owners["alone"]["Down"]
    assert outlook.break_even(TERMS.releases[0], "Down") == pytest.approx(before_fee, abs=0.01)
    text = " ".join([*recommendation(outlook), *dict(key_figures(outlook).rows).values()])
    assert "EUR over 2 days" in text and "EUR a year" not in text


def test_a_short_search_lends_a_year_its_running_cost_but_not_its_gain_by_staying_out():
    run = tailrace.backtest(peaking_river(2), terms=TERMS)
    margins = pd.DataFrame({"owner": ["Up", "Down"], "running_cost": 0.02, "stay_out": [0, 7.0]})
    search = search_of(margins, 2 / 365, None)
    outlook = replace(outlook_of(run, "Down", risk_of([10] * 20, [20] * 20)), search=search)
    assert outlook.costs("Down") == pytest.approx((3.65, 0))
    advice, *_, warning = recommendation(outlook)
    assert advice.startswith("Pursue") and "Down would gain 7.00 EUR over 2 days" in warning


@pytest.mark.parametrize(
    ("gain", "effect", "hours", "advice"),
    [
        (10, "cause", (0, 6), "Do not sign these terms as they stand"),
        (-10, "cause", (0, 6), "Do not pursue"),
        (10, "avoid", (6, 0), "Sign these terms"),
        (-10, "avoid", (6, 0), "Weigh these terms as the cost of keeping licence limits"),
    ],
)
def test_licence_limits_come_before_money(gain, effect, hours, advice):
    row = (0, 2000, "mill", "release.min", False, effect, *hours, 1, 1, "m³/s", 0, 0, 0, False)
    study = replace(risk_of([gain] * 20, [gain] * 20), limits=frame([row], TABLES["limits"]))
    first, second, *_ = recommendation(outlook_of(study, "Down", None))
    assert first.startswith(advice)
    assert second.startswith(
        f"The terms {effect} a breach in 1 of the 20 scenarios checked: mill is below"
    )


def test_what_does_not_belong_together_is_refused():
    risk, run = risk_of([1], [1], 2), tailrace.backtest(peaking_river(2), terms=TERMS)
    other = replace(risk, terms=TERMS.replace(releases=[SALE]))
    for arguments, said in (
        ((run, "Down", other), "other prices or limits"),
        ((run, "Down", replace(risk, case=peaking_river(2, name="Other"))), "another river"),
        ((run, "Dwn"), "Did you mean 'Down'"),
        ((replace(risk, terms=None), "Down"), "has none"),
        ((tailrace.schedule("two-plants"), "Lower"), "saved contract or backtest"),
    ):
        with pytest.raises(tailrace.InputError, match=said):
            tailrace.board_report(*arguments)


@pytest.mark.slow
def test_the_command_writes_a_report_and_a_sheet_with_only_the_terms(run):
    found = tailrace.contract(peaking_river(3), running_cost={"Down": 7777}, workers=1)
    tailrace.save(found, "deal", draw=False)
    assert run("report", "deal", "--owner", "Down")[0] == 0
    report, sheet = (
        Path(f"deal/{name}.html").read_text("utf-8") for name in ("board-report", "term-sheet")
    )
    first_page = report.partition("<h2>The terms")[0]
    assert "no range" in first_page and "regulatory approval were not assessed" in first_page
    fee = found.terms.releases[0].yearly_fee * 3 / 365
    net = outlook_of(found, "Down", None).paid_by_meter(found.terms.releases[0]) + fee
    assert net == pytest.approx(found.backtest.owners["net_payments"]["Up"], abs=0.02)
    assert f"Down pays Up {fee:,.0f} EUR over 3 days" in " ".join(
        tailrace.describe(found).sentences
    )
    assert "63.9 EUR over 3 days" in report and "Data that must pass" in report
    assert sheet == tailrace.term_sheet("deal/terms.toml")
    assert not any(word in sheet for word in ("63.9", " gain", "revenue", "mill"))
    tailrace.save(found, "deal", draw=False)
    assert not list(Path("deal").glob("*.html"))


def test_terms_that_were_edited_after_the_search_are_the_ones_that_count(run):
    found = tailrace.contract("two-plants", workers=1)
    tailrace.save(found, "deal", draw=False)
    assert "differs" not in run("report", "deal", "--owner", "Lower")[2]
    edited = found.terms.with_fees({"upper": 123})
    Path("deal/terms.toml").write_text(edited.to_toml(), "utf-8")
    assert saved_terms(Path("deal"), agreements=True) == edited != found.terms
    assert "differs from the terms that were run" in run("report", "deal", "--owner", "Lower")[2]


def test_with_no_terms_the_report_says_so():
    found = tailrace.contract("one-plant")
    assert "Do not seek" in tailrace.board_report(found, found.case.plants[0].owner_name)
    assert tailrace.describe(found).sentences[0].startswith("No terms help")


def test_the_first_lines_say_who_pays_whom_and_for_how_long():
    dated = TERMS.replace(currency="EUR", first_day="2025-01-01", last_day="2025-12-31")
    study = replace(risk_of([10, 30], [20, 60]), terms=dated)
    assert recommendation(outlook_of(study, "Down", None))[2] == (
        "Down pays Up 100 EUR a year as a fee. "
        "The terms hold from 1 January 2025 to 31 December 2025."
    )


@pytest.mark.filterwarnings("ignore:.*ranges are taken")
def test_the_first_lines_name_the_flow_year(run):
    named = "The inflows are those of the flow year 2010."
    assert named in run("backtest", "peaker-year", "--days", 1, "--year", 2010, "--out", "run")[1]
    assert named in tailrace.describe(tailrace.load("run")).sentences[:3]
    study = tailrace.risk("peaker-year", years=[2010], draws=0, days=1, workers=1)
    assert named in tailrace.describe(study).sentences
