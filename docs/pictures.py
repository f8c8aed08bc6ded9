"""Draws the pictures of physics.md, instrument.md and search.md into docs/images."""

from pathlib import Path

import numpy as np
from matplotlib import pyplot

import tofres

IMAGES = Path(__file__).parent / "images"
HERMES = tofres.Instrument.load("hermes-lr")
ANGLE_DEG = 1.0
STYLES = {"exact": "k-", "paper": "C1--", "gaussian": "C0-", "central-limit": "C3:"}


def layout():
    """The parts at their positions, with the keys that describe them. Heights are schematic."""
    figure, axes = pyplot.subplots(figsize=(8, 2.5), layout="constrained")
    sample, detector = HERMES.sample.position_mm, HERMES.detector.position_mm
    axes.plot([HERMES.disks[0].position_mm - 400, sample, detector], [0, 0, 0.6], "C3", lw=1.2)
    for disk in HERMES.disks:
        axes.vlines([disk.position_mm] * 2, [-1.0, 0.12], [-0.12, 0.3], "C0", lw=3)
        axes.text(disk.position_mm, -1.08, "[[disk]]", color="C0", ha="center", va="top")
    for slit in HERMES.slits:
        axes.vlines([slit.position_mm] * 2, [-0.5, 0.06], [-0.06, 0.6], "k", lw=1.5)
        axes.text(slit.position_mm, 0.68, "[[slit]]", ha="center")
    axes.hlines(-0.04, sample - 20, sample + 130, "C2", lw=4)
    axes.text(sample + 170, -0.25, "[sample]", color="C2")
    axes.vlines(detector, 0.3, 0.9, "grey", lw=6)
    axes.text(detector, 0.2, "[detector]", ha="center", va="top")
    axes.set(xlabel="position_mm", yticks=[], ylim=(-1.4, 1.0), xmargin=0.08)
    axes.spines[["left", "top", "right"]].set_visible(False)
    return figure


def methods():
    figure, pair = pyplot.subplots(1, 2, figsize=(8, 3), layout="constrained")
    exact = HERMES.resolution(ANGLE_DEG)
    for axes, wavelength in zip(pair, (2.5, 15.0), strict=True):
        point = exact[int(np.argmin(abs(exact.mean_wavelength - wavelength)))]
        q = point.mean_q[0] + point.sigma_q[0] * np.linspace(-3.5, 3.5, 400)
        for method, style in STYLES.items():
            axes.plot(q, point.using(method).pdf(0, q), style, lw=1.3, label=method)
        axes.set(xlabel="q (1/Å)", ylim=(0, None))
        axes.set_title(f"hermes-lr at {ANGLE_DEG:g}°, λ = {wavelength:g} Å", fontsize="medium")
    pair[0].set_ylabel("K (Å)")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper", frameon=False)
    return figure


def smearing():
    figure, axes = pyplot.subplots(figsize=(8, 3.2), layout="constrained")
    film = tofres.Sample.from_slabs([[0, 0, 0, 0], [600, 4.0, 0, 5], [0, 2.07, 0, 3]])
    q = np.linspace(0.01, 0.08, 1500)
    axes.semilogy(q, film.reflectivity(q), color="grey", lw=0.8, label="R of a 600 Å film")
    for preset in ("hermes-mr", "hermes-lr"):
        resolution = tofres.Instrument.load(preset).resolution(ANGLE_DEG)
        shown = resolution[(resolution.mean_q > q[0]) & (resolution.mean_q < q[-1])]
        axes.plot(shown.mean_q, shown.smear(film), ".", ms=4, label=f"M on {preset}")
    axes.set(xlabel="q (1/Å)", ylabel="reflectivity")
    axes.legend(frameon=False)
    return figure


def rivals():
    film = {"thickness": {"min": 5, "max": 300}, "sld": {"min": -1, "max": 9}, "roughness": 3}
    layers = [{"sld": 2.07}, {"name": "film", **film}, {"sld": 6.36, "roughness": 3}]
    model = tofres.Model.from_dict({"layer": layers})
    truth = model.updated({"film.thickness": 20, "film.sld": 1.0})
    run = tofres.simulate("hermes-mr", truth, angle_deg=2.0, time_ratio=30)
    return tofres.fit(run.reduce(bin_width=0.02), model).plot_profile()


if __name__ == "__main__":
    for draw in (layout, methods, smearing, rivals):
        draw().savefig(IMAGES / f"{draw.__name__}.png", dpi=100)
