"""Turn a plant's limits by the calendar into series, for the dates of one run.

In its period a limit takes the place of the plant's usual one. Where periods overlap, the stricter
limit holds. `season.min_release` holds beside `release.min`.
"""

from datetime import UTC, datetime
from typing import Any

import numpy as np

from tailrace.core.arrays import Flags, Floats
from tailrace.river.case.calendar.limit_keys import SETS, Limit
from tailrace.river.case.dates import clock_times
from tailrace.river.case.keys.season_keys import WEEK_HOURS, WEEKS, by_week
from tailrace.river.case.plant import Plant

_Marked = list[tuple[Limit, Flags]]


def on_dates(plant: Plant, start: datetime, step_minutes: float, steps: int) -> Plant:
    """Return the plant with plain series for its limits, from a start on the local clock."""
    marked = [(row, row.period.steps(start, step_minutes, steps)) for row in plant.limits]
    marked = [(row, flags) for row, flags in marked if flags.any()]
    release = _changes(plant.release, "release", marked)
    if plant.season.min_release is not None:
        days = [time.timetuple().tm_yday - 1 for time in clock_times(start, step_minutes, steps)]
        weekly = by_week(plant.season.min_release)[np.minimum(np.array(days[:-1]) // 7, WEEKS - 1)]
        release["min"] = tuple(np.maximum(release.get("min", plant.release.min), weekly).tolist())
    changes = _changes(plant, "", marked)
    changes["release"] = plant.release.model_copy(update=release)
    changes["units"] = tuple(
        unit.model_copy(
            update=_changes(unit, "units", [m for m in marked if m[0].unit in (None, unit.name)])
        )
        for unit in plant.units
    )
    band = _changes(plant.volume, "volume", marked) if plant.volume else {}
    if plant.volume and band:
        volume = plant.volume.model_copy(update=band)
        if volume.target is not None:  # it ends as near to its target as the band allows
            low_m3, high_m3 = (np.ravel(limit)[-1] for limit in (volume.min, volume.max))
            band["final"] = float(min(max(volume.target, low_m3), high_m3))
        changes["volume"] = plant.volume.model_copy(update=band)
    return plant.model_copy(update={**changes, "limits": ()})


def _changes(table: Any, name: str, marked: _Marked) -> dict[str, Any]:
    """Return the series of one of the plant's tables that some limit sets."""
    changes = {}
    for own, (home, key, stricter) in SETS.items():
        setting = [(row.settings[own], flags) for row, flags in marked if own in row.settings]
        if home != name or not setting:
            continue
        usual = getattr(table, key)
        values = np.full(
            len(setting[0][1]), getattr(table, "count", np.inf) if usual is None else usual, float
        )
        for value, flags in sorted(setting, key=lambda pair: pair[0], reverse=stricter is min):
            values[flags] = value
        changes[key] = tuple(values.tolist())
    return changes


def weekly_min_release(plant: Plant) -> tuple[Floats | None, list[str]]:
    """Return the mean least release in each week of any year, and the keys that weeks leave out."""
    yearly = [
        row
        for row in plant.limits
        if row.min_release is not None and not any(isinstance(end, datetime) for end in row.period)
    ]
    left = {
        name
        for row in plant.limits
        for name in row.settings
        if row not in yearly or name != "min_release"
    }
    if not yearly:
        return None, sorted(left)
    release = plant.release.model_copy(update={"min": float(np.mean(plant.release.min))})
    bare = Plant(name=plant.name).model_copy(update={"release": release, "season": plant.season})
    rows = tuple(
        row.model_copy(update=dict.fromkeys(set(SETS) - {"min_release"})) for row in yearly
    )
    start, hours = datetime(2001, 1, 1, tzinfo=UTC), WEEKS * WEEK_HOURS
    year = on_dates(bare.model_copy(update={"limits": rows}), start, 60, hours)
    hourly_m3s = np.broadcast_to(year.release.min, hours)
    return hourly_m3s.reshape(WEEKS, -1).mean(axis=1), sorted(left)
