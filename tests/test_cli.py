import json
import os
import subprocess
import sys

import pytest
from helpers import cli, film_model

import tofres
from tofres._base import files as _files

REDUCE = "reduce", "r.txt", "--direct", "d.txt", "--instrument", "hermes-mr"


@pytest.fixture
def files(here, film_run, film):
    film_run.save("r.txt", "d.txt")
    film.save("film.orb")
    film_model().save("model.toml")
    return here


def test_the_demo_compares_the_methods(here):
    found = json.loads(cli("demo", "--json").stdout)
    chi2 = {(fit["instrument"], fit["method"]): fit["chi2_per_point"] for fit in found["fits"]}
    assert found["simulated"]
    assert chi2["hermes-lr", "gaussian"] > 10 * chi2["hermes-lr", "exact"]
    assert (here / "tofres-demo.png").stat().st_size > 10_000


def test_resolution_gives_the_arrays_as_json():
    found = json.loads(cli("resolution", "hermes-lr", "--angle", -1, "--merge", 4, "--json").stdout)
    assert (
        found["sigma_q"]
        == tofres.Instrument.load("hermes-lr").resolution(-1, bins=4).sigma_q.tolist()
    )


def test_from_simulation_to_a_fit(files):
    cli(
        "simulate",
        "--instrument",
        "hermes-lr",
        "--model",
        "model.toml",
        "--angle",
        1.2,
        "-o",
        "a.txt",
        "--direct",
        "b.txt",
    )
    cli(
        "reduce",
        "a.txt",
        "--direct",
        "b.txt",
        "--instrument",
        "hermes-lr",
        "--bin",
        "3%",
        "-o",
        "a.ort",
        "--plot",
        "a.svg",
    )
    outputs = (
        "--save-model",
        "fitted.toml",
        "--save-curves",
        "curves.txt",
        "--plot",
        "fit.png",
        "--report",
        "fit.html",
    )
    found = json.loads(
        cli("fit", "a.ort", "--model", "model.toml", *outputs, "--compare", "--json").stdout
    )
    thickness = found["parameters"]["film.thickness"]
    assert abs(thickness["value"] - 245) < 4 * thickness["error"]
    assert found["comparison"]["methods"]["gaussian"]["chi2_per_point"] > found["chi2_per_point"]
    assert tofres.Model.load("fitted.toml").sample().slabs[1, 0] == thickness["value"]
    assert len(tofres.load("curves.txt")) == found["points"]


def test_fitting_raw_runs_equals_reducing_them_first(files):
    options = "--bin", "4%", "--wavelength", 3, 20
    cli(*REDUCE, *options, "-o", "first.orb")
    two_steps = cli("fit", "first.orb", "--model", "model.toml", "--json")
    assert (
        cli("fit", *REDUCE[1:], *options, "--model", "model.toml", "--json").stdout
        == two_steps.stdout
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("fit", "none.orb", "--model", "model.toml"), "none.orb: no such file"),
        (("fit", "film.orb", "--model", "r.txt"), "r.txt is not valid TOML"),
        (("fit", "model.toml", "--model", "model.toml"), "model.toml holds no table"),
        (("fit", "film.orb"), "no sample model"),
        (("fit", ".", "--model", "model.toml"), "is a folder"),
        (("fit", "film.orb", "--model", "model.toml", "--save-model", "model.toml"), "is an input"),
        (
            ("fit", "film.orb", "--model", "model.toml", "--chain", "r.txt"),
            "r.txt is truncated or damaged",
        ),
        (("fit", "film.orb", "--model", "model.toml", "--plot", "no/plot.png"), "no folder"),
        (("fit", "film.orb", "--model", "model.toml", "--plot", "plot.doc"), ".png"),
        (("reduce", "film.orb", "--direct", "d.txt"), "not a raw file"),
        (("reduce", "d.txt", "--direct", "r.txt", "--instrument", "hermes-mr"), "swapped"),
        ((*REDUCE, "-o", "d.txt"), "is an input"),
        ((*REDUCE, "-o", "out.dat"), ".ort"),
        ((*REDUCE, "--bin", "2"), "such as 0.02 or 2%"),
        (("export", "film.orb", "-o", "./film.orb"), "is an input"),
        (("resolution", "hermes"), "no preset"),
        (("figures", "--only", "q-map"), "Did you mean 'q-maps'"),
        (("calibrate", "delta", "d.txt", "--instrument", "hermes-mr"), "at least 3 runs"),
        (
            (
                "design",
                "--model",
                "model.toml",
                "--instrument",
                "hermes-lr",
                "--angle",
                "1",
                "--precision",
                "x=1",
            ),
            "free parameter",
        ),
    ],
)
def test_bad_input_exits_with_a_short_message_and_changes_nothing(files, arguments, message):
    before = {path: path.read_bytes() for path in files.iterdir()}
    said = cli(*arguments, "--json", status=2)
    assert message in said.stderr
    assert said.stderr.count("\n") <= 3
    assert not said.stdout
    assert {path: path.read_bytes() for path in files.iterdir()} == before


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


def python(code, **options):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True, **options
    )


def test_help_loads_no_heavy_library():
    code = (
        "import sys, tofres._cli as c; c.app(['--help'], standalone_mode=False); print({'numpy',"
        " 'numba', 'pydantic'} & set(sys.modules))"
    )
    assert python(code).stdout.endswith("set()\n")


def test_it_says_that_it_compiles_and_works_where_no_cache_can_be_written():
    code = (
        "import numba.core.caching as c; c.CacheImpl._locator_classes = []; import tofres; "
        "print(tofres.Sample.from_slabs([[0, 0, 0, 0], [0, 2, 0, 0]]).reflectivity(0.005).round(6))"
    )
    done = python(code)
    assert done.stdout == "1.0\n"
    assert done.stderr.count("compiling") == 1


def test_the_run_that_compiles_and_later_runs_agree_to_the_last_bit(tmp_path):
    code = """
import tofres
resolution = tofres.Instrument.load("hermes-mr").resolution(1.0)
sample = tofres.Sample.from_slabs([[0, 0, 0, 0], [300, 4, 0.1, 3], [0, 2, 0, 3]])
print(resolution.sigma_q.tolist(), resolution.smear(sample).tolist())
"""
    first, later = (python(code, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}) for _ in "12")
    assert "compiling" in first.stderr
    assert "compiling" not in later.stderr
    assert first.stdout == later.stdout
