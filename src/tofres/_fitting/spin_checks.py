"""What a user should be told about a fit of spin states, and what their leakage adds to errors."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from tofres._base.types import Floats
from tofres._base.unused import unused_message
from tofres._fitting.problem import Problem
from tofres._measurement.points import leakage_of
from tofres._measurement.states import LEAKAGE, UNKNOWN, is_spin_state, leakage_errors
from tofres._model.slots import STEP, slope_of
from tofres._sample.parratt import SLD
from tofres._sample.slabs import moment_parts
from tofres._sample.spin_states import SPIN_FLIP, mixed
from tofres._sample.spinor import ANGLE

_WORTH_A_NOTE = 1.2  # the factor by which the efficiencies' own error raises a parameter's
_CANTED = 1e-3  # of the largest moment


def spin_warnings(problem: Problem, x: Floats) -> list[str]:
    return [*_without_moment(problem, x), *_unknown_leakage(problem, x), *_idle_keys(problem, x)]


def _without_moment(problem: Problem, x: Floats) -> Iterator[str]:
    """Unless each state was given SLDs of its own, and none of them flips."""
    model, data = problem.model, problem.measurements
    states = list(dict.fromkeys(one.polarisation for one in data if is_spin_state(one)))
    if not states:
        return
    stacks, changes = model.possible_stacks(x), model.derivatives(x)
    if model.magnetic and any(np.any(moment_parts(one.slabs)) for one in stacks):
        return
    slds = [
        np.vstack([stack.slabs[None, ..., SLD], change.slabs[..., SLD]])
        for stack, change in zip(stacks, changes, strict=True)
    ]
    pairs = [
        np.array_equal(own, others)
        for (one, own), (other, others) in combinations(zip(data, slds, strict=True), 2)
        if one.polarisation != other.polarisation and one.probe == other.probe
    ]
    if any(pairs) or not pairs or set(states) & set(SPIN_FLIP):
        subject = "states {} were" if states[1:] else "state {} was"
        yield (
            f"The spin {subject.format(', '.join(states))} fitted with a model that has no moment, "
            "so both spins see the same SLDs and none flips. If the sample is magnetic, give its "
            "layers a magnetic_sld."
        )


def _unknown_leakage(problem: Problem, x: Floats) -> Iterator[str]:
    each = zip(problem.measurements, problem.mixings, problem.model.efficiencies(x), strict=True)
    states = [
        data.polarisation
        for data, mixing, keys in each
        if mixing.matters and data.provenance.get(LEAKAGE) == UNKNOWN and not keys
    ]
    if states:
        yield (
            f"The leakage into {', '.join(dict.fromkeys(states))} is unknown, and was taken as "
            f"none. That lowers a magnetic SLD and feigns a canting. Give the instrument "
            f"[efficiencies], reduce with four direct beams, or give `polariser` under "
            f"[measurement]."
        )


def _idle_keys(problem: Problem, x: Floats) -> Iterator[str]:
    acts: dict[str, bool] = {}
    for mixing, keys in zip(problem.mixings, problem.model.efficiencies(x), strict=True):
        for key, value in keys.items():
            shares = mixing.shares({**keys, key: value + 1j * STEP})
            acts[key] = acts.get(key, False) or bool(np.imag(shares).any())
    corrected = any(mixing.is_corrected for mixing in problem.mixings)
    because = (
        "the curves are corrected already" if corrected else "no curve's leakage depends on it"
    )
    yield from (unused_message(f"The model's {key}", because) for key in acts if not acts[key])


def leakage_covariance(problem: Problem, x: Floats, covariance: Floats) -> Floats:
    """What the noise of the direct beams' leakage adds, to first order.

    The efficiencies were smoothed. But a parameter responds to them smoothly too, so it moves as
    it would under each point's own noise. That is common to the states at one point.
    """
    errors = [leakage_errors(one) for one in problem.measurements]
    if not np.concatenate(errors).any():
        return np.zeros_like(covariance)
    rows, first, pulls = problem.whitened(x), 0, dict[tuple[int, float], Floats]()
    each = (
        problem.measurements,
        problem.smeared(x),
        problem.slopes(x),
        problem.model.efficiencies(x),
    )
    for n, (data, smeared, (curve, _), keys) in enumerate(zip(*each, strict=True)):
        own, first = rows[first : first + len(data)], first + len(data)
        if not errors[n].any() or keys.keys() >= {"polariser", "analyser"}:
            continue
        devices, state = problem.mixings[n].devices, problem.mixings[n].state
        step = 1 + 0.5j * STEP * errors[n] / np.maximum(devices.product, errors[n] + 1e-300)
        moved = devices._replace(
            polariser=devices.polariser * step, analyser=devices.analyser * step
        )
        shares = slope_of(moved.as_stated(keys).shares(state))
        change = problem.model.possible_stacks(x)[n].scale * mixed(
            smeared, shares, magnetic=problem.model.magnetic
        )
        change *= np.sqrt(problem.likelihoods[n].information(curve))
        for q, pull in zip(data.q.tolist(), own * change[:, None], strict=True):
            pulls[problem.owners[n], q] = pulls.get((problem.owners[n], q), 0.0) + pull
    known = np.where(np.isfinite(covariance), covariance, 0.0)
    shifts = np.array(list(pulls.values())).reshape(-1, len(x)) @ known
    return np.asarray(shifts.T @ shifts)


def spin_notes(problem: Problem, x: Floats, alone: Floats, whole: Floats) -> Iterator[str]:
    """`alone` and `whole` are the covariances without and with the efficiencies' own error."""
    data, names = problem.measurements, problem.parameters.names
    for owner in dict.fromkeys(problem.owners):
        if len(own := [n for n, one in enumerate(problem.owners) if one == owner]) > 1:
            yield (
                f"{', '.join(data[n].name for n in own)} are taken as the spin states of one "
                f"sample, and share all of '{problem.model.dataset_names[own[0]]}'"
            )
    yield from _leakage_shares(problem, x)
    each = zip(data, problem.mixings, problem.model.efficiencies(x), strict=True)
    if any(
        is_spin_state(one)
        and mixing.matters
        and leakage_of(one) is None
        and not keys
        and one.provenance.get(LEAKAGE) != UNKNOWN
        for one, mixing, keys in each
    ):
        yield "Spin states that were reduced elsewhere, or corrected, are taken as free of leakage"
    if raised := [
        n
        for n, a, b in zip(names, *map(np.diag, (whole, alone)), strict=True)
        if a > _WORTH_A_NOTE**2 * b
    ]:
        yield (
            f"The errors of {', '.join(raised)} include that of the leakage in the direct beams. "
            "A posterior does so only if leakage_scale is fitted"
        )
    turned = problem.model.magnetic and any(
        c.slabs[..., ANGLE].any() for c in problem.model.derivatives(x)
    )
    parts = [moment_parts(stack.slabs) for stack in problem.model.possible_stacks(x)]
    if turned and any(abs(across).max() > _CANTED * abs(along).max() for along, across in parts):
        yield "Changing the signs of all magnetic angles gives the very same curves"


def _leakage_shares(problem: Problem, x: Floats) -> Iterator[str]:
    """Of the neutrons that the fit expects in each spin-flip state."""
    each = problem.measurements, problem.mixings, problem.smeared(x), problem.model.efficiencies(x)
    for data, mixing, smeared, keys in zip(*each, strict=True):
        if mixing.state not in SPIN_FLIP or not mixing.matters or not data.counts:
            continue
        shares, exposure = mixing.shares(keys), data.counts.normalisation * data.counts.direct
        kept = shares * np.array([[1.0], [0], [0], [1]])
        leaked, whole = (
            exposure @ mixed(smeared, own, magnetic=problem.model.magnetic)
            for own in (kept, shares)
        )
        if leaked > 0:
            yield f"{data.name}: {leaked / whole:.0%} of the fitted counts are leakage"
