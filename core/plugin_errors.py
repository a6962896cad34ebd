"""Name a plug-in, and say which one is at fault, with the file and line of the user's code."""

import inspect
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from math import isfinite
from numbers import Real
from pathlib import Path
from types import CodeType
from typing import Any

from tailrace.core.errors import InfeasibleError, InputError, TailraceError

NAME = "_tailrace_name"  # the attribute that holds a registered name
_GENERATED = "__create_fn__"  # begins the names of the methods that `dataclass` writes


class PluginError(InputError):
    """A plug-in failed or broke its interface. The message names it."""


def name_of(plugin: object) -> str:
    """Return the name under which a plug-in is registered, or else that of its class."""
    own = getattr(plugin, "__dict__", {})
    return own.get(NAME) or vars(class_of(plugin)).get(NAME, class_of(plugin).__name__)


def place_of(plugin: object, method: str) -> str:
    """Return `` at FILE, line N`` for the definition of a user's method, or nothing for ours."""
    if is_ours(plugin):
        return ""
    function = inspect.unwrap(getattr(plugin, method))
    if not hasattr(function, "__code__"):
        return ""
    return _place(function.__code__, function.__globals__, function.__code__.co_firstlineno)


@contextmanager
def plugin_errors(
    plugin: object, passing: tuple[type[Exception], ...] = (), method: str | None = None
) -> Iterator[None]:
    """Turn what a user's plug-in raises into a PluginError with its name, file and line.

    What a built-in one raises is passed on: it is a message for the user, or a fault of ours.
    So are the exceptions in `passing`. If the call itself fails, as it does when a parameter is
    missing, the line is that which defines the `method`.
    """
    if is_ours(plugin):
        yield
        return
    subject = f"The plug-in {name_of(plugin)!r}"
    definition = place_of(plugin, method) if method else ""
    with user_code_errors(subject, class_of(plugin), passing=passing, definition=definition):
        yield


@contextmanager
def user_code_errors(
    subject: str,
    cls: type | None = None,
    file: Path | None = None,
    passing: tuple[type[Exception], ...] = (),
    definition: str = "",
) -> Iterator[None]:
    """As `plugin_errors`, for code that is known only by a description and its class or file."""
    try:
        yield
    except (Exception, SystemExit) as error:
        if isinstance(error, (PluginError, InfeasibleError, MemoryError, *passing)):
            raise
        if isinstance(error, SyntaxError):
            where = f" at {error.filename}, line {error.lineno}"
            text = error.msg
        else:
            where = _place_in_user_code(error, cls, file) or definition
            text = str(error)
        if not isinstance(error, TailraceError):
            text = f"{type(error).__name__}: {text}".removesuffix(": ")
        raise PluginError(f"{subject} failed{where}: {text}") from error


def is_finite_number(answer: object) -> bool:
    """Return whether a plug-in's answer can stand for a sum of money."""
    return isinstance(answer, Real) and not isinstance(answer, bool) and isfinite(answer)


def class_of(plugin: object) -> type:
    """Return a class as it is, or an instance's class."""
    return plugin if isinstance(plugin, type) else type(plugin)


def is_ours(plugin: object) -> bool:
    """Return whether a plug-in is built in."""
    return class_of(plugin).__module__.startswith("tailrace.")


def _place_in_user_code(error: BaseException, cls: type | None, file: Path | None) -> str:
    """Return the innermost line of a traceback that is in the file, or in a module of the class."""
    bases = cls.__mro__ if cls else ()
    modules = {base.__module__ for base in bases if not is_ours(base)}
    place = ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        code = frame.f_code
        is_users = code.co_filename == str(file) or frame.f_globals.get("__name__") in modules
        if is_users and not code.co_qualname.startswith(_GENERATED):
            place = _place(code, frame.f_globals, line)
    return place


def _place(code: CodeType, module_globals: Mapping[str, Any], line: int) -> str:
    """Code that was sent to a worker process loses its file's name, but its module keeps that."""
    return f" at {module_globals.get('__file__', code.co_filename)}, line {line}"
