"""Describe strategic play."""

from collections.abc import Iterator

import pandas as pd

from tailrace.app import shared_parts
from tailrace.app.description import (
    Description,
    Figures,
    Part,
    Table,
    advice,
    detail,
)
from tailrace.app.glossary import idea_of, rule_meanings
from tailrace.app.phrases import (
    counted,
    earned,
    money,
    money_unit,
    rights_sentence,
    river_name,
    river_size,
)
from tailrace.app.rule_names import RuleNames, for_page_and_terminal
from tailrace.river.schedule import CENT
from tailrace.scenarios.strategy.strategy_result import Strategy

_MOST_PROFILES = 16  # in a terminal


def describe_strategy(result: Strategy) -> Description:
    """Say what each strategic owner earned by it, what the river lost, and the equilibria."""
    return for_page_and_terminal(_describe, result, result.settings)


def _describe(result: Strategy, names: RuleNames) -> Description:
    case = result.case
    outcomes = _strategic(result)
    payoffs: list[Part] = []
    for rules, table in _payoff_tables(result):
        payoffs += _payoffs(result, names.listed(rules), table)
    answer = _answer(result, names) or ["No rule has an answer on this river."]
    opening: list[Part] = [
        detail(*answer),
        rights_sentence(result.settings),
        shared_parts.period_and_currency(case) if case.start else None,
    ]
    sections: dict[str, list[Part]] = {
        "What it earns": [*_outcomes(result, outcomes, names)] if len(outcomes) else [],
        "The payoffs": payoffs,
        "Rules with no answer": [*names.unanswered(result.undefined)],
        "Figures": [Figures(result)],
        "The behaviours and the rules": _meanings(result),
    }
    return Description(river_name(case), river_size(case), opening, sections)


def _answer(result: Strategy, names: RuleNames) -> list[str]:
    """Say what each strategic owner earns at most, and how many equilibria there are."""
    answer = []
    for owner, own in _strategic(result).groupby("owner", sort=False):
        best = max(own.to_dict("records"), key=lambda row: row["earned"])
        if best["earned"] > CENT:
            most = earned(best["earned"], result.case)
            if len(own) > 1:
                most = f"up to {most}"
            doubt = ""
            if best["earned_thorough"] <= CENT:
                doubt = " A thorough search does not confirm it."
            elif any(
                (edge["rule"], edge["owner"]) == (best["rule"], owner)
                for edge in result.at_edge_of_search
            ):
                doubt = " That is the ceiling of the search, so a bolder lie may earn more."
            answer.append(
                f"Against all being truthful, {owner} gains {most}, with the behaviour "
                f"“{best['behaviour']}” under {names.quoted(best['rule'])}.{doubt}"
            )
        else:
            answer.append(f"{owner} earns no more than if all were truthful.")
    for rules, payoffs in _payoff_tables(result):
        found = payoffs.loc[payoffs["equilibrium"], "profile"].nunique()
        profiles = counted(payoffs["profile"].nunique(), "combination")
        answer.append(
            f"Under {names.listed(rules, 4)}, {found or 'none'} of {profiles} of strategies "
            f"{'are equilibria' if found > 1 else 'is an equilibrium'}, in which no owner gains "
            "by changing its own."
        )
    return answer


def _meanings(result: Strategy) -> list[Part]:
    """Explain every behaviour and rule that was played. A factor follows a behaviour's name."""
    played = [*result.outcomes["behaviour"], *result.payoffs["strategy"]]
    behaviours = [behaviour.split()[0] for behaviour in played]
    return [
        {name: idea_of(name, result.settings) for name in behaviours},
        rule_meanings(
            dict.fromkeys([*result.outcomes["rule"], *result.payoffs["rule"]]), result.settings
        ),
    ]


def _strategic(result: Strategy) -> pd.DataFrame:
    """Return the outcomes of the owners who were given a behaviour, or chose one."""
    acting = {*result.settings["behaviours"], *result.settings["best_for"]}
    return result.outcomes[result.outcomes["owner"].isin(acting)]


def _payoff_tables(result: Strategy) -> list[tuple[list[str], pd.DataFrame]]:
    """Return each payoff table once, after the rules under which it is the same."""
    alike: dict[tuple[str, ...], tuple[list[str], pd.DataFrame]] = {}
    for rule, payoffs in result.payoffs.groupby("rule", sort=False):
        incomes = tuple(map(money, payoffs["income"]))
        rules, _ = alike.setdefault(incomes, ([], payoffs))
        rules.append(str(rule))
    return list(alike.values())


def _outcomes(result: Strategy, outcomes: pd.DataFrame, names: RuleNames) -> Iterator[Part]:
    columns = {"It earns": ("earned", "+"), "The river loses": ("river_cost", "")}
    if outcomes["earned_thorough"].notna().any():
        columns["It earns, at\neffort thorough"] = "earned_thorough", "+"
    rows = [
        [
            names.label(row["rule"]),
            row["owner"],
            row["behaviour"],
            *(money(row[name], sign) for name, sign in columns.values()),
        ]
        for row in outcomes.to_dict("records")
    ]
    caption = f"True income in {money_unit(result.case)}, against the same rule with all truthful:"
    yield Table(["Rule", "Owner", "Behaviour", *columns], rows, labels=3, caption=caption)
    yield from _ceilings(result, names)
    restless = list(outcomes.loc[~outcomes["settled"], "rule"].unique())
    if restless:
        under = names.listed(restless, 4)
        yield f"Under {under} the best replies did not come to rest; this is the last."
    unconfirmed = outcomes[(outcomes["earned"] > CENT) & (outcomes["earned_thorough"] <= CENT)]
    for row in unconfirmed.to_dict("records"):
        under = names.quoted(row["rule"])
        yield f"Under {under}, {row['owner']}'s gain is not confirmed by a thorough search."
    for rule, own in result.outcomes.groupby("rule", sort=False):
        outside = own["earned"].sum() + own["river_cost"].iloc[0]
        if abs(outside) > CENT:
            change = f"{'raises' if outside > 0 else 'lowers'} the deficit"
            size = earned(abs(outside), result.case)
            yield f"Under {names.quoted(str(rule))} that {change} by {size}."
    costly = outcomes[outcomes["announcement_cost"] > 0].drop_duplicates(["owner", "behaviour"])
    for row in costly.to_dict("records"):
        yield (
            f"With {row['behaviour']}, {row['owner']} announces a go-alone schedule that would "
            f"cost it {earned(row['announcement_cost'], result.case)} to keep."
        )


def _ceilings(result: Strategy, names: RuleNames) -> Iterator[str]:
    """Say which best lies are only the boldest that were tried."""
    rules: dict[tuple[str, str], list[str]] = {}
    for edge in result.at_edge_of_search:
        rules.setdefault((edge["owner"], edge["behaviour"]), []).append(edge["rule"])
    for (owner, behaviour), under in rules.items():
        yield (
            f"Under {names.listed(under, 4)}, {owner}'s {behaviour} is the ceiling of the search: "
            "no bolder lie was tried, and one may earn more."
        )


def _payoffs(result: Strategy, rules: str, payoffs: pd.DataFrame) -> Iterator[Part]:
    """Yield a payoff table. Its equilibria come first, if a terminal cannot show every profile."""
    players = list(payoffs["owner"].unique())
    rows = []
    for _, own in payoffs.groupby("profile"):
        marked = zip(own["income"], own["best_reply"], strict=True)
        incomes = (money(income) + ("*" if best else " ") for income, best in marked)
        rows.append([*own["strategy"], *incomes, "yes" if own["equilibrium"].iloc[0] else ""])
    if len(rows) > _MOST_PROFILES:
        rows.sort(key=lambda row: not row[-1])
    caption = f"True income under {rules}, in {money_unit(result.case)}; * marks a best reply."
    headings = [*(f"{owner} plays" for owner in players), *players, "Equilibrium"]
    marks = [row[-1] for row in rows]
    yield Table(headings, rows, len(players), caption, range(_MOST_PROFILES), marks=marks)
    if not payoffs["equilibrium"].any():
        mixed = "Gambit finds mixed ones, in the .nfg file of --out."
        yield advice(mixed, after="No profile is an equilibrium.")
