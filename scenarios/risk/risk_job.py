"""All that a worker needs to run any scenario of a study of risk.

The first scenarios vary one unknown at a time, in the middle year. The rest cross each flow year
with draws of all the unknowns. Draws come in mirrored pairs, so that the mean of a year's pair is
close to what that year gives by itself.
"""

import warnings
from dataclasses import dataclass
from math import nan
from typing import Any, NamedTuple

import numpy as np

from tailrace.core.errors import InfeasibleError, InputError, TailraceWarning
from tailrace.core.results import Columns
from tailrace.market.terms.schema import StandingTerms
from tailrace.river.case.schema import Case
from tailrace.scenarios.backtest.backtesting import backtest
from tailrace.scenarios.risk.flow_years import FlowYear
from tailrace.scenarios.risk.scenario_cases import ScenarioCases, Unknown
from tailrace.scenarios.runs.executors import Row

LOW, HIGH = 0.1, 0.9
COLUMNS: Columns = {
    **{"scenario": int, "owner": str},
    **dict.fromkeys(("alone", "before_fee"), float),
    **{"breaches": int, "error": str},
}


class Scenario(NamedTuple):
    """A flow year, and where in its range each unknown lies, from 0 to 1. The rest are likely."""

    flows: FlowYear
    draw: int | None
    chances: dict[int, float]


@dataclass(frozen=True, eq=False)
class RiskJob:
    """One study. A draw depends only on the seed, its year and its number.

    Attributes
    ----------
    terms : StandingTerms or None
        Without their fees, which change no plan.
    planning : dict
        Arguments of `backtest`.
    """

    cases: ScenarioCases
    terms: StandingTerms | None
    years: list[FlowYear]
    unknowns: list[Unknown]
    planning: dict[str, Any]
    parts: tuple[()] = ()

    def scenario(self, number: int) -> Scenario:
        """Return what a scenario's number stands for."""
        if number < (varied := 2 * len(self.unknowns)):
            middle = self.years[len(self.years) // 2]
            return Scenario(middle, None, {number // 2: (LOW, HIGH)[number % 2]})
        draw, place = divmod(number - varied, len(self.years))
        flows = self.years[place]
        rng = np.random.default_rng([self.planning["seed"], flows.year or 0, draw // 2])
        chances = np.abs(draw % 2 - rng.random(len(self.unknowns)))
        return Scenario(flows, draw, dict(enumerate(chances.tolist())))

    def case_of(self, scenario: Scenario) -> Case:
        """Return the river of a scenario."""
        values: dict[str, dict[str, Any]] = {}
        for place, chance in scenario.chances.items():
            unknown = self.unknowns[place]
            values.setdefault(unknown.plant, {})[unknown.range.key] = unknown.value(chance)
        return self.cases.case(scenario.flows, values)

    def rows(self, number: int) -> list[Row]:
        """Run a scenario alone and agreed, and return a row of `COLUMNS` for each owner."""
        try:
            with warnings.catch_warnings(action="ignore", category=TailraceWarning):
                case = self.case_of(self.scenario(number))
                run = backtest(case, terms=self.terms, workers=1, **self.planning)
        except (InfeasibleError, InputError) as error:
            return [(number, None, nan, nan, 0, str(error))]
        return [
            (number, owner, alone, run.agreed.owners[owner] - alone, len(run.breaches), None)
            for owner, alone in run.alone.owners.items()
        ]
