"""Whether two sets of values describe one sample, however its layers are labelled."""

import numpy as np
from scipy.special import ndtr

from tofres._base.types import Floats
from tofres._model.protocol import SampleModel, Stack
from tofres._sample.parratt import ROUGHNESS, SLD, THICKNESS
from tofres._sample.slabs import is_magnetic, moment_parts

ALIKE = 0.05  # of the profiles' range of SLD: about what the eye tells apart in their plot
_STEPS_PER_BLUR = 2
_MOST_DEPTHS = 2000
_MOST_PATCHES = 4  # more are the nodes of a spread, which move together
_REACH = 4.0  # sigmas of an interface


def same_profile(model: SampleModel, one: Floats, other: Floats, highest_q: float) -> bool:
    """Compared after a blur of 1 / `highest_q`, since the data see nothing finer."""
    pairs = zip(model.possible_stacks(one), model.possible_stacks(other), strict=True)
    return all(_alike(a, b, 1 / highest_q) for a, b in pairs)


def _alike(one: Stack, other: Stack, blur: float) -> bool:
    """In their patches' weights, and in the profiles of the patches that have any."""
    if len(one.weights) != len(other.weights) or abs(one.weights - other.weights).max() > ALIKE:
        return False
    heaviest = np.argsort(-one.weights)[:_MOST_PATCHES]
    compared = heaviest[one.weights[heaviest] >= min(ALIKE, one.weights.max())]
    return all(_alike_for_spins(one.slabs[n], other.slabs[n], blur) for n in compared)


def _alike_for_spins(one: Floats, other: Floats, blur: float) -> bool:
    """As spins along the field, against it and across it see them. Mirror images are alike."""
    if not is_magnetic(one):
        return _difference(one, other, blur) < ALIKE

    def alike(ours: Floats, theirs: Floats) -> bool:
        seen = [slabs.copy() for slabs in (one, other)]
        seen[0][:, SLD] += ours
        seen[1][:, SLD] += theirs
        return _difference(seen[0], seen[1], blur) < ALIKE

    (along, across), (its_along, its_across) = moment_parts(one), moment_parts(other)
    in_line = alike(along, its_along) and alike(-along, -its_along)
    return in_line and (alike(across, its_across) or alike(across, -its_across))


def _difference(one: Floats, other: Floats, blur: float) -> float:
    """The largest, as a share of the range. A layer like the medium beside it shifts a profile
    without changing it, so they are first slid to where they match best."""
    deepest = max(slabs[1:-1, THICKNESS].sum() for slabs in (one, other))
    blur = max(blur, _STEPS_PER_BLUR * deepest / _MOST_DEPTHS)
    step = blur / _STEPS_PER_BLUR
    rises = [_rises(slabs, blur, step) for slabs in (one, other)]
    match = np.pad(np.correlate(rises[0], rises[1], "full"), 1)
    peak = int(np.argmax(match[1:-1])) + 1
    before, top, after = match[peak - 1 : peak + 2]
    between = 0.5 * (before - after) / min(before - 2 * top + after, -1e-300)  # a parabola's top
    shift = peak - len(rises[1]) + np.clip(between, -1, 1)
    depths = np.arange(-len(rises[1]), len(rises[0]) + len(rises[1]))
    profiles = [
        np.interp(depths - moved, np.arange(len(rise)), slabs[0, SLD] + np.cumsum(rise))
        for slabs, rise, moved in zip((one, other), rises, (0, shift), strict=True)
    ]
    return float(abs(profiles[0] - profiles[1]).max() / max(np.ptp(profiles), 1e-9))


def _rises(slabs: Floats, blur: float, step: float) -> Floats:
    """How much the SLD rises in each step of depth."""
    depth = np.concatenate([[0.0], np.cumsum(slabs[1:-1, THICKNESS])]) / step
    sigma = np.hypot(slabs[1:, ROUGHNESS], blur) / step
    reach = min(int(_REACH * sigma.max()) + 2, _MOST_DEPTHS)
    edges = np.floor(depth)[:, None] + np.arange(-reach, reach + 1)
    shares = np.diff(ndtr((edges - depth[:, None]) / sigma[:, None]), axis=1)
    places = (edges[:, :-1] + reach).astype(np.int64)
    return np.asarray(
        np.bincount(places.ravel(), (np.diff(slabs[:, SLD])[:, None] * shares).ravel())
    )
