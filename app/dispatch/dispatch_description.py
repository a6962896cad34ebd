"""Describe a dispatch."""

from collections.abc import Iterator
from typing import Any

from tailrace.agents.dispatch.dispatch_result import Dispatch
from tailrace.app.cases.case_description import fit_table
from tailrace.app.description import (
    Description,
    Figures,
    Part,
    Table,
    detail,
)
from tailrace.app.phrases import (
    counted,
    listed,
    quantity,
)

_ROUNDING_ERROR = 1e-7  # as a part of the water used
_FIT_MEANINGS = {
    "Error of the fit": "How far a unit's curve lies from its data. A generic curve is typical of "
    "its kind of turbine, and has no data.",
    "Largest change for concavity": "How much a curve was changed to smooth its dents.",
}


def describe_dispatch(result: Dispatch) -> Description:
    """Say what the units make, and how much water their choice saves."""
    requests = result.requests
    one_request = len(requests) == 1 and not result.skipped
    if one_request:
        subtitle = _request(result)
    else:
        subtitle = f"{counted(len(requests), 'request')} over {requests['hours'].sum():.4g} h"
    opening: list[Part] = [
        detail(_best_use(result, one_request)),
        *([] if one_request else _totals(result)),
        _saving(result, "equal_loading_extra_m3s", "equal loading in the listed order"),
    ]
    if requests["logged_extra_m3s"].notna().any():
        opening.append(_saving(result, "logged_extra_m3s", "the logged operation"))
    if result.skipped:
        skipped = counted(len(result.skipped), "row")
        opening.append(f"Left out: {skipped}. The first is {result.skipped[0]}")
    fits = fit_table([result.case.plant(result.plant)])
    sections: dict[str, list[Part]] = {
        "The units": [
            _unit_table(result) if one_request else None,
            fits,
            _FIT_MEANINGS if fits else None,
        ],
        "Figures": [Figures(result)],
    }
    title = f"{result.case.name}, {result.plant}" if result.case.name else result.plant
    return Description(title, subtitle, opening, sections)


def _best_use(result: Dispatch, one_request: bool) -> str:
    if not one_request:
        return "The units and their loads are chosen to make the most of the water."
    running = (result.units["state"] == "running").sum()
    return f"Running {running} of {counted(len(result.units), 'unit')} makes the most of the water."


def _request(result: Dispatch) -> str:
    row = result.requests.iloc[0]
    power, size_mw = result.case.shown_in.unit_for("MW")
    flow, size_m3s = result.case.shown_in.unit_for("m³/s")
    return (
        f"{row.power_mw / size_mw:,.2f} {power} from {row.flow_m3s / size_m3s:,.2f} {flow}"
        f"{at_head(result)}, with {row.up_margin_mw / size_mw:,.1f} {power} of up-margin"
    )


def at_head(result: Dispatch) -> str:
    """Return " at a head of 97 m" for the first request, or nothing if the plant has no head."""
    if not result.case.plant(result.plant).has_head:
        return ""
    return f" at a head of {quantity(result.requests['head_m'].iloc[0], result.case, 'm')}"


def _unit_table(result: Dispatch) -> Table:
    """Return a row for each group of units that run alike."""
    power, size_mw = result.case.shown_in.unit_for("MW")
    flow, size_m3s = result.case.shown_in.unit_for("m³/s")
    alike: Any = result.units.round(3).groupby(["state", "power_mw", "flow_m3s"], sort=False)[
        "unit"
    ]
    rows = [
        [
            listed(list(units), 3),
            str(state),
            str(len(units)),
            f"{mw / size_mw:,.2f}",
            f"{m3s / size_m3s:,.2f}",
        ]
        for (state, mw, m3s), units in alike
    ]
    return Table(["Units", "State", "Count", f"{power} each", f"{flow} each"], rows, labels=2)


def _totals(result: Dispatch) -> Iterator[str]:
    """Yield what a series of requests makes, and the water that it takes."""
    requests = result.requests
    running = (result.units["state"] == "running").astype(int)
    starts = (running.groupby(result.units["unit"]).diff() > 0).sum()
    yield (
        f"They make {requests['power_mw'] @ requests['hours']:,.1f} MWh from "
        f"{_volume(result, result.water_m3)}, with {counted(starts, 'start')} after the first."
    )
    cost_m3 = result.water_m3 - result.untimed_water_m3
    if cost_m3 > _ROUNDING_ERROR * result.water_m3:
        yield f"That includes {_volume(result, cost_m3)} for keeping the run and down times."


def _volume(result: Dispatch, volume_m3: float) -> str:
    return quantity(round(volume_m3), result.case, "m³")


def _saving(result: Dispatch, column: str, other: str) -> str:
    known = result.requests[result.requests[column].notna()]
    if known.empty:
        return f"There is no comparison with {other}: a unit would be off its curve."
    saved_m3 = result.volume_m3(column)
    other_m3 = saved_m3 + 3600 * float(known["flow_m3s"] @ known["hours"])
    flow, size_m3s = result.case.shown_in.unit_for("m³/s")
    size = (
        _volume(result, saved_m3)
        if len(result.requests) > 1
        else f"{known[column].sum() / size_m3s:z,.3f} {flow}"
    )
    lacking = len(result.requests) - len(known)
    text = f"Against {other} it saves {size} ({100 * saved_m3 / (other_m3 or 1):z.3f} %)"
    if lacking:
        return f"{text}, not counting {counted(lacking, 'row')} with a load off a curve."
    return f"{text}."
