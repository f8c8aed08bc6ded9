"""What must be left out of an image: dead pixels, hot pixels and stray beams.

Each is looked for in a few bands of wavelength, given as rows of counts by pixel.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tofres._base.types import Bools, Floats
from tofres._reduction.smoothing import smoothed

SIGNIFICANT = 5.0  # standard deviations
_BLEMISH = 6.0  # the same, where thousands of pixels and bands are tried
_UNEVEN = 1.3  # the ratio by which the gains of good neighbours may differ
# For a run of so many pixels, the share of its neighbours' counts below which it is dead. The
# valley between two beams is never so steep.
_DEAD_BELOW = {1: 0.6, 2: 0.3, 3: 0.2, 4: 0.1}
_LONGEST_HOT_RUN = 2
_OWN_BEAM = 3.0  # sigmas, within which a second peak is the sample's doing
_STRAY_CONTRAST = 0.25  # of its height; the top of a dome stands out less from its sides
_STRAY_REACH = 3.0  # its own sigmas
_HALF_WIDTH_PER_SIGMA = math.sqrt(2 * math.log(2))


class Stray(NamedTuple):
    pixel: int
    sigma: float
    share: float  # its counts over the beam's, in the band where that is most

    @property
    def reach(self) -> float:
        return _STRAY_REACH * self.sigma + 0.5


def bad_pixels(bands: Floats, least_sigma: float) -> Bools:
    """`least_sigma`, in pixels, is that of the narrowest beam that may be in the image."""
    bad = np.zeros(bands.shape[1], dtype=bool)
    total = bands.sum(axis=0, keepdims=True)
    for length, share in _DEAD_BELOW.items():
        if length <= len(bad) - 2:
            run, sides = _runs(total, length)
            expected = share * sides.min(axis=-1)[0]
            expected[[0, -1]] = 0  # at the detector's edge, that may be a beam's flank
            bad |= _covered(
                expected - run.max(axis=-1)[0] > SIGNIFICANT * np.sqrt(expected), length
            )
    rows = patched(np.vstack([bands, total]), bad)
    for length in range(1, min(_LONGEST_HOT_RUN, len(bad) - 2) + 1):
        run, sides = _runs(rows, length)
        steepest = _UNEVEN * math.exp(min(length / (2 * least_sigma**2), 100))  # a Gaussian's fall
        own, allowed = run.min(axis=-1), steepest * (sides.max(axis=-1) + 1)
        hot = own - allowed > _BLEMISH * np.sqrt(own + steepest * allowed + 1)
        bad |= _covered(hot.any(axis=0), length)
    return bad


def _runs(rows: Floats, length: int) -> tuple[Floats, Floats]:
    """Every run of so many pixels, and its two neighbours."""
    windows = sliding_window_view(np.pad(rows, ((0, 0), (1, 1)), "reflect"), length + 2, axis=1)
    return windows[..., 1:-1], windows[..., [0, -1]]


def _covered(starts: Bools, length: int) -> Bools:
    return np.convolve(starts, np.ones(length)) > 0


def patched(rows: Floats, bad: Bools) -> Floats:
    """With the bad pixels filled in from their neighbours. It serves searches, and never sums."""
    if not bad.any() or bad.all():
        return rows
    pixels = np.arange(len(bad))
    return np.array([np.interp(pixels, pixels[~bad], row[~bad]) for row in rows])


def stray_beams(bands: Floats, centre: float, sigma: float) -> list[Stray]:
    """The peaks beside the beam at `centre`, the strongest first."""
    pixels, found = np.arange(bands.shape[1]), []
    blur, reach = max(sigma / 2, 0.5), min(math.ceil(4 * sigma), len(pixels) - 1)
    for band in bands:
        level = smoothed(band, blur)
        lowest = sliding_window_view(np.pad(level, reach, "edge"), reach + 1).min(axis=1)
        base = np.maximum(lowest[:-reach], lowest[reach:])
        noise = np.sqrt((level + base + 1) / (2 * math.sqrt(math.pi) * blur))
        tops = sliding_window_view(np.pad(level, 1, "edge"), 3).argmax(axis=1) == 1
        tops &= level - base > np.maximum(SIGNIFICANT * noise, _STRAY_CONTRAST * level)
        beam = max(level[abs(pixels - centre) <= sigma + 0.5].max(initial=0), 1.0)
        for top in np.flatnonzero(tops & (abs(pixels - centre) > _OWN_BEAM * sigma + 1)).tolist():
            half = abs(pixels[level <= (level[top] + base[top]) / 2] - top).min()
            own = max(half / _HALF_WIDTH_PER_SIGMA, sigma / 2)
            found.append(
                Stray(top, float(own), float((level[top] - base[top]) * own / (beam * sigma)))
            )
    distinct: list[Stray] = []
    for stray in sorted(found, key=lambda one: -one.share):
        if all(abs(stray.pixel - other.pixel) > other.sigma + 1 for other in distinct):
            distinct.append(stray)
    return distinct
