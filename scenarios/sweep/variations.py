"""Tell a case's values from plug-ins' parameters, and put each where it belongs."""

from collections.abc import Mapping
from typing import Any

from tailrace.core.errors import InputError
from tailrace.core.plugin_loading import UnknownParameterError
from tailrace.market.settings import Plugins, load_plugins
from tailrace.river.case.schema import Case


def plugins_by_mechanism(
    case: Case,
    mechanisms: list[Any],
    rules: list[Any],
    parameters: Mapping[str, Any],
    **options: Any,
) -> list[Plugins]:
    """Load each mechanism with the rules. A parameter need only belong to one of the mechanisms.

    `options` are those of `load_plugins`.
    """
    owners, loaded = case.network().owners, []
    unknown: dict[str, list[InputError]] = {}
    for mechanism in mechanisms:
        own = dict(parameters)
        while True:
            try:
                loaded.append(load_plugins(owners, mechanism, rules, own, **options))
                break
            except UnknownParameterError as error:
                if own.pop(error.setting, None) is None:
                    raise
                unknown.setdefault(error.setting, []).append(error)
    for errors in unknown.values():
        if len(errors) == len(mechanisms):
            raise InputError(f"{errors[0]} For a plant's key, write PLANT.KEY.")
    return loaded


def changed_case(case: Case, values: dict[str, Any]) -> tuple[Case, dict[str, Any]]:
    """Put the case's values into it all at once, and return those that are parameters."""
    data, settings = case.to_dict(), {}
    plants = sorted(data["plants"], key=lambda plant: -len(plant["name"]))
    for name, value in values.items():
        plant = next((p for p in plants if name.startswith(f"{p['name']}.")), None)
        if plant is None and name.partition(".")[0] not in Case.model_fields:
            settings[name] = value
            continue
        table = plant or data
        *path, last = (name.removeprefix(f"{plant['name']}.") if plant else name).split(".")
        for part in path:
            table = _inner(table, part, name)
        table[last] = value
    try:
        return Case.model_validate(data), settings
    except InputError as error:
        given = ", ".join(f"{name} = {value}" for name, value in values.items())
        raise InputError(f"With {given}: {error}") from None


def _inner(table: dict[str, Any], part: str, name: str) -> dict[str, Any]:
    """Step into a table of the case. A group of units is named as a table of its plant is."""
    groups = {unit["name"]: unit for unit in table.get("units", ())}
    inner = groups[part] if part in groups else table.setdefault(part, {})
    if not isinstance(inner, dict):
        raise InputError(f"{name}: {part} has no keys under it. For units, write PLANT.GROUP.KEY.")
    return inner
