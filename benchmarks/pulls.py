"""Are the error bars right? (fitted − true)/error over seeded simulated experiments."""

import sys

import numpy as np
from common import ROOT

import tofres

MODEL = tofres.Model.load(ROOT / "examples" / "film.toml").updated({"film.roughness": 5})
TRUTH = {"film.sld": 4.0, "film.thickness": 200.0, "measurement.scale": 1.0}
CASES = {  # instrument, options of the simulation
    "strong": ("hermes-lr", {"direct_counts": 1e8}),
    "weak direct beam": ("hermes-mr", {"direct_counts": 1e5, "time_ratio": 100}),
    "high background": ("hermes-mr", {"direct_counts": 1e7, "background_counts": 200}),
    "under one count": ("hermes-mr", {"direct_counts": 1e7, "time_ratio": 0.006}),
    "the same, with background": (
        "hermes-mr",
        {"direct_counts": 1e7, "time_ratio": 0.006, "background_counts": 0.1},
    ),
}

if __name__ == "__main__":
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    print(f"{seeds} seeds; mean and spread of the pulls of {', '.join(TRUTH)}")
    for case, (preset, options) in CASES.items():
        instrument = tofres.Instrument.load(preset)
        if "under" in case or "same" in case:
            instrument = instrument.replace(channels={"count": 2048})
        run = tofres.simulate(instrument, MODEL, 1.0, **options)
        data = [run.redraw(seed).reduce(wavelength_range=(2.5, 24)) for seed in range(seeds)]
        print(f"{case}: {np.mean([m.counts.reflected.mean() for m in data]):.3g} counts a channel")
        for likelihood in ("poisson", "chi2"):
            fits = [tofres.fit(one, MODEL, likelihood=likelihood, search=False) for one in data]
            pulls = np.array(
                [[(f.values[n] - v) / f.errors[n] for n, v in TRUTH.items()] for f in fits]
            )
            print(
                f"  {likelihood:8}",
                *(
                    f"{mean:+6.2f}, {spread:.2f};"
                    for mean, spread in zip(pulls.mean(0), pulls.std(0), strict=True)
                ),
            )
