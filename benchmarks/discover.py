"""How often `discover` finds the number of layers in simulated stacks, and what it makes of nickel.

    python benchmarks/discover.py --stacks 10 --first-seed 1000

Stacks lie on silicon in air: thickness log-uniform from 25 to 600 Å, SLD from −0.5 to 6.5,
roughness from 2 to 8 Å. Each is simulated on hermes-mr at 0.7° and, 100 times longer, at 2.5°.

A stack is drawn again until its layers are *distinguishable*: the SLD steps by 0.5 or more at every
interface, and each layer is at least twice as thick as the sum of its two roughnesses.
"""

import argparse
import time
import warnings

import numpy as np
from common import DATA, machine

import tofres

LEAST_STEP, LEAST_THICKNESS_OVER_ROUGHNESS = 0.5, 2.0


def distinguishable(slabs):
    thickness, sld, _, roughness = slabs.T
    least = LEAST_THICKNESS_OVER_ROUGHNESS * (roughness[1:-1] + roughness[2:])
    return (abs(np.diff(sld)) >= LEAST_STEP).all() and (thickness[1:-1] >= least).all()


def stack(layers, seed):
    rng = np.random.default_rng([layers, seed])
    while True:
        slabs = np.zeros((layers + 2, 4))
        slabs[1:-1, 0] = np.exp(rng.uniform(np.log(25), np.log(600), layers))
        slabs[1:, 1] = [*rng.uniform(-0.5, 6.5, layers), 2.07]
        slabs[1:, 3] = rng.uniform(2, 8, layers + 1)
        if distinguishable(slabs):
            return slabs


def measured(slabs, seed):
    sample = tofres.Sample.from_slabs(slabs)
    return [
        tofres.simulate("hermes-mr", sample, angle, time_ratio=longer, seed=2 * seed + n).reduce(
            bin_width=0.02, wavelength_range=(2.5, 20)
        )
        for n, (angle, longer) in enumerate([(0.7, 1), (2.5, 100)])
    ]


def trial(layers, seed, max_layers):
    """Whether the count was right, and the seconds of processor time."""
    data = measured(slabs := stack(layers, seed), seed)
    start = time.process_time()
    found = tofres.discover(data, max_layers=max_layers, progress=False)
    seconds = time.process_time() - start
    print(
        f"  seed {seed}: {found.layers} of {layers}, χ²/N {found.best.chi2_per_point:.2f}, next "
        f"ΔBIC {sorted(found.scores)[1]:.1f}, agreement {found.agreement:.2f}, {seconds:.1f} s",
        flush=True,
    )
    if found.layers != layers:
        print(slabs.round(2), found, sep="\n")
    return found.layers == layers, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--stacks", type=int, default=10, help="for each number of layers")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--layers", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--max-layers", type=int, default=6)
    parser.add_argument("--no-nickel", action="store_true")
    given = parser.parse_args()
    warnings.simplefilter("ignore", tofres.TofresWarning)
    print(machine())
    tofres.discover(measured(stack(1, 0), 0), max_layers=0, progress=False)  # loads compiled code
    seeds = range(given.first_seed, given.first_seed + given.stacks)
    for layers in given.layers:
        right, seconds = zip(*(trial(layers, s, given.max_layers) for s in seeds), strict=True)
        print(
            f"{layers} layers, simulated: {sum(right)} of {len(right)} right; median "
            f"{np.median(seconds):.1f} s, longest {max(seconds):.1f} s"
        )
    if (nickel := DATA / "reduced" / "Ni_example.ort").exists() and not given.no_nickel:
        start = time.process_time()
        print(tofres.discover(tofres.load(nickel), max_layers=given.max_layers, progress=False))
        print(f"Ni_example.ort: {time.process_time() - start:.1f} s")


if __name__ == "__main__":
    main()
