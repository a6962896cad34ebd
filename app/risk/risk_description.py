"""Describe a study of risk. The board report uses the same parts."""

import numpy as np
import pandas as pd

from tailrace.app import shared_parts
from tailrace.app.backtest.backtest_description import flow_year_sentence
from tailrace.app.backtest.limit_description import cost_of_breaches, limit_sentences, limit_table
from tailrace.app.description import (
    Description,
    Detail,
    Figures,
    Part,
    SmallPrint,
    Table,
    detail,
    small_print,
)
from tailrace.app.glossary import key_in_words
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
from tailrace.scenarios.risk.risk_result import (
    FLOW_YEAR,
    PLANTS,
    SCENARIOS_FOR,
    Risk,
    net_fees,
)

FEW_SCENARIOS = SCENARIOS_FOR["p10"]
_MOST_UNKNOWNS = 8
_FEES_TRIED = 5
_TOO_CLOSE = 0.8  # a source with this part of the largest one's effect cannot be told from it
_HEADINGS = {
    "least": "Least",
    "p10": "Low (P10)",
    "p50": "Median",
    "p90": "High (P90)",
    "most": "Most",
}
_MEANINGS = {
    "Flow year": "A year of the river's recorded inflows.",
    "Unknown": "A plant's figure that is known only as a range. A draw guesses them all.",
    "P10, P90": "The values below which 10 and 90 % of the scenarios lie. They are given from "
    f"{FEW_SCENARIOS} scenarios on.",
}


def describe_risk(result: Risk) -> Description:
    """Say how sure the gain is, who may lose, and what moves it most."""
    case = result.case
    unit = f"{case.currency or 'money'} {period_of(result).words}"
    how = "Under the terms" if result.terms else "With daily negotiation"
    sections: dict[str, list[Part]] = {
        "Licence limits": [limit_table(result.limits, case)],
        "The spread of the gain": [
            spread_table(result, f"{how}, over {basis(result)}; in {unit}:"),
            Detail([year_table(result)], short=[year_table(result, every=False)]),
            _MEANINGS,
        ],
        "Other fees": [fee_table(result, "The chance of a loss, at other fees:")],
        "What matters most": [
            source_table(result),
            unknown_table(result, "How far each unknown moves the gain:"),
            *(what_matters(result, owner) for owner in result.owners),
        ],
        "The error of the estimates": [detail(error_table(result))],
        "Remarks": [*result.notes],
        "Figures": [Figures(result)],
        "The terms": [*shared_parts.clauses(result.terms)],
    }
    years = Figures(result, ("years",))
    return Description(river_name(case), river_size(case), _opening(result), sections, years)


def period_of(result: Risk) -> SumPeriod:
    """Return the time that a study's sums are for."""
    return SumPeriod(result.case, result.period_years)


def _opening(result: Risk) -> list[Part]:
    case, period = result.case, period_of(result)
    mean = three_figures(result.gain["mean"])
    unit = f"{case.currency} {period.words}".lstrip()
    subject = "The standing terms" if result.terms else "Daily deals"
    if result.terms:
        how = f"{STANDING_TERMS}. {shared_parts.fixed_fees(result.terms, period)}"
    else:
        how = f"{DAILY_DEALS}, and on the payments."
    days = span(case, max(round(case.steps * case.step_hours / 24), 1))
    return [
        *limit_sentences(result.limits, case, subject, result.full_runs),
        detail(
            f"The owners together gain {mean} {unit} on average, against each planning alone. "
            + range_in_words(result.by_owner.sum(axis="columns")),
            f"That is under {how}",
        ),
        small_print(f"The scenarios are {basis(result)}."),
        SmallPrint(cost_of_breaches(result.limits)),
        flow_year_sentence(case) if len(result.settings["years"]) == 1 else "",
        SmallPrint(f"{_prices_sentence(result, days)} {period.caution}".rstrip()),
        detail(shared_parts.period_and_currency(case)),
        *map(SmallPrint, cautions(result)),
        detail(f"{_losers(result)} {STAYING_OUT_NOT_TESTED}"),
    ]


def range_in_words(gains: "pd.Series[float]", unit: str = "") -> str:
    """Return a sentence on the range of a gain by scenario, with percentiles only if it has enough.

    Examples
    --------
    >>> range_in_words(pd.Series([300, 100, 200]), "EUR a year")
    'In the 3 scenarios the gain is at least 100 and at most 300 EUR a year.'
    """
    if len(gains) == 1:
        return "That is one scenario, so it has no range."
    if len(gains) < FEW_SCENARIOS:
        least, most = three_figures(gains.min()), three_figures(gains.max())
        text = f"In the {len(gains)} scenarios the gain is at least {least} and at most {most}"
    else:
        low, high = map(three_figures, gains.quantile([0.1, 0.9]))
        text = f"In eight scenarios of ten the gain lies between {low} and {high}"
    return f"{text} {unit}".rstrip() + "."


def _prices_sentence(result: Risk, days: str) -> str:
    if not prices_vary(result):
        return f"All scenarios have the same prices ({days})."
    means = result.gains["mean_price"]
    least, most = three_figures(means.min()), three_figures(means.max())
    unit = f"{result.case.currency} per MWh".lstrip()
    return f"The scenarios' mean prices run from {least} to {most} {unit} ({days})."


def prices_vary(result: Risk) -> bool:
    """Return whether the scenarios differ in their prices."""
    return result.settings["price_spread"] > 0 or len(result.settings["price_years"]) > 1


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
    """Return "7 flow years, with 42 draws of the prices and 3 unknowns"."""
    settings = result.settings
    text = counted(len(settings["years"]), "flow year")
    if len(settings["price_years"]) > 1:
        text += f" and {len(settings['price_years'])} price years"
    drawn = ["the prices"] if settings["price_spread"] else []
    if not result.draws.empty:
        drawn.append(counted(result.draws["unknown"].nunique(), "unknown"))
    if drawn:
        text += f", with {counted(result.scenarios, 'draw')} of {listed(drawn)}"
    return text


def spread_table(result: Risk, caption: str) -> Table:
    """Return the range of each owner's gain, and of the river's.

    It is from P10 to P90 if there are scenarios enough, and else from the least to the most.
    """
    low, high = ("p10", "p90") if "p10" in result.percentiles else ("least", "most")
    shown = [low, "p50", high] if "p50" in result.percentiles else [low, high]
    rows = []
    for name, own in (*result.owners.items(), ("The river", result.gain)):
        gains = [three_figures(own[statistic]) for statistic in ("mean", *shown)]
        rows.append([name, *gains, percent(own["loss_chance"])])
    headings = ["Gain of", "Mean", *(_HEADINGS[each] for each in shown), "Chance of a loss"]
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
    """Return the fees at which seller and buyer break even on average, if only two sign.

    They are for the period of the study's sums.
    """
    if result.terms is None or len(result.terms.parties) > 2:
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
    fees[net_fees(result.terms, period.years)[release.seller]] = "in the terms"
    rows = []
    for fee, remark in sorted(fees.items()):
        chances = result.loss_chance(fee / period.years)
        rows.append([remark, rounded(fee), *(percent(chances[side]) for side in sides)])
    headings = ["", f"Fee to {sides[0]} {period.words}", *(f"{side} loses" for side in sides)]
    return Table(headings, rows, caption=caption)


def unknown_table(result: Risk, caption: str) -> Table | None:
    """Return how far each unknown moves each owner's gain, the largest first."""
    table = result.sensitivity[result.sensitivity["unknown"] != FLOW_YEAR]
    if table.empty:
        return None
    swings = table.pivot_table("swing", ["unknown", "low", "high"], "owner", sort=False)
    swings = swings.loc[
        swings.sum(axis="columns").sort_values(ascending=False, kind="stable").index
    ]
    rows = [
        [key_in_words(unknown), f"{low} to {high}", *map(three_figures, own)]
        for (unknown, low, high), own in zip(swings.index, swings.to_numpy(), strict=True)
    ]
    return Table(
        ["Unknown", "From P10 to P90", *swings.columns],
        rows,
        2,
        caption,
        key_rows=range(_MOST_UNKNOWNS),
    )


def source_table(result: Risk) -> Table | None:
    """Return how far each source of risk moves each owner's gain, if there are several."""
    if result.sources["source"].nunique() < 2:
        return None
    table = result.sources.pivot_table("deviation", "source", "owner", sort=False)
    rows = [
        [str(source).capitalize(), *map(three_figures, own)] for source, own in table.iterrows()
    ]
    caption = "The standard deviation of the gain, if all else were known:"
    return Table(["Only this is uncertain", *table.columns], rows, caption=caption)


def what_matters(result: Risk, owner: str) -> str:
    """Return some sentences on whether the prices, the flows or the plants matter most."""
    first = result.matters_most.get(owner)
    if first is None:
        return ""
    sources = result.sources_of(owner)
    if not sources:
        return f"What moves {owner}'s gain most is {key_in_words(first)}."
    if result.sources["source"].nunique() == 1:
        text = f"Only {result.sources['source'].iloc[0]} can move {owner}'s gain in this study."
    else:
        largest = max(sources.values())
        leading = [name for name in sources if sources[name] >= _TOO_CLOSE * largest]
        verb = "matters" if leading == [FLOW_YEAR] else "matter"
        how = "most" if len(leading) == 1 else "about equally"
        text = f"To {owner}'s gain, {listed(leading)} {verb} {how}."
    table = result.sensitivity
    own = table[(table["owner"] == owner) & (table["unknown"] != FLOW_YEAR)]
    swings = own.set_index("unknown")["swing"]
    if PLANTS in sources and swings.max() > CENT:
        text += (
            f" Of the guesses at the plants, {key_in_words(str(swings.idxmax()))} moves it most."
        )
    return text


def error_table(result: Risk) -> Table | None:
    """Return the standard errors of the estimates, if there are any."""
    if result.errors.empty:
        return None
    rows = [
        [row["owner"] or "The river", three_figures(row["of_one"]), three_figures(row["of_mean"])]
        for row in rows_of(result.errors)
    ]
    caption = "Standard errors against running by the hour, with each full run left out in turn:"
    return Table(["Gain of", "In one scenario", "In the mean"], rows, caption=caption)


def cautions(result: Risk) -> list[str]:
    """Return what makes the figures less sure than they look."""
    sentences = []
    if 1 < result.scenarios < FEW_SCENARIOS:
        sentences.append(
            f"With {result.scenarios} scenarios, chances are rough. A P10 needs {FEW_SCENARIOS}."
        )
    if not result.errors.empty:
        sentences += _on_estimates(result)
    failures = rows_of(result.failures)
    if failures:
        sentences.append(
            f"Left out: {counted(len(failures), 'run')} that failed. {failures[0]['error']}"
        )
    return sentences


def _on_estimates(result: Risk) -> list[str]:
    of_river = result.errors.iloc[-1]
    one, mean = three_figures(of_river["of_one"]), three_figures(of_river["of_mean"])
    gains = result.gains
    driest = gains[gains["full_run"] & (gains["wetness"] == gains["wetness"].min())]
    among = ""
    if len(result.years) > 1 and not driest.empty:
        among = f", among them the study's driest year, {driest['year'].iloc[0]}"
    rough = ""
    if result.full_runs < FEW_SCENARIOS:
        rough = " With so few full runs, those errors are themselves rough."
    return [
        f"Of the {result.scenarios:,} scenarios, {result.full_runs:,} were run by the hour, and "
        "they correct a coarse model of the rest. That leaves the river's gain with a standard "
        f"error of {one} in one scenario, and of {mean} in the mean.{rough}",
        f"Breaches of licence limits are known only from those {result.full_runs:,}{among}.",
    ]
