"""Write out `spill_to`: a plant whose spill goes elsewhere becomes turbines and a spillway.

The spillway takes the `bypass` with it, since that is spill too. A range goes where its key goes.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from tailrace.core.errors import InputError, suggest
from tailrace.river.case.calendar.limit_keys import InPeriod
from tailrace.river.case.plant import Plant
from tailrace.river.case.ranges import ranges_in

_Keys = dict[str, Any]
_Value = TypeVar("_Value")
_WHEN = set(InPeriod.model_fields)  # the keys of a limit that say when it holds
# By a key of the plant, that of its spillway. The first that fits counts.
_MOVED_KEYS = {
    "spill_to.delay_hours": "delay_hours",
    "spill_to.plant": "downstream",
    "spill_to": "downstream",
    "bypass": "bypass",
}


def with_spillways(plants: Sequence[Plant]) -> tuple[Plant, ...]:
    """Return the plants, with a further outlet after each that has `spill_to`."""
    by_name = {plant.name: plant for plant in plants}
    written_out: list[Plant] = []
    for plant in plants:
        if plant.spill_to is None:
            written_out.append(plant)
            continue
        _check_spill_to(plant, by_name)
        written_out += [_part_of(plant, _turbine_keys), _part_of(plant, _spillway_keys)]
    return tuple(written_out)


def key_as_written_out(plants: Sequence[Plant], plant: str, key: str) -> tuple[str, str]:
    """Return the plant and the dotted key that hold what was written as some key of a plant."""
    if plant in _with_a_spillway(plants):
        for written, moved in _MOVED_KEYS.items():
            if key == written or key.startswith(f"{written}."):
                return _spillway_name(plant), moved + key.removeprefix(written)
    return plant, key


def places_as_written_out(
    plants: Sequence[Plant], by_place: Mapping[str, _Value]
) -> dict[str, _Value]:
    """Return what is known of keys by their places, with that of a `bypass` at its spillway."""
    moved = {
        f"plant {name!r}, bypass": f"plant {_spillway_name(name)!r}, bypass"
        for name in _with_a_spillway(plants)
    }
    return {moved.get(place, place): value for place, value in by_place.items()}


def _with_a_spillway(plants: Sequence[Plant]) -> list[str]:
    outlets = {plant.name for plant in plants if plant.intake}
    return [p.name for p in plants if not p.spills and _spillway_name(p.name) in outlets]


def _spillway_name(plant: str) -> str:
    return f"{plant} spillway"


def _check_spill_to(plant: Plant, plants: Mapping[str, Plant]) -> None:
    assert plant.spill_to is not None
    place, target = f"plant {plant.name!r}, spill_to: ", plant.spill_to.plant
    others = [name for name in plants if name != plant.name]
    if target not in others:
        hint = suggest(target, others) if others else "There is no other plant."
        raise InputError(
            f"{place}no other plant is named {target!r}. {hint} Spill that leaves the river is a "
            f"plant with intake = {plant.intake or plant.name!r} and no downstream."
        )
    source = plants[target].intake
    if source in (plant.name, plant.intake or plant.name):
        raise InputError(
            f"{place}{target!r} is already an outlet of {source!r}, by its intake. Remove "
            "spill_to, and set spills = false here if the turbines alone feed downstream."
        )
    if source:
        raise InputError(f"{place}{target!r} draws from {source!r}. Name that plant.")
    if not plant.units:
        raise InputError(
            f"{place}it has no turbines, so all of its water is spill. Use downstream, or add a "
            f"further outlet: a plant with intake = {plant.name!r}."
        )
    if _spillway_name(plant.name) in plants:
        raise InputError(
            f"{place}it stands for a plant named {_spillway_name(plant.name)!r}, and there is one "
            "already. Remove spill_to, or rename that plant."
        )


def _part_of(plant: Plant, choose: Callable[[_Keys], _Keys]) -> Plant:
    """Return the plant that some of a plant's keys make, with those of its ranges."""
    keys = plant.to_dict()
    written = keys.pop("written", None)
    part = choose(keys)
    if written:
        written = choose({"spill_to": keys["spill_to"], **written})
        if any(ranges_in(written)):
            part["written"] = written
    return Plant.model_validate(part)


def _turbine_keys(plant: _Keys) -> _Keys:
    keys = {name: plant[name] for name in plant if name not in ("spill_to", "bypass", "limits")}
    limits = [
        {name: value for name, value in limit.items() if name != "bypass"}
        for limit in plant.get("limits", ())
        if limit.keys() - _WHEN - {"bypass"}
    ]
    if limits:
        keys["limits"] = limits
    return keys | {"spills": False}


def _spillway_keys(plant: _Keys) -> _Keys:
    spill_to = plant["spill_to"]
    if isinstance(spill_to, str):
        spill_to = {"plant": spill_to}
    keys = {
        "name": _spillway_name(plant["name"]),
        "intake": plant.get("intake") or plant["name"],
        "downstream": spill_to["plant"],
        "delay_hours": spill_to.get("delay_hours", 0.0),
    }
    if "bypass" in plant:
        keys["bypass"] = plant["bypass"]
    # A gate that names no owner is a part of its dam, and stays so if the dam changes hands.
    if plant.get("intake"):
        keys |= {name: plant[name] for name in ("owner", "shares") if name in plant}
    limits = [
        {name: value for name, value in limit.items() if name in _WHEN or name == "bypass"}
        for limit in plant.get("limits", ())
        if "bypass" in limit
    ]
    if limits:
        keys["limits"] = limits
    min_price = plant.get("release", {}).get("min_price")
    if min_price:
        keys["release"] = {"min_price": min_price}
    return keys
