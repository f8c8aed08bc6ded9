"""What a user should be told about a fit of spin states."""

from collections.abc import Callable, Iterator
from itertools import combinations
from typing import Any

import numpy as np

from tofres._base.types import Floats
from tofres._base.unused import unused_message
from tofres._fitting.problem import Problem
from tofres._measurement.points import leakage_of
from tofres._measurement.states import LEAKAGE, UNKNOWN, is_spin_state
from tofres._model.slots import STEP, slope_of
from tofres._sample.parratt import SLD
from tofres._sample.slabs import moment_parts
from tofres._sample.spin_states import SPIN_FLIP, Devices, mixed
from tofres._sample.spinor import ANGLE

_WORTH_FITTING = 12.0  # in χ², which chance gives once in 2000 fits
_NEW = 1e-6  # of a direction: with less left over, it is among the parameters already
_SAME_ANGLE, _ANOTHER_ANGLE = 5e-4, 0.05  # relative differences
_CANTED = 1e-3  # of the largest moment


def spin_warnings(problem: Problem, x: Floats) -> list[str]:
    checks = _without_moment, _unknown_leakage, _idle_keys, _other_leakage, _unlike_angles
    return [text for check in checks for text in check(problem, x)]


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


def _unlike_angles(problem: Problem, x: Floats) -> Iterator[str]:
    """States that were reduced one by one each have the angle of their own beam."""
    for owner in set(problem.owners):
        states = [
            data
            for data, own in zip(problem.measurements, problem.owners, strict=True)
            if own == owner
        ]
        angles = [
            abs(run["angle_deg"])
            for data in states
            for run in data.provenance.get("runs", ())[:1]
            if "angle_deg" in run
        ]
        if angles and _SAME_ANGLE < (apart := max(angles) / min(angles) - 1) < _ANOTHER_ANGLE:
            yield (
                f"The spin states of {states[0].name} have angles from {min(angles):.4f} to "
                f"{max(angles):.4f}°. Unless the sample moved, that shifts SLDs between the spins "
                f"by {2 * apart:.1%}, which passes for a moment. Reduce them in one command, for "
                f"one angle."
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


def _responses(
    problem: Problem, x: Floats, turn: Callable[[Devices], tuple[Any, Any]]
) -> list[Floats]:
    """How each curve changes, in its error bars, with the polariser's and analyser's logarithms
    changing at the rates that `turn` gives."""
    each = problem.mixings, problem.smeared(x), problem.slopes(x), problem.model.efficiencies(x)
    found, stacks = [], problem.model.possible_stacks(x)
    for n, (mixing, smeared, (curve, _), keys) in enumerate(zip(*each, strict=True)):
        if not mixing.matters or mixing.is_corrected:
            found.append(0 * curve)
            continue
        own = mixing.as_stated(keys)
        first, second = (1 + 1j * STEP * rate for rate in turn(own))
        moved = own._replace(polariser=own.polariser * first, analyser=own.analyser * second)
        change = mixed(
            smeared, slope_of(moved.shares(mixing.state)), magnetic=problem.model.magnetic
        )
        found.append(stacks[n].scale * change * np.sqrt(problem.likelihoods[n].information(curve)))
    return found


def _of_share(own: Devices) -> tuple[Any, Any]:
    return np.log(own.product), -np.log(own.product)


def _of_scale(own: Devices) -> tuple[Any, Any]:
    return np.log(own.polariser), np.log(own.analyser)


def _other_leakage(problem: Problem, x: Floats) -> Iterator[str]:
    """By the score test: what χ² would gain from one more parameter."""
    if not any(mixing.state in SPIN_FLIP and mixing.matters for mixing in problem.mixings):
        return
    rows, residuals = problem.whitened(x)[: problem.points], problem.residuals(x)[: problem.points]
    rows = rows / np.maximum(np.linalg.norm(rows, axis=0), 1e-300)
    for key, turn, bounds, what in (
        (
            "polariser_share",
            _of_share,
            "value = 0.5, min = 0, max = 1",
            "another split of the leakage between polariser and analyser",
        ),
        ("leakage_scale", _of_scale, "value = 1, min = 0, max = 3", "another amount of leakage"),
    ):
        whole = np.concatenate(_responses(problem, x, turn))
        own = whole - rows @ np.linalg.lstsq(rows, whole)[0]
        if own @ own > _NEW * (whole @ whole) and (
            gain := (own @ residuals) ** 2 / (own @ own)
        ) > _WORTH_FITTING * problem.error_scale(float(residuals @ residuals)):
            yield (
                f"The data ask for {what}, by {gain:.0f} in χ². Until it is fitted, it can pass "
                f"for a canted moment: add {key} = {{ {bounds} }} under [measurement]."
            )


def spin_notes(problem: Problem, x: Floats) -> Iterator[str]:
    data = problem.measurements
    if not any(map(is_spin_state, data)):
        return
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
