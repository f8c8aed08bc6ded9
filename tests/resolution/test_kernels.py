"""The exact kernels against random rays, another simulator, and closed forms."""

import numpy as np
import pytest
from geometries import NAMED, random_geometry
from helpers import against_rays, hermes
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import tofres
from tofres._resolution.resolution import kernel_set
from tofres._simulation.rates import rates


def assert_agrees_with_rays(instrument, angle, merged, places):
    resolution = instrument.resolution(angle, bins=merged)
    lit = np.flatnonzero(resolution.flux > 1e-5 * resolution.flux.max())
    for i in lit[(np.array(places) * len(lit)).astype(int)]:
        difference, noise = against_rays(instrument, angle, resolution, i, power=16, repeats=10)
        assert (difference < 1e-3 + 4 * noise).all(), (i, difference, noise)


@pytest.mark.parametrize("name", NAMED)
def test_kernels_agree_with_random_rays(name):
    assert_agrees_with_rays(*NAMED[name], places=(0.03, 0.3, 0.96))


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.floats(0.02, 0.98))
def test_kernels_agree_with_random_rays_on_any_geometry(seed, place):
    assert_agrees_with_rays(*random_geometry(seed), places=(place,))


@pytest.mark.parametrize(
    "name", [name for name in NAMED if NAMED[name][2] == 1 and "narrow" not in name]
)
def test_every_channel_has_the_flux_and_moments_of_the_rays(name):
    """Rays spread over their arrival times have little noise, except from a sample's ends."""
    instrument, angle, _ = NAMED[name]
    resolution = instrument.resolution(angle)
    resolution = resolution[resolution.flux > 1e-3 * resolution.flux.max()]
    flux, squares = (
        rates(instrument, angle, lambda q, _, f=f: f(q), 2**20)[1, resolution.channels]
        for f in (np.ones_like, np.square)
    )
    for ratio in (
        resolution.flux / flux,
        (resolution.mean_q**2 + resolution.sigma_q**2) * flux / squares,
    ):
        assert np.median(ratio) == pytest.approx(1, abs=2e-4)
        assert instrument.sample.length_mm or np.median(abs(ratio - 1)) < 2e-4


def test_wavelengths_agree_with_scipp_tof_for_a_thin_beam():
    import scipp as sc
    import tof

    rng, count, origin = np.random.default_rng(0), 2_000_000, 1.2
    spectrum = {"wavelength_angstrom": [2.0, 25.0], "intensity": [1, 1]}
    instrument = hermes(
        "lr",
        gaps=(1e-3, 1e-3),
        scattering_plane="horizontal",
        spectrum=spectrum,
        channels={"count": 64},
    )
    source = tof.Source.from_neutrons(
        birth_times=sc.array(dims=["event"], values=rng.uniform(0, 1 / 30, count), unit="s"),
        wavelengths=sc.array(dims=["event"], values=rng.uniform(2, 25, count), unit="angstrom"),
    )
    choppers = [
        tof.Chopper(
            frequency=30 * sc.Unit("Hz"),
            open=sc.array(dims=["cutout"], values=[disk.windows_deg[0][0] + 180], unit="deg"),
            close=sc.array(dims=["cutout"], values=[disk.windows_deg[0][1] + 180], unit="deg"),
            phase=0.0 * sc.Unit("deg"),
            distance=(origin + disk.position_mm / 1000) * sc.Unit("m"),
            name=f"disk {n}",
        )
        for n, disk in enumerate(instrument.disks)
    ]
    detector = tof.Detector(distance=(origin + 4.375) * sc.Unit("m"), name="detector")
    data = tof.Model(source=source, choppers=choppers, detectors=[detector]).run()["detector"].data
    seen = ~data.masks["blocked_by_others"].values.ravel()
    wavelength = data.coords["wavelength"].values.ravel()[seen]
    phase = (data.coords["toa"].to(unit="s").values.ravel()[seen] * 30 * 360 - 180) % 360
    channel = (phase / 360 * 64).astype(int)
    resolution = instrument.resolution(1.0)
    assert set(channel) == set(resolution.channels)
    for i, number in enumerate(resolution.channels):
        own = wavelength[channel == number]
        expected = seen.sum() * resolution.flux[i] / resolution.flux.sum()
        assert abs(len(own) - expected) < 4.5 * np.sqrt(expected)
        error = resolution.sigma_wavelength[i] / np.sqrt(len(own))
        assert abs(own.mean() - resolution.mean_wavelength[i]) < 4.5 * error
        assert abs(own.std() - resolution.sigma_wavelength[i]) < 4.5 * error


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_a_kernel_is_a_density_with_the_stated_moments(seed):
    instrument, angle, _ = random_geometry(seed)
    resolution = instrument.resolution(angle, bins=8)
    for i in (0, len(resolution) // 2, -1):
        bounds = kernel_set(resolution).nominal.kernels.bounds[
            slice(*kernel_set(resolution).nominal.kernels.starts[i % len(resolution) :][:2])
        ]
        q = np.unique(np.linspace(*bounds.T, 200))
        pdf, cdf, middle = resolution.pdf(i, q), resolution.cdf(i, q), (q[1:] + q[:-1]) / 2
        assert pdf.min() >= 0
        assert np.diff(cdf).min() > -1e-14
        assert (cdf[0], cdf[-1]) == pytest.approx((0, 1), abs=1e-12)
        assert np.cumsum(resolution.pdf(i, middle) * np.diff(q)) == pytest.approx(cdf[1:], abs=1e-5)
        assert np.diff(cdf) @ middle == pytest.approx(resolution.mean_q[i], rel=1e-6)
        assert np.diff(cdf) @ (middle - resolution.mean_q[i]) ** 2 == pytest.approx(
            resolution.sigma_q[i] ** 2, rel=1e-4
        )


def test_merged_channels_are_the_flux_weighted_mixture():
    single, merged = hermes("hr").resolution(1.0), hermes("hr").resolution(1.0, bins=[[40, 47]])
    parts = np.flatnonzero((single.channels >= 40) & (single.channels < 47))
    q = merged.mean_q[0] + merged.sigma_q[0] * np.linspace(-3, 3, 41)
    mixture = sum(single.flux[i] * single.cdf(i, q) for i in parts) / single.flux[parts].sum()
    assert merged.flux[0] == pytest.approx(single.flux[parts].sum(), rel=1e-5)
    assert merged.cdf(0, q) == pytest.approx(mixture, abs=1e-4)


def test_frame_overlap_makes_separate_islands():
    instrument, angle, _ = NAMED["frame overlap"]
    resolution = instrument.resolution(angle, bins=[[40, 41]])
    slow, between, fast = resolution.cdf(0, [0.008, 0.03, 0.1])
    assert 0.1 < slow == between < 0.9
    assert fast == pytest.approx(1)


def test_gravity_raises_q_from_above_and_lowers_it_from_below():
    above, below, level = (
        hermes("hr", scattering_plane=plane).resolution(angle, bins=[[170, 171]])
        for plane, angle in (("vertical", 1), ("vertical", -1), ("horizontal", 1))
    )
    turn = 6.27e-7 * level.mean_wavelength[0] ** 2 / np.radians(1)
    assert above.mean_q / level.mean_q - 1 == pytest.approx(turn, rel=0.02)
    assert below.mean_q / level.mean_q - 1 == pytest.approx(-turn, rel=0.02)


def test_the_matched_gaussian_has_the_exact_moments():
    exact = hermes().resolution(1.0)
    gaussian = hermes().resolution(1.0, "gaussian")
    assert gaussian.mean_q == pytest.approx(exact.mean_q, rel=1e-9)
    assert gaussian.sigma_q == pytest.approx(exact.sigma_q, rel=1e-5)
    x = np.linspace(-4, 4, 33)
    assert gaussian.cdf(99, exact.mean_q[99] + x * exact.sigma_q[99]) == pytest.approx(
        stats.norm.cdf(x), abs=1e-6
    )


def test_central_limit_adds_variances_at_the_nominal_q():
    found = hermes().resolution(1.0, "central-limit", bins=[[128, 129]])
    per_metre = 360 * 30 / 3956.034
    limits = 128.5 * 360 / 256 / per_metre / np.array([5.375, 4.375])
    theta = np.radians(1) + 6.266e-7 * limits.mean() ** 2
    relative = np.sqrt(
        (np.ptp(limits) / limits.mean()) ** 2 + (1 / 128.5) ** 2 + (4.6**2 + 1) / 1800**2 / theta**2
    )
    assert found.mean_q[0] == pytest.approx(4 * np.pi * np.sin(theta) / limits.mean(), rel=1e-5)
    assert found.sigma_q[0] / found.mean_q[0] == pytest.approx(relative / np.sqrt(12), rel=2e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0.0,), "grazing angle"),
        ((np.nan,), "grazing angle"),
        ((1.0, "exakt"), "Did you mean 'exact'"),
    ],
)
def test_a_bad_angle_or_method_is_refused(arguments, message):
    with pytest.raises(tofres.InputError, match=message):
        hermes().resolution(*arguments)
