"""`tailrace reconcile`."""

from pathlib import Path
from typing import Annotated

import typer

import tailrace
from tailrace.app import console, inputs, options
from tailrace.app.options import option
from tailrace.core.errors import InputError


def reconcile(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="[PLANT=]FILE...", help="Each dam's level and outflow, from upstream down."
        ),
    ],
    case: Annotated[
        str | None, option("CASE", "Use its network, delays and level curves.", "--case")
    ] = None,
    *,
    areas_km2: Annotated[
        list[str] | None, option("PLANT=KM2", "A pond's area, if known. Repeatable.", "--area")
    ] = None,
    headings: Annotated[
        list[str] | None,
        option(
            "GAUGE=TEXT",
            "A part of the heading of level, outflow, inflow or tailwater. Repeatable.",
            "--heading",
        ),
    ] = None,
    dates: inputs.DateReading,
    knot_hours: Annotated[float, option("H", "Between the spline's knots.")] = 12,
    ramp_limit: Annotated[
        float, option("PART", "Of the outflow's ramp, for the bias's; or inf.")
    ] = 0.1,
    gauge_bias: Annotated[
        bool, typer.Option("--gauge-bias", help="Blame the outflow gauges, not a side inflow.")
    ] = False,
    out: options.OutOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Make measured levels and flows agree; estimate areas, travel times and tailwaters."""
    named = _named(files)
    with options.working(out, "Fitting"):
        result = tailrace.reconcile(
            named,
            case,
            areas_km2=options.assignments("--area", areas_km2, "Upper=38.5"),
            headings=options.assignments("--heading", headings, "level=Forebay"),
            **vars(dates),
            knot_hours=knot_hours,
            ramp_limit=ramp_limit,
            gauge_bias=gauge_bias,
        )
    for name, own in result.settings["headings"].items():
        console.tell(f"{name}: {', '.join(f'the {g} is {text!r}' for g, text in own.items())}.")
    options.deliver(result, as_json, out)


def _named(files: list[str]) -> dict[str, str] | list[str]:
    """Return the files by plant if any names one. A file that exists wins over PLANT=FILE."""
    pairs = [("", text) if Path(text).is_file() else text.rpartition("=")[::2] for text in files]
    if not any(name for name, _ in pairs):
        return files
    named = {name or Path(file).stem: file for name, file in pairs}
    if len(named) < len(files):
        raise InputError("Two files are for one plant. Join them, or give each its own plant.")
    return named
