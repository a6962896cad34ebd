"""A game for a script or a notebook: the student is one owner, and answers the broker's offers."""

from dataclasses import dataclass
from math import ceil, fsum, isfinite
from typing import Any

import numpy as np
import pandas as pd

from tailrace.agents.messages import Position
from tailrace.agents.search.bids import price_per_grid_step, repriced, windowed
from tailrace.agents.search.cascade import Cascade
from tailrace.core.errors import InputError
from tailrace.market.model import Negotiation
from tailrace.market.rounds import Share
from tailrace.market.settings import check_owners, check_whole
from tailrace.river.case.library import CaseLike, as_case
from tailrace.river.schedule import CENT
from tailrace.scenarios.negotiate import negotiate

ATTEMPTS_PER_PLANT = 3  # searches for a deal that involves the student, before the game ends
MOVES_PER_SEARCH = 12
OTHERS_LEAST_SHARE = (0.1, 0.45)  # the part of a deal's gain that they insist on is drawn from this
MOVE_SIZE = (0.05, 0.25)  # a move's part of the plant's largest release is drawn from this
MAX_GRID_STEPS = 32  # by which a move changes a release
PRICE_NOISE = 0.05
_LOG_COLUMNS = ["offer", "revenue_change", "offered", "answer", "asked", "struck", "income"]


@dataclass(frozen=True, eq=False)
class Offer:
    """A deal as one owner sees it.

    Attributes
    ----------
    number : int
        Counted from 1.
    revenue_change : float
        The change in the revenue of the owner's own plants.
    payment : float
        The payment to the owner, which is negative if it pays.
    releases : pandas.DataFrame
        The release of each of its plants by step, ``now`` and as ``offered``.
    """

    number: int
    revenue_change: float
    payment: float
    releases: pd.DataFrame


class Play:
    """One owner's game against truthful agents. The same seed and answers give the same game.

    While `offer` is not None, answer it with `accept`, `refuse` or `counter`. Then see `score`.

    Parameters
    ----------
    case : Case, path or str
        The river: a `Case`, a case file, or the name of one of the `examples`.
    owner : str
        The owner whom you play.
    seed : int
        The seed of the offers, and of how much the others insist on.
    offers : int
        The most offers that you get.

    Attributes
    ----------
    offer : Offer or None
        The open offer, or None once the game is over. It has a ``number``, your ``revenue_change``,
        the ``payment`` to you (negative if you pay), and a DataFrame of your ``releases`` in m³/s,
        ``now`` and as ``offered``.
    income : float
        Your revenue and payments under the deals so far, in the case's currency.

    Examples
    --------
    >>> import tailrace
    >>> game = tailrace.Play("two-plants", "Upper")
    >>> game.accept()
    >>> game.income
    92.5
    """

    def __init__(self, case: CaseLike, owner: str, seed: int = 0, offers: int = 6) -> None:
        self.case = as_case(case)
        self.owner = owner
        self.seed = seed
        self._max_offers = offers
        check_owners([owner], self.case.network().owners, "Play")
        check_whole("offers", offers, 1)
        negotiation = Negotiation(self.case, seed=seed)
        self._broker = negotiation.broker
        self._cascades = [Cascade(self._broker, plants) for plants in self._broker.river.basins()]
        self._alone_income = negotiation.alone().owners[owner]
        self.income = self._alone_income
        self._log_rows: list[tuple[Any, ...]] = []
        self._searches = 0
        self.offer: Offer | None = None
        self._offered_position = self._broker.position
        self._most_payment = 0.0  # that the others would agree to, for the open offer
        self._find_next_offer()

    @property
    def log(self) -> pd.DataFrame:
        """A DataFrame with one row for each ``offer`` that has been answered.

        It has your ``revenue_change``, the payment ``offered``, your ``answer``, the payment
        ``asked``, whether the deal was ``struck``, and your ``income`` after it.
        """
        return pd.DataFrame(self._log_rows, columns=_LOG_COLUMNS)

    def accept(self) -> None:
        """Take the offer as it is."""
        self._answer("accept", self._open_offer().payment, struck=True)

    def refuse(self) -> None:
        """Turn the offer down."""
        self._answer("refuse", None, struck=False)

    def counter(self, payment: float) -> bool:
        """Ask for another payment than the one offered.

        Parameters
        ----------
        payment : float
            The payment to you. It is negative if you offer to pay.

        Returns
        -------
        bool
            Whether the others agree. If they do not, this deal is off.
        """
        if not isfinite(payment):
            raise InputError(f"A counter-offer of {payment} is not a sum of money. Give a number.")
        struck = payment <= max(self._most_payment, self._open_offer().payment)
        self._answer("counter", payment, struck)
        return struck

    def score(self) -> "pd.Series[float]":
        """Return your income, beside going alone, accepting all, and the Shapley value."""
        truthful = Play(self.case, self.owner, self.seed, self._max_offers)
        while truthful.offer:
            truthful.accept()
        shapley = negotiate(self.case, rule="shapley", seed=self.seed)
        incomes = {
            "You": self.income,
            "Going alone": self._alone_income,
            "Truthful play": truthful.income,
            "Shapley value": shapley.agreed.owners[self.owner],
        }
        return pd.Series(incomes, name="income")

    def _open_offer(self) -> Offer:
        if self.offer is None:
            raise InputError("The game is over, so there is no offer to answer. See its score.")
        return self.offer

    def _answer(self, answer: str, payment: float | None, struck: bool) -> None:
        offer = self._open_offer()
        if struck and payment is not None:
            self._broker.position = self._offered_position
            self.income += offer.revenue_change + payment
        offered = offer.number, offer.revenue_change, offer.payment
        self._log_rows.append((*offered, answer, payment, struck, self.income))
        self._find_next_offer()

    def _find_next_offer(self) -> None:
        """Find the next deal that involves the student. The others strike theirs meanwhile."""
        self.offer = None
        answered = len(self._log_rows)
        if answered >= self._max_offers:
            return
        for _ in range(ATTEMPTS_PER_PLANT * len(self._broker.river.order)):
            self._searches += 1
            rng = np.random.default_rng([self.seed, self._searches])
            position, shares = self._search_for_deal(rng)
            own = next((share for share in shares if share.owner == self.owner), None)
            if own is None:
                self._broker.position = position
                continue
            gain = fsum(share.reported for share in shares)
            self._offered_position = position
            self._most_payment = (1 - rng.uniform(*OTHERS_LEAST_SHARE)) * gain - own.reported
            self.offer = Offer(answered + 1, own.reported, own.received, self._releases(position))
            return

    def _search_for_deal(self, rng: np.random.Generator) -> tuple[Position, list[Share]]:
        """Return the best of a few random moves with its shares, or no shares if none gains."""
        best: tuple[Position, list[Share]] = self._broker.position, []
        movers = [(cascade, name) for cascade in self._cascades for name in cascade.movers]
        if not movers:
            return best
        best_gain = CENT
        for _ in range(MOVES_PER_SEARCH):
            cascade, name = movers[rng.integers(len(movers))]
            position = self._random_move(cascade, name, rng)
            if not position:
                continue
            shares = self._broker.price(cascade.plants, position)
            gain = fsum(share.reported for share in shares)
            if gain > best_gain:
                best = position, shares
                best_gain = gain
        return best

    def _random_move(
        self, cascade: Cascade, plant: str, rng: np.random.Generator
    ) -> Position | None:
        """Let one plant make a small move in answer to a noisy bid from the plants below."""
        position = self._broker.position
        largest = position[plant].release_m3s.max() / self._broker.flow_steps_m3s[plant]
        grid_steps = int(np.clip(largest * rng.uniform(*MOVE_SIZE), 1, MAX_GRID_STEPS))
        if plant in cascade.pumping:  # a pump of fixed speed starts whole or not at all
            step_m3s = self._broker.flow_steps_m3s[plant]
            grid_steps = max(grid_steps, ceil(self._broker.river.pump_m3s[plant] / step_m3s))
        bids = cascade.bids(position, grid_steps, plant)
        bid = bids[plant]
        if bid:
            price = price_per_grid_step(bid.amount) * rng.normal(1, PRICE_NOISE, len(bid.amount))
            bids[plant] = repriced(bid, price, rng.random())
            if plant in cascade.pumping:  # its pond may bear that in only a few steps
                first, count = rng.integers(len(price), size=2)
                bids[plant] = windowed(repriced(bid, price, allow_all=True), first, count + 1)
        return cascade.follow(position, plant, bids, grid_steps)

    def _releases(self, offered: Position) -> pd.DataFrame:
        columns = {}
        for plant, owner in self._broker.river.owner.items():
            if owner == self.owner:
                columns[plant, "now"] = self._broker.position[plant].release_m3s
                columns[plant, "offered"] = offered[plant].release_m3s
        return pd.DataFrame(columns).rename_axis("step")
