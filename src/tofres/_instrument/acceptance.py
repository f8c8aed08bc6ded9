"""Compiled integrals over one island, in the symbols of `timing`.

A neutron passes every gate if its arrival phase lies between the latest opening and the earliest
closing. Each opening or closing is an *edge*. With the opening edges negated, both kinds bind
where they are least, and

    accepted phase = max(0, least closing edge + least negated opening edge).

For fixed λ and α every edge is linear in s and y, so the accepted phase is piecewise linear in
them. Its integral over whichever moves the edges more, the *main* variable, is closed form. The
*minor* one, if it moves them at all, takes a Gauss rule.
"""

import math
from typing import NamedTuple

import numpy as np

from tofres._base.jit import compiled, fma, inner
from tofres._base.records import Record, Records, record_type
from tofres._base.types import Floats

ORDER = 3  # Gauss nodes in a panel, in λ and in α
NODES = (np.polynomial.legendre.leggauss(ORDER)[0] + 1) / 2
WEIGHTS = np.polynomial.legendre.leggauss(ORDER)[1] / 2
_MINOR_ORDER = 8  # more, as one panel spans the minor variable, kinks and all
_MINOR_NODES = (np.polynomial.legendre.leggauss(_MINOR_ORDER)[0] + 1) / 2
_MINOR_WEIGHTS = np.polynomial.legendre.leggauss(_MINOR_ORDER)[1] / 2
_SAME_KINK = 1e-7  # of the whole range: a panel between closer kinks would hold nothing
_ROUNDING = 1e-6  # of a panel: a gap that is whole panels but for rounding gets no extra one
_STRAIGHT_DEG = 1e-10  # a smaller bulge is the rounding of phases of thousands of degrees

# The arrival phase at which a gate opens or closes, as `phase` plus the shift of `timing.GATE`.
# `sign` is 1 where it closes and −1 where it opens, and the six numbers are multiplied by it.
_EDGE = record_type(
    phase=float,
    delay=float,
    gravity=float,
    per_height=float,
    per_slope=float,
    per_y=float,
    sign=float,
    gate=int,
)


class Beam(NamedTuple):
    """What selects the rays: the slits and the sample. Lengths are in mm."""

    half_gap1: float
    half_gap2: float
    half_distance: float  # between the slits
    half_width: float  # of the beam, in y
    half_length: float  # of the sample; 0 where it takes the whole beam
    lever: float  # these three are those of `Timing`, at the sample
    sag: float
    turn: float
    angle: float  # |θ0|, in radians
    sign: float  # of θ0
    first_share: float  # the part of each α's range of s that is taken
    last_share: float


class _Rays(NamedTuple):
    """For each node in α, the line of rays along the main variable."""

    slope: Floats
    start: Floats  # the main variable's range
    stop: Floats
    minor: Floats  # the minor variable's value
    scale: Floats  # turns the integral along the line into one over s, averaged over y


class _Envelope(NamedTuple):
    """For each line of rays, the least of the edges of one kind."""

    at_start: Floats
    at_stop: Floats
    twice_at_middle: Floats


class _Lines(NamedTuple):
    """Each edge along one line of rays, as value + rate × the main variable."""

    value: Floats
    rate: Floats


@compiled
def binding_edges(
    opens: Floats, closes: Floats, gates: Records, shifts: Floats, shortest: float, longest: float
) -> Records:
    """The edges that can bound an island in its range of wavelengths, the closing ones first."""
    edges = np.empty(2 * len(gates), _EDGE)
    count = 0
    for side in range(2):
        sign, phases = (1.0, closes) if side == 0 else (-1.0, opens)
        for i in range(len(gates)):
            if _can_bind(i, sign, phases, gates, shifts, shortest, longest):
                edge, gate = edges[count], gates[i]
                edge["gate"], edge["sign"], edge["phase"] = i, sign, sign * phases[i]
                edge["delay"], edge["gravity"] = sign * gate["delay"], sign * gate["gravity"]
                edge["per_height"] = sign * gate["per_height"]
                edge["per_slope"], edge["per_y"] = sign * gate["per_slope"], sign * gate["per_y"]
                count += 1
    return edges[:count]


@inner
def _can_bind(
    i: int,
    sign: float,
    phases: Floats,
    gates: Records,
    shifts: Floats,
    shortest: float,
    longest: float,
) -> bool:
    """False if gate i's edge lies beyond another gate's for every wavelength and ray."""
    for j in range(len(gates)):
        delay = sign * (gates[i]["delay"] - gates[j]["delay"])
        gravity = sign * (gates[i]["gravity"] - gates[j]["gravity"])
        lead = min((delay + gravity * shortest) * shortest, (delay + gravity * longest) * longest)
        dip = abs(gravity) * (longest - shortest) ** 2 / 4  # of the parabola, between its ends
        lead += sign * (phases[i] - phases[j]) - dip
        least_shift = math.inf
        for ray in range(shifts.shape[1]):
            least_shift = min(least_shift, sign * (shifts[i, ray] - shifts[j, ray]))
        if lead + least_shift > 0:
            return False
    return True


@compiled
def crossings(edges: Records, shifts: Floats, shortest: float, longest: float) -> Floats:
    """The wavelengths at which two edges meet for an outermost ray: the density's kinks."""
    wavelengths = np.empty(len(edges) * len(edges) * shifts.shape[1])
    count = 0
    for n in range(len(edges)):
        for m in range(n):
            a, b = edges[n], edges[m]
            phase = a["sign"] * a["phase"] - b["sign"] * b["phase"]
            delay = a["sign"] * a["delay"] - b["sign"] * b["delay"]
            gravity = a["sign"] * a["gravity"] - b["sign"] * b["gravity"]
            for ray in range(shifts.shape[1]):
                # gap + delay·λ + gravity·λ² = 0, in the form that holds as gravity vanishes
                gap = phase + shifts[a["gate"], ray] - shifts[b["gate"], ray]
                radical = math.sqrt(max(delay * delay - 4 * gravity * gap, 0.0))
                if delay == 0 and radical == 0:  # they never meet, like the two edges of one gate
                    continue
                root = -2 * gap / (delay + math.copysign(radical, delay))
                if shortest < root < longest:
                    wavelengths[count] = root
                    count += 1
    return wavelengths[:count]


@compiled
def panel_breaks(kinks: Floats, widest: float, widest_fraction: float) -> Floats:
    """Sorted kinks without near repeats, and more breaks wherever they are far apart."""
    least = _SAME_KINK * (kinks[-1] - kinks[0])
    breaks = np.empty(0)
    for filling in range(2):  # first count, then fill
        count, last = 0, kinks[0]
        for kink in kinks:
            if kink - last > least:
                step = min(widest, widest_fraction * (abs(kink) + abs(last)) / 2)
                parts = max(math.ceil((kink - last) / step - _ROUNDING), 1)
                for part in range(parts if filling else 0):
                    breaks[count + part] = last + (kink - last) * part / parts
                count, last = count + parts, kink
        if not filling:
            breaks = np.empty(count + 1)
    breaks[-1] = kinks[-1]
    return breaks


@compiled
def accepted(edges: Records, wavelength_breaks: Floats, slope_breaks: Floats, beam: Beam) -> Floats:
    """∫ ds ⟨accepted phase⟩_y / 360°, at the Gauss nodes in λ (rows) and α (columns)."""
    rows, n = ORDER * (len(wavelength_breaks) - 1), ORDER * (len(slope_breaks) - 1)
    result = np.zeros((rows, n))
    rays = _Rays(np.empty(n), np.empty(n), np.empty(n), np.empty(n), np.empty(n))
    closing = _Envelope(np.empty(n), np.empty(n), np.empty(n))
    opening = _Envelope(np.empty(n), np.empty(n), np.empty(n))
    lines = _Lines(np.empty(len(edges)), np.empty(len(edges)))

    moved_by_s = moved_by_y = 0.0
    for e in range(len(edges)):
        half_gap = min(beam.half_gap1, beam.half_gap2)
        moved_by_s = max(moved_by_s, abs(edges[e]["per_height"]) * half_gap)
        moved_by_y = max(moved_by_y, abs(edges[e]["per_y"]) * beam.half_width)
    along_y = moved_by_y > moved_by_s
    minor_nodes = _MINOR_ORDER if min(moved_by_s, moved_by_y) > 0 else 1
    rays_change = minor_nodes > 1 or beam.half_length > 0

    for row in range(rows):
        wavelength = _node(wavelength_breaks, row)
        for minor in range(minor_nodes):
            if row == 0 or rays_change:
                _aim(rays, slope_breaks, beam, wavelength, along_y, _MINOR_NODES[minor])
            weight = (_MINOR_WEIGHTS[minor] if minor_nodes > 1 else 1.0) / 360
            _find_envelopes(closing, opening, edges, wavelength, rays, along_y)
            _add_row(result[row], weight, closing, opening, edges, wavelength, rays, along_y, lines)
    return result


@inner
def _node(breaks: Floats, index: int) -> float:
    panel = index // ORDER
    start, stop = breaks[panel], breaks[panel + 1]
    return start + (stop - start) * NODES[index % ORDER]  # type: ignore[no-any-return]


@inner
def _aim(
    rays: _Rays, slope_breaks: Floats, beam: Beam, wavelength: float, along_y: bool, share: float
) -> None:
    """Fill `rays`, with the minor variable at this share of its range."""
    for n in range(len(rays.slope)):
        rays.slope[n] = _node(slope_breaks, n)
        low, high = _heights(beam, wavelength, rays.slope[n])
        if along_y:
            rays.start[n], rays.stop[n] = -beam.half_width, beam.half_width
            rays.minor[n] = low + (high - low) * share
            rays.scale[n] = (high - low) / (2 * beam.half_width)
        else:
            rays.start[n], rays.stop[n] = low, high
            rays.minor[n] = beam.half_width * (2 * share - 1)
            rays.scale[n] = 1.0


@inner
def _heights(beam: Beam, wavelength: float, slope: float) -> tuple[float, float]:
    """The range of s that passes both slits and hits the sample."""
    rise = slope * beam.half_distance
    low = max(-beam.half_gap1 + rise, -beam.half_gap2 - rise)
    high = min(beam.half_gap1 + rise, beam.half_gap2 - rise)
    if beam.half_length > 0:
        grazing = beam.angle - beam.sign * (slope - beam.turn * wavelength**2)
        reach = beam.half_length * math.sin(grazing)
        centre = beam.sag * wavelength**2 - slope * beam.lever
        low, high = max(low, centre - reach), min(high, centre + reach)
    high = max(low, high)
    return low + beam.first_share * (high - low), high - (1 - beam.last_share) * (high - low)


@inner
def _coefficients(edge: Record, wavelength: float, along_y: bool) -> tuple[float, float, float]:
    """An edge's phase for the ray on the axis, and its rates in the main and minor variables."""
    on_axis = edge["phase"] + (edge["delay"] + edge["gravity"] * wavelength) * wavelength
    if along_y:
        return on_axis, edge["per_y"], edge["per_height"]
    return on_axis, edge["per_height"], edge["per_y"]


@inner
def _find_envelopes(
    closing: _Envelope,
    opening: _Envelope,
    edges: Records,
    wavelength: float,
    rays: _Rays,
    along_y: bool,
) -> None:
    """Fill `closing` and `opening`. The loop over α has no branches, so that it vectorises."""
    for e in range(len(edges)):
        on_axis, per_main, per_minor = _coefficients(edges[e], wavelength, along_y)
        per_slope = edges[e]["per_slope"]
        at_start, at_stop, at_middle = closing if edges[e]["sign"] > 0 else opening
        first = e == 0 or edges[e]["sign"] != edges[e - 1]["sign"]  # of its kind
        for n in range(len(rays.slope)):
            value = fma(per_slope, rays.slope[n], fma(per_minor, rays.minor[n], on_axis))
            left, right = fma(per_main, rays.start[n], value), fma(per_main, rays.stop[n], value)
            at_start[n] = left if first or left < at_start[n] else at_start[n]
            at_stop[n] = right if first or right < at_stop[n] else at_stop[n]
            at_middle[n] = left + right if first or left + right < at_middle[n] else at_middle[n]


@inner
def _add_row(
    row: Floats,
    weight: float,
    closing: _Envelope,
    opening: _Envelope,
    edges: Records,
    wavelength: float,
    rays: _Rays,
    along_y: bool,
    lines: _Lines,
) -> None:
    """Add the accepted phase's integral along each line of rays.

    The sum of the envelopes is concave, so its middle shows whether it is straight. Mostly it is.
    """
    for n in range(len(row)):
        left = closing.at_start[n] + opening.at_start[n]
        right = closing.at_stop[n] + opening.at_stop[n]
        bulge = closing.twice_at_middle[n] + opening.twice_at_middle[n] - left - right
        if bulge < _STRAIGHT_DEG:
            area = _positive_area(left, right, rays.stop[n] - rays.start[n])
        else:
            first_opening = 0
            for e in range(len(edges)):
                on_axis, per_main, per_minor = _coefficients(edges[e], wavelength, along_y)
                shift = edges[e]["per_slope"] * rays.slope[n] + per_minor * rays.minor[n]
                lines.value[e], lines.rate[e] = on_axis + shift, per_main
                first_opening += edges[e]["sign"] > 0
            area = _kinked_area(lines, first_opening, rays.start[n], rays.stop[n])
        row[n] += area * weight * rays.scale[n]


@inner
def _kinked_area(lines: _Lines, first_opening: int, start: float, stop: float) -> float:
    """The accepted phase's integral, following the two binding edges from kink to kink."""
    value, rate = lines
    closing, opening = 0, first_opening
    for e in range(len(value)):
        binding = closing if e < first_opening else opening
        if value[e] + rate[e] * start < value[binding] + rate[binding] * start:
            closing, opening = (e, opening) if e < first_opening else (closing, e)
    area, at = 0.0, start
    while True:
        until, successor = stop, -1
        for e in range(len(value)):  # only a steeper fall can take over, so this ends
            binding = closing if e < first_opening else opening
            gain, lead = rate[binding] - rate[e], value[e] - value[binding]
            if gain > 0 and lead < gain * until:
                until, successor = max(lead / gain, at), e
        phase, change = value[closing] + value[opening], rate[closing] + rate[opening]
        area += _positive_area(phase + change * at, phase + change * until, until - at)
        if successor < 0:
            return area
        at = until
        if successor < first_opening:
            closing = successor
        else:
            opening = successor


@inner
def _positive_area(left: float, right: float, length: float) -> float:
    """The area above zero under a line with these values at its ends."""
    if left >= 0 and right >= 0:
        return 0.5 * (left + right) * length
    if left > 0 or right > 0:
        return 0.5 * max(left, right) ** 2 / abs(right - left) * length
    return 0.0
