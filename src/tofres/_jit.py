"""Compilation of the hot loops, cached on disk wherever a folder can be written."""

import functools
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event, serialize
from numba.core.registry import cpu_target

F = TypeVar("F", bound=Callable[..., Any])

# No reassociation: the range reductions and the polynomial sums rely on the order written.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"contract", "nsz", "arcp"},
}


def compiled(function: F) -> F:
    """Compile a function that Python calls."""
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # neither the package nor the user's cache folder can be written
        return cast(F, numba.njit(**_OPTIONS)(function))


def helper(function: F) -> F:
    """Compile a function that only compiled code calls. Having no way in saves compile time."""
    return cast(F, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inner(function: F) -> F:
    """Compile a helper that allocates nothing into its callers.

    It then need not count references to its arrays, which would cost more than most do.
    """
    options = {"no_cpython_wrapper": True, "forceinline": True, "_nrt": False}
    return cast(F, numba.njit(**options, **_OPTIONS)(function))


class _Notice(event.Listener):  # type: ignore[misc]
    """Says once why the first run pauses."""

    given = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self.given and module.startswith("tofres."):
            self.given = True
            print("tofres: compiling its inner loops; later runs reuse them.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())
# Numba calls this Python function while it hands arrays back, and a Ctrl-C that lands there becomes
# a SystemError or a crash. It is a memo already; behind one written in C, no bytecode runs.
if hasattr(serialize, "_numba_unpickle"):
    serialize._numba_unpickle = functools.cache(serialize._numba_unpickle)
# Numba would import these at the first call. Here, tofres is loading with the collector paused.
cpu_target.target_context.refresh()
