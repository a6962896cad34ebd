"""A day of a backtest under terms, in which the neighbours' turns are taken by their notices."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tailrace.agents.messages import Position, Proposal
from tailrace.agents.standing_price import StandingPrice
from tailrace.core.arrays import Floats
from tailrace.market.alone.planning_again import PlanningAgain
from tailrace.market.contracts.contract import releases_of
from tailrace.river.model import RiverModel
from tailrace.river.relaxed_limits import solve_with_relaxed_limits
from tailrace.river.schedule import Outcome, Schedule
from tailrace.scenarios.backtest.accounts.run_accounts import RunAccounts
from tailrace.scenarios.backtest.daily.days import Day
from tailrace.scenarios.backtest.daily.policies import DailyNegotiation
from tailrace.scenarios.backtest.daily.run_log import RunLog
from tailrace.scenarios.backtest.daily.withdrawals import lapsed_m3s, with_withdrawals


class _OneOwnersDay(DailyNegotiation):
    """Only one owner plans. Another's plant releases what its notice says, or what reaches it."""

    def __init__(
        self, window: RiverModel, owner: str, noticed_m3s: Mapping[str, Floats], **arguments: Any
    ) -> None:
        self._owner, self._noticed_m3s = owner, noticed_m3s
        super().__init__(window, collect=False, **arguments)

    def _plan_alone(self, terms: Mapping[str, StandingPrice] | None) -> tuple[Position, bool]:
        broker, planning = self.broker, PlanningAgain(self.broker, terms)
        position: dict[str, Proposal] = {}
        for segment in broker.river.turns():
            if broker.river.owner[segment[0]] == self._owner:
                position = dict(planning.take_turn(segment, position))
                continue
            for name in segment:
                passed = broker.pass_on(name, broker.water(name, position))
                release_m3s = self._noticed_m3s.get(name, passed.release_m3s)
                position[name] = replace(passed, release_m3s=release_m3s)
        return position, False

    def plan(self) -> Outcome:
        """Return the owner's schedules. Of the other plants, only the releases mean anything."""
        position = self.standing.position
        schedules = self.owners[self._owner].schedules(position)
        for name in position.keys() - schedules.keys():
            release_m3s = position[name].release_m3s
            nothing = np.zeros(len(release_m3s) + 1)
            schedules[name] = Schedule(release_m3s, release_m3s, nothing[1:], nothing, {}, {})
        return Outcome(schedules, {})


def planned(
    window: RiverModel,
    owner: str,
    noticed_m3s: Mapping[str, Floats],
    prices: Mapping[str, StandingPrice],
    start_m3s: Mapping[str, Floats],
) -> RunAccounts:
    """Plan a window from yesterday's releases, and return the accounts of all its steps."""

    def solve(model: RiverModel) -> Outcome:
        return _OneOwnersDay(model, owner, noticed_m3s, start=start_m3s, terms=prices).plan()

    plan, stages = solve_with_relaxed_limits(window, solve)
    window = _with_neighbours_water(window, owner, releases_of(plan.plants))
    missed_m3s: dict[str, Floats] = {}
    if lapsed_m3s(window, stages):
        plan, missed_m3s = with_withdrawals(window, plan, stages)
    log, steps = RunLog.empty(window), window.time.steps
    own = RunLog({name: log.plants[name] for name in window.split()[owner].sites})
    own.keep(Day(0, steps, steps, None, True), plan, stages, missed_m3s)
    for name in log.plants.keys() - own.plants.keys():
        log.plants[name].release_m3s[:] = plan.plants[name].release_m3s
    return RunAccounts(window, log)


def _with_neighbours_water(
    window: RiverModel, owner: str, releases_m3s: Mapping[str, Floats]
) -> RiverModel:
    """Return the window in which what a neighbour draws from storage counts as its inflow."""
    water, reservoirs = window.river.water(dict(releases_m3s)), dict(window.reservoirs)
    for name, reservoir in window.reservoirs.items():
        if window.river.owner[name] != owner:
            inflow_m3s = releases_m3s[name] - water[name].arriving_m3s
            reservoirs[name] = replace(reservoir, inflow_m3s=inflow_m3s)
    return replace(window, reservoirs=reservoirs)
