"""A stack of slabs."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from tofres._base import limits
from tofres._base.errors import InputError
from tofres._base.jit import compiled
from tofres._base.spelling import printable
from tofres._base.types import Floats, Ints
from tofres._sample import parratt
from tofres._sample.parratt import ISLD, ROUGHNESS, SLD, THICKNESS

COLUMNS = ("thickness", "sld", "isld", "roughness")
_WIDTH = len(COLUMNS)
_HIGHEST = 1e9  # far beyond any sample, and low enough that no product overflows


class Sample:
    """Uniform slabs between two semi-infinite media, with absorption and Névot–Croce roughness.

    Example:
        >>> film = tofres.Sample.from_slabs([[0, 0, 0, 0], [200, 4.0, 0, 5], [0, 2.07, 0, 3]])
        >>> film.reflectivity([0.005, 0.02]).round(4)
        array([1.    , 0.0695])
        >>> depth, sld = film.profile([-50, 0, 100, 250])
        >>> sld.round(2)
        array([0.  , 2.  , 4.  , 2.07])
    """

    __slots__ = ("_slabs",)

    def __init__(self, rows: ArrayLike) -> None:
        self._slabs = checked_slabs(rows, 2)

    @classmethod
    def from_slabs(cls, rows: ArrayLike) -> Self:
        """Build a sample from one row for each medium, the one that the beam comes from first.

        Args:
            rows: Each is thickness (Å), SLD and imaginary SLD (1e-6/Å²), and the roughness (a
                sigma, Å) against the row above. The outer media's thickness, and the first one's
                absorption and roughness, are ignored.

        Returns:
            The sample.
        """
        return cls(rows)

    @property
    def slabs(self) -> Floats:
        """A copy of the rows, as `from_slabs` takes them."""
        return self._slabs.copy()

    def reflectivity(self, q: ArrayLike) -> Floats:
        """The reflectivity without any smearing.

        Args:
            q: In 1/Å.

        Returns:
            An array shaped like `q`.
        """
        points = np.asarray(q, dtype=float)
        values = parratt.amplitude(points.flatten(), self._slabs)
        return values[0].reshape(points.shape)  # type: ignore[no-any-return]

    def profile(self, depth: ArrayLike | None = None) -> tuple[Floats, Floats]:
        """The SLD against depth.

        Args:
            depth: Below the first interface, in Å. By default a grid over the whole stack.

        Returns:
            The depths in Å, and the SLD there in 1e-6/Å².
        """
        from scipy.special import ndtr

        thickness, sld, _, roughness = self._slabs.T
        interfaces = np.concatenate([[0.0], np.cumsum(thickness[1:-1])])
        if depth is None:
            margin = 10 + 4 * roughness[1:].max() + 0.05 * interfaces[-1]
            depth = np.linspace(-margin, interfaces[-1] + margin, max(600, 10 * len(sld)))
        z = np.asarray(depth, dtype=float)
        profile = np.full(z.shape, sld[0])
        for at, step, sigma in zip(interfaces, np.diff(sld), roughness[1:], strict=True):
            profile += step * ndtr((z - at) / max(sigma, 1e-9))
        return z, profile

    @printable
    def __repr__(self) -> str:
        inside = self._slabs[1:-1, 0]
        return f"<Sample: {len(inside)} layer{'s' * (len(inside) != 1)}, {inside.sum():g} Å in all>"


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
        raise InputError(
            f"Row {place[-2] + 1} of the sample has {COLUMNS[place[-1]]} = {slabs[place]:g}. "
            "It must be a number below 1e9, and only the SLD may be negative."
        )
    return slabs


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
        """From d(slabs)/dp, shaped (parameters, rows, 4)."""
        relative = derivatives.copy()
        relative[:, :, SLD] -= derivatives[:, :1, SLD]
        matrix = relative.reshape(len(relative), -1).T
        entries, targets = np.nonzero(matrix)
        starts = np.searchsorted(entries, np.arange(len(matrix) + 1))
        return cls(starts, targets.copy(), matrix[entries, targets], len(relative))
