"""The source of kernels for points that are sums of a detector's cells."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from tofres._base.errors import InputError
from tofres._base.types import Floats, Ints
from tofres._instrument.channels import channel_table, main_wavelength
from tofres._instrument.hardware import Hardware
from tofres._instrument.landing import Blur, Landing
from tofres._instrument.table import Table
from tofres._resolution.cell_table import cell_table
from tofres._resolution.cells import Cells, grouped
from tofres._resolution.kernels import Kernels
from tofres._resolution.merging import merged
from tofres._resolution.projection import project
from tofres._resolution.sources import Setting, only_lit


@dataclass(frozen=True, eq=False)
class CellSetting(Setting):
    """Its `bins` are the ranges of channels that the points draw on.

    The instrument's waviness shapes the image, and so is in the table. A model's own only blurs the
    angle further, as something that the pixels do not resolve.
    """

    cells: Cells
    beam_pixel: float  # where the fastest neutrons land

    @classmethod
    def of(
        cls, instrument: Hardware, angle_deg: float, cells: Cells, beam_pixel: float
    ) -> "CellSetting":
        """One and the same object for a series of runs that agree in all of these."""
        return _cached(instrument, float(angle_deg), np.array(cells).tobytes(), float(beam_pixel))

    def using(self, method: str) -> "CellSetting":
        if method == "paper":
            raise InputError("The 'paper' method knows no pixels, so it cannot sum in q.")
        if method == self.method:
            return self
        other = replace(self, method=method)
        vars(other)["_tabulated"] = self._tabulated
        return other

    @cached_property
    def _tabulated(self) -> tuple[Table, Floats]:
        return cell_table(self.instrument, self.angle_deg, self.beam_pixel, self.cells)

    @property
    def strip_flux(self) -> Floats:
        return self._tabulated[1]

    def _tabulate(self, angle_deg: float) -> Table:
        if angle_deg == self.angle_deg:
            return self._tabulated[0]
        return cell_table(self.instrument, angle_deg, self.beam_pixel, self.cells)[0]

    def _waviness(self, added_deg: float) -> float:
        return math.radians(added_deg)

    def _projected(self, table: Table, angle: float, waviness: float) -> Kernels:
        return merged(project(table, angle, waviness))

    @cached_property
    def wavelengths(self) -> tuple[Floats, Floats]:
        return self.table.mean_wavelength, self.table.sigma_wavelength

    def _central_limit(self, angle: float, waviness: float) -> Kernels:
        """Each strip at its channel's nominal wavelength and its pixels' likeliest angle."""
        cells, instrument = self.cells, self.instrument
        landing, pitch = Landing(instrument, self.angle_deg), instrument.detector.pixel_mm or 0.0
        channels, place = np.unique(cells.channel, return_inverse=True)
        plain = Setting(instrument, self.angle_deg, channels[:, None] + np.arange(2), self.method)
        wavelength, sigma = (values[place] for values in plain.wavelengths)
        wavelength = np.where(wavelength > 0, wavelength, 1.0)  # a dark strip has no weight
        blur, own_waviness = Blur.of(instrument.detector), instrument.sample.waviness_sigma_deg
        slope, variance = landing.tilt_by_height(blur, own_waviness)
        middle = ((cells.first + cells.stop - 1) / 2 - self.beam_pixel) * pitch
        own = (
            angle + landing.bend * wavelength**2 + slope * (middle - landing.drift * wavelength**2)
        )
        across = variance + waviness**2 + (slope * pitch * (cells.stop - cells.first)) ** 2 / 12
        q = 4 * np.pi * np.sin(own) / wavelength
        spread = (q * sigma / wavelength) ** 2 + (
            4 * np.pi * np.cos(own) / wavelength
        ) ** 2 * across
        lit = self.flux > 0
        mean, square = (
            cells.by_point(self.strip_flux * one)[lit] / self.flux[lit]
            for one in (q, q**2 + spread)
        )
        return only_lit(Kernels.gaussian(mean, np.sqrt(square - mean**2)), lit)


@lru_cache(maxsize=2)
def _cached(
    instrument: Hardware, angle_deg: float, strips: bytes, beam_pixel: float
) -> CellSetting:
    columns: Ints = np.frombuffer(strips, np.int64).reshape(len(Cells._fields), -1)
    cells = Cells(*columns)
    return CellSetting(instrument, angle_deg, cells.channel_ranges(), "exact", cells, beam_pixel)


def centred_setting(instrument: Hardware, angle_deg: float, bin_width: float) -> CellSetting:
    """For a beam on the middle of the detector, with every channel that receives neutrons."""
    if (pixels := instrument.detector.pixels) is None:
        raise InputError(
            f"Summing in q needs a detector with pixels, and '{instrument.name}' has none. Give "
            "pixels, pixel_mm and blur_sigma_mm under [detector]."
        )
    wavelength, middle = main_wavelength(channel_table(instrument)), (pixels - 1) / 2
    usable = np.broadcast_to(wavelength[:, None] > 0, (len(wavelength), pixels))
    cells = grouped(Landing(instrument, angle_deg), middle, wavelength, usable, bin_width)
    return CellSetting.of(instrument, angle_deg, cells, middle)
