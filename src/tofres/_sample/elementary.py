"""Complex square root and exponential on pairs of floats, free of calls and branches.

The maths library's functions would stop a loop over q from being vectorised. These are Taylor
series after an exact range reduction, good to a few units in the last place.
"""

import math

import numpy as np

from tofres._jit import inner

_EXP = tuple(1 / math.factorial(n) for n in range(12, -1, -1))
_SIN = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(9, -1, -1))
_COS = tuple((-1) ** n / math.factorial(2 * n) for n in range(9, -1, -1))
# Leading parts with trailing zero bits, so that their products with an integer are exact.
_LN2_HEAD = math.ldexp(round(math.ldexp(math.log(2), 30)), -30)
_LN2_TAIL = math.log(2) - _LN2_HEAD
_PI_HEAD = math.ldexp(round(math.ldexp(math.pi, 24)), -24)
_PI_TAIL = (math.pi - _PI_HEAD) + math.sin(math.pi)
_INTEGER_IN_LOW_BITS = 2.0**52 + 1023


@inner
def _exp(x: float) -> float:
    x = min(max(x, -150.0), 150.0)  # products of two results neither underflow nor overflow
    n = np.rint(x * (1 / math.log(2)))
    r = (x - n * _LN2_HEAD) - n * _LN2_TAIL
    c = _EXP
    series = (((((c[0] * r + c[1]) * r + c[2]) * r + c[3]) * r + c[4]) * r + c[5]) * r + c[6]
    series = (((((series * r + c[7]) * r + c[8]) * r + c[9]) * r + c[10]) * r + c[11]) * r + c[12]
    bits = np.float64(n + _INTEGER_IN_LOW_BITS).view(np.int64) << 52
    return series * np.int64(bits).view(np.float64)  # type: ignore[no-any-return]


@inner
def _even_series(c: tuple[float, ...], s: float) -> float:
    high = (((c[0] * s + c[1]) * s + c[2]) * s + c[3]) * s + c[4]
    return ((((high * s + c[5]) * s + c[6]) * s + c[7]) * s + c[8]) * s + c[9]


@inner
def complex_exp(real: float, imaginary: float) -> tuple[float, float]:
    half_turns = np.rint(imaginary * (1 / math.pi))
    r = (imaginary - half_turns * _PI_HEAD) - half_turns * _PI_TAIL
    odd = half_turns - 2 * np.floor(half_turns * 0.5)
    size = _exp(real) * (1 - 2 * odd)
    return size * _even_series(_COS, r * r), size * r * _even_series(_SIN, r * r)


@inner
def upper_sqrt(real: float, imaginary: float) -> tuple[float, float]:
    """The root in the first quadrant, for imaginary ≥ 0, kept at least 1e-10 from zero."""
    modulus = math.sqrt(real * real + imaginary * imaginary)
    large = math.sqrt(0.5 * (modulus + abs(real)) + 1e-20)
    small = 0.5 * imaginary / large
    return (large if real >= 0 else small), (small if real >= 0 else large)
