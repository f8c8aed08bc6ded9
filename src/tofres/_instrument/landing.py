"""Where neutrons land on a detector with pixels, in the symbols of `timing`.

With L from the sample to the detector, a neutron's height over the nominal beam there is

    direct:     u =  (s + Λ α) + drift λ² + blur
    reflected:  u = −(s + Λ α) + drift λ² + blur + 2 L w sign(θ0),

where Λ is the way from the slits' middle to the detector, and w what the sample's waviness adds to
the grazing angle. The slits alone make a trapezium, the sum of two uniform deviates.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tofres._base.types import Floats
from tofres._instrument.hardware import Hardware
from tofres._instrument.parts import Detector
from tofres._instrument.timing import Timing

_SHARPEST_MM = 1e-3  # a blur below this is none
_RAYS = 48  # in each slit, for the moments of a beam that the sample cuts
_TELLING = 5.5  # sigmas, beyond which the profile is too faint to have a slope
_NARROWEST = 0.01  # of the blur: a narrower uniform deviate is rounding


class Blur(NamedTuple):
    """A Gaussian, and a wider one for the tails that real detectors have."""

    sigma_mm: float
    tail_share: float = 0.0
    tail_sigma_mm: float = 0.0

    @classmethod
    def of(cls, detector: Detector) -> "Blur":
        tail = detector.tail_share or 0.0, detector.tail_sigma_mm or 0.0
        return cls(detector.blur_sigma_mm or 0.0, *tail)

    def parts(self) -> list[tuple[float, float]]:
        """The share and the sigma of each Gaussian."""
        both = (1 - self.tail_share, self.sigma_mm), (self.tail_share, self.tail_sigma_mm)
        return [(share, max(sigma, _SHARPEST_MM)) for share, sigma in both if share > 0]


class Spread(NamedTuple):
    """Of the rays that hit the sample: their tilt, and their height towards steeper angles."""

    tilt_variance: float
    height_variance: float
    covariance: float


@dataclass(frozen=True)
class Landing:
    """`angle_deg` is None for the direct beam."""

    instrument: Hardware
    angle_deg: float | None

    @cached_property
    def _timing(self) -> Timing:
        return Timing(self.instrument)

    @property
    def distance(self) -> float:
        return self.instrument.detector.position_mm - self.instrument.sample.position_mm

    @property
    def lever(self) -> float:
        """Λ."""
        return self._timing.lever(self.instrument.detector.position_mm)

    @property
    def sign(self) -> float:
        """1 where a greater height is a steeper angle, and else −1."""
        return math.copysign(1.0, self.angle_deg or 1.0)

    @cached_property
    def drift(self) -> float:
        """In mm/Å². The sample mirrors the fall so far; that after it is the same for both."""
        timing, sample = self._timing, self.instrument.sample.position_mm
        before = timing.sag(sample) + timing.turn(sample) * self.distance
        after = timing.curvature * self.distance**2 / 2
        return (-before if self.angle_deg is None else before) - after

    @property
    def bend(self) -> float:
        """What gravity adds to the grazing angle, in radians/Å²."""
        return self.sign * self._timing.turn(self.instrument.sample.position_mm)

    def _spread(self, half_length: float) -> Spread:
        timing, (first, second) = self._timing, self.instrument.slits
        # Gauss's two nodes in each of many strips: exact for a whole beam, and fine for a cut one
        strips = (np.arange(_RAYS // 2)[:, None] + 0.5 + [-(12**-0.5), 12**-0.5]).ravel()
        across = strips / (_RAYS // 2) - 0.5
        z1, z2 = (z.ravel() for z in np.meshgrid(across * first.gap_mm, across * second.gap_mm))
        height, slope = (z1 + z2) / 2, (z2 - z1) / timing.slit_distance
        at_sample = abs(height + slope * timing.lever(self.instrument.sample.position_mm))
        reach = half_length * math.sin(math.radians(abs(self.angle_deg or 90.0)))
        hits = at_sample <= max(reach, np.quantile(at_sample, 1 / _RAYS))
        (tilts, both), (_, heights) = np.cov(
            slope[hits], (height + slope * self.lever)[hits], ddof=0
        )
        return Spread(float(tilts), float(heights), float(both))

    @cached_property
    def spread(self) -> Spread:
        length = self.instrument.sample.length_mm if self.angle_deg is not None else None
        return self._spread(length / 2 if length else math.inf)

    @cached_property
    def half_widths(self) -> tuple[float, float]:
        """Of the two uniform deviates. If the sample cuts the beam, only their variance holds."""
        first, second = self.instrument.slits
        beyond = self.lever / self._timing.slit_distance
        own = abs(beyond - 0.5) * first.gap_mm / 2, (beyond + 0.5) * second.gap_mm / 2
        narrowing = math.sqrt(3 * self.spread.height_variance / (own[0] ** 2 + own[1] ** 2))
        return narrowing * own[0], narrowing * own[1]

    def waviness_variance(self, sigma_deg: float) -> float:
        """What a waviness adds to that of the height, in mm²."""
        return (2 * self.distance * math.radians(sigma_deg)) ** 2

    def waviness_deg(self, variance: float) -> float:
        """The inverse of that."""
        return math.degrees(math.sqrt(max(variance, 0.0)) / (2 * self.distance))

    def share_below(self, height: Floats, blur: Blur, more_variance: Floats) -> Floats:
        """The cumulative profile, about its own centre.

        More variance, in mm², widens the blur. Less narrows that, and beyond it the whole profile.
        """
        lacking = np.minimum(blur.sigma_mm**2 + more_variance, 0)
        height = height / np.sqrt(np.maximum(1 + lacking / self.spread.height_variance, 0.05))
        total = np.zeros(np.shape(height))
        for share, own in blur.parts():
            sigma = np.sqrt(np.maximum(own**2 + more_variance - lacking, _SHARPEST_MM**2))
            a, b = (np.maximum(half / sigma, _NARROWEST) for half in self.half_widths)
            x = -abs(height) / sigma  # the lower flank has no large terms to cancel
            corners = (x + a + b, 1), (x + a - b, -1), (x - a + b, -1), (x - a - b, 1)
            lower = sum(sign * _twice_integrated(at) for at, sign in corners) / (4 * a * b)
            total += share * np.where(height < 0, lower, 1 - lower)
        return total

    def tilt_by_height(self, blur: Blur, waviness_deg: float) -> tuple[float, float]:
        """What a height tells of the grazing angle: their slope in radians/mm, and the variance
        that is left.
        """
        spread, wavy = self.spread, math.radians(waviness_deg) ** 2
        covariance = spread.covariance + 2 * self.distance * wavy
        variance = spread.height_variance + self.waviness_variance(waviness_deg) + blur.sigma_mm**2
        slope = covariance / variance
        return self.sign * slope, spread.tilt_variance + wavy - slope * covariance

    def tilt_at(self, height: Floats, blur: Blur, waviness_deg: float) -> Floats:
        """The mean of what the rays at each height add to the grazing angle.

        It levels off beyond the edges of a flat-topped beam. All deviates but the widest are taken
        as Gaussian, and each of those then has the mean −variance × d ln(profile)/d height.
        """
        core, wavy = Blur(blur.sigma_mm), self.waviness_variance(waviness_deg)
        sigma = math.sqrt(self.spread.height_variance + wavy + core.sigma_mm**2)
        edges = np.linspace(-_TELLING, _TELLING, 111) * sigma
        grid, profile = (
            (edges[1:] + edges[:-1]) / 2,
            np.diff(self.share_below(edges, core, np.array(wavy))),
        )
        grid, profile = (own[profile > 1e-9 * profile.max()] for own in (grid, profile))
        pull = -np.gradient(np.log(profile), grid)
        # A ray through one slit's edge turns about the other slit.
        ways = (
            self.instrument.detector.position_mm - s.position_mm
            for s in self.instrument.slits[::-1]
        )
        (narrow, its_way), (_, wide_way) = sorted(zip(self.half_widths, ways, strict=True))
        of_wide = grid - (narrow**2 / 3 + wavy + core.sigma_mm**2) * pull
        tilt = of_wide / wide_way + (narrow**2 / 3 / its_way + wavy / (2 * self.distance)) * pull
        trend = (profile * grid) @ tilt / ((profile * grid) @ grid)  # which is known exactly
        slope = self.tilt_by_height(blur, waviness_deg)[0]
        return np.asarray(np.interp(height, grid, tilt * slope / trend))


def integrated(x: Floats) -> Floats:
    """The integral of the normal distribution's cumulative, from −∞."""
    from scipy.special import ndtr

    return np.asarray(x * ndtr(x) + np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi))


def _twice_integrated(x: Floats) -> Floats:
    from scipy.special import ndtr

    return np.asarray((x * integrated(x) + ndtr(x)) / 2)
