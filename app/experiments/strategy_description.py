"""Describe strategic play."""

from collections.abc import Iterator

import pandas as pd

from tailrace.app import shared_parts
from tailrace.app.description import (
    Description,
    Figures,
    Part,
    Table,
    detail,
)
from tailrace.app.phrases import (
    counted,
    earned,
    listed,
    money,
    money_unit,
    rights_sentence,
    river_name,
    river_size,
    unanswered,
)
from tailrace.river.schedule import CENT
from tailrace.scenarios.strategy.strategy_result import Strategy

_MOST_PROFILES = 16  # in a terminal


def describe_strategy(result: Strategy) -> Description:
    """Say what each strategic owner earned by it, what the river lost, and the equilibria."""
    case = result.case
    outcomes = _strategic(result)
    payoffs: list[Part] = []
    for rules, table in _payoff_tables(result):
        payoffs += _payoffs(result, rules, table)
    answer = _answer(result) or ["No rule has an answer on this river."]
    opening: list[Part] = [
        detail(*answer),
        rights_sentence(result.settings),
        shared_parts.period_and_currency(case) if case.start else None,
    ]
    sections: dict[str, list[Part]] = {
        "What it earns": [*_outcomes(result, outcomes)] if len(outcomes) else [],
        "The payoffs": payoffs,
        "Rules with no answer": [*unanswered(result.undefined)],
        "Figures": [Figures(result)],
    }
    return Description(river_name(case), river_size(case), opening, sections)


def _answer(result: Strategy) -> list[str]:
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
                f"Against all being truthful, {owner} gains {most}, with {best['behaviour']} "
                f"under {best['rule']}.{doubt}"
            )
        else:
            answer.append(f"{owner} earns no more than if all were truthful.")
    for rules, payoffs in _payoff_tables(result):
        found = counted(payoffs.loc[payoffs["equilibrium"], "profile"].nunique(), "profile")
        profiles = payoffs["profile"].nunique()
        answer.append(f"Under {rules}, every owner plays a best reply in {found} of {profiles:,}.")
    return answer


def _strategic(result: Strategy) -> pd.DataFrame:
    """Return the outcomes of the owners who were given a behaviour, or chose one."""
    acting = {*result.settings["behaviours"], *result.settings["best_for"]}
    return result.outcomes[result.outcomes["owner"].isin(acting)]


def _payoff_tables(result: Strategy) -> list[tuple[str, pd.DataFrame]]:
    """Return each payoff table once, after the rules under which it is the same."""
    alike: dict[tuple[str, ...], tuple[list[str], pd.DataFrame]] = {}
    for rule, payoffs in result.payoffs.groupby("rule", sort=False):
        incomes = tuple(map(money, payoffs["income"]))
        rules, _ = alike.setdefault(incomes, ([], payoffs))
        rules.append(str(rule))
    return [(listed(rules, len(rules)), payoffs) for rules, payoffs in alike.values()]


def _outcomes(result: Strategy, outcomes: pd.DataFrame) -> Iterator[Part]:
    columns = {"It earns": ("earned", "+"), "The river loses": ("river_cost", "")}
    if outcomes["earned_thorough"].notna().any():
        columns["It earns, at\neffort thorough"] = "earned_thorough", "+"
    rows = [
        [
            row["rule"],
            row["owner"],
            row["behaviour"],
            *(money(row[name], sign) for name, sign in columns.values()),
        ]
        for row in outcomes.to_dict("records")
    ]
    caption = f"True income in {money_unit(result.case)}, against the same rule with all truthful:"
    yield Table(["Rule", "Owner", "Behaviour", *columns], rows, labels=3, caption=caption)
    yield from _ceilings(result)
    restless = list(outcomes.loc[~outcomes["settled"], "rule"].unique())
    if restless:
        yield f"Under {listed(restless)} the best replies did not come to rest; this is the last."
    unconfirmed = outcomes[(outcomes["earned"] > CENT) & (outcomes["earned_thorough"] <= CENT)]
    for row in unconfirmed.to_dict("records"):
        yield f"Under {row['rule']}, {row['owner']}'s gain is not confirmed by a thorough search."
    for rule, own in result.outcomes.groupby("rule", sort=False):
        outside = own["earned"].sum() + own["river_cost"].iloc[0]
        if abs(outside) > CENT:
            change = f"{'raises' if outside > 0 else 'lowers'} the deficit"
            yield f"Under {rule} that {change} by {earned(abs(outside), result.case)}."
    costly = outcomes[outcomes["announcement_cost"] > 0].drop_duplicates(["owner", "behaviour"])
    for row in costly.to_dict("records"):
        yield (
            f"With {row['behaviour']}, {row['owner']} announces a go-alone schedule that would "
            f"cost it {earned(row['announcement_cost'], result.case)} to keep."
        )


def _ceilings(result: Strategy) -> Iterator[str]:
    """Say which best lies are only the boldest that were tried."""
    rules: dict[tuple[str, str], list[str]] = {}
    for edge in result.at_edge_of_search:
        rules.setdefault((edge["owner"], edge["behaviour"]), []).append(edge["rule"])
    for (owner, behaviour), names in rules.items():
        yield (
            f"Under {listed(names)}, {owner}'s {behaviour} is the ceiling of the search: no bolder "
            "lie was tried, and one may earn more."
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
    yield Table(headings, rows, len(players), caption, key_rows=range(_MOST_PROFILES))
    if not payoffs["equilibrium"].any():
        yield "No profile is an equilibrium. Gambit finds mixed ones, in the .nfg file of --out."
