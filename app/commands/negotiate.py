"""`tailrace negotiate` and `tailrace schedule`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from tailrace.app import console, options


def schedule(
    case: options.CaseArgument,
    program: options.ProgramOption = "exact",
    out: options.OutOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Show what each owner earns alone, with no payments."""
    from tailrace.scenarios.library import read_case

    river = read_case(case)
    options.prepare(out)
    with console.progress(console.FIRST_RUN):
        from tailrace.app.summaries.agreement import show_baseline
        from tailrace.scenarios import negotiation

        result = negotiation.schedule(river, program=program)
    options.deliver(result, show_baseline, as_json, out)


def negotiate(
    case: options.CaseArgument,
    mechanism: options.MechanismOption = "chain",
    rule: Annotated[
        str, typer.Option(metavar="NAME", help="A name from `tailrace rules`, or FILE.py:CLASS.")
    ] = "geometric",
    settings: options.SetOption = None,
    prices: options.PricesOption = None,
    day: options.DayOption = None,
    column: options.ColumnOption = None,
    timezone: options.TimezoneOption = None,
    date_order: options.DateOrderOption = None,
    fill: options.FillOption = False,
    rate: options.RateOption = None,
    behaviours: options.BehaviourOption = None,
    bound: Annotated[
        bool, typer.Option("--bound", help="Also say what share of the possible gain was reached.")
    ] = False,
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", help="For the search that --bound makes.")
    ] = 20,
    seed: options.SeedOption = 0,
    program: options.ProgramOption = "exact",
    max_rounds: Annotated[int, typer.Option(metavar="N", help="Stop after N rounds.")] = 200,
    workers: options.WorkersOption = None,
    transcript: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write every message here, as JSON lines.")
    ] = None,
    out: options.OutOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Negotiate an agreement, and show who pays whom."""
    series = options.read_prices(prices, column, timezone, date_order, fill)
    river = options.priced_case(case, series, day, rate)
    options.prepare(out)
    with ExitStack() as stack:
        progress = stack.enter_context(console.progress(console.FIRST_RUN))
        from tailrace.app.summaries.agreement import show_equilibrium
        from tailrace.app.transcript import transcribing
        from tailrace.scenarios import negotiation

        result = negotiation.negotiate(
            river,
            mechanism,
            rule,
            **options.plugin_options(settings, behaviours),
            seed=seed,
            program=program,
            max_rounds=max_rounds,
            bound_s=time_limit if bound else None,
            workers=workers,
            listener=stack.enter_context(transcribing(transcript)) if transcript else None,
            progress=progress,
        )
    options.deliver(result, show_equilibrium, as_json, out)
