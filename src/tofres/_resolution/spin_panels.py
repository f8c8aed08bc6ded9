"""Smearing the four cross-sections of a magnetic stack on one choice of panels.

It goes as in `adaptive`. Each has its own series, and a panel is halved for the worst of them.
"""

import numpy as np

from tofres._base.jit import compiled, helper
from tofres._base.records import Records
from tofres._base.types import Floats
from tofres._resolution.adaptive import (
    FULL,
    WIDEST,
    barrier_of,
    critical_edge,
    first_pending,
    halved,
    judge,
    plan,
    worst_error,
)
from tofres._resolution.expansion import EXPANSION, NO_EDGE, assess, nodes
from tofres._resolution.grid import Grid
from tofres._sample.parratt import SLD, THICKNESS
from tofres._sample.spinor import MAGNETIC, PLAIN_COLUMNS, STATES, along_one_axis, amplitudes


@helper
def _extreme(slabs: Floats, sign: float) -> Floats:
    """The plain slabs with the higher SLD of each row, or the lower."""
    plain = np.empty((len(slabs), PLAIN_COLUMNS))
    for row in range(len(slabs)):
        for column in range(PLAIN_COLUMNS):
            plain[row, column] = slabs[row, column]
        plain[row, SLD] += sign * abs(slabs[row, MAGNETIC])
    return plain


@helper
def _first_choice(grid: Grid, slabs: Floats, budget: int) -> Records:
    """For the mean of the two spins' phases: that of both stacks in turn, at half thickness."""
    high, low = _extreme(slabs, 1.0), _extreme(slabs, -1.0)
    layers = len(slabs) - 2
    both = np.empty((len(slabs) + layers, PLAIN_COLUMNS))
    for row in range(len(both)):
        for column in range(PLAIN_COLUMNS):
            both[row, column] = low[row, column] if row <= layers else high[row - layers, column]
        both[row, THICKNESS] /= 2
    other_edge = critical_edge(low) if slabs[-1, MAGNETIC] != 0 else NO_EDGE
    return plan(grid, both, other_edge, WIDEST, budget)


@compiled
def smear_states(
    grid: Grid, slabs: Floats, curves: Floats, tolerance: float, budget: int
) -> Records:
    """Smear into a row of `curves` for each cross-section, and return the panels used."""
    stride = STATES - 1 if along_one_axis(slabs, 0.0) else 1  # then no spin flips
    states, barrier = range(0, STATES, stride), barrier_of(_extreme(slabs, 1.0))
    first = _first_choice(grid, slabs, budget)
    each = [first.copy() for _ in range(STATES)]
    curves[:] = 0.0
    while first_pending(each[0]) < len(each[0]):
        done = first_pending(each[0])
        values, shared = amplitudes(nodes(each[0][done:]), slabs), each[0]
        for state in states:
            own = each[state]
            assess(own[done:], barrier, values[state])
            if not judge(grid, own, curves[state], tolerance):
                return np.empty(0, EXPANSION)
            for n in range(len(own)):
                shared[n]["error"] = max(shared[n]["error"], own[n]["error"])
        for state in states:
            own = each[state]
            for n in range(len(own)):
                own[n]["error"] = shared[n]["error"]
            each[state] = halved(grid, own, budget)
    return each[0]


@compiled
def smear_batch(grid: Grid, stacks: Floats, curves: Floats, tolerance: float, budget: int) -> float:
    """As `adaptive.smear_batch`."""
    worst = 0.0
    for n in range(len(stacks)):
        error = worst_error(smear_states(grid, stacks[n], curves[n], tolerance, budget))
        if error == FULL:
            return FULL
        worst = max(worst, error)
    return worst
