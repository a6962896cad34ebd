"""The summary and the report of a sweep."""

import warnings

import pandas as pd

from tailrace.app.compare.rights_summary import rights_sentences
from tailrace.app.console import money, say, say_more, show_table
from tailrace.app.phrases import NAMELESS_RIVER, counted, listed, money_unit
from tailrace.app.report.contents.from_summary import from_summary
from tailrace.app.report.layout import Contents
from tailrace.core.errors import TailraceWarning
from tailrace.market.games.verdicts import HOLDS, NOT_TESTED
from tailrace.river.case.schema import Case
from tailrace.scenarios.sweep.sweep_result import Sweep

MOST_ROWS, MOST_OWNERS = 40, 5


def show_sweep(result: Sweep) -> None:
    """Print one line for each run and rule, with the owners' gains if they are few."""
    table = result.table
    labels = [name for name in ("case", "mechanism", "rule") if table[name].nunique() > 1]
    labels = [*labels, *result.varied] or ["case"]
    owners = list(table["owner"].dropna().unique())
    stakes = table[["income_change", "gain"]].abs().groupby(table["owner"]).max()
    shown = stakes.fillna(0).nlargest(MOST_OWNERS, ["income_change", "gain"]).index
    left_out, owners = len(owners) - len(shown), [owner for owner in owners if owner in shown]
    runs = table.groupby([table[name].map(str) for name in labels], sort=False)
    gains, changes, tested = [], [], bool(table["verdict"].notna().any())
    for key, run in list(runs)[:MOST_ROWS]:
        first, names = run.iloc[0], list(map(str, key))
        if pd.notna(first["error"]):
            gains.append([*names, "no answer", *[""] * (len(owners) + 2 + tested)])
            continue
        effort = [str(first["rounds"]), f"{first['messages']:,}"]
        effort += [first["verdict"] if pd.notna(first["verdict"]) else NOT_TESTED] * tested
        gains.append([*names, money(first["river_gain"]), *_cells(run, "gain", owners), *effort])
        if run["income_change"].notna().any():
            total = run["income_change"].sum(skipna=False)
            whole = "" if pd.isna(total) else money(total, "+")
            changes.append([*names, whole, *_cells(run, "income_change", owners, "+")])
    say(_headline(result), "bold")
    for sentence in rights_sentences(result.settings):
        say(sentence)
    say(f"Gain over going alone, in {sweep_unit(result)}")
    what = [label.replace(".", "\n", 1) for label in labels]
    headings = [*what, "River", *owners, "Rounds", "Messages", *["Agreement"] * tested]
    show_table(headings, gains, labels=len(labels))
    if not tested:
        say("Whether the agreements hold is not tested; --stability tests it.")
    for rule in table.loc[table["deficit"].abs() > 0, "rule"].unique():
        say(f"{rule} is unbalanced: the owners' gains include a deficit that is paid from outside.")
    if changes:
        say(f"\nIncome against the unchanged case, in {sweep_unit(result)}", "bold")
        say("A change moves going alone too, so a larger gain need not mean a larger income.")
        show_table([*what, "All owners", *owners], changes, labels=len(labels))
    say_more(len(runs) - MOST_ROWS)
    say_more(left_out, "more among the owners, with less at stake")
    if len(failed := table[table["error"].notna()]):
        first = failed.iloc[0]
        which = ", ".join(f"{label} {first[label]}" for label in labels)
        say(f"No answer in {counted(len(failed), 'run')}. With {which}: {first['error']}")


def report_contents(result: Sweep) -> Contents:
    """Return what varies, the span of the gains and how many agreements hold; then the summary."""
    runs = result.table.loc[lambda rows: rows["error"].isna()]
    runs = runs[~runs[["case", "mechanism", *result.varied, "rule"]].map(str).duplicated()]
    answer = ["No run has an answer."]
    if len(runs):
        span = dict.fromkeys(map(money, runs["river_gain"].agg(["min", "max"])))
        answer = [f"Agreeing gains the river {' to '.join(span)}, in {sweep_unit(result)}."]
    if len(verdicts := runs["verdict"].dropna()):
        holding = (verdicts == HOLDS).sum()
        answer.append(f"The agreement holds in {holding:,} of {counted(len(verdicts), 'run')}.")
    return from_summary(result, [*answer, _headline(result)])


def _headline(result: Sweep) -> str:
    names = [case.get("name") or NAMELESS_RIVER for case in result.cases]
    varied = f", which varies {listed(result.varied)}" if result.varied else ""
    return f"A sweep of {listed(names)}{varied}."


def _cells(run: pd.DataFrame, column: str, owners: list[str], sign: str = "") -> list[str]:
    amounts = run.groupby("owner")[column].first().reindex(owners)
    return ["" if pd.isna(amount) else money(amount, sign) for amount in amounts]


def sweep_unit(result: Sweep) -> str:
    """Return the currency and the period of a sweep's sums."""
    with warnings.catch_warnings(action="ignore", category=TailraceWarning):  # given once already
        units = dict.fromkeys(money_unit(Case.model_validate(case)) for case in result.cases)
    if {"currency", "step_minutes", "prices.energy"} & set(result.varied):
        return "each run's own currency and period"
    return " or ".join(units)
