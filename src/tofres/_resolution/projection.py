"""From the joint density of wavelength and tilt to the density of q.

With θ = θ0 + tilt + bend·λ² and q = 4π sin θ / λ, the density at one q is the integral of the
joint density, times dθ/dq = λ/(4π cos θ), along the curve of that q. A *cell* is one panel in λ by
one in the tilt. The curve is cut wherever it leaves a cell, so the integral is as good for a
pencil beam as for a sharp pulse. The values of q are chosen by bisection until quartics pass
through the results. With one more factor of λ, the integral gives the mean wavelength at each q.
"""

import math
from typing import NamedTuple

import numpy as np

from tofres._base.jit import compiled, fma, helper, inner, leaf
from tofres._base.records import Record, Records, as_intervals, record_type
from tofres._base.types import Floats, Ints
from tofres._instrument.acceptance import NODES, ORDER, WEIGHTS
from tofres._instrument.table import Table, sum_by
from tofres._resolution.kernels import Kernels, boole
from tofres._resolution.waviness import blurred

_TO_POWERS = np.linalg.inv(np.vander(NODES, ORDER, increasing=True))
_TOLERANCE = 6e-5  # on a piece's fourth difference times its width, as a share of the island
_MISFIT_PER_HALVING = 32  # where the density is smooth, that misfit goes as the width to the fifth
_MOST_HALVINGS = 14  # ends the bisection at a jump in the density
_FIRST_PIECES = 5
# Pieces that miss more than this share of the flux have let a narrow peak slip between their
# samples. The bisection then starts again from more pieces.
_MISSED_FLUX = 2e-4
_ATTEMPTS = 3
_FINER_START = 6
_MOST_PIECES = 4096  # for one island
_USUAL_PIECES = 64  # for one island: sets only the memory that is taken at first
# Below these squares of their arguments the series, which are faster, are good to 1e-8 or better.
_SECANT_SERIES_BELOW = 0.02
_ARCSINE_SERIES_BELOW = 0.01

# A range of q, with the density and the mean wavelength at five even steps
_PIECE = record_type(low=float, high=float, density=(float, 5), wavelength=(float, 5), island=int)
# A range of q that is yet to be tested. A kink at the right place has no fourth difference, but
# not in two generations running, so it is held to the misfit that its parent's implies too.
_CANDIDATE = record_type(
    low=float, high=float, density=(float, 3), wavelength=(float, 3), inherited_misfit=float
)


class _AtOneQ(NamedTuple):
    density: float
    wavelength: float  # the mean, or 0 where there are no neutrons


class _Island(NamedTuple):
    """One island's integrand, and the geometry that gives each of its neutrons a q."""

    panels: Records  # intervals of λ
    tilts: Floats  # the breaks
    cells: Floats  # [panel, tilt panel, m, n] multiplies tᵐ uⁿ, with t in λ and u in the tilt, 0–1
    angle: float
    bend: float


def project(table: Table, angle: float, waviness: float) -> Kernels:
    """The kernels of a table's bins, at a grazing angle and waviness in radians."""
    owners, bounds, densities = [np.empty(0, np.int64)], [np.empty((0, 2))], [np.empty((0, 5))]
    wavelengths = [np.empty((0, 5))]
    for block in table.blocks:
        block = blurred(block, waviness)
        flux, panels = table.island_flux[block.islands], as_intervals(block.panels)
        pieces = _pieces(
            block.starts, panels, block.tilt_breaks, block.density, flux, angle, table.bend
        )
        island, density = pieces["island"], pieces["density"]
        found = sum_by(island, boole(density) * (pieces["high"] - pieces["low"]), len(flux))
        correction = flux / np.where(found > 0, found, np.inf)
        owners.append(table.islands.owner[block.islands[island]])
        bounds.append(np.column_stack([pieces["low"], pieces["high"]]))
        densities.append(density * correction[island, None])
        wavelengths.append(pieces["wavelength"])
    samples = (np.concatenate(parts) for parts in (bounds, densities, wavelengths))
    return Kernels.from_samples(table.bins, np.concatenate(owners), *samples)


@compiled
def _pieces(
    starts: Ints,
    panels: Records,
    tilts: Floats,
    density: Floats,
    flux: Floats,
    angle: float,
    bend: float,
) -> Records:
    """The pieces of all the islands of a block."""
    pieces = np.empty(_USUAL_PIECES * len(flux) + _MOST_PIECES, _PIECE)
    used = 0
    for n in range(len(flux)):
        if flux[n] <= 0:
            continue
        if used + _MOST_PIECES > len(pieces):
            larger = np.empty(2 * len(pieces), _PIECE)
            for p in range(used):
                larger[p] = pieces[p]
            pieces = larger
        first, stop = starts[n], starts[n + 1]
        cells = np.zeros((stop - first, len(tilts) - 1, ORDER, ORDER))
        island = _Island(panels[first:stop], tilts, cells, angle, bend)
        low, high = _fill_cells(island, density[ORDER * first :])
        first_pieces, added = np.int64(_FIRST_PIECES), 0
        for _ in range(_ATTEMPTS):
            added, found = _bisect(island, low, high, first_pieces, flux[n], pieces[used:])
            if abs(found - flux[n]) < _MISSED_FLUX * flux[n]:
                break
            first_pieces *= _FINER_START
        for p in range(used, used + added):
            pieces[p]["island"] = n
        used += added
    return pieces[:used]


@inner
def _fill_cells(island: _Island, density: Floats) -> tuple[float, float]:
    """Fill the cells from the density at their nodes. Returns the range of q that they reach."""
    panels, tilts, cells, angle, bend = island
    low, high = math.inf, -math.inf
    for p in range(len(panels)):
        shortest, longest = panels[p]["low"], panels[p]["high"]
        first, last = len(tilts), -1  # of the cells that hold neutrons
        for j in range(len(tilts) - 1):
            for a in range(ORDER):
                wavelength = shortest + (longest - shortest) * NODES[a]
                for b in range(ORDER):
                    value = density[ORDER * p + a, ORDER * j + b]
                    if value != 0:
                        first, last = min(first, j), j
                        tilt = tilts[j] + (tilts[j + 1] - tilts[j]) * NODES[b]
                        value *= wavelength * _secant(angle + tilt + bend * wavelength**2)
                        for m in range(ORDER):
                            for n in range(ORDER):
                                cells[p, j, m, n] += _TO_POWERS[m, a] * _TO_POWERS[n, b] * value
        if last >= 0:
            for wavelength in (shortest, longest):
                centre = angle + bend * wavelength**2
                low = min(low, math.sin(centre + tilts[first]) / wavelength)
                high = max(high, math.sin(centre + tilts[last + 1]) / wavelength)
    return 4 * math.pi * low, 4 * math.pi * high


@helper
def _bisect(
    island: _Island,
    q_low: float,
    q_high: float,
    first_pieces: int | np.int64,
    flux: float,
    pieces: Records,
) -> tuple[int, float]:
    """Fill `pieces` with one island's, in rising q. Returns their number and their integral."""
    waiting = np.empty(first_pieces + _MOST_HALVINGS + 1, _CANDIDATE)  # the lowest q is on top
    step, f4 = (q_high - q_low) / first_pieces, _AtOneQ(0.0, 0.0)
    for n in range(first_pieces):
        low, high = q_high - (n + 1) * step, q_high - n * step
        f0, f2 = _density(island, low), _density(island, q_high - (n + 0.5) * step)
        _set_candidate(waiting[n], low, high, f0, f2, f4, math.inf)
        f4 = f0
    narrowest_to_halve = 1.5 * step / 2**_MOST_HALVINGS  # between two generations' widths
    top, count, integral = first_pieces - 1, 0, 0.0
    while top >= 0:
        candidate = waiting[top]
        low, high = candidate["low"], candidate["high"]
        f0, f2, f4 = _sample(candidate, 0), _sample(candidate, 1), _sample(candidate, 2)
        f1 = _density(island, 0.75 * low + 0.25 * high)
        f3 = _density(island, 0.25 * low + 0.75 * high)
        d0, d1, d2, d3, d4 = f0.density, f1.density, f2.density, f3.density, f4.density
        misfit = abs(d0 - 4 * d1 + 6 * d2 - 4 * d3 + d4) * (high - low)
        may_halve = high - low > narrowest_to_halve and count + top + 2 < _MOST_PIECES
        if max(misfit, candidate["inherited_misfit"]) > _TOLERANCE * flux and may_halve:
            middle, inherited = 0.5 * (low + high), misfit / _MISFIT_PER_HALVING
            _set_candidate(waiting[top], middle, high, f2, f3, f4, inherited)
            _set_candidate(waiting[top + 1], low, middle, f0, f1, f2, inherited)
            top += 1
        else:
            pieces[count]["low"], pieces[count]["high"] = low, high
            for n, sample in enumerate((f0, f1, f2, f3, f4)):
                _set_sample(pieces[count], n, sample)
            integral += (7 * (d0 + d4) + 32 * (d1 + d3) + 12 * d2) / 90 * (high - low)  # Boole
            count += 1
            top -= 1
    return count, integral


@inner
def _sample(record: Record, n: int) -> _AtOneQ:
    return _AtOneQ(record["density"][n], record["wavelength"][n])


@inner
def _set_sample(record: Record, n: int, sample: _AtOneQ) -> None:
    record["density"][n], record["wavelength"][n] = sample.density, sample.wavelength


@inner
def _set_candidate(
    candidate: Record,
    low: float,
    high: float,
    at_low: _AtOneQ,
    at_middle: _AtOneQ,
    at_high: _AtOneQ,
    inherited_misfit: float,
) -> None:
    candidate["low"], candidate["high"] = low, high
    _set_sample(candidate, 0, at_low)
    _set_sample(candidate, 1, at_middle)
    _set_sample(candidate, 2, at_high)
    candidate["inherited_misfit"] = inherited_misfit


@leaf
def _density(island: _Island, q: float) -> _AtOneQ:
    """The integral along the curve of one q.

    Across a panel in λ, from t = 0 to 1, the curve's tilt is taken as the parabola
    left + (right − left)(t + bow·t(1 − t)).
    """
    panels, tilts, cells, angle, bend = island
    sine_per_wavelength = q * (0.25 / math.pi)
    total, moment, j, last_break = 0.0, 0.0, 0, len(tilts) - 1
    shortest = panels[0]["low"]
    right = _arcsine(sine_per_wavelength * shortest) - angle - bend * shortest**2
    for p in range(len(panels)):
        start, stop = panels[p]["low"], panels[p]["high"]
        left, right = right, _arcsine(sine_per_wavelength * stop) - angle - bend * stop * stop
        least, most = min(left, right), max(left, right)
        if most <= tilts[0] or least >= tilts[last_break]:
            continue
        middle = 0.5 * (start + stop)
        midway = _arcsine(sine_per_wavelength * middle) - angle - bend * middle**2
        per_rise = 1 / (right - left) if most > least else 0.0
        bow = 4 * per_rise * (midway - 0.5 * (left + right))
        bow = min(max(bow, -0.5), 0.5)  # keeps the parabola monotonic
        while j > 0 and tilts[j] > least:
            j -= 1
        while tilts[j + 1] <= least:
            j += 1
        enters = max(least, tilts[j])
        t0 = _crossing((enters - left) * per_rise, bow)
        while True:  # through this panel's cells, in rising tilt
            leaves = min(most, tilts[j + 1])
            t1 = _crossing((leaves - left) * per_rise, bow) if per_rise != 0 else 1.0
            per_width = 1 / (tilts[j + 1] - tilts[j])
            mean = 0.0
            for n in range(ORDER):
                t = fma(t1 - t0, NODES[n], t0)
                u = fma(leaves - enters, NODES[n], enters - tilts[j]) * per_width
                mean = fma(WEIGHTS[n], _integrand(cells, p, j, t, u), mean)
            part = mean * abs(t1 - t0) * (stop - start)
            total += part
            moment = fma(part, fma(0.5 * (t0 + t1), stop - start, start), moment)
            if leaves >= most or j + 1 == last_break:
                break
            enters, t0, j = leaves, t1, j + 1
    return _AtOneQ(total * (0.25 / math.pi), moment / total if total > 0 else 0.0)


@inner
def _integrand(cells: Floats, p: int, j: int, t: float, u: float) -> float:
    """The polynomial of cell (p, j), by Horner's rule in u and then in t."""
    constant = fma(fma(cells[p, j, 0, 2], u, cells[p, j, 0, 1]), u, cells[p, j, 0, 0])
    linear = fma(fma(cells[p, j, 1, 2], u, cells[p, j, 1, 1]), u, cells[p, j, 1, 0])
    quadratic = fma(fma(cells[p, j, 2, 2], u, cells[p, j, 2, 1]), u, cells[p, j, 2, 0])
    return fma(fma(quadratic, t, linear), t, constant)


@inner
def _crossing(share: float, bow: float) -> float:
    """The t at which t + bow·t(1 − t) equals `share`, to first order in the bow."""
    return share - bow * share * (1 - share)


@inner
def _secant(x: float) -> float:
    s = x * x
    if s < _SECANT_SERIES_BELOW:
        return 1 + s * (1 / 2 + s * (5 / 24 + s * (61 / 720)))
    return 1 / math.cos(x)


@inner
def _arcsine(x: float) -> float:
    s = x * x
    if s < _ARCSINE_SERIES_BELOW:
        return fma(fma(fma(fma(105 / 3456, s, 15 / 336), s, 3 / 40), s, 1 / 6), x * s, x)
    return math.asin(min(max(x, -1.0), 1.0))
