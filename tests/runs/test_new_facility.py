"""A new facility is one module in `tofres._runs.facilities`, and nothing else."""

import sys

import h5py
import numpy as np
import pytest
from helpers import angle_of, cli, level_of, refused
from nexus_files import REFLECTIVITY, platypus, write

import tofres
from tofres._runs import facilities, readers

MODULE = '''
"""ECHO keeps counts without pixels in HDF5 files, a row for each exposure."""

import h5py

import tofres
from tofres._runs.recording import Recording

INSTRUMENTS = ("ECHO",)


def recognises(path):
    if not h5py.is_hdf5(path):
        return False
    with h5py.File(path) as file:
        return "echo" in file


def scan_points(path):
    with h5py.File(path) as file:
        return len(file["echo"])


def read(path, scan, given):
    instrument = tofres.Instrument.load("hermes-mr").replace(name="ECHO")
    with h5py.File(path) as file:
        counts, angle = file["echo"][scan].astype(float), float(file.attrs["angle"])
    about = {"time_s": 1.0, "angle_deg": angle, "facility": "Elsewhere"}
    return Recording(path, counts[:, None], instrument, **about)
'''


@pytest.fixture(autouse=True)
def _with_the_new_module(tmp_path, monkeypatch):
    (folder := tmp_path / "facilities").mkdir()
    (folder / "elsewhere.py").write_text(MODULE)
    monkeypatch.setattr(facilities, "__path__", [*facilities.__path__, str(folder)])
    readers._readers.cache_clear()
    yield
    readers._readers.cache_clear()
    sys.modules.pop(f"{facilities.__name__}.elsewhere", None)
    vars(facilities).pop("elsewhere", None)


@pytest.fixture
def files(film_run, here):
    """A run of two exposures, the second twice as bright, and its direct beam."""
    for name, angle, rows in (
        ("run.h5", 1.0, [film_run.reflected, 2 * film_run.reflected]),
        ("direct.h5", 0.0, [film_run.direct]),
    ):
        with h5py.File(name, "w") as file:
            file["echo"], file.attrs["angle"] = rows, angle
    return "run.h5", "direct.h5"


def test_its_files_reduce_with_the_instrument_that_it_describes(files, film):
    found = tofres.reduce(*files, scan=0, wavelength_range=(2.5, 24))
    assert found.q == pytest.approx(film.q, rel=1e-12)
    assert found.reflectivity == pytest.approx(film.reflectivity, rel=1e-12)
    assert (found.provenance["facility"], found.provenance["instrument"]) == ("Elsewhere", "ECHO")


def test_the_command_adds_its_scan_points_and_a_series_takes_them_apart(files):
    series = tofres.reduce_series(*files, "out", progress=False)
    first, second = (tofres.load(file).reflectivity for file in series.outputs)
    assert second == pytest.approx(2 * first)
    said = cli("reduce", files[0], "--direct", files[1], "-o", "added.ort").stderr
    assert "counts for equal exposure" in said
    assert tofres.load("added.ort").reflectivity == pytest.approx(1.5 * first)


def test_other_facilities_files_still_go_to_their_own_reader(reduce):
    found = reduce(platypus(0.8), platypus())
    assert (angle_of(found), level_of(found)) == pytest.approx((0.8, REFLECTIVITY), rel=0.01)


def test_its_instrument_is_offered_for_a_file_that_no_reader_knows(files, here):
    unknown = write(here / "unknown.h5", {"counts": np.ones(3)})
    with refused("not a raw file of PLATYPUS or SPATZ or ECHO or D17"):
        tofres.reduce(unknown, files[1])
