"""ORSO files, facilities' files, exports, and the files of earlier releases."""

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import FILM, STORED, film_model, hermes

import tofres

SAMPLE = tofres.Sample.from_slabs(FILM)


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
    with pytest.raises(tofres.InputError, match=r"version 3, .* Upgrade"):
        tofres.load(edited(tmp_path, "format_version: 1", "format_version: 3"))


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
