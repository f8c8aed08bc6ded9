"""Sample models in ORSO headers."""

import warnings

import numpy as np
import pytest
import yaml
from helpers import DATA, needs_data

import tofres
from tofres._model.model import start_warnings

NICKEL, SILICON = 9.41, 2.07
FIRST_LINE = (
    "# # ORSO reflectivity data file | 1.1 standard | YAML encoding | "
    "https://www.reflectometry.org/\n"
)
COLUMNS = [{"name": "Qz", "unit": "1/angstrom"}, {"name": "R"}, {"error_of": "R"}]


def commented(header):
    return "".join(f"# {line}\n" for line in yaml.safe_dump(header, sort_keys=False).splitlines())


def described(stack, **keys):
    return {"data_source": {"sample": {"model": {"stack": stack, **keys}}}}


@pytest.fixture
def load(tmp_path):
    def load(stack, **keys):
        header = commented(described(stack, **keys) | {"columns": COLUMNS})
        (tmp_path / "m.ort").write_text(FIRST_LINE + header + "0.1 1e-3 1e-5\n", "utf-8")
        return tofres.Model.load(tmp_path / "m.ort")

    return load


def thicknesses(model):
    return model.sample().slabs[1:-1, 0].tolist()


def slds(model):
    return model.sample().slabs[:, 1]


@pytest.mark.parametrize("key", ["rel_density", "relative_density"])
def test_a_relative_density_scales_the_sld(load, key):
    model = load("air | Ni 100 | Si", materials={"Ni": {key: 0.5}})
    assert slds(model)[1] == pytest.approx(NICKEL / 2, abs=0.01)


def test_deuteration_keeps_the_number_of_molecules(load):
    def water(formula, **keys):
        entry = {"formula": formula, "number_density": 33.3, **keys}
        return slds(load("Si | w", materials={"w": entry}))[1]

    assert water("H2O", deuteration=1) == pytest.approx(water("D2O"))
    assert water("H2O", deuteration=0.25) == pytest.approx(0.75 * water("H2O") + water("D2O") / 4)
    heavy = load("Si | water", materials={"water": {"deuteration": 1.0}})
    assert slds(heavy)[1] == pytest.approx(6.4, abs=0.02)


def test_a_layer_s_entry_takes_each_thickness_of_the_stack(load):
    model = load("air | Ni 10 | Ti 5 | Ni 30 | Si", layers={"Ni": {"roughness": 0.7}})
    assert thicknesses(model) == [100, 50, 300]
    assert model.sample().slabs[1:, 3].tolist() == [7, 3, 7, 3]
    assert {"Ni.thickness", "Ni_2.thickness"} <= set(model.free)


def test_a_layer_and_its_material_may_share_a_name(load):
    model = load(
        "air | Ni | Si", layers={"Ni": {"thickness": 8}}, materials={"Ni": {"rel_density": 0.5}}
    )
    assert model.sample().slabs[1, :2] == pytest.approx([80, NICKEL / 2], abs=0.01)


def test_each_data_set_has_its_own_model(tmp_path):
    first = {"data_set": "a", **described("air | Ni 10 | Si"), "columns": COLUMNS}
    second = {"data_set": "b", **described("air | Ni 25 | Si")}
    path = tmp_path / "two.ort"
    path.write_text(FIRST_LINE + "".join(commented(h) + "0.1 1 1\n" for h in (first, second)))
    found = [thicknesses(tofres.Model.load(path, dataset=which)) for which in ("a", "b", 0, 1)]
    assert found == [[100], [250], [100], [250]]
    with pytest.warns(tofres.TofresWarning, match="different models"):
        assert thicknesses(tofres.Model.load(path)) == [100]
    with pytest.raises(tofres.InputError, match="no data set 'c'"):
        tofres.Model.load(path, dataset="c")


def test_a_bare_global_roughness_is_in_the_length_unit(load):
    model = load("air | Ni 200 | Si", globals={"roughness": 5, "length_unit": "angstrom"})
    assert model.sample().slabs[1:, [0, 3]].tolist() == [[200, 5], [0, 5]]


def test_sub_stacks_may_come_first_or_last(load):
    wafer = [{"material": "Si"}, {"material": "Ti", "thickness": 2, "sigma": 0.4}]
    stacks = {"wafer": {"sequence": wafer}, "back": {"repetitions": -1, "stack": "wafer"}}
    up = load("wafer | Ni 9 | air", sub_stacks={"wafer": stacks["wafer"]})
    down = load("air | Ni 9 | back", sub_stacks=stacks)
    assert thicknesses(up) == [20, 90]
    assert up.sample().slabs[1, 3] == 4
    assert slds(up)[0] == pytest.approx(SILICON, abs=0.01)
    assert slds(down).tolist() == slds(up)[::-1].tolist()


def test_a_repeated_block_at_the_end_lends_one_layer_as_the_substrate(load):
    with pytest.warns(tofres.TofresWarning, match="thickness of Ti_2 was not used"):
        assert thicknesses(load("air | 3 ( Ni 7 | Ti 4 )")) == [70, 40, 70, 40, 70]


def test_negative_repetitions_turn_nested_blocks_round(load):
    stacks = {"s": {"repetitions": -2, "stack": "Ni 1 | 2 ( Ti 2 | Co 3 )"}}
    assert thicknesses(load("air | s | Si", sub_stacks=stacks)) == [30, 20, 30, 20, 10] * 2


def test_one_sub_stack_can_be_like_another(load):
    stacks = {"a": {"stack": "Ni 1 | Ti 2"}, "b": {"like": "a", "but": {"repetitions": -1}}}
    assert thicknesses(load("air | a | b | Si", sub_stacks=stacks)) == [10, 20, 20, 10]


def test_mixtures_as_the_specification_writes_them_and_an_environment(load):
    model = load(
        "Si | ( wet 5 ) in solvent | solvent",
        layers={"wet": {"composition": {"Ni": 0.5, "environment": 0.5}}},
        composits={"solvent": {"a": 0.25, "b": 0.75}},
        materials={"a": {"sld": 2e-6}, "b": {"sld": 6e-6}},
    )
    assert slds(model)[1:] == pytest.approx([(NICKEL + 5) / 2, 5], abs=0.01)


@pytest.mark.parametrize(
    ("length", "unit"), [(0.02, "mum"), (0.02, "µm"), (2e-5, "mm"), (2e-8, "m"), (200, "Å")]
)
def test_units_of_length(load, length, unit):
    model = load(f"air | Ni {length} | Si", globals={"length_unit": unit})
    assert thicknesses(model) == [200]


@pytest.mark.parametrize(
    ("key", "magnitude", "unit"),
    [
        ("sld", 9.41e-6, "1/angstrom**2"),
        ("sld", 9.41e-4, "nm^-2"),
        ("sld", 9.41, "1e-6/angstrom^2"),
        ("mass_density", 8.902, "g/cm**3"),
        ("mass_density", 8902, "kg/m**3"),
        ("number_density", 91.34, "1/nm**3"),
        ("number_density", 9.134e28, "1/m^3"),
    ],
)
def test_units_of_materials(load, key, magnitude, unit):
    model = load("air | Ni", materials={"Ni": {key: {"magnitude": magnitude, "unit": unit}}})
    assert slds(model)[1] == pytest.approx(NICKEL, abs=0.01)


@pytest.mark.parametrize(
    ("formula", "density"),
    {
        "C8D8": 1.13, "C8H8": 1.05, "CH2": 0.92, "C5H8O2": 1.18, "C7D8": 0.94, "C6H14": 0.66,
        "C2H6O": 0.79, "C2H6OSi": 0.97, "CF2": 2.2, "C6H10O5": 1.5, "C3H8O3": 1.26,
        "Fe2O3": 5.24, "MgO": 3.58, "LiF": 2.64, "CaF2": 3.18, "NaCl": 2.17, "SrTiO3": 5.11,
        "TiN": 5.22, "SiC": 3.21, "HfO2": 9.68, "Ca(OH)2": 2.21, "Ni80Fe20": 8.7,
    }.items(),
)  # fmt: skip
def test_an_assumed_density_s_bounds_hold_the_true_one(load, formula, density):
    with pytest.warns(tofres.TofresWarning, match="no density"):
        given = load(f"air | {formula} 30 | Si").layers[1].density
    assert given.min < density < given.max


def test_a_deuterated_polymer_of_assumed_density_is_fitted_rightly(load):
    truth = load("air | p 30 | Si", materials={"p": {"formula": "C8D8", "mass_density": 1.13}})
    measurement = tofres.simulate("hermes-mr", truth, 1.5).reduce()
    with pytest.warns(tofres.TofresWarning, match="no density"):
        model = load("air | C8D8 30 | Si")
    result = tofres.fit(measurement, model)
    assert result.values["C8D8.thickness"] == pytest.approx(300, abs=1)
    assert result.values["C8D8.density"] == pytest.approx(1.13, abs=0.01)


@pytest.mark.parametrize("gas", ["N2", "He", "Ar", "CO2", "D2"])
def test_an_outer_gas_is_no_liquid(load, gas):
    with pytest.warns(tofres.TofresWarning, match="taken as a gas"):
        assert 0 < slds(load(f"{gas} | Ni 10 | Si"))[0] < 0.01


@pytest.mark.parametrize(
    ("stack", "keys", "message"),
    [
        (
            "air | Fe 9 | Si",
            {"materials": {"Fe": {"sld": 8e-6, "magnetic_moment": 2}}},
            "needs a formula or",
        ),
        ("air | Fe 9 | Si", {"materials": {"Fe": {"deuteration": 1}}}, "holds no hydrogen"),
        ("air | Fe 9 | Si", {"materials": {"Fe": {"densty": 7}}}, "materials.Fe.densty was not"),
        ("air | Fe 9 | Si", {"materials": {"Co": {"sld": 2e-6}}}, "materials.Co was not used"),
        ("air | Fe 9 | Si", {"materials": {"Fe": {"sld": 8e-6, "mass_density": 7}}}, "sld beside"),
        ("air | Fe 9 | Si", {"materials": {"Fe": {"sld": 8}}}, "Check its unit"),
        ("air | Fe 9 | Si", {"layers": {"Fe": {"thickness": 5}}}, "90 Å for Fe was not used"),
        ("air | Fe 9 | Si", {"layers": {"air": {"roughness": 1}}}, "roughness of air was not"),
        ("air | Fe 9 | Si", {"globals": {"colour": "red"}}, "globals.colour was not used"),
        ("air | Fe 9 | Si", {"databases": ["x"]}, "databases was not used"),
        ("air | s 9 | Si", {"sub_stacks": {"s": {"stack": "Fe 2"}}}, "thickness in 's 9'"),
        ("air | 2 ( Fe 9 ) in D2O | Si", {}, "environment D2O was not used"),
        ("air | 2 ( Fe 9 ) 7 | Si", {}, "'7' in"),
        ("air | Fe 9 | Si 500", {}, "thickness of Si was not used"),
        ("air | Fe | Si", {}, "Fe has no thickness"),
        ("air | N2 9 | Si", {}, "taken as a liquid"),
        ("air | m 9 | Si", {"composits": {"m": {"Gd": 0.2, "Fe": 0.8}}}, "Gd depends on the wave"),
    ],
)
def test_what_a_header_says_in_vain_is_named_at_loading_and_kept_in_copies(
    load, stack, keys, message
):
    with pytest.warns(tofres.TofresWarning, match=message) as messages:
        model = load(stack, **keys)
    assert len(messages) == 1
    assert str(messages[0].message) in start_warnings(model.updated({"measurement.scale": 1}))


@pytest.mark.parametrize(
    ("stack", "keys", "message"),
    [
        (
            "air | 5 (wave 10) | Si",
            {"sub_stacks": {"wave": {"material1": "Ni", "material2": "Ti", "function": "x"}}},
            "'wave' is a FunctionTwoElements",
        ),
        ("air | s | Si", {"sub_stacks": {"s": {"sub_stack_class": "Leaflet"}}}, "is a Leaflet"),
        ("air | s | Si", {"sub_stacks": {"s": {"stack": "Ni 1 | s"}}}, "contains itself"),
        ("air | s | Si", {"sub_stacks": {"s": {"like": "s"}}}, "contains itself"),
        ("air | m 1 | Si", {"composits": {"m": {"m": 1}}}, "contains itself"),
        ("air | toluene 5 | Si", {}, "not looked up online"),
        ("air | 2 ( Ni 5 | Si", {}, "brackets"),
        ("air | Ni -5 | Si", {}, "negative thickness"),
        ("Si", {}, "two media"),
        ("air | Ni 5 | Si", {"globals": {"length_unit": "inch"}}, "unknown unit 'inch'"),
        ("air | Ni 5 | Si", {"layers": {"Ni": {"roughness": "thin"}}}, "layers.Ni.roughness"),
        ("air | Ni 5 | Si", {"layers": ["Ni"]}, "layers should hold keys"),
        ("air | 9999 ( 9999 ( Ni 5 ) ) | Si", {}, "over the limit"),
    ],
)
def test_a_header_that_cannot_be_read_names_the_cause(load, stack, keys, message):
    with pytest.raises(tofres.InputError, match=message):
        load(stack, **keys)


def test_a_model_as_orsopy_writes_it_reads_without_a_word_from_text_and_hdf5(tmp_path):
    from orsopy import fileio
    from orsopy.fileio import model_language as language

    info = fileio.Orso.empty()
    info.columns = [fileio.Column("Qz", "1/angstrom"), fileio.Column("R")]
    info.data_source.sample.model = language.SampleModel(
        stack="air | film 20 | Si",
        materials={"film": language.Material(formula="Ni", relative_density=0.5)},
        globals=language.ModelParameters(),
        origin="a guess",
    )
    sets = [fileio.OrsoDataset(info, np.array([[0.1, 1e-3], [0.2, 1e-4]]))]
    fileio.save_orso(sets, str(tmp_path / "m.ort"))
    fileio.save_nexus(sets, str(tmp_path / "m.orb"))
    for name in ("m.ort", "m.orb"):
        slabs = tofres.Model.load(tmp_path / name).sample().slabs
        assert slabs[1, :2] == pytest.approx([200, NICKEL / 2], abs=0.01)


@needs_data
def test_public_headers_keep_their_names_and_get_no_idle_warning():
    nickel = tofres.Model.load(DATA / "reduced" / "Ni_example.ort")
    assert [layer.name for layer in nickel.layers] == ["air", "m1", "SiO2", "Si"]
    with warnings.catch_warnings(record=True) as messages:
        warnings.simplefilter("always")
        amor = tofres.Model.load(DATA / "reduced" / "amor.ort")
    assert [layer.name for layer in amor.layers] == ["vacuum", "Al2O3", "Ti0.27Co0.73", "Si"]
    assert ["gives no density" in str(one.message) for one in messages] == [True, True]


def test_a_header_keeps_its_moments(load):
    iron = {"formula": "Fe", "mass_density": 7.874, "magnetic_moment": 2.2}
    by_sld = {
        "sld": 8e-6,
        "number_density": 84.91,
        "magnetic_moment": {"magnitude": 2.2, "unit": "muB"},
    }
    keys = {"materials": {"a": iron, "b": by_sld}, "composits": {"c": {"a": 0.5, "Si": 0.5}}}
    moments = load("air | a 9 | b 9 | c 9 | Si", **keys).sample().magnetic[:, 0]
    assert moments == pytest.approx([0, 5.042, 5.042, 2.521, 0], abs=0.001)
    with pytest.raises(tofres.InputError, match="is in 'emu'"):
        load(
            "air | a 9 | Si",
            materials={"a": iron | {"magnetic_moment": {"magnitude": 1, "unit": "emu"}}},
        )
