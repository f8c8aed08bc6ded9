"""The sparse operator on one grid for all samples, for programs that must know their q ahead."""

import numpy as np
from scipy import sparse

from tofres._base.errors import InputError
from tofres._base.types import Floats
from tofres._resolution import adaptive
from tofres._resolution.grid import CHILD, DARK, FIRST, LAST, TERMS, build, halve, new_grid
from tofres._resolution.kernels import Kernels

# The highest critical edge, in 1/Å: above magnetised nickel-58's, and above iridium's for X-rays
_HIGHEST_EDGE = {"neutron": 0.028, "x-ray": 0.09}
_EDGE_PANEL = (5e-4, 3e-3)  # the range of widths there, as a fraction of q
_PHASE_PER_PANEL = 3.0
_UNRESOLVED = 3e-3
_NOTHING = 1e-20  # a reflectivity this low is rounding, as in the spin flip of a collinear magnet


class FixedGrid:
    def __init__(self, kernels: Kernels, thickness: float, probe: str = "neutron") -> None:
        mean, sigma = kernels.moments
        highest_edge = _HIGHEST_EDGE[probe]
        near_edge = abs(mean) < 1.5 * highest_edge
        relative = (sigma / np.maximum(abs(mean), 1e-9))[near_edge].min(initial=1.0)
        edge_panel = float(np.clip(relative / 16, *_EDGE_PANEL))
        grid = new_grid(kernels, 400_000, 4_000_000)
        waiting, panels = [0], []
        while waiting:
            low, high = grid.span[panel := waiting.pop()]
            widest = max(low, 0.002) * (edge_panel if low < highest_edge else 0.05)
            if grid.links[panel, FIRST] == DARK:
                continue
            if high - low > min(widest, _PHASE_PER_PANEL / thickness):
                done = halve(grid.used, grid.span, grid.links, grid.cover, panel)
                waiting += [grid.links[panel, CHILD] + 1, grid.links[panel, CHILD]]
            else:
                done = build(grid, panel)
                panels.append(panel)
            if not done:
                raise InputError(
                    "The grid would be too large. Lower max_thickness, or merge channels."
                )
        self.q = adaptive.nodes(grid.span, np.array(panels), adaptive.NO_EDGE)
        counts = grid.links[panels, LAST] - grid.links[panels, FIRST]
        rows, weights = grid.rows[: counts.sum()], grid.weights[: counts.sum()]
        owner = np.repeat(np.arange(len(panels)), counts)
        place = np.repeat(rows, TERMS), (TERMS * owner[:, None] + np.arange(TERMS)).ravel()
        self._matrix = sparse.csr_array(
            ((weights @ adaptive.TO_LEGENDRE.T).ravel(), place), (len(kernels), len(self.q))
        )
        self._mass = sparse.csr_array((weights[:, 0], (rows, owner)), (len(kernels), len(panels)))

    def smear(self, values: Floats) -> tuple[Floats, bool]:
        """The curve from the reflectivity at `q`, and whether the grid resolved that."""
        curve = self._matrix @ values
        terms = abs(values.reshape(-1, TERMS) @ adaptive.TO_LEGENDRE[:, -4:])
        before, last = terms[:, :2].sum(axis=1), terms[:, 2:].sum(axis=1)
        errors = last * np.minimum(2 * last / (before + 1e-300), 1) ** 2
        return curve, bool((self._mass @ errors <= _UNRESOLVED * abs(curve) + _NOTHING).all())
