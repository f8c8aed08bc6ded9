"""ORSO files, facilities' files, exports, and the files of earlier releases."""

import contextlib
import json
from dataclasses import replace

import h5py
import numpy as np
import pytest
from helpers import DATA, FILM, ROOT, cli, film_model, free, hermes, needs_data
from hypothesis import given, settings
from hypothesis import strategies as st

import tofres

SAMPLE = tofres.Sample.from_slabs(FILM)
STORED = ROOT / "tests" / "stored" / "v1"
ORSO = "# # ORSO reflectivity data file | 1.1 standard | YAML encoding | https://www.reflectometry.org/\n"


@pytest.fixture(scope="module")
def two_angles(film):
    other = tofres.simulate(hermes("lr"), SAMPLE, -2.5, background_counts=3).reduce(bin_width=0.1)
    return replace(tofres.combine([film[::5], other]), name="<b>Žluť/α: 5$\n# data_set: 1")


@pytest.mark.parametrize("suffix", [".ort", ".orb"])
def test_saving_and_loading_keeps_everything(two_angles, tmp_path, suffix):
    two_angles.save(file := tmp_path / f"m{suffix}")
    back = tofres.load(file)
    moved = {"angle_offset_deg": 0.01, "waviness_sigma_deg": 0.02}
    assert back.resolution.smear(SAMPLE, **moved) == pytest.approx(
        two_angles.resolution.smear(SAMPLE, **moved), rel=1e-9
    )
    assert np.array_equal(back.counts.columns(), two_angles.counts.columns())
    assert (back.name, back.notes) == (two_angles.name, two_angles.notes)
    assert back.provenance["runs"] == two_angles.provenance["runs"]
    back.save(file)
    assert np.array_equal(tofres.load(file).reflectivity, two_angles.reflectivity)


@pytest.mark.parametrize("suffix", [".ort", ".orb"])
def test_other_programs_see_four_ordinary_columns(two_angles, tmp_path, suffix):
    from orsopy import fileio
    from refl1d.names import load4
    from refnx.dataset import load_data

    two_angles.save(file := str(tmp_path / f"m{suffix}"))
    sigma = two_angles.resolution.sigma_q
    dataset = (fileio.load_orso if suffix == ".ort" else fileio.load_nexus)(file)[0]
    if suffix == ".ort":
        fileio.base._read_header_data(file, validate=True)
    assert dataset.info.reduction.software.name == "tofres"
    assert dataset.info.columns[3].value_is == "sigma"
    assert np.array_equal(dataset.data[:, 3], sigma)
    levels = dataset.info.tofres["kernel_levels"]
    assert two_angles.resolution.cdf(7, dataset.data[7, -len(levels) :]) == pytest.approx(
        levels, abs=3e-4
    )
    assert load_data(file).x_err == pytest.approx(2.3548 * sigma, rel=1e-4)
    assert load4(file).dQ == pytest.approx(sigma)


def test_a_curve_known_only_by_widths_survives_saving(tmp_path):
    resolution = tofres.Resolution.uniform([0.03, 0.01], [0.001, 0.0])
    tofres.Measurement.from_arrays([0.1, 1], [0.01, 0.1], resolution).save(tmp_path / "u.ort")
    back = tofres.load(tmp_path / "u.ort")
    assert (back.resolution.method, back.counts) == ("uniform", None)
    assert back.resolution.smear(SAMPLE) == pytest.approx(resolution.smear(SAMPLE)[::-1])


@pytest.mark.parametrize("name", ["measurement.ort", "measurement.orb"])
def test_a_measurement_of_format_version_1_opens_whole(name):
    stored, expected = (
        tofres.load(STORED / name),
        json.loads((STORED / "expected.json").read_text()),
    )
    assert stored.resolution.method == "exact"
    assert stored.counts.reflected.tolist() == expected["counts"]
    curve = stored.resolution.smear(SAMPLE, angle_offset_deg=0.01, waviness_sigma_deg=0.01)
    assert curve == pytest.approx(expected["curve"], rel=1e-4)


def test_an_instrument_model_and_chain_of_format_version_1_open_whole(tmp_path):
    assert tofres.Instrument.load(STORED / "instrument.toml") == hermes(
        "mr", channels={"count": 24}
    )
    model = tofres.Model.load(STORED / "model.toml")
    assert model == film_model()
    (chain := tmp_path / "chain.h5").write_bytes((STORED / "chain.h5").read_bytes())
    result = tofres.fit(tofres.load(STORED / "measurement.orb"), model)
    with pytest.warns(tofres.TofresWarning, match="too short"):
        longer = result.sample_posterior(12, chain=chain)
    assert np.array_equal(longer.chain[:10], tofres.Posterior.load(STORED / "chain.h5").chain)


def edited(tmp_path, old, new):
    (file := tmp_path / "edited.ort").write_text(
        (STORED / "measurement.ort").read_text().replace(old, new)
    )
    return file


def test_a_newer_version_is_refused(tmp_path):
    with pytest.raises(tofres.InputError, match=r"version 2, .* Upgrade"):
        tofres.load(edited(tmp_path, "format_version: 1", "format_version: 2"))


def test_edited_columns_win_over_the_stored_kernels_and_counts(tmp_path):
    original = tofres.load(STORED / "measurement.ort")
    with pytest.warns(tofres.TofresWarning, match="no longer matches its kernels"):
        assert (
            tofres.load(edited(tmp_path, f"{original.q[3]:.16e}"[:8], "1.111111")).resolution.method
            == "gaussian"
        )
    with pytest.warns(tofres.TofresWarning, match="no longer matches the stored counts"):
        assert (
            tofres.load(edited(tmp_path, f"{original.reflectivity[3]:.16e}", "5.0")).counts is None
        )


def test_orso_units_widths_and_data_sets(tmp_path):
    columns = (
        "# columns:\n# - {name: Qz, unit: 1/nm}\n# - {name: R}\n# - {error_of: R, value_is: FWHM}\n"
    )
    first = (
        "# data_set: up\n"
        + columns
        + "# - {error_of: Qz, value_is: FWHM, distribution: uniform}\n0.2 0.5 0.235482 0.012\n"
    )
    (file := tmp_path / "two.ort").write_text(
        ORSO + first + "# data_set: down\n0.3 0.25 0.1 0.012\n"
    )
    with pytest.warns(tofres.TofresWarning, match="2 data sets"):
        up = tofres.load(file)
    assert (up.q[0], up.sigma_reflectivity[0]) == pytest.approx((0.02, 0.1))
    assert up.resolution.pdf(0, [0.02, 0.02059, 0.02061]) == pytest.approx(
        [1 / 0.0012, 1 / 0.0012, 0]
    )
    assert (
        tofres.load(file, dataset="down").q == tofres.load(file, dataset=1).q == pytest.approx(0.03)
    )
    with pytest.raises(tofres.InputError, match="'up', 'down'"):
        tofres.load(file, dataset="flip")


@needs_data
@pytest.mark.filterwarnings("ignore::tofres.TofresWarning")
@pytest.mark.parametrize(
    ("name", "points", "first_sigma_q"),
    [
        ("d17.mft", 213, 0.00017909 / 2.35482),
        ("count-line-and-title.dat", 31, 0),
        ("nist.refl", 59, 0),
        ("test.orb", 100, 0),
        ("c_PLP0016596.dat", 137, None),
        ("c_PLP0016601.dat", 97, None),
        ("c_PLP0016607.dat", 104, None),
        ("Ni_example.ort", 341, 1.96079e-4),
        ("amor.ort", 79, 2e-4),
        ("D17_SiO.dat", 2166, None),
        ("comma-separated.dat", 147, 0),
        ("zero-errors.txt", 192, 0),
    ],
)
def test_facilities_files_load(name, points, first_sigma_q):
    found = tofres.load(DATA / "reduced" / name)
    assert len(found) == points
    assert np.all(np.diff(found.q) >= 0)
    if first_sigma_q is None:
        assert "sigma or FWHM?" in repr(found)
        assert found.reflectivity.min() < 0
    else:
        assert found.resolution.sigma_q[0] == pytest.approx(first_sigma_q, rel=1e-4)


def test_an_hdf5_file_that_declares_a_huge_shape_is_refused(tmp_path):
    (file := tmp_path / "big.orb").write_bytes((STORED / "measurement.orb").read_bytes())
    with h5py.File(file, "r+") as opened:
        opened["0/data"].create_dataset("more", (10**12,), "f8", chunks=(1000,))
    with pytest.raises(tofres.InputError, match="over the limit"):
        tofres.load(file)


@pytest.mark.filterwarnings("ignore::tofres.TofresWarning")
@settings(max_examples=300)
@given(
    st.sampled_from(["measurement.ort", "instrument.toml", "model.toml"]),
    st.randoms(use_true_random=False),
)
def test_damaged_stored_text_gives_data_or_input_error(tmp_path_factory, name, dice):
    lines = (STORED / name).read_text().split("\n")
    for _ in range(dice.randint(1, 3)):
        n = dice.randrange(len(lines))
        junk = dice.choice(
            [
                "",
                "0",
                "-1",
                "nan",
                ".nan",
                "1e99",
                "[]",
                "{}",
                "null",
                "true",
                '"x"',
                "x: y",
                "[1, [2]]",
            ]
        )
        words = lines[n].split(" ")
        words[dice.choice([-1, dice.randrange(len(words))])] = junk
        lines[n] = dice.choice([" ".join(words), " ".join(words), "", lines[n - 1]])
    (file := tmp_path_factory.getbasetemp() / name).write_text("\n".join(lines))
    reader = {
        "measurement.ort": tofres.load,
        "instrument.toml": tofres.Instrument.load,
        "model.toml": tofres.Model.load,
    }[name]
    with contextlib.suppress(tofres.InputError):
        assert repr(reader(file)).startswith("<")


@settings(max_examples=25)
@given(st.floats(0, 0.999))
def test_a_truncated_orb_file_is_refused(tmp_path_factory, share):
    content = (STORED / "measurement.orb").read_bytes()
    (file := tmp_path_factory.getbasetemp() / "cut.orb").write_bytes(
        content[: int(share * len(content))]
    )
    with pytest.raises(tofres.InputError, match=r"cut\.orb"):
        tofres.load(file)


def test_exports(film, here):
    from refnx.reflect import reflectivity

    film.save("film.orb")
    for name in ("film.dat", "film.csv", "kernels.npy", "instrument.toml"):
        cli("export", "film.orb", "-o", name)
    for name in ("film.dat", "film.csv"):
        assert tofres.load(name).resolution.sigma_q == pytest.approx(film.resolution.sigma_q)
    kernels = np.load("kernels.npy")
    assert kernels.shape == (len(film), 2, 101)
    assert reflectivity(np.array(film.q), np.array(FILM, float), dq=kernels) == pytest.approx(
        film.resolution.smear(SAMPLE), rel=1e-3
    )
    cli("export", "film.dat", "--instrument", "instrument.toml", "--angle", 1, "-o", "again.ort")
    assert tofres.load("again.ort").resolution.smear(SAMPLE) == pytest.approx(
        film.resolution.smear(SAMPLE), rel=1e-9
    )


def test_asking_for_exact_on_a_plain_curve_says_what_is_used(film):
    plain = tofres.Measurement.from_arrays(
        film.reflectivity,
        film.sigma_reflectivity,
        tofres.Resolution.gaussian(film.q, film.resolution.sigma_q),
    )
    with pytest.warns(tofres.TofresWarning, match="its gaussian widths are used instead"):
        assert tofres.fit(plain, film_model(), method="exact").method == "gaussian"
    with pytest.raises(tofres.InputError, match="--angle"):
        tofres.fit(plain, film_model(angle_offset_deg=free(0, -0.1, 0.1)))


def test_a_model_comes_from_an_orso_header(tmp_path):
    header = """# data_source:
#   sample:
#     model:
#       stack: vacuum | 3 ( Ni 7 | mix 3 ) | Si
#       composits: {mix: {composition: {a: 0.25, b: 0.75}}}
#       materials: {a: {sld: 4.0e-6}, b: {formula: Ti, number_density: 56.7}}
# columns: [{name: Qz}, {name: R}]
0.1 1
"""
    (tmp_path / "m.ort").write_text(ORSO + header)
    model = tofres.Model.load(tmp_path / "m.ort")
    assert model.sample().slabs[:, 0].tolist() == [0, 70, 30, 70, 30, 70, 30, 0]
    assert model.sample().slabs[[1, 2, -1], 1] == pytest.approx(
        [9.41, 1 - 0.75 * 1.92, 2.07], abs=0.02
    )
    assert "Ni.thickness" in model.free
