"""Smearing a sum of stacks: patches, each at the wavelengths that its SLDs were computed for.

The stacks, or *terms*, come band by band, and within a band patch by patch. A band belongs to one
node in wavelength. It holds the pieces of every kernel whose neutrons lie near that node, scaled by
the node's weight in linear interpolation, so that the bands' kernels add up to the plain ones.

Within a kernel the mean wavelength follows q, which keeps the tie between the two. About that mean,
the wavelengths at one q are taken as two values with the right variance.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from tofres._base.types import Floats, Ints
from tofres._instrument.table import sum_by
from tofres._resolution.kernel_set import KernelSet
from tofres._resolution.kernels import Kernels, boole
from tofres._resolution.shifts import Shifts
from tofres._resolution.smearing import Operator
from tofres._resolution.sources import GivenWidths, Source
from tofres._sample.materials import NEUTRON_WAVELENGTH
from tofres._sample.resonances import WavelengthNodes, share_of_node
from tofres._sample.slabs import SlabJacobian, curve_shape

_NEGLIGIBLE = 1e-9  # a share of a point that is not worth a row in a band


class TermSlopes(NamedTuple):
    """The derivatives of a data set's terms by the free parameters."""

    jacobians: Sequence[SlabJacobian]
    weights: Floats  # a row for each parameter


class _Band(NamedTuple):
    node: int
    points: Ints | slice
    operator: Operator


class Bands:
    """What smears one data set's terms at one setting of its shifts."""

    def __init__(self, points: int, nodes: int, bands: list[_Band]) -> None:
        self._points, self._nodes, self._bands = points, nodes, bands

    @classmethod
    def whole(cls, operator: Operator) -> Self:
        """For a sample that is the same at all wavelengths."""
        return cls(len(operator.kernels), 1, [_Band(0, slice(None), operator)])

    @classmethod
    def by_wavelength(cls, kernels: KernelSet, shifts: Shifts, nodes: WavelengthNodes) -> Self:
        every = [source.shifted(shifts) for source in kernels.sources]
        joined = kernels.joined(every, shifts.offset_deg)
        owner = np.repeat(np.arange(len(joined)), np.diff(joined.starts))
        pieces = Kernels.pieces_of(every, kernels.rows)
        each = [_wavelengths(*pair) for pair in zip(kernels.sources, every, strict=True)]
        places = nodes.place(np.concatenate(each, axis=1)[:, pieces])
        widths = np.diff(joined.bounds)[:, 0]
        bands = []
        for node in range(len(nodes.wavelengths)):
            shapes = joined.shapes * share_of_node(places, node).mean(axis=0)
            kept = shapes.mean(axis=1) * widths > _NEGLIGIBLE
            if kept.any():
                points, firsts = np.unique(owner[kept], return_index=True)
                own = Kernels(np.append(firsts, kept.sum()), joined.bounds[kept], shapes[kept])
                bands.append(_Band(node, points, Operator(own)))
        return cls(len(joined), len(nodes.wavelengths), bands)

    def _terms(self, count: int) -> Iterator[tuple[_Band, range]]:
        patches = count // self._nodes
        for band in self._bands:
            yield band, range(band.node * patches, (band.node + 1) * patches)

    def curve(self, slabs: Floats, weights: Floats, tolerance: float, *, quiet: bool) -> Floats:
        if len(weights) == 1:
            return self._bands[0].operator.curve(slabs[0], tolerance, quiet=quiet)
        curve = np.zeros(curve_shape(slabs, self._points))
        for (_, points, operator), terms in self._terms(len(weights)):
            for term in terms:
                curve[..., points] += weights[term] * operator.curve(
                    slabs[term], tolerance, quiet=quiet
                )
        return curve

    def derivatives(
        self, slabs: Floats, weights: Floats, slopes: TermSlopes, tolerance: float
    ) -> tuple[Floats, Floats]:
        """The curve, and its derivative by each parameter (rows)."""
        if len(weights) == 1:
            return self._bands[0].operator.derivatives(slabs[0], slopes.jacobians[0], tolerance)
        curve = np.zeros(curve_shape(slabs, self._points))
        rows = np.zeros((len(slopes.weights), *curve.shape))
        for (_, points, operator), terms in self._terms(len(weights)):
            for term in terms:
                own, by_slabs = operator.derivatives(slabs[term], slopes.jacobians[term], tolerance)
                curve[..., points] += weights[term] * own
                by_weight = np.multiply.outer(slopes.weights[:, term], own)
                rows[..., points] += weights[term] * by_slabs + by_weight
        return curve, rows

    def curves(self, slabs: Floats, weights: Floats, tolerance: float) -> Floats:
        """For a batch, on all cores and without warnings."""
        curves = np.zeros((len(slabs), *curve_shape(slabs, self._points)))
        for (_, points, operator), terms in self._terms(weights.shape[1]):
            stacks = np.ascontiguousarray(slabs[:, terms]).reshape(-1, *slabs.shape[2:])
            each = operator.curves(stacks, tolerance, quiet=True)
            each = each.reshape(len(slabs), len(terms), *each.shape[1:])
            curves[..., points] += np.einsum("bt,bt...->b...", weights[:, terms], each)
        return curves


def point_wavelengths(source: Source) -> tuple[Floats, Floats]:
    """Each point's mean and sigma in Å. Where only widths are known, they follow from the angle."""
    if not isinstance(source, GivenWidths) or source.angle_deg is None:
        return source.wavelengths
    sine = np.sin(np.radians(abs(source.angle_deg)))
    return 4 * np.pi * sine / np.maximum(abs(source.q), 1e-9), np.zeros(len(source))


def _wavelengths(source: Source, kernels: Kernels) -> Floats:
    """[2, piece, coefficient]: two wavelengths that stand for each coefficient's neutrons."""
    owner = np.repeat(np.arange(len(kernels)), np.diff(kernels.starts))
    mean, sigma = point_wavelengths(source)
    mean, variance = np.nan_to_num(mean, nan=NEUTRON_WAVELENGTH), np.nan_to_num(sigma) ** 2
    own = np.repeat(mean[owner, None], kernels.shapes.shape[1], axis=1)
    if (sampled := kernels.wavelengths) is not None:
        density, mass = kernels.densities, kernels.shapes * np.diff(kernels.bounds) / own.shape[1]
        of_piece = (boole(density * sampled) / boole(density))[:, None]
        # A coefficient takes the wavelength at its sample, moved so that the piece keeps its mean.
        own = np.where(sampled > 0, sampled, of_piece)
        own += of_piece - np.average(own, axis=1, weights=mass, keepdims=True)
        explained = (mass * (own - mean[owner, None]) ** 2).sum(axis=1)
        variance = variance - sum_by(owner, explained, len(kernels))
    spread = np.sqrt(np.maximum(variance, 0))[owner, None]
    return np.array([own - spread, own + spread])
