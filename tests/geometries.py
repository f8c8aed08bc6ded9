"""Instruments chosen to strain the kernels, as (instrument, angle, channels merged)."""

import numpy as np
from helpers import hermes

import tofres

TABLE = {
    "wavelength_angstrom": [1.0, 2.5, 4.0, 4.05, 9.0, 29.0],
    "intensity": [0, 0.4, 1, 0.6, 0.1, 0.001],
}
SLOW_TAIL = {"wavelength_angstrom": [1.0, 4.0, 60.0], "intensity": [0.0, 1.0, 0.3]}
TWO_WINDOWS = [
    {"windows_deg": [[-60.0, 0.0], [120.0, 180.0]]},
    {"windows_deg": [[0.0, 60.0], [180.0, 240.0]]},
    {"windows_deg": [[0.0, 150.0], [180.0, 330.0]]},
]

NAMED = {
    "hr": (hermes("hr"), 1.0, 1),
    "mr": (hermes("mr"), 1.0, 1),
    "lr": (hermes("lr"), 1.0, 1),
    "opposed sweeps": (hermes("hr", disks=[{}, {"sweep": "-z"}], gaps=(6.0, 3.0)), 1.0, 1),
    "sweeps along y": (
        hermes("mr", disks=[{"sweep": "+y"}, {"sweep": "-y"}, {"sweep": "+y"}], beam_width_mm=30.0),
        1.0,
        1,
    ),
    "sweeps along y and z": (
        hermes("hr", disks=[{"sweep": "-y"}], beam_width_mm=8.0, gaps=(5.0, 4.0)),
        1.5,
        1,
    ),
    "two windows a disk": (hermes("mr", disks=TWO_WINDOWS, spectrum=TABLE), 1.0, 1),
    "wide channels": (hermes("hr", spectrum=TABLE), 1.0, 16),
    "narrow channels, wide slits": (
        hermes("hr", gaps=(17.0, 4.0), channels={"count": 1500}),
        4.0,
        1,
    ),
    "small sample": (hermes("lr", sample={"length_mm": 10.0}), 0.6, 1),
    "small sample from below": (
        hermes("mr", sample={"length_mm": 25.0, "position_mm": 2400.0}),
        -0.7,
        2,
    ),
    "from below": (hermes("lr"), -0.4, 1),
    "large angle": (hermes("lr"), 35.0, 1),
    "angle within the divergence": (hermes("lr"), 0.06, 1),
    "frame overlap": (
        hermes("mr", disks=[{}, {}, {"windows_deg": [[0.0, 360.0]]}], spectrum=SLOW_TAIL),
        1.0,
        1,
    ),
    "wavy": (hermes("hr", sample={"waviness_sigma_deg": 0.02}), 0.7, 1),
    "horizontal plane": (hermes("lr", scattering_plane="horizontal"), 0.5, 3),
    "one mirror": (
        hermes("hr", mirror=[{"position_mm": 900.0}], sample={"length_mm": 60.0}),
        0.4,
        1,
    ),
    "two mirrors": (hermes("lr", mirror=[{"position_mm": 700.0}, {"position_mm": 1300.0}]), 0.3, 1),
    "counter-rotating pair": (
        hermes(disks=[{"position_mm": 0.0, "windows_deg": [[-20, 2]], "sweep": "-z"}]),
        1.0,
        1,
    ),
    "pencil beam": (hermes("lr", gaps=(0.001, 0.001)), 1.0, 1),
    "disks out of phase": (
        hermes("mr", disks=[{}, {"phase_offset_deg": 1.0}, {"phase_offset_deg": -3.5}]),
        1.0,
        1,
    ),
}


def random_geometry(seed):
    rng = np.random.default_rng(seed)
    separation, opening = rng.uniform(60, 1000), rng.uniform(15, 160)
    lead = rng.uniform(-2, 1) * separation / 500
    disks = [(0.0, [-opening, 0.0]), (separation, [lead, lead + opening])]
    if rng.random() < 0.5:
        disks.append((rng.uniform(1500, 3000), [0.0, rng.uniform(100, 250)]))
    first = rng.uniform(-200, 2000)
    second = first + rng.uniform(800, 3000)
    sample = {"position_mm": second + rng.uniform(50, 400)}
    if rng.random() < 0.4:
        sample["length_mm"] = rng.uniform(15, 80)
    if rng.random() < 0.3:
        sample["waviness_sigma_deg"] = 10 ** rng.uniform(-3, -1.3)
    table = {
        "frequency_hz": rng.uniform(15, 40),
        "scattering_plane": rng.choice(["vertical", "horizontal"]),
        "beam_width_mm": rng.uniform(1, 40),
        "disk": [
            {
                "position_mm": position,
                "radius_mm": rng.uniform(200, 400),
                "windows_deg": [window],
                "sweep": rng.choice(["+z", "-z", "+z", "-z", "+y", "-y"]),
            }
            for position, window in disks
        ],
        "slit": [{"position_mm": x, "gap_mm": 10 ** rng.uniform(-0.6, 1)} for x in (first, second)],
        "sample": sample,
        "detector": {"position_mm": max(sample["position_mm"], 3000) + rng.uniform(500, 3000)},
        "channels": {"count": int(rng.integers(40, 600))},
        "spectrum": TABLE,
    }
    angle = 10 ** rng.uniform(-0.4, 0.9) * rng.choice([-1, 1])
    return tofres.Instrument.from_dict(table), angle, 1
