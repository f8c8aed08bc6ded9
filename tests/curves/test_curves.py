"""Which columns are what, several curves in one file, and HDF5 files of other makes."""

import json
import os
import subprocess
import sys

import h5py
import numpy as np
import pytest
from curve_files import is_read_rightly, written
from helpers import DATA, ORSO, ROOT, cli, film_model, hermes, needs_data

import tofres
from tofres._base.errors import collected

COLUMNS = "# columns:\n# - {name: Qz, unit: 1/angstrom}\n# - {name: R}\n# - {error_of: R}\n"
WIDTH = "# - {error_of: Qz}\n"
STORED = ROOT / "tests" / "stored" / "v1" / "measurement.orb"
Q, R, ERROR, WIDE = (
    [0.012, 0.024, 0.048],
    [0.8, 0.04, 0.002],
    [0.02, 0.001, 1e-4],
    [3e-4, 6e-4, 12e-4],
)
HALF = [value / 2 for value in R]


def rows(*columns, mark=" "):
    return "".join(mark.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def saved(here, text, name="curve.dat"):
    (here / name).write_text(text, "utf-8")
    return name


def numbers(found):
    columns = found.q, found.reflectivity, found.sigma_reflectivity, found.resolution.sigma_q
    return [column.tolist() for column in columns]


@pytest.mark.parametrize(
    "text",
    [
        "#N 5\n#L Q(1/A) dQ(1/A) R() dR() L(A)\n" + rows(Q, WIDE, R, ERROR, [12, 6, 3]),
        "# Q,R,sig_R,dQ\n" + rows([0, 1, 2], Q, R, ERROR, WIDE, mark=","),
        "# Q,R,dR,dQ,\n" + rows([0, 1, 2], Q, R, ERROR, WIDE, [""] * 3, mark=","),
        "# Q R dR dQ\n" + rows([7, 8, 10], Q, R, ERROR, WIDE),
        rows([1, 2, 3], Q, R, ERROR, WIDE),
        "# q R fit dR dq\n" + rows(Q, R, HALF, ERROR, WIDE),
        "# q I R dR dq\n" + rows(Q, [900, 800, 500], R, ERROR, WIDE),
        "# theta q R dR dq\n" + rows([0.5, 0.5, 0.5], Q, R, ERROR, WIDE),
        "# q R dR\n" + rows(Q, R, ERROR, WIDE),
        "# q R R_raw dR dq\n" + rows(Q, R, HALF, ERROR, WIDE),
    ],
)
def test_other_columns_do_not_displace_the_curve(here, text):
    assert numbers(tofres.load(saved(here, text), width_is="sigma")) == [Q, R, ERROR, WIDE]


def test_the_notes_and_the_command_say_which_column_was_what(here):
    saved(here, "# R dR Q\n" + rows(R, ERROR, Q))
    film_model().save("model.toml")
    said = "columns 1 (r) as R, 2 (dr) as the error of R, 3 (q) as q (by their names)"
    assert said in tofres.load("curve.dat").notes[0]
    assert said in cli("fit", "curve.dat", "--model", "model.toml", "--no-search").stdout


def test_an_impossible_order_gives_way_to_the_only_possible_one(here):
    with pytest.warns(tofres.TofresWarning, match="read as --columns q,dq,r,dr"):
        found = tofres.load(saved(here, rows(Q, WIDE, R, ERROR)), width_is="sigma")
    assert numbers(found) == [Q, R, ERROR, WIDE]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# 2 theta\tI\n" + rows([0.4, 0.8, 1.6], R), "is an angle"),
        ("# angle (deg), counts\n" + rows([0.4, 0.8, 1.6], R, mark=","), "is an angle"),
        ("# q log10(R)\n" + rows(Q, np.log10(R)), "is a logarithm"),
        (rows([1, 2, 3], R), "one a row number"),
        ("# q R\n" + rows([1, 2, 3], R), "row's number"),
        ("# q R dR dq\n" + rows(Q, WIDE, R, ERROR), "by their names.*--columns q,dq,r,dr"),
        (rows(Q, R, ERROR, HALF, ERROR), "resolution would be"),
        (rows(Q, R, HALF), "second curve"),
        (rows(R, Q), "--columns r,q"),
    ],
)
def test_names_or_an_order_that_the_numbers_contradict_are_refused(here, text, message):
    with pytest.raises(tofres.InputError, match=message) as refusal:
        tofres.load(saved(here, text))
    assert "--columns" in str(refusal.value)


@pytest.mark.parametrize(
    ("columns", "message", "named"),
    [
        ((Q, R, ERROR, [0.025] * 3), "looks like dq/q\\.", "q,r,dr,dq/q"),
        ((Q, R, ERROR, [2.5] * 3), "looks like dq/q%", "q,r,dr,dq/q%"),
        (
            (Q, np.log10(R), np.divide(ERROR, R) / np.log(10), WIDE),
            "looks like a logarithm",
            "q,log10r,dr,dq",
        ),
    ],
)
def test_a_column_in_another_form_is_warned_of_and_can_be_read(here, columns, message, named):
    with pytest.warns(tofres.TofresWarning, match=message):
        tofres.load(saved(here, rows(*columns)), width_is="sigma")
    found = tofres.load("curve.dat", columns=named.split(","), width_is="sigma")
    assert np.allclose(numbers(found), [Q, R, ERROR, WIDE], rtol=1e-12)


def test_r_times_q_to_the_fourth_is_undone(here):
    scaled = [np.multiply(column, np.power(Q, 4)) for column in (R, ERROR)]
    found = tofres.load(saved(here, "# q R*q^4 dR\n" + rows(Q, *scaled)))
    assert np.allclose(numbers(found)[:3], [Q, R, ERROR], rtol=1e-12)


def test_an_unnamed_angle_is_too_bright_to_be_q(here):
    with pytest.warns(tofres.TofresWarning, match="if it is an angle"):
        tofres.load(saved(here, rows([0.4, 0.8, 1.6], R)))


def test_a_negative_width_loses_its_sign(here):
    text = "# q R dR sigma_q\n" + rows(Q, R, ERROR, np.multiply(WIDE, [1, -1, 1]))
    with pytest.warns(tofres.TofresWarning, match="sign is dropped"):
        assert numbers(tofres.load(saved(here, text))) == [Q, R, ERROR, WIDE]


def test_columns_overrule_the_names_and_skip(here):
    saved(here, "# q R dR dq x\n" + rows(HALF, Q, WIDE, R, ERROR))
    found = tofres.load("curve.dat", columns=("-", "q", "dq", "r", "dr"), width_is="sigma")
    assert numbers(found) == [Q, R, ERROR, WIDE]
    cli("export", "curve.dat", "--columns=-,q,dq,r,dr", "--width-is", "sigma", "-o", "out.dat")
    assert numbers(tofres.load("out.dat")) == [Q, R, ERROR, WIDE]


@pytest.mark.parametrize(
    ("columns", "message"),
    [("q,r,drr", "Did you mean 'dr'"), ("q,dr", "a q and an r"), ("q,r,dr,dq", "has 3 columns")],
)
def test_bad_columns_are_named(here, columns, message):
    with pytest.raises(tofres.InputError, match=message):
        tofres.load(saved(here, rows(Q, R, ERROR)), columns=columns)


def nist(state, values):
    names = '# "columns": ["Qz", "Intensity", "uncertainty"]\n'
    return f'# "name": "film"\n# "polarization": "{state}"\n{names}{rows(Q, values, ERROR)}\n\n'


def orso(name, state, values):
    settings = f"# data_source: {{measurement: {{instrument_settings: {{polarization: {state}}}}}}}"
    return f"{settings}\n# data_set: {name}\n{COLUMNS}{rows(Q, values, ERROR)}"


UP, DOWN = rows(Q, R, ERROR), rows(Q, HALF, ERROR)
NONE = ["unpolarized"] * 2
TWO_CURVES = {
    "NIST": (nist("++", R) + nist("--", HALF), ["pp", "mm"]),
    "NIST, spin flip": (nist("+-", R) + nist("-+", HALF), ["pm", "mp"]),
    "side by side": ("# Q R+ dR+ R- dR-\n" + rows(Q, R, ERROR, HALF, ERROR), ["po", "mo"]),
    "errors last": (
        "# Q Ruu Rdd dRdd dRuu\n" + rows(Q, R, HALF, np.divide(ERROR, 2), ERROR),
        ["pp", "mm"],
    ),
    "in brackets": (
        "Q,R (up),dR (up),R (down)\n" + rows(Q, R, ERROR, HALF, mark=","),
        ["po", "mo"],
    ),
    "each with its q": ("# q R dR q R dR\n" + rows(Q, R, ERROR, Q, HALF, ERROR), NONE),
    "contrasts": ("# q R_d2o dR_d2o R_h2o dR_h2o\n" + rows(Q, R, ERROR, HALF, ERROR), NONE),
    "remarks": (f"# spin up\n{UP}# spin down\n{DOWN}", ["po", "mo"]),
    "titles": (f"R++\n{UP}R--\n{DOWN}", ["pp", "mm"]),
    "a blank line": (f"{UP}\n{DOWN}", NONE),
    "nothing between": (UP + DOWN, NONE),
    "in turns": (rows(np.repeat(Q, 2), np.ravel([R, HALF], "F"), np.repeat(ERROR, 2)), NONE),
    "a column of states": (rows(Q * 2, R + HALF, ERROR * 2, ["++"] * 3 + ["--"] * 3), ["pp", "mm"]),
    "a column of numbers": (
        "# q R dR data_set\n" + rows(Q * 2, R + HALF, ERROR * 2, [0] * 3 + [1] * 3),
        NONE,
    ),
    "another order": (f"# q R dR\n{UP}# R dR q\n{rows(HALF, ERROR, Q)}", NONE),
    "ORSO": (ORSO + orso("a", "pp", R) + orso("b", "mm", HALF), ["pp", "mm"]),
    "ORSO files joined": (ORSO + orso(0, "po", R) + ORSO + orso(0, "mo", HALF), ["po", "mo"]),
}


@pytest.mark.parametrize("form", TWO_CURVES)
def test_two_curves_are_never_merged(here, form):
    text, states = TWO_CURVES[form]
    first, second = tofres.load_all(saved(here, text))
    assert numbers(first) == [Q, R, ERROR, [0, 0, 0]]
    assert numbers(second)[:2] == [Q, HALF]
    assert [first.polarisation, second.polarisation] == states
    assert first.name != second.name
    with pytest.warns(tofres.TofresWarning, match="2 data sets.*--dataset all"):
        assert numbers(tofres.load("curve.dat")) == numbers(first)
    chosen = 1 if states == NONE else states[1]
    assert numbers(tofres.load("curve.dat", dataset=chosen)) == numbers(second)


def test_overlapping_angles_and_agreeing_repeats_stay_one_curve(here):
    low, high = np.geomspace(0.01, 0.05, 20), np.geomspace(0.03, 0.2, 20)
    angles = [f"# q R dR\n{rows(q, 1e-8 / q**4, 1e-10 / q**4)}" for q in (low, high)]
    assert len(tofres.load(saved(here, "\n# second angle\n".join(angles)))) == 40
    assert len(tofres.load(saved(here, UP + rows(Q, np.add(R, ERROR), ERROR)))) == 6


def test_any_order_of_columns_is_read_rightly_or_refused(here):
    right = 0
    for seed in range(400):
        text, curves = written(seed)
        try:
            with collected():
                found = tofres.load_all(saved(here, text), width_is="sigma")
        except tofres.InputError as error:
            assert "--columns" in str(error), seed  # noqa: PT017
            continue
        if is_read_rightly(found, curves):
            right += 1
        else:  # q and two R, with no names: a much weaker second R is a possible error bar
            assert [list(curve) for curve in curves] == [["q", "r"]] * 2, seed
            assert "3 as the error of R" in found[0].notes[0] or "4 as" in found[0].notes[0], seed
            assert np.median(found[0].sigma_reflectivity / found[0].reflectivity) < 0.5, seed
    assert right > 280


@pytest.mark.parametrize(
    "choice",
    [
        ("two.ort", "--dataset", "a", "--dataset", "b"),
        ("--dataset", "a", "--dataset", "b"),
        ("--dataset", "all"),
        ("--model", "both.toml"),
    ],
)
def test_the_command_fits_each_data_set_that_was_asked_for(here, choice):
    saved(here, ORSO + orso("a", "null", R) + orso("b", "null", HALF), "two.ort")
    scale = {"scale": {"value": 1, "min": 0.01, "max": 10}}
    table = {"layer": [{"sld": 0}, {"sld": 4}], "measurement": scale}
    tofres.Model.from_dict(table).save("one.toml")
    tofres.Model.from_dict(table | {"dataset": [{}, {}]}).save("both.toml")
    model = () if "--model" in choice else ("--model", "one.toml")
    said = cli("fit", "two.ort", *choice, *model, "--relative-fwhm", "3%", "--json")
    first, second = (one["value"] for one in json.loads(said.stdout)["parameters"].values())
    assert first == pytest.approx(2 * second, rel=1e-4)
    assert not said.stderr


def test_fitted_curves_saved_together_come_apart_again(film, here):
    tofres.fit([film[:40], film[60:]], film_model(), search=False).save_curves("curves.txt")
    assert list(map(len, tofres.load_all("curves.txt"))) == [40, len(film) - 60]


@pytest.mark.parametrize("suffix", [".ort", ".orb", ".dat", ".csv"])
def test_the_probe_and_the_state_survive_saving(here, suffix):
    saved(here, "# radiation: xray\n# polarization: pi\n" + rows(Q, R, ERROR))
    cli("export", "curve.dat", "-o", f"again{suffix}")
    found = tofres.load(f"again{suffix}")
    assert (found.probe, found.polarisation) == ("x-ray", "pi")
    with pytest.raises(tofres.InputError, match="X-rays"):
        found.with_kernels(hermes(), 1.0)


def test_an_orso_width_of_unstated_kind_is_a_sigma_with_a_warning_for_mantid(here):
    body = COLUMNS + WIDTH + rows(Q, R, ERROR, WIDE)
    assert numbers(tofres.load(saved(here, ORSO + body, "a.ort")))[3] == WIDE
    saved(here, ORSO + "# reduction: {software: {name: Mantid}}\n" + body, "a.ort")
    with pytest.warns(tofres.TofresWarning, match="Mantid's column may be a FWHM"):
        assert numbers(tofres.load("a.ort"))[3] == WIDE
    assert numbers(tofres.load("a.ort", width_is="fwhm"))[3][0] == pytest.approx(1.274e-4, 1e-3)


def test_the_first_line_of_early_orso_files_is_read(here):
    assert numbers(tofres.load(saved(here, ORSO[2:] + COLUMNS + UP, "a.ort")))[:3] == [Q, R, ERROR]


def test_a_stated_unit_stands_against_the_option(here):
    for text in (ORSO + COLUMNS + UP, "# q(1/A) R dR\n" + UP):
        with pytest.warns(tofres.TofresWarning, match="--q-unit .* states 1/angstrom"):
            assert tofres.load(saved(here, text), q_unit="1/nm").q.tolist() == Q


def test_a_width_in_another_unit_than_q_is_converted(here):
    text = "# q(1/A) R dR sigma_q(1/nm)\n" + rows(Q, R, ERROR, np.multiply(WIDE, 10))
    assert numbers(tofres.load(saved(here, text)))[3] == pytest.approx(WIDE)


def copied(path, **options):
    with h5py.File(STORED) as source, h5py.File(path, "w", **options) as copy:
        source.copy("0", copy)
    return path


def test_early_orb_files_say_list_for_sequence(here):
    with h5py.File(copied("old.orb"), "r+") as file:
        file["0/data"].attrs["list"] = file["0/data"].attrs.pop("sequence")
    assert numbers(tofres.load("old.orb")) == numbers(tofres.load(STORED))


@pytest.mark.parametrize("size", [512, 4096, 2**17])
def test_a_user_block_of_any_size_is_passed_over(here, size):
    assert numbers(tofres.load(copied("a.orb", userblock_size=size))) == numbers(
        tofres.load(STORED)
    )


def linking(path, target):
    with h5py.File(path, "w") as file:
        file["0"] = h5py.ExternalLink(str(target), "/0")
    return path


def test_a_link_is_followed_only_to_a_file_beside(here):
    (here / "in").mkdir()
    copied(here / "in" / "near.h5"), copied(here / "far.h5")
    (here / "in" / "pointer.h5").symlink_to(here / "far.h5")
    assert numbers(tofres.load(linking("in/a.orb", "near.h5"))) == numbers(tofres.load(STORED))
    for target in ("../far.h5", here / "far.h5", "pointer.h5"):
        with pytest.raises(tofres.InputError, match=f"link to {target}, in another folder"):
            tofres.load(linking("in/a.orb", target))
    with pytest.raises(tofres.InputError, match=r"link to far\.h5, which is missing"):
        tofres.load(linking("in/a.orb", "far.h5"))
    with pytest.raises(tofres.InputError, match="circle"):
        tofres.load(linking("in/a.orb", "a.orb"))


def test_values_kept_in_another_file_are_refused_by_name(here):
    with h5py.File(copied("a.orb"), "r+") as file:
        column = file["0/data"].pop("R")
        layout = h5py.VirtualLayout(column.shape, float)
        layout[:] = h5py.VirtualSource("gone.h5", "R", column.shape)
        file["0/data"].create_virtual_dataset("R", layout).attrs.update(column.attrs)
    with pytest.raises(tofres.InputError, match=r"kept in gone\.h5"):
        tofres.load("a.orb")


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
@pytest.mark.parametrize("name", ["out.orb", "out.ort", "out.npy"])
def test_a_full_disk_gives_one_line(here, name):
    tofres.load(STORED)  # so that nothing is left to compile
    command = 'ulimit -f 8; exec "$@"', "-", sys.executable, "-B", "-m", "tofres", "export", STORED
    done = subprocess.run(["sh", "-c", *command, "-o", name], capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
    assert done.stderr.startswith(f"error: Cannot write {name}")
    assert not list(here.iterdir())


@needs_data
def test_the_public_curves_get_no_false_warning():
    with collected() as said:
        for file in sorted((DATA / "reduced").iterdir()):
            tofres.load_all(file)
    others = [line for line in said if "error bar of zero" not in line]
    assert {line.split(". ")[0] for line in others} == {"test.orb: q would be the row's number"}
