"""Random neutrons followed one by one: the source of simulated counts, and the kernels' check.

This module takes the instrument's numbers and nothing else. It shares no geometry with the
kernels, so that their agreement means something.
"""

from typing import NamedTuple

import numpy as np

from tofres._base.constants import GRAVITY, H_OVER_M
from tofres._base.types import Bools, Floats
from tofres._instrument.hardware import Hardware


class Rays(NamedTuple):
    lateness: list[Floats]  # for each disk: the arrival phase less the phase that the disk sees
    hits: Bools  # the sample
    q: Floats
    direct_height: Floats  # on the detector, over each nominal beam, and without its blur
    reflected_height: Floats


def trace(
    instrument: Hardware,
    angle_deg: float,
    wavelength: Floats,
    uniform: Floats,
    bend_radius_mm: float | None = None,
) -> Rays:
    """Follow neutrons from the chopper to the detector.

    `uniform` has four rows of random numbers from 0 to 1, which settle the heights in the two
    slits, the place along them and the local slope of the sample. A fifth settles how far they go
    into a detector that has depth. A bent sample's radius is positive where it is convex.
    """
    from scipy.special import ndtri

    entrance, exit_ = instrument.slits
    in_entrance, in_exit, along_slits, slope_quantile, *depth_quantile = uniform
    speed = 1e3 * H_OVER_M / wavelength  # mm/s
    pull = 1e3 * GRAVITY if instrument.scattering_plane == "vertical" else 0.0
    start, end = (in_entrance - 0.5) * entrance.gap_mm, (in_exit - 0.5) * exit_.gap_mm
    mirrors = [mirror.position_mm for mirror in instrument.mirrors or ()]

    def fly(to_mm: float, climb: Floats) -> tuple[Floats, Floats]:
        """Height and upward speed on arrival, for this upward speed at the first slit."""
        here, level = entrance.position_mm, start
        met = [x for x in mirrors if min(here, to_mm) <= x < max(here, to_mm)]
        for n, stop in enumerate([*sorted(met, reverse=to_mm < here), to_mm]):
            time, bounce = (stop - here) / speed, -1 if n < len(met) else 1
            level, climb = level + (climb - pull * time / 2) * time, climb - pull * time
            here, level, climb = stop, bounce * level, bounce * climb
        return level, climb

    level_shot, rising_shot = (fly(exit_.position_mm, s * speed)[0] for s in (0.0, 1.0))
    aim = speed * (end - level_shot) / (rising_shot - level_shot)
    sideways = (along_slits - 0.5) * (instrument.beam_width_mm or 0.0)

    detector, lateness = instrument.detector, []
    counted_at = detector.position_mm + (
        _depth(instrument, wavelength, depth_quantile[0]) if detector.depth_mm else 0.0
    )
    for disk in instrument.disks:
        flight = (counted_at - disk.position_mm) / speed
        across = fly(disk.position_mm, aim)[0] if disk.sweep.endswith("z") else sideways
        lag = np.degrees(across / disk.radius_mm) * (-1 if disk.sweep.startswith("-") else 1)
        lateness.append(360 * instrument.frequency_hz * flight + lag + disk.phase_offset_deg)

    stage = instrument.sample
    height, climb = fly(stage.position_mm, aim)
    grazing = np.radians(abs(angle_deg)) - np.sign(angle_deg) * climb / speed
    hits = np.ones(len(wavelength), dtype=bool)
    if stage.length_mm is not None:
        hits = abs(height) <= stage.length_mm / 2 * np.sin(grazing)
    steeper = np.zeros(len(wavelength))  # what the surface's own slope adds to that
    if stage.waviness_sigma_deg:
        deviate = ndtri(slope_quantile.clip(1e-15))  # a quantile of 0 would be infinite
        steeper += np.radians(stage.waviness_sigma_deg) * deviate
    if bend_radius_mm:
        steeper -= np.sign(angle_deg) * height / np.sin(grazing) / bend_radius_mm

    way = detector.position_mm - stage.position_mm
    straight, fall = height + climb * way / speed, pull * (way / speed) ** 2 / 2
    return Rays(
        lateness,
        hits,
        4 * np.pi * np.sin(grazing + steeper) / wavelength,
        direct_height=straight - fall,
        reflected_height=-straight + 2 * way * steeper * np.sign(angle_deg) - fall,
    )


def _depth(instrument: Hardware, wavelength: Floats, quantile: Floats) -> Floats:
    """Among the neutrons that the gas absorbs."""
    detector = instrument.detector
    per_mm = (detector.absorption_per_mm_angstrom or 1e-12) * wavelength
    return np.asarray(-np.log1p(quantile * np.expm1(-per_mm * (detector.depth_mm or 0))) / per_mm)
