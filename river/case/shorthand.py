"""Expand the short ways to describe a plant into the keys that a case holds.

Two ratings, or a whole plant's curve, become one unit. Levels, and per cent of the reservoir's
size, become volumes in m³.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from tailrace.core.errors import InputError
from tailrace.river.case.fields import Table
from tailrace.river.case.keys.level_keys import Level, Tailwater
from tailrace.river.case.keys.turbine_keys import PlantCurve
from tailrace.river.case.ranges import ranges_at_point, ranges_in
from tailrace.river.case.validation_errors import KeyFaultError, row_label, under_key
from tailrace.river.case.value_types import (
    as_number,
    as_number_or_steps,
    as_numbers,
    check_same_length,
    each,
    in_unit,
    is_list,
    positive,
    unit_written,
)
from tailrace.series.units import factor

_RATINGS = {"max_mw": "MW", "max_flow": "m³/s", "energy_equivalent": "kWh/m³"}
_MW_PER_M3S = 3.6  # at 1 kWh/m³
_RATINGS_TOLERANCE = 0.05
ENDS = ("initial", "final", "final_min")
_LEVEL_KEYS = ("min", "max", *ENDS)
# The keys under `level` that set the reservoir's size or its limits.
_SIZING = {*_LEVEL_KEYS, "area"}
_VOLUME_ROUNDING = 1e-7  # of the reservoir's size: a solver may end this far outside a limit
_LARGE_UNIT_M3 = 1000
_NEARLY_EMPTY = 0.05  # of the reservoir's size


def expand_shorthand(data: Any) -> Any:
    """Return a plant's keys without shorthand. One with ranges keeps them all under `written`."""
    if not isinstance(data, Mapping):
        return data
    keys = {name: value for name, value in data.items() if name != "written"}
    written = data.get("written")
    list(ranges_in(written))  # refuses those that were spoilt by hand
    if list(ranges_in(keys)):
        written = {name: _jsonable(value) for name, value in keys.items()}
        keys = ranges_at_point(keys, "likely")
    keys = _with_curve_as_unit(_with_ratings_as_units(with_levels_as_volumes(keys)))
    return keys if written is None else {**keys, "written": written}


def _jsonable(value: Any) -> Any:
    value = as_mapping(value)
    if isinstance(value, Mapping):
        return {name: _jsonable(inner) for name, inner in value.items() if inner is not None}
    if is_list(value):
        return [_jsonable(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    return value if isinstance(value, int | float | None) else str(value)


def _with_ratings_as_units(plant: dict[str, Any]) -> dict[str, Any]:
    """Turn two ratings into one unit whose power is proportional to its flow."""
    given = {}
    for name, unit in _RATINGS.items():
        if plant.get(name) is not None:
            with under_key(name):
                given[name] = positive(as_number(in_unit(plant[name], unit)))
    if not given:
        return plant
    first = next(iter(given))
    if plant.get("units") or plant.get("curve"):
        raise KeyFaultError(
            first, "it describes a plant that has no units or curve. Remove it, or them."
        )
    if len(given) == 1:
        others = " or ".join(name for name in _RATINGS if name != first)
        raise KeyFaultError(first, f"it is not enough alone. Add {others}.")
    mw_per_m3s = _MW_PER_M3S * given.get("energy_equivalent", 0)
    flow_m3s = given.get("max_flow") or given["max_mw"] / mw_per_m3s
    power_mw = given.get("max_mw") or flow_m3s * mw_per_m3s
    if mw_per_m3s and abs(power_mw / flow_m3s / mw_per_m3s - 1) > _RATINGS_TOLERANCE:
        raise KeyFaultError(
            "energy_equivalent",
            f"max_mw and max_flow make it {power_mw / flow_m3s / _MW_PER_M3S:.4g} kWh/m³, not "
            f"{given['energy_equivalent']:.4g}. Remove one of the three.",
        )
    plain = {name: value for name, value in plant.items() if name not in _RATINGS}
    return _with_one_unit(plain, flow=[0, flow_m3s], power=[0, power_mw])


def _with_curve_as_unit(plant: dict[str, Any]) -> dict[str, Any]:
    """Turn a whole plant's curve into one unit, whose curve is not made concave."""
    if plant.get("curve") is None:
        return plant
    if plant.get("units"):
        raise KeyFaultError("curve", "it stands for all of the units. Remove it, or them.")
    try:
        curve = PlantCurve.model_validate(plant["curve"])
    except (ValueError, InputError):
        return plant  # the fault is reported under its key
    plain = {name: value for name, value in plant.items() if name != "curve"}
    return _with_one_unit(plain, flow=curve.flow, power=curve.power, concave=False)


def _with_one_unit(plain: dict[str, Any], **unit: Any) -> dict[str, Any]:
    plain["units"] = [{"name": "turbines", **unit}]
    if plain.get("head") is None and None not in (plain.get("level"), plain.get("tailwater")):
        plain["head"] = _largest_head_m(plain)
    return plain


def _largest_head_m(plant: Mapping[str, Any]) -> float | None:
    """Return the largest head, at which ratings hold; None if either level is invalid."""
    try:
        level = Level.model_validate(plant["level"])
        tailwater = Tailwater.model_validate(plant["tailwater"])
    except ValueError:
        return None
    head_m = level.elevation[-1] - tailwater.elevation[0]
    return head_m if head_m > 0 else None


def is_share(value: Any) -> bool:
    """Return whether a value is written in per cent."""
    unit = unit_written(value)
    return bool(unit and factor(unit, "0 to 1"))


def volume_m3(value: Any, size_m3: float) -> Any:
    """Return a volume, or a list of them, that may be written in per cent of a size."""
    if isinstance(value, list | tuple):
        return [volume_m3(item, size_m3) for item in value]
    return in_unit(value, "0 to 1") * size_m3 if is_share(value) else in_unit(value, "m³")


def size_of(volume: Mapping[str, Any]) -> float:
    """Return the largest `max` of a volume table."""
    return max(each(as_number_or_steps(in_unit(volume["max"], "m³"))), default=0.0)


def with_volumes_in_m3(volume: Any) -> Any:
    """Return a volume table in m³. An end that misses a limit by a rounding error is put on it."""
    if not isinstance(volume, Mapping) or "max" not in volume:
        return volume
    with under_key("max"):
        size_m3 = size_of(volume)
    plain = dict(volume)
    for name in ("min", *ENDS):
        if name in volume:
            with under_key(name):
                plain[name] = volume_m3(volume[name], size_m3)
    with under_key("min"):
        least_m3 = min(each(as_number_or_steps(plain.get("min", 0))), default=0.0)
    for name in ENDS:
        given_m3 = plain.get(name)
        if isinstance(given_m3, float):
            for limit_m3, sign in ((0.0, -1), (least_m3, -1), (size_m3, 1)):
                if 0 < sign * (given_m3 - limit_m3) <= _VOLUME_ROUNDING * size_m3:
                    plain[name] = limit_m3
    return plain


def as_mapping(value: Any) -> Any:
    """Return a table that has been validated as its keys, and anything else as it is."""
    return value.to_dict() if isinstance(value, Table) else value


def with_levels_as_volumes(plant: dict[str, Any]) -> dict[str, Any]:
    """Return a plant's keys with a volume in m³ for each level or share that sets a limit.

    Without a tailwater the head is fixed, so levels that have sized the reservoir are dropped.
    """
    level, volume = (as_mapping(plant.get(name)) for name in ("level", "volume"))
    if not isinstance(volume or {}, Mapping):
        return plant
    _check_bare_volumes(volume or {}, level, plant.get("limits"))
    plain = dict(plant)
    levels_set_volumes = isinstance(level, Mapping) and not _SIZING.isdisjoint(level)
    if levels_set_volumes:
        level, volume = _curve_and_volumes(level, volume or {})
        plain |= {"level": level, "volume": volume}
    rows = plant.get("limits")
    if isinstance(rows, list | tuple):
        plain["limits"] = [_limit_in_m3(row, n, level, volume) for n, row in enumerate(rows)]
        levels_set_volumes |= any(
            isinstance(row, Mapping) and ("min_level" in row or "max_level" in row) for row in rows
        )
    release = plant.get("release")
    limits = release.get("by_level") if isinstance(release, Mapping) else None
    if isinstance(limits, Mapping) and "level" in limits:
        with under_key("release.by_level"):
            plain["release"] = {**plant["release"], "by_level": _by_volume(limits, level)}
        levels_set_volumes = True
    if levels_set_volumes and plain.get("tailwater") is None:
        del plain["level"]
    return plain


def _check_bare_volumes(volume: Mapping[str, Any], level: Any, limits: Any) -> None:
    """Refuse a small bare number, which would be m³, beside a reservoir in a far larger unit."""
    curve = level.get("volume") if isinstance(level, Mapping) else None
    written_size = volume.get("max", curve)
    try:
        unit = _unit_of(written_size)
        size_m3 = size_of({"max": written_size})
    except ValueError:  # it is reported under its key
        return
    unit_m3 = factor(unit, "m³") or 1.0
    if unit_m3 < _LARGE_UNIT_M3:
        return
    given = {f"volume.{name}": volume.get(name) for name in ("min", *ENDS)}
    for number, row in enumerate(limits if isinstance(limits, list | tuple) else ()):
        for name in ("min_volume", "max_volume") if isinstance(row, Mapping) else ():
            given[f"{row_label('limits', row, number)}, {name}"] = row.get(name)
    # Such a number may be meant as per cent, or in the reservoir's unit; as m³ it is next to empty.
    doubtful_m3 = min(max(100, 2 * size_m3 / unit_m3), _NEARLY_EMPTY * size_m3)
    for name, value in given.items():
        bare = _largest_bare_number(value)
        if 0 < bare <= doubtful_m3:
            meanings = [f"{bare:g} {unit}"] if bare * unit_m3 <= size_m3 else []
            if bare <= 100:
                meanings.append(f"{100 * bare if bare <= 1 else bare:g} %")
            meanings.append(f"{bare:g} m3")
            options = " or ".join(f'"{meaning}"' for meaning in meanings)
            raise KeyFaultError(
                name,
                f"a bare {bare:g} would be {bare:g} m³, in a reservoir of {size_m3 / unit_m3:g} "
                f"{unit}. Write its unit after it: {options}.",
            )


def _unit_of(value: Any) -> str:
    """Return the unit in which a quantity, or a list of them, is written."""
    if isinstance(value, Mapping):
        return str(value.get("unit", ""))
    values = value if isinstance(value, list | tuple) else [value]
    return next(filter(None, map(unit_written, values)), "")


def _largest_bare_number(value: Any) -> float:
    """Return the largest number that is written with no unit, or 0 if there is none."""
    try:
        if value is None or _unit_of(value):
            return 0.0
        return max(each(as_number_or_steps(in_unit(value, "m³"))), default=0.0)
    except ValueError:
        return 0.0


def _curve_and_volumes(level: Mapping[str, Any], volume: Mapping[str, Any]) -> tuple[Any, Any]:
    """Return the level's curve, and the volumes at its limits and ends."""
    levels_m = {}
    for name in _LEVEL_KEYS:
        if name in level:
            with under_key(f"level.{name}"):
                levels_m[name] = as_number(in_unit(level[name], "m"))
    curve = {name: value for name, value in level.items() if name not in _SIZING}
    by_volume = "elevation" not in curve and "area" not in level
    if "elevation" not in curve:
        curve |= _straight_curve(level, levels_m, volume)
    elif "area" in level:
        raise KeyFaultError("level.area", "the curve already gives the area. Remove one of them.")
    volumes = {}
    for name, level_m in levels_m.items():
        with under_key(f"level.{name}"):
            if name in volume and not (by_volume and name in ("min", "max")):
                raise ValueError(f"volume.{name} is given too. Keep one.")
            if not levels_m.get("min", level_m) <= level_m <= levels_m.get("max", level_m):
                raise ValueError(f"{level_m:g} m is not between level.min and level.max.")
            volumes[name] = _volume_at(level_m, curve)
    if "initial" not in volumes | dict(volume):
        raise KeyFaultError("level.initial", "missing. Add the level before the first step.")
    with under_key("level"):
        points = _curve_points(curve)[0]
    return curve, {"min": points[0], "max": points[-1], **volumes, **volume}


def _straight_curve(
    level: Mapping[str, Any], levels_m: Mapping[str, float], volume: Mapping[str, Any]
) -> dict[str, list[float]]:
    """Join the lowest and the highest level, by the area or by the volume between them."""
    if not levels_m.get("min", np.inf) < levels_m.get("max", -np.inf):
        raise KeyFaultError(
            "level", "give min and a higher max, or a curve of volume and elevation."
        )
    if "area" in level:
        with under_key("level.area"):
            ends_m3 = [
                0,
                as_number(in_unit(level["area"], "m²")) * (levels_m["max"] - levels_m["min"]),
            ]
    elif "max" in volume:
        with under_key("volume"):
            size_m3 = size_of(volume)
            ends_m3 = [
                min(each(as_number_or_steps(volume_m3(volume.get("min", 0), size_m3)))),
                size_m3,
            ]
    else:
        raise KeyFaultError("level", "add area, or volume.max, or a curve of volume and elevation.")
    if ends_m3[1] <= ends_m3[0]:
        raise KeyFaultError(
            "level", "it holds no water between min and max. Give a larger area or volume."
        )
    return {"volume": ends_m3, "elevation": [levels_m["min"], levels_m["max"]]}


def _curve_points(curve: Any) -> tuple[tuple[float, ...], tuple[float, ...]]:
    if not (isinstance(curve, Mapping) and "volume" in curve and "elevation" in curve):
        raise ValueError(
            "this needs the reservoir's levels. Add level.min and level.max, or a level curve."
        )
    volumes = as_numbers(in_unit(curve["volume"], "m³"))
    levels = as_numbers(in_unit(curve["elevation"], "m"))
    check_same_length(volume=volumes, elevation=levels)
    if any(after < before for points in (volumes, levels) for before, after in pairwise(points)):
        raise ValueError("the level curve falls somewhere. List its points from the lowest up.")
    return volumes, levels


def _volume_at(level_m: float, curve: Any) -> float:
    volumes, levels = _curve_points(curve)
    if not levels[0] <= level_m <= levels[-1]:
        raise ValueError(
            f"{level_m:g} m is off the reservoir's levels, {levels[0]:g} to {levels[-1]:g} m. "
            "Use one of those, on the same datum."
        )
    return float(f"{np.interp(level_m, levels, volumes):.12g}")


def _by_volume(limits: Mapping[str, Any], curve: Any) -> dict[str, Any]:
    """Return limits of release against the volume, with a point at each bend of either curve."""
    if "volume" in limits:
        raise ValueError("it has both level and volume. Keep one.")
    (volumes, levels) = _curve_points(curve)
    given = as_numbers(in_unit(limits["level"], "m"))
    flows = {n: as_numbers(in_unit(limits[n], "m³/s")) for n in ("min", "max") if n in limits}
    check_same_length(level=given, **flows)
    if any(after <= before for before, after in pairwise(given)):
        raise ValueError("level must rise. List the points from the lowest up.")
    if given[0] >= levels[-1] or given[-1] <= levels[0]:
        raise ValueError(
            f"its levels miss the reservoir's, {levels[0]:g} to {levels[-1]:g} m. Use one datum."
        )
    bends = [_volume_at(level_m, curve) for level_m in given if levels[0] < level_m < levels[-1]]
    points = sorted({*volumes, *bends})
    at_m = np.interp(points, volumes, levels)
    plain = {name: np.interp(at_m, given, own).tolist() for name, own in flows.items()}
    return {n: value for n, value in limits.items() if n != "level"} | plain | {"volume": points}


def _limit_in_m3(row: Any, number: int, level: Any, volume: Any) -> Any:
    if not isinstance(row, Mapping):
        return row
    plain = dict(row)
    for side in ("min", "max"):
        by_level, by_volume = f"{side}_level", f"{side}_volume"
        if by_level in row:
            with under_key(f"{row_label('limits', row, number)}, {by_level}"):
                if by_volume in row:
                    raise ValueError(f"{by_volume} is given too. Keep one.")
                plain[by_volume] = _volume_at(as_number(in_unit(plain.pop(by_level), "m")), level)
        elif is_share(row.get(by_volume)) and volume and "max" in volume:
            with under_key("volume.max"):
                plain[by_volume] = volume_m3(row[by_volume], size_of(volume))
    return plain
