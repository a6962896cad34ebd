"""Make the rows of a `Season`'s tables from the trained policies and their simulations."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from tailrace.core.arrays import Flags, Floats, Ints
from tailrace.planning.sddp.head_sensitivity import Evaluation, scored_weeks
from tailrace.planning.sddp.policy import Policy, estimate
from tailrace.planning.sddp.season_result import BEYOND, PERCENTILES, SLOPE, FutureValue
from tailrace.planning.sddp.stage_problem import Decisions
from tailrace.planning.sddp.weekly_model import WEEK_S, WeeklyModel, WeeklyPlants

Rows = Iterator[tuple[Any, ...]]
_VOLUME_CELLS = 20  # a reservoir's range is cut into this many, each with a water value
_NEGLIGIBLE_M3S = 1e-6


def cut_table(planner: str, policy: Policy, weeks: Ints, decided: int) -> pd.DataFrame:
    """Return the first year's cuts at the mean inflow.

    `weeks` numbers its stages in the year. The planner decides the first `decided` of its plants.
    """
    model, plants = policy.model, policy.model.plants
    chances = model.market.chances
    # A plant beyond a neighbour's has a column even with no storage, to show that it is counted.
    beyond = np.arange(len(plants)) >= decided
    shown = plants.stores | beyond
    rows = []
    for stage, week in enumerate(weeks.tolist()):
        for state, cuts in enumerate(policy.cuts[stage]):
            by_volume, by_inflow = np.hsplit(cuts.slope, [len(plants)])
            intercepts = cuts.intercept + by_inflow @ model.inflows.mean_m3s[stage]
            for intercept, slopes in zip(intercepts, by_volume[:, shown], strict=True):
                rows.append((planner, week, state, chances[stage, state], intercept, *slopes))
    slope_columns = [SLOPE + name for name in plants.name[shown & ~beyond]]
    slope_columns += [BEYOND + name for name in plants.name[beyond]]
    columns = ["planner", "week", "state", "chance", "intercept", *slope_columns]
    return pd.DataFrame(rows, columns=columns)


class SeasonTables:
    """The tables that rest on a simulation of the whole river's policy.

    `weeks` has the week of the year of each stage in the first year. A reservoir's water value is
    read off the cuts with the other reservoirs at their median volumes in that simulation.
    """

    def __init__(self, plants: WeeklyPlants, simulated: Evaluation, weeks: Ints) -> None:
        self._plants = plants
        self._simulated = simulated
        self._weeks = weeks.tolist()
        self._reservoirs = {plants.name[plant]: plant for plant in np.flatnonzero(plants.stores)}
        median_m3 = np.median(simulated.decisions.volume_m3, axis=0)[: len(weeks), plants.stores]
        self._medians_m3 = [
            dict(zip(self._reservoirs, volumes_m3, strict=True))
            for volumes_m3 in median_m3.tolist()
        ]

    def water_values(self, cuts: pd.DataFrame) -> Rows:
        """Yield the value of a m³ to the whole river, by week, reservoir and volume."""
        plants = self._plants
        mwh_per_m3 = plants.mwh_per_m3
        for week, medians_m3 in zip(self._weeks, self._medians_m3, strict=True):
            future = FutureValue(cuts, week, whole_river=True)
            for name, plant in self._reservoirs.items():
                edges_m3 = np.linspace(
                    plants.low_m3[plant], plants.high_m3[plant], _VOLUME_CELLS + 1
                )
                middles_m3 = (edges_m3[1:] + edges_m3[:-1]) / 2
                slopes = np.diff(future.along(name, edges_m3, medians_m3)) / np.diff(edges_m3)
                for volume_m3, per_m3 in zip(middles_m3, slopes, strict=True):
                    yield name, week, volume_m3, per_m3, per_m3 / (mwh_per_m3[plant] or np.nan)

    def externality(self, cuts: pd.DataFrame, to_others: Floats) -> Rows:
        """Yield the value of a m³ to the whole river, to its owner, and to the other owners.

        `to_others` is by stage and storing plant.
        """
        plants = self._plants
        for stage, week in enumerate(self._weeks):
            medians_m3 = self._medians_m3[stage]
            river_future = FutureValue(cuts, week, whole_river=True)
            owner_future = FutureValue(cuts, week, whole_river=False)
            for name, plant in self._reservoirs.items():
                span_m3 = np.array([plants.low_m3[plant], plants.high_m3[plant]])
                river = river_future.per_m3(name, medians_m3, span_m3)
                own = owner_future.per_m3(name, medians_m3, span_m3)
                yield name, week, medians_m3[name], river, own, to_others[stage, plant], river - own

    def stored_above(self, above: dict[int, Floats]) -> Rows:
        """Yield, for each receiving plant, the mean value of the reservoirs, weighted by size."""
        plants = self._plants
        range_m3 = plants.high_m3 - plants.low_m3
        for receiver, value in sorted(above.items()):
            upstream = ~np.isnan(value[0]) & plants.stores
            if upstream.any():
                means = np.average(value[:, upstream], axis=1, weights=range_m3[upstream])
                for stage, week in enumerate(self._weeks):
                    yield plants.name[receiver], week, means[stage]

    def bands(self) -> Rows:
        """Yield the percentiles of storage and generation, for the river and for each plant."""
        simulated = self._simulated
        yield from self._bands("volume_m3", simulated.decisions.volume_m3, self._plants.stores)
        yield from self._bands("energy_mwh", simulated.energy_mwh, self._plants.generates)

    def _bands(self, quantity: str, values: Floats, shown: Flags) -> Rows:
        series = {None: values.sum(axis=2)}
        for plant in np.flatnonzero(shown):
            series[self._plants.name[plant]] = values[..., plant]
        for name, paths in series.items():
            by_stage = np.percentile(paths, list(PERCENTILES.values()), axis=0).T
            for stage, percentiles in enumerate(by_stage):
                yield quantity, name, stage, *percentiles


def head_comparison(model: WeeklyModel, nominal: Evaluation, aware: Evaluation) -> Rows:
    """Yield each figure of the scored year under both policies, and its paired change."""
    before = _yearly_figures(model, nominal)
    after = _yearly_figures(model, aware)
    for name in before:
        change = estimate(after[name] - before[name])
        yield name, before[name].mean(), after[name].mean(), change.mean, change.low, change.high


def _yearly_figures(model: WeeklyModel, simulated: Evaluation) -> dict[str, Floats]:
    plants = model.plants
    decisions = simulated.decisions
    year = scored_weeks(model.weeks)
    income = simulated.income[:, year].sum(axis=(1, 2))
    # Where the turbines cannot spill, the reservoir's other outlets do it for them.
    may_spill = plants.generates | np.isin(plants.source, plants.source[~plants.spills])
    spill_m3s = (decisions.release_m3s - decisions.turbine_m3s)[:, year, may_spill]
    stored_m3 = (decisions.volume_m3[:, year] - plants.low_m3).sum(axis=2).mean(axis=1)
    return {
        "income": income,
        "income_and_stored": income + simulated.storage_gain(),
        "energy_mwh": simulated.energy_mwh[:, year].sum(axis=(1, 2)),
        "fill_percent": 100 * stored_m3 / (plants.high_m3 - plants.low_m3).sum(),
        "spill_m3": 3600 * (spill_m3s @ model.market.hours).sum(axis=(1, 2)),
    }


def shortfalls(planner: str, plants: WeeklyPlants, decisions: Decisions, decided: int) -> Rows:
    """Yield how often and by how much the first `decided` plants break a minimum flow."""
    broken = decisions.shortfall_m3s[..., :decided] > _NEGLIGIBLE_M3S
    for plant in np.flatnonzero(broken.any(axis=(0, 1))):
        weeks = broken[..., plant].sum(axis=1)
        shortfall_m3 = decisions.shortfall_m3s[..., plant].sum(axis=1).mean() * WEEK_S
        yield planner, plants.name[plant], (weeks > 0).mean(), weeks.mean(), shortfall_m3
