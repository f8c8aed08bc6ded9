"""A file as the command's options shape it: read or reduced, cut to a range of q, given kernels."""

from dataclasses import dataclass, replace

from tofres._base.errors import InputError, collected
from tofres._base.types import PathLike
from tofres._base.unused import accounting, not_used, used
from tofres._curves.curve import Reading
from tofres._curves.load import EVERY_SET, dataset_labels, read_curve
from tofres._measurement.measurement import Measurement
from tofres._reduction.reduce import reduce
from tofres._resolution.instrument import Instrument


@dataclass(frozen=True)
class Opening:
    reading: Reading
    dataset: str | int | None = None
    instrument: Instrument | None = None
    q_range: tuple[float, float] | None = None

    def __call__(self, path: PathLike) -> Measurement:
        if self.instrument is None:
            return self._cut(read_curve(path, self.dataset, self.reading), path)
        if self.reading.angle_deg is None:
            raise InputError("Kernels from an instrument need the angle too. Pass --angle.")
        with accounting(**self.reading.options()):
            used("angle_deg")
            not_used("width_is", "relative_fwhm", because="--instrument gives the kernels")
            reading = replace(self.reading, width_is=None, relative_fwhm=None, widths=False)
            measurement = self._cut(read_curve(path, self.dataset, reading), path)
        return measurement.with_kernels(self.instrument, self.reading.angle_deg)

    def each_set(self, path: PathLike) -> list["Opening"]:
        """One opening for each data set that this one stands for, which may be all of them."""
        if self.dataset != EVERY_SET:
            return [self]
        with collected():  # each is told when it is read
            labels = dataset_labels(path, self.reading)
        if EVERY_SET in labels:
            return [self]
        return [replace(self, dataset=n) for n in range(len(labels))]

    def raw(
        self,
        path: PathLike,
        direct: PathLike,
        bin_width: float | None,
        wavelength_range: tuple[float, float] | None,
    ) -> Measurement:
        for_curves = self.reading.options() | {"dataset": self.dataset}
        with accounting(**for_curves):
            not_used(*for_curves, because="with --direct the files are raw runs, not curves")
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
