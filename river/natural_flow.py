"""The river as it would be if some of its plants passed their inflow."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.river.case.keys.level_keys import Level
from tailrace.river.flow_grid import FlowGrid
from tailrace.river.model import RiverModel
from tailrace.river.reservoir import EndValue, Reservoir, TransitTerms
from tailrace.river.schedule import Outcome


def with_natural_flow(model: RiverModel, outcome: Outcome, passing: Collection[str]) -> RiverModel:
    """Return the model in which the `passing` plants have no storage.

    Their inflow holds an outcome's drawdown, spread evenly. The natural flow is on no grid, and no
    limit on release or duty to run applies to it.
    """
    reservoirs, outlets, end = dict(model.reservoirs), dict(model.outlets), dict(model.end)
    sent: dict[str, tuple[Floats, float]] = {}
    for name, site in model.sites.items():
        volume_m3 = outcome.plants[name].volume_m3
        water = model.river.arriving(name, sent.__getitem__)
        drawdown_m3s = (volume_m3[0] - volume_m3[-1]) / (site.steps * site.seconds)
        release_m3s = _never_negative(site.reservoir.inflow_m3s + water.arriving_m3s + drawdown_m3s)
        sent[name] = release_m3s, water.travelling_m3
        if name not in passing:
            continue
        reservoirs[name] = Reservoir.without_storage(release_m3s - water.arriving_m3s)
        level = site.outlet.level
        if level:
            level = Level.model_validate(float(level.at(volume_m3[[0, -1]].mean())))
        bypass_m3s = np.minimum(site.outlet.bypass_m3s, release_m3s)
        outlets[name] = replace(site.outlet.without_limits(), bypass_m3s=bypass_m3s, level=level)
        # It ends at the outcome's volume, so it has the same room for the water still travelling.
        transit = TransitTerms(site.transit_value, float(site.usable_transit_m3(volume_m3[-1])))
        end[name] = EndValue(default_transit=transit)
    volumes_m3 = {**model.state.volume_m3, **dict.fromkeys(passing, 0.0)}
    return replace(
        model,
        reservoirs=reservoirs,
        outlets=outlets,
        end=end,
        state=replace(model.state, volume_m3=volumes_m3),
        grid=FlowGrid(model.grid.step_m3s),
    )


def _never_negative(flow_m3s: Floats) -> Floats:
    """Return the flow with its negative steps raised to 0, and the others scaled down to match.

    A step is negative where a refill or a withdrawal takes more than comes.
    """
    passed_m3s = np.maximum(flow_m3s, 0)
    return passed_m3s * max(flow_m3s.sum(), 0) / (passed_m3s.sum() or 1)
