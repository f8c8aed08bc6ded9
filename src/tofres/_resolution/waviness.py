"""A wavy sample: the density's Gaussian blur along the tilt.

The blurred density is projected back onto parabolas, which keeps its flux, mean and variance.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from tofres._base.types import Floats, Ints
from tofres._instrument.acceptance import NODES, ORDER
from tofres._instrument.table import Block, as_panels, gauss_nodes

_TAIL = np.array([0.5, 1.1, 1.8, 2.5, 3.2, 4.0, 4.9, 6.0])  # breaks beyond the beam, in sigmas
# Between these deviates, in sigmas, six Gauss nodes follow the Gaussian. Beyond them lies 1e-10.
_CUTS = np.array([-6.5, -4.0, -2.0, 0.0, 2.0, 4.0, 6.5])
_NEGLIGIBLE = 1e-5  # of the beam's range of tilts: such a blur adds 1e-10 of its square
_X, _W = np.polynomial.legendre.leggauss(6)
_LAGRANGE = np.linalg.inv(np.vander(NODES, ORDER, increasing=True))


def is_negligible(sigma: float, tilt_breaks: Floats) -> bool:
    return bool(sigma < _NEGLIGIBLE * np.ptp(tilt_breaks))


def blurred(block: Block, sigma: float) -> Block:
    """The block with a normal deviate of `sigma` radians added to every ray's tilt."""
    if is_negligible(sigma, block.tilt_breaks):
        return replace(block, density=np.asarray(block.density, dtype=float))
    breaks, matrix = _blur(tuple(block.tilt_breaks), sigma)
    return replace(block, tilt_breaks=breaks, density=block.density @ matrix)


@lru_cache(maxsize=64)
def _blur(old_breaks: tuple[float, ...], sigma: float) -> tuple[Floats, Floats]:
    """The new breaks, and the matrix from the values at the old nodes to those at the new."""
    breaks = with_tails(np.array(old_breaks), sigma)
    return breaks, blur_matrix(np.array(old_breaks), breaks, sigma)


def with_tails(breaks: Floats, sigma: float) -> Floats:
    return np.concatenate([breaks[0] - sigma * _TAIL[::-1], breaks, breaks[-1] + sigma * _TAIL])


def blur_matrix(old_breaks: Floats, new_breaks: Floats, sigma: float) -> Floats:
    old, new = as_panels(old_breaks), as_panels(new_breaks)
    pair, deviate, weight = _deviates(old, new, sigma)
    source, target = old[pair // len(new)], new[pair % len(new)]
    (source_start, source_stop), (target_start, target_stop) = _ends(source), _ends(target)
    # For each deviate, a Gauss rule over the part of the new panel that the old one is moved onto
    low = np.maximum(target_start, source_start + deviate)
    high = np.maximum(np.minimum(target_stop, source_stop + deviate), low)
    x, dx = gauss_nodes(np.column_stack([low.ravel(), high.ravel()]))
    x, dx = x.reshape(len(pair), -1), dx.reshape(len(pair), -1) * np.repeat(weight, ORDER, axis=1)
    before = _polynomials(x - np.repeat(deviate, ORDER, axis=1), source) * dx[..., None]
    matrix = np.zeros((len(old) * len(new), ORDER, ORDER))
    np.add.at(matrix, pair, before.transpose(0, 2, 1) @ _polynomials(x, target))
    by_node = matrix.reshape(len(old), len(new), ORDER, ORDER).transpose(0, 2, 1, 3)
    _, new_weights = gauss_nodes(new)
    return np.asarray(by_node.reshape(ORDER * len(old), -1) / new_weights)


def _deviates(old: Floats, new: Floats, sigma: float) -> tuple[Ints, Floats, Floats]:
    """A quadrature over the normal deviates that move each old panel onto each new one.

    As a function of the deviate, the overlap of two panels' polynomials has four kinks. Returns a
    row for each smooth stretch: its pair of panels (old × len(new) + new), nodes and weights.
    """
    kinks = np.sort((new[None, :, :, None] - old[:, None, None, :]).reshape(-1, 4), axis=1)
    cuts = np.clip(sigma * _CUTS, kinks[:, :1], kinks[:, -1:])
    reach = sigma * _CUTS[-1]
    ends = np.clip(np.sort(np.hstack([kinks, cuts]), axis=1), -reach, reach)
    pair, stretch = np.nonzero(np.diff(ends, axis=1) > 0)
    start, width = ends[pair, stretch, None], np.diff(ends, axis=1)[pair, stretch, None]
    deviate = start + width * (_X + 1) / 2
    weight = width * _W / 2 * np.exp(-((deviate / sigma) ** 2) / 2) / (sigma * np.sqrt(2 * np.pi))
    return pair, deviate, weight


def _ends(panels: Floats) -> tuple[Floats, Floats]:
    """The panels' starts and stops, each as a column."""
    return panels[:, :1], panels[:, 1:]


def _polynomials(x: Floats, panels: Floats) -> Floats:
    """At a row of x for each panel, the parabolas that are 1 at one node and 0 at the others."""
    start, stop = _ends(panels)
    t = ((x - start) / (stop - start))[..., None]
    return np.asarray(_LAGRANGE[0] + t * (_LAGRANGE[1] + t * _LAGRANGE[2]))
