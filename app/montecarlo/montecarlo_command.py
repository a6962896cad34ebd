"""`tailrace montecarlo`."""

from pathlib import Path
from typing import Annotated

import typer

import tailrace
from tailrace.app import inputs, options
from tailrace.app.options import option


def montecarlo(
    case: options.CaseArgument,
    *,
    scenarios: Annotated[
        int | None, option("N", "Every day of a history, or 100, if absent.")
    ] = None,
    seed: options.SeedOption = 0,
    generator: Annotated[
        str | None, option("NAME", "history, sample, bootstrap, smooth, mean-reverting, or yours.")
    ] = None,
    prices: options.PricesOption = None,
    day: Annotated[
        str | None, option("DATE", "The forecast; the file's mean day if absent.")
    ] = None,
    column: options.ColumnOption = None,
    reading: inputs.FileReading,
    rate: options.RateOption = None,
    commit: Annotated[
        bool, typer.Option("--commit", help="Agree on the forecast, and settle on each scenario.")
    ] = False,
    indexed: Annotated[
        bool, typer.Option("--indexed", help="Let committed payments follow the mean price.")
    ] = False,
    replan: Annotated[
        bool,
        typer.Option("--replan", help="Commit, and let owners answer the day's prices as well."),
    ] = False,
    inflow: Annotated[
        Path | None, option("FILE", "Flows that scale the inflows, paired by date.")
    ] = None,
    inflow_column: options.InflowColumnOption = None,
    inflow_spread: Annotated[
        float, option("X", "Vary the inflows at random; 0.2 is about 20 %.")
    ] = 0,
    inflow_correlation: Annotated[float, option("R", "Of that variation with the mean price.")] = 0,
    rules: options.RulesOption = None,
    mechanism: options.MechanismOption = "chain",
    parameters: options.SetOption = None,
    behaviours: options.BehaviourOption = None,
    effort: Annotated[
        str | None, option("NAME", "quick, normal or thorough; normal, or a resumed run's own.")
    ] = None,
    max_seconds: Annotated[
        float | None,
        option("SECONDS", "End each negotiation's rounds then, with the best deal so far."),
    ] = None,
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
    number: Annotated[
        int | None, option("N", "Show this one scenario in full instead.", "--replay")
    ] = None,
    folder: options.RunOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Find what an agreement is worth over many scenarios of price and inflow."""
    river = inputs.read_case(case, prices)
    history, flows = inputs.read_prices_and_flows(
        prices, column, inflow, inflow_column, reading, river.timezone
    )
    with options.working(folder) as progress:
        study = tailrace.Study(
            river,
            history,
            generator,
            day=day,
            rate=rate,
            commit=commit,
            indexed=indexed,
            replan=replan,
            inflow=flows,
            inflow_spread=inflow_spread,
            inflow_correlation=inflow_correlation,
            rules=rules or ["geometric"],
            mechanism=mechanism,
            **options.plugin_options(parameters, behaviours),
            seed=seed,
            effort=effort,
            max_seconds=max_seconds,
        )
        if number is not None:
            one = study.replay(number)
        else:
            with options.resumable(folder):
                result = study.run(
                    scenarios, folder, workers=workers, scheduler=scheduler, progress=progress
                )
    if number is not None:
        options.deliver(one, as_json, folder and folder / f"scenario-{number}")
    else:
        options.deliver(result, as_json, folder)
