"""What the benchmarks share: a stopwatch, a test film, and its twin in refnx."""

import platform
import time
from importlib import metadata
from pathlib import Path

import numpy as np

import tofres

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"
FWHM = np.sqrt(8 * np.log(2))
CHANNELS = np.column_stack([np.arange(26, 226), np.arange(27, 227)])
SIX_LAYERS = np.array(
    [
        [0, 0.0, 0, 0],
        [100, 5.0, 0, 3],
        [60, 2.0, 0, 3],
        [200, 4.0, 0, 3],
        [80, 1.0, 0, 5],
        [120, 6.0, 0.01, 4],
        [30, 3.47, 0, 3],
        [0, 2.07, 0, 3],
    ]
)


def race(contenders, calls, rounds=7):
    """Each contender's median seconds a call. They take turns, and get the call's number."""
    times = {name: [] for name in contenders}
    for turn in range(rounds + 1):
        for name, function in contenders.items():
            start = time.perf_counter()
            for n in range(calls):
                function(turn * calls + n)
            times[name].append((time.perf_counter() - start) / calls)
    return {name: float(np.median(taken[1:])) for name, taken in times.items()}


def varied(slabs, count, spread=0.03):
    """Stacks whose every number differs, as from step to step of a fit."""
    return slabs * (1 + spread * np.random.default_rng(0).uniform(-1, 1, (count, *slabs.shape)))


def model_of(slabs, free):
    """A model in which the (row, column) entries in `free` may move by 30 %."""
    keys, layers = ("thickness", "sld", "isld", "roughness"), []
    for n, row in enumerate(slabs.tolist()):
        layers.append(dict(zip(keys, row, strict=True)))
        for column in (column for at, column in free if at == n):
            value = row[column]
            layers[-1][keys[column]] = {"value": value, "min": 0.7 * value, "max": 1.3 * value}
    return tofres.Model.from_dict({"layer": layers})


def refnx_fit(columns, slabs, free):
    """Least squares with the pointwise Gaussian, on (q, R, sigma R, sigma q). Returns χ²/N."""
    from refnx.analysis import CurveFitter, Objective
    from refnx.dataset import ReflectDataset
    from refnx.reflect import SLD, ReflectModel, Structure

    structure = Structure([SLD(complex(sld, isld))(d, sigma) for d, sld, isld, sigma in slabs])
    for row, column in free:
        slab = structure[row]
        parameter = (slab.thick, slab.sld.real, slab.sld.imag, slab.rough)[column]
        parameter.setp(vary=True, bounds=(0.7 * parameter.value, 1.3 * parameter.value))
    data = ReflectDataset((*columns[:3], FWHM * columns[3]))
    objective = Objective(ReflectModel(structure, bkg=0, threads=1), data)
    CurveFitter(objective).fit("least_squares", verbose=False)
    return objective.chisqr() / len(data)


def columns_of(m):
    return [np.array(x) for x in (m.q, m.reflectivity, m.sigma_reflectivity, m.resolution.sigma_q)]


def machine():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    chip = next((x.split(":")[1].strip() for x in lines if "model name" in x), platform.machine())
    names = ("tofres", "numba", "refnx", "refl1d")
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in names)
    return f"{chip}; Python {platform.python_version()}, {versions}"
