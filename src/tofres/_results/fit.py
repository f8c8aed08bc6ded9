"""Fitting a model to one or several measurements."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from tofres._base.errors import InputError, warn
from tofres._base.types import PathLike
from tofres._base.unused import accounting, not_used, used
from tofres._fitting import diagnosis
from tofres._fitting.minimise import minimise
from tofres._fitting.problem import Problem
from tofres._measurement.measurement import Measurement
from tofres._model.model import Model, as_model
from tofres._resolution.smearing import TOLERANCE
from tofres._results.result import FitResult


def fit(
    measurement: Measurement | Sequence[Measurement],
    model: Model | PathLike,
    method: str | None = None,
    *,
    likelihood: Literal["poisson", "chi2"] | None = None,
    search: bool | None = None,
    seed: int = 0,
    tolerance: float = TOLERANCE,
) -> FitResult:
    """Fit a model to a measurement, or to several at once in the order of its [[dataset]] tables.

    method: "exact", "paper", "gaussian" or "central-limit". By default, what the measurement has:
        exact kernels, or else its file's own widths.
    likelihood: by default "poisson" where the counts are known, and "chi2" elsewhere.
    search: True always runs a global search within the bounds, seeded by `seed`, and False never.
        By default it runs when the minimum nearest the start fits badly.
    tolerance: the relative error allowed in smearing.
    """
    measurements = list(measurement) if isinstance(measurement, Sequence) else [measurement]
    if not measurements or not all(isinstance(one, Measurement) for one in measurements):
        raise InputError(
            "Give a Measurement, or a list of them, from tofres.reduce or tofres.load."
        )
    problem = Problem(measurements, as_model(model), method, likelihood, tolerance)
    with accounting(seed=checked_seed(seed) or None):  # 0 is also what nobody chose
        if search is False:
            not_used("seed", because="it seeds the global search, which was forbidden")
        else:
            used("seed")
        best = minimise(problem, search, checked_seed(seed))
    curves = problem.curves(best.x, quiet=False)
    covariance = diagnosis.covariance(problem.whitened(best.x))
    freedom = problem.points - len(best.x)
    if problem.errors_assumed and freedom > 0:
        covariance = covariance * max(best.misfit / freedom, 1e-300)
    told = [
        *problem.notes,
        *problem.model_doubts(best.x),
        *diagnosis.spin_states(problem.compiled, measurements),
        *diagnosis.doubts(problem.compiled, best.x, covariance),
    ]
    if not best.converged:
        told.insert(0, "The fit has not converged. Start nearer, narrow the bounds or free less.")
        warn(told[0])
    told += _goodness(problem, best.misfit, freedom)
    options = {"search": search, "searched": best.searched, "seed": seed, "tolerance": tolerance}
    return FitResult(problem, best.x, covariance, curves, best.converged, told, options)


def _goodness(problem: Problem, misfit: float, freedom: int) -> list[str]:
    if freedom <= 0:
        free = len(problem.compiled.names)
        return [f"{problem.points} points are too few to test {free} free parameters."]
    if not problem.errors_assumed and misfit / freedom > 1.3 + 5 * np.sqrt(2 / freedom):
        return [
            "The model does not explain the data within their error bars, so the parameters'"
            f" errors are too small, by a factor of about {np.sqrt(misfit / freedom):.2g} or more."
        ]
    return []


def checked_seed(seed: int) -> int:
    if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**32:
        raise InputError(f"The seed is {seed!r}. Give a whole number from 0 to {2**32 - 1}.")
    return int(seed)
