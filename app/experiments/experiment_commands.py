"""`tailrace sweep` and `tailrace strategy`."""

from typing import Annotated, Any

import typer

import tailrace
from tailrace.app import options
from tailrace.app.options import option
from tailrace.core.errors import InputError
from tailrace.market.search_effort import SearchEffort

MAX_VALUES = 10_000


def sweep(
    cases: Annotated[
        list[str], typer.Argument(metavar="CASE...", help="Case files, or names of examples.")
    ],
    *,
    vary: Annotated[
        list[str] | None,
        option(
            "NAME=VALUES",
            "A parameter, case key or PLANT.KEY, and A,B,C or FIRST:LAST:COUNT. Repeatable.",
        ),
    ] = None,
    mechanisms: Annotated[
        list[str] | None, option("NAME", "chain if absent. Repeatable.", "--mechanism")
    ] = None,
    rules: options.RulesOption = None,
    parameters: options.SetOption = None,
    behaviours: options.BehaviourOption = None,
    rights: options.RightsOption = "announced",
    stability: options.StabilityOption = None,
    seed: options.SeedOption = 0,
    search: SearchEffort,
    workers: options.WorkersOption = None,
    out: options.OutOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Vary parameters or case values, and tabulate the gains."""
    with options.working(out) as progress:
        varied = options.assignments("--vary", vary, "upper.delay_hours=1,2,3")
        result = tailrace.sweep(
            cases,
            {name: _values(f"--vary {name}", text) for name, text in varied.items()},
            mechanisms or ["chain"],
            rules or ["geometric"],
            **options.plugin_options(parameters, behaviours),
            rights=rights,
            stability=stability,
            seed=seed,
            **vars(search),
            workers=workers,
            progress=progress,
        )
    options.deliver(result, as_json, out)


def strategy(
    case: options.CaseArgument,
    *,
    behaviours: options.BehaviourOption = None,
    best_for: Annotated[
        list[str] | None, option("OWNER", "Find this owner's best misreport. Repeatable.", "--best")
    ] = None,
    equilibrium: Annotated[
        bool, typer.Option("--equilibrium", help="Let every owner in turn play its best.")
    ] = False,
    factors: Annotated[
        str | None, option("VALUES", "Shade only by these, in place of a continuous search.")
    ] = None,
    lies: Annotated[
        list[str] | None,
        option(
            "KIND",
            "To search: shade if absent; start-cost, efficiency, pond or threat. Repeatable.",
            "--lie",
        ),
    ] = None,
    strategies: Annotated[
        list[str] | None,
        option(
            "OWNER=A,B", "Tabulate the payoffs among an owner's behaviours. Repeatable.", "--play"
        ),
    ] = None,
    rules: options.RulesOption = None,
    mechanism: options.MechanismOption = "chain",
    parameters: options.SetOption = None,
    rights: options.RightsOption = "announced",
    search: SearchEffort,
    seed: options.SeedOption = 0,
    workers: options.WorkersOption = None,
    out: options.OutOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Show what a lie earns the liar and costs the river, under each rule."""
    river = tailrace.read_case(case)
    choices = _values("--factors", factors) if factors else None
    if not all(isinstance(choice, int | float) for choice in choices or ()):
        raise InputError(f"--factors {factors}: give numbers, such as 1,1.5,2.")
    with options.working(out) as progress:
        result = tailrace.strategy(
            river,
            **options.plugin_options(parameters, behaviours),
            best_for=river.network().owners if equilibrium else best_for or (),
            factors=choices,
            lies=lies or ["shade"],
            strategies=_strategies(strategies or [], river.network().owners),
            rights=rights,
            **vars(search),
            rules=rules,
            mechanism=mechanism,
            seed=seed,
            workers=workers,
            progress=progress,
        )
    options.deliver(result, as_json, out)


def _strategies(given: list[str], owners: list[str]) -> dict[str, list[str]]:
    """Read ``OWNER=A,B``. Both an owner's name and a behaviour's values may hold a ``=``."""
    strategies: dict[str, list[str]] = {}
    for text in given:
        named = (owner for owner in owners if text.startswith(f"{owner}="))
        owner = max(named, key=len, default=text.partition("=")[0])
        listed = text[len(owner) + 1 :]
        if not listed:
            raise InputError(f"--play {text}: write OWNER=A,B, as in Upper=truthful,overstate.")
        strategies.setdefault(owner.strip(), []).extend(part.strip() for part in listed.split(","))
    return strategies


def _values(option: str, text: str) -> list[Any]:
    """Read ``A,B,C``, or ``FIRST:LAST:COUNT`` for evenly spaced numbers."""
    from tailrace.core.plugin_parameters import guess

    if ":" not in text:
        return [guess(part.strip()) for part in text.split(",")]
    parts = [guess(part.strip()) for part in text.split(":")]
    numbers = len(parts) == 3 and all(isinstance(part, int | float) for part in parts)
    if not numbers or not isinstance(parts[2], int) or not 2 <= parts[2] <= MAX_VALUES:
        raise InputError(
            f"{option}: write FIRST:LAST:COUNT, as in 0:6:4, with 2 to {MAX_VALUES:,} values."
        )
    first, last, count = parts
    return [guess(f"{first + (last - first) * n / (count - 1):.12g}") for n in range(count)]
