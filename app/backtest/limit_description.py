"""Say which licence limits are broken, alone and agreed, in an operator's words.

Each function takes a table of `BrokenLimit`. That of a study of risk has rows for each scenario.
"""

from collections import Counter
from typing import Any

import pandas as pd

from tailrace.app.description import Part, Table, detail
from tailrace.app.periods import moment
from tailrace.app.phrases import counted, listed, quantity, rounded_amount
from tailrace.core.results import rows_of
from tailrace.river.case.schema import Case
from tailrace.scenarios.backtest.accounts.licence_limits import BETTER, EFFECTS, NO_EFFECT, WORSE

_MOST_SENTENCES = 4
_RUNS = {"alone": "alone", "agreed": "with them"}
_WORDS = {  # the name of each limit, and what a plant does that breaks it
    "release.min": ("minimum release", "is below its minimum release"),
    "release.max": ("maximum release", "is above its maximum release"),
    "release.ramp": ("ramp limit", "changes its release faster than its ramp limit"),
    "release.by_level": ("release for the level", "is outside the release that its level allows"),
    "volume.min": ("minimum storage", "is below its minimum storage"),
    "volume.max": ("maximum storage", "is above its maximum storage"),
    "must_run": ("duty to run", "falls short of its duty to run"),
    "withdrawal": ("withdrawal", "cannot supply its withdrawal"),
}


def limit_sentences(
    limits: pd.DataFrame, case: Case, subject: str, scenarios: int = 1
) -> list[str]:
    """Return a sentence on each of the first few limits, and a count of the others.

    `subject` is what was agreed, in the plural: "Daily deals".
    """
    ranked = limits.sort_values("effect", key=lambda e: e.map(EFFECTS.index), kind="stable")
    groups = [rows for _, rows in ranked.groupby(["plant", "limit", "priced"], sort=False)]
    sentences = [_sentence(rows, case, subject, scenarios) for rows in groups[:_MOST_SENTENCES]]
    others = [rows["effect"].iloc[0] for rows in groups[_MOST_SENTENCES:]]
    if others:
        kinds = {"worsen": WORSE, "ease or avoid": BETTER, NO_EFFECT: (NO_EFFECT,)}
        counts = {verb: sum(each in kind for each in others) for verb, kind in kinds.items()}
        effects = listed([f"{verb} {count}" for verb, count in counts.items() if count])
        more = counted(len(others), "more limit")
        sentences.append(f"Of the breaches of {more}, they {effects}.")
    return sentences


def cost_of_breaches(limits: pd.DataFrame) -> str:
    """Return what must be said beside a sum, if a breach that has no price differs between runs."""
    unpriced = limits[~limits["priced"] & (limits["effect"] != NO_EFFECT)]
    if unpriced.empty:
        return ""
    which = "a breach of a limit that has no price" if limits["priced"].any() else "a breach"
    return f"The sums put no cost on {which}."


def limit_table(limits: pd.DataFrame, case: Case) -> Part:
    """Return every limit that is broken. A terminal shows it if the sentences leave some out."""
    if limits.empty:
        return None
    worst = limits.groupby(["plant", "limit", "priced", "unit"], sort=False, as_index=False).agg(
        {
            **dict.fromkeys(("alone_hours", "agreed_hours", "alone_worst", "agreed_worst"), "max"),
            "first_step": "min",
        }
    )
    headings = ["Plant", "Limit", "First broken", "Alone", "Agreed"]
    caption = "How long each limit is broken, and the worst excess"
    if "scenario" in limits:
        caption += ", at most in any scenario"
    table = Table(headings, [_cells(row, case) for row in rows_of(worst)], 3, f"{caption}:")
    return table if len(worst) > _MOST_SENTENCES else detail(table)


def _cells(row: dict[str, Any], case: Case) -> list[str]:
    name = _WORDS[row["limit"]][0] + (", priced" if row["priced"] else "")
    extents = [
        f"{row[f'{run}_hours']:,g} h, {_excess(row[f'{run}_worst'], row['unit'], case)}"
        if row[f"{run}_hours"]
        else "kept"
        for run in _RUNS
    ]
    return [row["plant"], name, moment(case, row["first_step"] * case.step_hours), *extents]


def _sentence(rows: pd.DataFrame, case: Case, subject: str, scenarios: int) -> str:
    """Return all that is said of one limit, which has a row for each scenario that breaks it."""
    first = rows.iloc[0]
    up_to = "up to " if scenarios > 1 else ""
    broken = [_extent(rows, run, case, up_to) for run in _RUNS if rows[f"{run}_hours"].any()]
    kept = [f"never {words}" for run, words in _RUNS.items() if not rows[f"{run}_hours"].any()]
    extents = ", and ".join([*broken, *kept])
    breach = f"{first['plant']} {_WORDS[first['limit']][1]}"
    sentences = [f"{subject} {_effects(rows, scenarios)}: {breach} {extents}."]
    if first["priced"]:
        paid = [
            f"{up_to}{rounded_amount(rows[f'{run}_cost'].max(), case)} {words}"
            for run, words in _RUNS.items()
            if rows[f"{run}_hours"].any()
        ]
        sentences.append(f"The limit has a price, and the sums count its cost: {listed(paid)}.")
    proven = int(rows["unavoidable"].sum())
    if proven:
        where = f" in {counted(proven, 'scenario')}" if scenarios > 1 else ""
        water = "much water for the reservoirs to hold"
        if first["limit"] != "release.max":
            water = "little water, even with what the reservoirs may give"
        sentences.append(f"No schedule could keep it throughout{where}: there is too {water}.")
    return " ".join(sentences)


def _effects(rows: pd.DataFrame, scenarios: int) -> str:
    """Return "avoid a breach", or in how many scenarios each effect on a breach is found."""
    if scenarios == 1:
        return f"{rows['effect'].iloc[0]} a breach"
    (effect, count), *others = Counter(rows["effect"]).items()
    texts = [f"{effect} a breach in {count}", *(f"{verb} one in {n}" for verb, n in others)]
    return f"{listed(texts, len(EFFECTS))} of the {scenarios} scenarios checked"


def _extent(rows: pd.DataFrame, run: str, case: Case, up_to: str) -> str:
    """Return "for 8 h alone (by up to 350 m³/s)"."""
    hours = rows[f"{run}_hours"].max()
    excess = _excess(rows[f"{run}_worst"].max(), rows["unit"].iloc[0], case)
    return f"for {up_to}{hours:,g} h {_RUNS[run]} (by up to {excess})"


def _excess(worst: float, unit: str, case: Case) -> str:
    if unit == "units":
        return counted(round(worst), "unit")
    return quantity(float(f"{worst:.3g}"), case, unit)
