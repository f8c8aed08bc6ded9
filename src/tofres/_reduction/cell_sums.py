"""Points that are sums of cells of like q.

A point's reflected count is the plain sum of its cells. Its direct count is each channel's, times
the share of that channel's flux which its cells receive. Neighbouring points then draw on the same
direct counts. A point's error bar is its own, but its `Counts` have the larger variance that makes
the neighbours' sum right, so that a Poisson fit does not overrate them.
"""

import math
from dataclasses import replace

import numpy as np

from tofres._base.errors import InputError
from tofres._base.types import Bools, Floats, Ints
from tofres._instrument.landing import Blur, Landing
from tofres._measurement.binning import mean_over, summed
from tofres._measurement.points import Counts
from tofres._reduction.beams import Pair
from tofres._reduction.extraction import Extraction
from tofres._reduction.reflection import angle_by_height
from tofres._reduction.shape import Shape
from tofres._resolution.cell_setting import CellSetting
from tofres._resolution.cells import IMAGE_BIN_WIDTH, Cells, grouped
from tofres._resolution.resolution import Resolution

_ONE_PIXEL = 0.98  # of the counts
_FAINT = 1e-6  # of the beam: the ratio of two profiles is not known below this
_BLUR_KEYS = "blur_sigma_mm", "tail_share", "tail_sigma_mm"


def cell_setting(pair: Pair, wavelength: Floats, taken: Bools, width: float) -> CellSetting:
    """For the channels that are `taken`, of these wavelengths."""
    assert pair.imaging is not None
    found, shape = pair.imaging.reflected.extraction, pair.imaging.shape
    sighting = pair.imaging.reflected.sighting
    image, ridge = sighting.image, sighting.ridge
    if np.sum(image.bands, axis=0).max() > _ONE_PIXEL * np.sum(image.bands):
        raise InputError(
            f"{image.run.path}: the beam lies within one pixel, so it cannot be summed in q."
        )
    usable = np.zeros(image.run.counts.shape, dtype=bool)
    if found:
        usable[:, found.pixels] = found.region.pixels
    else:
        usable[:] = sighting.usable
    if ridge.window:
        place = image.pixels - np.rint(image.shift)[:, None]
        usable &= (place >= ridge.window[0] - 0.5) & (place <= ridge.window[1] + 0.5)
    blur = {
        key: round(value, 4) for key, value in zip(_BLUR_KEYS, shape.blur, strict=True) if value
    }
    own = pair.reflected.instrument
    pixels = {"pixels": len(image.pixels), "pixel_mm": shape.pitch, "blur_sigma_mm": 0.0, **blur}
    instrument = own.replace(detector=own.detector.replace(**pixels))
    landing, centre = Landing(instrument, pair.angle_deg), round(shape.centre, 3)
    cells = grouped(landing, centre, wavelength, usable & taken[:, None], width)
    return CellSetting.of(instrument, pair.angle_deg, cells, centre)


def cell_counts(
    pair: Pair,
    setting: CellSetting,
    bins: Ints,
    direct_bins: Ints,
    direct_flux: Floats,
    exposure: float,
) -> tuple[Counts, Floats]:
    """And the variance of each point's direct count, taken by itself.

    `bins` are the channels that go with each of `direct_bins`, whose flux is given too.
    """
    assert pair.imaging is not None
    cells, shape, counted = setting.cells, pair.imaging.shape, pair.imaging.reflected
    image, near = counted.sighting.image, np.arange(cells.first.min(), cells.stop.max())
    strips = cells._replace(first=cells.first - near[0], stop=cells.stop - near[0])
    profile = shape.by_channel(image.wavelength, near)
    in_kernels = strips.by_strip(_as_in_kernels(setting, shape).by_channel(image.wavelength, near))
    flux = setting.strip_flux * (strips.by_strip(profile) + _FAINT) / (in_kernels + _FAINT)

    group = np.searchsorted(bins[:, 0], cells.channel, side="right") - 1
    theirs = pair.direct.beam
    whole = direct_flux * mean_over(theirs.share, direct_bins)
    share = flux / np.where(whole > 0, whole, np.inf)[group]
    direct = cells.by_point(share * summed(theirs.net, direct_bins)[group])
    of_group = np.bincount(group, share)[group]
    noise = share * summed(theirs.variance, direct_bins)[group]
    shared, own = cells.by_point(noise * of_group), cells.by_point(noise * share)

    sigmas = shape.away(image.wavelength, near) / shape.sigma
    of_shape = (shape.doubt * direct * _unevenness(strips, flux, profile, sigmas)) ** 2
    background, extra = _background(cells, counted.extraction)
    reflected = cells.by_point(cells.by_strip(image.run.counts))
    exposures = np.full(cells.points, exposure)
    return Counts(
        reflected, background, extra, direct, shared + of_shape, exposures
    ), own + of_shape


def _as_in_kernels(setting: CellSetting, measured: Shape) -> Shape:
    """The kernels have one blur for all wavelengths, and no beam narrower than its slits allow."""
    instrument = setting.instrument
    landing = Landing(instrument, setting.angle_deg)
    wavy = landing.waviness_variance(instrument.sample.waviness_sigma_deg)
    blur = Blur.of(instrument.detector)
    return replace(measured, landing=landing, blur=blur, widening=0.0, more_variance=wavy)


def _unevenness(strips: Cells, flux: Floats, profile: Floats, sigmas: Floats) -> Floats:
    """How much an error in the beam's place or width, of one sigma, would change each point.

    It is 0 for a point that draws on all the beam alike, and large at the ends of the range.
    """
    whole, total = np.maximum(strips.by_strip(profile), 1e-300), strips.by_point(flux) + 1e-300
    changes = np.array([sigmas, sigmas**2 / math.sqrt(2)])
    changes -= (changes * profile).sum(axis=2, keepdims=True) / (
        profile.sum(axis=1, keepdims=True) + 1e-300
    )
    odd, even = (
        strips.by_point(flux * strips.by_strip(profile * change) / whole) / total
        for change in changes
    )
    return np.asarray(np.hypot(odd, even))


def _background(cells: Cells, found: Extraction | None) -> tuple[Floats, Floats]:
    """Under each point, and what it adds to the variance. A channel's error goes by area."""
    if found is None:
        return np.zeros(cells.points), np.zeros(cells.points)
    strips = cells._replace(first=cells.first - found.pixels[0], stop=cells.stop - found.pixels[0])
    steps = np.zeros((len(found.counts), len(found.pixels) + 1))
    np.add.at(steps, (strips.channel, strips.first), 1)
    np.add.at(steps, (strips.channel, strips.stop), -1)
    taken = steps.cumsum(axis=1)[:, :-1] > 0
    in_each = found.level[:, 0] + found.subtraction_variance(taken) / taken.sum(axis=1).clip(1)
    extra = in_each[strips.channel] * (strips.stop - strips.first)
    return strips.by_point(strips.by_strip(found.background)), strips.by_point(extra)


def narrowing(shape: Shape, resolution: Resolution, bin_width: float) -> float:
    """By what factor summing in q would narrow the median kernel, were there bins this wide."""
    landing, angle = shape.landing, math.radians(abs(shape.landing.angle_deg or 0.0))
    whole = (
        landing.spread.tilt_variance + math.radians(landing.waviness_deg(shape.more_variance)) ** 2
    )
    timing = np.median(resolution.sigma_wavelength / resolution.mean_wavelength) ** 2
    binning = max(IMAGE_BIN_WIDTH**2 - bin_width**2, 0) / 12
    left = angle_by_height(shape)[1] / angle**2 + timing + binning
    return math.sqrt((whole / angle**2 + timing) / left)
