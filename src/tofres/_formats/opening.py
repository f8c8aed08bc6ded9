"""A file as the command's options shape it: read, cut to a range of q, and given kernels."""

from dataclasses import dataclass

from tofres._errors import InputError
from tofres._formats.curve import Reading
from tofres._formats.load import read_curve
from tofres._instrument.instrument import Instrument
from tofres._measurement.measurement import Measurement
from tofres._types import PathLike


@dataclass(frozen=True)
class Opening:
    reading: Reading
    dataset: str | None = None
    instrument: Instrument | None = None
    q_range: tuple[float, float] | None = None

    def __call__(self, path: PathLike) -> Measurement:
        measurement = read_curve(path, self.dataset, self.reading)
        if self.q_range is not None:
            inside = (measurement.q >= self.q_range[0]) & (measurement.q <= self.q_range[1])
            if not inside.any():
                raise InputError(
                    f"{path} has no point from q = {self.q_range[0]:g} to {self.q_range[1]:g}."
                )
            measurement = measurement[inside]
        if self.instrument is None:
            return measurement
        if self.reading.angle_deg is None:
            raise InputError("Kernels from an instrument need the angle too. Pass --angle.")
        return measurement.with_kernels(self.instrument, self.reading.angle_deg)
