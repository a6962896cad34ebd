"""Turn the stored rows of a study of risk into the tables of its result."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from tailrace.core.results import frame, rows_of
from tailrace.river.case.shorthand.quantities import split_quantity
from tailrace.scenarios.risk.risk_job import HIGH, LOW, RiskJob
from tailrace.scenarios.risk.risk_result import FLOW_YEAR, TABLES
from tailrace.scenarios.risk.scenario_cases import Unknown


def tables_of(
    job: RiskJob, stored: pd.DataFrame, years: float, fees: Mapping[str, float]
) -> dict[str, pd.DataFrame]:
    """Return the tables, for one year. The horizon lasts `years`; `fees` are each owner's net."""
    rows: dict[str, list[Any]] = {name: [] for name in TABLES}
    varied: dict[tuple[int, str], float] = {}
    scenarios = {number: job.scenario(number) for number in stored["scenario"].unique().tolist()}
    for row in rows_of(stored):
        number, owner = row["scenario"], row["owner"]
        flows, draw, _ = scenarios[number]
        if row["error"] is not None:
            rows["failures"].append((number, flows.year, row["error"]))
            continue
        alone, before_fee = row["alone"] / years, row["before_fee"] / years
        gain = before_fee + fees.get(owner, 0.0)
        if draw is None:
            varied[number, owner] = gain
        else:
            where = number, flows.year, flows.wetness, draw, owner
            rows["gains"].append((*where, alone, before_fee, gain, row["breaches"]))
    rows["draws"] = [
        (number, job.unknowns[place].name, chance, _value(job.unknowns[place], chance))
        for number, scenario in scenarios.items()
        for place, chance in scenario.chances.items()
    ]
    gains = frame(rows["gains"], TABLES["gains"])
    rows["sensitivity"] = [
        (*row, abs(row[-1] - row[-2])) for row in (*_by_year(gains), *_by_unknown(job, varied))
    ]
    return {name: frame(rows[name], columns) for name, columns in TABLES.items()}


def _by_year(gains: pd.DataFrame) -> Iterator[tuple[Any, ...]]:
    for owner, own in gains.groupby("owner", sort=False):
        if len(means := own.groupby("year")["gain"].mean()) > 1:
            yield FLOW_YEAR, owner, "a poor one", "a good one", *np.quantile(means, [LOW, HIGH])


def _by_unknown(job: RiskJob, varied: Mapping[tuple[int, str], float]) -> Iterator[tuple[Any, ...]]:
    for (number, owner), at_low in varied.items():
        if number % 2 == 0 and (at_high := varied.get((number + 1, owner))) is not None:
            unknown = job.unknowns[number // 2]
            yield unknown.name, owner, _value(unknown, LOW), _value(unknown, HIGH), at_low, at_high


def _value(unknown: Unknown, chance: float) -> str:
    """Return a drawn value to three figures; of a series, its mean."""
    value = unknown.value(chance)
    if isinstance(value, str):
        value = (split_quantity(value) or (np.nan,))[0]
    mean = np.mean(value["values"] if isinstance(value, dict) else value)
    return f"{float(f'{mean:.3g}'):,.12g} {unknown.unit}".strip()
