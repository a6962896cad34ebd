"""The scenarios of a study of risk: what each one is, how it is run, and the tables that they make.

The first scenarios vary one unknown at a time, in the middle year. The rest cross each flow year
with draws of all the unknowns. Draws come in mirrored pairs, so that the mean of a year's pair is
close to what that year gives by itself.
"""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tailrace.core.errors import InfeasibleError, InputError, TailraceWarning
from tailrace.core.results import Columns, frame, rows_of
from tailrace.market.terms.schema import StandingTerms
from tailrace.river.case.schema import Case
from tailrace.river.case.value_types import split_quantity
from tailrace.scenarios.backtest import licence_limits
from tailrace.scenarios.backtest.backtesting import backtest
from tailrace.scenarios.backtest.daily_planning import DailyPlanning
from tailrace.scenarios.risk.flow_years import FlowYear
from tailrace.scenarios.risk.risk_result import FLOW_YEAR, TABLES
from tailrace.scenarios.risk.scenario_cases import ScenarioCases, Unknown
from tailrace.scenarios.runs.executors import Row

LOW, HIGH = 0.1, 0.9  # the quantiles between which an unknown is varied by itself
COLUMNS: Columns = {
    "scenario": int,
    "owner": str,
    "alone": float,
    "before_fee": float,
    "breaches": int,
    "error": str,
    **licence_limits.COLUMNS,
}


class Scenario(NamedTuple):
    """A flow year, and the quantile of some unknowns, by their index. The rest are likely values.

    `draw` is None in a scenario that varies only one unknown.
    """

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
    planning : DailyPlanning
    """

    columns = COLUMNS
    all_plugins = ()

    cases: ScenarioCases
    terms: StandingTerms | None
    years: list[FlowYear]
    unknowns: list[Unknown]
    planning: DailyPlanning

    def scenario(self, number: int) -> Scenario:
        """Return what a scenario's number stands for."""
        one_at_a_time = 2 * len(self.unknowns)
        if number < one_at_a_time:
            middle = self.years[len(self.years) // 2]
            index, is_high = divmod(number, 2)
            return Scenario(middle, None, {index: HIGH if is_high else LOW})
        draw, year_index = divmod(number - one_at_a_time, len(self.years))
        flows = self.years[year_index]
        pair, is_mirrored = divmod(draw, 2)
        rng = np.random.default_rng([self.planning.seed, flows.year or 0, pair])
        chances = rng.random(len(self.unknowns))
        if is_mirrored:
            chances = 1 - chances
        return Scenario(flows, draw, dict(enumerate(chances.tolist())))

    def case_of(self, scenario: Scenario) -> Case:
        """Return the river of a scenario."""
        values: dict[str, dict[str, Any]] = {}
        for index, chance in scenario.chances.items():
            unknown = self.unknowns[index]
            values.setdefault(unknown.plant, {})[unknown.range.key] = unknown.value(chance)
        return self.cases.case(scenario.flows, values)

    def rows(self, number: int) -> list[Row]:
        """Run a scenario alone and agreed. Return a row for each owner and each broken limit."""
        try:
            with warnings.catch_warnings(action="ignore", category=TailraceWarning):
                case = self.case_of(self.scenario(number))
                run = backtest(case, terms=self.terms, workers=1, **vars(self.planning))
        except (InfeasibleError, InputError) as error:
            return [{"scenario": number, "breaches": 0, "error": str(error)}]
        owners: list[Row] = [
            {
                "scenario": number,
                "owner": owner,
                "alone": alone,
                "before_fee": run.agreed.owners[owner] - alone,
                "breaches": len(run.breaches),
            }
            for owner, alone in run.alone.owners.items()
        ]
        limits = rows_of(licence_limits.licence_limits(run))
        return [*owners, *({"scenario": number, **row} for row in limits)]


def tables_of(
    job: RiskJob, results: pd.DataFrame, periods: float, net_fees: Mapping[str, float]
) -> dict[str, pd.DataFrame]:
    """Return the tables of a `Risk` from the rows of its scenarios.

    A run lasts some `periods`, and each sum is the mean of one. So are the `net_fees`.
    """
    scenarios = {number: job.scenario(number) for number in results["scenario"].unique().tolist()}
    gains: list[Row] = []
    failures: list[Row] = []
    limits: list[Row] = []
    one_at_a_time: dict[tuple[int, str], float] = {}  # the gain, by scenario and owner
    for row in rows_of(results):
        scenario = scenarios[row["scenario"]]
        row.update(year=scenario.flows.year, wetness=scenario.flows.wetness, draw=scenario.draw)
        if row["error"] is not None:
            failures.append(row)
            continue
        if row["limit"] is not None:
            if scenario.draw is not None:
                limits.append(row)
            continue
        row["alone"] /= periods
        row["before_fee"] /= periods
        row["gain"] = row["before_fee"] + net_fees.get(row["owner"], 0.0)
        if scenario.draw is None:
            one_at_a_time[row["scenario"], row["owner"]] = row["gain"]
        else:
            gains.append(row)

    draws = []
    for number, scenario in scenarios.items():
        for index, chance in scenario.chances.items():
            unknown = job.unknowns[index]
            draws.append((number, unknown.name, chance, _value_text(unknown, chance)))

    gain_table = frame(gains, TABLES["gains"])
    sensitivity = [*_sensitivity_to_year(gain_table), *_sensitivity_to_unknowns(job, one_at_a_time)]
    return {
        "gains": gain_table,
        "sensitivity": frame(sensitivity, TABLES["sensitivity"]),
        "draws": frame(draws, TABLES["draws"]),
        "failures": frame(failures, TABLES["failures"]),
        "limits": frame(limits, TABLES["limits"]),
    }


def _sensitivity_to_year(gains: pd.DataFrame) -> Iterator[tuple[Any, ...]]:
    for owner, own in gains.groupby("owner", sort=False):
        means = own.groupby("year")["gain"].mean()
        if len(means) > 1:
            poor, good = np.quantile(means, [LOW, HIGH])
            yield FLOW_YEAR, owner, "a poor one", "a good one", poor, good, abs(good - poor)


def _sensitivity_to_unknowns(
    job: RiskJob, gains: Mapping[tuple[int, str], float]
) -> Iterator[tuple[Any, ...]]:
    """Pair each scenario that has an unknown low with the next, which has it high."""
    for (number, owner), at_low in gains.items():
        index, is_high = divmod(number, 2)
        if is_high or (number + 1, owner) not in gains:
            continue
        at_high = gains[number + 1, owner]
        unknown = job.unknowns[index]
        low, high = _value_text(unknown, LOW), _value_text(unknown, HIGH)
        yield unknown.name, owner, low, high, at_low, at_high, abs(at_high - at_low)


def _value_text(unknown: Unknown, chance: float) -> str:
    """Return a drawn value, or the mean of a drawn series, to three figures and with its unit."""
    value = unknown.value(chance)
    if isinstance(value, str):
        quantity = split_quantity(value)
        value = quantity[0] if quantity else np.nan
    elif isinstance(value, dict):
        value = value["values"]
    rounded = float(f"{np.mean(value):.3g}")
    return f"{rounded:,.12g} {unknown.unit}".strip()
