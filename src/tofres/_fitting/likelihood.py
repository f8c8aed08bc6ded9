"""How far a curve is from the data, as residuals whose squares add up to −2 log likelihood."""

import numpy as np

from tofres._base.types import Floats
from tofres._measurement.points import Counts


class Gaussian:
    def __init__(self, values: Floats, sigma: Floats) -> None:
        self._values, self._weight = values, 1 / sigma

    def residuals(self, curve: Floats) -> Floats:
        return (self._values - curve) * self._weight

    def slope(self, curve: Floats) -> Floats:
        """d(residual)/d(curve)."""
        return -self._weight

    def information(self, curve: Floats) -> Floats:
        """One over each point's variance, if the curve were true."""
        return self._weight**2


class Poisson:
    """Counts, with the direct beam's true rate eliminated.

    Given their sum, a bin's reflected count n and direct count D are binomial, with odds
    ρ = normalisation × R. That likelihood is exact down to no counts at all. Background, and a
    direct beam noisier than its own root, enter as a shift of both n and ρD and a smaller effective
    D, chosen so that the score keeps its zero mean and gets the right variance:

        y = n − background + shift,   μ = ρ D + shift,   Var y = μ + μ²/size.
    """

    def __init__(self, counts: Counts) -> None:
        self._gain = counts.normalisation * counts.direct
        self._size = counts.direct**2 / np.maximum(counts.direct_variance, 1e-15 * counts.direct)
        extra = counts.background_variance
        self._shift = 2 * extra / (1 + np.sqrt(1 + 4 * extra / self._size))
        self._y = np.maximum(counts.reflected - counts.background + self._shift, -self._size / 2)
        self._least = self._shift / 2 + 1e-30
        self._anchor = np.where(self._y > 0, self._y, self._least)
        self._last: tuple[Floats | None, Floats] = None, self._y  # `slope` follows `residuals`

    def _mean(self, curve: Floats) -> Floats:
        return np.asarray(np.maximum(self._gain * curve + self._shift, self._least))

    def residuals(self, curve: Floats) -> Floats:
        y, size, mean, anchor = self._y, self._size, self._mean(curve), self._anchor
        best = np.maximum(y, 0)
        near = abs(mean - anchor) < 0.5 * anchor  # where the plain logarithm would lose digits
        ratio = np.where(near, np.log1p(near * (mean - anchor) / anchor), np.log(mean / anchor))
        half = (y + size) * np.log1p((mean - best) / (best + size)) - y * ratio
        residuals: Floats = np.sign(y - mean) * np.sqrt(2 * np.maximum(half, 0))
        self._last = mean, residuals
        return residuals

    def slope(self, curve: Floats) -> Floats:
        mean, (last_mean, residuals) = self._mean(curve), self._last
        if last_mean is None or last_mean.tobytes() != mean.tobytes():
            residuals = self.residuals(curve)
        variance = mean + mean**2 / self._size
        small = abs(residuals) < 1e-5
        slope = np.where(
            small, -(variance**-0.5), (mean - self._y) / variance / (residuals + small)
        )
        return np.asarray(slope * self._gain * (mean > self._least))

    def information(self, curve: Floats) -> Floats:
        mean = self._mean(curve)
        return np.asarray(self._gain**2 / (mean + mean**2 / self._size))


Likelihood = Gaussian | Poisson
