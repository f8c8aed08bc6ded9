"""`predict`, and a function for `progress`."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import FILM, film_model, film_model_without_start

import tofres


def test_a_prediction_is_the_smeared_sample_with_its_scale_and_background(film):
    fixed = {"film.sld": 6, "film.thickness": 250}
    model = film_model(scale=0.9, background=1e-6).updated(fixed)
    sigma = np.where(np.arange(len(film)) % 7, film.sigma_reflectivity, 0)
    expected = 0.9 * film.resolution.smear(tofres.Sample.from_slabs(FILM)) + 1e-6
    for curve in tofres.predict([film, replace(film, sigma_reflectivity=sigma)], model):
        assert curve == pytest.approx(expected, rel=2e-4)


def test_the_prediction_of_a_fitted_model_has_the_fits_misfit(film):
    result = tofres.fit(film, film_model(angle_offset_deg=0.004), "gaussian", likelihood="chi2")
    (curve,) = tofres.predict(film, result.model, "gaussian")
    misfit = np.mean(((film.reflectivity - curve) / film.sigma_reflectivity) ** 2)
    assert misfit == pytest.approx(result.chi2_per_point, rel=1e-3)


def test_progress_goes_to_a_function(film, capsys):
    told = []
    result = tofres.fit(film, film_model_without_start(), progress=lambda *news: told.append(news))
    result.sample_posterior(1500, progress=lambda *news: told.append(news))
    assert {"searching", "sampling"} <= {stage.split()[0] for stage, _ in told}
    assert all(share is None or 0 <= share <= 1 for _, share in told)
    assert capsys.readouterr() == ("", "")
