"""NeXus files of D17 and FIGARO at the ILL.

The paths have moved between reactor cycles, so each setting lists all its places, the newest first.
Only D17's layout of 2014 has been read from a real file; the others are known from the source of
Mantid's reader. The files do not record which way the disks' edges sweep: "+z" is assumed.
"""

import math
from pathlib import Path

import numpy as np

from tofres._base.errors import InputError, warn
from tofres._base.types import Floats
from tofres._formats import hdf
from tofres._resolution.instrument import Instrument
from tofres._runs.entry import Entry, FieldError, Given
from tofres._runs.facilities.ill import d17, figaro
from tofres._runs.facilities.ill.beamline import Beamline, start_of
from tofres._runs.recording import Logged, Recording
from tofres._runs.timing_check import review_timing

INSTRUMENTS = ("D17", "FIGARO")

_BEAMLINES = {"D17": d17, "FIGARO": figaro}
_NOT_SET = (777.0, 777.777)
_SAME_SUM = 1e-6  # it is kept in single precision
_LOGGED = {  # what else should stay the same between runs that are added
    "sample/temperature": ("the sample's temperature", 1.0, "K"),
    "sample/field": ("the sample's field", 0.001, "T"),
    "instrument/sht/value": ("the sample's height", 0.02, "mm"),
    "instrument/trs/value": ("the sample's position trs", 0.02, "mm"),
    "instrument/VirtualSampleChanger/actual_changer": ("the sample changer's place", 0.5, ""),
}


def _entry(file: hdf.Group, path: Path, given: Given) -> Entry:
    return Entry(file, "entry0", path, 0, given, lambda x: any(abs(x - n) < 1e-3 for n in _NOT_SET))


def _name(entry: Entry) -> str:
    return entry.text("instrument/name").upper()


def recognises(path: Path) -> bool:
    if not hdf.is_hdf(path):
        return False
    with hdf.opened(path) as file:
        return "entry0/instrument/name" in file and _name(_entry(file, path, Given())) in _BEAMLINES


def scan_points(path: Path) -> int:
    return 1


def read(path: Path, scan: int, given: Given) -> Recording:
    with hdf.opened(path) as file:
        return _read(_entry(file, path, given))


def _read(entry: Entry) -> Recording:
    name = _name(entry)
    counts, module = _counts(entry, name), _BEAMLINES[name]
    seen: list[Beamline] = []

    def describe() -> Instrument:
        seen.append(module.beamline(entry))
        return seen[0].instrument(name, _edges_us(entry, len(counts), seen[0].delay_us), entry.path)

    instrument = entry.described(describe)
    camera = module.camera(entry, instrument, counts.shape[1])
    readings = {
        what: Logged(value, jitter, unit)
        for path, (what, jitter, unit) in _LOGGED.items()
        if (value := entry.logged(path)) is not None
    }
    if seen and instrument is not entry.given.instrument:
        readings |= seen[0].readings(instrument)
    if not module.was_tried(entry):
        entry.notes.append(
            f"this layout of {name} was never seen in a real file, so check the settings that "
            "`tofres inspect` shows against the logbook"
        )
    return Recording(
        entry.path,
        counts,
        instrument,
        camera,
        monitor=_monitor(entry),
        time_s=entry.positive("duration", "time"),
        prefers_time=True,  # the monitors count a few neutrons a second
        title=entry.text("experiment_identifier"),
        facility="ILL",
        started=start_of(entry),
        motors=module.motors(entry, camera, counts),
        readings=readings,
        notes=tuple(dict.fromkeys(entry.notes)),
        review=review_timing,
    )


def _counts(entry: Entry, instrument: str) -> Floats:
    """D17 keeps its pixels on the first axis, and FIGARO on the second."""
    names = [f"data/{name}" for name in ("PSD_data", "data") if f"data/{name}" in entry.group]
    names = names or [f"data/{name}" for name in entry.group.get("data", ())][:1]
    if not names:
        raise InputError(f"{entry.path} lacks its counts, entry0/data/PSD_data. Copy it again.")
    shape = (data := entry.group[names[0]]).shape
    if len(shape) != 3 or not all(shape):
        raise InputError(f"{entry.path}: {names[0]} has the shape {shape}, not (x, y, time).")
    if entry.logged("acquisition_mode") == 0 or shape[2] == 1:
        raise InputError(
            f"{entry.path} is a monochromatic run of {instrument} (acquisition_mode is 0, or there "
            f"is one channel). tofres reduces only time of flight: give its reduced curve to "
            f"`tofres fit`."
        )
    hdf.check_size(entry.path, names[0], shape)
    along = int(instrument == "D17")
    along = 1 - along if shape[1 - along] == 1 else along
    counts = np.ascontiguousarray(data[()].sum(axis=along, dtype=float).T)
    entry.check_counts(names[0], counts)
    stated = entry.positive("instrument/PSD/detsum")
    if stated and not math.isclose(stated, counts.sum(), rel_tol=_SAME_SUM):
        warn(
            f"{entry.path.name}: its image holds {counts.sum():.0f} counts, but its own sum, "
            f"instrument/PSD/detsum, says {stated:.0f}. The file may be damaged or cut short."
        )
    return counts


def _edges_us(entry: Entry, channels: int, more_delay_us: float) -> Floats:
    places = "instrument/PSD/time_of_flight", "monitor1/time_of_flight"
    name = next((name for name in places if name in entry.group), places[0])
    stored = [*entry.array(name).astype(float), math.nan, math.nan] if name in entry.group else []
    width, count, delay = stored[:3] if len(stored) >= 3 else (math.nan, channels, math.nan)
    width, delay = (
        entry.number(key, default=own)
        for key, own in (("channel_width_us", width), ("delay_us", delay))
    )
    if not (0 < width < 1e6 and abs(delay) < 1e7 and count == channels):
        what = f"holds {stored[:3]}, not the width, number ({channels}) and delay of the channels"
        raise FieldError(
            f"{entry.path}: entry0/{name} {what if stored else 'is missing'}. Give them with "
            f"--field channel_width_us=… and --field delay_us=…, or the whole instrument with "
            f"--instrument."
        )
    return np.asarray(delay + more_delay_us + width * np.arange(channels + 1))


def _monitor(entry: Entry) -> float | None:
    if total := entry.positive("monitor1/monsum"):
        return total
    total = float(entry.array("monitor1/data").sum()) if "monitor1/data" in entry.group else 0.0
    return total if total > 0 else None
