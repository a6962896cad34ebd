"""What standing terms pay for one plant's release, step by step.

With q the release, r the reference flow and s the seconds in a step, the seller gets

    s × index[t] × Σ over bands of energy[t, band] × (q in the band − r in the band)
    − s × charge × (q above the cap + q under the floor + change of q beyond the ramp).

While prices are positive this is concave in q. Plants plan against it, and statements add it up.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tailrace.core.arrays import Floats

_ROUNDING_M3S = 1e-9


@dataclass(frozen=True, eq=False, slots=True)
class StandingPrice:
    """Standing terms over some steps. Releases have the steps on their last axis.

    Attributes
    ----------
    step_seconds : float
    bands_m3s : tuple of (float, float)
        The flows at which each band of the price begins and ends.
    mwh_per_m3 : numpy.ndarray
        The energy that a m³ is paid as, by step (rows) and band. It is 0 outside a band's period.
    index : numpy.ndarray
        The price per MWh at which each step's release is paid.
    reference_m3s, floor_m3s, cap_m3s, ramp_m3s : numpy.ndarray
        By step. The charge is due beyond these limits, which already allow for the meter's
        tolerance and for whatever overrides the terms. A step's ramp is from the step before.
    charge_per_m3 : float
    before_m3s : float or None
        The release before the first step. Without it, that step's ramp is free.
    """

    step_seconds: float
    bands_m3s: tuple[tuple[float, float], ...]
    mwh_per_m3: Floats
    index: Floats
    reference_m3s: Floats
    floor_m3s: Floats
    cap_m3s: Floats
    ramp_m3s: Floats
    charge_per_m3: float
    before_m3s: float | None = None

    @property
    def last_bend_m3s(self) -> float:
        """The release beyond which `paid_by_step` is a straight line in every step."""
        first_ramp_m3s = (self.before_m3s or 0.0) + self.ramp_m3s[0]
        bends_m3s = np.r_[np.ravel(self.bands_m3s), self.floor_m3s, self.cap_m3s, first_ramp_m3s]
        return float(bends_m3s[np.isfinite(bends_m3s)].max(initial=0.0))

    def window(self, first: int, stop: int, before_m3s: float | None = None) -> Self:
        """Return the terms of the steps from `first` up to `stop`, after a known release."""
        mwh_per_m3 = self.mwh_per_m3[first:stop]
        in_use = np.flatnonzero(mwh_per_m3.any(axis=0))
        return replace(
            self,
            bands_m3s=tuple(self.bands_m3s[band] for band in in_use),
            mwh_per_m3=mwh_per_m3[:, in_use],
            index=self.index[first:stop],
            reference_m3s=self.reference_m3s[first:stop],
            floor_m3s=self.floor_m3s[first:stop],
            cap_m3s=self.cap_m3s[first:stop],
            ramp_m3s=self.ramp_m3s[first:stop],
            before_m3s=before_m3s,
        )

    def paid(self, release_m3s: Floats) -> Floats:
        """Return what the seller gets in each step of a schedule."""
        breach_m3 = sum(self.breaches_m3(release_m3s).values())
        return self.priced(release_m3s) - self.charge_per_m3 * breach_m3

    def paid_by_step(self, release_m3s: Floats) -> Floats:
        """Return what `paid` does, without the ramp charges that depend on two of the releases."""
        breaches = self.breaches_m3(release_m3s)
        breaches["ramp"][..., 1:] = 0
        return self.priced(release_m3s) - self.charge_per_m3 * sum(breaches.values())

    def priced(self, release_m3s: Floats) -> Floats:
        """Return the price of the release, less that of the reference flow."""
        amount = np.zeros(np.broadcast_shapes(release_m3s.shape, self.reference_m3s.shape))
        for band_m3s, mwh_per_m3 in zip(self.bands_m3s, self.mwh_per_m3.T, strict=True):
            more_m3s = release_m3s.clip(*band_m3s) - self.reference_m3s.clip(*band_m3s)
            amount += self.index * mwh_per_m3 * more_m3s * self.step_seconds
        return amount

    def breaches_m3(self, release_m3s: Floats) -> dict[str, Floats]:
        """Return the water by which each step breaks the cap, the floor and the ramp."""
        release_m3s = release_m3s + np.zeros_like(self.cap_m3s)
        before_m3s = release_m3s[..., :1] if self.before_m3s is None else self.before_m3s
        beyond_m3s = {
            "cap": release_m3s - self.cap_m3s,
            "floor": self.floor_m3s - release_m3s,
            "ramp": np.abs(np.diff(release_m3s, prepend=before_m3s)) - self.ramp_m3s,
        }
        return {
            clause: np.where(flow_m3s <= _ROUNDING_M3S, 0.0, flow_m3s * self.step_seconds)
            for clause, flow_m3s in beyond_m3s.items()
        }
