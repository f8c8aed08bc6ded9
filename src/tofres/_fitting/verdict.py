"""What a user is told about how far a minimum can be trusted."""

import math
from collections.abc import Sequence
from itertools import compress

import numpy as np

from tofres._base.types import Floats
from tofres._fitting.minimise import SearchRecord
from tofres._fitting.problem import Problem
from tofres._fitting.search.box import unbounded

# Real error bars are seldom right to 15 %, and five standard deviations of χ² come on top.
_POOR, _POOR_SIGMAS = 1.3, 5.0
_ELSEWHERE = 4.0  # error bars
_MOST_NAMES = 6
INTERRUPTED = (
    "The search was interrupted, and may have missed the minimum. This is its best so far."
)
_MORE_EFFORT = "Raise --effort (effort= in Python), or narrow the bounds."


def misfit_warnings(problem: Problem, misfit: float, search: SearchRecord | None) -> list[str]:
    """Whether the fit is poor, and whether the search or the model is to blame."""
    if (freedom := problem.freedom) <= 0:
        free = len(problem.parameters.names)
        return [f"{problem.points} points are too few to test {free} free parameters."]
    too_high = misfit / freedom > _POOR + _POOR_SIGMAS * math.sqrt(2 / freedom)
    if problem.errors_assumed or not too_high:
        return [_doubt(search)] if search and not search.confirmed else []
    return [
        "The model does not explain the data within their error bars, so the parameters' errors "
        f"are too small, by a factor of about {math.sqrt(misfit / freedom):.2g} or more.",
        _blame(problem, search),
    ]


def twice_warnings(problem: Problem) -> list[str]:
    """Of data sets that are one and the same, as when two patterns match a file."""
    names: dict[tuple[str, bytes, bytes], str] = {}
    for one in problem.measurements:
        if (points := (one.polarisation, one.q.tobytes(), one.reflectivity.tobytes())) in names:
            return [
                f"{names[points] or 'One data set'} and {one.name or 'another'} hold the same "
                "points, which thus count twice and make the errors too small. Leave one out."
            ]
        names[points] = one.name
    return []


def _doubt(search: SearchRecord) -> str:
    if search.interrupted:
        return INTERRUPTED
    return (
        f"The search may have missed the minimum: {search.times_found} of its {search.rounds} "
        f"independent rounds agreed, which is not enough to be sure for these data. {_MORE_EFFORT}"
    )


def _blame(problem: Problem, search: SearchRecord | None) -> str:
    if search is None:
        lacking = unbounded(problem.parameters)
        mend = f"Give {_listed(lacking)} a min and a max" if lacking else "Allow a search"
        return f"This is only the minimum nearest the start. {mend} to look for a better one."
    if not search.confirmed:
        return _doubt(search)
    return (
        f"The same minimum was found again and again, in {search.times_found} of {search.rounds} "
        "independent rounds, so the model, its bounds or the data are at fault, not the search."
    )


def rival_warnings(rises: Sequence[float]) -> list[str]:
    """`rises` are the rivals' χ² less this fit's, the lowest first."""
    if not rises:
        return []
    if rises[0] < -1:
        return [
            f"There is a better minimum, lower by {-rises[0]:.3g} in χ², and these error bars hold "
            "for this minimum only. It is the first of the rivals; --search (search=True in "
            "Python) fits to it."
        ]
    others = "Another minimum fits" if len(rises) == 1 else f"{len(rises)} other minima fit"
    return [
        f"{others} about as well (Δχ² = {', '.join(f'{rise:z.1f}' for rise in rises)}), with "
        "another profile. The error bars hold for one minimum only: see the rivals."
    ]


def relabelling_warnings(
    names: Sequence[str], x: Floats, errors: Floats, relabellings: Sequence[Floats]
) -> list[str]:
    moved = np.any([abs(other - x) > _ELSEWHERE * errors for other in relabellings], axis=0)
    if not moved.any():
        return []
    return [
        f"Quite other values of {_listed(list(compress(names, moved)))} give nearly "
        "the same profile, and fit as well. Trust the profile rather than their error bars; the "
        "model may have more layers than the data can tell apart."
    ]


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(names[:_MOST_NAMES]) + more
