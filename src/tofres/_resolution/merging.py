"""Kernels of many overlapping islands, each made into one run of a few pieces.

The new pieces are the least-squares quartics, so they keep the flux and the first four moments in
each. Any reflectivity that is smooth over a third of a kernel's sigma is smeared as before.
"""

import numpy as np
from scipy.special import ndtr

from tofres._base.types import Floats, Ints
from tofres._resolution.kernels import FROM_SAMPLES, SAMPLES, Kernels, basis

_LEVELS = ndtr(np.linspace(-4.5, 4.5, 31))  # the shares of a cluster that lie below its breaks
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)  # exact for the product of two quartics
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_FROM_MOMENTS = (2 * np.arange(5) + 1)[:, None] * np.polynomial.legendre.legvander(
    2 * SAMPLES - 1, 4
).T


def merged(kernels: Kernels) -> Kernels:
    """They must know their wavelengths."""
    assert kernels.wavelengths is not None
    with_wavelength = (kernels.densities * kernels.wavelengths) @ FROM_SAMPLES
    parts = []
    for point in np.flatnonzero(np.diff(kernels.starts)).tolist():
        own = slice(kernels.starts[point], kernels.starts[point + 1])
        bounds, shapes = kernels.bounds[own], np.array([kernels.shapes[own], with_wavelength[own]])
        new = _breaks(bounds, shapes[0].mean(axis=1) * np.diff(bounds)[:, 0])
        if len(new) < len(bounds):
            density, moment = _projected(bounds, shapes, new)
            known = kernels.wavelengths[own][kernels.wavelengths[own] > 0]
            wavelengths = np.clip(moment / np.maximum(density, 1e-300), known.min(), known.max())
        else:
            new, density, wavelengths = bounds, kernels.densities_of(own), kernels.wavelengths[own]
        parts.append((np.full(len(new), point), new, density, wavelengths))
    if not parts:
        return kernels
    return Kernels.from_samples(len(kernels), *map(np.concatenate, zip(*parts, strict=True)))


def _breaks(bounds: Floats, mass: Floats) -> Floats:
    """Rows of (low, high). Islands with a gap between them, as where frames overlap, stay apart."""
    order = np.argsort(bounds[:, 0])
    (low, high), mass = bounds[order].T, mass[order]
    gaps: Ints = np.flatnonzero(low[1:] > np.maximum.accumulate(high)[:-1]) + 1
    rows = []
    for own in np.split(np.arange(len(low)), gaps):
        # Each piece as if it were level
        ends, density = np.concatenate([low[own], high[own]]), mass[own] / (high - low)[own]
        by_q = np.argsort(ends)
        level = np.cumsum(np.concatenate([density, -density])[by_q])[:-1].clip(0)
        below = np.concatenate([[0], np.cumsum(level * np.diff(ends[by_q]))])
        inner = np.interp(_LEVELS * below[-1], below, ends[by_q])
        breaks = np.unique([ends.min(), *inner, ends.max()])
        rows.append(np.column_stack([breaks[:-1], breaks[1:]]))
    return np.concatenate(rows)


def _projected(bounds: Floats, shapes: Floats, new: Floats) -> Floats:
    """For each set of `shapes` on the old pieces, the samples of the new ones."""
    first = np.searchsorted(new[:, 1], bounds[:, 0], side="right")
    counts = np.searchsorted(new[:, 0], bounds[:, 1]) - first
    old = np.repeat(np.arange(len(bounds)), counts)
    target = first[old] + np.arange(len(old)) - (np.cumsum(counts) - counts)[old]
    low, high = (
        np.maximum(bounds[old, 0], new[target, 0]),
        np.minimum(bounds[old, 1], new[target, 1]),
    )
    q = low[:, None] + (high - low)[:, None] * _NODES
    in_old, in_new = ((q - own[:, :1]) / np.diff(own) for own in (bounds[old], new[target]))
    values = np.einsum("snk,njk->snj", shapes[:, old], basis(in_old, 4))
    weights = (high - low)[:, None] * _WEIGHTS / np.diff(new[target])
    terms = np.einsum(
        "snj,njk->nsk", values * weights, np.polynomial.legendre.legvander(2 * in_new - 1, 4)
    )
    moments = np.zeros((len(new), *terms.shape[1:]))
    np.add.at(moments, target, terms)
    return np.asarray(moments.swapaxes(0, 1) @ _FROM_MOMENTS)
