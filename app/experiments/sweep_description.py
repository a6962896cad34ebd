"""Describe a sweep."""

import warnings
from collections.abc import Iterator
from textwrap import fill

import pandas as pd

from tailrace.app.description import (
    Description,
    Figures,
    Part,
    Table,
    advice,
    detail,
)
from tailrace.app.glossary import key_in_words
from tailrace.app.phrases import (
    NAMELESS_RIVER,
    counted,
    listed,
    money,
    money_unit,
    rights_sentence,
)
from tailrace.core.errors import TailraceWarning
from tailrace.market.games.verdicts import HOLDS, NOT_TESTED
from tailrace.river.case.schema import Case
from tailrace.river.schedule import CENT
from tailrace.scenarios.sweep import Sweep

_MOST_RUNS = 40  # in a terminal
_MOST_OWNERS = 5
_HEADING_LETTERS = 14


def describe_sweep(result: Sweep) -> Description:
    """Say what varies, what each run gains, and how many agreements hold."""
    table = result.table
    labels = [name for name in ("case", "mechanism", "rule") if table[name].nunique() > 1]
    labels = [*labels, *result.varied] or ["case"]
    names = [case.get("name") or NAMELESS_RIVER for case in result.cases]
    varied = [key_in_words(key) for key in result.varied]
    subtitle = f"a sweep of {listed(varied)}" if varied else "a sweep"
    opening: list[Part] = [detail(*_answer(result)), rights_sentence(result.settings)]
    sections: dict[str, list[Part]] = {
        "The gains": [_gain_table(result, labels), *_remarks(result, labels)],
        "The incomes": _income_changes(result, labels),
        "Figures": [Figures(result)],
    }
    return Description(listed(names), subtitle, opening, sections)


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


def _runs(result: Sweep, labels: list[str]) -> Iterator[tuple[list[str], pd.DataFrame]]:
    """Yield each run's labels, and its rows."""
    table = result.table
    for key, run in table.groupby([table[name].map(str) for name in labels], sort=False):
        yield list(map(str, key)), run


def _owners(result: Sweep) -> list[str]:
    return list(result.table["owner"].dropna().unique())


def _gain_table(result: Sweep, labels: list[str]) -> Table:
    owners = _owners(result)
    tested = result.table["verdict"].notna().any()
    last_headings = ["Rounds", "Messages", "Agreement"] if tested else ["Rounds", "Messages"]
    rows = []
    for names, run in _runs(result, labels):
        first = run.iloc[0]
        if pd.notna(first["error"]):
            rows.append([*names, "no answer", *("" for _ in owners + last_headings)])
            continue
        row = [*names, money(first["river_gain"]), *_cells(run, "gain", owners)]
        row += [str(first["rounds"]), f"{first['messages']:,}"]
        if tested:
            row.append(first["verdict"] if pd.notna(first["verdict"]) else NOT_TESTED)
        rows.append(row)
    caption = f"Gain over going alone, in {sweep_unit(result)}:"
    return _run_table(result, labels, ["River", *owners, *last_headings], rows, caption)


def _income_changes(result: Sweep, labels: list[str]) -> list[Part]:
    owners = _owners(result)
    rows = []
    for names, run in _runs(result, labels):
        if run["income_change"].notna().any():
            total = run["income_change"].sum(skipna=False)
            whole = "" if pd.isna(total) else money(total, "+")
            rows.append([*names, whole, *_cells(run, "income_change", owners, "+")])
    if not rows:
        return []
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
    headings = [fill(key_in_words(label), _HEADING_LETTERS) for label in labels] + headings
    key_columns = set(range(len(headings))) - left_out
    return Table(headings, rows, len(labels), caption, range(_MOST_RUNS), key_columns)


def _remarks(result: Sweep, labels: list[str]) -> Iterator[Part]:
    table = result.table
    if table["verdict"].isna().all():
        yield advice("--stability tests it.", after="Whether the agreements hold was not tested.")
    for rule in table.loc[table["deficit"].abs() > 0, "rule"].unique():
        yield f"{rule} is unbalanced: the owners' gains include a deficit paid from outside."
    failed = table[table["error"].notna()]
    if len(failed):
        first = failed.iloc[0]
        which = ", ".join(f"{key_in_words(label)} {first[label]}" for label in labels)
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
