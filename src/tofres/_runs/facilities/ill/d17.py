"""D17: a horizontal scattering plane, and one pair of disks."""

import math

import numpy as np

from tofres._base.errors import warn
from tofres._base.types import Floats
from tofres._resolution.instrument import Instrument
from tofres._runs.entry import Entry
from tofres._runs.facilities.ill.beamline import (
    FLIGHT_MM,
    GAP_MM,
    PHASE_DEG,
    RPM,
    SLIT_MM,
    Beamline,
    Chopper,
    is_after,
    start_of,
)
from tofres._runs.recording import Camera, Motors

_VIRTUAL, _DISTANCE = "instrument/VirtualChopper/", "instrument/Distance/"
_RADIUS_MM, _PIXEL_MM = 360.0, 1.195  # in no file; instrument/PSD/mppx rounds the latter to 1.2
_OLD_WINDOW_DEG, _NEW_WINDOW_DEG, _NEW_DISKS = 45.0, 20.0, "2020-07-31"
_GAP_IN_METRES = "2019-08-19"  # before that in cm, and from the new disks on in mm
_USUAL_SPACING_MM = (20.0, 200.0)
_USUAL_OPENING_DEG = (-5.0, 15.0)
_AVERAGED_ABOVE_S = 30.0
_SAME_PHASE_DEG = 1.0
_NEAR_DEG, _HALO = 0.2, 0.02  # a direct beam puts far less than this share of itself so far aside
_TRIED_YEAR = 2014


def beamline(entry: Entry) -> Beamline:
    chopper = _chopper(entry)
    slits = tuple(
        (
            entry.number(
                f"{_DISTANCE}S{n}_Sample", f"{_DISTANCE}S{n}toSample", unit="mm", within=SLIT_MM
            ),
            entry.number(
                f"instrument/VirtualSlitAxis/s{n}w_actual_width", unit="mm", within=GAP_MM
            ),
        )
        for n in (2, 3)
    )
    detector = entry.number(
        "instrument/det/value", "instrument/DET/value", unit="mm", within=FLIGHT_MM
    )
    return Beamline(chopper, _midway_to_sample(entry, chopper), slits, detector, "horizontal")


def _midway_to_sample(entry: Entry, chopper: Chopper) -> float:
    newer = f"{_DISTANCE}MidChopper_Sample", f"{_VIRTUAL}MidChopper_Sample_distance"
    oldest = f"{_VIRTUAL}dist_chop_samp"  # in metres, and from the first disk
    if entry.find(*newer, zero_is_unset=True) or not (oldest in entry.group or entry.find(oldest)):
        return entry.number(*newer, oldest, unit="mm (m for the last)", within=FLIGHT_MM)
    return 1e3 * entry.number(oldest, unit="m", within=(0.3, 20.0)) - chopper.spacing_mm / 2


def _chopper(entry: Entry) -> Chopper:
    rpm, *phases = _averages(entry) or _momentary(entry)
    chopper = Chopper(
        rpm,
        (phases[0], phases[1]),
        _NEW_WINDOW_DEG if is_after(entry, _NEW_DISKS) else _OLD_WINDOW_DEG,
        entry.number(
            f"{_VIRTUAL}poff", f"{_VIRTUAL}pickup_offset", unit="degrees", within=PHASE_DEG
        ),
        entry.number(
            f"{_VIRTUAL}open_offset", f"{_VIRTUAL}openOffset", unit="degrees", within=(-45, 45)
        ),
        _spacing_mm(entry),
        _RADIUS_MM,
    )
    if entry.find("window_deg"):
        return chopper._replace(window_deg=entry.number("window_deg", within=(1, 180)))
    other = chopper._replace(window_deg=_OLD_WINDOW_DEG + _NEW_WINDOW_DEG - chopper.window_deg)
    low, high = _USUAL_OPENING_DEG
    if not low <= chopper.opening_deg <= high and low <= other.opening_deg <= high:
        # Disks that stay shut would have given no run at all; wide-open ones might.
        if start_of(entry) is None or chopper.opening_deg < low:
            chopper = other
        warn(
            f"{entry.path.name}: the disks' window is taken as {chopper.window_deg:g}°. The run's "
            f"date and their phases do not agree on it; those suit {other.window_deg:g}°. Settle "
            f"it with --field window_deg=…."
        )
    return chopper


def _momentary(entry: Entry) -> list[float]:
    return [
        entry.number("instrument/Chopper1/rotation_speed", unit="rpm", within=RPM),
        *(
            entry.number(f"instrument/Chopper{n}/phase", unit="degrees", within=PHASE_DEG)
            for n in (1, 2)
        ),
    ]


def _averages(entry: Entry) -> list[float] | None:
    """The first disk's speed and both phases over the run, if it was long enough to have them."""
    if (entry.positive("duration", "time") or math.inf) <= _AVERAGED_ABOVE_S:
        return None
    for place in ("instrument/Chopper{}/{}_average", _VIRTUAL + "chopper{}_{}_average"):
        speed, other_speed, phase, other_phase = (
            entry.logged(place.format(n, what)) for what in ("speed", "phase") for n in (1, 2)
        )
        if phase is not None and phase > 360:  # before 2018 these two were written to each other
            phase = other_speed
            entry.notes.append("chopper1_phase_average and chopper2_speed_average exchanged back")
        if (
            speed
            and RPM[0] <= speed <= RPM[1]
            and phase is not None
            and other_phase is not None
            and (phase or other_phase)
        ):
            _compare_with_momentary(entry, other_phase - phase)
            return [speed, phase, other_phase]
    entry.notes.append("the chopper's averages are not set, so its momentary values are used")
    return None


def _compare_with_momentary(entry: Entry, averaged_deg: float) -> None:
    first, second = (entry.logged(f"instrument/Chopper{n}/phase") for n in (1, 2))
    if first is None or not second:
        return
    if abs((second - first - averaged_deg + 180) % 360 - 180) > _SAME_PHASE_DEG:
        warn(
            f"{entry.path.name}: the disks were {averaged_deg:.2f}° apart on average, which is "
            f"used, but {second - first:.2f}° when the file was written. The chopper may have "
            f"slipped."
        )


def _spacing_mm(entry: Entry) -> float:
    """Its unit changed twice. The disks' travel is so short that the size tells which it is."""
    gap, motor = f"{_DISTANCE}ChopperGap", "instrument/cht/value"
    unit = "mm" if is_after(entry, _NEW_DISKS) else "m" if is_after(entry, _GAP_IN_METRES) else "cm"
    name, _ = entry.find(gap, motor, zero_is_unset=True) or (gap, 0.0)
    if name == motor:
        unit = "cm"
        entry.notes.append(f"the disks' spacing taken from the motor {motor}, in cm")
    value, per_unit = entry.number(name, unit=unit), {"mm": 1.0, "cm": 10.0, "m": 1000.0}
    low, high = _USUAL_SPACING_MM
    fitting = [own for own, mm in per_unit.items() if low <= value * mm <= high]
    if not fitting:
        raise entry.fault(name, f"is {value:g}, which in no unit is a spacing of the disks", unit)
    if unit not in fitting:
        if start_of(entry) and name not in entry.given.asked_for:
            warn(
                f"{entry.path.name}: {name} is {value:g}, which is taken in {fitting[0]}, although "
                f"at this run's date it should be in {unit}."
            )
        unit = fitting[0]
    return value * per_unit[unit]


def camera(entry: Entry, instrument: Instrument, pixels: int) -> Camera:
    """A higher pixel is a lower angle."""
    arm = entry.number(
        "instrument/dan/value", "instrument/DAN/value", unit="degrees", within=(-180, 180)
    )
    way = instrument.detector.position_mm - instrument.sample.position_mm
    return Camera(-_PIXEL_MM, way, arm_deg=arm, axis_pixel=(pixels - 1) / 2, knows_zero=True)


def motors(entry: Entry, camera: Camera, counts: Floats) -> Motors | None:
    """The detector is wide enough to hold both beams, so only its image tells which one it has."""
    if (grazing := entry.logged("instrument/san/value", "instrument/SAN/value")) is None:
        return None
    two_theta = np.array([camera.two_theta_deg(pixel) for pixel in range(counts.shape[1])])
    straight, reflected = (
        counts[:, abs(two_theta - at) < _NEAR_DEG].sum() for at in (0, 2 * grazing)
    )
    is_straight = reflected < _HALO * straight and straight > counts.sum() / 2
    return Motors(grazing, 0.0 if is_straight else 2 * grazing)


def was_tried(entry: Entry) -> bool:
    started = start_of(entry)
    is_newer = any(f"{_DISTANCE}{name}" in entry.group for name in ("ChopperGap", "S2_Sample"))
    return started is not None and started.year == _TRIED_YEAR and not is_newer
