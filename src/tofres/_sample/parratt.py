"""Parratt's recursion with Névot–Croce roughness.

A row of `slabs` is (thickness d, SLD ρ, imaginary SLD, roughness σ against the row above), with
the fronting medium first. With k_j² = q²/4 − 4π(ρ_j − ρ_0) + 4πi Im ρ_j, the amplitude above
interface j, between rows j − 1 and j, is

    X_j = (f + Y) / (1 + f Y),   Y = X_{j+1} exp(2i k_j d_j),
    f = (k_{j−1} − k_j) / (k_{j−1} + k_j) · exp(−2 k_{j−1} k_j σ_j²),

from Y = 0 in the backing medium up to R = |X_1|². q is the inner loop, over blocks that stay in
the processor's cache, with real and imaginary parts apart so that it vectorises.
"""

import math
from typing import NamedTuple

import numpy as np

from tofres._base.jit import compiled, fma, inner, leaf
from tofres._base.records import Record, record_type
from tofres._base.types import Floats
from tofres._sample.elementary import complex_exp, upper_sqrt

PER_SLD = 4e-6 * math.pi  # 4π, for SLDs in 1e-6/Å²
THICKNESS, SLD, ISLD, ROUGHNESS = range(4)  # the columns of `slabs`
BLOCK = 128  # values of q
TINY = 1e-300  # keeps 0/0 at zero
_VECTOR = 8  # numbers in the widest vector register

# The wave in one medium, for a block of q: k there, and X at the interface below it
FOR_EACH_Q = (float, BLOCK)
WAVE = record_type(
    k0_squared=FOR_EACH_Q, k_re=FOR_EACH_Q, k_im=FOR_EACH_Q, x_re=FOR_EACH_Q, x_im=FOR_EACH_Q
)


class Slab(NamedTuple):
    thickness: float
    sld: float
    isld: float
    roughness: float


@inner
def slab_at(slabs: Floats, row: int) -> Slab:
    return Slab(slabs[row, THICKNESS], slabs[row, SLD], slabs[row, ISLD], slabs[row, ROUGHNESS])


@inner
def potential_of(slabs: Floats, row: int) -> tuple[float, float]:
    """4π(ρ − ρ_0) and 4π Im ρ. The fronting medium does not absorb."""
    slab, fronting = slab_at(slabs, row), slab_at(slabs, 0)
    return PER_SLD * (slab.sld - fronting.sld), PER_SLD * (slab.isld if row > 0 else 0.0)


@inner
def padded(count: int) -> int:
    """A count rounded up to whole vectors, which spares each loop a slow remainder."""
    return min((count + _VECTOR - 1) // _VECTOR * _VECTOR, BLOCK)


@inner
def start_in_backing(wave: Record, slabs: Floats, q: Floats, first: int, count: int) -> None:
    """Fill `wave` for so many q from the first. The padding repeats the last q."""
    potential, absorption = potential_of(slabs, len(slabs) - 1)
    for i in range(padded(count)):
        wave["k0_squared"][i] = 0.25 * q[first + min(i, count - 1)] ** 2
    for i in range(padded(count)):
        wave["k_re"][i], wave["k_im"][i] = upper_sqrt(wave["k0_squared"][i] - potential, absorption)
        wave["x_re"][i], wave["x_im"][i] = 0.0, 0.0


@leaf
def climb(wave: Record, slabs: Floats, row: int, count: int) -> None:
    """Take the wave from `row` to the row above."""
    potential, absorption = potential_of(slabs, row - 1)
    slab = slab_at(slabs, row)
    path, blur = 2 * slab.thickness, -2 * slab.roughness**2
    for i in range(padded(count)):
        # k above (a) and below (b) the interface, the phase factor p and the damping e
        a_re, a_im = upper_sqrt(wave["k0_squared"][i] - potential, absorption)
        b_re, b_im = wave["k_re"][i], wave["k_im"][i]
        p_re, p_im = complex_exp(-path * b_im, path * b_re)
        e_re, e_im = complex_exp(
            blur * fma(a_re, b_re, -a_im * b_im), blur * fma(a_re, b_im, a_im * b_re)
        )
        # Y = X p
        x_re, x_im = wave["x_re"][i], wave["x_im"][i]
        y_re, y_im = fma(x_re, p_re, -x_im * p_im), fma(x_re, p_im, x_im * p_re)
        # f = n / s, with n = (a − b) e and s = a + b
        d_re, d_im, s_re, s_im = a_re - b_re, a_im - b_im, a_re + b_re, a_im + b_im
        n_re, n_im = fma(d_re, e_re, -d_im * e_im), fma(d_re, e_im, d_im * e_re)
        # X = u / v, with u = n + s Y and v = s + n Y, so that one division serves both f and X
        u_re, u_im = fma(s_re, y_re, fma(-s_im, y_im, n_re)), fma(s_re, y_im, fma(s_im, y_re, n_im))
        v_re, v_im = fma(n_re, y_re, fma(-n_im, y_im, s_re)), fma(n_re, y_im, fma(n_im, y_re, s_im))
        scale = 1 / fma(v_re, v_re, fma(v_im, v_im, TINY))
        wave["x_re"][i] = fma(u_re, v_re, u_im * v_im) * scale
        wave["x_im"][i] = fma(u_im, v_re, -u_re * v_im) * scale
        wave["k_re"][i], wave["k_im"][i] = a_re, a_im


@compiled
def amplitude(q: Floats, slabs: Floats) -> Floats:
    """Three rows: the reflectivity, and the real and imaginary parts of its amplitude."""
    result = np.empty((3, len(q)))
    reflectivity, real, imaginary = result[0], result[1], result[2]
    waves = np.empty(1, WAVE)
    for first in range(0, len(q), BLOCK):
        count = min(BLOCK, len(q) - first)
        start_in_backing(waves[0], slabs, q, first, count)
        for row in range(len(slabs) - 1, 0, -1):
            climb(waves[0], slabs, row, count)
        for i in range(count):
            x_re, x_im = waves[0]["x_re"][i], waves[0]["x_im"][i]
            reflectivity[first + i] = x_re * x_re + x_im * x_im
            real[first + i], imaginary[first + i] = x_re, x_im
    return result
