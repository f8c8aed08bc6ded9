import warnings

import numpy as np
import pytest
from helpers import DATA, EXAMPLES, FILM, FILM_TRUTH, film_model, free, hermes, needs_data, pulls_of
from scipy import stats

import tofres
from tofres._fitting.likelihood import Poisson
from tofres._fitting.problem import Problem
from tofres._measurement.points import Counts
from tofres._model.evaluator import evaluator
from tofres._model.model import as_sample_model

SAMPLE = tofres.Sample.from_slabs(FILM)


def test_a_fit_recovers_the_truth_and_reports_the_papers_chi2(film):
    result = tofres.fit(film, film_model())
    assert np.abs(pulls_of(result, FILM_TRUTH)).max() < 3.5
    curve = result.values["measurement.scale"] * film.resolution.smear(result.sample())
    assert result.chi2_per_point == pytest.approx(
        np.mean(((film.reflectivity - curve) / film.sigma_reflectivity) ** 2)
    )
    assert (result.likelihood, result.converged, result.warnings) == ("poisson", True, ())
    assert result.model.sample().slabs == pytest.approx(result.sample().slabs)


def test_all_four_measurement_parameters_are_recovered():
    truth = {
        "scale": 0.9,
        "background": 2e-5,
        "angle_offset_deg": 0.02,
        "waviness_sigma_deg": 0.015,
    }
    fixed = film_model(**truth).updated({"film.thickness": 250, "film.sld": 6})
    data = tofres.simulate(hermes("hr"), fixed, 0.8, direct_counts=1e8).reduce(bin_width=0.03)
    starts = {
        "scale": free(1, 0.5, 2),
        "background": free(0, 0, 1e-3),
        "angle_offset_deg": free(0, -0.1, 0.1),
        "waviness_sigma_deg": free(0, 0, 0.05),
    }
    result = tofres.fit(
        data, fixed.updated({f"measurement.{key}": start for key, start in starts.items()})
    )
    assert (
        np.abs(
            pulls_of(result, {f"measurement.{key}": value for key, value in truth.items()})
        ).max()
        < 3.5
    )


def test_the_jacobian_of_a_model_with_everything_matches_differences(film):
    model = film_model(
        background=free(1e-6, 0, 1e-4),
        angle_offset_deg=free(0.01, -0.1, 0.1),
        waviness_sigma_deg=free(0.01, 0, 0.1),
    )
    prior = {"value": 0.1, "prior": {"mean": 0.2, "sigma": 0.1}}
    model = model.updated(
        {
            "film.solvent_fraction": prior,
            "oxide.thickness": "film.thickness / 16",
            "si.sld": free(2.07, 1, 3),
        }
    )
    problem = Problem([film[::3]], as_sample_model(model), tolerance=1e-8)
    x = problem.parameters.start
    for column, step in zip(problem.jacobian(x).T, np.diag(x * 1e-4), strict=True):
        expected = (problem.residuals(x + step) - problem.residuals(x - step)) / (2 * step.sum())
        assert column == pytest.approx(expected, abs=0.02 * abs(expected).max())


def test_without_background_the_likelihood_is_the_binomial_one():
    n, direct, none = np.array([0.0, 1, 7, 500]), np.array([3.0, 40, 2, 900]), np.zeros(4)
    likelihood = Poisson(Counts(n, none, none, direct, direct, none + 2))
    misfits = [
        likelihood.residuals(none + r) ** 2
        + 2 * stats.binom.logpmf(n, n + direct, 2 * r / (1 + 2 * r))
        for r in (0.01, 0.3)
    ]
    assert misfits[0] == pytest.approx(misfits[1])


@pytest.mark.parametrize(("counts", "background"), [(1e7, 0), (1e7, 30), (4e3, 0), (4e3, 0.2)])
def test_pulls_are_unit_normal(counts, background):
    """The small version of benchmarks/pulls.py. The weak runs have under one count a channel."""
    run = tofres.simulate(
        hermes("mr"),
        SAMPLE,
        1.0,
        direct_counts=1e6,
        time_ratio=counts / 1e6,
        background_counts=background,
    )
    model = (
        film_model().updated({"film.thickness": 250, "film.sld": 6})
        if counts < 1e5
        else film_model()
    )
    data = [run.redraw(seed).reduce(wavelength_range=(2.5, 24)) for seed in range(120)]
    truth = {name: FILM_TRUTH[name] for name in model.free}
    pulls = np.array([pulls_of(tofres.fit(one, model, search=False), truth) for one in data])
    assert abs(pulls.mean(axis=0)).max() < 0.3
    assert pulls.std(axis=0) == pytest.approx(1, abs=0.2)
    if counts < 1e5 and not background:
        assert run.reflected.mean() < 1
        assert (
            np.mean(
                [pulls_of(tofres.fit(one, model, likelihood="chi2"), truth) for one in data[:20]]
            )
            < -1
        )


def test_the_global_search_is_seeded_and_leaves_a_wrong_fringe():
    truth = film_model().updated({"film.thickness": 1000})
    data = tofres.simulate(hermes("hr"), truth, 1.0).reduce(bin_width=0.015)
    far = film_model().updated({"film.thickness": free(700, 500, 1500)})
    assert abs(tofres.fit(data, far, search=False).values["film.thickness"] - 1000) > 50
    found = tofres.fit(data, far, seed=3)
    assert found.values["film.thickness"] == pytest.approx(1000, abs=3)
    assert tofres.fit(data, far, seed=3).values == found.values


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"film.thickness": free(240, 230, 248)}, "film.thickness sits on its upper bound"),
        (
            {"oxide.sld": "film.sld", "oxide.roughness": 0, "oxide.thickness": free(15, 0, 30)},
            "cannot separate or determine film.thickness, oxide.thickness",
        ),
        ({"film.sld": 5.5}, "does not explain the data"),
    ],
)
def test_a_doubtful_fit_says_so(film, changes, message):
    assert message in repr(tofres.fit(film, film_model().updated(changes), search=False))


def test_a_fit_that_runs_out_of_steps_says_so(film, monkeypatch):
    monkeypatch.setattr("tofres._fitting.polish._MOST_STEPS", 2)
    monkeypatch.setattr("tofres._fitting.polish._unbounded", lambda *_: None)
    with pytest.warns(tofres.TofresWarning, match="not converged"):
        assert not tofres.fit(film, film_model(), search=False).converged


def test_a_model_with_nothing_free_is_refused(film):
    with pytest.raises(tofres.InputError, match="nothing free"):
        tofres.fit(film, film_model().updated(FILM_TRUTH))


def test_a_prior_is_one_more_measurement(film):
    plain = tofres.fit(film, film_model())
    value, error = plain.values["film.thickness"], plain.errors["film.thickness"]
    result = tofres.fit(
        film,
        film_model().updated(
            {"film.thickness": {"prior": {"mean": value + 2 * error, "sigma": error}}}
        ),
    )
    assert result.values["film.thickness"] == pytest.approx(value + error, abs=0.05 * error)
    assert result.errors["film.thickness"] == pytest.approx(error / np.sqrt(2), rel=0.01)


def test_several_data_sets_get_their_own_scales_and_tied_values_get_errors(film):
    brighter = tofres.combine([film], scales=[1.5])
    result = tofres.fit(
        [film, brighter], film_model().updated({"film.roughness": "film.thickness / 62.5"})
    )
    assert result.values["measurement2.scale"] / result.values[
        "measurement1.scale"
    ] == pytest.approx(1.5)
    assert result.errors["film.roughness"] == pytest.approx(result.errors["film.thickness"] / 62.5)
    assert tofres.fit([film, brighter], result.model).values == pytest.approx(
        result.values, rel=1e-5
    )


def test_zero_error_bars_never_give_an_infinite_chi2(film):
    sigma = np.where(np.arange(len(film)) % 10, film.sigma_reflectivity, 0)
    some, none = (
        tofres.fit(
            tofres.Measurement.from_arrays(film.reflectivity, s, film.resolution), film_model()
        )
        for s in (sigma, 0 * sigma)
    )
    assert some.chi2_per_point < 1.5
    assert "zero error bar were left out" in some.warnings[0]
    assert "5% was assumed" in none.warnings[0]
    assert none.values["film.thickness"] == pytest.approx(250, abs=1)


@needs_data
@pytest.mark.parametrize("start", [700, 1300])
def test_the_nickel_film_fits_from_30_percent_off(start):
    file = DATA / "reduced" / "Ni_example.ort"
    result = tofres.fit(
        tofres.load(file),
        tofres.Model.load(EXAMPLES / "nickel.toml").updated(
            {"nickel.thickness": free(start, 500, 1500)}
        ),
    )
    assert result.values["nickel.thickness"] == pytest.approx(1000, abs=2)
    assert result.chi2_per_point < 1.2


@needs_data
def test_three_bilayer_contrasts_agree_with_refnx():
    from refnx.analysis import CurveFitter, GlobalObjective, Objective, Parameter
    from refnx.dataset import ReflectDataset
    from refnx.reflect import SLD, ReflectModel, Structure

    files = [DATA / "reduced" / f"c_PLP00{n}.dat" for n in (16596, 16601, 16607)]
    model = tofres.Model.load(EXAMPLES / "bilayer.toml")
    ours = tofres.fit([tofres.load(file, width_is="fwhm") for file in files], model)
    compiled = evaluator(model).slots.free
    p = {
        n: Parameter(x, n, (lo, hi), vary=True)
        for n, x, lo, hi in zip(
            compiled.names, compiled.start, compiled.lower, compiled.upper, strict=True
        )
    }
    head = SLD(1.88)(p["head.thickness"], p["roughness"], p["head.solvent_fraction"])
    tails = SLD(-0.37)(p["tails.thickness"], p["roughness"])
    oxide = SLD(3.47)(p["oxide.thickness"], 3, p["oxide.solvent_fraction"])
    objectives = []
    for name, file in zip(("d2o", "mix", "h2o"), files, strict=True):
        structure = Structure(
            [
                SLD(2.07)(0, 0),
                oxide,
                head,
                tails,
                head,
                SLD(p[f"{name}.solvent_sld"])(0, p["roughness"]),
            ]
        )
        curve = ReflectModel(
            structure,
            scale=p[f"{name}.scale"],
            bkg=p[f"{name}.background"],
            threads=1,
            quad_order=101,
        )
        objectives.append(Objective(curve, ReflectDataset(file)))
    CurveFitter(joint := GlobalObjective(objectives)).fit(
        "least_squares", verbose=False, x_scale="jac"
    )
    assert ours.chi2_per_point == pytest.approx(joint.chisqr() / 338, rel=0.01)
    for name in ours.free:
        assert abs(p[name].value - ours.values[name]) < ours.errors[name]
    assert np.median([p[name].stderr / ours.errors[name] for name in ours.free]) == pytest.approx(
        1, abs=0.05
    )


def test_the_same_points_twice_are_warned_of(film):
    with warnings.catch_warnings(action="ignore"):
        twice = tofres.fit([film, film], film_model())
        halves = tofres.fit([film[::2], film[1::2]], film_model())
    assert any("count twice" in text for text in twice.warnings)
    assert not any("count twice" in text for text in halves.warnings)
