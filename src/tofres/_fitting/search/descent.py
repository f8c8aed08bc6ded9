"""One descent to the nearest minimum of a coarse misfit, compiled from end to end.

The data come in *parts*, each from one data set at one angle, with its own grid in u = ln q (see
`coarse`). An angle offset shifts that grid, and a waviness blurs R along it. A point's residual is

    r = weight · (ln(scale · smeared R + background + cushion) − target),

where the cushion keeps the logarithm finite in points with few counts. The model is linear in its
parameters x, which makes a *table* of each data set's four conditions and then its slabs.

The method is Levenberg and Marquardt's, with a parameter held while it presses on a bound.
"""

import math
from typing import NamedTuple

import numpy as np

from tofres._base.jit import compiled, fma, helper, inner, leaf
from tofres._base.records import Record, Records, record_type
from tofres._base.types import Floats, Ints
from tofres._sample.gradient import gradient
from tofres._sample.parratt import amplitude
from tofres._sample.sample import SlabJacobian

SCALE, BACKGROUND, OFFSET, WAVINESS, CONDITIONS = range(5)  # their places, and their number

PART = record_type(
    dataset=int, first_node=int, nodes=int, step=float, first_point=int, stop_point=int, angle=float
)
# Within a part, in rising q. `nodes_needed` serves this point and all before it.
POINT = record_type(
    q=float,
    first_weight=int,
    stop_weight=int,
    nodes_needed=int,
    target=float,
    cushion=float,
    weight=float,
)

_FIRST_DAMPING = 0.02
_DAMPING_UP, _DAMPING_DOWN = 5.0, 4.0
_DAMPING_RANGE = 1e-9, 1e5  # at the upper end no step gains anything
# Most of the damping is the same for all parameters, in units of their ranges. One that the data so
# far hardly see, such as a roughness at low q, then stays where it is.
_EVEN_DAMPING = 20.0  # times the typical curvature
_TOWARD_BOUND = 0.7  # the most of the way there that one step goes, as early steps overshoot
_AT_BOUND = 1e-3  # of the range
_BLUR_REACH = 3.0  # sigmas
_NARROW_BLUR = 0.7  # of a step; a Gaussian narrower than this has the wrong variance on the grid
_LEAST_LEVEL = 1e-3  # of the cushion, where a negative weight or background takes a point to zero


class CoarseData(NamedTuple):
    parts: Records
    points: Records
    q: Floats  # all the parts' grids
    weights: Floats
    weight_nodes: Ints  # counted from the part's first
    margin: float  # in u, beyond the nodes that the points need, for the blur


class LinearModel(NamedTuple):
    """table = at_origin + (x − origin) · slopes."""

    origin: Floats
    at_origin: Floats
    slopes: Floats
    table_starts: Ints  # of each data set, and the end
    # The data sets' `SlabJacobian`s, with `starts` in the places of the table's entries
    jacobian: SlabJacobian


class Limits(NamedTuple):
    lower: Floats
    upper: Floats
    prior_mean: Floats
    prior_weight: Floats  # one over sigma, or zero


@compiled
def descend(
    data: CoarseData,
    model: LinearModel,
    limits: Limits,
    x: Floats,
    highest_q: float,
    steps: int,
    enough: float,
) -> tuple[float, int]:
    """Move `x` downhill on the points up to this q, until a step gains under the share `enough`.

    Returns the misfit there, and the work done: the values of q times the slabs, over all steps.
    """
    count = len(x)
    residuals = np.zeros(len(data.points) + count)
    slopes, no_slopes = np.zeros((len(residuals), count)), np.zeros((len(residuals), 0))
    trial, damping = x.copy(), _FIRST_DAMPING
    misfit, work_each = _evaluate(data, model, limits, x, highest_q, residuals, no_slopes)
    work = work_each
    for _ in range(steps):
        _evaluate(data, model, limits, x, highest_q, residuals, slopes)
        work += 3 * work_each  # the gradient costs about two curves
        curvature, downhill = np.dot(slopes.T, slopes), np.dot(slopes.T, residuals)
        typical = _scale_and_hold(curvature, downhill, x, limits)
        if not 0 < typical < math.inf:
            break
        found = math.inf
        while not found < misfit and damping < _DAMPING_RANGE[1]:
            _step(x, curvature, downhill, damping, typical, limits, trial)
            found, _ = _evaluate(data, model, limits, trial, highest_q, residuals, no_slopes)
            work += work_each
            damping *= 1 / _DAMPING_DOWN if found < misfit else _DAMPING_UP
        if not found < misfit:
            break
        for n in range(count):
            x[n] = trial[n]
        gain, misfit, damping = misfit - found, found, max(damping, _DAMPING_RANGE[0])
        if gain < enough * misfit:
            break
    return (misfit if misfit < math.inf else math.inf), work


@helper
def _step(
    x: Floats,
    curvature: Floats,
    downhill: Floats,
    damping: float,
    typical: float,
    limits: Limits,
    trial: Floats,
) -> None:
    """Fill `trial` with the values one damped step from x."""
    damped = curvature.copy()
    for n in range(len(x)):
        damped[n, n] += damping * (curvature[n, n] + _EVEN_DAMPING * typical)
    step = _solve(damped, downhill)
    for n in range(len(x)):
        lower, upper = limits.lower[n], limits.upper[n]
        lowest = x[n] - _TOWARD_BOUND * (x[n] - lower)
        highest = x[n] + _TOWARD_BOUND * (upper - x[n])
        trial[n] = min(max(x[n] + step[n] * (upper - lower), lowest), highest)


@leaf
def _scale_and_hold(curvature: Floats, downhill: Floats, x: Floats, limits: Limits) -> float:
    """Turn JᵀJ and Jᵀr into units of the ranges, and Jᵀr downhill. Returns the typical curvature.

    A parameter that presses on a bound is cut loose from the others, with no slope.
    """
    count, logarithms, seen = len(x), 0.0, 0
    for n in range(count):
        span = limits.upper[n] - limits.lower[n]
        downhill[n] *= -span
        room = x[n] - limits.lower[n] if downhill[n] < 0 else limits.upper[n] - x[n]
        held = room < _AT_BOUND * span
        for m in range(count):
            curvature[n, m] *= 0.0 if held else span
            curvature[m, n] *= 0.0 if held else span
        downhill[n] *= not held
        if curvature[n, n] != 0:
            logarithms, seen = logarithms + math.log(curvature[n, n]), seen + 1
    return math.exp(logarithms / seen) if seen else 0.0


@helper
def _solve(matrix: Floats, right: Floats) -> Floats:
    """Cholesky's method, in place. LAPACK's would raise on a NaN, and take seconds to compile."""
    count, result = len(right), right.copy()
    for n in range(count):
        for m in range(n + 1):
            rest = matrix[n, m]
            for k in range(m):
                rest -= matrix[n, k] * matrix[m, k]
            matrix[n, m] = math.sqrt(max(rest, 1e-300)) if m == n else rest / matrix[m, m]
        for k in range(n):
            result[n] -= matrix[n, k] * result[k]
        result[n] /= matrix[n, n]
    for n in range(count - 1, -1, -1):
        for k in range(n + 1, count):
            result[n] -= matrix[k, n] * result[k]
        result[n] /= matrix[n, n]
    return result


@compiled
def coarse_residuals(data: CoarseData, model: LinearModel, limits: Limits, x: Floats) -> Floats:
    """Those of all the points, and then of the priors."""
    residuals = np.zeros(len(data.points) + len(x))
    _evaluate(data, model, limits, x, math.inf, residuals, np.zeros((len(residuals), 0)))
    return residuals


@helper
def _evaluate(
    data: CoarseData,
    model: LinearModel,
    limits: Limits,
    x: Floats,
    highest_q: float,
    residuals: Floats,
    slopes: Floats,
) -> tuple[float, int]:
    """Fill in the residuals, and their slopes if those have columns. Returns misfit and work."""
    table, work = model.at_origin.copy(), 0
    for n in range(len(x)):
        for entry in range(len(table)):
            table[entry] = fma(x[n] - model.origin[n], model.slopes[n, entry], table[entry])
        row = len(data.points) + n
        residuals[row] = (x[n] - limits.prior_mean[n]) * limits.prior_weight[n]
        if slopes.shape[1]:
            slopes[row, n] = limits.prior_weight[n]
    for part in data.parts:
        stop = part["first_point"]
        while stop < part["stop_point"] and data.points[stop]["q"] <= highest_q:
            stop += 1
        if stop > part["first_point"]:
            work += _evaluate_part(data, model, part, stop, table, residuals, slopes)
    misfit = 0.0
    for residual in residuals:
        misfit = fma(residual, residual, misfit)
    return misfit, work


@helper
def _evaluate_part(
    data: CoarseData,
    model: LinearModel,
    part: Record,
    stop_point: int,
    table: Floats,
    residuals: Floats,
    slopes: Floats,
) -> int:
    first, end = model.table_starts[part["dataset"]], model.table_starts[part["dataset"] + 1]
    slabs = table[first + CONDITIONS : end].reshape(-1, 4)
    angle, waviness = part["angle"] + table[first + OFFSET], table[first + WAVINESS]
    stretch, per_angle = math.sin(angle) / math.sin(part["angle"]), 1 / math.tan(angle)
    spare = int(data.margin / part["step"]) + 1
    q = np.empty(min(data.points[stop_point - 1]["nodes_needed"] + spare, part["nodes"]))
    for n in range(len(q)):
        q[n] = stretch * data.q[part["first_node"] + n]
    blur = min(abs(waviness * per_angle), data.margin) / part["step"]
    bare = _blurred(amplitude(q, slabs)[0].reshape(-1, 1), blur)[:, 0]

    count = slopes.shape[1]
    by_x = np.empty((len(q), count))
    if count:
        starts, targets, factors, _ = model.jacobian
        own = SlabJacobian(starts[first + CONDITIONS : end + 1], targets, factors, count)
        by_slabs = gradient(q, slabs, own)
        for node in range(len(q)):
            for n in range(count):
                by_x[node, n] = by_slabs[n, node]
        by_x = _blurred(by_x, blur)
        _add_angles(by_x, bare, model.slopes[:, first:], waviness, per_angle / part["step"])

    conditions, changes = table[first:], model.slopes[:, first:]
    for row in range(part["first_point"], stop_point):
        residuals[row] = _residual(data, row, bare, by_x, conditions, changes, slopes[row])
    return len(q) * len(slabs)


@inner
def _residual(
    data: CoarseData,
    row: int,
    bare: Floats,
    by_x: Floats,
    conditions: Floats,
    changes: Floats,
    slopes: Floats,
) -> float:
    """One point's, from R on the grid. Its `slopes` are filled in, from those of R."""
    point, smeared = data.points[row], 0.0
    for k in range(point["first_weight"], point["stop_weight"]):
        smeared = fma(data.weights[k], bare[data.weight_nodes[k]], smeared)
    level = conditions[SCALE] * smeared + conditions[BACKGROUND] + point["cushion"]
    level = max(level, _LEAST_LEVEL * point["cushion"])
    if len(slopes):
        factor = point["weight"] / level
        for n in range(len(slopes)):
            slopes[n] = factor * (smeared * changes[n, SCALE] + changes[n, BACKGROUND])
        for k in range(point["first_weight"], point["stop_weight"]):
            weight, node = factor * conditions[SCALE] * data.weights[k], data.weight_nodes[k]
            for n in range(len(slopes)):
                slopes[n] = fma(weight, by_x[node, n], slopes[n])
    return point["weight"] * (math.log(level) - point["target"])  # type: ignore[no-any-return]


@leaf
def _add_angles(
    by_x: Floats, bare: Floats, changes: Floats, waviness: float, nodes_per_angle: float
) -> None:
    """Add the slopes through the offset, dR/du, and through the waviness, which is diffusion."""
    for n in range(by_x.shape[1]):
        shift = changes[n, OFFSET] * nodes_per_angle
        spread = changes[n, WAVINESS] * waviness * nodes_per_angle**2
        if shift != 0 or spread != 0:
            for node in range(1, len(bare) - 1):
                before, here, after = bare[node - 1], bare[node], bare[node + 1]
                by_x[node, n] += shift * (after - before) / 2 + spread * (after - 2 * here + before)


@helper
def _blurred(values: Floats, sigma: float) -> Floats:
    """Each column under a Gaussian of `sigma` rows."""
    if not sigma > 0:
        return values
    reach = 1 if sigma < _NARROW_BLUR else math.ceil(_BLUR_REACH * sigma)
    result, total = np.zeros(values.shape), 0.0
    for shift in range(-reach, reach + 1):
        if sigma < _NARROW_BLUR:
            weight = sigma**2 / 2 if shift else 1 - sigma**2
        else:
            weight = math.exp(-0.5 * (shift / sigma) ** 2)
        total += weight
        for row in range(len(values)):
            source = min(max(row + shift, 0), len(values) - 1)
            for column in range(values.shape[1]):
                result[row, column] = fma(weight, values[source, column], result[row, column])
    for row in range(len(values)):
        for column in range(values.shape[1]):
            result[row, column] /= total
    return result
