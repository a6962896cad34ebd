"""What Tailrace raises and warns with.

A message names an argument as Python has it, in backticks: `seed`, `fill=True`, `column="NO2"` or
`parameters={"first_term": 0.3}`. The command line turns these into its flags, and a case file into
its keys. A case's own keys therefore stand without backticks.
"""

import re
import sys
from collections.abc import Callable, Iterable
from difflib import get_close_matches


class TailraceError(Exception):
    """A fault that the user can cure. The message says where it is and what to change.

    It is the base class of `InputError` and `InfeasibleError`.

    Examples
    --------
    >>> import tailrace
    >>> try:
    ...     tailrace.read_case("absent.toml")
    ... except tailrace.TailraceError as error:
    ...     print(error)
    absent.toml: no such file...
    """


class InputError(TailraceError):
    """A file, a case or a setting is wrong, or past a stated limit.

    It is a subclass of `TailraceError`. A command that meets it exits with status 2.

    Examples
    --------
    >>> import tailrace
    >>> tailrace.negotiate("two-plants", seed=-1)
    Traceback (most recent call last):
    tailrace.core.errors.InputError: `seed` is -1. Use a whole number, 0 or more.
    """


class InfeasibleError(TailraceError):
    """The case is well formed, but no schedule keeps its limits.

    It is a subclass of `TailraceError`. A command that meets it exits with status 1.

    Examples
    --------
    >>> import tailrace
    >>> tailrace.dispatch("two-plants", "upper", power_mw=7)
    Traceback (most recent call last):
    tailrace.core.errors.InfeasibleError: ...nearest feasible is 1.000...
    """


class TailraceWarning(UserWarning):
    """A warning that the input was used, but not exactly as given, or looks implausible.

    Examples
    --------
    >>> import tailrace
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=tailrace.TailraceWarning):
    ...     case = tailrace.read_case("two-plants")  # stops at anything doubtful
    """


def missing_extra(what: str, requirement: str) -> InputError:
    """Return the error for an optional library, with a command that installs it for this Python."""
    python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
    return InputError(
        f'{what} needs one more library. Run: {python} -m pip install "{requirement}"'
    )


def nearest(word: str, known: Iterable[str]) -> str | None:
    """Return the known word that is spelt most like this one, if any is near."""
    folded = {name.casefold(): name for name in known}
    matches = get_close_matches(word.strip().casefold(), folded, n=1)
    return folded[matches[0]] if matches else None


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence that names the nearest known word, or else lists them."""
    names = list(dict.fromkeys(known))
    meant = nearest(word, names)
    if meant is not None:
        return f"Did you mean {meant!r}?"
    return f"Choose from: {', '.join(names)}."


def reworded(message: str, spell: Callable[[str, str | None], str | None]) -> str:
    """Respell each argument in a message. `spell` gets its name and value, and may return None."""
    return re.sub(
        r"`([a-z]\w*)(?:=([^`]+))?`", lambda found: spell(found[1], found[2]) or found[0], message
    )
