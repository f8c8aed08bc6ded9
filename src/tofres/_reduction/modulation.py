"""How a steep R(q) tilts the reflected beam's profile. The cells themselves give that R(q).

A pixel sees its own angle. So q⁻⁴ moves the middle of a beam towards shallow angles, and beside a
critical edge the shallow flank may outshine the middle.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tofres._base.types import Floats, Ints
from tofres._instrument.landing import Blur
from tofres._reduction.shape import Bands, Shape
from tofres._resolution.cells import likely_q

_CORE = 2.5  # sigmas, within which the cells give R(q)
_KNOTS = 200
_LEAST_STEP = 0.005  # in ln q, of the knots beyond the channels' own
_WHOLE_BEAM = 7.0  # sigmas
_PRECISE = 5.0  # standard errors by which R must stand out, for its slope to be used in full


class Modulation(NamedTuple):
    log_q: Floats
    reflectivity: Floats  # but for a factor
    error: Floats

    @classmethod
    def of(
        cls, bands: Bands, shape: Shape, incident: Floats, by_dip: Floats
    ) -> "Modulation | None":
        """`by_dip` is each channel's change of wavelength, as in a `Tie`."""
        middles = likely_q(shape.landing, 0.0, np.zeros((1, 1)), bands.wavelength)[:, 0]
        if len(np.unique(middles[middles > 0])) < 4:
            return None
        away = shape.away(bands.wavelength, bands.pixels)
        core = bands.usable & (abs(away) <= _CORE * shape.sigma + 0.5) & (middles > 0)[:, None]
        if not core.any():
            return None
        log_q = _log_q(shape, bands.wavelength, away, by_dip)[core]
        knots = _knots(np.log(middles[middles > 0]), log_q)
        place = np.interp(log_q, knots, np.arange(len(knots))).clip(0, len(knots) - 1.000001)
        lower, upper_share = place.astype(np.int64), place % 1

        def at_knots(values: Floats) -> Floats:
            below = np.bincount(lower, values[core] * (1 - upper_share), len(knots))
            return np.asarray(
                below + np.bincount(lower + 1, values[core] * upper_share, len(knots))
            )

        due = at_knots(incident[:, None] * shape.by_channel(bands.wavelength, bands.pixels))
        if not (known := due > 0).any():
            return None
        net, noise = (
            at_knots(bands.cells - bands.level[:, None]),
            np.sqrt(at_knots(bands.cells) + 1),
        )
        return cls(knots[known], net[known] / due[known], noise[known] / due[known])

    def of_bands(self, bands: Bands, shape: Shape, incident: Floats, by_dip: Floats) -> Floats:
        """The mean reflectivity of each band's neutrons in each pixel, over that in the beam."""
        log_q = _log_q(shape, bands.wavelength, shape.away(bands.wavelength, bands.pixels), by_dip)
        weights = (
            incident[:, None] * (shape.by_channel(bands.wavelength, bands.pixels) + 1e-12) + 1e-300
        )
        counted = bands.summed(weights * np.interp(log_q, self.log_q, self.reflectivity))
        due = bands.summed(weights)
        whole = (counted.sum(axis=1) / due.sum(axis=1))[:, None]
        return np.where(whole > 0, (counted / due / np.where(whole > 0, whole, 1)).clip(1e-3), 1.0)

    def profiles(self, shape: Shape, wavelength: Floats, pixels: Ints) -> Floats:
        """Each channel's. Where R is faint they stay plain, so as not to follow its noise."""
        precise = self.reflectivity > _PRECISE * self.error
        if not precise.any():
            return shape.by_channel(wavelength, pixels)
        highest = self.reflectivity[precise].max()
        known = self.error < highest / _PRECISE
        # The whole beam, on the detector or off it, so that the shares add up to 1
        reach = (
            _WHOLE_BEAM * shape.sigma
            + abs(shape.away(wavelength, np.zeros(1)) + shape.centre).max()
        )
        first = min(pixels[0], math.floor(shape.centre - reach))
        every = np.arange(first, max(pixels[-1], math.ceil(shape.centre + reach)) + 1)
        # A neutron in the blur's tails may have had any angle.
        core = replace(shape, blur=Blur(shape.blur.sigma_mm)).by_channel(wavelength, every)
        log_q = _log_q(shape, wavelength, shape.away(wavelength, every), np.zeros(len(wavelength)))
        tilted, noise = (
            core * np.interp(log_q, self.log_q[known], own[known])
            for own in (self.reflectivity.clip(0, highest), self.error)
        )
        mean, error = (own.sum(axis=1, keepdims=True) + 1e-150 for own in (tilted, noise))
        trust = (1 - shape.blur.tail_share) * mean**2 / (mean**2 + (_PRECISE * error) ** 2)
        change = (trust * (tilted / mean - core))[:, pixels - first]
        return np.asarray((shape.by_channel(wavelength, pixels) + change).clip(0))


def _log_q(shape: Shape, wavelength: Floats, away: Floats, by_dip: Floats) -> Floats:
    q = likely_q(shape.landing, 1.0, shape.tilt_at(away), wavelength)
    stretch = (by_dip / wavelength.clip(1e-3))[:, None] * shape.dip_at(away)
    return np.asarray(np.log(q.clip(1e-5)) - stretch)


def _knots(of_channels: Floats, of_cells: Floats) -> Floats:
    """A channel apart or more, so that no channel's own profile passes for R(q); past all cells."""
    distinct = np.unique(of_channels)
    knots = distinct[:: -(-len(distinct) // _KNOTS)]
    down, up = np.maximum(np.diff(knots)[[0, -1]], _LEAST_STEP)
    below = np.arange(knots[0] - down, of_cells.min() - down, -down)[::-1]
    return np.concatenate([below, knots, np.arange(knots[-1] + up, of_cells.max() + up, up)])
