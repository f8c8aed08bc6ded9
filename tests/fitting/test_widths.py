"""A fitted dq/q, a scale on a file's widths, and an offset in q."""

import numpy as np
import pytest
from helpers import free, pulls_of, refused, warns
from soft_matter import film, in_air, widths_only

import tofres
from tofres._fitting.problem import Problem
from tofres._model.model import as_sample_model

THICK = film(thickness=free(600, 100, 900))
SAMPLE = in_air(THICK).sample()
CASES = {
    "relative_fwhm": ({"stated": 0}, free(0.03, 0.005, 0.15), 0.05),
    "width_scale": ({"stated": 0.04}, free(1, 0.3, 3), 1.25),
    "q_offset": ({"q_offset": 3e-4}, free(0, -1e-3, 1e-3), 3e-4),
}


@pytest.mark.parametrize("key", CASES)
def test_it_is_found_by_a_search_and_sampled(key):
    flaw, parameter, truth = CASES[key]
    data, name = widths_only(SAMPLE, **flaw), f"measurement.{key}"
    unknown = THICK | {"thickness": {"min": 100, "max": 900}}
    result = tofres.fit(data, in_air(unknown, measurement={key: parameter}))
    assert np.abs(pulls_of(result, {name: truth, "film.thickness": 600})).max() < 3.5
    assert result.chi2_per_point < 1.2
    assert result.warnings == ()
    low, median, high = result.sample_posterior(walkers=16, progress=False).intervals()[name]
    assert median == pytest.approx(result.values[name], abs=0.3 * result.errors[name])
    assert (high - low) / 2 == pytest.approx(result.errors[name], rel=0.2)


def test_the_curve_its_slopes_and_its_batches_are_those_of_the_shifted_gaussians():
    both = {"q_offset": free(2e-4, -1e-3, 1e-3), "relative_fwhm": free(0.04, 0.01, 0.1)}
    data = widths_only(SAMPLE)
    problem = Problem([data], as_sample_model(in_air(film(thickness=600, sld=5), measurement=both)))

    def expected(offset, fwhm):
        widths = tofres.Resolution.gaussian(data.q + offset, data.q * fwhm / np.sqrt(8 * np.log(2)))
        return widths.smear(SAMPLE, tolerance=1e-9)

    ((curve, slopes),) = problem.slopes(x := problem.parameters.start)
    assert curve == pytest.approx(expected(*x), rel=1e-4)
    for n, step in enumerate(np.diag([1e-7, 1e-5])):
        rise = (expected(*(x + step)) - expected(*(x - step))) / (2 * step[n] * curve)
        assert slopes[n] / curve == pytest.approx(rise, abs=1e-3 * abs(rise).max())
    batch = x * np.random.default_rng(0).uniform(0.7, 1.3, (5, 2))
    assert problem.misfits(batch) == pytest.approx([problem.misfit(one) for one in batch], rel=1e-4)


def test_the_saved_curves_have_the_fitted_widths(tmp_path):
    data = widths_only(SAMPLE, stated=0)
    result = tofres.fit(data, in_air(THICK, measurement={"relative_fwhm": free(0.04, 0.01, 0.1)}))
    result.save_curves(tmp_path / "curves.txt")
    q, _, _, sigma, *_ = np.loadtxt(tmp_path / "curves.txt").T
    assert 2.3548 * sigma / q == pytest.approx(result.values["measurement.relative_fwhm"], rel=1e-4)


@pytest.mark.parametrize("key", CASES)
@pytest.mark.parametrize("fixed", [False, True])
def test_exact_kernels_refuse_it_and_rays_pass_over_it(key, fixed, film):
    model = in_air(THICK, measurement={key: CASES[key][2 if fixed else 1]})
    with refused("Use angle_offset_deg and waviness_sigma_deg"):
        tofres.fit(film, model)
    if fixed:
        with warns("rays have the instrument's own resolution"):
            tofres.simulate("hermes-lr", model, 1.0)


def test_two_ways_to_set_the_widths_are_refused():
    with refused("width_scale or relative_fwhm"):
        in_air(THICK, measurement={"width_scale": 1, "relative_fwhm": 0.05})
