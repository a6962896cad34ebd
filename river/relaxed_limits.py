"""Relax a plant's limits, one kind at a time, when it finds no schedule that keeps them.

A drought or a flood must not end a study. The planned end volume is relaxed first, then the limits
on release and volume and any duty to run, and last the ramp, limits by level and withdrawals. The
first two get a price above what water earns, so that a plant breaks them no more than it must. That
of the end volume is no higher than it has to be, since a steep price spoils the quotes for water.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from tailrace.core.errors import InfeasibleError
from tailrace.river.model import RiverModel
from tailrace.river.reservoir import EndValue, WaterValueCurve
from tailrace.river.site import Site

Answer = TypeVar("Answer")
END_VOLUME, LIMITS, EVERYTHING = 1, 2, 3  # the stages of relaxing, by the last thing relaxed
_END_PRICE = 2  # times the most that a m³ can earn on its way down the river
_LIMIT_PRICE = 500  # times the price of missing the end volume


class NoScheduleError(InfeasibleError):
    """No schedules keep the limits of the `plants` of one owner's segment."""

    def __init__(self, message: str, plants: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.plants = plants


def solve_with_relaxed_limits(
    model: RiverModel, solve: Callable[[RiverModel], Answer]
) -> tuple[Answer, dict[str, int]]:
    """Solve a model, relaxing the limits of the plants that have no schedule until they have one.

    Returns the answer, and the stage that each such plant reached. The answer's revenues hold the
    invented prices: for the true ones, replay its schedules on `without_lapsed_duties`.
    """
    stages: Counter[str] = Counter()
    while True:
        try:
            return solve(_relaxed(model, stages)), dict(stages)
        except NoScheduleError as error:
            if not error.plants or stages[error.plants[0]] == EVERYTHING:
                raise
            stages.update(error.plants)


def without_lapsed_duties(model: RiverModel, stages: Mapping[str, int]) -> RiverModel:
    """Return the model without the duties to run and the withdrawals that could not be met."""
    outlets, reservoirs = dict(model.outlets), dict(model.reservoirs)
    for name, stage in stages.items():
        if stage >= LIMITS:
            outlets[name] = outlets[name].without_must_run()
        if stage >= EVERYTHING:
            inflow_m3s = np.maximum(reservoirs[name].inflow_m3s, 0)
            reservoirs[name] = replace(reservoirs[name], inflow_m3s=inflow_m3s)
    return replace(model, outlets=outlets, reservoirs=reservoirs)


def _relaxed(model: RiverModel, stages: Mapping[str, int]) -> RiverModel:
    """Return the model in which some plants plan, each with its limits relaxed up to a stage."""
    if not stages:
        return model
    most_per_m3 = sum(
        np.abs(site.energy_price).max() * site.powerhouse.mwh_per_m3
        for site in model.sites.values()
    )
    end_price = _END_PRICE * float(most_per_m3 or 1)
    inflows_m3s = {name: model.sites[name].reservoir.inflow_m3s for name in stages}
    model = without_lapsed_duties(model, stages)
    outlets, reservoirs, end = dict(model.outlets), dict(model.reservoirs), dict(model.end)
    for name, stage in stages.items():
        site = model.sites[name]
        if site.stores:
            end[name] = _priced_end(site, end_price)
        if stage >= LIMITS:
            soft = site.with_soft_limits(_LIMIT_PRICE * end_price)
            outlets[name] = soft.outlet
            min_price = soft.reservoir.min_price
            if site.initial_m3 < site.reservoir.min_m3.max():
                # It is still filling up to a level, and must not stop its least flow for that.
                min_price = site.reservoir.min_price or end_price / site.hours
            # A reservoir can spill, so its upper limit stays hard.
            reservoirs[name] = replace(site.reservoir, min_price=min_price)
        if stage >= EVERYTHING:
            # Water for a lapsed withdrawal should still come. It passes beside the turbines.
            outlet, withdrawal_m3s = outlets[name], np.maximum(-inflows_m3s[name], 0)
            outlets[name] = replace(
                outlet,
                min_m3s=outlet.min_m3s + withdrawal_m3s,
                bypass_m3s=outlet.bypass_m3s + withdrawal_m3s,
                ramp_m3s=np.inf,
                by_level=None,
            )
    return replace(model, outlets=outlets, reservoirs=reservoirs, end=end)


def _priced_end(site: Site, price_per_m3: float) -> EndValue:
    """Return an end at which missing the volume has a price, where it was forbidden."""
    end = site.end
    aim_m3 = end.least_m3 or end.target_m3 or 0.0
    above_all_m3 = site.reservoir.span_m3(site.initial_m3)[1] + 1
    points_m3 = np.unique([0, aim_m3, above_all_m3, *(end.curve.volume_m3 if end.curve else ())])
    short_m3 = aim_m3 - points_m3
    missed_m3 = np.maximum(short_m3, 0) if end.target_m3 is None else np.abs(short_m3)
    value = -price_per_m3 * missed_m3
    if end.curve:
        value += end.curve.at(points_m3)
    return replace(end, target_m3=None, least_m3=None, curve=WaterValueCurve(points_m3, value))
