"""Every computed figure of the paper, from its own equations, for any instruments."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from tofres import paper
from tofres._base.display import Q_LABEL, literal, new_figure, save_figure
from tofres._base.errors import InputError, suggest, warn
from tofres._base.files import make_folder
from tofres._base.types import Floats
from tofres._gallery import simulated_figures
from tofres._instrument.table import spectrum_of
from tofres._resolution.instrument import Instrument
from tofres.paper._chopper import needing, openings, quadrature

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Instruments = Sequence[Instrument]
_NOMINAL = "nominal wavelength λ$_0$ (Å)"


def _channels(instrument: Instrument, angle_deg: float) -> tuple[Floats, Floats]:
    """The phase and λ0 of the channels that the paper's equations light, in rising λ0."""
    resolution = instrument.resolution(angle_deg, "paper")
    edges = instrument.channel_edges_deg
    phase = ((edges[1:] + edges[:-1]) / 2)[
        resolution.channels[resolution.flux > 1e-5 * resolution.flux.max()]
    ]
    phase = phase[:: -(-len(phase) // 300)]
    nominal, first = np.unique(
        [paper.nominal_wavelength(instrument, p) for p in phase], return_index=True
    )
    return phase[first][nominal > 0], nominal[nominal > 0]


def _lines(
    instruments: Instruments, draw: Callable[[Instrument], tuple[Floats, Floats]], **labels: object
) -> "Figure":
    figure = new_figure()
    axes = figure.add_subplot()
    for instrument in instruments:
        axes.plot(*draw(instrument), label=literal(instrument.name))
    axes.set(**labels)
    axes.legend(fontsize="small")
    return figure


def _maps(panels: Sequence[tuple[str, Floats, Floats, Floats]], xlabel: str, what: str) -> "Figure":
    """Each panel is a title, the abscissa, λ0, and a row of densities for each λ0."""
    figure = new_figure(1.4 + 3.4 * max(len(panels), 1.4), 4.2)
    grid = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (title, x, nominal, rows) in zip(grid, panels, strict=True):
        rows = rows / np.maximum(rows.max(axis=1, keepdims=True), 1e-300)
        mesh = axes.pcolormesh(
            x, nominal, rows, shading="nearest", cmap="Blues", vmin=0, vmax=1, rasterized=True
        )
        axes.set(xlabel=xlabel)
        axes.set_title(literal(title), fontsize="medium")
    grid[0].set_ylabel(_NOMINAL)
    figure.colorbar(mesh, ax=grid, label=f"{what} / its peak in the channel")
    return figure


def _flight(instrument: Instrument, fractions: Sequence[float], angle_deg: float) -> "Axes":
    axes, phases = instrument.plot(new_figure().add_subplot()), _channels(instrument, angle_deg)[0]
    first, last = instrument.disks[0].position_mm, instrument.detector.position_mm
    for fraction, colour in zip(fractions, ("C3", "C2"), strict=False):
        phase = phases[int(fraction * (len(phases) - 1))]
        opens, closes = openings(instrument, phase)
        i, j = paper.disk_pair(instrument, phase)
        for number, at in ((i, closes[i - 1]), (j, opens[j - 1])):
            slope = (phase - at) / (last - instrument.disks[number - 1].position_mm)
            label = f"channel at {phase:.0f}°: disks {i} and {j}" if number == i else None
            axes.plot(
                [phase - slope * (last - first), phase], [first, last], colour, lw=1, label=label
            )
    return axes


def two_disk_flight(instruments: Instruments, angle_deg: float) -> "Figure":
    instrument = needing(instruments[-1], 2)
    axes = _flight(instrument.replace(disks=instrument.disks[:2]), [0.5], angle_deg)
    return _with_legend(axes)


def three_disk_flight(instruments: Instruments, angle_deg: float) -> "Figure":
    instrument = needing(instruments[-1], 3)
    axes = _flight(instrument, [0.93, 0.35], angle_deg)
    cutoff, ends = paper.cutoff_phase_deg(instrument), (instrument.disks[0], instrument.detector)
    axes.plot(
        [openings(instrument, cutoff)[1][0], cutoff],
        [p.position_mm for p in ends],
        "k--",
        lw=1,
        label="ωt$_c$, between the regimes",
    )
    return _with_legend(axes)


def _with_legend(axes: "Axes") -> "Figure":
    axes.legend(fontsize="small", loc="upper left", bbox_to_anchor=(0, 0.93))
    return axes.get_figure(root=True)  # type: ignore[return-value]


def relative_width(instruments: Instruments, angle_deg: float) -> "Figure":
    def width(instrument: Instrument) -> tuple[Floats, Floats]:
        level = instrument.replace(
            spectrum={"wavelength_angstrom": [0.01, 200.0], "intensity": [1, 1]}
        )
        resolution, edges = level.resolution(angle_deg, "paper"), instrument.channel_edges_deg
        return ((edges[1:] + edges[:-1]) / 2)[
            resolution.channels
        ], 100 * resolution.sigma_wavelength / resolution.mean_wavelength

    figure = _lines(
        instruments,
        width,
        xlabel="phase of the channel (°)",
        ylabel="σ / mean of D(λ) (%)",
        yscale="log",
    )
    for n, instrument in enumerate(instruments):
        if len(instrument.disks) > 2:
            figure.axes[0].axvline(paper.cutoff_phase_deg(instrument), color=f"C{n}", ls=":")
    return figure


def binning(instruments: Instruments, angle_deg: float) -> "Figure":
    instrument, panels = instruments[0], []
    middle = float(np.median(_channels(instrument, angle_deg)[0]))
    reach = max(
        5 * paper.half_range(instrument, middle) / paper.nominal_wavelength(instrument, middle),
        0.03,
    )
    ratio = np.linspace(1 - min(reach, 0.5), 1 + min(reach, 0.5), 241)
    for count in (300, 150, 100):
        phases = 30 + (np.arange(count) + 0.5) * 270 / count
        nominal, first = np.unique(
            [paper.nominal_wavelength(instrument, p) for p in phases], return_index=True
        )
        rows = [
            paper.transmission(instrument, p, ratio * x, 270 / count)
            for p, x in zip(phases[first], nominal, strict=True)
        ]
        panels.append((f"{count} channels from 30° to 300°", ratio, nominal, np.array(rows)))
    figure = _maps(panels, "λ / λ$_0$", "D(λ)")
    figure.suptitle(literal(instrument.name))
    return figure


def spectrum_times_transmission(instruments: Instruments, angle_deg: float) -> "Figure":
    instrument, figure = instruments[-1], new_figure()
    spectrum, phases = spectrum_of(instrument), _channels(instrument, angle_deg)[0]
    phase = float(np.clip(180.0, phases.min(), phases.max()))
    wavelength = np.linspace(*spectrum.support(), 4000)
    level, passed = (
        spectrum(wavelength) / spectrum(wavelength).max(),
        paper.transmission(instrument, phase, wavelength),
    )
    axes = figure.add_subplot()
    axes.plot(wavelength, level, "C0", label="H$_B$(λ), the instrument file's")
    axes.plot(wavelength, passed, "C3", label=f"D(λ) at {phase:.0f}°")
    axes.fill_between(wavelength, level * passed, color="C1", alpha=0.7, label="H(λ) = H$_B$ D")
    axes.set(
        yscale="log",
        ylim=(1e-3, 2),
        xlabel="wavelength (Å)",
        ylabel="relative to the peak",
        title=literal(instrument.name),
    )
    axes.legend(fontsize="small")
    return figure


def _map(
    instruments: Instruments,
    angle_deg: float,
    density: Callable[[Instrument, float, float, Floats], Floats],
    xlabel: str,
    what: str,
) -> "Figure":
    panels = []
    for instrument in instruments:
        resolution, (phases, nominal) = (
            instrument.resolution(angle_deg, "paper"),
            _channels(instrument, angle_deg),
        )
        ratio = 1 + min(
            4 * float(np.median(resolution.sigma_q / resolution.mean_q)), 0.9
        ) * np.linspace(-1, 1, 121)
        rows = [
            density(instrument, phase, x, ratio) for phase, x in zip(phases, nominal, strict=True)
        ]
        panels.append((instrument.name, ratio, nominal, np.array(rows)))
    return _maps(panels, xlabel, what)


def wavelength_maps(instruments: Instruments, angle_deg: float) -> "Figure":
    return _map(
        instruments,
        angle_deg,
        lambda i, phase, x, ratio: paper.wavelength_density(i, phase, ratio * x),
        "λ / λ$_0$",
        "H(λ)",
    )


def angle_maps(instruments: Instruments, angle_deg: float) -> "Figure":
    def density(instrument: Instrument, phase: float, _: float, ratio: Floats) -> Floats:
        return paper.incidence_density(instrument, phase, angle_deg, ratio * np.radians(angle_deg))

    return _map(instruments, angle_deg, density, f"θ / θ$_0$, at θ$_0$ = {angle_deg:g}°", "G(θ)")


def q_maps(instruments: Instruments, angle_deg: float) -> "Figure":
    def density(instrument: Instrument, phase: float, nominal: float, ratio: Floats) -> Floats:
        return paper.q_density(
            instrument,
            phase,
            angle_deg,
            ratio * 4 * np.pi * np.sin(np.radians(abs(angle_deg))) / nominal,
        )

    return _map(instruments, angle_deg, density, f"q / q$_0$, at θ$_0$ = {angle_deg:g}°", "R(q)")


def _means(
    instrument: Instrument, angle_deg: float, of: Callable[[Floats], Floats]
) -> tuple[Floats, Floats]:
    phases, nominal = _channels(instrument, angle_deg)
    return nominal, np.array(
        [of(x) @ weight for x, weight in (quadrature(instrument, p, None) for p in phases)]
    )


def mean_wavelength(instruments: Instruments, angle_deg: float) -> "Figure":
    def ratio(instrument: Instrument) -> tuple[Floats, Floats]:
        nominal, mean = _means(instrument, angle_deg, lambda x: x)
        return nominal, mean / nominal

    return _lines(instruments, ratio, xlabel=_NOMINAL, ylabel="mean λ / λ$_0$")


def divergence(instruments: Instruments, angle_deg: float) -> "Figure":
    reach = max(
        sum(s.gap_mm for s in i.slits) / (i.slits[1].position_mm - i.slits[0].position_mm)
        for i in instruments
    )
    alpha = np.linspace(-0.6, 0.6, 1001) * reach
    return _lines(
        instruments,
        lambda i: (np.degrees(alpha), np.radians(paper.divergence_density(i, alpha, angle_deg))),
        xlabel="α (°)",
        ylabel="P(α) (1/°)",
    )


def mean_gravity(instruments: Instruments, angle_deg: float) -> "Figure":
    def deviation(instrument: Instrument) -> tuple[Floats, Floats]:
        return _means(
            instrument,
            angle_deg,
            lambda x: np.degrees(paper.gravity_deviation(instrument, x, angle_deg)),
        )

    return _lines(instruments, deviation, xlabel=_NOMINAL, ylabel="mean γ (°)")


def kernel_and_gaussian(instruments: Instruments, angle_deg: float) -> "Figure":
    figure = new_figure()
    axes = figure.add_subplot()
    for n, instrument in enumerate(instruments):
        paper_kernels, edges = (
            instrument.resolution(angle_deg, "paper"),
            instrument.channel_edges_deg,
        )
        nominal = np.array(
            [
                paper.nominal_wavelength(instrument, p)
                for p in ((edges[1:] + edges[:-1]) / 2)[paper_kernels.channels]
            ]
        )
        i = int(np.argmin(abs(nominal - 15)))
        x = np.linspace(-3.5, 3.5, 400)
        q = paper_kernels.mean_q[i] + paper_kernels.sigma_q[i] * x
        axes.plot(
            q,
            paper_kernels.pdf(i, q),
            f"C{n}",
            label=f"{literal(instrument.name)}, λ$_0$ = {nominal[i]:.1f} Å",
        )
        axes.plot(q, np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi) / paper_kernels.sigma_q[i], f"C{n}:")
    axes.set(
        xlabel=Q_LABEL,
        ylabel="R(q) (Å)",
        title="R(q), and the Gaussian of its mean and sigma (dotted)",
    )
    axes.set_ylim(0, 1.3 * axes.get_ylim()[1])
    axes.legend(fontsize="small")
    return figure


def exact_against_paper(instruments: Instruments, angle_deg: float) -> "Figure":
    figure = new_figure(10.5, 3.8)
    grid = figure.subplots(1, 3, sharex=True)
    for n, instrument in enumerate(instruments):
        for merged, style in ((1, "-"), (4, "--")):
            exact, paper_kernels = (
                instrument.resolution(angle_deg, method, bins=merged)
                for method in ("exact", "paper")
            )
            exact = exact[
                np.isin(exact.channels, paper_kernels.channels)
                & (exact.flux > 1e-4 * exact.flux.max())
            ]
            paper_kernels = paper_kernels[np.isin(paper_kernels.channels, exact.channels)]
            label = (
                literal(instrument.name)
                if merged == 1
                else "4 channels merged"
                if n == len(instruments) - 1
                else None
            )
            for axes, name in zip(grid, ("sigma_wavelength", "flux", "sigma_q"), strict=True):
                axes.plot(
                    exact.mean_wavelength,
                    getattr(paper_kernels, name) / getattr(exact, name),
                    f"C{n}{style}",
                    lw=1,
                    label=label,
                )
    for axes, label in zip(grid, ("sigma λ", "flux", "sigma q"), strict=True):
        axes.set(xscale="log", xlabel="mean wavelength (Å)", ylabel=f"{label}: paper / exact")
        axes.set_xticks([2, 5, 10, 20], ["2", "5", "10", "20"])
        axes.minorticks_off()
    grid[1].legend(fontsize="small")
    return figure


FIGURES: dict[str, Callable[[Instruments, float], "Figure"]] = {
    draw.__name__.replace("_", "-"): draw
    for draw in (
        two_disk_flight,
        three_disk_flight,
        relative_width,
        binning,
        simulated_figures.delta_calibration,
        simulated_figures.eta_calibration,
        spectrum_times_transmission,
        wavelength_maps,
        mean_wavelength,
        divergence,
        mean_gravity,
        angle_maps,
        q_maps,
        kernel_and_gaussian,
        simulated_figures.silica_fits,
        exact_against_paper,
    )
}


def write_figures(
    instruments: Instruments, angle_deg: float, folder: Path, names: Sequence[str], suffix: str
) -> list[Path]:
    """A figure that does not apply to these instruments is skipped with a warning."""
    for name in names:
        if name not in FIGURES:
            raise InputError(f"Unknown figure '{name}'. {suggest(name, FIGURES)}")
    for instrument in instruments:
        instrument.resolution(angle_deg)
    make_folder(folder)
    written = []
    for name in names or FIGURES:
        try:
            figure = FIGURES[name](instruments, angle_deg)
        except InputError as error:
            warn(f"{name} was skipped. {error}")
            continue
        written.append(folder / f"{name}.{suffix}")
        save_figure(figure, written[-1])
    return written
