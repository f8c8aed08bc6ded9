"""Adding up the scan points of one file, which is right only if nothing changed between them."""

import math
from collections.abc import Iterable
from dataclasses import replace

from tofres._base.errors import InputError, warn
from tofres._runs.recording import Recording, differences

_STILL_DEG = 0.005  # several steps of an encoder, and 1 % of the smallest usual angle
_STILL_MM = 1.0  # of the detector's distance: 1e-4 of the flight
_STEADY_RATE = 0.1  # a reactor's power drifts by a few percent, an attenuator by far more
_SIGNIFICANT = 5.0  # standard deviations


def added_up(points: Iterable[Recording], mend: str) -> Recording:
    """The points as one run. `mend` tells the user how to take them apart.

    A change in what the counts mean is refused. One that may leave the curve as it is, such as a
    move along the sample, gets a warning.
    """
    later = iter(points)
    first = total = next(later)
    drifts: dict[str, str] = {}
    count = 1
    for point in later:
        if changed := _changes(first, point):
            raise InputError(
                f"{first.path} holds scan points at different settings, which cannot be added. "
                f"Points 0 and {count} differ: {'; '.join(changed)}. {mend}"
            )
        for what, values in _drifts(first, point).items():
            drifts.setdefault(what, f"{what} {values} (points 0 and {count})")
        total = replace(
            total,
            counts=total.counts + point.counts,
            monitor=total.monitor and point.monitor and total.monitor + point.monitor,
            time_s=total.time_s and point.time_s and total.time_s + point.time_s,
        )
        count += 1
    if drifts:
        warn(
            f"{first.path.name}: its scan points were added up, although they differ: "
            f"{'; '.join(drifts.values())}. {mend}"
        )
    if count == 1:
        return first
    return replace(total, notes=(*first.notes, f"{count} scan points added up"))


def _changes(one: Recording, other: Recording) -> list[str]:
    found = differences(one.instrument, other.instrument)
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


def _drifts(one: Recording, other: Recording) -> dict[str, str]:
    found = {
        what: f"{was.value:g} against {now.value:g} {was.unit}".strip()
        for what, was in one.readings.items()
        if (now := other.readings.get(what)) and abs(was.value - now.value) > was.jitter
    }
    for ours, theirs in ((one.monitor, other.monitor), (one.time_s, other.time_s)):
        if ours and theirs:
            a, b = float(one.counts.sum()), float(other.counts.sum())
            rates = a / ours, b / theirs
            noise = math.sqrt((a + b) / (ours * theirs))  # of their difference, were they equal
            if abs(rates[0] - rates[1]) > _STEADY_RATE * max(rates) + _SIGNIFICANT * noise:
                found["counts for equal exposure"] = f"{a:.0f} against {rates[1] * ours:.0f}"
            break
    return found
