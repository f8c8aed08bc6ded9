"""Finding the minimum: a seeded global search, and a local polish with analytic derivatives."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from tofres._base.errors import InputError
from tofres._base.types import Floats
from tofres._fitting.problem import Problem

_MOST_STEPS = 400
_STRAYS = 2
_GENERATIONS = 600
_IMPOSSIBLE = 1e3  # above the logarithm of any finite misfit


class Minimum(NamedTuple):
    x: Floats
    misfit: float
    converged: bool
    searched: bool = False


def minimise(problem: Problem, search: bool | None, seed: int) -> Minimum:
    """With `search` None, search only if the nearest minimum fits badly and the bounds allow."""
    free = problem.parameters
    unbounded = [
        name for name, bounded in zip(free.names, free.bounded, strict=True) if not bounded
    ]
    if search and unbounded:
        raise InputError(f"A global search needs both min and max for {', '.join(unbounded)}.")
    nearest = polish(problem, free.start)
    poor = nearest.misfit / problem.points > 1.5 + 4 * np.sqrt(2 / problem.points)
    if not (search or (search is None and not unbounded and (poor or not nearest.converged))):
        return nearest
    found = polish(problem, _evolve(problem, seed))
    return (found if found.misfit < nearest.misfit - 1e-6 else nearest)._replace(searched=True)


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


def _evolve(problem: Problem, seed: int) -> Floats:
    """Differential evolution. The offset and waviness wait for the polish, being slow to vary."""
    free = problem.parameters
    varied = ~problem.angle_parameters.any(axis=(0, 2))
    if not varied.any():
        return np.asarray(free.start)

    def whole(members: Floats) -> Floats:
        batch = np.tile(free.start, (len(members), 1))
        batch[:, varied] = members
        return batch

    solution = optimize.differential_evolution(
        lambda members: np.log1p(problem.misfits(whole(members.T))).clip(max=_IMPOSSIBLE),
        np.column_stack([free.lower, free.upper])[varied],
        strategy="rand1bin",
        popsize=max(10, -(-80 // int(varied.sum()))),
        mutation=(0.4, 0.9),
        recombination=0.8,
        maxiter=_GENERATIONS,
        tol=0,
        atol=0.01,
        rng=np.random.default_rng(seed),
        polish=False,
        vectorized=True,
        updating="deferred",
    )
    return np.asarray(whole(solution.x[None])[0] if solution.fun < _IMPOSSIBLE else free.start)
