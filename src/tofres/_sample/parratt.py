"""Parratt's recursion with Névot–Croce roughness, and its derivatives.

A row of `slabs` is (thickness d, SLD ρ, imaginary SLD, roughness σ against the row above), with
the fronting medium first. With k_j² = q²/4 − 4π(ρ_j − ρ_0) + 4πi Im ρ_j, the amplitude above
interface j, between rows j − 1 and j, is

    X_j = (f + Y) / (1 + f Y),   Y = X_{j+1} exp(2i k_j d_j),
    f = (k_{j−1} − k_j) / (k_{j−1} + k_j) · exp(−2 k_{j−1} k_j σ_j²),

from Y = 0 in the backing medium up to R = |X_1|². q is the inner loop, over blocks that stay in
the processor's cache, with real and imaginary parts apart so that it vectorises.
"""

import math

import numpy as np

from tofres._base.jit import compiled, fma, helper, inner
from tofres._base.types import Floats, Ints
from tofres._sample.elementary import complex_exp, upper_sqrt

PER_SLD = 4e-6 * math.pi
_BLOCK = 128
_K2, _K_RE, _K_IM, _X_RE, _X_IM = (row * _BLOCK for row in range(5))
_STATE = 5 * _BLOCK


@inner
def _potential(slabs: Floats, row: int) -> tuple[float, float]:
    absorption = slabs[row, 2] if row > 0 else 0.0
    return PER_SLD * (slabs[row, 1] - slabs[0, 1]), PER_SLD * absorption


@inner
def _start(q: Floats, first: int, count: int, slabs: Floats, state: Floats) -> None:
    """Fill the state for the backing medium. Lanes past `count` repeat the last q."""
    real, imaginary = _potential(slabs, len(slabs) - 1)
    for i in range(_lanes(count)):
        state[_K2 + i] = 0.25 * q[first + min(i, count - 1)] ** 2
    for i in range(_lanes(count)):
        state[_K_RE + i], state[_K_IM + i] = upper_sqrt(state[_K2 + i] - real, imaginary)
        state[_X_RE + i], state[_X_IM + i] = 0.0, 0.0


@inner
def _lanes(count: int) -> int:
    return min((count + 7) // 8 * 8, _BLOCK)


@helper
def _climb(slabs: Floats, row: int, count: int, state: Floats) -> None:
    """Take k and X from below the interface on top of `row` to above it."""
    real, imaginary = _potential(slabs, row - 1)
    depth, rough = 2 * slabs[row, 0], -2 * slabs[row, 3] ** 2
    for i in range(_lanes(count)):
        b_re, b_im = state[_K_RE + i], state[_K_IM + i]
        a_re, a_im = upper_sqrt(state[_K2 + i] - real, imaginary)
        p_re, p_im = complex_exp(-depth * b_im, depth * b_re)
        e_re, e_im = complex_exp(
            rough * fma(a_re, b_re, -a_im * b_im), rough * fma(a_re, b_im, a_im * b_re)
        )
        x_re, x_im = state[_X_RE + i], state[_X_IM + i]
        y_re, y_im = fma(x_re, p_re, -x_im * p_im), fma(x_re, p_im, x_im * p_re)
        # f = n / s, so that one division serves both f and X
        d_re, d_im, s_re, s_im = a_re - b_re, a_im - b_im, a_re + b_re, a_im + b_im
        n_re, n_im = fma(d_re, e_re, -d_im * e_im), fma(d_re, e_im, d_im * e_re)
        u_re, u_im = fma(s_re, y_re, fma(-s_im, y_im, n_re)), fma(s_re, y_im, fma(s_im, y_re, n_im))
        v_re, v_im = fma(n_re, y_re, fma(-n_im, y_im, s_re)), fma(n_re, y_im, fma(n_im, y_re, s_im))
        scale = 1 / fma(v_re, v_re, fma(v_im, v_im, 1e-300))
        state[_X_RE + i] = fma(u_re, v_re, u_im * v_im) * scale
        state[_X_IM + i] = fma(u_im, v_re, -u_re * v_im) * scale
        state[_K_RE + i], state[_K_IM + i] = a_re, a_im


@compiled
def amplitude(q: Floats, slabs: Floats) -> Floats:
    """Three rows: the reflectivity, and the real and imaginary parts of its amplitude."""
    result = np.empty((3, len(q)))
    state = np.empty(_STATE)
    for first in range(0, len(q), _BLOCK):
        count = min(_BLOCK, len(q) - first)
        _start(q, first, count, slabs, state)
        for row in range(len(slabs) - 1, 0, -1):
            _climb(slabs, row, count, state)
        for i in range(count):
            real, imaginary = state[_X_RE + i], state[_X_IM + i]
            result[0, first + i] = real * real + imaginary * imaginary
            result[1, first + i], result[2, first + i] = real, imaginary
    return result


# Rows of the work array of the derivatives: the states above and below an interface, then the
# sensitivities dR = Re(G dX + K dk), then the four derivatives of a slab.
_BELOW, _G_RE, _G_IM, _DK_RE, _DK_IM, _OUT = (row * _BLOCK for row in (5, 10, 11, 12, 13, 14))
_WORK = 18 * _BLOCK


@inner
def _inverse(z: complex) -> complex:
    scale = 1 / (z.real * z.real + z.imag * z.imag + 1e-300)
    return complex(z.real * scale, -z.imag * scale)


@inner
def _descend(slabs: Floats, row: int, count: int, work: Floats) -> None:
    """Carry the sensitivities through the interface on top of `row`.

    That completes the derivatives by this row's thickness and roughness (rows 0 and 3 of the
    output) and by the SLD and absorption of the row above (rows 1 and 2).
    """
    depth, sigma = 2 * slabs[row, 0], slabs[row, 3]
    rough = -2 * sigma * sigma
    for i in range(_lanes(count)):
        a = complex(work[_K_RE + i], work[_K_IM + i])
        b = complex(work[_BELOW + _K_RE + i], work[_BELOW + _K_IM + i])
        x = complex(work[_BELOW + _X_RE + i], work[_BELOW + _X_IM + i])
        ab, over_sum = a * b, _inverse(a + b)
        p_re, p_im = complex_exp(-depth * b.imag, depth * b.real)
        e_re, e_im = complex_exp(rough * ab.real, rough * ab.imag)
        phase, damping = complex(p_re, p_im), complex(e_re, e_im) * over_sum
        f, y = (a - b) * damping, x * phase
        over = _inverse(1 + f * y)
        g = complex(work[_G_RE + i], work[_G_IM + i]) * over * over
        by_f, by_y = g * (1 - y * y), g * (1 - f * f)
        fresnel, blur = 2 * damping * over_sum, rough * f
        by_a = complex(work[_DK_RE + i], work[_DK_IM + i]) + by_f * b * (blur + fresnel)
        by_b = by_f * a * (blur - fresnel) + by_y * y * complex(0.0, depth)
        by_square, by_x = by_a * _inverse(a), by_y * phase
        work[_OUT + i] = -2 * (by_y * y * b).imag
        work[_OUT + _BLOCK + i] = -0.5 * PER_SLD * by_square.real
        work[_OUT + 2 * _BLOCK + i] = -0.5 * PER_SLD * by_square.imag
        work[_OUT + 3 * _BLOCK + i] = -4 * sigma * (by_f * f * ab).real
        work[_G_RE + i], work[_G_IM + i] = by_x.real, by_x.imag
        work[_DK_RE + i], work[_DK_IM + i] = by_b.real, by_b.imag


@compiled
def gradient(
    q: Floats, slabs: Floats, starts: Ints, targets: Ints, factors: Floats, parameters: int
) -> Floats:
    """dR/dp for each parameter (rows) and q (columns), by one pass up the stack and one down.

    `starts`, `targets` and `factors` are d(slab entry)/dp as a compressed sparse row matrix over
    the flattened slabs, with SLDs counted from the fronting medium's.
    """
    rows = len(slabs)
    result = np.zeros((parameters, len(q)))
    state, work = np.empty(_STATE), np.empty(_WORK)
    kept = np.empty((rows, _STATE))
    for first in range(0, len(q), _BLOCK):
        count = min(_BLOCK, len(q) - first)
        _start(q, first, count, slabs, state)
        for row in range(rows - 1, -1, -1):
            for i in range(_STATE):
                kept[row, i] = state[i]
            if row > 0:
                _climb(slabs, row, count, state)
        for i in range(_BLOCK):
            work[_G_RE + i], work[_G_IM + i] = 2 * state[_X_RE + i], -2 * state[_X_IM + i]
            work[_DK_RE + i], work[_DK_IM + i] = 0.0, 0.0
        for row in range(1, rows + 1):
            for i in range(_STATE):
                work[i], work[_BELOW + i] = kept[row - 1, i], kept[min(row, rows - 1), i]
            if row < rows:
                _descend(slabs, row, count, work)
            else:
                _finish_backing(count, work)
            for column in range(4):
                owner = row - 1 if column in (1, 2) else row
                if 0 < owner < rows:
                    for n in range(starts[4 * owner + column], starts[4 * owner + column + 1]):
                        into, factor = result[targets[n], first:], factors[n]
                        source = work[_OUT + column * _BLOCK :]
                        for i in range(count):
                            into[i] += factor * source[i]
    return result


@inner
def _finish_backing(count: int, work: Floats) -> None:
    for i in range(count):
        k = complex(work[_K_RE + i], work[_K_IM + i])
        by_square = complex(work[_DK_RE + i], work[_DK_IM + i]) * _inverse(k)
        work[_OUT + _BLOCK + i] = -0.5 * PER_SLD * by_square.real
        work[_OUT + 2 * _BLOCK + i] = -0.5 * PER_SLD * by_square.imag
