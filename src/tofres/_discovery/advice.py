"""What a user is told about how far the number of layers can be trusted."""

import math
import re
from typing import NamedTuple

from tofres._discovery.agreement import layers_text
from tofres._discovery.bounds import Bounds
from tofres._discovery.ranking import Ranking, reduced_misfit
from tofres._fitting.solution import Solution

_CLOSE = 6.0  # in BIC: odds of 20 to 1
_POOR, _POOR_SIGMAS = 1.3, 5.0  # as for a single fit, which then warns of its error bars
_ON_BOUND = 0.01  # relative
_ON_ZERO_BACKGROUND = re.compile(r"\S+\.background sits on its lower bound, 0;")
INTERRUPTED = (
    "The discovery was interrupted, so more layers may fit better. This is its best so far."
)


class Findings(NamedTuple):
    solutions: list[Solution]  # by their number of layers
    ranking: Ranking
    bounds: Bounds
    max_layers: int
    brief: set[int]  # the counts whose search was short
    interrupted: bool
    notes: list[str]  # on the input

    @property
    def best(self) -> Solution:
        return self.solutions[self.ranking.best]


def warnings_about(found: Findings) -> list[str]:
    """Those on the count, and then the best fit's own. A background of zero needs none."""
    return [
        *found.notes,
        *_on_the_end(found),
        *_on_close_counts(found.ranking),
        *_on_misfit(found),
        *_on_bounds(found),
        *(text for text in found.best.warnings if not _ON_ZERO_BACKGROUND.match(text)),
    ]


def _on_the_end(found: Findings) -> list[str]:
    last = len(found.solutions) - 1
    if found.interrupted:
        return [INTERRUPTED]
    if last < found.max_layers:
        return [
            f"{found.best.problem.points} points are too few to test more than "
            f"{layers_text(last) if last else 'the bare interface'}, so no more were tried."
        ]
    if found.ranking.best == last:
        return [
            f"The best fit has {layers_text(last)}, the most that were tried, so the sample may "
            "have more. Raise --max-layers (max_layers in Python)."
        ]
    return []


def _on_close_counts(ranking: Ranking) -> list[str]:
    close = [
        f"{layers_text(count)} (ΔBIC = {score:.1f})"
        for count, score in enumerate(ranking.scores)
        if score < _CLOSE and count != ranking.best
    ]
    if not close:
        return []
    return [
        f"The data do not settle the number of layers: a fit with {' or '.join(close)} is about as "
        f"good as that with {layers_text(ranking.best)}. Trust what their profiles share."
    ]


def _on_misfit(found: Findings) -> list[str]:
    closest = min(found.solutions, key=reduced_misfit)
    limit = _POOR + _POOR_SIGMAS * math.sqrt(2 / closest.problem.freedom)
    if closest.problem.errors_assumed or reduced_misfit(closest) <= limit:
        return []
    return [
        "No number of layers that was tried fits within the error bars, so the count is only a "
        "guide. Check the outer media, the resolution and the bounds. The error bars may also be "
        "too small, or the sample no stack of a few uniform layers."
    ]


def _on_bounds(found: Findings) -> list[str]:
    """Which options to widen. Nothing lies beyond a bound of zero."""
    free, wanted = found.best.problem.parameters, {}
    for name, x, *limits in zip(free.names, found.best.x, free.lower, free.upper, strict=True):
        owner, key = name.split(".")[-2:]
        of_a_medium = key == "sld" and not owner.startswith("layer")
        on_bound = any(abs(x - limit) < _ON_BOUND * abs(limit) for limit in limits)
        if on_bound and key not in ("isld", "solvent_fraction"):
            wanted[name] = f"--{owner}" if of_a_medium else f"--{key}-range"
    if not wanted:
        return []
    flags = list(dict.fromkeys(wanted.values()))
    keywords = (flag.removeprefix("--").replace("-", "_") for flag in flags)
    return [
        f"The best fit has {', '.join(wanted)} on a bound, and a layer may be standing in for what "
        f"lies beyond. Widen {' and '.join(flags)} ({' and '.join(keywords)} in Python)."
    ]
