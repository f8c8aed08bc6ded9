"""Densities in q as quartic pieces: the one form that every method produces.

A piece holds five Bernstein coefficients, none negative, so a density is never negative and its
integral over a piece is their mean times the width. The pieces of an island follow each other
without gaps; the islands of a point may lie apart or overlap.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from tofres._base.types import Floats, Ints
from tofres._instrument.table import sum_by

GAUSSIAN_REACH = 6.0  # sigmas; the tails beyond hold 2e-9
# Probabilities at which files tabulate a kernel, closer together in the tails
LEVELS = np.round(np.sin(np.pi * (np.arange(32) + 0.5) / 64) ** 2, 5)
_NARROWEST = 1e-9  # the relative width that stands for no smearing
_LEAST_Q = 1e-6  # 1/Å; that width is relative to this at least, so that it is not zero at q = 0
_PIECES_PER_SIGMA = 2  # of a Gaussian
_QUANTILE_STEPS = 12  # in each piece, between which the cumulative distribution is taken as linear


def basis(t: Floats, degree: int) -> Floats:
    """Bernstein's polynomials, along a new last axis."""
    terms = [math.comb(degree, k) * t**k * (1 - t) ** (degree - k) for k in range(degree + 1)]
    return np.stack(terms, axis=-1)


SAMPLES = np.linspace(0, 1, 5)
FROM_SAMPLES = np.linalg.inv(basis(SAMPLES, 4)).T


@dataclass(frozen=True)
class Kernels:
    """One normalised density for each point."""

    starts: Ints  # the first piece of each point, and one past the last
    bounds: Floats  # a row (low, high) for each piece
    shapes: Floats  # a row of coefficients for each piece
    wavelengths: Floats | None = None  # the mean at each piece's `SAMPLES`, where that is known

    @classmethod
    def from_samples(
        cls,
        count: int,
        owner: Ints,
        bounds: Floats,
        samples: Floats,
        wavelengths: Floats | None = None,
    ) -> "Kernels":
        """From each piece's point, bounds, and density at five even steps, in any scale."""
        shapes = np.maximum(samples @ FROM_SAMPLES, 0)
        area = boole(samples)
        nonempty = np.flatnonzero(area > 0)
        order = nonempty[np.argsort(owner[nonempty], kind="stable")]
        owner, bounds, shapes, area = owner[order], bounds[order], shapes[order], area[order]
        low, high = bounds.T
        total = sum_by(owner, area * (high - low), count)
        shapes *= (area / shapes.mean(axis=1) / total[owner])[:, None]
        starts = np.searchsorted(owner, np.arange(count + 1))
        return cls(starts, bounds, shapes, None if wavelengths is None else wavelengths[order])

    @classmethod
    def gaussian(cls, mean: Floats, sigma: Floats, reach: float = GAUSSIAN_REACH) -> "Kernels":
        breaks = np.linspace(-reach, reach, math.ceil(2 * reach * _PIECES_PER_SIGMA) + 1)
        x = breaks[:-1, None] + np.diff(breaks)[:, None] * SAMPLES
        return cls._scaled(mean, sigma, breaks, np.exp(-(x**2) / 2))

    @classmethod
    def uniform(cls, mean: Floats, sigma: Floats) -> "Kernels":
        return cls._scaled(mean, sigma, math.sqrt(3) * np.array([-1.0, 1.0]), np.ones((1, 5)))

    @classmethod
    def _scaled(cls, mean: Floats, sigma: Floats, breaks: Floats, samples: Floats) -> "Kernels":
        sigma = np.maximum(sigma, _NARROWEST * np.maximum(abs(mean), _LEAST_Q))
        q = mean[:, None] + sigma[:, None] * breaks
        bounds = np.column_stack([q[:, :-1].ravel(), q[:, 1:].ravel()])
        owner = np.repeat(np.arange(len(mean)), len(samples))
        return cls.from_samples(len(mean), owner, bounds, np.tile(samples, (len(mean), 1)))

    @classmethod
    def join(cls, parts: Sequence["Kernels"], rows: Ints) -> "Kernels":
        """The given rows of several sets laid end to end."""
        sizes = np.concatenate([np.diff(part.starts) for part in parts])
        pieces = cls.pieces_of(parts, rows)
        bounds = np.concatenate([part.bounds for part in parts])
        shapes = np.concatenate([part.shapes for part in parts])
        return cls(np.concatenate([[0], np.cumsum(sizes[rows])]), bounds[pieces], shapes[pieces])

    @staticmethod
    def pieces_of(parts: Sequence["Kernels"], rows: Ints) -> Ints:
        """Where those rows' pieces lie among all the sets' pieces."""
        sizes = np.concatenate([np.diff(part.starts) for part in parts])
        firsts = np.cumsum(sizes[rows]) - sizes[rows]
        shift = (np.cumsum(sizes) - sizes)[rows] - firsts
        return np.asarray(np.arange(sizes[rows].sum()) + np.repeat(shift, sizes[rows]))

    def __len__(self) -> int:
        return len(self.starts) - 1

    @property
    def densities(self) -> Floats:
        """Each piece's density at its five `SAMPLES`."""
        return self.densities_of(slice(None))

    def densities_of(self, pieces: slice) -> Floats:
        return np.asarray(self.shapes[pieces] @ basis(SAMPLES, 4).T)

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        """The mean and the standard deviation of each density."""
        owner = np.repeat(np.arange(len(self)), np.diff(self.starts))
        low, high = self.bounds.T
        width = high - low
        # Each piece's moments in t = (q − low) / width. Bernstein polynomial k is a fifth of a beta
        # density, with ⟨t⟩ = (k + 1)/6 and ⟨t²⟩ = (k + 1)(k + 2)/42.
        k = np.arange(5)
        m0, m1, m2 = (
            width * (self.shapes @ power) / 5
            for power in (np.ones(5), (k + 1) / 6, (k + 1) * (k + 2) / 42)
        )
        mean = sum_by(owner, low * m0 + width * m1, len(self))
        gap = low - mean[owner]
        variance = sum_by(owner, gap**2 * m0 + 2 * gap * width * m1 + width**2 * m2, len(self))
        return mean, np.sqrt(variance)

    @cached_property
    def supports(self) -> Floats:
        """The least and the greatest q of each point."""
        (low, high), first = self.bounds.T, self.starts[:-1]
        return np.column_stack([np.minimum.reduceat(low, first), np.maximum.reduceat(high, first)])

    def _islands(self, point: int, q: Floats) -> Iterator[tuple[Floats, Floats, Ints, Floats]]:
        """For each island: its pieces' widths and shapes, and each q's piece and place in it."""
        pieces = slice(self.starts[point], self.starts[point + 1])
        (lows, highs), shapes = self.bounds[pieces].T, self.shapes[pieces]
        gaps = np.flatnonzero(lows[1:] != highs[:-1]) + 1
        for first, stop in pairwise([0, *gaps, len(lows)]):
            low, width = lows[first:stop], highs[first:stop] - lows[first:stop]
            piece = np.maximum(np.searchsorted(low, q, side="right") - 1, 0)
            yield width, shapes[first:stop], piece, (q - low[piece]) / width[piece]

    def pdf(self, point: int, q: ArrayLike) -> Floats:
        q = np.asarray(q, dtype=float)
        total = np.zeros(q.shape)
        for _, shapes, piece, t in self._islands(point, q):
            inside = np.clip(t, 0, 1)
            total += (shapes[piece] * basis(inside, 4)).sum(axis=-1) * (t == inside)
        return total

    def cdf(self, point: int, q: ArrayLike) -> Floats:
        q = np.asarray(q, dtype=float)
        total = np.zeros(q.shape)
        for width, shapes, piece, t in self._islands(point, q):
            steps = np.cumsum(shapes, axis=1) * width[:, None] / 5
            before = np.cumsum(steps[:, -1]) - steps[:, -1]
            within = steps[piece] * basis(np.clip(t, 0, 1), 5)[..., 1:]
            total += before[piece] + within.sum(axis=-1)
        return np.minimum(total, 1.0)

    def quantiles(self, point: int, levels: Floats) -> Floats:
        """The q below which each fraction of a point's neutrons lies."""
        low, high = self.bounds[self.starts[point] : self.starts[point + 1]].T
        q = np.unique(np.linspace(low, high, _QUANTILE_STEPS + 1))
        return np.asarray(np.interp(levels, np.maximum.accumulate(self.cdf(point, q)), q))

    @cached_property
    def quantile_table(self) -> Floats:
        """A row for each point, a column for each of `LEVELS`."""
        return np.array([self.quantiles(point, LEVELS) for point in range(len(self))])


def boole(samples: Floats) -> Floats:
    """The mean of the quartic through each row of five samples."""
    return np.asarray(samples @ (np.array([7.0, 32.0, 12.0, 32.0, 7.0]) / 90))
