"""`tailrace tournament`."""

import re
from typing import Annotated

import typer

import tailrace
from tailrace.app import inputs, options
from tailrace.app.compare.rule_commands import OnlyOption, chosen_rules
from tailrace.app.options import option
from tailrace.core.errors import InputError
from tailrace.market.search_effort import SearchEffort

USUAL_RIVERS = 20


def tournament(
    cases: Annotated[
        list[str] | None,
        typer.Argument(metavar="[CASE...]", help="Files or examples; random rivers if absent."),
    ] = None,
    *,
    rivers: Annotated[
        int | None, option("N", f"How many random rivers; {USUAL_RIVERS} if absent.")
    ] = None,
    owners: Annotated[
        str | None, option("LEAST-MOST", "Owners on a random river; 3-5 if absent.")
    ] = None,
    rules: options.RulesOption = None,
    only: OnlyOption = False,
    mechanisms: Annotated[
        list[str] | None, option("NAME", "chain if absent. Repeatable.", "--mechanism")
    ] = None,
    kinds: Annotated[
        list[str] | None,
        option("BEHAVIOUR", 'How all owners act, as "shade 1.2". Repeatable.', "--kind"),
    ] = None,
    lies: Annotated[
        list[str] | None,
        option(
            "BEHAVIOUR", "Or a kind of lie: what one owner at a time tries. Repeatable.", "--lie"
        ),
    ] = None,
    scenarios: Annotated[
        int | None, option("N", "Price scenarios on each river; its own prices if absent.")
    ] = None,
    generator: Annotated[
        str | None, option("NAME", "Of the scenarios: smooth, or sample with --prices, if absent.")
    ] = None,
    prices: options.PricesOption = None,
    rate: options.RateOption = None,
    column: options.ColumnOption = None,
    reading: inputs.FileReading,
    parameters: options.SetOption = None,
    rights: options.RightsOption = "announced",
    bound_s: Annotated[
        float | None,
        option("SECONDS", "Let the planner look for a larger gain on each river.", "--time-limit"),
    ] = None,
    search: SearchEffort,
    seed: options.SeedOption = 0,
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
    folder: options.RunOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Rank the rules over many rivers, on stability, fairness, lies and risk."""
    if cases and (rivers is not None or owners):
        raise InputError("--rivers and --owners are about random rivers. Give them, or cases.")
    sizes = re.fullmatch(r"(\d+)(?:-(\d+))?", owners or "3-5")
    if not sizes:
        raise InputError(f"--owners {owners}: write a number, or two as in 3-5.")
    own_rivers = [tailrace.read_case(case) for case in cases or ()]
    zones = {river.timezone for river in own_rivers}
    history = inputs.read_series(prices, column, reading, zones.pop() if len(zones) == 1 else None)
    with options.working(folder) as progress, options.resumable(folder):
        result = tailrace.tournament(
            own_rivers or (USUAL_RIVERS if rivers is None else rivers),
            chosen_rules(tailrace.all_rules(), rules, only),
            mechanisms or ["chain"],
            kinds or ["truthful"],
            owners=(int(sizes[1]), int(sizes[2] or sizes[1])),
            lies=lies or (),
            scenarios=scenarios,
            prices=history,
            rate=rate,
            generator=generator,
            parameters=options.parsed_parameters(parameters),
            rights=rights,
            seed=seed,
            **vars(search),
            bound_s=bound_s,
            folder=folder,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    options.deliver(result, as_json, folder)
