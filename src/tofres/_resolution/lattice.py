"""Many curves at many angle offsets and wavinesses, as a sampler asks for.

Making kernels costs a hundred smearings. So they are made only at the nodes of a lattice, a
twelfth of the narrowest kernel's sigma apart in angle, and curves are cubic between the nodes.
"""

import math
from functools import lru_cache

import numpy as np

from tofres._base.errors import InputError
from tofres._base.types import Floats
from tofres._resolution.kernel_set import KernelSet

_NODES_PER_SIGMA = 12


class Lattice:
    def __init__(self, kernels: KernelSet, varies: tuple[bool, bool]) -> None:
        """`varies` says which of the offset and the waviness differ from curve to curve."""
        self._points, self._varies = len(kernels), varies
        self._step = angle_scale(kernels) / _NODES_PER_SIGMA
        self._node = lru_cache(maxsize=max(32, 40_000 // len(kernels)))(kernels.new_operator)

    def curves(self, stacks: Floats, angles: Floats) -> Floats:
        """One curve for each stack and its row of (offset, waviness)."""
        (offsets, across), (wavinesses, along) = (self._stencil(angles[:, n], n) for n in (0, 1))
        members: dict[tuple[float, float], dict[int, float]] = {}
        for stack in range(len(stacks)):
            for offset, a in zip(offsets[stack], across[stack], strict=True):
                for waviness, b in zip(abs(wavinesses[stack]), along[stack], strict=True):
                    weights = members.setdefault((offset, waviness), {})
                    weights[stack] = weights.get(stack, 0.0) + a * b
        curves = np.zeros((len(stacks), self._points))
        for node, weights in members.items():
            rows, shares = list(weights), np.array(list(weights.values()))
            try:
                curves[rows] += shares[:, None] * self._node(*node).curves(stacks[rows], quiet=True)
            except InputError:  # a node lies beyond the angles that are possible
                curves[rows] = np.nan
        return curves

    def _stencil(self, values: Floats, axis: int) -> tuple[Floats, Floats]:
        if not self._varies[axis]:
            return values[:, None], np.ones((len(values), 1))
        cell = np.floor(values / self._step)
        t = (values / self._step - cell)[:, None]
        nodes = np.arange(-1.0, 3.0)
        weights = [
            np.prod((t - nodes[nodes != n]) / (n - nodes[nodes != n]), axis=1) for n in nodes
        ]
        return (cell[:, None] + nodes) * self._step, np.column_stack(weights)


def angle_scale(kernels: KernelSet) -> float:
    """The change of angle, in degrees, that moves the narrowest kernel by its own sigma."""
    angles = np.array([abs(source.angle_deg or 1.0) for source in kernels.sources])
    mean, sigma = kernels.moments()
    relative = np.maximum(sigma / np.maximum(abs(mean), 1e-12), 1e-3)
    return math.degrees((relative * np.tan(np.radians(angles[kernels.source_of]))).min())
