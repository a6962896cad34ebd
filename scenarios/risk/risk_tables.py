"""Make the tables of a `Risk` from the rows of its runs."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from tailrace.core.errors import InfeasibleError
from tailrace.core.results import frame, rows_of
from tailrace.river.case.value_types import split_quantity
from tailrace.scenarios.risk.correction import Correction
from tailrace.scenarios.risk.probes import HIGH, LOW, Probe, total_effects
from tailrace.scenarios.risk.risk_result import FLOW_YEAR, TABLES
from tailrace.scenarios.risk.risk_runs import Runs
from tailrace.scenarios.risk.scenario_cases import Unknown
from tailrace.scenarios.risk.scenario_plan import Scenario, ScenarioPlan
from tailrace.scenarios.runs.executors import Row

FEWEST_TO_CORRECT = 4  # full runs; fewer could not tell their own error


def tables_of(
    plan: ScenarioPlan, runs: Runs, periods: float, net_fees: Mapping[str, float]
) -> dict[str, pd.DataFrame]:
    """Return the tables by their names.

    A run lasts some `periods`, and each sum is the mean of one. So are the `net_fees`.
    """
    rows = pd.concat([runs.full, runs.coarse])
    scenarios = {number: plan.scenario(number) for number in sorted(set(rows["scenario"]))}
    failures = rows[rows["error"].notna()].drop_duplicates("scenario")
    gains, alone = (_by_owner(runs.full, name) / periods for name in ("before_fee", "alone"))
    if gains.empty:
        raise InfeasibleError(f"Every scenario failed. The first: {failures['error'].iloc[0]}")
    probes = _by_owner(runs.probes, "before_fee").reindex(columns=gains.columns) / periods
    scatter, errors = gains.iloc[:0], []

    if runs.coarse is not None:
        coarse = runs.coarse[~runs.coarse["scenario"].isin(failures["scenario"])]
        traits = _traits(plan, scenarios)
        correction = _correction(_by_owner(coarse, "before_fee") / periods, gains, traits, failures)
        of_probes = _traits(plan, dict(enumerate(each.scenario for each in runs.probing)))
        probes = correction.corrected(probes, of_probes)
        if not correction.estimates.empty:
            scatter = correction.scatter(plan.seed)
            errors = list(zip([*gains.columns, None], *correction.standard_errors(), strict=True))
            of_alone = _correction(_by_owner(coarse, "alone") / periods, alone, traits, failures)
            gains = pd.concat([gains, correction.estimates + scatter]).sort_index()
            alone = pd.concat([alone, of_alone.estimates])

    breaches = runs.full.groupby("scenario")["breaches"].first()
    gain_rows = []
    for number in gains.index:
        is_full = number not in scatter.index
        about = _about(plan, number, scenarios[number]) | {"full_run": is_full}
        for owner, before_fee in gains.loc[number].to_dict().items():
            sums = {
                "alone": alone.at[number, owner],
                "before_fee": before_fee,
                "gain": before_fee + net_fees.get(owner, 0.0),
                "scatter": 0.0 if is_full else scatter.at[number, owner],
                "breaches": int(breaches[number]) if is_full else None,
            }
            gain_rows.append(about | {"owner": owner} | sums)
    gain_table = frame(gain_rows, TABLES["gains"])

    def with_years(table: pd.DataFrame) -> Iterator[Row]:
        for row in rows_of(table):
            yield row | {"year": scenarios[row["scenario"]].flows.year}

    failed_probes = [
        row | {"scenario": None, "year": runs.probing[row["scenario"]].scenario.flows.year}
        for row in rows_of(runs.probes[runs.probes["error"].notna()])
    ]
    probes = probes + pd.Series(net_fees, dtype=float).reindex(probes.columns, fill_value=0.0)
    others: dict[str, Any] = {
        "sources": _sources(plan, gains, runs.probing, probes),
        "sensitivity": [*_sensitivity_to_year(gain_table), *_sensitivity_to_unknowns(plan, probes)],
        "errors": errors,
        "draws": _draws(plan, scenarios),
        "failures": [
            *with_years(failures[~failures["scenario"].isin(gains.index)]),
            *failed_probes,
        ],
        "limits": with_years(runs.full[runs.full["limit"].notna()]),
    }
    return {"gains": gain_table} | {name: frame(others[name], TABLES[name]) for name in others}


def _by_owner(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    """Return a sum by scenario and owner (columns)."""
    own = rows[rows["owner"].notna()]
    table = own.pivot_table(column, "scenario", "owner", sort=False)
    return table.sort_index().astype(float)


def _traits(plan: ScenarioPlan, scenarios: Mapping[int, Scenario]) -> pd.DataFrame:
    """Return what a `Correction` needs to know of some scenarios."""
    rows = [
        (plan.prices.size(each.prices) or 1.0, each.flows.year or 0, each.flows.wetness)
        for each in scenarios.values()
    ]
    return pd.DataFrame(rows, list(scenarios), ["size", "year", "wetness"], dtype=float)


def _correction(
    coarse: pd.DataFrame, full: pd.DataFrame, traits: pd.DataFrame, failures: pd.DataFrame
) -> Correction:
    both = full[full.index.isin(coarse.index)]
    if both.empty or len(both) < min(FEWEST_TO_CORRECT, len(coarse)):
        raise InfeasibleError(
            f"Too many runs failed to correct the coarse model by the rest. The first: "
            f"{failures['error'].iloc[0]}"
        )
    return Correction(coarse[full.columns], both, traits)


def _about(plan: ScenarioPlan, number: int, scenario: Scenario) -> Row:
    return {
        "scenario": number,
        "year": scenario.flows.year,
        "wetness": scenario.flows.wetness,
        "draw": scenario.draw,
        "price_year": plan.prices.year(scenario.prices),
        "mean_price": plan.prices.mean_price(scenario.prices),
    }


def _sources(
    plan: ScenarioPlan, gains: pd.DataFrame, probing: list[Probe], probes: pd.DataFrame
) -> Iterator[tuple[str, str, float]]:
    """Yield each source's total effect on each owner. A single source makes all of the spread."""
    if len(plan.sources) == 1:
        effects = {plan.sources[0]: gains.to_numpy().std(axis=0)}
    else:
        effects = total_effects(probing, probes)
    for source, deviations in effects.items():
        for owner, deviation in zip(gains.columns, deviations, strict=True):
            yield source, owner, deviation


def _sensitivity_to_year(gains: pd.DataFrame) -> Iterator[tuple[Any, ...]]:
    for owner, own in gains.groupby("owner", sort=False):
        means = (own["gain"] - own["scatter"]).groupby(own["year"]).mean()
        if len(means) > 1:
            poor, good = np.quantile(means, [LOW, HIGH])
            yield FLOW_YEAR, owner, "a poor one", "a good one", poor, good, abs(good - poor)


def _sensitivity_to_unknowns(plan: ScenarioPlan, probes: pd.DataFrame) -> Iterator[tuple[Any, ...]]:
    """Pair each probe that has an unknown low with the next, which has it high."""
    for index, unknown in enumerate(plan.unknowns):
        low, high = _value_text(unknown, LOW), _value_text(unknown, HIGH)
        pair = probes.reindex([2 * index, 2 * index + 1]).dropna(axis="columns")
        for owner, (at_low, at_high) in pair.items():
            yield unknown.name, owner, low, high, at_low, at_high, abs(at_high - at_low)


def _draws(plan: ScenarioPlan, scenarios: Mapping[int, Scenario]) -> Iterator[tuple[Any, ...]]:
    for number, scenario in scenarios.items():
        for index, chance in scenario.chances.items():
            unknown = plan.unknowns[index]
            yield number, unknown.name, chance, _value_text(unknown, chance)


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
