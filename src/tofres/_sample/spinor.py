"""Parratt's recursion for both spins at once, with moments in the sample's plane.

A magnetic row of `slabs` has two more columns: the magnetic SLD m, and the angle θ of its moment
from the guide field. Spins along and against that moment see the SLDs ρ + m and ρ − m, and have a
wave number each, as in `parratt`. Call those a_i above an interface and b_j below it. The spins'
overlap across it is the rotation O by half the change in θ. Matching ψ and ψ′ gives

    X = (S + Z n)⁻¹ (n + Z S),    Z = p b X_below b⁻¹ p,    p = exp(i b d),
    S_ji = O_ji (a_i + b_j),    n_ji = O_ji (a_i − b_j) exp(−2 a_i b_j σ²),

where b and p are diagonal, and X takes the amplitudes going down to those coming up. Only waves
that decay are ever formed, so no thickness or absorption can overflow it. At the top, the
reflectivity from spin i to spin j is |X_ji|². The guide field's own energy is left out, and the
fronting medium has no moment.

If all moments lie along one axis, the two spins along it never mix, and take one scalar pass each.
"""

import math
from typing import NamedTuple

import numpy as np

from tofres._base.jit import compiled, helper, inner, leaf
from tofres._base.records import Record, record_type
from tofres._base.types import Floats
from tofres._sample.elementary import upper_sqrt
from tofres._sample.matrices import (
    MATRICES,
    PAIRS,
    Matrix,
    Pair,
    exponential,
    inverse,
    matrix_at,
    number_at,
    pair_at,
    plus,
    product,
    put_matrix,
    put_pair,
    reciprocal,
    times,
)
from tofres._sample.parratt import (
    BLOCK,
    FOR_EACH_Q,
    PER_SLD,
    ROUGHNESS,
    SLD,
    THICKNESS,
    amplitude,
    padded,
    potential_of,
)

MAGNETIC, ANGLE = 4, 5  # the further columns of `slabs`; the angle is in degrees
PLAIN_COLUMNS, MAGNETIC_COLUMNS = 4, 6
PP, PM, MP, MM, STATES = range(5)  # the incident spin first, and their number
_ALONG = 1e-14  # a moment's part across an axis that is rounding alone, as in sin 180°

SPINOR_WAVE = record_type(k0_squared=FOR_EACH_Q, k=PAIRS, x=MATRICES)


class Medium(NamedTuple):
    """4π times each: the SLD above the fronting medium's, the absorption and the magnetic SLD."""

    potential: float
    absorption: float
    splitting: float


class Step(NamedTuple):
    """A row's thickness, and the interface on top of it."""

    thickness: float
    blur: float  # −2σ²
    cosine: float  # of half the turn of the moment
    sine: float


class Crossing(NamedTuple):
    """All that is formed at one interface, for one q."""

    phase: Pair  # p
    damping: Matrix  # the exponentials in n
    s: Matrix
    n: Matrix
    z: Matrix
    over: Matrix  # (S + Z n)⁻¹


@inner
def _medium(slabs: Floats, row: int) -> Medium:
    potential, absorption = potential_of(slabs, row)
    return Medium(potential, absorption, PER_SLD * slabs[row, MAGNETIC])


@inner
def step_to(slabs: Floats, row: int) -> Step:
    half_turn = 0.5 * math.radians(slabs[row, ANGLE] - slabs[row - 1, ANGLE])
    blur = -2 * slabs[row, ROUGHNESS] ** 2
    return Step(slabs[row, THICKNESS], blur, math.cos(half_turn), math.sin(half_turn))


@inner
def _wave_numbers(k0_squared: float, medium: Medium) -> Pair:
    left = k0_squared - medium.potential
    up_re, up_im = upper_sqrt(left - medium.splitting, medium.absorption)
    down_re, down_im = upper_sqrt(left + medium.splitting, medium.absorption)
    return Pair(complex(up_re, up_im), complex(down_re, down_im))


@inner
def crossing(a: Pair, b: Pair, below: Matrix, step: Step) -> Crossing:
    thickness, blur, cosine, sine = step
    up = exponential(complex(-thickness * b.up.imag, thickness * b.up.real))
    down = exponential(complex(-thickness * b.down.imag, thickness * b.down.real))
    both = up * down
    z = Matrix(
        below.uu * up * up,
        below.ud * both * b.up * reciprocal(b.down),
        below.du * both * b.down * reciprocal(b.up),
        below.dd * down * down,
    )
    e = Matrix(
        exponential(times(blur, a.up * b.up)),
        exponential(times(blur, a.down * b.up)),
        exponential(times(blur, a.up * b.down)),
        exponential(times(blur, a.down * b.down)),
    )
    s = Matrix(
        times(cosine, a.up + b.up),
        times(sine, a.down + b.up),
        times(-sine, a.up + b.down),
        times(cosine, a.down + b.down),
    )
    n = Matrix(
        times(cosine, a.up - b.up) * e.uu,
        times(sine, a.down - b.up) * e.ud,
        times(-sine, a.up - b.down) * e.du,
        times(cosine, a.down - b.down) * e.dd,
    )
    return Crossing(Pair(up, down), e, s, n, z, inverse(plus(s, product(z, n))))


@leaf
def start_in_backing(wave: Record, slabs: Floats, q: Floats, first: int, count: int) -> None:
    """Fill `wave` for so many q from the first. The padding repeats the last q."""
    backing = _medium(slabs, len(slabs) - 1)
    for i in range(padded(count)):
        wave["k0_squared"][i] = 0.25 * q[first + min(i, count - 1)] ** 2
    for i in range(padded(count)):
        put_pair(wave["k"], i, _wave_numbers(wave["k0_squared"][i], backing))
        put_matrix(wave["x"], i, Matrix(0j, 0j, 0j, 0j))


@leaf
def climb(wave: Record, slabs: Floats, row: int, count: int) -> None:
    """Take the wave from `row` to the row above."""
    above, step = _medium(slabs, row - 1), step_to(slabs, row)
    for i in range(padded(count)):
        a = _wave_numbers(wave["k0_squared"][i], above)
        here = crossing(a, pair_at(wave["k"], i), matrix_at(wave["x"], i), step)
        put_matrix(wave["x"], i, product(here.over, plus(here.n, product(here.z, here.s))))
        put_pair(wave["k"], i, a)


@inner
def place_of(state: int) -> int:
    """A state's element of X, whose row is the outgoing spin."""
    return 2 * (state % 2) + state // 2


@inner
def along_one_axis(slabs: Floats, axis_deg: float) -> bool:
    for row in range(len(slabs)):
        across = slabs[row, MAGNETIC] * math.sin(math.radians(slabs[row, ANGLE] - axis_deg))
        if abs(across) > _ALONG:
            return False
    return True


@inner
def _likely_axis(slabs: Floats) -> float:
    """The guide field's if that will do, and else the strongest moment's."""
    strongest = 0
    for row in range(len(slabs)):
        if abs(slabs[row, MAGNETIC]) > abs(slabs[strongest, MAGNETIC]):
            strongest = row
    return 0.0 if along_one_axis(slabs, 0.0) else slabs[strongest, ANGLE]


@helper
def seen_by_spin(slabs: Floats, angle_deg: float) -> Floats:
    """The plain slabs for a spin at this angle, if all moments lie along it or against it."""
    plain = np.empty((len(slabs), PLAIN_COLUMNS))
    for row in range(len(slabs)):
        for column in range(PLAIN_COLUMNS):
            plain[row, column] = slabs[row, column]
        cosine = math.cos(math.radians(slabs[row, ANGLE] - angle_deg))
        plain[row, SLD] += slabs[row, MAGNETIC] * cosine
    return plain


@inner
def _put_amplitude(rows: Floats, i: int, r: complex) -> None:
    rows[0, i], rows[1, i], rows[2, i] = r.real * r.real + r.imag * r.imag, r.real, r.imag


@helper
def _collinear(q: Floats, slabs: Floats, axis_deg: float, result: Floats) -> None:
    along = amplitude(q, seen_by_spin(slabs, axis_deg))
    against = amplitude(q, seen_by_spin(slabs, axis_deg + 180))
    cosine, sine = math.cos(math.radians(axis_deg) / 2), math.sin(math.radians(axis_deg) / 2)
    pp, pm, mp, mm = result[PP], result[PM], result[MP], result[MM]
    for i in range(len(q)):
        up, down = complex(along[1, i], along[2, i]), complex(against[1, i], against[2, i])
        _put_amplitude(pp, i, times(cosine**2, up) + times(sine**2, down))
        _put_amplitude(pm, i, times(cosine * sine, up - down))
        _put_amplitude(mp, i, times(cosine * sine, up - down))
        _put_amplitude(mm, i, times(sine**2, up) + times(cosine**2, down))


@compiled
def amplitudes(q: Floats, slabs: Floats) -> Floats:
    """For each state, the three rows of `parratt.amplitude`."""
    result = np.empty((STATES, 3, len(q)))
    axis_deg = _likely_axis(slabs)
    if along_one_axis(slabs, axis_deg):
        _collinear(q, slabs, axis_deg, result)
        return result
    waves = np.empty(1, SPINOR_WAVE)
    for first in range(0, len(q), BLOCK):
        count = min(BLOCK, len(q) - first)
        start_in_backing(waves[0], slabs, q, first, count)
        for row in range(len(slabs) - 1, 0, -1):
            climb(waves[0], slabs, row, count)
        for state in range(STATES):
            rows, place = result[state], place_of(state)
            for i in range(count):
                _put_amplitude(rows, first + i, number_at(waves[0]["x"], place, i))
    return result
