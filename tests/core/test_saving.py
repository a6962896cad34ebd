"""The registry of results, with a kind that is made up here."""

import json
from dataclasses import dataclass, field

import pandas as pd
import pytest

import tailrace
from tailrace import InputError, Outcome
from tailrace.core.results import Result, frame, rows_of
from tailrace.core.saving import Kind, Kinds

COLUMNS = {"readings": {"gauge": str, "level_m": float, "error_m": float | None}}


@dataclass(frozen=True, eq=False)
class Survey(Result):
    COLUMNS = COLUMNS

    readings: pd.DataFrame
    outcome: Outcome | None = None
    notes: list[str] = field(default_factory=list)


KINDS = Kinds(Kind("survey", f"{__name__}:Survey", "", "", ""))


def stored(folder, **keys):
    record = {"tailrace": "0.3.0", "format": 2, "kind": "survey", **keys}
    (folder / "result.json").write_text(json.dumps(record))
    return folder


def test_a_new_kind_is_saved_and_opened(tmp_path):
    readings = frame([("upper", 3.5, 0.1)], COLUMNS["readings"])
    KINDS.save(Survey(readings, tailrace.schedule("two-plants").alone), tmp_path, {})
    opened = KINDS.load(tmp_path)
    assert opened.readings.equals(readings) and opened.outcome.total == 165


@pytest.mark.parametrize(
    "keys",
    [
        {"readings": [], "outcome": None},
        {"readings": [{"gauge": "upper", "level_m": 3.5}], "outcome": None, "notes": []},
    ],
)
def test_a_result_that_lacks_a_field_or_a_column_is_damaged(tmp_path, keys):
    with pytest.raises(InputError, match="damaged: it lacks"):
        KINDS.load(stored(tmp_path, **keys))


def test_a_file_cannot_name_code(tmp_path):
    with pytest.raises(InputError, match="Upgrade"):
        KINDS.load(stored(tmp_path, kind="tailrace:Sweep"))


def test_the_table_of_a_sweep_is_saved_whole_or_in_part(tmp_path):
    table = tailrace.sweep("two-plants", {"first_term": [0.25, 0.5]})
    for rows in (table, table[table["first_term"] > 0.3]):
        tailrace.save(rows, tmp_path, draw=False)
        assert rows_of(tailrace.load(tmp_path).table) == rows_of(rows)
    with pytest.raises(InputError, match="lost its column 'gain'"):
        tailrace.save(table.drop(columns="gain"), tmp_path)
    with pytest.raises(InputError, match="not a result"):
        tailrace.save(pd.DataFrame({"gain": [1]}), tmp_path)
