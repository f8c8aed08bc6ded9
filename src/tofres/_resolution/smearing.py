"""Smearing through one set of kernels: the grid's memory, the threads and the warnings."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tofres._base.errors import InputError, warn
from tofres._base.types import Floats, Ints
from tofres._resolution import adaptive
from tofres._resolution.grid import TERMS, Grid, new_grid
from tofres._resolution.kernels import Kernels
from tofres._sample import parratt
from tofres._sample.sample import SlabJacobian

TOLERANCE = 1e-4
_BUDGET = 40_000  # panels for one curve
_MOST_ENTRIES = 5_000_000  # 360 MB
_FUNCTION_PANEL = 0.02  # widest first panel, as a fraction of q, where nothing else is known
_FUNCTION_MARGIN = 1e-3  # without the amplitude, only a faint trace betrays a narrow resonance
_WORTH_A_THREAD = 8  # stacks
_NO_LAYERS = np.zeros((2, 4))


def checked_tolerance(tolerance: float) -> float:
    if not 1e-10 <= tolerance <= 0.1:
        raise InputError(f"The tolerance is {tolerance:g}. Give one from 1e-10 to 0.1.")
    return float(tolerance)


def cores() -> int:
    """How many cores this process may use, or as many as TOFRES_THREADS says."""
    asked = os.environ.get("TOFRES_THREADS", "")
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Keyed by the process, as threads do not survive a fork."""
    return ThreadPoolExecutor(thread_name_prefix="tofres")


class Operator:
    """Turns a reflectivity into the curve that a set of kernels would measure."""

    def __init__(self, kernels: Kernels) -> None:
        self.kernels = kernels
        self._own = threading.local()  # a grid grows as it is used, so each thread has its own

    def __reduce__(self) -> tuple[Any, ...]:
        return Operator, (self.kernels,)

    def _run(self, work: Callable[[Grid, int], float]) -> float:
        """Do `work` with this thread's grid, replacing that whenever it fills up."""
        grid: Grid | None = getattr(self._own, "grid", None)
        if grid is None:
            entries = min(64 * len(self.kernels) + 4096, _MOST_ENTRIES)
            grid = self._own.grid = new_grid(self.kernels, 4096, entries)
        budget, was_empty = _BUDGET, False
        while (error := work(grid, budget)) == adaptive.FULL:
            panels, entries = len(grid.span), len(grid.rows)
            if grid.used[0] + 2 > panels:
                panels = min(4 * panels, 8 * _BUDGET)
            else:
                entries = min(4 * entries, _MOST_ENTRIES)
            if was_empty and (panels, entries) == (len(grid.span), len(grid.rows)):
                budget //= 2
                if budget < 64:
                    raise InputError("Too many wide kernels to smear. Merge channels into bins.")
            grid, was_empty = new_grid(self.kernels, panels, entries), True
            self._own.grid = grid
        return error

    def _panels(self, slabs: Floats, tolerance: float, quiet: bool) -> tuple[Floats, Ints]:
        curve = np.empty(len(self.kernels))
        panels: Ints

        def work(grid: Grid, budget: int) -> float:
            nonlocal panels
            panels, error = adaptive.smear_slabs(grid, slabs, curve, tolerance, budget)
            return error

        if self._run(work) > 1 and not quiet:
            _unresolved(tolerance, slabs)
        return curve, panels

    def curve(self, slabs: Floats, tolerance: float = TOLERANCE, *, quiet: bool = False) -> Floats:
        return self._panels(slabs, tolerance, quiet)[0]

    def derivatives(
        self, slabs: Floats, chain: SlabJacobian, tolerance: float = TOLERANCE
    ) -> tuple[Floats, Floats]:
        """The curve, and its derivative by each of the chain's parameters (rows)."""
        curve, panels = self._panels(slabs, tolerance, quiet=True)
        grid, edge = self._own.grid, adaptive.critical_edge(slabs)
        slopes = parratt.gradient(adaptive.nodes(grid.span, panels, edge), slabs, *chain)
        return curve, adaptive.smear_rows(grid, panels, edge, slopes)

    def curves(
        self, stacks: Floats, tolerance: float = TOLERANCE, *, quiet: bool = False
    ) -> Floats:
        """One curve for each stack, shared out over the cores."""
        curves = np.empty((len(stacks), len(self.kernels)))

        def share(part: slice) -> float:
            mine, out = stacks[part], curves[part]
            return self._run(
                lambda g, budget: adaptive.smear_batch(g, mine, out, tolerance, budget)
            )

        threads = max(min(cores(), len(stacks) // _WORTH_A_THREAD), 1)
        ends = [len(stacks) * n // threads for n in range(threads + 1)]
        parts = [slice(*ends[n : n + 2]) for n in range(threads)]
        others = [_pool(os.getpid()).submit(share, part) for part in parts[1:]]
        if max([share(parts[0]), *(other.result() for other in others)]) > 1 and not quiet:
            _unresolved(tolerance, stacks[np.argmax(stacks[:, :, 0].sum(axis=1))])
        return curves

    def function(
        self, model: Callable[[Floats], ArrayLike], tolerance: float = TOLERANCE
    ) -> Floats:
        """Smear any function of q."""
        curve = np.empty(len(self.kernels))

        def work(grid: Grid, budget: int) -> float:
            panels = adaptive.plan(grid, _NO_LAYERS, _FUNCTION_PANEL, budget)
            terms, kept, error = np.empty((len(panels), TERMS + 2)), 0, adaptive.FULL
            while kept < len(panels):
                new = panels[kept:]
                values = _call(model, adaptive.nodes(grid.span, new, adaptive.NO_EDGE))
                terms[kept:] = adaptive.assess(grid.span, new, adaptive.NO_EDGE, 0.0, values)
                panels, terms, kept, error = adaptive.refine(
                    grid, panels, terms, curve, max(tolerance * _FUNCTION_MARGIN, 1e-11), budget
                )
            return error

        if self._run(work) * _FUNCTION_MARGIN > 1:
            warn(f"The function varies too fast to be smeared within {tolerance:g}.")
        return curve


def _call(model: Callable[[Floats], ArrayLike], q: Floats) -> Floats:
    """The function's values as one row. It sees rising q, which some functions rely on."""
    order = np.argsort(q)
    given = np.asarray(model(q[order]))
    if given.shape not in ((), q.shape) or given.dtype.kind not in "fiub":
        raise InputError("The function must return one real reflectivity for each q it is given.")
    values = np.empty((1, len(q)))
    values[0, order] = given
    if not np.isfinite(values).all():
        raise InputError(f"The function is not finite at q = {q[~np.isfinite(values[0])][0]:.6g}.")
    return values


def _unresolved(tolerance: float, slabs: Floats) -> None:
    warn(
        f"The sample, {slabs[:, 0].sum():.3g} Å thick, has fringes too fine to be smeared within "
        f"{tolerance:g}, so the curve is approximate. Make its thickest layer the backing medium."
    )
