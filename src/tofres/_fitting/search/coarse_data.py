"""A problem's points and kernels in the form that the compiled descent takes."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tofres._base.errors import InputError
from tofres._base.types import Floats, Ints
from tofres._fitting.problem import Problem
from tofres._fitting.search.box import Box
from tofres._fitting.search.descent import PART, POINT, CoarseData
from tofres._resolution.coarse import coarse_grid
from tofres._resolution.kernels import Kernels
from tofres._resolution.resolution import kernel_set
from tofres._resolution.shifts import Shifts
from tofres._sample.materials import NEUTRON_WAVELENGTH
from tofres._sample.parratt import THICKNESS

_PROBES = 256  # random values, from which the reach of thickness and waviness is judged
_MOST_SAMPLES = 0.9  # of those. Fringes of the thickest few alias a little, at the highest q only.
_CHEAP = 3000  # values of q times slabs: a curve then takes about 50 µs
_THINNEST = 100.0  # Å; a grid for less would be no coarser
_WAVINESS_REACH, _WIDEST_MARGIN = 2.5, 0.3  # in sigmas, and in ln q
_LEAST_WIDTH = 0.1  # of the widest; sharper kernels would take a fine grid, and tell no more
_BANDS_AS_ONE = 4  # an absorber's SLD is then off by 2 % at most
_MERGED_WITHIN = 0.7  # of a kernel's sigma: points closer than this tell the search nothing new
_MOST_POINTS = 400  # in one part; more would cost time and seldom tell minima apart


class _Part(NamedTuple):
    dataset: int
    angle: float  # in radians; any will do where it is unknown, as nothing then moves it
    kernels: Kernels
    rows: Ints  # among all the problem's points
    band: int


class _Reach(NamedTuple):
    """What few samples within the bounds exceed, in one data set."""

    thickness: float
    waviness: float  # in radians
    slabs: int
    widths: tuple[float, float]  # the least and the most


def coarse_data(problem: Problem, box: Box) -> tuple[CoarseData, sparse.csr_array]:
    """With the targets still empty, and the matrix that merges the problem's points into these."""
    reach = _reach(problem, box)
    found = _parts(problem, reach)
    least = np.array([reach[one.dataset].widths[0] for one in found])
    relative = np.array([_relative_sigma(one.kernels) for one in found]) / least
    widest_blur = max(
        math.hypot(
            own.waviness / math.tan(one.angle), sigma * math.sqrt(np.ptp(np.square(own.widths)))
        )
        for one, own, sigma in zip(
            found, (reach[one.dataset] for one in found), relative, strict=True
        )
    )
    margin = min(_WAVINESS_REACH * widest_blur, _WIDEST_MARGIN)
    errors = np.concatenate([data.sigma_reflectivity for data in problem.measurements])
    grids = [
        coarse_grid(one.kernels, own.thickness, margin, max(_CHEAP // (own.slabs * len(found)), 1))
        for one, own in ((one, reach[one.dataset]) for one in found)
    ]
    merges = [_merging(one.kernels, errors[one.rows]) for one in found]
    matrices = [merge @ grid.weights for merge, grid in zip(merges, grids, strict=True)]

    parts = np.zeros(len(found), PART)
    parts["dataset"], parts["angle"] = [p.dataset for p in found], [p.angle for p in found]
    parts["band"], parts["relative_sigma"] = [p.band for p in found], relative
    parts["least_width"] = least
    parts["step"], parts["nodes"] = [g.step for g in grids], [len(g.q) for g in grids]
    parts["first_node"] = np.cumsum(parts["nodes"]) - parts["nodes"]
    parts["stop_point"] = np.cumsum([merge.shape[0] for merge in merges])
    parts["first_point"][1:] = parts["stop_point"][:-1]

    merge = sparse.block_diag(merges, format="csr")
    points = np.zeros(merge.shape[0], POINT)
    points["q"] = merge @ np.concatenate([abs(one.kernels.moments[0]) for one in found])
    points["stop_weight"] = np.cumsum(np.concatenate([np.diff(m.indptr) for m in matrices]))
    points["first_weight"][1:] = points["stop_weight"][:-1]
    points["nodes_needed"] = np.concatenate(
        [np.maximum.accumulate(m.indices)[m.indptr[1:] - 1] + 1 for m in matrices]
    )
    q = np.concatenate([grid.q for grid in grids])
    weights = np.concatenate([matrix.data for matrix in matrices])
    nodes = np.concatenate([matrix.indices for matrix in matrices], dtype=np.int64)
    in_order = np.argsort(np.concatenate([one.rows for one in found]))
    return CoarseData(parts, points, q, weights, nodes, float(margin)), merge[:, in_order]


def _relative_sigma(kernels: Kernels) -> float:
    mean, sigma = kernels.moments
    return float(np.median(sigma / np.maximum(abs(mean), 1e-9)))


def _parts(problem: Problem, reach: list[_Reach]) -> list[_Part]:
    """Each data set's points at each of its angles, and in each band of wavelength."""
    nodes, chosen, wavelengths, _ = problem.wavelengths
    parts, first_row = [], 0
    for dataset, resolution in enumerate(problem.resolutions):
        kernels = kernel_set(resolution)
        sharpest = kernels.operator(*Shifts(width=reach[dataset].widths[0])).kernels
        bands = np.zeros(len(kernels), dtype=np.int64)
        if nodes and chosen[dataset]:
            place = nodes.place(np.nan_to_num(wavelengths[dataset], nan=NEUTRON_WAVELENGTH))
            bands += np.minimum(
                _BANDS_AS_ONE * np.round(place / _BANDS_AS_ONE), len(nodes.wavelengths) - 1
            ).astype(np.int64)
        for source, band in np.unique([kernels.source_of, bands], axis=1).T:
            rows = np.flatnonzero((kernels.source_of == source) & (bands == band))
            angle = math.radians(abs(kernels.sources[source].angle_deg or 1.0))
            own = Kernels.join([sharpest], rows)
            parts.append(_Part(dataset, angle, own, first_row + rows, band))
        first_row += len(kernels)
    return parts


def _reach(problem: Problem, box: Box) -> list[_Reach]:
    shares = np.random.default_rng(0).random((_PROBES, len(box.lower)))
    probes = np.vstack([problem.parameters.start, box.lower + shares * (box.upper - box.lower)])
    possible, batches = problem.model.stacks_of_batch(probes)
    if not possible.any():
        raise InputError("Hardly any values within the bounds are a possible sample. Narrow them.")
    return [
        _Reach(
            max(
                np.quantile(one.slabs[..., THICKNESS].sum(axis=-1).max(axis=-1), _MOST_SAMPLES),
                _THINNEST,
            ),
            math.radians(np.max(one.waviness_deg)),
            one.slabs.shape[1] * one.slabs.shape[2],
            (max(one.width.min(), _LEAST_WIDTH * one.width.max()), one.width.max()),
        )
        for one in batches
    ]


def _merging(kernels: Kernels, errors: Floats) -> sparse.csr_array:
    """The means of neighbouring points, in rising q."""
    mean, sigma = kernels.moments
    order = np.argsort(abs(mean))
    gaps = np.diff(abs(mean[order]), prepend=abs(mean[order[0]]))
    distance = np.cumsum(np.minimum(gaps / (_MERGED_WITHIN * sigma[order]), 1))
    distance *= min(_MOST_POINTS / max(distance[-1], 1), 1)
    group: Ints = np.unique(np.floor(distance + 1e-9), return_inverse=True)[1]
    # By one over the error, not its square: points that counted low by chance would weigh too much.
    weight = 1 / errors[order]
    return sparse.csr_array((weight / np.bincount(group, weight)[group], (group, order)))


def coarse_mixing(
    problem: Problem, data: CoarseData, merge: sparse.csr_array, x: Floats
) -> Floats | None:
    """With the efficiencies at these values, which a descent leaves as they are."""
    if not any(mixing.matters for mixing in problem.mixings):
        return None
    each = zip(problem.mixings, problem.model.efficiencies(x), strict=True)
    shares = merge @ np.hstack([mixing.shares(keys) for mixing, keys in each]).T
    found = []
    for part in data.parts:
        points, q = (
            slice(part["first_point"], part["stop_point"]),
            data.q[part["first_node"] :][: part["nodes"]],
        )
        found.append([np.interp(q, data.points["q"][points], own) for own in shares[points].T])
    return np.hstack(found)
