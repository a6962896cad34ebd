"""The records of going alone and of a negotiation."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tailrace.agents.search.descent import Move
from tailrace.core.errors import InputError
from tailrace.core.results import Columns, Result, frame, rows_of
from tailrace.market.contracts.contract import (
    OFFER_COLUMNS,
    TARIFF_COLUMNS,
    Clause,
    Contract,
    StandingOffers,
    Tariff,
    releases_of,
)
from tailrace.market.contracts.payments import Payment
from tailrace.market.contracts.water_values import WaterValue
from tailrace.market.games.verdicts import FAILS, NOT_TESTED
from tailrace.market.rounds import Probe, Share
from tailrace.river.case.schema import Case
from tailrace.river.schedule import CENT, Outcome

TABLES: dict[str, Columns] = {
    "payments": Payment.__annotations__,
    "tariffs": TARIFF_COLUMNS,
    "standing_offers": OFFER_COLUMNS,
    "history": {"round": int, "total": float, "gain": float, "stands": bool},
    "deals": {"round": int, **Share.__annotations__},
    "moves": {"round": int, **Move.__annotations__},
    "probes": {"round": int, **Probe.__annotations__},
    "offers": {
        "round": int,
        "plant": str,
        "step": int,
        "direction": int,
        "base_m3s": float,
        "loss": float,
        "gain": float,
    },
    "messages": {"round": int, "kind": str, "party": str, "count": int},
    "water_values": WaterValue.__annotations__,
}
RETIRED_TABLES = ("contracts",)


@dataclass(frozen=True, eq=False, repr=False)
class Baseline(Result):
    """What happens when each owner plans for itself and nobody pays, as `schedule` returns it.

    Sums are in the case's currency, over its whole horizon.

    Attributes
    ----------
    case : Case
        The river that was studied.
    flow_step : float
        The step of the flow grid, in m³/s: the case's, or the one chosen for it.
    alone : Outcome
        Each plant's schedule and each owner's revenue.
    internal_gain : dict of str to float
        What each owner gains by coordinating its neighbouring plants. ``alone`` includes it.
    flow_steps : dict of str to float
        The flow step, in m³/s, of each plant that has a finer grid of its own.

    See Also
    --------
    Equilibrium : The subclass that adds an agreement.
    """

    case: Case
    flow_step: float
    alone: Outcome
    internal_gain: dict[str, float]
    flow_steps: dict[str, float]

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return every table, by the name of its CSV file."""
        owners = pd.DataFrame({"alone": self.alone.owners, "internal_gain": self.internal_gain})
        return {"owners": owners.reset_index(names="owner"), "schedules": self.alone.table}

    def __repr__(self) -> str:
        return f"Baseline({self.case.name!r}, alone={self.alone.total:.2f})"


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium(Baseline):
    """An agreement, its payments and the evidence that it holds, as `negotiate` returns it.

    It is a subclass of `Baseline`. Start with `gain`, `owners` and `verdict`. Sums are in the
    case's currency, over its whole horizon, and steps count from 0. See docs/reference/results.md
    for more on the columns.

    Attributes
    ----------
    case : Case
        The river that was studied.
    flow_step : float
        The step of the flow grid, in m³/s: the case's, or the one chosen for it.
    alone : Outcome
        The schedules and incomes when each owner plans for itself and nobody pays.
    internal_gain : dict of str to float
        What each owner gains by coordinating its neighbouring plants. ``alone`` includes it.
    flow_steps : dict of str to float
        The flow step, in m³/s, of each plant that has a finer grid of its own.
    agreed : Outcome
        The agreed schedules, and each owner's income after payments.
    mechanism, rule : str
        The names of the mechanism that found the agreement, and of the rule that split its gain.
    settings : dict
        The plug-ins with their parameters, the behaviours, the seed and the limits of the search.
    converged : bool
        False if ``max_rounds`` or ``max_seconds`` cut the rounds off.
    exact : bool
        Whether going alone, the agreement and any coalitions were found by trying every schedule.
    costless_gain : float or None
        How much of the gain costs the sellers nothing, since they only break ties in the river's
        favour. It is a lower bound, and None in a result of a release that did not measure it.
    regret, temptation : dict of str to float
        What each owner could gain by changing its schedules, under its tariffs and with their
        charges removed. For an owner with several plants, these are lower bounds.
    reported_gain : dict of str to float
        The change in revenue that each owner told the broker of.
    payments : pandas.DataFrame
        One row for each payment: ``payer``, ``payee``, ``step`` (missing for a lump sum),
        ``amount``, ``kind``, and the ``plant`` whose release is paid for.
    tariffs : pandas.DataFrame
        The contract, with one row for each release that passes to another owner: ``plant``,
        ``seller``, ``buyer``, ``fee``, the lists ``release`` (m³/s) and ``price_per_m3`` by step,
        and the ``charge_per_m3`` on deviations. See docs/explanation/contracts.md.
    standing_offers : pandas.DataFrame
        The contract under ``"pairwise"``, with one row for each ``plant`` that is paid: the
        ``amount`` by step and release, in steps of ``flow_step`` from ``base_m3s``.
    history : pandas.DataFrame
        One row for each ``round``, from going alone on: the river's ``total`` and ``gain``, and
        whether the round ``stands``.
    deals : pandas.DataFrame
        One row for each owner in each round's deal: the change in revenue that it ``reported``, and
        the payment that it ``received``.
    moves : pandas.DataFrame
        Under ``"chain"``, one row for each change of schedules that was kept: its ``round``, its
        ``kind``, the ``plant`` that moved first, and its ``gain``.
    probes, offers : pandas.DataFrame
        Under ``"pairwise"``, one row for each pair's best probe, and for each offer in force, by
        ``round``: ``plant``, ``step``, ``direction``, the seller's ``loss`` and the ``gain``.
    messages : pandas.DataFrame
        The ``count`` of messages for each ``round``, ``kind`` and ``party``.
    water_values : pandas.DataFrame
        One row for each ``outcome``, ``plant`` and ``step``: what one more m³ is worth to the plant
        (``own_per_m3``), to it and all below (``chain_per_m3``), and the difference
        (``externality_per_m3``).
    posted_prices : list of dict
        Under ``"prices"``, by round and plant: the price per m³ of its release in each step.
    at_last_prices : dict or None
        Under ``"prices"``: each owner's ``income`` and ``regret``, if the last prices were simply
        paid.
    announced : Outcome or None
        Where an owner threatens or declares another plant: going alone as it was announced, at its
        true revenues. The rounds start from it, and ``alone`` stays the selfish schedules.
    announcement_cost : dict of str to float
        What each owner that announced a schedule against its own interest would lose by keeping it.
    possible_gain : dict or None
        With ``bound_s``: the gain as a share of the most that is possible, which lies between
        ``low`` and ``high``; and the planner's ``optimum`` and ``bound``.
    stay_out : dict of str to float, or None
        Where stability was tested: each owner's income if it alone stays out.
    stability : dict or None
        Where it was tested: the ``verdict``, the way out that it ``rests_on``, and its
        ``uncertainty``.
    deficit : float
        What someone outside the river must pay in: 0, except under the rule ``"vcg"``.
    natural_flow : dict of str to float, or None
        Where the split is measured from the natural flow: each owner's income from that.
    retired : dict
        Tables that an earlier release stored with this result, and that are no longer made. They
        are kept as data, and saved again under their own keys.
    """

    COLUMNS = TABLES
    DERIVED = ("rounds", "gain", "below_alone", "self_enforcing", "would_stay_out", "verdict")

    agreed: Outcome
    mechanism: str
    rule: str
    settings: dict[str, Any]
    converged: bool
    exact: bool
    costless_gain: float | None
    regret: dict[str, float]
    temptation: dict[str, float]
    reported_gain: dict[str, float]
    payments: pd.DataFrame
    tariffs: pd.DataFrame
    standing_offers: pd.DataFrame
    history: pd.DataFrame
    deals: pd.DataFrame
    moves: pd.DataFrame
    probes: pd.DataFrame
    offers: pd.DataFrame
    messages: pd.DataFrame
    water_values: pd.DataFrame
    posted_prices: list[dict[str, list[float]]]
    at_last_prices: dict[str, dict[str, float]] | None
    announced: Outcome | None
    announcement_cost: dict[str, float]
    # These are worked out after the negotiation, and only if they are asked for.
    possible_gain: dict[str, Any] | None = None
    stay_out: dict[str, float] | None = None
    stability: dict[str, Any] | None = None
    deficit: float = 0.0
    natural_flow: dict[str, float] | None = None
    retired: dict[str, Any] = field(default_factory=dict)

    @property
    def rounds(self) -> int:
        """How many rounds were held."""
        return len(self.history) - 1

    @property
    def gain(self) -> float:
        """What the river earns beyond going alone."""
        return self.agreed.total - self.alone.total

    @property
    def below_alone(self) -> list[str]:
        """The owners whom the agreement leaves worse off than going alone."""
        return self._earning_less_than(self.alone.owners)

    @property
    def no_deal(self) -> dict[str, float]:
        """By owner, the income that the split is measured from. By default it is that alone."""
        return self.natural_flow or (self.announced or self.alone).owners

    @property
    def self_enforcing(self) -> bool:
        """Whether every owner would keep its schedules even if the tariffs had no charge."""
        return max(self.temptation.values()) < CENT

    @property
    def would_stay_out(self) -> list[str] | None:
        """The owners who would earn more by staying out; None if that was not tested."""
        if self.stay_out is None:
            return None
        return self._earning_less_than(self.stay_out)

    @property
    def verdict(self) -> str:
        """Whether the agreement holds: no owner or group does better by leaving or staying out.

        It is ``holds``, ``fails``, ``too close to call`` or ``not tested``. For the test, call
        `negotiate` with ``stability=True``.
        """
        if self.stability is not None:
            return self.stability["verdict"]
        return FAILS if self._earning_less_than(self.no_deal) else NOT_TESTED

    def _earning_less_than(self, incomes: Mapping[str, float]) -> list[str]:
        agreed = self.agreed.owners
        return [owner for owner, income in incomes.items() if agreed[owner] < income - CENT]

    def settle(self, metered_m3s: Mapping[str, ArrayLike]) -> pd.DataFrame:
        """Return the payments that are due for metered releases.

        Parameters
        ----------
        metered_m3s : mapping of str to array_like
            By plant, the mean release in each step, in m³/s. A plant that is left out kept its
            schedule.

        Returns
        -------
        pandas.DataFrame
            One row for each payment under the tariffs or standing offers, with the columns of
            ``payments``.

        See Also
        --------
        tailrace.settle : Reads meter files, and makes a whole statement.

        Examples
        --------
        >>> import tailrace
        >>> due = tailrace.negotiate("two-plants").settle({"upper": [0, 1, 1, 0]})
        >>> due[["payer", "kind"]].to_numpy().tolist()
        [['Lower', 'delivery'], ['Upper', 'deviation']]
        """
        releases = releases_of(self.agreed.plants)
        for name, metered in metered_m3s.items():
            plant = self.case.plant(name)
            flows = np.asarray(metered, float)
            if flows.shape != (self.case.steps,) or not np.isfinite(flows).all():
                raise InputError(
                    f"`metered_m3s`: plant {name!r} has {np.isfinite(flows).sum()} readings. Give "
                    f"one for each of the {self.case.steps} steps, with no gap."
                )
            releases[plant.name] = flows
        return frame(contract_of(self).settle(releases), TABLES["payments"])

    @property
    def owners(self) -> pd.DataFrame:
        """A DataFrame with one row for each owner, indexed by its name.

        The columns are its income ``alone``, its agreed ``revenue``, the ``net_payments`` that it
        receives, their sum ``income``, its ``gain``, and its ``regret``, ``temptation`` and
        ``internal_gain``.
        """
        revenue = Outcome.unpaid(self.agreed.plants, self.case.network()).owners
        table = pd.DataFrame({"alone": self.alone.owners, "revenue": revenue})
        table["net_payments"] = pd.Series(self.agreed.owners) - table["revenue"]
        table["income"] = pd.Series(self.agreed.owners)
        table["gain"] = table["income"] - table["alone"]
        for name in ("regret", "temptation", "internal_gain"):
            table[name] = pd.Series(getattr(self, name))
        return table.rename_axis("owner")

    @property
    def schedules(self) -> pd.DataFrame:
        """A DataFrame with one row for each outcome, plant and step.

        ``outcome`` is ``alone`` or ``agreed``. The other columns are those of `Outcome.table`.
        """
        both = {"alone": self.alone.table, "agreed": self.agreed.table}
        return pd.concat(both, names=["outcome"]).reset_index(level=0).reset_index(drop=True)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return every table, by the name of its CSV file."""
        stored = Result.tables(self)
        lists = ["release", "price_per_m3"]
        by_step = self.tariffs[["plant", *lists]].explode(lists).astype(dict.fromkeys(lists, float))
        by_step.insert(1, "step", by_step.groupby("plant").cumcount())
        stored |= {"tariffs": self.tariffs.drop(columns=lists), "tariff_prices": by_step}
        del stored["standing_offers"]  # the table of offers says the same
        return {"owners": self.owners.reset_index(), "schedules": self.schedules, **stored}

    def json_fields(self) -> dict[str, Any]:
        """Return the keys of the JSON results, with the retired tables among them."""
        data = super().json_fields()
        del data["retired"]
        return data | self.retired

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """Undo `to_dict`."""
        retired = {name: data[name] for name in RETIRED_TABLES if name in data}
        return super().from_dict({**data, "retired": retired})

    def __repr__(self) -> str:
        return (
            f"Equilibrium({self.case.name!r}, {self.mechanism}, {self.rule}, "
            f"alone={self.alone.total:.2f}, agreed={self.agreed.total:.2f})"
        )


def payments_of(result: Equilibrium) -> list[Payment]:
    """Return the rows of a result's payments."""
    return [Payment(**row) for row in rows_of(result.payments)]


def contract_of(result: Equilibrium) -> Contract:
    """Return what was signed, or refuse an agreement that was stored without its tariffs."""
    payments = payments_of(result)
    step_seconds = 60 * result.case.step_minutes
    clauses: list[Clause] = [Tariff.from_row(row, step_seconds) for row in rows_of(result.tariffs)]
    clauses += map(StandingOffers.from_row, rows_of(result.standing_offers))
    if not clauses and any(payment.plant for payment in payments):
        raise InputError(
            "This agreement was stored with no tariffs, so it cannot be settled or followed. "
            "Negotiate its case again: tailrace.negotiate(agreement.case)."
        )
    return Contract.of(clauses, payments)
