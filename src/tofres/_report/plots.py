"""Plots of a fit."""

from typing import TYPE_CHECKING

import numpy as np

from tofres._base.display import Q_LABEL, colours_for, literal, new_figure
from tofres._fitting.posterior import Posterior, modes_of
from tofres._fitting.solution import Solution
from tofres._measurement.states import asymmetry, asymmetry_error, opposite_pairs
from tofres._report.profiles import ANGLE, MAGNETIC, SLD, Profile, profiles
from tofres._sample.parratt import ROUGHNESS, THICKNESS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS, _MOST_SPECIES = 6, 14  # that a page and a legend have room for
_MAGNETIC_COLOUR = "tab:red"
_RIVAL_DASHES = "--", ":", "-."


def fit_figure(solution: Solution) -> "Figure":
    measurements = solution.problem.measurements
    pairs, colours = (
        opposite_pairs(measurements),
        colours_for([one.polarisation for one in measurements]),
    )
    heights = [4, 3, *[2.5] * bool(pairs), 2]
    figure = new_figure(7.5, sum(heights) * 8 / 9)
    plain, scaled, *asymmetries, rest = figure.subplots(
        len(heights), 1, sharex=True, height_ratios=heights
    )
    for axes in asymmetries:
        _draw_asymmetry(axes, solution, pairs)
    for n, (data, label) in enumerate(
        zip(solution.problem.measurements, solution.labels, strict=True)
    ):
        q, colour = data.q, colours[n]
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


def _draw_asymmetry(axes: "Axes", solution: Solution, pairs: list[tuple[int, int]]) -> None:
    for number, places in enumerate(pairs):
        up, down = (solution.problem.measurements[n] for n in places)
        seen = asymmetry(up, down, [up.reflectivity, down.reflectivity])
        colour = f"C{number % 10}" if pairs[1:] else "tab:purple"
        label = literal(solution.labels[places[0]])
        axes.errorbar(
            up.q, seen, asymmetry_error(up, down), fmt=".", color=colour, ms=4, lw=0.6, label=label
        )
        axes.plot(
            up.q, asymmetry(up, down, [solution.curves[n] for n in places]), "k", lw=1, zorder=3
        )
    axes.axhline(0, color="0.65", lw=0.6)
    low, high = axes.get_ylim()
    axes.set(ylabel="spin asymmetry", ylim=(max(low, -1.1), min(high, 1.1)))
    if pairs[1:]:
        axes.legend(fontsize="small")


def profile_figure(
    solution: Solution, found: list[Profile], posterior: Posterior | None
) -> "Figure":
    magnetic, several = solution.problem.model.magnetic, len(found) > 1
    heights = [3.8, 1.7][: 1 + magnetic]
    figure = new_figure(7.5, sum(heights))
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    axes = panels[0]
    for n, one in enumerate(found):
        name = f"{'nuclear, ' * magnetic}fit to {_label(solution, one)}"
        axes.plot(one.depth, one.curves[SLD], f"C{n % 10}", label=name)
        if magnetic:
            _draw_moment(
                list(panels), one, f"C{n % 10}" if several else _MAGNETIC_COLOUR, first=not n
            )
        if posterior is not None:
            _draw_bands(axes, solution, posterior, one, n if several else None)
    for number, rival in enumerate(solution.rivals):
        name = f"rival {number + 1}, Δχ² = {solution.rise_to(rival):z.1f}"
        dashes = _RIVAL_DASHES[number % len(_RIVAL_DASHES)]
        for n, one in enumerate(profiles(rival)):
            colour, label = f"C{(n if several else number + 1) % 10}", None if n else name
            axes.plot(one.depth, one.curves[SLD], color=colour, lw=1, ls=dashes, label=label)
            for panel, key in zip(panels, (MAGNETIC, ANGLE) if magnetic else (), strict=False):
                panel.plot(one.depth, one.curves[key], color=colour, lw=1, ls=dashes)
    axes.set_ylabel("SLD (10⁻⁶/Å²)")
    panels[-1].set_xlabel("depth (Å)")
    axes.legend(fontsize="small")
    return figure


def _draw_moment(panels: list["Axes"], profile: Profile, colour: str, *, first: bool) -> None:
    for axes, key in zip(panels, (MAGNETIC, ANGLE), strict=True):
        axes.plot(
            profile.depth,
            profile.curves[key],
            color=colour,
            lw=2.5,
            alpha=0.7,
            label="magnetic" if first else None,
        )
        for band in profile.bands.values():
            axes.fill_between(profile.depth, *band[key], color=colour, alpha=0.25, lw=0)
    low, high = panels[1].get_ylim()
    panels[1].set(
        ylabel="angle from the\nguide field (°)", ylim=(min(low, 0) - 10, max(high, 0) + 10)
    )


def _label(solution: Solution, profile: Profile) -> str:
    owners, name = solution.problem.owners, solution.labels[profile.dataset]
    others = owners.count(owners[profile.dataset]) - 1
    name += f" and {others} more state{'s' * (others > 1)}" * bool(others)
    return literal(name + _of_patch(profile, ", "))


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
