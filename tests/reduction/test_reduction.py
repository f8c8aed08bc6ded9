"""Reduction of simulated counts files."""

import numpy as np
import pytest
from geometries import NAMED
from helpers import FILM, FILM_TRUTH, film_model, hermes, pulls_of

import tofres
from tofres._resolution.resolution import kernel_set

SAMPLE = tofres.Sample.from_slabs(FILM)


def files_of(simulation, folder, stem=""):
    simulation.save(folder / f"r{stem}.txt", folder / f"d{stem}.txt")
    return folder / f"r{stem}.txt", folder / f"d{stem}.txt"


def pulls(measurement):
    return (
        measurement.reflectivity - measurement.resolution.smear(SAMPLE)
    ) / measurement.sigma_reflectivity


@pytest.mark.parametrize("spectrum", [None, {"wavelength_angstrom": [1, 35], "intensity": [1, 1]}])
def test_the_spectrum_comes_from_the_direct_beam(tmp_path, spectrum):
    truth = NAMED["wide channels"][0].replace(disks=hermes().disks, slits=hermes().slits)
    files = files_of(tofres.simulate(truth, SAMPLE, 1.0, direct_counts=1e9), tmp_path)
    found = tofres.reduce(
        *files, instrument=truth.replace(spectrum=spectrum), wavelength_range=(2, 22)
    )
    expected = truth.resolution(1.0, bins=kernel_set(found.resolution).bins)
    assert (abs(found.q - expected.mean_q) < 0.01 * expected.sigma_q).all()
    assert np.sqrt(np.mean(pulls(found) ** 2)) < 1.25
    assert any("unfolded" in note for note in found.notes)


@pytest.mark.parametrize(
    "name", ["two windows a disk", "frame overlap", "small sample", "from below"]
)
def test_odd_instruments_reduce_to_the_truth(name):
    instrument, angle, _ = NAMED[name]
    found = tofres.simulate(instrument, SAMPLE, angle, direct_counts=3e7).reduce(bin_width=0.02)
    assert found.q.min() > 0
    assert np.all(np.diff(found.q) >= 0)
    assert np.abs(pulls_of(tofres.fit(found, film_model()), FILM_TRUTH)).max() < 3.5


@pytest.mark.parametrize("width", [0.03, 0.2])
def test_bins_are_whole_channels_and_their_noise_has_unit_pulls(width):
    run = tofres.simulate(hermes("mr"), SAMPLE, 0.6, direct_counts=3e8, background_counts=300)
    found = [
        run.redraw(seed).reduce(bin_width=width, wavelength_range=(2.5, 24))
        for seed in range(int(200 * width) + 6)
    ]
    first, stop = kernel_set(found[0].resolution).bins[::-1].T
    assert np.array_equal(first[1:], stop[:-1])
    assert found[0].counts.reflected.sum() == run.reflected[first[0] : stop[-1]].sum()
    every = np.concatenate([pulls(one) for one in found])
    assert every.mean() == pytest.approx(0, abs=0.13)
    assert every.std() == pytest.approx(1, abs=0.1)


def test_channels_with_no_reflected_counts_stay_in():
    found = tofres.simulate(hermes("mr"), SAMPLE, 3.0, direct_counts=1e5).reduce(
        wavelength_range=(3, 15)
    )
    assert (found.counts.reflected == 0).sum() > 20
    assert np.array_equal(np.diff(np.sort(found.resolution.channels)), np.ones(len(found) - 1))
    assert found.sigma_reflectivity.min() > 0


@pytest.fixture(scope="module")
def angles(tmp_path_factory):
    """Runs at three angles, whose true scales are 1, 3 and 0.5."""
    folder, runs = tmp_path_factory.mktemp("angles"), []
    for n, (angle, scale) in enumerate([(0.5, 1), (1.2, 3), (3.0, 0.5)]):
        run = tofres.simulate(
            hermes("hr"),
            lambda q, s=scale: s * SAMPLE.reflectivity(q),
            angle,
            direct_counts=1e8,
            time_ratio=10**n,
            seed=n,
        )
        runs.append(files_of(run, folder, n))
    return runs


def reduced(runs, **options):
    return tofres.reduce(
        *zip(*runs, strict=True), instrument="hermes-hr", **{"wavelength_range": (3, 20)} | options
    )


def test_angles_combine_in_any_order_with_scales_from_the_overlap(angles):
    found, shuffled = reduced(angles), reduced([angles[2], angles[0], angles[1]])
    # The lower angle's wider kernels raise its steep curve by about 1 %.
    assert [run["scale"] for run in found.provenance["runs"]] == pytest.approx(
        [1, 1 / 3, 2], rel=0.02
    )
    assert np.array_equal(found.reflectivity, shuffled.reflectivity)
    assert np.all(np.diff(found.q) >= 0)
    assert tofres.fit(found, film_model()).values["film.thickness"] == pytest.approx(250, abs=0.1)


def test_angles_with_a_gap_combine_unscaled(angles):
    found = reduced([angles[2], angles[0]], wavelength_range=(5, 15))
    assert [run["scale"] for run in found.provenance["runs"]] == [1, 1]
    assert any("no overlap" in note for note in found.notes)
    assert reduced(angles[:2], scales=[1, 0.25]).provenance["runs"][1]["scale"] == 0.25


def test_a_nan_in_one_curve_does_not_remove_the_others_point(tmp_path):
    (tmp_path / "a.dat").write_text("0.01 1 0.1\n0.02 nan 0.1\n0.03 0.25 0.01\n")
    (tmp_path / "b.dat").write_text("0.02 0.5 0.01\n0.03 0.25 0.01\n0.04 0.1 0.01\n")
    with pytest.warns(tofres.TofresWarning, match="1 rows with NaN"):
        found = tofres.combine(
            [tofres.load(tmp_path / name) for name in ("a.dat", "b.dat")], scales=[1, 1]
        )
    assert found.q.tolist() == [0.01, 0.02, 0.03, 0.03, 0.04]
    assert found.reflectivity[1] == 0.5


def test_a_bare_two_column_file_needs_its_angle_and_instrument(film_run, here):
    for name, counts in (("r.txt", film_run.reflected), ("d.txt", film_run.direct)):
        np.savetxt(name, np.column_stack([np.arange(256), counts]), fmt="%d")
    found = tofres.reduce("r.txt", direct="d.txt", instrument="hermes-mr", angle_deg=1.0)
    assert np.array_equal(found.reflectivity, film_run.reduce().reflectivity)
    for options, message in (
        ({"angle_deg": 1.0}, "--instrument"),
        ({"instrument": "hermes-mr"}, "--angle"),
        (
            {"instrument": hermes(channels={"count": 100}), "angle_deg": 1},
            "256 rows, but .* 100 channels",
        ),
        ({"instrument": "hermes-mr", "angle_deg": 1, "wavelength_range": (50, 60)}, "no channel"),
        ({"instrument": "hermes-mr", "angle_deg": 1, "bin_width": 2}, "fraction"),
        ({"instrument": "hermes-mr", "angle_deg": 1, "normalise": "time"}, "do not both record"),
    ):
        with pytest.raises(tofres.InputError, match=message):
            tofres.reduce("r.txt", direct="d.txt", **options)
    with pytest.raises(tofres.InputError, match="swapped"):
        tofres.reduce("d.txt", direct="r.txt", instrument="hermes-mr", angle_deg=1.0)
    with pytest.raises(tofres.InputError, match="same counts"):
        tofres.reduce("d.txt", direct="d.txt", instrument="hermes-mr", angle_deg=1.0)


def test_an_overlap_that_is_all_noise_gives_no_scale():
    def curve(q, sigma):
        return tofres.Measurement.from_arrays([1e-6] * 3, sigma, tofres.Resolution.gaussian(q, 0))

    low, high = curve([0.1, 0.2, 0.3], [1e-8] * 3), curve([0.2, 0.3, 0.4], [1e-5] * 3)
    with pytest.warns(tofres.TofresWarning, match="too weakly to be scaled"):
        assert tofres.combine([low, high]).reflectivity == pytest.approx(1e-6)
    with pytest.raises(tofres.InputError, match="2 positive scale factors"):
        tofres.combine([low, high], scales=[1, -1])
