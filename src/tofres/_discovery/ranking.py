"""The criterion that ranks the numbers of layers.

    BIC = misfit / s + k ln N

for k free parameters and N points. The misfit is χ², or its Poisson counterpart. With true error
bars s is 1, and this is the Bayesian information criterion.

Real error bars are often too small, and real residuals run in waves that any further layer can
follow a little. Both would buy layers without end. So s is measured on the closest fit of all: it
is that fit's misfit for each degree of freedom, times (1 + ρ)/(1 − ρ) for the correlation ρ between
neighbouring residuals. That factor is how many points count as one independent point.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from tofres._base.constants import ASSUMED_ERROR
from tofres._fitting.diagnosis import neighbour_correlation
from tofres._fitting.solution import Solution

_CHANCE = 2.0  # standard deviations of ρ, each 1/√N, that independent residuals reach
# Longer waves come from a missing layer. With no limit they would hide the layers that were found.
_MOST_ALIKE = 4.0
_LEAST_SCATTER = 1e-3  # relative; a computed curve's is the smearing's error, which is no layer


class Ranking(NamedTuple):
    scores: list[float]  # the BIC of each number of layers, less the lowest
    error_scale: float  # s

    @property
    def best(self) -> int:
        return self.scores.index(0.0)


def ranked(solutions: Sequence[Solution]) -> Ranking:
    scale = _error_scale(min(solutions, key=reduced_misfit))
    scores = [
        one.minimum.misfit / scale + len(one.x) * math.log(one.problem.points) for one in solutions
    ]
    return Ranking([score - min(scores) for score in scores], scale)


def reduced_misfit(solution: Solution) -> float:
    return solution.minimum.misfit / max(solution.problem.freedom, 1)


def _error_scale(closest: Solution) -> float:
    problem, rho = closest.problem, neighbour_correlation(closest.residuals)
    by_chance = rho < _CHANCE / math.sqrt(problem.points)
    alike = 1.0 if by_chance else min((1 + rho) / max(1 - rho, 1e-9), _MOST_ALIKE)
    least = (_LEAST_SCATTER / ASSUMED_ERROR) ** 2 if problem.errors_assumed else 1.0
    return max(reduced_misfit(closest) * alike, least)
