"""`tailrace check` and `tailrace examples`."""

from pathlib import Path
from typing import Annotated

import typer

from tailrace.app import console, options
from tailrace.app.description import Table
from tailrace.core.errors import InputError


def check(case: options.CaseArgument, as_json: options.JsonOption = False) -> None:
    """Validate a case, and print the river as it was read."""
    from tailrace.app.cases.case_description import describe_case
    from tailrace.app.cases.suited_commands import suited_commands
    from tailrace.river.case.library import read_case

    read = read_case(case)
    model = read.compile(needs_date=False)  # it may get its date later, with its prices
    suits = suited_commands(read, model)
    step_m3s = model.grid.step_m3s
    if as_json:
        found = {"flow_step": step_m3s, "order": model.river.order, "suits": suits.commands}
        console.show_json({"case": read.to_dict(), **found})
    else:
        own_steps = model.own_flow_steps_m3s
        console.show(describe_case(read, model.sites, step_m3s, own_steps, suits.verdict))


def examples(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="The example to copy out.")
    ] = None,
    to: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="Where to put it; under its own name if absent."),
    ] = None,
    as_json: options.JsonOption = False,
) -> None:
    """List the bundled cases, or copy one out to edit."""
    from tailrace.river.case import library

    if name is None:
        cases = {each: library.read_case(each) for each in library.examples()}
        if as_json:
            console.show_json({"examples": {each: case.name for each, case in cases.items()}})
            return
        rows = [[each, c.name, str(len(c.plants)), str(c.steps)] for each, c in cases.items()]
        console.show_table(Table(["Example", "River", "Plants", "Steps"], rows, labels=2))
        console.say("\nUse a name as CASE, or copy one out: tailrace examples two-plants")
        return

    from tailrace.core.atomic_write import write_file

    source, *data = library.example_files(name)
    target = to or Path()
    if target.is_dir():
        target /= source.name
    if (target.suffix.lower() == ".xlsx") != (source.suffix == ".xlsx"):
        raise InputError(
            f"{target}: this example is a {source.suffix} file. For another form, use: "
            f"tailrace convert {name} {target}"
        )
    copies = {target: source, **{target.parent / file.name: file for file in data}}
    for path, file in copies.items():
        if path.exists() and (path == target or path.read_bytes() != file.read_bytes()):
            raise InputError(f"{path}: it exists, and is left as it is. Name another place.")
    for path, file in copies.items():
        write_file(path, file.read_bytes())
    if as_json:
        console.show_json({"files": [str(path) for path in copies]})
    else:
        console.say(f"Wrote {', '.join(map(str, copies))}. Next: tailrace check {target}")
