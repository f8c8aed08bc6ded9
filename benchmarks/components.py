"""Lipids against refnx, and a brush as a component against the same as a Python function."""

import sys
import time
import warnings

import numpy as np
from common import DATA, ROOT, machine, race

import tofres

sys.path.insert(0, str(ROOT / "tests"))
from lipid_fit import curves, refnx_objective
from soft_matter import brush, brush_function, in_water

SEEDS = 400


def lipids():
    from refnx.analysis import CurveFitter

    data, model = curves(DATA), tofres.Model.load(ROOT / "examples" / "lipid.toml")
    found = {}

    def theirs(method, **options):
        objective, found[method] = refnx_objective(DATA)
        CurveFitter(objective).fit(method, verbose=False, **options)
        return objective.chisqr() / objective.npoints

    ours = tofres.fit(data, model, search=False)
    contenders = {
        "tofres": lambda _: tofres.fit(data, model, search=False),
        "refnx": lambda _: theirs("least_squares"),
    }
    print("\nThree contrasts of a bilayer, from the example's start")
    for name, seconds in (times := race(contenders, 1, rounds=3)).items():
        print(f"  {name:8}{seconds:8.3f} s{seconds / times['tofres']:7.1f} ×")
    apart = [(ours.values[n] - p.value) / ours.errors[n] for n, p in found["least_squares"].items()]
    print(f"  the values differ by at most {np.abs(apart).max():.2f} of their errors")
    searches = {
        "tofres": lambda: tofres.fit(data, model, search=True, progress=False).chi2_per_point,
        "refnx": lambda: theirs("differential_evolution", seed=0),
    }
    print("The same by a global search, once, in processor time")
    for name, search in searches.items():
        start, misfit = time.process_time(), search()
        print(f"  {name:8}{time.process_time() - start:8.1f} s, χ²/N {misfit:.3f}")


def brushes():
    run = tofres.simulate("hermes-mr", in_water(brush()), 1.0)
    models = {"component": in_water(brush(slices=40)), "function": brush_function()}
    data = [run.redraw(seed).reduce() for seed in range(SEEDS)]
    print(f"\nA simulated brush in 40 slices: a fit, and the pulls of {SEEDS}")
    times = race(
        {k: lambda n, m=m: tofres.fit(data[n], m, search=False) for k, m in models.items()}, 10
    )
    for name, model in models.items():
        results = [tofres.fit(one, model, search=False) for one in data]
        values, errors = (
            np.array([list(getattr(r, k).values()) for r in results]) for k in ("values", "errors")
        )
        pulls = (values - [300, 0.4, 80]) / errors
        print(
            f"  {name:10}{1e3 * times[name]:6.1f} ms{times[name] / times['component']:6.2f} ×  "
            f"means {pulls.mean(axis=0).round(2)}, spreads {pulls.std(axis=0).round(2)}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(machine())
    brushes()
    if DATA.is_dir():
        lipids()
