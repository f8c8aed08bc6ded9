"""The separate peaks of a posterior, and how a chain is shared among them.

A mode is often a curved valley, such as that of a thin film's thickness against its contrast. It is
first straightened, by taking from a point x a quadratic function of how far along the valley it is:

    u = W (x − minimum),    y = x − B (u ⊗ u),    with W B = 0

That keeps volumes, and u follows from y as from x, so it is undone exactly. In y the mode has a
Gaussian, with centre c and covariance L Lᵀ, and a point's *standard place* is z = L⁻¹ (y − c).
A point belongs to the mode whose weighted Gaussian is highest there.

All this only draws the borders and aims the moves. A mode's weight is its share of the samples.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import permutations
from typing import Any

import numpy as np

from tofres._base.types import Floats, Ints

ONE_SIGMA = 0.6827
NEGLIGIBLE = 0.01  # in weight: well inside the 2.5 % that a 95 % interval leaves out at each end
# The variance of the walkers' shares of a mode, over what it would be if none ever jumped. At this
# value each has made ten independent choices, and R̂ for being in the mode is 1.05.
_UNMIXED = 0.1
_MOST_ALONG = 5  # axes of u. A survey can fix their 15 products; with more, it fits noise.
_JITTER = 1e-12  # above rounding, so that a covariance stays positive and a fit ignores repeats


@dataclass(frozen=True, eq=False)
class Modes:
    """Each field has a row for each mode."""

    minima: Floats
    alongs: Floats  # W
    bends: Floats  # B
    centres: Floats
    roots: Floats  # L
    log_heights: Floats  # of the weighted Gaussians at their centres

    @classmethod
    def fitted(
        cls, minima: Sequence[Floats], samples: Sequence[Floats], mean_log_p: Sequence[float]
    ) -> "Modes":
        """From samples of each mode alone, and the mean of their log probabilities."""
        shapes = zip(*map(_shape, minima, samples), strict=True)
        columns = minima, *shapes, np.array(mean_log_p) - max(mean_log_p)
        return cls(*(np.array(column, order="C") for column in columns))

    @classmethod
    def from_dict(cls, table: dict[str, Any], parameters: int) -> "Modes":
        arrays = [np.array(table[field.name], dtype=float) for field in fields(cls)]
        modes, count = cls(*arrays), arrays[-1].size
        n, m = parameters, modes.alongs.shape[1]
        shapes = [(count, *own) for own in ((n,), (m, n), (n, m * m), (n,), (n, n), ())]
        matches = count > 1 and [one.shape for one in arrays] == shapes
        if not (matches and all(np.isfinite(one).all() for one in [*arrays, modes.log_volumes])):
            raise ValueError("its modes are damaged")
        return modes

    def to_dict(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name).tolist() for field in fields(self)}

    def __len__(self) -> int:
        return len(self.centres)

    @cached_property
    def log_volumes(self) -> Floats:
        return np.asarray(np.linalg.slogdet(self.roots)[1])

    @cached_property
    def _inverses(self) -> Floats:
        return np.asarray(np.linalg.inv(self.roots), dtype=float)

    def _bend(self, mode: int, x: Floats) -> Floats:
        u = (x - self.minima[mode]) @ self.alongs[mode].T
        return np.asarray(_products(u) @ self.bends[mode].T)

    def locate(self, x: Floats) -> tuple[Ints, Floats]:
        """The mode and the standard place of each row."""
        each = range(len(self))
        z = np.array([(x - self._bend(k, x) - self.centres[k]) @ self._inverses[k].T for k in each])
        modes = np.argmax(self.log_heights[:, None] - (z**2).sum(axis=2) / 2, axis=0)
        return modes, z[modes, np.arange(len(x))]

    def points(self, modes: Ints, places: Floats) -> Floats:
        """The points at these standard places, one in each of these modes."""
        straight = self.centres[:, None] + places @ self.roots.transpose(0, 2, 1)
        every = np.array([y + self._bend(k, y) for k, y in enumerate(straight)])
        return np.asarray(every[modes, np.arange(len(places))])


def _products(u: Floats) -> Floats:
    return (u[:, :, None] * u[:, None, :]).reshape(len(u), -1)


def _shape(minimum: Floats, samples: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """W, B, c and L. The valley runs along the widest axes of the samples' correlation."""
    offsets = samples - minimum
    sigma = np.maximum(offsets.std(axis=0), np.sqrt(np.finfo(float).tiny))
    scaled = offsets / sigma
    axes = np.linalg.eigh(np.atleast_2d(np.cov(scaled.T)))[1][:, ::-1]
    along, across = np.split(axes, [min(max(len(sigma) // 2, 1), _MOST_ALONG)], axis=1)
    products = _products(u := scaled @ along)
    terms = np.column_stack([products, u, np.ones(len(u))])
    slopes = np.linalg.lstsq(terms, scaled @ across, rcond=_JITTER)[0][: products.shape[1]]
    bend = sigma[:, None] * (across @ slopes.T)
    straight = samples - products @ bend.T
    centre = straight.mean(axis=0)
    return along.T / sigma, bend, centre, _root(straight - centre)


def _root(offsets: Floats) -> Floats:
    """L for samples about their mean, with each axis turned towards their longer tail.

    Rivals are often mirror images, and a jump should land on the same side of the curved valley.
    """
    sigma = np.maximum(offsets.std(axis=0), np.sqrt(np.finfo(float).tiny))
    scaled = offsets / sigma
    root = np.linalg.cholesky(scaled.T @ scaled / len(scaled) + _JITTER * np.eye(len(sigma)))
    z = np.linalg.solve(root, scaled.T)
    return np.asarray(sigma[:, None] * root * np.where(z @ (z**2).sum(axis=0) < 0, -1, 1))


@dataclass(frozen=True, eq=False)
class Visits:
    """Which of `count` modes each walker (columns) was in at each step (rows)."""

    modes: Ints
    count: int

    @cached_property
    def _shares(self) -> Floats:
        return np.array([(self.modes == mode).mean(axis=0) for mode in range(self.count)])

    @property
    def weights(self) -> Floats:
        return np.asarray(self._shares.mean(axis=1))

    @property
    def errors(self) -> Floats:
        """Each walker's share is an estimate of its own, however slowly it jumps."""
        return np.asarray(self._shares.std(axis=1) / np.sqrt(max(self.modes.shape[1] - 1, 1)))

    @property
    def jumps(self) -> int:
        return int(np.count_nonzero(self.modes[1:] != self.modes[:-1]))

    def holding(self, least: float = NEGLIGIBLE) -> list[int]:
        """The modes with at least this weight."""
        return [mode for mode, weight in enumerate(self.weights) if weight >= least]

    @property
    def mixed(self) -> bool:
        """Whether the walkers agree on the weights, which those that seldom jump do not."""
        held = self.holding()
        spread, weights = self._shares.var(axis=1)[held], self.weights[held]
        return len(held) < 2 or bool((spread < _UNMIXED * weights * (1 - weights)).all())


def central(samples: Floats, probability: float) -> Floats:
    """The rows low, median and high."""
    levels = [(1 - probability) / 2, 0.5, (1 + probability) / 2]
    return np.asarray(np.quantile(samples, levels, axis=0))


def spanning(samples: Floats, visits: Visits, probability: float) -> list[int]:
    """The parameters whose central interval reaches across the gap between two modes.

    There is a gap where the modes' own 68 % intervals do not meet, which is when the sum of two
    like Gaussians gains a dip. Its middle is equally many of their sigmas from both.
    """
    held = visits.holding(min(NEGLIGIBLE, (1 - probability) / 4))  # half of a tail left out
    if len(held) < 2:
        return []
    low, _, high = central(samples, probability)
    own = [central(samples[visits.modes.ravel() == mode], ONE_SIGMA) for mode in held]
    spans = np.zeros(len(low), dtype=bool)
    for (_, below, top), (bottom, above, _) in permutations(own, 2):
        sigmas = np.maximum([top - below, above - bottom], np.finfo(float).tiny)
        middle = below + (above - below) * (sigmas[0] / sigmas.sum(axis=0))
        spans |= (top < bottom) & (low < middle) & (middle < high)
    return [int(n) for n in np.flatnonzero(spans)]
