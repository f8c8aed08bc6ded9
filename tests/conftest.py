import gc
import os

import pytest
from helpers import FILM, hermes
from hypothesis import settings
from nexus_files import write

import tofres
from tofres._base import jit_cache

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# The notice of compiling would land in the output of whichever test came first on a new machine.
# The tests of that notice start processes of their own.
jit_cache._say_once = lambda message: None


def pytest_collection_finish():
    """Sweeping the libraries' objects for garbage, again and again, would slow every test."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def _no_open_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture(scope="session")
def film_run():
    return tofres.simulate(hermes("mr"), tofres.Sample.from_slabs(FILM), 1.0, direct_counts=1e8)


@pytest.fixture(scope="session")
def film(film_run):
    return film_run.reduce(wavelength_range=(2.5, 24))


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def reduce(tmp_path):
    """Reduce a simulated scan point, or a list of them, over another."""

    def reduced(run, direct, **options):
        files = [
            write(tmp_path / f"{name}.nx.hdf", *(points if isinstance(points, list) else [points]))
            for name, points in (("run", run), ("direct", direct))
        ]
        return tofres.reduce(*files, **options)

    return reduced
