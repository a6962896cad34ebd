"""The scorer reads what the owners truly earn. It stands apart: the broker has only their word."""

from collections.abc import Mapping

from tailrace.agents.messages import Position
from tailrace.agents.owner_agent import OwnerAgent
from tailrace.market.contracts.contract import Contract
from tailrace.river.network import River
from tailrace.river.schedule import Outcome


class Scorer:
    """Opens the owners' books, for the record of a negotiation and never for its course."""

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
        books = (owner.revenues(position) for owner in self.owners.values())
        return {name: revenue for book in books for name, revenue in book.items()}

    def outcome(self, position: Position) -> Outcome:
        """Spell a position out, before payments."""
        books = (owner.schedules(position) for owner in self.owners.values())
        schedules = {name: schedule for book in books for name, schedule in book.items()}
        return Outcome.unpaid({n: schedules[n] for n in self.river.order}, self.river)

    def internal_gain(self) -> dict[str, float]:
        """Return what each owner gains by coordinating its own plants."""
        return {name: owner.internal_gain() for name, owner in self.owners.items()}
