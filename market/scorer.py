"""The scorer reads what the owners truly earn. It stands apart: the broker has only their word."""

from collections.abc import Mapping

from tailrace.agents.messages import Position
from tailrace.agents.owner_agent import OwnerAgent
from tailrace.market.contracts.contract import Contract
from tailrace.river.network import River
from tailrace.river.schedule import Outcome, Schedule


class Scorer:
    """Reads the owners' true revenues for the result. It has no effect on the negotiation."""

    def __init__(self, river: River, owners: Mapping[str, OwnerAgent], negligible: float) -> None:
        self.river, self.owners, self.negligible = river, owners, negligible

    def selfish(self) -> Outcome | None:
        """Return going alone, where that may differ from what the owners announce."""
        return None

    def can_keep(self, position: Position) -> bool:
        """Return whether the true plants can release what a position says."""
        return True

    def as_run(self, position: Position, contract: Contract | None = None) -> Position:
        """Return a position on the true plants. If they cannot keep it, they replan."""
        return position

    def revenues(self, position: Position) -> dict[str, float]:
        """Return what each plant earns, before payments."""
        revenues: dict[str, float] = {}
        for owner in self.owners.values():
            revenues |= owner.revenues(position)
        return revenues

    def outcome(self, position: Position) -> Outcome:
        """Return each plant's schedule and each owner's revenue, before payments."""
        schedules: dict[str, Schedule] = {}
        for owner in self.owners.values():
            schedules |= owner.schedules(position)
        return Outcome.unpaid({name: schedules[name] for name in self.river.order}, self.river)

    def internal_gain(self) -> dict[str, float]:
        """Return what each owner gains by coordinating its own plants."""
        return {name: owner.internal_gain() for name, owner in self.owners.items()}
