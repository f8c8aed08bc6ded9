"""What a model gives for some measurements, without a fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tofres._base.files import PathLike
from tofres._base.types import Floats
from tofres._fitting.problem import Problem
from tofres._measurement.measurement import Measurement, checked_list
from tofres._model.model import Model, as_sample_model
from tofres._model.protocol import SampleModel


def predict(
    measurement: Measurement | Sequence[Measurement],
    model: Model | SampleModel | PathLike,
    method: str | None = None,
) -> list[Floats]:
    """The curves that a fit would start from, with their scale, background and any leakage.

    Args:
        measurement: One, or several as for `fit`.
        model: A `Model`, or the name of its file. It need have nothing free.
        method: As for `fit`.

    Returns:
        For each measurement, the reflectivity at each of its points.

    Example:
        >>> model = tofres.Model.load("examples/film.toml")
        >>> measurement = tofres.simulate("hermes-mr", model, angle_deg=1.0).reduce()
        >>> (curve,) = tofres.predict(measurement, model)
        >>> np.median(curve / measurement.reflectivity.clip(1e-9)).round(1).item()
        1.0
    """
    every = [_with_all_points(one) for one in checked_list(measurement)]
    problem = Problem(every, as_sample_model(model), method, to_fit=False)
    return problem.curves(problem.parameters.start, quiet=False)


def _with_all_points(measurement: Measurement) -> Measurement:
    """A fit would leave out those without an error bar."""
    sigma = measurement.sigma_reflectivity
    return (
        measurement
        if sigma.all()
        else replace(measurement, sigma_reflectivity=np.where(sigma > 0, sigma, 1.0))
    )
