"""Whether a run and a direct beam belong together, and whether their angle can be believed.

The angle comes from the two beams' positions. The motors are coarser but independent, so they show
up a stray beam, a wrong direct beam or a mistyped angle.
"""

import math
from dataclasses import replace

from tofres._base.errors import InputError, warn
from tofres._runs.recording import (
    ALIGNMENT_DEG,
    Recording,
    differences,
    from_motors,
    set_to_reflect,
)
from tofres._sample.spin_states import UNPOLARISED, non_flip

# A detector's pixel size and effective distance, which scale the angle, are each good to about 1 %.
_CALIBRATION = 0.02
_SAME_TILT_DEG = 0.005  # several steps of an encoder
_GIVE_ITS_OWN = "Give the direct beam that was measured for this run."


def agree(one_deg: float, other_deg: float) -> bool:
    """Whether two grazing angles may be the same. Which sign a motor has is a local custom."""
    one, other = abs(one_deg), abs(other_deg)
    return abs(one - other) <= ALIGNMENT_DEG + _CALIBRATION * max(one, other)


def _set_straight(run: Recording) -> bool:
    """Whether the sample lies along the beam, and the detector faces that beam."""
    return (
        run.motors is not None
        and abs(run.motors.grazing_deg) <= ALIGNMENT_DEG
        and abs(run.motors.deflection_deg) <= 2 * ALIGNMENT_DEG
    )


def swapped(run: Recording, direct: Recording, evidence: str) -> InputError:
    return InputError(
        f"{run.path} looks like a direct beam, and {direct.path} like a reflected run: {evidence}. "
        "They seem swapped; give the reflected run first."
    )


def check_pair(run: Recording, direct: Recording, *, angle_given: bool) -> None:
    """Refuse a direct beam that is not the beam which fell on the sample."""
    both = f"{run.path} and {direct.path}"
    if (run.camera is None) != (direct.camera is None):
        raise InputError(f"{both} are of different kinds. Give two of one kind.")
    if run.camera and direct.camera:
        names = {one.as_recorded.name for one in (run, direct)}
        if len(names) > 1 or run.counts.shape[1] != direct.counts.shape[1]:
            raise InputError(
                f"{both} come from different instruments or detectors. {_GIVE_ITS_OWN}"
            )
        if run.mode != direct.mode and (run.as_recorded.mirrors or direct.as_recorded.mirrors):
            raise InputError(
                f"{both} were measured with different mirrors in the beam (mode {run.mode} against "
                f"{direct.mode}), so neither the angle nor the spectrum carries over. "
                f"{_GIVE_ITS_OWN}"
            )
    if _tilt_between(run, direct) > ALIGNMENT_DEG and not angle_given:
        raise InputError(
            f"{both} differ in their mirrors ({_tilts(run, direct)}), so their positions do not "
            f"give the angle. {_GIVE_ITS_OWN}"
        )
    if _other_spin_state(run, direct):
        raise InputError(
            f"{run.path} has the spin state {run.polarisation}, but its direct beam {direct.path} "
            f"is {direct.polarisation}. Give the direct beam of {non_flip(run.polarisation)}."
        )


def unlikeness(run: Recording, direct: Recording) -> float:
    """In how many settings they differ, the flippers aside. Infinite if they cannot be paired."""
    direct = replace(direct, polarisation=non_flip(run.polarisation))
    try:
        check_pair(run, direct, angle_given=False)
    except InputError:
        return math.inf
    return len(differences(run.as_recorded, direct.as_recorded) + _other_optics(run, direct))


def _other_spin_state(run: Recording, direct: Recording) -> bool:
    states = {run.polarisation, direct.polarisation}
    if not run.camera and UNPOLARISED in states:  # a text file need not say
        return False
    if run.polarisation == UNPOLARISED and direct.polarisation.endswith("o"):
        return False  # a polariser alone changes the spectrum, which other optics do too
    return len(states) > 1 and direct.polarisation != non_flip(run.polarisation)


def warn_of_differences(run: Recording, direct: Recording) -> None:
    """Warn of the settings in which a usable direct beam is not quite the run's own."""
    changed = differences(run.as_recorded, direct.as_recorded)
    effects = []
    if changed and run.recorded:
        effects.append("The one instrument that was given serves both, so nothing corrects that.")
    elif changed:
        effects.append(
            "The chopper's transmission is corrected for that, but the overall scale is not."
        )
    if optics := _other_optics(run, direct):
        effects.append(
            "Other optics pass another spectrum, which bends the curve and is not corrected. "
            + _GIVE_ITS_OWN
        )
    if run.camera and direct.camera:
        ours, theirs = abs(run.camera.pitch_mm), abs(direct.camera.pitch_mm)
        if not math.isclose(ours, theirs, rel_tol=_CALIBRATION / 2):
            changed.append(f"pixels of {ours:g} mm against {theirs:g} mm")
            effects.append("The detector was calibrated anew between them, so check the angle.")
    if effects:
        warn(
            f"{run.path.name} and its direct beam {direct.path.name} differ: "
            f"{'; '.join(changed + optics)}. {' '.join(effects)}"
        )


def _other_optics(run: Recording, direct: Recording) -> list[str]:
    found = []
    if run.mode and direct.mode and run.mode != direct.mode:
        found.append(f"mode {run.mode} against {direct.mode}")
    if direct.polarisation not in (UNPOLARISED, run.polarisation, non_flip(run.polarisation)):
        found.append(f"spin state {run.polarisation} against {direct.polarisation}")
    if _tilt_between(run, direct) > _SAME_TILT_DEG:
        found.append(_tilts(run, direct))
    return found


def _tilt_between(run: Recording, direct: Recording) -> float:
    return abs(run.motors.tilt_deg - direct.motors.tilt_deg) if run.motors and direct.motors else 0


def _tilts(run: Recording, direct: Recording) -> str:
    ours, theirs = (one.motors.tilt_deg if one.motors else 0.0 for one in (run, direct))
    return f"the beam tilted by {ours:.3f}° against {theirs:.3f}°"


def check_roles(run: Recording, direct: Recording, found_deg: float, *, angle_given: bool) -> None:
    """Refuse a reflected run as the direct beam, and a direct beam as the reflected run.

    A direct beam may have been taken with the motors left at an angle and the sample withdrawn.
    Then the beams' positions, `found_deg`, still give the run's own angle.
    """
    if not (run.motors and direct.motors):
        return
    ours, theirs = from_motors(run.motors, found_deg), abs(direct.motors.grazing_deg)
    if set_to_reflect(direct) and abs(found_deg - ours) > theirs / 2:
        if _set_straight(run):
            raise swapped(run, direct, "the motors had moved for the second and not for the first")
        raise InputError(
            f"{direct.path} is a reflected run, not a direct beam: its sample is at {theirs:.2f}° "
            f"and its detector at {abs(direct.motors.deflection_deg):.2f}°. {_GIVE_ITS_OWN}"
        )
    if _set_straight(run) and not angle_given:
        raise InputError(
            f"{run.path} is a direct beam: its sample and its detector are both at 0°, so nothing "
            "was reflected. Give a reflected run, or --angle if the motors do not show its angle."
        )


def check_measured_angle(run: Recording, found_deg: float | None, given_deg: float | None) -> None:
    """Warn where the beams' positions, the motors and a given angle do not all agree."""
    motors = run.motors and from_motors(run.motors, found_deg or 1.0)
    if given_deg is not None:
        against = [
            f"{source} say {angle:.3f}°"
            for source, angle in (("the beams' positions", found_deg), ("the motors", motors))
            if angle is not None and not agree(given_deg, angle)
        ]
        if against:
            warn(
                f"{run.path.name}: the given angle of {given_deg:g}° is used, but "
                f"{' and '.join(against)}. Every q depends on it: check --angle, and that the "
                "files are the right ones."
            )
        elif found_deg is not None and found_deg * given_deg < 0 and _falls(run):
            warn(
                f"{run.path.name}: the given angle of {given_deg:g}° is used, but the beams' "
                f"positions say {found_deg:.3f}°. The sign, negative for a beam from below, "
                "decides which way gravity shifts q: check --angle."
            )
    elif (
        found_deg is not None
        and motors is not None
        and (not agree(found_deg, motors) or found_deg * motors < 0)
    ):
        warn(
            f"{run.path.name}: the beams' positions give an angle of {found_deg:.3f}°, which is "
            f"used, but the motors say {motors:.3f}°. That is right for a misaligned sample. "
            "Otherwise the direct beam is not this run's, or a stray beam was taken: choose the "
            "beams with --pixels and --direct-pixels, or give --angle."
        )


def _falls(run: Recording) -> bool:
    return run.instrument.scattering_plane == "vertical"


def stated_angle(run: Recording, direct: Recording, given_deg: float | None) -> float:
    """The angle of counts without pixels, where only the files' headers can check it."""
    angle = run.angle_deg if given_deg is None else given_deg
    if angle is None:
        raise InputError(f"{run.path} does not give the angle. Pass --angle (angle_deg in Python).")
    if run.angle_deg == 0 and direct.angle_deg:
        raise swapped(run, direct, "its header gives an angle of 0")
    if run.angle_deg == 0 and given_deg is None:
        raise InputError(
            f"{run.path} looks like a direct beam: its header gives an angle of 0. Give a "
            "reflected run, or its true angle with --angle."
        )
    if run.angle_deg is not None and (
        not agree(angle, run.angle_deg) or (angle * run.angle_deg < 0 and _falls(run))
    ):
        warn(
            f"{run.path.name}: the given angle of {angle:g}° is used, but its header says "
            f"{run.angle_deg:g}°. Every q depends on it: check --angle, and that the file is the "
            "right one."
        )
    warn_if_reflected(direct)
    return angle


def warn_if_reflected(direct: Recording) -> None:
    """Warn of a supposed direct beam whose file gives it an angle."""
    angle = direct.motors.grazing_deg if direct.motors and set_to_reflect(direct) else None
    if angle := angle or direct.angle_deg:
        warn(
            f"{direct.path.name} is taken as a direct beam, but the file gives it an angle of "
            f"{angle:.4g}°, not 0. If it is a reflected run, the result is wrong: give the direct "
            "beam."
        )
