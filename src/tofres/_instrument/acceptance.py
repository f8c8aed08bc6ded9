"""Compiled integrals over one island, in the symbols of `timing`.

For fixed λ and α, the accepted phases are the interval from the latest opening to the earliest
closing of the gates. Its length is piecewise linear in s and y, so its integral over the one that
matters more is closed form; the other, if it matters at all, takes a Gauss rule.
"""

import math

import numpy as np

from tofres._base.jit import compiled, fma, inner
from tofres._base.types import Floats

ORDER = 3  # Gauss nodes in a panel, in λ and in α
NODES = (np.polynomial.legendre.leggauss(ORDER)[0] + 1) / 2
WEIGHTS = np.polynomial.legendre.leggauss(ORDER)[1] / 2
_SIDE_NODES = (np.polynomial.legendre.leggauss(8)[0] + 1) / 2
_SIDE_WEIGHTS = np.polynomial.legendre.leggauss(8)[1] / 2


@compiled
def binding_edges(
    opens: Floats, closes: Floats, gates: Floats, shifts: Floats, span: Floats
) -> tuple[Floats, int, Floats]:
    """The edges that can bound an island, and the wavelengths at which they cross.

    An edge is a row (phase, c₀, …, c₄, gate). Closing edges come first, and their number is
    returned too. Opening edges are negated, so that of both kinds the least binds.
    """
    edges = np.empty((2 * len(gates), 7))
    count = closing = 0
    for side in range(2):
        sign, phases = (1.0, closes) if side == 0 else (-1.0, opens)
        closing = count
        for i in range(len(gates)):
            if _can_bind(i, sign, phases, gates, shifts, span):
                edges[count, 0], edges[count, 6] = sign * phases[i], i
                for term in range(5):
                    edges[count, term + 1] = sign * gates[i, term]
                count += 1
    crossings = np.empty(count * count * shifts.shape[1])
    found = 0
    for a in range(count):
        for b in range(a):
            i, j = int(edges[a, 6]), int(edges[b, 6])
            offset = (closes[i] if a < closing else opens[i]) - (
                closes[j] if b < closing else opens[j]
            )
            slope, bend = gates[i, 0] - gates[j, 0], gates[i, 1] - gates[j, 1]
            for ray in range(shifts.shape[1]):
                gap = offset + shifts[i, ray] - shifts[j, ray]
                radical = math.sqrt(max(slope * slope - 4 * bend * gap, 0.0))
                root = -2 * gap / (slope + math.copysign(radical, slope))
                if span[0] < root < span[1]:
                    crossings[found] = root
                    found += 1
    return edges[:count], closing, crossings[:found]


@inner
def _can_bind(
    i: int, sign: float, phases: Floats, gates: Floats, shifts: Floats, span: Floats
) -> bool:
    for j in range(len(gates)):
        slope, bend = sign * (gates[i, 0] - gates[j, 0]), sign * (gates[i, 1] - gates[j, 1])
        lead = min((slope + bend * span[0]) * span[0], (slope + bend * span[1]) * span[1])
        lead += sign * (phases[i] - phases[j]) - abs(bend) * (span[1] - span[0]) ** 2 / 4
        least = math.inf
        for ray in range(shifts.shape[1]):
            least = min(least, sign * (shifts[i, ray] - shifts[j, ray]))
        if lead + least > 0:
            return False
    return True


@compiled
def panel_breaks(kinks: Floats, widest: float, widest_fraction: float) -> Floats:
    """Sorted kinks without near repeats, and more breaks wherever they are far apart."""
    least = 1e-7 * (kinks[-1] - kinks[0])
    breaks = np.empty(0)
    for filling in range(2):  # first count, then fill
        count, last = 0, kinks[0]
        for kink in kinks:
            if kink - last > least:
                step = min(widest, widest_fraction * (abs(kink) + abs(last)) / 2)
                parts = max(math.ceil((kink - last) / step - 1e-6), 1)
                for part in range(parts * filling):
                    breaks[count + part] = last + (kink - last) * part / parts
                count, last = count + parts, kink
        if not filling:
            breaks = np.empty(count + 1)
    breaks[-1] = kinks[-1]
    return breaks


@compiled
def accepted(
    edges: Floats, closing: int, wavelength_breaks: Floats, slope_breaks: Floats, beam: Floats
) -> Floats:
    """∫ ds ⟨accepted phase⟩_y / 360°, at the Gauss nodes in λ (rows) and α (columns).

    `beam` holds the slits' half gaps and half distance, the beam's half width in y, and then the
    sample's half length (0 for none), lever, sag, |θ0|, sign θ0 and turn of the slope per Å².
    """
    count, half_width = len(edges), beam[3]
    result = np.zeros((ORDER * (len(wavelength_breaks) - 1), ORDER * (len(slope_breaks) - 1)))
    s_matters = y_matters = 0.0
    for e in range(count):
        s_matters = max(s_matters, abs(edges[e, 3]) * min(beam[0], beam[1]))
        y_matters = max(y_matters, abs(edges[e, 5]) * half_width)
    along_y = y_matters > s_matters
    closed, side = (5, 3) if along_y else (3, 5)
    sides = len(_SIDE_NODES) if min(s_matters, y_matters) > 0 else 1
    rays, work = np.empty((5, result.shape[1])), np.empty((8, max(result.shape[1], count)))
    for row in range(result.shape[0]):
        wavelength = _node(wavelength_breaks, row)
        for n in range(sides):
            if row == 0 or sides > 1 or beam[4] > 0:
                _aim(rays, slope_breaks, beam, wavelength, along_y, _SIDE_NODES[n])
            weight = (_SIDE_WEIGHTS[n] if sides > 1 else 1.0) / 360
            _add_row(result[row], edges, closing, closed, side, wavelength, rays, weight, work)
    return result


_SLOPE, _START, _STOP, _ACROSS, _SCALE = range(5)


@inner
def _aim(
    rays: Floats, slope_breaks: Floats, beam: Floats, wavelength: float, along_y: bool, share: float
) -> None:
    """For each α: the range of the variable in closed form, the other's value, and its factor."""
    half_width = beam[3]
    for column in range(rays.shape[1]):
        slope = rays[_SLOPE, column] = _node(slope_breaks, column)
        low, high = _heights(beam, wavelength, slope)
        high = max(low, high)
        rays[_START, column], rays[_STOP, column] = (
            (-half_width, half_width) if along_y else (low, high)
        )
        rays[_ACROSS, column] = (
            low + (high - low) * share if along_y else half_width * (2 * share - 1)
        )
        rays[_SCALE, column] = (high - low) / (2 * half_width) if along_y else 1.0


@inner
def _add_row(
    into: Floats,
    edges: Floats,
    closing: int,
    closed: int,
    side: int,
    wavelength: float,
    rays: Floats,
    weight: float,
    work: Floats,
) -> None:
    """The accepted phase is concave, so its middle shows whether it is straight; mostly it is."""
    columns, values, rates = len(into), work[6, : len(edges)], work[7]
    for e in range(len(edges)):
        base = edges[e, 0] + (edges[e, 1] + edges[e, 2] * wavelength) * wavelength
        by_slope, by_side, rate = edges[e, 4], edges[e, side], edges[e, closed]
        kind, first = 0 if e < closing else 3, e == 0 or e == closing
        starts, stops, middles = work[kind], work[kind + 1], work[kind + 2]
        for c in range(columns):
            value = fma(by_slope, rays[_SLOPE, c], fma(by_side, rays[_ACROSS, c], base))
            left, right = fma(rate, rays[_START, c], value), fma(rate, rays[_STOP, c], value)
            starts[c] = left if first or left < starts[c] else starts[c]
            stops[c] = right if first or right < stops[c] else stops[c]
            middles[c] = left + right if first or left + right < middles[c] else middles[c]
    for c in range(columns):
        left, right = work[0, c] + work[3, c], work[1, c] + work[4, c]
        start, stop = rays[_START, c], rays[_STOP, c]
        if work[2, c] + work[5, c] - left - right < 1e-10:
            area = _positive_part(left, right, stop - start)
        else:
            for e in range(len(edges)):
                values[e] = edges[e, 0] + (edges[e, 1] + edges[e, 2] * wavelength) * wavelength
                values[e] += edges[e, 4] * rays[_SLOPE, c] + edges[e, side] * rays[_ACROSS, c]
                rates[e] = edges[e, closed]
            area = _area(values, rates, closing, start, stop)
        into[c] += area * weight * rays[_SCALE, c]


@inner
def _heights(beam: Floats, wavelength: float, slope: float) -> tuple[float, float]:
    """The range of s that passes both slits and hits the sample."""
    gap1, gap2, arm, half_length = beam[0], beam[1], beam[2], beam[4]
    low = max(-gap1 + slope * arm, -gap2 - slope * arm)
    high = min(gap1 + slope * arm, gap2 - slope * arm)
    if half_length > 0:
        lever, sag, angle, sign, turn = beam[5], beam[6], beam[7], beam[8], beam[9]
        reach = half_length * math.sin(angle - sign * (slope - turn * wavelength**2))
        centre = sag * wavelength**2 - slope * lever
        low, high = max(low, centre - reach), min(high, centre + reach)
    return low, high


@inner
def _node(breaks: Floats, index: int) -> float:
    panel = index // ORDER
    start, stop = breaks[panel], breaks[panel + 1]
    return start + (stop - start) * NODES[index % ORDER]  # type: ignore[no-any-return]


@inner
def _area(values: Floats, rates: Floats, closing: int, start: float, stop: float) -> float:
    """∫ max(0, least closing line + least negated opening line) from start to stop."""
    upper, lower = 0, closing
    for e in range(len(values)):
        best = upper if e < closing else lower
        if values[e] + rates[e] * start < values[best] + rates[best] * start:
            upper, lower = (e, lower) if e < closing else (upper, e)
    total, at = 0.0, start
    while True:
        until, following = stop, -1
        for e in range(len(values)):  # only a steeper fall can take over, so this ends
            best = upper if e < closing else lower
            gain, lead = rates[best] - rates[e], values[e] - values[best]
            if gain > 0 and lead < gain * until:
                until, following = max(lead / gain, at), e
        value, rate = values[upper] + values[lower], rates[upper] + rates[lower]
        total += _positive_part(value + rate * at, value + rate * until, until - at)
        if following < 0:
            return total
        at = until
        upper, lower = (following, lower) if following < closing else (upper, following)


@inner
def _positive_part(left: float, right: float, length: float) -> float:
    """The area above zero under a line."""
    if left >= 0 and right >= 0:
        return 0.5 * (left + right) * length
    return (
        0.5 * max(left, right) ** 2 / abs(right - left) * length if left > 0 or right > 0 else 0.0
    )
