"""A reflected run and its direct beam, taken down to counts per channel and an angle."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tofres._errors import InputError, warn
from tofres._instrument.instrument import Instrument
from tofres._instrument.timing import Timing
from tofres._measurement.ridge import Beam, Image, Ridge, counted
from tofres._measurement.run import Camera, Run
from tofres._measurement.unfolding import channel_table, flat, frame, main_wavelength
from tofres._types import Floats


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
    if run.camera and direct.camera:
        return _from_images(run, run.camera, direct, direct.camera, choices)
    if run.camera or direct.camera:
        raise InputError(
            f"{run.path} and {direct.path} are of different kinds. Give two of one kind."
        )
    angle = run.angle_deg if choices.angle_deg is None else choices.angle_deg
    if angle is None:
        raise InputError(f"{run.path} does not give the angle. Pass --angle (angle_deg in Python).")
    if run.angle_deg == 0 and direct.angle_deg:
        raise swapped(run, direct, "its header gives an angle of 0")
    sides = []
    for one in (run, direct):
        beside = one.background if choices.background else None
        estimate = None if beside is None else beside * one.background_scale
        sides.append(
            Side(one, counted(one.counts[:, 0], estimate, one.background_scale), one.instrument)
        )
    subtracted = choices.background and run.background is not None
    notes = [f"angle {angle:g}° (given), {'' if subtracted else 'no '}background subtracted"]
    return Pair(sides[0], sides[1], angle, notes)


def swapped(run: Run, direct: Run, evidence: str) -> InputError:
    return InputError(
        f"{run.path} looks like a direct beam, and {direct.path} like a reflected run: {evidence}. "
        "They seem swapped; give the reflected run first."
    )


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
    used = (wavelength >= max(low, 1e-3)) & (wavelength <= high)
    if not wavelength.any():
        raise InputError(f"{run.path}: its chopper never transmits. Check the disks' phases.")
    return Image(
        run, camera, wavelength, used if used.sum() > 10 else wavelength > 0, reflected=reflected
    )


def _from_images(run: Run, camera: Camera, direct: Run, other: Camera, choices: Choices) -> Pair:
    if (
        run.instrument.name != direct.instrument.name
        or run.counts.shape[1] != direct.counts.shape[1]
    ):
        raise InputError(
            f"{run.path} and {direct.path} come from different instruments or detectors. Give the "
            "direct beam that was measured for this run."
        )
    image = image_of(run, camera, None, reflected=True)
    direct_image = image_of(direct, other, None, reflected=False)
    spot = (
        direct_image.given(*choices.direct_pixels) if choices.direct_pixels else direct_image.find()
    )
    beam_deg = math.degrees(2 * spot.sigma * abs(other.pitch_mm) / other.distance_mm) / 2

    def angle_at(pixel: float) -> float:
        return camera.grazing_deg(pixel, other, spot.centre)

    if choices.pixels:
        ridge = image.given(*choices.pixels)
    else:  # some of the beam may pass the sample by
        ridge = image.find(lambda pixel: abs(angle_at(pixel)) > beam_deg)
    found = angle_at(ridge.centre)
    if _is_swapped(camera, other, found):
        raise swapped(run, direct, "the detector had moved for the second and not for the first")
    if abs(found) < beam_deg and choices.angle_deg is None:
        raise InputError(
            f"The beam in {run.path} lies where the direct beam of {direct.path} does, so nothing "
            "was reflected. Give a reflected run and a direct beam."
        )
    angle = round(found, 5) if choices.angle_deg is None else choices.angle_deg
    sides, notes = [], [_angle_note(angle, found, ridge, spot, camera, choices)]
    for one, at, name in ((image, ridge, "reflected"), (direct_image, spot, "direct")):
        beam, told = one.count(at, background=choices.background)
        notes.append(f"{name} beam at pixel {at.centre:.2f}, sigma {at.sigma:.2f}: {told}")
        longer = one.camera.extra_flight_mm(angle, reflected=one is image)
        position = round(one.run.instrument.detector.position_mm + longer, 1)
        sides.append(
            Side(one.run, beam, one.run.instrument.replace(detector={"position_mm": position}))
        )
    return _without_doubtful_disk(Pair(sides[0], sides[1], angle, notes))


def _is_swapped(camera: Camera, other: Camera, angle_deg: float) -> bool:
    if camera.level_sample and other.level_sample:
        return angle_deg < -0.05 and camera.shift_mm < 0
    moved = [
        abs(c.grazing_deg(0, replace(c, shift_mm=0.0, arm_deg=0.0), 0)) for c in (camera, other)
    ]
    return moved[0] < 0.03 and moved[1] > 0.08


def _angle_note(
    angle: float, found: float, ridge: Ridge, spot: Ridge, camera: Camera, choices: Choices
) -> str:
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
