"""The joint density of wavelength and direction among the neutrons that reach each bin.

This is all that the chopper, the slits and the spectrum contribute to the resolution. It is held
at Gauss nodes on panels whose breaks lie on the density's kinks, and is a parabola in each
variable within a panel.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from tofres._base.errors import InputError
from tofres._base.types import Floats, Ints
from tofres._instrument import acceptance
from tofres._instrument.acceptance import NODES, ORDER, WEIGHTS, Beam
from tofres._instrument.hardware import Hardware
from tofres._instrument.spectrum import Spectrum
from tofres._instrument.timing import Islands, Timing

WIDEST_PANEL = 0.04  # as a fraction of the wavelength, so that a parabola follows the spectrum
# The least number of panels in α across the beam. An island has twice as many in λ.
_SLOPE_PANELS = 8
_ROUGH_SLOPE_PANELS = 1.5
# Edges that run aslant the panels need more cells: this many times more for each blur that they
# move by, up to a limit, and only while all bins together take the memory of so many plain ones.
_CELLS_PER_BLUR = 1.3
_MOST_CELLS = 9
_MEMORY_IN_BINS = 6000
_ISLANDS_PER_BLOCK = 512  # bounds the temporary arrays
_PARALLEL = 1e-9  # mm: two sides with a smaller cross product do not meet
_ON_SIDE = 1e-12  # mm: a corner may lie outside its own sides by rounding


def gauss_nodes(panels: Floats) -> tuple[Floats, Floats]:
    """The nodes and weights of panels given as rows of (start, stop)."""
    start, stop = panels.T[..., None]
    return (start + (stop - start) * NODES).ravel(), ((stop - start) * WEIGHTS).ravel()


def as_panels(breaks: Floats) -> Floats:
    return np.column_stack([breaks[:-1], breaks[1:]])


@dataclass(frozen=True)
class Block:
    """Islands that share their breaks in the tilt, which a ray adds to the grazing angle."""

    islands: Ints  # their numbers in the table
    starts: Ints  # the first wavelength panel of each, and one past the last
    panels: Floats  # a row (start, stop) for each, in Å
    tilt_breaks: Floats  # radians
    density: Floats  # per Å and radian; a row for each node in λ, a column for each in the tilt

    @classmethod
    def join(
        cls, islands: list[int], breaks: list[Floats], tilt_breaks: Floats, density: list[Floats]
    ) -> "Block":
        starts = np.cumsum([0] + [len(b) - 1 for b in breaks])
        panels = np.column_stack(
            [np.concatenate([b[:-1] for b in breaks]), np.concatenate([b[1:] for b in breaks])]
        )
        return cls(np.array(islands), starts, panels, tilt_breaks, np.concatenate(density))


class Marginal(NamedTuple):
    """A quadrature over the wavelengths of all islands, with weights that add up to their flux."""

    island: Ints
    wavelength: Floats
    weight: Floats


@dataclass(frozen=True)
class Table:
    """The density of every island of some bins. Gravity adds `bend`·λ² to the grazing angle."""

    bins: int
    islands: Islands
    blocks: list[Block]
    bend: float

    @cached_property
    def marginal(self) -> Marginal:
        parts = [(np.empty(0, dtype=np.int64), np.empty(0), np.empty(0))]
        for block in self.blocks:
            wavelength, weight = gauss_nodes(block.panels)
            weight = weight * (block.density @ gauss_nodes(as_panels(block.tilt_breaks))[1])
            island = np.repeat(block.islands, ORDER * np.diff(block.starts))
            parts.append((island, wavelength, weight))
        return Marginal(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    @cached_property
    def island_flux(self) -> Floats:
        return sum_by(self.marginal.island, self.marginal.weight, len(self.islands.owner))

    @cached_property
    def flux(self) -> Floats:
        return sum_by(self.islands.owner, self.island_flux, self.bins)

    def average(self, values: Floats) -> Floats:
        """The mean in each bin of something given at the marginal's nodes; 0 in an empty bin."""
        owner = self.islands.owner[self.marginal.island]
        total = sum_by(owner, self.marginal.weight * values, self.bins)
        return total / np.where(self.flux > 0, self.flux, 1)

    @cached_property
    def mean_wavelength(self) -> Floats:
        return self.average(self.marginal.wavelength)

    @cached_property
    def sigma_wavelength(self) -> Floats:
        mean = self.mean_wavelength[self.islands.owner[self.marginal.island]]
        return np.sqrt(self.average((self.marginal.wavelength - mean) ** 2))

    def brightest(self) -> Islands:
        """The island with the most flux in each bin that has any."""
        order = np.lexsort((-self.island_flux, self.islands.owner))
        chosen = order[np.unique(self.islands.owner[order], return_index=True)[1]]
        return Islands(*(column[chosen] for column in self.islands))  # type: ignore[arg-type]


def sum_by(group: Ints, values: Floats, count: int) -> Floats:
    return np.bincount(group, values, count).astype(float, copy=False)


def spectrum_of(instrument: Hardware) -> Spectrum:
    if instrument.spectrum is None:
        raise InputError(
            f"The instrument '{instrument.name}' has no [spectrum]. Add one, or take it from a "
            "direct beam with `tofres calibrate spectrum`."
        )
    return instrument.spectrum


def tabulate(
    instrument: Hardware, bins_deg: Floats, angle_deg: float | None, *, rough: bool = False
) -> Table:
    """Integrate the beam over bins given as rows of (start, stop).

    Without an angle the sample is out of the beam. `rough` takes fewer panels, which keeps the
    flux to a few parts in 1000.
    """
    spectrum = spectrum_of(instrument)
    timing = Timing(instrument)
    aperture = _Aperture(timing, angle_deg)
    beam, sign = aperture.beam, int(aperture.beam.sign)
    islands = timing.islands(bins_deg, spectrum.support())
    knots = spectrum.knots()
    first_knot, stop_knot = np.searchsorted(knots, islands.span).T
    slope_panels = _ROUGH_SLOPE_PANELS if rough else _slope_panels(timing, bins_deg)
    blocks = []
    for members, outline in aperture.groups(islands.span):
        shifts = timing.shifts(outline)
        slopes = np.sort(_slopes(outline))
        slope_breaks = acceptance.panel_breaks(slopes, np.ptp(slopes) / slope_panels, math.inf)
        breaks, density = [], []
        for n in members:
            shortest, longest = islands.span[n].tolist()
            edges = acceptance.binding_edges(
                islands.opens[n], islands.closes[n], timing.gates, shifts, shortest, longest
            )
            crossings = acceptance.crossings(edges, shifts, shortest, longest)
            knots_inside = knots[first_knot[n] : stop_knot[n]]
            kinks = np.concatenate([islands.span[n], crossings, knots_inside])
            kinks.sort()
            widest = (longest - shortest) / (2 * slope_panels)
            breaks.append(acceptance.panel_breaks(kinks, widest, WIDEST_PANEL))
            by_slope = acceptance.accepted(edges, breaks[-1], slope_breaks, beam)
            density.append(by_slope[:, ::-sign])  # the tilt is −α from above, and α from below
        block = Block.join(members, breaks, -sign * slope_breaks[::-sign], density)
        blocks.append(weighted(block, spectrum))
    return Table(len(bins_deg), islands, blocks, sign * beam.turn)


def _slopes(outline: Floats) -> Floats:
    """α of rays given as rows of (s, α)."""
    return outline[:, 1]


def _slope_panels(timing: Timing, bins_deg: Floats) -> int:
    """The least number of panels in α.

    An edge that a ray's slope moves by more than its own blur runs aslant the panels, and needs
    more of them, as far as memory allows.
    """
    moved = np.ptp(timing.gates["per_slope"]) * np.ptp(_slopes(timing.outline))
    narrower_gap = min(slit.gap_mm for slit in timing.instrument.slits)
    blur = np.diff(bins_deg).min() + abs(timing.gates["per_height"]).max() * narrower_gap / 2
    cells = min(_CELLS_PER_BLUR * float(moved / blur), _MOST_CELLS, _MEMORY_IN_BINS / len(bins_deg))
    return round(_SLOPE_PANELS * math.sqrt(max(cells, 1)))


def weighted(block: Block, spectrum: Callable[[Floats], Floats]) -> Block:
    """Multiply a new block's density by the spectrum, in place."""
    np.multiply(block.density, spectrum(gauss_nodes(block.panels)[0])[:, None], out=block.density)
    return block


def sample_cuts_beam(instrument: Hardware, angle_deg: float) -> bool:
    """Whether some neutrons of the spectrum miss the sample."""
    return _Aperture(Timing(instrument), angle_deg).is_cut(*spectrum_of(instrument).support())


class _Side(NamedTuple):
    """The rays with per_height·s + per_slope·α ≤ limit."""

    per_height: float
    per_slope: float
    limit: float


class _Aperture:
    """The rays that pass the slits and hit the sample: a polygon in (s, α) for each wavelength."""

    def __init__(self, timing: Timing, angle_deg: float | None) -> None:
        stage, (first, second) = timing.instrument.sample, timing.instrument.slits
        self._outline = timing.outline
        self.beam = beam = Beam(
            half_gap1=first.gap_mm / 2,
            half_gap2=second.gap_mm / 2,
            half_distance=timing.slit_distance / 2,
            half_width=timing.half_width,
            half_length=(stage.length_mm or 0.0) / 2 if angle_deg is not None else 0.0,
            lever=timing.lever(stage.position_mm),
            sag=timing.sag(stage.position_mm),
            turn=timing.turn(stage.position_mm),
            angle=math.radians(abs(angle_deg or 0.0)),
            sign=-1.0 if angle_deg is not None and angle_deg < 0 else 1.0,
        )
        self._slits = [_Side(up, -up * beam.half_distance, beam.half_gap1) for up in (1, -1)]
        self._slits += [_Side(up, up * beam.half_distance, beam.half_gap2) for up in (1, -1)]

    def _sample_ends(self, wavelength: float) -> list[_Side]:
        """The sides that the sample makes, with the sine of the grazing angle linear in α."""
        beam = self.beam
        angle = beam.angle + beam.sign * beam.turn * wavelength**2
        reach = beam.half_length * math.sin(angle)
        rate = beam.half_length * math.cos(angle) * beam.sign
        drop = beam.sag * wavelength**2
        return [_Side(up, up * beam.lever + rate, reach + up * drop) for up in (1, -1)]

    def is_cut(self, shortest: float, longest: float) -> bool:
        """Whether some ray through the slits misses the sample, at either of two wavelengths."""
        if not self.beam.half_length:
            return False
        return any(
            end.per_height * height + end.per_slope * slope > end.limit
            for end in self._sample_ends(shortest) + self._sample_ends(longest)
            for height, slope in self._outline.tolist()
        )

    def _corners(self, wavelength: float) -> list[tuple[float, float]]:
        sides = self._slits + self._sample_ends(wavelength)
        corners = []
        for (a1, b1, c1), (a2, b2, c2) in combinations(sides, 2):  # Cramer's rule
            if abs(cross := a1 * b2 - a2 * b1) > _PARALLEL:
                height, slope = (c1 * b2 - c2 * b1) / cross, (a1 * c2 - a2 * c1) / cross
                if all(a * height + b * slope <= limit + _ON_SIDE for a, b, limit in sides):
                    corners.append((height, slope))
        return corners

    def groups(self, spans: Floats) -> Iterator[tuple[list[int], Floats]]:
        """Islands that share one outline, with its corners as rows of (s, α)."""
        uncut = []
        for n, (shortest, longest) in enumerate(spans.tolist()):
            if not self.is_cut(shortest, longest):
                uncut.append(n)
                continue
            outline = np.array(self._corners(shortest) + self._corners(longest))
            if len(outline) and np.ptp(_slopes(outline)) > 0:
                yield [n], outline
        for first in range(0, len(uncut), _ISLANDS_PER_BLOCK):
            yield uncut[first : first + _ISLANDS_PER_BLOCK], self._outline
