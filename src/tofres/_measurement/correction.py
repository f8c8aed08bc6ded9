"""Spin states with their leakage taken out, for programs that cannot allow for it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from tofres._base.errors import InputError
from tofres._base.types import Floats
from tofres._measurement.measurement import Measurement, checked_list
from tofres._measurement.points import leakage_of
from tofres._measurement.states import CORRECTED, LEAKAGE, devices_of, sets_of
from tofres._sample.spin_states import CROSS_SECTIONS, SPIN_FLIP

_OPPOSITE = {"p": "m", "m": "p", "o": "o"}
_ASSUMED = {
    2: ["with no spin flip where only pp and mm are known"],
    3: ["with pm = mp for three states"],
}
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


def _corrected(states: list[Measurement]) -> list[Measurement]:
    """Each point by the states that have it: at a higher angle, those may be fewer."""
    codes = [one.polarisation for one in states]
    _unknowns(codes)
    q = np.unique(np.concatenate([one.q for one in states]))
    present = np.array([np.isin(q, one.q) for one in states]).T
    found, assumed = [np.full((2, len(one)), np.nan) for one in states], list[str]()
    for pattern in np.unique(present, axis=0):
        members, shared = np.flatnonzero(pattern).tolist(), q[(present == pattern).all(axis=1)]
        rows = [np.searchsorted(states[n].q, shared) for n in members]
        with suppress(InputError):  # too few states: those points are left out
            solved = _solved([states[n][own] for n, own in zip(members, rows, strict=True)])
            for column, (n, own) in enumerate(zip(members, rows, strict=True)):
                found[n][:, own] = solved[..., column]
            assumed += _ASSUMED.get(len(members), ()) if "pp" in codes else ()
    if not all(np.isfinite(own).any() for own in found):
        raise InputError(
            f"{', '.join(one.name for one in states)} share no points at which the beam is "
            "polarised. Reduce them together, in one command."
        )
    note = ", ".join(["corrected for leakage", *dict.fromkeys(assumed)])
    return [_with_values(one, own, note) for one, own in zip(states, found, strict=True)]


def _solved(states: list[Measurement]) -> Floats:
    """[value or error, point, state], with NaN where the beam is all but unpolarised."""
    mixing = _mixing(states)
    mixing[abs(np.linalg.det(mixing)) < _LEAST_DETERMINANT] = np.nan
    inverse = np.linalg.inv(mixing)
    seen, sigma = (
        np.array([getattr(one, key) for one in states]).T[..., None]
        for key in ("reflectivity", "sigma_reflectivity")
    )
    return np.array([inverse @ seen, np.sqrt(inverse**2 @ sigma**2)])[..., 0]


def _with_values(state: Measurement, values: Floats, note: str) -> Measurement:
    kept = np.isfinite(values[0])
    note += f"; {np.sum(~kept)} points that cannot be are left out" * (not kept.all())
    return replace(
        state,
        reflectivity=values[0],
        sigma_reflectivity=values[1],
        counts=None,
        notes=(*(text for text in state.notes if "not corrected" not in text), note),
        provenance={**state.provenance, LEAKAGE: CORRECTED},
        _leakage=None,
    )[kept]
