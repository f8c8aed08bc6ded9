"""FIGARO: a vertical scattering plane, a deflected beam, and any two of four disks."""

import math

from tofres._base.types import Floats
from tofres._resolution.instrument import Instrument
from tofres._runs.entry import Entry
from tofres._runs.facilities.ill.beamline import (
    FLIGHT_MM,
    GAP_MM,
    PHASE_DEG,
    RPM,
    SLIT_MM,
    SPACING_MM,
    Beamline,
    Chopper,
    is_after,
)
from tofres._runs.recording import Camera, Motors

_SETTING, _DISTANCE = "instrument/ChopperSetting/", "instrument/Distance/"
_COLLIMATOR, _THETA = "instrument/CollAngle/", "instrument/Theta/"
_WINDOW_DEG, _RADIUS_MM, _PIXEL_MM = 45.0, 305.0, 1.2
_OFFSET_INCLUDED = "2022-04-20"  # in the chopper's distance to the sample, after this day
_JACKS_APART_MM = 2077.0 - 1135.0
_DOWNWARDS_ABOVE = 45.0  # on the motor BGS3


def beamline(entry: Entry) -> Beamline:
    moved = _sample_moved_mm(entry)
    newest, older = f"{_DISTANCE}MidChopper_Sample", f"{_SETTING}chopperpair_sample_distance"
    midway = entry.number(newest, older, unit="mm", within=FLIGHT_MM)
    if not entry.find(newest, zero_is_unset=True) and not is_after(entry, _OFFSET_INCLUDED):
        midway += moved
    slits = tuple(
        (
            entry.number(f"{_DISTANCE}S{n}_Sample", unit="mm", within=SLIT_MM) + moved,
            _gap_mm(entry, n),
        )
        for n in (2, 3)
    )
    measured, motor = f"{_DISTANCE}Sample_CenterOfDetector_distance", "instrument/DTR/value"
    detector = entry.number(measured, motor, unit="mm", within=FLIGHT_MM)
    if not entry.find(measured, zero_is_unset=True):
        detector -= moved
        entry.notes.append("the detector's distance taken from its motor DTR")
    places = (
        f"instrument/{group}/edelay_delay" for group in ("Distance", "Theta", "MainParameters")
    )
    delay = entry.number(*places, unit="µs", default=0.0, within=(-1e6, 1e6))
    return Beamline(_chopper(entry), midway, slits, detector, "vertical", delay)


def _deflection_deg(entry: Entry) -> float:
    return entry.number(
        f"{_COLLIMATOR}actual_coll_angle", unit="degrees", default=0.0, within=(-20, 20)
    )


def _sample_moved_mm(entry: Entry) -> float:
    """Downstream, along the deflected beam."""
    level = entry.number(
        f"{_THETA}sampleHorizontalOffset",
        f"{_DISTANCE}sampleHorizontalOffset",
        f"{_DISTANCE}sample_changer_horizontal_offset",
        f"{_THETA}sample_horizontal_offset",
        unit="mm",
        default=0.0,
        within=(-1000, 1000),
    )
    return level / math.cos(math.radians(_deflection_deg(entry)))


def _gap_mm(entry: Entry, slit: int) -> float:
    """The last slit's true gap depends on the motor BGS3, by the steps that Mantid applies."""
    name = f"instrument/VirtualSlitAxis/S{slit}H_actual_height"
    gap, motor = entry.number(name, unit="mm", within=GAP_MM), entry.logged("instrument/BGS3/value")
    if slit == 2 or motor is None or -50 <= motor < 50:
        return gap
    change = 0.08 if motor >= 150 else 0.06 if motor >= 50 else -0.24 if motor < -150 else -0.12
    if gap + change < GAP_MM[0]:
        raise entry.fault(name, f"is {gap:g}, which is shut with BGS3 at {motor:g}", "mm")
    entry.notes.append(f"the last slit's gap changed by {change:+g} mm, for BGS3 at {motor:g}")
    return gap + change


def _chopper(entry: Entry) -> Chopper:
    pair = [
        round(entry.number(f"{_SETTING}{n}Chopper", within=(1, 4))) for n in ("first", "second")
    ]
    if pair[0] == pair[1]:
        raise entry.fault(f"{_SETTING}secondChopper", f"is {pair[1]}, the same disk as the first")

    def of_disk(number: int, what: str, unit: str, within: tuple[float, float]) -> float:
        places = (f"instrument/{group}{number}/{what}" for group in ("chopper", "CH"))
        return entry.number(*places, unit=unit, within=within)

    first = of_disk(pair[0], "phase", "degrees", (PHASE_DEG[0], 1000))
    return Chopper(
        of_disk(pair[0], "rotation_speed", "rpm", RPM),
        (
            first if first <= 360 else 0.0,
            of_disk(pair[1], "phase", "degrees", PHASE_DEG),
        ),  # 999.9 leads
        entry.number("window_deg", default=_WINDOW_DEG, within=(1, 180)),
        entry.number(f"{_COLLIMATOR}poff", unit="degrees", within=PHASE_DEG),
        entry.number(
            f"{_COLLIMATOR}open_offset",
            f"{_COLLIMATOR}openOffset",
            unit="degrees",
            within=(-45, 45),
        ),
        entry.number(f"{_SETTING}distSeparationChopperPair", unit="mm", within=SPACING_MM),
        _RADIUS_MM,
    )


def camera(entry: Entry, instrument: Instrument, pixels: int) -> Camera:
    """A higher pixel is higher up. Older files give the arm's angle by the heights of two jacks."""
    stated, jacks = (
        "instrument/VirtualAxis/DAN_actual_angle",
        [f"instrument/DH{n}/value" for n in (1, 2)],
    )
    if entry.find(stated) or not any(jack in entry.group for jack in jacks):
        arm = entry.number(stated, unit="degrees", within=(-90, 90))
    else:
        near, far = (entry.number(jack, unit="mm") for jack in jacks)
        arm = math.degrees(math.atan((far - near) / _JACKS_APART_MM))
    way = instrument.detector.position_mm - instrument.sample.position_mm
    return Camera(_PIXEL_MM, way, arm_deg=arm, axis_pixel=(pixels - 1) / 2)


def motors(entry: Entry, camera: Camera, counts: Floats) -> Motors | None:
    """A direct beam keeps the wanted angle of its run, so only the detector tells the two apart."""
    if (wanted := entry.logged(f"{_THETA}wanted_theta")) is None:
        return None
    side = -1.0 if (entry.logged("instrument/BGS3/value") or 0.0) > _DOWNWARDS_ABOVE else 1.0
    tilt = abs(_deflection_deg(entry))  # against the side to which the beam is then reflected
    has_moved = abs(camera.arm_deg + side * tilt) > abs(wanted)
    return Motors(side * abs(wanted), 2 * side * abs(wanted) * has_moved, tilt)


def was_tried(entry: Entry) -> bool:
    return False
