"""Fits with a free angle offset and waviness, against kernels made at the very angles."""

from functools import cache

import numpy as np
import pytest
from helpers import DATA, EXAMPLES, free, hermes, needs_data

import tofres
from tofres._fitting.diagnosis import covariance
from tofres._fitting.problem import Problem
from tofres._measurement.measurement import merged
from tofres._model.model import as_sample_model
from tofres._resolution.anchor import Angles
from tofres._resolution.anchored import AnchoredKernels
from tofres._resolution.resolution import kernel_set, of_widths
from tofres._resolution.sources import GivenWidths, Setting
from tofres._results.result import solution_of

OFFSET, WAVINESS = "measurement.angle_offset_deg", "measurement.waviness_sigma_deg"


def slabs(thickness):
    return np.array([[0, 0, 0, 0], [thickness, 4, 0, 5], [0, 2.07, 0, 3]], dtype=float)


def model(thickness, offset=None, waviness=None, **tables):
    """Angles that are not given are free."""
    film = {"sld": free(4, 2, 6), "thickness": free(thickness, thickness / 2, 2 * thickness)}
    layers = [{"sld": 0}, {"name": "film", "roughness": 5, **film}, {"sld": 2.07, "roughness": 3}]
    measurement = {
        "scale": free(1, 0.5, 2),
        "angle_offset_deg": free(0, -0.1, 0.1) if offset is None else offset,
        "waviness_sigma_deg": free(0.01, 0, 0.2) if waviness is None else waviness,
    }
    return tofres.Model.from_dict({"layer": layers, "measurement": measurement, **tables})


@cache
def run(kind="mr", thickness=100, offset=0.02, waviness=0.04, angle=1.0, length_mm=None):
    instrument = hermes(kind)
    if length_mm:
        instrument = instrument.replace(sample=instrument.sample.replace(length_mm=length_mm))
    return tofres.simulate(instrument, model(thickness, offset, waviness), angle, direct_counts=1e8)


def measured(**settings):
    return run(**settings).reduce(bin_width=0.04, wavelength_range=(2.5, 22))


def with_widths(shape):
    data = measured()
    q, sigma = np.array(data.resolution.mean_q), np.array(data.resolution.sigma_q)
    widths = GivenWidths(q, sigma, shape, 1.0)
    angles = {"angle_offset_deg": 0.02, "waviness_sigma_deg": 0.04}
    true = of_widths(widths).smear(tofres.Sample.from_slabs(slabs(100)), **angles)
    noise = 0.01 * true * np.random.default_rng(0).normal(size=len(q))
    return tofres.Measurement(true + noise, 0.01 * true, of_widths(widths))


@pytest.fixture
def rebuilds(monkeypatch):
    """The angles at which kernels are made, other than the nominal ones."""
    made, original = [], Setting._kernels

    def counted(self, *angles):
        made.extend([angles] if any(angles) else [])
        return original(self, *angles)

    monkeypatch.setattr(Setting, "_kernels", counted)
    return made


def rebuilt_curves(problem, x):
    curves = []
    for resolution, stack in zip(problem.resolutions, problem.model.stacks(x), strict=True):
        operator = kernel_set(resolution).new_operator(stack.offset_deg, stack.waviness_deg)
        curves.append(stack.scale * operator.curve(stack.slabs[0], 1e-9) + stack.background)
    return curves


def departures(result):
    """From rebuilt kernels: of the curves, of χ², of the values in errors, and of the errors."""
    solution = solution_of(result)
    problem, x = solution.problem, solution.x
    errors = np.sqrt(np.diag(solution.covariance))
    exact, slopes = rebuilt_curves(problem, x), []
    for step in np.diag(0.3 * errors):
        ahead, behind = (np.concatenate(rebuilt_curves(problem, x + s)) for s in (step, -step))
        slopes.append((ahead - behind) / (2 * step.sum()))
    pairs = list(zip(problem.likelihoods, exact, strict=True))
    residuals = np.concatenate([one.residuals(curve) for one, curve in pairs])
    jacobian = (slopes * np.concatenate([one.slope(curve) for one, curve in pairs])).T
    whitened = (slopes * np.concatenate([one.information(curve) for one, curve in pairs]) ** 0.5).T
    true_errors = np.sqrt(np.diag(covariance(whitened)))
    return (
        abs(np.concatenate(solution.curves) / np.concatenate(exact) - 1).max(),
        abs(solution.minimum.misfit - residuals @ residuals),
        abs(np.linalg.lstsq(jacobian, residuals)[0] / true_errors).max(),
        abs(errors / true_errors - 1).max(),
    )


CASES = {
    "thin": lambda: (measured(), model(101), None),
    "thick, sharp": lambda: (measured(kind="hr", thickness=1000), model(1003), None),
    "thick, wide": lambda: (measured(kind="lr", thickness=1000, waviness=0.08), model(1003), None),
    "paper": lambda: (measured(), model(101), "paper"),
    "gaussian": lambda: (measured(), model(101), "gaussian"),
    "central limit": lambda: (measured(), model(101), "central-limit"),
    "given widths": lambda: (with_widths("gaussian"), model(101), None),
    "uniform widths": lambda: (with_widths("uniform"), model(101), None),
    "stitched": lambda: (merged([measured(angle=0.6), measured(angle=2.0)]), model(101), None),
    "from below": lambda: (measured(angle=-1.0), model(101), None),
    "short sample": lambda: (measured(length_mm=30.0), model(101), None),
    "offset alone": lambda: (measured(), model(101, waviness=0.04), None),
    "waviness alone": lambda: (measured(), model(101, offset=0.02), None),
    "two data sets": lambda: (
        [measured(), measured(angle=2.0)],
        model(101, dataset=[{"name": "low"}, {"name": "high", "waviness_sigma_deg": 0.04}]),
        None,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_fit_agrees_with_rebuilt_kernels_and_rebuilds_few(case, rebuilds):
    data, start, method = CASES[case]()
    result = tofres.fit(data, start, method, search=False)
    sources = sum(len(kernel_set(one).sources) for one in solution_of(result).problem.resolutions)
    assert result.converged
    # A short sample takes one more for its slope, and its first anchor may be too far off.
    assert len(rebuilds) <= (3 if case == "short sample" else 1) * sources
    curves, misfit, values, errors = departures(result)
    assert curves < 1e-4
    assert misfit < 0.01
    assert values < 0.02  # descents end within about 0.01 errors of a minimum
    assert errors < 0.02


@pytest.mark.parametrize("tolerance", [1e-2, 1e-5, 1e-7])
def test_other_tolerances_are_kept(tolerance, rebuilds):
    data = measured(kind="hr", thickness=1000)
    solution = solution_of(tofres.fit(data, model(1003), search=False, tolerance=tolerance))
    assert solution.minimum.converged
    assert len(rebuilds) <= (0 if tolerance > 1e-3 else 3)
    exact = rebuilt_curves(solution.problem, solution.x)
    assert solution.curves[0] == pytest.approx(exact[0], rel=tolerance, abs=0)


def test_a_fit_does_not_depend_on_those_before_and_a_repeat_rebuilds_nothing(rebuilds):
    data = measured()
    first = tofres.fit(data, model(101), search=False)
    tofres.fit(data, model(103, offset=0.01), search=False)
    rebuilds.clear()
    again = tofres.fit(data, model(101), search=False)
    assert (again.values, again.errors, rebuilds) == (first.values, first.errors, [])


@pytest.mark.parametrize("least", [0.0, 0.01])
def test_a_waviness_ends_on_its_bound_at_the_best_of_the_rest(least, rebuilds):
    data = measured(offset=0.03, waviness=0.0)
    result = tofres.fit(data, model(101, waviness=free(0.02, least, 0.2)), search=False)
    assert (result.converged, len(rebuilds)) == (True, 1)
    assert result.values[WAVINESS] == pytest.approx(least, abs=1e-6)
    fixed = tofres.fit(data, model(101, waviness=least), search=False)
    assert result.values[OFFSET] == pytest.approx(
        fixed.values[OFFSET], abs=0.02 * fixed.errors[OFFSET]
    )


def test_a_waviness_can_be_all_that_is_free():
    held = {"film.thickness": 100, "film.sld": 4, "measurement.scale": 1}
    start = model(100, 0.03, free(0.02, 0.01, 0.2)).updated(held)
    result = tofres.fit(measured(offset=0.03, waviness=0.0), start, search=False)
    assert result.values == {WAVINESS: pytest.approx(0.01)}


@pytest.mark.parametrize("method", ["exact", "gaussian", "central-limit"])
@pytest.mark.parametrize("kind", ["lr", "hr"])
def test_curves_keep_the_tolerance_on_a_walk_with_steps_of_all_sizes(kind, method):
    kernels = kernel_set(measured(kind=kind).resolution.using(method))
    anchored, rng, angles = AnchoredKernels(kernels, 1e-4), np.random.default_rng(0), Angles(0, 0)
    for _ in range(15):
        offset, waviness = angles + 10 ** rng.uniform(-5, -1.5) * rng.normal(size=2)
        angles, sample = Angles(offset, abs(waviness)), slabs(10 ** rng.uniform(1.5, 3.3))
        exact = kernels.new_operator(*angles).curve(sample, 1e-9)
        assert anchored.curve(sample, angles) == pytest.approx(exact, rel=1e-4, abs=0)


def test_an_impossible_angle_gives_no_curve():
    problem = Problem([measured()], as_sample_model(model(100, offset=free(0, -2, 2))))
    x = np.where(np.array(problem.parameters.names) == OFFSET, -1.5, problem.parameters.start)
    assert np.isnan(problem.residuals(x)).all()
    with pytest.raises(tofres.InputError, match="Narrow the bounds"):
        problem.curves(x, quiet=False)


def test_a_descent_that_ends_where_the_beam_misses_has_not_converged(monkeypatch):
    def missing(self, offset_deg, waviness_deg):
        if offset_deg > 0.01:
            raise tofres.InputError("the beam misses the sample")
        return original(self, offset_deg, waviness_deg)

    original = Setting.kernels
    monkeypatch.setattr(Setting, "kernels", missing)
    with pytest.warns(tofres.TofresWarning, match="not converged"):
        result = tofres.fit(measured(), model(101), search=False)
    assert np.isfinite(result.chi2_per_point)


@needs_data
def test_real_silicon_needs_no_new_kernels(rebuilds):
    run, direct = (DATA / "raw" / f"PLP0000{n}.nx.hdf" for n in (708, 711))
    result = tofres.fit(tofres.reduce(run, direct=direct), EXAMPLES / "silicon.toml", search=False)
    assert not rebuilds
    assert (np.array(departures(result)) < [1e-4, 0.01, 0.02, 0.02]).all()
