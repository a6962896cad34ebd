"""The river's optimum."""

from dataclasses import dataclass

import numpy as np

from tailrace.planning.basin import Basin
from tailrace.planning.model import RiverModel
from tailrace.planning.solver import Clock, solve
from tailrace.planning.turbines import at_heads
from tailrace.river.accounts import heads_m
from tailrace.river.case import Case
from tailrace.river.grid import flow_step_m3s
from tailrace.river.schedule import Outcome
from tailrace.series.errors import InfeasibleError, InputError


@dataclass(frozen=True, eq=False)
class Optimum:
    outcome: Outcome
    bound: float | None
    proven: bool
    model: str


def optimum(
    case: Case,
    *,
    continuous: bool = False,
    time_limit_s: float | None = None,
    start: Outcome | None = None,
) -> Optimum:
    """Plan the whole river for the largest total revenue."""
    clock, basin = Clock(time_limit_s), Basin(case)
    power = {
        name: at_heads(s, heads_m(s, np.full(s.steps + 1, s.initial_m3), np.zeros(s.steps)))
        for name, s in basin.sites.items()
    }
    model = RiverModel(basin, None if continuous else flow_step_m3s(case), power)
    first = solve(model.following(basin.plan_of(start)), clock).values if start else None
    found = solve(model.program, clock, start=first)
    if found.values is None:
        raise InfeasibleError("No schedule.") if found.finished else InputError("No time.")
    exact = solve(model.program.settled(found.values), clock, seconds=60).values
    outcome = basin.replay(model.plan(found.values if exact is None else exact))
    kind = "linear program" if model.program.linear else "mixed-integer program"
    return Optimum(outcome, found.bound, found.finished, kind)
