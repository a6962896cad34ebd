"""What the controller reads off the river: the effect of volume on head, and what follows."""

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.planning.mpc.dams import Dams
from tailrace.river.reservoir import slope

LAST_WEIGHT = 100.0  # the thesis's, for a dam with no pond below; no weight is larger


def head_per_m3(dams: Dams, volume_m3: Floats, release_m3s: Floats) -> Floats:
    """Return what a m³ more in each pond (columns) adds to each dam's head (rows)."""
    low_m3, high_m3 = dams.low_m3.min(axis=1), dams.high_m3.max(axis=1)
    slopes = np.zeros((len(dams), len(dams)))
    for dam, below in enumerate(dams.below):
        for pond in (dam, below) if dams.sites[dam].outlet.level else ():
            if pond is not None:

                def head_m(own_m3: Floats, dam: int = dam, pond: int = pond) -> Floats:
                    moved_m3 = np.where(np.arange(len(dams)) == pond, own_m3, volume_m3)
                    return dams.head_m(dam, moved_m3, release_m3s[dam])

                span_m3 = low_m3[pond], high_m3[pond]
                slopes[dam, pond] = slope(head_m, volume_m3[pond].clip(*span_m3), span_m3)
    return slopes


def mwh_per_m3_and_m(dams: Dams) -> Floats:
    """Return each dam's best conversion for each m of head."""
    houses = [site.powerhouse for site in dams.sites]
    return np.array([house.mwh_per_m3 / house.heads.reference_m for house in houses])


def thesis_weights(dams: Dams) -> Floats:
    """Return Eq 2.31: the square of a dam's efficiency over its pond's area, over the next one's.

    Where a pond has no level curve, the ratio is taken as 1.
    """
    per_area = np.diag(head_per_m3(dams, dams.initial_m3, dams.usual_m3s))
    gain = per_area * mwh_per_m3_and_m(dams)
    weights = np.ones(len(dams))
    for dam, below in enumerate(dams.below):
        if below is None:
            weights[dam] = LAST_WEIGHT if gain[dam] else 1.0
        elif gain[dam] and gain[below]:
            weights[dam] = np.clip((gain[dam] / gain[below]) ** 2, 1 / LAST_WEIGHT, LAST_WEIGHT)
    return weights


def sustained_m3s(dams: Dams, ahead: slice) -> Floats:
    """Return the least releases, with a plan's last ones raised to feed the least flows below.

    Those arrive after the horizon, so nothing else would keep a plan from starving the dams there.
    """
    least_m3s, last = dams.least_m3s[:, ahead].copy(), ahead.stop - 1
    for dam in reversed(range(len(dams))):
        if (below := dams.below[dam]) is not None and dams.usual_m3s[dam]:
            feeding_m3s = dams.usual_m3s[[other == below for other in dams.below]].sum()
            lacking_m3s = least_m3s[below, -1] - dams.inflow_m3s[below, last]
            share_m3s = min(lacking_m3s * dams.usual_m3s[dam] / feeding_m3s, dams.usual_m3s[dam])
            late = slice(max(least_m3s.shape[1] - dams.lags[dam][-1][0] - 1, 1), None)
            least_m3s[dam, late] = np.maximum(least_m3s[dam, late], share_m3s)
    return np.minimum(least_m3s, dams.most_m3s[:, ahead])
