"""The pixels over which the background is smooth, and the degree of its polynomial.

A slit before the detector, the sample's horizon or a stray beam's flank all end that region.
Regions are tried from the most precise down, and the first is taken that passes three tests in
every band of wavelength, and in all together. They allow for the doubt about the beam's own
profile:

- the background fits its polynomial;
- a higher degree would not change the beam's counts;
- nor would any narrower region.
"""

import math
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from tofres._base.types import Bools, Floats
from tofres._reduction.weights import BACKGROUND, BEAM, Rows, polynomials, weights

REACHES = (2.75, 3.5, 4.5, 6.0, 8.0, 12.0)  # sigmas
# For each degree. Within less, its polynomial would look too much like the beam.
_LEAST_REACH = {0: 2.75, 1: 2.75, 2: 3.5, 4: 6.0}
_ONE_SIDED = (
    3.5  # sigmas: a level background only serves where a line would rest on the beam's flank
)
_SPARE_PIXELS = 4  # beyond the degree
_IN_ONE_BAND = 3.5  # standard deviations, as there are many bands
_FOR_DEGREE, _FOR_REACH = 2.0, 3.0  # the same in all bands together; there are many reaches
_HARMLESS = 0.002  # of the beam
_BIAS_AT_LIMIT = 3.0  # error bars, for a region that just fails a test
# Diffuse scattering may add so many times the variance of the beam's halo. It is no reason to fall
# back on the beam's own flanks, which are less well known still.
_DIFFUSE = 10.0
# What another degree must gain over a line: a curve overshoots the level top of a slit's shadow.
_NOT_A_LINE = 1.3
_CORE = 2.5  # sigmas
_UNEVEN_GAIN = 0.02


class Region(NamedTuple):
    pixels: Bools
    degree: int
    is_smooth: bool  # False where it failed a test, and yet promises the least error


class _Choice(NamedTuple):
    below: float
    above: float
    degree: int


def choose_region(rows: Rows, counts: Floats, noise: Floats, usable: Bools) -> Region | None:
    """From bands with these counts and variances. None if the detector has too few pixels."""
    tests = _Tests(rows, counts, noise, usable)
    distinct: dict[tuple[bytes, int], _Choice] = {}
    for choice in map(_Choice._make, product(REACHES, REACHES, _LEAST_REACH)):
        wide_enough = min(choice.below, choice.above) >= _LEAST_REACH[choice.degree]
        if choice.degree == 0 and min(choice.below, choice.above) > _ONE_SIDED:
            continue
        if wide_enough and (pixels := tests.pixels(choice)).sum() >= choice.degree + _SPARE_PIXELS:
            distinct.setdefault((pixels.tobytes(), choice.degree), choice)
    best, least = None, math.inf
    for choice in sorted(distinct.values(), key=tests.error):
        if (error := tests.error(choice)) >= least:
            break
        worst = tests.worst(choice, max(least / error / _BIAS_AT_LIMIT, 1))
        if (cost := error * (1 if worst <= 1 else _BIAS_AT_LIMIT * worst)) < least:
            best, least = Region(tests.pixels(choice), choice.degree, worst <= 1), cost
    return best


class _Tests:
    def __init__(self, rows: Rows, counts: Floats, noise: Floats, usable: Bools) -> None:
        self._rows, self._counts, self._noise, self._usable = rows, counts, noise, usable
        self._per_pixel = float(
            abs(rows.sigmas[0, -1] - rows.sigmas[0, 0]) / max(len(usable) - 1, 1)
        )
        self._outside = abs(rows.sigmas).min(axis=0) > _CORE
        halo = _DIFFUSE * rows.doubt.min(axis=1, keepdims=True)
        self._doubt = rows.doubt + halo
        self._weights = cache(lambda choice: weights(rows, self.pixels(choice), choice.degree))

    def pixels(self, choice: _Choice) -> Bools:
        sigmas, half = self._rows.sigmas, self._per_pixel / 2
        inside = (sigmas >= -choice.below - half) & (sigmas <= choice.above + half)
        return np.asarray(inside.any(axis=0) & self._usable)

    def error(self, choice: _Choice) -> float:
        """Of the beam's counts: the geometric mean over the bands."""
        own = self._weights(choice)[:, BEAM]
        # A fault of the profile only moves counts, so it does no harm to a plain sum.
        variance = own**2 * self._noise + (own - self._rows.window) ** 2 * self._doubt
        error = math.exp(np.log(variance.sum(axis=1)).mean() / 2)
        return error * (1 if choice.degree == 1 else _NOT_A_LINE)

    def worst(self, choice: _Choice, enough: float) -> float:
        """The largest of the tests' results, each over its limit. It stops on reaching `enough`."""
        worst = self._misfit(choice)
        higher = choice.degree + 2 if choice.degree else 1
        others = [(choice._replace(degree=higher), _FOR_DEGREE)] + [
            (_Choice(min(choice.below, reach), min(choice.above, reach), choice.degree), _FOR_REACH)
            for reach in REACHES
            if reach < max(choice.below, choice.above)
        ]
        for other, limit in others:
            if worst <= enough and self.pixels(other).sum() >= other.degree + _SPARE_PIXELS - 2:
                worst = max(worst, self._disagreement(choice, other, limit))
        return worst

    def _disagreement(self, one: _Choice, other: _Choice, limit: float) -> float:
        by = self._weights(one)[:, BEAM] - self._weights(other)[:, BEAM]
        difference = (by * self._counts).sum(axis=1)
        variance = (by**2 * (self._noise + self._doubt)).sum(axis=1)
        variance += (_HARMLESS * self._rows.beam[:, 0]) ** 2
        together = self._together(difference[:, None], variance[:, None])[0]
        in_bands = abs(difference / np.sqrt(variance)).max()
        return max(abs(float(together)) / limit, float(in_bands) / _IN_ONE_BAND)

    def _together(self, values: Floats, variance: Floats) -> Floats:
        """In standard deviations, for a fault that is in proportion to each band's background."""
        weight = self._rows.background / variance
        return np.asarray(
            (weight * values).sum(axis=0) / np.sqrt((weight**2 * variance).sum(axis=0))
        )

    def _misfit(self, choice: _Choice) -> float:
        """Of the background, in blocks of pixels as wide as the beam's sigma."""
        pixels, rows = self.pixels(choice), self._rows
        factors = (self._weights(choice) @ self._counts[..., None])[..., 0]
        background = factors[:, BACKGROUND] @ polynomials(pixels, choice.degree)
        left = self._counts - background - factors[:, BEAM, None] * rows.profile
        if not len(beside := np.flatnonzero(pixels & self._outside)):
            return 0.0
        starts = np.unique((beside * min(self._per_pixel, 0.5)).astype(int), return_index=True)[1]
        misfit, noise, doubt = (
            np.add.reduceat(values[:, beside], starts, axis=1)
            for values in (left, self._noise, self._doubt)
        )
        variance = noise + doubt + (_UNEVEN_GAIN * noise) ** 2 + (_HARMLESS / 4 * rows.beam) ** 2
        deviates = np.vstack([misfit / np.sqrt(variance), self._together(misfit, variance)])
        limit = len(starts) + _IN_ONE_BAND * (math.sqrt(2 * len(starts)) + 1)
        return math.sqrt((deviates**2).sum(axis=1).max() / limit)
