"""Finding the minimum: the nearest one, and a search where that cannot be trusted."""

import math
from typing import NamedTuple

import numpy as np

from tofres._base.display import Shown, share_bar
from tofres._base.errors import InputError
from tofres._fitting.polish import Minimum, polish
from tofres._fitting.problem import Problem
from tofres._fitting.rivals import Minima, minima_among
from tofres._fitting.search.box import shaping, unbounded
from tofres._fitting.search.rounds import Search

# Real error bars are seldom right to 25 %, and four standard deviations of χ² come on top.
_POOR, _POOR_SIGMAS = 1.5, 4.0
_FAR = 0.15  # of its range: a parameter that moved so far did not have a good start
MOST_EFFORT = 1000


class SearchRecord(NamedTuple):
    """How a search ended."""

    rounds: int
    times_found: int
    confirmed: bool
    interrupted: bool


class Outcome(NamedTuple):
    best: Minimum
    minima: Minima | None = None  # None where nobody has looked
    search: SearchRecord | None = None


def minimise(
    problem: Problem, search: bool | None, seed: int, effort: float, progress: Shown
) -> Outcome:
    """With `search` None, search only if the bounds allow and the nearest minimum will not do."""
    if (lacking := unbounded(problem.parameters)) and search:
        raise InputError(
            f"A global search needs both min and max, or a prior, for {', '.join(lacking)}."
        )
    may_search = search is not False and not lacking
    if may_search and not _has_start(problem):
        return _searched(problem, None, seed, effort, progress)
    nearest = polish(problem, problem.parameters.start)
    if not may_search:
        return Outcome(nearest)
    if not search and _fits(problem, nearest):
        if _started_well(problem, nearest):
            return Outcome(nearest)
        found = look_around(problem, nearest, seed, effort)
        if found.distinct[0].misfit > nearest.misfit - problem.error_scale(nearest.misfit):
            return Outcome(nearest, found)
        nearest = found.distinct[0]
    return _searched(problem, nearest, seed, effort, progress)


def checked_effort(effort: float) -> float:
    if not (isinstance(effort, int | float | np.number) and 0 < effort <= MOST_EFFORT):
        raise InputError(f"The effort is {effort!r}. Give a number above 0, up to {MOST_EFFORT}.")
    return float(effort)


def _has_start(problem: Problem) -> bool:
    """Whether the user gave a possible start for every thickness and SLD."""
    free, model = problem.parameters, problem.model
    if model.stacks(free.start) is None:
        return False
    return not free.without_start or not any(
        shaping(model.derivatives(free.start))[[free.names.index(n) for n in free.without_start]]
    )


def _fits(problem: Problem, nearest: Minimum) -> bool:
    limit = _POOR + _POOR_SIGMAS * math.sqrt(2 / problem.points)
    return nearest.converged and nearest.misfit / problem.points <= limit


def _started_well(problem: Problem, nearest: Minimum) -> bool:
    """One parameter may have moved far if χ² is as expected, as happens along a series."""
    free = problem.parameters
    far = abs(nearest.x - free.start) > _FAR * (free.upper - free.lower)
    return bool(far.sum() <= (1 if problem.excess(nearest.misfit) < 1 else 0))


def _searched(
    problem: Problem, nearest: Minimum | None, seed: int, effort: float, progress: Shown
) -> Outcome:
    search, minima = Search(problem, seed, effort), None
    try:
        with share_bar("searching", progress) as show:
            search.run(show)
            minima = minima_among(search.landscape, search.candidates(), nearest)
    except KeyboardInterrupt:
        if not (nearest or search.candidates()):
            raise
    interrupted = minima is None
    minima = minima or minima_among(search.landscape, search.candidates()[:1], nearest)
    if not minima.distinct:
        raise InputError("The search found no possible sample within the bounds. Narrow them.")
    confirmed = not interrupted and search.vouches_for(minima.distinct[0])
    record = SearchRecord(search.rounds, search.times_found, confirmed, interrupted)
    return Outcome(minima.distinct[0], minima, record)


def look_around(problem: Problem, minimum: Minimum, seed: int, effort: float) -> Minima:
    """The minima that a short look finds beside one that needed no search."""
    if unbounded(problem.parameters):
        return Minima([minimum], [])
    search = Search(problem, seed, effort)
    search.look_around(minimum.x)
    found = minima_among(search.landscape, search.candidates(), minimum)
    if found.distinct[0] is minimum:
        return found
    others = [
        one
        for one in found.distinct
        if one.misfit < minimum.misfit - problem.error_scale(minimum.misfit)
        or not search.landscape.same_profile(one.x, minimum.x)
    ]
    return Minima(sorted([minimum, *others], key=lambda one: one.misfit), [])
