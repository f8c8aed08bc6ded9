"""A problem's misfit, made cheap enough to descend thousands of times.

At first it is *blunt*: a floor under the error bars hides the coarse smearing, and keeps a few
precise points from ruling the rest. Once a good fit is known it can be *sharpened*. Every other
good fit has nearly the same curve, and so nearly the same error of smearing. With that taken out,
the misfit among those fits follows the true likelihood.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from tofres._base.types import Floats
from tofres._fitting.problem import Problem
from tofres._fitting.search.box import Box, search_box
from tofres._fitting.search.coarse_data import coarse_data
from tofres._fitting.search.descent import (
    CONDITIONS,
    CoarseData,
    Limits,
    LinearModel,
    coarse_residuals,
    descend,
)
from tofres._model.protocol import SampleModel, Stack
from tofres._sample.parratt import SLD
from tofres._sample.sample import SlabJacobian

_ERROR_FLOOR = 0.02  # twice the coarse smearing's usual error
_SHARP_CUSHION = 3.0  # error bars; the logarithm is then nearly linear over the range of the noise

# Descents begin with the low q, where there are few fringes to miscount, and take in more by stages
_FIRST_Q = 0.025  # 1/Å: just above the critical edges of neutrons
_FEWEST_POINTS = 0.15  # as a share of all, in the first stage
_STAGE_RATIO = 1.45  # a thickness that is right to a fraction of a fringe stays within one
_HOPE = 1.3  # an unfinished descent that is this far above the ceiling seldom gets under it


class _Pace(NamedTuple):
    steps: int  # at most
    enough: float  # the share of the misfit that a step must gain for another to follow


_EARLY, _LAST, _SETTLING = _Pace(6, 0.03), _Pace(12, 0.01), _Pace(60, 2e-4)
_STEPS_WHILE_LINEAR = 3  # before a model that is not linear is asked for new derivatives
_RETREATS = 3  # halvings of such a stretch, where it ends worse than it began
# Work is counted as values of q times slabs. Python's share is charged at these rates.
_WORK_PER_DESCENT, _WORK_PER_DERIVATIVE = 15_000, 20_000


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
    _merge: sparse.csr_array
    _limits: Limits
    _fixed: LinearModel | None  # the whole model, if it is linear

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
        fixed = _linear(model, model.parameters.start) if model.constant_derivatives else None
        return cls(problem, box, _stages(points["q"]), data, merge, limits, fixed)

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
        curves, model = self.problem.curves(x), self._fixed or _linear(self.problem.model, x)
        if model is None or not np.isfinite(np.concatenate(curves)).all():
            return self
        pairs = zip(self.problem.likelihoods, curves, strict=True)
        variance = 1 / np.concatenate([one.information(curve) for one, curve in pairs])
        sigma = np.sqrt(self._merge.power(2) @ variance)
        values = np.concatenate([one.reflectivity for one in self.problem.measurements])
        excess = self._merge @ (values - np.concatenate(curves))
        data = self._data._replace(points=(points := self._data.points.copy()))
        points["cushion"], points["target"], points["weight"] = _SHARP_CUSHION * sigma, 0.0, 1.0
        logarithm = coarse_residuals(data, model, self._limits, x)[: self.points]
        level = np.exp(logarithm)
        points["target"], points["weight"] = logarithm + excess / level, level / sigma
        return replace(self, _data=data)

    def descend(self, start: Floats, first_stage: int, ceiling: float) -> Descent:
        """Down through the stages from this one. It is given up if it stays above `ceiling`."""
        x, work = np.clip(start, *self.box), 0
        for highest_q in self.stages[first_stage:]:
            misfit, done = self._down(x, highest_q, _LAST if highest_q == math.inf else _EARLY)
            work += done
            if not misfit < _HOPE * ceiling:
                return Descent(math.inf, x, work + _WORK_PER_DESCENT)
        settled = self.settle(x)
        return settled._replace(work=work + settled.work)

    def settle(self, start: Floats) -> Descent:
        """To the very bottom, on all the points."""
        x = np.clip(start, *self.box)
        misfit, work = self._down(x, math.inf, _SETTLING)
        return Descent(misfit, x, work + _WORK_PER_DESCENT)

    def _down(self, x: Floats, highest_q: float, pace: _Pace) -> tuple[float, int]:
        """Moves `x`. Returns the misfit and the work."""
        work = 0

        def along(model: LinearModel | None, x: Floats, steps: int) -> float:
            nonlocal work
            if model is None:
                return math.inf
            misfit, done = descend(
                self._data, model, self._limits, x, highest_q, steps, pace.enough
            )
            work += done
            return misfit

        def model_at(x: Floats) -> LinearModel | None:
            nonlocal work
            work += _WORK_PER_DERIVATIVE
            return _linear(self.problem.model, x)

        if self._fixed:
            return along(self._fixed, x, pace.steps), work
        misfit = along(model := model_at(x), x, 0)
        for _ in range(0, pace.steps if model else 0, _STEPS_WHILE_LINEAR):
            along(model, trial := x.copy(), _STEPS_WHILE_LINEAR)
            for _ in range(_RETREATS + 1):
                if (found := along(model := model_at(trial), trial, 0)) < misfit:
                    break
                trial = (x + trial) / 2
            else:
                break
            x[:], misfit, gained = trial, found, misfit - found
            if gained < pace.enough * misfit:
                break
        return misfit, work


def _linear(model: SampleModel, x: Floats) -> LinearModel | None:
    """The model as it is around x, or None if that is no possible sample."""
    if (stacks := model.stacks(x)) is None:
        return None
    tables, changes = [_table(stack) for stack in stacks], model.derivatives(x)
    slopes = np.hstack([_table(change) for change in changes])
    # The conditions pass for one more row of slabs, which is never asked for.
    rows = []
    for change in changes:
        from_fronting = change.slabs.copy()
        from_fronting[:, :, SLD] -= change.slabs[:, :1, SLD]
        rows += [np.zeros((len(x), 1, CONDITIONS)), from_fronting]
    jacobian = SlabJacobian.of(np.concatenate(rows, axis=1))
    starts = np.cumsum([0, *map(len, tables)])
    return LinearModel(x.copy(), np.concatenate(tables), slopes, starts, jacobian)


def _table(stack: Stack) -> Floats:
    """The conditions, with angles in radians, and then the slabs. Leading axes are kept."""
    angles = np.radians(stack.offset_deg), np.radians(stack.waviness_deg)
    conditions = np.stack([stack.scale, stack.background, *angles], axis=-1)
    slabs = stack.slabs.reshape(*conditions.shape[:-1], -1)
    return np.ascontiguousarray(np.concatenate([conditions, slabs], axis=-1), dtype=float)


def _stages(q: Floats) -> list[float]:
    first = max(_FIRST_Q, float(np.quantile(q, _FEWEST_POINTS)))
    count = round(math.log(max(q.max() / first, 1)) / math.log(_STAGE_RATIO))
    return [*np.geomspace(first, max(q.max(), first), count + 1)[:-1].tolist(), math.inf]
