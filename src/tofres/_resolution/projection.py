"""From the joint density of wavelength and tilt to the density of q.

With θ = θ0 + tilt + bend·λ² and q = 4π sin θ / λ, the density at one q is the integral of the
joint density, times dθ/dq = λ/(4π cos θ), along the curve of that q. The curve is cut wherever it
leaves a panel, so the integral is as good for a pencil beam as for a sharp pulse. The values of q
are chosen by bisection until quartics pass through the results.
"""

import math

import numpy as np

from tofres._base.jit import compiled, fma, helper, inner
from tofres._base.types import Floats, Ints
from tofres._instrument.acceptance import NODES, ORDER, WEIGHTS
from tofres._instrument.table import Table, sum_by
from tofres._resolution.kernels import Kernels, boole
from tofres._resolution.waviness import blurred

_TO_POWERS = np.linalg.inv(np.vander(NODES, ORDER, increasing=True))
_TOLERANCE = 6e-5  # on a piece's fourth difference times its width, as a share of the island
_DEEPEST = 14
_FIRST_PIECES = 5
_ROOM = 4096  # pieces for one island


def project(table: Table, angle: float, waviness: float) -> Kernels:
    """The kernels of a table's bins, at a grazing angle and waviness in radians."""
    owners, rows = [np.empty(0, dtype=np.int64)], [np.empty((0, 7))]
    for block in table.blocks:
        block = blurred(block, waviness)
        flux = table.island_flux[block.islands]
        pieces, island = _pieces(
            block.starts, block.panels, block.tilt_breaks, block.density, flux, angle, table.bend
        )
        found = sum_by(island, boole(pieces[:, 2:]) * (pieces[:, 1] - pieces[:, 0]), len(flux))
        pieces[:, 2:] *= (flux[island] / np.where(found > 0, found, np.inf)[island])[:, None]
        owners.append(table.islands.owner[block.islands[island]])
        rows.append(pieces)
    pieces = np.concatenate(rows)
    return Kernels.from_samples(table.bins, np.concatenate(owners), pieces[:, :2], pieces[:, 2:])


@compiled
def _pieces(
    starts: Ints,
    panels: Floats,
    tilts: Floats,
    density: Floats,
    flux: Floats,
    angle: float,
    bend: float,
) -> tuple[Floats, Ints]:
    """Rows of (low q, high q, five densities), and the island of each."""
    pieces = np.empty((64 * len(flux) + _ROOM, 7))
    owner = np.empty(len(pieces), dtype=np.int64)
    used = 0
    for island in range(len(flux)):
        if flux[island] <= 0:
            continue
        if used + _ROOM > len(pieces):
            more, owners = np.empty((2 * len(pieces), 7)), np.empty(2 * len(pieces), dtype=np.int64)
            for n in range(used):
                owners[n] = owner[n]
                for k in range(7):
                    more[n, k] = pieces[n, k]
            pieces, owner = more, owners
        own = panels[starts[island] : starts[island + 1]]
        cells, low, high = _cells(own, tilts, density[ORDER * starts[island] :], angle, bend)
        first, added = np.int64(_FIRST_PIECES), 0
        for _ in range(3):  # start finer if a narrow peak slipped between the samples
            added, found = _bisect(
                own, tilts, cells, angle, bend, low, high, first, flux[island], pieces[used:]
            )
            if abs(found - flux[island]) < 2e-4 * flux[island]:
                break
            first *= 6
        for n in range(used, used + added):
            owner[n] = island
        used += added
    return pieces[:used], owner[:used]


@helper
def _cells(
    panels: Floats, tilts: Floats, density: Floats, angle: float, bend: float
) -> tuple[Floats, float, float]:
    """Each cell's integrand in powers of its own coordinates, and the range of q that is lit."""
    cells = np.zeros((len(panels), len(tilts) - 1, ORDER, ORDER))
    low, high = math.inf, -math.inf
    for p in range(len(panels)):
        first, last = len(tilts), -1
        for j in range(len(tilts) - 1):
            for a in range(ORDER):
                wavelength = panels[p, 0] + (panels[p, 1] - panels[p, 0]) * NODES[a]
                for b in range(ORDER):
                    value = density[ORDER * p + a, ORDER * j + b]
                    if value != 0:
                        first, last = min(first, j), j
                        tilt = tilts[j] + (tilts[j + 1] - tilts[j]) * NODES[b]
                        value *= wavelength * _secant(angle + tilt + bend * wavelength**2)
                        for m in range(ORDER):
                            for n in range(ORDER):
                                cells[p, j, m, n] += _TO_POWERS[m, a] * _TO_POWERS[n, b] * value
        for end in range(2 if last >= 0 else 0):
            wavelength = panels[p, end]
            centre = angle + bend * wavelength**2
            low = min(low, math.sin(centre + tilts[first]) / wavelength)
            high = max(high, math.sin(centre + tilts[last + 1]) / wavelength)
    return cells, 4 * math.pi * low, 4 * math.pi * high


@inner
def _secant(x: float) -> float:
    s = x * x
    return 1 + s * (1 / 2 + s * (5 / 24 + s * (61 / 720))) if s < 0.02 else 1 / math.cos(x)


@inner
def _arcsine(x: float) -> float:
    s = x * x
    if s < 0.01:
        return fma(fma(fma(fma(105 / 3456, s, 15 / 336), s, 3 / 40), s, 1 / 6), x * s, x)
    return math.asin(min(max(x, -1.0), 1.0))


@helper
def _bisect(
    panels: Floats,
    tilts: Floats,
    cells: Floats,
    angle: float,
    bend: float,
    low: float,
    high: float,
    first: int | np.int64,
    flux: float,
    out: Floats,
) -> tuple[int, float]:
    """Fill `out` with one island's pieces in rising q. Returns their number and their integral."""
    # Low, high, the density at those and midway, and the least misfit that the parent's implies.
    # A kink at the right place has no fourth difference, but not in two generations running.
    stack = np.empty((first + _DEEPEST + 1, 6))
    step, value = (high - low) / first, 0.0
    for n in range(first):
        stack[n, 1], stack[n, 4] = high - n * step, value
        stack[n, 0], stack[n, 5] = high - (n + 1) * step, math.inf
        stack[n, 3] = _density(high - (n + 0.5) * step, panels, tilts, cells, angle, bend)
        stack[n, 2] = value = _density(stack[n, 0], panels, tilts, cells, angle, bend)
    top, count, total = first - 1, 0, 0.0
    while top >= 0:
        a, b, f0, f2, f4 = stack[top, 0], stack[top, 1], stack[top, 2], stack[top, 3], stack[top, 4]
        f1 = _density(0.75 * a + 0.25 * b, panels, tilts, cells, angle, bend)
        f3 = _density(0.25 * a + 0.75 * b, panels, tilts, cells, angle, bend)
        misfit = abs(f0 - 4 * f1 + 6 * f2 - 4 * f3 + f4) * (b - a)
        may_split = b - a > 1.5 * step / 2**_DEEPEST and count + top + 2 < _ROOM
        if max(misfit, stack[top, 5]) > _TOLERANCE * flux and may_split:
            middle = 0.5 * (a + b)
            stack[top, 0], stack[top, 2], stack[top, 3] = middle, f2, f3
            top += 1
            stack[top - 1, 5] = stack[top, 5] = misfit / 32
            stack[top, 0], stack[top, 1] = a, middle
            stack[top, 2], stack[top, 3], stack[top, 4] = f0, f1, f2
        else:
            out[count, 0], out[count, 1], out[count, 2], out[count, 3] = a, b, f0, f1
            out[count, 4], out[count, 5], out[count, 6] = f2, f3, f4
            total += (7 * (f0 + f4) + 32 * (f1 + f3) + 12 * f2) / 90 * (b - a)
            count += 1
            top -= 1
    return count, total


@helper
def _density(
    q: float, panels: Floats, tilts: Floats, cells: Floats, angle: float, bend: float
) -> float:
    x = q * (0.25 / math.pi)
    total, j, columns = 0.0, 0, len(tilts) - 1
    right = _arcsine(x * panels[0, 0]) - angle - bend * panels[0, 0] ** 2
    for p in range(len(panels)):
        start, stop = panels[p, 0], panels[p, 1]
        left, right = right, _arcsine(x * stop) - angle - bend * stop * stop
        least, most = min(left, right), max(left, right)
        if most <= tilts[0] or least >= tilts[columns]:
            continue
        middle = 0.5 * (start + stop)
        over = 1 / (right - left) if most > least else 0.0
        bow = 4 * over * (_arcsine(x * middle) - angle - bend * middle**2 - 0.5 * (left + right))
        bow = min(max(bow, -0.5), 0.5)
        while j > 0 and tilts[j] > least:
            j -= 1
        while tilts[j + 1] <= least:
            j += 1
        at = max(least, tilts[j])
        t0 = _crossing((at - left) * over, bow)
        while True:
            until = min(most, tilts[j + 1])
            t1 = _crossing((until - left) * over, bow) if over != 0 else 1.0
            per_width = 1 / (tilts[j + 1] - tilts[j])
            mean = 0.0
            for n in range(ORDER):
                t = fma(t1 - t0, NODES[n], t0)
                u = fma(until - at, NODES[n], at - tilts[j]) * per_width
                c0 = fma(fma(cells[p, j, 0, 2], u, cells[p, j, 0, 1]), u, cells[p, j, 0, 0])
                c1 = fma(fma(cells[p, j, 1, 2], u, cells[p, j, 1, 1]), u, cells[p, j, 1, 0])
                c2 = fma(fma(cells[p, j, 2, 2], u, cells[p, j, 2, 1]), u, cells[p, j, 2, 0])
                mean = fma(WEIGHTS[n], fma(fma(c2, t, c1), t, c0), mean)
            total += mean * abs(t1 - t0) * (stop - start)
            if until >= most or j + 1 == columns:
                break
            at, t0, j = until, t1, j + 1
    return total * (0.25 / math.pi)


@inner
def _crossing(share: float, bow: float) -> float:
    """The t at which t + bow·t(1 − t) equals `share`, to first order in the bow."""
    return share - bow * share * (1 - share)
