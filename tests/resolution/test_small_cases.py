"""Kernels, smearing and derivatives on cases so small that they also run uncompiled.

measure_coverage.py runs this file again with NUMBA_DISABLE_JIT=1, to see inside the compiled loops.
"""

import numpy as np
import pytest
from geometries import NAMED
from helpers import FILM, against_rays
from refnx.reflect import reflectivity

import tofres
from tofres._resolution.resolution import kernel_set
from tofres._sample.slabs import SlabJacobian

AIR, SI = [0, 0, 0, 0], [0, 2.07, 0, 3]
STACKS = {
    "film": FILM,
    "absorbing": [AIR, [300, 4, 0.1, 3], SI],
    "resonator": [AIR, [300, 9.4, 0, 2], [400, 1.0, 0, 2], [300, 9.4, 0, 2], SI],
    "no edge": [[0, 2.07, 0, 0], [300, 4, 0, 3], [0, -0.56, 0, 3]],
}


def by_refnx(rows):
    return lambda q: reflectivity(abs(q), np.array(rows, float), dq=0, threads=1)


def summed(resolution, function):
    """Smearing by the midpoint rule over each point's distribution."""
    curve = []
    for i, (mean, sigma) in enumerate(zip(resolution.mean_q, resolution.sigma_q, strict=True)):
        q = np.linspace(mean - 7 * sigma, mean + 7 * sigma, 20_001)
        curve.append(np.diff(resolution.cdf(i, q)) @ function((q[1:] + q[:-1]) / 2))
    return curve


@pytest.fixture(scope="module")
def three_points():
    """On the fringes, at the film's edge, and at the substrate's."""
    return NAMED["lr"][0].resolution(0.6, bins=[[30, 31], [75, 76], [130, 132]])


@pytest.mark.parametrize(
    "name",
    [
        "opposed sweeps",
        "sweeps along y and z",
        "small sample from below",
        "large angle",
        "angle within the divergence",
        "frame overlap",
        "pencil beam",
        "wavy",
        "wide channels",
    ],
)
def test_one_channels_kernel_agrees_with_random_rays(name):
    instrument, angle, _ = NAMED[name]
    resolution = instrument.resolution(angle, bins=[[40, 41]])
    difference, noise = against_rays(instrument, angle, resolution, 0, power=14, repeats=10)
    assert (difference < 1e-3 + 4 * noise).all()


@pytest.mark.parametrize("stack", STACKS)
def test_smearing_agrees_with_a_plain_sum_over_refnxs_curve(three_points, stack):
    rows = STACKS[stack]
    expected = pytest.approx(summed(three_points, by_refnx(rows)), rel=1e-4, abs=0)
    assert three_points.smear(tofres.Sample.from_slabs(rows)) == expected
    assert three_points.smear(by_refnx(rows)) == expected
    assert three_points.smear_many([rows])[0] == expected


def test_points_of_no_width_give_the_bare_curve():
    q = np.array([0.005, 0.0102, 0.05])
    found = tofres.Resolution.gaussian(q, 0).smear(tofres.Sample.from_slabs(FILM))
    assert found == pytest.approx(by_refnx(FILM)(q), rel=1e-4, abs=0)


def test_a_step_is_smeared_to_the_share_of_the_kernel_beyond_it(three_points):
    step = three_points.mean_q[1] * 1.003
    beyond = [1 - three_points.cdf(i, step) for i in range(3)]
    found = three_points.smear(lambda q: 1.0 + (q > step))
    assert found == pytest.approx(1 + np.array(beyond), rel=1e-4)


def test_derivatives_agree_with_differences_of_refnxs_curve(three_points):
    slabs = np.array([[0, 0.3, 0, 0], [250, 6, 0.02, 4], [0, 3.4, 0.01, 3]], dtype=float)
    entries = [(0, 1), *((1, column) for column in range(4)), (2, 1), (2, 2), (2, 3)]
    steps = np.zeros((len(entries), *slabs.shape))
    for step, entry in zip(steps, entries, strict=True):
        step[entry] = 1
    slopes = kernel_set(three_points).nominal.derivatives(slabs, SlabJacobian.of(steps))[1]
    for slope, step in zip(slopes, steps * 1e-4, strict=True):
        ahead, behind = (np.array(summed(three_points, by_refnx(slabs + s))) for s in (step, -step))
        relative = (ahead - behind) / 2e-4 / ahead
        assert slope / ahead == pytest.approx(relative, abs=1e-3 * abs(relative).max())
