"""Running means, for weights that must not follow the noise of what they weigh."""

import numpy as np

from tofres._base.types import Floats

_POOLED_COUNTS = 40.0  # within one sigma
_WIDEST_POOL = 700.0  # channels


def smoothed(values: Floats, sigma: float, *, without_own: bool = False) -> Floats:
    """A Gaussian running mean, with sigma in elements."""
    reach = int(3 * sigma) + 1
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    weights[reach] *= not (without_own and len(values) > 1)
    total, norm = (np.convolve(x, weights)[reach:-reach] for x in (values, np.ones(len(values))))
    return np.asarray(total / norm)


def pool_sigma(channels: int, counts_each: float = np.inf) -> float:
    """Over how many channels to average something that rests on so many counts in each."""
    wanted = _POOLED_COUNTS / (max(counts_each, 0.0) + 1e-9)
    return float(np.clip(wanted, max(2.0, channels / 150), _WIDEST_POOL))
