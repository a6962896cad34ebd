"""Live with an agreement that was made on a forecast, under the prices and the water that come."""

from dataclasses import replace
from functools import partial

import numpy as np

from tailrace.market.contracts.best_responses import replanned
from tailrace.market.contracts.contract import Contract, releases_of
from tailrace.market.contracts.payments import incomes
from tailrace.market.splits import Split
from tailrace.planning.river_system import RiverSystem
from tailrace.river.case.schema import Case
from tailrace.river.model import RiverModel
from tailrace.river.relaxed_limits import solve_with_relaxed_limits, without_lapsed_duties
from tailrace.river.schedule import Outcome


class Commitment:
    """One scenario, in which agreements that were made on the forecast are honoured.

    Schedules are kept while the inflow is as forecast. Otherwise each owner replans for its own
    income, by the forecast's prices. With `replan` it does so anyway, and knows the day's prices.
    `index` scales the fees, prices and charges.
    """

    def __init__(
        self, forecast: Case, actual: Case, same_water: bool, replan: bool, index: float
    ) -> None:
        self._actual, self._replan, self._index = actual.compile(), replan, index
        self._known: RiverModel | None = None  # what the owners replan for, if they do
        if replan or not same_water:
            known = self._actual if replan else actual.replace(prices=forecast.prices).compile()
            agreed_grid = replace(known.grid, step_m3s=forecast.compile().grid.step_m3s)
            self._known = replace(known, grid=agreed_grid)
        self._alone: Outcome | None = None
        self._metered: list[tuple[object, Outcome]] = []

    def honoured(self, promise: Split) -> Split:
        """Return what an agreement, and going alone, come to."""
        self._alone = self._alone or self._as_run(promise.alone, Contract({}))
        return replace(self.settled(promise), alone=self._alone)

    def settled(self, promise: Split) -> Split:
        """Return an agreement with the schedules that are run, and the payments due for them.

        Settlement rules add only lump sums to one agreement, so its owners replan once for all.
        """
        contract, plants = promise.contract.scaled(self._index), promise.agreed.plants
        metered = next((outcome for planned, outcome in self._metered if planned is plants), None)
        if metered is None:
            metered = self._as_run(promise.agreed, contract if self._replan else promise.contract)
            self._metered.append((plants, metered))
        payments = contract.settle(releases_of(metered.plants))
        agreed = Outcome(metered.plants, incomes(metered.owners, payments))
        return replace(promise, agreed=agreed, payments=payments, contract=contract)

    def _as_run(self, planned: Outcome, terms: Contract) -> Outcome:
        stages: dict[str, int] = {}
        if self._known is not None:
            replan = partial(replanned, contract=terms, earlier=planned)
            planned, stages = solve_with_relaxed_limits(self._known, replan)
        system = RiverSystem(without_lapsed_duties(self._actual, stages))
        return system.replay(system.plan_of(planned))


def deviations_m3(
    promise: Split, metered: Outcome, seconds: float
) -> tuple[float, dict[str, float]]:
    """Return the water sold that did not come in its step; and by seller, all that it moved."""
    short_m3, moved_m3 = 0.0, dict.fromkeys(metered.owners, 0.0)
    for name, clause in promise.contract.clauses.items():
        agreed_m3s = promise.agreed.plants[name].net_release_m3s
        more_m3s = metered.plants[name].net_release_m3s - agreed_m3s
        short_m3 += float(np.maximum(-more_m3s, 0).sum()) * seconds
        moved_m3[clause.seller] += float(np.abs(more_m3s).sum()) * seconds
    return short_m3, moved_m3
