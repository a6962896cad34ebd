"""Arguments that several commands share, and how every command hands over its result."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

import tailrace
from tailrace.app import console
from tailrace.app.description import Part
from tailrace.core.errors import InputError
from tailrace.market.search_effort import MOST_OWNERS_TESTED


def option(value: str, meaning: str, *flag: str) -> Any:
    """Declare an option by the word that stands for its value in the help, and its meaning."""
    return typer.Option(*flag, metavar=value, help=meaning)


CaseArgument = Annotated[
    str, typer.Argument(metavar="CASE", help="TOML, xlsx, a CSV of plants, or a bundled example.")
]
JsonOption = Annotated[
    bool, typer.Option("--json", help="Print one JSON object in place of the summary.")
]
OutOption = Annotated[
    Path | None, option("DIR", "Save the result in this folder, with tables and figures.")
]
RunOption = Annotated[
    Path | None,
    option(
        "DIR", "For a long study: save the work here as it is done, and resume from here.", "--out"
    ),
]
MechanismOption = Annotated[str, option("NAME", "chain, pairwise, prices, or your FILE.py:CLASS.")]
RulesOption = Annotated[
    list[str] | None,
    option("NAME", "A name from `tailrace rules`, or FILE.py:CLASS. Repeatable.", "--rule"),
]
RuleOption = Annotated[
    str | None,
    option("NAME", "A name from `tailrace rules`, or FILE.py:CLASS. geometric if absent."),
]
SetOption = Annotated[
    list[str] | None,
    option("NAME=VALUE", "Set a parameter of a rule, mechanism or behaviour. Repeatable.", "--set"),
]
BehaviourOption = Annotated[
    list[str] | None,
    option("OWNER=NAME", "How an owner acts, if not truthfully. Repeatable.", "--behaviour"),
]
RightsOption = Annotated[
    str, option("NAME", "What splits are measured from: announced, selfish or natural-flow.")
]
StabilityOption = Annotated[
    bool | None,
    typer.Option(
        "--stability/--no-stability",
        help="Negotiate the coalitions too, and say whether the agreement holds. "
        f"On by default for up to {MOST_OWNERS_TESTED} owners.",
        show_default=False,
    ),
]
SeedOption = Annotated[int, option("S", "Seed of all that is random.")]
ProgramOption = Annotated[
    str,
    option(
        "NAME", "exact; or refined or interpolated, which are faster on a fine grid and inexact."
    ),
]
WorkersOption = Annotated[int | None, option("W", "Processes to use. All cores if absent.")]
SchedulerOption = Annotated[str | None, option("ADDRESS", "Run on this Dask scheduler's workers.")]
ColumnOption = Annotated[
    str | None, option("NAME", "The heading, or the zone or node, if the file has several.")
]
InflowColumnOption = Annotated[str | None, option("NAME", "As --column, for the --inflow file.")]
UnitOption = Annotated[
    str | None,
    option("UNIT", "The unit of the readings, in place of what the file says.", "--unit"),
]
StampsOption = Annotated[
    str | None, option("WHICH", "start or end: what each time marks of its step.")
]
PricesOption = Annotated[Path | None, option("FILE", "Take the energy prices from this download.")]
YearOption = Annotated[int | None, option("YEAR", "Take the flows of this year.")]
DayOption = Annotated[str | None, option("DATE", "The day to take from it, as 2025-03-31.")]
StateOption = Annotated[
    Path | None, option("DIR", "Start from the state that `reconcile` has saved here.", "--state")
]
RateOption = Annotated[
    float | None, option("R", "Units of the file's currency to one of the case's.")
]


_WITH_VALUES = re.compile(r"(.*?)(=) *([\w-]+(?: +\w+=\S+)+) *")  # Upper=declare pond=0.5


def assignments(
    option: str, given: list[str] | None, example: str, special: re.Pattern[str] | None = None
) -> dict[str, str]:
    """Return the names and values in a repeated ``NAME=VALUE`` option.

    The last = divides them, unless a `special` form matches.
    """
    parsed: dict[str, str] = {}
    for text in given or ():
        match = special and special.fullmatch(text)
        name, _, value = map(str.strip, match.groups() if match else text.rpartition("="))
        if not (name and value):
            raise InputError(f"{option} {text}: write a name, = and a value, as in {example}.")
        if parsed.setdefault(name, value) != value:
            raise InputError(f"{option} {name}: it is both {parsed[name]} and {value}. Keep one.")
    return parsed


def parsed_parameters(parameters: list[str] | None) -> dict[str, str]:
    """Return the plug-ins' parameters that `--set` stands for."""
    return assignments("--set", parameters, "first_term=0.3")


def plugin_options(parameters: list[str] | None, behaviours: list[str] | None) -> dict[str, Any]:
    """Return the keyword arguments that `--set` and `--behaviour` stand for."""
    return {
        "parameters": parsed_parameters(parameters),
        "behaviours": assignments("--behaviour", behaviours, "Upper=overstate", _WITH_VALUES),
    }


@contextmanager
def resumable(out: Path | None) -> Iterator[None]:
    """Say after Ctrl-C how a long run goes on."""
    try:
        yield
    except KeyboardInterrupt:
        hint = "The same command resumes." if out else "With --out DIR, a run can be resumed."
        console.tell(f"Stopped. {hint}")
        raise


@contextmanager
def working(out: Path | None, doing: str = "Starting") -> Iterator[Callable[[str], None]]:
    """Refuse a folder that cannot be written before the work is done, and then show progress."""
    if out is not None:
        from tailrace.core.atomic_write import check_writable

        check_writable(out)
    with console.progress(doing) as progress:
        yield progress


def deliver(result: Any, as_json: bool, out: Path | None, more: Part = None) -> None:
    """Print a result and then save it, so that a failed write does not lose the answer.

    `more` is printed after the result's description.
    """
    from tailrace.app.result_kinds import KINDS, describe

    try:
        if as_json:
            console.show_json(KINDS.json_fields(result))
        else:
            console.show(describe(result))
            if more:
                console.say()
                console.show_parts([more])
    finally:  # also when the reader of a pipe has gone
        if out is not None:
            with console.progress("Drawing the figures"):
                tailrace.save(result, out)
            console.tell(f"Saved in {out}")
