"""Report pydantic's errors by plant and key, and suggest the key that was probably meant."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from tailrace.core.errors import suggest

MOST_FAULTS_SHOWN = 8
# By each word that keys use, the words that people write for it.
_SYNONYMS = {
    "min": "minimum lowest least lower low",
    "max": "maximum highest most upper high largest top",
    "initial": "start starting init first opening",
    "final": "end ending last target closing",
    "volume": "storage reservoir pond vol content",
    "level": "elevation stage forebay headwater",
    "release": "outflow",
    "flow": "discharge q",
    "mw": "power",
}
# By key, other whole names for it.
_ALIASES = {
    "max_mw": "capacity, installed capacity, installed mw, mw, rated mw, rating",
    "max_flow": "flow, turbine flow, max turbine flow, rated flow, design flow, turbine capacity",
    "energy_equivalent": "energy coefficient, production factor, conversion, kwh per",
    "delay_hours": "delay, travel time, travel, lag, time lag, delay minute, delay min",
    "downstream": "to, next, below, release to, flow to",
    "intake": "draw from, take from",
    "spill_to": "spillway, spillway to, overflow, overflow to",
    "shares": "shareholder, ownership, stake",
    "pumps": "pumping, pump unit",
    "release.min": "min flow, environmental flow, residual flow",
    "release.ramp": "ramp rate, max ramp, ramp limit",
    "volume.max": "volume capacity, live volume, active volume, size",
    "level.max": "hrv, hrw, full supply level, fsl",
    "level.min": "lrv, lrw, min operating level",
    "tailwater": "tailwater level, tail level, tailrace",
    "head": "net head, gross head, fall",
    "units": "turbine, generator",
    "limits": "outage, restriction, licence, license, constraint",
    "timezone": "time zone, tz",
    "cap": "max, max release, max flow, ceiling",
    "floor": "min, min release, min flow",
    "yearly_fee": "fee, annual fee, fee per year",
    "breach_charge": "penalty, fine, charge, charge per",
    "travel_hours": "delay, delay hours, travel time, lag",
    "first_day": "from, initial, initial date",
    "last_day": "to, until, final, final date",
    "from": "initial, since, begin, initial date",
    "to": "final, until, final date",
}
_USUAL_WORD = {word: usual for usual, others in _SYNONYMS.items() for word in others.split()}
_UNIT_WORDS = {"m", "m3", "mm3", "hm3", "m3s", "cf", "cm", "masl", "ft", "km2", "h"}
_FILLERS = _UNIT_WORDS | {"water", "of", "in"}


class KeyFaultError(ValueError):
    """A fault in one key of the table that is being validated."""

    def __init__(self, key: str, advice: str) -> None:
        super().__init__(advice)
        self.key = key


@contextmanager
def under_key(key: str) -> Iterator[None]:
    """Report a ``ValueError`` as a fault of this key."""
    try:
        yield
    except ValueError as error:
        raise KeyFaultError(key, str(error)) from None


def refuse_mistaken_keys(data: Any, advice: Mapping[str, str]) -> None:
    """Refuse a key that people expect a table to have, with the advice that is given for it."""
    for name in advice:
        if isinstance(data, Mapping) and name in data:
            raise KeyFaultError(name, f"unknown key. {advice[name]}")


def row_label(key: str, row: Any, index: int) -> str:
    """Return what a message calls one of a list of tables: ``plant 'upper'``."""
    name = _child(row, "name")
    return key.removesuffix("s") + (
        f" {name!r}" if isinstance(name, str) else f" number {index + 1}"
    )


def describe(error: ValidationError, model: type[BaseModel], data: Any) -> str:
    """Return one line for each fault; unknown keys first, since they often explain the rest."""
    found = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    lines = list(dict.fromkeys(_error_line(fault, model, data) for fault in found))
    if len(lines) > MOST_FAULTS_SHOWN:
        lines[MOST_FAULTS_SHOWN:] = [f"and {len(lines) - MOST_FAULTS_SHOWN} more faults."]
    return "\n".join(lines)


def _error_line(fault: ErrorDetails, root: type[BaseModel], data: Any) -> str:
    """Return one error as a line that names its plant and key."""
    places: list[str] = []
    keys: list[str] = []
    model = root
    tables = []
    for part in fault["loc"]:
        data = _child(data, part)
        if isinstance(part, int):
            places.append(row_label(".".join(keys), data, part))
            keys = []
            continue
        keys.append(part)
        tables.append(model)
        field = model.model_fields.get(part)
        if field:
            model = next(tables_in(field.annotation), model)
    error = fault.get("ctx", {}).get("error")
    if isinstance(error, KeyFaultError):
        keys.append(error.key)
    place = ", ".join([*places, ".".join(keys)] if keys else places)
    advice = _problem_and_advice(fault, tables, keys[-1] if keys else "")
    return f"{place}: {advice}" if place else advice


def _child(data: Any, part: str | int) -> Any:
    if isinstance(data, Mapping):
        return data.get(part)
    return data[part] if isinstance(data, list | tuple) and isinstance(part, int) else None


def _problem_and_advice(fault: ErrorDetails, tables: list[type[BaseModel]], name: str) -> str:
    match fault["type"]:
        case "value_error":
            return str(fault["ctx"]["error"])
        case "extra_forbidden":
            return f"unknown key. {suggest_key(name, tables)}"
        case "missing":
            return f"missing. Add it. {tables[-1].model_fields[name].description}."
        case "model_type" | "dict_type":
            return "this must be a table of keys, such as { max = 10 }."
        case "bool_type":
            other = " To send the spill elsewhere, use spill_to." if name == "spills" else ""
            return f"write true or false, with no quotes, not {repr(fault['input'])[:40]}.{other}"
        case "tuple_type":
            return f"this must be a list of tables. Head each with double brackets, [[...{name}]]."
        case _:
            return f"{fault['msg']}, not {repr(fault['input'])[:40]}."


def tables_in(annotation: Any) -> Iterator[Any]:
    """Yield the models that a field's annotation allows."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from tables_in(argument)


def suggest_key(name: str, tables: list[type[BaseModel]]) -> str:
    """Return a sentence of advice. `tables` lead from the outermost to the one with the key."""
    own = tables[-1]
    for table in reversed(tables):
        paths = list(_key_paths(table, rows=False))
        for path in paths:
            if _words(name) in map(_words, [path, *_ALIASES.get(path, path).split(", ")]):
                outer = "" if table is own else " It belongs under an earlier heading."
                return f"Did you mean {path!r}?{outer}"
    homes = [
        path
        for table in reversed(tables)
        for path in _key_paths(table, rows=True)
        if path.rpartition(".")[2] == name
    ]
    if homes:
        return f"A key of this name belongs at {' or '.join(list(dict.fromkeys(homes))[:2])}."
    about = _words(name) & {"level", "volume", "flow", "release"}
    if about and not any(about & _words(key) for key in own.model_fields):  # not by spelling alone
        related = [
            path
            for table in tables
            for path in _key_paths(table, rows=False)
            if about <= _words(path)
        ]
        return suggest(name, related or own.model_fields)
    return suggest(name, own.model_fields)


def is_name_for_key(name: str, path: str) -> bool:
    """Return whether a heading surely means a key. One with a unit in it never does."""
    units = _UNIT_WORDS & set(re.findall(r"[^\W_]+", name.casefold()))
    unsure = _words(name) in ({"flow"}, {"size"}) and path != "flow"  # an inflow, or the turbines'?
    known = [path, *_ALIASES.get(path, path).split(", ")]
    return not (units or unsure) and _words(name) in map(_words, known)


@cache
def _words(name: str) -> frozenset[str]:
    """Return the words of a name, in the singular and in the spelling that keys use."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).casefold())
    singular = (word if word in _FILLERS else word.removesuffix("s") for word in words)
    return frozenset(_USUAL_WORD.get(word, word) for word in singular) - _FILLERS


def _key_paths(table: type[BaseModel], rows: bool) -> Iterator[str]:
    """Yield a table's keys, then those of its tables and, if asked, of its lists of tables."""
    yield from table.model_fields
    for name, field in table.model_fields.items():
        if rows or Ellipsis not in get_args(field.annotation):
            for inner in tables_in(field.annotation):
                yield from (f"{name}.{path}" for path in _key_paths(inner, rows))
