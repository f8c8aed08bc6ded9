"""The best minima so far, and breeding better ones from them.

Starts are drawn a batch at a time and their results are taken in order, so that nothing depends on
how many threads share the descents, or on the clock.
"""

import math
from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from tofres._base.threads import cores, thread_pool
from tofres._base.types import Floats
from tofres._fitting.search.landscape import Descent, Landscape
from tofres._fitting.search.proposals import Proposals

BATCH = 16
_KEPT = 12  # enough that a poor minimum one change away from the right one survives
_FRESH_SHARE = 0.05
_FAVOUR = 3.0  # a parent's rank is a random share to this power, so the best has over a third
_GAIN = 0.03  # of the best misfit; less is the same minimum with a detail changed
_SAME_MISFIT = 0.01  # relative
# Where this share of all descents ends in the best minimum, there is little else to find.
_EASY, _EASY_PATIENCE = 0.5, 0.25

Task = TypeVar("Task")


class Pool:
    """`spend` is told of all work, and says whether there may be more."""

    def __init__(self, landscape: Landscape, spend: Callable[[int], bool]) -> None:
        self.landscape, self._spend = landscape, spend
        self.minima: list[Descent] = []  # the best first

    def add(self, starts: Iterable[Floats]) -> None:
        self._take(self._shared_out(self.landscape.settle, list(starts)))

    def breed(
        self, proposals: Proposals, rng: np.random.Generator, fresh: int, patience: int
    ) -> None:
        """Descend from so many starts anywhere, then until `patience` descents gain nothing."""
        idle = returned = 0
        while idle < patience * (_EASY_PATIENCE if returned > _EASY * idle else 1):
            starts = [self._start(proposals, rng, n < fresh) for n in range(BATCH)]
            fresh, best = fresh - BATCH, self.minima[0].misfit if self.minima else math.inf
            tasks = [(x, stage, self._ceiling(), self.minima) for x, stage in starts]
            found = self._shared_out(lambda task: self.landscape.descend(*task), tasks)
            if not self._take(found):
                return
            idle += BATCH
            returned += sum(one.misfit < (1 + _GAIN) * best for one in found)
            if self.minima and self.minima[0].misfit < (1 - _GAIN) * best:
                idle = returned = 0

    def _ceiling(self) -> float:
        return self.minima[-1].misfit if len(self.minima) == _KEPT else math.inf

    def _start(
        self, proposals: Proposals, rng: np.random.Generator, fresh: bool
    ) -> tuple[Floats, int]:
        """Values, and the stage to begin at. Some changes keep the fringes, and need no stages."""
        if fresh or not self.minima or rng.random() < _FRESH_SHARE:
            return proposals.anywhere(rng), 0
        parent = self.minima[int(len(self.minima) * rng.random() ** _FAVOUR)]
        other = self.minima[rng.integers(len(self.minima))]
        return proposals.near(parent.x, other.x, rng), int(rng.integers(len(self.landscape.stages)))

    def _shared_out(self, work: Callable[[Task], Descent], tasks: list[Task]) -> list[Descent]:
        threaded = self.landscape.compiled and cores() > 1
        return list(thread_pool().map(work, tasks) if threaded else map(work, tasks))

    def _take(self, found: list[Descent]) -> bool:
        """Keep the best that differ. Returns whether there may be more work."""
        for new in found:
            if new.misfit < self._ceiling():
                twin = next((old for old in self.minima if self._same(new, old)), None)
                if twin is None or new.misfit < twin.misfit:
                    kept = [new, *(old for old in self.minima if old is not twin)]
                    self.minima = sorted(kept, key=lambda one: one.misfit)[:_KEPT]
        return self._spend(sum(one.work for one in found))

    def _same(self, one: Descent, other: Descent) -> bool:
        if abs(one.misfit - other.misfit) > _SAME_MISFIT * other.misfit + 1:
            return False
        landscape = self.landscape
        return landscape.same_values(one.x, other.x) or landscape.same_profile(one.x, other.x)
