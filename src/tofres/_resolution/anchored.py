"""Smearing at an offset and waviness that keep changing, with as few new kernels as will do.

Each source starts from its nominal kernels. A new `Anchor` is made only where the estimated error
of those at hand is above the tolerance.
"""

import math

import numpy as np

from tofres._base.types import Floats
from tofres._resolution.anchor import Anchor, Angles, Shifted
from tofres._resolution.kernel_set import KernelSet, check_angles
from tofres._sample.slabs import SlabJacobian, curve_shape

_KEPT = 8  # anchors of one source: a search comes back to a few minima
# Kernels are good to about this share of a curve, and their error changes erratically with the
# angles. A tighter tolerance is met only by kernels made at the very angles.
_KERNEL_ERROR = 2.5e-5
# Anchors lie at round angles, so that fits which end close together share theirs. The rounding may
# take this share of the tolerance, which leaves the rest for the fit's last steps.
_ROUNDING_SHARE = 0.2
_NEIGHBOUR_STEP = (
    0.05  # in widths of the narrowest kernel: far enough for kernels' own errors to vanish
)
_ROUNDING_BITS = range(6, 40)  # from 1/64 of a degree, or of its square, down to rounding


class AnchoredKernels:
    """The kernels of one data set.

    While `held`, the anchors stay, and curves are smooth. If also `rough`, they take fewer nodes.
    """

    def __init__(self, kernels: KernelSet, tolerance: float) -> None:
        self.held = self.rough = False
        self._kernels, self._tolerance = kernels, tolerance
        sources = np.unique(kernels.source_of).tolist()
        self._points = {n: np.flatnonzero(kernels.source_of == n) for n in sources}
        self._anchors: dict[int, list[Anchor]] = {}  # the one in use is last
        self._last: dict[int, tuple[object, Shifted]] = {}

    def curve(self, slabs: Floats, angles: Angles, *, quiet: bool = True) -> Floats:
        curve = np.empty(curve_shape(slabs, len(self._kernels)))
        for source, points in self._points.items():
            shifted = self._smeared(source, slabs, angles)
            curve[..., points] = shifted.curve
            if not quiet:
                shifted.warn_if_unresolved()
        return curve

    def derivatives(
        self, slabs: Floats, angles: Angles, jacobian: SlabJacobian
    ) -> tuple[Floats, Floats, Floats]:
        """The curve, its rows by the Jacobian's parameters, and its rows by offset and waviness."""
        rows = np.empty(
            (1 + jacobian.parameters + len(angles), *curve_shape(slabs, len(self._kernels)))
        )
        for source, points in self._points.items():
            one = self._smeared(source, slabs, angles)
            by_angles = one.by_angles()
            if one.anchor.doubts.cut and not self.held:
                by_angles[0] += self._by_cut(source, one, slabs)
            rows[..., points] = np.concatenate([one.curve[None], one.by_slabs(jacobian), by_angles])
        return rows[0], rows[1 : -len(angles)], rows[-len(angles) :]

    def _by_cut(self, source: int, shifted: Shifted, slabs: Floats) -> Floats:
        """What the changing share of a beam on a short sample adds to the slope in the offset."""
        anchor = shifted.anchor
        step = _NEIGHBOUR_STEP * math.degrees(anchor.narrowest / anchor.cotangent)
        offset, waviness = anchor.angles
        neighbour = self._kernels.anchor(source, offset + step, waviness)
        other = Shifted(neighbour, slabs, shifted.angles, self._tolerance, rough=False)
        return (other.curve - shifted.curve) / step

    def move_to(self, slabs: Floats, angles: Angles) -> bool:
        """Change the anchors that are too far from these angles. Returns whether any was."""
        before = [self._in_use(source).angles for source in self._points]
        allowed = max(self._tolerance - _KERNEL_ERROR, min(self._tolerance, _KERNEL_ERROR))
        after = [self._within(allowed, n, slabs, angles) for n in self._points]
        return before != [shifted.anchor.angles for shifted in after]

    def _in_use(self, source: int) -> Anchor:
        if source not in self._anchors:
            self._anchors[source] = [self._kernels.anchor(source, 0.0, 0.0)]
        return self._anchors[source][-1]

    def _smeared(self, source: int, slabs: Floats, angles: Angles) -> Shifted:
        check_angles(*angles)
        if self.held:
            return self._through(self._in_use(source), source, slabs, angles)
        return self._within(self._tolerance - _KERNEL_ERROR, source, slabs, angles)

    def _through(self, anchor: Anchor, source: int, slabs: Floats, angles: Angles) -> Shifted:
        """Put an anchor in use. Derivatives mostly follow a curve, so the last one is kept."""
        if anchor is not self._in_use(source):
            others = [one for one in self._anchors[source] if one is not anchor]
            self._anchors[source] = [*others[-_KEPT:], anchor]
        key = anchor, angles, slabs.tobytes(), self.rough
        last_key, last = self._last.get(source, (None, None))
        if last is None or last_key != key:
            last = Shifted(anchor, slabs, angles, self._tolerance, rough=self.rough)
            self._last[source] = key, last
        return last

    def _within(self, allowed: float, source: int, slabs: Floats, angles: Angles) -> Shifted:
        """Through the anchor in use, the nearest, one at round angles or one at these very ones."""

        def serves(shifted: Shifted) -> bool:
            return shifted.anchor.angles == angles or not shifted.error > allowed

        shifted = self._through(self._in_use(source), source, slabs, angles)
        if serves(shifted):
            return shifted
        nearest = min(self._anchors[source], key=lambda one: one.error(one.angles, angles))
        if serves(shifted := self._through(nearest, source, slabs, angles)):
            return shifted
        for place in (_rounded(shifted, _ROUNDING_SHARE * allowed), angles):
            anchor = self._kernels.anchor(source, *map(float, place))
            if serves(shifted := self._through(anchor, source, slabs, angles)):
                break
        return shifted


def _rounded(shifted: Shifted, allowed: float) -> Angles:
    """The roundest offset, and square of the waviness, that each cost under half of an error."""
    anchor, (offset, waviness) = shifted.anchor, shifted.angles
    sensitivity = shifted.sensitivity * (1 + shifted.blur**2)  # at most, of the wider new kernels
    most = allowed / (2 * sensitivity + math.ulp(1.0))
    offsets = (round(offset * 2**bits) / 2**bits for bits in _ROUNDING_BITS)
    wavinesses = (math.sqrt(round(waviness**2 * 2**bits) / 2**bits) for bits in _ROUNDING_BITS)

    def near(place: Angles) -> bool:
        return anchor.error(place, shifted.angles) < most

    return Angles(
        next((one for one in offsets if near(Angles(one, waviness))), offset),
        next((one for one in wavinesses if near(Angles(offset, one))), waviness),
    )
