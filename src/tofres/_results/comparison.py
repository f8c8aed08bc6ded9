"""Does the exact resolution matter for these data? The same fit under each method."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Unpack

from tofres._base.display import Summary, finite, with_error
from tofres._base.errors import InputError, UserCodeError
from tofres._base.files import PathLike
from tofres._base.options import takes
from tofres._base.spelling import printable
from tofres._fitting.diagnosis import neighbour_correlation
from tofres._fitting.options import FitOptions
from tofres._measurement.measurement import Measurement
from tofres._model.model import Model
from tofres._model.protocol import SampleModel
from tofres._resolution.sources import METHODS
from tofres._results.fit import fit
from tofres._results.result import FitResult

_SHIFT_THAT_MATTERS = 1.0  # sigmas
_CHI2_THAT_MATTERS = 10.0  # in all, and a tenth of the exact fit's


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare` returns.

    Attributes:
        results: The fit under each method, by its name.
        skipped: Why a method could not be used, by its name.

    Example:
        >>> model = tofres.Model.load("examples/film.toml")
        >>> comparison = tofres.compare(tofres.simulate("hermes-lr", model, 1.0).reduce(), model)
        >>> abs(comparison.shifts("central-limit")["film.sld"]) > 3
        True
        >>> comparison.verdict.split(":")[0]
        'The exact resolution matters for these data'
    """

    results: dict[str, FitResult]
    skipped: dict[str, str]

    def shifts(self, method: str) -> dict[str, float]:
        """How far another method's parameters lie from the exact fit's.

        Args:
            method: One of those in `results`.

        Returns:
            Each free parameter's shift, in units of the exact fit's error.
        """
        exact, other = self.results["exact"], self.results[method]
        return {n: (other.values[n] - exact.values[n]) / exact.errors[n] for n in exact.free}

    @property
    def verdict(self) -> str:
        """Whether the exact resolution matters here, in a sentence."""
        exact, findings = self.results["exact"], []
        for method in ("gaussian", "central-limit"):
            name, shift = max(self.shifts(method).items(), key=lambda item: abs(item[1]))
            worse = self.results[method].chi2_per_point - exact.chi2_per_point
            if abs(shift) > _SHIFT_THAT_MATTERS:
                findings.append(f"'{method}' moves {name} by {shift:+.1f} sigma")
            if (
                worse * sum(map(len, exact.measurements)) > _CHI2_THAT_MATTERS
                and worse > 0.1 * exact.chi2_per_point
            ):
                findings.append(f"'{method}' raises χ²/N by {worse:.3g}")
        if findings:
            return f"The exact resolution matters for these data: {'; '.join(findings)}."
        return (
            "The exact resolution does not matter for these data: with either Gaussian, no "
            "parameter moves by a sigma and the fit is about as good."
        )

    def to_dict(self) -> dict[str, Any]:
        """Return each method's fit and shifts, and the verdict, as plain data for JSON."""
        methods = {
            method: {
                **result.to_dict(),
                "residual_correlation": neighbour_correlation(list(result.residuals)),
                "shifts_sigma": {
                    name: finite(shift) for name, shift in self.shifts(method).items()
                },
            }
            for method, result in self.results.items()
        }
        return {"methods": methods, "skipped": self.skipped, "verdict": self.verdict}

    @printable
    def __repr__(self) -> str:
        return f"<Comparison: {self.verdict}>"

    def _repr_html_(self) -> str:
        return comparison_summary(self).html()


def comparison_summary(comparison: Comparison) -> Summary:
    """A row for each figure, and a column for each method."""
    results, exact = comparison.results.values(), comparison.results["exact"]
    correlations = (neighbour_correlation(list(result.residuals)) for result in results)
    rows = [
        ("χ²/N", *(f"{result.chi2_per_point:.3g}" for result in results)),
        ("residual correlation", *(f"{value:+.2f}" for value in correlations)),
    ]
    shifts = [comparison.shifts(method) for method in list(comparison.results)[1:]]
    for name in exact.free:
        estimate = with_error(exact.values[name], exact.errors[name])
        rows.append((name, estimate, *(f"{shift[name]:+.2f} σ" for shift in shifts)))
    return Summary(comparison.verdict, rows, ("", *comparison.results))


@takes(FitOptions)
def compare(
    measurement: Measurement | Sequence[Measurement],
    model: Model | SampleModel | PathLike,
    **options: Unpack[FitOptions],
) -> Comparison:
    """Fit with the exact kernels, then with each other method starting from that minimum.

    Args:
        measurement: One or several, with exact kernels.
        model: A `Model`, or the name of its file.
        {options}

    Returns:
        The fits, and whether they differ enough to matter.

    Example:
        >>> model = tofres.Model.load("examples/film.toml")
        >>> run = tofres.simulate("hermes-lr", model, angle_deg=1.0)
        >>> list(tofres.compare(run.reduce(wavelength_range=(3, 20)), model).results)
        ['exact', 'paper', 'gaussian', 'central-limit']
    """
    exact = fit(measurement, model, **options)
    if exact.method != "exact":
        raise InputError(
            "A comparison needs exact kernels, and these data have only widths. Reduce the raw "
            "counts, or give --instrument and --angle (Measurement.with_kernels in Python)."
        )
    results, skipped = {"exact": exact}, {}
    from_there: FitOptions = {**options, "search": False, "seed": 0, "effort": 1.0}
    for method in METHODS[1:]:
        try:
            results[method] = fit(measurement, exact.model, method, **from_there)
        except InputError as error:
            if method != "paper" or isinstance(error, UserCodeError):
                raise
            skipped[method] = str(error)
    return Comparison(results, skipped)
