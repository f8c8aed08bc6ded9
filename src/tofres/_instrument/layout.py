"""The table [layout] of an instrument file: where an HDF5 file keeps what."""

import math
import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from tofres._base.errors import suggest
from tofres._base.schema import Number, Schema
from tofres._instrument.parts import AnyCase

_LENGTHS = {"mm": 1.0, "cm": 10.0, "m": 1e3, "um": 1e-3, "micron": 1e-3}
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
# By the ending of a key, what each unit is in that key's own
UNITS = {
    "mm": _LENGTHS,
    "deg": {"deg": 1.0, "rad": math.degrees(1.0), "mrad": math.degrees(1e-3)},
    "hz": {"hz": 1.0, "rpm": 1 / 60},
    "s": _SECONDS,
    "us": {unit: 1e6 * seconds for unit, seconds in _SECONDS.items()},
}
_SPELLINGS = {
    r"degrees?|°": "deg",
    r"radians?": "rad",
    r"hertz|1/s": "hz",
    r"micro ?sec(ond)?s?|[µμ]s|usec": "us",
    r"milli ?sec(ond)?s?|msec": "ms",
    r"nano ?sec(ond)?s?": "ns",
    r"sec(ond)?s?": "s",
    r"minutes?": "min",
    r"millimet(er|re)s?": "mm",
    r"centimet(er|re)s?": "cm",
    r"met(er|re)s?": "m",
    r"[µμ]m": "um",
}
_KEYS = re.compile(
    r"frequency_hz|beam_width_mm|sample\.(position_mm|length_mm)|detector\.(position_mm|pixel_mm)"
    r"|slit\.[12]\.(position_mm|gap_mm)|disk\.[1-9]\d?\.(position_mm|phase_offset_deg)"
)
_SOME_KEYS = ["frequency_hz", "slit.1.gap_mm", "disk.2.phase_offset_deg", "detector.position_mm"]


def plain_unit(written: str) -> str:
    text = written.strip().lower()
    return next((unit for forms, unit in _SPELLINGS.items() if re.fullmatch(forms, text)), text)


class Place(Schema):
    """Where a number lies in an HDF5 file. A bare path may stand for the table.

    Attributes:
        path: From the file's root.
        unit: Such as "mm", "m", "deg", "rad", "Hz", "rpm", "us" or "s". By default the data set's
            own attribute `units`.
        factor: Multiplies the value, once that is in the unit of its key.
        offset: Is then added.
    """

    path: str = Field(min_length=1)
    unit: str | None = None
    factor: Number = 1.0
    offset: Number = 0.0

    def check_unit(self, kind: str) -> None:
        if self.unit is not None and plain_unit(self.unit) not in UNITS[kind]:
            raise ValueError(
                f"unknown unit '{self.unit}' for {self.path}. "
                f"{suggest(self.unit, list(UNITS[kind]))}"
            )


class Setting(Place):
    """A key of the instrument that each run's file sets.

    Attributes:
        key: Such as "frequency_hz", "slit.1.gap_mm", "disk.2.phase_offset_deg" or
            "detector.position_mm". Slits and disks count from 1, along the beam.
    """

    key: Annotated[str, AnyCase]

    @model_validator(mode="after")
    def _known(self) -> Self:
        if not _KEYS.fullmatch(self.key):
            raise ValueError(f"a file cannot set '{self.key}'. {suggest(self.key, _SOME_KEYS)}")
        self.check_unit(kind_of(self.key))
        return self


def kind_of(key: str) -> str:
    return key.rpartition("_")[2]


def _from_path(given: Any) -> Any:
    return {"path": given} if isinstance(given, str) else given


_Place = Annotated[Place, BeforeValidator(_from_path)]
_Axis = Annotated[Literal["scan", "time", "pixel", "sum"], AnyCase]


class Layout(Schema):
    """Where an HDF5 file keeps its counts and settings. A key that was left out is None.

    Attributes:
        counts: The data set's path.
        axes: What each of its axes is: "time", "pixel" across the beam, "scan" for several
            exposures, or "sum" for one to add up.
        edges_us: The channels' edges in time after the trigger, or their middles. They replace
            [channels].
        monitor: The monitor's path. Its channels, if it has any, are added up.
        time_s: The counting time.
        angle_deg: The sample's grazing angle.
        arm_deg: The angle of the detector's middle. Without it, that faces each run's nominal beam.
        title: The path of a text.
        settings: The keys that vary from run to run; [[layout.setting]] in the file.
    """

    counts: str = Field(min_length=1)
    axes: tuple[_Axis, ...] = Field(min_length=1, max_length=8)
    edges_us: _Place | None = None
    monitor: str | None = None
    time_s: _Place | None = None
    angle_deg: _Place | None = None
    arm_deg: _Place | None = None
    title: str | None = None
    settings: tuple[Setting, ...] | None = Field(None, alias="setting", max_length=100)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.axes.count("time") != 1 or max(map(self.axes.count, ("pixel", "scan"))) > 1:
            raise ValueError('axes must name "time" once, and "pixel" and "scan" once at most.')
        if self.arm_deg and "pixel" not in self.axes:
            raise ValueError('arm_deg needs a "pixel" among the axes. Add that, or remove it.')
        keys = [setting.key for setting in self.settings or ()]
        if twice := {key for key in keys if keys.count(key) > 1}:
            raise ValueError(f"two settings have the key '{twice.pop()}'. Remove one.")
        for key in ("edges_us", "time_s", "angle_deg", "arm_deg"):
            if place := getattr(self, key):
                place.check_unit(kind_of(key))
        return self
