"""NeXus files of PLATYPUS and SPATZ at ANSTO.

On both, the trigger fires near the middle of the first spinning disk's window, which closes at
(aperture + its offset)/2, and the second disk opens `overlap` degrees before that. The files do
not record which way the disks' edges sweep, nor SPATZ's radius: "+z" and 350 mm are assumed.
"""

import math
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from tofres._base import limits
from tofres._base.errors import InputError, warn
from tofres._base.schema import checked
from tofres._base.types import Floats
from tofres._formats import hdf
from tofres._instrument.channels import frame, nominal_wavelength
from tofres._instrument.timing import Timing
from tofres._resolution.instrument import Instrument
from tofres._runs.entry import Entry, FieldError, Given, channels_of
from tofres._runs.recording import Camera, Correction, Logged, Motors, Recording
from tofres._sample.spin_states import UNPOLARISED

INSTRUMENTS = ("PLATYPUS", "SPATZ")

_P = "instrument/parameters/"
_BAND = (2.8, 18.5)
_POLARISED_BAND = (2.8, 12.5)  # polarised beams fade beyond it
_PLATYPUS_APERTURES = {1: 60.0, 2: 10.0, 3: 25.0, 4: 60.0}
_SPATZ_APERTURES = {"c01": 26.0, "c02": 42.0, "c2b": 43.5, "c03": 126.0}
_MIRRORS = {"SB": ["guide1"], "DB": ["guide1", "guide2"]}
_FLIPPERS = {"POL": ["polarizer"], "POLANAL": ["polarizer", "analyzer"]}
_MOST_STOPPED = 0.01  # of a direct beam; its background alone leaves less in the dark channels
_FLIPPER_ON = 0.1  # A; a working flipper draws several

# What else is logged for each scan point: where, how far it wanders when left alone, and its unit.
# PLATYPUS's attenuator is not among them, as it swings to and fro while it works.
_LOGGED = {
    "sample/translate_x": ("the sample's sideways position", 0.05, "mm"),
    "sample/translate_z": ("the sample's height", 0.02, "mm"),
    "sample/sphi": ("the sample's roll", 0.02, "°"),
    "sample/sx": ("the sample's position sx", 0.02, "mm"),
    "sample/sxtop": ("the sample's position sxtop", 0.02, "mm"),
    "sample/sy": ("the sample's position sy", 0.05, "mm"),
    "sample/stilt": ("the sample's roll", 0.02, "°"),
    "sample/tc1/sensor/bathtemp": ("the bath's temperature", 1.0, "°C"),
    "sample/ma1/sensor/desired_current": ("the magnet's current", 0.01, "A"),
    "sample/ma1/sensor/desired_field": ("the magnet's field", 0.001, ""),
    "instrument/att": ("the attenuator's position", 1.0, "mm"),
    **{
        f"instrument/slits/{slit}/{way}/gap": (f"the {slit} slit's {way} gap", 0.05, "mm")
        for slit in ("first", "second", "third", "fourth")
        for way in ("vertical", "horizontal")
    },
}


def recognises(path: Path) -> bool:
    if not hdf.is_hdf(path):
        return False
    with hdf.opened(path) as file:
        choppers = "entry1/instrument/disk_chopper", "entry1/instrument/chopper/c01"
        return "entry1/data/hmm" in file and any(chopper in file for chopper in choppers)


def scan_points(path: Path) -> int:
    with hdf.opened(path) as file:
        return _shape(Entry(file, "entry1", path, 0, Given()))[0]


def _shape(entry: Entry) -> tuple[int, ...]:
    shape = tuple(entry.group["data/hmm"].shape)
    if len(shape) != 4 or not all(shape):
        raise InputError(f"{entry.path}: data/hmm has the shape {shape}, not (scan, time, y, x).")
    hdf.check_size(entry.path, "one scan point of data/hmm", shape[1:])
    if max(shape[:2]) > limits.CHANNELS:
        raise InputError(
            f"{entry.path}: data/hmm, {shape}, is over the limit of {limits.CHANNELS}."
        )
    return shape


def read(path: Path, scan: int, given: Given) -> Recording:
    with hdf.opened(path) as file:
        return _read(Entry(file, "entry1", path, scan, given))


def _read(entry: Entry) -> Recording:
    platypus = "instrument/disk_chopper" in entry.group
    counts = entry.group["data/hmm"][entry.scan].sum(axis=2 if platypus else 1, dtype=float)
    entry.check_counts("data/hmm", counts)
    camera = _platypus_camera(entry) if platypus else _spatz_camera(entry)
    if not (1e-3 < abs(camera.pitch_mm) < 100 and camera.distance_mm > 1):
        raise InputError(
            f"{entry.path}: the detector's pixel size or distance is impossible. Give it with "
            f"--field, as y_pixels_per_mm, qz_pixel_size or longitudinal_translation."
        )

    def describe() -> Instrument:
        table = _platypus(entry) if platypus else _spatz(entry)
        edges = entry.array("data/time_of_flight").astype(float)
        if len(edges) != len(counts) + 1:
            raise InputError(f"{entry.path}: data/hmm does not match its time edges.")
        sample = entry.number(_P + "sample_distance")
        table |= {
            "sample": {"position_mm": sample},
            "detector": {"position_mm": round(sample + camera.distance_mm, 1)},
            "channels": channels_of(edges, table["frequency_hz"]),
        }
        return checked(Instrument, table, str(entry.path))

    instrument = entry.described(describe)
    try:
        started = datetime.fromisoformat(entry.text("start_time"))
    except ValueError:  # early files give only the time of day
        started = None
    return Recording(
        Path(entry.path),
        counts,
        instrument,
        camera,
        monitor=max(entry.number("monitor/bm1_counts", default=0.0), 0.0) or None,
        time_s=max(entry.number("instrument/detector/time", default=0.0), 0.0) or None,
        band=_POLARISED_BAND if _mode(entry) in _FLIPPERS else _BAND,
        title=entry.text("sample/name"),
        facility="ANSTO",
        started=started,
        mode=_mode(entry),
        polarisation=_spin_state(entry),
        motors=_platypus_motors(entry, camera) if platypus else _spatz_motors(entry, camera),
        readings={
            what: Logged(value, jitter, unit)
            for name, (what, jitter, unit) in _LOGGED.items()
            if (value := entry.logged(name)) is not None
        },
        notes=tuple(dict.fromkeys(entry.notes)),
        review=None if platypus else _review_third_disk,
    )


def _mode(entry: Entry) -> str:
    return entry.text(_P + "mode").upper()


def _spin_state(entry: Entry) -> str:
    """ORSO's code. The polariser and the analyser pass spin down unless their flipper is on."""
    code = ""
    for device in _FLIPPERS.get(_mode(entry), ()):
        current = entry.logged(f"instrument/{device}_flipper/flip_current")
        if current is None:
            warn(
                f"{entry.path} does not record the current of the {device}'s flipper, which is "
                "taken to be off. Check the spin state in the logbook."
            )
        code += "p" if abs(current or 0.0) > _FLIPPER_ON else "m"
    return code.ljust(2, "o") if code else UNPOLARISED


def _platypus_motors(entry: Entry, camera: Camera) -> Motors | None:
    """The setpoint `omega` is stale after a move by hand, so it serves only for want of a motor."""
    stage, setpoint = entry.logged("sample/sth"), entry.logged(_P + "omega")
    if not camera.level_sample:
        grazing = setpoint if stage is None else stage
        deflection = math.degrees(math.atan(camera.shift_mm / camera.distance_mm))
        return None if grazing is None else Motors(grazing, deflection)
    # With one mirror or two, the beam leaves the level at the first and passes the third slit.
    mirror = entry.number(_P + "guide1_distance")
    if height := entry.logged("instrument/slits/third/vertical/st3vt"):
        tilt = math.atan2(-height, _third_slit_mm(entry) - mirror)
    elif setpoint is not None and setpoint > 0:
        tilt = math.radians(setpoint)
    else:
        return None
    rise = camera.shift_mm + (entry.number(_P + "sample_distance") - mirror) * math.tan(tilt)
    deflection = math.degrees(tilt + math.atan(rise / camera.distance_mm))
    return Motors(math.degrees(tilt) + (stage or 0.0), deflection, math.degrees(tilt))


def _spatz_motors(entry: Entry, camera: Camera) -> Motors | None:
    stage = entry.logged("sample/som")
    return None if stage is None else Motors(stage, camera.arm_deg)


def _third_slit_mm(entry: Entry) -> float:
    return entry.number("instrument/slits/ss3y", default=0.0) or entry.number(_P + "slit3_distance")


def _disk(position: float, opens: float, aperture: float) -> dict[str, Any]:
    window = [round(opens, 4), round(opens + aperture, 4)]
    return {"position_mm": position, "radius_mm": 350.0, "windows_deg": [window], "sweep": "+z"}


def _slits(entry: Entry, direction: str, third: float) -> list[dict[str, float]]:
    slits = []
    for name, position in (("second", entry.number(_P + "slit2_distance")), ("third", third)):
        gap = entry.number(f"instrument/slits/{name}/{direction}/gap")
        if gap <= 0:
            path = f"instrument/slits/{name}/{direction}/gap"
            raise entry.fault(path, f"is {gap:g}, so the {name} slit is closed", "mm")
        slits.append({"position_mm": position, "gap_mm": round(gap, 3) or gap})
    return slits


def _no_pair(entry: Entry) -> FieldError:
    return FieldError(
        f"{entry.path}: no pair of disks was spinning, so there is no time of flight. Give their "
        "speeds with --field if the record is wrong, or the whole instrument with --instrument."
    )


def _platypus(entry: Entry) -> dict[str, Any]:
    chopper = "instrument/disk_chopper/ch"
    rpm = {n: abs(entry.number(f"{chopper}{n}speed")) for n in _PLATYPUS_APERTURES}
    first, second = (int(entry.number(_P + role, default=0.0)) for role in ("master", "slave"))
    if not (first in rpm and second in rpm and first < second):
        first, second = 1, next((n for n in (2, 3, 4) if rpm[n] > 10), 0)
    if not second or rpm[first] <= 10:
        raise _no_pair(entry)
    wide, narrow = _PLATYPUS_APERTURES[first], _PLATYPUS_APERTURES[second]
    closes = (wide + entry.number(_P + "chopper1_phase_offset")) / 2
    phase = entry.number(f"{chopper}{second}phase") * (-1 if second == 4 else 1)
    overlap = (wide + narrow) / 2 - phase - entry.number(f"{_P}chopper{second}_phase_offset")
    mode = _mode(entry)
    table = {
        "name": "PLATYPUS",
        "frequency_hz": rpm[first] / 60,
        "scattering_plane": "vertical",
        "disk": [
            _disk(entry.number(f"{_P}chopper{first}_distance"), closes - wide, wide),
            _disk(entry.number(f"{_P}chopper{second}_distance"), closes - overlap, narrow),
        ],
        "slit": _slits(entry, "vertical", _third_slit_mm(entry)),
    }
    if mode in _FLIPPERS:
        table["efficiencies"] = _efficiencies(_FLIPPERS[mode])
    if mode in _MIRRORS:
        table["mirror"] = [
            {"position_mm": entry.number(f"{_P}{m}_distance")} for m in _MIRRORS[mode]
        ]
    return table


def _efficiencies(devices: list[str]) -> dict[str, Any]:
    """As refnx has them, from Rev. Sci. Instrum. 83, 081301 (2012)."""
    wavelength = np.geomspace(1, 20, 40).round(2)
    table: dict[str, Any] = {"wavelength_angstrom": wavelength}
    for key, base in [("polariser", 0.47), ("analyser", 0.51)][: len(devices)]:
        table |= {key: (0.993 - 0.57 * base**wavelength).round(5), f"{key}_flipper": 0.997}
    return table


def _platypus_camera(entry: Entry) -> Camera:
    return Camera(
        entry.number(_P + "y_pixels_per_mm", default=1.177),
        entry.number("instrument/detector/longitudinal_translation"),
        shift_mm=entry.number("instrument/detector/vertical_translation"),
        on_arc=False,
        level_sample=_mode(entry) in _MIRRORS,
    )


def _spatz(entry: Entry) -> dict[str, Any]:
    hertz = {d: abs(entry.number(f"instrument/chopper/{d}/spee")) for d in _SPATZ_APERTURES}
    spinning = [disk for disk in ("c01", "c02", "c2b") if hertz[disk] > 2]
    if len(spinning) < 2:
        raise _no_pair(entry)
    first, second = spinning[:2]
    number = first[2]
    position = {
        "c01": 0.0,
        "c02": entry.number("instrument/ch02_distance/pos"),
        "c2b": entry.number(_P + "ch02b_distance"),
    }

    def phase(disk: str) -> float:
        own, master = (entry.number(f"instrument/chopper/{d}/spha") for d in (disk, first))
        return (own - master) % 360

    wide, narrow, last = (_SPATZ_APERTURES[disk] for disk in (first, second, "c03"))
    closes = (wide + entry.number(f"{_P}poff_c{number}_master")) / 2
    offset = entry.number(f"{_P}poff_{second.replace('0', '')}_slave_{number}_master")
    overlap = (wide + narrow) / 2 - phase(second) - offset
    disks = [
        _disk(position[first], closes - wide, wide),
        _disk(position[second], closes - overlap, narrow),
    ]
    if abs(hertz["c03"] - hertz[first]) < 0.02 * hertz[first]:
        centre = closes - wide / 2 + phase("c03")  # its phase is from centre to centre
        disks.append(_disk(entry.number(_P + "ch03_distance"), centre - last / 2, last))
    return {
        "name": "SPATZ",
        "frequency_hz": hertz[first],
        "scattering_plane": "horizontal",
        "disk": disks,
        "slit": _slits(entry, "horizontal", entry.number(_P + "slit3_distance")),
    }


def _spatz_camera(entry: Entry) -> Camera:
    distance = entry.number("instrument/detector/longitudinal_translation", default=0.0) or (
        entry.number("instrument/detector/detector_distance/pos")
        - entry.number(_P + "sample_distance")
    )
    pitch = -entry.number(_P + "qz_pixel_size", default=0.326)
    return Camera(pitch, distance, arm_deg=entry.number("instrument/detector/detrot"))


def _review_third_disk(instrument: Instrument, net_counts: Floats) -> Correction | None:
    """SPATZ's third disk is left out if, as recorded, it would stop much of what was counted."""
    if len(instrument.disks) < 3:
        return None
    passed = Timing(instrument).paths((0.5, 3 * frame(instrument))).span
    wavelength = nominal_wavelength(_first_two_disks(instrument), 1.5)[:, None]
    allowed = ((wavelength >= passed[:, 0]) & (wavelength <= passed[:, 1])).any(axis=1)
    counts = np.maximum(net_counts, 0)
    if counts[~allowed].sum() < _MOST_STOPPED * counts.sum():
        return None
    reason = "disk 3's recorded phase contradicts the direct beam, so it is left out"
    return Correction(reason, _first_two_disks)


def _first_two_disks(instrument: Instrument) -> Instrument:
    return instrument.replace(disks=instrument.disks[:2])
