"""`tailrace dispatch`."""

from pathlib import Path
from typing import Annotated

import tailrace
from tailrace.app import options
from tailrace.app.options import option


def dispatch(
    case: options.CaseArgument,
    plant: Annotated[str | None, option("NAME", "Needed if the case has several.")] = None,
    power_mw: Annotated[
        float | None, option("MW", "Make this with the least water.", "--power")
    ] = None,
    flow_m3s: Annotated[
        float | None, option("M3S", "Make the most power of this flow.", "--flow")
    ] = None,
    requests: Annotated[Path | None, option("FILE", "Meet a series of requests in turn.")] = None,
    log: Annotated[Path | None, option("FILE", "Replay the units' logged loads.")] = None,
    head_m: Annotated[
        float | None, option("M", "Gross head; the initial one if absent.", "--head")
    ] = None,
    up_margin_mw: Annotated[
        float, option("MW", "What the running units must be able to add.", "--up-margin")
    ] = 0,
    step: Annotated[int, option("N", "The step whose outages and must-run duties hold.")] = 0,
    out: options.OutOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Choose which units run at what load. Give --power, --flow, --requests or --log."""
    with options.working(out, "Dispatching"):
        result = tailrace.dispatch(
            case,
            plant,
            power_mw=power_mw,
            flow_m3s=flow_m3s,
            requests=requests,
            log=log,
            head_m=head_m,
            up_margin_mw=up_margin_mw,
            step=step,
        )
    options.deliver(result, as_json, out)
