"""Finding the beam in a simulated image, and the strips beside it that give the background."""

import numpy as np
import pytest
from helpers import angle_of, level_of, refused
from nexus_files import (
    BOTH,
    CENTRE,
    CHANNELS,
    DB,
    PIXELS,
    REFLECTIVITY,
    SB,
    SIGMA,
    pixel_at,
    platypus,
    spatz,
    write,
)

from tofres._reduction.ridge import image_of
from tofres._runs.readers import read_run


@pytest.fixture
def image(tmp_path):
    def made(point, band=None, *, reflected=True, name="run"):
        run = read_run(write(tmp_path / f"{name}.nx.hdf", point))
        return image_of(run, run.camera, band, reflected=reflected)

    return made


@BOTH
@pytest.mark.parametrize("pixel", [8.0, 47.3, 111.6])
def test_a_beam_is_found_to_a_fraction_of_a_pixel_with_its_width_and_counts(image, point, pixel):
    ridge = image(point(0.8, pixel=pixel), band=(0.5, 30)).find()
    beam = point(0.8, background=0.0)["data/hmm"]
    assert ridge.centre == pytest.approx(pixel, abs=0.02)
    assert ridge.sigma == pytest.approx(SIGMA, rel=0.03)
    assert ridge.counts == pytest.approx(beam.sum(), rel=0.01)


def test_the_centres_error_is_its_scatter_to_within_a_half(image):
    ridges = [image(spatz(0.8, share=2e-4), name=n).find() for n in range(20)]
    pulls = [(ridge.centre - CENTRE) / ridge.error for ridge in ridges]
    assert np.sqrt(np.mean(np.square(pulls))) == pytest.approx(1, abs=0.5)


@pytest.mark.parametrize("angle", [0.0, 1.1])
@pytest.mark.parametrize("optics", [{}, SB, DB])
def test_gravitys_sag_is_taken_out_with_or_without_mirrors(image, optics, angle):
    """A mirror changes the sag of the slowest neutrons by over a tenth of a pixel."""
    point = platypus(angle, direct_counts=1e10, **optics)
    for band in ((3, 6), (16, 19)):
        ridge = image(point, band, reflected=angle > 0).find()
        assert ridge.centre == pytest.approx(CENTRE, abs=0.02)


def test_the_window_follows_the_direct_beam_as_it_sags(image):
    point = platypus(background=0.0, direct_counts=1e10)
    slowest = point["data/hmm"][-1, :, 0]
    assert np.average(np.arange(PIXELS), weights=slowest) < CENTRE - 1.5
    found = image(point, reflected=False)
    beam = found.count(found.find(), background=False)[0]
    whole = found.run.counts.sum(axis=1)
    assert beam.counts[found.used] == pytest.approx(whole[found.used], rel=0.006)


def test_a_ridge_at_all_wavelengths_beats_a_brighter_spot_at_a_few(image):
    spot = np.where(abs(np.arange(CHANNELS) - 25) < 4, 0.5, 0.0)[:, None]
    found = image(spatz(0.8, share=0.01, strays=[(30, spot)]))
    assert found.run.counts.sum(axis=0).argmax() == 30
    assert found.find().centre == pytest.approx(CENTRE, abs=0.02)


def test_the_part_of_the_beam_that_passes_the_sample_by_is_not_taken(reduce):
    found = reduce(platypus(0.5, strays=[(pixel_at(-0.5), 0.5)]), platypus())
    assert angle_of(found) == pytest.approx(0.5, abs=0.002)
    assert level_of(found) == pytest.approx(REFLECTIVITY, rel=0.01)


def test_noise_alone_holds_no_beam(reduce):
    with refused("no beam stands out from the background. .* --pixels"):
        reduce(spatz(0.8, share=0.0, background=50.0), spatz())


@pytest.mark.parametrize("slope", [0.0, 3.0, -3.0])
def test_a_straight_background_is_subtracted_even_from_a_window_off_centre(reduce, slope):
    background = 200 + slope * (np.arange(PIXELS) - CENTRE)
    run = spatz(0.8, share=0.01, background=background)
    found = reduce(run, spatz(), pixels=(53, 73), bin_width=0)
    assert found.counts.background.mean() == pytest.approx(background[53:74].sum(), rel=0.005)
    assert level_of(found) == pytest.approx(0.01, rel=0.03)
    assert not reduce(run, spatz(), background=False).counts.background.any()


def test_the_error_bars_hold_the_noise_of_the_strips(reduce):
    edges = np.linspace(0, 40_000, 401)
    run = spatz(0.8, share=0.01, background=400.0, edges_us=edges)
    found = reduce(run, spatz(edges_us=edges), bin_width=0)
    pulls = (found.reflectivity - 0.01) / found.sigma_reflectivity
    assert pulls.mean() == pytest.approx(0, abs=0.2)
    assert pulls.std() == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("side", [-1, 1])
def test_a_strip_with_a_stray_beam_in_it_is_left_out(image, side):
    found = image(spatz(0.8, strays=[(CENTRE + 12 * side, 0.02)], background=100.0))
    ridge = found.find()
    beam, _, [(first, last)] = found.count(ridge, background=True)
    assert last < ridge.first if side > 0 else first > ridge.last
    assert beam.background.mean() == pytest.approx(100 * ridge.size, rel=0.02)


@pytest.mark.parametrize("pixel", [7.0, PIXELS - 8.0])
def test_a_beam_at_the_detectors_edge_takes_its_background_from_the_other_side(image, pixel):
    found = image(spatz(0.8, pixel=pixel, background=100.0))
    ridge = found.find()
    beam, _, strips = found.count(ridge, background=True)
    assert len(strips) == 1
    assert beam.background.mean() == pytest.approx(100 * ridge.size, rel=0.02)


def test_a_window_over_the_whole_detector_leaves_no_strip_and_says_so(reduce):
    found = reduce(spatz(0.8), spatz(), pixels=(0, PIXELS - 1))
    assert not found.counts.background.any()
    assert any("pixels 0 to 119, no background subtracted" in note for note in found.notes)
