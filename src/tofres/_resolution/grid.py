"""The sparse operator: a tree of panels in q, each with its block of weights.

Panels come from halving [0, 2ⁿ] again and again, so that any two samples choose among the same
ones. A panel's block has an *entry* for every kernel that overlaps it: that kernel's integrals
against the first eight Legendre polynomials. Blocks are made on first use and kept. They only save
time: no result depends on which samples came before. A kernel's part below q = 0 is folded over.
"""

import math
from typing import NamedTuple

import numpy as np

from tofres._base.jit import compiled, fma, inner
from tofres._base.records import Records, as_intervals, record_type
from tofres._base.types import Floats, Ints
from tofres._resolution.kernels import Kernels

TERMS = 8
ROOT = 0  # the panel that holds all the others
NO_HALVES = 0  # in place of a panel's first half, which the root never is
_PIECE_X, _PIECE_W = np.polynomial.legendre.leggauss(6)  # exact for a quartic times P7
# Bonnet's recursion: P_k = rise·x·P_{k−1} − fall·P_{k−2}
_RISE = np.array([(2 * k - 1) / k if k else 0.0 for k in range(TERMS)])
_FALL = np.array([(k - 1) / k if k else 0.0 for k in range(TERMS)])

_PANEL = record_type(
    low=float,
    high=float,
    first_half=int,  # the second half follows it
    first_entry=int,
    stop_entry=int,  # one past the last
    covered=bool,  # by some kernel
    built=bool,  # whether its entries exist
)


class Grid(NamedTuple):
    """The panels and entries so far, in arrays with room for more, and the kernels behind them."""

    panels: Records
    panel_count: Ints  # one number, in an array so that compiled code can change it
    entry_kernel: Ints
    entry_moments: Floats
    entry_count: Ints
    coverage: Records  # the disjoint intervals of |q| that some kernel reaches
    supports: Records  # from here on, as in `Kernels`
    starts: Ints
    bounds: Records
    shapes: Floats


def new_grid(kernels: Kernels, panel_room: int, entry_room: int) -> Grid:
    """An empty grid with room for so many panels and entries."""
    coverage = as_intervals(_coverage(kernels))
    panels = np.zeros(panel_room, _PANEL)
    panels[ROOT]["high"] = 2.0 ** math.ceil(math.log2(coverage[-1]["high"]))
    panels[ROOT]["covered"] = True
    return Grid(
        panels=panels,
        panel_count=np.array([1]),
        entry_kernel=np.empty(entry_room, dtype=np.int64),
        entry_moments=np.empty((entry_room, TERMS)),
        entry_count=np.array([0]),
        coverage=coverage,
        supports=as_intervals(kernels.supports),
        starts=kernels.starts,
        bounds=as_intervals(kernels.bounds),
        shapes=kernels.shapes,
    )


def _coverage(kernels: Kernels) -> Floats:
    """The union of all pieces' ranges of |q|, as rising rows of (low, high)."""
    low, high = kernels.bounds.T
    nearest = np.where(low * high < 0, 0.0, np.minimum(abs(low), abs(high)))
    order = np.argsort(nearest)
    nearest = nearest[order]
    furthest = np.maximum.accumulate(np.maximum(abs(low), abs(high))[order])
    gaps = np.flatnonzero(nearest[1:] > furthest[:-1])
    return np.column_stack([nearest[np.r_[0, gaps + 1]], furthest[np.r_[gaps, -1]]])


@compiled
def halve(panels: Records, panel_count: Ints, coverage: Records, index: int) -> int:
    """The first of a panel's halves, which are made if need be. `NO_HALVES` if the grid is full."""
    panel, first = panels[index], panel_count[0]
    if panel["first_half"] == NO_HALVES and first + 2 <= len(panels):
        lower, upper = panels[first], panels[first + 1]
        lower["low"], upper["high"] = panel["low"], panel["high"]
        lower["high"] = upper["low"] = 0.5 * (panel["low"] + panel["high"])
        lower["covered"] = _overlaps(coverage, lower["low"], lower["high"])
        upper["covered"] = _overlaps(coverage, upper["low"], upper["high"])
        panel["first_half"] = first
        panel_count[0] += 2
    return panel["first_half"]  # type: ignore[no-any-return]


@inner
def _overlaps(intervals: Records, low: float, high: float) -> bool:
    first, stop = 0, len(intervals)
    while first < stop:  # find the first interval that ends above `low`
        probe = (first + stop) // 2
        first, stop = (first, probe) if intervals[probe]["high"] > low else (probe + 1, stop)
    return first < len(intervals) and intervals[first]["low"] < high


@compiled
def build(grid: Grid, index: int) -> bool:
    """Make a panel's block. False if the grid is full."""
    supports, starts, bounds, shapes = grid.supports, grid.starts, grid.bounds, grid.shapes
    entry_kernel, entry_moments = grid.entry_kernel, grid.entry_moments
    panel, entry = grid.panels[index], grid.entry_count[0]
    low, high = panel["low"], panel["high"]
    middle, scale = 0.5 * (low + high), 2 / (high - low)
    for kernel in range(len(supports)):
        if entry == len(entry_kernel):
            return False
        overlaps = False
        for folded in range(2):
            start, stop, sign = (-high, -low, -1.0) if folded else (low, high, 1.0)
            if supports[kernel]["high"] <= start or supports[kernel]["low"] >= stop:
                continue
            for n in range(starts[kernel], starts[kernel + 1]):
                piece = bounds[n]
                a, b = max(piece["low"], start), min(piece["high"], stop)
                if b <= a:
                    continue
                if not overlaps:
                    overlaps, entry_kernel[entry] = True, kernel
                    for k in range(TERMS):
                        entry_moments[entry, k] = 0.0
                per_width = 1 / (piece["high"] - piece["low"])
                for node in range(len(_PIECE_X)):
                    step = 0.5 * (b - a) * (1 + _PIECE_X[node])
                    density = _quartic(shapes, n, (a - piece["low"] + step) * per_width)
                    weight = 0.5 * (b - a) * _PIECE_W[node] * density
                    add_legendre(entry_moments[entry], (sign * (a + step) - middle) * scale, weight)
        entry += overlaps
    panel["first_entry"], panel["stop_entry"], panel["built"] = grid.entry_count[0], entry, True
    grid.entry_count[0] = entry
    return True


@inner
def add_legendre(terms: Floats, x: float, weight: float) -> None:
    """Add weight · P_k(x) to each term k."""
    before, value = 0.0, weight
    terms[0] += weight
    for k in range(1, TERMS):
        before, value = value, fma(_RISE[k] * x, value, -_FALL[k] * before)
        terms[k] += value


@inner
def _quartic(shapes: Floats, piece: int, t: float) -> float:
    """A piece's density, Σ_k C(4, k) shape_k tᵏ (1 − t)⁴⁻ᵏ, at a share t of its width."""
    s = 1 - t
    near = (shapes[piece, 0] * s + 4 * shapes[piece, 1] * t) * s + 6 * shapes[piece, 2] * t * t
    far = 4 * shapes[piece, 3] * s + shapes[piece, 4] * t
    return near * s * s + far * t * t * t  # type: ignore[no-any-return]
