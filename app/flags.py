"""Turn a command's function into options, and name those options in its messages.

A message marks a Python argument with backticks, as in "Add `fill=True`". A command's parameters
have the names of the arguments that they stand for, so the command itself knows each one's flag.
"""

import inspect
import re
from collections.abc import Callable, Iterable
from dataclasses import Field, fields, is_dataclass
from functools import wraps
from typing import Annotated, Any

import typer

from tailrace.core.errors import reworded
from tailrace.core.setting_fields import OptionSpec

_flags: dict[str, str] = {}


def with_setting_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command an option for each field of each parameter that is a dataclass of settings."""
    parameters: list[inspect.Parameter] = []
    groups: dict[str, Any] = {}
    for parameter in inspect.signature(command).parameters.values():
        if is_dataclass(parameter.annotation):
            groups[parameter.name] = parameter.annotation
            parameters += map(_as_option, fields(parameter.annotation))
        else:
            parameters.append(parameter.replace(kind=parameter.KEYWORD_ONLY))

    @wraps(command)
    def run(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{field.name: given.pop(field.name) for field in fields(group)})
        command(**given)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _as_option(field: Field[Any]) -> inspect.Parameter:
    spec: OptionSpec = field.metadata[OptionSpec]
    flag = "--" + (spec.flag or field.name.replace("_", "-"))
    option = typer.Option(flag, metavar=spec.placeholder or None, help=spec.meaning)
    return inspect.Parameter(
        field.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=field.default,
        annotation=Annotated[spec.kind, option],
    )


def offer(parameters: Iterable[Any]) -> None:
    """Take the flags of the running command, from Typer's list of its parameters."""
    _flags.clear()
    for parameter in parameters:
        if parameter.param_type_name == "option":
            flag = parameter.opts[0]
            _flags[parameter.name] = flag
            _flags.setdefault(flag.removeprefix("--").replace("-", "_"), flag)


def with_flags(message: str) -> str:
    """Return a message with a flag for each argument that the running command has one for."""
    return reworded(message, _as_flag)


def _as_flag(argument: str, value: str | None) -> str | None:
    flag = _flags.get(argument)
    if flag is None or value in (None, "True"):
        return flag
    text = re.sub(r'^\{"(.*)": "?(.*?)"?\}$', r"\1=\2", str(value)).strip('"')  # a dict's one item
    return f"{flag} {text}" if re.fullmatch(r"[\w./:+=-]+", text) else f'{flag} "{text}"'
