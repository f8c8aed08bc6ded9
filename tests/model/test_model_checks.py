"""Every key of a model has an effect or is reported, and formulas suit their radiation."""

import copy
import subprocess
import sys
import warnings
from dataclasses import replace

import numpy as np
import pytest
from helpers import EXAMPLES, free

import tofres
from tofres._model import component_tables, material_tables, parameter, tables
from tofres._model.evaluator import evaluator
from tofres._model.model import as_sample_model, start_warnings
from tofres._model.protocol import Detail
from tofres._sample.spin_states import EFFICIENCY_KEYS

Q = np.linspace(0.02, 0.2, 40)
BASE = {
    "layer": [
        {"name": "air", "sld": 0},
        {"name": "a", "sld": free(4, 1, 7), "thickness": 100},
        {"layer": [{"name": "b", "formula": "Ti", "thickness": 30}]},
        {"name": "si", "sld": 2.07},
    ]
}
AIR, FILM, BLOCK, SUBSTRATE = (("layer", n) for n in range(4))
METAL, SLD, OWN = (*BLOCK, "layer", 0), (*FILM, "sld"), ("dataset", 0)
WET, ONE_SET = {(*FILM, "solvent_fraction"): 0.2}, {("dataset",): [{}]}
X_RAYS = {("measurement", "probe"): "x-ray", ("measurement", "wavelength_angstrom"): 1.54}
PRIOR = {"mean": 4, "sigma": 1}
CHANGES, LABELS = "it changes the model", "it is a label"


def conditions(key, value):
    """A key of [measurement] and of [[dataset]]."""
    own = {**ONE_SET, (*OWN, key): value / 2}
    return {
        f"Conditions.{key}": [
            ({}, ("measurement", key), value, CHANGES),
            (own, ("measurement", key), value, "every .* has its own"),
        ],
        f"Dataset.{key}": [(ONE_SET, (*OWN, key), value, CHANGES)],
    }


PATCHES = {("patch",): [{"name": "on", "weight": 0.7}, {"name": "off", "without": ["a"]}]}
PROTEIN = {"scattering_length": 60, "volume": 300, "exchangeable": 4}
PARTS = [{"name": "one", "sld": 1, "fraction": 0.3}, {"name": "two", "sld": 5}]
MIXTURE = {"thickness": 9, "part": PARTS}
LEAFLET = {"component": "leaflet", "lipid": "DMPC", "area_per_molecule": 60, "head_thickness": 9}
LEAFLET |= {"coverage": 0.9, "tail_solvent": "si"}
BRUSH = {"component": "brush", "sld": 1, "thickness": 80, "fraction": 0.5}
SPLINE = {"component": "spline", "thickness": 80, "slds": [1, 5]}
SOAKED = {"slds": None, "sld": 1, "fractions": [0.9, 0.5]}


def in_place(table):
    """Of the metal."""
    return {METAL: {"name": "b", **table}}


def each_changes(kind, table, **values):
    return {
        f"{kind}.{key}": [(in_place(table), (*METAL, key.replace("parts", "part")), value, CHANGES)]
        for key, value in values.items()
    }


# For each key: other changes to BASE, the key's place, a value, and CHANGES, LABELS or the warning
KEYS = {
    "Model.name": [({}, ("name",), "wafer", LABELS)],
    "Model.solvent": [
        (WET, ("solvent",), "air", CHANGES),
        ({**ONE_SET, (*OWN, "solvent_sld"): 1}, ("solvent",), "air", CHANGES),
        ({}, ("solvent",), "air", "solvent = 'air' was not used"),
    ],
    "Model.parameters": [
        ({("parameters", "d"): 9, (*FILM, "thickness"): "d"}, ("parameters", "d"), 7, CHANGES),
        ({}, ("parameters", "d"), 0, "parameter 'd' was not used"),
        ({}, ("parameters", "d"), "2 * a.sld", "parameter 'd' was not used"),
    ],
    "Model.layers": [({}, FILM, {"sld": 1, "thickness": 5}, CHANGES)],
    "Model.measurement": [({}, ("measurement",), {"scale": 2}, CHANGES)],
    "Model.datasets": [({}, ("dataset",), [{}, {}], CHANGES)],
    "Compound.name": [
        ({}, (*FILM, "name"), "film", LABELS),
        ({}, (*BLOCK, "name"), "pair", LABELS),
    ],
    "Compound.sld": [
        ({}, (*AIR, "sld"), 1, CHANGES),
        ({**ONE_SET, (*OWN, "solvent_sld"): 1}, (*SUBSTRATE, "sld"), free(2, 0, 6), "replaces it"),
    ],
    "Compound.isld": [({}, (*METAL, "isld"), 0.1, CHANGES), ({}, (*AIR, "isld"), 0.1, "air.isld")],
    "Compound.formula": [({}, (*METAL, "formula"), "Ni", CHANGES)],
    "Compound.density": [({}, (*METAL, "density"), 4, CHANGES)],
    "Layer.thickness": [
        ({}, (*FILM, "thickness"), 50, CHANGES),
        ({}, (*AIR, "thickness"), 50, "air.thickness was not used"),
        ({}, (*SUBSTRATE, "thickness"), 50, "the last layer is the substrate"),
        ({}, (*SUBSTRATE, "thickness"), "a.thickness", "the last layer is the substrate"),
    ],
    "Layer.roughness": [
        ({}, (*SUBSTRATE, "roughness"), 3, CHANGES),
        ({}, (*AIR, "roughness"), 3, "air.roughness was not used"),
        ({**ONE_SET, (*OWN, "set"): {"a.roughness": 2}}, (*FILM, "roughness"), 3, "replaces it"),
    ],
    "Layer.solvent_fraction": [
        ({}, (*FILM, "solvent_fraction"), 0.3, CHANGES),
        ({}, (*SUBSTRATE, "solvent_fraction"), 0.3, "is the solvent itself"),
    ],
    "Layer.repeat": [({}, (*BLOCK, "repeat"), 2, CHANGES)],
    "Layer.layers": [({}, (*BLOCK, "layer"), [{"sld": 1, "thickness": 5}], CHANGES)],
    "Parameter.value": [({}, (*SLD, "value"), 5, CHANGES)],
    "Parameter.min": [
        ({}, (*SLD, "min"), 2, CHANGES),
        ({(*FILM, "roughness"): free(1, 0, 5)}, (*FILM, "roughness", "min"), -3, "go below 0"),
    ],
    "Parameter.max": [
        ({}, (*SLD, "max"), 6, CHANGES),
        ({}, (*FILM, "solvent_fraction"), free(0.2, 0, 100), "go above 1"),
    ],
    "Parameter.prior": [
        ({}, (*SLD, "prior"), PRIOR, CHANGES),
        ({SLD: free(4, 4, 4)}, (*SLD, "prior"), PRIOR, "prior of a.sld was not used"),
    ],
    "Parameter.expression": [
        ({}, SLD, {"expression": "si.sld"}, CHANGES),
        ({}, SLD, {"expression": "si.sld", "min": 3, "max": 3}, "an expression sets"),
    ],
    "Prior.mean": [({(*SLD, "prior"): PRIOR}, (*SLD, "prior", "mean"), 5, CHANGES)],
    "Prior.sigma": [({(*SLD, "prior"): PRIOR}, (*SLD, "prior", "sigma"), 5, CHANGES)],
    "Model.constraints": [({}, ("constraints",), ["a.sld < 2 * si.sld"], CHANGES)],
    "Model.derived": [({}, ("derived",), {"twice": "2 * a.sld"}, CHANGES)],
    "Model.patches": [({}, ("patch",), PATCHES[("patch",)], CHANGES)],
    "Patch.name": [(PATCHES, ("patch", 0, "name"), "island", LABELS)],
    "Patch.weight": [(PATCHES, ("patch", 0, "weight"), 0.5, CHANGES)],
    "Patch.without": [(PATCHES, ("patch", 0, "without"), ["b"], CHANGES)],
    "Patch.set": [
        (PATCHES, ("patch", 0, "set"), {"b.thickness": 9}, CHANGES),
        (PATCHES, ("patch", 1, "set"), {"a.thickness": 9}, "nothing depends on it there"),
    ],
    "Layer.thickness_spread": [
        ({}, (*FILM, "thickness_spread"), 5, CHANGES),
        ({}, (*SUBSTRATE, "thickness_spread"), 5, "an outer medium has no thickness"),
    ],
    "Compound.volume": [
        ({}, (*METAL, "volume"), 20, CHANGES),
        ({}, (*FILM, "volume"), 20, "serves only `exchangeable`"),
    ],
    "Compound.exchanged": [
        (in_place({**PROTEIN, "thickness": 9}), (*METAL, "exchanged"), 0.5, CHANGES),
        ({}, (*METAL, "exchanged"), 0.5, "needs `exchangeable`"),
    ],
    **each_changes("Compound", {**PROTEIN, "thickness": 9}, scattering_length=99, exchangeable=2),
    **each_changes("Compound", {"d2o_fraction": 1, "thickness": 9}, d2o_fraction=0.5),
    **each_changes("Material", MIXTURE, parts=[{**PARTS[0], "sld": 3}, PARTS[1]]),
    "Part.fraction": [(in_place(MIXTURE), (*METAL, "part", 0, "fraction"), 0.6, CHANGES)],
    "Lipid.name": [(in_place(LEAFLET), (*METAL, "name"), "outer", LABELS)],
    **each_changes(
        "Lipid",
        LEAFLET,
        **{"component": "bilayer", "lipid": "d31-POPC", "heads": "first", "tail_solvent": "air"},
        **{"area_per_molecule": 70, "head_thickness": 8, "tail_thickness": 16, "coverage": 0.5},
        **{"roughness": 2, "inner_roughness": 2, "head_exchangeable": 1},
        **{"head_formula": "C8H12O10P", "head_scattering_length": 50, "head_volume": 300},
        **{"tail_formula": "C26D54", "tail_scattering_length": 50, "tail_volume": 700},
    ),
    **each_changes("Brush", BRUSH, shape="exponential", thickness=90, fraction=0.2, exponent=2),
    **each_changes("Brush", BRUSH, roughness=2, slices=5),
    **each_changes("Brush", {**BRUSH, "shape": "free", "ratios": [0.5]}, ratios=[0.2]),
    **each_changes("Brush", {**BRUSH, "fraction": None, "adsorbed_amount": 9}, adsorbed_amount=5),
    "Brush.component": [(in_place(BRUSH), METAL, {**SPLINE, "name": "b"}, CHANGES)],
    **each_changes("Spline", SPLINE, component="gradient", thickness=70, slds=[1, 3], slices=5),
    **each_changes("Spline", SPLINE, positions=[0.1, 0.2]),
    **each_changes("Spline", {**SPLINE, **SOAKED}, fractions=[0.1, 0.2]),
    "Spline.roughness": [
        (in_place({**SPLINE, **SOAKED}), (*METAL, "roughness"), 2, CHANGES),
        (in_place(SPLINE), (*METAL, "roughness"), 2, "without a step"),
        (in_place(SPLINE), (*SUBSTRATE, "roughness"), 2, "without a step"),
    ],
    "Dataset.d2o_fraction": [(ONE_SET, (*OWN, "d2o_fraction"), 1, CHANGES)],
    **{k: cases for key in EFFICIENCY_KEYS for k, cases in conditions(key, 0.9).items()},
    "Compound.magnetic_sld": [
        ({}, (*FILM, "magnetic_sld"), 1, CHANGES),
        (in_place(BRUSH), (*METAL, "magnetic_sld"), 1, CHANGES),
        (in_place(SPLINE), (*METAL, "magnetic_sld"), 1, CHANGES),
        ({}, (*AIR, "magnetic_sld"), 1, "the medium that the beam comes from"),
    ],
    "Compound.magnetic_moment": [({}, (*METAL, "magnetic_moment"), 1, CHANGES)],
    "Material.magnetic_angle_deg": [
        ({(*FILM, "magnetic_sld"): 1}, (*FILM, "magnetic_angle_deg"), 30, CHANGES)
    ],
    **conditions("q_offset", 1e-4),
    **conditions("width_scale", 0.8),
    **conditions("relative_fwhm", 0.03),
    **conditions("scale", 0.8),
    **conditions("background", 1e-6),
    **conditions("angle_offset_deg", 0.01),
    **conditions("waviness_sigma_deg", 0.01),
    "Conditions.probe": [
        (X_RAYS, ("measurement",), {"probe": "neutron"}, CHANGES),
        ({("dataset",): [{"probe": "neutron"}]}, ("measurement", "probe"), "x-ray", "has its own"),
    ],
    "Conditions.wavelength_angstrom": [
        (X_RAYS, ("measurement", "wavelength_angstrom"), 0.7, CHANGES),
        ({}, ("measurement", "wavelength_angstrom"), 0.7, "wavelength_angstrom was not used"),
    ],
    "Dataset.probe": [(ONE_SET, OWN, {"probe": "x-ray", "wavelength_angstrom": 1}, CHANGES)],
    "Dataset.wavelength_angstrom": [
        ({**X_RAYS, ("dataset",): [{}, {}]}, (*OWN, "wavelength_angstrom"), 0.7, CHANGES),
        (ONE_SET, (*OWN, "wavelength_angstrom"), 0.7, "wavelength_angstrom was not used"),
    ],
    "Dataset.name": [(ONE_SET, (*OWN, "name"), "dry", LABELS)],
    "Dataset.solvent_sld": [(ONE_SET, (*OWN, "solvent_sld"), 6, CHANGES)],
    "Dataset.set": [
        (ONE_SET, (*OWN, "set"), {"a.thickness": 50}, CHANGES),
        (ONE_SET, (*OWN, "set"), {"si.thickness": free(5, 0, 9)}, "is the substrate"),
        (ONE_SET, (*OWN, "set"), {"b.sld": 1, "b.isld": 0, "b.density": 3}, "'b.density' under"),
        ({("dataset",): [{"solvent_sld": 6}]}, (*OWN, "set"), {"si.sld": 1}, "solvent_sld repl"),
    ],
}


def built(*changes):
    table = copy.deepcopy(BASE)
    for (*path, key), value in (item for change in changes for item in change.items()):
        holder = table
        for step in path:
            holder = holder[step] if isinstance(step, int) else holder.setdefault(step, {})
        holder[key] = copy.deepcopy(value)
    return tofres.Model.from_dict(table)


def effect(model):
    """The slabs, conditions, bounds, priors and derived quantities that a fit starts from."""
    found = as_sample_model(model)
    free = found.parameters
    found = found.in_detail(Detail(0.2, free.start))
    stacks = [[np.asarray(field).tolist() for field in stack] for stack in found.at_start()]
    others = (
        list(found.derived(free.start)),
        found.margins(free.start).names,
        found.efficiencies(free.start),
    )
    return stacks, free.lower.tolist(), free.upper.tolist(), free.priors, others


def measured(sample, **fields):
    resolution = tofres.Resolution.gaussian(Q, sigma_q=0.01 * Q)
    curve = resolution.smear(sample)
    return replace(tofres.Measurement.from_arrays(curve, 0.01 * curve, resolution), **fields)


def quietly(make, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tofres.TofresWarning)
        return make(*arguments)


def test_the_table_holds_every_key():
    kinds = {
        kind
        for module in (tables, component_tables, material_tables, parameter)
        for kind in vars(module).values()
        if isinstance(kind, type) and issubclass(kind, tables.Schema)
    }
    assert set(KEYS) == {
        f"{one.__name__}.{key}"
        for one in (tofres.Model, *kinds)
        for key in one.model_fields
        if one in (tofres.Model, tables.Dataset) or key in vars(one).get("__annotations__", ())
    }


@pytest.mark.parametrize(
    ("others", "place", "value", "outcome"),
    [pytest.param(*case, id=key) for key, cases in KEYS.items() for case in cases],
)
def test_a_key_changes_the_result_or_is_reported(others, place, value, outcome):
    if outcome == CHANGES:
        assert effect(built(others, {place: value})) != effect(built(others))
    elif outcome == LABELS:
        model = built(others, {place: value})
        assert effect(model)[:3] == effect(built(others))[:3]
        assert value in repr(model) + model._repr_html_() + str(
            evaluator(model).dataset_names
        ) + str(effect(model))
    else:
        with pytest.warns(tofres.TofresWarning, match=outcome) as messages:
            model = built(others, {place: value})
        assert len(messages) == 1
        model = model if model.free else model.replace(measurement={"scale": free(1, 0.5, 2)})
        result = tofres.fit(measured(model.sample()), model, search=False) if fits(model) else None
        assert str(messages[0].message) in (result.warnings if result else start_warnings(model))


def fits(model):
    """Whether Gaussian widths will do, which know no angle."""
    return not any(
        stack.offset_deg or stack.waviness_deg for stack in as_sample_model(model).at_start()
    )


def test_harmless_zeros_and_a_replaced_placeholder_get_no_warning():
    zeros = {(*AIR, key): 0 for key in ("thickness", "roughness", "isld", "solvent_fraction")}
    sets = {("dataset",): [{"solvent_sld": 2.07, "scale": 1}], ("measurement", "scale"): 1}
    assert effect(built(zeros, sets, {(*SUBSTRATE, "thickness"): 0})) == effect(built())


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.name)
def test_the_examples_get_no_warning(path):
    assert start_warnings(tofres.Model.load(path)) == []


def test_a_warning_comes_once_and_not_again_for_copies_or_fits():
    with pytest.warns(tofres.TofresWarning, match="substrate"):
        model = built({(*SUBSTRATE, "thickness"): 200})
    data = measured(model.sample())
    result = tofres.fit([data, data], model.updated({"a.thickness": 100.0}).replace(name="copy"))
    assert sum("substrate" in warning for warning in result.warnings) == 1
    assert result.model.free == ("a.sld",)
    with pytest.warns(tofres.TofresWarning, match="air.roughness") as messages:
        model.updated({"air.roughness": 3})
    assert len(messages) == 1


@pytest.mark.parametrize("side", ["b", "si"])
def test_a_roughness_far_above_its_layer_is_reported_at_the_start_and_at_the_end(side):
    thin = built({(*METAL, "thickness"): 4})
    with pytest.warns(tofres.TofresWarning, match=f"{side}.roughness is 12 Å and b.thickness 4 Å"):
        rough = thin.updated({f"{side}.roughness": 12})
    start = thin.updated({f"{side}.roughness": free(7, 0, 20)})
    result = tofres.fit(measured(rough.sample()), start)
    assert any("much larger than its layer" in warning for warning in result.warnings)
    start = rough.updated({f"{side}.roughness": free(12, 0, 20)})
    assert (
        tofres.fit(measured(thin.updated({f"{side}.roughness": 7}).sample()), start).warnings == ()
    )


def test_a_gas_without_a_density_is_reported():
    with pytest.warns(tofres.TofresWarning, match=r"liquid.*density = 0\.00116"):
        built({AIR: {"formula": "N2"}})


@pytest.mark.parametrize("formula", ["Gd", "Sm", "Eu", "Cd", "Gd3Ga5O12", "Dy[164]"])
def test_a_resonant_nucleus_is_reported_for_neutrons_only(formula):
    """Where nothing gives the neutrons' wavelength, or no table the dependence on it."""
    model = quietly(built, {(*METAL, "formula"): formula, (*METAL, "density"): 7})
    with pytest.warns(tofres.TofresWarning, match="depends on the wavelength"):
        data = measured(tofres.Model.from_dict(model.to_dict()).sample())
    said = quietly(tofres.fit, data, model).warnings
    assert sum("depends on the wavelength" in warning for warning in said) == 1
    x_rays = tofres.fit(replace(data, probe="x-ray"), model, search=False)
    assert not any("depends on the wavelength" in warning for warning in x_rays.warnings)
    for function in (tofres.paper.sld_from_density, tofres.paper.density_from_sld):
        with pytest.warns(tofres.TofresWarning, match="depends on the wavelength"):
            function(formula, 7)


def wafer(**keys):
    layers = [{"name": "air", "sld": 0}, {"name": "si", "formula": "Si", **keys}]
    return tofres.Model.from_dict({"layer": layers, "measurement": {"scale": free(1, 0.5, 2)}})


def bare(sld, isld=0.0, **fields):
    return measured(tofres.Sample.from_slabs([[0, 0, 0, 0], [0, sld, isld, 0]]), **fields)


def test_x_rays_get_x_ray_slds_in_the_fit_and_in_the_saved_model(tmp_path):
    result = tofres.fit(bare(20.07, 0.457, probe="x-ray"), wafer())
    assert result.values["measurement.scale"] == pytest.approx(1, abs=0.01)
    assert result.sample().slabs[1, 1:3] == pytest.approx([20.07, 0.457], abs=0.02)
    assert ["Cu K-alpha" in warning for warning in result.warnings] == [True]
    result.model.save(tmp_path / "fitted.toml")
    with pytest.warns(tofres.TofresWarning, match="Cu K-alpha"):
        again = tofres.Model.load(tmp_path / "fitted.toml")
    assert again.sample().slabs.tolist() == result.sample().slabs.tolist()
    neutrons = tofres.fit(bare(2.07), again)
    assert neutrons.sample().slabs[1, 1] == pytest.approx(2.07, abs=0.01)
    assert ["probe = 'x-ray' was not used" in warning for warning in neutrons.warnings] == [True]
    with pytest.warns(tofres.TofresWarning, match="probe = 'x-ray' was not used"):
        simulated = tofres.simulate("hermes-mr", again, 1.0)
    plain = tofres.simulate("hermes-mr", neutrons.model.updated(result.values), 1.0)
    assert simulated.reflected.tolist() == plain.reflected.tolist()


def test_a_stated_wavelength_is_used_and_kept():
    # Far above its edge, silicon's SLD is r_e × 0.04996/Å³ × 14.08 electrons.
    molybdenum = bare(19.82, 0.1, probe="x-ray", provenance={"wavelength_angstrom": 0.7107})
    result = tofres.fit(molybdenum, wafer())
    assert result.warnings == ()
    assert result.model.sample().slabs[1, 1:3] == pytest.approx([19.82, 0.1], abs=0.02)
    other = tofres.fit(replace(molybdenum, provenance={"wavelength_angstrom": 1.0}), result.model)
    assert any("wavelength_angstrom = 0.7107 was not used" in one for one in other.warnings)
    with pytest.raises(tofres.InputError, match="X-ray tables do not cover"):
        tofres.fit(replace(molybdenum, provenance={"wavelength_angstrom": 0.01}), wafer())


def test_a_joint_fit_shares_a_density_between_neutrons_and_x_rays(tmp_path):
    data = [bare(2.072), bare(20.07, 0.457, probe="x-ray")]
    result = tofres.fit(data, wafer(density=free(2.2, 2, 3)))
    assert result.values["si.density"] == pytest.approx(2.33, abs=0.005)
    result.model.save(tmp_path / "fitted.toml")
    for source in (result, quietly(tofres.Model.load, tmp_path / "fitted.toml")):
        slds = [source.sample(n).slabs[1, 1] for n in (0, 1)]
        assert slds == pytest.approx([2.07, 20.07], rel=0.005)
    assert not any("share" in warning for warning in result.warnings)
    numbers = tofres.fit(data, built(), search=False)
    assert any("Neutrons and X-rays share a.sld, si.sld" in one for one in numbers.warnings)


def test_an_x_ray_header_gives_x_ray_slds(tmp_path):
    def load(settings):
        (tmp_path / "x.ort").write_text(
            "# # ORSO reflectivity data file | 1.1 standard | YAML encoding\n"
            "# data_source:\n#   experiment: {probe: x-ray}\n"
            f"#   measurement: {{instrument_settings: {settings}}}\n"
            "#   sample: {model: {stack: vacuum | m 9 | Si, composits: {m: {Si: 0.5}}}}\n"
            "# columns: [{name: Qz}, {name: R}]\n0.1 1\n"
        )
        return tofres.Model.load(tmp_path / "x.ort").sample().slabs[1:, 1]

    with pytest.warns(tofres.TofresWarning, match="Cu K-alpha"):
        assert load("{}") == pytest.approx([10.04, 20.07], abs=0.02)
    stated = load("{wavelength: {magnitude: 0.07107, unit: nm}}")
    assert stated == pytest.approx([9.91, 19.82], abs=0.02)


def test_spin_states_with_the_same_slds_get_a_note_and_can_be_told_apart():
    model = built()
    data = [measured(model.sample(), polarisation=state, name="run") for state in ("pp", "mm")]
    result = tofres.fit(data, model)
    assert ["spin states pp, mm" in warning for warning in result.warnings] == [True]
    assert "data set measurement2 = run (mm)" in repr(result)
    assert [one["polarisation"] for one in result.to_dict()["datasets"]] == ["pp", "mm"]
    own = built({("dataset",): [{}, {"set": {"a.sld": free(4, 1, 7)}}]})
    assert tofres.fit(data, own).warnings == ()
    assert "spin state pp was fitted" in tofres.fit([data[0], data[0]], model).warnings[-1]


def test_a_seed_is_reported_only_where_the_search_is_forbidden():
    data = measured(built().sample())
    assert (
        tofres.fit(data, built(), seed=3).values == tofres.fit(data, built(), search=False).values
    )
    with pytest.warns(tofres.TofresWarning, match="--seed was not used"):
        tofres.fit(data, built(), search=False, seed=3)


THREADS = """
import sys, threading
from concurrent.futures import ThreadPoolExecutor
import periodictable
from tofres._sample.materials import material

formulas = ["Si", "Ni", "D2O", "Ti", "SiO2", "Fe", "Au", "C8H8"]
gate = threading.Barrier(len(formulas))

def look_up(formula):
    gate.wait()
    return material(formula)

sys.setswitchinterval(1e-5)
with ThreadPoolExecutor(len(formulas)) as pool:
    found = list(pool.map(look_up, formulas))
material.cache_clear()
assert found == [material(formula) for formula in formulas]
"""


def test_the_first_look_ups_may_come_from_several_threads():
    done = subprocess.run([sys.executable, "-c", THREADS], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
