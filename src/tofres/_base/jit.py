"""Compilation of the hot loops, cached on disk wherever a folder can be written.

Compiled code may take named tuples and arrays of records. What it returns to Python must be one
array (of records, if need be), a number or a plain tuple of numbers. If a Ctrl-C is pending while
Numba hands back anything else, a tuple that holds an array gives a SystemError, and any named tuple
a crash.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.extending import intrinsic

from tofres._base.jit_cache import DiskCache
from tofres._base.signals import interrupts_held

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


def _dispatcher(function: Callable[..., Any], **options: Any) -> Any:
    """An interrupt within LLVM's calls to Python is lost, and spoils the cache. So it waits."""
    dispatcher: Any = numba.njit(**_OPTIONS, **options)(function)
    if not numba.config.DISABLE_JIT:
        dispatcher.compile = interrupts_held()(dispatcher.compile)
    return dispatcher


def compiled(function: F) -> F:
    """Compile a function that Python calls."""
    dispatcher = _dispatcher(function)
    if not numba.config.DISABLE_JIT:
        dispatcher._cache = DiskCache(function)  # noqa: SLF001 (Numba has no public way to set it)
    return cast(F, dispatcher)


def helper(function: F) -> F:
    """Compile a function that only compiled code calls. Having no way in saves compile time."""
    return cast(F, _dispatcher(function, no_cpython_wrapper=True))


def leaf(function: F) -> F:
    """Compile a helper that allocates nothing.

    It then need not count references to its arrays, which would cost more than most helpers do.
    """
    return cast(F, _dispatcher(function, no_cpython_wrapper=True, _nrt=False))


def inner(function: F) -> F:
    """As `leaf`, but copied into each of its callers."""
    return cast(F, _dispatcher(function, no_cpython_wrapper=True, _nrt=False, forceinline=True))


def _multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        shape = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * 3)
        fused = builder.module.declare_intrinsic("llvm.fmuladd", [ir.DoubleType()], shape)
        return builder.call(fused, arguments)

    return numba.float64(numba.float64, numba.float64, numba.float64), emit


def _plain_multiply_add(a: float, b: float, c: float) -> float:
    return a * b + c


# a·b + c in compiled code, rounded once where the processor can.
fma: Callable[[float, float, float], float] = (
    _plain_multiply_add if numba.config.DISABLE_JIT else intrinsic(_multiply_add)
)
