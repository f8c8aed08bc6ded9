"""A stack of slabs, or patches of several."""

import math
from collections.abc import Iterable
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from tofres._base.errors import ImpossibleError, InputError
from tofres._base.spelling import printable
from tofres._base.types import Floats
from tofres._sample import parratt
from tofres._sample.parratt import SLD, THICKNESS
from tofres._sample.slabs import against_depth, checked_slabs, depths_over

WHOLE_WITHIN = 1e-6  # shares that were typed to six digits add up to one this closely


class Sample:
    """Uniform slabs between two semi-infinite media, with absorption and Névot–Croce roughness.

    A sample from `mixed` has several such stacks side by side.

    Example:
        >>> film = tofres.Sample.from_slabs([[0, 0, 0, 0], [200, 4.0, 0, 5], [0, 2.07, 0, 3]])
        >>> film.reflectivity([0.005, 0.02]).round(4)
        array([1.    , 0.0695])
        >>> depth, sld = film.profile([-50, 0, 100, 250])
        >>> sld.round(2)
        array([0.  , 2.  , 4.  , 2.07])
        >>> bare = tofres.Sample.from_slabs([[0, 0, 0, 0], [0, 2.07, 0, 3]])
        >>> tofres.Sample.mixed([(0.7, film), (0.3, bare)])
        <Sample: 2 patches, up to 200 Å in all>
    """

    __slots__ = ("_patches",)

    def __init__(self, rows: ArrayLike) -> None:
        self._patches: tuple[tuple[float, Floats], ...] = ((1.0, checked_slabs(rows, 2)),)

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

    @classmethod
    def mixed(cls, patches: Iterable[tuple[float, "Sample"]]) -> Self:
        """Build a sample of patches so large that their reflectivities add, not their amplitudes.

        Args:
            patches: Each one's share of the area, and its sample. The shares add up to 1.

        Returns:
            The sample.
        """
        try:
            pairs = [(float(share), weighted_slabs(sample)) for share, sample in patches]
        except (TypeError, ValueError, AttributeError):
            raise InputError("Give the patches as a list of (share of the area, Sample).") from None
        shares = [share for share, _ in pairs]
        if not all(0 <= share <= 1 for share in shares):
            raise ImpossibleError(f"The patches' shares are {shares}. Each must lie from 0 to 1.")
        if abs(math.fsum(shares) - 1) > WHOLE_WITHIN:
            raise InputError(f"The patches' shares add up to {sum(shares):g}. Make that 1.")
        sample = cls.__new__(cls)
        sample._patches = tuple(  # noqa: SLF001 - a new one of this class
            (share * weight, slabs) for share, own in pairs for weight, slabs in own
        )
        return sample

    @property
    def slabs(self) -> Floats:
        """A copy of the rows, as `from_slabs` takes them."""
        if len(self._patches) > 1:
            raise InputError(
                f"This sample is {len(self._patches)} stacks side by side. Take each one's slabs "
                "from its `patches`."
            )
        return self._patches[0][1].copy()

    @property
    def patches(self) -> list[tuple[float, "Sample"]]:
        """Each stack with its share of the area, as `mixed` takes them."""
        return [(weight, Sample(slabs)) for weight, slabs in self._patches]

    def reflectivity(self, q: ArrayLike) -> Floats:
        """The reflectivity without any smearing.

        Args:
            q: In 1/Å.

        Returns:
            An array shaped like `q`.
        """
        points = np.asarray(q, dtype=float)
        flat = points.flatten()
        if len(self._patches) == 1:
            values = parratt.amplitude(flat, self._patches[0][1])[0]
        else:
            values = sum(weight * parratt.amplitude(flat, own)[0] for weight, own in self._patches)
        return values.reshape(points.shape)  # type: ignore[no-any-return]

    def profile(self, depth: ArrayLike | None = None) -> tuple[Floats, Floats]:
        """The SLD against depth; of patches, their mean.

        Args:
            depth: Below the first interface, in Å. By default a grid over the whole stack.

        Returns:
            The depths in Å, and the SLD there in 1e-6/Å².
        """
        stacks = [slabs for _, slabs in self._patches]
        z = depths_over(stacks) if depth is None else np.asarray(depth, dtype=float)
        each = [weight * against_depth(own, own[:, SLD], z) for weight, own in self._patches]
        return z, np.asarray(np.sum(each, axis=0))

    @printable
    def __repr__(self) -> str:
        deepest = max(slabs[1:-1, THICKNESS].sum() for _, slabs in self._patches)
        if len(self._patches) > 1:
            return f"<Sample: {len(self._patches)} patches, up to {deepest:g} Å in all>"
        layers = len(self._patches[0][1]) - 2
        return f"<Sample: {layers} layer{'s' * (layers != 1)}, {deepest:g} Å in all>"


def weighted_slabs(sample: Sample) -> tuple[tuple[float, Floats], ...]:
    """Each patch's share and its rows, which are not copies."""
    return sample._patches  # noqa: SLF001 - the one way in for the rest of tofres


def sample_of(slabs: Floats, weights: Floats) -> Sample:
    """From a stack for each patch, along the first axis."""
    if len(slabs) == 1:
        return Sample(slabs[0])
    return Sample.mixed(zip(weights.clip(0, 1), map(Sample, slabs), strict=True))
