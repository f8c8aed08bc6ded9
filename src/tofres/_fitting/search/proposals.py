"""Where to start the next descent: anywhere, or at a good minimum with one thing changed.

A wrong minimum mostly has the right fringes from the wrong arrangement, so the useful changes
rearrange layers. They are made on the slabs, and the parameters that come nearest to those slabs
follow by least squares. That serves ties, repeats and several contrasts without knowing of them.
A model whose parameters are not layers gets the changes that act on parameters themselves.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tofres._base.types import Floats, Ints
from tofres._fitting.problem import Problem
from tofres._fitting.search.box import Box
from tofres._fitting.search.fringes import Fringes
from tofres._model.protocol import Stack
from tofres._sample.parratt import ROUGHNESS, SLD, THICKNESS

Rng = np.random.Generator
_ALIKE = np.array([30.0, 1.0, 1.0, 5.0, 1.0, 30.0])  # changes of a slab's columns that matter alike
_WIDE_RANGE = 10.0  # a positive parameter whose bounds are this far apart is drawn by its logarithm
_THIN = 8.0, 60.0  # Å: a layer that the fringes would not show by itself
_THIN_SHARE = 0.3  # of the thicknesses that are tried
_FROM_FRINGES = 0.5  # of the fresh starts; the rest do not rely on the fringes
_BY_PARAMETERS = 0.12  # of the changes to a model that has layers
_BY_PARAMETERS_IF_MAGNETIC = 0.35  # nothing else turns a moment
_CHANGED_AT_ONCE = 2.5  # parameters, on average
# The odds between the variants of one change, below, only keep each of them in play.


class Layers(NamedTuple):
    """The slabs that the parameters move, for each data set, and the media around them."""

    slabs: Floats  # [data set, layer, column]
    above: Floats  # the SLD in each data set
    below: Floats


class Proposals:
    def __init__(self, problem: Problem, box: Box) -> None:
        self._model, self._box = problem.model, box
        self._fringes = Fringes(problem.measurements)
        self._span = box.upper - box.lower
        self._layout = self._layout_at(problem.parameters.start)

    def _layout_at(self, x: Floats) -> "_Layout | None":
        stacks = self._model.stacks(x)
        return _layout(stacks, self._model.derivatives(x), self._span) if stacks else None

    def anywhere(self, rng: Rng) -> Floats:
        x = self._drawn(rng)
        return self._rearranged(x, _from_fringes, rng) if rng.random() < _FROM_FRINGES else x

    def near(self, x: Floats, other: Floats, rng: Rng) -> Floats:
        """A change of x, which may borrow from another minimum."""
        by_parameters = _BY_PARAMETERS_IF_MAGNETIC if self._model.magnetic else _BY_PARAMETERS
        if self._layout is None or rng.random() < by_parameters:
            return self._mixed(x, other, rng)
        return self._rearranged(x, _CHANGES[rng.integers(len(_CHANGES))], rng)

    def _drawn(self, rng: Rng) -> Floats:
        (lower, upper), share = self._box, rng.random(len(self._span))
        x = lower + share * self._span
        wide = (lower > 0) & (upper > _WIDE_RANGE * lower)
        x[wide] = lower[wide] * (upper[wide] / lower[wide]) ** share[wide]
        for n, prior in enumerate(self._model.parameters.priors):
            if prior:
                x[n] = rng.normal(prior.mean, prior.sigma)
        return np.asarray(np.clip(x, lower, upper))

    def _mixed(self, x: Floats, other: Floats, rng: Rng) -> Floats:
        """With a few parameters drawn anew, mirrored in their range, or taken from the other."""
        chosen = rng.choice(len(x), min(rng.geometric(1 / _CHANGED_AT_ONCE), len(x)), replace=False)
        drawn, mirrored = self._drawn(rng), self._box.lower + self._box.upper - x
        changed = x.copy()
        changed[chosen] = (drawn, drawn, mirrored, other)[rng.integers(4)][chosen]
        return changed

    def _rearranged(self, x: Floats, change: "Change", rng: Rng) -> Floats:
        layout = self._layout if self._model.constant_derivatives else self._layout_at(x)
        if layout is None or (stacks := self._model.stacks(x)) is None:
            return self._drawn(rng)
        before = layout.layers(stacks)
        after = change(before._replace(slabs=before.slabs.copy()), self._fringes, rng)
        moved = x + layout.to_parameters @ (after - before.slabs).ravel()
        return np.asarray(np.clip(moved, *self._box))


class _Layout(NamedTuple):
    datasets: Ints  # those with as many slabs as the first
    patch: int  # the one that is rearranged
    rows: Ints
    to_parameters: Floats  # from a change of `Layers.slabs`

    def layers(self, stacks: list[Stack]) -> Layers:
        slabs = np.array([stacks[n].slabs[self.patch] for n in self.datasets])
        outer = slabs[:, [self.rows[0] - 1, self.rows[-1] + 1], SLD]
        return Layers(slabs[:, self.rows], outer[:, 0], outer[:, 1])


def _layout(stacks: list[Stack], changes: list[Stack], span: Floats) -> _Layout | None:
    """None if no layer is free, or if there are so many that they must be slices of a profile."""
    datasets = np.flatnonzero([stack.slabs.shape == stacks[0].slabs.shape for stack in stacks])
    moved = np.count_nonzero(changes[0].slabs[..., [THICKNESS, SLD]], axis=(0, 2, 3))
    patch = int(np.argmax(moved + stacks[0].weights))
    # [x, data set, row, column]
    slopes = np.stack([changes[n].slabs[:, patch] for n in datasets], axis=1)
    shaping = slopes[:, :, 1:-1][..., [THICKNESS, SLD]]
    by_row = np.moveaxis(shaping, 2, 0).reshape(shaping.shape[2], len(span) * len(datasets) * 2)
    if not by_row.any():
        return None
    first = np.sort(np.unique(by_row, axis=0, return_index=True)[1])  # of each repeated layer
    rows = first[by_row[first].any(axis=1)] + 1
    if len(rows) > len(span):
        return None
    alike = np.broadcast_to(
        _ALIKE[: slopes.shape[-1]], (len(datasets), len(rows), slopes.shape[-1])
    ).ravel()
    scaled = slopes[:, :, rows].reshape(len(span), -1) * span[:, None] / alike
    return _Layout(datasets, patch, rows, span[:, None] * np.linalg.pinv(scaled.T) / alike)


Change = Callable[[Layers, Fringes, Rng], Floats]


def _run_of(count: int, rng: Rng) -> slice:
    """Neighbouring layers, often all, or all from one end."""
    first, last = np.sort(rng.integers(count, size=2))
    return slice(0 if rng.random() < 0.4 else first, count if rng.random() < 0.4 else last + 1)


def _media(layers: Layers) -> Floats:
    """The SLDs from the medium above to the one below."""
    return np.column_stack([layers.above, layers.slabs[..., SLD], layers.below])


def _swapped(layers: Layers, _: Fringes, rng: Rng) -> Floats:
    """Two layers change places, or only their thicknesses do."""
    slabs, pair = layers.slabs, rng.integers(layers.slabs.shape[1], size=2)
    if pair[0] == pair[1]:
        pair[1] -= 1
    columns = slice(None) if rng.random() < 0.6 else slice(THICKNESS, THICKNESS + 1)
    slabs[:, pair, columns] = slabs[:, pair[::-1], columns]
    return slabs


def _reversed(layers: Layers, _: Fringes, rng: Rng) -> Floats:
    """Layers turned upside down, or the steps between them, which the Born approximation cannot
    tell from the right way up."""
    slabs, run = layers.slabs, _run_of(layers.slabs.shape[1], rng)
    media = _media(layers)
    turned = slabs[:, run][:, ::-1].copy()
    turned[:, 1:, ROUGHNESS] = turned[:, :-1, ROUGHNESS].copy()
    if rng.random() < 0.6:
        turned[..., SLD] = (media[:, run.start] + media[:, run.stop + 1])[:, None] - turned[
            ..., SLD
        ]
    slabs[:, run] = turned
    return slabs


def _inverted(layers: Layers, _: Fringes, rng: Rng) -> Floats:
    """Layers take the opposite contrast, against the medium on one side or the mean of both."""
    slabs, run = layers.slabs, _run_of(layers.slabs.shape[1], rng)
    media, share = _media(layers), rng.integers(3) / 2
    middle = share * media[:, run.start] + (1 - share) * media[:, run.stop + 1]
    slabs[:, run, SLD] = 2 * middle[:, None] - slabs[:, run, SLD]
    return slabs


def _redrawn(layers: Layers, fringes: Fringes, rng: Rng) -> Floats:
    """One layer gets another thickness, perhaps at its neighbour's cost, and maybe a new SLD."""
    slabs, count = layers.slabs, layers.slabs.shape[1]
    layer = rng.integers(count)
    growth = _thickness(fringes, rng) - slabs[0, layer, THICKNESS]
    slabs[:, layer, THICKNESS] += growth
    neighbour = layer + rng.choice([-1, 1])
    if 0 <= neighbour < count and growth < slabs[0, neighbour, THICKNESS]:
        slabs[:, neighbour, THICKNESS] -= growth
    if rng.random() < 0.5:
        slabs[:, layer, SLD] += rng.normal(0, _contrast(layers))
    return slabs


def _moved(layers: Layers, fringes: Fringes, rng: Rng) -> Floats:
    """An interface that does little goes, and another comes elsewhere."""
    slabs, count = layers.slabs, layers.slabs.shape[1]
    steps = abs(np.diff(_media(layers), axis=1)).max(axis=0)
    thickness = slabs[0, :, THICKNESS]
    # Dropping a layer changes the profile by its thickness times the step to a neighbour.
    change = np.concatenate([steps[:-1], steps[1:]]) * np.tile(np.minimum(thickness, _THIN[1]), 2)
    odds = 1 / (change + 0.1 * change.mean() + 1e-9)
    side, layer = divmod(rng.choice(2 * count, p=odds / odds.sum()), count)
    neighbour = layer + (1 if side else -1)
    if 0 <= neighbour < count and rng.random() < 0.85:
        slabs[:, neighbour, THICKNESS] += slabs[:, layer, THICKNESS]
    fewer = layers._replace(slabs=np.delete(slabs, layer, axis=1))
    return _with_one_more(fewer, slabs[:, layer], _contrast(layers), fringes, rng)


def _with_one_more(
    layers: Layers, new: Floats, contrast: float, fringes: Fringes, rng: Rng
) -> Floats:
    """The new interface lies a likely distance from an old one, within the stack or outside it."""
    slabs, new = layers.slabs, new.copy()
    depths = np.concatenate([[0], np.cumsum(slabs[0, :, THICKNESS])])
    if rng.random() < 0.25:
        depth = rng.uniform(0, depths[-1])
    else:
        depth = rng.choice(depths) + rng.choice([-1, 1]) * _thickness(fringes, rng)
    medium = int(np.searchsorted(depths, depth))
    new[:, SLD] = _media(layers)[:, medium] + rng.normal(0, contrast) * rng.choice([0.2, 1])
    new[:, ROUGHNESS] = np.minimum(new[:, ROUGHNESS], _ALIKE[ROUGHNESS])
    if medium in (0, len(depths)):
        new[:, THICKNESS] = max(-depth, depth - depths[-1])
        return np.insert(slabs, max(medium - 1, 0), new, axis=1)
    upper, lower = depth - depths[medium - 1], depths[medium] - depth
    new[:, THICKNESS], slabs[:, medium - 1, THICKNESS] = min(upper, lower), max(upper, lower)
    return np.insert(slabs, medium - (upper < lower), new, axis=1)


def _from_fringes(layers: Layers, fringes: Fringes, rng: Rng) -> Floats:
    """All the interfaces anew, each a likely distance from an earlier one."""
    depths = [0.0]
    for _ in range(layers.slabs.shape[1]):
        depths.append(depths[rng.integers(len(depths))] + rng.choice([-1, 1]) * fringes.draw(rng))
    layers.slabs[..., THICKNESS] = np.diff(np.sort(depths))
    return layers.slabs


def _thickness(fringes: Fringes, rng: Rng) -> float:
    if rng.random() < _THIN_SHARE:
        return float(np.exp(rng.uniform(*np.log(_THIN))))
    return fringes.draw(rng)


def _contrast(layers: Layers) -> float:
    """A usual step of SLD in this sample."""
    return max(float(np.ptp(_media(layers))) / 3, 0.5)


# Each about as often as it finds new and better minima on random stacks
_CHANGES: list[Change] = 4 * [_moved] + 2 * [_reversed] + [_inverted, _swapped, _redrawn]
