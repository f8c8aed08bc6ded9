"""The distances between interfaces that the fringes suggest.

In the Born approximation R q⁴ is a sum of cosines of q z, one for each pair of interfaces a
distance z apart. Refraction and roughness blur that picture, so it only guides where to try first.
"""

from collections.abc import Sequence

import numpy as np

from tofres._base.types import Floats
from tofres._measurement.measurement import Measurement

_EDGE = 0.012  # 1/Å: the critical q of a middling SLD, for refraction
_CLEAR_OF_EDGE = 1.5  # times that
_TREND_DEGREE = 2  # of ln R q⁴, which roughness bends
_DISTANCES = np.geomspace(10, 5000, 600)  # Å, 1 % apart: about as finely as fringes tell them
_FEWEST_POINTS, _MOST_POINTS = 12, 2000


class Fringes:
    def __init__(self, measurements: Sequence[Measurement]) -> None:
        strength = sum(map(_strength, measurements)) + np.full(len(_DISTANCES), 1e-30)
        # Thick layers have narrow peaks, which the root makes up for in part.
        self._cumulative = np.cumsum(strength * np.sqrt(_DISTANCES))

    def draw(self, rng: np.random.Generator) -> float:
        """A distance in Å, the more likely the stronger its fringes."""
        place = np.searchsorted(self._cumulative, rng.random() * self._cumulative[-1])
        return float(_DISTANCES[place])


def _strength(data: Measurement) -> Floats:
    """The power in the Fourier transform of ln R q⁴ at each distance."""
    usable = (data.q > _CLEAR_OF_EDGE * _EDGE) & (data.reflectivity > data.sigma_reflectivity)
    rows = np.flatnonzero(usable)[np.argsort(data.q[usable])][:: len(data) // _MOST_POINTS + 1]
    if len(np.unique(data.q[rows])) < _FEWEST_POINTS:
        return np.zeros(len(_DISTANCES))
    q = np.sqrt(data.q[rows] ** 2 - _EDGE**2)
    level = np.log(data.reflectivity[rows] * q**4)
    ripple = level - np.polynomial.Polynomial.fit(q, level, _TREND_DEGREE)(q)
    spacing, share = np.gradient(q), (q - q[0]) / (q[-1] - q[0])
    window = np.sqrt(share * (1 - share)) * np.gradient(share)
    phases = np.outer(_DISTANCES, q)
    # Where the points are too far apart for a distance, there is only noise.
    visible = np.exp(-0.5 * np.outer(_DISTANCES, spacing / 2) ** 2)
    return np.asarray(abs((np.exp(1j * phases) * visible) @ (ripple * window)) ** 2)
