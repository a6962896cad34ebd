"""One plant's pumps in the river's program: which of them run, what they lift and what they buy.

Let n pumps of a group run, whose points of flow and power are (q0, p0), (q1, p1), ... Each linear
piece of their curve then lifts between 0 and n times its width, and

    flow = q0 n + Σ pieces,    power = p0 n + Σ slope × pieces.

The curve is convex, so its pieces fill in order wherever power costs money. `merit_order` sees to
the other steps. Instead of all this, one combination of pumps may run for a part of the step, and
lift its `Pumps.part_time_m3s`.
"""

import numpy as np

from tailrace.core.arrays import Ints
from tailrace.planning.linear_program import ProgramBuilder, Term, add_start_costs, scaled
from tailrace.planning.optimum.merit_order import Pieces, fill_in_merit_order
from tailrace.river.site import Site

_LEAST_LIFT = 1e-6  # of the capacity. No pump runs while nothing is lifted
_ON_THE_GRID = 1e-7  # of the capacity


class PumpConstraints:
    """The variables and rows of one plant's pumps. They cost nothing until `add_costs` is called.

    `grid_step_m3s` is the plant's flow step, or 0 if it may lift any flow.

    Attributes
    ----------
    pumping : numpy.ndarray
        The binary columns that say whether any pump runs, by step.
    lifted : numpy.ndarray
        The columns of the flow through all the pumps in m³/s, by step.
    """

    def __init__(
        self, builder: ProgramBuilder, prefix: str, site: Site, grid_step_m3s: float
    ) -> None:
        self._builder, self._prefix, self._site = builder, prefix, site
        pumps, steps = site.outlet.pumps, site.steps
        self._unit_m3s = pumps.capacity_m3s / 100
        self._flow: list[Term] = []
        self._power: list[Term] = []
        self._curves: list[Pieces] = []
        may_pump = site.outlet.must_run.sum(axis=1) == 0
        self.pumping = builder.add_variables(f"{prefix}_pumping", steps, 0, may_pump, integer=True)
        self.lifted = builder.add_variables(f"{prefix}_lifted", steps, unit=self._unit_m3s)

        counts, part_time = self._add_part_time()
        whole_step: list[Term] = [(1, self.pumping), (-1, part_time)]
        running = [self._add_group(group, whole_step) for group in range(len(pumps.groups))]
        some_run = [(1, np.array(running)), *scaled(-1, whole_step)]
        builder.add_rows(f"{prefix}_some_pump", steps, some_run, low=0)
        builder.add_rows(f"{prefix}_lift", steps, [*self._flow, (-1, self.lifted)], 0, 0)
        if any(group.flow[0] == 0 for group in pumps.groups):
            least_m3s = grid_step_m3s or _LEAST_LIFT * pumps.capacity_m3s
            least = [(1, self.lifted), (-least_m3s, self.pumping)]
            builder.add_rows(f"{prefix}_least_lift", steps, least, low=0)
        self._running: list[list[Term]] = [
            [(1, columns), (counts[:, group, np.newaxis], part_time)]
            for group, columns in enumerate(running)
        ]

    def add_costs(self) -> None:
        """Charge for the power and for the starts."""
        builder, site = self._builder, self._site
        builder.add_revenue(-site.hours * site.energy_price, self._power)
        fill_in_merit_order(builder, f"{self._prefix}_pumps", self._curves, site.energy_price < 0)
        for group, cost in enumerate(site.outlet.pumps.start_cost):
            if cost > 0:
                name, before = f"{self._prefix}_pump{group}", site.pumps_running_before[group]
                add_start_costs(builder, name, site.steps, self._running[group], before, cost)

    def _add_part_time(self) -> tuple[Ints, Ints]:
        """Add the combinations that may run part time; return their counts and their columns."""
        pumps = self._site.outlet.pumps
        least_m3s, least_mw = np.array([curve[:, 0] for curve in pumps.curves]).T
        off_grid = least_m3s - pumps.part_time_m3s > _ON_THE_GRID * pumps.capacity_m3s
        rows = np.flatnonzero(off_grid & (pumps.part_time_m3s > 0))
        shape = (len(rows), self._site.steps)
        runs = self._builder.add_variables(f"{self._prefix}_part_time", shape, 0, 1, integer=True)
        flow_m3s = pumps.part_time_m3s[rows]
        power_mw = least_mw[rows] * flow_m3s / least_m3s[rows]
        self._flow.append((flow_m3s[:, np.newaxis], runs))
        self._power.append((power_mw[:, np.newaxis], runs))
        return pumps.running[rows], runs

    def _add_group(self, group: int, whole_step: list[Term]) -> Ints:
        """Add a group of like pumps, and return the columns of how many run for the whole step."""
        builder, steps = self._builder, self._site.steps
        pump, name = self._site.outlet.pumps.groups[group], f"{self._prefix}_pump{group}"
        running = builder.add_variables(f"{name}_running", steps, 0, pump.count, integer=True)
        within_count = [(1, running), *scaled(-pump.count, whole_step)]
        builder.add_rows(f"{name}_count", steps, within_count, high=0)
        width_m3s = np.diff(pump.flow)[:, np.newaxis]
        slope = np.diff(pump.power)[:, np.newaxis] / width_m3s
        shape = (len(width_m3s), steps)
        pieces = builder.add_variables(f"{name}_piece", shape, unit=self._unit_m3s)
        builder.add_rows(f"{name}_width", shape, [(1, pieces), (-width_m3s, running)], high=0)
        self._flow += [(pump.flow[0], running), (1, pieces)]
        self._power += [(pump.power[0], running), (slope, pieces)]
        self._curves.append(Pieces(pieces, running, width_m3s, -slope, pump.count))
        return running
