"""Repeated runs, a run without a direct beam, and a raw file as the instrument."""

from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, FILM, FILM_TRUTH, cli, film_model, needs_data, pulls_of, refused, warns
from ill_files import d17, write
from nexus_files import platypus
from nexus_files import write as write_ansto

import tofres
from tofres._base.errors import collected

CURVE = tofres.Sample.from_slabs(FILM).reflectivity
RANGE = {"wavelength_range": (2.5, 20)}


@pytest.fixture
def files(here):
    for name, angle in (("a", 0.9), ("b", 2.5), ("d", 0.0)):
        for seed in (1, 2):
            write(
                here / f"{name}{seed}.nxs", d17(2014, angle, CURVE, seconds=600.0 * seed, seed=seed)
            )


def counted(*files):
    return sum(tofres.Run.load(file).counts for file in files)


@pytest.mark.parametrize(
    ("runs", "directs"),
    [
        (["a1.nxs", "a2.nxs"], ["d1.nxs", "d2.nxs"]),
        ([["a1.nxs", "a2.nxs"]], ["d1.nxs", "d2.nxs"]),
        ("a1.nxs+a2.nxs", "d1.nxs+d2.nxs"),
        (["a1.nxs", "a2.nxs"], [["d1.nxs", "d2.nxs"]]),
    ],
)
def test_repeats_are_added_before_they_are_reduced(files, runs, directs):
    curve = tofres.reduce(runs, directs, **RANGE)
    whole = [tofres.Run.load([f"{name}1.nxs", f"{name}2.nxs"]) for name in "ad"]
    assert np.array_equal(whole[0].counts, counted("a1.nxs", "a2.nxs"))
    assert whole[0].time_s == 1800
    assert curve.reflectivity == pytest.approx(tofres.reduce(*whole, **RANGE).reflectivity)
    assert curve.provenance["runs"][0]["file"] == "a1.nxs+a2.nxs"
    assert np.abs(pulls_of(tofres.fit(curve, film_model(), search=False), FILM_TRUTH)).max() < 3.5
    Path("link.orb").symlink_to("a2.nxs")
    with refused("is an input and would be lost"):
        curve.save("link.orb")


def test_the_command_adds_each_angles_repeats_and_joins_the_angles(files):
    words = "a1.nxs", "b1.nxs", "a2.nxs", "b2.nxs", "--direct", "d1.nxs", "--direct", "d2.nxs"
    cli("reduce", *words, "-o", "both.orb")
    runs = tofres.load("both.orb").provenance["runs"]
    assert [(one["file"], one["direct"]) for one in runs] == [
        (f"{n}1.nxs+{n}2.nxs", "d1.nxs+d2.nxs") for n in "ab"
    ]
    cli(
        "reduce",
        "a1.nxs",
        "a2.nxs",
        "--direct",
        "d1.nxs",
        "--direct",
        "d2.nxs",
        "--series",
        "-o",
        "out",
        "--workers",
        1,
    )
    assert tofres.load("out/a2.orb").provenance["runs"][0]["direct"] == "d1.nxs+d2.nxs"


@pytest.mark.parametrize(
    ("changes", "what"),
    [
        (
            {"instrument/VirtualSlitAxis/s2w_actual_width": 2.0},
            "slit gaps 1.2 and 0.8 mm against 2",
        ),
        ({"instrument/dan/value": 1.7}, "the detector moved"),
        ({"instrument/PSD/time_of_flight": [280.0, 200, 24000.0]}, "the channels' times"),
        (
            {"data/PSD_data": np.roll(d17(2014, seed=3)["data/PSD_data"], 2, axis=0)},
            "the beam has moved from pixel 200",
        ),
    ],
)
def test_runs_between_which_something_moved_are_not_added(files, here, changes, what):
    write(here / "moved.nxs", d17(2014, seed=3) | changes)
    with refused(f"d1.nxs and moved.nxs cannot be added.*{what}"):
        tofres.reduce("a1.nxs", ["d1.nxs", "moved.nxs"])


def test_a_repeat_that_differs_is_kept_apart_unless_it_is_insisted_on(files, here):
    write(here / "warm.nxs", d17(2014, 0.9, CURVE, seconds=600.0, seed=3) | {"duration": 1200.0})
    with warns("warm.nxs repeats a1.nxs, but the two were not added.*counts for equal exposure"):
        assert len(tofres.reduce(["a1.nxs", "warm.nxs"], "d1.nxs").provenance["runs"]) == 2
    with warns("were added up, although they differ"):
        assert len(tofres.reduce("a1.nxs+warm.nxs", "d1.nxs").provenance["runs"]) == 1
    with warns("counted once"):
        twice = tofres.reduce(["a1.nxs", "a1.nxs"], "d1.nxs")
    assert twice.sigma_reflectivity == pytest.approx(
        tofres.reduce("a1.nxs", "d1.nxs").sigma_reflectivity
    )


def test_repeats_with_no_monitor_count_as_equal_exposures(film_run):
    runs = [tofres.Run.from_arrays(film_run.redraw(n).reflected, "hermes-mr") for n in range(3)]
    direct = tofres.Run.from_arrays(film_run.direct, "hermes-mr")
    curve = tofres.reduce(runs, direct, angle_deg=1.0, **RANGE)
    assert np.median(curve.reflectivity / film_run.reduce(**RANGE).reflectivity) == pytest.approx(
        1, rel=0.01
    )


def test_without_a_direct_beam_there_are_counts_that_say_what_they_are(files):
    curve, ratio = (
        tofres.reduce("a1.nxs", **RANGE),
        tofres.reduce("a1.nxs", "d1.nxs", bin_width=0, **RANGE),
    )
    assert curve.reflectivity.sum() == pytest.approx(ratio.counts.reflected.sum(), rel=0.005)
    assert curve.q == pytest.approx(ratio.q, rel=0.003)
    assert curve.resolution.sigma_q == pytest.approx(ratio.resolution.sigma_q, rel=0.01)
    assert "Maxwellian" in " ".join(curve.notes)
    whole = tofres.reduce("a1.nxs").resolution
    assert (whole.sigma_q < 0.1 * whole.mean_q).all()
    assert curve.plot().get_ylabel() == "counts, not a reflectivity"
    cli("reduce", "a1.nxs", "-o", "counts.ort", "--plot", "counts.png")
    cli("export", "counts.ort", "-o", "counts.dat")
    for name in ("counts.ort", "counts.dat"):
        with open(name) as stored:
            assert "counts, not a reflectivity" in stored.read()
    with refused("cannot be fitted. Reduce it over a direct beam"):
        tofres.fit(tofres.load("counts.ort"), film_model())
    with refused("Different quantities"):
        tofres.combine([curve, ratio])
    with refused("is a direct beam, and so has no q"):
        tofres.reduce("d1.nxs")


def test_text_counts_alone_use_their_instruments_spectrum(film_run):
    curve = tofres.reduce(film_run.runs[0], **RANGE)
    assert "Maxwellian" not in " ".join(curve.notes)
    assert np.sort(curve.reflectivity)[-1] == film_run.reflected.max()


def facilitys_curve(run):
    """As another program would write it, with a Gaussian's FWHM."""
    curve = tofres.reduce(run, "d2.nxs", bin_width=0, wavelength_range=(3, 18))
    return np.column_stack(
        [curve.q, curve.reflectivity, curve.sigma_reflectivity, 2.355 * curve.resolution.sigma_q]
    )


def test_a_raw_run_gives_a_reduced_curve_its_kernels_and_its_angle(files):
    np.savetxt(
        "film.mft",
        facilitys_curve("a2.nxs"),
        header="MFT\nTheta 1 + dir + ref numbers:  0.90; 1; 2\n"
        "Theta 2 + dir + ref numbers:  0.00; ;",
        comments="",
    )
    with warns("a2.nxs is no direct beam.*Maxwellian"):
        assumed = tofres.load("film.mft", instrument="a2.nxs")
    measured = tofres.load("film.mft", instrument="d2.nxs", angle_deg=0.9)
    for curve in (assumed, measured):
        assert curve.resolution.method == "exact"
        assert (
            np.abs(pulls_of(tofres.fit(curve, film_model(), search=False), FILM_TRUTH)).max() < 3.5
        )
    with refused("need the angle too"):
        tofres.load("film.mft", instrument="d2.nxs")


def test_a_forecast_starts_from_real_settings_in_one_scale(files):
    options = {"progress": False, "workers": 1}
    short, long = tofres.design(film_model(), ["d1.nxs", "d2.nxs"], 0.9, **options).candidates
    assert short.flux == pytest.approx(long.flux, rel=0.01)
    write_ansto(file := Path("plp.nx.hdf"), platypus())
    assert tofres.Instrument.load(file).name == "PLATYPUS"


@pytest.mark.parametrize("how", ["one after another", "a step in dq/q"])
def test_a_joined_curve_needs_each_angle_and_then_gets_their_kernels(files, how):
    low, high = facilitys_curve("a2.nxs"), facilitys_curve("b2.nxs")
    rows = np.vstack([low, high if how == "one after another" else high[high[:, 0] > low[-1, 0]]])
    np.savetxt("joined.dat", rows)
    curve = tofres.load("joined.dat", instrument="d2.nxs", angle_deg=[2.5, 0.9])
    assert curve.resolution.sigma_q == pytest.approx(
        rows[np.argsort(rows[:, 0]), 3] / 2.355, rel=0.05
    )
    cli(
        "export",
        "joined.dat",
        "--instrument",
        "d2.nxs",
        "--angle",
        0.9,
        "--angle",
        2.5,
        "-o",
        "j.orb",
    )
    certain = how == "one after another"  # a step may also be a change of binning
    with (
        refused("joined from")
        if certain
        else pytest.warns(tofres.TofresWarning, match="steps at q")
    ):
        tofres.load("joined.dat", instrument="d2.nxs", angle_deg=0.9)


@needs_data
def test_a_real_joined_curve_is_refused_whole_and_taken_in_part():
    curve, run = DATA / "reduced" / "d17.mft", DATA / "raw-ill" / "ILLD17-161876-Ni.nxs"
    with collected():
        for angles in (0.6, [0.6, 3.2]):
            with refused(r"joined from several angles \(0.6° and 3.2°, says its header\).*--q"):
                tofres.load(curve, instrument=run, angle_deg=angles)
        assert (
            tofres.load(curve, instrument=run, angle_deg=0.6, q_range=(0, 0.03)).resolution.method
            == "exact"
        )
