"""Searching in independent rounds, until enough of them agree.

A round breeds a pool from nothing until it stops improving. Rounds share no starts, so the number
that end in the same minimum measures how hard that is to find. The worse it fits, the more of them
must agree before a better one is given up for.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tofres._base.types import Floats
from tofres._fitting.polish import Minimum
from tofres._fitting.problem import Problem
from tofres._fitting.search.landscape import Descent, Landscape
from tofres._fitting.search.pool import BATCH, Pool
from tofres._fitting.search.proposals import Proposals

# The budget, in values of q times slabs. The usual one for seven layers takes about 30 s of a core.
_WORK_PER_SQUARED_PARAMETER = 3e6
_PARAMETERS_PAID_FOR = 16, 30  # fewer get the budget of the least, and more that of the most
_FRESH_STARTS = 2 * BATCH
_PATIENCE_PER_PARAMETER = 7  # descents without a gain that end a round; shorter ones miss more
_SHARP_PATIENCE = 0.5  # of that
_LOOK_PER_PARAMETER = 8  # descents in a short look

_NEARLY_FITS = 4.0  # a blunt misfit for each point, below which sharpening is sound
_WORTH_SHARPENING = 1.5  # times the best blunt misfit of any round; worse ones will not overtake
_SAME_CHI2 = 4.0  # two rounds this close found the same minimum, or one as good
_CLEARLY_LOWER = 10.0  # in χ²: more than the last polish gains within one minimum
_SAME_BLUNT = 0.01  # relative
# The rounds that must agree, by how many standard deviations χ² lies above its expectation
_AGREEMENT = (1.0, 2), (3.0, 3), (math.inf, 5)
_UNANIMOUS = 3  # rounds that are enough, if the budget allowed no more and all agree


class _Round(NamedTuple):
    misfit: float  # the true one at its best, or infinite if that is far from fitting
    blunt_misfit: float
    minima: list[Descent]


class Search:
    """`run` may be cut short by Ctrl-C, and the rest then tells of the search so far."""

    def __init__(self, problem: Problem, seed: int, effort: float) -> None:
        self.landscape = Landscape.of(problem)
        self._problem, self._seed, self._effort = problem, seed, effort
        self._proposals = Proposals(problem, self.landscape.box)
        self._parameters = len(problem.parameters.names)
        paid_for = np.clip(self._parameters, *_PARAMETERS_PAID_FOR)
        self._budget, self._work = effort * _WORK_PER_SQUARED_PARAMETER * paid_for**2, 0
        self._rounds: list[_Round] = []
        self._pool = Pool(self.landscape, self._spend)
        self._show: Callable[[float], None] = lambda share: None

    def _spend(self, work: int) -> bool:
        self._work += work
        self._show(min(self._work / self._budget, 1.0))
        return bool(self._work < self._budget)

    def run(self, show: Callable[[float], None]) -> None:
        """`show` is given the share of the budget that is spent."""
        self._show = show
        while self._work < self._budget and not self.confirmed:
            self._rounds.append(self._round(np.random.default_rng([self._seed, self.rounds])))

    def look_around(self, x: Floats) -> None:
        """Instead of a search: a few descents, mostly from changes to this minimum."""
        self._pool.add([x])
        if self._pool.minima and self._nearly_fits(self._pool.minima[0]):
            self._pool = Pool(self.landscape.sharpened(x), self._spend)
            self._pool.add([x])
        descents = math.ceil(self._effort * _LOOK_PER_PARAMETER * self._parameters) + BATCH
        self._pool.breed(self._proposals, np.random.default_rng(self._seed), BATCH // 2, descents)

    def _nearly_fits(self, blunt: Descent) -> bool:
        return blunt.misfit < _NEARLY_FITS * self.landscape.points

    def _round(self, rng: np.random.Generator) -> _Round:
        patience = max(_PATIENCE_PER_PARAMETER * self._parameters, 2 * BATCH)
        blunt = self._pool = Pool(self.landscape, self._spend)
        blunt.breed(self._proposals, rng, _FRESH_STARTS, patience)
        if not blunt.minima:
            return _Round(math.inf, math.inf, [])
        best = blunt.minima[0]
        record = min((one.blunt_misfit for one in self._rounds), default=math.inf)
        if not self._nearly_fits(best) or best.misfit > _WORTH_SHARPENING * record:
            return _Round(math.inf, best.misfit, blunt.minima)
        sharp = Pool(self.landscape.sharpened(best.x), self._spend)
        sharp.add(one.x for one in blunt.minima)
        self._pool = sharp
        sharp.breed(self._proposals, rng, 0, int(_SHARP_PATIENCE * patience))
        x = sharp.minima[0].x
        x = self.landscape.sharpened(x).settle(x).x
        misfit = float(np.nan_to_num(self._problem.misfit(x), nan=math.inf))
        others = [*sharp.minima[1:], *blunt.minima[1:]]
        return _Round(misfit, best.misfit, [sharp.minima[0]._replace(x=x), *others])

    @property
    def rounds(self) -> int:
        return len(self._rounds)

    def _ranked(self) -> list[_Round]:
        return sorted(self._rounds, key=lambda one: (one.misfit, one.blunt_misfit))

    @property
    def times_found(self) -> int:
        """How many rounds ended as low as the best."""
        if not self._rounds or not (best := self._ranked()[0]).minima:
            return 0
        if best.misfit == math.inf:
            highest = (1 + _SAME_BLUNT) * best.blunt_misfit
            return sum(one.blunt_misfit <= highest for one in self._rounds)
        slack = _SAME_CHI2 * self._problem.error_scale(best.misfit)
        return sum(one.misfit <= best.misfit + slack for one in self._rounds)

    def vouches_for(self, minimum: Minimum) -> bool:
        """Whether the rounds agreed, and there is no sign that the coarse smearing misled them."""
        if not self.confirmed:
            return False
        best, scale = self._ranked()[0], self._problem.error_scale(minimum.misfit)
        if best.misfit == math.inf:  # far from fitting, so no error of smearing is to blame
            return True
        same = self.landscape.same_values(minimum.x, best.minima[0].x)
        if minimum.misfit < best.misfit - _CLEARLY_LOWER * scale and not same:
            return False
        smearing_error = self.landscape.sharpened(minimum.x).removed_chi2
        unexplained = minimum.misfit - self._problem.freedom
        return self._problem.excess(minimum.misfit) < 1 or smearing_error < unexplained

    @property
    def confirmed(self) -> bool:
        if not self._rounds:
            return False
        if self._work >= self._budget and self.times_found == self.rounds >= _UNANIMOUS:
            return True
        excess = self._problem.excess(self._ranked()[0].misfit)
        needed = next(rounds for most, rounds in _AGREEMENT if excess <= most)
        return self.times_found >= max(round(needed * math.sqrt(self._effort)), 2)

    def candidates(self) -> list[Floats]:
        """Every minimum that was kept, the most promising first."""
        pools = [*(one.minima for one in self._ranked()), self._pool.minima]
        return [minimum.x for pool in pools for minimum in pool]
