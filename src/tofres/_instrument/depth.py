"""How far into a gas detector a neutron goes before it is counted.

Absorption grows as the wavelength, so among the counted neutrons the depth d has a density in
proportion to exp(−μ λ d). The share that is counted at all belongs to the spectrum.
"""

from functools import lru_cache

import numpy as np

from tofres._base.types import Floats
from tofres._instrument.parts import Detector

_FINE = 96  # nodes of the plain rule from which the Gauss rule for that density is made
_OPAQUE = 30.0  # absorption lengths, beyond which no neutron gets


def depth_rule(detector: Detector, wavelength: float, count: int) -> tuple[Floats, Floats]:
    """The depths in mm and the weights of a Gauss rule."""
    depth = detector.depth_mm or 0.0
    opacity = (detector.absorption_per_mm_angstrom or 0.0) * wavelength * depth
    shares, weights = _rule(min(opacity, _OPAQUE), count)
    return shares * depth * _OPAQUE / max(opacity, _OPAQUE), weights


def weights_at(
    detector: Detector, depths: Floats, weights: Floats, more_wavelength: Floats
) -> Floats:
    """Those of a rule (rows) for wavelengths that exceed its own by so much (columns)."""
    absorption = detector.absorption_per_mm_angstrom or 0.0
    own = weights[:, None] * np.exp(-absorption * np.outer(depths, more_wavelength))
    return np.asarray(own / own.sum(axis=0))


@lru_cache(maxsize=1)
def _plain_rule() -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(_FINE)
    return (nodes + 1) / 2, weights


def _rule(opacity: float, count: int) -> tuple[Floats, Floats]:
    """From 0 to 1. Its nodes are the eigenvalues of d among the orthogonal polynomials."""
    x, weights = _plain_rule()
    density = weights * np.exp(-opacity * x)
    basis = np.polynomial.legendre.legvander(2 * x - 1, count - 1)
    orthogonal = np.linalg.qr(np.sqrt(density / density.sum())[:, None] * basis).Q
    nodes, vectors = np.linalg.eigh(orthogonal.T @ (x[:, None] * orthogonal))
    return nodes, vectors[0] ** 2
