"""The sparse operator on one grid for all samples, for programs that must know their q ahead."""

import numpy as np
from scipy import sparse

from tofres._base.errors import InputError
from tofres._base.types import Floats
from tofres._resolution.adaptive import LOW_Q
from tofres._resolution.expansion import (
    DECAY_MARGIN,
    EXPANSION,
    NO_EDGE,
    SLOWEST_DECAY,
    TINY,
    TO_LEGENDRE,
    nodes,
)
from tofres._resolution.grid import NO_HALVES, ROOT, TERMS, Grid, build, halve, new_grid
from tofres._resolution.kernels import Kernels

# The highest critical edge, in 1/Å: above magnetised nickel-58's, and above iridium's for X-rays
_HIGHEST_EDGE = {"neutron": 0.028, "x-ray": 0.09}
# An edge may lie anywhere below that, so the panels there are narrow beside every kernel near it.
_NEAR_EDGE = 1.5  # times the highest edge
_PANELS_PER_SIGMA = 16
_EDGE_PANEL = (5e-4, 3e-3)  # the range of their widths, as a fraction of q
_WIDEST = 0.05  # above the highest edge, as a fraction of q
_PHASE_PER_PANEL = 3.0  # radians: less than the adaptive choice takes, as nothing refines this one
_PANEL_ROOM, _ENTRY_ROOM = 400_000, 4_000_000  # 300 MB, if all were used
_UNRESOLVED = 3e-3  # the estimated relative error at which a curve counts as unresolved
_NOTHING = 1e-20  # a reflectivity this low is rounding, as in the spin flip of a collinear magnet


class FixedGrid:
    """The q that resolve any sample up to a thickness in Å, and the matrix that smears them."""

    def __init__(self, kernels: Kernels, thickness: float, probe: str = "neutron") -> None:
        grid = new_grid(kernels, _PANEL_ROOM, _ENTRY_ROOM)
        panels = grid.panels[_build_panels(grid, kernels, thickness, _HIGHEST_EDGE[probe])]
        expansions = np.zeros(len(panels), EXPANSION)
        expansions["low"], expansions["high"] = panels["low"], panels["high"]
        expansions["edge"] = NO_EDGE
        self.q = nodes(expansions)

        counts = panels["stop_entry"] - panels["first_entry"]
        point, moments = grid.entry_kernel[: counts.sum()], grid.entry_moments[: counts.sum()]
        panel = np.repeat(np.arange(len(panels)), counts)
        place = np.repeat(point, TERMS), (TERMS * panel[:, None] + np.arange(TERMS)).ravel()
        self._matrix = sparse.csr_array(
            ((moments @ TO_LEGENDRE.T).ravel(), place), (len(kernels), len(self.q))
        )
        self._mass = sparse.csr_array((moments[:, 0], (point, panel)), (len(kernels), len(panels)))

    def smear(self, values: Floats) -> tuple[Floats, bool]:
        """The curve from the reflectivity at `q`, and whether the grid resolved that."""
        curve = self._matrix @ values
        last_four = abs(values.reshape(-1, TERMS) @ TO_LEGENDRE[:, -4:])
        before, last = last_four[:, :2].sum(axis=1), last_four[:, 2:].sum(axis=1)
        errors = last * np.minimum(DECAY_MARGIN * last / (before + TINY), SLOWEST_DECAY) ** 2
        return curve, bool((self._mass @ errors <= _UNRESOLVED * abs(curve) + _NOTHING).all())


def _build_panels(grid: Grid, kernels: Kernels, thickness: float, highest_edge: float) -> list[int]:
    """Choose the panels and make their blocks, in rising q."""
    mean, sigma = kernels.moments
    relative_sigma = sigma / np.maximum(abs(mean), 1e-9)  # finite at q = 0
    sharpest = relative_sigma[abs(mean) < _NEAR_EDGE * highest_edge].min(initial=1.0)
    widest_at_edge = float(np.clip(sharpest / _PANELS_PER_SIGMA, *_EDGE_PANEL))
    waiting, chosen = [ROOT], []
    while waiting:
        panel = grid.panels[index := waiting.pop()]
        if not panel["covered"]:
            continue
        low, high = panel["low"], panel["high"]
        widest = max(low, LOW_Q) * (widest_at_edge if low < highest_edge else _WIDEST)
        if high - low > min(widest, _PHASE_PER_PANEL / thickness):
            lower = halve(grid.panels, grid.panel_count, grid.coverage, index)
            had_room = lower != NO_HALVES
            waiting += [lower + 1, lower]
        else:
            had_room = build(grid, index)
            chosen.append(index)
        if not had_room:
            raise InputError("The grid would be too large. Lower max_thickness, or merge channels.")
    return chosen
