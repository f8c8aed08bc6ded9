"""The derivatives of Parratt's recursion, in the symbols of `parratt`.

One pass up the stack keeps the wave in every medium. One pass down then carries the *sensitivity*
of R to that wave,

    dR = Re(by_x dX + by_k dk),

from by_x = 2 X* and by_k = 0 in the fronting medium, by the chain rule at each interface. That
one pass gives the derivatives by all the slabs' entries, however many there are.
"""

import numpy as np

from tofres._base.jit import compiled, inner, leaf
from tofres._base.records import Record, Records, record_type
from tofres._base.types import Floats
from tofres._sample.elementary import complex_exp
from tofres._sample.matrices import reciprocal
from tofres._sample.parratt import (
    BLOCK,
    FOR_EACH_Q,
    ISLD,
    PER_SLD,
    ROUGHNESS,
    SLD,
    THICKNESS,
    WAVE,
    climb,
    padded,
    slab_at,
    start_in_backing,
)
from tofres._sample.slabs import SlabJacobian

_SENSITIVITY = record_type(
    by_x_re=FOR_EACH_Q,
    by_x_im=FOR_EACH_Q,
    by_k_re=FOR_EACH_Q,
    by_k_im=FOR_EACH_Q,
    by_column=(float, (4, BLOCK)),  # dR/d(each entry of a row of slabs), as they are completed
)


@compiled
def gradient(q: Floats, slabs: Floats, jacobian: SlabJacobian) -> Floats:
    """dR/dp for each of the Jacobian's parameters (rows) and each q (columns)."""
    rows = len(slabs)
    result = np.zeros((jacobian.parameters, len(q)))
    waves, sensitivities = np.empty(rows, WAVE), np.empty(1, _SENSITIVITY)
    for first in range(0, len(q), BLOCK):
        count, sensitivity = min(BLOCK, len(q) - first), sensitivities[0]
        _find_waves(waves, slabs, q, first, count)
        for i in range(padded(count)):
            sensitivity["by_x_re"][i] = 2 * waves[0]["x_re"][i]
            sensitivity["by_x_im"][i] = -2 * waves[0]["x_im"][i]
            sensitivity["by_k_re"][i], sensitivity["by_k_im"][i] = 0.0, 0.0
        for row in range(1, rows + 1):
            if row < rows:
                _descend(sensitivity, waves[row - 1], waves[row], slabs, row, count)
            else:
                for i in range(count):
                    k = complex(waves[row - 1]["k_re"][i], waves[row - 1]["k_im"][i])
                    _complete_sld(sensitivity, i, _by_k(sensitivity, i), k)
            for column in range(4):
                completed = row - 1 if column in (SLD, ISLD) else row
                if 0 < completed < rows:
                    by_entry = sensitivity["by_column"][column]
                    add_entry(result, first, count, jacobian, 4 * completed + column, by_entry)
    return result


@inner
def _find_waves(waves: Records, slabs: Floats, q: Floats, first: int, count: int) -> None:
    """Fill in the wave in every medium, from the backing one up."""
    start_in_backing(waves[len(slabs) - 1], slabs, q, first, count)
    for row in range(len(slabs) - 1, 0, -1):
        above, below = waves[row - 1], waves[row]
        for i in range(padded(count)):
            above["k0_squared"][i] = below["k0_squared"][i]
            above["k_re"][i], above["k_im"][i] = below["k_re"][i], below["k_im"][i]
            above["x_re"][i], above["x_im"][i] = below["x_re"][i], below["x_im"][i]
        climb(above, slabs, row, count)


@leaf
def _descend(
    sensitivity: Record, above: Record, below: Record, slabs: Floats, row: int, count: int
) -> None:
    """Carry the sensitivity through the interface on top of `row`.

    That completes the derivatives by this row's thickness and roughness, and by the SLD and
    absorption of the row above.
    """
    slab = slab_at(slabs, row)
    path, blur = 2 * slab.thickness, -2 * slab.roughness * slab.roughness
    for i in range(padded(count)):
        a = complex(above["k_re"][i], above["k_im"][i])
        b = complex(below["k_re"][i], below["k_im"][i])
        ab, over_sum = a * b, reciprocal(a + b)
        p_re, p_im = complex_exp(-path * b.imag, path * b.real)
        e_re, e_im = complex_exp(blur * ab.real, blur * ab.imag)
        phase, damping = complex(p_re, p_im), complex(e_re, e_im) * over_sum
        f, y = (a - b) * damping, complex(below["x_re"][i], below["x_im"][i]) * phase
        # ∂X/∂f = (1 − Y²) / (1 + f Y)², and likewise with f and Y exchanged
        over = reciprocal(1 + f * y)
        common = complex(sensitivity["by_x_re"][i], sensitivity["by_x_im"][i]) * over * over
        by_f, by_y = common * (1 - y * y), common * (1 - f * f)
        # ∂f/∂a = b (rough + fresnel) and ∂f/∂b = a (rough − fresnel)
        fresnel, rough = 2 * damping * over_sum, blur * f
        by_a = _by_k(sensitivity, i) + by_f * b * (rough + fresnel)
        by_b = by_f * a * (rough - fresnel) + by_y * y * complex(0.0, path)
        by_x = by_y * phase
        _complete_sld(sensitivity, i, by_a, a)
        sensitivity["by_column"][THICKNESS, i] = -2 * (by_y * y * b).imag
        sensitivity["by_column"][ROUGHNESS, i] = -4 * slab.roughness * (by_f * f * ab).real
        sensitivity["by_x_re"][i], sensitivity["by_x_im"][i] = by_x.real, by_x.imag
        sensitivity["by_k_re"][i], sensitivity["by_k_im"][i] = by_b.real, by_b.imag


@inner
def _by_k(sensitivity: Record, i: int) -> complex:
    return complex(sensitivity["by_k_re"][i], sensitivity["by_k_im"][i])


@inner
def _complete_sld(sensitivity: Record, i: int, by_k: complex, k: complex) -> None:
    """A medium's SLD and absorption act only through k: dk = 2π (−dρ + i d Im ρ) / k."""
    ratio = by_k * reciprocal(k)
    sensitivity["by_column"][SLD, i] = -0.5 * PER_SLD * ratio.real
    sensitivity["by_column"][ISLD, i] = -0.5 * PER_SLD * ratio.imag


@inner
def add_entry(
    result: Floats, first: int, count: int, jacobian: SlabJacobian, entry: int, by_entry: Floats
) -> None:
    """Add dR/d(entry) · d(entry)/dp to the row of each parameter that moves this entry."""
    for n in range(jacobian.starts[entry], jacobian.starts[entry + 1]):
        by_parameter, factor = result[jacobian.targets[n], first:], jacobian.factors[n]
        for i in range(count):
            by_parameter[i] += factor * by_entry[i]
