"""The minimum nearest a start, by least squares with the exact kernels."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from tofres._base.types import Floats
from tofres._fitting.problem import Problem

_MOST_STEPS = 400
_STRAYS = 2


class Minimum(NamedTuple):
    x: Floats
    misfit: float
    converged: bool


def polish(problem: Problem, start: Floats) -> Minimum:
    lower, upper = problem.parameters.lower, problem.parameters.upper
    # A roughness or waviness of exactly zero has no slope to leave by.
    finite = problem.parameters.bounded
    nudge = np.where(finite, 1e-2 * (upper - lower), 1e-3 * np.maximum(abs(start), 1e-3))
    nudged = start + nudge * (start <= lower) - nudge * (start >= upper)
    if not np.array_equal(nudged, start) and np.isfinite(problem.residuals(nudged)).all():
        start = nudged
    # SciPy takes its first trust radius from the start, so that must not be near zero.
    unit = np.where(start != 0, np.maximum(abs(start), 0.1 * nudge), nudge)
    origin, ftol = start - unit, max(1e-4 / problem.points, 1e-8)
    if problem.points > len(start) and (inside := _unbounded(problem, origin, unit, ftol)):
        return inside
    if not np.isfinite(problem.residuals(start)).all():
        problem.curves(start, quiet=False)  # names the cause
    solution = optimize.least_squares(
        lambda u: problem.residuals(np.clip(origin + u * unit, lower, upper)),
        np.ones(len(start)),
        lambda u: problem.jacobian(np.clip(origin + u * unit, lower, upper)) * unit,
        bounds=((lower - origin) / unit, (upper - origin) / unit),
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


def _unbounded(problem: Problem, origin: Floats, unit: Floats, ftol: float) -> Minimum | None:
    """MINPACK's steps cost far less than the bounded method's, and find a minimum that lies inside.

    A step out of bounds is answered with a wall, so that a shorter one follows.
    """
    lower, upper = problem.parameters.lower, problem.parameters.upper
    last: dict[bytes, Floats] = {}
    strays = 0

    def residuals(u: Floats) -> Floats:
        nonlocal last, strays
        if (key := u.tobytes()) not in last:  # SciPy asks for the first three times
            x = origin + u * unit
            found = problem.residuals(x) if ((x >= lower) & (x <= upper)).all() else None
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
            Dfun=lambda u: problem.jacobian(origin + u * unit) * unit,
            full_output=True,
            ftol=ftol,
            xtol=1e-10,
            maxfev=_MOST_STEPS // 10,
            factor=1.0,
        )
    except _StrayedError:
        return None
    stalled = strays and end["qtf"] @ end["qtf"] > 0.01  # what a full step would still gain
    if status > 4 or stalled:
        return None
    return Minimum(origin + u * unit, float(end["fvec"] @ end["fvec"]), True)
