"""Every option of every command changes the result, or is reported or refused."""

import json
import os
import re
import shlex
import subprocess
import sys
from contextlib import chdir
from functools import cache
from pathlib import Path

import calibration_runs
import nexus_files
import numpy as np
import pytest
import spin_runs
import typer
from helpers import FILM, cli, film_model, free, hermes
from typer.testing import CliRunner

import tofres
from tofres._cli import app

TEXT = "IN/r.txt --direct IN/d.txt --instrument IN/mr.toml"
IMAGES = "IN/r.nx.hdf --direct IN/d.nx.hdf"
MODEL = "--model IN/model.toml"
PLAIN = f"fit IN/plain.dat {MODEL} --width-is sigma"
READING = ["--width-is fwhm", "--q-unit 1/nm", "--columns q,r"]
IMAGING = ["--extraction box", "--summing q", "--waviness measured", "--field sample_distance=4990"]
SHARED_OUT = ["--workers 2", "--scheduler IN/none.json"]
NO_WORKERS = {"refused": ["--workers 0", "--scheduler nowhere://"]}
OUTPUTS = ["--output new.toml", "--plot p.png", "--json"]
DESIGN = f"design {MODEL} --instrument IN/few.toml --angle 1"
CRYSTAL, SHIFTED = (" ".join(f"IN/{stem}{n}.txt" for n in range(3)) for stem in ("dip", "shift"))
DISCOVER = "discover --max-layers 0 --effort 0.1"
SHIFTS = "--shift -0.2 --shift 0.1 --shift 0.4"

# For each command line, what adding an option does. One that is there already is replaced.
CASES = {
    "demo": {"changes": ["--seed 1", "--plot other.png", "--json"]},
    "resolution --instrument IN/mr.toml": {
        "changes": [
            *("--instrument IN/few.toml", "--angle 2", "--method paper", "--merge 2", "--all"),
            *("--plot p.png", "--json"),
        ],
        "refused": ["--summing q"],
    },
    "inspect IN/r.nx.hdf": {
        "changes": ["--scan 1", "--field sample_distance=4990", "--plot p.png", "--json"]
    },
    "inspect IN/r.txt --instrument IN/mr.toml": {
        "changes": ["--instrument IN/wide.toml"],
        "reported": ["--scan 0"],
    },
    f"reduce {TEXT} --json": {
        "changes": [
            *("--direct IN/d2.txt", "--instrument IN/wide.toml", "--angle 1.01", "--bin 20%"),
            *("--wavelength 4 12", "--no-background", "--normalise none", "--sample-length 20"),
            *("--scale 2", "--output a.ort", "--plot p.png"),
        ],
        "reported": [
            "--pixels 1 5",
            "--direct-pixels 1 5",
            "--scan 0",
            "--direct-scan 0",
            "--extraction box",
            *SHARED_OUT,
        ],
        "refused": ["--summing q", "--waviness measured"],
    },
    "reduce IN/r.txt --direct IN/d.txt --instrument IN/hot.toml --json": {
        "changes": ["--spectrum instrument"]
    },
    f"reduce {IMAGES}": {
        "changes": [
            "--pixels 52 68",
            "--direct-pixels 52 68",
            "--scan 1",
            "--direct-scan 1",
            *IMAGING,
            "--json",
        ]
    },
    **{
        f"{command} IN/r_pm.txt --direct IN/d_pp.txt --instrument IN/leaky.toml": {
            "changes": ["--efficiencies none"]
        }
        for command in ("reduce --output a.ort", f"fit {MODEL} --no-search", DISCOVER)
    },
    "export IN/states.orb --output a.dat --dataset all": {"changes": ["--corrected"]},
    f"reduce {TEXT} --output out.orb": {"changes": ["--series"]},
    f"reduce {TEXT} --output out --series": NO_WORKERS,
    f"fit IN/film.orb {MODEL}": {
        "changes": [
            *("--model IN/other.toml", "--method gaussian", "--likelihood chi2", "--q 0.01 0.05"),
            *("--relative-fwhm 5%", "--compare", "--sample", "--steps 5", "--plot p.png"),
            *("--report r.html", "--save-model m.toml", "--save-curves c.txt", "--series t.csv"),
            *("--save-profile p.txt", "--json"),
        ],
        "reported": [*READING, "--probe x-ray", "--angle 2", *SHARED_OUT],
        "refused": ["--bin 5%", "--wavelength 4 12", "--pixels 1 5", "--dataset b"],
    },
    f"fit IN/film.orb {MODEL} --json": {"changes": ["--search", "--tolerance 1e-10"]},
    f"fit IN/film.orb {MODEL} --no-search": {"reported": ["--seed 1", "--effort 2"]},
    f"fit IN/film.orb {MODEL} --search --json": {"changes": ["--effort 4"]},
    f"fit IN/film.orb {MODEL} --steps 5": {
        "changes": ["--seed 1", "--walkers 8", "--chain c.h5", "--corner c.png"]
    },
    f"fit IN/film.orb {MODEL} --series t.csv": NO_WORKERS,
    f"{PLAIN} --no-search": {
        "changes": [*READING, "--relative-fwhm 9%"],
        "reported": ["--angle 1"],
    },
    "fit IN/plain.dat --model IN/formula.toml --width-is sigma --no-search": {
        "changes": ["--probe x-ray", "--polarisation pm"]
    },
    f"{PLAIN} --angle 1": {"changes": ["--instrument IN/mr.toml"]},
    "fit IN/plain.dat --model IN/wavy.toml --width-is sigma --angle 1": {"changes": ["--angle 2"]},
    f"fit IN/plain.dat {MODEL} --angle 1 --instrument IN/mr.toml": {
        "reported": ["--width-is fwhm", "--relative-fwhm 5%"]
    },
    f"fit IN/plain.dat {MODEL} --relative-fwhm 5%": {"reported": ["--width-is fwhm"]},
    f"fit IN/two.dat {MODEL} --width-is sigma": {"changes": ["--dataset 1"]},
    f"fit {TEXT} {MODEL}": {
        "changes": [
            *("--direct IN/d2.txt", "--bin 10%", "--wavelength 4 12", "--q 0.01 0.05"),
            *("--no-background", "--normalise none", "--sample-length 20", "--scale 1.1"),
        ],
        "reported": [*READING, "--relative-fwhm 5%", "--dataset 0", "--probe x-ray"],
    },
    f"fit IN/r.txt --direct IN/d.txt --instrument IN/hot.toml {MODEL} --json": {
        "changes": ["--spectrum instrument"]
    },
    f"fit {IMAGES} {MODEL} --no-search --json": {
        "changes": [
            "--pixels 52 68",
            "--direct-pixels 52 68",
            "--scan 1",
            "--direct-scan 1",
            *IMAGING,
        ]
    },
    f"{DISCOVER} IN/film.orb --json": {
        "changes": [
            *("--fronting -0.5", "--backing Ni", "--max-layers 1", "--thickness-range 10 500"),
            *("--sld-range 0 7", "--roughness-range 1 9", "--scale-range 1 1", "--effort 2"),
            *("--background-range 0 1e-9", "--likelihood chi2", "--tolerance 1e-10"),
            *("--method gaussian", "--q 0.01 0.05", "--relative-fwhm 5%", "--output m.toml"),
            *("--plot p.png", "--report r.html"),
        ],
        "reported": [*READING, "--probe x-ray", "--angle 2"],
        "refused": ["--bin 5%", "--dataset b", "--backing SiO2", "--sld-range 7 0"],
    },
    "discover IN/film.orb --max-layers 1 --effort 0.1 --json": {"changes": ["--seed 1"]},
    f"{DISCOVER} IN/plain.dat --width-is sigma": {
        "changes": [*READING, "--probe x-ray", "--polarisation pp", "--json"],
        "reported": ["--angle 1"],
    },
    f"{DISCOVER} IN/plain.dat --width-is sigma --angle 1": {"changes": ["--instrument IN/mr.toml"]},
    f"{DISCOVER} IN/two.dat --width-is sigma": {"changes": ["--dataset 1"]},
    f"{DISCOVER} {TEXT}": {
        "changes": [
            *("--direct IN/d2.txt", "--bin 10%", "--wavelength 4 12", "--no-background"),
            *("--normalise none", "--sample-length 20", "--scale 1.1"),
        ],
        "reported": ["--width-is fwhm", "--dataset 0"],
    },
    f"{DISCOVER} IN/r.txt --direct IN/d.txt --instrument IN/hot.toml --json": {
        "changes": ["--spectrum instrument"]
    },
    f"{DISCOVER} {IMAGES} --json": {
        "changes": [
            "--pixels 52 68",
            "--direct-pixels 52 68",
            "--scan 1",
            "--direct-scan 1",
            *IMAGING,
        ]
    },
    f"simulate --instrument IN/few.toml {MODEL} --angle 1": {
        "changes": [
            *("--instrument IN/mr.toml", "--model IN/other.toml", "--angle 2", "--output a.txt"),
            *("--direct b.txt", "--counts 1e5", "--reference hermes-hr", "--time-ratio 2"),
            *("--background 5", "--seed 1", "--bend-radius 2e4", "--json"),
            "--polarisation pp",
        ],
        "reported": ["--background-shape domed"],
    },
    "simulate --instrument IN/few.toml --model IN/contrasts.toml --angle 1 --dataset 0": {
        "changes": ["--dataset h2o"],
        "refused": ["--dataset 2"],
    },
    "new film": {"changes": ["--output mine.toml"], "refused": ["--output mine.py"]},
    "figures --instrument hermes-lr --only kernel-and-gaussian": {
        "changes": [
            *("--output other", "--instrument hermes-mr", "--angle 2", "--only divergence"),
            *("--format pdf", "--json"),
        ]
    },
    "export IN/plain.dat --output a.dat --width-is sigma": {
        "changes": [
            *(*READING, "--output b.csv", "--q 0.01 0.05", "--relative-fwhm 9%", "--probe x-ray"),
            *("--polarisation pp", "--json"),
        ],
        "reported": ["--points 11", "--angle 1"],
    },
    "export IN/plain.dat --output a.ort --width-is sigma": {"changes": ["--angle 1"]},
    "export IN/plain.dat --output a.dat --angle 1 --width-is sigma": {
        "changes": ["--instrument IN/wide.toml"]
    },
    "export IN/two.dat --output a.npy --width-is sigma": {"changes": ["--points 11"]},
    "export IN/two.dat --output a.dat --width-is sigma": {"changes": ["--dataset 1"]},
    DESIGN: {
        "changes": [
            *("--model IN/other.toml", "--instrument IN/mr.toml", "--angle 2", "--counts 1e5"),
            *("--precision film.sld=0.1", "--wavelength 4 12", "--plot p.png", "--json"),
            "--polarisation pp --polarisation mm",
        ],
        "reported": ["--seed 1"],
        "refused": [
            *("--summing q", "--max-footprint 50", "--output a.toml", *NO_WORKERS["refused"]),
            *(f"--search-{name} 2 1" for name in ("separation", "gap1", "gap2", "angle")),
        ],
    },
    f"calibrate trigger {CRYSTAL} --instrument hermes-mr --frequency 15 --frequency 25"
    " --frequency 35": {
        "changes": ["--instrument hermes-lr", *OUTPUTS],
        "refused": ["--frequency 9"],
    },
    f"calibrate delta {SHIFTED} --instrument hermes-hr {SHIFTS}": {
        "changes": ["--instrument IN/late.toml", *OUTPUTS],
        "refused": ["--shift 1"],
    },
    "calibrate eta IN/shift0.txt --instrument hermes-hr": {
        "changes": ["--instrument IN/late.toml", *OUTPUTS]
    },
    "calibrate phases IN/d.txt --instrument IN/mr.toml": {
        "changes": ["--instrument IN/wide.toml", "--shift 0.1", *OUTPUTS]
    },
    "calibrate spectrum IN/d.txt --instrument IN/mr.toml": {
        "changes": ["--instrument IN/wide.toml", "--form maxwellian", *OUTPUTS]
    },
}


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    with chdir(folder := tmp_path_factory.mktemp("inputs")):
        coarse = hermes("mr", channels={"count": 64})
        coarse.save("mr.toml")
        coarse.replace(spectrum={"maxwellian_angstrom": 4.0}).save("hot.toml")
        hermes("mr", channels={"count": 64}, gaps=(2.5, 1)).save("wide.toml")
        hermes("mr", channels={"count": 24}).save("few.toml")
        hermes("hr", disks=[{"phase_offset_deg": 0.3}] * 3).save("late.toml")
        film_model().save("model.toml")
        film_model().updated({"oxide.thickness": 18, "film.thickness": 250}).save("other.toml")
        film_model(waviness_sigma_deg=free(0.01, 0, 0.1)).save("wavy.toml")
        waters = [{"name": "d2o", "d2o_fraction": 1}, {"name": "h2o", "d2o_fraction": 0}]
        film_model().replace(datasets=waters).save("contrasts.toml")
        table = film_model().to_dict()
        tofres.Model.from_dict(table | {"layer": [*table["layer"][:-1], {"formula": "Si"}]}).save(
            "formula.toml"
        )
        sample = tofres.Sample.from_slabs(FILM)
        runs = tofres.simulate(coarse, sample, 1.0, background_counts=5, time_ratio=2)
        runs.redraw(1).save("r.txt", "d2.txt")
        runs.save("r.txt", "d.txt")
        (film := runs.reduce(wavelength_range=(2.5, 20))).save("film.orb")
        table = np.c_[film.q, film.reflectivity, film.sigma_reflectivity, film.resolution.sigma_q]
        np.savetxt("plain.dat", table)
        np.savetxt("two.dat", np.r_[table, table * [1, 0.8, 1, 1]])
        spin_runs.polarised().save("leaky.toml")
        for one in spin_runs.usual_runs():
            one.save(f"r_{one.polarisation}.txt", f"d_{one.polarisation}.txt")
        tofres.save_all(spin_runs.reduced(spin_runs.usual_runs()), "states.orb")
        nexus_files.write(folder / "r.nx.hdf", *[nexus_files.platypus(1.0)] * 2)
        nexus_files.write(folder / "d.nx.hdf", *[nexus_files.platypus()] * 2)
        calibration_runs.saved(calibration_runs.crystal_runs()[::2], folder, stem="dip")
        calibration_runs.saved(calibration_runs.shifted_runs()[:3], folder, stem="shift")
    return folder


@pytest.fixture(scope="module")
def outcome(inputs, tmp_path_factory):
    @cache
    def run(line):
        """The status, all that was printed or written, and the complaints."""
        words = [word.replace("IN/", f"{inputs}/") for word in shlex.split(line)]
        with chdir(tmp_path_factory.mktemp("run")):
            done = CliRunner().invoke(app, words, catch_exceptions=False)
            files = {
                path: re.sub(rb"timestamp: .*", b"", path.read_bytes())
                for path in Path().rglob("*.*")
                if path.is_file() and path.suffix != ".orb"  # which holds the time
            }
        shown = done.stdout
        if shown.startswith("{"):  # without the record of the options, which would always differ
            shown = {
                k: v for k, v in json.loads(shown).items() if k not in ("runs", "notes", "data")
            }
        return done.exit_code, (shown, files), done.stderr

    return run


def changed(line, option):
    flag = option.split()[0]
    return re.sub(rf" {flag} [^ ]+", "", line) + f" {option}"


@pytest.mark.parametrize("line", CASES)
def test_an_option_changes_the_result_or_is_reported(outcome, line):
    status, before, complaints = outcome(line)
    assert status == 0, complaints
    for option in CASES[line].get("changes", ()):
        status, after, complaints = outcome(changed(line, option))
        assert (status, option) == (0, option), complaints
        assert after != before, option
        assert not re.search(rf"{option.split()[0]} (\S+ )?was not used", complaints), option
    for option in CASES[line].get("reported", ()):
        status, after, complaints = outcome(changed(line, option))
        assert (status, after) == (0, before), option
        assert re.search(rf"{option.split()[0]} (\S+ )?was not used: ", complaints), option
    for option in CASES[line].get("refused", ()):
        assert outcome(changed(line, option))[0] == 2, option


def commands(group, prefix=""):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{name} ")
        else:
            yield prefix + name, command


def test_no_option_is_missing_from_the_cases():
    for name, command in commands(typer.main.get_command(app)):
        if name == "app":  # it never ends, and is tried in tests/app
            continue
        tried = {
            option.split()[0]
            for line, effects in CASES.items()
            if line.startswith(name)
            for options in effects.values()
            for option in options
        }
        for parameter in command.params:
            spellings = {*parameter.opts, *parameter.secondary_opts}
            assert spellings & tried or parameter.param_type_name == "argument", (name, spellings)


def test_an_option_given_twice_is_reported():
    said = cli("resolution", "hermes-lr", "--merge", 32, "--merge", 64).stderr
    assert "An earlier --merge was not used" in said


def test_an_option_that_serves_one_of_several_files_is_not_reported(outcome):
    assert not outcome(f"fit IN/film.orb IN/plain.dat {MODEL} --width-is sigma")[2]


def test_python_reports_options_too(inputs):
    with pytest.warns(tofres.TofresWarning, match=r"--angle \(angle_deg\) was not used"):
        tofres.load(inputs / "film.orb", angle_deg=2.0)
    cli("export", inputs / "film.orb", "-o", (named := inputs / "named.dat"))
    with pytest.warns(tofres.TofresWarning, match="calls its resolution a sigma"):
        tofres.load(named, width_is="fwhm")


def test_the_command_and_print_spell_out_a_fit(inputs):
    script = "import tofres; print(tofres.fit(tofres.load('film.orb'), 'model.toml'))"
    for words in (["-m", "tofres", "fit", "film.orb", "--model", "model.toml"], ["-c", script]):
        shown = subprocess.run(
            [sys.executable, *words],
            capture_output=True,
            check=True,
            cwd=inputs,
            env=os.environ | {"PYTHONIOENCODING": "ascii"},
        ).stdout.decode("ascii")
        assert "chi^2/N" in shown
        assert " +/- " in shown
        assert "?" not in shown
