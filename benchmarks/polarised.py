"""The figures of docs/polarised.md."""

import sys
import warnings

import numpy as np
from common import DATA, ROOT, machine

sys.path.append(str(ROOT / "tests"))
from helpers import pulls_of
from spin_runs import STATES, TRUTH, magnet, polarised, reduced, simulated, usual_runs

import tofres


def pulls(seeds=200):
    unknown, made = polarised(None), usual_runs()
    ways = {
        "the instrument's efficiencies": lambda n: reduced(made, n, directs=("pp", "mm")),
        "four direct beams": lambda n: reduced(made, n, unknown),
        "corrected first": lambda n: tofres.correct_leakage(reduced(made, n, directs=("pp", "mm"))),
        "leakage ignored": lambda n: reduced(made, n, efficiencies="none"),
    }
    for name, curves in ways.items():
        results = [tofres.fit(curves(seed), magnet(), search=False) for seed in range(seeds)]
        found = np.array([pulls_of(result, TRUTH) for result in results])
        cells = [f"{a:+.2f} ± {b:.2f}" for a, b in zip(found.mean(0), found.std(0), strict=True)]
        angle = np.mean([result.values["iron.magnetic_angle_deg"] for result in results])
        chi2 = np.mean([result.chi2_per_point for result in results])
        print(f"{name:32}{' | '.join(cells)}; angle {angle:.2f}°, χ²/N {chi2:.2f}")


def within_one_kernel():
    """Rays, each mixed at its own wavelength, against the mixing of whole points."""
    wavelength = np.geomspace(1, 35, 80)
    table = {"wavelength_angstrom": wavelength, "polariser": 0.993 - 0.57 * 0.47**wavelength}
    table["analyser"] = 0.993 - 0.57 * 0.51**wavelength
    aligned = magnet().updated({"iron.magnetic_angle_deg": 0})
    for preset in ("hr", "mr", "lr"):
        instrument = polarised(table, preset).replace(channels={"count": 256})
        made = simulated(instrument, aligned, direct_counts=1e14)
        curves = reduced(
            made, directs=("pp", "mm"), wavelength_range=(2.8, 12.5), spectrum="instrument"
        )
        fitted = tofres.predict(curves, aligned)
        off = [abs(one.reflectivity / own - 1) for one, own in zip(curves, fitted, strict=True)]
        cells = (
            f"{s} {np.median(own):.2%} ({own.max():.2%})"
            for s, own in zip(STATES, off, strict=True)
        )
        print(f"hermes-{preset}, median (worst): {', '.join(cells)}")


def permalloy():
    runs, beams = (
        [DATA / "raw-polarised" / f"PLP00{first + n}.nx.hdf" for n in range(4)]
        for first in (12785, 12793)
    )
    curves, model = (
        tofres.reduce_all(runs, beams),
        tofres.Model.load(ROOT / "examples/permalloy.toml"),
    )
    as_measured = {"measurement.polariser_share": None, "measurement.leakage_scale": None}
    for name, data, changes in (
        ("split and amount fitted", curves, {}),
        ("as the direct beams give it", curves, as_measured),
        (
            "the published efficiencies",
            tofres.reduce_all(runs, beams, efficiencies="instrument"),
            as_measured,
        ),
        ("no leakage", tofres.reduce_all(runs, beams, efficiencies="none"), as_measured),
    ):
        result = tofres.fit(data, model.updated(changes), search=False)
        shown = [key for key in result.free if "magnetic" in key or "measurement" in key]
        values = ", ".join(
            f"{key} {result.values[key]:.3f} ± {result.errors[key]:.3f}" for key in shown
        )
        print(f"{name}: χ²/N {result.chi2_per_point:.2f}, {values}", *result.notes[1:3], sep="\n  ")
        if not changes:
            print(result, *(note for note in curves[0].notes if "effic" in note), sep="\n")
            result.plot().savefig(ROOT / "docs/images/permalloy.png", dpi=80)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(machine())
    for benchmark in (permalloy, within_one_kernel, pulls):
        benchmark()
