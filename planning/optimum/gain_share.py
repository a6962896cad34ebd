"""How much of the possible gain an agreement reached."""

from dataclasses import asdict, dataclass
from math import floor
from typing import Any, Self

from tailrace.river.model import RiverModel
from tailrace.river.schedule import Outcome

_NO_GAIN = 1e-8  # of the turnover; a smaller gain is only rounding


@dataclass(frozen=True)
class GainShare:
    """An agreement's gain over going alone, as a part of the largest gain that the river allows.

    Attributes
    ----------
    low : float or None
        The share of the gain up to the bound. It is None if there is no bound, or nothing to gain.
    high : float or None
        The share of the best schedule's gain. It is None if that schedule gains nothing.
    optimum : float
        The total revenue of the best schedule found.
    bound : float or None
        An upper bound on the total revenue of any schedule on the flow grid.
    proven : bool
        Whether `optimum` meets `bound`, so that `low` equals `high`.
    """

    low: float | None
    high: float | None
    optimum: float
    bound: float | None
    proven: bool

    def to_dict(self) -> dict[str, Any]:
        """Return the share with the keys of the JSON results."""
        return asdict(self)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        """Return the share that `to_dict` wrote."""
        return cls(data["low"], data["high"], data["optimum"], data["bound"], data["proven"])

    def __str__(self) -> str:
        return self.sentence()

    def sentence(self, currency: str = "") -> str:
        """Say what share was reached, and of what."""
        unit = f" {currency}".rstrip()
        best = f"{self.optimum:,.2f}{unit}"
        if self.high is None:
            if self.bound is None:
                return f"No schedule was found that beats going alone ({best}), and no bound."
            if self.low is None:
                return f"There is nothing to gain: going alone earns the river's optimum, {best}."
            return (
                f"No schedule was found that beats going alone, and none can by more than "
                f"{self.bound - self.optimum:,.2f}{unit}."
            )
        if self.low is None:
            return (
                f"The agreement reaches at most {per_cent(self.high)} of the possible gain: the "
                f"best schedule found earns {best}, and no bound is proven."
            )
        if self.proven:
            return (
                f"The agreement reaches {per_cent(self.high)} of the possible gain: the river's "
                f"optimum is {best}."
            )
        low, high = per_cent(self.low), per_cent(self.high)
        share = low if low == high else f"{low} to {high}"
        return (
            f"The agreement reaches {share} of the possible gain: the river's optimum lies between "
            f"{self.optimum:,.2f} and {self.bound:,.2f}{unit}."
        )


def gain_share(
    model: RiverModel, alone: Outcome, agreed: Outcome, *, time_limit_s: float | None
) -> GainShare:
    """Search for the optimum on the flow grid, starting from the agreement, and compare the two."""
    from tailrace.planning.optimum.planner import Planner  # loads HiGHS, so only on demand

    start = max(agreed, alone, key=lambda outcome: outcome.total)
    found = Planner(model).solve(time_limit_s, start)

    def share_of(total: float | None) -> float | None:
        if total is None or total - alone.total <= _NO_GAIN * found.outcome.turnover:
            return None
        return min((agreed.total - alone.total) / (total - alone.total), 1.0)

    best = found.outcome.total
    proven = found.status == "proven"
    low = share_of(best if proven else found.bound)
    return GainShare(low, share_of(best), best, found.bound, proven)


def per_cent(share: float) -> str:
    """Format a share, rounded down so that only the whole gain reads as 100 %."""
    return f"{floor(1000 * share + 1e-4) / 10:g} %"
