"""Set the keys of a case by dotted names such as ``upper.volume.max``, as a sweep does."""

from collections.abc import Mapping
from math import fsum
from typing import Any

from tailrace.core.errors import InputError
from tailrace.river.case.further_outlets import key_as_written_out
from tailrace.river.case.schema import Case
from tailrace.river.case.value_types import as_number, in_unit

_SHARE = "shares."


def with_values(case: Case, values: Mapping[str, Any]) -> tuple[Case, dict[str, Any]]:
    """Return the case with the values that are its keys, and the rest, which are parameters.

    The case is checked only once all its values are in, since they may depend on each other.
    """
    data = case.to_dict()
    plants = {plant["name"]: plant for plant in data["plants"]}
    longest_first = sorted(plants, key=len, reverse=True)
    parameters = {}
    parts: dict[str, dict[str, float]] = {}  # by plant and shareholder
    for name, value in values.items():
        plant = next((each for each in longest_first if name.startswith(f"{each}.")), None)
        if plant is not None:
            plant, key = key_as_written_out(case.plants, plant, name.removeprefix(f"{plant}."))
            if key.startswith(_SHARE):
                parts.setdefault(plant, {})[key.removeprefix(_SHARE)] = _as_part(name, value)
            else:
                _set_key(plants[plant], key, value, name)
        elif name.partition(".")[0] in Case.model_fields:
            _set_key(data, name, value, name)
        else:
            parameters[name] = value
    for plant, given in parts.items():
        table = plants[plant]
        table["shares"] = _with_parts(table.get("shares") or {table.get("owner", plant): 1}, given)
    try:
        return Case.model_validate(data), parameters
    except InputError as error:
        settings = ", ".join(f"{name} = {value}" for name, value in values.items())
        raise InputError(f"With {settings}: {error}") from None


def _set_key(table: dict[str, Any], dotted_key: str, value: Any, full_name: str) -> None:
    """Set a key such as ``volume.max``. A group of units or pumps is named like a table."""
    *path, key = dotted_key.split(".")
    for part in path:
        groups = {each["name"]: each for each in (*table.get("units", ()), *table.get("pumps", ()))}
        table = groups[part] if part in groups else table.setdefault(part, {})
        if not isinstance(table, dict):
            raise InputError(
                f"{full_name}: {part} has no keys under it. For units and pumps, write "
                "PLANT.GROUP.KEY."
            )
    table[key] = value


def _as_part(name: str, value: Any) -> float:
    try:
        part = as_number(in_unit(value, "0 to 1"))
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    if not 0 <= part <= 1:
        raise InputError(f"{name}: {part:g} is no share. Use 0 to 1, or write per cent as 30%.")
    return part


def _with_parts(shares: Mapping[str, float], given: dict[str, float]) -> dict[str, float]:
    """Return shares with some parts set. The other owners divide the rest as they did before."""
    others = {owner: part for owner, part in shares.items() if part and owner not in given}
    rest = max(1 - fsum(given.values()), 0)
    return given | {owner: rest * part / fsum(others.values()) for owner, part in others.items()}
