"""One data set's curve, through kernels that a fit may be shifting.

An angle offset and a waviness alone go through anchors, which is fastest. With a q offset, a
width, or bands of wavelength, the kernels are made anew, and slopes come from their differences.
"""

import math
from functools import cached_property, lru_cache

import numpy as np

from tofres._base.errors import InputError
from tofres._base.types import Bools, Floats
from tofres._resolution.anchor import Angles
from tofres._resolution.anchored import AnchoredKernels
from tofres._resolution.bands import Bands, TermSlopes
from tofres._resolution.kernel_set import KernelSet
from tofres._resolution.lattice import Lattice, small_steps
from tofres._resolution.shifts import OFFSET, Q_OFFSET, WAVINESS, WIDTH, Shifts
from tofres._sample.resonances import WavelengthNodes

_KEPT = 8  # settings of the shifts: one, and those that its differences took
_DIFFERENCE = 0.25  # of a lattice's step: slopes are then good to about 1e-4
_NARROWING = 0.5  # of a fitted width's start, down to which the steps are as fine as they should be


class Smearer:
    """`varies` says which shifts are fitted. Slabs and weights are those of `bands`' terms."""

    def __init__(
        self,
        kernels: KernelSet,
        tolerance: float,
        start: Shifts,
        varies: Bools,
        nodes: WavelengthNodes | None,
    ) -> None:
        self._kernels, self._tolerance, self._varies, self._nodes = (
            kernels,
            tolerance,
            varies,
            nodes,
        )
        self._least_width = start.width * (_NARROWING if varies[WIDTH] else 1)
        adjusted = varies[Q_OFFSET:].any() or start[Q_OFFSET:] != Shifts()[Q_OFFSET:]
        by_anchors = varies.any() and not adjusted and nodes is None
        self.anchored = AnchoredKernels(kernels, tolerance) if by_anchors else None
        self._bands = lru_cache(maxsize=_KEPT)(self._kept_bands)

    def _new_bands(self, shifts: Shifts) -> Bands:
        if self._nodes is None:
            return Bands.whole(self._kernels.new_operator(*shifts))
        return Bands.by_wavelength(self._kernels, shifts, self._nodes)

    def _kept_bands(self, shifts: Shifts) -> Bands:
        """Other fits through the same kernels share their operator."""
        return (
            self._new_bands(shifts) if self._nodes else Bands.whole(self._kernels.operator(*shifts))
        )

    def curve(self, slabs: Floats, weights: Floats, shifts: Shifts, *, quiet: bool) -> Floats:
        if not self.anchored:
            return self._bands(shifts).curve(slabs, weights, self._tolerance, quiet=quiet)
        each = [self.anchored.curve(own, _angles(shifts), quiet=quiet) for own in slabs]
        return np.asarray(np.transpose(each) @ weights).T

    def derivatives(
        self, slabs: Floats, weights: Floats, shifts: Shifts, slopes: TermSlopes, by_x: Floats
    ) -> tuple[Floats, Floats]:
        """The curve and its rows by the parameters. `by_x` has such rows of the shifts."""
        if self.anchored:
            curve, rows = 0.0, 0.0
            for term, own in enumerate(slabs):
                one, by_slabs, by_angles = self.anchored.derivatives(
                    own, _angles(shifts), slopes.jacobians[term]
                )
                rows += weights[term] * (by_slabs + np.tensordot(by_x[:, :Q_OFFSET], by_angles, 1))
                rows += np.multiply.outer(slopes.weights[:, term], one)
                curve += weights[term] * one
            return np.asarray(curve), np.asarray(rows)
        whole, by_terms = self._bands(shifts).derivatives(slabs, weights, slopes, self._tolerance)
        for axis in np.flatnonzero(self._varies).tolist():
            by_terms += np.multiply.outer(
                by_x[:, axis], self._by_shift(slabs, weights, shifts, axis)
            )
        return whole, by_terms

    def _by_shift(self, slabs: Floats, weights: Floats, shifts: Shifts, axis: int) -> Floats:
        here = shifts[axis]
        step = _DIFFERENCE * self._steps[axis] * (here if axis == WIDTH else 1)
        ends = []
        for value in (max(here - step, 0) if axis == WAVINESS else here - step, here + step):
            there = shifts._replace(**{Shifts._fields[axis]: value})
            try:
                ends.append((value, self.curve(slabs, weights, there, quiet=True)))
            except InputError:  # beyond the angles that are possible
                ends.append((here, self.curve(slabs, weights, shifts, quiet=True)))
        (low, below), (high, above) = ends
        if axis == WAVINESS:  # curves are straight in its square
            return np.asarray(2 * here * (above - below) / ((high**2 - low**2) or math.inf))
        return (above - below) / ((high - low) or math.inf)

    @cached_property
    def _steps(self) -> Shifts:
        return small_steps(self._kernels, self._least_width)

    @cached_property
    def _lattice(self) -> Lattice:
        return Lattice(self._new_bands, len(self._kernels), self._steps, self._varies.tolist())

    def curves(self, slabs: Floats, weights: Floats, shifts: Floats) -> Floats:
        """For a batch, with a row of shifts for each entry."""
        if (shifts == shifts[0]).all():
            return self._bands(Shifts(*shifts[0])).curves(slabs, weights, self._tolerance)
        return self._lattice.curves(slabs, weights, shifts)

    def move_anchors(self, slabs: Floats, shifts: Shifts) -> bool:
        """Bring any anchors near enough for the tolerance. Returns whether one had to move."""
        anchored = self.anchored
        return bool(anchored and sum(anchored.move_to(own, _angles(shifts)) for own in slabs))


def _angles(shifts: Shifts) -> Angles:
    return Angles(float(shifts[OFFSET]), float(shifts[WAVINESS]))
