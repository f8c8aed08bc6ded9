"""How a channel favours one side of the beam.

A ray's path settles both when it meets the disks' edges and where it lands. So across a wide beam a
channel's wavelength changes a little, and so does its flux. Left out, that would pass for a shift
of the beam, and give an angle that is off by up to 0.1 %.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tofres._base.types import Floats
from tofres._instrument.channels import channel_table, flat
from tofres._instrument.hardware import Hardware
from tofres._instrument.landing import Landing
from tofres._reduction.ridge import Image
from tofres._reduction.smoothing import pool_sigma, smoothed

_STEEPEST_SPECTRUM = 20.0  # as a power of the wavelength; beyond that, a slope is noise
_MOST_CHANNELS = 512


class Tie(NamedTuple):
    """For each channel, and each radian by which a ray dips below the axis before the sample."""

    flux: Floats  # the relative change
    wavelength: Floats  # in Å


def tie(image: Image, incident: Floats) -> Tie:
    """`incident` is in proportion to the direct beam's counts in each channel."""
    wavelength, lit = image.wavelength, image.wavelength > 0
    own = flat(image.run.instrument, 0.9 * wavelength[lit].min(), 1.02 * wavelength.max())
    flux, mean_tilt, covariance = _of_flat_spectrum(own)
    sigma = pool_sigma(len(flux))
    spectrum = np.log((smoothed(incident, sigma) + 1) / (smoothed(flux, sigma) + 1e-9 * flux.max()))
    step = np.gradient(wavelength) if len(flux) > 1 else np.zeros(1)
    slope = np.zeros(len(flux))
    if (rising := lit & (step > 0)).any():
        limit = _STEEPEST_SPECTRUM / wavelength[rising]
        slope[rising] = np.clip(np.gradient(spectrum)[rising] / step[rising], -limit, limit)
    variance = Landing(own, None).spread.tilt_variance
    return Tie((mean_tilt + covariance * slope) / variance, covariance / variance)


@lru_cache(maxsize=8)
def _of_flat_spectrum(instrument: Hardware) -> Floats:
    """Rows of the flux, its mean tilt, and the tilt's covariance with the wavelength."""
    channels = len(instrument.channel_edges_deg) - 1
    merged = -(-channels // _MOST_CHANNELS)
    table = channel_table(instrument, merged)
    mean = table.average(tilt := table.mean_tilt)
    covariance = table.average(tilt * table.marginal.wavelength) - mean * table.mean_wavelength
    return np.repeat([table.flux, mean, covariance], merged, axis=1)[:, :channels]
