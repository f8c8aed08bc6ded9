"""Smearing to about 1 %, on a grid that is even in u = ln q and the same for every sample.

R is taken as cubic between the nodes, which resolve the sample's fringes if that is cheap. If not,
they only keep the finest fringes from aliasing into ones that a kernel lets through. What a kernel
with sharp edges passes of those, up to some 5 %, is then lost.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from tofres._base.types import Floats
from tofres._resolution.kernels import SAMPLES, Kernels, boole

_STEP_PER_SIGMA = 0.6  # follows all that a kernel lets through to about 1 %
_KERNEL_BANDWIDTH = 3.5  # over sigma: a Gaussian damps faster fringes to under 1 %
_PHASE_PER_STEP = 1.2  # radians: resolves the fringes themselves, however sharp the kernels
_WIDEST_STEP = 0.015  # for the critical edge
_EDGE_AS_Q = 0.25  # 1/Å: just above a critical edge, fringes are as fine in ln q as they are here
_MOST_NODES = 4000
_LOWEST_SHARE = 0.2  # of the lowest point's q. A kernel's tail below that is moved up to it.
_LEAST_Q = 1e-3  # 1/Å; R no longer changes below it
_NEGLIGIBLE = 1e-4  # weights in a kernel's far tails
_CUBIC = np.array([-1, 0, 1, 2])  # the nodes that serve the cell from 0 to 1


class CoarseGrid(NamedTuple):
    q: Floats
    step: float  # in ln q
    weights: sparse.csr_array  # a row for each point, a column for each node


def coarse_grid(kernels: Kernels, thickness: float, margin: float, cheap_nodes: int) -> CoarseGrid:
    """For samples up to this thickness in Å, with `margin` to spare at either end in ln q."""
    mean, sigma = kernels.moments
    mean = np.maximum(abs(mean), _LEAST_Q)
    low, high = kernels.bounds.T
    samples = abs(low[:, None] + (high - low)[:, None] * SAMPLES)
    u = np.log(np.maximum(samples, max(_LOWEST_SHARE * mean.min(), _LEAST_Q)))
    # Most points must be served; a few unusually sharp ones are not worth a finer grid for all.
    step = float(np.quantile(_steps(sigma, thickness) / mean, 0.05))
    quickest = max(mean.max(), _EDGE_AS_Q)
    span, resolving = np.ptp(u) + 2 * margin, _PHASE_PER_STEP / (thickness * quickest)
    step = max(min(step, _WIDEST_STEP, max(resolving, span / cheap_nodes)), span / _MOST_NODES)
    first = u.min() - margin - 2 * step
    place = (u - first) / step
    nodes = int(place.max() + margin / step) + 4

    cell = np.floor(place)
    t = (place - cell)[..., None]
    lagrange = np.stack(
        [np.prod((t - _CUBIC[n != _CUBIC]) / (n - _CUBIC[n != _CUBIC]), axis=-1) for n in _CUBIC],
        axis=-1,
    )
    mass = kernels.densities * boole(np.eye(len(SAMPLES))) * (high - low)[:, None]
    point = np.repeat(np.arange(len(kernels)), np.diff(kernels.starts) * lagrange[0].size)
    node = (cell[..., None].astype(np.int64) + _CUBIC).ravel()
    weights = sparse.csr_array(
        ((mass[..., None] * lagrange).ravel(), (point, node)), shape=(len(kernels), nodes)
    )
    weights.data[abs(weights.data) < _NEGLIGIBLE] = 0
    weights.eliminate_zeros()
    weights = sparse.csr_array(weights / weights.sum(axis=1)[:, None])
    return CoarseGrid(np.exp(first + step * np.arange(nodes)), step, weights)


def _steps(sigma: Floats, thickness: float) -> Floats:
    """The widest step in q that serves each kernel."""
    without_aliasing = 2 * np.pi * sigma / (thickness * sigma + _KERNEL_BANDWIDTH)
    smeared = np.minimum(_STEP_PER_SIGMA * sigma, without_aliasing)
    return np.asarray(np.maximum(smeared, _PHASE_PER_STEP / thickness))
