"""A beam's counts in each channel, by fitting its measured profile on a local background."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tofres._base.types import Bools, Floats, Ints
from tofres._reduction.modulation import Modulation
from tofres._reduction.reflection import Reflection, angle_by_height, reflection
from tofres._reduction.region import REACHES, Region, choose_region
from tofres._reduction.ridge import Beam, Image, Ridge
from tofres._reduction.shape import WINDOW, Bands, Shape, rough_counts
from tofres._reduction.smoothing import pool_sigma, smoothed
from tofres._reduction.weights import BACKGROUND, BEAM, Rows, polynomials, weights

# R(q) changes across the beam as this power of q, as beside a critical edge or between fringes.
_STEEPNESS = 20.0
_MOST_MODULATION = 0.5  # what that can do to a profile at most
_TILT_THAT_MATTERS = 0.02  # with less, the weights' own caution is enough
STRONG_TILT = 0.05  # the shallow flank then counts out to the end of the window
_MOST_ROUNDS, _SAME_WIDTH = 4, 0.01
_FEATURES = 5.0  # into which a profile's misfit divides, each a sigma wide
_FLANKS = 0.1  # they are in doubt as if they held this share of the beam in each sigma
# Real beams that misfit by 10 % have uneven halos, of some 0.3 % of their counts in each sigma.
_HALO = 0.03
_LEAST_BEAM, _LEAST_BACKGROUND = 0.1, 1e-7  # counts, so that an empty channel has weights too


@dataclass(frozen=True, eq=False)
class Extraction:
    """Its arrays have a row for each of the image's channels, and a column for each of `pixels`."""

    shape: Shape
    pixels: Ints
    region: Region
    counts: Floats
    rows: Rows
    level: Floats  # the background in a pixel, smoothed over channels; a column

    @cached_property
    def _weights(self) -> Floats:
        return weights(self.rows, self.region.pixels, self.region.degree)

    @cached_property
    def beam(self) -> Beam:
        """Within the window. The background is whatever of its counts the fit leaves over."""
        rows, window = self.rows, self.rows.window & self.region.pixels
        share = (rows.profile * window).sum(axis=1)
        own = self._weights[:, BEAM] * share[:, None]
        counts, net = ((self.counts * by).sum(axis=1) for by in (window, own))
        expected = rows.beam * rows.profile + self.level
        extra = np.maximum((own**2 * expected).sum(axis=1) - share * rows.beam[:, 0], 0)
        return Beam(counts, counts - net, extra, np.maximum(net, 0) + extra, share)

    @cached_property
    def _basis(self) -> Floats:
        return polynomials(self.region.pixels, self.region.degree)

    @cached_property
    def background(self) -> Floats:
        factors = self._weights[:, BACKGROUND] @ self.counts[..., None]
        return np.asarray(factors[..., 0] @ self._basis)

    def subtraction_variance(self, cells: Bools) -> Floats:
        """What subtracting the background from these cells adds to each channel's variance."""
        by = ((cells @ self._basis.T)[:, None] @ self._weights[:, BACKGROUND])[:, 0]
        expected = self.rows.beam * self.rows.profile + self.level
        return np.asarray(np.maximum(((by - 2 * cells) * by * expected).sum(axis=1), 0))


def settled_reflection(
    image: Image, ridge: Ridge, angle_deg: float, direct: Shape, incident: Floats, usable: Bools
) -> Reflection:
    """A dome would pass for a wider beam. So the beam is measured again where the background is
    smooth, and that region is then found again for the new beam.
    """
    found = reflection(image, ridge, angle_deg, direct, incident, usable)
    for _ in range(_MOST_ROUNDS if found.is_on_background else 0):
        bands, _, region = _region(image, found.shape, usable, found.modulation)
        if region is None or (
            region.degree < 2 and np.isin(found.pixels, bands.pixels[region.pixels]).all()
        ):
            break
        smooth = np.isin(image.pixels, bands.pixels[region.pixels])
        before, degree = found, min(max(region.degree, 1), 2)
        found = reflection(image, ridge, angle_deg, direct, incident, smooth, degree)
        if abs(found.shape.sigma / before.shape.sigma - 1) < _SAME_WIDTH:
            break
    return found


def _region(
    image: Image, shape: Shape, usable: Bools, modulation: Modulation | None
) -> tuple[Bands, Rows, Region | None]:
    bands = Bands(image, shape, usable, None, REACHES[-1])
    profiles = bands.weights @ _profiles(shape, modulation, bands.wavelength, bands.pixels)
    of_bands = _rows(shape, bands.mean_wavelength, bands.pixels, profiles)
    beam, level = rough_counts(bands.counts, of_bands.profile, of_bands.sigmas, bands.usable)
    of_bands = _expecting(of_bands, beam, np.maximum(level, 1 / len(bands.pixels)), 1)
    own = bands.misfit(shape).trusted
    trusted = Rows._make(column[own] for column in of_bands)
    region = choose_region(trusted, bands.counts[own], bands.variance[own], bands.usable)
    return bands, of_bands, region


def extracted(
    image: Image, shape: Shape, usable: Bools, modulation: Modulation | None
) -> Extraction | None:
    """None where the detector has too few pixels to tell a beam from its background."""
    bands, of_bands, region = _region(image, shape, usable, modulation)
    if region is None:
        return None
    first, last = np.flatnonzero(region.pixels)[[0, -1]]
    own = slice(first, last + 1)
    by_band = weights(of_bands, region.pixels, region.degree)[..., own]
    pixels, region = bands.pixels[own], region._replace(pixels=region.pixels[own])
    counts, wavelength = image.run.counts[:, pixels], image.wavelength
    rows = _rows(shape, wavelength, pixels, _profiles(shape, modulation, wavelength, pixels))

    # A first estimate with the nearest band's weights tells each channel what to expect.
    nearest = abs(wavelength[:, None] - bands.mean_wavelength).argmin(axis=1)
    factors = (by_band[nearest] @ counts[..., None])[..., 0]
    under = rows.profile / (rows.profile.sum(axis=1, keepdims=True) + 1e-300)
    background = factors[:, BACKGROUND] @ polynomials(region.pixels, region.degree)
    level = (background * under).sum(axis=1)
    beside = max(region.pixels.sum() - WINDOW * shape.sigma, 1)
    pool = pool_sigma(len(level), level[image.used].mean() * beside)
    level = smoothed(level, pool, without_own=True).clip(0)
    beam = smoothed(factors[:, BEAM], pool_sigma(len(level)), without_own=True)
    rows = _expecting(rows, beam, level, image.used.sum() / len(bands.counts))
    return Extraction(shape, pixels, region, counts, rows, level[:, None])


def across(shape: Shape) -> float:
    """The share by which the angle changes over one sigma of the beam."""
    if (angle := shape.landing.angle_deg) is None:
        return 0.0
    return abs(angle_by_height(shape)[0] * shape.sigma * shape.pitch / math.radians(angle))


def _profiles(
    shape: Shape, modulation: Modulation | None, wavelength: Floats, pixels: Ints
) -> Floats:
    if modulation is None or across(shape) < _TILT_THAT_MATTERS:
        return shape.by_channel(wavelength, pixels)
    return modulation.profiles(shape, wavelength, pixels)


def _rows(shape: Shape, wavelength: Floats, pixels: Ints, profile: Floats) -> Rows:
    """For a beam of one count."""
    away, one = shape.away(wavelength, pixels), np.ones((len(wavelength), 1))
    doubt = math.hypot(shape.doubt, min((_STEEPNESS * across(shape)) ** 2 / 2, _MOST_MODULATION))
    window = abs(away) <= WINDOW * shape.sigma + 0.5
    within = (profile + _FLANKS / shape.sigma) * window / _FEATURES
    return Rows(
        profile, away / shape.sigma, window, one, one, doubt**2 * (within + _HALO**2 / shape.sigma)
    )


def _expecting(rows: Rows, beam: Floats, level: Floats, sharing: float) -> Rows:
    """An error of the profile is common to `sharing` rows, and so counts for more in each."""
    beam, level = beam.clip(0)[:, None] + _LEAST_BEAM, level[:, None] + _LEAST_BACKGROUND
    return rows._replace(beam=beam, background=level, doubt=rows.doubt * beam**2 * sharing)
