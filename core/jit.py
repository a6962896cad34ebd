"""How kernels are compiled. The logger `tailrace.compiling` says when that happens."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.core.cpu import CPUTargetOptions

Function = TypeVar("Function", bound=Callable[..., object])


class _CompileLogger(event.Listener):
    """Logs each of our functions that Numba compiles, because it is not in the cache."""

    def on_start(self, compiling: Any) -> None:
        function = compiling.data["dispatcher"].py_func
        if function.__module__.startswith("tailrace."):
            logging.getLogger("tailrace.compiling").info("Compiling %s", function.__name__)

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _CompileLogger())


def kernel(function: Function) -> Function:
    """Compile once and keep the result, unless there is no folder to keep it in."""
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:
        return numba.njit(nogil=True, error_model="numpy")(function)


def inlined(function: Function) -> Function:
    """Compile a small function into each kernel of its file that calls it."""
    return numba.njit(inline="always", error_model="numpy")(function)


def inner(function: Function, count_references: bool = True) -> Function:
    """Compile a function that only kernels call; they cache it with themselves."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    # `_nrt` is private to Numba, and only saves time. It is given even when True, or a function
    # would inherit the setting of a borrowing one that calls it.
    if hasattr(CPUTargetOptions, "_nrt"):
        options["_nrt"] = count_references
    return numba.njit(**options)(function)


def borrowing(function: Function) -> Function:
    """As `inner`, for a function that makes no array and returns none.

    It counts no references to its arguments. Counting is atomic, and on short rows it takes as
    long as the arithmetic. Numba refuses to compile such a function if it does make an array.
    """
    return inner(function, count_references=False)
