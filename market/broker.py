"""The broker: all that a mechanism has to work with, and the striking of deals."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from math import fsum, inf
from time import monotonic

import numpy as np

from tailrace.agents.exchange import Exchange
from tailrace.agents.messages import Bid, Position, Proposal, Terms
from tailrace.agents.questions import Announce, Appraise, Consent, Improve, Introduce, PlanRun
from tailrace.agents.search.descent import Move
from tailrace.core.arrays import Floats
from tailrace.market.post import Post
from tailrace.market.protocols import DealRule
from tailrace.market.rounds import Round, Share
from tailrace.market.rules.deal_rules import Deal, gains_between, payment_under
from tailrace.river.network import River
from tailrace.river.relaxed_limits import NoScheduleError


class Broker(Exchange):
    """What a mechanism is handed. It knows the public river, and whatever the owners tell it.

    `water` and `plan` make a new position, from upstream down, and `strike` puts it to the owners.

    Attributes
    ----------
    position : mapping of str to Proposal
        The schedules that stand: at first, those of going alone.
    outsiders : set of str
        The owners who take no part.
    threats : dict of str to int
        By plant, the id of the proposal that its owner announced after hearing from those below.
    effort : {"quick", "normal", "thorough"}
    start : dict of str to numpy.ndarray
        Releases from an earlier agreement, which a mechanism may try first.
    deadline : float
        On the clock of `time.monotonic`. A long round should end when `out_of_time` says so.
    rule : DealRule
    rng : numpy.random.Generator
        The only source of chance that a mechanism should use.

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
        met = {owner: post.ask(owner, [Introduce()])[0] for owner in river.owners}
        super().__init__(river, flow_step_m3s, post.ask, list(met.values()))
        self.outsiders = {owner for owner, said in met.items() if not said.takes_part}
        self.rule, self.rng, self._post = rule, rng, post
        self.position: Position = {}
        self.threats: dict[str, int] = {}
        self.effort, self.start, self.deadline = "normal", dict[str, Floats](), inf

    def go_alone(self, terms: Mapping[str, Terms] | None = None) -> None:
        """Let each owner plan for itself, from upstream down. That is the first `position`.

        `terms` are what some plants' releases are paid by, under a standing contract.
        """
        position: dict[str, Proposal] = {}
        for run in self.river.segments():
            paid = terms.get(run[-1]) if terms else None
            if isinstance(planned := self._plan_run(run, position, paid, True), str):
                raise NoScheduleError(planned, tuple(run))
            position |= planned
        self.position = {name: position[name] for name in self.river.order}

    def out_of_time(self) -> bool:
        return monotonic() >= self.deadline

    @property
    def round(self) -> int:
        """The number of the round that is being held."""
        return self._post.round

    @property
    def messages(self) -> Counter[tuple[int, str, str]]:
        """How many have passed, by round, kind, and the plant or owner at the other end."""
        return self._post.messages

    def respond(self, run: list[str], position: Position, bid: Terms) -> Position | None:
        """Let an owner replan a run of its plants for their water and a bid for the last release.

        Returns None if they cannot cope.
        """
        planned = self._plan_run(run, position, bid, False)
        return None if isinstance(planned, str) else {**position, **planned}

    def plan_alone(self, run: list[str], position: Position, bid: Terms = None) -> Position | None:
        """Let an owner plan a run of plants afresh. Returns None if they cannot cope."""
        planned = self._plan_run(run, position, bid, True)
        return None if isinstance(planned, str) else {**position, **planned}

    def improve(self, run: list[str], position: Position, bid: Terms) -> Position | None:
        """Return the proposals that a run would rather have under a bid; None if it keeps these."""
        return self.ask(self.river.owner[run[0]], [Improve(run, self._near(run, position), bid)])[0]

    def gains(self, before: Position, after: Position, final: bool = False) -> dict[str, float]:
        """Return what each owner that takes part and is affected says that a change adds."""
        changed: dict[str, dict[str, Proposal]] = {}
        for name, proposal in after.items():
            if proposal.id != before[name].id and self.river.owner[name] not in self.outsiders:
                changed.setdefault(self.river.owner[name], {})[name] = proposal
        return {
            owner: self.ask(owner, (Appraise({n: before[n] for n in own}, own, final),))[0].change
            for owner, own in changed.items()
        }

    def accepts(self, owner: str, gain: float) -> bool:
        """Ask an owner whether it agrees to a deal that leaves it this gain."""
        return self.ask(owner, [Consent(gain)])[0]

    def announce(self, position: Position, bids: Mapping[str, Bid | None]) -> None:
        """Tell each owner, in one message, what now stands for its plants."""
        for owner in self.river.owners:
            own = (name for name in position if self.river.owner[name] == owner)
            self.ask(owner, [Announce(name, position[name], bids.get(name)) for name in own])

    def first_stale(self, position: Position) -> str | None:
        """Return the first plant that lacks a proposal for the water that it would get."""
        for name in self.river.order:
            held = position.get(name)
            if not isinstance(held, Proposal) or not held.water.equals(self.water(name, position)):
                return name
        return None

    @contextmanager
    def off_the_record(self) -> Iterator[None]:
        """Leave uncounted the questions that check an agreement, and are no part of reaching it."""
        before, self._post.recording = self._post.recording, False
        try:
            yield
        finally:
            self._post.recording = before

    def _plan_run(
        self, run: list[str], position: Position, bid: Terms, afresh: bool
    ) -> Position | str:
        question = PlanRun(run, self._near(run, position), bid, afresh)
        return self.ask(self.river.owner[run[0]], [question])[0]

    def _near(self, run: list[str], position: Position) -> Position:
        """Return the proposals of a run, and of the plants that release to it."""
        seen = {*run, *(above for name in run for above in self.river.above[name])}
        return {name: proposal for name, proposal in position.items() if name in seen}

    def strike(self, position: Position, moves: Iterable[Move] = ()) -> Round:
        """Put a new position to the owners, and return the round.

        Each separate river makes a deal of its own. It stands if it gains and nobody refuses it.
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
        """Return the deal that would lead one river to a position; none if that gains nothing.

        The sellers are those who lose or, if nobody does, those who move for nothing. The rule
        names the payment, and each side shares it in proportion to its changes of revenue.
        An owner that gives up a threat is a seller, even if it gains by that.
        """
        gains = self.gains(self.position, after, final=True)
        if fsum(gains.values()) <= self.negligible:
            return []
        movers = {
            self.river.owner[name]
            for name in plants
            if not np.array_equal(after[name].release_m3s, self.position[name].release_m3s)
        }
        gains = {o: gain for o, gain in gains.items() if o in movers or abs(gain) > self.negligible}
        held = [name for name in plants if self.threats.get(name) == self.position[name].id]
        if yielding := movers & {self.river.owner[name] for name in held}:
            kept = gains_between(self.rule, gains, yielding | {o for o in gains if gains[o] < 0})
            return [Share(plants[-1], o, gain, kept[o] - gain) for o, gain in gains.items()]
        buyers = {owner: gain for owner, gain in gains.items() if gain > self.negligible}
        sellers = {owner: -gain for owner, gain in gains.items() if gain < -self.negligible}
        loss = fsum(sellers.values())
        sellers = sellers or {owner: 1.0 for owner in gains if owner not in buyers}
        received = dict.fromkeys(gains, 0.0)
        if sellers and buyers:
            deal = Deal(tuple(sellers), tuple(buyers), loss, fsum(buyers.values()) - loss)
            payment = payment_under(self.rule, deal)
            for side, amount in ((sellers, payment), (buyers, -payment)):
                whole = fsum(side.values())
                received |= {owner: amount * part / whole for owner, part in side.items()}
        return [Share(plants[-1], owner, gains[owner], received[owner]) for owner in gains]
