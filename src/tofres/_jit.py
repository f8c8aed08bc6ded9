"""Compilation of the hot loops, cached on disk wherever a folder can be written."""

import functools
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import event, serialize
from numba.core.registry import cpu_target
from numba.extending import intrinsic

F = TypeVar("F", bound=Callable[..., Any])

# No fast maths that changes a value. The range reductions rely on the order written, and Numba
# optimises each caller's copy of a function afresh: left free to fuse, the process that compiles
# would round otherwise than those that read its cache. Hot loops call `fma` instead.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"nsz"},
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


def _multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        shape = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * 3)
        fused = builder.module.declare_intrinsic("llvm.fmuladd", [ir.DoubleType()], shape)
        return builder.call(fused, arguments)

    return numba.float64(numba.float64, numba.float64, numba.float64), emit


# a·b + c in compiled code, rounded once where the processor can.
fma: Callable[[float, float, float], float] = intrinsic(_multiply_add)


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
