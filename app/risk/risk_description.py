"""Describe a study of risk. The board report uses the same parts."""

import numpy as np

from tailrace.app import shared_parts
from tailrace.app.backtest.backtest_description import flow_year_sentence
from tailrace.app.backtest.limit_description import cost_of_breaches, limit_sentences, limit_table
from tailrace.app.description import (
    Description,
    Detail,
    Figures,
    Part,
    Table,
    detail,
)
from tailrace.app.periods import SumPeriod
from tailrace.app.phrases import (
    DAILY_DEALS,
    STANDING_TERMS,
    STAYING_OUT_NOT_TESTED,
    counted,
    listed,
    percent,
    river_name,
    river_size,
    rounded,
    span,
    three_figures,
)
from tailrace.core.results import rows_of
from tailrace.river.schedule import CENT
from tailrace.scenarios.risk.risk_result import FLOW_YEAR, Risk

FEW_SCENARIOS = 20
_MOST_UNKNOWNS = 8
_FEES_TRIED = 5
_MEANINGS = {
    "Flow year": "A year of the river's recorded inflows.",
    "Unknown": "A plant's figure that is known only as a range. A draw guesses them all.",
    "P10, P90": "The values below which 10 and 90 % of the scenarios lie.",
}


def describe_risk(result: Risk) -> Description:
    """Say how sure the gain is, who may lose, and what moves it most."""
    case = result.case
    unit = f"{case.currency or 'money'} {period_of(result).words}"
    how = "Under the terms" if result.terms else "With daily negotiation"
    unknowns = unknown_table(result, "How far each unknown moves the gain:")
    sections: dict[str, list[Part]] = {
        "Licence limits": [limit_table(result.limits, case)],
        "The spread of the gain": [
            spread_table(result, f"{how}, over {basis(result)}; in {unit}:"),
            Detail([year_table(result)], short=[year_table(result, every=False)]),
            _MEANINGS,
        ],
        "Other fees": [fee_table(result, "The chance of a loss, at other fees:")],
        "The unknowns": [unknowns, *(what_matters(result, o) for o in result.owners if unknowns)],
        "Remarks": [*result.notes],
        "Figures": [Figures(result)],
        "The terms": [*shared_parts.clauses(result.terms)],
    }
    return Description(river_name(case), river_size(case), _opening(result), sections)


def period_of(result: Risk) -> SumPeriod:
    """Return the time that a study's sums are for."""
    return SumPeriod(result.case, result.period_years)


def _opening(result: Risk) -> list[Part]:
    case, period = result.case, period_of(result)
    low, mean, high = (three_figures(result.gain[name]) for name in ("p10", "mean", "p90"))
    unit = f"{case.currency} {period.words}".lstrip()
    subject = "The standing terms" if result.terms else "Daily deals"
    if result.terms:
        how = f"{STANDING_TERMS}. {shared_parts.fixed_fees(result.terms, period)}"
    else:
        how = f"{DAILY_DEALS}, and on the payments."
    days = span(case, max(round(case.steps * case.step_hours / 24), 1))
    return [
        *limit_sentences(result.limits, case, subject, result.scenarios),
        detail(
            f"The owners together gain {mean} {unit} on average, against each planning alone. "
            f"In eight scenarios of ten the gain lies between {low} and {high}.",
            f"That is under {how}",
            f"The scenarios are {basis(result)}.",
        ),
        cost_of_breaches(result.limits),
        flow_year_sentence(case) if len(result.settings["years"]) == 1 else "",
        f"All scenarios have the same prices ({days}). {period.caution}".rstrip(),
        detail(shared_parts.period_and_currency(case)),
        *cautions(result),
        detail(f"{_losers(result)} {STAYING_OUT_NOT_TESTED}"),
    ]


def _losers(result: Risk) -> str:
    chances = {owner: own["loss_chance"] for owner, own in result.owners.items()}
    losses = [
        f"{owner} in {percent(chances[owner])}"
        for owner in sorted(chances, key=chances.__getitem__, reverse=True)
        if chances[owner]
    ]
    if not losses:
        return "No owner ends worse off than alone in these scenarios."
    return f"Of the scenarios, worse off than alone: {listed(losses, 5)}."


def basis(result: Risk) -> str:
    """Return "7 flow years, each with 2 draws of 3 unknowns"."""
    years, draws = len(result.settings["years"]), result.settings["draws"]
    if not draws:
        return counted(years, "flow year")
    each = ", each" if years > 1 else ""
    unknowns = counted(result.draws["unknown"].nunique(), "unknown")
    return f"{counted(years, 'flow year')}{each} with {counted(draws, 'draw')} of {unknowns}"


def spread_table(result: Risk, caption: str) -> Table:
    """Return the percentiles of each owner's gain, and of the river's."""
    rows = []
    for name, own in (*result.owners.items(), ("The river", result.gain)):
        gains = [three_figures(own[statistic]) for statistic in ("mean", "p10", "p50", "p90")]
        rows.append([name, *gains, percent(own["loss_chance"])])
    headings = ["Gain of", "Mean", "Low (P10)", "Median", "High (P90)", "Chance of a loss"]
    return Table(headings, rows, caption=caption)


def year_table(result: Risk, every: bool = True) -> Table | None:
    """Return the gains in every flow year, or only in the driest, the middle and the wettest."""
    years = result.years
    if len(years) < 2:
        return None
    named = {len(years) // 2: "middle", 0: "dry", len(years) - 1: "wet"}
    rows = []
    for place, (year, wetness) in enumerate(years.index):
        if every or place in named:
            gains = years.iloc[place]
            label = f"{year} ({named[place]})" if place in named else str(year)
            rows.append([label, percent(wetness), *map(three_figures, (*gains, gains.sum()))])
    return Table(["Flow year", "Inflow, of the mean", *years.columns, "The river"], rows)


def fee_range(result: Risk) -> tuple[float, float] | None:
    """Return the fees at which seller and buyer break even on average, if there is one release.

    They are for the period of the study's sums.
    """
    if result.terms is None or len(result.terms.fee_clauses) > 1:
        return None
    release, mean = result.terms.releases[0], result.gains.groupby("owner")["before_fee"].mean()
    return -float(mean[release.seller]), float(mean[release.buyer])


def fee_table(result: Risk, caption: str) -> Table | None:
    """Return each side's chance of a loss at some fees, from one's break-even to the other's."""
    ends = fee_range(result)
    if ends is None or result.terms is None or ends[0] >= ends[1]:
        return None
    release = result.terms.releases[0]
    sides = release.seller, release.buyer
    fees = {
        float(three_figures(fee).replace(",", "")): "" for fee in np.linspace(*ends, _FEES_TRIED)
    }
    fees |= {min(fees): f"{sides[0]} breaks even", max(fees): f"{sides[1]} breaks even"}
    period = period_of(result)
    fees[release.yearly_fee * period.years] = "in the terms"
    rows = []
    for fee, remark in sorted(fees.items()):
        chances = result.loss_chance(fee / period.years)
        rows.append([remark, rounded(fee), *(percent(chances[side]) for side in sides)])
    headings = ["", f"Fee to {sides[0]} {period.words}", *(f"{side} loses" for side in sides)]
    return Table(headings, rows, caption=caption)


def unknown_table(result: Risk, caption: str) -> Table | None:
    """Return how far each unknown moves each owner's gain, the largest first."""
    table = result.sensitivity
    if table.empty or not result.settings["draws"]:
        return None
    swings = table.pivot_table("swing", ["unknown", "low", "high"], "owner", sort=False)
    swings = swings.loc[
        swings.sum(axis="columns").sort_values(ascending=False, kind="stable").index
    ]
    rows = [
        [unknown, f"{low} to {high}", *map(three_figures, own)]
        for (unknown, low, high), own in zip(swings.index, swings.to_numpy(), strict=True)
    ]
    return Table(
        ["Unknown", "From P10 to P90", *swings.columns],
        rows,
        2,
        caption,
        key_rows=range(_MOST_UNKNOWNS),
    )


def what_matters(result: Risk, owner: str) -> str:
    """Return a sentence on the unknown that matters most, and on the guess that does."""
    first = result.matters_most.get(owner)
    if first is None:
        return ""
    own = result.sensitivity[result.sensitivity["owner"] == owner].set_index("unknown")["swing"]
    text = f"What moves {owner}'s gain most is {first}, by {three_figures(own[first])}."
    guesses = own.drop(FLOW_YEAR, errors="ignore")
    if first == FLOW_YEAR and guesses.max() > CENT:
        text += f" Of the guesses, it is {guesses.idxmax()}, by {three_figures(guesses.max())}."
    return text


def cautions(result: Risk) -> list[str]:
    """Return what makes the percentiles less sure than they look."""
    sentences = []
    if result.scenarios < FEW_SCENARIOS:
        sentences.append(
            f"With {counted(result.scenarios, 'scenario')}, percentiles and chances are rough."
        )
    failures = rows_of(result.failures)
    if failures:
        sentences.append(
            f"{counted(len(failures), 'run')} failed, and are left out: {failures[0]['error']}"
        )
    return sentences
