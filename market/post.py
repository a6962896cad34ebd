"""Carry the broker's questions to the owners, activate them through Mesa, and count what passes."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from random import Random
from typing import Any

from mesa.agent import AgentSet

from tailrace.agents.messages import Message
from tailrace.agents.owner_agent import OwnerAgent
from tailrace.agents.questions import (
    PlanSegment,
    PriceProbes,
    PriceWater,
    ProposeSchedule,
    Question,
)

Listener = Callable[[int, str, Message], None]
"""Is called for each message, with its round and the plant or owner at the other end."""


class Post:
    """The broker's only way to the owners.

    Attributes
    ----------
    round : int
        The round being held, which is 0 while the owners plan alone.
    messages : collections.Counter
        How many have passed, by round, kind, and the plant or owner at the other end.
    recording : bool
        Whether messages are counted, and told to the listener.
    """

    def __init__(
        self, owners: Iterable[OwnerAgent], random: Random, listener: Listener | None
    ) -> None:
        self._owners = {owner.name: (owner, AgentSet([owner], random)) for owner in owners}
        self._listener = listener
        self.round = 0
        self.recording = True
        self.messages: Counter[tuple[int, str, str]] = Counter()

    def ask(self, name: str, asked: Sequence[Question]) -> list[Any]:
        """Send an owner some questions in one message, and return its answers."""
        owner, agent_set = self._owners[name]
        owner.inbox = asked
        agent_set.do("step")
        if self.recording:
            for question, answer in zip(asked, owner.outbox, strict=True):
                match question:
                    case ProposeSchedule():
                        self._record(question.plant, question.water, question.bid, answer)
                    case PriceWater() | PriceProbes():
                        self._record(question.plant, question.bid, answer)
                    case PlanSegment(segment, _, bid, _) if not isinstance(answer, str):
                        for plant, proposal in answer.items():
                            own_bid = bid if plant == segment[-1] else None
                            self._record(plant, proposal.water, own_bid, proposal)
                    case _ if isinstance(answer, Message):
                        self._record(name, answer)
        return owner.outbox

    def _record(self, party: str, *messages: Message | None) -> None:
        for message in messages:
            if message is not None:
                self.messages[self.round, type(message).__name__, party] += 1
                if self._listener:
                    self._listener(self.round, party, message)
