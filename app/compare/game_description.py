"""Describe a typed-in game, and the core of any game."""

import pandas as pd

from tailrace.app.description import Description, Figures, Part, Table, detail, small_print
from tailrace.app.glossary import meanings, rule_meanings
from tailrace.app.phrases import amount, listed, unbalanced
from tailrace.app.rule_names import RuleNames, for_page_and_terminal
from tailrace.market.games.game import label_of, members_of
from tailrace.river.case.schema import Case
from tailrace.scenarios.solve_game import GameSolution

_MARKS = {"yes": "yes", "not known": "unsure", "no": "no"}  # in the order of the table
_ROUNDING_ERROR = 1e-8  # as a part of the largest worth


def describe_game(result: GameSolution) -> Description:
    """Say what is shared, how each rule shares it, and who would break away."""
    return for_page_and_terminal(_describe, result)


def _describe(result: GameSolution, names: RuleNames) -> Description:
    total = result.worths[label_of(result.players, result.players)]
    decimals = 2 if abs(total) >= 100 else 4
    marks = marks_by_rule(result)
    in_core = [rule for rule, mark in marks.items() if mark == "yes"]
    if len(in_core) == len(marks) > 1:
        verdict = f"No group would break away from the split under any of {len(marks)} rules."
    elif in_core:
        verdict = f"No group would break away from the split under {names.listed(in_core, 4)}."
    else:
        verdict = "None of these rules was shown to keep every group from breaking away."
    rows = [
        [names.label(rule), *(f"{share:z,.{decimals}f}" for share in result.shares[rule].values())]
        for rule in marks
    ]
    sections: dict[str, list[Part]] = {
        "Each player's share": [
            Table(["Rule", *result.players], rows, marks=list(marks.values())),
            small_print("✓ No group would break away. ✗ One would. ? Not known."),
            rule_meanings(marks),
        ],
        "Who would break away": [
            _core_table(result, decimals, names),
            *_imbalances(result, total, decimals, names),
            *names.unanswered(result.undefined),
            meanings("Core", "Coalition"),
        ],
        "Figures": [Figures(result)],
    }
    kind = "cost" if result.costs else "worth"
    subtitle = f"{len(result.players)} players share a {kind} of {total:,.10g}"
    opening: list[Part] = [detail(verdict), core_sentence(result.least_core)]
    return Description("Game", subtitle, opening, sections)


def marks_by_rule(result: GameSolution) -> dict[str, str]:
    """Return each rule's mark, as a `Table` takes it. Those that are in the core come first."""
    words = dict(
        zip(result.verdicts["rule"], map(core_word, result.verdicts["in_core"]), strict=True)
    )
    return {rule: mark for word, mark in _MARKS.items() for rule in words if words[rule] == word}


def _core_table(result: GameSolution, decimals: int, names: RuleNames) -> Table:
    marks, rows = marks_by_rule(result), []
    verdicts = {row["rule"]: row for row in result.verdicts.to_dict("records")}
    for rule in marks:
        row = verdicts[rule]
        word = core_word(row["in_core"])
        leaving = ["", ""]
        if word == "no":
            members = members_of(row["coalition"], result.players)
            leaving = [listed(members, 3), f"{row['excess']:,.{decimals}f}"]
        rows.append([names.label(rule), f"{word}*" if row["close"] else word, *leaving])
    headings = ["Rule", "In the\ncore", "Would leave", "For"]
    return Table(headings, rows, labels=3, marks=list(marks.values())).without_empty_columns()


def _imbalances(result: GameSolution, total: float, decimals: int, names: RuleNames) -> list[str]:
    sentences = []
    for rule, shares in result.shares.items():
        excess = sum(shares.values()) - total
        deficit = -excess if result.costs else excess
        if abs(deficit) > _ROUNDING_ERROR * max(map(abs, result.worths.values())):
            size = f"{abs(deficit):,.{decimals}f}"
            sentences.append(unbalanced(names.quoted(rule), deficit, size))
    return sentences


def core_word(in_core: bool | None) -> str:
    """Return how a table says whether a split is in the core."""
    if pd.isna(in_core):
        return "not known"
    return "yes" if in_core else "no"


def core_sentence(least_core: float | None, margin: float = 0.0, case: Case | None = None) -> str:
    """Say whether any split keeps every coalition, and by how much."""
    if least_core is None:
        return "The coalitions are too many to test them all; only those negotiated were asked."
    size = amount(abs(least_core), case) if case else f"{abs(least_core):,.6g}"
    if least_core > 0:
        text = (
            f"The core is empty: under any split, some coalition gains {size} or more by leaving."
        )
    else:
        text = f"The core is not empty: one split leaves every coalition {size} or more to spare."
    return f"{text} That is close." if abs(least_core) < margin else text
