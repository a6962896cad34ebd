"""Read a game that is typed in, as TOML, CSV or xlsx."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tailrace.core.errors import InputError, suggest
from tailrace.core.text_files import read_text
from tailrace.market.games.game import Game
from tailrace.river.case.files.toml_file import parse_toml
from tailrace.river.case.value_types import as_number
from tailrace.series.tables import Quantity, read_sheet

_KEYS = ("format", "name", "players", "kind", "downstream", "worth")
_COALITION = Quantity(("coalition", "players"))
_KINDS = {"gain": Quantity(("worth", "gain", "value")), "cost": Quantity(("cost",))}
_DOWNSTREAM = Quantity(("downstream",))


def read_game(path: Path) -> tuple[Game, bool]:
    """Return the game as the file has it, and whether its worths are costs."""
    is_table = path.suffix.lower() in (".csv", ".tsv", ".xlsx")
    source = _from_table(path) if is_table else read_text(path)
    try:
        data = source if isinstance(source, dict) else parse_toml(source)
        return _game(data), data.get("kind") == "cost"
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _from_table(path: Path) -> dict[str, Any]:
    def is_heading(cells: Sequence[str]) -> bool:
        return len(cells) > 1 and any(_COALITION.factor(cell) for cell in cells)

    sheet = read_sheet(path, is_heading, "the columns coalition, and worth or cost")
    kinds = [kind for kind, quantity in _KINDS.items() if sheet.column(quantity) is not None]
    if len(kinds) != 1:
        raise sheet.fault(sheet.heading, "give one column headed worth, or one headed cost.")
    label_column, downstream_column = sheet.column(_COALITION) or 0, sheet.column(_DOWNSTREAM)
    worths: dict[str, float] = {}
    downstream: dict[str, str] = {}
    for row, worth in zip(sheet.rows, sheet.numbers(_KINDS[kinds[0]]), strict=True):
        label = row.cell(label_column)
        if not label or label in worths:
            fault = f"{label} is given twice" if label else "it names nobody"
            raise sheet.fault(row, f"{fault}. Give each coalition one row, such as A+B.")
        worths[label] = worth
        if downstream_column is not None and row.cell(downstream_column):
            downstream[label] = row.cell(downstream_column)
    players = [label for label in worths if "+" not in label]
    return {"kind": kinds[0], "players": players, "worth": worths, "downstream": downstream or None}


def _game(data: dict[str, Any]) -> Game:
    unknown = [name for name in data if name not in _KEYS]
    if unknown:
        raise InputError(f"{unknown[0]}: unknown key. {suggest(unknown[0], _KEYS)}")
    players, downstream = data.get("players"), data.get("downstream")
    if data.get("format", 1) != 1:
        raise InputError(
            f"format: {data['format']!r} is not known to this Tailrace, which reads 1."
        )
    if not isinstance(players, list) or not all(
        isinstance(p, str) and "+" not in p for p in players
    ):
        raise InputError('players: list their names, with no + in any: players = ["A", "B"].')
    if data.get("kind", "gain") not in list(_KINDS):
        raise InputError(f'kind: it is {data["kind"]!r}. Write "gain" or "cost".')
    if downstream is not None and not (
        isinstance(downstream, dict) and all(isinstance(n, str) for n in downstream.values())
    ):
        raise InputError('downstream: say where each one\'s water goes: downstream = { A = "B" }.')
    if not isinstance(data.get("worth"), dict):
        raise InputError('worth: missing. Add a [worth] table, with lines such as "A+B" = 12.5.')
    players = [name.strip() for name in players]
    return Game(players, _worths(data["worth"], players), downstream)


def _worths(table: dict[str, Any], players: list[str]) -> dict[Any, float]:
    worths: dict[Any, float] = {}
    for label, worth in table.items():
        names = [name.strip() for name in label.split("+")]
        strangers = [name or "+" for name in names if name not in players]
        try:
            if strangers:
                hint = suggest(strangers[0], players)
                raise ValueError(f"there is no player {strangers[0]!r}. {hint}")
            if len(set(names)) < len(names) or frozenset(names) in worths:
                raise ValueError("it repeats a player, or another coalition. Give each once.")
            worths[frozenset(names)] = as_number(worth)
        except ValueError as error:
            raise InputError(f"worth of {label}: {error}") from None
    return worths
