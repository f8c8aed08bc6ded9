"""Writing a file harms neither an input nor its earlier version."""

import pytest

import tofres
from tofres._base import files as _files


def test_a_measurement_is_never_saved_over_its_raw_files(film_run, here):
    film_run.save("r.ort", "d.txt")
    with pytest.raises(tofres.InputError, match="is an input"):
        tofres.reduce("r.ort", "d.txt", instrument="hermes-mr").save("r.ort")


def test_a_failed_write_leaves_the_old_file(here):
    def write():
        with _files.replacing("kept.txt") as scratch:
            scratch.write_text("half")
            raise OSError(28, "No space left on device")

    (here / "kept.txt").write_text("old")
    with pytest.raises(tofres.InputError, match="No space left"):
        write()
    assert [(path.name, path.read_text()) for path in here.iterdir()] == [("kept.txt", "old")]
