"""Nuclei whose scattering length depends on the wavelength."""

import numpy as np
import periodictable
import pytest
from helpers import free, pulls_of, warns
from soft_matter import SCALE, in_air

import tofres
from tofres._fitting.problem import Problem
from tofres._instrument.rays import trace
from tofres._model.model import as_sample_model
from tofres._simulation.rates import rates

WAVELENGTHS = np.geomspace(0.3, 100, 20_000)


def metal(formula="Gd", **tables):
    keys = {"name": "metal", "formula": formula, "roughness": 4}
    return in_air(keys | {"thickness": free(120, 50, 300)}, **tables)


def each_at_its_own(formula):
    """Airy's formula for the film of `metal`, with periodictable's SLD for each ray."""
    real, imaginary, _ = periodictable.neutron_sld(formula, wavelength=WAVELENGTHS)

    def reflectivity(q, wavelength):
        film = np.interp(wavelength, WAVELENGTHS, real - 1j * imaginary)
        k = [np.sqrt(q**2 / 4 - 4e-6 * np.pi * sld + 0j) for sld in (0, film, 2.07)]
        top, bottom = (
            (a - b) / (a + b) * np.exp(-2 * a * b * sigma**2)
            for a, b, sigma in ((k[0], k[1], 4), (k[1], k[2], 3))
        )
        back = bottom * np.exp(2j * k[1] * 120)
        return abs((top + back) / (1 + top * back)) ** 2

    return reflectivity


def curve_of(model, resolution):
    blank = np.ones(len(resolution))
    problem = Problem([tofres.Measurement(blank, blank, resolution)], as_sample_model(model))
    return problem.curves(problem.parameters.start, quiet=False)[0]


@pytest.mark.parametrize(
    ("formula", "preset", "angle"),
    [("Gd", "hermes-lr", 0.6), ("Gd", "hermes-lr", 2.5), ("Sm", "hermes-mr", 1.0)],
)
def test_the_error_within_a_kernel_is_as_stated(formula, preset, angle):
    """Against quasi-random rays, whose own error is about as small."""
    instrument = tofres.Instrument.load(preset)
    resolution = instrument.resolution(angle)
    resolution = resolution[resolution.flux > 1e-4 * resolution.flux.max()]
    direct, reflected = rates(instrument, angle, each_at_its_own(formula), 2**21)
    expected = reflected[resolution.channels] / direct[resolution.channels]
    error = curve_of(metal(formula), resolution) / expected - 1
    assert np.sqrt(np.mean(error**2)) < 1.5e-4
    assert abs(error).max() < 1e-3
    one_sld = resolution.smear(metal(formula).sample(wavelength_angstrom=4.75)) / expected - 1
    assert abs(one_sld).max() > 0.05


@pytest.mark.parametrize("angle", [0.6, 2.5])
def test_gadolinium_agrees_with_random_rays_each_at_its_own_wavelength(angle):
    instrument, rng = tofres.Instrument.load("hermes-lr"), np.random.default_rng(0)
    uniform = rng.random((6, 4_000_000))
    shortest, longest = instrument.spectrum.support()
    wavelength = shortest * (longest / shortest) ** uniform[0]
    rays, arrival = trace(instrument, angle, wavelength, uniform[2:]), 360 * uniform[1]
    passes = np.ones(len(arrival), dtype=bool)
    for disk, late in zip(instrument.disks, rays.lateness, strict=True):
        passes &= np.any([(arrival - late - a) % 360 < b - a for a, b in disk.windows_deg], 0)
    wavelength, channel = wavelength[passes], (256 * uniform[1, passes]).astype(int)
    weight, value = (
        instrument.spectrum(wavelength) * wavelength,
        each_at_its_own("Gd")(rays.q[passes], wavelength),
    )

    resolution = instrument.resolution(angle)
    resolution = resolution[np.bincount(channel, minlength=256)[resolution.channels] > 500]
    expected = np.zeros(256)
    expected[resolution.channels] = curve_of(metal(), resolution)
    excess = weight * (value - expected[channel])
    total, variance = (
        np.bincount(channel, one, 256)[resolution.channels] for one in (excess, excess**2)
    )
    pulls = total / np.sqrt(variance)
    assert len(pulls) > 200
    assert (pulls.mean(), pulls.std()) == pytest.approx((0, 1), abs=0.2)


@pytest.fixture(scope="module")
def two_angles():
    return [
        tofres.simulate("hermes-lr", metal(), a, seed=n).reduce() for n, a in enumerate((0.6, 2.0))
    ]


def test_a_fit_recovers_the_film_and_warns_of_the_end_of_the_table(two_angles):
    result = tofres.fit(
        two_angles, metal(measurement=SCALE).updated({"metal.density": free(7, 5, 9)})
    )
    assert np.abs(pulls_of(result, {"metal.thickness": 120, "metal.density": 7.9})).max() < 3.5
    assert result.chi2_per_point < 1.2
    assert [text for text in result.warnings if "only up to 6.4 Å" in text] == list(result.warnings)


def test_an_angle_offset_is_fitted_and_sampled_through_the_bands():
    model = metal(measurement={"angle_offset_deg": free(0.02, -0.05, 0.05)})
    data = tofres.simulate("hermes-lr", model, 0.8).reduce(bin_width=0.08)
    result = tofres.fit(
        data, model.updated({"measurement.angle_offset_deg": free(0, -1, 1)}), search=False
    )
    assert np.abs(pulls_of(result, {"measurement.angle_offset_deg": 0.02})).max() < 3.5
    problem = Problem([data], as_sample_model(model))
    x = np.array([result.values[name] for name in result.free])
    along = result.covariance[1] / np.sqrt(result.covariance[1, 1])
    rises = problem.misfits(np.array([x - along, x + along])) - problem.misfit(x)
    assert rises == pytest.approx(1, abs=0.1)


def test_a_curve_of_widths_takes_its_wavelengths_from_its_angle_or_the_model(two_angles, tmp_path):
    data = two_angles[1][two_angles[1].resolution.mean_wavelength > 2]
    columns = data.q, data.reflectivity, data.sigma_reflectivity, data.resolution.sigma_q
    np.savetxt(path := tmp_path / "curve.dat", np.transpose(columns))
    with warns("which the curve does not give"):
        unknown = tofres.fit(tofres.load(path, width_is="sigma"), metal(), search=False)
    known = tofres.fit(tofres.load(path, width_is="sigma", angle_deg=2.0), metal(), search=False)
    assert len(data) * (unknown.chi2_per_point - known.chi2_per_point) > 10

    stated = metal(measurement={"wavelength_angstrom": 1.5})
    fixed = tofres.fit(widths := tofres.load(path, width_is="sigma"), stated, search=False)
    sample = fixed.model.replace(measurement=None).sample(wavelength_angstrom=1.5)
    assert fixed.curves[0] == pytest.approx(widths.resolution.smear(sample))
    said = tofres.fit(data, stated, search=False).warnings
    assert any("wavelength_angstrom = 1.5 was not used" in text for text in said)


def test_a_mixture_and_a_tie_follow_the_wavelength():
    parts = [{"name": "gd", "formula": "Gd", "fraction": 0.25}, {"name": "void", "sld": 0}]
    tied = {"sld": "2 * mix.sld", "thickness": 9}
    slabs = (
        in_air({"name": "mix", "part": parts, "thickness": 9}, tied)
        .sample(wavelength_angstrom=1.2)
        .slabs
    )
    real, imaginary, _ = periodictable.neutron_sld("Gd", wavelength=1.2)
    assert slabs[1:3, 1:3].ravel() == pytest.approx([real / 4, imaginary / 4, real / 2, 0])


def test_a_nucleus_without_a_table_is_warned_of():
    with warns("scattering length of Cd depends on the wavelength"):
        metal("Cd")
