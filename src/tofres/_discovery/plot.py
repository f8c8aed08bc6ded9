"""The plot of a discovery: the good profiles, their spread, and the criterion."""

from typing import TYPE_CHECKING

from tofres._base.display import new_figure
from tofres._discovery.agreement import Agreement, layers_text
from tofres._discovery.ranking import Ranking
from tofres._fitting.rivals import RULED_OUT

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMED = 8  # profiles; a longer legend would hide them, so the rest are grey


def discovery_figure(agreement: Agreement, ranking: Ranking) -> "Figure":
    figure = new_figure(7.5, 8.0)
    profiles, spread, scores = figure.subplots(3, 1, height_ratios=[4, 1.5, 2])
    spread.sharex(profiles)
    _draw_profiles(profiles, agreement)
    _draw_spread(spread, agreement)
    _draw_scores(scores, ranking)
    return figure


def _draw_profiles(axes: "Axes", agreement: Agreement) -> None:
    for n, (fit, shift) in enumerate(zip(agreement.fits, agreement.shifts, strict=True)):
        named = n < _MOST_NAMED
        for dataset in range(len(fit.solution.stacks)):
            axes.plot(
                agreement.depth,
                fit.solution.sample(dataset).profile(agreement.depth - shift)[1],
                color="k" if n == 0 else f"C{n - 1}" if named else "0.75",
                lw=1 if n else 2,
                ls="--" if fit.rival else "-",
                zorder=2 if named else 1,
                label=fit.label if named and not dataset else None,
            )
    measurements = agreement.fits[0].solution.problem.measurements
    simulated = any(one.provenance.get("simulated") for one in measurements)
    title = f"Best: {layers_text(agreement.fits[0].layers)}" + " (simulated data)" * simulated
    axes.set_title(title, fontsize="medium")
    axes.set(ylabel="SLD (10⁻⁶/Å²)")
    axes.legend(fontsize="small")


def _draw_spread(axes: "Axes", agreement: Agreement) -> None:
    axes.fill_between(agreement.depth, agreement.spread, color="0.6", lw=0)
    axes.axhline(agreement.tolerance, color="k", lw=0.8, ls=":")
    axes.set(xlabel="depth (Å)", ylabel=f"spread in SLD after\na blur of {agreement.blur:.2g} Å")
    axes.set_ylim(0, 1.2 * max(agreement.largest[0], agreement.tolerance) or 1)
    axes.set_title(str(agreement), fontsize="small")


def _draw_scores(axes: "Axes", ranking: Ranking) -> None:
    counts = range(len(ranking.scores))
    axes.axhspan(0, RULED_OUT, color="0.9", label="not ruled out")
    axes.plot(counts, ranking.scores, "o-", color="k", lw=0.8, ms=5, clip_on=False)
    axes.set_yscale("symlog", linthresh=10)
    axes.set(xlabel="number of layers", ylabel="ΔBIC", xticks=counts)
    axes.set_ylim(0, 3 * max(*ranking.scores, RULED_OUT))
    axes.legend(fontsize="small")
