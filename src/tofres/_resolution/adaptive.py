"""Choosing the panels that a sample needs, and smearing through them.

The reflectivity is a Legendre series on each panel (see `expansion`), shared by all points, and
one sparse product with the grid's blocks gives the curve. The first choice of panels follows the
phase that a wave gathers in the stack. Any panel whose estimated error is too large in some point
is then halved, until none is.

A choice of panels is an array of `EXPANSION`, with the pending ones last. It is empty if the grid
ran out of room. A `budget` is the most panels that one curve may have.
"""

import math

import numpy as np

from tofres._base.jit import compiled, fma, helper, inner
from tofres._base.records import Record, Records, record_type
from tofres._base.types import Floats
from tofres._resolution.expansion import (
    EXPANSION,
    NO_EDGE,
    assess,
    expand,
    last_pair,
    near_edge,
    nodes,
)
from tofres._resolution.grid import NO_HALVES, ROOT, Grid, build, halve
from tofres._sample.parratt import PER_SLD, amplitude, slab_at

FULL = -1.0  # in place of the error: the grid ran out of room
LOW_Q = 0.002  # 1/Å; below it panels stop shrinking with q, or they would never reach zero

# The first choice of panels. These set the speed; the refinement holds the error.
_PHASE_PER_PANEL = 4.5  # radians: under one fringe for eight nodes
WIDEST = 0.26  # as a fraction of q
_WIDEST_AT_EDGE = 0.008  # as a fraction of the critical edge
_EDGES_AS_ONE = 1e-8  # likewise: two spins' edges get a panel each, unless they are this close
_STEPS_IN_BUDGET = 4  # steps of phase take a quarter of the budget at most, leaving some to refine
_MOST_HALVES_WAITING = 40  # one a generation, and 2⁻⁴⁰ of the range is finer than any need
# Room for that choice. Halving can leave a panel half as wide as it may be, which takes two for a
# step of phase and two for each step of `widest` through the 13 e-folds of q from LOW_Q to 1000/Å.
# Both are rounded up by half.
_ROOM_PER_PHASE_STEP = 3
_ROOM_FOR_RANGE_OF_Q = 40
_ROOM_TO_FINISH = 64  # for the halves that are still waiting when the rest is used up
_SPARE_ROOM = 256  # for those, and for the panels that close in on the critical edge

_OPAQUE = 8.0  # Σ q_c·d: layers that let through only e⁻⁸ at q = 0 can trap narrow resonances
_ERROR_MARGIN = 2.0  # on the estimate of a panel's error
_FINEST = 1e-11  # 1/Å; ends the halving at a jump in the function
_NEGLIGIBLE = 1e-24  # an error in R that is allowed even where R is zero

_WAITING = record_type(panel=int, phase_at_high=float)
_HALF = record_type(panel=int, edge=float)


@compiled
def critical_edge(slabs: Floats) -> float:
    """The q below which the backing medium reflects totally, or `NO_EDGE`."""
    contrast = _contrast(slabs, len(slabs) - 1)
    return 2 * math.sqrt(PER_SLD * contrast) if contrast > 0 else NO_EDGE


@inner
def _contrast(slabs: Floats, row: int) -> float:
    return slab_at(slabs, row).sld - slab_at(slabs, 0).sld


@inner
def barrier_of(slabs: Floats) -> float:
    """The q below which neutrons must tunnel through the stack, or 0 if it is too thin for that."""
    highest = opacity = 0.0
    for row in range(1, len(slabs) - 1):
        edge = 2 * math.sqrt(PER_SLD * max(_contrast(slabs, row), 0.0))
        highest, opacity = max(highest, edge), opacity + edge * slab_at(slabs, row).thickness
    return highest if opacity > _OPAQUE else 0.0


@inner
def _phase(slabs: Floats, q: float) -> float:
    """The phase that a wave gathers down through the layers and back."""
    total = 0.0
    for row in range(1, len(slabs) - 1):
        square = q * q - 4 * PER_SLD * _contrast(slabs, row)
        total += slab_at(slabs, row).thickness * math.sqrt(max(square, 0.0))
    return total


@inner
def _set_pending(expansion: Record, panels: Records, index: int, edge: float) -> None:
    expansion["panel"], expansion["edge"], expansion["pending"] = index, edge, True
    expansion["low"], expansion["high"] = panels[index]["low"], panels[index]["high"]


@compiled
def plan(grid: Grid, slabs: Floats, other_edge: float, widest: float, budget: int) -> Records:
    """The first choice of panels, in rising q. `widest` is a fraction of q.

    `other_edge` is that of the other spin, or `NO_EDGE`.
    """
    panels, panel_count, coverage = grid.panels, grid.panel_count, grid.coverage
    edge = critical_edge(slabs)
    whole_phase = _phase(slabs, coverage[-1]["high"]) - _phase(slabs, coverage[0]["low"])
    phase_step = max(_PHASE_PER_PANEL, _STEPS_IN_BUDGET * whole_phase / budget)
    room = int(_ROOM_PER_PHASE_STEP * whole_phase / phase_step + _ROOM_FOR_RANGE_OF_Q / widest)
    chosen = np.empty(room + _SPARE_ROOM, EXPANSION)
    waiting = np.empty(_MOST_HALVES_WAITING + 1, _WAITING)  # the lowest q is on top
    waiting[0]["panel"], waiting[0]["phase_at_high"] = ROOT, _phase(slabs, panels[ROOT]["high"])
    top, count, phase_at_low = 0, 0, _phase(slabs, 0.0)
    while top >= 0:
        index, phase_at_high = waiting[top]["panel"], waiting[top]["phase_at_high"]
        low, high, covered = panels[index]["low"], panels[index]["high"], panels[index]["covered"]
        at_edge, at_other = near_edge(low, high, edge), near_edge(low, high, other_edge)
        own_edge = other_edge if at_other else edge
        too_wide = (
            high - low > widest * max(low, LOW_Q)
            or phase_at_high - phase_at_low > phase_step
            or (high - low > _WIDEST_AT_EDGE * own_edge and (at_edge or at_other))
            or (high - low > _EDGES_AS_ONE * edge and at_edge and at_other)
        )
        has_room = top < _MOST_HALVES_WAITING and count + _ROOM_TO_FINISH < len(chosen)
        if covered and too_wide and has_room:
            lower = panels[index]["first_half"] or halve(panels, panel_count, coverage, index)
            if lower == NO_HALVES:
                return chosen[:0]
            waiting[top]["panel"], waiting[top + 1]["panel"] = lower + 1, lower
            waiting[top + 1]["phase_at_high"] = _phase(slabs, 0.5 * (low + high))
            top += 1
        else:
            if covered:
                _set_pending(chosen[count], panels, index, own_edge)
                count += 1
            phase_at_low = phase_at_high
            top -= 1
    return chosen[:count]


@helper
def _product(grid: Grid, expansions: Records, curve: Floats) -> bool:
    """The sparse product, into `curve`. False if the grid has no room for a missing block."""
    panels, kernels, moments = grid.panels, grid.entry_kernel, grid.entry_moments
    for point in range(len(curve)):
        curve[point] = 0.0
    for expansion in expansions:
        panel, c = panels[expansion["panel"]], expansion["terms"]
        if not panel["built"] and not build(grid, expansion["panel"]):
            return False
        # Σ_k moment_k c_k, with the terms in registers and in two sums that run side by side
        c0, c1, c2, c3, c4, c5, c6, c7 = c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7]
        for entry in range(panel["first_entry"], panel["stop_entry"]):
            e = np.uint64(entry)  # unsigned indices skip the test for a negative one
            one = fma(moments[e, 0], c0, fma(moments[e, 1], c1, moments[e, 2] * c2))
            two = fma(moments[e, 3], c3, fma(moments[e, 4], c4, moments[e, 5] * c5))
            total = fma(moments[e, 6], c6, one) + fma(moments[e, 7], c7, two)
            curve[np.uint64(kernels[e])] += total
    return True


@inner
def _error(grid: Grid, expansion: Record, per_allowed_error: Floats) -> float:
    """The largest error that a panel is estimated to make in any point, in tolerances."""
    panel, worst = grid.panels[expansion["panel"]], 0.0
    per_detail = _ERROR_MARGIN * expansion["detail_error"]
    per_mass = _ERROR_MARGIN * expansion["mass_error"]
    for entry in range(panel["first_entry"], panel["stop_entry"]):
        e = np.uint64(entry)
        detail, mass = last_pair(grid.entry_moments[e]), grid.entry_moments[e, 0]
        error = per_detail * detail + per_mass * mass
        worst = max(worst, error * per_allowed_error[np.uint64(grid.entry_kernel[e])])
    return worst


@helper
def judge(grid: Grid, expansions: Records, curve: Floats, tolerance: float) -> bool:
    """Smear into `curve`, and fill in each panel's error. False if the grid is full."""
    if not _product(grid, expansions, curve):
        return False
    per_allowed_error = np.empty(len(curve))
    for point in range(len(curve)):
        per_allowed_error[point] = 1 / (tolerance * abs(curve[point]) + _NEGLIGIBLE)
    for expansion in expansions:
        expansion["error"] = _error(grid, expansion, per_allowed_error)
    return True


@helper
def halved(grid: Grid, expansions: Records, budget: int) -> Records:
    """The panels, with those whose error is too large replaced by pending halves."""
    panels, panel_count, coverage = grid.panels, grid.panel_count, grid.coverage
    refined, halves = np.empty(2 * len(expansions), EXPANSION), np.empty(2 * len(expansions), _HALF)
    kept = added = 0
    for expansion in expansions:
        in_budget = len(expansions) + added // 2 < budget
        if expansion["error"] > 1 and expansion["high"] - expansion["low"] > _FINEST and in_budget:
            lower = halve(panels, panel_count, coverage, expansion["panel"])
            if lower == NO_HALVES:
                return expansions[:0]
            for half in range(lower, lower + 2):
                if panels[half]["covered"]:
                    halves[added]["panel"], halves[added]["edge"] = half, expansion["edge"]
                    added += 1
        else:
            refined[kept] = expansion
            kept += 1
    for n in range(added):
        _set_pending(refined[kept + n], panels, halves[n]["panel"], halves[n]["edge"])
    return refined[: kept + added]


@compiled
def refine(
    grid: Grid, expansions: Records, curve: Floats, tolerance: float, budget: int
) -> Records:
    """Smear into `curve`, and return the panels with those that are not good enough halved."""
    if not judge(grid, expansions, curve, tolerance):
        return expansions[:0]
    return halved(grid, expansions, budget)


@compiled
def worst_error(expansions: Records) -> float:
    """The largest error of a finished choice of panels, in tolerances, or `FULL`."""
    worst = FULL
    for expansion in expansions:
        worst = max(worst, expansion["error"])
    return worst


@inner
def first_pending(expansions: Records) -> int:
    done = len(expansions)
    while done > 0 and expansions[done - 1]["pending"]:
        done -= 1
    return done


@compiled
def smear_slabs(grid: Grid, slabs: Floats, curve: Floats, tolerance: float, budget: int) -> Records:
    """Smear one stack into `curve`, and return the panels used."""
    expansions, barrier = plan(grid, slabs, NO_EDGE, WIDEST, budget), barrier_of(slabs)
    while True:
        done = first_pending(expansions)
        if done == len(expansions):
            return expansions
        pending = expansions[done:]
        assess(pending, barrier, amplitude(nodes(pending), slabs))
        expansions = refine(grid, expansions, curve, tolerance, budget)


@compiled
def smear_batch(grid: Grid, stacks: Floats, curves: Floats, tolerance: float, budget: int) -> float:
    """Smear each stack into its row of `curves`. Returns the worst error, or `FULL`."""
    worst = 0.0
    for n in range(len(stacks)):
        error = worst_error(smear_slabs(grid, stacks[n], curves[n], tolerance, budget))
        if error == FULL:
            return FULL
        worst = max(worst, error)
    return worst


@compiled
def smear_rows(grid: Grid, expansions: Records, values: Floats) -> Floats:
    """Smear each row of values at the nodes of panels just used, whose terms it overwrites."""
    curves = np.empty((len(values), len(grid.supports)))
    for n in range(len(values)):
        expand(expansions, values[n])
        _product(grid, expansions, curves[n])
    return curves
