"""Complex pairs and 2 × 2 matrices over the two spins, for loops over q that vectorise."""

from typing import NamedTuple

from tofres._base.jit import inner
from tofres._base.types import Floats
from tofres._sample.elementary import complex_exp
from tofres._sample.parratt import BLOCK, TINY

# Fields of a record that hold one for each q of a block, with real and imaginary parts apart
PAIRS, MATRICES = (float, (4, BLOCK)), (float, (8, BLOCK))


class Pair(NamedTuple):
    up: complex
    down: complex


class Matrix(NamedTuple):
    """The first letter is the row's spin."""

    uu: complex
    ud: complex
    du: complex
    dd: complex


@inner
def reciprocal(z: complex) -> complex:
    scale = 1 / (z.real * z.real + z.imag * z.imag + TINY)
    return complex(z.real * scale, -z.imag * scale)


@inner
def times(factor: float, z: complex) -> complex:
    """Numba would make the factor complex, and multiply by its zero too."""
    return complex(factor * z.real, factor * z.imag)


@inner
def exponential(z: complex) -> complex:
    real, imaginary = complex_exp(z.real, z.imag)
    return complex(real, imaginary)


@inner
def times_column(m: Matrix, v: Pair) -> Pair:
    return Pair(m.uu * v.up + m.ud * v.down, m.du * v.up + m.dd * v.down)


@inner
def row_times(v: Pair, m: Matrix) -> Pair:
    return Pair(v.up * m.uu + v.down * m.du, v.up * m.ud + v.down * m.dd)


@inner
def product(a: Matrix, b: Matrix) -> Matrix:
    top, bottom = row_times(Pair(a.uu, a.ud), b), row_times(Pair(a.du, a.dd), b)
    return Matrix(top.up, top.down, bottom.up, bottom.down)


@inner
def plus(a: Matrix, b: Matrix) -> Matrix:
    return Matrix(a.uu + b.uu, a.ud + b.ud, a.du + b.du, a.dd + b.dd)


@inner
def inverse(m: Matrix) -> Matrix:
    over = reciprocal(m.uu * m.dd - m.ud * m.du)
    return Matrix(m.dd * over, -m.ud * over, -m.du * over, m.uu * over)


@inner
def number_at(field: Floats, place: int, i: int) -> complex:
    return complex(field[2 * place, i], field[2 * place + 1, i])


@inner
def _put_number(field: Floats, place: int, i: int, z: complex) -> None:
    field[2 * place, i], field[2 * place + 1, i] = z.real, z.imag


@inner
def pair_at(field: Floats, i: int) -> Pair:
    return Pair(number_at(field, 0, i), number_at(field, 1, i))


@inner
def put_pair(field: Floats, i: int, v: Pair) -> None:
    _put_number(field, 0, i, v.up)
    _put_number(field, 1, i, v.down)


@inner
def matrix_at(field: Floats, i: int) -> Matrix:
    top = pair_at(field, i)
    return Matrix(top.up, top.down, number_at(field, 2, i), number_at(field, 3, i))


@inner
def put_matrix(field: Floats, i: int, m: Matrix) -> None:
    put_pair(field, i, Pair(m.uu, m.ud))
    _put_number(field, 2, i, m.du)
    _put_number(field, 3, i, m.dd)
