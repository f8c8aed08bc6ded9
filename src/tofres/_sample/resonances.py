"""The wavelengths at which to compute a sample whose nuclei scatter differently at each.

Between those *nodes* the reflectivity is taken as linear in the scattering length b. They are even
in the arc length s = ∫ |db| / |b|. As R goes roughly as |b|², a step Δs leaves an error of Δs²/4.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from tofres._base.types import Floats
from tofres._sample.materials import Resonance

_STEP = 0.01  # in s: an error of 3e-5, and ten times that in a deep minimum of the fringes
_POINTS = 2000  # on which s is summed; the tables have about a hundred


class WavelengthNodes(NamedTuple):
    wavelengths: Floats  # the nodes, rising
    grid: Floats  # fine, in Å
    places: Floats  # on that grid, counted in nodes

    @classmethod
    def over(
        cls, nuclei: Sequence[Resonance], shortest: float, longest: float, fineness: int = 1
    ) -> Self:
        """Enough for this range. Only one, if no table varies within it."""
        tabulated = [one for one in nuclei if len(one.wavelengths)]
        grid = np.geomspace(shortest, longest, _POINTS)
        steps = np.zeros(_POINTS - 1)
        for nucleus in tabulated:
            length = np.interp(grid, nucleus.wavelengths, nucleus.lengths)
            steps = np.maximum(steps, abs(np.diff(length) / length[1:]))
        arc = np.concatenate([[0.0], np.cumsum(steps)])
        count = math.ceil(fineness * arc[-1] / _STEP)
        if not count:
            return cls(grid[:1], grid, arc)
        places = arc * count / arc[-1]
        varying = np.concatenate([[True], steps > 0])
        return cls(np.interp(np.arange(count + 1), places[varying], grid[varying]), grid, places)

    def place(self, wavelength: Floats) -> Floats:
        """Where each wavelength lies among the nodes: 2.25 is a quarter of the way from 2 to 3."""
        return np.asarray(np.interp(wavelength, self.grid, self.places))


def share_of_node(place: Floats, node: int) -> Floats:
    """A node's weight in linear interpolation."""
    return np.asarray(np.maximum(1 - abs(place - node), 0))
