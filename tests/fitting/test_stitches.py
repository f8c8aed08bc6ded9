"""The error of the scale that joins two angles reaches the fit's errors."""

import numpy as np
import pytest
from helpers import FILM, film_model, free, hermes, refused

import tofres
from tofres._results.result import solution_of

NAME = "film.roughness"
MODEL = film_model(250).updated({NAME: free(4, 1, 9)})


@pytest.fixture(scope="module")
def runs():
    sample = tofres.Sample.from_slabs(FILM)
    return [
        tofres.simulate(hermes("mr"), sample, a, direct_counts=n)
        for a, n in ((0.6, 3e5), (1.8, 3e9))
    ]


def parts(runs, seed):
    low, high = (
        run.redraw(2 * seed + n).reduce(wavelength_range=(3, 10)) for n, run in enumerate(runs)
    )
    return [low, tofres.combine([high], scales=[0.4])]


def test_a_joined_curve_has_the_errors_of_a_fit_with_a_free_scale_for_each_angle(runs):
    joined = tofres.fit(tofres.combine(parts(runs, 0)), MODEL, search=False)
    apart = tofres.fit(
        parts(runs, 0), MODEL.updated({"measurement.scale": free(1, 0.1, 2)}), search=False
    )
    for name in (NAME, "film.sld", "film.thickness"):
        assert joined.errors[name] == pytest.approx(apart.errors[name], rel=0.1)
        assert joined.values[name] == pytest.approx(
            apart.values[name], abs=0.5 * apart.errors[name]
        )
    assert "the scales that join its angles were fitted too" in joined.notes[0]


def test_pulls_are_right_and_would_not_be_with_the_scale_fixed(runs):
    pulls = {"passed on": [], "fixed": []}
    for seed in range(25):
        curve = tofres.combine(own := parts(runs, seed))
        fixed = tofres.combine(own, scales=[1, curve.provenance["runs"][1]["scale"] / 0.4])
        for key, data in zip(pulls, (curve, fixed), strict=True):
            result = tofres.fit(data, MODEL, search=False)
            pulls[key].append((result.values["film.sld"] - 6) / result.errors["film.sld"])
    assert np.sqrt(np.mean(np.square(pulls["passed on"]))) == pytest.approx(1, abs=0.35)
    assert np.sqrt(np.mean(np.square(pulls["fixed"]))) > 2


def test_the_gradient_and_the_posterior_follow_the_same_misfit(runs):
    problem = solution_of(tofres.fit(tofres.combine(parts(runs, 1)), MODEL, search=False)).problem
    x = problem.parameters.start * 1.001
    steps = 1e-6 * np.diag(x)
    numeric = [
        (problem.misfit(x + step) - problem.misfit(x - step)) / (2 * step.sum()) for step in steps
    ]
    assert 2 * problem.residuals(x) @ problem.jacobian(x) == pytest.approx(numeric, rel=0.01)
    assert problem.misfits(x[None]) == pytest.approx([problem.misfit(x)], rel=1e-3)


def test_a_saved_curve_keeps_its_scales_errors_in_version_1(runs, tmp_path):
    curve = tofres.combine(parts(runs, 2))[3:]
    curve.save(path := tmp_path / "joined.ort")
    assert "format_version: 1" in path.read_text()
    before, after = (
        tofres.fit(one, MODEL, search=False).errors for one in (curve, tofres.load(path))
    )
    assert after == pytest.approx(before, rel=1e-6)


def test_the_scale_allows_for_the_unlike_resolutions_of_two_angles():
    wavy, sample = hermes("hr", sample={"waviness_sigma_deg": 0.03}), tofres.Sample.from_slabs(FILM)
    curves = (
        tofres.simulate(wavy, sample, a, direct_counts=1e9).reduce(wavelength_range=(3, 20))
        for a in (0.6, 2.0)
    )
    assert tofres.combine(curves).provenance["runs"][1]["scale"] == pytest.approx(1, abs=0.01)


def test_scales_may_be_an_array_and_file_names_are_no_curves(runs):
    assert (
        tofres.combine(parts(runs, 0), scales=np.array([1, 2.5])).provenance["runs"][1]["scale"]
        == 1
    )
    with refused("Give a list of Measurements"):
        tofres.combine(["a.ort", "b.ort"])
