"""How far the profiles of the good fits agree.

A layer like the medium beside it shifts a profile without changing it, so each is first slid to
where it matches the best. All are blurred by 1 / (highest q), since the data see nothing finer.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from tofres._base.types import Floats
from tofres._discovery.ranking import Ranking
from tofres._fitting.rivals import RULED_OUT
from tofres._fitting.search.profiles import ALIKE
from tofres._fitting.solution import Solution
from tofres._sample.parratt import ROUGHNESS, THICKNESS
from tofres._sample.sample import Sample

_REACH = 3.0  # sigmas of an interface
_DEPTHS = 300, 6000  # the fewest for a smooth line, and enough for 1 Å in the thickest film


class GoodFit(NamedTuple):
    layers: int
    rival: int  # its number among that count's rivals, or 0 for the candidate itself
    score: float  # its BIC above the best
    solution: Solution

    @property
    def label(self) -> str:
        rival = f", rival {self.rival}" if self.rival else ""
        return f"{layers_text(self.layers)}{rival}, ΔBIC = {self.score:.1f}"


def layers_text(count: int) -> str:
    return f"{count or 'no'} layer{'s' * (count != 1)}"


def good_fits(solutions: Sequence[Solution], ranking: Ranking) -> list[GoodFit]:
    """The candidates and their rivals that the criterion does not rule out, the best first."""
    found = []
    for count, (candidate, score) in enumerate(zip(solutions, ranking.scores, strict=True)):
        for number, one in enumerate([candidate, *candidate.rivals]):
            rise = max(one.minimum.misfit - candidate.minimum.misfit, 0) / ranking.error_scale
            found.append(GoodFit(count, number, score + rise, one))
    return sorted((one for one in found if one.score < RULED_OUT), key=lambda one: one.score)


class Agreement(NamedTuple):
    fits: list[GoodFit]
    shifts: list[float]  # in Å, added to each one's depths
    blur: float  # a sigma, in Å
    depth: Floats
    spread: Floats  # the highest SLD less the lowest at each depth, in the worst data set
    tolerance: float  # the spread that counts as agreement
    share: float  # of the depths within the sample, at which they agree

    @property
    def largest(self) -> tuple[float, float]:
        """The greatest spread, and its depth."""
        worst = int(self.spread.argmax())
        return float(self.spread[worst]), float(self.depth[worst])

    def __str__(self) -> str:
        if len(self.fits) == 1:
            return "No other profile that was found fits nearly as well."
        spread, depth = self.largest
        return (
            f"The {len(self.fits)} good profiles agree within {self.tolerance:.2g} in SLD over "
            f"{100 * self.share:.0f} % of the depth. They differ most, by {spread:.2g}, at "
            f"{round(depth)} Å."
        )


def agreement_of(fits: list[GoodFit]) -> Agreement:
    measurements = fits[0].solution.problem.measurements
    blur = 1 / max(float(abs(one.q).max()) for one in measurements)
    samples = [[_blurred(stack.slabs[0], blur) for stack in one.solution.stacks] for one in fits]
    shifts = [0.0, *(_shift(samples[0], own, blur) for own in samples[1:])]
    ends = [np.add(_ends(own[0]), shift) for own, shift in zip(samples, shifts, strict=True)]
    depth = _grid(np.min(ends), np.max(ends), blur)
    profiles = np.array(
        [_profiles(own, depth - shift) for own, shift in zip(samples, shifts, strict=True)]
    )
    spread = np.ptp(profiles, axis=0).max(axis=0)
    tolerance = ALIKE * float(np.ptp(profiles[0]))
    # Depths at which every profile is still an outer medium would flatter the agreement.
    unlike = [
        np.flatnonzero((abs(profiles - profiles[..., [end]]) > tolerance).any(axis=(0, 1)))
        for end in (0, -1)
    ]
    inside = spread[unlike[0][0] : unlike[1][-1] + 1] if all(map(len, unlike)) else spread
    share = float(np.mean(inside <= tolerance))
    return Agreement(fits, shifts, blur, depth, spread, tolerance, share)


def _blurred(slabs: Floats, blur: float) -> Sample:
    rows = slabs.copy()
    rows[:, ROUGHNESS] = np.hypot(rows[:, ROUGHNESS], blur)
    return Sample.from_slabs(rows)


def _interfaces(sample: Sample) -> Floats:
    return np.cumsum(sample.slabs[:-1, THICKNESS])


def _ends(sample: Sample) -> tuple[float, float]:
    at, reach = _interfaces(sample), _REACH * sample.slabs[1:, ROUGHNESS]
    return float(min(at - reach)), float(max(at + reach))


def _grid(top: float, bottom: float, blur: float) -> Floats:
    return np.linspace(top, bottom, int(np.clip(2 * (bottom - top) / blur, *_DEPTHS)))


def _profiles(samples: Sequence[Sample], depth: Floats) -> Floats:
    return np.array([sample.profile(depth)[1] for sample in samples])


def _shift(best: Sequence[Sample], other: Sequence[Sample], blur: float) -> float:
    """By least squares, from the best of the shifts that bring two interfaces together."""
    (top, bottom), length = _ends(best[0]), float(np.ptp(_ends(other[0])))
    depth = _grid(top - length, bottom + length, blur)
    target = _profiles(best, depth)

    def mismatch(shift: float) -> float:
        return float(np.sum((_profiles(other, depth - shift) - target) ** 2))

    near = min(np.subtract.outer(_interfaces(best[0]), _interfaces(other[0])).flat, key=mismatch)
    reach = _REACH * blur
    return float(optimize.minimize_scalar(mismatch, bounds=(near - reach, near + reach)).x)
