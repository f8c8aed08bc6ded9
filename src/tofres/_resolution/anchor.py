"""Kernels made at one angle offset and waviness, which also smear at others nearby.

Adding ε to the grazing angle θ of a ray multiplies its q by

    s = cos ε + c sin ε,    c = cot θ,

and R(s·q) is the R(q) of slabs with lengths × s and SLDs / s². A further offset and waviness make
ε, and so s, a normal deviate. The curve T(s) through the anchor's kernels is taken as a polynomial
through Gauss–Hermite nodes in s, and averaged over each point's own distribution of s. That is as
easy for a small negative variance, which takes waviness away.

c differs among the rays of a point, and with their q. So each kernel has a twin, weighted by c.
Sums and differences of the two are the *halves* of the point, which act as if all their rays had
one c, a standard deviation above or below the mean. That is exact to first order in the spread of
c, and on average to the second. A kernel that is only a shape with a mean and a width moves as a
whole, as if c went as 1/q. Waviness only stretches a uniform one, which moves its halves apart.
"""

import math
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e

from tofres._base.errors import InputError
from tofres._base.types import Floats, Ints
from tofres._instrument.table import sample_cuts_beam, sum_by
from tofres._resolution.kernels import SAMPLES, Kernels, boole
from tofres._resolution.smearing import Operator
from tofres._resolution.sources import GivenWidths, Source, grazing_angle
from tofres._sample.slabs import SlabJacobian

_POWERS = np.array([1.0, -2.0, -2.0, 1.0, -2.0, 0.0])  # of s, in each column of the slabs
_SIDES = np.array([[1.0], [-1.0]])  # the halves
_ORDER, _HALF = _ORDERS_AND_HALVES = -3, -2  # axes
_LEAST_Q = 1e-6  # 1/Å; keeps ratios finite for a point at q = 0
_NOTHING = 1e-24  # a reflectivity that is rounding alone, as in the spin flip of a collinear magnet
_LEAST_WIDTH = 1e-3  # relative; curves through sharper kernels are no rougher in practice
_LEAST_SPREAD = 1e-4  # of c, relative; the halves of a pencil beam would differ by rounding alone
_COTANGENT_RANGE = 3.0  # a factor on the central c; only rays that all but miss lie beyond it
_LEAST_SCALE = 0.05  # SLDs go as 1/s², and only a far tail of a waviness like θ comes below it
# The nodes' unit, in widths of the narrowest kernel. A smaller one would amplify the smearing's own
# error in the derivatives, and a larger one would miss the finest fringes that kernels let through.
_LEAST_UNIT = 0.1
_FEWEST_NODES, _MOST_NODES = 5, 25  # five give two derivatives; beyond 25, new kernels are cheaper
# More nodes for each width of the narrowest kernel in the sigma of s, the *blur*
_NODES_PER_BLUR = 8.0  # for about 1e-5
_ROUGH_NODES_PER_BLUR = 4.0  # for 1e-3 to 1e-2, which places the next anchor well enough
_ROUGHEST_NODES_PER_BLUR = 2.0  # for a few %, in derivatives that only steer
# Up to these blurs, in the same widths, so few nodes give the slabs' derivatives to about 1e-4.
_ONE_NODE_BELOW, _THREE_NODES_BELOW = 0.01, 0.1
_ALWAYS_RESOLVED = 0.15  # a blur up to which the nodes need no check: they lie closer than a width
# A waviness below this blur rounds a kernel's corners more finely than its pieces follow. New
# kernels there stray by up to this much, in proportion to the blur, and no anchor can foresee how.
_FAINT_BLUR, _FAINT_ERROR_PER_BLUR = 0.05, 0.01
_SMEARING_SHARE = 0.5  # of the tolerance, as each node's error adds to that of the halves
_CUT_MARGIN = 0.9  # of the angle: at larger changes the error estimate asks for new kernels anyway


class Doubts(NamedTuple):
    """The halves' errors, as shares of a curve's sensitivity. Measured against new kernels."""

    per_shift: float  # c ε
    per_squared_shift: float
    per_squared_blur: float
    cut: bool = False  # the angle also decides which rays hit the sample, which halves cannot know


class Angles(NamedTuple):
    offset_deg: float
    waviness_deg: float


class Anchor:
    """For some rows of one source."""

    def __init__(self, source: Source, rows: Ints, offset_deg: float, waviness_deg: float) -> None:
        self.source, self.angles = source, Angles(offset_deg, waviness_deg)
        self.angle = grazing_angle(source, offset_deg)
        every = source.kernels(offset_deg, waviness_deg)
        if not np.diff(every.starts)[rows].all():
            raise InputError(f"At an angle offset of {offset_deg:g}° the beam misses the sample.")
        twins, cotangent = _weighted_by_cotangent(source, every, self.angle)
        both = np.concatenate([rows, rows + len(every)])
        self.operator = Operator(Kernels.join([every, twins], both))
        mean, sigma = (values[rows] for values in every.moments)
        width = sigma / np.maximum(abs(mean), _LEAST_Q)
        self.width = np.maximum(width, _LEAST_WIDTH)
        self.narrowest = float(self.width.min())
        self._of_rays = every.wavelengths is not None
        spread, self.widening = self._make_up(rows, width)
        self.spread = np.maximum(spread, _LEAST_SPREAD)  # of c, relative
        self.cotangents = cotangent[rows] * (1 + _SIDES * self.spread)  # a row for each half
        self.cotangent = float(self.cotangents.mean())
        self.widening = self.widening * (1 + _SIDES * self.spread) ** 2 * cotangent[rows]
        self.doubts = _doubts(source, self.angle, float(self.spread.max()))

    def _make_up(self, rows: Ints, width: Floats) -> tuple[Floats, Floats]:
        """The relative spread of c, and what the halves leave out of d(variance of s)/d(c ε)."""
        source, none = self.source, np.zeros(len(rows))
        if isinstance(source, GivenWidths):
            return np.minimum(width, 1 / _COTANGENT_RANGE), none
        waviness = math.hypot(self.angles.waviness_deg, source.instrument.sample.waviness_sigma_deg)
        tilt = math.sqrt(source.tilt_variance + math.radians(waviness) ** 2)
        if self._of_rays:
            return none + min(2 * tilt / math.sin(2 * self.angle), 1 / _COTANGENT_RANGE), none
        mean, sigma = (values[rows] for values in source.wavelengths)
        by_tilt = tilt / np.tan(self.angle + source.table.bend * mean**2)
        return np.minimum(width, 1 / _COTANGENT_RANGE), width**2 + (sigma / mean) ** 2 - by_tilt**2

    def halves(self, through_both: Floats) -> Floats:
        """From values through the kernels and then their twins, in the last axis, to two rows."""
        points = len(self.width)
        plain, twin = through_both[..., None, :points], through_both[..., None, points:]
        return np.asarray(0.5 * (plain + _SIDES * ((twin - plain) / self.spread)))

    def error(self, here: Angles, there: Angles) -> float:
        """Of kernels like these, made `here` and used `there`, for a curve of sensitivity 1."""
        shift = abs(math.radians(there.offset_deg - here.offset_deg)) * self.cotangent
        square = abs(_variance(there) - _variance(here)) * (self.cotangent / self.narrowest) ** 2
        per_shift, per_squared_shift, per_squared_blur, _ = self.doubts
        error = shift * (per_shift + shift * per_squared_shift) + square * per_squared_blur
        if not self._of_rays:
            return error
        per_degree = math.radians(self.cotangent / self.narrowest)
        blurs = (per_degree * one.waviness_deg for one in (here, there))
        first, second = (blur * (blur < _FAINT_BLUR) for blur in blurs)
        return error + _FAINT_ERROR_PER_BLUR * abs(first - second)


def _variance(angles: Angles) -> float:
    return math.radians(angles.waviness_deg) ** 2


def _doubts(source: Source, angle: float, spread: float) -> Doubts:
    """`spread` is the largest relative one of c."""
    if source.method in ("exact", "paper"):  # the twins are only as good as the pieces
        doubts = Doubts(0.001 + 0.35 * spread, 0.3, 0.7 * spread**2)
    elif source.method == "uniform":  # its corners make the second order large
        doubts = Doubts(0.05, 2.0, 0.1)
    else:  # the covariance of wavelength and tilt is only estimated
        doubts = Doubts(0.05, 1.0, 0.002 + spread**2)
    if isinstance(source, GivenWidths) or source.instrument.sample.length_mm is None:
        return doubts
    lower_deg = math.copysign(_CUT_MARGIN * math.degrees(angle), source.angle_deg)
    cut = sample_cuts_beam(source.instrument, lower_deg)
    return doubts._replace(per_shift=1.0, cut=True) if cut else doubts


def _weighted_by_cotangent(
    source: Source, kernels: Kernels, angle: float
) -> tuple[Kernels, Floats]:
    """The twins, and each point's mean c."""
    owner = np.repeat(np.arange(len(kernels)), np.diff(kernels.starts))
    low, high = kernels.bounds.T
    q, central = low[:, None] + (high - low)[:, None] * SAMPLES, 1 / math.tan(angle)
    if kernels.wavelengths is None:
        by_angle = _rate_of_mean(source, kernels.moments[0], angle)
        cotangent = by_angle[owner, None] / np.maximum(abs(q), _LEAST_Q)
    else:
        sine = np.clip(q * kernels.wavelengths / (4 * np.pi), math.sin(angle) / _COTANGENT_RANGE, 1)
        cotangent = np.sqrt(1 - sine**2) / sine
    samples = kernels.densities * np.clip(
        cotangent, central / _COTANGENT_RANGE, central * _COTANGENT_RANGE
    )
    twins = Kernels.from_samples(len(kernels), owner, kernels.bounds, samples)
    return twins, sum_by(owner, boole(samples) * (high - low), len(kernels))


def _rate_of_mean(source: Source, q: Floats, angle: float) -> Floats:
    """d|q|/dθ of each point's mean."""
    if isinstance(source, GivenWidths):
        return np.asarray(np.maximum(abs(q), _LEAST_Q) / math.tan(angle))
    if source.method == "central-limit":
        wavelength = source.wavelengths[0]
        per_wavelength = 1 / np.where(wavelength > 0, wavelength, np.inf)
    else:
        per_wavelength = source.table.average(1 / source.table.marginal.wavelength)
    return np.asarray(np.sqrt(np.maximum((4 * np.pi * per_wavelength) ** 2 - q**2, 0)))


@cache
def _hermite(count: int) -> tuple[Floats, Floats]:
    """The nodes, and the matrix from values there to each derivative's mean over a unit normal."""
    nodes, weights = hermite_e.hermegauss(count)
    return nodes, hermite_e.hermevander(nodes, count - 1).T * weights / weights.sum()


class Shifted:
    """One sample, smeared through an anchor at other angles. `rough` takes fewer nodes.

    Magnetic slabs add an axis for the cross-sections, before that of the orders or the points.
    """

    def __init__(
        self, anchor: Anchor, slabs: Floats, angles: Angles, tolerance: float, *, rough: bool
    ) -> None:
        self.anchor, self.angles, self._slabs, self._tolerance = anchor, angles, slabs, tolerance
        grazing_angle(anchor.source, angles.offset_deg)  # refuses an impossible one
        shift = math.radians(angles.offset_deg - anchor.angles.offset_deg)
        self._added = added = _variance(angles) - _variance(anchor.angles)
        # For each half: the mean of s, its slope in ε, and its variance
        self._mean = (math.cos(shift) + anchor.cotangents * math.sin(shift)) * (1 - added / 2)
        self._slope = anchor.cotangents * math.cos(shift) - math.sin(shift)
        # The slopes of that variance and that mean in the variance of ε
        self._blurring, self._drift = self._slope**2, -self._mean / 2
        if anchor.source.method == "uniform":
            self._stretch()
        self._variance = added * self._blurring + shift * anchor.widening
        self._centre = (math.cos(shift) + anchor.cotangent * math.sin(shift)) * (1 - added / 2)
        apart = float(abs(self._mean - self._centre).max())
        sigma = max(math.sqrt(abs(added)) * anchor.cotangent, apart)
        self._unit = max(sigma, _LEAST_UNIT * anchor.narrowest)
        self.blur = sigma / anchor.narrowest
        self._rough, self._apart = rough, apart / anchor.narrowest
        self._count = self._nodes(_ROUGH_NODES_PER_BLUR if rough else _NODES_PER_BLUR)
        self._terms = self._series(self._count)
        self._means = self._mean_derivatives(self._count)
        self.curve: Floats = (self._terms * self._means).sum(axis=_ORDERS_AND_HALVES)

    def warn_if_unresolved(self) -> None:
        self.anchor.operator.curve(self._slabs * self._scales(1)[0], self._tolerance)

    def _stretch(self) -> None:
        """Widen each kernel about its mean, in place of blurring it."""
        anchor = self.anchor
        central = 1 / math.tan(anchor.angle)
        rate, lever = (central / anchor.spread) ** 2, 1 - anchor.cotangents / central
        factor = np.sqrt(np.maximum(1 + self._added * rate, _LEAST_SCALE**2))
        self._mean = self._mean + (factor - 1) * lever
        self._blurring, self._drift = np.zeros_like(lever), lever * rate / (2 * factor)

    def _nodes(self, per_blur: float, fewest: int = _FEWEST_NODES) -> int:
        return min(fewest + 2 * int(per_blur * self.blur / 2), _MOST_NODES)

    def _is_at_one_node(self) -> bool:
        return self._apart + self.blur**2 < _ONE_NODE_BELOW**2

    def _nodes_for_slabs(self) -> int:
        if self.blur < _THREE_NODES_BELOW if self._rough else self._is_at_one_node():
            return 1
        if self._rough or self.blur < _THREE_NODES_BELOW:
            return self._nodes(_ROUGHEST_NODES_PER_BLUR, fewest=3)
        return self._count

    def _scales(self, count: int) -> Floats:
        """What multiplies each column of the slabs, at each node."""
        s = self._centre + self._unit * _hermite(count)[0]
        return np.asarray(
            np.maximum(abs(s), _LEAST_SCALE)[:, None] ** _POWERS[: self._slabs.shape[1]]
        )

    def _mean_derivatives(self, count: int) -> Floats:
        """[order, half, point]: T's derivatives in the nodes' unit, averaged over a unit normal."""
        stacks = self._slabs * self._scales(count)[:, None]
        curves = self.anchor.operator.curves_in_turn(stacks, _SMEARING_SHARE * self._tolerance)
        return self.anchor.halves(_hermite(count)[1] @ curves.swapaxes(0, -2))

    def _series(self, count: int) -> Floats:
        """What multiplies those means to give the mean over each half's own distribution of s.

        These are the coefficients of exp(a·t + b·t²/2), for a mean of a and a variance of 1 + b.
        """
        a, b = (self._mean - self._centre) / self._unit, self._variance / self._unit**2 - 1
        terms = np.empty((count, *a.shape))
        terms[0], terms[1] = 1, a
        for k in range(2, count):
            terms[k] = (a * terms[k - 1] + b * terms[k - 2]) / k
        return terms

    @cached_property
    def _by_moments(self) -> tuple[Floats, Floats]:
        """Each half's derivatives by the mean of s, and by its variance."""
        terms, means, unit = self._terms, self._means, self._unit
        by_mean = (terms[:-1] * means[..., 1:, :, :]).sum(axis=_ORDER) / unit
        return by_mean, (terms[:-2] * means[..., 2:, :, :]).sum(axis=_ORDER) / (2 * unit**2)

    def by_angles(self) -> Floats:
        """The curve's derivatives by the offset and the waviness in degrees, as two rows."""
        by_mean, by_variance = self._by_moments
        widening = self.anchor.widening - 2 * self._added * self._slope * self._mean
        by_offset = by_mean * self._slope + by_variance * widening
        by_square = by_variance * self._blurring + by_mean * self._drift
        by_waviness = by_square * 2 * math.radians(self.angles.waviness_deg)
        return np.asarray(np.radians([by_offset.sum(axis=_HALF), by_waviness.sum(axis=_HALF)]))

    def by_slabs(self, jacobian: SlabJacobian) -> Floats:
        """The curve's derivative by each of the Jacobian's parameters (rows)."""
        count = self._nodes_for_slabs()
        column = np.repeat(
            np.arange(self._slabs.size) % self._slabs.shape[1], np.diff(jacobian.starts)
        )
        # The weight of each node's kernels and twins, from those of its halves
        upper, lower = np.tensordot(_hermite(count)[1], self._terms[:count], (0, 0)).swapaxes(0, 1)
        of_twin = 0.5 * (upper - lower) / self.anchor.spread
        weights = np.hstack([0.5 * (upper + lower) - of_twin, of_twin])
        total = np.zeros((jacobian.parameters, *self.curve.shape[:-1], weights.shape[1]))
        for scales, weight in zip(self._scales(count), weights, strict=True):
            scaled = jacobian._replace(factors=jacobian.factors * scales[column])
            _, rows = self.anchor.operator.derivatives(
                self._slabs * scales, scaled, self._tolerance
            )
            total += weight * rows
        points = self.curve.shape[-1]
        return total[..., :points] + total[..., points:]

    @cached_property
    def sensitivity(self) -> float:
        """The largest relative change of the curve, were a kernel moved or blurred by its width."""
        by_mean, by_variance = (abs(one).sum(axis=_HALF) for one in self._by_moments)
        width = self.anchor.width
        return self._largest_share(width * (by_mean + 2 * width * by_variance))

    def _largest_share(self, change: Floats) -> float:
        return float((abs(change) / np.maximum(abs(self.curve), _NOTHING)).max())

    @cached_property
    def error(self) -> float:
        """An estimate of the largest relative difference from kernels made at these angles.

        If `rough`, it is that which would remain with enough nodes.
        """
        error = self.sensitivity * self.anchor.error(self.anchor.angles, self.angles)
        if self._rough or self.blur < _ALWAYS_RESOLVED or error > self._tolerance:
            return error
        finer = self._count + 2 * (self._count // 4) + 1  # even, so that no node is shared
        curve = (self._series(finer) * self._mean_derivatives(finer)).sum(axis=_ORDERS_AND_HALVES)
        return error + self._largest_share(curve - self.curve)
