"""The result of `settle`: who owes whom, by day and clause, and what is still open."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import fsum
from typing import Any

import pandas as pd

from tailrace.core.results import Columns, Result, rows_of
from tailrace.market.terms.schema import StandingTerms

_STEP_FIGURES = (
    *("metered_m3s", "reference_m3s", "index", "floor_m3s", "cap_m3s"),
    *("price", "cap", "floor", "ramp", "fee", "deviation"),
    *("published_index", "natural_m3s", "ramp_m3s", "year_hours", "price_per_m3", "charge"),
    *("agreed_cap_m3s", "agreed_floor_m3s", "agreed_ramp_m3s"),
    *("cap_waived", "floor_waived", "ramp_waived"),
)
TABLES: dict[str, Columns] = {
    "lines": {
        "day": str | None,
        **dict.fromkeys(("plant", "clause", "payer", "payee"), str | None),
        "amount": float,
        "step": int | None,
    },
    "steps": {
        "plant": str,
        "step": int,
        "time": str | None,
        **dict.fromkeys(_STEP_FIGURES, float | None),
        "day": str | None,
    },
    "gaps": {**dict.fromkeys(("plant", "missing", "start", "end"), str), "steps": int},
    "waived": {
        **dict.fromkeys(("plant", "clause", "reason", "start", "end"), str),
        "amount": float,
        "step": int,
        "steps": int,
    },
}


@dataclass(frozen=True, eq=False, repr=False)
class Statement(Result):
    """What is owed for one period by the meters, as `settle` returns it.

    Start with `balances` and `complete`. See docs/how-to/settle.md.

    Attributes
    ----------
    name : str
        The name of the terms, or else of the case.
    currency : str
        The currency of all sums.
    terms : StandingTerms or None
        The terms that were settled. None for a negotiated agreement.
    period : dict
        Its `start` and `end` on the local clock, if it is dated; `steps`, and `step_minutes`.
    lines : pandas.DataFrame
        One row for each payment: ``day``, ``plant``, ``clause``, ``payer``, ``payee`` and
        ``amount``. An agreement's lump sums have no day.
    steps : pandas.DataFrame
        One row for each ``plant`` and ``step``: ``metered_m3s``; ``reference_m3s``, which is the
        flow whose price is deducted, or the agreed release; the ``index`` on arrival; and what each
        clause gives the seller before rounding (``price``, ``cap``, ``floor``, ``ramp``, ``fee``,
        ``deviation``). A limit such as ``cap_m3s`` is where the charge begins, and
        ``agreed_cap_m3s`` what the terms say.
    gaps : pandas.DataFrame
        One row for each stretch that lacks a reading, an inflow or a price: the ``plant``, what is
        ``missing``, its ``start`` and ``end``. What depends on it is left out.
    notes : list of str
        The assumptions, in sentences.
    number : str
        The statement's number, for an invoice to cite.
    issued, due : str or None
        The day of issue, and the day on which the balance is due, as ``2025-07-01``.
    waived : pandas.DataFrame
        One row for each stretch in which an outage, a flood or the licence lifted a charge:
        ``plant``, ``clause``, ``reason``, ``start``, ``end`` and the ``amount``.
    sources : list of dict
        For each series: `what` it is, its `source`, and the `notes` on how it was read.
    clauses : dict
        By plant: the `kind` of clause (``terms``, ``tariff`` or ``offers``), the `seller`, the
        `buyer`, and the figures behind its sums that are neither in `terms` nor in `steps`.
        Where prices differ by period, `band_stretches` has for each band the first step and the
        length of each stretch in which it holds.

    Examples
    --------
    >>> import tailrace
    >>> agreement = tailrace.negotiate("two-plants")
    >>> tailrace.settle(agreement, {"upper": [0, 1, None, 1]}).complete
    False
    """

    COLUMNS = TABLES
    DERIVED = ("balances", "complete")

    name: str
    currency: str
    terms: StandingTerms | None
    period: dict[str, Any]
    lines: pd.DataFrame
    steps: pd.DataFrame
    gaps: pd.DataFrame
    notes: list[str]
    number: str
    issued: str | None
    due: str | None
    waived: pd.DataFrame
    sources: list[dict[str, Any]]
    clauses: dict[str, dict[str, Any]]

    @property
    def complete(self) -> bool:
        """Whether every step could be settled."""
        return self.gaps.empty

    @property
    def balances(self) -> list[dict[str, Any]]:
        """The `payer`, `payee` and `amount` that are left when each pair's lines are set off."""
        return set_off(rows_of(self.lines))

    def __repr__(self) -> str:
        owed = "; ".join("{payer} owes {payee} {amount:.2f}".format(**b) for b in self.balances)
        return f"Statement({owed or 'nothing is owed'}{'' if self.complete else '; with gaps'})"


def set_off(lines: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Return what is left to pay between each pair of owners, to the cent."""
    owed: dict[tuple[Any, Any], list[float]] = defaultdict(list)
    for line in lines:
        payer, payee = line["payer"], line["payee"]
        if (payee, payer) in owed:
            owed[payee, payer].append(-line["amount"])
        else:
            owed[payer, payee].append(line["amount"])
    balances = []
    for (payer, payee), amounts in owed.items():
        net = round(fsum(amounts), 2)
        if net > 0:
            balances.append({"payer": payer, "payee": payee, "amount": net})
        elif net < 0:
            balances.append({"payer": payee, "payee": payer, "amount": -net})
    return balances
