"""Relax a plant's limits, one kind at a time, when it finds no schedule that keeps them.

A drought or a flood must not end a study. The planned end volume is relaxed first, then the limits
on release and volume and any duty to run, and last the ramp, limits by level and withdrawals. The
first two get a price above what water earns, so that a plant breaks them no more than it must. That
of the end volume is no higher than it has to be, since a steep price spoils the quotes for water.
An outlet's most release is never relaxed while another outlet of its reservoir can take any flood.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.core.errors import InfeasibleError
from tailrace.river.model import RiverModel
from tailrace.river.outlet import Outlet
from tailrace.river.reservoir import EndValue, WaterValueCurve
from tailrace.river.site import Site

Answer = TypeVar("Answer")
LIMITS, EVERYTHING = 2, 3  # the later stages of relaxing; stage 1 relaxes only the end volume
_END_PRICE = 2  # times the most that a m³ can earn on its way down the river
_SMALL_MISS = 0.01  # of a reservoir's size
_SURCHARGE = 0.5  # of the price, on what is missed beyond that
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
        if stage >= EVERYTHING and name in reservoirs:
            inflow_m3s = np.maximum(reservoirs[name].inflow_m3s, 0)
            reservoirs[name] = replace(reservoirs[name], inflow_m3s=inflow_m3s)
    return replace(model, outlets=outlets, reservoirs=reservoirs)


def outlet_for_withdrawal(model: RiverModel, plant: str) -> str:
    """Return the outlet that passes the water for a reservoir's lapsed withdrawal: the widest."""
    return max(model.river.outlets[plant], key=lambda name: model.sites[name].release.ceiling.min())


def _relaxed(model: RiverModel, stages: Mapping[str, int]) -> RiverModel:
    """Return the model in which some plants plan, each with its limits relaxed up to a stage."""
    if not stages:
        return model
    river = model.river
    most_per_m3 = float(sum(map(_most_per_m3, model.sites.values())) or 1)
    withdrawals_m3s = {
        outlet_for_withdrawal(model, name): np.maximum(-reservoir.inflow_m3s, 0)
        for name, reservoir in model.reservoirs.items()
        if stages.get(name, 0) >= EVERYTHING
    }
    model = without_lapsed_duties(model, stages)
    outlets, reservoirs, end = dict(model.outlets), dict(model.reservoirs), dict(model.end)
    for name, stage in stages.items():
        site = model.sites[name]
        # Its operator bears only its own part of a price.
        end_price = _END_PRICE * most_per_m3 / river.planning_weight(name, site.owner)
        if site.stores:
            end[name] = _priced_end(site, end_price)
        if stage >= LIMITS:
            soft = site.with_soft_limits(_LIMIT_PRICE * end_price)
            outlets[name] = soft.outlet
            if _has_spillway_beside(model, name):
                outlets[name] = replace(soft.outlet, max_price=site.outlet.max_price)
        if stage >= LIMITS and name in reservoirs:
            min_price = soft.reservoir.min_price
            if site.initial_m3 < site.reservoir.min_m3.max():
                # It is still filling up to a level, and must not stop its least flow for that.
                min_price = site.reservoir.min_price or end_price / site.hours
            # A reservoir can spill, so its upper limit stays hard.
            reservoirs[name] = replace(site.reservoir, min_price=min_price)
        if stage >= EVERYTHING:
            outlets[name] = replace(outlets[name], ramp_m3s=np.inf, by_level=None)
        if name in withdrawals_m3s:
            outlets[name] = _passing_also(outlets[name], withdrawals_m3s[name])
    return replace(model, outlets=outlets, reservoirs=reservoirs, end=end)


def _most_per_m3(site: Site) -> float:
    """Return the most that a m³ can earn in a plant's turbines, or cost in its pumps."""
    pumps = site.outlet.pumps
    pumped_mwh_per_m3 = pumps.largest_mw / pumps.capacity_m3s / 3600 if pumps else 0.0
    mwh_per_m3 = max(site.powerhouse.mwh_per_m3, pumped_mwh_per_m3)
    return float(np.abs(site.energy_price).max() * mwh_per_m3)


def _has_spillway_beside(model: RiverModel, plant: str) -> bool:
    """Return whether another outlet of a plant's reservoir has no hard limit in any step."""
    others = (name for name in model.river.outlets[plant] if name != plant)
    return any(np.isinf(model.sites[name].release.ceiling).all() for name in others)


def _passing_also(outlet: Outlet, withdrawal_m3s: Floats) -> Outlet:
    """Return the outlet with a lapsed withdrawal added to its least release.

    That water passes beside the turbines, if the outlet can spill.
    """
    bypass_m3s = outlet.bypass_m3s + withdrawal_m3s if outlet.spills else outlet.bypass_m3s
    return replace(outlet, min_m3s=outlet.min_m3s + withdrawal_m3s, bypass_m3s=bypass_m3s)


def _priced_end(site: Site, price_per_m3: float) -> EndValue:
    """Return an end at which missing the volume has a price, where it was forbidden.

    A shortfall costs more beyond a small part of the reservoir, so it falls on the large lakes.
    """
    end = site.end
    aim_m3 = end.least_m3 or end.target_m3 or 0.0
    least_m3, most_m3 = site.reservoir.span_m3(site.initial_m3)
    far_short_m3 = max(aim_m3 - _SMALL_MISS * (most_m3 - least_m3), 0.0)
    own_points_m3 = end.curve.volume_m3 if end.curve else ()
    points_m3 = np.unique([0, far_short_m3, aim_m3, most_m3 + 1, *own_points_m3])
    short_m3 = aim_m3 - points_m3
    missed_m3 = np.maximum(short_m3, 0) if end.target_m3 is None else np.abs(short_m3)
    value = -price_per_m3 * (missed_m3 + _SURCHARGE * np.maximum(far_short_m3 - points_m3, 0))
    if end.curve:
        value += end.curve.at(points_m3)
    return replace(end, target_m3=None, least_m3=None, curve=WaterValueCurve(points_m3, value))
