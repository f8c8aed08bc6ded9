"""A made-up HDF5 layout that an instrument file describes, and another package's reader."""

import json
import os
import subprocess
import sys
import tomllib

import h5py
import numpy as np
import pytest
from helpers import FILM, FILM_TRUTH, PIXELS, cli, film_model, hermes, pulls_of, refused, warns

import tofres

TRUE = hermes("mr", detector=PIXELS, gaps=(3.0, 1.0), frequency_hz=28.0, channels={"count": 120})
LAYOUT = {
    "counts": "/raw/camera/events",
    "axes": ["scan", "pixel", "sum", "time"],
    "edges_us": "raw/camera/tof",
    "monitor": "raw/monitor/data",
    "angle_deg": {"path": "raw/sample/omega", "unit": "rad"},
    "title": "raw/title",
    "setting": [
        {"key": "frequency_hz", "path": "raw/chopper/speed"},
        {"key": "slit.1.gap_mm", "path": "raw/slit1/half_gap", "unit": "m", "factor": 2},
        {
            "key": "detector.position_mm",
            "path": "raw/camera/distance",
            "unit": "cm",
            "offset": 2050,
        },
    ],
}


def described(**changes):
    """Its own settings are others than the files'."""
    layout = {key: value for key, value in (LAYOUT | changes).items() if value is not None}
    return hermes("mr", detector=PIXELS | {"position_mm": 4000.0}, spectrum=None, layout=layout)


@pytest.fixture(scope="module")
def made():
    return tofres.simulate(TRUE, tofres.Sample.from_slabs(FILM), 1.0, time_ratio=3.0)


@pytest.fixture
def files(made, here):
    dice = np.random.default_rng(0)
    for name, counts, angle, monitor in (
        ("run.h5", made.reflected, 1.0, 3e4),
        ("direct.h5", made.direct, 1e-4, 1e4),
    ):
        quarters = dice.multinomial(counts.T.astype(int), [0.25] * 4).reshape(64, 120, 2, 2)
        with h5py.File(name, "w") as file:
            file["raw/camera/events"] = quarters.transpose(2, 0, 3, 1)
            file["raw/camera/tof"] = np.linspace(0, 1e3 / 28, 121)
            file["raw/camera/tof"].attrs["units"] = "milliseconds"
            file["raw/camera/distance"], file["raw/slit1/half_gap"] = 232.5, 0.0015
            file["raw/monitor/data"] = np.full((2, 10), monitor)
            file["raw/sample/omega"], file["raw/title"] = np.radians([angle, angle]), "made up"
            file["raw/chopper/speed"] = 1680
            file["raw/chopper/speed"].attrs["units"] = np.bytes_("RPM")
    return "run.h5", "direct.h5"


def test_a_described_layout_reduces_and_fits_back(files):
    described().save("mine.toml")
    said = cli(
        "reduce", files[0], "--direct", files[1], "--instrument", "mine.toml", "-o", "curve.ort"
    )
    assert (
        "frequency_hz = 28, slit.1.gap_mm = 3, detector.position_mm = 4375, the channels"
        in said.stdout
    )
    assert not said.stderr
    result = tofres.fit(curve := tofres.load("curve.ort"), film_model(), search=False)
    assert np.abs(pulls_of(result, FILM_TRUTH)).max() < 3
    assert curve.provenance["title"] == "made up"
    with open("curve.ort") as stored:
        assert "layout" not in stored.read()


def test_its_scan_points_make_a_series(files):
    series = tofres.reduce_series(*files, "out", instrument=described(), workers=1, progress=False)
    assert [row["name"] for row in series.rows] == ["run_0000", "run_0001"]
    assert not series.failed


def test_an_arm_gives_the_angle_from_the_beams_and_middles_serve_for_edges(files):
    for name, arm in zip(files, (2.02, 0.0), strict=True):
        with h5py.File(name, "r+") as file:
            file["raw/tth"], file["raw/middles"] = arm, (np.arange(120) + 0.5) / 28 / 120
    own = described(
        arm_deg={"path": "raw/tth", "unit": "deg"}, edges_us={"path": "raw/middles", "unit": "s"}
    )
    assert tofres.Run.load(files[0], own).instrument.channel_edges_deg == pytest.approx(
        TRUE.channel_edges_deg
    )
    assert tofres.reduce(*files, instrument=own).provenance["runs"][0][
        "angle_deg"
    ] == pytest.approx(1.01, abs=5e-4)


def test_inspect_prints_a_layout_that_reads_the_file(files):
    said = cli("inspect", files[0]).stdout
    layout = tomllib.loads(json.loads(cli("inspect", files[0], "--json").stdout)["layout"])[
        "layout"
    ]
    assert layout == tomllib.loads(said[said.index("[layout]  #") :])["layout"]
    assert (layout["axes"], layout["monitor"]) == (LAYOUT["axes"], LAYOUT["monitor"])
    run = tofres.Run.load(files[0], hermes("mr", detector=PIXELS, layout=layout))
    assert (run.counts.shape, run.instrument.frequency_hz, run.monitor) == ((120, 64), 28, 6e5)
    with refused(r"`tofres inspect run.h5` prints one"):
        tofres.reduce(*files)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"counts": "raw/events"}, "has no counts at raw/events"),
        ({"axes": ["pixel", "time"]}, r"is shaped \(2, 64, 2, 120\), but"),
        (
            {"axes": ["scan", "time", "sum", "pixel"]},
            "has 121 times, but the counts have 64 channels",
        ),
        ({"axes": ["scan", "pixel", "sum", "sum"]}, 'must name "time" once'),
        ({"monitor": "raw/mon"}, r"lacks raw/mon. Mend that path under \[layout\]"),
        ({"angle_deg": "raw/sample/omega"}, "states no unit"),
        ({"angle_deg": {"path": "raw/sample/omega", "unit": "mm"}}, "unknown unit 'mm'"),
        (
            {"setting": [{"key": "slit.1.gap", "path": "a"}]},
            "cannot set 'slit.1.gap'. Did you mean",
        ),
        ({"setting": [{"key": "disk.4.position_mm", "path": "a"}]}, "there are 3 disks"),
        (
            {"setting": [LAYOUT["setting"][2] | {"offset": -9e3}]},
            r"with what \[layout\] reads from it",
        ),
    ],
)
def test_a_description_that_does_not_fit_is_named(files, changes, cause):
    with refused(cause):
        tofres.Run.load(files[0], described(**changes))


def test_a_unit_that_the_file_contradicts_is_warned_of(files):
    with warns("is read in us, as .* says; the file says ms"):
        tofres.Run.load(
            files[0], described(edges_us={"path": "raw/camera/tof", "unit": "µs"}), scan=0
        )


READER = """
import json

import tofres

INSTRUMENTS = ("JASON",)


def recognises(path):
    return path.suffix == ".jason"


def read(path, scan):
    stored = json.loads(path.read_text())
    hermes = tofres.Instrument.load("hermes-mr").replace(name="JASON")
    return tofres.Run.from_arrays(stored["counts"], hermes, time_s=1.0, angle_deg=stored["angle"])
"""
PROJECT = """
[project]
name = "jason-reader"
version = "1"

[project.entry-points."tofres.readers"]
jason = "jason_reader"
absent = "no_such_module"
angry = "jason_reader:json"
"""


def test_an_installed_package_adds_a_reader_and_a_broken_one_stops_nothing(film_run, film, here):
    """It is installed as pip would leave it, which needs no network."""
    (info := here / "site" / "jason_reader-1.dist-info").mkdir(parents=True)
    (here / "site" / "jason_reader.py").write_text(READER)
    points = tomllib.loads(PROJECT)["project"]["entry-points"]["tofres.readers"]
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: jason-reader\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[tofres.readers]\n" + "".join(f"{k} = {v}\n" for k, v in points.items())
    )
    for name, counts, angle in (("run", film_run.reflected, 1.0), ("direct", film_run.direct, 0.0)):
        (here / f"{name}.jason").write_text(json.dumps({"counts": counts.tolist(), "angle": angle}))
    (here / "bad.jason").write_text("{}")
    path = os.pathsep.join([str(here / "site"), os.environ.get("PYTHONPATH", "")])

    def run(*words):
        command = [sys.executable, "-m", "tofres", *words]
        return subprocess.run(
            command,
            capture_output=True,
            text=True,
            env=os.environ | {"PYTHONPATH": path},
            check=False,
        )

    done = run(
        "reduce",
        "run.jason",
        "--direct",
        "direct.jason",
        "--wavelength",
        "2.5",
        "24",
        "-o",
        "c.orb",
    )
    assert done.returncode == 0, done.stderr
    assert tofres.load("c.orb").reflectivity == pytest.approx(film.reflectivity)
    assert "read by the reader 'jason' of the package jason-reader" in done.stdout
    assert (
        "'absent' of the package jason-reader is broken, and was passed over: ModuleNot"
        in done.stderr
    )
    assert "'angry' of the package jason-reader is broken" in done.stderr
    failed = run("inspect", "bad.jason")
    assert failed.returncode == 2
    assert (
        "'jason' of the package jason-reader failed on bad.jason: KeyError: 'counts'"
        in failed.stderr
    )
