"""Where walkers start, and their walk.

With rivals, each minimum is first sampled alone. That survey gives its mode a shape which
allows for bounds, undetermined parameters and curved valleys, as the Fisher information does not.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.special import chdtri

from tofres._base.display import Shown, progress_bar
from tofres._base.errors import InputError
from tofres._base.types import Floats
from tofres._fitting import diagnosis
from tofres._fitting.modes import Modes
from tofres._fitting.solution import Solution

Misfits = Callable[[Floats], Floats]

# In a Gaussian, an autocorrelation time is about three steps for each parameter. A round of ten
# gives some 25 independent samples for each parameter, enough for a shape that jumps can use.
_ROUND_STEPS_EACH = 30
_ROUND_STEPS_MORE = 100  # for walkers to spread along a valley, however few the parameters
_MOST_ROUNDS = 8  # together about as long as a chain that converges quickly
_FORESEEN = 1.2  # the mean square of a round's standard places. Noise alone gives about 1.1.
_OUTSIDE_CORE = 1e-3  # the share of a minimum's Gaussian that lies outside its core
_FLAT_VARIANCE = 1 / 12  # of a flat distribution of unit width


def default_walkers(solution: Solution) -> int:
    return max(32, 4 * len(solution.x))


class _LogDensity:
    """Holds a Ctrl-C or an error back until the step ends, as emcee would add a page of output."""

    def __init__(self, misfits: Misfits) -> None:
        self.misfits = misfits
        self.held: BaseException | None = None

    def __call__(self, batch: Floats) -> Floats:
        try:
            return -self.misfits(batch) / 2
        except (KeyboardInterrupt, InputError) as error:
            self.held = error
            return np.full(len(batch), -np.inf)


def walk(misfits: Misfits, start: Any, steps: int, modes: Modes | None = None) -> Iterator[Any]:
    """emcee's state after each step."""
    import emcee

    from tofres._fitting.moves import moves_for

    density, moves = _LogDensity(misfits), moves_for(modes)
    sampler = emcee.EnsembleSampler(*start.coords.shape, density, moves=moves, vectorize=True)
    for state in sampler.sample(
        start, iterations=steps, store=False, skip_initial_state_check=True
    ):
        if density.held:
            raise density.held
        yield state


def started(
    solution: Solution, walkers: int, seed: int, progress: Shown
) -> tuple[Any, Modes | None]:
    """emcee's first state, with the walkers shared evenly among the modes, if there are several."""
    import emcee

    rng, minima = np.random.RandomState(seed), [solution, *solution.rivals]
    if len(minima) == 1:
        return _scattered(solution, solution.problem.misfits, walkers, rng), None
    samples, mean_log_p = _survey(minima, rng, progress)
    own = [samples[n % len(minima)] for n in range(walkers)]
    places = np.array([one[rng.randint(len(one))] for one in own])
    modes = Modes.fitted([one.x for one in minima], samples, mean_log_p)
    return emcee.State(places, random_state=rng.get_state()), modes


class Core:
    """The ellipsoid that holds nearly all of a minimum's Gaussian, narrowed by the bounds."""

    def __init__(self, minimum: Solution) -> None:
        flat = np.diag(1 / (_span(minimum) * np.sqrt(_FLAT_VARIANCE)))
        self._root = np.linalg.qr(np.vstack([minimum.problem.whitened(minimum.x), flat])).R
        self._centre, self._edge = minimum.x, chdtri(len(minimum.x), _OUTSIDE_CORE)

    def distance(self, points: Floats) -> Floats:
        """Squared, and 1 on the ellipsoid."""
        offsets = (points - self._centre) @ self._root.T
        return np.asarray((offsets**2).sum(axis=1) / self._edge)


def _survey(
    minima: Sequence[Solution], rng: np.random.RandomState, progress: Shown
) -> tuple[list[Floats], list[float]]:
    """Samples of each mode alone, and the mean of their log probabilities."""
    cores, problem = [Core(one) for one in minima], minima[0].problem

    def fenced(mode: int, batch: Floats) -> Floats:
        """Infinite within another's core, unless this mode's own is nearer."""
        distances = np.array([core.distance(batch) for core in cores])
        foreign = distances.min(axis=0) < np.minimum(distances[mode], 1)
        return np.where(foreign, np.inf, problem.misfits(batch))

    with progress_bar("surveying the modes", None, progress) as advance:
        found = [_explored(one, partial(fenced, n), rng, advance) for n, one in enumerate(minima)]
    return [samples for samples, _ in found], [level for _, level in found]


def _explored(
    minimum: Solution, misfits: Misfits, rng: np.random.RandomState, advance: Callable[[], None]
) -> tuple[Floats, float]:
    """Each round moves by the shape found so far, until that shape foresees where it goes."""
    steps = _ROUND_STEPS_MORE + _ROUND_STEPS_EACH * len(minimum.x)
    state, shape = _scattered(minimum, misfits, default_walkers(minimum), rng), None
    points, levels = [], []
    for _ in range(_MOST_ROUNDS):
        for state in walk(misfits, state, steps, shape):  # noqa: B020 - the next round's start
            points.append(state.coords.copy())
            levels.append(state.log_prob.mean())
            advance()
        burn = len(points) // 3
        samples, level = np.concatenate(points[burn:]), float(np.mean(levels[burn:]))
        if shape and np.mean(shape.locate(np.concatenate(points[-steps:]))[1] ** 2) < _FORESEEN:
            break
        shape = Modes.fitted([minimum.x], [samples], [level])
    rng.set_state(state.random_state)
    return samples, level


def _span(solution: Solution) -> Floats:
    """Each parameter's range, or a generous stand-in where it has none."""
    free = solution.problem.parameters
    return np.asarray(np.minimum(free.upper - free.lower, 10 * abs(solution.x) + 1))


def _scattered(
    solution: Solution, misfits: Misfits, walkers: int, rng: np.random.RandomState
) -> Any:
    """Walkers spread as the fit's covariance says, and drawn in where that leaves the bounds."""
    import emcee

    best, problem = solution.x, solution.problem
    sigma = np.minimum(np.sqrt(np.diag(solution.covariance)), _span(solution) / 10)
    root = np.linalg.cholesky(diagnosis.correlation(solution.covariance) + 1e-6 * np.eye(len(best)))
    floor = float(misfits(best[None])[0]) + 25 + 5 * len(best)
    places: Floats = np.empty((walkers, len(best)))
    waiting = np.ones(walkers, dtype=bool)
    for attempt in range(200):
        tried = (
            best + rng.standard_normal((waiting.sum(), len(best))) @ root.T * sigma * 0.9**attempt
        )
        low, high = problem.parameters.lower, problem.parameters.upper
        places[waiting] = np.where(
            tried < low, 2 * low - tried, np.where(tried > high, 2 * high - tried, tried)
        )
        waiting[waiting] = ~(misfits(places[waiting]) < floor)
        if not waiting.any():
            break
    places[waiting] = best
    return emcee.State(places, random_state=rng.get_state())
