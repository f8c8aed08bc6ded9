"""The derivatives of the four spin states, in the symbols of `spinor`.

As in `gradient`, one pass up keeps the waves and one pass down carries each state's sensitivity.
That stays a product of a row ℓ and a column ρ, dR = Re(ℓ dX ρ), because at each interface

    dX = (S + Z n)⁻¹ [dZ (S − n X) + dn + Z dS − (dS + Z dn) X].
"""

import math
from typing import NamedTuple

import numpy as np

from tofres._base.jit import compiled, helper, inner, leaf
from tofres._base.records import Record, Records, record_type
from tofres._base.types import Floats
from tofres._sample.gradient import add_entry, gradient
from tofres._sample.matrices import (
    MATRICES,
    PAIRS,
    Pair,
    matrix_at,
    number_at,
    pair_at,
    put_matrix,
    put_pair,
    reciprocal,
    row_times,
    times,
    times_column,
)
from tofres._sample.parratt import BLOCK, ISLD, PER_SLD, ROUGHNESS, SLD, THICKNESS, padded
from tofres._sample.slabs import SlabJacobian
from tofres._sample.spinor import (
    ANGLE,
    MAGNETIC,
    MAGNETIC_COLUMNS,
    MM,
    PLAIN_COLUMNS,
    PP,
    SPINOR_WAVE,
    STATES,
    Step,
    along_one_axis,
    climb,
    crossing,
    place_of,
    seen_by_spin,
    start_in_backing,
    step_to,
)

_HALF_DEGREE = math.pi / 360
# One interface, as all four states need it, and the state that is being carried through it.
# They share a record so that the compiler knows that they do not overlap.
_WORK = record_type(
    a=PAIRS,
    b=PAIRS,
    x=MATRICES,
    phase=PAIRS,
    damping=MATRICES,
    s=MATRICES,
    n=MATRICES,
    z=MATRICES,
    over=MATRICES,
    row=PAIRS,  # ℓ
    column=PAIRS,  # ρ
    by_k=PAIRS,
    by_column=(float, (MAGNETIC_COLUMNS, BLOCK)),
)
_CARRIED = record_type(row=PAIRS, column=PAIRS, by_k=PAIRS)


class _Element(NamedTuple):
    """The sensitivities through one element of S and of n."""

    by_a: complex
    by_b: complex
    by_blur: float
    by_overlap: float


@compiled
def gradients(q: Floats, slabs: Floats, jacobian: SlabJacobian) -> Floats:
    """dR/dp, indexed by state, parameter and q."""
    result = np.zeros((STATES, jacobian.parameters, len(q)))
    if along_one_axis(slabs, 0.0):  # turning a moment then has no effect to first order
        _for_one_spin(q, slabs, jacobian, 0.0, result[PP])
        _for_one_spin(q, slabs, jacobian, 180.0, result[MM])
        return result
    waves, works = np.empty(len(slabs), SPINOR_WAVE), np.empty(1, _WORK)
    carried = np.empty(STATES, _CARRIED)
    for first in range(0, len(q), BLOCK):
        count, work = min(BLOCK, len(q) - first), works[0]
        _find_waves(waves, slabs, q, first, count)
        for state in range(STATES):
            _start_at_top(carried[state], waves[0], state, count)
        for row in range(1, len(slabs)):
            _form_interface(work, waves[row - 1], waves[row], step_to(slabs, row), count)
            for state in range(STATES):
                _hand_over(carried[state], work, count)
                _descend(work, step_to(slabs, row), slabs[row, ROUGHNESS], count)
                _hand_over(work, carried[state], count)
                _add_columns(result[state], first, count, jacobian, work, row)
                if row == len(slabs) - 1:
                    for i in range(count):
                        _complete_slds(work, i, pair_at(work["by_k"], i), pair_at(work["b"], i))
                    _add_medium(result[state], first, count, jacobian, work, row)
    return result


@helper
def _for_one_spin(
    q: Floats, slabs: Floats, jacobian: SlabJacobian, spin_deg: float, result: Floats
) -> None:
    """Through the scalar recursion, in which a magnetic SLD is one more part of the SLD."""
    starts = np.zeros(PLAIN_COLUMNS * len(slabs) + 1, dtype=np.int64)
    targets, factors, kept = jacobian.targets.copy(), jacobian.factors.copy(), 0
    for row in range(len(slabs)):
        for column in (THICKNESS, SLD, MAGNETIC, ISLD, ROUGHNESS):
            share, entry = 1.0, MAGNETIC_COLUMNS * row + column
            if column == MAGNETIC:
                share = math.cos(math.radians(slabs[row, ANGLE] - spin_deg))
            for n in range(jacobian.starts[entry], jacobian.starts[entry + 1]):
                targets[kept], factors[kept] = jacobian.targets[n], share * jacobian.factors[n]
                kept += 1
            starts[PLAIN_COLUMNS * row + (SLD if column == MAGNETIC else column) + 1] = kept
    plain = SlabJacobian(starts, targets, factors, jacobian.parameters)
    found = gradient(q, seen_by_spin(slabs, spin_deg), plain)
    for n in range(jacobian.parameters):
        for i in range(len(q)):
            result[n, i] = found[n, i]


@leaf
def _copy(source: Floats, target: Floats, count: int) -> None:
    for part in range(len(source)):
        for i in range(padded(count)):
            target[part, i] = source[part, i]


@inner
def _find_waves(waves: Records, slabs: Floats, q: Floats, first: int, count: int) -> None:
    start_in_backing(waves[len(slabs) - 1], slabs, q, first, count)
    for row in range(len(slabs) - 1, 0, -1):
        above, below = waves[row - 1], waves[row]
        for i in range(padded(count)):
            above["k0_squared"][i] = below["k0_squared"][i]
        _copy(below["k"], above["k"], count)
        _copy(below["x"], above["x"], count)
        climb(above, slabs, row, count)


@inner
def _start_at_top(carried: Record, wave: Record, state: int, count: int) -> None:
    """R = |X_ji|², so ℓ is 2 X_ji* at j, and ρ is 1 at i."""
    comes_down, leaves_down = float(state // 2), float(state % 2)
    for i in range(padded(count)):
        twice = times(2.0, number_at(wave["x"], place_of(state), i).conjugate())
        put_pair(carried["row"], i, Pair(times(1 - leaves_down, twice), times(leaves_down, twice)))
        put_pair(carried["column"], i, Pair(complex(1 - comes_down), complex(comes_down)))
        put_pair(carried["by_k"], i, Pair(0j, 0j))


@inner
def _hand_over(source: Record, target: Record, count: int) -> None:
    _copy(source["row"], target["row"], count)
    _copy(source["column"], target["column"], count)
    _copy(source["by_k"], target["by_k"], count)


@leaf
def _form_interface(work: Record, above: Record, below: Record, step: Step, count: int) -> None:
    _copy(above["k"], work["a"], count)
    _copy(above["x"], work["x"], count)
    _copy(below["k"], work["b"], count)
    _copy(below["x"], work["z"], count)
    for i in range(padded(count)):
        here = crossing(pair_at(work["a"], i), pair_at(work["b"], i), matrix_at(work["z"], i), step)
        put_pair(work["phase"], i, here.phase)
        put_matrix(work["damping"], i, here.damping)
        put_matrix(work["s"], i, here.s)
        put_matrix(work["n"], i, here.n)
        put_matrix(work["z"], i, here.z)
        put_matrix(work["over"], i, here.over)


@inner
def _element(
    overlap: float, blur: float, damping: complex, of_row: Pair, of_column: Pair, k: Pair
) -> _Element:
    """`of_row` is its g and h, `of_column` its ρ and ξ, and `k` its a and b; see `_descend`."""
    (g, h), (rho, xi), (a, b) = of_row, of_column, k
    by_s, by_step = h * rho - g * xi, (g * rho - h * xi) * damping
    through_n = by_step * (a - b)
    by_a = times(overlap, by_s + by_step + times(blur, through_n * b))
    by_b = times(overlap, by_s - by_step + times(blur, through_n * a))
    by_blur = overlap * (through_n * a * b).real
    return _Element(by_a, by_b, by_blur, (by_s * (a + b) + through_n).real)


@leaf
def _descend(work: Record, step: Step, roughness: float, count: int) -> None:
    """Carry one state's sensitivity through the interface.

    With g = ℓ (S + Z n)⁻¹, h = g Z, ξ = X ρ and t = S ρ − n ξ,

        dR = Re[g dZ t + (g dn + h dS) ρ − (g dS + h dn) ξ].
    """
    thickness, blur, cosine, sine = step
    for i in range(padded(count)):
        a, b, e = pair_at(work["a"], i), pair_at(work["b"], i), matrix_at(work["damping"], i)
        z, rho = matrix_at(work["z"], i), pair_at(work["column"], i)
        g = row_times(pair_at(work["row"], i), matrix_at(work["over"], i))
        h, xi = row_times(g, z), times_column(matrix_at(work["x"], i), rho)
        ups, downs = Pair(g.up, h.up), Pair(g.down, h.down)
        from_up, from_down = Pair(rho.up, xi.up), Pair(rho.down, xi.down)
        uu = _element(cosine, blur, e.uu, ups, from_up, Pair(a.up, b.up))
        ud = _element(sine, blur, e.ud, ups, from_down, Pair(a.down, b.up))
        du = _element(-sine, blur, e.du, downs, from_up, Pair(a.up, b.down))
        dd = _element(cosine, blur, e.dd, downs, from_down, Pair(a.down, b.down))
        so_far = pair_at(work["by_k"], i)
        by_a = Pair(so_far.up + uu.by_a + du.by_a, so_far.down + ud.by_a + dd.by_a)
        _complete_slds(work, i, by_a, a)
        by_blur = uu.by_blur + ud.by_blur + du.by_blur + dd.by_blur
        by_turn = cosine * (ud.by_overlap - du.by_overlap) - sine * (uu.by_overlap + dd.by_overlap)
        work["by_column"][ROUGHNESS, i] = -4 * roughness * by_blur
        work["by_column"][ANGLE, i] = _HALF_DEGREE * by_turn
        # Through Z, whose rows are multiplied by p b and whose columns by p / b
        kept, lost = (
            times_column(matrix_at(work["s"], i), rho),
            times_column(matrix_at(work["n"], i), xi),
        )
        t = Pair(kept.up - lost.up, kept.down - lost.down)
        zt, p = times_column(z, t), pair_at(work["phase"], i)
        left, right = Pair(g.up * zt.up, g.down * zt.down), Pair(h.up * t.up, h.down * t.down)
        by_phase = Pair(1j * (left.up + right.up), 1j * (left.down + right.down))
        over_b = Pair(reciprocal(b.up), reciprocal(b.down))
        work["by_column"][THICKNESS, i] = (by_phase.up * b.up + by_phase.down * b.down).real
        by_up = times(thickness, by_phase.up) + (left.up - right.up) * over_b.up
        by_down = times(thickness, by_phase.down) + (left.down - right.down) * over_b.down
        put_pair(work["by_k"], i, Pair(uu.by_b + ud.by_b + by_up, du.by_b + dd.by_b + by_down))
        put_pair(work["row"], i, Pair(g.up * p.up * b.up, g.down * p.down * b.down))
        put_pair(work["column"], i, Pair(t.up * p.up * over_b.up, t.down * p.down * over_b.down))


@inner
def _complete_slds(work: Record, i: int, by_k: Pair, k: Pair) -> None:
    """dk = 2π (−dρ ∓ dm + i d Im ρ) / k for the two spins."""
    up, down = by_k.up * reciprocal(k.up), by_k.down * reciprocal(k.down)
    work["by_column"][SLD, i] = -0.5 * PER_SLD * (up.real + down.real)
    work["by_column"][ISLD, i] = -0.5 * PER_SLD * (up.imag + down.imag)
    work["by_column"][MAGNETIC, i] = -0.5 * PER_SLD * (up.real - down.real)


@leaf
def _add_medium(
    result: Floats, first: int, count: int, jacobian: SlabJacobian, work: Record, row: int
) -> None:
    for column in (SLD, ISLD, MAGNETIC):
        entry = MAGNETIC_COLUMNS * row + column
        add_entry(result, first, count, jacobian, entry, work["by_column"][column])


@leaf
def _add_columns(
    result: Floats, first: int, count: int, jacobian: SlabJacobian, work: Record, row: int
) -> None:
    """All that the interface on top of `row` completes, or adds to."""
    for column in (THICKNESS, ROUGHNESS, ANGLE):
        entry = MAGNETIC_COLUMNS * row + column
        add_entry(result, first, count, jacobian, entry, work["by_column"][column])
    if row > 1:
        _add_medium(result, first, count, jacobian, work, row - 1)
        by_angle = work["by_column"][ANGLE]
        for i in range(count):  # the turn is from the angle above
            by_angle[i] = -by_angle[i]
        add_entry(result, first, count, jacobian, MAGNETIC_COLUMNS * (row - 1) + ANGLE, by_angle)
