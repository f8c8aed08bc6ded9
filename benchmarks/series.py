"""1000 simulated curves of 200 points and 5 free parameters: tofres against a refnx loop."""

import resource
import sys
import time

import numpy as np
from common import CHANNELS, columns_of, machine, model_of, refnx_fit
from loky import ProcessPoolExecutor

import tofres
from tofres._base.threads import cores

START = np.array(
    [[0, 0.0, 0, 0], [210, 4.2, 0, 5], [60, 1.5, 0, 4], [15, 3.47, 0, 3], [0, 2.07, 0, 3]]
)
FREE = [(1, 0), (1, 1), (1, 3), (2, 0), (2, 1)]


def curves(count):
    """A film that swells from 200 to 220 Å, with 2 % Gaussian noise."""
    resolution = tofres.Instrument.load("hermes-mr").resolution(1.5, bins=CHANNELS)[::-1]
    rng, stacks = np.random.default_rng(0), np.tile(START, (count, 1, 1))
    stacks[:, 1, 0], stacks[:, 1, 1] = np.linspace(200, 220, count), np.linspace(4.4, 4.0, count)
    truths = resolution.smear_many(stacks)
    return [
        tofres.Measurement.from_arrays(t * rng.normal(1, 0.02, 200), 0.02 * t, resolution)
        for t in truths
    ]


def one_refnx_fit(columns):
    return refnx_fit(columns, START, FREE)


def peak_megabytes():
    return [
        resource.getrusage(who).ru_maxrss / 1024
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    ]


def ours(data):
    start = time.perf_counter()
    series = tofres.fit_series(data, model_of(START, FREE), progress=False)
    taken, chi2 = (
        time.perf_counter() - start,
        np.mean([row["chi2_per_point"] for row in series.rows]),
    )
    memory = "peak {:.0f} MB here and {:.0f} MB in a worker".format(*peak_megabytes())
    print(f"tofres, {len(data)} curves: {taken:.1f} s, mean χ²/N {chi2:.3f}, {memory}")
    return taken


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    print(f"{machine()}; {cores()} cores each, start-up included")
    data = curves(count)
    ours(data[: count // 10])
    seconds = ours(data)
    begun = time.perf_counter()
    with ProcessPoolExecutor(
        cores(), env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    ) as pool:
        found = list(pool.map(one_refnx_fit, map(columns_of, data), chunksize=10))
    theirs = time.perf_counter() - begun
    print(f"refnx, {count} curves: {theirs:.1f} s, mean χ²/N {np.mean(found):.3f}")
    print(f"ratio: {theirs / seconds:.1f} ×")
