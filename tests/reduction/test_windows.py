"""Windows of pixels that the user chose, on simulated raw files."""

import pytest
from helpers import angle_of, level_of, refused, warns
from nexus_files import BOTH, REFLECTIVITY, platypus, spatz


@BOTH
@pytest.mark.parametrize("option", ["pixels", "direct_pixels"])
def test_a_window_off_the_beams_centre_moves_nothing(reduce, point, option):
    usual, found = (reduce(point(0.8), point(), **o) for o in ({}, {option: (54, 75)}))
    assert angle_of(found) == angle_of(usual)
    assert found.reflectivity == pytest.approx(usual.reflectivity, rel=0.02)


@pytest.mark.parametrize("option", ["pixels", "direct_pixels"])
def test_a_window_that_cuts_the_beam_warns_and_keeps_the_background_off_it(reduce, option):
    with warns(r"pixels 53 to 60 cut off 3\d% of the beam"):
        found = reduce(spatz(0.8), spatz(), **{option: (53, 60)})
    assert angle_of(found) == pytest.approx(0.8, abs=1e-3)
    assert found.counts.background.sum() < 0.002 * found.counts.reflected.sum()


def test_a_window_that_adds_a_stray_beam_warns(reduce):
    with warns("add (49|50|51)% to the beam"):
        reduce(spatz(0.8, strays=[(80, 0.05)]), spatz(), pixels=(50, 90))


@pytest.mark.parametrize("angle", [None, 0.8])
@pytest.mark.parametrize("option", ["pixels", "direct_pixels"])
@pytest.mark.parametrize(("strays", "holds"), [([], "no beam"), ([(85, 0.002)], "only a stray")])
def test_a_window_without_the_beam_is_refused(reduce, option, angle, strays, holds):
    run, direct = platypus(0.8, strays=strays), platypus(strays=strays)
    with refused(f"pixels 80 to 90 hold {holds}.* at pixel (59|60)"):
        reduce(run, direct, angle_deg=angle, **{option: (80, 90)})


def test_a_stronger_stray_beam_is_caught_by_the_motors_and_a_window_avoids_it(reduce):
    run = platypus(0.8, strays=[(90, 0.5)])
    with warns(r"angle of 1\.21\d°, which is used, but the motors say 0\.800°"):
        reduce(run, platypus())
    found = reduce(run, platypus(), pixels=(52, 72))
    assert angle_of(found) == pytest.approx(0.8, abs=0.005)
    assert level_of(found) == pytest.approx(REFLECTIVITY, rel=0.03)


@pytest.mark.parametrize("strays", [[], [(15, 1e-3)]])
def test_a_faint_beam_reduces_with_its_window_and_angle(reduce, strays):
    run = spatz(2.0, share=2e-6, strays=strays)
    found = reduce(run, spatz(), pixels=(55, 65), angle_deg=2.0)
    assert angle_of(found) == 2.0
    assert any("too faint to confirm" in note for note in found.notes)
    with refused("angle cannot be measured"):
        reduce(run, spatz(), pixels=(55, 65))
    with refused("would miss them"):
        reduce(run, spatz(), pixels=(95, 105), angle_deg=2.0)
    with warns("the motors say 2.000°"):
        reduce(run, spatz(), pixels=(35, 45), angle_deg=2.27)


def test_a_window_on_the_beams_flank_still_measures_the_beam(reduce):
    with warns(r"pixels 61 to 70 cut off 6\d% of the beam"):
        found = reduce(spatz(0.8), spatz(), pixels=(61, 70))
    assert angle_of(found) == pytest.approx(0.8, abs=1e-3)


@pytest.mark.parametrize(
    ("window", "message"),
    [
        ((50, 60, 70), "Give the first pixel and the last"),
        ((70, 50), "must rise and lie among them"),
        ((-1, 70), "must rise and lie among them"),
        ((50, 120), "has pixels 0 to 119"),
    ],
)
def test_a_window_that_is_no_range_of_the_detectors_pixels_is_refused(reduce, window, message):
    with refused(message):
        reduce(spatz(0.8), spatz(), pixels=window)
