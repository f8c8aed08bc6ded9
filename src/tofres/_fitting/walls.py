"""Descending along the limits that are no plain bounds: constraints, and fractions that reach 1.

Least squares stalls where it meets such a wall, since all that it learns is that a step failed.
From there on each step is the best damped one within the walls taken as flat, by Lawson and
Hanson's least-distance method. Where they curve, it is then pulled back inside.
"""

import numpy as np
from scipy import linalg, optimize

from tofres._base.types import Floats
from tofres._fitting.problem import Problem
from tofres._model.protocol import SampleModel

_MOST_STEPS = 200
_DAMPING = 1e-10, 1e-4, 1e6  # the least, the first and the most
_DAMPING_UP, _DAMPING_DOWN = 8.0, 5.0
_INSIDE = 1e-9  # in units of the parameters: far enough from a wall that rounding cannot cross it
_PULLS = 8  # Newton's steps back inside
_NO_GAIN = 1e-4  # in χ²
_AT_WALL = 0.05  # of a margin's error, as for a bound


def _nearest(normals: Floats, least: Floats) -> Floats | None:
    """The shortest z with normals · z ≥ least, if there is one."""
    lengths = np.linalg.norm(normals, axis=1)
    kept = np.isfinite(least) & (lengths > 0)
    rows = np.column_stack([normals, least])[kept] / lengths[kept, None]
    if (scale := rows[:, -1].max(initial=0)) <= 0:
        return np.zeros(normals.shape[1])
    rows[:, -1] /= scale
    rows /= np.linalg.norm(rows, axis=1)[:, None]
    target = np.append(np.zeros(normals.shape[1]), 1.0)
    try:
        rest = rows.T @ optimize.nnls(rows.T, target, maxiter=50 * len(rows))[0] - target
    except RuntimeError:  # it did not converge
        return None
    return np.asarray(-scale * rest[:-1] / rest[-1]) if rest[-1] < -1e-14 else None


def _room(
    model: SampleModel, x: Floats, lower: Floats, upper: Floats, unit: Floats
) -> tuple[Floats, Floats]:
    """A step s, in these units, keeps within the walls and bounds if normals · s ≥ least."""
    _, values, slopes = model.margins(x)
    walls, axes = slopes * unit, np.eye(len(x))
    least = _INSIDE * np.linalg.norm(walls, axis=1) - values
    return np.vstack([walls, axes, -axes]), np.hstack(
        [least, (lower - x) / unit, (x - upper) / unit]
    )


def pulled_inside(
    model: SampleModel, x: Floats, lower: Floats, upper: Floats, unit: Floats
) -> Floats | None:
    """Possible values near x, if a few steps find any."""
    for _ in range(_PULLS):
        if model.stacks(x) is not None:
            return x
        step = _nearest(*_room(model, x, lower, upper, unit))
        if step is None or not step.any():
            return None
        x = np.clip(x + step * unit, lower, upper)
    return None


def slide(problem: Problem, x: Floats, *, stalled: bool) -> tuple[Floats, bool] | None:
    """The minimum along the walls and whether it converged, or None if no wall is in the way.

    A descent that `stalled` is carried on even then, if the model has any walls.
    """
    model, (_, _, lower, upper, *_) = problem.model, problem.parameters
    if not model.margins(x).names:
        return None
    damping, misfit, moved = _DAMPING[1], problem.misfit(x), stalled
    for _ in range(_MOST_STEPS):
        jacobian, residuals = problem.jacobian(x), problem.residuals(x)
        unit = _units(jacobian, x, upper - lower)
        normals, least = _room(model, x, lower, upper, unit)
        while True:
            step = _step(jacobian * unit, residuals, damping, normals, least)
            if not moved and not _meets_wall(normals[: -2 * len(x)], least[: -2 * len(x)], step):
                return None
            trial = pulled_inside(model, np.clip(x + step * unit, lower, upper), lower, upper, unit)
            if trial is not None and (found := problem.misfit(trial)) < misfit:
                break
            damping, moved = damping * _DAMPING_UP, True
            if damping > _DAMPING[2]:
                return x, True
        gain, x, misfit, moved = misfit - found, trial, found, True
        if gain < _NO_GAIN * problem.error_scale(misfit) and damping <= _DAMPING[1]:
            return x, True
        damping = max(damping / _DAMPING_DOWN, _DAMPING[0])
    return x, False


def _units(jacobian: Floats, x: Floats, span: Floats) -> Floats:
    """Each parameter's error if the others were known, or its range if that is less."""
    widest = np.minimum(span, 10 * abs(x) + 1)
    return np.asarray(1 / np.maximum(np.linalg.norm(jacobian, axis=0), 1 / widest))


def _step(
    jacobian: Floats, residuals: Floats, damping: float, normals: Floats, least: Floats
) -> Floats:
    count = jacobian.shape[1]
    orthogonal, root = np.linalg.qr(np.vstack([jacobian, np.sqrt(damping) * np.eye(count)]))
    inverse = linalg.solve_triangular(root, np.eye(count))
    free = -inverse @ (orthogonal[: len(residuals)].T @ residuals)
    correction = _nearest(normals @ inverse, least - normals @ free)
    return np.zeros(count) if correction is None else np.asarray(free + inverse @ correction)


def _meets_wall(normals: Floats, least: Floats, step: Floats) -> bool:
    lengths = np.linalg.norm(normals, axis=1)
    return bool(((normals @ step - least < 1e-6 * lengths) & (lengths > 0)).any())


def wall_warnings(problem: Problem, x: Floats, covariance: Floats) -> list[str]:
    """For a minimum that a constraint holds, or that the edge of what is possible does."""
    names, values, slopes = problem.model.margins(x)
    free = problem.parameters
    spans = np.minimum(free.upper - free.lower, abs(x) + 1)
    on_bound = np.minimum(x - free.lower, free.upper - x) < 1e-3 * spans
    known = np.where(np.isfinite(covariance), covariance, 0)
    errors = np.sqrt(np.maximum(np.einsum("wi,ij,wj->w", slopes, known, slopes), 0))
    near = values < np.minimum(_AT_WALL * errors, 1e-3 * abs(slopes) @ spans)
    # One that only follows parameters on their bounds has been told of.
    met = dict.fromkeys(
        n for n, row, at in zip(names, slopes, near, strict=True) if at and row[~on_bound].any()
    )
    if met:
        return [
            f"The fit sits on the limit {name}; the errors of what that involves are not "
            "reliable. Sample the posterior."
            for name in met
        ]
    if problem.model.constant_derivatives or not _is_held_back(problem, x, ~on_bound):
        return []
    return [
        "The fit ended against values that describe no sample, and may be short of its minimum. "
        "State that limit as a bound or a constraint, along which a fit can move."
    ]


def _is_held_back(problem: Problem, x: Floats, inside: np.ndarray) -> bool:
    """Whether a step would gain a χ² of 1, but even a tenth of a sigma of it is impossible."""
    jacobian, residuals = problem.jacobian(x) * inside, problem.residuals(x)
    unit = 1 / np.maximum(np.linalg.norm(jacobian, axis=0), 1e-300)
    step = np.linalg.lstsq(jacobian * unit, -residuals, rcond=1e-6)[0] * unit * inside
    if (gain := float(np.sum((jacobian @ step) ** 2))) < 1:
        return False
    free = problem.parameters
    return (
        problem.model.stacks(np.clip(x + 0.1 * step / np.sqrt(gain), free.lower, free.upper))
        is None
    )
