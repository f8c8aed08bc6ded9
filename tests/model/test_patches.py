"""Patches and spreads of thickness, whose reflectivities add."""

import numpy as np
import pytest
from helpers import free, pulls_of, refused
from soft_matter import film, in_air

import tofres
from tofres._fitting.problem import Problem
from tofres._model.model import as_sample_model

Q = np.geomspace(0.005, 0.3, 300)
PATCHES = [
    {"name": "thick", "weight": free(0.5, 0, 1)},
    {"name": "thin", "weight": 0.2, "set": {"film.thickness": free(120, 50, 200)}},
    {"name": "bare", "without": ["film"]},
]


def slab(thickness, sld=5):
    return tofres.Sample.from_slabs([[0, 0, 0, 0], [thickness, sld, 0, 4], [0, 2.07, 0, 3]])


def test_patches_give_the_curve_of_refnx():
    from refnx.reflect import SLD, MixedReflectModel

    silicon = SLD(2.07)(0, 3)
    stacks = [SLD(0) | SLD(5)(d, 4) | silicon for d in (250, 120)] + [SLD(0) | silicon]
    theirs = MixedReflectModel(stacks, [0.5, 0.2, 0.3], bkg=0, dq=0)(Q)
    sample = in_air(film(), patch=PATCHES).sample()
    assert sample.reflectivity(Q) == pytest.approx(theirs, rel=1e-9)
    widths = tofres.Resolution.gaussian(Q, 0.02 * Q)
    assert widths.smear(sample) == pytest.approx(widths.smear(sample.reflectivity), rel=2e-4)


def test_a_mixed_sample_has_patches_and_a_mean_profile_but_no_one_set_of_slabs():
    inner = tofres.Sample.mixed([(0.5, slab(100)), (0.5, slab(200))])
    sample = tofres.Sample.mixed([(0.6, inner), (0.4, slab(300))])
    assert [(share, one.slabs[1, 0]) for share, one in sample.patches] == [
        (0.3, 100),
        (0.3, 200),
        (0.4, 300),
    ]
    assert sample.profile([250])[1] == pytest.approx(0.6 * 2.07 + 0.4 * 5)
    with refused("side by side"):
        _ = sample.slabs
    for patches, message in (
        ([(0.5, inner)], "add up to 0.5"),
        ([(1.5, inner), (-0.5, inner)], "from 0 to 1"),
        ([inner, inner], "list of"),
    ):
        with refused(message):
            tofres.Sample.mixed(patches)


@pytest.mark.parametrize("sigma", [0.5, 3, 8, 40])
def test_a_spread_is_the_gaussian_mean_over_thickness(sigma):
    deviates = np.linspace(-6, 6, 601)
    weights = np.exp(-(deviates**2) / 2)
    curves = [slab(250 + sigma * one).reflectivity(Q) for one in deviates]
    data = tofres.Measurement.from_arrays(Q, Q, tofres.Resolution.gaussian(Q, 0))
    problem = Problem([data], as_sample_model(in_air(film(thickness_spread=sigma))))
    (found,) = problem.curves(problem.parameters.start)
    assert found == pytest.approx(weights @ curves / weights.sum(), rel=1e-4)
    assert len(problem.model.at_start()[0].weights) < 40


def test_repeats_of_a_layer_spread_together_and_other_layers_independently():
    pair = [
        film(thickness=60, thickness_spread=2),
        {"sld": 1, "thickness": 40, "thickness_spread": 1},
    ]
    sample = in_air({"repeat": 2, "layer": pair}).sample()
    weights = np.array([weight for weight, _ in sample.patches])
    thicknesses = np.array([one.slabs[1:-1, 0] for _, one in sample.patches])
    covariance = np.cov(thicknesses.T, aweights=weights, bias=True)
    assert covariance == pytest.approx(np.tile([[4, 0], [0, 1]], (2, 2)), abs=1e-3)


def test_weights_and_a_free_angle_are_fitted_together():
    offset = {"angle_offset_deg": free(0.01, -0.05, 0.05)}
    model = in_air(film(), patch=PATCHES, measurement=offset)
    data = tofres.simulate("hermes-mr", model, 1.0, direct_counts=1e8).reduce()
    truth = {"thick.weight": 0.5, "thin.film.thickness": 120, "measurement.angle_offset_deg": 0.01}
    start = {"thick.weight": free(0.4, 0, 1), "measurement.angle_offset_deg": free(0, -0.05, 0.05)}
    result = tofres.fit(data, model.updated(start), search=False)
    assert np.abs(pulls_of(result, truth | {"bare.weight": 0.3})).max() < 3.5
    assert result.errors["bare.weight"] == pytest.approx(result.errors["thick.weight"])


def test_a_data_set_may_have_its_own_weights():
    model = in_air(film(), patch=PATCHES, dataset=[{}, {"set": {"thick.weight": 0.1}}])
    assert [share for share, _ in model.sample(1).patches] == pytest.approx([0.1, 0.2, 0.7])


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"patch": PATCHES[:2]}, "every ..patch.. but one"),
        ({"patch": [PATCHES[0] | {"weight": 0.9}, *PATCHES[1:]]}, "add up to more than 1"),
        ({"patch": [PATCHES[0], {"name": "b", "without": ["si"]}]}, "no layer between"),
        ({"patch": [PATCHES[0], {"name": "film"}]}, "'film' is taken"),
        ({"patch": [PATCHES[0], {"name": "b", "set": {"flim.sld": 1}}]}, "Did you mean 'film.sld'"),
        ({"patch": PATCHES, "dataset": [{"set": {"film.thickness": 9}}]}, "Both the data set"),
    ],
)
def test_what_cannot_be_is_refused(tables, message):
    with refused(message):
        in_air(film(), **tables)


def test_a_spread_that_reaches_far_below_no_thickness_is_refused():
    with refused(r"film.thickness − 3 × film.thickness_spread starts at -50.*\[\[patch\]\]"):
        in_air(film(thickness_spread=100))
