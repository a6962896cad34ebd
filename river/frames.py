"""Tables of a result: from typed rows to pandas, and to JSON and back without loss."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

Columns = Mapping[str, Any]
"""Each column's name and Python type, as in a NamedTuple's annotations."""

_DTYPES: dict[Any, str] = {int: "int64", int | None: "Int64", float: "float64", bool: "bool"}


def frame(rows: Iterable[Any], columns: Columns) -> pd.DataFrame:
    """Return a table that has the same columns and types with any number of rows.

    A row is a sequence in the columns' order, or a dict.
    """
    cells = [[row[name] for name in columns] if isinstance(row, dict) else row for row in rows]
    return pd.DataFrame(
        {
            name: pd.Series([row[place] for row in cells], dtype=_DTYPES.get(kind, "object"))
            for place, (name, kind) in enumerate(columns.items())
        }
    )


def rows_of(table: pd.DataFrame) -> list[dict[Any, Any]]:
    """Return a table's rows as JSON can hold them, with None for what is missing."""
    return table.astype(object).where(table.notna(), None).to_dict("records")
