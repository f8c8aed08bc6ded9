"""The kernels of a list of points, as the rest of tofres uses them. `Resolution` is their face."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from tofres._base.errors import InputError
from tofres._base.types import Floats, Ints
from tofres._resolution.anchor import Anchor
from tofres._resolution.kernels import Kernels
from tofres._resolution.shifts import Shifts
from tofres._resolution.smearing import Operator
from tofres._resolution.sources import Setting, Source

_KEPT_OPERATORS = 8  # another program's derivatives by offset and waviness come back to this many
_KEPT_ANCHORS = 8  # for each source: a fit needs the nominal one and seldom more than two others
_MOST_WAVINESS_DEG = 5.0
_NO_SHIFTS = Shifts()


class KernelSet:
    """`rows` picks each point from the points of all the `sources`, laid end to end."""

    def __init__(self, sources: Sequence[Source], rows: Ints) -> None:
        self.sources, self.rows = tuple(sources), rows
        self._shifted: dict[Shifts, Operator] = {}
        self._anchors: dict[tuple[int, float, float], Anchor] = {}

    def __len__(self) -> int:
        return len(self.rows)

    def gather(self, arrays: Iterable[np.ndarray]) -> Any:
        """Each point's entry, from one array for each source."""
        return np.concatenate(list(arrays))[self.rows]

    @cached_property
    def source_of(self) -> Ints:
        """Each point's place in the list of sources."""
        index: Ints = self.gather(np.full(len(s), n) for n, s in enumerate(self.sources))
        return index

    @cached_property
    def bins(self) -> Ints:
        """Each point's first channel and one past its last, or −1 where only a width is known."""
        bins: Ints = self.gather(
            s.bins if isinstance(s, Setting) else np.full((len(s), 2), -1) for s in self.sources
        )
        return bins

    def used_sources(self) -> list[Source]:
        """Those that at least one point comes from."""
        return [self.sources[n] for n in np.flatnonzero(np.bincount(self.source_of))]

    def moments(self) -> tuple[Floats, Floats]:
        """The mean and the standard deviation of q at each point."""
        each = [
            s.nominal.moments if isinstance(s, Setting) else (s.q, s.sigma) for s in self.sources
        ]
        return self.gather(mean for mean, _ in each), self.gather(sigma for _, sigma in each)

    @cached_property
    def nominal(self) -> Operator:
        return self.new_operator()

    def joined(self, parts: Sequence[Kernels], offset_deg: float) -> Kernels:
        """The points' kernels, from those of each source."""
        kernels = Kernels.join(parts, self.rows)
        if not np.diff(kernels.starts).all():
            raise InputError(f"At an angle offset of {offset_deg:g}° the beam misses the sample.")
        return kernels

    def new_operator(self, *shifts: float) -> Operator:
        own = Shifts(*shifts)
        return Operator(self.joined([one.shifted(own) for one in self.sources], own.offset_deg))

    def operator(self, *shifts: float) -> Operator:
        """What smears with these `Shifts`. The last few are kept."""
        if (key := Shifts(*map(float, shifts))) == _NO_SHIFTS:
            return self.nominal
        check_angles(key.offset_deg, key.waviness_deg)
        operator = self._shifted.get(key) or self.new_operator(*key)
        older = [item for item in list(self._shifted.items()) if item[0] != key]
        self._shifted = dict([*older[-_KEPT_OPERATORS:], (key, operator)])
        return operator

    def anchor(self, source: int, offset_deg: float, waviness_deg: float) -> Anchor:
        """What smears one source's points at and near these angles. The last few are kept."""
        key = source, offset_deg, waviness_deg
        if (anchor := self._anchors.get(key)) is None:
            rows = self.rows[self.source_of == source] - sum(map(len, self.sources[:source]))
            anchor = Anchor(self.sources[source], rows, offset_deg, waviness_deg)
        older = [item for item in list(self._anchors.items()) if item[0] != key]
        self._anchors = dict([*older[-_KEPT_ANCHORS * len(self.sources) :], (key, anchor)])
        return anchor


def check_angles(offset_deg: float, waviness_deg: float) -> None:
    if not 0 <= waviness_deg <= _MOST_WAVINESS_DEG or not math.isfinite(offset_deg):
        raise InputError("The waviness must lie from 0 to 5°, and the angle offset be finite.")
