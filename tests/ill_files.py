"""Simulated raw files of D17 and FIGARO, in each generation of their layouts.

Nothing here comes from tofres, and every path is spelled out on its own. Neutrons are timed as the
ILL does it: from halfway between the first disk's closing and the second's opening, and from midway
between the disks. A file is a dict of entries, so `file | {name: value}` changes one, and None
omits it.
"""

from functools import cache
from typing import NamedTuple

import h5py
import numpy as np
from scipy import constants
from scipy.ndimage import gaussian_filter1d
from scipy.stats import gamma, qmc

SPEED_AT_1_A = 1e13 * constants.h / constants.m_n  # mm/s
CHANNELS, BLUR_MM, AXIS = 200, 0.95, 127.5


class Setting(NamedTuple):
    rpm: float
    opening: float
    poff: float
    spacing: float  # mm, as are the next
    midway: float
    slits: tuple[float, float]  # from the sample
    gaps: tuple[float, float]
    detector: float
    pitch: float
    width_us: float
    delay_us: float
    gravity: float = 0.0


D17 = Setting(
    999.0, 0.4, 281.2, 81.7, 4125.25, (3605.0, 210.0), (1.2, 0.8), 3100.0, -1.195, 280.0, 23000.0
)
FIGARO = Setting(
    756.0,
    0.0,
    280.0,
    350.0,
    5480.0,
    (2412.0, 247.0),
    (1.0, 0.6),
    2850.0,
    1.2,
    300.0,
    31200.0,
    9806.65,
)


@cache
def _means(setting, angle, pixel, curve):
    """Counts by pixel and channel, for one neutron in the direct beam. `angle` is 0 for that."""
    dice = qmc.Sobol(4, rng=0).random_base2(19).T
    wavelength = 1.2 + 24.8 * dice[0]
    speed, turn_us = SPEED_AT_1_A / wavelength, 6e7 / setting.rpm
    pulse_us = 1e6 * setting.spacing / speed + setting.opening / 360 * turn_us
    weight = gamma.pdf(wavelength, 3, loc=1.2, scale=1.5) * pulse_us.clip(0)
    weight /= weight.sum()
    flight_us = 1e6 * (setting.midway + setting.detector) / speed + (dice[1] - 0.5) * pulse_us
    first_edge = setting.delay_us - 1e6 * (setting.poff - setting.opening) / (12 * setting.rpm)
    channel = ((flight_us - first_edge) % turn_us) / setting.width_us

    bend, (far, near) = setting.gravity / speed**2, setting.slits
    first, second = ((dice[n + 2] - 0.5) * gap for n, gap in enumerate(setting.gaps))
    slope = (second - first) / (far - near) - bend * ((far - near) / 2 + near)  # at the sample
    height = second + (slope + bend * near / 2) * near
    if angle:
        weight *= curve(
            4 * np.pi * np.sin(np.radians(abs(angle)) - np.sign(angle) * slope) / wavelength
        )
        height, slope = -height, -slope
    lands = (
        pixel + (height + slope * setting.detector - bend * setting.detector**2 / 2) / setting.pitch
    )
    fine = np.histogram2d(
        lands + 0.5, channel, (256 * 8, CHANNELS), [(0, 256), (0, CHANNELS)], weights=weight
    )[0]
    fine = gaussian_filter1d(fine, 8 * BLUR_MM / abs(setting.pitch), axis=0)
    return fine.reshape(256, 8, CHANNELS).sum(axis=1)


def _counts(setting, angle, pixel, curve, seconds, seed):
    means = _means(setting, angle, pixel, curve if angle else None) * 5e3 * seconds + 0.01
    return np.random.default_rng([seed, bool(angle)]).poisson(means).astype(np.int32)


def d17(year, angle=0.0, curve=None, *, seconds=None, seed=0):
    """The layout of 2013, 2014, 2017, 2019, 2020, 2021 or 2022. The beam lands on pixel 200."""
    s, seconds = D17, seconds or (3600.0 if angle else 600.0)
    counts = _counts(s, angle, 200.0, curve, seconds, seed)
    aside = np.degrees(np.arctan((AXIS - 200) * 1.195 / s.detector))
    lead = 180.0
    lag = lead + (20.0 if year > 2020 else 45.0) + 0.33 - s.opening
    file = {
        "instrument/name": b"d17" if year > 2020 else b"D17",
        "start_time": f"14-{'Oct' if year == 2019 else 'Feb'}-{year % 100} 09:30:00".encode(),
        "experiment_identifier": b"a film",
        "duration": seconds,
        "monitor1/monsum": 40.0 + 9 * seed + 3 * bool(angle),  # too few to normalise by
        "monitor1/time_of_flight": [s.width_us, CHANNELS, s.delay_us],
        "data/data" if year == 2013 else "data/PSD_data": counts[:, None, :],
        "instrument/PSD/detsum": float(counts.sum()),
        "instrument/PSD/mppx": 1.2,
        "instrument/Chopper1/distance": 777.777,
        "instrument/Chopper1/rotation_speed": s.rpm,
        # Where there are averages, these are a little off, as a single reading is.
        "instrument/Chopper1/phase": lead,
        "instrument/Chopper2/phase": lag + (0 if year == 2014 else 0.7),
        "instrument/VirtualSlitAxis/s2w_actual_width": s.gaps[0],
        "instrument/VirtualSlitAxis/s3w_actual_width": s.gaps[1],
        "instrument/det/value": s.detector,
    }
    if year > 2013:
        file |= {
            "acquisition_mode": 1,
            "instrument/PSD/time_of_flight": [s.width_us, CHANNELS, s.delay_us],
        }
    if year < 2020:
        file |= {"instrument/san/value": angle, "instrument/dan/value": 2 * angle - aside}
        file |= {
            "instrument/VirtualChopper/poff": s.poff,
            "instrument/VirtualChopper/open_offset": -0.33,
        }
    else:
        file |= {"instrument/SAN/value": angle, "instrument/DAN/value": 2 * angle - aside}
        file |= {
            "instrument/VirtualChopper/pickup_offset": s.poff,
            "instrument/VirtualChopper/openOffset": -0.33,
        }
    averages = (
        (0, 0, 0, 0)
        if year == 2014
        else (s.rpm, s.rpm, lead, lag)
        if year > 2017
        else (s.rpm, lead, s.rpm, lag)
    )
    if year < 2022:
        file["instrument/VirtualChopper/chopper1_speed_average"] = averages[0]
        file["instrument/VirtualChopper/chopper2_speed_average"] = averages[1]
        file["instrument/VirtualChopper/chopper1_phase_average"] = averages[2]
        file["instrument/VirtualChopper/chopper2_phase_average"] = averages[3]
    else:
        file |= {
            "instrument/Chopper1/speed_average": s.rpm,
            "instrument/Chopper2/speed_average": s.rpm,
        }
        file |= {
            "instrument/Chopper1/phase_average": lead,
            "instrument/Chopper2/phase_average": lag,
        }
    if year < 2017:
        file["instrument/cht/value"] = s.spacing / 10
    else:
        file["instrument/Distance/ChopperGap"] = s.spacing / {2017: 10, 2019: 1000, 2020: 1000}.get(
            year, 1
        )
    if year < 2019:
        file["instrument/VirtualChopper/dist_chop_samp"] = (s.midway + s.spacing / 2) / 1000
    elif year < 2022:
        file["instrument/VirtualChopper/MidChopper_Sample_distance"] = s.midway
        file["instrument/VirtualChopper/dist_chop_samp"] = 777.777
    else:
        file["instrument/Distance/MidChopper_Sample"] = s.midway
    if year < 2020:
        return file | {
            "instrument/Distance/S2toSample": s.slits[0],
            "instrument/Distance/S3toSample": s.slits[1],
        }
    return file | {
        "instrument/Distance/S2_Sample": s.slits[0],
        "instrument/Distance/S3_Sample": s.slits[1],
    }


def figaro(year, angle=0.0, curve=None, *, wanted=None, pair=(1, 3), moved=60.0):
    """The layout of 2017, 2021, 2022 or 2023. A direct beam needs the `wanted` angle of its run."""
    s, wanted, seconds = FIGARO, wanted or angle, 3600.0 if angle else 600.0
    counts = _counts(s, angle, 63.0, curve, seconds, 0)
    arm = 2 * angle - wanted - np.degrees(np.arctan((63 - AXIS) * 1.2 / s.detector))
    along, disk = moved / np.cos(np.radians(wanted)), "CH" if year == 2017 else "chopper"
    file = {
        "instrument/name": b"Figaro",
        "start_time": f"03-Jun-{year % 100} 22:05:10".encode(),
        "acquisition_mode": 1,
        "time": seconds,
        "data/data": counts[None],
        "instrument/PSD/time_of_flight": [s.width_us, CHANNELS, s.delay_us - 450],
        "instrument/ChopperSetting/firstChopper": float(pair[0]) if year == 2017 else pair[0],
        "instrument/ChopperSetting/secondChopper": float(pair[1]) if year == 2017 else pair[1],
        "instrument/ChopperSetting/distSeparationChopperPair": s.spacing,
        "instrument/CollAngle/poff": s.poff,
        "instrument/CollAngle/openOffset"
        if year == 2017
        else "instrument/CollAngle/open_offset": 0.1,
        "instrument/CollAngle/actual_coll_angle": wanted,
        "instrument/Distance/S2_Sample": s.slits[0] - along,
        "instrument/Distance/S3_Sample": s.slits[1] - along,
        "instrument/BGS3/value": 160.0 if wanted < 0 else -60.0,
        "instrument/VirtualSlitAxis/S2H_actual_height": s.gaps[0],
        "instrument/VirtualSlitAxis/S3H_actual_height": s.gaps[1] + (-0.08 if wanted < 0 else 0.12),
        "instrument/Theta/wanted_theta": abs(wanted),
    }
    for n in (1, 2, 3, 4):
        file[f"instrument/{disk}{n}/rotation_speed"] = s.rpm * (n in pair)
        file[f"instrument/{disk}{n}/phase"] = (
            999.9 if n == pair[0] else 44.9 - s.opening if n == pair[1] else 0.0
        )
    if year == 2017:
        return file | {
            "instrument/MainParameters/edelay_delay": 450.0,
            "instrument/Theta/sampleHorizontalOffset": moved,
            "instrument/ChopperSetting/chopperpair_sample_distance": s.midway - along,
            "instrument/DTR/value": s.detector + along,
            "instrument/DH1/value": 1135 * np.tan(np.radians(arm)),
            "instrument/DH2/value": 2077 * np.tan(np.radians(arm)),
        }
    file |= {
        "instrument/Distance/Sample_CenterOfDetector_distance": s.detector,
        "instrument/VirtualAxis/DAN_actual_angle": arm,
    }
    return (
        file
        | {
            2021: {
                "instrument/Theta/edelay_delay": 450.0,
                "instrument/Distance/sampleHorizontalOffset": moved,
                "instrument/ChopperSetting/chopperpair_sample_distance": s.midway - along,
            },
            2022: {
                "instrument/Distance/edelay_delay": 450.0,
                "instrument/Distance/sample_changer_horizontal_offset": moved,
                "instrument/ChopperSetting/chopperpair_sample_distance": s.midway,
            },
            2023: {
                "instrument/Distance/edelay_delay": 450.0,
                "instrument/Theta/sample_horizontal_offset": moved,
                "instrument/Distance/MidChopper_Sample": s.midway,
            },
        }[year]
    )


def write(path, file):
    with h5py.File(path, "w") as stored:
        for name, value in file.items():
            if value is not None:
                stored[f"entry0/{name}"] = (
                    np.float32([value]) if isinstance(value, float) else np.atleast_1d(value)
                )
    return path
