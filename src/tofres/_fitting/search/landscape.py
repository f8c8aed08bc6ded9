"""A problem's misfit, made cheap enough to descend thousands of times.

At first it is *blunt*: a floor under the error bars hides the coarse smearing, and keeps a few
precise points from ruling the rest. Once a good fit is known it can be *sharpened*. Every other
good fit has nearly the same curve, and so nearly the same error of smearing. With that taken out,
the misfit among those fits follows the true likelihood.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from tofres._base.types import Floats
from tofres._fitting.problem import Problem
from tofres._fitting.search.box import Box, search_box
from tofres._fitting.search.coarse_data import coarse_data, coarse_mixing
from tofres._fitting.search.descent import (
    BACKGROUND,
    CONDITIONS,
    LEAST_LEVEL,
    OFFSET,
    Q_OFFSET,
    SCALE,
    WAVINESS,
    WIDTH,
    CoarseData,
    Limits,
    LinearModel,
    coarse_residuals,
    descend,
)
from tofres._fitting.search.profiles import same_profile
from tofres._fitting.walls import pulled_inside
from tofres._model.protocol import Stack
from tofres._sample.slabs import SlabJacobian, as_magnetic, from_fronting

_ERROR_FLOOR = 0.02  # twice the coarse smearing's usual error
_SHARP_CUSHION = 3.0  # error bars; the logarithm is then nearly linear over the range of the noise
_LEAST_ERROR = 0.1  # of its error bar, for a point where the curve expects no counts at all

# Descents begin with the low q, where there are few fringes to miscount, and take in more by stages
_FIRST_Q = 0.025  # 1/Å: just above the critical edges of neutrons
_FEWEST_POINTS = 0.15  # as a share of all, in the first stage
_STAGE_RATIO = 1.45  # a thickness that is right to a fraction of a fringe stays within one
_HOPE = 1.3  # an unfinished descent that is this far above the ceiling seldom gets under it
_SAME_VALUES = 0.01  # of each range


class _Pace(NamedTuple):
    steps: int  # at most
    enough: float  # the share of the misfit that a step must gain for another to follow


_EARLY, _LAST, _SETTLING = _Pace(6, 0.03), _Pace(12, 0.01), _Pace(60, 2e-4)
_STILL = _Pace(0, 0.0)
_STEPS_WHILE_LINEAR = 6  # before a model that is not linear is asked for new derivatives
_RETREATS = 3  # halvings of such a stretch, where it ends worse than it began
# Crossing a wall by 1 % of the ranges costs a χ² of 100. A stiffer one is hard to slide along.
_WALL_STIFFNESS = 1000.0
# Work is counted as values of q times slabs. Python's share is charged at these rates.
_WORK_PER_DESCENT, _WORK_PER_DERIVATIVE = 15_000, 25_000


class Descent(NamedTuple):
    misfit: float  # infinite if it was given up
    x: Floats
    work: int


@dataclass(frozen=True)
class Landscape:
    problem: Problem
    box: Box
    stages: list[float]  # the highest q of each
    _data: CoarseData
    _mixing: Floats | None
    _merge: sparse.csr_array
    _limits: Limits
    _fixed: LinearModel | None  # the whole model, if it is linear
    removed_chi2: float = 0.0  # the error of smearing that sharpening took out

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """The blunt one."""
        model, box = problem.model, search_box(problem.model)
        data, merge = coarse_data(problem, box)
        values = merge @ np.concatenate([one.reflectivity for one in problem.measurements])
        errors = np.concatenate([one.sigma_reflectivity for one in problem.measurements])
        sigma = np.sqrt(merge.power(2) @ errors**2)
        level, points = np.maximum(values, 0) + sigma, data.points
        points["cushion"], points["target"] = sigma, np.log(level)
        points["weight"] = 1 / np.hypot(sigma / level, _ERROR_FLOOR)
        mean, width = np.array([prior or (0.0, np.inf) for prior in model.parameters.priors]).T
        limits = Limits(box.lower, box.upper, mean.copy(), 1 / width)
        fixed = (
            _linear(problem, box, model.parameters.start) if model.constant_derivatives else None
        )
        mixing = coarse_mixing(problem, data, merge, model.parameters.start)
        return cls(problem, box, _stages(points["q"]), data, mixing, merge, limits, fixed)

    @property
    def points(self) -> int:
        return len(self._data.points)

    @property
    def highest_q(self) -> float:
        return float(self._data.points["q"].max())

    @property
    def compiled(self) -> bool:
        """Whether descents need no Python on their way, so that threads can share them."""
        return self._fixed is not None

    def sharpened(self, x: Floats) -> Self:
        """The landscape that follows the true likelihood among curves like the one at x."""
        curves, model = self.problem.curves(x), self._fixed or _linear(self.problem, self.box, x)
        if model is None or not np.isfinite(np.concatenate(curves)).all():
            return self
        pairs = zip(self.problem.likelihoods, curves, strict=True)
        variance = 1 / np.concatenate([one.information(curve) for one, curve in pairs])
        errors = np.concatenate([one.sigma_reflectivity for one in self.problem.measurements])
        sigma = np.sqrt(self._merge.power(2) @ np.maximum(variance, (_LEAST_ERROR * errors) ** 2))
        values = np.concatenate([one.reflectivity for one in self.problem.measurements])
        excess = self._merge @ (values - np.concatenate(curves))
        curves = self.problem.unstitched(x)
        data = self._data._replace(points=(points := self._data.points.copy()))
        points["cushion"], points["target"], points["weight"] = _SHARP_CUSHION * sigma, 0.0, 1.0
        mixing = coarse_mixing(self.problem, data, self._merge, x)
        logarithm = coarse_residuals(data, mixing, model, self._limits, x)[: self.points]
        level = np.maximum(np.exp(logarithm), LEAST_LEVEL * points["cushion"])
        points["target"], points["weight"] = logarithm + excess / level, level / sigma
        smearing_error = level - points["cushion"] - self._merge @ np.concatenate(curves)
        return replace(
            self,
            _data=data,
            _mixing=mixing,
            removed_chi2=float(np.sum((smearing_error / sigma) ** 2)),
        )

    def descend(
        self, start: Floats, first_stage: int, ceiling: float, known: Sequence[Descent] = ()
    ) -> Descent:
        """Down through the stages from this one.

        It is given up if it stays above `ceiling`, and ends early at any `known` minimum.
        """
        walker = self._walker(start)
        for highest_q in self.stages[first_stage:]:
            misfit = walker.down(highest_q, _LAST if highest_q == math.inf else _EARLY)
            if not misfit < _HOPE * ceiling:
                return Descent(math.inf, walker.x, walker.work)
        for old in known:
            if misfit >= old.misfit and self.same_values(walker.x, old.x):
                return old._replace(work=walker.work)
        return Descent(walker.down(math.inf, _SETTLING), walker.x, walker.work)

    def same_profile(self, one: Floats, other: Floats) -> bool:
        return same_profile(self.problem.model, one, other, self.highest_q)

    def same_values(self, one: Floats, other: Floats) -> bool:
        return bool((abs(one - other) < _SAME_VALUES * (self.box.upper - self.box.lower)).all())

    def settle(self, start: Floats) -> Descent:
        """To the very bottom, on all the points."""
        return self.descend(start, len(self.stages), math.inf)

    def _walker(self, start: Floats) -> "_Walker":
        x = np.clip(start, *self.box)
        return _Walker(self._data, self._mixing, self._limits, self._fixed or self.problem, x)


class _Walker:
    """One descent. A model that is not linear is taken as linear for a few steps at a time."""

    def __init__(
        self,
        data: CoarseData,
        mixing: Floats | None,
        limits: Limits,
        model: LinearModel | Problem,
        x: Floats,
    ) -> None:
        self.work, self._box = _WORK_PER_DESCENT, Box(limits.lower, limits.upper)
        self._data, self._mixing, self._limits, self._model = data, mixing, limits, model
        self.x, self._here = self._near(x)

    def _near(self, x: Floats) -> tuple[Floats, LinearModel | None]:
        """These values, or possible ones near them, and the model there."""
        if isinstance(self._model, LinearModel):
            return x, self._model
        self.work += _WORK_PER_DERIVATIVE
        lower, upper = self._box
        if (inside := pulled_inside(self._model.model, x, lower, upper, upper - lower)) is None:
            return x, None
        return inside, _linear(self._model, self._box, inside)

    def _along(self, model: LinearModel | None, x: Floats, highest_q: float, pace: _Pace) -> float:
        if model is None:
            return math.inf
        misfit, work = descend(self._data, self._mixing, model, self._limits, x, highest_q, *pace)
        self.work += work
        return misfit

    def down(self, highest_q: float, pace: _Pace) -> float:
        """Move downhill on the points up to this q. Returns the misfit."""
        if self._here is None or self._here is self._model:
            return self._along(self._here, self.x, highest_q, pace)
        misfit = self._along(self._here, self.x, highest_q, _STILL)
        for _ in range(0, pace.steps, _STEPS_WHILE_LINEAR):
            trial = self.x.copy()
            stretch = pace._replace(steps=_STEPS_WHILE_LINEAR)
            hoped = self._along(self._here, trial, highest_q, stretch)
            if misfit - hoped <= pace.enough * misfit:
                break
            for _ in range(_RETREATS + 1):
                trial, there = self._near(trial)
                if (found := self._along(there, trial, highest_q, _STILL)) < misfit:
                    break
                trial = (self.x + trial) / 2
            else:
                break
            self.x, self._here, misfit = trial, there, found
        return misfit


def _linear(problem: Problem, box: Box, x: Floats) -> LinearModel | None:
    """The model as it is around x, or None if that is no possible sample."""
    model = problem.spectral
    if (stacks := model.stacks(x)) is None:
        return None
    changes, (_, margins, by_x) = model.derivatives(x), problem.model.margins(x)
    if any(mixing.matters for mixing in problem.mixings):
        stacks, changes = (
            [one._replace(slabs=as_magnetic(one.slabs)) for one in own] for own in (stacks, changes)
        )
    reach = np.linalg.norm(by_x * (box.upper - box.lower), axis=1)
    stiffness = _WALL_STIFFNESS / np.where(reach > 0, reach, np.inf)
    tables = [_table(stack) for stack in stacks]
    slopes = np.hstack([*map(_table, changes), by_x.T * stiffness])
    relative = [_table(one._replace(slabs=from_fronting(one.slabs))) for one in changes]
    return LinearModel(
        origin=x.copy(),
        at_origin=np.concatenate([*tables, margins * stiffness]),
        slopes=slopes,
        table_starts=np.cumsum([0, *map(len, tables)]),
        patches=np.array([len(stack.weights) for stack in stacks]) // model.bands,
        bands=np.array(model.bands),
        jacobian=SlabJacobian.of_entries(np.hstack(relative)),
    )


def _table(stack: Stack) -> Floats:
    """The conditions, with angles in radians, the weights and the slabs. Leading axes are kept."""
    leading = stack.weights.shape[:-1]
    conditions = np.empty((*leading, CONDITIONS))
    conditions[..., SCALE], conditions[..., BACKGROUND] = stack.scale, stack.background
    conditions[..., OFFSET] = np.radians(stack.offset_deg)
    conditions[..., WAVINESS] = np.radians(stack.waviness_deg)
    conditions[..., Q_OFFSET], conditions[..., WIDTH] = stack.q_offset, stack.width
    return np.concatenate([conditions, stack.weights, stack.slabs.reshape(*leading, -1)], axis=-1)


def _stages(q: Floats) -> list[float]:
    first = max(_FIRST_Q, float(np.quantile(q, _FEWEST_POINTS)))
    count = round(math.log(max(q.max() / first, 1)) / math.log(_STAGE_RATIO))
    return [*np.geomspace(first, max(q.max(), first), count + 1)[:-1].tolist(), math.inf]
