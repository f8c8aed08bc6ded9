"""Plots of a fit."""

from typing import TYPE_CHECKING

import numpy as np

from tofres._base.display import Q_LABEL, literal, new_figure
from tofres._fitting.posterior import Posterior, modes_of
from tofres._fitting.solution import Solution
from tofres._report.profiles import SLD, Profile, profiles
from tofres._sample.parratt import ROUGHNESS, THICKNESS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS, _MOST_SPECIES = 6, 14  # that a page and a legend have room for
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


def profile_figure(
    solution: Solution, found: list[Profile], posterior: Posterior | None
) -> "Figure":
    figure = new_figure(7.5, 3.8)
    axes, several = figure.add_subplot(), len(found) > 1
    for n, one in enumerate(found):
        axes.plot(one.depth, one.curves[SLD], f"C{n % 10}", label=f"fit to {_label(solution, one)}")
        if posterior is not None:
            _draw_bands(axes, solution, posterior, one, n if several else None)
    for number, rival in enumerate(solution.rivals):
        name = f"rival {number + 1}, Δχ² = {solution.rise_to(rival):z.1f}"
        dashes = _RIVAL_DASHES[number % len(_RIVAL_DASHES)]
        for n, one in enumerate(profiles(rival)):
            colour, label = f"C{(n if several else number + 1) % 10}", None if n else name
            axes.plot(one.depth, one.curves[SLD], color=colour, lw=1, ls=dashes, label=label)
    axes.set(xlabel="depth (Å)", ylabel="SLD (10⁻⁶/Å²)")
    axes.legend(fontsize="small")
    return figure


def _label(solution: Solution, profile: Profile) -> str:
    return literal(solution.labels[profile.dataset] + _of_patch(profile, ", "))


def _of_patch(profile: Profile, before: str) -> str:
    name, weight, *_ = profile.drawn
    return f"{before}{name} ({weight:.0%})" if name else ""


def _draw_bands(
    axes: "Axes", solution: Solution, posterior: Posterior, profile: Profile, number: int | None
) -> None:
    """In the colour of the profile's number, or without one in that of each mode's line."""
    modes, minima = modes_of(posterior), [solution, *solution.rivals]
    lines = modes.locate(np.array([one.x for one in minima]))[0].tolist() if modes else [0]
    for mode, band in profile.bands.items():
        line = lines.index(mode) if mode in lines else len(lines) + mode
        colour, name = f"C{(line if number is None else number) % 10}", "95 % band"
        if modes:
            name += f" of mode {mode}, weight {posterior.mode_weights[mode][0]:.2f}"
        label = None if number else name
        axes.fill_between(profile.depth, *band[SLD], color=colour, alpha=0.3, lw=0, label=label)


def fraction_figure(solution: Solution, found: list[Profile]) -> "Figure":
    """A panel for each patch, and for each data set in which the volumes are others."""
    shown: list[Profile] = []
    for one in found:
        if not any(_same_volumes(one, old) for old in shown):
            shown.append(one)
    shown = shown[:_MOST_PANELS]
    species = list(dict.fromkeys(name for one in shown for name in one.drawn.fractions))
    figure = new_figure(7.5, 1.2 + 2.6 * len(shown))
    panels = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    for axes, one in zip(panels, shown, strict=True):
        for name in one.drawn.fractions:
            n = species.index(name)
            style = {"color": f"C{n % 10}", "ls": "-" if n < 10 else "--"}
            label = literal(name) if n < _MOST_SPECIES else None
            axes.plot(one.depth, one.curves[name], label=label, **style)
            for band in one.bands.values():
                axes.fill_between(one.depth, *band[name], color=style["color"], alpha=0.3, lw=0)
        by_dataset = any(other.dataset for other in shown)
        title = _label(solution, one) if by_dataset else literal(_of_patch(one, ""))
        axes.set(ylabel="volume fraction", ylim=(-0.03, 1.03))
        axes.set_title(title, fontsize="medium")
        axes.legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    panels[-1].set_xlabel("depth (Å)")
    return figure


def _same_volumes(one: Profile, other: Profile) -> bool:
    def shape(profile: Profile) -> list[object]:
        slabs, fractions = profile.drawn.slabs[:, [THICKNESS, ROUGHNESS]], profile.drawn.fractions
        return [profile.patch, slabs.tolist(), {k: own.tolist() for k, own in fractions.items()}]

    return shape(one) == shape(other)


def kernel_figure(solution: Solution) -> "Figure":
    figure = new_figure(7.5, 3.8)
    solution.resolutions[0].plot(figure.add_subplot()).set_title(literal(solution.labels[0]))
    return figure
