"""Magnetic stacks against the ORSO suite, refl1d and a plain product of 4 × 4 matrices."""

import numpy as np
import pytest
from helpers import DATA, FILM, dense, hermes, needs_data, refused, warns
from refl1d.sample.reflectivity import magnetic_amplitude
from scipy import constants
from scipy.linalg import expm

import tofres
from tofres._resolution.resolution import kernel_set
from tofres._sample.materials import SLD_PER_BOHR_MAGNETON
from tofres._sample.slabs import SlabJacobian

STATES = ["pp", "pm", "mp", "mm"]
Q = np.linspace(0.002, 0.15, 301)
RESOLUTION = hermes("mr").resolution(0.8, bins=2)


def twisted(seed, rows=6, roughness=8.0):
    rng = np.random.default_rng(seed)
    stack = rng.uniform([10, -1, 0, 0, -4, -180], [120, 9, 0.05, roughness, 4, 180], (rows, 6))
    stack[0], stack[-1, 0] = [0, rng.uniform(0, 2), 0, 0, 0, 0], 0
    return stack


def sample_of(stack):
    return tofres.Sample.from_slabs(stack[:, :4], magnetic=stack[:, 4:])


def by_refl1d(stack, q, field=0.0):
    """Its guide field lies at 270°, and it lists the states from mm to pp."""
    d, sld, isld, sigma, moment, angle = stack.T
    found = magnetic_amplitude(q / 2, d, sld, isld, moment, angle + 270, sigma[1:], 270, field)
    return abs(np.array(found[::-1])) ** 2


def by_matrices(stack, q):
    """(ψ, ψ′) is carried through each slab by the exponential of its Schrödinger equation."""
    one, none = np.eye(2), np.zeros((2, 2))

    def k_squared(row):
        cosine, sine = np.cos(np.radians(row[5])), np.sin(np.radians(row[5]))
        sld = (row[1] - stack[0, 1] - 1j * row[2]) * one + row[4] * np.array(
            [[cosine, sine], [sine, -cosine]]
        )
        return q**2 / 4 * one - 4e-6 * np.pi * sld

    whole = np.eye(4)
    for row in stack[1:-1]:
        whole = expm(row[0] * np.block([[none, one], [-k_squared(row), none]])) @ whole
    values, vectors = np.linalg.eig(k_squared(stack[-1]))
    leaving = 1j * vectors @ np.diag(np.sqrt(values + 1e-300j)) @ np.linalg.inv(vectors)
    down, up = (
        np.hstack([leaving, -one]) @ whole @ np.vstack([one, s * q * one]) for s in (0.5j, -0.5j)
    )
    return abs(np.linalg.solve(up, -down)).T.ravel() ** 2


@needs_data
def test_the_orso_case_is_met():
    folder = DATA / "orso-validation-polarised"
    d, sld, isld, angle, moment, sigma = np.loadtxt(folder / "test1.layers").T
    q, *expected = np.loadtxt(folder / "test1.dat").T
    found = sample_of(np.c_[d, sld, isld, sigma, moment, angle - 90]).reflectivity(q, STATES[::-1])
    assert found == pytest.approx(np.array(expected), rel=8e-5, abs=1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_twisted_stacks_agree_with_refl1d(seed):
    stack = twisted(seed, 3 + seed)
    assert sample_of(stack).reflectivity(Q, STATES) == pytest.approx(by_refl1d(stack, Q), rel=1e-6)


@pytest.mark.parametrize("angles", [None, [0, 180], [35, -145]], ids=["twisted", "along", "canted"])
@pytest.mark.parametrize("seed", range(3))
def test_sharp_stacks_agree_with_a_matrix_product(seed, angles):
    stack = twisted(seed, roughness=0)
    if angles:
        stack[1:, 5] = np.resize(angles, 5)
    expected = np.array([by_matrices(stack, q) for q in Q[::10]]).T
    assert sample_of(stack).reflectivity(Q[::10], STATES) == pytest.approx(
        expected, rel=1e-6, abs=1e-25
    )


def test_along_the_field_each_spin_sees_a_sum_and_states_add_up():
    moments = np.array([[0, 0], [2.0, 0], [0, 0], [0, 0]])
    magnet = tofres.Sample.from_slabs(FILM, moments)
    for state, sign in (("pp", 1), ("--", -1), ("po", 1), ("om", -1)):
        plain = tofres.Sample.from_slabs(FILM + sign * np.outer(moments[:, 0], [0, 1, 0, 0]))
        assert magnet.reflectivity(Q, state) == pytest.approx(plain.reflectivity(Q), rel=1e-12)
    assert not magnet.reflectivity(Q, "pm").any()
    sample = sample_of(twisted(0))
    pp, pm, mp, mm = sample.reflectivity(Q, STATES)
    assert sample.reflectivity(Q, "mo") == pytest.approx(mp + mm)
    assert sample.reflectivity(Q) == pytest.approx((pp + pm + mp + mm) / 2)
    plain = tofres.Sample.from_slabs(FILM)
    assert plain.reflectivity(Q, STATES) == pytest.approx(
        np.outer([1, 0, 0, 1], plain.reflectivity(Q))
    )
    both = tofres.Sample.mixed([(0.3, sample), (0.7, plain)])
    assert both.reflectivity(Q, "pp") == pytest.approx(0.3 * pp + 0.7 * plain.reflectivity(Q))


def test_a_thick_absorbing_layer_is_the_backing_medium():
    stack = twisted(1)
    stack[3, [0, 2]] = 1e8, 2.0
    found = sample_of(stack).reflectivity(Q, STATES)
    assert found == pytest.approx(sample_of(stack[:4]).reflectivity(Q, STATES), rel=1e-10)


def test_a_long_helix_reflects_everything_below_its_edge():
    rows = np.tile([20.0, 6, 0, 0, 2, 0], (3000, 1))
    rows[:, 5], rows[0] = 17.0 * np.arange(3000), 0
    assert sample_of(rows).reflectivity(Q[Q < 0.012], "po") == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("case", ["twisted", "thick", "near edges", "same edges", "along"])
def test_smearing_keeps_its_tolerance_at_both_edges(case):
    stack = twisted(3, 4)
    stack[:, 2], stack[-1, 1] = 0, 7
    if case == "thick":
        stack[1:-1, 0] *= 12
    stack[-1, 4] = {"near edges": 1e-4, "same edges": 0}.get(case, 3)
    stack[:, 5] *= case != "along"
    sample, points = sample_of(stack), np.flatnonzero(RESOLUTION.mean_q < 0.04)[::5]
    for state, found in zip(STATES, RESOLUTION.smear(sample, polarisation=STATES), strict=True):
        expected = dense(RESOLUTION, lambda q, state=state: sample.reflectivity(q, state), points)
        assert found[points] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("angles", [None, [0, 180], [35]], ids=["twisted", "along", "canted"])
def test_derivatives_are_those_of_the_smeared_curves(angles):
    stack, operator = twisted(5, 4), kernel_set(RESOLUTION).nominal
    if angles:
        stack[1:, 5] = np.resize(angles, 3)
    stack[-1, 1] = 7
    steps = np.eye(stack.size).reshape(-1, *stack.shape)
    steps = np.delete(steps, [0, 2, 3, 4, 5, stack.size - 6], axis=0)
    curves, slopes = operator.derivatives(stack, SlabJacobian.of(steps), 1e-8)
    for step, found in zip(1e-5 * steps, slopes, strict=True):
        above, below = (operator.curve(stack + sign * step, 1e-10) for sign in (1, -1))
        expected = (above - below) / 2e-5
        assert abs(found - expected).max() < 1e-4 * abs(expected).max() + 1e-7 * curves.max()


def test_the_guide_field_shifts_spin_flip_as_the_manual_says():
    """By 1 % of q at q = 0.02/Å in 70 mT. Aligned moments feel no field."""
    stack = np.array([[0, 0, 0, 0, 0, 0], [1000, 2, 0, 0, 0.5, 90], [0, 2, 0, 0, 0, 0]])
    q = np.linspace(0.0185, 0.0230, 4501)
    none, field = (q[by_refl1d(stack, q, tesla)[1].argmin()] for tesla in (0, 0.07))
    assert abs(field / none - 1) == pytest.approx(0.01 * (0.02 / none) ** 2, rel=0.1)
    stack[1, 5] = 0
    assert by_refl1d(stack, Q, 1.0)[0] == pytest.approx(
        sample_of(stack).reflectivity(Q, "pp"), rel=1e-6
    )


def test_a_bohr_magneton_has_its_scattering_length():
    moment = abs(constants.value("neutron mag. mom.")) * constants.value("Bohr magneton")
    metres = constants.m_n * moment * constants.mu_0 / (2 * np.pi * constants.hbar**2)
    assert pytest.approx(metres * 1e16, rel=1e-4) == SLD_PER_BOHR_MAGNETON


def test_the_profile_has_the_moments_size_and_angle():
    sample = tofres.Sample.from_slabs(FILM, [[0, 0], [-2, 30], [1, 180], [0, 0]])
    _, size, angle = sample.magnetic_profile([-60, 100, 400])
    assert size == pytest.approx([0, 2, 0], abs=1e-9)
    assert angle == pytest.approx([np.nan, -150, np.nan], nan_ok=True)
    assert sample.slabs.tolist() == FILM
    assert sample.patches[0][1].magnetic[1].tolist() == [-2, 30]
    assert tofres.Sample.from_slabs(FILM).magnetic is None


def test_bad_moments_and_states_are_named():
    with refused("needs 4 rows"):
        tofres.Sample.from_slabs(FILM, [1, 2, 3, 4])
    with refused("Row 2 .* magnetic angle of nan"):
        tofres.Sample.from_slabs(FILM, [[0, 0], [1, np.nan], [0, 0], [0, 0]])
    with warns("first row was not used"):
        tofres.Sample.from_slabs(FILM, np.ones((4, 2)))
    with refused("Unknown spin state 'left'"):
        RESOLUTION.smear(sample_of(twisted(0)), polarisation="left")
    with warns("polarisation was not used"):
        RESOLUTION.smear(lambda q: 1 + q, polarisation="pp")
