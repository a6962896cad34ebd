"""Say which commands a case suits. The limits of size apply to one plan, and not to the case."""

from dataclasses import replace
from typing import NamedTuple

from tailrace.agents.dp.size_limit import size_fault
from tailrace.core.errors import InputError
from tailrace.planning.optimum.planner import check_program_size
from tailrace.river.case.schema import Case, check_forks_negotiable
from tailrace.river.model import RiverModel
from tailrace.river.time_grid import MAX_PLAN_STEPS
from tailrace.scenarios.backtest.daily.days import days_of
from tailrace.scenarios.backtest.daily.plan_size import check_daily_plans
from tailrace.scenarios.backtest.daily_planning import DailyPlanning


class Suited(NamedTuple):
    """Which of `schedule`, `negotiate`, `optimum` and `backtest` take a case, and why."""

    commands: list[str]
    verdict: str


def suited_commands(case: Case, model: RiverModel) -> Suited:
    """Return the commands that suit a river. Refuse it if the agents could not even plan a day."""
    planner = ["optimum"] if _suits_the_planner(model) else []
    try:
        check_forks_negotiable(case)
    except InputError as error:
        if not planner:
            raise
        reason = str(error).removeprefix(model.place)
        return Suited(planner, f"The case is valid, but the agents cannot plan it. For {reason}")
    fault: str | None
    if model.time.steps > MAX_PLAN_STEPS:
        fault = f"It has {model.time.steps:,} steps, and one plan may have {MAX_PLAN_STEPS:,}."
    else:
        fault = size_fault(replace(model, place="For "))
    if fault is None:
        return Suited(
            ["schedule", "negotiate", *planner, "backtest"],
            "The case is valid. `tailrace schedule` finds out whether its limits can be kept.",
        )
    check_daily_plans(model, days_of(model.time, DailyPlanning.look_ahead_h))
    return Suited(
        [*planner, "backtest"],
        "The case is valid, and suits `tailrace backtest`, which plans a few days at a time. It is "
        "too large for `tailrace schedule` and `tailrace negotiate`, which make one plan of it "
        f"all. {fault}",
    )


def _suits_the_planner(model: RiverModel) -> bool:
    try:
        check_program_size(model)
    except InputError:
        return False
    return True
