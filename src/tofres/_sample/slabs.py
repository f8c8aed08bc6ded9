"""Arrays of slabs: their checks, their depth profile, and their derivatives in sparse form."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tofres._base import limits
from tofres._base.errors import ImpossibleError, InputError, warn
from tofres._base.jit import compiled
from tofres._base.types import Floats, Ints
from tofres._sample.parratt import ISLD, ROUGHNESS, SLD, THICKNESS
from tofres._sample.spinor import ANGLE, MAGNETIC, MAGNETIC_COLUMNS, PLAIN_COLUMNS, STATES

COLUMNS = ("thickness", "sld", "isld", "roughness")
_WIDTH = len(COLUMNS)
_HIGHEST = 1e9  # far beyond any sample, and low enough that no product overflows
_FAINTEST_MOMENT, _ROUNDING = 0.01, 1e-9  # of the largest, and of its own size
_ONLY_THE_MEDIUM = np.array([0.0, 1.0, 1.0, 0.0, 1.0, 1.0])  # a row without thickness and roughness


def checked_slabs(rows: ArrayLike, dimensions: int) -> Floats:
    """A copy of one stack's rows, or of a batch of stacks, with the ignored entries zeroed."""
    try:
        slabs = np.array(rows, dtype=float, order="C")
    except (TypeError, ValueError):
        slabs = np.empty(0)
    if slabs.ndim != dimensions or slabs.shape[-1] != 4 or slabs.shape[-2] < 2:
        raise InputError(
            "A sample needs two or more rows of four numbers: thickness, SLD, imaginary SLD and "
            "roughness."
        )
    if slabs.shape[-2] > limits.LAYERS:
        raise InputError(f"{slabs.shape[-2]} layers are over the limit of {limits.LAYERS}.")
    if (fault := _tidy(slabs.reshape(-1), slabs.shape[-2])) >= 0:
        place = np.unravel_index(fault, slabs.shape)
        raise ImpossibleError(
            f"Row {place[-2] + 1} of the sample has {COLUMNS[place[-1]]} = {slabs[place]:g}. "
            "It must be a number below 1e9, and only the SLD may be negative."
        )
    return slabs


def with_moments(slabs: Floats, moments: ArrayLike) -> Floats:
    """Checked slabs, with the magnetic SLD and angle of each row as two more columns."""
    try:
        given = np.array(moments, dtype=float)
    except (TypeError, ValueError):
        given = np.empty(0)
    if given.shape != (len(slabs), 2):
        raise InputError(
            f"`magnetic` needs {len(slabs)} rows, one for each medium, of two numbers: the "
            f"magnetic SLD and its angle from the guide field in degrees."
        )
    for row, column in np.argwhere(~(abs(given) <= _HIGHEST)):
        raise ImpossibleError(
            f"Row {row + 1} of the sample has a magnetic {('SLD', 'angle')[column]} of "
            f"{given[row, column]:g}. It must be a number below 1e9."
        )
    if given[0, 0]:
        warn("The magnetic SLD of the first row was not used: the beam must come from no magnet.")
    given[0] = 0
    return np.hstack([slabs, given])


def is_magnetic(slabs: Floats) -> bool:
    """Whether they have the columns for moments, though these may all be zero."""
    return bool(slabs.shape[-1] == MAGNETIC_COLUMNS)


def curve_shape(slabs: Floats, points: int) -> tuple[int, ...]:
    """Of what one stack like these reflects."""
    return (STATES, points) if is_magnetic(slabs) else (points,)


def as_magnetic(slabs: Floats) -> Floats:
    if is_magnetic(slabs):
        return slabs
    none = np.zeros((*slabs.shape[:-1], MAGNETIC_COLUMNS - PLAIN_COLUMNS))
    return np.concatenate([slabs, none], axis=-1)


def moment_parts(slabs: Floats) -> tuple[Floats, Floats]:
    """Each row's magnetic SLD along the guide field, and across it."""
    own = as_magnetic(slabs)
    angle = np.radians(own[..., ANGLE])
    return own[..., MAGNETIC] * np.cos(angle), own[..., MAGNETIC] * np.sin(angle)


def size_and_angle(along: Floats, across: Floats) -> tuple[Floats, Floats]:
    """Of a moment against depth. The angle in degrees is NaN where hardly any moment is left."""
    size = np.hypot(along, across)
    has_one = size > _FAINTEST_MOMENT * size.max(initial=0)
    across = np.where(abs(across) > _ROUNDING * size, across, 0.0)  # so that 180° stays 180°
    return size, np.where(has_one, np.degrees(np.arctan2(across, along)), np.nan)


@compiled
def _tidy(entries: Floats, rows: int) -> int:
    """In flattened stacks, zero what is ignored. Returns the first impossible entry, or −1."""
    for fronting in range(0, len(entries), _WIDTH * rows):
        backing = fronting + _WIDTH * (rows - 1)
        entries[fronting + THICKNESS] = entries[backing + THICKNESS] = 0
        entries[fronting + ISLD] = entries[fronting + ROUGHNESS] = 0
    for n in range(len(entries)):
        lowest = -_HIGHEST if n % _WIDTH == SLD else 0.0
        if not lowest <= entries[n] <= _HIGHEST:
            return n
    return -1


def of_one_length(stacks: Sequence[Floats]) -> list[Floats]:
    """More of the backing medium, with no thickness and no roughness, changes nothing.

    If one of them is magnetic, all get its columns.
    """
    if any(map(is_magnetic, stacks)):
        stacks = [as_magnetic(slabs) for slabs in stacks]
    most = max(slabs.shape[-2] for slabs in stacks)

    def padded(slabs: Floats) -> Floats:
        medium = slabs[..., -1:, :] * _ONLY_THE_MEDIUM[: slabs.shape[-1]]
        more = np.repeat(medium, most - slabs.shape[-2], axis=-2)
        return np.concatenate([slabs, more], axis=-2)

    return [slabs if slabs.shape[-2] == most else padded(slabs) for slabs in stacks]


def depths_over(stacks: Sequence[Floats]) -> Floats:
    """An even grid that covers all these stacks, with some of each outer medium."""
    deepest = max(slabs[1:-1, THICKNESS].sum() for slabs in stacks)
    margin = 10 + 4 * max(slabs[1:, ROUGHNESS].max() for slabs in stacks) + 0.05 * deepest
    return np.linspace(-margin, deepest + margin, max(600, 10 * max(map(len, stacks))))


def against_depth(slabs: Floats, values: Floats, depth: Floats) -> Floats:
    """Something that has a value in each slab, such as the SLD, with the roughness applied."""
    from scipy.special import ndtr

    interfaces = np.concatenate([[0.0], np.cumsum(slabs[1:-1, THICKNESS])])
    steps, sigmas = np.diff(values), slabs[1:, ROUGHNESS]
    rough = sigmas > 0
    levels = values[0] + np.concatenate([[0.0], np.cumsum(steps * ~rough)])
    before, after = (levels[np.searchsorted(interfaces, depth, side)] for side in ("left", "right"))
    profile = (before + after) / 2
    for at, step, sigma in zip(interfaces[rough], steps[rough], sigmas[rough], strict=True):
        profile += step * ndtr((depth - at) / sigma)
    return np.asarray(profile)


class SlabJacobian(NamedTuple):
    """d(entry of the flattened slabs)/d(parameter), as a compressed sparse row matrix.

    SLDs are counted from the fronting medium's.
    """

    starts: Ints  # the first element of each entry, and one past the last
    targets: Ints  # the parameter of each element
    factors: Floats  # its derivative
    parameters: int

    @classmethod
    def of(cls, derivatives: Floats) -> "SlabJacobian":
        """From d(slabs)/dp, shaped (parameters, rows, columns)."""
        return cls.of_entries(from_fronting(derivatives).reshape(len(derivatives), -1))

    @classmethod
    def of_entries(cls, derivatives: Floats) -> "SlabJacobian":
        """From a row for each parameter and a column for each entry, taken as they are."""
        matrix = derivatives.T
        entries, targets = np.nonzero(matrix)
        starts = np.searchsorted(entries, np.arange(len(matrix) + 1))
        return cls(starts, targets.copy(), matrix[entries, targets], len(derivatives))


def from_fronting(slabs: Floats) -> Floats:
    """A copy in which the SLDs are counted from the fronting medium's."""
    relative = slabs.copy()
    relative[..., SLD] -= slabs[..., :1, SLD]
    return relative
