"""A stack of slabs, or patches of several."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from tofres._base.errors import ImpossibleError, InputError
from tofres._base.spelling import printable
from tofres._base.types import Floats
from tofres._sample import parratt, spinor
from tofres._sample.parratt import SLD, THICKNESS
from tofres._sample.slabs import (
    against_depth,
    checked_slabs,
    depths_over,
    is_magnetic,
    moment_parts,
    size_and_angle,
    with_moments,
)
from tofres._sample.spin_states import PERFECT, UNPOLARISED, checked_state, mixed
from tofres._sample.spinor import PLAIN_COLUMNS

Patches = Sequence[tuple[float, Floats]]

WHOLE_WITHIN = 1e-6  # shares that were typed to six digits add up to one this closely


class Sample:
    """Uniform slabs between two semi-infinite media, with absorption and Névot–Croce roughness.

    They may be magnetic. A sample from `mixed` has several such stacks side by side.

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
        >>> canted = tofres.Sample.from_slabs(film.slabs, magnetic=[[0, 0], [2.0, 45], [0, 0]])
        >>> canted.reflectivity(0.03, polarisation=["pp", "pm", "mm"]).round(4)
        array([0.0099, 0.001 , 0.0016])
    """

    __slots__ = ("_patches",)

    def __init__(self, rows: ArrayLike, magnetic: ArrayLike | None = None) -> None:
        slabs = checked_slabs(rows, 2)
        slabs = slabs if magnetic is None else with_moments(slabs, magnetic)
        self._patches: tuple[tuple[float, Floats], ...] = ((1.0, slabs),)

    @classmethod
    def from_slabs(cls, rows: ArrayLike, magnetic: ArrayLike | None = None) -> Self:
        """Build a sample from one row for each medium, the one that the beam comes from first.

        Args:
            rows: Each is thickness (Å), SLD and imaginary SLD (1e-6/Å²), and the roughness (a
                sigma, Å) against the row above. The outer media's thickness, and the first one's
                absorption and roughness, are ignored.
            magnetic: For each row, the magnetic SLD (1e-6/Å²) and its angle from the guide field
                in the sample's plane (degrees). At 0°, "pp" sees the sum of the two SLDs.

        Returns:
            The sample.
        """
        return cls(rows, magnetic)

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
        return self._only_stack()[:, :PLAIN_COLUMNS].copy()

    @property
    def magnetic(self) -> Floats | None:
        """A copy of the moments, as `from_slabs` takes them; None if it was given none."""
        slabs = self._only_stack()
        return slabs[:, PLAIN_COLUMNS:].copy() if is_magnetic(slabs) else None

    def _only_stack(self) -> Floats:
        if len(self._patches) > 1:
            raise InputError(
                f"This sample is {len(self._patches)} stacks side by side. Take each one's slabs "
                "from its `patches`."
            )
        return self._patches[0][1]

    @property
    def patches(self) -> list[tuple[float, "Sample"]]:
        """Each stack with its share of the area, as `mixed` takes them."""
        return [(weight, _of_stack(slabs)) for weight, slabs in self._patches]

    def reflectivity(self, q: ArrayLike, polarisation: str | Sequence[str] = UNPOLARISED) -> Floats:
        """The reflectivity without any smearing.

        Args:
            q: In 1/Å.
            polarisation: ORSO's code for the spin state, such as "pm" or "po", or several. By
                default the mean over the spins.

        Returns:
            An array shaped like `q`, or one such row for each of several states.
        """
        points = np.asarray(q, dtype=float)
        flat = points.flatten()
        values = in_states(self._patches, lambda slabs: bare_curve(flat, slabs), polarisation)
        return values.reshape(values.shape[:-1] + points.shape)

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

    def magnetic_profile(self, depth: ArrayLike | None = None) -> tuple[Floats, Floats, Floats]:
        """The moment against depth; of patches, their mean.

        Args:
            depth: As for `profile`.

        Returns:
            The depths in Å, the size of the magnetic SLD in 1e-6/Å², and its angle from the guide
            field in degrees, which is NaN where there is no moment.
        """
        z = self.profile(depth)[0]
        parts = np.zeros((2, *z.shape))
        for weight, own in self._patches:
            parts += [weight * against_depth(own, part, z) for part in moment_parts(own)]
        return z, *size_and_angle(*parts)

    @printable
    def __repr__(self) -> str:
        deepest = max(slabs[1:-1, THICKNESS].sum() for _, slabs in self._patches)
        if len(self._patches) > 1:
            return f"<Sample: {len(self._patches)} patches, up to {deepest:g} Å in all>"
        layers = len(self._patches[0][1]) - 2
        kind = ", magnetic" * is_magnetic(self._patches[0][1])
        return f"<Sample: {layers} layer{'s' * (layers != 1)}, {deepest:g} Å in all{kind}>"


def weighted_slabs(sample: Sample) -> tuple[tuple[float, Floats], ...]:
    """Each patch's share and its rows, which are not copies."""
    return sample._patches  # noqa: SLF001 - the one way in for the rest of tofres


def _of_stack(slabs: Floats) -> Sample:
    if not is_magnetic(slabs):
        return Sample(slabs)
    return Sample(slabs[:, :PLAIN_COLUMNS], slabs[:, PLAIN_COLUMNS:])


def bare_curve(q: Floats, slabs: Floats) -> Floats:
    """One stack's reflectivity, with a row for each cross-section if it is magnetic."""
    return (
        spinor.amplitudes(q, slabs)[:, 0] if is_magnetic(slabs) else parratt.amplitude(q, slabs)[0]
    )


def in_states(
    patches: Patches, curve_of: Callable[[Floats], Floats], polarisation: str | Sequence[str]
) -> Floats:
    """The sum of the patches' curves, as perfect devices would see it in one state or several."""
    if isinstance(polarisation, list | tuple):
        shares = np.array([PERFECT.shares(checked_state(one)) for one in polarisation]).reshape(
            -1, 4, 1
        )
    elif polarisation == UNPOLARISED and len(patches) == 1 and not is_magnetic(patches[0][1]):
        return curve_of(patches[0][1])
    else:
        shares = PERFECT.shares(checked_state(polarisation))
    each = (area * mixed(curve_of(own), shares, magnetic=is_magnetic(own)) for area, own in patches)
    return np.asarray(sum(each))


def sample_of(slabs: Floats, weights: Floats) -> Sample:
    """From a stack for each patch, along the first axis."""
    if len(slabs) == 1:
        return _of_stack(slabs[0])
    return Sample.mixed(zip(weights.clip(0, 1), map(_of_stack, slabs), strict=True))
