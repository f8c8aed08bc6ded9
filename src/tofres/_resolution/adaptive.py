"""Choosing the panels that a sample needs, and smearing through them.

The reflectivity is evaluated at eight Gauss nodes a panel, shared by all points, and turned into
Legendre coefficients; one sparse product with the grid's blocks gives the curve. The first choice
of panels follows the phase that a wave gathers in the stack. Any panel whose last coefficients
foretell too large an error in some point is then halved, until none does. The coefficients of the
complex amplitude are checked too, since they betray a narrow resonance from much further off.

At the backing medium's critical edge R goes as √(q − q_c). A panel near it takes its nodes evenly
in that root, on either side, so the nodes follow the edge as a fit moves it and the derivatives
stay right.
"""

import math

import numpy as np

from tofres._base.jit import compiled, fma, helper, inner
from tofres._base.types import Floats, Ints
from tofres._resolution.grid import (
    CHILD,
    DARK,
    FIRST,
    LAST,
    TERMS,
    UNBUILT,
    Grid,
    add_legendre,
    build,
    halve,
)
from tofres._sample.parratt import PER_SLD, amplitude

FULL = -1.0  # in place of the error: the grid ran out of room
NO_EDGE = -1e300
_X, _W = np.polynomial.legendre.leggauss(TERMS)
_HALF_ORDERS = np.arange(TERMS) + 0.5
# Rows are nodes, so that the loop over the terms vectorises.
TO_LEGENDRE = np.polynomial.legendre.legvander(_X, TERMS - 1) * _W[:, None] * _HALF_ORDERS
_PHASE_PER_PANEL = 4.5  # radians
_WIDEST = 0.26  # as a fraction of q
_WIDEST_AT_EDGE = 0.008
_FINEST = 1e-11
_SHARP, _BROAD = TERMS, TERMS + 1  # after the terms: errors against a kernel's detail and its mass


@compiled
def critical_edge(slabs: Floats) -> float:
    contrast = slabs[-1, 1] - slabs[0, 1]
    return 2 * math.sqrt(PER_SLD * contrast) if contrast > 0 else NO_EDGE


@inner
def _barrier(slabs: Floats) -> float:
    """The q below which neutrons must tunnel through the stack, or 0 if it is too thin for that."""
    highest = opacity = 0.0
    for row in range(1, len(slabs) - 1):
        edge = 2 * math.sqrt(PER_SLD * max(slabs[row, 1] - slabs[0, 1], 0.0))
        highest, opacity = max(highest, edge), opacity + edge * slabs[row, 0]
    return highest if opacity > 8 else 0.0


@inner
def _phase(slabs: Floats, q: float) -> float:
    total = 0.0
    for row in range(1, len(slabs) - 1):
        square = q * q - 4 * PER_SLD * (slabs[row, 1] - slabs[0, 1])
        total += slabs[row, 0] * math.sqrt(max(square, 0.0))
    return total


@compiled
def plan(grid: Grid, slabs: Floats, widest: float, budget: int) -> Ints:
    """The first choice of panels, in rising q. Empty if the grid is full."""
    used, span, links, cover = grid.used, grid.span, grid.links, grid.cover
    edge = critical_edge(slabs)
    whole = _phase(slabs, cover[-1, 1]) - _phase(slabs, cover[0, 0])
    step = max(_PHASE_PER_PANEL, 4 * whole / budget)
    chosen = np.empty(int(3 * whole / step + 40 / widest) + 256, dtype=np.int64)
    waiting, phases = np.empty(64, dtype=np.int64), np.empty(64)
    waiting[0], phases[0] = 0, _phase(slabs, span[0, 1])
    top, count, phase = 0, 0, _phase(slabs, 0.0)
    while top >= 0:
        panel = waiting[top]
        low, high = span[panel, 0], span[panel, 1]
        width = high - low
        coarse = width > widest * max(low, 0.002) or phases[top] - phase > step
        coarse = coarse or (width > _WIDEST_AT_EDGE * edge and _near(low, high, edge))
        if links[panel, FIRST] != DARK and coarse and top < 40 and count + 64 < len(chosen):
            child = links[panel, CHILD] or halve(used, span, links, cover, panel)
            if not child:
                return chosen[:0]
            waiting[top], waiting[top + 1] = child + 1, child
            phases[top + 1] = _phase(slabs, 0.5 * (low + high))
            top += 1
        else:
            if links[panel, FIRST] != DARK:
                chosen[count] = panel
                count += 1
            phase = phases[top]
            top -= 1
    return chosen[:count]


@inner
def _near(low: float, high: float, edge: float) -> bool:
    return low - 0.25 * (high - low) < edge < high + 0.25 * (high - low)


@inner
def _rooted(low: float, high: float, edge: float, side: int, n: int) -> tuple[float, float]:
    """Node and weight n of a panel's part below (side 0) or above (side 1) the edge."""
    sign = 2.0 * side - 1
    inside, outside = (low, high) if side else (high, low)
    start = math.sqrt(max(sign * (inside - edge), 0.0))
    half = 0.5 * (math.sqrt(sign * (outside - edge)) - start)
    root = start + half * (1 + _X[n])
    return edge + sign * root * root, 2 * root * half * _W[n]


@compiled
def nodes(span: Floats, panels: Ints, edge: float) -> Floats:
    """The q at which these panels need the reflectivity."""
    q = np.empty(TERMS * (len(panels) + 1))
    at = 0
    for panel in panels:
        low, high = span[panel, 0], span[panel, 1]
        if _near(low, high, edge):
            for side in range(int(low >= edge), 1 + int(high > edge)):
                for n in range(TERMS):
                    q[at + n] = _rooted(low, high, edge, side, n)[0]
                at += TERMS
        else:
            for n in range(TERMS):
                q[at + n] = low + 0.5 * (high - low) * (1 + _X[n])
            at += TERMS
    return q[:at]


@helper
def expand(span: Floats, panels: Ints, edge: float, values: Floats) -> Floats:
    """A row for each panel: the Legendre coefficients of values at its nodes, and two sizes.

    The sizes are those of the last two coefficients and of the two before, in whichever variable
    the nodes are spread evenly.
    """
    terms = np.zeros((len(panels), TERMS + 2))
    own = np.empty(TERMS)
    at = 0
    for p in range(len(panels)):
        low, high = span[panels[p], 0], span[panels[p], 1]
        near = _near(low, high, edge)
        for side in range(int(low >= edge) if near else 1, 1 + int(high > edge) if near else 2):
            for k in range(TERMS):
                total = 0.0
                for n in range(TERMS):
                    total = fma(TO_LEGENDRE[n, k], values[at + n], total)
                own[k] = total
            terms[p, _SHARP] += abs(own[7]) + abs(own[6])
            terms[p, _BROAD] += abs(own[5]) + abs(own[4])
            for n in range(TERMS):
                if near:
                    q, weight = _rooted(low, high, edge, side, n)
                    scale = 2 / (high - low)
                    add_legendre(terms, p, (q - low) * scale - 1, weight * scale * values[at + n])
                else:
                    terms[p, n] = own[n]
            at += TERMS
        for k in range(TERMS if near else 0):
            terms[p, k] *= _HALF_ORDERS[k]
    return terms


@compiled
def assess(span: Floats, panels: Ints, edge: float, barrier: float, values: Floats) -> Floats:
    """As `expand` for R, with the sizes turned into the errors that they foretell.

    `values` has R in its first row and may have the amplitude's two parts in two more. Below
    `barrier` a small coefficient may be all that shows of a resonance, so no decay is assumed.
    """
    terms = expand(span, panels, edge, values[0])
    worst = np.zeros((len(panels), 2))
    for row in range(len(values)):
        part = terms if row == 0 else expand(span, panels, edge, values[row])
        for p in range(len(panels)):
            last, before = part[p, _SHARP], part[p, _BROAD]
            decay = min(max(2 * last / (before + 1e-300), 0.15), 1.0)
            if row > 0:  # total reflection hides whatever the phase does
                flat = abs(terms[p, 0] - 1) + terms[p, _BROAD] < 1e-9
                last *= 0.0 if flat else math.sqrt(abs(terms[p, 0]))
                decay = 2.0 if span[panels[p], 0] < barrier else decay
            worst[p, 0] = max(worst[p, 0], last * decay)
            worst[p, 1] = max(worst[p, 1], last * decay**3)
    for p in range(len(panels)):
        if _near(span[panels[p], 0], span[panels[p], 1], edge):
            worst[p, 0] += abs(terms[p, 7]) + abs(terms[p, 6])
        terms[p, _SHARP], terms[p, _BROAD] = worst[p, 0], worst[p, 1]
    return terms


@helper
def product(grid: Grid, panels: Ints, terms: Floats, curve: Floats) -> bool:
    """The sparse product, into `curve`. False if the grid has no room for a missing block."""
    links, rows, weights = grid.links, grid.rows, grid.weights
    for row in range(len(curve)):
        curve[row] = 0.0
    for p in range(len(panels)):
        if links[panels[p], FIRST] == UNBUILT and not build(grid, panels[p]):
            return False
        c0, c1, c2, c3 = terms[p, 0], terms[p, 1], terms[p, 2], terms[p, 3]
        c4, c5, c6, c7 = terms[p, 4], terms[p, 5], terms[p, 6], terms[p, 7]
        for entry in range(links[panels[p], FIRST], links[panels[p], LAST]):
            e = np.uint64(entry)  # unsigned indices skip the test for a negative one
            head = fma(weights[e, 0], c0, fma(weights[e, 1], c1, weights[e, 2] * c2))
            tail = fma(weights[e, 3], c3, fma(weights[e, 4], c4, weights[e, 5] * c5))
            curve[np.uint64(rows[e])] += fma(weights[e, 6], c6, head) + fma(weights[e, 7], c7, tail)
    return True


@compiled
def refine(
    grid: Grid, panels: Ints, terms: Floats, curve: Floats, tolerance: float, budget: int
) -> tuple[Ints, Floats, int, float]:
    """Smear into `curve`, and halve the panels that are not good enough.

    Returns the panels with the new ones last, their terms with room for the new, the number kept,
    and the largest foretold error in tolerances. No panel is new once the budget is spent.
    """
    used, span, links, cover = grid.used, grid.span, grid.links, grid.cover
    rows, weights = grid.rows, grid.weights
    if len(panels) == 0 or not product(grid, panels, terms, curve):
        return panels[:0], terms, 0, FULL
    allowed = np.empty(len(curve))
    for row in range(len(curve)):
        allowed[row] = 1 / (tolerance * abs(curve[row]) + 1e-24)
    following = np.empty(2 * len(panels), dtype=np.int64)
    fresh = np.empty(2 * len(panels), dtype=np.int64)
    kept_terms = np.empty((2 * len(panels), TERMS + 2))
    kept = added = 0
    worst = 0.0
    for p in range(len(panels)):
        panel, error = panels[p], 0.0
        for entry in range(links[panel, FIRST], links[panel, LAST]):
            e = np.uint64(entry)
            detail, mass = abs(weights[e, 7]) + abs(weights[e, 6]), weights[e, 0]
            foretold = 2.0 * terms[p, _SHARP] * detail + 2.0 * terms[p, _BROAD] * mass
            error = max(error, foretold * allowed[np.uint64(rows[e])])
        worst = max(worst, error)
        wide = span[panel, 1] - span[panel, 0] > _FINEST
        if error > 1 and wide and len(panels) + added // 2 < budget:
            child = links[panel, CHILD] or halve(used, span, links, cover, panel)
            if not child:
                return panels[:0], terms, 0, FULL
            for new in range(child, child + 2):
                fresh[added] = new
                added += links[new, FIRST] != DARK
        else:
            following[kept] = panel
            for k in range(TERMS + 2):
                kept_terms[kept, k] = terms[p, k]
            kept += 1
    for n in range(added):
        following[kept + n] = fresh[n]
    return following[: kept + added], kept_terms[: kept + added], kept, worst


@compiled
def smear_slabs(
    grid: Grid, slabs: Floats, curve: Floats, tolerance: float, budget: int
) -> tuple[Ints, float]:
    """Smear one stack into `curve`. Returns the panels used and the error in tolerances."""
    edge, barrier = critical_edge(slabs), _barrier(slabs)
    panels = plan(grid, slabs, _WIDEST, budget)
    terms, kept, error = np.empty((len(panels), TERMS + 2)), np.int64(0), FULL
    while kept < len(panels):
        new = panels[kept:]
        values = amplitude(nodes(grid.span, new, edge), slabs)
        found = assess(grid.span, new, edge, barrier, values)
        for p in range(len(new)):
            for k in range(TERMS + 2):
                terms[kept + p, k] = found[p, k]
        panels, terms, kept, error = refine(  # type: ignore[assignment]
            grid, panels, terms, curve, tolerance, budget
        )
    return panels, error


@compiled
def smear_batch(grid: Grid, stacks: Floats, curves: Floats, tolerance: float, budget: int) -> float:
    worst = 0.0
    for n in range(len(stacks)):
        error = smear_slabs(grid, stacks[n], curves[n], tolerance, budget)[1]
        if error == FULL:
            return FULL
        worst = max(worst, error)
    return worst


@compiled
def smear_rows(grid: Grid, panels: Ints, edge: float, values: Floats) -> Floats:
    """Smear each row of values at the nodes of panels whose blocks exist."""
    curves = np.empty((len(values), len(grid.supports)))
    for n in range(len(values)):
        product(grid, panels, expand(grid.span, panels, edge, values[n]), curves[n])
    return curves
