"""The figures in docs/images.md: backgrounds, sums in q, and the public runs' images."""

import resource
import time
import warnings

import numpy as np
from common import DATA, ROOT

import tofres
from tofres._base.errors import collected
from tofres._reduction.ridge import image_of
from tofres._resolution.resolution import kernel_set
from tofres._runs.recording import recording_of

HERMES = tofres.Instrument.load(ROOT / "examples" / "instruments" / "hermes-pixels.toml")
FLAT = HERMES.replace(sample=HERMES.sample.replace(waviness_sigma_deg=0.0))
OPEN = FLAT.replace(slits=[FLAT.slits[0].replace(gap_mm=7.0), FLAT.slits[1]])
SEEDS = 20


def raw(name):
    return DATA / "raw" / f"{name}.nx.hdf"


def unwarned(run, **options):
    """The curves of those seeds whose reduction gave no warning."""
    curves = []
    for seed in range(SEEDS):
        with collected() as messages:
            curve = run.redraw(seed).reduce(**options)
        curves += [] if messages else [curve]
    return curves


def backgrounds():
    """A sample that reflects 1e-4 at all q, on half a count or on fifty counts in each cell."""
    options = {"wavelength_range": (3, 12), "bin_width": 0.05}
    for name, instrument in (("narrow", FLAT), ("wide", OPEN)):
        for level, counts in ((0.5, 3e6 if name == "narrow" else 2e7), (50.0, 3e7)):
            for shape in ("flat", "sloping", "domed"):
                given = {"direct_counts": counts, "background_counts": level}
                run = tofres.simulate(
                    instrument, lambda q: 1e-4, 2.0, background_shape=shape, **given
                )
                print(f"{name} beam, {shape:8} {level:4} a cell:", end="")
                errors = []
                for extraction in ("profile", "box"):
                    curves = unwarned(run, extraction=extraction, **options)
                    sigma = np.mean([one.sigma_reflectivity for one in curves], axis=0)
                    pulls = np.array([(one.reflectivity - 1e-4) / sigma for one in curves])
                    print(
                        f"  {extraction} {pulls.mean():+.2f} ± {pulls.std():.2f} ({len(curves)})",
                        end="",
                    )
                    errors.append(sigma)
                print(f"  box's error / profile's {np.median(errors[1] / errors[0]):.2f}")


def thick_film():
    film = {"name": "film", "roughness": 4, "sld": {"value": 4, "min": 3, "max": 5}}
    film["thickness"] = {"value": 900, "min": 700, "max": 1100}
    layers = [{"name": "air", "sld": 0}, film, {"name": "si", "sld": 2.07, "roughness": 3}]
    scale = {"scale": {"value": 1, "min": 0.5, "max": 2}}
    model = tofres.Model.from_dict({"layer": layers, "measurement": scale})
    for name, instrument in (("wavy", HERMES), ("open slit", OPEN)):
        run = tofres.simulate(instrument, model, 0.8)
        for summing in ("wavelength", "q"):
            curves = [run.redraw(n).reduce(summing=summing) for n in range(10)]
            fits = [tofres.fit(curve, model, search=False) for curve in curves]
            found = np.array(
                [
                    (f.values["film.thickness"], f.errors["film.thickness"], f.chi2_per_point)
                    for f in fits
                ]
            )
            width = np.median(curves[0].resolution.sigma_q / curves[0].q)
            print(
                f"{name}, by {summing}: sigma q / q {width:.2%}; thickness "
                f"{found[:, 0].mean():.1f} ± {found[:, 1].mean():.1f} Å, scatter "
                f"{found[:, 0].std(ddof=1):.1f}; χ²/N {found[:, 2].mean():.2f}"
            )


def dome():
    for extraction in ("profile", "box"):
        options = {"wavelength_range": (2.8, 4), "bin_width": 0.5, "extraction": extraction}
        curve = tofres.reduce(raw("SPZ0000661"), raw("SPZ0000659"), **options)
        print(
            f"SPZ0000661, {extraction}: R = {curve.reflectivity[0]:.2e} ± "
            f"{curve.sigma_reflectivity[0]:.1e}"
        )


def cost():
    film = tofres.Sample.from_slabs(
        [[0, 2.07, 0, 0], [300, 4, 0, 4], [15, 3.47, 0, 3], [0, 6.36, 0, 3]]
    )
    for run, direct in (("SPZ0000661", "SPZ0000659"), ("SPZ0000660", "SPZ0000658")):
        seconds = {}
        for summing in ("wavelength", "q"):
            start = time.perf_counter()
            curve = tofres.reduce(raw(run), raw(direct), summing=summing)
            reducing, each = time.perf_counter() - start, []
            for _ in range(300):
                start = time.perf_counter()
                curve.resolution.smear(film)
                each.append(time.perf_counter() - start)
            seconds[summing] = np.median(each)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
        ratio = seconds["q"] / seconds["wavelength"]
        print(
            f"{run} in q: {reducing:.1f} s, {peak:.0f} MB at most; a curve costs {ratio:.2f} plain "
            f"ones"
        )


def silicon():
    """The real pair, and then simulated silicon on the same instrument, bent to the same width."""
    model = tofres.Model.load(ROOT / "examples" / "silicon.toml")
    model = model.updated({"measurement.waviness_sigma_deg": 0})
    runs = [tofres.Run.load(raw(name)) for name in ("PLP0000708", "PLP0000711")]
    describe("PLP0000708", runs, model)
    setting = kernel_set(tofres.reduce(*runs, summing="q").resolution).sources[0].instrument
    flat = setting.replace(sample=setting.sample.replace(waviness_sigma_deg=0.0))
    made = tofres.simulate(flat, model, 0.5, direct_counts=1.7e7, bend_radius_mm=1.4e5)
    describe("simulated, bent to 140 m", made.runs, model)


def describe(name, runs, model):
    for options in ({}, {"waviness": "measured"}, {"summing": "q"}):
        curve = tofres.reduce(*runs, wavelength_range=(2.8, 18.5), **options)
        result = tofres.fit(curve, model)
        sld = f"{result.values['si.sld']:.4f} ± {result.errors['si.sld']:.4f}"
        print(f"{name}, {options}: SLD {sld}, χ²/N {result.chi2_per_point:.2f}")
    print(" ", curve.notes[0], f"; waviness {curve.waviness_sigma_deg:.4f}°")
    apart = []
    for band in ((3, 6), (12, 14), (16, 18.5)):
        images = [
            image_of(one, one.camera, band, reflected=not n)
            for n, one in enumerate(map(recording_of, runs))
        ]
        apart.append(f"{images[0].find().centre - images[1].find().centre:+.2f} at {band} Å")
    print("  reflected less direct, in pixels with the fall undone:", *apart)


def heavy_water():
    """How the curve's drift goes with the stray beam's share of the direct one."""
    run, direct = (tofres.Run.load(raw(name)) for name in ("PLP0038420", "PLP0038418"))
    curve = tofres.reduce(run, direct, waviness="measured")
    water = tofres.Sample.from_slabs([[0, 0, 0, 0], [0, 6.36, 0, 2.8]])
    expected, wavelength = curve.resolution.smear(water), curve.resolution.mean_wavelength
    for low, high in ((4, 6), (7, 8), (9, 10), (14, 16), (17, 18.5)):
        own = (wavelength > low) & (wavelength < high)
        across = direct.counts[(direct.wavelength > low) & (direct.wavelength < high)].sum(axis=0)
        ratio = np.mean(curve.reflectivity[own] / expected[own])
        print(
            f"PLP0038420, {low} to {high} Å: R / Fresnel {ratio:.2f}, stray "
            f"{across[173:186].sum() / across[158:173].sum():.0%}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    cost()
    dome()
    silicon()
    heavy_water()
    thick_film()
    backgrounds()
