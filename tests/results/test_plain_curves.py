"""Fits of curves that have widths but no kernels."""

import pytest
from helpers import film_model, free

import tofres


def test_asking_for_exact_on_a_plain_curve_says_what_is_used(film):
    plain = tofres.Measurement.from_arrays(
        film.reflectivity,
        film.sigma_reflectivity,
        tofres.Resolution.gaussian(film.q, film.resolution.sigma_q),
    )
    with pytest.warns(tofres.TofresWarning, match="its gaussian widths are used instead"):
        assert tofres.fit(plain, film_model(), method="exact").method == "gaussian"
    with pytest.raises(tofres.InputError, match="--angle"):
        tofres.fit(plain, film_model(angle_offset_deg=free(0, -0.1, 0.1)))
