"""How much of the possible gain an agreement reached."""

from dataclasses import asdict, dataclass
from math import floor
from typing import TYPE_CHECKING, Any, Self

from tailrace.river.model import RiverModel
from tailrace.river.schedule import Outcome

if TYPE_CHECKING:
    from tailrace.planning.optimum.planner import PlannerAnswer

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


def search_beyond(
    model: RiverModel, alone: Outcome, agreed: Outcome, time_limit_s: float
) -> "PlannerAnswer":
    """Search for the optimum on the flow grid, starting from an agreement."""
    from tailrace.planning.optimum.planner import Planner  # loads HiGHS, so only on demand

    start = max(agreed, alone, key=lambda outcome: outcome.total)
    return Planner(model).solve(time_limit_s, start)


def gain_share(found: "PlannerAnswer", alone: Outcome, agreed: Outcome) -> GainShare:
    """Compare an agreement with what a search found. It may since have improved on that."""

    def share_of(total: float | None) -> float | None:
        if total is None or total - alone.total <= _NO_GAIN * found.outcome.turnover:
            return None
        return min((agreed.total - alone.total) / (total - alone.total), 1.0)

    best = max(found.outcome.total, agreed.total)
    bound = None if found.bound is None else max(found.bound, best)
    proven = found.status == "proven"
    return GainShare(share_of(best if proven else bound), share_of(best), best, bound, proven)


def per_cent(share: float) -> str:
    """Format a share, rounded down so that only the whole gain reads as 100 %."""
    return f"{floor(1000 * share + 1e-4) / 10:g} %"
