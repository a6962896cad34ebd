"""The base class of a case's tables, and how each declares its keys with meanings and units."""

import json
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any, Self, TypeVar

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from tailrace.core.errors import InputError
from tailrace.core.text_files import named_file
from tailrace.river.case.validation_errors import describe, row_label, tables_in
from tailrace.river.case.value_types import in_unit

Checked = TypeVar("Checked", bound="Table")
_inside_another_table: ContextVar[bool] = ContextVar("nested", default=False)


@dataclass(frozen=True)
class Key:
    """What Tailrace knows of a case key beside its type. `key` describes the attributes."""

    unit: str
    absent: str
    by_step: bool

    @property
    def is_money(self) -> bool:
        """Whether the value changes with the currency."""
        return self.unit == "money" or self.unit.startswith("per ")


def key(
    meaning: str, unit: str = "", *, default: Any = ..., absent: str = "", by_step: bool = False
) -> Any:
    """Declare a case key, with its row in the reference table.

    `absent` says what happens without the key, whose default is then None unless one is given.
    A key `by_step` is a series: it must span the horizon, may name a file, and follows the clock
    when the case gets other prices.
    """
    field: Any = Field(None if absent and default is ... else default, description=meaning)
    field.metadata.append(Key(unit, absent, by_step))
    return field


@cache
def keys_of(model: type["Table"]) -> dict[str, tuple[Key, type["Table"] | None]]:
    """Return each key of a table, with the kind of table that it holds, if any."""
    return {
        name: (
            next(item for item in field.metadata if isinstance(item, Key)),
            next(tables_in(field.annotation), None),
        )
        for name, field in model.model_fields.items()
    }


def map_values(
    model: type["Table"], data: Any, change: Callable[[Any, Key, str], Any], where: str = ""
) -> Any:
    """Return a table's plain data with each value replaced by ``change(value, key, place)``."""
    if not isinstance(data, Mapping):
        return data
    changed = dict(data)
    for name, (about, inner) in keys_of(model).items():
        value = data.get(name)
        if value is None:
            continue
        if inner is None:
            changed[name] = change(value, about, where + name)
        elif isinstance(value, list | tuple):
            changed[name] = [
                map_values(inner, row, change, f"{where}{row_label(name, row, number)}, ")
                for number, row in enumerate(value)
            ]
        else:
            changed[name] = map_values(inner, value, change, f"{where}{name}.")
    return changed


def path_from_case_folder(name: str | PathLike[str], info: ValidationInfo) -> Path:
    """Return the path of a file that a case names, counted from the case's own folder."""
    folder = Path((info.context or {}).get("folder", ""))
    return named_file(name, folder) if name else folder


class Table(BaseModel):
    """A table of the case file: immutable, with no unknown keys, and faults in plain words."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    def check(self) -> None:
        """Raise ``ValueError`` if keys that are each valid disagree with one another."""

    @field_validator("*", mode="before")
    @classmethod
    def _convert(cls, value: Any, info: ValidationInfo) -> Any:
        about, inner = keys_of(cls)[str(info.field_name)]
        holds_tables = inner is not None and isinstance(value, list | tuple)
        return in_unit(value, about.unit) if about.unit and not holds_tables else value

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.check()
        return self

    @model_validator(mode="wrap")
    @classmethod
    def _explain(cls, data: Any, validate: Callable[[Any], Self]) -> Self:
        """Turn pydantic's errors into one `InputError`, in the outermost table only."""
        if _inside_another_table.get():
            return validate(data)
        token = _inside_another_table.set(True)
        try:
            return validate(data)
        except ValidationError as error:
            raise InputError(describe(error, cls, data)) from None
        finally:
            _inside_another_table.reset(token)

    def to_dict(self) -> dict[str, Any]:
        """Return the keys that were given, as the case file would hold them."""
        return self.model_dump(mode="json", exclude_unset=True, exclude_none=True)

    def replace(self, **changes: Any) -> Self:
        """Return a validated copy with some keys changed.

        Parameters
        ----------
        **changes
            The keys to change, with their new values. A dict changes only the keys that it names in
            a table, as in ``prices={"regulation": 5}`` for a case. None removes a key.
        """
        return self.model_validate(_merged(self, changes))


class HashableDict(dict[str, Any]):
    """Plain data that a frozen table can hold, since it is never changed."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(json.dumps(self, sort_keys=True, default=str))


def validate_separately(table: type[Checked], data: Any) -> Checked:
    """Validate a table from inside another's validator, with messages that stand alone."""
    token = _inside_another_table.set(False)
    try:
        return table.model_validate(data)
    finally:
        _inside_another_table.reset(token)


def _merged(table: Table, changes: Mapping[str, Any]) -> dict[str, Any]:
    data = {name: getattr(table, name) for name in table.model_fields_set}
    for name, value in changes.items():
        inner = data.get(name)
        partial = isinstance(inner, Table) and isinstance(value, Mapping)
        data[name] = _merged(data[name], value) if partial else value
    return {name: value for name, value in data.items() if value is not None}
