"""A reflected run and its direct beam, taken down to counts per channel and an angle."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tofres._base.errors import InputError, warn
from tofres._base.unused import not_used, used
from tofres._instrument.channels import (
    nominal_wavelength,
)
from tofres._reduction import pairing
from tofres._reduction.options import PairOptions, Pixels
from tofres._reduction.ridge import Beam, Image, Ridge, counted
from tofres._reduction.windows import beam_in_window, check_window, faint_beam
from tofres._resolution.instrument import Instrument
from tofres._runs.run import Camera, Run

_CUT_REFLECTED = (
    "The pixels that are left see only some of the angles that the kernels hold, so the scale, q "
    "and any fitted SLD or thickness are off."
)
_CUT_DIRECT = "The curve is too high, and by more at some wavelengths than at others."


class Side(NamedTuple):
    """One of the two beams, and the instrument as that beam met it."""

    run: Run
    beam: Beam
    instrument: Instrument


class Pair(NamedTuple):
    reflected: Side
    direct: Side
    angle_deg: float
    notes: list[str]


def extract(run: Run, direct: Run, given_deg: float | None, options: PairOptions) -> Pair:
    pairing.check_pair(run, direct, angle_given=given_deg is not None)
    used("angle_deg")
    if run.camera and direct.camera:
        return _from_images(run, run.camera, direct, direct.camera, given_deg, options)
    return _from_counts(run, direct, given_deg, options)


def _from_counts(run: Run, direct: Run, given_deg: float | None, options: PairOptions) -> Pair:
    angle = pairing.stated_angle(run, direct, given_deg)
    not_used("pixels", "direct_pixels", because=f"{run.path.name} holds counts without pixels")
    if run.background is None and direct.background is None:
        not_used("background", because=f"{run.path.name} has no background column to leave out")
    else:
        used("background")
    sides = []
    for one in (run, direct):
        beside = one.background if options["background"] else None
        estimate = None if beside is None else beside * one.background_scale
        sides.append(
            Side(one, counted(one.counts[:, 0], estimate, one.background_scale), one.instrument)
        )
    subtracted = options["background"] and run.background is not None
    header = "" if run.angle_deg in (None, angle) else f"; the header says {run.angle_deg:g}°"
    source = "from the header" if given_deg is None else f"given{header}"
    note = f"angle {angle:g}° ({source}), {'' if subtracted else 'no '}background subtracted"
    return Pair(sides[0], sides[1], angle, [note])


def image_of(
    run: Run, camera: Camera, band: tuple[float, float] | None, *, reflected: bool
) -> Image:
    wavelength = nominal_wavelength(run.instrument, 1.5)
    low, high = band or run.band or (1.5, math.inf)
    inside = (wavelength >= max(low, 1e-3)) & (wavelength <= high)
    if not wavelength.any():
        raise InputError(f"{run.path}: its chopper never transmits. Check the disks' phases.")
    return Image(
        run,
        camera,
        wavelength,
        inside if inside.sum() > 10 else wavelength > 0,
        reflected=reflected,
    )


def _from_images(
    run: Run,
    camera: Camera,
    direct: Run,
    other: Camera,
    given_deg: float | None,
    options: PairOptions,
) -> Pair:
    used("pixels", "direct_pixels", "background")
    image = image_of(run, camera, None, reflected=True)
    direct_image = image_of(direct, other, None, reflected=False)
    spot = _direct_beam(direct_image, options["direct_pixels"])
    ridge, found = _reflected_beam(image, direct_image, spot, given_deg, options["pixels"])
    seen = ridge.counts > 0
    if seen:
        pairing.check_measured_angle(run, found, given_deg)
    else:
        _check_faint_beam(run, ridge, found, given_deg)
    check_window(image, ridge, "--pixels", _CUT_REFLECTED)
    check_window(direct_image, spot, "--direct-pixels", _CUT_DIRECT)
    angle = round(found, 5) if given_deg is None else given_deg
    sides, notes = [], [_angle_note(angle, found, ridge, spot, camera, given_deg)]
    for one, at, name in ((image, ridge, "reflected"), (direct_image, spot, "direct")):
        beam, account = one.count(at, background=options["background"])
        where = f"at pixel {at.centre:.2f}, sigma {at.sigma:.2f}" if at.counts else "not seen"
        notes.append(f"{name} beam {where}: {account}")
        longer = one.camera.extra_flight_mm(angle, reflected=one is image)
        position = round(_detector_mm(one.run, camera, angle) + longer, 1)
        sides.append(
            Side(one.run, beam, one.run.instrument.replace(detector={"position_mm": position}))
        )
    return _reviewed(Pair(sides[0], sides[1], angle, notes))


def _detector_mm(run: Run, camera: Camera, angle_deg: float) -> float:
    """The detector's position, without the longer flight that an exported instrument includes."""
    given, recorded = (i.detector.position_mm for i in (run.instrument, run.as_recorded))
    exported = round(recorded + camera.extra_flight_mm(angle_deg, reflected=True), 1)
    return recorded if given == exported else given


def _direct_beam(image: Image, window: Pixels | None) -> Ridge:
    spot = None if window is None else beam_in_window(image, window, "--direct-pixels")
    return spot or image.find()


def _reflected_beam(
    image: Image, direct_image: Image, spot: Ridge, given_deg: float | None, window: Pixels | None
) -> tuple[Ridge, float]:
    """The reflected beam and the angle that its position gives, if the runs are what they claim."""
    run, camera, direct, other = image.run, image.camera, direct_image.run, direct_image.camera
    beam_deg = math.degrees(2 * spot.sigma * abs(other.pitch_mm) / other.distance_mm) / 2
    stated = [a for a in (given_deg, run.motors and run.motors.grazing_deg) if a is not None]

    def angle_at(pixel: float) -> float:
        return camera.grazing_deg(pixel, other, spot.centre)

    def deflected(pixel: float) -> bool:  # some of the beam may pass the sample by
        return abs(angle_at(pixel)) > beam_deg

    def expected(pixel: float) -> bool:
        return deflected(pixel) and (
            not stated or any(pairing.agree(angle_at(pixel), angle) for angle in stated)
        )

    if window is None:
        ridge = image.find(deflected)
    elif seen := beam_in_window(image, window, "--pixels", expected):
        ridge = seen
    elif given_deg is None:
        raise InputError(
            f"{run.path}: no beam stands out from the background in pixels {window[0]:g} "
            f"to {window[1]:g}, so the angle cannot be measured. Choose another window, "
            "or give the angle of a faint beam with --angle."
        )
    else:
        ridge = faint_beam(window)
    found = angle_at(ridge.centre)
    pairing.check_roles(run, direct, found, angle_given=given_deg is not None)
    if not (run.motors and direct.motors) and _is_swapped(camera, other, found):
        raise pairing.swapped(
            run, direct, "the detector had moved for the second and not for the first"
        )
    if not deflected(ridge.centre) and given_deg is None:
        raise InputError(
            f"The beam in {run.path} lies where the direct beam of {direct.path} does, so nothing "
            "was reflected. Give a reflected run and a direct beam."
        )
    return ridge, found


def _check_faint_beam(run: Run, ridge: Ridge, middle_deg: float, given_deg: float | None) -> None:
    """Check the given angle against the motors, and against the window that holds no clear beam."""
    pairing.check_measured_angle(run, None, given_deg)
    if run.camera is None or given_deg is None:
        return
    reach = abs(run.camera.grazing_deg(ridge.half_window, run.camera, 0))
    nearest = np.clip(abs(given_deg), abs(middle_deg) - reach, abs(middle_deg) + reach)
    if not pairing.agree(float(nearest), given_deg):
        raise InputError(
            f"{run.path}: no beam stands out in pixels {ridge.first} to {ridge.last}, and one at "
            f"{given_deg:g}° would miss them: they lie round {middle_deg:.3f}°. Mend "
            "--pixels or --angle."
        )


def _is_swapped(camera: Camera, other: Camera, angle_deg: float) -> bool:
    """What the detector alone says, for files that do not record the sample's angle."""
    if camera.level_sample and other.level_sample:
        return angle_deg < -0.05 and camera.shift_mm < 0
    moved = [
        abs(c.grazing_deg(0, replace(c, shift_mm=0.0, arm_deg=0.0), 0)) for c in (camera, other)
    ]
    return moved[0] < 0.03 and moved[1] > 0.08


def _angle_note(
    angle: float, found: float, ridge: Ridge, spot: Ridge, camera: Camera, given_deg: float | None
) -> str:
    if not ridge.counts:
        return f"angle {angle:g}° (given; the beam is too faint to confirm it)"
    if given_deg is not None:
        return f"angle {angle:g}° (given; the beams' positions say {found:.4f}°)"
    error = (
        math.degrees(
            math.hypot(ridge.error, spot.error) * abs(camera.pitch_mm) / camera.distance_mm
        )
        / 2
    )
    return f"angle {angle:.4f}° ± {error:.5f}° (counting error), from the two beams' positions"


def _reviewed(pair: Pair) -> Pair:
    """Let the direct beam's reader correct the instrument, now that the beam is counted."""
    direct = pair.direct
    correction = direct.run.review and direct.run.review(direct.instrument, direct.beam.net)
    if not correction:
        return pair
    warn(f"{direct.run.path}: {correction.reason}.")
    reflected, direct = (s._replace(instrument=correction.apply(s.instrument)) for s in pair[:2])
    return pair._replace(reflected=reflected, direct=direct)
