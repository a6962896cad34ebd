"""Describe a statement, for the terminal, the page and the workbook alike."""

from datetime import date, datetime, timedelta
from typing import Any

import pandas as pd

from tailrace.app import shared_parts
from tailrace.app.description import (
    Clauses,
    Description,
    Figures,
    Part,
    Table,
    detail,
    largest,
)
from tailrace.app.periods import date_range, long_date
from tailrace.app.phrases import (
    all_digits,
    counted,
    listed,
    money,
)
from tailrace.core.results import rows_of
from tailrace.market.contracts.payments import payment_name
from tailrace.market.terms.wording import day_in_words
from tailrace.scenarios.settle.statement import Statement

LUMP_SUM = "whole period"
OUTSIDE = "outside the river"
GAP_HEADINGS = ["Plant", "There is no", "From", "To", "Steps"]
_MOST_ROWS = 10  # of gaps and of waivers, in a terminal
_MOST_WAIVERS = 50  # on a page


def describe_statement(result: Statement) -> Description:
    """Say who owes whom, by clause and by day, and the terms that say so."""
    by_clause: list[Part] = []
    by_day: list[Part] = []
    currency = f", in {result.currency}" if result.currency else ""
    for (payer, payee), lines in signed_lines(result).items():
        caption = f"What {payer} owes {payee}{currency}; a minus is a credit:"
        by_clause.append(_clause_table(lines, caption))
        by_day.append(detail(_day_table(lines, caption)))
    sources: list[Part] = []
    for source in result.sources:
        sources += [f"{source['what']} is from {source['source']}.", source["notes"]]
    sections: dict[str, list[Part]] = {
        "By clause": by_clause,
        "Charges that were waived": _waivers(result, currency),
        "Gaps": [_gap_table(result)],
        "Notes": [result.notes],
        "Figures": [Figures(result)],
        "By day": by_day,
        "How the data were read": sources,
        "The terms": [*provisions(result), detail(*_step_prices(result))],
    }
    opening = [*answer(result), _issue(result), waived_total(result)]
    title = f"Statement, {result.name}" if result.name else "Statement"
    return Description(title, period_of(result), opening, sections)


def period_of(result: Statement) -> str:
    """Return "1 to 31 May 2025 (Europe/Oslo), in steps of 60 min"."""
    period = result.period
    if period["start"] is None:
        return f"{counted(period['steps'], 'step')} of {period['step_minutes']:g} min"
    first, last = (datetime.fromisoformat(period[end]) for end in ("start", "end"))
    dates = f"{long_date(first)} {first:%H:%M} to {long_date(last)} {last:%H:%M}"
    if f"{first:%H:%M}" == f"{last:%H:%M}" == "00:00":
        dates = date_range(first.date(), last.date() - timedelta(1))
    return f"{dates} ({period['timezone']}), in steps of {period['step_minutes']:g} min"


def _issue(result: Statement) -> str:
    """Return a sentence with the number and the dates, if the statement has them."""
    if not (result.issued and result.due):
        return ""
    issued, due = (day_in_words(date.fromisoformat(day)) for day in (result.issued, result.due))
    payment = f" Payment is due on {due}." if result.balances else ""
    return f"Statement {result.number}, issued on {issued}.{payment}"


def waived_total(result: Statement) -> str:
    """Return a sentence on the charges that were waived, if any were."""
    if result.waived.empty:
        return ""
    total = f"{money(result.waived['amount'].sum())} {result.currency}".rstrip()
    reasons = listed(list(result.waived["reason"].unique()), 9)
    return f"Charges of {total} were waived, because of {reasons}."


def answer(result: Statement) -> list[str]:
    """Return who owes whom, and whether that is all."""
    owed = []
    for balance in result.balances:
        payer = balance["payer"] or "Someone outside the river"
        total = f"{money(balance['amount'])} {result.currency}".rstrip()
        owed.append(f"{payer} owes {balance['payee']} {total}.")
    owed = owed or ["Nobody owes anything."]
    if result.complete:
        return owed
    return [
        f"Provisional: {owed[0]}",
        *owed[1:],
        f"The data have {counted(len(result.gaps), 'gap')}. Nothing was estimated: what depends on "
        "a missing value is left out, and stays open.",
    ]


def signed_lines(result: Statement) -> dict[tuple[str, str], pd.DataFrame]:
    """Return each pair's lines, with `net` as what the first of the pair owes the second."""
    lines = result.lines.fillna({"payer": OUTSIDE, "plant": "", "day": LUMP_SUM})
    lines["clause"] = list(map(payment_name, lines["clause"], lines["plant"]))
    pairs = [(b["payer"] or OUTSIDE, b["payee"]) for b in result.balances]
    for pair in zip(lines["payer"], lines["payee"], strict=True):
        if pair not in pairs and pair[::-1] not in pairs:
            pairs.append(pair)
    signed = {}
    for payer, payee in pairs:
        own = lines[lines["payer"].isin((payer, payee)) & lines["payee"].isin((payer, payee))]
        signed[payer, payee] = own.assign(
            net=own["amount"].where(own["payer"] == payer, -own["amount"])
        )
    return signed


def _clause_table(lines: pd.DataFrame, caption: str) -> Table:
    """Return one pair's total under each clause."""
    groups = lines.groupby(["plant", "clause"], sort=False)
    rows = [
        [
            str(plant),
            str(clause),
            str(own["day"][own["day"] != LUMP_SUM].nunique() or ""),
            money(own["net"].sum()),
        ]
        for (plant, clause), own in groups
    ]
    rows.append(["Total", "", "", money(lines["net"].sum())])
    return Table(["Release of", "Clause", "Days", "Amount"], rows, 2, caption)


def _day_table(lines: pd.DataFrame, caption: str) -> Table:
    """Return one pair's sums, with a row for each day and a column for each clause."""
    lines = lines.sort_values("step", kind="stable")
    table = lines.pivot_table("net", "day", "clause", "sum", sort=False)
    table["total"] = table.sum(axis="columns")
    table.loc["Total"] = table.sum()
    rows = [
        [str(day), *("" if pd.isna(each) else money(each) for each in amounts)]
        for day, amounts in table.iterrows()
    ]
    return Table(
        ["Day", *(str(name).capitalize() for name in table.columns)], rows, caption=caption
    )


def _gap_table(result: Statement) -> Table | None:
    if result.complete:
        return None
    rows = [[*map(str, where), f"{steps:,}"] for *where, steps in result.gaps.to_numpy()]
    return Table(GAP_HEADINGS, rows, labels=4, key_rows=range(_MOST_ROWS))


def _waivers(result: Statement, currency: str) -> list[Part]:
    """Return the largest of the charges that were waived, in the order of time."""
    if result.waived.empty:
        return []
    shown = result.waived.nlargest(_MOST_WAIVERS, "amount").sort_index()
    rows = [
        [row["plant"], row["clause"], row["reason"], row["start"], row["end"], money(row["amount"])]
        for row in rows_of(shown)
    ]
    headings = ["Release of", "Clause", "Because of", "From", "To", "Waived"]
    caption = f"What the seller would have paid but for an exception in the terms{currency}:"
    table = Table(headings, rows, 5, caption, key_rows=largest(shown["amount"], _MOST_ROWS))
    if len(shown) == len(result.waived):
        return [table]
    return [table, f"These are the largest. The workbook lists all {len(result.waived):,}."]


def provisions(result: Statement) -> list[Clauses]:
    """Return the terms by which the statement is worked out: standing terms, tariffs or offers."""
    if result.terms:
        return shared_parts.clauses(result.terms)
    return [
        _tariff(plant, clause, result.currency)
        if clause["kind"] == "tariff"
        else _offers(plant, clause)
        for plant, clause in result.clauses.items()
    ]


def _tariff(plant: str, clause: dict[str, Any], currency: str) -> Clauses:
    seller, buyer = clause["seller"], clause["buyer"]
    payer, payee = (buyer, seller) if clause["fee"] >= 0 else (seller, buyer)
    fee = f"{money(abs(clause['fee']))} {currency}".rstrip()
    charge = f"{all_digits(1000 * clause['charge_per_m3'])} {currency}".rstrip()
    deviation = (
        f"{buyer} pays {seller} the step's price for water beyond the agreed release, and "
        f"{seller} pays it for water short of that. Either way, {seller} also pays a charge "
        f"of {charge} per 1,000 m³. The sum for the whole period is rounded to two decimals."
    )
    fixed = f"{payer} pays {payee} {fee} for the agreed release of {plant}."
    return Clauses([("Fee", fixed), ("Deviation", deviation)])


def _offers(plant: str, clause: dict[str, Any]) -> Clauses:
    text = (
        f"In each step, {clause['buyer']} pays {clause['seller']} what it has offered for the "
        f"release of {plant} that is nearest to the reading, rounded to two decimals. The offers "
        f"lie {all_digits(clause['flow_step_m3s'])} m³/s apart, and the workbook lists them all. "
        "They are numbered from 0, and a reading midway between two takes the even one."
    )
    return Clauses([("Offers", text)])


def _step_prices(result: Statement) -> list[Part]:
    """Return each tariff's agreed release and price in each step, beside the reading."""
    price_unit = f"{result.currency} per 1,000 m³".strip()
    headings = ["From", "Agreed (m³/s)", "Metered (m³/s)", f"Price ({price_unit})"]
    parts = list[Part]()
    for plant, clause in result.clauses.items():
        if clause["kind"] != "tariff":
            continue
        rows = [
            [
                row["time"] or f"step {row['step']}",
                all_digits(row["reference_m3s"]),
                "" if row["metered_m3s"] is None else all_digits(row["metered_m3s"]),
                all_digits(1000 * row["price_per_m3"]),
            ]
            for row in rows_of(result.steps[result.steps["plant"] == plant])
        ]
        parts.append(Table(headings, rows, caption=f"The release of {plant}, and its prices:"))
    return parts
