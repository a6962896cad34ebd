"""Rank the rules of a comparison, and choose the few that are worth considering."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from tailrace.app.rule_names import mark_of
from tailrace.core.plugin_loading import find
from tailrace.market.games.verdicts import FAILS, HOLDS, NOT_TESTED, TOO_CLOSE
from tailrace.market.protocols import DEAL_RULES, SETTLEMENT_RULES
from tailrace.market.rules.settlement_rules import is_balanced
from tailrace.river.schedule import CENT
from tailrace.scenarios.compare import Comparison

DEFAULT_RULE = "geometric"
BEST_FIRST = [HOLDS, TOO_CLOSE, NOT_TESTED, FAILS]
_MOST_SPLITS = 3  # beside the default rule and those that the user added

Choice = dict[Any, Any]
"""A rule's row of `Comparison.stability`, with what the river gains under it as `river_gain`."""


def has_nothing_to_divide(result: Comparison) -> bool:
    """Return whether the river gains nothing, and every rule leaves every owner as it is alone."""
    gain = result.agreed.total - result.alone.total
    return abs(gain) <= CENT and bool((result.gains.abs() <= CENT).all(axis=None))


def ranked_rules(result: Comparison) -> list[Choice]:
    """Return the rules by the best verdict, then the largest gain, then the least urge to leave.

    One that needs money from outside the river is passed over, and so is one that gains nothing.
    """
    river_gains = result.verdicts.set_index("rule")["gain"]
    shared_out = result.gains.sum(axis=1)
    candidates = []
    for row in result.stability.to_dict("records"):
        gain = river_gains[row["rule"]]
        if gain > CENT and abs(shared_out[row["rule"]] - gain) <= CENT:
            candidates.append({**row, "river_gain": gain})

    def rank(choice: Choice) -> tuple[int, float, float]:
        gain_that_holds = round(choice["river_gain"], 2) if choice["verdict"] == HOLDS else 0.0
        return BEST_FIRST.index(choice["verdict"]), -gain_that_holds, round(choice["gain"], 2)

    return sorted(candidates, key=rank)


def best_rule(result: Comparison, but: Collection[str] = ()) -> Choice | None:
    """Return the first of the `ranked_rules`, passing over those in `but`."""
    return next((choice for choice in ranked_rules(result) if choice["rule"] not in but), None)


def shortlist(result: Comparison) -> dict[str, list[str]]:
    """Return the rules to lead with, each with the other rules that give the same split.

    They are the best few that hold or, if none does, the nearest; then the default, and any that
    the user added to the usual ones. A user who picked the rules gets them all.
    """
    named = named_rules(result)
    if set(named) >= set(result.rules):
        return {rule: [] for rule in result.rules}

    ranked = ranked_rules(result)
    holding = [choice for choice in ranked if choice["verdict"] == HOLDS]
    gains = result.gains
    leading: dict[str, list[str]] = {}

    def lead_with(rule: str) -> None:
        if rule in leading or any(rule in alike for alike in leading.values()):
            return
        same_split = gains.index[(gains - gains.loc[rule]).abs().max(axis=1) <= CENT]
        leading[rule] = [other for other in same_split if other != rule and other not in named]

    for choice in holding or ranked:
        if len(leading) < _MOST_SPLITS:
            lead_with(choice["rule"])
    for rule in result.rules:
        if rule == DEFAULT_RULE or rule in named:
            lead_with(rule)
    return leading


def named_rules(result: Comparison) -> list[str]:
    """Return the rules that the user added to the usual ones or, if it picked them, all."""
    usual = set(DEAL_RULES.built_in())
    for name in SETTLEMENT_RULES.built_in():
        if is_balanced(find(name, SETTLEMENT_RULES)[1]):
            usual.add(name)
    compared = [*result.rules, *result.undefined]
    if usual <= set(compared):
        return [rule for rule in compared if rule not in usual]
    return compared


def by_verdict(result: Comparison, rules: Iterable[str]) -> Comparison:
    """Return a comparison of some of the rules: those that hold first, and the best among them."""
    verdicts = dict(zip(result.stability["rule"], result.stability["verdict"], strict=True))
    ranks = {choice["rule"]: rank for rank, choice in enumerate(ranked_rules(result))}

    def place(rule: str) -> tuple[int, int]:
        return BEST_FIRST.index(verdicts.get(rule, FAILS)), ranks.get(rule, len(ranks))

    return with_rules(result, sorted(dict.fromkeys(rules), key=place))


def marks_of(result: Comparison) -> list[str]:
    """Return the mark of each rule's verdict, as a `Table` takes it."""
    return [mark_of(verdict) for verdict in result.stability["verdict"]]


def with_rules(result: Comparison, rules: Sequence[str]) -> Comparison:
    """Return a comparison of only some of the rules, in the order given."""

    def rows_of(table: pd.DataFrame) -> pd.DataFrame:
        return table.set_index("rule").loc[answered].reset_index()

    answered = [rule for rule in rules if rule in result.rules]
    return replace(
        result,
        incomes=rows_of(result.incomes),
        verdicts=rows_of(result.verdicts),
        stability=rows_of(result.stability),
        undefined={rule: why for rule, why in result.undefined.items() if rule in rules},
    )
