"""Checking that a model's continuous profiles, and spreads, were cut finely enough.

Their numbers of slices are chosen for the bounds before a fit, and then held, so that its curves
are smooth. At the minimum the curve is compared with that from twice as many.
"""

import numpy as np

from tofres._base.types import Floats
from tofres._fitting.polish import Minimum, polish
from tofres._fitting.problem import Problem
from tofres._fitting.rivals import Minima

_MOST_REFINEMENTS = 3


def slicing_error(problem: Problem, x: Floats) -> float:
    """The largest in any point, relative to the reflectivity without its background."""
    if problem.model is problem.uncut:
        return 0.0
    twice = problem.detail._replace(near=x, fineness=2 * problem.detail.fineness, overrule=True)
    each = problem.curves(x), problem.in_detail(twice).curves(x), problem.model.possible_stacks(x)
    return max(
        float(np.max(abs(own - finer) / np.maximum(abs(finer - stack.background), 1e-300)))
        for own, finer, stack in zip(*each, strict=True)
    )


def finely_enough(
    problem: Problem, best: Minimum, found: Minima | None
) -> tuple[Problem, Minimum, Minima | None]:
    """The same, or else with more slices and each minimum found again."""
    for attempt in range(_MOST_REFINEMENTS):
        if not (error := slicing_error(problem, best.x)) > problem.tolerance:
            break
        # At first the fit may only have gone beyond the lengths that were foreseen.
        finer = problem.in_detail(problem.detail._replace(near=best.x, fineness=2**attempt))
        if attempt and not slicing_error(finer, best.x) < error:  # the user has set their number
            break
        problem = finer
        every = found.distinct if found else [best]
        minima = sorted((polish(problem, one.x) for one in every), key=lambda one: one.misfit)
        best, found = minima[0], found and found._replace(distinct=minima)
    return problem, best, found


def slicing_warnings(problem: Problem, x: Floats) -> list[str]:
    if not (error := slicing_error(problem, x)) > problem.tolerance:
        return []
    return [
        f"With finer slices the curve changes by up to {error:.2g} of itself, which is over the "
        f"tolerance of {problem.tolerance:g}. Raise `slices`, or leave it out."
    ]
