"""A beam's profile across the pixels: the slits' trapezium, blurred by the detector.

The blur is measured on the direct beam. It has tails, and may grow with the wavelength. The slits'
part is computed, so the same blur gives the profile of a run with other slits.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from tofres._base.types import Bools, Floats, Ints
from tofres._instrument.landing import Blur, Landing
from tofres._reduction.ridge import Image, Ridge
from tofres._reduction.smoothing import smoothed
from tofres._reduction.tie import Tie

WINDOW = 4.0  # sigmas. Just above a critical edge, even a wavy beam's last 1e-3 matters.
_BESIDE = 7.0  # sigmas, up to which pixels give a rough background, and show the tails
_GROUPS = 128  # of channels, within each of which the profile is taken as one
_MOST_COUNTS = 1e5  # in a band; with more, the errors of the shape outweigh those of counting
_REAL_TAILS = 25.0  # the χ² that they must gain
_TAIL_SHARES, _TAIL_RATIOS = (0.005, 0.35), (0.5, 3.0)  # the latter in the core's sigmas
_SEEN = 3.0  # standard deviations by which a band's beam must stand out, to tell of its shape
_WORST_MISFIT, _MOST_DOUBT = 0.1, 0.3
_CLEAN = 0.05  # of the peak: a lower background cannot distort it
_SAME_PLACE, _OUTLYING = 0.05, 6.0  # in the beam's sigmas, and in such errors
_MOST_LEAN = 0.5


@dataclass(frozen=True)
class Shape:
    landing: Landing
    pitch: float
    centre: float  # the pixel of the fastest neutrons
    blur: Blur
    typical_wavelength: float
    widening: float = 0.0  # the variance, in mm², that each Å beyond the typical one adds
    more_variance: float = 0.0  # in mm², as from waviness
    doubt: float = 0.0  # by how much, as a share of its height, the true profile may differ

    @cached_property
    def sigma(self) -> float:
        """In pixels, without the tails and the pixels' own width."""
        slits = self.landing.spread.height_variance
        variance = max(slits + self.blur.sigma_mm**2 + self.more_variance, 0.05 * slits)
        return max(math.sqrt(variance) / abs(self.pitch), 12**-0.5)

    def away(self, wavelength: Floats, pixels: Ints | Floats) -> Floats:
        """How many pixels each lies above the beam, in a row for each wavelength."""
        fall = self.landing.drift * wavelength[:, None] ** 2 / self.pitch
        return np.asarray(pixels - self.centre - fall)

    def tilt_at(self, away: Floats) -> Floats:
        """What the neutrons in these places add to the grazing angle, in radians."""
        waviness = self.landing.waviness_deg(self.more_variance)
        return self.landing.tilt_at(away * self.pitch, self.blur, waviness)

    def dip_at(self, away: Floats) -> Floats:
        """How much more steeply than the axis they came in. A waviness tells nothing of that."""
        flat = Blur(math.sqrt(self.blur.sigma_mm**2 + max(self.more_variance, 0.0)))
        tilt = self.landing.tilt_at(away * self.pitch, flat, 0.0) * self.landing.sign
        return -tilt if self.landing.angle_deg is None else tilt

    def rows(self, wavelength: Floats, pixels: Ints, variance: Floats | float = 0.0) -> Floats:
        """The share in each of these adjacent pixels. Each row may have a `variance` added."""
        edges = self.away(wavelength, np.arange(pixels[0], pixels[-1] + 2) - 0.5) * abs(self.pitch)
        more = (
            self.more_variance + self.widening * (wavelength - self.typical_wavelength) + variance
        )
        return np.diff(self.landing.share_below(edges, self.blur, more[:, None])).clip(0)

    def by_channel(self, wavelength: Floats, pixels: Ints) -> Floats:
        """The same for many wavelengths, at less cost."""
        step = np.floor(wavelength * _GROUPS / (wavelength.max() + 1e-9))
        _, group, sizes = np.unique(step, return_inverse=True, return_counts=True)
        return self.rows(np.bincount(group, wavelength) / sizes, pixels)[group]

    def pixels_near(self, image: Image, sigmas: float) -> Ints:
        """Those within this reach of the beam at any wavelength that is used."""
        away = self.away(image.wavelength[image.used], image.pixels)
        reach = sigmas * self.sigma + 0.5
        near = np.flatnonzero((away.max(axis=0) >= -reach) & (away.min(axis=0) <= reach))
        return near if len(near) else np.abs(away[0]).argmin(keepdims=True)


def rough_counts(
    counts: Floats, profile: Floats, sigmas: Floats, usable: Bools
) -> tuple[Floats, Floats]:
    """Each row's beam and its background in a pixel, from a box. `sigmas` is each cell's place."""
    inside = usable & (abs(sigmas) <= WINDOW - 1)
    beside = usable & ~inside & (abs(sigmas) <= _BESIDE + 1)
    (ours, theirs), (held, tails), (size, width) = (
        [(values * mask).sum(axis=1) for mask in (inside, beside)]
        for values in (counts, profile, 1)
    )
    ratio = size / np.maximum(width, 1)
    beam = (ours - ratio * theirs) / np.maximum(held - ratio * tails, 0.01)
    return beam, (theirs - beam * tails) / np.maximum(width, 1)


class Estimate(NamedTuple):
    value: float
    error: float


class Misfit(NamedTuple):
    """How the bands' beams differ from a model of them."""

    shift: Estimate  # pixels
    variance: Estimate  # mm²
    share: float  # what is left beyond the noise, relative to the profile
    by_band: Floats  # rows of wavelength, shift, variance and that variance's error
    clearness: float  # the beam's counts over their error
    unlikeness: float  # of the bands' sum and the model's, beyond the noise, relative to the beam
    trusted: Bools  # False for a band whose beam is clearly elsewhere


class Bands:
    """The pixels round a beam, summed over bands of wavelength."""

    def __init__(
        self,
        image: Image,
        shape: Shape,
        usable: Bools,
        tied: Tie | None,
        sigmas: float = _BESIDE,
        degree: int = 1,
    ) -> None:
        self.pixels = shape.pixels_near(image, sigmas)
        self.usable, self.wavelength = usable[self.pixels], image.wavelength[image.used]
        self.cells = image.run.counts[np.ix_(image.used, self.pixels)]
        self._members = image.members[:, image.used]
        self.counts = self.summed(self.cells)
        net, self.level = rough_counts(
            self.cells,
            shape.by_channel(self.wavelength, self.pixels),
            shape.away(self.wavelength, self.pixels) / shape.sigma,
            self.usable,
        )
        self.net = self.summed(net)
        self.on_background = self.summed(self.level) > _CLEAN * self.counts.max(axis=1)
        weights = self._members * (net.clip(0) + 1e-9)
        weights /= weights.sum(axis=1, keepdims=True)
        self.weights = weights  # of each channel in each band
        self._lean = (weights @ tied.flux[image.used])[:, None] if tied else 0.0
        squares = weights @ self.wavelength**2
        self.mean_wavelength = np.sqrt(squares)
        # Within a band the beam falls a little, which widens it.
        self._smear = shape.landing.drift**2 * (weights @ self.wavelength**4 - squares**2).clip(0)
        blur = max(shape.sigma / 3, 0.3)
        self.variance = np.array([smoothed(row, blur) for row in self.counts]) + 0.5
        trusted = np.maximum(self.net / _MOST_COUNTS, 1)[:, None]
        self._weight = self.usable / np.sqrt(self.variance * trusted)
        self._line = np.polynomial.legendre.legvander(
            np.linspace(-1, 1, len(self.pixels)), degree
        ).T

    def summed(self, by_channel: Floats) -> Floats:
        return np.asarray(self._members @ by_channel)

    def keep(self, bands: Bools) -> None:
        """Give the others next to no weight from now on."""
        self._weight = self._weight * np.where(bands, 1.0, 1e-6)[:, None]

    def profiles(self, shape: Shape) -> Floats:
        away = shape.away(self.mean_wavelength, self.pixels)
        lean = np.clip(self._lean * shape.dip_at(away), -_MOST_LEAN, _MOST_LEAN)
        return shape.rows(self.mean_wavelength, self.pixels, self._smear) * (1 + lean)

    def regressed(self, *terms: Floats) -> tuple[Floats, Floats, Floats]:
        """Each band's factors of these terms over a smooth background, their variances, and the
        weighted residuals.
        """
        line = np.broadcast_to(self._line, (len(self.counts), *self._line.shape))
        design = np.concatenate([np.stack(terms, axis=1), line], axis=1) * self._weight[:, None]
        size = np.linalg.norm(design, axis=2, keepdims=True) + 1e-100
        unit, target = design / size, (self.counts * self._weight)[..., None]
        inverse = np.linalg.inv(unit @ unit.mT + 1e-10 * np.eye(unit.shape[1]))
        factors = inverse @ unit @ target
        variances = np.diagonal(inverse, axis1=1, axis2=2) / size[..., 0] ** 2
        residuals = (target - unit.mT @ factors)[..., 0]
        return (factors / size)[:, : len(terms), 0], variances[:, : len(terms)], residuals

    def misfit(self, shape: Shape, modulation: Floats | float = 1.0) -> Misfit:
        """To first order. `modulation` multiplies the profile of each band."""
        step, more = 0.01 * shape.sigma, 0.01 * (shape.sigma * shape.pitch) ** 2
        changed = (
            replace(shape, centre=shape.centre + step),
            replace(shape, more_variance=shape.more_variance + more),
        )
        model, moved, widened = (self.profiles(one) * modulation for one in (shape, *changed))
        plain, plain_variance, residuals = self.regressed(model)
        factors, variances, _ = self.regressed(
            model, (moved - model) / step, (widened - model) / more
        )
        clearness = plain[:, 0] / np.sqrt(plain_variance[:, 0])
        seen = clearness >= min(_SEEN, clearness.max())
        beam = np.maximum(plain, 1e-9)
        found, errors = factors[:, 1:] / beam, np.sqrt(variances[:, 1:]) / beam
        trusted = np.ones(len(seen), dtype=bool)
        trusted[seen] = _agreeing(
            found[seen, 0], np.hypot(errors[seen, 0], _SAME_PLACE * shape.sigma)
        )
        seen &= trusted
        found, errors = found[seen], errors[seen]
        share = self._misfit_share(beam * model * seen[:, None], residuals)
        return Misfit(
            _pooled(found[:, 0], errors[:, 0]),
            _pooled(found[:, 1], errors[:, 1]),
            min(share, _WORST_MISFIT),
            np.column_stack([self.mean_wavelength[seen], found, errors[:, 1]]),
            float(clearness.sum() / math.sqrt(len(clearness))),
            self._unlikeness(
                (beam * model)[seen], (residuals / (self._weight + 1e-300))[seen], seen
            ),
            trusted,
        )

    def _unlikeness(self, expected: Floats, left: Floats, bands: Bools) -> float:
        beam, left, noise = (
            own[:, self.usable].sum(axis=0) for own in (expected, left, self.variance[bands])
        )
        by_chance = noise.sum() + _SEEN * math.sqrt(2 * noise @ noise)
        return math.sqrt(max(left @ left - by_chance, 0.0) / (beam @ beam + 1e-300))

    def total(self, shape: Shape) -> Estimate:
        """The counts of a beam of this shape, in all bands."""
        counts, variances, _ = self.regressed(self.profiles(shape))
        return Estimate(float(counts.sum()), math.sqrt(variances.sum()))

    def _misfit_share(self, expected: Floats, residuals: Floats) -> float:
        """From the bands with next to no background, whose own shape could pass for a misfit."""
        top = expected.max(axis=1, keepdims=True)
        core = self.usable & (expected > 0.01 * top) & ~self.on_background[:, None]
        if not core.any():
            return 0.0
        noise = self.variance[core] / expected[core]
        found = (residuals[core] / self._weight[core]) ** 2 / expected[core]
        by_chance = noise.sum() + _SEEN * math.sqrt(2 * noise @ noise)
        return math.sqrt(max(found.sum() - by_chance, 0.0) / expected[core].sum())


def _agreeing(places: Floats, errors: Floats) -> Bools:
    """A band whose beam lies far from the others' holds neutrons of another frame, or a stray."""
    away = abs(places - np.median(places))
    return np.asarray(away <= _OUTLYING * np.maximum(errors, np.median(away)))


def _pooled(values: Floats, errors: Floats) -> Estimate:
    """The mean, with any scatter beyond the errors added to each (DerSimonian and Laird)."""
    weights = errors**-2
    chi2 = weights @ (values - np.average(values, weights=weights)) ** 2
    room = weights.sum() - weights @ weights / weights.sum()
    scatter = max(chi2 - (len(values) - 1), 0) / room if len(values) > 1 and room > 0 else 0.0
    weights = 1 / (errors**2 + scatter)
    return Estimate(float(np.average(values, weights=weights)), float(weights.sum() ** -0.5))


def with_doubt(shape: Shape, misfit: Misfit) -> Shape:
    """With the profile's misfit, and half the errors of its place and width, as its doubt."""
    of_width = misfit.variance.error / (2 * (shape.sigma * shape.pitch) ** 2)
    doubt = math.hypot(misfit.share, misfit.shift.error / shape.sigma / 2, of_width / 2)
    return replace(shape, doubt=min(doubt, _MOST_DOUBT))


def direct_shape(image: Image, ridge: Ridge, usable: Bools, tied: Tie) -> tuple[Shape, Misfit]:
    landing, pitch = image.landing(), image.camera.pitch_mm
    whole = (ridge.sigma * pitch) ** 2
    beyond_slits = max(ridge.sigma**2 - 1 / 12, 0.0) * pitch**2 - landing.spread.height_variance
    start = _blurred(Shape(landing, pitch, ridge.centre, Blur(0.0), 0.0), beyond_slits)
    bands = Bands(image, start, usable, tied)
    typical = np.average(bands.mean_wavelength, weights=bands.net.clip(1, _MOST_COUNTS))
    start = replace(start, typical_wavelength=float(typical))

    def shape_of(x: Floats) -> Shape:
        """In units of the beam's width: a shift and a variance, then a widening and the tails."""
        own = _blurred(replace(start, centre=ridge.centre + x[0] * ridge.sigma), x[1] * whole)
        if len(x) == 2:
            return own
        tail = math.hypot(own.blur.sigma_mm, x[4] * math.sqrt(whole))
        blur = Blur(own.blur.sigma_mm, x[3], tail)
        return replace(own, widening=x[2] * whole / typical, blur=blur)

    bands.keep(bands.misfit(start).trusted)

    def residuals(x: Floats) -> Floats:
        return bands.regressed(bands.profiles(shape_of(x)))[2].ravel()

    lower, upper = np.transpose([(-1, 1), (-1e6, 3), (-1, 1), _TAIL_SHARES, _TAIL_RATIOS])
    close = {"ftol": 1e-4, "xtol": 1e-4}
    plain = least_squares(
        residuals, [0, beyond_slits / whole], bounds=(lower[:2], upper[:2]), **close
    )
    tailed = least_squares(residuals, [*plain.x, 0, 0.1, 2], bounds=(lower, upper), **close)
    shape = shape_of((tailed if 2 * (plain.cost - tailed.cost) > _REAL_TAILS else plain).x)
    misfit = bands.misfit(shape)
    step = np.clip(misfit.shift.value, -ridge.sigma, ridge.sigma)
    return with_doubt(replace(shape, centre=shape.centre + float(step)), misfit), misfit


def _blurred(shape: Shape, variance: float) -> Shape:
    """A beam narrower than its slits allow has no blur, and a negative variance on top."""
    blur = Blur(math.sqrt(max(variance, 0.0)))
    return replace(shape, blur=blur, more_variance=min(variance, 0.0))
