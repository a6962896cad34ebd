"""How an owner speaks to the broker.

A behaviour has one method, ``report(change)``: given what a deal would truly add to the owner's
revenue, it returns what the owner says. It may also have ``accepts(gain)``, which can refuse a deal
for the gain that it leaves the owner, and ``takes_part = False``.
"""

from dataclasses import dataclass
from typing import Protocol


class Behaviour(Protocol):
    """An owner's way of reporting."""

    def report(self, change: float) -> float:
        """Return what the owner says of a true change in its revenue; a loss is negative."""


@dataclass(frozen=True)
class Truthful:
    """Report every change in revenue as it is."""

    def report(self, change: float) -> float:
        return change


@dataclass(frozen=True)
class _Liar:
    factor: float = 1.5

    def __post_init__(self) -> None:
        if self.factor < 1:
            raise ValueError(f"factor is {self.factor:g}. Use 1, which is the truth, or more.")


class Overstate(_Liar):
    """Report a loss multiplied by a factor."""

    def report(self, change: float) -> float:
        return change * self.factor if change < 0 else change


class Understate(_Liar):
    """Report a gain divided by a factor."""

    def report(self, change: float) -> float:
        return change / self.factor if change > 0 else change


class Shade(_Liar):
    """Report a loss multiplied by a factor, and a gain divided by it."""

    def report(self, change: float) -> float:
        return change / self.factor if change > 0 else change * self.factor


@dataclass(frozen=True)
class Threshold(Truthful):
    """Refuse any deal that changes its plans and leaves it less than a least gain."""

    least_gain: float = 100.0

    def accepts(self, gain: float) -> bool:
        return gain >= self.least_gain


class StayOut(Truthful):
    """Take no part: plan alone for whatever water comes, and neither pay nor be paid."""

    takes_part = False
