"""Keep apart things that were given one name."""

from collections.abc import Iterable


def distinct(names: Iterable[str]) -> list[str]:
    """Return the names in their order. The second of one name becomes ``name (2)``."""
    taken: dict[str, None] = {}
    for name in names:
        label = name
        number = 1
        while label in taken:
            number += 1
            label = f"{name} ({number})".lstrip()
        taken[label] = None
    return list(taken)
