"""Carry what the gauges show into a case: as its starting state, or as lines to paste."""

import warnings
from collections.abc import Mapping
from math import ceil, floor
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from tailrace.core.errors import InputError, TailraceWarning
from tailrace.core.results import rows_of
from tailrace.planning.reconcile.reconciliation_result import Reconciliation
from tailrace.river.case.keys.level_keys import Tailwater
from tailrace.river.case.library import CaseLike, as_case
from tailrace.river.case.plant import Plant
from tailrace.river.case.schema import Case, place
from tailrace.scenarios.arguments import check_result

WELL_EXPLAINED = 0.5  # of the level's quick moves; under this, an estimate is marked as doubtful
FARTHEST_OUTSIDE = 0.5  # of a pond's range: a level further out is on another datum


def with_state(case: CaseLike, estimate: Reconciliation) -> Case:
    """Return a case that starts where the gauges end.

    Each measured plant gets its last release, and the volume of its last level. Its inflow keeps
    its shape, and is shifted to the mean of the last day, if the plants above it were measured.
    The volume to end at stays as it was.

    Parameters
    ----------
    case : Case, path or name of an example
    estimate : Reconciliation

    Returns
    -------
    Case

    Examples
    --------
    >>> import tailrace
    >>> from pathlib import Path
    >>> rows = [f"2025-01-{1 + n // 24:02} {n % 24:02}:00,{100 + n / 1000},5" for n in range(96)]
    >>> _ = Path("dam.csv").write_text("\\n".join(["time,level (m),outflow (m3/s)", *rows]))
    >>> gauges = tailrace.reconcile({"dam": "dam.csv"}, areas_km2={"dam": 3.6}, timezone="UTC")
    >>> case = tailrace.Case(prices={"energy": [30, 40]}, plants=[{"name": "dam"}])
    >>> tailrace.with_state(case, gauges).plant("dam").release.initial
    5.0
    """
    case = as_case(case)
    check_result("estimate", estimate, Reconciliation, "estimate", "`reconcile`")
    river, plants = case.network(), {plant.name: plant for plant in case.plants}
    for row in rows_of(estimate.state):
        if (plant := plants.get(row["plant"])) is None:
            raise InputError(
                f"{place(case)}it has no plant {row['plant']!r}, which the estimate is about. Run "
                f"reconcile with PLANT=FILE, for the plants {', '.join(plants)}."
            )
        changes: dict[str, Any] = {"release": {"initial": row["release_m3s"], "history": None}}
        measured = estimate.reaches.loc[estimate.reaches["downstream"] == plant.name, "plant"]
        if (above := river.above[plant.name]) and set(above) != set(measured):
            warnings.warn(
                f"{place(case, plant.name)}the estimate lacks the release from above, so the "
                f"local inflow stays as it is. Reconcile with files for {', '.join(above)} too.",
                TailraceWarning,
                stacklevel=2,
            )
        elif row["inflow_m3s"] is not None:
            shift_m3s = row["inflow_m3s"] - np.mean(plant.inflow)
            changes["inflow"] = np.add(plant.inflow, shift_m3s).tolist()
        if plant.volume:
            initial_m3 = _volume_m3(plant, row["level_m"], place(case, plant.name))
            changes["volume"] = {"initial": initial_m3, "final": plant.volume.target}
        plants[plant.name] = plant.replace(**changes)
    return case.replace(plants=list(plants.values()))


def _volume_m3(plant: Plant, level_m: float, where: str) -> float:
    assert plant.volume is not None
    if not (plant.level and plant.level.points):
        text = f"{where}it has no level curve, so its volume stays as it is."
        warnings.warn(text, TailraceWarning, stacklevel=3)
        return plant.volume.initial
    limits_m3 = np.array(plant.volume.limits_m3)
    low_m, high_m = plant.level.at(limits_m3)
    if (outside_m := max(low_m - level_m, level_m - high_m)) > 0:
        text = f"{where}its level, {level_m:.2f} m, is outside its limits, {low_m:g} to {high_m:g}."
        if outside_m > FARTHEST_OUTSIDE * (high_m - low_m):
            raise InputError(f"{text} Check the gauge's unit and datum against level.elevation.")
        warnings.warn(f"{text} It starts at the nearer one.", TailraceWarning, stacklevel=3)
    return float(np.interp(level_m, plant.level.elevation, plant.level.points).clip(*limits_m3))


def case_lines(found: Mapping[str, pd.DataFrame], tailwaters: Mapping[str, Tailwater]) -> str:
    """Return a `[[plants]]` table for each dam. Its pond spans the levels that were seen."""
    tables, below = [], {row["plant"]: row for row in rows_of(found["reaches"])}
    levels_m = found["steps"].groupby("plant")["level_m"]
    for dam in rows_of(found["dams"]):
        name, keys = dam["plant"], dict[str, Any](name=dam["plant"])
        if reach := below.get(name):
            keys["downstream"] = reach["downstream"]
        if reach and reach["delay_hours"] is not None:
            keys["delay_hours"] = round(reach["delay_hours"], 2)
        if dam["area_km2"] is not None:
            keys |= _pond(dam["area_km2"], levels_m.get_group(name))
        if name in tailwaters:
            keys["tailwater"] = tailwaters[name].to_dict()
        lines = ["[[plants]]", *(f"{key} = {_inline(value)}" for key, value in keys.items())]
        if "level" in keys and dam["explained"] < WELL_EXPLAINED:
            lines.append("# The flows explain little of this level, so its volumes are doubtful.")
        if "level" in keys and name not in tailwaters:
            lines.append("# Add tailwater, on the level's datum.")
        tables.append("\n".join(lines))
    return "\n\n".join(tables)


def _pond(area_km2: float, level_m: "pd.Series[float]") -> dict[str, Any]:
    low_m, high_m = floor(10 * level_m.min()) / 10, (ceil(10 * level_m.max() + 1e-9)) / 10
    area_m2 = float(f"{area_km2:.3g}") * 1e6
    most_m3, last_m3 = (round(area_m2 * (top_m - low_m)) for top_m in (high_m, level_m.iloc[-1]))
    return {
        "volume": {"max": most_m3, "initial": last_m3},
        "level": {"volume": [0, most_m3], "elevation": [low_m, high_m]},
    }


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_inline(inner)}' for key, inner in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return f"{value:_}" if isinstance(value, int) else tomli_w.dumps({"x": value})[4:].strip()
