"""The runs of a calibration, and the phases of their instruments."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tofres._base.errors import InputError, warn
from tofres._base.files import PathLike
from tofres._base.several import for_each, listed
from tofres._base.types import Floats
from tofres._base.unused import unused_message
from tofres._instrument.timing import Timing
from tofres._reduction.pairing import warn_if_reflected
from tofres._reduction.ridge import image_of
from tofres._resolution.instrument import Instrument, as_instrument
from tofres._runs.readers import read_run
from tofres._runs.recording import SAME_SPEED
from tofres.paper._chopper import pulses

Files = PathLike | Sequence[PathLike]
Instruments = Instrument | PathLike | Sequence[Instrument | PathLike] | None
PHASE_NAMES = ("trigger_deg", "delta_deg", "eta_deg")


@dataclass(frozen=True, eq=False)
class Exposure:
    name: str
    counts: Floats
    instrument: Instrument
    as_given: Instrument  # before this run's own speed or setting was put in
    simulated: bool
    records_chopper: bool = False  # the instrument is the file's own

    @property
    def phases(self) -> Floats:
        """The middle of each channel."""
        edges = self.instrument.channel_edges_deg
        return (edges[1:] + edges[:-1]) / 2

    @property
    def delays(self) -> Floats:
        return Timing(self.instrument).gates["delay"][:-1]

    def edges(self) -> tuple[Floats, Floats]:
        """When each disk opens and closes for the fastest neutrons, offsets included."""
        opens, closes = pulses(self.instrument)
        return opens[0], closes[0]

    def since(self, phase_deg: float) -> Floats:
        """How long after a phase each channel comes, within one turn."""
        return (self.phases - phase_deg) % 360


def exposures(
    files: Files, instrument: Instruments, *, least: int = 1, disks: int = 1
) -> list[Exposure]:
    paths = listed(files)
    if len(paths) < least:
        raise InputError(
            f"This calibration needs at least {least} run{'s' * (least > 1)}, and got {len(paths)}."
        )
    found = []
    for path, described in zip(paths, for_each(instrument, len(paths), "instruments"), strict=True):
        own = None if described is None else as_instrument(described)
        run = read_run(path, own, mend="Calibrate with runs that were taken at one setting.")
        warn_if_reflected(run)
        if run.background is not None and run.background.any():
            what = f"The background column of {run.path.name}"
            warn(unused_message(what, "a calibration takes the counts as they are"))
        counts = run.counts[:, 0]
        if run.camera:
            image = image_of(run, run.camera, None, reflected=False)
            counts = image.count(image.find(), background=False)[0].counts
        if len(run.instrument.disks) < disks:
            raise InputError(
                f"This calibration needs {disks} disks, and '{run.instrument.name}' has fewer."
            )
        if counts.sum() < 100:
            raise InputError(f"{path} holds too few counts to calibrate with.")
        found.append(
            Exposure(
                run.path.name, counts, run.instrument, run.instrument, run.simulated, own is None
            )
        )
    return found


def at_speeds(runs: list[Exposure], frequencies_hz: Sequence[float] | None) -> list[Exposure]:
    if frequencies_hz is None:
        return runs
    speeds = for_each(frequencies_hz, len(runs), "frequencies")
    for run, speed in zip(runs, speeds, strict=True):
        recorded = run.instrument.frequency_hz
        if run.records_chopper and not math.isclose(recorded, speed, rel_tol=SAME_SPEED):
            warn(
                f"{run.name} records its chopper at {recorded:g} Hz, but the given {speed:g} Hz is "
                "used. Leave --frequency out, or check its order."
            )
    return [
        replace(r, instrument=r.instrument.replace(frequency_hz=float(f)))
        for r, f in zip(runs, speeds, strict=True)
    ]


def at_settings(runs: list[Exposure], shifts_deg: Sequence[float] | None) -> list[Exposure]:
    if shifts_deg is None:
        return runs
    shifts = for_each(shifts_deg, len(runs), "phase settings")
    for run, shift in zip(runs, shifts, strict=True):
        if run.records_chopper and shift:
            warn(
                f"{run.name} records the setting of disk 2, and the shift of {shift:g}° is added "
                "to that. Leave --shift out, unless the record is wrong."
            )
    return [
        replace(r, instrument=shifted(r.instrument, float(s)))
        for r, s in zip(runs, shifts, strict=True)
    ]


def shifted(instrument: Instrument, shift_deg: float) -> Instrument:
    """With disk 2's windows set this much later."""
    disks = list(instrument.disks)
    disks[1] = disks[1].replace(windows_deg=np.add(disks[1].windows_deg, shift_deg))
    return instrument.replace(disks=disks)


def phases_of(instrument: Instrument) -> dict[str, float]:
    first, *later = (disk.phase_offset_deg for disk in instrument.disks)
    return dict(zip(PHASE_NAMES, [first, *(offset - first for offset in later)], strict=False))


def with_phases(instrument: Instrument, **changes: float) -> Instrument:
    """With the trigger phase, δ or η replaced."""
    trigger, *later = (phases_of(instrument) | changes).values()
    before = instrument.disks[0].phase_offset_deg
    against_first = [
        0.0,
        *later,
        *(disk.phase_offset_deg - before for disk in instrument.disks[3:]),
    ]
    disks = [
        d.replace(phase_offset_deg=float(trigger + x))
        for d, x in zip(instrument.disks, against_first, strict=True)
    ]
    return instrument.replace(disks=disks)


def label(runs: Sequence[Exposure]) -> str:
    return "simulated" if any(run.simulated for run in runs) else "measured"
