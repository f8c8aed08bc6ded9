"""Small simulated raw files, laid out as those of PLATYPUS and SPATZ.

Nothing here comes from tofres. The first two disks that spin are optically blind, so at the moment
when one closes and the other opens, every neutron of the pulse is somewhere between them. That
place and the time of arrival give its speed. Its heights in the two slits and free fall then give
its grazing angle, and the pixel where it lands as a Gaussian spot on the background.

By default one central neutron stands for each channel, and the sample reflects the same share at
every wavelength, so a reduced curve should be flat at that share. Given a `curve` R(q), many
neutrons fill the channel, the pulse and the slits, and each is reflected at its own q.

A scan point is a dict of entries, so `point | {name: value}` changes one, and None omits it.
"""

from itertools import pairwise
from typing import NamedTuple

import h5py
import numpy as np
import pytest
from scipy import constants
from scipy.stats import gamma, qmc

P = "instrument/parameters/"
CHANNELS, PIXELS = 100, 120
CENTRE, SIGMA = 60.0, 1.8  # the pixel that the detector's motors aim at, and a spot's width
PITCH_MM, DISTANCE_MM, SAMPLE_MM, MIRROR_MM, SLIT_MM = 1.2, 2500.0, 5000.0, 2900.0, 4800.0
FIRST_SLIT_MM, GAPS_MM = 1900.0, (1.5, 1.0)
HERTZ, FRAME_US = 24.0, 40_000
EDGES_US = np.linspace(0, FRAME_US, CHANNELS + 1)
DIRECT_COUNTS, REFLECTIVITY = 2e7, 0.1
SPEED_AT_1_A = 1e13 * constants.h / constants.m_n  # mm/s

MIRRORS_MM = {"SB": [MIRROR_MM], "DB": [MIRROR_MM, MIRROR_MM + 300]}
SB = {"mode": "SB", "tilt": 1.1}
DB = {"mode": "DB", "tilt": 4.8}


class Disk(NamedTuple):
    position_mm: float
    aperture_deg: float


PLATYPUS_DISKS = {1: Disk(0.0, 60), 2: Disk(103.0, 10), 3: Disk(359.0, 25), 4: Disk(808.0, 60)}
SPATZ_DISKS = {"c01": Disk(0.0, 26), "c02": Disk(480.0, 42), "c2b": Disk(960.0, 43.5)}
SPATZ_LAST_DISK = Disk(2000.0, 126)


class Beamline(NamedTuple):
    pair: list[Disk]
    offset_deg: float  # of the first disk, which closes at (aperture + offset)/2 after the trigger
    pitch_mm: float  # negative where a lower pixel is a larger angle
    gravity: float = 0.0  # mm/s², within the scattering plane
    mirrors_mm: tuple[float, ...] = ()
    flight_mm: float = DISTANCE_MM  # from the sample
    last_disk_deg: float | None = None  # the middle of its window, after that of the first disk's


def tan(degrees):
    return np.tan(np.radians(degrees))


def pixel_at(error_deg):
    """Where PLATYPUS sees the beam of a sample that is this much steeper than its motor says."""
    return CENTRE + DISTANCE_MM * tan(2 * error_deg) / PITCH_MM


def platypus(angle=0.0, *, mode="FOC", tilt=0.0, flippers=(0, 0), pair=(1, 3), offset=0.0, **image):
    """One scan point: a direct beam for an angle of 0. Mirrors tilt the beam down by `tilt`.

    The disks of `pair` spin, and both have a phase offset of `offset` degrees.
    """
    disks = [PLATYPUS_DISKS[n] for n in pair]
    blind = (disks[0].aperture_deg + disks[1].aperture_deg) / 2 - offset
    entries = {
        P + "mode": mode.encode(),
        P + "omega": angle,
        P + "y_pixels_per_mm": PITCH_MM,
        P + "guide1_distance": MIRRORS_MM["DB"][0],
        P + "guide2_distance": MIRRORS_MM["DB"][1],
        "sample/sth": angle - tilt,
        "sample/translate_x": 0.0,
        "instrument/slits/third/vertical/st3vt": -(SLIT_MM - MIRROR_MM) * tan(tilt),
        "instrument/detector/vertical_translation": DISTANCE_MM * tan(2 * angle - tilt)
        - (SAMPLE_MM - MIRROR_MM) * tan(tilt),
        "instrument/polarizer_flipper/flip_current": 5.0 * flippers[0],
        "instrument/analyzer_flipper/flip_current": 4.5 * flippers[1],
        f"instrument/disk_chopper/ch{pair[1]}phase": -blind if pair[1] == 4 else blind,
    }
    for n, disk in PLATYPUS_DISKS.items():
        rpm = 60 * HERTZ * (n in pair)
        entries[f"instrument/disk_chopper/ch{n}speed"] = -rpm if n == 3 else rpm
        entries[f"{P}chopper{n}_distance"] = disk.position_mm
        entries[f"{P}chopper{n}_phase_offset"] = offset
    slant_mm = DISTANCE_MM / np.cos(np.radians(2 * angle - tilt))  # the detector only slides up
    line = Beamline(disks, offset, PITCH_MM, 1e3 * constants.g, MIRRORS_MM.get(mode, ()), slant_mm)
    edges, counts = _image(line, angle, **image)
    return entries | _common("vertical", edges) | {"data/hmm": counts[:, :, None]}


def spatz(angle=0.0, *, pair=("c01", "c02"), offset=0.0, last_disk_deg=None, **image):
    """One scan point: a direct beam for an angle of 0. Disk 3 spins if it is given a phase."""
    disks = [SPATZ_DISKS[name] for name in pair]
    first, second = (name[1:].lstrip("0") for name in pair)
    entries = {
        P + "qz_pixel_size": PITCH_MM,
        P + "ch02b_distance": SPATZ_DISKS["c2b"].position_mm,
        P + "ch03_distance": SPATZ_LAST_DISK.position_mm,
        f"{P}poff_c{first}_master": offset,
        f"{P}poff_c{second}_slave_{first}_master": offset,
        "instrument/ch02_distance/pos": SPATZ_DISKS["c02"].position_mm,
        "instrument/detector/detrot": 2 * angle,
        "sample/som": angle,
    }
    blind = (disks[0].aperture_deg + disks[1].aperture_deg) / 2 - offset
    phases = {pair[0]: 0.0, pair[1]: blind, "c03": last_disk_deg}
    for name in (*SPATZ_DISKS, "c03"):
        entries[f"instrument/chopper/{name}/spee"] = 0.0 if phases.get(name) is None else HERTZ
        entries[f"instrument/chopper/{name}/spha"] = float(phases.get(name) or 0)
    line = Beamline(disks, offset, -PITCH_MM, last_disk_deg=last_disk_deg)
    edges, counts = _image(line, angle, **image)
    return entries | _common("horizontal", edges) | {"data/hmm": counts[:, None, :]}


BOTH = pytest.mark.parametrize("point", [platypus, spatz])


def _common(direction, edges_us):
    return {
        P + "sample_distance": SAMPLE_MM,
        P + "slit2_distance": FIRST_SLIT_MM,
        P + "slit3_distance": SLIT_MM,
        f"instrument/slits/second/{direction}/gap": GAPS_MM[0],
        f"instrument/slits/third/{direction}/gap": GAPS_MM[1],
        "instrument/detector/longitudinal_translation": DISTANCE_MM,
        "instrument/detector/time": 100.0,
        "monitor/bm1_counts": 1e6,
        "data/time_of_flight": edges_us,
    }


def _image(
    line,
    angle,
    *,
    pixel=CENTRE,
    share=None,
    curve=None,
    strays=(),
    background=2.0,
    direct_counts=DIRECT_COUNTS,
    edges_us=EDGES_US,
):
    """The channels' edges, and the expected counts by channel and pixel.

    `share` is of the direct beam. `strays` are (pixel, share) pairs. Each of these shares may be a
    column, with a value for each channel, and `background` a row, with one for each pixel.
    """
    dice = qmc.Sobol(4, rng=0).random(128).T if curve else np.full((4, 1), 0.5)
    speed, weight = _pulse(line, edges_us, *dice[:2])
    height, slope = _fall(line, speed, *dice[2:], reflected=angle != 0)
    share = (REFLECTIVITY if angle and not curve else 1.0) if share is None else share
    if curve and angle:
        grazing = np.radians(abs(angle)) - np.sign(angle) * slope
        share = share * curve(4 * np.pi * np.sin(grazing) * speed / SPEED_AT_1_A)
    counts = np.zeros((len(weight), PIXELS)) + background
    for at, part in [(pixel, share), *strays]:
        away = np.arange(PIXELS) - at - height[..., None] / line.pitch_mm
        spots = np.exp(-0.5 * (away / SIGMA) ** 2) / (SIGMA * np.sqrt(2 * np.pi))
        counts += direct_counts * np.einsum("cn,cnp->cp", weight * part, spots)
    return edges_us, counts


def _pulse(line, edges_us, within_channel, between_disks):
    """The neutrons' speeds in mm/s and their shares of the beam, with a row for each channel."""
    first, second = line.pair
    widths = np.diff(edges_us)[:, None]
    closes_s = (first.aperture_deg + line.offset_deg) / 2 / 360 / HERTZ
    seconds = 1e-6 * (edges_us[:-1, None] + within_channel * widths) - closes_s
    start = first.position_mm + between_disks * (second.position_mm - first.position_mm)
    flight = SAMPLE_MM + line.flight_mm - start
    speed = flight / np.maximum(seconds, 1e-6)
    # Behind a blind pair, neutrons of any one wavelength are spread evenly between the disks.
    wavelength, step = SPEED_AT_1_A / speed, SPEED_AT_1_A * 1e-6 * widths / flight
    weight = gamma.pdf(wavelength, 3, loc=0.7, scale=3.1) * step / len(between_disks)
    if line.last_disk_deg is not None:
        turned = 360 * HERTZ * (SPATZ_LAST_DISK.position_mm - start) / speed
        phase = first.aperture_deg / 2 + turned
        weight *= abs(phase - line.last_disk_deg) < SPATZ_LAST_DISK.aperture_deg / 2
    return speed, weight


def _fall(line, speed, in_first_slit, in_second_slit, *, reflected):
    """The neutrons' heights above the beam's axis at the detector, and slopes before the sample."""
    bend = line.gravity / speed**2

    def fly(height, slope, stops):
        """From the first stop to the last. Those between are mirrors."""
        for n, (here, there) in enumerate(pairwise(stops)):
            height, slope = (-height, -slope) if n else (height, slope)
            way = there - here
            height, slope = height + slope * way - bend * way**2 / 2, slope - bend * way
        return height, slope

    start, end = (in_first_slit - 0.5) * GAPS_MM[0], (in_second_slit - 0.5) * GAPS_MM[1]
    collimator = [FIRST_SLIT_MM, *line.mirrors_mm, SLIT_MM]
    level, rising = (fly(start, slope, collimator)[0] for slope in (0.0, 1.0))
    at_slit = fly(start, (end - level) / (rising - level), collimator)
    beyond = [SLIT_MM, *[SAMPLE_MM] * reflected, SAMPLE_MM + line.flight_mm]
    return fly(*at_slit, beyond)[0], fly(*at_slit, [SLIT_MM, SAMPLE_MM])[1]


def write(path, *points):
    """Write scan points with Poisson noise, seeded by the file's name."""
    rng = np.random.default_rng(list(path.name.encode()))
    with h5py.File(path, "w") as file:
        for name, first in points[0].items():
            if first is None:
                continue
            values = first if name == "data/time_of_flight" else [point[name] for point in points]
            file[f"entry1/{name}"] = rng.poisson(values) if name == "data/hmm" else values
    return path


def damage(path, changes):
    """Replace entries of a written file: None deletes one, and a dict makes an empty data set."""
    with h5py.File(path, "r+") as file:
        for name, value in changes.items():
            del file["entry1"][name]
            if value is not None:
                options = value if isinstance(value, dict) else {"data": value}
                file["entry1"].create_dataset(name, **options)
    return path
