"""Sorting runs and direct beams by their spin states, and then into sets at one setting."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from tofres._base.errors import InputError, warn
from tofres._reduction.repeats import Part
from tofres._runs.recording import Recording
from tofres._runs.scans import changes, each_once, logged_drifts, sum_of
from tofres._sample.spin_states import CROSS_SECTIONS, SPIN_FLIP, UNPOLARISED, non_flip


class StateSet(NamedTuple):
    """Runs that differ only in their flippers. Most often that is one unpolarised run."""

    parts: list[Part]
    leaks: tuple[Recording, ...] = ()  # all four direct beams, if they were measured


def states_of(runs: Sequence[Recording]) -> list[str]:
    return list(dict.fromkeys(run.polarisation for run in runs))


def _named(runs: Sequence[Recording]) -> str:
    return ", ".join(f"{run.path.name} is {run.polarisation}" for run in runs)


def check_states(parts: Sequence[Part], beams: Sequence[Recording]) -> None:
    runs, of_beams = [part.run for part in parts], set(states_of(beams))
    if len({state.replace("m", "p") for state in states_of(runs)}) > 1:
        raise InputError(
            f"These runs had different polarisers in the beam: {_named(runs)}. Reduce each kind "
            "to a file of its own."
        )
    for first in parts if runs[0].polarisation != UNPOLARISED else ():
        alike = [
            one.run
            for one in parts
            if one.angle_deg == first.angle_deg and _same_setting(one.run, first.run)
        ]
        _check_none_doubled(alike, of_beams - {UNPOLARISED})
    lacking = set(SPIN_FLIP) - of_beams
    if len(of_beams) == 3 and len(lacking) == 1 and lacking <= set(states_of(runs)):
        raise InputError(
            f"The direct beam of the spin state {lacking.pop()} is missing: {_named(beams)}. Give "
            "it too, so that the leakage can be measured, or give only those of pp and mm."
        )


def _check_none_doubled(runs: Sequence[Recording], of_beams: set[str]) -> None:
    """At one setting, a state that comes twice while the files show another to be missing."""
    counted = Counter(run.polarisation for run in runs)
    expected = of_beams | set(CROSS_SECTIONS if len(counted) > 2 else ())
    usual = 1 if len(runs) == len(expected) else min(counted.values())
    doubled = [state for state, count in counted.items() if count > usual]
    if (missing := sorted(expected - counted.keys(), reverse=True)) and doubled:
        twice = [run for run in runs if run.polarisation in doubled]
        raise InputError(
            f"There is no run of the spin state {' or '.join(missing)}, but more than one of "
            f"{' and '.join(doubled)}: {_named(twice)}. Give a run of each state, or write a+b for "
            "repeats that are to be added."
        )


def labelled(runs: Sequence[Recording], beams: list[Recording]) -> list[Recording]:
    """Text files need not give their state. It matters behind an analyser, which takes a share."""
    analysed = runs[0].polarisation in CROSS_SECTIONS
    if states_of(beams) != [UNPOLARISED] or any(
        beam.camera and not beam.camera.centred for beam in beams
    ):
        return beams
    if len(beams) == len(runs) and len(states_of(runs)) > 1:
        beams = [_like(beam, run) for beam, run in zip(beams, runs, strict=True)]
    elif analysed and len(states_of(runs)) == 1:
        beams = [replace(beam, polarisation=non_flip(runs[0].polarisation)) for beam in beams]
    else:
        return beams
    if analysed:
        warn(
            f"The direct beams give no spin state, so it is assumed that {_named(beams)}. If they "
            "did not pass the polariser and the analyser so, the curves are bent."
        )
    return beams


def beams_for(state: str, runs: Sequence[Recording], beams: Sequence[Recording]) -> list[Recording]:
    """Those to divide this state's runs by. A spin-flip run takes the beam of its incident spin."""
    if own := [beam for beam in beams if beam.polarisation == non_flip(state)]:
        return own
    serves_all = states_of(beams) == [UNPOLARISED] and state not in CROSS_SECTIONS
    if serves_all or len(states_of(runs)) == len(states_of(beams)) == 1:
        return list(beams)  # and the pair is checked
    also = f", which {state} is divided by" * (state in SPIN_FLIP)
    raise InputError(
        f"The direct beam of the spin state {non_flip(state)} is missing{also}: {_named(beams)}. "
        "Give it with --direct."
    )


def _like(run: Recording, other: Recording) -> Recording:
    return replace(run, polarisation=other.polarisation)


def _same_setting(one: Recording | None, other: Recording | None) -> bool:
    return one is other if one is None or other is None else not changes(one, _like(other, one))


def in_sets(parts: Sequence[Part], beams: Sequence[Recording]) -> list[StateSet]:
    """Each part joins the first set at its setting that lacks its state."""
    groups: list[list[Part]] = []
    for part in parts:
        for group in groups:
            first = group[0]
            if (
                all(other.run.polarisation != part.run.polarisation for other in group)
                and first.angle_deg == part.angle_deg
                and _same_setting(first.run, part.run)
                and _same_setting(first.direct, part.direct)
            ):
                _warn_of_drifts(first.run, part.run)
                group.append(part)
                break
        else:
            groups.append([part])
    sets = [StateSet(group, _leaks(group, beams)) for group in groups]
    _warn_of_idle_beams(sets, beams)
    return sets


def _warn_of_drifts(one: Recording, other: Recording) -> None:
    if drifted := [f"{what} {values}" for what, values in logged_drifts(one, other).items()]:
        warn(
            f"{one.path.name} and {other.path.name} are taken as spin states of one sample, "
            f"although they differ: {'; '.join(drifted)}."
        )


def _leaks(group: list[Part], beams: Sequence[Recording]) -> tuple[Recording, ...]:
    """All four direct beams at this setting, in the order of `CROSS_SECTIONS`; or none."""
    alike = [beam for beam in beams if _same_setting(beam, group[0].direct)]
    each = [[beam for beam in alike if beam.polarisation == state] for state in CROSS_SECTIONS]
    return tuple(map(sum_of, each)) if all(each) else ()


def _warn_of_idle_beams(sets: Sequence[StateSet], beams: Sequence[Recording]) -> None:
    taken = [own for one in sets for own in (*one.leaks, *(p.direct for p in one.parts)) if own]
    for beam in beams:
        if not any(
            own.has_counts_of(beam) or own.path == beam.path
            for one in taken
            for own in (one, *one.added)
        ):
            warn(
                f"The direct beam {beam.path.name} was not used: no run is divided by its spin "
                f"state, {beam.polarisation}, and the leakage is measured only from all four at "
                f"one setting."
            )


def as_one(runs: Sequence[Recording]) -> Recording:
    """The sum over spin states, in which the beam that they share is found."""
    distinct = each_once(runs)
    return sum_of(distinct) if distinct[1:] else runs[0]
