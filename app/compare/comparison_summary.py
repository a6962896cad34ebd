"""The summary of a comparison of rules on a river."""

import pandas as pd

from tailrace.app.compare.game_summary import core_sentence, core_table, core_word
from tailrace.app.compare.rights_summary import rights_sentences
from tailrace.app.console import TextTable, money, say, show_table
from tailrace.app.negotiate.stability_summary import WAYS_OUT, no_split_holds
from tailrace.app.phrases import (
    amount,
    earned,
    headline,
    listed,
    measured_from,
    money_unit,
    relative,
    unanswered,
    unbalanced,
)
from tailrace.market.games.verdicts import FAILS, HOLDS, TOO_CLOSE
from tailrace.market.settings import NATURAL_FLOW
from tailrace.planning.optimum.gain_share import GainShare, per_cent
from tailrace.river.schedule import ALMOST_NOTHING, CENT
from tailrace.scenarios.compare import Comparison

MOST_COLUMNS = 5


def show_comparison(result: Comparison) -> None:
    """Print each owner's gain under each rule, and each rule's verdict."""
    say(headline(result.case, None), "bold")
    say("\n".join(opening(result)))
    say(f"\nGain over going alone, in {money_unit(result.case)}; add the first row for the income.")
    show_table(*gain_table(result, MOST_COLUMNS))
    if (owners := len(result.alone.owners)) > MOST_COLUMNS:
        say(f"Of {owners} owners, these have most at stake; --out saves all.")
    say()
    show_table(*verdict_table(result))
    say("\n".join([*remarks(result), *conclusion(result)]))


def opening(result: Comparison) -> list[str]:
    """Return sentences on how much there is to split."""
    alone, gain = result.alone.total, result.agreed.total - result.alone.total
    sentences = [
        f"Alone {money(alone)}. Agreeing gains {earned(gain, result.case)}{relative(gain, alone)}."
    ]
    if result.possible_gain:
        sentences.append(GainShare.from_dict(result.possible_gain).sentence(result.case.currency))
    if not (natural := result.settings.get("rights") == NATURAL_FLOW):
        sentences += rights_sentences(result.settings)
    if result.no_deal:
        sentences.append(measured_from(result.no_deal, natural))
    if is_trifling(result):
        sentences.append(
            "There is almost nothing to split, so the choice of rule hardly matters here."
        )
    return sentences


def is_trifling(result: Comparison) -> bool:
    """Return whether the rules have almost nothing to split."""
    gain = result.agreed.total - result.alone.total
    return not result.no_deal and gain <= ALMOST_NOTHING * abs(result.alone.total)


def gain_table(result: Comparison, most: int) -> TextTable:
    """Return the gains of the owners with most at stake, by rule."""
    gains = result.gains
    shown = gains.columns[gains.columns.isin(gains.abs().mean().nlargest(most).index)]
    rows = [["(income alone)", *(money(result.alone.owners[owner]) for owner in shown)]]
    rows += [[str(rule), *map(money, row)] for rule, row in gains[shown].iterrows()]
    return TextTable(["Rule", *shown], rows)


def verdict_table(result: Comparison) -> TextTable:
    """Return each rule's verdict, its reach, and how many owners it leaves below going alone."""
    verdicts = result.verdicts
    reach = [per_cent(share) if pd.notna(share) else "" for share in verdicts["share_high"]]
    below = [str(count) if count else "" for count in verdicts["below_alone"]]
    more = {"Below\nalone": below, "Of the best\nknown gain": reach}
    if result.stability is None:  # stored by Tailrace 0.1
        return core_table(verdicts, result.alone.owners, more)
    more, rows = {heading: cells for heading, cells in more.items() if any(cells)}, []
    for place, row in enumerate(result.stability.to_dict("records")):
        way = [f"{listed(row['owners'], 3)}: {WAYS_OUT[row['way']]}", money(row["gain"], "+")]
        core = core_word(verdicts["in_core"].iloc[place])
        if row["verdict"] == FAILS and row["way"] != "out":  # even if others were not tested
            core = "no"
        core += "*" * bool(verdicts["close"].iloc[place])
        rows.append([row["rule"], row["verdict"], core, *way, *(c[place] for c in more.values())])
    return TextTable(["Rule", "Verdict", "In the\ncore", "Best way out", "Gains", *more], rows, 4)


def conclusion(result: Comparison) -> list[str]:
    """Return sentences on which rules hold or, if no split can, on what is left."""
    if result.stability is None:
        return ["Tailrace 0.1 stored this comparison, and did not test staying out."]
    holding = list(result.stability.loc[result.stability["verdict"] == HOLDS, "rule"])
    if holding:
        return [f"The agreement holds under {listed(holding, 20)}."]
    rest = no_split_holds(result.stable_coalition, result.case) if result.stable_coalition else []
    return ["The agreement was not shown to hold under any of these rules.", *rest]


def remarks(result: Comparison) -> list[str]:
    """Return the sentences that go under the verdicts."""
    verdicts = result.verdicts
    errors = result.incomes.dropna().groupby("rule", sort=False)["standard_error"].max()
    sentences = [
        f"{r} is sampled, with standard errors of up to {amount(e, result.case)}."
        for r, e in errors.items()
    ]
    doubted = result.stability is not None and TOO_CLOSE in set(result.stability["verdict"])
    if doubted or verdicts["close"].any():
        margin = amount(result.margin, result.case)
        sentences.append(f"* Too close to call: negotiated values are uncertain by {margin}.")
    if not verdicts["below_alone"].any():
        sentences.append("No rule leaves an owner below going alone.")
    deficits = result.gains.sum(axis=1) - verdicts.set_index("rule")["gain"]
    for rule, deficit in deficits[deficits.abs() > CENT].items():
        sentences.append(unbalanced(str(rule), deficit, earned(abs(deficit), result.case)))
    sentences.append(core_sentence(result.least_core, result.margin, result.case))
    if result.superadditive is False:
        sentences.append(
            "The game is not superadditive: some coalitions are worth more apart than together."
        )
    return sentences + unanswered(result.undefined)
