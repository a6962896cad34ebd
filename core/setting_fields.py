"""Declare a setting once, for the Python function that takes it and for the command's option."""

from dataclasses import field
from typing import Any, NamedTuple


class OptionSpec(NamedTuple):
    """How the command line offers a setting.

    Attributes
    ----------
    kind : type
        What the text on the command line is converted to.
    placeholder : str
        The word that stands for the value in the help. A switch has none.
    meaning : str
    flag : str
        Without its dashes, where it is not the setting's own name.
    """

    kind: Any
    placeholder: str
    meaning: str
    flag: str = ""


def setting(default: Any, kind: Any, placeholder: str, meaning: str, flag: str = "") -> Any:
    """Return a dataclass field that carries its `OptionSpec`."""
    return field(
        default=default, metadata={OptionSpec: OptionSpec(kind, placeholder, meaning, flag)}
    )
