import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from geometries import NAMED
from helpers import FILM, SILICA, dense, hermes
from hypothesis import given, settings
from hypothesis import strategies as st

import tofres
from tofres._resolution import sources
from tofres._resolution.resolution import kernel_set
from tofres._resolution.shifts import Shifts
from tofres._resolution.smearer import Smearer
from tofres._sample.slabs import SlabJacobian

AIR, SI = [0, 0, 0, 0], [0, 2.07, 0, 3]
STACKS = {
    "edge": SILICA,
    "film": FILM,
    "thick film": [AIR, [5000, 9.4, 0, 3], SI],
    "multilayer": [AIR, *[[60, 9.4, 1e-3, 4], [60, -1.9, 1e-3, 4]] * 50, SI],
    "resonator": [AIR, [400, 9.4, 0, 2], [900, 1.0, 0, 2], [400, 9.4, 0, 2], SI],
    "no edge": [[0, 2.07, 0, 0], [300, 4, 0, 3], [0, -0.56, 0, 3]],
}


@pytest.mark.parametrize("stack", STACKS)
@pytest.mark.parametrize("geometry", ["hr", "lr", "pencil beam", "angle within the divergence"])
def test_smearing_is_within_1e_4_of_dense_integration(geometry, stack):
    resolution, sample = (
        NAMED[geometry][0].resolution(NAMED[geometry][1]),
        tofres.Sample.from_slabs(STACKS[stack]),
    )
    points = np.arange(12, len(resolution), 23)
    expected = dense(resolution, sample.reflectivity, points)
    assert resolution.smear(sample)[points] == pytest.approx(expected, rel=1e-4, abs=0)
    assert resolution.smear(sample.reflectivity)[points] == pytest.approx(expected, rel=1e-4, abs=0)
    assert resolution[points[5]].smear(sample) == pytest.approx(expected[5:6], rel=1e-4, abs=0)


@pytest.fixture(scope="module")
def resolutions():
    q = np.geomspace(0.005, 0.3, 80)
    return (
        hermes("hr").resolution(1.0),
        hermes().resolution(-2.0),
        tofres.Resolution.uniform(q, q / 300),
        tofres.Resolution.gaussian(q, 0),
    )


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.sampled_from([1e-2, 1e-4, 1e-6]))
def test_the_tolerance_holds_for_any_stack(resolutions, seed, tolerance):
    rng = np.random.default_rng(seed)
    rows = rng.uniform(
        [5, -2, 0, 0], [rng.choice([200, 3000]), 9.5, 1e-3, 10], (rng.integers(2, 7), 4)
    )
    rows[:, 2] *= seed % 2
    rows[0, 1] = rng.choice([0, 2.07])
    sample = tofres.Sample.from_slabs(rows)
    for resolution in resolutions:
        assert resolution.smear(sample, tolerance=tolerance) == pytest.approx(
            resolution.smear(sample, tolerance=1e-8), rel=tolerance, abs=0
        )


def test_a_function_gets_adaptive_refinement():
    resolution = hermes().resolution(1.0)
    assert resolution.smear(lambda q: q) == pytest.approx(resolution.mean_q, rel=1e-9)
    assert resolution.smear(lambda q: 0.5) == pytest.approx(0.5)
    above = [1 - resolution.cdf(i, 0.0201) for i in range(len(resolution))]
    assert resolution.smear(lambda q: 1.0 + (q > 0.0201)) == pytest.approx(
        1 + np.array(above), rel=1e-4
    )


@pytest.mark.parametrize(
    "function", [lambda q: q[:-1], lambda q: q * np.nan, lambda q: q * 1j, "film"]
)
def test_a_bad_function_is_refused(function):
    with pytest.raises(tofres.InputError):
        hermes().resolution(1.0, bins=32).smear(function)


def test_a_sample_too_thick_to_resolve_warns():
    with pytest.warns(tofres.TofresWarning, match="fringes too fine"):
        hermes("hr").resolution(1.0, bins=8).smear(
            tofres.Sample.from_slabs([AIR, [1e8, 4, 0, 0], SI])
        )


def test_a_thick_films_curve_does_not_depend_on_the_spacing_of_the_data():
    q, sample = np.linspace(0.01, 0.2, 2001), tofres.Sample.from_slabs(STACKS["thick film"])
    close = tofres.Resolution.gaussian(q, 0.02 * q).smear(sample)
    assert tofres.Resolution.gaussian(q[::250], 0.02 * q[::250]).smear(sample) == pytest.approx(
        close[::250], rel=1e-4
    )


def test_a_curve_does_not_depend_on_what_was_smeared_before():
    used, sample = hermes("hr").resolution(1.0), tofres.Sample.from_slabs(FILM)
    for rows in STACKS.values():
        used.smear(tofres.Sample.from_slabs(rows))
    assert np.array_equal(used.smear(sample), hermes("hr").resolution(1.0).smear(sample))
    assert np.array_equal(used.smear(sample), pickle.loads(pickle.dumps(used)).smear(sample))


def test_changing_a_resolutions_arrays_does_not_change_it():
    resolution = hermes().resolution(1.0, bins=32)
    resolution.mean_q[:] = resolution.channels[:] = -5
    assert min(resolution.mean_q.min(), resolution.channels.min()) >= 0


def test_batches_and_threads_give_the_same_curves():
    resolution = hermes().resolution(1.0)
    stacks = np.array(FILM) * np.random.default_rng(0).uniform(0.5, 2, (64, 4, 4))
    expected = [resolution.smear(tofres.Sample.from_slabs(rows)) for rows in stacks]
    assert np.array_equal(resolution.smear_many(stacks), expected)
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(
            list(pool.map(resolution.smear, map(tofres.Sample.from_slabs, stacks))), expected
        )


@pytest.mark.parametrize("method", ["exact", "paper", "gaussian", "central-limit"])
@pytest.mark.parametrize(("angle", "length"), [(0.7, None), (-0.7, None), (0.7, 30.0)])
def test_an_offset_and_waviness_equal_an_instrument_that_has_them(method, angle, length):
    sample, bins = (
        tofres.Sample.from_slabs(FILM),
        [[n, n + 2] for n in range(30, 200, 10)],
    )
    plain = hermes("mr", sample={"length_mm": length, "waviness_sigma_deg": 0.006}).resolution(
        angle, method, bins=bins
    )
    real = hermes("mr", sample={"length_mm": length, "waviness_sigma_deg": 0.01}).resolution(
        np.sign(angle) * 0.73, method, bins=bins
    )
    assert plain.smear(sample, angle_offset_deg=0.03, waviness_sigma_deg=0.008) == pytest.approx(
        real.smear(sample), rel=1e-4
    )


def test_an_offset_and_waviness_do_not_rebuild_the_chopper_kernels(monkeypatch):
    resolution, sample = hermes().resolution(1.0, bins=8), tofres.Sample.from_slabs(FILM)
    monkeypatch.setattr(sources.Setting, "_tabulate", None)
    assert (
        resolution.smear(sample, angle_offset_deg=0.01, waviness_sigma_deg=0.01)
        != resolution.smear(sample)
    ).any()


def test_the_samplers_lattice_keeps_the_tolerance():
    resolution, rng = hermes("hr").resolution(0.8, bins=2)[10:110], np.random.default_rng(0)
    angles = rng.uniform([-0.002, 0], [0.002, 0.004], (6, 2))
    stacks = np.tile(tofres.Sample.from_slabs([AIR, [1000, 9.4, 0, 3], SI]).slabs, (6, 1, 1))
    expected = [
        resolution.smear(
            tofres.Sample.from_slabs(stacks[0]), angle_offset_deg=a, waviness_sigma_deg=w
        )
        for a, w in angles
    ]
    smearer = Smearer(kernel_set(resolution), 1e-4, Shifts(), np.arange(4) < 2, None)
    shifts = np.column_stack([angles, np.zeros(6), np.ones(6)])
    found = smearer.curves(stacks[:, None], np.ones((6, 1)), shifts)
    assert found == pytest.approx(np.array(expected), rel=1e-4)


@pytest.mark.parametrize("preset", ["hr", "lr"])
def test_analytic_derivatives_match_finite_differences(preset):
    resolution = hermes(preset).resolution(1.0)
    slabs = np.array(
        [[0, 0.3, 0, 0], [250, 6, 0.02, 4], [40, -0.5, 0.01, 6], [0, 3.4, 0, 3]], dtype=float
    )
    entries = [(0, 1), *((row, column) for row in (1, 2) for column in range(4)), (3, 1), (3, 3)]
    steps = np.zeros((len(entries), 4, 4))
    for step, entry in zip(steps, entries, strict=True):
        step[entry] = 1
    slopes = kernel_set(resolution).nominal.derivatives(slabs, SlabJacobian.of(steps))[1]
    for slope, step in zip(slopes, steps * 1e-4, strict=True):
        ahead, behind = resolution.smear_many([slabs + step, slabs - step], tolerance=1e-9)
        relative = (ahead - behind) / 2e-4 / ahead
        assert slope / ahead == pytest.approx(relative, abs=1e-3 * abs(relative).max())
