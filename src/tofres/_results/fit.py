"""Fitting a model to one or several measurements."""

from collections.abc import Sequence
from typing import Unpack

from tofres._base.errors import InputError
from tofres._base.files import PathLike
from tofres._base.options import takes
from tofres._base.unused import used
from tofres._fitting.options import FitOptions
from tofres._fitting.problem import Problem
from tofres._fitting.solution import Solution, solve
from tofres._measurement.measurement import Measurement
from tofres._model.model import Model, as_sample_model
from tofres._model.protocol import SampleModel
from tofres._results.result import FitResult


@takes(FitOptions)
def fit(
    measurement: Measurement | Sequence[Measurement],
    model: Model | SampleModel | PathLike,
    method: str | None = None,
    **options: Unpack[FitOptions],
) -> FitResult:
    """Fit a model to a measurement, or to several at once.

    Ctrl-C during a search returns the best fit so far.

    Args:
        measurement: One, or several in the order of the model's [[dataset]] tables.
        model: A `Model`, or the name of its file.
        method: "exact", "paper", "gaussian" or "central-limit". By default what the measurement
            has: exact kernels, or else its file's own widths.
        {options}

    Returns:
        The values, their errors and the fitted curves.

    Example:
        >>> model = tofres.Model.load("examples/film.toml")
        >>> measurement = tofres.simulate("hermes-mr", model, angle_deg=1.0).reduce()
        >>> result = tofres.fit(measurement, model.updated({"film.roughness": 5}))
        >>> round(result.values["film.sld"], 1), result.likelihood
        (4.0, 'poisson')
    """
    return FitResult(solved(measurement, model, method, options))


def solved(
    measurement: Measurement | Sequence[Measurement],
    model: Model | SampleModel | PathLike,
    method: str | None,
    options: FitOptions,
) -> Solution:
    measurements = list(measurement) if isinstance(measurement, Sequence) else [measurement]
    if not measurements or not all(isinstance(one, Measurement) for one in measurements):
        raise InputError(
            "Give a Measurement, or a list of them, from tofres.reduce or tofres.load."
        )
    used("likelihood", "search", "tolerance")
    problem = Problem(
        measurements, as_sample_model(model), method, options["likelihood"], options["tolerance"]
    )
    return solve(problem, options)
