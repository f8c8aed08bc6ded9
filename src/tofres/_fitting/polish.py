"""The minimum nearest a start, by least squares with the exact kernels."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from tofres._base.errors import InputError, UserCodeError
from tofres._base.types import Bools, Floats
from tofres._fitting.problem import Problem
from tofres._fitting.squares import Squares, squared_parameters
from tofres._fitting.walls import slide
from tofres._sample.slabs import moment_parts
from tofres._sample.spinor import ANGLE

_MOST_STEPS = 400
_STRAYS = 2
_ROUGH_GAIN = 0.02  # of χ²: after a step that gains less, the angles are known well enough
_ALIGNED, _FIRST_TURN_DEG = 1e-9, 3.0  # the former is a magnetic SLD across the field
_MOST_ANCHORS = 6  # each is some hundred times nearer to the minimum than the last


class Minimum(NamedTuple):
    x: Floats
    misfit: float
    converged: bool


class _Task(NamedTuple):
    """Residuals to make small, within bounds."""

    residuals: Callable[[Floats], Floats]
    jacobian: Callable[[Floats], Floats]
    lower: Floats
    upper: Floats
    points: int
    rough: bool  # whether it may end short of the minimum
    name_fault: Callable[[Floats], object]  # raises the reason why residuals are not finite


def polish(problem: Problem, start: Floats) -> Minimum:
    try:
        nearest = _within_bounds(problem, start)
        along_walls = slide(problem, nearest.x, stalled=not nearest.converged)
    except _WallError as met:
        along_walls = slide(problem, met.best, stalled=True)
    if along_walls is None:
        return nearest
    x, converged = along_walls
    return Minimum(x, problem.misfit(x), converged)


class _WallError(Exception):
    def __init__(self, best: Floats) -> None:
        self.best = best


def _stopping_at_walls(problem: Problem) -> Callable[[Floats], Floats]:
    """The residuals, until they are asked for beyond a wall for the second time.

    One such step may only have overshot. After that, SciPy would creep up to the wall and stay.
    """
    best, lowest, strays = None, np.inf, 0

    def residuals(x: Floats) -> Floats:
        nonlocal best, lowest, strays
        found = problem.residuals(x)
        if (misfit := float(found @ found)) < lowest:
            best, lowest = x.copy(), misfit
        elif np.isnan(misfit) and best is not None and (problem.model.margins(x).values < 0).any():
            strays += 1
            if strays > 1:
                raise _WallError(best)
        return found

    return residuals


def _within_bounds(problem: Problem, start: Floats) -> Minimum:
    if problem.has_free_angle:
        return _from_anchor_to_anchor(problem, start)
    free = problem.parameters
    task = _Task(
        residuals=_stopping_at_walls(problem),
        jacobian=problem.jacobian,
        lower=free.lower,
        upper=free.upper,
        points=problem.points,
        rough=False,
        name_fault=lambda x: problem.curves(x, quiet=False),
    )
    return _descend(task, *_first_step(problem, start))


def _least_gain(points: int) -> float:
    """As a share of χ²: a step that gains less is the last."""
    return max(1e-4 / points, 1e-8)


def _first_step(problem: Problem, start: Floats) -> tuple[Floats, Floats]:
    """A start that is off the bounds, and a unit for each parameter."""
    lower, upper = problem.parameters.lower, problem.parameters.upper
    # A roughness or waviness of exactly zero has no slope to leave by.
    finite = problem.parameters.bounded
    nudge = np.where(finite, 1e-2 * (upper - lower), 1e-3 * np.maximum(abs(start), 1e-3))
    nudged = start + nudge * (start <= lower) - nudge * (start >= upper)
    if problem.model.magnetic:
        nudged = _off_the_axis(problem, nudged)
    if not np.array_equal(nudged, start) and np.isfinite(problem.residuals(nudged)).all():
        start = nudged
    # SciPy takes its first trust radius from the start, so that must not be near zero.
    return start, np.where(start != 0, np.maximum(abs(start), 0.1 * nudge), nudge)


def _off_the_axis(problem: Problem, x: Floats) -> Floats:
    """Moments that all lie along the guide field have no slope to turn by, either."""
    model, free = problem.model, problem.parameters
    stacks = model.stacks(x)
    if not stacks or any(abs(moment_parts(one.slabs)[1]).max() > _ALIGNED for one in stacks):
        return x
    rates = np.max(
        [abs(one.slabs[..., ANGLE]).max(axis=(1, 2)) for one in model.derivatives(x)], axis=0
    )
    step = np.minimum(_FIRST_TURN_DEG / np.maximum(rates, 1e-300), (free.upper - free.lower) / 4)
    return np.where(rates > 0, x + np.where(x + step < free.upper, step, -step), x)


def _from_anchor_to_anchor(problem: Problem, start: Floats) -> Minimum:
    """Descend roughly through the kernels at hand, and then through ones that are near enough."""
    pinned = np.zeros(len(start), dtype=bool)
    with problem.anchors_held(rough=True):
        x, unit = _first_step(problem, start)
        x, _ = _descend_in_squares(problem, x, unit, pinned, rough=True)
    try:
        x, converged = _settle(problem, x, unit, pinned)
    except UserCodeError:
        raise
    except InputError:  # no kernels exist there, as where the beam misses a short sample
        problem.curves(start, quiet=False)
        x, converged = start, False
    return Minimum(x, problem.misfit(x), converged)


def _settle(problem: Problem, x: Floats, unit: Floats, pinned: Bools) -> tuple[Floats, bool]:
    """Descend until the anchors serve where it ends. Returns that, and whether it converged."""
    with problem.anchors_held(rough=True):
        problem.move_anchors(x)
    for _ in range(_MOST_ANCHORS):
        with problem.anchors_held(rough=False):
            x, converged = _descend_in_squares(problem, x, unit, pinned, rough=False)
            released = pinned.any() and _release(problem, x, pinned)
        if not (problem.move_anchors(x) or released):
            return x, converged
    return x, False


def _descend_in_squares(
    problem: Problem, x: Floats, unit: Floats, pinned: Bools, *, rough: bool
) -> tuple[Floats, bool]:
    """Where it ends, and whether it converged. Adds to `pinned` those that end on their bound."""
    squared = squared_parameters(problem)
    while not pinned.all():
        view = Squares(problem, squared, pinned)
        task = _Task(
            residuals=view.residuals,
            jacobian=view.jacobian,
            lower=view.lower,
            upper=view.upper,
            points=problem.points,
            rough=rough,
            name_fault=view.name_fault,
        )
        found = _descend(task, view.variables(x), view.variables(unit))
        x = view.parameters(found.x)
        if (below := view.furthest_below(found.x)) is None:
            return x, found.converged
        pinned[below] = True
    return x, True


def _release(problem: Problem, x: Floats, pinned: Bools) -> bool:
    """Unpin those that a step with all the others would raise to some gain. Were there any?"""
    jacobian, residuals = problem.jacobian(x), problem.residuals(x)
    jacobian = jacobian / np.maximum(np.linalg.norm(jacobian, axis=0), np.finfo(float).tiny)
    others, own = jacobian[:, ~pinned], jacobian[:, pinned]
    own = own - others @ np.linalg.lstsq(others, own)[0]  # what no other parameter can do
    least = _least_gain(problem.points) * (residuals @ residuals)
    rising = -(residuals @ own) > np.sqrt(least) * np.linalg.norm(own, axis=0)
    pinned[np.flatnonzero(pinned)[rising]] = False
    return bool(rising.any())


def _descend(task: _Task, start: Floats, unit: Floats) -> Minimum:
    lower, upper = task.lower, task.upper
    origin, ftol = start - unit, _ROUGH_GAIN if task.rough else _least_gain(task.points)
    if task.points > len(start) and (inside := _unbounded(task, origin, unit, ftol)):
        return inside
    if not np.isfinite(task.residuals(start)).all():
        task.name_fault(start)
    bounds = (lower - origin) / unit, (upper - origin) / unit
    solution = optimize.least_squares(
        lambda u: task.residuals(np.clip(origin + u * unit, lower, upper)),
        np.ones(len(start)).clip(*bounds),  # rounding may put a start on a bound beyond it
        lambda u: task.jacobian(np.clip(origin + u * unit, lower, upper)) * unit,
        bounds=bounds,
        x_scale="jac",
        ftol=ftol,
        xtol=1e-10,
        gtol=1e-10,
        max_nfev=_MOST_STEPS,
    )
    x = np.clip(origin + solution.x * unit, lower, upper)
    return Minimum(x, 2 * float(solution.cost), solution.status > 0)


class _StrayedError(Exception):
    pass


def _unbounded(task: _Task, origin: Floats, unit: Floats, ftol: float) -> Minimum | None:
    """MINPACK's steps cost far less than the bounded method's, and find a minimum that lies inside.

    A step out of bounds is answered with a wall, so that a shorter one follows.
    """
    lower, upper = task.lower, task.upper
    last: dict[bytes, Floats] = {}
    strays = 0

    def residuals(u: Floats) -> Floats:
        nonlocal last, strays
        if (key := u.tobytes()) not in last:  # SciPy asks for the first three times
            x = origin + u * unit
            found = task.residuals(x) if ((x >= lower) & (x <= upper)).all() else None
            if found is None or not np.isfinite(found).all():
                strays += 1
                if strays > _STRAYS or not last:
                    raise _StrayedError
                return np.full_like(next(iter(last.values())), 1e100)
            last = {key: found}
        return last[key].copy()

    try:
        u, _, end, _, status = optimize.leastsq(
            residuals,
            np.ones(len(origin)),
            Dfun=lambda u: task.jacobian(origin + u * unit) * unit,
            full_output=True,
            ftol=ftol,
            xtol=1e-10,
            maxfev=_MOST_STEPS // 10,
            factor=1.0,
        )
    except _StrayedError:
        return None
    stalled = strays and end["qtf"] @ end["qtf"] > 0.01  # what a full step would still gain
    if status > 4 or (stalled and not task.rough):
        return None
    return Minimum(origin + u * unit, float(end["fvec"] @ end["fvec"]), True)
