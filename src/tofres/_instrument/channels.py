"""Which wavelengths each channel sees, roughly, before the spectrum is known."""

from functools import lru_cache
from typing import TypeVar

import numpy as np

from tofres._base.types import Floats
from tofres._instrument.hardware import Hardware
from tofres._instrument.table import Table, sum_by, tabulate
from tofres._instrument.timing import Timing

AnyHardware = TypeVar("AnyHardware", bound=Hardware)
_MOST_CHANNELS = 4096  # more are taken in groups, which are still under 0.01 Å wide


def flat(instrument: AnyHardware, low: float, high: float) -> AnyHardware:
    """The instrument with a flat spectrum between two wavelengths."""
    return instrument.replace(spectrum={"wavelength_angstrom": [low, high], "intensity": [1, 1]})


def frame(instrument: Hardware, disk: int = 0) -> float:
    """The wavelength whose flight from the first (or second) disk lasts from pulse to pulse."""
    timing, pair = Timing(instrument), instrument.disks[:2]
    pulses = min(len(disk.windows_deg) for disk in pair)
    return min(360 / pulses / timing.delay(pair[: disk + 1][-1].position_mm), 500.0)


def channel_table(instrument: Hardware, merged: int = 1) -> Table:
    """A rough table of every channel, with the sample out of the beam."""
    edges = instrument.channel_edges_deg
    edges = np.append(edges[:-1:merged], edges[-1])
    return tabulate(instrument, np.column_stack([edges[:-1], edges[1:]]), None, rough=True)


def main_wavelength(table: Table) -> Floats:
    """The mean wavelength of each bin's brightest island; 0 for a dark bin."""
    marginal, result = table.marginal, np.zeros(table.bins)
    moment = sum_by(marginal.island, marginal.weight * marginal.wavelength, len(table.island_flux))
    order = np.argsort(table.island_flux, kind="stable")
    order = order[table.island_flux[order] > 0]
    result[table.islands.owner[order]] = moment[order] / table.island_flux[order]
    return result


def nominal_wavelength(instrument: Hardware, shortest: float) -> Floats:
    """Each channel's wavelength for a flat spectrum one frame long."""
    return likeliest_wavelength(flat(instrument, shortest, shortest + frame(instrument)))


@lru_cache(maxsize=8)
def likeliest_wavelength(instrument: Hardware) -> Floats:
    """Each channel's, in the frame that its spectrum makes the brightest."""
    channels = len(instrument.channel_edges_deg) - 1
    merged = -(-channels // _MOST_CHANNELS)
    return np.repeat(main_wavelength(channel_table(instrument, merged)), merged)[:channels]
