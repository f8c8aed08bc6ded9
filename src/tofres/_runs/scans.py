"""Adding up scan points or repeated runs, which is right only if nothing changed between them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from tofres._base.errors import InputError, warn
from tofres._runs.recording import SAME_SPEED, Recording, differences

_STILL_DEG = 0.005  # several steps of an encoder, and 1 % of the smallest usual angle
_STILL_MM = 1.0  # of the detector's distance: 1e-4 of the flight
_SAME_EDGE_DEG = 0.02
_STEADY_RATE = 0.1  # a reactor's power drifts by a few percent, an attenuator by far more
_SIGNIFICANT = 5.0  # standard deviations


def added_up(points: Iterable[Recording], mend: str) -> Recording:
    """The points as one run. `mend` tells the user how to take them apart.

    A change in what the counts mean is refused. One that may leave the curve as it is, such as a
    move along the sample, gets a warning.
    """
    later = iter(points)
    first = total = next(later)
    drifted: dict[str, str] = {}
    count = 1
    for point in later:
        if changed := changes(first, point):
            raise InputError(
                f"{first.path} holds scan points at different settings, which cannot be added. "
                f"Points 0 and {count} differ: {'; '.join(changed)}. {mend}"
            )
        for what, values in drifts(first, point).items():
            drifted.setdefault(what, f"{what} {values} (points 0 and {count})")
        total = _sum(total, point)
        count += 1
    if drifted:
        warn(
            f"{first.path.name}: its scan points were added up, although they differ: "
            f"{'; '.join(drifted.values())}. {mend}"
        )
    if count == 1:
        return first
    return replace(total, notes=(*first.notes, f"{count} scan points added up"))


def runs_added(runs: Sequence[Recording], mend: str) -> Recording:
    """The same for runs in files of their own."""
    if not runs:
        raise InputError("There are no runs to add.")
    first, *others = runs
    for other in others:
        both = f"{first.path.name} and {other.path.name}"
        if changed := changes(first, other):
            raise InputError(
                f"{both} cannot be added, as they differ: {'; '.join(changed)}. {mend}"
            )
        if drifted := [f"{what} {values}" for what, values in drifts(first, other).items()]:
            warn(f"{both} were added up, although they differ: {'; '.join(drifted)}. {mend}")
    if not others:
        return first
    note = f"{' and '.join(one.path.name for one in others)} added to it"
    notes = dict.fromkeys([*(text for run in runs for text in run.notes), note])
    return replace(sum_of(runs), notes=tuple(notes))


def each_once(runs: Sequence[Recording]) -> list[Recording]:
    """Without those that hold the counts of an earlier one."""
    return [run for n, run in enumerate(runs) if not any(map(run.has_counts_of, runs[:n]))]


def sum_of(runs: Sequence[Recording]) -> Recording:
    """Without any check."""
    further = (*runs[0].added, *(one for run in runs[1:] for one in (run, *run.added)))
    return replace(reduce(_sum, runs), added=further, simulated=any(run.simulated for run in runs))


def _sum(one: Recording, other: Recording) -> Recording:
    beside = one.background is not None and other.background is not None
    return replace(
        one,
        counts=one.counts + other.counts,
        background=np.add(one.background, other.background) if beside else None,  # type: ignore[arg-type]
        monitor=one.monitor and other.monitor and one.monitor + other.monitor,
        time_s=one.time_s and other.time_s and one.time_s + other.time_s,
        exposures=one.exposures + other.exposures,
    )


def changes(one: Recording, other: Recording) -> list[str]:
    """Those that change what the counts mean."""
    if one.counts.shape != other.counts.shape or one.as_recorded.name != other.as_recorded.name:
        return [f"{_kind(one)} against {_kind(other)}"]
    found = differences(one.as_recorded, other.as_recorded) or differences(
        one.instrument, other.instrument
    )
    edges, others = (run.instrument.channel_edges_deg for run in (one, other))
    if not found and not np.allclose(edges, others, rtol=SAME_SPEED, atol=_SAME_EDGE_DEG):
        found.append("the channels' times")
    if (one.background is None, one.background_scale) != (
        other.background is None,
        other.background_scale,
    ):
        found.append("their background columns")
    if (
        one.angle_deg is not None
        and other.angle_deg is not None
        and abs(one.angle_deg - other.angle_deg) > _STILL_DEG
    ):
        found.append(f"the angle {one.angle_deg:g}° against {other.angle_deg:g}°")
    if one.mode != other.mode:
        found.append(f"mode {one.mode} against {other.mode}")
    if one.polarisation != other.polarisation:
        found.append(f"flippers set for spin state {one.polarisation} against {other.polarisation}")
    if one.motors and other.motors:
        for what, ours, theirs in (
            ("the sample's angle", one.motors.grazing_deg, other.motors.grazing_deg),
            ("the beam's tilt", one.motors.tilt_deg, other.motors.tilt_deg),
        ):
            if abs(ours - theirs) > _STILL_DEG:
                found.append(f"{what} {ours:.3f}° against {theirs:.3f}°")
    if one.camera and other.camera:
        if (turn := abs(other.camera.grazing_deg(0, one.camera, 0))) > _STILL_DEG:
            found.append(f"the detector moved by {2 * turn:.3f}°")
        ours, theirs = one.camera.distance_mm, other.camera.distance_mm
        if abs(ours - theirs) > _STILL_MM:
            found.append(f"the detector {ours:.0f} mm from the sample against {theirs:.0f} mm")
    return found


def _kind(run: Recording) -> str:
    return "{} channels of {} pixels on ".format(*run.counts.shape) + run.as_recorded.name


def logged_drifts(one: Recording, other: Recording) -> dict[str, str]:
    return {
        what: f"{was.value:g} against {now.value:g} {was.unit}".strip()
        for what, was in one.readings.items()
        if (now := other.readings.get(what)) and abs(was.value - now.value) > was.jitter
    }


def drifts(one: Recording, other: Recording) -> dict[str, str]:
    found = logged_drifts(one, other)
    exposures = [(one.monitor, other.monitor), (one.time_s, other.time_s)]
    for ours, theirs in reversed(exposures) if one.prefers_time else exposures:
        if ours and theirs:
            a, b = float(one.counts.sum()), float(other.counts.sum())
            rates = a / ours, b / theirs
            noise = math.sqrt((a + b) / (ours * theirs))  # of their difference, were they equal
            if abs(rates[0] - rates[1]) > _STEADY_RATE * max(rates) + _SIGNIFICANT * noise:
                found["counts for equal exposure"] = f"{a:.0f} against {rates[1] * ours:.0f}"
            break
    return found
