"""Fits of spin states, through their leakage."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import film_model, free, hermes, pulls_of, refused, warns
from spin_runs import IRON, STATES, TRUTH, magnet, polarised, reduced, simulated, usual_runs

import tofres
from tofres._fitting.problem import Problem
from tofres._measurement.points import with_origin
from tofres._measurement.states import owners_of
from tofres._model.model import as_sample_model

UNKNOWN = polarised(None)
NON_FLIP = {"directs": ("pp", "mm")}
SOFT = {"name": "soft", "sld": 5, "thickness": 40, "magnetic_sld": 1.5}
WALL = {"name": "wall", "component": "gradient", "thickness": free(60, 20, 150)}
ALLOY = [{"name": "co", "formula": "Co", "magnetic_moment": 1.7, "fraction": free(0.6, 0, 1)}]
ALLOY += [{"name": "pt", "formula": "Pt"}]
PAIR = [{**IRON, "thickness": 25}, {"name": "cr", "sld": 3, "thickness": 12}]
PAIR += [{**PAIR[0], "name": "back", "magnetic_sld": "iron.magnetic_sld"}]
PAIR[2]["magnetic_angle_deg"] = "180 - iron.magnetic_angle_deg"


def in_python():
    def stack(p, dataset):
        rows = [[0, 0, 0, 0], [p["d"], 8, 0, 4], [0, 2.07, 0, 3]]
        return tofres.Sample.from_slabs(rows, magnetic=[[0, 0], [p["m"], p["angle"]], [0, 0]])

    parameters = {"d": free(200, 100, 400), "m": free(3, 0, 6), "angle": free(20, 0, 180)}
    return tofres.Model.from_function(stack, parameters)


MODELS = {
    "film": magnet,
    "repeat": lambda: magnet({"repeat": 3, "layer": PAIR}),
    "wall": lambda: magnet(SOFT, WALL | {"slices": 12}, IRON | {"thickness": 60, "roughness": 0}),
    "alloy": lambda: magnet({"name": "mix", "part": ALLOY, "thickness": free(150, 50, 300)}),
    "domains": lambda: magnet(
        tables={
            "patch": [
                {"name": "a", "weight": free(0.7, 0.5, 1)},
                {"name": "b", "set": {"iron.magnetic_angle_deg": 180}},
            ]
        }
    ),
    "function": in_python,
}


def pulls(curves, model=None):
    return pulls_of(tofres.fit(curves, model or magnet(), search=False), TRUTH)


@pytest.mark.parametrize("told", [None, UNKNOWN], ids=["instrument's", "from direct beams"])
def test_pulls_through_the_leakage_are_unbiased(told):
    found = np.array([pulls(reduced(usual_runs(), seed, told)) for seed in range(30)])
    assert found.mean(axis=0) == pytest.approx(0, abs=0.55)
    assert found.std(axis=0) == pytest.approx(1, abs=0.4)


def test_unknown_leakage_is_far_off_and_warned_of_and_can_be_fitted():
    curves = reduced(usual_runs(), instrument=UNKNOWN, **NON_FLIP)
    ignored = tofres.fit(curves, magnet(), search=False)
    assert pulls_of(ignored, TRUTH)[2] > 50
    assert any("leakage into pp, pm, mp, mm is unknown" in text for text in ignored.warnings)
    devices = {
        key: free(0.95, 0.5, 1)
        for key in ("polariser", "analyser", "polariser_flipper", "analyser_flipper")
    }
    result = tofres.fit(curves, magnet(**devices), search=False)
    truth = TRUTH | {"measurement.polariser": 0.9, "measurement.analyser_flipper": 0.98}
    assert np.abs(pulls_of(result, truth)).max() < 3.5
    assert not any("leakage" in text for text in result.warnings)


def test_an_uneven_split_is_noticed_and_then_fitted():
    made = simulated(polarised({"polariser": 0.86, "analyser": 0.96}), magnet())
    curves = reduced(made, instrument=UNKNOWN)
    warnings = tofres.fit(curves, magnet(), search=False).warnings
    assert any("add polariser_share" in text for text in warnings)
    result = tofres.fit(curves, magnet(polariser_share=free(0.5, 0, 1)), search=False)
    share = np.log(0.86) / np.log(0.86 * 0.96)
    assert np.abs(pulls_of(result, TRUTH | {"measurement.polariser_share": share})).max() < 3.5
    assert not result.warnings


@pytest.mark.parametrize("states", [("po", "mo"), ("pp", "mm"), ("unpolarized",)])
def test_fewer_states_are_sums_of_the_cross_sections(states):
    curves = reduced(simulated(polarised(), magnet(), states))
    model = magnet().updated({"iron.magnetic_angle_deg": 20})
    result = tofres.fit(curves, model, search=False)
    assert abs(pulls_of(result, {"iron.magnetic_sld": 3})[0]) < 3.5
    assert result.chi2_per_point < 1.4


@pytest.mark.parametrize(
    "shifts",
    [{}, {"angle_offset_deg": free(0.01, -0.1, 0.1), "waviness_sigma_deg": free(0.02, 0, 0.1)}],
)
@pytest.mark.parametrize(
    "layer",
    [IRON, IRON | {"sld": None, "formula": "Gd", "thickness": free(30, 10, 90)}],
    ids=["iron", "absorber"],
)
@pytest.mark.filterwarnings("ignore:periodictable has")
def test_slopes_and_batches_agree_with_single_curves(layer, shifts):
    keys = {
        "leakage_scale": free(1.2, 0, 3),
        "polariser_share": free(0.4, 0, 1),
        "analyser_flipper": free(0.97, 0.5, 1),
    }
    curves = [one[::6] for one in reduced(usual_runs())]
    problem = Problem(curves, as_sample_model(magnet(layer, **keys, **shifts)))
    x, span = problem.parameters.start, problem.parameters.upper - problem.parameters.lower
    slopes = np.hstack([rows for _, rows in problem.slopes(x)])
    level = np.concatenate(problem.curves(x))
    for found, step in zip(slopes, np.diag(1e-3 * span), strict=True):
        above, below = (np.concatenate(problem.curves(x + sign * step)) for sign in (1, -1))
        expected = (above - below) / (2 * step.sum()) / level
        assert abs(found / level - expected).max() < 0.03 * abs(expected).max()
    batch = np.array([x, x + 0.002 * span])
    assert problem.misfits(batch) == pytest.approx(list(map(problem.misfit, batch)), rel=1e-3)


@pytest.mark.filterwarnings("ignore:The chain is too short")
@pytest.mark.parametrize("kind", MODELS)
def test_fit_search_posterior_report_design_and_series(kind, tmp_path):
    model = MODELS[kind]()
    parameters = as_sample_model(model).parameters
    truth = dict(zip(parameters.names, parameters.start.tolist(), strict=True))
    made = simulated(polarised(), model, direct_counts=1e8, time_ratio=0.1)
    result = tofres.fit(curves := reduced(made), model, search=False)
    assert np.abs(pulls_of(result, truth)).max() < 3.5

    bounds = zip(
        parameters.names, parameters.lower.tolist(), parameters.upper.tolist(), strict=True
    )
    unknown = model.updated({name: {"min": low, "max": high} for name, low, high in bounds})
    found = tofres.fit(curves, unknown, search=True, effort=0.3, progress=False)
    assert min(np.abs(pulls_of(one, result.values)).max() for one in (found, *found.rivals)) < 0.1

    posterior = result.sample_posterior(120, walkers=16, progress=False)
    assert posterior.samples.std(axis=0) == pytest.approx(
        np.sqrt(np.diag(result.covariance)), rel=0.35
    )
    if kind == "film":
        result.report(tmp_path / "report.html", posterior=posterior)
        result.save_profile(tmp_path / "profile.txt", posterior=posterior)
        assert "magnetic_angle(deg) magnetic_angle_low" in (tmp_path / "profile.txt").read_text()

    (forecast,) = tofres.design(model, polarised(), 1.0, progress=False).candidates
    assert forecast.errors == pytest.approx({n: result.errors[n] for n in forecast.errors}, rel=0.2)

    tofres.save_all(curves, tmp_path / "states.orb")
    series = tofres.fit_series([curves, tmp_path / "states.orb"], model, workers=1, progress=False)
    for name, value in result.values.items():
        assert series.values(name) == pytest.approx(value, abs=0.02 * result.errors[name])


@pytest.mark.parametrize("start", [free(0, -90, 90), free(0, 0, 90)])
def test_a_moment_that_starts_along_the_field_turns_and_its_mirror_image_is_no_rival(start):
    result = tofres.fit(reduced(usual_runs()), magnet().updated({"iron.magnetic_angle_deg": start}))
    assert abs(result.values["iron.magnetic_angle_deg"]) == pytest.approx(20, abs=0.2)
    assert (result.rivals, result.warnings) == ((), ())
    assert any("signs of all magnetic angles" in note for note in result.notes)


def test_a_moment_against_the_field_is_a_rival_for_unpolarised_neutrons():
    curve = tofres.simulate(hermes("mr"), magnet(), 1.0).reduce()
    model = magnet().updated({"iron.magnetic_angle_deg": 0, "iron.magnetic_sld": free(3, -6, 6)})
    (rival,) = tofres.fit(curve, model, search=True, progress=False).rivals
    assert abs(rival.values["iron.magnetic_sld"]) == pytest.approx(3, abs=0.1)


def test_states_share_a_data_set_unless_each_has_a_table():
    curves, other = (reduced(usual_runs(), seed) for seed in (0, 1))
    assert tofres.fit(curves, magnet(), search=False).free[-1:] == ("measurement.scale",)
    assert len(tofres.fit(curves, magnet().replace(datasets=[{}] * 4), search=False).free) == 7
    fields = [{"name": "low"}, {"name": "high", "set": {"iron.magnetic_angle_deg": free(9, 0, 90)}}]
    result = tofres.fit([*curves, *other], magnet().replace(datasets=fields), search=False)
    assert {"low.scale", "high.scale", "high.iron.magnetic_angle_deg"} < set(result.free)
    assert len(result.plot_profile().axes[1].lines) == 2
    with refused("spin states of one sample count as one"):
        tofres.fit(curves, magnet().replace(datasets=fields))


def test_which_curves_are_the_states_of_one_sample(film):
    def owners(*marks):
        return owners_of(
            [with_origin(replace(film, polarisation=m[-2:]), file=m[:-2]) for m in marks]
        )

    assert owners("app", "bpp", "cmm", "dmm") == [0, 1, 0, 1]
    assert owners("app", "amm", "bpp", "bpm", "bmm") == [0, 0, 1, 1, 1]
    assert owners_of([film, film]) == [0, 1]


def test_a_model_without_a_moment_gets_a_warning_and_fits_pure_leakage():
    plain = film_model(250.0).updated({"film.sld": free(6, 4, 8)})
    curves = reduced(simulated(polarised(), plain))
    result = tofres.fit(curves, plain, search=True, progress=False)
    assert result.chi2_per_point < 1.3
    assert any(
        "pp, pm, mp, mm were fitted with a model that has no moment" in w for w in result.warnings
    )
    assert "100% of the fitted counts are leakage" in " ".join(result.notes)


def test_curves_from_elsewhere_are_not_mixed():
    widths = tofres.Resolution.gaussian(q := np.linspace(0.01, 0.1, 80), 0.02 * q)
    each = zip(STATES, widths.smear(magnet().sample(), polarisation=STATES), strict=True)
    curves = [
        replace(tofres.Measurement.from_arrays(r, 0.01 * r, widths), polarisation=s)
        for s, r in each
    ]
    result = tofres.fit(
        curves, magnet().updated({"iron.magnetic_sld": free(2.8, 0, 6)}), search=False
    )
    assert result.chi2_per_point < 1e-4
    assert any("taken as free of leakage" in note for note in result.notes)
    axes = result.plot().axes
    assert axes[2].get_ylabel() == "spin asymmetry"
    assert axes[0].containers[0][0].get_color() == "#d62728"


def test_x_rays_see_no_moment():
    iron = {
        "name": "iron",
        "formula": "Fe",
        "magnetic_moment": 2.2,
        "thickness": free(200, 99, 300),
    }
    both = magnet(iron).replace(
        datasets=[{}, {"probe": "x-ray", "wavelength_angstrom": 1.54, "set": {"si.sld": 20}}]
    )
    assert both.sample(0).magnetic[1, 0] == pytest.approx(5.04, abs=0.01)
    assert not both.sample(1).magnetic.any()


def test_a_fitted_magnetic_sld_gives_the_moment():
    model = magnet(IRON | {"sld": None, "formula": "Fe"})
    result = tofres.fit(reduced(simulated(polarised(), model)), model, search=False)
    assert result.values["iron.magnetic_moment"] == pytest.approx(3 / 2.289, abs=0.005)


def test_moments_follow_their_material_through_components():
    soaked = magnet(IRON | {"solvent_fraction": 0.25}).sample().magnetic[1]
    assert soaked.tolist() == [2.25, 20]
    fading = {"component": "gradient", "thickness": 50, "slices": 9}
    size, angle = (
        magnet().replace(layers=[{"sld": 0}, IRON, fading, {"sld": 2}]).sample().magnetic[1:-1].T
    )
    assert (np.diff(size) <= 0).all()
    assert (size[-1].round(12), set(angle)) == (0, {20})
    turned = magnet(SOFT, WALL, IRON | {"roughness": 0}).sample().magnetic[1:-1, 1]
    assert (np.diff(turned) >= 0).all()
    assert len(set(turned)) > 10


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"magnetic_moment": 2}, "give magnetic_sld or magnetic_moment"),
        ({"magnetic_sld": None, "magnetic_moment": 2}, "needs a formula or a volume"),
        ({"magnetic_sld": None}, "magnetic_angle_deg needs a magnetic_sld"),
    ],
)
def test_moments_that_cannot_be_are_refused(changes, message):
    with refused(message):
        magnet(IRON | changes)


def test_an_idle_efficiency_and_a_late_moment_are_named(film):
    result = tofres.fit(film, film_model(analyser=0.9), search=False)
    assert any("analyser was not used" in text for text in result.warnings)
    with refused("layer itself must have a magnetic_sld"):
        film_model().replace(datasets=[{"set": {"film.magnetic_sld": 1}}])

    def stack(p, dataset):
        moments = None if p["d"] == 240 else np.zeros((3, 2))
        return tofres.Sample.from_slabs([[0, 0, 0, 0], [p["d"], 6, 0, 4], [0, 2, 0, 3]], moments)

    with refused("Always pass `magnetic`"):
        tofres.fit(film, tofres.Model.from_function(stack, {"d": free(240, 100, 400)}))


def test_refl1d_is_not_handed_leakage_unawares():
    from tofres.adapters.refl1d import ExactPolarizedProbe, ExactProbe

    with warns("correct_leakage"):
        ExactPolarizedProbe(pp=ExactProbe(reduced(usual_runs())[0]))


def test_leakage_that_falls_across_a_wide_kernel_agrees_with_rays():
    """Each ray is mixed at its own wavelength. Mixing whole points would be 2 % off."""
    wavelength = np.geomspace(1, 35, 60)
    falling = 0.993 - 0.57 * 0.47**wavelength
    table = {"wavelength_angstrom": wavelength, "polariser": falling, "analyser": falling}
    aligned = magnet().updated({"iron.magnetic_angle_deg": 0})
    (made,) = simulated(
        polarised(table, "lr").replace(channels={"count": 256}), aligned, ["pm"], direct_counts=1e14
    )
    curve = made.reduce(wavelength_range=(2.8, 12.5), spectrum="instrument")
    problem = Problem([curve], as_sample_model(aligned))
    assert (
        np.median(abs(curve.reflectivity / problem.curves(problem.parameters.start)[0] - 1)) < 0.004
    )


def test_sets_of_states_and_other_curves_each_get_a_scale():
    plain = tofres.simulate(hermes("mr"), magnet(), 1.0).reduce()
    result = tofres.fit(
        [*reduced(usual_runs()), plain, *reduced(usual_runs(), 1)], magnet(), search=False
    )
    assert [name for name in result.free if "scale" in name] == [
        f"measurement{n}.scale" for n in (1, 2, 3)
    ]


def test_one_fitted_polarisation_keeps_the_measured_product():
    curves = reduced(
        simulated(polarised({"polariser": 0.8, "analyser": 0.95}), magnet()), instrument=UNKNOWN
    )
    result = tofres.fit(curves, magnet(polariser=free(0.85, 0.5, 1)), search=False)
    assert np.abs(pulls_of(result, TRUTH | {"measurement.polariser": 0.8})).max() < 3.5


def test_states_at_slightly_different_angles_are_warned_of():
    each = zip(usual_runs()[::3], (1.0, 1.004), strict=True)
    curves = [tofres.reduce(*one.runs, angle_deg=angle) for one, angle in each]
    assert any(
        "from 1.0000 to 1.0040°" in w for w in tofres.fit(curves, magnet(), search=False).warnings
    )
