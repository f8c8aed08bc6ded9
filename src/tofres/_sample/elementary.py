"""Complex square root and exponential on pairs of floats, free of calls and branches.

The maths library's functions would stop a loop over q from being vectorised. These are Taylor
series after an exact range reduction, good to a few units in the last place.
"""

import math

import numpy as np

from tofres._base.jit import fma, inner

# Taylor coefficients, the highest power first
_EXP = tuple(1 / math.factorial(n) for n in range(12, -1, -1))
_SIN = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(9, -1, -1))
_COS = tuple((-1) ** n / math.factorial(2 * n) for n in range(9, -1, -1))
# Leading parts with trailing zero bits, so that their products with an integer are exact.
_LN2_HEAD = math.ldexp(round(math.ldexp(math.log(2), 30)), -30)
_LN2_TAIL = math.log(2) - _LN2_HEAD
_PI_HEAD = math.ldexp(round(math.ldexp(math.pi, 24)), -24)
_PI_TAIL = (math.pi - _PI_HEAD) + math.sin(math.pi)
# Adding this to a whole number n leaves in the float's lowest bits the exponent field of 2ⁿ.
_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023
_TO_EXPONENT_FIELD = 2.0**_MANTISSA_BITS + _EXPONENT_BIAS
_LARGEST_EXPONENT = 150.0  # products of two results neither underflow nor overflow
_LEAST_SQUARE = 1e-20  # of a root, so that it can be divided by


@inner
def _exp(x: float) -> float:
    """exp x = 2ⁿ exp r, with |r| ≤ ½ ln 2."""
    x = min(max(x, -_LARGEST_EXPONENT), _LARGEST_EXPONENT)
    n = np.rint(x * (1 / math.log(2)))
    r = fma(n, -_LN2_TAIL, fma(n, -_LN2_HEAD, x))
    series = fma(fma(fma(_ten_terms(_EXP[:10], r), r, _EXP[10]), r, _EXP[11]), r, _EXP[12])
    bits = np.float64(n + _TO_EXPONENT_FIELD).view(np.int64) << _MANTISSA_BITS
    return series * np.int64(bits).view(np.float64)


@inner
def _ten_terms(c: tuple[float, ...], x: float) -> float:
    """A polynomial by Horner's rule, written out so that the loop around it vectorises."""
    high = fma(fma(fma(fma(c[0], x, c[1]), x, c[2]), x, c[3]), x, c[4])
    return fma(fma(fma(fma(fma(high, x, c[5]), x, c[6]), x, c[7]), x, c[8]), x, c[9])


@inner
def complex_exp(real: float, imaginary: float) -> tuple[float, float]:
    """exp(real) (cos + i sin)(imaginary), where each half turn taken off changes the sign."""
    half_turns = np.rint(imaginary * (1 / math.pi))
    r = fma(half_turns, -_PI_TAIL, fma(half_turns, -_PI_HEAD, imaginary))
    odd = fma(-2.0, np.floor(half_turns * 0.5), half_turns)
    size = _exp(real) * fma(-2.0, odd, 1.0)
    return size * _ten_terms(_COS, r * r), size * r * _ten_terms(_SIN, r * r)


@inner
def upper_sqrt(real: float, imaginary: float) -> tuple[float, float]:
    """The root in the first quadrant, for imaginary ≥ 0, kept at least 1e-10 from zero."""
    modulus = math.sqrt(fma(real, real, imaginary * imaginary))
    large = math.sqrt(fma(0.5, modulus + abs(real), _LEAST_SQUARE))
    small = 0.5 * imaginary / large
    return (large if real >= 0 else small), (small if real >= 0 else large)
