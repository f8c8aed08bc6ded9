import numpy as np
import pytest
from helpers import DATA, FILM, needs_data
from hypothesis import given
from hypothesis import strategies as st

import tofres
from tofres import paper

SUITE = DATA / "orso-validation"


@needs_data
@pytest.mark.parametrize("case", [0, 1, 2, 3, 6, 7])
def test_the_bare_orso_cases(case):
    q, expected = np.loadtxt(SUITE / f"test{case}.dat").T[:2]
    sample = tofres.Sample.from_slabs(np.loadtxt(SUITE / f"test{case}.layers"))
    assert sample.reflectivity(q) == pytest.approx(expected, rel=8e-5, abs=0)


@needs_data
@pytest.mark.parametrize(("case", "layers"), [(4, 0), (5, 1)])
def test_the_smeared_orso_cases(case, layers):
    """They hold the integral of a Gaussian out to 3.5 sigma, not divided by its area."""
    q, expected, _, sigma = np.loadtxt(SUITE / f"test{case}.dat").T
    sample = tofres.Sample.from_slabs(np.loadtxt(SUITE / f"test{layers}.layers"))
    curve = tofres.Resolution.gaussian(q, sigma, cut_sigmas=3.5).smear(sample)
    assert curve * 0.99953474 == pytest.approx(expected, rel=1e-4, abs=0)


def test_one_interface_is_fresnel_with_nevot_croce():
    q = np.linspace(1e-3, 0.4, 999)
    sample = tofres.Sample.from_slabs([[0, 0, 0, 0], [0, 3.4, 0, 6]])
    assert sample.reflectivity(q) == pytest.approx(
        paper.fresnel(q, paper.critical_q(3.4), 6), rel=1e-9, abs=0
    )


@given(st.integers(0, 10**6))
def test_any_stack_agrees_with_refnx(seed):
    from refnx.reflect import reflectivity

    rng = np.random.default_rng(seed)
    rows = rng.uniform([0, -3, 0, 0], [900, 10, 0.05, 10], (rng.integers(2, 30), 4)) * [
        1,
        1,
        seed % 2,
        1,
    ]
    rows[0, 2] = 0
    q = rng.uniform(1e-3, 0.35, rng.integers(1, 300))
    expected = reflectivity(q, rows, dq=0, threads=1)
    assert tofres.Sample.from_slabs(rows).reflectivity(q) == pytest.approx(
        expected, rel=1e-7, abs=1e-20
    )


def test_awkward_q_give_finite_results_in_the_shape_given():
    sample = tofres.Sample.from_slabs(FILM)
    inner_edge = paper.critical_q(6.0)
    values = sample.reflectivity([[0, -0.05], [0.05, inner_edge]])
    assert values[0, 0] == pytest.approx(1)
    assert values[0, 1] == values[1, 0]
    assert values[1, 1] == pytest.approx(sample.reflectivity(inner_edge * (1 + 1e-7)), rel=1e-5)
    assert sample.reflectivity([]).shape == (0,)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[0, 0, 0, 0]], "two or more rows"),
        ([[0, 0, 0], [0, 2, 0]], "four numbers"),
        ("abc", "four numbers"),
        ([[0, 0, 0, 0], [-5, 1, 0, 0], [0, 2, 0, 0]], "Row 2 .* thickness = -5"),
        ([[0, 0, 0, 0], [0, np.nan, 0, 0]], "sld = nan"),
        (np.zeros((20_001, 4)), "limit"),
    ],
)
def test_bad_slabs_are_refused(rows, message):
    with pytest.raises(tofres.InputError, match=message):
        tofres.Sample.from_slabs(rows)


def test_the_profile_steps_through_the_layers():
    assert tofres.Sample.from_slabs(FILM).profile([-50, 0, 120, 400])[1] == pytest.approx(
        [0, 3, 6, 2.07]
    )
