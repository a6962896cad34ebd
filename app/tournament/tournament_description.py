"""Describe a tournament: which rivers were played, the scores, and the winners."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from tailrace.app.description import (
    Description,
    Detail,
    Figures,
    Part,
    Table,
    advice,
    detail,
    small_print,
)
from tailrace.app.glossary import rule_meanings
from tailrace.app.phrases import (
    NAMELESS_RIVER,
    counted,
    forecast_with_error,
    listed,
    rights_sentence,
)
from tailrace.app.rule_names import RuleNames, for_page_and_terminal
from tailrace.scenarios.tournament.entries import TESTS
from tailrace.scenarios.tournament.scores import SCORES, scored_rows
from tailrace.scenarios.tournament.tournament_result import Tournament

_LEAST_SPREAD = 0.005  # between the rules, for a score to tell them apart
LEGEND = (
    "In per cent, with the 95 % interval. * the best, or not clearly behind it. † the rule is "
    "built for this score. ? counts verdicts that the error in negotiated worths could turn."
)
_MEANS_LEGEND = (
    "In per cent. * the best, or not clearly behind it. † the rule is built for this score. The "
    "95 % intervals follow the figures."
)
HOLDING = (
    "A rule divides what the owners gain by agreeing. An agreement holds if no owner or group does "
    "better by leaving it or staying out. That is too close to call where the error in the "
    "negotiated sums could turn it."
)
WITH_DEFICIT = " (with a deficit)"
BY_OWNERS = "In the core / nobody stays out / holds, in per cent, by the number of owners:"


def describe_tournament(result: Tournament) -> Description:
    """Say which rules hold most often, how each scores, and for which rivers that is."""
    return for_page_and_terminal(_describe, result, result.settings)


def _describe(result: Tournament, names: RuleNames) -> Description:
    settings = result.settings
    kinds = result.scores["kind"].unique()
    played, limits = _rivers(result)
    opening: list[Part] = [
        detail(*(_most_stable(result, kind, names) for kind in kinds)),
        _rules_with_no_answer(result, names),
        rights_sentence(settings),
        limits,
        small_print(HOLDING),
    ]
    sections = {f"All owners {kind}": _ranking(result, kind, names) for kind in kinds}
    scores = [SCORES[score] for score in result.scores["score"].unique()]
    how = (
        f"Mechanism {listed(list(settings['mechanisms']))}, effort {settings['effort']}, rights "
        f"{settings['rights']}, seed {settings['seed']}. {_prices(settings)}"
    )
    sections["The scores"] = [
        {score.title: score.meaning for score in scores},
        detail("Money counts as a part of the possible gain, so that each river counts the same."),
    ]
    sections["Figures"] = [Figures(result)]
    sections["Every score, with its interval"] = [
        detail(_score_table(result, kind, names, _cell), small_print(LEGEND)) for kind in kinds
    ]
    sections["The rules"] = [rule_meanings(settings["rules"], settings)]
    sections["Remarks"] = [*_remarks(result, names), how]
    subtitle = f"{counted(len(settings['rules']), 'rule')} on {played}"
    return Description("Tournament", subtitle, opening, sections)


def _ranking(result: Tournament, kind: str, names: RuleNames) -> list[Part]:
    """Return the scores in which the rules differ, for one kind of owner."""
    varying = varying_scores(result, kind)
    scores = Detail([], short=[f"All owners {kind}:"])
    if varying:
        means = replace(_score_table(result, kind, names, _mean_cell, varying), caption="")
        in_short: list[Part] = [_score_table(result, kind, names, _cell, varying), LEGEND]
        scores = Detail([means, small_print(_MEANS_LEGEND)], in_short)
    return [scores, _winners(result, kind, names), _owners_table(result, kind, names)]


def _rivers(result: Tournament) -> tuple[str, str]:
    """Return which rivers were played, and a sentence on how far the ranking carries."""
    rivers = result.settings["rivers"]
    if "given" in rivers:
        names = [name or NAMELESS_RIVER for name, _ in rivers["given"]]
        played = f"{counted(result.rivers, 'river')} ({listed(names)})"
        return played, "The ranking is for these rivers only."
    owners = " to ".join(map(str, dict.fromkeys(rivers["owners"])))
    day = "one day with two price peaks" if result.settings["prices"] is None else "one day"
    limits = (
        "The ranking is for such invented rivers: one plant to an owner, a reservoir above "
        f"small ponds, and {day}. Play your own before you choose."
    )
    return f"{counted(result.rivers, 'random river')} of {owners} owners", limits


def _rules_with_no_answer(result: Tournament, names: RuleNames) -> str:
    answered = set(result.table["rule"][result.table["error"].isna()])
    silent = [name for name in result.settings["rules"] if name not in answered]
    return f"Of the rules, {names.listed(silent, 4)} had no answer on any river." if silent else ""


def _prices(settings: dict[str, Any]) -> str:
    generator = settings["generator"]
    if not generator:
        return "Each river has its own prices."
    source = f"drawn by the generator {generator['name']}"
    if generator["name"] == "smooth":
        source = forecast_with_error(generator["parameters"]["error"])
    elif settings["prices"]:
        source += " from the price file"
    return f"Each river has {counted(settings['scenarios'], 'price scenario')}: {source}."


def _entrants(result: Tournament, rows: pd.DataFrame, call: Callable[[str], str]) -> pd.Series:
    """Return what each row's rule is called, with its mechanism where there are several."""
    rules = rows["rule"].map(call)
    return rules + "/" + rows["mechanism"] if len(result.settings["mechanisms"]) > 1 else rules


def scores_of(result: Tournament, kind: str, call: Callable[[str], str] = str) -> pd.DataFrame:
    """Return the scores for one kind of owner, with each row's `entrant`. `call` names a rule."""
    rows = result.scores[result.scores["kind"] == kind]
    return rows.assign(entrant=_entrants(result, rows, call))


def subsidised(rows: pd.DataFrame) -> set[str]:
    """Return the entrants, in rows from `scores_of`, that take money from outside the river."""
    return set(rows["entrant"][(rows["score"] == "deficit") & (rows["mean"] > 0)])


def _named(rows: pd.DataFrame, chosen: pd.DataFrame) -> list[str]:
    """Name some entrants on one score, with what makes a figure easier to reach than the rest's."""
    most = rows["observations"][rows["score"].isin(chosen["score"])].max()
    helped = subsidised(rows)
    names = []
    for name, score, count in chosen[["entrant", "score", "observations"]].to_numpy():
        deficit = WITH_DEFICIT if name in helped and score != "deficit" else ""
        fewer = f" (on only {count} of {most})" if count < most else ""
        names.append(f"{name}{deficit}{fewer}")
    return names


def _doubt(rows: pd.DataFrame) -> str:
    close = rows["too_close"].fillna(0)
    if not close.any():
        return ""
    up_to = "up to " if close.nunique() > 1 else ""
    return f" Too close to call: {up_to}{counted(int(close.max()), 'verdict')}."


def varying_scores(result: Tournament, kind: str) -> list[str]:
    """Return the scores in which the rules differ by half a per cent or more; all, of one rule."""
    rows = scores_of(result, kind)
    spread = rows.groupby("score", sort=False)["mean"].agg(lambda means: means.max() - means.min())
    return list(spread.index[(spread >= _LEAST_SPREAD) | (rows["entrant"].nunique() == 1)])


def _score_table(
    result: Tournament,
    kind: str,
    names: RuleNames,
    cell: Callable[[dict[Any, Any]], str],
    scores: Sequence[str] = (),
) -> Table:
    """Return some scores of each rule, or else all. The rules that most often hold come first."""
    rows = scores_of(result, kind, names.label)
    scores = scores or list(rows["score"].unique())
    cells = {(row["entrant"], row["score"]): cell(row) for row in rows.to_dict("records")}
    lines = [
        [entrant, *(cells.get((entrant, score), "") for score in scores)]
        for entrant in _most_stable_first(rows)
    ]
    return Table(
        ["Rule", *(SCORES[score].title for score in scores)],
        lines,
        caption=f"With all owners {kind}:",
    )


def _owners_table(result: Tournament, kind: str, names: RuleNames) -> Table | None:
    """Return the three tests for each number of owners; None if all rivers have as many."""
    rows = result.by_owners.query("kind == @kind")
    rivers = rows.groupby("owners")["rivers"].max()
    if len(rivers) < 2:
        return None
    entrants = _entrants(result, rows, names.label)
    cells = {
        (entrant, row["owners"]): " / ".join(_per_cent(row[test]) for test in TESTS)
        for entrant, row in zip(entrants, rows.to_dict("records"), strict=True)
    }
    lines = [
        [entrant, *(cells.get((entrant, owners), "") for owners in rivers.index)]
        for entrant in _most_stable_first(scores_of(result, kind, names.label))
    ]
    headings = (f"{owners} owners, {counted(count, 'river')}" for owners, count in rivers.items())
    return Table(["Rule", *headings], lines, caption=BY_OWNERS)


def _per_cent(share: float) -> str:
    return "  ?" if pd.isna(share) else f"{100 * share:3.0f}"


def _most_stable_first(rows: pd.DataFrame) -> list[str]:
    holding = rows[rows["score"] == "holds"].sort_values("rank", kind="stable")["entrant"]
    return list(dict.fromkeys([*holding, *rows["entrant"]]))


def _mean_cell(row: dict[Any, Any]) -> str:
    best = "*" if row["near_best"] else ""
    built = "†" if row["by_construction"] else ""
    return f"{best}{built}{100 * row['mean']:z.0f}"


def _cell(row: dict[Any, Any]) -> str:
    text = _mean_cell(row)
    if pd.notna(row["low"]):
        text += f" ({100 * row['low']:z.0f} to {100 * row['high']:z.0f})"
    return text + (f" {row['too_close']:>2}?" if row["score"] in TESTS else "")


def _winners(result: Tournament, kind: str, names: RuleNames) -> list[str]:
    """Return a sentence for each score on who wins it, and one on whether any rule wins all."""
    rows = scores_of(result, kind, names.quoted)
    varying = varying_scores(result, kind)
    sentences = []
    for score, own in rows.groupby("score", sort=False):
        best, title = own[own["rank"] == 1], SCORES[str(score)].title
        mean = f"{100 * best['mean'].iloc[0]:z.1f} %"
        if score not in varying or len(own) == 1:
            sentences.append(f"{title}: {mean} under every rule.{_doubt(own)}")
        else:
            built = ", by construction" if best["by_construction"].all() else ""
            near = list(own["entrant"][own["near_best"] & (own["rank"] > 1)])
            sentences.append(
                f"{title}: {listed(_named(rows, best))}, with {mean}{built}"
                + (f"; not clearly ahead of {listed(near, 3)}." if near else ".")
            )
    wins = rows[rows["score"].isin(varying) & (rows["rank"] == 1)]["entrant"].value_counts()
    if varying and rows["entrant"].nunique() > 1:
        every = list(wins.index[wins == len(varying)])
        sentences.append(f"First on every score: {listed(every) or 'no rule'}.")
    return sentences


def _most_stable(result: Tournament, kind: str, names: RuleNames) -> str:
    """Return a sentence on the rules under which an agreement holds most often."""
    every = scores_of(result, kind, names.quoted)
    rows = every.query("score == 'holds'")
    best, whom = rows[rows["rank"] == 1], f"With all owners {kind}"
    if best.empty:
        return f"{whom}, no agreement could be tested to the end."
    share = f"{100 * best['mean'].iloc[0]:.0f} % of the time"
    doubt = _doubt(best)
    if len(best) == len(rows):
        return f"{whom}, the agreement holds {share}, under every rule.{doubt}"
    built = ", which is built for that" if best["by_construction"].all() else ""
    return (
        f"{whom}, the agreement holds most often, {share}, under "
        f"{listed(_named(every, best))}{built}.{doubt}"
    )


def _remarks(result: Tournament, names: RuleNames) -> list[Part]:
    """Return sentences on what was left out, and on what was not measured."""
    table, settings = result.table, result.settings
    sentences: list[Part] = []
    failed, played = table[table["error"].notna()], table[table["error"].isna()]
    dull = played["river"].nunique() - scored_rows(table)["river"].nunique()
    if dull:
        sentences.append(f"Left out, with almost nothing to gain: {counted(dull, 'river')}.")
    lost = failed[failed["rule"].isna()]
    if len(lost):
        first = lost.iloc[0]
        sentences.append(
            f"Left out, as failed: {counted(len(lost), 'run')}. {first['case']}: {first['error']}"
        )
    for (rule, reason), rivers in failed.groupby(["rule", "error"], sort=False)["river"]:
        where = counted(rivers.nunique(), "river")
        sentences.append(f"No answer from {names.quoted(str(rule))} on {where}: {reason}")
    if played["in_core"].isna().any():
        sentences.append("Where the coalitions are too many, the core counts only if it fails.")
    if settings["lies"]:
        sentences.append(f"The lies tried: {listed(settings['lies'], 8)}. Another may earn more.")
    else:
        sentences.append(advice("Add --lie shade or --lie threat.", after="No lie was tried."))
    if settings["scenarios"] < 2:
        unmeasured = "Risk was not measured, since it needs several price scenarios."
        sentences.append(advice("Add --scenarios.", after=unmeasured))
    return sentences
