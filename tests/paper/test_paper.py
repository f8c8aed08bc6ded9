"""The paper's equations, its numbers, and where the exact kernels depart from it."""

import numpy as np
import pytest
from helpers import hermes

from tofres import paper


@pytest.mark.parametrize(("preset", "percent"), [("hr", 1.13), ("mr", 3.85), ("lr", 10.26)])
def test_the_relative_half_range_is_l_over_big_l(preset, percent):
    for phase in (40, 180):
        ratio = paper.half_range(hermes(preset), phase) / paper.nominal_wavelength(
            hermes(preset), phase
        )
        assert 100 * ratio == pytest.approx(percent, abs=0.005)


def test_the_gravity_constant():
    assert -paper.gravity_deviation(hermes(), 1.0) == pytest.approx(6.27e-7, abs=0.005e-7)


def test_silicon_and_silica():
    assert paper.sld_from_critical_q(0.0102) == pytest.approx(2.07, abs=0.005)
    assert paper.density_from_sld("SiO2", paper.sld_from_critical_q(0.013)) == pytest.approx(
        2.13, abs=0.005
    )
    assert paper.critical_q(paper.sld_from_density("Si", 2.33)) == pytest.approx(0.0102, abs=5e-5)


def test_epsilon_enters_as_in_eq_resolchopper0():
    instrument = hermes("mr", disks=[{}, {"phase_offset_deg": 1.0}])
    epsilon, flight, half = 0.5 / 10800, 4.55, 0.175
    since = 120 / 10800 - epsilon
    assert paper.epsilon_s(instrument) == pytest.approx(epsilon)
    assert paper.half_range(instrument, 120) == pytest.approx(
        3956.034 * (half * since - flight * epsilon) / (4.725 * 4.375)
    )
    assert paper.nominal_wavelength(instrument, 120) == pytest.approx(
        3956.034 * (flight * since - half * epsilon) / (4.725 * 4.375)
    )


@pytest.mark.parametrize("shift", [0.0, 25.0])
def test_disk_3_takes_over_at_the_cutoff_wherever_the_phases_start(shift):
    instrument = hermes(disks=[{"phase_offset_deg": shift}] * 3)
    cutoff = paper.cutoff_phase_deg(instrument)
    assert cutoff == pytest.approx(shift + 165 * 5375 / 3000)
    assert [paper.disk_pair(instrument, cutoff + step) for step in (-1, 1)] == [(1, 2), (3, 2)]


def test_the_edges_of_d_are_at_lambda_1_and_2():
    limits = paper.wavelength_limits(hermes(), 180)
    assert paper.transmission(hermes(), 180, [*limits, np.mean(limits), 5]) == pytest.approx(
        [0.5, 0.5, 1, 0]
    )
    assert 360 * 30 * paper.crossing_times_s(hermes(), 180)[0] == pytest.approx(
        np.degrees((2.3 + 1.15) / 300)
    )


def test_gravity_tilts_by_the_height_difference_over_the_radius():
    heights = [-6.266e-10 * 400 * (x - 150) * (x - 1950) / 2 for x in (-1000, 0, 2000)]
    assert paper.tilt_changes_deg(hermes(), 20.0) == pytest.approx(
        np.degrees(np.subtract(heights[1:], heights[0]) / 300), rel=1e-3
    )


def test_the_densities_are_normalised_and_have_the_right_moments():
    alpha, theta, gamma = (
        np.linspace(-2e-3, 2e-3, 4001),
        np.linspace(0.015, 0.02, 2001),
        np.linspace(-2e-4, -5e-5, 4001),
    )
    p, g = (
        paper.divergence_density(hermes(), alpha),
        paper.incidence_density(hermes(), 180, 1.0, theta),
    )
    j = paper.gravity_density(hermes(), 180, gamma)
    assert [np.trapezoid(*pair) for pair in ((p, alpha), (g, theta), (j, gamma))] == pytest.approx(
        [1, 1, 1], abs=1e-4
    )
    assert np.trapezoid(p * alpha**2, alpha) == pytest.approx((4.6**2 + 1) / 12 / 1800**2, rel=1e-4)
    assert np.trapezoid(g * theta, theta) == pytest.approx(
        np.radians(1) - np.trapezoid(j * gamma, gamma), rel=1e-5
    )


def test_a_short_sample_replaces_the_second_slit():
    seen = 20 * np.sin(np.radians(1))
    edge = (4.6 + seen) / 2 / 1900
    density = paper.divergence_density(
        hermes(sample={"length_mm": 20.0}), [0, 0.999 * edge, 1.001 * edge], 1.0
    )
    assert density[0] == pytest.approx(1900 / 4.6)
    assert density[1] > 0 == density[2]


@pytest.mark.parametrize("angle", [1.0, -0.6, 20.0])
def test_the_paper_method_is_eq_r2(angle):
    resolution = hermes().resolution(angle, "paper", bins=[[100, 103]])
    q = resolution.mean_q[0] + resolution.sigma_q[0] * np.linspace(-3, 3, 61)
    full, small = (
        paper.q_density(hermes(), 101.5 * 360 / 256, angle, q, 3 * 360 / 256, small_angle=s)
        for s in (False, True)
    )
    assert resolution.pdf(0, q) == pytest.approx(full, abs=3e-3 * full.max())
    assert (abs(small - full).max() < 3e-3 * full.max()) == (abs(angle) < 2)


def paper_over_exact(preset, name, merged=1):
    """Mean wavelengths, and the ratio of one of the arrays."""
    exact, printed = (
        hermes(preset).resolution(1.0, method, bins=merged) for method in ("exact", "paper")
    )
    exact, printed = (
        exact[np.isin(exact.channels, printed.channels)],
        printed[np.isin(printed.channels, exact.channels)],
    )
    return exact.mean_wavelength, getattr(printed, name) / getattr(exact, name)


@pytest.mark.parametrize(
    ("merged", "low", "high"), [(1, 0.02, 0.06), (2, 0.08, 0.29), (4, 0.13, 0.90)]
)
def test_eq_d_is_too_narrow_and_too_bright_in_wide_channels(merged, low, high):
    for name, expected in (("sigma_wavelength", -low), ("flux", high)):
        wavelength, ratio = paper_over_exact("hr", name, merged)
        between = ratio[(wavelength > 2.35) & (wavelength < 2.65)] - 1
        assert abs(between - expected).min() < 0.1 * abs(expected)


@pytest.mark.parametrize("preset", ["hr", "mr", "lr"])
def test_the_paper_misses_the_link_between_timing_and_angle(preset):
    wavelength, ratio = paper_over_exact(preset, "sigma_q")
    short, medium = (1 - ratio[np.argmin(abs(wavelength - at))] for at in (2.3, 7))
    assert 0.045 < short < 0.075
    assert 0.02 < medium < 0.035


@pytest.mark.parametrize(("preset", "shortest"), [("hr", 3.7), ("mr", 2.0), ("lr", 2.0)])
def test_sigma_lambda_agrees_with_256_channels(preset, shortest):
    wavelength, ratio = paper_over_exact(preset, "sigma_wavelength")
    assert abs(ratio[(wavelength > shortest) & (wavelength < 22)] - 1).max() < 0.005


def test_between_3_3_and_3_7_angstrom_hr_is_a_little_further_off():
    wavelength, ratio = paper_over_exact("hr", "sigma_wavelength")
    assert 0.005 < 1 - ratio[wavelength > 3.3][0] < 0.008
