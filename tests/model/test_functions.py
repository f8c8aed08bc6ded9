"""Models written in Python."""

import math
import pickle

import numpy as np
import pytest
from helpers import FILM, cli, film_model, free, refused, warns
from soft_matter import brush_function, brush_stack, widths_only

import tofres
from tofres._model.model import as_sample_model

FILM_PARAMETERS = {"d": free(245, 100, 400), "sld": free(5.9, 4, 8)}
SCALE = {"scale": free(1, 0.5, 2)}


def sliced_film(p, dataset):
    """The film of `film_model` in slices of at most 50 Å, so that their number varies."""
    count = int(p["d"] // 50) + 1
    film = [[p["d"] / count, p["sld"], 0, 0 if n else 4] for n in range(count)]
    return tofres.Sample.from_slabs([FILM[0], *film, *FILM[2:]]), {"amount": p["d"] * p["sld"]}


def model_of(function=sliced_film, parameters=FILM_PARAMETERS, **tables):
    return tofres.Model.from_function(function, parameters=parameters, measurement=SCALE, **tables)


def test_it_fits_as_the_same_layers_do_and_its_derived_quantities_get_errors(film):
    own = tofres.fit(film[::3], model_of())
    layers = tofres.fit(
        film[::3], film_model().replace(derived={"amount": "film.thickness * film.sld"})
    )
    for name, other in {"d": "film.thickness", "sld": "film.sld", "amount": "amount"}.items():
        assert own.values[name] == pytest.approx(layers.values[other], abs=0.01 * own.errors[name])
        assert own.errors[name] == pytest.approx(layers.errors[other], rel=1e-3)
    assert own.sample().slabs[1:-2, 0].sum() == pytest.approx(own.values["d"])
    assert own.model.sample().slabs == pytest.approx(own.sample().slabs)
    assert "amount = " in repr(own)
    assert "(derived)" in repr(own)


def test_derivatives_difference_the_stack_and_keep_to_one_side_where_its_shape_changes():
    calls = []
    model = as_sample_model(model_of(lambda p, n: calls.append(p) or sliced_film(p, n)))
    model.stacks(x := np.array([1.0, 250.0, 6.0]))
    assert model.parameters.names == ("measurement.scale", "d", "sld")
    calls.clear()
    (change,) = model.derivatives(x)
    assert change.slabs[1, 0, :, 0] == pytest.approx([0, *[1 / 6] * 6, 0, 0])
    assert change.scale == pytest.approx([1, 0, 0])
    assert len(calls) == 4


def test_a_parameter_that_only_adds_slabs_is_fitted_by_differencing_the_curve(film):
    def staircase(p, dataset):
        slices = [[0.25, p["sld"], 0, 0]] * round(4 * (p["d"] - 200))
        return [FILM[0], [200, p["sld"], 0, 4], *slices, *FILM[2:]]

    model = model_of(staircase, FILM_PARAMETERS | {"d": free(245, 200, 300)})
    own, layers = (tofres.fit(film[::3], one, search=False) for one in (model, film_model()))
    assert own.values["d"] == pytest.approx(layers.values["film.thickness"], abs=0.25)
    assert own.errors["d"] == pytest.approx(layers.errors["film.thickness"], rel=0.3)


def test_each_data_set_has_its_number_and_its_own_values():
    def stack(p, dataset):
        backing = (6.36, -0.56)[dataset]
        return [[0, 2.07, 0, 0], [p["d"], p["sld"], 0, 3], [0, backing, 0, 3]], {
            "sum": p["d"] + p["sld"]
        }

    plain = tofres.Model.from_function(stack, {"d": free(200, 100, 300), "sld": free(4, 3, 5)})
    data = [widths_only(plain.sample(n), seed=n) for n in (0, 1)]
    assert tofres.fit(data, plain).values["sum"] == pytest.approx(204, abs=0.5)
    own = [{"name": "a"}, {"name": "b", "set": {"sld": free(4.2, 3, 5)}}]
    result = tofres.fit(data, plain.replace(datasets=own))
    assert [result.values[name] for name in ("b.sld", "a.sum", "b.sum")] == pytest.approx(
        [4, 204, 204], rel=0.01
    )
    assert tofres.simulate("hermes-lr", plain, 1.0, dataset=1).reflected.sum() < (
        tofres.simulate("hermes-lr", plain, 1.0).reflected.sum()
    )


def test_a_function_may_return_patches():
    def patchy(p, dataset):
        bare = tofres.Sample.from_slabs([FILM[0], FILM[-1]])
        return tofres.Sample.mixed([(p["w"], tofres.Sample.from_slabs(FILM)), (1 - p["w"], bare)])

    data = widths_only(patchy({"w": 0.7}, 0))
    result = tofres.fit(
        data, tofres.Model.from_function(patchy, {"w": free(0.5, -1, 2)}), search=True
    )
    assert result.values["w"] == pytest.approx(0.7, abs=3 * result.errors["w"])
    assert len(result.plot_profile().axes[0].lines) == 2


def test_an_exception_comes_back_with_the_parameters_that_caused_it(film, tmp_path):
    def fragile(p, dataset):
        math.sqrt(247 - p["d"])
        return sliced_film(p, dataset)

    message = r"fragile\(\{'d': 2[45]\d\.\d+, 'sld': [56]\.\d+\}, 0\) raised ValueError, "
    message += r"at line \d+ of test_functions.py: math"
    for more in ({}, {"angle_offset_deg": free(0, -0.1, 0.1)}):
        with refused(message) as caught:
            tofres.fit(film[::3], model_of(fragile).replace(measurement=more))
        assert isinstance(caught.value.__cause__, ValueError)
    with refused(r"\{'d': 250.0.*raised ValueError"):
        model_of(fragile, {"d": 250, "sld": 6})
    with refused("raised KeyError.*'sld'"):
        model_of(parameters={"d": 250})
    with refused("of type int, which is no sample"):
        model_of(lambda p, dataset: 5)


def test_an_exception_while_sampling_keeps_the_chain(film, tmp_path):
    calls = iter(range(10**6))
    limit = [math.inf]

    def tiring(p, dataset):
        assert next(calls) < limit[0]
        return sliced_film(p, dataset)

    result = tofres.fit(film[::3], model_of(tiring), search=False)
    limit[0] = next(calls) + 500
    with refused("raised AssertionError"):
        result.sample_posterior(100, chain=tmp_path / "chain.h5")
    assert 5 < len(tofres.Posterior.load(tmp_path / "chain.h5").chain) < 30


def test_impossible_values_are_refused_at_the_start_and_avoided_in_a_search(film):
    def guarded(p, dataset):
        if p["d"] * p["sld"] > 2000:
            return None
        return [FILM[0], [p["d"] - 150, p["sld"], 0, 4], [150, p["sld"], 0, 0], *FILM[2:]]

    with refused(r"\{'d': 120.0.*gives no sample: Row 2 of the sample has thickness = -30"):
        model_of(guarded, FILM_PARAMETERS | {"d": 120})
    with refused("it returned None"):
        model_of(guarded, FILM_PARAMETERS | {"d": 400})
    unknown = {"d": {"min": 20, "max": 900}, "sld": {"min": 4, "max": 8}}
    assert tofres.fit(film[::3], model_of(guarded, unknown)).values["d"] == pytest.approx(
        250, abs=1
    )


def test_a_fit_that_an_unstated_limit_holds_back_says_so(film):
    model = model_of(lambda p, n: sliced_film(p, n) if p["d"] < 247 else None)
    said = tofres.fit(film[::3], model, search=False).warnings
    assert any("ended against values that describe no sample" in text for text in said)


def test_only_its_values_are_saved_and_they_start_another_fit(film, tmp_path):
    result = tofres.fit([film[::3], film[1::3]], model_of(constraints=["d > 30 * sld"]))
    with warns("holds only its parameters' values"):
        result.model.save(path := tmp_path / "fitted.toml")
    assert tofres.Model.from_function(sliced_film, path) == result.model
    assert tofres.Model.from_function(brush_stack, {"height": 9, "fraction": 0}) != result.model
    with refused("holds only the values of a model in Python"):
        tofres.Model.load(path)
    with refused("Name it .toml"):
        result.model.save(tmp_path / "fitted.py")
    film_model().save(path)
    with refused("was not saved from a model in Python"):
        tofres.Model.from_function(sliced_film, path)


def test_a_lambda_travels_to_other_processes():
    model = brush_function(lambda p, dataset: brush_stack(p, dataset, slices=7))
    for copy in (model, as_sample_model(model)):
        assert as_sample_model(pickle.loads(pickle.dumps(copy))).at_start()[0].slabs.shape == (
            1,
            10,
            4,
        )


FILE = """
from dataclasses import dataclass
import tofres
from beside_the_model import ROWS

@dataclass
class Film:
    sld: "float"

def stack(p, dataset):
    return tofres.Sample.from_slabs([ROWS[0], [p["d"], Film(6.0).sld, 0, 4], *ROWS[2:]])

model = tofres.Model.from_function(stack, {"d": {"value": 245, "min": 100, "max": 400}})
if __name__ == "__main__":
    raise SystemExit("run as a script")
"""


def test_the_command_runs_a_file_and_so_do_its_workers(film, tmp_path):
    (tmp_path / "beside_the_model.py").write_text(f"ROWS = {FILM}")
    (path := tmp_path / "model.py").write_text(FILE)
    curves = [tmp_path / f"{n}.orb" for n in range(3)]
    for n, curve in enumerate(curves):
        film[n::3].save(curve)
    done = cli(
        "fit",
        curves[0],
        "--model",
        path,
        "--save-model",
        tmp_path / "m.toml",
        "--report",
        tmp_path / "r.html",
    )
    assert "holds only its parameters' values" in done.stderr
    assert "Film(6.0).sld" in (tmp_path / "r.html").read_text("utf-8")
    series = tofres.fit_series(curves, path, workers=2)
    assert series.values("d") == pytest.approx(250, abs=1)
    for command in ("fit", "simulate", "design"):
        assert "is run as a program" in " ".join(cli(command, "--help").stdout.split())


def test_a_series_does_not_resume_with_a_function_that_has_changed(film, tmp_path):
    oxide = [15]

    def stack(p, dataset):
        return [FILM[0], [p["d"], 6, 0, 4], [oxide[0], 3.47, 0, 3], FILM[-1]]

    def thickness():
        model = model_of(stack, {"d": free(245, 100, 400)})
        return tofres.fit_series([film[::3]], model, table=tmp_path / "t.csv").values("d")[0]

    before, oxide[0] = thickness(), 25
    assert thickness() < before - 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = 1", "defines no `model`"),
        ("x = 1\ny = 1 / 0", "raised ZeroDivisionError, at line 2 of m.py"),
        ("def f(:", "raised SyntaxError.*line 1"),
        ("raise SystemExit", "raised SystemExit"),
    ],
)
def test_a_bad_file_is_named(text, message, tmp_path):
    (tmp_path / "m.py").write_text(text)
    with refused(message):
        tofres.Model.load(tmp_path / "m.py")


@pytest.mark.parametrize("name", ["m.toml", "m.ort", "m.py.toml", "m"])
def test_no_other_file_is_ever_run(name, tmp_path):
    (tmp_path / name).write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    with refused(name):
        tofres.Model.load(tmp_path / name)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("returned", "cause"),
    [
        (lambda sample: (sample, None), "of type tuple, which is no sample"),
        (lambda sample: [sample, sample], "Sample.mixed joins patches"),
        (lambda sample: (sample, {"mass": "heavy"}), "'heavy' as the derived quantity 'mass'"),
        (lambda sample: (sample, {"measurement.scale": 5}), "that name is the measurement's"),
    ],
)
def test_what_a_function_should_not_return_is_named(returned, cause):
    def stack(p, dataset):
        return returned(tofres.Sample.from_slabs([[0, 0, 0, 0], [0, p["sld"], 0, 3]]))

    with pytest.raises(tofres.InputError, match=cause):
        tofres.Model.from_function(stack, {"sld": {"value": 2, "min": 1, "max": 3}})
