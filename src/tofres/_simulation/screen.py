"""A simulated detector's pixels. Rays are binned more finely than those, and then blurred."""

import math

import numpy as np

from tofres._base.errors import InputError, suggest
from tofres._base.types import Floats, Ints
from tofres._instrument.rays import Rays
from tofres._resolution.instrument import Instrument

_PLACES_PER_SIGMA = 4  # of the blur
_MOST_PLACES_PER_PIXEL = 8
_MARGIN = 6.0  # sigmas of the blur: rays from further off never reach the detector
_SHAPES = ("flat", "sloping", "domed")


class Screen:
    """It faces the nominal beam, from which a sample's `offset_deg` turns the real one."""

    def __init__(self, instrument: Instrument, offset_deg: float) -> None:
        detector = instrument.detector
        self._pixels, self._pitch = detector.pixels or 0, detector.pixel_mm or 0.0
        way = detector.position_mm - instrument.sample.position_mm
        self._aside = way * math.tan(math.radians(2 * offset_deg))
        sigma, tail = (
            (mm or 0.0) / abs(self._pitch)
            for mm in (detector.blur_sigma_mm, detector.tail_sigma_mm)
        )
        self._blurs = (1 - (detector.tail_share or 0.0), sigma), (detector.tail_share or 0.0, tail)
        wanted = math.ceil(_PLACES_PER_SIGMA / sigma) if sigma else 1
        self._per_pixel = min(wanted, _MOST_PLACES_PER_PIXEL)
        self._margin = math.ceil(_MARGIN * max(sigma, tail)) + 1  # pixels
        self.places = (self._pixels + 2 * self._margin) * self._per_pixel

    def place(self, rays: Rays) -> Ints:
        """A row for the direct beam, and one for the reflected."""
        heights = np.array([rays.direct_height, rays.reflected_height + self._aside])
        place = np.floor(heights / self._pitch * self._per_pixel + self.places / 2)
        return np.asarray(place.clip(0, self.places - 1), dtype=np.int64)

    def by_pixel(self, rates: Floats) -> Floats:
        """From [beam, place, channel] to [beam, channel, pixel]."""
        from scipy.special import ndtr

        lit = np.flatnonzero(rates.any(axis=(0, 2)))
        middles = (lit + 0.5) / self._per_pixel - self._margin
        away = np.arange(self._pixels + 1) - middles[:, None]
        binning = 1 / (12 * self._per_pixel**2)  # the variance that the places have added
        below = sum(
            share * ndtr(away / math.sqrt(max(sigma**2 - binning, 1e-12)))
            for share, sigma in self._blurs
        )
        return np.asarray(rates[:, lit].swapaxes(1, 2) @ np.diff(below).clip(0))


def background_across(pixels: int, shape: str) -> Floats:
    """1 in the middle. A dome is what a slit before the detector leaves of a level background."""
    if shape not in _SHAPES:
        raise InputError(f"Unknown background shape '{shape}'. {suggest(str(shape), _SHAPES)}")
    x = np.linspace(-1, 1, pixels)
    if shape == "domed":
        return np.interp(abs(x), [1 / 3, 2 / 3], [1.0, 0.2])
    return 1 + x / 2 * (shape == "sloping")
