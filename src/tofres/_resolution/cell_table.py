"""The joint density of wavelength and angle among the neutrons that land in given cells.

In the symbols of `landing`, with the tilt t and the height v counted towards steeper angles, a ray
meets the sample at x = t + w beyond the nominal angle, and lands at

    v = σ + Λ t + 2 L (x − t) + drift λ² + blur,       σ = −sign(θ0) s.

The chopper's acceptance is found in a few bands of σ, which keeps the tie between a ray's place
and its timing. The chance that v lies below an edge is then closed form. As a matrix from (band, t)
to x, it depends on the edge and on λ only through edge − drift λ². So it is made once, on an even
lattice of that difference, and is cubic between.
"""

import math
from collections import defaultdict
from functools import cache

import numpy as np

from tofres._base.types import Floats
from tofres._instrument.acceptance import ORDER, panel_breaks
from tofres._instrument.aperture import Aperture, slopes_of
from tofres._instrument.hardware import Hardware
from tofres._instrument.landing import Blur, Landing, integrated
from tofres._instrument.table import Block, Integrals, Table, as_panels, gauss_nodes, sum_by
from tofres._instrument.timing import Islands
from tofres._resolution.cells import Cells
from tofres._resolution.waviness import blur_matrix, is_negligible, with_tails

_BANDS = 4
# Level bands hold 1 − 1/4² of a trend's covariance with σ. This restores the rest.
_MIDDLES = np.arange(_BANDS) - (_BANDS - 1) / 2
_WITH_TREND = np.eye(_BANDS) + np.outer(_MIDDLES, _MIDDLES) / (_MIDDLES @ _MIDDLES) / (
    _BANDS**2 - 1
)
_PANEL_PER_SIGMA = 1.0  # of the image's sharpest feature; a parabola then follows it to 0.3 %
_LATTICE_PER_SIGMA = 0.35  # a cubic then follows it to 2e-4
_MOST_PANELS = 100  # in t, and in x
_MOST_STEPS_PER_PIXEL = 8
_BLUR_REACH = 4.6  # sigmas, beyond which lie 2e-6 of the neutrons
_STENCIL = np.arange(-1, 3)
_ISLANDS_PER_BLOCK = 128
_EMPTY = 1e-12  # of its channel: less than this in a strip is rounding


class _Sorter:
    """The matrices that give the density in x of what lands between two pixels' edges."""

    def __init__(self, landing: Landing, aperture: Aperture, wavelength: float, least: int) -> None:
        instrument, sign = landing.instrument, int(landing.sign)
        self._blur, self._pitch = (
            Blur.of(instrument.detector),
            abs(instrument.detector.pixel_mm or 0),
        )
        outline = aperture.outline_at(wavelength)
        slopes = np.sort(slopes_of(outline))
        low, high = aperture.heights(slopes, wavelength)
        sharpest = math.hypot(self._blur.sigma_mm, (high - low).max() / math.sqrt(12))
        self.steps = min(
            math.ceil(self._pitch / (_LATTICE_PER_SIGMA * sharpest)), _MOST_STEPS_PER_PIXEL
        )
        self.step = self._pitch / self.steps

        waviness = math.radians(instrument.sample.waviness_sigma_deg)
        flat, way = is_negligible(waviness, slopes), 2 * landing.distance
        by_tilt = landing.lever if flat else max(landing.lever, abs(landing.lever - way))
        self.slope_breaks = _breaks(slopes, _PANEL_PER_SIGMA * sharpest / by_tilt, least)
        tilt_breaks = self.breaks = -sign * self.slope_breaks[::-sign]
        tilt = gauss_nodes(as_panels(tilt_breaks))[0]
        ends = np.sort(-sign * np.array(aperture.heights(-sign * tilt, wavelength)), axis=0)
        shares = np.linspace(0, 1, _BANDS + 1)[:, None]
        # The height of each band's ends, at each t and x
        self._ends = (ends[0] + shares * (ends[1] - ends[0]) + landing.lever * tilt)[..., None]
        self._to_x = np.eye(len(tilt))
        if not flat:
            widest = _PANEL_PER_SIGMA * sharpest / way
            kept = tilt_breaks if waviness < widest else tilt_breaks[[0, -1]]  # it has no kinks
            self.breaks = _breaks(with_tails(kept, waviness), widest, least)
            self._to_x = blur_matrix(tilt_breaks, self.breaks, waviness)
            self._ends = self._ends + way * (gauss_nodes(as_panels(self.breaks))[0] - tilt[:, None])
        self._reach = self._panel_reach()
        self.below = cache(self._below)

    def _panel_reach(self) -> tuple[Floats, Floats]:
        """The least and the greatest height at which each panel in x lands."""
        linked = abs(self._to_x) > 1e-9 * abs(self._to_x).max()
        blur = _BLUR_REACH * max(sigma for _, sigma in self._blur.parts())
        lowest = np.where(linked, self._ends[0], np.inf).min(axis=0).reshape(-1, ORDER).min(axis=1)
        highest = (
            np.where(linked, self._ends[-1], -np.inf).max(axis=0).reshape(-1, ORDER).max(axis=1)
        )
        return lowest - blur, highest + blur

    def _below(self, edge: float) -> Floats:
        """[band and t, x], for what lands below this height."""
        chance = np.zeros(self._ends[1:].shape)
        for share, sigma in self._blur.parts():
            # A band too thin to matter is widened, so that its ends do not cancel.
            width = np.maximum(np.diff(self._ends, axis=0), 1e-3 * sigma) / sigma
            above_start = (edge - self._ends[:-1]) / sigma
            near = (above_start > -_BLUR_REACH - 1) & (above_start - width < _BLUR_REACH + 1)
            own = (above_start > 0).astype(float)
            start, across = above_start[near], width[near]
            own[near] = (integrated(start) - integrated(start - across)) / across
            chance += share * own
        return np.asarray((chance * self._to_x).reshape(-1, self._to_x.shape[1]), dtype=np.float32)

    def panels_between(self, low: float, high: float) -> tuple[int, int]:
        """The first panel in x that lands between these heights, and one past the last."""
        lowest, highest = self._reach
        inside = np.flatnonzero((highest > low) & (lowest < high))
        return (int(inside[0]), int(inside[-1]) + 1) if len(inside) else (0, 0)


def _breaks(kinks: Floats, widest: float, least: int) -> Floats:
    whole = float(np.ptp(kinks))
    return panel_breaks(kinks, np.clip(widest, whole / _MOST_PANELS, whole / least), math.inf)


def cell_table(
    instrument: Hardware, angle_deg: float, beam_pixel: float, cells: Cells
) -> tuple[Table, Floats]:
    """With an island for each of a strip's channel's, and the flux in each strip.

    The sample's own waviness is in it already. `beam_pixel` is where the fastest neutrons land.
    """
    landing, channels = Landing(instrument, angle_deg), np.unique(cells.channel)
    bins_deg = instrument.channel_edges_deg[np.column_stack([channels, channels + 1])]
    integrals = Integrals(instrument, bins_deg, angle_deg, rough=False)
    islands, beam, sign = integrals.islands, integrals.aperture.beam, int(landing.sign)
    typical = float(np.median(islands.span)) if len(islands.span) else 1.0
    sorter = _Sorter(landing, integrals.aperture, typical, round(integrals.slope_panels))
    bands = [
        beam._replace(first_share=n / _BANDS, last_share=(n + 1) / _BANDS) for n in range(_BANDS)
    ]
    shifts = integrals.timing.shifts(integrals.timing.outline)

    # Pixel p lies between the lattice's nodes `steps`·p and `steps`·(p + 1), counted along v.
    upwards = int(sign * math.copysign(1, instrument.detector.pixel_mm or 1))
    origin = -upwards * (beam_pixel + 0.5) * sorter.step * sorter.steps
    edges = np.sort(upwards * sorter.steps * np.column_stack([cells.first, cells.stop]), axis=1)
    strips_of = defaultdict(list)
    for strip, channel in enumerate(cells.channel.tolist()):
        strips_of[channel].append(strip)

    found = _Found(sorter.breaks)
    for island, owner in enumerate(islands.owner.tolist()):
        breaks, by_band = integrals.over(island, shifts, sorter.slope_breaks, bands[::-sign])
        wavelength = gauss_nodes(as_panels(breaks))[0]
        density = np.tensordot(_WITH_TREND, np.array(by_band)[..., ::-sign], 1).swapaxes(0, 1)
        density = density.reshape(len(wavelength), -1) * integrals.spectrum(wavelength)[:, None]
        if not density.any():
            continue
        falls, weights = _cubic(sign * landing.drift * wavelength**2 / sorter.step)
        weighted = (weights[..., None] * density[:, None]).reshape(len(wavelength), -1)
        for strip in strips_of[channels[owner]]:
            low, high = origin + sorter.step * (edges[strip, :, None] - np.array(falls))
            first, stop = sorter.panels_between(low.min(), high.max())
            x = slice(ORDER * first, ORDER * stop)
            between = [
                sorter.below(b)[:, x] - sorter.below(a)[:, x]
                for a, b in zip(low.tolist(), high.tolist(), strict=True)
            ]
            own = weighted @ np.concatenate(between)
            if own.max(initial=0) > _EMPTY * density.max():
                found.add(strip, breaks, np.maximum(own, 0), (first, stop))
    return found.table(cells, landing.bend)


def _cubic(places: Floats) -> tuple[list[int], Floats]:
    """The lattice's nodes that serve these places, and each place's row of weights."""
    if not places.any():
        return [0], np.ones((len(places), 1))
    cell = np.floor(places).astype(np.int64)
    nodes = range(cell.min() + _STENCIL[0], cell.max() + _STENCIL[-1] + 1)
    weights, t = np.zeros((len(places), len(nodes))), (places - cell)[:, None]
    for n in _STENCIL:
        others = _STENCIL[n != _STENCIL]
        weights[np.arange(len(places)), cell + n - nodes[0]] = ((t - others) / (n - others)).prod(1)
    return list(nodes), weights


class _Found:
    """The new islands. Those that cover the same panels in x make blocks.

    An image has thousands, so their densities are kept in single precision and in small blocks.
    """

    def __init__(self, x_breaks: Floats) -> None:
        self._x_breaks, self._strips = x_breaks, list[int]()
        self._waiting: dict[tuple[int, int], list[tuple[int, Floats, Floats]]] = defaultdict(list)
        self._blocks: list[Block] = []

    def add(self, strip: int, breaks: Floats, density: Floats, panels: tuple[int, int]) -> None:
        self._waiting[panels].append((len(self._strips), breaks, density.astype(np.float32)))
        self._strips.append(strip)
        if len(self._waiting[panels]) == _ISLANDS_PER_BLOCK:
            self._close(*panels)

    def _close(self, first: int, stop: int) -> None:
        numbers, breaks, density = map(list, zip(*self._waiting.pop((first, stop)), strict=True))
        self._blocks.append(Block.join(numbers, breaks, self._x_breaks[first : stop + 1], density))

    def table(self, cells: Cells, bend: float) -> tuple[Table, Floats]:
        for panels in list(self._waiting):
            self._close(*panels)
        strips = np.array(self._strips, dtype=np.int64)
        nothing = np.empty((len(strips), 0))
        islands = Islands(cells.point[strips], nothing, nothing, nothing)
        table = Table(cells.points, islands, self._blocks, bend)
        return table, sum_by(strips, table.island_flux, len(cells.point))
