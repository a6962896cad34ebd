"""What passes between the owners and the broker: water, schedules, bids, quotes and probes.

They are plain values that can be pickled, and none states a plant's curves or revenue. Only a pond
that is pumped from says anything of its volume. `Water` is defined with the river's routing. The
broker's side of the talk is in `questions`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tailrace.agents.standing_price import StandingPrice
from tailrace.core.arrays import Floats, Ints
from tailrace.river.routing import Water


@dataclass(frozen=True, eq=False, kw_only=True)
class Drawn(Water):
    """What a further outlet is given by its reservoir.

    `left_m3s` is what reaches that reservoir, less what its other outlets release.
    It sets the head.
    """

    left_m3s: Floats

    def equals(self, other: Water) -> bool:
        """Return whether the outlet is given the same flow at the same head."""
        same_head = isinstance(other, Drawn) and np.array_equal(self.left_m3s, other.left_m3s)
        return same_head and super().equals(other)


@dataclass(frozen=True, eq=False, slots=True)
class Proposal:
    """The release that a plant would make in each step, if it got this water.

    `Broker.plan` returns it. It says nothing of the plant's volumes or revenue.

    Attributes
    ----------
    water : Water
        What the plant would get from above.
    release_m3s : numpy.ndarray
        Its release in each step, which is negative where it pumps.
    id : int
        The plant's own number for it, so the same number means the same proposal. It is -1 if the
        plant did not make it.
    branches : mapping of str to Water
        What it would give each further outlet of its reservoir.
    """

    water: Water
    release_m3s: Floats
    id: int = -1
    branches: Mapping[str, Water] = field(default_factory=dict)


Position = Mapping[str, Proposal]
"""A proposal from each plant, each for the water that those above it would send."""


@dataclass(frozen=True, eq=False, slots=True)
class Bid:
    """What the plants below would pay a plant for each release in each step.

    A mechanism passes one to `Broker.plan`.

    Parameters
    ----------
    base_m3s : numpy.ndarray
        For each step, the release that the first column of `amount` stands for.
    amount : numpy.ndarray
        The payment by step (rows) and release (columns). Column j is for `base_m3s` plus j flow
        steps, and beyond either end the nearest column holds. ``-inf`` marks a release that would
        leave a plant below with no feasible schedule.
    flow_step_m3s : float, optional
        The flow from one column to the next. If absent, the broker takes the river's grid.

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
        """Return the payment in each step for some releases.

        Parameters
        ----------
        release_m3s : numpy.ndarray
            Releases on the grid. Steps are the last axis.
        flow_step_m3s : float, optional
            The grid's step. It is needed if the bid has none of its own.

        Returns
        -------
        numpy.ndarray
            The payments, in the shape of the releases.
        """
        step_m3s = self.flow_step_m3s or flow_step_m3s
        if step_m3s is None:
            raise ValueError("This bid has no flow_step_m3s of its own, so paid needs one.")
        columns = np.rint((release_m3s - self.base_m3s) / step_m3s).astype(np.int64)
        steps, width = self.amount.shape
        return self.amount[np.arange(steps), np.clip(columns, 0, width - 1)]

    def between_columns(self, release_m3s: Floats) -> Floats:
        """Return the payment for releases off the grid, by step (rows). It is linear beyond too.

        :meta private:
        """
        assert self.flow_step_m3s, "the exchange has given it the river's grid"
        column = ((release_m3s - self.base_m3s[:, np.newaxis]) / self.flow_step_m3s).round(9)
        left = np.floor(column).clip(0, self.amount.shape[1] - 2).astype(np.int64)
        part = column - left
        low, high = (np.take_along_axis(self.amount, left + more, axis=1) for more in (0, 1))
        low, high = np.where(part == 1, high, low), np.where(part == 0, low, high)
        allowed = (low > -np.inf) & (high > -np.inf)
        low, high = np.where(allowed, low, 0.0), np.where(allowed, high, 0.0)
        return np.where(allowed, low + part * (high - low), -np.inf)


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


OutletTerms = Bid | WaterPrice | StandingPrice | None
"""The ways in which a plant can be paid for its release. With None it is not paid."""


@dataclass(frozen=True, eq=False, slots=True)
class Mandate:
    """The terms of several outlets, for whom they are run, and which of them may pump.

    Attributes
    ----------
    terms : mapping of str to Bid, WaterPrice, StandingPrice or None
        By outlet.
    side : frozenset of str
        The owners whose shares of the revenue count. With none, it is the operator's share.
    granted : frozenset of str
        The outlets whose pumps may take water from the pond below.
    """

    terms: Mapping[str, OutletTerms]
    side: frozenset[str] = frozenset()
    granted: frozenset[str] = frozenset()

    @classmethod
    def of(cls, terms: "Terms", outlet: str) -> "Mandate":
        """Return any terms as a mandate. Plain ones are for the one outlet."""
        return terms if isinstance(terms, Mandate) else cls.by_outlet({outlet: terms})

    @classmethod
    def by_outlet(cls, terms: Mapping[str, OutletTerms]) -> "Mandate":
        """Return the mandate of some terms. A price around a schedule that pumps grants pumping."""
        given = {name: each for name, each in terms.items() if each is not None}
        prices = {name: each for name, each in given.items() if isinstance(each, WaterPrice)}
        pumping = (name for name, price in prices.items() if (price.release_m3s < 0).any())
        return cls(given, granted=frozenset(pumping))

    def paid(self, position: Position) -> float:
        """Return what the terms pay for the releases of a position."""
        given = ((name, each) for name, each in self.terms.items() if each is not None)
        return float(sum(each.paid(position[name].release_m3s).sum() for name, each in given))


Terms = OutletTerms | Mandate
"""What a plant or a segment plans against. Plain terms are for its last plant's release."""


def terms_of(segment: Sequence[str], by_outlet: Mapping[str, OutletTerms]) -> Terms:
    """Return what a segment plans against, given the terms of some of the river's outlets."""
    mandate = Mandate.by_outlet({name: by_outlet.get(name) for name in segment})
    is_plain = mandate.terms.keys() <= {segment[-1]}
    return mandate.terms.get(segment[-1]) if is_plain else mandate


class LateCap(NamedTuple):
    """One plant's part of a quote's `late_per_m3`, and for how much more water that holds.

    `spare_m3` is negative if more is on its way already than the plant could use.
    """

    per_m3: float
    spare_m3: float


@dataclass(frozen=True, eq=False, slots=True)
class Quote:
    """What a change of delivery is worth to a plant and to those whose bid it holds.

    `Broker.quote` returns it.

    Attributes
    ----------
    amount : numpy.ndarray
        The change in revenue plus payment, by step (rows) and for -k to k grid steps more water
        (columns). It is ``-inf`` where the plant would have no feasible schedule.
    late_per_m3 : float
        The value of water that is still on its way when the horizon of an open river ends, as far
        as it can be used.
    flow_step_m3s : float
        The flow from one column to the next.
    late_caps : tuple of LateCap
        For each plant that can use only so much of that late water: its part of the value
        (``per_m3``), and for how much more that holds (``spare_m3``).
    """

    amount: Floats
    late_per_m3: float
    flow_step_m3s: float
    late_caps: tuple[LateCap, ...] = ()

    def late_amount(self, change_m3: Floats) -> Floats:
        """Return what some changes in the water that is still on its way at the end are worth.

        :meta private:
        """
        amount = self.late_per_m3 * change_m3
        for per_m3, spare_m3 in self.late_caps:
            more_unusable_m3 = np.maximum(change_m3 - spare_m3, 0) - max(-spare_m3, 0)
            amount = amount - per_m3 * more_unusable_m3
        return amount

    def with_late_value_of(self, below: "Quote") -> "Quote":
        """Return the quote with what late water is worth further down, which no bid passes on.

        :meta private:
        """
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
class Room:
    """How much water a pond could lend to a pump, and take from it, if it kept its own releases.

    Both are sums from the start up to the end of each step.
    """

    spare_m3: Floats
    free_m3: Floats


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


Message = (
    Water
    | Proposal
    | Bid
    | WaterPrice
    | StandingPrice
    | Mandate
    | Quote
    | Probes
    | Room
    | Menu
    | Appraisal
)
