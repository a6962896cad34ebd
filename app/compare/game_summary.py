"""The summary of a typed-in game, and what is said of any game's core."""

from collections.abc import Iterable

import pandas as pd

from tailrace.app.console import TextTable, say, show_table
from tailrace.app.phrases import (
    amount,
    listed,
    unanswered,
    unbalanced,
)
from tailrace.market.games.game import label_of, members_of
from tailrace.river.case.schema import Case
from tailrace.scenarios.solve_game import GameSolution


def show_game(result: GameSolution) -> None:
    """Print each rule's shares, and its verdict."""
    total = result.worths[label_of(result.players, result.players)]
    say(f"{opening(result)}\n", "bold")
    digits = 2 if abs(total) >= 100 else 4
    rows = [
        [rule, *(f"{x:z,.{digits}f}" for x in split.values())]
        for rule, split in result.shares.items()
    ]
    show_table(["Rule", *result.players], rows)
    say()
    show_table(*core_table(result.verdicts, result.players, {}, digits))
    for rule, split in result.shares.items():
        deficit = (sum(split.values()) - total) * (-1 if result.costs else 1)
        if abs(deficit) > 1e-8 * max(map(abs, result.worths.values())):
            say(unbalanced(rule, deficit, f"{abs(deficit):,.{digits}f}"))
    say("\n".join([core_sentence(result.least_core), *unanswered(result.undefined)]))


def opening(result: GameSolution) -> str:
    """Return what the players share."""
    total = result.worths[label_of(result.players, result.players)]
    kind = "cost" if result.costs else "worth"
    return f"{len(result.players)} players share a {kind} of {total:,.10g}."


def core_table(
    verdicts: pd.DataFrame, players: Iterable[str], more: dict[str, list[str]], digits: int = 2
) -> TextTable:
    """Return whether each rule's split is in the core, and who would leave it; then `more`."""
    more = {heading: cells for heading, cells in more.items() if any(cells)}
    rows = []
    for place, row in enumerate(verdicts.to_dict("records")):
        word, leaving = core_word(row["in_core"]), ["", ""]
        if word == "no":
            members = members_of(row["coalition"], players)
            leaving = [listed(members, 3), f"{row['excess']:,.{digits}f}"]
        rows.append(
            [row["rule"], word + "*" * row["close"], *leaving, *(c[place] for c in more.values())]
        )
    return TextTable(["Rule", "In the\ncore", "Would leave", "For", *more], rows, 3)


def core_word(in_core: bool | None) -> str:
    """Return how a table says whether a split is in the core."""
    return ("yes" if in_core else "no") if pd.notna(in_core) else "not known"


def core_sentence(least_core: float | None, margin: float = 0.0, case: Case | None = None) -> str:
    """Return whether any split keeps every coalition, and by how much."""
    if least_core is None:
        return "The coalitions are too many to test them all; only those negotiated were asked."
    size = f"{amount(abs(least_core), case) if case else f'{abs(least_core):,.6g}'} or more"
    close = " That is close." * (abs(least_core) < margin)
    if least_core > 0:
        return f"The core is empty: under any split, some coalition gains {size} by leaving.{close}"
    return f"The core is not empty: one split leaves every coalition {size} to spare.{close}"
