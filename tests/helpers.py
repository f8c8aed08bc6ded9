"""What several test files share: instruments, reference integrals and the public data."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import qmc

import tofres
from tofres._instrument.rays import trace
from tofres._resolution.resolution import kernel_set

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = ROOT / "examples"
STORED = ROOT / "tests" / "stored" / "v1"
# TOFRES_TEST_DATA names another folder for the public data. One that is absent hides them.
DATA = Path(os.environ.get("TOFRES_TEST_DATA") or ROOT.parent / "shared" / "data")
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="../shared/data is absent")

ORSO = "# # ORSO reflectivity data file | 1.1 standard | YAML encoding | https://www.reflectometry.org/\n"
SILICA = [[0, 0, 0, 0], [0, 3.362, 0, 5]]
FILM = [[0, 0, 0, 0], [250, 6.0, 0, 4], [15, 3.47, 0, 3], [0, 2.07, 0, 3]]


def raw(name):
    return DATA / "raw" / f"{name}.nx.hdf"


def hermes(preset="lr", *, disks=(), gaps=None, sample=None, **changes):
    """A preset with some keys changed; `disks` has the changes for each disk in turn."""
    table = tofres.Instrument.load(f"hermes-{preset}").to_dict() | changes
    for disk, change in zip(table["disk"], disks, strict=False):
        disk.update(change)
    for slit, gap in zip(table["slit"], gaps or (), strict=False):
        slit["gap_mm"] = gap
    table["sample"].update(sample or {})
    return tofres.Instrument.from_dict(table)


PIXELS = {"position_mm": 4375.0, "pixels": 64, "pixel_mm": 1.0, "blur_sigma_mm": 0.8}


def traced(instrument, angle_deg, phases, q, *, power=17, repeats=6, seed=0):
    """Ray estimates of one bin's (flux, mean λ, sigma λ, mean q, sigma q, CDF at q), and noise.

    A pilot run over the whole spectrum finds where in wavelength the rays are worth spending.
    """
    rng = np.random.default_rng(seed)
    edges = np.geomspace(*instrument.spectrum.support(), 601)

    def shoot(cells, power):
        u = qmc.Sobol(6, rng=rng).random_base2(power).T
        widths = np.concatenate([[0], np.cumsum(np.diff(edges)[cells])])
        cell = np.searchsorted(widths, u[0] * widths[-1], side="right") - 1
        wavelength = edges[cells[cell]] + u[0] * widths[-1] - widths[cell]
        rays = trace(instrument, angle_deg, wavelength, u[2:])
        arrival, passes = phases[0] + np.ptp(phases) * u[1], True
        for disk, late in zip(instrument.disks, rays.lateness, strict=True):
            passes &= np.any([(arrival - late - a) % 360 < b - a for a, b in disk.windows_deg], 0)
        return wavelength, rays, passes, widths[-1]

    wavelength, _, passes, _ = shoot(np.arange(600), 18)
    seen = np.histogram(wavelength[passes], edges)[0] > 0
    cells = np.flatnonzero(np.convolve(seen, np.ones(9), "same"))
    first, second = instrument.slits
    etendue = first.gap_mm * second.gap_mm / (second.position_mm - first.position_mm)
    results = []
    for _ in range(repeats):
        wavelength, rays, passes, width = shoot(cells, power)
        counted = passes & rays.hits
        wavelength, values = wavelength[counted], rays.q[counted]
        weight = instrument.spectrum(wavelength)
        row = [weight.sum() / 2**power * width * etendue * np.ptp(phases) / 360]
        for x in (wavelength, values):
            mean = np.average(x, weights=weight)
            row += [mean, np.sqrt(np.average((x - mean) ** 2, weights=weight))]
        below = np.bincount(np.searchsorted(q, values), weight, len(q) + 1).cumsum()
        results.append([*row, *(below[:-1] / weight.sum())])
    return np.mean(results, axis=0), np.std(results, axis=0, ddof=1) / np.sqrt(repeats)


def against_rays(instrument, angle_deg, resolution, i, **options):
    """A point's differences from the rays, and the rays' noise: five relative, then the CDF's."""
    first = resolution.channels[i]
    phases = instrument.channel_edges_deg[[first, first + resolution.channels_merged[i]]]
    q = kernel_set(resolution).nominal.kernels.quantiles(i, np.linspace(0.005, 0.995, 25))
    expected, noise = traced(instrument, angle_deg, phases, q, **options)
    names = "flux", "mean_wavelength", "sigma_wavelength", "mean_q", "sigma_q"
    found = np.array([*(getattr(resolution, name)[i] for name in names), *resolution.cdf(i, q)])
    scale = np.concatenate([abs(expected[:5]), np.ones(len(q))])
    return abs(found - expected) / scale, noise / scale


def dense(resolution, function, points=None, steps=60_001):
    """Smearing by brute force: the function at the middle of many steps of the CDF."""
    kernels = kernel_set(resolution).nominal.kernels
    result = []
    for i in range(len(resolution)) if points is None else points:
        q = np.linspace(*kernels.supports[i], steps)
        result.append(np.diff(resolution.cdf(i, q)) @ function(abs(q[1:] + q[:-1]) / 2))
    return np.array(result)


def free(value, low, high):
    return {"value": value, "min": low, "max": high}


def film_model(thickness=245.0, **measurement):
    """FILM with its thickness, its SLD and the scale free."""
    layers = [
        {"name": "air", "sld": 0},
        {
            "name": "film",
            "sld": free(5.9, 4, 8),
            "thickness": free(thickness, 100, 400),
            "roughness": 4,
        },
        {"name": "oxide", "sld": 3.47, "thickness": 15, "roughness": 3},
        {"name": "si", "sld": 2.07, "roughness": 3},
    ]
    return tofres.Model.from_dict(
        {"layer": layers, "measurement": {"scale": free(1, 0.5, 2)} | measurement}
    )


def film_model_without_start():
    """Each fit of it searches, and so takes a while."""
    return film_model().updated({"film.thickness": {"min": 100, "max": 400}})


def pulls_of(result, truth):
    return [(result.values[name] - value) / result.errors[name] for name, value in truth.items()]


FILM_TRUTH = {"film.thickness": 250, "film.sld": 6, "measurement.scale": 1}


def cli(*arguments, status=0):
    from typer.testing import CliRunner

    from tofres._cli import app

    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def python(code, **options):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True, **options
    )


def angle_of(measurement):
    return measurement.provenance["runs"][0]["angle_deg"]


def level_of(measurement):
    return np.median(measurement.reflectivity)


def warns(match):
    return pytest.warns(tofres.TofresWarning, match=match)


def refused(match):
    return pytest.raises(tofres.InputError, match=match)
