"""A posterior's intervals for the quantities that follow from its parameters."""

import numpy as np

from tofres._base.display import Summary, with_error
from tofres._fitting.modes import ONE_SIGMA, central
from tofres._fitting.posterior import Posterior, samples_by_mode
from tofres._fitting.solution import Solution

_SAMPLES = 1000  # the ends of an interval are then known to a tenth of a sigma


def derived_summary(solution: Solution, posterior: Posterior) -> Summary | None:
    """Mode by mode, so that no interval spans two."""
    model = solution.problem.model
    if not (names := list(model.derived(solution.x))):
        return None
    rows, by_mode = [], samples_by_mode(posterior)
    for mode, samples in by_mode.items():
        chosen = samples[np.random.default_rng(0).integers(len(samples), size=_SAMPLES)]
        every = [model.derived(x) for x in chosen]
        for name in names:
            values = np.array([[one[name].value] for one in every if name in one])
            if len(values):
                (low, median, high), wide = central(values, ONE_SIGMA)[:, 0], central(values, 0.95)
                label = f"{name} in mode {mode}" if len(by_mode) > 1 else name
                interval = f"{wide[0, 0]:.6g} to {wide[2, 0]:.6g}"
                rows.append((label, with_error(median, (high - low) / 2), interval))
    header = "quantity", "median ± half of 68 %", "95 % interval"
    return Summary(f"Tied and derived quantities, from {_SAMPLES} samples", rows, header)
