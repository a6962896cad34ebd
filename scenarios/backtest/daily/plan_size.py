"""Refuse a backtest whose daily plans are too large, before any of its days is run."""

from tailrace.agents.dp.size_limit import size_fault
from tailrace.core.errors import InputError
from tailrace.river.model import RiverModel
from tailrace.river.reservoir import EndValue
from tailrace.river.time_grid import MAX_PLAN_STEPS
from tailrace.scenarios.backtest.daily.days import Day


def check_daily_plans(model: RiverModel, days: list[Day]) -> None:
    """Check the longest plan, and the one with the most inflow, which has the most releases.

    Both are taken to begin and end at the initial volumes, since the run's own are not yet known.
    """
    longest = max(days, key=lambda day: day.horizon - day.first)
    steps = longest.horizon - longest.first
    if steps > MAX_PLAN_STEPS:
        raise InputError(
            f"{model.place}each day's plan would have {steps:,} steps, and one plan may have "
            f"{MAX_PLAN_STEPS:,}. Shorten `look_ahead_h`, or give the case longer steps."
        )

    def inflow_m3s(day: Day) -> float:
        ahead = slice(day.first, day.horizon)
        return sum(each.inflow_m3s[ahead].sum() for each in model.reservoirs.values())

    end = {name: EndValue(initial_m3) for name, initial_m3 in model.state.volume_m3.items()}
    for day in (longest, max(days, key=inflow_m3s)):
        fault = size_fault(model.window(model.state, day.first, day.horizon, end))
        if fault:
            hours = (day.horizon - day.first) * model.time.hours
            raise InputError(f"{fault} That is for one plan of {hours:,g} hours.")
