"""An outlet: the turbines and the spillway through which a reservoir releases to the next."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.river.case.keys.level_keys import Level, Tailwater
from tailrace.river.case.keys.release_keys import ByLevel
from tailrace.river.turbines.powerhouse import FLOW_TOLERANCE, Envelope, Powerhouse
from tailrace.river.turbines.pumps import Pumps


class OutletPrices(NamedTuple):
    """What an outlet is paid for energy and regulation by step, and a start's cost by group."""

    energy: Floats
    regulation: Floats
    start_cost: Floats

    def window(self, steps: slice) -> "OutletPrices":
        """Return the prices of some steps."""
        return OutletPrices(self.energy[steps], self.regulation[steps], self.start_cost)


@dataclass(frozen=True, eq=False)
class Outlet:
    """An edge of the river. What its turbines do not take of its release is spilled.

    Attributes
    ----------
    powerhouse : Powerhouse
    level, tailwater : Level and Tailwater, or None
        Above and below the turbines. With a fixed head there are none.
    has_head : bool
        Whether the head is known. If not, the curves give power by flow alone.
    must_run, available : numpy.ndarray
        The least and the most running units, by step and group.
    bypass_m3s, min_m3s, max_m3s : numpy.ndarray
        By step: the flow that must pass beside the turbines, and the limits on the whole release.
    min_price, max_price : float
        For each m³ beyond the limit. With a price of 0 the limit is hard.
    ramp_m3s : float
        The largest change of release from one step to the next.
    by_level : ByLevel or None
        Further limits on the release, which follow the reservoir's level.
    spills : bool
        Whether water can pass beside the turbines. If not, they make all the power that it gives.
    pumps : Pumps
        While they run, the outlet releases nothing.
    """

    powerhouse: Powerhouse
    level: Level | None
    tailwater: Tailwater | None
    has_head: bool
    must_run: Ints
    available: Ints
    bypass_m3s: Floats
    min_m3s: Floats
    max_m3s: Floats
    min_price: float = 0.0
    max_price: float = 0.0
    ramp_m3s: float = np.inf
    by_level: ByLevel | None = None
    spills: bool = True
    pumps: Pumps = field(default_factory=Pumps)

    def envelope(self, flow_m3s: Floats, head_m: Floats) -> Envelope:
        """Return what each combination of units can make of each flow, if it can pass that."""
        house = self.powerhouse
        envelope = house.envelope(flow_m3s, head_m)
        if self.spills:
            return envelope
        most_m3s = house.most_flow_m3s + FLOW_TOLERANCE * house.capacity_m3s
        passes = flow_m3s <= most_m3s[:, np.newaxis]
        return envelope._replace(best=np.where(passes, envelope.best, -np.inf))

    def window(self, steps: slice) -> "Outlet":
        """Return the outlet over some of its steps. The arrays are views, not copies."""
        return replace(
            self,
            must_run=self.must_run[steps],
            available=self.available[steps],
            bypass_m3s=self.bypass_m3s[steps],
            min_m3s=self.min_m3s[steps],
            max_m3s=self.max_m3s[steps],
        )

    def without_must_run(self) -> "Outlet":
        """Return the outlet with no unit that has to run."""
        return replace(self, must_run=np.zeros_like(self.must_run))

    def without_limits(self) -> "Outlet":
        """Return the outlet with no limit on its release but the bypass, and no duty to run."""
        return replace(
            self.without_must_run(),
            min_m3s=np.zeros_like(self.min_m3s),
            max_m3s=np.full_like(self.max_m3s, np.inf),
            min_price=0.0,
            max_price=0.0,
            ramp_m3s=np.inf,
            by_level=None,
            spills=True,
        )
