import pickle

import numpy as np
import pytest
from helpers import FILM, hermes

import tofres
from tofres.adapters.refl1d import ExactProbe
from tofres.adapters.refnx import ExactModel, dataset


def structure(thickness=250.0):
    from refnx.reflect import SLD

    return SLD(0)(0, 0) | SLD(6)(thickness, 4) | SLD(3.47)(15, 3) | SLD(2.07)(0, 3)


def experiment(measurement, rows=FILM, **options):
    from refl1d.names import SLD, Experiment

    slabs = [
        SLD(f"layer {n}", rho=sld, irho=isld)(d, sigma)
        for n, (d, sld, isld, sigma) in enumerate(rows)
    ]
    stack = slabs[-1]
    for slab in slabs[-2::-1]:
        stack = stack | slab
    return Experiment(stack, ExactProbe(measurement, **options))


def test_the_same_sample_gives_the_same_curve_in_all_three(film):
    native = film.resolution.smear(tofres.Sample.from_slabs(FILM))
    assert ExactModel(structure(), film)(film.q) == pytest.approx(native, rel=1e-12)
    assert experiment(film).reflectivity()[1] == pytest.approx(native, rel=1e-4)


@pytest.mark.parametrize("preset", ["hr", "lr"])
@pytest.mark.parametrize(
    "rows", [[[0, 0, 0, 0], [0, 6.36, 0, 3]], [[0, 0, 0, 0], [2000, 9.4, 0, 3], [0, 2.07, 0, 3]]]
)
def test_refl1ds_fixed_grid_holds_at_edges_and_for_thick_films(preset, rows):
    resolution = hermes(preset).resolution(1.0)
    native = resolution.smear(tofres.Sample.from_slabs(rows))
    measurement = tofres.Measurement.from_arrays(native, native, resolution)
    assert experiment(measurement, rows).reflectivity()[1] == pytest.approx(
        measurement.reflectivity, rel=1e-4
    )


def test_refl1d_warns_of_a_film_too_thick_for_its_grid(film):
    with pytest.warns(tofres.TofresWarning, match="max_thickness"):
        experiment(
            film, [[0, 0, 0, 0], [30_000, 6, 0, 3], [0, 2.07, 0, 3]], max_thickness=300
        ).reflectivity()


def test_a_refnx_fit_recovers_the_truth_and_pickles(film):
    from refnx.analysis import CurveFitter, GlobalObjective, Objective

    shared = structure(243.0)
    shared[1].thick.setp(vary=True, bounds=(200, 300))
    halves = film[::2], film[1::2]
    joint = GlobalObjective([Objective(ExactModel(shared, half), dataset(half)) for half in halves])
    joint.objectives[0].model.scale.setp(vary=True, bounds=(0.5, 2))
    CurveFitter(joint).fit("least_squares", verbose=False)
    assert abs(shared[1].thick.value - 250) < 3.5 * shared[1].thick.stderr < 0.5
    assert pickle.loads(pickle.dumps(joint)).logpost() == pytest.approx(joint.logpost())


def test_the_refnx_model_takes_any_structure_and_a_masked_data_set(film):
    from refnx.reflect import SLD, Spline

    smooth = SLD(0)(0, 0) | Spline(120, [3, 5], [0.3, 0.3]) | SLD(2.07)(0, 3)
    model, native = (
        ExactModel(smooth, film),
        film.resolution.smear(tofres.Sample.from_slabs(smooth.slabs()[:, :4])),
    )
    assert model(film.q[5::7]) == pytest.approx(native[5::7])
    with pytest.raises(tofres.InputError, match="no kernels"):
        model(film.q * 1.001)


def test_a_bumps_fit_recovers_the_truth(film):
    from bumps.fitters import fit
    from refl1d.names import FitProblem

    one = experiment(film, np.array(FILM) - [[0] * 4, [6, 0, 0, 0], [0] * 4, [0] * 4])
    one.sample[2].thickness.range(200, 300)
    one.probe.intensity.range(0.5, 2)
    problem = FitProblem(one)
    found = fit(problem, method="lm", verbose=False)
    thickness = np.argmax(found.x)
    assert abs(found.x[thickness] - 250) < 3.5 * found.dx[thickness] < 0.5
    assert np.array_equal(pickle.loads(pickle.dumps(one.probe)).calc_Q, one.probe.calc_Q)
