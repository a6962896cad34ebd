"""The river's optimum: a central planner's search, which may start from the agents' agreement."""

from collections.abc import Callable
from math import inf
from time import monotonic
from typing import Literal

from tailrace.core.errors import InputError, TailraceError
from tailrace.planning.optimum.optimum_result import Optimum
from tailrace.planning.optimum.planner import Planner
from tailrace.river.case.library import CaseLike, as_case
from tailrace.river.case.schema import (
    Case,
    check_negotiable,
    warn_of_no_water,
    warn_of_unused_seasons,
)
from tailrace.river.schedule import Outcome
from tailrace.scenarios.arguments import check_time_limit
from tailrace.scenarios.unsupported import FORKS, PUMPS, refuse_features


def optimum(
    case: CaseLike,
    *,
    continuous: bool = False,
    time_limit_s: float | None = 60,
    start: Outcome | Literal["negotiate"] | None = "negotiate",
    method: str = "exact",
    progress: Callable[[str], None] | None = None,
) -> Optimum:
    """Plan the whole river for the largest total revenue.

    One planner knows all the plants and ignores who owns them. This shows the most that any
    agreement could earn. See docs/explanation/method.md.

    Parameters
    ----------
    case : Case, path or str
        The river: a `Case`, a case file, or the name of one of the `examples`.
    continuous : bool
        Allow any release, not only the multiples of the flow step that negotiating owners use.
    time_limit_s : float or None
        After this many seconds, return the best schedules so far and the bound that is proven. None
        sets no limit.
    start : Outcome, "negotiate" or None
        The schedules to start from. On the grid, the answer is never worse than these. By default,
        any search harder than one linear program starts from the chain mechanism's agreement.
    method : {"exact", "affine", "affine-head", "direct"}
        ``"exact"`` plans on the plants' own curves. The others are published shortcuts, for
        comparison: two plan on fitted lines, and ``"direct"`` plans each plant by itself.
    progress : callable, optional
        Is called now and then with a line of text on what is going on.

    Returns
    -------
    Optimum
        The best schedules found, a bound on what any can earn, and the water values.

    Raises
    ------
    InfeasibleError
        If no schedule keeps the limits. The message gives the smallest change of limits that would
        make the river feasible.

    Examples
    --------
    >>> import tailrace
    >>> best = tailrace.optimum("two-plants")
    >>> best.optimum.total, best.status
    (170.0, 'proven')
    """

    def report(best: float | None, bound: float | None) -> None:
        if progress:
            progress(
                f"Best so far {_amount(best)}, bound {_amount(bound)}. Ctrl-C stops and keeps it"
            )

    case = as_case(case)
    began = monotonic()
    check_time_limit(time_limit_s)
    if method == "direct":  # it plans each plant as that plant's agent would
        check_negotiable(case)
        refuse_features(
            case,
            (FORKS, PUMPS),
            "the direct method plans each plant by itself, and cannot plan a river with {feature}. "
            "Leave out `method`.",
        )
    else:
        warn_of_unused_seasons(case)
        warn_of_no_water(case)
    planner = Planner(case.compile(), continuous, method)

    # The negotiation may take half of the time, and the search always gets a quarter.
    limit_s = time_limit_s or inf
    if isinstance(start, str):
        if start != "negotiate":
            raise InputError(f"`start` is {start!r}. Give an Outcome, 'negotiate' or None.")
        deadline = began + limit_s / 2
        start = _negotiate_start(case, deadline, progress) if planner.benefits_from_start else None
    search_s = max(began + limit_s - monotonic(), limit_s / 4)
    return planner.result(case, planner.solve(search_s, start, report))


def _amount(total: float | None) -> str:
    return "none" if total is None else f"{total:,.2f}"


def _negotiate_start(
    case: Case, deadline: float, progress: Callable[[str], None] | None
) -> Outcome | None:
    """Return the schedules agreed by the deadline, or None if the agents cannot plan this river."""
    from tailrace.market.model import Negotiation

    if progress:
        progress("Negotiating a schedule to start from")
    try:
        model = Negotiation(case, max_seconds=max(deadline - monotonic(), 1e-3))
    except TailraceError:
        return None
    while model.running and monotonic() < deadline:
        model.step()
    return model.closing().agreed
