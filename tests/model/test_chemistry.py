"""Water, volumes, exchange and mixtures, against periodictable and refnx."""

import numpy as np
import periodictable
import pytest
from helpers import free, refused
from soft_matter import OXIDE, SILICON, bilayer, in_air, in_water

import tofres
from tofres._model.model import as_sample_model

GLYCINE = {"name": "film", "formula": "C2H5NO2", "volume": 71.7, "thickness": 30}


def sld_of(model, row, dataset=0):
    return model.sample(dataset).slabs[row, 1]


def on_silicon(table, water, **tables):
    return tofres.Model.from_dict({"layer": [SILICON, table, {"name": "water", **water}], **tables})


@pytest.mark.parametrize(("share", "sld"), [(0, -0.56), (0.081, 0.0), (0.38, 2.07), (1, 6.35)])
def test_water_has_its_known_contrasts(share, sld):
    assert sld_of(on_silicon(OXIDE, {"d2o_fraction": share}), 2) == pytest.approx(sld, abs=0.006)
    by_dataset = on_silicon(OXIDE, {"sld": 9}, dataset=[{"d2o_fraction": share}])
    assert sld_of(by_dataset, 2) == pytest.approx(sld, abs=0.006)


def test_x_rays_see_both_waters_alike_and_no_exchange():
    x_rays = {"probe": "x-ray", "wavelength_angstrom": 1.54}
    waters = [{"d2o_fraction": 0}, {"d2o_fraction": 1}]
    model = on_silicon(
        GLYCINE | {"exchangeable": 3}, {"sld": 0}, measurement=x_rays, dataset=waters
    )
    assert [sld_of(model, 2, n) for n in (0, 1)] == pytest.approx([9.44, 9.41], abs=0.02)
    assert sld_of(model, 1, 0) == sld_of(model, 1, 1)


def test_a_volume_stands_for_a_density_and_a_scattering_length_for_a_formula():
    compound = periodictable.formula("C2H5NO2")
    density = compound.mass / 0.602214076 / 71.7
    expected = periodictable.neutron_sld(compound, density=density, wavelength=4.75)[0]
    assert sld_of(in_air(GLYCINE), 1) == pytest.approx(expected, rel=1e-9)
    length = sum(atom.neutron.b_c * count for atom, count in compound.atoms.items())
    by_length = GLYCINE | {"formula": None, "scattering_length": length}
    assert sld_of(in_air(by_length), 1) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("water", [{"d2o_fraction": 0.6}, {"sld": -0.559 + 0.6 * 6.917}])
def test_exchange_gives_the_sld_of_the_partly_deuterated_formula(water):
    model = on_silicon(GLYCINE | {"exchangeable": 3, "exchanged": 0.9}, water)
    taken = 3 * 0.9 * 0.6
    same = GLYCINE | {"formula": f"C2H{5 - taken}D{taken}NO2"}
    assert sld_of(model, 1) == pytest.approx(sld_of(in_air(same), 1), rel=1e-3)
    assert bool(as_sample_model(model).notes()) == ("sld" in water)


def test_exchange_follows_each_data_set_and_is_reported_for_each():
    waters = [
        {"name": "a", "d2o_fraction": free(0.9, 0, 1)},
        {"name": "b", "solvent_sld": free(0, -1, 1)},
    ]
    model = in_water(bilayer(lipid="POPG"), dataset=waters)
    found = as_sample_model(model)
    derived = found.derived(found.parameters.start)
    heads = [derived[f"{name}.lipid.head_exchanged_sld"].value for name in "ab"]
    assert heads[0] - heads[1] == pytest.approx(2 * 10.41 * 10 * (0.9 - 0.081) / 257, rel=2e-3)


def test_a_mixture_is_the_mean_by_volume_as_in_refnx():
    from refnx.reflect import SLD, MaterialSLD, MixedSlab

    parts = [
        {"name": "gold", "formula": "Au", "fraction": free(0.2, 0, 1)},
        {"name": "silica", "sld": 3.47, "isld": 0.01, "fraction": 0.3},
        {"name": "water", "d2o_fraction": 0},
    ]
    model = in_water({"name": "mix", "part": parts, "thickness": 40, "solvent_fraction": 0.25})
    slds = [MaterialSLD("Au", 19.32), SLD(3.47 + 0.01j), MaterialSLD("H2O", 0.997), SLD(6.36)]
    theirs = MixedSlab(40, slds, [0.15, 0.225, 0.375, 0.25], 0).slabs()[0, :4]
    assert model.sample().slabs[2] == pytest.approx(theirs, rel=1e-3)
    assert model.free == ("mix.gold.fraction",)
    found = as_sample_model(model)
    fractions = found.drawn(np.array([0.2]))[0][0].fractions
    assert {name: own[2] for name, own in fractions.items() if own[2]} == pytest.approx(
        {"mix.gold": 0.15, "mix.silica": 0.225, "mix.water": 0.375, "water": 0.25}
    )
    assert found.stacks(np.array([0.7])) is not None
    assert found.stacks(np.array([0.71])) is None


def test_a_dotted_key_of_toml_reaches_into_a_mixture(tmp_path):
    parts = [{"name": "a", "sld": 1, "fraction": 0.5}, {"name": "b", "sld": 3}]
    in_air({"name": "mix", "part": parts, "thickness": 9}).save(path := tmp_path / "m.toml")
    path.write_text(path.read_text() + "[[dataset]]\nset.mix.a.fraction = 0.25\n[[dataset]]\n")
    assert [sld_of(tofres.Model.load(path), 1, n) for n in (0, 1)] == [2.5, 2]


A, B = {"name": "a", "sld": 1}, {"name": "b", "sld": 2}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"formula": "Ni", "volume": -5}, "volume starts at -5"),
        ({"formula": "Ni", "volume": 5, "density": 2}, "density or volume"),
        ({"scattering_length": 5}, "needs the molecule's volume"),
        ({"sld": 1, "exchangeable": 2}, "needs the molecule's volume"),
        ({"d2o_fraction": 38}, "d2o_fraction starts at 38, but must lie from 0 to 1"),
        ({"d2o_fraction": 1, "density": 1}, "Remove density"),
        ({**GLYCINE, "exchangeable": 6}, "all the H in C2H5NO2"),
        ({"part": [A, B]}, "every part but one"),
        ({"part": [A | {"fraction": 0.5}, B | {"fraction": 0.6}]}, "must add up to 1"),
        ({"part": [A | {"fraction": 0.5}, A]}, "two parts have one name"),
        ({"part": [A | {"fraction": 0.5}, B], "isld": 1}, "a mixture takes no isld"),
        (
            {"part": [A | {"fraction": 0.7}, B | {"fraction": 0.6}, B | {"name": "c"}]},
            "more than 1",
        ),
    ],
)
def test_what_cannot_be_is_refused(keys, message):
    with refused(message):
        in_water({"thickness": 9} | keys)


def test_exchange_with_what_is_no_water_is_refused():
    with refused("follow a solvent that is water"):
        on_silicon(GLYCINE | {"exchangeable": 3}, {"sld": 9})
