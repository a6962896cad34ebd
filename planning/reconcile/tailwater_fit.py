"""Fit Hamann's three tailwater models to measured levels and flows.

1. The tailwater is a straight line in the release.
2. It also follows a share of the level of the pond below.
3. There are two such lines. The *free* one holds when the tailwater stands well above that pond,
   and the *encroached* one when the pond backs up to it. In between, the two are blended.

A line has three parameters: its height at no release, its rise up to the largest release, and its
share of the pond's level.
"""

from itertools import combinations
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares, lsq_linear

from tailrace.core.arrays import Flags, Floats
from tailrace.river.case.keys.level_keys import Tailwater

MIN_READINGS = 30
HEADROOM = 1.5  # the curve reaches this times the largest release, since a plant must stay on it
_MAX_READINGS = 5000
_NEARLY_AS_GOOD = 1.05  # times the least error
_LINE_LOW = np.array([-np.inf, 0, 0])
_LINE_HIGH = np.array([np.inf, np.inf, 1])
_MIN_BLEND_M = 0.01
_BLEND_PERCENTILES = (10, 30, 50, 70, 90)


class TailwaterFit(NamedTuple):
    """A model with its number, and its root mean square error on the readings held out."""

    model: int
    tailwater: Tailwater
    error_m: float


def fitted_tailwaters(
    tailwater_m: Floats, release_m3s: Floats, pond_m: Floats | None, held_out: Flags
) -> list[TailwaterFit]:
    """Fit the first model and, given the level of the pond below, the other two.

    With too few readings, there are no fits.
    """
    below_m = np.zeros(len(tailwater_m)) if pond_m is None else pond_m
    known = ~np.isnan(tailwater_m + release_m3s + below_m)
    training = np.flatnonzero(known & ~held_out)
    test = known & held_out
    if len(training) < MIN_READINGS or not test.any() or release_m3s[training].max() <= 0:
        return []
    training = training[:: ceil(len(training) / _MAX_READINGS)]

    pond_level_m = round(float(below_m[training].mean()), 2)
    max_m3s = float(f"{HEADROOM * release_m3s[known].max():.2g}")
    height_m = tailwater_m[training]
    design = np.c_[
        np.ones(len(training)), release_m3s[training] / max_m3s, below_m[training] - pond_level_m
    ]
    common: dict[str, Any] = {"release": [0, max_m3s]}
    tables = [common | _line_keys(_fit_line(design[:, :2], height_m))]
    if pond_m is not None:
        common["pond_level"] = pond_level_m
        tables.append(common | _line_keys(_fit_line(design, height_m)))
        tables.append(common | _fit_blend(design, height_m, pond_m[training]))

    fits = []
    for number, table in enumerate(tables, start=1):
        tailwater = Tailwater.model_validate(table)
        error_m = tailwater.over(release_m3s[test], below_m[test]) - tailwater_m[test]
        fits.append(TailwaterFit(number, tailwater, float(np.sqrt(np.mean(error_m**2)))))
    return fits


def simplest_good(fits: list[TailwaterFit]) -> TailwaterFit:
    """Return the simplest model whose error is within 5 % of the least."""
    least_m = min(fit.error_m for fit in fits)
    return next(fit for fit in fits if fit.error_m <= _NEARLY_AS_GOOD * least_m)


def _fit_line(design: Floats, height_m: Floats) -> Floats:
    count = design.shape[1]
    return lsq_linear(design, height_m, (_LINE_LOW[:count], _LINE_HIGH[:count]), method="bvls").x


def _line_keys(parameters: Floats) -> dict[str, Any]:
    """Return a line as the keys of a case's tailwater. It may lack a share of the pond's level."""
    height_m, rise_m = parameters[:2].tolist()
    keys: dict[str, Any] = {"elevation": [round(height_m, 3), round(height_m + rise_m, 3)]}
    if len(parameters) > 2:
        keys["pond_share"] = round(float(parameters[2]), 4)
    return keys


def _fit_blend(design: Floats, height_m: Floats, pond_m: Floats) -> dict[str, Any]:
    """Fit the third model, and return it as the keys of a case's tailwater.

    Its parameters are the free line, the encroached line, and the start and width of the blend in
    the gap between the tailwater and the pond. As in the thesis, several blends are tried on the
    measured gaps, which leaves a linear fit. Each is then refined on the model itself.
    """

    def errors_m(parameters: Floats) -> Floats:
        free, encroached, (start_m, width_m) = np.split(parameters, [3, 6])
        free_m = design @ free
        free_share = ((free_m - pond_m - start_m) / width_m).clip(0, 1)
        return free_share * free_m + (1 - free_share) * (design @ encroached) - height_m

    low = np.r_[_LINE_LOW, _LINE_LOW, -np.inf, _MIN_BLEND_M]
    high = np.r_[_LINE_HIGH, _LINE_HIGH, np.inf, np.inf]
    gap_m = height_m - pond_m
    attempts = []
    for start_m, end_m in combinations(np.percentile(gap_m, _BLEND_PERCENTILES), 2):
        width_m = max(end_m - start_m, 2 * _MIN_BLEND_M)
        free_share = ((gap_m - start_m) / width_m).clip(0, 1)[:, np.newaxis]
        both_lines = np.c_[free_share * design, (1 - free_share) * design]
        lines = lsq_linear(both_lines, height_m, (low[:6], high[:6])).x
        guess = np.r_[lines, start_m, width_m]
        attempts.append(least_squares(errors_m, guess, bounds=(low, high), max_nfev=60))

    best = min(attempts, key=lambda attempt: attempt.cost).x
    free, encroached, blend = np.split(best, [3, 6])
    start_m, width_m = blend.tolist()
    gap = [round(start_m, 3), round(start_m + width_m, 3)]
    return _line_keys(free) | {"encroached": _line_keys(encroached) | {"gap": gap}}
