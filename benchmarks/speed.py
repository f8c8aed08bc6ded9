"""tofres against refnx and refl1d, side by side on one thread. Run it with `make bench`."""

import compileall
import itertools
import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from types import SimpleNamespace

import numpy as np
from common import (
    CHANNELS,
    DATA,
    FWHM,
    ROOT,
    SIX_LAYERS,
    columns_of,
    machine,
    model_of,
    race,
    refnx_fit,
    varied,
)
from refl1d.names import SLD, Experiment, QProbe
from refl1d.sample.reflectivity import convolve, magnetic_amplitude
from refnx.reflect import reflect_model, reflectivity
from refnx.util import _resolution_kernel as refnx_kernels

import tofres
from tofres.adapters.refnx import ExactModel


def report(title, times, remarks=None, ours="tofres"):
    print(f"\n{title}")
    for name, seconds in times.items():
        remark = (remarks or {}).get(name, "")
        print(f"  {name:34}{1e3 * seconds:11.4g} ms{seconds / times[ours]:8.1f} ×   {remark}")


def dense(resolution, sample):
    result = []
    for i, (mean, sigma) in enumerate(zip(resolution.mean_q, resolution.sigma_q, strict=True)):
        q = mean + sigma * np.linspace(-6, 6, 40_001)
        result.append(np.diff(resolution.cdf(i, q)) @ sample.reflectivity((q[1:] + q[:-1]) / 2))
    return np.array(result)


def refl1d_curve(q, sigma):
    slabs = [SLD(rho=1.0)(0, 0) for _ in SIX_LAYERS]
    stack = slabs[-1]
    for slab in slabs[-2::-1]:
        stack = stack | slab
    experiment = Experiment(stack, QProbe(q[::-1], sigma[::-1]))

    def curve(rows):
        for slab, (thickness, sld, isld, roughness) in zip(slabs, rows, strict=True):
            slab.thickness.value, slab.interface.value = thickness, roughness
            slab.material.rho.value, slab.material.irho.value = sld, isld
        experiment.update()
        return experiment.reflectivity()[1][::-1]

    return curve


def smearing(preset, angle):
    exact = tofres.Instrument.load(preset).resolution(angle, bins=CHANNELS)
    q, sigma, kernel = np.array(exact.mean_q), np.array(exact.sigma_q), exact.kernel_array(51)
    percent = float(100 * FWHM * np.median(sigma / q))
    curves = {
        "tofres": lambda rows: exact.smear(tofres.Sample.from_slabs(rows)),
        "refnx, pointwise Gaussian": lambda rows: reflectivity(q, rows, dq=FWHM * sigma, threads=1),
        "refnx, constant dq/q": lambda rows: reflectivity(q, rows, dq=percent, threads=1),
        "refnx, detailed kernel (51)": lambda rows: reflectivity(q, rows, dq=kernel, threads=1),
        "refl1d, Gaussian": refl1d_curve(q, sigma),
    }
    stacks, sample = varied(SIX_LAYERS, 400), tofres.Sample.from_slabs(SIX_LAYERS)
    truth, gaussian = dense(exact, sample), dense(exact.using("gaussian"), sample)
    constant = dense(tofres.Resolution.gaussian(q, q * percent / 100 / FWHM), sample)
    remarks = {}
    for (name, curve), own in zip(
        curves.items(), (truth, gaussian, constant, truth, gaussian), strict=True
    ):
        errors = [abs(curve(SIX_LAYERS) / reference - 1).max() for reference in (own, truth)]
        remarks[name] = "error {:.1e} on its own kernel, {:.1e} on the exact".format(*errors)
    times = race({name: lambda n, f=f: f(stacks[n]) for name, f in curves.items()}, 50)
    report(
        f"One curve: 200 points, 6 layers, {preset} at {angle}°, q to {q.max():.2f}", times, remarks
    )


def polarised():
    """refl1d's error, against itself on very many q, falls as it is given more."""
    exact = tofres.Instrument.load("hermes-lr").resolution(1.0, bins=CHANNELS)
    exact, states = exact[np.argsort(exact.mean_q)], ["mm", "mp", "pm", "pp"]
    moments = np.array([[0, 0], [0, 0], [2, 30], [1, 75], [0, 0], [1.5, 140], [0.5, 10], [0, 0]])
    sample, stacks = tofres.Sample.from_slabs(SIX_LAYERS, moments), varied(SIX_LAYERS, 80)
    each = (
        SimpleNamespace(reflectivity=partial(sample.reflectivity, polarisation=s)) for s in states
    )
    truth = np.array([dense(exact, one) for one in each])
    gaussian = refl1d_states(exact, moments, 200_000)(SIX_LAYERS)
    curves = {
        "tofres": lambda rows: exact.smear(
            tofres.Sample.from_slabs(rows, moments), polarisation=states
        )
    }
    curves |= {f"refl1d, on {n} q": refl1d_states(exact, moments, n) for n in (200, 800, 3200)}
    errors = {
        name: abs(curve(SIX_LAYERS) / (truth if name == "tofres" else gaussian) - 1).max()
        for name, curve in curves.items()
    }
    remarks = {name: f"error {error:.1e} on its own kernel" for name, error in errors.items()}
    times = race({name: lambda n, f=f: f(stacks[n]) for name, f in curves.items()}, 10)
    report("Four spin states: 200 points, 6 layers with twisted moments", times, remarks)


def refl1d_states(resolution, moments, count):
    """Its own compiled calculation and convolution, without the cost of its model's objects."""
    q, sigma = resolution.mean_q, resolution.sigma_q
    grid = np.geomspace(q[0] - 4 * sigma[0], q[-1] + 4 * sigma[-1], count)

    def curve(rows):
        d, sld, isld, rough = rows.T
        each = magnetic_amplitude(
            grid / 2, d, sld, isld, moments[:, 0], moments[:, 1] + 270, rough[1:], 270
        )
        return np.array([convolve(grid, abs(r) ** 2, q, sigma) for r in each])

    return curve


def batches():
    exact, stacks = (
        tofres.Instrument.load("hermes-lr").resolution(1.0, bins=CHANNELS),
        varied(SIX_LAYERS, 1000),
    )
    contenders = {
        "tofres": lambda n: exact.smear_many(stacks),
        "one at a time": lambda n: [exact.smear(tofres.Sample.from_slabs(s)) for s in stacks],
    }
    report(f"A batch of 1000 curves on {os.cpu_count()} cores", race(contenders, 1))


def bare():
    q, rng = np.linspace(0.005, 0.3, 1000), np.random.default_rng(0)
    names = [b for b in reflect_model.available_backends() if "py" not in b.replace("cython", "")]
    for layers in (2, 6, 20, 200):
        rows = rng.uniform([20, -0.5, 0, 1], [150, 7, 0.01, 6], (layers + 2, 4))
        rows[0] = 0
        stacks = varied(rows, 80)
        curves = {"tofres": lambda s: tofres.Sample.from_slabs(s).reflectivity(q)}
        for name in names:
            curves[name] = lambda s, f=reflect_model.get_reflect_backend(name): f(q, s, threads=1)  # noqa: B008
        times = race({name: lambda n, f=f, s=stacks: f(s[n]) for name, f in curves.items()}, 10)
        best = min(names, key=times.get)
        apart = abs(curves["tofres"](rows) / curves[best](rows) - 1).max()
        pair = {"tofres": times["tofres"], f"refnx, fastest ({best})": times[best]}
        report(
            f"Bare reflectivity: 1000 q, {layers} layers",
            pair,
            {"tofres": f"within {apart:.0e} of refnx"},
        )


def kernels():
    instrument, sample = tofres.Instrument.load("hermes-lr"), tofres.Sample.from_slabs(SIX_LAYERS)
    wavelength = np.array(instrument.resolution(1.0, bins=CHANNELS).mean_wavelength)

    def ours(n):  # another gap each time, so that nothing is reused
        slits = [instrument.slits[0].replace(gap_mm=4.6 + 1e-3 * (n + 1)), instrument.slits[1]]
        instrument.replace(slits=slits).resolution(1.0, bins=CHANNELS).smear(sample)

    def theirs(n):
        angular = refnx_kernels.P_Theta(4.6 + 1e-3 * (n + 1), 1.0, 1800.0)
        pulse = refnx_kernels.P_Wavelength(1000.0, 4875.0, 30.0, 4.6, R=300.0, da=0.01)
        refnx_kernels.resolution_kernel(angular, pulse, np.ones(200), wavelength, npnts=51)

    report(
        "Kernels and operator: 200 channels, hermes-lr",
        race({"tofres": ours, "refnx, 51 points": theirs}, 2),
    )


def fitting():
    free = [(row, column) for row in range(1, 7) for column in (0, 1)]
    counts = tofres.simulate(
        "hermes-mr", tofres.Sample.from_slabs(SIX_LAYERS), 1.5, direct_counts=1e9
    )
    whole = counts.reduce()
    data = whole[(whole.resolution.channels >= 26) & (whole.resolution.channels < 226)]
    starts, columns, found = (
        varied(SIX_LAYERS, 16, 0.02),
        columns_of(data),
        {"tofres": [], "refnx, Gaussian": []},
    )
    starts[:, :, 2:], starts[:, -1] = SIX_LAYERS[:, 2:], SIX_LAYERS[-1]
    times = race(
        {
            "tofres": lambda n: found["tofres"].append(
                tofres.fit(data, model_of(starts[n], free), search=False).chi2_per_point
            ),
            "refnx, Gaussian": lambda n: found["refnx, Gaussian"].append(
                refnx_fit(columns, starts[n], free)
            ),
        },
        2,
    )
    remarks = {name: f"χ²/N = {min(chi2):.3f} to {max(chi2):.3f}" for name, chi2 in found.items()}
    report(
        "Least squares: 12 parameters, 200 simulated points, model set-up included", times, remarks
    )
    adapter(data)


def angle_model(thickness, offset, waviness):
    film = {
        "sld": {"value": 4, "min": 2, "max": 6},
        "thickness": {"value": thickness, "min": thickness / 2, "max": 2 * thickness},
        "roughness": {"value": 5, "min": 0, "max": 15},
    }
    measurement = {
        "scale": {"value": 1, "min": 0.5, "max": 2},
        "angle_offset_deg": offset,
        "waviness_sigma_deg": waviness,
    }
    layers = [{"sld": 0}, film, {"sld": 2.07, "roughness": 3}]
    return tofres.Model.from_dict({"layer": layers, "measurement": measurement})


def angle_ratios(title, reduced, free, fixed, zero):
    """Each model gets a newly reduced measurement, and is fitted to it twice."""
    times = np.empty((7, 3, 2))
    for turn, (n, model) in itertools.product(range(len(times)), enumerate((free, fixed, zero))):
        data = reduced()
        for again in range(2):
            start = time.process_time()
            tofres.fit(data, model, search=False)
            times[turn, n, again] = time.process_time() - start
    free, fixed, zero = np.median(times, axis=0)
    cells = [f"{1e3 * t:7.1f} ms{t / f:6.1f} ×" for t, f in zip(free, fixed, strict=True)]
    print(f"  {title:34}{cells[0]}{free[0] / zero[0]:6.1f} ×{cells[1]}")


def free_angle():
    print("\nFree offset and waviness. First fit: time, over fixed at the truth, over fixed at 0.")
    print("Second fit: time, over fixed at the truth")
    offset, waviness = {"value": 0, "min": -0.1, "max": 0.1}, {"value": 0.01, "min": 0, "max": 0.2}
    divergences = {"hermes-lr": 0.043, "hermes-mr": 0.025, "hermes-hr": 0.013}  # sigma, degrees
    for preset, thickness, times in itertools.product(divergences, (100, 1000), (0, 1, 2)):
        true = times * divergences[preset]
        run = tofres.simulate(preset, angle_model(thickness, 0.03, true), 1.0, direct_counts=1e8)
        angle_ratios(
            f"{preset}, {thickness} Å, waviness {true:g}°",
            lambda run=run: run.reduce(bin_width=0.02),
            *(
                angle_model(thickness + 3, *angles)
                for angles in ((offset, waviness), (0.03, true), (0, 0))
            ),
        )
    if DATA.is_dir():
        files = [DATA / "raw" / f"PLP0000{n}.nx.hdf" for n in (708, 711)]
        model = tofres.Model.load(ROOT / "examples" / "silicon.toml")
        fixed = (model.updated({"measurement.waviness_sigma_deg": w}) for w in (0.0116, 0))
        angle_ratios(
            "PLP0000708, waviness", lambda: tofres.reduce(files[0], direct=files[1]), model, *fixed
        )


def adapter(data):
    from refnx.reflect import SLD, ReflectModel, Structure

    structure = Structure([SLD(complex(sld, isld))(d, sigma) for d, sld, isld, sigma in SIX_LAYERS])
    q, _, _, sigma = columns_of(data)

    def step(model, n):
        structure[1].thick.value = 100 + 0.01 * n
        model(q, x_err=FWHM * sigma)

    models = {
        "tofres": ExactModel(structure, data),
        "refnx, ReflectModel": ReflectModel(structure, threads=1),
    }
    report(
        "Inside refnx: one call of the model",
        race({k: lambda n, m=m: step(m, n) for k, m in models.items()}, 50),
    )


OUR_SCRIPT = """
import sys, tofres
data = tofres.reduce(sys.argv[1], direct=sys.argv[2], bin_width=0.02, wavelength_range=(2.8, 18.5))
result = tofres.fit(data, sys.argv[3], search=False)
print(f"SLD {result.values['si.sld']:.3f}, χ²/N {result.chi2_per_point:.1f}")
"""
REFNX_SCRIPT = """
import sys
from refnx.analysis import CurveFitter, Objective
from refnx.reduce import PlatypusReduce
from refnx.reflect import SLD, ReflectModel
options = dict(lo_wavelength=2.8, hi_wavelength=18.5, rebin_percent=2, detailed_kernel=True)
data = PlatypusReduce(sys.argv[2]).reduce(sys.argv[1], save=False, **options)[0][0]
structure = SLD(0)(0, 0) | SLD(3.47)(15, 3) | SLD(2.07)(0, 3)
structure[1].thick.setp(vary=True, bounds=(0, 50))
structure[2].sld.real.setp(vary=True, bounds=(1.5, 2.5))
model = ReflectModel(structure, bkg=0, threads=1)
model.scale.setp(vary=True, bounds=(0.5, 2))
objective = Objective(model, data)
CurveFitter(objective).fit("least_squares", verbose=False)
print(f"SLD {structure[2].sld.real.value:.3f}, χ²/N {objective.chisqr() / len(data):.1f}")
"""


def run(*arguments, **environment):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=True,
    )
    return done.stdout.strip()


def whole_process():
    if not DATA.is_dir():
        return print("\nRaw pair to fit: skipped, as ../shared/data is absent")
    files = (
        *(DATA / "raw" / f"PLP0000{n}.nx.hdf" for n in (708, 711)),
        ROOT / "examples" / "silicon.toml",
    )
    with tempfile.TemporaryDirectory() as folder:
        model = tofres.Model.load(files[2]).updated({"measurement.waviness_sigma_deg": 0})
        model.save(saved := f"{folder}/model.toml")
        command = "fit", files[0], "--direct", files[1], "--model", saved, "--no-search"
        processes = {
            "tofres": ("-m", "tofres", *command),
            "tofres, as a script": ("-c", OUR_SCRIPT, *files[:2], saved),
            "refnx, detailed kernel": ("-c", REFNX_SCRIPT, *files[:2]),
        }
        said = {name: run(*arguments) for name, arguments in list(processes.items())[1:]}
        times = race({name: lambda n, a=a: run(*a) for name, a in processes.items()}, 1, 11)
    report("Raw pair to fit, whole process: PLP0000708, 3 parameters, no waviness", times, said)


SCALING = """
import resource, sys, time, numpy as np, tofres
channels, layers = map(int, sys.argv[1:])
instrument = tofres.Instrument.load("hermes-mr")
stack = [[30, 9.4, 0, 4], [30, -1.9, 0, 4]] * (layers // 2)
sample = tofres.Sample.from_slabs([[0, 0, 0, 0], *stack, [0, 2.07, 0, 3]])
instrument.resolution(1.0).smear(tofres.Sample.from_slabs([[0, 0, 0, 0], [0, 2, 0, 0]]))
start = time.perf_counter()
resolution = instrument.replace(channels={"count": channels}).resolution(1.0)
middle = time.perf_counter()
resolution.smear(sample)
first = time.perf_counter()
resolution.smear(sample)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
print(f"kernels {middle - start:6.2f} s, first curve {first - middle:7.3f} s,",
      f"next {time.perf_counter() - first:7.4f} s, peak {peak:4.0f} MB")
"""


def scaling():
    print("\nGrowth: hermes-mr, a multilayer of 30 Å layers")
    for channels, layers in ((1000, 20), (10_000, 20), (1000, 200), (1000, 2000), (10_000, 2000)):
        print(f"  {channels:6} channels, {layers:5} layers: {run('-c', SCALING, channels, layers)}")


def start_up():
    print(f"\ntofres --help: {race({'': lambda n: run('-m', 'tofres', '--help')}, 1)['']:.2f} s")
    with tempfile.TemporaryDirectory() as empty:
        start = time.perf_counter()
        run("-m", "tofres", "demo", "--plot", f"{empty}/demo.png", NUMBA_CACHE_DIR=empty)
        print(f"tofres demo, compiling everything first: {time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    compileall.compile_dir(ROOT / "src", quiet=1)  # as installing does, and has done for refnx
    print(machine())
    for setting in (("hermes-hr", 1.0), ("hermes-lr", 1.0), ("hermes-mr", 3.5)):
        smearing(*setting)
    benchmarks = (
        polarised,
        batches,
        bare,
        kernels,
        fitting,
        free_angle,
        whole_process,
        scaling,
        start_up,
    )
    for benchmark in benchmarks:
        benchmark()
