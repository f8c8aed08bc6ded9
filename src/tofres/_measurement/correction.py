"""Spin states with their leakage taken out, for programs that cannot allow for it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tofres._base.errors import InputError
from tofres._base.types import Floats
from tofres._measurement.measurement import Measurement, checked_list
from tofres._measurement.points import leakage_of
from tofres._measurement.states import CORRECTED, LEAKAGE, devices_of, sets_of
from tofres._sample.spin_states import CROSS_SECTIONS, SPIN_FLIP

_OPPOSITE = {"p": "m", "m": "p", "o": "o"}
_LEAST_DETERMINANT = 1e-3  # of the mixing; below it the beam is all but unpolarised


def correct_leakage(measurements: Sequence[Measurement]) -> list[Measurement]:
    """Solve each point's spin states for the sample's own, for other programs.

    The corrected points are correlated and hold no counts, so tofres fits the uncorrected ones
    better. Of three states, pm and mp are taken as equal; of pp and mm alone, as zero.

    Args:
        measurements: Spin states that tofres reduced together, from `reduce_all` or `load_all`.

    Returns:
        A curve for each, on the points that they share.

    Example:
        >>> hermes = tofres.Instrument.load("examples/instruments/hermes-polarised.toml")
        >>> magnet = tofres.Model.load("examples/magnet.toml")
        >>> made = [tofres.simulate(hermes, magnet, 1.0, polarisation=s) for s in ("po", "mo")]
        >>> states = tofres.reduce_all(*zip(*(one.runs for one in made)))
        >>> tofres.correct_leakage(states)[0].notes[-1]
        'corrected for leakage'
    """
    every = checked_list(measurements)
    for one in every:
        if leakage_of(one) is None:
            done = one.provenance.get(LEAKAGE) == CORRECTED
            why = "is corrected already" if done else "holds no efficiencies"
            raise InputError(
                f"{one.name} {why}. Only spin states that tofres reduced with known efficiencies "
                "can be corrected."
            )
    found = dict(enumerate(every))
    for places in sets_of(every):
        found |= zip(places.values(), _corrected([every[n] for n in places.values()]), strict=True)
    return list(found.values())


def _unknowns(states: list[str]) -> Floats:
    """How each cross-section (rows) follows from the one that each state stands for."""
    needed = (
        {"pp", "mm"}
        if "o" not in states[0]
        else {states[0], "".join(map(_OPPOSITE.__getitem__, states[0]))}
    )
    if missing := sorted(needed - set(states)):
        raise InputError(f"Leakage cannot be corrected without the spin state {missing[0]}.")
    matrix = np.zeros((len(CROSS_SECTIONS), len(states)))
    for column, state in enumerate(states):
        own = 2 * state.replace("o", "") if "o" in state else state
        alike = SPIN_FLIP if state in SPIN_FLIP and len(states) < len(CROSS_SECTIONS) else (own,)
        matrix[[CROSS_SECTIONS.index(one) for one in alike], column] = 1
    return matrix


def _mixing(states: list[Measurement]) -> Floats:
    """[point, measured state, unknown]."""
    shares = np.array([devices_of(one).shares(one.polarisation) for one in states])
    return np.asarray(shares.transpose(2, 0, 1) @ _unknowns([one.polarisation for one in states]))


def _on_shared_points(states: list[Measurement]) -> list[Measurement]:
    shared = np.array(sorted(set.intersection(*(set(one.q.tolist()) for one in states))))
    kept = [one[np.searchsorted(one.q, shared)] for one in states] if len(shared) else []
    if kept:
        solvable = abs(np.linalg.det(_mixing(kept))) > _LEAST_DETERMINANT
    if not kept or not solvable.any():
        raise InputError(
            f"{', '.join(one.name for one in states)} share no points at which the beam is "
            "polarised. Reduce them together, in one command."
        )
    return [one[solvable] for one in kept]


def _corrected(given: list[Measurement]) -> list[Measurement]:
    states = _on_shared_points(given)
    inverse = np.linalg.inv(_mixing(states))
    seen, sigma = (
        np.array([getattr(one, key) for one in states]).T[..., None]
        for key in ("reflectivity", "sigma_reflectivity")
    )
    values = inverse @ seen
    variance = inverse**2 @ sigma**2
    names = {one.polarisation for one in states}
    assumed = {2: ", with no spin flip assumed" * ("pp" in names), 3: ", with pm = mp assumed"}
    note = f"corrected for leakage{assumed.get(len(names), '')}"
    if dropped := max(map(len, given)) - len(states[0]):
        note += f"; {dropped} points left out that cannot be"
    return [
        replace(
            one,
            reflectivity=values[:, n, 0],
            sigma_reflectivity=np.sqrt(variance[:, n, 0]),
            counts=None,
            notes=(*(text for text in one.notes if "not corrected" not in text), note),
            provenance={**one.provenance, LEAKAGE: CORRECTED},
            _leakage=None,
        )
        for n, one in enumerate(states)
    ]
