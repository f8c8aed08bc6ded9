"""Smearing through one set of kernels: the grid's memory, the threads and the warnings."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tofres._base.constants import TOLERANCE
from tofres._base.errors import InputError, warn
from tofres._base.records import Records
from tofres._base.threads import cores, thread_pool
from tofres._base.types import Floats
from tofres._resolution import adaptive, spin_panels
from tofres._resolution.expansion import NO_EDGE, assess, nodes
from tofres._resolution.grid import Grid, new_grid
from tofres._resolution.kernels import Kernels
from tofres._sample.gradient import gradient
from tofres._sample.parratt import THICKNESS
from tofres._sample.slabs import SlabJacobian, curve_shape, is_magnetic
from tofres._sample.spinor_gradient import gradients

_BUDGET = 40_000  # panels for one curve
_LEAST_BUDGET = 64  # fewer panels would not make even a rough curve
# A grid's room. It starts with what a thin film needs, and grows whenever it fills up.
_FIRST_PANELS = 4096
_FIRST_ENTRIES_PER_KERNEL = 64  # and one more for each panel
_GROWTH = 4
_MOST_PANELS = 8 * _BUDGET  # the tree also holds the ancestors, and the panels of other samples
_MOST_ENTRIES = 5_000_000  # 360 MB
_FUNCTION_PANEL = 0.02  # widest first panel, as a fraction of q, where nothing else is known
_FUNCTION_MARGIN = 1e-3  # without the amplitude, only a faint trace betrays a narrow resonance
_TIGHTEST = 1e-11  # below this tolerance, rounding would pass for an error
_WORTH_A_THREAD = 8  # stacks
_NO_LAYERS = np.zeros((2, 4))
_NO_BARRIER = 0.0


def checked_tolerance(tolerance: float) -> float:
    if not 1e-10 <= tolerance <= 0.1:
        raise InputError(f"The tolerance is {tolerance:g}. Give one from 1e-10 to 0.1.")
    return float(tolerance)


class Operator:
    """Turns a reflectivity into the curve that a set of kernels would measure.

    Magnetic slabs give a row for each cross-section, as the last axis but one.
    """

    def __init__(self, kernels: Kernels) -> None:
        self.kernels = kernels
        self._per_thread = threading.local()  # a grid grows as it is used, so none is shared

    def __reduce__(self) -> tuple[Any, ...]:
        return Operator, (self.kernels,)

    def _run(self, work: Callable[[Grid, int], float]) -> float:
        """Do `work` with this thread's grid, replacing that whenever it fills up."""
        grid: Grid | None = getattr(self._per_thread, "grid", None)
        if grid is None:
            entries = _FIRST_ENTRIES_PER_KERNEL * len(self.kernels) + _FIRST_PANELS
            grid = new_grid(self.kernels, _FIRST_PANELS, min(entries, _MOST_ENTRIES))
            self._per_thread.grid = grid
        budget, was_empty = _BUDGET, False
        while (error := work(grid, budget)) == adaptive.FULL:
            panels, entries = room = len(grid.panels), len(grid.entry_kernel)
            if grid.panel_count[0] + 2 > panels:  # no room for two halves
                panels = min(_GROWTH * panels, _MOST_PANELS)
            else:
                entries = min(_GROWTH * entries, _MOST_ENTRIES)
            if was_empty and (panels, entries) == room:  # this curve alone fills the largest grid
                budget //= 2
                if budget < _LEAST_BUDGET:
                    raise InputError("Too many wide kernels to smear. Merge channels into bins.")
            grid, was_empty = new_grid(self.kernels, panels, entries), True
            self._per_thread.grid, self._per_thread.last = grid, None
        return error

    def _empty_curves(self, slabs: Floats) -> Floats:
        return np.empty(slabs.shape[:-2] + curve_shape(slabs, len(self.kernels)))

    def _smear(self, slabs: Floats, tolerance: float, quiet: bool) -> tuple[Floats, Records]:
        """The curve, and the panels that it took."""
        curve = self._empty_curves(slabs)
        smear = adaptive.smear_slabs if curve.ndim == 1 else spin_panels.smear_states
        expansions: Records

        def work(grid: Grid, budget: int) -> float:
            nonlocal expansions
            expansions = smear(grid, slabs, curve, tolerance, budget)
            return adaptive.worst_error(expansions)

        if self._run(work) > 1 and not quiet:
            _warn_unresolved(tolerance, slabs)
        self._per_thread.last = (slabs.tobytes(), slabs.shape, tolerance), curve.copy(), expansions
        return curve, expansions

    def _last_or_new(self, slabs: Floats, tolerance: float, quiet: bool) -> tuple[Floats, Records]:
        last = getattr(self._per_thread, "last", None)
        if last and last[0] == (slabs.tobytes(), slabs.shape, tolerance):
            return last[1].copy(), last[2]
        return self._smear(slabs, tolerance, quiet)

    def curve(self, slabs: Floats, tolerance: float = TOLERANCE, *, quiet: bool = False) -> Floats:
        return self._smear(slabs, tolerance, quiet)[0]

    def last_or_new_curve(self, slabs: Floats, tolerance: float) -> Floats:
        """Magnetic slabs' is kept, since their states are often asked for one after another."""
        smear = self._last_or_new if is_magnetic(slabs) else self._smear
        return smear(slabs, tolerance, False)[0]

    def derivatives(
        self, slabs: Floats, jacobian: SlabJacobian, tolerance: float = TOLERANCE
    ) -> tuple[Floats, Floats]:
        """The curve, and its derivative by each of the Jacobian's parameters (rows)."""
        curve, expansions = self._last_or_new(slabs, tolerance, quiet=True)  # they follow a curve
        grid, q = self._per_thread.grid, nodes(expansions)
        if not is_magnetic(slabs):
            return curve, adaptive.smear_rows(grid, expansions, gradient(q, slabs, jacobian))
        rows = [adaptive.smear_rows(grid, expansions, one) for one in gradients(q, slabs, jacobian)]
        return curve, np.stack(rows, axis=1)

    def _smear_batch(self, stacks: Floats, curves: Floats, tolerance: float) -> float:
        smear = spin_panels.smear_batch if is_magnetic(stacks) else adaptive.smear_batch
        return self._run(lambda grid, budget: smear(grid, stacks, curves, tolerance, budget))

    def curves_in_turn(self, stacks: Floats, tolerance: float) -> Floats:
        """One curve for each stack, without warnings. For a few, which share this thread's grid."""
        curves = self._empty_curves(stacks)
        self._smear_batch(stacks, curves, tolerance)
        return curves

    def curves(
        self, stacks: Floats, tolerance: float = TOLERANCE, *, quiet: bool = False
    ) -> Floats:
        """One curve for each stack, shared out over the cores."""
        curves = self._empty_curves(stacks)

        def smear_part(part: slice) -> float:
            return self._smear_batch(stacks[part], curves[part], tolerance)

        threads = max(min(cores(), len(stacks) // _WORTH_A_THREAD), 1)
        ends = [len(stacks) * n // threads for n in range(threads + 1)]
        parts = [slice(*ends[n : n + 2]) for n in range(threads)]
        others = [thread_pool().submit(smear_part, part) for part in parts[1:]]
        if max([smear_part(parts[0]), *(other.result() for other in others)]) > 1 and not quiet:
            _warn_unresolved(tolerance, stacks[np.argmax(stacks[:, :, THICKNESS].sum(axis=1))])
        return curves

    def function(
        self, model: Callable[[Floats], ArrayLike], tolerance: float = TOLERANCE
    ) -> Floats:
        """Smear any function of q."""
        curve = np.empty(len(self.kernels))
        tighter = max(tolerance * _FUNCTION_MARGIN, _TIGHTEST)

        def work(grid: Grid, budget: int) -> float:
            expansions = adaptive.plan(grid, _NO_LAYERS, NO_EDGE, _FUNCTION_PANEL, budget)
            while count := np.count_nonzero(expansions["pending"]):
                pending = expansions[-count:]
                assess(pending, _NO_BARRIER, _call(model, nodes(pending)))
                expansions = adaptive.refine(grid, expansions, curve, tighter, budget)
            return adaptive.worst_error(expansions)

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


def _warn_unresolved(tolerance: float, slabs: Floats) -> None:
    thickness = slabs[:, THICKNESS].sum()
    warn(
        f"The sample, {thickness:.3g} Å thick, has fringes too fine to be smeared within "
        f"{tolerance:g}, so the curve is approximate. Make its thickest layer the backing medium."
    )
