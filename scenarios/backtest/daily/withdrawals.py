"""On a day when a withdrawal cannot be met in full, take as much of it as there is.

The day's plan was made without that withdrawal, and with a price on passing less water than it
needs. So the withdrawal is now taken out of that release, and the plants make do with the rest.
"""

from dataclasses import replace

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.market.contracts.contract import releases_of
from tailrace.river.model import RiverModel
from tailrace.river.relaxed_limits import (
    EVERYTHING,
    outlet_for_withdrawal,
    solve_with_relaxed_limits,
)
from tailrace.river.schedule import Outcome
from tailrace.scenarios.backtest.daily.policies import Amending


def lapsed_m3s(model: RiverModel, stages: dict[str, int]) -> dict[str, Floats]:
    """Return the withdrawals that a plan has left out, if its limits were relaxed so far."""
    wanted_m3s = {
        name: np.maximum(-model.reservoirs[name].inflow_m3s, 0.0)
        for name, stage in stages.items()
        if stage >= EVERYTHING and name in model.reservoirs
    }
    return {name: flow_m3s for name, flow_m3s in wanted_m3s.items() if flow_m3s.any()}


def with_withdrawals(
    window: RiverModel, plan: Outcome, stages: dict[str, int]
) -> tuple[Outcome, dict[str, Floats]]:
    """Return a plan that supplies the lapsed withdrawals where it can, and what they still lack."""
    releases_m3s = dict(releases_of(plan.plants))
    reservoirs, missed_m3s = dict(window.reservoirs), {}
    for name, wanted_m3s in lapsed_m3s(window, stages).items():
        outlet = outlet_for_withdrawal(window, name)
        taken_m3s = releases_m3s[outlet].clip(0, wanted_m3s)
        missed_m3s[name] = wanted_m3s - taken_m3s
        releases_m3s[outlet] = releases_m3s[outlet] - taken_m3s
        inflow_m3s = reservoirs[name].inflow_m3s + missed_m3s[name]
        reservoirs[name] = replace(reservoirs[name], inflow_m3s=inflow_m3s)

    def fitted(model: RiverModel) -> Outcome:
        negotiation = Amending(model, start=releases_m3s, collect=False)
        return negotiation.outcome(negotiation.standing.position)

    supplied = replace(window, reservoirs=reservoirs)
    plan, stages = solve_with_relaxed_limits(supplied, fitted)
    for name, flow_m3s in lapsed_m3s(supplied, stages).items():
        missed_m3s[name] = missed_m3s.get(name, 0.0) + flow_m3s
    return plan, missed_m3s
