"""Turn `NAME=VALUE` settings into the arguments of a plug-in's constructor."""

import inspect
from collections.abc import Mapping
from contextlib import suppress
from math import isfinite
from typing import Any, get_type_hints

from tailrace.core.errors import InputError


def declared(cls: type) -> dict[str, inspect.Parameter]:
    """Return the parameters that a class's constructor takes by name."""
    try:
        parameters = inspect.signature(cls).parameters
    except ValueError:  # the constructor is inherited from a built-in type
        return {}
    return {
        name: parameter
        for name, parameter in parameters.items()
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    }


def arguments(cls: type, given: Mapping[str, Any]) -> dict[str, Any]:
    """Gather `weights.Upper` into `weights`, and give each value the type that `cls` declares."""
    parameters = declared(cls)
    gathered = {name: value for name, value in given.items() if "." not in name}
    for setting, value in given.items():
        name, dot, key = setting.partition(".")
        if dot:
            table = gathered.get(name, {})
            if not isinstance(table, Mapping):
                raise InputError(f"{name} is set both as a whole and as {setting}. Keep one.")
            gathered[name] = {**table, key: value}
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in gathered:
            raise InputError(f'it needs a value for {name}. Add `parameters={{"{name}": VALUE}}`.')
    return {name: _convert(cls, parameters[name], value) for name, value in gathered.items()}


def plain(value: Any) -> Any:
    """Return a value in a form that JSON can hold."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted((plain(item) for item in value), key=str)
    if isinstance(value, float):
        return value if isfinite(value) else str(value)
    if value is None or isinstance(value, str | int):
        return value
    text = str(value)
    return getattr(value, "__name__", type(value).__name__) if " at 0x" in text else text


def _convert(cls: type, parameter: inspect.Parameter, value: Any) -> Any:
    """Return a value as the parameter's declared type, or else as the type of its default."""
    from pydantic import ConfigDict, TypeAdapter, ValidationError

    wanted = _annotation(cls, parameter)
    if wanted is None:
        default = parameter.default
        if not isinstance(value, str | Mapping) or not isinstance(default, int | float | str):
            return guess(value)
        wanted = int | float if type(default) is int else type(default)
    if isinstance(wanted, type) and isinstance(value, wanted) and wanted is not float:
        return value
    config = ConfigDict(allow_inf_nan=False, arbitrary_types_allowed=True)
    adapter: TypeAdapter[Any] = TypeAdapter(tuple[wanted], config=config)  # type: ignore[valid-type]
    readings = [value]
    if isinstance(value, str):
        readings += [guess(value), [part.strip() for part in value.split(",")]]
    complaints = []
    for reading in readings:
        try:
            return adapter.validate_python((reading,))[0]
        except ValidationError as error:
            complaints.append(error.errors()[0])
    name = parameter.name
    complaint = complaints[0]
    if complaint["type"] in ("dict_type", "mapping_type"):
        raise InputError(
            f'{name} has a value for each owner. Write `parameters={{"{name}.OWNER": VALUE}}`.'
        )
    reason = complaint["msg"].removeprefix("Input ").partition(", unable")[0]
    raise InputError(f"{name} cannot be {complaint['input']!r}: it {reason}.")


def _annotation(cls: type, parameter: inspect.Parameter) -> Any:
    """Return a parameter's declared type, or None if it has none that can be resolved."""
    annotation = parameter.annotation
    if isinstance(annotation, str):
        for holder in (cls.__init__, cls):  # type: ignore[misc]
            with suppress(NameError, TypeError, KeyError):
                return get_type_hints(holder, include_extras=True)[parameter.name]
        return None
    return None if annotation in (parameter.empty, Any) else annotation


def guess(value: Any) -> Any:
    """Read text as a number, true, false or none, if that is what it spells."""
    if isinstance(value, Mapping):
        return {key: guess(item) for key, item in value.items()}
    if not isinstance(value, str):
        return value
    for number in (int, float):
        with suppress(ValueError, OverflowError):
            parsed = number(value)
            if isfinite(parsed):
                return parsed
    return {"true": True, "false": False, "none": None}.get(value.lower(), value)
