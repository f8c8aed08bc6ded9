"""The rays that pass the slits and hit the sample, in the symbols of `timing`."""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from tofres._base.types import Floats
from tofres._instrument.acceptance import Beam
from tofres._instrument.timing import Timing

_ISLANDS_PER_BLOCK = 512  # bounds the temporary arrays
_PARALLEL = 1e-9  # mm: two sides with a smaller cross product do not meet
_ON_SIDE = 1e-12  # mm: a corner may lie outside its own sides by rounding


def slopes_of(outline: Floats) -> Floats:
    """α of rays given as rows of (s, α)."""
    return outline[:, 1]


class _Side(NamedTuple):
    """The rays with per_height·s + per_slope·α ≤ limit."""

    per_height: float
    per_slope: float
    limit: float


class Aperture:
    """A polygon in (s, α) for each wavelength. Without an angle the sample is out of the beam."""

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
            first_share=0.0,
            last_share=1.0,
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

    def corners(self, wavelength: float) -> list[tuple[float, float]]:
        sides = self._slits + self._sample_ends(wavelength)
        corners = []
        for (a1, b1, c1), (a2, b2, c2) in combinations(sides, 2):  # Cramer's rule
            if abs(cross := a1 * b2 - a2 * b1) > _PARALLEL:
                height, slope = (c1 * b2 - c2 * b1) / cross, (a1 * c2 - a2 * c1) / cross
                if all(a * height + b * slope <= limit + _ON_SIDE for a, b, limit in sides):
                    corners.append((height, slope))
        return corners

    def outline_at(self, wavelength: float) -> Floats:
        """The slits' corners, and any that the sample adds at this wavelength."""
        if not self.is_cut(wavelength, wavelength):
            return self._outline
        return np.vstack([self._outline, np.reshape(self.corners(wavelength), (-1, 2))])

    def heights(self, slopes: Floats, wavelength: float) -> tuple[Floats, Floats]:
        """The least and the greatest s at each α."""
        sides = self._slits + (self._sample_ends(wavelength) if self.beam.half_length else [])
        ends = {up: [(c - b * slopes) / a for a, b, c in sides if a == up] for up in (1, -1)}
        low = np.max(ends[-1], axis=0)
        return low, np.maximum(np.min(ends[1], axis=0), low)

    def groups(self, spans: Floats) -> Iterator[tuple[list[int], Floats]]:
        """Islands that share one outline, with its corners as rows of (s, α)."""
        uncut = []
        for n, (shortest, longest) in enumerate(spans.tolist()):
            if not self.is_cut(shortest, longest):
                uncut.append(n)
                continue
            outline = np.array(self.corners(shortest) + self.corners(longest))
            if len(outline) and np.ptp(slopes_of(outline)) > 0:
                yield [n], outline
        for first in range(0, len(uncut), _ISLANDS_PER_BLOCK):
            yield uncut[first : first + _ISLANDS_PER_BLOCK], self._outline
