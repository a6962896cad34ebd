"""`tailrace backtest`."""

from pathlib import Path
from typing import Annotated

import tailrace
from tailrace.app import inputs, options
from tailrace.app.options import option
from tailrace.market.search_effort import SearchEffort
from tailrace.scenarios.backtest.daily_planning import DailyPlanning


def backtest(
    case: options.CaseArgument,
    *,
    planning: DailyPlanning,
    terms: Annotated[
        Path | None, option("FILE", "Standing terms, in place of a negotiation every day.")
    ] = None,
    mechanism: Annotated[
        str | None, option("NAME", "How each day's deal is searched for. chain if absent.")
    ] = None,
    rule: options.RuleOption = None,
    behaviours: options.BehaviourOption = None,
    parameters: options.SetOption = None,
    period: inputs.LongRunDays,
    year: options.YearOption = None,
    metered: Annotated[
        list[str] | None,
        option("PLANT=FILE", "What a plant really released, to show beside. Repeatable."),
    ] = None,
    search: SearchEffort,
    workers: options.WorkersOption = None,
    folder: options.RunOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Run the river day by day through weeks or a year, with an agreement and without."""
    river = inputs.dated_case(case, period, year)
    with options.working(folder) as progress, options.resumable(folder):
        result = tailrace.backtest(
            river,
            terms=terms,
            mechanism=mechanism,
            rule=rule,
            **options.plugin_options(parameters, behaviours),
            **inputs.planning_arguments(planning),
            metered=options.assignments("--metered", metered, "lake=meter.csv"),
            **vars(search),
            folder=folder,
            workers=workers,
            progress=progress,
        )
    options.deliver(result, as_json, folder)
