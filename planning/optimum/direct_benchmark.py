"""The "direct" benchmark of Beevers (2015), section 3.3.2.

Each headwater plans on its own price plus those that its water meets below, shifted by the travel
times. The other plants plan for themselves. The dissertation's plants are alike, and it adds the
prices as they are; here each is weighted by that plant's MWh per m³.
"""

from dataclasses import replace

import numpy as np

from tailrace.agents.dp.dynamic_program import Program
from tailrace.agents.dp.infeasibility import explain
from tailrace.agents.dp.size_limit import check_size
from tailrace.core.arrays import Floats
from tailrace.core.errors import InfeasibleError
from tailrace.planning.river_system import RiverSystem
from tailrace.river.schedule import Outcome


def direct(system: RiverSystem) -> Outcome:
    """Return the benchmark's schedules, each scored at its plant's true prices."""
    river, transit = system.river, system.down_the_river(lambda site: site.transit_value)
    check_size(system.model)
    per_m3: dict[str, Floats] = {}
    for name in reversed(river.order):
        site = system.sites[name]
        per_m3[name] = site.energy_price * site.powerhouse.mwh_per_m3
        if below := river.below[name]:
            per_m3[name] += river.reach[name].carry_back(per_m3[below], np.array(transit[below]))
    releases: dict[str, Floats] = {name: np.zeros(river.steps) for name in river.order}
    for name, site in system.sites.items():
        seen, water, step_m3s = site, river.water(releases)[name], system.unit_m3s[name]
        if not river.above[name] and site.powerhouse.units:
            seen = replace(site, energy_price=per_m3[name] / site.powerhouse.mwh_per_m3)
        if (plan := Program(seen, step_m3s).best(water)) is None:
            raise InfeasibleError(explain(site, water.arriving_m3s, step_m3s, river.above[name]))
        releases[name] = plan.release_m3s
    return system.replay(system.committed(releases))
