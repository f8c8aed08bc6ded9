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
from tofres._sample.spinor import PLAIN_COLUMNS

RULED_OUT = 2 * math.log(1000)  # in χ²: a minimum this much worse is a thousand times less likely
_COARSE_SLACK = 1.5  # on that, for the error of the coarse misfit
_UNCOVERED = 9.0  # in χ²: three sigma further than the error bars would allow for its misfit
_AS_GOOD = 4.0  # in χ²: two sigma
_MOST_POLISHED = 8  # more rivals than this tell a user nothing new
_MOST_RELABELLINGS = 2
_MOST_TRIED = 72  # the pools of three rounds
# Data so precise that the coarse smearing is wrong by this χ² can mislead even a sharpened search.
# The candidates are then judged with the exact kernels too.
_TOO_PRECISE = 30.0
_MOST_EXACT = 24
_STEP_SHARES = 1.0, 0.3
_NO_BETTER = 0.01  # in χ²; with no more to gain, the minimum nearest the user's start is kept


class Minima(NamedTuple):
    distinct: list[Minimum]  # the best first, and then its rivals
    relabellings: list[Floats]  # of the best


def minima_among(
    landscape: Landscape, candidates: Sequence[Floats], known: Minimum | None
) -> Minima:
    """The first candidate is the most promising. `known` is polished already."""
    problem = landscape.problem

    def rank(minimum: Minimum) -> float:
        return minimum.misfit - _NO_BETTER * (minimum is known)

    found = [known] if known else []
    first = next((x for x in candidates if _is_possible(problem, x)), None)
    if first is not None and not (known and covers(problem, known, first)):
        found.append(polish(problem, first))
    if not found:
        return Minima([], [])
    found += _others(landscape, candidates[1:_MOST_TRIED], sorted(found, key=rank))
    return _sorted_out(landscape, sorted(found, key=rank))


def _others(
    landscape: Landscape, candidates: Sequence[Floats], old: list[Minimum]
) -> list[Minimum]:
    """Those that are worth it, polished: each new profile, and a few relabellings of the best."""
    problem, best = landscape.problem, old[0]
    sharp, scale = landscape.sharpened(best.x), problem.error_scale(best.misfit)
    level, seen = sharp.settle(best.x).misfit, [one.x for one in old]
    found, relabellings = list[Minimum](), 0
    rises = [(one.misfit - level, one.x) for one in map(sharp.settle, candidates)]
    if sharp.removed_chi2 > _TOO_PRECISE * scale:
        exact = (_after_exact_step(problem, x) for x in _unlike(landscape, candidates))
        rises += [(misfit - best.misfit, x) for misfit, x in exact]
    lowest = 0.0
    for above_best, x in sorted(rises, key=lambda one: one[0]):
        rise = (above_best - lowest) / scale
        if rise > _COARSE_SLACK * RULED_OUT or len(found) == _MOST_POLISHED:
            break
        alike = [landscape.same_profile(x, other) for other in seen]
        if rise > -1 and any(alike):
            wanted = alike[0] and rise < _AS_GOOD and relabellings < _MOST_RELABELLINGS
            if not wanted or covers(problem, best, x):
                continue
            relabellings += 1
        if _is_possible(problem, x):
            found.append(polish(problem, x))
            seen, lowest = [*seen, x], min(lowest, found[-1].misfit - best.misfit)
    return found


def _unlike(landscape: Landscape, candidates: Sequence[Floats]) -> list[Floats]:
    kept: list[Floats] = []
    for x in candidates:
        if len(kept) < _MOST_EXACT and not any(landscape.same_values(x, old) for old in kept):
            kept.append(x)
    return kept


def _after_exact_step(problem: Problem, x: Floats) -> tuple[float, Floats]:
    """The true misfit and the values, after the best of a few lengths of a Gauss-Newton step."""
    if not np.isfinite(residuals := problem.residuals(x)).all():
        return math.inf, x
    step = np.linalg.lstsq(np.nan_to_num(problem.jacobian(x)), -residuals)[0]
    lower, upper = problem.parameters.lower, problem.parameters.upper
    tried = [(float(residuals @ residuals), x)]
    for moved in (np.clip(x + share * step, lower, upper) for share in _STEP_SHARES):
        tried.append((problem.misfit(moved), moved))
    return min(tried, key=lambda one: one[0])


def _is_possible(problem: Problem, x: Floats) -> bool:
    return bool(np.isfinite(problem.residuals(x)).all())


def _sorted_out(landscape: Landscape, found: list[Minimum]) -> Minima:
    problem, best, minima = landscape.problem, found[0], Minima(found[:1], [])
    for one in found[1:]:
        rise = (one.misfit - best.misfit) / problem.error_scale(best.misfit)
        if rise > RULED_OUT or any(covers(problem, old, one.x) for old in minima.distinct):
            continue
        alike = [landscape.same_profile(one.x, old.x) for old in minima.distinct]
        if not any(alike):
            minima.distinct.append(one)
        elif alike[0] and rise < _AS_GOOD and not _is_mirror_image(problem, one.x, best.x):
            minima.relabellings.append(one.x)
    return minima


def _is_mirror_image(problem: Problem, x: Floats, other: Floats) -> bool:
    """Whether only moments differ, and in a way that no curve shows."""
    if not problem.model.magnetic:
        return False
    pairs = zip(*(problem.model.possible_stacks(one) for one in (x, other)), strict=True)
    plain = (
        np.allclose(a.slabs[..., :PLAIN_COLUMNS], b.slabs[..., :PLAIN_COLUMNS], 0.01, 0.01)
        for a, b in pairs
    )
    return all(plain) and bool(np.sum((problem.residuals(x) - problem.residuals(other)) ** 2) < 1)


def covers(problem: Problem, minimum: Minimum, x: Floats) -> bool:
    """Whether the error bars around a minimum allow for the misfit at x."""
    expected = np.sum((problem.whitened(minimum.x) @ (x - minimum.x)) ** 2)
    rise = problem.misfit(x) - minimum.misfit
    slack = _UNCOVERED * problem.error_scale(minimum.misfit)
    return bool(rise > -_NO_BETTER and expected < 2 * rise + slack)
