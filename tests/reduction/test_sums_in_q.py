"""Cells of like q, from simulated images to fits, files and the other tools."""

import h5py
import numpy as np
import pytest
from helpers import PIXELS, ROOT, cli, free, hermes, pulls_of, refused, warns

import tofres
from tofres._base.errors import collected

WAVY = hermes("hr", detector=PIXELS, sample={"waviness_sigma_deg": 0.06})
OPEN = hermes("hr", detector=PIXELS, gaps=(7, 1))
TRUTH = {"film.thickness": 900, "film.sld": 4, "measurement.scale": 1}
RANGE = {"wavelength_range": (3, 20)}


def thick_film(thickness=900, **measurement):
    film = {
        "name": "film",
        "sld": free(4, 3, 5),
        "thickness": free(thickness, 700, 1100),
        "roughness": 4,
    }
    layers = [{"name": "air", "sld": 0}, film, {"name": "si", "sld": 2.07, "roughness": 3}]
    return tofres.Model.from_dict(
        {"layer": layers, "measurement": {"scale": free(1, 0.5, 2)} | measurement}
    )


@pytest.fixture(scope="module")
def run():
    return tofres.simulate(WAVY, thick_film(), 0.8)


@pytest.fixture(scope="module")
def curve(run):
    return run.reduce(summing="q", **RANGE)


@pytest.mark.parametrize(
    ("instrument", "angle", "gain", "background"),
    [(WAVY, 0.8, 3.5, 0), (OPEN, 0.8, 2.5, 0), (WAVY, -0.8, 3.5, 2)],
)
def test_a_thick_film_keeps_the_fringes_that_a_plain_sum_loses(instrument, angle, gain, background):
    run = tofres.simulate(instrument, thick_film(), angle, background_counts=background)
    plain, summed = (run.reduce(summing=way, **RANGE) for way in ("wavelength", "q"))
    wide, narrow = (np.median(one.resolution.sigma_q / one.q) for one in (plain, summed))
    assert wide / narrow > gain
    said = next(note for note in plain.notes if "would narrow the kernels" in note)
    assert float(said.split()[-2]) == pytest.approx(wide / narrow, rel=0.2)
    coarse, fine = (tofres.fit(one, thick_film(890), search=False) for one in (plain, summed))
    assert fine.values["film.thickness"] == pytest.approx(900, abs=2)
    assert np.abs(pulls_of(fine, TRUTH)).max() < 3.5
    assert fine.chi2_per_point == pytest.approx(1, abs=0.3)
    assert coarse.errors["film.thickness"] > 3 * fine.errors["film.thickness"]


def test_counts_are_never_split_and_hardly_any_are_lost(run, curve):
    assert curve.counts.reflected == pytest.approx(curve.counts.reflected.round())
    plain = run.reduce(**RANGE).counts.reflected.sum()
    assert 0.99 * plain < curve.counts.reflected.sum() <= plain


def test_points_that_share_direct_counts_do_not_make_a_fit_too_sure():
    """On a mirror the direct beam is half the noise, and each channel feeds many points."""
    mirror = tofres.simulate(
        WAVY.replace(channels={"count": 32}), lambda q: 1.0, 0.8, direct_counts=1e5
    )
    level = {"background": free(1, 0, 2), "scale": 1e-30}
    model = tofres.Model.from_dict({"layer": [{"sld": 0}, {"sld": 2.07}], "measurement": level})
    result = tofres.fit(mirror.reduce(summing="q", wavelength_range=(4, 8), bin_width=0.05), model)
    counts = result.measurements[0].counts.reflected.sum()
    assert result.errors["measurement.background"] == pytest.approx(np.sqrt(2 / counts), rel=0.15)


def test_a_fitted_offset_finds_a_turned_sample():
    turned = tofres.simulate(WAVY, thick_film(angle_offset_deg=0.01), 0.8)
    curve = turned.reduce(summing="q", **RANGE)
    assert "the beams' positions say 0.810" in curve.notes[0]
    model = thick_film(angle_offset_deg=free(0, -0.05, 0.05)).updated({"film.sld": 4})
    result = tofres.fit(curve, model, search=False)
    assert (
        np.abs(
            pulls_of(result, {"measurement.angle_offset_deg": 0.01, "film.thickness": 900})
        ).max()
        < 3
    )


def test_the_methods_are_compared_without_the_papers(curve):
    found = tofres.compare(curve, thick_film(), search=False)
    assert list(found.results) == ["exact", "gaussian", "central-limit"]
    assert "knows no pixels" in found.skipped["paper"]


def test_refnx_gets_the_same_curve_through_the_adapter(curve):
    from refnx.reflect import SLD

    from tofres.adapters import refnx

    structure = SLD(0)(0, 0) | SLD(4)(900, 4) | SLD(2.07)(0, 3)
    theirs = refnx.ExactModel(structure, curve, bkg=0)(curve.q)
    assert theirs == pytest.approx(curve.resolution.smear(thick_film().sample()), rel=1e-3)


@pytest.mark.parametrize("suffix", [".ort", ".orb"])
def test_a_saved_sum_opens_whole_as_version_2(curve, suffix, tmp_path):
    part = curve[::2]
    part.save(path := tmp_path / f"sum{suffix}")
    found = tofres.load(path)
    assert found.resolution.sigma_q == pytest.approx(part.resolution.sigma_q, rel=1e-9)
    assert found.counts.direct_variance == pytest.approx(part.counts.direct_variance)
    assert found.waviness_sigma_deg == curve.waviness_sigma_deg
    assert len(found.plot_images().subfigs) == 2
    if suffix == ".ort":
        text = path.read_text()
        assert "format_version: 2" in text
        path.write_text(text.replace(":29-", ":99-", 1))
        with refused("its cells are damaged"):
            tofres.load(path)


def test_only_what_version_1_cannot_hold_is_written_as_version_2(run, tmp_path):
    deep = hermes("hr", detector={"position_mm": 4375.0, "depth_mm": 30.0})
    for version, curve in (
        (1, run.reduce()),
        (2, tofres.simulate(deep, thick_film(), 0.8).reduce()),
    ):
        curve.save(path := tmp_path / "curve.ort")
        assert f"format_version: {version}" in path.read_text()
        assert "pixel_mm" not in path.read_text()
        assert tofres.load(path).q == pytest.approx(curve.q, rel=1e-9)


@pytest.mark.parametrize("name", ["cells.ort", "cells.orb", "depth.ort"])
def test_the_stored_files_of_version_2_open_whole(name):
    with collected() as messages:
        curve = tofres.load(ROOT / "tests" / "stored" / "v2" / name)
    assert not messages
    assert (curve.resolution.method, curve.counts is not None) == ("exact", True)
    result = tofres.fit(curve, thick_film(), search=False)
    assert np.abs(pulls_of(result, TRUTH)).max() < 3
    assert result.chi2_per_point < 1.5


def test_a_series_is_summed_in_q_and_fitted(run, here):
    WAVY.save("wavy.toml")
    for seed in range(2):
        run.redraw(seed).save(f"run{seed}.npy", "direct.npy")
    options = {"instrument": "wavy.toml", "angle_deg": 0.8, "wavelength_range": (5, 9)}
    reduced = tofres.reduce_series(
        ["run0.npy", "run1.npy"], "direct.npy", "out", summing="q", workers=1, **options
    )
    assert all(h5py.is_hdf5(path) for path in reduced.outputs)
    fitted = tofres.fit_series(reduced.outputs, thick_film(), workers=1)
    assert [row["parameters"]["film.thickness"]["value"] for row in fitted.rows] == pytest.approx(
        [900, 900], abs=3
    )


def test_a_forecast_for_sums_in_q_is_what_the_fit_then_finds(curve):
    options = {"progress": False, "workers": 1, **RANGE}
    forecast = tofres.design(thick_film(), WAVY, 0.8, summing="q", **options).candidates[0]
    error = tofres.fit(curve, thick_film(), search=False).errors["film.thickness"]
    assert forecast.errors["film.thickness"] == pytest.approx(error, rel=0.2)


def test_a_fit_warns_of_a_waviness_that_is_missing_or_counted_twice(run, curve):
    def about_waviness(data, **measurement):
        found = tofres.fit(data, thick_film(**measurement), search=False).warnings
        return " ".join(text for text in found if "beams' widths" in text)

    flat = hermes("hr", detector=PIXELS)
    without, measured = (
        tofres.reduce(*run.runs, instrument=flat, waviness=way) for way in (None, "measured")
    )
    assert "but the fit has none" in about_waviness(without)
    assert not about_waviness(without, waviness_sigma_deg=0.06)
    assert not about_waviness(without, waviness_sigma_deg=free(0.02, 0, 0.1))
    assert not about_waviness(measured)
    assert "Remove waviness_sigma_deg" in about_waviness(curve, waviness_sigma_deg=0.06)


def test_the_command_draws_the_images_in_its_plot_and_the_report(run, here):
    run.save("run.txt", "direct.txt")
    WAVY.save("wavy.toml")
    thick_film().save("model.toml")
    reading = "run.txt", "--direct", "direct.txt", "--instrument", "wavy.toml"
    assert "--summing q" in cli("reduce", *reading, "-o", "curve.orb", "--plot", "p.png").stdout
    cli("fit", "curve.orb", "--model", "model.toml", "--no-search", "--report", "r.html")
    assert "Detector images" in (here / "r.html").read_text()


def test_counts_without_pixels_cannot_be_summed_in_q(film_run, film):
    with refused("Summing in q needs detector images"):
        film_run.reduce(summing="q")
    with refused("was not reduced from detector images"):
        film.plot_images()
    assert film.waviness_sigma_deg is None
    with warns("only blurs the sums in q"):
        tofres.design(
            thick_film(waviness_sigma_deg=0.01),
            hermes("lr", detector=PIXELS, channels={"count": 16}),
            0.8,
            summing="q",
            progress=False,
            workers=1,
        )
