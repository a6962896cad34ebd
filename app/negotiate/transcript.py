"""Write every message of a negotiation to a file, one JSON object a line."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tailrace.agents.messages import Message
from tailrace.core.atomic_write import replacing
from tailrace.market.post import Listener

FORMAT = 1


@contextmanager
def transcribing(path: Path) -> Iterator[Listener]:
    """Yield a listener. The file appears, or replaces an earlier one, only if all goes well."""
    with replacing(path) as draft, draft.open("w", encoding="ascii") as file:

        def listen(round_: int, party: str, message: Message) -> None:
            line = {"round": round_, "party": party, "kind": type(message).__name__}
            print(json.dumps(line | _plain(message)), file=file)

        print(json.dumps({"format": FORMAT, "kind": "transcript"}), file=file)
        yield listen


def _plain(value: Any) -> Any:
    """JSON has no infinity, so what a plant could not do is null."""
    if is_dataclass(value):
        parts = {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
        return {name: part for name, part in parts.items() if part != {}}
    if isinstance(value, Mapping):
        return {name: _plain(part) for name, part in value.items()}
    if isinstance(value, frozenset):
        return sorted(value)
    if value is None or isinstance(value, int):
        return value
    return np.where(np.isfinite(value), value, np.array(None)).tolist()
