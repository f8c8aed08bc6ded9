"""A problem at its minimum. `FitResult` is its face."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from tofres._base.display import Summary, with_error
from tofres._base.errors import warn
from tofres._base.options import checked_seed
from tofres._base.types import Floats
from tofres._base.unused import not_used, used
from tofres._fitting import diagnosis
from tofres._fitting.likelihood import Poisson
from tofres._fitting.minimise import minimise
from tofres._fitting.problem import Problem
from tofres._measurement.measurement import Measurement
from tofres._measurement.points import origin
from tofres._model.protocol import Stack
from tofres._sample.sample import Sample


@dataclass(frozen=True, eq=False)
class Solution:
    problem: Problem
    x: Floats
    covariance: Floats
    curves: list[Floats]
    converged: bool
    warnings: list[str]
    options: dict[str, Any]  # all that the report needs to repeat the fit

    @cached_property
    def estimates(self) -> dict[str, tuple[float, float]]:
        """The value and error of each free parameter, and then of each derived quantity."""
        errors = np.sqrt(np.diag(self.covariance)).tolist()
        free = zip(self.problem.parameters.names, self.x.tolist(), errors, strict=True)
        return {name: (value, error) for name, value, error in free} | {
            name: (value, diagnosis.propagated(gradient, self.covariance))
            for name, (value, gradient) in self.problem.model.derived(self.x).items()
        }

    @cached_property
    def stacks(self) -> list[Stack]:
        return self.problem.model.possible_stacks(self.x)

    @cached_property
    def residuals(self) -> list[Floats]:
        pairs = zip(self.problem.measurements, self.curves, strict=True)
        return [(data.reflectivity - curve) / data.sigma_reflectivity for data, curve in pairs]

    @property
    def chi2_per_point(self) -> float:
        return float(np.mean(np.concatenate(self.residuals) ** 2))

    @property
    def method(self) -> str:
        return "+".join(dict.fromkeys(one.method for one in self.problem.resolutions))

    @property
    def likelihood(self) -> str:
        kinds = ("poisson" if isinstance(k, Poisson) else "chi2" for k in self.problem.likelihoods)
        return "+".join(dict.fromkeys(kinds))

    @property
    def input_files(self) -> list[Path]:
        return [file for data in self.problem.measurements for file in origin(data).files]

    @property
    def labels(self) -> list[str]:
        """What to call each data set in a plot."""
        names = [_described(data) for data in self.problem.measurements]
        return names if len(set(names)) == len(names) else list(self.problem.model.dataset_names)

    def sample(self, dataset: int) -> Sample:
        return Sample.from_slabs(self.stacks[dataset].slabs)

    def unsmeared(self, dataset: int, q: Floats) -> Floats:
        stack = self.stacks[dataset]
        return np.asarray(stack.scale * self.sample(dataset).reflectivity(q) + stack.background)

    def depends_on_angle(self) -> bool:
        """Whether the model has an angle offset or a waviness, fixed or free."""
        fixed = any(stack.offset_deg or stack.waviness_deg for stack in self.stacks)
        return fixed or bool(self.problem.angle_parameters.any())

    def datasets(self) -> list[dict[str, Any]]:
        """Which measurement each data set's name stands for, and how well it is fitted."""
        each = zip(
            self.problem.model.dataset_names, self.problem.measurements, self.residuals, strict=True
        )
        return [
            {
                "name": name,
                "measurement": data.name,
                "polarisation": data.polarisation,
                "probe": data.probe,
                "points": len(data),
                "chi2_per_point": float(np.mean(residuals**2)),
            }
            for name, data, residuals in each
        ]

    def summary(self) -> Summary:
        title = (
            f"χ²/N = {self.chi2_per_point:.4g} over {self.problem.points} points "
            f"({self.method} resolution, {self.likelihood} likelihood)"
        )
        rows = [
            (name, with_error(*estimate) + " (tied)" * (name not in self.problem.parameters.names))
            for name, estimate in self.estimates.items()
        ]
        if len(self.curves) > 1:
            rows += [
                (f"data set {one['name']}", f"{_described(data)}, χ²/N {one['chi2_per_point']:.3g}")
                for one, data in zip(self.datasets(), self.problem.measurements, strict=True)
            ]
        return Summary(title, rows, ("parameter", "value ± error"))


def _described(measurement: Measurement) -> str:
    """Its name, with the spin state or probe unless that is the usual one or is in the name."""
    plain = ("unpolarized", "neutron", *re.split(r"[^\w-]+", measurement.name))
    marks = [mark for mark in (measurement.polarisation, measurement.probe) if mark not in plain]
    return f"{measurement.name} ({', '.join(marks)})" if marks else measurement.name


def solve(problem: Problem, search: bool | None, seed: int) -> Solution:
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
    warnings = [
        *problem.notes,
        *problem.model.warnings(best.x),
        *diagnosis.spin_state_warnings(problem.model, best.x, problem.measurements),
        *diagnosis.parameter_warnings(problem.parameters, best.x, covariance),
    ]
    if not best.converged:
        warnings.insert(
            0, "The fit has not converged. Start nearer, narrow the bounds or free less."
        )
        warn(warnings[0])
    warnings += _misfit_warnings(problem, best.misfit, freedom)
    options = {
        "search": search,
        "searched": best.searched,
        "seed": seed,
        "tolerance": problem.tolerance,
    }
    return Solution(problem, best.x, covariance, curves, best.converged, warnings, options)


def _misfit_warnings(problem: Problem, misfit: float, freedom: int) -> list[str]:
    if freedom <= 0:
        free = len(problem.parameters.names)
        return [f"{problem.points} points are too few to test {free} free parameters."]
    # Real error bars are seldom right to 15 %, and five standard deviations of χ² come on top.
    if not problem.errors_assumed and misfit / freedom > 1.3 + 5 * np.sqrt(2 / freedom):
        return [
            "The model does not explain the data within their error bars, so the parameters'"
            f" errors are too small, by a factor of about {np.sqrt(misfit / freedom):.2g} or more."
        ]
    return []
