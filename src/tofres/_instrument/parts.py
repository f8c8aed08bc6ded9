"""The tables of an instrument file. Positions are along the beam, from any one origin."""

from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from tofres._base import limits
from tofres._base.schema import Number, Schema
from tofres._base.types import Floats

AnyCase = BeforeValidator(lambda v: v.strip().lower() if isinstance(v, str) else v)
Position = Annotated[float, Field(strict=True, ge=-1e7, le=1e7)]
Length = Annotated[float, Field(strict=True, ge=1e-9, le=1e9)]
Phase = Annotated[float, Field(strict=True, ge=-1e5, le=1e5)]


class Disk(Schema):
    """A chopper disk.

    Attributes:
        position_mm: Along the beam.
        radius_mm: From the axle to the beam.
        windows_deg: When each window opens and closes on the beam axis, after the trigger.
        sweep: The way that its edges move. z lies in the scattering plane, and y along the slits.
        phase_offset_deg: A delay of all its windows, as calibration finds it.
    """

    position_mm: Position
    radius_mm: Length
    windows_deg: tuple[tuple[Phase, Phase], ...] = Field(min_length=1, max_length=limits.WINDOWS)
    sweep: Annotated[Literal["+z", "-z", "+y", "-y"], AnyCase]
    phase_offset_deg: Phase = 0.0

    @model_validator(mode="after")
    def _windows_fit_on_the_disk(self) -> Self:
        for opens, closes in self.windows_deg:
            if not 0 < closes - opens <= 360:
                raise ValueError(
                    f"the window [{opens:g}, {closes:g}] must close after it opens, within 360°. "
                    "Write one that spans the trigger as [-10, 10], not [350, 10]."
                )
        turn = sorted((opens % 360, closes - opens) for opens, closes in self.windows_deg)
        for (opens, width), (following, _) in pairwise([*turn, (turn[0][0] + 360, 0)]):
            if opens + width > following + 1e-9:
                raise ValueError("two windows overlap. Join them into one.")
        return self


class Slit(Schema):
    """One of the collimator's two slits.

    Attributes:
        position_mm: Along the beam.
        gap_mm: The full opening, in the scattering plane.
    """

    position_mm: Position
    gap_mm: Length


class Mirror(Schema):
    """A plane mirror before the sample that bends the beam within the scattering plane.

    Attributes:
        position_mm: Along the beam.
    """

    position_mm: Position


class SampleStage(Schema):
    """Where the sample is.

    Attributes:
        position_mm: Of its centre, along the beam.
        length_mm: Along the beam. Without one the sample takes the whole beam.
        waviness_sigma_deg: The standard deviation of its surface's slope.
    """

    position_mm: Position
    length_mm: Length | None = None
    waviness_sigma_deg: Annotated[float, Field(strict=True, ge=0, le=5)] = 0.0


class Detector(Schema):
    """Where neutrons are counted. A key that was left out is None.

    Attributes:
        position_mm: Of its face, along the beam.
        pixels: How many there are across the beam, in the scattering plane.
        pixel_mm: Their pitch; negative where the index rises downwards.
        blur_sigma_mm: Of the Gaussian error in a neutron's place.
        tail_share: The share of the neutrons whose error is larger.
        tail_sigma_mm: The sigma of theirs.
        depth_mm: Of its gas, over which the flight varies.
        absorption_per_mm_angstrom: The gas absorbs this times the wavelength in each mm. Without
            it, all depths are alike.
    """

    position_mm: Position
    pixels: Annotated[int, Field(strict=True, ge=2, le=limits.PIXELS)] | None = None
    pixel_mm: Annotated[float, Field(strict=True, ge=-100, le=100)] | None = None
    blur_sigma_mm: Annotated[float, Field(strict=True, ge=0, le=100)] | None = None
    tail_share: Annotated[float, Field(strict=True, ge=0, le=0.9)] | None = None
    tail_sigma_mm: Annotated[float, Field(strict=True, gt=0, le=1000)] | None = None
    depth_mm: Annotated[float, Field(strict=True, ge=0, le=1000)] | None = None
    absorption_per_mm_angstrom: Annotated[float, Field(strict=True, ge=0, le=1e3)] | None = None

    @model_validator(mode="after")
    def _keys_that_go_together(self) -> Self:
        for key, needed in (
            ("pixels", "pixel_mm"),
            ("pixel_mm", "pixels"),
            ("blur_sigma_mm", "pixels"),
            ("tail_share", "tail_sigma_mm"),
            ("tail_sigma_mm", "tail_share"),
            ("tail_share", "blur_sigma_mm"),
            ("absorption_per_mm_angstrom", "depth_mm"),
        ):
            if getattr(self, key) is not None and getattr(self, needed) is None:
                raise ValueError(f"{key} needs {needed}. Add that, or remove it.")
        if self.pixel_mm is not None and abs(self.pixel_mm) < 1e-3:
            raise ValueError(f"pixel_mm is {self.pixel_mm:g}. Give the pixels' pitch, in mm.")
        return self


def without_pixels(detector: Detector) -> Detector:
    """All that matters once the pixels are summed."""
    absorption = detector.absorption_per_mm_angstrom if detector.depth_mm else None
    return Detector(
        position_mm=detector.position_mm,
        depth_mm=detector.depth_mm or None,
        absorption_per_mm_angstrom=absorption,
    )


class Channels(Schema):
    """Equal channels between two phases, or any channels by their edges in time.

    Attributes:
        count: How many equal channels there are.
        start_deg: The phase after the trigger at which they start; None means 0.
        stop_deg: The phase at which they end; None means 360.
        edges_us: In place of those three, all the edges, in µs after the trigger.
    """

    count: Annotated[int, Field(strict=True, ge=1, le=limits.CHANNELS)] | None = None
    start_deg: Phase | None = None
    stop_deg: Phase | None = None
    edges_us: tuple[Number, ...] | None = Field(None, min_length=2, max_length=limits.CHANNELS + 1)

    @model_validator(mode="after")
    def _one_rising_description(self) -> Self:
        equal = (self.count, self.start_deg, self.stop_deg)
        if (self.count is None) == (self.edges_us is None) or (
            self.edges_us is not None and equal != (None, None, None)
        ):
            raise ValueError("give either count (with start_deg and stop_deg) or edges_us.")
        if not np.all(np.diff(self.edges_deg(1.0)) > 0):
            raise ValueError(
                "each channel must end after it starts. Put the edges in rising order."
            )
        return self

    def edges_deg(self, frequency_hz: float) -> Floats:
        if self.edges_us is not None:
            return np.asarray(np.array(self.edges_us) * 360e-6 * frequency_hz)
        stop = 360.0 if self.stop_deg is None else self.stop_deg
        return np.linspace(self.start_deg or 0.0, stop, (self.count or 1) + 1)
