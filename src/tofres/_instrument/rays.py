"""Random neutrons followed one by one: the source of simulated counts, and the kernels' check.

This module takes the instrument's numbers and nothing else. It shares no geometry with the
kernels, so that their agreement means something.
"""

from typing import NamedTuple

import numpy as np

from tofres._constants import GRAVITY, H_OVER_M
from tofres._instrument.instrument import Instrument
from tofres._types import Bools, Floats


class Rays(NamedTuple):
    passes: Bools  # every disk
    hits: Bools  # the sample
    q: Floats


def trace(
    instrument: Instrument, angle_deg: float, wavelength: Floats, phase_deg: Floats, dice: Floats
) -> Rays:
    """Follow neutrons back from their arrival at the detector.

    `dice` has four rows of numbers, uniform from 0 to 1, which settle the heights in the two slits,
    the place along them and the local slope of the sample.
    """
    from scipy.special import ndtri

    entrance, exit_ = instrument.slits
    speed = 1e3 * H_OVER_M / wavelength  # mm/s
    pull = 1e3 * GRAVITY if instrument.scattering_plane == "vertical" else 0.0
    start, end = (dice[0] - 0.5) * entrance.gap_mm, (dice[1] - 0.5) * exit_.gap_mm
    between = (exit_.position_mm - entrance.position_mm) / speed
    climb = (end - start) / between + pull * between / 2  # upward speed at the first slit
    sideways = (dice[2] - 0.5) * (instrument.beam_width_mm or 0.0)

    def height(position_mm: float) -> Floats:
        time = (position_mm - entrance.position_mm) / speed
        return np.asarray(start + (climb - pull * time / 2) * time)

    passes = np.ones(len(wavelength), dtype=bool)
    for disk in instrument.disks:
        flight = (instrument.detector.position_mm - disk.position_mm) / speed
        across = height(disk.position_mm) if disk.sweep.endswith("z") else sideways
        lag = np.degrees(across / disk.radius_mm) * (-1 if disk.sweep.startswith("-") else 1)
        seen = phase_deg - 360 * instrument.frequency_hz * flight - lag - disk.phase_offset_deg
        is_open = [(seen - opens) % 360 < closes - opens for opens, closes in disk.windows_deg]
        passes &= np.any(is_open, axis=0)

    stage = instrument.sample
    rise = (climb - pull * (stage.position_mm - entrance.position_mm) / speed) / speed
    grazing = np.radians(abs(angle_deg)) - np.sign(angle_deg) * rise
    hits = np.ones(len(wavelength), dtype=bool)
    if stage.length_mm is not None:
        hits = abs(height(stage.position_mm)) <= stage.length_mm / 2 * np.sin(grazing)
    if stage.waviness_sigma_deg:
        grazing = grazing + np.radians(stage.waviness_sigma_deg) * ndtri(dice[3].clip(1e-15))
    return Rays(passes, hits, 4 * np.pi * np.sin(grazing) / wavelength)
