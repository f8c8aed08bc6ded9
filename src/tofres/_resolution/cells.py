"""Which cells of a detector's image are added into which point, when summing in q.

A *cell* is one channel of one pixel. Within a channel, the neighbouring pixels that go to one point
make a *strip*. Cells are sorted by a plain estimate of their q; their kernels are exact regardless.
"""

import math
from typing import NamedTuple

import numpy as np

from tofres._base.errors import InputError
from tofres._base.types import Bools, Floats, Ints
from tofres._instrument.landing import Blur, Landing
from tofres._instrument.table import sum_by

REACH = 3.0  # sigmas of the beam: cells beyond would add 0.3 % of it, and their background
IMAGE_BIN_WIDTH = 0.02  # adds 0.6 % in quadrature, a little below the best usual resolution


def checked_summing(summing: str) -> str:
    if summing not in ("wavelength", "q"):
        raise InputError(f"Cannot sum in '{summing}'. Choose wavelength or q.")
    return summing


def checked_bin_width(width: float) -> float:
    if not 0 <= width <= 1:
        raise InputError(
            f"The bin width is {width:g}. Give a fraction from 0 to 1, such as 0.02 for 2 %."
        )
    return width


class Cells(NamedTuple):
    """One entry a strip, in the order of the points."""

    point: Ints
    channel: Ints
    first: Ints  # pixel
    stop: Ints  # one past the last

    @property
    def points(self) -> int:
        return int(self.point[-1]) + 1

    def channel_ranges(self) -> Ints:
        """Each point's first channel, and one past its last."""
        starts = np.searchsorted(self.point, np.arange(self.points))
        ends = np.minimum.reduceat(self.channel, starts), np.maximum.reduceat(self.channel, starts)
        return np.column_stack([ends[0], ends[1] + 1])

    def by_strip(self, image: Floats) -> Floats:
        """The sums of an array shaped (channels, pixels)."""
        below = np.pad(np.cumsum(image, axis=1), ((0, 0), (1, 0)))
        return np.asarray(below[self.channel, self.stop] - below[self.channel, self.first])

    def by_point(self, of_strips: Floats) -> Floats:
        return sum_by(self.point, of_strips, self.points)


def heights(landing: Landing, beam_pixel: float, wavelength: Floats) -> Floats:
    """Of each cell's middle over the beam's own, in mm, for channels of these wavelengths."""
    detector = landing.instrument.detector
    own = (np.arange(detector.pixels or 0) - beam_pixel) * (detector.pixel_mm or 0.0)
    return np.asarray(own - landing.drift * wavelength[:, None] ** 2)


def beam_sigma(landing: Landing) -> float:
    """In mm, without the tails of the blur."""
    instrument = landing.instrument
    wavy = landing.waviness_variance(instrument.sample.waviness_sigma_deg)
    return math.sqrt(
        landing.spread.height_variance + wavy + Blur.of(instrument.detector).sigma_mm ** 2
    )


def likely_q(landing: Landing, slope: float, height: Floats, wavelength: Floats) -> Floats:
    """Of cells at these `heights`, where each mm adds `slope` to the grazing angle."""
    own = wavelength[:, None]
    angle = math.radians(abs(landing.angle_deg or 0.0)) + landing.bend * own**2 + slope * height
    return np.asarray(4 * np.pi * np.sin(angle) / np.where(own > 0, own, np.inf))


def grouped(
    landing: Landing, beam_pixel: float, wavelength: Floats, usable: Bools, bin_width: float
) -> Cells:
    """The `usable` cells within the beam, in bins of this relative width in q."""
    instrument = landing.instrument
    blur, waviness = Blur.of(instrument.detector), instrument.sample.waviness_sigma_deg
    height = heights(landing, beam_pixel, wavelength)
    q = likely_q(landing, landing.tilt_by_height(blur, waviness)[0], height, wavelength)
    reach = REACH * beam_sigma(landing) + abs(instrument.detector.pixel_mm or 0.0) / 2
    channel, pixel = np.nonzero(usable & (abs(height) <= reach) & (q > 0))
    if not len(channel):
        raise InputError("No cell of the detector lies in the beam. Check pixel_mm and pixels.")
    logs = np.log(q[channel, pixel])
    if not bin_width:  # as fine as the channels are
        lit = np.sort(wavelength[np.unique(channel)])
        bin_width = float(np.median(lit[1:] / lit[:-1])) - 1 if len(lit) > 1 else 0.0
    step = np.floor((logs - logs.min()) / math.log1p(max(bin_width, 1e-4))).astype(np.int64)
    begins = np.flatnonzero(
        np.r_[True, (np.diff(step) != 0) | (np.diff(channel) != 0) | (np.diff(pixel) != 1)]
    )
    last = np.append(begins[1:], len(pixel)) - 1
    point = np.unique(step[begins], return_inverse=True)[1]
    order = np.argsort(point, kind="stable")
    return Cells(point[order], channel[begins][order], pixel[begins][order], pixel[last][order] + 1)
