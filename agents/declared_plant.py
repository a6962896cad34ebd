"""A plant as its owner declares it. Its quotes, plans and appraisals then all tell the same lie."""

from dataclasses import replace

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.river.reservoir import Reservoir
from tailrace.river.site import Site


def scaled_site(site: Site, start_cost: float, efficiency: float, pond: float) -> Site:
    """Return a plant with its start costs, its power and its room for water multiplied."""
    # A part more power from each m³ earns just what that part more of each price does.
    return replace(
        site,
        start_cost=start_cost * site.start_cost,
        energy_price=efficiency * site.energy_price,
        regulation_price=efficiency * site.regulation_price,
        transit_value=efficiency * site.transit_value,
        reservoir=_scaled_reservoir(site, pond) if site.stores and pond != 1 else site.reservoir,
    )


def _scaled_reservoir(site: Site, factor: float) -> Reservoir:
    """Scale the room either side of an even path from the initial to the final volume.

    The limits on the final volume stay as they are.
    """
    end_m3 = site.end.target_m3
    if end_m3 is None:
        end_m3 = max(site.initial_m3, site.volume.floor[-1])
    path_m3 = np.linspace(site.initial_m3, end_m3, site.steps + 1)[1:]
    path_m3 = path_m3.clip(site.volume.low, site.volume.high)

    def scaled(limit_m3: Floats) -> Floats:
        return np.r_[(path_m3 + factor * (limit_m3 - path_m3))[:-1], limit_m3[-1]]

    reservoir = site.reservoir
    return replace(
        reservoir,
        min_m3=scaled(reservoir.min_m3),
        max_m3=scaled(reservoir.max_m3),
        floor_m3=scaled(reservoir.floor_m3),
        ceiling_m3=scaled(reservoir.ceiling_m3),
    )
