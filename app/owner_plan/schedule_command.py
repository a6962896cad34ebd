"""`tailrace schedule`: what each owner earns alone, or one owner's next days under terms."""

from pathlib import Path
from typing import Annotated

import tailrace
from tailrace.app import inputs, options
from tailrace.app.options import option
from tailrace.core.errors import InputError
from tailrace.scenarios.backtest.daily_planning import DailyPlanning


def schedule(
    case: options.CaseArgument,
    *,
    terms: Annotated[
        Path | None, option("FILE", "Plan the next days of --owner under these standing terms.")
    ] = None,
    owner: Annotated[str | None, option("NAME", "Whose plants to plan.")] = None,
    day: Annotated[str | None, option("DATE", "The first day of the plan, as 2025-03-31.")] = None,
    prices: Annotated[Path | None, option("FILE", "A forecast of the next days' prices.")] = None,
    column: options.ColumnOption = None,
    reading: inputs.FileReading,
    notices: Annotated[
        list[Path] | None,
        option("FILE", "A neighbour's notice of the water from above. Repeatable.", "--notice"),
    ] = None,
    after: Annotated[Path | None, option("DIR", "Go on from the plan that is saved here.")] = None,
    volumes: Annotated[
        list[str] | None,
        option(
            "PLANT=VOLUME", "What a reservoir holds when the day begins. Repeatable.", "--volume"
        ),
    ] = None,
    releases: Annotated[
        list[str] | None,
        option("PLANT=FLOW", "A plant's last release before the day. Repeatable.", "--release"),
    ] = None,
    estimate: options.StateOption = None,
    look_ahead_h: Annotated[
        float, option("HOURS", "How far each day plans; the first day is kept.", "--look-ahead")
    ] = DailyPlanning.look_ahead_h,
    program: options.ProgramOption = "exact",
    out: options.OutOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Show what each owner earns alone; or, with --terms, plan one owner's next days."""
    if terms is None:
        given = owner, day, prices, column, notices, after, volumes, releases, estimate
        is_usual = reading == inputs.FileReading() and look_ahead_h == DailyPlanning.look_ahead_h
        if any(given) or not is_usual:
            raise InputError(
                "Without --terms, only --program, --out and --json apply. To plan one owner's "
                "days, add --terms FILE and --owner NAME."
            )
        river = tailrace.read_case(case)
        with options.working(out):
            alone = tailrace.schedule(river, program=program)
        options.deliver(alone, as_json, out)
        return
    if owner is None:
        raise InputError("--terms plans the days of one owner. Add --owner NAME.")
    if program != "exact":
        raise InputError("Under --terms, each plant searches its whole grid. Remove --program.")
    river = tailrace.read_case(case)
    forecast = inputs.read_series(prices, column, reading, river.timezone)
    with options.working(out, "Planning"):
        plan = tailrace.owner_plan(
            river,
            inputs.saved_terms(terms),
            owner,
            day=day,
            prices=forecast,
            notices=notices or (),
            after=tailrace.load(after) if after else None,
            volumes=_quantities("--volume", volumes, "lake=150Mm3"),
            releases=_quantities("--release", releases, "lake=40"),
            estimate=tailrace.load(estimate) if estimate else None,
            look_ahead_h=look_ahead_h,
        )
    options.deliver(plan, as_json, out)


def _quantities(flag: str, given: list[str] | None, example: str) -> dict[str, float | str]:
    """Return each plant's number, or its text if that has a unit."""
    quantities: dict[str, float | str] = {}
    for plant, text in options.assignments(flag, given, example).items():
        try:
            quantities[plant] = float(text)
        except ValueError:
            quantities[plant] = text
    return quantities
