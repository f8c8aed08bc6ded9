"""D17's exact kernels beside the facility's Gaussian. Writes docs/images/d17-kernels.png."""

import warnings

import numpy as np
from common import DATA, FWHM, ROOT
from matplotlib import pyplot
from scipy import constants

import tofres

RUN = DATA / "raw-ill" / "ILLD17-161876-Ni.nxs"
SPEED_AT_1_A = 1e13 * constants.h / constants.m_n  # mm/s


def facility_sigma(instrument, angle_deg, wavelength):
    """sigma q / q for a flat sample summed at constant wavelength, as Mantid has it."""
    (first, second), (far, near) = instrument.disks, instrument.slits
    midway = (first.position_mm + second.position_mm) / 2
    flight, turn = (
        instrument.detector.position_mm - midway,
        SPEED_AT_1_A / wavelength / instrument.frequency_hz,
    )
    opening = first.windows_deg[0][1] - second.windows_deg[0][0]
    pulse = second.position_mm - first.position_mm + turn * opening / 360
    channel = turn * np.diff(instrument.channel_edges_deg)[0] / 360
    timing = (
        0.49 * (3 * pulse**2 + 3 * pulse * channel + channel**2) / (2 * pulse + channel) / flight
    )
    apart = near.position_mm - far.position_mm
    lever = (near.position_mm - midway) / apart
    base, top = (lever * abs(far.gap_mm + sign * near.gap_mm) + far.gap_mm for sign in (1, -1))
    crossing = (
        0.49
        * (base**3 - top**3)
        / (base**2 - top**2)
        * turn
        / (2 * np.pi * first.radius_mm * flight)
    )
    divergence = 0.68 * np.hypot(far.gap_mm, near.gap_mm) / apart / np.radians(angle_deg)
    return np.sqrt(timing**2 + crossing**2 + divergence**2) / FWHM


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run, curve = tofres.Run.load(RUN), tofres.reduce(RUN, wavelength_range=(2, 27))
    exact, angle = curve.resolution, curve.provenance["runs"][0]["angle_deg"]
    wavelength, ours = exact.mean_wavelength, exact.sigma_q / exact.mean_q
    theirs = facility_sigma(run.instrument, angle, wavelength)
    figure, axes = pyplot.subplots(1, 3, figsize=(11, 3.3), layout="constrained")
    for wanted in (2, 3, 5, 10, 20, 27):
        n = abs(wavelength - wanted).argmin()
        print(
            f"{wanted:2} Å: exact {ours[n]:.3%}, formula {theirs[n]:.3%}, ratio "
            f"{ours[n] / theirs[n]:.3f}"
        )
    for own, wanted in zip(axes, (2.5, 15), strict=False):
        n, x = abs(wavelength - wanted).argmin(), np.linspace(-0.025, 0.025, 400)
        own.plot(100 * x, exact.pdf(n, curve.q[n] * (1 + x)) * curve.q[n] / 100, label="exact")
        own.plot(
            100 * x,
            np.exp(-((x / theirs[n]) ** 2) / 2) / (100 * theirs[n] * np.sqrt(2 * np.pi)),
            "--",
            label="formula",
        )
        own.set(xlabel="q / mean q − 1 (%)", ylabel="density", title=f"{wanted} Å")
    axes[2].plot(wavelength, 100 * ours, label="exact")
    axes[2].plot(wavelength, 100 * theirs, "--", label="formula")
    axes[2].set(xlabel="wavelength (Å)", ylabel="sigma q / q (%)")
    axes[2].legend()
    figure.savefig(ROOT / "docs" / "images" / "d17-kernels.png", dpi=90)
    smooth = np.convolve(curve.reflectivity, np.ones(5), "same").argmax()
    print(
        f"the counts turn over at {wavelength[smooth]:.2f} Å, q = {curve.q[smooth]:.4f}",
        *curve.notes,
        sep="\n",
    )
