"""The joint density of wavelength and direction among the neutrons that reach each bin.

This is all that the chopper, the slits and the spectrum contribute to the resolution. It is held
at Gauss nodes on panels whose breaks lie on the density's kinks, and is a parabola in each
variable within a panel.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tofres._base.errors import InputError
from tofres._base.types import Floats, Ints
from tofres._instrument import acceptance
from tofres._instrument.acceptance import NODES, ORDER, WEIGHTS, Beam
from tofres._instrument.aperture import Aperture, slopes_of
from tofres._instrument.depth import depth_rule, weights_at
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
# Nodes in a detector's depth. Each has kinks of its own, and only the outermost get breaks.
_DEPTHS, _ROUGH_DEPTHS = 8, 2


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

    @property
    def mean_tilt(self) -> Floats:
        """At each of the marginal's nodes."""
        parts = [np.empty(0)]
        for block in self.blocks:
            tilt, weight = gauss_nodes(as_panels(block.tilt_breaks))
            parts.append(block.density @ (tilt * weight) / (block.density @ weight + 1e-300))
        return np.concatenate(parts)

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
    integrals = Integrals(instrument, bins_deg, angle_deg, rough=rough)
    aperture, blocks = integrals.aperture, []
    beam, sign = aperture.beam, int(aperture.beam.sign)
    for members, outline in aperture.groups(integrals.islands.span):
        shifts = integrals.timing.shifts(outline)
        slopes = np.sort(slopes_of(outline))
        widest = np.ptp(slopes) / integrals.slope_panels
        slope_breaks = acceptance.panel_breaks(slopes, widest, math.inf)
        each = [integrals.over(n, shifts, slope_breaks, [beam]) for n in members]
        # The tilt is −α from above, and α from below.
        density = [by_slope[:, ::-sign] for _, (by_slope,) in each]
        tilts = -sign * slope_breaks[::-sign]
        block = Block.join(members, [breaks for breaks, _ in each], tilts, density)
        blocks.append(weighted(block, integrals.spectrum))
    return Table(len(bins_deg), integrals.islands, blocks, sign * beam.turn)


class Integrals:
    """The islands of some bins, and the accepted phase within each."""

    def __init__(
        self, instrument: Hardware, bins_deg: Floats, angle_deg: float | None, *, rough: bool
    ) -> None:
        self.spectrum, self.timing = spectrum_of(instrument), Timing(instrument)
        self.aperture, self._detector = Aperture(self.timing, angle_deg), instrument.detector
        self.islands = self.timing.islands(bins_deg, self.spectrum.support())
        if depth := self._detector.depth_mm:
            deepest = Timing(instrument, depth).islands(bins_deg, self.spectrum.support())
            self.islands = self.islands.united(deepest)
        self._depths = _ROUGH_DEPTHS if rough else _DEPTHS
        self._knots = self.spectrum.knots()
        self._knots_inside = np.searchsorted(self._knots, self.islands.span).tolist()
        self.slope_panels = _ROUGH_SLOPE_PANELS if rough else _slope_panels(self.timing, bins_deg)

    def over(
        self, island: int, shifts: Floats, slope_breaks: Floats, beams: Sequence[Beam]
    ) -> tuple[Floats, list[Floats]]:
        """The breaks in λ, and `acceptance.accepted` there for each of these parts of the beam."""
        _, opens, closes, span = (column[island] for column in self.islands)
        shortest, longest = span.tolist()
        gates, middle = [self.timing.gates], (shortest + longest) / 2
        if self._detector.depth_mm:
            depths, weights = depth_rule(self._detector, middle, self._depths)
            gates = [self.timing.gates_at(depth) for depth in depths]
        edges = [
            acceptance.binding_edges(opens, closes, g, shifts, shortest, longest) for g in gates
        ]
        outermost = edges[:: max(len(edges) - 1, 1)]
        crossings = [acceptance.crossings(own, shifts, shortest, longest) for own in outermost]
        kinks = np.concatenate([span, *crossings, self._knots[slice(*self._knots_inside[island])]])
        kinks.sort()
        widest = (longest - shortest) / (2 * self.slope_panels)
        breaks = acceptance.panel_breaks(kinks, widest, WIDEST_PANEL)
        each = [[acceptance.accepted(own, breaks, slope_breaks, b) for own in edges] for b in beams]
        if len(edges) == 1:
            return breaks, [only for (only,) in each]
        wavelengths = gauss_nodes(as_panels(breaks))[0]
        shares = weights_at(self._detector, depths, weights, wavelengths - middle)[..., None]
        return breaks, [(shares * by_depth).sum(axis=0) for by_depth in each]


def _slope_panels(timing: Timing, bins_deg: Floats) -> int:
    """The least number of panels in α.

    An edge that a ray's slope moves by more than its own blur runs aslant the panels, and needs
    more of them, as far as memory allows.
    """
    moved = np.ptp(timing.gates["per_slope"]) * np.ptp(slopes_of(timing.outline))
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
    return Aperture(Timing(instrument), angle_deg).is_cut(*spectrum_of(instrument).support())
