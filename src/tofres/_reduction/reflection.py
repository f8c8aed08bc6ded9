"""The reflected beam's place and width, and from that width the sample's waviness.

A pixel sees its own angle, so a steep R(q) tilts the profile: q⁻⁴ moves the middle of a beam
towards shallow angles, and a critical edge narrows it too. That is put into the model, with the
R(q) that the cells themselves give. Otherwise the angle would come out low.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tofres._base.types import Bools, Floats, Ints
from tofres._reduction.ridge import Image, Ridge
from tofres._reduction.shape import Bands, Estimate, Misfit, Shape, with_doubt
from tofres._reduction.tie import Tie, tie
from tofres._resolution.cells import likely_q

_REACH = 5.0  # sigmas; further out, diffuse scattering would count as width
_CORE = 2.5  # sigmas, within which the cells give R(q)
_KNOTS = 200  # of R(q)
_TOP = 2.75  # sigmas, over which even a dome is taken to be straight
_NARROWER = 0.8  # the ratio below which two widths are not those of one beam
_STEPS, _LAST_STEPS, _SETTLED = 16, 5, 0.05  # the latter in standard errors
_SEEN = 3.0  # standard errors
_CLEAR = 2.0  # standard errors by which a width must differ, to be believed
# Slits are set to some 5 %, and a guide or a mirror fills them unevenly. So this share of the
# variance that other slits add is in doubt.
_SLITS_DOUBT = 0.1


class Waviness(NamedTuple):
    sigma_deg: float
    error_deg: float
    is_clear: bool  # of zero
    narrowing: float  # the share by which the beam is clearly narrower than a flat sample's, or 0
    by_band: Floats  # rows of wavelength and waviness


class Reflection(NamedTuple):
    shape: Shape
    centre_error: float
    waviness: Waviness
    pixels: Ints  # that it was fitted to
    is_on_background: bool  # in any band


def angle_by_height(shape: Shape) -> tuple[float, float]:
    """What each mm adds to the grazing angle, and the variance of the angle within one place."""
    waviness = shape.landing.waviness_deg(shape.more_variance)
    return shape.landing.tilt_by_height(shape.blur, waviness)


def reflection(
    image: Image,
    ridge: Ridge,
    angle_deg: float,
    direct: Shape,
    incident: Floats,
    usable: Bools,
    degree: int = 1,
) -> Reflection:
    """`incident` is in proportion to the direct beam's counts in each of the image's channels.

    The background is a polynomial of this `degree` over the `usable` pixels.
    """
    flat = replace(
        direct, landing=image.landing(angle_deg), pitch=image.camera.pitch_mm, centre=ridge.centre
    )
    wider = (ridge.sigma**2 - 1 / 12 - flat.sigma**2) * flat.pitch**2
    start = replace(flat, more_variance=flat.more_variance + max(wider, 0.0))
    fitter = _Fitter(image, incident, tie(image, incident), usable, degree)
    shape, misfit, bands = fitter.fitted(start, _REACH, cautious=False)
    if shape.sigma * _NARROWER > flat.sigma and (
        misfit.is_poor or shape.sigma > ridge.sigma / _NARROWER
    ):
        # That may be a dome of background, with the true beam on its top.
        narrow = fitter.fitted(flat, _TOP, cautious=True)
        if narrow.shape.sigma < _NARROWER * shape.sigma and narrow.misfit.clearness > _SEEN:
            shape, misfit, bands = narrow
    if misfit.clearness < _SEEN:  # too faint to be fitted, so it stays where it was found
        shape = flat
        misfit = misfit._replace(
            shift=Estimate(0, ridge.error), variance=Estimate(0, (flat.sigma * flat.pitch) ** 2)
        )
    before = shape.more_variance - flat.more_variance
    extra = Estimate(before + misfit.variance.value, misfit.variance.error)
    if abs(extra.value) < _CLEAR * extra.error:  # a width that follows the noise would bias counts
        shape = replace(shape, more_variance=flat.more_variance)
    misfit = misfit._replace(share=max(misfit.share, direct.doubt))
    return Reflection(
        with_doubt(shape, misfit),
        misfit.shift.error,
        _waviness(flat, direct, extra, misfit, before),
        bands.pixels[bands.usable],
        bool(bands.on_background.any()),
    )


class _Fit(NamedTuple):
    shape: Shape
    misfit: Misfit  # of that shape
    bands: Bands


class _Fitter(NamedTuple):
    image: Image
    incident: Floats
    tied: Tie
    usable: Bools
    degree: int

    def fitted(self, shape: Shape, reach: float, *, cautious: bool) -> _Fit:
        """By Gauss and Newton's steps. If `cautious`, the width changes only on clear evidence."""
        image, used = self.image, self.image.used
        for step in range(_STEPS + 1):
            if step < _STEPS - _LAST_STEPS:  # in the last, the pixels stay, so that it can settle
                bands = Bands(image, shape, self.usable, self.tied, reach, self.degree)
            modulation = _modulation(bands, shape, self.incident[used], self.tied.wavelength[used])
            misfit, whole = bands.misfit(shape, modulation), (shape.sigma * shape.pitch) ** 2
            shift, more = misfit.shift.value, misfit.variance.value
            if cautious and abs(more) < _SEEN * misfit.variance.error:
                more = 0.0
            is_settled = (
                max(abs(shift) / misfit.shift.error, abs(more) / misfit.variance.error) < _SETTLED
            )
            if is_settled or step == _STEPS:
                break
            centre = shape.centre + float(np.clip(shift, -shape.sigma / 2, shape.sigma / 2))
            shape = replace(
                shape,
                centre=float(np.clip(centre, 0, len(image.pixels) - 1)),
                more_variance=shape.more_variance + float(np.clip(more, -whole / 3, whole)),
            )
        return _Fit(shape, misfit, bands)


def _waviness(
    flat: Shape, direct: Shape, extra: Estimate, misfit: Misfit, before: float
) -> Waviness:
    """`extra` is the variance beyond a flat sample's, and `before` what `misfit` started from."""
    ours, theirs = (one.landing.spread.height_variance for one in (flat, direct))
    whole = (flat.sigma * flat.pitch) ** 2
    error = math.hypot(extra.error, _SLITS_DOUBT * (ours - theirs), direct.doubt * whole)
    in_degrees, variance = flat.landing.waviness_deg, max(extra.value, 0.0)
    is_narrow = extra.value < -_CLEAR * error
    return Waviness(
        in_degrees(variance),
        in_degrees(variance + error) - in_degrees(variance),
        extra.value > _CLEAR * error,
        1 - math.sqrt(max(1 + extra.value / whole, 0.0)) if is_narrow else 0.0,
        np.array([(own, in_degrees(before + more)) for own, _, more, _ in misfit.by_band]),
    )


def _modulation(bands: Bands, shape: Shape, incident: Floats, by_dip: Floats) -> Floats:
    """The mean reflectivity of each band's neutrons in each pixel, over that in the beam.

    `by_dip` is each channel's change of wavelength, as in a `Tie`.
    """
    wavelength, away = bands.wavelength, shape.away(bands.wavelength, bands.pixels)
    tilt = shape.tilt_at(away)
    q = likely_q(shape.landing, 1.0, tilt, wavelength)
    q *= np.exp(-(by_dip / wavelength)[:, None] * shape.dip_at(away))
    middles = likely_q(shape.landing, 0.0, np.zeros((1, 1)), wavelength)[:, 0]
    if len(middles) < 4 or middles.min() <= 0:
        return np.ones(bands.counts.shape)
    place = _among_knots(np.log(q.clip(middles.min() / 2)), np.log(middles))
    lower, upper_share = np.floor(place).astype(np.int64), place % 1
    expected = incident[:, None] * shape.by_channel(wavelength, bands.pixels)
    core = bands.usable & (abs(away) <= _CORE * shape.sigma + 0.5)

    def at_knots(values: Floats) -> Floats:
        own, knots = lower[core], lower.max() + 2
        below = np.bincount(own, (values * (1 - upper_share))[core], knots)
        return np.asarray(below + np.bincount(own + 1, (values * upper_share)[core], knots))

    counted, due = at_knots(bands.cells - bands.level[:, None]), at_knots(expected)
    if not (known := np.flatnonzero(due > 0)).size:
        return np.ones(bands.counts.shape)
    reflectivity = np.interp(place, known, counted[known] / due[known])
    weights = expected + 1e-12 * incident[:, None] + 1e-300
    by_pixel = bands.summed(weights * reflectivity) / bands.summed(weights)
    whole = bands.summed(weights * reflectivity).sum(axis=1) / bands.summed(weights).sum(axis=1)
    ratio = by_pixel / np.where(whole > 0, whole, 1.0)[:, None]
    return np.where((whole > 0)[:, None], ratio.clip(1e-3), 1.0)


def _among_knots(log_q: Floats, of_channels: Floats) -> Floats:
    """Each value's place among knots that lie a channel apart or more, and reach past them all."""
    distinct = np.unique(of_channels)
    knots = distinct[:: -(-len(distinct) // _KNOTS)]
    if len(knots) < 2:
        return np.zeros(log_q.shape)
    place = np.interp(log_q, knots, np.arange(len(knots)))
    place += np.minimum(log_q - knots[0], 0) / max(knots[1] - knots[0], 0.005)
    place += np.maximum(log_q - knots[-1], 0) / max(knots[-1] - knots[-2], 0.005)
    return np.asarray(place - np.floor(place.min()))
