"""`tailrace optimum`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import tailrace
from tailrace.app import options
from tailrace.app.options import option
from tailrace.core.errors import InputError


def optimum(
    case: options.CaseArgument,
    continuous: Annotated[
        bool, typer.Option("--continuous", help="Allow any flow, not only the agents' grid.")
    ] = False,
    time_limit_s: Annotated[
        float,
        option("SECONDS", "Then give the best so far, and the bound; or inf.", "--time-limit"),
    ] = 60,
    start: Annotated[
        str, option("DIR", "Search from a saved result, from `negotiate`, or `none`.")
    ] = "negotiate",
    method: Annotated[
        str, option("NAME", "exact; or a baseline: affine, affine-head, direct.")
    ] = "exact",
    mps: Annotated[Path | None, option("FILE", "Also write the program as an MPS file.")] = None,
    out: options.OutOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Plan the whole river as one, with a bound on what any schedule can earn."""
    river = tailrace.read_case(case)
    with options.working(out, "Building the program") as progress:
        from tailrace.core.atomic_write import write_file
        from tailrace.planning.optimum.planner import Planner

        if mps is not None:
            write_file(mps, Planner(river.compile(), continuous, method).mps())
        result = tailrace.optimum(
            river,
            continuous=continuous,
            time_limit_s=time_limit_s,
            start=_start(start),
            method=method,
            progress=progress,
        )
    options.deliver(result, as_json, out)


def _start(source: str) -> Any:
    if source in ("negotiate", "none"):
        return None if source == "none" else source
    saved = tailrace.load(source)
    for name in ("agreed", "optimum", "alone"):
        if hasattr(saved, name):
            return getattr(saved, name)
    raise InputError(f"{source}: this result holds no schedules. Name a saved negotiation.")
