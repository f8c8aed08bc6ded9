"""Each feature of refnx and refl1d works with exact kernels, or is refused by name."""

import copy
import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from bumps.parameter import Parameter
from helpers import FILM, hermes
from refl1d import names as refl1d
from refnx import reflect as refnx
from refnx.analysis import CurveFitter, Objective
from test_adapters import experiment, structure

import tofres
from tofres.adapters import refl1d as adapter
from tofres.adapters.refl1d import ExactProbe
from tofres.adapters.refnx import ExactModel, dataset

SAMPLE = tofres.Sample.from_slabs(FILM)
Q = np.geomspace(0.008, 0.15, 40)


def measured(resolution, error=0.02):
    curve = resolution.smear(SAMPLE)
    return tofres.Measurement.from_arrays(curve, error * curve, resolution)


@pytest.fixture(scope="module")
def gaussian():
    return measured(tofres.Resolution.gaussian(Q, 0.02 * Q))


@pytest.fixture(scope="module")
def exact():
    return measured(hermes("lr").resolution(1.0, bins=16))


def host_probe(**options):
    """refl1d's own Gaussians, on a grid fine enough that only their cut at 3.7 sigma matters."""
    probe = refl1d.QProbe(Q, 0.02 * Q, **options)
    probe._calc_Q = np.union1d(Q, np.geomspace(0.006, 0.18, 20_000))
    return probe


def close_to_host(curve):
    return pytest.approx(curve, rel=3e-3, abs=1e-20)  # both hosts cut their Gaussians' tails


def test_without_error_bars_all_three_programs_find_one_minimum(gaussian):
    noisy = gaussian.reflectivity * np.random.default_rng(0).normal(1, 0.05, len(Q))
    noisy[7] = 0
    bare = tofres.Measurement.from_arrays(noisy, 0 * Q, gaussian.resolution)
    layers = [
        dict(zip(("thickness", "sld", "roughness"), r[:2] + r[3:], strict=True)) for r in FILM
    ]
    layers[0], layers[-1] = {"sld": 0}, {"sld": 2.07, "roughness": 3}
    layers[1]["thickness"] = {"value": 247, "min": 240, "max": 260}
    native = tofres.fit(bare, tofres.Model.from_dict({"layer": layers}))
    with pytest.warns(tofres.TofresWarning, match="5% is assumed"):
        objective = Objective(ExactModel(stack := structure(247.0), bare), dataset(bare))
    stack[1].thick.setp(vary=True, bounds=(240, 260))
    CurveFitter(objective).fit("least_squares", verbose=False)
    assert objective.npoints == len(Q) - 1
    assert objective.chisqr() / objective.npoints == pytest.approx(native.chi2_per_point, rel=1e-3)
    with pytest.warns(tofres.TofresWarning, match="5% is assumed"):
        other = experiment(bare, stack.slabs()[:, :4])
    assert 2 * other.nllf() == pytest.approx(objective.chisqr(), rel=1e-3)


def test_points_left_out_are_counted_and_the_rest_can_be_resynthesised(gaussian):
    sigma = np.where(np.arange(len(Q)) < 3, 0, gaussian.sigma_reflectivity)
    some = replace(gaussian, sigma_reflectivity=sigma)
    with pytest.warns(tofres.TofresWarning, match="3 points"):
        assert len(ExactProbe(some).Q) == len(Q) - 3
    with pytest.warns(tofres.TofresWarning, match="3 points"):
        again = dataset(some).synthesise(random_state=1)
    assert 15 < Objective(ExactModel(structure(), some), again).chisqr() < 70


@pytest.mark.parametrize("adapt", [dataset, ExactProbe])
def test_data_without_widths_are_named(adapt):
    with pytest.warns(tofres.TofresWarning, match="not smeared"):
        adapt(measured(tofres.Resolution.gaussian(Q, 0)))


def test_a_measurement_of_zeros_gives_curves_but_no_data(gaussian):
    empty = tofres.Measurement.from_arrays(0 * Q, 0 * Q, gaussian.resolution)
    with pytest.raises(tofres.InputError, match="nothing to fit"):
        dataset(empty)
    with pytest.warns(tofres.TofresWarning, match="fits nothing"):
        one = experiment(empty)
    assert one.reflectivity()[1] == pytest.approx(gaussian.reflectivity, rel=1e-4)


@pytest.mark.parametrize("kept", [np.s_[1::2], np.s_[::2], np.s_[5:]])
def test_masked_points_that_share_a_q_keep_their_own_kernels(kept):
    twice = measured(tofres.Resolution.gaussian(np.r_[Q, Q], np.r_[0.01 * Q, 0.06 * Q]))
    data, model = dataset(twice), ExactModel(structure(), twice)
    data.mask = np.isin(np.arange(len(twice)), np.arange(len(twice))[kept])
    assert Objective(model, data).generative() == pytest.approx(twice.reflectivity[kept])
    with pytest.raises(tofres.InputError, match="share q"):
        model(data.x)
    swapped = np.arange(len(twice)) ^ 1  # as refnx's sorting may leave them
    data.mask = None
    assert model(data.x, x_err=data.x_err[swapped]) == pytest.approx(twice.reflectivity[swapped])


def test_a_repeated_point_with_one_kernel_needs_no_width():
    twice = measured(tofres.Resolution.gaussian(np.r_[Q, Q], 0.02 * np.r_[Q, Q]))
    assert ExactModel(structure(), twice)(Q) == pytest.approx(twice.reflectivity[::2])


@pytest.mark.parametrize(
    ("name", "value"), [("scale", 0.9), ("bkg", 1e-5), ("q_offset", 1e-3), ("q_offset", -1e-3)]
)
def test_assigning_a_number_does_what_it_does_in_refnx(gaussian, name, value):
    ours, theirs = ExactModel(structure(), gaussian), refnx.ReflectModel(structure(), bkg=0)
    theirs.quad_order, before = 301, getattr(ours, name)
    for model in (ours, theirs):
        setattr(model, name, value)
    assert getattr(ours, name) is before
    assert before in ours.parameters.flattened()
    curves = [Objective(model, dataset(gaussian)).generative() for model in (ours, theirs)]
    assert curves[0] == pytest.approx(curves[1], rel=1e-2)  # refnx cuts at 3.5 sigma
    assert curves[0] != pytest.approx(gaussian.reflectivity, rel=0.05)


def test_a_shared_q_offset_is_fitted(gaussian):
    moved = tofres.Resolution.gaussian(Q + 2e-4, 0.02 * Q).smear(SAMPLE)
    data = tofres.Measurement.from_arrays(moved, 0.02 * moved, gaussian.resolution)
    model, other = ExactModel(structure(), data), ExactModel(structure(), data, q_offset=1e-4)
    model.q_offset = other.q_offset
    other.q_offset.setp(vary=True, bounds=(-1e-3, 1e-3))
    CurveFitter(Objective(model, dataset(data))).fit("least_squares", verbose=False)
    assert other.q_offset.value == pytest.approx(2e-4, rel=1e-3)


@pytest.mark.parametrize(("name", "value"), [("dq", 5.0), ("dq_type", "constant"), ("spin", 0)])
def test_refnx_options_that_cannot_work_are_refused(gaussian, name, value):
    with pytest.raises(tofres.InputError, match=name):
        setattr(ExactModel(structure(), gaussian), name, value)
    with pytest.raises(tofres.InputError, match=name):
        ExactModel(structure(), gaussian, **{name: value})


def test_refnx_options_without_effect_are_named(gaussian):
    for name in ("quad_order", "threads"):
        with pytest.warns(tofres.TofresWarning, match=name):
            model = ExactModel(structure(), gaussian, **{name: 1})
    with pytest.warns(tofres.TofresWarning, match="x_err"):
        assert model(Q, x_err=0.2 * Q) == pytest.approx(gaussian.reflectivity)


def test_refnx_structures_that_do_not_suit_the_measurement(gaussian):
    air, silicon = refnx.SLD(0)(0, 0), refnx.SLD(2.07)(0, 3)
    with pytest.raises(tofres.InputError, match="MagneticSlab"):
        ExactModel(air | refnx.MagneticSlab(100, 8, 3, 5) | silicon, gaussian)(Q)
    nested = air | refnx.Stack([refnx.MaterialSLD("Ni", 8.9)(50, 3)], repeats=2) | silicon
    with pytest.raises(tofres.InputError, match="probe='x-ray'"):
        ExactModel(nested, replace(gaussian, probe="x-ray"))
    with pytest.warns(tofres.TofresWarning, match="X-ray data"):
        ExactModel(air | refnx.MaterialSLD("Si", 2.33, probe="x-ray")(0, 3), gaussian)


def test_refnx_plots_the_curve_and_saves_the_data(exact, tmp_path):
    objective = Objective(ExactModel(structure(), exact), dataset(exact))
    assert objective.plot()[1].lines[-1].get_ydata() == pytest.approx(exact.reflectivity)
    objective.data.save(tmp_path / "data.txt")
    assert Objective(objective.model, tmp_path / "data.txt").chisqr() < 1e-10


def magnet(angle=270.0):
    iron = refl1d.SLD("iron", rho=8.0)(150, 4, magnetism=refl1d.Magnetism(rhoM=4, thetaM=angle))
    return refl1d.SLD("si", rho=2.07)(0, 3) | iron | refl1d.SLD("air", rho=0)


@pytest.mark.parametrize("host", [refl1d.PolarizedNeutronProbe, refl1d.PolarizedQProbe])
def test_refl1ds_polarised_probes_name_the_one_to_use(gaussian, host):
    with pytest.raises(tofres.InputError, match="ExactPolarizedProbe"):
        host([ExactProbe(gaussian), None, None, ExactProbe(gaussian)])
    with pytest.raises(tofres.InputError, match="ExactPolarizedProbe"):
        refl1d.Experiment(magnet(), ExactProbe(gaussian)).reflectivity()


@pytest.mark.parametrize(("angle", "field", "back"), [(270, 0, 0), (220, 0.5, 0), (220, 0, 1)])
def test_four_spin_states_agree_with_refl1d(gaussian, angle, field, back):
    options = {"back_reflectivity": bool(back)}
    ours = adapter.ExactPolarizedProbe([ExactProbe(gaussian, **options) for _ in "1234"], H=field)
    theirs = refl1d.PolarizedQProbe([host_probe(**options) for _ in "1234"], H=field)
    theirs._calc_Q = theirs.pp._calc_Q
    curves = [refl1d.Experiment(magnet(angle), probe).reflectivity() for probe in (ours, theirs)]
    assert np.array(curves[0]) == close_to_host(np.array(curves[1]))


def test_spin_states_keep_their_own_kernels_and_share_a_beam(exact, film):
    probe = adapter.ExactPolarizedProbe(mm=ExactProbe(exact), pp=ExactProbe(film))
    probe.shared_beam(intensity=0.9, theta_offset=0.02)
    minus, _, _, plus = refl1d.Experiment(experiment(exact).sample, probe).reflectivity()
    for (_, curve), data in ((minus, exact), (plus, film)):
        native = data.resolution.smear(SAMPLE, angle_offset_deg=0.02)
        assert curve == pytest.approx(0.9 * native, rel=1e-4)


def test_a_state_in_the_wrong_place_is_named(gaussian):
    plus = ExactProbe(replace(gaussian, polarisation="po"))
    assert adapter.ExactPolarizedProbe(pp=plus).pp is plus
    with pytest.warns(tofres.TofresWarning, match="'po' but is given as mm"):
        adapter.ExactPolarizedProbe(mm=plus)
    with pytest.raises(tofres.InputError, match="list of four"):
        adapter.ExactPolarizedProbe([plus, plus])


def test_theta_offset_and_waviness_are_those_of_tofres(exact):
    one = experiment(exact)
    one.probe.theta_offset, one.probe.waviness_sigma_deg.value = 0.03, 0.02
    native = exact.resolution.smear(SAMPLE, angle_offset_deg=0.03, waviness_sigma_deg=0.02)
    q, curve = one.reflectivity()
    assert curve == pytest.approx(native, rel=1e-4)
    assert q == pytest.approx(1.03 * exact.q, rel=2e-3)


def test_theta_offset_is_fitted(exact):
    from bumps.fitters import fit

    tilted = exact.resolution.smear(SAMPLE, angle_offset_deg=0.01)
    one = experiment(replace(exact, reflectivity=tilted), max_thickness=300)
    one.probe.theta_offset.range(-0.05, 0.05)
    assert fit(refl1d.FitProblem(one), method="amoeba").x == pytest.approx([0.01], rel=1e-3)


@pytest.mark.parametrize(
    ("name", "use"),
    [
        ("sample_broadening", lambda p: setattr(p, "sample_broadening", Parameter(0.01))),
        ("sample_broadening", lambda p: p.sample_broadening.range(0, 0.1)),
        ("sample_broadening", lambda p: refl1d.ProbeSet([p]).shared_beam(sample_broadening=0.01)),
        ("needs the angle", lambda p: setattr(p, "theta_offset", 0.01)),
        ("resolution", lambda p: setattr(p, "resolution", "uniform")),
        ("dQ", lambda p: setattr(p, "dQ", 2 * p.dQ)),
        ("Q", lambda p: setattr(p, "Q", p.Q + 1e-3)),
        ("subsample", lambda p: p.subsample(0.01)),
        ("calc_Q", lambda p: p.apply_beam(Q, Q)),
    ],
)
def test_refl1d_features_that_cannot_work_are_refused(gaussian, name, use):
    one = experiment(gaussian)
    with pytest.raises(tofres.InputError, match=name):
        _ = use(one.probe), one.reflectivity()


@pytest.mark.parametrize(
    ("name", "use"),
    [
        ("oversample", lambda one: one.probe.oversample(10)),
        ("oversample", lambda one: adapter.ExactPolarizedProbe(pp=one.probe).oversample(10)),
        ("critical_edge", lambda one: one.probe.critical_edge(one.sample[0].material)),
        ("interpolation", lambda one: one.reflectivity(interpolation=2)),
    ],
)
def test_refl1d_features_without_effect_are_named(gaussian, name, use):
    one = experiment(gaussian)
    with pytest.warns(tofres.TofresWarning, match=name):
        use(one)
    assert one.reflectivity()[1] == pytest.approx(gaussian.reflectivity, rel=1e-4)


@pytest.mark.parametrize("back", [False, True])
def test_the_beam_mixtures_and_amplitudes_agree_with_refl1d(gaussian, back):
    options = {"back_reflectivity": back, "back_absorption": 0.7, "background": 1e-6}
    probes = ExactProbe(gaussian, **options), host_probe(intensity=0.9, **options)
    probes[0].intensity = 0.9
    samples = [experiment(gaussian, rows).sample for rows in (FILM, FILM[:1] + FILM[2:])]
    ours, theirs = (refl1d.Experiment(samples[0], probe) for probe in probes)
    assert ours.reflectivity()[1] == close_to_host(theirs.reflectivity()[1])
    assert ours.reflectivity(False)[1] == pytest.approx(theirs.reflectivity(False)[1], rel=1e-9)
    assert ours.amplitude()[1] == pytest.approx(theirs.amplitude()[1], rel=1e-9)
    both = refl1d.Experiment(samples[0], refl1d.ProbeSet(probes)).reflectivity()[1]
    assert both[: len(Q)] == close_to_host(both[len(Q) :])
    ours, theirs = (refl1d.MixedExperiment(samples, [1, 2], probe) for probe in probes)
    assert ours.reflectivity()[1] == close_to_host(theirs.reflectivity()[1])


def test_refl1d_resynthesises_restores_and_simulates(gaussian):
    one = experiment(gaussian)
    for _ in range(20):  # the noise must not pile up
        one.resynth_data()
    assert 0.3 < np.std((one.probe.R - gaussian.reflectivity) / gaussian.sigma_reflectivity) < 2
    one.restore_data()
    assert np.array_equal(one.probe.R, gaussian.reflectivity)
    one.simulate_data(noise=5)
    assert one.probe.dR == pytest.approx(0.05 * gaussian.reflectivity, rel=1e-4)


@pytest.mark.parametrize("view", ["log", "linear", "fresnel", "q4", "residuals", "resolution"])
def test_refl1d_plots(exact, view):
    from matplotlib import pyplot

    experiment(exact).plot_reflectivity(view=view)
    assert pyplot.gca().lines[0].get_xdata() == pytest.approx(exact.q)


def test_refl1d_saves_and_copies_and_says_what_json_loses(exact, tmp_path):
    from bumps.serialize import deserialize

    one = experiment(exact, theta_offset=0.0123)
    one.save(str(tmp_path / "fit"))
    one.write_data(tmp_path / "data.dat")
    assert np.loadtxt(tmp_path / "fit-refl.dat")[:, 4] == pytest.approx(one.reflectivity()[1])
    assert np.loadtxt(tmp_path / "data.dat")[:, 1] == pytest.approx(exact.reflectivity)
    for twin in (copy.deepcopy(one), pickle.loads(pickle.dumps(one))):
        twin.update()
        assert twin.nllf() == pytest.approx(one.nllf())
    saved = (tmp_path / "fit-expt.json").read_text()
    assert '"value": 0.0123' in saved
    with pytest.warns(UserWarning, match="Error restoring") as said:
        deserialize(json.loads(saved))
    assert any("kernels" in str(warning.message) for warning in said)


def test_x_rays_get_x_ray_scattering_factors_and_a_grid_for_their_edges(gaussian):
    x_rays = replace(gaussian, probe="x-ray")
    sample = refl1d.Material("Si")(0, 3) | refl1d.Material("Au")(200, 3) | refl1d.air
    with pytest.warns(tofres.TofresWarning, match="Cu K-alpha"):
        assert refl1d.Experiment(sample, ExactProbe(x_rays)).slabs()[2][0] == pytest.approx(
            20, 0.01
        )
    ours = refl1d.Experiment(sample, ExactProbe(x_rays, wavelength=0.71))
    theirs = refl1d.Experiment(sample, refl1d.XrayProbe(T=[1.0], L=0.71))
    assert np.array(ours.slabs()) == pytest.approx(np.array(theirs.slabs()))
    stated = ExactProbe(replace(x_rays, provenance={"wavelength_angstrom": 0.71}))
    assert np.array_equal(refl1d.Experiment(sample, stated).slabs(), ours.slabs())
    rows = [[0, 0, 0, 0], [0, 60, 0, 3]]
    native = gaussian.resolution.smear(tofres.Sample.from_slabs(rows))
    assert experiment(x_rays, rows, max_thickness=100).reflectivity()[1] == pytest.approx(
        native, rel=1e-4
    )


def test_neutron_scattering_factors_are_refl1ds_and_gadolinium_is_named(gaussian):
    sample = refl1d.Material("Si")(0, 3) | refl1d.Material("Gd")(200, 3) | refl1d.air
    theirs = refl1d.Experiment(sample, refl1d.NeutronProbe(T=[1.0], L=4.75)).slabs()
    with pytest.warns(tofres.TofresWarning, match="Gd depends on the wavelength") as said:
        ours = refl1d.Experiment(sample, ExactProbe(gaussian)).slabs()
    assert len(said) == 1
    assert np.array(ours) == pytest.approx(np.array(theirs))
