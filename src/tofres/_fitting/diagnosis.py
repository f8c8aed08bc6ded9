"""Errors from the Fisher information, and what a user should be told about a minimum."""

import numpy as np

from tofres._base.types import Floats
from tofres._model.protocol import FreeParameters

_SINGULAR = 1e-7  # of the largest singular value, with every column scaled to one
_INSEPARABLE = 0.995


def covariance(whitened: Floats) -> Floats:
    """(JᵀJ)⁻¹, with an infinite variance for each parameter in a direction that J cannot see."""
    norms = np.linalg.norm(whitened, axis=0)
    seen = norms > 1e-140
    result = np.diag(np.where(seen, 0.0, np.inf))
    if seen.any():
        scaled = np.vstack([whitened[:, seen] / norms[seen], np.zeros((seen.sum(), seen.sum()))])
        _, sizes, directions = np.linalg.svd(scaled, full_matrices=False)
        firm = sizes > _SINGULAR * sizes[0]
        inverse = (directions[firm].T / sizes[firm] ** 2) @ directions[firm]
        loose = (abs(directions[~firm]) > 1e-3).any(axis=0)
        inverse[loose, loose] = np.inf
        result[np.ix_(seen, seen)] = inverse / np.outer(norms[seen], norms[seen])
    return result


def correlation(matrix: Floats) -> Floats:
    sigma = np.sqrt(np.diag(matrix))
    sigma = np.where(np.isfinite(sigma) & (sigma > 0), sigma, np.inf)
    result = np.where(np.isfinite(matrix), matrix, 0) / np.outer(sigma, sigma)
    np.fill_diagonal(result, 1.0)
    return np.asarray(result)


def propagated(slopes: Floats, matrix: Floats) -> float:
    """The error of a function of the parameters, from its derivatives."""
    used = slopes != 0
    block = matrix[np.ix_(used, used)]
    return (
        float(np.sqrt(max(slopes[used] @ block @ slopes[used], 0)))
        if np.isfinite(block).all()
        else np.inf
    )


def parameter_warnings(free: FreeParameters, x: Floats, matrix: Floats) -> list[str]:
    """Parameters on a bound, undetermined, or inseparable, in plain words."""
    messages, sigma, names = [], np.sqrt(np.diag(matrix)), free.names
    span = free.upper - free.lower
    bound = np.zeros(len(x), dtype=bool)
    for n, name in enumerate(names):
        for side, limit in (("lower", free.lower[n]), ("upper", free.upper[n])):
            if abs(x[n] - limit) < min(0.01 * min(span[n], 1 + abs(x[n])), 0.05 * sigma[n]):
                bound[n] = True
                messages.append(
                    f"{name} sits on its {side} bound, {limit:g}; its error is not reliable."
                )
    if loose := [name for n, name in enumerate(names) if sigma[n] >= span[n] and not bound[n]]:
        what = "separate or determine" if len(loose) > 1 else "determine"
        messages.append(
            f"The data cannot {what} {', '.join(loose)}. Fix {'one' if len(loose) > 1 else 'it'} or"
            " add a prior."
        )
    linked = np.triu(correlation(matrix), 1)
    for i, j in np.argwhere(abs(linked) > _INSEPARABLE)[:5]:
        messages.append(
            f"The data can hardly separate {names[i]} from {names[j]} (correlation"
            f" {linked[i, j]:+.4f})."
        )
    return messages


def neighbour_correlation(residuals: list[Floats]) -> float:
    """The correlation of each residual with the next: near 0 ± 1/√N for a model that fits."""
    total = sum(float(r @ r) for r in residuals)
    return sum(float(r[1:] @ r[:-1]) for r in residuals) / total if total else 0.0
