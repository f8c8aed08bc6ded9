"""The reflected beam's place and width, and from that width the sample's waviness.

The model of the beam has the tilt that R(q) gives it. Otherwise the angle would come out low.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tofres._base.types import Bools, Floats, Ints
from tofres._reduction.modulation import Modulation
from tofres._reduction.ridge import Image, Ridge
from tofres._reduction.shape import Bands, Estimate, Misfit, Shape, with_doubt
from tofres._reduction.tie import Tie, tie

_REACH = 5.0  # sigmas; further out, diffuse scattering would count as width
_UNLIKE_A_BEAM = 0.03  # a flat-topped dome misfits by several times this
_LEAST_PEAK = 0.005  # of the counts under it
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
    waviness: Waviness | None
    modulation: Modulation | None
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
    found = fitter.fitted(start, _REACH, cautious=False)
    if found.shape.sigma * _NARROWER > flat.sigma and found.misfit.unlikeness > _UNLIKE_A_BEAM:
        found = fitter.on_top(flat, found) or found
    shape, misfit, bands, modulation = found
    whole = (shape.sigma * shape.pitch) ** 2
    if misfit.clearness < _SEEN:  # too faint to be fitted, so it stays where it was found
        shape, misfit = flat, misfit._replace(shift=Estimate(0, ridge.error))
    before = shape.more_variance - flat.more_variance
    # Within pixels that are wider than the beam, its width may leave no trace.
    is_measured = misfit.clearness >= _SEEN and max(map(abs, misfit.variance)) < whole
    if not is_measured:
        misfit = misfit._replace(variance=Estimate(0, whole / 10))
    extra = Estimate(
        before + misfit.variance.value, misfit.variance.error if is_measured else math.inf
    )
    if abs(extra.value) < _CLEAR * extra.error:  # a width that follows the noise would bias counts
        shape = replace(shape, more_variance=flat.more_variance)
    misfit = misfit._replace(share=max(misfit.share, direct.doubt))
    return Reflection(
        with_doubt(shape, misfit),
        misfit.shift.error,
        _waviness(flat, direct, extra, misfit, before) if is_measured else None,
        modulation,
        bands.pixels[bands.usable],
        bool(bands.on_background.any()),
    )


class _Fit(NamedTuple):
    shape: Shape
    misfit: Misfit  # of that shape
    bands: Bands
    modulation: Modulation | None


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
            given = bands, shape, self.incident[used], self.tied.wavelength[used]
            tilt = modulation.of_bands(*given) if (modulation := Modulation.of(*given)) else 1.0
            misfit, whole = bands.misfit(shape, tilt), (shape.sigma * shape.pitch) ** 2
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
        return _Fit(shape, misfit, bands, modulation)

    def on_top(self, flat: Shape, broad: _Fit) -> _Fit | None:
        """The true beam, if the broad one is a dome of background with a narrower peak on it.

        The top of any broad beam is a little like a peak, but a parabola takes all of that.
        """
        narrow = self.fitted(flat, _TOP, cautious=True)
        if narrow.shape.sigma > _NARROWER * broad.shape.sigma or narrow.misfit.clearness < _SEEN:
            return None
        on_line, on_parabola = (
            Bands(self.image, narrow.shape, self.usable, self.tied, _TOP, degree).total(
                narrow.shape
            )
            for degree in (1, 2)
        )
        is_peak = on_parabola.value + _SEEN * on_parabola.error > on_line.value / 2
        return (
            narrow if is_peak and on_line.value > _LEAST_PEAK * narrow.bands.counts.sum() else None
        )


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
