"""The record of strategic play."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from tailrace.core.errors import InputError, suggest
from tailrace.core.results import Columns, Result
from tailrace.river.case.schema import Case
from tailrace.scenarios.strategy.payoff_tables import nfg_text, wide
from tailrace.scenarios.strategy.profiles import Score

_MONEY = Score.__annotations__
TABLES: dict[str, Columns] = {
    "outcomes": {
        **dict.fromkeys(("rule", "owner", "behaviour"), str),
        **_MONEY,
        "settled": bool,
        **dict.fromkeys(("earned_thorough", "announcement_cost"), float | None),
    },
    "trials": {
        **{"rule": str, "turn": int, "owner": str, "factor": float},
        **_MONEY,
        "lie": str | None,
    },
    "payoffs": {
        **{"rule": str, "profile": int, "owner": str, "strategy": str, "income": float},
        **dict.fromkeys(("best_reply", "equilibrium"), bool),
    },
}


@dataclass(frozen=True, eq=False, repr=False)
class Strategy(Result):
    """What strategic behaviour does under each rule.

    Attributes
    ----------
    case : Case
    settings : dict
    outcomes : pandas.DataFrame
        By rule and owner: its behaviour in the end, its true income, what it `earned` beyond its
        income when all are truthful, and what the river lost. `settled` is False where the owners
        were still changing their reports. After a search, `earned_thorough` is what it earned when
        both were negotiated again at that effort. `announcement_cost` is as in `Equilibrium`.
    trials : pandas.DataFrame
        Each factor of each kind of `lie` that an owner tried in its turn.
    undefined : dict of str to str
        Why each of the other rules has no answer.
    payoffs : pandas.DataFrame
        By rule, profile of `strategies` and owner: its income, whether its strategy is a
        `best_reply`, and whether all are, which makes a Nash `equilibrium`.

    Examples
    --------
    >>> import tailrace
    >>> choices = {"Upper": ["truthful", "overstate 1.4"], "Lower": ["truthful", "understate 1.4"]}
    >>> result = tailrace.strategy("two-plants", strategies=choices, rules=["geometric"])
    >>> result.payoff_table().loc["overstate 1.4", "truthful"].tolist()
    [94.5, 75.5]
    >>> result.nfg()[:7]
    'NFG 1 R'
    """

    COLUMNS = TABLES

    case: Case
    settings: dict[str, Any]
    outcomes: pd.DataFrame
    trials: pd.DataFrame
    undefined: dict[str, str]
    payoffs: pd.DataFrame

    def payoff_table(self, rule: str | None = None) -> pd.DataFrame:
        """Return each player's income (columns) for each choice of strategies (rows).

        The rule is the first, if none is named.
        """
        return wide(self.payoffs[self.payoffs["rule"] == self._played(rule)])

    def nfg(self, rule: str | None = None) -> str:
        """Return `payoff_table`, to the cent, as the text of a file that Gambit opens."""
        return nfg_text(self.payoff_table(rule), f"{self.case.name}: {self._played(rule)}")

    def _played(self, rule: str | None) -> str:
        if not (rules := list(self.payoffs["rule"].unique())):
            raise InputError("This result has no payoff table. Give `strategies` to get one.")
        if rule is not None and rule not in rules:
            raise InputError(f"There is no payoff table under {rule!r}. {suggest(rule, rules)}")
        return rule or rules[0]


def nfg_files(result: Strategy) -> dict[str, bytes]:
    """Return a Gambit file for each rule that has a payoff table, by its name."""
    rules = result.payoffs["rule"].unique()
    names = ("".join(c if c.isalnum() else "-" for c in rule) for rule in rules)
    return {f"payoffs-{n}.nfg": result.nfg(r).encode() for n, r in zip(names, rules, strict=True)}
