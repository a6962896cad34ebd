"""Write out `spill_to`: a plant whose spill goes elsewhere becomes turbines and a spillway."""

from collections.abc import Sequence
from typing import Any

from tailrace.core.errors import InputError, suggest
from tailrace.river.case.plant import Plant


def with_spillways(plants: Sequence[Plant]) -> tuple[Plant, ...]:
    """Return the plants, with a further outlet after each that has `spill_to`."""
    names = [plant.name for plant in plants]
    written_out: list[Plant] = []
    for plant in plants:
        if plant.spill_to is None:
            written_out.append(plant)
            continue
        _check_spill_to(plant, names)
        written_out += [_turbines_of(plant), _spillway_of(plant)]
    return tuple(written_out)


def _spillway_name(plant: Plant) -> str:
    return f"{plant.name} spillway"


def _check_spill_to(plant: Plant, names: list[str]) -> None:
    assert plant.spill_to is not None
    place = f"plant {plant.name!r}, spill_to: "
    others = [name for name in names if name != plant.name]
    if plant.spill_to.plant not in others:
        hint = suggest(plant.spill_to.plant, others) if others else "There is no other plant."
        raise InputError(f"{place}no other plant is named {plant.spill_to.plant!r}. {hint}")
    if not plant.units:
        raise InputError(
            f"{place}it has no turbines, so all of its water is spill. Use downstream, or add a "
            f"further outlet: a plant with intake = {plant.name!r}."
        )
    if _spillway_name(plant) in names:
        raise InputError(
            f"{place}it stands for a plant named {_spillway_name(plant)!r}, and there is one "
            "already. Remove spill_to, or rename that plant."
        )
    uncertain = [each.key for each in plant.ranges if each.key.startswith(("spill_to", "bypass"))]
    if uncertain:
        raise InputError(
            f"{place}{uncertain[0]} is a range, and belongs to the spillway. Write that as a plant "
            f"with intake = {plant.name!r}, and set spills = false here."
        )


def _turbines_of(plant: Plant) -> Plant:
    """Return the plant without its spill. The bypass is spill too."""
    limits = [
        limit.replace(bypass=None) for limit in plant.limits if set(limit.settings) != {"bypass"}
    ]
    return plant.replace(spill_to=None, spills=False, bypass=None, limits=limits or None)


def _spillway_of(plant: Plant) -> Plant:
    assert plant.spill_to is not None
    keys: dict[str, Any] = {
        "name": _spillway_name(plant),
        "owner": plant.owner_name,
        "intake": plant.intake or plant.name,
        "downstream": plant.spill_to.plant,
        "delay_hours": plant.spill_to.delay_hours,
    }
    for name in plant.model_fields_set & {"shares", "bypass"}:
        keys[name] = getattr(plant, name)
    limits = [
        limit.replace(**dict.fromkeys({*limit.settings, "unit"} - {"bypass"}))
        for limit in plant.limits
        if "bypass" in limit.settings
    ]
    if limits:
        keys["limits"] = limits
    if plant.release.min_price:
        keys["release"] = {"min_price": plant.release.min_price}
    return Plant.model_validate(keys)
