import numpy as np
import pytest
from helpers import film_model, free

import tofres
from tofres._model.evaluator import evaluator

AIR, SI = {"name": "air", "sld": 0}, {"name": "si", "sld": 2.07}


def model(*layers, **tables):
    return tofres.Model.from_dict({"layer": [AIR, *layers, SI], **tables})


def layer(name="a", **keys):
    return {"name": name, "thickness": 10, **({} if "formula" in keys else {"sld": 1}), **keys}


def test_formulas_solvent_repeats_and_ties(tmp_path):
    block = {
        "repeat": 2,
        "layer": [
            layer("ni", formula="Ni", thickness="period - `soft part`.thickness"),
            layer("soft part", thickness=free(30, 10, 50), solvent_fraction=0.25),
        ],
    }
    made = model(
        block,
        layer("oxide", formula="SiO2", density=2.2),
        parameters={"period": free(100, 80, 120)},
    )
    assert made.free == ("period", "soft part.thickness")
    thickness, sld, isld, _ = made.sample().slabs.T
    assert thickness.tolist() == [0, 70, 30, 70, 30, 10, 0]
    assert sld[1:6] == pytest.approx([9.41, 1.2675, 9.41, 1.2675, 3.47], abs=0.01)
    assert isld[1] == pytest.approx(1.14e-3, rel=0.02)
    made.save(tmp_path / "m.toml")
    assert tofres.Model.load(tmp_path / "m.toml") == made


def test_data_sets_share_layers_and_keep_their_own_conditions():
    sets = [
        {"name": "d2o", "solvent_sld": free(6.3, 6, 6.4)},
        {"name": "h2o", "solvent_sld": -0.56, "set": {"a": {"thickness": 20}}},
    ]
    made = model(
        layer(sld=free(1, 0, 2), solvent_fraction=0.5),
        dataset=sets,
        measurement={"scale": free(1, 0.5, 2)},
    )
    assert set(made.free) == {"a.sld", "d2o.solvent_sld", "d2o.scale", "h2o.scale"}
    assert made.sample(0).slabs[1:, :2].ravel() == pytest.approx([10, 3.65, 0, 6.3])
    assert made.sample(1).slabs[1:, :2].ravel() == pytest.approx([20, 0.22, 0, -0.56])


def test_updated_fixes_frees_and_ties():
    changed = film_model().updated(
        {"film.sld": 5, "si.roughness": free(2, 0, 9), "film.roughness": "2 * si.roughness"}
    )
    assert set(changed.free) == {"film.thickness", "si.roughness", "measurement.scale"}
    assert changed.sample().slabs[1].tolist() == [245, 5, 0, 4]
    with pytest.raises(tofres.InputError, match=r"Did you mean 'film\.sld'"):
        film_model().updated({"flim.sld": 5})


@pytest.mark.parametrize(
    ("layers", "tables", "message"),
    [
        (
            [layer(thickness="b.thickness"), layer("b", thickness="2 * a.thickness")],
            {},
            "circle: a.thickness → b.thickness → a.thickness",
        ),
        ([layer(thickness="a.thicknes")], {}, "unknown name 'a.thicknes'. Did you mean"),
        ([layer(formula="Xx2", density=1)], {}, "Unknown formula 'Xx2'"),
        ([layer(formula="SiO2")], {}, "needs a density"),
        (
            [layer(thickness=free(60, 0, 50))],
            {},
            "layer 2, thickness: the start value 60 is outside its bounds",
        ),
        ([layer(thickness=free(6, 50, 0))], {}, "Swap them"),
        ([layer(thickness=-1)], {}, "a.thickness starts at -1"),
        ([layer(thickness="1 / 0")], {}, "starts at inf"),
        ([layer(thickness="9 ** 9 ** 9")], {}, "starts at inf"),
        ([layer(thickness="__import__('os').getcwd()")], {}, "use only numbers"),
        ([layer(thickness="open(1)")], {}, "unknown function 'open'"),
        ([layer(thickness="1 +")], {}, "not arithmetic"),
        ([layer(thikness=3)], {}, "Did you mean 'thickness'"),
        ([{"sld": 1}], {}, "no thickness"),
        ([layer(), layer()], {}, "the name 'a' is taken"),
        ([layer()], {"parameters": {"spare": free(1, 0, 2)}}, "'spare' is not used"),
        ([layer()], {"solvent": "water"}, "is no layer"),
        (
            [{"repeat": 20_000, "layer": [{"repeat": 20_000, "layer": [layer()]}]}],
            {},
            "over the limit",
        ),
    ],
)
def test_a_bad_model_names_the_cause(layers, tables, message):
    with pytest.raises(tofres.InputError, match=message):
        model(*layers, **tables)


def test_a_file_of_too_many_layers_is_refused_before_it_is_parsed(tmp_path):
    (tmp_path / "m.toml").write_text("[[layer]]\nnot toml\n" * 20_001)
    with pytest.raises(tofres.InputError, match="over 20000 layers"):
        tofres.Model.load(tmp_path / "m.toml")


def test_an_infinite_bound_survives_saving(tmp_path):
    model(layer(thickness=free(10, 0, float("inf")))).save(tmp_path / "m.toml")
    assert tofres.Model.load(tmp_path / "m.toml").free == ("a.thickness",)


def test_the_derivatives_of_ties():
    made = evaluator(
        model(layer(thickness="sqrt(x) * max(x, 2) + abs(-x) ^ 2"), parameters={"x": free(4, 0, 9)})
    ).slots
    assert made.slopes(np.array([4.0]))[0, made.tied["a.thickness"]] == pytest.approx(1.5 * 2 + 8)
