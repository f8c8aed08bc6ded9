"""The global search, on simulated data and from bounds alone."""

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import DATA, EXAMPLES, FILM_TRUTH, cli, film_model, free, needs_data, refused

import tofres
from tofres._fitting.problem import Problem
from tofres._fitting.search.landscape import Landscape
from tofres._fitting.search.pool import Pool
from tofres._model.model import as_sample_model
from tofres._resolution.coarse import coarse_grid
from tofres._resolution.resolution import kernel_set

AIR, SILICON = {"name": "air", "sld": 0.0}, {"name": "si", "sld": 2.07, "roughness": 3}
STACK = [(120, 5.0, 4), (45, 0.5, 3), (310, 3.6, 6)]


def within(low, high):
    return {"min": low, "max": high}


def model_of(*layers, **tables):
    return tofres.Model.from_dict({"layer": [AIR, *layers, SILICON], **tables})


def known(rows, **tables):
    keys = "thickness", "sld", "roughness"
    return model_of(*(dict(zip(keys, row, strict=True)) for row in rows), **tables)


def unknown(count, **tables):
    return known(count * [(within(10, 1000), within(-1, 7), within(0, 15))], **tables)


def measured(truth, angles=((0.7, 1), (2.5, 100))):
    runs = (
        tofres.simulate("hermes-mr", truth, angle, time_ratio=ratio, seed=n)
        for n, (angle, ratio) in enumerate(angles)
    )
    return [run.reduce(bin_width=0.02, wavelength_range=(2.5, 20)) for run in runs]


def layers_of(result):
    return result.sample().slabs[1:-1, :2]


@pytest.fixture(scope="module")
def stack():
    return measured(known(STACK))


@pytest.fixture(scope="module")
def found(stack):
    return tofres.fit(stack, unknown(3))


def test_three_layers_are_found_with_no_start(found):
    assert layers_of(found) == pytest.approx(np.array(STACK)[:, :2], rel=0.01, abs=0.05)
    assert found.chi2_per_point < 1.3
    assert not any("minimum" in text for text in found.warnings)
    assert found.rivals == ()
    assert found.to_dict()["search"]["confirmed"]


def test_a_seed_gives_the_same_result_on_any_number_of_cores(stack, found, monkeypatch):
    for threads in "13":
        monkeypatch.setenv("TOFRES_THREADS", threads)
        assert tofres.fit(stack, unknown(3)).to_dict() == found.to_dict()


def test_a_good_start_makes_no_descents_until_rivals_are_asked_for(film, monkeypatch):
    monkeypatch.setattr(Landscape, "of", None)
    for changes in ({}, {"measurement.scale": within(0.5, 1.6)}):
        result = tofres.fit(film, film_model().updated(changes))
        assert result.values == pytest.approx(FILM_TRUTH, rel=0.005)
    monkeypatch.undo()
    assert (result.rivals, result.to_dict()["global_search"]) == ((), False)


def test_a_wrong_minimum_that_nearly_fits_is_left_if_the_start_was_far_from_it():
    """A film almost like the silicon has faint fringes, so a wrong thickness fits passably."""
    data = measured(known([(300, 2.09, 4)]))
    bounds = {"scale": free(1.15, 0.8, 1.2)}
    model = known([(free(800, 10, 1000), free(2.5, -1, 7), free(12, 0, 15))], measurement=bounds)
    nearest = tofres.fit(data, model, search=False)
    assert nearest.chi2_per_point < 1.8
    assert abs(layers_of(nearest)[0, 0] - 300) > 100
    assert layers_of(tofres.fit(data, model))[0, 0] == pytest.approx(300, abs=15)


def test_a_wrong_model_is_told_from_a_search_cut_short(stack):
    *_, blame = tofres.fit(stack, unknown(1)).warnings
    assert "The same minimum was found again and again" in blame
    assert "may have missed the minimum" in repr(tofres.fit(stack, unknown(3), effort=0.002))
    assert "only the minimum nearest the start" in repr(tofres.fit(stack, unknown(1), search=False))


def test_a_poor_fit_names_the_bounds_that_a_search_lacks(film):
    model = film_model().updated({"film.sld": {"value": 5.9, "min": 0}, "film.thickness": 150})
    assert "Give film.sld a min and a max" in repr(tofres.fit(film, model))
    with refused("needs both min and max, or a prior, for film.sld"):
        tofres.fit(film, model, search=True)


@pytest.mark.parametrize("effort", [0, -1, float("nan"), float("inf"), "much"])
def test_an_impossible_effort_is_refused(film, effort):
    with refused("The effort is"):
        tofres.fit(film, film_model(), effort=effort)


def interrupt_after(monkeypatch, batches):
    take, calls = Pool._take, iter(range(batches, -1, -1))

    def interrupted(pool, found):
        if not next(calls):
            raise KeyboardInterrupt
        return take(pool, found)

    monkeypatch.setattr(Pool, "_take", interrupted)


def test_ctrl_c_gives_the_best_so_far(stack, monkeypatch):
    interrupt_after(monkeypatch, 3)
    with pytest.warns(tofres.TofresWarning, match="interrupted, and may have missed the minimum"):
        result = tofres.fit(stack, unknown(3))
    assert result.interrupted
    assert result.chi2_per_point < tofres.fit(stack, unknown(3), search=False).chi2_per_point


def test_an_interrupted_command_saves_its_best_and_does_not_sample(film, here, monkeypatch):
    film.save("film.orb")
    film_model(390).save("far.toml")
    interrupt_after(monkeypatch, 2)
    words = "film.orb --model far.toml --search --save-model best.toml --sample --json"
    said = json.loads(cli("fit", *words.split(), status=130).stdout)
    assert said["search"]["interrupted"]
    assert "posterior" not in said
    assert tofres.Model.load("best.toml").sample().slabs[1, 0] == pytest.approx(250, abs=1)


def test_a_prior_serves_in_place_of_bounds(film):
    prior = {"value": 340, "prior": {"mean": 300, "sigma": 40}}
    result = tofres.fit(film, film_model().updated({"film.thickness": prior}))
    assert result.values == pytest.approx(FILM_TRUTH, rel=0.005)


def test_a_repeat_with_a_tied_period_is_found():
    def multilayer(period, share, sld):
        cell = [
            {"name": "a", "thickness": "period * share", "sld": sld, "roughness": 4},
            {"name": "b", "thickness": "period * (1 - share)", "sld": -1.9, "roughness": 4},
        ]
        return model_of({"repeat": 8, "layer": cell}, parameters={"period": period, "share": share})

    data = measured(multilayer(112.0, 0.35, 8.5))
    result = tofres.fit(data, multilayer(within(20, 400), within(0.1, 0.9), within(0, 10)))
    fitted = [result.values[name] for name in ("period", "share", "a.sld")]
    assert fitted == pytest.approx([112, 0.35, 8.5], rel=0.01)


def bump(p, dataset):
    """A Gaussian bump in the SLD of a film that is cut into 40 slices."""
    sld = 4 + p["height"] * np.exp(-(((np.linspace(0, 1, 40) - p["place"]) / 0.08) ** 2))
    slices = [[p["thickness"] / 40, value, 0, 0] for value in sld]
    return tofres.Sample.from_slabs([[0, 0, 0, 0], *slices, [0, 2.07, 0, 3]])


def test_parameters_that_are_not_layers_are_found():
    start = {
        "thickness": free(700, 50, 900),
        "place": free(0.8, 0.1, 0.9),
        "height": free(-1, -3, 3),
    }
    model = tofres.Model.from_function(bump, start)
    truth = {"thickness": 260, "place": 0.3, "height": 2.0}
    result = tofres.fit(measured(model.updated(truth), [(1.5, 30)]), model)
    assert result.values == pytest.approx(truth, rel=0.02)


def test_the_offset_and_the_waviness_vary_during_the_search():
    """An offset of 6 % moves the edge further than any SLD within the bounds could."""
    angles = {"angle_offset_deg": 0.04, "waviness_sigma_deg": 0.02}
    data = measured(known([(480, 6.0, 4)], measurement=angles), [(0.7, 1)])
    bounds = {"angle_offset_deg": within(-0.06, 0.06), "waviness_sigma_deg": within(0, 0.05)}
    problem = Problem(
        data, as_sample_model(known([(within(10, 1000), 6.0, 4)], measurement=bounds))
    )
    coarse = Landscape.of(problem).descend(np.array([450, -0.02, 0.002]), 0, np.inf)
    assert coarse.x == pytest.approx([480, 0.04, 0.02], rel=0.1)
    result = tofres.fit(data, known([(within(10, 1000), 6.0, 4)], measurement=bounds))
    assert list(result.values.values()) == pytest.approx([480, 0.04, 0.02], rel=0.05)


def odd_curves(film):
    """The same film as curves that a search could stumble on."""
    exact, plain = film.resolution, replace(film, counts=None)
    sample = film_model().updated(FILM_TRUTH).sample()

    def curve(resolution, **changes):
        values = resolution.smear(sample)
        own = {"reflectivity": values, "sigma_reflectivity": 0.02 * values} | changes
        return replace(plain, _resolution=resolution, **own)

    many = np.linspace(0, 0.5, 3000)
    return {
        "no resolution": curve(tofres.Resolution.gaussian(exact.mean_q, 0.0)),
        "no error bars": replace(plain, sigma_reflectivity=np.zeros(len(film))),
        "from q = 0, densely": curve(tofres.Resolution.gaussian(many, 2e-4)),
        "few points": film[::9],
        "above the edge": film[film.q > 0.03],
        "repeated points": curve(tofres.Resolution.gaussian(np.repeat(many[50:900:9], 2), 5e-4)),
    }


def test_unusual_curves_are_searched_too(film):
    for name, data in odd_curves(film).items():
        result = tofres.fit(data, film_model().updated({"film.thickness": within(20, 900)}))
        assert result.values["film.thickness"] == pytest.approx(250, abs=1.5), name


def test_a_stitched_curve_is_searched_at_each_of_its_angles(here):
    for n, (angle, ratio) in enumerate(((0.7, 1), (2.5, 100))):
        run = tofres.simulate("hermes-mr", known(STACK[:2]), angle, time_ratio=ratio, seed=n)
        run.save(f"run{n}.txt", f"direct{n}.txt")
    files = ["run0.txt", "run1.txt"], ["direct0.txt", "direct1.txt"]
    data = tofres.reduce(*files, instrument="hermes-mr", bin_width=0.02, wavelength_range=(3, 20))
    expected = np.array(STACK)[:2, :2]
    assert layers_of(tofres.fit(data, unknown(2))) == pytest.approx(expected, rel=0.01, abs=0.05)


@pytest.mark.parametrize(("preset", "thickness"), [("hermes-lr", 2500), ("hermes-hr", 4000)])
def test_a_film_whose_fringes_are_nearly_smeared_out_is_found(preset, thickness):
    run = tofres.simulate(preset, known([(thickness, 4.5, 3)]), 0.7, direct_counts=1e9)
    model = known([(within(10, 5000), within(-1, 7), 3)])
    result = tofres.fit(run.reduce(wavelength_range=(2.5, 22)), model)
    assert layers_of(result)[0] == pytest.approx([thickness, 4.5], rel=0.01)


@pytest.mark.parametrize("preset", ["hermes-lr", "hermes-hr"])
@pytest.mark.parametrize("thickness", [100, 2500])
def test_the_coarse_grid_smears_to_about_a_percent(preset, thickness):
    resolution = tofres.Instrument.load(preset).resolution(1.5)[20:200]
    sample = tofres.Sample.from_slabs([[0, 0, 0, 0], [thickness, 4.5, 0, 3], [0, 2.07, 0, 3]])
    grid = coarse_grid(kernel_set(resolution).nominal.kernels, thickness, 0.0, 1000)
    errors = abs(grid.weights @ sample.reflectivity(grid.q) / resolution.smear(sample) - 1)
    assert np.quantile(errors, 0.9) < 0.01
    assert errors.max() < 0.1


def test_the_sharpened_misfit_follows_the_true_one(stack, found):
    problem = Problem(stack, as_sample_model(unknown(3)))
    best = np.array([found.values[name] for name in found.free])
    errors = np.sqrt(np.diag(found.covariance))
    settled = Landscape.of(problem).sharpened(best).settle(best + 5 * errors)
    assert np.sum(problem.residuals(settled.x) ** 2) < np.sum(problem.residuals(best) ** 2) + 1


@needs_data
def test_the_bilayer_is_found_in_three_contrasts_from_wide_bounds():
    table = tofres.Model.load(EXAMPLES / "bilayer.toml").to_dict()
    for layer in table["layer"][1:3]:
        layer |= {"thickness": within(2, 100), "solvent_fraction": within(0, 1)}
    table["layer"][3]["thickness"] = within(2, 200)
    table["parameters"]["roughness"] = within(1, 15)
    table["measurement"] = {"scale": within(0.5, 1.5), "background": within(-2e-6, 2e-5)}
    for dataset in table["dataset"]:
        dataset["solvent_sld"] = within(-1, 7)
    files = (DATA / "reduced" / f"c_PLP00{n}.dat" for n in (16596, 16601, 16607))
    data = [tofres.load(file, width_is="fwhm") for file in files]
    assert round(tofres.fit(data, tofres.Model.from_dict(table)).chi2_per_point, 2) <= 1.84
