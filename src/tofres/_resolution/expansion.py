"""The reflectivity on one panel as a Legendre series, and the error of that series.

R is evaluated at eight Gauss nodes a panel, which give eight coefficients. How fast the last of
them decay tells the size of those left out. The coefficients of the complex amplitude are checked
too, since they betray a narrow resonance from much further off.

At the backing medium's critical edge R goes as √(q − q_c). A panel near it takes its nodes evenly
in that root, eight on either side, so the nodes follow the edge as a fit moves it and the
derivatives stay right. A magnetic backing medium has an edge for each spin.
"""

import math

import numpy as np

from tofres._base.jit import compiled, fma, inner, leaf
from tofres._base.records import Record, Records, record_type
from tofres._base.types import Floats
from tofres._resolution.grid import TERMS, add_legendre

NO_EDGE = -1e300  # a critical edge that no panel is near
SLOWEST_DECAY = 1.0  # of the coefficients, from one pair to the next
DECAY_MARGIN = 2.0  # on the decay seen between the last two pairs
TINY = 1e-300  # keeps 0/0 at zero
_FASTEST_DECAY = 0.15  # a faster one may be a coefficient that is small by chance
_RESONANT_DECAY = 2.0  # under a barrier, a small coefficient may be all that shows of a resonance
_TOTAL_REFLECTION = 1e-9  # R is this close to 1 over the whole panel
_EDGE_REACH = 0.25  # of a panel's width: a root any closer outside it spoils its series too

_X, _W = np.polynomial.legendre.leggauss(TERMS)
_NORMS = np.arange(TERMS) + 0.5  # 1 / ∫ P_k²
# Rows are nodes, so that the loop over the terms vectorises.
TO_LEGENDRE = np.polynomial.legendre.legvander(_X, TERMS - 1) * _W[:, None] * _NORMS

EXPANSION = record_type(
    panel=int,  # its index in the grid
    low=float,
    high=float,
    edge=float,  # the critical edge that is nearest
    terms=(float, TERMS),
    detail_error=float,  # the terms just beyond the last, which meet a kernel's finest detail
    mass_error=float,  # later ones, which the nodes mistake for low ones: they meet all its mass
    error=float,  # the largest that these make in any point, in tolerances
    pending=bool,  # R has yet to be evaluated here
)


@inner
def near_edge(low: float, high: float, edge: float) -> bool:
    return low - _EDGE_REACH * (high - low) < edge < high + _EDGE_REACH * (high - low)


@inner
def _node_count(expansion: Record) -> int:
    return 2 * TERMS if expansion["low"] < expansion["edge"] < expansion["high"] else TERMS


@inner
def _node_near_edge(low: float, high: float, edge: float, n: int) -> tuple[float, float]:
    """Node n and its weight, in a Gauss rule in √|q − edge|. Those below the edge come first."""
    sign, nearer, further = (1.0, low, high) if low >= edge or n >= TERMS else (-1.0, high, low)
    start = math.sqrt(max(sign * (nearer - edge), 0.0))
    half = 0.5 * (math.sqrt(sign * (further - edge)) - start)
    root = start + half * (1 + _X[n % TERMS])
    return edge + sign * root * root, 2 * root * half * _W[n % TERMS]


@compiled
def nodes(expansions: Records) -> Floats:
    """The q at which these panels need the reflectivity."""
    q = np.empty(TERMS * (len(expansions) + 2))  # at most one panel holds each spin's edge
    first = 0
    for expansion in expansions:
        low, high, edge = expansion["low"], expansion["high"], expansion["edge"]
        count = _node_count(expansion)
        if near_edge(low, high, edge):
            for n in range(count):
                q[first + n], _ = _node_near_edge(low, high, edge, n)
        else:
            for n in range(TERMS):
                q[first + n] = low + 0.5 * (high - low) * (1 + _X[n])
        first += count
    return q[:first]


@inner
def _to_legendre(values: Floats, first: int, terms: Floats) -> None:
    """Fill `terms` from the eight values that start at `first`."""
    for k in range(TERMS):
        total = 0.0
        for n in range(TERMS):
            total = fma(TO_LEGENDRE[n, k], values[first + n], total)
        terms[k] = total


@leaf
def expand(expansions: Records, values: Floats) -> None:
    """Fill in each panel's terms, from values at the `nodes`."""
    first = 0
    for expansion in expansions:
        low, high, terms = expansion["low"], expansion["high"], expansion["terms"]
        count, edge = _node_count(expansion), expansion["edge"]
        if near_edge(low, high, edge):
            scale = 2 / (high - low)
            for k in range(TERMS):
                terms[k] = 0.0
            for n in range(count):
                q, weight = _node_near_edge(low, high, edge, n)
                add_legendre(terms, (q - low) * scale - 1, weight * scale * values[first + n])
            for k in range(TERMS):
                terms[k] *= _NORMS[k]
        else:
            _to_legendre(values, first, terms)
        first += count


@inner
def last_pair(terms: Floats) -> float:
    """The size of the last two terms. One alone vanishes for a function that is even or odd."""
    return abs(terms[TERMS - 1]) + abs(terms[TERMS - 2])  # type: ignore[no-any-return]


@inner
def _pair_before(terms: Floats) -> float:
    return abs(terms[TERMS - 3]) + abs(terms[TERMS - 4])  # type: ignore[no-any-return]


@inner
def _tail(values: Floats, first: int, count: int, terms: Floats) -> tuple[float, float]:
    """The sizes of a panel's last pair of terms and of the pair before, using `terms` for room.

    They are those of the series in whichever variable the nodes are spread evenly.
    """
    last = before = 0.0
    for side in range(count // TERMS):
        _to_legendre(values, first + side * TERMS, terms)
        last += last_pair(terms)
        before += _pair_before(terms)
    return last, before


@compiled
def assess(expansions: Records, barrier: float, values: Floats) -> None:
    """Fill in the terms of pending panels, and estimate the terms left out.

    `values` has R at the `nodes` in its first row, and may have the amplitude's two parts in two
    more. Below the q of `barrier`, the stack may have narrow resonances.
    """
    expand(expansions, values[0])
    room, first = np.empty(TERMS), 0
    for expansion in expansions:
        count, terms = _node_count(expansion), expansion["terms"]
        mean, at_edge = terms[0], near_edge(expansion["low"], expansion["high"], expansion["edge"])
        detail_error = mass_error = r_per_amplitude = 0.0
        for row in range(len(values)):
            if row == 0 and not at_edge:
                last, before = last_pair(terms), _pair_before(terms)
            else:
                last, before = _tail(values[row], first, count, room)
            decay = min(max(DECAY_MARGIN * last / (before + TINY), _FASTEST_DECAY), SLOWEST_DECAY)
            if row == 0:
                total = abs(mean - 1) + before < _TOTAL_REFLECTION  # hides whatever the phase does
                r_per_amplitude = 0.0 if total else math.sqrt(abs(mean))
            else:
                last *= r_per_amplitude
                decay = _RESONANT_DECAY if expansion["low"] < barrier else decay
            detail_error = max(detail_error, last * decay)
            mass_error = max(mass_error, last * decay**3)
        if at_edge:  # the series in q converges more slowly than that in the root
            detail_error += last_pair(terms)
        expansion["detail_error"], expansion["mass_error"] = detail_error, mass_error
        expansion["pending"] = False
        first += count
