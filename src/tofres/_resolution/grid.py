"""The sparse operator: a tree of panels in q, each with its block of weights.

Panels come from halving [0, 2ⁿ] again and again, so that any two samples choose among the same
ones. A panel's block holds, for every kernel that overlaps it, that kernel's integrals against the
first eight Legendre polynomials. Blocks are made on first use and kept. They only save time: no
result depends on which samples came before. A kernel's part below q = 0 is folded over.
"""

import math
from typing import NamedTuple

import numpy as np

from tofres._base.jit import compiled, fma, inner
from tofres._base.types import Floats, Ints
from tofres._resolution.kernels import Kernels

TERMS = 8
# Columns of Grid.links
CHILD, FIRST, LAST = 0, 1, 2
UNBUILT, DARK = -1, -2  # values of FIRST: no block yet; no kernel here
_PIECE_X, _PIECE_W = np.polynomial.legendre.leggauss(6)  # exact for a quartic times P7
_RISE = np.array([(2 * k - 1) / k if k else 0.0 for k in range(TERMS)])
_FALL = np.array([(k - 1) / k if k else 0.0 for k in range(TERMS)])


class Grid(NamedTuple):
    used: Ints  # how many panels and how many entries exist
    span: Floats  # a row (low, high) for each panel
    links: Ints
    rows: Ints  # the kernel of each entry
    weights: Floats  # its Legendre moments
    cover: Floats  # the disjoint ranges of |q| that some kernel reaches
    supports: Floats
    starts: Ints
    bounds: Floats
    shapes: Floats


def new_grid(kernels: Kernels, panels: int, entries: int) -> Grid:
    """An empty grid with room for so many panels and entries."""
    reach = np.sort(abs(kernels.bounds), axis=1)
    reach[kernels.bounds[:, 0] * kernels.bounds[:, 1] < 0, 0] = 0
    reach = reach[np.argsort(reach[:, 0])]
    furthest = np.maximum.accumulate(reach[:, 1])
    gaps = np.flatnonzero(reach[1:, 0] > furthest[:-1])
    cover = np.column_stack([reach[np.r_[0, gaps + 1], 0], furthest[np.r_[gaps, -1]]])
    span, links = np.empty((panels, 2)), np.empty((panels, 3), dtype=np.int64)
    span[0] = 0.0, 2.0 ** math.ceil(math.log2(furthest[-1]))
    links[0] = 0, UNBUILT, 0
    rows, weights = np.empty(entries, dtype=np.int64), np.empty((entries, TERMS))
    pieces = kernels.supports, kernels.starts, kernels.bounds, kernels.shapes
    return Grid(np.array([1, 0]), span, links, rows, weights, cover, *pieces)


@compiled
def halve(used: Ints, span: Floats, links: Ints, cover: Floats, panel: int) -> int:
    """Make a panel's two halves and return the first, or 0 if the grid is full."""
    child = used[0]
    if child + 2 > len(span):
        return 0
    middle = 0.5 * (span[panel, 0] + span[panel, 1])
    span[child, 0], span[child, 1] = span[panel, 0], middle
    span[child + 1, 0], span[child + 1, 1] = middle, span[panel, 1]
    for new in range(child, child + 2):
        low, high = 0, len(cover)
        while low < high:  # the first range that ends above the panel's start
            probe = (low + high) // 2
            low, high = (low, probe) if cover[probe, 1] > span[new, 0] else (probe + 1, high)
        lit = low < len(cover) and cover[low, 0] < span[new, 1]
        links[new, CHILD], links[new, FIRST], links[new, LAST] = 0, UNBUILT if lit else DARK, 0
    links[panel, CHILD] = child
    used[0] += 2
    return child  # type: ignore[no-any-return]


@inner
def add_legendre(into: Floats, row: int, x: float, weight: float) -> None:
    """Add weight · P_k(x) to each term of a row."""
    before, value = 0.0, weight
    into[row, 0] += weight
    for k in range(1, TERMS):
        before, value = value, fma(_RISE[k] * x, value, -_FALL[k] * before)
        into[row, k] += value


@compiled
def build(grid: Grid, panel: int) -> bool:
    """Make a panel's block. False if the grid is full."""
    supports, starts, bounds, shapes = grid.supports, grid.starts, grid.bounds, grid.shapes
    rows, weights = grid.rows, grid.weights
    low, high = grid.span[panel, 0], grid.span[panel, 1]
    middle, scale = 0.5 * (low + high), 2 / (high - low)
    entry = grid.used[1]
    for row in range(len(supports)):
        if entry == len(rows):
            return False
        touched = False
        for side in range(2):
            start, stop, sign = (low, high, 1.0) if side == 0 else (-high, -low, -1.0)
            if supports[row, 1] <= start or supports[row, 0] >= stop:
                continue
            for piece in range(starts[row], starts[row + 1]):
                a, b = max(bounds[piece, 0], start), min(bounds[piece, 1], stop)
                if b <= a:
                    continue
                if not touched:
                    touched, rows[entry] = True, row
                    for k in range(TERMS):
                        weights[entry, k] = 0.0
                per_width = 1 / (bounds[piece, 1] - bounds[piece, 0])
                for n in range(len(_PIECE_X)):
                    step = 0.5 * (b - a) * (1 + _PIECE_X[n])
                    t = (a - bounds[piece, 0] + step) * per_width
                    weight = 0.5 * (b - a) * _PIECE_W[n] * _quartic(shapes, piece, t)
                    add_legendre(weights, entry, (sign * (a + step) - middle) * scale, weight)
        entry += touched
    grid.links[panel, FIRST], grid.links[panel, LAST] = grid.used[1], entry
    grid.used[1] = entry
    return True


@inner
def _quartic(shapes: Floats, piece: int, t: float) -> float:
    s = 1 - t
    near = (shapes[piece, 0] * s + 4 * shapes[piece, 1] * t) * s + 6 * shapes[piece, 2] * t * t
    far = 4 * shapes[piece, 3] * s + shapes[piece, 4] * t
    return near * s * s + far * t * t * t  # type: ignore[no-any-return]
