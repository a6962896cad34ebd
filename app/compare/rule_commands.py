"""`tailrace rules`, `compare` and `game`."""

from pathlib import Path
from typing import Annotated

import typer

import tailrace
from tailrace.app import console, options
from tailrace.app.options import option
from tailrace.core.errors import InputError
from tailrace.market.search_effort import SearchEffort

OnlyOption = Annotated[
    bool, typer.Option("--only", help="Leave out the rules that no --rule names.")
]


def rules(
    check: Annotated[
        str | None, option("FILE.py:CLASS", "Hold a plug-in of your own to its interface.")
    ] = None,
    parameters: options.SetOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """List the rules and other plug-ins, or test one."""
    from tailrace.app.compare.comparison_description import plugin_table
    from tailrace.scenarios.check_plugin import check_plugin, registries

    if check is not None:
        with console.progress(f"Checking {check}"):
            remarks = check_plugin(check, options.parsed_parameters(parameters))
        if as_json:
            console.show_json({"remarks": remarks})
        else:
            console.say("\n".join([f"{check} keeps to its interface.", *remarks]))
    elif as_json:
        console.show_json({registry.kind: registry.ideas() for registry in registries()})
    else:
        console.show_parts([plugin_table(registry) for registry in registries()])


def compare(
    case: options.CaseArgument,
    *,
    rules: options.RulesOption = None,
    only: OnlyOption = False,
    mechanism: options.MechanismOption = "chain",
    parameters: options.SetOption = None,
    behaviours: options.BehaviourOption = None,
    rights: options.RightsOption = "announced",
    bound_s: Annotated[
        float, option("SECONDS", "For finding the possible gain; 0 leaves it out.", "--time-limit")
    ] = 10,
    seed: options.SeedOption = 0,
    search: SearchEffort,
    workers: options.WorkersOption = None,
    out: options.OutOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Compare every rule, and show the best few and who would walk away from each."""
    from tailrace.app.compare.comparison_description import requested_rules

    with options.working(out) as progress:
        result = tailrace.compare(
            case,
            chosen_rules(tailrace.all_rules(), rules, only),
            mechanism,
            **options.plugin_options(parameters, behaviours),
            seed=seed,
            **vars(search),
            rights=rights,
            bound_s=bound_s or None,
            workers=workers,
            progress=progress,
        )
    options.deliver(result, as_json, out, requested_rules(result, rules or []))


def game(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A game, as TOML, CSV or xlsx.")],
    rules: options.RulesOption = None,
    only: OnlyOption = False,
    parameters: options.SetOption = None,
    out: options.OutOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Split a game that you have typed in, under every settlement rule."""
    from tailrace.market.rules.settlement_rules import balanced_rules

    result = tailrace.solve_game(
        file,
        chosen_rules(balanced_rules(), rules, only),
        parameters=options.parsed_parameters(parameters),
    )
    options.deliver(result, as_json, out)


def chosen_rules(known: list[str], added: list[str] | None, only: bool) -> list[str]:
    """Return the rules that `--rule` and `--only` stand for."""
    if only and not added:
        raise InputError("--only needs at least one --rule.")
    usual = [] if only else known
    return list(dict.fromkeys(usual + (added or [])))
