"""A reflected run and its direct beam, taken down to counts per channel and an angle."""

import math
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tofres._base.errors import InputError, warn
from tofres._base.types import Floats
from tofres._base.unused import not_used, used
from tofres._instrument.timing import Timing
from tofres._reduction import pairing
from tofres._reduction.ridge import Beam, Image, Ridge, counted
from tofres._reduction.unfolding import channel_table, flat, frame, main_wavelength
from tofres._reduction.windows import beam_in_window, check_window, faint_beam
from tofres._resolution.instrument import Instrument
from tofres._runs.run import Camera, Run

_CUT_REFLECTED = (
    "The pixels that are left see only some of the angles that the kernels hold, so the scale, q "
    "and any fitted SLD or thickness are off."
)
_CUT_DIRECT = "The curve is too high, and by more at some wavelengths than at others."


@dataclass(frozen=True)
class Choices:
    """The options of one reduction. None leaves a choice to the data."""

    angle_deg: float | None = None
    bin_width: float | None = None
    wavelength_range: tuple[float, float] | None = None
    background: bool = True
    normalise: str | None = None
    pixels: tuple[float, float] | None = None
    direct_pixels: tuple[float, float] | None = None
    sample_length_mm: float | None = None
    spectrum: str = "direct"

    def given(self) -> dict[str, object]:
        """The options that are not at their defaults."""
        usual = asdict(Choices())
        return {k: v for k, v in asdict(self).items() if not np.array_equal(v, usual[k])}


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


def extract(run: Run, direct: Run, choices: Choices) -> Pair:
    pairing.check_pair(run, direct, angle_given=choices.angle_deg is not None)
    used("angle_deg")
    if run.camera and direct.camera:
        return _from_images(run, run.camera, direct, direct.camera, choices)
    return _from_counts(run, direct, choices)


def _from_counts(run: Run, direct: Run, choices: Choices) -> Pair:
    angle = pairing.stated_angle(run, direct, choices.angle_deg)
    not_used("pixels", "direct_pixels", because=f"{run.path.name} holds counts without pixels")
    if run.background is None and direct.background is None:
        not_used("background", because=f"{run.path.name} has no background column to leave out")
    else:
        used("background")
    sides = []
    for one in (run, direct):
        beside = one.background if choices.background else None
        estimate = None if beside is None else beside * one.background_scale
        sides.append(
            Side(one, counted(one.counts[:, 0], estimate, one.background_scale), one.instrument)
        )
    subtracted = choices.background and run.background is not None
    header = "" if run.angle_deg in (None, angle) else f"; the header says {run.angle_deg:g}°"
    note = f"angle {angle:g}° (given{header}), {'' if subtracted else 'no '}background subtracted"
    return Pair(sides[0], sides[1], angle, [note])


@lru_cache(maxsize=8)
def nominal_wavelength(instrument: Instrument, shortest: float) -> Floats:
    """Each channel's wavelength for a flat spectrum one frame long."""
    merged = -(-(len(instrument.channel_edges_deg) - 1) // 256)
    table = channel_table(flat(instrument, shortest, shortest + frame(instrument)), merged)
    return np.repeat(main_wavelength(table), merged)[: len(instrument.channel_edges_deg) - 1]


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


def _from_images(run: Run, camera: Camera, direct: Run, other: Camera, choices: Choices) -> Pair:
    used("pixels", "direct_pixels", "background")
    image = image_of(run, camera, None, reflected=True)
    direct_image = image_of(direct, other, None, reflected=False)
    spot = _direct_beam(direct_image, choices)
    ridge, found = _reflected_beam(image, direct_image, spot, choices)
    seen = ridge.counts > 0
    if seen:
        pairing.check_measured_angle(run, found, choices.angle_deg)
    else:
        _check_faint_beam(run, ridge, found, choices)
    check_window(image, ridge, "--pixels", _CUT_REFLECTED)
    check_window(direct_image, spot, "--direct-pixels", _CUT_DIRECT)
    angle = round(found, 5) if choices.angle_deg is None else choices.angle_deg
    sides, notes = [], [_angle_note(angle, found, ridge, spot, camera, choices)]
    for one, at, name in ((image, ridge, "reflected"), (direct_image, spot, "direct")):
        beam, told = one.count(at, background=choices.background)
        where = f"at pixel {at.centre:.2f}, sigma {at.sigma:.2f}" if at.counts else "not seen"
        notes.append(f"{name} beam {where}: {told}")
        longer = one.camera.extra_flight_mm(angle, reflected=one is image)
        position = round(_detector_mm(one.run, camera, angle) + longer, 1)
        sides.append(
            Side(one.run, beam, one.run.instrument.replace(detector={"position_mm": position}))
        )
    return _without_doubtful_disk(Pair(sides[0], sides[1], angle, notes))


def _detector_mm(run: Run, camera: Camera, angle_deg: float) -> float:
    """The detector's position, without the longer flight that an exported instrument includes."""
    given, recorded = (i.detector.position_mm for i in (run.instrument, run.as_recorded))
    exported = round(recorded + camera.extra_flight_mm(angle_deg, reflected=True), 1)
    return recorded if given == exported else given


def _direct_beam(image: Image, choices: Choices) -> Ridge:
    window = choices.direct_pixels
    spot = None if window is None else beam_in_window(image, window, "--direct-pixels")
    return spot or image.find()


def _reflected_beam(
    image: Image, direct_image: Image, spot: Ridge, choices: Choices
) -> tuple[Ridge, float]:
    """The reflected beam and the angle that its position gives, if the runs are what they claim."""
    run, camera, direct, other = image.run, image.camera, direct_image.run, direct_image.camera
    given = choices.angle_deg
    beam_deg = math.degrees(2 * spot.sigma * abs(other.pitch_mm) / other.distance_mm) / 2
    stated = [a for a in (given, run.motors and run.motors.grazing_deg) if a is not None]

    def angle_at(pixel: float) -> float:
        return camera.grazing_deg(pixel, other, spot.centre)

    def deflected(pixel: float) -> bool:  # some of the beam may pass the sample by
        return abs(angle_at(pixel)) > beam_deg

    def expected(pixel: float) -> bool:
        return deflected(pixel) and (
            not stated or any(pairing.agree(angle_at(pixel), angle) for angle in stated)
        )

    if choices.pixels is None:
        ridge = image.find(deflected)
    elif seen := beam_in_window(image, choices.pixels, "--pixels", expected):
        ridge = seen
    elif given is None:
        raise InputError(
            f"{run.path}: no beam stands out from the background in pixels {choices.pixels[0]:g} "
            f"to {choices.pixels[1]:g}, so the angle cannot be measured. Choose another window, "
            "or give the angle of a faint beam with --angle."
        )
    else:
        ridge = faint_beam(choices.pixels)
    found = angle_at(ridge.centre)
    pairing.check_roles(run, direct, found, angle_given=given is not None)
    if not (run.motors and direct.motors) and _is_swapped(camera, other, found):
        raise pairing.swapped(
            run, direct, "the detector had moved for the second and not for the first"
        )
    if not deflected(ridge.centre) and given is None:
        raise InputError(
            f"The beam in {run.path} lies where the direct beam of {direct.path} does, so nothing "
            "was reflected. Give a reflected run and a direct beam."
        )
    return ridge, found


def _check_faint_beam(run: Run, ridge: Ridge, middle_deg: float, choices: Choices) -> None:
    """Check the given angle against the motors, and against the window that holds no clear beam."""
    pairing.check_measured_angle(run, None, choices.angle_deg)
    if run.camera is None or choices.angle_deg is None:
        return
    reach = abs(run.camera.grazing_deg(ridge.half_window, run.camera, 0))
    nearest = np.clip(abs(choices.angle_deg), abs(middle_deg) - reach, abs(middle_deg) + reach)
    if not pairing.agree(float(nearest), choices.angle_deg):
        raise InputError(
            f"{run.path}: no beam stands out in pixels {ridge.first} to {ridge.last}, and one at "
            f"{choices.angle_deg:g}° would miss them: they lie round {middle_deg:.3f}°. Mend "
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
    angle: float, found: float, ridge: Ridge, spot: Ridge, camera: Camera, choices: Choices
) -> str:
    if not ridge.counts:
        return f"angle {angle:g}° (given; the beam is too faint to confirm it)"
    if choices.angle_deg is not None:
        return f"angle {angle:g}° (given; the beams' positions say {found:.4f}°)"
    error = (
        math.degrees(
            math.hypot(ridge.error, spot.error) * abs(camera.pitch_mm) / camera.distance_mm
        )
        / 2
    )
    return f"angle {angle:.4f}° ± {error:.5f}° (counting error), from the two beams' positions"


def _without_doubtful_disk(pair: Pair) -> Pair:
    """Leave out a third disk that, as recorded, would have stopped much of what was counted."""
    instrument, net = pair.direct.instrument, np.maximum(pair.direct.beam.net, 0)
    if len(instrument.disks) < 3:
        return pair
    two = instrument.replace(disks=instrument.disks[:2])
    reach = Timing(instrument).paths((0.5, 3 * frame(instrument))).span
    wavelength = nominal_wavelength(two, 1.5)
    passed = ((wavelength[:, None] >= reach[:, 0]) & (wavelength[:, None] <= reach[:, 1])).any(
        axis=1
    )
    if net[~passed].sum() < 0.01 * net.sum():
        return pair
    warn(
        f"{pair.direct.run.path}: disk 3's recorded phase contradicts the direct beam, so it is"
        " left out."
    )
    reflected, direct = (
        s._replace(instrument=s.instrument.replace(disks=s.instrument.disks[:2])) for s in pair[:2]
    )
    return pair._replace(reflected=reflected, direct=direct)
