"""The outcome of a fit."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from tofres._base.display import Summary, finite, with_error
from tofres._base.errors import InputError
from tofres._base.files import PathLike, write_text
from tofres._base.options import takes
from tofres._base.spelling import printable
from tofres._base.types import Floats
from tofres._fitting import diagnosis
from tofres._fitting.options import SamplingOptions
from tofres._fitting.posterior import Posterior
from tofres._fitting.sampling import sample
from tofres._fitting.solution import Solution
from tofres._model.model import Model
from tofres._report.page import check_posterior, write_report
from tofres._report.plots import fit_figure, fraction_figure, profile_figure
from tofres._report.profiles import profile_text, profiles
from tofres._sample.sample import Sample

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FitResult:
    """What `fit` returns.

    Attributes:
        values: By name, of the free parameters and all that is tied to or derived from them, in
            the model's units.
        errors: One standard deviation of each, not rescaled by χ². It is infinite where the data
            say nothing.
        free: The free parameters' names.
        covariance: Their covariance matrix, in that order.
        chi2_per_point: The mean square of `residuals`, whichever likelihood was minimised.
        measurements: The points that were fitted, one entry a data set.
        curves: The fitted reflectivity at those points.
        residuals: (data − curve) / sigma at those points.
        converged: Whether the minimiser finished.
        interrupted: Whether Ctrl-C cut the search short.
        method: The resolution's method that was used.
        likelihood: "poisson" or "chi2", or both joined by "+".
        notes: What was chosen where the model left something out, or angles were joined.

    Example:
        >>> model = tofres.Model.load("examples/film.toml")
        >>> result = tofres.fit(tofres.simulate("hermes-mr", model, 1.0).reduce(), model)
        >>> result.free
        ('film.thickness', 'film.sld', 'film.roughness', 'measurement.scale')
        >>> result.converged, result.covariance.shape
        (True, (4, 4))
        >>> result.model.save("fitted.toml")
        >>> result.save_curves("curves.txt")
        >>> result.report("film.html")
    """

    def __init__(self, solution: Solution) -> None:
        self._solution = solution
        self.free = solution.problem.parameters.names
        self.values = {name: value for name, (value, _) in solution.estimates.items()}
        self.errors = {name: error for name, (_, error) in solution.estimates.items()}
        self.covariance = solution.covariance
        self.measurements = tuple(solution.problem.measurements)
        self.curves, self.residuals = tuple(solution.curves), tuple(solution.residuals)
        self.chi2_per_point = solution.chi2_per_point
        self.converged, self.interrupted = solution.minimum.converged, solution.interrupted
        self.method, self.likelihood = solution.method, solution.likelihood
        self.notes = tuple(solution.notes)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """All that deserves a second look, rivals included."""
        return tuple(self._solution.warnings)

    @cached_property
    def rivals(self) -> tuple["FitResult", ...]:
        """The fits at other minima that the data do not rule out, the best first.

        A fit from a good start makes no search. It takes a short look for rivals when they or the
        warnings are first asked for, unless `search` was False.
        """
        return tuple(FitResult(rival) for rival in self._solution.rivals)

    @property
    def correlation(self) -> Floats:
        """The correlations of the free parameters, in the order of `free`."""
        return diagnosis.correlation(self.covariance)

    @cached_property
    def model(self) -> Model:
        """The model with the fitted values as its start, ready to be saved or fitted again."""
        model: Model = self._solution.problem.model.started_at(self._solution.x)
        return model

    def sample(self, dataset: int = 0) -> Sample:
        """The model at the fitted values.

        Args:
            dataset: The data set's number, from 0.

        Returns:
            Its slabs, as from `Model.sample`. An absorber's are for 4.75 Å, unless the model
            states a wavelength.
        """
        return self._solution.sample(dataset)

    @takes(SamplingOptions)
    def sample_posterior(
        self, steps: int | None = None, **options: Unpack[SamplingOptions]
    ) -> Posterior:
        """Sample the posterior with emcee, starting from this fit and its rivals.

        Ctrl-C or SIGTERM returns the chain so far.

        Args:
            steps: The length that the chain is to have. By default it runs until it has converged.
            {options}

        Returns:
            The chain.
        """
        return sample(self._solution, steps, options)

    def plot(self) -> "Figure":
        """Draw the data, the fit and the unsmeared model, as R and R·q⁴, with the residuals.

        Spin states get their asymmetry too.

        Returns:
            A new figure.
        """
        return fit_figure(self._solution)

    def plot_profile(self, *, posterior: Posterior | None = None) -> "Figure":
        """Draw the SLD against depth, with any moment and its angle, and any rivals' profiles.

        Args:
            posterior: A chain of this fit, for a 95 % band.

        Returns:
            A new figure.
        """
        check_posterior(self._solution, posterior)
        return profile_figure(self._solution, profiles(self._solution, posterior), posterior)

    def plot_fractions(self, *, posterior: Posterior | None = None) -> "Figure":
        """Draw each material's share of the volume against depth.

        Args:
            posterior: A chain of this fit, for 95 % bands.

        Returns:
            A new figure.
        """
        check_posterior(self._solution, posterior)
        found = profiles(self._solution, posterior)
        if not found[0].drawn.fractions:
            raise InputError("A model in Python gives only SLDs, and so has no volume fractions.")
        return fraction_figure(self._solution, found)

    def save_profile(self, path: PathLike, *, posterior: Posterior | None = None) -> None:
        """Write the SLD against depth as columns of text, with the volume fractions of any mixture.

        Args:
            path: The text file.
            posterior: A chain of this fit, for the ends of a 95 % band beside each column.
        """
        check_posterior(self._solution, posterior)
        write_text(path, profile_text(self._solution, posterior), self._solution.input_files)

    def report(self, path: PathLike, *, posterior: Posterior | None = None) -> None:
        """Write one self-contained HTML page, with all that is needed to repeat the fit.

        Args:
            path: The HTML file.
            posterior: A chain of this fit, for its intervals and the SLD profile's band.
        """
        write_report(self._solution, path, posterior)

    def save_curves(self, path: PathLike) -> None:
        """Write the data, the fit, the unsmeared model and the residuals as columns of text.

        Args:
            path: The text file.
        """
        lines = [
            f"# data set {n}: {' '.join(label.split())}"
            for n, label in enumerate(self._solution.labels)
        ]
        lines.append(
            "# q(1/angstrom) R sigma_R sigma_q(1/angstrom) fit unsmeared residual data_set"
        )
        for n, m in enumerate(self.measurements):
            data = m.q, m.reflectivity, m.sigma_reflectivity, self._solution.resolutions[n].sigma_q
            rows = np.column_stack(
                [*data, self.curves[n], self._solution.unsmeared(n, m.q), self.residuals[n]]
            )
            lines += [" ".join(f"{value:.9e}" for value in row) + f" {n}" for row in rows]
        write_text(path, "\n".join(lines) + "\n", self._solution.input_files)

    def to_dict(self) -> dict[str, Any]:
        """Return the figures as plain data for JSON. An infinite error is None."""
        return {
            **_figures(self),
            "points": self._solution.problem.points,
            "method": self.method,
            "likelihood": self.likelihood,
            "converged": self.converged,
            "global_search": self._solution.options["searched"],
            "search": self._solution.search and self._solution.search._asdict(),
            "warnings": list(self.warnings),
            "notes": list(self.notes),
            "rivals": [
                {"delta_chi2": self._solution.rise_to(solution_of(one)), **_figures(one)}
                for one in self.rivals
            ],
            **({"datasets": self._solution.datasets()} if len(self.measurements) > 1 else {}),
        }

    @printable
    def __repr__(self) -> str:
        title, rows, _ = self._solution.summary()
        lines = [title, *(f"  {name} = {text}" for name, text in rows), *self.warnings]
        for n, rival in enumerate(self._solution.rivals, 1):
            lines.append(f"rival {n}, Δχ² = {self._solution.rise_to(rival):z.1f}")
            lines += [f"  {name} = {with_error(*one)}" for name, one in rival.estimates.items()]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        title, rows, _ = self._solution.summary()
        own = Summary(title, [*rows, *(("warning", text) for text in self.warnings)])
        return "".join(table.html() for table in (own, self._solution.rivals_summary()) if table)


def _figures(result: FitResult) -> dict[str, Any]:
    return {
        "chi2_per_point": result.chi2_per_point,
        "parameters": {
            name: {
                "value": value,
                "error": finite(result.errors[name]),
                "free": name in result.free,
            }
            for name, value in result.values.items()
        },
    }


def solution_of(result: FitResult) -> Solution:
    return result._solution  # noqa: SLF001 - the one way in for the rest of tofres
