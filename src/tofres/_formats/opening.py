"""A file as the command's options shape it: read or reduced, cut to a range of q, given kernels."""

from dataclasses import dataclass

from tofres._errors import InputError
from tofres._formats.curve import Reading
from tofres._formats.load import read_curve
from tofres._formats.raw import reduce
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
        measurement = self._cut(read_curve(path, self.dataset, self.reading), path)
        if self.instrument is None:
            return measurement
        if self.reading.angle_deg is None:
            raise InputError("Kernels from an instrument need the angle too. Pass --angle.")
        return measurement.with_kernels(self.instrument, self.reading.angle_deg)

    def raw(
        self,
        path: PathLike,
        direct: PathLike,
        bin_width: float | None,
        wavelength_range: tuple[float, float] | None,
    ) -> Measurement:
        reduced = reduce(
            path,
            direct,
            instrument=self.instrument,
            angle_deg=self.reading.angle_deg,
            bin_width=bin_width,
            wavelength_range=wavelength_range,
        )
        return self._cut(reduced, path)

    def _cut(self, measurement: Measurement, path: PathLike) -> Measurement:
        if self.q_range is None:
            return measurement
        low, high = self.q_range
        inside = (measurement.q >= low) & (measurement.q <= high)
        if not inside.any():
            raise InputError(f"{path} has no point from q = {low:g} to {high:g}.")
        return measurement[inside]
