"""The figures in docs/validation.md that come from the public raw runs. Writes real-data.png."""

import warnings

import numpy as np
from common import DATA, ROOT
from matplotlib import pyplot
from refnx.reduce import PlatypusReduce, SpatzReduce

import tofres

PAIRS = {
    "PLP0000708": "PLP0000711",
    "PLP0000709": "PLP0000711",
    "PLP0000710": "PLP0000711",
    "PLP0038420": "PLP0038418",
    "PLP0038421": "PLP0038417",
    "SPZ0000660": "SPZ0000658",
    "SPZ0000661": "SPZ0000659",
}
WAVINESS = "measurement.waviness_sigma_deg"


def raw(name):
    return DATA / "raw" / f"{name}.nx.hdf"


def drift(run, model_file, name):
    data = [
        tofres.reduce(raw(run), raw(PAIRS[run]), bin_width=width) for width in (0.02, 0.1, 0.25)
    ]
    model = tofres.Model.load(ROOT / "examples" / model_file)
    first = tofres.fit(data[0], model)
    print(run, first, sep="\n")
    held = model.updated({WAVINESS: first.values[WAVINESS]})
    for waviness, start in (("held", held), ("free", first.model)):
        for method in ("exact", "gaussian", "central-limit"):
            fits = [tofres.fit(one, start, method, search=False) for one in data]
            cells = [
                f"{f.values[name]:.4f} ({f.values[name] / fits[0].values[name] - 1:+.2%}, χ²/N"
                f" {f.chi2_per_point:.2f})"
                for f in fits
            ]
            print(f"  waviness {waviness}, {method:14} at 2, 10 and 25 %:", *cells)


def over_refnx():
    figure, grid = pyplot.subplots(2, len(PAIRS), figsize=(24, 8), layout="constrained")
    for (run, direct), (top, bottom) in zip(PAIRS.items(), grid.T, strict=True):
        ours = tofres.reduce(raw(run), raw(direct))
        reducer = (PlatypusReduce if run.startswith("PLP") else SpatzReduce)(str(raw(direct)))
        options = {"lo_wavelength": 2.8, "hi_wavelength": 18.5, "rebin_percent": 2, "save": False}
        theirs = reducer.reduce(str(raw(run)), **options)[0][0]
        theirs.sort()
        there = np.interp(ours.q, theirs.x, theirs.y * theirs.x**4) / ours.q**4
        ours.plot(top).errorbar(theirs.x, theirs.y, theirs.y_err, lw=0.7)
        bottom.errorbar(
            ours.q, ours.reflectivity / there, ours.sigma_reflectivity / abs(there), fmt="."
        )
        bottom.set(ylim=(0.5, 1.5), xlabel="q (1/Å)", ylabel="tofres / refnx")
        ratio = np.median((ours.reflectivity / there)[ours.reflectivity > 3e-5])
        angles = ours.provenance["runs"][0]["angle_deg"], reducer.omega_corrected.min()
        pixel = reducer.reflected_beam.m_beampos[0]
        print(
            f"{run}: angle {angles[0]:.4f}° against {angles[1]:.4f}° (pixel {pixel:.2f}); ratio"
            f" {ratio:.2f}"
        )
    figure.savefig("real-data.png", dpi=70)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    drift("PLP0000708", "silicon.toml", "si.sld")
    drift("PLP0038420", "d2o.toml", "d2o.sld")
    over_refnx()
