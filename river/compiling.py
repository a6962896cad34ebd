"""Compile a case's plants into the river's model: fill in each default, and spread each series."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.river.case.plant import Plant
from tailrace.river.flow_grid import FlowGrid, chosen_grid
from tailrace.river.model import RiverModel, State
from tailrace.river.network import River
from tailrace.river.outlet import Outlet, OutletPrices
from tailrace.river.reservoir import EndValue, Reservoir, WaterValueCurve
from tailrace.river.tailwater import at_rest
from tailrace.river.time_grid import TimeGrid
from tailrace.river.turbines.powerhouse import Powerhouse
from tailrace.river.turbines.pumps import Pumps
from tailrace.river.turbines.unit_groups import heads_of

Series = float | tuple[float, ...]


def compile_river(
    river: River,
    plants: Sequence[Plant],
    prices: tuple[Series, Series],
    flow_step_m3s: float | None,
    place: str,
) -> RiverModel:
    """Return the model of some plants, whose limits by the calendar have been made series.

    `prices` are the market's, of energy and of regulation. With no flow step, one is chosen.
    """
    time = river.time
    plants = [at_rest(plants, plant) for plant in plants]
    outlets = {plant.name: _outlet(plant, time) for plant in plants}
    model = RiverModel(
        river=river,
        reservoirs={each.name: _reservoir(each, time) for each in plants if not each.intake},
        outlets=outlets,
        prices={each.name: _prices(each, outlets[each.name], time, *prices) for each in plants},
        state=_initial_state(plants),
        end={plant.name: _end_value(plant) for plant in plants},
        market_price=_by_step(time, prices[0]),
        grid=FlowGrid(flow_step_m3s or np.nan),
        place=place,
    )
    if not flow_step_m3s:
        model = replace(model, grid=chosen_grid(river, model.sites))
    on_grid = {
        name: replace(outlets[name], pumps=outlets[name].pumps.on_grid(step_m3s))
        for name, step_m3s in model.grid.by_plant(river.pump_m3s).items()
    }
    return replace(model, outlets=outlets | on_grid) if on_grid else model


def _by_step(time: TimeGrid, series: Series | None, otherwise: Series = 0.0) -> Floats:
    values = otherwise if series is None else series
    if values == 0:  # most series are, and untouched zeros take no memory
        return np.zeros(time.steps)
    return np.full(time.steps, values, dtype=np.float64)


def _reservoir(plant: Plant, time: TimeGrid) -> Reservoir:
    inflow_m3s, volume = _by_step(time, plant.inflow), plant.volume
    if volume is None:
        return Reservoir.without_storage(inflow_m3s)
    span_m3 = plant.level.points if plant.level and plant.level.points else (0.0, np.inf)
    return Reservoir(
        stores=True,
        inflow_m3s=inflow_m3s,
        min_m3=_by_step(time, volume.min),
        max_m3=_by_step(time, volume.max),
        floor_m3=_by_step(time, span_m3[0]),
        ceiling_m3=_by_step(time, span_m3[-1]),
        min_price=volume.min_price or 0.0,
        max_price=volume.max_price or 0.0,
    )


def _prices(
    plant: Plant, outlet: Outlet, time: TimeGrid, energy: Series, regulation: Series
) -> OutletPrices:
    return OutletPrices(
        energy=_by_step(time, plant.prices.energy, energy),
        regulation=_by_step(time, plant.prices.regulation, regulation),
        start_cost=plant.start_cost * outlet.powerhouse.rated_mw,
    )


def _outlet(plant: Plant, time: TimeGrid) -> Outlet:
    house, release = Powerhouse(plant.units, heads_of(plant)), plant.release

    def by_group(columns: list[Floats]) -> Ints:
        return np.array(columns, dtype=np.int64).reshape(len(columns), time.steps).T

    return Outlet(
        powerhouse=house,
        level=plant.level,
        tailwater=plant.tailwater,
        has_head=plant.has_head,
        must_run=by_group([_by_step(time, g.units[0].must_run) for g in house.groups]),
        available=by_group([_by_step(time, g.units[0].available, g.count) for g in house.groups]),
        bypass_m3s=_by_step(time, plant.bypass),
        min_m3s=_by_step(time, release.min),
        max_m3s=_by_step(time, release.max, np.inf),
        min_price=release.min_price or 0.0,
        max_price=release.max_price or 0.0,
        ramp_m3s=np.inf if release.ramp is None else release.ramp * time.hours,
        by_level=release.by_level,
        spills=plant.spills,
        pumps=Pumps(plant.pumps, plant.start_cost),
    )


def _initial_state(plants: Sequence[Plant]) -> State:
    return State(
        volume_m3={each.name: each.volume.initial if each.volume else 0.0 for each in plants},
        running={
            plant.name: np.array([group.running for group in plant.groups], np.int64)
            for plant in plants
        },
        released_m3s={plant.name: plant.release.earlier_m3s for plant in plants},
    )


def _end_value(plant: Plant) -> EndValue:
    end = EndValue(transit_value=plant.transit_value, above_value=plant.above_value or 0.0)
    if plant.volume is None:
        return end
    given = plant.volume.final_value
    curve = WaterValueCurve(np.array(given.volume), np.array(given.value)) if given else None
    return replace(end, target_m3=plant.volume.target, least_m3=plant.volume.final_min, curve=curve)
