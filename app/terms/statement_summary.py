"""A statement in words and tables, for the terminal, the page and the workbook alike."""

from datetime import date, datetime, timedelta
from typing import Any

import pandas as pd

from tailrace.app.console import TextTable, money, say, say_more, show_table
from tailrace.app.periods import date_range, long_date
from tailrace.app.phrases import counted, listed
from tailrace.core.results import rows_of
from tailrace.market.contracts.payments import payment_name
from tailrace.market.terms.wording import day_in_words
from tailrace.scenarios.settle.statement import Statement

LUMP_SUM = "whole period"
OUTSIDE = "outside the river"
_MOST_GAPS = 10
_MOST_WAIVERS = 10


def period_of(result: Statement) -> str:
    """Return "1 to 31 May 2025 (Europe/Oslo), in steps of 60 min"."""
    period = result.period
    if period["start"] is None:
        return f"{counted(period['steps'], 'step')} of {period['step_minutes']:g} min"
    first, last = (datetime.fromisoformat(period[end]) for end in ("start", "end"))
    span = f"{long_date(first)} {first:%H:%M} to {long_date(last)} {last:%H:%M}"
    if f"{first:%H:%M}" == f"{last:%H:%M}" == "00:00":
        span = date_range(first.date(), last.date() - timedelta(1))
    return f"{span} ({period['timezone']}), in steps of {period['step_minutes']:g} min"


def issue_of(result: Statement) -> list[str]:
    """Return a sentence with the number and the dates, if the statement has them."""
    if not (result.issued and result.due):
        return []
    issued, due = (day_in_words(date.fromisoformat(day)) for day in (result.issued, result.due))
    payment = f" Payment is due on {due}." if result.balances else ""
    return [f"Statement {result.number}, issued on {issued}.{payment}"]


def waivers_of(result: Statement) -> list[str]:
    """Return a sentence on the charges that were waived, if any were."""
    if result.waived.empty:
        return []
    total = f"{money(result.waived['amount'].sum())} {result.currency}".rstrip()
    reasons = listed(list(result.waived["reason"].unique()), 9)
    return [f"Charges of {total} were waived, because of {reasons}."]


def answer(result: Statement) -> list[str]:
    """Return who owes whom, and whether that is all."""
    owed = [
        f"{b['payer'] or 'Someone outside the river'} owes {b['payee']} "
        f"{money(b['amount'])}{f' {result.currency}'.rstrip()}."
        for b in result.balances
    ] or ["Nobody owes anything."]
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
        pairs += [pair] * (pair not in pairs and pair[::-1] not in pairs)
    signed = {}
    for payer, payee in pairs:
        own = lines[lines["payer"].isin((payer, payee)) & lines["payee"].isin((payer, payee))]
        signed[payer, payee] = own.assign(
            net=own["amount"].where(own["payer"] == payer, -own["amount"])
        )
    return signed


def sense(pair: tuple[str, str], currency: str) -> str:
    """Return what the sums of a table mean."""
    return (
        f"What {pair[0]} owes {pair[1]}{f', in {currency}' * bool(currency)}; a minus is a credit:"
    )


def clause_table(lines: pd.DataFrame) -> TextTable:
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
    return TextTable(["Release of", "Clause", "Days", "Amount"], rows, 2)


def day_table(lines: pd.DataFrame) -> TextTable:
    """Return one pair's sums, with a row for each day and a column for each clause."""
    lines = lines.sort_values("step", kind="stable")
    table = lines.pivot_table("net", "day", "clause", "sum", sort=False)
    table["total"] = table.sum(axis="columns")
    table.loc["Total"] = table.sum()
    rows = [
        [str(day), *("" if pd.isna(amount) else money(amount) for amount in amounts)]
        for day, amounts in table.iterrows()
    ]
    return TextTable(["Day", *(str(name).capitalize() for name in table.columns)], rows)


def gap_table(result: Statement, most: int | None = None) -> TextTable:
    """Return the gaps."""
    rows = [
        [*map(str, list(row.values())[:4]), f"{row['steps']:,}"] for row in rows_of(result.gaps)
    ]
    return TextTable(["Plant", "There is no", "From", "To", "Steps"], rows[:most], 4)


def waiver_table(result: Statement, most: int) -> TextTable:
    """Return the largest of the charges that were waived, in the order of time."""
    largest = result.waived.nlargest(most, "amount").sort_index()
    rows = [
        [row["plant"], row["clause"], row["reason"], row["start"], row["end"], money(row["amount"])]
        for row in rows_of(largest)
    ]
    return TextTable(["Release of", "Clause", "Because of", "From", "To", "Waived"], rows, 5)


def source_in_words(source: dict[str, Any]) -> str:
    """Return "The release of lake is from meter.csv."."""
    return f"{source['what']} is from {source['source']}."


def show_statement(result: Statement) -> None:
    """Print the balance, the clauses that make it up, and the gaps."""
    say(f"{result.name or 'Statement'}: {period_of(result)}", "bold")
    say("\n".join([*answer(result), *issue_of(result)]))
    for pair, lines in signed_lines(result).items():
        say(f"\n{sense(pair, result.currency)}")
        show_table(*clause_table(lines))
    for sentence in waivers_of(result):
        say(f"\n{sentence}")
        show_table(*waiver_table(result, _MOST_WAIVERS))
        say_more(len(result.waived) - _MOST_WAIVERS, "smaller")
    if not result.complete:
        say()
        show_table(*gap_table(result, _MOST_GAPS))
        say_more(len(result.gaps) - _MOST_GAPS, "more gaps")
    if result.sources:
        say()
    for source in result.sources:
        say("\n  ".join([source_in_words(source), *source["notes"]]))
    if result.notes:
        say("\n" + "\n".join(result.notes))
