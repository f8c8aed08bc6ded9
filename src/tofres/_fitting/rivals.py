"""From a search's candidates to true minima, and which of those are rivals of the best.

A rival is a minimum that the data do not rule out, that the error bars of a better one do not
cover, and whose profile is another. With the same profile it is a *relabelling*.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tofres._base.types import Floats
from tofres._fitting.polish import Minimum, polish
from tofres._fitting.problem import Problem
from tofres._fitting.search.landscape import Landscape
from tofres._fitting.search.profiles import same_profile

RULED_OUT = 2 * math.log(1000)  # in χ²: a minimum this much worse is a thousand times less likely
_COARSE_SLACK = 1.5  # on that, for the error of the coarse misfit
_UNCOVERED = 9.0  # in χ²: three sigma further than the error bars would allow for its misfit
_MOST_POLISHED = 8
_MOST_TRIED = 60
_NO_BETTER = 0.01  # in χ²; with no more to gain, the minimum nearest the user's start is kept


class Minima(NamedTuple):
    distinct: list[Minimum]  # the best first, and then its rivals
    relabellings: list[Floats]  # of the best


def minima_among(
    landscape: Landscape,
    candidates: Sequence[Floats],
    known: Minimum | None,
    most: int | None = None,
) -> Minima:
    """`known` is polished already, and `most` limits how many others are."""
    problem = landscape.problem
    found = [known] if known else []
    first = next((x for x in candidates if np.isfinite(problem.residuals(x)).all()), None)
    if first is not None and not (known and covers(problem, known, first)):
        found.append(polish(problem, first))
    if not found:
        return Minima([], [])
    best = min(found, key=lambda one: one.misfit - _NO_BETTER * (one is known))
    sharp = landscape.sharpened(best.x)
    limit = _COARSE_SLACK * RULED_OUT * problem.error_scale(best.misfit)
    level = sharp.settle(best.x).misfit
    tried = [sharp.settle(x) for x in candidates[: 0 if most == 1 else _MOST_TRIED]]
    seen, relabellings = [one.x for one in found], []
    for one in sorted(tried, key=lambda one: one.misfit):
        if one.misfit > level + limit or len(found) >= (most or _MOST_POLISHED):
            break
        lower = one.misfit < level - 1  # the same profile may yet hold a better fit
        alike = [same_profile(problem.model, one.x, x, landscape.highest_q) for x in seen]
        if (lower or not any(alike)) and np.isfinite(problem.residuals(one.x)).all():
            found.append(polish(problem, one.x))
            seen.append(one.x)
            level = min(level, one.misfit)
        elif one.misfit < level + limit / _COARSE_SLACK:
            relabellings.append(one.x)
    found.sort(key=lambda one: one.misfit - _NO_BETTER * (one is known))
    return _sorted_out(problem, found, relabellings, landscape.highest_q)


def _sorted_out(
    problem: Problem, found: list[Minimum], others: list[Floats], highest_q: float
) -> Minima:
    best, distinct = found[0], found[:1]
    highest = best.misfit + RULED_OUT * problem.error_scale(best.misfit)
    for one in (one for one in found[1:] if one.misfit < highest):
        if any(same_profile(problem.model, one.x, old.x, highest_q) for old in distinct):
            others.append(one.x)
        elif not any(covers(problem, old, one.x) for old in distinct):
            distinct.append(one)
    alike = (x for x in others if same_profile(problem.model, x, best.x, highest_q))
    return Minima(distinct, [x for x in alike if not covers(problem, best, x)])


def covers(problem: Problem, minimum: Minimum, x: Floats) -> bool:
    """Whether the error bars around a minimum allow for the misfit at x."""
    expected = np.sum((problem.whitened(minimum.x) @ (x - minimum.x)) ** 2)
    rise = np.sum(problem.residuals(x) ** 2) - minimum.misfit
    slack = _UNCOVERED * problem.error_scale(minimum.misfit)
    return bool(rise > -_NO_BETTER and expected < 2 * rise + slack)
