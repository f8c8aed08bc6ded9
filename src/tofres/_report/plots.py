"""Plots of a fit."""

from typing import TYPE_CHECKING

import numpy as np

from tofres._base.display import Q_LABEL, literal, new_figure
from tofres._fitting.posterior import Posterior, modes_of, samples_by_mode
from tofres._fitting.solution import Solution
from tofres._sample.parratt import THICKNESS
from tofres._sample.sample import Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BAND_SAMPLES = 300
_RIVAL_DASHES = "--", ":", "-."


def fit_figure(solution: Solution) -> "Figure":
    figure = new_figure(7.5, 8.0)
    plain, scaled, rest = figure.subplots(3, 1, sharex=True, height_ratios=[4, 3, 2])
    for n, (data, label) in enumerate(
        zip(solution.problem.measurements, solution.labels, strict=True)
    ):
        q, colour = data.q, f"C{n % 10}"
        fine = np.geomspace(max(q[0], 1e-3 * q[-1], 1e-9), max(q[-1], 1e-9), 2000)
        name = literal(label) + " (simulated)" * bool(
            data.provenance.get("simulated") and "simulated" not in label
        )
        for axes, power in ((plain, 0), (scaled, 4)):
            values, sigma = data.reflectivity * q**power, data.sigma_reflectivity * q**power
            axes.errorbar(q, values, sigma, fmt=".", color=colour, ms=4, lw=0.6, label=name)
            axes.plot(
                q, solution.curves[n] * q**power, "k", lw=1, zorder=3, label=None if n else "fit"
            )
            bare = solution.unsmeared(n, fine) * fine**power
            axes.plot(
                fine, bare, color="0.65", lw=0.7, zorder=1, label=None if n else "unsmeared model"
            )
        rest.plot(q, solution.residuals[n], ".", color=colour, ms=4)
    for axes, power, label in ((plain, 0, "reflectivity"), (scaled, 4, "R·q⁴ (1/Å⁴)")):
        fitted = np.concatenate(
            [
                c * m.q**power
                for c, m in zip(solution.curves, solution.problem.measurements, strict=True)
            ]
        )
        axes.set(yscale="log", ylabel=label)
        if (fitted > 0).any():
            axes.set_ylim(fitted[fitted > 0].min() / 4, fitted.max() * 3)
    plain.legend(fontsize="small", loc="upper right")
    plain.set_title(solution.summary().title, fontsize="medium")
    rest.axhline(0, color="k", lw=0.6)
    rest.set(xlabel=Q_LABEL, ylabel="residual (σ)")
    return figure


def profile_figure(solution: Solution, posterior: Posterior | None) -> "Figure":
    figure = new_figure(7.5, 3.8)
    axes = figure.add_subplot()
    for n, label in enumerate(solution.labels):
        depth, sld = solution.sample(n).profile()
        axes.plot(depth, sld, f"C{n % 10}", label=f"fit to {literal(label)}")
        if posterior is not None:
            _draw_bands(axes, solution, posterior, n)
    for number, rival in enumerate(solution.rivals):
        name = f"rival {number + 1}, Δχ² = {solution.rise_to(rival):z.1f}"
        for n in range(len(solution.labels)):
            colour = f"C{n % 10}" if len(solution.labels) > 1 else f"C{(number + 1) % 10}"
            dashes = _RIVAL_DASHES[number % len(_RIVAL_DASHES)]
            depth, sld = rival.sample(n).profile()
            axes.plot(depth, sld, color=colour, lw=1, ls=dashes, label=None if n else name)
    axes.set(xlabel="depth (Å)", ylabel="SLD (10⁻⁶/Å²)")
    axes.legend(fontsize="small")
    return figure


def _draw_bands(axes: "Axes", solution: Solution, posterior: Posterior, dataset: int) -> None:
    """One for each mode that has weight, since a band across two would fill the gap between."""
    modes, minima = modes_of(posterior), [solution, *solution.rivals]
    lines = modes.locate(np.array([one.x for one in minima]))[0].tolist() if modes else [0]
    for mode, samples in samples_by_mode(posterior).items():
        rows = np.random.default_rng(0).integers(len(samples), size=_BAND_SAMPLES)
        stacks = solution.problem.model.stacks_of_batch(samples[rows])[1][dataset].slabs
        drawn = [Sample.from_slabs(slabs) for slabs in stacks]
        deepest = drawn[np.argmax(stacks[:, 1:-1, THICKNESS].sum(axis=1))]
        depth = (deepest if modes else solution.sample(dataset)).profile()[0]
        band = np.quantile([one.profile(depth)[1] for one in drawn], [0.025, 0.975], axis=0)
        line = lines.index(mode) if mode in lines else len(lines) + mode  # whose colour it takes
        colour = f"C{(dataset if len(solution.labels) > 1 else line) % 10}"
        name = "95 % band"
        if modes:
            name += f" of mode {mode}, weight {posterior.mode_weights[mode][0]:.2f}"
        axes.fill_between(
            depth, *band, color=colour, alpha=0.3, lw=0, label=None if dataset else name
        )


def kernel_figure(solution: Solution) -> "Figure":
    figure = new_figure(7.5, 3.8)
    solution.problem.resolutions[0].plot(figure.add_subplot()).set_title(
        literal(solution.labels[0])
    )
    return figure
