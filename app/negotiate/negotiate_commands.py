"""`tailrace negotiate`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

import tailrace
from tailrace.app import inputs, options
from tailrace.app.description import Table
from tailrace.app.options import option
from tailrace.core.errors import InputError
from tailrace.market.search_effort import MOST_OWNERS_TESTED, SearchEffort


def negotiate(
    case: options.CaseArgument,
    *,
    mechanism: options.MechanismOption = "chain",
    rule: Annotated[
        str, option("NAME", "A name from `tailrace rules`, or FILE.py:CLASS.")
    ] = "geometric",
    parameters: options.SetOption = None,
    prices: options.PricesOption = None,
    day: options.DayOption = None,
    column: options.ColumnOption = None,
    reading: inputs.FileReading,
    rate: options.RateOption = None,
    estimate: options.StateOption = None,
    season: Annotated[
        Path | None, option("DIR", "Value the water left by this saved `season`.", "--water-values")
    ] = None,
    week: Annotated[int | None, option("N", "The week of the year for that, from 1.")] = None,
    behaviours: options.BehaviourOption = None,
    rights: options.RightsOption = "announced",
    stability: options.StabilityOption = None,
    bound: Annotated[
        bool, typer.Option("--bound", help="Also say what share of the possible gain was reached.")
    ] = False,
    bound_s: Annotated[
        float, option("SECONDS", "For the search that --bound makes.", "--time-limit")
    ] = 20,
    seed: options.SeedOption = 0,
    search: SearchEffort,
    program: options.ProgramOption = "exact",
    max_rounds: Annotated[int, option("N", "Stop after N rounds.")] = 200,
    workers: options.WorkersOption = None,
    transcript: Annotated[
        Path | None, option("FILE", "Write every message here, as JSON lines.")
    ] = None,
    out: options.OutOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Negotiate an agreement, and show who pays whom."""
    river = inputs.started(inputs.priced_case(case, prices, column, reading, day, rate), estimate)
    river, value_table = _valued(river, season, week)
    if stability is None:
        stability = len(river.network().owners) <= MOST_OWNERS_TESTED
    with options.working(out) as progress, ExitStack() as stack:
        from tailrace.app.negotiate.transcript import transcribing

        result = tailrace.negotiate(
            river,
            mechanism,
            rule,
            **options.plugin_options(parameters, behaviours),
            seed=seed,
            **vars(search),
            program=program,
            max_rounds=max_rounds,
            rights=rights,
            stability=stability,
            bound_s=bound_s if bound else None,
            workers=workers,
            listener=stack.enter_context(transcribing(transcript)) if transcript else None,
            progress=progress,
        )
    options.deliver(result, as_json, out, value_table)


def _valued(case: Any, folder: Path | None, week: int | None) -> tuple[Any, Table | None]:
    """Return the case with a season's values for its end volumes, and a table of them."""
    if folder is None and week is None:
        return case, None
    if folder is None or week is None:
        raise InputError("--water-values DIR and --week N go together. Give both.")
    from tailrace.app.season.season_description import externality_table
    from tailrace.scenarios.season.with_water_values import marginal_values

    season = tailrace.load(folder)
    valued = tailrace.with_water_values(case, season, week)
    return valued, externality_table(marginal_values(case, season, week), week, case.currency)
