"""Inequalities, and minima that lie on them."""

import numpy as np
import pytest
from helpers import free, refused
from scipy import optimize
from soft_matter import bilayer, film, in_air, in_water, widths_only

import tofres
from tofres._fitting.problem import Problem
from tofres._model.model import as_sample_model

DATA = widths_only(in_air(film()).sample())


def slsqp(data, loose, margin, start):
    """The constrained minimum by SciPy, of a model that does not know of the constraint."""
    problem = Problem([data], as_sample_model(loose))
    unit = 1 / np.linalg.norm(problem.jacobian(start), axis=0)
    found = optimize.minimize(
        lambda u: problem.misfit(start + u * unit) / 2,
        np.zeros(len(start)),
        method="SLSQP",
        jac=lambda u: (
            problem.residuals(start + u * unit) @ problem.jacobian(start + u * unit) * unit
        ),
        constraints={"type": "ineq", "fun": lambda u: margin(start + u * unit)},
        options={"ftol": 1e-9, "maxiter": 500},
    )
    return start + found.x * unit


@pytest.mark.parametrize(
    ("constraint", "margin"),
    [
        ("film.thickness < 49 * film.sld", lambda x: 49 * x[1] - x[0]),
        ("1000 ≤ film.thickness * film.sld <= 1230", lambda x: 1230 - x[0] * x[1]),
    ],
)
def test_a_fit_slides_along_a_constraint_to_its_minimum(constraint, margin):
    loose = in_air(film(thickness=free(238, 100, 400), roughness=free(4, 0, 9)))
    result = tofres.fit(DATA, loose.replace(constraints=[constraint]), search=False)
    x = np.array([result.values[name] for name in result.free])
    expected = slsqp(DATA, loose, margin, x + np.array([-1, 0, 0.2]))
    assert 0 <= margin(x) < 1e-4
    assert abs(x - expected) / np.sqrt(np.diag(result.covariance)) == pytest.approx(0, abs=0.02)
    assert f"The fit sits on the limit {constraint};" in " ".join(result.warnings)
    assert result.converged


def test_a_constraint_that_is_not_met_on_the_way_changes_nothing():
    loose = in_air(film(thickness=free(245, 100, 400)))
    plain, held = (
        tofres.fit(DATA, one) for one in (loose, loose.replace(constraints=["film.sld > 4"]))
    )
    assert held.values == pytest.approx(plain.values, rel=1e-6)
    assert held.warnings == ()


def test_a_search_and_a_posterior_keep_within_it():
    unknown = film(thickness={"min": 50, "max": 900}, sld={"min": 1, "max": 9})
    result = tofres.fit(DATA, in_air(unknown, constraints=["film.thickness * film.sld < 1249"]))
    assert result.values["film.thickness"] == pytest.approx(250, abs=1)
    assert result.to_dict()["search"]["confirmed"]
    posterior = result.sample_posterior(progress=False)
    assert 1248.9 < posterior.samples.prod(axis=1).max() <= 1249


def test_tails_that_would_overfill_their_layer_just_fill_it():
    slabs = in_water(bilayer()).sample().slabs
    slabs[3, 1] = -0.7  # lower than any mixture of these tails and D2O
    model = in_water(bilayer(tail_thickness=free(16, 10, 20)))
    result = tofres.fit(widths_only(tofres.Sample.from_slabs(slabs)), model, search=True)
    assert 1 - 1e-6 < result.values["lipid.tail_fraction"] <= 1
    assert "sits on the limit lipid.tail_fraction ≤ 1" in " ".join(result.warnings)
    assert result.to_dict()["search"]["confirmed"]


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        ("film.sld > 7", "'film.sld > 7' does not hold at the start: it misses by 2"),
        ("film.sld == 5", "no inequality"),
        ("film.sld <", "not arithmetic"),
        ("flim.sld < 9", "The constraint 'flim.sld < 9' uses the unknown name.*Did you mean"),
        ("1) + (2 < 5", "not arithmetic"),
    ],
)
def test_a_bad_constraint_is_refused(constraint, message):
    with refused(message):
        in_air(film(), constraints=[constraint])


def test_a_constraint_holds_in_every_data_set_and_takes_quoted_names():
    odd = film(name="a<b")
    in_air(odd, constraints=["`a<b`.sld < 6"])
    with refused("does not hold"):
        in_air(odd, constraints=["`a<b`.sld < 6"], dataset=[{}, {"set": {"a<b.sld": 7}}])
