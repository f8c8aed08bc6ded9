"""Beams taken from simulated images by their profile, on backgrounds of several shapes."""

from functools import cache

import numpy as np
import pytest
from helpers import (
    FILM,
    FILM_TRUTH,
    PIXELS,
    angle_of,
    film_model,
    hermes,
    level_of,
    pulls_of,
    refused,
    warns,
)
from nexus_files import CENTRE, REFLECTIVITY, spatz
from nexus_files import PIXELS as COLUMNS

import tofres
from tofres._base.errors import collected

LEVEL = 1e-4
RANGE = {"wavelength_range": (3, 12), "bin_width": 0.05}
NARROW, WIDE = hermes("hr", detector=PIXELS), hermes("hr", detector=PIXELS, gaps=(7, 1))


@cache
def simulated(instrument=NARROW, shape="flat", level=0.5, counts=3e6):
    given = {"direct_counts": counts, "background_counts": level, "background_shape": shape}
    return tofres.simulate(instrument, lambda q: LEVEL, 2.0, **given)


def from_arrays(run, reflected=None, direct=None, **options):
    counts = (
        run.reflected if reflected is None else reflected,
        run.direct if direct is None else direct,
    )
    runs = [tofres.Run.from_arrays(one, run.instrument) for one in counts]
    return tofres.reduce(*runs, angle_deg=2.0, **RANGE, **options)


def total_pull(curve):
    direct = curve.counts.direct
    return (curve.reflectivity - LEVEL) @ direct / np.sqrt(curve.sigma_reflectivity**2 @ direct**2)


@pytest.mark.parametrize("shape", ["flat", "sloping", "domed"])
@pytest.mark.parametrize(
    ("instrument", "level", "counts"), [(NARROW, 0.5, 3e6), (NARROW, 50.0, 3e7), (WIDE, 50.0, 2e8)]
)
def test_pulls_are_unbiased_on_any_smooth_background(shape, instrument, level, counts):
    run = simulated(instrument, shape, level, counts)
    curves = [run.redraw(seed).reduce(**RANGE) for seed in range(10)]
    sigma = np.mean([one.sigma_reflectivity for one in curves], axis=0)
    assert np.std([(one.reflectivity - LEVEL) / sigma for one in curves]) == pytest.approx(
        1, abs=0.15
    )
    assert np.mean([total_pull(one) for one in curves]) == pytest.approx(0, abs=1.0)


def test_a_box_fails_on_the_dome_that_a_profile_survives():
    run = simulated(WIDE, "domed", 50.0, 2e8)
    assert total_pull(run.reduce(extraction="box", **RANGE)) > 20


@pytest.mark.parametrize(("level", "counts"), [(0.5, 3e6), (50.0, 3e7)])
def test_on_a_flat_background_the_error_bars_are_smaller_than_a_boxs(level, counts):
    run = simulated(NARROW, "flat", level, counts)
    box, profile = (run.reduce(extraction=way, **RANGE) for way in ("box", "profile"))
    assert np.median(box.sigma_reflectivity / profile.sigma_reflectivity) > 1.3


def test_the_likelihood_is_right_at_a_tenth_of_a_count_in_a_cell():
    run = simulated(NARROW, "flat", 0.1, 1.5e6)
    level = {"background": {"value": 1e-4, "min": 0, "max": 1e-3}, "scale": 1e-30}
    model = tofres.Model.from_dict({"layer": [{"sld": 0}, {"sld": 2.07}], "measurement": level})
    curves = (run.redraw(seed).reduce(wavelength_range=(3, 20), bin_width=0) for seed in range(40))
    fits = [tofres.fit(curve, model, search=False) for curve in curves]
    name = "measurement.background"
    pulls = [(one.values[name] - LEVEL) / one.errors[name] for one in fits]
    assert fits[0].likelihood == "poisson"
    assert np.mean(pulls) == pytest.approx(0, abs=0.45)
    assert np.std(pulls) == pytest.approx(1, abs=0.3)


def test_without_a_background_the_profile_is_the_plain_sum():
    run = simulated(NARROW, "flat", 0.0, 3e7)
    counts = run.reduce(bin_width=0, wavelength_range=(3, 12)).counts
    assert abs(counts.background).max() < 0.02 * np.sqrt(counts.reflected.max())
    assert counts.reflected == pytest.approx(counts.reflected.round())


@pytest.mark.parametrize(
    ("pixel", "gain", "extra"), [(32, 0, 0), (31, 0.3, 0), (38, 1, 40), (31, 1, 4000)]
)
def test_a_dead_or_hot_pixel_is_left_out_and_named(pixel, gain, extra):
    run, dice = simulated(WIDE, "flat", 5.0, 2e8), np.random.default_rng(1)
    reflected, direct = run.reflected.copy(), run.direct.copy()
    for image in (reflected, direct):
        image[:, pixel] = dice.binomial(image[:, pixel].astype(int), gain) + dice.poisson(
            extra, 256
        )
    found = from_arrays(run, reflected, direct)
    assert f"dead or hot pixel {pixel}" in found.notes[1]
    assert abs(total_pull(found)) < 3


@pytest.mark.parametrize(("pixels", "pitch"), [(12, 4.0), (13, 4.0), (64, 2.0), (9, 12.0)])
@pytest.mark.parametrize("summing", ["wavelength", "q"])
def test_a_beam_narrower_than_a_pixel_is_no_hot_pixel(pixels, pitch, summing):
    coarse = hermes(
        "hr", detector=PIXELS | {"pixels": pixels, "pixel_mm": pitch}, channels={"count": 64}
    )
    run = tofres.simulate(coarse, lambda q: 0.1, 1.0)
    if summing == "q" and pitch > 10:
        with collected(), refused("lies within one pixel"):
            run.reduce(summing=summing)
        return
    with collected():
        curve = run.reduce(summing=summing, **RANGE)
    assert (curve.waviness_sigma_deg or 0) < 0.02
    assert level_of(curve) == pytest.approx(0.1, rel=0.01)


def test_a_handful_of_pixels_is_added_up():
    run = tofres.simulate(
        hermes("hr", detector=PIXELS | {"pixels": 3, "pixel_mm": 20.0}), lambda q: 0.1, 1.0
    )
    curve = run.reduce(**RANGE)
    assert "its 3 pixels added up" in curve.notes[0]
    assert level_of(curve) == pytest.approx(0.1, rel=0.01)


def test_a_stray_beam_beside_the_beam_is_left_out_and_named(reduce):
    found = reduce(
        spatz(0.8, share=0.01, strays=[(CENTRE + 13, 0.0007)], background=100.0), spatz()
    )
    assert "a stray beam at pixel 73" in found.notes[1]
    assert level_of(found) == pytest.approx(0.01, rel=0.02)


def test_a_strong_stray_in_the_direct_beam_is_warned_of(reduce):
    late = (np.arange(100) > 40)[:, None] * 0.3
    with warns(r"direct.nx.hdf: a stray beam at pixel 7\d reaches .*drifts with the wavelength"):
        found = reduce(spatz(0.8), spatz(strays=[(CENTRE + 15, late)]))
    assert level_of(found) == pytest.approx(REFLECTIVITY, rel=0.01)


def test_the_region_ends_at_a_slits_shadow(reduce):
    lit = np.where((np.arange(COLUMNS) > 51) & (np.arange(COLUMNS) < 74), 400.0, 20.0)
    found = reduce(spatz(0.8, share=0.003, background=lit), spatz())
    first, last = map(int, found.notes[1].split("pixels ")[1].split(" to "))
    assert 51 < first < 56
    assert 66 < last < 74
    assert level_of(found) == pytest.approx(0.003, rel=0.05)


def test_a_dome_with_no_beam_on_it_is_not_taken_on_trust():
    run = simulated(WIDE, "domed", 0.5, 1e5)
    with collected() as messages:
        curve = run.reduce(**RANGE)
    assert abs(total_pull(curve)) < 3 or any("dome of background" in text for text in messages)


def test_a_beam_too_faint_to_see_is_taken_at_its_nominal_place():
    curve = simulated(NARROW, "flat", 50.0, 3e6).reduce(**RANGE)
    assert "too faint to confirm" in curve.notes[0]
    assert curve.waviness_sigma_deg is None
    assert abs(total_pull(curve)) < 3


@pytest.mark.parametrize(("instrument", "waviness"), [(NARROW, 0.06), (NARROW, 0.01), (WIDE, 0.0)])
@pytest.mark.parametrize("angle", [0.8, -0.8])
def test_a_steep_curve_biases_neither_the_angle_nor_the_waviness(instrument, waviness, angle):
    """Under q⁻⁴, the middle of the waviest beam lies 2 % too low."""
    wavy = instrument.replace(sample=instrument.sample.replace(waviness_sigma_deg=waviness))
    silicon = tofres.Sample.from_slabs([[0, 0, 0, 0], [0, 2.07, 0, 3]])
    curve = tofres.reduce(*tofres.simulate(wavy, silicon, angle).runs, instrument=instrument)
    assert angle_of(curve) == pytest.approx(angle, rel=1e-3)
    assert curve.waviness_sigma_deg == pytest.approx(waviness, abs=5e-4 if waviness else 5e-3)


@pytest.mark.parametrize("knows_spectrum", [True, False])
def test_fast_neutrons_in_the_channels_of_slow_ones_do_not_move_the_angle(knows_spectrum):
    """They do not fall, so with the fall of 30 Å undone they lie far from the beam."""
    spectrum = {"wavelength_angstrom": [0.3, 1.4, 4, 25], "intensity": [3, 3, 1, 0.01]}
    fast = NARROW.replace(spectrum=spectrum, disks=NARROW.disks[:2], frequency_hz=35.0)
    given = fast if knows_spectrum else fast.replace(spectrum=None)
    runs = tofres.simulate(fast, lambda q: 0.1, 0.5).runs
    curve = tofres.reduce(*runs, instrument=given, wavelength_range=(3, 18))
    assert angle_of(curve) == pytest.approx(0.5, abs=3e-4)


def test_the_waviness_allows_for_a_direct_beam_with_other_slits():
    wavy = hermes("hr", detector=PIXELS, gaps=(3, 2), sample={"waviness_sigma_deg": 0.02})
    run, direct = tofres.simulate(wavy, lambda q: 0.1, 1.0).runs[0], simulated().runs[1]
    with warns("slit gaps 3 and 2 mm against 1 and 1"):
        assert tofres.reduce(run, direct).waviness_sigma_deg == pytest.approx(0.02, rel=0.02)


@pytest.mark.parametrize("radius", [4e4, -4e5])
def test_a_bent_sample_widens_the_beam_or_narrows_it(radius):
    """A ray at the height z meets a slope of z/(θ R), and lands 2 L times that further out."""
    curve = tofres.simulate(NARROW, lambda q: 0.1, 1.0, bend_radius_mm=radius).reduce()
    z1, z2 = np.random.default_rng(0).uniform(-0.5, 0.5, (2, 100_000))
    at_sample, at_detector = (z1 + (z2 - z1) * (x - 150) / 1800 for x in (2050, 4375))
    more = np.var(at_detector + 2 * 2325 * at_sample / np.radians(1) / radius) - np.var(at_detector)
    assert curve.waviness_sigma_deg == pytest.approx(
        np.degrees(max(more, 0) ** 0.5 / 4650), rel=0.1
    )
    assert any("may be concave" in note for note in curve.notes) == (radius < 0)


@pytest.mark.parametrize(
    ("waviness", "angle", "pixels"), [(0.12, 0.8, 256), (0.06, 0.4, 64), (0.08, 0.5, 64)]
)
def test_the_bright_flank_of_a_very_wavy_beam_is_no_background(waviness, angle, pixels):
    wavy = hermes(
        "hr", detector=PIXELS | {"pixels": pixels}, sample={"waviness_sigma_deg": waviness}
    )
    run = tofres.simulate(wavy, tofres.Sample.from_slabs(FILM), angle)
    curve = run.reduce(wavelength_range=(3, 20))
    assert curve.waviness_sigma_deg == pytest.approx(waviness, rel=0.01)
    assert np.abs(pulls_of(tofres.fit(curve, film_model(), search=False), FILM_TRUTH)).max() < 3.5
    with warns("bright beyond the box"):
        run.reduce(extraction="box")


@pytest.mark.parametrize("pixel", [2.0, COLUMNS - 3.0])
def test_a_beam_that_the_detectors_edge_cuts_is_found_and_warned_of(reduce, pixel):
    with warns("is cut by the detector's edge"):
        curve = reduce(spatz(0.8, pixel=pixel), spatz(pixel=pixel))
    assert angle_of(curve) == pytest.approx(0.8, abs=2e-3)
    assert level_of(curve) == pytest.approx(REFLECTIVITY, rel=0.01)


def test_a_box_warns_of_a_dead_pixel_and_of_having_no_strips():
    run = simulated(WIDE, "flat", 5.0, 2e8)
    with warns("hold the dead or hot pixel 32"):
        from_arrays(run, run.reflected * (np.arange(64) != 32), extraction="box")
    small = tofres.simulate(hermes("hr", detector=PIXELS | {"pixels": 14}), lambda q: 0.1, 1.0)
    with warns("no background was subtracted"):
        small.reduce(extraction="box")


def test_pixels_that_count_the_other_way_are_shown_up_by_gravity():
    run = simulated(NARROW, "flat", 0.0, 3e7)
    with collected() as messages:
        from_arrays(run, run.reflected[:, ::-1], run.direct[:, ::-1])
    assert any("Check the sign and size of pixel_mm" in text for text in messages)


def test_options_that_cannot_be_met_are_named():
    run = simulated()
    with refused("Unknown extraction 'Box'"):
        run.reduce(extraction="Box")
    with refused("Unknown waviness '0.02'"):
        run.reduce(waviness=0.02)
    with warns("--extraction was not used: no background"):
        run.reduce(extraction="profile", background=False)
    with warns("blur_sigma_mm of 3 .* shows 0.8"):
        tofres.reduce(*run.runs, instrument=hermes("hr", detector=PIXELS | {"blur_sigma_mm": 3.0}))
