"""When a neutron must reach the detector to have passed every disk.

A neutron is its wavelength λ, the height s and slope α of its chord through the two slits (s is
taken at their middle, x_c), its place y along the slits, and its arrival phase φ. Its height is

    z(x) = s + α (x − x_c) − k λ² (x − x1)(x − x2)/2,

with k = g (m/h)² in a vertical scattering plane and 0 in a horizontal one. (Upstream of a
mirror, the unfolded beam has both z and gravity reversed.) It passes a window [opens, closes] of a
disk if opens < φ − shift < closes, where the disk's flight time and the lag of its
edge across the beam add up to

    shift = delay·λ + gravity·λ² + per_height·s + per_slope·α + per_y·y.

A channel is one more such *gate*, with no shift but the flight into the detector's depth. A *path*
picks one window and one turn of every disk, and an *island* is a path that ends in a given channel:
a convex set of neutrons, but for gravity's small bend. A channel has several islands where frames
overlap or disks have several windows. Lengths are in mm, phases in degrees and slopes in
radians.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tofres._base import limits
from tofres._base.constants import CURVATURE_PER_MM, H_OVER_M
from tofres._base.errors import InputError
from tofres._base.records import Records, record_type
from tofres._base.types import Floats, Ints
from tofres._instrument.hardware import Hardware

GATE = record_type(delay=float, gravity=float, per_height=float, per_slope=float, per_y=float)
EMPTY_SPAN = 1e-9  # a range of wavelengths that is relatively narrower is rounding
_NARROWING_PASSES = 3  # gravity's term is bounded over the range so far, so repeating tightens it
_CANDIDATES_PER_PATH = 1000  # most candidates come to nothing, so more are allowed than paths


class Islands(NamedTuple):
    """One row an island, sorted by the channel or bin that it ends in."""

    owner: Ints
    opens: Floats  # one column a gate, the channel last
    closes: Floats
    span: Floats  # the shortest and longest wavelength, or a little beyond

    def united(self, other: "Islands") -> "Islands":
        """Those of both. One that is in both spans the wavelengths of either."""
        owner, opens, closes, span = (
            np.concatenate(pair) for pair in zip(self, other, strict=True)
        )
        keys = np.column_stack([owner, opens])
        _, first, same = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        widest = span[first]
        np.minimum.at(widest[:, 0], same, span[:, 0])
        np.maximum.at(widest[:, 1], same, span[:, 1])
        return Islands(owner[first], opens[first], closes[first], widest)


class _Fall(NamedTuple):
    drop: float  # mm/Å²
    slope: float  # radians/Å²


@dataclass(frozen=True)
class Timing:
    """The geometry of an instrument, as the coefficients of the module's equations."""

    instrument: Hardware
    depth_mm: float = 0.0  # at which the neutrons are counted

    @cached_property
    def slit_distance(self) -> float:
        first, second = self.instrument.slits
        return second.position_mm - first.position_mm

    @cached_property
    def curvature(self) -> float:
        return CURVATURE_PER_MM if self.instrument.scattering_plane == "vertical" else 0.0

    def lever(self, position_mm: float) -> float:
        """x − x_c."""
        return position_mm - self.instrument.slits[0].position_mm - self.slit_distance / 2

    def sag(self, position_mm: float) -> float:
        """How far below its chord a neutron is, in mm/Å²."""
        first, second = (self._fall(slit.position_mm).drop for slit in self.instrument.slits)
        rise = (second - first) * self.lever(position_mm) / self.slit_distance
        chord = (first + second) / 2 + rise
        return self._fall(position_mm).drop - chord

    def turn(self, position_mm: float) -> float:
        """How much more steeply than its chord a neutron falls, in radians/Å²."""
        first, second = (self._fall(slit.position_mm).drop for slit in self.instrument.slits)
        return self._fall(position_mm).slope - (second - first) / self.slit_distance

    def _fall(self, position_mm: float) -> _Fall:
        """The drop and its slope along the unfolded beam, up to a straight line."""
        drop, slope = self.lever(position_mm) ** 2 / 2, self.lever(position_mm)
        mirrors = sorted((m.position_mm for m in self.instrument.mirrors or ()), reverse=True)
        for n, mirror in enumerate(mirrors):
            before = min(position_mm - mirror, 0.0)
            drop, slope = drop - (-1) ** n * before**2, slope - (-1) ** n * 2 * before
        return _Fall(self.curvature * drop, self.curvature * slope)

    def delay(self, position_mm: float) -> float:
        """The flight from here to the detector, in degrees/Å."""
        metres = (self.instrument.detector.position_mm - position_mm) * 1e-3
        return 360 * self.instrument.frequency_hz * metres / H_OVER_M

    @cached_property
    def gates(self) -> Records:
        """A `GATE`, the coefficients of the shift, for each disk and last for the channel."""
        gates = np.zeros(len(self.instrument.disks) + 1, GATE)
        for gate, disk in zip(gates, self.instrument.disks, strict=False):
            direction, axis = disk.sweep[0], disk.sweep[1]
            lag = math.degrees(1 / disk.radius_mm) * (1 if direction == "+" else -1)
            x = disk.position_mm
            gate["delay"] = self.delay(x)
            if axis == "z":
                lag *= (-1) ** sum(m.position_mm > x for m in self.instrument.mirrors or ())
                gate["gravity"] = -lag * self.sag(x)
                gate["per_height"], gate["per_slope"] = lag, lag * self.lever(x)
            elif self.instrument.beam_width_mm:
                gate["per_y"] = lag
        return self._at_depth(gates, self.depth_mm) if self.depth_mm else gates

    def gates_at(self, depth_mm: float) -> Records:
        return self._at_depth(self.gates, depth_mm)

    def _at_depth(self, gates: Records, depth_mm: float) -> Records:
        deeper = gates.copy()
        deeper[-1]["delay"] = self.delay(self.instrument.detector.position_mm + depth_mm)
        return deeper

    @cached_property
    def half_width(self) -> float:
        """Half the beam's extent in y, or zero where no disk sweeps that way."""
        return (self.instrument.beam_width_mm or 0.0) / 2 if self.gates["per_y"].any() else 0.0

    @cached_property
    def outline(self) -> Floats:
        """(s, α) of the four rays that graze both slits."""
        first, second = self.instrument.slits
        z1, z2 = np.array([[1, 1, -1, -1], [1, -1, 1, -1]]) * [[first.gap_mm], [second.gap_mm]] / 2
        return np.column_stack([(z1 + z2) / 2, (z2 - z1) / self.slit_distance])

    def shifts_in_plane(self, outline: Floats) -> Floats:
        """The terms in s and α of each gate's shift (rows), for rays given as (s, α) (columns)."""
        rates: Floats = np.column_stack([self.gates["per_height"], self.gates["per_slope"]])
        return rates @ outline.T

    def shifts(self, outline: Floats) -> Floats:
        """Each gate's shift (rows) for the outermost rays (columns), without the terms in λ."""
        across = self.shifts_in_plane(outline)
        if not self.half_width:
            return across
        along = self.gates["per_y"][:, None] * self.half_width
        return np.hstack([across - along, across + along])

    def islands(self, bins_deg: Floats, wavelengths: tuple[float, float]) -> Islands:
        """The islands of bins given as rows of (start, stop), within a range of wavelengths."""
        found = self._extend(self.paths(wavelengths), bins_deg)
        order = np.argsort(found.owner, kind="stable")
        return Islands(*(column[order] for column in found))  # type: ignore[arg-type]

    def paths(self, wavelengths: tuple[float, float]) -> Islands:
        """The ways through all the disks, for one turn of the first."""
        windows = [np.add(d.windows_deg, d.phase_offset_deg) for d in self.instrument.disks]
        opens, closes = np.hsplit(windows[0], 2)
        span = np.tile(np.array(wavelengths, dtype=float), (len(opens), 1))
        paths = Islands(np.arange(len(opens)), opens, closes, span)
        for following in windows[1:]:
            paths = self._extend(paths, following)
            _refuse_too_many(len(paths.owner))
        return paths

    def _extend(self, paths: Islands, windows: Floats) -> Islands:
        """Add the next gate: each of its windows, in every turn that some neutron can meet."""
        gate = paths.opens.shape[1]
        delay, gravity = self._difference(gate - 1, gate)
        (shortest, longest), (window_opens, window_closes) = paths.span.T, windows.T
        reach = self._slack[gate - 1, gate] + abs(gravity) * longest**2
        earliest = paths.opens[:, -1] + delay * shortest - reach
        latest = paths.closes[:, -1] + delay * longest + reach
        first = np.ceil((earliest[:, None] - window_closes) / 360).astype(np.int64)
        last = np.floor((latest[:, None] - window_opens) / 360).astype(np.int64)
        turns = np.maximum(last - first + 1, 0).ravel()
        _refuse_too_many(int(turns.sum()) // _CANDIDATES_PER_PATH)
        pair = np.repeat(np.arange(turns.size), turns)
        turn = first.ravel()[pair] + np.arange(len(pair)) - (np.cumsum(turns) - turns)[pair]
        path, owner = np.divmod(pair, len(windows))
        opens = np.column_stack([paths.opens[path], window_opens[owner] + 360 * turn])
        closes = np.column_stack([paths.closes[path], window_closes[owner] + 360 * turn])
        span = self._narrow(opens, closes, paths.span[path])
        shortest, longest = span.T
        keep = longest > shortest * (1 + EMPTY_SPAN)
        return Islands(owner[keep], opens[keep], closes[keep], span[keep])

    def _difference(self, i: int, j: int) -> tuple[float, float]:
        """Gate i's coefficients of λ and λ², less gate j's."""
        delay, gravity = self.gates["delay"], self.gates["gravity"]
        return delay[i] - delay[j], gravity[i] - gravity[j]

    @cached_property
    def _slack(self) -> Floats:
        """The most that any ray shifts gate i later than gate j."""
        shifts = self.shifts(self.outline)
        return np.asarray((shifts[:, None] - shifts[None]).max(axis=2))

    def _narrow(self, opens: Floats, closes: Floats, span: Floats) -> Floats:
        """Shrink each range to where every gate closes after every other opens, for some ray."""
        low, high = span.T
        count = opens.shape[1]
        pairs = [(i, j) for i in range(count) for j in range(count) if i != j]
        for i, j in pairs * _NARROWING_PASSES:
            delay, gravity = self._difference(i, j)
            room = closes[:, i] - opens[:, j] + self._slack[i, j]
            room = room + gravity * (high if gravity > 0 else low) ** 2
            if delay > 0:
                low = np.clip(-room / delay, low, high)
            elif delay < 0:
                high = np.clip(-room / delay, low, high)
            else:
                high = np.where(room > 0, high, low)
        return np.column_stack([low, high])

    def limits(self, islands: Islands) -> tuple[Floats, Ints]:
        """For the ray on the axis at mid-channel: (λ1, λ2), and the disks (i, j) that set them."""
        centre = (islands.opens[:, -1:] + islands.closes[:, -1:]) / 2
        fastest = (centre - islands.closes[:, :-1]) / self.gates["delay"][:-1]
        slowest = (centre - islands.opens[:, :-1]) / self.gates["delay"][:-1]
        bounds = np.column_stack([fastest.max(axis=1), slowest.min(axis=1)])
        pair = np.column_stack([fastest.argmax(axis=1), slowest.argmin(axis=1)])
        return np.maximum(bounds, 0), pair


def _refuse_too_many(paths: int) -> None:
    if paths > limits.PULSE_PATHS:
        raise InputError(
            f"The chopper lets neutrons through in over {limits.PULSE_PATHS} ways. Check the "
            "frequency, the positions and the spectrum's longest wavelength."
        )
