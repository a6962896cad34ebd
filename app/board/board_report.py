"""The board report, which is for one owner only, and the term sheet, which is for all parties."""

from collections.abc import Iterator
from typing import Any

from matplotlib.axes import Axes

from tailrace.app.backtest.backtest_description import flow_year_sentence, missed_end_volumes
from tailrace.app.backtest.backtest_figures import draw_months
from tailrace.app.backtest.limit_description import limit_sentences, limit_table
from tailrace.app.board.outlook import Outlook, check_same_river, outlook_of
from tailrace.app.board.recommendation import in_period, key_figures, recommendation
from tailrace.app.contract import contract_description
from tailrace.app.contract.contract_figures import plot_flow_years
from tailrace.app.description import Description, Part, Picture, Signatures, Table
from tailrace.app.drawing.style import Plot
from tailrace.app.phrases import listed, percent, span, three_figures
from tailrace.app.report.page import page
from tailrace.app.report.pictures import picture
from tailrace.app.risk import risk_description, risk_figures
from tailrace.app.shared_parts import clauses, clauses_by_title
from tailrace.core.errors import InputError, suggest
from tailrace.market.terms.binding import steps_on_natural_inflow
from tailrace.market.terms.schema import StandingTerms, TermsSource, read_terms
from tailrace.market.terms.terms_calendar import calendar_of_case
from tailrace.scenarios.backtest.accounts.licence_limits import BETTER
from tailrace.scenarios.backtest.backtest_result import BEST_DAYS
from tailrace.scenarios.contract.contract_result import ContractSearch
from tailrace.scenarios.risk.risk_result import Risk

NOT_ASSESSED = "Competition law and regulatory approval were not assessed."


def term_sheet(terms: TermsSource) -> str:
    """Lay standing terms out as one HTML page, which holds no gain, revenue or plant data.

    Parameters
    ----------
    terms : StandingTerms or path
        The terms, as `read_terms` takes them.

    Returns
    -------
    str
        The page's HTML, with each clause in words and room to sign. Write it to a file as UTF-8.

    See Also
    --------
    board_report : The confidential page for one owner's board.

    Examples
    --------
    >>> import tailrace
    >>> sale = {"plant": "upper", "seller": "Upper", "buyer": "Lower", "yearly_fee": 5000}
    >>> terms = tailrace.StandingTerms(currency="EUR", releases=[sale])
    >>> "Lower pays Upper 5,000 EUR a year" in tailrace.term_sheet(terms)
    True
    """
    terms = read_terms(terms)
    sections: dict[str, list[Part]] = {
        title: [numbered] for title, numbered in clauses_by_title(terms).items()
    }
    sections["Signatures"] = [Signatures(list(terms.parties))]
    subtitle = f"Between {listed(terms.parties, len(terms.parties))}. A draft, subject to contract."
    if terms.name:
        subtitle = f"{terms.name}. {subtitle}"
    return page(Description("Term sheet", subtitle, [], sections))


def board_report(result: Any, owner: str, risk: Risk | None = None) -> str:
    """Write one owner's case for or against some standing terms, as an HTML page to print.

    See docs/tutorials/a-years-contract.md.

    Parameters
    ----------
    result : ContractSearch, Backtest or Risk
        The study of the terms: what `contract` returns, or a backtest or a study of risk under
        terms.
    owner : str
        The party whose board reads it. The page holds that owner's break-even fee, so it is not for
        the neighbour.
    risk : Risk, optional
        A study of risk under terms with the same prices and limits. It gives the range of the gain,
        and its fee and dates are the ones reported.

    Returns
    -------
    str
        The page's HTML. Write it to a file as UTF-8.

    See Also
    --------
    term_sheet : The page to hand the neighbour.

    Examples
    --------
    >>> import tailrace
    >>> "Board report for Lower" in tailrace.board_report(tailrace.contract("two-plants"), "Lower")
    True
    """
    subtitle = f"Board report for {owner}. Confidential: hand the neighbour only the term sheet."
    if isinstance(result, ContractSearch) and result.terms is None:
        return page(_without_terms(result, owner, risk, subtitle))
    outlook = outlook_of(result, owner, risk)
    sections: dict[str, list[Part]] = {
        "In short": [_first_figure(outlook), key_figures(outlook), NOT_ASSESSED],
        "The terms": [*clauses(outlook.terms)],
        "Licence limits": list(_limit_tables(outlook)),
        "The years": list(_years(outlook)),
        "The fee and the unknowns": list(_fee_and_unknowns(outlook)),
        "Other ways to agree": list(_alternatives(outlook)),
        "Data that must pass between the owners": list(_data(outlook)),
        "Assumptions": [list(_assumptions(outlook))],
    }
    title = f"Standing terms with {listed(outlook.neighbours)}"
    return page(Description(title, subtitle, recommendation(outlook), sections))


def _without_terms(
    search: ContractSearch, owner: str, risk: Risk | None, subtitle: str
) -> Description:
    """Say why no terms are recommended. A study of daily deals shows what those would bring."""
    owners = sorted(search.case.network().owners)
    if owner not in owners:
        raise InputError(f"`owner` {owner} owns no plant. {suggest(owner, owners)}")
    if risk is not None and not (isinstance(risk, Risk) and risk.terms is None):
        raise InputError(
            "The search recommends no terms, so `risk` can only be a study of daily deals. For the "
            "report on other terms, give their study of risk by itself."
        )
    advice = "Do not seek standing terms."
    if any(each["effect"].isin(BETTER).any() for each in (search.negotiated_limits, search.limits)):
        advice = "Seek another kind of agreement, which can keep licence limits better."
    answer = [advice, *contract_description.no_terms(search), flow_year_sentence(search.case)]
    sections: dict[str, list[Part]] = {}
    notes = list(search.notes)
    if risk:
        check_same_river(search.case, risk.case)
        sections["What daily deals would bring"] = list(_daily_deals(risk, owner))
        notes += risk.notes
    sections["The terms that came nearest"] = [contract_description.flow_year_table(search)]
    sections["Assumptions"] = [[*dict.fromkeys(notes), NOT_ASSESSED]]
    return Description("Standing terms", subtitle, answer, sections)


def _daily_deals(risk: Risk, owner: str) -> Iterator[Part]:
    unit = f"{risk.case.currency or 'money'} {risk_description.period_of(risk).words}"
    mean = risk.owners[owner]["mean"]
    yield (
        f"With a deal every day, {owner} can expect to {'gain' if mean >= 0 else 'lose'} "
        f"{three_figures(abs(mean))} {unit}. "
        f"{risk_description.range_in_words(risk.by_owner[owner], unit)} "
        f"{risk_description.what_matters(risk, owner)}"
    )
    yield " ".join(risk_description.cautions(risk))
    yield from limit_sentences(risk.limits, risk.case, "Daily deals", risk.full_runs)
    yield _by_flow_year(risk, owner)
    yield risk_description.spread_table(risk, f"Over {risk_description.basis(risk)}; in {unit}:")


def _first_figure(outlook: Outlook) -> Picture | None:
    """Return the owner's gain by flow year; or, with one year, each owner's by month."""
    study, run = outlook.risk or outlook.search, outlook.run
    if study and outlook.by_flow_year is not None:
        return _by_flow_year(study, outlook.owner)
    if run is None or len(run.months) < 2:
        return None
    caption = "Each owner's gain by month, after payments."
    months = Plot(lambda ax, _: draw_months(ax, run.months, run.case), size=_wide, caption=caption)
    return picture(months, run)


def _by_flow_year(study: Risk | ContractSearch, owner: str) -> Picture | None:
    def draw(ax: Axes, _: object) -> None:
        if isinstance(study, Risk):
            risk_figures.plot_years(ax, study, owner)
            ax.set_title("")
        else:
            plot_flow_years(ax, study, owner)

    caption = f"{owner}'s gain in each flow year, after payments."
    if isinstance(study, Risk) and study.scenarios > len(study.years):
        hollow = "" if study.errors.empty else ", hollow if estimated"
        caption += f" Dots are scenarios{hollow}."
    return picture(Plot(draw, size=_wide, caption=caption), study)


def _wide(_: object) -> tuple[float, float]:
    return 8.6, 2.4


def _limit_tables(outlook: Outlook) -> Iterator[Part]:
    if outlook.run_limits is not None:
        yield limit_table(outlook.run_limits, outlook.case)
    if outlook.risk:
        yield limit_table(outlook.risk.limits, outlook.risk.case)


def _years(outlook: Outlook) -> Iterator[Part]:
    risk, run = outlook.risk, outlook.run
    unit = outlook.terms.currency or "money"
    if risk:
        caption = (
            "Gains over going alone, after payments and before running costs, "
            f"in {unit} {outlook.period.words}:"
        )
        yield risk_description.spread_table(risk, caption)
        yield risk_description.year_table(risk)
    elif outlook.search:
        yield contract_description.flow_year_table(outlook.search)
    if run:
        caption = f"One run in full ({span(run.case, len(run.daily_gain))})"
        if run.terms and _fees(run.terms) != _fees(outlook.terms):
            caption += ", with the fee that was first proposed"
        rows = [
            [str(name), *map(three_figures, (alone, revenue - alone, paid, gain))]
            for name, (alone, revenue, paid, _, gain) in run.owners.iterrows()
        ]
        headings = ["Owner", "Revenue alone", "Change in revenue", "Payments received", "Gain"]
        yield Table(headings, rows, caption=f"{caption}, in {unit}:")
        if run.best_days_share:
            share = percent(run.best_days_share)
            yield f"The best {BEST_DAYS} days make {share} of the river's gain."


def _fees(terms: StandingTerms) -> list[float]:
    return [clause.yearly_fee for clause in terms.fee_clauses]


def _fee_and_unknowns(outlook: Outlook) -> Iterator[Part]:
    if outlook.risk is None:
        return
    unit = outlook.terms.currency or "money"
    yield risk_description.fee_table(
        outlook.risk, "The chance of a loss at other fees, before running costs:"
    )
    yield risk_description.source_table(outlook.risk)
    yield risk_description.unknown_table(
        outlook.risk, f"How far each unknown moves the gain, in {unit} {outlook.period.words}:"
    )


def _alternatives(outlook: Outlook) -> Iterator[Part]:
    search = outlook.search
    if search is None:
        return
    yield f"{contract_description.best_gain(search)} They are the terms of this report."
    yield contract_description.candidate_table(search)
    others = contract_description.candidates_in_words(search)
    yield [*others, "Daily deals. The owners exchange plans and bids, and agree on every day anew."]
    yield contract_description.out_of_sample_sentence(search)


def _data(outlook: Outlook) -> Iterator[Part]:
    rows = []
    undated = outlook.terms.replace(first_day=None, last_day=None)
    calendar = calendar_of_case(undated, outlook.period.case)
    for release in outlook.releases:
        route, plant = f"{release.seller} to {release.buyer}", release.plant
        if not (release.prices or release.limits):
            continue
        rows.append([f"The metered release of {plant}", route, "After each period"])
        rows.append([f"A notice of the releases that are planned at {plant}", route, "Daily"])
        if any(steps.any() for steps in steps_on_natural_inflow(release, calendar).values()):
            what = f"The natural inflow of {plant}, or the levels and flows that show it"
            rows.append([what, route, "After each period"])
        if release.limits:
            rows.append(
                [f"Outages and licence limits of {plant}", route, "When they excuse a limit"]
            )
        if release.prices:
            rows.append(["The price index", "Public", "Daily"])
    yield Table(["What", "From and to", "When"], rows, 3) if rows else None
    yield (
        "No bid, forecast, cost or water value has to pass. Releases and inflows do reveal "
        f"how a competitor's reservoir stands. {NOT_ASSESSED} Take advice before any data pass."
    )


def _assumptions(outlook: Outlook) -> Iterator[str]:
    risk, owner = outlook.risk, outlook.owner
    yield (
        "The gain is measured against the same river without the terms, on which each owner plans "
        "for itself. Both take the prices as given, and follow their plans."
    )
    yield from dict.fromkeys(note for each in (outlook.run, risk) if each for note in each.notes)
    if risk:
        yield from risk_description.cautions(risk)
    if outlook.run:
        yield from missed_end_volumes(outlook.run)
    running, outside = outlook.costs(owner)
    yield (
        f"It costs {owner} {in_period(running, outlook)} to run the contract."
        if running
        else "The cost of running the contract is not counted."
    )
    if outside:
        yield f"By leaving the others to sign, {owner} would gain {in_period(outside, outlook)}."
    yield "Taxes, grid fees, a party's failure to pay, and other river users are left out."
