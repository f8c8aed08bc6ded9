"""One descent to the nearest minimum of a coarse misfit, compiled from end to end.

The data come in *parts*, each from one data set at one angle, with its own grid in u = ln q (see
`coarse`). An offset shifts that grid, and a waviness or a width blurs R along it. An absorber's
points make a part for each band of wavelength. A point's residual is

    r = weight · (ln(scale · smeared R + background + cushion) − target),

where the cushion keeps the logarithm finite in points with few counts. The model is linear in its
parameters x, which makes a *table* of each data set's conditions, its terms' weights and their
slabs. The table ends with the model's margins, each of which is a residual while it is negative.

Where the spin matters, the slabs are magnetic, and `mixing` has each cross-section's share (rows)
at each node of the grids. Otherwise that is None.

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
from tofres._sample.slabs import SlabJacobian
from tofres._sample.spinor import MAGNETIC_COLUMNS, PLAIN_COLUMNS, STATES, amplitudes
from tofres._sample.spinor_gradient import gradients

# Their places, and their number
SCALE, BACKGROUND, OFFSET, WAVINESS, Q_OFFSET, WIDTH, CONDITIONS = range(7)

PART = record_type(
    dataset=int,
    band=int,
    first_node=int,
    nodes=int,
    step=float,
    first_point=int,
    stop_point=int,
    angle=float,
    relative_sigma=float,  # of its kernels, at a width of 1
    least_width=float,  # which its weights are for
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
_LEAST_Q = 1e-3  # 1/Å; R no longer changes below it
# Of the cushion. A negative background can take a point below it, and the logarithm then goes
# on in a straight line, which leads back up.
LEAST_LEVEL = 0.2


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
    table_starts: Ints  # of each data set, and of the margins
    patches: Ints  # of each data set
    bands: Ints
    # The data sets' `SlabJacobian`s, with `starts` in the places of the table's entries
    jacobian: SlabJacobian


class Limits(NamedTuple):
    lower: Floats
    upper: Floats
    prior_mean: Floats
    prior_weight: Floats  # one over sigma, or zero


@inner
def _residual_count(data: CoarseData, model: LinearModel) -> int:
    margins = len(model.at_origin) - model.table_starts[-1]
    return len(data.points) + len(model.origin) + margins  # type: ignore[no-any-return]


@compiled
def descend(
    data: CoarseData,
    mixing: Floats | None,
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
    residuals = np.zeros(_residual_count(data, model))
    slopes, no_slopes = np.zeros((len(residuals), count)), np.zeros((len(residuals), 0))
    trial, damping = x.copy(), _FIRST_DAMPING
    misfit, work_each = _evaluate(data, mixing, model, limits, x, highest_q, residuals, no_slopes)
    work = work_each
    for _ in range(steps):
        _evaluate(data, mixing, model, limits, x, highest_q, residuals, slopes)
        work += 3 * work_each  # the gradient costs about two curves
        curvature, downhill = np.dot(slopes.T, slopes), np.dot(slopes.T, residuals)
        typical = _scale_and_hold(curvature, downhill, x, limits)
        if not 0 < typical < math.inf:
            break
        found = math.inf
        while not found < misfit and damping < _DAMPING_RANGE[1]:
            _step(x, curvature, downhill, damping, typical, limits, trial)
            found, _ = _evaluate(
                data, mixing, model, limits, trial, highest_q, residuals, no_slopes
            )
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
def coarse_residuals(
    data: CoarseData, mixing: Floats | None, model: LinearModel, limits: Limits, x: Floats
) -> Floats:
    """Those of all the points, and then of the priors and the margins."""
    residuals = np.zeros(_residual_count(data, model))
    _evaluate(data, mixing, model, limits, x, math.inf, residuals, np.zeros((len(residuals), 0)))
    return residuals


@helper
def _evaluate(
    data: CoarseData,
    mixing: Floats | None,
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
    for entry in range(model.table_starts[-1], len(table)):
        row = len(residuals) - len(table) + entry
        residuals[row] = min(table[entry], 0.0)
        for n in range(slopes.shape[1]):
            slopes[row, n] = model.slopes[n, entry] if table[entry] < 0 else 0.0
    for part in data.parts:
        stop = part["first_point"]
        while stop < part["stop_point"] and data.points[stop]["q"] <= highest_q:
            stop += 1
        if stop > part["first_point"]:
            work += _evaluate_part(data, mixing, model, part, stop, table, residuals, slopes)
    misfit = 0.0
    for residual in residuals:
        misfit = fma(residual, residual, misfit)
    return misfit, work


@helper
def _evaluate_part(
    data: CoarseData,
    mixing: Floats | None,
    model: LinearModel,
    part: Record,
    stop_point: int,
    table: Floats,
    residuals: Floats,
    slopes: Floats,
) -> int:
    first, count = model.table_starts[part["dataset"]], slopes.shape[1]
    conditions, changes = table[first:], model.slopes[:, first:]
    angle, waviness, width = (
        part["angle"] + conditions[OFFSET],
        conditions[WAVINESS],
        conditions[WIDTH],
    )
    stretch, per_angle = math.sin(angle) / math.sin(part["angle"]), 1 / math.tan(angle)
    spare = int(data.margin / part["step"]) + 1
    q = np.empty(min(data.points[stop_point - 1]["nodes_needed"] + spare, part["nodes"]))
    for n in range(len(q)):
        q[n] = stretch * (data.q[part["first_node"] + n] + conditions[Q_OFFSET])
    sharp, by_x = np.zeros((len(q), 1)), np.zeros((len(q), count))
    slabs = _add_patches(mixing, model, part, table, q, sharp[:, 0], by_x)

    widening = part["relative_sigma"] ** 2 * max(width**2 - part["least_width"] ** 2, 0.0)
    blur = min(math.sqrt((waviness * per_angle) ** 2 + widening), data.margin) / part["step"]
    bare = _blurred(sharp, blur)[:, 0]
    if count:
        by_x = _blurred(by_x, blur)
        _add_shifts(by_x, bare, q, conditions, changes, part, per_angle)
    for row in range(part["first_point"], stop_point):
        residuals[row] = _residual(data, row, bare, by_x, conditions, changes, slopes[row])
    return len(q) * slabs


@helper
def _add_patches(
    mixing: Floats | None,
    model: LinearModel,
    part: Record,
    table: Floats,
    q: Floats,
    sharp: Floats,
    by_x: Floats,
) -> int:
    """Add up R over the patches, and its slopes if those have columns. Returns the slabs taken."""
    dataset, count = part["dataset"], by_x.shape[1]
    patches, first_weight = model.patches[dataset], model.table_starts[dataset] + CONDITIONS
    terms = patches * model.bands[dataset]
    size = (model.table_starts[dataset + 1] - first_weight) // terms - 1
    starts, targets, factors, _ = model.jacobian
    for term in range(part["band"] * patches, (part["band"] + 1) * patches):
        first, weight = first_weight + terms + term * size, table[first_weight + term]
        jacobian = SlabJacobian(starts[first : first + size + 1], targets, factors, count)
        entries = table[first : first + size]
        own, by_slabs = _reflected(mixing, part["first_node"], q, entries, jacobian)
        for node in range(len(q)):
            sharp[node] += weight * own[node]
        for n in range(count):
            by_weight = model.slopes[n, first_weight + term]
            for node in range(len(q)):
                by_x[node, n] += weight * by_slabs[n, node] + by_weight * own[node]
    return patches * size // PLAIN_COLUMNS  # type: ignore[no-any-return]


@helper
def _reflected(
    mixing: Floats | None, first_node: int, q: Floats, entries: Floats, jacobian: SlabJacobian
) -> tuple[Floats, Floats]:
    """One stack's R, and its row for each of the Jacobian's parameters, if that has any."""
    count = jacobian.parameters
    if mixing is None:  # Numba then compiles nothing magnetic
        slabs = entries.reshape(-1, PLAIN_COLUMNS)
        return amplitude(q, slabs)[0], gradient(q, slabs, jacobian) if count else np.empty((0, 0))
    else:
        slabs = entries.reshape(-1, MAGNETIC_COLUMNS)
        own, by_slabs, each = np.zeros(len(q)), np.zeros((count, len(q))), amplitudes(q, slabs)
        by_each = gradients(q, slabs, jacobian) if count else np.empty((STATES, 0, 0))
        for state in range(STATES):
            shares = mixing[state, first_node:]
            for node in range(len(q)):
                own[node] += shares[node] * each[state, 0, node]
            for n in range(count):
                for node in range(len(q)):
                    by_slabs[n, node] += shares[node] * by_each[state, n, node]
        return own, by_slabs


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
    held = max(level, LEAST_LEVEL * point["cushion"])
    if len(slopes):
        factor = point["weight"] / held
        for n in range(len(slopes)):
            slopes[n] = factor * (smeared * changes[n, SCALE] + changes[n, BACKGROUND])
        for k in range(point["first_weight"], point["stop_weight"]):
            weight, node = factor * conditions[SCALE] * data.weights[k], data.weight_nodes[k]
            for n in range(len(slopes)):
                slopes[n] = fma(weight, by_x[node, n], slopes[n])
    logarithm = math.log(held) + (level - held) / held
    return point["weight"] * (logarithm - point["target"])  # type: ignore[no-any-return]


@leaf
def _add_shifts(
    by_x: Floats,
    bare: Floats,
    q: Floats,
    conditions: Floats,
    changes: Floats,
    part: Record,
    per_angle: float,
) -> None:
    """Add the slopes through the offsets, dR/du, and through the blur, which is diffusion."""
    nodes_per_angle, nodes_per_width = (
        per_angle / part["step"],
        part["relative_sigma"] / part["step"],
    )
    for n in range(by_x.shape[1]):
        by_angle, by_q = changes[n, OFFSET] * nodes_per_angle, changes[n, Q_OFFSET] / part["step"]
        spread = changes[n, WAVINESS] * conditions[WAVINESS] * nodes_per_angle**2
        spread += changes[n, WIDTH] * conditions[WIDTH] * nodes_per_width**2
        if by_angle != 0 or by_q != 0 or spread != 0:
            for node in range(1, len(bare) - 1):
                before, here, after = bare[node - 1], bare[node], bare[node + 1]
                shift = by_angle + by_q / max(q[node], _LEAST_Q)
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
