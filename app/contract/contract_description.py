"""Describe a search for terms, and make the files that hold them."""

from collections.abc import Iterator
from datetime import time

import pandas as pd

from tailrace.app import shared_parts
from tailrace.app.backtest.backtest_description import (
    beside_hindsight,
    flow_year_sentence,
    missed_end_volumes,
)
from tailrace.app.backtest.limit_description import cost_of_breaches, limit_sentences, limit_table
from tailrace.app.description import (
    Description,
    Figures,
    Part,
    SmallPrint,
    Table,
    detail,
    small_print,
)
from tailrace.app.glossary import rule_in_words
from tailrace.app.periods import SumPeriod
from tailrace.app.phrases import (
    STANDING_TERMS,
    counted,
    currency_sentence,
    listed,
    percent,
    river_name,
    river_size,
    rounded,
    rounded_amount,
    span,
)
from tailrace.market.terms.schema import StandingTerms
from tailrace.river.case.schema import Case
from tailrace.river.schedule import CENT
from tailrace.scenarios.backtest.accounts.licence_limits import BETTER, licence_limits
from tailrace.scenarios.contract.contract_result import BREACH, LUCK, ContractSearch

_MOST_OWNERS = 4  # with a column each in a table
_MEANINGS = {
    "Money moved": "The fees, and what each pair of owners settles by the meters each month.",
    "Rows": "Of prices and limits. Of terms that gain almost as much, the shorter are preferred.",
    "Seller's least, buyer's most": "The fees at which each would gain nothing by signing.",
}


def describe_contract(result: ContractSearch) -> Description:
    """Say which terms are proposed, how they were tested, and whether every owner can sign."""
    case = result.case
    title, size = river_name(case), river_size(case)
    if result.terms is None or result.backtest is None:
        opening: list[Part] = [
            *no_terms(result),
            flow_year_sentence(case),
            detail(shared_parts.period_and_currency(case)),
        ]
        few_sections: dict[str, list[Part]] = {
            "Licence limits": [limit_table(result.negotiated_limits, case)],
            "The terms that came nearest": [flow_year_table(result)],
            "Remarks": [*result.notes],
            "Figures": [Figures(result)],
        }
        return Description(title, size, opening, few_sections, _leading_figures(result))
    period, limits = SumPeriod(case, result.period_years), licence_limits(result.backtest)
    paid = shared_parts.between_owners(result.backtest.payments, case)
    gain = f"{best_gain(result)} {cost_of_breaches(limits)}".rstrip()
    if len(result.gains_by_year) > 1:
        breaches = breaches_by_year(result, "The best terms")
    else:
        breaches = limit_sentences(limits, case, "The best terms")
    opening = [
        *breaches,
        *beside_hindsight(gain, result.backtest),
        SmallPrint(flow_year_sentence(case)),
        _kept_only_by_deals(result, limits),
        out_of_sample_sentence(result),
        _willingness(result, period),
        detail(
            f"Proposed: {STANDING_TERMS}. {shared_parts.fixed_fees(result.terms, period)}",
            f"In those days, counting the fees and all that is paid by the meter: {paid}",
        ),
        f"{period.caution} {_validity(result.terms, period)}".strip(),
        small_print(currency_sentence(case)),
    ]
    sections: dict[str, list[Part]] = {
        "Licence limits": [limit_table(limits, case)],
        "The candidates": [candidate_table(result), candidates_in_words(result)],
        "The flow years": [flow_year_table(result)],
        "The fees": [*_fees(result, period), _MEANINGS],
        "Remarks": [_method(result), *result.notes, *missed_end_volumes(result.backtest)],
        "Figures": [Figures(result)],
        "The terms": [*shared_parts.clauses(result.terms)],
    }
    return Description(title, size, opening, sections, _leading_figures(result))


def _leading_figures(result: ContractSearch) -> Figures:
    return Figures(result, ("candidates",))


def terms_files(result: ContractSearch) -> dict[str, bytes]:
    """Return the best terms as terms.toml, and the others where they differ."""
    others = {
        f"{role}-terms": StandingTerms.model_validate(keys)
        for role, keys in result.alternatives.items()
    }
    files = {name: terms for name, terms in others.items() if terms != result.terms}
    if result.terms:
        files["terms"] = result.terms
    return {f"{name}.toml": terms.to_toml().encode() for name, terms in files.items()}


def no_terms(result: ContractSearch) -> Iterator[str]:
    """Yield sentences on the limits that are at stake, and on why nothing is recommended."""
    case, limits, gain = result.case, result.negotiated_limits, result.negotiated_gain
    yield from limit_sentences(limits, case, "Daily deals")
    verdict = "No terms help" if limits.empty else "No terms gain money"
    luck = ""
    if result.negligible_gain is not None:
        possible = result.negligible_gain
        found = f"only {rounded_amount(possible, case)}" if possible > CENT else "nothing"
        yield (
            f"{verdict}: there is nothing worth a contract, so none were tried. Even with "
            f"hindsight, a coarse model of the river finds {found} to gain."
        )
        luck = "That is luck, or comes from the flow grid. " if abs(gain) > CENT else ""
    elif result.trials.empty:
        yield "No terms help: no release passes to another owner's turbines."
        return
    elif result.finding == BREACH:
        yield (
            "No contract is recommended: all the terms that gained by the hour cause or worsen a "
            "breach of a licence limit."
        )
    elif result.finding == LUCK:
        yield (
            "No contract is recommended: the gain of the best terms cannot be told from luck. "
            + out_of_sample_sentence(result)
        )
    else:
        yield (
            f"{verdict}. Of {len(result.trials)} that were screened, the most promising were run "
            "by the hour, and none gained 0.01 % of the revenue without leaving reservoirs lower."
        )
    yield from breaches_by_year(result, "The terms that came nearest")
    verb = "lose" if gain < -CENT else "gain"
    size = rounded_amount(abs(gain), case) if abs(gain) > CENT else "nothing"
    period = _days(case)
    yield f"Daily deals {verb} {size} ({period}). {luck}{cost_of_breaches(limits)}".rstrip()
    if (limits["effect"].isin(BETTER) & ~limits["priced"]).any():
        yield (
            "The search weighs only money. For terms that help to keep a limit of release or "
            "volume, put a price on breaking it in the case."
        )


def best_gain(result: ContractSearch) -> str:
    """Return what the best terms gain."""
    case, daily = result.case, result.negotiated_gain
    share = f", {_share(result.gain, daily)} of what daily deals do" if daily > CENT else ""
    period = _days(case)
    return f"The best terms found gain {rounded_amount(result.gain, case)}{share} ({period})."


def candidate_table(result: ContractSearch) -> Table:
    """Return each candidate's gain and money, and each owner's worst period with the fee paid."""
    worst, candidates = result.worst_periods, result.candidates
    owners = list(worst["owner"].unique())
    each_owner = len(owners) <= _MOST_OWNERS
    period = worst["period"].iloc[0].split()[0].lower()
    period = period if period in ("year", "week", "day") else "month"
    table = pd.DataFrame({"Terms": candidates["roles"].str.capitalize()})
    table["Gain"] = candidates["gain"].map(rounded)
    table["Of daily\ndeals"] = [_share(gain, result.negotiated_gain) for gain in candidates["gain"]]
    if period == "year":
        table["Mean of\nthe years"] = candidates["mean_gain"].map(rounded)
    if candidates["money_moved"].notna().all():
        table["Money\nmoved"] = candidates["money_moved"].map(rounded)
        table["Rows"] = candidates["clauses"].astype(str)
    gains = worst.pivot_table("gain", "roles", "owner", sort=False)
    if not each_owner:
        gains = gains.min(axis="columns").to_frame("any owner")
    for owner, column in gains.items():
        table[f"Worst {period},\n{owner}"] = [rounded(each, "+") for each in column]
    deals = ["Daily deals", rounded(result.negotiated_gain)]
    deals += [""] * (len(table.columns) - len(deals))
    caption = ""
    if period == "year":
        words = SumPeriod(result.case, result.period_years).words
        caption = (
            f"The gain is of the whole run, with the case's flows. The other sums, {words}, are of "
            "the flow years that chose the terms:"
        )
    return Table(list(table.columns), [*table.to_numpy().tolist(), deals], caption=caption)


def flow_year_table(result: ContractSearch) -> Table | None:
    """Return the gains of the leading terms in each flow year, if there are several."""
    gains = result.gains_by_year
    if len(gains) < 2:
        return None
    owners = list(gains.columns) if len(gains.columns) <= _MOST_OWNERS else []
    rows = []
    for (year, wetness, left_out), row in zip(gains.index, gains.to_dict("records"), strict=True):
        sums = [sum(row.values()), *(row[owner] for owner in owners)]
        use = "Left out" if left_out else "Chose"
        rows.append([year_name(year), use, percent(wetness), *(rounded(x, "+") for x in sums)])
    unit = f"{result.case.currency or 'money'} {SumPeriod(result.case, result.period_years).words}"
    caption = f"Gains after all payments, from the driest year to the wettest, in {unit}:"
    return Table(["Flows of", "Role", "Inflow", "River", *owners], rows, labels=2, caption=caption)


def year_name(year: int) -> str:
    """Return what to call a year of `ContractSearch.gains_by_year`."""
    return str(year) if year else "The case"


def breaches_by_year(result: ContractSearch, subject: str) -> list[str]:
    """Return sentences on the licence limits that are broken in the search's flow years."""
    return limit_sentences(result.limits, result.case, subject, len(result.gains_by_year))


def candidates_in_words(result: ContractSearch) -> list[str]:
    """Say what each candidate's terms are."""
    return [f"{roles.capitalize()}. {text}." for roles, text, *_ in result.candidates.to_numpy()]


def out_of_sample_sentence(result: ContractSearch) -> str:
    """Say how the leading terms did in the flow years that played no part in choosing them."""
    test = result.out_of_sample
    if not (test and test["years"]):
        return "The terms are not tested on other years' flows. A record of flows would allow that."
    words = SumPeriod(result.case, result.period_years).words
    verb = "gain" if test["gain"] >= 0 else "lose"
    error = "" if test["error"] is None else f", with a standard error of {rounded(test['error'])}"
    return (
        f"In {counted(len(test['years']), 'flow year')} that played no part in choosing them, the "
        f"terms {verb} {rounded_amount(abs(test['gain']), result.case)} {words} on average{error}."
    )


def _fees(result: ContractSearch, period: SumPeriod) -> Iterator[Part]:
    """Yield each fee between its two break-even fees, and what those rest on."""
    rows = [
        [plant, seller, buyer, *(rounded(rate * period.years) for rate in (least, fee, most))]
        for plant, seller, buyer, fee, least, most in result.fees.to_numpy()
    ]
    headings = ["Release", "Seller", "Buyer", "Seller's least", "Fee", "Buyer's most"]
    unit = f"{result.case.currency or 'money'} {period.words}"
    rule = rule_in_words(result.rule)
    caption = f"Fees of the best terms from buyer to seller, by the rule {rule}, in {unit}:"
    yield Table(headings, rows, labels=3, caption=caption)
    cost = result.margins["running_cost"].sum()
    net = "no running cost"
    if cost:
        net = f"running costs of {rounded_amount(cost, result.case)} {period.words}"
    yield f"Each side breaks even against the better of going alone and staying out, with {net}."
    chosen = sum(not left_out for *_, left_out in result.gains_by_year.index)
    if chosen > 1:
        yield f"The fees rest on the mean of the {chosen} flow years that chose the terms."
    if result.terms and result.terms.shareholders:
        yield "Where the buyer is a shareholder of the plant named, it settles with the operator."
    if (result.fees["fee"] < 0).any():
        yield "A negative fee goes from the seller to the buyer."


def _willingness(result: ContractSearch, period: SumPeriod) -> Part:
    """Say whether every owner would sign at these fees."""
    margins = result.margins
    if not result.can_be_signed:
        lacking = rounded_amount(-margins["margin"].sum(), result.case)
        return f"No fees suit every owner: the gain falls short by {lacking} {period.words}."
    rounding = period.years + 4 * CENT  # yearly fees are in whole units, and are paid in cents
    short = list(margins.loc[margins["margin"] < -rounding, "owner"])
    if short:
        return f"At these fees {listed(short)} would not break even. Other fees would suit all."
    return detail("At these fees, no owner does better by going alone or by staying out.")


def _validity(terms: StandingTerms, period: SumPeriod) -> str:
    """Say what becomes of a fee that was found on less than a year."""
    if period.is_year:
        return ""
    times = period.case.clock_times()
    if times and times[0].time() == times[-1].time() == time():
        return "The terms hold only on those days."
    if times:
        return (
            "The terms hold only on those days, but on the whole of each. So their fee goes on at "
            "the same rate in the hours that the run leaves out."
        )
    return "The case has no dates, so give the terms a first and a last day no further apart."


def _kept_only_by_deals(result: ContractSearch, limits: pd.DataFrame) -> str:
    """Name the plants at which daily deals avoid a breach, and the best terms do not."""
    deals = result.negotiated_limits
    kept = deals[deals["effect"] == "avoid"].merge(
        limits[limits["agreed_hours"] > 0], on=["plant", "limit", "priced"]
    )
    if kept.empty:
        return ""
    plants = listed(list(kept["plant"].unique()))
    return f"Daily deals avoid a breach at {plants} that these terms do not."


def _method(result: ContractSearch) -> str:
    finalists = int(result.trials["hourly_gain"].notna().sum())
    where = f" on a coarse model, and {finalists} of them by the hour" if finalists else ""
    text = f"{len(result.trials)} terms were tried{where}. Better ones may exist."
    if result.out_of_sample and len(result.candidates) > 1:
        text += " Only the best were tested out of sample."
    return text


def _days(case: Case) -> str:
    return span(case, max(round(case.steps * case.step_hours / 24), 1))


def _share(part: float, whole: float) -> str:
    return percent(part / whole) if whole > CENT else ""
