"""`tailrace contract`."""

from typing import Annotated

import tailrace
from tailrace.app import console, inputs, options
from tailrace.app.options import option
from tailrace.core.errors import InputError
from tailrace.market.search_effort import SearchEffort
from tailrace.scenarios.backtest.daily_planning import DailyPlanning


def contract(
    case: options.CaseArgument,
    *,
    planning: DailyPlanning,
    rule: options.RuleOption = None,
    parameters: options.SetOption = None,
    running_cost: Annotated[
        list[str] | None,
        option("[OWNER=]SUM", "What the contract costs a party a year, or each. Repeatable."),
    ] = None,
    period: inputs.LongRunDays,
    year: options.YearOption = None,
    search: SearchEffort,
    workers: options.WorkersOption = None,
    folder: options.RunOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Search for standing terms that win the most with no daily negotiation, and give the fee."""
    river = inputs.dated_case(case, period, year)
    with options.working(folder) as progress, options.resumable(folder):
        result = tailrace.contract(
            river,
            rule=rule,
            parameters=options.parsed_parameters(parameters),
            running_cost=_costs(running_cost or []),
            **inputs.planning_arguments(planning),
            **vars(search),
            folder=folder,
            workers=workers,
            progress=progress,
        )
    options.deliver(result, as_json, folder)
    if result.terms:
        console.tell(
            f"The terms are in {folder / 'terms.toml'}" if folder else "--out DIR saves the terms."
        )


def _costs(given: list[str]) -> float | dict[str, float]:
    try:
        if len(given) == 1 and "=" not in given[0]:
            return float(given[0])
        named = options.assignments("--running-cost", given, "Upland=20000")
        return {owner: float(cost) for owner, cost in named.items()}
    except ValueError:
        raise InputError(
            f"--running-cost {' '.join(given)}: write each sum as a plain number, as in 20000."
        ) from None
