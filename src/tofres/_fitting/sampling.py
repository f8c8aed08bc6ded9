"""Running emcee on the batched model, so that a run can be stopped and carried on."""

import hashlib
import json
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import emcee
import numpy as np

from tofres import _limits
from tofres._display import progress_bar
from tofres._errors import InputError, warn
from tofres._files import check_output
from tofres._fitting.fit import checked_seed
from tofres._fitting.posterior import Posterior
from tofres._fitting.problem import Problem
from tofres._fitting.result import FitResult
from tofres._types import Floats, PathLike

_MOST_STEPS = 30_000  # when running until converged
_CHECK_EVERY = 500
_SAVE_EVERY_S = 30.0


class _LogDensity:
    """Holds a Ctrl-C back until the step ends, as emcee would answer it with a page of output."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.interrupted = problem, False

    def __call__(self, batch: Floats) -> Floats:
        try:
            return -self.problem.misfits(batch) / 2
        except KeyboardInterrupt:
            self.interrupted = True
            return np.full(len(batch), -np.inf)


def sample(
    result: FitResult,
    steps: int | None,
    walkers: int | None,
    seed: int,
    path: PathLike | None,
    progress: bool,
) -> Posterior:
    problem, mark = result._problem, _mark(result)
    _check(result, steps, walkers)
    earlier = _earlier(path, mark, walkers, result) if path is not None else None
    walkers = earlier.chain.shape[1] if earlier else walkers or max(32, 4 * len(result.free))
    if steps is not None and steps * walkers * (len(result.free) + 1) > _limits.ARRAY_VALUES:
        raise InputError(
            f"A chain of {steps} steps is over the limit of {_limits.ARRAY_VALUES:,} values."
        )
    target = steps or min(_MOST_STEPS, _limits.ARRAY_VALUES // (walkers * (len(result.free) + 1)))
    density = _LogDensity(problem)
    moves = [(emcee.moves.DEMove(), 0.8), (emcee.moves.StretchMove(), 0.2)]
    sampler = emcee.EnsembleSampler(walkers, len(result.free), density, moves=moves, vectorize=True)
    start = _resumed(earlier) if earlier else _started(problem, result, walkers, checked_seed(seed))
    # One entry a step, added in one move, so that Ctrl-C cannot leave a step half recorded.
    record = list(zip(earlier.chain, earlier.log_probability, strict=True)) if earlier else []
    dice = {len(record): start.random_state}

    def so_far() -> Posterior:
        kind, keys, *rest = dice[len(record)]
        resume = {
            "mark": mark,
            "seed": earlier._resume["seed"] if earlier else seed,
            "dice": [kind, np.asarray(keys).tolist(), *rest],
        }
        chain, weights = (np.array(column) for column in zip(*record, strict=True))
        posterior = Posterior(result.free, chain, weights, _resume=resume)
        if path is not None:
            posterior.save(path)
        return posterior

    saved = time.monotonic()
    remaining = (
        0 if earlier and steps is None and earlier.converged else max(target - len(record), 0)
    )
    try:
        with progress_bar("sampling", steps and remaining, progress) as advance:
            for state in sampler.sample(
                start, iterations=remaining, store=False, skip_initial_state_check=True
            ):
                if density.interrupted:
                    raise KeyboardInterrupt
                dice = {len(record): dice[len(record)], len(record) + 1: state.random_state}
                record.append((state.coords.copy(), state.log_prob.copy()))
                advance()
                due = steps is None and len(record) % _CHECK_EVERY == 0
                if due or (path is not None and time.monotonic() - saved > _SAVE_EVERY_S):
                    saved, posterior = time.monotonic(), so_far()
                    if due and posterior.converged:
                        return posterior
    except KeyboardInterrupt:
        if not record:
            raise
        return replace(so_far(), interrupted=True)
    posterior = so_far()
    if not posterior.converged:
        warn(f"The chain is too short to trust: {posterior._title()}. Run more steps.")
    return posterior


def _check(result: FitResult, steps: int | None, walkers: int | None) -> None:
    least = max(2 * len(result.free), 6)
    if steps is not None and steps < 1:
        raise InputError(f"Cannot take {steps} steps. Give 1 or more.")
    if walkers is not None and not least <= walkers <= 10_000:
        raise InputError(f"{len(result.free)} free parameters need from {least} to 10000 walkers.")
    if result._problem.errors_assumed:
        raise InputError("A posterior needs data with error bars, and these have none.")


def _mark(result: FitResult) -> str:
    """A digest of the posterior being sampled, but not of where its fit started."""
    about = [result._problem.compiled.signature(), result.method, result.likelihood]
    digest = hashlib.sha256(json.dumps(about).encode())
    for measurement in result.measurements:
        digest.update(measurement.reflectivity.astype("<f4").tobytes())
    return digest.hexdigest()


def _earlier(path: PathLike, mark: str, walkers: int | None, result: FitResult) -> Posterior | None:
    if not check_output(path, result._inputs()).exists():
        return None
    earlier = Posterior.load(path)
    if earlier._resume.get("mark") != mark or walkers not in (None, earlier.chain.shape[1]):
        raise InputError(
            f"{Path(path)} holds a chain for other data, another model or other options. Choose "
            "another name, or delete it to start again."
        )
    return earlier


def _resumed(earlier: Posterior) -> Any:
    kind, keys, *rest = earlier._resume["dice"]
    dice = kind, np.array(keys, dtype=np.uint32), *rest
    return emcee.State(earlier.chain[-1], earlier.log_probability[-1], random_state=dice)


def _started(problem: Problem, result: FitResult, walkers: int, seed: int) -> Any:
    """Walkers spread as the fit's covariance says, and drawn in where that leaves the bounds."""
    dice, best = np.random.RandomState(seed), result._x
    span = np.minimum(problem.compiled.upper - problem.compiled.lower, 10 * abs(best) + 1)
    sigma = np.minimum(np.sqrt(np.diag(result.covariance)), span / 10)
    root = np.linalg.cholesky(result.correlation + 1e-6 * np.eye(len(best)))
    floor = float(problem.misfits(best[None])[0]) + 25 + 5 * len(best)
    places: Floats = np.empty((walkers, len(best)))
    waiting = np.ones(walkers, dtype=bool)
    for attempt in range(200):
        tried = (
            best + dice.standard_normal((waiting.sum(), len(best))) @ root.T * sigma * 0.9**attempt
        )
        low, high = problem.compiled.lower, problem.compiled.upper
        places[waiting] = np.where(
            tried < low, 2 * low - tried, np.where(tried > high, 2 * high - tried, tried)
        )
        waiting[waiting] = ~(problem.misfits(places[waiting]) < floor)
        if not waiting.any():
            break
    places[waiting] = best
    return emcee.State(places, random_state=dice.get_state())
