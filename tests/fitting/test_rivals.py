"""Other minima that fit as well. Steps of SLD taken in the opposite order reflect nearly alike, so
a thin film between silicon and D2O fits with SLD ρ, or with 2.07 + 6.36 − ρ."""

import json

import numpy as np
import pytest
from helpers import cli, film_model, free

import tofres
from tofres._fitting.search.profiles import same_profile
from tofres._model.model import as_sample_model

TRUE_SLD = 1.0
MIRRORED = 2.07 + 6.36 - TRUE_SLD


def between_si_and_d2o(*layers):
    layers = [{"name": f"film{n or ''}", "roughness": 3} | one for n, one in enumerate(layers)]
    outer = {"name": "si", "sld": 2.07}, {"name": "d2o", "sld": 6.36, "roughness": 3}
    return tofres.Model.from_dict({"layer": [outer[0], *layers, outer[1]]})


def started_at(sld, highest=9):
    return between_si_and_d2o({"sld": free(sld, -1, highest), "thickness": free(20, 5, 100)})


def measured(thickness):
    truth = between_si_and_d2o({"sld": TRUE_SLD, "thickness": thickness})
    run = tofres.simulate("hermes-mr", truth, 2.0, time_ratio=30)
    return run.reduce(bin_width=0.02, wavelength_range=(2.5, 20))


@pytest.fixture(scope="module")
def thin():
    return measured(20)


@pytest.mark.parametrize("search", [None, True])
@pytest.mark.parametrize(("own", "other"), [(TRUE_SLD, MIRRORED), (MIRRORED, TRUE_SLD)])
def test_either_sld_has_the_other_as_its_rival(thin, own, other, search):
    result = tofres.fit(thin, started_at(own), search=search)
    (rival,) = result.rivals
    slds = [one.values["film.sld"] for one in (result, rival)]
    assert sorted(slds) == pytest.approx(sorted([own, other]), abs=0.15)
    assert search or slds[0] == pytest.approx(own, abs=0.15)
    assert result.errors["film.sld"] < 0.1
    assert "The error bars hold for one minimum only" in repr(result)
    assert "rival 1, Δχ² = " in repr(result)
    assert rival.rivals[0].values == result.values


def test_there_is_none_beyond_the_bounds_or_where_the_search_is_forbidden(thin, film):
    assert tofres.fit(thin, started_at(TRUE_SLD, highest=5)).rivals == ()
    assert tofres.fit(thin, started_at(TRUE_SLD), search=False).rivals == ()
    assert tofres.fit(film, film_model(), search=True).rivals == ()


def test_refraction_rules_the_mirror_image_out_for_a_thick_film():
    model = between_si_and_d2o({"sld": {"min": -1, "max": 9}, "thickness": {"min": 5, "max": 900}})
    result = tofres.fit(measured(400), model)
    assert result.values["film.sld"] == pytest.approx(TRUE_SLD, abs=0.05)
    assert result.rivals == ()


def test_a_better_minimum_than_the_nearest_is_pointed_out():
    model = between_si_and_d2o({"sld": free(MIRRORED, -1, 9), "thickness": free(70, 5, 100)})
    result = tofres.fit(measured(70), model)
    assert result.values["film.sld"] == pytest.approx(MIRRORED, abs=0.2)
    assert "There is a better minimum" in repr(result)
    assert result.rivals[0].values["film.sld"] == pytest.approx(TRUE_SLD, abs=0.05)


def test_a_spare_layer_makes_no_rivals_of_relabellings(film):
    layer = {"thickness": {"min": 10, "max": 400}, "sld": {"min": -1, "max": 7}, "roughness": 4}
    table = film_model().to_dict()
    table["layer"][1:2] = [layer, layer]
    result = tofres.fit(film, tofres.Model.from_dict(table))
    assert result.chi2_per_point < 1.3
    assert result.rivals == ()


@pytest.mark.parametrize(
    ("other", "same"),
    [
        ([70, 4.0, 130, 4.0], True),  # the film cut elsewhere
        ([333, 2.07, 200, 4.0], True),  # under a layer like the medium above
        ([200, 4.0, 91, 6.36], True),  # over one like the medium below
        ([100, 4.0, 130, 4.0], False),
        ([100, 4.0, 100, 4.5], False),
    ],
)
def test_profiles_are_compared_whatever_their_labels(other, same):
    layer = {"thickness": free(100, 1, 500), "sld": free(4, 0, 9)}
    model = as_sample_model(between_si_and_d2o(layer, layer))
    assert same_profile(model, np.array([100, 4.0, 100, 4.0]), np.array(other), 0.2) == same


def test_the_command_the_report_and_the_plot_show_them(thin, here):
    thin.save("thin.orb")
    started_at(TRUE_SLD).save("model.toml")
    words = "fit", "thin.orb", "--model", "model.toml"
    said = cli(*words, "--report", "thin.html").stdout
    for text in (said, (here / "thin.html").read_text("utf-8")):
        assert all(part in text for part in ("Rival minima", "rival 1", "Δχ²", "one minimum only"))
    (rival,) = json.loads(cli(*words, "--json").stdout)["rivals"]
    assert rival["parameters"]["film.sld"]["value"] == pytest.approx(MIRRORED, abs=0.15)
    assert abs(rival["delta_chi2"]) < 14
    own, other = tofres.fit(thin, "model.toml").plot_profile().axes[0].lines
    assert own.get_ydata().min() < 1.2 < 7.2 < other.get_ydata().max()


def test_ctrl_c_before_the_first_step_of_sampling_keeps_the_fit(thin, here, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("tofres._results.result.sample", interrupted)
    thin.save("thin.orb")
    started_at(TRUE_SLD).save("model.toml")
    words = "fit thin.orb --model model.toml --sample --save-model best.toml"
    assert "film.sld" in cli(*words.split(), status=130).stdout
    assert (here / "best.toml").is_file()
