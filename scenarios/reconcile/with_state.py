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
from tailrace.scenarios.unsupported import FORKS, PUMPS, refuse_features

WELL_EXPLAINED = 0.5  # of the level's quick moves; under this, an estimate is marked as doubtful
MAX_OUTSIDE_LIMITS = 0.5  # of a pond's range; a level further out must be on another datum


def with_state(case: CaseLike, estimate: Reconciliation) -> Case:
    """Return a case that starts where the gauges end.

    Each measured plant gets its last release, and the volume of its last level. Its inflow keeps
    its shape, and is shifted to the mean of the last day, if the plants above it were measured.
    The volume to end at stays as it was.

    Parameters
    ----------
    case : Case, path or str
        The river: a `Case`, a case file, or the name of one of the `examples`. Its plants have the
        names of the measured dams.
    estimate : Reconciliation
        The reconciled gauges, as `reconcile` returns them. See docs/how-to/reconcile.md.

    Returns
    -------
    Case
        A copy with the new initial volumes, initial releases and inflows.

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
    river = case.network()
    plants = {plant.name: plant for plant in case.plants}
    for state in rows_of(estimate.state):
        name = state["plant"]
        if name not in plants:
            raise InputError(
                f"{place(case)}it has no plant {name!r}, which the estimate is about. Run "
                f"reconcile with PLANT=FILE, for the plants {', '.join(plants)}."
            )
        check_has_one_outflow(case, name)
        plant = plants[name]
        changes: dict[str, Any] = {"release": {"initial": state["release_m3s"], "history": None}}
        above = river.above[name]
        measured_above = estimate.reaches.loc[estimate.reaches["downstream"] == name, "plant"]
        if above and set(above) != set(measured_above):
            warnings.warn(
                f"{place(case, name)}the estimate lacks the release from above, so the "
                f"local inflow stays as it is. Reconcile with files for {', '.join(above)} too.",
                TailraceWarning,
                stacklevel=2,
            )
        elif state["inflow_m3s"] is not None:
            shift_m3s = state["inflow_m3s"] - np.mean(plant.inflow)
            changes["inflow"] = np.add(plant.inflow, shift_m3s).tolist()
        if plant.volume:
            initial_m3 = _volume_at_level(plant, state["level_m"], place(case, name))
            changes["volume"] = {"initial": initial_m3, "final": plant.volume.target}
        plants[name] = plant.replace(**changes)
    return case.replace(plants=list(plants.values()))


def check_has_one_outflow(case: Case, dam: str) -> None:
    """Refuse a dam whose water does not all leave one way, as one gauge of outflow supposes."""
    refuse_features(
        case,
        (FORKS, PUMPS),
        f"the gauges of {dam!r} cannot be used. They give one outflow that is never negative, "
        "which does not describe a dam with {feature}. Reconcile the other dams without its file.",
        among=case.network().outlets[dam],
    )


def _volume_at_level(plant: Plant, level_m: float, where: str) -> float:
    """Return the volume at a measured level, kept within the reservoir's limits."""
    assert plant.volume is not None
    if not (plant.level and plant.level.points):
        text = f"{where}it has no level curve, so its volume stays as it is."
        warnings.warn(text, TailraceWarning, stacklevel=3)
        return plant.volume.initial
    limits_m3 = np.array(plant.volume.limits_m3)
    low_m, high_m = plant.level.at(limits_m3)
    outside_m = max(low_m - level_m, level_m - high_m)
    if outside_m > 0:
        text = f"{where}its level, {level_m:.2f} m, is outside its limits, {low_m:g} to {high_m:g}."
        if outside_m > MAX_OUTSIDE_LIMITS * (high_m - low_m):
            raise InputError(f"{text} Check the gauge's unit and datum against level.elevation.")
        warnings.warn(f"{text} It starts at the nearer one.", TailraceWarning, stacklevel=3)
    return float(np.interp(level_m, plant.level.elevation, plant.level.points).clip(*limits_m3))


def case_lines(tables: Mapping[str, pd.DataFrame], tailwaters: Mapping[str, Tailwater]) -> str:
    """Return a `[[plants]]` table of TOML for each dam, from the tables of a `Reconciliation`."""
    reach_below = {reach["plant"]: reach for reach in rows_of(tables["reaches"])}
    levels_m = tables["steps"].groupby("plant")["level_m"]
    plants = []
    for dam in rows_of(tables["dams"]):
        name = dam["plant"]
        keys: dict[str, Any] = {"name": name}
        if name in reach_below:
            reach = reach_below[name]
            keys["downstream"] = reach["downstream"]
            if reach["delay_hours"] is not None:
                keys["delay_hours"] = round(reach["delay_hours"], 2)
        if dam["area_km2"] is not None:
            keys |= _reservoir_keys(dam["area_km2"], levels_m.get_group(name))
        if name in tailwaters:
            keys["tailwater"] = tailwaters[name].to_dict()
        lines = ["[[plants]]"]
        lines += [f"{key} = {_inline_toml(value)}" for key, value in keys.items()]
        if "level" in keys and dam["explained"] < WELL_EXPLAINED:
            lines.append("# The flows explain little of this level, so its volumes are doubtful.")
        if "level" in keys and name not in tailwaters:
            lines.append("# Add tailwater, on the level's datum.")
        plants.append("\n".join(lines))
    return "\n\n".join(plants)


def _reservoir_keys(area_km2: float, level_m: "pd.Series[float]") -> dict[str, Any]:
    """Return the keys of a reservoir that spans the levels seen, rounded outwards to 0.1 m."""
    low_m = floor(10 * level_m.min()) / 10
    high_m = ceil(10 * level_m.max() + 1e-9) / 10
    area_m2 = float(f"{area_km2:.3g}") * 1e6
    max_m3 = round(area_m2 * (high_m - low_m))
    last_m3 = round(area_m2 * (level_m.iloc[-1] - low_m))
    return {
        "volume": {"max": max_m3, "initial": last_m3},
        "level": {"volume": [0, max_m3], "elevation": [low_m, high_m]},
    }


def _inline_toml(value: Any) -> str:
    """Return a value as TOML on one line, which `tomli_w` does not do for tables and lists."""
    if isinstance(value, dict):
        pairs = ", ".join(f"{key} = {_inline_toml(inner)}" for key, inner in value.items())
        return f"{{ {pairs} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline_toml, value))}]"
    if isinstance(value, int):
        return f"{value:_}"
    return tomli_w.dumps({"key": value}).removeprefix("key = ").strip()
