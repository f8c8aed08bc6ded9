"""Running emcee on the batched model, so that a run can be stopped and carried on."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tofres._base import limits
from tofres._base.display import progress_bar
from tofres._base.errors import InputError, UserCodeError, warn
from tofres._base.files import PathLike, check_output
from tofres._base.options import checked_seed
from tofres._base.signals import sigterm_as_ctrl_c
from tofres._base.unused import unused_message, used
from tofres._fitting.marks import MARK_VERSION, chain_mark, why_foreign
from tofres._fitting.modes import Modes
from tofres._fitting.options import SamplingOptions
from tofres._fitting.posterior import Posterior, modes_of, posterior_summary, sampler_state
from tofres._fitting.rivals import RULED_OUT
from tofres._fitting.solution import Solution
from tofres._fitting.walkers import Core, default_walkers, started, walk

_MOST_STEPS = 30_000  # when running until converged
_CHECK_EVERY = 500
_SAVE_EVERY_S = 30.0
# In log probability. Walkers lie about half a unit a parameter below their peak, so a chain whose
# best is this much lower, and a unit more for each parameter, is around another peak.
_OTHER_PEAK = 10.0
_STEPS_SEARCHED = 200  # of a stored chain, for a walker near a minimum: about its independent ones


class _Record:
    """The chain so far, with the state of its random numbers after its last step."""

    def __init__(
        self,
        solution: Solution,
        earlier: Posterior | None,
        seed: int,
        start: Any,
        modes: Modes | None,
    ) -> None:
        self._names = solution.problem.parameters.names
        self._about = {
            "mark": chain_mark(solution),
            "mark_version": MARK_VERSION,
            "seed": sampler_state(earlier).get("seed") if earlier else seed,
            **({"modes": modes.to_dict()} if modes else {}),
        }
        # One entry a step, added in one move, so that Ctrl-C cannot leave a step half recorded.
        self.steps = (
            list(zip(earlier.chain, earlier.log_probability, strict=True)) if earlier else []
        )
        self._random_states = {len(self.steps): start.random_state}

    def add(self, state: Any) -> None:
        count = len(self.steps)
        self._random_states = {count: self._random_states[count], count + 1: state.random_state}
        self.steps.append((state.coords.copy(), state.log_prob.copy()))

    def posterior(self, path: PathLike | None) -> Posterior:
        """The chain so far, saved to `path` if there is one."""
        kind, keys, *rest = self._random_states[len(self.steps)]
        resume = self._about | {"dice": [kind, np.asarray(keys).tolist(), *rest]}
        chain, weights = (np.array(column) for column in zip(*self.steps, strict=True))
        posterior = Posterior(self._names, chain, weights, _resume=resume)
        if path is not None:
            posterior.save(path)
        return posterior


def sample(solution: Solution, steps: int | None, options: SamplingOptions) -> Posterior:
    path, walkers, seed = options["chain"], options["walkers"], checked_seed(options["seed"])
    _check(solution, steps, walkers)
    used("walkers", "seed", "chain")
    earlier = _earlier(path, walkers, solution) if path is not None else None
    if earlier:
        _warn_on_resuming(earlier, solution, steps, seed, path)
    walkers = earlier.chain.shape[1] if earlier else walkers or default_walkers(solution)
    most = limits.ARRAY_VALUES // (walkers * (len(solution.x) + 1))
    if steps is not None and steps > most:
        raise InputError(
            f"A chain of {steps} steps is over the limit of {limits.ARRAY_VALUES:,} values."
        )
    start, modes = (
        _resumed(earlier) if earlier else started(solution, walkers, seed, options["progress"])
    )
    record = _Record(solution, earlier, seed, start, modes)
    finished = earlier and steps is None and earlier.converged
    remaining = 0 if finished else max((steps or min(_MOST_STEPS, most)) - len(record.steps), 0)
    with sigterm_as_ctrl_c():
        try:
            with progress_bar("sampling", steps and remaining, options["progress"]) as advance:
                saved = time.monotonic()
                for state in walk(solution.problem.misfits, start, remaining, modes):
                    record.add(state)
                    advance()
                    due = steps is None and len(record.steps) % _CHECK_EVERY == 0
                    if due or (path is not None and time.monotonic() - saved > _SAVE_EVERY_S):
                        saved, posterior = time.monotonic(), record.posterior(path)
                        if due and posterior.converged:
                            return posterior
            posterior = record.posterior(path)
        except KeyboardInterrupt:
            if not record.steps:
                raise
            return replace(record.posterior(path), interrupted=True)
        except UserCodeError:
            if record.steps:
                record.posterior(path)
            raise
    if not posterior.converged:
        state = posterior_summary(posterior).title
        warn(f"The chain is too short to trust: {state}. Run more steps.")
    return posterior


def _check(solution: Solution, steps: int | None, walkers: int | None) -> None:
    least = max(2 * len(solution.x), 6)
    if steps is not None and steps < 1:
        raise InputError(f"Cannot take {steps} steps. Give 1 or more.")
    if walkers is not None and not least <= walkers <= 10_000:
        raise InputError(f"{len(solution.x)} free parameters need from {least} to 10000 walkers.")
    if solution.problem.errors_assumed:
        raise InputError("A posterior needs data with error bars, and these have none.")


def _earlier(path: PathLike, walkers: int | None, solution: Solution) -> Posterior | None:
    if not check_output(path, solution.input_files).exists():
        return None
    earlier = Posterior.load(path)
    if not {"mark", "dice"} <= sampler_state(earlier).keys():
        why: str | None = "it does not say how it was sampled"
    elif walkers not in (None, earlier.chain.shape[1]):
        why = f"it has {earlier.chain.shape[1]} walkers, not {walkers}"
    else:
        why = why_foreign(earlier, solution)
    if why:
        raise InputError(
            f"{Path(path)} holds a chain for other data, another model or other options: {why}. "
            "Choose another name, or delete it to start again."
        )
    return earlier


def _warn_on_resuming(
    earlier: Posterior, solution: Solution, steps: int | None, seed: int, path: PathLike | None
) -> None:
    own_seed, stored = sampler_state(earlier).get("seed"), len(earlier.chain)
    if seed not in (0, own_seed):  # 0 is the default, and asks for nothing
        why = f"{path} carries on from its own seed, {own_seed}. Name another file for a new chain"
        warn(unused_message("The sampler's --seed", why))
    if steps is not None and steps < stored:
        warn(unused_message("--steps", f"{path} already has {stored} steps, and all are kept"))
    peak = -float(solution.problem.misfits(solution.x[None])[0]) / 2
    if (gap := peak - earlier.log_probability.max()) > _OTHER_PEAK + len(solution.x):
        warn(
            f"The chain in {path} began at another minimum than this fit's, which is better by "
            f"{2 * gap:.3g} in χ². Name another file to sample around this one."
        )
    elif missed := _missed(earlier, solution):
        warn(
            f"The chain in {path} does not cover {' or '.join(missed)}, so its intervals and "
            "weights leave that out. Name another file for a chain that weighs every known minimum."
        )


def _missed(earlier: Posterior, solution: Solution) -> list[str]:
    """The minima that a stored chain neither jumps to nor has reached, and does not rule out."""
    reached = np.concatenate(earlier.chain[:: max(len(earlier.chain) // _STEPS_SEARCHED, 1)])
    if modes := modes_of(earlier):
        reached = np.vstack([reached, modes.minima])
    highest = RULED_OUT - 2 * earlier.log_probability.max()
    return [
        f"rival {n}" if n else "this fit's minimum"
        for n, one in enumerate([solution, *solution.rivals])
        if one.minimum.misfit < highest and Core(one).distance(reached).min() > 1
    ]


def _resumed(earlier: Posterior) -> tuple[Any, Modes | None]:
    import emcee

    kind, keys, *rest = sampler_state(earlier)["dice"]
    state = kind, np.array(keys, dtype=np.uint32), *rest
    start = emcee.State(earlier.chain[-1], earlier.log_probability[-1], random_state=state)
    return start, modes_of(earlier)
