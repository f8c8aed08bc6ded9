"""Runs from arrays, text and .npy, and what `tofres inspect` says of them."""

import json

import numpy as np
import pytest
from helpers import PIXELS, cli, hermes, refused, warns
from nexus_files import CENTRE, spatz, write

import tofres

INSTRUMENT = hermes("mr", detector=PIXELS)


@pytest.fixture(scope="module")
def made():
    return tofres.simulate(INSTRUMENT, lambda q: 0.1, 1.0, background_counts=1.0, time_ratio=2.0)


def test_runs_files_and_arrays_give_one_curve(made, here):
    made.save("run.txt", "direct.txt")
    with warns("cannot hold the time ratio"):
        made.save("run.npy", "direct.npy")
    arrays = [
        tofres.Run.from_arrays(counts, INSTRUMENT, time_s=t)
        for counts, t in ((made.reflected, 8), (made.direct, 4))
    ]
    loaded = [tofres.Run.load(name, INSTRUMENT) for name in ("run.txt", "direct.txt")]
    expected = made.reduce().reflectivity
    assert np.median(expected) == pytest.approx(0.1, rel=0.005)
    for runs, scale in ((arrays, 1), (loaded, 1), (("run.npy", "direct.npy"), 2)):
        found = tofres.reduce(*runs, instrument=INSTRUMENT, angle_deg=1.0)
        assert found.reflectivity == pytest.approx(scale * expected, rel=1e-9)


def test_a_channels_wavelength_is_that_of_its_kernel_and_a_dark_one_has_none(made):
    run, resolution = made.runs[0], INSTRUMENT.resolution(1.0)
    middle = resolution[(resolution.channels > 30) & (resolution.channels < 200)]
    assert run.wavelength[middle.channels] == pytest.approx(middle.mean_wavelength, rel=0.003)
    assert np.isnan(run.wavelength[5])
    with pytest.raises(ValueError, match="read-only"):
        run.counts[0, 0] = 1


def numbered(counts):
    return np.block(
        [[np.full((1, 1), np.nan), np.arange(64)[None]], [np.arange(256)[:, None], counts]]
    )


@pytest.mark.parametrize(
    "save",
    [
        lambda path, counts: np.savetxt(path, counts),
        lambda path, counts: np.savetxt(path, counts, "%d", ","),
        lambda path, counts: np.savetxt(path, counts.T, "%d", "\t"),
        lambda path, counts: np.savetxt(path, numbered(counts)[:0:-1], "%d", ";"),
        lambda path, counts: path.write_text(
            "\n".join(
                ",".join(f"{x:.0f}".replace("nan", "") for x in row) for row in numbered(counts)
            )
        ),
    ],
    ids=["numpy", "csv", "transposed", "numbered backwards", "pandas"],
)
def test_an_image_is_read_however_it_was_saved(made, save, tmp_path):
    save(path := tmp_path / "image.txt", made.reflected)
    assert np.array_equal(tofres.Run.load(path, INSTRUMENT).counts, made.reflected)


def test_a_text_image_may_have_over_a_thousand_pixels(tmp_path):
    wide = hermes(detector=PIXELS | {"pixels": 1024}, channels={"count": 20})
    np.savetxt(path := tmp_path / "image.txt", counts := np.arange(20 * 1024).reshape(20, -1) % 7)
    assert np.array_equal(tofres.Run.load(path, wide).counts, counts)


@pytest.mark.parametrize(
    ("counts", "instrument", "cause"),
    [
        (np.ones((256, 64)), hermes(), "no pixels. For an image, give pixels and pixel_mm"),
        (np.ones((256, 65)), INSTRUMENT, r"shaped \(256, 65\), but .* 256 channels and 64 pixels"),
        (-np.eye(256, 64), INSTRUMENT, "-1 counts in channel 0, pixel 0"),
        (np.full((256, 64), np.nan), INSTRUMENT, "nan counts"),
        (np.full((256, 64), "a"), INSTRUMENT, "values of type"),
        (np.full((256, 64), None), INSTRUMENT, "Python objects|of type object"),
    ],
)
def test_an_array_that_is_no_image_of_this_detector_is_refused(counts, instrument, cause, tmp_path):
    np.save(path := tmp_path / "image.npy", counts)
    with refused(cause):
        tofres.Run.from_arrays(counts, instrument)
    with refused(cause):
        tofres.Run.load(path, instrument)


def test_other_faults_are_named(made, here):
    with refused("monitor is -1"):
        tofres.Run.from_arrays(made.direct, INSTRUMENT, monitor=-1)
    np.save("cut.npy", made.direct)
    with refused("give its instrument"):
        tofres.Run.load("cut.npy")
    (here / "cut.npy").write_bytes((here / "cut.npy").read_bytes()[:900])
    with refused("is damaged"):
        tofres.Run.load("cut.npy", INSTRUMENT)
    arrays = [tofres.Run.from_arrays(one, INSTRUMENT) for one in (made.reflected, made.direct)]
    with refused("does not give the angle"):
        tofres.reduce(*arrays)
    with refused("swapped"):
        tofres.reduce(*made.runs[::-1])
    with warns("--scan was not used: a Run has been read already"):
        tofres.reduce(*made.runs, scan=0)


def test_a_facilitys_run_has_its_pixels_and_an_instrument_may_change_their_pitch(tmp_path):
    files = [
        write(tmp_path / f"{n}.nx.hdf", p) for n, p in enumerate((spatz(0.8, pixel=57), spatz()))
    ]
    run = tofres.Run.load(files[0])
    assert (run.instrument.detector.pixels, run.instrument.detector.pixel_mm) == (120, -1.2)
    coarser = run.instrument.replace(detector=run.instrument.detector.replace(pixel_mm=-1.32))
    usual, changed = (
        tofres.reduce(*files, instrument=one).provenance["runs"][0]["angle_deg"] - 0.8
        for one in (None, coarser)
    )
    assert changed / usual == pytest.approx(1.1, rel=0.01)


def test_inspect_says_what_the_file_holds_and_draws_it(here):
    write(here / "run.nx.hdf", spatz(0.8, strays=[(80, 0.01)]) | {"sample/name": b"$x$ [red]"})
    said = cli("inspect", "run.nx.hdf", "--plot", "image.png").stdout
    assert all(text in said for text in ("SPATZ", "$x$ [red]", "0.800°", "stray beam at pixel 80"))
    beam = json.loads(cli("inspect", "run.nx.hdf", "--json").stdout)["beam"]
    assert beam["pixel"] == pytest.approx(CENTRE, abs=0.05)
    legend = tofres.Run.load("run.nx.hdf").plot().subfigs[1].axes[0].get_legend()
    assert [text.get_text() for text in legend.texts] == [
        "beam",
        "window",
        "background",
        "stray beam",
    ]


@pytest.mark.parametrize("counts", [np.zeros((256, 64)), np.ones((256, 64)), np.arange(256)])
def test_a_run_without_a_beam_or_without_pixels_is_still_shown(counts):
    run = tofres.Run.from_arrays(counts, INSTRUMENT, name="<b>")
    assert run.plot().axes
    assert run.to_dict()["beam"] is None
    assert "&lt;b&gt;" in run._repr_html_()
