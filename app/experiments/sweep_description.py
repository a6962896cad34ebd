"""Describe a sweep."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from textwrap import fill

import pandas as pd

from tailrace.app.compare.rule_shortlist import BEST_FIRST
from tailrace.app.description import (
    Description,
    Figures,
    Part,
    Table,
    advice,
    detail,
    small_print,
)
from tailrace.app.glossary import key_in_words, rule_meanings
from tailrace.app.phrases import (
    NAMELESS_RIVER,
    counted,
    listed,
    money,
    money_unit,
    rights_sentence,
)
from tailrace.app.rule_names import MARKS_MEAN, RuleNames, for_page_and_terminal, mark_of
from tailrace.core.errors import TailraceWarning
from tailrace.market.games.verdicts import HOLDS, NOT_TESTED
from tailrace.river.case.schema import Case
from tailrace.river.schedule import CENT
from tailrace.scenarios.sweep import Sweep

_MOST_RUNS = 40  # in a terminal
_MOST_OWNERS = 5
_HEADING_LETTERS = 14
_SETTINGS = ("case", "mechanism", "rule")


def describe_sweep(result: Sweep) -> Description:
    """Say what varies, what each run gains, and how many agreements hold."""
    return for_page_and_terminal(_describe, result)


def _describe(result: Sweep, names: RuleNames) -> Description:
    table = result.table
    labels = [name for name in _SETTINGS if table[name].nunique() > 1]
    labels = [*labels, *result.varied] or ["case"]
    rivers = [case.get("name") or NAMELESS_RIVER for case in result.cases]
    varied = [key_in_words(key) for key in result.varied]
    subtitle = f"a sweep of {listed(varied)}" if varied else "a sweep"
    opening: list[Part] = [detail(*_answer(result)), rights_sentence(result.settings)]
    sections: dict[str, list[Part]] = {
        "The gains": [
            _gain_table(result, labels, names),
            *_remarks(result, labels, names),
            rule_meanings(table["rule"].unique()),
        ],
        "The incomes": _income_changes(result, labels, names),
        "Figures": [Figures(result)],
    }
    return Description(listed(rivers), subtitle, opening, sections, Figures(result, ("sweep",)))


def _answer(result: Sweep) -> list[str]:
    runs = result.table.loc[result.table["error"].isna()]
    runs = runs[~runs[["case", "mechanism", *result.varied, "rule"]].map(str).duplicated()]
    if runs.empty:
        return ["No run has an answer."]
    low, high = runs["river_gain"].agg(["min", "max"])
    ends = " to ".join(dict.fromkeys(map(money, (low, high))))
    verb = "changes the river's income by" if low <= -CENT else "gains the river"
    sentences = [f"Agreeing {verb} {ends}, in {sweep_unit(result)}."]
    verdicts = runs["verdict"].dropna()
    if len(verdicts):
        holding = (verdicts == HOLDS).sum()
        sentences.append(f"The agreement holds in {holding:,} of {counted(len(verdicts), 'run')}.")
    return sentences


def _runs(
    result: Sweep, labels: list[str], names: RuleNames
) -> list[tuple[list[str], pd.DataFrame]]:
    """Return each run's labels, and its rows. Where only the rule varies, the best come first."""
    table = result.table
    cells = table[labels].map(str)
    if "rule" in labels:
        cells["rule"] = cells["rule"].map(names.label)
    groups = table.groupby([cells[label] for label in labels], sort=False)
    runs = [(list(map(str, key)), run) for key, run in groups]
    if labels == ["rule"]:
        runs.sort(key=lambda run: BEST_FIRST.index(_verdict(run[1])))
    return runs


def _verdict(run: pd.DataFrame) -> str:
    verdict = run["verdict"].iloc[0]
    return str(verdict) if pd.notna(verdict) else NOT_TESTED


def _owners(result: Sweep) -> list[str]:
    return list(result.table["owner"].dropna().unique())


def _gain_table(result: Sweep, labels: list[str], names: RuleNames) -> Table:
    owners = _owners(result)
    tested = result.table["verdict"].notna().any()
    last_headings = ["Rounds", "Messages", "Agreement"] if tested else ["Rounds", "Messages"]
    runs, rows = _runs(result, labels, names), []
    for cells, run in runs:
        first = run.iloc[0]
        if pd.notna(first["error"]):
            rows.append([*cells, "no answer", *("" for _ in owners + last_headings)])
            continue
        row = [*cells, money(first["river_gain"]), *_cells(run, "gain", owners)]
        row += [str(first["rounds"]), f"{first['messages']:,}"]
        rows.append([*row, _verdict(run)] if tested else row)
    caption = f"Gain over going alone, in {sweep_unit(result)}:"
    table = _run_table(result, labels, ["River", *owners, *last_headings], rows, caption)
    return replace(table, marks=[mark_of(_verdict(run)) for _, run in runs] if tested else [])


def _income_changes(result: Sweep, labels: list[str], names: RuleNames) -> list[Part]:
    changes = result.table["income_change"].dropna()
    if changes.empty:
        return []
    if changes.abs().max() < CENT / 2:
        return ["Every owner's income is the same as in the unchanged case."]
    owners, rows = _owners(result), []
    for cells, run in _runs(result, labels, names):
        if run["income_change"].notna().any():
            total = run["income_change"].sum(skipna=False)
            whole = "" if pd.isna(total) else money(total, "+")
            rows.append([*cells, whole, *_cells(run, "income_change", owners, "+")])
    caption = f"Income against the unchanged case, in {sweep_unit(result)}:"
    return [
        _run_table(result, labels, ["All owners", *owners], rows, caption),
        "A change moves going alone too, so a larger gain need not mean a larger income.",
    ]


def _run_table(
    result: Sweep, labels: list[str], headings: list[str], rows: list[list[str]], caption: str
) -> Table:
    """Return a table of runs: their labels, a total, each owner's part, and perhaps more.

    A terminal shows the owners with most at stake.
    """
    table = result.table
    stakes = table[["income_change", "gain"]].abs().groupby(table["owner"]).max().fillna(0)
    most_at_stake = stakes.nlargest(_MOST_OWNERS, ["income_change", "gain"]).index
    owner_columns = enumerate(_owners(result), start=len(labels) + 1)
    left_out = {column for column, owner in owner_columns if owner not in most_at_stake}
    words = [each.capitalize() if each in _SETTINGS else key_in_words(each) for each in labels]
    headings = [fill(each, _HEADING_LETTERS) for each in words] + headings
    key_columns = set(range(len(headings))) - left_out
    return Table(headings, rows, len(labels), caption, range(_MOST_RUNS), key_columns)


def _remarks(result: Sweep, labels: list[str], names: RuleNames) -> Iterator[Part]:
    table = result.table
    if table["verdict"].isna().all():
        yield advice("--stability tests it.", after="Whether the agreements hold was not tested.")
    else:
        yield small_print(MARKS_MEAN)
    for rule in table.loc[table["deficit"].abs() > 0, "rule"].unique():
        yield (
            f"{names.quoted(rule)} is unbalanced: the owners' gains include a deficit paid from "
            "outside."
        )
    failed = table[table["error"].notna()]
    if len(failed):
        first = failed.iloc[0]
        values = {**first, "rule": names.quoted(first["rule"])}
        which = ", ".join(f"{key_in_words(label)} {values[label]}" for label in labels)
        yield f"No answer in {counted(len(failed), 'run')}. With {which}: {first['error']}"


def _cells(run: pd.DataFrame, column: str, owners: list[str], sign: str = "") -> list[str]:
    amounts = run.groupby("owner")[column].first().reindex(owners)
    return ["" if pd.isna(each) else money(each, sign) for each in amounts]


def sweep_unit(result: Sweep) -> str:
    """Return the currency and the period of a sweep's sums."""
    with warnings.catch_warnings(action="ignore", category=TailraceWarning):  # given once already
        units = dict.fromkeys(money_unit(Case.model_validate(case)) for case in result.cases)
    if {"currency", "step_minutes", "prices.energy"} & set(result.varied):
        return "each run's own currency and period"
    return " or ".join(units)
