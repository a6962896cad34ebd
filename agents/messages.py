"""What passes between the owners and the broker: water, schedules, bids, quotes and probes.

They are plain values that can be pickled, and none reveals a plant's curves, volumes or revenue.
`Water` is defined with the river's routing. The broker's side of the talk is in `questions`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tailrace.agents.standing_price import StandingPrice
from tailrace.core.arrays import Floats, Ints
from tailrace.river.routing import Water


@dataclass(frozen=True, eq=False, slots=True)
class Proposal:
    """The release that a plant would make in each step, if it got this water.

    A plant numbers its proposals, so the same `id` means the same proposal. A proposal that the
    plant did not make has the `id` -1.
    """

    water: Water
    release_m3s: Floats
    id: int = -1


Position = Mapping[str, Proposal]
"""A proposal from each plant, each for the water that those above it would send."""


@dataclass(frozen=True, eq=False, slots=True)
class Bid:
    """What the plants below would pay for each release (columns) in each step (rows).

    Column j stands for a release of `base_m3s` plus j times `flow_step_m3s`, which defaults to the
    river's grid. Beyond either end the nearest column holds. ``-inf`` marks a release that would
    leave a plant below with no feasible schedule.

    Examples
    --------
    >>> import numpy as np, tailrace
    >>> bid = tailrace.Bid(np.zeros(2), np.array([[0, 5, 8], [0, 1, 2]]), flow_step_m3s=0.5)
    >>> bid.paid(np.array([0.5, 3.0])).tolist()
    [5, 2]
    """

    base_m3s: Floats
    amount: Floats
    flow_step_m3s: float | None = None

    def paid(self, release_m3s: Floats, flow_step_m3s: float | None = None) -> Floats:
        """Return the payment in each step for releases on the grid; steps are the last axis."""
        step_m3s = self.flow_step_m3s or flow_step_m3s
        if step_m3s is None:
            raise ValueError("This bid has no flow_step_m3s of its own, so paid needs one.")
        columns = np.rint((release_m3s - self.base_m3s) / step_m3s).astype(np.int64)
        steps, width = self.amount.shape
        return self.amount[np.arange(steps), np.clip(columns, 0, width - 1)]


@dataclass(frozen=True, eq=False, slots=True)
class WaterPrice:
    """What a plant is paid for each m³ that it releases beyond a schedule, or pays for each fewer.

    Attributes
    ----------
    step_seconds : float
    release_m3s, price_per_m3 : numpy.ndarray
        By step.
    charge_per_m3 : float
        The charge on a deviation in either direction.
    damping : float
        A cost on the square of each step's deviation in m³. It steadies a search, and nobody ever
        pays it.
    """

    step_seconds: float
    release_m3s: Floats
    price_per_m3: Floats
    charge_per_m3: float = 0.0
    damping: float = 0.0

    def paid(self, release_m3s: Floats) -> Floats:
        """Return the payment in each step for any releases; steps are the last axis."""
        more_m3 = (release_m3s - self.release_m3s) * self.step_seconds
        cost = self.charge_per_m3 * np.abs(more_m3) + self.damping * more_m3**2
        return self.price_per_m3 * more_m3 - cost


Terms = Bid | WaterPrice | StandingPrice | None
"""The ways in which a plant can be paid for its release. With None it is not paid."""


class LateCap(NamedTuple):
    """One plant's part of a quote's `late_per_m3`, and for how much more water that holds.

    `spare_m3` is negative if more is on its way already than the plant could use.
    """

    per_m3: float
    spare_m3: float


@dataclass(frozen=True, eq=False, slots=True)
class Quote:
    """What a change of delivery is worth to a plant and to those whose bid it holds.

    Attributes
    ----------
    amount : numpy.ndarray
        By step (rows), for -k to k grid steps more water (columns).
    late_per_m3 : float
        The value of water that is still on its way when the horizon of an open river ends, as far
        as it can be used. `late_amount` allows for the caps.
    flow_step_m3s : float
        The grid step of the columns.
    late_caps : tuple of LateCap
        One for each of the plants that can use only so much of that water.
    """

    amount: Floats
    late_per_m3: float
    flow_step_m3s: float
    late_caps: tuple[LateCap, ...] = ()

    def late_amount(self, change_m3: Floats) -> Floats:
        """Return what some changes in the water that is still on its way at the end are worth."""
        amount = self.late_per_m3 * change_m3
        for per_m3, spare_m3 in self.late_caps:
            more_unusable_m3 = np.maximum(change_m3 - spare_m3, 0) - max(-spare_m3, 0)
            amount = amount - per_m3 * more_unusable_m3
        return amount

    def with_late_value_of(self, below: "Quote") -> "Quote":
        """Return the quote with what late water is worth further down, which no bid passes on."""
        late_per_m3 = self.late_per_m3 + below.late_per_m3
        return Quote(self.amount, late_per_m3, self.flow_step_m3s, self.late_caps + below.late_caps)


@dataclass(frozen=True, eq=False, slots=True)
class Probes:
    """A plant's answer to "force this step's release one grid step up, or down".

    Attributes
    ----------
    loss : numpy.ndarray
        The loss of revenue plus receipts, by step and direction (up, down). It is ``inf`` where
        the change is infeasible.
    release_m3s : numpy.ndarray
        By step and direction, the whole schedule that it would then keep.
    """

    loss: Floats
    release_m3s: Floats


@dataclass(frozen=True, eq=False, slots=True)
class Menu:
    """The schedules that a plant could keep, for each of several waters. Each is one row.

    Attributes
    ----------
    water : numpy.ndarray
        The number of the water that a row is for.
    release_m3s : numpy.ndarray
        By row and step. Of the rows for one water, those with the smaller releases come first.
    """

    water: Ints
    release_m3s: Floats


@dataclass(frozen=True, slots=True)
class Appraisal:
    """How much more an owner says that it would earn in one position than in another."""

    change: float


@dataclass(frozen=True, slots=True)
class Introduction:
    """What an owner tells the broker about itself at the start.

    Attributes
    ----------
    takes_part : bool
    stores : dict of str to bool
        Which of its plants have a reservoir.
    flow_steps_m3s : dict of str to float
        Each plant's flow grid.
    negligible : float
        An amount of money so small that it may be only the rounding of the owner's sums.
    """

    takes_part: bool
    stores: dict[str, bool]
    flow_steps_m3s: dict[str, float]
    negligible: float


Message = Water | Proposal | Bid | WaterPrice | StandingPrice | Quote | Probes | Menu | Appraisal
