"""Simulated calibration runs, with offsets put in that the instrument files do not know."""

import numpy as np
from helpers import hermes

import tofres
from tofres.calibrate._runs import shifted, with_phases

TRUTH = {"trigger_deg": 0.7, "delta_deg": 1.0, "eta_deg": -3.5}
SPEEDS = [15.0, 20.0, 25.0, 30.0, 35.0]
SHIFTS = [-0.2, 0.1, 0.4, 0.7]


def with_crystal(instrument):
    """A dip of 60 % at 6.7 Å, with a sigma of 0.12 Å."""
    wavelength = np.linspace(1, 35, 1701)
    passed = 1 - 0.6 * np.exp(-0.5 * ((wavelength - 6.7) / 0.12) ** 2)
    table = {
        "wavelength_angstrom": wavelength,
        "intensity": instrument.spectrum(wavelength) * passed,
    }
    return instrument.replace(spectrum=table)


def direct_beams(instruments, counts=1e7, truth=TRUTH):
    return [
        tofres.simulate(with_phases(i, **truth), np.ones_like, 1.0, direct_counts=counts)
        for i in instruments
    ]


def crystal_runs():
    return direct_beams([with_crystal(hermes("mr", frequency_hz=f)) for f in SPEEDS])


def shifted_runs():
    return direct_beams([shifted(hermes("hr"), shift) for shift in SHIFTS])


def saved(simulations, folder, seed=0, stem="run"):
    paths = [folder / f"{stem}{n}.txt" for n in range(len(simulations))]
    for n, (simulation, path) in enumerate(zip(simulations, paths, strict=True)):
        simulation.redraw(100 * seed + n).save(folder / "unused.txt", path)
    return paths


def knowing(preset, *names):
    return with_phases(hermes(preset), **{name: TRUTH[name] for name in names})
