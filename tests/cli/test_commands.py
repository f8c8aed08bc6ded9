"""The commands from end to end, and what they do with bad input."""

import json

import pytest
from helpers import cli, film_model, python

import tofres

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


def test_help_loads_no_heavy_library():
    code = (
        "import sys, tofres._cli as c; c.app(['--help'], standalone_mode=False); print({'numpy',"
        " 'numba', 'pydantic'} & set(sys.modules))"
    )
    assert python(code).stdout.endswith("set()\n")
