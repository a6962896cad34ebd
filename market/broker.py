"""The broker, which is all that a mechanism has to work with, and the protocol of a mechanism."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from math import fsum, inf
from time import monotonic
from typing import Protocol

import numpy as np

from tailrace.agents.exchange import Exchange
from tailrace.agents.messages import Bid, Position, Proposal, Terms
from tailrace.agents.questions import Announce, Appraise, Consent, Improve, Introduce, PlanSegment
from tailrace.agents.search.descent import Move
from tailrace.core.arrays import Floats
from tailrace.core.plugin_loading import Registry
from tailrace.market.deal_pricing import changed_handovers, choose_sellers, pond_owners, price_deal
from tailrace.market.post import Post
from tailrace.market.protocols import DealRule
from tailrace.market.rounds import Round, Share
from tailrace.river.network import River


class Broker(Exchange):
    """What a mechanism's ``rounds(broker)`` works with: the public river, and the owners' answers.

    A *position* maps each plant's name to a `Proposal`. `water` and `plan` make a new one, from
    upstream down, and `strike` puts it to the owners. A `Negotiation` makes the broker. See
    docs/how-to/own-rule.md.

    Attributes
    ----------
    river : River
        What everyone knows: the plants in ``order`` from upstream down, the ``owners``, and by
        plant its ``owner``, the plant ``below`` and those ``above``.
    position : mapping of str to Proposal
        The schedules that stand. At first they are those of going alone.
    flow_step_m3s, step_seconds : float
        The step of the river's flow grid, and the length of a step of time.
    flow_steps_m3s : dict of str to float
        Each plant's own flow step, which may be finer.
    stores : dict of str to bool
        Whether each plant has a reservoir.
    negligible : float
        A sum of money so small that it may be only rounding.
    rule : object
        The deal rule, by which `strike` splits each gain.
    effort : {"quick", "normal", "thorough"}
        How hard the user has asked the mechanism to search.
    start : dict of str to numpy.ndarray
        By plant, releases in m³/s from an earlier agreement, which a mechanism may try first.
    deadline : float
        When to stop, on the clock of ``time.monotonic``. A long round should end when `out_of_time`
        says so.
    parties : list of str
        The owners who take part, from upstream down.
    outsiders : set of str
        The owners who do not.
    sees_answers : bool
        Whether an owner can try a plan, and see how the others would answer it. In a backtest it
        cannot.
    enumerated : mapping of str to Proposal, or None
        The best position for the parties, if the mechanism has found it by trying every schedule.
    threats : dict of str to int
        By plant, the id of the proposal that its owner announced after hearing from those below.
    rng : numpy.random.Generator
        The only source of chance that a mechanism should use.
    post : internal
        What carries its questions to the owners.

    Examples
    --------
    >>> import tailrace
    >>> broker = tailrace.Negotiation("two-plants").broker
    >>> broker.plan("upper", broker.water("upper", broker.position)).release_m3s.tolist()
    [0.0, 1.0, 1.0, 0.0]
    """

    def __init__(
        self,
        river: River,
        post: Post,
        flow_step_m3s: float,
        rule: DealRule,
        rng: np.random.Generator,
    ) -> None:
        introductions = {owner: post.ask(owner, [Introduce()])[0] for owner in river.owners}
        super().__init__(river, flow_step_m3s, post.ask, list(introductions.values()))
        self.outsiders = {owner for owner, said in introductions.items() if not said.takes_part}
        self.parties = [owner for owner in river.owners if owner not in self.outsiders]
        self.sees_answers = True
        self.enumerated: Position | None = None
        self.rule = rule
        self.rng = rng
        self.position: Position = {}
        self.threats: dict[str, int] = {}
        self.effort = "normal"
        self.start: dict[str, Floats] = {}
        self.deadline = inf
        self._post = post

    @property
    def round(self) -> int:
        """The number of the round that is being held."""
        return self._post.round

    @property
    def messages(self) -> Counter[tuple[int, str, str]]:
        """How many messages have passed, by round, kind, and plant or owner at the other end."""
        return self._post.messages

    def out_of_time(self) -> bool:
        """Return whether the deadline has passed."""
        return monotonic() >= self.deadline

    @contextmanager
    def off_the_record(self) -> Iterator[None]:
        """Within this context, count no messages. It is for questions that only check a result.

        :meta private:
        """
        was_recording = self._post.recording
        self._post.recording = False
        try:
            yield
        finally:
            self._post.recording = was_recording

    # Asking owners to plan.

    def respond(self, segment: list[str], position: Position, bid: Terms) -> Position | None:
        """Return the position once a segment has adapted its plans to its water and a bid.

        A plain bid is for the last plant's release. Returns None if the segment has no plan.

        :meta private:
        """
        planned = self.plan_segment(segment, position, bid, afresh=False)
        return None if isinstance(planned, str) else {**position, **planned}

    def improve(self, segment: list[str], position: Position, bid: Terms) -> Position | None:
        """Return the proposals that a segment would rather have under a bid, if there are any.

        :meta private:
        """
        question = Improve(segment, self.seen_by(segment, position), bid)
        return self.ask(self.river.owner[segment[0]], [question])[0]

    def plan_segment(
        self, segment: list[str], position: Position, bid: Terms, afresh: bool
    ) -> Position | str:
        """Return a segment's proposals, or a sentence that says why it has no feasible ones.

        :meta private:
        """
        question = PlanSegment(segment, self.seen_by(segment, position), bid, afresh)
        return self.ask(self.river.owner[segment[0]], [question])[0]

    def seen_by(self, segment: list[str], position: Position) -> Position:
        """Return the proposals of a segment, and of the plants that release to it.

        :meta private:
        """
        seen = set(segment)
        for name in segment:
            seen.update(self.river.above[name])
        return {name: proposal for name, proposal in position.items() if name in seen}

    def first_stale(self, position: Position) -> str | None:
        """Return the first plant that lacks a proposal for the water that it would get.

        :meta private:
        """
        for name in self.river.order:
            held = position.get(name)
            if not isinstance(held, Proposal) or not held.water.equals(self.water(name, position)):
                return name
        return None

    def announce(self, position: Position, bids: Mapping[str, Bid | None]) -> None:
        """Tell each owner, in one message, what now stands for its plants.

        :meta private:
        """
        for owner in self.river.owners:
            own = (name for name in position if self.river.owner[name] == owner)
            self.ask(owner, [Announce(name, position[name], bids.get(name)) for name in own])

    # Striking deals.

    def gains(self, before: Position, after: Position, final: bool = False) -> dict[str, float]:
        """Return what a change of position gains each owner, by that owner's own report.

        Outsiders are left out, and so are owners who hold no part of a plant that changes.

        Parameters
        ----------
        before, after : mapping of str to Proposal
            The two positions.
        final : bool
            Ask for figures by the true curves, where a plant's search interpolates between heads.

        Returns
        -------
        dict of str to float
            The change in revenue, by owner.
        """
        changed: dict[str, dict[str, Proposal]] = {}
        for name, proposal in after.items():
            if proposal.id == before[name].id:
                continue
            for owner in self.river.holders(name):
                if owner not in self.outsiders:
                    changed.setdefault(owner, {})[name] = proposal
        gains = {}
        for owner, own_after in changed.items():
            own_before = {name: before[name] for name in own_after}
            gains[owner] = self.ask(owner, (Appraise(own_before, own_after, final),))[0].change
        return gains

    def accepts(self, owner: str, gain: float) -> bool:
        """Ask an owner whether it agrees to a deal that leaves it this gain.

        Parameters
        ----------
        owner : str
            The owner's name.
        gain : float
            Its change in revenue, plus the payment to it.
        """
        return self.ask(owner, [Consent(gain)])[0]

    def strike(self, position: Position, moves: Iterable[Move] = ()) -> Round:
        """Put a new position to the owners, and return the round.

        Each separate river makes a deal of its own. It stands if it gains and nobody refuses it.

        Parameters
        ----------
        position : mapping of str to Proposal
            A proposal for each plant, each for the water that those above it would send.
        moves : iterable of Move
            How the position was found. They are only recorded.

        Returns
        -------
        Round
            The round for the mechanism to yield. The broker's ``position`` is now that round's.
        """
        shares: list[Share] = []
        for plants in self.river.basins():
            after = {**self.position, **{name: position[name] for name in plants}}
            deal = self.price(plants, after)
            if deal and all(self.accepts(s.owner, s.reported + s.received) for s in deal):
                self.position = after
                shares += deal
        return Round(self.position, shares=tuple(shares), moves=tuple(moves) if shares else ())

    def price(self, plants: list[str], after: Position) -> list[Share]:
        """Return each owner's share of the deal that would take one river to a new position.

        An owner that gives up a threat gives up a right, and so does one that lets a neighbour pump
        from its pond.

        Parameters
        ----------
        plants : list of str
            The plants of one connected river, from upstream down.
        after : mapping of str to Proposal
            The new position.

        Returns
        -------
        list of Share
            For each ``owner``, the change in revenue that it ``reported`` and the payment that it
            would have ``received``. The list is empty if the deal gains nothing.
        """
        gains = self.gains(self.position, after, final=True)
        if fsum(gains.values()) <= self.negligible:
            return []
        before_m3s = {name: self.position[name].release_m3s for name in plants}
        after_m3s = {name: after[name].release_m3s for name in plants}
        movers = {
            self.river.owner[name]
            for name in plants
            if not np.array_equal(before_m3s[name], after_m3s[name])
        }
        lenders = pond_owners(self.river, before_m3s, after_m3s)
        gains = {
            owner: gain
            for owner, gain in gains.items()
            if owner in movers or owner in lenders or abs(gain) > self.negligible
        }
        threatening = {
            self.river.owner[name]
            for name in plants
            if self.threats.get(name) == self.position[name].id
        }
        handovers = changed_handovers(self.river, self.stores, before_m3s, after_m3s)
        holders = (movers & threatening) | lenders
        sellers = choose_sellers(
            self.river, gains, handovers, self.negligible, right_holders=holders
        )
        received = price_deal(self.rule, gains, sellers, self.negligible)
        return [Share(plants[-1], owner, gain, received[owner]) for owner, gain in gains.items()]


class Mechanism(Protocol):
    """A way to negotiate."""

    def rounds(self, broker: Broker) -> Iterator[Round]:
        """Yield one round at a time, and stop when no further gain is to be found."""


MECHANISMS: Registry[Mechanism] = Registry("mechanism", "rounds", "tailrace.mechanisms")
