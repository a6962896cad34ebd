"""What all results share: typed pandas tables, their CSV, and JSON that loses nothing."""

import json
from codecs import BOM_UTF8
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self, get_args, get_type_hints

import pandas as pd

Columns = Mapping[str, Any]
"""Each column's name and Python type, as in a NamedTuple's annotations."""

REST_OF_RESULT = "tailrace"
"""Where a result is handed out as a table: the key in its `attrs` that holds the rest, as JSON."""

_ROWS_PER_PART = 100_000
_DTYPES: dict[Any, str] = {
    int: "int64",
    int | None: "Int64",
    float: "float64",
    float | None: "float64",
    bool: "bool",
    bool | None: "boolean",
}


def frame(rows: Iterable[Any], columns: Columns) -> pd.DataFrame:
    """Return a table that has the same columns and types with any number of rows.

    A row is a sequence in the columns' order, or a dict, which may lack a column that allows None.
    """
    optional = {name: None for name, kind in columns.items() if _allows_none(kind)}
    cells = []
    for row in rows:
        if isinstance(row, dict):
            filled = optional | row
            cells.append([filled[name] for name in columns])
        else:
            cells.append(row)
    series = {}
    for position, (name, kind) in enumerate(columns.items()):
        values = [row[position] for row in cells]
        series[name] = pd.Series(values, dtype=_DTYPES.get(kind, "object"))
    return pd.DataFrame(series)


def rows_of(table: pd.DataFrame) -> list[dict[Any, Any]]:
    """Return a table's rows as JSON can hold them, with None for what is missing."""
    return table.astype(object).where(table.notna(), None).to_dict("records")


def csv_bytes(table: pd.DataFrame) -> bytes:
    """Return CSV that Excel opens as UTF-8, and in which no text is taken for a formula."""
    return b"".join(csv_pieces([table]))


def csv_pieces(parts: Iterable[pd.DataFrame]) -> Iterator[bytes]:
    """Yield what `csv_bytes` returns, for a table that comes in consecutive parts."""
    yield BOM_UTF8
    for number, part in enumerate(parts):
        yield _without_formulas(part).to_csv(index=False, header=number == 0).encode()


def _without_formulas(table: pd.DataFrame) -> pd.DataFrame:
    def as_text(cell: object) -> object:
        cell = "; ".join(cell) if isinstance(cell, list) else cell
        risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if risky else cell

    safe = table.copy()
    for column in table.select_dtypes(exclude=["number", "bool"]).columns:
        safe[column] = table[column].map(as_text)
    return safe.rename(columns=as_text)


def json_pieces(value: Any) -> Iterator[str]:
    """Yield the JSON of a value, a key at a time.

    Years of schedules take several times their own memory as lists or as text. So whatever has
    `json_fields` is taken apart, and whatever has only `to_dict` is converted when its turn comes.
    """
    if hasattr(value, "json_fields"):
        value = value.json_fields()
    if not (isinstance(value, dict) and all(isinstance(key, str) for key in value)):
        yield json.dumps(as_plain_data(value), allow_nan=False)
        return
    yield "{"
    for number, (key, inner) in enumerate(value.items()):
        yield f"{', ' if number else ''}{json.dumps(key)}: "
        yield from json_pieces(inner)
    yield "}"


def as_plain_data(value: Any) -> Any:
    """Return one of the `json_fields` of a result as JSON can hold it."""
    return value.to_dict() if hasattr(value, "to_dict") else value


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A result that can be saved. Its fields are tables, what JSON can hold, or have a `to_dict`.

    A field or column that is added after a release needs an entry in `core.migrations`.
    `COLUMNS` describes each table, and `DERIVED` names the properties that the JSON also shows.
    `BULK` names the tables that are too long for JSON, and are saved as Parquet beside it.
    """

    COLUMNS: ClassVar[Mapping[str, Columns]] = {}
    DERIVED: ClassVar[tuple[str, ...]] = ()
    BULK: ClassVar[tuple[str, ...]] = ()

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return every table, by the name of its CSV file."""
        return {name: getattr(self, name) for name in self.COLUMNS}

    def table_parts(self) -> dict[str, Iterable[pd.DataFrame]]:
        """Return the same tables, each in consecutive parts. A long one need never be whole."""
        return {name: _in_parts(table) for name, table in self.tables().items()}

    def _repr_html_(self) -> str:
        first = next(iter(self.tables().values()))
        return first.to_html(index=False, max_rows=30, float_format="{:,.2f}".format, na_rep="")

    def to_dict(self) -> dict[str, Any]:
        """Return the result with the keys of the JSON results."""
        return {name: as_plain_data(value) for name, value in self.json_fields().items()}

    def json_fields(self) -> dict[str, Any]:
        """Return the same keys, with each value that has a `to_dict` still unconverted."""
        stored = [field.name for field in fields(self) if field.name not in self.BULK]
        data = {}
        for name in [*self.DERIVED, *stored]:
            value = getattr(self, name)
            data[name] = rows_of(value) if isinstance(value, pd.DataFrame) else value
        return data

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """Undo `to_dict`. A field or a column that is missing raises KeyError."""
        annotations = get_type_hints(cls)
        values = {}
        for field in fields(cls):
            value = data[field.name]
            if field.name in cls.COLUMNS:
                columns = cls.COLUMNS[field.name]
                rows = ([row[name] for name in columns] for row in value)
                values[field.name] = frame(rows, columns)
            else:
                values[field.name] = _from_json(annotations[field.name], value)
        return cls(**values)


def _in_parts(table: pd.DataFrame) -> Iterator[pd.DataFrame]:
    for first in range(0, max(len(table), 1), _ROWS_PER_PART):
        yield table.iloc[first : first + _ROWS_PER_PART]


def _allows_none(annotation: Any) -> bool:
    return type(None) in get_args(annotation)


def _from_json(annotation: Any, value: Any) -> Any:
    """Let a field's class, if it is pydantic's or has a `from_dict`, read its own JSON."""
    kind = annotation
    if _allows_none(annotation):
        if value is None:
            return None
        kind = get_args(annotation)[0]
    read = getattr(kind, "model_validate", None) or getattr(kind, "from_dict", None)
    if read is None or kind is pd.DataFrame:
        return value
    return read(value)
