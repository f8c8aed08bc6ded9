"""The ranges that a search covers, and what each parameter does to the sample."""

from typing import NamedTuple

import numpy as np

from tofres._base.types import Bools, Floats
from tofres._model.protocol import FreeParameters, SampleModel, Stack, ends
from tofres._sample.parratt import ROUGHNESS, SLD, THICKNESS
from tofres._sample.slabs import is_magnetic
from tofres._sample.spinor import ANGLE, MAGNETIC

# A roughness or waviness of zero has no slope to leave by, so descents keep clear of it.
_CLEARANCE = 0.03  # of the range
_LEAST_ROUGHNESS = 0.5  # Å; no more clearance than this is needed


class Box(NamedTuple):
    lower: Floats
    upper: Floats


def unbounded(free: FreeParameters) -> list[str]:
    """The parameters that keep a search from being made."""
    each = zip(free.names, free.bounded, free.priors, strict=True)
    return [name for name, bounded, prior in each if not (bounded or prior)]


def search_box(model: SampleModel) -> Box:
    free = model.parameters
    lower, upper = ends(free)
    middle = (lower + upper) / 2
    if changes := next((model.derivatives(x) for x in (middle, free.start) if model.stacks(x)), []):
        rough = _moves(changes, ROUGHNESS)
        wavy = np.any([change.waviness_deg != 0 for change in changes], axis=0)
        wanted = np.minimum(_CLEARANCE * (upper - lower), np.where(wavy, np.inf, _LEAST_ROUGHNESS))
        lower = np.where((rough | wavy) & ~shaping(changes) & (lower == 0), wanted, lower)
    return Box(lower, upper)


def shaping(changes: list[Stack]) -> Bools:
    """Which parameters move a thickness, an SLD or a moment. Those make for many minima."""
    moments = (MAGNETIC, ANGLE) if is_magnetic(changes[0].slabs) else ()
    return np.asarray(np.any([_moves(changes, one) for one in (THICKNESS, SLD, *moments)], axis=0))


def _moves(changes: list[Stack], column: int) -> Bools:
    return np.asarray(
        np.any([change.slabs[..., column].any(axis=(1, 2)) for change in changes], axis=0)
    )
