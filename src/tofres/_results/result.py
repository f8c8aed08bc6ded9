"""The outcome of a fit."""

import math
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tofres._base.display import html_table, with_error
from tofres._base.files import write_text
from tofres._base.spelling import printable
from tofres._base.types import Floats, PathLike
from tofres._base.unused import used
from tofres._fitting import diagnosis
from tofres._fitting.likelihood import Poisson
from tofres._fitting.problem import Problem
from tofres._measurement.measurement import Measurement
from tofres._model.model import Model
from tofres._sample.sample import Sample

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tofres._fitting.posterior import Posterior


class FitResult:
    """What `fit` returns.

    values, errors: by name, for the free parameters and those tied to them. An error is one
        standard deviation, not rescaled by χ², and infinite where the data say nothing.
    free, covariance, correlation: the free parameters' names, and matrices in that order.
    chi2_per_point: the mean square of `residuals`, whichever likelihood was minimised.
    measurements, curves, residuals: one entry a data set, for the points that were fitted.
        A residual is (data − curve) / sigma.
    converged, warnings: whether the minimiser finished, and all that deserves a second look.
    method, likelihood: what was used.
    """

    def __init__(
        self,
        problem: Problem,
        x: Floats,
        covariance: Floats,
        curves: list[Floats],
        converged: bool,
        warnings: list[str],
        options: dict[str, Any],
    ) -> None:
        self._problem, self._x, self._options = problem, x, options
        compiled = problem.compiled
        self.free = tuple(compiled.names)
        self.covariance = covariance
        self.values: dict[str, float] = dict(zip(self.free, x.tolist(), strict=True))
        self.errors: dict[str, float] = dict(
            zip(self.free, np.sqrt(np.diag(covariance)).tolist(), strict=True)
        )
        self._table = compiled.table(x)
        slopes = compiled.slopes(x) if compiled.tied else np.empty(0)
        for name, slot in compiled.tied.items():
            self.values[name] = float(self._table[slot])
            self.errors[name] = diagnosis.propagated(slopes[:, slot], covariance)
        self.measurements = tuple(problem.measurements)
        self.curves = tuple(curves)
        self.residuals = tuple(
            (m.reflectivity - curve) / m.sigma_reflectivity
            for m, curve in zip(self.measurements, curves, strict=True)
        )
        self.chi2_per_point = float(np.mean(np.concatenate(self.residuals) ** 2))
        self.converged, self.warnings = converged, tuple(warnings)
        self.method = "+".join(dict.fromkeys(r.method for r in problem.resolutions))
        kinds = ("poisson" if isinstance(one, Poisson) else "chi2" for one in problem.likelihoods)
        self.likelihood = "+".join(dict.fromkeys(kinds))

    @property
    def correlation(self) -> Floats:
        return diagnosis.correlation(self.covariance)

    @cached_property
    def model(self) -> Model:
        """The model with the fitted values as its start, ready to be saved or fitted again."""
        parameters = zip(self.free, self._problem.compiled.parameters, strict=True)
        return self._problem.model._updated(
            {n: p.replace(value=self.values[n]) for n, p in parameters}
        )

    def sample(self, dataset: int = 0) -> Sample:
        """The fitted slabs."""
        return Sample.from_slabs(self._table[self._problem.compiled.slab_slots[dataset]])

    def _unsmeared(self, dataset: int, q: Floats) -> Floats:
        scale, background = self._table[self._problem.compiled.condition_slots[dataset][:2]]
        return np.asarray(scale * self.sample(dataset).reflectivity(q) + background)

    def _labels(self) -> list[str]:
        names = [_described(m) for m in self.measurements]
        return names if len(set(names)) == len(names) else self._problem.compiled.dataset_names

    def _datasets(self) -> list[dict[str, Any]]:
        """Which measurement each data set's name stands for, and how well it is fitted."""
        names = self._problem.compiled.dataset_names
        return [
            {
                "name": name,
                "measurement": m.name,
                "polarisation": m.polarisation,
                "probe": m.probe,
                "points": len(m),
                "chi2_per_point": float(np.mean(residuals**2)),
            }
            for name, m, residuals in zip(names, self.measurements, self.residuals, strict=True)
        ]

    def _inputs(self) -> list[Path]:
        return [file for m in self.measurements for file in (*m._raw_files, m._file) if file]

    def sample_posterior(
        self,
        steps: int | None = None,
        *,
        walkers: int | None = None,
        seed: int = 0,
        chain: PathLike | None = None,
        progress: bool = True,
    ) -> "Posterior":
        """Sample the posterior with emcee, starting from this fit.

        It runs until the chain has `steps` steps, or by default until it has converged. Ctrl-C or
        SIGTERM returns the chain so far. With `chain`, that HDF5 file is kept up to date, and a
        run carries on from it if it exists.
        """
        from tofres._fitting.sampling import sample

        used("seed")
        return sample(self, steps, walkers, seed, chain, progress)

    def plot(self) -> "Figure":
        """Draw the data, the fit and the unsmeared model, as R and R·q⁴, with the residuals."""
        from tofres._report.plots import fit_figure

        return fit_figure(self)

    def report(self, path: PathLike, *, posterior: "Posterior | None" = None) -> None:
        """Write one self-contained HTML page, with all that is needed to repeat the fit."""
        from tofres._report.page import write_report

        write_report(self, path, posterior)

    def save_curves(self, path: PathLike) -> None:
        """Write the data, the fit, the unsmeared model and the residuals as columns of text."""
        lines = [
            f"# data set {n}: {' '.join(label.split())}" for n, label in enumerate(self._labels())
        ]
        lines.append(
            "# q(1/angstrom) R sigma_R sigma_q(1/angstrom) fit unsmeared residual data_set"
        )
        for n, m in enumerate(self.measurements):
            data = m.q, m.reflectivity, m.sigma_reflectivity, m.resolution.sigma_q
            rows = np.column_stack(
                [*data, self.curves[n], self._unsmeared(n, m.q), self.residuals[n]]
            )
            lines += [" ".join(f"{value:.9e}" for value in row) + f" {n}" for row in rows]
        write_text(path, "\n".join(lines) + "\n", self._inputs())

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain data for JSON. An infinite error is None."""
        return {
            "chi2_per_point": self.chi2_per_point,
            "parameters": {
                name: {
                    "value": value,
                    "error": finite(self.errors[name]),
                    "free": name in self.free,
                }
                for name, value in self.values.items()
            },
            "points": self._problem.points,
            "method": self.method,
            "likelihood": self.likelihood,
            "converged": self.converged,
            "global_search": self._options["searched"],
            "warnings": list(self.warnings),
            **({"datasets": self._datasets()} if len(self.measurements) > 1 else {}),
        }

    def _title(self) -> str:
        return (
            f"χ²/N = {self.chi2_per_point:.4g} over {self._problem.points} points "
            f"({self.method} resolution, {self.likelihood} likelihood)"
        )

    def _rows(self) -> Iterator[tuple[str, str]]:
        for name, value in self.values.items():
            yield (
                name,
                with_error(value, self.errors[name]) + ("" if name in self.free else " (tied)"),
            )
        if len(self.measurements) > 1:
            for one, m in zip(self._datasets(), self.measurements, strict=True):
                yield (
                    f"data set {one['name']}",
                    f"{_described(m)}, χ²/N {one['chi2_per_point']:.3g}",
                )

    @printable
    def __repr__(self) -> str:
        return "\n".join(
            [self._title(), *(f"  {n} = {v}" for n, v in self._rows()), *self.warnings]
        )

    def _repr_html_(self) -> str:
        return html_table(self._title(), [*self._rows(), *(("warning", w) for w in self.warnings)])


def _described(measurement: Measurement) -> str:
    """Its name, with the spin state or probe unless that is the usual one or is in the name."""
    plain = ("unpolarized", "neutron", *re.split(r"[^\w-]+", measurement.name))
    marks = [mark for mark in (measurement.polarisation, measurement.probe) if mark not in plain]
    return f"{measurement.name} ({', '.join(marks)})" if marks else measurement.name


def finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
