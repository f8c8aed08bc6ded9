"""Real runs of PLATYPUS and SPATZ."""

import itertools
import shutil
import warnings

import h5py
import numpy as np
import pytest
from helpers import DATA, EXAMPLES, needs_data, raw
from nexus_files import damage

import tofres
from tofres._base.errors import collected
from tofres._base.options import filled
from tofres._reduction.beams import extract
from tofres._reduction.options import PairOptions
from tofres._reduction.ridge import image_of
from tofres._runs.readers import read_run

pytestmark = needs_data

PAIRS = [
    ("PLP0000708", "PLP0000711"),
    ("PLP0000709", "PLP0000711"),
    ("PLP0000710", "PLP0000711"),
    ("PLP0038420", "PLP0038418"),
    ("PLP0038421", "PLP0038417"),
    ("SPZ0000660", "SPZ0000658"),
    ("SPZ0000661", "SPZ0000659"),
]


def silicon(**options):
    return tofres.reduce(raw("PLP0000708"), direct=raw("PLP0000711"), **options)


def test_silicon_keeps_its_sld_as_the_bins_widen():
    model = tofres.Model.load(EXAMPLES / "silicon.toml")
    fine = tofres.fit(silicon(bin_width=0.02, wavelength_range=(2.8, 18.5)), model)
    assert fine.values["si.sld"] == pytest.approx(2.07, rel=0.03)
    assert fine.chi2_per_point < 2.2
    held = model.updated({(key := "measurement.waviness_sigma_deg"): fine.values[key]})
    for width in (0.1, 0.25):
        coarse = silicon(bin_width=width, wavelength_range=(2.8, 18.5))
        assert tofres.fit(coarse, held).values["si.sld"] == pytest.approx(
            fine.values["si.sld"], rel=0.005
        )
    assert (
        tofres.fit(coarse, held, "central-limit", search=False).values["si.sld"]
        < 0.98 * fine.values["si.sld"]
    )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("run", "direct"), PAIRS)
def test_every_pair_agrees_with_refnx_above_the_background(run, direct):
    from refnx.reduce import PlatypusReduce, SpatzReduce

    ours = tofres.reduce(raw(run), raw(direct))
    reducer = (PlatypusReduce if run.startswith("PLP") else SpatzReduce)(str(raw(direct)))
    theirs = reducer.reduce(
        str(raw(run)), lo_wavelength=2.8, hi_wavelength=18.5, rebin_percent=2, save=False
    )[0][0]
    theirs.sort()
    ratio = ours.reflectivity * ours.q**4 / np.interp(ours.q, theirs.x, theirs.y * theirs.x**4)
    assert np.median(ratio[ours.reflectivity > 3e-5]) == pytest.approx(1, abs=0.1)
    assert ours.provenance["runs"][0]["angle_deg"] == pytest.approx(
        reducer.omega_corrected.min(), rel=0.02
    )


@pytest.mark.parametrize(
    ("name", "pixel"), [("PLP0046853", 487), ("PLP0057863", 463), ("SPZ0016618", 448)]
)
def test_the_unpaired_files_load_and_show_their_beam(name, pixel):
    run = read_run(raw(name))
    assert image_of(
        run, run.camera, None, reflected=name == "PLP0046853"
    ).find().centre == pytest.approx(pixel, abs=3)


@pytest.mark.parametrize("name", ["PLP0000711", "PLP0038418"])
def test_the_direct_beam_sags_as_gravity_says_with_or_without_a_mirror(name):
    run = read_run(raw(name))
    fast, slow = (
        image_of(run, run.camera, band, reflected=False).find().centre
        for band in ((3, 5), (16, 19))
    )
    assert slow == pytest.approx(fast, abs=0.2)  # the sag itself is over a pixel


def test_spatzs_third_disk_ends_the_beam_where_its_phase_says():
    from tofres._instrument.channels import channel_table, flat

    for name in ("SPZ0000659", "SPZ0016618"):
        run = read_run(raw(name))
        lit = channel_table(flat(run.instrument, 15.0, 30.0)).flux[:500] > 0
        beam, last = run.counts[:, 420:520].sum(axis=1), np.flatnonzero(lit)[-1]
        ending, earlier, earliest = (
            beam[np.arange(last - n - 10, last - n)].sum() for n in (0, 100, 200)
        )
        assert ending / earlier < 0.4 * earlier / earliest  # without the disk, the two are alike


@pytest.mark.parametrize(("run", "direct"), PAIRS)
def test_swapped_runs_are_refused(run, direct):
    with pytest.raises(tofres.InputError, match="swapped"):
        tofres.reduce(raw(direct), direct=raw(run))


def test_other_wrong_pairs_are_refused():
    with pytest.raises(tofres.InputError, match="different instruments"):
        tofres.reduce(raw("SPZ0000660"), raw("PLP0000711"))
    with pytest.raises(tofres.InputError, match="nothing was reflected"):
        tofres.reduce(raw("SPZ0000659"), raw("SPZ0000658"))


def test_other_slits_or_choppers_warn():
    with pytest.warns(tofres.TofresWarning, match="slit gaps 2 and 2 mm against 0.5"):
        tofres.reduce(raw("PLP0000709"), raw("PLP0000711"))
    with pytest.warns(tofres.TofresWarning, match="chopper at 23.98\\d* Hz against 33 Hz"):
        found = tofres.reduce(raw("PLP0046853"), raw("PLP0057863"))
    assert np.isfinite(found.reflectivity).all()


def test_each_automatic_choice_can_be_overridden():
    usual = silicon()
    assert silicon(angle_deg=0.55).q[-1] / usual.q[-1] == pytest.approx(0.55 / 0.4988, rel=1e-3)
    assert silicon(normalise="time").reflectivity == pytest.approx(
        usual.reflectivity * 11041253 / 11015899, rel=1e-5
    )
    assert not silicon(background=False).counts.background.any()
    with pytest.warns(tofres.TofresWarning, match="cut off"):
        narrow = silicon(pixels=(114, 116))
    assert narrow.counts.reflected.sum() < 0.8 * usual.counts.reflected.sum()
    assert silicon(sample_length_mm=30).reflectivity[0] > 1.5 * usual.reflectivity[0]
    assert len(silicon(bin_width=0)) > 600


def sld_of(measurement):
    with collected():
        return tofres.fit(measurement, EXAMPLES / "silicon.toml").values["si.sld"]


@pytest.mark.parametrize("window", [(110, 117), (114, 122)])
def test_a_window_that_cuts_silicons_beam_keeps_the_angle_and_warns(window):
    with pytest.warns(tofres.TofresWarning, match="cut off"):
        found = silicon(pixels=window)
    assert found.q == pytest.approx(silicon(extraction="box").q, rel=1e-12)
    assert sld_of(found) == pytest.approx(sld_of(silicon()), rel=0.01)


@pytest.mark.parametrize("options", [{"pixels": (112, 128)}, {"direct_pixels": (105, 119)}])
def test_a_window_that_holds_silicons_beam_keeps_the_sld(options):
    assert sld_of(silicon(**options)) == pytest.approx(sld_of(silicon()), rel=0.002)


@pytest.mark.parametrize("angle", [None, 0.5])
@pytest.mark.parametrize("option", ["pixels", "direct_pixels"])
def test_a_window_beside_silicons_beam_is_refused(option, angle):
    with pytest.raises(tofres.InputError, match="pixels 130 to 140 hold no beam"):
        silicon(**{option: (130, 140)}, angle_deg=angle)


def polarised(number):
    return DATA / "raw-polarised" / f"PLP00{number}.nx.hdf"


@pytest.mark.parametrize(
    ("number", "state"), [(12785, "mm"), (12786, "pm"), (12787, "pp"), (12788, "mp")]
)
def test_the_permalloy_runs_have_their_spin_states(number, state):
    assert tofres.reduce(polarised(number), polarised(number + 8)).polarisation == state


@pytest.mark.parametrize(
    ("runs", "directs", "cause"),
    [
        (raw("PLP0038420"), raw("PLP0038417"), "mode SB against DB"),
        (raw("PLP0000709"), raw("PLP0000708"), "PLP0000708.nx.hdf is a reflected run"),
        (polarised(12785), polarised(12795), "spin state mm, .* is pp"),
        ([polarised(12785), polarised(12787)], [polarised(12793), polarised(12795)], "spin states"),
    ],
)
def test_runs_that_do_not_belong_together_are_refused(runs, directs, cause):
    with pytest.raises(tofres.InputError, match=cause):
        tofres.reduce(runs, directs)


def test_no_pair_of_public_runs_passes_unremarked_with_a_wrong_angle():
    angles = {"708": 0.5, "709": 2, "710": 6.5, "420": 1.1, "421": 4.8, "660": 0.85, "661": 4}
    angles |= {"853": 3} | dict.fromkeys(["785", "786", "787", "788"], 0.7)
    files = sorted([*(DATA / "raw").glob("*.hdf"), *(DATA / "raw-polarised").glob("*.hdf")])
    runs, passed = {file.name[7:10]: read_run(file) for file in files}, set()
    for run, direct in itertools.permutations(runs, 2):
        try:
            with collected() as messages:
                angle = extract(runs[run], runs[direct], None, filled(PairOptions, {})).angle_deg
        except tofres.InputError:
            continue
        assert run in angles
        assert direct not in angles
        assert any("angle" in text for text in messages) == (abs(angle - angles[run]) > 0.1), (
            run,
            direct,
        )
        passed.add((run, direct))
    assert passed >= {(run[-3:], direct[-3:]) for run, direct in PAIRS}


def test_scan_points_are_added_or_make_a_series(tmp_path):
    with h5py.File(raw("PLP0000708")) as file:
        counts = file["entry1/data/hmm"][0]
    half = np.random.default_rng(0).binomial(counts, 0.5)
    scans = damage(
        shutil.copyfile(raw("PLP0000708"), tmp_path / "PLP0000708.nx.hdf"),
        {"data/hmm": [half, counts - half], "monitor/bm1_counts": [11041253 / 2] * 2},
    )
    assert tofres.reduce(scans, raw("PLP0000711")).reflectivity == pytest.approx(
        silicon().reflectivity
    )
    with warnings.catch_warnings(action="error"):
        series = tofres.reduce_series(scans, raw("PLP0000711"), tmp_path / "out", progress=False)
    assert [row["name"] for row in series.rows] == ["PLP0000708_0000", "PLP0000708_0001"]
    assert tofres.load(series.outputs[1]).reflectivity[:20].mean() == pytest.approx(1.02, abs=0.03)


def test_the_dome_of_a_slit_leaves_no_false_floor():
    options = {"wavelength_range": (2.8, 4), "bin_width": 0.5}
    profile, box = (
        tofres.reduce(raw("SPZ0000661"), raw("SPZ0000659"), extraction=way, **options)
        for way in (None, "box")
    )
    assert abs(profile.reflectivity[0]) < profile.sigma_reflectivity[0]
    assert box.reflectivity[0] > 4 * box.sigma_reflectivity[0]


@pytest.mark.parametrize(
    ("options", "most"), [({"waviness": "measured"}, 3), ({"summing": "q"}, 1.5)]
)
def test_silicon_fits_with_the_waviness_that_its_beams_give(options, most):
    model = tofres.Model.load(EXAMPLES / "silicon.toml").updated(
        {"measurement.waviness_sigma_deg": 0}
    )
    curve = silicon(**options)
    assert 0.007 < curve.waviness_sigma_deg < 0.013
    assert tofres.fit(curve, model).chi2_per_point < most


def test_the_stray_in_heavy_waters_direct_beam_is_warned_of():
    with collected() as messages:
        tofres.reduce(raw("PLP0038420"), raw("PLP0038418"))
    assert any("stray beam at pixel 177" in text and "drifts" in text for text in messages)
