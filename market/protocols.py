"""The rules that split a gain: the one method that each kind must have, and its registry.

Every other plug-in has its protocol beside what it works with. A mechanism's is in `market.broker`,
a behaviour's in `agents.behaviours`, and a scenario generator's in
`scenarios.montecarlo.generators`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from tailrace.core.plugin_loading import Registry
from tailrace.market.games.game import Game


@dataclass(frozen=True)
class Deal:
    """One deal, as a deal rule's ``payment(deal)`` is told of it.

    The rule returns what the buyers pay the sellers in all, in the case's currency. See
    docs/how-to/own-rule.md.

    Attributes
    ----------
    sellers, buyers : tuple of str
        The owners who are paid, and those who pay.
    loss : float
        What the sellers say that they lose. It is never negative.
    gain : float
        What is left of the buyers' gain once that loss is covered. It is positive.
    grid_steps : int
        Under `pairwise`, how many grid steps the release moves the way that an offer asks; the
        loss and the gain are those of the first. A `chain` deal is one step.
    """

    sellers: tuple[str, ...]
    buyers: tuple[str, ...]
    loss: float
    gain: float
    grid_steps: int = 1


class DealRule(Protocol):
    """Splits the gain of one deal."""

    def payment(self, deal: Deal) -> float:
        """Return what the buyers pay the sellers in all."""


class SettlementRule(Protocol):
    """Divides the worth of a game, once the schedules are agreed."""

    def split(self, game: Game) -> Mapping[str, float]:
        """Return each player's share.

        The shares add up to the worth of everyone, unless the class says ``balanced = False``.
        Someone outside the river then pays the difference, and the rule runs only when named.
        """


DEAL_RULES: Registry[DealRule] = Registry("deal rule", "payment", "tailrace.deal_rules")
SETTLEMENT_RULES: Registry[SettlementRule] = Registry(
    "settlement rule", "split", "tailrace.settlement_rules"
)
