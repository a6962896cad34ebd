"""A game for a script or a notebook: the student is one owner, and answers the broker's offers."""

from dataclasses import dataclass
from math import fsum, isfinite
from typing import Any

import numpy as np
import pandas as pd

from tailrace.agents.messages import Position
from tailrace.agents.search.bids import repriced, straightened
from tailrace.agents.search.cascade import Cascade
from tailrace.core.errors import InputError
from tailrace.market.model import Negotiation
from tailrace.market.rounds import Share
from tailrace.market.settings import check_owners, check_whole
from tailrace.river.case.library import CaseLike, as_case
from tailrace.river.schedule import CENT
from tailrace.scenarios.negotiate import negotiate

CANDIDATES = 12  # moves that the broker weighs for one deal
HELD_BACK = (0.1, 0.45)  # the part of a deal's gain that the others insist on lies in this range


@dataclass(frozen=True, eq=False)
class Offer:
    """A deal as one owner sees it.

    Attributes
    ----------
    number : int
        Counted from 1.
    revenue_change : float
        Of the owner's own plants.
    payment : float
        To the owner; negative if it pays.
    releases : pandas.DataFrame
        Each of its plants' release by step, ``now`` and as ``offered``.
    """

    number: int
    revenue_change: float
    payment: float
    releases: pd.DataFrame


class Play:
    """One owner's game against truthful agents. The same seed and answers give the same game.

    While `offer` is not None, answer it with `accept`, `refuse` or `counter`. Then see `score`.

    Examples
    --------
    >>> import tailrace
    >>> game = tailrace.Play("two-plants", "Upper")
    >>> game.accept()
    >>> game.income
    92.5
    """

    def __init__(self, case: CaseLike, owner: str, seed: int = 0, offers: int = 6) -> None:
        self.case, self.owner, self.seed, self._offers = as_case(case), owner, seed, offers
        check_owners([owner], self.case.network().owners, "Play")
        check_whole("offers", offers, 1)
        self._model = Negotiation(self.case, seed=seed)
        self._broker = self._model.broker
        self._cascades = [Cascade(self._broker, plants) for plants in self._broker.river.basins()]
        self.income = self._alone = self._model.baseline().alone.owners[owner]
        self._answers: list[dict[str, Any]] = []
        self._searches = 0
        self.offer: Offer | None = None
        self._next()

    @property
    def log(self) -> pd.DataFrame:
        """Each offer so far, the answer, and what came of it."""
        columns = ["offer", "revenue_change", "offered", "answer", "asked", "struck", "income"]
        return pd.DataFrame(self._answers, columns=columns)

    def accept(self) -> None:
        """Take the offer as it is."""
        self._answer("accept", self._open().payment, True)

    def refuse(self) -> None:
        """Let the offer go."""
        self._answer("refuse", None, False)

    def counter(self, payment: float) -> bool:
        """Name the payment to get instead. Returns whether the others agree; if not, it is off."""
        if not isfinite(payment):
            raise InputError(f"A counter-offer of {payment} is no sum of money. Give a number.")
        struck = payment <= max(self._most, self._open().payment)
        self._answer("counter", payment, struck)
        return struck

    def score(self) -> "pd.Series[float]":
        """Return the income beside going alone, accepting every offer, and the Shapley value."""
        truthful = Play(self.case, self.owner, self.seed, self._offers)
        while truthful.offer:
            truthful.accept()
        shapley = negotiate(self.case, rule="shapley", seed=self.seed).agreed.owners[self.owner]
        incomes = {"You": self.income, "Going alone": self._alone, "Truthful play": truthful.income}
        return pd.Series({**incomes, "Shapley value": shapley}, name="income")

    def _open(self) -> Offer:
        if self.offer is None:
            raise InputError("The game is over, so there is no offer to answer. See its score.")
        return self.offer

    def _answer(self, answer: str, payment: float | None, struck: bool) -> None:
        offer = self._open()
        if struck and payment is not None:
            self._broker.position = self._offered
            self.income += offer.revenue_change + payment
        row = (
            offer.number,
            offer.revenue_change,
            offer.payment,
            answer,
            payment,
            struck,
            self.income,
        )
        self._answers.append(dict(zip(self.log.columns, row, strict=True)))
        self._next()

    def _next(self) -> None:
        """Find the next deal that touches the student. The others strike theirs meanwhile."""
        self.offer, broker = None, self._broker
        for _ in range(3 * len(broker.river.order) * (len(self._answers) < self._offers)):
            self._searches += 1
            rng = np.random.default_rng([self.seed, self._searches])
            self._offered, shares = self._deal(rng)
            own = next((share for share in shares if share.owner == self.owner), None)
            if own is None:
                broker.position = self._offered
                continue
            gain = fsum(share.reported for share in shares)
            self._most = -own.reported + (1 - rng.uniform(*HELD_BACK)) * gain
            self.offer = Offer(len(self._answers) + 1, own.reported, own.received, self._releases())
            return

    def _deal(self, rng: np.random.Generator) -> tuple[Position, list[Share]]:
        """Return the best of a few small moves, each by one plant on a noisy quote."""
        broker = self._broker
        movers = [(cascade, name) for cascade in self._cascades for name in cascade.movers]
        best: tuple[Position, list[Share]] = broker.position, []
        most = CENT
        for _ in range(CANDIDATES * bool(movers)):
            cascade, name = movers[rng.integers(len(movers))]
            largest = broker.position[name].release_m3s.max() / broker.flow_steps_m3s[name]
            reach = int(np.clip(largest * rng.uniform(0.05, 0.25), 1, 32))
            bids = cascade.bids(broker.position, reach, name)
            if bid := bids[name]:
                price = straightened(bid.amount) * rng.normal(1, 0.05, len(bid.amount))
                bids[name] = repriced(bid, price, rng.random())
            if moved := cascade.follow(broker.position, name, bids, reach):
                shares = broker.price(cascade.plants, moved)
                if (gain := fsum(share.reported for share in shares)) > most:
                    best, most = (moved, shares), gain
        return best

    def _releases(self) -> pd.DataFrame:
        river, sides = self._broker.river, {"now": self._broker.position, "offered": self._offered}
        columns = {
            (name, side): position[name].release_m3s
            for name in river.order
            if river.owner[name] == self.owner
            for side, position in sides.items()
        }
        return pd.DataFrame(columns).rename_axis("step")
