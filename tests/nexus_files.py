"""Small simulated raw files, laid out as those of PLATYPUS and SPATZ.

A beam is a Gaussian ridge on a flat background, placed by plain geometry and free fall. The
sample reflects the same share at every wavelength, so a reduced curve should be flat at that share.
"""

import h5py
import numpy as np
import pytest

P = "instrument/parameters/"
CHANNELS, PIXELS = 100, 120
CENTRE, SIGMA = 60.0, 1.8  # the pixel that the detector's motors aim at, and a beam's width
PITCH_MM, DISTANCE_MM, SAMPLE_MM, MIRROR_MM, SLIT_MM = 1.2, 2500.0, 5000.0, 2900.0, 4800.0
FIRST_SLIT_MM, FRAME_US = 1900.0, 40_000
PULSE_S = 30 / 360 / 24  # when PLATYPUS's first disk closes
DIRECT_COUNTS, REFLECTIVITY = 2e7, 0.1


def tan(degrees):
    return np.tan(np.radians(degrees))


def pixel_at(error_deg):
    """Where PLATYPUS sees the beam of a sample that is this much steeper than its motor says."""
    return CENTRE + DISTANCE_MM * tan(2 * error_deg) / PITCH_MM


def platypus(angle=0.0, *, mode="FOC", tilt=0.0, flippers=(0, 0), **image):
    """One scan point: a direct beam for an angle of 0. Mirrors tilt the beam down by `tilt`."""
    entries = {
        P + "mode": mode.encode(),
        P + "omega": angle,
        P + "y_pixels_per_mm": PITCH_MM,
        P + "chopper1_distance": 0.0,
        P + "chopper3_distance": 359.0,
        P + "chopper1_phase_offset": 0.0,
        P + "chopper3_phase_offset": 0.0,
        P + "guide1_distance": MIRROR_MM,
        P + "guide2_distance": MIRROR_MM + 300,
        "sample/sth": angle - tilt,
        "sample/translate_x": 0.0,
        "instrument/slits/third/vertical/st3vt": -(SLIT_MM - MIRROR_MM) * tan(tilt),
        "instrument/detector/vertical_translation": DISTANCE_MM * tan(2 * angle - tilt)
        - (SAMPLE_MM - MIRROR_MM) * tan(tilt),
        "instrument/polarizer_flipper/flip_current": 5.0 * flippers[0],
        "instrument/analyzer_flipper/flip_current": 4.5 * flippers[1],
        "instrument/disk_chopper/ch3phase": 42.5,
    }
    for disk, rpm in enumerate([1440.0, 0.0, -1440.0, 0.0], 1):
        entries[f"instrument/disk_chopper/ch{disk}speed"] = rpm
    counts = _image(angle, _rise_mm(angle) / PITCH_MM, **image)
    return entries | _common("vertical") | {"data/hmm": counts[:, :, None]}


def spatz(angle=0.0, **image):
    """One scan point: a direct beam for an angle of 0."""
    entries = {
        P + "qz_pixel_size": PITCH_MM,
        P + "ch02b_distance": 960.0,
        P + "poff_c1_master": 0.0,
        P + "poff_c2_slave_1_master": 0.0,
        "instrument/ch02_distance/pos": 480.0,
        "instrument/detector/detrot": 2 * angle,
        "sample/som": angle,
    }
    for disk, hertz, phase in (("c01", 24, 0), ("c02", 24, 34), ("c2b", 0, 0), ("c03", 0, 0)):
        entries[f"instrument/chopper/{disk}/spee"] = float(hertz)
        entries[f"instrument/chopper/{disk}/spha"] = float(phase)
    return entries | _common("horizontal") | {"data/hmm": _image(angle, 0.0, **image)[:, None, :]}


BOTH = pytest.mark.parametrize("point", [platypus, spatz])


def _common(direction):
    return {
        P + "sample_distance": SAMPLE_MM,
        P + "slit2_distance": FIRST_SLIT_MM,
        P + "slit3_distance": SLIT_MM,
        f"instrument/slits/second/{direction}/gap": 1.5,
        f"instrument/slits/third/{direction}/gap": 1.0,
        "instrument/detector/longitudinal_translation": DISTANCE_MM,
        "instrument/detector/time": 100.0,
        "monitor/bm1_counts": 1e6,
    }


def _rise_mm(angle):
    """How far gravity moves each channel's beam upwards. A sample mirrors the fall so far."""
    seconds = (np.arange(CHANNELS)[:, None] + 0.5) / CHANNELS * FRAME_US * 1e-6 - PULSE_S
    bend = 9810 * (seconds / (SAMPLE_MM + DISTANCE_MM)) ** 2  # g/v², in 1/mm
    first, second = SAMPLE_MM - FIRST_SLIT_MM, SAMPLE_MM - SLIT_MM
    so_far = bend * (first * second + (first + second) * DISTANCE_MM) / 2
    return (so_far if angle else -so_far) - bend * DISTANCE_MM**2 / 2


def _image(angle, rise, *, pixel=CENTRE, share=None, strays=(), background=2.0):
    """Expected counts. `share` is of the direct beam, and `strays` are (pixel, share) pairs."""
    share = (REFLECTIVITY if angle else 1.0) if share is None else share
    time = np.arange(CHANNELS) / CHANNELS
    spectrum = np.maximum(time - 0.12, 0) ** 2 * np.exp(-7 * time)
    pixels = np.arange(PIXELS) - rise
    profile = sum(
        part * np.exp(-0.5 * ((pixels - at) / SIGMA) ** 2) / (SIGMA * np.sqrt(2 * np.pi))
        for at, part in [(pixel, share), *strays]
    )
    return DIRECT_COUNTS * spectrum[:, None] / spectrum.sum() * profile + background


def write(path, *points):
    """Write scan points with Poisson noise, seeded by the file's name. None omits an entry."""
    rng = np.random.default_rng(list(path.name.encode()))
    with h5py.File(path, "w") as file:
        file["entry1/data/time_of_flight"] = np.linspace(0, FRAME_US, CHANNELS + 1)
        for name in points[0]:
            values = [point[name] for point in points]
            if values[0] is not None:
                file[f"entry1/{name}"] = rng.poisson(values) if name == "data/hmm" else values
    return path
