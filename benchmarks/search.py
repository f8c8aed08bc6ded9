"""The figures in docs/search.md: random stacks, fitted from a random start within wide bounds.

Times are processor seconds on one thread. A fit has succeeded if its χ² is within 15 of one that
was started at the truth, by the same program.
"""

import argparse
import os
import time
import warnings

import numpy as np
from common import FWHM, columns_of, machine

import tofres

BOUNDS = {"thickness": (10, 1000), "sld": (-1, 7), "roughness": (0, 15), "scale": (0.8, 1.2)}
SILICON = 2.07
SUCCESS = 15


def random_stack(rng, layers):
    """Rows of thickness, SLD and roughness; the last is the silicon's."""
    thickness = np.exp(rng.uniform(np.log(25), np.log(600), layers + 1))
    return np.column_stack(
        [thickness, rng.uniform(-0.5, 6.5, layers + 1), rng.uniform(2, 8, layers + 1)]
    )


def random_start(rng, layers):
    rows = [rng.uniform(*BOUNDS[key], layers + 1) for key in ("thickness", "sld", "roughness")]
    return np.column_stack(rows), rng.uniform(*BOUNDS["scale"])


def model_of(rows, scale):
    def free(key, value):
        return {key: {"value": float(value), "min": BOUNDS[key][0], "max": BOUNDS[key][1]}}

    layers = [
        free("thickness", d) | free("sld", sld) | free("roughness", sigma)
        for d, sld, sigma in rows[:-1]
    ]
    backing = {"sld": SILICON} | free("roughness", rows[-1, 2])
    return tofres.Model.from_dict(
        {"layer": [{"sld": 0.0}, *layers, backing], "measurement": free("scale", scale)}
    )


def measured(rng, truth):
    return [
        tofres.simulate(
            "hermes-mr", truth, angle, time_ratio=ratio, seed=int(rng.integers(2**32))
        ).reduce(bin_width=0.02, wavelength_range=(2.5, 20))
        for angle, ratio in ((0.7, 1), (2.5, 100))
    ]


def refnx_objective(data, rows, scale):
    from refnx.analysis import GlobalObjective, Objective
    from refnx.dataset import ReflectDataset
    from refnx.reflect import SLD, ReflectModel, Structure

    slabs = [SLD(sld)(d, sigma) for d, sld, sigma in rows[:-1]]
    backing = SLD(SILICON)(0, rows[-1, 2])
    for slab in slabs:
        slab.thick.setp(vary=True, bounds=BOUNDS["thickness"])
        slab.sld.real.setp(vary=True, bounds=BOUNDS["sld"])
    for slab in (*slabs, backing):
        slab.rough.setp(vary=True, bounds=BOUNDS["roughness"])
    structure, objectives = Structure([SLD(0)(0, 0), *slabs, backing]), []
    for q, values, errors, sigma_q in map(columns_of, data):
        model = ReflectModel(structure, scale=scale, bkg=0, threads=1)
        model.scale.setp(vary=True, bounds=BOUNDS["scale"])
        objectives.append(Objective(model, ReflectDataset((q, values, errors, FWHM * sigma_q))))
    return GlobalObjective(objectives)


def refnx_search(data, truth, start, seconds):
    """Whether its differential evolution had succeeded after each of these times.

    It begins again if it converges early. It may finish the generation that it is in, and the
    least squares that follow are not timed.
    """
    from refnx.analysis import CurveFitter

    def polished(objective, x=None):
        objective.setp(x)
        CurveFitter(objective).fit("least_squares", verbose=False, max_nfev=40)
        return objective.chisqr()

    target = polished(refnx_objective(data, truth, 1.0)) + SUCCESS
    objective, history, began = refnx_objective(data, *start), [], time.process_time()

    def record(x, convergence=None):
        history.append((time.process_time() - began, objective.chisqr(x), np.array(x)))
        return history[-1][0] > max(seconds)

    while not history or history[-1][0] <= max(seconds):
        CurveFitter(objective).fit(
            "differential_evolution",
            verbose=False,
            callback=record,
            polish=False,
            seed=len(history),
        )
    outcomes = []
    for limit in seconds:
        so_far = history[: sum(taken <= limit for taken, _, _ in history) + 1]
        outcomes.append(polished(objective, min(so_far, key=lambda one: one[1])[2]) < target)
    return outcomes


def trial(layers, seed, with_refnx):
    rng = np.random.default_rng([seed, layers])
    truth, start = random_stack(rng, layers), random_start(rng, layers)
    data = measured(rng, model_of(truth, 1.0))
    began = time.process_time()
    result = tofres.fit(data, model_of(*start), progress=False)
    seconds = time.process_time() - began
    best = tofres.fit(data, model_of(truth, 1.0), search=False)
    excess = (result.chi2_per_point - best.chi2_per_point) * sum(map(len, data))
    silent = excess > SUCCESS and not any("minimum" in text for text in result.warnings)
    theirs = refnx_search(data, truth, start, (seconds, 10 * seconds)) if with_refnx else []
    print(
        f"  seed {seed}: {seconds:5.1f} s, Δχ² {excess:6.1f}, refnx {np.array(theirs)}", flush=True
    )
    return seconds, excess <= SUCCESS, silent, bool(result.rivals), *theirs


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--layers", type=int, nargs="+", default=[1, 2, 3, 4, 5, 7])
    parser.add_argument("--stacks", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--no-refnx", action="store_true")
    asked = parser.parse_args()
    os.environ["TOFRES_THREADS"] = "1"
    warnings.simplefilter("ignore")
    print(machine(), "\nTo load the machine code, not counted:")
    trial(1, 0, with_refnx=False)
    for layers in asked.layers:
        seeds = range(asked.first_seed, asked.first_seed + asked.stacks)
        seconds, *counts = np.array([trial(layers, seed, not asked.no_refnx) for seed in seeds]).T
        found, silent, rivals, *theirs = (int(column.sum()) for column in counts)
        print(
            f"{layers} layers: {found} of {asked.stacks} found, {silent} missed without a warning,"
            f" {rivals} with rivals; median {np.median(seconds):.1f} s, longest"
            f" {seconds.max():.1f} s; refnx in that time and in ten times that: {theirs}",
            flush=True,
        )


if __name__ == "__main__":
    main()
