"""From images of single neutrons' paths to curves: wavelength, angle, gravity and mirrors."""

import numpy as np
import pytest
from helpers import FILM, FILM_TRUTH, angle_of, film_model, level_of, pulls_of, refused, warns
from nexus_files import (
    BOTH,
    DB,
    FIRST_SLIT_MM,
    FRAME_US,
    GAPS_MM,
    REFLECTIVITY,
    SAMPLE_MM,
    SB,
    SLIT_MM,
    P,
    platypus,
    spatz,
)

import tofres

UNEVEN_US = np.geomspace(5000, FRAME_US, 81)


@pytest.mark.parametrize(
    ("point", "angle", "setting"),
    [
        pytest.param(platypus, 0.4, {}, id="from above"),
        pytest.param(platypus, -0.4, {}, id="from below"),
        pytest.param(platypus, 6.0, {}, id="a long slant to the detector"),
        pytest.param(platypus, 0.4, {"mode": "SB", "tilt": 0.4}, id="one mirror"),
        pytest.param(platypus, 0.4, {"mode": "DB", "tilt": 0.4}, id="two mirrors"),
        pytest.param(platypus, 0.8, {"pair": (1, 4), "offset": 3.0}, id="disk 4 and offsets"),
        pytest.param(platypus, 0.8, {"edges_us": UNEVEN_US}, id="uneven channels"),
        pytest.param(spatz, 0.4, {"offset": -2.0}, id="no gravity"),
        pytest.param(spatz, 0.8, {"last_disk_deg": 15.0}, id="behind a third disk"),
    ],
)
def test_a_sample_that_reflects_in_proportion_to_q_measures_each_points_q(
    reduce, point, angle, setting
):
    """At 0.4° and 18 Å gravity moves q by 5 %, and a mirror moves it by 1 %."""
    run, direct = (point(a, curve=lambda q: q, direct_counts=1e10, **setting) for a in (angle, 0.0))
    wide = {"pixels": (48, 72), "direct_pixels": (48, 72)}  # the usual window loses up to 0.3 %
    found = reduce(run, direct, wavelength_range=(3, 18.5), bin_width=0.1, **wide)
    assert angle_of(found) == pytest.approx(angle, abs=3e-4)
    assert found.q == pytest.approx(found.reflectivity, rel=3e-3)


@BOTH
def test_a_film_in_an_image_reduces_and_fits_back(reduce, point):
    film = tofres.Sample.from_slabs(FILM)
    run = point(1.0, curve=film.reflectivity, strays=[(95, 1e-4)], background=5.0)
    result = tofres.fit(reduce(run, point(curve=np.ones_like)), film_model())
    assert np.abs(pulls_of(result, FILM_TRUTH)).max() < 3.5
    assert result.values["film.thickness"] == pytest.approx(250, abs=0.3)
    assert result.chi2_per_point < 1.5


def test_a_beam_from_below_gives_positive_q(reduce):
    above, below = (reduce(platypus(angle), platypus()) for angle in (0.5, -0.5))
    assert angle_of(below) == pytest.approx(-0.5, abs=0.005)
    assert 0 < below.q[0] < above.q[0]


def test_a_direct_beam_with_other_channels_is_matched_by_wavelength(reduce):
    halves = np.linspace(0, FRAME_US, 201)
    found = reduce(spatz(0.8), spatz(edges_us=halves), bin_width=0.1)
    assert any("matched by wavelength" in note for note in found.notes)
    assert found.reflectivity == pytest.approx(REFLECTIVITY, rel=0.04)
    early = np.linspace(0, 4000, 101)
    with refused("share no wavelengths"):
        reduce(spatz(0.8), spatz(edges_us=early), wavelength_range=(8, 18))


@pytest.mark.parametrize("optics", [SB, DB])
def test_swapped_runs_on_a_liquid_are_refused(reduce, optics):
    with refused("is a reflected run|swapped"):
        reduce(platypus(**optics), platypus(optics["tilt"], **optics))


def test_a_direct_beam_with_other_settings_warns_of_each(reduce):
    direct = platypus(pair=(1, 2)) | {"instrument/slits/third/vertical/gap": 2 * GAPS_MM[1]}
    direct |= {P + "y_pixels_per_mm": 1.25, "instrument/disk_chopper/ch1speed": 1500.0}
    with warns("1.5 and 2 mm; chopper at 24 Hz against 25 Hz; disk 2 at .*; pixels of 1.2 mm"):
        assert np.isfinite(reduce(platypus(0.8), direct).reflectivity).all()


def test_a_short_sample_is_corrected_for_the_beam_that_misses_it(reduce):
    """A sample 0.1 mm high lies in the beam's flat top, and takes its share of the mean width."""
    length_mm = 0.1 / np.sin(np.radians(0.8))
    width_mm = GAPS_MM[1] * (SAMPLE_MM - FIRST_SLIT_MM) / (SLIT_MM - FIRST_SLIT_MM)
    run = spatz(0.8, share=REFLECTIVITY * 0.1 / width_mm)
    found = reduce(run, spatz(), sample_length_mm=length_mm)
    assert level_of(found) == pytest.approx(REFLECTIVITY, rel=0.01)


def test_a_chopper_that_never_transmits_is_named(reduce):
    shut = {"instrument/disk_chopper/ch3phase": 150.0}
    with refused("its chopper never transmits"):
        reduce(platypus(0.8) | shut, platypus() | shut)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wavelength_range": (12, 4)}, "Give the shortest, then the longest"),
        ({"normalise": "charge"}, "Choose monitor, time or none"),
        ({"spectrum": "guess"}, "not 'guess'"),
    ],
)
def test_an_impossible_option_is_named(reduce, options, message):
    with refused(message):
        reduce(spatz(0.8), spatz(), **options)


def test_an_empty_direct_beam_is_refused(reduce):
    with refused("direct.nx.hdf holds no counts"):
        reduce(spatz(0.8), spatz(share=0.0, background=0.0))
