"""One exposure as every reader delivers it. A new facility needs only a reader that makes these."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tofres._base.types import Floats
from tofres._resolution.instrument import Instrument
from tofres._sample.spin_states import UNPOLARISED

# A sample or a mirror is aligned on a rocking curve, whose width is a few hundredths of a degree.
ALIGNMENT_DEG = 0.05
SAME_SPEED = 2e-3  # relative; a chopper's logged speed wanders by one turn a minute in a thousand


@dataclass(frozen=True)
class Camera:
    """A detector with pixels across the scattering plane.

    The beam leaves the sample at arm + atan((shift + pitch · pixel) / distance), up to a constant
    that the direct beam supplies. In a vertical plane, more is higher.
    """

    pitch_mm: float  # negative where the pixel index runs the other way
    distance_mm: float
    shift_mm: float = 0.0
    arm_deg: float = 0.0
    on_arc: bool = True  # otherwise it slides, and the flight grows with the angle
    level_sample: bool = False  # mirrors tilt the beam down onto a level surface
    centred: bool = False  # on the run's nominal beam, so that its arm is twice the stated angle
    axis_pixel: float | None = None  # at which the arm points, where that is known
    knows_zero: bool = False  # its arm counts from the direct beam, so no run of that is needed

    def two_theta_deg(self, pixel: float) -> float:
        rise = self.shift_mm + (pixel - (self.axis_pixel or 0.0)) * self.pitch_mm
        return self.arm_deg + math.degrees(math.atan(rise / self.distance_mm))

    def grazing_deg(self, pixel: float, direct: "Camera", direct_pixel: float) -> float:
        """Half the angle between a beam at this pixel and the direct beam."""
        if self.axis_pixel is not None and direct.axis_pixel is not None:
            return (self.two_theta_deg(pixel) - direct.two_theta_deg(direct_pixel)) / 2
        rise = self.shift_mm - direct.shift_mm + (pixel - direct_pixel) * self.pitch_mm
        if self.level_sample:
            return math.degrees(math.atan(rise / (self.distance_mm + direct.distance_mm)))
        return (
            self.arm_deg - direct.arm_deg + math.degrees(math.atan(rise / self.distance_mm))
        ) / 2

    def extra_flight_mm(self, grazing_deg: float, *, reflected: bool) -> float:
        """How much longer than `distance_mm` the flight from the sample is."""
        turns = 1 if self.level_sample else 2 * reflected
        slant = 0.0 if self.on_arc else math.radians(turns * round(abs(grazing_deg), 1))
        return self.distance_mm * (1 / math.cos(slant) - 1)


class Motors(NamedTuple):
    """The angles that the instrument was set to, which check those measured from the beams."""

    grazing_deg: float  # between the incident beam and the sample's stage
    deflection_deg: float  # between the incident beam and the way to the detector; 2θ, or 0
    tilt_deg: float = 0.0  # of the incident beam, by mirrors


class Logged(NamedTuple):
    """Something logged with a run that should not change between its scan points."""

    value: float
    jitter: float  # by how much it may differ all the same
    unit: str


class Correction(NamedTuple):
    """A change to the instrument that a file describes, and the warning that goes with it."""

    reason: str
    apply: Callable[[Instrument], Instrument]


@dataclass(frozen=True, eq=False)
class Recording:
    path: Path
    counts: Floats  # a row for each channel, a column for each pixel
    instrument: Instrument
    camera: Camera | None = None
    background: Floats | None = None  # counted beside the beam, where there is no camera
    background_scale: float = 1.0  # what that is multiplied by to match the beam's window
    monitor: float | None = None
    time_s: float | None = None
    exposures: int = 1  # how many were added up; they count as equal where nothing else is known
    prefers_time: bool = False  # to its monitor
    angle_deg: float | None = None  # where the file states it
    band: tuple[float, float] | None = None  # the wavelengths that the facility trusts
    title: str = ""
    facility: str | None = None
    started: datetime | None = None
    simulated: bool = False
    on_disk: bool = True  # otherwise `path` is only a name
    added: tuple["Recording", ...] = ()  # the further runs whose counts it holds
    notes: tuple[str, ...] = ()
    mode: str = ""  # the facility's name for the mirrors and polarisers in the beam
    polarisation: str = UNPOLARISED  # ORSO's code for the spin state
    motors: Motors | None = None
    readings: Mapping[str, Logged] = field(default_factory=dict)  # by their names in words
    recorded: Instrument | None = None  # the file's own, where the user gave another
    # Where a reader is unsure of its instrument: its check against a direct beam's net counts
    review: Callable[[Instrument, Floats], Correction | None] | None = None

    @property
    def as_recorded(self) -> Instrument:
        return self.recorded or self.instrument

    @property
    def raw_files(self) -> tuple[Path, ...]:
        return tuple(one.path.resolve() for one in (self, *self.added) if one.on_disk)

    def has_counts_of(self, other: "Recording") -> bool:
        return bool(self.counts.any()) and np.array_equal(self.counts, other.counts)


class Exposure:
    """All of `tofres.Run` that the readers need."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording


def recording_of(run: Exposure) -> Recording:
    return run._recording  # noqa: SLF001 - the one way in for the rest of tofres


def set_to_reflect(run: Recording) -> bool:
    """Whether the sample is at an angle, and the detector where its reflection would land."""
    if run.motors is None:
        return False
    grazing, deflection = abs(run.motors.grazing_deg), abs(run.motors.deflection_deg)
    return grazing > ALIGNMENT_DEG and deflection > grazing  # nearer to 2θ than to 0


def from_motors(motors: Motors, found_deg: float) -> float:
    """The sample's angle, on the side to which the detector moved; else on that of `found_deg`."""
    moved = abs(motors.deflection_deg) > abs(motors.grazing_deg)
    return math.copysign(motors.grazing_deg, motors.deflection_deg if moved else found_deg)


def is_direct_beam(run: Recording) -> bool:
    """As far as its file says."""
    return not set_to_reflect(run) if run.motors else run.angle_deg == 0


def set_angle(run: Recording) -> float | None:
    return from_motors(run.motors, run.motors.grazing_deg) if run.motors else run.angle_deg


def run_name(path: Path) -> str:
    """A file's name without its suffix, which in NeXus may be a double one, as in .nx.hdf."""
    return path.name.split(".nx.")[0] if ".nx." in path.name else path.stem


def differences(one: Instrument, other: Instrument) -> list[str]:
    """The slit and chopper settings in which two instruments differ by more than they drift."""
    found = []
    gaps = [[slit.gap_mm for slit in instrument.slits] for instrument in (one, other)]
    if not np.allclose(gaps[0], gaps[1], rtol=0.02, atol=0.005):
        found.append(
            "slit gaps {:g} and {:g} mm against {:g} and {:g} mm".format(*gaps[0], *gaps[1])
        )
    if not math.isclose(one.frequency_hz, other.frequency_hz, rel_tol=SAME_SPEED):
        found.append(f"chopper at {one.frequency_hz:g} Hz against {other.frequency_hz:g} Hz")
    if len(one.disks) != len(other.disks):
        return [*found, f"{len(one.disks)} disks against {len(other.disks)}"]
    for n, (a, b) in enumerate(zip(one.disks, other.disks, strict=True), 1):
        windows = [np.add(disk.windows_deg, disk.phase_offset_deg) for disk in (a, b)]
        if abs(a.position_mm - b.position_mm) > 1:
            found.append(f"disk {n} at {a.position_mm:g} mm against {b.position_mm:g} mm")
        elif windows[0].shape != windows[1].shape or not np.allclose(
            windows[0], windows[1], rtol=0, atol=0.1
        ):
            found.append(f"disk {n} opening at {windows[0][0, 0]:g}° against {windows[1][0, 0]:g}°")
    return found
