"""Fitting each number of layers in turn.

Each count is a search of its own, which also starts from the count before with a layer split, and
so cannot fit worse. A count that takes the lead is tried with a layer less, in case the search
before had missed that minimum.
"""

from collections.abc import Callable, Sequence

import numpy as np

from tofres._base.types import Floats
from tofres._discovery.family import Family, Start, shrunk
from tofres._discovery.ranking import ranked
from tofres._fitting.options import FitOptions
from tofres._fitting.problem import Problem
from tofres._fitting.solution import Solution
from tofres._measurement.measurement import Measurement
from tofres._model.model import as_sample_model
from tofres._results.fit import solved
from tofres._sample.parratt import SLD

_POINTS_PER_PARAMETER = 2  # with fewer, the criterion and the scatter of a fit mean little
_BRIEF = 0.1  # of the effort, for a count that is beaten: it then costs no more than those before
_FITS = 3.0  # standard deviations of χ²; within them, further layers have only noise to gain
_BETTER = 1.0  # in χ²: any less is the same minimum


class _InterruptedError(Exception):
    pass


class Ladder:
    """`solutions[n]` has n layers, and `brief` lists the counts whose search was short."""

    def __init__(
        self,
        measurements: Sequence[Measurement],
        family: Family,
        method: str | None,
        options: FitOptions,
    ) -> None:
        self._measurements, self._family = measurements, family
        self._method, self._options = method, options
        self.solutions: list[Solution] = []
        self.brief: set[int] = set()
        self.interrupted = False

    def climb(self, most: int, advance: Callable[[], None]) -> None:
        """Up to so many layers, unless the points are too few or Ctrl-C comes first."""
        try:
            for count in range(most + 1):
                if count and not has_enough_points(self.problem(count)):
                    return
                self._add(count)
                advance()
        except (KeyboardInterrupt, _InterruptedError):
            if not self.solutions:
                raise
            self.interrupted = True

    def problem(self, count: int) -> Problem:
        model, options = as_sample_model(self._family.model(count)), self._options
        return Problem(
            self._measurements, model, self._method, options["likelihood"], options["tolerance"]
        )

    def _add(self, count: int) -> None:
        if not count:
            return self._search(0, Start([], {}))
        self._search(count, self._grown(count - 1), brief=self._is_beaten(count))
        if ranked(self.solutions).best != count:
            return None
        if count in self.brief:
            self._search(count, self._start(count))
        return self._look_back(count)

    def _is_beaten(self, count: int) -> bool:
        """Where the leader does not fit, two layers may do what one more could not."""
        leader = self.solutions[best := ranked(self.solutions).best]
        fits = leader.problem.excess(leader.minimum.misfit) < _FITS
        return count > best + (1 if fits else 2)

    def _look_back(self, count: int) -> None:
        if count < 2:
            return
        old, problem = self.solutions[count - 1], self.problem(count - 1)
        start = min(shrunk(self._start(count)), key=lambda one: _misfit(problem, one))
        nearest = self._fitted(problem, start, {**self._options, "search": False})
        if _is_better(nearest, old):
            self._search(count - 1, _start_of(nearest, count - 1))
            self._look_back(count - 1)
            if self.solutions[count - 1].minimum.misfit < self.solutions[count].minimum.misfit:
                self._search(count, self._grown(count - 1))

    def _search(self, count: int, start: Start, *, brief: bool = False) -> None:
        effort = self._options["effort"] * (_BRIEF if brief else 1)
        options: FitOptions = {**self._options, "search": True, "effort": effort}
        solution = self._fitted(self.problem(count), start, options)
        self.solutions[count : count + 1] = [solution]
        self.brief = self.brief | {count} if brief else self.brief - {count}
        if solution.interrupted:
            raise _InterruptedError

    def _fitted(self, problem: Problem, start: Start, options: FitOptions) -> Solution:
        model = problem.model.started_at(_vector(problem, start))
        return solved(self._measurements, model, self._method, options)

    def _start(self, count: int) -> Start:
        return _start_of(self.solutions[count], count)

    def _grown(self, count: int) -> Start:
        fronting_sld = float(self.solutions[count].stacks[0].slabs[0, 0, SLD])
        return self._family.grown(self._start(count), fronting_sld)


def has_enough_points(problem: Problem) -> bool:
    return problem.points >= _POINTS_PER_PARAMETER * len(problem.parameters.names)


def _start_of(solution: Solution, count: int) -> Start:
    names = solution.problem.parameters.names
    return Start.of(dict(zip(names, solution.x.tolist(), strict=True)), count)


def _vector(problem: Problem, start: Start) -> Floats:
    free, values = problem.parameters, start.values()
    x = [values.get(name, usual) for name, usual in zip(free.names, free.start, strict=True)]
    return np.asarray(np.clip(x, free.lower, free.upper))


def _misfit(problem: Problem, start: Start) -> float:
    return float(np.nan_to_num(np.sum(problem.residuals(_vector(problem, start)) ** 2), nan=np.inf))


def _is_better(one: Solution, other: Solution) -> bool:
    misfit = other.minimum.misfit
    return one.minimum.misfit < misfit - _BETTER * other.problem.error_scale(misfit)
