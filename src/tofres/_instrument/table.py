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
from tofres._instrument.acceptance import NODES, ORDER, WEIGHTS
from tofres._instrument.hardware import Hardware
from tofres._instrument.spectrum import Spectrum
from tofres._instrument.timing import Islands, Timing

_FINE_BINS = 6000
_WIDEST_PANEL = 0.04  # as a fraction of the wavelength


def gauss_nodes(panels: Floats) -> tuple[Floats, Floats]:
    """The nodes and weights of panels given as rows of (start, stop)."""
    width = panels[:, 1:] - panels[:, :1]
    return (panels[:, :1] + width * NODES).ravel(), (width * WEIGHTS).ravel()


def as_panels(breaks: Floats) -> Floats:
    return np.column_stack([breaks[:-1], breaks[1:]])


@dataclass(frozen=True)
class Block:
    """Islands that share their breaks in the tilt, which a ray adds to the grazing angle."""

    islands: Ints  # their numbers in the table
    starts: Ints  # the first wavelength panel of each, and one past the last
    panels: Floats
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
    beam = _Beam(Timing(instrument), angle_deg)
    islands = beam.timing.islands(bins_deg, spectrum.support())
    knots = spectrum.knots()
    among = np.searchsorted(knots, islands.span)
    fineness = 3 if rough else _fineness(beam.timing, bins_deg)
    blocks = []
    for members, outline in beam.groups(islands.span):
        shifts = beam.timing.shifts(outline)
        slopes = np.sort(outline[:, 1])
        slope_breaks = acceptance.panel_breaks(slopes, 2 * np.ptp(slopes) / fineness, math.inf)
        breaks, density = [], []
        for n in members:
            span = islands.span[n]
            edges, closing, kinks = acceptance.binding_edges(
                islands.opens[n], islands.closes[n], beam.timing.gates, shifts, span
            )
            kinks = np.concatenate([span, kinks, knots[among[n, 0] : among[n, 1]]])
            kinks.sort()
            widest = (span[1] - span[0]) / fineness
            breaks.append(acceptance.panel_breaks(kinks, widest, _WIDEST_PANEL))
            values = acceptance.accepted(edges, closing, breaks[-1], slope_breaks, beam.numbers)
            density.append(values[:, :: -beam.sign])
        block = Block.join(members, breaks, -beam.sign * slope_breaks[:: -beam.sign], density)
        blocks.append(weighted(block, spectrum))
    return Table(len(bins_deg), islands, blocks, beam.sign * beam.turn)


def _fineness(timing: Timing, bins_deg: Floats) -> int:
    """The least number of panels in λ; α has half as many.

    An edge that a ray's slope moves by more than its own blur runs aslant the panels, and needs
    more of them, as far as memory allows.
    """
    moved = np.ptp(timing.gates[:, 3]) * np.ptp(timing.outline[:, 1])
    narrower_gap = min(slit.gap_mm for slit in timing.instrument.slits)
    blur = np.diff(bins_deg).min() + abs(timing.gates[:, 2]).max() * narrower_gap / 2
    finer = min(1.3 * float(moved / blur), 9, _FINE_BINS / len(bins_deg))
    return 2 * round(8 * math.sqrt(max(finer, 1)))


def weighted(block: Block, spectrum: Callable[[Floats], Floats]) -> Block:
    """Multiply a new block's density by the spectrum, in place."""
    np.multiply(block.density, spectrum(gauss_nodes(block.panels)[0])[:, None], out=block.density)
    return block


def sample_cuts_beam(instrument: Hardware, angle_deg: float) -> bool:
    """Whether some neutrons of the spectrum miss the sample."""
    return _Beam(Timing(instrument), angle_deg).is_cut(spectrum_of(instrument).support())


class _Beam:
    """The rays that pass the slits and hit the sample: a polygon in (s, α) for each wavelength."""

    def __init__(self, timing: Timing, angle_deg: float | None) -> None:
        stage, (first, second) = timing.instrument.sample, timing.instrument.slits
        self.timing = timing
        self.sign = -1 if angle_deg is not None and angle_deg < 0 else 1
        self.angle = math.radians(abs(angle_deg or 0.0))
        self.half_length = (stage.length_mm or 0.0) / 2 if angle_deg is not None else 0.0
        self.lever, self.sag = timing.lever(stage.position_mm), timing.sag(stage.position_mm)
        self.turn = timing.turn(stage.position_mm)
        gap1, gap2, arm = first.gap_mm / 2, second.gap_mm / 2, timing.slit_distance / 2
        sample = self.half_length, self.lever, self.sag, self.angle, self.sign, self.turn
        self.numbers = np.array([gap1, gap2, arm, timing.half_width, *sample], dtype=float)
        self._slits = [(side, -side * arm, gap1) for side in (1, -1)]
        self._slits += [(side, side * arm, gap2) for side in (1, -1)]

    def _sample(self, wavelength: float) -> list[tuple[int, float, float]]:
        """The sample's ends as (a, b, c) in a s + b α ≤ c, with the sine linear in α."""
        angle = self.angle + self.sign * self.turn * wavelength**2
        reach = self.half_length * math.sin(angle)
        rate = self.half_length * math.cos(angle) * self.sign
        drop = self.sag * wavelength**2
        return [(side, side * self.lever + rate, reach + side * drop) for side in (1, -1)]

    def is_cut(self, span: tuple[float, float] | Floats) -> bool:
        if not self.half_length:
            return False
        ends = np.array(self._sample(span[0]) + self._sample(span[1]))
        return bool((ends[:, :2] @ self.timing.outline.T > ends[:, 2:]).any())

    def _corners(self, wavelength: float) -> list[tuple[float, float]]:
        sides = self._slits + self._sample(wavelength)
        corners = []
        for (a1, b1, c1), (a2, b2, c2) in combinations(sides, 2):
            if abs(cross := a1 * b2 - a2 * b1) > 1e-9:
                s, slope = (c1 * b2 - c2 * b1) / cross, (a1 * c2 - a2 * c1) / cross
                if all(a * s + b * slope <= c + 1e-12 for a, b, c in sides):
                    corners.append((s, slope))
        return corners

    def groups(self, spans: Floats) -> Iterator[tuple[list[int], Floats]]:
        """Islands that share one outline, with its corners."""
        whole = []
        for n, span in enumerate(spans):
            if not self.is_cut(span):
                whole.append(n)
                continue
            outline = np.array(self._corners(span[0]) + self._corners(span[1]))
            if len(outline) and np.ptp(outline[:, 1]) > 0:
                yield [n], outline
        for first in range(0, len(whole), 512):
            yield whole[first : first + 512], self.timing.outline
