"""A problem as a function of the squares of its wavinesses.

Curves are even in a waviness, so its slope vanishes at zero and least squares creeps there. In the
square they are nearly straight. The residuals are continued along that line below the lower bound,
so that a descent need not know of it. A square that ends below is then pinned to the bound.
"""

import numpy as np

from tofres._base.types import Bools, Floats
from tofres._fitting.problem import Problem

_LEAST_SHARE = 1e-7  # of the upper bound or of 1°: as good as zero, but with a slope to divide


def squared_parameters(problem: Problem) -> Bools:
    """Those that move a waviness and cannot be negative. A prior is not smooth in the square."""
    free = problem.parameters
    without_prior = np.array([prior is None for prior in free.priors])
    wavy = problem.angle_parameters[:, :, 1].any(axis=0)
    return np.asarray(wavy & (free.lower >= 0) & without_prior)


class Squares:
    """Its variables y are the parameters that are not `pinned`, some of them squared."""

    def __init__(self, problem: Problem, squared: Bools, pinned: Bools) -> None:
        self._problem, self._free, self._squared = problem, ~pinned, squared[~pinned]
        lower, upper = problem.parameters.lower, problem.parameters.upper
        self._least = np.where(squared, np.maximum(lower, _LEAST_SHARE * upper.clip(0, 1)), lower)
        self._least_y = self.variables(self._least)
        self.lower = np.where(self._squared, -np.inf, self._least_y)
        self.upper = self.variables(upper)

    def variables(self, x: Floats) -> Floats:
        y = x[self._free]
        y[self._squared] **= 2
        return y

    def parameters(self, y: Floats) -> Floats:
        own, x = np.maximum(y, self._least_y), self._least.copy()
        own[self._squared] = np.sqrt(own[self._squared])
        x[self._free] = own
        return np.clip(x, self._least, self._problem.parameters.upper)

    def furthest_below(self, y: Floats) -> int | None:
        """The parameter whose square is furthest below its bound, if any is."""
        below = np.where(self._squared, self._least_y - y, 0.0)
        return int(np.flatnonzero(self._free)[below.argmax()]) if (below > 0).any() else None

    def residuals(self, y: Floats) -> Floats:
        residuals = self._problem.residuals(self.parameters(y))
        below = np.where(self._squared, np.minimum(y - self._least_y, 0), 0.0)
        if below.any() and np.isfinite(residuals).all():
            return np.asarray(residuals + self.jacobian(y) @ below)
        return residuals

    def name_fault(self, y: Floats) -> None:
        self._problem.curves(self.parameters(y), quiet=False)

    def jacobian(self, y: Floats) -> Floats:
        x = self.parameters(y)
        per_parameter = np.where(self._squared, 2 * x[self._free], 1.0)
        return np.asarray(self._problem.jacobian(x)[:, self._free] / per_parameter)
