"""Summaries about rules: their list, a comparison on a river, and a typed-in game."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import pandas as pd

from tailrace.app.console import money, say, show_table
from tailrace.app.phrases import amount, headline, listed, relative
from tailrace.market.plugins import Registry, find, parameters_of
from tailrace.planning.share import GainShare, per_cent
from tailrace.series.errors import InputError

if TYPE_CHECKING:
    from tailrace.scenarios.comparison import Comparison
    from tailrace.scenarios.games import GameSolution

MOST_COLUMNS = 5
ALMOST_NOTHING = 5e-4  # of what the river earns alone


def show_plugins(registries: Iterable[Registry[Any]]) -> None:
    """Print each plug-in's idea, and its parameters with their defaults."""
    for registry in registries:
        rows = []
        for name, idea in registry.ideas().items():
            try:
                defaults = parameters_of(find(name, registry)[1])
            except InputError:
                defaults = {}
            settings = (
                f"{key}.OWNER" if value == {} else f"{key}={value}"
                for key, value in defaults.items()
            )
            rows.append([name, idea, "\n".join(settings)])
        show_table([registry.kind.capitalize(), "Idea", "--set"], rows, labels=3)
        say()


def show_comparison(result: "Comparison") -> None:
    """Print each owner's gain under each rule, and each rule's verdict."""
    case, alone = result.case, result.alone.total
    gain, verdicts = result.agreed.total - alone, result.verdicts
    say(headline(case, None), "bold")
    say(f"Alone {amount(alone, case)}. Agreeing gains {money(gain)}{relative(gain, alone)}.")
    if result.possible_gain:
        say(str(GainShare.from_dict(result.possible_gain)))
    if gain <= ALMOST_NOTHING * abs(alone):
        say("There is almost nothing to split, so the choice of rule hardly matters here.", "bold")
    _show_gains(result)
    reach = [per_cent(share) if pd.notna(share) else "" for share in verdicts["share_high"]]
    below = [str(count) if count else "" for count in verdicts["below_alone"]]
    _show_verdicts(verdicts, {"Owners\nbelow alone": below, "Of the best\nknown gain": reach})
    if not any(below):
        say("No rule leaves an owner below going alone.")
    if verdicts["close"].any():
        say(
            f"* Close: negotiated worths may be off by {money(result.margin)}, which would turn it."
        )
    _show_core(result.least_core, result.margin)
    if result.superadditive is False:
        say("The game is not superadditive: some coalitions are worth more apart than together.")
    show_undefined(result.undefined)


def _show_gains(result: "Comparison") -> None:
    gains = result.gains
    shown = gains.columns[gains.columns.isin(gains.abs().mean().nlargest(MOST_COLUMNS).index)]
    say("\nGain over going alone; an owner's income is that plus the first row.")
    rows = [["(income alone)", *(money(result.alone.owners[owner]) for owner in shown)]]
    rows += [[str(rule), *map(money, row)] for rule, row in gains[shown].iterrows()]
    show_table(["Rule", *shown], rows)
    if len(shown) < len(gains.columns):
        say(f"Of {len(gains.columns)} owners, these have most at stake; --out saves all.")
    errors = result.incomes.dropna().groupby("rule", sort=False)["standard_error"].max()
    for rule, error in errors.items():
        say(f"{rule} is sampled, with standard errors of up to {money(error)}.")
    say()


def show_game(result: "GameSolution") -> None:
    """Print each rule's shares, and its verdict."""
    total, kind = result.worths["+".join(result.players)], "cost" if result.costs else "worth"
    say(
        f"{len(result.players)} players share a {kind} of {total:,.10g}.\n",
        "bold",
    )
    digits = 2 if abs(total) >= 100 else 4
    rows = [
        [rule, *(f"{x:z,.{digits}f}" for x in split.values())]
        for rule, split in result.shares.items()
    ]
    show_table(["Rule", *result.players], rows)
    say()
    _show_verdicts(result.verdicts, {}, digits)
    _show_core(result.least_core, 0.0)
    show_undefined(result.undefined)


def _show_verdicts(verdicts: pd.DataFrame, more: dict[str, list[str]], digits: int = 2) -> None:
    more = {heading: cells for heading, cells in more.items() if any(cells)}
    rows = []
    for place, row in enumerate(verdicts.to_dict("records")):
        known = pd.notna(row["in_core"])
        word = ("yes" if row["in_core"] else "no") if known else "not known"
        members = str(row["coalition"]).split("+")
        leaving = [listed(members, 3), f"{row['excess']:,.{digits}f}"] if word == "no" else ["", ""]
        rows.append(
            [row["rule"], word + "*" * row["close"], *leaving, *(c[place] for c in more.values())]
        )
    show_table(["Rule", "In the core", "Would leave", "For", *more], rows, labels=3)


def _show_core(least_core: float | None, margin: float) -> None:
    if least_core is None:
        say("The coalitions are too many to test them all; only those negotiated were asked.")
        return
    size, close = f"{abs(least_core):,.6g} or more", " That is close." * (abs(least_core) < margin)
    if least_core > 0:
        say(f"The core is empty: under any split, some coalition gains {size} by leaving.{close}")
    else:
        say(f"The core is not empty: one split leaves every coalition {size} to spare.{close}")


def show_undefined(undefined: dict[str, str]) -> None:
    for reason in dict.fromkeys(undefined.values()):
        rules = [rule for rule, own in undefined.items() if own == reason]
        say(f"No answer from {listed(rules, 6)}: {reason}")
