"""What D17 and FIGARO share: two like disks, two slits, and the ILL's way to state their timing.

With W the disks' window and φ their phases, the second opens W − (φ2 − φ1) − open_offset degrees
before the first closes. That is the *opening*; zero is optically blind. The first closes poff/2
degrees after the trigger. The ILL counts time from halfway between the two, and the flight from
midway between the disks. tofres needs neither, as it follows each neutron through both.
"""

import re
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from tofres._base.schema import checked
from tofres._base.types import Floats
from tofres._resolution.instrument import Instrument
from tofres._runs.entry import Entry, FieldError, channels_of
from tofres._runs.recording import Logged

# What each kind of setting can be at all, on instruments of this size
RPM, PHASE_DEG, GAP_MM = (60.0, 30_000.0), (-720.0, 720.0), (1e-3, 300.0)
SPACING_MM, FLIGHT_MM, SLIT_MM = (10.0, 2000.0), (300.0, 20_000.0), (1.0, 10_000.0)
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]


class Chopper(NamedTuple):
    rpm: float
    phases_deg: tuple[float, float]
    window_deg: float
    poff_deg: float
    open_offset_deg: float
    spacing_mm: float
    radius_mm: float

    @property
    def opening_deg(self) -> float:
        first, second = self.phases_deg
        return (self.window_deg - (second - first) - self.open_offset_deg + 180) % 360 - 180


class Beamline(NamedTuple):
    chopper: Chopper
    midway_to_sample_mm: float
    slits: tuple[tuple[float, float], ...]  # each one's way to the sample, and its gap, in mm
    detector_mm: float  # from the sample
    scattering_plane: str
    delay_us: float = 0.0  # of the electronics

    def instrument(self, name: str, edges_us: Floats, path: Path) -> Instrument:
        """With its positions from the first disk."""
        chopper, hertz = self.chopper, self.chopper.rpm / 60
        closes, sample = chopper.poff_deg / 2, chopper.spacing_mm / 2 + self.midway_to_sample_mm
        if self.slits[0][0] <= self.slits[1][0]:
            raise FieldError(
                f"{path}: slit S2 is {self.slits[0][0]:g} mm from the sample, and S3 further "
                f"still. Give their distances with --field, or the whole instrument with "
                f"--instrument."
            )
        disks = [
            {
                "position_mm": round(position, 3),
                "radius_mm": chopper.radius_mm,
                "windows_deg": [[round(opens, 4), round(opens + chopper.window_deg, 4)]],
                "sweep": "+z",
            }
            for position, opens in (
                (0.0, closes - chopper.window_deg),
                (chopper.spacing_mm, closes - chopper.opening_deg),
            )
        ]
        table = {
            "name": name,
            "frequency_hz": hertz,
            "scattering_plane": self.scattering_plane,
            "disk": disks,
            "slit": [
                {"position_mm": round(sample - way, 2), "gap_mm": round(gap, 4)}
                for way, gap in self.slits
            ],
            "sample": {"position_mm": round(sample, 2)},
            "detector": {"position_mm": round(sample + self.detector_mm, 1)},
            "channels": channels_of(edges_us, hertz),
        }
        return checked(Instrument, table, str(path))

    def readings(self, instrument: Instrument) -> dict[str, Logged]:
        """In the ILL's own terms, to compare with a logbook."""
        chopper = self.chopper
        start_deg = instrument.channel_edges_deg[0] - (chopper.poff_deg - chopper.opening_deg) / 2
        flight_m = (self.midway_to_sample_mm + self.detector_mm) / 1e3
        return {
            "the first disk's speed": Logged(chopper.rpm, 5.0, "rpm"),
            "the first disk's phase": Logged(chopper.phases_deg[0], 0.2, "°"),
            "the second disk's phase": Logged(chopper.phases_deg[1], 0.2, "°"),
            "poff": Logged(chopper.poff_deg, 0.01, "°"),
            "open_offset": Logged(chopper.open_offset_deg, 0.01, "°"),
            "the opening": Logged(round(chopper.opening_deg, 3), 0.1, "°"),
            "the first edge after time zero": Logged(
                round(start_deg / (6e-6 * chopper.rpm), 1), 100.0, "µs"
            ),
            "the flight from midway": Logged(round(flight_m, 4), 0.002, "m"),
        }


def start_of(entry: Entry) -> datetime | None:
    """From "28-Aug-14 21:22:06", whatever the locale, or from ISO's form."""
    text = entry.text("start_time")
    try:
        if found := re.fullmatch(r"(\d\d?)-([a-z]{3})-(\d\d|\d{4})\s+(\S+)", text.lower()):
            year = int(found[3]) + 2000 * (len(found[3]) == 2)
            text = f"{year}-{_MONTHS.index(found[2]) + 1:02}-{int(found[1]):02}T{found[4]}"
        return datetime.fromisoformat(text).replace(tzinfo=None)
    except ValueError:
        return None


def is_after(entry: Entry, day: str) -> bool:
    """Whether the run is known to have begun after this ISO date."""
    started = start_of(entry)
    return started is not None and started.date().isoformat() > day
