"""The figures in docs/validation.md and docs/calibration.md that the tests only bound."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from common import DATA, ROOT

import tofres
from tofres import calibrate

sys.path.insert(0, str(ROOT / "tests"))
import calibration_runs as runs
from geometries import NAMED, random_geometry
from helpers import against_rays, hermes


def rays():
    beyond, noises = [], []
    for instrument, angle, merged in [*NAMED.values(), *map(random_geometry, range(20))]:
        resolution = instrument.resolution(angle, bins=merged)
        lit = np.flatnonzero(resolution.flux > 1e-5 * resolution.flux.max())
        for i in lit[(np.array([0.03, 0.3, 0.96]) * len(lit)).astype(int)]:
            difference, noise = against_rays(instrument, angle, resolution, i, power=18, repeats=12)
            excess = np.maximum(difference - 3 * noise, 0)
            beyond.append([excess[0], excess[4], excess[5:].max()])
            noises.append([noise[0], noise[4], noise[5:].max()])
    print(f"{len(beyond)} channels against rays (flux, sigma q, CDF)")
    print(
        "  worst difference beyond three times the noise:", *(f"{x:.1e}" for x in np.max(beyond, 0))
    )
    print("  median noise:", *(f"{x:.1e}" for x in np.median(noises, 0)))


def orso_suite():
    for case, layers in enumerate([0, 1, 2, 3, 0, 1, 6, 7]):
        q, expected, *rest = np.loadtxt(DATA / "orso-validation" / f"test{case}.dat").T
        sample = tofres.Sample.from_slabs(
            np.loadtxt(DATA / "orso-validation" / f"test{layers}.layers")
        )
        curves = [sample.reflectivity(q)]
        if case != layers:
            cut = tofres.Resolution.gaussian(q, rest[1], cut_sigmas=3.5).smear(sample)
            curves = [cut, cut * 0.99953474]
        print(f"ORSO case {case}:", *(f"{abs(curve / expected - 1).max():.1e}" for curve in curves))


def calibration(folder):
    presets = ("hr", "mr", "lr")
    crystal, shifted, plain = (
        runs.crystal_runs(),
        runs.shifted_runs(),
        runs.direct_beams(map(hermes, presets)),
    )
    methods = {
        "trigger": (
            crystal,
            lambda f: calibrate.trigger(
                f, runs.knowing("mr", "delta_deg"), frequencies_hz=runs.SPEEDS
            ),
        ),
        "delta": (
            shifted,
            lambda f: calibrate.delta(f, runs.knowing("hr", "trigger_deg"), shifts_deg=runs.SHIFTS),
        ),
        "eta": (
            plain,
            lambda f: calibrate.eta(
                f, [runs.knowing(p, "trigger_deg", "delta_deg") for p in presets]
            ),
        ),
        "phases": (
            plain,
            lambda f: calibrate.phases(f, [runs.knowing(p, "trigger_deg") for p in presets]),
        ),
    }
    for label, (simulations, method) in methods.items():
        results = [method(runs.saved(simulations, folder, seed)) for seed in range(20)]
        for name in results[0].values.keys() & runs.TRUTH.keys():
            off, error = np.array(
                [(r.values[name] - runs.TRUTH[name], r.errors[name]) for r in results]
            ).T
            print(
                f"{label}, {name}: worst {abs(off).max():.2g}, bias {off.mean():+.2g},",
                f"error bar {error.mean():.2g}, {np.sum(abs(off) < 2 * error)} of 20 within two",
            )


def forecasts():
    model = tofres.Model.load(ROOT / "examples" / "film.toml")
    for preset in ("hermes-hr", "hermes-lr"):
        errors = (
            tofres.design(model, ["hermes-hr", preset], 1.5, direct_counts=3e7).candidates[1].errors
        )
        run = tofres.simulate(
            preset, model, 1.5, direct_counts=3e10, time_ratio=1e-3, reference="hermes-hr"
        )
        fits = [tofres.fit(run.redraw(seed).reduce(), model, search=False) for seed in range(1000)]
        print(
            f"{preset}, scatter over forecast:",
            *(f"{np.std([f.values[n] for f in fits]) / e:.3f}" for n, e in errors.items()),
        )


if __name__ == "__main__":
    rays()
    if DATA.is_dir():
        orso_suite()
    with tempfile.TemporaryDirectory() as scratch:
        calibration(Path(scratch))
    forecasts()
