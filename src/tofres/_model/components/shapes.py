"""Continuous profiles v(z), as steps.

To first order, the reflected amplitude is ∫ v′(z) ψ²(z) dz, with ψ the wave in the sample. So the
steps are put at the nodes of a Gauss rule for that integral, and are as high as its weights times
v′. The error then falls faster than any power of their number, once there are about two for each
fringe of ψ². Even slices at their middle values would need a hundred times as many for 1e-4.
The steps move smoothly with the parameters, as long as their number is held.

Everything here takes leading axes, and complex numbers for derivatives.
"""

import math
from abc import ABC, abstractmethod
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from tofres._base.types import Floats

_DECAY_LENGTHS = 12.0  # of an exponential, beyond which lie 8e-5 of its amount
_LEFT_AT_END = math.exp(-_DECAY_LENGTHS)


class Steps(NamedTuple):
    start: Any  # v at the top
    places: Any  # in the last axis, as shares of the extent
    heights: Any


@cache
def _gauss(count: int) -> tuple[Floats, Floats]:
    """Nodes and weights from 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def steps_needed(q: float, length: float) -> int:
    """For a smooth stretch of this length. A Gauss rule of n nodes errs on exp(iωt), from −1 to 1,
    by about the Bessel function J_2n(ω), which is below 1e-5 from here on.
    """
    omega = q * length / 2
    return math.ceil(omega / 2 + 2.1 * math.cbrt(omega)) + 2


class Shape(ABC):
    """`inputs` hold its numbers in their last axis."""

    extent = 1.0  # in units of the `thickness`
    stretches = 1  # in each of which it is smooth

    @abstractmethod
    def steps(self, inputs: Any, count: int) -> Steps:
        """With so many in each stretch."""

    @abstractmethod
    def mean(self, inputs: Any) -> Any:
        """∫ v dz over the `thickness`."""

    def longest_stretch(self, inputs: Floats) -> Any:
        """In units of the `thickness`."""
        return self.extent / self.stretches


def _falling(start: Any, places: Floats, slopes: Any) -> Steps:
    """From `start` to exactly zero, by steps in proportion to these."""
    heights = -start[..., None] * slopes / slopes.sum(axis=-1, keepdims=True)
    return Steps(start, np.broadcast_to(places, heights.shape), heights)


class Parabola(Shape):
    """v = v0 (1 − t²), from (v0,)."""

    def steps(self, inputs: Any, count: int) -> Steps:
        t, weights = _gauss(count)
        return _falling(inputs[..., 0], t, weights * t)

    def mean(self, inputs: Any) -> Any:
        return inputs[..., 0] * 2 / 3


class PowerOfParabola(Shape):
    """v = v0 (1 − t²)^α, from (v0, α). Its end is singular in t, so the rule is in arcsin t."""

    def steps(self, inputs: Any, count: int) -> Steps:
        s, weights = _gauss(count)
        t, cosine = np.sin(np.pi / 2 * s), np.cos(np.pi / 2 * s)
        return _falling(inputs[..., 0], t, weights * t * cosine ** (2 * inputs[..., 1:] - 1))

    def mean(self, inputs: Any) -> Any:
        from scipy.special import loggamma

        exponent = inputs[..., 1]
        ratio = np.exp(loggamma(exponent + 1) - loggamma(exponent + 1.5))
        return inputs[..., 0] * math.sqrt(math.pi) / 2 * ratio

    def longest_stretch(self, inputs: Floats) -> Any:
        return math.pi / 2


class Exponential(Shape):
    """v = v0 exp(−z / thickness), from (v0,), lowered by a few millionths to end at zero."""

    extent = _DECAY_LENGTHS

    def steps(self, inputs: Any, count: int) -> Steps:
        t, weights = _gauss(count)
        return _falling(inputs[..., 0], t, weights * np.exp(-_DECAY_LENGTHS * t))

    def mean(self, inputs: Any) -> Any:
        return inputs[..., 0] * (1 - (1 + _DECAY_LENGTHS) * _LEFT_AT_END) / (1 - _LEFT_AT_END)


class Line(Shape):
    """From (top, bottom)."""

    def steps(self, inputs: Any, count: int) -> Steps:
        t, weights = _gauss(count)
        heights = np.diff(inputs) * weights
        return Steps(inputs[..., 0], np.broadcast_to(t, heights.shape), heights)

    def mean(self, inputs: Any) -> Any:
        return inputs.mean(axis=-1)


class Cubics(Shape):
    """Through knots, from their values and then the places of the inner ones.

    The slopes are Fritsch and Butland's, so the curve never overshoots a knot. It is level at both
    ends. SciPy's `PchipInterpolator` is the same, but takes neither complex values nor a batch of
    places.
    """

    def __init__(self, knots: int) -> None:
        self.stretches = knots - 1

    def _knots(self, inputs: Any) -> tuple[Any, Any, Any]:
        """Their places, values and slopes."""
        values, inner = inputs[..., : self.stretches + 1], inputs[..., self.stretches + 1 :]
        zero = np.zeros_like(values[..., :1])
        places = np.concatenate([zero, inner, zero + 1], axis=-1)
        widths = np.diff(places)
        chords = np.diff(values) / widths
        before, after = chords[..., :-1], chords[..., 1:]
        first, second = widths[..., :-1], widths[..., 1:]
        monotonic = np.real(before) * np.real(after) > 0
        mean = (2 * second + first) * after + (second + 2 * first) * before
        slopes = monotonic * 3 * (first + second) * before * after / np.where(monotonic, mean, 1)
        return places, values, np.concatenate([zero, slopes, zero], axis=-1)

    def steps(self, inputs: Any, count: int) -> Steps:
        t, weights = _gauss(max(count, 2))  # exact for the parabola v′
        places, values, slopes = (one[..., None] for one in self._knots(inputs))
        widths, rises = np.diff(places, axis=-2), np.diff(values, axis=-2)
        by_ends = slopes[..., :-1, :] * (1 - t) * (1 - 3 * t) + slopes[..., 1:, :] * t * (3 * t - 2)
        heights = weights * (6 * rises * t * (1 - t) + widths * by_ends)
        flat = (*heights.shape[:-2], -1)
        depths = places[..., :-1, :] + widths * t
        return Steps(inputs[..., 0], depths.reshape(flat), heights.reshape(flat))

    def mean(self, inputs: Any) -> Any:
        places, values, slopes = self._knots(inputs)
        widths = np.diff(places)
        trapezia = widths * (values[..., 1:] + values[..., :-1]) / 2
        return (trapezia - widths**2 * np.diff(slopes) / 12).sum(axis=-1)

    def longest_stretch(self, inputs: Floats) -> Any:
        return np.diff(inputs[..., self.stretches + 1 :], prepend=0, append=1).max(axis=-1)


class Decay(Shape):
    """`Cubics` down to zero, from v0 and each even knot's ratio to the one before."""

    def __init__(self, ratios: int) -> None:
        self._cubics = Cubics(ratios + 2)
        self.stretches = ratios + 1

    def _as_knots(self, inputs: Any) -> Any:
        zero = np.zeros_like(inputs[..., :1])
        places = zero + np.arange(1, self.stretches) / self.stretches
        return np.concatenate([np.cumprod(inputs, axis=-1), zero, places], axis=-1)

    def steps(self, inputs: Any, count: int) -> Steps:
        return self._cubics.steps(self._as_knots(inputs), count)

    def mean(self, inputs: Any) -> Any:
        return self._cubics.mean(self._as_knots(inputs))
