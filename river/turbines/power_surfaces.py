"""One unit's power over flow and net head, from whichever data the case gives."""

from abc import ABC, abstractmethod
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.river.case.keys.hill_chart_keys import MW_PER_FLOW_METRE, Chart, Measured
from tailrace.river.case.keys.turbine_keys import Unit
from tailrace.river.turbines.concave_curves import concave_hull, never_falling

_SMOOTHING = 1e-5  # lets a dense contour's rounded coordinates pull the surface only a little
_NEWTON_STEPS = 30
_LARGEST_MISFIT = 0.05  # of the mean flow


class Surface(ABC):
    """Power as the data gives it: not yet concave, and with no limit of load."""

    heads_m: tuple[float, float]

    @abstractmethod
    def flows_m3s(self, head_m: Floats) -> tuple[Floats, Floats]:
        """Return the least and most flow that the data covers at each head."""

    @abstractmethod
    def power_mw(self, flow_m3s: Floats, head_m: Floats) -> Floats:
        """Return the power at pairs of flow and head, in arrays of one shape."""


class PlainSurface(Surface):
    """A curve of points, with power in proportion to the head."""

    heads_m = (0.0, np.inf)

    def __init__(self, unit: Unit, reference_head_m: float) -> None:
        self.points_m3s = np.array(unit.flow)
        stated_mw = stated_power_mw(unit, reference_head_m)
        if unit.concave:
            stated_mw = concave_hull(self.points_m3s, stated_mw)
        else:  # where more flow makes less power, the rest is spilt
            self.points_m3s, stated_mw = never_falling(self.points_m3s, stated_mw)
        self._mw_per_m = stated_mw / reference_head_m

    def flows_m3s(self, head_m: Floats) -> tuple[Floats, Floats]:
        return np.full_like(head_m, self.points_m3s[0]), np.full_like(head_m, self.points_m3s[-1])

    def power_mw(self, flow_m3s: Floats, head_m: Floats) -> Floats:
        return np.interp(flow_m3s, self.points_m3s, self._mw_per_m) * head_m


def stated_power_mw(unit: Unit, reference_head_m: float) -> Floats:
    """Return the power at each point of a plain curve, at the reference head."""
    if unit.power is not None:
        return np.array(unit.power)
    return MW_PER_FLOW_METRE * reference_head_m * np.array(unit.flow) * np.array(unit.efficiency)


class _Shape(NamedTuple):
    peak: float
    part_load: float
    overload: float
    off_head: float
    flows: tuple[float, float]
    heads: tuple[float, float]


GENERIC_SHAPES = {
    "francis": _Shape(0.93, 0.25, 0.60, 0.45, flows=(0.50, 1.15), heads=(0.65, 1.25)),
    "kaplan": _Shape(0.92, 0.07, 0.20, 0.15, flows=(0.30, 1.30), heads=(0.50, 1.40)),
    "pelton": _Shape(0.90, 0.025, 0.10, 0.30, flows=(0.15, 1.30), heads=(0.80, 1.20)),
}


class GenericSurface(Surface):
    """An invented turbine of a usual shape.

    With r = head / rated head and x = flow / (rated flow × √r), the efficiency is

        peak × (1 − part_load (x − 1)² / x − overload max(x − 1, 0)²) × (1 − off_head ln² r).
    """

    def __init__(self, kind: str, flow_m3s: float, head_m: float) -> None:
        self._shape = GENERIC_SHAPES[kind]
        self._flow_m3s = flow_m3s
        self._head_m = head_m
        self.heads_m = (self._shape.heads[0] * head_m, self._shape.heads[1] * head_m)

    def flows_m3s(self, head_m: Floats) -> tuple[Floats, Floats]:
        best_m3s = self._flow_m3s * np.sqrt(head_m / self._head_m)
        return self._shape.flows[0] * best_m3s, self._shape.flows[1] * best_m3s

    def power_mw(self, flow_m3s: Floats, head_m: Floats) -> Floats:
        shape = self._shape
        ratio = head_m / self._head_m
        x = flow_m3s / (self._flow_m3s * np.sqrt(ratio))
        by_flow = 1 - shape.part_load * (x - 1) ** 2 / x - shape.overload * (x - 1).clip(0) ** 2
        efficiency = shape.peak * by_flow * (1 - shape.off_head * np.log(ratio) ** 2)
        return MW_PER_FLOW_METRE * head_m * flow_m3s * efficiency


class _ScatteredSurface(Surface):
    """A surface that holds inside the convex hull of its points."""

    def __init__(self, head_m: Floats, flow_m3s: Floats) -> None:
        self._heads_m, which = np.unique(head_m, return_inverse=True)
        least = np.full(len(self._heads_m), np.inf)
        most = np.zeros(len(self._heads_m))
        np.minimum.at(least, which, flow_m3s)
        np.maximum.at(most, which, flow_m3s)
        self._edges_m3s = -concave_hull(self._heads_m, -least), concave_hull(self._heads_m, most)
        self.heads_m = (float(self._heads_m[0]), float(self._heads_m[-1]))

    def flows_m3s(self, head_m: Floats) -> tuple[Floats, Floats]:
        least, most = (np.interp(head_m, self._heads_m, edge) for edge in self._edges_m3s)
        return least, np.maximum(least, most)


class ChartSurface(_ScatteredSurface):
    """A cubic radial basis function through a hill chart, with each axis scaled from 0 to 1."""

    def __init__(self, chart: Chart, flow_m3s: float | None, head_m: float | None) -> None:
        from scipy.interpolate import RBFInterpolator

        given = np.unique(np.column_stack([chart.head, chart.flow, chart.efficiency]), axis=0)
        points, efficiency = given[:, :2], given[:, 2]
        peak_m, peak_m3s = points[efficiency == efficiency.max()].mean(axis=0)
        points = points * [(head_m or peak_m) / peak_m, (flow_m3s or peak_m3s) / peak_m3s]
        super().__init__(*points.T)
        self._corner = points.min(axis=0)
        self._frame = np.ptp(points, axis=0)
        self._fit = RBFInterpolator(
            (points - self._corner) / self._frame, efficiency, kernel="cubic", smoothing=_SMOOTHING
        )
        self.misfit = float(np.abs(self.efficiency(points[:, 1], points[:, 0]) - efficiency).max())

    def efficiency(self, flow_m3s: Floats, head_m: Floats) -> Floats:
        """Return the fitted efficiency at pairs of flow and head."""
        points = np.column_stack([head_m.ravel(), flow_m3s.ravel()])
        return self._fit((points - self._corner) / self._frame).reshape(flow_m3s.shape)

    def power_mw(self, flow_m3s: Floats, head_m: Floats) -> Floats:
        return MW_PER_FLOW_METRE * head_m * flow_m3s * self.efficiency(flow_m3s, head_m)


class MeasuredSurface(_ScatteredSurface):
    """Least squares on Bass et al.'s nine terms: 1, p, p², p³, 1/h, p/h, p²/h, 1/h² and p/h².

    They give flow from power p and head h. Their Eq 1 prints the seventh as p² h.
    """

    _DEGREES = ((0, 1, 2, 3, 0, 1, 2, 0, 1), (0, 0, 0, 0, 1, 1, 1, 2, 2))

    def __init__(self, readings: Measured) -> None:
        head_m, flow_m3s, power_mw = map(np.array, (readings.head, readings.flow, readings.power))
        super().__init__(head_m, flow_m3s)
        self._centre = power_mw.mean(), np.mean(1 / head_m)
        self._spread = np.ptp(power_mw) or 1.0, np.ptp(1 / head_m)
        self._usual_ratio = np.mean(power_mw / (flow_m3s * head_m))
        p, g = self._scaled(power_mw, head_m)
        in_p, in_g = map(np.array, self._DEGREES)
        terms = p[:, np.newaxis] ** in_p * g[:, np.newaxis] ** in_g
        if len(np.unique(head_m)) < 3:  # two heads show no curvature
            terms[:, in_g == 2] = 0
        self._terms = np.zeros((4, 3))
        self._terms[in_p, in_g] = np.linalg.lstsq(terms, flow_m3s, rcond=1e-9)[0]
        residual_m3s = self.flow_m3s(power_mw, head_m) - flow_m3s
        self.misfit = float(np.sqrt(np.mean(residual_m3s**2)) / flow_m3s.mean())
        if self.misfit > _LARGEST_MISFIT:
            worst = int(np.abs(residual_m3s).argmax())
            raise ValueError(
                f"measured: the readings lie {self.misfit:.1%} (RMS) off any one curve, over the "
                f"limit of {_LARGEST_MISFIT:.0%}. The worst has flow {flow_m3s[worst]:g} m³/s at "
                f"{power_mw[worst]:g} MW, where the fit has "
                f"{flow_m3s[worst] + residual_m3s[worst]:.5g}. Drop bad readings, and keep unlike "
                "units apart."
            )

    def _scaled(self, power_mw: Floats, head_m: Floats) -> tuple[Floats, Floats]:
        centre, spread = self._centre, self._spread
        return (power_mw - centre[0]) / spread[0], (1 / head_m - centre[1]) / spread[1]

    def flow_m3s(self, power_mw: Floats, head_m: Floats) -> Floats:
        """Return the fitted flow at pairs of power and head."""
        return np.polynomial.polynomial.polyval2d(*self._scaled(power_mw, head_m), self._terms)

    def power_mw(self, flow_m3s: Floats, head_m: Floats) -> Floats:
        slopes = np.polynomial.polynomial.polyder(self._terms, scl=1 / self._spread[0])
        power_mw = self._usual_ratio * flow_m3s * head_m
        for _ in range(_NEWTON_STEPS):
            slope = np.polynomial.polynomial.polyval2d(*self._scaled(power_mw, head_m), slopes)
            if slope.min() <= 0:
                break
            change_mw = (flow_m3s - self.flow_m3s(power_mw, head_m)) / slope
            power_mw = power_mw + change_mw
            if np.abs(change_mw).max() <= 1e-10 * self._spread[0]:
                return power_mw
        raise ValueError(
            "measured: the fitted flow does not rise with power everywhere. Add readings over "
            "the whole range of load at each head, or narrow it with min_flow and max_flow."
        )


def surface_of(unit: Unit, reference_head_m: float) -> Surface:
    """Return the unit's surface. A fit is made once and kept."""
    if unit.chart:
        return _chart_surface(unit.chart, unit.rated_flow, unit.rated_head)
    if unit.measured:
        return _measured_surface(unit.measured)
    if unit.turbine and unit.rated_flow:
        return GenericSurface(unit.turbine, unit.rated_flow, unit.rated_head or reference_head_m)
    return PlainSurface(unit, reference_head_m)


_chart_surface = lru_cache(maxsize=128)(ChartSurface)
_measured_surface = lru_cache(maxsize=128)(MeasuredSurface)
