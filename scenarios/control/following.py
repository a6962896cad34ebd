"""Keep an agreement in real time, and settle what was really delivered."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.core.errors import InputError
from tailrace.market.contracts.contract import releases_of
from tailrace.market.contracts.payments import incomes
from tailrace.market.equilibrium import Equilibrium, contract_of
from tailrace.planning.mpc.controller import AgreedFlows
from tailrace.planning.mpc.dams import Dams, InitialFlows
from tailrace.planning.mpc.simulator import Trajectory
from tailrace.river.case.schema import Case, place
from tailrace.river.schedule import Outcome
from tailrace.scenarios.arguments import check_result


def check_followable(case: Case, agreement: Equilibrium, step_minutes: float) -> None:
    """Refuse an agreement about another river, or in steps that the controller's do not fill."""
    check_result("follow", agreement, Equilibrium, "agreement", "a negotiation")
    contract_of(agreement)  # refuses an agreement with no tariffs, before the run and not after
    mine, theirs = ({p.name: p.downstream for p in c.plants} for c in (case, agreement.case))
    if other := sorted(set(mine.items()) ^ set(theirs.items()), key=lambda pair: pair[0]):
        raise InputError(
            f"{place(case, other[0][0])}the agreement is about a river in which this plant is "
            "absent or lies elsewhere. Name the case that was negotiated, or leave it out."
        )
    period = agreement.case.step_minutes / step_minutes
    if abs(period - round(period)) > 1e-9:
        raise InputError(
            f"`step_minutes` is {step_minutes:g}, which does not divide the agreement's steps of "
            f"{agreement.case.step_minutes:g} min. Use a whole part of that."
        )


class Following:
    """An agreement, in the steps of the controller."""

    def __init__(self, dams: Dams, agreement: Equilibrium) -> None:
        self._dams, self._agreement, case = dams, agreement, agreement.case
        self._plans = [agreement.agreed.plants[name] for name in dams.names]
        self._period = round(60 * case.step_minutes / dams.seconds)
        length = case.steps * self._period
        steps = np.minimum(np.arange(dams.steps), length - 1)
        spill_m3s = self._at(steps, [plan.spill_m3s for plan in self._plans])
        self.promise = AgreedFlows(self._releases_m3s(steps), spill_m3s, self._period, length)

    def start(self) -> InitialFlows:
        """Return the releases before the start, as the agreement assumes them."""
        dams = self._dams
        earlier_m3s = self._releases_m3s(np.arange(-dams.memory, 0))
        if self._agreement.case.boundary == "open":
            earlier_m3s = dams.earlier_m3s(np.zeros(len(dams)))
        return InitialFlows(earlier_m3s, dams.initial_m3s(self.promise.release_m3s[:, 0]))

    def deliveries(self, traces: list[Trajectory]) -> Iterator[tuple[Any, ...]]:
        """Yield, for each release that goes to another owner, the part that came in its step."""
        outcomes, river = (
            [self._delivered(trace) for trace in traces],
            self._agreement.case.network(),
        )
        for name, plan in zip(self._dams.names, self._plans, strict=True):
            if (below := river.below[name]) and river.owner[below] != river.owner[name]:
                due_m3s = plan.release_m3s
                came = (np.minimum(each.plants[name].release_m3s, due_m3s) for each in outcomes)
                parts = (each.sum() / due_m3s.sum() if due_m3s.any() else 1.0 for each in came)
                promised_m3 = due_m3s.sum() * river.step_seconds
                yield name, river.owner[name], river.owner[below], promised_m3, *parts

    def earnings(self, trace: Trajectory) -> Iterator[tuple[Any, ...]]:
        """Yield each owner's agreed income, and its revenue, payments, income and water left.

        The simulator chooses no units. So a revenue is the agreed one, with its regulation and
        starts, plus what the true flows make beyond what the agreed ones would on the same curves.
        """
        agreed, model = self._agreement.agreed, self._agreement.case.compile()
        earned, water_left = {}, {}
        for dam, (name, plan) in enumerate(zip(self._dams.names, self._plans, strict=True)):
            site = model.sites[name]
            head_m = site.heads_m(plan.volume_m3, plan.release_m3s)
            due_mw = self._dams.production[dam].power_mw(plan.release_m3s - plan.spill_m3s, head_m)
            more_mw = self._by_period(trace.power_mw[dam]) - due_mw
            earned[name] = plan.revenue + float(site.hours * site.energy_price @ more_mw)
            ends_m3 = np.r_[plan.volume_m3[-1], trace.volume_m3[dam, -1]]
            worth = site.stored_value(ends_m3) if site.end.curve else site.transit_value * ends_m3
            water_left[name] = worth[1] - worth[0]
        revenue, left = model.river.by_owner(earned), model.river.by_owner(water_left)
        metered_m3s = releases_of(self._delivered(trace).plants)
        income = incomes(revenue, contract_of(self._agreement).settle(metered_m3s))
        for owner, due in agreed.owners.items():
            paid = income[owner] - revenue[owner]
            yield owner, due, revenue[owner], paid, income[owner], left[owner]

    def _delivered(self, trace: Trajectory) -> Outcome:
        plans = zip(self._dams.names, self._plans, trace.release_m3s, strict=True)
        return Outcome({n: replace(p, release_m3s=self._by_period(q)) for n, p, q in plans}, {})

    def _by_period(self, values: Floats) -> Floats:
        return values.reshape(-1, self._period).mean(axis=1)

    def _releases_m3s(self, steps: Ints) -> Floats:
        return self._at(steps, [plan.release_m3s for plan in self._plans])

    def _at(self, steps: Ints, series: list[Floats]) -> Floats:
        return np.take(series, steps // self._period, axis=1, mode="wrap")
