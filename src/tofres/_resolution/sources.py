"""Where kernels come from: an instrument at one angle, or the widths that a file states.

A source is a recipe. It is what a measurement stores, and it can make its kernels again with an
offset added to the grazing angle and more waviness.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np

from tofres._base.errors import InputError, suggest
from tofres._base.types import Bools, Floats, Ints
from tofres._instrument.hardware import Hardware
from tofres._instrument.table import Table, sample_cuts_beam, tabulate
from tofres._instrument.timing import Timing
from tofres._resolution.kernels import GAUSSIAN_REACH, Kernels
from tofres._resolution.paper_table import paper_table
from tofres._resolution.projection import project
from tofres._resolution.shifts import Shifts

METHODS = ("exact", "paper", "gaussian", "central-limit")
STEEPEST_DEG = 85.0
ONLY_FOR_WIDTHS = (
    "q_offset, width_scale and relative_fwhm are for curves that have only widths, and these "
    "kernels come from the instrument. Use angle_offset_deg and waviness_sigma_deg instead."
)
_SHARED_BINS = 1024  # larger tables are not worth their memory once used


def check_method(method: str) -> None:
    if method not in METHODS:
        raise InputError(f"Unknown resolution method '{method}'. {suggest(str(method), METHODS)}")


def check_angle(angle_deg: float) -> None:
    if not 0 < abs(angle_deg) < STEEPEST_DEG:
        raise InputError(
            f"The grazing angle is {angle_deg:g}°. Give one between 0 and {STEEPEST_DEG:g}°, "
            "negative for a beam from below."
        )


@dataclass(frozen=True, eq=False)
class Setting:
    """Bins of an instrument's channels, at one angle, under one method."""

    instrument: Hardware
    angle_deg: float
    bins: Ints  # rows of (first channel, one past the last)
    method: str

    def __len__(self) -> int:
        return len(self.bins)

    def using(self, method: str) -> "Setting":
        if method == self.method:
            return self
        other = replace(self, method=method)
        if "paper" not in (method, self.method):
            vars(other)["table"] = self.table
        return other

    @cached_property
    def table(self) -> Table:
        return self._tabulate(self.angle_deg)

    def _tabulate(self, angle_deg: float) -> Table:
        bins_deg = self.instrument.channel_edges_deg[self.bins]
        if self.method == "paper":
            return paper_table(self.instrument, bins_deg, angle_deg)
        if self.instrument.sample.length_mm is None and len(self.bins) <= _SHARED_BINS:
            return _whole_beam(self.instrument, bins_deg.tobytes(), math.copysign(1.0, angle_deg))
        return tabulate(self.instrument, bins_deg, angle_deg)

    @cached_property
    def nominal(self) -> Kernels:
        return self._kernels(0.0, 0.0)

    def kernels(self, offset_deg: float, waviness_deg: float) -> Kernels:
        return (
            self._kernels(offset_deg, waviness_deg) if offset_deg or waviness_deg else self.nominal
        )

    def shifted(self, shifts: Shifts) -> Kernels:
        if shifts.q_offset or shifts.width != 1:
            raise InputError(ONLY_FOR_WIDTHS)
        return self.kernels(shifts.offset_deg, shifts.waviness_deg)

    def _kernels(self, offset_deg: float, waviness_deg: float) -> Kernels:
        angle_deg = offset_angle(self.angle_deg, offset_deg)
        waviness = self._waviness(waviness_deg)
        if self.method == "central-limit":
            return self._central_limit(math.radians(abs(angle_deg)), waviness)
        table = self.table
        if offset_deg and any(
            sample_cuts_beam(self.instrument, angle) for angle in (angle_deg, self.angle_deg)
        ):  # the angle then also decides which rays hit the sample
            table = self._tabulate(angle_deg)
        kernels = self._projected(table, math.radians(abs(angle_deg)), waviness)
        if self.method == "gaussian":
            lit = np.diff(kernels.starts) > 0
            mean, sigma = kernels.moments
            return only_lit(Kernels.gaussian(mean[lit], sigma[lit]), lit)
        return kernels

    def _waviness(self, added_deg: float) -> float:
        """All that is not yet in the table, in radians."""
        return math.radians(math.hypot(added_deg, self.instrument.sample.waviness_sigma_deg))

    def _projected(self, table: Table, angle: float, waviness: float) -> Kernels:
        return project(table, angle, waviness)

    @property
    def flux(self) -> Floats:
        return self.table.flux

    @cached_property
    def wavelengths(self) -> tuple[Floats, Floats]:
        """The mean and sigma of each bin's wavelengths, as this method has them."""
        if self.method != "central-limit":
            return self.table.mean_wavelength, self.table.sigma_wavelength
        timing, islands = Timing(self.instrument), self.table.brightest()
        limits, pair = timing.limits(islands)
        gates = timing.gates[pair]
        # The lag's variance over a beam that is uniform in both slits and in y
        crossing = (timing.shifts_in_plane(timing.outline)[pair] ** 2).mean(axis=2) / 3
        crossing += (gates["per_y"] * timing.half_width) ** 2 / 3
        channel = (islands.closes[:, -1] - islands.opens[:, -1]) ** 2 / 12
        pulse = np.maximum(limits[:, 1] - limits[:, 0], 0) ** 2 / 12
        variance = pulse + (crossing.mean(axis=1) + channel) / gates["delay"].mean(axis=1) ** 2
        mean, sigma = self.table.mean_wavelength.copy(), np.zeros(len(self))
        centre = limits.mean(axis=1)
        mean[islands.owner] = np.where(centre > 0, centre, mean[islands.owner])
        sigma[islands.owner] = np.sqrt(variance)
        return mean, sigma

    @cached_property
    def tilt_variance(self) -> float:
        """Of the rays through both slits, in radians squared."""
        return float((Timing(self.instrument).outline[:, 1] ** 2).mean() / 3)

    def _central_limit(self, angle: float, waviness: float) -> Kernels:
        lit = self.flux > 0
        wavelength, sigma = (values[lit] for values in self.wavelengths)
        angle_at = angle + self.table.bend * wavelength**2
        q = 4 * np.pi * np.sin(angle_at) / wavelength
        spread = math.sqrt(self.tilt_variance + waviness**2)
        across = 4 * np.pi * np.cos(angle_at) / wavelength * spread
        return only_lit(Kernels.gaussian(q, np.hypot(q * sigma / wavelength, across)), lit)


@lru_cache(maxsize=4)
def _whole_beam(instrument: Hardware, bins_deg: bytes, sign: float) -> Table:
    """A sample that takes the whole beam has one table for all angles of one sign."""
    return tabulate(instrument, np.frombuffer(bins_deg).reshape(-1, 2), sign)


def only_lit(kernels: Kernels, lit: Bools) -> Kernels:
    """Spread kernels over the lit bins of a longer list, leaving the others without pieces."""
    return replace(kernels, starts=kernels.starts[np.concatenate([[0], np.cumsum(lit)])])


def offset_angle(angle_deg: float, offset_deg: float) -> float:
    grazing = abs(angle_deg) + offset_deg
    if not 0 < grazing < STEEPEST_DEG:
        raise InputError(
            f"An offset of {offset_deg:g}° takes the grazing angle of {abs(angle_deg):g}° to "
            f"{grazing:g}°. Narrow the bounds of angle_offset_deg."
        )
    return math.copysign(grazing, angle_deg)


@dataclass(frozen=True, eq=False)
class GivenWidths:
    """Kernels known only by their centre and standard deviation."""

    q: Floats
    sigma: Floats
    method: Literal["gaussian", "uniform"] = "gaussian"
    angle_deg: float | None = None
    reach: float = GAUSSIAN_REACH

    def __len__(self) -> int:
        return len(self.q)

    def using(self, method: str) -> "GivenWidths":
        return replace(self, method="gaussian") if method in ("gaussian", "central-limit") else self

    @cached_property
    def nominal(self) -> Kernels:
        return self._shaped(self.q, self.sigma)

    def _shaped(self, q: Floats, sigma: Floats) -> Kernels:
        if self.method == "uniform":
            return Kernels.uniform(q, sigma)
        return Kernels.gaussian(q, sigma, self.reach)

    def kernels(self, offset_deg: float, waviness_deg: float) -> Kernels:
        """With waviness, a uniform kernel only widens: its make-up is unknown."""
        if not (offset_deg or waviness_deg):
            return self.nominal
        angle = grazing_angle(self, offset_deg)
        q = self.q * math.sin(angle) / math.sin(grazing_angle(self, 0.0))
        wavy = q * math.radians(waviness_deg) / math.tan(angle)
        return self._shaped(q, np.hypot(self.sigma, wavy))

    def shifted(self, shifts: Shifts) -> Kernels:
        own = self
        if shifts.q_offset or shifts.width != 1:
            own = replace(self, q=self.q + shifts.q_offset, sigma=self.sigma * shifts.width)
        return own.kernels(shifts.offset_deg, shifts.waviness_deg)

    @property
    def flux(self) -> Floats:
        return np.full(len(self), np.nan)

    @property
    def wavelengths(self) -> tuple[Floats, Floats]:
        return self.flux, self.flux


Source = Setting | GivenWidths


def grazing_angle(source: Source, offset_deg: float) -> float:
    """Its size in radians, with the offset."""
    if source.angle_deg is None:
        raise InputError(
            "An angle offset or waviness needs the angle of the measurement, and this curve "
            "does not give one. Pass --angle (angle_deg in Python), or leave both at 0. "
            "A q_offset and a width_scale need no angle."
        )
    return math.radians(abs(offset_angle(source.angle_deg, offset_deg)))
