"""The outcome of a discovery."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

from tofres._base.display import Summary
from tofres._base.files import PathLike
from tofres._base.spelling import printable
from tofres._discovery.advice import Findings, warnings_about
from tofres._discovery.agreement import Agreement, agreement_of, good_fits, layers_text
from tofres._discovery.plot import discovery_figure
from tofres._fitting.solution import Solution
from tofres._report.page import write_report
from tofres._results.result import FitResult
from tofres._sample.parratt import SLD, THICKNESS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Discovery:
    """What `discover` returns.

    Example:
        >>> model = tofres.Model.load("examples/film.toml")
        >>> measurement = tofres.simulate("hermes-mr", model, angle_deg=1.0).reduce()
        >>> found = tofres.discover(measurement, max_layers=1)
        >>> found.layers, found.scores[1], found.best is found.candidates[1]
        (1, 0.0, True)
        >>> found.best.model.save("found.toml")
    """

    def __init__(self, findings: Findings) -> None:
        self._findings = findings

    @cached_property
    def candidates(self) -> tuple[FitResult, ...]:
        """The fit for each number of layers, from none up."""
        return tuple(map(FitResult, self._findings.solutions))

    @property
    def best(self) -> FitResult:
        """The candidate with the lowest score. Its `model` can be saved, edited and fitted."""
        return self.candidates[self.layers]

    @property
    def layers(self) -> int:
        """How many layers the best candidate has between the outer media."""
        return self._findings.ranking.best

    @property
    def scores(self) -> tuple[float, ...]:
        """Each candidate's Bayesian information criterion, less the best one's."""
        return tuple(self._findings.ranking.scores)

    @property
    def agreement(self) -> float:
        """The share of the depth over which all good profiles agree, to 5 % of the SLD's range."""
        return self._agreement.share

    @property
    def bounds(self) -> dict[str, Any]:
        """The bounds of every layer, and those of each data set's scale and background."""
        return self._findings.bounds.to_dict()

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C cut the work short. The last candidate's search may be unfinished."""
        return self._findings.interrupted

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """All that deserves a second look, about the number of layers and about the best fit."""
        return tuple(warnings_about(self._findings))

    @cached_property
    def _agreement(self) -> Agreement:
        return agreement_of(good_fits(self._findings.solutions, self._findings.ranking))

    def plot(self) -> "Figure":
        """Draw the good candidates' and their rivals' profiles, their spread, and the scores.

        Returns:
            A new figure.
        """
        return discovery_figure(self._agreement, self._findings.ranking)

    def report(self, path: PathLike) -> None:
        """Write the best fit's HTML page, with the table of the candidates.

        Args:
            path: The HTML file.
        """
        write_discovery_report(self, path, None)

    def to_dict(self) -> dict[str, Any]:
        """Return the ranking, the bounds, the agreement and every fit as plain data for JSON."""
        found, agreement = self._findings, self._agreement
        spread, depth = agreement.largest
        return {
            "layers": self.layers,
            "criterion": _criterion(found),
            "error_scale": found.ranking.error_scale,
            "bounds": self.bounds,
            "agreement": {
                "share": agreement.share,
                "sld_tolerance": agreement.tolerance,
                "largest_sld_spread": spread,
                "at_depth": depth,
                "profiles": [
                    {"layers": one.layers, "rival": one.rival or None, "delta_bic": one.score}
                    for one in agreement.fits
                ],
            },
            "interrupted": self.interrupted,
            "warnings": list(self.warnings),
            "best": self.best.to_dict(),
            "candidates": [
                {"layers": n, "delta_bic": score, "brief_search": n in found.brief, **one.to_dict()}
                for n, (one, score) in enumerate(zip(self.candidates, self.scores, strict=True))
            ],
        }

    @printable
    def __repr__(self) -> str:
        title, rows, header = ranking_summary(self)
        cells = [[str(cell) for cell in row] for row in (header, *rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        table = ("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
        best = self._findings.best.summary()
        values = (f"  {name} = {text}" for name, text in best.rows)
        return "\n".join([title, *table, *remarks(self), best.title, *values, *self.warnings])

    def _repr_html_(self) -> str:
        title, rows, _ = self._findings.best.summary()
        notes = [("note", text) for text in remarks(self)]
        best = Summary(title, [*rows, *notes, *(("warning", text) for text in self.warnings)])
        return ranking_summary(self).html() + best.html()


def _parts(discovery: Discovery) -> tuple[Findings, Agreement]:
    return discovery._findings, discovery._agreement  # noqa: SLF001 - the one way in


def ranking_summary(discovery: Discovery) -> Summary:
    """A row for each number of layers."""
    found, _ = _parts(discovery)
    rows = [
        (
            f"{count}{' (best)' * (count == discovery.layers)}",
            f"{one.chi2_per_point:.4g}",
            f"{score:.1f}",
            "interrupted" if one.interrupted else "brief" if count in found.brief else "full",
            _stack(one),
        )
        for count, (one, score) in enumerate(zip(found.solutions, discovery.scores, strict=True))
    ]
    slds = {stack.slabs[0, 1:-1, SLD].tobytes() for stack in found.solutions[-1].stacks}
    sld = "SLD" if len(slds) == 1 else "SLD in the first data set"
    header = "layers", "χ²/N", "ΔBIC", "search", f"thickness in Å ({sld}), from the fronting"
    return Summary(f"The best fit has {layers_text(discovery.layers)}.", rows, header)


def _stack(solution: Solution) -> str:
    layers = solution.stacks[0].slabs[0, 1:-1]
    return " | ".join(f"{row[THICKNESS]:.0f} ({row[SLD]:.2f})" for row in layers)


def _criterion(found: Findings) -> str:
    return (
        f"BIC = χ²/s + k ln N, for k parameters and N = {found.best.problem.points} points; "
        f"s = {found.ranking.error_scale:.3g} allows for the scatter of the closest fit."
    )


def remarks(discovery: Discovery) -> list[str]:
    """The criterion, the bounds and the agreement, in a sentence each."""
    found, agreement = _parts(discovery)
    return [_criterion(found), str(found.bounds), str(agreement)]


def write_discovery_report(discovery: Discovery, path: PathLike, command: str | None) -> None:
    found, _ = _parts(discovery)
    table = ranking_summary(discovery)
    further = (text for text in discovery.warnings if text not in found.best.warnings)
    title = " ".join([table.title, *remarks(discovery), *further])
    ranking = table._replace(title=title), discovery.plot()
    write_report(found.best, path, None, command=command, ranking=ranking)
