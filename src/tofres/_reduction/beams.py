"""A reflected run and its direct beam, taken down to counts per channel and an angle."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tofres._base.errors import InputError, warn
from tofres._base.unused import not_used, used
from tofres._instrument.parts import without_pixels
from tofres._reduction import pairing
from tofres._reduction.imaging import Imaging
from tofres._reduction.options import PairOptions, Pixels
from tofres._reduction.ridge import Beam, Image, Ridge, image_of, in_column
from tofres._reduction.sighting import Sighting
from tofres._reduction.windows import beam_in_window, check_window, faint_beam
from tofres._resolution.instrument import Instrument
from tofres._resolution.sources import check_angle
from tofres._runs.recording import Camera, Motors, Recording

_CUT_REFLECTED = (
    "The pixels that are left see only some of the angles that the kernels hold, so the scale, q "
    "and any fitted SLD or thickness are off."
)
_CUT_DIRECT = "The curve is too high, and by more at some wavelengths than at others."

# In the beam's sigma, and in standard errors. States differ a little by their spectra alone.
_SAME_PLACE, _BY_CHANCE = 0.4, 5.0


class Side(NamedTuple):
    """One of the two beams, and the instrument as that beam met it."""

    run: Recording
    beam: Beam
    instrument: Instrument


class Pair(NamedTuple):
    reflected: Side
    direct: Side
    angle_deg: float
    notes: list[str]
    imaging: Imaging | None = None
    direct_counts: float | None = None  # the mean over spin states, so that all take like channels


def extract(
    run: Recording, direct: Recording, given_deg: float | None, options: PairOptions
) -> Pair:
    pairing.check_pair(run, direct, angle_given=given_deg is not None)
    used("angle_deg")
    if run.camera and direct.camera:
        return _from_images(run, direct, given_deg, options)
    return _from_counts(run, direct, given_deg, options)


def of_state(pair: Pair, run: Recording, direct: Recording, options: PairOptions) -> Pair:
    """A pair of sums over spin states, with the counts of one state in their place."""
    imaging = pair.imaging and pair.imaging.of_state(run, direct, options)
    ours = imaging.reflected.beam if imaging else in_column(run, background=options["background"])
    theirs = imaging.direct.beam if imaging else in_column(direct, background=options["background"])
    return pair._replace(
        reflected=pair.reflected._replace(run=run, beam=ours),
        direct=pair.direct._replace(run=direct, beam=theirs),
        notes=[],
        imaging=imaging,
    )


def _from_counts(
    run: Recording, direct: Recording, given_deg: float | None, options: PairOptions
) -> Pair:
    angle = pairing.stated_angle(run, direct, given_deg)
    if options["summing"] == "q" or options["waviness"] == "measured":
        what = "Summing in q" if options["summing"] == "q" else "A measured waviness"
        raise InputError(
            f"{what} needs detector images, and {run.path} holds counts without pixels."
        )
    not_used(
        "pixels",
        "direct_pixels",
        "extraction",
        because=f"{run.path.name} holds counts without pixels",
    )
    if run.background is None and direct.background is None:
        not_used("background", because=f"{run.path.name} has no background column to leave out")
    else:
        used("background")
    sides = []
    for one in (run, direct):
        summed = one.instrument.replace(detector=without_pixels(one.instrument.detector))
        sides.append(Side(one, in_column(one, background=options["background"]), summed))
    subtracted = options["background"] and run.background is not None
    header = "" if run.angle_deg in (None, angle) else f"; the header says {run.angle_deg:g}°"
    source = "from the header" if given_deg is None else f"given{header}"
    note = f"angle {angle:g}° ({source}), {'' if subtracted else 'no '}background subtracted"
    return Pair(sides[0], sides[1], angle, [note])


def _from_images(
    run: Recording, direct: Recording, given_deg: float | None, options: PairOptions
) -> Pair:
    used("pixels", "direct_pixels", "background")
    if run.camera and run.camera.centred:
        run = _facing(run, run.camera, pairing.stated_angle(run, direct, given_deg))
    assert run.camera
    assert direct.camera
    image = image_of(run, run.camera, None, reflected=True)
    direct_image = image_of(direct, direct.camera, None, reflected=False)
    spot = _direct_beam(direct_image, options["direct_pixels"])
    ridge, found = _reflected_beam(image, direct_image, spot, given_deg, options["pixels"])
    if not ridge.counts:
        _check_faint_beam(run, ridge, found, given_deg)
    check_window(image, ridge, "--pixels", _CUT_REFLECTED)
    check_window(direct_image, spot, "--direct-pixels", _CUT_DIRECT)
    check_angle(found if given_deg is None else given_deg)
    imaging = Imaging.of(
        Sighting.of(image, ridge), Sighting.of(direct_image, spot), given_deg or found, options
    )
    if ridge.counts:
        pairing.check_measured_angle(run, imaging.angle_deg, given_deg)
    angle = round(imaging.angle_deg, 5) if given_deg is None else given_deg
    sides = []
    for one in (imaging.reflected, imaging.direct):
        own = one.sighting.image
        longer = own.camera.extra_flight_mm(angle, reflected=own.is_reflected)
        position = round(_detector_mm(own.run, run.camera, angle) + longer, 1)
        detector = without_pixels(own.run.instrument.detector).replace(position_mm=position)
        sides.append(Side(own.run, one.beam, own.run.instrument.replace(detector=detector)))
    notes = imaging.notes(angle, given=given_deg is not None)
    return _reviewed(Pair(sides[0], sides[1], angle, notes, imaging))


def _facing(run: Recording, camera: Camera, angle_deg: float) -> Recording:
    """With its detector centred on the nominal beam: that of its header, if it has one."""
    nominal = run.angle_deg or angle_deg
    check_angle(nominal)
    motors = Motors(nominal, 2 * nominal) if nominal == angle_deg else None
    return replace(run, camera=replace(camera, arm_deg=2 * nominal), motors=motors)


def _detector_mm(run: Recording, camera: Camera, angle_deg: float) -> float:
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

    if window is None and camera.centred and not image.peaks():  # it can only be at its place
        ridge = replace(spot, counts=0.0, window=None)
    elif window is None:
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


def _check_faint_beam(
    run: Recording, ridge: Ridge, middle_deg: float, given_deg: float | None
) -> None:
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


def _reviewed(pair: Pair) -> Pair:
    """Let the direct beam's reader correct the instrument, now that the beam is counted."""
    direct = pair.direct
    correction = direct.run.review and direct.run.review(direct.instrument, direct.beam.net)
    if not correction:
        return pair
    warn(f"{direct.run.path}: {correction.reason}.")
    reflected, direct = (s._replace(instrument=correction.apply(s.instrument)) for s in pair[:2])
    return pair._replace(reflected=reflected, direct=direct)


def warn_if_apart(whole: Pair, states: list[Pair]) -> None:
    """Of a spin state whose beam is not where that of their sum is, which gives them one angle."""
    if whole.imaging is None or not (usual := whole.imaging.reflected.sighting.ridge).counts:
        return
    for image in (one.imaging.reflected.sighting.image for one in states if one.imaging):
        if not image.peaks():
            continue
        own = image.find()
        allowed = max(_SAME_PLACE * usual.sigma, _BY_CHANCE * math.hypot(own.error, usual.error))
        if abs(own.centre - usual.centre) > allowed:
            warn(
                f"{image.run.path.name}: its beam is at pixel {own.centre:.1f}, and that of all "
                f"the spin states at {usual.centre:.1f}, which gives their one angle. If the "
                f"sample moved, reduce each state by itself. A strong field also moves a spin-flip "
                f"beam, which is not modelled."
            )
