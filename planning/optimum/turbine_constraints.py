"""One powerhouse in the river's program: unit commitment, turbine flow, power and regulation.

Identical units form a group. A unit's curve is cut into concave *bands*, between which lie its
rough zones. Let n units run in a band whose points of flow and power are (q0, p0), (q1, p1), ...
Each linear piece of the band then passes between 0 and n times its width, and

    flow = q0 n + Σ pieces,    power = p0 n + Σ slope × pieces.

The band is concave, so its pieces fill in order wherever water is worth saving. Where water is
worthless they may not, but that stands for a lower load with the rest spilled, which is feasible.
A plant that cannot spill has no such choice, so `merit_order` fills its pieces wherever less power
could earn more.

The room that is sold as regulation is symmetric: at most the power above the running units' minimum
load, and at most what is left below their maximum.
"""

from dataclasses import dataclass

import numpy as np

from tailrace.core.arrays import Flags, Floats, Ints
from tailrace.planning.linear_program import ProgramBuilder, Term, add_start_costs, scaled
from tailrace.planning.optimum.merit_order import Pieces, fill_in_merit_order
from tailrace.river.site import Site
from tailrace.river.turbines.powerhouse import Band

_CANNOT_SPILL = "turbines that cannot spill when less power pays"


@dataclass(frozen=True, eq=False)
class PowerModel:
    """A plant's revenue as the program sees it: power at given heads, and the effect of the head.

    Attributes
    ----------
    bands : list of list of Band
        The bands of each group of units.
    energy_price, regulation_price : numpy.ndarray
        By step, for the power of those bands.
    revenue_per_m3, revenue_per_m3s : numpy.ndarray or float
        By step, what more mean volume and more release add to the revenue by changing the head.
    """

    bands: list[list[Band]]
    energy_price: Floats
    regulation_price: Floats
    revenue_per_m3: Floats | float = 0.0
    revenue_per_m3s: Floats | float = 0.0


class TurbineConstraints:
    """The variables, rows and revenue of one plant's units.

    Attributes
    ----------
    running : numpy.ndarray
        The columns that count the running units, by group and step.
    flow : list of Term
        The flow through all the units, by step.
    integer_reasons : set of str
        What makes integer variables necessary, in words.
    """

    def __init__(self, builder: ProgramBuilder, prefix: str, site: Site, power: PowerModel) -> None:
        self._builder = builder
        self._site = site
        self._unit_m3s = site.powerhouse.capacity_m3s / 100
        self.flow: list[Term] = []
        self.integer_reasons: set[str] = set()
        # In MW: the running units' minimum load, their power above it, and their range of load.
        self._minimum_load: list[Term] = []
        self._above_minimum: list[Term] = []
        self._load_range: list[Term] = []
        self._curves: list[Pieces] = []
        self._committed: list[int] = []
        self._would_waste = _steps_that_reward_waste(site, power)
        groups = [
            self._add_group(f"{prefix}_g{group}", group, bands)
            for group, bands in enumerate(power.bands)
        ]
        self.running: Ints = np.array(groups, np.int64).reshape(len(groups), site.steps)
        power_mw = [*self._minimum_load, *self._above_minimum]
        builder.add_revenue(site.hours * power.energy_price, power_mw)
        if groups and power.regulation_price.any():
            self._add_regulation(prefix, power.regulation_price)
        if self._would_waste.any():
            fill_in_merit_order(builder, prefix, self._curves, self._would_waste)

    def stop_while(self, prefix: str, pumping: Ints) -> None:
        """Stop the units in the steps in which these binary columns are 1."""
        builder, site = self._builder, self._site
        for group in self._committed:
            available = site.outlet.available[:, group]
            terms: list[Term] = [(1, self.running[group]), (available, pumping)]
            builder.add_rows(f"{prefix}_g{group}_stopped", site.steps, terms, high=available)
        if self.flow:
            # That nothing is released implies this, but the linear relaxation is tighter with it.
            most_m3s = sum(curve.most * curve.width_m3s.sum(axis=0) for curve in self._curves)
            terms = [*((1, curve.flow) for curve in self._curves), (most_m3s, pumping)]
            builder.add_rows(f"{prefix}_stopped", site.steps, terms, high=most_m3s)

    def _add_group(self, name: str, group: int, bands: list[Band]) -> Ints:
        """Add a group of identical units, and return the columns of how many run."""
        builder, site = self._builder, self._site
        available = site.outlet.available[:, group]
        reasons = self._reasons_to_commit(group, bands)
        self.integer_reasons |= reasons
        if reasons:
            can_pass_water = np.any([band.flow_m3s[-1] > 0 for band in bands], axis=0)
            available = np.where(can_pass_water, available, 0)
            must_run = site.outlet.must_run[:, group]
            running = builder.add_variables(
                f"{name}_running", site.steps, must_run, available, integer=True
            )
            self._committed.append(group)
            if site.start_cost[group] > 0:
                before, cost = site.groups_running_before[group], site.start_cost[group]
                add_start_costs(builder, name, site.steps, [(1, running)], before, cost)
        else:
            # An idling unit costs nothing, so every available unit counts as running.
            running = builder.add_variables(f"{name}_running", site.steps, available, available)

        if len(bands) == 1:
            self._add_band(name, bands[0], running, available, regulating_in=bands)
            return running
        split = builder.add_rows(f"{name}_bands", site.steps, [(-1, running)], 0, 0)
        for number, band in enumerate(bands):
            label = f"{name}_b{number}"
            most = np.where(band.flow_m3s[-1] > 0, available, 0)
            in_band = builder.add_variables(f"{label}_running", site.steps, 0, most, integer=True)
            builder.add_term(split, (1, in_band))
            regulating_in = bands if site.powerhouse.bands_touch else [band]
            self._add_band(label, band, in_band, most, regulating_in)
        return running

    def _reasons_to_commit(self, group: int, bands: list[Band]) -> set[str]:
        """Return why the number of a group's running units must be chosen, if it must."""
        site = self._site
        reasons = set()
        if bands and bands[0].flow_m3s[0].any():
            reasons.add("minimum loads")
        before = site.groups_running_before[group]
        more_become_available = np.diff(site.outlet.available[:, group], prepend=before).max() > 0
        if site.start_cost[group] > 0 and (more_become_available or site.outlet.pumps):
            reasons.add("start costs")
        if self._would_waste.any():
            reasons.add(_CANNOT_SPILL)
        if len(bands) > 1:
            touching = site.powerhouse.bands_touch
            reasons.add("a curve that is not concave" if touching else "rough zones")
        return reasons

    def _add_band(
        self, name: str, band: Band, running: Ints, most: Ints, regulating_in: list[Band]
    ) -> None:
        """Add the units that run in one band. To regulate, they may cross some adjoining bands."""
        width_m3s = np.diff(band.flow_m3s, axis=0)
        rise_mw = np.diff(band.power_mw, axis=0)
        slope = np.divide(rise_mw, width_m3s, out=np.zeros_like(rise_mw), where=width_m3s > 0)
        shape = width_m3s.shape
        pieces = self._builder.add_variables(f"{name}_piece", shape, unit=self._unit_m3s)
        self._builder.add_rows(f"{name}_width", shape, [(1, pieces), (-width_m3s, running)], high=0)
        self.flow += [(band.flow_m3s[0], running), (1, pieces)]
        self._curves.append(Pieces(pieces, running, width_m3s, slope, most))
        min_mw = regulating_in[0].power_mw[0]
        max_mw = regulating_in[-1].power_mw[-1]
        self._minimum_load.append((min_mw, running))
        self._above_minimum += [(band.power_mw[0] - min_mw, running), (slope, pieces)]
        self._load_range.append((max_mw - min_mw, running))

    def _add_regulation(self, prefix: str, price: Floats) -> None:
        builder, site = self._builder, self._site
        unit_mw = 3600 * site.powerhouse.mwh_per_m3 * self._unit_m3s
        room = builder.add_variables(f"{prefix}_room", site.steps, unit=unit_mw)
        builder.add_revenue(site.hours * price, [(1, room)])
        below_maximum = [*self._load_range, *scaled(-1, self._above_minimum)]
        down = [*self._above_minimum, (-1, room)]
        builder.add_rows(f"{prefix}_room_down", site.steps, down, low=0)
        builder.add_rows(f"{prefix}_room_up", site.steps, [*below_maximum, (-1, room)], low=0)


def _steps_that_reward_waste(site: Site, power: PowerModel) -> Flags:
    """Return the steps in which a plant that cannot spill would gain by using its water badly."""
    bands = [band for bands in power.bands for band in bands]
    is_one_line = len(bands) == 1 and len(bands[0].flow_m3s) <= 2
    if site.outlet.spills or is_one_line:
        return np.zeros(site.steps, bool)
    return power.energy_price < power.regulation_price
