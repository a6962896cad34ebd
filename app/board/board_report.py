"""The board report, which is for one owner only, and the term sheet, which is for all parties."""

from collections.abc import Iterator
from typing import Any

from matplotlib.axes import Axes

from tailrace.app.backtest.backtest_description import flow_year_sentence, missed_end_volumes
from tailrace.app.backtest.backtest_figures import draw_months
from tailrace.app.backtest.limit_description import limit_table
from tailrace.app.board.outlook import Outlook, outlook_of
from tailrace.app.board.recommendation import in_period, key_figures, recommendation
from tailrace.app.contract import contract_description
from tailrace.app.description import Description, Part, Picture, Signatures, Table
from tailrace.app.drawing.style import Plot
from tailrace.app.phrases import listed, percent, span, three_figures
from tailrace.app.report.page import page
from tailrace.app.report.pictures import picture
from tailrace.app.risk import risk_description, risk_figures
from tailrace.app.shared_parts import clauses, clauses_by_title
from tailrace.core.errors import InputError, suggest
from tailrace.market.terms.schema import StandingTerms, TermsSource, read_terms
from tailrace.scenarios.backtest.backtest_result import BEST_DAYS
from tailrace.scenarios.backtest.licence_limits import BETTER
from tailrace.scenarios.contract.contract_result import ContractSearch
from tailrace.scenarios.risk.risk_result import Risk

NOT_ASSESSED = "Competition law and regulatory approval were not assessed."


def term_sheet(terms: TermsSource) -> str:
    """Lay standing terms out as one HTML page, which holds no gain, revenue or plant data.

    Parameters
    ----------
    terms : StandingTerms, or the path of their file

    Returns
    -------
    str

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

    Parameters
    ----------
    result : ContractSearch, Backtest under terms, or Risk
    owner : str
        The party whose board reads it. It holds that owner's limit, and is not for the neighbour.
    risk : Risk, optional
        Of the same prices and limits. It gives the range; its fee and dates are the ones reported.

    Returns
    -------
    str

    Examples
    --------
    >>> import tailrace
    >>> "Board report for Lower" in tailrace.board_report(tailrace.contract("two-plants"), "Lower")
    True
    """
    subtitle = f"Board report for {owner}. Confidential: hand the neighbour only the term sheet."
    if isinstance(result, ContractSearch) and result.terms is None:
        owners = sorted(result.case.network().owners)
        if owner not in owners:
            raise InputError(f"`owner` {owner} owns no plant. {suggest(owner, owners)}")
        advice = "Do not seek standing terms."
        if result.negotiated_limits["effect"].isin(BETTER).any():
            advice = "Seek another kind of agreement, which can keep licence limits better."
        answer = [advice, *contract_description.no_terms(result), flow_year_sentence(result.case)]
        assumptions = {"Assumptions": [[*result.notes, NOT_ASSESSED]]}
        return page(Description("Standing terms", subtitle, answer, assumptions))
    outlook = outlook_of(result, owner, risk)
    sections: dict[str, list[Part]] = {
        "In short": [key_figures(outlook), _first_figure(outlook), NOT_ASSESSED],
        "The terms": [*clauses(outlook.terms)],
        "Licence limits": list(_limit_tables(outlook)),
        "The years": list(_years(outlook)),
        "The fee and the unknowns": list(_fee_and_unknowns(outlook)),
        "Other ways to agree": list(_alternatives(outlook)),
        "Data that must pass between the owners": list(_data(outlook)),
        "Assumptions": [list(_assumptions(outlook))],
    }
    title = f"Standing terms with {listed(outlook.neighbours)}"
    return page(
        Description(title, subtitle, recommendation(outlook), sections), new_page="The terms"
    )


def _first_figure(outlook: Outlook) -> Picture | None:
    """Return the owner's gain by flow year; or, with one year, by month."""
    risk, run, owner = outlook.risk, outlook.run, outlook.owner
    by_year = risk is not None and len(risk.years) > 1

    def draw(ax: Axes, _: Outlook) -> None:
        if risk and by_year:
            risk_figures.plot_years(ax, risk, owner)
            ax.set_title("")
        elif run:
            draw_months(ax, run.months, run.case)

    if risk and by_year:
        caption = f"{owner}'s gain in each flow year, after payments."
        if risk.settings["draws"]:
            caption += " Each dot is one guess at the plants."
    elif run and len(run.months) > 1:
        caption = "Each owner's gain by month, after payments."
    else:
        return None
    return picture(Plot(draw, size=lambda _: (8.6, 2.9), caption=caption), outlook)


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
    for release in outlook.releases:
        route, plant = f"{release.seller} to {release.buyer}", release.plant
        rows.append([f"The metered release of {plant}", route, "After each period"])
        bounded = any(row.cap is not None or row.ramp is not None for row in release.limits)
        if bounded or (release.prices and release.reference_flow is None):
            what = f"The natural inflow of {plant}, or the levels and flows that show it"
            rows.append([what, route, "After each period"])
        if release.limits:
            rows.append(
                [f"Outages and licence limits of {plant}", route, "When they excuse a limit"]
            )
        if release.prices:
            rows.append(["The price index", "Public", "Daily"])
    yield Table(["What", "From and to", "When"], rows, 3)
    yield (
        "No plan, bid, forecast, cost or water value has to pass. Releases and inflows do reveal "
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
