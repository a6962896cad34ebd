"""What a round of negotiation leaves behind: moves, probes, offers and deals."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from tailrace.agents.messages import Bid, Position
from tailrace.agents.search.descent import Move
from tailrace.core.arrays import Floats


class Probe(NamedTuple):
    """A change of one step's release by one grid step, up (`direction` 1) or down (-1).

    `plant` loses `loss` by it, and the next owner down gains `gain` more than that.
    """

    plant: str
    step: int
    direction: int
    loss: float
    gain: float


class Offer(NamedTuple):
    """The next plant's standing offer to `plant`, for moving one step's release from a base.

    `amounts` are the payments for 1, 2, ... grid steps in `direction`; the last holds beyond.
    """

    plant: str
    step: int
    direction: int
    base_m3s: float
    loss: float
    gain: float
    amounts: tuple[float, ...]


class Share(NamedTuple):
    """One owner's part in a deal on the river that ends at `mouth`.

    `reported` is the change in revenue that it reports. `received` is negative if it pays.
    """

    mouth: str
    owner: str
    reported: float
    received: float


@dataclass(frozen=True, eq=False)
class Round:
    """One round of a negotiation, as a mechanism yields it. `Broker.strike` makes one.

    Attributes
    ----------
    position : mapping of str to Proposal
        Each plant's schedule after the round.
    stands : bool
        Whether this round is the agreement, unless a later one stands.
    offers : tuple of Offer, or None
        All the standing offers in force. If None, the owners instead promise to keep the schedules,
        in return for the deals' payments.
    shares : tuple of Share
        Each ``owner``'s part in this round's deals: the change in revenue that it ``reported``, and
        the payment that it ``received``.
    moves, probes : tuple
        How the position was found. They are only recorded, in the tables of an `Equilibrium`.
    bids : mapping of str to Bid
        What is bid for each plant's release while this round stands.
    prices : mapping of str to numpy.ndarray
        The price posted for each m³ of each plant's release, by step. The plant's tariff is
        drafted from it.
    replaces : bool
        Whether its deals were struck from going alone, in place of all earlier ones.
    """

    position: Position
    stands: bool = True
    offers: tuple[Offer, ...] | None = None
    shares: tuple[Share, ...] = ()
    moves: tuple[Move, ...] = ()
    probes: tuple[Probe, ...] = ()
    bids: Mapping[str, Bid | None] = field(default_factory=dict)
    prices: Mapping[str, Floats] = field(default_factory=dict)
    replaces: bool = False
