"""Deal rules: how the gain of one deal is split between those who lose by it and those who gain.

A deal costs its sellers L and earns its buyers L + G. A rule names the payment from the buyers to
the sellers. Between L and L + G, both sides gain.
"""

from dataclasses import dataclass, field
from math import log
from typing import ClassVar

from tailrace.core.plugin_errors import (
    PluginError,
    is_finite_number,
    name_of,
    place_of,
    plugin_errors,
)
from tailrace.market.protocols import DEAL_RULES, Deal, DealRule

USUAL_PATIENCE = 0.9


def payment_under(rule: DealRule, deal: Deal) -> float:
    """Ask a rule for its payment, and refuse anything but a finite number.

    Sellers never pay, so a negative sum counts as 0.
    """
    with plugin_errors(rule, method="payment"):
        amount = rule.payment(deal)
    if not is_finite_number(amount):
        raise PluginError(
            f"The deal rule {name_of(rule)!r}{place_of(rule, 'payment')} returned {amount!r} for a "
            f"loss of {deal.loss:,.2f} and a gain of {deal.gain:,.2f}. Its payment must be a "
            "finite number."
        )
    return max(0.0, float(amount))


def _check_part(name: str, value: float) -> None:
    if not 0 <= value <= 1:
        hint = f" If it is in per cent, write {value / 100:g}." if 1 < value <= 100 else ""
        raise ValueError(f"{name} is {value:g}. Use a number from 0 to 1.{hint}")


def check_weights(weights: dict[str, float]) -> None:
    """Refuse a bargaining weight that is not positive."""
    for owner, weight in weights.items():
        if weight <= 0:
            raise ValueError(f"weights.{owner} is {weight:g}. Use a number above 0.")


def check_patience(patience: dict[str, float]) -> None:
    """Refuse a discount factor that is not between 0 and 1."""
    for owner, factor in patience.items():
        if not 0 < factor < 1:
            raise ValueError(f"patience.{owner} is {factor:g}. Use a number between 0 and 1.")


@DEAL_RULES.register("geometric")
@dataclass(frozen=True)
class Geometric:
    """Pay those who lose their loss, and a part of the gain that shrinks as more water is moved.

    This is Equation 2.61 of Beevers (2015). Each grid step moved earns `ratio` times the part
    of the one before. With the defaults, the payment never passes the buyers' gain from the first
    step.
    """

    title = "Loss plus a shrinking share"
    first_term: float = 0.5
    ratio: float = 0.5
    only_under: ClassVar = {"ratio": "pairwise"}  # every other mechanism's deal is one step

    def __post_init__(self) -> None:
        _check_part("first_term", self.first_term)
        _check_part("ratio", self.ratio)

    def payment(self, deal: Deal) -> float:
        part = self.first_term * sum(self.ratio**step for step in range(deal.grid_steps))
        return deal.loss + part * deal.gain


@DEAL_RULES.register("fixed-share")
@dataclass(frozen=True)
class FixedShare:
    """Pay those who lose their loss, and a fixed share of the gain."""

    title = "Loss plus a fixed share"
    share: float = 0.5

    def __post_init__(self) -> None:
        _check_part("share", self.share)

    def payment(self, deal: Deal) -> float:
        return deal.loss + self.share * deal.gain


@DEAL_RULES.register("loss-only")
@dataclass(frozen=True)
class LossOnly:
    """Pay those who lose their loss and no more: the buyers keep the whole gain."""

    title = "Loss only"

    def payment(self, deal: Deal) -> float:
        return deal.loss


@DEAL_RULES.register("nash")
@dataclass(frozen=True)
class NashBargaining:
    """Split the gain by each side's bargaining weights, or by its owners' patience.

    An owner that is not named has weight 1, or patience 0.9. Patience is the discount factor of
    an alternating-offers game. As the offers come faster, that game's outcome tends to the Nash
    solution with weights of 1 / -ln(patience) (Binmore, Rubinstein and Wolinsky 1986).
    """

    title = "Nash bargaining, deal by deal"
    weights: dict[str, float] = field(default_factory=dict)
    patience: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.weights and self.patience:
            raise ValueError("give weights or patience, not both.")
        check_weights(self.weights)
        check_patience(self.patience)

    @property
    def owners_named(self) -> list[str]:
        return [*self.weights, *self.patience]

    def payment(self, deal: Deal) -> float:
        sellers = sum(map(self._weight, deal.sellers))
        buyers = sum(map(self._weight, deal.buyers))
        return deal.loss + deal.gain * sellers / (sellers + buyers)

    def _weight(self, owner: str) -> float:
        if self.patience:
            return -1 / log(self.patience.get(owner, USUAL_PATIENCE))
        return self.weights.get(owner, 1.0)
