"""One powerhouse in the program: which units run, what they pass and what that earns.

With n units of a group running in a band whose points are (q0, p0), (q1, p1), ..., each piece of
the curve passes between 0 and n times its width, and

    flow = q0 n + Σ pieces,    power = p0 n + Σ slope × pieces.

The curve is concave, so the pieces fill in order wherever water is worth saving. Where it is not,
they stand for a lower load with the rest spilled, which the physics allows too.
"""

from dataclasses import dataclass

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.planning.lp.linear_program import Builder, Term, scaled
from tailrace.river.site import Site
from tailrace.river.turbines.powerhouse import Band


@dataclass(frozen=True, eq=False)
class PowerModel:
    """What the program takes a plant's revenue to be.

    Attributes
    ----------
    bands : list of list of Band
        By group.
    energy_price, regulation_price : numpy.ndarray
        By step, for the power of those bands.
    per_m3, per_m3s : numpy.ndarray or float
        By step, what the mean volume and the release add by changing the head.
    """

    bands: list[list[Band]]
    energy_price: Floats
    regulation_price: Floats
    per_m3: Floats | float = 0.0
    per_m3s: Floats | float = 0.0


def at_heads(site: Site, head_m: Floats, lost_m: Floats | None = None) -> PowerModel:
    """Return the model that is exact if these are the gross heads.

    `lost_m` is, by group and step, the head lost in any shared penstock.
    """
    house = site.powerhouse
    if lost_m is None:
        bands = house.bands(head_m)
    else:
        bands = [house.bands(head_m - lost)[group] for group, lost in enumerate(lost_m)]
    return PowerModel(bands, site.energy_price, site.regulation_price)


class TurbineConstraints:
    """The variables and rows of one plant's units.

    Attributes
    ----------
    running : numpy.ndarray
        The columns of the running units, by group and step.
    flow : list of Term
        The flow through them all, by step.
    whole_for : set of str
        What makes whole numbers necessary.
    """

    def __init__(self, build: Builder, prefix: str, site: Site, model: PowerModel) -> None:
        self._build, self._site = build, site
        self._unit_m3s = site.powerhouse.capacity_m3s / 100
        self.flow: list[Term] = []
        self.whole_for: set[str] = set()
        self._least: list[Term] = []
        self._above_least: list[Term] = []
        self._span: list[Term] = []
        groups = [
            self._add_group(f"{prefix}_g{group}", group, bands)
            for group, bands in enumerate(model.bands)
        ]
        self.running: Ints = np.array(groups, np.int64).reshape(len(groups), site.steps)
        build.earn(site.hours * model.energy_price, [*self._least, *self._above_least])
        if groups and model.regulation_price.any():
            unit_mw = 3600 * site.powerhouse.mwh_per_m3 * self._unit_m3s
            room = build.variables(f"{prefix}_room", site.steps, unit=unit_mw)
            build.earn(site.hours * model.regulation_price, [(1, room)])
            down = [*self._above_least, (-1, room)]
            up = [*self._span, *scaled(-1, self._above_least), (-1, room)]
            build.rows(f"{prefix}_room_down", site.steps, down, low=0)
            build.rows(f"{prefix}_room_up", site.steps, up, low=0)

    def _add_group(self, name: str, group: int, bands: list[Band]) -> Ints:
        build, site = self._build, self._site
        before, most = site.groups_running_before[group], site.outlet.available[:, group]
        touch = site.powerhouse.bands_touch
        starts = site.start_cost[group] > 0 and np.diff(most, prepend=before).max() > 0
        reasons = {
            "minimum loads": any(band.flow_m3s[0].any() for band in bands[:1]),
            "start costs": starts,
            "a curve that is not concave" if touch else "rough zones": len(bands) > 1,
        }
        self.whole_for |= {reason for reason, holds in reasons.items() if holds}
        whole = any(reasons.values())
        least = site.outlet.must_run[:, group] if whole else most  # an idling unit costs nothing
        if whole:
            most = most * np.any([band.flow_m3s[-1] > 0 for band in bands], axis=0)
        running = build.variables(f"{name}_running", site.steps, least, most, integer=whole)
        if site.start_cost[group] > 0 and whole:
            self._add_starts(name, running, before, site.start_cost[group])
        if len(bands) == 1:
            self._add_band(name, bands[0], running)
            return running
        split = build.rows(f"{name}_bands", site.steps, [(-1, running)], 0, 0)
        for number, band in enumerate(bands):
            high = most * (band.flow_m3s[-1] > 0)
            count = build.variables(f"{name}_b{number}_running", site.steps, 0, high, integer=True)
            build.enter(split, (1, count))
            ends = (bands[0], bands[-1]) if touch else None
            self._add_band(f"{name}_b{number}", band, count, ends)
        return running

    def _add_starts(self, name: str, running: Ints, before: int, cost: float) -> None:
        starts = self._build.variables(f"{name}_starts", len(running))
        self._build.earn(-cost, [(1, starts)])
        least = np.zeros(len(running))
        least[0] = -before
        rows = self._build.rows(f"{name}_start", len(running), [(1, starts), (-1, running)], least)
        self._build.enter(rows[1:], (1, running[:-1]))

    def _add_band(
        self, name: str, band: Band, count: Ints, ends: tuple[Band, Band] | None = None
    ) -> None:
        """The room for regulation is the band's own, or reaches over the two `ends`."""
        width, rise = np.diff(band.flow_m3s, axis=0), np.diff(band.power_mw, axis=0)
        slope = np.divide(rise, width, out=np.zeros_like(rise), where=width > 0)
        pieces = self._build.variables(f"{name}_piece", width.shape, unit=self._unit_m3s)
        self._build.rows(f"{name}_width", width.shape, [(1, pieces), (-width, count)], high=0)
        self.flow += [(band.flow_m3s[0], count), (1, pieces)]
        least_mw, top_mw = (ends or [band])[0].power_mw[0], (ends or [band])[-1].power_mw[-1]
        self._least.append((least_mw, count))
        self._above_least += [(band.power_mw[0] - least_mw, count), (slope, pieces)]
        self._span.append((top_mw - least_mw, count))
