"""Many curves at many shifts of the kernels, as a sampler asks for.

Making kernels costs a hundred smearings. So they are made only at the nodes of a lattice, a
twelfth of the narrowest kernel's sigma apart, and curves are cubic between the nodes.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import product

import numpy as np

from tofres._base.constants import TOLERANCE
from tofres._base.errors import InputError
from tofres._base.types import Floats
from tofres._resolution.bands import Bands
from tofres._resolution.kernel_set import KernelSet
from tofres._resolution.shifts import WAVINESS, WIDTH, Shifts
from tofres._sample.slabs import curve_shape

_NODES_PER_SIGMA = 12
_WIDTH_STEP = 0.05  # in its logarithm: that moves a kernel's flanks as far as the other steps do
_LEAST_WIDTH = 1e-3  # relative; curves through sharper kernels are no rougher in practice


class Lattice:
    def __init__(
        self, node: Callable[[Shifts], Bands], points: int, steps: Shifts, varies: Sequence[bool]
    ) -> None:
        """`varies` says which of the shifts differ from curve to curve."""
        self._points, self._steps, self._varies = points, steps, varies
        self._node = lru_cache(maxsize=max(32, 40_000 // points))(node)

    def curves(self, slabs: Floats, weights: Floats, shifts: Floats) -> Floats:
        """One curve for each entry of a batch and its row of shifts."""
        stencils = [self._stencil(values, axis) for axis, values in enumerate(shifts.T)]
        members: dict[Shifts, dict[int, float]] = {}
        for entry in range(len(slabs)):
            along = (zip(at[entry], share[entry], strict=True) for at, share in stencils)
            for corner in product(*along):
                node, shares = zip(*corner, strict=True)
                own = members.setdefault(Shifts(*node), {})
                own[entry] = own.get(entry, 0.0) + math.prod(shares)
        curves = np.zeros((len(slabs), *curve_shape(slabs, self._points)))
        for place, own in members.items():
            rows, factors = list(own), np.array(list(own.values()))
            try:
                found = self._node(place).curves(slabs[rows], weights[rows], TOLERANCE)
                curves[rows] += (factors * found.T).T
            except InputError:  # a node lies beyond the angles that are possible
                curves[rows] = np.nan
        return curves

    def _stencil(self, values: Floats, axis: int) -> tuple[Floats, Floats]:
        """For each value, the nodes that serve it and their weights."""
        if not self._varies[axis]:
            return values[:, None], np.ones((len(values), 1))
        step = self._steps[axis]
        place = (np.log(values) if axis == WIDTH else values) / step
        cell = np.floor(place)
        t, nodes = (place - cell)[:, None], np.arange(-1.0, 3.0)
        weights = [
            np.prod((t - nodes[nodes != n]) / (n - nodes[nodes != n]), axis=1) for n in nodes
        ]
        at = (cell[:, None] + nodes) * step
        at = np.exp(at) if axis == WIDTH else abs(at) if axis == WAVINESS else at
        return at, np.column_stack(weights)


def small_steps(kernels: KernelSet, least_width: float = 1.0) -> Shifts:
    """Changes over which curves are nearly straight. The width's is in its logarithm."""
    angles = np.array([abs(source.angle_deg or 1.0) for source in kernels.sources])
    mean, sigma = kernels.moments()
    mean = np.maximum(abs(mean), 1e-12)
    relative = np.maximum(least_width * sigma / mean, _LEAST_WIDTH)
    angle = math.degrees((relative * np.tan(np.radians(angles[kernels.source_of]))).min())
    q = float((relative * np.maximum(mean, 1e-3)).min())
    angle_step, q_step = angle / _NODES_PER_SIGMA, q / _NODES_PER_SIGMA
    return Shifts(angle_step, angle_step, q_step, _WIDTH_STEP)
