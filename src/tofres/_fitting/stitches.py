"""The scales that join the angles of one curve, left to the fit.

Each part that was scaled to another gets a factor s, under a prior about 1. At any values of the
parameters the best factors are solved for, and their directions are projected out of the
derivatives. So their errors pass into the covariance and the posterior, with no new parameter.
"""

import numpy as np

from tofres._base.types import Floats
from tofres._fitting.likelihood import Likelihood
from tofres._measurement.points import Points, stitches_of

# The overlap's points are fitted too, so its own error would count them twice: the prior is wider.
_WIDER = 3.0
_UNLIKE_RESOLUTIONS = 0.02  # by which the ratio of two angles' curves may be off
_STEPS = 5  # of Gauss and Newton; the curve is linear in s, so each gains several digits
_LONGEST_STEP = 0.5  # in ln s


class Stitches:
    """Of one data set. Curves may have leading axes."""

    def __init__(self, points: Points, likelihood: Likelihood) -> None:
        part, error = stitches_of(points).T
        parts, first = np.unique(part[error > 0], return_index=True)
        self._members = ((part == parts[:, None]) & (error > 0)).astype(float)
        self._sigma = np.hypot(_WIDER * error[error > 0][first], _UNLIKE_RESOLUTIONS)
        self._likelihood = likelihood

    def __len__(self) -> int:
        return len(self._sigma)

    def logarithms(self, curve: Floats) -> Floats:
        """Of the factors that suit this curve best."""
        logs = np.zeros((*curve.shape[:-1], len(self)))
        for _ in range(_STEPS if len(self) else 0):
            scaled = self.scaled(curve, logs)
            slope = self._likelihood.slope(scaled) * scaled
            pull = (self._likelihood.residuals(scaled) * slope) @ self._members.T
            stiffness = slope**2 @ self._members.T + self._sigma**-2
            logs -= np.clip(
                (pull + logs / self._sigma**2) / stiffness, -_LONGEST_STEP, _LONGEST_STEP
            )
        return logs

    def scaled(self, values: Floats, logs: Floats) -> Floats:
        return np.asarray(values * np.exp(logs @ self._members)) if len(self) else values

    def residuals(self, curve: Floats) -> tuple[Floats, Floats]:
        """Of the points, and of the factors against their priors."""
        if not len(self):
            return self._likelihood.residuals(curve), curve[..., :0]
        logs = self.logarithms(curve)
        return self._likelihood.residuals(self.scaled(curve, logs)), logs / self._sigma

    def rows(self, curve: Floats, slopes: Floats, *, whitened: bool) -> tuple[Floats, Floats]:
        """The derivatives of both by the parameters (columns), or the root of their information."""
        if len(self):
            logs = self.logarithms(curve)
            curve, slopes = self.scaled(curve, logs), self.scaled(slopes, logs)
        own = self._likelihood
        weight = np.sqrt(own.information(curve)) if whitened else own.slope(curve)
        rows = (slopes * weight).T
        if not len(self):
            return rows, rows[:0]
        by_factor = self._members * weight * curve
        follows = -(by_factor @ rows) / ((by_factor**2).sum(axis=1) + self._sigma**-2)[:, None]
        return rows + by_factor.T @ follows, follows / self._sigma[:, None]
