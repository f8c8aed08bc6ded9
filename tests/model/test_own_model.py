"""A kind of model that tofres does not know, through all that takes a model."""

import numpy as np
import pytest
from helpers import FILM, film_model

import tofres
from tofres._model.protocol import Derived, FreeParameters, SampleModel, Stack


class SlicedFilm(SampleModel):
    """The film of `film_model`, cut into slices of at most 50 Å, so that their number varies."""

    parameters = FreeParameters(
        names=("film.thickness", "film.sld", "measurement.scale"),
        start=np.array([245.0, 5.9, 1.0]),
        lower=np.array([100.0, 4.0, 0.5]),
        upper=np.array([400.0, 8.0, 2.0]),
        bounded=np.ones(3, dtype=bool),
        priors=(None, None, None),
    )

    def stacks(self, x):
        thickness, sld, scale = x
        if thickness * sld > 2500:
            return None
        count = int(thickness // 50) + 1
        film = [[thickness / count, sld, 0, 0 if n else 4] for n in range(count)]
        return [Stack(np.array([FILM[0], *film, *FILM[2:]], dtype=float), scale)]

    def derived(self, x):
        return {"amount": Derived(x[0] * x[1], np.array([x[1], x[0], 0.0]))}


@pytest.fixture(scope="module")
def fits(film):
    return [tofres.fit(film[::3], model) for model in (SlicedFilm(), film_model())]


def test_it_fits_as_the_same_layers_do(fits):
    own, layers = fits
    for name in layers.free:
        assert own.values[name] == pytest.approx(
            layers.values[name], abs=0.01 * layers.errors[name]
        )
        assert own.errors[name] == pytest.approx(layers.errors[name], rel=1e-3)
    assert 0 < own.errors["amount"] < 0.01 * own.values["amount"]
    assert own.sample().slabs[1:-2, 0].sum() == pytest.approx(own.values["film.thickness"])
    assert own.model.parameters.start[0] == own.values["film.thickness"]


def test_differences_keep_to_one_side_where_the_number_of_slabs_changes():
    (change,) = SlicedFilm().derivatives(np.array([250.0, 6.0, 1.0]))
    assert change.slabs[0, :, 0] == pytest.approx([0, *[1 / 6] * 6, 0, 0])
    assert change.scale == pytest.approx([0, 0, 1])


def test_a_search_avoids_what_is_impossible(film, fits):
    found = tofres.fit(film[::3], SlicedFilm().started_at(np.array([120.0, 5.0, 1.0])), search=True)
    assert found.values["film.thickness"] == pytest.approx(
        fits[0].values["film.thickness"], abs=0.01
    )


@pytest.mark.filterwarnings("ignore:The chain is too short")
def test_it_is_sampled_and_reported(fits, tmp_path):
    own, layers = (
        fit.sample_posterior(40, chain=tmp_path / f"{n}.h5") for n, fit in enumerate(fits)
    )
    assert own.samples.mean(axis=0) == pytest.approx(layers.samples.mean(axis=0), rel=1e-3)
    fits[0].report(tmp_path / "report.html", posterior=own)
    assert "SlicedFilm" in (tmp_path / "report.html").read_text("utf-8")


def test_it_is_compared_simulated_planned_and_followed(film, fits, tmp_path):
    models = SlicedFilm(), film_model()
    own, layers = (tofres.compare(film[::3], model).shifts("gaussian") for model in models)
    assert own == pytest.approx(layers, abs=0.03)
    own, layers = (tofres.simulate("hermes-lr", model, 1.0).reflected.sum() for model in models)
    assert own == pytest.approx(layers, rel=1e-3)
    own, layers = (tofres.design(model, "hermes-lr", 1.0).candidates[0].errors for model in models)
    assert own == pytest.approx(layers, rel=1e-3)
    series = tofres.fit_series([film[::3]], SlicedFilm(), table=tmp_path / "t.csv")
    assert series.values("amount")[0] == fits[0].values["amount"]


def test_it_is_refused_for_another_number_of_data_sets(film):
    with pytest.raises(tofres.InputError, match="is for 1 data sets, but 2"):
        tofres.fit([film, film], SlicedFilm())
