"""Whether a model's waviness goes with the one that the beams' widths gave."""

import math

import numpy as np

from tofres._base.errors import collected
from tofres._base.types import Floats
from tofres._fitting.problem import Problem
from tofres._measurement.waviness import MeasuredWaviness, measured_wavinesses
from tofres._resolution.resolution import kernel_set

_CHI2_THAT_MATTERS = 10.0
_SAME = 0.25  # the share by which two wavinesses may differ, beyond the error


def waviness_warnings(problem: Problem, x: Floats) -> list[str]:
    messages = []
    for dataset, (data, stack) in enumerate(
        zip(problem.measurements, problem.model.possible_stacks(x), strict=True)
    ):
        if problem.angle_parameters[dataset, :, 1].any():  # the fit finds its own
            continue
        for angle, found in measured_wavinesses(data.provenance).items():
            whole = math.hypot(found.in_kernels_deg, stack.waviness_deg)
            if abs(whole - found.sigma_deg) <= _SAME * found.sigma_deg + 2 * found.error_deg:
                continue
            if whole > found.sigma_deg and stack.waviness_deg and found.in_kernels_deg:
                messages.append(
                    f"{data.name}: its kernels hold a waviness of {found.in_kernels_deg:.3g}°, and "
                    f"the model adds {stack.waviness_deg:.3g}°, but the beams' widths give only "
                    f"{found.sigma_deg:.3g}° in all. Remove waviness_sigma_deg from the model."
                )
            elif (
                whole < found.sigma_deg
                and found.is_clear
                and _matters(problem, x, dataset, angle, found)
            ):
                messages.append(
                    f"{data.name}: the beams' widths give a waviness of {found.sigma_deg:.3g}°, "
                    f"which changes this curve, but the fit has "
                    f"{f'{whole:.3g}°' if whole else 'none'}. Reduce with --waviness measured or "
                    f"--summing q, or free waviness_sigma_deg in the model."
                )
    return list(dict.fromkeys(messages))


def _matters(
    problem: Problem, x: Floats, dataset: int, angle_deg: float, found: MeasuredWaviness
) -> bool:
    resolution, stack = problem.resolutions[dataset], problem.model.possible_stacks(x)[dataset]
    kernels = kernel_set(resolution)
    of_run = kernels.gather(np.full(len(s), s.angle_deg == angle_deg) for s in kernels.sources)
    lacking = math.sqrt(found.sigma_deg**2 - found.in_kernels_deg**2)
    sample, offset, state = stack.sample(), float(stack.offset_deg), problem.mixings[dataset].state
    with collected():  # the fit has said whatever there is to say of the smearing
        wavy, flat = (
            resolution.smear(
                sample,
                polarisation=state,
                angle_offset_deg=offset,
                waviness_sigma_deg=min(own, 5.0),
            )
            for own in (lacking, float(stack.waviness_deg))
        )
    change = stack.scale * (wavy - flat) / problem.measurements[dataset].sigma_reflectivity
    return bool(np.sum(change[of_run] ** 2) > _CHI2_THAT_MATTERS)
